"""Rewrites a data set that was pasted from Aspen Plus as an ordinary table.

The paste has a row of variables (Usage, TEMPERATURE, PRESSURE, X, X, Y, Y), a row of units and components, and rows
whose first cell is DATA, IGNORE or STD-DEV. A row STD-DEV applies to the rows below it.
"""

from dataclasses import replace

from gaopt._core.errors import GaoptError
from gaopt._fluids.tables.vocabulary import SubstanceMatcher
from gaopt._tables.cells.sheet import Cell, Row, Sheet, format_cell
from gaopt._tables.state import ReaderState

#: The header of each of Aspen's variables. {} stands for the unit or the component.
_HEADERS = {"TEMPERATURE": "T ({})", "PRESSURE": "P ({})", "HLXS": "HE ({})", "PL": "Psat ({})", "RHOL": "rho ({})"}
_HEADERS |= {"X": "x {}", "Y": "y {}", "X1": "x {} I", "X2": "x {} II"}
_UNITS = {"F": "°F", "C": "°C", "N/SQM": "Pa", "KG/SQCM": "kgf/cm2", "GM/CC": "g/cm3"}


def is_aspen_header(row: Row) -> bool:
    cells = [format_cell(cell).upper() for cell in row.nonempty_cells.values()]
    return cells[:1] == ["USAGE"] and any(cell in _HEADERS for cell in cells)


def convert_aspen_sheet(sheet: Sheet, state: ReaderState, matcher: SubstanceMatcher) -> Sheet:
    """Return `sheet` with one header for each data set, and a column of uncertainties after each column."""
    rows: list[Row] = []
    indices: list[int] = []
    usage_index, deviations = 0, Row(0, [])
    source_rows = iter(sheet.rows)
    for row in source_rows:
        usage = format_cell(row.get_cell(usage_index)).upper()
        if is_aspen_header(row):
            (usage_index, *indices), deviations = row.nonempty_cells, Row(0, [])
            headers = _create_headers(row, next(source_rows, Row(0, [])), indices, matcher)
            rows.append(Row(row.line, [text for header in headers for text in (header, f"u({header})")]))
        elif not indices or usage not in ("DATA", "IGNORE", "STD-DEV"):
            rows.append(row)
        elif usage == "STD-DEV":
            deviations = row
        elif usage == "IGNORE":
            state.skip(sheet.name, row.line, "its usage is IGNORE.")
        else:
            cells: list[Cell] = []
            for index in indices:
                cells += [row.get_cell(index), deviations.get_cell(index)]
            rows.append(Row(row.line, cells))
    return replace(sheet, rows=rows)


def _create_headers(variables: Row, subjects: Row, indices: list[int], matcher: SubstanceMatcher) -> list[str]:
    """Return the header of each column of `indices`, from the rows of `variables` and of units and components."""
    headers: list[str] = []
    numbers: dict[str, int] = {}
    for index in indices:
        variable, subject = format_cell(variables.get_cell(index)).upper(), format_cell(subjects.get_cell(index))
        if variable in _HEADERS and not subject:
            raise GaoptError(f"line {variables.line}: {variable} needs its unit or component in the next row.")
        if variable in ("X", "Y", "X1", "X2"):
            # A component's ID is free text, so one that is no substance's name is known only by its position.
            number = numbers.setdefault(subject, len(numbers) + 1)
            subject = f"{number} ({name})" if (name := matcher.match_name(subject)) else str(number)
        header = _HEADERS.get(variable)
        headers.append(
            header.format(_UNITS.get(subject.upper(), subject)) if header else f"{variable} {subject}".strip()
        )
    return headers
