"""`auto` on the suite and on landscapes that it was not tuned on."""

import numpy as np
import pytest

import gaopt
from gaopt._core.catalogue import get_problem_groups
from tests.plain.objective import NAMES


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(NAMES) - set(get_problem_groups()["hard"])))
def test_solves_nineteen_of_twenty(name):
    problem = gaopt.problem(name)
    results = [gaopt.run(problem, "auto", seed=seed) for seed in range(20)]
    assert sum(result.status == "solved" for result in results) >= 19
    assert not any(result.beats_reference for result in results)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        lambda x: np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * x)),
        lambda x: np.sum(np.abs(np.cumsum(x - 1))),
        lambda x: np.sum(np.floor(10 * np.abs(x - 1))),
    ],
    ids=["curved valley", "rugged", "kinked", "stepped"],
)
def test_solves_other_objectives(function):
    problem = gaopt.Problem.from_objective("other", function, [(-5, 5)] * 4, reference=0.0)
    assert [gaopt.run(problem, "auto", seed=seed).status for seed in range(3)] == ["solved"] * 3


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: [*(x - 1), *(4 * np.sin(np.pi * x))],
        lambda x: np.floor(10 * np.abs(x - 1)),
        lambda x: [*np.maximum(x - 1, 0), *np.maximum(0.9 - x, 0), max(x[0] - x[3], 0), x[1] - 1],
        lambda x: x - 1 if x.sum() < 4.001 else np.full(4, np.nan),
    ],
    ids=["rugged", "stepped", "zeros that come and go", "beside an infeasible region"],
)
def test_solves_other_residuals(residuals):
    problem = gaopt.Problem.from_residuals("other", lambda x: np.array(residuals(x)), [(-5, 5)] * 4)
    assert max(gaopt.run(problem, "auto", seed=seed, budget=8000).f for seed in range(3)) < 1e-8
