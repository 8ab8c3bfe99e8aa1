"""Magnetic ordering: G = RT ln(beta + 1) f(T / Tc), by Hillert and Jarl, in the form of Dinsdale (1991)."""

import math
from dataclasses import dataclass

from gaopt._alloys.phases.piecewise import Piecewise
from gaopt._alloys.phases.records import CRITICAL_SERIES, MAGNETIC_SIGNATURE, MOMENT_SERIES, A, B, PhaseRecord
from gaopt._alloys.phases.series import evaluate_series
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compile_to_address, compiled
from gaopt._thermo.stability import Tangent

#: K. A phase with a lower Tc has no magnetic term.
MIN_CRITICAL_TEMPERATURE = 1e-6
# The terms of f as (power of T / Tc, divisor): below Tc, apart from 1 and the inverse power; and above Tc.
_ORDERED = ((3, 6.0), (9, 135.0), (15, 600.0))
_DISORDERED = ((-5, 10.0), (-15, 315.0), (-25, 1500.0))


@dataclass(frozen=True)
class MagneticStructure:
    """The constants of a lattice in the magnetic model."""

    factor: float  # p, the fraction of the magnetic enthalpy that is absorbed above Tc.
    antiferromagnetic_factor: float  # The divisor of a negative Tc or beta.


def get_magnetic_structure(lattice: str) -> MagneticStructure:
    return MagneticStructure(0.4, -1.0) if lattice == "BCC_A2" else MagneticStructure(0.28, -3.0)


def pack_magnetism(record: PhaseRecord, lattice: str) -> None:
    """Enable the magnetic term in the `record` of a substitutional solution with the structure `lattice`."""
    structure = get_magnetic_structure(lattice)
    record["magnetic_kernel"] = compile_to_address(_compute_magnetic_tangent, MAGNETIC_SIGNATURE)
    record["structure_factor"] = structure.factor
    record["antiferromagnetic_factor"] = structure.antiferromagnetic_factor


def build_magnetic_series(lattice: str, critical_temperature: float, moment: float) -> Piecewise:
    """Return the magnetic Gibbs energy of a pure element, which is a piecewise power series in T."""
    structure = get_magnetic_structure(lattice)
    if critical_temperature < 0:
        critical_temperature /= structure.antiferromagnetic_factor
    if moment < 0:
        moment /= structure.antiferromagnetic_factor
    inverse, ordered, disordered = _compute_weights(structure.factor)
    below = {0: 1.0, -1: inverse} | {power: ordered / divisor for power, divisor in _ORDERED}
    above = {power: disordered / divisor for power, divisor in _DISORDERED}
    scale = R * math.log1p(moment)
    ranges = []
    for terms in (below, above):
        ranges.append({power + 1: scale * value / critical_temperature**power for power, value in terms.items()})
    return Piecewise((critical_temperature, math.inf), tuple(ranges))


def _compute_weights(p: float) -> tuple[float, float, float]:
    """Return the factors in f of the inverse power, of `_ORDERED` and of `_DISORDERED`."""
    norm = 518 / 1125 + 11692 / 15975 * (1 / p - 1)
    return -79 / (140 * p * norm), -474 / 497 * (1 / p - 1) / norm, -1 / norm


@compiled
def evaluate_ordering_function(tau: float, structure_factor: float) -> tuple[float, float, float]:
    """Return f at `tau` = T / Tc, and its first two derivatives with respect to ln(tau)."""
    inverse, ordered, disordered = _compute_weights(structure_factor)
    # In either range, the powers of tau are the odd powers of `base`.
    if tau < 1.0:
        f, slope, curvature = 1 + inverse / tau, -inverse / tau, inverse / tau
        base, weight, terms = tau * tau * tau, ordered, _ORDERED
    else:
        f = slope = curvature = 0.0
        base, weight, terms = 1 / (tau * tau * tau * tau * tau), disordered, _DISORDERED
    numerator = weight * base
    for power, divisor in terms:
        term = numerator / divisor
        f, slope, curvature = f + term, slope + power * term, curvature + power * power * term
        numerator *= base * base
    return f, slope, curvature


@compiled
def _interpolate_property(phase: PhaseRecord, end_values: Array, start: int, x: float) -> tuple[float, float]:
    """Return Tc or beta and its derivative by `x`, from its `end_values` and its series at `start`."""
    excess, excess_slope = evaluate_series(phase.values, start, 1 - 2 * x, 0.0)
    difference = end_values[B] - end_values[A]
    value = end_values[A] + x * difference + x * (1 - x) * excess
    slope = difference + (1 - 2 * x) * excess - 2 * x * (1 - x) * excess_slope
    factor = phase.antiferromagnetic_factor
    return (value / factor, slope / factor) if value < 0 else (value, slope)


def _compute_magnetic_tangent(phase: PhaseRecord, x: float, temperature: float) -> Tangent:
    """Return the magnetic partial Gibbs energies and enthalpies of a substitutional solution."""
    critical, critical_slope = _interpolate_property(phase, phase.critical_temperatures, CRITICAL_SERIES, x)
    beta, beta_slope = _interpolate_property(phase, phase.moments, MOMENT_SERIES, x)
    if critical < MIN_CRITICAL_TEMPERATURE:
        return Tangent(0.0, 0.0, 0.0, 0.0)
    f, f_slope, f_curvature = evaluate_ordering_function(temperature / critical, phase.structure_factor)
    amplitude, amplitude_slope = R * temperature * math.log1p(beta), R * temperature * beta_slope / (1 + beta)
    ln_tau_slope = -critical_slope / critical
    g, g_slope = amplitude * f, amplitude_slope * f + amplitude * f_slope * ln_tau_slope
    h, h_slope = -amplitude * f_slope, -amplitude_slope * f_slope - amplitude * f_curvature * ln_tau_slope
    return Tangent(g - x * g_slope, g + (1 - x) * g_slope, h - x * h_slope, h + (1 - x) * h_slope)
