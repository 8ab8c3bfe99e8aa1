"""`objective.log`, and the track of a single run."""

from dataclasses import dataclass

import numpy as np
import pytest

import gaopt

LINE = gaopt.Problem.from_residuals("line", lambda x: [x[0] - 1, x[1], 2], [(-4, 4)] * 2)


@dataclass(frozen=True)
class Logger(gaopt.Runner):
    name = "logger"
    values: object = None

    def search(self, objective, rng):
        objective.batch(rng.random((2, objective.dimension)))
        objective.log(**self.values or {"count": -1})
        objective.log(count=objective.evaluations)


def test_log_is_thinned_and_retains_first_and_last_value():
    log = gaopt.run(LINE, Logger(), budget=5000).log
    assert log["count"].tolist() == log["evaluation"].tolist()
    assert log["evaluation"].iloc[[0, 1, -1]].tolist() == [2, 4, 5000]
    assert 150 < len(log) < 250
    assert (np.diff(log["evaluation"]) <= 2 + 0.02 * log["evaluation"][1:]).all()


def test_run_without_log_has_empty_table():
    assert gaopt.run(LINE, "random", budget=3).log.to_dict("list") == {"evaluation": []}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"size": [1, 2]}, "one number for size"),
        ({"evaluation": 1}, "choose another name"),
        ({f"x{index}": 1 for index in range(17)}, "at most 16 names"),
    ],
)
def test_invalid_log_crashes_run(values, message):
    result = gaopt.run(LINE, Logger(values), budget=10)
    assert result.status == "crashed" and message in result.message


def test_black_box_run_equals_run_on_scalar_problem():
    scalar = gaopt.Problem.from_objective("line", LINE, LINE.bounds)
    hidden, expected = (
        gaopt.run(problem, "multistart", budget=60, track="black-box") for problem in (LINE, scalar)
    )
    visible = gaopt.run(LINE, "multistart", budget=60)
    assert hidden.trace.equals(expected.trace) and not hidden.trace.equals(visible.trace)
    assert (hidden.track, visible.track) == ("black-box", "least-squares")


@pytest.mark.parametrize(("track", "message"), [("black-box", "needs residuals"), ("blackbox", "black-box")])
def test_invalid_track_is_rejected(track, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.run(LINE, "least-squares", track=track)
