"""Equilibria of a binary liquid with its pure solids."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component, require_constant

#: The values of ln(x_solute / x_solvent) at which the solubility is bracketed. They are densest at x = 0.5.
_LOG_RATIOS = 34 * np.sinh(3 * np.linspace(-1, 1, 128)) / np.sinh(3)
_BISECTION_COUNT = 44


def compute_ln_solid_activity(solid: Component, temperature: ArrayLike) -> Array:
    """Return ln(x gamma) in a liquid that is saturated with `solid` at `temperature` (K).

    This is the equation of Schröder and van Laar. It neglects the change of the heat capacity on melting.
    """
    melting_temperature = require_constant(solid, "melting_temperature", "the solubility of a solid")
    fusion_enthalpy = require_constant(solid, "fusion_enthalpy", "the solubility of a solid")
    return np.asarray(fusion_enthalpy / R * (1 / melting_temperature - 1 / np.asarray(temperature, dtype=float)))


def solve_solubility(
    compute_ln_gamma: Callable[[Array, Array], Array], solid: Component, temperatures: Array
) -> Array:
    """Return the mole fraction of `solid` in the stable saturated liquid at each of `temperatures` (K), or NaN.

    `compute_ln_gamma(x, T)` returns ln gamma of the solute and of the solvent, at the solute's fraction x.
    """
    targets = compute_ln_solid_activity(solid, temperatures)

    def compute_ln_activities(log_ratios: Array, conditions: Array) -> Array:
        ln_gamma = compute_ln_gamma(*np.broadcast_arrays(expit(log_ratios), conditions))
        return np.array([ln_gamma[0] + log_expit(log_ratios), ln_gamma[1] + log_expit(-log_ratios)])

    is_saturated = compute_ln_activities(_LOG_RATIOS, temperatures[:, None])[0] > targets[:, None]
    rows, cells = np.nonzero(is_saturated[:, 1:] & ~is_saturated[:, :-1])
    lower, upper = _LOG_RATIOS[cells], _LOG_RATIOS[cells + 1]
    for _ in range(_BISECTION_COUNT):
        middle = (lower + upper) / 2
        solute, solvent = compute_ln_activities(middle, temperatures[rows])
        lower, upper = np.where(solute > targets[rows], (lower, middle), (middle, upper))
    result = np.where(targets == 0, 1.0, np.nan)
    # Of several saturated liquids, the one with the lowest activity of the solvent is stable. It is written last.
    for index in np.argsort(-solvent):
        result[rows[index]] = expit(lower[index])
    return result
