"""Isothermal sections: the lower convex hull of all phases' Gibbs energies, computed without a grid.

Between two points of the hull, each phase minimizes its grand potential G - slope x at the slope of their chord.
Either a phase lies below the chord, which gives a new point of the hull, or the chord is a tie-line. The minimum
grand potential is concave in the slope, so its values at two slopes are a lower bound between them, and most phases
are excluded without being evaluated.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gaopt._alloys.equilibrium.packed import MAX_SLOPE, PackedSystem
from gaopt._alloys.phases.energy import minimize_grand_potential
from gaopt._alloys.phases.records import EMPTIED, MAX_FRACTIONS, PhaseRecord
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.records import IntArray, Record, RecordArray, field

#: The role of a phase in the hull.
_EXCLUDED, _INCLUDED, _ORDERING = 0, 1, 2
#: J/mol. A phase must lie more than this below a chord to be a new point of the hull.
_MIN_DRIVING_FORCE = 1e-6
#: J/mol. A phase within this of the stable one at two adjacent points is assumed to be so between them.
_DEGENERACY_TOLERANCE = 0.01
#: In x: the narrowest miscibility gap detected, and the longest steps through a phase and through an ordering one.
_MIN_GAP_WIDTH, _MAX_STEP, _MAX_ORDERING_STEP = 0.003, 0.08, 0.04
#: Two points of a phase that differ by more than this in a site fraction may have a gap between them.
_MAX_SITE_FRACTION_STEP = 0.3
#: J/mol. It is added to the first chord's slope, which in a symmetric gap would converge to the maximum of G.
_SYMMETRY_BREAKING_SLOPE = 37.0
_STACK_SIZE = 200
#: Ordering is continuous if the jumps in x and in the difference of ln y between sublattices are below these.
_MAX_CONTINUOUS_X_JUMP, _MAX_CONTINUOUS_ORDER_JUMP = 1e-3, 0.6
#: A region and its tie-line that end within this of a pure element only duplicate that element's energy.
_X_TOLERANCE = 1e-9
_NO_HINTS = np.empty(0)


class _HullPoint(Record):
    """The state with the minimum grand potential at `slope` of the phase with index `record`."""

    record: int
    x: float
    gibbs: float
    slope: float
    #: The number of unlike pairs of ordering sublattices, plus the smallest of their differences if below 1.
    order: float
    site_fractions: Array = field(MAX_FRACTIONS)


class _Workspace(NamedTuple):
    #: Points of the hull. Row 0 is the point reached; the others lie to its right, the nearest on top.
    stack: RecordArray
    #: For each row of `stack` and each phase, a lower bound on the grand potential at that row's slope.
    potentials: Array
    #: The latest evaluated point of each phase.
    candidates: RecordArray
    #: The result: the first point of the hull, both ends of each tie-line, and the last point.
    limits: RecordArray


class RegionLimit(NamedTuple):
    """One end of a single-phase region: a `_HullPoint` without its site fractions, for Python code."""

    record: int
    x: float
    gibbs: float
    slope: float
    order: float


class Region(NamedTuple):
    """A single-phase region: `phase` is the only stable phase from x = `least` to x = `most`."""

    phase: str
    least: float
    most: float
    #: The index of the phase in `PackedSystem.records`.
    record: int
    #: The number of unlike pairs of ordering sublattices.
    order: int
    #: Whether the next region follows by continuous ordering, with no two-phase field between them.
    is_continued: bool
    #: The slope of the tie-line to the next region, in J/mol.
    slope: float


class SectionSolver:
    """Computes isothermal sections of `system` without the phases whose indices are in `excluded`."""

    def __init__(self, system: PackedSystem, excluded: Iterable[int] = ()) -> None:
        self._system, self._records = system, system.records
        phase_count = len(self._records)
        self._roles = np.full(phase_count, _INCLUDED)
        # The model of an ordered phase includes its disordered state, so that phase need not be evaluated.
        self._roles[list(system.disordered.values())] = _EXCLUDED
        self._roles[list(system.disordered)] = _ORDERING
        self._roles[[*excluded, *map(system.phases.index, system.unlisted)]] = _EXCLUDED
        self._workspace = _Workspace(
            stack=np.zeros(_STACK_SIZE, _HullPoint.dtype),
            potentials=np.zeros((_STACK_SIZE, phase_count)),
            candidates=np.zeros(phase_count, _HullPoint.dtype),
            limits=np.zeros(2 * phase_count + _STACK_SIZE, _HullPoint.dtype),
        )
        self._limits = self._workspace.limits[list(RegionLimit._fields)]

    def find_limits(
        self, temperature: float, target_x: float = math.nan, hints: Array = _NO_HINTS
    ) -> list[RegionLimit]:
        """Return both ends of each region, from left to right. `trace_hull` describes the arguments."""
        count = trace_hull(self._records, self._roles, temperature, target_x, hints, self._workspace)
        return list(map(RegionLimit._make, self._limits[:count].tolist()))

    def resolve_phase(self, limit: RegionLimit) -> int:
        """Return the index of the phase at `limit`. An ordering phase that is disordered there is its parent."""
        return limit.record if limit.order else self._system.disordered.get(limit.record, limit.record)

    def find_regions(self, temperature: float, nearby: Sequence[Region] = ()) -> list[Region]:
        """Return the regions at `temperature`. Those at a `nearby` temperature help to find narrow ordered ones."""
        slopes = [0.5 * (left.slope + right.slope) for left, right in pairwise(nearby[:-1]) if right.order]
        limits = self.find_limits(temperature, hints=np.array(slopes) if slopes else _NO_HINTS)
        if len(limits) > 2 and limits[2].x < _X_TOLERANCE:
            limits = limits[2:]
        if len(limits) > 2 and limits[-3].x > 1 - _X_TOLERANCE:
            limits = limits[:-2]
        regions = []
        for i in range(0, len(limits), 2):
            start, end = limits[i], limits[i + 1]
            name, x_max = self._system.phases[self.resolve_phase(end)], max(start.x, end.x)
            is_continued = i + 2 < len(limits) and _is_continuous(end, limits[i + 2])
            regions.append(Region(name, start.x, x_max, end.record, int(end.order), is_continued, end.slope))
        return regions

    def find_stable_phases(self, xs: Array, temperatures: Array) -> Any:
        """Return an object array with the names of the stable phases at each point; () where no phase exists."""
        result = np.empty(xs.shape, dtype=object)
        for temperature in np.unique(temperatures):
            regions, mask = self.find_regions(float(temperature)), temperatures == temperature
            names: list[tuple[str, ...]] = [(), (regions[0].phase,)]
            for left, right in pairwise(regions):
                names += [(right.phase,) if left.is_continued else (left.phase, right.phase), (right.phase,)]
            edges = np.ravel([(region.least - _X_TOLERANCE, region.most + _X_TOLERANCE) for region in regions])
            intervals = np.fromiter([*names, ()], dtype=object)
            result[mask] = intervals[np.searchsorted(np.maximum.accumulate(edges), xs[mask])]
        return result


def _is_continuous(left: RegionLimit, right: RegionLimit) -> bool:
    is_adjacent = left.record == right.record and right.x - left.x < _MAX_CONTINUOUS_X_JUMP
    return is_adjacent and 0 < max(left.order, right.order) % 1 < _MAX_CONTINUOUS_ORDER_JUMP


@compiled
def _copy_point(target: _HullPoint, source: _HullPoint) -> None:
    target.record, target.x, target.gibbs = source.record, source.x, source.gibbs
    target.slope, target.order = source.slope, source.order
    for i in range(MAX_FRACTIONS):
        target.site_fractions[i] = source.site_fractions[i]


@compiled
def _evaluate_phases(
    phases: RecordArray, temperature: float, slope: float, cutoff: float, potentials: Array, candidates: RecordArray
) -> int:
    """Evaluate at `slope` each phase whose bound in `potentials` is below `cutoff`, and replace that bound.

    Return the index of the phase with the minimum grand potential, or -1 if none was evaluated.
    """
    best, min_potential = -1, math.inf
    for p in range(len(phases)):
        if potentials[p] < cutoff:
            phase, candidate = phases[p], candidates[p]
            state = minimize_grand_potential(phase, slope, temperature, 0.0, 1.0)
            candidate.record, candidate.x, candidate.gibbs = p, state.x, state.gibbs
            candidate.slope, candidate.order = slope, phase.order
            for i in range(MAX_FRACTIONS):
                candidate.site_fractions[i] = phase.fractions[i]
            potentials[p] = state.gibbs - slope * state.x if math.isfinite(state.gibbs) else 1e9
            potential = 1e8 if candidate.order == EMPTIED else potentials[p]
            if potential < min_potential - 0.1 * _MIN_DRIVING_FORCE:
                best, min_potential = p, potential
    # A phase that fills with vacancies is not stable at this slope, but may be at one close by.
    for p in range(len(phases)):
        if potentials[p] < min_potential and candidates[p].slope == slope and candidates[p].order == EMPTIED:
            potentials[p] = potentials[best]
    return best


@compiled
def _has_low_curvature(left: _HullPoint, right: _HullPoint, temperature: float) -> bool:
    """Return whether the slope changes so little between two points of one phase that a gap may lie between."""
    width, x = right.x - left.x, 0.5 * (left.x + right.x)
    ideal_change = width / (x * (1 - x))  # The change in slope of an ideal solution, divided by RT.
    threshold = R * temperature * ideal_change * min(0.7, 6 * ideal_change * ideal_change)
    return width > _MIN_GAP_WIDTH and right.slope - left.slope < threshold


@compiled
def _has_site_fraction_jump(left: _HullPoint, right: _HullPoint) -> bool:
    """Return whether two points of one phase differ so much in occupancy that a gap may lie between."""
    jump = 0.0
    for i in range(MAX_FRACTIONS):
        jump = max(jump, abs(right.site_fractions[i] - left.site_fractions[i]))
    return jump > _MAX_SITE_FRACTION_STEP and right.x - left.x > _MIN_GAP_WIDTH


@compiled
def _refine_candidate(
    phase: PhaseRecord, temperature: float, left: _HullPoint, right: _HullPoint, candidate: _HullPoint
) -> float:
    """Search each side of a possible narrow gap separately, update `candidate`, and return its grand potential."""
    slope, width = candidate.slope, 0.45 * (right.x - left.x)
    for x_min in (left.x, right.x - width):
        state = minimize_grand_potential(phase, slope, temperature, x_min, x_min + width)
        if state.gibbs - slope * state.x < candidate.gibbs - slope * candidate.x:
            candidate.x, candidate.gibbs = state.x, state.gibbs
    return candidate.gibbs - slope * candidate.x


@compiled
def _is_new_point(
    left: _HullPoint,
    right: _HullPoint,
    candidate: _HullPoint,
    driving_force: float,
    is_same_phase: bool,
    is_exact: bool,
) -> bool:
    """Return whether `candidate`, `driving_force` below the chord of `left` and `right`, belongs to the hull."""
    width, margin = right.x - left.x, min(candidate.x - left.x, right.x - candidate.x)
    if not (is_same_phase and candidate.record == left.record):
        return margin >= 0 and driving_force > _MIN_DRIVING_FORCE
    if width > _MIN_GAP_WIDTH:
        # Near a critical point all driving forces are tiny, but no minimum lies well inside a gap.
        return margin > 0 and driving_force > (-1e-4 if margin > 0.1 * width else 1e-3) * _MIN_DRIVING_FORCE
    # Where two phases are nearly degenerate over a range, the wider tolerance ends the subdivision.
    return margin >= 0 and driving_force > (_MIN_DRIVING_FORCE if is_exact else _DEGENERACY_TOLERANCE)


@compiled
def _set_tie_line_end(
    end: _HullPoint, point: _HullPoint, candidate: _HullPoint, other_x: float, slope: float
) -> None:
    """Set `end` to `candidate`, evaluated at the tie-line's `slope`, or to `point` if they are different minima."""
    is_close = abs(candidate.x - point.x) < min(1e-3, 0.1 * abs(other_x - point.x))
    _copy_point(end, candidate if is_close and int(candidate.order) == int(point.order) else point)
    end.slope = slope


