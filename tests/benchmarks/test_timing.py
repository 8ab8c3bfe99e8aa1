"""The comparison with a baseline is quiet without a change, and notices a slowdown by two."""

from functools import partial

import pytest

import gaopt
from tests.benchmarks.timing import measure_relative_cost


@pytest.mark.parametrize("name", ["na-tl", "cu-mg"])
def test_baseline_check_detects_twofold_slowdown(request, name):
    if request.config.getoption("benchmark_disable"):
        pytest.skip("it measures times")
    problem = gaopt.problem(name)
    once = partial(problem, problem.reference.x)
    baseline = measure_relative_cost(once)
    for _ in range(5):
        measure_relative_cost(once, baseline)
    with pytest.raises(AssertionError, match="times as long"):
        measure_relative_cost(lambda: (once(), once()), baseline)
