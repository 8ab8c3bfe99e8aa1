"""Executing the runs that a study lacks, on local processes or a Dask cluster, and storing them in batches.

A Dask worker passes each task to a `Worker` process of its own. A run that hangs or dies therefore does not kill
the Dask worker, and its threads do not compete for one interpreter lock.
"""

import logging
import shlex
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from multiprocessing.connection import wait
from typing import Any
from uuid import uuid4

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gaopt._bench.run.result import Result, find_first_difference, is_complete
from gaopt._bench.study.dependencies import get_core_count
from gaopt._bench.study.plan import PlannedRun, StudyPlan, is_best_value_irreproducible
from gaopt._bench.study.worker import (
    TaskOutcome,
    Worker,
    can_fork,
    create_empty_result,
    get_poll_timeout,
    serialize_plan,
)
from gaopt._bench.study.writer import StudyWriter
from gaopt._core.errors import GaoptError, validate_integer
from gaopt._core.version import __version__

_MAX_JOBS_PER_CORE = 8
# Windows waits on at most 64 handles, and Python needs a few of them.
_MAX_JOBS_ON_WINDOWS = 60
# The refresh interval of the progress bar in a log file or a notebook.
_LOG_INTERVAL_SECONDS = 5
# The determinism check repeats a run only if it took less than this, or than a tenth of its runner's total time.
_MAX_REPEAT_SECONDS = 10
# A commit waits for the disk, so finished runs are collected for this long. A kill loses at most twice as much.
_COMMIT_INTERVAL_SECONDS = 0.5
_logger = logging.getLogger("gaopt")

# Enough tasks to saturate a large cluster, without submitting a whole study to the scheduler.
_MAX_PENDING_TASKS = 4096
_CONNECT_TIMEOUT_SECONDS = 10
# The client may be killed, so an unused process is closed by a timer.
_KEEP_ALIVE_SECONDS = 20

#: On a Dask worker: the unused processes, each with the id of its study and the timer that closes it.
_worker_pool: dict[Worker, tuple[str, threading.Timer]] = {}
_pool_lock = threading.Lock()


@dataclass(frozen=True)
class ExecutionOptions:
    """Where and how runs are executed. These options do not affect their results."""

    jobs: int | None = None
    scheduler: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs is not None:
            validate_integer("the number of jobs", self.jobs, 1)
            if self.scheduler is not None:
                raise GaoptError("give jobs or a scheduler, not both: a cluster uses all its workers.")
        if self.scheduler == "":
            raise GaoptError("the scheduler's address is empty: give one such as tcp://127.0.0.1:8786.")


class _ProgressBar(tqdm):
    monitor_interval = 0  # Disables the monitor thread, because this process is about to fork.


def run_missing_tasks(plan: StudyPlan, writer: StudyWriter, execution: ExecutionOptions) -> None:
    """Execute and store the tasks of `plan` that have no reusable run, then check for nondeterminism."""
    seconds_by_key, budgets = writer.read_reusable_runs(plan.timeout), writer.read_budgets()
    reused_seconds, tasks = [], []
    for task in plan.iterate_tasks():
        if key := next((key for key in plan.list_usable_keys(task, budgets) if key in seconds_by_key), None):
            reused_seconds.append(seconds_by_key[key])
        else:
            tasks.append(task)
    _report_reused_runs(plan, reused_seconds, execution.progress)
    tasks = _drop_outdated_tasks(plan, tasks, writer)
    if not tasks:
        return
    if execution.jobs and execution.jobs > (max_jobs := get_job_count(execution.jobs)):
        _logger.warning("Using %d processes, the maximum for this machine.", max_jobs)

    verified_labels = {row["label"] for row in writer.read_rows("runners") if row["repeats"] is not None}
    unverified_runs: dict[str, list[Result]] = {}
    for planned in plan.runners:
        if not planned.is_builtin and planned.label not in verified_labels:
            unverified_runs[planned.label] = []
    best_runs: dict[str, Result] = {}
    progress_bar = _create_progress_bar(len(reused_seconds), len(tasks), execution.progress)
    with (
        _batch_commits(writer, plan.timeout) as store_outcomes,
        closing(_run_tasks(plan, tasks, execution)) as batches,
        progress_bar,
    ):
        for outcomes in batches:
            store_outcomes(outcomes)
            progress_bar.update(len(outcomes))
            for run in (outcome.result for outcome in outcomes):
                if run.runner in unverified_runs:
                    unverified_runs[run.runner].append(run)
                if run.parameters and run.f <= best_runs.get(run.problem, run).f:
                    best_runs[run.problem] = run
    for problem in (entry.problem for entry in plan.problems):
        best_run = best_runs.get(problem.name)
        if best_run and hasattr(problem, "function") and is_best_value_irreproducible(problem, best_run):
            writer.mark_noisy(problem.name)
    _check_determinism(plan, unverified_runs.values(), writer, execution)


