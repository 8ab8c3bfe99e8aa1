"""Follows a bubble or dew curve of one temperature from a pure component, by pseudo-arclength continuation.

The curve ends at a critical point, where its coordinate turns back for good, or where `Batch.margin` vanishes. The
functions use the first lane of a batch. See Allgower and Georg, Numerical Continuation Methods (1990).
"""

import math
from typing import NamedTuple

from gaopt._fluids.cubic.density import Coexistence
from gaopt._fluids.cubic.linearization import LN_PRESSURE, Batch, State, call_kernel, load_state, store_state
from gaopt._jit.compiler import compiled

#: Below this `measure_separation`, rounding errors dominate Newton's method, so the curve is interpolated.
MIN_SEPARATION = 0.05
_LANE = 0
_MARCHING_TOLERANCE, _TOLERANCE, _LOCATION_TOLERANCE = 5e-2, 1e-8, 1e-10
_START_TOLERANCE, _MAX_FOLD_STEPS = 1e-2, 40
_MAX_CORRECTIONS, _MAX_STEPS, _MAX_TRIALS, _BISECTION_COUNT = 8, 200, 40, 50
_MIN_STEP_LENGTH, _MAX_STEP_LENGTH, _MAX_CORRECTION = 3e-3, 0.6, 0.5
#: The weight of `State.path` in the squared arclength. A separation above the limit does not lower the others'.
_PATH_WEIGHT, _SEPARATION_LIMIT = 0.2, 2.0
#: The values of `State.path` at infinite dilution, and where the solutes are 2% of a phase.
_DILUTE_PATH, _START_PATH = -200.0, math.log(0.02)
_OPEN, _ENDED, _CRITICAL, _FOLDED = range(4)
_PATH_DIRECTION = State(0.0, 0.0, 1.0, 0.0, 0.0, 0.0)


class Curve(NamedTuple):
    """The feed has the amounts solute_i exp(path), and 1 of the component `solvent_index`."""

    solvent_index: int
    solute1: float
    solute2: float
    solute3: float
    #: Whether the coordinate along the curve is `State.ln_pressure`. Otherwise it is `State.path`.
    is_pressure_specified: bool


class CurvePoint(NamedTuple):
    state: State
    #: Of unit length, and directed away from the pure solvent.
    tangent: State
    #: Positive before the end of the curve, and NaN if the iteration did not converge.
    margin: float
    curvature: float


class Cursor(NamedTuple):
    """The last two points on a curve. With the status `_CRITICAL`, the critical point lies between them."""

    previous: CurvePoint
    current: CurvePoint
    step_length: float
    status: int


class Solution(NamedTuple):
    """The point at a target coordinate or, unless `is_reached`, the end of the curve."""

    state: State
    curvature: float
    is_reached: bool


@compiled
def combine_states(first_factor: float, first: State, second_factor: float, second: State) -> State:
    return State(
        first_factor * first.logit_packing + second_factor * second.logit_packing,
        first_factor * first.ln_pressure + second_factor * second.ln_pressure,
        first_factor * first.path + second_factor * second.path,
        first_factor * first.ln_ratio1 + second_factor * second.ln_ratio1,
        first_factor * first.ln_ratio2 + second_factor * second.ln_ratio2,
        first_factor * first.ln_ratio3 + second_factor * second.ln_ratio3,
    )


@compiled
def _multiply_ratios(first: State, second: State) -> float:
    return (
        first.ln_ratio1 * second.ln_ratio1 + first.ln_ratio2 * second.ln_ratio2 + first.ln_ratio3 * second.ln_ratio3
    )


@compiled
def measure_separation(state: State) -> float:
    """Return the distance between the two phases, which is 0 at a critical point and for the trivial solution."""
    return math.sqrt(_multiply_ratios(state, state))


@compiled
def _multiply_changes(first: State, second: State, origin: State) -> float:
    """Return the inner product at `origin`. Ratios count relative to the separation, so no step reaches 0."""
    ratios = _multiply_ratios(first, second) / min(_multiply_ratios(origin, origin), _SEPARATION_LIMIT**2)
    return first.logit_packing * second.logit_packing + _PATH_WEIGHT * first.path * second.path + ratios


