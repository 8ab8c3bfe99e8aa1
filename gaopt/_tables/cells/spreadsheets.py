"""Conversion of xlsx workbooks and pandas DataFrames to sheets."""

import io
import re
import sys
import warnings
import zipfile
from numbers import Real
from typing import Any

from gaopt._core.errors import GaoptError
from gaopt._tables.cells.numerals import is_numeric
from gaopt._tables.cells.sheet import MAX_COLUMNS, Cell, Diagnostics, Row, Sheet, check_table_size, is_comment
from gaopt._tables.cells.units import PERCENTAGE, parse_unit

#: The first bytes of an xlsx file.
ZIP_SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 50_000_000
MAX_WORKBOOK_CELLS = 300_000
MAX_SHEETS = 200
_CELL_RANGE = re.compile(
    rb'<(?:\w+:)?(?:mergeCell|hyperlink)\b[^>]*?\bref=["\']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})'
)
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[ >/]")
_UNIT_IN_FORMAT = re.compile(r'(?:[#0.,]+|General)\\? ?"([^"]+)"')
_COLUMN_AGGREGATE = re.compile(
    r"=(?:(?:AVERAGE|MEDIAN|SUM|STDEV[.A-Z]*)\(|SUBTOTAL\([0-9]+, ?)\$?([A-Z]+)\$?[0-9]+:\$?\1\$?[0-9]+\)"
)


