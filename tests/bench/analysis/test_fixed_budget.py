import math

import pytest
from scipy import stats

from gaopt import GaoptError, Study
from gaopt._bench.analysis.ranking import build_fixed_budget_table, run_friedman_test
from gaopt._bench.analysis.scores import Scores
from tests.bench.analysis.studies import make_problem, make_random_study, make_run, make_study, make_table_study


def make_two_runs():
    return make_study(
        [
            make_run("p", "a", 0, [(1, 50.0), (10, 8.0), (101, 0.5), (400, 5e-5)], 400, "solved"),
            make_run("p", "a", 1, [(1, 90.0), (100, 4.0), (700, 2.0)]),
        ]
    )


def test_gap_statistics_at_each_budget_fraction():
    table = build_fixed_budget_table(Scores(make_two_runs()))
    assert table["evaluations"].tolist() == [10, 100, 1000]
    assert table[["best", "mean", "worst"]].to_numpy().tolist() == [[8, 49, 90], [4, 6, 8], [0, 1, 2]]
    assert table["sd"].iloc[-1] == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize("share", [0.01, 0.1, 1.0])
def test_friedman_test_matches_scipy_with_and_without_ties(share):
    table = build_fixed_budget_table(Scores(make_random_study(list("pqrstuvwx"), list("abcd"), 3))).query(
        "budget_share == @share"
    )
    means = table.pivot(index="problem", columns="runner", values="mean").map(lambda gap: float(f"{gap:.3g}"))
    actual, expected = run_friedman_test(table), stats.friedmanchisquare(*means.to_numpy().T)
    assert (actual.statistic, actual.p) == pytest.approx((expected.statistic, expected.pvalue))
    ranks = stats.rankdata(means, axis=1).mean(axis=0)
    assert actual.mean_ranks == pytest.approx(dict(zip("abcd", ranks, strict=True)))
    assert min(actual.p_holm.values()) == pytest.approx(
        min(1, 6 * stats.norm.sf((max(ranks) - min(ranks)) / (20 / 54) ** 0.5))
    )


def test_friedman_test_uses_only_common_problems():
    records = make_table_study({"p": {"a": [5], "b": [None]}, "q": {"a": [None], "b": ["unsupported"]}})
    test = run_friedman_test(build_fixed_budget_table(Scores(records)).query("budget_share == 1"))
    assert (test.problem_count, test.mean_ranks) == (1, {"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("view", "solved", "ert", "median_gap"),
    [
        ({}, 1, 1400, 1.000025),
        ({"target": 5}, 2, 100.5, 1.000025),
        ({"budget": 399}, 0, math.inf, 2.25),
        ({"budget_per_parameter": 100, "target": 1}, 1, 301, 2.25),
    ],
)
def test_selection_applies_target_and_smaller_budget(view, solved, ert, median_gap):
    row = Study(make_two_runs(), None).select(**view).summary().iloc[0]
    assert (row.solved, row.ert, row.median_gap) == pytest.approx((solved, ert, median_gap))


def test_subset_keeps_best_value_of_complete_study():
    runs = [make_run("p", "a", 0, [(1, 7.0)]), make_run("p", "b", 0, [(1, 3.0)]), make_run("q", "a", 0, [(1, 1.0)])]
    subset = Study(make_study(runs, [make_problem("p", reference=None)]), None).select("p", "a")
    assert subset.summary()[["problem", "runner", "median_gap"]].to_numpy().tolist() == [["p", "a", 4]]


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"target": 1e-6}, "where runs end"),
        ({"target": math.nan}, "the target must"),
        ({"budget": 1001}, "above the one"),
        ({"problems": "q"}, "unknown problem of this study"),
        ({"runners": []}, "at least one"),
    ],
)
def test_invalid_selection_is_rejected(view, message):
    with pytest.raises(GaoptError, match=message):
        Study(make_two_runs(), None).select(**view)


def test_timed_out_run_is_charged_its_budget():
    runs = [
        make_run("p", "a", 0, [(1, 9.0), (50, 0.0)], 50, "solved"),
        make_run("p", "a", 1, [(1, 9.0)], 60, "timeout"),
    ]
    assert Study(make_study(runs), None).summary().ert[0] == 1050
