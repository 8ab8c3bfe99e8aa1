"""The task for points of the diagram under `boundaries = "temperature"`, which solves for each temperature."""

import math
from statistics import fmean
from typing import NamedTuple

from gaopt._alloys.equilibrium.equilibria import (
    INVARIANT,
    LIQUID_INDEX,
    TWO_PHASE,
    Equilibrium,
    compute_reference_tangent,
    compute_stability_penalty,
    find_incipient_phase,
    solve_temperature,
)
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.constraints import STABILITY_SIGMA, select_checked_points
from gaopt._alloys.objective.distance_rows import compute_boundary_weights, resolve_boundary_phases
from gaopt._alloys.objective.kernel import Fields, Task, create_tasks
from gaopt._alloys.objective.lookup import estimate_terminal_composition, get_fixed_composition
from gaopt._alloys.observations.kind import Boundary, DiagramResidual, Invariant
from gaopt._alloys.phases.energy import compute_tangent
from gaopt._alloys.phases.records import PHASE
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray, view_records

#: Across a miscibility gap, the second phase is restricted to at least this distance in x from the first.
_MIN_GAP_WIDTH = 0.1
#: A row solves for its temperature, reuses that of the previous row, computes a distance, or checks stability.
_SOLVE, _REUSE, _DISTANCE, _CHECK_STABILITY = range(4)


class _TemperatureRow(Record):
    index: int
    action: int
    measured_temperature: float
    weight: float
    #: The error in x that has the same weight as an error of 1 K.
    x_per_kelvin: float
    # The fields of an `Equilibrium`.
    kind: int
    phase: int
    other: int
    x: float
    temperature: float
    x_min: float
    x_max: float


_TEMPERATURE_ROW = _TemperatureRow.dtype


class _Point(NamedTuple):
    equilibrium: Equilibrium
    residual_index: int
    weight: float = 0.0
    x_per_kelvin: float = 0.0


class TemperatureTableBuilder:
    def __init__(self, system: PackedSystem) -> None:
        self._system = system
        #: The points of each (kind, phase, other).
        self._branches: dict[tuple[int, int, int], list[_Point]] = {}

    def add_row(self, row: Measurement, point: DiagramResidual, index: int, weight: float, sigma: float) -> None:
        x_per_kelvin = 0.0
        if isinstance(point, Boundary):
            phase, other = resolve_boundary_phases(self._system, row, point)
            equilibrium = Equilibrium(TWO_PHASE, phase, other, point.x, point.temperature)
            if phase == other and point.x < 0.5:
                equilibrium = equilibrium._replace(x_min=point.x + _MIN_GAP_WIDTH)
            elif phase == other:
                equilibrium = equilibrium._replace(x_max=point.x - _MIN_GAP_WIDTH)
            if not point.is_melting:
                weight, x_per_kelvin = compute_boundary_weights(point, weight, sigma)
        elif isinstance(point, Invariant) and row.of.count("+") == 1 and not row.compositions:
            equilibrium = self._create_invariant(point)
        else:
            raise GaoptError(f'this {row.quantity} needs boundaries = "distance" under [objective].')
        key = equilibrium.kind, equilibrium.phase, equilibrium.other
        self._branches.setdefault(key, []).append(_Point(equilibrium, index, weight, x_per_kelvin))

    def build_tasks(self, first_check_index: int | None) -> tuple[list[Task], int]:
        """Return the tasks and the number of stability checks, whose residuals start at `first_check_index`."""
        rows, checked = [], []
        for (kind, phase, other), points in self._branches.items():
            points = sorted(points, key=lambda point: (point.equilibrium.x, point.equilibrium.temperature))
            if kind == INVARIANT:  # All measurements of one invariant share an equilibrium, which is solved once.
                x = fmean(point.equilibrium.x for point in points)
                temperature = fmean(point.equilibrium.temperature for point in points)
                shared = Equilibrium(kind, phase, other, x, temperature)
                rows += [_create_row(point, _REUSE if i else _SOLVE, shared) for i, point in enumerate(points)]
                checked.append(shared)
            else:
                for point in points:
                    rows.append(_create_row(point, _DISTANCE if point.x_per_kelvin else _SOLVE, point.equilibrium))
                checked += [points[position].equilibrium for position in select_checked_points(len(points))]
        if first_check_index is None:
            checked = []
        for index, equilibrium in enumerate(checked, first_check_index or 0):
            rows.append(_create_row(_Point(equilibrium, index), _CHECK_STABILITY, equilibrium))
        return create_tasks(_TemperatureRow, [(_evaluate_temperatures, fields) for fields in rows]), len(checked)

    def _create_invariant(self, point: Invariant) -> Equilibrium:
        """Order the two solids of `point` from left to right, and choose a composition between them."""
        solids = [self._system.get_index(name) for name in point.phases[:2]]
        fixed_xs = [x for phase in solids if (x := get_fixed_composition(self._system, phase)) is not None]
        if LIQUID_INDEX in solids or len(set(fixed_xs)) < len(fixed_xs):
            raise GaoptError("an invariant is of two solids of different composition; the liquid is implied.")
        split_x = fmean(fixed_xs) if fixed_xs else point.x
        if split_x is None:
            raise GaoptError("an invariant of two solid solutions needs an x that lies between them.")
        left, right = sorted(solids, key=self._estimate_composition)
        return Equilibrium(INVARIANT, left, right, min(max(split_x, 0.002), 0.998), point.temperature)

    def _estimate_composition(self, phase: int) -> float:
        if (x := get_fixed_composition(self._system, phase)) is not None:
            return x
        return estimate_terminal_composition(self._system, phase) or 0.5


