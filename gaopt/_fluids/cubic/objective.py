"""The objectives of an equation of state: the weights of the measured rows, and the kernel of their residuals."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.types import Array
from gaopt._fluids.components import Component, is_supercritical
from gaopt._fluids.cubic.linearization import BUBBLE, DEW
from gaopt._fluids.cubic.model import MAX_COMPONENT_COUNT, MixingRule
from gaopt._fluids.cubic.saturation import (
    Row,
    compute_row_order,
    create_batch,
    estimate_volatilities,
    fill_rows,
    solve_rows,
)
from gaopt._fluids.measurements import DEW_POINT, VLE, FluidPoint, TernaryPoint
from gaopt._jit.compiler import compiled
from gaopt._jit.objective import apply_robust_loss
from gaopt._jit.records import Record, RecordArray, field

MixturePoint = FluidPoint | TernaryPoint
#: The standard deviations of P_calc / P - 1, of y, and of ln(y1 / y2) at a dew point of specified pressure.
PRESSURE_SIGMA, VAPOUR_SIGMA, RATIO_SIGMA = 0.01, 0.01, 0.1
#: The part of `VAPOUR_SIGMA` that remains with exact data, since the equation itself is no more accurate.
_MIN_VAPOUR_SIGMA = 0.005
_TEMPERATURE_STEP = 0.01  # K
#: The relative error of a row above the critical temperatures of all its components, if it has no solution.
_NO_CURVE_ERROR = 1.0
#: The penalty is this weight times the amount by which a liquid's curvature is below the minimum.
_PENALTY_WEIGHT, _MIN_CURVATURE = 500.0, 0.02
#: Between rows of an isotherm, liquids are checked at this spacing in x1. A wider gap may be a real split.
_PROBE_SPACING, _MAX_PROBED_GAP, _ISOTHERM_WIDTH = 0.04, 0.4, 1.0
#: Between a pure liquid and the nearest row, they are checked at these distances in x1 from the pure liquid.
_DILUTE_PROBES = (0.004, 0.012, 0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35)
_UNUSED = -1


@dataclass(frozen=True)
class Objective:
    name: str
    #: Whether the residuals are divided by standard deviations, and include y and dew points. Otherwise
    #: there is one for each bubble point, also of a pure component, where it is a constant.
    is_weighted: bool = True
    uses_uncertainties: bool = False
    #: The weighted residual above which its contribution grows linearly and not as the square. If it is
    #: finite, the error in pressure is ln(P_calc / P).
    robust_scale: float = math.inf
    #: The factor on the distance of a row from the end of its curve. With 1/4, it is about the distance in x1.
    distance_weight: float = 0.25

    def get_rejection_reason(self, point: MixturePoint, components: Sequence[Component]) -> str:
        """Return the reason why this objective cannot fit `point`, or ""."""
        present = _list_present_components(point, components)
        if len(present) == 1 and (self.is_weighted or is_supercritical(present[0], point.temperature)):
            return "a pure component says nothing of the mixture."
        if point.quantity not in (VLE, DEW_POINT) or not point.pressure:
            return f"an equation of state is fitted to bubble and dew points, not to {point.quantity} rows."
        if point.quantity == DEW_POINT and not self.is_weighted:
            return f"the objective {self.name} fits no dew points; `weighted` does."
        return ""


OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("weighted"),
        Objective("stated-uncertainty", uses_uncertainties=True),
        Objective("robust", uses_uncertainties=True, robust_scale=3.0),
        Objective("relative-pressure", is_weighted=False, distance_weight=1.0),
    )
}


def get_objective(name: str) -> Objective:
    if name not in OBJECTIVES:
        raise create_unknown_name_error("objective of an equation of state", name, OBJECTIVES)
    return OBJECTIVES[name]


class Target(Record):
    """The residuals of a `Row`. Each index is a position in the residual vector, or `_UNUSED`."""

    #: The residual in pressure or, if the pressure is specified, in composition. Its index is that of the point.
    index: int
    weight: float
    #: The inverse square of `Objective.robust_scale`.
    softness: float
    distance_weight: float
    penalty_index: int
    has_vapour_residuals: int
    vapour: Array = field(MAX_COMPONENT_COUNT)
    vapour_indices: Array = field(MAX_COMPONENT_COUNT, dtype="i8")
    vapour_weights: Array = field(MAX_COMPONENT_COUNT)


class Tables(NamedTuple):
    batches: RecordArray
    rows: RecordArray
    #: The `Target` of each row.
    targets: RecordArray


class PackedRows(NamedTuple):
    tables: Tables
    measured_count: int
    penalty_count: int
    #: Writes the initial guesses into `tables`. It must be called before the first evaluation.
    fill_guesses: Callable[[], None]


def get_compositions(point: MixturePoint) -> tuple[Sequence[float], Sequence[float]]:
    """Return the mole fractions of the feed of `point`, and those of its incipient phase or else NaN."""
    feed: Sequence[float]
    vapour: Sequence[float] | None
    if isinstance(point, TernaryPoint):
        feed, vapour = point.x, point.y
    else:
        feed, vapour = (point.x1, 1 - point.x1), None if point.y1 is None else (point.y1, 1 - point.y1)
    return feed, vapour if vapour and point.quantity != DEW_POINT else [math.nan] * len(feed)


def pack_rows(
    components: Sequence[Component],
    rule: MixingRule,
    objective: Objective,
    points: Sequence[MixturePoint],
    has_penalty: bool,
) -> PackedRows:
    """Return the tables of `compute_residuals`. The residuals are: one for each point, then y, then penalties."""
    probes = list(_list_probes(points, components)) if has_penalty else []
    all_points, count = [*points, *probes], len(components)
    rows, batches = np.zeros(len(all_points), Row.dtype), create_batch(components, rule)
    temperature, pressure = np.array([(point.temperature, point.pressure) for point in all_points], dtype=float).T
    feed, vapour = np.array(list(map(get_compositions, all_points))).transpose(1, 2, 0)
    rows["side"] = [DEW if point.quantity == DEW_POINT else BUBBLE for point in all_points]
    rows["is_pressure_specified"] = [_is_pressure_specified(point, components) for point in all_points]
    compute_guesses = fill_rows(rows, components, temperature, feed, pressure, vapour)

    targets = np.zeros(len(rows), Target.dtype)
    targets["index"] = targets["penalty_index"] = targets["vapour_indices"] = _UNUSED
    targets["index"][: len(points)], residual_count = np.arange(len(points)), len(points)
    targets["vapour"][:, :count], targets["weight"] = vapour.T, 1.0
    targets["softness"], targets["distance_weight"] = objective.robust_scale**-2, objective.distance_weight
    for index, point in enumerate(points if objective.is_weighted else ()):
        target, (sigma, vapour_sigmas) = targets[index], _compute_sigmas(point, components, objective)
        target["weight"], target["vapour_weights"][:count] = 1 / sigma, 1 / vapour_sigmas
        present = np.flatnonzero((feed[:, index] > 0) & ~np.isnan(vapour[:, index]))
        fitted = present[:1] if len(present) == 2 else present  # A binary's y2 repeats its y1.
        target["vapour_indices"][fitted] = residual_count + np.arange(len(fitted))
        target["has_vapour_residuals"], residual_count = len(fitted) > 0, residual_count + len(fitted)
    penalized = np.flatnonzero((rows["side"] == BUBBLE) & has_penalty)
    targets["penalty_index"][penalized] = residual_count + np.arange(len(penalized))
    order = compute_row_order(rows, batches)
    tables = Tables(batches, rows[order], targets[order])

    def fill_guesses() -> None:
        tables.rows["guess"] = compute_guesses()[order]

    return PackedRows(tables, residual_count, len(penalized), fill_guesses)


def _list_present_components(point: MixturePoint, components: Sequence[Component]) -> list[Component]:
    return [item for item, fraction in zip(components, get_compositions(point)[0], strict=True) if fraction]


def _is_pressure_specified(point: MixturePoint, components: Sequence[Component]) -> bool:
    """Return whether `point` is a dew point of a supercritical gas, whose y has two dew pressures or none."""
    present = _list_present_components(point, components)
    return point.quantity == DEW_POINT and any(is_supercritical(item, point.temperature) for item in present)


def _list_probes(points: Sequence[MixturePoint], components: Sequence[Component]) -> Iterator[FluidPoint]:
    """Yield bubble points around the rows on each isotherm of a binary, at which the liquid must be stable."""
    isotherms, temperature = defaultdict(list), 0.0
    for point in sorted(points, key=lambda point: point.temperature):
        if isinstance(point, FluidPoint) and point.quantity == VLE:
            temperature = point.temperature if point.temperature > temperature + _ISOTHERM_WIDTH else temperature
            isotherms[temperature].append(point)
    for isotherm in isotherms.values():
        isotherm.sort(key=lambda point: point.x1)
        for point, pure_x1, component in ((isotherm[0], 0.0, components[1]), (isotherm[-1], 1.0, components[0])):
            gap = abs(point.x1 - pure_x1)
            if gap <= _MAX_PROBED_GAP and not is_supercritical(component, point.temperature):
                for distance in _DILUTE_PROBES[: bisect(_DILUTE_PROBES, 0.8 * gap)]:
                    yield FluidPoint("", VLE, point.temperature, abs(pure_x1 - distance))
        for left, right in pairwise(isotherm):
            gap = right.x1 - left.x1
            count = math.ceil(gap / _PROBE_SPACING) if gap <= _MAX_PROBED_GAP else 0
            ends = np.array([(point.x1, point.pressure, point.y1) for point in (left, right)], dtype=float)
            for x1, pressure, y1 in np.linspace(ends[0], ends[1], count + 1)[1:-1].tolist():
                yield FluidPoint("", VLE, left.temperature, x1, pressure, y1)


def _compute_sigmas(
    point: MixturePoint, components: Sequence[Component], objective: Objective
) -> tuple[float, Array]:
    """Return the standard deviations of the first residual of `point`, and of each y.

    Stated uncertainties are propagated with constant K factors that are estimated from the row (the effective
    variance of Orear, Am. J. Phys. 50 (1982) 912), so the weights are the same for all parameters.
    """
    is_pressure_specified, stated = _is_pressure_specified(point, components), point.uncertainty
    sigma = RATIO_SIGMA if is_pressure_specified else PRESSURE_SIGMA
    if not objective.uses_uncertainties:
        return sigma, np.full(len(components), VAPOUR_SIGMA)
    side, (feed, incipient) = DEW if point.quantity == DEW_POINT else BUBBLE, np.array(get_compositions(point))
    feed_error = (stated.x1 if side == BUBBLE else stated.y1 or stated.x1) or 0.0
    volatilities = estimate_volatilities(components, point.temperature + np.array([0.0, _TEMPERATURE_STEP])) ** side
    totals = feed @ volatilities
    if np.isnan(incipient).any():
        incipient = feed * volatilities[:, 0] / totals[0]
    # The error of ln(z_i / (1 - z_i)). That of a fraction below its stated uncertainty is limited to 1.
    logit_errors = np.minimum(feed_error / np.maximum(feed * (1 - feed), 1e-300), 1.0) * (feed > 0)
    if is_pressure_specified:
        return math.hypot(sigma, logit_errors.max()), np.ones(len(components))
    pressure_terms = (
        (stated.pressure or 0.0) / (point.pressure or math.inf),
        (stated.temperature or 0.0) * math.log(totals[1] / totals[0]) / _TEMPERATURE_STEP,
        np.abs(logit_errors * (incipient - feed)).max(),
    )
    vapour_sigma = math.hypot(_MIN_VAPOUR_SIGMA, stated.y1) if stated.y1 else VAPOUR_SIGMA
    return math.hypot(sigma, *pressure_terms), np.hypot(vapour_sigma, logit_errors * incipient * (1 - incipient))


@compiled
def _compute_error(row: Row, target: Target) -> float:
    """Return the relative error of `row`. Without a solution, it includes the distance from the curve's end."""
    if math.isinf(row.shift):
        return _NO_CURVE_ERROR
    ln_ratio = row.ln_pressure - row.ln_given_pressure
    error, distance = ln_ratio if target.softness else math.exp(ln_ratio) - 1.0, target.distance_weight * row.shift
    if row.is_pressure_specified:
        error, distance = row.shift, ln_ratio
    return error if row.is_solved else math.copysign(math.sqrt(error * error + distance * distance), error)


