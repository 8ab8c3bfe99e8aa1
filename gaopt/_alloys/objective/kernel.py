"""The compiled objective. Problems differ only in the arrays that they pass to it, so it is compiled once.

Mixing properties of simple solutions are evaluated inline. Every other residual belongs to a task: a table of rows
and the kernel that evaluates them. Task kernels are called by address, so a problem compiles only those it needs.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from gaopt._alloys.phases.energy import compute_excess
from gaopt._alloys.phases.records import FORMATION_ENTHALPY
from gaopt._core.types import Array
from gaopt._jit.compiler import compile_to_address, compiled, make_caller
from gaopt._jit.lazy import Pointer, Signature
from gaopt._jit.objective import decode_coordinate
from gaopt._jit.records import IntArray, Record, RecordArray, field
from gaopt._thermo.series_errors import compute_deviance
from gaopt._thermo.stability import Tangent

#: The `ParameterSlot.phase` of a parameter of the error model.
ERROR_MODEL = -1
#: `kernel(phase_pointer, phase_count, row_pointer, row_count, residuals)` writes the residuals of its rows.
TaskKernel = Callable[[int, int, int, int, Array], None]
_TASK_SIGNATURE = Signature((Pointer.VOID, int, Pointer.VOID, int, Pointer.FLOAT))
_call_task = make_caller(_TASK_SIGNATURE)
#: The offsets, in 64-bit words, of a packed task's fields.
_KERNEL_ADDRESS, _ROW_COUNT, _WORD_COUNT, _FIRST_ROW = range(4)
#: The value of each field of a `Record`, by name.
Fields = Mapping[str, Any]


class ParameterSlot(Record):
    """A destination of a coordinate: `values[slot]` of a phase, or of the error model."""

    coordinate: int
    phase: int
    slot: int
    #: Unless `prior_weight` is 0, the residual at `prior_index` is (value - `prior_mean`) * `prior_weight`.
    prior_index: int
    prior_mean: float
    prior_weight: float


class LinearRow(Record):
    """A term `offset` + `coefficients` . (mu_a, mu_b, h_a, h_b) of the residual at `index`."""

    index: int
    phase: int
    x: float
    temperature: float
    offset: float
    coefficients: Array = field(len(Tangent._fields))


class PropertyRow(LinearRow):
    """A residual that is linear in a solution's excess partial quantities or a compound's formation enthalpy."""

    weight: float
    #: The quantities to evaluate: GIBBS, ENTHALPY or BOTH; or 0 to reuse those of the previous row.
    property_flags: int


class Task(NamedTuple):
    kernel: TaskKernel
    #: Records that have at least the field `index`, the position of their residual.
    rows: RecordArray


class Plan(NamedTuple):
    """All arrays of one problem. An evaluation writes the parameters into `phases` and `error_parameters`."""

    phases: RecordArray
    bounds: RecordArray
    slots: RecordArray
    properties: RecordArray
    error_parameters: Array
    #: The tables of the `ErrorModel`.
    series: RecordArray
    members: RecordArray
    #: The result of `pack_tasks`.
    tasks: IntArray


def create_table(record_class: type[Record], rows: Iterable[Fields]) -> RecordArray:
    """Return an array of `record_class` from `rows`, each of which must have every field."""
    return np.array(list(map(itemgetter(*record_class.dtype.fields or ()), rows)), record_class.dtype)


def create_tasks(record_class: type[Record], rows: Iterable[tuple[TaskKernel, Fields]]) -> list[Task]:
    """Group `rows` by the kernel that each is paired with, in order of first occurrence."""
    groups: dict[TaskKernel, list[Fields]] = {}
    for kernel, fields in rows:
        groups.setdefault(kernel, []).append(fields)
    return [Task(kernel, create_table(record_class, group)) for kernel, group in groups.items()]


def pack_tasks(tasks: Iterable[Task]) -> IntArray:
    """Concatenate a header and the rows of each of `tasks` into one array of words."""
    parts = [np.empty(0, np.int64)]
    for kernel, rows in tasks:
        words = rows.view(np.int64)
        parts += [np.array([compile_to_address(kernel, _TASK_SIGNATURE), len(rows), len(words)], np.int64), words]
    return np.concatenate(parts)


def compute_linear_term(offset: float, coefficients: Array, tangent: Tangent) -> float:
    total = offset
    for k in range(len(tangent)):
        total += coefficients[k] * tangent[k]
    return total


@compiled
def _set_parameters(plan: Plan, coordinate_mode: int, point: Array, residuals: Array) -> bool:
    """Write `point` into `plan` and the priors into `residuals`. Return False if `point` is out of bounds."""
    for i in range(len(plan.slots)):
        target = plan.slots[i]
        value = decode_coordinate(plan.bounds[target.coordinate], point[target.coordinate], coordinate_mode)
        if math.isnan(value):
            return False
        if target.prior_weight:
            residuals[target.prior_index] = (value - target.prior_mean) * target.prior_weight
        if target.phase == ERROR_MODEL:
            plan.error_parameters[target.slot] = value
        else:
            plan.phases[target.phase].values[target.slot] = value
    return True


@compiled
def _evaluate_properties(phases: RecordArray, rows: RecordArray, residuals: Array) -> None:
    tangent = Tangent(0.0, 0.0, 0.0, 0.0)
    for i in range(len(rows)):
        row = rows[i]
        if row.property_flags:
            phase = phases[row.phase]
            if phase.kernel:
                tangent = compute_excess(phase, row.x, row.temperature, row.property_flags)
            else:
                tangent = Tangent(0.0, 0.0, phase.values[FORMATION_ENTHALPY], phase.values[FORMATION_ENTHALPY])
        residuals[row.index] = compute_linear_term(row.offset, row.coefficients, tangent) * row.weight


@compiled
def _run_tasks(words: IntArray, phases: RecordArray, residuals: Array) -> None:
    start = 0
    while start < len(words):
        address, row_count = words[start + _KERNEL_ADDRESS], words[start + _ROW_COUNT]
        row_pointer = words.ctypes.data + np.uintp(words.itemsize * (start + _FIRST_ROW))
        _call_task(address, phases.ctypes.data, len(phases), row_pointer, row_count, residuals)
        start += _FIRST_ROW + words[start + _WORD_COUNT]


@compiled
def evaluate(plan: Plan, coordinate_mode: int, point: Array, residuals: Array) -> float:
    """Fill `residuals` and return the objective at `point`, or +inf if it is out of bounds or not finite."""
    if not _set_parameters(plan, coordinate_mode, point, residuals):
        for i in range(len(residuals)):
            residuals[i] = math.inf
        return math.inf
    _evaluate_properties(plan.phases, plan.properties, residuals)
    _run_tasks(plan.tasks, plan.phases, residuals)
    total = compute_deviance(plan.error_parameters, plan.series, plan.members, residuals, None)
    for i in range(len(plan.members), len(residuals)):
        total += residuals[i] * residuals[i]
    return total if math.isfinite(total) else math.inf


@compiled
def evaluate_batch(plan: Plan, coordinate_mode: int, points: Array, residuals: Array, objectives: Array) -> None:
    for i in range(len(points)):
        objectives[i] = evaluate(plan, coordinate_mode, points[i], residuals)
