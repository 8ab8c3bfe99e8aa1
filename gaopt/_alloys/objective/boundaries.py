"""Kernels for the distance of a measured point from a phase boundary, from its extremum, or from a phase field.

Each residual linearizes a tangent-plane distance (TPD, the negative driving force) at the measured point, so it
needs no iteration in T. Energies are in J/mol and temperatures in K.
"""

import math
from typing import NamedTuple

from gaopt._alloys.equilibrium.equilibria import TYPICAL_ENTROPY, compute_state, minimize_tangent_distance
from gaopt._alloys.phases.energy import compute_nearby_tangent, compute_tangent, minimize_grand_potential
from gaopt._alloys.phases.records import PHASE, PhaseRecord
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, view_records
from gaopt._thermo.stability import (
    PhaseState,
    Tangent,
    compute_slope,
    compute_stability_violation,
    compute_tangent_distance,
    differentiate_tangent_distance,
    evaluate_tangent,
)

#: The values of `PointRow.form`: the distance to the curve, the liquidus temperature, or the driving force itself.
DISTANCE, LIQUIDUS, DRIVING_FORCE = 0, 1, 2
#: J/(mol K). Lower bounds on |dTPD/dT|: on freezing, and in any other transformation.
_MIN_FREEZING_ENTROPY, _MIN_ENTROPY = 2.0, 0.05
#: J/mol. A lower bound on the difference in d2G/dx2 between two phases at a congruent point.
_MIN_CURVATURE = 200.0
#: The grid on which the other side of a gap is bracketed: logits of a fraction of the phase's composition range.
_MAX_LOGIT = 27.0
_GRID = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
_LOGITS = (-_MAX_LOGIT, *(math.log(y / (1 - y)) for y in _GRID), _MAX_LOGIT)


class PointRow(Record):
    """A measured point (`x`, `temperature`) of `phase` in equilibrium with `other`."""

    index: int
    form: int
    phase: int
    other: int
    #: Whether the residual is a difference in x, not in T.
    fits_composition: int
    x: float
    #: The measured composition of `other`, or NaN.
    other_x: float
    temperature: float
    weight: float
    #: The error in x that has the same weight as an error of 1 K.
    x_per_kelvin: float
    #: The compositions to which `other` is restricted.
    other_x_min: float
    other_x_max: float


_POINT_ROW = PointRow.dtype


class Linearization(NamedTuple):
    """A function that is 0 on a phase boundary, and its partial derivatives with respect to T and x."""

    value: float
    d_dt: float
    d_dx: float


class _Curvature(NamedTuple):
    """d2G/dx2 and d2H/dx2."""

    gibbs: float
    enthalpy: float


class _ReducedDistance(NamedTuple):
    """D = TPD / `delta_x`^2 of a phase at x + `delta_x` from its own tangent at x, and the derivatives of D."""

    value: float
    d_dt: float
    d_ddelta: float
    delta_x: float


class _ExtremumEstimate(NamedTuple):
    """A function that is 0 at the temperature of an extremum, its derivative, and the extremum's offset in x."""

    value: float
    d_dt: float
    delta_x: float


@compiled
def _apply_floor(value: float, floor: float) -> float:
    """Return a smooth max(|`value`|, `floor`), which is within 0.04% of |`value`| at five times `floor`."""
    return math.sqrt(math.hypot(value * value, floor * floor))


@compiled
def compute_temperature_shift(value: float, d_dt: float) -> float:
    """Return the change in T at which a function with this `value` and derivative `d_dt` is 0, to first order."""
    return -value / math.copysign(_apply_floor(d_dt, _MIN_ENTROPY), d_dt)


@compiled
def _compute_step_scale(phase: PhaseRecord, x: float) -> float:
    """Return a scale for finite differences in `x` that vanishes at the limits of the phase's range."""
    return (x - phase.x_min) * (phase.x_max - x) / (phase.x_max - phase.x_min)


@compiled
def _compute_secant_curvature(start: Tangent, end: Tangent, step: float) -> _Curvature:
    """Return the finite-difference curvature between two tangents of one phase that are `step` apart in x."""
    gibbs = (end.mu_b - end.mu_a - start.mu_b + start.mu_a) / step
    return _Curvature(gibbs, (end.h_b - end.h_a - start.h_b + start.h_a) / step)


