"""The descent on objective values alone."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from gaopt._bench.run.descent.base import Descent
from gaopt._bench.run.descent.differences import (
    compute_forward_gradient,
    measure_diagonal_model,
    measure_quadratic_model,
)
from gaopt._bench.run.descent.trust_region import compute_bounded_step, compute_scales
from gaopt._bench.run.objective import Objective
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled

_MIN_RADIUS = 1e-8
#: A predicted decrease below this fraction of the value is rounding error.
_VALUE_TOLERANCE = 1e-14
#: One update multiplies the curvature along a step by at least this, and a rejected step by at most that.
_MIN_CURVATURE_RATIO, _MAX_CURVATURE_RATIO = 0.03, 3.0
_MAX_LINE_SEARCH_POINTS, _MAX_EXTRAPOLATION = 8, 3.0


class QuasiNewton(Descent):
    """BFGS in a trust region. It learns a narrow valley slowly, so the Hessian is also measured at intervals."""

    _window_size = 5
    _stall_fraction = 0.0  # The value of a scalar objective has an arbitrary offset.
    _gradient: Array

    def __init__(self, objective: Objective, starts: Array, radius: float, rng: np.random.Generator) -> None:
        self._objective, self._radius = objective, 0.6 * radius
        values = objective.batch(starts)
        self.point, self.value = starts[values.argmin()], float(values.min())
        # An iteration is expensive, so two random moves on each axis first reduce a large value.
        for index in [*rng.permutation(objective.dimension), *rng.permutation(objective.dimension)]:
            trial = self.point.copy()
            trial[index] = rng.random()
            if (value := objective(trial)) < self.value:
                self.point, self.value = trial, value
        self._iterations = self._iterate()

    def _is_converging_to(self, other: Descent) -> bool:
        """Test for the basin of `other`: the objective rises like a power of 1 to 4 on the line from it."""
        offset, excess = self.point - other.point, self.value - other.value
        if not (0 <= excess <= self._gradient.dot(offset) <= 4 * excess and np.abs(offset).max() < 0.3):
            return False
        return 0 <= self._objective(other.point + offset / 2) - other.value < excess / 2

    def _iterate(self) -> Iterator[None]:
        n = len(self.point)
        # A Hessian costs as much as n / 2 gradients. The first is due when the descent has spent about that much.
        first_measurement, interval = max(n - 3, 0) // 2, 2 * n
        is_measured = first_measurement == 0 and self._measure_model()
        if not is_measured:
            self._gradient, self._hessian = measure_diagonal_model(self._objective, self.point, self.value)
        for iteration in count(1):
            old_point, old_gradient = self.point, self._gradient
            if not self._take_step():
                # In a narrow valley, the error of forward differences can exceed the gradient along it.
                if is_measured or self._radius > _MIN_RADIUS or not self._measure_model():
                    return
                is_measured, self._radius = True, 0.01
                continue
            is_measured = (iteration - first_measurement) % interval == 0 and self._measure_model()
            if not is_measured:
                hessian, step = self._hessian, self.point - old_point
                assert hessian is not None
                self._gradient = compute_forward_gradient(
                    self._objective, self.point, self.value, hessian.diagonal()
                )
                update_hessian(hessian, step, hessian.dot(step), self._gradient - old_gradient)
            yield

    def _measure_model(self) -> bool:
        """Replace the gradient and Hessian by finite differences, and return whether they were usable."""
        estimate = self._hessian
        model = measure_quadratic_model(self._objective, self.point, self.value, estimate)
        # Between kinks the measured curvature vanishes, while BFGS has learnt that of the kinks.
        if model is None or (estimate is not None and model.hessian.trace() < 0.01 * estimate.trace()):
            return False
        self._gradient, self._hessian = model
        return True

    def _take_step(self) -> bool:
        """Move to a better point, and return False if there is none."""
        point, hessian = self.point, self._hessian
        assert hessian is not None
        scales = compute_scales(hessian.diagonal())
        while self._radius > _MIN_RADIUS:
            trial, decrease, length = compute_bounded_step(
                hessian, self._gradient, point, point, self._radius, scales
            )
            if not decrease > _VALUE_TOLERANCE * abs(self.value):
                break
            value, step = self._objective(trial), trial - point
            ratio, slope = (self.value - value) / decrease, float(self._gradient.dot(step))
            if ratio < 0.1:
                self._radius = 0.35 * length
            elif ratio > 0.7:
                self._radius = min(max(self._radius, 2 * length), 1.0)
            if ratio > 0:
                if (multiple := self._search_line(trial, value, slope)) > 1:
                    self._radius = min(max(self._radius, multiple * length), 1.0)
                return True
            if value < math.inf:  # The rejected point shows that the curvature along the step is larger.
                product = hessian.dot(step)
                curvature_ratio = min(2 * (value - self.value - slope) / step.dot(product), _MAX_CURVATURE_RATIO)
                update_hessian(hessian, step, product, curvature_ratio * product)
        return False

    def _search_line(self, trial: Array, trial_value: float, slope: float) -> float:
        """Move to `trial`, then along that step by parabolic interpolation. Return the multiple of the step taken.

        `slope` is the derivative along the step. A point costs 1 / (n + 1) of an iteration, and must promise a
        gain in proportion.
        """
        origin, origin_value, step = self.point, self.value, trial - self.point
        self.point, self.value = trial, trial_value
        best, other, other_value = 1.0, 0.0, origin_value
        linear, quadratic = slope, trial_value - origin_value - slope
        for point_index in range(_MAX_LINE_SEARCH_POINTS):
            multiple = _MAX_EXTRAPOLATION * best
            if quadratic > 0:
                multiple = min(-linear / (2 * quadratic), multiple)
            expected_gain = (best - multiple) * (linear + quadratic * (best + multiple))
            min_gain = 0.5 * (origin_value - self.value) / (len(step) + 1)
            if not (expected_gain > min_gain and multiple > 0 and multiple != other):
                break
            point = (origin + multiple * step).clip(0.0, 1.0)
            value = self._objective(point)
            if value == math.inf or (value >= self.value and point_index > 0):
                break
            secant = (self.value - other_value) / (best - other)
            quadratic = ((value - self.value) / (multiple - best) - secant) / (multiple - other)
            linear = secant - quadratic * (other + best)
            if value >= self.value:
                other, other_value = multiple, value
                continue
            if (multiple > best) == (best > other):
                other, other_value = best, self.value
            best, self.point, self.value = multiple, point, value
        return best


@compiled
def update_hessian(hessian: Array, step: Array, product: Array, change: Array) -> None:
    """Apply the BFGS update with Powell's damping (1978) for the gradient `change`, which is overwritten.

    `product` is `hessian` times `step`.
    """
    n = len(step)
    model_curvature = curvature = 0.0
    for i in range(n):
        model_curvature += step[i] * product[i]
        curvature += step[i] * change[i]
    if not (0 < model_curvature < math.inf and abs(curvature) < math.inf):
        return
    if curvature < _MIN_CURVATURE_RATIO * model_curvature:
        fraction = (1 - _MIN_CURVATURE_RATIO) * model_curvature / (model_curvature - curvature)
        curvature = _MIN_CURVATURE_RATIO * model_curvature
        for i in range(n):
            change[i] = fraction * change[i] + (1 - fraction) * product[i]
    for i in range(n):
        for j in range(n):
            hessian[i, j] += change[i] * change[j] / curvature - product[i] * product[j] / model_curvature
