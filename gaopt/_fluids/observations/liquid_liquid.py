"""Residuals of liquid-liquid equilibria: equal activities, or the ends of the model's split in u = ln(x1 / x2).

Where the model has one liquid, a residual in u is the distance to the least convex composition plus a penalty for
the convexity there, which leads a search towards a split.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gaopt._core.types import Array
from gaopt._fluids.batch import CAPACITY, Batch, run_model
from gaopt._fluids.components import Pair
from gaopt._fluids.equilibrium import SplitGrid, allocate_grid, find_splits, initialize_coarse_grid
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.observations import Observation
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import exp

#: The penalty in u for an ideal liquid, and the smallest curvature of its Gibbs energy over RT.
_IDEAL_PENALTY, _IDEAL_CURVATURE = 4.0, 4.0
# Indices into `batch.residuals`: of activities, of a tie-line and of a cloud point.
_ACTIVITY1, _ACTIVITY2 = range(2)
_POOR_END, _RICH_END = range(2)
_NEAREST_END = 0


def _compare_activities(terms: Array, batch: Batch) -> None:
    """Compute (a' - a") / (a' + a") of each component. The batch holds all poor liquids, then all rich ones."""
    run_model(terms, batch)
    residuals = batch.residuals
    for i in range(batch.row_count):
        rich = i + batch.row_count
        residuals[_ACTIVITY1, i] = batch.ln_gamma1[i] - batch.ln_gamma1[rich]
        residuals[_ACTIVITY2, i] = batch.ln_gamma2[i] - batch.ln_gamma2[rich]
    for i in range(batch.size):
        residuals[_ACTIVITY1, i] = 1 - 2 / (1 + batch.target1[i] * exp(residuals[_ACTIVITY1, i]))
        residuals[_ACTIVITY2, i] = 1 - 2 / (1 + batch.target2[i] * exp(residuals[_ACTIVITY2, i]))


def _compute_distribution_ratios(point: FluidPoint, pair: Pair, vapour: str) -> Sequence[float]:
    """Return x' / x" of both components."""
    assert point.y1 is not None
    return point.x1 / point.y1, (1 - point.x1) / (1 - point.y1)


def _list_both_ends(points: Sequence[FluidPoint]) -> Sequence[float | None]:
    return [*(point.x1 for point in points), *(point.y1 for point in points)]


class _LeastConvexPoint(NamedTuple):
    """The composition `u` at which a stable liquid is closest to splitting, and the `penalty` in u for the rest."""

    u: float
    penalty: float


@compiled
def _find_least_convex_point(grid: SplitGrid) -> _LeastConvexPoint:
    x, gibbs = grid.x, grid.gibbs
    u, min_curvature = 0.0, math.inf
    for i in range(1, grid.size - 1):
        slope_change = (gibbs[i + 1] - gibbs[i]) / (x[i + 1] - x[i]) - (gibbs[i] - gibbs[i - 1]) / (x[i] - x[i - 1])
        curvature = 2 * slope_change / (x[i + 1] - x[i - 1])
        if math.isnan(curvature):
            return _LeastConvexPoint(math.nan, math.nan)
        if curvature < min_curvature:
            u, min_curvature = grid.u[i], curvature
    return _LeastConvexPoint(u, _IDEAL_PENALTY * max(min_curvature / _IDEAL_CURVATURE, 0.0))


@compiled
def _compute_penalized_distance(point: _LeastConvexPoint, measured_u: float) -> float:
    return point.u - measured_u + math.copysign(point.penalty, point.u - measured_u)


def _compare_tie_lines(terms: Array, batch: Batch) -> None:
    """Compare both ends of each tie-line with those of the nearest split."""
    grid = allocate_grid()
    initialize_coarse_grid(grid)
    for i in range(batch.row_count):
        split_count = find_splits(terms, batch, batch.measured_T[i], grid)
        poor_residual = rich_residual = math.inf
        if not split_count:
            point = _find_least_convex_point(grid)
            poor_residual = _compute_penalized_distance(point, batch.target1[i])
            rich_residual = _compute_penalized_distance(point, batch.target2[i])
        for k in range(split_count):
            poor_error, rich_error = grid.poor_u[k] - batch.target1[i], grid.rich_u[k] - batch.target2[i]
            if poor_error**2 + rich_error**2 < poor_residual**2 + rich_residual**2:
                poor_residual, rich_residual = poor_error, rich_error
        batch.residuals[_POOR_END, i], batch.residuals[_RICH_END, i] = poor_residual, rich_residual


def _compare_cloud_points(terms: Array, batch: Batch) -> None:
    """Compare each cloud point with the nearest end of any split."""
    grid = allocate_grid()
    initialize_coarse_grid(grid)
    for i in range(batch.row_count):
        split_count = find_splits(terms, batch, batch.measured_T[i], grid)
        residual = math.inf
        if not split_count:
            residual = _compute_penalized_distance(_find_least_convex_point(grid), batch.target1[i])
        for k in range(split_count):
            poor_error, rich_error = grid.poor_u[k] - batch.target1[i], grid.rich_u[k] - batch.target1[i]
            error = poor_error if abs(poor_error) < abs(rich_error) else rich_error
            if abs(error) < abs(residual):
                residual = error
        batch.residuals[_NEAREST_END, i] = residual


def _compute_log_ratios(point: FluidPoint, pair: Pair, vapour: str) -> Sequence[float]:
    """Return u of the poor and the rich liquid. A cloud point gives its own u twice."""
    return [math.log(x / (1 - x)) for x in (point.x1, point.y1 or point.x1)]


ACTIVITY = Observation(
    _compare_activities,
    ("activity", "activity"),
    _compute_distribution_ratios,
    list_compositions=_list_both_ends,
    max_row_count=CAPACITY // 2,
)
BOTH_ENDS = Observation(
    _compare_tie_lines, ("solubility", "solubility"), _compute_log_ratios, solves_equilibrium=True
)
ONE_END = Observation(_compare_cloud_points, ("solubility",), _compute_log_ratios, solves_equilibrium=True)
