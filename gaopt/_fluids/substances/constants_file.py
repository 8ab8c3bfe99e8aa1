"""Reads the table of pure-component constants that `--constants` names."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from gaopt._core.decode import decode, read_bytes
from gaopt._core.errors import ErrorCollector, GaoptError, quote_text
from gaopt._core.units import ATMOSPHERE, CALORIE, ZERO_CELSIUS
from gaopt._fluids.components import CONSTANT_COLUMNS, DEBYE, Component, VapourPressure
from gaopt._fluids.substances.databank import CAS_PATTERN, normalize_name
from gaopt._tables.cells.numerals import parse_number
from gaopt._tables.cells.sheet import Diagnostics, check_table_size, format_cell, normalize_text
from gaopt._tables.cells.spreadsheets import ZIP_SIGNATURE, read_workbook
from gaopt._tables.cells.units import PRESSURE, parse_unit

_TEXT_COLUMNS = ("name", "CAS", "psat_equation", "family", "source")
_EQUATION_COLUMNS = (*"ABCDE", "Tmin_K", "Tmax_K")
_COLUMNS = (*_TEXT_COLUMNS, *_EQUATION_COLUMNS, *(column.header for column in CONSTANT_COLUMNS.values()))
#: The normalized header cells that denote each column, in addition to its own name.
_ALIASES = {
    "name": "component compound substance",
    "CAS": "casnumber casno casrn",
    "psat_equation": "equation",
    "source": "reference",
    "A": "antoinea",
    "B": "antoineb",
    "C": "antoinec",
}
#: A header of a scalar constant is one of its normalized names, followed by one of its units.
_CONSTANT_NAMES = {
    "molar_mass": "m mw molarmass molecularweight",
    "volume": "v vm volume molarvolume liquidvolume",
    "r": "r uniquacr",
    "q": "q uniquacq",
    "critical_temperature": "tc tcrit criticaltemperature",
    "critical_pressure": "pc pcrit criticalpressure",
    "acentric_factor": "omega ω acentricfactor",
    "critical_volume": "vc criticalvolume",
    "dipole_moment": "dipole dipolemoment",
    "melting_temperature": "tm tfus tmelt meltingpoint meltingtemperature",
    "fusion_enthalpy": "hfus dhfus δhfus δfush δhm dhm fusionenthalpy enthalpyoffusion heatoffusion",
    "dimer_enthalpy": "hdim dimerenthalpy",
    "dimer_entropy": "sdim dimerentropy",
}
#: For the printed unit of a constant, the value in SI of each normalized unit of the same kind.
_UNIT_FACTORS = {
    "": {"": 1.0},
    "g/mol": {"gmol": 1e-3, "kgmol": 1.0, "kgkmol": 1e-3},
    "cm3/mol": {"cm3mol": 1e-6, "mlmol": 1e-6, "m3mol": 1.0, "m3kmol": 1e-3, "lmol": 1e-3},
    "K": {"k": 1.0, "c": 1.0, "degc": 1.0},
    "kPa": {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "bar": 1e5, "atm": ATMOSPHERE},
    "D": {"d": DEBYE, "debye": DEBYE},
    "J/mol": {"jmol": 1.0, "kjmol": 1e3, "calmol": CALORIE, "kcalmol": 1e3 * CALORIE},
    "J/(mol K)": {"jmolk": 1.0, "calmolk": CALORIE},
}
_IGNORED_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "formula")
_Rows = list[tuple[int, list[str]]]
_DIPPR = "ln(P/Pa)=A+B/T+C*ln(T)+D*T^E"
_ANTOINE = re.compile(r"(ln|log10|lg)\(P(?:sat)?/(\w+)\)=A-B/\(T/(K|°?C|degC)([+-])C\)", re.IGNORECASE)


class _Column(NamedTuple):
    """A column, or an attribute of `Component`, whose number in SI is `factor` times the cell plus `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


def read_constants(path: str | os.PathLike[str]) -> list[Component]:
    """Return the components in the CSV file or workbook at `path`."""
    file, errors = os.fspath(path), ErrorCollector()
    components: dict[str, Component] = {}
    with errors.collect_errors(file):
        rows, decimal_mark = _find_table(read_bytes(Path(os.path.expanduser(path))), file)
    errors.raise_if_any()
    (header_line, header_cells), *data_rows = rows
    with errors.collect_errors(file, header_line):
        header = _parse_header(header_cells)
    errors.raise_if_any()
    for line, row in data_rows:
        with errors.collect_errors(file, line):
            if any(row[len(header) :]):
                raise GaoptError("the row has more cells than the header. Put a name with a comma in quotes.")
            component = _parse_component(dict(zip(header, row, strict=False)), decimal_mark, file)
            if components.setdefault(normalize_name(component.name), component) is not component:
                raise GaoptError(f"{quote_text(component.name)} is given twice. Keep one row.")
    errors.raise_if_any()
    return list(components.values())


def _find_table(content: bytes, file: str) -> tuple[_Rows, str | None]:
    """Return the numbered rows from the header on, and "," if a comma must be a decimal mark."""
    for rows, decimal_mark in _parse_tables(content, file):
        rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith(("#", "```"))]
        for index, (_, row) in enumerate(rows[:-1]):
            if _Column("name") in map(_resolve_column, row):
                return rows[index:], decimal_mark
    raise GaoptError("give a header, such as name,A,B,C,D,E,V_cm3_per_mol,r,q, and a row for each substance.")


