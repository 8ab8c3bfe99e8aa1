"""Worker processes. Each executes one task at a time, so a run that hangs or dies affects no other.

A worker is a fork or a new interpreter. Neither imports the user's main script again, as multiprocessing would,
so a script needs no `if __name__ == "__main__"` guard.
"""

import ctypes
import gc
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection, Listener, Pipe
from typing import Protocol

import cloudpickle
import psutil

from gaopt._bench.run.execute import execute_run
from gaopt._bench.run.objective import RunFinished
from gaopt._bench.run.result import Result, Status
from gaopt._bench.run.runner import import_requirements
from gaopt._bench.study.dependencies import describe_environment
from gaopt._bench.study.plan import PlannedRun, StudyPlan
from gaopt._core.errors import GaoptError

# Libraries read these on import. One thread per run avoids oversubscription and fixes the order of summation.
_SINGLE_THREAD_VARIABLES = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"],
    "1",
)
# The timeout signal repeats at this interval, in case a library suppressed the first exception.
_ALARM_INTERVAL_SECONDS = 0.1
# The time that a run has after its timeout to return its trace, before its worker is killed.
_GRACE_SECONDS = 1.0
# A worker is replaced when its resident memory has grown by this much since its first run ended.
_MAX_MEMORY_GROWTH_BYTES = 256 * 2**20
_MEMORY_CHECK_INTERVAL_SECONDS = 0.1
_PR_SET_PDEATHSIG = 1
_SYNCHRONIZE, _INFINITE = 0x00100000, -1
_BOOTSTRAP = """
import sys
from multiprocessing.connection import Client
connection = Client(sys.argv[1], authkey=sys.stdin.buffer.read())
sys.path[:], parent_pid = connection.recv()
from gaopt._bench.study.worker import serve_tasks
serve_tasks(connection, parent_pid)
"""


@dataclass(frozen=True)
class TaskOutcome:
    result: Result
    environment: dict[str, str] = field(default_factory=dict)
    worker_died: bool = False


def serialize_plan(plan: StudyPlan) -> bytes:
    """Pickle `plan`, including lambdas and plug-in files, for a process that shares no memory with this one."""
    try:
        return cloudpickle.dumps(replace(plan, baseline=None))
    except Exception as error:
        raise GaoptError(
            f"a problem or runner cannot be sent to the workers ({error}). Open files, locks and connections "
            "cannot be pickled: create them inside the function that uses them."
        ) from error


def create_empty_result(plan: StudyPlan, task: PlannedRun) -> Result:
    """Return the result that is stored for `task` if its run returns no trace."""
    key, gap = plan.get_key(task), plan.problems[task.problem_index].problem.gap(math.inf)
    return Result(key.problem, key.runner, key.seed, key.budget, "crashed", gap=gap, track=key.track)


def _describe_timeout(seconds: float | None) -> str:
    return f"not finished after {seconds or 0:g} s"


# The parent's side.


