"""The residuals of rows with one liquid: bubble points, gamma at infinite dilution, and enthalpies."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.measurements import ENTHALPY, GAMMA_INFINITE, TernaryPoint
from gaopt._fluids.multicomponent.potential import Potential
from gaopt._fluids.ternary.records import COMPONENTS, Block, round_to_lanes, store_vector
from gaopt._fluids.ternary.tie_lines import project
from gaopt._fluids.vapour import (
    BUBBLE_TOLERANCE,
    MAX_BUBBLE_ITERATIONS,
    VapourState,
    advance_bubble_point,
    compute_saturation_state,
)
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray, field, make_reader
from gaopt._jit.symbolic import compute_gradient, differentiate, exp, trace

CAPACITY = 64
BlockKernel = Callable[[Array, int, Array], None]


class Rows(Block):
    """Up to `CAPACITY` rows with the same kinds of residual. The last index of each array is the row."""

    row_count: int
    #: 3 for bubble points with a measured vapour, and otherwise 1.
    residuals_per_row: int
    T: Array = field(CAPACITY)
    x: Array = field(3, CAPACITY)
    #: The measured pressure, enthalpy or ln gamma, and the vapour.
    measured_value: Array = field(CAPACITY)
    measured_y: Array = field(3, CAPACITY)
    value_weight: Array = field(CAPACITY)
    y_weight: Array = field(CAPACITY)
    #: The factor of each ln gamma in a row at infinite dilution: 1 for the dilute component.
    is_dilute: Array = field(3, CAPACITY)

    # The fields of each row's `VapourState`, and the iteration for its bubble point.
    fugacities: Array = field(3, CAPACITY)
    volumes: Array = field(3, CAPACITY)
    virial: Array = field(3, 3, CAPACITY)
    dimer_roots: Array = field(3, CAPACITY)
    activities: Array = field(3, CAPACITY)
    P: Array = field(CAPACITY)
    y: Array = field(3, CAPACITY)
    change: Array = field(CAPACITY)


_get_rows = make_reader(Rows)


def create_rows(points: Sequence[TernaryPoint], sigmas: Array, potential: Potential, vapour: str) -> RecordArray:
    """Return an array of one `Rows` for `points` of one quantity. `sigmas` has two columns: value and y."""
    rows, first = np.zeros(1, Rows.dtype), points[0]
    indices = np.arange(CAPACITY) % len(points)  # Unused lanes repeat the rows, so that they hold valid inputs.
    padded = [points[index] for index in indices.tolist()]
    rows["row_count"], rows["residuals_per_row"] = len(points), 3 if first.has_vapour and first.y else 1
    rows["T"], rows["x"] = [point.temperature for point in padded], np.transpose([point.x for point in padded])
    rows["value_weight"], rows["y_weight"] = 1 / sigmas[indices].T
    rows["measured_value"] = [point.pressure if point.has_vapour else point.value for point in padded]
    if first.quantity == GAMMA_INFINITE:
        rows["measured_value"] = np.log(rows["measured_value"])
        rows["is_dilute"] = [[point.component_index == i for point in padded] for i in COMPONENTS]
    if first.has_vapour:
        rows["measured_y"] = np.transpose([point.y or point.x for point in padded])
        for name, value in compute_saturation_state(potential.components, vapour, rows["T"][0])._asdict().items():
            rows[name] = value
    return rows


@cache
def create_row_kernel(potential: Potential, quantity: str, is_ideal: bool) -> BlockKernel:
    """Return the kernel that writes the residuals of `Rows` of `quantity`. `is_ideal` describes their vapour."""

    @trace
    def load_inputs(inputs: Any) -> Any:
        return [inputs[k] for k in range(len(potential.input_names))]

    def compute_gibbs(inputs: Any, rows: Any, row: Any) -> tuple[Any, list[Any]]:
        x = [rows.x[i, row] for i in COMPONENTS]
        return potential.evaluate(potential.unpack_inputs(inputs), x, rows.T[row]), x

    if quantity not in (ENTHALPY, GAMMA_INFINITE):

        @trace
        def compute_activities(inputs: Any, rows: Any, row: Any) -> Any:
            gibbs, x = compute_gibbs(inputs, rows, row)
            return [x[i] * exp(ln_gamma) for i, ln_gamma in enumerate(compute_gradient(gibbs, x))]

        solve_bubble_points = _solve_ideal_bubble_points if is_ideal else _solve_real_bubble_points

        def evaluate_bubble_points(inputs: Array, address: int, residuals: Array) -> None:
            rows, values = _get_rows(address, 0), load_inputs(inputs)
            for row in range(round_to_lanes(rows.row_count)):
                store_vector(rows.activities, row, compute_activities(values, rows, row))
            solve_bubble_points(rows)
            _write_bubble_residuals(rows, residuals)

        return evaluate_bubble_points

    @trace
    def compute_value(inputs: Any, rows: Any, row: Any) -> Any:
        gibbs, x = compute_gibbs(inputs, rows, row)
        if quantity == ENTHALPY:
            return -R * rows.T[row] ** 2 * differentiate(gibbs, rows.T[row])
        return sum(rows.is_dilute[i, row] * ln_gamma for i, ln_gamma in enumerate(compute_gradient(gibbs, x)))

    def evaluate_values(inputs: Array, address: int, residuals: Array) -> None:
        rows, values = _get_rows(address, 0), load_inputs(inputs)
        for row in range(rows.row_count):
            error = compute_value(values, rows, row) - rows.measured_value[row]
            residuals[rows.first_residual + row] = error * rows.value_weight[row]

    return evaluate_values


@trace
def _compute_ideal_bubble_point(rows: Any, row: Any) -> Any:
    partial_pressures = [rows.activities[i, row] * rows.fugacities[i, row] for i in COMPONENTS]
    return sum(partial_pressures), [pressure / sum(partial_pressures) for pressure in partial_pressures]


@trace
def _advance_bubble_point(rows: Any, row: Any) -> Any:
    def load(array: Any) -> list[Any]:
        return [array[i, row] for i in COMPONENTS]

    virial = [[rows.virial[min(i, j), max(i, j), row] for j in COMPONENTS] for i in COMPONENTS]
    state = VapourState(load(rows.fugacities), load(rows.volumes), virial, load(rows.dimer_roots))
    return advance_bubble_point(state, load(rows.activities), rows.P[row], load(rows.y))


@compiled
def _solve_ideal_bubble_points(rows: Rows) -> None:
    for row in range(round_to_lanes(rows.row_count)):
        rows.P[row], y = _compute_ideal_bubble_point(rows, row)
        store_vector(rows.y, row, y)


@compiled
def _solve_real_bubble_points(rows: Rows) -> None:
    size = round_to_lanes(rows.row_count)
    for row in range(size):
        rows.P[row] = 0.0
        store_vector(rows.y, row, (0.0, 0.0, 0.0))
    for _ in range(MAX_BUBBLE_ITERATIONS):
        for row in range(size):
            step = _advance_bubble_point(rows, row)
            rows.P[row], rows.change[row] = step.pressure, step.change
            store_vector(rows.y, row, step.y)
        active_count = 0
        for row in range(size):
            active_count += rows.change[row] > BUBBLE_TOLERANCE
        if not active_count:
            return


@compiled
def _write_bubble_residuals(rows: Rows, residuals: Array) -> None:
    """Write P / Pmeasured - 1 of each row, and then the two coordinates of the errors in y."""
    start, count, y, measured = rows.first_residual, rows.row_count, rows.y, rows.measured_y
    for row in range(count):
        residuals[start + row] = (rows.P[row] / rows.measured_value[row] - 1) * rows.value_weight[row]
    for row in range(count if rows.residuals_per_row > 1 else 0):
        u, v = project(y[0, row] - measured[0, row], y[1, row] - measured[1, row], y[2, row] - measured[2, row])
        residuals[start + count + row] = u * rows.y_weight[row]
        residuals[start + 2 * count + row] = v * rows.y_weight[row]
