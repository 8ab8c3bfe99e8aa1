"""The public entry to the descents."""

import numpy as np
from numpy.typing import ArrayLike

from gaopt._bench.run.descent.base import Descent
from gaopt._bench.run.descent.gauss_newton import GaussNewton
from gaopt._bench.run.descent.jacobians import SparseJacobians
from gaopt._bench.run.descent.quasi_newton import QuasiNewton
from gaopt._bench.run.objective import Objective


class LocalSearch:
    """The descents of `auto` and `ga-memetic`: Gauss-Newton if the objective has residuals, else quasi-Newton.

    Create one for each search, since its descents share the sparsity pattern of the Jacobian. A runner that uses it
    must set `sees_residuals = True`.

    Args:
        objective: The run's objective, which counts the descents' evaluations.
        rng: The run's generator.
        radius: The initial trust radius of a descent, in the unit cube.

    Example:
        >>> import gaopt, numpy as np
        >>> objective = gaopt.Objective(gaopt.Problem.from_objective("bowl", lambda x: x @ x, [(-1, 3)]), 500)
        >>> descent = gaopt.LocalSearch(objective, np.random.default_rng(0)).start_descent([[0.9]])
        >>> descent.advance()
        >>> descent.value < 1e-9
        True
    """

    def __init__(self, objective: Objective, rng: np.random.Generator, radius: float = 0.5) -> None:
        self._objective, self._rng, self._radius = objective, rng, radius
        self._jacobians = SparseJacobians(objective)

    def start_descent(self, points: ArrayLike) -> Descent:
        """Evaluate `points`, and start a descent from the best.

        Args:
            points: One point of the unit cube, or one in each row.

        Returns:
            The descent, before its first iteration.

        Example:
            >>> import gaopt, numpy as np
            >>> objective = gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(0, 4)]), 100)
            >>> gaopt.LocalSearch(objective, np.random.default_rng(0)).start_descent([[0.5], [0.25]]).point
            array([0.25])
        """
        starts = np.array(points, dtype=float, ndmin=2)
        if self._objective.has_residuals:
            return GaussNewton(self._objective, starts, self._radius, self._jacobians)
        return QuasiNewton(self._objective, starts, self._radius, self._rng)
