"""The sublattice kernel: a multistart search for the global minimum of a phase, repeated in every call.

A phase with one independent fraction is scanned. Any other is searched from its random mixture, from each end
member and from each local minimum on the lines between them, in order of increasing grand potential. A starting
point is skipped if it lies further above the best minimum so far than the entropy of mixing could compensate.
"""

import math

from gaopt._alloys.phases.records import (
    AT_COMPOSITION,
    AT_FRACTIONS,
    EMPTIED,
    IDEAL,
    MAGNETIC,
    NAN_RESULT,
    NAN_TANGENT,
    NEARBY,
    PhaseRecord,
    SublatticeResult,
)
from gaopt._alloys.phases.sublattice.energy import (
    compute_enthalpy,
    compute_magnetic_energy,
    differentiate_enthalpy,
    evaluate_state,
    set_temperature,
)
from gaopt._alloys.phases.sublattice.newton import (
    NO_PIVOT,
    apply_step,
    enforce_composition,
    minimize_locally,
    set_surplus,
    solve_newton_system,
)
from gaopt._alloys.phases.sublattice.records import (
    CRITICAL,
    GIBBS_ENERGY,
    PROJECTION_CAPACITY,
    RANDOM_MIXTURE,
    TableRecord,
    Workspace,
    allocate_workspace,
    get_projection,
    get_start,
    get_table,
)
from gaopt._alloys.phases.sublattice.warm_start import (
    AT_X_MAX,
    AT_X_MIN,
    INTERIOR,
    NO_ENTRY,
    READ,
    UNKNOWN,
    find_warm_start,
    load_warm_start,
    store_warm_start,
)
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.records import view_floats
from gaopt._thermo.stability import PhaseState, Tangent

_NO_START = -1
_HASH_MULTIPLIER = 1e9 * math.pi
#: Tolerances in ln y: for comparing minima, for the result, and for finite differences.
_COARSE_TOLERANCE, _FINE_TOLERANCE, _DIFFERENCE_TOLERANCE = 3e-3, 1e-6, 1e-9
#: The minimum distance of x from the limits of the phase.
_X_MARGIN = 1e-12
#: At a given composition, starting points are tried up to these multiples of the maximum T S above the best
#: minimum. An end member may be a small part of that state, so its cutoff is wider than that of a line's points.
_END_MEMBER_CUTOFF, _LINE_CUTOFF = 3.0, 0.3
#: J/mol. A descent that empties the phase has found no minimum, and this makes it lose to any that has.
_EMPTIED_PENALTY = 1e7
#: Where Tc / T is below this, magnetism adds under 1 J/mol, and is omitted in ranking the starting points.
_PARAMAGNETIC_RATIO = 0.25
#: Points of a scan within this multiple of the maximum T S above its minimum form a plateau.
_PLATEAU_TOLERANCE = 0.004
#: Sublattices whose ln y differ by less are equivalent.
_ORDER_TOLERANCE = 0.02
#: Vacancies below this fraction do not indicate order: the slightest order changes their ln y greatly.
_MAX_THERMAL_VACANCIES = 0.01


@compiled
def _evaluate_starts(table: TableRecord, work: Workspace, slope: float) -> None:
    """Set `work.start_potentials` to G - `slope` x at each starting point."""
    count = table.start_count
    for p in range(table.polynomial_count):
        for k in range(count):
            work.start_outputs[p, k] = 0.0
    for c in range(table.coefficient_count):
        p, coefficient = int(view_floats(table.coefficient_polynomials)[c]), work.coefficients[c]
        monomials = view_floats(table.start_monomials + 8 * c * count)
        for k in range(count):
            work.start_outputs[p, k] += coefficient * monomials[k]
    for k in range(count):
        start, gibbs = get_start(table.starts, k), work.start_outputs[GIBBS_ENERGY, k]
        max_critical = 0.0
        for p in range(CRITICAL, table.polynomial_count, 2):
            work.outputs[p], work.outputs[p + 1] = work.start_outputs[p, k], work.start_outputs[p + 1, k]
            max_critical = max(max_critical, abs(work.outputs[p]))
        if max_critical > _PARAMAGNETIC_RATIO * work.temperature:
            gibbs += compute_magnetic_energy(table, work)
        gibbs += R * work.temperature * start.mixing
        work.start_potentials[k] = (gibbs - slope * start.b_atoms) / start.atoms


