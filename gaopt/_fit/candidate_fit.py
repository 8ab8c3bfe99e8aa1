"""A candidate that was fitted by least squares: its ranking, its uncertainty, and its optional terms."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from gaopt._core.fitting import Candidate, FittedCandidate, OptionalTerm
from gaopt._core.reporting import Conflict, Defect
from gaopt._core.types import Array
from gaopt._fit.reduced_problem import COARSE, Minimum, ReducedProblem
from gaopt._fit.solution import QUANTILES, Covariance, invert_normal_matrix

#: The chi-squared within which another minimum is an alternative: a likelihood ratio of 1 to 20.
ALTERNATIVE_GAP = 6.0
#: In AICc, between fits that both have conflicts. A row counts like a residual of four standard deviations.
_CONFLICT_COST, _ROW_COST = 30.0, 16.0
#: The decrease in chi-squared of a term that is two, and three, standard errors from its default.
_SIGNIFICANT, _HIGHLY_SIGNIFICANT = 4.0, 9.0
#: A multiple of the problem's variance floor. Data that fit better than this do not justify further terms.
_MIN_VARIANCE = 1e4


class Uncertainty(NamedTuple):
    covariance: Covariance
    degrees_of_freedom: int
    #: The factor on the stated variances, and the half-width of a 95% interval in standard errors.
    variance_scale: float
    interval_factor: float


@dataclass(frozen=True, eq=False)
class CandidateFit:
    candidate: Candidate
    reduced: ReducedProblem
    best: Minimum
    #: The terms that are free only if the data determine them, whether or not they are free now.
    optional_terms: tuple[OptionalTerm, ...] = ()
    other_minima: tuple[Minimum, ...] = ()
    #: None until the candidate has been checked.
    conflicts: tuple[Conflict, ...] | None = None
    defects: tuple[Defect, ...] = ()

    @property
    def values(self) -> dict[str, float]:
        return self.reduced.get_values(self.best)

    @property
    def fitted(self) -> FittedCandidate:
        x = self.reduced.expand_point(self.best.x, self.best.errors)
        return FittedCandidate(self.candidate, self.reduced.problem, x)

    @property
    def reported_indices(self) -> list[int]:
        """The indices of the model's parameters in the reduced problem, which may have latent variables too."""
        return [index for index, name in enumerate(self.reduced.names) if name in self.candidate.free]

    @property
    def aicc(self) -> float:
        """In least squares, the scale of the variance counts as one more parameter."""
        n, k, deviance = self.reduced.points, self.reduced.dimension, self.best.f
        if self.reduced.series is None:
            latent_count = len(self.reduced.names) - len(self.reported_indices)  # Each uses up one point.
            n, k = n - latent_count, k - latent_count + 1
            deviance = n * math.log(max(self.best.f / n, self.reduced.problem.variance_floor))
        return deviance + 2 * k * n / (n - k - 1) if n > k + 1 else math.inf

    @property
    def ranking_key(self) -> tuple[int, float, int, float]:
        """Lower is better: the severity of conflicts and defects, then AICc, then the number of parameters.

        AICc is rounded, so that of equivalent models the first wins. Where it is undefined, f breaks a tie.
        """
        counted = [item for item in self.conflicts or () if item.affects_ranking and not item.is_soft]
        cost = sum(_CONFLICT_COST + _ROW_COST * len(conflict.rows) for conflict in counted)
        severity = max((defect.severity for defect in self.defects), default=0)
        if severity == Defect.SEVERE:
            cost += _CONFLICT_COST
        if counted:
            severity = Defect.SEVERE
        tie_breaker = round(self.best.f, 2) if math.isinf(self.aicc) else 0.0
        return severity, round(self.aicc + cost, 3), len(self.candidate.free), tie_breaker

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The linearized errors, scaled to the residuals. Penalties are no measurements, and do not narrow them."""
        reduced, points = self.reduced, self.reduced.points
        unscaled = invert_normal_matrix(reduced.compute_jacobian(self.best)[:points], reduced.span)
        degrees_of_freedom, variance = points - unscaled.root.shape[1], 1.0
        if degrees_of_freedom and reduced.series is None:  # An error model has estimated its own scale.
            residuals = reduced.compute_raw_residuals(self.best.x)[:points]
            variance = float(residuals @ residuals) / degrees_of_freedom
        covariance = replace(unscaled, root=np.sqrt(variance) * unscaled.root)
        factor = float(stdtrit(degrees_of_freedom or np.inf, QUANTILES[1]))
        return Uncertainty(covariance, degrees_of_freedom, variance, factor)


def select_terms(fit: CandidateFit) -> CandidateFit:
    """Return `fit` with the optional terms that the data determine. A refit confirms each linear prediction."""
    dropped: set[str] = set()
    retained: set[str] = set()
    while fit.optional_terms:
        model, fixed = _LinearizedModel(fit), fit.reduced.fixed
        removable = model.find_removable(
            [t for t in fit.optional_terms if t.name not in dropped], retained, dropped
        )
        if added := fixed - dropped - set(removable):
            fit = _refit(fit, fixed - added, model)
        elif removed := [name for name in removable if name not in fixed]:
            # If the prediction fails, terms are removed one at a time, and one that proves significant is retained.
            for names in [removed, removed[:1]][: len(removed)]:
                smaller = _refit(fit, fixed | set(names), model)
                expected = max(model.solve(fixed | set(names))[2] - model.solve(fixed)[2], 0.0)
                if smaller.best.f - fit.best.f < 2 * expected + ALTERNATIVE_GAP * model.variance:
                    fit, dropped = smaller, dropped | set(names)
                    break
            else:
                retained.add(removed[0])
        else:
            break
    return fit


def _refit(fit: CandidateFit, fixed: Collection[str], model: "_LinearizedModel") -> CandidateFit:
    reduced, errors = fit.reduced.fix_parameters(fixed), fit.best.errors
    starts = [reduced.create_start(values) for values in (model.solve(fixed)[0], fit.values)]
    best = reduced.refine(min(starts, key=lambda x: reduced.evaluate(x, errors)), COARSE, errors)
    free = fit.candidate.add_free_terms(term.name for term in fit.optional_terms).free
    candidate = replace(fit.candidate, free=tuple(name for name in free if name not in fixed))
    return CandidateFit(candidate, reduced, best, fit.optional_terms)


class _LinearizedModel:
    """Linear least squares near a fit with any of its optional terms fixed, at a cost independent of the points."""

    def __init__(self, fit: CandidateFit) -> None:
        self._reduced = reduced = fit.reduced.fix_parameters(())
        self._x, self._defaults = reduced.create_start(fit.values), reduced.create_start({})
        function = reduced.create_residual_function(fit.best.errors)
        residuals = function(self._x)
        jacobian = reduced.compute_forward_jacobian(function, self._x, residuals)
        self._triangle: Any = np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r")
        variance = self.solve(())[2] / max(reduced.points - len(reduced.names), 1)
        self.variance = 1.0 if reduced.series else max(variance, _MIN_VARIANCE * reduced.problem.variance_floor)

    def solve(self, fixed: Collection[str]) -> tuple[dict[str, float], Array, float]:
        """Return the best values of the parameters not in `fixed`, their unscaled errors, and chi-squared."""
        is_free = np.array([name not in fixed for name in self._reduced.names])
        jacobian = self._triangle[:, :-1]
        covariance = invert_normal_matrix(jacobian[:, is_free], self._reduced.span[is_free])
        residuals = self._triangle[:, -1] - jacobian[:, ~is_free] @ (self._x - self._defaults)[~is_free]
        step = -covariance.root @ (covariance.root.T @ (jacobian[:, is_free].T @ residuals))
        residuals += jacobian[:, is_free] @ step
        names = [name for name in self._reduced.names if name not in fixed]
        values = dict(zip(names, (self._x[is_free] + step).tolist(), strict=True))
        return values, covariance.stderr, float(residuals @ residuals)

    def find_removable(self, terms: Sequence[OptionalTerm], retained: set[str], dropped: set[str]) -> list[str]:
        """Return the `terms` to fix: first the undetermined ones, from the last, then the insignificant ones."""
        removed: list[str] = []
        defaults = dict(zip(self._reduced.names, self._defaults, strict=True))
        while True:
            values, stderr, _ = self.solve([*dropped, *removed])
            errors = dict(zip(values, stderr * np.sqrt(self.variance), strict=True))
            gains = {name: ((value - defaults[name]) / errors[name]) ** 2 for name, value in values.items()}
            required = retained | {term.required_term for term in terms if term.name in values}
            free = [term for term in reversed(terms) if term.name in values and term.name not in required]
            undetermined = [
                t for t in free if errors[t.name] > t.max_stderr and gains[t.name] < _HIGHLY_SIGNIFICANT
            ]
            insignificant = [
                term for term in free if term.requires_significance and gains[term.name] < _SIGNIFICANT
            ]
            insignificant.sort(key=lambda term: gains[term.name])
            if not (undetermined or insignificant):
                return removed
            removed.append((undetermined or insignificant)[0].name)
