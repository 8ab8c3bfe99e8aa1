"""Reading of the tables of a sheet, block by block, under the titles and subheadings that apply to each."""

from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby

from gaopt._core.errors import quote_text
from gaopt._tables.cells.numerals import get_cell_unit, has_sparse_brackets, is_numeric, try_parse_value
from gaopt._tables.cells.sheet import Row, Sheet, check_table_size, format_cell, is_comment
from gaopt._tables.language import lexicon
from gaopt._tables.language.free_text import ParsedText
from gaopt._tables.language.vocabulary import FRAGMENT, WEIGHT, ColumnSpec
from gaopt._tables.rows.records import RecordReader
from gaopt._tables.rows.screening import check_restarts
from gaopt._tables.rows.values import fill_repeated_cells, infer_decimal_marks
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.header import Column
from gaopt._tables.structure.headings import (
    Context,
    Heading,
    TitleConflictError,
    apply_subheading,
    apply_title,
    remove_header_conditions,
)
from gaopt._tables.structure.layout import Layout, add_formula_fractions, build_layout, describe_missing_result
from gaopt._tables.structure.rearrange import rearrange_rows
from gaopt._tables.structure.tables import ColumnBlock, SheetStructure, Table, find_column_blocks, find_tables

# A record keeps this many of the first and of the last texts above its row.
_MAX_REMARKS = 100


def read_sheets(sheets: list[Sheet], state: ReaderState) -> None:
    """Read the `sheets` of one file into `state`. A sheet without a table is an error only if none has one."""
    remaining = [sheet for sheet in sheets if not state.read_other_sheet(sheet)]
    has_other_layout = len(remaining) < len(sheets)
    sheets = [replace(sheet, rows=rearrange_rows(sheet.rows, state.grammar)) for sheet in remaining]
    structures = [find_tables(sheet, state) for sheet in sheets]
    has_measured = False
    for sheet, structure in zip(sheets, structures, strict=True):
        has_measured |= any(not _is_calculated(sheet, table) for table in structure.tables)
    for sheet, structure in zip(sheets, structures, strict=True):
        state.captions.append(sheet.series)
        if structure.tables:
            _read_tables(sheet, structure, state, skips_calculated=has_measured)
        elif has_other_layout or any(other.tables for other in structures):
            state.skip(sheet.name, 0, _describe_missing_table(sheet.rows, state)[1])
        else:
            state.errors.add(sheet.name, *_describe_missing_table(sheet.rows, state))


def _is_calculated(sheet: Sheet, table: Table) -> bool:
    titles = [sheet.tab_name, *(row.text for row in table.header.above)]
    return any(lexicon.CALCULATED_TABLE.fullmatch(title[:200]) for title in titles)


def _describe_missing_table(rows: list[Row], state: ReaderState) -> tuple[int, str]:
    """Return the line among `rows` that most resembles a header, and a message on what it lacks."""
    example = state.vocabulary.example
    if not rows:
        return 0, f"is empty. Add a header, such as {example}, and a row for each measurement."
    text_rows = [row for row in rows[:50] if not row.is_comment and not any(map(is_numeric, row.cells))]
    if not text_rows:
        return rows[0].line, f"has no header. Add one, such as {example}."
    widest = max(reversed(text_rows), key=lambda row: len(row.nonempty_cells))
    names = list(map(format_cell, widest.nonempty_cells.values()))[:20]
    unknown = [name for name in names if state.grammar.parse_header(name).kind is None]
    return widest.line, describe_missing_result(unknown or names, state)


