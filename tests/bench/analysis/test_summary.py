import math

import pytest

from gaopt._bench.analysis.diagnostics import list_warnings
from gaopt._bench.analysis.runtimes import summarize
from gaopt._bench.analysis.scores import Scores
from tests.bench.analysis.studies import make_problem, make_run, make_runs, make_study, make_table_study


def test_unsupported_pair_has_no_ert_and_no_warning():
    records = make_table_study({"p": {"a": [10, 20], "b": ["unsupported"] * 2}}, sees_residuals=["b"])
    row = summarize(Scores(records)).set_index("runner").loc["b"]
    assert math.isnan(row["ert"])
    assert (row["unsupported"], row["crashed"], row["sees_residuals"]) == (2, 0, True)
    assert list_warnings(Scores(records)) == []


def test_least_squares_gap_is_in_units_of_residual_variance():
    # s^2 = 20 / (12 - 2) = 2.
    fit = make_problem("p", reference=20.0, kind="least-squares", points=12)
    results = [make_run("p", "a", seed, [(1, f)]) for seed, f in enumerate([20.001, 26.0, 100.0])]
    (row,) = summarize(Scores(make_study(results, [fit]))).to_dict("records")
    assert (row["solved"], row["median_gap"]) == (1, 3)


def test_missing_reference_uses_best_value_and_warns():
    results = [make_run("p", "a", 0, [(1, 9.0), (40, 7.0)]), make_run("p", "b", 0, [(1, 9.0)])]
    records = make_study(results, [make_problem("p", reference=None)])
    assert summarize(Scores(records))[["ert", "median_gap"]].to_numpy().tolist() == [[40, 0], [math.inf, 2]]
    (note,) = list_warnings(Scores(records))
    assert "p has no reference" in note and "f = 7," in note


def test_exact_fit_reports_variance_floor():
    records = make_study(make_runs("p", "a", [None]), [make_problem("p", kind="least-squares", points=5)])
    assert summarize(Scores(records))["median_gap"].item() == pytest.approx(5e12)
    assert "s^2 = 1e-12" in list_warnings(Scores(records))[0]


@pytest.mark.parametrize("reference", [None, 1.0])
def test_problem_without_finite_value_is_unsolved(reference):
    records = make_study(
        [make_run("p", "a", 0, [(1, math.inf)])], [make_problem("p", 2, reference, "least-squares", 5)]
    )
    assert summarize(Scores(records))[["solved", "median_gap"]].to_numpy().tolist() == [[0, math.inf]]
    assert list_warnings(Scores(records)) == ["No run found a finite value on p."]


def test_beaten_reference_is_first_warning():
    results = [
        make_run("p", "a", 0, [], 0, "crashed", message="ZeroDivisionError"),
        make_run("p", "a", 1, [(1, -1.0)], 1, "solved", gap=-1.0),
        make_run("p", "b", 0, [], 0, "timeout"),
    ]
    beaten, crashed, timed_out, incomplete = list_warnings(Scores(make_study(results)))
    assert "REFERENCE OF p NEEDS CORRECTING" in beaten
    assert "a crashed in 1 of 2 runs" in crashed and "ZeroDivisionError" in crashed
    assert "b timed out in 1 of 1" in timed_out
    assert "3 of the 4 runs" in incomplete


def test_empty_study_has_columns_and_no_rows():
    table = summarize(Scores(make_study([])))
    assert table.empty
    assert list(table)[:6] == ["problem", "runner", "runs", "solved", "ert", "median_gap"]