def _parse_tables(content: bytes, file: str) -> Iterator[tuple[_Rows, str | None]]:
    """Yield each sheet of a workbook, or a text split by each possible delimiter, with its decimal mark."""
    if content.startswith(ZIP_SIGNATURE):
        for sheet in read_workbook(content, file, "", Diagnostics()):
            yield [(row.line, list(map(format_cell, row.cells))) for row in sheet.rows], ","
        return
    text = decode(content)[0]
    check_table_size(rows=text.count("\n"))
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise GaoptError(f"line {reader.line_num} is not valid CSV ({error}).") from None
        yield rows, None if delimiter == "," else ","


@lru_cache(maxsize=4096)
def _resolve_column(cell: str) -> _Column:
    """Return the column that the header `cell` denotes, such as "V (cm³/mol)". An unknown one has no name."""
    key = re.sub(r"per(?=k?mol)|(?<=mol)1$", "", normalize_name(normalize_text(cell[:100])))
    for name in (*_TEXT_COLUMNS, *_EQUATION_COLUMNS):
        if key == normalize_name(name) or key in _ALIASES.get(name, "").split():
            return _Column(name)
    for name, symbols in _CONSTANT_NAMES.items():
        for unit, factor in _UNIT_FACTORS[CONSTANT_COLUMNS[name].unit].items():
            if key.endswith(unit) and key.removesuffix(unit) in symbols.split():
                return _Column(name, factor, ZERO_CELSIUS if unit in ("c", "degc") else 0.0)
    return _Column("")


def _parse_header(cells: list[str]) -> list[_Column]:
    header = list(map(_resolve_column, cells))
    for cell, column in zip(cells, header, strict=True):
        if cell and not column.name and normalize_name(cell) not in _IGNORED_COLUMNS:
            raise GaoptError(f"unknown column {quote_text(cell)}. The columns are {', '.join(_COLUMNS)}.")
    counts = Counter(column.name for column in header if column.name)
    if duplicates := [name for name, count in counts.items() if count > 1]:
        raise GaoptError(f"the header has the column {duplicates[0]} twice. Keep one.")
    return header


def _parse_component(row: Mapping[_Column, str], decimal_mark: str | None, file: str) -> Component:
    cells, numbers = {column.name: cell for column, cell in row.items()}, {}
    for (name, factor, offset), cell in row.items():
        if name in ("", *_TEXT_COLUMNS):
            continue
        try:
            number = parse_number(cell, decimal_mark if "," in cell else ".")
        except GaoptError as error:
            header = CONSTANT_COLUMNS[name].header if name in CONSTANT_COLUMNS else name
            raise GaoptError(f"column {header}: {error}") from None
        if number is not None:
            numbers[name] = float(f"{number.value * factor + offset:.15g}")
    name, cas = cells.get("name", ""), cells.get("CAS", "")
    if not normalize_name(name):
        raise GaoptError("the row has no name.")
    if cas and not CAS_PATTERN.fullmatch(cas):
        raise GaoptError(f"{quote_text(cas)} is not a CAS number such as 64-17-5. Correct it, or leave it empty.")
    pressure = _parse_vapour_pressure(numbers, cells.get("psat_equation", ""))
    source = os.path.basename(file) + (f" ({cells['source']})" if cells.get("source") else "")
    constants: dict[str, Any] = {key: numbers.get(key) for key in CONSTANT_COLUMNS}
    return Component(name, pressure, cas=cas, source=source, family=cells.get("family", "").lower(), **constants)


def _parse_vapour_pressure(numbers: Mapping[str, float], equation: str) -> VapourPressure | None:
    if numbers.keys().isdisjoint("ABCDE"):
        return None
    if not 0 <= numbers.get("Tmin_K", 0) < numbers.get("Tmax_K", math.inf):
        raise GaoptError(f"Tmin_K must lie between 0 and Tmax_K, got {numbers.get('Tmin_K', 0):g}.")
    if not numbers.keys() >= set("AB"):
        raise GaoptError("a vapour pressure needs at least A and B.")
    a, b, c, d, e = (numbers.get(letter, 0.0) for letter in "ABCDE")
    limits = numbers.get("Tmin_K"), numbers.get("Tmax_K")
    formula = normalize_text(equation).replace(" ", "").removesuffix("(TinK)")
    # Without a stated equation, three constants could be Antoine's in any units, so DIPPR's needs five.
    if formula.lower() == _DIPPR.lower() or (not formula and b < 0 and numbers.keys() >= set("DE")):
        return VapourPressure(a, b, c, d, e, 0.0, *limits)
    match = _ANTOINE.fullmatch(formula)
    unit = match and parse_unit(match[2])
    if not (match and unit and unit.kind == PRESSURE):
        raise GaoptError(
            f"state the equation of A, B and C in the column psat_equation: {_DIPPR}, or Antoine's equation "
            "with its units, such as log10(P/mmHg)=A-B/(T/degC+C) or ln(P/kPa)=A-B/(T/K+C)."
        )
    if d or "C" not in numbers:
        raise GaoptError("Antoine's equation has the constants A, B and C, and no others.")
    ln_base = 1.0 if match[1].lower() == "ln" else math.log(10)
    shift = (c if match[4] == "+" else -c) - (0.0 if match[3].upper() == "K" else ZERO_CELSIUS)
    return VapourPressure(ln_base * a + math.log(unit.factor), -ln_base * b, 0.0, 0.0, 0.0, shift, *limits)
