"""Thermodynamics of binary alloys: liquid models, solid phases and phase diagrams.

Units are J per mole of atoms, K and mole fraction. Components A and B are in alphabetical order;
x is the fraction of B.
"""

from gaopt._alloys.equilibrium.diagram import Diagram, Field, Gap, miscibility_gaps
from gaopt._alloys.equilibrium.reactions import Reaction
from gaopt._alloys.equilibrium.system import State, System
from gaopt._alloys.miedema import Miedema
from gaopt._alloys.phases.liquid import Liquid, Variant
from gaopt._alloys.phases.liquids.associate import Associate
from gaopt._alloys.phases.liquids.possr import Possr
from gaopt._alloys.phases.liquids.quasichemical import Quasichemical
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.series import with_temperature
from gaopt._alloys.phases.solids import Compound, SolidSolution
from gaopt._alloys.phases.sublattice.phase import SublatticePhase
from gaopt._alloys.reduction import emf_activity, gibbs_duhem, isopiestic_activity, knudsen_activity
from gaopt._core.parameter import Parameter
from gaopt._core.units import R

__all__ = [
    "Associate",
    "Compound",
    "Diagram",
    "Field",
    "Gap",
    "Liquid",
    "Miedema",
    "Parameter",
    "Possr",
    "Quasichemical",
    "R",
    "Reaction",
    "RedlichKister",
    "SolidSolution",
    "State",
    "SublatticePhase",
    "System",
    "Variant",
    "emf_activity",
    "gibbs_duhem",
    "isopiestic_activity",
    "knudsen_activity",
    "miscibility_gaps",
    "with_temperature",
]
