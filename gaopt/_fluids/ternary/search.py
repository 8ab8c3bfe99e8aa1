"""The global search for the best parameters of a ternary whose liquids are stable."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaopt._core.fitting import Candidate
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.descents import Minima
from gaopt._fluids.measurements import LLE
from gaopt._fluids.ternary.candidates import fix_alphas, get_prefix
from gaopt._fluids.ternary.checks import find_conflicts
from gaopt._fluids.ternary.descents import TernaryDescents
from gaopt._fluids.ternary.problem import ProbeSpec, TernaryProblem

#: The number of random descents is the first divided by the cost of one, within the limits. The unit of cost is a
#: tie-line with six parameters.
_TOTAL_COST, _MIN_DESCENT_COUNT, _MAX_DESCENT_COUNT = 1600, 32, 160
_ONE_LIQUID_COST = 0.3
_SAMPLES_PER_DESCENT = 12
#: The range of tau in nearly all good fits. UNIQUAC's tau is multiplied by the areas q.
_TYPICAL_TAU, _TYPICAL_TAU_BY_MODEL = (-3.0, 9.0), {"uniquac": (-1.2, 3.5), "wilson": (-2.0, 5.0)}
_TYPICAL_A = 5.0
#: The weight of the penalties in the first descents, which may pass through unstable parameters.
_SOFT_WEIGHT = 0.03
#: The number of minima that are refined, and the difference in tau that makes them distinct.
_MINIMUM_COUNT, _MIN_DISTANCE = 12, 0.3
_MAX_PROBE_ROUNDS, _MAX_CHECKED_COUNT = 8, 4
#: Stability is not worth a larger multiple of the lowest f, which suggests that the data do have further liquids.
_MAX_STABLE_RATIO = 10.0


class SearchResult(NamedTuple):
    """The `values` and `f` of the best minimum, the `probes` that exclude unstable ones, and all minima."""

    values: dict[str, float]
    f: float
    probes: tuple[ProbeSpec, ...]
    minima: list[dict[str, float]]


class StableSearch:
    """Searches the problems that `create_problem` returns for a candidate and probes. It stores each result."""

    def __init__(self, create_problem: Callable[[Candidate, Sequence[ProbeSpec]], TernaryProblem]) -> None:
        self._create_problem = create_problem
        self._results: dict[Hashable, SearchResult] = {}

    def search(self, candidate: Candidate) -> SearchResult:
        key = candidate.model, frozenset(candidate.free), frozenset(candidate.fixed.items())
        if key not in self._results:
            descents = TernaryDescents(self._create_problem(candidate, ()))
            starts = [draw_starts(descents, _count_descents(descents.problem), np.random.default_rng(0))]
            starts += self._list_nested_starts(candidate, descents)
            self._results[key] = self.select_stable(candidate, descents, find_minima(descents, np.vstack(starts)))
        return self._results[key]

    def _list_nested_starts(self, candidate: Candidate, descents: TernaryDescents) -> list[Array]:
        """Return the minima of the same model with fixed alphas, and of that with constant g."""
        simpler_candidates = []
        if fixed := fix_alphas(candidate, descents.problem.measurements):
            simpler_candidates.append(fixed)
        pairs = [name[1:] for name in candidate.free if name[0] == "b" and f"a{name[1:]}" in candidate.free]
        if pairs and not any(get_prefix(name) == "g" for name in (*candidate.free, *candidate.fixed)):
            free = tuple(name for name in candidate.free if name[1:] not in pairs)
            simpler_candidates.append(replace(candidate, free=(*free, *(f"g{pair}" for pair in pairs))))
        starts = []
        for simpler in simpler_candidates:
            for minimum in self.search(simpler).minima:
                values = {f"b{name[1:]}": value / R for name, value in minimum.items() if name[0] == "g"}
                values |= {**simpler.fixed, **minimum}
                starts.append(np.array([values.get(name, 0.0) for name in descents.names]))
        return starts

    def select_stable(self, candidate: Candidate, descents: TernaryDescents, minima: Minima) -> SearchResult:
        """Return the lowest of `minima` without false liquids.

        The objective tests stability only at some feeds. Where a lower minimum has a false liquid elsewhere, that
        composition becomes a probe, and the descent continues: a cutting-plane method.
        """
        names, first_minima = descents.names, minima
        probes: tuple[ProbeSpec, ...] = ()
        for round_index in range(_MAX_PROBE_ROUNDS):
            stable_index, new_probes = _find_stable_minimum(descents.problem, minima)
            if stable_index == 0 or not new_probes or round_index == _MAX_PROBE_ROUNDS - 1:
                break
            probes = tuple(dict.fromkeys((*probes, *new_probes)))
            descents = TernaryDescents(self._create_problem(candidate, probes))
            count = len(minima.x) if stable_index is None else stable_index
            moved = refine_minima(descents, minima.x[: min(count, _MAX_CHECKED_COUNT)])
            minima = _select_minima(descents, np.vstack([moved.x, minima.x[count:]]))
        if stable_index is None or minima.f[stable_index] > _MAX_STABLE_RATIO * first_minima.f[0]:
            stable_index, minima, probes = 0, first_minima, ()
        points = [dict(zip(names, x, strict=True)) for x in minima.x.tolist()]
        if not points:
            return SearchResult({}, np.inf, (), [])
        return SearchResult(points[stable_index], float(minima.f[stable_index]), probes, points)


def _find_stable_minimum(problem: TernaryProblem, minima: Minima) -> tuple[int | None, list[ProbeSpec]]:
    """Return the index of the first minimum without conflicts, and probes for the first few that precede it."""
    probes: list[ProbeSpec] = []
    for index, x in enumerate(minima.x):
        conflicts = [conflict for conflict in find_conflicts(problem, x) if conflict.affects_ranking]
        if not conflicts:
            return index, probes
        if index < _MAX_CHECKED_COUNT:
            probes += [probe for conflict in conflicts for probe in conflict.constraints]
    return None, probes


def _count_descents(problem: TernaryProblem) -> int:
    row_cost = sum(1 if point.quantity == LLE else _ONE_LIQUID_COST for point in problem.measurements)
    return int(
        np.clip(_TOTAL_COST / (row_cost * (problem.dimension + 6) / 12), _MIN_DESCENT_COUNT, _MAX_DESCENT_COUNT)
    )


def draw_starts(descents: TernaryDescents, count: int, rng: np.random.Generator) -> Array:
    """Return the best `count` of many random points. Most have a typical tau, and the others fill the bounds."""
    names, sample_count = descents.names, _SAMPLES_PER_DESCENT * count
    points = rng.uniform(descents.lower, descents.upper, (sample_count, len(names)))
    typical = points[sample_count // 4 :]
    tau_range = _TYPICAL_TAU_BY_MODEL.get(descents.problem.spec.liquid.model, _TYPICAL_TAU)
    for index, name in enumerate(names):
        if get_prefix(name) != "alpha":
            typical[:, index] = rng.uniform(*tau_range, len(typical)) * descents.scales[index]
    for index, name in enumerate(names):
        if name[0] == "a" and f"b{name[1:]}" in names:
            typical[:, index] = rng.uniform(-_TYPICAL_A, _TYPICAL_A, len(typical))
            typical[:, names.index(f"b{name[1:]}")] -= typical[:, index] * descents.temperature
    points = np.clip(points, descents.lower, descents.upper)
    return points[np.argsort(descents.evaluate(points, _compute_weights(descents, _SOFT_WEIGHT)))[:count]]


def find_minima(descents: TernaryDescents, starts: Array, count: int = _MINIMUM_COUNT) -> Minima:
    """Return up to `count` distinct minima of the objective, from descents that begin at `starts`."""
    weights = _compute_weights(descents, _SOFT_WEIGHT)
    coarse = descents.descend(starts, weights, 30, 2e-3)
    return refine_minima(descents, descents.select_distinct(coarse, count, _MIN_DISTANCE).x)


def refine_minima(descents: TernaryDescents, starts: Array) -> Minima:
    """Return the distinct minima near `starts`, with penalties that grow to their full weight."""
    for weight in (0.2, 1.0, 3.0):
        starts = descents.descend(starts, _compute_weights(descents, weight), 35, 1e-5).x
    weights = np.ones(descents.problem.rows.residual_count)
    x = descents.descend(starts, weights, 30, 1e-6).x
    # The best must converge fully, or the final refinement could follow a flat valley to false liquids.
    return _select_minima(descents, np.vstack([descents.descend(x[:2], weights, 200, 1e-8).x, x[2:]]))


def _select_minima(descents: TernaryDescents, x: Array) -> Minima:
    """Return the distinct rows of `x` by increasing objective."""
    f = descents.problem.evaluate(x)
    order = np.argsort(f, kind="stable")
    return descents.select_distinct(Minima(x[order], f[order]), len(x), _MIN_DISTANCE / 10)


def _compute_weights(descents: TernaryDescents, penalty_weight: float) -> Array:
    """Return the weights of the residuals for a continuous objective, whose penalties have `penalty_weight`."""
    rows = descents.problem.rows
    weights = np.ones(rows.residual_count)
    weights[rows.point_count :], weights[rows.jump_indices] = (
        penalty_weight / descents.problem.spec.penalty_weight,
        0.0,
    )
    return weights