@compiled
def _project_start(table: TableRecord, work: Workspace, index: int) -> None:
    """Move from starting point `index` to `work.x`. That involves no parameter, so the result is memoized."""
    projection = get_projection(table.projections, (int(work.x * _HASH_MULTIPLIER) + index) % PROJECTION_CAPACITY)
    if projection.x == work.x and projection.start == index:
        for i in range(table.y_count):
            work.y[i], work.ln_y[i] = projection.y[i], projection.ln_y[i]
        return
    enforce_composition(table, work)
    projection.x, projection.start = work.x, index
    for i in range(table.y_count):
        projection.y[i], projection.ln_y[i] = work.y[i], work.ln_y[i]


@compiled
def _descend_from_start(table: TableRecord, work: Workspace, index: int, best_potential: float) -> float:
    start = get_start(table.starts, index)
    for i in range(table.y_count):
        work.y[i], work.ln_y[i] = start.initial_y[i], start.initial_ln_y[i]
    if work.is_constrained:
        _project_start(table, work, index)
    potential = minimize_locally(table, work, _COARSE_TOLERANCE, best_potential)
    return potential + _EMPTIED_PENALTY if _is_emptied(table, work) else potential


@compiled
def _is_emptied(table: TableRecord, work: Workspace) -> bool:
    return work.atoms < 1.05 * table.min_atoms


@compiled
def _penalize_line_points(table: TableRecord, work: Workspace, penalty: float) -> None:
    """Add `penalty` to each starting point on a line that is not a local minimum of that line."""
    potentials, previous, previous_line = work.start_potentials, math.inf, 0
    for k in range(table.start_count):
        current, line = potentials[k], get_start(table.starts, k).line
        has_next = k + 1 < table.start_count and line == get_start(table.starts, k + 1).line
        if line and not (
            line == previous_line and has_next and current <= previous and current <= potentials[k + 1]
        ):
            potentials[k] += penalty
        previous, previous_line = current, line


@compiled
def _filter_scan_points(table: TableRecord, work: Workspace, tolerance: float) -> None:
    """Retain the local minima of a scan, and its points within `tolerance` of the lowest, which may hide two."""
    potentials, count = work.start_potentials, table.start_count
    previous = plateau = math.inf
    for k in range(count):
        plateau = min(plateau, potentials[k] + tolerance)
    for k in range(count):
        current = potentials[k]
        is_minimum = current <= previous and (k + 1 == count or current <= potentials[k + 1])
        if not (is_minimum or (1 < k < count - 2 and current < plateau)):
            potentials[k] = math.inf
        previous = current


@compiled
def _pop_best_start(table: TableRecord, work: Workspace, cutoff: float) -> int:
    """Remove the starting point of lowest potential below `cutoff`, and return its index or `_NO_START`."""
    index = _NO_START
    for k in range(table.start_count):
        if work.start_potentials[k] < cutoff:
            index, cutoff = k, work.start_potentials[k]
    if index != _NO_START:
        work.start_potentials[index] = math.inf
    return index


@compiled
def _store_best(table: TableRecord, work: Workspace) -> None:
    for i in range(table.y_count):
        work.best_y[i], work.best_ln_y[i] = work.y[i], work.ln_y[i] + work.ln_y_step[i]


@compiled
def _refine_current(table: TableRecord, work: Workspace) -> float:
    tolerance = _DIFFERENCE_TOLERANCE if work.warm_start_mode == READ else _FINE_TOLERANCE
    return minimize_locally(table, work, tolerance, math.inf)


