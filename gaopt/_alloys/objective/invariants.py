"""The residuals of a three-phase reaction, and the choice of the two phases whose common tangent it uses.

Two phases span the tangent. The tangent-plane distance (TPD) of the third is 0 at the reaction's temperature.
"""

import math
from itertools import combinations
from typing import NamedTuple

from gaopt._alloys.equilibrium.equilibria import (
    LIQUID_INDEX,
    TYPICAL_ENTROPY,
    compute_stability_penalty,
    find_common_tangent,
    minimize_tangent_distance,
)
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.objective.boundaries import compute_temperature_shift, linearize_binodal
from gaopt._alloys.objective.constraints import STABILITY_SIGMA, compute_separation
from gaopt._alloys.objective.lookup import estimate_terminal_composition, get_fixed_composition
from gaopt._alloys.observations.diagram_kind import COMPOSITION_SIGMA, REACTION_SIGMA
from gaopt._alloys.phases.energy import compute_tangent
from gaopt._alloys.phases.records import PHASE, PhaseRecord
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray, field, view_records
from gaopt._thermo.stability import (
    Tangent,
    compute_chord,
    compute_slope,
    compute_tangent_distance,
    differentiate_tangent_distance,
)

#: In `InvariantRow`, the value of an index that is not set.
NO_INDEX = -1
_GAP_SCAN_POINTS = 25
#: The number of times that the split between two solutions may move: if it was measured, and if it is estimated.
_MAX_MOVES, _MAX_MOVES_IF_ESTIMATED = 3, 14
#: A reaction within this fraction of the measured temperature is solved again at the calculated temperature.
_REFINEMENT_RANGE = 0.04


class InvariantRow(Record):
    """A measured temperature or composition of a reaction. `first` and `second` span the tangent."""

    index: int
    #: The index of the residual for the stability of the reaction, or NO_INDEX.
    stability_index: int
    #: The position in `measured_xs` of the composition that is fitted, or NO_INDEX to fit the temperature.
    fitted_position: int
    #: Whether the previous row has the same reaction, whose solution is then reused.
    reuses_solution: int
    #: Whether the driving force itself is fitted, not the temperature.
    fits_driving_force: int
    weight: float
    first: int
    second: int
    third: int
    #: A composition with `first` on its left and `second` on its right; NaN for a gap at an unknown composition.
    split_x: float
    is_split_estimated: int
    #: Whether `first` may also lie right of `second`.
    is_order_unknown: int
    #: The composition of an alloy that shows the reaction, or NaN.
    alloy_x: float
    temperature: float
    #: The measured compositions of `first`, `second` and `third`, or NaN.
    measured_xs: Array = field(3)


_INVARIANT_ROW = InvariantRow.dtype


class _Solution(NamedTuple):
    #: The calculated minus the measured temperature, in K.
    temperature_shift: float
    tpd: float
    #: The compositions of the row's `first`, `second` and `third` phase.
    xs: tuple[float, float, float]
    tangent: Tangent


class Arrangement(NamedTuple):
    """`order` has the positions, among a reaction's phases, of `InvariantRow.first`, `second` and `third`."""

    order: tuple[int, int, int]
    split_x: float
    is_order_unknown: bool


