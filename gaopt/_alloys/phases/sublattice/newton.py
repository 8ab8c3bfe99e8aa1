"""Local minimization over the site fractions by Newton's method, at a given slope dG/dx or a given composition.

Steps are taken in ln y, so the fractions stay positive and that of a dilute defect converges in one step.
"""

import math

from gaopt._alloys.phases.sublattice.energy import differentiate_gibbs, evaluate_state, evaluate_state_with_shape
from gaopt._alloys.phases.sublattice.records import (
    TWO_BINARY_SUBLATTICES,
    Shape,
    TableRecord,
    Workspace,
    get_limits,
    get_shape,
    has_two_binary_sublattices,
)
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled, inlined
from gaopt._jit.roots import UNBOUNDED, narrow_bracket, safeguard_step

#: In place of the index of a negative pivot: the Hessian is positive definite.
NO_PIVOT = -1
_MIN_LN_Y = -300.0
#: A descent that comes this close to the best minimum so far, in every fraction, would converge to it.
_MERGE_DISTANCE = 0.03
#: The minimum step in ln y along a direction of negative curvature. It leaves a saddle, where the gradient is 0.
_MIN_SADDLE_STEP = 0.3


@compiled
@inlined
def _set_fractions(
    table: TableRecord, work: Workspace, shape: Shape, ln_y: Array, direction: Array, length: float
) -> None:
    """Set the fractions to exp(`ln_y` + `length` `direction`), normalized on each sublattice."""
    for s in range(shape.sublattice_count):
        start, stop = get_limits(table, shape, s)
        largest = start
        for i in range(start, stop):
            work.ln_y[i] = ln_y[i] + length * direction[i]
            largest = i if work.ln_y[i] > work.ln_y[largest] else largest
        max_ln_y, total = work.ln_y[largest], 0.0
        for i in range(start, stop):
            work.ln_y[i] = max(work.ln_y[i] - max_ln_y, _MIN_LN_Y)
            work.y[i] = 1.0 if i == largest else math.exp(work.ln_y[i])
            total += work.y[i]
        ln_total, inverse = math.log(total), 1 / total
        for i in range(start, stop):
            work.y[i] *= inverse
            work.ln_y[i] -= ln_total


@compiled
@inlined
def _find_largest_fractions(table: TableRecord, work: Workspace, shape: Shape) -> None:
    for s in range(shape.sublattice_count):
        start, stop = get_limits(table, shape, s)
        largest = start
        for i in range(start, stop):
            largest = i if work.y[i] > work.y[largest] else largest
        work.largest[s] = largest


@compiled
def _compute_surplus(atoms: float, b_atoms: float, x: float) -> float:
    """Return `b_atoms` - `x` `atoms`, in a form that is free of cancellation near x = 0 and x = 1."""
    return b_atoms * (1 - x) - (atoms - b_atoms) * x


@compiled
def set_surplus(table: TableRecord, work: Workspace) -> None:
    """Set `work.surplus` for `work.x`, as every function that keeps that composition requires."""
    for i in range(table.y_count):
        work.surplus[i] = _compute_surplus(table.atoms[i], table.b_atoms[i], work.x) / table.sites[i]


@compiled
def enforce_composition(table: TableRecord, work: Workspace) -> None:
    """Call `_enforce_composition` with the shape of `table`."""
    if has_two_binary_sublattices(table):
        _enforce_composition(table, work, TWO_BINARY_SUBLATTICES)
    else:
        _enforce_composition(table, work, get_shape(table))


@compiled
@inlined
def _enforce_composition(table: TableRecord, work: Workspace, shape: Shape) -> None:
    """Move to the composition `work.x`, by the same change of chemical potential on every sublattice.

    Relative to the largest fractions, the surplus of B is `positive` - `negative`. The logarithm of their ratio is
    almost linear in that potential, so Newton's method on it takes few steps, however dilute the defects are.
    """
    fixed_surplus, surplus = _compute_surplus(table.fixed_atoms, table.fixed_b_atoms, work.x), work.surplus
    if shape.independent_count == 1:
        for i in range(2):
            numerator = fixed_surplus / table.sites[i] + surplus[1 - i]
            work.y[i] = max(numerator / (surplus[1 - i] - surplus[i]), 1e-100)
            work.ln_y[i] = math.log(work.y[i])
        return
    potential, bracket = 0.0, UNBOUNDED
    for _ in range(100):
        _find_largest_fractions(table, work, shape)
        base, positive, negative, positive_slope, negative_slope = fixed_surplus, 0.0, 0.0, 0.0, 0.0
        for s in range(shape.sublattice_count):
            start, stop = get_limits(table, shape, s)
            reference, mean = surplus[work.largest[s]], 0.0
            base += table.sites[work.largest[s]] * reference
            for i in range(start, stop):
                mean += work.y[i] * surplus[i]
            for i in range(start, stop):
                term = table.sites[i] * (surplus[i] - reference) * work.y[i]
                if term > 0:
                    positive, positive_slope = positive + term, positive_slope + term * (surplus[i] - mean)
                else:
                    negative, negative_slope = negative - term, negative_slope - term * (surplus[i] - mean)
        positive, negative = positive + max(base, 1e-200), negative + max(-base, 1e-200)
        if abs(positive - negative) < 1e-14 * positive or not bracket.upper - bracket.lower > 1e-14:
            return
        residual = math.log(positive / negative)
        bracket = narrow_bracket(bracket, potential, residual)
        step = -residual / max(positive_slope / positive - negative_slope / negative, 1e-300)
        step = math.copysign(min(abs(step), 5 + 2 * abs(residual)), step)
        if potential + step != potential:  # A step below the resolution of `potential` still changes ln y.
            step = safeguard_step(bracket, potential, step, False)
        potential += step
        _set_fractions(table, work, shape, work.ln_y, surplus, step)
        if abs(step) < 1e-7 and abs(residual) < 1e-7:  # The remaining error is about its square.
            return


