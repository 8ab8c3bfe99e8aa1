import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

Array = NDArray[np.float64]


@dataclass(frozen=True)
class DFOLS(Runner):
    """Least squares on interpolated models of the residuals (Cartis and others, 2019), from DFO-LS."""

    name = "dfo-ls"
    requires = ("dfols",)
    extra = "dfo-ls"
    needs_residuals = True

    radius: Annotated[float, Field(ge=1e-3, lt=0.5, description="initial trust radius")] = 0.1
    xtol: Annotated[float, Field(gt=0, lt=1e-3, description="restart when the trust region is this small")] = 1e-8
    evaluations: Annotated[int, Field(ge=2, description="restart after this many per parameter")] = 200

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        import dfols

        start = objective.feasible_point(rng)
        worst: Array | None = None
        unit = 0.0

        def evaluate_residuals(point: Array) -> Array:
            nonlocal worst, unit
            result = objective.residuals(point.clip(0.0, 1.0))
            if worst is not None and not result @ result < math.inf:
                return worst / unit  # Infinite or huge residuals would corrupt the linear models.
            if worst is None or result @ result > worst @ worst:
                worst = result.copy()
            # Its tests contain absolute constants, so it sees residuals in units of the first.
            unit = unit or math.sqrt(result @ result) or 1.0
            return result / unit

        dfols.solve(
            evaluate_residuals,
            start,
            bounds=(np.zeros(objective.dimension), np.ones(objective.dimension)),
            rhobeg=self.radius,
            rhoend=self.xtol,
            maxfun=self.evaluations * (objective.dimension + 1),
            user_params={"model.abs_tol": 0.0, "model.rel_tol": 0.0},
            do_logging=False,
        )
