import csv
import json
import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._bench.study.planner import create_plan
from gaopt._bench.study.request import StudyRequest
from gaopt._bench.study.studyfile import read_study_file
from gaopt._cli.main import main
from tests.bench.study.support import (
    FAULTY,
    PLUGINS,
    ROOT,
    SAMPLER,
    create_quadratic,
    ignore_user_warnings,
    invoke_compare,
    list_traces,
)

pytestmark = ignore_user_warnings
SMALL = ["-p", PLUGINS, "--seeds", 2, "--budget", 300]
STUDY = """format = 1
problems = ["plugins.py"]
runners = ["plugins.py@sampler:size=3", { name = "ga", options = { population = 8 } }]
seeds = 2
budget_per_parameter = 20
"""


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study_file():
    Path("mine").mkdir()
    shutil.copy(PLUGINS, "mine")
    Path("mine/plan.toml").write_text(STUDY)
    gaopt.problem("mine/plugins.py")  # Naming the file trusts it.
    return Path("mine/plan.toml")


def test_command_prints_best_runner_and_writes_files():
    result = invoke_compare(*SMALL, "-r", f"nelder-mead,{SAMPLER}", "-r", FAULTY)
    assert result.exit_code == 0
    rows = [line.split() for line in result.stdout.splitlines()]
    assert [row[1:3] for row in rows[2:5]] == [["nelder-mead", "2/2"], ["sampler", "0/2"], ["faulty", "0/2"]]
    assert "decay  nelder-mead (ERT" in result.stdout
    assert "faulty crashed in 2 of 2 runs" in result.stderr
    (directory,) = Path("results").iterdir()
    assert (directory / "convergence.png").read_bytes().startswith(b"\x89PNG")
    with (directory / "summary.csv").open() as file:
        assert [row["solved"] for row in csv.DictReader(file)] == ["2", "0", "0"]


def test_best_black_box_runner_is_printed_too(no_plot):
    verdict = invoke_compare(*SMALL, "-r", "least-squares,nelder-mead").stdout.partition("Best on each problem:")[2]
    assert re.search(r"decay  least-squares \(ERT \d+\)\. Without residuals: nelder-mead \(ERT", verdict)


def test_unsupported_problem_has_no_best_runner(no_plot):
    Path("line.py").write_text("import gaopt\nline = gaopt.Problem.from_objective('line', sum, [(0, 1)])")
    assert "line  no runner supports it" in invoke_compare("-p", "line.py", "-r", "least-squares").stdout


def test_stdout_contains_only_strict_json(no_plot, capfd):
    result = invoke_compare(*SMALL, "-r", f"{SAMPLER},{FAULTY}", "--set", "size=4", "--json")
    rows = json.loads(result.stdout, parse_constant=pytest.fail)
    assert [(row["runner"], row["runs"], row["solved"]) for row in rows] == [
        ("sampler:size=4", 2, 1),
        ("faulty", 2, 0),
    ]
    assert rows[1]["ert"] is None
    assert rows[1]["median_gap"] > rows[0]["median_gap"]
    assert capfd.readouterr().out == ""


def test_beaten_reference_warns_again_on_resume(no_plot):
    Path("high.py").write_text(
        "import gaopt\nhigh = gaopt.Problem.from_objective('high', lambda x: x[0], [(0, 1)], reference=5)"
    )
    for _ in range(2):
        assert "THE REFERENCE OF high NEEDS CORRECTING" in invoke_compare("-p", "high.py", "-r", SAMPLER).stderr


def test_default_directory_is_unique_to_the_study():
    def get_directory(**changes):
        return create_plan(
            StudyRequest(**{"problems": create_quadratic("../../x"), "runners": SAMPLER} | changes)
        ).get_default_directory()

    assert get_directory() == get_directory(seeds=50)
    others = [
        get_directory(budget=5),
        get_directory(options={"size": 2}),
        get_directory(problems=create_quadratic("../../x", centre=1)),
    ]
    assert len({get_directory(), *others}) == 4
    assert get_directory().parent == Path("results")


