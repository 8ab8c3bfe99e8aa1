"""Hops: start points for descents to the neighbours of a minimum. Each function returns one point in each row."""

import numpy as np
from numpy.typing import NDArray

from gaopt._core.types import Array

_MAX_REDRAWN_COUNT = 3
#: The range of a valley hop's largest coordinate, in the unit cube.
_MIN_VALLEY_STEP, _MAX_VALLEY_STEP = 0.1, 0.5
#: A parameter is insensitive if its curvature is below this fraction of the upper quartile.
_INSENSITIVE_CURVATURE = 1e-4


def draw_coordinate_hop(point: Array, weights: Array | float, rng: np.random.Generator) -> Array:
    """Draw a few coordinates of `point` again. They are chosen with probabilities in proportion to `weights`."""
    indices = np.argsort(rng.exponential(size=len(point)) / weights)[: 1 + rng.integers(_MAX_REDRAWN_COUNT)]
    starts = point[np.newaxis].copy()
    starts[0, indices] = rng.random(len(indices))
    return starts


def draw_valley_hop(point: Array, hessian: Array, rng: np.random.Generator) -> Array:
    """Take a long step from `point` in a normal direction whose covariance is the inverse of `hessian`.

    Correlated parameters then move together, so the step stays near the floor of their valley.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    deviations = np.maximum(eigenvalues / eigenvalues[-1], 1e-12) ** -0.5
    # The symmetric root does not depend on the signs that LAPACK chooses for the eigenvectors.
    direction = eigenvectors @ (deviations * (rng.standard_normal(len(point)) @ eigenvectors))
    end_point = point + direction * (rng.uniform(_MIN_VALLEY_STEP, _MAX_VALLEY_STEP) / np.abs(direction).max())
    return 1 - np.abs(1 - np.abs(end_point[np.newaxis]))  # Reflected at the bounds.


def find_insensitive_parameters(hessian: Array) -> NDArray[np.bool_]:
    """Return a mask of the parameters that have almost no effect, as in a term that has vanished or saturated."""
    curvatures = hessian.diagonal()
    return curvatures < _INSENSITIVE_CURVATURE * np.sort(curvatures)[3 * len(curvatures) // 4]


def draw_insensitive_hops(point: Array, is_insensitive: NDArray[np.bool_], rng: np.random.Generator) -> Array:
    """Return two points per parameter, which differ from `point` in its insensitive coordinates only."""
    return np.where(is_insensitive, rng.random((2 * len(point), len(point))), point)
