"""The Gibbs energy of one phase: the only interface through which other code evaluates a `PhaseRecord`.

The general path is the sublattice kernel. Substitutional solutions and line compounds have fast paths behind the
same functions. The sublattice and magnetic kernels are called by address, and compiled only if a system needs them.
Energies are in J per mole of atoms, and temperatures in K.
"""

import math
from typing import NamedTuple

from gaopt._alloys.phases.records import (
    AT_COMPOSITION,
    AT_FRACTIONS,
    AT_SLOPE,
    BOTH,
    FORMATION_ENTHALPY,
    FORMATION_ENTROPY,
    GIBBS,
    IDEAL,
    MAGNETIC,
    NEARBY,
    A,
    B,
    PhaseRecord,
    call_magnetic,
    call_model,
    call_sublattice,
)
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.roots import Bracket, is_bounded, narrow_bracket, safeguard_step
from gaopt._thermo.stability import PhaseState, Tangent, evaluate_tangent

#: Compositions are kept this far from 0 and 1, where a chemical potential is infinite.
_MIN_FRACTION = 1e-12
#: The compositions at which a solution is scanned for minima.
_GRID = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
_GRID_LOGITS = tuple(math.log(x / (1 - x)) for x in _GRID)


class _Sample(NamedTuple):
    """The result of `_compute_slope_residual` at `logit` = ln(x / (1 - x))."""

    logit: float
    residual: float


@compiled
def _evaluate_end_member(phase: PhaseRecord, component: int, temperature: float) -> tuple[float, float]:
    """Return G and H of the piecewise series in row `component` of `phase`."""
    range_index = 0
    while temperature >= phase.range_ends[component, range_index]:
        range_index += 1
    enthalpy = -phase.t_log_t[component, range_index] * temperature
    gibbs = -enthalpy * math.log(temperature) if enthalpy else 0.0
    for i in range(phase.power_counts[component, range_index]):
        power = phase.powers[component, range_index, i]
        term = phase.coefficients[component, range_index, i] * temperature**power
        gibbs, enthalpy = gibbs + term, enthalpy + (1 - power) * term
    return gibbs, enthalpy


@compiled
def _compute_reference(phase: PhaseRecord, temperature: float) -> Tangent:
    """Return the line through the two end members of a solution."""
    gibbs_a, enthalpy_a = _evaluate_end_member(phase, A, temperature)
    gibbs_b, enthalpy_b = _evaluate_end_member(phase, B, temperature)
    return Tangent(gibbs_a, gibbs_b, enthalpy_a, enthalpy_b)


@compiled
def _evaluate_compound(phase: PhaseRecord, temperature: float) -> PhaseState:
    gibbs, enthalpy = _evaluate_end_member(phase, A, temperature)
    delta_h, delta_s = phase.values[FORMATION_ENTHALPY], phase.values[FORMATION_ENTROPY]
    return PhaseState(phase.x, gibbs + delta_h - temperature * delta_s, enthalpy + delta_h)


@compiled
def compute_excess(phase: PhaseRecord, x: float, temperature: float, property_flags: int) -> Tangent:
    """Return a solution's partial quantities without ideal mixing.

    They are relative to the phase's end members, or for a sublattice phase to the pure liquids.
    """
    if phase.table:
        x, rt = min(max(x, _MIN_FRACTION), 1 - _MIN_FRACTION), R * temperature
        total = call_sublattice(phase.kernel, phase, AT_COMPOSITION, temperature, 0.0, x, x, 0).tangent
        return Tangent(total.mu_a - rt * math.log(1 - x), total.mu_b - rt * math.log(x), total.h_a, total.h_b)
    model = call_model(phase.kernel, phase.values, x, temperature, property_flags)
    if not phase.magnetic_kernel:
        return model
    magnetic = call_magnetic(phase.magnetic_kernel, phase, x, temperature)
    return Tangent(
        model.mu_a + magnetic.mu_a, model.mu_b + magnetic.mu_b, model.h_a + magnetic.h_a, model.h_b + magnetic.h_b
    )


@compiled
def _add_mixing(phase: PhaseRecord, reference: Tangent, x: float, temperature: float) -> Tangent:
    """Return `reference` plus the ideal and excess partial quantities at `x`."""
    x = min(max(x, _MIN_FRACTION), 1 - _MIN_FRACTION)
    excess, rt = compute_excess(phase, x, temperature, BOTH), R * temperature
    return Tangent(
        reference.mu_a + excess.mu_a + rt * math.log(1 - x),
        reference.mu_b + excess.mu_b + rt * math.log(x),
        reference.h_a + excess.h_a,
        reference.h_b + excess.h_b,
    )


@compiled
def compute_tangent(phase: PhaseRecord, x: float, temperature: float) -> Tangent:
    """Return a solution's chemical potentials and partial enthalpies at `x`."""
    return _add_mixing(phase, _compute_reference(phase, temperature), x, temperature)


@compiled
def compute_nearby_tangent(phase: PhaseRecord, x: float, temperature: float) -> Tangent:
    """Return a sublattice phase's tangent at the local minimum that continues `phase.fractions` to `x`."""
    return call_sublattice(phase.kernel, phase, NEARBY, temperature, 0.0, x, x, 0).tangent


