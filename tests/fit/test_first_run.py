"""The process that compiles ahead of the first fit or run."""

import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

from gaopt._fit.first_run import compile_fit_in_background, compile_run_in_background


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", Mock())
    return subprocess.Popen


def test_compiler_process_starts_once_and_ends_with_fit(cache, start):
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt), compile_fit_in_background([], None, 2):
            raise KeyboardInterrupt
    assert start.call_count == start.return_value.kill.call_count == 1


@pytest.mark.parametrize(("jobs", "has_cache"), [(1, True), (2, False)])
def test_compiler_process_needs_several_jobs_and_cache(jobs, has_cache, cache, start):
    if not has_cache:
        cache.touch()
    with compile_fit_in_background([], None, jobs):
        assert not start.called


def test_compiler_process_starts_once_for_each_built_in_problem(cache, start, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    for problem in ("na-tl", "na-tl", "cu-mg", "my_problem.py"):
        with compile_run_in_background(problem):
            pass
    assert [call.args[0][-1] for call in start.call_args_list] == ["na-tl", "cu-mg"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_compiler_process_receives_no_pipe(cache, start, tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with compile_fit_in_background([tmp_path / "pipe.csv", __file__], None, 2):
        assert start.call_args.args[0][-3:] == ["fit", "", __file__]


@pytest.mark.slow
def test_compiler_process_caches_diagram_kernels(cache):
    subprocess.run([sys.executable, "-m", "gaopt._fit.first_run", "fit", "redlich-kister"], check=True)
    compiled = {path.name.split("-")[0] for path in cache.glob("kernels/*")}
    assert {"trace_hull", "_solve_box_subproblem"} <= compiled and "_compute_affinity" not in compiled