class Worker:
    """The handle of a worker process: a fork that inherits `plan`, or a new interpreter if `plan` is pickled."""

    def __init__(self, plan: StudyPlan | bytes, timeout: float | None) -> None:
        self._timeout = timeout
        self._process, self.connection = _spawn_process() if isinstance(plan, bytes) else _fork_process(plan)
        #: Empty until the process has loaded the plan.
        self._environment: dict[str, str] = {}
        self._start_time = math.inf
        self._exit_code: int | None = None
        self._initial_memory = 0
        self._memory_check_time = -math.inf
        if isinstance(plan, bytes):
            with suppress(ConnectionError):  # `poll_outcome` reports that the process died.
                self.connection.send_bytes(plan)

    @property
    def is_alive(self) -> bool:
        return self._exit_code is None

    @property
    def remaining_seconds(self) -> float:
        """The time until the current run must be killed."""
        return self._start_time + (self._timeout or math.inf) + _GRACE_SECONDS - time.monotonic()

    def assign_task(self, task: PlannedRun, empty_result: Result) -> None:
        """Send `task` as soon as the process is ready. `empty_result` is the template for a failure."""
        self._task, self._empty_result = task, empty_result
        if self._environment:  # Loading the plan does not count towards the timeout.
            self._start_time = time.monotonic()
            with suppress(ConnectionError):
                self.connection.send(task)

    def poll_outcome(self) -> TaskOutcome | None:
        """Return the outcome of the current task, or None if it is still running. Does not block."""
        try:
            if not self.connection.poll():
                return self._handle_timeout() if self.remaining_seconds <= 0 else None
            message = self.connection.recv()
        except (EOFError, OSError, pickle.UnpicklingError):
            return self._handle_exit()
        if self._environment:
            if self._has_grown():
                self.close()
            return TaskOutcome(message, self._environment)
        if isinstance(message, str):
            raise GaoptError(
                f"a worker cannot load the study ({message}). Install there what your problems and runners import."
            )
        self._environment = message
        self.assign_task(self._task, self._empty_result)
        return None

    def close(self) -> int:
        """Kill the process and its children, and return its exit code."""
        if self._exit_code is None:
            with suppress(OSError):
                self._process.kill()
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._exit_code = self._process.wait()
            self.connection.close()
        return self._exit_code

    def _has_grown(self) -> bool:
        """Return whether the process has leaked so much memory that a new one must take the next task."""
        if time.monotonic() < self._memory_check_time + _MEMORY_CHECK_INTERVAL_SECONDS:
            return False
        self._memory_check_time = time.monotonic()
        try:
            memory = psutil.Process(self._process.pid).memory_info().rss
        except psutil.NoSuchProcess:
            return True
        self._initial_memory = self._initial_memory or memory
        return memory > self._initial_memory + _MAX_MEMORY_GROWTH_BYTES

    def _handle_timeout(self) -> TaskOutcome:
        self.close()
        result = self._create_failed_result("timeout", f"{_describe_timeout(self._timeout)}, and killed")
        return TaskOutcome(result, self._environment)

    def _handle_exit(self) -> TaskOutcome:
        code = self.close()
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        if not self._environment:
            raise GaoptError(f"a worker died as it started ({cause}). Check the free memory, or lower --jobs.")
        result = self._create_failed_result("crashed", f"its worker died ({cause})")
        return TaskOutcome(result, self._environment, worker_died=True)

    def _create_failed_result(self, status: Status, message: str) -> Result:
        seconds = time.monotonic() - self._start_time
        return replace(self._empty_result, status=status, message=message, seconds=seconds)


def get_poll_timeout(workers: list[Worker], max_seconds: float) -> float:
    """Return the seconds until the first of `workers` must be killed, but at most `max_seconds`."""
    return max(min(max_seconds, *(worker.remaining_seconds for worker in workers)), 0)


class _Process(Protocol):
    pid: int

    def kill(self) -> None: ...

    def wait(self) -> int: ...


class _ForkedProcess:
    def __init__(self, pid: int) -> None:
        self.pid = pid

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def can_fork() -> bool:
    """Return whether workers can be forked. That is fastest, but breaks the thread pools of JAX and Numba."""
    if sys.platform != "linux" or "jax" in sys.modules:
        return False
    try:
        sys.modules["numba"].threading_layer()
    except (KeyError, ValueError):  # Not imported, or no pool yet.
        return True
    return False


def _fork_process(plan: StudyPlan) -> tuple[_Process, Connection]:
    parent_connection, child_connection = Pipe()
    parent_pid = os.getpid()
    sys.stdout.flush()
    sys.stderr.flush()
    # `fork` warns about a notebook's threads.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid == 0:
        try:
            gc.freeze()  # A collection would otherwise scan, and so copy, every page that the parent shares.
            parent_connection.close()
            serve_tasks(child_connection, parent_pid, plan)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    child_connection.close()
    return _ForkedProcess(pid), parent_connection


def _spawn_process() -> tuple[_Process, Connection]:
    """Start a new interpreter that waits for a pickled plan."""
    key = os.urandom(32)
    with Listener(authkey=key) as listener:
        command = [sys.executable, "-P", "-c", _BOOTSTRAP, str(listener.address)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | _SINGLE_THREAD_VARIABLES)
        assert process.stdin is not None
        with process.stdin:
            process.stdin.write(key)
        connection = listener.accept()
    connection.send((sys.path, os.getpid()))
    return process, connection


