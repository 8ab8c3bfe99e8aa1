"""Normalization of rows to a header above data: delimiter selection, transposition, and numbers in headers."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import PurePath

from gaopt._core.errors import ErrorCollector
from gaopt._tables.cells import delimited
from gaopt._tables.cells.numerals import is_missing, is_numeric
from gaopt._tables.cells.sheet import Cell, Row, Sheet, check_table_size, format_cell, is_comment
from gaopt._tables.cells.units import parse_unit
from gaopt._tables.language.grammar import Grammar
from gaopt._tables.language.lexicon import LABEL_ROLES
from gaopt._tables.language.vocabulary import FRAGMENT, METADATA, UNCERTAINTY, ColumnSpec
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.header import has_only_fragments, score_header

_UNSPLIT_NUMBERS = re.compile(r"[-+0-9.,]*[0-9][,;|\s][-+0-9eE.,;|\s]*")
_NUMERIC_FIELD = re.compile(r"^\s*-?[0-9]|[,;\t|]-?[0-9][0-9.]*[,;\t|]")
_SAMPLED_LINES, _SAMPLED_DATA_LINES, _SAMPLED_CHARACTERS = 500, 30, 1000
_MAX_HEADER_DISTANCE = 20
# The first row of an Origin worksheet: A(X), B(Y), C(yEr±).
_ORIGIN_SHORT_NAME = re.compile(r"[A-Z]{1,2}[0-9]*\((?:[XYZL]|[xy]Er[±+-]*)[0-9]*\)")
_DECORATION_START = re.compile(r"[-=:_+]|[A-Z]{1,2}[0-9]*\(")
_HORIZONTAL_RULE = re.compile(r"[-=:_+ ]*")


def split_text(text: str, name: str, state: ReaderState) -> Sheet:
    """Split `text`, the content of the file `name`, at the delimiter that gives the best table."""
    lines = delimited.split_lines(text)
    delimiter = _select_delimiter(lines, state.grammar)
    rows = _restore_headers(delimited.split_rows(lines, delimiter, name, state.errors), delimiter, state.grammar)
    return Sheet(name, PurePath(name).stem, rows, " " if delimiter in delimited.GAPS else delimiter)


def _select_delimiter(lines: list[delimited.Line], grammar: Grammar) -> str:
    """Return the delimiter that splits a sample of `lines` into a header and complete numbers."""
    sample, data_line_count = [], 0
    for line_number, text in lines[:_SAMPLED_LINES]:
        sample.append((line_number, text[:_SAMPLED_CHARACTERS]))
        data_line_count += bool(_NUMERIC_FIELD.search(text[:_SAMPLED_CHARACTERS])) and not is_comment(text)
        if data_line_count > _SAMPLED_DATA_LINES:
            break
    best, best_rank = ",", (False, False, False, False, 0, 0)
    for delimiter in delimited.DELIMITERS:
        is_gap = delimiter in delimited.GAPS
        if is_gap and all(best_rank[:2]):
            break
        if not any(delimiter in text for _, text in sample):
            continue
        rows = delimited.split_rows(sample, delimiter, "", ErrorCollector())
        data_row_count = sum(map(_has_complete_numbers, rows))
        rows = rearrange_rows(_restore_headers(rows, delimiter, grammar), grammar)
        score = max((score_header(row, grammar) for row in _iter_header_candidates(rows)), default=0)
        rank = (score > 0, data_row_count > 0, not is_gap, delimiter != delimited.ANY_GAP, data_row_count, score)
        if rank > best_rank:
            best, best_rank = delimiter, rank
    return best


def _has_numbers(row: Row) -> bool:
    return any(map(is_numeric, row.cells))


def _iter_header_candidates(rows: list[Row]) -> Iterator[Row]:
    for has_numbers, group in groupby((row for row in rows if not row.is_comment), _has_numbers):
        if not has_numbers:
            yield from list(group)[-_MAX_HEADER_DISTANCE:]


def _has_complete_numbers(row: Row) -> bool:
    texts = [str(cell) for cell in row.cells if not is_numeric(cell)]
    return len(row.cells) > max(len(texts), 1) and not any(map(_UNSPLIT_NUMBERS.fullmatch, texts))


def _restore_headers(rows: list[Row], delimiter: str, grammar: Grammar) -> list[Row]:
    """Rejoin the headings in `rows` that were split at spaces, and uncomment NumPy and gnuplot headers."""
    if delimiter in delimited.GAPS:
        rows = list(map(delimited.join_heading, rows))
    if not any(row.is_comment for row in rows):
        return rows
    has_header = False
    for index, row in enumerate(rows):
        if row.is_comment or (has_header and not rows[index - 1].is_comment):
            continue
        if not _has_numbers(row):
            if any(map(_has_numbers, rows[index + 1 : index + 6])):
                has_header = has_header or score_header(row, grammar) > 0
            continue
        levels: list[Row] = []
        for comment in reversed(rows[max(index - 2, 0) : index]):
            if not comment.is_comment:
                break
            level = delimited.build_row(comment.line, comment.text, delimiter)
            levels.insert(0, level)
            is_recognized = all(grammar.parse_header(str(cell)).role for cell in level.nonempty_cells.values())
            if score_header(level, grammar) and (is_recognized or not has_header):
                if len(levels) == 1 and index > 1 and has_only_fragments(level, grammar):
                    continue
                rows[index - len(levels) : index], has_header = levels, True
                break
            if not has_only_fragments(level, grammar):
                break
    return rows


def rearrange_rows(rows: list[Row], grammar: Grammar) -> list[Row]:
    """Return `rows` without decoration, with each quantity in a column and numeric header cells as conditions."""
    result: list[Row] = []
    is_tidy = False
    for is_labelled, group in groupby((row for row in rows if not _is_decoration(row)), _is_labelled):
        block = list(group)
        # Under the header of a tidy table, a row such as "vapour_pressure, 290, 1900" is one measurement.
        if is_labelled and is_tidy:
            result += block
            continue
        is_tidy = is_tidy or any(map(_is_tidy_header, block))
        if is_labelled and _is_transposed(block, grammar):
            if result and _is_sample_row(result[-1], block[0], grammar):
                block.insert(0, result.pop())
            result += _transpose(block)
            continue
        for row in block:
            if not is_labelled and result and (header := _merge_condition_values(result[-1], row, grammar)):
                result[-1] = header
            else:
                result.append(_expand_condition_row(row, grammar))
    return result


def _is_tidy_header(row: Row) -> bool:
    index, label = _get_label(row)
    return LABEL_ROLES.get(label.lower()) == "quantity" and len(row.cells) > index + 2 and not _has_numbers(row)


def _is_decoration(row: Row) -> bool:
    if row.is_comment or not _DECORATION_START.match(_get_label(row)[1]):
        return False
    texts = list(map(format_cell, row.nonempty_cells.values()))
    if all(map(_HORIZONTAL_RULE.fullmatch, texts)) and max(map(len, texts)) > 2:
        return True
    return len(texts) > 1 and all(map(_ORIGIN_SHORT_NAME.fullmatch, texts)) and "(X" in "".join(texts)


def _get_label(row: Row) -> tuple[int, str]:
    """Return the index of the first nonempty cell of `row`, and its text, or "" for a number or a comment."""
    index, cell = next((index, cell) for index, cell in enumerate(row.cells) if cell != "")
    return index, "" if row.is_comment or is_numeric(cell) else str(cell)


def _is_labelled(row: Row) -> bool:
    """Return whether `row` is a label and an optional unit, followed by numbers."""
    index, label = _get_label(row)
    if not label or _has_word_after_label(row, index):
        return False
    values = [cell for cell in row.cells[index + 1 :] if not is_missing(cell)]
    if len(values) > 2 and not is_numeric(values[0]) and parse_unit(str(values[0])):
        values.pop(0)
    return bool(values) and all(map(is_numeric, values))


def _has_word_after_label(row: Row, label_index: int) -> bool:
    """Return whether the second cell after the label is a word. This quickly excludes the rows of a tidy table."""
    cell = row.get_cell(label_index + 2)
    return isinstance(cell, str) and len(cell) >= 5 and cell[:5].isalpha() and parse_unit(cell) is None


def _is_sample_row(row: Row, next_row: Row, grammar: Grammar) -> bool:
    """Return whether `row` names the points of a transposed table, as "Sample, A, B, Mean" does."""
    if row.is_comment or grammar.parse_header(_get_label(row)[1]).role not in (METADATA, "series", "source", "of"):
        return False
    return max(row.nonempty_cells) == max(next_row.nonempty_cells)


def _is_transposed(rows: list[Row], grammar: Grammar) -> bool:
    if len(rows) < 2:
        return False
    if not any(
        _is_explicit_condition(_parse_label(row, grammar)) and len(row.nonempty_cells) > 2 for row in rows[:6]
    ):
        return False
    specs = [_parse_label(row, grammar) for row in rows[:50]]
    return any(spec.is_measured or spec.conditions or spec.role in ("", UNCERTAINTY, FRAGMENT) for spec in specs)


def _parse_label(row: Row, grammar: Grammar) -> ColumnSpec:
    _, label = _get_label(row)
    # Most labels are sample names, which are not worth parsing.
    return ColumnSpec(FRAGMENT) if re.fullmatch(r"[A-Z]?[-_ ]?[0-9]+[a-z]?", label) else grammar.parse_header(label)


def _is_explicit_condition(spec: ColumnSpec) -> bool:
    """Return whether `spec` names a condition unambiguously. A sample may be called C or T."""
    return spec.is_condition and bool(spec.of or spec.unit or len("".join(spec.words)) > 3 or spec.words == ("z",))


def _transpose(rows: list[Row]) -> list[Row]:
    """Return a row for each column of `rows`, all with the line number of the first."""
    start, width = min(_get_label(row)[0] for row in rows), max(len(row.cells) for row in rows)
    check_table_size(columns=len(rows), cells=len(rows) * width)
    hidden_columns = frozenset(index for index, row in enumerate(rows) if row.is_hidden)
    transposed = []
    for index in range(start, width):
        cells, is_hidden = [row.get_cell(index) for row in rows], index in rows[0].hidden_columns
        transposed.append(Row(rows[0].line, cells, is_hidden=is_hidden, hidden_columns=hidden_columns))
    return [row for row in transposed if row.nonempty_cells]


def _expand_condition_row(row: Row, grammar: Grammar) -> Row:
    r"""Rewrite a `row` "T (K), 973, 1173" or "x \ T (K), 973, 1173" as "T (K) = 973, T (K) = 1173"."""
    label_index, label = _get_label(row)
    if not label or _has_word_after_label(row, label_index):
        return row
    if not any(map(is_numeric, row.cells[label_index + 1 : label_index + 3])):
        return row
    values = {index: cell for index, cell in row.nonempty_cells.items() if index > label_index}
    numbers, unit = list(values.values()), ""
    if len(numbers) == 2 and not is_numeric(numbers[1]) and parse_unit(str(numbers[1])):
        unit = str(numbers.pop())
    if not all(map(is_numeric, numbers)):
        return row
    label, corner = label.rstrip(" =:"), ""
    is_sample_name = re.fullmatch(r"[A-Za-z ]*[-_ ]?[0-9]{2,}[a-z]?", label)
    if is_sample_name or not _is_explicit_condition(grammar.parse_header(f"{label} ({unit})" if unit else label)):
        for separator in (r" ?\\ ?", " / ", "/"):
            axes = re.split(separator, label, maxsplit=1)
            if len(axes) == 2 and all(_is_explicit_condition(grammar.parse_header(axis)) for axis in axes):
                corner, label = axes
                break
        else:
            return row
    label = grammar.get_override(label) or label
    if not corner and len(numbers) == 1:
        return Row(row.line, [f"{label} = {format_cell(numbers[0])} {unit}".strip()])
    cells: list[Cell] = [""] * len(row.cells)
    cells[label_index] = corner
    for index, value in values.items():
        cells[index] = f"{label} = {format_cell(value)}"
    return Row(row.line, cells, spans=row.spans)


def _merge_condition_values(upper: Row, lower: Row, grammar: Grammar) -> Row | None:
    """Merge two rows into one header, if `lower` has only the values of the condition that ends `upper`."""
    if lower.cells[0] != "" or upper.is_comment or _has_numbers(upper):
        return None
    values = lower.nonempty_cells
    start = min(values)
    if len(values) < 2 or not all(map(is_numeric, values.values())):
        return None
    if not min(upper.nonempty_cells) < start == max(upper.nonempty_cells):
        return None
    quantity, _, name = str(upper.cells[start]).rpartition(" at ")
    if not _is_explicit_condition(grammar.parse_header(name)):
        return None
    cells = [*upper.cells[:start], *lower.cells[start:]]
    for index, value in values.items():
        cells[index] = f"{quantity} {name} = {format_cell(value)}".strip()
    return Row(upper.line, cells)