@compiled
def _compute_curvature(phase: PhaseRecord, tangent: Tangent, x: float, temperature: float) -> float:
    """Return d2G/dx2 by a forward difference from `tangent`, the tangent at `x`."""
    step = 1e-4 * _compute_step_scale(phase, x)
    return _compute_secant_curvature(tangent, compute_tangent(phase, x + step, temperature), step).gibbs


@compiled
def _compute_effective_distance(boundary: Linearization, row: PointRow) -> float:
    """Return the distance in K to the linearized `boundary`, by effective variance (Orear, Am. J. Phys. 50, 912).

    The sign is that of the change in T, or with `row.fits_composition` of the change in x.
    """
    gradient_norm = _apply_floor(math.hypot(boundary.d_dt, boundary.d_dx * row.x_per_kelvin), _MIN_ENTROPY)
    return -boundary.value / math.copysign(gradient_norm, boundary.d_dx if row.fits_composition else boundary.d_dt)


@compiled
def _compute_boundary_distance(phase: PhaseRecord, tangent: Tangent, row: PointRow, other: PhaseState) -> float:
    """Return the distance in K from `row` to the boundary, possibly vertical, of `phase` with the state `other`.

    `tangent` must be the latest evaluation of `phase`, as a sublattice phase continues from its site fractions.
    """
    dtpd_dx = 0.0
    if row.x_per_kelvin:  # By the Gibbs-Duhem equation, dTPD/dx = (x - x_other) d2G/dx2.
        if phase.table:
            step = 1e-4 * _compute_step_scale(phase, row.x)
            displaced = compute_nearby_tangent(phase, row.x + step, row.temperature)
            curvature = _compute_secant_curvature(tangent, displaced, step).gibbs
        else:
            curvature = _compute_curvature(phase, tangent, row.x, row.temperature)
        dtpd_dx = (row.x - other.x) * curvature
    dtpd_dt = differentiate_tangent_distance(other, tangent, row.temperature)
    return _compute_effective_distance(
        Linearization(compute_tangent_distance(other, tangent), dtpd_dt, dtpd_dx), row
    )


@compiled
def _compute_reduced_distance(
    phase: PhaseRecord, tangent: Tangent, x: float, logit: float, temperature: float
) -> _ReducedDistance:
    delta_x = phase.x_min + (phase.x_max - phase.x_min) / (1 + math.exp(-logit)) - x
    min_delta_x = 1e-2 * _compute_step_scale(phase, x)  # Below this, rounding errors dominate the quotient.
    delta_x = math.copysign(max(abs(delta_x), min_delta_x), delta_x)
    trial = compute_tangent(phase, x + delta_x, temperature)
    state = evaluate_tangent(trial, x + delta_x)
    tpd = compute_tangent_distance(state, tangent)
    dtpd_dt = differentiate_tangent_distance(state, tangent, temperature)
    dtpd_dx = trial.mu_b - trial.mu_a - tangent.mu_b + tangent.mu_a
    square = delta_x**2
    return _ReducedDistance(tpd / square, dtpd_dt / square, (dtpd_dx - 2 * tpd / delta_x) / square, delta_x)


