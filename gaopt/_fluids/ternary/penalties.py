"""The penalties on a spinodal where there must be none: in a miscible binary, or at a given composition."""

import math

import numpy as np
from scipy.special import expit

from gaopt._core.types import Array
from gaopt._fluids.ternary.flash import set_temperature
from gaopt._fluids.ternary.records import ABSENT, PAIRS, Block, Workspace, evaluate_liquids, get_workspace
from gaopt._jit.compiler import compiled
from gaopt._jit.records import field, make_reader

#: The margin of a `MetastableLiquid`, which must also hold the spinodal off the compositions around it.
_LIQUID_MARGIN = 0.01
#: A binary is one liquid if x1 x2 d²(G / RT) / dx1² is positive. The margin and the slope of the penalty:
STABILITY_MARGIN, PENALTY_SLOPE = 2e-3, 10.0
# That function is sampled in ln(x1 / x2). Each minimum below the threshold is sampled again, and interpolated.
_SAMPLE_COUNT, _SAMPLE_SPACING, _FINE_COUNT, _REFINEMENT_THRESHOLD = 24, 0.8, 8, 0.3
_LN_RATIOS = _SAMPLE_SPACING * (np.arange(_SAMPLE_COUNT) - (_SAMPLE_COUNT - 1) / 2)
_FINE_OFFSETS = np.linspace(-_SAMPLE_SPACING, _SAMPLE_SPACING, _FINE_COUNT)
_SAMPLES, _FINE_SAMPLES = expit(_LN_RATIOS), expit(np.add.outer(_LN_RATIOS, _FINE_OFFSETS))


class PenaltyBlock(Block):
    """A block at one temperature whose penalty residuals start at `first_penalty`."""

    workspace_address: int
    temperature: float
    first_penalty: int
    penalty_weight: float


class MiscibleEdge(PenaltyBlock):
    """A binary that must be one liquid at one temperature."""

    pair_index: int


class MetastableLiquid(PenaltyBlock):
    """A composition that must lie outside the spinodal."""

    x: Array = field(3)


_get_edge, _get_liquid = make_reader(MiscibleEdge), make_reader(MetastableLiquid)


@compiled
def _compute_penalty(violation: float) -> float:
    return 0.0 if violation < 0 else PENALTY_SLOPE * math.log1p(violation)


def evaluate_metastable_liquid(inputs: Array, address: int, residuals: Array) -> None:
    """Write the penalty of the `MetastableLiquid` at `address`, from the lowest eigenvalue of d mu_i / d ln n_j."""
    liquid = _get_liquid(address, 0)
    work = get_workspace(liquid.workspace_address, 0)
    set_temperature(inputs, work, liquid.temperature)
    x1, x2, x3 = liquid.x[0], liquid.x[1], liquid.x[2]
    work.x[0, 0, 0], work.x[0, 1, 0], work.x[0, 2, 0] = x1, x2, x3
    evaluate_liquids(work, np.int64(1), 1)  # type: ignore[arg-type]
    d12, d13, d23 = work.derivatives[0, 0, 0], work.derivatives[0, 1, 0], work.derivatives[0, 2, 0]
    # The mean and the product of the two eigenvalues of d ln gamma_i / d ln n_j that are not 0 by Gibbs-Duhem.
    mean = -(d12 * (x1 + x2) + d13 * (x1 + x3) + d23 * (x2 + x3)) / 2
    product = d12 * d13 * x1 + d12 * d23 * x2 + d13 * d23 * x3
    stability = 1 + mean - math.sqrt(max(mean * mean - product, 0.0))
    residuals[liquid.first_penalty] = liquid.penalty_weight * _compute_penalty(_LIQUID_MARGIN - stability)


def evaluate_miscible_edge(inputs: Array, address: int, residuals: Array) -> None:
    """Write the penalty of the `MiscibleEdge` at `address`, which is 0 if the binary is clearly one liquid."""
    edge = _get_edge(address, 0)
    work = get_workspace(edge.workspace_address, 0)
    if work.is_difference_step and residuals[edge.first_penalty] == 0:
        return
    set_temperature(inputs, work, edge.temperature)
    violation = STABILITY_MARGIN - _find_minimum_stability(work, edge.pair_index)
    residuals[edge.first_penalty] = edge.penalty_weight * _compute_penalty(violation)


@compiled
def _compute_stabilities(work: Workspace, pair_index: int, count: int) -> None:
    """Replace the first `count` mole fractions in `work.distance` by x1 x2 d²(G / RT) / dx1² of the binary."""
    i, j = PAIRS[pair_index]
    for lane in range(count):
        x = work.distance[lane]
        work.x[0, i, lane], work.x[0, j, lane], work.x[0, 3 - i - j, lane] = x, 1 - x, ABSENT
    evaluate_liquids(work, count, 1)
    for lane in range(count):
        # By Gibbs-Duhem, x1 x2 d²(gE / RT) / dx1² is minus the mixed derivative.
        work.distance[lane] = 1 - work.derivatives[0, pair_index, lane]


@compiled
def _find_minimum_stability(work: Workspace, pair_index: int) -> float:
    values, coarse = work.distance, work.radius
    for lane in range(_SAMPLE_COUNT):
        values[lane] = _SAMPLES[lane]
    _compute_stabilities(work, pair_index, np.int64(_SAMPLE_COUNT))  # type: ignore[arg-type]
    minimum = math.inf
    for lane in range(_SAMPLE_COUNT):
        coarse[lane], minimum = values[lane], min(minimum, values[lane])
    for sample in range(1, _SAMPLE_COUNT - 1):
        if coarse[sample] <= min(coarse[sample - 1], coarse[sample + 1], _REFINEMENT_THRESHOLD):
            for lane in range(_FINE_COUNT):
                values[lane] = _FINE_SAMPLES[sample, lane]
            _compute_stabilities(work, pair_index, np.int64(_FINE_COUNT))  # type: ignore[arg-type]
            for lane in range(1, _FINE_COUNT - 1):
                below, above = values[lane - 1] - values[lane], values[lane + 1] - values[lane]
                if below > 0 and above >= 0:
                    minimum = min(minimum, values[lane] - (above - below) ** 2 / (8 * (above + below)))
    return minimum
