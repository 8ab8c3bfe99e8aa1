"""SciPy's global methods without derivatives."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

Array = NDArray[np.float64]


class _SearchStalled(Exception):
    """Ends a search from inside its objective."""


@dataclass(frozen=True)
class DifferentialEvolution(Runner):
    """Differential evolution (Storn and Price, 1997), from SciPy."""

    name = "de"
    requires = ("scipy.optimize",)

    population: Annotated[int | None, Field(ge=6, le=10_000, description="none: 15 + 3 per parameter")] = None
    strategy: Annotated[
        Literal["best1bin", "best1exp", "best2bin", "rand1bin", "rand1exp", "randtobest1bin", "currenttobest1bin"],
        Field(description="how a trial point is made"),
    ] = "best1bin"
    mutation_low: Annotated[float, Field(ge=0, lt=2, description="minimum weight of a difference")] = 0.5
    mutation_high: Annotated[float, Field(ge=0, lt=2, description="maximum weight of a difference")] = 1.0
    crossover: Annotated[float, Field(ge=0, le=1, description="probability that a gene comes from the mutant")] = (
        0.9
    )
    xtol: Annotated[float, Field(ge=0, lt=1, description="restart when the population is this narrow")] = 1e-10
    patience: Annotated[int, Field(ge=1, description="restart after this many generations with no gain")] = 30

    def __post_init__(self) -> None:
        if self.mutation_low > self.mutation_high:
            raise ValueError("mutation_low must not be above mutation_high.")

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import differential_evolution

        size = self.population or 15 + 3 * objective.dimension
        best, stalled_count = math.inf, 0

        # This also detects a stall, since a callback makes SciPy copy the population each generation.
        def evaluate_generation(columns: Array) -> Array:
            nonlocal best, stalled_count
            values = objective.batch(columns.T)
            min_value = values.min()
            best, stalled_count = (min_value, 0) if min_value < best else (best, stalled_count + 1)
            if stalled_count >= self.patience or (stalled_count and np.ptp(columns, axis=1).max() <= self.xtol):
                raise _SearchStalled
            return values

        with suppress(_SearchStalled):
            differential_evolution(
                evaluate_generation,
                objective.bounds,
                strategy=self.strategy,
                init=np.vstack([objective.start_point(rng), rng.random((size - 1, objective.dimension))]),
                mutation=(self.mutation_low, self.mutation_high),
                recombination=self.crossover,
                maxiter=objective.remaining,
                tol=0,  # SciPy's test is relative to the mean value, so an offset would end the search early.
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=rng,
            )


@dataclass(frozen=True)
class Direct(Runner):
    """DIRECT, dividing rectangles (Jones, Perttunen and Stuckman, 1993), from SciPy.

    DIRECT has no randomness, so every seed and restart would repeat the first. Each search therefore warps
    the axes smoothly, which moves the centre to a random point and keeps the whole box.
    """

    name = "direct"
    requires = ("scipy.optimize",)

    locally_biased: Annotated[bool, Field(description="Gablonsky and Kelley's DIRECT-L")] = True
    shift: Annotated[float, Field(gt=0, lt=0.5, description="maximum shift of the centre on an axis")] = 0.25
    evaluations: Annotated[
        int, Field(ge=100, le=200_000, description="restart after this many, since all are kept in memory")
    ] = 50_000

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import direct

        centre = 0.5 + rng.uniform(-self.shift, self.shift, objective.dimension)
        odds = (1 - centre) / centre
        max_evaluations = min(self.evaluations, objective.remaining)
        direct(
            lambda point: objective.finite(point / (point + odds * (1 - point))),
            objective.bounds,
            locally_biased=self.locally_biased,
            eps=0.0,  # It is relative to the best value, so an offset would prevent refinement.
            maxfun=max_evaluations,
            maxiter=max_evaluations,
            vol_tol=0.0,
            len_tol=1e-12,
        )
