"""Calculate the curves of a fit between its measurements, with their confidence bands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise

import numpy as np

from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.types import Array

#: The points of a curve, as fractions of its range of x.
_GRID_FRACTIONS = np.linspace(0.002, 0.998, 125)
_MAX_TEMPERATURE_COUNT = 3
#: Temperatures within this ratio of each other have a common curve.
_TEMPERATURE_RATIO = 1.02


@dataclass(frozen=True)
class Curve:
    """A calculated quantity, which `row` identifies. Without a confidence band, both bounds equal `values`."""

    row: Measurement
    xs: Array
    values: Array
    lower: Array
    upper: Array


def has_curve(system: PackedSystem, row: Measurement) -> bool:
    """Return whether the state of `row` varies with x, unlike a line compound or fixed site fractions."""
    x_min, x_max = _get_composition_range(system, row)
    return x_min < x_max and not row.sites


def build_property_grids(
    system: PackedSystem, rows: Sequence[Measurement], x_limits: tuple[float, float]
) -> list[list[Measurement]]:
    """Return a grid within `x_limits` for each component or phase of `rows`, at a few of their temperatures."""
    groups: dict[tuple[str, ...], list[Measurement]] = {}
    for row in rows:
        groups.setdefault((row.of, row.phase, row.reference, row.without), []).append(row)
    common_temperatures = _select_temperatures(row.temperature for row in rows if row.temperature is not None)
    grids = []
    for group in groups.values():
        x_min, x_max = np.clip(_get_composition_range(system, group[0]), *x_limits)
        temperatures = common_temperatures
        if get_kind(group[0]).is_formation:  # Each phase was measured where it is stable.
            temperatures = [max((row.temperature or 0.0) for row in group)]
        for temperature in temperatures or [None]:
            template = replace(group[0], temperature=temperature, value=1.0, uncertainty=None)
            grids.append([replace(template, x=float(x)) for x in x_min + _GRID_FRACTIONS * (x_max - x_min)])
    return grids


def compute_curves(
    problem: FittingProblem,
    parameters: Array,
    grids: Sequence[Sequence[Measurement]],
    confidence_axes: Array | None,
) -> list[Curve]:
    """Return a curve for each of `grids`. `confidence_axes` has the region's half-axes as columns."""
    rows = list(chain.from_iterable(grids))
    if not rows:
        return []
    compute_deviations = problem.make_deviation_function(rows)
    deviations, sum_of_squares = compute_deviations(parameters), np.zeros(len(rows))
    for axis in () if confidence_axes is None else confidence_axes.T:
        # This is the delta method. A step may leave the feasible region on one side, so both are tried.
        changes = np.array([compute_deviations(parameters + step * axis) for step in (1e-3, -1e-3)]) - deviations
        sum_of_squares += np.fmin(*np.abs(1e3 * changes)) ** 2
    half_width = np.sqrt(sum_of_squares)
    with np.errstate(over="ignore"):
        bounds = [_add_deviations(rows, deviations + sign * half_width) for sign in (-1, 1)]
    table = np.array([_add_deviations(rows, deviations), *bounds])
    table[~np.isfinite(table)] = np.nan
    curves = []
    for grid, (start, stop) in zip(grids, pairwise(accumulate(map(len, grids), initial=0)), strict=True):
        curves.append(Curve(grid[0], np.array([row.x for row in grid], dtype=float), *table[:, start:stop]))
    return curves


def _add_deviations(rows: Sequence[Measurement], deviations: Array) -> Array:
    """Return the values of `rows` plus `deviations`, which are of the logarithm for a logarithmic quantity."""
    values = np.array([row.value for row in rows])
    is_log = np.array([get_kind(row).is_logarithmic for row in rows])
    return np.where(is_log, values * np.exp(np.where(is_log, deviations, 0.0)), values + deviations)


def _get_composition_range(system: PackedSystem, row: Measurement) -> tuple[float, float]:
    names = [name for name, _ in get_kind(row).get_phases(row)]
    if LIQUID in names:
        return 0.0, 1.0
    records = system.records[[system.get_index(name) for name in names]]
    return records["x_min"].min(), records["x_max"].max()


def _select_temperatures(temperatures: Iterable[float]) -> list[float | None]:
    """Return the clearly distinct `temperatures`, or only their extremes if there are too many to draw."""
    distinct: list[float] = []
    for temperature in sorted(set(temperatures)):
        if not distinct or temperature > _TEMPERATURE_RATIO * distinct[-1]:
            distinct.append(temperature)
    return [*distinct] if len(distinct) <= _MAX_TEMPERATURE_COUNT else [distinct[0], distinct[-1]]
