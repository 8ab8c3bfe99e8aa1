"""Kernels for the equilibria of a binary liquid: bubble points, and liquid-liquid splits.

Under an ideal vapour, a bubble point satisfies y_i P = x_i gamma_i Psat_i. `real_vapour.py` has the others.

A liquid is stable where the Gibbs energy of mixing lies on its
convex hull (Baker, Pierce and Luks, SPE J. 22 (1982) 731). The hull is computed on a grid, and the ends of each gap
are then solved for equal activities. The split kernels use u = ln(x1 / x2), which resolves small solubilities.
"""

import math
from typing import NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.batch import CAPACITY, SIMD_WIDTH, Batch, call_kernel, run_model
from gaopt._fluids.components import compute_ln_vapour_pressure
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import exp, log
from gaopt._jit.records import Record, RecordArray, field, make_allocator
from gaopt._thermo.stability import find_lower_hull

#: By Trouton's rule, d ln P / d ln T of a liquid near its boiling point.
_TROUTON_SLOPE = 12.0
_MAX_RELATIVE_STEP = 0.1  # In T.
_LN_PRESSURE_TOLERANCE = 1e-13
_MAX_ITERATIONS = 40

FINE_GRID_SIZE = 8 * CAPACITY
_MAX_SPLIT_COUNT = 4
_DIFFERENCE_STEP = 1e-5  # In u.
_STEP_TOLERANCE = 1e-8  # In u. Convergence is nearly quadratic, so the error is far smaller.
MAX_ABS_U = 34.0  # Beyond this, 1 - x1 is lost to rounding.
#: The liquids of one Newton step: the two ends of a split, and each shifted by `_DIFFERENCE_STEP`.
_POOR, _RICH, _SHIFTED_POOR, _SHIFTED_RICH = range(4)


@compiled
def update_vapour_pressures(terms: Array, batch: Batch) -> None:
    """Compute `ln_psat1`, `ln_psat2` and the state of a real vapour at the temperatures of `batch`."""
    for i in range(batch.size):
        batch.ln_psat1[i] = compute_ln_vapour_pressure(batch.psat_coefficients1, batch.T[i])
        batch.ln_psat2[i] = compute_ln_vapour_pressure(batch.psat_coefficients2, batch.T[i])
    if batch.vapour_state_address:
        call_kernel(batch.vapour_state_address, terms, batch)


@compiled
def compute_bubble_pressures(terms: Array, batch: Batch) -> None:
    """Compute `P` and `y` of `batch`, whose vapour pressures must be up to date."""
    run_model(terms, batch)
    if batch.bubble_pressure_address:
        call_kernel(batch.bubble_pressure_address, terms, batch)
        return
    for i in range(batch.size):
        partial_pressure = batch.x[i] * exp(batch.ln_gamma1[i] + batch.ln_psat1[i])
        batch.P[i] = partial_pressure + (1 - batch.x[i]) * exp(batch.ln_gamma2[i] + batch.ln_psat2[i])
        batch.y[i] = partial_pressure / batch.P[i]


