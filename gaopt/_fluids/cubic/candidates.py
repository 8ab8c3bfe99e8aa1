"""The mixing rules and orders that `fit` ranks, with their bounds and initial guesses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.fitting import Candidate
from gaopt._core.parameter import Parameter
from gaopt._core.units import R
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.model import MIXING_RULES, MODEL, MixingRule, VanDerWaals, WongSandler
from gaopt._fluids.cubic.objective import MixturePoint, get_compositions
from gaopt._fluids.cubic.problem import CubicProblem

#: The terms of each order, as the names of parameters without their digits.
_KINDS_BY_ORDER = {VanDerWaals.name: ({"k"}, {"k", "k_T"}), WongSandler.name: ({"k", "g"}, {"k", "a", "b"})}
#: Over a smaller range in K, the data do not determine a dependence on temperature.
MIN_TEMPERATURE_RANGE = 10.0
#: Hydrogen, helium and neon have lower critical temperatures, in K. Their k12 needs bounds this much wider.
_MAX_QUANTUM_TEMPERATURE, _QUANTUM_BOUND_SCALE = 50.0, 4.0
#: The range of tau at the data's temperature from which guesses are drawn.
_MIN_TYPICAL_TAU, _MAX_TYPICAL_TAU = -2.0, 6.0
_SAMPLES_PER_PARAMETER, _MAX_SAMPLED_ROWS, _CELLS_PER_AXIS = 150, 150_000, 3


@dataclass(frozen=True)
class CubicCandidate(Candidate):
    mixing_rule: str = VanDerWaals.name


def _get_kind(name: str) -> str:
    return name.translate(str.maketrans("", "", "123"))


def list_measured_pairs(rule: MixingRule, points: Sequence[MixturePoint]) -> list[str]:
    """Return the suffix of each pair of components that are together in one of `points`."""
    feeds = [get_compositions(point)[0] for point in points]
    return [suffix for suffix, (i, j) in rule.pairs.items() if any(feed[i] and feed[j] for feed in feeds)]


def measure_temperature_range(points: Sequence[MixturePoint]) -> float:
    return float(np.ptp([point.temperature for point in points]))


def list_candidates(request: FitRequest, component_count: int, points: Sequence[MixturePoint]) -> list[Candidate]:
    """Return the variants of each mixing rule that has all the parameters which `request` names."""
    names = [VanDerWaals.name]
    if "mixing_rule" in request.options:
        names = [request.options["mixing_rule"]]
    elif request.model is None and component_count == 2:
        names = list(MIXING_RULES)
    candidates: list[Candidate] = []
    for name in names:
        rule = MIXING_RULES[name](component_count)
        try:
            rule.complete_values(dict.fromkeys((*request.fix, *request.free), 0.0))
        except GaoptError:
            if name == names[-1]:
                raise
            continue
        candidates += _list_variants(rule, request, points)
    if not candidates:
        raise GaoptError(
            f"every parameter is fixed ({', '.join(request.fix)}), so nothing is left to fit. Free one."
        )
    return candidates


def _list_variants(rule: MixingRule, request: FitRequest, points: Sequence[MixturePoint]) -> Iterator[Candidate]:
    kinds_by_order, pairs = _KINDS_BY_ORDER[rule.name], list_measured_pairs(rule, points)
    named_kinds = set(map(_get_kind, (*request.fix, *request.free)))
    orders = [0, 1] if measure_temperature_range(points) >= MIN_TEMPERATURE_RANGE else [0]
    for order in (0, 1):
        if named_kinds & (kinds_by_order[order] - kinds_by_order[1 - order]):
            orders = [order]
    extras: list[tuple[str, ...]] = [()]
    if request.order is not None:
        orders = [request.order]
    elif "alpha" in rule.defaults and "alpha" not in named_kinds:
        extras.append(("alpha",))
    for order, extra in product(orders, extras):
        added, free = (*extra, *request.free), []
        for name in rule.defaults:
            is_measured = any(set(suffix) <= set(name) for suffix in pairs)
            is_added = name in added or (name.startswith("alpha") and "alpha" in added)
            is_fixed = name in request.fix or (name.startswith("alpha") and "alpha" in request.fix)
            if (is_added or (is_measured and _get_kind(name) in kinds_by_order[order])) and not is_fixed:
                free.append(name)
        labels = [
            f"order {order}",
            *(f"{name} free" for name in added if _get_kind(name) not in kinds_by_order[order]),
        ]
        if rule.name != VanDerWaals.name:
            labels.insert(0, rule.name)
        if free:
            yield CubicCandidate(MODEL, ", ".join(labels), tuple(free), request.fix, mixing_rule=rule.name)


def list_free_parameters(
    rule: MixingRule, candidate: Candidate, components: Sequence[Component], max_temperature: float
) -> list[Parameter]:
    """Return the free terms of `candidate`. The bounds of k12 hold its value at 0 K for any k12_T."""
    terms = {term.name: term for term in rule.terms if term.name in candidate.free}
    for suffix, pair in rule.pairs.items():
        if constant := terms.get(f"k{suffix}"):
            limit = constant.upper
            if any((components[index].critical_temperature or 0.0) < _MAX_QUANTUM_TEMPERATURE for index in pair):
                limit *= _QUANTUM_BOUND_SCALE
            slope = terms.get(f"k{suffix}_T")
            limit += np.ceil(
                abs(slope.upper if slope else candidate.fixed.get(f"k{suffix}_T", 0)) * max_temperature
            )
            terms[constant.name] = replace(constant, lower=-float(limit), upper=float(limit))
    return list(terms.values())


def sample_initial_guesses(problem: CubicProblem, temperature: float) -> list[dict[str, float]]:
    """Return the best random point in each cell of a grid over the first two tau, or else over the first k.

    The points have typical values of k and tau at `temperature` (K), which most of the box does not.
    """
    names, rng = [parameter.name for parameter in problem.parameters], np.random.default_rng(0)
    sample_count = min(_SAMPLES_PER_PARAMETER * len(names), max(_MAX_SAMPLED_ROWS // problem.points, 50))
    unit_points = rng.random((sample_count, len(names)))
    values: dict[str, np.ndarray] = dict(zip(names, problem.from_unit(unit_points).T, strict=True))
    for name in names:
        if _get_kind(name) in ("k_T", "b"):
            values[name] = values[name] * rng.random(sample_count) ** 3
    for name, fractions in zip(names, unit_points.T, strict=True):
        values[name] = _draw_typical_values(name, fractions, problem.spec.fixed | values, temperature)
    points = np.clip(np.transpose(list(values.values())), *np.transpose(problem.bounds))
    objectives = problem.evaluate(points)
    axes = [index for index, name in enumerate(names) if _get_kind(name) in ("g", "a")][:2] or [0]
    cells = (unit_points[:, axes] * _CELLS_PER_AXIS).astype(int) @ _CELLS_PER_AXIS ** np.arange(len(axes))
    order = np.argsort(objectives)
    best_indices = order[np.sort(np.unique(cells[order], return_index=True)[1])]
    return [dict(zip(names, points[index].tolist(), strict=True)) for index in best_indices]


def _draw_typical_values(
    name: str, fractions: np.ndarray, values: Mapping[str, float | np.ndarray], temperature: float
) -> np.ndarray:
    """Return the values of the term `name` for the uniform `fractions`, given the `values` of the other terms."""
    tau = _MIN_TYPICAL_TAU + (_MAX_TYPICAL_TAU - _MIN_TYPICAL_TAU) * fractions
    match _get_kind(name):
        case "k":
            return 2 * fractions - 1 - values.get(f"{name}_T", 0.0) * temperature
        case "g":
            return tau * R * temperature
        case "a":
            return tau - values.get(name.replace("a", "b"), 0.0) / temperature
    return np.asarray(values[name])