@compiled
def linearize_binodal(
    phase: PhaseRecord, tangent: Tangent, x: float, temperature: float, other_x: float
) -> Linearization:
    """Return the minimum of `_ReducedDistance`: the global one, or the one nearest `other_x` unless that is NaN.

    The TPD itself is 0 at `x` whether or not there is a gap. The minimum of D is negative inside a miscibility gap,
    0 on the binodal and positive outside. It is smooth through the critical point, and exists without a gap.
    """
    start = math.log((other_x - phase.x_min) / (phase.x_max - other_x))
    best = _ReducedDistance(math.inf, 0.0, 0.0, 1.0)
    previous_logit, previous_gradient = 0.0, 0.0
    for i in range(len(_LOGITS)):
        logit = _LOGITS[i]
        if not math.isnan(start):  # Step downhill from the measured composition, in growing steps.
            offset = 0.02 * (3.0**i - 1)
            logit = min(max(start + (offset if previous_gradient < 0 else -offset), -_MAX_LOGIT), _MAX_LOGIT)
        trial = _compute_reduced_distance(phase, tangent, x, logit, temperature)
        gradient = trial.d_ddelta
        is_bracketed = i > 0 and (
            previous_gradient < 0 <= gradient if logit > previous_logit else gradient < 0 <= previous_gradient
        )
        if is_bracketed:  # Regula falsi, in the Illinois variant (Dowell and Jarratt, BIT 11 (1971) 168).
            a, b, gradient_a, gradient_b = previous_logit, logit, previous_gradient, gradient
            for _ in range(40):
                step = gradient_b * (a - b) / (gradient_b - gradient_a)
                trial = _compute_reduced_distance(phase, tangent, x, b + step, temperature)
                if not abs(step) > 1e-7:
                    break
                if (trial.d_ddelta < 0) != (gradient_b < 0):
                    a, gradient_a = b, gradient_b
                else:
                    gradient_a *= 0.5
                b, gradient_b = b + step, trial.d_ddelta
        if not trial.value >= best.value:
            best = trial
        if is_bracketed and not math.isnan(start):
            break
        previous_logit, previous_gradient = logit, gradient
    curvature = _compute_curvature(phase, tangent, x, temperature)
    return Linearization(best.value, best.d_dt, (2 * best.value - curvature) / best.delta_x)


@compiled
def _compute_vertex_change(slope: float, delta_x: float) -> float:
    """Return the change of a parabola from a point with `slope` to its vertex. `delta_x` saturates at 0.1."""
    return 0.05 * slope * math.tanh(delta_x / 0.1)


@compiled
def _estimate_congruent_point(
    phase: PhaseRecord, other: PhaseRecord, x: float, temperature: float
) -> _ExtremumEstimate:
    """Return G(`other`) - G(`phase`) at the composition near `x` at which that difference is stationary."""
    state = compute_state(phase, x, temperature)
    horizontal = Tangent(state.gibbs, state.gibbs, state.enthalpy, state.enthalpy)
    other_state = compute_state(other, x, temperature)
    difference = compute_tangent_distance(other_state, horizontal)
    d_dt = differentiate_tangent_distance(other_state, horizontal, temperature)
    if not (math.isnan(phase.x) and math.isnan(other.x) and 0 < x < 1):
        return _ExtremumEstimate(difference, d_dt, 0.0)
    first, second = compute_tangent(phase, x, temperature), compute_tangent(other, x, temperature)
    slope = second.mu_b - second.mu_a - first.mu_b + first.mu_a
    curvature = _compute_curvature(other, second, x, temperature) - _compute_curvature(phase, first, x, temperature)
    delta_x = -slope / math.copysign(_apply_floor(curvature, _MIN_CURVATURE), curvature)
    return _ExtremumEstimate(difference + _compute_vertex_change(slope, delta_x), d_dt, delta_x)


@compiled
def _compute_central_curvature(phase: PhaseRecord, x: float, temperature: float) -> _Curvature:
    half_step = 1e-3 * _compute_step_scale(phase, x)
    start = compute_tangent(phase, x - half_step, temperature)
    end = compute_tangent(phase, x - half_step + 2 * half_step, temperature)
    return _compute_secant_curvature(start, end, 2 * half_step)


@compiled
def _estimate_critical_point(phase: PhaseRecord, x: float, temperature: float) -> _ExtremumEstimate:
    """Return the minimum of d2G/dx2 near `x`, from a parabola through three points."""
    step = 0.02 * _compute_step_scale(phase, x)
    left = _compute_central_curvature(phase, x - step, temperature).gibbs
    right = _compute_central_curvature(phase, x + step, temperature).gibbs
    center = _compute_central_curvature(phase, x, temperature)
    third_derivative, fourth_derivative = (right - left) / (2 * step), (right - 2 * center.gibbs + left) / step**2
    # Ideal mixing contributes 32 RT or more to the fourth derivative.
    delta_x = -third_derivative / _apply_floor(max(fourth_derivative, 0.0), 4 * R * temperature)
    minimum = center.gibbs + _compute_vertex_change(third_derivative, delta_x)
    return _ExtremumEstimate(minimum, (center.gibbs - center.enthalpy) / temperature, delta_x)


