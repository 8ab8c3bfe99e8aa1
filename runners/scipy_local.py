"""SciPy's local methods without derivatives, each restarted from a random feasible point."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

_MAX_VALUE = 1e100  # Replaces +inf, as in `Objective.finite`.


@dataclass(frozen=True)
class NelderMead(Runner):
    """The simplex method of Nelder and Mead (1965), from SciPy."""

    name = "nelder-mead"
    requires = ("scipy.optimize",)

    step: Annotated[float, Field(gt=0, le=0.5, description="edge of the first simplex")] = 0.25
    xtol: Annotated[float, Field(ge=0, lt=1, description="restart when the simplex is this small")] = 1e-10
    adaptive: Annotated[bool, Field(description="Gao and Han's coefficients, above two parameters")] = True
    iterations: Annotated[int, Field(ge=1, description="restart after this many per parameter")] = 1000

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import minimize

        start = objective.feasible_point(rng)
        # SciPy's own simplex is relative to the start, and vanishes near 0.
        inward = np.where(start < 0.5, self.step, -self.step)
        options = {
            "initial_simplex": np.vstack([start, start + np.diag(inward)]),
            "adaptive": self.adaptive and objective.dimension > 2,
            "xatol": self.xtol,
            "fatol": math.inf,
            "maxiter": self.iterations * objective.dimension,
        }
        minimize(objective.finite, start, method="Nelder-Mead", bounds=objective.bounds, options=options)


@dataclass(frozen=True)
class Powell(Runner):
    """Powell's conjugate directions (1964), from SciPy.

    SciPy's own bounds make each line search span the whole box, so that a step can go uphill, which it reports
    as convergence. By default the box is mirrored at its bounds instead, and the method runs unbounded.
    """

    name = "powell"
    requires = ("scipy.optimize",)

    walls: Annotated[Literal["mirror", "scipy"], Field(description="how the search is kept in the box")] = "mirror"
    step: Annotated[float, Field(gt=0, le=1, description="length of the first directions")] = 0.1
    xtol: Annotated[float, Field(gt=0, lt=1, description="SciPy's tolerance of a line search")] = 1e-4

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import minimize

        unit = 0.0

        def evaluate_point(point: NDArray[np.float64]) -> float:
            nonlocal unit
            result = objective(abs(point - 2 * np.rint(point / 2)))
            # SciPy's tests contain absolute constants, so it sees values in units of the first.
            unit = unit or abs(result) or 1.0
            return min(result / unit, _MAX_VALUE)

        minimize(
            evaluate_point,
            objective.feasible_point(rng),
            method="Powell",
            bounds=objective.bounds if self.walls == "scipy" else None,
            options={"direc": self.step * np.eye(objective.dimension), "xtol": self.xtol, "ftol": 1e-15},
        )
