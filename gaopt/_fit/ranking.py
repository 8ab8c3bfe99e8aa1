"""Fit a task's candidates by least squares, and rank them: by conflicts and defects, and then by AICc."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gaopt._core.errors import GaoptError
from gaopt._core.fitting import Candidate, FittedCandidate
from gaopt._fit import estimator
from gaopt._fit.candidate_fit import ALTERNATIVE_GAP, CandidateFit, select_terms
from gaopt._fit.search import Search, fit_candidates
from gaopt._fit.solution import list_candidates
from gaopt._fit.steps import Steps

#: The maximum numbers of candidates that are checked for conflicts, and that get the long search.
_MAX_CHECKED, _MAX_SEARCHED = 6, 3
#: The maximum number of refits against conflicts.
_MAX_REFITS = 4
#: A candidate this far behind in AICc gets no long search. One with this multiple of the objective is not checked.
_MAX_AICC_DIFFERENCE, _MAX_OBJECTIVE_RATIO = 10.0, 4.0


def rank_candidates(search: Search, steps: Steps) -> tuple[list[CandidateFit], dict[str, GaoptError]]:
    """Return the fits, the selected one first, and the first error of each model that had one."""
    task, warm_start = search.task, None
    candidates, option_errors = list_candidates(task)
    if candidates and task.initial_candidate:
        state = estimator.estimate(task.create_model(task.initial_candidate), {})
        warm_start = task.export_state(task.initial_candidate, state)
    first_group = [candidate for candidate in candidates if candidate.model == candidates[0].model]
    fits: list[CandidateFit] = []
    errors: dict[str, GaoptError] = {}
    for group in (first_group, candidates[len(first_group) :]):
        fits += fit_candidates(steps, partial(_fit_candidate, search, warm_start), group, errors)
        if fits:
            fits = _restart_trapped_fits(search, fits)
            warm_start = min(fits, key=_get_key).fitted
    if not fits:
        # An error in one model's data matters more than one in another model's options.
        raise next(iter((errors or option_errors).values()))
    selected, *others = _select_best(search, steps, [_check_defects(search, fit) for fit in fits])
    selected = _resolve_conflicts(search, selected)
    others.sort(key=lambda fit: round(fit.aicc, 3))
    return [search.finalize(selected), *others], option_errors | errors


def _get_key(fit: CandidateFit) -> tuple[int, float, int, float]:
    return fit.ranking_key


def _fit_candidate(search: Search, warm_start: FittedCandidate | None, candidate: Candidate) -> CandidateFit:
    task = search.task
    count = len(candidate.free) + task.error_parameters
    if task.points + task.extra_value_count < count:
        raise GaoptError(
            f"{', '.join(task.files)}: {count} parameters need at least {count} points, and the data have "
            f"{task.points}. Add data, lower --order, or hold some with --fix."
        )
    return search.fit_coarsely(candidate, warm_start)


def _restart_trapped_fits(search: Search, fits: list[CandidateFit]) -> list[CandidateFit]:
    """Restart from the best fit each candidate that contains it yet fits worse, and so is in a local minimum."""
    best = min(fits, key=_get_key)

    def is_trapped(fit: CandidateFit) -> bool:
        candidate, other = fit.candidate, best.candidate
        contains_best = {*candidate.free, *(term.name for term in fit.optional_terms)} >= set(other.free)
        is_worse = best.reduced.compute_gap(best.best, fit.best.f) > ALTERNATIVE_GAP
        return (candidate.model, candidate.fixed) == (other.model, other.fixed) and contains_best and is_worse

    return [search.restart(fit, best.values) if is_trapped(fit) else fit for fit in fits]


def _select_best(search: Search, steps: Steps, fits: list[CandidateFit]) -> list[CandidateFit]:
    """Run the long search on the leading fits, and return all fits with the selected one first.

    The long search can move a fit onto a bound or into another defect. The next fits are then searched too.
    """
    searched: list[CandidateFit] = []
    pending = sorted(fits, key=_get_key)
    while True:
        checked = sorted(_check_leading_fits(search, steps, pending), key=_get_key)
        leading = [fit for fit in checked[:_MAX_SEARCHED] if _is_competitive(fit, checked[0])]
        searched += steps.map("Searching for other minima", partial(_search_fully, search), leading, is_shared=True)
        remaining = checked[len(leading) :]
        pending = [*remaining, *pending[len(checked) :]]
        best = min(searched, key=_get_key)
        if not (best.defects and any(fit.ranking_key[0] < best.ranking_key[0] for fit in pending)):
            selected = min([best, *remaining], key=_get_key)
            return [selected, *(fit for fit in (*searched, *pending) if fit is not selected)]
        pending.sort(key=_get_key)


def _search_fully(search: Search, fit: CandidateFit) -> CandidateFit:
    """Run the long search. If it finds a better minimum, the terms and the conflicts are evaluated again there."""
    refined = search.refine(fit)
    if fit.reduced.compute_gap(refined.best, fit.best.f) >= 1:
        moved = _check_conflicts(search, select_terms(refined))
        if not moved.ranking_key < fit.ranking_key:
            refined = search.refine(fit, is_local=True)
        else:
            refined = moved if moved.reduced is refined.reduced else search.refine(moved, is_local=True)
    return _check_defects(search, refined)


def _resolve_conflicts(search: Search, fit: CandidateFit) -> CandidateFit:
    """Refit with the task's constraints against the conflicts of `fit`, and return the result that ranks first."""
    fits = [fit]
    while len(fits) <= _MAX_REFITS and (constraints := search.task.list_constraints(fit.conflicts or ())):
        fit = _check_conflicts(search, search.add_constraints(fit, constraints))
        fits.append(fit)
    return min(fits, key=_get_key)


def _check_defects(search: Search, fit: CandidateFit) -> CandidateFit:
    return replace(fit, defects=tuple(search.task.find_defects(fit.fitted)))


def _check_conflicts(search: Search, fit: CandidateFit) -> CandidateFit:
    fitted = fit.fitted
    if search.task.initial_candidate:
        fitted = replace(fitted, state=estimator.solve_latents(search.task.create_model(fit.candidate), fit.values))
    return replace(fit, conflicts=tuple(search.task.find_conflicts(fitted)))


def _check_leading_fits(search: Search, steps: Steps, fits: Sequence[CandidateFit]) -> list[CandidateFit]:
    """Return the first few of `fits` with their conflicts, until no further one could rank first."""
    points, f = fits[0].reduced.points, fits[0].best.f
    cutoff = (
        f + _MAX_OBJECTIVE_RATIO * points if fits[0].reduced.series else max(_MAX_OBJECTIVE_RATIO * f, f + points)
    )
    checked: list[CandidateFit] = []
    for fit in fits[:_MAX_CHECKED]:
        if best := min(checked, key=_get_key, default=None):
            is_needed = fit.aicc < best.aicc or (len(checked) < _MAX_SEARCHED and _is_competitive(fit, best))
            severity, best_severity = fit.ranking_key[0], best.ranking_key[0]
            if fit.best.f > cutoff or best_severity < severity or (best_severity == severity and not is_needed):
                break
        checked += steps.map("Checking the stable phases", partial(_check_conflicts, search), [fit])
    return checked


def _is_competitive(fit: CandidateFit, best: CandidateFit) -> bool:
    (severity, aicc, *_), (best_severity, best_aicc, *_) = fit.ranking_key, best.ranking_key
    return fit is best or (severity <= best_severity and aicc < best_aicc + _MAX_AICC_DIFFERENCE)