@compiled
def _find_incipient_state(other: PhaseRecord, tangent: Tangent, row: PointRow) -> tuple[PhaseState, float]:
    """Return the state of `other` with the minimum TPD in the row's range, and a stability violation in J/mol.

    The violation is how far `other` lies, outside that range, below both that state and `tangent`.
    """
    unrestricted = minimize_tangent_distance(other, tangent, row.temperature)
    x_min, x_max = row.other_x_min, row.other_x_max
    if not (unrestricted.x < x_min or unrestricted.x > x_max) or (x_min <= 0.0 and x_max >= 1.0):
        return unrestricted, 0.0
    state = minimize_grand_potential(other, compute_slope(tangent), row.temperature, x_min, x_max)
    return state, compute_stability_violation(
        unrestricted, tangent, min(compute_tangent_distance(state, tangent), 0.0)
    )


def evaluate_two_phase_points(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _POINT_ROW)
    for i in range(row_count):
        row = rows[i]
        phase, other = phases[row.phase], phases[row.other]
        tangent = compute_tangent(phase, row.x, row.temperature)
        if row.form == DRIVING_FORCE and not math.isnan(row.other_x):
            state, violation = compute_state(other, row.other_x, row.temperature), 0.0
        else:
            state, violation = _find_incipient_state(other, tangent, row)
        driving_force = -compute_tangent_distance(state, tangent)
        if row.form == DRIVING_FORCE:
            residual = driving_force / TYPICAL_ENTROPY
        elif row.form == LIQUIDUS:
            # A solid that would form on heating has a negative entropy of fusion, which is clipped to the floor.
            entropy = max(differentiate_tangent_distance(state, tangent, row.temperature), 0.0)
            residual = driving_force / _apply_floor(entropy, _MIN_FREEZING_ENTROPY)
        else:
            residual = _compute_boundary_distance(phase, tangent, row, state)
        if violation:
            residual = math.copysign(math.hypot(residual, violation / TYPICAL_ENTROPY), residual)
        residuals[row.index] = residual * row.weight


def evaluate_binodal_points(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _POINT_ROW)
    for i in range(row_count):
        row = rows[i]
        tangent = compute_tangent(phases[row.phase], row.x, row.temperature)
        binodal = linearize_binodal(phases[row.phase], tangent, row.x, row.temperature, row.other_x)
        residuals[row.index] = _compute_effective_distance(binodal, row) * row.weight


def evaluate_single_phase_points(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    """Write 0 for a point inside its phase's field, else the norm of its distances to the boundaries it crosses."""
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _POINT_ROW)
    for i in range(row_count):
        row = rows[i]
        phase, sum_of_squares = phases[row.phase], 0.0
        tangent = compute_tangent(phase, row.x, row.temperature)
        for other in range(phase_count):
            state = minimize_tangent_distance(phases[other], tangent, row.temperature)
            if not compute_tangent_distance(state, tangent) < -1e-7:
                continue
            if other == row.phase:
                binodal = linearize_binodal(phase, tangent, row.x, row.temperature, row.other_x)
                sum_of_squares += _compute_effective_distance(binodal, row) ** 2
            else:
                latest_tangent = compute_tangent(phase, row.x, row.temperature)
                sum_of_squares += _compute_boundary_distance(phase, latest_tangent, row, state) ** 2
        residuals[row.index] = math.sqrt(sum_of_squares) * row.weight


def evaluate_extrema(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _POINT_ROW)
    for i in range(row_count):
        row = rows[i]
        if row.phase == row.other:
            extremum = _estimate_critical_point(phases[row.phase], row.x, row.temperature)
        else:
            extremum = _estimate_congruent_point(phases[row.phase], phases[row.other], row.x, row.temperature)
        if row.fits_composition:
            residual = extremum.delta_x
        elif row.form == DRIVING_FORCE:
            residual = -extremum.value / TYPICAL_ENTROPY
        else:
            residual = compute_temperature_shift(extremum.value, extremum.d_dt)
        residuals[row.index] = residual * row.weight
