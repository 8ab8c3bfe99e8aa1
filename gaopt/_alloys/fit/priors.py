"""The prior of each term of a Bayesian fit. docs/background/estimator.md lists the values."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean, harmonic_mean, median

import numpy as np

from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.compositions import collect_compositions
from gaopt._alloys.fit.terms import list_solid_terms
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.miedema import Miedema, load_metals
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.solids import Compound, Solid
from gaopt._alloys.phases.sublattice.phase import SublatticePhase
from gaopt._core.bayesian import Prior
from gaopt._core.problem import Parameter
from gaopt._core.units import R

#: The ratio of the standard deviations of successive Redlich-Kister terms.
_ORDER_RATIO = 0.55
#: A compound's enthalpy of formation over the liquid's enthalpy of mixing at its composition.
_COMPOUND_RATIO = 1.3
#: A solution's L0 exceeds the liquid's by this multiple of RT times the squared log ratio of the atomic volumes.
_ELASTIC_FACTOR = 12.0


def create_wide_prior(parameter: Parameter) -> Prior:
    """Return the prior of a term about which only its bounds are known."""
    return Prior(
        min(max(parameter.default, parameter.lower), parameter.upper), (parameter.upper - parameter.lower) / 8
    )


def restrict_priors(
    priors: Mapping[str, Prior], free: Collection[str], values: Mapping[str, float]
) -> dict[str, Prior]:
    """Return the priors of `free`. Another term on which one depends is at `values`, or else is integrated out."""
    restricted = {}
    for name in free:
        mean, sigma, slopes = priors[name]
        for other, slope in slopes:
            if other in values and other not in free:
                mean += slope * values[other]
            elif other not in free:
                mean, sigma = mean + slope * priors[other].mean, math.hypot(sigma, slope * priors[other].sigma)
        restricted[name] = Prior(mean, sigma, tuple(pair for pair in slopes if pair[0] in free))
    return restricted


class PriorBuilder:
    """The priors of the alloy `system`, on the scale of RT at its mean melting point and of Miedema's estimate."""

    def __init__(self, system: System, rows: Sequence[Measurement]) -> None:
        self._system, self._rows = system, rows
        self._rt = R * fmean(system.melting_points)
        # Excess entropy is enthalpy over this temperature: Tanaka, Gokcen and Morita, Z. Metallkd. 81 (1990) 49.
        self._entropy_temperature = 7 * harmonic_mean(system.melting_points)
        # Miedema's table lacks the nonmetals. They attract a metal strongly if they form a compound with it.
        self._l0, self._l1, self._size, self._elastic = 0.0, 0.0, 12 * self._rt, 2 * self._rt
        if any(isinstance(solid, Compound) for solid in system.solids):
            self._l0 = -8 * self._rt
        if set(system.components) <= load_metals().keys():
            xs = np.linspace(0.1, 0.9, 9)
            interactions = Miedema(system.components).enthalpy(xs) / (xs * (1 - xs))
            self._l1, self._l0 = np.polyfit(1 - 2 * xs, interactions, 1).tolist()
            areas = [load_metals()[element].area for element in system.components]
            self._size = abs(self._l0)
            self._elastic = self._rt * min(_ELASTIC_FACTOR * (1.5 * math.log(areas[0] / areas[1])) ** 2, 6.0)

    @property
    def expects_liquid_gap(self) -> bool:
        """Whether the prior allows the liquid to unmix at its melting point: L0 > 2 RT within its uncertainty."""
        return self._l0 + 0.5 * self._size > 2 * self._rt

    def build_priors(self) -> dict[str, Prior]:
        """Return the prior of each term that has a specific one. That of L0 is included for any liquid model."""
        priors = {"L0": Prior(self._l0, math.hypot(1.5 * self._rt, 0.4 * self._size))}
        liquid = self._system.liquid
        for name in liquid.all_terms():
            if isinstance(liquid, RedlichKister) and re.fullmatch(r"L[1-9]\d*", name):
                priors[name] = Prior(self._l1 * (name == "L1"), self._compute_series_sigma(int(name[1:])))
            elif name.endswith("_T"):
                order = int(name[1:-2]) if name[1:-2].isdigit() else 0
                priors[name] = self._create_slope_prior(name.removesuffix("_T"), order)
        for solid in self._system.solids:
            for term in list_solid_terms(solid):
                priors[solid.parameter(term).name] = self._create_solid_prior(solid, term)
        return priors

    def _compute_series_sigma(self, order: int) -> float:
        return math.hypot(0.5 * self._rt, 0.22 * self._size) * _ORDER_RATIO ** (min(order, 6) - 1)

    def _create_slope_prior(self, energy: str, order: int) -> Prior:
        sigma = math.hypot(5.0, 0.35 * self._size / self._entropy_temperature) * _ORDER_RATIO ** min(order, 6)
        return Prior(0.0, sigma, ((energy, -1 / self._entropy_temperature),))

    def _create_formation_prior(self, x: float) -> Prior:
        factor = x * (1 - x)
        sigma = math.hypot(2 * self._rt, 0.4 * self._size) * math.sqrt(factor) / 2
        return Prior(-self._rt * factor, sigma, (("L0", _COMPOUND_RATIO * factor),))

    def _create_solid_prior(self, solid: Solid, term: str) -> Prior:
        parameter, rt = solid.parameter(term), self._rt
        if isinstance(solid, Compound):
            x = pack_system(self._system).compute_composition(solid)
            if term == "dH":
                return self._create_formation_prior(x)
            sigma = math.hypot(5.0, 0.3 * self._size / self._entropy_temperature) * math.sqrt(x * (1 - x))
            return Prior(0.0, sigma, ((solid.parameter("dH").name, 1 / self._entropy_temperature),))
        order = int(term[1]) if term[0] == "L" else 0
        if term.endswith("_T"):
            prior = self._create_slope_prior(solid.parameter(term.removesuffix("_T")).name, order)
            return prior if term[0] == "L" else prior._replace(sigma=0.6 * prior.sigma)
        if order:
            return Prior(0.0, self._compute_series_sigma(order))
        if not isinstance(solid, SublatticePhase) or (solid.lattice and len(solid.sites) == 1 and term == "L0"):
            return Prior(self._elastic, math.hypot(1.5 * rt, 0.6 * self._elastic, 0.3 * self._size), (("L0", 1.0),))
        if parameter.default:  # An element in a structure that SGTE does not give for it.
            return Prior(parameter.default, rt)
        if solid.disordered:
            return (
                Prior(-rt, 3 * rt) if term in solid.usual_terms() else Prior(0.0, (3 if term[0] == "G" else 1) * rt)
            )
        if solid.lattice:
            return Prior(0.0, 10 * rt)
        members = {name: x for name, x in solid.end_members() if 0 < x < 1}
        xs = [x for x in collect_compositions(solid.name, self._rows) if x]
        if term in members and term == min(members, key=lambda name: abs(members[name] - median(xs or [0.5]))):
            return self._create_formation_prior(members[term])
        return Prior(0.0, 3 * rt)
