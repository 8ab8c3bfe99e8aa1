"""Converts one record of the table reader to measurements on a binary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gaopt._core.errors import GaoptError, quote_text
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LLE,
    SOLID_SOLUBILITY,
    VLE,
    VLLE,
    FluidPoint,
    MeasuredValue,
    UnfittedRowError,
)
from gaopt._fluids.substances.databank import normalize_name
from gaopt._fluids.tables import values
from gaopt._fluids.tables.headers import DEW_PRESSURE, FEED, LIQUID, SOLUTE_RATIO, VAPOUR
from gaopt._fluids.tables.points import (
    convert_ratio_to_fraction,
    convert_to_x1,
    create_point,
    get_molar_mass,
    sort_liquids,
)
from gaopt._fluids.tables.values import read_value, resolve_subject
from gaopt._tables.cells.units import MOLALITY
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

_FRACTION_SUM_TOLERANCE = 0.011


def convert_record(record: Record, pair: Pair, numbering: Sequence[str]) -> list[FluidPoint]:
    """Return the measurements on `pair` in `record`, or raise an UnfittedRowError.

    `numbering` has the names of the components that the table numbers 1, 2 and, if it is of a ternary, 3.
    """
    return _BinaryRow(record, pair, numbering).create_points()


def has_only_gamma(record: Record) -> bool:
    """Return whether `record` gives activity coefficients without a vapour or a pressure of its own."""
    gammas = record.get_entries("gamma")
    for entry in record.entries:
        if entry.quantity == "y" or entry.phase == VAPOUR or (entry.quantity == "pressure" and not entry.is_stated):
            return False
    # A header such as gamma1_inf states the composition itself.
    is_dilute = any(entry.title == gamma.title for entry in record.get_entries("x") for gamma in gammas)
    is_isobar = record.get_entry("pressure") is not None and not is_dilute
    return bool(gammas) and not is_isobar


@dataclass
class _BinaryRow:
    record: Record
    pair: Pair
    numbering: Sequence[str]

    def __post_init__(self) -> None:
        self.names = [component.name for component in self.pair]
        self.pressure = values.find_pressure(self.record)

    def create_points(self) -> list[FluidPoint]:
        record = self.record
        fractions, quantity = self._read_fractions(), values.read_quantity_label(record)
        x, y, feed = (fractions.pop(phase, None) for phase in (LIQUID, VAPOUR, FEED))
        liquids = list(fractions.values())
        enthalpy, cloud_point = record.get_entry(ENTHALPY), record.get_entry(CLOUD_POINT)
        if len(liquids) > 2:
            raise GaoptError("the row has more than two liquids. Call the two of a tie-line x1' and x1''.")
        if len(liquids) == 1 and x is None and (y is not None or enthalpy):
            x = liquids.pop()
        if x is None and y is None and not liquids:
            x = feed
        if limits := list(self._create_infinite_dilution(x)):
            return limits
        if (x is None or y is None) and (dew_points := list(self._create_dew_points(x or y))):
            return dew_points + self._create_bubble_points_beside_dew(x)
        if not (liquids or quantity or cloud_point or enthalpy):
            quantity = SOLID_SOLUBILITY if record.labels.get("solid") else values.infer_quantity(record, bool(y))
        if not liquids and (cloud_point or quantity in (LLE, CLOUD_POINT)):
            liquids = [fraction for fraction in (x, y) if fraction is not None]
        if liquids:
            quantity, x1_alpha, x1_beta = sort_liquids(liquids)
            return [self._create(quantity, cloud_point, x1=x1_alpha, y1=x1_beta)]
        if (quantity == DEW_POINT or x is None) and (vapour := y or x):
            return [self._create_saturated(DEW_POINT, x1=vapour, y1=vapour)]
        if x is None:
            raise UnfittedRowError("the row has no composition of the liquid.")
        if quantity == SOLID_SOLUBILITY:
            return [replace(self._create(quantity, x1=x), component_index=self._read_solid_index())]
        if quantity in (ENTHALPY, GAMMA_INFINITE) and not enthalpy:
            raise UnfittedRowError("the row has no value.")
        points = [self._create(ENTHALPY, x1=x, value=read_value(enthalpy, record))] if enthalpy else []
        if has_only_gamma(record):
            points.append(self._create_from_gamma(x))
        elif y is not None or not enthalpy:
            points.append(self._create_saturated(VLLE if quantity == VLLE else VLE, x1=x, y1=y))
        return points

    def _create(
        self, quantity: str, temperature: Entry | None = None, pressure: Entry | None = None, **fields: Any
    ) -> FluidPoint:
        """Create a point with `fields`, at `temperature` and `pressure`, which by default are those of the row."""
        record = self.record
        temperature = values.require_temperature(temperature or record.get_entry("temperature"), self.pair)
        pressure = pressure or self.pressure
        return create_point(
            values.get_origin(record),
            quantity,
            temperature=read_value(temperature, record),
            pressure=read_value(pressure, record) if pressure else None,
            **fields,
        )

    def _create_saturated(
        self, quantity: str, temperature: Entry | None = None, pressure: Entry | None = None, **fields: Any
    ) -> FluidPoint:
        """Create a bubble or a dew point, which needs both conditions."""
        temperature = values.require_temperature(temperature or self.record.get_entry("temperature"), self.pair)
        values.require_pressure(pressure or self.pressure, temperature)
        return self._create(quantity, temperature, pressure, **fields)

    def _create_dew_points(self, composition: MeasuredValue | None) -> Iterator[FluidPoint]:
        """Yield the points of the columns of dew temperatures and dew pressures."""
        if composition is None:
            return
        if temperature := self.record.get_entry(DEW_POINT):
            yield self._create_saturated(DEW_POINT, temperature, x1=composition, y1=composition)
        if pressure := self.record.get_entry(DEW_PRESSURE):
            pressure = values.convert_to_absolute(pressure, self.record)
            yield self._create_saturated(DEW_POINT, None, pressure, x1=composition, y1=composition)

    def _create_bubble_points_beside_dew(self, x: MeasuredValue | None) -> list[FluidPoint]:
        """Return the bubble point of a row that has both the bubble and the dew temperature, or both pressures."""
        entry = self.record.get_entry("temperature") if self.record.get_entry(DEW_POINT) else self.pressure
        return [self._create_saturated(VLE, x1=x)] if x and entry and not entry.is_stated else []

    def _create_infinite_dilution(self, x: MeasuredValue | None) -> Iterator[FluidPoint]:
        """Yield the activity coefficient of a component that is absent from the liquid `x`."""
        record, is_dilute = self.record, x is not None and x.value in (0, 1)
        entries = record.get_entries(GAMMA_INFINITE)
        if entries and x is None:
            index = self._find_index(self.numbering[0])
        elif x is not None and is_dilute and (entries or has_only_gamma(record)):
            index = int(x.value)
            gammas = record.get_entries("gamma")
            entries += [entry for entry in gammas if resolve_subject(entry, self.numbering) == self.names[index]]
        elif entries:
            raise GaoptError("an activity coefficient at infinite dilution belongs to x1 = 0 or x1 = 1.")
        else:
            return
        for entry in entries:
            _check_gamma(entry.value)
            value = read_value(entry, record)
            yield self._create(GAMMA_INFINITE, x1=MeasuredValue(float(index)), value=value, component_index=index)

    def _create_from_gamma(self, x: MeasuredValue) -> FluidPoint:
        """Create the bubble point that the row's activity coefficients give under an ideal vapour."""
        gammas = {resolve_subject(entry, self.numbering): entry.value for entry in self.record.get_entries("gamma")}
        if any(name not in gammas for name in self.names):
            raise UnfittedRowError("with no pressure, a row needs the activity coefficients of both components.")
        _check_gamma(min(gammas.values()))
        point, pressures = self._create(VLE, x1=x), []
        for component, fraction in zip(self.pair, (x.value, 1 - x.value), strict=True):
            vapour_pressure = require_constant(component, "vapour_pressure", "activity coefficients")
            pressures.append(fraction * gammas[component.name] * float(vapour_pressure(point.temperature)))
        if not 0 < (total := sum(pressures)) < math.inf:
            raise GaoptError(
                f"the liquids have no vapour pressure at {point.temperature:g} K. Check T and its unit."
            )
        return replace(point, y1=pressures[0] / total, pressure=total, is_from_gamma=True)

    def _read_solid_index(self) -> int | None:
        """Return the index of the component that the column `solid` names, or None if the row names none."""
        if not (label := self.record.labels.get("solid", "")):
            return None
        names = {normalize_name(name): name for name in self.names} | dict(zip("123", self.numbering, strict=False))
        if normalize_name(label) not in names:
            raise UnfittedRowError(f"the solid is {quote_text(label)}, not pure {' or '.join(self.names)}.")
        return self._find_index(names[normalize_name(label)])

    def _find_index(self, name: str) -> int:
        if name not in self.names:
            raise self._create_third_component_error()
        return self.names.index(name)

    def _create_third_component_error(self) -> UnfittedRowError:
        return UnfittedRowError(f"the row has a component beside {' and '.join(self.names)}.")

    def _read_fractions(self) -> dict[str, MeasuredValue]:
        """Return the mole fraction of component 1 in each phase. A column by mole has priority over one by mass."""
        entries = sorted(values.list_fractions(self.record), key=lambda entry: entry.by_mass)
        subjects = [resolve_subject(entry, self.numbering) for entry in entries]
        # An unqualified y beside x_water refers to water too.
        stated_subjects = set(subjects) - {""}
        default_subject = min(stated_subjects) if len(stated_subjects) == 1 else self.numbering[0]
        subjects = [subject or default_subject for subject in subjects]
        fractions: dict[str, MeasuredValue] = {}
        headers: dict[str, str] = {}
        for entry, subject in zip(entries, subjects, strict=True):
            if subject not in self.names:
                if entry.value or set(subjects).isdisjoint(self.names):
                    raise self._create_third_component_error()
                continue
            phase, measured = values.get_phase(entry), read_value(entry, self.record)
            fraction = convert_to_x1(measured, self.names.index(subject), entry.by_mass, self.pair)
            first_header = headers.setdefault(phase, entry.title)
            if abs(fractions.setdefault(phase, fraction).value - fraction.value) <= _FRACTION_SUM_TOLERANCE:
                continue
            if len(self.numbering) == 3:
                raise self._create_third_component_error()
            raise GaoptError(
                f"the columns {first_header!r:.40} and {entry.title!r:.40} give different compositions. If they "
                "are of two liquids, call them x1' and x1''. For a ternary, name three --components."
            )
        for entry in self.record.get_entries(SOLUTE_RATIO):
            fractions.setdefault(values.get_phase(entry), self._convert_solute_ratio(entry))
        return fractions

    def _convert_solute_ratio(self, entry: Entry) -> MeasuredValue:
        """Convert `entry`, the mass or amount of a solute per mass of solvent, to x1."""
        index = self._find_index(resolve_subject(entry, self.numbering) or self.numbering[0])
        is_molality = entry.unit is not None and entry.unit.kind == MOLALITY
        factor = get_molar_mass(self.pair[index], "molalities") if is_molality else 1.0
        mass_fraction = convert_ratio_to_fraction(read_value(entry, self.record), factor)
        return convert_to_x1(mass_fraction, index, True, self.pair)


def _check_gamma(gamma: float) -> None:
    if gamma <= 0:
        raise GaoptError(
            f"an activity coefficient must be above 0, got {gamma:g}. "
            "For its logarithm, write ln gamma1 in the header."
        )
