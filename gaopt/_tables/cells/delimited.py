"""Splitting of delimited text into rows of cells, for a delimiter that the caller selects."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

from gaopt._core.errors import ErrorCollector, GaoptError
from gaopt._tables.cells.numerals import is_missing, is_numeric
from gaopt._tables.cells.sheet import MAX_ROWS, Cell, Row, check_table_size, is_comment

MAX_LINE_LENGTH = 200_000
#: The delimiters of aligned columns: two or more spaces, which allows spaces in a cell, or any whitespace.
WIDE_GAP, ANY_GAP = "  ", " "
GAPS = (WIDE_GAP, ANY_GAP)
DELIMITERS = (",", ";", "\t", "|", *GAPS)
_NONEMPTY_LINE = re.compile(r"[^\s,;][^\n]*")
_WHITESPACE = " \t\r\n\u00a0\u200b\u2009\u202f\ufeff"
_MAX_LINES_PER_RECORD = 100

#: The number and the text of a line.
Line = tuple[int, str]


def split_lines(text: str) -> list[Line]:
    """Return the nonempty lines of `text`. Empty lines are never materialized, however many there are."""
    text = text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines: list[Line] = []
    line_number, end = 1, 0
    for match in _NONEMPTY_LINE.finditer(text):
        line_number += text.count("\n", end, match.start())
        start, end = text.rfind("\n", end, match.start()) + 1, match.end()
        if end - start > MAX_LINE_LENGTH:
            raise GaoptError(
                f"line {line_number} is larger than the limit of {MAX_LINE_LENGTH:,} characters. "
                "Keep only the measurements."
            )
        lines.append((line_number, text[start:end]))
        if len(lines) > MAX_ROWS:
            check_table_size(rows=len(lines))
    return lines


def split_rows(lines: list[Line], delimiter: str, file: str, errors: ErrorCollector) -> list[Row]:
    """Split `lines` at `delimiter` into nonempty rows, and add unclosed quotes to `errors`."""
    rows = []
    index = cell_count = 0
    while index < len(lines):
        (line_number, text), line_count = lines[index], 1
        cells = None
        # A quotation mark in a comment must not open a quoted field.
        if '"' in text and not is_comment(text) and delimiter not in GAPS:
            try:
                cells, line_count = _read_quoted_record(lines, index, delimiter)
            except csv.Error:
                errors.add(file, line_number, "a quotation mark is not closed. Close it or remove it.")
                cells = []
        row = build_row(line_number, text, delimiter, cells)
        if any(row.cells):
            cell_count += len(row.cells)
            check_table_size(cells=cell_count)
            rows.append(row)
        index += line_count
    return rows


def build_row(line_number: int, text: str, delimiter: str, cells: list[str] | None = None) -> Row:
    """Return the row of the line `text`. Unless `cells` is given, split it at `delimiter`, ignoring quotes."""
    if cells is None:
        cells = _split_line(text, delimiter)
    stripped: list[Cell] = [cell.strip(_WHITESPACE) for cell in cells]
    raw_text = "" if '"' in text and delimiter not in GAPS else text.strip(delimiter + _WHITESPACE)
    return Row(line_number, stripped, is_comment(text.lstrip('"')), raw_text)


def join_heading(row: Row) -> Row:
    """Return a `row` that was split at spaces as one cell, if it is a heading with a number, like "T = 973 K"."""
    number_count = sum(map(is_numeric, row.cells))
    word_count = sum(not is_missing(cell) for cell in row.cells) - number_count
    is_labelled_data = number_count > 1 and all(map(is_numeric, row.cells[1:]))
    if row.is_comment or number_count == 0 or word_count <= 0 or is_labelled_data:
        return row
    has_outer_number = is_numeric(row.cells[0]) or is_numeric(row.cells[-1])
    is_sentence = number_count == 1 or (word_count >= number_count and not has_outer_number)
    return replace(row, cells=[row.raw_text]) if is_sentence else row


def _split_line(text: str, delimiter: str) -> list[str]:
    if delimiter not in GAPS:
        return text.split(delimiter)
    text = text.strip()
    if delimiter == WIDE_GAP:
        return re.split(r"\s{2,}|\t", text)
    # A unit in brackets stays with its name, unless the line holds only units.
    return re.split(r"\s+(?![\s(\[])" if text[:1].isalpha() else r"\s+", text)


def _read_quoted_record(lines: list[Line], start: int, delimiter: str) -> tuple[list[str], int]:
    """Return the cells of the CSV record that begins at `lines[start]`, and its line count."""

    def iter_lines() -> Iterator[str]:
        yield from (f"{text}\n" for _, text in lines[start : start + _MAX_LINES_PER_RECORD])
        raise csv.Error

    _, first_line = lines[start]
    cells = first_line.split(delimiter)
    is_ditto_mark = first_line.count('"') == 1 and '"' in map(str.strip, cells)
    if is_ditto_mark and any(map(is_numeric, cells)):
        return cells, 1
    reader = csv.reader(iter_lines(), delimiter=delimiter, skipinitialspace=True)
    cells = next(reader)
    record_lines = lines[start : start + reader.line_num]
    # If each line is a complete row, two unmatched quotes have merged the rows between them.
    if reader.line_num > 1 and all(text.count(delimiter) >= max(len(cells) - 1, 1) for _, text in record_lines):
        raise csv.Error
    return cells, reader.line_num