@contextmanager
def _batch_commits(writer: StudyWriter, timeout: float | None) -> Iterator[Callable[[list[TaskOutcome]], None]]:
    """Yield a function that collects outcomes. It commits at intervals, and when it is called with none."""
    pending: list[TaskOutcome] = []
    commit_time = time.monotonic()

    def store_outcomes(outcomes: list[TaskOutcome]) -> None:
        nonlocal commit_time
        pending.extend(outcomes)
        if pending and (not outcomes or time.monotonic() > commit_time + _COMMIT_INTERVAL_SECONDS):
            writer.add_outcomes(pending, timeout)
            pending.clear()
            commit_time = time.monotonic()

    try:
        yield store_outcomes
    finally:  # Neither an interrupt nor a failed worker may lose finished runs.
        store_outcomes([])


def _report_reused_runs(plan: StudyPlan, reused_seconds: list[float], progress: bool) -> None:
    if reused_seconds and progress:
        _logger.warning(f"{len(reused_seconds):,} of {plan.run_count:,} runs are already in the study.")
    if plan.timeout and (slow_count := sum(seconds > plan.timeout for seconds in reused_seconds)):
        warnings.warn(
            f"{slow_count:,} of the study's earlier runs had more than this timeout of {plan.timeout:g} s, and are "
            "kept. For one limit on all, choose another directory.",
            stacklevel=2,
        )


def _drop_outdated_tasks(plan: StudyPlan, tasks: list[PlannedRun], writer: StudyWriter) -> list[PlannedRun]:
    """Return `tasks` without those that would add new runs to the runs of an earlier version of a runner."""
    outdated = {row["label"] for row in writer.read_rows("runners") if row["is_outdated"]}
    counts = Counter(plan.runner_labels[task.runner_index] for task in tasks)
    for label in sorted(outdated & counts.keys()):
        warnings.warn(
            f"{counts[label]:,} runs of {label} were not made: it no longer reproduces its stored runs, and old "
            f"and new runs must not mix. To replace its runs, add --redo {shlex.quote(label)}.",
            stacklevel=2,
        )
    return [task for task in tasks if plan.runner_labels[task.runner_index] not in outdated]


def _create_progress_bar(reused_count: int, task_count: int, is_enabled: bool) -> tqdm:
    intervals = {} if sys.stderr.isatty() else dict.fromkeys(["delay", "mininterval"], _LOG_INTERVAL_SECONDS)
    total = reused_count + task_count
    return _ProgressBar(
        total=total, initial=reused_count, unit="run", disable=not is_enabled, miniters=1, smoothing=0, **intervals
    )