def test_saved_study_file_reproduces_the_study(no_plot, study_file):
    assert invoke_compare(study_file, "--seeds", 3, "--out", "first").exit_code == 0
    assert invoke_compare(study_file, "--seeds", 3, "-r", "de", "--out", "first").exit_code == 0
    assert invoke_compare("first/study.toml", "--out", "second").exit_code == 0
    first = gaopt.open_study("first")
    assert first.summary().runner.tolist() == ["sampler:size=3", "ga:population=8", "de"]
    assert {run.budget for run in first.runs} == {40}
    assert list_traces(gaopt.open_study("second")) == list_traces(first)
    assert "9 of 12 runs are already" in invoke_compare("first", "--seeds", 4).stderr


def test_budget_flag_overrides_the_study_file(no_plot, study_file):
    study_file.write_text(STUDY.replace('["plugins.py"]', '[{ name = "plugins.py", budget = 9 }]'))
    invoke_compare(study_file, "--out", "own")
    invoke_compare(study_file, "--budget", 7, "--out", "flag")
    assert [gaopt.open_study(directory).runs[0].budget for directory in ("own", "flag")] == [9, 7]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_study_file_is_read_in_windows_encodings(study_file, encoding):
    expected = read_study_file(study_file)
    study_file.write_text(f"# Étude\n{STUDY}", encoding=encoding, newline="\r\n")
    assert read_study_file(study_file) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "must start with `format = 1`"),
        ("format = 1", "format = 2", "line 1: format 2 is newer"),
        ("seeds = 2", "seed = 2", "line 4: unknown key 'seed'. Did you mean seeds"),
        ("seeds = 2", "seeds = 2.5", "line 4: seeds must be a whole number"),
        ("seeds = 2", "seeds 2", "line 4"),
        ("seeds = 2", "seeds =\xa02", "no-break spaces"),
        ("seeds = 2", "budget = 2", "line 5: give budget or budget_per_parameter"),
        ("seeds = 2", "timeout = '1 min'", "line 4: the timeout must"),
        ("seeds = 2", "options = 3", "line 4: options must be a table"),
        ('["plugins.py"]', "[]", "line 2: problems is empty"),
        ('["plugins.py"]', "[3]", "line 2: each of the problems must be a name"),
        ('["plugins.py"]', '["al"]', "line 2: unknown problem 'al'"),
        ('["plugins.py"]', '["gone.py"]', "line 2: mine/gone.py"),
        ("population = 8", "population = 1", "line 3: option population of ga cannot be 1"),
        ("options =", "option =", "line 3: unknown key of ga 'option'"),
    ],
)
def test_invalid_study_file_error_names_the_line(study_file, old, new, message):
    study_file.write_text(STUDY.replace(old, new))
    result = invoke_compare(study_file)
    assert result.exit_code == 2
    assert f"error: {study_file}" in result.stderr
    assert message in result.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "command",
    [
        "compare -r ga --set population=10 --set population=20",
        "compare -r ga:population=10:population=20",
        "compare -r ga:population=10 --set population=20",
        "run na-tl ga --set population=10 --set population=10",
        "run na-tl ga:population=10 --set population=20",
    ],
)
def test_option_set_twice_is_rejected(command):
    result = CliRunner().invoke(main, command.split())
    assert (result.exit_code, "option population is set twice" in result.stderr) == (2, True)


def test_problem_name_as_file_argument_suggests_the_flag():
    assert "use -p" in invoke_compare("na-tl").stderr


def test_example_study_runs(no_plot):
    rows = json.loads(invoke_compare(ROOT / "examples/study.toml", "--seeds", 1, "--budget", 30, "--json").stdout)
    assert {row["runner"] for row in rows} >= {"ga:population=10", "ga:population=100"}
    assert {row["problem"] for row in rows} == {"na-tl", "al-ba"}
    assert not any(row["crashed"] for row in rows)
