"""Bind a compiled objective to a problem's arrays, and convert its coordinates to physical units."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.kernels import UNCHECKED, UNIT, Kernels
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._jit.compiler import IS_JIT_DISABLED, compiled
from gaopt._jit.lazy import compile_pending_kernels
from gaopt._jit.records import Record, RecordArray

_entry_points: dict[Hashable, Any] = {}


class Bound(Record):
    """The bounds of a parameter. A unit coordinate u maps to origin + u span, or to its exponential if `is_log`."""

    is_log: int
    lower: float
    upper: float
    origin: float
    span: float
    #: Its position among a model's terms, if the domain keeps those in one array.
    term_index: int


BOUND = Bound.dtype


def bind_kernels(
    evaluate: Any,
    evaluate_rows: Any,
    tables: tuple[Any, ...],
    residual_count: int,
    complete_tables: Callable[[], None] = lambda: None,
) -> Kernels:
    """Bind the leading arguments of two kernels to `tables` and to each coordinate mode. Nothing is compiled yet.

    The kernels are `evaluate(*tables, coordinate_mode, point, residuals)` and
    `evaluate_rows(*tables, coordinate_mode, points, scratch_residuals, objectives)`. If filling `tables` needs a
    kernel, do that in `complete_tables`, which is called once, before the first evaluation.
    """
    vector, matrix = np.empty(1), np.empty((1, 1))
    evaluate_point = _LazyBinding(evaluate, tables, (vector, vector), cache(complete_tables))
    # `evaluate` is compiled first, because `evaluate_rows` can then reuse its code.
    evaluate_batch = _LazyBinding(evaluate_rows, tables, (matrix, vector, vector), lambda: evaluate_point[UNIT])
    return Kernels(evaluate_point, evaluate_batch, residual_count)


class _LazyBinding(dict[int, Any]):
    """By coordinate mode, the entry point of `kernel` with `tables` bound. The first look-up compiles it."""

    def __init__(
        self,
        kernel: Any,
        tables: tuple[Any, ...],
        example_arguments: tuple[Array, ...],
        prepare: Callable[[], object],
    ) -> None:
        self._prepare = prepare
        self._kernel, self._tables, self._example_arguments = kernel, tables, example_arguments

    def __missing__(self, mode: int) -> Any:
        self._prepare()
        entry_point = self._kernel
        if not IS_JIT_DISABLED:
            from numba import typeof

            compile_pending_kernels()
            key = self._kernel, _get_type_key(self._tables)
            if key not in _entry_points:
                arguments = *self._tables, mode, *self._example_arguments
                _entry_points[key] = self._kernel.target.compile(tuple(map(typeof, arguments)))
            entry_point = _entry_points[key]
        self[mode] = partial(entry_point, *self._tables, mode)
        return self[mode]


def _get_type_key(value: Any) -> Hashable:
    """Return all that the Numba type of `value` depends on. `typeof` takes longer than building a problem."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_get_type_key, value)
    return str(getattr(value, "dtype", type(value)))


def pack_bounds(parameters: Sequence[Parameter]) -> RecordArray:
    """Return a `Bound` record for each of `parameters`."""
    rows = []
    for parameter in parameters:
        is_log = parameter.scale == "log"
        start, end = parameter.lower, parameter.upper
        if is_log:
            start, end = math.log(start), math.log(end)
        rows.append((is_log, parameter.lower, parameter.upper, start, end - start, 0))
    return np.array(rows, BOUND)


@compiled
def decode_coordinate(bound: Bound, value: float, coordinate_mode: int) -> float:
    """Return `value` in physical units, or NaN if it violates `bound` and `coordinate_mode` is not UNCHECKED."""
    if coordinate_mode == UNIT:
        if not 0.0 <= value <= 1.0:
            return math.nan
        value = bound.origin + value * bound.span
        return min(max(math.exp(value) if bound.is_log else value, bound.lower), bound.upper)
    return value if coordinate_mode == UNCHECKED or bound.lower <= value <= bound.upper else math.nan


@compiled
def apply_robust_loss(residual: float, softness: float) -> float:
    """Return the signed root of the pseudo-Huber loss 2 c^2 (sqrt(1 + r^2 / c^2) - 1), for `softness` = 1 / c^2."""
    return residual * math.sqrt(2.0 / (1.0 + math.sqrt(1.0 + softness * residual**2))) if softness else residual


def bind_least_squares(
    compute_residuals: Callable[[Array, Any, Array], None],
    rows: Any,
    terms: Mapping[str, float],
    parameters: Sequence[Parameter],
    residual_count: int,
    complete_rows: Callable[[], None] = lambda: None,
) -> Kernels:
    """Return the kernels of the sum of squares of the kernel `compute_residuals(values, rows, residuals)`.

    `values` has the values of `terms` in order, with those of the free `parameters` replaced by the point's.
    `rows` is an array or a tuple of arrays. A point with a residual that is not finite is infeasible.
    `complete_rows` is the `complete_tables` of `bind_kernels`.
    """
    indices = {name: index for index, name in enumerate(terms)}
    free_terms = pack_bounds(parameters)
    for position, parameter in enumerate(parameters):
        if parameter.name not in indices:
            raise create_unknown_name_error("parameter", parameter.name, indices)
        free_terms["term_index"][position] = indices[parameter.name]
    tables = free_terms, np.array(list(terms.values()), dtype=float), rows
    return bind_kernels(*_make_sum_of_squares(compute_residuals), tables, residual_count, complete_rows)


@cache
def _make_sum_of_squares(compute_residuals: Callable[[Array, Any, Array], None]) -> tuple[Any, Any]:
    """Return the two kernels for `bind_kernels`. Numba cannot cache a kernel that takes a function argument."""

    @compiled
    def evaluate_point(
        free_terms: RecordArray, values: Array, rows: Any, coordinate_mode: int, point: Array, residuals: Array
    ) -> float:
        for i in range(len(point)):
            value = decode_coordinate(free_terms[i], point[i], coordinate_mode)
            if math.isnan(value):
                for k in range(len(residuals)):
                    residuals[k] = math.inf
                return math.inf
            values[free_terms[i].term_index] = value
        compute_residuals(values, rows, residuals)
        total = 0.0
        for k in range(len(residuals)):
            total += residuals[k] * residuals[k]
        return total if math.isfinite(total) else math.inf

    @compiled
    def evaluate_points(
        free_terms: RecordArray,
        values: Array,
        rows: Any,
        coordinate_mode: int,
        points: Array,
        scratch_residuals: Array,
        objectives: Array,
    ) -> None:
        for i in range(len(points)):
            objectives[i] = evaluate_point(free_terms, values, rows, coordinate_mode, points[i], scratch_residuals)

    return evaluate_point, evaluate_points