@compiled
def _is_resolved(left: _HullPoint, right: _HullPoint, role: int, has_target: bool) -> bool:
    """Return whether two points of one phase are close enough to assume that the phase is convex between them."""
    max_step = _MAX_ORDERING_STEP if role == _ORDERING else _MAX_STEP
    if not right.x - left.x < (1e-4 if has_target else max_step):
        return False
    # Equivalent orderings differ in their site fractions too, so a jump means nothing in an ordering phase.
    return role != _INCLUDED or not _has_site_fraction_jump(left, right)


@compiled
def trace_hull(
    phases: RecordArray, roles: IntArray, temperature: float, target_x: float, hints: Array, workspace: _Workspace
) -> int:
    """Trace the hull from left to right into `workspace.limits`, and return the number of limits.

    Unless `target_x` is NaN, only its neighbourhood is traced. `hints` are slopes that are always evaluated.
    """
    stack, potentials, candidates, limits = workspace
    for row in range(2):
        for p in range(len(phases)):
            potentials[row, p] = math.inf if roles[p] == _EXCLUDED else -math.inf
        best = _evaluate_phases(
            phases, temperature, MAX_SLOPE * (2 * row - 1), math.inf, potentials[row], candidates
        )
        _copy_point(stack[row], candidates[best])
    left, left_potentials, first_limit = stack[0], potentials[0], limits[0]
    _copy_point(first_limit, left)
    top, count, has_target = 1, 1, target_x >= 0
    while top:
        right, right_potentials = stack[top], potentials[top]
        width = right.x - left.x
        if target_x > right.x and top > 1:
            _copy_point(first_limit, right)
        elif width > 1e-13 and right.slope > left.slope and top + 1 < len(stack):
            slope = min(max((right.gibbs - left.gibbs) / width, left.slope), right.slope)
            is_same_phase = left.record == right.record and int(left.order) == int(right.order)
            may_have_gap = is_same_phase and _has_low_curvature(left, right, temperature)
            is_converged = (
                is_same_phase and not may_have_gap and _is_resolved(left, right, roles[left.record], has_target)
            )
            if is_same_phase and right.slope - left.slope == 2 * MAX_SLOPE:
                slope += _SYMMETRY_BREAKING_SLOPE
            for hint in hints:
                if is_converged and left.slope + 1e-3 < hint < right.slope - 1e-3:
                    slope, is_converged = hint, False

            # Bound each phase's grand potential at this slope, and check whether it can lie below the chord.
            chord_potential = max(left.gibbs - slope * left.x, right.gibbs - slope * right.x)
            cutoff = chord_potential - _MIN_DRIVING_FORCE
            fraction, bounds = (slope - left.slope) / (right.slope - left.slope), potentials[top + 1]
            for p in range(len(phases)):
                interpolated = left_potentials[p] + fraction * (right_potentials[p] - left_potentials[p])
                bounds[p] = math.inf if roles[p] == _EXCLUDED else interpolated
                difference = max(
                    abs(left_potentials[p] - left_potentials[left.record]),
                    abs(right_potentials[p] - right_potentials[left.record]),
                )
                is_converged = is_converged and (difference < _DEGENERACY_TOLERANCE or bounds[p] >= cutoff)

            if not is_converged:
                bounds[left.record] = bounds[right.record] = -math.inf
                best = _evaluate_phases(phases, temperature, slope, cutoff, bounds, candidates)
                if may_have_gap and best == left.record and not phases[best].table:
                    bounds[best] = _refine_candidate(phases[best], temperature, left, right, candidates[best])
                driving_force = chord_potential - bounds[best]
                if _is_new_point(left, right, candidates[best], driving_force, is_same_phase, has_target):
                    top += 1
                    _copy_point(stack[top], candidates[best])
                    continue
                if (not is_same_phase or width > _MIN_GAP_WIDTH) and count + 3 <= len(limits):
                    _set_tie_line_end(limits[count], left, candidates[left.record], right.x, slope)
                    _set_tie_line_end(limits[count + 1], right, candidates[right.record], left.x, slope)
                    count += 2
        _copy_point(left, right)
        for p in range(len(phases)):
            left_potentials[p] = right_potentials[p]
        top = 0 if target_x <= right.x and right.x > first_limit.x else top - 1
    _copy_point(limits[count], left)
    return count + 1