def arrange_phases(
    system: PackedSystem, phases: list[int], known_xs: list[float | None], alloy_x: float | None
) -> Arrangement:
    """Choose the two `phases` that are farthest apart in x, as far as the data show, to span the tangent."""
    orders = [(i, j, 3 - i - j) for i, j in combinations(range(3), 2)]
    for i, j, third in orders:
        if phases[i] == phases[j]:
            a, b = known_xs[i], known_xs[j]
            if a is None or b is None:
                return Arrangement((i, j, third), math.nan, a is not None or b is not None)
            return Arrangement((i, j, third) if a < b else (j, i, third), _clip_split(0.5 * (a + b)), False)

    fixed_xs = [get_fixed_composition(system, phase) for phase in phases]
    xs = list(known_xs)
    for position, phase in enumerate(phases):
        if xs[position] is None and phase != LIQUID_INDEX:
            xs[position] = estimate_terminal_composition(system, phase)
    spans = {}
    for i, j, third in orders:
        if (a := xs[i]) is not None and (b := xs[j]) is not None and a != b:
            spans[i, j, third] = b - a
    if spans and all(x is not None or phase == LIQUID_INDEX for phase, x in zip(phases, xs, strict=True)):
        i, j, third = max(spans, key=lambda order: abs(spans[order]))
        anchors = [x for x in (fixed_xs[i], fixed_xs[j]) if x is not None] or [xs[i] or 0, xs[j] or 0]
        order = (i, j, third) if spans[i, j, third] > 0 else (j, i, third)
        return Arrangement(order, _clip_split(sum(anchors) / len(anchors)), False)

    def rank_order(order: tuple[int, int, int]) -> tuple[bool, bool, int]:
        """Prefer two solids, then a phase whose side is unknown, then known compositions."""
        pair = order[:2]
        are_solids = all(phases[position] != LIQUID_INDEX for position in pair)
        known_count = sum(known_xs[position] is not None for position in pair)
        return are_solids, any(xs[position] is None for position in pair), known_count

    orders = [(i, j, third) for i, j, third in orders if fixed_xs[i] is None or fixed_xs[j] is None]
    if not orders:
        raise GaoptError("the three phases of an invariant cannot all have one composition.")
    i, j, third = max(orders, key=rank_order)
    for split_x in (fixed_xs[i], fixed_xs[j], known_xs[i], known_xs[j], known_xs[third], alloy_x):
        if split_x is not None:
            return Arrangement((i, j, third), _clip_split(split_x), True)
    raise GaoptError("these solid solutions can meet at several compositions, so the invariant needs an x. Add it.")


def _clip_split(x: float) -> float:
    return min(max(float(x), 1e-4), 1 - 1e-4)


@compiled
def _find_least_stable_x(phase: PhaseRecord, temperature: float) -> float:
    """Return the composition with the minimum thermodynamic factor, which lies in the miscibility gap, if any."""
    min_factor, best_x, previous_slope, previous_logit = math.inf, 0.5, 0.0, 0.0
    step = (phase.x_max - phase.x_min) / _GAP_SCAN_POINTS
    for i in range(_GAP_SCAN_POINTS):
        x = phase.x_min + (i + 0.5) * step
        slope, logit = compute_slope(compute_tangent(phase, x, temperature)), math.log(x / (1 - x))
        if i > 0:
            factor = (slope - previous_slope) / (logit - previous_logit)
            if factor < min_factor:
                min_factor, best_x = factor, x - 0.5 * step
        previous_slope, previous_logit = slope, logit
    return best_x


@compiled
def _linearize_reaction(
    phases: RecordArray, row: InvariantRow, is_mirrored: bool, temperature: float, slope: float
) -> _Solution:
    """Solve the reaction to first order about `temperature`. `slope` is an initial guess for the tangent's."""
    first, second = phases[row.first], phases[row.second]
    left, right = (second, first) if is_mirrored else (first, second)
    split_x = _find_least_stable_x(first, temperature) if math.isnan(row.split_x) else row.split_x
    # If the split is an active bound for just one of two solutions, move it towards the other.
    for _ in range(_MAX_MOVES_IF_ESTIMATED if row.is_split_estimated else _MAX_MOVES):
        separation = compute_separation(split_x)
        a, b = find_common_tangent(left, right, split_x, separation, temperature, slope)
        is_left_bound, is_right_bound = split_x - a.x < 1.001 * separation, b.x - split_x < 1.001 * separation
        if is_left_bound == is_right_bound or not (math.isnan(left.x) and math.isnan(right.x)):
            break
        split_x, slope = 0.5 * (a.x + b.x), (b.gibbs - a.gibbs) / (b.x - a.x)
    if is_mirrored:
        a, b = b, a
    tangent = compute_chord(a, b)
    c = minimize_tangent_distance(phases[row.third], tangent, temperature)
    # By the lever rule, this converts the TPD of an outer phase to that of the middle phase from the outer two.
    lever_ratio = (max(a.x, b.x, c.x) - min(a.x, b.x, c.x)) / abs(b.x - a.x)
    tpd = compute_tangent_distance(c, tangent) / lever_ratio
    shift = compute_temperature_shift(tpd, differentiate_tangent_distance(c, tangent, temperature) / lever_ratio)
    if row.first == row.second and abs(b.x - a.x) < 2.002 * compute_separation(0.5 * (a.x + b.x)):
        # Without a gap, an ordinary two-phase boundary would satisfy the reaction, so add the distance to a gap.
        binodal = linearize_binodal(
            first, compute_tangent(first, split_x, temperature), split_x, temperature, math.nan
        )
        gap_deficit = max(binodal.value, 0.0)
        shift = math.copysign(math.hypot(shift, compute_temperature_shift(gap_deficit, binodal.d_dt)), shift)
        tpd = math.copysign(math.hypot(tpd, gap_deficit), tpd)
    return _Solution(shift, tpd, (a.x, b.x, c.x), tangent)


