"""The least-squares fit of one candidate: a runner searches the bounds, and a trust region refines its result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from gaopt._bench.run.execute import execute_run
from gaopt._bench.run.runner import Runner
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FileBasedProblem
from gaopt._core.fitting import Candidate, FitTask, FittedCandidate, OptionalTerm
from gaopt._core.types import Array
from gaopt._fit.candidate_fit import ALTERNATIVE_GAP, CandidateFit, select_terms
from gaopt._fit.reduced_problem import COARSE, FINE, Minimum, ReducedProblem
from gaopt._fit.series import SeriesModel
from gaopt._fit.steps import Steps

_Fit = TypeVar("_Fit")
_MIN_DEGREES_OF_FREEDOM = 2
_SURROGATE_BUDGET, _MAX_REFINED_MINIMA = 100, 3
# A minimum on the sample is tried on all rows if it is below this multiple of the best, plus this chi-squared.
_SAMPLE_FACTOR, _SAMPLE_MARGIN = 3.0, 30.0


class RunnerCrashed(GaoptError):
    """Unlike other errors of a candidate, this one ends the whole fit."""


class Search:
    def __init__(self, task: FitTask, runner: Runner, seed: int, budget: int | None) -> None:
        self.task, self._runner, self.seed, self._budget = task, runner, seed, budget

    def fit_coarsely(self, candidate: Candidate, warm_start: FittedCandidate | None) -> CandidateFit:
        """Return a quick fit, with the optional terms that the data determine."""
        task = self.task
        max_count = task.points - task.error_parameters - len(candidate.free) - _MIN_DEGREES_OF_FREEDOM
        terms = tuple(task.list_optional_terms(candidate)[: max(max_count, 0)])
        reduced = self._create_reduced_problem(candidate, terms)
        starts = task.list_initial_guesses(candidate, warm_start, self.solve)
        if budget := task.plan_search(candidate).first_budget * len(candidate.free):
            starts = [
                *starts,
                self._search_globally(
                    task.create_sample_problem(candidate) or task.create_problem(candidate), budget
                ),
            ]
        fits = [self._descend(candidate, terms, reduced, start) for start in starts]
        if all(math.isinf(fit.best.f) for fit in fits) and not budget:
            fits = [self._descend(candidate, terms, reduced, self.solve(task.create_problem(candidate)))]
        if not (feasible := [fit for fit in fits if math.isfinite(fit.best.f)]):
            raise GaoptError(f"no parameters of the {candidate.model} model were feasible. Check those fixed.")
        return select_terms(min(feasible, key=lambda fit: (fit.aicc, fit.best.f)))

    def restart(self, fit: CandidateFit, start: Mapping[str, float]) -> CandidateFit:
        """Return the better of `fit` and the result of a descent from `start`."""
        optional = {term.name for term in fit.optional_terms}
        base = replace(fit.candidate, free=tuple(name for name in fit.candidate.free if name not in optional))
        restarted = self._descend(base, fit.optional_terms, fit.reduced, start)
        if math.isinf(restarted.best.f):
            return fit
        return min(fit, select_terms(restarted), key=lambda item: item.ranking_key)

    def add_constraints(self, fit: CandidateFit, constraints: Sequence[object]) -> CandidateFit:
        """Return the local refit of `fit` with the same free terms and further `constraints`."""
        candidate = replace(fit.candidate, constraints=(*fit.candidate.constraints, *constraints))
        reduced = self._create_reduced_problem(candidate, ())
        return CandidateFit(
            candidate, reduced, reduced.refine(reduced.create_start(fit.values), FINE, fit.best.errors), ()
        )

    def finalize(self, fit: CandidateFit) -> CandidateFit:
        """Return `fit` on a problem that has only its free terms, as it is reported and saved."""
        return replace(fit, reduced=self._create_reduced_problem(fit.candidate, ())) if fit.reduced.fixed else fit

    def refine(self, fit: CandidateFit, *, is_local: bool = False) -> CandidateFit:
        """Refine `fit` to full precision and, unless `is_local`, search for other minima."""
        candidate, reduced, plan = fit.candidate, fit.reduced, self.task.plan_search(fit.candidate)
        fit = replace(fit, best=reduced.refine(fit.best.x, FINE, fit.best.errors))
        minima = [fit.best]
        if plan.full_budget and not is_local:
            sample = self.task.create_sample_problem(candidate)
            budget = self._budget or plan.full_budget * len(candidate.free)
            starts = [
                reduced.create_start(self._search_globally(sample or self.task.create_problem(candidate), budget))
            ]
            starts += self._draw_restarts(fit, plan.restarts // 2)
            if sample:
                starts = _screen_starts(ReducedProblem(sample), fit, starts)
            results = [reduced.refine(start, COARSE) for start in starts]
            close = [item for item in results if reduced.compute_gap(fit.best, item.f) < 2 * ALTERNATIVE_GAP]
            distinct = _select_distinct(reduced, close)
            promising = [item for item in distinct if item.f < fit.best.f or are_separated(reduced, fit.best, item)]
            minima += [reduced.refine(item.x, FINE, item.errors) for item in promising[:_MAX_REFINED_MINIMA]]
        best, *others = sorted(minima, key=lambda minimum: minimum.f)
        return replace(fit, best=best, other_minima=tuple(others))

    def solve(self, problem: FileBasedProblem, start: Mapping[str, float] | None = None) -> dict[str, float]:
        """Minimize `problem` locally from `start`, or by a short global search if it is None."""
        if start is None:
            return self._search_globally(problem, _SURROGATE_BUDGET * problem.dimension)
        reduced = ReducedProblem(problem)
        return reduced.get_values(reduced.refine(reduced.create_start(start), COARSE))

    def _create_reduced_problem(self, candidate: Candidate, terms: Sequence[OptionalTerm]) -> ReducedProblem:
        problem = self.task.create_problem(candidate.add_free_terms(term.name for term in terms))
        systematic = self.task.get_systematic_errors(problem)
        return ReducedProblem(problem, SeriesModel(problem, systematic) if systematic else None)

    def _descend(
        self,
        candidate: Candidate,
        terms: tuple[OptionalTerm, ...],
        reduced: ReducedProblem,
        start: Mapping[str, float],
    ) -> CandidateFit:
        free = [term for term in terms if term.name in start or (reduced.series and not term.requires_significance)]
        candidate = candidate.add_free_terms(term.name for term in free)
        # Errors that are estimated far from the data would absorb any misfit.
        if reduced.series and (weighted_problem := self.task.create_sample_problem(candidate)):
            start = self.solve(weighted_problem, start)
        reduced = reduced.fix_parameters([term.name for term in terms if term not in free])
        return CandidateFit(candidate, reduced, reduced.refine(reduced.create_start(start), COARSE), terms)

    def _draw_restarts(self, fit: CandidateFit, count: int) -> list[Array]:
        """Draw `count` starts far along the poorly determined directions, and as many from the whole box."""
        reduced, rng, root = fit.reduced, np.random.default_rng(self.seed), fit.uncertainty.covariance.root
        near = fit.best.x + rng.choice([5.0, 20.0], (count, 1)) * rng.normal(size=(count, root.shape[1])) @ root.T
        far = reduced.lower + rng.random((count, len(reduced.span))) * reduced.span
        return list(np.clip([*near, *far], reduced.lower, reduced.upper)) if count else []

    def _search_globally(self, problem: FileBasedProblem, budget: int) -> dict[str, float]:
        result = execute_run(problem, self._runner, self.seed, budget)
        if result.status == "crashed":
            raise RunnerCrashed(
                f"the runner {result.runner} crashed: {result.message}. Choose another with --runner."
            )
        return result.parameters


def fit_candidates(
    steps: Steps, fit: Callable[[Candidate], _Fit], candidates: Sequence[Candidate], errors: dict[str, GaoptError]
) -> list[_Fit]:
    """Return `fit` of each of `candidates` that has no error, and add each model's first error to `errors`."""
    fits = []
    outcomes = steps.map("Fitting candidates", partial(_try_candidate, fit), candidates, is_shared=True)
    for candidate, outcome in zip(candidates, outcomes, strict=True):
        if isinstance(outcome, GaoptError):
            errors.setdefault(candidate.model, outcome)
        else:
            fits.append(outcome)
    return fits


