"""Infers from the measured values which phases are present: two boiling liquids, a solid or a gas."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import ATMOSPHERE, R
from gaopt._fluids.components import Component, Pair, is_supercritical
from gaopt._fluids.isolines import Isoline, find_isolines
from gaopt._fluids.measurements import CLOUD_POINT, SOLID_SOLUBILITY, VLE, FluidPoint, UnfittedRowError

#: The largest variation of a plateau per unit of x1: in T (K), in ln P and in y1.
_PLATEAU_T_SLOPE, _PLATEAU_LN_P_SLOPE, _PLATEAU_Y_SLOPE = 0.6, 0.02, 0.04
#: The minimum width of a plateau in x1. T or P over one liquid can be nearly as flat, so without y1 or tie-lines
#: the plateau must be wider.
_MIN_WIDTH, _MIN_WIDTH_UNCONFIRMED = 0.2, 0.5
#: The minimum of P / (Psat1 + Psat2) over two liquids. An ideal mixture of close-boiling liquids gives 0.5.
_MIN_PLATEAU_ACTIVITY = 0.7
_MIN_COMPOSITIONS, _MAX_START_INDICES = 3, 200

#: Both activities in a miscibility gap are high: phenol's is 0.53 at its monotectic with water. A solid whose
#: activity is below this limit crystallizes before a second liquid forms.
_MIN_GAP_ACTIVITY = 0.5
_MELTING_POINT_TOLERANCE = 1.5  # K
#: A table that states a solid phase may have it this far, in K, above the databank's melting point.
_MAX_MELTING_POINT_ERROR = 10.0
_WALDEN_FUSION_ENTROPY = 56.5  # J/(mol K), for a solid whose enthalpy of fusion is not tabulated.
#: A solid's enthalpy of solution is its enthalpy of fusion plus that of mixing, so it exceeds this fraction of it.
_MIN_SOLUTION_ENTHALPY_RATIO = 0.7
_AMBIENT_TEMPERATURE = 293.15  # K
_OVERRIDE_HINT = "If the rows are of two liquids, write 'liquid-liquid equilibrium' above the table."


def find_plateaus(points: Sequence[FluidPoint], pair: Pair) -> Iterator[Isoline]:
    """Yield the widest plateau of each isobar and isotherm in `points`.

    By the phase rule, T, P and y1 over two liquids do not depend on the overall x1.
    """
    psat1, psat2 = pair[0].vapour_pressure, pair[1].vapour_pressure
    if not (psat1 and psat2):
        return
    has_liquid_split = any(point.is_liquid_split for point in points)
    for isoline in find_isolines(points):
        rows = _find_widest_plateau([point for point in isoline.points if not point.is_pure], isoline.is_isobar)
        if not rows or any(is_supercritical(component, rows[0].temperature) for component in pair):
            continue
        has_y = sum(row.y1 is not None for row in rows) >= _MIN_COMPOSITIONS
        min_width = _MIN_WIDTH if has_y or has_liquid_split else _MIN_WIDTH_UNCONFIRMED
        with np.errstate(all="ignore"):
            max_pressure = psat1(rows[0].temperature) + psat2(rows[0].temperature)
        if (
            rows[-1].x1 - rows[0].x1 >= min_width
            and (rows[0].pressure or 0.0) > _MIN_PLATEAU_ACTIVITY * max_pressure
        ):
            yield replace(isoline, points=rows)


def _find_widest_plateau(rows: list[FluidPoint], is_isobar: bool) -> list[FluidPoint]:
    values = np.array([(row.x1, row.temperature, row.pressure, row.y1) for row in rows], float)
    x, temperature, pressure, y = values.reshape(-1, 4).T
    scaled = temperature / _PLATEAU_T_SLOPE if is_isobar else np.log(pressure) / _PLATEAU_LN_P_SLOPE
    candidates = [(0.0, 0, 0)]
    for start in range(0, len(rows), 1 + len(rows) // _MAX_START_INDICES):
        width = x[start:] - x[start]
        variation = np.fmax(
            _compute_cumulative_range(scaled[start:]), _compute_cumulative_range(y[start:] / _PLATEAU_Y_SLOPE)
        )
        composition_count = np.cumsum(np.diff(width, prepend=-1) > 0)
        for last in np.flatnonzero((variation <= width) & (composition_count >= _MIN_COMPOSITIONS))[-1:]:
            candidates.append((width[last], start, start + last + 1))
    _, start, end = max(candidates)
    return rows[start:end]


def _compute_cumulative_range(values: Array) -> Array:
    """Return the range of `values` up to each index, ignoring NaN."""
    return np.fmax.accumulate(values) - np.fmin.accumulate(values)


def classify_second_phase(
    points: Sequence[FluidPoint], pair: Pair, solute_index: int | None
) -> dict[int, tuple[FluidPoint | None, str]]:
    """Find the rows that are the solubility of a gas or a solid.

    Args:
        points: One series, whose table does not state that both phases are liquid.
        pair: The components.
        solute_index: The solute, if the table calls the rows solubilities. That does not say what phase it is.

    Returns:
        By index in `points`, the point as it is fitted or None if it is not, and the reason.
    """
    changes: dict[int, tuple[FluidPoint | None, str]] = {}
    for index, point in enumerate(points):
        if not point.has_vapour and (change := _convert_gas_solubility(point, pair)):
            changes[index] = change
    # Columns of x and T under a pressure are read as boiling points, but may be freezing points.
    is_cold = [_is_far_below_boiling(point, pair) for point in points]
    is_cold_series = 2 * sum(is_cold) > len(points)
    single_rows = {}
    for index, point in enumerate(points):
        is_single = point.quantity == CLOUD_POINT or is_cold[index] or (is_cold_series and point.y1 is None)
        if is_single and index not in changes:
            single_rows[index] = point
    rows = list(single_rows.values())
    for component_index, component in enumerate(pair):
        if melting_point := component.melting_temperature:
            liquidus = _select_liquidus_rows(rows, component_index, melting_point, component.fusion_enthalpy)
            liquidus_ids = set(map(id, liquidus))
            for index, point in single_rows.items():
                if id(point) in liquidus_ids:
                    changes[index] = _convert_solid_solubility(point, pair, solute_index)
        elif solute_index is not None and not _has_both_branches(rows):
            reason = (
                f"the melting point of {component.name} is unknown, so the row may be the solubility of a solid. "
                f"If it is, give Tm_K and Hfus_J_per_mol in --constants. {_OVERRIDE_HINT}"
            )
            changes = dict.fromkeys(single_rows, (None, reason)) | changes
    return changes


def find_natural_solute(pair: Pair) -> Component | None:
    """Return the component that is a solid or a gas at 20 °C and 1 atm, or None unless exactly one is."""
    solutes = []
    for component in pair:
        is_solid = (component.melting_temperature or 0.0) > _AMBIENT_TEMPERATURE
        if is_solid or _describe_gas(FluidPoint("", CLOUD_POINT, _AMBIENT_TEMPERATURE, 0.0), component):
            solutes.append(component)
    return solutes[0] if len(solutes) == 1 else None


def _convert_solid_solubility(point: FluidPoint, pair: Pair, solute_index: int | None) -> tuple[FluidPoint, str]:
    solid_index = find_solid_index(point, pair, solute_index)
    solid = pair[solid_index]
    melting = f", which melts at {solid.melting_temperature:.4g} K" if solid.melting_temperature else ""
    reason = f"rows are read as the solubility of solid {solid.name}{melting}. {_OVERRIDE_HINT}"
    return replace(point, quantity=SOLID_SOLUBILITY, component_index=solid_index), reason


def find_solid_index(point: FluidPoint, pair: Pair, solute_index: int | None = None) -> int:
    """Return the index of the solid with which the liquid of `point` is saturated.

    It is the solute, if that is solid at the row's temperature. Otherwise, of the components below their melting
    points, it is the one whose activity coefficient is nearest to 1, which separates the branches of a eutectic.
    """
    deviations = {}
    for index, (component, fraction) in enumerate(zip(pair, (point.x1, 1 - point.x1), strict=True)):
        if not (melting_point := component.melting_temperature):
            deviations[index] = math.inf
        elif point.temperature < melting_point + _MAX_MELTING_POINT_ERROR:
            ln_activity = _compute_ln_solid_activity(point.temperature, melting_point, component.fusion_enthalpy)
            deviations[index] = abs(ln_activity - math.log(fraction or 1e-300))
    if not deviations:
        raise UnfittedRowError(
            f"{point.temperature:g} K is above the melting points of {pair[0].name} and {pair[1].name}, so neither "
            "is solid. Check T and its unit, or give Tm_K in --constants."
        )
    return solute_index if solute_index in deviations else min(deviations, key=deviations.__getitem__)


def _compute_ln_solid_activity(temperature: float, melting_point: float, fusion_enthalpy: float | None) -> float:
    """Return ln(activity) of a solid relative to its subcooled liquid, by the Schröder-van Laar equation."""
    fusion_enthalpy = fusion_enthalpy or _WALDEN_FUSION_ENTROPY * melting_point
    return -fusion_enthalpy / R * (1 / temperature - 1 / melting_point)


def _is_far_below_boiling(point: FluidPoint, pair: Pair) -> bool:
    """Return whether `point` has no y1 and over twice the pressure that activities of 1 would give."""
    if not point.has_vapour or point.y1 is not None:
        return False
    with np.errstate(all="ignore"):
        pressures = [float(item.vapour_pressure(point.temperature)) for item in pair if item.vapour_pressure]
    return bool(pressures) and (point.pressure or 0.0) > 2 * sum(pressures)


def _convert_gas_solubility(point: FluidPoint, pair: Pair) -> tuple[FluidPoint | None, str] | None:
    """Return the liquid `point` as a bubble point, with the reason, if a component is a gas. Else return None."""
    for component in pair:
        if not (cause := _describe_gas(point, component)):
            continue
        if point.pressure and point.quantity == CLOUD_POINT:
            reason = (
                f"{component.name} is a gas, so its solubility is read as a bubble point at the total pressure."
            )
            return replace(point, quantity=VLE), f"{reason} {_OVERRIDE_HINT}"
        condition = "" if point.pressure else " with no pressure"
        reason = f"{component.name} {cause}, so the row is a gas solubility{condition}, which is not fitted."
        return None, f"{reason} Give x1 and the total pressure. {_OVERRIDE_HINT}"
    return None


def _describe_gas(point: FluidPoint, component: Component) -> str:
    """Return why `component` is a gas at the temperature and pressure of `point`, or an empty string."""
    if is_supercritical(component, point.temperature):
        return f"is above its critical temperature of {component.critical_temperature:.4g} K"
    if not (equation := component.vapour_pressure):
        return ""
    with np.errstate(all="ignore"):
        if point.pressure and abs(point.pressure / ATMOSPHERE - 1) > 0.05:
            is_gas = point.pressure < 0.8 * float(equation(point.temperature))
            return "has a vapour pressure above the row's pressure" if is_gas else ""
        # Two liquids above their boiling point are measured in sealed tubes, and reported at no pressure or 1 atm.
        temperature = min(point.temperature, _AMBIENT_TEMPERATURE)
        is_gas = temperature > (equation.lowest or 0) and float(equation(temperature)) > ATMOSPHERE
    return f"is a gas at {temperature:.4g} K and 1 atm" if is_gas else ""


def _select_liquidus_rows(
    rows: Sequence[FluidPoint], component_index: int, melting_point: float, fusion_enthalpy: float | None
) -> list[FluidPoint]:
    """Return the `rows` that are saturated with the solid component, not with a second liquid.

    A solvent lowers the melting point, so two liquids can coexist below it, as phenol and water do.
    """
    fractions, ln_activities = [], []
    for row in rows:
        if row.temperature < melting_point - _MELTING_POINT_TOLERANCE and not row.is_pure:
            fractions.append(1 - row.x1 if component_index else row.x1)
            ln_activities.append(_compute_ln_solid_activity(row.temperature, melting_point, fusion_enthalpy))
    if not fractions:
        return []
    activities = np.exp(ln_activities)
    if activities.min() < _MIN_GAP_ACTIVITY:
        is_solid = True
    elif _has_both_branches(rows):
        is_solid = False
    elif (fractions > 0.9 * activities).any():
        is_solid = True  # The activity in a gap exceeds the mole fraction, and cannot exceed the solid's.
    elif len(set(ln_activities)) == 1:
        is_solid = all(row.temperature < melting_point for row in rows)
    else:
        # By van 't Hoff's equation, this slope is the enthalpy of solution over that of fusion.
        is_solid = np.polyfit(ln_activities, np.log(fractions), 1)[0] > _MIN_SOLUTION_ENTHALPY_RATIO
    return [row for row in rows if is_solid and row.temperature < melting_point + _MELTING_POINT_TOLERANCE]


def _has_both_branches(rows: Sequence[FluidPoint]) -> bool:
    """Return whether T(x1) has an interior maximum, as a binodal with an upper critical temperature does."""
    temperatures = [row.temperature for row in sorted(rows, key=lambda row: row.x1)]
    return bool(rows) and max(temperatures) > max(temperatures[0], temperatures[-1]) + _MELTING_POINT_TOLERANCE
