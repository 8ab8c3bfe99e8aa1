"""`gaopt report` and `gaopt export` on a study of real runs."""

import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from tests.bench.report.edge_cases import read_files


@pytest.fixture(scope="module")
def stored_study(tmp_path_factory):
    directory = tmp_path_factory.mktemp("study")
    bowl = gaopt.Problem.from_objective("bowl", lambda x: 100 * float(x @ x), [(-1, 2)] * 2, reference=0.0)
    runners = ["random", "nelder-mead", "least-squares"]
    gaopt.compare([bowl], runners, seeds=5, budget=300, jobs=1, out=directory, progress=False)
    return directory


@pytest.fixture
def directory(stored_study, tmp_path):
    return shutil.copytree(stored_study, tmp_path / "study")


def invoke_command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_report_writes_pdf_figures_without_modifying_study(directory):
    before = read_files(directory)
    result = invoke_command("report", directory, "--figures", "pdf", "--json")
    printed, after = json.loads(result.stdout), read_files(directory)
    assert printed["report"] == str(directory / "report.html")
    assert "nelder-mead ranks first, significantly ahead" in printed["answers"][0]["headline"]
    assert [(row["runner"], row["solved"]) for row in printed["ranking"][:2]] == [("nelder-mead", 5), ("random", 0)]
    assert before.items() <= after.items()
    assert after["figures/overview-evaluations.pdf"].startswith(b"%PDF")


def test_export_writes_csv_and_ioh(directory, tmp_path):
    assert invoke_command("export", directory, "--to", tmp_path / "csv").exit_code == 0
    statuses = pd.read_csv(tmp_path / "csv/runs.csv")["status"]
    assert statuses.value_counts().to_dict() == {"exhausted": 5, "solved": 5, "unsupported": 5}
    assert (
        json.loads(
            invoke_command("export", directory, "--format", "ioh", "--to", tmp_path / "ioh", "--json").stdout
        )["runs"]
        == 15
    )
    assert sorted(path.parent.name for path in tmp_path.glob("ioh/*/*.json")) == ["nelder-mead", "random"]


def make_sql_corruption(statement):
    def corrupt(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)

    return corrupt


@pytest.mark.parametrize("command", ["report", "export"])
@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (lambda path: path.write_text("not a database"), "is damaged"),
        (make_sql_corruption("UPDATE runs SET trace = x'00'"), "is damaged"),
        (make_sql_corruption("PRAGMA user_version = 999"), "upgrade gaopt"),
        (lambda path: path.unlink(), "is not a study"),
    ],
    ids=["cut-short", "other-file", "bad-trace", "newer", "missing"],
)
def test_unreadable_study_is_rejected_and_unmodified(directory, tmp_path, command, corrupt, message):
    corrupt(directory / "study.sqlite")
    before = read_files(tmp_path)
    result = invoke_command(command, directory, "--to", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and str(directory) in result.stderr
    assert read_files(tmp_path) == before


@pytest.mark.parametrize("command", ["report", "export"])
@pytest.mark.parametrize(("to", "message"), [("notes", "is a file"), ("notes/out", "cannot be written")])
def test_unwritable_destination_is_rejected(directory, tmp_path, command, to, message):
    (tmp_path / "notes").write_text("mine")
    result = invoke_command(command, directory, "--to", tmp_path / to)
    assert result.exit_code == 2
    assert f"{tmp_path / to} {message}" in result.stderr