@compiled
@inlined
def _choose_directions(table: TableRecord, work: Workspace, shape: Shape) -> None:
    """Set the search directions. At a given composition, the last is the one to which x is most sensitive.

    That direction is eliminated: it restores the composition after a step along the others.
    """
    _find_largest_fractions(table, work, shape)
    count = 0
    for s in range(shape.sublattice_count):
        start, stop = get_limits(table, shape, s)
        for i in range(start, stop - 1):
            work.increased[count], work.decreased[count] = i + (i >= work.largest[s]), work.largest[s]
            count += 1
    if not work.is_constrained:
        return
    last, pivot, max_sensitivity = count - 1, 0, -1.0
    for k in range(count):
        i = work.increased[k]
        work.constraint[k] = table.sites[i] * (work.surplus[i] - work.surplus[work.decreased[k]])
        sensitivity = work.constraint[k] * work.constraint[k] * work.y[i] / table.sites[i]
        if sensitivity > max_sensitivity:
            pivot, max_sensitivity = k, sensitivity
    work.increased[last], work.increased[pivot] = work.increased[pivot], work.increased[last]
    work.decreased[last], work.decreased[pivot] = work.decreased[pivot], work.decreased[last]
    work.constraint[last], work.constraint[pivot] = work.constraint[pivot], work.constraint[last]
    for k in range(last):
        work.constraint[k] /= work.constraint[last]


@compiled
@inlined
def _build_newton_system(table: TableRecord, work: Workspace, shape: Shape, potential: float) -> int:
    """Set the gradient and Hessian of G - `potential` atoms - slope b_atoms; return the number of directions."""
    differentiate_gibbs(table, work, shape)
    _choose_directions(table, work, shape)
    rt, hessian, curvature = R * work.temperature, work.hessian, work.second_derivatives
    for k in range(shape.independent_count):
        i, j = work.increased[k], work.decreased[k]
        a, b, ideal = table.variable_index[i], table.variable_index[j], rt * table.sites[i]
        linear = potential * (table.atoms[i] - table.atoms[j]) + work.slope * (table.b_atoms[i] - table.b_atoms[j])
        work.gradient[k] = (
            work.derivatives[a] - work.derivatives[b] + ideal * (work.ln_y[i] - work.ln_y[j]) - linear
        )
        for m in range(k + 1):
            c, d = table.variable_index[work.increased[m]], table.variable_index[work.decreased[m]]
            hessian[k, m] = curvature[a, c] - curvature[a, d] - curvature[b, c] + curvature[b, d]
            if work.decreased[m] == j:
                hessian[k, m] += ideal / work.y[j]
        hessian[k, k] += ideal / work.y[i]
    if not work.is_constrained:
        return shape.independent_count
    last = shape.independent_count - 1
    for k in range(last):
        work.coupling[k] = hessian[last, k] - work.constraint[k] * hessian[last, last]
        work.gradient[k] -= work.constraint[k] * work.gradient[last]
        for m in range(k + 1):
            hessian[k, m] -= work.constraint[k] * hessian[last, m] + work.constraint[m] * work.coupling[k]
    return last


@compiled
@inlined
def _factorize_hessian(table: TableRecord, work: Workspace, count: int) -> int:
    """Overwrite the Hessian with L D L', making D positive. Return the index of the first negative pivot."""
    hessian, negative_pivot = work.hessian, NO_PIVOT
    for k in range(count):
        for m in range(k + 1):
            total = hessian[k, m]
            for n in range(m):
                total -= hessian[k, n] * hessian[n, n] * hessian[m, n]
            hessian[k, m] = total / hessian[m, m] if m < k else total
        ideal = R * work.temperature * table.sites[work.increased[k]] / work.y[work.increased[k]]
        if hessian[k, k] < 0:
            negative_pivot = k if negative_pivot == NO_PIVOT else negative_pivot
            hessian[k, k] = max(-hessian[k, k], 0.1 * ideal)
        hessian[k, k] = max(hessian[k, k], 1e-10 * ideal)
    return negative_pivot


