"""Run the independent steps of a fit under a progress bar, in worker processes if the fit is long enough."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gaopt._jit.compiler import is_compiling

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: Seconds before the progress bar appears.
_BAR_DELAY = 1.5
#: Workers start if a stage has more CPU seconds left than this. Starting one takes about two.
_MIN_PARALLEL_SECONDS = 3.0
_POLL_INTERVAL = 0.25
_MAX_DEFAULT_JOBS = 4


class Steps:
    """Maps functions over items, with a progress bar on standard error in a terminal or a notebook.

    Workers are loky's: fresh interpreters that do not import the user's script, as notebooks and Windows need.
    """

    def __init__(self, has_bar: bool, jobs: int | None) -> None:
        is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._bar = tqdm(
            total=0,
            disable=not (has_bar and is_interactive),
            delay=_BAR_DELAY,
            leave=False,
            bar_format="{desc}: {bar} {n}/{total} [{elapsed}]",
            miniters=0,
        )
        self._jobs = jobs
        self._executor: Any = None
        #: The workers' imports. This process goes on with the items until they are done.
        self._warm_ups: list[Future[None]] = []

    def close(self) -> None:
        """Remove the progress bar and stop the workers."""
        self._bar.close()
        if self._executor:
            self._executor.shutdown(kill_workers=True)

    def map(
        self, stage: str, step: Callable[[_Item], _Result], items: Sequence[_Item], is_shared: bool = False
    ) -> list[_Result]:
        """Return `step(item)` for each of `items`, in order. If `is_shared`, worker processes may compute them."""
        self._bar.total += len(items)
        self._bar.set_description_str(stage, refresh=False)
        results: list[_Result] = []
        finished = threading.Event()
        monitor = threading.Thread(
            target=self._monitor_stage, args=(step, len(items), results, is_shared, finished), daemon=True
        )
        monitor.start()
        try:
            while len(results) < len(items):
                pending = items[len(results) :]
                if is_shared and len(pending) > 1 and self._are_workers_ready():
                    is_shared = False
                    self._map_in_workers(step, pending, results)
                else:
                    results.append(step(pending[0]))
        finally:
            finished.set()
            monitor.join()
        return results

    def _map_in_workers(self, step: Callable[[Any], Any], items: Sequence[Any], results: list[Any]) -> None:
        """Append to `results`. What fails in a worker is left to this process, so `jobs` never changes a fit."""
        with suppress(Exception):
            for item, result in zip(items, self._executor.map(step, items), strict=True):
                results.append(step(item) if isinstance(result, Exception) else result)

    def _monitor_stage(
        self, step: object, item_count: int, results: list[Any], is_shared: bool, finished: threading.Event
    ) -> None:
        """Update the progress bar until `finished`, and start the workers once enough work remains."""
        start_time, start_count, shown_count = time.process_time(), 0, 0
        while not finished.wait(_POLL_INTERVAL):
            done_count = len(results)
            self._bar.update(done_count - shown_count)
            shown_count = done_count
            if is_compiling():  # Workers would compile the same kernels, and this time does not predict an item's.
                start_time, start_count = time.process_time(), done_count
            elif is_shared and self._jobs != 1 and self._executor is None:
                seconds_per_item = (time.process_time() - start_time) / (done_count - start_count + 1)
                if (item_count - done_count - 1) * seconds_per_item > _MIN_PARALLEL_SECONDS:
                    is_shared = False
                    self._start_workers(step)
        self._bar.update(len(results) - shown_count)

    def _start_workers(self, step: object) -> None:
        import loky

        worker_count = self._jobs or min(loky.cpu_count(), _MAX_DEFAULT_JOBS)
        if worker_count > 1:
            with suppress(Exception):  # Where no process can be started, this one computes every item.
                self._executor = loky.ProcessPoolExecutor(worker_count, initializer=_initialize_worker)
                self._warm_ups = [self._executor.submit(_load_step, step) for _ in range(worker_count)]

    def _are_workers_ready(self) -> bool:
        return any(future.done() for future in self._warm_ups)


def _initialize_worker() -> None:
    import_module("scipy.optimize")
    threadpool_limits(1)


def _load_step(step: object) -> None:
    """Do nothing: unpickling `step` has imported the modules that it needs."""
