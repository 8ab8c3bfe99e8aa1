"""CMA-ES with its authors' restart strategies, from their own library, pycma."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from gaopt import Objective, Runner

_MAX_VALUE = 1e100  # Replaces +inf, as in `Objective.finite`.


@dataclass(frozen=True)
class IPOP(Runner):
    """CMA-ES whose population doubles at each restart (IPOP: Auger and Hansen, 2005), from pycma."""

    name = "cmaes-ipop"
    requires = ("cma",)
    interleaves_small_populations: ClassVar[bool] = False

    sigma: Annotated[float, Field(gt=0, le=0.33, description="initial step size")] = 0.25
    doublings: Annotated[int, Field(ge=0, le=12, description="of the population, before a full restart")] = 9
    ftol: Annotated[float, Field(ge=0, lt=1, description="restart when recent values agree to this fraction")] = (
        1e-11
    )

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import cma

        def make_tolerances_relative(strategy: Any) -> None:
            tolerance = self.ftol * abs(strategy.fit.fit[0])
            strategy.opts.set({"tolfun": tolerance, "tolfunhist": 0.1 * tolerance})

        options = {
            "bounds": [0.0, 1.0],
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": math.nan,
            "verbose": -10,  # Also stops it from reading and writing files.
        }
        if objective.dimension == 1:
            options["maxstd"] = math.inf  # pycma's limit on a step fails in one dimension.
        cma.fmin2(
            None,
            lambda: objective.feasible_point(rng),
            self.sigma,
            options,
            parallel_objective=lambda points: np.minimum(objective.batch(points), _MAX_VALUE).tolist(),
            callback=make_tolerances_relative,
            restarts=self.doublings,
            bipop=self.interleaves_small_populations,
        )


@dataclass(frozen=True)
class BIPOP(IPOP):
    """CMA-ES that restarts with large and small populations in turn (BIPOP: Hansen, 2009), from pycma."""

    name = "cmaes-bipop"
    interleaves_small_populations = True