@compiled
def _refine_best(table: TableRecord, work: Workspace) -> float:
    for i in range(table.y_count):
        work.previous_ln_y[i], work.ln_y_step[i] = work.best_ln_y[i], 0.0
    apply_step(table, work, 0.0)
    return _refine_current(table, work)


@compiled
def _fix_composition(table: TableRecord, work: Workspace, x: float) -> None:
    work.is_constrained, work.slope = 1, 0.0
    work.x = min(max(x, table.x_min + _X_MARGIN), table.x_max - _X_MARGIN)
    set_surplus(table, work)


@compiled
def _minimize_at_composition(table: TableRecord, work: Workspace, x: float) -> float:
    """Move to the global minimum at `x`, and return its G."""
    _fix_composition(table, work, x)
    entry = find_warm_start(work, 0.0, x, x) if table.independent_count > 1 else NO_ENTRY
    if table.independent_count == 1 or load_warm_start(table, work, entry) == INTERIOR:
        enforce_composition(table, work)
        return _refine_current(table, work)
    best, cutoff, slope, index = math.inf, math.inf, 0.0, RANDOM_MIXTURE
    _evaluate_starts(table, work, slope)
    potentials, entropy_term = work.start_potentials, R * work.temperature * table.max_entropy
    potentials[RANDOM_MIXTURE] = math.inf
    for k in range(table.start_count):
        if get_start(table.starts, k).line:
            potentials[k] += (_END_MEMBER_CUTOFF - _LINE_CUTOFF) * entropy_term
    while index != _NO_START:
        gibbs, line = _descend_from_start(table, work, index, best), get_start(table.starts, index).line
        for k in range(table.start_count if line else 0):  # At a fixed x, all points of a line are equivalent.
            if get_start(table.starts, k).line == line:
                potentials[k] = math.inf
        if gibbs < best:
            best, slope_change = gibbs, _compute_slope(table, work) - slope
            _store_best(table, work)
            slope += slope_change
            cutoff = best - slope * work.x + _END_MEMBER_CUTOFF * entropy_term
            for k in range(table.start_count):
                start = get_start(table.starts, k)
                potentials[k] -= slope_change * start.b_atoms / start.atoms
        index = _pop_best_start(table, work, cutoff)
    if not best < math.inf:
        return math.nan
    best = _refine_best(table, work)
    store_warm_start(table, work, entry, INTERIOR)
    return best


@compiled
def _minimize_nearby(table: TableRecord, work: Workspace, fractions: Array, x: float) -> float:
    """Descend from `fractions` to a local minimum at `x`, and return its G."""
    _fix_composition(table, work, x)
    for i in range(table.y_count):
        work.y[i] = fractions[table.fraction_index[i]]
        work.ln_y[i] = math.log(work.y[i])
    enforce_composition(table, work)
    return _refine_current(table, work)


@compiled
def _compute_slope(table: TableRecord, work: Workspace) -> float:
    """Return dG/dx at a minimum at fixed composition."""
    last = table.independent_count - 1
    gradient = work.gradient[last]
    for k in range(last):
        gradient += work.coupling[k] * work.step[k]
    return gradient / work.constraint[last]