@compiled
def _get_coordinate(curve: Curve, state: State) -> float:
    return state.ln_pressure if curve.is_pressure_specified else state.path


@compiled
def set_amounts(batch: Batch, curve: Curve, path: float) -> None:
    """Write the amounts of the feed at `path` to the first lane of `batch`."""
    factor = math.exp(path)
    for index, solute in enumerate((curve.solute1, curve.solute2, curve.solute3)):
        batch.amounts[index, _LANE] = factor * solute
    batch.amounts[curve.solvent_index, _LANE] = 1.0


@compiled
def _linearize(batch: Batch, curve: Curve, state: State) -> State:
    """Run the kernel at `state`, and return `state` with its pressure."""
    set_amounts(batch, curve, state.path)
    store_state(batch.state, _LANE, state)
    call_kernel(batch.kernel_address, batch)
    return load_state(batch.state, _LANE)


@compiled
def _correct(batch: Batch, curve: Curve, guess: State, normal: State, tolerance: float) -> CurvePoint:
    """Return the point of the curve in the hyperplane through `guess` that is orthogonal to `normal`."""
    state = guess
    for iteration in range(_MAX_CORRECTIONS):
        state = _linearize(batch, curve, state)
        step, tangent = load_state(batch.step, _LANE), load_state(batch.tangent, _LANE)
        projection = _multiply_changes(normal, tangent, guess)
        step = combine_states(1.0, step, -_multiply_changes(normal, step, guess) / projection, tangent)
        state = combine_states(1.0, state, 1.0, step)
        length = math.sqrt(_multiply_changes(step, step, guess))
        if not length < _MAX_CORRECTION * 0.5 ** max(iteration - 1, 0) or math.isnan(
            batch.state[LN_PRESSURE, _LANE]
        ):
            break
        if length < tolerance:
            scale = math.copysign(1.0 / math.sqrt(_multiply_changes(tangent, tangent, state)), projection)
            tangent = combine_states(scale, tangent, 0.0, tangent)
            margin = min(batch.margin[_LANE], _get_coordinate(curve, tangent))
            return CurvePoint(state, tangent, margin, batch.curvature[_LANE])
    return CurvePoint(guess, normal, math.nan, 0.0)


@compiled
def start_curve(batch: Batch, curve: Curve, solvent: Coexistence, target: float) -> Cursor:
    """Return a cursor at a dilute point before the coordinate `target`. `solvent` is the saturated pure solvent."""
    feed, incipient = solvent.liquid, solvent.vapour
    if batch.side[_LANE] < 0.0:
        feed, incipient = incipient, feed
    ratio = math.log(incipient / feed)
    third_ratio = ratio if batch.component_count > 2 else 0.0
    state = State(math.log(feed / (1.0 - feed)), 0.0, _DILUTE_PATH, ratio, ratio, third_ratio)
    # At infinite dilution the conditions are linear in the solutes' ratios, so one step solves them.
    state = _linearize(batch, curve, state)
    state = combine_states(1.0, state, 1.0, load_state(batch.step, _LANE))
    enrichment = curve.solute1 * math.exp(state.ln_ratio1 - ratio) + curve.solute2 * math.exp(
        state.ln_ratio2 - ratio
    )
    enrichment += curve.solute3 * math.exp(state.ln_ratio3 - ratio)
    path = _START_PATH - math.log(max(enrichment, 1.0))
    if not curve.is_pressure_specified:
        path = min(path, target - 1.0)
    point = CurvePoint(state, _PATH_DIRECTION, math.nan, 0.0)
    for _ in range(_MAX_CORRECTIONS):
        guess = combine_states(1.0, state, path - _DILUTE_PATH, _PATH_DIRECTION)
        point = _correct(batch, curve, guess, _PATH_DIRECTION, _START_TOLERANCE)
        if point.margin > 0.0 and _get_coordinate(curve, point.state) <= target:
            return Cursor(point, point, _MAX_STEP_LENGTH, _OPEN)
        path -= 1.0
    return Cursor(point, point, 0.0, _ENDED)


