import math

import numpy as np
import pytest
from scipy import stats

from gaopt._bench.analysis.runtimes import compute_ert, compute_ert_interval, summarize
from gaopt._bench.analysis.scores import Scores
from tests.bench.analysis.studies import make_run, make_runs, make_study, make_table_study


def get_only_row(records):
    (row,) = summarize(Scores(records)).to_dict("records")
    return row


def test_ert_charges_failed_runs_and_divides_by_solved_count():
    row = get_only_row(make_table_study({"p": {"a": [100, 300, None, None]}}))
    assert (row["runs"], row["solved"]) == (4, 2)
    assert row["ert"] == (100 + 300 + 1000 + 1000) / 2
    assert row["ert_seconds"] == pytest.approx((1 + 3 + 10 + 10) / 2)


def test_solution_cost_ends_at_solved_gap():
    trace = [(1, 9.0), (20, 1.001e-3), (30, 1e-3), (80, 1e-5)]
    assert get_only_row(make_study([make_run("p", "a", 0, trace, 80, "solved")]))["ert"] == 30


def test_stopped_run_is_charged_its_evaluations():
    stopped = make_run("p", "a", 1, [(1, 9.0)], 400, "stopped")
    assert get_only_row(make_study([*make_runs("p", "a", [100]), stopped]))["ert"] == 500


def test_run_without_trace_is_charged_its_budget():
    traceless_run = make_run("p", "a", 1, [], 0, "timeout")
    assert get_only_row(make_study([*make_runs("p", "a", [100]), traceless_run]))["ert"] == 1100


def test_ert_without_solution_is_infinite_with_no_interval():
    row = get_only_row(make_table_study({"p": {"a": [None, None]}}))
    assert row["ert"] == math.inf
    assert math.isnan(row["ert_low"]) and math.isnan(row["ert_high"])


def test_interval_of_two_runs_spans_their_resamples():
    # A quarter of the resamples draw the solved run twice, and a quarter the failed one.
    row = get_only_row(make_table_study({"p": {"a": [100, None]}}))
    assert (row["ert_low"], row["ert"], row["ert_high"]) == (100, 1100, math.inf)


def test_interval_matches_scipy_bootstrap():
    rng = np.random.default_rng(1)
    spent = rng.integers(50, 1000, 60).astype(float)
    solved = rng.random(60) < 0.7
    expected = stats.bootstrap(
        (spent, solved), lambda a, b, axis: a.sum(axis) / b.sum(axis), paired=True, method="percentile", rng=rng
    )
    interval = compute_ert_interval(np.where(solved, spent, math.inf), spent)
    assert interval == pytest.approx(tuple(expected.confidence_interval), rel=0.02)


def test_interval_has_nominal_coverage():
    # Random search that succeeds once in 500 evaluations has that ERT, whatever its budget.
    rng, covered_count = np.random.default_rng(2), 0
    for _ in range(200):
        solution_costs = rng.geometric(1 / 500, 30).astype(float)
        costs, spent = np.where(solution_costs <= 1000, solution_costs, math.inf), np.minimum(solution_costs, 1000)
        low, high = compute_ert_interval(costs, spent)
        assert low <= compute_ert(costs, spent) <= high
        covered_count += low <= 500 <= high
    assert 176 <= covered_count <= 198