def _read_tables(sheet: Sheet, structure: SheetStructure, state: ReaderState, skips_calculated: bool) -> None:
    if structure.headerless_rows:
        line = structure.headerless_rows[0].line
        if len(structure.headerless_rows) > 1:
            state.errors.add(
                sheet.name, *_describe_missing_table([row for row in sheet.rows if row.line <= line], state)
            )
        state.skip(sheet.name, line, "the row stands above the header.")
    if not any(table.body for table in structure.tables):
        state.skip(sheet.name, 0, "there are no rows under the header.")
        return
    tab_headings = [Heading(state.parse_text(sheet.tab_name), "the sheet's name")] if sheet.tab_name else []
    context = Context.from_tab_name(tab_headings)
    titles: list[Heading] = []
    previous_header = None
    for table in structure.tables:
        above, notes = _parse_headings(table.header.above, state), _parse_headings(table.notes, state)
        for row in table.notes:
            if not row.is_comment:
                state.skip(sheet.name, row.line, f"the row is a remark, with no numbers: {quote_text(row.text)}.")
        _check_row_widths(sheet, table, state)
        _drop_column_numbers(sheet, table, state)
        add_formula_fractions(table.header.columns, table.data_rows, sheet.name, state)
        blocks = find_column_blocks(table.header.columns, table.data_rows)
        centred = _parse_headings(table.header.centred, state) if len(blocks) == 1 else []
        if len(structure.tables) == 1:
            _apply_notes(notes, context)
        header = [column.title for column in table.header.columns]
        is_repeated = header == previous_header
        if is_repeated and any(heading.parsed.unknown_words and not heading.is_comment for heading in above):
            # The text that explains the repetition is not understood, so it may change any condition.
            context.conditions.clear()
        context.apply_headings([*above, *centred], is_title=True, follows_data=previous_header is not None)
        previous_header = header
        # A repeated header inherits the previous titles, unless it has its own.
        if not is_repeated or any(
            heading.parsed.describes_columns or heading.parsed.is_numbered for heading in above
        ):
            titles = []
        titles = list(dict.fromkeys([*titles, *above]))
        if skips_calculated and _is_calculated(sheet, table):
            state.skip(sheet.name, table.header.line, "the table is calculated, as its title or sheet says.")
            continue
        for block in blocks:
            block_context = context if len(blocks) == 1 else context.copy()
            reader = _BlockReader(sheet, table.header.line, block_context, structure.footnotes, state)
            reader.read_block(block, _select_block_rows(block, blocks, table), [*tab_headings, *notes, *titles])


def _parse_headings(rows: list[Row], state: ReaderState) -> list[Heading]:
    headings = [Heading(state.parse_text(row.text), f"line {row.line}", row.is_comment) for row in rows]
    state.captions += [heading.parsed.text for heading in headings]
    return headings


def _apply_notes(notes: list[Heading], context: Context) -> None:
    """Add to `context` the conditions that only the `notes` below the table state."""
    note_context = Context()
    parsed_notes = [note for note in notes if not note.parsed.unknown_words]
    note_context.apply_headings(parsed_notes, is_title=True, follows_data=False)
    for name, stated in note_context.conditions.items():
        context.conditions.setdefault(name, stated)


def _check_row_widths(sheet: Sheet, table: Table, state: ReaderState) -> None:
    """Remove each data row of `table` whose cell count does not match the header, with an error."""
    columns, body = table.header.columns, []
    width = len(columns)
    if not sheet.delimiter:
        # A workbook's cells cannot shift, so those to the right are columns without a header.
        width = max([width, *(len(row.cells) for row in table.data_rows)])
    check_table_size(columns=width, cells=width * len(table.body))
    for index in range(len(columns), width):
        name = str(index + 1)
        spec = state.grammar.parse_header(name) if state.grammar.get_override(name) else ColumnSpec()
        columns.append(Column(index, "", spec, spec))
    for row, is_data in table.body:
        extra = next((format_cell(cell) for cell in row.cells[width:] if cell != ""), "")
        if is_data and ((extra and not is_comment(extra)) or (sheet.delimiter == " " and len(row.cells) < width)):
            fix = "Give each column a header and one cell, and put quotes round a cell that holds the separator."
            state.errors.add(sheet.name, row.line, f"has {len(row.cells)} cells under a header of {width}. {fix}")
        else:
            body.append((row, is_data))
    table.body = body


def _drop_column_numbers(sheet: Sheet, table: Table, state: ReaderState) -> None:
    """Remove a first row 1, 2, 3, ... of `table`, with which handbooks and theses number the columns."""
    first = next((row for row, is_data in table.body if is_data), None)
    cells = list(map(format_cell, first.nonempty_cells.values())) if first else []
    if first is None or len(cells) < 2 or cells != [str(index + 1) for index in range(len(cells))]:
        return
    table.body.remove((first, True))
    if len(cells) > 2:
        state.skip(sheet.name, first.line, "the row numbers the columns.")
    else:
        state.errors.add(sheet.name, first.line, "the row may number the columns. Remove it, or move it down.")


