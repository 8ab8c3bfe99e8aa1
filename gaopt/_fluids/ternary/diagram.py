"""The liquid-liquid diagram of a ternary at one temperature, traced with the global flash."""

import math
from dataclasses import dataclass

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.multicomponent.potential import Potential
from gaopt._fluids.ternary.flash import (
    create_feeds,
    enable_flash,
    flash_at_temperature,
    flash_feeds,
    flash_one_feed,
)
from gaopt._fluids.ternary.model_kernels import create_workspace
from gaopt._fluids.ternary.records import ABSENT, GRID_X, Feed, Vector, get_feed
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray

#: In mole fractions: how far the ends of successive tie-lines may move, and the smallest step of their midpoint.
_MAX_END_STEP, _MIN_STEP = 0.015, 1e-7
_MAX_STEP_COUNT, _TRIANGLE_FEED = 2000, 1
#: A region whose last tie-line is shorter than this ends in a plait point.
_PLAIT_LENGTH = 0.06
#: Tie-lines or triangles within this distance belong to the same region.
_SAME_REGION = 0.02


@dataclass(frozen=True, eq=False)
class LiquidDiagram:
    """The stable liquids of a ternary at one temperature. The last axis of each array has the mole fractions.

    Attributes:
        temperature: In K.
        regions: For each region of two liquids, its tie-lines in order, with the shape (count, 2, 3). Their ends
            trace the binodal.
        plait_points: The compositions at which two liquids become identical, to about 0.001.
        three_liquids: For each region of three liquids, their compositions as rows.

    Example:
        >>> from gaopt.fluids import Component, MulticomponentMixture
        >>> parameters = {"g13": 6000, "g31": 6000, "alpha": 0.2}
        >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", parameters)
        >>> (plait_point,) = mixture.liquid_diagram(300).plait_points
        >>> round(float(plait_point[0] - plait_point[2]), 2) == 0
        True
    """

    temperature: float
    regions: list[Array]
    plait_points: list[Array]
    three_liquids: list[Array]


class TernaryFlash:
    """The compiled flash for one set of the `inputs` of a potential."""

    def __init__(self, potential: Potential, inputs: Array) -> None:
        self._inputs, self._workspaces = inputs, create_workspace(potential)
        enable_flash(self._workspaces)
        self._feeds = np.zeros(1, Feed.dtype)
        self._addresses = self._workspaces.ctypes.data, self._feeds.ctypes.data

    def find_liquids(self, z: Vector, temperature: float) -> tuple[Array, Array]:
        """Return the mole fractions and amounts of the liquids of `z`. They are empty if the flash fails."""
        liquids = np.empty((3, 4))
        count = flash_one_feed(self._inputs, *self._addresses, temperature, z, liquids)
        return liquids[:count, :3], liquids[:count, 3]

    def solve(self, feeds: RecordArray, temperature: float) -> RecordArray:
        """Flash `feeds` in place at `temperature` (K), and return them."""
        flash_at_temperature(self._inputs, self._workspaces, float(temperature), feeds)
        return feeds

    def trace_diagram(self, temperature: float) -> LiquidDiagram:
        """Follow the tie-lines from each point of the grid that splits and is not yet in a region."""
        diagram = LiquidDiagram(temperature, [], [], [])
        seeds = self.solve(create_feeds(GRID_X.T), temperature)
        for triangle in seeds["x"][seeds["phase_count"] == 3]:
            _add_triangle(diagram, triangle)
        pending = seeds["x"][seeds["phase_count"] == 2, :2]
        while len(pending):
            seed = pending[0]
            backward, forward = self._follow_tie_lines(diagram, seed[::-1]), self._follow_tie_lines(diagram, seed)
            region = np.concatenate([backward[:0:-1, ::-1], forward])
            region[region < 1e10 * ABSENT] = 0.0
            diagram.regions.append(region)
            pending = pending[compute_region_distances(region, pending) > _SAME_REGION]
        return diagram

    def _follow_tie_lines(self, diagram: LiquidDiagram, line: Array) -> Array:
        """Return `line` and the tie-lines on one side. Add the plait point or triangle at which they end."""
        feeds, lines = np.zeros(2, Feed.dtype), np.empty((_MAX_STEP_COUNT, *line.shape))
        lines[0] = line
        lines = lines[: _follow_tie_lines(self._workspaces, feeds.ctypes.data, lines)]
        last, triangle = lines[-1], feeds[_TRIANGLE_FEED]
        if triangle["phase_count"]:
            _add_triangle(diagram, triangle["x"])
        elif np.linalg.norm(last[1] - last[0]) < _PLAIT_LENGTH and last.min() > _MIN_STEP:
            diagram.plait_points.append(last.mean(axis=0))
        return lines


