"""Steps that are shared with other processes, and the progress bar."""

import io
import os
import time
from concurrent.futures import wait
from contextlib import closing

import pandas as pd
import pytest

import gaopt
from gaopt._fit import steps
from gaopt._fit.steps import Steps
from tests.fit.test_model_selection import PROBLEMS


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(steps, "_MIN_PARALLEL_SECONDS", 0.0)
    monkeypatch.setattr(steps, "_POLL_INTERVAL", 0.01)


def map_with_workers(step_in_worker, items):
    """Map over `items`: this process returns an item as it is, and a worker applies `step_in_worker`."""
    parent_pid = os.getpid()

    def step(item):
        return item if os.getpid() == parent_pid else step_in_worker(item)

    with closing(Steps(False, 2)) as running:
        running.map("", time.sleep, [0.5, 0], True)
        assert not wait(running._warm_ups, timeout=120).not_done
        return running.map("", step, items, True)


def test_workers_return_results_in_order(at_once):
    assert map_with_workers(lambda item: -item, range(8)) == [-item for item in range(8)]


@pytest.mark.parametrize("failure", [lambda _: os._exit(1), lambda _: ValueError()], ids=["dies", "fails"])
def test_item_that_fails_in_a_worker_is_computed_locally(failure, at_once):
    assert map_with_workers(failure, range(6)) == list(range(6))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_processes_give_the_result_of_one(at_once):
    one, two = (gaopt.fit(PROBLEMS / "cu-mg/data.csv", jobs=jobs) for jobs in (1, 2))
    assert one.parameters == two.parameters
    pd.testing.assert_frame_equal(one.candidates, two.candidates, check_exact=True)


@pytest.mark.parametrize(("is_terminal", "is_long"), [(True, True), (True, False), (False, True)])
def test_the_bar_is_for_long_fits_in_a_terminal(is_terminal, is_long, at_once, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(steps, "_BAR_DELAY", 0.01 if is_long else 1000)
    with closing(Steps(True, 1)) as running:
        running.map("Fitting", time.sleep, [0.15, 0.15])
    assert ("Fitting" in screen.getvalue()) == (is_terminal and is_long)
