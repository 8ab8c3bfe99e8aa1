"""Bubble and dew points for arrays of compositions, which have one row for each component."""

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.cubic.phases import Equation
from gaopt._fluids.cubic.saturation import Row, compute_row_order, create_batch, fill_rows, solve_rows
from gaopt._jit.records import IntArray, RecordArray

#: The temperatures that are scanned, as fractions of the mole-fraction average and of the highest critical one.
_MIN_REDUCED_TEMPERATURE, _MAX_REDUCED_TEMPERATURE, _TEMPERATURE_COUNT = 0.25, 1.05, 40
_PRESSURE_TOLERANCE = 1e-7


class Points(NamedTuple):
    temperature: Array
    pressure: Array
    #: The mole fractions of the incipient phase.
    incipient: Array


def extract_points(rows: RecordArray, component_count: int) -> Points:
    """Return the results in `rows`, including the end of the curve for a row that is not solved."""
    amounts = (rows["feed"] * np.exp(rows["ln_ratios"]))[:, :component_count].T
    pressure = np.exp(rows["ln_pressure"]) * R * rows["temperature"]
    return Points(rows["temperature"].copy(), pressure, amounts / amounts.sum(axis=0))


def find_saturation_pressures(equation: Equation, side: float, feed: Array, temperature: Array) -> Points:
    """Return the points of `side` for each column of `feed` at `temperature` (K), with NaN where there is none."""
    rows, batches = np.zeros(len(temperature), Row.dtype), create_batch(equation.components, equation.rule)
    rows["side"] = side
    with np.errstate(all="ignore"):
        compute_guesses = fill_rows(
            rows, equation.components, temperature, feed, np.array(np.nan), np.array(np.nan)
        )
        rows["guess"] = compute_guesses()
        order = compute_row_order(rows, batches)
        ordered_rows = rows[order]
        solve_rows(np.array(list(equation.values.values())), batches, ordered_rows)
        rows[order] = ordered_rows
        points = extract_points(rows, len(feed))
    is_missing = rows["is_solved"] == 0
    points.pressure[is_missing] = points.incipient[:, is_missing] = np.nan
    return points


def find_saturation_temperatures(equation: Equation, side: float, feed: Array, pressure: Array) -> Points:
    """Return the points at `pressure` (Pa): the coldest at which it rises with T, or else the coldest."""

    def compute_error(temperature: Array, indices: IntArray) -> Array:
        calculated = find_saturation_pressures(equation, side, feed[:, indices], temperature).pressure
        return np.nan_to_num(np.log(calculated / pressure[indices]), nan=1.0)

    critical = np.array([component.critical_temperature for component in equation.components])
    lowest, highest = _MIN_REDUCED_TEMPERATURE * (critical @ feed), _MAX_REDUCED_TEMPERATURE * critical.max()
    grid = np.linspace(lowest, highest, _TEMPERATURE_COUNT, axis=-1)
    errors = compute_error(grid.ravel(), np.arange(len(pressure)).repeat(_TEMPERATURE_COUNT))
    is_below = errors.reshape(grid.shape) < 0
    indices, cells = np.nonzero(is_below[:, :-1] != is_below[:, 1:])
    roots = find_root(compute_error, (grid[indices, cells], grid[indices, cells + 1]), args=(indices,))
    temperature, incipient = np.full(len(pressure), np.nan), np.full(feed.shape, np.nan)
    for candidate in np.lexsort((-cells, is_below[indices, cells])):  # The preferred root is written last.
        if abs(roots.f_x[candidate]) < _PRESSURE_TOLERANCE:
            temperature[indices[candidate]] = roots.x[candidate]
    is_found = ~np.isnan(temperature)
    points = find_saturation_pressures(equation, side, feed[:, is_found], temperature[is_found])
    incipient[:, is_found] = points.incipient
    return Points(temperature, pressure.copy(), incipient)
