"""The residuals of tie-lines, from the flash of their midpoints."""

import math
from collections.abc import Sequence

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.measurements import TernaryPoint
from gaopt._fluids.ternary.flash import create_feeds, flash_feeds, set_temperature
from gaopt._fluids.ternary.penalties import PENALTY_SLOPE, PenaltyBlock
from gaopt._fluids.ternary.records import (
    Feed,
    get_feed,
    get_workspace,
)
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray, make_reader

#: Both tie-lines pass through the midpoint, so three numbers span the six differences in mole fraction.
RESIDUALS_PER_TIE_LINE = 3
#: The penalty residuals of an isotherm: for the number of midpoints with three liquids, and for the amount of
#: the least abundant liquid in all feeds that have too many.
THIRD_LIQUID_COUNT, FALSE_LIQUID_AMOUNT = ISOTHERM_PENALTIES = range(2)
_THIRD_LIQUID_PENALTY = 0.5


class Isotherm(PenaltyBlock):
    """The tie-lines at one temperature, followed by any probes."""

    feed_address: int
    feed_count: int


_get_isotherm = make_reader(Isotherm)


def create_tie_line_feeds(points: Sequence[TernaryPoint]) -> RecordArray:
    """Return a feed at the midpoint of each tie-line of `points`."""
    measured = np.array([(point.x, point.y) for point in points]).reshape(-1, 2, 3)
    feeds = create_feeds(measured.mean(axis=1))
    feeds["is_measured"], feeds["measured"], feeds["max_phase_count"] = 1, measured, 2
    return feeds


def evaluate_isotherm(inputs: Array, address: int, residuals: Array) -> None:
    """Flash the `Isotherm` at `address`, and write its residuals and penalties."""
    isotherm = _get_isotherm(address, 0)
    work = get_workspace(isotherm.workspace_address, 0)
    set_temperature(inputs, work, isotherm.temperature)
    flash_feeds(work, isotherm.feed_address, isotherm.feed_count)
    count = amount = 0.0
    for index in range(isotherm.feed_count):
        feed = get_feed(isotherm.feed_address, index)
        if feed.is_measured:
            row = isotherm.first_residual + RESIDUALS_PER_TIE_LINE * index
            residuals[row], residuals[row + 1], residuals[row + 2] = _compare_tie_line(feed)
            count += feed.phase_count == 3
        if feed.phase_count > feed.max_phase_count:
            amount += min(feed.amounts[0], feed.amounts[1], feed.amounts[feed.phase_count - 1])
    weight = isotherm.penalty_weight
    residuals[isotherm.first_penalty + THIRD_LIQUID_COUNT] = weight * _THIRD_LIQUID_PENALTY * math.sqrt(count)
    residuals[isotherm.first_penalty + FALSE_LIQUID_AMOUNT] = weight * PENALTY_SLOPE * amount


@compiled
def _find_separate_liquid(feed: Feed) -> int:
    """Return the liquid that is one end of the tie-line. Of three, the least abundant joins the nearer one."""
    if feed.phase_count < 3:
        return 0
    minor = 0
    for phase in range(1, 3):
        if feed.amounts[phase] < feed.amounts[minor]:
            minor = phase
    first, second, difference = (minor + 1) % 3, (minor + 2) % 3, 0.0
    for i in range(3):
        difference += (feed.x[first, i] - feed.x[second, i]) * (
            feed.x[first, i] + feed.x[second, i] - 2 * feed.x[minor, i]
        )
    return first if difference > 0 else second


@compiled
def _compare_tie_line(feed: Feed) -> tuple[float, float, float]:
    """Return the weighted errors of both liquids along the calculated tie-line, and their error across it."""
    if not feed.phase_count:
        return math.inf, math.inf, math.inf
    phase, z, measured = _find_separate_liquid(feed), feed.z, feed.measured
    # Vectors from the midpoint, in orthonormal coordinates of the plane of compositions.
    half_u, half_v = project(measured[0, 0] - z[0], measured[0, 1] - z[1], measured[0, 2] - z[2])
    u, v = project(feed.x[phase, 0] - z[0], feed.x[phase, 1] - z[1], feed.x[phase, 2] - z[2])
    length = math.sqrt(u * u + v * v)
    if feed.phase_count == 1 or not length:
        half_length = math.sqrt(half_u * half_u + half_v * half_v)
        return -feed.weights[0] * half_length, -feed.weights[1] * half_length, 0.0
    along, across = (half_u * u + half_v * v) / length, (half_u * v - half_v * u) / length
    other_amount = feed.amounts[1] if feed.phase_count == 2 else 1 - feed.amounts[phase]
    other_length = length * feed.amounts[phase] / other_amount
    if along < 0:
        length, other_length, along, across = other_length, length, -along, -across
    first, second = feed.weights[0], feed.weights[1]
    return first * (length - along), second * (other_length - along), math.sqrt(first**2 + second**2) * across


def project(first: float, second: float, third: float) -> tuple[float, float]:
    """Return the two coordinates, with the same sum of squares, of three differences that sum to 0."""
    return (first - second) * 0.5**0.5, (2 * third - first - second) * 6**-0.5
