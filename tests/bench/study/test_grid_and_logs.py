"""Grids of options, logged values in a study, and the limits that keep a large study in bounds."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

import gaopt
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.report.runner_plots import plot_logs, plot_option_effects
from gaopt._bench.study import planner, worker
from gaopt._bench.study.store import read_study
from gaopt._bench.study.writer import StudyWriter
from gaopt._cli.options import parse_grid
from tests.bench.study.support import PLUGINS, SAMPLER, create_quadratic, ignore_user_warnings, invoke_compare

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]


@pytest.fixture(autouse=True)
def use_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass(frozen=True)
class Shrinking(gaopt.Runner):
    name = "shrinking"
    rate: float = 0.5
    budget: int = 1

    def search(self, objective, rng):
        distance = 0.4
        while True:
            distance *= self.rate
            objective([0.53 + distance, 0.53])
            objective.log(distance=distance)


def test_grid_gives_runner_for_each_value_with_option_as_column():
    arguments = ["-p", PLUGINS, "-r", f"{SAMPLER},random", "--seeds", 1, "--budget", 20, "--out", "study", "--json"]
    rows = json.loads(invoke_compare(*arguments, "--grid", "size=2, 10,1e1").stdout)
    assert [(row["runner"], row["size"]) for row in rows] == [
        ("sampler:size=2", 2),
        ("sampler", 10),
        ("random", None),
    ]
    assert Path("study/options.png").read_bytes().startswith(b"\x89PNG")
    assert "3 of 3 runs are already" in invoke_compare("study", "--trust").stderr


def test_grid_of_two_options_plots_effect_of_each():
    grid = {"rate": [0.5, 0.1], "budget": [1, 2]}
    study = gaopt.compare(create_quadratic(), Shrinking, grid=grid, seeds=1, budget=50, jobs=1)
    assert study.summary()[["rate", "option_budget"]].to_numpy().tolist() == [
        [0.5, 1],
        [0.5, 2],
        [0.1, 1],
        [0.1, 2],
    ]
    ert_axes = plot_option_effects(Scores(study._records)).axes[1]
    assert [label.get_text() for label in ert_axes.get_xticklabels()] == ["0.1", "0.5"]
    # The gap is (4 rate^n)^2, which is below 0.001 from n = 3 and n = 7.
    assert [line.get_ydata() for line in ert_axes.lines] == [pytest.approx([3, 7])] * 2


def test_grid_value_may_be_list():
    assert parse_grid(["weights=[1,2],[3,4]", "a=b"]) == {"weights": ["[1,2]", "[3,4]"], "a": ["b"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-r ga --grid populaton=10,20", "Did you mean population"),
        ("-r ga --grid population=", "no values for population"),
        ("-r ga --grid population", "KEY=VALUE"),
        ("-r ga --grid population=10,many", "cannot be 'many'"),
        ("-r ga --grid population=10,20 --set population=30", "set twice"),
        ("-r ga:population=30 --grid population=10,20", "set twice"),
        (f"-r ga --grid population={','.join(map(str, range(10, 511)))}", "501 runners"),
        ("-p all -r de,ga --seeds 100000", "at most 1,000,000"),
        ("-p na-tl,nosuch", "unknown problem"),
        ("-p core --against published --budget 7", "budget of al-ba has changed"),
        ("-p all --redo nosuch", "--redo takes"),
        ("-p all --budget 0", "the budget must"),
        ("-p all --track both", "unknown track"),
        (f"-p all --out {__file__}", "is a file"),
    ],
    ids=lambda text: text[:40],
)
def test_refusal_precedes_planning_of_problems(arguments, message, monkeypatch):
    monkeypatch.setattr(planner, "_plan_problems", lambda *_: pytest.fail("problems were loaded"))
    result = invoke_compare(*arguments.split())
    assert result.exit_code == 2 and message in result.stderr


def test_logs_are_stored_truncated_and_plotted():
    gaopt.compare(create_quadratic(), [Shrinking, "random"], seeds=2, budget=4, out="study")
    study = gaopt.open_study("study")
    assert study.runs[0].log.to_dict("list") == {"evaluation": [1, 2, 3, 4], "distance": [0.2, 0.1, 0.05, 0.025]}
    assert study.select(budget=2).logs()[["seed", "value"]].to_numpy().tolist() == [
        [0, 0.2],
        [0, 0.1],
        [1, 0.2],
        [1, 0.1],
    ]
    (axes,) = plot_logs(Scores(read_study("study")), "bowl").axes
    (line,) = axes.lines
    assert dict(line.get_xydata().tolist()) == {1: 0.2, 2: 0.1, 3: 0.05, 4: 0.025}


def test_short_runs_share_commits(monkeypatch):
    sizes, add_outcomes = [], StudyWriter.add_outcomes

    def count_outcomes(writer, outcomes, timeout):
        sizes.append(len(outcomes))
        add_outcomes(writer, outcomes, timeout)

    monkeypatch.setattr(StudyWriter, "add_outcomes", count_outcomes)
    gaopt.compare(create_quadratic(), "random", seeds=100, budget=1, jobs=1)
    assert sum(sizes) == 100 and len(sizes) < 25


@pytest.mark.parametrize(("leaked_bytes", "expected_count"), [(0, 1), (30_000_000, 2)])
def test_worker_is_replaced_when_its_memory_has_grown(monkeypatch, leaked_bytes, expected_count):
    monkeypatch.setattr(worker, "_MAX_MEMORY_GROWTH_BYTES", 45_000_000)
    monkeypatch.setattr(worker, "_MEMORY_CHECK_INTERVAL_SECONDS", 0)
    leaks = []

    class Leaking(gaopt.Runner):
        name = "leaking"

        def search(self, objective, rng):
            leaks.append(b"x" * leaked_bytes)
            objective.log(pid=os.getpid())
            objective(rng.random(2))

    study = gaopt.compare(create_quadratic(), Leaking, seeds=6, budget=1, jobs=1)
    assert study.logs()["value"].nunique() == expected_count
    assert {run.status for run in study.runs} == {"exhausted"}