@compiled
def solve_bubble_temperatures(terms: Array, batch: Batch) -> None:
    """Iterate `T` of `batch` to the bubble points at `measured_P`. `T` and `y` are NaN where that fails.

    The method is the secant method in ln P against 1 / T, without branches so that it is vectorized over the rows.
    """
    for iteration in range(_MAX_ITERATIONS):
        update_vapour_pressures(terms, batch)
        compute_bubble_pressures(terms, batch)
        unconverged_count = 0
        for i in range(batch.size):
            error, inverse, y = log(batch.P[i] / batch.measured_P[i]), 1 / batch.T[i], batch.y[i]
            previous_error, previous_inverse = batch.previous_error[i], batch.previous_inverse_T[i]
            ratio = error / (previous_error - error)
            is_secant = (iteration > 0) & ((error - previous_error) * (previous_inverse - inverse) > 0)
            step = ratio * (inverse - previous_inverse) if is_secant else error * inverse / _TROUTON_SLOPE
            step = min(max(step, -_MAX_RELATIVE_STEP * inverse), _MAX_RELATIVE_STEP * inverse)
            needs_step = abs(error) > _LN_PRESSURE_TOLERANCE
            # The error after a secant step is about the product of the last two, so that step needs no check.
            is_final = is_secant & (abs(error) * max(abs(error), abs(previous_error)) < _LN_PRESSURE_TOLERANCE)
            batch.T[i] = 1 / (inverse + step) if needs_step else batch.T[i]
            batch.y[i] = y + ratio * (y - batch.previous_y[i]) if needs_step & is_final else y
            batch.previous_error[i], batch.previous_inverse_T[i], batch.previous_y[i] = error, inverse, y
            batch.is_converged[i] = is_final | (abs(error) <= _LN_PRESSURE_TOLERANCE)
            unconverged_count += needs_step & ~is_final
        if not unconverged_count:
            break
    for i in range(batch.size):
        if not batch.is_converged[i]:
            batch.T[i] = batch.y[i] = math.nan


class SplitGrid(Record):
    """A grid of `size` compositions, a multiple of `CAPACITY`, and the results of `find_splits` on it."""

    size: int
    u: Array = field(FINE_GRID_SIZE)
    x: Array = field(FINE_GRID_SIZE)
    #: The ideal and the total Gibbs energy of mixing, over RT.
    ideal_gibbs: Array = field(FINE_GRID_SIZE)
    gibbs: Array = field(FINE_GRID_SIZE)
    hull_vertices: Array = field(FINE_GRID_SIZE)
    #: For each split, u of the liquids that are poor and rich in component 1.
    poor_u: Array = field(_MAX_SPLIT_COUNT)
    rich_u: Array = field(_MAX_SPLIT_COUNT)


class SplitEnds(NamedTuple):
    """The value of u in the liquids that are poor and rich in component 1."""

    poor: float
    rich: float


def _compute_grid_columns(size: int) -> tuple[Array, Array, Array]:
    """Return u, x1 and the ideal Gibbs energy at `size` points, which reach 1e-7 and are densest at x1 = 0.5."""
    u = 16 * np.sinh(3 * np.linspace(-1, 1, size)) / math.sinh(3)
    x = 1 / (1 + np.exp(-u))
    return u, x, x * np.log(x) + (1 - x) * np.log(1 - x)


_COARSE_U, _COARSE_X, _COARSE_IDEAL_GIBBS = _compute_grid_columns(CAPACITY)
#: Allocate an uninitialized `SplitGrid` on the stack of the calling kernel.
allocate_grid = make_allocator(SplitGrid)


def create_fine_grid() -> RecordArray:
    """Return an array of one `SplitGrid` with `FINE_GRID_SIZE` points."""
    grids = np.zeros(1, SplitGrid.dtype)
    grids["size"] = FINE_GRID_SIZE
    grids["u"], grids["x"], grids["ideal_gibbs"] = _compute_grid_columns(FINE_GRID_SIZE)
    return grids


@compiled
def initialize_coarse_grid(grid: SplitGrid) -> None:
    """Fill `grid` with the `CAPACITY` points that objectives use."""
    grid.size = CAPACITY
    for i in range(CAPACITY):
        grid.u[i], grid.x[i], grid.ideal_gibbs[i] = _COARSE_U[i], _COARSE_X[i], _COARSE_IDEAL_GIBBS[i]


@compiled
def convert_to_fraction(u: float) -> float:
    """Return x1 for u = ln(x1 / x2)."""
    return 1 / (1 + exp(-u))


