"""A finite-difference step evaluates only the dependent rows, and must equal a full evaluation."""

import numpy as np
import pytest

import gaopt
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.spec import ConstraintSpec
from tests.alloys.fit import recovery


def assert_steps_equal_full_evaluation(problem):
    x = problem.reference.x
    assert (
        problem.incremental_residuals.evaluate_base_point(x).tolist()
        == problem.compute_unbounded_residuals(x).tolist()
    )
    for coordinate, parameter in enumerate(problem.parameters):
        moved = x + 1e-6 * (parameter.upper - parameter.lower) * np.eye(len(x))[coordinate]
        actual = problem.incremental_residuals.evaluate_step(moved)
        assert actual == pytest.approx(problem.compute_unbounded_residuals(moved), abs=1e-5), parameter.name


@pytest.mark.parametrize("name", ["ba-cu", "cu-mg", "cu-mg-assessment", "al-ni-assessment", "ni-v-assessment"])
def test_steps_match_full_evaluation_for_builtin_problems(name):
    assert_steps_equal_full_evaluation(gaopt.problem(name))


@pytest.mark.parametrize("stability", [False, True])
def test_steps_match_full_evaluation_with_constraints_and_priors(stability):
    problem = recovery.fit_case(*recovery.load_case("cu-mg"), order=1).problem
    lines = [("LIQUID", ""), ("LIQUID", "CuMg2"), ("FCC_A1+CuMg2", "LIQUID"), ("", "CuMg2")]
    constraints = [
        ConstraintSpec(phases=phases, rival=competitor, x=0.5, temperature=700, margin=5000)
        for phases, competitor in lines
    ]
    objective = problem.spec.objective.model_copy(update={"constraints": constraints, "stability": stability})
    assert_steps_equal_full_evaluation(
        FittingProblem(problem.spec.model_copy(update={"objective": objective}), problem.dataset)
    )


@pytest.mark.parametrize("name", ["al-ni-assessment", "ni-v-assessment"])
def test_warm_starts_affect_neither_next_point_nor_objective(name):
    """The objective must depend on the parameters alone."""
    problem, rng = gaopt.problem(name), np.random.default_rng(0)
    best = problem(problem.reference.x)
    for _ in range(4):
        unit = problem.to_unit(problem.reference.x) + rng.normal(0, 0.02, problem.dimension)
        x = problem.from_unit(unit.clip(0.01, 0.99))
        at = problem.incremental_residuals.evaluate_base_point(x)
        for coordinate in rng.choice(problem.dimension, 6):
            moved = x + 1e-2 * np.eye(len(x))[coordinate] * (
                1 if "_T" not in problem.parameters[coordinate].name else 1e-3
            )
            expected = problem.compute_unbounded_residuals(moved)
            assert (
                np.linalg.norm(problem.incremental_residuals.evaluate_step(moved) - expected)
                < 0.002 * np.linalg.norm(expected - at) + 1e-6
            )
    assert problem(problem.reference.x) == best


def test_step_skips_rows_of_other_phases():
    problem = gaopt.problem("cu-mg")
    coordinate = next(index for index, parameter in enumerate(problem.parameters) if parameter.phase == "CuMg2")
    problem.incremental_residuals.evaluate_base_point(problem.reference.x)
    problem.incremental_residuals._residuals[:] = 123.0
    actual = problem.incremental_residuals.evaluate_step(
        problem.reference.x + np.eye(problem.dimension)[coordinate]
    )
    problem.incremental_residuals.evaluate_base_point(
        0.99 * problem.reference.x
    )  # The problem may serve other tests.
    assert {
        value for value, row in zip(actual, problem.measurements, strict=False) if row.quantity == "enthalpy_mix"
    } == {123.0}
