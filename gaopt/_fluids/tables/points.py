"""Builds points from measured values, for the readers of tables and of ThermoML."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gaopt._core.errors import GaoptError
from gaopt._fluids.components import Component, Pair
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    LLE,
    VLE,
    Composition,
    FluidPoint,
    MeasuredValue,
    PurePoint,
    TernaryPoint,
    Uncertainties,
)
from gaopt._tables.cells import units

#: Three fractions are normalized if their sum is within this of 1, which allows for rounding to two decimals.
SUM_TOLERANCE = 0.0201
#: A sum this close to 1 is left as it is, so that a tidy table reads back exactly.
_ROUNDING_ERROR = 1e-12


class Origin(NamedTuple):
    """The series and the location of a row."""

    series: str
    source: str
    file: str
    line: int


class MeasuredComposition(NamedTuple):
    """Three mole fractions with the largest of their standard uncertainties."""

    value: Composition
    uncertainty: float | None = None


def create_point(
    origin: Origin, quantity: str, *, component_index: int | None = None, **fields: MeasuredValue | None
) -> FluidPoint:
    """Create a binary point from `fields`, which are named as in `Uncertainties`."""
    values, uncertainty = _split_uncertainties(fields)
    return FluidPoint(
        quantity=quantity, uncertainty=uncertainty, component_index=component_index, **origin._asdict(), **values
    )


def create_pure_point(origin: Origin, quantity: str, **fields: MeasuredValue | None) -> PurePoint:
    """Create a point of a pure substance from `fields`, which are named as in `Uncertainties`."""
    values, uncertainty = _split_uncertainties(fields)
    return PurePoint(quantity=quantity, uncertainty=uncertainty, **origin._asdict(), **values)


def create_ternary_point(
    origin: Origin,
    quantity: str,
    x: MeasuredComposition,
    y: MeasuredComposition | None = None,
    *,
    component_index: int | None = None,
    **fields: MeasuredValue | None,
) -> TernaryPoint:
    """Create a ternary point from its phases `x` and `y`, and `fields`, which are named as in `Uncertainties`."""
    values, uncertainty = _split_uncertainties({"x1": x, "y1": y, **fields})
    values["x"], values["y"] = values.pop("x1"), values.pop("y1", None)
    return TernaryPoint(
        quantity=quantity, uncertainty=uncertainty, component_index=component_index, **origin._asdict(), **values
    )


def _split_uncertainties(
    fields: Mapping[str, MeasuredValue | MeasuredComposition | None],
) -> tuple[dict[str, Any], Uncertainties]:
    """Return the values of `fields` and their uncertainties. An uncertainty of 0 counts as absent."""
    values, uncertainties = {}, {}
    for name, measured in fields.items():
        if measured is not None:
            values[name] = measured.value
            uncertainties[name] = measured.uncertainty or None
    return values, Uncertainties(**uncertainties)


def embed_point(point: Any, indices: Sequence[int], component_count: int) -> Any:
    """Return `point`, which is of the components at `indices`, as one of the system of `component_count`."""
    if len(indices) == component_count:
        return point
    if component_count == 2:
        return _convert_to_end_point(point, indices[0])
    if len(indices) == 2:
        return _convert_to_edge(point, indices[0], indices[1])
    return _convert_to_edge(_convert_to_end_point(point, 0), indices[0], (indices[0] + 1) % 3)


def _convert_to_end_point(point: PurePoint, component_index: int) -> FluidPoint:
    """Return the vapour pressure `point` as the bubble point of a binary that has only this component."""
    uncertainty = Uncertainties(point.uncertainty.temperature, point.uncertainty.value)
    origin = Origin(point.series, point.source, point.file, point.line)._asdict()
    x1 = 1.0 - component_index
    return FluidPoint(
        quantity=VLE, temperature=point.temperature, x1=x1, pressure=point.value, uncertainty=uncertainty, **origin
    )


def _convert_to_edge(point: FluidPoint, first_index: int, second_index: int) -> TernaryPoint:
    """Return the binary `point` as one of a ternary, in which its components have these indices."""

    def expand(fraction: float) -> Composition:
        fractions = {first_index: fraction, second_index: round(1 - fraction, 15)}
        return fractions.get(0, 0.0), fractions.get(1, 0.0), fractions.get(2, 0.0)

    index = point.component_index
    return TernaryPoint(
        point.series,
        point.quantity,
        point.temperature,
        expand(point.x1),
        point.pressure,
        None if point.y1 is None else expand(point.y1),
        point.value,
        point.source,
        point.file,
        point.line,
        point.uncertainty,
        None if index is None else (first_index, second_index)[index],
    )


def sort_liquids(compositions: Sequence[MeasuredValue]) -> tuple[str, MeasuredValue, MeasuredValue | None]:
    """Return the quantity, x1 and y1 for the `compositions` of one or both liquids of a tie-line.

    A composition of exactly 0 or 1 is below the detection limit, so the other liquid becomes a cloud point.
    """
    by_value = {composition.value: composition for composition in compositions if 0 < composition.value < 1}
    mixtures = [by_value[value] for value in sorted(by_value)] or compositions[:1]
    if len(mixtures) > 1:
        return LLE, mixtures[0], mixtures[1]
    return CLOUD_POINT, mixtures[0], None


def convert_to_x1(fraction: MeasuredValue, component_index: int, by_mass: bool, pair: Pair) -> MeasuredValue:
    """Convert a mole or mass `fraction` of `pair[component_index]` to the mole fraction of component 1."""
    _check_fraction(fraction.value)
    fraction1 = round(1 - fraction.value, 15) if component_index else fraction.value
    if not by_mass:
        return MeasuredValue(fraction1, fraction.uncertainty)
    mass1, mass2 = (get_molar_mass(component, "mass fractions") for component in pair)
    total_moles = fraction1 / mass1 + (1 - fraction1) / mass2
    derivative = 1 / (mass1 * mass2 * total_moles**2)  # dx1 / dw1
    return MeasuredValue(
        fraction1 / mass1 / total_moles, fraction.uncertainty and fraction.uncertainty * derivative
    )


def convert_ratio_to_fraction(ratio: MeasuredValue, factor: float = 1.0) -> MeasuredValue:
    """Convert `factor` times the `ratio` of a solute to its solvent to the solute's fraction, on the same basis."""
    if ratio.value < 0:
        raise GaoptError(f"an amount of solute must not be negative, got {ratio.value:g}.")
    total = 1 + ratio.value * factor
    return MeasuredValue(ratio.value * factor / total, ratio.uncertainty and ratio.uncertainty * factor / total**2)


