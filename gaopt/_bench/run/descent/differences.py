"""Gradients and Hessians of an objective by finite differences that stay in the unit cube."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._bench.run.objective import Objective
from gaopt._core.types import Array

#: The assumed relative rounding error of an objective that solves equations.
_VALUE_PRECISION = 1e-13
#: The steps of a Hessian change the objective by about this fraction, through its curvature alone.
_HESSIAN_VALUE_CHANGE = 1e-5
_MIN_HESSIAN_STEP, _DEFAULT_HESSIAN_STEP, _MAX_HESSIAN_STEP = 1e-7, 1e-4, 1e-3
_MAX_BATCH_SIZE = 1000


class QuadraticModel(NamedTuple):
    gradient: Array
    #: Positive semidefinite.
    hessian: Array


def compute_forward_gradient(objective: Objective, point: Array, value: float, curvatures: Array) -> Array:
    """Return the gradient at `point` from one evaluation per parameter, corrected by the Hessian's diagonal.

    Each step balances the rounding error against the truncation error (Stewart, 1967).
    """
    sizes = np.fmin(np.fmax(np.sqrt(4 * _VALUE_PRECISION * abs(value) / curvatures), 1e-10), 1e-6)
    steps = np.copysign(sizes, 0.5 - point)
    return _compute_slopes(objective, point, value, steps, 0.5 * steps * curvatures)


def measure_diagonal_model(objective: Objective, point: Array, value: float) -> QuadraticModel:
    """Return a model at `point` with a diagonal Hessian, from two evaluations per parameter."""
    directions = np.copysign(1.0, 0.5 - point)
    gradient = _compute_slopes(objective, point, value, 2e-8 * directions)
    wide_slopes = _compute_slopes(objective, point, value, _MAX_HESSIAN_STEP * directions)
    # The lower limit keeps the first step on each axis below 0.2.
    curvatures = np.maximum(2 * np.abs(wide_slopes - gradient) / _MAX_HESSIAN_STEP, 5 * np.abs(gradient))
    return QuadraticModel(gradient, np.diag(curvatures + 1e-8 * curvatures.max()))


def measure_quadratic_model(
    objective: Objective, point: Array, value: float, estimate: Array | None
) -> QuadraticModel | None:
    """Return a model at `point` from n (n + 3) / 2 evaluations, or None if one of them is infeasible.

    The steps follow the eigenvectors of the Hessian's `estimate`, so that the truncation error across a valley does
    not hide the curvature along it. Negative eigenvalues are replaced by their absolute values.
    """
    axes, sizes = _choose_steps(point, value, estimate)
    steps = (axes * sizes).T
    single_changes = objective.batch(point + steps) - value
    if not np.isfinite(single_changes).all():
        return None
    differences = np.empty_like(axes)
    all_rows, all_columns = _get_triangle_indices(len(point))
    for start in range(0, len(all_rows), _MAX_BATCH_SIZE):
        rows, columns = all_rows[start : start + _MAX_BATCH_SIZE], all_columns[start : start + _MAX_BATCH_SIZE]
        changes = objective.batch(point + steps[rows] + steps[columns]) - value
        differences[rows, columns] = changes - single_changes[rows] - single_changes[columns]
        differences[columns, rows] = differences[rows, columns]
    inverse_steps = axes / sizes
    hessian = inverse_steps @ differences @ inverse_steps.T
    if not np.isfinite(hessian).all():
        return None
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    gradient = inverse_steps @ (single_changes - 0.5 * differences.diagonal())
    # BFGS cannot update a singular matrix. The slopes limit a Newton step only where it would leave the cube.
    eigenvalues = np.maximum(np.abs(eigenvalues), np.abs(gradient @ eigenvectors))
    eigenvalues = np.maximum(eigenvalues, 1e-14 * eigenvalues.max())
    return QuadraticModel(gradient, (eigenvectors * eigenvalues) @ eigenvectors.T)


def _choose_steps(point: Array, value: float, estimate: Array | None) -> tuple[Array, Array]:
    """Return orthonormal columns and their step sizes, such that any two steps from `point` stay in the cube."""
    axes = np.diag(np.copysign(1.0, 0.5 - point))
    if estimate is None or not np.isfinite(estimate).all():
        return axes, np.full(len(point), _DEFAULT_HESSIAN_STEP)
    curvatures = estimate.diagonal().copy()
    is_interior = np.abs(point - 0.5) < 0.5 - 2 * _MAX_HESSIAN_STEP
    block = np.ix_(is_interior, is_interior)
    curvatures[is_interior], axes[block] = np.linalg.eigh(estimate[block])
    sizes = np.sqrt(_HESSIAN_VALUE_CHANGE * np.abs(value / curvatures))
    return axes, np.fmin(np.fmax(sizes, _MIN_HESSIAN_STEP), _MAX_HESSIAN_STEP)


@cache
def _get_triangle_indices(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size)


def _compute_slopes(
    objective: Objective, point: Array, value: float, steps: Array, bias: Array | float = 0.0
) -> Array:
    """Return the difference quotient on each axis minus `bias`, or 0 where the step is infeasible."""
    values = objective.batch(point + np.diag(steps))
    return np.where(values < math.inf, (values - value) / steps - bias, 0.0)
