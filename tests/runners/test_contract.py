"""The contract of every built-in runner."""

import math
import random
import warnings

import numpy as np
import pytest

import gaopt
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.runner import describe_options, describe_runner

LOWER, UPPER = np.array([-2.0, -1.0, 0.0]), np.array([2.0, 3.0, 5.0])
# Selection by 1 / (1 + f) is part of the bee colony's definition.
SCALE_DEPENDENT = {"bee-colony"}
# SciPy's reflective method steps closer to a bound once the gradient is below 0.005, whatever its unit.
REFLECTIVE = {"mbh", "multistart", "scatter-search"}
IGNORES_START = {"direct", "ga-paper", "jso", "lshade", "multistart", "random", "scatter-search"}


@pytest.fixture(params=load_builtin_runners())
def name(request):
    if reason := describe_runner(load_builtin_runners()[request.param])["unavailable"]:
        pytest.skip(reason)
    return request.param


def evaluate_rosenbrock(x):
    """Return Rosenbrock's residuals, whose sum of squares is 1 at (1, 1, 1)."""
    return np.array([10 * (x[1] - x[0] ** 2), 10 * (x[2] - x[1] ** 2), 1 - x[0], 1 - x[1], 1.0])


def run_with_spy(name, function=evaluate_rosenbrock, **keywords):
    """Return a run, and every point that reached the function."""
    points = []

    def record_point(x):
        points.append(x.copy())
        return function(x)

    problem = gaopt.Problem.from_residuals("watched", record_point, list(zip(LOWER, UPPER, strict=True)))
    points.clear()
    result = gaopt.run(problem, name, **keywords)
    assert result.status != "crashed", result.message
    return result, np.array(points)


@pytest.mark.parametrize("budget", [1, 2, 37, 701])
def test_ends_exactly_at_budget(name, budget):
    result, points = run_with_spy(name, budget=budget)
    assert (result.status, result.evaluations, len(points)) == ("exhausted", budget, budget)


def test_stays_in_box_when_minimum_is_outside(name):
    result, points = run_with_spy(name, lambda x: x - [3.0, -2.0, 6.0], budget=1200)
    # A point outside the cube is counted, but never reaches the function.
    assert len(points) == result.evaluations == 1200
    assert ((points >= LOWER) & (points <= UPPER)).all()


def test_result_is_best_evaluated_point(name):
    result, points = run_with_spy(name, budget=300)
    values = [evaluate_rosenbrock(x) @ evaluate_rosenbrock(x) for x in points]
    assert result.f == min(values)
    assert result.x.tolist() == points[np.argmin(values)].tolist()


def test_seed_determines_trace(name):
    first, first_points = run_with_spy(name, seed=3, budget=700)
    other_points = run_with_spy(name, seed=4, budget=700)[1]
    random.random()
    state = random.getstate()
    repeated, repeated_points = run_with_spy(name, seed=3, budget=700)
    assert repeated.trace.equals(first.trace)
    assert np.array_equal(repeated_points, first_points)
    assert not np.array_equal(other_points, first_points)
    assert random.getstate() == state


@pytest.mark.parametrize("invalid_value", [math.nan, math.inf, 1e200])
def test_handles_infeasible_regions(name, invalid_value):
    def evaluate_with_holes(x):
        return np.full(5, invalid_value) if x[0] < 0 or math.sin(9 * x.sum()) > 0.5 else evaluate_rosenbrock(x)

    result, points = run_with_spy(name, evaluate_with_holes, budget=800)
    assert len(points) == result.evaluations == 800
    assert result.f == evaluate_with_holes(result.x) @ evaluate_with_holes(result.x) < math.inf


@pytest.mark.parametrize(("residual", "f"), [(math.nan, math.inf), (0.0, 0.0), (2.0, 4.0)])
def test_handles_constant_objective(name, residual, f):
    result, _ = run_with_spy(name, lambda x: [residual, 0.0], budget=600)
    assert (result.evaluations, result.f) == (600, f)


def test_handles_one_parameter_and_negative_values(name):
    problem = gaopt.Problem.from_objective("well", lambda x: (x[0] - 0.3) ** 2 - 50, [(-1, 1)])
    result = gaopt.run(problem, name, budget=500)
    if gaopt.runner(name).needs_residuals:
        assert (result.status, result.evaluations) == ("unsupported", 0)
    else:
        assert result.status == "exhausted", result.message
        assert result.f < -49.99


def test_search_is_invariant_to_objective_scale(name):
    if name in SCALE_DEPENDENT:
        pytest.skip("its selection depends on the unit")
    # Powers of two round exactly as the original does.
    scales = (2.0**80 if name in REFLECTIVE else 2.0**-40, 2.0**40)
    tiny, huge = (run_with_spy(name, lambda x, s=s: s * evaluate_rosenbrock(x), budget=1000)[1] for s in scales)
    assert np.array_equal(tiny, huge)


@pytest.mark.parametrize(
    "name",
    ["de", "ga", "cmaes", "cmaes-ipop", "nelder-mead", "powell", "lbfgsb", "bobyqa", "mlsl", "jso", "multistart"],
    indirect=True,
)
def test_objective_offset_does_not_end_search(name):
    problem = gaopt.Problem.from_objective(
        "raised",
        lambda x: 1e6 + evaluate_rosenbrock(x) @ evaluate_rosenbrock(x),
        list(zip(LOWER, UPPER, strict=True)),
        reference=1e6 + 1,
    )
    assert gaopt.run(problem, name, budget=5000).status == "solved"


def test_objective_error_is_recorded(name):
    calls = []

    def evaluate_until_error(x):
        calls.append(x)
        if len(calls) > 100:
            raise ValueError("no equilibrium")
        return evaluate_rosenbrock(x)

    result = gaopt.run(
        gaopt.Problem.from_residuals("brittle", evaluate_until_error, [(-2, 2)] * 3), name, budget=500
    )
    assert result.status == "crashed"
    assert "no equilibrium" in result.message
    assert len(calls) == 101


def test_uses_start_point_or_warns(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run_with_spy(name, budget=40, start=[0.5, 0.25, 1.0])
    assert any("takes no start point" in str(warning.message) for warning in caught) == (name in IGNORES_START)


def test_has_summary_and_option_descriptions(name):
    runner = gaopt.runner(name)
    assert describe_runner(type(runner))["summary"]
    assert all(option["description"] for option in describe_options(runner))


def test_search_depends_on_budget_only_if_declared(name):
    short, long = (run_with_spy(name, budget=budget)[1] for budget in (300, 900))
    assert np.array_equal(short, long[:300]) != gaopt.runner(name).plans_by_budget
