"""Studies with tracks, and with seeds, budgets and runners for single problems."""

import json
import shutil
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import gaopt
from gaopt._bench.analysis.diagnostics import list_study_warnings
from gaopt._bench.study.store import read_study
from tests.bench.study.support import SAMPLER, STORED, ignore_user_warnings, invoke_compare, list_traces

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
BLACK_BOX, LEAST_SQUARES = TRACKS = ["black-box", "least-squares"]
BUDGETS = {BLACK_BOX: 200, LEAST_SQUARES: 50}
RUNNERS = ["random", "multistart", "least-squares", "planner"]
PLUGIN = """import gaopt

class Planner(gaopt.Runner):
    name = "planner"

    def search(self, objective, rng):
        objective.batch(rng.random((objective.budget, objective.dimension)) ** (objective.budget / 100))
"""
PROBLEM = """import gaopt

def compute_residuals(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0], 1]

problem = gaopt.Problem.{}, [(-2, 2)] * 2, reference=1)
"""
STUDY = """format = 1
track = ["black-box", "least-squares"]
seeds = 2
budget = { black-box = 200, least-squares = 50 }
runners = ["random", "multistart", "least-squares", "./planner.py"]
problems = [{ name = "./valley.py", seeds = 3 }, { name = "./scalar.py", exclude = ["planner"] }]
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tracks")
    (directory / "planner.py").write_text(PLUGIN)
    (directory / "valley.py").write_text(PROBLEM.format('from_residuals("valley", compute_residuals'))
    scalar = 'from_objective("scalar", lambda x: sum(value**2 for value in compute_residuals(x))'
    (directory / "scalar.py").write_text(PROBLEM.format(scalar))
    (directory / "plan.toml").write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gaopt._bench.report.convergence_plots.save_convergence", lambda _, path: path.touch())
        result = invoke_compare(directory / "plan.toml", "--out", directory / "study", "--jobs", 1, "--trust")
    assert result.exit_code == 0, result.stderr
    gaopt.open_study(directory / "study").export(directory / "both.json.xz")
    return directory


@pytest.fixture(autouse=True)
def use_copy(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "copy"))


def test_run_that_sees_only_f_is_stored_once():
    counts = Counter((run.problem, run.runner, run.track, run.budget) for run in gaopt.open_study("study").runs)
    assert counts == {
        ("valley", "random", BLACK_BOX, 200): 3,
        ("valley", "multistart", BLACK_BOX, 200): 3,
        ("valley", "multistart", LEAST_SQUARES, 50): 3,
        ("valley", "least-squares", LEAST_SQUARES, 50): 3,
        # A user's runner may depend on its budget, as this one does.
        ("valley", "planner", BLACK_BOX, 200): 3,
        ("valley", "planner", BLACK_BOX, 50): 3,
        ("scalar", "random", BLACK_BOX, 200): 2,
        ("scalar", "multistart", BLACK_BOX, 200): 2,
        ("scalar", "least-squares", LEAST_SQUARES, 50): 2,
    }
    assert not [text for text in list_study_warnings(read_study("study")) if "incomplete" in text]


@pytest.mark.parametrize("track", TRACKS)
def test_each_track_equals_single_runs(track):
    runs = gaopt.open_study("study").select(track=track).runs
    assert {run.runner for run in runs} == set(RUNNERS) - ({"least-squares"} if track == BLACK_BOX else set())
    for run in runs:
        runner = "planner.py" if run.runner == "planner" else run.runner
        expected = gaopt.run(f"{run.problem}.py", runner, seed=run.seed, budget=BUDGETS[track], track=track)
        assert run.trace.equals(expected.trace)
        assert (run.status, run.evaluations, run.track) == (expected.status, expected.evaluations, expected.track)


def test_tracks_are_ranked_apart_also_in_compact_study():
    full, compact = (gaopt.open_study(name) for name in ("study", "both.json.xz"))
    ranking = full.ranking()
    assert ranking.groupby("track")["rank"].agg(["min", "size"]).to_numpy().tolist() == [[1, 3], [1, 4]]
    assert set(ranking.query("track == 'black-box'")["marks"]) == {""}
    assert "truncated from" in ranking["conditions"].iloc[-1]
    assert compact.ranking().equals(ranking)
    columns = ["track", "problem", "runner", "budget", "runs", "solved", "ert"]
    assert compact.summary()[columns].equals(full.summary()[columns])


def test_saved_study_file_resumes_and_repeats_study():
    assert "24 of 24 runs are already" in invoke_compare("study", "--trust").stderr
    invoke_compare("study", "--trust", "--out", "again")
    assert list_traces(gaopt.open_study("again")) == list_traces(gaopt.open_study("study"))


def test_second_track_reuses_runs_of_first():
    for track in TRACKS:
        result = invoke_compare(
            "-p",
            "valley.py",
            "-r",
            "random,multistart",
            "--track",
            track,
            "--budget",
            BUDGETS[track],
            "--out",
            "new",
        )
    assert "10 of 20 runs are already" in result.stderr and "Track: least-squares" in result.stdout
    assert len(gaopt.open_study("new").runs) == 30
    changed = invoke_compare("-p", "valley.py", "-r", "random", "--track", BLACK_BOX, "--budget", 7, "--out", "new")
    assert "black-box budget of valley has changed from 200 to 7" in changed.stderr


@pytest.mark.parametrize(
    ("runner", "track", "expected_track"),
    [(SAMPLER, None, BLACK_BOX), ("auto", None, LEAST_SQUARES), ("auto", BLACK_BOX, BLACK_BOX)],
)
def test_baseline_sets_track_budget_and_seeds(runner, track, expected_track):
    study = gaopt.compare(["valley.py", "scalar.py"], runner, track=track, against="both.json.xz", out="mine")
    summary = study.summary()
    assert set(zip(summary["track"], summary["budget"], strict=True)) == {(expected_track, BUDGETS[expected_track])}
    assert set(zip(summary["problem"], summary["runs"], strict=True)) == {("valley", 3), ("scalar", 2)}
    assert ("least-squares" in set(summary["runner"])) == (expected_track == LEAST_SQUARES)
    assert gaopt.open_study("mine").summary().equals(summary)


def test_both_tracks_are_compared_with_baseline():
    study = gaopt.compare("valley.py", "multistart", track=TRACKS, against="both.json.xz")
    rows = study.summary().set_index(["runner", "track"])["ert"]
    assert rows["multistart"].equals(rows["multistart (both)"])


def test_runner_that_needs_residuals_is_rejected_or_left_out(monkeypatch):
    arguments = ["-p", "valley.py", "--track", BLACK_BOX, "--seeds", 1, "--budget", 5, "--json"]
    result = invoke_compare(*arguments, "-r", "random,least-squares")
    assert result.exit_code == 2 and "least-squares needs residuals" in result.stderr
    monkeypatch.setattr("gaopt._bench.run.loader.list_available_builtins", lambda: ["random", "least-squares"])
    with warnings.catch_warnings(action="always"):
        result = invoke_compare(*arguments, "-r", "all")
    assert "leaves out least-squares" in result.stderr
    assert [row["runner"] for row in json.loads(result.stdout)] == ["random"]


@dataclass(frozen=True)
class Undeclared(gaopt.Runner):
    name = "undeclared"

    def search(self, objective, rng):
        evaluate = objective.residuals if objective.has_residuals else objective
        evaluate(rng.random(objective.dimension))


def test_undeclared_use_of_residuals_never_enters_black_box_track():
    for track in (LEAST_SQUARES, LEAST_SQUARES, BLACK_BOX):
        gaopt.compare("valley.py", Undeclared, track=track, seeds=1, budget=5, out="mine")
    study = gaopt.open_study("mine")
    assert [run.track for run in study.runs] == TRACKS
    assert study.summary()["sees_residuals"].tolist() == [False, True]


def test_recorded_loop_takes_black_box_track_of_baseline():
    with gaopt.record("valley.py", "loop", out="mine", against="both.json.xz") as objective:
        assert (objective.has_residuals, objective.budget) == (False, 200)
        objective.batch([[0.5, 0.5]] * 200)
    assert set(gaopt.open_study("mine").ranking()["track"]) == {BLACK_BOX}


@pytest.mark.parametrize("name", ["format-1", "format-3", "compact-2.json.xz"])
def test_old_study_has_track_of_each_run(name):
    records = read_study(STORED / name)
    readers = {runner.label for runner in records.runners if runner.sees_residuals}
    sums_of_squares = {problem.name for problem in records.problems if problem.kind == "least-squares"}
    expected = [run.runner in readers and run.problem in sums_of_squares for run in records.runs]
    assert [run.track == LEAST_SQUARES for run in records.runs] == expected
    assert not {run.runner for run in gaopt.open_study(STORED / name).select(track=BLACK_BOX).runs} & readers


def test_exports_hold_both_tracks():
    study = gaopt.open_study("study")
    study.export("csv")
    for path in Path("csv").glob("*.csv"):
        assert set(pd.read_csv(path)["track"]) == set(TRACKS), path
    study.export("tables.tex")
    assert all(f"tab:results-{track}" in Path("tables.tex").read_text() for track in TRACKS)
    with pytest.raises(gaopt.GaoptError, match="--track"):
        study.export("ioh", "ioh")
    with pytest.raises(gaopt.GaoptError, match="--track"):
        study.select(budget=10)


@pytest.mark.slow
def test_report_has_section_for_each_track():
    page = gaopt.open_study("both.json.xz").report("report").read_text(encoding="utf-8")
    for track in TRACKS:
        assert f'id="{track}-ranking"' in page
        assert Path(f"report/figures/{track}-convergence-valley.svg").is_file()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('track = "blackbox"', "line 2: unknown track"),
        ("budget = { black-box = 5 }", "needs a `track`"),
        ("budget = { white-box = 5 }", "line 2: unknown track"),
        ('problems = [{ name = "core", seeds = 0 }]', "seeds must"),
        ('runners = ["de"]\nproblems = [{ name = "core", exclude = ["dee"] }]', "Did you mean de"),
        ("grid = [1, 2]", "grid must be a table"),
    ],
)
def test_invalid_study_file_is_rejected(entry, message):
    Path("bad.toml").write_text(f"format = 1\n{entry}\n")
    result = invoke_compare("bad.toml")
    assert result.exit_code == 2 and message in result.stderr
