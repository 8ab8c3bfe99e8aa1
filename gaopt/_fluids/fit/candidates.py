"""The variants of a model that `fit` ranks, with their bounds and initial guesses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from statistics import mean

import numpy as np

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FileBasedProblem
from gaopt._core.fitting import Candidate
from gaopt._core.parameter import Parameter
from gaopt._core.problem import Problem
from gaopt._core.types import Array
from gaopt._fluids.descents import Descents
from gaopt._fluids.isolines import find_single_isobar
from gaopt._fluids.measurements import ENTHALPY, GAMMA_INFINITE, SOLID_SOLUBILITY, FluidPoint
from gaopt._fluids.model import TAU_TERMS, ActivityModel

_TERMS_BY_ORDER = ({"g12", "g21"}, {"a12", "a21", "b12", "b21"})
#: Over a smaller range in K, data without enthalpies do not determine the temperature dependence of tau.
_MIN_TEMPERATURE_RANGE = 3.0
#: The same for a single isobar, along which T follows x, so that a and b mainly compensate for the model's form.
_MIN_ISOBAR_RANGE = 40.0
#: The default bounds hold two liquids with |ln(x1 / x2)| up to this value, which is a solubility of 2%.
_DEFAULT_LOG_RATIO = 4.0
#: Enthalpies of solution reach 40 kJ/mol, so with two liquids b needs at least twice its default range.
_MIN_SPLIT_SCALE = 2
#: The range of tau at the data's temperature in nearly all fits within the default bounds.
_MIN_TYPICAL_TAU, _MAX_TYPICAL_TAU = -3.0, 7.0
_CELLS_PER_AXIS = 4
_MAX_DESCENT_STEPS, _DESCENT_TOLERANCE = 40, 1e-3
#: This many minima are refined, if they differ by this much in tau.
_MAX_GUESS_COUNT, _MIN_TAU_DISTANCE = 3, 0.3
#: If the bounds of a exclude more of the typical values than this leaves, a is drawn uniformly.
_MIN_INSIDE_FRACTION = 0.1


def list_candidates(model: ActivityModel, points: Sequence[FluidPoint], request: FitRequest) -> list[Candidate]:
    """Return the variants of `model`. Order 0 has constant g, and order 1 has tau = a + b / T.

    Unless `request` sets the order, each is also tried with the model's other terms free.
    """
    names, requested = [term.name for term in model.terms], {*request.fix, *request.free}
    for name in requested - set(names):
        raise create_unknown_name_error(f"{model.name} parameter", name, names)
    if not model.can_split and any(point.is_liquid_split for point in points):
        raise GaoptError(f"the {model.name} model cannot describe two liquids. Use nrtl or uniquac.")
    tau_names = {term.name for term in TAU_TERMS}
    other_names = set(names) - tau_names - requested
    variants = [("", other_names | {*request.free})]
    if tau_names <= set(names):
        variants = []
        extras = [set(), other_names] if other_names and request.order is None else [set()]
        for order, extra in product(_list_orders(points, request), extras):
            added = {*extra, *request.free} - _TERMS_BY_ORDER[order]
            labels = [f"order {order}", *(f"{name} free" for name in names if name in added)]
            variants.append((", ".join(labels), _TERMS_BY_ORDER[order] | added))
    candidates = []
    for label, terms in variants:
        if free := tuple(name for name in names if name in terms and name not in request.fix):
            candidates.append(Candidate(model.name, label, free, request.fix))
    if not candidates:
        raise GaoptError(
            f"every parameter is fixed ({', '.join(request.fix)}), so nothing is left to fit. Free one."
        )
    return candidates


def _list_orders(points: Sequence[FluidPoint], request: FitRequest) -> list[int]:
    if request.order is not None:
        return [request.order]
    for order, terms in enumerate(_TERMS_BY_ORDER):
        if terms & {*request.fix, *request.free}:
            return [order]
    return [0, 1] if is_temperature_dependence_identifiable(points) else [0]


def is_temperature_dependence_identifiable(points: Sequence[FluidPoint]) -> bool:
    min_range = _MIN_ISOBAR_RANGE if find_single_isobar(points) else _MIN_TEMPERATURE_RANGE
    temperatures = [point.temperature for point in points]
    return max(temperatures) - min(temperatures) >= min_range or any(point.quantity == ENTHALPY for point in points)


def compute_bound_scale(points: Sequence[FluidPoint], solves_splits: bool) -> int:
    """Return the factor by which the bounds of tau grow. At a low solubility x, ln gamma is about -ln x.

    An objective that does not solve the splits has spurious minima at large tau, so it gets no extra range.
    """
    log_ratios = []
    for point in points:
        if point.is_liquid_split:
            log_ratios += [math.log(x / (1 - x)) for x in (point.x1, point.y1 or point.x1)]
        elif point.quantity == GAMMA_INFINITE:
            log_ratios.append(math.log(point.value or 1.0))
        elif point.quantity == SOLID_SOLUBILITY:
            log_ratios.append(math.log(abs((point.component_index or 0) - point.x1)))
    scale = math.ceil(max(map(abs, log_ratios), default=0.0) / _DEFAULT_LOG_RATIO)
    return max(scale, _MIN_SPLIT_SCALE if solves_splits else 1)


def scale_bounds(term: Parameter, scale: int) -> Parameter:
    """Return `term` with its bounds multiplied by `scale` if it is a term of tau, and otherwise unchanged."""
    return replace(term, lower=scale * term.lower, upper=scale * term.upper) if term in TAU_TERMS else term


def find_initial_guesses(
    problem: FileBasedProblem, temperatures: Sequence[float], sample_count: int, bound_scale: int
) -> list[dict[str, float]]:
    """Return the lowest distinct minima of descents from well-spread points, for rows at `temperatures` (K)."""
    names = [parameter.name for parameter in problem.parameters]
    points = _sample_starts(problem, mean(temperatures), sample_count, bound_scale)
    # The descents measure their steps in tau, which the terms of a custom model need not be.
    if len(points) and set(names) <= {"alpha", *(term.name for term in TAU_TERMS)}:
        descents = Descents(problem, temperatures)
        minima = descents.descend(points, np.ones(1), _MAX_DESCENT_STEPS, _DESCENT_TOLERANCE)
        points = descents.select_distinct(minima, _MAX_GUESS_COUNT, _MIN_TAU_DISTANCE).x
    return [dict(zip(names, point, strict=True)) for point in points.tolist()]


def _sample_starts(problem: Problem, temperature: float, sample_count: int, bound_scale: int) -> Array:
    """Return the best of `sample_count` random points in each cell of a grid over the energies, and over tau.

    Most of the box of a and b gives an extreme tau, so a is drawn to give a typical tau at `temperature` (K).
    """
    names = [parameter.name for parameter in problem.parameters]
    unit_points = np.random.default_rng(0).random((sample_count, problem.dimension))
    points = problem.from_unit(unit_points)
    tau_range = _MAX_TYPICAL_TAU * bound_scale - _MIN_TYPICAL_TAU
    for suffix in ("12", "21"):
        if {f"a{suffix}", f"b{suffix}"} <= set(names):
            a, b = names.index(f"a{suffix}"), names.index(f"b{suffix}")
            typical = _MIN_TYPICAL_TAU + tau_range * unit_points[:, a] - points[:, b] / temperature
            bounds = problem.parameters[a]
            if np.mean((bounds.lower <= typical) & (typical <= bounds.upper)) > _MIN_INSIDE_FRACTION:
                points[:, a] = typical
    values, best_indices = problem.evaluate(points), set()
    energy_axes = [index for index, name in enumerate(names) if name.startswith(("b", "g"))][:2] or [0]
    tau_axes = [index for index, name in enumerate(names) if name in ("a12", "a21")]
    for axes in filter(None, (energy_axes, tau_axes)):
        cells = (unit_points[:, axes] * _CELLS_PER_AXIS).astype(int) @ _CELLS_PER_AXIS ** np.arange(len(axes))
        for cell in np.unique(cells):
            indices = np.flatnonzero(cells == cell)
            best_indices.add(indices[values[indices].argmin()])
    ordered = sorted(best_indices, key=lambda i: (values[i], i))
    return points[[i for i in ordered if np.isfinite(values[i])]]