@compiled
def resume_curve(batch: Batch, curve: Curve, state: State) -> Cursor:
    """Return a cursor at `state`, which is a solution on `curve`."""
    point = _correct(batch, curve, state, _PATH_DIRECTION, _MARCHING_TOLERANCE)
    return Cursor(point, point, _MAX_STEP_LENGTH, _OPEN)


@compiled
def _interpolate(first: CurvePoint, second: CurvePoint, normal: State, fraction: float) -> State:
    """Return the cubic Hermite interpolant between two points, at `fraction` of their distance along `normal`."""
    chord, origin = combine_states(1.0, second.state, -1.0, first.state), first.state
    scale = _multiply_changes(normal, chord, origin) * fraction * (1.0 - fraction)
    first_factor = scale * (1.0 - fraction) / _multiply_changes(normal, first.tangent, origin)
    second_factor = -scale * fraction / _multiply_changes(normal, second.tangent, origin)
    deviation = combine_states(first_factor, first.tangent, second_factor, second.tangent)
    return combine_states(
        1.0, combine_states(1.0, origin, fraction**2 * (3.0 - 2.0 * fraction), chord), 1.0, deviation
    )


@compiled
def _select_ratios(change: State) -> State:
    return State(0.0, 0.0, 0.0, change.ln_ratio1, change.ln_ratio2, change.ln_ratio3)


@compiled
def _locate(batch: Batch, curve: Curve, first: CurvePoint, second: CurvePoint, target: float) -> CurvePoint:
    """Return the point between two others at the coordinate `target`, or for NaN the end of the curve.

    This is regula falsi as modified by Anderson and Björck, BIT 13 (1973) 253.
    """
    first_value, second_value = first.margin, second.margin
    if not math.isnan(target):
        first_value = target - _get_coordinate(curve, first.state)
        second_value = target - _get_coordinate(curve, second.state)
    normal = combine_states(1.0, first.tangent, 1.0, second.tangent)
    for _ in range(_MAX_TRIALS):
        fraction = first_value / (first_value - second_value)
        point = _correct(batch, curve, _interpolate(first, second, normal, fraction), normal, _TOLERANCE)
        if math.isnan(point.margin):
            return point
        value = point.margin if math.isnan(target) else target - _get_coordinate(curve, point.state)
        if abs(value) < _LOCATION_TOLERANCE:
            return point
        if value * second_value < 0.0:
            first, first_value = second, second_value
        else:
            factor = 1.0 - value / second_value
            first_value *= factor if factor > 0.0 else 0.5
        second, second_value = point, value
    return second


@compiled
def _cross_critical_point(batch: Batch, curve: Curve, cursor: Cursor) -> Cursor:
    """Return a cursor with the current point, and the point that has the opposite ratios."""
    near = _correct(batch, curve, cursor.current.state, cursor.current.tangent, _TOLERANCE)
    length = -2.0 * _multiply_ratios(near.state, near.tangent) / _multiply_ratios(near.tangent, near.tangent)
    normal = _select_ratios(near.tangent)
    far = _correct(batch, curve, combine_states(1.0, near.state, length, near.tangent), normal, _TOLERANCE)
    if math.isnan(near.margin + far.margin):
        return Cursor(cursor.previous, cursor.current, 0.0, _ENDED)
    return Cursor(near, far, 0.0, _CRITICAL)


@compiled
def _step_forward(batch: Batch, curve: Curve, start: CurvePoint, length: float) -> CurvePoint:
    """Return the approximate point at the arclength `length` from `start`."""
    guess = combine_states(1.0, start.state, length, start.tangent)
    # Near a critical point, a short first Newton step does not imply a small error.
    tolerance = _MARCHING_TOLERANCE * length * min(_multiply_ratios(guess, guess), 1.0)
    return _correct(batch, curve, guess, start.tangent, max(tolerance, _TOLERANCE))


