"""The descent on residuals."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gaopt._bench.run.descent.base import Descent
from gaopt._bench.run.descent.jacobians import SparseJacobians, update_jacobian
from gaopt._bench.run.descent.trust_region import compute_bounded_step, compute_scales
from gaopt._bench.run.objective import Objective
from gaopt._core.types import Array


class _Evaluation(NamedTuple):
    value: float
    point: Array
    residuals: Array


class GaussNewton(Descent):
    """Levenberg-Marquardt steps (Moré, 1978). Secant updates reuse each Jacobian for several steps."""

    _window_size = 3
    _stall_fraction = 0.01

    def __init__(self, objective: Objective, starts: Array, radius: float, jacobians: SparseJacobians) -> None:
        self._objective, self._radius, self._jacobians = objective, radius, jacobians
        self.value, self.point, self.residuals = min(
            map(self._evaluate, starts), key=lambda evaluation: evaluation.value
        )
        self._iterations = self._iterate()

    def _is_converging_to(self, other: Descent) -> bool:
        """Test for the basin of `other`: near a minimum r*, the excess sum of squares is |r - r*|²."""
        excess = self.value - other.value
        if not (isinstance(other, GaussNewton) and 0 <= excess < 0.3 * other.value):
            return False
        difference = self.residuals - other.residuals
        is_in_basin = difference @ difference < 1.3 * excess + 1e-6 * other.value
        return bool(is_in_basin and np.abs(self.point - other.point).max() < 0.2)

    def _compute_hop_weights(self) -> Array:
        """Prefer the parameters that affect large residuals."""
        sensitivities = np.abs(self._jacobian)
        mean_squares = np.nan_to_num(self.residuals**2 @ sensitivities / sensitivities.sum(axis=0))
        return 1 + 2 * np.nan_to_num(mean_squares / mean_squares.mean())

    def _evaluate(self, point: Array) -> _Evaluation:
        residuals = self._objective.residuals(point)
        value = float(residuals.dot(residuals))
        return _Evaluation(value if value < math.inf else math.inf, point, residuals)

    def _iterate(self) -> Iterator[None]:
        while True:
            radius, jacobian = self._radius, self._jacobians.compute_grouped(self.point, self.residuals)
            if jacobian is None or not self._step_with_jacobian(jacobian):
                self._radius = radius  # Only a full Jacobian can show that the descent has converged.
                if not self._step_with_jacobian(self._jacobians.compute_full(self.point, self.residuals)):
                    return
            yield

    def _step_with_jacobian(self, jacobian: Array) -> bool:
        """Take steps while `jacobian` predicts a useful decrease. Return False once the descent has converged."""
        self._jacobian, self._scales = jacobian, compute_scales((jacobian * jacobian).sum(axis=0))
        first_value, cost, is_current, failures = self.value, self._jacobians.cost, True, 0
        while True:
            self._hessian = hessian = jacobian.T.dot(jacobian)
            point = self.point
            trial, decrease, length = compute_bounded_step(
                hessian, self.residuals.dot(jacobian), point, point, self._radius, self._scales
            )
            predicted_decrease = 2 * decrease
            if is_current and not (predicted_decrease > 1e-11 * self.value and self._radius > 1e-10):
                return False
            if not is_current and not predicted_decrease > min(
                0.06 * (first_value - self.value) / cost, 0.1 * self.value
            ):
                return True
            evaluation = self._evaluate(trial)
            if self.value - 0.5 * predicted_decrease < evaluation.value < math.inf:
                evaluation = self._correct_step(jacobian, hessian, evaluation, predicted_decrease, length)
            ratio = (self.value - evaluation.value) / predicted_decrease
            if ratio > 0.7:
                self._radius = min(max(self._radius, 2 * length), 2.0)
            elif ratio < 0.2 and is_current:
                self._radius = (0.5 if ratio > 0 else 0.3) * length
            if ratio > 0 or (not is_current and evaluation.value < math.inf):
                update_jacobian(
                    jacobian,
                    self._jacobians.pattern,
                    evaluation.point - point,
                    evaluation.residuals - self.residuals,
                )
            if ratio > 0:
                (self.value, self.point, self.residuals), is_current = evaluation, False
            if not is_current and ratio < 0.1 and (failures := failures + 1) > 0.3 * cost:
                return True

    def _correct_step(
        self, jacobian: Array, hessian: Array, evaluation: _Evaluation, predicted_decrease: float, length: float
    ) -> _Evaluation:
        """Apply second-order corrections, using the curvature that the poor step in `evaluation` revealed."""
        for _ in range(1 + int(0.8 * self._jacobians.cost)):
            value, point, residuals = evaluation
            trial, decrease, moved = compute_bounded_step(
                hessian, residuals.dot(jacobian), point, self.point, self._radius, self._scales
            )
            gain = self.value - value
            if not (moved < length and gain + 2 * decrease > max(0.1 * predicted_decrease, 1.5 * gain)):
                break
            if not (corrected := self._evaluate(trial)).value < value:
                break
            evaluation = corrected
        return evaluation
