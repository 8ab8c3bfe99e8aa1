"""Convert the values of each kind of ESPEI dataset to measurements, and its sublattices to phase models."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, product
from typing import Any, NamedTuple

from gaopt._alloys.formats.espei_schema import (
    VACANCY,
    ActivityDataset,
    BaseDataset,
    EquilibriumDataset,
    GridDataset,
    PhaseModels,
    PhaseRegion,
    SolverEntry,
    ThermochemicalDataset,
    UnsupportedDataError,
    validate_document,
)
from gaopt._alloys.formats.tdb_writer import find_ser_lattice
from gaopt._alloys.measurements import LIQUID, SOLID, Measurement, SublatticeDescription
from gaopt._alloys.observations.energy_kind import IDEAL, MAGNETIC, SITE_FRACTION_TOLERANCE, format_sites
from gaopt._alloys.observations.kind import MAX_TEMPERATURE
from gaopt._alloys.observations.registry import KINDS
from gaopt._alloys.phases import unary
from gaopt._core.errors import GaoptError, quote_text
from gaopt._core.units import STANDARD_TEMPERATURE

#: For each output, the quantity of a solid and that of the liquid.
OUTPUTS = {
    "HM_MIX": ("enthalpy_mix", "enthalpy_mix"),
    "SM_MIX": ("entropy_mix", "entropy_mix"),
    "HM_FORM": ("enthalpy_formation", "enthalpy_mix"),
    "SM_FORM": ("entropy_formation", "entropy_mix"),
}
_MAX_PRESSURE = 1e7  # Pa
_TEMPERATURE_TOLERANCE = 0.5  # K
#: Below this temperature, in K, the elements' heat capacities deviate from SGTE's functions.
_MIN_TEMPERATURE = 200.0
#: A table over more temperatures than the first is a calculated curve. The second is how many are then fitted.
_MAX_TEMPERATURE_COUNT, _CURVE_POINT_COUNT = 20, 5


class InvalidPoint(str):
    """The error message for a point that is invalid, as opposed to merely unsupported."""

    __slots__ = ()


#: The measurements in one entry of "values", or the reason why it has none.
Point = list[Measurement] | str


class _Configuration(NamedTuple):
    """A state of a phase. `x` is None if it has no atoms, and `sites` is "" if `x` determines it."""

    x: float | None
    sites: str
    is_mixed: bool


def is_liquid(phase: str) -> bool:
    return phase.partition(":")[0] in (LIQUID, "LIQ", "L")


def parse_equilibria(dataset: EquilibriumDataset, elements: tuple[str, str]) -> Iterator[Point]:
    """Yield a point for each phase region of a ZPF `dataset`. `elements` are in upper case."""
    pressures, temperatures = (_get_region_conditions(dataset, key, len(dataset.values)) for key in "PT")
    for region, pressure, temperature in zip(dataset.values, pressures, temperatures, strict=True):
        try:
            vertices = []
            for phase, names, fractions in validate_document(PhaseRegion, {"values": region}).values:
                vertices.append((_normalize_phase_name(phase), _get_vertex_x(names, fractions, elements)))
            yield _describe_high_pressure(pressure) or _parse_region(vertices, temperature)
        except GaoptError as error:
            yield InvalidPoint(error)


def get_activity_phases(dataset: ActivityDataset) -> str:
    """Return the phases that may form, or "" for the liquid alone, which is assumed if it is also the reference."""
    phases = list(dict.fromkeys(map(_normalize_phase_name, dataset.phases)))
    is_melt = phases == [LIQUID] or (LIQUID in phases and all(map(is_liquid, dataset.reference_state.phases)))
    return "" if is_melt else "+".join(phases)


def parse_activities(dataset: ActivityDataset, elements: tuple[str, str]) -> Iterator[Point]:
    """Yield a point for each value of an ACR `dataset`. `elements` are in upper case."""
    element, state = dataset.output.removeprefix("ACR_"), dataset.reference_state
    if element not in elements:
        raise GaoptError(f"the output {dataset.output} names none of the components. Correct it.")
    if not (dataset.phases and state.phases):
        raise GaoptError("an activity needs a phase, and one for its reference state. Fill in 'phases'.")
    if _get_compositions(state.conditions, elements) != [float(element == elements[1])]:
        raise UnsupportedDataError(f"the activities do not refer to pure {element.capitalize()}.")
    if len(state.phases) == 1:
        reference = "" if is_liquid(state.phases[0]) else state.phases[0]
    elif any(map(is_liquid, state.phases)):
        raise UnsupportedDataError("the reference state may be solid or liquid. Name one phase.")
    else:
        reference = SOLID
    pure_temperatures = _get_condition(state.conditions, "T")
    xs = _get_compositions(dataset.conditions, elements)
    fields: dict[str, Any] = {"phase": get_activity_phases(dataset), "reference": reference}
    for temperature, index, value in _iterate_grid(dataset, len(xs)):
        if isinstance(value, str):
            yield value
        elif min(abs(temperature - other) for other in pure_temperatures) > _TEMPERATURE_TOLERANCE:
            yield f"the activity at {temperature:g} K refers to the pure element at {pure_temperatures[0]:g} K."
        else:
            yield [Measurement("activity", value, xs[index], temperature, element.capitalize(), **fields)]


def parse_thermochemistry(
    dataset: ThermochemicalDataset, elements: tuple[str, str], excludes_ideal_mixing: Callable[[], bool]
) -> Iterator[Point]:
    """Yield a point for each value. `excludes_ideal_mixing` is called only for the entropy of a mixture."""
    phase = "" if is_liquid(dataset.phases[0]) else dataset.phases[0]
    quantity = OUTPUTS[dataset.output][not phase]
    is_entropy = KINDS[quantity].part == "entropy"
    reference = SOLID if dataset.output.endswith("_FORM") and not phase else ""
    excludes_magnetism = "MAG" in dataset.excluded_model_contributions and bool(phase or reference)
    if dataset.solver:
        states = _parse_configurations(dataset.solver, elements)
    else:
        states = [_Configuration(x, "", 0 < x < 1) for x in _get_compositions(dataset.conditions, elements)]
    selected_temperatures = _select_temperatures(_get_condition(dataset.conditions, "T"))
    for temperature, index, value in _iterate_grid(dataset, len(states)):
        state = states[index]
        if isinstance(value, str):
            yield value
        elif isinstance(state, InvalidPoint):
            yield state
        elif state.x is None:
            yield "it has no atoms."
        elif 0 <= temperature < _MIN_TEMPERATURE and (temperature or is_entropy):
            yield f"SGTE's functions do not hold below {_MIN_TEMPERATURE:g} K. Only enthalpies at 0 K are fitted."
        elif temperature >= _MIN_TEMPERATURE and temperature not in selected_temperatures:
            yield f"a curve over many temperatures is fitted at {_CURVE_POINT_COUNT} of them."
        elif state.sites and not phase:
            yield "the liquid is modelled on one sublattice."
        else:
            name, excluded = quantity, [MAGNETIC] if excludes_magnetism else []
            if is_entropy and state.is_mixed and excludes_ideal_mixing():
                if quantity == "entropy_mix":
                    name = "excess_entropy"
                else:
                    excluded.append(IDEAL)
            fields: dict[str, Any] = {"reference": reference, "sites": state.sites, "without": " ".join(excluded)}
            yield [Measurement(name, value, state.x, temperature, phase, **fields)]


def convert_from_ser(point: Point, components: tuple[str, str]) -> Point:
    """Refer a formation value to the stable solid elements at its temperature, instead of their SER phases."""
    if isinstance(point, str):
        return point
    (row,) = point
    if row.x is None or row.temperature is None or not 0 <= row.temperature <= MAX_TEMPERATURE:
        return point
    # Values calculated for 0 K are compared at the standard temperature, where SGTE's functions begin.
    temperature, value = row.temperature or STANDARD_TEMPERATURE, row.value
    for element, fraction in zip(components, (1 - row.x, row.x), strict=True):
        if element not in unary.list_elements():
            continue
        allotropes, lattices = unary.find_allotropes(element), unary.get_lattices(element)
        upper_limit = min((limit for limit in allotropes if limit > temperature), default=max(allotropes))
        stable, ser = lattices[allotropes[upper_limit]], lattices[find_ser_lattice(element)]
        difference = ser.series - stable.series if MAGNETIC in row.without else ser.gibbs - stable.gibbs
        enthalpy = difference.enthalpy(temperature)
        entropy = (enthalpy - difference(temperature)) / temperature
        value += fraction * (entropy if KINDS[row.quantity].part == "entropy" else enthalpy)
    return [replace(row, value=value)]


def infer_model(phase: str, solver: SolverEntry) -> SublatticeDescription:
    """Return the smallest model of `phase` that contains the configurations of `solver`."""
    sites = tuple(solver.sublattice_site_ratios)
    arrays = [array for array in solver.sublattice_configurations if len(array) == len(sites)]
    constituents = []
    for index in range(len(sites)):
        constituents.append(_sort_symbols(chain.from_iterable(array[index] for array in arrays)))
    return SublatticeDescription(phase, sites, tuple(constituents))


def iterate_declared_models(models: PhaseModels, components: tuple[str, str]) -> Iterator[SublatticeDescription]:
    """Yield the solids of the binary `components` in ESPEI's file of phase `models`."""
    for name, model in models.phases.items():
        if len(model.sublattice_model) != len(model.sublattice_site_ratios):
            raise GaoptError(f"{name} needs one site ratio for each sublattice. Correct it.")
        constituents = tuple(map(_sort_symbols, model.sublattice_model))
        if name != LIQUID and all(names and set(names) <= {*components, "Va"} for names in constituents):
            yield SublatticeDescription(name, tuple(model.sublattice_site_ratios), constituents, is_declared=True)


