"""Points that name another phase than the other sources do.

A robust likelihood does not find these, because a fit can widen a phase or open a gap to reproduce them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.observations.registry import get_kind

#: The numbers of sources and of points of the diagram that can overrule one source.
_MIN_SOURCES, _MIN_POINTS = 3, 30
#: A liquidus is misnamed if it lies this far in x from the others of its name, with so many points within another.
_MIN_DISTANCE, _MIN_OVERLAP = 0.05, 2
#: In x and K, the distance of a point on another's boundary; and in x, the extent of points on one side of a gap.
_X_TOLERANCE, _TEMPERATURE_TOLERANCE, _ONE_SIDE_WIDTH = 0.02, 60.0, 0.15


def find_misnamed_rows(rows: Sequence[Measurement]) -> list[Measurement]:
    sources = [row.source or row.file for row in rows if get_kind(row).is_boundary]
    misnamed: list[Measurement] = []
    if len(set(sources)) >= _MIN_SOURCES and len(sources) >= _MIN_POINTS:
        for find in (find_false_gaps, find_misnamed_liquidus):
            misnamed += find([row for row in rows if row not in misnamed])
    return misnamed


def find_false_gaps(rows: Sequence[Measurement]) -> Iterator[Measurement]:
    """Yield points that name one solid twice, all on one side, and mostly on its boundary with another solid."""
    points = [(row, row.of.split("+")) for row in rows if row.quantity == "solvus" and LIQUID not in row.of]
    for phase in dict.fromkeys(first for _, (first, second) in points if first == second):
        gap = [row for row, names in points if names == [phase, phase]]
        others = [row for row, names in points if names.count(phase) == 1]
        if np.ptp([row.x or 0 for row in gap]) < _ONE_SIDE_WIDTH and _are_on_boundary(gap, others):
            yield from gap


def find_misnamed_liquidus(rows: Sequence[Measurement]) -> Iterator[Measurement]:
    """Yield a source's liquidus and solidus of a solid that two others have elsewhere, and another solid there."""
    branches: dict[tuple[str, str], list[float]] = {}
    for row in rows:
        if row.quantity == "liquidus":
            branches.setdefault((row.source or row.file, row.of), []).append(row.x or 0.0)

    def compute_distance(key: tuple[str, str]) -> float:
        xs, others = np.array(branches[key]), [item for item in branches.items() if item[0][0] != key[0]]
        same = [points for (_, solid), points in others if solid == key[1]]
        overlaps = [(min(points) < xs) & (xs < max(points)) for (_, solid), points in others if solid != key[1]]
        if len(same) < 2 or not overlaps or np.any(overlaps, axis=0).sum() < max(_MIN_OVERLAP, len(xs) / 3):
            return 0.0
        return float(np.median(np.maximum(min(map(min, same)) - xs, xs - max(map(max, same)))))

    while branches and compute_distance(worst := max(branches, key=compute_distance)) > _MIN_DISTANCE:
        low, high = min(branches[worst]) - _X_TOLERANCE, max(branches.pop(worst)) + _X_TOLERANCE
        melting = (row for row in rows if row.quantity in ("liquidus", "solidus") and low < (row.x or 0.0) < high)
        yield from (row for row in melting if (row.source or row.file, row.of) == worst)


def _are_on_boundary(points: Sequence[Measurement], boundary: Sequence[Measurement]) -> bool:
    """Return whether most of `points` are close to a point of `boundary`."""

    def is_close(row: Measurement, other: Measurement) -> bool:
        is_close_in_x = abs((row.x or 0) - (other.x or 0)) < _X_TOLERANCE
        return is_close_in_x and abs(row.value - other.value) < _TEMPERATURE_TOLERANCE

    return 2 * sum(any(is_close(row, other) for other in boundary) for row in points) > len(points)