def _create_row(point: _Point, action: int, equilibrium: Equilibrium) -> Fields:
    return equilibrium._asdict() | {
        "index": point.residual_index,
        "action": action,
        "measured_temperature": point.equilibrium.temperature,
        "weight": point.weight,
        "x_per_kelvin": point.x_per_kelvin,
    }


@compiled
def _compute_distance(phases: RecordArray, equilibrium: Equilibrium, x_per_kelvin: float) -> float:
    """Return the distance in K to a steep boundary, by effective variance (Orear, Am. J. Phys. 50, 912)."""
    phase, x, temperature = phases[equilibrium.phase], equilibrium.x, equilibrium.temperature
    incipient = find_incipient_phase(phases, equilibrium, temperature)
    step = 1e-3 * x * (1 - x)
    right, left = compute_tangent(phase, x + step, temperature), compute_tangent(phase, x - step, temperature)
    curvature = (right.mu_b - right.mu_a - left.mu_b + left.mu_a) / (2 * step)
    x_term = (incipient.x - x) * curvature * x_per_kelvin
    return incipient.tpd / math.sqrt(incipient.dtpd_dt * incipient.dtpd_dt + x_term * x_term + 1e-4)


def _evaluate_temperatures(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases = view_records(phase_pointer, phase_count, PHASE)
    rows = view_records(row_pointer, row_count, _TEMPERATURE_ROW)
    temperature = 0.0
    for i in range(row_count):
        row = rows[i]
        equilibrium = Equilibrium(row.kind, row.phase, row.other, row.x, row.temperature, row.x_min, row.x_max)
        if row.action == _CHECK_STABILITY:
            tangent = compute_reference_tangent(phases, equilibrium, row.temperature)
            # A two-phase point also tests its own phase, which may lie below its tangent across a gap.
            skipped = (
                (row.other, row.phase, LIQUID_INDEX) if row.kind == INVARIANT else (row.other, row.other, row.other)
            )
            penalty = compute_stability_penalty(
                phases, tangent, row.temperature, skipped, (row.phase, row.other), 0.0, False
            )
            residuals[row.index] = penalty / STABILITY_SIGMA
        elif row.action == _DISTANCE:
            residuals[row.index] = _compute_distance(phases, equilibrium, row.x_per_kelvin) * row.weight
        else:
            if row.action == _SOLVE:
                temperature = solve_temperature(phases, equilibrium)
            residuals[row.index] = (temperature - row.measured_temperature) * row.weight
