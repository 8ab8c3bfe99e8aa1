"""Optimizers from pygmo (Biscani and Izzo, 2020).

pygmo's own stopping rules are absolute in the objective, so they are disabled. A search ends when its
population has converged or stalled.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

Array = NDArray[np.float64]
_NO_TOLERANCES = {"ftol": 0.0, "xtol": 0.0}
_GENERATIONS_PER_CALL = 20  # Inspecting a population makes pygmo copy it.
_TYPICAL_TEMPERATURE_COUNT = 78
_MAX_VALUE = 1e100  # Replaces +inf, as in `Objective.finite`.


class _SearchStalled(Exception):
    """Ends a search from inside its objective."""


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


class _PygmoProblem:
    """The objective as a pygmo problem."""

    def __init__(self, objective: Objective, value: Callable[[Array], float]) -> None:
        self.objective, self.value = objective, value

    def __deepcopy__(self, memo: Any) -> "_PygmoProblem":
        return self  # pygmo copies its problem on every call.

    def get_bounds(self) -> tuple[list[float], list[float]]:
        return [0.0] * self.objective.dimension, [1.0] * self.objective.dimension

    def fitness(self, point: Array) -> tuple[float]:
        value = self.value(point)
        return (value if value < _MAX_VALUE else _MAX_VALUE,)

    def batch_fitness(self, points: Array) -> Array:
        return np.minimum(self.objective.batch(points.reshape(-1, self.objective.dimension)), _MAX_VALUE)


def _create_population(problem: _PygmoProblem, points: Array, values: Array, rng: np.random.Generator) -> Any:
    import pygmo

    population = pygmo.population(problem, seed=_draw_seed(rng))
    for point, value in zip(points, values, strict=True):
        population.push_back(point, [value])
    return population


def _create_random_population(problem: _PygmoProblem, size: int, rng: np.random.Generator) -> Any:
    points = np.vstack([problem.objective.start_point(rng), rng.random((size - 1, problem.objective.dimension))])
    return _create_population(problem, points, problem.batch_fitness(points), rng)


def _enable_batch_evaluation(algorithm: Any) -> Any:
    import pygmo

    algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    return algorithm


@dataclass(frozen=True)
class _PopulationRunner(Runner):
    requires = ("pygmo",)

    population: Annotated[int | None, Field(ge=8, le=10_000, description="none: 14 + 2 per parameter")] = None
    xtol: Annotated[float, Field(ge=0, lt=1, description="restart when the population is this narrow")] = 1e-10
    patience: Annotated[int, Field(ge=1, description="restart after this many generations with no gain")] = 100

    @abstractmethod
    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        """Return an algorithm that runs `_GENERATIONS_PER_CALL` generations per call and keeps its state."""

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        self._evolve(objective, rng, islands=1)

    def _evolve(self, objective: Objective, rng: np.random.Generator, islands: int) -> None:
        import pygmo

        size = self.population or 14 + 2 * objective.dimension
        ring = [
            _create_random_population(_PygmoProblem(objective, objective.__call__), size, rng)
            for _ in range(islands)
        ]
        algorithms = [
            pygmo.algorithm(self._create_algorithm(pygmo, objective.dimension, _draw_seed(rng))) for _ in ring
        ]
        best, stalled_count = math.inf, 0
        while stalled_count < self.patience and any(
            np.ptp(island.get_x(), axis=0).max() > self.xtol for island in ring
        ):
            ring = [algorithm.evolve(island) for algorithm, island in zip(algorithms, ring, strict=True)]
            champions = [(island.champion_x, island.champion_f) for island in ring]
            if islands > 1:
                for index, island in enumerate(ring):
                    island.set_xf(island.worst_idx(), *champions[index - 1])
            best_champion = min(value[0] for _, value in champions)
            best, stalled_count = (
                (best_champion, 0) if best_champion < best else (best, stalled_count + _GENERATIONS_PER_CALL)
            )


@dataclass(frozen=True)
class CMAES(_PopulationRunner):
    """The covariance matrix adaptation evolution strategy (Hansen and Ostermeier, 2001), from pygmo."""

    name = "cmaes"

    sigma: Annotated[float, Field(gt=0, le=1, description="initial step size")] = 0.3

    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        return _enable_batch_evaluation(
            pygmo.cmaes(
                _GENERATIONS_PER_CALL,
                sigma0=self.sigma,
                force_bounds=True,
                memory=True,
                seed=seed,
                **_NO_TOLERANCES,
            )
        )


@dataclass(frozen=True)
class SaDE(_PopulationRunner):
    """Self-adaptive differential evolution (jDE: Brest and others, 2006), from pygmo."""

    name = "sade"

    variant: Annotated[int, Field(ge=1, le=18, description="pygmo's mutation; 6 is best/1/bin, 7 rand/1/bin")] = 6
    adaptation: Annotated[int, Field(ge=1, le=2, description="of the rates: 1 is jDE, 2 is iDE")] = 1

    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        return pygmo.sade(
            _GENERATIONS_PER_CALL, self.variant, self.adaptation, memory=True, seed=seed, **_NO_TOLERANCES
        )


@dataclass(frozen=True)
class Islands(SaDE):
    """An island model: a ring of `sade` populations, each sending its best to the next, on pygmo.

    They take turns of 20 generations. pygmo's archipelago would evaluate copies of the problem, uncounted
    and in no fixed order.
    """

    name = "islands"

    islands: Annotated[int, Field(ge=2, le=64, description="each has `population` individuals")] = 3

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        self._evolve(objective, rng, self.islands)


@dataclass(frozen=True)
class DE1220(_PopulationRunner):
    """Differential evolution that also adapts its kind of mutation, from pygmo."""

    name = "de1220"

    adaptation: Annotated[int, Field(ge=1, le=2, description="of the rates: 1 is jDE, 2 is iDE")] = 1

    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        return pygmo.de1220(
            _GENERATIONS_PER_CALL, variant_adptv=self.adaptation, memory=True, seed=seed, **_NO_TOLERANCES
        )


@dataclass(frozen=True)
class ParticleSwarm(_PopulationRunner):
    """A particle swarm with constriction (Clerc and Kennedy, 2002), from pygmo."""

    name = "pso"

    constriction: Annotated[float, Field(gt=0, le=1, description="factor on each velocity")] = 0.7298
    attraction: Annotated[float, Field(gt=0, le=4, description="to a particle's and its neighbours' best")] = 2.05
    neighbours: Annotated[Literal["all", "ring"], Field(description="whose best a particle sees")] = "all"

    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        coefficients = {"omega": self.constriction, "eta1": self.attraction, "eta2": self.attraction}
        topology = {"all": 1, "ring": 2}[self.neighbours]
        return _enable_batch_evaluation(
            pygmo.pso_gen(_GENERATIONS_PER_CALL, neighb_type=topology, memory=True, seed=seed, **coefficients)
        )


@dataclass(frozen=True)
class SimpleGA(_PopulationRunner):
    """pygmo's simple genetic algorithm, with simulated binary crossover and polynomial mutation."""

    name = "sga"

    crossover: Annotated[float, Field(ge=0, le=1, description="probability that a pair is crossed")] = 0.9
    crossover_eta: Annotated[float, Field(ge=1, le=100, description="index of the crossover")] = 1.0
    mutation: Annotated[float, Field(ge=0, description="mean number of genes mutated in a child")] = 0.5
    mutation_eta: Annotated[float, Field(ge=1, le=100, description="index of the mutation")] = 50.0

    def __post_init__(self) -> None:
        if self.population and self.population % 2:
            raise ValueError("its crossover needs an even population.")

    def _create_algorithm(self, pygmo: Any, dimension: int, seed: int) -> Any:
        rates = {"cr": self.crossover, "m": min(self.mutation / dimension, 1.0)}
        indices = {"eta_c": self.crossover_eta, "param_m": self.mutation_eta}
        return pygmo.sga(
            _GENERATIONS_PER_CALL, crossover="sbx", mutation="polynomial", seed=seed, **rates, **indices
        )


