"""The conclusion of a study in words: which runner ranks first, and how significant that is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gaopt._bench.analysis.ranking import ALPHA
from gaopt._bench.analysis.scores import Measure
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.formatting import MEASURE_NAMES, format_count

_MAX_LISTED_NAMES = 6


@dataclass(frozen=True)
class Conclusion:
    measure: Measure
    headline: str
    details: list[str]


def draw_conclusion(analysis: StudyAnalysis, measure: Measure) -> Conclusion:
    ranking, prefix = analysis.rankings[measure], f"By {MEASURE_NAMES[measure]}"
    if not ranking.win_shares:
        return Conclusion(measure, "This study has no runs to compare.", [])
    if not ranking.these_problems.comparisons:
        details = [_describe_totals(analysis, runner) for runner in ranking.win_shares]
        return Conclusion(measure, "No two comparable runners share a problem, so there is no ranking.", details)

    runners = [runner for runner in ranking.win_shares if ranking.get_rank(runner)]
    best_runner, *competitors = runners
    tied_runners = [runner for runner in runners if ranking.get_rank(runner) == 1]
    close_runners = [runner for runner in competitors if not ranking.these_problems.is_ahead(best_runner, runner)]
    if len(tied_runners) > 1:
        headline = f"{prefix}, {_join_names(tied_runners)} share first place."
    elif close_runners:
        names = _join_names(close_runners, "or")
        headline = f"{prefix}, {best_runner} ranks first, but is not significantly ahead of {names}."
    else:
        headline = (
            f"{prefix}, {best_runner} ranks first, significantly ahead of every other runner on these problems."
        )
    win_share = ranking.win_shares[best_runner]
    details = [
        f"{_describe_totals(analysis, best_runner)} It wins {win_share:.0%} of run-against-run comparisons.",
        *_describe_significance(analysis, measure, runners),
        *_describe_alternatives(analysis, runners),
        *_describe_local_runners(analysis, measure, runners),
    ]
    if not any(total["solved"] for total in analysis.totals.values()):
        details.insert(0, "No run solved its problem, so the ranking only says who came closest.")
    return Conclusion(measure, headline, details)


def _describe_totals(analysis: StudyAnalysis, runner: str) -> str:
    total = analysis.totals[runner]
    runs, problems = format_count(total["runs"], "run"), format_count(total["problems"], "problem")
    return f"{runner} solved {total['solved']:,} of {runs} on {problems}."


def _describe_significance(analysis: StudyAnalysis, measure: Measure, runners: list[str]) -> Iterator[str]:
    ranking, (best_runner, *competitors) = analysis.rankings[measure], runners
    rank_sum_tests, sign_tests = ranking.these_problems, ranking.similar_problems
    total = format_count(len(competitors), "competitor")
    if rank_sum_tests.has_power:
        win_count = sum(rank_sum_tests.is_ahead(best_runner, runner) for runner in competitors)
        text = f"On these problems it is ahead of {win_count} of {total} (p ≤ {ALPHA}, with Holm's correction)."
        if better_runners := [runner for runner in competitors if rank_sum_tests.is_ahead(runner, best_runner)]:
            text += f" In direct comparison, though, it is significantly behind {_join_names(better_runners)}."
        yield text
    else:
        yield "With so few runs, no difference could be significant, however large: run more seeds."
    if sign_tests.has_power:
        win_count = sum(sign_tests.is_ahead(best_runner, runner) for runner in competitors)
        yield f"Against {win_count} of {total} it wins on enough problems to expect the same on similar ones."
    else:
        yield "There are too few problems to test whether this generalizes to others."


def _describe_alternatives(analysis: StudyAnalysis, runners: list[str]) -> Iterator[str]:
    """Name the runners that a reader might prefer to the first of `runners`, with the reason."""
    best_runner, totals, problem_count = runners[0], analysis.totals, len(analysis.scores.problems)
    if totals[best_runner]["problems"] < problem_count:
        text = f"{best_runner} ran on only {totals[best_runner]['problems']} of the {problem_count} problems."
        if complete_runners := [runner for runner in runners if totals[runner]["problems"] == problem_count]:
            text += f" Of the runners that ran on all, {complete_runners[0]} ranks highest."
        yield text

    # Success rates are comparable only between runners that ran the same problems.
    success_rates = {}
    for runner in runners:
        if all((runner in cells) == (best_runner in cells) for cells in analysis.scores.cells.values()):
            success_rates[runner] = totals[runner]["solved"] / totals[runner]["runs"]
    reliable_runner = max(success_rates, key=success_rates.__getitem__)
    if reliable_runner != best_runner:
        yield f"{best_runner} does not succeed most often: {_describe_totals(analysis, reliable_runner)}"

    residual_runners = analysis.conditions.residual_runners
    black_box_runner = next((runner for runner in runners if runner not in residual_runners), None)
    if best_runner in residual_runners and black_box_runner:
        text = f"Of the runners that see only the objective, {black_box_runner} ranks highest"
        if totals[black_box_runner]["problems"] < problem_count:
            text += (
                f", though it ran on only {totals[black_box_runner]['problems']} of the {problem_count} problems"
            )
        yield f"{best_runner} sees residuals. {text}."


def _describe_local_runners(analysis: StudyAnalysis, measure: Measure, runners: list[str]) -> Iterator[str]:
    """Give the rank of each runner of this study among those of a stored study."""
    if analysis.records.is_timed:
        return
    ranking = analysis.rankings[measure]
    local_runners = {runner.label for runner in analysis.records.runners if not runner.source}
    for runner in runners[1:]:
        if runner in local_runners:
            win_count = sum(ranking.these_problems.is_ahead(runner, other) for other in runners)
            loss_count = sum(ranking.these_problems.is_ahead(other, runner) for other in runners)
            yield (
                f"{runner} has rank {ranking.get_rank(runner)} of {len(runners)}: significantly ahead of "
                f"{format_count(win_count, 'competitor')}, and behind {loss_count}. "
                + _describe_totals(analysis, runner)
            )


def _join_names(names: Sequence[str], conjunction: str = "and") -> str:
    if len(names) > _MAX_LISTED_NAMES:
        names = [*names[: _MAX_LISTED_NAMES - 1], f"{len(names) - _MAX_LISTED_NAMES + 1} others"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
