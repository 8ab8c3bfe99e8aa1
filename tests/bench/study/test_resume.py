import resource
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from dataclasses import dataclass

import psutil
import pytest

import gaopt
from tests.bench.study.support import (
    FAULTY,
    GATED,
    PLUGINS,
    SAMPLER,
    create_quadratic,
    ignore_user_warnings,
    invoke_compare,
    list_traces,
    read_files,
    read_start_pids,
    start_python,
    wait_until,
)

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]


def has_exited(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_interrupted_study_resumes_with_identical_traces(tmp_path, monkeypatch, stop):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blocked").touch()
    arguments = ["-p", PLUGINS, "-r", GATED, "--seeds", 6, "--budget", 50, "--jobs", 1, "--out", "study"]
    options = {"stderr": subprocess.PIPE, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start_python("-m", "gaopt", "compare", *arguments, **options) as process:
        wait_until(lambda: len(read_start_pids(tmp_path)) == 4 and len(gaopt.open_study("study").runs) == 3)
        if stop == signal.SIGINT:
            second = invoke_compare(*arguments)
            assert second.exit_code == 2
            assert "another process is writing" in second.stderr
        process.send_signal(stop)
        errors = process.communicate()[1]
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "repeat the command to resume" in errors
        assert "Traceback" not in errors
    wait_until(lambda: has_exited(read_start_pids(tmp_path)[-1]))
    (tmp_path / "blocked").unlink()

    assert "3 of 6 runs are already" in invoke_compare(*arguments).stderr
    assert len(read_start_pids(tmp_path)) == 4 + 1 + 3 + 1  # One replay, and the check that it repeats.
    assert list_traces(gaopt.open_study("study")) == list_traces(gaopt.compare(PLUGINS, GATED, seeds=6, budget=50))


def test_interrupted_transaction_is_rolled_back(tmp_path):
    before = list_traces(gaopt.compare(create_quadratic(), SAMPLER, seeds=2, budget=20, out=tmp_path))
    script = (
        "import os, sqlite3; study = sqlite3.connect('study.sqlite'); study.execute('PRAGMA cache_size = 1');"
        "study.execute('UPDATE runs SET trace = zeroblob(500000)'); os._exit(0)"
    )
    with start_python("-c", script, cwd=tmp_path) as process:
        process.wait()
    files_before = read_files(tmp_path)
    assert "study.sqlite-journal" in files_before
    assert list_traces(gaopt.open_study(tmp_path)) == before
    assert read_files(tmp_path) == files_before
    assert list_traces(gaopt.compare(create_quadratic(), SAMPLER, seeds=3, budget=20, out=tmp_path))[:2] == before


@contextmanager
def limit_file_size(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
def test_full_disk_retains_committed_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("gaopt._bench.study.scheduler._COMMIT_INTERVAL_SECONDS", 0)
    arguments = {"problems": create_quadratic(), "runners": SAMPLER, "seeds": 100, "budget": 50}
    with pytest.raises(gaopt.GaoptError, match="Free some disk space"), limit_file_size(55_000):
        gaopt.compare(**arguments, out=tmp_path)
    retained = {run.seed: run.seconds for run in gaopt.open_study(tmp_path).runs}
    assert 0 < len(retained) < 100
    resumed = gaopt.compare(**arguments, out=tmp_path)
    assert {seed: resumed.runs[seed].seconds for seed in retained} == retained
    assert list_traces(resumed) == list_traces(gaopt.compare(**arguments))


def test_additional_seeds_runners_and_problems_extend_a_study(tmp_path):
    gated, out = gaopt.runner(GATED, directory=str(tmp_path)), tmp_path / "study"
    gaopt.compare(create_quadratic(), gated, seeds=2, budget=20, out=out)
    gaopt.compare([create_quadratic(), PLUGINS], [gated, SAMPLER], seeds=3, budget=20, out=out)
    assert len(gaopt.compare(create_quadratic(), gated, seeds=1, budget=20, out=out).runs) == 1
    assert (
        len(read_start_pids(tmp_path)) == 6 + 1 + 2
    )  # One check that it repeats, and one replay for each extension.
    at_once = gaopt.compare([create_quadratic(), PLUGINS], [gated, SAMPLER], seeds=3, budget=20)
    assert list_traces(gaopt.open_study(out)) == list_traces(at_once)


def test_timed_out_and_crashed_runs_are_retried(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blocked").touch()
    arguments = {
        "problems": create_quadratic(),
        "runners": f"{GATED}:unblocked_starts=0",
        "seeds": 1,
        "budget": 5,
        "out": "study",
    }
    assert gaopt.compare(**arguments, timeout=0.1).runs[0].status == "timeout"
    (tmp_path / "blocked").unlink()
    assert gaopt.compare(**arguments, timeout=0.1).runs[0].status == "timeout"
    assert gaopt.compare(**arguments).runs[0].status == "exhausted"
    with pytest.warns(UserWarning, match="had more than this timeout"):
        gaopt.compare(**arguments, timeout=1e-9)

    arguments["runners"] = [f"{FAULTY}:failure=die", FAULTY]
    first, second = gaopt.compare(**arguments).runs, gaopt.compare(**arguments).runs
    assert [old.seconds == new.seconds for old, new in zip(first, second, strict=True)] == [False, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problems": create_quadratic(centre=0.31)}, "problem bowl has changed"),
        ({"problems": create_quadratic(reference=-1)}, "problem bowl has changed"),
        ({"budget": 21}, "budget of bowl has changed from 20 to 21"),
    ],
)
def test_changed_problem_or_budget_is_rejected(tmp_path, change, message):
    arguments = {"problems": create_quadratic(), "runners": SAMPLER, "seeds": 1, "budget": 20, "out": tmp_path}
    gaopt.compare(**arguments)
    before = read_files(tmp_path)
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.compare(**arguments | change)
    assert read_files(tmp_path) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("size: int = 10", "size: int = 11", "its options"), ("(self.size,", "(self.size + 1,", "its code")],
)
def test_changed_runner_file_is_rejected_unless_only_comments_differ(tmp_path, old, new, message):
    file, source = tmp_path / "mine.py", PLUGINS.read_text()

    def run(text):
        file.write_text(text)
        return gaopt.compare(
            create_quadratic(), f"{file}@sampler", seeds=1, budget=20, out=tmp_path / "study"
        ).runs[0]

    assert run(source).seconds == run(f"# A comment.\n{source}").seconds
    with pytest.raises(gaopt.GaoptError, match=f"runner sampler has changed .{message}"):
        run(source.replace(old, new))


def test_changed_runner_closure_is_rejected(tmp_path):
    def create_walker(step):
        @dataclass(frozen=True)
        class Walker(gaopt.Runner):
            name = "walker"

            def search(self, objective, rng):
                objective(step * rng.random(2))

        return Walker

    for _ in range(2):
        gaopt.compare(create_quadratic(), create_walker(0.5), seeds=1, budget=5, out=tmp_path)
    with pytest.raises(gaopt.GaoptError, match="another trace"):
        gaopt.compare(create_quadratic(), create_walker(0.6), seeds=1, budget=5, out=tmp_path)


def test_different_library_versions_warn(tmp_path):
    gaopt.compare(create_quadratic(), SAMPLER, seeds=1, budget=5, out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as connection, connection:
        connection.execute("UPDATE environments SET facts = json_set(facts, '$.scipy', '0.9')")
    with pytest.warns(UserWarning, match="scipy 0.9 and "):
        gaopt.compare(create_quadratic(), SAMPLER, seeds=2, budget=5, out=tmp_path)


@pytest.mark.parametrize("name", ["summary.csv", "convergence.png", "study.toml"])
def test_user_file_is_replaced_only_with_overwrite(tmp_path, name):
    (tmp_path / name).write_text("mine")
    arguments = ["-p", PLUGINS, "-r", SAMPLER, "--seeds", 1, "--budget", 5, "--out", tmp_path]
    result = invoke_compare(*arguments)
    assert (result.exit_code, "--overwrite" in result.stderr) == (2, True)
    assert read_files(tmp_path) == {name: b"mine"}
    assert f"replaced: {tmp_path / name}" in invoke_compare(*arguments, "--overwrite").stderr
    assert invoke_compare(*arguments).exit_code == 0


def test_edited_study_file_resumes_and_is_retained(tmp_path):
    gaopt.compare(PLUGINS, SAMPLER, seeds=1, budget=5, out=tmp_path)
    path = tmp_path / "study.toml"
    edited_text = path.read_text().replace("seeds = 1", "seeds = 2  # Mine.")
    path.write_text(edited_text)
    assert invoke_compare(tmp_path).exit_code == 0
    assert (len(gaopt.open_study(tmp_path).runs), path.read_text()) == (2, edited_text)