@compiled
def _advance(batch: Batch, curve: Curve, cursor: Cursor) -> Cursor:
    """Try one step along the curve."""
    current, length = cursor.current, cursor.step_length
    separation = measure_separation(current.state)
    approach_rate = -_multiply_ratios(current.state, current.tangent) / separation
    if approach_rate > 0.0:
        if separation < 1.2 * MIN_SEPARATION:
            return _cross_critical_point(batch, curve, cursor)
        length = min(length, (separation - MIN_SEPARATION) / approach_rate)
    point = _step_forward(batch, curve, current, length)
    if point.margin > 0.0:
        return Cursor(current, point, min(1.5 * length, _MAX_STEP_LENGTH), _OPEN)
    if point.margin <= 0.0:
        current = _correct(batch, curve, current.state, current.tangent, _TOLERANCE)
        point = _locate(
            batch, curve, current, _correct(batch, curve, point.state, point.tangent, _TOLERANCE), math.nan
        )
        if not math.isnan(point.margin):
            is_fold = batch.margin[_LANE] > _TOLERANCE and batch.side[_LANE] > 0.0
            return Cursor(current, point, 0.0, _FOLDED if is_fold else _ENDED)
    return Cursor(cursor.previous, cursor.current, length / 3.0, _OPEN if length > _MIN_STEP_LENGTH else _ENDED)


@compiled
def _pass_fold(batch: Batch, curve: Curve, cursor: Cursor) -> Cursor:
    """Follow a bubble curve that turns back until it is past that point again, or else end it there.

    It turns back where its vapour becomes unstable, and may return with a dense phase, such as liquid CO2.
    """
    fold, current, length = cursor.current.state.path, cursor.current, 0.5 * _MAX_STEP_LENGTH
    for _ in range(_MAX_FOLD_STEPS):
        point = _step_forward(batch, curve, current, length)
        if math.isnan(point.margin):
            length /= 3.0
            if length < _MARCHING_TOLERANCE:
                break
        elif batch.margin[_LANE] <= 0.0 or measure_separation(point.state) < MIN_SEPARATION:
            break
        elif point.state.path > fold and point.margin > 0.0:
            return Cursor(current, point, length, _OPEN)
        else:
            current, length = point, min(1.5 * length, _MAX_STEP_LENGTH)
    return Cursor(cursor.previous, cursor.current, 0.0, _ENDED)


@compiled
def advance_to(batch: Batch, curve: Curve, cursor: Cursor, target: float) -> Cursor:
    """Return `cursor` past the coordinate `target`, or at the end of the curve."""
    for _ in range(_MAX_STEPS):
        if cursor.status in (_ENDED, _CRITICAL) or _get_coordinate(curve, cursor.current.state) > target:
            break
        cursor = _pass_fold(batch, curve, cursor) if cursor.status == _FOLDED else _advance(batch, curve, cursor)
    return cursor


@compiled
def find_solution(batch: Batch, curve: Curve, cursor: Cursor, target: float) -> Solution:
    """Return the solution for `target`, given the result of `advance_to`."""
    previous, current = cursor.previous, cursor.current
    if cursor.status == _CRITICAL:
        lower, upper, normal = -0.5, 0.5, _select_ratios(previous.tangent)
        state = _interpolate(previous, current, normal, upper)
        if not _get_coordinate(curve, state) > target:
            return Solution(state, 0.0, False)
        for _ in range(_BISECTION_COUNT):
            middle = 0.5 * (lower + upper)
            state = _interpolate(previous, current, normal, middle)
            if _get_coordinate(curve, state) > target:
                upper = middle
            else:
                lower = middle
        return Solution(state, previous.curvature * (1.0 - 2.0 * lower) ** 2, True)
    first, last = _get_coordinate(curve, previous.state), _get_coordinate(curve, current.state)
    if first <= target < last:
        if not curve.is_pressure_specified:
            fraction = (target - first) / (last - first)
            guess = combine_states(1.0 - fraction, previous.state, fraction, current.state)
            point = _correct(batch, curve, guess, _PATH_DIRECTION, _TOLERANCE)
            if point.margin > 0.0 and batch.orientation[_LANE] > 0.0:
                return Solution(point.state, point.curvature, True)
        point = _locate(batch, curve, previous, current, target)
        # A marching point is approximate, so the target may lie just outside the bracket.
        length = (target - _get_coordinate(curve, point.state)) / _get_coordinate(curve, point.tangent)
        if abs(length) < _MARCHING_TOLERANCE and not math.isnan(point.margin):
            return Solution(combine_states(1.0, point.state, length, point.tangent), point.curvature, True)
    return Solution(current.state, current.curvature, False)
