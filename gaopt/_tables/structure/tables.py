"""Segmentation of a sheet into tables and footnotes, and of a table into side-by-side column blocks."""

import re
from dataclasses import dataclass, field

from gaopt._tables.cells.numerals import get_cell_unit, get_footnote_marks, is_missing, is_numeric
from gaopt._tables.cells.sheet import Row, Sheet, format_cell, normalize_text
from gaopt._tables.cells.units import ENERGY, ENTROPY, VOLTAGE
from gaopt._tables.language.vocabulary import FRAGMENT, NOT_FITTED
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.header import Column, Header, find_header

_UNSPLIT_NUMBERS = re.compile(r"-?[0-9][-+0-9eE.,;|\s]*")
_FOOTNOTE = re.compile(r"(?:\^\(?(\d\d?|[a-z])\)?|([*†‡§]+)|[(\[]?(\d\d?|[a-z])(?:[)\].:]|(?=[ ,])))[ ,:]*(?=\S)")
_MAX_HEADER_DISTANCE = 60


@dataclass
class Table:
    """`body` pairs each row with whether it holds data. `notes` are the text rows after a sheet's last table."""

    header: Header
    body: list[tuple[Row, bool]] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)

    @property
    def data_rows(self) -> list[Row]:
        return [row for row, is_data in self.body if is_data]


@dataclass
class SheetStructure:
    """`footnotes` maps each mark to its texts. `headerless_rows` are the data rows before any header."""

    tables: list[Table] = field(default_factory=list)
    footnotes: dict[str, list[str]] = field(default_factory=dict)
    headerless_rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class ColumnBlock:
    """Adjacent `columns` that form a table. `shared_columns`, at the left of the first block, apply to it too."""

    columns: list[Column]
    shared_columns: list[Column]


def find_tables(sheet: Sheet, state: ReaderState) -> SheetStructure:
    """Classify each row of `sheet` as header, data, footnote or text, and group the rows into tables."""
    structure, table = SheetStructure(), None
    text_rows: list[Row] = []
    footnote_marks: set[str] = set()
    # Data rows are scanned for footnote marks only if text follows them.
    unscanned_rows: list[Row] = []
    for row in sheet.rows:
        if row.is_comment and table and _is_commented_data(row):
            state.skip(sheet.name, row.line, "the row is commented out.")
        elif not _is_data(row, table):
            while unscanned_rows:
                footnote_marks.update(*map(get_footnote_marks, unscanned_rows.pop().cells))
            footnote = _FOOTNOTE.match(normalize_text(row.text[:2000])) if footnote_marks else None
            if footnote and (mark := footnote[footnote.lastindex or 0]) in footnote_marks:
                structure.footnotes.setdefault(mark, []).append(footnote.string[footnote.end() :])
            elif row.is_hidden and _is_remark(row, state):
                state.skip(sheet.name, row.line, "the row is hidden.")
            else:
                text_rows.append(row)
        else:
            header = _search_header(text_rows, sheet, state) if text_rows else None
            # A row with a single number above the first header may be metadata, such as "Date, 2024".
            may_be_metadata = table is None and sum(map(is_numeric, row.cells)) < 2
            if header and ((table is None and not may_be_metadata) or _has_result(header)):
                table, text_rows = Table(header), header.below
                structure.tables.append(table)
                state.count_heading(len(header.columns))
                footnote_marks.update(*(column.spec.footnotes for column in header.columns))
            if table:
                table.body += [(text_row, False) for text_row in text_rows]
                table.body.append((row, True))
                unscanned_rows.append(row)
                text_rows = []
            elif may_be_metadata:
                text_rows.append(row)
            else:
                structure.headerless_rows.append(row)
    if table:
        table.notes = text_rows
    elif header := _search_header(text_rows, sheet, state):
        structure.tables.append(Table(header))
    return structure


def _is_remark(row: Row, state: ReaderState) -> bool:
    """Return whether a text `row` states nothing about the rows below. A hidden heading still applies to them."""
    parsed = state.parse_text(row.text)
    has_effect = parsed.describes_columns or parsed.conditions or parsed.unresolved_conditions or parsed.systems
    return not has_effect and not any(state.grammar.parse_header(format_cell(cell)).role for cell in row.cells)


def _search_header(text_rows: list[Row], sheet: Sheet, state: ReaderState) -> Header | None:
    header = find_header(text_rows[-_MAX_HEADER_DISTANCE:], state.grammar, is_aligned=sheet.delimiter != " ")
    if header:
        header.above[:0] = text_rows[:-_MAX_HEADER_DISTANCE]
    return header


def _has_result(header: Header) -> bool:
    specs = [column.spec for column in header.columns]
    has_fragment = any(spec.role == FRAGMENT and (spec.conditions or spec.of) for spec in specs)
    return has_fragment or any(spec.is_measured or spec.role in ("value", NOT_FITTED) for spec in specs)


