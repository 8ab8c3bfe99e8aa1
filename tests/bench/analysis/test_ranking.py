import math

import numpy as np
import pytest

from gaopt._bench.analysis.ranking import rank_runners
from gaopt._bench.analysis.scores import Scores
from tests.bench.analysis.studies import make_run, make_runs, make_study, make_table_study

FAST, SLOW = list(range(10, 16)), list(range(100, 106))


def rank_costs(costs):
    return rank_runners(Scores(make_table_study(costs)), "evaluations")


def test_win_share_is_mean_over_competitors_and_problems():
    # On p, a wins 3 of 4 against b and all against c; b wins 2 and ties 2 against c. On q all runs tie.
    ranking = rank_costs(
        {"p": {"c": [None] * 2, "b": [20, None], "a": [10, 30]}, "q": {name: [5] for name in "abc"}}
    )
    assert ranking.win_shares == {"a": (7 / 8 + 0.5) / 2, "b": 0.5, "c": (1 / 8 + 0.5) / 2}
    assert [ranking.get_rank(runner) for runner in "abc"] == [1, 2, 3]


def test_only_large_difference_is_significant():
    family = rank_costs({"p": {"a": FAST, "close": [cost + 1 for cost in FAST], "slow": SLOW}}).by_problem["p"]
    comparison = family.get_test("slow", "a")
    assert (comparison.win_share, comparison.p, comparison.p_holm) == pytest.approx((0, 2 / 924, 3 * 2 / 924))
    assert family.is_ahead("a", "slow")
    assert not family.is_ahead("slow", "a")
    assert not family.is_ahead("a", "close")


def test_holm_correction_removes_marginal_significance():
    # Four runs against four give p = 2/70 at best.
    costs = {"a": FAST[:4], "b": SLOW[:4]}
    assert rank_costs({"p": costs}).by_problem["p"].is_ahead("a", "b")
    family = rank_costs({"p": costs | {"c": [500, 501, 502, 503]}}).by_problem["p"]
    assert not family.is_ahead("a", "b")
    assert not family.has_power


@pytest.mark.parametrize(("problems", "carries_over"), [(5, False), (6, True)])
def test_sign_test_depends_on_problem_count(problems, carries_over):
    ranking = rank_costs({f"p{number}": {"a": FAST, "b": SLOW} for number in range(problems)})
    assert ranking.these_problems.is_ahead("a", "b")
    assert ranking.similar_problems.is_ahead("a", "b") == ranking.similar_problems.has_power == carries_over


def test_unsupported_runs_are_not_losses():
    ranking = rank_costs(
        {"p": {"a": FAST, "b": SLOW}, "q": {"a": ["unsupported"], "b": SLOW}, "r": {"single": FAST}}
    )
    assert ranking.win_shares == pytest.approx({"a": 1, "b": 0, "single": math.nan}, nan_ok=True)
    assert ranking.get_rank("single") == 3


def test_unsolved_runs_rank_by_targets_reached():
    results = [
        make_run("p", "crashed", 0, [(1, 50.0)], 1, "crashed"),
        make_run("p", "close", 0, [(1, 50.0), (900, 0.1)]),
    ]
    ranking = rank_runners(Scores(make_study([*results, *make_runs("p", "late", [1000])])), "evaluations")
    assert list(ranking.win_shares) == ["late", "close", "crashed"]


def test_ranking_by_time_is_independent():
    scores = Scores(
        make_study(
            [
                *make_runs("p", "few-evaluations", FAST, seconds_per_evaluation=1),
                *make_runs("p", "quick", SLOW, seconds_per_evaluation=0.01),
            ]
        )
    )
    assert rank_runners(scores, "evaluations").win_shares == {"few-evaluations": 1, "quick": 0}
    assert rank_runners(scores, "seconds").win_shares == {"quick": 1, "few-evaluations": 0}


def test_false_positive_rate_is_controlled():
    rng, false_positive_count = np.random.default_rng(0), 0
    for _ in range(150):
        draws = rng.integers(2, 1500, (2, 3, 8)).tolist()
        costs = {
            name: {
                label: [cost if cost <= 1000 else None for cost in row]
                for label, row in zip("abc", rows, strict=True)
            }
            for name, rows in zip("pq", draws, strict=True)
        }
        false_positive_count += any(
            pair.p_holm <= 0.05 for pair in rank_costs(costs).these_problems.comparisons.values()
        )
    assert false_positive_count <= 14  # 7.5 are expected at most.
