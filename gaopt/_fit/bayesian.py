"""Fit each candidate of a task with the Bayesian estimator, and select the one with the highest evidence."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from gaopt._core.bayesian import NO_SOURCE, ModelState
from gaopt._core.fitting import Candidate, FittedCandidate
from gaopt._core.reporting import Conflict
from gaopt._fit import estimator
from gaopt._fit.search import Search, fit_candidates
from gaopt._fit.solution import (
    QUANTILES,
    Covariance,
    Solution,
    compute_percentiles,
    describe_candidate,
    describe_omitted_models,
    list_candidates,
)
from gaopt._fit.solver import build_prior_arrays
from gaopt._fit.steps import Steps

#: A parameter whose posterior is wider than this fraction of its prior is reported as set by the prior.
_PRIOR_DOMINANCE = 0.7


class _CandidateFit(NamedTuple):
    #: The estimate without its negligible terms, and the `mode` of the posterior of all terms.
    fitted: FittedCandidate
    mode: ModelState
    evidence: float
    conflicts: Sequence[Conflict]

    @property
    def ranking_key(self) -> tuple[bool, float]:
        return any(item.affects_ranking and not item.is_soft for item in self.conflicts), self.evidence


def fit_with_priors(search: Search, steps: Steps, bootstrap: int) -> Solution:
    """Return the solution of `search.task`, with percentiles of `bootstrap` posterior samples."""
    task = search.task
    candidates, errors = list_candidates(task)
    if not candidates:
        raise next(iter(errors.values()))
    fits, warm_start = [], None
    if task.initial_candidate is not None:
        (initial,) = steps.map("Estimating", partial(_fit_candidate, search, None), [task.initial_candidate])
        warm_start = initial.fitted
        if task.initial_candidate in candidates:
            fits.append(initial)
            candidates.remove(task.initial_candidate)
    fits += fit_candidates(steps, partial(_fit_candidate, search, warm_start), candidates, errors)
    if not fits:
        raise list(errors.values())[-1]
    fits.sort(key=lambda fit: fit.ranking_key)

    fitted, mode, _, conflicts = fits[0]
    names, all_names = list(fitted.values), list(mode.values)
    indices = [all_names.index(name) for name in names]
    root = estimator.compute_covariance_root(mode)
    covariance = Covariance(np.linalg.qr(root[indices].T).R.T, np.zeros(len(names), dtype=bool))
    notes = list(describe_omitted_models(errors, [fit.fitted.candidate for fit in fits]))
    prior_root = np.linalg.inv(build_prior_arrays(mode.model).matrix)
    ratios = np.linalg.norm(root, axis=1) / np.linalg.norm(prior_root, axis=1)
    if dominated := [all_names[index] for index in indices if ratios[index] > _PRIOR_DOMINANCE]:
        notes.append(f"The data say little of these terms, so they follow their priors: {', '.join(dominated)}.")
    rng, sources = np.random.default_rng(search.seed), mode.model.layout.sources
    samples = steps.map("Bootstrap", lambda _: estimator.draw_sample(mode, rng), range(bootstrap))
    return Solution(
        fitted=replace(fitted, draw_samples=partial(_draw_samples, mode, search.seed)),
        names=names,
        covariance=covariance,
        interval_factor=float(ndtri(QUANTILES[1])),
        variance_scale=float(np.mean(mode.source_scales[sources[sources != NO_SOURCE]] ** 2)),
        candidates=[
            describe_candidate(fit.fitted, fit.fitted.problem(fit.fitted.x), fit.evidence, fit.conflicts)
            for fit in fits
        ],
        conflicts=conflicts,
        warnings=(),
        notes=notes,
        bootstrap=compute_percentiles(all_names, samples),
    )


def _fit_candidate(search: Search, warm_start: FittedCandidate | None, candidate: Candidate) -> _CandidateFit:
    """Fit `candidate`. It uses the noise scales of `warm_start`, so that their evidences can be compared."""
    task, start, scales = search.task, {}, None
    model = task.create_model(candidate)
    if warm_start and warm_start.state:
        start = task.list_initial_guesses(candidate, warm_start, search.solve)[0]
        scales = warm_start.state.source_scales
    mode = estimator.estimate(model, start, scales)
    fitted = task.export_state(candidate, estimator.remove_negligible_terms(mode))
    return _CandidateFit(fitted, mode, estimator.compute_evidence(mode), task.find_conflicts(fitted))


def _draw_samples(mode: ModelState, seed: int, count: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        return [replace(mode, x=estimator.draw_sample(mode, rng)).values for _ in range(count)]
