"""Fluid objectives against plain NumPy, and against plain SciPy where each row needs a solve."""

from functools import partial

import numpy as np
import pytest

from tests.fluids.plain import ReferenceProblem
from tests.fluids.support import load_problem, load_with_objective

DIRECT = [
    "benzene--toluene.wilson",
    "chloroform--cyclohexanone.nrtl-alpha",
    "water--ethylene-glycol.uniquac-t",
    "methanol--heptane.nrtl-t.lle",
    "acetone--chloroform.nrtl.eiv",
    "unifac-seven-groups",
]


@pytest.mark.parametrize("name", DIRECT)
def test_against_numpy(compare_speed, name):
    problem = load_problem(name)
    actual, expected = compare_speed(
        partial(problem, problem.reference.x), partial(ReferenceProblem(name), problem.reference.x)
    )
    assert actual == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", DIRECT[:2])
def test_population_against_numpy(compare_speed, name):
    problem, reference_problem = load_problem(name), ReferenceProblem(name)
    points = problem.from_unit(np.random.default_rng(0).random((100, problem.dimension)))
    actual, expected = compare_speed(
        partial(problem.evaluate, points), lambda: [reference_problem(point) for point in points]
    )
    assert actual == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "objective"),
    [("acetone--furfural.uniquac-t", "bubble-temperature"), ("methanol--heptane.nrtl-t.lle", "solubility")],
)
def test_inner_solves_against_scipy(compare_speed, name, objective):
    problem, reference_problem = load_with_objective(name, objective), ReferenceProblem(name, objective)
    actual, expected = compare_speed(
        partial(problem, problem.reference.x), partial(reference_problem, problem.reference.x)
    )
    assert actual == pytest.approx(expected, rel=1e-8)
