"""Dew points: the kernel that solves them under any vapour, and their residual."""

from collections.abc import Sequence

from gaopt._core.types import Array
from gaopt._fluids.batch import CAPACITY, Batch
from gaopt._fluids.equilibrium import MAX_ABS_U, compute_bubble_pressures, convert_to_fraction
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.observations import Observation
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import log
from gaopt._jit.roots import Bracket, narrow_bracket, safeguard_step

#: A search starts at this distance from 0 in u = ln(x1 / x2), where Henry's law holds.
INITIAL_ABS_U = 10.0
_STEP_TOLERANCE = 1e-8  # In u. The secant method's error after such a step is far smaller.
_MAX_ITERATIONS = 60
#: A secant with a smaller slope crosses an unstable region, and is replaced by the slope of an ideal solution.
_MIN_SLOPE = 1e-3
_PRESSURE = 0


@compiled
def solve_dew_pressures(terms: Array, batch: Batch) -> None:
    """Iterate each liquid from `u` until its vapour is `measured_y`, so that `P` is a dew pressure.

    A liquid that can split has up to three solutions. Searches from both ends of u find the outer two, and the one
    with the lower pressure is stable.
    """
    for i in range(batch.size):
        batch.lower_u[i], batch.upper_u[i] = -MAX_ABS_U, MAX_ABS_U
        batch.previous_u[i], batch.previous_error[i] = batch.u[i] - 1, 0.0
    for iteration in range(_MAX_ITERATIONS):
        for i in range(batch.size):
            batch.x[i] = convert_to_fraction(batch.u[i])
        batch.is_x_changed = 1
        compute_bubble_pressures(terms, batch)
        unconverged_count = 0
        for i in range(batch.size):
            u, y, target = batch.u[i], batch.y[i], batch.measured_y[i]
            error = log(y * (1 - target) / (target * max(1 - y, 0.0)))
            if not (abs(u - batch.previous_u[i]) > _STEP_TOLERANCE and abs(error) > 0):
                continue
            slope = (error - batch.previous_error[i]) / (u - batch.previous_u[i])
            step = -error / slope if iteration > 0 and slope > _MIN_SLOPE else -error
            bracket = narrow_bracket(Bracket(batch.lower_u[i], batch.upper_u[i]), u, error)
            batch.lower_u[i], batch.upper_u[i] = bracket
            batch.previous_u[i], batch.previous_error[i] = u, error
            batch.u[i] = u + (step if 0 < abs(step) < _STEP_TOLERANCE else safeguard_step(bracket, u, step, False))
            unconverged_count += 1
        if not unconverged_count:
            break


def _compare_dew_pressures(terms: Array, batch: Batch) -> None:
    """Compare the dew pressure at each row's T and y1. The batch holds each row twice, for the two searches."""
    for i in range(batch.size):
        batch.u[i] = -INITIAL_ABS_U if i < batch.row_count else INITIAL_ABS_U
    solve_dew_pressures(terms, batch)
    for i in range(batch.row_count):
        batch.residuals[_PRESSURE, i] = min(batch.P[i], batch.P[i + batch.row_count]) / batch.measured_P[i] - 1


def _list_rows_twice(points: Sequence[FluidPoint]) -> Sequence[float | None]:
    return 2 * [point.x1 for point in points]


DEW_PRESSURE = Observation(
    _compare_dew_pressures,
    ("dew_pressure",),
    list_compositions=_list_rows_twice,
    solves_equilibrium=True,
    max_row_count=CAPACITY // 2,
)
