"""Stored formats. stored/ holds studies as releases wrote them: never rewrite one, every release must read them."""

import json
import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import gaopt
from gaopt._bench.study.store import read_study
from tests.bench.study.support import (
    SAMPLER,
    STORED,
    create_quadratic,
    ignore_user_warnings,
    invoke_compare,
    list_traces,
    read_files,
)

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]


@pytest.fixture
def directory(tmp_path):
    return Path(shutil.copytree(STORED / "format-1", tmp_path / "study"))


def execute_sql(directory, statement):
    with closing(sqlite3.connect(directory / "study.sqlite")) as connection, connection:
        connection.execute(statement)


def test_format_1_is_read(directory):
    before = read_files(directory)
    study = gaopt.open_study(directory)
    assert [(run.runner, run.seed, run.status) for run in study.runs] == [
        ("nelder-mead", 0, "solved"),
        ("nelder-mead", 1, "solved"),
        ("sampler:size=5", 0, "exhausted"),
        ("sampler:size=5", 1, "exhausted"),
    ]
    for run in study.runs:
        assert run.f == run.gap == run.trace.f.iloc[-1] == pytest.approx(((run.x - 0.3) ** 2).sum())
        assert (run.trace.evaluation.iloc[0], run.budget) == (1, 100)
    assert study.runs[-1].options == {"size": 5}
    assert study.summary().solved.tolist() == [2, 0]
    assert {"gaopt", "python", "numpy", "scipy"} <= read_study(directory).environments[0].keys()
    assert read_files(directory) == before


def test_format_1_is_extended(directory):
    before = list_traces(gaopt.open_study(directory))
    added = list_traces(gaopt.compare(create_quadratic(), SAMPLER, seeds=2, budget=100, out=directory))
    assert list_traces(gaopt.open_study(directory)) == before + added


@pytest.mark.parametrize("name", ["format-2-warped", "format-3", "compact-1.json.xz", "compact-2.json.xz"])
def test_stored_study_of_each_format_is_read(name):
    records = read_study(STORED / name)
    assert [(run.problem, run.seed, run.instance) for run in records.runs] == [("na-tl", 0, 1), ("na-tl", 1, 2)]
    assert records.problems[0].is_warped == (name in ("format-2-warped", "compact-1.json.xz"))
    best = min(records.runs, key=lambda run: run.f)
    assert gaopt.problem("na-tl")(best.x) == pytest.approx(best.f)


def test_format_3_is_extended(tmp_path):
    directory = shutil.copytree(STORED / "format-3", tmp_path / "study")
    before = list_traces(gaopt.open_study(directory))
    study = gaopt.compare("na-tl", "random", seeds=3, budget=50, instances=True, out=directory)
    assert list_traces(study)[:2] == before
    assert len(study.runs) == 3


@pytest.mark.parametrize(
    "flags", ["-p na-tl --instances", "-p na-tl", "-p cr-v --instances", "-p na-tl --instances --redo na-tl"]
)
def test_warped_study_is_never_extended(tmp_path, flags):
    directory = shutil.copytree(STORED / "format-2-warped", tmp_path / "study")
    before = (directory / "study.sqlite").read_bytes()
    result = invoke_compare("-r", "random", "--budget", 50, "--out", directory, *flags.split())
    assert (result.exit_code, "warped instances" in result.stderr) == (2, True)
    assert (directory / "study.sqlite").read_bytes() == before


def test_problem_files_are_stored(tmp_path):
    problem = create_quadratic()
    problem.files = {"problem.toml": "title = 'Å'", "data.csv": "x,y\r\n"}
    gaopt.compare(problem, SAMPLER, seeds=1, budget=5, out=tmp_path)
    assert read_study(tmp_path).problems[0].files == problem.files


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 4", "upgrade gaopt"),
        ("PRAGMA application_id = 0", "not a study"),
        ("DROP TABLE runs", "damaged"),
        ("DELETE FROM runners", "damaged"),
        ("UPDATE runs SET trace = substr(trace, 1, 20)", "damaged"),
        ("UPDATE runs SET f = 1.3e307 WHERE seed = 1", "f = 1.3e.307, but its trace ends at"),
        ("UPDATE runs SET f = f * (1 + 1e-15)", "but its trace ends at"),
        ("UPDATE runs SET gap = 2 * gap", "its f gives"),
        ("UPDATE runs SET evaluations = evaluations + 128", "evaluations"),
        ("UPDATE runs SET evaluations = 96 WHERE status = 'exhausted'", "96 of 100"),
        ("UPDATE runs SET status = 'solved'", "'solved' at gap"),
        ("UPDATE runs SET parameters = replace(parameters, '0.', '8.')", "outside its bounds"),
        (lambda content: content[: len(content) // 2], "damaged"),
        (lambda content: content[:4096] + bytes(4096) + content[8192:], "damaged"),
        (lambda content: b"", "damaged"),
        (lambda content: b"problem,runner\n" * 100, "damaged"),
    ],
)
def test_damaged_or_newer_study_is_rejected_unmodified(directory, damage, message):
    if callable(damage):
        (directory / "study.sqlite").write_bytes(damage((directory / "study.sqlite").read_bytes()))
    else:
        execute_sql(directory, damage)
    before = read_files(directory)
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.open_study(directory)
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.compare(create_quadratic(), SAMPLER, budget=100, out=directory)
    assert read_files(directory) == before


@pytest.mark.parametrize(
    "assignment", ["seconds = 2 * seconds", "seed = 4", "parameters = replace(parameters, '1', '3')"]
)
def test_checksum_detects_damage_that_the_trace_cannot(tmp_path, assignment):
    gaopt.compare(create_quadratic(), SAMPLER, seeds=1, budget=5, out=tmp_path)
    execute_sql(tmp_path, f"UPDATE runs SET {assignment}")
    with pytest.raises(gaopt.GaoptError, match="checksum"):
        gaopt.open_study(tmp_path)


@pytest.mark.parametrize("reference", [0.0, None])
@pytest.mark.parametrize(("column", "value"), [("f", 1.3e307), ("evaluations", 51), ("evaluations", 0)])
def test_compact_run_that_contradicts_its_trace_is_rejected(tmp_path, reference, column, value):
    path = tmp_path / "study.json.xz"
    gaopt.compare(create_quadratic(reference=reference), SAMPLER, seeds=1, budget=50).export(path)
    content = json.loads(lzma.decompress(path.read_bytes()))
    content["runs"]["bowl"]["sampler"][column] = [value]
    path.write_bytes(lzma.compress(json.dumps(content).encode(), preset=0))
    with pytest.raises(gaopt.GaoptError, match="is damaged"):
        gaopt.open_study(path)


def test_path_that_is_not_a_study_is_rejected(directory):
    with pytest.raises(gaopt.GaoptError, match="no such directory"):
        gaopt.open_study(directory / "absent")
    with pytest.raises(gaopt.GaoptError, match="is a file"):
        gaopt.compare(create_quadratic(), SAMPLER, out=directory / "study.sqlite")
