"""Converts one record of the table reader to measurements on a pure substance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from gaopt._core.errors import GaoptError
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, PurePoint, UnfittedRowError
from gaopt._fluids.tables import values
from gaopt._fluids.tables.headers import BAROMETRIC_PRESSURE, VAPOUR
from gaopt._fluids.tables.points import convert_to_density, create_pure_point
from gaopt._fluids.tables.values import read_value
from gaopt._fluids.tables.vocabulary import split_subject
from gaopt._tables.language.lexicon import compile_keywords
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

_PURE_QUANTITIES = ("temperature", "pressure", BAROMETRIC_PRESSURE, LIQUID_DENSITY)
_MIN_SATURATED_ROWS, _SATURATION_TOLERANCE = 3, 0.05
_SATURATION_KEYWORDS = compile_keywords(r"saturat\w+|vapou?r[ _-]pressures?|coexist\w+|vle|orthobaric|psat|tsat")
_SOLID_KEYWORDS = compile_keywords(
    r"sublimation|(?:melting|freezing)[ _](?:pressures?|points|temperatures|curve|line)"
)


def is_pure_record(record: Record) -> bool:
    """Return whether `record` has no composition, and only what is measured on a pure substance."""
    has_composition_column = record.composition is not None and not record.is_tidy
    return not has_composition_column and all(entry.quantity in _PURE_QUANTITIES for entry in record.entries)


def mark_saturated_tables(records: Sequence[Record], component: Component) -> Iterator[Record]:
    """Yield `records`, labelled as saturated if all pressures of their table lie on the vapour-pressure curve."""
    for _, group in groupby(records, key=lambda record: (record.file, record.remarks)):
        table = list(group)
        is_saturated = len(table) >= _MIN_SATURATED_ROWS and all(
            _is_near_saturation(row, component) for row in table
        )
        for record in table:
            yield replace(record, remarks=(*record.remarks, "saturated")) if is_saturated else record


def _is_near_saturation(record: Record, component: Component) -> bool:
    temperature, pressure = record.get_entry("temperature"), record.get_entry("pressure")
    if not (temperature and pressure and component.vapour_pressure and record.get_entry(LIQUID_DENSITY)):
        return False
    return (
        abs(pressure.value - float(component.vapour_pressure(temperature.value)))
        < _SATURATION_TOLERANCE * pressure.value
    )


def convert_pure_record(record: Record, component: Component) -> list[PurePoint]:
    """Return the measurements on `component` in `record`, or raise an UnfittedRowError."""
    if not is_pure_record(record):
        raise UnfittedRowError("the row is of a mixture. Name all its components with --components.")
    for caption in values.list_captions(record):
        if match := _SOLID_KEYWORDS.search(caption):
            raise UnfittedRowError(f"the table is headed {match[0]!r}, and only a liquid is fitted.")
    if not (points := list(_create_points(record, component))):
        raise UnfittedRowError(f"the row has no vapour pressure and no liquid density of {component.name}.")
    return points


def _create_points(record: Record, component: Component) -> Iterator[PurePoint]:
    entries = [entry for entry in record.entries if split_subject(entry.of)[1] in ("", component.name)]
    temperature = values.require_temperature(record.get_entry("temperature"), [component])
    # A volume beside a density is the same measurement.
    densities = [entry for entry in entries if entry.quantity == LIQUID_DENSITY and entry.phase != VAPOUR][:1]
    origin, measured_temperature = values.get_origin(record), read_value(temperature, record)
    applied_pressure = None
    pressures = [entry for entry in entries if entry.quantity == "pressure"]
    if not pressures and (barometric := values.find_pressure(record)):
        pressures.append(barometric)
    for entry in pressures:
        pressure = read_value(entry if entry.unit is None else values.convert_to_absolute(entry, record), record)
        if _is_vapour_pressure(entry, record, has_density=bool(densities)):
            yield create_pure_point(origin, VAPOUR_PRESSURE, temperature=measured_temperature, value=pressure)
        else:
            applied_pressure = pressure
    for entry in densities:
        if not entry.value > 0:
            raise GaoptError(f"a density or a volume must be above 0, got {entry.value:g}.")
        assert entry.unit is not None
        density = convert_to_density(read_value(entry, record), entry.unit.kind, component)
        yield create_pure_point(
            origin, LIQUID_DENSITY, temperature=measured_temperature, pressure=applied_pressure, value=density
        )


def _is_vapour_pressure(entry: Entry, record: Record, has_density: bool) -> bool:
    """Return whether the pressure `entry` is that of saturation, and not one applied to the liquid."""
    if entry.phase == VAPOUR:
        return True
    if entry.is_stated or record.is_tidy:
        return False
    if has_density:
        has_other_pressure = len(record.get_entries("pressure")) > 1
        return not has_other_pressure and any(map(_SATURATION_KEYWORDS.search, values.list_captions(record)))
    # Beside an empty cell of a density, a pressure is the condition of a measurement that is missing.
    has_density_column = LIQUID_DENSITY in record.quantities_without_subject
    return not has_density_column or any(map(_SATURATION_KEYWORDS.search, values.list_captions(record)))
