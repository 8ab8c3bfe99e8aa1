"""Stored runs are reused only if a replay reproduces them."""

import os
import sqlite3
import sys
import time
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import gaopt
from gaopt._bench.study.store import read_study
from tests.bench.study.support import SAMPLER, create_quadratic, ignore_user_warnings, list_traces, read_files

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
RUNNER_SOURCE = """import os, subprocess, time
from pathlib import Path
import numpy as np
import gaopt
class Scaled(gaopt.Runner):
    name = "scaled"
    def search(self, objective, rng):
        objective.batch(({scale}) * rng.random((10, objective.dimension)))
"""
ENVIRONMENT_SCALE = "float(os.environ['SCALE'])"


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCALE", "")
    set_scale(0.9)


def set_scale(scale):
    os.environ["SCALE"] = str(scale)
    Path("scale.txt").write_text(str(scale))
    Path("scale.sh").write_text(f"#!/bin/sh\necho {scale}\n")
    Path("scale.sh").chmod(0o755)


def run_study(scale=ENVIRONMENT_SCALE, **arguments):
    Path("scaled.py").write_text(RUNNER_SOURCE.format(scale=scale))
    defaults = {
        "problems": create_quadratic(),
        "runners": "scaled.py",
        "seeds": 2,
        "budget": 30,
        "jobs": 1,
        "out": "study",
    }
    return gaopt.compare(**defaults | arguments)


def execute_sql(statement, *values):
    with closing(sqlite3.connect("study/study.sqlite")) as connection, connection:
        connection.execute(statement, values)


def scale_stored_trace(run, factor):
    """Rewrite the stored `run` as if every value but the last had been `factor` times as large."""
    trace = run.improvements.copy()
    trace[:-1, 1] *= factor
    statement = "UPDATE runs SET trace = ? WHERE runner = ? AND seed = ?"
    execute_sql(statement, zlib.compress(trace.tobytes()), run.runner, run.seed)


@pytest.mark.parametrize(
    "scale",
    [
        ENVIRONMENT_SCALE,
        "float(Path('scale.txt').read_text())",
        pytest.param(
            "float(subprocess.check_output('./scale.sh'))",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="it runs a shell script"),
        ),
    ],
)
def test_changed_input_of_a_runner_is_rejected_until_redo(scale):
    original = run_study(scale)
    assert [run.seconds for run in run_study(scale).runs] == [run.seconds for run in original.runs]
    set_scale(0.8)
    before = read_files(Path("study"))
    with pytest.raises(gaopt.GaoptError, match=r"runner scaled has changed.*another trace.*--redo scaled"):
        run_study(scale, seeds=3)
    assert read_files(Path("study")) == before
    run_study(scale, seeds=1, redo="scaled")
    assert list_traces(gaopt.open_study("study")) == list_traces(run_study(scale, seeds=1, out=None))


@pytest.mark.parametrize("dimension", [2, 3])
def test_change_on_a_single_problem_is_detected(dimension):
    scale = f"{ENVIRONMENT_SCALE} if objective.dimension == {dimension} else 1"
    run_study(scale, problems=[create_quadratic(), "na-tl"])
    set_scale(0.8)
    with pytest.raises(gaopt.GaoptError, match="--redo scaled"):
        run_study(scale, problems=[create_quadratic(), "na-tl"])


def test_change_is_detected_when_only_a_new_problem_is_named():
    run_study(problems="na-tl")
    run_study(problems=create_quadratic("first"))
    set_scale(0.8)
    with pytest.raises(gaopt.GaoptError, match="replay of scaled on na-tl"):
        run_study(problems=create_quadratic("second"))


def test_replay_that_crashes_is_a_change_with_its_error():
    run_study()
    set_scale("unset")
    with pytest.raises(gaopt.GaoptError, match="crashed: ValueError"):
        run_study()


def test_crashed_runs_are_repeated_without_a_replay():
    set_scale("unset")
    assert {run.status for run in run_study().runs} == {"crashed"}
    set_scale(0.9)
    assert {run.status for run in run_study().runs} == {"exhausted"}


def test_timed_out_run_is_compared_up_to_its_last_evaluation():
    arguments = {"scale": f"time.sleep(60) if objective.evaluations else {ENVIRONMENT_SCALE}", "seeds": 1}
    assert run_study(**arguments, timeout=0.3).runs[0].status == "timeout"
    started = time.monotonic()
    run_study(**arguments, timeout=0.3)
    assert time.monotonic() - started < 30
    set_scale(0.8)
    with pytest.raises(gaopt.GaoptError, match="another trace"):
        run_study(**arguments, timeout=0.3)


@pytest.mark.parametrize("was_checked", [True, False])
def test_nondeterministic_runner_resumes_and_is_marked(was_checked):
    scale = "np.random.default_rng().random()"
    run_study(scale)
    if not was_checked:
        execute_sql("UPDATE runners SET repeats = NULL")
    run_study(scale)
    assert read_study("study").runners[0].repeats is False


@pytest.mark.parametrize(("lower", "upper"), [(0.0, 0.03), (0.95, 1.0)])
def test_problem_change_between_its_probe_points_is_detected(lower, upper):
    """The first interval holds the best points. The second holds only the first point of the trace."""

    def create_problem(offset):
        return gaopt.Problem.from_objective("step", lambda x: x[0] + offset * (lower < x[0] < upper), [(0, 1)])

    probes = np.random.default_rng(0).random(8)
    lower = max([lower, *probes[probes < upper]]) if lower == 0 else lower
    seeds = [
        seed for seed in range(200) if lower < gaopt.run(create_problem(0), "random", seed=seed, budget=1).f < upper
    ]
    arguments = {"runners": "random", "seeds": seeds[:1], "budget": 5}
    run_study(problems=create_problem(0), **arguments)
    assert create_problem(0).fingerprint() == create_problem(0.01).fingerprint()
    with pytest.raises(gaopt.GaoptError, match=r"problem step has changed.*--redo step"):
        run_study(problems=create_problem(0.01), **arguments)
    run_study(problems=create_problem(0.01), **arguments, redo="step")
    run_study(problems=create_problem(0.01), **arguments)


def test_edited_builtin_with_the_same_trace_is_extended():
    run_study(runners="random")
    execute_sql("""UPDATE runners SET fingerprint = 'earlier', code = '{"its file": "earlier"}'""")
    assert len(run_study(runners="random", seeds=3).runs) == 3
    assert not read_study("study").runners[0].is_outdated


def test_builtin_with_another_trace_is_marked_and_not_extended():
    for run in run_study(runners="random").runs:
        scale_stored_trace(run, 1.5)
    execute_sql("UPDATE runners SET fingerprint = 'earlier'")
    assert len(run_study(runners=["random", SAMPLER]).runs) == 4
    assert [runner.is_outdated for runner in read_study("study").runners] == [True, False]
    with pytest.warns(UserWarning, match="1 runs of random were not made.*--redo random"):
        assert run_study(runners=["random", SAMPLER], seeds=3).summary().runs.tolist() == [2, 3]
    run_study(runners="random", seeds=3, redo="random")
    assert not read_study("study").runners[0].is_outdated


def test_rounding_difference_is_accepted_only_from_another_environment():
    for run in run_study().runs:
        scale_stored_trace(run, 1 + 1e-9)
    with pytest.raises(gaopt.GaoptError, match="another trace"):
        run_study()
    execute_sql("UPDATE environments SET facts = json_set(facts, '$.processor', 'another')")
    assert len(run_study(seeds=3).runs) == 3
    set_scale(0.8)
    with pytest.raises(gaopt.GaoptError, match="another trace: processor another and"):
        run_study()
