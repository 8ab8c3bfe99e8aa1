"""Converts the rows of ThermoML blocks to SI units and mole fractions, and joined rows to points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gaopt._core.errors import GaoptError
from gaopt._core.units import ATMOSPHERE
from gaopt._fluids.components import Component, Pair
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LIQUID_DENSITY,
    LLE,
    SOLID_SOLUBILITY,
    VAPOUR_PRESSURE,
    VLE,
    FluidPoint,
    MeasuredValue,
    PurePoint,
    TernaryPoint,
    UnfittedRowError,
)
from gaopt._fluids.phase_states import find_solid_index
from gaopt._fluids.tables import points
from gaopt._fluids.tables.points import MeasuredComposition, Origin
from gaopt._fluids.thermoml import blocks
from gaopt._fluids.thermoml.blocks import MASS_FRACTION, MOLE_FRACTION, SOLVENT_PREFIX
from gaopt._fluids.thermoml.join import LIQUID_KEYS, State
from gaopt._fluids.thermoml.parse import DataBlock, RecordCompound, RecordField

#: The index in the system of each compound of a block.
CompoundIndices = Mapping[RecordCompound, int]
_VALUE_KEYS = {ENTHALPY: "hE", GAMMA_INFINITE: "gamma"}


def convert_rows(block: DataBlock, indices: CompoundIndices, components: Sequence[Component]) -> list[State]:
    """Convert the rows of `block`, whose compounds are `components`, to SI units."""
    usable_fields = {field for field in block.fields if blocks.is_usable(field, block)}
    is_at_one_atmosphere = blocks.AIR in block.phases and len(components) == 1
    is_at_one_atmosphere |= any(field.name == blocks.NORMAL_BOILING_POINT for field in block.fields)
    states = []
    for line, row in block.rows:
        values = {"P": MeasuredValue(ATMOSPHERE)} if is_at_one_atmosphere else {}
        try:
            values.update(
                _convert_value(field, row[field], indices, components) for field in row if field in usable_fields
            )
        except GaoptError as error:
            raise GaoptError(f"line {line}: {error}") from None
        states.append(State(block, line, values))
    return states


def _convert_value(
    field: RecordField, measured: MeasuredValue, indices: CompoundIndices, components: Sequence[Component]
) -> tuple[str, MeasuredValue]:
    if field.name in blocks.SCALARS or field.name in blocks.DENSITY_UNITS:
        key, factor = blocks.SCALARS.get(field.name, ("rho", 1.0))
        if key != "hE" and measured.value <= 0:
            raise GaoptError(f"{field.name} must be above 0, got {measured.value:g}.")
        if key == "rho":
            return key, points.convert_to_density(measured, blocks.DENSITY_UNITS[field.name], components[0])
        uncertainty = measured.uncertainty and float(f"{measured.uncertainty * factor:.15g}")
        return key, MeasuredValue(float(f"{measured.value * factor:.15g}"), uncertainty)
    if field.compound is None or field.compound not in indices:
        raise GaoptError(f"the {field.name.lower()} refers to a compound that is not in the block's mixture.")
    phase, index = blocks.PHASE_KEYS[field.phase], indices[field.compound]
    if len(components) != 2:
        return f"{phase}|{field.name}|{index}", measured
    return phase, _convert_to_x1(field.name, measured, index, (components[0], components[1]))


def _convert_to_x1(measure: str, measured: MeasuredValue, index: int, pair: Pair) -> MeasuredValue:
    """Convert a `measured` fraction, ratio or molality of `pair[index]` to the mole fraction of component 1."""
    if measure not in (MOLE_FRACTION, MASS_FRACTION):
        factor = points.get_molar_mass(pair[index], "molalities") if measure == blocks.MOLALITY else 1.0
        measured = points.convert_ratio_to_fraction(measured, factor)
    return points.convert_to_x1(measured, index, measure not in (MOLE_FRACTION, blocks.MOLE_RATIO), pair)


def _get_origin(state: State) -> Origin:
    block = state.block
    return Origin(block.source.partition(" doi:")[0] or Path(block.file).stem, block.source, block.file, state.line)


def _require_keys(available: Mapping[str, object], *keys: str) -> None:
    if missing_keys := [key for key in keys if key and key not in available]:
        raise UnfittedRowError(f"the record gives no {' and no '.join(missing_keys)} for this point.")


def create_pure_point(quantity: str, state: State) -> PurePoint:
    """Create a vapour pressure or a density. A liquid that coexists with its gas is saturated."""
    values, is_saturated = state.values, "Gas" in state.block.phases
    if quantity == VAPOUR_PRESSURE:
        _require_keys(values, "T", "P")
        return points.create_pure_point(_get_origin(state), quantity, temperature=values["T"], value=values["P"])
    _require_keys(values, "T", "rho", "" if is_saturated else "P")
    pressure = None if is_saturated else values["P"]
    return points.create_pure_point(
        _get_origin(state), LIQUID_DENSITY, temperature=values["T"], pressure=pressure, value=values["rho"]
    )


def create_binary_point(quantity: str, state: State, indices: CompoundIndices, pair: Pair) -> FluidPoint:
    values = state.values
    liquids = [values[key] for key in LIQUID_KEYS if key in values]
    x, y, component_index = values.get("x"), values.get("y"), None
    value_key = _VALUE_KEYS.get(quantity, "")
    has_phase = liquids if quantity == LLE else x or (quantity == VLE and y)
    _require_keys(values, "T", "P" if quantity == VLE else "", "" if has_phase else "x", value_key)
    if quantity == LLE:
        quantity, x, y = points.sort_liquids(liquids[:2])
    elif x is None:
        quantity, x = DEW_POINT, y
    elif quantity == GAMMA_INFINITE:
        if x.value not in (0, 1):
            raise UnfittedRowError("the activity coefficient is not at infinite dilution.")
        component_index = int(x.value)
    point = points.create_point(
        _get_origin(state),
        quantity,
        component_index=component_index,
        temperature=values["T"],
        pressure=values.get("P"),
        x1=x,
        y1=y,
        value=values.get(value_key),
    )
    if quantity != SOLID_SOLUBILITY:
        return point
    solids = [indices[compound] for compound in state.block.phase_compounds if compound in indices]
    return replace(point, component_index=solids[0] if len(solids) == 1 else find_solid_index(point, pair))


def create_ternary_point(quantity: str, state: State, components: Sequence[Component]) -> TernaryPoint:
    values = state.values
    measures: dict[str, dict[tuple[str, int], MeasuredValue]] = {}
    for key, measured in values.items():
        if "|" in key:
            phase, measure, index = key.split("|")
            measures.setdefault(phase, {})[measure, int(index)] = measured
    phases = {}
    for phase, phase_measures in measures.items():
        if composition := _convert_to_composition(phase_measures, components):
            phases[phase] = composition
    liquids = [phases[key] for key in LIQUID_KEYS if key in phases]
    x, y = phases.get("x"), phases.get("y")
    if quantity == LLE and liquids:
        quantity, x, y = (LLE, liquids[0], liquids[1]) if len(liquids) > 1 else (CLOUD_POINT, liquids[0], None)
    elif quantity == VLE and y and "x" not in measures:
        quantity, x = DEW_POINT, y
    elif x is None or quantity == LLE:
        raise UnfittedRowError("the record gives only one fraction of the liquid for this point.")
    value_key = _VALUE_KEYS.get(quantity, "")
    _require_keys(values, "T", "P" if quantity in (VLE, DEW_POINT) else "", value_key)
    return points.create_ternary_point(
        _get_origin(state),
        quantity,
        x,
        y,
        temperature=values["T"],
        pressure=values.get("P"),
        value=values.get(value_key),
    )


def _convert_to_composition(
    measures: Mapping[tuple[str, int], MeasuredValue], components: Sequence[Component]
) -> MeasuredComposition | None:
    """Return the mole fractions that `measures`, by name and component index, give. None if they are too few."""
    moles, masses = (
        {index: measured for (measure, index), measured in measures.items() if measure == basis}
        for basis in (MOLE_FRACTION, MASS_FRACTION)
    )
    if len(moles) == len(masses) == 1 and moles.keys() != masses.keys():
        moles |= _convert_mass_fraction(moles, masses, components)
    if len(moles) > 1 or len(masses) > 1:
        by_mass = len(moles) < 2
        try:
            return points.convert_to_composition(masses if by_mass else moles, by_mass, components)
        except GaoptError as error:  # One misprint of a published table must not cost its other rows.
            raise UnfittedRowError(str(error).removesuffix(" Correct them.")) from None
    return _convert_mixed_solvent(measures, components)


def _convert_mass_fraction(
    moles: Mapping[int, MeasuredValue], masses: Mapping[int, MeasuredValue], components: Sequence[Component]
) -> dict[int, MeasuredValue]:
    """Return x_j from the one mole fraction x_i and the one mass fraction w_j = M_j x_j / sum(M x) of a ternary."""
    ((i, x),), ((j, w),) = moles.items(), masses.items()
    mass_i, mass_j, mass_k = (points.get_molar_mass(components[k], "mass fractions") for k in (i, j, 3 - i - j))
    numerator = w.value * (mass_i * x.value + mass_k * (1 - x.value))
    return {j: MeasuredValue(numerator / (mass_j * (1 - w.value) + mass_k * w.value))}


def _convert_mixed_solvent(
    measures: Mapping[tuple[str, int], MeasuredValue], components: Sequence[Component]
) -> MeasuredComposition | None:
    """Return the mole fractions of a solute in a solvent of two components, or None if `measures` are others."""
    solvent_keys = [key for key in measures if key[0].startswith(SOLVENT_PREFIX)]
    solute_keys = [key for key in measures if key not in solvent_keys]
    if len(solvent_keys) != 1 or len(solute_keys) != 1 or solvent_keys[0][1] == solute_keys[0][1]:
        return None
    (solvent_measure, first), (solute_measure, solute) = solvent_keys[0], solute_keys[0]
    (second,) = {0, 1, 2} - {first, solute}
    solvents = components[first], components[second]
    ratio = _convert_to_x1(
        solvent_measure.removeprefix(SOLVENT_PREFIX), measures[solvent_keys[0]], 0, solvents
    ).value
    masses = [points.get_molar_mass(solvent, "mixed solvents") for solvent in solvents]
    mixed_solvent = Component("solvent", molar_mass=ratio * masses[0] + (1 - ratio) * masses[1])
    fraction = _convert_to_x1(solute_measure, measures[solute_keys[0]], 0, (components[solute], mixed_solvent))
    fractions = {solute: fraction, first: MeasuredValue(ratio * (1 - fraction.value))}
    return points.convert_to_composition(fractions, False, components)
