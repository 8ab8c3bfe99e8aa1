"""The trust-region subproblem in the unit cube, in a time that is cubic in the dimension."""

import math
from typing import NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.lapack import factorize_cholesky

# A step covers at most this fraction of the distance to a bound: descents that reach one early tend to stay there.
_FRACTION_TO_BOUNDARY = 0.7
#: A step may reach a bound that is at most this far away.
_BOUNDARY_DISTANCE = 0.01
#: After this many coordinates have reached a bound, the damping is fixed and the Cholesky factor is only updated.
_MAX_DAMPING_SOLVES = 8
_MAX_FACTORIZATIONS = 30
_RADIUS_TOLERANCE = 0.05
# The last rows of a kernel's `work` hold these vectors, and the rows above them a Cholesky factor.
_STEP, _GRADIENT, _ACTIVE, _FREE_GRADIENT, _TARGET, _SCRATCH = range(-6, 0)
_VECTOR_COUNT = 6


class Step(NamedTuple):
    end_point: Array
    #: The decrease of the quadratic model.
    decrease: float
    #: In the norm of the trust region.
    length: float


def compute_scales(curvatures: Array) -> Array:
    """Return the weights of the trust region's norm, from the Hessian's diagonal. Their geometric mean is 1.

    Marquardt's scaling, the square root, lets an insensitive parameter cross the cube in one step. Without scaling,
    such a parameter stays at its start until the others have converged. The fourth root lies between the two.
    """
    logarithms = np.log(np.fmax(curvatures / curvatures.max(), 1e-12))
    return np.exp((logarithms - logarithms.sum() / len(logarithms)) / 4)


def compute_bounded_step(
    hessian: Array, gradient: Array, origin: Array, centre: Array, radius: float, scales: Array
) -> Step:
    """Minimize g's + s'Hs / 2 over steps s from `origin` that end at a point x of the cube.

    The trust region is |scales (x - centre)| <= radius. `hessian` must be positive semidefinite.
    """
    work = np.zeros((len(origin) + _VECTOR_COUNT, len(origin)))
    decrease, length = _solve_box_subproblem(hessian, gradient, origin, centre, radius, scales, work)
    return Step(work[_TARGET], decrease, length)


@compiled
def _solve_box_subproblem(
    hessian: Array, origin_gradient: Array, origin: Array, centre: Array, radius: float, scales: Array, work: Array
) -> tuple[float, float]:
    """Write the step's end point to `work[_TARGET]`, and return its decrease and length."""
    n = len(centre)
    step, gradient, is_active = work[_STEP], work[_GRADIENT], work[_ACTIVE]
    free_gradient, target = work[_FREE_GRADIENT], work[_TARGET]
    for i in range(n):
        gradient[i] = origin_gradient[i]
        for j in range(n):
            gradient[i] += hessian[i, j] * (centre[j] - origin[j])
        is_active[i] = (centre[i] <= 0 and gradient[i] > 0) or (centre[i] >= 1 and gradient[i] < 0)
    blocked_index = -1
    for pass_index in range(n):  # Each pass fixes the first coordinate that reaches its bound.
        remaining_fraction = 1.0
        for i in range(n):
            remaining_fraction -= is_active[i] * (scales[i] * step[i] / radius) ** 2
            total = gradient[i]
            for j in range(n):
                total += is_active[j] * hessian[i, j] * step[j]
            free_gradient[i] = (1 - is_active[i]) * total / scales[i]
        if pass_index < _MAX_DAMPING_SOLVES:
            remaining_radius = radius * math.sqrt(remaining_fraction if remaining_fraction > 1e-4 else 1e-4)
            if not _solve_ball_subproblem(hessian, scales, remaining_radius, work):
                break
        else:
            _decouple_coordinate(work, blocked_index)
            _solve_damped_step(work)
        fraction, blocked_index, blocked_step = 1.0, -1, 0.0
        for i in range(n):
            target[i] = 0.0 if is_active[i] else target[i] / scales[i] - step[i]
            max_step = 1 - centre[i] if target[i] > 0 else -centre[i]
            if abs(max_step) > _BOUNDARY_DISTANCE:
                max_step *= _FRACTION_TO_BOUNDARY
            if target[i] != 0 and (max_step - step[i]) / target[i] < fraction:
                fraction, blocked_index, blocked_step = (max_step - step[i]) / target[i], i, max_step
        for i in range(n):
            step[i] += fraction * target[i]
        if blocked_index < 0:
            break
        step[blocked_index], is_active[blocked_index] = blocked_step, 1.0
    decrease = squared_length = 0.0
    for i in range(n):
        target[i] = centre[i] + step[i]
        if not 0 <= target[i] <= 1:
            target[i] = 1.0 if target[i] > 1 else 0.0
        step[i] += centre[i] - origin[i]
        decrease -= step[i] * (origin_gradient[i] + 0.5 * hessian[i, i] * step[i])
        for j in range(i):
            decrease -= step[i] * hessian[i, j] * step[j]
        squared_length += (scales[i] * step[i]) ** 2
    return decrease, math.sqrt(squared_length)


