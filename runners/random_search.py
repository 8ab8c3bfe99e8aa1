from dataclasses import dataclass

import numpy as np

from gaopt import Objective, Runner


@dataclass(frozen=True)
class RandomSearch(Runner):
    """Uniform random points: the baseline that every optimizer should beat."""

    name = "random"

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        objective.batch(rng.random((1000, objective.dimension)))
