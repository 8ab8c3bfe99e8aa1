"""Three ways to choose where local descents start."""

import math
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import gaopt
from gaopt import Objective, Runner

Array = NDArray[np.float64]


def _get_local_runner(objective: Objective) -> Any:
    return gaopt.runner("least-squares" if objective.has_residuals else "lbfgsb")


@dataclass(frozen=True)
class Multistart(Runner):
    """A descent from each point of a scrambled Sobol sequence: `least-squares`, or `lbfgsb` without residuals."""

    name = "multistart"
    requires = ("scipy.optimize", "scipy.stats")
    sees_residuals = True

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        local, sequence = _get_local_runner(objective), qmc.Sobol(objective.dimension, rng=rng)
        while True:
            (start,) = sequence.random()
            if objective(start) < math.inf:
                local.descend(objective, start)


@dataclass(frozen=True)
class ScatterSearch(Runner):
    """Enhanced scatter search (eSS: Egea, Martí and Banga, 2010), from PyScat, with `multistart`'s descents."""

    name = "scatter-search"
    requires = ("pyscat", "scipy.optimize")
    extra = "rivals"
    sees_residuals = True

    population: Annotated[
        int | None, Field(ge=3, le=1000, description="the reference set; none: for 10 children per parameter")
    ] = None
    interval: Annotated[int, Field(ge=1, description="generations between descents")] = 10
    balance: Annotated[float, Field(ge=0, le=1, description="a descent's start is good (0) or remote (1)")] = 0.5

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import pypesto
        import pyscat

        n, local = objective.dimension, _get_local_runner(objective)

        def descend(x0: Array, **_: Any) -> Any:
            before = objective.evaluations
            value, point = local.descend(objective, x0) if objective(x0) < math.inf else (math.inf, x0)
            end = pypesto.OptimizerResult(x=point, fval=value, n_fval=objective.evaluations - before, time=0.0)
            end.free_indices = np.arange(n)
            return end

        # PyScat draws from np.random, which a run seeds. pyPESTO copies its objective, but not a lambda's contents.
        problem = pypesto.Problem(pypesto.Objective(fun=lambda point: objective(point)), np.zeros(n), np.ones(n))
        size = self.population or max(5, math.ceil((1 + math.sqrt(1 + 40 * n)) / 2))
        pyscat.ESSOptimizer(
            dim_refset=size,
            n_diverse=max(10 * n, size),
            local_n2=self.interval,
            balance=self.balance,
            local_optimizer=lambda **_: SimpleNamespace(minimize=descend),
            max_eval=objective.remaining,
        ).minimize(problem)


@dataclass(frozen=True)
class MLSL(Runner):
    """Multi-level single linkage (Rinnooy Kan and Timmer, 1987) with BOBYQA's descents, from NLopt.

    It samples the box, and descends only from points that have no better one nearby.
    """

    name = "mlsl"
    requires = ("nlopt",)
    extra = "rivals"

    sample: Annotated[int, Field(ge=1, le=10_000, description="new random points in each round")] = 4
    xtol: Annotated[float, Field(gt=0, lt=1, description="end a descent when its region is this small")] = 1e-8

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import nlopt

        start = objective.feasible_point(rng)
        worst = -math.inf
        errors: list[Exception] = []

        def evaluate_point(point: Array, _gradient: Array) -> float:
            nonlocal worst
            try:
                result = math.inf if errors else objective(point.clip(0.0, 1.0))
            except Exception as error:  # NLopt calls again after an error, and loses it.
                errors.append(error)
                search.force_stop()
                return worst
            if result == math.inf:
                return worst  # A huge value would corrupt the quadratic model.
            worst = max(worst, result)
            return result

        local = nlopt.opt(nlopt.LN_BOBYQA, objective.dimension)
        local.set_xtol_abs(self.xtol)
        search = nlopt.opt(nlopt.G_MLSL, objective.dimension)
        search.set_local_optimizer(local)
        search.set_min_objective(evaluate_point)
        search.set_lower_bounds(0.0)
        search.set_upper_bounds(1.0)
        search.set_population(self.sample)
        search.set_maxeval(min(objective.remaining + 1, 2**31 - 1))
        nlopt.srand(int(rng.integers(2**31)))
        with suppress(nlopt.ForcedStop, nlopt.RoundoffLimited):
            search.optimize(start)
        if errors:
            raise errors[0]
