"""Bubble and dew points of many rows: Newton's method from a fixed guess, and continuation where that fails."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.continuation import (
    MIN_SEPARATION,
    Curve,
    Solution,
    advance_to,
    combine_states,
    find_solution,
    measure_separation,
    resume_curve,
    set_amounts,
    start_curve,
)
from gaopt._fluids.cubic.density import Coexistence, find_coexistence, find_packings
from gaopt._fluids.cubic.linearization import (
    BUBBLE,
    LANE_COUNT,
    LN_RATIO1,
    LOGIT_PACKING,
    STATE_SIZE,
    Batch,
    State,
    call_kernel,
    compile_kernel,
    load_state,
    store_state,
)
from gaopt._fluids.cubic.model import (
    CRITICAL_PACKING,
    CRITICAL_THETA,
    MAX_COMPONENT_COUNT,
    MixingRule,
    VanDerWaals,
    create_fluid,
)
from gaopt._jit.compiler import compiled
from gaopt._jit.records import IntArray, Record, RecordArray, field

_MAX_ITERATIONS, _TOLERANCE = 12, 1e-7
#: The limits of one Newton step in `State.logit_packing` and in the ratios.
_MAX_PACKING_STEP, _MAX_RATIO_STEP = 0.6, 4.0
_IDLE = -1
_MIN_FRACTION = 1e-40
#: A guess keeps the liquid this much more densely packed than the critical fluid and than the vapour.
_MIN_PACKING_RATIO = 1.2


class Row(Record):
    """One bubble or dew point. Pressures are P / (R T), in mol/m³."""

    temperature: float
    side: float
    #: Whether the pressure is specified and the feed's content of its least volatile component is unknown.
    is_pressure_specified: int
    #: The measured or estimated pressure.
    ln_given_pressure: float
    composition: Array = field(MAX_COMPONENT_COUNT)
    root_attractions: Array = field(MAX_COMPONENT_COUNT)
    guess: Array = field(STATE_SIZE)
    #: The `Coexistence` of each pure component, which is 0 until it is needed.
    pure_liquids: Array = field(MAX_COMPONENT_COUNT)
    pure_vapours: Array = field(MAX_COMPONENT_COUNT)

    # The solution or, unless `is_solved`, the end of the curve on which it was sought.
    is_solved: int
    logit_packing: float
    ln_pressure: float
    #: ln(solutes / solvent) of `feed` minus that of `composition`.
    shift: float
    curvature: float
    separation: float
    #: The amounts in any scale. Those of the incipient phase are `feed` exp(`ln_ratios`).
    feed: Array = field(MAX_COMPONENT_COUNT)
    ln_ratios: Array = field(MAX_COMPONENT_COUNT)


def create_batch(components: Sequence[Component], rule: MixingRule) -> RecordArray:
    """Return an array of one `Batch` for `rule`, which is the workspace of `solve_rows`."""
    batches, count = np.zeros(1, Batch.dtype), len(components)
    batches["kernel_address"], batches["component_count"] = compile_kernel(rule.name, count), count
    batches["covolumes"][:, :count] = create_fluid(components, 1.0, {}).covolumes
    batches["volatility_order"][:, :count] = np.argsort([-(item.critical_temperature or 0) for item in components])
    return batches


def estimate_volatilities(components: Sequence[Component], temperature: Array) -> Array:
    """Return K_i P in Pa, one row for each of `components`, by Wilson's correlation."""
    constants = [(item.critical_temperature, item.critical_pressure, item.acentric_factor) for item in components]
    critical_temperature, critical_pressure, omega = np.array(constants).T[:, :, None]
    return critical_pressure * np.exp(5.373 * (1 + omega) * (1 - critical_temperature / temperature))


