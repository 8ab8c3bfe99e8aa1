"""Constraints on which phases are stable: one-sided residuals that are 0 while the constraint holds."""

import math
from collections.abc import Sequence

import numpy as np

from gaopt._alloys.equilibrium.equilibria import (
    NO_PHASE,
    compute_stability_penalty,
    find_common_tangent,
    find_stable_tangent,
    minimize_tangent_distance,
)
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.objective.kernel import Fields, Task, create_tasks
from gaopt._alloys.objective.lookup import check_composition, get_fixed_composition
from gaopt._alloys.objective.spec import ConstraintSpec
from gaopt._alloys.observations.kind import split_phase_names
from gaopt._alloys.phases.energy import compute_tangent
from gaopt._alloys.phases.records import PHASE, PhaseRecord
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray, view_records
from gaopt._thermo.stability import Tangent, compute_chord, compute_tangent_distance, evaluate_tangent

#: J/mol. A phase that lies this far below a measured equilibrium adds 1 to chi-squared.
STABILITY_SIGMA = 100.0
#: Stability is checked at this many evenly spaced points of each boundary; more cost time and add nothing.
_CHECKS_PER_BOUNDARY = 6
#: The starting points of the search for a competitor's minimum tangent-plane distance (TPD), within its range.
_START_FRACTIONS = (0.02, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98)
_MIN_X = 1e-6


class ConstraintRow(Record):
    """A `ConstraintSpec` with phase indices, any of which may be NO_PHASE."""

    index: int
    #: The phase whose tangent at `x` is used; with `other`, the left phase of a common tangent.
    phase: int
    other: int
    #: Whether `phase` may also lie right of `other`.
    is_order_unknown: int
    #: The phase that is constrained. NO_PHASE stands for all phases but `skipped`.
    competitor: int
    skipped: int
    must_be_stable: int
    x: float
    temperature: float
    margin: float
    weight: float


_CONSTRAINT_ROW = ConstraintRow.dtype


def build_constraint_tasks(
    system: PackedSystem, constraints: Sequence[ConstraintSpec], first_index: int
) -> list[Task]:
    """Return the tasks that write one residual for each of `constraints`, starting at `first_index`."""
    rows = []
    for offset, constraint in enumerate(constraints):
        try:
            system.liquid.require_temperature_dependence("phase equilibria")
            phase, other, is_order_unknown = _resolve_tangent_phases(system, constraint)
            competitor = system.get_index(constraint.rival) if constraint.rival else NO_PHASE
            if competitor == NO_PHASE and (constraint.stable or not constraint.phases):
                raise GaoptError("it needs a rival. Name the phase that it is about.")
        except GaoptError as error:
            raise GaoptError(f"constraint {offset + 1} of 'constraints': {error}") from None
        fields = {
            "index": first_index + offset,
            "phase": phase,
            "other": other,
            "is_order_unknown": is_order_unknown,
            "competitor": competitor,
            "skipped": NO_PHASE,
            "must_be_stable": constraint.stable,
            "x": math.nan if constraint.x is None else constraint.x,
            "temperature": constraint.temperature,
            "margin": constraint.margin,
            "weight": 1 / constraint.sigma,
        }
        rows.append((evaluate_hull_constraints if phase == NO_PHASE else evaluate_tangent_constraints, fields))
    return create_tasks(ConstraintRow, rows)


def create_stability_check(index: int, phase: int, other: int, x: float, temperature: float) -> Fields:
    """Return a `ConstraintRow` that requires all phases but `other` to lie above the tangent of `phase`."""
    return {
        "index": index,
        "phase": phase,
        "other": NO_PHASE,
        "is_order_unknown": False,
        "competitor": NO_PHASE,
        "skipped": other,
        "must_be_stable": False,
        "x": x,
        "temperature": temperature,
        "margin": 0.0,
        "weight": 1 / STABILITY_SIGMA,
    }


def select_checked_points(point_count: int) -> list[int]:
    """Return the positions, along a boundary of `point_count` points, at which stability is checked."""
    return np.unique(np.linspace(0, point_count - 1, _CHECKS_PER_BOUNDARY).round().astype(int)).tolist()


def _resolve_tangent_phases(system: PackedSystem, constraint: ConstraintSpec) -> tuple[int, int, bool]:
    """Return the `phase`, `other` and `is_order_unknown` of the `ConstraintRow` for `constraint`."""
    phases, x = [system.get_index(name) for name in split_phase_names(constraint.phases)], constraint.x
    if not phases:
        return NO_PHASE, NO_PHASE, False
    if x is None or len(phases) > 2:
        raise GaoptError(f"it needs x, and one phase or two; got x = {x} and phases = {constraint.phases!r}.")
    if len(phases) == 1:
        if get_fixed_composition(system, phases[0]) is not None:
            raise GaoptError(
                f"{constraint.phases} has no tangent of its own. Name it as the rival, with stable = true."
            )
        check_composition(system, phases, x)
        return phases[0], NO_PHASE, False
    x_min, x_max = system.records["x_min"], system.records["x_max"]
    orders = []
    for left, right in dict.fromkeys([tuple(phases), tuple(phases[::-1])]):
        if x_min[left] <= x <= x_max[right] and x_min[left] < x_max[right]:
            orders.append((left, right))
    if not orders:
        raise GaoptError(f"x = {x:g} does not lie between the phases {constraint.phases}.")
    return *orders[0], len(orders) > 1