def _select_block_rows(block: ColumnBlock, blocks: list[ColumnBlock], table: Table) -> list[tuple[Row, bool]]:
    """Return the body of `table` for `block`. A heading within the first of `blocks` applies to all."""
    if len(blocks) == 1:
        return table.body
    body = []
    for row, is_data in table.body:
        cells = [cell for column in block.columns if (cell := row.get_cell(column.index)) != ""]
        if not is_data and (row.is_comment or max(row.nonempty_cells) <= blocks[0].columns[-1].index):
            body.append((row, False))
        elif is_data and any(is_numeric(cell) or (len(cells) > 1 and get_cell_unit(cell)) for cell in cells):
            body.append((row, True))
        elif cells:
            body.append((Row(row.line, cells), False))
    return body


@dataclass
class _BlockReader:
    """A reader of one column block. Text between its data rows is either parsed or an error."""

    sheet: Sheet
    header_line: int
    context: Context
    footnotes: dict[str, list[str]]
    state: ReaderState

    def read_block(self, block: ColumnBlock, body: list[tuple[Row, bool]], titles: list[Heading]) -> None:
        """Read `block` under `titles`. `body` pairs each row with whether it holds data."""
        sheet, state = self.sheet, self.state
        data_rows = [row for row, is_data in body if is_data]
        sections = []
        for is_data, group in groupby(body, lambda item: item[1]):
            sections.append((is_data, [row for row, _ in group]))
        if sections and not sections[0][0]:
            headings = _parse_headings(sections.pop(0)[1], state)
            self.context.apply_headings(headings, is_title=False, follows_data=False)
            titles = [*titles, *headings]
        columns = initial_columns = self._apply_titles(block, data_rows, titles)
        line, remarks = self.header_line, _append_remarks((), titles)
        layouts: dict[tuple[ColumnSpec, ...], tuple[Layout | None, dict[int, str | None]]] = {}
        is_sparse = cache(lambda index: has_sparse_brackets(row.get_cell(index) for row in data_rows))
        for index, (is_data, rows) in enumerate(sections):
            if columns is None:
                return
            if not is_data:
                if index + 1 < len(sections):
                    headings = _parse_headings(rows, state)
                    columns = self._apply_subheadings(rows, headings, columns, columns != initial_columns)
                    line, remarks = rows[0].line, _append_remarks(remarks, headings)
                continue
            key = tuple(column.spec for column in columns)
            if key not in layouts:
                layouts[key] = self._build_layout(columns, data_rows, line)
            layout, decimal_marks = layouts[key]
            if layout:
                reader = RecordReader(
                    sheet, layout, self.context, remarks, decimal_marks, is_sparse, self.footnotes, state
                )
                start, has_other_rows = len(state.records), len(rows) == 1 < len(data_rows)
                reader.read_rows(
                    fill_repeated_cells(rows, layout, sheet.name, state), has_other_rows=has_other_rows
                )
                if sheet.empty_lines_before:
                    check_restarts(state.records[start:], layout, sheet, state)

    def _build_layout(
        self, columns: list[Column], rows: list[Row], line: int
    ) -> tuple[Layout | None, dict[int, str | None]]:
        """Return the layout of `columns`, and the decimal mark of each."""
        self.state.count_heading(len(columns) * (len(rows) + len(columns)) // 100 + 10)
        if (layout := build_layout(columns, rows, self.sheet.name, line, self.state)) is None:
            return None, {}
        numeric = [*layout.numbers, *layout.uncertainties.values()]
        if WEIGHT in layout.labels:
            numeric.append(layout.labels[WEIGHT])
        return layout, infer_decimal_marks(numeric, rows, self.sheet.delimiter)

    def _apply_titles(self, block: ColumnBlock, rows: list[Row], titles: list[Heading]) -> list[Column] | None:
        """Return the columns of `block`, completed by their footnotes and `titles`, or None after an error."""
        columns = [self._apply_header_remarks(column) for column in (*block.shared_columns, *block.columns)]

        @cache
        def get_values(index: int) -> list[float]:
            return [value for row in rows if (value := try_parse_value(row.get_cell(index))) is not None]

        def complete_column(column: Column, peers: list[Column], title: ParsedText) -> Column:
            return apply_title(column, peers, title, self.state.vocabulary, partial(get_values, column.index))

        try:
            for index, column in enumerate(columns):
                for remark in map(self.state.parse_text, column.remarks):
                    columns[index] = complete_column(columns[index], [columns[index]], remark)
            # The nearest title takes precedence.
            for title in dict.fromkeys(heading.parsed for heading in reversed(titles)):
                if title.describes_columns:
                    self.state.count_heading(len(columns) * (1 + len(columns) // 100))
                    columns = [complete_column(column, columns, title) for column in columns]
        except TitleConflictError as error:
            name = error.column.name
            message = f"column {quote_text(name)}: {error} {self.state.suggest_column_option(name)}"
            self.state.errors.add(self.sheet.name, self.header_line, message)
            return None
        return columns

    def _apply_header_remarks(self, column: Column) -> Column:
        """Return `column` with its footnotes, and with the conditions and system that its remarks state."""
        spec, footnotes = column.spec, []
        for mark in spec.footnotes:
            footnotes += self.footnotes.get(mark, [])
        if not footnotes and not {"2", "3"}.isdisjoint(spec.footnotes) and spec.is_fraction:
            spec = ColumnSpec()  # The superscript is a power.
        remarks = (*column.remarks, *footnotes)
        if spec.kind or spec.role == FRAGMENT:
            for remark in map(self.state.parse_text, remarks):
                present = {entry.quantity for entry in spec.conditions}
                added = [entry for entry in remark.row_conditions if entry.quantity not in present]
                systems, run = spec.systems or remark.row_systems, spec.run or remark.run
                spec = replace(spec, conditions=(*spec.conditions, *added), systems=systems, run=run)
        return replace(column, spec=spec, remarks=remarks)

    def _apply_subheadings(
        self, rows: list[Row], headings: list[Heading], columns: list[Column], is_changed: bool
    ) -> list[Column] | None:
        """Return `columns` below the text `rows`, or None after an error. `is_changed` means by an earlier text."""
        unresolved = self.context.apply_headings(headings, is_title=False, follows_data=True)
        # After "in cal/mol", a heading "Run 3" may or may not revert to the header's unit.
        may_revert = is_changed and not any(heading.parsed.describes_columns for heading in headings)
        for row, heading in zip(rows, headings, strict=True):
            is_series = heading.parsed.is_numbered or lexicon.SERIES_WORDS.search(heading.parsed.text)
            new_columns = self._try_subheading(heading, columns, unresolved)
            if new_columns is None or (may_revert and is_series and not heading.parsed.conditions):
                self.state.errors.add(
                    self.sheet.name,
                    row.line,
                    f"{quote_text(row.text)} stands between rows of numbers, and it is not clear what it means for "
                    "those below. Repeat the header under it, with any condition as in T = 973 K. "
                    "If it is only a remark, remove it.",
                )
                return None
            if new_columns != columns:
                self.state.add_note(
                    self.sheet.name, f"line {row.line} changes the meaning of the columns below it."
                )
            columns = new_columns
        return columns

    def _try_subheading(self, heading: Heading, columns: list[Column], unresolved: set[str]) -> list[Column] | None:
        """Return `columns` below `heading`, or None. Only a comment without effect may have unknown words."""
        parsed, vocabulary = heading.parsed, self.state.vocabulary
        self.state.count_heading(len(columns))
        in_columns = {column.spec.quantity for column in columns}
        stated = {entry.quantity for entry, _ in parsed.conditions if entry.of or entry.quantity not in in_columns}
        if (parsed.unresolved_conditions | parsed.unrelated_conditions | stated) & (unresolved - in_columns):
            return None
        is_remark = heading.is_comment and bool(parsed.unknown_words)
        new_columns = apply_subheading(columns, replace(parsed, components=()) if is_remark else parsed, vocabulary)
        new_columns = new_columns and remove_header_conditions(new_columns, stated)
        if not parsed.unknown_words:
            return new_columns
        # A leading component, as in "bismuth, by difference", is the subject of the rows below.
        first_clause, comma, _ = parsed.text.partition(",")
        names_subject = comma and vocabulary.component(first_clause) in parsed.components
        adds_component = parsed.components and (lexicon.ADDITION.search(parsed.text) or names_subject)
        changes_rows = stated or parsed.systems or adds_component or lexicon.CHANGED_ROWS.search(parsed.text)
        return new_columns if heading.is_comment and new_columns == columns and not changes_rows else None


def _append_remarks(remarks: tuple[str, ...], headings: list[Heading]) -> tuple[str, ...]:
    """Return `remarks` with the texts of `headings`, except those that only state conditions."""
    added = [
        heading.parsed.text for heading in headings if heading.parsed.has_remarks or not heading.parsed.conditions
    ]
    texts = tuple(reversed(dict.fromkeys(reversed([*remarks, *added]))))
    return texts if len(texts) <= 2 * _MAX_REMARKS else (*texts[:_MAX_REMARKS], *texts[-_MAX_REMARKS:])
