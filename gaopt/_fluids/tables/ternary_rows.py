"""Converts one record of the table reader to measurements on a ternary."""

import re
from collections.abc import Sequence
from dataclasses import replace

from gaopt._core.errors import GaoptError, quote_text
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LLE,
    SOLID_SOLUBILITY,
    VLE,
    MeasuredValue,
    TernaryPoint,
    UnfittedRowError,
)
from gaopt._fluids.tables import values
from gaopt._fluids.tables.headers import DEW_PRESSURE, FEED, LIQUID, VAPOUR
from gaopt._fluids.tables.points import MeasuredComposition, convert_to_composition, create_ternary_point
from gaopt._fluids.tables.values import read_value
from gaopt._fluids.tables.vocabulary import COMPONENT_NUMBERS
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

#: The fractions of a row: by phase, by whether they are by mass, and by component index.
_PhaseEntries = dict[str, dict[bool, dict[int, Entry]]]
_SOLVENT_FREE = re.compile(r"(?i)\w[- ]free (?:basis|mole|liquid|composition)")


def convert_ternary_record(
    record: Record, components: Sequence[Component], numbering: Sequence[str]
) -> TernaryPoint:
    """Return the measurement on the three `components` in `record`, or raise an UnfittedRowError.

    `numbering` has the names of the components that the table numbers 1, 2 and 3.
    """
    phases = _read_compositions(record, components, numbering)
    quantity, x, y = _select_phases(record, phases)
    temperature_entry = record.get_entry(CLOUD_POINT) or record.get_entry("temperature")
    temperature = values.require_temperature(temperature_entry or record.get_entry(DEW_POINT), components)
    pressure = values.find_pressure(record)
    if quantity == DEW_POINT and (dew_pressure := record.get_entry(DEW_PRESSURE)):
        pressure = values.convert_to_absolute(dew_pressure, record)
    # Unlike a binary, a ternary has a range of bubble points at one temperature and pressure.
    if quantity == DEW_POINT or (quantity == VLE and not (y and pressure)):
        values.require_pressure(pressure, temperature)
    value = record.get_entry(quantity) if quantity in (ENTHALPY, GAMMA_INFINITE) else None
    if quantity in (ENTHALPY, GAMMA_INFINITE) and not value:
        raise UnfittedRowError("the row has no value.")
    return create_ternary_point(
        values.get_origin(record),
        quantity,
        x,
        y,
        component_index=_read_component_index(record, quantity, components, numbering),
        temperature=read_value(temperature, record),
        pressure=read_value(pressure, record) if pressure else None,
        value=read_value(value, record) if value else None,
    )


def _select_phases(
    record: Record, phases: dict[str, MeasuredComposition]
) -> tuple[str, MeasuredComposition, MeasuredComposition | None]:
    """Return the quantity of `record`, and its x and y among `phases`."""
    x, y, feed = (phases.pop(phase, None) for phase in (LIQUID, VAPOUR, FEED))
    liquids = [phases[label] for label in sorted(phases, key=lambda label: label == "II")]
    if len(liquids) > 2:
        raise GaoptError("the row has more than two liquids. Call those of a tie-line x1', x2' and x1'', x2''.")
    if len(liquids) == 2:
        return LLE, liquids[0], liquids[1]
    if liquids and y is None:
        return CLOUD_POINT, liquids[0], None
    if not (first := x or next(iter(liquids), None) or y or feed):
        raise UnfittedRowError("the row has no composition.")
    quantity = values.read_quantity_label(record)
    for name in (CLOUD_POINT, ENTHALPY):
        if not quantity and record.get_entry(name):
            quantity = name
    has_dew_column = record.get_entry(DEW_POINT) or record.get_entry(DEW_PRESSURE)
    quantity = quantity or values.infer_quantity(record, has_vapour=y is not None)
    if first is y or quantity == DEW_POINT or (has_dew_column and not _has_bubble_point(record)):
        return DEW_POINT, y or first, y or first
    if quantity in (LLE, CLOUD_POINT):
        return LLE if y else CLOUD_POINT, first, y
    return quantity, first, y


def _has_bubble_point(record: Record) -> bool:
    """Return whether `record` has a bubble temperature or pressure beside that of its dew point."""
    return record.get_entry("temperature" if record.get_entry(DEW_POINT) else "pressure") is not None


