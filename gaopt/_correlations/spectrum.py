"""Initial guesses for an Einstein sum: the best few temperatures of a grid, whose weights are a linear fit."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import nnls

from gaopt._core.types import Array
from gaopt._correlations.einstein import MAX_THETA, MIN_THETA, HeatCapacity
from gaopt._correlations.measurements import Measurement

#: Neighbours differ by 8%.
_THETAS = np.geomspace(MIN_THETA, MAX_THETA, 130)[1:-1]
_EINSTEIN_COLUMNS = range(len(_THETAS))
_DEBYE_COLUMNS = range(len(_THETAS), 2 * len(_THETAS))
_GAMMA_COLUMN = 2 * len(_THETAS)
_MAX_ROW_COUNT, _MAX_SWEEPS, _REWEIGHTING_ROUNDS = 1000, 20, 3
#: The steps by which a term, or two neighbouring terms together, move on the grid.
_STEPS = (-16, -4, -1, 1, 4, 16)


class Spectrum:
    """The weighted heat capacities of single terms, as columns of a matrix that QR has reduced."""

    def __init__(self, points: Sequence[Measurement], sigmas: Array, *, is_robust: bool) -> None:
        stride = -(-len(points) // _MAX_ROW_COUNT)
        temperatures, measured = np.transpose([(point.temperature, point.value) for point in points[::stride]])
        terms = [{f"a{suffix}": 1.0, f"theta{suffix}": theta} for suffix in ("1", "_D") for theta in _THETAS]
        columns = [HeatCapacity(term).heat_capacity(temperatures) for term in (*terms, {"gamma": 1.0})]
        matrix = unweighted = np.column_stack([*columns, measured]) / sigmas[::stride, None]
        for _ in range(_REWEIGHTING_ROUNDS if is_robust else 0):
            weights = _solve_weights(matrix, [*_EINSTEIN_COLUMNS[::2], _GAMMA_COLUMN])[0]
            residuals = unweighted[:, [*_EINSTEIN_COLUMNS[::2], _GAMMA_COLUMN]] @ weights - unweighted[:, -1]
            matrix = unweighted / (1 + residuals[:, None] ** 2 / 4) ** 0.25
        self._matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
        self._selections: dict[tuple[int, bool, bool], list[int]] = {}

    def guess_terms(self, term_count: int, *, has_debye: bool, has_gamma: bool) -> dict[str, float]:
        """Return the values of all terms, with the `term_count` Einstein terms in the order of their thetas."""
        columns = self._select_columns(term_count, has_debye, has_gamma)
        values = {}
        for index, (column, weight) in enumerate(
            zip(columns, _solve_weights(self._matrix, columns)[0], strict=True)
        ):
            suffix = "_D" if column in _DEBYE_COLUMNS else index + 1
            if column == _GAMMA_COLUMN:
                values["gamma"] = float(weight)
            else:
                values |= {f"a{suffix}": float(weight), f"theta{suffix}": float(_THETAS[column % len(_THETAS)])}
        return values

    def _select_columns(self, term_count: int, has_debye: bool, has_gamma: bool) -> list[int]:
        """Add the best column to the selection with one term fewer, then move its terms while the fit improves."""
        key = term_count, has_debye, has_gamma
        if key in self._selections:
            return self._selections[key]

        @cache
        def compute_error(columns: tuple[int, ...]) -> float:
            return _solve_weights(self._matrix, columns)[1]

        if term_count:
            base, choices = self._select_columns(term_count - 1, has_debye, has_gamma), _EINSTEIN_COLUMNS
        else:
            base, choices = [_GAMMA_COLUMN] * has_gamma, _DEBYE_COLUMNS if has_debye else range(0)
        additions = [tuple(sorted([*base, column])) for column in choices[::2] if column not in base]
        best = min(additions, key=compute_error, default=tuple(base))
        for _ in range(_MAX_SWEEPS if additions else 0):
            previous, best = best, min([best, *_list_neighbours(best)], key=compute_error)
            if best == previous:
                break
        self._selections[key] = list(best)
        return list(best)


def _list_neighbours(columns: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the selections in which one term, or all terms up to or from it, have moved along the grid."""
    neighbours, count = [], len(columns) - (_GAMMA_COLUMN in columns)
    for index in range(count):
        for indices in (range(index, index + 1), range(index + 1), range(index, count)):
            for step in _STEPS:
                moved = [column + step * (i in indices) for i, column in enumerate(columns)]
                is_same_kind = all(
                    a // len(_THETAS) == b // len(_THETAS) for a, b in zip(moved, columns, strict=True)
                )
                if is_same_kind and len(set(moved)) == len(moved):
                    neighbours.append(tuple(sorted(moved)))
    return neighbours


def _solve_weights(matrix: Array, columns: Sequence[int]) -> tuple[Array, float]:
    """Return the non-negative weights of `columns` that best fit the last column, and the norm of the residuals."""
    selected = matrix[:, list(columns)]
    norms = np.maximum(np.linalg.norm(selected, axis=0), 1e-100)
    weights, error = nnls(selected / norms, matrix[:, -1], maxiter=100 * len(columns))
    return weights / norms, error
