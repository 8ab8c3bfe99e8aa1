"""What a domain's compiled objective offers to the code that knows no domain."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._core.types import Array

#: Coordinate modes. PHYSICAL and UNIT points are checked against the bounds; UNCHECKED points are physical.
PHYSICAL, UNIT, UNCHECKED = 0, 1, 2
#: `function(point, residuals)` fills `residuals` and returns the objective.
PointFunction = Callable[[Array, Array], float]


class Kernels(NamedTuple):
    """The entry points of a compiled objective.

    They skip Numba's type checks, so every array must be contiguous float64 of the right length. Each is
    compiled when it is first looked up, so a problem that is never evaluated compiles nothing.
    """

    #: For each coordinate mode, the function of one point.
    evaluate_point: Mapping[int, PointFunction]
    #: For each coordinate mode, `function(points, scratch_residuals, objectives)`.
    evaluate_batch: Mapping[int, Callable[[Array, Array, Array], None]]
    #: The number of residuals.
    residual_count: int
    #: For a coordinate's index, an UNCHECKED function that writes only the residuals which depend on it. It is
    #: valid within a finite-difference step of the last point passed to `evaluate_base_point`.
    get_step_function: Callable[[int], PointFunction] | None = None
    #: An UNCHECKED function that also stores warm starts for `get_step_function`.
    evaluate_base_point: PointFunction | None = None
    #: All residuals from those warm starts, if they differ from `evaluate_base_point` within solver tolerance.
    evaluate_warm_started: PointFunction | None = None


class ErrorModel(NamedTuple):
    """The systematic errors of an objective's series, packed by `gaopt._thermo.series_errors`."""

    #: The error parameters, in the order in which `compute_deviance` takes their values.
    names: list[str]
    series: NDArray[np.void]
    members: NDArray[np.void]
