"""A plug-in's options and defaults round-trip through the study file."""

import json
from pathlib import Path

import pytest

import gaopt
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.study.store import read_study
from tests.bench.study.support import PLUGINS, ignore_user_warnings, invoke_compare

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
RUNNER_SOURCE = """from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
import numpy as np
from gaopt import Runner
Mode = Enum("Mode", {"A": "a", "B": "b"})
@dataclass(frozen=True)
class Mine(Runner):
    name = "mine"
    step: float = 0.5
    def search(self, objective, rng):
        objective([self.step, 1 * rng.random()])
"""


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(RUNNER_SOURCE)


def run_study(runners, *flags):
    return invoke_compare(
        "-p", PLUGINS, "-r", runners, "--seeds", 1, "--budget", 3, "--jobs", 1, "--out", "study", *flags
    )


@pytest.mark.parametrize(
    ("option", "argument", "label"),
    [
        ("np.ndarray = field(default_factory=lambda: np.ones(2))", "", "mine"),
        ("Callable = abs", "", "mine"),
        ("float = np.inf", "", "mine"),
        ("float = 1", "", "mine"),
        ("float = 1", ":more=1", "mine"),
        ("int = None", "", "mine"),
        ("Mode = Mode.A", ":more=b", "mine:more=Mode.B"),
        ("frozenset[int] = frozenset()", ":more=[1,2]", "mine:more=frozenset({1, 2})"),
        ("tuple[int, int] = (1, 2)", ":more=[3,4]:step=1", "mine:step=1.0:more=(3, 4)"),
    ],
)
def test_option_of_any_type_round_trips_through_the_study_file(option, argument, label):
    Path("mine.py").write_text(RUNNER_SOURCE.replace("    def search", f"    more: {option}\n    def search"))
    assert run_study(f"mine.py{argument},random").exit_code == 0
    resumed = invoke_compare("study", "--json")
    assert "2 of 2 runs are already" in resumed.stderr
    assert [row["runner"] for row in json.loads(resumed.stdout)] == [label, "random"]


def test_changed_default_requires_redo():
    run_study("mine.py")
    Path("mine.py").write_text(RUNNER_SOURCE.replace("0.5", "0.25"))
    assert "--redo mine." in invoke_compare("study").stderr
    invoke_compare("study", "--redo", "mine")
    assert [(run.runner, run.x[0]) for run in gaopt.open_study("study").runs] == [("mine", 0.25 * 5)]


def test_other_settings_are_outdated_until_redone():
    def list_outdated_runners():
        return [
            note.split()[0] for note in StudyAnalysis(read_study("study")).warnings if "has been edited" in note
        ]

    run_study("mine.py,mine.py:step=0.1")
    run_study("mine.py:step=0.2")
    assert list_outdated_runners() == []
    Path("mine.py").write_text(RUNNER_SOURCE.replace("1 * rng", "0.5 * rng"))
    run_study("mine.py:step=0.2", "--redo", "mine")
    assert list_outdated_runners() == ["mine", "mine:step=0.1"]
    invoke_compare("study", "--redo", "mine", "--redo", "mine:step=0.1")
    assert list_outdated_runners() == []
