"""Explicit formulas: the heat capacity of a solid, and one salt in water. Units are J, mol, K and mol/kg."""

from gaopt._correlations.einstein import HeatCapacity
from gaopt._correlations.electrolyte import Electrolyte

__all__ = ["Electrolyte", "HeatCapacity"]
