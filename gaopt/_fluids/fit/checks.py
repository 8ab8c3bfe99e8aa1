"""Checks that a fitted activity model is usable, whatever its AICc.

A conflict is a split, tie-line or azeotrope in which the stable phases contradict the data. A defect is a parameter
on its bound, a lack of fit, or a singular or implausible extrapolation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, logit

from gaopt._core.fitting import FittedCandidate
from gaopt._core.reporting import Conflict, Defect
from gaopt._core.types import Array
from gaopt._core.units import STANDARD_TEMPERATURE, R
from gaopt._fluids.isolines import Isoline, find_isolines, find_single_isobar
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LLE,
    SOLID_SOLUBILITY,
    VLLE,
    FluidPoint,
)
from gaopt._fluids.mixture import LiquidSplit, Mixture

#: How far inside a split a single-liquid row may lie, in x1: if no split was measured, and if one was.
_MAX_DEPTH, _MAX_DEPTH_WITH_SPLITS = 0.005, 0.05
#: The same for the solubility of a solid, in ln(x1 / x2).
_MAX_LOG_DEPTH = 0.1
#: A measured end matches a calculated one within this difference in x1, at a temperature within this one in K.
_COMPOSITION_TOLERANCE, _TEMPERATURE_TOLERANCE = 0.1, 3.0
#: The resolution of the data in y1 - x1, in a step of ln P, and in a step of T (K).
_NOISE_Y, _NOISE_LN_P, _NOISE_T = 0.004, 0.005, 0.15
_SIGNIFICANT_RATIO = 2.0  # Of signal to noise.
_WIDE_SPLIT, _NEAR_ROW, _NEAR_PURE = 0.25, 0.03, 0.002  # In x1.

_SplitFinder = Callable[[float], list[LiquidSplit]]

#: A parameter within this fraction of its range from a bound is on that bound.
_BOUND_TOLERANCE = 1e-3
_COMPENSATING_TERMS = ("a12", "a21", "b12", "b21")
#: The model must be finite within this margin around the data, in K, and at the standard temperature.
_TEMPERATURE_MARGIN = 50.0
#: The limit on the partial excess enthalpy at infinite dilution, in J/mol. Water in alkanes has about 35,000.
#: For a very insoluble component, the limit is twice its partial excess Gibbs energy.
_MAX_PARTIAL_ENTHALPY = 60_000.0
#: gE / (RT x1 x2) at infinite dilution is compared with its value at the most dilute row, or at this mole fraction.
_MAX_REFERENCE_FRACTION = 0.15
#: The two may differ by the magnitude of the latter plus this offset.
_DILUTION_TOLERANCE = 0.25
#: The significance level of the chi-squared test for lack of fit.
_SIGNIFICANCE = 1e-3
#: A trend in ln(x1 / x2) counts if it is this many standard errors from 0, at no less than this scatter.
_TREND_THRESHOLD, _MIN_SCATTER = 2.0, 0.05
_COMPOSITIONS = np.linspace(0, 1, 9)


class MatchedEnd(NamedTuple):
    """The measured and the calculated x1 of one end of a split."""

    measured: float
    calculated: float


class _Enrichment(NamedTuple):
    """Whether the vapour has more of component 1 than the liquid, for x1 from `start` to `end`."""

    start: float
    end: float
    is_positive: bool
    is_significant: bool


def find_conflicts(mixture: Mixture, points: Sequence[FluidPoint]) -> list[Conflict]:
    """Return the conflicts of `mixture` with `points`. Pure rows may be included, and help to locate azeotropes."""
    mixture_points, find_splits = [point for point in points if not point.is_pure], cache(mixture.liquid_splits)
    conflicts = [*_find_spurious_split(find_splits, mixture_points), *_check_tie_lines(find_splits, mixture_points)]
    groups: dict[tuple[str, bool], list[Conflict]] = {}
    for isoline in find_isolines(points):
        for conflict in _check_azeotropes(mixture, isoline):
            groups.setdefault((conflict.kind, conflict.affects_ranking), []).append(conflict)
    for first, *others in groups.values():
        suffix = f" It is one of {len(others) + 1} such cases." if others else ""
        conflicts.append(replace(first, message=first.message + suffix))
    return conflicts


def match_ends(point: FluidPoint, splits: Sequence[LiquidSplit]) -> list[MatchedEnd]:
    """Pair each measured end of `point` with an end of the nearest of `splits`. Return [] if there is no split."""
    choices = []
    for split in splits:
        if point.y1 is None:
            choices += [[MatchedEnd(point.x1, split.poor)], [MatchedEnd(point.x1, split.rich)]]
        else:
            choices.append([MatchedEnd(point.x1, split.poor), MatchedEnd(point.y1, split.rich)])
    return min(choices, key=_compute_max_error, default=[])


def _compute_max_error(ends: Sequence[MatchedEnd]) -> float:
    return max((abs(end.measured - end.calculated) for end in ends), default=math.inf)


def _find_spurious_split(find_splits: _SplitFinder, points: Sequence[FluidPoint]) -> Iterator[Conflict]:
    """Yield a conflict if the fit has two liquids at a temperature at which the data show only one."""
    single_points = [point for point in points if point.quantity not in (LLE, CLOUD_POINT, VLLE)]
    has_measured_split = len(single_points) < len(points)
    depth = _MAX_DEPTH_WITH_SPLITS if has_measured_split else _MAX_DEPTH
    splits, violations = [], []
    # These rows do not show a range of single liquids: a split may lie beside them, or be metastable.
    single_points = [point for point in single_points if point.quantity not in (DEW_POINT, GAMMA_INFINITE)]
    for point in single_points:
        for split in find_splits(point.temperature):
            is_inside = split.poor + depth < point.x1 < split.rich - depth
            if point.quantity == SOLID_SOLUBILITY:
                is_inside = (
                    logit(split.poor) + _MAX_LOG_DEPTH < logit(point.x1) < logit(split.rich) - _MAX_LOG_DEPTH
                )
            else:
                splits.append(split)
            if is_inside:
                violations.append((point, split))
    if violations:
        point, split = max(violations, key=lambda violation: _compute_width(violation[1]))
        message = f"{_describe_split(split)}, where the data have one liquid in {len(violations)} of the rows."
        yield _create_conflict("split", message, point, [row for row, _ in violations])
    elif splits and not has_measured_split:
        split = max(splits, key=_compute_width)
        # A table of boiling points often omits the compositions at which the liquid splits.
        has_rows = any(split.poor + _NEAR_ROW < point.x1 < split.rich - _NEAR_ROW for point in single_points)
        is_omitted = _compute_width(split) > _WIDE_SPLIT and not has_rows
        message = f"{_describe_split(split)}, which the data do not show."
        centre = (split.poor + split.rich) / 2
        yield Conflict("split", message, centre, split.temperature, affects_ranking=not is_omitted)


def _check_tie_lines(find_splits: _SplitFinder, points: Sequence[FluidPoint]) -> Iterator[Conflict]:
    """Yield conflicts for measured splits that the fit lacks, and for a second miscibility gap."""
    split_points = [point for point in points if point.is_liquid_split]

    def is_matched(point: FluidPoint) -> bool:
        for step in (0, -1, 1, -2, 2):
            temperature = max(point.temperature + step * _TEMPERATURE_TOLERANCE / 2, 1.0)
            if _compute_max_error(match_ends(point, find_splits(temperature))) <= _COMPOSITION_TOLERANCE:
                return True
        return False

    if unmatched := [point for point in split_points if not is_matched(point)]:
        point = unmatched[0]
        stable = " and ".join(f"{split.poor:.3g} to {split.rich:.3g}" for split in find_splits(point.temperature))
        measured = f"{point.x1:.3g}" + (f" to {point.y1:.3g}" if point.y1 else "")
        message = (
            f"{len(unmatched)} of the {len(split_points)} splits are not stable in the fit. At "
            f"{point.temperature:.5g} K the data have x1 = {measured}, and the fit has {stable or 'one liquid'}."
        )
        yield _create_conflict("unstable tie-line", message, point, unmatched)
    if rows := [point for point in split_points if len(find_splits(point.temperature)) > 1]:
        message = f"the fit has two miscibility gaps at {rows[0].temperature:.5g} K, and the data show one."
        yield _create_conflict("split", message, rows[0], rows)


def _compute_width(split: LiquidSplit) -> float:
    return split.rich - split.poor


def _describe_split(split: LiquidSplit) -> str:
    return f"the fit has two liquids at {split.temperature:.5g} K, of x1 = {split.poor:.3g} and {split.rich:.3g}"


def _create_conflict(kind: str, message: str, point: FluidPoint, rows: Sequence[FluidPoint]) -> Conflict:
    return Conflict(kind, message, point.x1, point.temperature, rows=tuple((row.file, row.line) for row in rows))


def _check_azeotropes(mixture: Mixture, isoline: Isoline) -> Iterator[Conflict]:
    """Yield conflicts for azeotropes on `isoline` that only the data or only the fit have."""
    azeotropes = [item for item in isoline.find_azeotropes(mixture) if _NEAR_PURE < item.x1 < 1 - _NEAR_PURE]
    if any(point.has_vapour and not point.is_pure for point in isoline.points):
        isoline = replace(isoline, points=[point for point in isoline.points if point.has_vapour])
    intervals = _estimate_enrichment(isoline)
    significant = [interval for interval in intervals if interval.is_significant]
    crossings = []
    for left, right in pairwise(intervals):
        if left.is_positive != right.is_positive:
            crossings.append((left.end + right.start) / 2)
    if len({interval.is_positive for interval in significant}) > 1 and len(crossings) % 2 and not azeotropes:
        x1 = crossings[0]
        message = f"the data at {isoline} show an azeotrope near x1 = {x1:.2g}, and the fit has none."
        nearest = min(isoline.points, key=lambda point: abs(point.x1 - x1))
        yield Conflict("missing azeotrope", message, x1, nearest.temperature)
    # Each sign change in the data confirms the nearest azeotrope.
    for crossing in crossings[: len(azeotropes)]:
        azeotropes.remove(min(azeotropes, key=lambda azeotrope: abs(azeotrope.x1 - crossing)))
    measured = [point.x1 for point in isoline.points if not point.is_pure]
    for azeotrope in azeotropes:
        x1 = azeotrope.x1
        is_bracketed = any(item.end < x1 for item in significant) and any(item.start > x1 for item in significant)
        # Towards a pure component, rows whose enrichment is within the noise are consistent with an azeotrope.
        if not is_bracketed and min(measured) - _NEAR_ROW < x1 < max(measured) + _NEAR_ROW:
            continue
        evidence = "which the data do not show" if is_bracketed else "where no row can confirm it"
        message = f"the fit has a {azeotrope.kind} azeotrope at {isoline} and x1 = {x1:.3g}, {evidence}."
        yield Conflict("azeotrope", message, x1, azeotrope.temperature, affects_ranking=is_bracketed)


def _estimate_enrichment(isoline: Isoline) -> list[_Enrichment]:
    """Return the intervals, by increasing x1, in which the sign of y1 - x1 exceeds the noise.

    Without y1, the sign follows from Konovalov's rule: P rises and T falls with x1 where y1 > x1.
    """
    bubble_points = [point for point in isoline.points if point.has_vapour and not point.is_pure]
    signals = [(p.x1, p.x1, (p.y1 - p.x1) / _NOISE_Y) for p in bubble_points if p.y1 is not None]
    if 2 * len(signals) <= len(isoline.points):
        signals = []
        previous, *others = isoline.points
        for point in others:
            if isoline.is_isobar:
                signal = (previous.temperature - point.temperature) / _NOISE_T
            else:
                signal = math.log((point.pressure or 1) / (previous.pressure or 1)) / _NOISE_LN_P
            if abs(signal) > 1 and point.x1 - previous.x1 > 0.01:
                signals.append((previous.x1, point.x1, signal))
                previous = point
    return [
        _Enrichment(start, end, signal > 0, abs(signal) > _SIGNIFICANT_RATIO)
        for start, end, signal in signals
        if abs(signal) > 1
    ]


def find_defects(
    fitted: FittedCandidate, mixture: Mixture, points: Sequence[FluidPoint], user_bounded: Sequence[str] = ()
) -> list[Defect]:
    """Return the reasons to prefer another candidate to `fitted`, whose model is `mixture`.

    The parameters in `user_bounded` have the user's bounds, on which they may lie.
    """
    severe = [*find_implausible_limits(mixture, points), *find_reversed_trends(mixture, points)]
    minor = [*_find_lack_of_fit(fitted), *find_unsupported_features(fitted.candidate.free, mixture, points)]
    for name in _find_active_bounds(fitted):
        # A bound on a or b only ends the long valley in which the two compensate each other. The tests above
        # decide whether the fit there is physical.
        if name not in user_bounded:
            (minor if name in _COMPENSATING_TERMS else severe).append(f"{name} is on its bound")
    return [*(Defect(text, Defect.SEVERE) for text in severe), *(Defect(text, Defect.MINOR) for text in minor)]


def _find_active_bounds(fitted: FittedCandidate) -> Iterator[str]:
    for parameter, value in zip(fitted.problem.parameters, fitted.x, strict=True):
        distance = min(value - parameter.lower, parameter.upper - value) / (parameter.upper - parameter.lower)
        if parameter.name in fitted.candidate.free and distance < _BOUND_TOLERANCE:
            yield parameter.name


def _find_lack_of_fit(fitted: FittedCandidate) -> Iterator[str]:
    """Apply the chi-squared test, which unlike AICc can tell candidates apart on a few rows."""
    degrees_of_freedom = fitted.problem.points - fitted.problem.dimension
    if fitted.problem(fitted.x) > chdtri(max(degrees_of_freedom, 1), _SIGNIFICANCE):
        yield "its deviations exceed the sigmas"


def find_implausible_limits(mixture: Mixture, points: Sequence[FluidPoint]) -> Iterator[str]:
    """Yield a message for each way in which `mixture` is singular or implausible just outside `points`."""
    measured = [point.temperature for point in points]
    lower = min(max(min(measured) - _TEMPERATURE_MARGIN, min(measured) / 2), STANDARD_TEMPERATURE)
    temperatures = np.linspace(lower, max(max(measured) + _TEMPERATURE_MARGIN, STANDARD_TEMPERATURE), 12)
    with np.errstate(all="ignore"):
        ln_gamma = np.log(mixture.activity_coefficients(_COMPOSITIONS[:, None], temperatures))
    is_finite = np.isfinite(ln_gamma).all(axis=(0, 1))
    if not is_finite.all():
        yield f"its activity coefficients are undefined at {temperatures[is_finite.argmin()]:.0f} K"
        return
    for index, component in enumerate(mixture.components):
        ln_limits = ln_gamma[index, -index]
        # By Gibbs-Helmholtz, the partial excess enthalpy is R d ln gamma / d(1 / T).
        enthalpy = max(R * np.diff(ln_limits) / np.diff(1 / temperatures), key=abs)
        if has_dilution_spike(mixture, index, points):
            limit = mixture.activity_coefficients(float(index), np.mean(measured))[index]
            yield f"the activity coefficient of {component.name} jumps to {limit:.2g} at infinite dilution"
        elif abs(enthalpy) > max(_MAX_PARTIAL_ENTHALPY, 2 * R * np.abs(temperatures * ln_limits).min()):
            yield f"the excess enthalpy of {component.name} at infinite dilution is {enthalpy / 1e3:.0f} kJ/mol"


def has_dilution_spike(mixture: Mixture, index: int, points: Sequence[FluidPoint]) -> bool:
    """Return whether gE / (RT x1 x2) changes abruptly between the data and infinite dilution of component `index`.

    At infinite dilution, that ratio equals ln gamma of the dilute component.
    """
    compositions = [point.x1 for point in points if point.quantity not in (ENTHALPY, GAMMA_INFINITE)]
    compositions += [point.y1 for point in points if point.quantity == LLE and point.y1]
    fraction = np.min(np.abs(index - np.array(compositions)), initial=_MAX_REFERENCE_FRACTION)
    measured = [point.temperature for point in points]
    temperatures: Array = np.array([min(measured), max(measured)])
    limit = np.log(mixture.activity_coefficients(float(index), temperatures)[index])
    excess_gibbs = mixture.excess_gibbs(abs(index - fraction), temperatures)
    reference = excess_gibbs / (R * temperatures * fraction * (1 - fraction))
    return bool((np.abs(limit - reference) > np.abs(reference) + _DILUTION_TOLERANCE).any())


def find_reversed_trends(mixture: Mixture, points: Sequence[FluidPoint]) -> Iterator[str]:
    """Yield a message for each solubility that changes with T in the direction opposite to the measured one."""
    branches: tuple[list[tuple[float, float, float]], ...] = [], []
    for point in points:
        if point.is_liquid_split:
            splits = mixture.liquid_splits(point.temperature)
            for measured, calculated in match_ends(point, splits):
                is_rich = any(calculated == split.rich for split in splits)
                branches[is_rich].append((point.temperature, logit(measured), logit(calculated)))
    for component, rows in zip(mixture.components, branches, strict=True):
        if len({temperature for temperature, _, _ in rows}) < 2:
            continue
        temperatures, measured_values, calculated_values = (np.array(rows) - np.mean(rows, axis=0)).T
        direction = temperatures / np.linalg.norm(temperatures)
        trend = direction @ measured_values
        scatter = max(float(np.std(measured_values - trend * direction)), _MIN_SCATTER)
        if abs(trend) > _TREND_THRESHOLD * scatter and trend * (direction @ calculated_values) < 0:
            yield f"the solubility of {component.name} changes with T in the direction opposite to the data"


def find_unsupported_features(free: Sequence[str], mixture: Mixture, points: Sequence[FluidPoint]) -> Iterator[str]:
    """Yield a message if the `free` terms or the number of liquid phases do not suit `points`."""
    if {"a12", "b12"} <= set(free) and (isobar := find_single_isobar(points)):
        yield f"its a and b rest on one isobar, at {isobar}, along which T follows x"
    elif {"a12", "b12"} <= set(free) and all(point.quantity == SOLID_SOLUBILITY for point in points):
        yield "its a and b rest on the solubility of a solid alone, along which T follows x"
    overall_points = [point for point in points if point.quantity == VLLE]
    if overall_points and not any(_is_inside_split(mixture, point) for point in overall_points):
        yield "it has one liquid in every row of vlle"


def _is_inside_split(mixture: Mixture, point: FluidPoint) -> bool:
    return any(split.poor < point.x1 < split.rich for split in mixture.liquid_splits(point.temperature))
