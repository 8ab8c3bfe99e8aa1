"""The kernels of a virial or dimer vapour over a batch. They are called by address, so compiled only if used."""

from typing import Any

from gaopt._core.types import Array
from gaopt._fluids.batch import Batch
from gaopt._fluids.vapour import (
    BUBBLE_TOLERANCE,
    MAX_BUBBLE_ITERATIONS,
    BubbleStep,
    VapourState,
    advance_bubble_point,
    compute_vapour_state,
)
from gaopt._jit.elementary import exp
from gaopt._jit.symbolic import trace

_FIRST, _SECOND = range(2)


@trace
def _compute_state(batch: Any, i: Any) -> VapourState:
    return compute_vapour_state(batch, batch.T[i], [batch.ln_psat1[i], batch.ln_psat2[i]])


@trace
def _advance_row(batch: Any, i: Any) -> BubbleStep:
    state = VapourState(
        [batch.fugacity1[i], batch.fugacity2[i]],
        [batch.volume1[i], batch.volume2[i]],
        [[batch.virial11[i], batch.virial12[i]], [batch.virial12[i], batch.virial22[i]]],
        [batch.dimer_root1[i], batch.dimer_root2[i]],
    )
    activities = [batch.activity1[i], batch.activity2[i]]
    return advance_bubble_point(state, activities, batch.P[i], [batch.y[i], 1 - batch.y[i]])


def update_vapour_state(terms: Array, batch: Batch) -> None:
    """Compute the `VapourState` of each row from its `T` and vapour pressures."""
    for i in range(batch.size):
        state = _compute_state(batch, i)
        batch.fugacity1[i], batch.fugacity2[i] = state.fugacities
        batch.volume1[i], batch.volume2[i] = state.volumes
        batch.virial11[i], batch.virial12[i] = state.virial[_FIRST]
        batch.virial22[i] = state.virial[_SECOND][_SECOND]
        batch.dimer_root1[i], batch.dimer_root2[i] = state.dimer_roots


def solve_real_bubble_pressures(terms: Array, batch: Batch) -> None:
    """Compute `P` and `y` of `batch` from its activity coefficients and its vapour state."""
    for i in range(batch.size):
        batch.activity1[i] = batch.x[i] * exp(batch.ln_gamma1[i])
        batch.activity2[i] = (1 - batch.x[i]) * exp(batch.ln_gamma2[i])
        batch.P[i], batch.y[i] = 0.0, batch.x[i]
    for _ in range(MAX_BUBBLE_ITERATIONS):
        unconverged_count = 0
        for i in range(batch.size):
            step = _advance_row(batch, i)
            batch.P[i], batch.y[i] = step.pressure, step.y[_FIRST]
            unconverged_count += step.change > BUBBLE_TOLERANCE
        if not unconverged_count:
            break
