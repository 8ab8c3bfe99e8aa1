"""Residuals that are linear in several parameters: `prior_slopes` and `linear_residual` of the objective."""

from collections.abc import Sequence

from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.objective.kernel import Task, create_tasks
from gaopt._alloys.objective.spec import ObjectiveSpec
from gaopt._alloys.phases.records import PHASE
from gaopt._core.errors import GaoptError
from gaopt._core.problem import Parameter
from gaopt._core.types import Array
from gaopt._jit.records import Record, view_records


class _SlopeRow(Record):
    """Adds `factor` times `values[slot]` of `phase` to the residual at `index`, or if `is_first` to `offset`."""

    index: int
    phase: int
    slot: int
    factor: float
    is_first: int
    offset: float


_SLOPE_ROW = _SlopeRow.dtype


def build_prior_tasks(
    system: PackedSystem, parameters: Sequence[Parameter], objective: ObjectiveSpec, first_index: int
) -> list[Task]:
    """Return the task for those residuals. The priors start at `first_index`, and the linear residual follows."""
    rows, by_name = [], {parameter.name: parameter for parameter in parameters if parameter.phase}

    def add_row(index: int, name: str, factor: float, offset: float | None = None) -> None:
        phase, slot = system.find_slots(by_name[name])[0]
        start = {"is_first": offset is not None, "offset": offset or 0.0}
        rows.append((_add_slopes, {"index": index, "phase": phase, "slot": slot, "factor": factor, **start}))

    for name, slopes in objective.prior_slopes.items():
        if name not in objective.priors or slopes.keys() - by_name.keys():
            raise GaoptError(f"'prior_slopes' of {name} needs a prior for {name}, and must name free parameters.")
        index, (_, sigma) = first_index + list(objective.priors).index(name), objective.priors[name]
        for other, slope in slopes.items():
            add_row(index, other, -slope / sigma)
    if linear := objective.linear_residual:
        if not linear.slopes or linear.slopes.keys() - by_name.keys():
            raise GaoptError("the slopes of 'linear_residual' must name free parameters. Correct or remove it.")
        for position, (name, slope) in enumerate(linear.slopes.items()):
            add_row(first_index + len(objective.priors), name, slope, None if position else linear.offset)
    return create_tasks(_SlopeRow, rows)


def _add_slopes(phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _SLOPE_ROW)
    for i in range(row_count):
        row = rows[i]
        if row.is_first:
            residuals[row.index] = row.offset
        residuals[row.index] += row.factor * phases[row.phase].values[row.slot]
