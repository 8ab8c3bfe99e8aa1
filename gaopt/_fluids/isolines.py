"""Groups vapour-liquid rows into the isobars and isotherms along which they were measured."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from gaopt._core.types import Array
from gaopt._fluids.measurements import FluidPoint, TernaryPoint
from gaopt._fluids.mixture import Azeotrope, BubblePoint, Mixture

_PRESSURE_TOLERANCE, _TEMPERATURE_TOLERANCE = 0.01, 5e-4  # Relative.
_MIN_COMPOSITION_COUNT = 3
#: A cluster with more rows than this, and than an eighth of all rows, is not a coincidence.
_LARGE_CLUSTER_SIZE = 5


@dataclass(frozen=True)
class Isoline:
    """Rows at one pressure (Pa) or at one temperature (K), by increasing x1."""

    is_isobar: bool
    value: float
    points: Sequence[FluidPoint]

    def __str__(self) -> str:
        return f"{self.value / 1e3:.4g} kPa" if self.is_isobar else f"{self.value:.5g} K"

    def compute_bubble_points(self, mixture: Mixture, x: Array, one_liquid: bool = False) -> BubblePoint:
        solve = mixture.bubble_temperature if self.is_isobar else mixture.bubble_pressure
        return solve(x, self.value, one_liquid=one_liquid)

    def find_azeotropes(self, mixture: Mixture) -> list[Azeotrope]:
        if self.is_isobar:
            return mixture.azeotropes(pressure=self.value)
        return mixture.azeotropes(temperature=self.value)


def find_isolines(points: Sequence[FluidPoint]) -> list[Isoline]:
    """Return the isolines of `points`, the longest first. Rows that lie on none are omitted."""
    remaining, isolines = [point for point in points if point.has_gas_phase], []
    while remaining:
        candidates = [
            *_find_clusters(remaining, True, lambda point: point.pressure or 0.0, _PRESSURE_TOLERANCE),
            *_find_clusters(remaining, False, lambda point: point.temperature, _TEMPERATURE_TOLERANCE),
        ]
        if not candidates:
            break
        # Near an azeotrope both T and P vary little, but only the controlled one repeats its exact value.
        best = max(candidates, key=lambda isoline: (len(isoline.points), -_count_distinct_values(isoline)))
        isolines.append(best)
        assigned = set(map(id, best.points))
        remaining = [point for point in remaining if id(point) not in assigned]
    return isolines


def find_single_isobar(points: Sequence[FluidPoint]) -> Isoline | None:
    """Return the isobar on which all `points` lie, if there is one."""
    for isoline in find_isolines(points):
        if isoline.is_isobar and len(isoline.points) == len(points):
            return isoline
    return None


def _count_distinct_values(isoline: Isoline) -> int:
    return len({point.pressure if isoline.is_isobar else point.temperature for point in isoline.points})


def _find_clusters(
    points: list[FluidPoint], is_isobar: bool, key: Callable[[FluidPoint], float], tolerance: float
) -> Iterator[Isoline]:
    """Yield the groups of `points` whose `key` is constant within the relative `tolerance`."""
    clusters: list[list[FluidPoint]] = []
    for point in sorted(points, key=key):
        if not clusters or key(point) > key(clusters[-1][0]) * (1 + tolerance):
            clusters.append([])
        clusters[-1].append(point)
    for index, cluster in enumerate(clusters):
        values = list(map(key, cluster))
        below = key(clusters[index - 1][-1]) if index else 0.0
        above = key(clusters[index + 1][0]) if index + 1 < len(clusters) else math.inf
        # Scattered rows can agree by chance. A controlled value repeats, is isolated, or has many rows.
        is_repeated = 2 * len(set(values)) <= len(cluster)
        is_isolated = below * (1 + 2 * tolerance) < min(values) and max(values) * (1 + 2 * tolerance) < above
        is_large = len(cluster) > max(len(points) / 8, _LARGE_CLUSTER_SIZE)
        compositions = {point.x if isinstance(point, TernaryPoint) else point.x1 for point in cluster}
        if (is_repeated or is_isolated or is_large) and len(compositions) >= _MIN_COMPOSITION_COUNT:
            yield Isoline(is_isobar, median(values), sorted(cluster, key=lambda point: point.x1))
