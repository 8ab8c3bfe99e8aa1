import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
PROBLEM = str(EXAMPLES / "my_problem.py")


def invoke_run(*arguments):
    return CliRunner().invoke(main, ["run", *map(str, arguments)], catch_exceptions=False)


def test_json_matches_the_python_result():
    printed = json.loads(
        invoke_run("na-tl", "de", "--seed", 2, "--budget", 300, "--set", "population=10", "--json").stdout
    )
    result = gaopt.run("na-tl", "de:population=10", seed=2, budget=300)
    for key in ("f", "gap", "evaluations", "status", "parameters"):
        assert printed[key] == getattr(result, key)
    assert list(printed["parameters"]) == ["W0", "W1", "W2"]


def test_text_shows_the_fit_and_the_reference():
    text = invoke_run("na-tl", "least-squares").stdout
    assert all(part in text for part in ("solved", "best known", "W0", "J/mol", "-55716"))


def test_plugin_runner_runs_on_plugin_problem():
    text = invoke_run(PROBLEM, EXAMPLES / "my_runner.py", "--budget", 100).stdout
    assert "my-es on antoine, seed 0: exhausted after 100 of 100" in text
    assert "best known" not in text


def test_crash_exits_with_1_and_prints_go_to_stderr(tmp_path):
    path = tmp_path / "noisy.py"
    path.write_text(
        "import gaopt\nprint('loading')\nclass Noisy(gaopt.Runner):\n    name = 'noisy'\n"
        "    def search(self, objective, rng):\n        print('searching'); 1 / 0\n"
    )
    result = invoke_run(PROBLEM, path, "--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["status"], printed["f"]) == (1, "crashed", None)
    assert all(part in result.stderr for part in ("loading", "searching", "ZeroDivisionError", "line 6"))


def test_unsupported_run_exits_with_0(tmp_path):
    path = tmp_path / "scalar.py"
    path.write_text("import gaopt\nproblem = gaopt.Problem.from_objective('scalar', sum, [(0, 1)])\n")
    result = invoke_run(path, "least-squares")
    assert result.exit_code == 0
    assert "unsupported" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["na-tI", "de"], "Did you mean na-tl"),
        ([PROBLEM, "powel"], "Did you mean powell"),
        ([PROBLEM, "ga", "--set", "populaton=3"], "Did you mean population"),
        ([PROBLEM, "ga", "--set", "population=many"], "integer"),
        ([PROBLEM, "ga", "--set", "population"], "KEY=VALUE"),
        ([PROBLEM, "ga", "--budget", "0"], "1 or more"),
        (["absent.py", "ga"], "cannot be read"),
    ],
)
def test_invalid_input_exits_with_2(arguments, message):
    result = invoke_run(*arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