def _sort_symbols(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted({name.capitalize() for name in names}))


def _parse_configurations(solver: SolverEntry, elements: tuple[str, str]) -> list[_Configuration | InvalidPoint]:
    """Return each configuration of `solver`, or its error."""
    arrays = solver.sublattice_configurations
    if other_species := set().union(*chain.from_iterable(arrays)) - {*elements, VACANCY}:
        names = ", ".join(sorted(other_species))
        raise UnsupportedDataError(f"its sublattices hold {names}, which are not the two elements.")
    occupancies = solver.sublattice_occupancies or [[[1.0]] * len(array) for array in arrays]
    if len(occupancies) != len(arrays):
        raise GaoptError(
            f"'solver' has {len(occupancies)} occupancies for {len(arrays)} configurations. Give one for each."
        )
    return [
        _parse_configuration(solver.sublattice_site_ratios, array, fractions, elements[1])
        for array, fractions in zip(arrays, occupancies, strict=True)
    ]


def _parse_configuration(
    site_ratios: list[float], array: list[list[str]], occupancies: list[list[float]], second_element: str
) -> _Configuration | InvalidPoint:
    """Return the state in which the species of `array` have the site fractions `occupancies`."""
    if not len(site_ratios) == len(array) == len(occupancies) or not all(
        map(_is_valid_sublattice, array, occupancies)
    ):
        return InvalidPoint(
            "the site ratios, configurations and occupancies in 'solver' do not match. "
            "Give each species an occupancy, with a sum of 1 on each sublattice."
        )
    sublattices, amounts = [], []
    for ratio, names, fractions in zip(site_ratios, array, occupancies, strict=True):
        sublattices.append(dict(zip(map(str.capitalize, names), fractions, strict=True)))
        amounts += [(name, ratio * fraction) for name, fraction in zip(names, fractions, strict=True)]
    total_atoms = math.fsum(amount for name, amount in amounts if name != VACANCY)
    second_atoms = math.fsum(amount for name, amount in amounts if name == second_element)
    is_solution = len(array[0]) > 1 and array[1:] == [[VACANCY]]
    is_determined_by_x = VACANCY not in array[0] and (len(array) == 1 or is_solution)
    return _Configuration(
        x=round(second_atoms / total_atoms, 15) if total_atoms else None,
        sites="" if is_determined_by_x else format_sites(sublattices),
        is_mixed=any(0 < fraction < 1 for fraction in chain.from_iterable(occupancies)),
    )