def _is_data(row: Row, table: Table | None) -> bool:
    """Return whether `row` holds numbers, or is a row of `table` whose numbers are missing or malformed."""
    if row.is_comment:
        return False
    if any(map(is_numeric, reversed(row.cells))):
        return True
    if any(unit and unit.kind in (ENERGY, ENTROPY, VOLTAGE) for unit in map(get_cell_unit, row.cells)):
        return True
    if table is None:
        return False
    cells = [(column.spec, row.get_cell(column.index)) for column in table.header.columns]
    quantities = {format_cell(cell).lower() for spec, cell in cells if spec.role == "quantity"}
    is_tidy_row = bool(quantities - {"", "quantity", "property"}) and len(row.nonempty_cells) > 2
    has_result_cell = any(spec.is_measured and cell != "" for spec, cell in cells)
    is_all_missing = has_result_cell and all(is_missing(cell) for spec, cell in cells if spec.kind)
    return is_tidy_row or is_all_missing or bool(_UNSPLIT_NUMBERS.fullmatch(row.text))


def _is_commented_data(row: Row) -> bool:
    cells = [format_cell(cell).lstrip(" #/!%") for cell in row.cells]
    number_count = sum(map(is_numeric, cells))
    is_split_at_spaces = len(cells) > 1 and cells == [token.lstrip("#/!%") for token in row.raw_text.split()]
    if is_split_at_spaces:
        return number_count > 1 and is_numeric(next(filter(None, cells)))
    return number_count > 1 or (number_count == 1 and is_numeric(cells[0]))


def find_column_blocks(columns: list[Column], rows: list[Row]) -> list[ColumnBlock]:
    """Split `columns` into blocks, at empty columns and where a condition repeats. `rows` are the data rows."""
    parts: list[list[Column]] = [[]]
    for column in columns:
        is_gap = not column.title and all(row.get_cell(column.index) == "" for row in rows)
        if is_gap and _is_complete(parts[-1]):
            parts.append([])
        parts[-1].append(column)
    if len(parts) > 1 and not _is_complete(parts[-1]):
        parts[-2:] = [parts[-2] + parts[-1]]
    blocks = []
    for part in parts:
        blocks += _split_at_repeated_conditions(part, rows)
    # In "T, x, a, , x, a", the leading columns of the first block apply to the blocks that match its remainder.
    first = [column for column in blocks[0].columns if column.title]
    for index, block in enumerate(blocks[1:], 1):
        keys = [_make_key(column) for column in block.columns if column.title]
        prefix_length = len(first) - len(keys)
        if not block.shared_columns and prefix_length > 0 and list(map(_make_key, first[prefix_length:])) == keys:
            blocks[index] = ColumnBlock(block.columns, _select_shareable(first[:prefix_length]))
    return blocks


def _split_at_repeated_conditions(columns: list[Column], rows: list[Row]) -> list[ColumnBlock]:
    """Begin a new block wherever a condition of `columns` repeats with results on both sides."""
    blocks: list[ColumnBlock] = []
    shared: list[Column] = []
    first_indices: dict[tuple, int] = {}
    start = 0
    keys = list(map(_make_key, columns))
    result_indices = [index for index, column in enumerate(columns) if _is_result(column)]
    has_duplicate_results = len({columns[index].spec for index in result_indices}) < len(result_indices)
    for index, column in enumerate(columns):
        if not column.spec.is_condition:
            continue
        previous = first_indices.setdefault(keys[index], index)
        if not any(
            _is_result(columns[other]) and keys[other] != keys[index] for other in range(previous + 1, index)
        ):
            continue
        is_copy = all(row.get_cell(column.index) == row.get_cell(columns[previous].index) for row in rows)
        if is_copy and len(set(keys)) == len(keys) - 1 and not has_duplicate_results:
            continue
        # The new block includes the preceding columns that also precede the first occurrence.
        offset = 0
        while offset < min(previous - start, index - previous - 1):
            if keys[index - offset - 1] != keys[previous - offset - 1]:
                break
            offset += 1
        if result_indices[-1] < index - offset:
            continue
        blocks.append(ColumnBlock(columns[start : index - offset], shared))
        if start == 0:
            shared = _select_shareable(columns[: previous - offset])
        start, first_indices = index - offset, {keys[index]: index}
    return [*blocks, ColumnBlock(columns[start:], shared)]


def _make_key(column: Column) -> tuple:
    spec = column.spec
    return spec.role, spec.quantity, spec.of, spec.phase, spec.effective_unit if spec.is_condition else None


def _is_result(column: Column) -> bool:
    return column.spec.is_measured or column.spec.role in (FRAGMENT, "value")


def _is_complete(columns: list[Column]) -> bool:
    return any(column.spec.is_fraction for column in columns) and any(map(_is_result, columns))


def _select_shareable(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.spec.is_condition or not _is_result(column)]
