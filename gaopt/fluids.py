"""Phase equilibria of fluids: activity models, equations of state, bubble points, azeotropes and two liquids.

Units are J/mol, K, Pa and mole fraction. In a binary, x1 and y1 are the fractions of the first component.
"""

from gaopt._fluids.components import Component, Group, VapourPressure
from gaopt._fluids.cubic.mixture import CubicMixture, SaturationPoint
from gaopt._fluids.mixture import Azeotrope, BubblePoint, DewPoint, LiquidSplit, Mixture
from gaopt._fluids.model import ActivityModel
from gaopt._fluids.multicomponent.mixture import BubbleState, Liquids, MulticomponentMixture
from gaopt._fluids.pure.fluid import Antoine, CriticalPoint, PcSaft, Wagner
from gaopt._fluids.substances.lookup import component
from gaopt._fluids.ternary.diagram import LiquidDiagram

__all__ = [
    "ActivityModel",
    "Antoine",
    "Azeotrope",
    "BubblePoint",
    "BubbleState",
    "Component",
    "CriticalPoint",
    "CubicMixture",
    "DewPoint",
    "Group",
    "LiquidDiagram",
    "LiquidSplit",
    "Liquids",
    "Mixture",
    "MulticomponentMixture",
    "PcSaft",
    "SaturationPoint",
    "VapourPressure",
    "Wagner",
    "component",
]
