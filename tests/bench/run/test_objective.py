import copy
import math
import multiprocessing
import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gaopt
from gaopt import Objective, Problem, RunFinished
from gaopt._bench.run import objective as objective_module


def create_identity_objective(budget=10, reference=None):
    return Objective(Problem.from_objective("x", lambda x: x[0], [(0, 1)], reference=reference), budget)


def get_trace(objective):
    return np.array(objective._log._trace).reshape(-1, 3)[:, :2].tolist()


def test_call_beyond_the_budget_raises():
    objective = create_identity_objective(2)
    assert [objective([0.5]), objective([0.7])] == [0.5, 0.7]
    for call in (lambda: objective([0.1]), lambda: objective.batch([[0.1]])):
        with pytest.raises(RunFinished):
            call()
    assert (objective.evaluations, objective.remaining, get_trace(objective)) == (2, 0, [[1, 0.5]])


@pytest.mark.parametrize("u", [-1e-12, 1.0001, math.nan, math.inf])
def test_point_outside_the_cube_is_infinite_and_counted(u):
    objective = create_identity_objective()
    assert objective([u]) == objective.batch([[u]])[0] == math.inf
    assert objective.finite([u]) == objective_module.LARGE
    assert (objective.evaluations, get_trace(objective)) == (3, [[1, math.inf]])


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.lists(st.sampled_from([0.0, 0.1, 0.3, 0.6, 1.0, 2.0]), max_size=6), max_size=5),
    st.integers(1, 20),
    st.sampled_from([None, 0.1]),
)
def test_batch_matches_sequential_evaluation(groups, budget, reference):
    expected, count = [], 0
    for count, u in enumerate([u for group in groups for u in group][:budget], 1):
        value = u if u <= 1 else math.inf
        if not expected or value < expected[-1][1]:
            expected.append([count, value])
        if reference is not None and value <= reference:
            break
    objective = create_identity_objective(budget, reference)
    try:
        for group in groups:
            objective.batch(np.reshape(group, (-1, 1)))
    except RunFinished:
        assert objective.remaining == 0
    assert (objective.evaluations, get_trace(objective)) == (count, expected)


def test_run_ends_at_the_final_target():
    objective = create_identity_objective(reference=0.0)
    objective([5e-4])
    assert objective.remaining == 9
    objective([5e-5])
    assert objective.remaining == 0


def test_best_point_is_copied():
    objective, point = create_identity_objective(), np.array([0.25])
    objective(point)
    point[0] = 0.9
    assert objective._log._best_point.tolist() == [0.25]


@pytest.mark.parametrize(("method", "points"), [("__call__", [0.1, 0.2]), ("batch", [0.1]), ("batch", [[0, 1]])])
def test_invalid_shape_raises_and_is_not_counted(method, points):
    objective = create_identity_objective()
    with pytest.raises(ValueError, match="shape"):
        getattr(objective, method)(points)
    assert objective.evaluations == 0


@pytest.mark.parametrize("u", [[0.2, 0.7], [0.0, 1.0]])
def test_jacobian_uses_unit_coordinates_and_one_evaluation_per_parameter(u):
    matrix = np.array([[1.0, 2.0], [3.0, -4.0], [0.0, 5.0]])
    objective = Objective(Problem.from_residuals("linear", lambda x: matrix @ x, [(0, 2), (-5, 5)]), 10)
    assert objective.jacobian(u, objective.residuals(u)) == pytest.approx(matrix * [2, 10], abs=1e-5)
    assert objective.evaluations == 3


def test_scalar_problem_rejects_residuals():
    with pytest.raises(TypeError, match="needs_residuals"):
        create_identity_objective().residuals([0.5])


def test_feasible_point_counts_each_draw():
    problem = Problem.from_objective("narrow", lambda x: 1.0 if x[0] > 0.9 else math.nan, [(0, 1)])
    objective, draws = Objective(problem, 1000), np.random.default_rng(0).random(1000)
    point = objective.feasible_point(np.random.default_rng(0))
    assert objective.evaluations == np.argmax(draws > 0.9) + 1
    assert point[0] == draws[objective.evaluations - 1]


def test_trace_length_is_bounded(monkeypatch):
    monkeypatch.setattr(objective_module, "_MAX_EXACT_ROWS", 100)
    monkeypatch.setattr(objective_module, "_TRACE_RESOLUTION", 0.02)
    objective, values = create_identity_objective(5000), np.linspace(1, 0, 5000)
    objective.batch(values[:, None])
    counts, trace_values = np.array(get_trace(objective)).T
    assert len(counts) < 100 + 2 * math.log(50) / 0.02
    assert counts[:100].tolist() == list(range(1, 101))
    assert counts[-1] == 5000
    assert trace_values.tolist() == values[counts.astype(int) - 1].tolist()
    assert (counts[100:] / counts[99:-1]).max() <= 1.02


