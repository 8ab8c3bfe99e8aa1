"""The measurements of the domain, and the arrays in which kernels get them."""

from dataclasses import dataclass
from typing import NamedTuple

from gaopt._core.types import Array

HEAT_CAPACITY, OSMOTIC, MEAN_ACTIVITY = "heat_capacity", "osmotic_coefficient", "mean_activity_coefficient"
UNITS = {HEAT_CAPACITY: "J/(mol K)", OSMOTIC: "", MEAN_ACTIVITY: ""}
#: In kg/mol.
WATER_MOLAR_MASS = 0.01801528


@dataclass(frozen=True)
class Measurement:
    """One value in SI units, with its standard uncertainty. `molality`, in mol/kg, is 0 for a heat capacity."""

    series: str
    quantity: str
    temperature: float
    molality: float
    value: float
    uncertainty: float | None = None
    source: str = ""
    file: str = ""
    line: int = 0
    #: The salt that the table names for this value, or "".
    salt: str = ""


class SaltStates(NamedTuple):
    """Solutions of one salt, each with the quantity to calculate. Charges are absolute values."""

    temperature: Array
    molality: Array
    #: The Debye-Hueckel slope of the osmotic coefficient at each temperature, in (kg/mol)^(1/2).
    slope: Array
    #: 1 for the osmotic coefficient, and 0 for the mean activity coefficient.
    is_osmotic: Array
    cation_charge: float
    anion_charge: float
    cation_count: float
    anion_count: float