def _read_component_index(
    record: Record, quantity: str, components: Sequence[Component], numbering: Sequence[str]
) -> int | None:
    """Return the index of the dilute or solid component, which only the column `of` of a tidy table gives."""
    if quantity not in (GAMMA_INFINITE, SOLID_SOLUBILITY):
        return None
    number = record.labels.get("solid") or record.labels.get("of", "")
    if number not in COMPONENT_NUMBERS:
        raise UnfittedRowError(f"{quantity} is fitted only in a binary mixture.")
    return [component.name for component in components].index(numbering[COMPONENT_NUMBERS.index(number)])


def _read_compositions(
    record: Record, components: Sequence[Component], numbering: Sequence[str]
) -> dict[str, MeasuredComposition]:
    """Return the mole fractions of each phase of `record`. Columns by mole have priority over those by mass."""
    names = [component.name for component in components]
    groups: _PhaseEntries = {}
    for entry in values.list_fractions(record):
        subject = values.resolve_subject(entry, numbering)
        if not subject:
            raise GaoptError(f"column {quote_text(entry.title)} names no component. Write as in x1 or x2.")
        if subject not in names:
            if entry.value:
                raise UnfittedRowError(f"the row has {subject}, beside {' + '.join(names)}.")
            continue
        entries = groups.setdefault(values.get_phase(entry), {}).setdefault(entry.by_mass, {})
        if (other := entries.setdefault(names.index(subject), entry)).value != entry.value:
            raise GaoptError(
                f"the columns {quote_text(other.title)} and {quote_text(entry.title)} are both of {subject} in one "
                "phase. If they are of two liquids, call them as in x1' and x1''."
            )
    if any(map(_SOLVENT_FREE.search, record.remarks)):
        _convert_solvent_free_basis(groups)
    compositions = {}
    for phase, by_basis in groups.items():
        by_mass = len(by_basis.get(False, ())) < 2
        fractions = {index: read_value(entry, record) for index, entry in by_basis.get(by_mass, {}).items()}
        if len(fractions) > 1:
            compositions[phase] = convert_to_composition(fractions, by_mass, components)
        elif phase != FEED and not (phase == VAPOUR and _is_incomplete_vapour(groups)):
            compositions[phase] = _complete_single_fraction(by_basis, phase, components)
    return compositions


def _is_incomplete_vapour(groups: _PhaseEntries) -> bool:
    """Return whether the one fraction of the vapour leaves it undetermined, so that only the liquid is read."""
    entries = [entry for entries in groups[VAPOUR].values() for entry in entries.values()]
    return LIQUID in groups and entries[0].value != 1


def _convert_solvent_free_basis(groups: _PhaseEntries) -> None:
    """Replace x1', the fraction without the solvent, by x1 = x1' (1 - x3). x3 is the solvent's own fraction."""
    liquid, solvent_free = groups.get(LIQUID, {}).get(False, {}), groups.get("I", {}).get(False, {})
    if len(liquid) == 3 or (len(liquid) == 2 and solvent_free):
        groups.pop("I", None)
    elif len(liquid) == 1 and solvent_free and liquid.keys().isdisjoint(solvent_free):
        (solvent,), (index, entry) = liquid.values(), next(iter(solvent_free.items()))
        liquid[index] = replace(entry, value=entry.value * (1 - solvent.value))
        del groups["I"]
    elif liquid:
        raise GaoptError(
            "a title speaks of a solvent-free basis. Call the mole fraction on that basis x1', beside the "
            "solvent's x3, or remove the title if there is none."
        )


def _complete_single_fraction(
    by_basis: dict[bool, dict[int, Entry]], phase: str, components: Sequence[Component]
) -> MeasuredComposition:
    """Return the composition of a phase with one given fraction, which determines it only if that is 1."""
    (index, entry), *_ = next(iter(by_basis.values())).items()
    if entry.value != 1:
        raise UnfittedRowError(
            f"the {phase} phase has only the fraction {quote_text(entry.title)}, and a ternary needs two. If the "
            "table is of a binary, name that above it, as in ethanol (1) + water (2)."
        )
    return convert_to_composition(
        {index: MeasuredValue(1.0), (index + 1) % 3: MeasuredValue(0.0)}, False, components
    )
