"""The tangent-plane test: Michelsen, Fluid Phase Equilib. 9 (1982) 1.

The distance of a liquid x from the plane mu is sum_i x_i (ln(x_i gamma_i) - mu_i). Newton's method minimizes it
from each of its local minima on the grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gaopt._fluids.ternary.newton import get_log_derivative, select_maximum, select_minimum, solve_descent_step
from gaopt._fluids.ternary.records import (
    ABSENT,
    CELL_COUNT,
    CELL_X,
    COMPONENTS,
    FIRST_CELL,
    GRID_CELLS,
    GRID_SIZE,
    MAX_TRIAL_COUNT,
    ROW_STRIDE,
    SCANNED_CELL_COUNT,
    Feed,
    Vector,
    Workspace,
    call_workspace_kernel,
    count_active_lanes,
    evaluate_liquids,
    get_feed,
    round_to_lanes,
    store_vector,
)
from gaopt._jit.compiler import compiled
from gaopt._jit.symbolic import exp, log, select, sqrt, trace

#: A liquid further than this below the tangent plane makes a feed's liquids unstable.
DISTANCE_TOLERANCE = 1e-8
#: Liquids within this squared distance in mole fractions are the same.
SAME_LIQUID = 1e-8
_MAX_ITERATIONS = 30
#: The squared norm of the last step of a test, and the weight in that norm of a trace component.
_TOLERANCE, _TRACE_WEIGHT = 1e-7, 1e-6
#: The trust radius of the first step, and its factor after a step that raised the distance beyond rounding errors.
_INITIAL_RADIUS, _RADIUS_REDUCTION, _ROUNDING_ERROR = 0.5, 0.4, 1e-12
#: One step raises ln x by at most 1, or to this value. A fall in ln x counts in the step's norm up to the second.
_LN_DILUTE_X, _MAX_COUNTED_FALL = -4.0, 3.0
#: A minimum on the grid that is this far above the plane does not lead below it.
_MAX_GRID_DISTANCE = np.float32(0.3)
#: The plane's mu of an absent component. A trial liquid starts with ln x at most the second above its mu.
_ABSENT_MU, _MAX_LN_X_ABOVE_MU = -1e4, 1e3
_CELL_LN_X = np.log(np.maximum(CELL_X, 1e-5), dtype=float)
_CORNER_CELLS = tuple(CELL_X.argmax(axis=1).tolist())


class _Iterate(NamedTuple):
    ln_x: Vector
    distance: float
    radius: float
    error: float


@trace
def _normalize_trial(work: Any, lane: Any) -> Any:
    amounts = [exp(work.ln_x[i, lane]) for i in COMPONENTS]
    return [n / sum(amounts) for n in amounts], [work.ln_x[i, lane] - log(sum(amounts)) for i in COMPONENTS]


@trace
def _compute_iterate(work: Any, lane: Any) -> Any:
    """Return the distance of the trial liquid in `lane`, and its state after a Newton step in ln x."""
    x, ln_x = [work.x[0, i, lane] for i in COMPONENTS], [work.ln_x[i, lane] for i in COMPONENTS]
    differences = [ln_x[i] + work.ln_gamma[0, i, lane] - work.mu[i, lane] for i in COMPONENTS]
    distance = sum(x[i] * differences[i] for i in COMPONENTS)
    curvature = [[get_log_derivative(work, 0, i, j, lane) for j in COMPONENTS] for i in COMPONENTS]
    step = solve_descent_step(curvature, [difference - distance for difference in differences])
    error = sum((x[i] + _TRACE_WEIGHT) * select_maximum(step[i], -_MAX_COUNTED_FALL) ** 2 for i in COMPONENTS)
    radius = work.radius[lane]
    radius = select(distance > work.distance[lane] + _ROUNDING_ERROR, _RADIUS_REDUCTION * radius, radius)
    length = select_minimum(radius / sqrt(error), 1.0)
    moved = [
        select_minimum(ln_x[i] + length * step[i], select_maximum(ln_x[i] + 1, _LN_DILUTE_X)) for i in COMPONENTS
    ]
    return _Iterate(moved, distance, radius, error)


@compiled
def add_trial(work: Workspace, feed_index: int, ln_x: Vector, mu: Vector) -> None:
    """Queue a trial liquid that starts at `ln_x`, for the tangent plane `mu`."""
    lane = work.lane_count
    work.lane_count += 1
    work.feed_indices[lane], work.error[lane] = feed_index, 1.0
    work.distance[lane], work.radius[lane] = math.inf, _INITIAL_RADIUS
    for i in range(len(mu)):
        work.ln_x[i, lane], work.mu[i, lane] = min(ln_x[i], mu[i] + _MAX_LN_X_ABOVE_MU), mu[i]


@compiled
def minimize_trials(work: Workspace, tolerance: float) -> None:
    """Move each queued trial liquid to a minimum of its `distance`, until a step's squared norm is `tolerance`."""
    count = work.lane_count
    for _ in range(_MAX_ITERATIONS):
        for lane in range(round_to_lanes(count)):
            x, ln_x = _normalize_trial(work, lane)
            store_vector(work.x[0], lane, x)
            store_vector(work.ln_x, lane, ln_x)
        count = count_active_lanes(work, count, tolerance)
        if not count:
            break
        evaluate_liquids(work, count, 1)
        for lane in range(work.size):
            iterate = _compute_iterate(work, lane)
            store_vector(work.ln_x, lane, iterate.ln_x)
            work.distance[lane], work.radius[lane], work.error[lane] = (
                iterate.distance,
                iterate.radius,
                iterate.error,
            )


