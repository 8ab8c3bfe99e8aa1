"""The residual Helmholtz energy of Peng and Robinson, Ind. Eng. Chem. Fundam. 15 (1976) 59, with its mixing rules.

Each function accepts numbers, arrays and symbolic expressions. Densities are in mol/m³.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, ClassVar, Final, NamedTuple

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.units import R
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.models.nrtl import NrtlPotential
from gaopt._fluids.multicomponent.potential import format_pair
from gaopt._jit.symbolic import log, sqrt

MODEL: Final = "peng-robinson"
MAX_COMPONENT_COUNT, MAX_TERM_COUNT = 3, 27
CONSTANT_NAMES = ("critical_temperature", "critical_pressure", "acentric_factor")
_ROOT_TWO = math.sqrt(2)
#: b / v at the critical point. The paper's 0.07780 and 0.45724 are `_OMEGA_B` and `_OMEGA_A`, rounded.
CRITICAL_PACKING = 1 / (1 + math.cbrt(4 - 2 * _ROOT_TWO) + math.cbrt(4 + 2 * _ROOT_TWO))
_OMEGA_B = CRITICAL_PACKING / (CRITICAL_PACKING + 3)
_OMEGA_A = 8 * (5 * CRITICAL_PACKING + 1) / (49 - 37 * CRITICAL_PACKING)
CRITICAL_THETA = _OMEGA_A / _OMEGA_B
#: The excess Helmholtz energy at infinite pressure over R T is this times the excess of a / (b R T).
_INFINITE_PRESSURE_FACTOR = math.log(_ROOT_TWO - 1) / _ROOT_TWO


class Fluid(NamedTuple):
    """All that the Helmholtz energy depends on besides the densities."""

    temperature: Any
    #: b of each component, in m³/mol.
    covolumes: Sequence[Any]
    #: The square root of a / (R T) of each component.
    root_attractions: Sequence[Any]
    #: The terms of the mixing rule, by name.
    values: Mapping[str, Any]


class MixedFluid(NamedTuple):
    """The pure fluid that is equivalent to a mixture. Each field is proportional to the densities."""

    density: Any
    #: b times the density, which is the packing fraction b / v.
    packing: Any
    #: a / (b R T) times the density.
    attraction: Any


def create_fluid(components: Sequence[Component], temperature: Any, values: Mapping[str, Any]) -> Fluid:
    """Return the `Fluid` of `components` at `temperature` (K), by equations 12, 13, 17 and 18 of the paper."""
    covolumes, root_attractions = [], []
    for component in components:
        critical_temperature, critical_pressure, omega = (
            require_constant(component, name, MODEL) for name in CONSTANT_NAMES
        )
        volume, reduced_temperature = (
            R * critical_temperature / critical_pressure,
            temperature / critical_temperature,
        )
        kappa = 0.37464 + 1.54226 * omega - 0.26992 * omega**2
        alpha = (1 + kappa * (1 - sqrt(reduced_temperature))) ** 2
        covolumes.append(_OMEGA_B * volume)
        root_attractions.append(sqrt(_OMEGA_A * volume * alpha / reduced_temperature))
    return Fluid(temperature, covolumes, root_attractions, values)


def compute_helmholtz(density: Any, packing: Any, attraction: Any) -> Any:
    """Return the residual Helmholtz energy per volume over R T, for the fields of a `MixedFluid`.

    With 1 for `density` and a / (b R T) for `attraction`, it is the energy per mole.
    """
    ratio = (1 + (1 + _ROOT_TWO) * packing) / (1 + (1 - _ROOT_TWO) * packing)
    return -density * log(1 - packing) - attraction * (log(ratio) / (2 * _ROOT_TWO))


class MixingRule(ABC):
    """Gives a and b of a mixture of `component_count` components. Each pair has k_ij = k12 + k12_T T."""

    name: ClassVar[str]

    def __init__(self, component_count: int) -> None:
        self.component_count = component_count
        self.pairs = {format_pair(i, j): (i, j) for i, j in combinations(range(component_count), 2)}
        self.terms = self.list_terms()
        self.defaults = {term.name: term.default for term in self.terms}

    def list_terms(self) -> list[Parameter]:
        """Return the parameters, with their default bounds."""
        constants = [Parameter(f"k{suffix}", -1.0, 1.0) for suffix in self.pairs]
        return constants + [Parameter(f"k{suffix}_T", -0.01, 0.01, "1/K") for suffix in self.pairs]

    def complete_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the value of each term, in order: that in `values`, or else its default."""
        for name in values.keys() - self.defaults.keys():
            raise create_unknown_name_error(f"{self.name} parameter", name, self.defaults)
        return self.defaults | {name: float(value) for name, value in values.items()}

    @abstractmethod
    def mix(self, fluid: Fluid, densities: Sequence[Any]) -> MixedFluid:
        """Return the pure fluid that is equivalent to the mixture with these molar `densities`."""

    def _sum_interactions(self, fluid: Fluid, first: Sequence[Any], second: Sequence[Any]) -> Any:
        """Return the sum of first_i second_j k_ij over all i and j."""
        total = 0.0
        for suffix, (i, j) in self.pairs.items():
            k = fluid.values[f"k{suffix}"] + fluid.values[f"k{suffix}_T"] * fluid.temperature
            total += k * (first[i] * second[j] + first[j] * second[i])
        return total


