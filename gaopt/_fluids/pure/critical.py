"""The vapour-liquid critical point of PC-SAFT, where the minimum of dP/d(eta) along an isotherm is 0."""

import math
from typing import NamedTuple

from gaopt._fluids.pure.pc_saft import Molecule
from gaopt._fluids.pure.states import States, update_isotherms, update_properties
from gaopt._jit.compiler import compiled

_MAX_ITERATIONS = 60
#: The relative spacing of the finite-difference stencil in eta, and in T.
_ETA_SPACING, _TEMPERATURE_SPACING = 2e-3, 1e-7
_STENCIL_SIZE = 4
_MAX_ETA_STEP, _MAX_TEMPERATURE_STEP = 0.3, 0.2
_TOLERANCE = 1e-7


class CriticalState(NamedTuple):
    """Just below the critical point, the phases have eta (1 +/- amplitude sqrt(1 - T / temperature))."""

    temperature: float
    eta: float
    amplitude: float


class _Slope(NamedTuple):
    """dP/d(eta), and its first two derivatives by the relative change of eta."""

    value: float
    gradient: float
    curvature: float


@compiled
def find_critical_state(molecule: Molecule, states: States) -> CriticalState:
    """Return the critical point by Newton's method with limited steps, or NaN. It overwrites `states`."""
    temperature, eta = _estimate_critical_point(molecule)
    for _ in range(_MAX_ITERATIONS):
        for i in range(_STENCIL_SIZE):
            states.eta[i] = states.eta[_STENCIL_SIZE + i] = eta * (1 + (i - 1.5) * _ETA_SPACING)
            states.temperature[i] = temperature
            states.temperature[_STENCIL_SIZE + i] = temperature * (1 + _TEMPERATURE_SPACING)
        update_isotherms(molecule, states, 2 * _STENCIL_SIZE)
        update_properties(molecule, states)
        slope, warmer = _interpolate_slope(states, 0), _interpolate_slope(states, _STENCIL_SIZE)
        value_by_temperature = (warmer.value - slope.value) / _TEMPERATURE_SPACING
        gradient_by_temperature = (warmer.gradient - slope.gradient) / _TEMPERATURE_SPACING

        # The step in T is that of the minimum along the isotherm. Where the slope is concave, eta moves downhill.
        curvature = max(slope.curvature, abs(slope.gradient) / _MAX_ETA_STEP)
        minimum = slope.value - 0.5 * slope.gradient**2 / curvature
        temperature_step = _limit_step(-minimum / abs(value_by_temperature), _MAX_TEMPERATURE_STEP)
        gradient = slope.gradient + gradient_by_temperature * temperature_step
        eta_step = _limit_step(-gradient / curvature, _MAX_ETA_STEP)
        temperature, eta = temperature * (1 + temperature_step), eta * (1 + eta_step)
        if abs(temperature_step) + abs(eta_step) < _TOLERANCE:
            return CriticalState(temperature, eta, math.sqrt(6 * value_by_temperature / curvature))
    return CriticalState(math.nan, math.nan, math.nan)


def _estimate_critical_point(molecule: Molecule) -> tuple[float, float]:
    """Return T and eta from a rough correlation for chains, and from the onset of a network of four-site bonds."""
    root = math.sqrt(molecule.m)
    temperature = molecule.epsilon_k * 4.3 * root / (root + 2.3)
    if molecule.site_pair_count > 1 and molecule.kappa_ab > 0:
        temperature = max(temperature, molecule.epsilon_k_ab / math.log(3 + 8 * molecule.m / molecule.kappa_ab))
    return temperature, 0.17 / (1 + 0.3 * root)


def _interpolate_slope(states: States, start: int) -> _Slope:
    """Return the cubic through the four states from `start`, at their midpoint."""
    outer_left, left = states.slope[start], states.slope[start + 1]
    right, outer_right = states.slope[start + 2], states.slope[start + 3]
    return _Slope(
        (9 * (left + right) - (outer_left + outer_right)) / 16,
        (27 * (right - left) - (outer_right - outer_left)) / (24 * _ETA_SPACING),
        ((outer_left + outer_right) - (left + right)) / (2 * _ETA_SPACING**2),
    )


def _limit_step(step: float, limit: float) -> float:
    return min(max(step, -limit), limit)
