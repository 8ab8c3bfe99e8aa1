"""Many Levenberg-Marquardt descents at once: Nielsen, Damping Parameter in Marquardt's Method (1999)."""

from collections.abc import Sequence
from statistics import harmonic_mean
from typing import NamedTuple

import numpy as np

from gaopt._core.file_problem import FileBasedProblem
from gaopt._core.types import Array
from gaopt._core.units import R

#: The finite-difference step, in tau or its equivalent.
_DIFFERENCE_STEP = 1e-7
#: The changes of alpha, and of tau over the data's range of temperature, that are damped like a change of 1 in tau.
_ALPHA_SCALE, _TAU_RANGE_SCALE = 0.1, 1.0
_MIN_RELATIVE_RANGE = 0.02
_MAX_STEP, _INITIAL_DAMPING, _MAX_DAMPING = 3.0, 0.1, 1e8


class Minima(NamedTuple):
    """Points as rows, with their values `f`, the lowest first."""

    x: Array
    f: Array


class Descents:
    """Descents of an activity model's `problem`, with rows at `temperatures` (K). Steps are measured in tau."""

    def __init__(self, problem: FileBasedProblem, temperatures: Sequence[float]) -> None:
        self.problem, self.names = problem, [parameter.name for parameter in problem.parameters]
        self.lower, self.upper = np.array(problem.bounds).T
        self.temperature = harmonic_mean(temperatures)
        relative_range = max(np.ptp(temperatures) / self.temperature, _MIN_RELATIVE_RANGE)
        scales = {"J/mol": R * self.temperature, "K": self.temperature, "": 1.0}
        #: The change of each parameter that is comparable to a change of 1 in tau.
        self.scales = np.array(
            [_ALPHA_SCALE if item.name.startswith("alpha") else scales[item.unit] for item in problem.parameters]
        )
        #: The matrix that maps a step to the changes in tau, in its trend with temperature, and in alpha.
        self.metric = np.diag(1 / self.scales)
        for a, name in enumerate(self.names):
            if name[0] == "a" and f"b{name[1:]}" in self.names:
                b = self.names.index(f"b{name[1:]}")
                self.metric[a, b] = self.metric[b, b]
                self.metric[b, b] *= relative_range / _TAU_RANGE_SCALE

    def evaluate(self, x: Array, weights: Array) -> Array:
        """Return the sum of the squared residuals times `weights` at each row of `x`."""
        return _sum_squares(self._compute_differences(x, np.empty(0))[:, 0] * weights)

    def descend(self, starts: Array, weights: Array, iteration_count: int, tolerance: float) -> Minima:
        """Minimize the residuals times `weights`, until steps gain less than the fraction `tolerance`."""
        x = np.clip(starts, self.lower, self.upper)
        f, gradients, matrices = self._linearize(x, weights)
        damping, growth = np.full(len(x), _INITIAL_DAMPING), np.full(len(x), 2.0)
        small_gain_counts = np.zeros(len(x))
        active = np.flatnonzero(np.isfinite(f) & gradients.any(axis=1))
        for _ in range(iteration_count):
            if not len(active):
                break
            gradient, matrix = gradients[active], matrices[active]
            steps = self._solve_steps(x[active], gradient, matrix, damping[active] * f[active])
            predicted = -np.einsum("ki,ki->k", steps, 2 * gradient + np.einsum("kij,kj->ki", matrix, steps))
            trial = np.clip(x[active] + steps, self.lower, self.upper)
            trial_f, trial_gradients, trial_matrices = self._linearize(trial, weights)
            gains = f[active] - trial_f
            is_lower = gains > 0
            with np.errstate(all="ignore"):
                factors = np.clip(np.nan_to_num(1 - (2 * gains / predicted - 1) ** 3), 0.2, 2.0)
            damping[active] *= np.where(is_lower, factors, growth[active])
            growth[active] = np.where(is_lower, 3.0, 2 * growth[active])
            accepted = active[is_lower]
            x[accepted], f[accepted] = trial[is_lower], trial_f[is_lower]
            gradients[accepted], matrices[accepted] = trial_gradients[is_lower], trial_matrices[is_lower]
            small_gain_counts[accepted] += 1
            small_gain_counts[accepted] *= gains[is_lower] < tolerance * f[accepted]
            active = active[(small_gain_counts[active] < 2) & (damping[active] < _MAX_DAMPING) & (f[active] > 0)]
        order = np.argsort(f, kind="stable")[: np.isfinite(f).sum()]
        return Minima(x[order], f[order])

    def select_distinct(self, minima: Minima, count: int, distance: float) -> Minima:
        """Return up to `count` of `minima`, each more than `distance` in tau from all lower ones."""
        coordinates = minima.x @ self.metric.T
        selected: list[int] = []
        is_remaining = np.ones(len(coordinates), bool)
        while is_remaining.any() and len(selected) < count:
            selected.append(int(is_remaining.argmax()))
            is_remaining &= np.abs(coordinates - coordinates[selected[-1]]).max(axis=1) > distance
        return Minima(minima.x[selected], minima.f[selected])

    def _compute_differences(self, x: Array, steps: Array) -> Array:
        """Return the residuals at each row of `x` and after each of `steps`, in the shape (rows, 1 + steps, n)."""
        points = x[:, None] + np.eye(len(steps) + 1, len(self.names), -1) * np.append(0.0, steps)[:, None]
        residuals = [self.problem.compute_unbounded_residuals(point) for point in points.reshape(-1, x.shape[1])]
        return np.reshape(residuals, (*points.shape[:2], -1))

    def _linearize(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return f, J'r and J'J at each row of `x`."""
        steps = _DIFFERENCE_STEP * self.scales
        with np.errstate(all="ignore"):
            values = self._compute_differences(x, steps) * weights
            jacobians = (values[:, 1:] - values[:, :1]) / steps[:, None]
            jacobians[~np.isfinite(jacobians)] = 0.0
            gradients = np.einsum("kir,kr->ki", jacobians, values[:, 0])
            return _sum_squares(values[:, 0]), gradients, jacobians @ jacobians.transpose(0, 2, 1)

    def _solve_steps(self, x: Array, gradients: Array, matrices: Array, damping: Array) -> Array:
        """Return the damped steps. A parameter that would cross a bound moves onto it, and the others adapt."""
        identity = np.eye(len(self.names))
        floor = 1e-13 * matrices * identity
        matrices = matrices + floor + damping[:, None, None] * (self.metric.T @ self.metric)
        is_fixed = ((x <= self.lower) & (gradients > 0)) | ((x >= self.upper) & (gradients < 0))
        steps = np.zeros_like(x)
        for _ in range(3):
            system = np.where(is_fixed[:, :, None], identity, matrices)
            free_steps = np.linalg.solve(system, np.where(is_fixed, steps, -gradients)[:, :, None])[:, :, 0]
            lengths = np.abs(free_steps @ self.metric.T).max(axis=1, keepdims=True)
            free_steps *= _MAX_STEP / np.maximum(lengths, _MAX_STEP)
            steps = np.clip(free_steps, self.lower - x, self.upper - x)
            if (steps == free_steps).all():
                break
            is_fixed |= steps != free_steps
        return steps


def _sum_squares(residuals: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf, posinf=np.inf)
