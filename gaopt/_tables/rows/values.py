"""Conversion of a row's cells to entries in SI units, after filling the cells that repeat the one above."""

import math
from dataclasses import replace
from itertools import pairwise

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.numerals import Number, detect_decimal_marks
from gaopt._tables.cells.sheet import Cell, Row, format_cell, normalize_text
from gaopt._tables.cells.units import PERCENTAGE, TEMPERATURE, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.vocabulary import ColumnSpec, Entry
from gaopt._tables.rows.screening import is_derived_row
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.header import Column
from gaopt._tables.structure.layout import Layout

_LOGARITHM_BASES = {"ln": math.e, "lg": 10.0, "log10": 10.0}
_MAX_LOGARITHM = 300
_MIN_TEMPERATURE = 20.0  # K


def build_entry(
    column: Column, spec: ColumnSpec, number: Number, uncertainty_cell: tuple[Number, ColumnSpec] | None
) -> Entry:
    """Convert `number` to SI as `spec` says. `uncertainty_cell` comes from its uncertainty column."""
    unit = _resolve_unit(spec, number)
    value = Unit("", spec.factor).to_si(number.value)
    if base := _LOGARITHM_BASES.get(spec.logarithm):
        if abs(value) > _MAX_LOGARITHM:
            raise GaoptError(f"{value:g} is too large for a logarithm. Correct it or the header.")
        value = math.exp(value) if base == math.e else base**value
    value = unit.to_si(value)
    if unit.is_reciprocal and not _MIN_TEMPERATURE < value < math.inf:
        raise GaoptError(f"{number.value:g} gives {value:g} K. Write the factor in the header, as in 1000/T.")
    if not math.isfinite(value):
        raise GaoptError(f"{number.value:g} is too large. Correct it or the header.")
    if number.uncertainty:
        if uncertainty_cell:
            raise GaoptError("has two uncertainties. Keep one.")
        uncertainty_cell = number.uncertainty, ColumnSpec()
    cell_unit = Unit(unit.kind) if base else unit
    uncertainty = _convert_uncertainty(*uncertainty_cell, number, spec, cell_unit) if uncertainty_cell else None
    if base and uncertainty is not None:
        uncertainty = uncertainty * value * math.log(base)
    return Entry(
        spec.quantity,
        value,
        spec.of,
        spec.phase,
        unit,
        uncertainty,
        column.title,
        remarks=column.remarks,
        is_user_specified=spec.is_user_specified,
    )


def _resolve_unit(spec: ColumnSpec, number: Number) -> Unit:
    assert spec.kind is not None
    if number.unit is None:
        return spec.effective_unit or Unit(spec.kind.unit)
    if spec.is_arithmetic:
        raise GaoptError("the cell has a unit of its own. Write the plain number.")
    if number.unit == PERCENTAGE and not spec.is_fraction:
        raise GaoptError(f"'{number.value:g}%' is a percentage. Write the plain number.")
    if not spec.is_compatible_with(number.unit):
        raise GaoptError(f"the unit in the cell does not suit {spec.quantity}. Correct it or the header.")
    if number.unit.kind == PERCENTAGE.kind and spec.effective_unit:
        return Unit(spec.effective_unit.kind, number.unit.factor)
    return number.unit


def _convert_uncertainty(
    uncertainty: Number, spec: ColumnSpec, value: Number, value_spec: ColumnSpec, value_unit: Unit
) -> float | None:
    """Return `uncertainty` in SI units. For a logarithmic `value_spec`, it is that of the logarithm."""
    unit = uncertainty.unit or spec.unit
    if unit == PERCENTAGE and not (value_spec.is_fraction and value_unit.factor == PERCENTAGE.factor):
        magnitude = replace(value_unit, offset=0).to_si(abs(value.value * value_spec.factor))
        return PERCENTAGE.to_si(uncertainty.value * magnitude) if magnitude else None
    if value_unit.is_reciprocal:
        return uncertainty.value * value_unit.to_si(value.value) / value.value
    if unit is None:
        # Without a unit or factor of its own, it has the scale of its value.
        factor = abs(value_spec.factor) if spec.factor == 1 else spec.factor
        return Unit("", abs(value_unit.factor) * factor).to_si(uncertainty.value)
    if not unit.is_compatible_with(value_unit.kind) or unit.temperature_power != value_unit.temperature_power:
        raise GaoptError("the uncertainty's unit does not suit the value. Correct the header.")
    if unit.error:
        raise GaoptError(unit.error)
    if unit.formula != value_unit.formula and (unit.formula or unit.is_per_atom):
        raise GaoptError("the uncertainty is per mole of something else than the value. Give both in one unit.")
    return Unit("", abs(unit.factor) * spec.factor).to_si(uncertainty.value)


