"""Residuals of rows that give one component's activity coefficient: at infinite dilution, or beside its solid."""

import math
from collections.abc import Sequence

from gaopt._core.types import Array
from gaopt._fluids.batch import Batch, round_up_size, run_model
from gaopt._fluids.components import Pair
from gaopt._fluids.equilibrium import allocate_grid, initialize_coarse_grid, tabulate_gibbs
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.observations import Observation
from gaopt._fluids.solids import compute_ln_solid_activity
from gaopt._jit.elementary import log

#: Indices into `batch.residuals`. The last two are workspace.
_LN_GAMMA, _LN_ACTIVITY1, _LN_ACTIVITY2 = range(3)
#: A saturated liquid is stable if the tangent-plane distance over RT exceeds this factor times the squared distance
#: in x1, which covers the error of the grid. An ideal solution has a factor of at least 2.
_STABILITY_MARGIN = 0.05
#: The penalty in ln gamma for each unit by which the tangent-plane distance falls short of that.
_INSTABILITY_PENALTY = 10.0


def _compare_ln_gamma(terms: Array, batch: Batch) -> None:
    """Compare ln gamma with `target1`, for the component whose index is `target2`."""
    run_model(terms, batch)
    for i in range(batch.size):
        ln_gamma = batch.ln_gamma2[i] if batch.target2[i] else batch.ln_gamma1[i]
        batch.residuals[_LN_GAMMA, i] = ln_gamma - batch.target1[i]


def _compare_saturated_liquids(terms: Array, batch: Batch) -> None:
    """Compare as `_compare_ln_gamma` does, with a penalty where the liquid would split instead of freezing."""
    batch.size, batch.is_x_changed = round_up_size(batch.row_count), 1
    for i in range(batch.size):
        batch.x[i], batch.T[i] = batch.measured_x[i], batch.measured_T[i]
    _compare_ln_gamma(terms, batch)
    residuals, grid = batch.residuals, allocate_grid()
    for i in range(batch.size):
        residuals[_LN_ACTIVITY1, i] = log(batch.x[i]) + batch.ln_gamma1[i]
        residuals[_LN_ACTIVITY2, i] = log(1 - batch.x[i]) + batch.ln_gamma2[i]
    initialize_coarse_grid(grid)
    for i in range(batch.row_count):
        tabulate_gibbs(terms, batch, batch.measured_T[i], grid)
        violation = 0.0
        for k in range(grid.size):
            x = grid.x[k]
            tangent = x * residuals[_LN_ACTIVITY1, i] + (1 - x) * residuals[_LN_ACTIVITY2, i]
            violation = max(violation, tangent + _STABILITY_MARGIN * (x - batch.measured_x[i]) ** 2 - grid.gibbs[k])
        residuals[_LN_GAMMA, i] += math.copysign(_INSTABILITY_PENALTY * violation, residuals[_LN_GAMMA, i])


def _compute_dilute_targets(point: FluidPoint, pair: Pair, vapour: str) -> Sequence[float]:
    assert point.value is not None
    return math.log(point.value), point.x1


def _compute_solid_targets(point: FluidPoint, pair: Pair, vapour: str) -> Sequence[float]:
    index = point.component_index or 0
    return float(compute_ln_solid_activity(pair[index], point.temperature)) - math.log(abs(index - point.x1)), index


DILUTE_GAMMA = Observation(_compare_ln_gamma, ("gamma_infinite",), _compute_dilute_targets)
SOLID_ACTIVITY = Observation(
    _compare_saturated_liquids, ("solid_activity",), _compute_solid_targets, solves_equilibrium=True
)
