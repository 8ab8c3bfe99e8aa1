"""The variants of a model that `fit` ranks for a ternary, and their bounds."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.fitting import Candidate
from gaopt._core.parameter import Parameter
from gaopt._fluids.isolines import find_single_isobar
from gaopt._fluids.measurements import ENTHALPY, LLE, TernaryPoint
from gaopt._fluids.multicomponent.potential import Potential

#: The default bounds by the prefix of a term. They hold solubilities down to about 1e-5.
BOUNDS = {"g": (-10_000.0, 30_000.0), "a": (-20.0, 20.0), "b": (-6000.0, 6000.0)}
_PREFIXES_BY_ORDER = ({"g"}, {"a", "b"})
#: NRTL's alpha with and without tie-lines, unless it is fitted: Renon and Prausnitz, AIChE J. 14 (1968) 135.
TIE_LINE_ALPHA, _ONE_LIQUID_ALPHA = 0.2, 0.3
#: Over a smaller range in K, data without enthalpies do not determine the temperature dependence of tau. Along a
#: single isobar T follows x, which needs the second range.
_MIN_TEMPERATURE_RANGE, _MIN_ISOBAR_RANGE = 9.5, 40.0


def get_prefix(name: str) -> str:
    """Return the name of a term without its pair: "g" for "g12"."""
    return name.rstrip("123")


def _get_default_alpha(points: Sequence[TernaryPoint]) -> float:
    return TIE_LINE_ALPHA if any(point.quantity == LLE for point in points) else _ONE_LIQUID_ALPHA


def list_candidates(
    model: str, potential: Potential, points: Sequence[TernaryPoint], request: FitRequest
) -> list[Candidate]:
    """Return the variants of `model`. Order 0 has constant g, and order 1 has tau = a + b / T.

    Unless `request` sets the order, each is also tried with NRTL's alphas free.
    """
    names = [term.name for term in potential.terms]
    fixed, free = potential.expand_alpha(request.fix), set(potential.expand_alpha(dict.fromkeys(request.free, 0.0)))
    for name in {*fixed, *free} - set(names):
        raise create_unknown_name_error(f"{model} parameter", name, names)
    fixed = {name: value for name, value in fixed.items() if name not in free or name in request.fix}
    alphas = [term for term in potential.terms if get_prefix(term.name) == "alpha" and term.name not in fixed]
    extras = [free]
    if request.order is None and any(term.name not in free for term in alphas):
        extras.append(free | {term.name for term in alphas})
    candidates = []
    for order, extra in product(_list_orders(points, request), extras):
        added = [name for name in names if name in extra and get_prefix(name) not in _PREFIXES_BY_ORDER[order]]
        selected = [name for name in names if name in added or get_prefix(name) in _PREFIXES_BY_ORDER[order]]
        if {"alpha12", "alpha13", "alpha23"} <= set(added):
            added = [*(name for name in added if get_prefix(name) != "alpha"), "alpha"]
        label = f"order {order}" + (f", {', '.join(added)} free" if added else "")
        defaults = {term.name: _get_default_alpha(points) for term in alphas if term.name not in extra}
        if terms := tuple(name for name in selected if name not in fixed):
            candidates.append(Candidate(model, label, terms, fixed | defaults))
    if not candidates:
        raise GaoptError(
            f"every parameter is fixed ({', '.join(request.fix)}), so nothing is left to fit. Free one."
        )
    return candidates


def fix_alphas(candidate: Candidate, points: Sequence[TernaryPoint]) -> Candidate | None:
    """Return `candidate` with its free alphas at their default, or None unless it frees them and other terms."""
    fixed = {name: _get_default_alpha(points) for name in candidate.free if get_prefix(name) == "alpha"}
    free = tuple(name for name in candidate.free if name not in fixed)
    return replace(candidate, free=free, fixed={**candidate.fixed, **fixed}) if fixed and free else None


def _list_orders(points: Sequence[TernaryPoint], request: FitRequest) -> list[int]:
    if request.order is not None:
        return [request.order]
    requested = {get_prefix(name) for name in (*request.fix, *request.free)}
    for order, prefixes in enumerate(_PREFIXES_BY_ORDER):
        if prefixes & requested:
            return [order]
    return [0, 1] if is_temperature_dependence_identifiable(points) else [0]


def is_temperature_dependence_identifiable(points: Sequence[Any]) -> bool:
    min_range = _MIN_ISOBAR_RANGE if find_single_isobar(points) else _MIN_TEMPERATURE_RANGE
    temperatures = [point.temperature for point in points]
    return max(temperatures) - min(temperatures) >= min_range or any(point.quantity == ENTHALPY for point in points)


def list_free_parameters(potential: Potential, candidate: Candidate, request: FitRequest) -> list[Parameter]:
    """Return the free terms of `candidate`, with the user's bounds or else the default ones."""
    parameters = []
    for term in potential.terms:
        if term.name in candidate.free:
            lower, upper = BOUNDS.get(get_prefix(term.name), (term.lower, term.upper))
            parameters.append(replace(term, lower=lower, upper=upper))
    return request.apply_bounds(parameters)