def fill_rows(
    rows: RecordArray,
    components: Sequence[Component],
    temperature: Array,
    feed: Array,
    pressure: Array,
    incipient: Array,
) -> Callable[[], Array]:
    """Write the inputs of `rows`, whose `side` is set. Compositions have one row for each of `components`.

    Return the function that computes their field `guess`, which needs a kernel. `pressure` (Pa) and `incipient`
    give that guess. They are estimated where they are NaN.
    """
    count, side = len(components), rows["side"]
    factors = estimate_volatilities(components, temperature) ** side
    total = (feed * factors).sum(axis=0)
    pressure = np.where(np.isnan(pressure), total**side, pressure)
    ratios = np.where((incipient > 0) & (feed > 0), incipient / np.maximum(feed, _MIN_FRACTION), factors / total)
    ratios /= (ratios * feed).sum(axis=0)
    rule = VanDerWaals(count)
    fluid, reduced_pressure = create_fluid(components, temperature, rule.defaults), pressure / (R * temperature)
    rows["temperature"], rows["ln_given_pressure"] = temperature, np.log(reduced_pressure)
    rows["composition"][:, :count], rows["root_attractions"][:, :count] = (
        feed.T,
        np.transpose(fluid.root_attractions),
    )

    def compute_guesses() -> Array:
        is_bubble = side == BUBBLE
        liquid = rule.mix(fluid, list(np.where(is_bubble, feed, feed * ratios)))
        vapour = rule.mix(fluid, list(np.where(is_bubble, feed * ratios, feed)))
        liquid_packing = find_packings(liquid.attraction, liquid.packing * reduced_pressure, True)
        liquid_packing = np.maximum(liquid_packing, _MIN_PACKING_RATIO * CRITICAL_PACKING)
        vapour_packing = find_packings(vapour.attraction, vapour.packing * reduced_pressure, False)
        vapour_packing = np.minimum(vapour_packing, liquid_packing / _MIN_PACKING_RATIO)
        ln_density_ratio = np.log(vapour_packing / vapour.packing * liquid.packing / liquid_packing)
        packing = np.where(is_bubble, liquid_packing, vapour_packing)
        guesses = np.zeros_like(rows["guess"])
        guesses[:, LOGIT_PACKING] = np.log(packing / (1 - packing))
        guesses[:, LN_RATIO1 : LN_RATIO1 + count] = (np.log(ratios) + side * ln_density_ratio).T
        return guesses

    return compute_guesses


def compute_row_order(rows: RecordArray, batches: RecordArray) -> IntArray:
    """Return the order of `rows` in which `solve_rows` follows each curve only once."""
    solvent_fraction = rows["composition"][:, batches["volatility_order"][0, 0]]
    coordinate = np.where(rows["is_pressure_specified"], rows["ln_given_pressure"], -solvent_fraction)
    return np.lexsort((coordinate, rows["temperature"], rows["side"], rows["is_pressure_specified"]))


@compiled
def _load_row(batch: Batch, lane: int, row: Row) -> None:
    batch.temperature[lane], batch.side[lane] = row.temperature, row.side
    for index in range(MAX_COMPONENT_COUNT):
        batch.root_attractions[index, lane] = row.root_attractions[index]
        batch.amounts[index, lane] = row.composition[index]
    for index in range(STATE_SIZE):
        batch.state[index, lane] = row.guess[index]


@compiled
def _store_solution(batch: Batch, lane: int, row: Row, solution: Solution, shift: float) -> None:
    state = solution.state
    row.is_solved, row.ln_pressure, row.shift = solution.is_reached, state.ln_pressure, shift
    row.logit_packing, row.curvature = state.logit_packing, solution.curvature
    row.separation = measure_separation(state)
    for index, ln_ratio in enumerate((state.ln_ratio1, state.ln_ratio2, state.ln_ratio3)):
        row.feed[index], row.ln_ratios[index] = batch.amounts[index, lane], ln_ratio


@compiled
def _iterate(batch: Batch, lane: int, row: Row) -> bool:
    """Take the Newton step of `lane`, and return whether its iteration has ended. Store a valid solution."""
    step = load_state(batch.step, lane)
    ratio_step = max(abs(step.ln_ratio1), abs(step.ln_ratio2), abs(step.ln_ratio3))
    excess = max(abs(step.logit_packing) * (1 / _MAX_PACKING_STEP), ratio_step * (1 / _MAX_RATIO_STEP))
    state = combine_states(1.0, load_state(batch.state, lane), 1.0 / excess if excess > 1.0 else 1.0, step)
    if not measure_separation(state) > MIN_SEPARATION:
        return True
    if ratio_step + abs(step.logit_packing) < _TOLERANCE:
        if batch.margin[lane] > 0.0 and batch.orientation[lane] > 0.0 and math.isfinite(state.ln_pressure):
            _store_solution(batch, lane, row, Solution(state, batch.curvature[lane], True), 0.0)
        return True
    store_state(batch.state, lane, state)
    batch.iteration_count[lane] += 1
    return batch.iteration_count[lane] == _MAX_ITERATIONS


@compiled
def _solve_directly(batch: Batch, rows: RecordArray) -> None:
    """Run Newton's method on the rows of specified composition. A lane that has finished takes the next row."""
    batch.size, next_index = LANE_COUNT, 0
    for lane in range(LANE_COUNT):
        batch.row_index[lane] = _IDLE
    while True:
        is_active = False
        for lane in range(LANE_COUNT):
            if batch.row_index[lane] != _IDLE and _iterate(batch, lane, rows[batch.row_index[lane]]):
                batch.row_index[lane] = _IDLE
            while batch.row_index[lane] == _IDLE and next_index < len(rows):
                if not rows[next_index].is_pressure_specified:
                    batch.row_index[lane], batch.iteration_count[lane] = next_index, 0
                    _load_row(batch, lane, rows[next_index])
                next_index += 1
            is_active |= batch.row_index[lane] != _IDLE
        if not is_active:
            return
        call_kernel(batch.kernel_address, batch)


@compiled
def _measure_distance(row: Row, ln_pressure: float, shift: float) -> float:
    return (math.exp(ln_pressure - row.ln_given_pressure) - 1.0) ** 2 + shift**2


