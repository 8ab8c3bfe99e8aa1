"""SciPy's least squares, alone and inside monotonic basin hopping."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

Array = NDArray[np.float64]
_SAME_MINIMUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class LeastSquares(Runner):
    """A trust region on the residuals (Branch, Coleman and Li, 1999), from SciPy."""

    name = "least-squares"
    requires = ("scipy.optimize",)
    sees_residuals = True
    needs_residuals = True

    method: Annotated[Literal["trf", "dogbox"], Field(description="reflective or rectangular region")] = "trf"
    xtol: Annotated[float, Field(ge=1e-15, lt=1, description="end a descent when a step is this short")] = 1e-10
    steps: Annotated[int, Field(ge=1, description="end it after this many trial steps per parameter")] = 50

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        self.descend(objective, objective.feasible_point(rng))

    def descend(self, objective: Objective, start: Array) -> tuple[float, Array]:
        """Descend from the feasible point `start`, and return the final value and point."""
        from scipy.optimize import least_squares

        latest = np.empty(0)

        def evaluate_residuals(point: Array) -> Array:
            nonlocal latest
            latest = objective.residuals(point)
            return latest

        end = least_squares(
            evaluate_residuals,
            start,
            # SciPy asks for the Jacobian only at the point that it has just evaluated.
            lambda point: objective.jacobian(point, latest),
            bounds=(0.0, 1.0),
            method=self.method,
            xtol=self.xtol,
            ftol=None,
            gtol=1e-300,  # Only a plateau: any real threshold would depend on the residuals' unit.
            max_nfev=self.steps * objective.dimension,
        )
        return 2 * end.cost, end.x


@dataclass(frozen=True)
class MonotonicBasinHopping(LeastSquares):
    """Monotonic basin hopping (Leary, 2000) with the descents of `least-squares`, from SciPy.

    Each hop draws a point uniformly from a box around the best minimum, and only a better minimum is accepted.
    """

    name = "mbh"

    step: Annotated[float, Field(gt=0, le=1, description="maximum hop on an axis")] = 0.3
    max_failures: Annotated[int, Field(ge=1, description="restart after this many hops with no gain")] = 10

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        best, best_point = self.descend(objective, objective.feasible_point(rng))
        failure_count = 0
        while failure_count < self.max_failures:
            failure_count += 1
            start = rng.uniform((best_point - self.step).clip(0, 1), (best_point + self.step).clip(0, 1))
            if objective(start) == math.inf:
                continue
            value, point = self.descend(objective, start)
            if value < (1 - _SAME_MINIMUM_TOLERANCE) * best:
                best, best_point, failure_count = value, point, 0
