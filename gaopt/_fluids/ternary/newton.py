"""The symbolic building blocks of the Newton steps of the flash."""

from collections.abc import Sequence
from typing import Any

from gaopt._fluids.ternary.records import COMPONENTS, PAIRS
from gaopt._jit.symbolic import select

_MIN_PIVOT = 1e-10


def select_maximum(first: Any, second: Any) -> Any:
    return select(first < second, second, first)


def select_minimum(first: Any, second: Any) -> Any:
    return select(first < second, first, second)


def get_log_derivative(work: Any, phase: int, i: int, j: int, lane: Any) -> Any:
    """Return d ln gamma_i / d ln n_j of the liquid `phase` in `lane`. By Gibbs-Duhem, each row sums to 0."""
    if i == j:
        return -sum(get_log_derivative(work, phase, i, k, lane) for k in COMPONENTS if k != i)
    return work.derivatives[phase, PAIRS.index((min(i, j), max(i, j))), lane] * work.x[phase, j, lane]


def solve_descent_step(curvature: Sequence[Sequence[Any]], gradient: Sequence[Any]) -> Any:
    """Solve (I + `curvature`) step = -`gradient` by Gaussian elimination.

    The matrix is similar to a symmetric Hessian and has its pivots. A negative pivot is replaced by its absolute
    value, which makes the step a descent direction (Nocedal and Wright, Numerical Optimization, section 3.4).
    """
    matrix = [[float(i == j) + curvature[i][j] for j in COMPONENTS] for i in COMPONENTS]
    step = [-value for value in gradient]
    for i in COMPONENTS:
        matrix[i][i] = select_maximum(select_maximum(matrix[i][i], -matrix[i][i]), _MIN_PIVOT)
        for row in COMPONENTS[i + 1 :]:
            factor = matrix[row][i] / matrix[i][i]
            step[row] -= factor * step[i]
            for column in COMPONENTS[i + 1 :]:
                matrix[row][column] -= factor * matrix[i][column]
    for i in reversed(COMPONENTS):
        step[i] = (step[i] - sum(matrix[i][j] * step[j] for j in COMPONENTS[i + 1 :])) / matrix[i][i]
    return step