def _solve_ball_subproblem(hessian: Array, scales: Array, radius: float, work: Array) -> bool:
    """Write the scaled step of the free coordinates to `work[_TARGET]`, and return whether there is one.

    The damping is found by Newton's method from below (Moré and Sorensen, 1983, algorithm 3.2).
    """
    n = len(hessian)
    is_active, free_gradient = work[_ACTIVE], work[_FREE_GRADIENT]
    trace = squared_gradient = 0.0
    for i in range(n):
        trace += (1 - is_active[i]) * hessian[i, i] / (scales[i] * scales[i])
        squared_gradient += free_gradient[i] * free_gradient[i]
    if not (0 < squared_gradient < math.inf and trace < math.inf):
        return False
    damping = math.sqrt(squared_gradient) / radius - trace
    if damping < 1e-15 * trace:
        damping = 1e-15 * trace
    is_factorized = False
    for _ in range(_MAX_FACTORIZATIONS):
        for i in range(n):
            for j in range(i + 1):
                work[i, j] = 0.0 if is_active[i] or is_active[j] else hessian[i, j] / (scales[i] * scales[j])
            work[i, i] += damping
        is_factorized = factorize_cholesky(work)
        increase = 0.0
        if is_factorized:
            squared_length = _solve_damped_step(work)
            relative_excess = math.sqrt(squared_length) / radius - 1
            if relative_excess < _RADIUS_TOLERANCE:
                break
            increase = relative_excess * squared_length / _solve_lower(work, work[_TARGET], work[_SCRATCH])
        damping += increase if 0 < increase < math.inf else 10 * damping
    return is_factorized


def _solve_damped_step(work: Array) -> float:
    """Solve L L' target = -free_gradient with the factor L in `work`, and return the squared norm of target."""
    target = work[_TARGET]
    _solve_lower(work, work[_FREE_GRADIENT], target)
    squared_length = 0.0
    for i in range(len(target) - 1, -1, -1):
        solution = target[i] / work[i, i]
        for k in range(i):
            target[k] -= work[i, k] * solution
        target[i] = -solution
        squared_length += solution * solution
    return squared_length


def _solve_lower(factor: Array, right_side: Array, solution: Array) -> float:
    """Solve by forward substitution, and return the squared norm of `solution`."""
    squared_length = 0.0
    for i in range(len(solution)):
        total = right_side[i]
        for k in range(i):
            total -= factor[i, k] * solution[k]
        solution[i] = total / factor[i, i]
        squared_length += solution[i] * solution[i]
    return squared_length


def _decouple_coordinate(work: Array, index: int) -> None:
    """Update the factor in `work` to that of the matrix without the off-diagonal elements of coordinate `index`.

    Givens rotations add the removed column to the block below it (Gill, Golub, Murray and Saunders, 1974).
    """
    column = work[_SCRATCH]
    n = len(column)
    for j in range(index):
        work[index, j] = 0.0
    for i in range(index + 1, n):
        column[i], work[i, index] = work[i, index], 0.0
    for j in range(index + 1, n):
        diagonal = math.sqrt(work[j, j] * work[j, j] + column[j] * column[j])
        cosine, sine = work[j, j] / diagonal, column[j] / diagonal
        for i in range(j, n):
            work[i, j], column[i] = cosine * work[i, j] + sine * column[i], cosine * column[i] - sine * work[i, j]
