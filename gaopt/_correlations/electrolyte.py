"""One salt in water: its osmotic and mean activity coefficients, derived from a model's excess Gibbs energy."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import STANDARD_TEMPERATURE, ZERO_CELSIUS
from gaopt._correlations import enrtl, pitzer
from gaopt._correlations.ions import count_ions, parse_charges
from gaopt._correlations.measurements import WATER_MOLAR_MASS, SaltStates
from gaopt._jit.compiler import compiled
from gaopt._jit.symbolic import differentiate, exp, select, trace

MODELS = {"pitzer": pitzer, "enrtl": enrtl}
#: The range of the Debye-Hueckel slope, in K.
MIN_TEMPERATURE, MAX_TEMPERATURE = 250.0, 525.0
#: In mol/kg. Below this the formulas lose their digits, and the limiting law holds.
_MIN_MOLALITY = 1e-8


def compute_debye_hueckel_slope(temperature: Array) -> Array:
    """Return A_phi of water in (kg/mol)^(1/2), by the correlation of Chen et al., AIChE J. 28 (1982) 588."""
    ratio = temperature / ZERO_CELSIUS
    return (
        -61.44534 * np.exp(ratio - 1)
        + 2.864468 * np.exp(ratio - 1) ** 2
        + 183.5379 * np.log(ratio)
        - 0.6820223 * (temperature - ZERO_CELSIUS)
        + 0.0007875695 * (temperature**2 - ZERO_CELSIUS**2)
        + 58.95788 / ratio
    )


def list_terms(model: str, charges: Sequence[int]) -> list[Parameter]:
    """Return the terms of `model` in the kernel's order, for a salt whose ions have `charges`."""
    if model not in MODELS:
        raise create_unknown_name_error("electrolyte model", model, MODELS)
    return MODELS[model].list_terms(min(map(abs, charges)) > 1)


def complete_values(model: str, charges: Sequence[int], values: Mapping[str, float]) -> dict[str, float]:
    """Return the value of every term of `model` in the kernel's order: from `values`, or else its default."""
    defaults = {term.name: term.default for term in list_terms(model, charges)}
    for name in values.keys() - defaults.keys():
        raise create_unknown_name_error(f"{model} parameter", name, defaults)
    return defaults | dict(values)


def create_states(charges: Sequence[int], temperature: Array, molality: Array, is_osmotic: Array) -> SaltStates:
    """Return the kernel's argument for the solutions at `temperature`, in K, and `molality`, in mol/kg."""
    is_valid = (temperature >= MIN_TEMPERATURE) & (temperature <= MAX_TEMPERATURE)
    if not is_valid.all():
        raise GaoptError(
            f"the temperature must be from {MIN_TEMPERATURE:g} to {MAX_TEMPERATURE:g} K, "
            f"got {temperature[~is_valid][0]:g}."
        )
    if not (molality >= 0).all():
        raise GaoptError(f"the molality must be 0 or more, got {molality.min():g}.")
    cation, anion = map(abs, charges)
    divisor, slope = math.gcd(cation, anion), compute_debye_hueckel_slope(temperature)
    arrays = temperature, np.maximum(molality, _MIN_MOLALITY), slope, is_osmotic.astype(float)
    return SaltStates(*arrays, float(cation), float(anion), anion / divisor, cation / divisor)


@cache
def make_kernel(model: str) -> Callable[[Array, SaltStates, Array], None]:
    """Return the kernel `compute_coefficients(values, states, results)` of `model`."""
    names = [term.name for term in list_terms(model, (1, -1))]

    @trace
    def compute_coefficient(values: Array, states: SaltStates, i: int) -> float:
        terms, molality = {name: values[index] for index, name in enumerate(names)}, states.molality[i]
        gibbs = MODELS[model].compute_excess_gibbs(terms, states, molality, states.temperature[i], states.slope[i])
        ion_count = states.cation_count + states.anion_count
        ln_gamma = differentiate(gibbs, molality) / ion_count
        return select(states.is_osmotic[i] > 0, 1 + ln_gamma - gibbs / (ion_count * molality), exp(ln_gamma))

    @compiled
    def compute_coefficients(values: Array, states: SaltStates, results: Array) -> None:
        for i in range(len(results)):
            results[i] = compute_coefficient(values, states, i)

    return compute_coefficients


