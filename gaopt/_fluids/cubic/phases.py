"""The properties of one phase at a given temperature and pressure, and its stability, in NumPy.

Compositions have one row for each component. Derivatives are complex steps of the Helmholtz energy, which are exact
to rounding and need no compilation (Squire and Trapp, SIAM Rev. 40 (1998) 110).
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.density import find_packings
from gaopt._fluids.cubic.model import MixingRule, compute_helmholtz, create_fluid

_COMPLEX_STEP = 1e-30
#: Trial phases have these proportions of each component to the last, by the number of components.
_TRIAL_RATIOS = {2: np.exp(np.sinh(np.linspace(-2.9, 2.9, 81))), 3: np.exp(np.sinh(np.linspace(-2.9, 2.9, 21)))}


class Equation(NamedTuple):
    """The equation of state of a mixture: `values` has every term of `rule`."""

    components: Sequence[Component]
    rule: MixingRule
    values: Mapping[str, float]


class Phase(NamedTuple):
    equation: Equation
    composition: Array
    temperature: Array
    #: The molar density in mol/m³, which is NaN where the mixing rule gives no positive b.
    density: Array
    compressibility: Array
    #: The residual Gibbs energy over R T.
    gibbs: Array


def solve_phase(equation: Equation, x: Array, temperature: Array, pressure: Array, is_liquid: bool) -> Phase:
    """Return the phase of composition `x` with the largest density if `is_liquid`, and otherwise the smallest."""
    with np.errstate(all="ignore"):
        fluid = create_fluid(equation.components, temperature, equation.values)
        _, covolume, theta = equation.rule.mix(fluid, list(x))
        reduced_pressure = np.where(covolume > 0, covolume, np.nan) * pressure / (R * temperature)
        packing = find_packings(theta, reduced_pressure, is_liquid)
        compressibility = reduced_pressure / packing
        gibbs = compute_helmholtz(1.0, packing, theta) + compressibility - 1 - np.log(compressibility)
        return Phase(equation, x, temperature, packing / covolume, compressibility, gibbs)


def _differentiate(phase: Phase, temperature: NDArray[Any], x: NDArray[Any]) -> Array:
    """Return the derivative of the molar Helmholtz energy along the complex step in `temperature` or `x`."""
    components, rule, values = phase.equation
    with np.errstate(all="ignore"):
        helmholtz = compute_helmholtz(
            *rule.mix(create_fluid(components, temperature, values), list(x * phase.density))
        )
    return np.imag(helmholtz) / (_COMPLEX_STEP * phase.density)


def compute_ln_fugacity_coefficients(phase: Phase) -> Array:
    """Return ln phi, with one row for each component."""
    potentials = []
    for index in range(len(phase.composition)):
        x = phase.composition.astype(complex)
        x[index] += 1j * _COMPLEX_STEP
        potentials.append(_differentiate(phase, phase.temperature, x))
    return np.array(potentials) - np.log(phase.compressibility)


def compute_residual_enthalpy(phase: Phase) -> Array:
    """Return the enthalpy minus that of the ideal gas, in J/mol."""
    derivative = _differentiate(phase, phase.temperature * (1 + 1j * _COMPLEX_STEP), phase.composition)
    return R * phase.temperature * (phase.compressibility - 1 - derivative)


def compute_split_distances(equation: Equation, x: Array, temperature: Array, pressure: Array) -> Array:
    """Return the lowest tangent-plane distance over R T of a grid of liquids from each liquid of the matrix `x`.

    It is negative if the liquid splits (Michelsen, Fluid Phase Equilib. 9 (1982) 1).
    """
    count = len(x)
    grid = np.array([(*ratios, 1.0) for ratios in product(_TRIAL_RATIOS[count], repeat=count - 1)]).T
    is_present = x[:, :, None] > 0
    trials = grid[:, None, :] * is_present
    trials /= trials.sum(axis=0)
    potentials = compute_ln_fugacity_coefficients(solve_phase(equation, x, temperature, pressure, True))
    gibbs = solve_phase(equation, trials, temperature[:, None], pressure[:, None], True).gibbs
    ratios = np.divide(trials, x[:, :, None], out=np.ones_like(trials), where=is_present)
    distances = gibbs + (trials * (np.log(ratios) - potentials[:, :, None])).sum(axis=0)
    return np.fmin.reduce(distances, axis=1)
