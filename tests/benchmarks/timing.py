"""Times as ratios, which are more stable than seconds on a loaded machine."""

import math
import os
import time
from statistics import median

import numpy as np

#: A benchmark fails when its ratio to the reference workload is this many times the baseline's.
TOLERANCE = 1.45
_ROUND_SECONDS = 0.01  # CPU seconds per round: short, so that a change of load affects both functions.
_VECTOR = np.linspace(0.1, 1.0, 40)


def run_reference_workload():
    """Run interpreted code on small arrays, as gaopt does. Any edit invalidates every baseline."""
    total = 0.0
    for i in range(1, 100):
        total += math.log(i) + float(np.exp(_VECTOR / i) @ _VECTOR) + sum(divmod(i, 7))
    return total


def get_cpu_seconds():
    """Return the CPU time of this process and its finished children."""
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def measure_call_seconds(function, calls):
    started = get_cpu_seconds()
    for _ in range(calls):
        function()
    return (get_cpu_seconds() - started) / calls


def calibrate_call_count(function, seconds=_ROUND_SECONDS):
    """Return the number of calls that fill one round, and the seconds that they take."""
    calls = 1
    while (elapsed := calls * measure_call_seconds(function, calls)) < seconds / 2:
        calls *= 4
    return calls, elapsed


def measure_time_ratio(first, second, rounds=None):
    """Return the median ratio of the CPU times of `first` and `second`, over alternating rounds."""
    first_calls, elapsed = calibrate_call_count(first)
    second_calls, other = calibrate_call_count(second, min(max(elapsed, _ROUND_SECONDS), 0.1))
    rounds = rounds or min(max(round(0.6 / (elapsed + other)), 5), 21)
    return median(
        measure_call_seconds(first, first_calls) / measure_call_seconds(second, second_calls) for _ in range(rounds)
    )


def measure_relative_cost(function, baseline=None):
    """Return the time in units of the reference workload. Fail if it exceeds `baseline` three times."""
    for _ in range(3):
        cost = measure_time_ratio(function, run_reference_workload)
        if baseline is None or cost <= TOLERANCE * baseline:
            return cost
    raise AssertionError(f"it takes {cost / baseline:.2f} times as long as in the baseline")
