import json
import math
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

import gaopt
from gaopt import GaoptError, Parameter, Problem, Runner
from gaopt._cli.main import main


def create_linear_problem(reference=None, name="line"):
    return Problem.from_objective(name, lambda x: x[0], [Parameter("a", 0, 10)], reference=reference)


def create_runner(search, **attributes):
    return type("Scripted", (Runner,), {"name": "scripted", "search": staticmethod(search), **attributes})


def create_fixed_point_runner(*points, **attributes):
    return create_runner(lambda objective, rng: [objective([u]) for u in points], **attributes)


def test_result_is_in_physical_units():
    result = gaopt.run(create_linear_problem(reference=1.0), create_fixed_point_runner(0.5, 0.9, 0.25), budget=3)
    assert (result.status, result.f, result.gap, result.parameters) == ("exhausted", 2.5, 1.5, {"a": 2.5})
    assert result.trace.to_dict("list") == {"evaluation": [1, 3], "f": [5.0, 2.5]}


def test_runner_restarts_until_the_default_budget_is_exhausted():
    result = gaopt.run(create_linear_problem(), create_fixed_point_runner(0.5))
    assert (result.status, result.evaluations, result.gap) == ("exhausted", 4000, None)


def test_runner_without_restarts_has_status_stopped():
    result = gaopt.run(create_linear_problem(), create_fixed_point_runner(0.5, 0.4, restarts=False))
    assert (result.status, result.evaluations) == ("stopped", 2)


@pytest.mark.parametrize(
    ("u", "status", "evaluations"), [(2e-4, "exhausted", 9), (9e-5, "solved", 9), (9e-6, "solved", 1)]
)
def test_solved_status_requires_gap_of_1e_3(u, status, evaluations):
    result = gaopt.run(create_linear_problem(reference=0.0), create_fixed_point_runner(u), budget=9)
    assert (result.status, result.evaluations) == (status, evaluations)


def test_least_squares_gap_is_scaled_by_the_variance():
    problem = Problem.from_residuals("p", lambda x: [x[0], 2.0, 2.0], [(0, 4)], reference=8.0)
    assert gaopt.run(problem, create_fixed_point_runner(0.5), budget=1).gap == pytest.approx((12 - 8) / (8 / 2))


def test_value_below_the_reference_warns():
    with pytest.warns(UserWarning, match="NEEDS CORRECTING"):
        assert gaopt.run(create_linear_problem(reference=5.0), create_fixed_point_runner(0.1)).beats_reference


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit("oops"), StopIteration("oops")])
def test_crash_retains_source_location_and_partial_trace(error):
    def search(objective, rng):
        objective([0.5])
        raise error

    result = gaopt.run(create_linear_problem(), create_runner(search))
    assert (result.status, result.evaluations, result.f) == ("crashed", 1, 5.0)
    assert result.message.startswith(f"{type(error).__name__}: oops ({__file__}, line ")


def test_invalid_call_is_attributed_to_the_caller():
    assert (
        __file__
        in gaopt.run(create_linear_problem(), create_runner(lambda objective, rng: objective([0.1, 0.2]))).message
    )


