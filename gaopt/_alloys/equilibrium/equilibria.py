"""Kernels for equilibria between specified phases, stable or not, and the tangent-plane test of a system.

Each equilibrium is the root of a tangent-plane distance (TPD), the negative of a driving force. A TPD exists for
all parameter values, so a residual built on it has a gradient even where the equilibrium does not exist.
Energies are in J/mol and temperatures in K. `phase` is a `PhaseRecord`, or an index into the array `phases`.
"""

import math
from typing import NamedTuple

from gaopt._alloys.phases.energy import compute_tangent, minimize_grand_potential
from gaopt._alloys.phases.records import PhaseRecord
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray
from gaopt._jit.roots import UNBOUNDED, narrow_bracket, safeguard_step
from gaopt._thermo.stability import (
    PhaseState,
    Tangent,
    compute_chord,
    compute_grand_potential,
    compute_slope,
    compute_stability_violation,
    compute_tangent_distance,
    differentiate_tangent_distance,
    evaluate_tangent,
)

#: The index of the liquid, and the index that stands for no phase.
LIQUID_INDEX, NO_PHASE = 0, -1
#: The values of `Equilibrium.kind`.
TWO_PHASE, INVARIANT = 0, 1
#: `solve_temperature` searches between these multiples of the initial temperature.
SEARCH_WINDOW = (1 / 3, 2.0)
#: J/(mol K). A typical entropy of fusion, which converts a TPD to K where its own derivative is not used.
TYPICAL_ENTROPY = 10.0
#: The minimum distance in x of the two solids of an invariant `Equilibrium` from the composition between them.
_MIN_SEPARATION = 1e-3
#: J/mol. A phase whose TPD is within this of 0 touches the tangent.
_TPD_TOLERANCE = 1e-8


class Equilibrium(NamedTuple):
    """The contact of an incipient phase, restricted to `x_min`..`x_max`, with a tangent, near `temperature`.

    For TWO_PHASE the tangent is that of `phase` at `x`, and the incipient phase is `other`. For INVARIANT it is the
    common tangent of `phase` left of `x` and `other` right of `x`, and the incipient phase is the liquid.
    """

    kind: int
    phase: int
    other: int
    x: float
    temperature: float
    x_min: float = 0.0
    x_max: float = 1.0


class IncipientPhase(NamedTuple):
    """The minimum TPD of a phase, its derivative with respect to T, and the composition at the minimum."""

    tpd: float
    dtpd_dt: float
    x: float


@compiled
def compute_state(phase: PhaseRecord, x: float, temperature: float) -> PhaseState:
    """Return the state of a solution at `x`, or of a line compound at its fixed composition."""
    if math.isnan(phase.x):
        return evaluate_tangent(compute_tangent(phase, x, temperature), x)
    return minimize_grand_potential(phase, 0.0, temperature, 0.0, 1.0)


@compiled
def minimize_tangent_distance(phase: PhaseRecord, tangent: Tangent, temperature: float) -> PhaseState:
    """Return the state of `phase` that has the minimum TPD from `tangent`."""
    return minimize_grand_potential(phase, compute_slope(tangent), temperature, 0.0, 1.0)


@compiled
def compute_stability_penalty(
    phases: RecordArray,
    tangent: Tangent,
    temperature: float,
    skipped: tuple[int, int, int],
    coexisting: tuple[int, int],
    margin: float,
    is_euclidean: bool,
) -> float:
    """Return the norm of the stability violations of all `phases` that are not `skipped`, in J/mol.

    Each phase must lie `margin` above `tangent`, except the `coexisting` ones, which may touch it. The Euclidean
    norm keeps a sum of squared residuals smooth; otherwise the violations are summed.
    """
    total = 0.0
    for i in range(len(phases)):
        if i not in skipped:
            state = minimize_tangent_distance(phases[i], tangent, temperature)
            violation = compute_stability_violation(state, tangent, 0.0 if i in coexisting else margin)
            total += violation * violation if is_euclidean else violation
    return math.sqrt(total) if is_euclidean else total


@compiled
def find_common_tangent(
    left: PhaseRecord, right: PhaseRecord, split_x: float, separation: float, temperature: float, slope: float
) -> tuple[PhaseState, PhaseState]:
    """Return the states at which one line touches `left` and `right`, at least `separation` from `split_x`.

    Replacing the initial `slope` by that of the chord is Newton's method on the difference in grand potential.
    """
    bracket = UNBOUNDED
    for _ in range(60):
        left_state = minimize_grand_potential(left, slope, temperature, 0.0, split_x - separation)
        right_state = minimize_grand_potential(right, slope, temperature, split_x + separation, 1.0)
        chord_slope = (right_state.gibbs - left_state.gibbs) / (right_state.x - left_state.x)
        if not abs(chord_slope - slope) > 1e-3 or not (math.isnan(left.x) or math.isnan(right.x)):
            break
        bracket = narrow_bracket(bracket, slope, slope - chord_slope)
        slope = safeguard_step(bracket, 0.0, chord_slope, False)  # A step from 0 is the iterate, without rounding.
    return left_state, right_state


@compiled
def _is_selected(index: int, phase_mask: int, excluded: int) -> bool:
    if phase_mask == 0:
        return index != excluded
    return index < 63 and (phase_mask >> index) & 1 == 1


