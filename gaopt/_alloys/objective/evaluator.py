"""Assembly of a problem's `Plan`, and of the reduced plans that evaluate finite-difference steps."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaopt._alloys.equilibrium.equilibria import NO_PHASE
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.objective.boundaries import evaluate_binodal_points, evaluate_extrema, evaluate_two_phase_points
from gaopt._alloys.objective.constraints import build_constraint_tasks, evaluate_tangent_constraints
from gaopt._alloys.objective.energy_rows import evaluate_states
from gaopt._alloys.objective.invariants import NO_INDEX, evaluate_invariants
from gaopt._alloys.objective.kernel import (
    ERROR_MODEL,
    ParameterSlot,
    Plan,
    Task,
    create_table,
    evaluate,
    evaluate_batch,
    pack_tasks,
)
from gaopt._alloys.objective.priors import build_prior_tasks
from gaopt._alloys.objective.rows import RowTables
from gaopt._alloys.objective.spec import ObjectiveSpec
from gaopt._alloys.phases.sublattice.warm_start import READ, WRITE, WarmStartCache
from gaopt._core.kernels import UNCHECKED, ErrorModel, Kernels, PointFunction
from gaopt._core.problem import Parameter
from gaopt._core.types import Array
from gaopt._jit.objective import bind_kernels, pack_bounds

#: For each task kernel, the fields of a row that hold the phases on which it depends. Any other depends on all.
_PHASE_FIELDS = {
    evaluate_states: ("phase",),
    evaluate_two_phase_points: ("phase", "other"),
    evaluate_binodal_points: ("phase", "other"),
    evaluate_extrema: ("phase", "other"),
    evaluate_invariants: ("first", "second", "third"),
    evaluate_tangent_constraints: ("phase", "other", "competitor"),
}
_NO_PRIOR = {"prior_index": 0, "prior_mean": 0.0, "prior_weight": 0.0}


def compile_objective(
    system: System,
    parameters: Sequence[Parameter],
    tables: RowTables,
    objective: ObjectiveSpec,
    error_model: ErrorModel,
    fixed_values: Mapping[str, float],
) -> Kernels:
    """Return the objective whose residuals are those of `tables`, then the constraints, then the priors."""
    phases = pack_system(system)
    tasks = tables.tasks + build_constraint_tasks(phases, objective.constraints, tables.residual_count)
    first_prior_index = tables.residual_count + len(objective.constraints)
    priors = {
        name: {"prior_index": index, "prior_mean": mean, "prior_weight": 1 / sigma}
        for index, (name, (mean, sigma)) in enumerate(objective.priors.items(), first_prior_index)
    }
    tasks += build_prior_tasks(phases, parameters, objective, first_prior_index)
    slots = []
    for coordinate, parameter in enumerate(parameters):
        if parameter.phase:
            targets = phases.find_slots(parameter)
        else:
            targets = [(ERROR_MODEL, error_model.names.index(parameter.name))]
        prior = priors.get(parameter.name, _NO_PRIOR)
        slots += [{"coordinate": coordinate, "phase": phase, "slot": slot, **prior} for phase, slot in targets]

    # A fit of the liquid alone must work for elements that have no unary data for their solids.
    records = phases.records if tasks or system.solids else phases.liquid_records
    plan = Plan(
        phases=records.copy(),
        bounds=pack_bounds(parameters),
        slots=create_table(ParameterSlot, slots),
        properties=tables.properties,
        error_parameters=np.array([fixed_values.get(name, 0.0) for name in error_model.names], dtype=float),
        series=error_model.series,
        members=error_model.members,
        tasks=pack_tasks(tasks),
    )
    residual_count = first_prior_index + len(priors) + bool(objective.linear_residual)
    kernels = bind_kernels(evaluate, evaluate_batch, (plan,), residual_count)
    return _add_step_functions(kernels, plan, tasks) if system.solids else kernels


def _add_step_functions(kernels: Kernels, plan: Plan, tasks: Sequence[Task]) -> Kernels:
    """Add the functions for a small step in one parameter, which evaluate only the rows that depend on it.

    In these, a sublattice phase starts from the state stored at the base point, not with a global search.
    """
    warm_starts = WarmStartCache() if plan.phases["table"].any() else None

    @cache
    def copy_plan(warm_start_mode: int) -> Plan:
        phases = plan.phases.copy()
        if warm_starts:
            warm_starts.attach(phases, warm_start_mode)
        return plan._replace(phases=phases)

    def bind_plan(other_plan: Plan) -> PointFunction:
        bound_function: Any = kernels.evaluate_point[UNCHECKED]
        return partial(bound_function.func, other_plan, UNCHECKED)

    def evaluate_base_point(point: Array, residuals: Array) -> float:
        if warm_starts:
            warm_starts.clear()
        return bind_plan(copy_plan(WRITE))(point, residuals)

    def evaluate_from_warm_starts(point: Array, residuals: Array) -> float:
        return bind_plan(copy_plan(READ))(point, residuals)

    @cache
    def bind_phases(phases: tuple[int, ...]) -> PointFunction:
        properties = plan.properties[np.isin(plan.properties["phase"], phases)]
        words = pack_tasks(_select_dependent_rows(tasks, phases))
        return bind_plan(copy_plan(READ)._replace(properties=properties, tasks=words))

    @cache
    def bind_coordinate(coordinate: int) -> PointFunction:
        return bind_phases(tuple(plan.slots["phase"][plan.slots["coordinate"] == coordinate].tolist()))

    return kernels._replace(
        get_step_function=bind_coordinate,
        evaluate_base_point=evaluate_base_point,
        evaluate_warm_started=evaluate_from_warm_starts if warm_starts else None,
    )


def _select_dependent_rows(tasks: Sequence[Task], phases: Sequence[int]) -> list[Task]:
    """Return `tasks` reduced to all rows of those residuals that depend on `phases`."""
    indices = set()
    for task in tasks:
        indices.update(task.rows["index"][_find_dependent_rows(task, phases)].tolist())
    selected = []
    for kernel, rows in tasks:
        mask = [index in indices for index in rows["index"].tolist()]
        if any(mask):
            selected.append(Task(kernel, rows[mask]))
    return selected


def _find_dependent_rows(task: Task, phases: Sequence[int]) -> NDArray[np.bool_]:
    kernel, rows = task
    if kernel not in _PHASE_FIELDS or (
        kernel is evaluate_invariants and (rows["stability_index"] != NO_INDEX).any()
    ):
        return np.full(len(rows), True)
    mask = rows["competitor"] == NO_PHASE if kernel is evaluate_tangent_constraints else np.full(len(rows), False)
    for name in _PHASE_FIELDS[kernel]:
        mask |= (rows[name][:, None] == phases).any(axis=1)
    return mask
