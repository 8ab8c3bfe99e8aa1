"""The solution of a least-squares fit: its standard errors, its bootstrap, and its warnings and notes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gaopt._core.fitting import FitTask, get_typical_size
from gaopt._core.types import Array
from gaopt._fit.candidate_fit import ALTERNATIVE_GAP, CandidateFit
from gaopt._fit.ranking import rank_candidates
from gaopt._fit.reduced_problem import COARSE
from gaopt._fit.search import Search, are_separated
from gaopt._fit.solution import Solution, compute_percentiles, describe_candidate, describe_omitted_models
from gaopt._fit.steps import Steps

#: As fractions of a parameter's range: the distance from a bound that counts as 0, and a useless standard error.
_BOUND_TOLERANCE, _MAX_STDERR = 1e-5, 0.25
#: The ratio of the residuals to their stated uncertainty above which there is a warning.
_MAX_RESIDUAL_SCALE = 3.0
_MAX_ALTERNATIVES, _MAX_NAMES = 2, 3
_AICC_TOLERANCE = 2.0


def fit_least_squares(search: Search, steps: Steps, bootstrap: int) -> Solution:
    """Return the solution of `search.task`, with percentiles of `bootstrap` refits."""
    fits, errors = rank_candidates(search, steps)
    fit, reduced = fits[0], fits[0].reduced
    covariance, _, variance_scale, interval_factor = fit.uncertainty
    if 0 < variance_scale < (min_scale := search.task.min_variance_scale):
        covariance = replace(covariance, root=covariance.root * (min_scale / variance_scale) ** 0.5)
        variance_scale = min_scale
    notes = [*_describe_ranking(fits), *describe_omitted_models(errors, [item.candidate for item in fits])]
    root = covariance.root * interval_factor / 1.96
    solution = Solution(
        fitted=replace(fit.fitted, draw_samples=partial(_draw_samples, fit.values, root, search.seed)),
        names=reduced.names,
        covariance=covariance,
        interval_factor=interval_factor,
        variance_scale=variance_scale,
        candidates=[describe_candidate(item.fitted, item.best.f, item.aicc, item.conflicts) for item in fits],
        conflicts=fit.conflicts or (),
        warnings=[*_check_parameters(fit), *_check_alternatives(fit), *_check_residuals(fit)],
        notes=[*notes, *_describe_fixed_terms(search.task, fit)],
        bootstrap=compute_percentiles(reduced.names, _resample(fit, bootstrap, search.seed, steps)),
    )
    if reduced.series is None:
        return solution
    deviations = reduced.compute_raw_residuals(fit.best.x)[: reduced.points]
    names = [parameter.name for parameter in reduced.series.parameters]
    return replace(
        solution,
        series=reduced.series.predict_offsets(deviations, fit.best.errors),
        error_parameters=dict(zip(names, fit.best.errors.tolist(), strict=True)),
    )


def _draw_samples(values: Mapping[str, float], root: Array, seed: int, count: int) -> list[dict[str, float]]:
    samples = list(values.values()) + np.random.default_rng(seed).normal(size=(count, root.shape[1])) @ root.T
    return [dict(zip(values, sample, strict=True)) for sample in samples.tolist()]


def _resample(fit: CandidateFit, sample_count: int, seed: int, steps: Steps) -> list[Array]:
    """Return the parameters of `sample_count` refits to resampled residuals."""
    function, count = fit.reduced.create_residual_function(fit.best.errors), fit.reduced.points
    residuals, rng = function(fit.best.x), np.random.default_rng(seed)
    # A fit leaves residuals that are smaller than the errors.
    pool = (residuals[:count] - residuals[:count].mean()) * np.sqrt(count / max(count - len(fit.best.x), 1))

    def refit(_: int) -> Array:
        shift = np.concatenate([rng.choice(pool, count) - residuals[:count], np.zeros(len(residuals) - count)])
        return fit.reduced.descend(lambda x: function(x) + shift, fit.best.x, COARSE)

    return steps.map("Bootstrap", refit, range(sample_count)) if sample_count else []


def _describe_ranking(fits: Sequence[CandidateFit]) -> Iterator[str]:
    fit, *others = fits
    outranked = [other for other in others if other.ranking_key[0] and other.aicc < fit.aicc]
    defective = [other for other in outranked if other.defects and not other.conflicts]
    if titles := [other.candidate.title for other in outranked if other not in defective]:
        yield f"These have a lower AICc, but more conflicts: {'; '.join(titles)}."
    for other in defective[:_MAX_NAMES]:
        defect = max(other.defects, key=lambda defect: defect.severity)
        yield f"{other.candidate.title} has a lower AICc, but {defect.message}."
    others = [other for other in others if other.ranking_key[0] <= fit.ranking_key[0]]
    if titles := [other.candidate.title for other in others if abs(other.aicc - fit.aicc) < _AICC_TOLERANCE]:
        yield f"By AICc, these fit as well: {'; '.join(titles)}."
    determined = (other for other in others if other.aicc >= fit.aicc and _is_determined(other))
    if not _is_determined(fit) and (alternative := next(determined, None)):
        yield (
            "The best candidate with every parameter determined and off its bounds is "
            f"{alternative.candidate.title}, {alternative.aicc - fit.aicc:.1f} behind in AICc."
        )
    if others and math.isinf(fit.aicc):
        yield "There are too few points for AICc, so the adequate model with the fewest parameters is taken."


def _describe_fixed_terms(task: FitTask, fit: CandidateFit) -> Iterator[str]:
    if terms := task.list_optional_terms(fit.candidate):
        names = ", ".join(f"{term.name} (at {term.default:g})" if term.default else term.name for term in terms)
        value = "" if all(term.default for term in terms) else " at 0"
        yield (
            f"Held{value}, since the data do not determine or need them: {names}. "
            "The standard errors assume that. --free frees one."
        )


def _is_determined(fit: CandidateFit) -> bool:
    return math.isfinite(fit.aicc) and not any(_check_parameters(fit))


def _check_parameters(fit: CandidateFit) -> Iterator[str]:
    undetermined = {}
    for index in fit.reported_indices:
        parameter, value, span = fit.reduced.parameters[index], fit.best.x[index], fit.reduced.span[index]
        stderr = fit.uncertainty.covariance.stderr[index]
        bound = min(parameter.lower, parameter.upper, key=lambda bound: abs(bound - value))
        if abs(value - bound) < _BOUND_TOLERANCE * fit.reduced.get_local_span(fit.best.x)[index]:
            yield (
                f"{parameter.name} is on its bound, {bound:g}, where standard errors do not hold. "
                "Hold it with --fix, or try another model."
            )
        if stderr > min(max(abs(value), get_typical_size(parameter)), _MAX_STDERR * span):
            estimate = f"{value:.3g} +/- {stderr:.2g}" if np.isfinite(stderr) else "any value fits as well"
            undetermined[parameter.name] = estimate
    if len(undetermined) > _MAX_NAMES:
        yield f"these data do not determine {', '.join(undetermined)}. Hold them with --fix, or add other data."
    else:
        for name, estimate in undetermined.items():
            yield f"{name} is not determined by these data ({estimate}). Hold it with --fix, or add other data."


def _check_alternatives(fit: CandidateFit) -> Iterator[str]:
    reduced, reported, indices = fit.reduced, [fit.best], fit.reported_indices
    half_widths = fit.uncertainty.interval_factor * fit.uncertainty.covariance.stderr
    for other in fit.other_minima:
        gap = reduced.compute_gap(fit.best, other.f)
        is_outside = (np.abs(other.x - fit.best.x) > half_widths)[indices].any()
        if gap < ALTERNATIVE_GAP and is_outside and all(are_separated(reduced, other, item) for item in reported):
            reported.append(other)
            values = ", ".join(f"{reduced.names[index]} = {other.x[index]:.5g}" for index in indices)
            yield (
                f"a rival minimum fits about as well (chi-squared is {gap:.2g} higher), "
                f"outside the 95% intervals: {values}."
            )
            if len(reported) > _MAX_ALTERNATIVES:
                return


def _check_residuals(fit: CandidateFit) -> Iterator[str]:
    scale = math.sqrt(fit.uncertainty.variance_scale)
    if not fit.uncertainty.degrees_of_freedom:
        yield "there are as many parameters as points, so nothing checks the fit or its standard errors."
    elif scale > _MAX_RESIDUAL_SCALE:
        yield (
            f"the data scatter about the fit {scale:.2g} times as much as their stated or "
            "default uncertainty. Check the units and the residuals, or try another model."
        )
