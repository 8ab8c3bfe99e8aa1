"""What a runner costs beyond its evaluations, and how many of those it needs."""

import copy
from functools import partial

import numpy as np
import pytest
from scipy.optimize import differential_evolution, minimize

import gaopt
from gaopt._bench.run.execute import _create_generator, execute_run
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.runner import describe_runner
from tests.benchmarks.timing import measure_call_seconds

CORE = ["na-tl", "na-sn", "al-ba", "al-sn"]
#: Spent on the core problems with seeds 0 to 4. Lower a count when its runner improves.
EVALUATIONS = {
    "auto": 739,
    "ga-memetic": 890,
    "least-squares": 2686,
    "nelder-mead": 17225,
    "de": 63873,
    "ga": 82300,
    "powell": 78923,
}
BOX = [(0, 1)] * 5


def load_without_reference(name):
    problem = copy.copy(gaopt.problem(name))
    problem.reference = None
    return problem


@pytest.mark.parametrize("name", sorted(load_builtin_runners()))
def test_overhead(benchmark, track_time, name):
    """An evaluation of al-sn takes under a microsecond, so this times the runner."""
    if reason := describe_runner(load_builtin_runners()[name])["unavailable"]:
        pytest.skip(reason)
    budget = 200 if name == "dfo-ls" else 2000
    run = partial(execute_run, load_without_reference("al-sn"), gaopt.runner(name), 0, budget)
    assert track_time(run).evaluations == budget
    if not benchmark.disabled:
        benchmark.extra_info["microseconds_per_evaluation"] = 1e6 * measure_call_seconds(run, 1) / budget


def run_scipy_nelder_mead(problem, rng, budget):
    start = rng.random(5)
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.25, -0.25))])
    options = {"initial_simplex": simplex, "adaptive": True, "xatol": 1e-10, "fatol": np.inf, "maxfev": budget - 1}
    return minimize(problem.unit_cube().value, start, method="Nelder-Mead", bounds=BOX, options=options).fun


def run_scipy_de(problem, rng, budget):
    values = problem.unit_cube().values

    def evaluate_generation(columns):
        return values(np.ascontiguousarray(columns.T))

    options = {"recombination": 0.9, "tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    return differential_evolution(
        evaluate_generation, BOX, init=rng.random((30, 5)), maxiter=budget // 30 - 1, rng=rng, **options
    ).fun


def run_pygmo_sade(problem, rng, budget):
    pygmo = pytest.importorskip("pygmo")
    value = problem.unit_cube().value

    class PygmoProblem:
        def fitness(self, x):
            return (value(x),)

        def get_bounds(self):
            return [0] * 5, [1] * 5

    population = pygmo.population(PygmoProblem(), seed=0)
    for point in rng.random((24, 5)):
        population.push_back(point)
    seed = int(rng.integers(2**32, size=2)[1])
    method = pygmo.sade(budget // 24 - 1, 6, 1, ftol=0, xtol=0, memory=True, seed=seed)
    return pygmo.algorithm(method).evolve(population).champion_f[0]


@pytest.mark.parametrize(
    ("name", "run_library", "budget"),
    [("nelder-mead", run_scipy_nelder_mead, 600), ("de", run_scipy_de, 2400), ("sade", run_pygmo_sade, 4800)],
    ids=["nelder-mead", "de", "sade"],
)
def test_against_direct_library_call(compare_speed, name, run_library, budget):
    problem, runner = load_without_reference("al-ba"), gaopt.runner(name)
    actual, expected = compare_speed(
        partial(execute_run, problem, runner, 0, budget),
        lambda: run_library(problem, _create_generator("al-ba", name, 0), budget),
        rounds=15,
        ratio_name="times_the_time",
    )
    assert actual.f == expected  # Both visited the same points.


def test_auto_against_least_squares(compare_speed):
    """The time for the same number of evaluations of al-ba."""
    run = partial(execute_run, load_without_reference("al-ba"), seed=0, budget=2000)
    auto, least_squares = gaopt.runner("auto"), gaopt.runner("least-squares")
    actual, expected = compare_speed(
        lambda: run(auto), lambda: run(least_squares), rounds=9, ratio_name="times_the_time"
    )
    assert actual.evaluations == expected.evaluations == 2000


@pytest.mark.parametrize("name", EVALUATIONS)
def test_evaluations_to_solve_the_core_problems(benchmark, name):
    problems = [gaopt.problem(problem) for problem in CORE]

    def count_evaluations():
        return sum(gaopt.run(problem, name, seed=seed).evaluations for problem in problems for seed in range(5))

    count = benchmark.extra_info["evaluations"] = benchmark.pedantic(count_evaluations)
    # They repeat exactly on one machine. The margin is for another's rounding, which can send a run elsewhere.
    assert count <= 1.2 * EVALUATIONS[name]
