"""The first fit or run after installing: a second process compiles the kernels that it will need last.

The two share their work through the cache on disk alone, so the command neither waits for the other process nor
depends on it.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from gaopt._core.catalogue import find_builtin_problems
from gaopt._core.version import __version__
from gaopt._jit import get_cache_directory

_FIT, _RUN = "fit", "run"


def compile_fit_in_background(
    paths: Sequence[str], model: str | None, jobs: int | None
) -> AbstractContextManager[None]:
    """Run the compiling process during a fit of `paths`. Enter it before the heavy imports."""
    # Reading a pipe would consume the data.
    files = [str(path) for path in paths if os.path.isfile(path) or os.path.isdir(path)]
    return _run_process(_FIT, [_FIT, model or "", *files], jobs)


def compile_run_in_background(problem: str) -> AbstractContextManager[None]:
    """Run the compiling process during a run on `problem`, unless that is a user's, which may run code."""
    if problem not in find_builtin_problems():
        return nullcontext()
    return _run_process(f"{_RUN}-{problem}", [_RUN, problem], None)


@contextmanager
def _run_process(marker_name: str, arguments: list[str], jobs: int | None) -> Iterator[None]:
    process = _start_process(marker_name, arguments) if (jobs or os.cpu_count() or 1) > 1 else None
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def _start_process(marker_name: str, arguments: list[str]) -> "subprocess.Popen[bytes] | None":
    """Start the compiling process. Return None if the marker file exists, or without a cache or a process."""
    marker = get_cache_directory() / f"started-{__version__}-{sys.implementation.cache_tag}" / marker_name
    devnull = subprocess.DEVNULL
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch(exist_ok=False)
        command = [sys.executable, "-P", "-m", __name__, *arguments]
        return subprocess.Popen(command, stdin=devnull, stdout=devnull, stderr=devnull)
    except (OSError, ValueError):
        return None


def _compile_default_runner() -> None:
    from gaopt._bench.run.execute import run
    from gaopt._core.problem import Problem

    run(Problem.from_residuals("ahead", lambda x: x - 0.3, bounds=[(0, 1)] * 2), "auto", budget=30)


def _compile_fit(model: str, *paths: str) -> None:
    from gaopt._core.domain import FitRequest
    from gaopt._fit.domains import detect_domain

    _compile_default_runner()
    detect_domain(FitRequest(list(paths), model or None)).compile_ahead(model or None)


def _compile_run(name: str) -> None:
    from gaopt._core.loader import problem
    from gaopt._jit.lazy import pending_compilations

    _compile_default_runner()
    problem(name)
    # The command's own process starts with the first half, which has the large kernels of the phases.
    for compile_kernel in reversed(pending_compilations[len(pending_compilations) // 2 :]):
        compile_kernel()


if __name__ == "__main__":
    gc.disable()
    _, task, *task_arguments = sys.argv
    if task == _FIT:
        _compile_fit(*task_arguments)
    else:
        _compile_run(*task_arguments)