@compiled
def compute_residuals(terms: Array, tables: Tables, residuals: Array) -> None:
    """Solve the rows of `tables` for the values `terms` of the mixing rule, and write their `residuals`."""
    solve_rows(terms, tables.batches, tables.rows)
    for row_index in range(len(tables.rows)):
        row, target = tables.rows[row_index], tables.targets[row_index]
        if target.index != _UNUSED:
            residuals[target.index] = apply_robust_loss(
                target.weight * _compute_error(row, target), target.softness
            )
        if target.penalty_index != _UNUSED:
            # The curvature vanishes at a vapour-liquid critical point, as the square of the separation.
            deficit = _MIN_CURVATURE * min(row.separation, 1.0) ** 2 - row.curvature
            residuals[target.penalty_index] = _PENALTY_WEIGHT * min(max(deficit, 0.0), 1.0)
        if target.has_vapour_residuals:
            amounts = (
                row.feed[0] * math.exp(row.ln_ratios[0]),
                row.feed[1] * math.exp(row.ln_ratios[1]),
                row.feed[2] * math.exp(row.ln_ratios[2]) if row.feed[2] else 0.0,
            )
            total = amounts[0] + amounts[1] + amounts[2]
            for index, amount in enumerate(amounts):
                if target.vapour_indices[index] != _UNUSED:
                    error = amount / total - target.vapour[index]
                    residuals[target.vapour_indices[index]] = apply_robust_loss(
                        target.vapour_weights[index] * error, target.softness
                    )
