"""Determines what a ThermoML block measures, and why one cannot be fitted."""

from collections.abc import Sequence

from gaopt._core.reporting import SkippedRow
from gaopt._fluids.measurements import (
    ENTHALPY,
    GAMMA_INFINITE,
    LIQUID_DENSITY,
    LLE,
    SOLID_SOLUBILITY,
    VAPOUR_PRESSURE,
    VLE,
)
from gaopt._fluids.thermoml.parse import DataBlock, RecordField
from gaopt._tables.cells import units

NORMAL_BOILING_POINT = "Normal boiling temperature, K"
#: ThermoML's names of the quantities other than compositions, each with its key in a state and its factor to SI.
SCALARS = {
    "Temperature, K": ("T", 1.0),
    "Boiling temperature at pressure P, K": ("T", 1.0),
    NORMAL_BOILING_POINT: ("T", 1.0),
    "Liquid-liquid equilibrium temperature, K": ("T", 1.0),
    "Solid-liquid equilibrium temperature, K": ("T", 1.0),
    "Pressure, kPa": ("P", 1e3),
    "Vapor or sublimation pressure, kPa": ("P", 1e3),
    "Excess molar enthalpy (molar enthalpy of mixing), kJ/mol": ("hE", 1e3),
    "Activity coefficient": ("gamma", 1.0),
}
#: The SI unit of each name of a density. They are fitted only for a pure substance.
DENSITY_UNITS = {
    "Mass density, kg/m3": units.DENSITY,
    "Amount density, mol/m3": units.MOLAR_DENSITY,
    "Specific volume, m3/kg": units.SPECIFIC_VOLUME,
    "Molar volume, m3/mol": units.MOLAR_VOLUME,
}
MOLE_FRACTION, MASS_FRACTION, MOLALITY = "Mole fraction", "Mass fraction", "Molality, mol/kg"
MOLE_RATIO, MASS_RATIO = "Amount ratio of solute to solvent", "Mass ratio of solute to solvent"
#: The prefix of a measure of composition that leaves out the solute of a ternary.
SOLVENT_PREFIX = "Solvent: "
_MEASURES = (MOLE_FRACTION, MASS_FRACTION, MOLALITY, MOLE_RATIO, MASS_RATIO)
#: The key in a state of the composition of each phase.
PHASE_KEYS = {"": "x", "Liquid": "x", "Gas": "y", "Liquid mixture 1": "I", "Liquid mixture 2": "II"}
AIR = "Air at 1 atmosphere"
#: The polymorphs of a pure solid.
CRYSTALS = frozenset({"Crystal", "Crystal 1", "Crystal 2", "Crystal 3", "Crystal 4", "Crystal 5"})
#: Mole or mass fractions that differ by more than this are not replicates of one liquid.
_MIN_LIQUID_DISTANCE = 0.1
_UNSUPPORTED_PROPERTY = "only phase equilibria, excess enthalpies and the densities of pure liquids are fitted."


def is_usable(field: RecordField, block: DataBlock) -> bool:
    """Return whether `field` of `block` is measured, and is a quantity that is read."""
    if field.calculation_method:
        return False
    if field.name in DENSITY_UNITS:
        return len(block.compounds) == 1 and field.phase == "Liquid"
    measure = field.name.removeprefix(SOLVENT_PREFIX) if len(block.compounds) == 3 else field.name
    is_composition = measure in _MEASURES and field.phase in PHASE_KEYS and field.compound is not None
    if field.name == "Activity coefficient":
        return _is_at_infinite_dilution(field, block)
    return is_composition or field.name in SCALARS


def _is_at_infinite_dilution(gamma: RecordField, block: DataBlock) -> bool:
    """Return whether the component of `gamma` is absent from the first row of the binary `block`, and the last."""
    if len(block.compounds) != 2 or not block.rows:
        return False
    for _, row in (block.rows[0], block.rows[-1]):
        fractions = [field for field in row if field.name in (MOLE_FRACTION, MASS_FRACTION)]
        if not any(row[field].value == (field.compound != gamma.compound) for field in fractions):
            return False
    return True