def is_data_frame(source: object) -> bool:
    """Return whether `source` is a DataFrame, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame)


def convert_data_frame(frame: Any, name: str) -> Sheet:
    """Return `frame` as a sheet called `name`. Its header is line 1."""
    check_table_size(len(frame), frame.shape[1], frame.size)
    index_names = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if index_names:
        frame = frame.reset_index(index_names)
    columns = []
    for title, series in frame.items():
        cells: list[Cell] = [" ".join(map(str, title)) if isinstance(title, tuple) else str(title)]
        for value, is_na in zip(series.to_numpy(), series.isna(), strict=True):
            # Converting through text makes a float32 of 0.1 exactly 0.1.
            text = "" if is_na else str(value).strip()
            cells.append(float(text) if text and _is_real(value) else text)
        columns.append(cells)
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    return Sheet(name, name, [row for row in rows if row.nonempty_cells])


def read_workbook(content: bytes, file: str, series: str, diagnostics: Diagnostics) -> list[Sheet]:
    """Return the visible, nonempty sheets of the xlsx file `content`. `series` is the default series name."""
    values, formulas = _load_workbook(content)
    has_several_sheets = len(values.worksheets) > 1
    sheets = []
    for worksheet in values.worksheets:
        name = f"{file}, sheet {worksheet.title}" if has_several_sheets else file
        if worksheet.sheet_state != "visible":
            diagnostics.skip(name, 0, "the sheet is hidden.")
        elif rows := _read_worksheet(worksheet, formulas[worksheet.title], name, diagnostics):
            sheet_series = f"{series} {worksheet.title}" if has_several_sheets else series
            sheets.append(Sheet(name, sheet_series, rows, tab_name=worksheet.title))
    if not sheets:
        raise GaoptError("has no visible sheet with anything on it. Add the measurements.")
    return sheets


def _load_workbook(content: bytes) -> tuple[Any, Any]:
    """Load the workbook twice: with the stored results of its formulas, and with the formulas."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _make_size_error(f"{MAX_UNPACKED_BYTES // 10**6} MB when unpacked")
            parts = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
        _check_workbook_size(parts)
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            values = openpyxl.load_workbook(io.BytesIO(content), data_only=True, rich_text=True)
            has_formulas = any(b"<f" in part or b":f>" in part for part in parts)
            return values, openpyxl.load_workbook(io.BytesIO(content)) if has_formulas else values
    except GaoptError:
        raise
    except Exception:  # A damaged archive raises many exception types, from zlib's to the XML parser's.
        raise GaoptError("is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV.") from None


def _check_workbook_size(parts: list[bytes]) -> None:
    """Check the worksheet XML `parts` before openpyxl creates an object for each cell, merged ones included."""
    from openpyxl.utils import range_boundaries

    if sum(b"sheetData" in part for part in parts) > MAX_SHEETS:
        raise _make_size_error(f"{MAX_SHEETS} sheets")
    cell_count = 0
    for part in parts:
        check_table_size(rows=part.count(b"</row>") // 2)
        cell_count += len(_CELL_TAG.findall(part))
        for match in _CELL_RANGE.finditer(part):
            left, top, right, bottom = range_boundaries(match[1].decode())
            # A small range is costly too, because openpyxl compares it with all the others.
            cell_count += max((abs(right - left) + 1) * (abs(bottom - top) + 1), 50)
    if cell_count > MAX_WORKBOOK_CELLS:
        raise _make_size_error(f"{MAX_WORKBOOK_CELLS:,} cells in a workbook")


def _make_size_error(limit: str) -> GaoptError:
    return GaoptError(
        f"is larger than the limit of {limit}. Keep only the measurements to fit, or save them as CSV."
    )


def _read_worksheet(worksheet: Any, formulas: Any, name: str, diagnostics: Diagnostics) -> list[Row]:
    """Return the nonempty rows of `worksheet`. `formulas` is the same worksheet with its formulas."""
    hidden_lines = {line for line, row in worksheet.row_dimensions.items() if row.hidden or row.height == 0}
    hidden_columns: frozenset[int] = frozenset()
    for group in worksheet.column_dimensions.values():
        if group.hidden and group.min and group.max:
            hidden_columns = hidden_columns.union(range(group.min - 1, min(group.max, MAX_COLUMNS)))
    lines: dict[int, dict[int, Cell]] = {}
    # iter_rows would create every cell up to a formatted one in a far corner, and no public method avoids that.
    for (line, column), cell in vars(worksheet)["_cells"].items():
        formula = cell if formulas is worksheet else formulas.cell(line, column)
        aggregate = formula.data_type == "f" and _COLUMN_AGGREGATE.fullmatch(str(formula.value))
        if cell.value is None:
            if cell.data_type == "n" and formula.data_type == "f" and line not in hidden_lines:
                message = "a formula has no stored result. Open the workbook in a spreadsheet and save it."
                diagnostics.errors.add(name, line, message)
        elif cell.has_style and cell.data_type == "n" and cell.font.strike:
            diagnostics.skip(name, line, f"the cell {cell.coordinate} is struck out.")
        elif aggregate and aggregate[1] == cell.column_letter:
            diagnostics.skip(name, line, f"the cell {cell.coordinate} sums up other rows, as a mean does.")
        else:
            lines.setdefault(line, {})[column] = _convert_cell(cell)
    check_table_size(rows=len(lines), cells=sum(map(max, lines.values())))
    spans: dict[int, dict[int, int]] = {}
    for merged in worksheet.merged_cells.ranges:
        spans.setdefault(merged.min_row, {})[merged.min_col - 1] = merged.max_col - 1
        value = lines.get(merged.min_row, {}).get(merged.min_col, "")
        for line in range(merged.min_row + 1, merged.max_row + 1):
            # Only data rows repeat the value. A header may be merged over the row of units.
            if line in lines and value != "" and any(map(is_numeric, lines[merged.min_row].values())):
                lines[line][merged.min_col] = value
                diagnostics.add_note(name, f"the merged cell {merged.coord} counts for each of its rows.")
    rows = []
    for line, by_column in sorted(lines.items()):
        cells = [by_column.get(column, "") for column in range(1, max(by_column) + 1)]
        if any(cell != "" for cell in cells):
            is_commented = isinstance(cells[0], str) and cells[0] != "#" and is_comment(cells[0])
            rows.append(
                Row(line, cells, is_commented, "", spans.get(line, {}), line in hidden_lines, hidden_columns)
            )
    return rows


def _is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _convert_cell(cell: Any) -> Cell:
    """Return the content of an openpyxl `cell`, with the unit or percent sign of its number format."""
    if isinstance(cell.value, list):
        return "".join(map(_format_rich_text, cell.value)).strip()
    if not _is_real(cell.value):
        return str(cell.value).strip()
    suffix = _UNIT_IN_FORMAT.fullmatch(cell.number_format)
    if suffix and (unit := parse_unit(suffix[1])) and unit != PERCENTAGE:
        return f"{float(cell.value):.14e} {suffix[1].strip()}"
    # In a percent format 0.1 is displayed as 10%, and a header "at.%" refers to the displayed value.
    is_percent = cell.number_format.rstrip().endswith("%") and not cell.number_format.endswith("\\%")
    return f"{float(cell.value) * 100:.14e}%" if is_percent else float(cell.value)


def _format_rich_text(run: Any) -> str:
    """Return a rich text `run` with "^" or "_" for its alignment, so that a footnote mark is no digit."""
    text, alignment = str(run), getattr(getattr(run, "font", None), "vertAlign", None)
    if alignment == "superscript" and (superscript := text.strip()):
        is_word = superscript.isalpha() and superscript[0] != "o"
        return f"^{superscript} " if is_word else f"^{superscript}"
    return f"_{text} " if alignment == "subscript" and text[:1].isalpha() else text
