"""Finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gaopt._core.kernels import UNCHECKED, Kernels
from gaopt._core.types import Array


def compute_one_sided_jacobian(
    function: Callable[[Array], Array], x: Array, steps: Array, value_at_x: Array | None = None
) -> Array:
    """Return (f(x + step) - f(x)) / step, with one column for each of `steps`, which may be negative.

    `value_at_x` is f(x), if it is known. A step into an infeasible region gives a column of zeros.
    """
    stepped_values = np.array([function(point) for point in x + np.diag(steps)])
    with np.errstate(invalid="ignore"):
        if value_at_x is None:
            value_at_x = function(x)
        columns = (stepped_values - value_at_x) / steps[:, None]
    columns[~np.isfinite(columns).all(axis=1)] = 0.0
    return columns.T


def compute_central_jacobian(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Return the Jacobian of `function` at `x` by central differences.

    At a discontinuity it takes the smaller one-sided difference, since the jump would imply a tiny standard error.
    """
    value_at_x = function(x)
    forward = compute_one_sided_jacobian(function, x, steps, value_at_x)
    backward = compute_one_sided_jacobian(function, x, -steps, value_at_x)
    forward = np.where(forward.any(axis=0), forward, backward)
    backward = np.where(backward.any(axis=0), backward, forward)
    smaller = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    return np.where(np.abs(forward - backward) > np.abs(smaller), smaller, 0.5 * (forward + backward))


def compute_central_derivative(function: Callable[[Any], Any], x: Any, step: Any) -> Any:
    """Return (f(x + step) - f(x - step)) / (2 step), for a number `x` or for each element of an array."""
    return (function(x + step) - function(x - step)) / (2 * step)


def compute_central_hessian(function: Callable[[Array], float], x: Array, steps: Array) -> Array:
    """Return the Hessian of `function` at `x`, as central differences of central differences."""

    def compute_first_difference(point: Array, offset: Array) -> float:
        return (function(point + offset) - function(point - offset)) / 2

    offsets = np.diag(steps)
    hessian = np.empty((len(steps), len(steps)))
    for row, column in np.ndindex(hessian.shape):
        forward = compute_first_difference(x + offsets[row], offsets[column])
        backward = compute_first_difference(x - offsets[row], offsets[column])
        hessian[row, column] = (forward - backward) / 2
    return hessian / np.outer(steps, steps)


class IncrementalResiduals:
    """Unbounded residuals at a base point, and at one finite-difference step from it.

    A step recomputes only the residuals that depend on its coordinate, from the base point's warm starts.
    """

    def __init__(self, kernels: Kernels) -> None:
        self._evaluate_all = kernels.evaluate_point[UNCHECKED]
        self._get_partial_evaluator = kernels.get_step_function
        self._evaluate_base = kernels.evaluate_base_point or self._evaluate_all
        self._evaluate_warm_started = kernels.evaluate_warm_started
        self._base_point = np.empty(0)
        self._residuals = np.empty(kernels.residual_count)
        self._warm_start_offset: Array | None = None

    def evaluate_base_point(self, point: Array) -> Array:
        """Make `point` the base point, and return its residuals."""
        if not np.array_equal(point, self._base_point):
            self._base_point = np.empty(0)  # Invalidate it, in case the evaluation is interrupted.
            self._evaluate_base(point, self._residuals)
            self._base_point, self._warm_start_offset = point.copy(), None
        return self._residuals.copy()

    def evaluate_step(self, point: Array) -> Array:
        """Return the residuals at `point`, which is a small step from the base point."""
        changed_indices, residuals = np.flatnonzero(point != self._base_point), self._residuals.copy()
        if self._get_partial_evaluator and len(changed_indices) == 1 and np.isfinite(residuals).all():
            offset = self._get_warm_start_offset()
            residuals += offset
            self._get_partial_evaluator(int(changed_indices[0]))(point, residuals)
            residuals -= offset
        elif len(changed_indices):
            self._evaluate_all(point, residuals)
        return residuals

    def _get_warm_start_offset(self) -> Array:
        """Return how far warm-started solvers move the base residuals, which would bias the derivative."""
        if self._warm_start_offset is None:
            residuals = self._residuals.copy()
            if self._evaluate_warm_started:
                self._evaluate_warm_started(self._base_point, residuals)
            self._warm_start_offset = residuals - self._residuals
        return self._warm_start_offset