# The worker's side.


def serve_tasks(connection: Connection, parent_pid: int, plan: StudyPlan | None = None) -> None:
    """Send the environment (or an error message if the plan cannot be loaded), then a result for each task."""
    _isolate_process(connection)
    _exit_with_parent(parent_pid)
    with suppress(EOFError, ConnectionError):  # The parent has closed the connection.
        try:
            plan = plan or pickle.loads(connection.recv_bytes())
            environment = prepare_environment(plan)
        except Exception as error:
            connection.send(f"{type(error).__name__}: {error}")
            return
        connection.send(environment)
        while True:
            task = connection.recv()
            plan.problems[task.problem_index].compile_objective()
            result = _execute_task(plan, task)
            sys.stderr.flush()
            connection.send(result)


def prepare_environment(plan: StudyPlan) -> dict[str, str]:
    """Import the libraries that `plan` requires before any run is timed, and return their versions."""
    modules = list(plan.libraries)
    for planned in plan.runners:
        import_requirements(planned.runner)
        modules += planned.runner.requires
    return describe_environment(modules)


def _execute_task(plan: StudyPlan, task: PlannedRun) -> Result:
    """Execute the run of `task`. A run that the timeout interrupts retains its partial trace."""
    planned, runner = plan.problems[task.problem_index], plan.runners[task.runner_index].runner
    problem = planned.get_instance(task.seed)
    start_time, timeout_message = time.perf_counter(), _describe_timeout(plan.timeout)
    try:
        with _raise_on_timeout(plan.timeout) as received_signals:
            result = execute_run(problem, runner, task.seed, task.budget, hides_residuals=task.hides_residuals)
    except RunFinished:  # The signal arrived outside the search.
        signal.setitimer(signal.ITIMER_REAL, 0)
        seconds = time.perf_counter() - start_time
        return replace(create_empty_result(plan, task), status="timeout", message=timeout_message, seconds=seconds)
    if received_signals:
        result = replace(result, status="timeout", message=timeout_message)
    return replace(result, options={})  # The options are stored with the runner, and may not be picklable.


@contextmanager
def _raise_on_timeout(seconds: float | None) -> Iterator[list[int]]:
    """Raise RunFinished in the block after `seconds`. Yields a list that collects the received signals."""
    received_signals: list[int] = []
    if seconds is None or not hasattr(signal, "setitimer"):
        yield received_signals
        return

    def handle_alarm(number: int, _frame: object) -> None:
        received_signals.append(number)
        raise RunFinished

    signal.signal(signal.SIGALRM, handle_alarm)
    signal.setitimer(signal.ITIMER_REAL, seconds, _ALARM_INTERVAL_SECONDS)
    try:
        yield received_signals
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _isolate_process(connection: Connection) -> None:
    # Standard output is reserved for results, so a run's prints go to standard error.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    os.environ.update(_SINGLE_THREAD_VARIABLES)
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgid(0, 0)  # A process group lets `Worker.close` kill the subprocesses of a run too.
        os.register_at_fork(after_in_child=connection.close)


def _exit_with_parent(parent_pid: int) -> None:
    """Make this process exit with `parent_pid`, even if the parent is killed while a run hangs."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent_pid:
            os._exit(1)
    else:
        threading.Thread(target=_wait_for_parent_exit, args=[parent_pid], daemon=True).start()


def _wait_for_parent_exit(parent_pid: int) -> None:
    if sys.platform == "win32":  # There, getppid stays the same when the parent dies.
        kernel = ctypes.WinDLL("kernel32")
        kernel.OpenProcess.restype = ctypes.c_void_p
        if not (handle := kernel.OpenProcess(_SYNCHRONIZE, False, parent_pid)):
            return
        kernel.WaitForSingleObject(ctypes.c_void_p(handle), _INFINITE)
    else:
        while os.getppid() == parent_pid:
            time.sleep(1)
    os._exit(1)
