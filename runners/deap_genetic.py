"""Genetic algorithms on DEAP: a real-coded one, and the binary one of Li, Deng and Chen."""

import math
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import gaopt
from gaopt import Objective, Runner

Array = NDArray[np.float64]
_GLOBAL_RANDOM = threading.RLock()


@contextmanager
def _seed_global_random(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global `random`, which DEAP draws from, for one search at a time, and restore it afterwards."""
    with _GLOBAL_RANDOM:
        state = random.getstate()
        random.seed(int(rng.integers(2**63)))
        try:
            yield
        finally:
            random.setstate(state)


class _Fitness(NamedTuple):
    values: tuple[float]


class _Individual(NamedTuple):
    """An individual as DEAP's selections take it. They prefer a higher fitness."""

    position: int
    fitness: _Fitness


def _select_indices(select: Callable[..., list[_Individual]], fitnesses: Array, count: int) -> list[int]:
    """Return the indices of `count` individuals that DEAP's `select` chooses, in random order."""
    individuals = [_Individual(index, _Fitness((value,))) for index, value in enumerate(fitnesses.tolist())]
    indices = [individual.position for individual in select(individuals, count)]
    random.shuffle(indices)  # Stochastic universal sampling sorts its result, and neighbours are mated.
    return indices


def _compute_selection_weights(values: Array, scaling: str) -> Array:
    """Return roulette weights for `scaling`: "inverse" (1/f), "window" (the worst f minus f) or "rank".

    An infeasible individual has weight 0, unless all are infeasible.
    """
    feasible = np.isfinite(values)
    if not feasible.any():
        return np.ones(len(values))
    best, worst = values.min(), values[feasible].max()
    if scaling == "rank":
        weights = (len(values) - np.searchsorted(np.sort(values), values)).astype(float)
    elif scaling == "inverse" and best > 0:
        weights = best / values
    elif best < worst:  # Also where 1/f is undefined. Halved, so that no difference overflows.
        weights = (worst / 2 - values / 2) / (worst / 2 - best / 2)
    else:
        weights = np.ones(len(values))
    return np.where(feasible, weights, 0.0)


def _log_population(objective: Objective, genes: Array, values: Array) -> None:
    """Log the standard deviation of `genes` (its root mean square over the axes) and the mean finite value."""
    offsets = (genes - genes.sum(axis=0) / len(genes)).ravel()
    objective.log(diversity=math.sqrt(offsets.dot(offsets) / offsets.size))
    if (feasible := values[values < math.inf]).size:
        objective.log(mean_f=feasible.sum() / feasible.size)


@dataclass(frozen=True)
class RealCodedGA(Runner):
    """A real-coded genetic algorithm with a choice of operators, on DEAP.

    Simulated binary crossover and polynomial mutation (Deb) work gene by gene, so they converge slowly in
    the oblique valleys of correlated parameters. By default, most children therefore come from a parent-centric
    crossover of many parents, which takes its directions from the population itself.
    """

    name = "ga"
    requires = ("deap.tools",)

    population: Annotated[int | None, Field(ge=4, le=10_000, description="none: 20 + 6 per parameter")] = None
    tournament: Annotated[int, Field(ge=1, le=100, description="tournament size")] = 3
    multi_parent: Annotated[
        float, Field(ge=0, le=1, description="fraction of parent-centric children in the mixed crossover")
    ] = 0.8
    spread: Annotated[
        float, Field(gt=0, le=10, description="their standard deviation, relative to the population's")
    ] = 1.0
    crossover_eta: Annotated[float, Field(ge=0, le=100, description="index of simulated binary crossover")] = 2.0
    mutation: Annotated[float, Field(ge=0, description="mean number of genes mutated in a child")] = 0.5
    mutation_eta: Annotated[float, Field(ge=0, le=1000, description="index of polynomial mutation")] = 20.0
    xtol: Annotated[float, Field(ge=0, lt=1, description="restart when the population is this narrow")] = 1e-10
    patience: Annotated[int, Field(ge=1, description="restart after this many generations with no gain")] = 40
    selection: Annotated[
        Literal["tournament", "roulette", "rank", "stochastic-universal"],
        Field(description="how parents are chosen"),
    ] = "tournament"
    crossover: Annotated[
        Literal["mixed", "sbx", "blend", "uniform", "parent-centric"],
        Field(description="mixed: parent-centric without mutation, and sbx for the other children"),
    ] = "mixed"
    crossover_rate: Annotated[float, Field(ge=0, le=1, description="probability that parents are crossed")] = 1.0
    blend_alpha: Annotated[
        float, Field(ge=0, le=10, description="how far blend crossover extends the parents' interval")
    ] = 0.5
    mutation_kind: Annotated[
        Literal["polynomial", "gaussian", "uniform"], Field(description="how a gene is mutated")
    ] = "polynomial"
    mutation_sigma: Annotated[
        float, Field(gt=0, le=1, description="standard deviation of Gaussian mutation, in the unit cube")
    ] = 0.1
    elites: Annotated[
        int | None, Field(ge=0, description="best parents that compete with the children; none: all, 0: no elitism")
    ] = None

    def __post_init__(self) -> None:
        if self.multi_parent not in (RealCodedGA.multi_parent, self._parent_centric_fraction):
            raise ValueError(f"multi_parent applies only to crossover=mixed, got crossover={self.crossover}.")

    @property
    def _parent_centric_fraction(self) -> float:
        return {"mixed": self.multi_parent, "parent-centric": 1.0}.get(self.crossover, 0.0)

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        size = self.population or 20 + 6 * objective.dimension
        genes = _draw_initial_points(objective, size, rng)
        genes, values = _select_fittest(genes, objective.batch(genes), size)
        _log_population(objective, genes, values)
        best, stalled_count = values[0], 0
        with _seed_global_random(rng):
            while stalled_count < self.patience and np.ptp(genes, axis=0).max() > self.xtol:
                children = self._create_children(genes[self._select_parents(values, rng)], genes, rng)
                genes, values = _select_fittest(
                    np.vstack([children, genes[: self.elites]]),
                    np.concatenate([objective.batch(children), values[: self.elites]]),
                    size,
                )
                _log_population(objective, genes, values)
                stalled_count = 0 if values[0] < best else stalled_count + 1
                best = min(best, values[0])

    def _select_parents(self, values: Array, rng: np.random.Generator) -> list[int]:
        """Return the index of one parent for each child. `values` is sorted."""
        from deap import tools

        size = len(values)
        if self.selection == "tournament":  # The lowest index wins.
            return rng.integers(size, size=(size, self.tournament)).min(axis=1).tolist()
        weights = _compute_selection_weights(values, "rank" if self.selection == "rank" else "window")
        if self.selection == "stochastic-universal":
            return _select_indices(tools.selStochasticUniversalSampling, weights, size)
        return _select_indices(tools.selRoulette, weights, size)

    def _create_children(self, parents: Array, genes: Array, rng: np.random.Generator) -> Array:
        """Return one child for each of `parents`, which were selected from the population `genes`."""
        count = round(self._parent_centric_fraction * len(parents))
        parent_centric = self._cross_multi_parent(parents[:count], genes, rng)
        if self.crossover_rate < 1:
            parent_centric = np.where(rng.random((count, 1)) < self.crossover_rate, parent_centric, parents[:count])
        if self.crossover == "parent-centric":
            return np.array(self._mutate(parent_centric.tolist())).clip(0.0, 1.0)
        children = self._mutate(self._cross_pairs(parents[count:].tolist()))
        return np.vstack([parent_centric, *children]).clip(0.0, 1.0)

    def _cross_multi_parent(self, parents: Array, genes: Array, rng: np.random.Generator) -> Array:
        """Return each parent plus a random combination of the individuals' offsets from their centroid."""
        offsets = genes - genes.mean(axis=0)
        # R of a QR factorisation gives the same distribution from fewer random numbers.
        directions = np.linalg.qr(offsets, mode="r") * (self.spread / np.sqrt(len(genes)))
        children = parents + rng.standard_normal((len(parents), len(directions))) @ directions
        # A gene outside the box is put between its parent and the bound, which keeps the population's rank.
        inside = children.clip(0.0, 1.0)
        return np.where(children == inside, children, inside + rng.random(parents.shape) * (parents - inside))

    def _cross_pairs(self, individuals: list[list[float]]) -> list[list[float]]:
        """Cross neighbours in `individuals`, and return the children."""
        from deap import tools

        for first, second in zip(individuals[::2], individuals[1::2], strict=False):
            if self.crossover_rate < 1 and random.random() >= self.crossover_rate:
                continue
            if self.crossover == "blend":
                tools.cxBlend(first, second, self.blend_alpha)
                first[:], second[:] = np.clip(
                    [first, second], 0.0, 1.0
                ).tolist()  # Mutation needs genes in the box.
            elif self.crossover == "uniform":
                tools.cxUniform(first, second, 0.5)
            else:
                tools.cxSimulatedBinaryBounded(first, second, self.crossover_eta, 0.0, 1.0)
        return individuals

    def _mutate(self, individuals: list[list[float]]) -> list[list[float]]:
        """Mutate `individuals`, and return them. A Gaussian mutation can leave the box."""
        from deap import tools

        for genes in individuals:
            probability = self.mutation / len(genes)
            if self.mutation_kind == "polynomial":
                tools.mutPolynomialBounded(genes, self.mutation_eta, 0.0, 1.0, probability)
            elif self.mutation_kind == "gaussian":
                tools.mutGaussian(genes, 0.0, self.mutation_sigma, probability)
            else:
                genes[:] = [random.random() if random.random() < probability else gene for gene in genes]
        return individuals


def _draw_initial_points(objective: Objective, size: int, rng: np.random.Generator) -> Array:
    return np.vstack([objective.start_point(rng), rng.random((size - 1, objective.dimension))])


def _select_fittest(genes: Array, values: Array, size: int) -> tuple[Array, Array]:
    """Return the best `size` individuals in order. A tie goes to the earlier."""
    order = np.argsort(values, kind="stable")[:size]
    return genes[order], values[order]


@dataclass(frozen=True)
class MemeticGA(Runner):
    """A memetic genetic algorithm with niches, on DEAP: each child makes a short descent, as in `auto`.

    The population holds the end points of descents, one for each niche (clearing: Pétrowski, 1996). A child
    is a cross of two members, or a mutation that is shaped by its parent's Hessian. With `immigrants=1` there is no
    reproduction, which shows what the population adds to the same descents.
    """

    name = "ga-memetic"
    requires = ("deap.tools",)
    sees_residuals = True
    tuned_on = ("train",)

    population: Annotated[int, Field(ge=2, le=1000, description="niches kept")] = 8
    founders: Annotated[int, Field(ge=1, le=1000, description="descents from random points, before any child")] = 2
    immigrants: Annotated[float, Field(ge=0, le=1, description="fraction of later descents from random points")] = (
        0.3
    )
    brood: Annotated[
        float, Field(ge=0, le=100, description="further points per parameter; the best starts a descent")
    ] = 0.0
    tournament: Annotated[int, Field(ge=1, le=100, description="tournament size")] = 2
    crossover_eta: Annotated[float, Field(ge=0, le=100, description="index of simulated binary crossover")] = 2.0
    mutation: Annotated[float, Field(ge=0, le=1, description="probability that a gene is mutated")] = 0.6
    mutation_eta: Annotated[float, Field(ge=0, le=1000, description="index of polynomial mutation")] = 1.0
    niche: Annotated[float, Field(ge=0, le=1, description="radius of a niche, as a root mean square")] = 0.1
    patience: Annotated[int, Field(ge=1, description="restart after this many descents with no gain")] = 60
    hops: Annotated[float, Field(ge=0, le=1, description="fraction of children that are a hop from one parent")] = (
        0.7
    )

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        local_search = gaopt.LocalSearch(objective, rng)
        size = 1 + round(self.brood * objective.dimension)
        members: list[gaopt.Descent] = []  # The best first.
        descent_count = stalled_count = 0
        with _seed_global_random(rng):
            while stalled_count < self.patience:
                if descent_count < self.founders or rng.random() < self.immigrants:
                    starts = _draw_initial_points(objective, size, rng)
                elif rng.random() < self.hops:
                    starts = self._select_parent(members).draw_hop(rng)
                else:
                    starts = self._create_children(members, size)
                child = local_search.start_descent(starts)
                stalled_count += 1
                if child.value == math.inf:
                    continue
                descent_count += 1
                best = members[0].value if members else math.inf
                child.advance(members[0] if members else None)  # Stops once it cannot beat the best.
                members = self._clear_niches([*members, child])
                if members[0] is not child:
                    members[0].advance(None)
                if not members[0].value >= best - 1e-6 * abs(best):
                    stalled_count = 0
                points, values = zip(*((member.point, member.value) for member in members), strict=True)
                _log_population(objective, np.array(points), np.array(values))

    def _select_parent(self, members: list["gaopt.Descent"]) -> "gaopt.Descent":
        """Return the winner of a tournament. `members` is sorted."""
        return members[min(random.choices(range(len(members)), k=self.tournament))]

    def _create_children(self, members: list["gaopt.Descent"], size: int) -> Array:
        """Return `size` children of one pair. Each has one random gene, so that it can leave their niches."""
        from deap import tools

        parents = [self._select_parent(members).point.tolist() for _ in range(2)]
        children = []
        for _ in range(size):
            pair = tools.cxSimulatedBinaryBounded(*map(list, parents), self.crossover_eta, 0.0, 1.0)
            (child,) = tools.mutPolynomialBounded(random.choice(pair), self.mutation_eta, 0.0, 1.0, self.mutation)
            child[random.randrange(len(child))] = random.random()
            children.append(child)
        return np.array(children)

    def _clear_niches(self, members: list["gaopt.Descent"]) -> list["gaopt.Descent"]:
        """Return the best of each niche. Equal values share a niche, or a flat valley would fill the population."""
        survivors: list[gaopt.Descent] = []
        for member in sorted(members, key=lambda member: member.value):
            if all(
                np.mean((member.point - other.point) ** 2) > self.niche**2
                and not math.isclose(member.value, other.value, rel_tol=1e-6)
                for other in survivors
            ):
                survivors.append(member)
        return survivors[: self.population]


@dataclass(frozen=True)
class PaperGA(Runner):
    """The binary genetic algorithm of Li, Deng and Chen, on DEAP. It never restarts.

    The paper prints the population, the two rates and the generations. It does not specify the other
    options, which default to the textbook choice. Every individual of every generation is evaluated.
    """

    name = "ga-paper"
    requires = ("deap.tools",)
    restarts = False

    population: Annotated[int, Field(ge=2, le=10_000, description="as printed")] = 10
    crossover: Annotated[float, Field(ge=0, le=1, description="probability that a pair is crossed; as printed")] = (
        0.6
    )
    mutation: Annotated[float, Field(ge=0, le=1, description="mutation rate; as printed")] = 0.01
    generations: Annotated[int, Field(ge=0, description="after the first population; as printed")] = 400
    bits: Annotated[int, Field(ge=2, le=52, description="bits per parameter; not printed")] = 20
    coding: Annotated[Literal["binary", "gray"], Field(description="how bits are read; not printed")] = "binary"
    selection: Annotated[
        Literal["inverse", "window", "rank", "tournament"],
        Field(description="roulette on 1/f, on the worst f minus f or on rank, or tournaments; not printed"),
    ] = "inverse"
    crossover_kind: Annotated[Literal["one-point", "two-point", "uniform"], Field(description="not printed")] = (
        "one-point"
    )
    mutation_per: Annotated[
        Literal["bit", "string"], Field(description="what the mutation rate applies to; not printed")
    ] = "bit"
    elites: Annotated[int, Field(ge=0, description="best strings that pass on unchanged; not printed")] = 0
    tournament: Annotated[int, Field(ge=1, le=100, description="tournament size, if selection is tournament")] = 2

    def __post_init__(self) -> None:
        if self.elites >= self.population:
            raise ValueError(f"elites must be fewer than the population of {self.population}.")

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        strings = rng.integers(2, size=(self.population, objective.dimension * self.bits)).tolist()
        values = self._evaluate_generation(objective, strings)
        with _seed_global_random(rng):
            for _ in range(self.generations):
                elites = [strings[index] for index in np.argsort(values, kind="stable")[: self.elites]]
                parents = [list(strings[index]) for index in self._select_parents(values)]
                strings = elites + self._cross_and_mutate(parents)
                values = self._evaluate_generation(objective, strings)

    def _evaluate_generation(self, objective: Objective, strings: list[list[int]]) -> Array:
        genes = self._decode(strings)
        values = objective.batch(genes)
        _log_population(objective, genes, values)
        return values

    def _decode(self, strings: list[list[int]]) -> Array:
        digits = np.frombuffer(b"".join(map(bytes, strings)), np.uint8).reshape(len(strings), -1, self.bits)
        if self.coding == "gray":
            digits = np.bitwise_xor.accumulate(digits, axis=2)
        return digits @ 2.0 ** np.arange(self.bits - 1, -1, -1) / (2.0**self.bits - 1)

    def _select_parents(self, values: Array) -> list[int]:
        """Return the index of one parent for each child."""
        from deap import tools

        count = self.population - self.elites
        if self.selection == "tournament":
            return _select_indices(partial(tools.selTournament, tournsize=self.tournament), -values, count)
        weights = _compute_selection_weights(values, self.selection)
        return random.choices(range(len(values)), weights.tolist(), k=count)

    def _cross_and_mutate(self, strings: list[list[int]]) -> list[list[int]]:
        from deap import tools

        cross = {
            "one-point": tools.cxOnePoint,
            "two-point": tools.cxTwoPoint,
            "uniform": lambda first, second: tools.cxUniform(first, second, 0.5),
        }[self.crossover_kind]
        for first, second in zip(strings[::2], strings[1::2], strict=False):
            if random.random() < self.crossover:
                cross(first, second)
        for string in strings:
            if self.mutation_per == "bit":
                tools.mutFlipBit(string, self.mutation)
            elif random.random() < self.mutation:
                string[random.randrange(len(string))] ^= 1
        return strings