@compiled
def _compute_partials(table: TableRecord, work: Workspace, gibbs: float) -> SublatticeResult:
    """Return the state and its tangent at a minimum at fixed composition.

    dH/dx is taken along the path of the minima, which is conjugate to all steps that conserve x.
    """
    last, x, slope = table.independent_count - 1, work.x, _compute_slope(table, work)
    enthalpy, gradient = compute_enthalpy(table, work, True) / work.atoms, work.enthalpy_gradient
    differentiate_enthalpy(table, work)
    for k in range(table.independent_count):
        i, j = work.increased[k], work.decreased[k]
        change = work.derivatives[table.variable_index[i]] - work.derivatives[table.variable_index[j]]
        gradient[k] = change - enthalpy * (table.atoms[i] - table.atoms[j])
    enthalpy_slope = gradient[last]
    for k in range(last):  # Add the change of H in the last Newton step, which was not applied.
        gradient[k] -= work.constraint[k] * enthalpy_slope
        enthalpy += gradient[k] * work.step[k] / work.atoms
    solve_newton_system(work, work.coupling, last, NO_PIVOT)
    for k in range(last):
        enthalpy_slope += gradient[k] * work.step[k]
    enthalpy_slope /= work.constraint[last]
    h_a, h_b = enthalpy - x * enthalpy_slope, enthalpy + (1 - x) * enthalpy_slope
    tangent = Tangent(gibbs - x * slope, gibbs + (1 - x) * slope, h_a, h_b)
    return SublatticeResult(PhaseState(x, gibbs, enthalpy), tangent)


@compiled
def _search_at_slope(table: TableRecord, work: Workspace, slope: float, x_min: float, x_max: float) -> int:
    """Store the best interior minimum between `x_min` and `x_max`. Return the location of the global minimum."""
    _evaluate_starts(table, work, slope)
    entropy_term = R * work.temperature * table.max_entropy
    if table.independent_count == 1:
        _filter_scan_points(table, work, _PLATEAU_TOLERANCE * entropy_term)
    else:  # With narrower limits, many points may lie below the best minimum but lead to one outside.
        is_unrestricted = x_min <= table.x_min and x_max >= table.x_max
        _penalize_line_points(table, work, entropy_term if is_unrestricted else math.inf)
    best = best_outside = math.inf
    while True:
        index = _pop_best_start(table, work, best + entropy_term)
        if index == _NO_START:
            break
        potential = _descend_from_start(table, work, index, best)
        if not x_min - _X_MARGIN <= work.b_atoms / work.atoms <= x_max + _X_MARGIN:
            best_outside = min(best_outside, potential)
        elif potential < best:
            best = potential
            _store_best(table, work)
    location = INTERIOR if best < math.inf else UNKNOWN
    if best_outside < best:  # The constrained minimum may then lie at a limit.
        for i in range(table.y_count):
            work.interior_ln_y[i] = work.best_ln_y[i]
        for side, limit in ((AT_X_MIN, x_min), (AT_X_MAX, x_max)):
            if table.x_min < limit < table.x_max or not best < math.inf:
                potential = _minimize_at_composition(table, work, limit) - slope * work.x
                if potential < best:
                    best, location = potential, side
        for i in range(table.y_count):
            work.best_ln_y[i] = work.interior_ln_y[i]
    return location


@compiled
def _minimize_at_slope(table: TableRecord, work: Workspace, slope: float, x_min: float, x_max: float) -> float:
    """Move to the global minimum of G - `slope` x between `x_min` and `x_max`. Return NaN if there is none."""
    work.is_constrained, work.slope = 0, slope
    if not table.independent_count:
        return evaluate_state(table, work)
    entry = find_warm_start(work, slope, x_min, x_max)
    location = load_warm_start(table, work, entry)
    if location == INTERIOR:
        _refine_current(table, work)
    elif location == UNKNOWN:
        location = _search_at_slope(table, work, slope, x_min, x_max)
        if location == UNKNOWN:
            return math.nan
        if location == INTERIOR:
            work.is_constrained, work.slope = 0, slope
            _refine_best(table, work)
    if location != INTERIOR:
        _minimize_at_composition(table, work, x_min if location == AT_X_MIN else x_max)
    store_warm_start(table, work, entry, location)
    apply_step(table, work, 1.0)
    return evaluate_state(table, work)


