"""Residuals of vapour-liquid equilibria."""

import math
from collections.abc import Sequence

from gaopt._core.types import Array
from gaopt._fluids.batch import Batch, round_up_size, run_model
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.equilibrium import (
    allocate_grid,
    compute_bubble_pressures,
    convert_to_fraction,
    find_splits,
    initialize_coarse_grid,
    solve_bubble_temperatures,
    update_vapour_pressures,
)
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.observations import Observation
from gaopt._fluids.vapour import compute_activities, compute_saturation_state
from gaopt._jit.elementary import exp

# Indices into `batch.residuals`: of a bubble point, of activity coefficients, and with errors in all variables.
_PRESSURE_OR_TEMPERATURE, _Y = range(2)
_GAMMA1, _GAMMA2 = range(2)
_TRUE_X, _TRUE_TEMPERATURE, _TRUE_PRESSURE, _TRUE_Y = range(4)


def _compare_pressures(terms: Array, batch: Batch) -> None:
    """Compare the bubble pressure and y1 at each row's T and x1."""
    compute_bubble_pressures(terms, batch)
    for i in range(batch.size):
        batch.residuals[_PRESSURE_OR_TEMPERATURE, i] = batch.P[i] / batch.measured_P[i] - 1
        batch.residuals[_Y, i] = batch.y[i] - batch.measured_y[i]


def _compare_overall_pressures(terms: Array, batch: Batch) -> None:
    """Compare the bubble pressure and y1 over one liquid or two, at each row's T and overall x1."""
    grid, size = allocate_grid(), round_up_size(batch.row_count)
    initialize_coarse_grid(grid)
    # `find_splits` overwrites `batch.x`, so the liquids' compositions are collected in `batch.y`.
    liquid_x = batch.y
    for i in range(size):
        liquid_x[i] = batch.measured_x[i]
    for i in range(batch.row_count):
        for k in range(find_splits(terms, batch, batch.measured_T[i], grid)):
            # Both liquids have the same activities, so either gives the vapour.
            if convert_to_fraction(grid.poor_u[k]) < liquid_x[i] < convert_to_fraction(grid.rich_u[k]):
                liquid_x[i] = convert_to_fraction(grid.poor_u[k])
    for i in range(size):
        batch.x[i], batch.T[i] = liquid_x[i], batch.measured_T[i]
    batch.size, batch.is_x_changed = size, 1
    _compare_pressures(terms, batch)


def _compare_temperatures(terms: Array, batch: Batch) -> None:
    """Compare the bubble temperature and y1 at each row's P and x1."""
    for i in range(batch.size):
        batch.T[i] = batch.measured_T[i]
    solve_bubble_temperatures(terms, batch)
    for i in range(batch.size):
        batch.residuals[_PRESSURE_OR_TEMPERATURE, i] = batch.T[i] - batch.measured_T[i]
        batch.residuals[_Y, i] = batch.y[i] - batch.measured_y[i]


def _compare_activity_coefficients(terms: Array, batch: Batch) -> None:
    """Compare each activity coefficient with the row's, which is y_i P / (x_i Psat_i) for an ideal vapour."""
    run_model(terms, batch)
    for i in range(batch.size):
        batch.residuals[_GAMMA1, i] = exp(batch.ln_gamma1[i] + batch.ln_psat1[i] - batch.target1[i]) - 1
        batch.residuals[_GAMMA2, i] = exp(batch.ln_gamma2[i] + batch.ln_psat2[i] - batch.target2[i]) - 1


def _compute_ln_volatilities(point: FluidPoint, pair: Pair, vapour: str) -> Sequence[float]:
    """Return ln(gamma_i Psat_i) of both components."""
    assert point.y1 is not None and point.pressure is not None
    x, y = (point.x1, 1 - point.x1), (point.y1, 1 - point.y1)
    pressures = [fraction * point.pressure for fraction in y]
    if vapour != "ideal":
        activities = compute_activities(
            compute_saturation_state(pair, vapour, point.temperature), point.pressure, y
        )
        equations = [require_constant(item, "vapour_pressure", "vapour-liquid equilibrium") for item in pair]
        pressures = list(activities * [equation(point.temperature) for equation in equations])
    return [math.log(pressure / fraction) for pressure, fraction in zip(pressures, x, strict=True)]


def _check_vapour_composition(point: FluidPoint) -> str:
    return "" if point.y1 is not None and 0 < point.y1 < 1 else "activity coefficients need a y1 between 0 and 1."


def _compare_true_states(terms: Array, batch: Batch) -> None:
    """Compare all four variables, with each row's true x1 and T as parameters.

    The method is that of Esposito and Floudas, Ind. Eng. Chem. Res. 37 (1998) 1841.
    """
    for i in range(batch.row_count):
        batch.x[i], batch.T[i] = terms[batch.first_unknown + 2 * i], terms[batch.first_unknown + 2 * i + 1]
    batch.is_x_changed = 1
    update_vapour_pressures(terms, batch)
    compute_bubble_pressures(terms, batch)
    for i in range(batch.size):
        batch.residuals[_TRUE_X, i] = batch.x[i] - batch.measured_x[i]
        batch.residuals[_TRUE_TEMPERATURE, i] = batch.T[i] - batch.measured_T[i]
        batch.residuals[_TRUE_PRESSURE, i] = batch.P[i] / batch.measured_P[i] - 1
        batch.residuals[_TRUE_Y, i] = batch.y[i] - batch.measured_y[i]


def _compare_true_states_in_pa(terms: Array, batch: Batch) -> None:
    """Compare as `_compare_true_states` does, with the pressure residual in Pa."""
    _compare_true_states(terms, batch)
    for i in range(batch.size):
        batch.residuals[_TRUE_PRESSURE, i] *= batch.measured_P[i]


PRESSURE = Observation(_compare_pressures, ("pressure", "y"))
OVERALL_PRESSURE = Observation(_compare_overall_pressures, ("pressure", "y"), solves_equilibrium=True)
TEMPERATURE = Observation(_compare_temperatures, ("temperature", "y"), solves_equilibrium=True)
GAMMA = Observation(
    _compare_activity_coefficients, ("gamma", "gamma"), _compute_ln_volatilities, _check_vapour_composition
)
TRUE_STATE = Observation(_compare_true_states, ("x", "temperature", "pressure", "y"), has_unknowns=True)
TRUE_STATE_IN_PA = Observation(
    _compare_true_states_in_pa, ("x", "temperature", "pressure_Pa", "y"), has_unknowns=True
)
