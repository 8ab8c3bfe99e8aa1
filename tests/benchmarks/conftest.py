"""Ratios measured side by side, their comparison with a baseline, and the table of them at the end of a run."""

import warnings
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from tests.benchmarks.timing import calibrate_call_count, measure_relative_cost, measure_time_ratio


@pytest.fixture(autouse=True)
def single_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def baseline(request):
    """Return this benchmark's `extra_info` in the saved run of --benchmark-compare, if there is one."""
    if not request.config.getoption("benchmark_compare"):
        return {}
    runs = request.config._benchmarksession.compared_mapping
    assert runs, "--benchmark-compare found no saved run. Give --benchmark-storage, or save a baseline first."
    saved = list(runs.values())[-1]
    if request.node.nodeid not in saved:
        warnings.warn(f"{request.node.name} is not in the baseline, so its time is not checked.", stacklevel=1)
    return saved.get(request.node.nodeid, {}).get("extra_info", {})


@pytest.fixture
def track_time(benchmark, baseline):
    """`track_time(function, *arguments)` returns the result, and checks its time against the baseline."""

    def track(function, *arguments):
        call = partial(function, *arguments)
        if benchmark.disabled:
            return benchmark(call)
        call()  # It may compile.
        result = benchmark.pedantic(call, rounds=2, iterations=calibrate_call_count(call)[0])
        benchmark.extra_info["reference_workloads"] = measure_relative_cost(
            call, baseline.get("reference_workloads")
        )
        return result

    return track


@pytest.fixture
def compare_speed(benchmark, track_time):
    """`compare_speed(candidate, peer)` tracks `candidate`, records the time ratio, and returns both results."""

    def compare(candidate, peer, rounds=7, ratio_name="times_faster"):
        results = track_time(candidate), peer()
        if not benchmark.disabled:
            ratio = measure_time_ratio(candidate, peer, rounds)
            benchmark.extra_info[ratio_name] = 1 / ratio if ratio_name == "times_faster" else ratio
        return results

    return compare


def pytest_benchmark_update_json(output_json):
    """A baseline is committed, so it keeps the hardware and drops what names one machine or checkout."""
    output_json["commit_info"] = {}


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["cpu"] = {key: machine_info["cpu"].get(key) for key in ("brand_raw", "count")}
    for key in ("node", "release"):
        machine_info.pop(key, None)


def pytest_terminal_summary(terminalreporter, config):
    annotated = [entry for entry in config._benchmarksession.benchmarks if entry.extra_info]
    if annotated:
        terminalreporter.section("ratios and counts")
    for entry in annotated:
        notes = ", ".join(f"{name} {value:.5g}" for name, value in entry.extra_info.items())
        terminalreporter.write_line(f"{entry.name:<66} {notes}")
