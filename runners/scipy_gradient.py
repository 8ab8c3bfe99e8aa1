"""SciPy's L-BFGS-B, alone and inside basin hopping and dual annealing."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gaopt import Objective, Runner

Array = NDArray[np.float64]
_DIFFERENCE_STEP = {"central": 1e-6, "forward": 1e-8}
_FIRST_STEP = 0.1
_INITIAL_TEMPERATURE = 5230.0  # SciPy's. It also sets the length of the jumps, so the objective is scaled to it.


class _DescentFinished(Exception):
    """Ends a descent from inside its line search."""


@dataclass(frozen=True)
class _GradientRunner(Runner):
    requires = ("scipy.optimize",)

    differences: Annotated[
        Literal["central", "forward"], Field(description="a gradient costs two evaluations per parameter, or one")
    ] = "central"
    xtol: Annotated[float, Field(ge=0, lt=1, description="end a descent when a step is this short")] = 1e-11

    def descend(self, objective: Objective, start: Array) -> tuple[float, Array]:
        """Run L-BFGS-B from `start`, and return the lowest value and its point."""
        from scipy.optimize import minimize

        best, best_point = math.inf, start
        previous = np.full(objective.dimension, math.inf)
        scale = infeasible_value = 0.0

        def evaluate_with_gradient(trial: Array) -> tuple[float, Array]:
            nonlocal best, best_point, previous, scale, infeasible_value
            point = trial.clip(0.0, 1.0)
            if not abs(point - previous).max() > self.xtol:
                raise _DescentFinished
            previous = point
            value = objective(point)
            if value < best:
                best, best_point = value, point
            gradient = self._compute_gradient(objective, point, value) if value < math.inf else np.zeros(len(point))
            if not scale:
                # In a box the first step is the gradient itself, whatever the objective's unit.
                scale = abs(gradient).max() / _FIRST_STEP
                if not 0 < scale < math.inf:
                    raise _DescentFinished
                infeasible_value = value / scale + _FIRST_STEP**2
            # The line search backtracks from a value just above the start's, but fails on a huge one.
            return (value / scale if value < math.inf else infeasible_value), gradient / scale

        options = {"ftol": 0.0, "gtol": 0.0, "maxcor": max(10, 2 * objective.dimension)}
        with suppress(_DescentFinished):
            minimize(
                evaluate_with_gradient, start, jac=True, method="L-BFGS-B", bounds=objective.bounds, options=options
            )
        return best, best_point

    def _compute_gradient(self, objective: Objective, point: Array, value: float) -> Array:
        """Return finite differences that stay in the box, and are one-sided next to an infeasible region."""
        step = _DIFFERENCE_STEP[self.differences]
        if self.differences == "central":
            moved = np.array([point + step, point - step]).clip(0.0, 1.0)
        else:
            moved = np.array([point + np.where(point < 0.5, step, -step)])
        probes = np.where(np.eye(len(point), dtype=bool), moved[:, None, :], point)
        differences = objective.batch(probes.reshape(-1, len(point))).reshape(moved.shape) - value
        feasible = np.isfinite(differences)
        steps = np.where(feasible, moved - point, 0.0)
        width = abs(steps).sum(axis=0)
        return (np.where(feasible, differences, 0.0) * np.sign(steps)).sum(axis=0) / np.where(width > 0, width, 1.0)

    def _create_minimizer_options(self, objective: Objective, factor: float = 1.0) -> dict[str, Any]:
        """Wrap `descend` as the `minimizer_kwargs` of a search that sees the objective times `factor`."""
        from scipy.optimize import OptimizeResult

        def run_descent(_function: Any, start: Array, **_: Any) -> Any:
            value, point = self.descend(objective, start)
            return OptimizeResult(x=point, fun=value * factor, success=value < math.inf)

        return {"method": run_descent}


@dataclass(frozen=True)
class LBFGSB(_GradientRunner):
    """The quasi-Newton method L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), from SciPy."""

    name = "lbfgsb"

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        self.descend(objective, objective.start_point(rng))


@dataclass(frozen=True)
class BasinHopping(_GradientRunner):
    """Basin hopping (Wales and Doye, 1997) with L-BFGS-B, from SciPy."""

    name = "basin-hopping"

    step: Annotated[float, Field(gt=0, le=1, description="maximum hop on an axis")] = 0.3
    temperature: Annotated[
        float, Field(ge=0, description="in the objective's unit; 0 takes only better minima, and has no unit")
    ] = 0.0
    patience: Annotated[int, Field(ge=1, description="restart after this many hops with no gain")] = 10

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import basinhopping

        basinhopping(
            objective,
            objective.feasible_point(rng),
            niter=objective.remaining,
            T=self.temperature,
            take_step=lambda point: rng.uniform((point - self.step).clip(0, 1), (point + self.step).clip(0, 1)),
            minimizer_kwargs=self._create_minimizer_options(objective),
            niter_success=self.patience,
            rng=rng,
        )


@dataclass(frozen=True)
class DualAnnealing(_GradientRunner):
    """Generalised simulated annealing (Xiang and others, 1997) with L-BFGS-B, from SciPy.

    The initial temperature is the median minus the minimum of the objective over a random sample.
    """

    name = "dual-annealing"

    visit: Annotated[float, Field(gt=1, lt=3, description="higher gives more long jumps")] = 2.62
    accept: Annotated[float, Field(gt=-1e4, le=-5, description="lower accepts fewer uphill moves")] = -5.0
    iterations: Annotated[int, Field(ge=1, description="restart after this many temperatures")] = 100

    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        from scipy.optimize import dual_annealing

        points = np.vstack([objective.start_point(rng), rng.random((19, objective.dimension))])
        values = objective.batch(points)
        feasible = values[np.isfinite(values)]
        if not feasible.size:
            return
        factor = _INITIAL_TEMPERATURE / (np.median(feasible) - feasible.min() or 1.0)
        dual_annealing(
            lambda point: factor * objective.finite(point),
            objective.bounds,
            x0=points[values.argmin()],
            maxiter=self.iterations,
            initial_temp=_INITIAL_TEMPERATURE,
            visit=self.visit,
            accept=self.accept,
            minimizer_kwargs=self._create_minimizer_options(objective, factor),
            rng=rng,
        )