@compiled
def tabulate_gibbs(phase: PhaseRecord, xs: Array, temperature: float, out: Array) -> None:
    """Write a solution's Gibbs energy at each of `xs` to `out`."""
    reference = _compute_reference(phase, temperature)
    for i in range(len(xs)):
        out[i] = evaluate_tangent(_add_mixing(phase, reference, xs[i], temperature), xs[i]).gibbs


@compiled
def evaluate_site_fractions(
    phase: PhaseRecord, fractions: Array, temperature: float, term_flags: int
) -> PhaseState:
    """Return the state at the site `fractions`, which for a substitutional solution are 1 - x and x."""
    if phase.table:
        for i in range(min(len(fractions), len(phase.fractions))):
            phase.fractions[i] = fractions[i]
        return call_sublattice(phase.kernel, phase, AT_FRACTIONS, temperature, 0.0, 0.0, 1.0, term_flags).state
    if not math.isnan(phase.x):
        return _evaluate_compound(phase, temperature)
    x = fractions[B]
    excess = call_model(phase.kernel, phase.values, x, temperature, BOTH)
    magnetic = Tangent(0.0, 0.0, 0.0, 0.0)
    if phase.magnetic_kernel and term_flags & MAGNETIC:
        magnetic = call_magnetic(phase.magnetic_kernel, phase, x, temperature)
    gibbs = enthalpy = 0.0
    for term in (_compute_reference(phase, temperature), excess, magnetic):
        state = evaluate_tangent(term, x)
        gibbs, enthalpy = gibbs + state.gibbs, enthalpy + state.enthalpy
    if term_flags & IDEAL and 0 < x < 1:
        gibbs += R * temperature * (x * math.log(x) + (1 - x) * math.log(1 - x))
    return PhaseState(x, gibbs, enthalpy)


@compiled
def _compute_slope_residual(phase: PhaseRecord, offset: float, x: float, logit: float, temperature: float) -> float:
    """Return (dG/dx - slope) / RT. `offset` is the slope of the end members' line minus that slope."""
    excess = compute_excess(phase, x, temperature, GIBBS)
    return logit + (offset + excess.mu_b - excess.mu_a) / (R * temperature)


@compiled
def _find_stationary_composition(
    phase: PhaseRecord, offset: float, temperature: float, lower: _Sample, upper: _Sample
) -> float:
    """Return the x at which the slope residual vanishes, by a safeguarded secant method in the logit.

    One of the samples `lower` and `upper` may lie at infinity.
    """
    bracket = Bracket(lower.logit, upper.logit)
    logit, residual = upper if lower.logit == -math.inf else lower
    derivative = (upper.residual - lower.residual) / (upper.logit - lower.logit) if is_bounded(bracket) else 1.0
    for iteration in range(100):
        step = -residual / derivative
        if iteration and abs(step) < 1e-6:
            return 1 / (1 + math.exp(-logit - step))
        is_stalled = iteration % 8 == 7
        if is_bounded(bracket):
            step = safeguard_step(bracket, logit, step, is_stalled)
        elif is_stalled or not bracket.lower < logit + step < bracket.upper:
            step = -math.copysign(1 + abs(residual), residual)
        if not bracket.upper - bracket.lower > 1e-12:
            break
        logit += step
        previous_residual = residual
        residual = _compute_slope_residual(phase, offset, 1 / (1 + math.exp(-logit)), logit, temperature)
        if residual == 0.0:
            break
        bracket = narrow_bracket(bracket, logit, residual)
        derivative = (residual - previous_residual) / step
    return 1 / (1 + math.exp(-logit))


@compiled
def minimize_grand_potential(
    phase: PhaseRecord, slope: float, temperature: float, x_min: float, x_max: float
) -> PhaseState:
    """Return the state that minimizes G - `slope` x for x from `x_min` to `x_max`.

    A sublattice phase also leaves that state's `order` and `fractions` in its record.
    """
    if phase.table:
        return call_sublattice(phase.kernel, phase, AT_SLOPE, temperature, slope, x_min, x_max, 0).state
    if not math.isnan(phase.x):
        return _evaluate_compound(phase, temperature)

    reference = _compute_reference(phase, temperature)
    offset = reference.mu_b - reference.mu_a - slope
    best = PhaseState(0.5, math.nan, math.nan)
    previous = _Sample(-math.inf, -1.0)
    # The samples are x_min, the grid, x_max, and a positive sentinel at x_max. A change of the residual from
    # negative to positive brackets a minimum; with the first sample or the sentinel, that minimum is at a limit.
    for i in range(-1, len(_GRID) + 2):
        if 0 <= i < len(_GRID):
            x, logit = _GRID[i], _GRID_LOGITS[i]
            if not x_min < x < x_max:
                continue
        else:
            x = x_min if i < 0 else x_max
            if x <= 0.0 or (i == len(_GRID) and x >= 1.0):
                continue
            logit = math.log(x / (1 - x)) if x < 1.0 else math.inf
        residual = 1.0 if i > len(_GRID) else _compute_slope_residual(phase, offset, x, logit, temperature)
        current = _Sample(logit, residual)
        if previous.residual < 0 <= residual:
            if i >= 0 and logit > previous.logit:
                x = _find_stationary_composition(phase, offset, temperature, previous, current)
            state = evaluate_tangent(_add_mixing(phase, reference, x, temperature), x)
            if not state.gibbs - slope * x >= best.gibbs - slope * best.x:
                best = state
        previous = current
    return best
