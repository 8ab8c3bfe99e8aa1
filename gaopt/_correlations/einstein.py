"""The heat capacity of a solid as a sum of Einstein terms, with an optional Debye and electronic term.

Voronin and Kutsenok, J. Chem. Eng. Data 58 (2013) 2083.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.symbolic import differentiate, exp, log, trace

MAX_TERM_COUNT = 62
#: The range of Einstein and Debye temperatures, in K.
MIN_THETA, MAX_THETA = 1.0, 20_000.0
_GAMMA, _DEBYE_WEIGHT, _DEBYE_THETA, _FIRST_EINSTEIN = range(4)
#: Oscillators with a higher theta / T contribute less than 1e-12 of a Debye term.
_MAX_DEBYE_RATIO = 40.0
# Gauss-Legendre quadrature of the Debye spectrum 3 s^2 ds. With s = t^2, the logarithm at s = 0 is harmless.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _NODE_WEIGHTS = ((_ROOTS + 1) / 2) ** 2, 3 * ((_ROOTS + 1) / 2) ** 5 * _ROOT_WEIGHTS

_Potential = Callable[[Any, Any], Any]


def _compute_einstein_gibbs(theta: Any, temperature: Any) -> Any:
    """Return G(T) - H(0) of 3 moles of oscillators, in J: 3 R T ln(1 - exp(-theta / T))."""
    return 3 * R * temperature * log(1 - exp(-theta / temperature))


def _compute_electronic_gibbs(gamma: Any, temperature: Any) -> Any:
    return -0.5 * gamma * temperature**2


def _derive_entropy(gibbs: Any, temperature: Any) -> Any:
    return -differentiate(gibbs, temperature)


def _derive_enthalpy(gibbs: Any, temperature: Any) -> Any:
    return gibbs + temperature * _derive_entropy(gibbs, temperature)


def _derive_heat_capacity(gibbs: Any, temperature: Any) -> Any:
    return temperature * differentiate(_derive_entropy(gibbs, temperature), temperature)


def _make_kernel(derive: _Potential) -> Callable[[Array, Array, Array], None]:
    """Return the kernel that sums the property `derive(gibbs, temperature)` over all terms."""

    @trace
    def compute_einstein(theta: float, temperature: float) -> float:
        return derive(_compute_einstein_gibbs(theta, temperature), temperature)

    @trace
    def compute_electronic(gamma: float, temperature: float) -> float:
        return derive(_compute_electronic_gibbs(gamma, temperature), temperature)

    @compiled
    def sum_terms(values: Array, temperatures: Array, results: Array) -> None:
        gamma, debye_weight, debye_theta = values[_GAMMA], values[_DEBYE_WEIGHT], values[_DEBYE_THETA]
        for i in range(len(results)):
            results[i] = compute_electronic(gamma, temperatures[i])
        for index in range(_FIRST_EINSTEIN, len(values), 2):
            weight, theta = values[index], values[index + 1]
            for i in range(len(results)):
                results[i] += weight * compute_einstein(theta, temperatures[i])
        for index in range(len(_NODES) if debye_weight else 0):
            weight, theta = debye_weight * _NODE_WEIGHTS[index], debye_theta * _NODES[index]
            for i in range(len(results)):
                cutoff = min(1.0, _MAX_DEBYE_RATIO / debye_theta * temperatures[i])
                results[i] += weight * cutoff * cutoff * cutoff * compute_einstein(theta * cutoff, temperatures[i])

    return sum_terms


compute_heat_capacities = _make_kernel(_derive_heat_capacity)
_compute_entropies, _compute_enthalpies = _make_kernel(_derive_entropy), _make_kernel(_derive_enthalpy)


def list_terms(term_count: int, atom_count: float = 1.0) -> list[Parameter]:
    """Return the terms in the kernel's order, with their bounds for a mole of about `atom_count` atoms."""
    terms = [Parameter("gamma", 0.0, 0.1 * atom_count, "J/(mol K2)")]
    for suffix in ("_D", *range(1, term_count + 1)):
        terms.append(Parameter(f"a{suffix}", 1e-7 * atom_count, 2 * atom_count, scale="log"))
        terms.append(Parameter(f"theta{suffix}", MIN_THETA, MAX_THETA, "K", "log", default=300.0))
    return terms


def complete_values(values: Mapping[str, float]) -> dict[str, float]:
    """Return the value of every term in the kernel's order. `values` must have both parameters of each term."""
    known = [term.name for term in list_terms(MAX_TERM_COUNT)]
    for name in values.keys() - set(known):
        raise create_unknown_name_error("heat capacity parameter", name, known[:9])
    term_count = 0
    for number, pair in enumerate(zip(known[_DEBYE_WEIGHT::2], known[_DEBYE_THETA::2], strict=True)):
        weight, theta = pair
        if (weight in values) != (theta in values):
            raise GaoptError(f"{weight!r} and {theta!r} are one term. Give both, or neither.")
        if theta in values:
            if not values[theta] > 0:
                raise GaoptError(f"{theta!r} must be above 0 K, got {values[theta]:g}.")
            term_count = number
    return {term.name: values.get(term.name, term.default) for term in list_terms(term_count)}


class HeatCapacity:
    """A solid's Cp = 3 R (a_D D(theta_D / T) + a1 E(theta1 / T) + a2 E(theta2 / T) + ...) + gamma T.

    Args:
        parameters: Any of the terms, by name. Each theta is in K, and gamma in J/(mol K2).

    Example:
        >>> import gaopt
        >>> copper = gaopt.correlations.HeatCapacity({"a_D": 1.0, "theta_D": 315.0})
        >>> round(float(copper.heat_capacity(100)), 1)
        15.9
    """

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = dict(parameters)
        self._values = np.array(list(complete_values(parameters).values()), dtype=float)

    def heat_capacity(self, temperature: ArrayLike) -> Array:
        """Calculate the heat capacity.

        Args:
            temperature: In K: a number or an array.

        Returns:
            Cp in J/(mol K).

        Example:
            >>> import gaopt
            >>> round(float(gaopt.correlations.HeatCapacity({"a1": 1, "theta1": 200}).heat_capacity(2000)), 1)
            24.9
        """
        return self._evaluate(compute_heat_capacities, temperature)

    def entropy(self, temperature: ArrayLike) -> Array:
        """Calculate the entropy relative to 0 K.

        Args:
            temperature: In K: a number or an array.

        Returns:
            S(T) - S(0) in J/(mol K).

        Example:
            >>> import gaopt
            >>> round(float(gaopt.correlations.HeatCapacity({"gamma": 0.005}).entropy(100)), 6)
            0.5
        """
        return self._evaluate(_compute_entropies, temperature)

    def enthalpy(self, temperature: ArrayLike) -> Array:
        """Calculate the enthalpy relative to 0 K.

        Args:
            temperature: In K: a number or an array.

        Returns:
            H(T) - H(0) in J/mol.

        Example:
            >>> import gaopt
            >>> round(float(gaopt.correlations.HeatCapacity({"gamma": 0.005}).enthalpy(100)), 6)
            25.0
        """
        return self._evaluate(_compute_enthalpies, temperature)

    def _evaluate(self, kernel: Callable[[Array, Array, Array], None], temperature: ArrayLike) -> Array:
        temperatures = np.array(temperature, dtype=float, order="C")
        if not (temperatures > 0).all():
            raise GaoptError(f"the temperature must be above 0 K, got {temperatures.min():g}.")
        results = np.empty_like(temperatures)
        kernel(self._values, temperatures.reshape(-1), results.reshape(-1))
        return results[()]
