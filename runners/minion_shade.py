"""Differential evolution that learns its rates from past successes, from Minion.

The population shrinks to four over the budget, so the whole search depends on the budget.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from gaopt import Objective, Runner

_MAX_VALUE = 1e100  # Replaces +inf, as in `Objective.finite`.


@dataclass(frozen=True)
class LSHADE(Runner):
    """Success-history differential evolution (L-SHADE: Tanabe and Fukunaga, 2014), from Minion."""

    name = "lshade"
    requires = ("minionpy",)
    extra = "rivals"
    plans_by_budget = True
    algorithm: ClassVar[str] = "LSHADE"

    population: Annotated[int | None, Field(ge=8, le=10_000, description="at the start; none: Minion's")] = None
    xtol: Annotated[float, Field(ge=0, lt=1, description="restart when the population is this narrow")] = 1e-8

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import minionpy

        errors: list[Exception] = []

        def evaluate_points(points: list[list[float]]) -> list[float]:
            try:
                return np.minimum(objective.batch(points), _MAX_VALUE).tolist()
            except Exception as error:
                errors.append(error)
                raise

        search = getattr(minionpy, self.algorithm)(
            evaluate_points,
            objective.bounds,
            maxevals=objective.remaining,
            seed=int(rng.integers(2**31)),
            options={"population_size": self.population or 0, "x_tol": self.xtol, "f_tol": -1.0},
        )
        try:
            search.optimize()
        except RuntimeError:
            if not errors:
                raise
            raise errors[0] from None  # Minion keeps only its text.


@dataclass(frozen=True)
class JSO(LSHADE):
    """L-SHADE with weighted mutation and scheduled rates (jSO: Brest, Maučec and Bošković, 2017), from Minion."""

    name = "jso"
    algorithm = "jSO"