@compiled
def _compute_chi_squared(row: InvariantRow, solution: _Solution) -> float:
    total = (solution.temperature_shift / REACTION_SIGMA) ** 2
    for i in range(len(solution.xs)):
        if not math.isnan(row.measured_xs[i]):
            total += ((solution.xs[i] - row.measured_xs[i]) / COMPOSITION_SIGMA) ** 2
    if not math.isnan(row.alloy_x):  # The alloy lies between the outer phases, and usually near the third.
        _, _, third_x = solution.xs
        excess = max(min(solution.xs) - row.alloy_x, row.alloy_x - max(solution.xs), 0.0)
        total += (excess / COMPOSITION_SIGMA) ** 2 + ((third_x - row.alloy_x) / (10 * COMPOSITION_SIGMA)) ** 2
    return total


@compiled
def _solve_reaction(phases: RecordArray, row: InvariantRow) -> _Solution:
    """Solve the reaction of `row`. If the order of its phases is unknown, use the one that fits better."""
    solution, is_mirrored = _linearize_reaction(phases, row, False, row.temperature, 0.0), False
    if row.is_order_unknown:
        mirrored = _linearize_reaction(phases, row, True, row.temperature, 0.0)
        if not _compute_chi_squared(row, solution) <= _compute_chi_squared(row, mirrored):
            solution, is_mirrored = mirrored, True
    shift, max_shift = solution.temperature_shift, _REFINEMENT_RANGE * row.temperature
    if row.fits_driving_force or not abs(shift) < max_shift:
        return solution
    # A tangent through two close compositions changes quickly with T, so a second Newton step corrects the first.
    # Its weight falls to 0 at `max_shift`, which keeps the residual continuous.
    refined = _linearize_reaction(
        phases, row, is_mirrored, row.temperature + shift, compute_slope(solution.tangent)
    )
    weight, limit = (1 - (shift / max_shift) ** 2) ** 2, 0.5 * abs(shift)
    (a, b, c), (refined_a, refined_b, refined_c) = solution.xs, refined.xs
    xs = a + weight * (refined_a - a), b + weight * (refined_b - b), c + weight * (refined_c - c)
    shift += weight * min(max(refined.temperature_shift, -limit), limit)
    return _Solution(shift, solution.tpd, xs, solution.tangent)


def evaluate_invariants(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases = view_records(phase_pointer, phase_count, PHASE)
    rows = view_records(row_pointer, row_count, _INVARIANT_ROW)
    solution = _Solution(0.0, 0.0, (0.0, 0.0, 0.0), Tangent(0.0, 0.0, 0.0, 0.0))
    for i in range(row_count):
        row = rows[i]
        if not row.reuses_solution:
            solution = _solve_reaction(phases, row)
        if row.fitted_position != NO_INDEX:
            residual = solution.xs[row.fitted_position] - row.measured_xs[row.fitted_position]
        elif row.fits_driving_force:
            residual = -solution.tpd / TYPICAL_ENTROPY
        else:
            residual = solution.temperature_shift
        residuals[row.index] = residual * row.weight
        if row.stability_index != NO_INDEX:
            skipped, coexisting = (row.first, row.second, row.third), (row.first, row.second)
            penalty = compute_stability_penalty(
                phases, solution.tangent, row.temperature, skipped, coexisting, 0.0, True
            )
            residuals[row.stability_index] = penalty / STABILITY_SIGMA
