"""The density of a fluid of fixed composition at a given pressure, and the saturation of a pure fluid.

The variables are dimensionless: the packing fraction b / v, theta = a / (b R T) and the pressure B = b P / (R T).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.cubic.model import CRITICAL_PACKING, compute_helmholtz
from gaopt._jit.compiler import compiled
from gaopt._jit.roots import Bracket, narrow_bracket, safeguard_step
from gaopt._jit.symbolic import differentiate, log, trace

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-9
_MIN_PRESSURE = 1e-10


class Coexistence(NamedTuple):
    """The packing fractions of a saturated liquid and its vapour."""

    liquid: float
    vapour: float


@trace
def _compute_pressure(packing: Any, theta: Any) -> tuple[Any, Any]:
    """Return B and its derivative with respect to `packing`."""
    pressure = packing + packing**2 * differentiate(compute_helmholtz(1.0, packing, theta), packing)
    return pressure, differentiate(pressure, packing)


@trace
def _compute_step(pressure: Any, theta: Any, liquid: Any, vapour: Any) -> Any:
    """Return Newton's step in ln B towards equal Gibbs energies of the packing fractions `liquid` and `vapour`."""
    difference = (
        log(liquid / vapour) + compute_helmholtz(1.0, liquid, theta) - compute_helmholtz(1.0, vapour, theta)
    )
    return difference / (pressure / vapour - pressure / liquid) - 1.0


@compiled
def find_packing(theta: float, pressure: float, is_liquid: bool) -> float:
    """Return the largest packing fraction at `pressure` if `is_liquid`, and otherwise the smallest.

    The isotherm has one inflection, so Newton's method approaches either outer root monotonically from outside.
    """
    repulsion = pressure + 0.5 * max(theta, 0.0) if is_liquid else pressure
    packing, bracket = repulsion / (1.0 + repulsion), Bracket(0.0, 1.0)
    for _ in range(_MAX_ITERATIONS):
        calculated, derivative = _compute_pressure(packing, theta)
        step = (pressure - calculated) / derivative
        if not abs(step) >= _TOLERANCE * packing:
            return packing + step
        bracket = narrow_bracket(bracket, packing, calculated - pressure)
        packing += safeguard_step(bracket, packing, step, derivative <= 0.0)
    return packing


@compiled
def _fill_packings(thetas: Array, pressures: Array, is_liquid: bool, packings: Array) -> None:
    for i in range(len(packings)):
        packings[i] = find_packing(thetas[i], pressures[i], is_liquid)


def find_packings(theta: Array, pressure: Array, is_liquid: bool) -> Array:
    """Return the result of `find_packing` for each element of two arrays of one shape."""
    packings = np.empty(np.shape(theta))
    _fill_packings(np.array(theta).ravel(), np.array(pressure).ravel(), is_liquid, packings.reshape(-1))
    return packings


@compiled
def find_coexistence(theta: float) -> Coexistence:
    """Return the saturated phases of a pure fluid below its critical temperature, by Newton's method in ln B."""
    # The critical packing fraction lies between the spinodals, so both phases exist at its pressure.
    pressure = max(_compute_pressure(CRITICAL_PACKING, theta)[0], _MIN_PRESSURE)
    liquid = vapour = CRITICAL_PACKING
    for _ in range(_MAX_ITERATIONS):
        liquid, vapour = find_packing(theta, pressure, True), find_packing(theta, pressure, False)
        step = _compute_step(pressure, theta, liquid, vapour)
        if not abs(step) > _TOLERANCE:
            break
        pressure *= math.exp(step)
    return Coexistence(liquid, vapour)
