"""Second virial coefficients by the correlation of Tsonopoulos, AIChE J. 20 (1974) 263."""

import math
from typing import NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import ATMOSPHERE, R
from gaopt._fluids.components import DEBYE, Component, require_constant

#: B is a sum of terms in these powers of 1 / T.
VIRIAL_POWERS = (0, 1, 2, 3, 6, 8)
#: Their coefficients in B Pc / (R Tc) for a simple fluid, and the factors of the acentric factor.
_SIMPLE_TERMS = np.array([0.1445, -0.330, -0.1385, -0.0121, 0.0, -0.000607])
_ACENTRIC_TERMS = np.array([0.0637, 0.0, 0.331, -0.423, 0.0, -0.008])
_METHANOL = "67-56-1"
#: About the reduced dipole moment of acetonitrile. The eighth power in the polar term is not extrapolated beyond.
_MAX_REDUCED_DIPOLE = 250.0
_REQUIRED_CONSTANTS = ("critical_temperature", "critical_pressure", "acentric_factor")


class _PolarTerms(NamedTuple):
    """The polar part of B Pc / (R Tc), which is a / Tr^6 - b / Tr^8."""

    a: float = 0.0
    b: float = 0.0


class _CriticalPoint(NamedTuple):
    temperature: float
    pressure: float
    volume: float
    acentric_factor: float


def has_virial_constants(component: Component) -> bool:
    return all(getattr(component, name) is not None for name in _REQUIRED_CONSTANTS)


def compute_virial_coefficients(first: Component, second: Component) -> Array:
    """Return the coefficient of each of `VIRIAL_POWERS` in B (m³/mol) of a pair, or of one component given twice.

    The combining rules are those of Tsonopoulos, with k12 from the critical volumes (Tarakad and Danner, 1977).
    """
    points = _get_critical_point(first), _get_critical_point(second)
    temperatures, pressures, volumes, omegas = np.transpose(points)
    mean_volume = np.cbrt(volumes).mean() ** 3
    temperature = math.sqrt(temperatures.prod() * volumes.prod()) / mean_volume
    pressure = temperature * (pressures * volumes / temperatures).mean() / mean_volume
    terms = _SIMPLE_TERMS + omegas.mean() * _ACENTRIC_TERMS
    # A polar molecule interacts with a nonpolar one as if both were nonpolar.
    if first.family and second.family:
        a, b = np.mean([_compute_polar_terms(first), _compute_polar_terms(second)], axis=0)
        terms[VIRIAL_POWERS.index(6)] += a
        terms[VIRIAL_POWERS.index(8)] -= b
    return R * temperature / pressure * terms * temperature ** np.array(VIRIAL_POWERS)


def estimate_liquid_volume(component: Component) -> float:
    """Return the liquid volume in m³/mol: the given one, or by Rackett's equation at 0.7 Tc, or else 0."""
    if component.volume or not has_virial_constants(component):
        return component.volume or 0.0
    point = _get_critical_point(component)
    ideal_volume = R * point.temperature / point.pressure
    return ideal_volume * (point.volume / ideal_volume) ** (1 + 0.3 ** (2 / 7))


def _get_critical_point(component: Component) -> _CriticalPoint:
    temperature, pressure, omega = (
        require_constant(component, name, "a virial vapour") for name in _REQUIRED_CONSTANTS
    )
    # The default is Pitzer's critical compressibility factor.
    volume = component.critical_volume or (0.291 - 0.08 * min(omega, 1.5)) * R * temperature / pressure
    return _CriticalPoint(temperature, pressure, volume, omega)


def _compute_polar_terms(component: Component) -> _PolarTerms:
    """Return a and b by family: Poling, Prausnitz and O'Connell, The Properties of Gases and Liquids, 5th ed."""
    if component.family == "water":
        return _PolarTerms(-0.0109)
    if component.cas == _METHANOL:
        return _PolarTerms(0.0878, 0.0525)
    if not (component.family and component.dipole_moment):
        return _PolarTerms()
    point = _get_critical_point(component)
    dipole = 1e5 * (component.dipole_moment / DEBYE) ** 2 * point.pressure / ATMOSPHERE / point.temperature**2
    dipole = min(dipole, _MAX_REDUCED_DIPOLE)
    if component.family == "alcohol":
        return _PolarTerms(0.0878, 0.00908 + 0.0006957 * dipole)
    if component.family in ("halide", "sulfide"):
        return _PolarTerms(-2.188e-11 * dipole**4 - 7.831e-21 * dipole**8)
    return _PolarTerms(-2.14e-4 * dipole - 4.308e-21 * dipole**8)