def _is_valid_sublattice(names: list[str], fractions: list[float]) -> bool:
    has_matching_lengths = len(set(names)) == len(names) == len(fractions) > 0
    return has_matching_lengths and abs(sum(fractions) - 1) <= SITE_FRACTION_TOLERANCE and min(fractions) >= 0


def _select_temperatures(temperatures: list[float]) -> set[float]:
    """Return those of `temperatures`, from 200 K up, that are fitted."""
    valid = sorted({temperature for temperature in temperatures if temperature >= _MIN_TEMPERATURE})
    if len(valid) <= _MAX_TEMPERATURE_COUNT:
        return set(valid)
    return {valid[round(i * (len(valid) - 1) / (_CURVE_POINT_COUNT - 1))] for i in range(_CURVE_POINT_COUNT)}


def _normalize_phase_name(phase: str) -> str:
    return LIQUID if is_liquid(phase) else phase


def _parse_region(vertices: list[tuple[str, float | None]], temperature: float) -> Point:
    """Return the measurements in a phase region. Each of `vertices` is a phase and its x, if that is known."""
    overall_x = next((x for phase, x in vertices if phase == "__HYPERPLANE__"), None)
    phases = [(phase, x) for phase, x in vertices if phase != "__HYPERPLANE__"]
    known_xs = [x for _, x in sorted(phases, key=lambda vertex: vertex[0] != LIQUID) if x is not None]
    x = known_xs[0] if known_xs else overall_x
    if not 1 <= len(phases) <= 3:
        return f"a region of a binary has one to three phases, not {len(phases)}."
    if len(phases) == 3:
        names, xs = zip(*phases, strict=True)
        return [Measurement("invariant", temperature, x, of="+".join(names), compositions=xs if known_xs else ())]
    if len(phases) == 1 and x is not None:
        return [Measurement("single_phase", temperature, x, of=phases[0][0])]
    if x is None:
        return "no phase has a composition."
    if not known_xs:
        return [Measurement("two_phase", temperature, x, of="+".join(name for name, _ in phases))]
    (first, x_first), (second, x_second) = sorted(phases, key=lambda vertex: vertex[1] is None)
    if (first == LIQUID) != (second == LIQUID):
        solid, x_solid, x_liquid = (second, x_second, x_first) if first == LIQUID else (first, x_first, x_second)
        boundaries = (("liquidus", x_liquid), ("solidus", x_solid))
        return [Measurement(quantity, temperature, x, of=solid) for quantity, x in boundaries if x is not None]
    if x_second is None:
        return [Measurement("solvus", temperature, x_first, of=f"{first}+{second}")]
    return [Measurement("tie_line", x_second, x_first, temperature, f"{first}+{second}")]