@compiled
def _compute_order(table: TableRecord, work: Workspace) -> float:
    """Return how many pairs of ordering sublattices differ, plus their least difference in ln y (at most 0.9)."""
    if _is_emptied(table, work):
        return EMPTIED
    pair_count, min_difference = 0, 0.9
    for a in range(table.ordering_count):
        for b in range(a):
            s, t, difference = table.ordering_sublattices[a], table.ordering_sublattices[b], 0.0
            for k in range(table.offsets[s + 1] - table.offsets[s]):
                i, j = table.offsets[s] + k, table.offsets[t] + k
                if table.atoms[i] or max(work.y[i], work.y[j]) > _MAX_THERMAL_VACANCIES:
                    difference = max(difference, abs(work.ln_y[i] - work.ln_y[j]))
            if difference > _ORDER_TOLERANCE:
                pair_count, min_difference = pair_count + 1, min(min_difference, difference)
    return pair_count + min_difference if pair_count else 0.0


@compiled
def _evaluate_fractions(table: TableRecord, work: Workspace, fractions: Array, term_flags: int) -> PhaseState:
    for i in range(table.y_count):
        work.y[i] = fractions[table.fraction_index[i]]
        work.ln_y[i] = math.log(work.y[i]) if work.y[i] > 0 and term_flags & IDEAL else 0.0
    work.slope = 0.0
    evaluate_state(table, work)
    is_magnetic = term_flags & MAGNETIC != 0
    gibbs = work.gibbs if is_magnetic else work.gibbs - compute_magnetic_energy(table, work) / work.atoms
    return PhaseState(work.b_atoms / work.atoms, gibbs, compute_enthalpy(table, work, is_magnetic) / work.atoms)


def solve_phase(
    phase: PhaseRecord, task: int, temperature: float, slope: float, x_min: float, x_max: float, term_flags: int
) -> SublatticeResult:
    """Carry out `task`, and leave the resulting site fractions in `phase.fractions`.

    AT_SLOPE minimizes G - `slope` x between `x_min` and `x_max`, and also sets `phase.order`. AT_COMPOSITION
    minimizes G at x = `x_min` = `x_max`, and NEARBY does so locally, from `phase.fractions`. AT_FRACTIONS evaluates
    `phase.fractions` with the terms in `term_flags`. The tasks share one entry point because each further one would
    compile the whole search again.
    """
    table, work = get_table(phase.table, 0), allocate_workspace()
    work.table, work.warm_starts, work.warm_start_mode = phase.table, phase.warm_starts, phase.warm_start_mode
    phase.order = math.nan
    if not (0 < temperature < math.inf and abs(slope) < math.inf and abs(x_min) < math.inf):
        return NAN_RESULT
    set_temperature(table, work, phase.values, temperature)
    if task == AT_FRACTIONS:
        return SublatticeResult(_evaluate_fractions(table, work, phase.fractions, term_flags), NAN_TANGENT)
    is_stoichiometric = table.x_max - table.x_min < 4 * _X_MARGIN
    if task == NEARBY:
        result = _compute_partials(table, work, _minimize_nearby(table, work, phase.fractions, x_min))
    elif task == AT_COMPOSITION and not is_stoichiometric:
        result = _compute_partials(table, work, _minimize_at_composition(table, work, x_min))
    else:
        if is_stoichiometric:
            slope, x_min, x_max = 0.0, 0.0, 1.0
        if math.isnan(_minimize_at_slope(table, work, slope, x_min, x_max)):
            return NAN_RESULT
        gibbs, enthalpy = work.gibbs, compute_enthalpy(table, work, True) / work.atoms
        state = PhaseState(table.x_min if is_stoichiometric else work.b_atoms / work.atoms, gibbs, enthalpy)
        tangent = Tangent(gibbs, gibbs, enthalpy, enthalpy) if task == AT_COMPOSITION else NAN_TANGENT
        result, phase.order = SublatticeResult(state, tangent), _compute_order(table, work)
    for i in range(table.fraction_count):
        phase.fractions[i] = 1.0
    for i in range(table.y_count):
        phase.fractions[table.fraction_index[i]] = work.y[i]
    return result