class Electrolyte:
    """One fully dissociated salt in water.

    Args:
        charges: Of the cation and the anion, such as (2, -1).
        model: "pitzer" or "enrtl".
        parameters: The model's terms, by name. The others have their defaults.

    Example:
        >>> import gaopt
        >>> salt = gaopt.correlations.Electrolyte((1, -1), "enrtl", {"tau_ws": 8.885, "tau_sw": -4.549})
        >>> round(float(salt.mean_activity_coefficient(1.0)), 2)
        0.65
    """

    def __init__(self, charges: Sequence[int], model: str, parameters: Mapping[str, float]) -> None:
        self.charges, self.model = parse_charges(charges), model
        self.parameters = complete_values(model, self.charges, parameters)

    def osmotic_coefficient(self, molality: ArrayLike, temperature: ArrayLike = STANDARD_TEMPERATURE) -> Array:
        """Calculate the osmotic coefficient.

        Args:
            molality: Of the salt, in mol/kg: a number or an array.
            temperature: In K: a number or an array.

        Returns:
            The coefficient on the molality scale.

        Example:
            >>> import gaopt
            >>> salt = gaopt.correlations.Electrolyte((1, -1), "pitzer", {"beta0": 0.0765, "beta1": 0.2664})
            >>> round(float(salt.osmotic_coefficient(0.1)), 3)
            0.932
        """
        return self._evaluate(molality, temperature, is_osmotic=True)

    def mean_activity_coefficient(
        self, molality: ArrayLike, temperature: ArrayLike = STANDARD_TEMPERATURE
    ) -> Array:
        """Calculate the mean ionic activity coefficient.

        Args:
            molality: Of the salt, in mol/kg: a number or an array.
            temperature: In K: a number or an array.

        Returns:
            The coefficient on the molality scale.

        Example:
            >>> import gaopt
            >>> salt = gaopt.correlations.Electrolyte((1, -1), "pitzer", {"beta0": 0.0765, "beta1": 0.2664})
            >>> round(float(salt.mean_activity_coefficient(0.1)), 3)
            0.777
        """
        return self._evaluate(molality, temperature, is_osmotic=False)

    def water_activity(self, molality: ArrayLike, temperature: ArrayLike = STANDARD_TEMPERATURE) -> Array:
        """Calculate the activity of water.

        Args:
            molality: Of the salt, in mol/kg: a number or an array.
            temperature: In K: a number or an array.

        Returns:
            The activity, relative to pure water.

        Example:
            >>> import gaopt
            >>> salt = gaopt.correlations.Electrolyte((1, -1), "pitzer", {"beta0": 0.0765, "beta1": 0.2664})
            >>> round(float(salt.water_activity(1.0)), 3)
            0.967
        """
        ion_ratio = count_ions(self.charges) * WATER_MOLAR_MASS * np.asarray(molality)
        return np.exp(-ion_ratio * self.osmotic_coefficient(molality, temperature))

    def _evaluate(self, molality: ArrayLike, temperature: ArrayLike, *, is_osmotic: bool) -> Array:
        arrays = np.broadcast_arrays(temperature, molality, is_osmotic)
        states = create_states(self.charges, *(array.astype(float).ravel() for array in arrays))
        results = np.empty(len(states.molality))
        make_kernel(self.model)(np.array(list(self.parameters.values()), dtype=float), states, results)
        limiting_factor = np.sqrt(np.minimum(np.divide(molality, _MIN_MOLALITY), 1))
        return 1 + (results.reshape(arrays[0].shape) - 1) * limiting_factor
