"""A user's problem and runners, as plug-ins. Options make the runners fail."""

import ctypes
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

import gaopt

TIMES = np.linspace(0, 4, 12)
SIGNAL = 2 * np.exp(-0.7 * TIMES) + 0.01 * np.cos(9 * TIMES)
decay = gaopt.Problem.from_residuals("decay", lambda x: x[0] * np.exp(-x[1] * TIMES) - SIGNAL, [(0, 5), (0, 3)])


@dataclass(frozen=True)
class Sampler(gaopt.Runner):
    """Uniform samples."""

    name = "sampler"
    size: int = 10

    def search(self, objective, rng):
        objective.batch(rng.random((self.size, objective.dimension)))


@dataclass(frozen=True)
class Faulty(gaopt.Runner):
    """Fails in the way that `failure` selects, after one evaluation."""

    name = "faulty"
    restarts = False
    failure: str = "raise"

    def search(self, objective, rng):
        objective(rng.random(objective.dimension))
        print("noise from a runner")
        if self.failure == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.failure == "hang":
            time.sleep(600)
        if self.failure == "block":  # Like compiled code, this cannot be interrupted by the alarm.
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
            ctypes.CDLL(None).sleep(600)
        threads = max(pool["num_threads"] for pool in threadpool_info())
        raise RuntimeError(f"threads: {threads}, {os.environ['NUMBA_NUM_THREADS']}")


@dataclass(frozen=True)
class Gated(gaopt.Runner):
    """Logs its pid at each start. After `unblocked_starts` starts, it waits while the file `blocked` exists."""

    name = "gated"
    restarts = False
    directory: str = "."
    unblocked_starts: int = 3

    def search(self, objective, rng):
        log = Path(self.directory, "starts")
        with log.open("a") as file:
            print(os.getpid(), file=file)
        while len(log.read_text().split()) > self.unblocked_starts and Path(self.directory, "blocked").exists():
            time.sleep(0.01)
        objective.batch(rng.random((objective.budget, objective.dimension)))
