import numpy as np
import pytest
from scipy.optimize import minimize

import gaopt
from tests.bench.study.support import SAMPLER, create_quadratic, ignore_user_warnings

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]


def test_loop_is_counted_terminated_and_stored(tmp_path):
    values = []
    with gaopt.record(create_quadratic(), "endless", budget=30, out=tmp_path) as objective:
        while True:
            values.append(objective(np.random.default_rng(len(values)).random(2)))
    with gaopt.record(create_quadratic(), "scipy", budget=30, out=tmp_path) as objective:
        minimize(objective, [0.2, 0.9], bounds=objective.bounds)
    with gaopt.record(create_quadratic(), "once", budget=30, out=tmp_path) as objective:
        objective([0.1, 0.1])
    gaopt.compare(create_quadratic(), SAMPLER, seeds=1, budget=30, out=tmp_path)
    runs = gaopt.open_study(tmp_path).runs
    assert [run.status for run in runs] == ["exhausted", "solved", "stopped", "exhausted"]
    assert (runs[0].evaluations, runs[0].f, create_quadratic()(runs[0].x)) == (
        len(values),
        min(values),
        min(values),
    )


def test_error_propagates_and_only_crashed_run_is_replaced(tmp_path):
    def record_loop(value, **keywords):
        with gaopt.record(create_quadratic(), "mine", out=tmp_path, **keywords) as objective:
            objective([0.1, 0.1])
            objective([1 / value, 0.5])

    with pytest.raises(ZeroDivisionError):
        record_loop(0)
    assert "ZeroDivisionError" in gaopt.open_study(tmp_path).runs[0].message
    record_loop(2)
    with pytest.raises(gaopt.GaoptError, match="redo=True"):
        record_loop(4)
    record_loop(4, redo=True)
    assert gaopt.open_study(tmp_path).runs[0].x.tolist() == [-2.5, 0]


def test_loop_cannot_extend_runs_of_runner(tmp_path):
    gaopt.compare(create_quadratic(), "random", seeds=1, budget=5, out=tmp_path)
    expectation = pytest.raises(gaopt.GaoptError, match="runner random has changed")
    with expectation, gaopt.record(create_quadratic(), "random", seed=1, budget=5, out=tmp_path):
        pytest.fail("the loop began")


def test_residual_mark_persists_across_runs(tmp_path):
    for seed, sees in enumerate([True, False]):
        with gaopt.record("na-tl", "mine", seed=seed, out=tmp_path, sees_residuals=sees) as objective:
            (objective.residuals if sees else objective)([0.5] * 3)
    assert gaopt.open_study(tmp_path).summary().sees_residuals.tolist() == [True]


def test_undeclared_residuals_put_loop_in_least_squares_track(tmp_path):
    with gaopt.record("na-tl", "mine", budget=1, out=tmp_path) as objective:
        objective.residuals([0.5] * 3)
    study = gaopt.open_study(tmp_path)
    assert study.summary()[["sees_residuals", "track"]].to_numpy().tolist() == [[True, "least-squares"]]
    assert study.ranking()["marks"].tolist() == ["†"]