def _get_vertex_x(names: list[str], fractions: list[float | None], elements: tuple[str, str]) -> float | None:
    if len(names) != 1 or len(fractions) != 1 or names[0] not in elements:
        raise GaoptError(
            f'each phase in "values" needs one component and its fraction: ["LIQUID", ["{elements[1]}"], [0.2]].'
        )
    return None if fractions[0] is None else _convert_fraction(fractions[0], names[0], elements)


def _convert_fraction(fraction: float, element: str, elements: tuple[str, str]) -> float:
    """Convert the mole `fraction` of `element` to that of the second of `elements`."""
    return fraction if element == elements[1] else round(1 - fraction, 15)


def _get_compositions(conditions: dict[str, list[float]], elements: tuple[str, str]) -> list[float]:
    for element in elements:
        if f"X_{element}" in conditions:
            return [_convert_fraction(fraction, element, elements) for fraction in conditions[f"X_{element}"]]
    raise GaoptError(f"'conditions' has no composition. Add X_{elements[0]} or X_{elements[1]}.")


def _get_condition(conditions: dict[str, list[float]], key: str) -> list[float]:
    if not conditions.get(key):
        raise GaoptError(f"'conditions' has no {key}. Add it.")
    return conditions[key]


def _get_region_conditions(dataset: BaseDataset, key: str, region_count: int) -> list[float]:
    """Return the condition `key` of each phase region. A single value applies to all."""
    values = _get_condition(dataset.conditions, key)
    if len(values) not in (1, region_count):
        raise GaoptError(
            f"has {len(values)} values of {key} for {region_count} regions. Give one for all, or one each."
        )
    return values * region_count if len(values) == 1 else values


def _iterate_grid(dataset: GridDataset, state_count: int) -> Iterator[tuple[float, int, float | str]]:
    """Yield each cell's temperature, its index on the last axis, and its value or the reason for skipping it."""
    pressures, temperatures = (_get_condition(dataset.conditions, key) for key in "PT")
    shape = [list(map(len, plane)) for plane in dataset.values]
    if shape != [[state_count] * len(temperatures)] * len(pressures):
        expected = f"{len(pressures)} pressures by {len(temperatures)} temperatures by {state_count} compositions"
        raise GaoptError(f"'values' must be a grid of {expected}. Correct it.")
    for (i, pressure), (j, temperature), k in product(
        enumerate(pressures), enumerate(temperatures), range(state_count)
    ):
        yield temperature, k, _describe_high_pressure(pressure) or _parse_number(dataset.values[i][j][k])


def _parse_number(cell: Any) -> float | str:
    if cell is None:
        return "it has no value."
    try:
        if not isinstance(cell, bool) and math.isfinite(float(cell)):
            return float(cell)
    except (TypeError, ValueError, OverflowError):
        pass
    return InvalidPoint(f"the value {quote_text(cell)} is not a finite number. Correct it.")


def _describe_high_pressure(pressure: float) -> str:
    """Return the reason for skipping a point at `pressure` (Pa), or "" if the pressure is ordinary."""
    return f"the models hold at ordinary pressure, not at {pressure:g} Pa." if pressure > _MAX_PRESSURE else ""