def convert_to_composition(
    fractions: Mapping[int, MeasuredValue], by_mass: bool, components: Sequence[Component]
) -> MeasuredComposition:
    """Convert two or three mole or mass `fractions`, by component index, to mole fractions that sum to 1."""
    total = sum(fraction.value for fraction in fractions.values())
    # Three numbers that sum to 100 are percentages, whatever their header says.
    scale = 100 if len(fractions) == 3 and abs(total / 100 - 1) <= SUM_TOLERANCE else 1
    for fraction in fractions.values():
        _check_fraction(fraction.value / scale)
    if total / scale > 1 + SUM_TOLERANCE or (len(fractions) == 3 and total / scale < 1 - SUM_TOLERANCE):
        listed = " + ".join(f"{fraction.value:g}" for fraction in fractions.values())
        raise GaoptError(f"the fractions of one phase, {listed}, sum to {total:.4g} instead of 1. Correct them.")
    remainder = MeasuredValue(max(round(1 - total, 14), 0.0))
    amounts = [fractions.get(index, remainder).value for index in range(3)]
    factors = [1 / get_molar_mass(item, "mass fractions") for item in components] if by_mass else [1.0] * 3
    total_moles = sum(amount * factor for amount, factor in zip(amounts, factors, strict=True))
    if abs(total_moles - 1) < _ROUNDING_ERROR:
        total_moles = 1.0
    x1, x2, x3 = (amount * factor / total_moles for amount, factor in zip(amounts, factors, strict=True))
    uncertainties = [(item.uncertainty or 0) * factors[index] / total_moles for index, item in fractions.items()]
    return MeasuredComposition((x1, x2, x3), max(uncertainties) or None)


def convert_to_density(measured: MeasuredValue, si_unit: str, component: Component) -> MeasuredValue:
    """Convert a `measured` density or volume of `component`, by mass or by mole as `si_unit` says, to kg/m³."""
    if si_unit == units.DENSITY:
        return measured
    density = 1 / measured.value if si_unit in (units.SPECIFIC_VOLUME, units.MOLAR_VOLUME) else measured.value
    if si_unit in (units.MOLAR_DENSITY, units.MOLAR_VOLUME):
        density *= get_molar_mass(component, "molar densities and volumes")
    return MeasuredValue(density, measured.uncertainty and measured.uncertainty * density / measured.value)


def get_molar_mass(component: Component, purpose: str) -> float:
    """Return the molar mass of `component` in kg/mol, or raise an error that says the plural `purpose` need it."""
    if not component.molar_mass:
        raise GaoptError(f"{purpose} need the molar mass of {component.name}. Give M_g_per_mol in --constants.")
    return component.molar_mass


def _check_fraction(fraction: float) -> None:
    if not 0 <= fraction <= 1:
        raise GaoptError(
            f"a fraction must lie between 0 and 1, got {fraction:g}. For percent, write (mol%) or (wt%)."
        )
