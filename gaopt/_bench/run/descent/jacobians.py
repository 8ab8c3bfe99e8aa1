"""Jacobians from few evaluations: grouped differences and secant updates."""

import numpy as np
from numpy.typing import NDArray

from gaopt._bench.run.objective import Objective
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled

_DIFFERENCE_STEP = 1e-8


class SparseJacobians:
    """Parameters that share no residual are differenced together (Curtis, Powell and Reid, 1974).

    The sparsity pattern comes from full Jacobians, which are computed at doubling intervals.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        #: The evaluations that a Jacobian takes.
        self.cost = objective.dimension
        #: True where a parameter (row) has affected a residual (column).
        self.pattern = np.zeros((objective.dimension, 0), bool)
        self.call_count = 0

    def compute_full(self, point: Array, residuals: Array) -> Array:
        jacobian = self.objective.jacobian(point, residuals)
        is_nonzero = jacobian.T != 0
        if not self.pattern.size or (is_nonzero > self.pattern).any():
            self.pattern = self.pattern | is_nonzero if self.pattern.size else is_nonzero
            self._group_parameters()
        return jacobian

    def compute_grouped(self, point: Array, residuals: Array) -> Array | None:
        """Return the Jacobian from grouped differences, or None if a full one is due or the pattern is wrong."""
        self.call_count += 1
        if self.cost == len(point) or self.call_count.bit_count() == 1:
            return None
        steps = np.where(point < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        changes = (
            np.array([self.objective.residuals(moved) for moved in point + self.group_members * steps]) - residuals
        )
        if not np.isfinite(changes).all() or changes[self.is_unaffected].any():
            return None
        return (changes[self.group_indices] * self.pattern / steps[:, np.newaxis]).T

    def _group_parameters(self) -> None:
        # A parameter that has not yet affected any residual is assumed to affect all.
        dependencies = self.pattern | ~self.pattern.any(axis=1, keepdims=True)
        group_residuals = np.zeros_like(dependencies)
        self.group_indices = np.zeros(len(dependencies), int)
        for index in np.argsort(-dependencies.sum(axis=1), kind="stable"):
            self.group_indices[index] = group = (group_residuals & dependencies[index]).any(axis=1).argmin()
            group_residuals[group] |= dependencies[index]
        self.cost = int(self.group_indices.max()) + 1
        self.group_members = np.arange(self.cost)[:, np.newaxis] == self.group_indices
        self.is_unaffected = ~(self.group_members @ self.pattern)


@compiled
def update_jacobian(jacobian: Array, pattern: NDArray[np.bool_], step: Array, change: Array) -> None:
    """Apply Broyden's (1965) secant update in Schubert's (1970) form, which preserves sparsity."""
    for row in range(len(change)):
        secant_error, squared_length = change[row], 0.0
        for i in range(len(step)):
            secant_error -= jacobian[row, i] * step[i]
            squared_length += pattern[i, row] * step[i] * step[i]
        if squared_length > 0:
            for i in range(len(step)):
                jacobian[row, i] += pattern[i, row] * step[i] * secant_error / squared_length