@compiled
def compute_separation(split_x: float) -> float:
    """Return the minimum distance in x of both ends of a common tangent from `split_x`, which is between them."""
    return 4e-3 * split_x * (1 - split_x)


@compiled
def _compute_min_tpd(phase: PhaseRecord, tangent: Tangent, temperature: float) -> float:
    return compute_tangent_distance(minimize_tangent_distance(phase, tangent, temperature), tangent)


@compiled
def _find_hull_tangent(phases: RecordArray, row: ConstraintRow) -> Tangent:
    """Return the tangent of the hull without the competitor: at `row.x`, else at the competitor's minimum TPD."""
    competitor, temperature = phases[row.competitor], row.temperature
    if not math.isnan(row.x):
        return find_stable_tangent(phases, 0, row.competitor, row.x, temperature)
    best, min_tpd = Tangent(math.nan, math.nan, math.nan, math.nan), math.inf
    for fraction in _START_FRACTIONS:
        x = competitor.x_min + fraction * (competitor.x_max - competitor.x_min)
        tangent = find_stable_tangent(phases, 0, row.competitor, min(max(x, _MIN_X), 1 - _MIN_X), temperature)
        if not math.isnan(competitor.x):
            return tangent
        tpd = _compute_min_tpd(competitor, tangent, temperature)
        if tpd < min_tpd:
            best, min_tpd = tangent, tpd
    for _ in range(8):  # Alternating between the competitor's state and the hull's tangent never raises the TPD.
        x = minimize_tangent_distance(competitor, best, temperature).x
        best = find_stable_tangent(phases, 0, row.competitor, min(max(x, _MIN_X), 1 - _MIN_X), temperature)
        previous_tpd, min_tpd = min_tpd, _compute_min_tpd(competitor, best, temperature)
        if previous_tpd - min_tpd < 1e-6:
            break
    return best


@compiled
def _find_specified_tangent(phases: RecordArray, row: ConstraintRow) -> Tangent:
    """Return the tangent of the row's one or two phases. If their order is unknown, use that with the lower G."""
    phase, x, temperature = phases[row.phase], row.x, row.temperature
    if row.other == NO_PHASE:
        return compute_tangent(phase, x, temperature)
    other, separation = phases[row.other], compute_separation(x)
    left, right = find_common_tangent(phase, other, x, separation, temperature, 0.0)
    tangent = compute_chord(left, right)
    if row.is_order_unknown:
        left, right = find_common_tangent(other, phase, x, separation, temperature, 0.0)
        mirrored = compute_chord(left, right)
        if not evaluate_tangent(tangent, x).gibbs <= evaluate_tangent(mirrored, x).gibbs:
            return mirrored
    return tangent


@compiled
def _compute_violation(phases: RecordArray, row: ConstraintRow, tangent: Tangent) -> float:
    """Return by how many J/mol the competitor, or all phases together, violate the constraint."""
    if row.competitor == NO_PHASE:
        skipped, coexisting = (row.skipped, row.skipped, row.skipped), (row.phase, row.other)
        return compute_stability_penalty(phases, tangent, row.temperature, skipped, coexisting, row.margin, True)
    tpd = _compute_min_tpd(phases[row.competitor], tangent, row.temperature)
    violation = row.margin + (tpd if row.must_be_stable else -tpd)
    return 0.0 if violation < 0 else violation


def evaluate_tangent_constraints(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases = view_records(phase_pointer, phase_count, PHASE)
    rows = view_records(row_pointer, row_count, _CONSTRAINT_ROW)
    tangent, tangent_key = Tangent(0.0, 0.0, 0.0, 0.0), (NO_PHASE, NO_PHASE, 0.0, 0.0)
    for i in range(row_count):
        row = rows[i]
        key = row.phase, row.other, row.x, row.temperature
        if key != tangent_key:
            tangent, tangent_key = _find_specified_tangent(phases, row), key
        residuals[row.index] = _compute_violation(phases, row, tangent) * row.weight


def evaluate_hull_constraints(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases = view_records(phase_pointer, phase_count, PHASE)
    rows = view_records(row_pointer, row_count, _CONSTRAINT_ROW)
    for i in range(row_count):
        row = rows[i]
        residuals[row.index] = _compute_violation(phases, row, _find_hull_tangent(phases, row)) * row.weight