class VanDerWaals(MixingRule):
    """b = sum_i x_i b_i, and a = sum_ij x_i x_j sqrt(a_i a_j) (1 - k_ij)."""

    name = "van-der-waals"

    def mix(self, fluid: Fluid, densities: Sequence[Any]) -> MixedFluid:
        packing = sum(density * covolume for density, covolume in zip(densities, fluid.covolumes, strict=True))
        roots = [density * root for density, root in zip(densities, fluid.root_attractions, strict=True)]
        attraction = sum(roots) ** 2 - self._sum_interactions(fluid, roots, roots)
        return MixedFluid(sum(densities), packing, attraction / packing)


class WongSandler(MixingRule):
    """The rule of Wong and Sandler, AIChE J. 38 (1992) 671, with NRTL for the excess Helmholtz energy.

    a / (b R T) = sum_i x_i a_i / (b_i R T) + gE / (C R T), and the second virial coefficient B = b - a / (R T) is
    sum_ij x_i x_j (B_i + B_j) (1 - k_ij) / 2.
    """

    name = "wong-sandler"

    def __init__(self, component_count: int) -> None:
        self._nrtl = NrtlPotential([Component(str(index)) for index in range(component_count)])
        super().__init__(component_count)

    def list_terms(self) -> list[Parameter]:
        terms = super().list_terms()
        for term in self._nrtl.terms:  # A binary has a single `alpha`, as in its activity models.
            terms.append(replace(term, name="alpha") if (term.name, len(self.pairs)) == ("alpha12", 1) else term)
        return terms

    def complete_values(self, values: Mapping[str, float]) -> dict[str, float]:
        return super().complete_values(values if "alpha" in self.defaults else self._nrtl.expand_alpha(values))

    def mix(self, fluid: Fluid, densities: Sequence[Any]) -> MixedFluid:
        excess = self._nrtl.evaluate(self._nrtl.expand_alpha(fluid.values), densities, fluid.temperature)
        attraction, virials = excess / _INFINITE_PRESSURE_FACTOR, []
        for density, covolume, root in zip(densities, fluid.covolumes, fluid.root_attractions, strict=True):
            attraction += density * (root**2 / covolume)
            virials.append(density * (covolume - root**2))
        total = sum(densities)
        virial = total * sum(virials) - self._sum_interactions(fluid, virials, densities)
        return MixedFluid(total, virial / (total - attraction), attraction)


MIXING_RULES: dict[str, type[MixingRule]] = {rule.name: rule for rule in (VanDerWaals, WongSandler)}


def create_mixing_rule(name: str, component_count: int) -> MixingRule:
    if name not in MIXING_RULES:
        raise create_unknown_name_error("mixing rule", name, MIXING_RULES)
    return MIXING_RULES[name](component_count)