@compiled
def find_splits(terms: Array, batch: Batch, temperature: float, grid: SplitGrid) -> int:
    """Write the splits at `temperature` (K) to `grid`, and return their count. This overwrites `batch.x`."""
    tabulate_gibbs(terms, batch, temperature, grid)
    split_count = 0
    for k in range(find_lower_hull(grid.x[: grid.size], grid.gibbs, grid.hull_vertices) - 1):
        left, right = int(grid.hull_vertices[k]), int(grid.hull_vertices[k + 1])
        if right > left + 1 and split_count < _MAX_SPLIT_COUNT:
            ends = _solve_common_tangent(terms, batch, SplitEnds(grid.u[left], grid.u[right]))
            grid.poor_u[split_count], grid.rich_u[split_count] = ends.poor, ends.rich
            split_count += 1
    return split_count


@compiled
def tabulate_gibbs(terms: Array, batch: Batch, temperature: float, grid: SplitGrid) -> None:
    """Write the Gibbs energy of mixing at `temperature` (K) to `grid`. This overwrites the liquids of `batch`."""
    for start in range(0, grid.size, CAPACITY):
        batch.size, batch.is_x_changed = CAPACITY, 1
        for i in range(CAPACITY):
            batch.x[i], batch.T[i] = grid.x[start + i], temperature
        run_model(terms, batch)
        for i in range(CAPACITY):
            excess = batch.x[i] * batch.ln_gamma1[i] + (1 - batch.x[i]) * batch.ln_gamma2[i]
            grid.gibbs[start + i] = grid.ideal_gibbs[start + i] + excess


@compiled
def _solve_common_tangent(terms: Array, batch: Batch, initial: SplitEnds) -> SplitEnds:
    """Refine `initial` by Newton's method at the batch's T. Return `initial` if that does not converge."""
    poor, rich = initial
    for _ in range(_MAX_ITERATIONS):
        batch.size, batch.is_x_changed = SIMD_WIDTH, 1
        batch.x[_POOR], batch.x[_RICH] = convert_to_fraction(poor), convert_to_fraction(rich)
        batch.x[_SHIFTED_POOR] = convert_to_fraction(poor + _DIFFERENCE_STEP)
        batch.x[_SHIFTED_RICH] = convert_to_fraction(rich + _DIFFERENCE_STEP)
        run_model(terms, batch)
        slope = (_compute_gibbs(batch, _RICH) - _compute_gibbs(batch, _POOR)) / (batch.x[_RICH] - batch.x[_POOR])
        poor_step = max(_compute_newton_step(batch, _POOR, _SHIFTED_POOR, poor, slope), -MAX_ABS_U - poor)
        rich_step = min(_compute_newton_step(batch, _RICH, _SHIFTED_RICH, rich, slope), MAX_ABS_U - rich)
        poor, rich = poor + poor_step, rich + rich_step
        if not poor < rich:
            break
        if max(abs(poor_step), abs(rich_step)) < _STEP_TOLERANCE:
            return SplitEnds(poor, rich)
    return initial


@compiled
def _compute_gibbs(batch: Batch, index: int) -> float:
    """Return the Gibbs energy of mixing over RT of the liquid at `index`."""
    x = batch.x[index]
    return x * (log(x) + batch.ln_gamma1[index]) + (1 - x) * (log(1 - x) + batch.ln_gamma2[index])


@compiled
def _compute_newton_step(batch: Batch, index: int, shifted_index: int, u: float, chord_slope: float) -> float:
    """Return the step in `u` towards the point whose slope is `chord_slope`, or outwards in a concave region."""
    excess_slope = batch.ln_gamma1[index] - batch.ln_gamma2[index]
    shifted_slope = batch.ln_gamma1[shifted_index] - batch.ln_gamma2[shifted_index]
    curvature = 1 + (shifted_slope - excess_slope) / _DIFFERENCE_STEP
    if not curvature > 0:
        return 0.1 if index == _RICH else -0.1
    return min(max((chord_slope - u - excess_slope) / curvature, -2.0), 2.0)