def _check_determinism(
    plan: StudyPlan, runs_by_runner: Iterable[list[Result]], writer: StudyWriter, execution: ExecutionOptions
) -> None:
    """Repeat one run of each runner in a new process, and store whether its trace is the same."""
    deterministic_problems = {row["name"] for row in writer.read_rows("problems") if not row["is_noisy"]}
    originals = {}
    for runs in runs_by_runner:
        candidates = [run for run in runs if run.problem in deterministic_problems and is_complete(run)]
        # Only a worker's later runs can depend on state that earlier runs left behind.
        fastest = min(candidates[len(candidates) // 2 :], key=lambda run: run.seconds, default=None)
        if fastest and fastest.seconds < max(_MAX_REPEAT_SECONDS, sum(run.seconds for run in runs) / 10):
            originals[fastest.runner] = fastest
    for outcome in repeat_runs(plan, list(originals.values()), execution):
        if is_complete(repeated := outcome.result):
            is_identical = find_first_difference(originals[repeated.runner], repeated) is None
            writer.mark_deterministic(repeated.runner, is_identical)


def repeat_runs(plan: StudyPlan, runs: list[Result], execution: ExecutionOptions) -> list[TaskOutcome]:
    """Execute `runs` again in new processes, without storing them. The outcomes are in order of completion."""
    outcomes: list[TaskOutcome] = []
    if runs:
        tasks = [plan.find_task(run) for run in runs]
        with closing(_run_tasks(plan, tasks, execution)) as batches:
            for batch in batches:
                outcomes += batch
    return outcomes


def _run_tasks(
    plan: StudyPlan, tasks: list[PlannedRun], execution: ExecutionOptions
) -> Generator[list[TaskOutcome], None, None]:
    """Yield batches of outcomes. An empty batch means that the next may take a while."""
    if execution.scheduler is not None:
        return _run_on_cluster(plan, tasks, execution.scheduler)
    for index in sorted({task.problem_index for task in tasks}):
        plan.problems[index].compile_objective()
    return _run_locally(plan, tasks, get_job_count(execution.jobs))


def get_job_count(requested: int | None) -> int:
    """Return the number of local processes: `requested` up to the machine's limit, or one per core."""
    max_jobs = _MAX_JOBS_PER_CORE * get_core_count()
    if sys.platform == "win32":
        max_jobs = min(max_jobs, _MAX_JOBS_ON_WINDOWS)
    return min(requested or get_core_count(), max_jobs)


def _run_locally(
    plan: StudyPlan, tasks: Iterable[PlannedRun], jobs: int
) -> Generator[list[TaskOutcome], None, None]:
    """Yield batches of outcomes as `tasks` finish on up to `jobs` processes."""
    queue = iter(tasks)
    worker_plan = plan if can_fork() else serialize_plan(plan)
    workers: list[Worker] = []
    # A fork inherits this limit. Setting it after the fork would first restart the threads of BLAS.
    with threadpool_limits(1):
        try:
            while True:
                for task in islice(queue, jobs - len(workers)):
                    workers.append(Worker(worker_plan, plan.timeout))
                    workers[-1].assign_task(task, create_empty_result(plan, task))
                if not workers:
                    return
                timeout = get_poll_timeout(workers, _COMMIT_INTERVAL_SECONDS)
                readable = wait([worker.connection for worker in workers], timeout)
                outcomes = []
                for worker in list(workers):
                    needs_poll = worker.connection in readable or worker.remaining_seconds <= 0
                    if not needs_poll or not (outcome := worker.poll_outcome()):
                        continue
                    outcomes.append(outcome)
                    if worker.is_alive and (next_task := next(queue, None)):
                        worker.assign_task(next_task, create_empty_result(plan, next_task))
                    else:
                        worker.close()
                        workers.remove(worker)
                yield outcomes
        finally:
            for worker in workers:
                worker.close()


def _run_on_cluster(
    plan: StudyPlan, tasks: Iterable[PlannedRun], scheduler: Any
) -> Generator[list[TaskOutcome], None, None]:
    """Yield batches of outcomes as `tasks` finish. `scheduler` is an address, or a Dask cluster or client."""
    pickled_plan, queue, study_id = serialize_plan(plan), enumerate(tasks), f"gaopt-{uuid4().hex}"
    with _connect_client(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            _logger.warning("The scheduler has no workers yet: waiting for one.")
        # Unlike scattered data, the result of a task is recomputed when the worker that holds it is lost.
        plan_future = client.submit(bytes, pickled_plan, key=study_id)
        pending: dict[Any, PlannedRun] = {}
        completed = as_completed(loop=client.loop)

        def submit_tasks() -> None:
            for index, task in islice(queue, _MAX_PENDING_TASKS - len(pending)):
                empty_result = create_empty_result(plan, task)
                arguments = __version__, study_id, plan_future, plan.timeout, task, empty_result
                future = client.submit(
                    _run_remote_task, *arguments, key=(f"{study_id}-run", index), priority=-index
                )
                pending[future] = task
                completed.add(future)

        try:
            submit_tasks()
            for batch in completed.batches():
                succeeded = [future for future in batch if future.status == "finished"]
                yield client.gather(succeeded)
                failed = set(batch).difference(succeeded)
                yield [_resolve_failed_future(plan, pending[future], future) for future in failed]
                yield []
                for future in batch:
                    del pending[future]
                submit_tasks()
        except (CancelledError, OSError) as error:
            raise GaoptError(
                f"the Dask scheduler was lost, or cancelled the study ({error}). The finished runs are kept: "
                "repeat the command to resume."
            ) from error
        finally:
            for future in pending:
                future.release()


def _resolve_failed_future(plan: StudyPlan, task: PlannedRun, future: Any) -> TaskOutcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return TaskOutcome(
            replace(create_empty_result(plan, task), message="its Dask workers died"), worker_died=True
        )
    except (GaoptError, CancelledError, OSError):
        raise
    except Exception as error:
        raise GaoptError(
            f"the Dask cluster cannot run the study ({type(error).__name__}: {error}). Its scheduler and workers "
            f"need gaopt {__version__} and this version of Python."
        ) from error


@contextmanager
def _connect_client(scheduler: Any) -> Generator[Any, None, None]:
    try:
        from distributed import Client
    except ImportError:
        raise GaoptError('a scheduler needs Dask: pip install "dask[distributed]".') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise GaoptError(
            f"no Dask scheduler answers at {scheduler} ({error}). Give the address that `dask scheduler` prints, "
            "such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield client


def _run_remote_task(
    version: str, study_id: str, pickled_plan: bytes, timeout: float | None, task: PlannedRun, empty_result: Result
) -> TaskOutcome:
    """Execute `task` on a Dask worker. `version` is the client's version of gaopt."""
    if version != __version__:
        raise GaoptError(f"a Dask worker has gaopt {__version__}, not {version}: install the same one everywhere.")
    worker = _acquire_worker(study_id) or Worker(pickled_plan, timeout)
    try:
        worker.assign_task(task, empty_result)
        while not (outcome := worker.poll_outcome()):
            worker.connection.poll(get_poll_timeout([worker], _KEEP_ALIVE_SECONDS))
    except BaseException:
        worker.close()
        raise
    if worker.is_alive:
        _release_worker(study_id, worker)
    return outcome


def _acquire_worker(study_id: str) -> Worker | None:
    with _pool_lock:
        for worker, (pooled_study_id, timer) in list(_worker_pool.items()):
            if pooled_study_id == study_id:
                del _worker_pool[worker]
                timer.cancel()
                if not worker.connection.poll():  # The connection of an unused process is readable only at EOF.
                    return worker
                worker.close()
    return None


def _release_worker(study_id: str, worker: Worker) -> None:
    timer = threading.Timer(_KEEP_ALIVE_SECONDS, _close_pooled_worker, [worker])
    timer.daemon = True
    with _pool_lock:
        _worker_pool[worker] = study_id, timer
        timer.start()


def _close_pooled_worker(worker: Worker) -> None:
    with _pool_lock:
        if _worker_pool.pop(worker, None):
            worker.close()
