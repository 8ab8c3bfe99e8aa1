"""Residuals that say "these phases, and no others, are stable", with exact derivatives.

Each observation has three latent variables: the intercept and the slope of its tangent, and its true temperature.
A phase's tangent-plane distance (TPD) is a minimum over its internal state. By the envelope theorem, its derivative
with respect to a parameter is that of G at the fixed state, which for a linear term is the term's basis function.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.evaluator import compile_objective
from gaopt._alloys.objective.kernel import create_table
from gaopt._alloys.objective.rows import build_tables, expand_rows
from gaopt._alloys.objective.spec import ObjectiveSpec
from gaopt._alloys.phases.energy import (
    compute_nearby_tangent,
    compute_tangent,
    evaluate_site_fractions,
    minimize_grand_potential,
)
from gaopt._alloys.phases.records import EMPTIED, MAGNETIC, MAX_FRACTIONS, A, B, PhaseRecord
from gaopt._core.differences import IncrementalResiduals, compute_one_sided_jacobian
from gaopt._core.problem import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray
from gaopt._thermo.series_errors import build_error_model
from gaopt._thermo.stability import Tangent, compute_slope

#: The columns of the latent variables.
INTERCEPT, SLOPE, TEMPERATURE = range(3)
#: The kinds of residual: the true minus the measured temperature; the minimum TPD of an observed phase; in the
#: next row, ln(x / (1 - x)) at that minimum minus the measured; and a margin minus the minimum TPD of a competitor.
TEMPERATURE_ERROR, CONTACT, COMPOSITION_ERROR, DRIVING_FORCE = range(4)
#: J/mol. A sublattice phase this far above the tangent cannot matter in one step, so it gets no derivatives.
_INACTIVE_TPD = 3000.0
#: The smallest step in x, and the smallest curvature as a fraction of that of an ideal solution.
_MIN_STEP, _MIN_CURVATURE = 1e-8, 0.01


class ResidualRow(Record):
    kind: int
    owner: int
    phase: int
    #: By `kind`: the measured temperature, nothing, the measured x, or the margin in J/mol.
    target: float
    #: The compositions over which the TPD is minimized.
    x_min: float
    x_max: float


class _Slot(Record):
    """A destination of a parameter, `values[slot]` of a phase, and the step that reveals its basis function."""

    coordinate: int
    phase: int
    slot: int
    step: float


class RowValues(NamedTuple):
    """The results for each `ResidualRow`."""

    residuals: Array
    jacobian: Array
    latent_jacobian: Array
    #: The x of the minimum TPD.
    xs: Array


class CoexistenceEvaluator:
    """Evaluates `rows` for the `parameters` of `system`, in which each of them must have a value."""

    def __init__(self, system: PackedSystem, parameters: Sequence[Parameter], rows: RecordArray) -> None:
        slots = []
        for coordinate, parameter in enumerate(parameters):
            step = 1e-6 * (parameter.upper - parameter.lower)
            for phase, slot in system.find_slots(parameter):
                slots.append({"coordinate": coordinate, "phase": phase, "slot": slot, "step": step})
        self._slots, self.rows = create_table(_Slot, slots), rows
        self._phases = system.records.copy()

    def evaluate(self, x: Array, latents: Array) -> RowValues:
        count, slots = len(self.rows), self._slots
        self._phases["values"][slots["phase"], slots["slot"]] = x[slots["coordinate"]]
        values = RowValues(np.zeros(count), np.zeros((count, len(x))), np.zeros((count, 3)), np.zeros(count))
        _evaluate_rows(self._phases, slots, self.rows, latents, np.zeros(MAX_FRACTIONS), *values)
        return values


class PropertyEvaluator:
    """Evaluates `measurements` that need no tangent. For a linear term, a finite difference is exact."""

    def __init__(
        self, system: System, parameters: Sequence[Parameter], measurements: Sequence[Measurement]
    ) -> None:
        # The kernels point into the tables of `system`.
        self._arguments, self.rows = (system, parameters, measurements), expand_rows(system, measurements)
        self._steps = 1e-7 * np.array([parameter.upper - parameter.lower for parameter in parameters])
        self._x, self._result = np.empty(0), (np.empty(0), np.empty((0, len(parameters))))
        if self.rows:
            tables, errors = build_tables(system, self.rows, "distance", {}), build_error_model((), (), None)
            self._residuals = IncrementalResiduals(
                compile_objective(system, parameters, tables, ObjectiveSpec(), errors, {})
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def linearize(self, x: Array) -> tuple[Array, Array]:
        """Return the residuals in stated standard deviations, and their Jacobian."""
        if self.rows and not np.array_equal(x, self._x):
            residuals = self._residuals.evaluate_base_point(x)
            jacobian = compute_one_sided_jacobian(self._residuals.evaluate_step, x, self._steps, residuals)
            self._x, self._result = x, (residuals, jacobian)
        return self._result


@compiled
def _compute_logit(x: float) -> float:
    return math.log(x / (1 - x))


@compiled
def _follow_tangent(phase: PhaseRecord, x: float, temperature: float) -> Tangent:
    """Return the tangent at `x`. A sublattice phase continues from the state in which it was last evaluated."""
    return compute_nearby_tangent(phase, x, temperature) if phase.table else compute_tangent(phase, x, temperature)


@compiled
def _add_basis_functions(
    phase: PhaseRecord, row: ResidualRow, slots: RecordArray, x: float, temperature: float, factor: float,
    fractions: Array, gradient: Array,
) -> None:  # fmt: skip
    """Add `factor` dG/dparameter to `gradient`, at the state in which `phase` was last evaluated, at `x`."""
    for i in range(MAX_FRACTIONS):
        fractions[i] = phase.fractions[i]
    if not phase.table:
        fractions[A], fractions[B] = 1 - x, x
    gibbs = evaluate_site_fractions(phase, fractions, temperature, MAGNETIC).gibbs
    for i in range(len(slots)):
        target = slots[i]
        if target.phase == row.phase:
            value = phase.values[target.slot]
            phase.values[target.slot] = value + target.step
            change = evaluate_site_fractions(phase, fractions, temperature, MAGNETIC).gibbs - gibbs
            phase.values[target.slot] = value
            gradient[target.coordinate] += factor * change / target.step


@compiled
def _evaluate_rows(
    phases: RecordArray, slots: RecordArray, rows: RecordArray, latents: Array, fractions: Array,
    residuals: Array, jacobian: Array, latent_jacobian: Array, xs: Array,
) -> None:  # fmt: skip
    for i in range(len(rows)):
        row = rows[i]
        phase, slope, temperature = phases[row.phase], latents[row.owner, SLOPE], latents[row.owner, TEMPERATURE]
        if row.kind == TEMPERATURE_ERROR:
            residuals[i], latent_jacobian[i, TEMPERATURE] = temperature - row.target, 1.0
        elif row.kind == COMPOSITION_ERROR:
            # The previous row found x, at which dG/dx equals the slope unless x is at a limit of its range.
            x, rt = min(max(xs[i - 1], phase.x_min + _MIN_STEP), phase.x_max - _MIN_STEP), R * temperature
            step = max(1e-4 * min(x - phase.x_min, phase.x_max - x), _MIN_STEP)
            step = math.copysign(step, phase.x_min + phase.x_max - 2 * x)
            tangent = _follow_tangent(phase, x, temperature)
            _add_basis_functions(phase, row, slots, x, temperature, -1 / step, fractions, jacobian[i])
            displaced = _follow_tangent(phase, x + step, temperature)
            _add_basis_functions(phase, row, slots, x + step, temperature, 1 / step, fractions, jacobian[i])
            excess, curvature = compute_slope(tangent) - slope, rt
            residuals[i] = _compute_logit(x) - _compute_logit(row.target)
            if min(x - row.x_min, row.x_max - x) > 1e-6 * x * (1 - x):
                change = _compute_logit(x + step) - _compute_logit(x)
                curvature = max((compute_slope(displaced) - compute_slope(tangent)) / change, _MIN_CURVATURE * rt)
                excess = 0.0
            # By the implicit function theorem, x changes by minus the change in dG/dx over the curvature.
            residuals[i] -= excess / rt
            for j in range(jacobian.shape[1]):
                jacobian[i, j] /= -curvature
            slope_entropy = (tangent.h_b - tangent.h_a - compute_slope(tangent) + excess) / temperature
            latent_jacobian[i, SLOPE], latent_jacobian[i, TEMPERATURE] = 1 / curvature, slope_entropy / curvature
        else:
            state = minimize_grand_potential(phase, slope, temperature, row.x_min, row.x_max)
            tpd = state.gibbs - latents[row.owner, INTERCEPT] - slope * state.x
            sign = 1.0 if row.kind == CONTACT else -1.0
            residuals[i], xs[i] = row.target + sign * tpd, state.x
            if row.kind == DRIVING_FORCE and phase.table and (phase.order == EMPTIED or not tpd < _INACTIVE_TPD):
                residuals[i] = -_INACTIVE_TPD
            elif math.isfinite(tpd):
                _add_basis_functions(phase, row, slots, state.x, temperature, sign, fractions, jacobian[i])
                latent_jacobian[i, INTERCEPT], latent_jacobian[i, SLOPE] = -sign, -sign * state.x
                latent_jacobian[i, TEMPERATURE] = sign * (state.gibbs - state.enthalpy) / temperature