@compiled
def update_grid(work: Workspace) -> None:
    """Compute the Gibbs energy of each cell of the grid from the workspace's coefficients."""
    call_workspace_kernel(work.grid_kernel, work)
    work.has_grid = 1
    for point in range(GRID_SIZE):
        work.cell_gibbs[GRID_CELLS[point]] = work.grid_gibbs[point]


@compiled
def _mark_grid_minima(work: Workspace, mu: Vector) -> None:
    """Write to `minimum_cells` each local minimum of the distance from `mu`, and 0 for other cells."""
    mu1, mu2, mu3 = np.float32(mu[0]), np.float32(mu[1]), np.float32(mu[2])
    distance = work.cell_distance
    for cell in range(CELL_COUNT):
        plane = mu1 * CELL_X[0, cell] + mu2 * CELL_X[1, cell] + mu3 * CELL_X[2, cell]
        distance[cell] = work.cell_gibbs[cell] - plane
    for index in range(SCANNED_CELL_COUNT):
        cell = index + FIRST_CELL
        value = distance[cell]
        is_minimum = (value < _MAX_GRID_DISTANCE) & (value <= distance[cell - 1]) & (value <= distance[cell + 1])
        is_minimum &= (value <= distance[cell - ROW_STRIDE]) & (value <= distance[cell - ROW_STRIDE + 1])
        is_minimum &= (value <= distance[cell + ROW_STRIDE]) & (value <= distance[cell + ROW_STRIDE - 1])
        work.minimum_cells[index] = cell if is_minimum else 0


@compiled
def _pop_grid_minimum(work: Workspace) -> int:
    """Remove one cell from `minimum_cells` and return it, or return 0 if there is none."""
    cell = np.int16(0)
    for index in range(SCANNED_CELL_COUNT):
        cell = max(cell, work.minimum_cells[index])
    if cell:
        work.minimum_cells[cell - FIRST_CELL] = 0
    return np.int64(cell)  # type: ignore[return-value]


@compiled
def _get_mu(mu: float, z: float) -> float:
    return mu if z > ABSENT else _ABSENT_MU


@compiled
def _add_feed_trials(work: Workspace, feed: Feed, feed_index: int) -> None:
    """Queue the minima of the grid. One liquid also gets the corners, which find splits narrower than the grid."""
    mu = _get_mu(feed.mu[0], feed.z[0]), _get_mu(feed.mu[1], feed.z[1]), _get_mu(feed.mu[2], feed.z[2])
    _mark_grid_minima(work, mu)
    corner_count = len(_CORNER_CELLS) if feed.phase_count == 1 else 0
    for k in range(MAX_TRIAL_COUNT):
        cell = _CORNER_CELLS[k] if k < corner_count else _pop_grid_minimum(work)
        if not cell:
            break
        if k >= corner_count or feed.z[k] > ABSENT:
            add_trial(work, feed_index, (_CELL_LN_X[0, cell], _CELL_LN_X[1, cell], _CELL_LN_X[2, cell]), mu)


@compiled
def find_trial_liquids(work: Workspace, feed_address: int, start: int, stop: int) -> None:
    """Set `trial` of the unfinished feeds from `start` to `stop`. If stable, `trial_distance` is 0."""
    for index in range(start, stop):
        feed = get_feed(feed_address, index)
        if not feed.is_finished:
            feed.trial_distance = 0.0
            _add_feed_trials(work, feed, index)
    minimize_trials(work, _TOLERANCE)
    for lane in range(work.lane_count):
        feed = get_feed(feed_address, work.feed_indices[lane])
        if work.distance[lane] < min(feed.trial_distance, -DISTANCE_TOLERANCE) and _is_new_liquid(work, lane, feed):
            feed.trial_distance = work.distance[lane]
            for i in range(len(feed.z)):
                feed.trial[i] = max(work.x[0, i, lane], ABSENT)
    work.lane_count = 0


@compiled
def _is_new_liquid(work: Workspace, lane: int, feed: Feed) -> bool:
    for phase in range(feed.phase_count):
        separation = 0.0
        for i in range(len(feed.z)):
            difference = work.x[0, i, lane] - feed.x[phase, i]
            separation += difference * difference
        if separation < SAME_LIQUID:
            return False
    return True