@compiled
def _create_curve(batch: Batch, row: Row, solvent_index: int) -> Curve:
    """Return the curve from the pure component `solvent_index` through the composition of `row`."""
    first = batch.path_direction[0] * row.composition[0]
    second = batch.path_direction[1] * row.composition[1]
    third = batch.path_direction[2] * row.composition[2]
    total = max(first + second + third, _MIN_FRACTION)
    return Curve(solvent_index, first / total, second / total, third / total, row.is_pressure_specified != 0)


@compiled
def _compute_path(batch: Batch, row: Row, solvent_index: int) -> float:
    total = 0.0
    for index in range(MAX_COMPONENT_COUNT):
        total += batch.path_direction[index] * row.composition[index]
    return math.log(max(total, _MIN_FRACTION) / row.composition[solvent_index])


@compiled
def _is_predecessor(batch: Batch, first: Row, second: Row, curve: Curve) -> bool:
    """Return whether the row `first` lies before the row `second` on its `curve`."""
    if first.temperature != second.temperature or first.side != second.side:
        return False
    if _create_curve(batch, first, curve.solvent_index) != curve:
        return False
    if curve.is_pressure_specified:
        return first.ln_given_pressure <= second.ln_given_pressure
    return first.composition[curve.solvent_index] >= second.composition[curve.solvent_index]


@compiled
def _can_resume(row: Row) -> bool:
    """Return whether `row` has a solution of its own composition that Newton's method can reproduce."""
    is_mixture = max(row.composition[0], row.composition[1], row.composition[2]) < 1.0
    return row.is_solved != 0 and not row.is_pressure_specified and is_mixture and row.separation > MIN_SEPARATION


@compiled
def _follow_curves(batch: Batch, rows: RecordArray, rank: int) -> None:
    """Seek the unsolved `rows` on the curves that start at the component with `rank` in `volatility_order`.

    A curve is followed on from the preceding row, if that lies on it.
    """
    solvent_index, batch.size = batch.volatility_order[rank], 1
    for index in range(MAX_COMPONENT_COUNT):
        batch.path_direction[index] = index != solvent_index
    cursor_position = -2
    for position in range(len(rows)):
        index = len(rows) - 1 - position if rank else position
        row = rows[index]
        if row.is_solved or row.composition[solvent_index] == 0.0:
            continue
        theta = row.root_attractions[solvent_index] ** 2 / batch.covolumes[solvent_index]
        if theta <= CRITICAL_THETA:
            continue
        curve, path = _create_curve(batch, row, solvent_index), _compute_path(batch, row, solvent_index)
        target = row.ln_given_pressure if curve.is_pressure_specified else path
        _load_row(batch, 0, row)
        neighbour = rows[index + 1 if rank else index - 1] if position else row
        is_on_curve = position > 0 and _is_predecessor(batch, neighbour, row, curve)
        if not is_on_curve or cursor_position != position - 1:
            if is_on_curve and _can_resume(neighbour):
                start, ratios = _compute_path(batch, neighbour, solvent_index), neighbour.ln_ratios
                state = State(neighbour.logit_packing, 0.0, start, ratios[0], ratios[1], ratios[2])
                cursor = resume_curve(batch, curve, state)
            else:
                if row.pure_liquids[solvent_index] == 0.0:
                    row.pure_liquids[solvent_index], row.pure_vapours[solvent_index] = find_coexistence(theta)
                solvent = Coexistence(row.pure_liquids[solvent_index], row.pure_vapours[solvent_index])
                cursor = start_curve(batch, curve, solvent, target)
        cursor, cursor_position = advance_to(batch, curve, cursor, target), position
        solution = find_solution(batch, curve, cursor, target)
        shift = solution.state.path - path
        distance = _measure_distance(row, solution.state.ln_pressure, shift)
        if solution.is_reached or distance < _measure_distance(row, row.ln_pressure, row.shift):
            set_amounts(batch, curve, solution.state.path)
            _store_solution(batch, 0, row, solution, shift)


@compiled
def solve_rows(terms: Array, batches: RecordArray, rows: RecordArray) -> None:
    """Write the solution of each of `rows`, for the values `terms` of the mixing rule.

    A row without one gets the nearest end of a curve. Without any curve, its `shift` is infinite.
    """
    batch = batches[0]
    for index in range(len(terms)):
        batch.terms[index] = terms[index]
    for index in range(len(rows)):
        row = rows[index]
        row.is_solved, row.ln_pressure, row.shift = 0, row.ln_given_pressure, math.inf
        row.curvature = row.separation = 0.0
        for component_index in range(MAX_COMPONENT_COUNT):
            row.feed[component_index], row.ln_ratios[component_index] = row.composition[component_index], 0.0
    _solve_directly(batch, rows)
    for rank in range(batch.component_count):
        _follow_curves(batch, rows, rank)