def test_keyboard_interrupt_propagates():
    def search(objective, rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gaopt.run(create_linear_problem(), create_runner(search))


def test_wrapped_run_finished_ends_the_run():
    def search(objective, rng):
        try:
            while True:
                objective([0.5])
        except Exception as error:
            raise RuntimeError("the callback failed") from error

    assert gaopt.run(create_linear_problem(), create_runner(search), budget=5).status == "exhausted"


def test_search_without_evaluations_crashes():
    result = gaopt.run(create_linear_problem(), create_fixed_point_runner())
    assert (result.status, result.f, result.parameters, len(result.trace)) == ("crashed", math.inf, {}, 0)


def test_runner_that_needs_residuals_is_unsupported_on_scalar_problem():
    runner = create_fixed_point_runner(0.5, needs_residuals=True)
    assert gaopt.run(create_linear_problem(), runner).status == "unsupported"
    assert runner.sees_residuals


def test_generator_depends_on_problem_runner_and_seed():
    def get_first_draw(problem="a", runner="r", seed=0):
        draw = create_runner(lambda objective, rng: objective(rng.random(1)), name=runner)
        return gaopt.run(create_linear_problem(name=problem), draw, seed=seed, budget=1).f

    assert get_first_draw() == get_first_draw()
    draws = {get_first_draw(), get_first_draw(problem="b"), get_first_draw(runner="s"), get_first_draw(seed=1)}
    assert len(draws) == 4


def test_options_are_applied_and_appear_in_the_label():
    @dataclass(frozen=True)
    class At(Runner):
        name = "at"
        u: float = 0.5

        def search(self, objective, rng):
            objective([self.u])

    result = gaopt.run(create_linear_problem(), At, budget=1, options={"u": "0.25"})
    assert (result.runner, result.options, result.f) == ("at:u=0.25", {"u": 0.25}, 2.5)


@pytest.mark.parametrize("bad", [{"budget": 0}, {"budget": 1.5}, {"budget": True}, {"seed": -1}, {"seed": "1"}])
def test_invalid_budget_or_seed_is_rejected(bad):
    with pytest.raises(GaoptError, match=f"the {next(iter(bad))} must be a whole number"):
        gaopt.run(create_linear_problem(), "random", **bad)


def test_missing_pygmo_error_names_conda_forge(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", None)
    with pytest.raises(GaoptError, match=r"sade needs pygmo.*conda-forge"):
        gaopt.run(create_linear_problem(), "sade")
    assert gaopt.run(create_linear_problem(), "de", budget=50).evaluations == 50


def test_global_numpy_generator_is_seeded_and_restored():
    legacy = np.random.mtrand._rand
    runner, before = create_runner(lambda objective, rng: objective(legacy.random(1))), legacy.get_state()
    first, repeated, other = (
        gaopt.run(create_linear_problem(), runner, seed=seed, budget=5).f for seed in (1, 1, 2)
    )
    assert first == repeated != other
    np.testing.assert_equal(legacy.get_state(), before)


def create_double_well(instance=None):
    problem = gaopt.Problem.from_objective("wells", lambda x: (x[0] ** 2 - 4) ** 2, [(-3, 3)], reference=0)
    return gaopt.problem(problem, instance)


@pytest.mark.parametrize("instance", [0, 2])
@pytest.mark.parametrize("start", [-2.1, 2.1])
def test_local_search_begins_at_the_start_point(instance, start):
    for seed in range(3):
        result = gaopt.run(create_double_well(instance), "nelder-mead:step=0.001", seed=seed, start={"x0": start})
        assert result.trace.f[0] == pytest.approx(create_double_well()([start]))
        assert result.x[0] == pytest.approx(round(start), abs=0.01)


def test_ignored_start_point_warns():
    class Blind(gaopt.Runner):
        name = "blind"

        def search(self, objective, rng):
            objective(rng.random(1))

    with pytest.warns(UserWarning, match="blind: it takes no start point"):
        assert gaopt.run(create_double_well(), Blind, start=[2.01], budget=5).f <= create_double_well()([2.01])


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([1, 2], "one number for each of x0"),
        ({"y": 1}, "one number"),
        ("a", "one number"),
        ([4], "outside -3 to 3"),
    ],
)
def test_invalid_start_point_is_rejected(start, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.run(create_double_well(), "powell", start=start)


def test_command_accepts_start_point_and_instance():
    best = ",".join(map(str, gaopt.problem("na-tl").reference.x))
    printed = CliRunner().invoke(main, ["run", "na-tl", "de", "--instance", "4", "--start", best, "--json"])
    assert {"status": "solved", "evaluations": 1, "instance": 4}.items() <= json.loads(printed.stdout).items()


def test_scipy_accepts_the_bounds():
    problem = gaopt.problem("cr-v")
    result = least_squares(
        problem.residuals, problem.from_unit([0.5] * 3), bounds=[*zip(*problem.bounds, strict=True)]
    )
    assert problem.gap(2 * result.cost) < 1e-3
