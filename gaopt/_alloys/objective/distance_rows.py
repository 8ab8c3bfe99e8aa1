"""The task tables for points of the phase diagram under `boundaries = "distance"` and `"force"`."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from gaopt._alloys.equilibrium.equilibria import LIQUID_INDEX, NO_PHASE, TYPICAL_ENTROPY
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective import boundaries
from gaopt._alloys.objective.boundaries import DISTANCE, DRIVING_FORCE, LIQUIDUS, PointRow
from gaopt._alloys.objective.constraints import (
    ConstraintRow,
    create_stability_check,
    evaluate_hull_constraints,
    evaluate_tangent_constraints,
    select_checked_points,
)
from gaopt._alloys.objective.invariants import NO_INDEX, InvariantRow, arrange_phases, evaluate_invariants
from gaopt._alloys.objective.kernel import Fields, Task, TaskKernel, create_tasks
from gaopt._alloys.objective.lookup import check_composition, find_ordered_phase, get_fixed_composition
from gaopt._alloys.objective.spec import RangeSpec
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, COMPOSITION_SIGMA
from gaopt._alloys.observations.kind import Boundary, DiagramResidual, Extremum, Invariant, SinglePhase, StablePhase
from gaopt._core.errors import GaoptError

_POINT_DEFAULTS = {
    "form": DISTANCE,
    "fits_composition": False,
    "other_x": math.nan,
    "x_per_kelvin": 0.0,
    "other_x_min": 0.0,
    "other_x_max": 1.0,
}


class DistanceTableBuilder:
    """With `fits_driving_force`, each residual that has a driving force in J/mol is that force, not a distance."""

    def __init__(self, system: PackedSystem, ranges: Sequence[RangeSpec], *, fits_driving_force: bool) -> None:
        self._system, self._fits_driving_force = system, fits_driving_force
        self._ranges = [(_resolve_range_phases(system, spec), spec) for spec in ranges]
        self._points: list[tuple[TaskKernel, Fields]] = []
        self._invariants: list[dict[str, Any]] = []
        self._stable_phases: list[Fields] = []
        self._previous_reaction: Fields = {}
        #: The measured (x, T) of the boundary of each (phase, other).
        self._branches: dict[tuple[int, int], list[tuple[float, float]]] = {}

    def add_row(self, row: Measurement, point: DiagramResidual, index: int, weight: float, sigma: float) -> None:
        if isinstance(point, Boundary):
            self._add_boundary(row, point, index, weight, sigma)
        elif isinstance(point, Invariant):
            self._add_invariant(row, point, index, weight, sigma)
        elif isinstance(point, Extremum):
            self._add_extremum(row, point, index, weight)
        elif isinstance(point, StablePhase):
            self._add_stable_phase(row, point, index, weight)
        elif (x := get_fixed_composition(self._system, self._system.get_index(point.phase))) is not None:
            self._add_stable_phase(row, StablePhase(point.phase, x, point.temperature), index, weight)
        else:
            self._add_single_phase(row, point, index, weight, sigma)

    def build_tasks(self, first_check_index: int | None) -> tuple[list[Task], int]:
        """Return the tasks and the number of stability checks, whose residuals start at `first_check_index`."""
        checks, check_count = [], 0
        if first_check_index is not None:
            for (phase, other), points in self._branches.items():
                for position in select_checked_points(len(points)):
                    x, temperature = sorted(points)[position]
                    checks.append(
                        create_stability_check(first_check_index + check_count, phase, other, x, temperature)
                    )
                    check_count += 1
            for invariant in self._invariants:
                if invariant["fitted_position"] == NO_INDEX:
                    invariant["stability_index"] = first_check_index + check_count
                    check_count += 1
        tasks = create_tasks(PointRow, self._points)
        tasks += create_tasks(InvariantRow, [(evaluate_invariants, fields) for fields in self._invariants])
        tasks += create_tasks(ConstraintRow, [(evaluate_tangent_constraints, fields) for fields in checks])
        tasks += create_tasks(ConstraintRow, [(evaluate_hull_constraints, row) for row in self._stable_phases])
        return tasks, check_count

    def _add_point(self, kernel: TaskKernel, **fields: float) -> None:
        self._points.append((kernel, _POINT_DEFAULTS | fields))

    def _add_boundary(self, row: Measurement, point: Boundary, index: int, weight: float, sigma: float) -> None:
        phase, other = resolve_boundary_phases(self._system, row, point)
        if (ordered := find_ordered_phase(self._system, phase, other)) is not None:
            phase = other = ordered
        record, other_x = self._system.records[other], point.other_x
        if other_x is None or not record["x_min"] < other_x < record["x_max"]:
            other_x = math.nan
        form = LIQUIDUS if point.is_melting and phase == LIQUID_INDEX else DISTANCE
        is_binodal = phase == other and (math.isnan(other_x) or not self._fits_driving_force)
        weight, x_per_kelvin = compute_boundary_weights(point, weight, sigma)
        other_x_min, other_x_max = self._find_range(other, phase, point.temperature)
        self._add_point(
            boundaries.evaluate_binodal_points if is_binodal else boundaries.evaluate_two_phase_points,
            index=index,
            form=DRIVING_FORCE if self._fits_driving_force else form,
            phase=phase,
            other=other,
            fits_composition=point.other_x is not None,
            x=point.x,
            other_x=other_x,
            temperature=point.temperature,
            weight=weight,
            x_per_kelvin=x_per_kelvin,
            other_x_min=other_x_min,
            other_x_max=other_x_max,
        )
        # Inside a gap a phase lies below its own tangent. The residual counts that, so no stability check does.
        if phase != other:
            self._branches.setdefault((phase, other), []).append((point.x, point.temperature))

    def _find_range(self, phase: int, coexisting_phase: int, temperature: float) -> tuple[float, float]:
        for phases, spec in self._ranges:
            if phases == (phase, coexisting_phase) and spec.temperature[0] <= temperature <= spec.temperature[1]:
                return spec.x
        return 0.0, 1.0

    def _add_single_phase(
        self, row: Measurement, point: SinglePhase, index: int, weight: float, sigma: float
    ) -> None:
        phase = _resolve_solution(self._system, row, point.phase, point.x)
        self._add_point(
            boundaries.evaluate_single_phase_points,
            index=index,
            phase=phase,
            other=phase,
            x=point.x,
            temperature=point.temperature,
            weight=weight,
            x_per_kelvin=_limit_x_sigma(point.x, COMPOSITION_SIGMA) / sigma,
        )

    def _add_stable_phase(self, row: Measurement, point: StablePhase, index: int, weight: float) -> None:
        """Add the tangent-plane distance of `point.phase` from the stable state without it, if that is positive."""
        if not 0 < point.x < 1:
            raise GaoptError(
                f"a {row.quantity} point must lie between the pure components, not at x = {point.x:g}."
            )
        fields = create_stability_check(index, NO_PHASE, NO_PHASE, point.x, point.temperature)
        phase = self._system.get_index(point.phase)
        self._stable_phases.append(
            {**fields, "competitor": phase, "must_be_stable": True, "weight": weight / TYPICAL_ENTROPY}
        )

    def _add_extremum(self, row: Measurement, point: Extremum, index: int, weight: float) -> None:
        system = self._system
        phase, other = system.get_index(point.phase), system.get_index(point.other)
        fixed_xs = {get_fixed_composition(system, phase), get_fixed_composition(system, other)} - {None}
        if len(fixed_xs) > 1 or (phase == other and point.phase != point.other):
            raise GaoptError(f"{point.phase} and {point.other} cannot turn into each other at one composition.")
        x = fixed_xs.pop() if fixed_xs else point.x
        if x is None or (phase == other and x in (0, 1)):
            raise GaoptError(f"this {row.quantity} point needs a composition between the pure components.")
        for phase_index, name in {phase: point.phase, other: point.other}.items():
            if phase == other or get_fixed_composition(system, phase_index) is None:
                _resolve_solution(system, row, name, x)
        self._add_point(
            boundaries.evaluate_extrema,
            index=index,
            form=DRIVING_FORCE if self._fits_driving_force and phase != other else DISTANCE,
            phase=phase,
            other=other,
            fits_composition=point.fits_composition,
            x=x,
            temperature=point.temperature,
            weight=weight,
        )

    def _add_invariant(self, row: Measurement, point: Invariant, index: int, weight: float, sigma: float) -> None:
        system = self._system
        phases = [system.get_index(name) for name in point.phases]
        for i, j in combinations(range(3), 2):
            if (ordered := find_ordered_phase(system, phases[i], phases[j])) is not None:
                phases[i] = phases[j] = ordered
        fixed_xs = [get_fixed_composition(system, phase) for phase in phases]
        compounds = [phase for phase, x in zip(phases, fixed_xs, strict=True) if x is not None]
        if len(set(phases)) == 1 or len(set(compounds)) < len(compounds):
            raise GaoptError("an invariant is of three different phases, or of two and a miscibility gap in one.")
        fitted_phase, fitted_x = phases[0], point.compositions[0]
        if point.fits_composition and fitted_x is not None and phases.count(fitted_phase) > 1:
            # Unlike the calculated composition, the distance from the binodal has a gradient if there is no gap.
            name, other_x = system.phases[fitted_phase], point.compositions[phases.index(fitted_phase, 1)]
            binodal = Boundary(name, name, fitted_x, point.temperature, math.nan if other_x is None else other_x)
            self._add_boundary(row, binodal, index, weight, sigma)
            return

        known_xs, measured_xs = list(fixed_xs), [math.nan] * 3
        for position, x in enumerate(point.compositions):
            if x is not None and fixed_xs[position] is None:
                known_xs[position] = measured_xs[position] = x
        order, split_x, is_order_unknown = arrange_phases(system, phases, known_xs, point.x)
        first, second, third = order
        reaction = {
            "first": phases[first],
            "second": phases[second],
            "third": phases[third],
            "split_x": split_x,
            "is_split_estimated": is_order_unknown or math.isnan(measured_xs[first] + measured_xs[second]),
            "is_order_unknown": is_order_unknown,
            "alloy_x": point.x if point.x is not None and all(map(math.isnan, measured_xs)) else math.nan,
            "temperature": point.temperature,
            "measured_xs": [measured_xs[position] for position in order],
        }
        residual = {
            "index": index,
            "stability_index": NO_INDEX,
            "fitted_position": order.index(0) if point.fits_composition else NO_INDEX,
            # Containers compare by identity first, so two occurrences of `math.nan` are equal here.
            "reuses_solution": reaction == self._previous_reaction,
            "fits_driving_force": self._fits_driving_force,
            "weight": weight,
        }
        self._invariants.append(reaction | residual)
        self._previous_reaction = reaction


def resolve_boundary_phases(system: PackedSystem, row: Measurement, point: Boundary) -> tuple[int, int]:
    """Validate `point`, and return the indices of its `phase` and its `other` phase."""
    if not point.is_melting and not 0 < point.x < 1:
        raise GaoptError(f"a {row.quantity} point must lie between the pure components, not at x = {point.x:g}.")
    return _resolve_solution(system, row, point.phase, point.x), system.get_index(point.other)


def compute_boundary_weights(point: Boundary, weight: float, sigma: float) -> tuple[float, float]:
    """Return the weight of a distance in K, and the error in x that has the same weight as 1 K.

    `weight` and `sigma` refer to the measured value: a composition for a tie-line, otherwise a temperature.
    """
    if point.other_x is None:
        return weight, _limit_x_sigma(point.x, COMPOSITION_SIGMA) / sigma
    return weight * (sigma / BOUNDARY_SIGMA), _limit_x_sigma(point.x, sigma) / BOUNDARY_SIGMA


def _limit_x_sigma(x: float, sigma: float) -> float:
    """Return `sigma`, but at most half of a small solubility `x` or 1 - `x`."""
    return min(sigma, x / 2, (1 - x) / 2)


def _resolve_range_phases(system: PackedSystem, spec: RangeSpec) -> tuple[int, int]:
    """Validate `spec`, and return the indices of the restricted phase and of the coexisting one."""
    phase, coexisting_phase = system.get_index(spec.phase), system.get_index(spec.beside)
    record, (x_min, x_max), (low, high) = system.records[phase], spec.x, spec.temperature
    if not (max(x_min, record["x_min"]) < min(x_max, record["x_max"]) and low < high):
        raise GaoptError(
            f"the range of {spec.phase} beside {spec.beside} holds none of its states. "
            "Give x and temperature as [low, high], within the compositions of its model."
        )
    return phase, coexisting_phase


def _resolve_solution(system: PackedSystem, row: Measurement, name: str, x: float) -> int:
    """Return the index of the phase `name`, which must be a solution that can have the composition `x`."""
    phase = system.get_index(name)
    if get_fixed_composition(system, phase) is not None:
        raise GaoptError(f"{name} has a fixed composition, so it has no {row.quantity}: make it a solid solution.")
    check_composition(system, [phase], x)
    return phase
