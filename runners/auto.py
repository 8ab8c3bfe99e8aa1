"""gaopt's own runner.

Thermodynamic fits are smooth, and their minima lie along one valley or differ in a few parameters. Most descents
therefore start with a hop from the incumbent, and each is suspended once it is unlikely to beat the incumbent.
For rugged objectives, differential evolution gets a fraction of the budget after each round of descents.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import gaopt
from gaopt import Objective, Runner

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Auto(Runner):
    """Hops between descents in a trust region: Gauss-Newton on residuals, quasi-Newton without them."""

    name = "auto"
    sees_residuals = True
    tuned_on = ("train",)

    radius: Annotated[float, Field(gt=0, le=1, description="initial trust radius, in the unit cube")] = 0.5
    patience: Annotated[int, Field(ge=1, description="descents per round of differential evolution")] = 12

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        n = objective.dimension
        local_search, evolution = gaopt.LocalSearch(objective, rng, self.radius), _evolve(objective, rng)
        incumbent: gaopt.Descent | None = None
        round_start = last_improvement = 0
        for descent_number in count(1):
            if descent_number % self.patience == 0:
                # Descents gain far more per evaluation than generations, unless they have stalled.
                fraction = min(0.05 + (descent_number - last_improvement) / (25 * n), 1.0)
                evaluation_limit = objective.evaluations + fraction * (objective.evaluations - round_start)
                starts = next(best for best in evolution if objective.evaluations >= evaluation_limit)[np.newaxis]
                round_start = objective.evaluations
            elif incumbent is not None and descent_number > 2 and rng.random() < min(n / (n + 3), 0.9):
                starts = incumbent.draw_hop(rng)
            else:
                random_points = rng.random((4 * n if descent_number % 5 == 0 else n // 2, n))
                starts = np.vstack([objective.start_point(rng), random_points])
            descent = local_search.start_descent(starts)
            if descent.value == math.inf:
                continue
            descent.advance(incumbent)
            if incumbent is None or descent.value < incumbent.value:
                if incumbent is None or incumbent.value - descent.value > 1e-6 * abs(incumbent.value):
                    last_improvement = descent_number
                incumbent = descent
            else:
                incumbent.advance(None)


def _evolve(objective: Objective, rng: np.random.Generator) -> Iterator[Array]:
    """Yield each generation's best point of DE current-to-pbest/1 (Zhang and Sanderson, 2009)."""
    n = objective.dimension
    size = 15 + 5 * n
    while True:
        points = rng.random((size, n))
        values = objective.batch(points)
        while np.ptp(points, axis=0).max() > 1e-7:
            elite_points = points[rng.choice(np.argsort(values, kind="stable")[: size // 4], size)]
            difference = points[rng.permutation(size)] - points[rng.permutation(size)]
            mutants = points + rng.uniform(0.4, 1.0, (size, 1)) * (elite_points - points + difference)
            mutants = np.where(mutants < 0, points / 2, np.where(mutants > 1, (points + 1) / 2, mutants))
            is_crossed = rng.random((size, n)) < rng.choice([0.1, 0.95], (size, 1), p=[0.3, 0.7])
            is_crossed[np.arange(size), rng.integers(n, size=size)] = True
            trials = np.where(is_crossed, mutants, points)
            trial_values = objective.batch(trials)
            is_accepted = trial_values <= values
            points[is_accepted], values[is_accepted] = trials[is_accepted], trial_values[is_accepted]
            yield points[values.argmin()].copy()
