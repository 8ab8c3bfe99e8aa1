"""Instances of a problem: the same fit, with the axes of the unit cube permuted and mirrored.

The map preserves volume and does not depend on the reference point. A uniform point of an instance is therefore
uniform in the stated box, and results on instances carry over to the problem as stated.
"""

import json
import random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaopt._core.problem import Problem, UnitCube
from gaopt._core.types import Array

#: Stored with each study. Version 1 also warped each axis, and cannot be run by this release.
INSTANCE_VERSION = 2


class ProblemInstance(Problem):
    """A problem that differs from `original` only in its unit cube, and forwards all other members to it."""

    def __init__(self, original: Problem, instance: int) -> None:
        super().__init__(
            original.name,
            original.parameters,
            original.kind,
            original.points,
            original.reference,
            original.variance_floor,
        )
        self.original = original
        self.instance = instance
        self._source_axes, is_mirrored = _draw_axes(original, instance)
        self._offsets = is_mirrored.astype(float)
        self._signs = 1.0 - 2.0 * self._offsets

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "original":
            raise AttributeError(name)
        return getattr(self.original, name)

    def from_unit(self, u: ArrayLike) -> Array:
        return self.original.from_unit(self._map_to_original(np.asarray(u, dtype=float) + np.zeros(self.dimension)))

    def to_unit(self, x: ArrayLike) -> Array:
        mirrored = self._offsets + self._signs * self.original.to_unit(x)
        return mirrored[..., np.argsort(self._source_axes)]

    def unit_cube(self) -> UnitCube:
        evaluate_point, evaluate_rows, evaluate_residuals = self.original.unit_cube()
        map_to_original = self._map_to_original
        return UnitCube(
            lambda u: evaluate_point(map_to_original(u)),
            lambda rows: evaluate_rows(map_to_original(rows)),
            lambda u: evaluate_residuals(map_to_original(u)),
        )

    def _map_to_original(self, points: Array) -> Array:
        """Map `points` of this unit cube, along their last axis, to a contiguous array in the original's."""
        mapped = points.take(self._source_axes, -1)
        mapped *= self._signs
        mapped += self._offsets
        return mapped

    def _build_definition(self) -> Any:
        return self.original.fingerprint(), self.instance, {"instance_version": INSTANCE_VERSION}

    def _compute_value(self, x: Array) -> float:
        return self.original(x)

    def _compute_values(self, rows: Array) -> Array:
        return self.original.evaluate(rows)

    def _compute_residuals(self, x: Array) -> Array:
        return self.original.residuals(x)


def create_instance(problem: Problem, instance: int) -> Problem:
    """Return instance number `instance` of `problem`; 0 is the problem as stated."""
    original = problem.original if isinstance(problem, ProblemInstance) else problem
    return ProblemInstance(original, instance) if instance else original


def _draw_axes(problem: Problem, instance: int) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return, for each parameter, the instance's axis that it is read from, and whether that axis is mirrored."""
    # Python guarantees this stream across versions; NumPy does not guarantee its own.
    draw_uniform = random.Random(json.dumps([problem.name, instance])).random
    source_axes = sorted(range(problem.dimension), key=lambda _: draw_uniform())
    is_mirrored = [draw_uniform() < 0.5 for _ in source_axes]
    return np.array(source_axes, dtype=np.intp), np.array(is_mirrored)