@compiled
def _find_support(
    phases: RecordArray, phase_mask: int, excluded: int, slope: float, temperature: float
) -> PhaseState:
    """Return the state with the minimum grand potential at `slope` among the selected `phases`."""
    best = PhaseState(0.5, math.inf, math.nan)
    for i in range(len(phases)):
        if _is_selected(i, phase_mask, excluded):
            state = minimize_grand_potential(phases[i], slope, temperature, 0.0, 1.0)
            if compute_grand_potential(state, slope) < compute_grand_potential(best, slope):
                best = state
    return best


@compiled
def find_stable_tangent(
    phases: RecordArray, phase_mask: int, excluded: int, x: float, temperature: float
) -> Tangent:
    """Return the tangent of the stable state at `x` of the phases whose bits `phase_mask` sets.

    A `phase_mask` of 0 selects all phases but `excluded`. Unlike `hull.trace_hull`, this needs no workspace and
    returns partial enthalpies, as an objective requires.
    """
    tangent, min_gibbs = Tangent(math.nan, math.nan, math.nan, math.nan), math.inf
    for i in range(len(phases)):
        phase = phases[i]
        if _is_selected(i, phase_mask, excluded) and math.isnan(phase.x) and phase.x_min < x < phase.x_max:
            candidate = compute_tangent(phase, x, temperature)
            if evaluate_tangent(candidate, x).gibbs < min_gibbs:
                tangent, min_gibbs = candidate, evaluate_tangent(candidate, x).gibbs
    if min_gibbs < math.inf:
        state = _find_support(phases, phase_mask, excluded, compute_slope(tangent), temperature)
        if compute_tangent_distance(state, tangent) > -_TPD_TOLERANCE:
            return tangent

    # Two phases are stable. Start with a chord across x, and move one end to the state with the minimum TPD.
    for slope in (1e5, 1e6, 1e8):
        left = _find_support(phases, phase_mask, excluded, -slope, temperature)
        right = _find_support(phases, phase_mask, excluded, slope, temperature)
        if left.x < x < right.x:
            break
    for _ in range(50):
        tangent = compute_chord(left, right)
        state = _find_support(phases, phase_mask, excluded, compute_slope(tangent), temperature)
        if not compute_tangent_distance(state, tangent) < -_TPD_TOLERANCE:
            break
        left, right = (state, right) if state.x < x else (left, state)
    return tangent


@compiled
def compute_reference_tangent(phases: RecordArray, equilibrium: Equilibrium, temperature: float) -> Tangent:
    """Return the tangent that the incipient phase of `equilibrium` must touch."""
    phase = phases[equilibrium.phase]
    if equilibrium.kind == TWO_PHASE:
        return compute_tangent(phase, equilibrium.x, temperature)
    left, right = find_common_tangent(
        phase, phases[equilibrium.other], equilibrium.x, _MIN_SEPARATION, temperature, 0.0
    )
    return compute_chord(left, right)


@compiled
def find_incipient_phase(phases: RecordArray, equilibrium: Equilibrium, temperature: float) -> IncipientPhase:
    tangent = compute_reference_tangent(phases, equilibrium, temperature)
    phase = phases[LIQUID_INDEX if equilibrium.kind == INVARIANT else equilibrium.other]
    state = minimize_grand_potential(
        phase, compute_slope(tangent), temperature, equilibrium.x_min, equilibrium.x_max
    )
    tpd = compute_tangent_distance(state, tangent)
    return IncipientPhase(tpd, differentiate_tangent_distance(state, tangent, temperature), state.x)


@compiled
def solve_temperature(phases: RecordArray, equilibrium: Equilibrium) -> float:
    """Return the temperature at which the TPD of the incipient phase is 0, by safeguarded Newton iteration.

    If SEARCH_WINDOW contains no root, the result is extrapolated from its edge with TYPICAL_ENTROPY.
    """
    # With this sign the function increases with T: a solid forms from the liquid on cooling, others on heating.
    sign = 1.0 if equilibrium.kind == TWO_PHASE and equilibrium.phase == LIQUID_INDEX else -1.0
    temperature, bracket = equilibrium.temperature, UNBOUNDED
    min_factor, max_factor = SEARCH_WINDOW
    min_temperature, max_temperature = min_factor * temperature, max_factor * temperature
    for iteration in range(100):
        incipient = find_incipient_phase(phases, equilibrium, temperature)
        value, derivative = sign * incipient.tpd, sign * incipient.dtpd_dt
        if math.isnan(value):
            return math.nan
        if temperature == (min_temperature if value > 0 else max_temperature):
            return temperature - value / TYPICAL_ENTROPY
        bracket = narrow_bracket(bracket, temperature, value)
        step = -value / derivative if derivative > 0 else -math.copysign(math.inf, value)
        if abs(step) < 1e-3:  # The remaining error is about 1e-9 K.
            return temperature + step
        temperature = min(max(temperature + step, min_temperature), max_temperature)
        temperature = safeguard_step(bracket, 0.0, temperature, iteration % 8 == 7)
        if bracket.upper - bracket.lower < 1e-9:
            break
    return temperature
