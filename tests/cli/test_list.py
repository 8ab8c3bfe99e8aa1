import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from gaopt._cli.main import main


def invoke_list(*arguments):
    return CliRunner().invoke(main, ["list", *arguments], catch_exceptions=False)


def list_by_name(category):
    return {entry["name"]: entry for entry in json.loads(invoke_list(category, "--json").stdout)}


def test_problem_list_shows_dimension_and_data_kind():
    problems = list_by_name("problems")
    assert (problems["na-tl"]["dimension"], problems["na-tl"]["data"]) == (3, "reconstructed")
    rows = [line.split() for line in invoke_list("problems").stdout.splitlines()]
    listed = {row[0]: (int(row[1]), row[2]) for row in rows if row and row[1].isdigit()}
    assert listed == {name: (entry["dimension"], entry["data"]) for name, entry in problems.items()}


@pytest.mark.parametrize("category", ["problems", "runners"])
@pytest.mark.parametrize("columns", [80, 132])
def test_list_fits_the_terminal_width(monkeypatch, category, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    assert max(map(len, invoke_list(category).stdout.splitlines())) <= columns


def test_wide_terminal_shows_complete_titles(monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    text = invoke_list("problems").stdout
    assert all(entry["title"] in text for entry in list_by_name("problems").values())


def test_problem_list_imports_neither_numpy_nor_pydantic():
    code = (
        "import sys; from gaopt._cli.main import main; main(['list', 'problems'], standalone_mode=False);"
        "print('loaded:', sorted({'numpy', 'pydantic'} & set(sys.modules)))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "al-ba" in printed
    assert printed.endswith("loaded: []\n")


def test_runner_list_shows_use_of_residuals():
    runners = list_by_name("runners")
    assert (runners["least-squares"]["sees_residuals"], runners["ga"]["sees_residuals"]) == (True, False)
    assert [line.split()[0] for line in invoke_list("runners").stdout.splitlines()[2:]] == list(runners)


def test_unavailable_runners_are_listed_with_installation_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", None)
    runners = list_by_name("runners")
    assert "conda-forge" in runners["cmaes"]["unavailable"]
    assert runners["de"]["unavailable"] is None
    assert invoke_list("runners").stderr.count("conda-forge") == 1


def test_unknown_category_exits_with_2():
    result = invoke_list("runner")
    assert result.exit_code == 2
    assert "Did you mean runners" in result.stderr
