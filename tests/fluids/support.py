"""Substances and problems for the tests of fluids."""

from dataclasses import replace
from functools import cache

import gaopt
from gaopt._fluids.problem import FluidProblem, SumOfSquaresSpec

load_problem = cache(gaopt.problem)


def get_substance(name, problem, **overrides):
    return replace(next(item for item in load_problem(problem).model.components if item.name == name), **overrides)


def create_ethanol_water():
    ethanol = get_substance("ethanol", "unifac-ethanol", volume=58.6177e-6, r=2.11, q=1.97)
    return ethanol, get_substance("water", "unifac-ethanol", volume=18.0674e-6, r=0.92, q=1.4)


def load_with_objective(name, objective):
    problem = load_problem(name)
    spec = problem.spec.model_copy(update={"objective": SumOfSquaresSpec(name=objective)})
    return FluidProblem(spec, problem.measurements)


def compute_kernel_outputs():
    """Return values that together run every model, the equilibrium solvers and the solving observations."""
    names = ["acetone--chloroform.nrtl.eiv", "benzene--toluene.wilson", "unifac-two-liquids"]
    problems = [
        *map(load_problem, names),
        load_with_objective("acetone--furfural.uniquac-t", "bubble-temperature"),
        load_with_objective("methanol--heptane.nrtl-t.lle", "solubility"),
    ]
    (split,) = gaopt.fluids.Mixture(create_ethanol_water(), "van-laar", {"a12": 3, "a21": 2.5}).liquid_splits(300)
    return [split.poor, split.rich, *(problem(problem.reference.x) for problem in problems)]
