"""Invalid runners, commands and sizes are rejected or reported with their fix."""

import warnings
from pathlib import Path, PureWindowsPath

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._bench.study.request import validate_seeds
from gaopt._bench.study.scheduler import get_job_count
from gaopt._bench.study.store import format_read_only_uri
from gaopt._cli.main import main
from tests.bench.study.support import PLUGINS, SAMPLER, create_quadratic, ignore_user_warnings, invoke_compare

RUNNER_SOURCE = """from dataclasses import dataclass
import numpy as np
from gaopt import Runner
@dataclass(frozen=True)
class Mine(Runner):
    name = "mine"
    step: float = 0.5
    def search(self, objective, rng):
        objective(rng.random(objective.dimension))
"""


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(RUNNER_SOURCE)


def collect_warnings(source):
    Path("mine.py").write_text(source)
    with warnings.catch_warnings(record=True, action="always") as caught:
        gaopt.compare(PLUGINS, ["mine.py", SAMPLER], seeds=3, budget=20, jobs=1)
    return [str(warning.message) for warning in caught if str(warning.message).startswith(("mine", "sampler"))]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("objective(", "objective.residuals(", "sees_residuals = True"),
        ("rng.random", "np.random.default_rng(42).random", "same run with different seeds (on decay)"),
        ("rng.random", "5 + rng.random", "unit cube"),
    ],
)
def test_runner_error_that_biases_results_warns(old, new, message):
    (warning,) = collect_warnings(RUNNER_SOURCE.replace(old, new))
    assert message in warning


def test_declared_residuals_do_not_warn():
    declared = RUNNER_SOURCE.replace("step: float = 0.5", "sees_residuals = True")
    assert collect_warnings(declared.replace("objective(", "objective.residuals(")) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import numpy as np", "import beside", "PYTHONPATH"),
        ("(frozen=True)", "", "Write @dataclass(frozen=True)"),
        ('name = "mine"', "", "mine.py: Mine needs a name"),
        ("def search", "def solve", "mine.py: Mine needs the method search"),
        ("objective, rng)", "objective)", "def search(self, objective, rng)"),
        ("step: float", "step", "`step: float = 0.5`"),
    ],
)
def test_runner_file_error_names_the_fix(old, new, message):
    Path("beside.py").touch()
    Path("mine.py").write_text(RUNNER_SOURCE.replace(old, new))
    with pytest.raises(gaopt.GaoptError) as result:
        gaopt.runner("mine.py", step=1)
    assert message in str(result.value)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run na-tl mine", "write mine.py"),
        ("run mine de", "write mine.py"),
        ("show mine", "write mine.py"),
        ("run de na-tl", "na-tl is a problem"),
        ("run table.csv de", "gaopt fit"),
        ("compare -r de ga", "commas and no spaces"),
        ("compare mine.py", "for runners -r"),
        ("compare -r ga:population=10,xtol=0.1", "by a colon"),
    ],
)
def test_command_error_names_the_fix(command, message):
    Path("table.csv").touch()
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == 2
    assert message in result.stderr


@ignore_user_warnings
def test_parent_directory_error_lists_its_studies(no_plot):
    gaopt.compare(create_quadratic(), SAMPLER, seeds=1, budget=5, out="results/one")
    with pytest.raises(gaopt.GaoptError, match=r"Give one of: results.one"):
        gaopt.open_study("results")


@pytest.mark.parametrize(
    ("argument", "seeds"),
    [
        (3, (0, 1, 2)),
        ("3", (0, 1, 2)),
        ("3,", (3,)),
        ("8, 2-4,3", (2, 3, 4, 8)),
        (range(5, 7), (5, 6)),
        ([9], (9,)),
    ],
)
def test_seeds_parse_as_count_range_or_list(argument, seeds):
    assert validate_seeds(argument) == seeds


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--seeds 1000000000", "at most 100,000"),
        ("--seeds 0-99999999999999", "at most 100,000"),
        ("--seeds 100000", "a study makes at most 1,000,000"),
        ("--seeds 99999999999999999999,", "a seed must be at most"),
        ("--seeds 5-2", "a range (10-19)"),
        ("--seeds -1", "1 or more"),
        ("--seeds 1.5", "a count"),
        ("--budget 1000000000000", "at most 1,000,000,000"),
        ("--budget-per-parameter 1000000000", "at most 1,000,000,000"),
    ],
)
def test_size_above_the_limit_is_rejected(flags, message):
    result = invoke_compare(*flags.split())
    assert (result.exit_code, message in result.stderr, Path("results").exists()) == (2, True, False)


@ignore_user_warnings
def test_job_count_is_capped(monkeypatch):
    assert len(gaopt.compare(create_quadratic(), SAMPLER, seeds=2, budget=5, jobs=10**9).runs) == 2
    monkeypatch.setattr("gaopt._bench.study.scheduler.get_core_count", lambda: 128)
    assert (get_job_count(None), get_job_count(10**9)) == (128, 1024)
    monkeypatch.setattr("sys.platform", "win32")
    assert get_job_count(None) == 60


@pytest.mark.parametrize(
    "entry",
    ["seeds = " + "[" * 2000 + "]" * 2000, "options = " + "{a=" * 2000 + "1" + "}" * 2000, "a." * 20000 + "b = 1"],
    ids=["lists", "tables", "keys"],
)
def test_deeply_nested_study_file_is_rejected(entry):
    Path("deep.toml").write_text(f"format = 1\n{entry}\n")
    result = invoke_compare("deep.toml")
    assert (result.exit_code, "nested more than 32 deep" in result.stderr) == (2, True)


def test_unc_path_uri_has_no_host():
    assert (
        format_read_only_uri(PureWindowsPath(r"\\server\share\a b.sqlite"))
        == "file:////server/share/a%20b.sqlite?mode=ro"
    )
    assert format_read_only_uri(PureWindowsPath(r"C:\x\a.sqlite")) == "file:///C:/x/a.sqlite?mode=ro"


@pytest.mark.parametrize(
    ("command", "limit"),
    [("reproduce na-tl --seeds", "10,000"), ("verify na-tl --budget-per-parameter", "10000000")],
)
def test_other_commands_reject_sizes_above_the_limit(command, limit):
    result = CliRunner().invoke(main, [*command.split(), "999999999"])
    assert (result.exit_code, limit in result.stderr) == (2, True)