@compiled
def _follow_tie_lines(workspaces: RecordArray, feed_address: int, lines: Array) -> int:
    """Extend `lines` from its first tie-line, by flashing feeds beside the last midpoint. Return their number.

    Of the two feeds at `feed_address`, `_TRIANGLE_FEED` receives any three liquids that are found.
    """
    feed, triangle = get_feed(feed_address, 0), get_feed(feed_address, _TRIANGLE_FEED)
    count, step, feed.is_measured = 1, _MAX_END_STEP / 2, 1
    for _ in range(len(lines) - 1):
        line = lines[count - 1]
        step = _move_feed(feed, line, step)
        if not step > _MIN_STEP:
            break
        flash_feeds(workspaces[0], feed_address, np.int64(1))  # type: ignore[arg-type]
        alignment = movement = 0.0
        for i in range(3):
            alignment += (feed.x[1, i] - feed.x[0, i]) * (line[1, i] - line[0, i])
        for i in range(3):
            for phase in range(2):
                lines[count, phase, i] = feed.x[phase if alignment > 0 else 1 - phase, i]
                movement = max(movement, abs(lines[count, phase, i] - line[phase, i]))
        if feed.phase_count == 3:
            triangle.phase_count = 3
            for i in range(3):
                triangle.x[0, i], triangle.x[1, i], triangle.x[2, i] = feed.x[0, i], feed.x[1, i], feed.x[2, i]
        if feed.phase_count != 2 or movement > _MAX_END_STEP:
            step /= 4
        else:
            count, step = count + 1, step * min(2.0, 0.7 * _MAX_END_STEP / movement)
    return count


@compiled
def _move_feed(feed: Feed, line: Array, step: float) -> float:
    """Put `feed` at `step` from the midpoint of `line`, normal to it. Return the step, which an edge limits."""
    d1, d2, d3 = line[1, 0] - line[0, 0], line[1, 1] - line[0, 1], line[1, 2] - line[0, 2]
    length = math.sqrt(3 * (d1 * d1 + d2 * d2 + d3 * d3))
    normal = (d2 - d3) / length, (d3 - d1) / length, (d1 - d2) / length
    for i in range(3):
        feed.measured[0, i], feed.measured[1, i], feed.z[i] = line[0, i], line[1, i], (line[0, i] + line[1, i]) / 2
        if normal[i] < 0:
            step = min(step, -feed.z[i] / normal[i])
    for i in range(3):
        z = feed.z[i] + step * normal[i]
        feed.z[i] = z if z > _MIN_STEP else ABSENT
    return step


def compute_region_distances(region: Array, tie_lines: Array) -> Array:
    """Return the largest difference in mole fraction of each of `tie_lines` from the nearest one of `region`."""
    both_orders = np.concatenate([region, region[:, ::-1]])
    return np.abs(tie_lines[:, None] - both_orders).max(axis=(2, 3)).min(axis=1)


def _add_triangle(diagram: LiquidDiagram, triangle: Array) -> None:
    for known in diagram.three_liquids:
        if np.abs(known.mean(axis=0) - triangle.mean(axis=0)).max() < _SAME_REGION / 10:
            return
    diagram.three_liquids.append(triangle)
