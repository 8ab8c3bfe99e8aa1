import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import gaopt
from gaopt import GaoptError, Problem, Reference

UNIT = [(0, 1)]


def test_scalar_infinity_marks_an_infeasible_point():
    problem = Problem.from_residuals("p", lambda x: [x[0], 1, 2] if x[0] > 0.8 else math.inf, UNIT)
    assert (problem.points, problem([0.5]), problem([1])) == (3, math.inf, 6.0)
    assert gaopt.run(problem, "least-squares", budget=200).f == pytest.approx(5.64, abs=1e-3)


def test_varying_residual_count_crashes_the_run():
    problem = Problem.from_residuals("p", lambda x: np.ones(2 if x[0] < 0.6 else 3), UNIT)
    assert "must not change" in gaopt.run(problem, "random").message


def test_vector_objective_error_suggests_from_residuals():
    assert "from_residuals" in gaopt.run(Problem.from_objective("p", lambda x: [1, 2], UNIT), "random").message


@pytest.mark.parametrize("make", [Problem.from_objective, Problem.from_residuals])
def test_function_may_modify_its_argument(make):
    def overwrite_argument(x):
        value, x[0] = x[0], 7.0
        return value

    problem, point = make("p", overwrite_argument, UNIT), np.array([1.0])
    assert (problem(point), point[0]) == (1.0, 1.0)
    result = gaopt.run(problem, "nelder-mead", budget=20)
    assert problem(result.x) == result.f


def test_negative_infinity_is_infeasible():
    assert Problem.from_objective("p", lambda x: -math.inf, UNIT)([0.5]) == math.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"function": UNIT}, "comes a function"),
        ({"function": lambda x: None}, "must return residuals, not None"),
        ({"function": lambda x: []}, "must return residuals"),
        ({"function": lambda x: math.nan}, "cannot be counted"),
        ({"bounds": 3}, "bounds must be a list"),
        ({"bounds": (0, 1)}, r"bounds\[0\] must be \(lower, upper\)"),
        ({"bounds": [(1, 0)]}, "lower below upper"),
        ({"reference": "low"}, "best known value"),
        ({"reference": -1}, "cannot be negative"),
        ({"reference": Reference(1.0, [1, 2])}, "one value for each"),
    ],
)
def test_invalid_argument_error_names_the_cause(changes, message):
    with pytest.raises(GaoptError, match=message):
        Problem.from_residuals(**{"name": "p", "function": lambda x: x, "bounds": UNIT} | changes)


EXAMPLES = Path(__file__).parents[3] / "examples"


def test_example_problem_matches_scipy_optimum():
    data = runpy.run_path(EXAMPLES / "my_problem.py")
    expected, _ = curve_fit(
        lambda t, a, b, c: a - b / (t + c), data["TEMPERATURE"], data["LN_PRESSURE"], [23, 3800, -45]
    )
    result = gaopt.run(EXAMPLES / "my_problem.py", "least-squares", budget=500)
    assert result.x == pytest.approx(expected, rel=1e-4)


def test_example_runner_solves_a_quadratic():
    bowl = gaopt.Problem.from_objective("bowl", lambda x: np.sum((x - 1) ** 2), [(-50, 50)] * 3, reference=0)
    result = gaopt.run(bowl, EXAMPLES / "my_runner.py", options={"children": 20})
    assert (result.runner, result.status) == ("my-es:children=20", "solved")


@pytest.mark.parametrize("name", ["my_runner.py", "my_problem.py"])
def test_manual_contains_the_example_verbatim(name):
    code = (EXAMPLES / name).read_text().split('"""\n\n', 1)[1]
    assert code in (EXAMPLES.parent / "docs" / "how-to" / "plugins.md").read_text()