def scale_by_temperature(entry: Entry, entries: list[Entry]) -> Entry:
    """Convert an `entry` of G/RT or TΔS to G or S, with the temperature among `entries`. Return any other as is."""
    if not (entry.unit and entry.unit.temperature_power):
        return entry
    temperature = next((other.value for other in entries if other.quantity == "temperature"), 0.0)
    if temperature <= 0:
        raise GaoptError(
            f"column {quote_text(entry.title)} needs a temperature. Fill in a column T (K), or give --temperature."
        )
    factor = temperature**entry.unit.temperature_power
    return replace(entry, value=entry.value * factor, uncertainty=entry.uncertainty and entry.uncertainty * factor)


def infer_decimal_marks(columns: list[Column], rows: list[Row], delimiter: str) -> dict[int, str | None]:
    """Return the decimal mark of each of `columns` by index, or None if `rows` do not determine it."""
    detected = {
        column.index: detect_decimal_marks(row.get_cell(column.index) for row in rows) for column in columns
    }
    table_marks = set().union(*detected.values())
    result: dict[int, str | None] = {}
    for column in columns:
        marks, spec = detected[column.index] or table_marks, column.spec
        if marks != {"."} and not any("," in format_cell(row.get_cell(column.index)) for row in rows):
            is_temperature = spec.is_condition and spec.is_compatible_with(Unit(TEMPERATURE))
            if not marks and delimiter != ";":
                marks = {"."}
            elif marks == {","} and (spec.is_arithmetic or not is_temperature):
                # Beside decimal commas, a column with only "1.026" may have been pasted from another source.
                marks = set()
        result[column.index] = next(iter(marks)) if len(marks) == 1 else None
    return result


def fill_repeated_cells(rows: list[Row], layout: Layout, file: str, state: ReaderState) -> list[Row]:
    """Return `rows` with ditto marks resolved, and with values that are written once for a group filled down."""
    if layout.is_tidy:
        return rows
    filled_rows = list(rows)
    for column in (*layout.conditions, *layout.remarks, *layout.labels.values()):
        cells = [row.get_cell(column.index) for row in rows]
        is_grouped = False
        if "" in cells:
            # A mean or a total is no measurement, so its cell says nothing about the grouping.
            measured_cells = [
                cell for row, cell in zip(rows, cells, strict=True) if not is_derived_row(row, layout)
            ]
            is_grouped = _is_written_once_per_group(column, measured_cells or cells, layout, state)
        source: Row | None = None
        for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
            is_short = isinstance(cell, str) and 0 < len(cell) < 6
            is_ditto = is_short and normalize_text(str(cell)).lower() in lexicon.DITTO_MARKS
            if cell != "" and not is_ditto:
                source = row
            elif source and (is_ditto or (is_grouped and _is_in_group(row, source, column, layout))):
                new_cells = filled_rows[index].cells + [""] * (column.index + 1 - len(filled_rows[index].cells))
                new_cells[column.index] = source.get_cell(column.index)
                filled_rows[index] = replace(row, cells=new_cells, raw_text="")
                state.add_note(
                    file, f"in column {column.name!r}, a value also holds for the rows below it that have none."
                )
    return filled_rows


def _is_written_once_per_group(column: Column, cells: list[Cell], layout: Layout, state: ReaderState) -> bool:
    """Return whether empty `cells` repeat the one above. In a mostly filled column they are missing values."""
    indices = [index for index, cell in enumerate(cells) if cell != ""]
    if indices[:1] != [0]:
        return False
    if column.spec.kind is None:
        texts = [state.parse_text(str(cells[index])) for index in indices[:50]]
        names_groups = all((text.systems or text.conditions) and not text.unknown_words for text in texts)
        return names_groups and (column in layout.remarks or column.spec.role == "series")
    adjacent_count = sum(second == first + 1 for first, second in pairwise(indices))
    if adjacent_count and (2 * adjacent_count >= len(indices) - 1 or len(cells) < 2 * len(indices) - 1):
        return False
    if any(cells[first] == cells[second] for first, second in pairwise(indices)):
        return False
    if column.spec.is_fraction:
        # Among the compositions of several phases, an empty cell is a phase that was not analysed.
        has_phases = any(other.spec.is_fraction and other.spec.is_measured for other in layout.conditions)
        return not has_phases and any(not other.spec.is_fraction for other in layout.conditions)
    return len(indices) > 1 or state.defaults.get(column.spec.quantity) is None


def _is_in_group(row: Row, first_row: Row, column: Column, layout: Layout) -> bool:
    """Return whether `row` measures the same quantities as `first_row`, at another composition or condition."""
    if column.spec.is_fraction:
        conditions = [other for other in layout.conditions if not other.spec.is_fraction]
        if all(row.get_cell(other.index) == "" for other in conditions):
            return False
    measured = [index for index in layout.result_indices - {column.index} if first_row.get_cell(index) != ""]
    return column.spec.kind is None or not measured or any(row.get_cell(index) != "" for index in measured)