def _try_candidate(fit: Callable[[Candidate], _Fit], candidate: Candidate) -> _Fit | GaoptError:
    try:
        return fit(candidate)
    except RunnerCrashed:
        raise
    except GaoptError as error:
        return error


def are_separated(reduced: ReducedProblem, first: Minimum, second: Minimum) -> bool:
    """Return whether the objective has a barrier between two minima."""
    between = [
        reduced.evaluate(
            reduced.interpolate(first.x, second.x, t), first.errors + t * (second.errors - first.errors)
        )
        for t in (0.25, 0.5, 0.75)
    ]
    return reduced.compute_gap(max(first, second, key=lambda minimum: minimum.f), max(between)) > 0.5


def _select_distinct(reduced: ReducedProblem, minima: Sequence[Minimum]) -> list[Minimum]:
    """Return the best of each group of `minima` that no barrier separates, the best first."""
    selected: list[Minimum] = []
    for minimum in sorted(minima, key=lambda minimum: minimum.f):
        if math.isfinite(minimum.f) and all(are_separated(reduced, minimum, other) for other in selected):
            selected.append(minimum)
    return selected


def _screen_starts(sample: ReducedProblem, fit: CandidateFit, starts: Sequence[Array]) -> list[Array]:
    """Return the best few minima that `starts` lead to on `sample`, except the one that `fit` is in."""
    current, *results = (
        sample.refine(sample.create_start(dict(zip(fit.reduced.names, x, strict=True))), COARSE)
        for x in (fit.best.x, *starts)
    )
    cutoff = _SAMPLE_FACTOR * current.f + _SAMPLE_MARGIN * sample.problem.gap_scale(current.f)
    distinct = _select_distinct(sample, [minimum for minimum in results if minimum.f < cutoff])
    others = [minimum for minimum in distinct if are_separated(sample, current, minimum)]
    return [fit.reduced.create_start(sample.get_values(minimum)) for minimum in others[: max(len(starts) // 2, 1)]]
