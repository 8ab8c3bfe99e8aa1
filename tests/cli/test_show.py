import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from gaopt._bench.verification import store_features
from gaopt._cli.main import main
from gaopt._core.catalogue import find_builtin_problems

EXAMPLES = Path(__file__).parents[2] / "examples"


def invoke_show(*arguments):
    return CliRunner().invoke(main, ["show", *map(str, arguments)], catch_exceptions=False)


def test_problem_output_has_source_parameters_and_reference():
    problem = json.loads(invoke_show("na-tl", "--json").stdout)
    assert [parameter["name"] for parameter in problem["parameters"]] == ["W0", "W1", "W2"]
    assert problem["reference"]["f"] == pytest.approx(0.36457135)
    assert len(problem["measurements"]) == problem["points"]
    text = " ".join(invoke_show("na-tl").stdout.split())
    source = " ".join(problem["data"]["source"].split())
    assert all(part in text for part in ("reconstructed", source, "best known f = 0.364571", "-55716.3", "-4753"))


@pytest.mark.parametrize(
    ("name", "standing"),
    [
        ("pb-sb", "proven within a gap of 0.0001"),
        ("benzene--toluene.wilson", "proven within a gap of 0.0001"),
        ("al-ba", "best known"),
    ],
)
def test_problem_output_has_reference_status(name, standing):
    assert json.loads(invoke_show(name, "--json").stdout)["standing"] == standing
    assert f"standing {standing} parameter" in " ".join(invoke_show(name).stdout.split())


def test_reference_reached_by_one_family_is_unconfirmed(tmp_path):
    file = shutil.copytree(find_builtin_problems()["al-ba"], tmp_path / "mine") / "problem.toml"
    store_features(file, {"families": 1})
    assert "best known, unconfirmed" in invoke_show(file.parent).stdout


def test_runner_output_lists_options():
    options = {
        option["name"]: option["default"]
        for option in json.loads(invoke_show("ga-paper", "--json").stdout)["options"]
    }
    assert options.items() >= {"population": 10, "crossover": 0.6, "mutation": 0.01, "generations": 400}.items()
    assert "coding=binary  (binary|gray)" in invoke_show("ga-paper").stdout
    assert "no options" in invoke_show("random").stdout


def test_python_file_is_shown_as_runner_or_problem():
    assert "children=10" in invoke_show(EXAMPLES / "my_runner.py").stdout
    problem = json.loads(invoke_show(EXAMPLES / "my_problem.py", "--json").stdout)
    assert (problem["name"], problem["points"], problem["reference"]) == ("antoine", 8, None)
    assert "log" in invoke_show(EXAMPLES / "my_problem.py").stdout


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("al-bq", "Did you mean al-ba"),
        ("powel", "Did you mean powell"),
        ("core", "group of problems"),
        ("no/such/folder", "no such problem directory"),
        ("absent.py", "cannot be read"),
    ],
)
def test_invalid_name_exits_with_2(name, message):
    result = invoke_show(name)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
