import numpy as np
import pytest
from scipy import stats

import gaopt
from gaopt._bench.analysis.runtimes import (
    compute_data_profiles,
    compute_performance_profiles,
    compute_runtime_distributions,
)
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.run.result import TARGETS
from tests.bench.analysis.studies import (
    make_problem,
    make_random_study,
    make_run,
    make_runs,
    make_study,
    make_table_study,
)


@pytest.fixture
def scores():
    """Four instances: two problems, of 1 and 4 parameters, with two seeds."""
    costs = {"small": {"a": [10, 40], "b": [20, 40]}, "large": {"a": [None, None], "b": [50, None]}}
    return Scores(make_table_study(costs, problems=[make_problem("small", 1), make_problem("large", 4)]))


def test_data_profile_counts_in_simplex_gradients(scores):
    # a: 10/2, 40/2. b: 20/2, 40/2, 50/5.
    profiles, limits = compute_data_profiles(scores, "evaluations"), [4.9, 5, 10, 20, 1e9]
    assert profiles["a"](limits).tolist() == [0, 0.25, 0.25, 0.5, 0.5]
    assert profiles["b"](limits).tolist() == [0, 0, 0.5, 0.75, 0.75]


def test_data_profile_by_time_is_in_seconds(scores):
    assert compute_data_profiles(scores, "seconds")["b"]([0.19, 0.21, 0.41, 0.51]).tolist() == [0, 0.25, 0.5, 0.75]


def test_performance_profile_counts_ties_and_unsolved_trials(scores):
    # a: 1, 1. b: 2, 1, 1.
    profiles, limits = compute_performance_profiles(scores, "evaluations"), [1, 1.99, 2, 1e9]
    assert profiles["a"](limits).tolist() == [0.5, 0.5, 0.5, 0.5]
    assert profiles["b"](limits).tolist() == [0.5, 0.5, 0.75, 0.75]


def test_performance_profile_by_time_can_reverse_order():
    scores = Scores(
        make_study(
            [
                *make_runs("p", "few-evaluations", [10], seconds_per_evaluation=1),
                *make_runs("p", "quick", [40], seconds_per_evaluation=0.125),
            ]
        )
    )
    assert compute_performance_profiles(scores, "evaluations")["quick"]([3.9, 4]).tolist() == [0, 1]
    assert compute_performance_profiles(scores, "seconds")["few-evaluations"]([1.9, 2]).tolist() == [0, 1]


def test_profiles_weight_problems_equally_with_unequal_seeds():
    scores = Scores(make_table_study({"p": {"a": [10], "b": [20, 20, 20]}, "q": {"a": [10], "b": [None]}}))
    assert compute_performance_profiles(scores, "evaluations")["b"]([1, 2]).tolist() == [0, 0.5]
    assert compute_data_profiles(scores, "evaluations")["b"]([1e9]) == 0.5


def test_runtime_distribution_counts_targets():
    # Of the 31 targets, 1 is at least 100, 11 at least 1, and 26 at least 1e-3. There are two parameters.
    results = [
        make_run("p", "a", 0, [(1, 100.0), (10, 1.0), (40, 1e-3)]),
        make_run("p", "a", 1, [(1, np.inf), (20, 100.0)]),
    ]
    profile = compute_runtime_distributions(Scores(make_study(results)), "evaluations")["a"]
    assert profile([0.4, 0.5, 5, 10, 20, 1e9]) * 62 == pytest.approx([0, 1, 11, 12, 27, 27])


def test_band_matches_scipy_bootstrap_over_runs():
    scores = Scores(make_random_study(["p", "q", "r"], ["a", "b"], 40))
    profile, limit = compute_runtime_distributions(scores, "evaluations")["b"], 50
    fractions = [(sample <= limit).mean(axis=1) for sample in profile.samples]
    expected = stats.bootstrap(
        fractions, lambda *samples, axis: np.mean([sample.mean(axis) for sample in samples], axis=0), rng=0
    ).confidence_interval
    assert expected.high - expected.low > 0.03
    assert np.ravel(profile.compute_band(np.array([limit]))) == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("scale", [2.0**-12, 2.0**17])
def test_targets_do_not_depend_on_unit_of_residuals(scale):
    def compute_runtimes(factor):
        problem = gaopt.Problem.from_residuals(
            "line", lambda x: factor * np.array([x[0] - 1, 0.3, 0.4]), [(-9, 9)], reference=0.25 * factor**2
        )
        record = make_problem("line", 1, problem.reference.f, "least-squares", points=3)
        scores = Scores(make_study([gaopt.run(problem, "random", budget=300)], [record]))
        return compute_runtime_distributions(scores, "evaluations")["random"].samples[0].tolist()

    assert compute_runtimes(scale) == compute_runtimes(1)
    assert len(set(compute_runtimes(1)[0])) > 2


def test_runtime_distribution_weights_problems_equally():
    results = [*make_runs("p", "a", [10, 10, 10]), make_run("q", "a", 0, [(1, np.inf)])]
    assert compute_runtime_distributions(Scores(make_study(results)), "evaluations")["a"]([1e9]) == 0.5


@pytest.mark.parametrize(
    "profiles", [compute_data_profiles, compute_performance_profiles, compute_runtime_distributions]
)
def test_unsupported_runs_are_excluded_from_profiles(profiles):
    costs = {"p": {"a": [10], "b": [20], "c": ["unsupported"]}, "q": {"a": ["unsupported"], "b": [20]}}
    profiles_by_runner = profiles(Scores(make_table_study(costs)), "evaluations")
    assert list(profiles_by_runner) == ["a", "b"]
    assert profiles_by_runner["a"]([1e9]) == 1


@pytest.mark.parametrize("seed", range(3))
def test_runtimes_match_linear_scan_of_traces(seed):
    cell = Scores(make_random_study(["p"], ["a", "b"], 8, seed)).cells["p"]["b"]
    expected = [
        [next((row.evaluation for row in rows if row.f <= target), np.inf) for target in TARGETS]
        for rows in (list(result.trace.itertuples()) for result in cell.runs)
    ]
    assert cell.compute_runtimes("evaluations").tolist() == expected