def describe_unusable(field: RecordField) -> str:
    if field.calculation_method:
        return f"the values are calculated ({field.calculation_method}), and only measured ones are fitted."
    if field.name == "Activity coefficient":
        return "only that at infinite dilution in a binary is fitted, as others are derived from P, x and y."
    return _UNSUPPORTED_PROPERTY


def skip_block(block: DataBlock, reason: str, fields: Sequence[RecordField] = ()) -> SkippedRow:
    """Describe `block`, or only its `fields`, as skipped for `reason`."""
    names = [field.name.rpartition(", ")[0] or field.name for field in fields or block.fields if field.is_property]
    properties = ", ".join(dict.fromkeys(name[:1].lower() + name[1:] for name in names))
    mixture = " + ".join(compound.names[0] for compound in block.compounds)
    return SkippedRow(block.file, block.line, f"{properties} of {mixture or 'a reaction'}: {reason}")


def get_rejection_reason(block: DataBlock) -> str:
    """Return why no fit can use `block`, or an empty string."""
    if not 1 <= len(block.compounds) <= 3:
        return "only pure substances and mixtures of two or three are fitted."
    properties = [field for field in block.fields if field.is_property]
    if not any(is_usable(field, block) for field in properties):
        return describe_unusable(properties[0]) if properties else _UNSUPPORTED_PROPERTY
    quantity = detect_quantity(block)
    solids = CRYSTALS if quantity == SOLID_SOLUBILITY else ()
    if other_phases := set(block.phases) - {*PHASE_KEYS, AIR, *solids}:
        return f"it has the phase {min(other_phases)}, and a solid is fitted only beside one binary liquid."
    if quantity == ENTHALPY and any(field.phase == "Gas" for field in block.fields):
        return "it is of the gas, and only that of a liquid is fitted."
    has_vapour = "Gas" in block.phases or any(field.name in SCALARS for field in properties)
    if quantity == VLE and not has_vapour:
        return "it does not name the second phase."
    for field in block.fields:
        if not field.is_property and not is_usable(field, block):
            return f"it is given against {field.name or 'an unknown variable'}, which is not read."
    if quantity == LLE and len(block.compounds) == 2 and _violates_phase_rule(block):
        return "it has more than two liquids at one T and P, which needs a third component."
    return ""


def _violates_phase_rule(block: DataBlock) -> bool:
    """Return whether the binary `block` has only one T and P, and three distinct compositions of one phase.

    A record may list the solvent-free raffinates of a ternary as such a binary.
    """
    values: dict[RecordField, set[float]] = {}
    for _, row in block.rows:
        for field, measured in row.items():
            values.setdefault(field, set()).add(measured.value)
    if any(len(values[field]) > 1 for field in values if field.name in SCALARS):
        return False
    for field, fractions in values.items():
        lower, upper = min(fractions) + _MIN_LIQUID_DISTANCE, max(fractions) - _MIN_LIQUID_DISTANCE
        if field.name in (MOLE_FRACTION, MASS_FRACTION) and any(lower < fraction < upper for fraction in fractions):
            return True
    return False


def detect_quantity(block: DataBlock) -> str:
    """Return the quantity of the points of `block`. Bubble and dew points are both VLE."""
    keys = {SCALARS[field.name][0] for field in block.fields if field.name in SCALARS and is_usable(field, block)}
    if len(block.compounds) == 1:
        return LIQUID_DENSITY if any(field.name in DENSITY_UNITS for field in block.fields) else VAPOUR_PRESSURE
    if "hE" in keys:
        return ENTHALPY
    if "gamma" in keys:
        return GAMMA_INFINITE
    liquid_count = sum(phase.startswith("Liquid") for phase in block.phases)
    if liquid_count > 1 or any(field.name.startswith("Liquid-liquid") for field in block.fields):
        return LLE
    phases = [phase for phase in block.phases if phase != AIR]
    is_solubility = len(block.compounds) == len(phases) == 2 and liquid_count and not CRYSTALS.isdisjoint(phases)
    return SOLID_SOLUBILITY if is_solubility else VLE