@compiled
@inlined
def solve_newton_system(work: Workspace, gradient: Array, count: int, negative_pivot: int) -> None:
    """Set `work.step` to -H^-1 `gradient`, from the factorized Hessian."""
    hessian, step = work.hessian, work.step
    for k in range(count):
        step[k] = -gradient[k]
        for m in range(k):
            step[k] -= hessian[k, m] * step[m]
    for k in range(count - 1, -1, -1):
        step[k] /= hessian[k, k]
        if k == negative_pivot:
            step[k] = math.copysign(max(abs(step[k]), _MIN_SADDLE_STEP * work.y[work.increased[k]]), step[k])
        for m in range(k + 1, count):
            step[k] -= hessian[m, k] * step[m]


@compiled
@inlined
def _convert_step(table: TableRecord, work: Workspace, shape: Shape, count: int) -> tuple[float, float]:
    """Convert `work.step` to `work.ln_y_step`. Return its maximum norm, and the fraction of it to try first."""
    if work.is_constrained:
        work.step[count] = 0.0
        for k in range(count):
            work.step[count] -= work.constraint[k] * work.step[k]
    for i in range(shape.y_count):
        work.ln_y_step[i] = 0.0
    for k in range(shape.independent_count):
        work.ln_y_step[work.increased[k]] = work.step[k] / work.y[work.increased[k]]
        work.ln_y_step[work.decreased[k]] -= work.step[k] / work.y[work.decreased[k]]
    norm, length = 0.0, 1.0
    for k in range(shape.independent_count):
        i = work.increased[k]
        change = work.ln_y_step[i] - work.ln_y_step[work.decreased[k]]
        if change > 0 or work.ln_y[i] > _MIN_LN_Y + 1:
            norm = max(norm, abs(change))
        if change > 0:
            length = min(length, (1.5 - work.ln_y[i]) / change)
        elif work.y[i] > 0.02:
            length = min(length, 4.0 / abs(change))
    return norm, length


@compiled
def minimize_locally(table: TableRecord, work: Workspace, tolerance: float, best_potential: float) -> float:
    """Call `_minimize_locally` with the shape of `table`."""
    if has_two_binary_sublattices(table):
        return _minimize_locally(table, work, TWO_BINARY_SUBLATTICES, tolerance, best_potential)
    return _minimize_locally(table, work, get_shape(table), tolerance, best_potential)


@compiled
@inlined
def _minimize_locally(
    table: TableRecord, work: Workspace, shape: Shape, tolerance: float, best_potential: float
) -> float:
    """Descend from `work.y` until the step in ln y is below `tolerance`, and return the minimum grand potential.

    The last step is not applied, but left in `work.ln_y_step`. A descent that merges with the one that reached
    `best_potential` returns infinity.
    """
    potential = evaluate_state_with_shape(table, work, shape)
    if not potential < math.inf:
        return math.inf
    merge_distance = _MERGE_DISTANCE if shape.independent_count > 1 else 0.1 * _MERGE_DISTANCE
    for _ in range(80):
        distance = 0.0
        for i in range(shape.y_count):
            work.previous_ln_y[i] = work.ln_y[i]
            distance = max(distance, abs(work.y[i] - work.best_y[i]))
        if potential >= best_potential and distance < merge_distance:
            return math.inf
        count = _build_newton_system(table, work, shape, potential)
        negative_pivot = _factorize_hessian(table, work, count)
        solve_newton_system(work, work.gradient, count, negative_pivot)
        norm, length = _convert_step(table, work, shape, count)
        if norm < tolerance:
            for k in range(count):
                potential += 0.5 * work.gradient[k] * work.step[k] / work.atoms
            return potential
        rounding_error = 1e-14 * (abs(potential) + abs(work.slope) + 1e5) if negative_pivot == NO_PIVOT else 0.0
        while True:
            _apply_step(table, work, shape, length)
            trial_potential = evaluate_state_with_shape(table, work, shape)
            if trial_potential < potential + rounding_error:
                break
            length *= 0.4
            if not length * norm > 1e-6:
                apply_step(table, work, 0.0)
                _clear_step(table, work)
                return evaluate_state(table, work)
        potential = trial_potential
    _clear_step(table, work)
    return potential


@compiled
def _clear_step(table: TableRecord, work: Workspace) -> None:
    for i in range(table.y_count):
        work.previous_ln_y[i], work.ln_y_step[i] = work.ln_y[i], 0.0
    for k in range(table.independent_count):
        work.step[k] = 0.0


@compiled
def apply_step(table: TableRecord, work: Workspace, length: float) -> None:
    """Call `_apply_step` for any shape."""
    _apply_step(table, work, get_shape(table), length)


@compiled
@inlined
def _apply_step(table: TableRecord, work: Workspace, shape: Shape, length: float) -> None:
    """Move to `work.previous_ln_y` + `length` `work.ln_y_step`, and restore the composition if it is fixed."""
    _set_fractions(table, work, shape, work.previous_ln_y, work.ln_y_step, length)
    if work.is_constrained:
        enforce_composition(table, work)
