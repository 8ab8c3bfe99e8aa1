"""A problem as a function of some of its parameters: local refinement, and the Jacobian at a minimum."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from gaopt._core.differences import compute_central_jacobian, compute_one_sided_jacobian
from gaopt._core.file_problem import FileBasedProblem
from gaopt._core.problem import compute_gap_scale, compute_sum_of_squares
from gaopt._core.types import Array
from gaopt._fit.series import SeriesModel

# Finite-difference steps, as a fraction of each parameter's range.
_FORWARD_STEP, _CENTRAL_STEP = 1e-8, 1e-6


class SolverOptions(NamedTuple):
    """The limits of one descent, and of the alternating rounds that systematic errors need."""

    tolerance: float
    steps: int
    likelihood_tolerance: float
    rounds: int


COARSE, FINE = SolverOptions(1e-4, 30, 2e-2, 8), SolverOptions(1e-12, 200, 1e-6, 40)
_STEPS_PER_ROUND = 8

Residuals = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Minimum:
    """`x` has the reduced problem's parameters, and `errors` those of the error model."""

    f: float
    x: Array
    errors: Array


class ReducedProblem:
    """A problem in which the parameters named in `fixed` stay at their default.

    Terms are tried and dropped on one problem in this way, since building a problem costs many evaluations.
    """

    def __init__(
        self, problem: FileBasedProblem, series: SeriesModel | None = None, fixed: Collection[str] = ()
    ) -> None:
        self.problem, self.points, self.series, self.fixed = problem, problem.points, series, frozenset(fixed)
        error_names = {parameter.name for parameter in series.parameters} if series else set()
        self._is_error = np.array([parameter.name in error_names for parameter in problem.parameters])
        self._is_free = ~self._is_error & [parameter.name not in self.fixed for parameter in problem.parameters]
        self._defaults = np.array(
            [min(max(parameter.default, parameter.lower), parameter.upper) for parameter in problem.parameters]
        )
        self.parameters = list(compress(problem.parameters, self._is_free))
        self.names = [parameter.name for parameter in self.parameters]
        self.dimension = len(self.names) + len(error_names)
        self.lower, self.upper = np.array([(parameter.lower, parameter.upper) for parameter in self.parameters]).T
        self.span = self.upper - self.lower
        self._is_log = np.array([parameter.scale == "log" for parameter in self.parameters])
        self._is_stepping = False

    def fix_parameters(self, names: Collection[str]) -> "ReducedProblem":
        return ReducedProblem(self.problem, self.series, names)

    def get_values(self, minimum: Minimum) -> dict[str, float]:
        return dict(zip(self.names, minimum.x.tolist(), strict=True))

    def create_start(self, values: Mapping[str, float]) -> Array:
        return np.clip(
            [values.get(parameter.name, parameter.default) for parameter in self.parameters], self.lower, self.upper
        )

    def expand_point(self, x: Array, errors: Array | None = None) -> Array:
        """Return the values of all parameters of the problem."""
        point = self._defaults.copy()
        point[self._is_free] = x
        if errors is not None:
            point[self._is_error] = errors
        return point

    def interpolate(self, first: Array, second: Array, fraction: float) -> Array:
        """Return the point at `fraction` of the way from `first` to `second`, on each parameter's own scale."""
        start = self._apply_scale(first)
        return self._invert_scale(start + fraction * (self._apply_scale(second) - start))

    def _apply_scale(self, x: Array) -> Array:
        return np.log(x, out=x.astype(float), where=self._is_log)

    def _invert_scale(self, scaled: Array) -> Array:
        return np.exp(scaled, out=scaled.copy(), where=self._is_log)

    def get_local_span(self, x: Array) -> Array:
        """Return the derivative of `x` by its coordinates in the unit cube."""
        return (self._apply_scale(self.upper) - self._apply_scale(self.lower)) * np.where(self._is_log, x, 1.0)

    def evaluate(self, x: Array, errors: Array) -> float:
        return self.problem(self.expand_point(x, errors))

    def compute_gap(self, best: Minimum, f: float) -> float:
        """Return how far `f` lies above `best`, as a difference in chi-squared."""
        problem = self.problem
        return (f - best.f) / compute_gap_scale(
            problem.kind, best.f, self.points - self.dimension, problem.variance_floor
        )

    def compute_raw_residuals(self, x: Array) -> Array:
        """Return the residuals before the error model: one for each point, and then the penalties."""
        nearby = self.problem.incremental_residuals
        return (nearby.evaluate_step if self._is_stepping else nearby.evaluate_base_point)(self.expand_point(x))

    def create_residual_function(self, errors: Array) -> Residuals:
        """Return a function of x whose first `points` values are independent, with variance 1 under `errors`."""
        if self.series is None:
            return self.compute_raw_residuals
        whiten = self.series.create_whitener(errors)

        def compute_whitened(x: Array) -> Array:
            residuals = self.compute_raw_residuals(x)
            if math.isfinite(residuals.sum()):
                residuals[: self.points] = whiten(residuals[: self.points])
            return residuals

        return compute_whitened

    def compute_jacobian(self, minimum: Minimum) -> Array:
        with self._set_base_point(minimum.x):
            return compute_central_jacobian(
                self.create_residual_function(minimum.errors),
                minimum.x,
                _CENTRAL_STEP * self.get_local_span(minimum.x),
            )

    def compute_forward_jacobian(self, function: Residuals, x: Array, residuals: Array) -> Array:
        with self._set_base_point(x):
            return compute_one_sided_jacobian(function, x, _FORWARD_STEP * self.get_local_span(x), residuals)

    @contextmanager
    def _set_base_point(self, x: Array) -> Iterator[None]:
        self.compute_raw_residuals(x)
        self._is_stepping = True
        try:
            yield
        finally:
            self._is_stepping = False

    def refine(self, x: Array, options: SolverOptions, errors: Array | None = None) -> Minimum:
        """Return the minimum near `x`. With systematic errors, the curve and the errors are fitted in turn."""
        if math.isinf(compute_sum_of_squares(self.compute_raw_residuals(x))):
            return Minimum(math.inf, x, np.empty(0))
        if self.series is None:
            return self._create_minimum(self.descend(self.compute_raw_residuals, x, options), np.empty(0))
        best = self._fit_errors(x, errors)
        for _ in range(options.rounds):
            before = best.f
            x = self.descend(
                self.create_residual_function(best.errors), best.x, options._replace(steps=_STEPS_PER_ROUND)
            )
            best = self._fit_errors(x, best.errors)
            if not before - best.f > options.likelihood_tolerance:
                break
        return best

    def descend(self, function: Residuals, x: Array, options: SolverOptions) -> Array:
        """Minimize the sum of squares of `function` within the bounds, by a trust-region method."""
        cache: dict[bytes, Array] = {}
        start, lower, upper = map(self._apply_scale, (x, self.lower, self.upper))

        # Counted from 1, so that the first trust region does not depend on where x lies in its range.
        def decode_point(u: Array) -> Array:
            return self._invert_scale(start + (u - 1) * (upper - lower))

        def compute_jacobian(u: Array) -> Array:
            point = decode_point(u)
            return self.get_local_span(point) * self.compute_forward_jacobian(function, point, compute_residuals(u))

        def compute_residuals(u: Array) -> Array:
            if u.tobytes() not in cache:
                cache.clear()
                cache[u.tobytes()] = function(decode_point(u))
            return cache[u.tobytes()]

        with np.errstate(all="ignore"):
            try:
                result = least_squares(
                    compute_residuals,
                    np.ones(len(x)),
                    compute_jacobian,
                    bounds=(1 + (lower - start) / (upper - lower), 1 + (upper - start) / (upper - lower)),
                    ftol=options.tolerance,
                    xtol=1e-3 * options.tolerance,
                    gtol=1e-14,
                    max_nfev=options.steps,
                )
            except (ValueError, np.linalg.LinAlgError):  # It began at the very edge of the feasible region.
                return x
        return np.clip(decode_point(result.x), self.lower, self.upper)

    def _fit_errors(self, x: Array, start: Array | None) -> Minimum:
        assert self.series is not None
        return self._create_minimum(
            x, self.series.maximize_likelihood(self.compute_raw_residuals(x)[: self.points], start)
        )

    def _create_minimum(self, x: Array, errors: Array) -> Minimum:
        return Minimum(self.evaluate(x, errors), x, errors)