@dataclass(frozen=True)
class BeeColony(Runner):
    """The artificial bee colony (Karaboga, 2005), from pygmo."""

    name = "bee-colony"
    requires = ("pygmo",)

    population: Annotated[int, Field(ge=2, le=10_000, description="food sources")] = 10
    limit: Annotated[
        int | None, Field(ge=1, le=10**9, description="failures that end a source; none: sources x parameters")
    ] = None
    patience: Annotated[int, Field(ge=1, description="restart after this many generations with no gain")] = 100

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import pygmo

        best, last_improvement = math.inf, objective.evaluations

        # This also detects a stall, since pygmo resets the sources' failure counts between calls.
        def evaluate_point(point: Array) -> float:
            nonlocal best, last_improvement
            if (result := objective(point)) < best:
                best, last_improvement = result, objective.evaluations
            if objective.evaluations - last_improvement >= 2 * self.population * self.patience:
                raise _SearchStalled
            return result

        colony = pygmo.bee_colony(2**31, self.limit or self.population * objective.dimension, _draw_seed(rng))
        with suppress(_SearchStalled):
            pygmo.algorithm(colony).evolve(
                _create_random_population(_PygmoProblem(objective, evaluate_point), self.population, rng)
            )


@dataclass(frozen=True)
class Annealing(Runner):
    """Simulated annealing with adaptive steps (Corana and others, 1987), from pygmo.

    The initial temperature is the median minus the minimum of the objective over a random sample. By default the
    cooling schedule spans the remaining budget.
    """

    name = "annealing"
    plans_by_budget = True
    requires = ("pygmo",)

    decades: Annotated[float, Field(gt=0, le=100, description="powers of ten of cooling")] = 16.0
    temperatures: Annotated[
        int | None, Field(ge=1, le=10**6, description="cooling steps; none: as many as the budget allows")
    ] = None
    adjustments: Annotated[
        int | None, Field(ge=1, le=10**6, description="step-size updates per temperature; none: from the budget")
    ] = None
    sweeps: Annotated[int, Field(ge=1, le=10**6, description="parameter sweeps per step-size update")] = 10

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import pygmo

        sample = _create_random_population(_PygmoProblem(objective, objective.__call__), 20, rng)
        feasible = sample.get_f()[sample.get_f() < _MAX_VALUE]
        if feasible.size:
            initial_temperature = np.median(feasible) - feasible.min() or 1.0
            schedule = (
                initial_temperature,
                initial_temperature * 10**-self.decades,
                *self._plan_schedule(objective),
                self.sweeps,
            )
            pygmo.algorithm(pygmo.simulated_annealing(*schedule, seed=_draw_seed(rng))).evolve(sample)

    def _plan_schedule(self, objective: Objective) -> tuple[int, int]:
        """Return the temperature count and the adjustments per temperature that fit `objective.remaining`."""
        adjustment_count = objective.remaining // (self.sweeps * objective.dimension)
        if self.adjustments:
            adjustments = self.adjustments
        elif self.temperatures:
            adjustments = max(1, adjustment_count // self.temperatures)
        else:
            adjustments = max(1, round(adjustment_count / _TYPICAL_TEMPERATURE_COUNT))
        return self.temperatures or max(1, adjustment_count // adjustments), adjustments


@dataclass(frozen=True)
class Bobyqa(Runner):
    """BOBYQA, a trust region on quadratic models (Powell, 2009), from NLopt through pygmo."""

    name = "bobyqa"
    requires = ("pygmo",)

    xtol: Annotated[float, Field(gt=0, lt=1, description="restart when the trust region is this small")] = 1e-11

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import pygmo

        start = objective.feasible_point(rng)
        first = worst = objective(start)

        def evaluate_point(point: Array) -> float:
            # A huge value in place of +inf would corrupt the quadratic model.
            nonlocal worst
            result = objective(point)
            if result == math.inf:
                return worst
            worst = max(worst, result)
            return result

        solver = pygmo.nlopt("bobyqa")
        solver.xtol_rel, solver.xtol_abs = 0.0, self.xtol
        pygmo.algorithm(solver).evolve(
            _create_population(_PygmoProblem(objective, evaluate_point), start[None], np.array([first]), rng)
        )
