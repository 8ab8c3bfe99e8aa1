import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main

PLUGINS = Path(__file__).with_name("plugins.py")
SAMPLER, FAULTY, GATED = (f"{PLUGINS}@{name}" for name in ("sampler", "faulty", "gated"))
STORED = Path(__file__).with_name("stored")
ROOT = Path(__file__).parents[3]
# A timeout that a run of a millisecond meets even on a loaded machine.
GENEROUS_TIMEOUT_SECONDS = 3

# Most of these studies have no reference or crash on purpose, so they emit warnings.
ignore_user_warnings = pytest.mark.filterwarnings("ignore::UserWarning")


def create_quadratic(name="bowl", centre=0.3, reference=0.0):
    return gaopt.Problem.from_objective(
        name, lambda x: float(((x - centre) ** 2).sum()), [(-5, 5)] * 2, reference=reference
    )


def summarize_run(run):
    """Return the fields of `run` other than its times."""
    trace = run.improvements[:, :2].tolist()
    return run.problem, run.runner, run.seed, run.status, run.evaluations, run.parameters, trace


def list_traces(study):
    return [summarize_run(run) for run in study.runs]


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def invoke_compare(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)


@contextmanager
def start_python(*arguments, **options):
    paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths}, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition did not become true within 120 s"
        time.sleep(0.02)


def read_start_pids(directory):
    """Return the pid of each run that the gated runner has started."""
    log = directory / "starts"
    return [int(pid) for pid in log.read_text().split()] if log.exists() else []
