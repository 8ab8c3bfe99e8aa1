"""A real scheduler and two workers, each a process of its own on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import ModuleType, SimpleNamespace

import psutil
import pytest

import gaopt
from tests.bench.study.support import (
    FAULTY,
    GATED,
    GENEROUS_TIMEOUT_SECONDS,
    PLUGINS,
    SAMPLER,
    create_quadratic,
    ignore_user_warnings,
    list_traces,
    read_start_pids,
    start_python,
    wait_until,
)

distributed = pytest.importorskip("distributed")
pytestmark = [ignore_user_warnings, pytest.mark.slow]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    directory = tmp_path_factory.mktemp("dask")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]
    with ExitStack() as stack:

        def start(program, *arguments):
            command = ["-m", f"distributed.cli.dask_{program}", *shared, *arguments]
            return stack.enter_context(start_python(*command, cwd=directory, stderr=subprocess.DEVNULL))

        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".") for _ in range(2)]
        with distributed.Client(scheduler_file=directory / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        address = json.loads((directory / "scheduler.json").read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def test_cluster_gives_identical_traces_without_the_plugin_file(cluster, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(PLUGINS.read_text())
    problems, runners = ["al-ba", create_quadratic(), gaopt.problem(file)], ["ga", gaopt.runner(f"{file}@sampler")]
    file.unlink()
    remote = gaopt.compare(problems, runners, seeds=3, budget=150, scheduler=cluster.address)
    assert list_traces(remote) == list_traces(gaopt.compare(problems, runners, seeds=3, budget=150, jobs=1))
    assert {run.status for run in remote.runs} <= {"solved", "exhausted"}


def test_dask_workers_survive_killed_and_hanging_runs(cluster):
    runners = [f"{FAULTY}:failure=die", f"{FAULTY}:failure=hang", SAMPLER]
    study = gaopt.compare(
        create_quadratic(), runners, seeds=1, budget=20, timeout=GENEROUS_TIMEOUT_SECONDS, scheduler=cluster.address
    )
    assert [run.status for run in study.runs] == ["crashed", "timeout", "exhausted"]
    assert [worker.poll() for worker in cluster.workers] == [None, None]


def test_missing_module_on_workers_is_reported(cluster, monkeypatch):
    module = ModuleType("only_here")
    exec("def square(x): return x[0] ** 2", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    problem = gaopt.Problem.from_objective("square", module.square, [(0, 1)])
    with pytest.raises(gaopt.GaoptError, match="No module named 'only_here'"):
        gaopt.compare(problem, SAMPLER, seeds=1, scheduler=cluster.address)


@pytest.mark.usefixtures("no_plot")
def test_study_survives_worker_loss_and_resumes_after_scheduler_loss(cluster, tmp_path):
    """This test must be the last to use the cluster, because it kills the scheduler."""
    gate, out = tmp_path / "blocked", tmp_path / "study"
    arguments = {
        "problems": create_quadratic(),
        "runners": gaopt.runner(GATED, directory=str(tmp_path), unblocked_starts=0),
        "budget": 20,
    }
    with ThreadPoolExecutor() as pool:
        try:
            gate.touch()
            study = pool.submit(gaopt.compare, **arguments, seeds=8, scheduler=cluster.address, out=out)
            wait_until(lambda: len(read_start_pids(tmp_path)) == 2)
            assert {psutil.Process(pid).ppid() for pid in read_start_pids(tmp_path)} == {
                worker.pid for worker in cluster.workers
            }
            cluster.workers[0].kill()
            gate.unlink()
            assert {run.status for run in study.result(120).runs} == {"exhausted"}

            gate.touch()
            start_count = len(read_start_pids(tmp_path))
            study = pool.submit(gaopt.compare, **arguments, seeds=10, scheduler=cluster.address, out=out)
            wait_until(lambda: len(read_start_pids(tmp_path)) > start_count)
        finally:
            cluster.scheduler.kill()
            gate.unlink(missing_ok=True)
        with pytest.raises(gaopt.GaoptError, match="scheduler was lost"):
            study.result(120)
    assert len(gaopt.open_study(out).runs) == 8
    assert list_traces(gaopt.compare(**arguments, seeds=10, out=out)) == list_traces(
        gaopt.compare(**arguments, seeds=10)
    )


def test_unreachable_scheduler_is_reported(monkeypatch):
    def raise_connection_error(*_, **__):
        raise OSError("timed out")

    monkeypatch.setattr(distributed.Client, "start", raise_connection_error)
    with pytest.raises(gaopt.GaoptError, match=r"no Dask scheduler answers at tcp://127\.0\.0\.1"):
        gaopt.compare(create_quadratic(), SAMPLER, scheduler="tcp://127.0.0.1:8786")