def run_search(search, budget=50):
    calls = []

    def value(x):
        calls.append(x[0])
        time.sleep(0)  # Lets another thread in.
        return x[0]

    kind = type(
        "Mine", (gaopt.Runner,), {"name": "mine", "search": lambda _, objective, rng: search(objective, rng)}
    )
    return gaopt.run(gaopt.Problem.from_objective("x", value, [(0, 1)]), kind, budget=budget), calls


@pytest.mark.parametrize(
    "get_function", [lambda objective: objective, lambda objective: objective.finite], ids=["itself", "a method"]
)
@pytest.mark.parametrize(
    "clone",
    [
        copy.copy,
        copy.deepcopy,
        lambda function: copy.deepcopy({"problem": [function]})["problem"][0],
        lambda function: pickle.loads(pickle.dumps(function)),
        lambda function: cloudpickle.loads(cloudpickle.dumps(lambda u: function(u))),
    ],
)
def test_copy_shares_the_evaluation_count(get_function, clone):
    def search(objective, rng):
        objective(rng.random(1))
        copied = clone(get_function(objective))
        for _ in range(7):
            copied(rng.random(1))

    result, calls = run_search(search)
    assert (result.status, result.evaluations, len(calls), result.f) == ("exhausted", 50, 50, min(calls))


def test_threads_share_the_count_and_stop_at_the_budget():
    def search(objective, rng):
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(objective, rng.random((64, 1))))

    result, calls = run_search(search, 301)
    assert (result.status, result.evaluations, len(calls)) == ("exhausted", 301, 301)
    assert [calls[evaluation - 1] for evaluation in result.trace.evaluation] == result.trace.f.tolist()


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_process_pool_crashes_the_run_with_its_cause(method):
    def search(objective, rng):
        with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
            list(pool.map(objective.finite, rng.random((4, 1))))

    result, _ = run_search(search)
    assert result.status == "crashed"
    assert "another process" in result.message


def test_call_in_a_fork_crashes_the_run_even_if_suppressed():
    def evaluate_silently(objective):
        with suppress(Exception):
            objective([0.0])

    def search(objective, rng):
        child = multiprocessing.get_context("fork").Process(target=evaluate_silently, args=[objective])
        child.start()
        child.join()
        objective.batch(rng.random((50, 1)))

    result, _ = run_search(search)
    assert (result.status, "another process" in result.message) == ("crashed", True)


def test_fork_without_an_evaluation_is_allowed():
    def search(objective, rng):
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            objective.batch(list(pool.map(np.sqrt, rng.random((50, 1)))))

    assert run_search(search)[0].status == "exhausted"


def test_objective_exposes_neither_problem_nor_reference():
    problem = gaopt.problem("na-tl")
    objective = gaopt.Objective(problem, 10)
    data = {name for name in dir(objective) if not name.startswith("_") and not callable(getattr(objective, name))}
    assert data == {"bounds", "budget", "dimension", "evaluations", "has_residuals", "remaining"}
    assert problem.name.encode() not in pickle.dumps(objective)


@pytest.mark.parametrize("method", ["__call__", "residuals", "batch"])
def test_evaluation_that_raises_is_counted(method):
    calls = []

    def residuals(x):
        calls.append(x[0])
        return [math.log(x[0] - 0.4)]

    class Careful(gaopt.Runner):
        name = "careful"

        def search(self, objective, rng):
            with suppress(ValueError):
                getattr(objective, method)(rng.random((5, 1) if method == "batch" else 1))

    problem = gaopt.Problem.from_residuals("log", residuals, [(0, 1)])
    calls.clear()
    result = gaopt.run(problem, Careful, budget=60)
    assert (result.status, result.evaluations, len(calls)) == ("exhausted", 60, 60)
    assert (result.x[0], calls[result.trace.evaluation.iloc[-1] - 1]) == (max(calls), max(calls))


def test_batch_stops_at_the_final_target():
    calls = []
    problem = gaopt.Problem.from_objective("x", lambda x: calls.append(x) or x[0], [(0, 1)], reference=0)
    objective = gaopt.Objective(problem, 10)
    with pytest.raises(gaopt.RunFinished):
        objective.batch([[0.5], [0], [0.2], [0.1]])
    assert (objective.evaluations, len(calls)) == (2, 2)
