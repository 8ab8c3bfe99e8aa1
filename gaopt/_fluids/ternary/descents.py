"""Descents on a ternary problem, whose finite differences start from the liquids of the base point."""

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.descents import Descents
from gaopt._fluids.ternary.problem import TernaryProblem


class TernaryDescents(Descents):
    problem: TernaryProblem

    def __init__(self, problem: TernaryProblem) -> None:
        super().__init__(problem, [point.temperature for point in problem.measurements])
        self._indices = np.array([problem.potential.input_names.index(name) for name in self.names])

    def _compute_differences(self, x: Array, steps: Array) -> Array:
        inputs = np.tile(self.problem.inputs, (len(x), 1))
        inputs[:, self._indices] = x
        return self.problem.rows.compute_differences(inputs, self._indices, steps)
