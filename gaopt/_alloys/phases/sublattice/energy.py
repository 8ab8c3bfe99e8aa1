"""A sublattice phase's energy at given site fractions, with its exact derivatives."""

import math
from typing import NamedTuple

import numpy as np

from gaopt._alloys.phases.magnetism import MIN_CRITICAL_TEMPERATURE, evaluate_ordering_function
from gaopt._alloys.phases.piecewise import run_program
from gaopt._alloys.phases.sublattice.records import (
    CONSTANT_MONOMIAL,
    CRITICAL,
    GIBBS_ENERGY,
    MOMENT,
    NO_SLOT,
    POWER,
    T_TIMES_LOG,
    Shape,
    TableRecord,
    Workspace,
    get_entry,
    get_function,
    get_monomial,
    get_range,
    get_row,
    get_shape,
)
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled, inlined
from gaopt._jit.records import view_floats


class _MagneticTerm(NamedTuple):
    """The term `amplitude` f. The amplitude is differentiated by the moment's polynomial, and f by ln(tau)."""

    amplitude: float
    amplitude_slope: float
    amplitude_curvature: float
    f: float
    f_slope: float
    f_curvature: float
    inverse_critical: float  # The reciprocal of Tc's polynomial.


@compiled
def set_temperature(table: TableRecord, work: Workspace, values: Array, temperature: float) -> None:
    """Compute the coefficients of the polynomials and of the enthalpy, for the parameter `values`."""
    work.temperature = temperature
    for i in range(table.function_count):
        function = get_function(table.functions, i)
        if function.kind == POWER:
            value = 1.0
            for _ in range(abs(function.exponent)):
                value *= temperature
            value = value if function.exponent >= 0 else 1 / value
            enthalpy = (1 - function.exponent) * value
        elif function.kind == T_TIMES_LOG:
            value, enthalpy = temperature * math.log(temperature), -temperature
        else:
            program = view_floats(table.program)
            value, slope = run_program(program, function.start, function.stop, temperature, work.stack)
            enthalpy = value - temperature * slope
        work.functions[i], work.function_enthalpies[i] = value, enthalpy
    for i in range(table.coefficient_count):
        work.coefficients[i] = work.enthalpy_coefficients[i] = 0.0
    range_index = 0
    while temperature >= get_range(table.ranges, range_index).end:
        range_index += 1
    current_range = get_range(table.ranges, range_index)
    for i in range(current_range.start, current_range.stop):
        entry = get_entry(table.entries, i)
        factor = entry.factor if entry.slot == NO_SLOT else entry.factor * values[entry.slot]
        work.coefficients[entry.target] += factor * work.functions[entry.function]
        work.enthalpy_coefficients[entry.target] += factor * work.function_enthalpies[entry.function]


@compiled
@inlined
def _compute_output(table: TableRecord, work: Workspace, coefficients: Array, index: int | np.int64) -> float:
    total = 0.0
    for i in range(table.row_ends[index - 1] if index else 0, table.row_ends[index]):
        row = get_row(table.rows, i)
        total += row.factor * coefficients[row.coefficient] * work.monomials[row.monomial]
    return total


@compiled
@inlined
def _evaluate_polynomials(table: TableRecord, work: Workspace, shape: Shape) -> None:
    """Set the monomials and the polynomials' values at `work.y`, which the functions below read."""
    independent_count = shape.independent_count
    for i in range(shape.y_count):
        work.variables[table.variable_index[i]] = work.y[i]
    for k in range(shape.mean_count):
        mean = 0.0
        for i in range(independent_count):
            mean += table.mean_weights[k, i] * work.variables[i]
        work.variables[independent_count + k] = mean
    work.monomials[CONSTANT_MONOMIAL] = 1.0
    for i in range(1, table.monomial_count):
        monomial = get_monomial(table.monomials, i)
        work.monomials[i] = work.monomials[monomial.parent] * work.variables[monomial.variable]
    for p in range(shape.polynomial_count):
        work.outputs[p] = _compute_output(table, work, work.coefficients, p)


@compiled
def _evaluate_magnetic_term(table: TableRecord, work: Workspace, k: int) -> _MagneticTerm:
    critical, moment = work.outputs[CRITICAL + 2 * k], work.outputs[MOMENT + 2 * k]
    inverse_factor = 1 / table.antiferromagnetic_factor[k]
    critical_temperature = critical * inverse_factor if critical < 0 else critical
    if critical_temperature < MIN_CRITICAL_TEMPERATURE:
        return _MagneticTerm(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    tau = work.temperature / critical_temperature
    f, f_slope, f_curvature = evaluate_ordering_function(tau, table.structure_factor[k])
    scale = table.magnetic_weight[k] * R * work.temperature
    moment_factor = inverse_factor if moment < 0 else 1.0
    amplitude, rate = scale * math.log(1 + moment_factor * moment), moment_factor / (1 + moment_factor * moment)
    return _MagneticTerm(amplitude, scale * rate, -scale * rate * rate, f, f_slope, f_curvature, 1 / critical)


@compiled
def compute_magnetic_energy(table: TableRecord, work: Workspace) -> float:
    """Return the magnetic Gibbs energy of a formula unit."""
    total = 0.0
    for k in range(table.polynomial_count // 2):
        term = _evaluate_magnetic_term(table, work, k)
        total += term.amplitude * term.f
    return total


@compiled
def evaluate_state(table: TableRecord, work: Workspace) -> float:
    """Call `evaluate_state_with_shape` for any shape."""
    return evaluate_state_with_shape(table, work, get_shape(table))


@compiled
@inlined
def evaluate_state_with_shape(table: TableRecord, work: Workspace, shape: Shape) -> float:
    """Set the amounts and G at `work.y`, and return the grand potential G - `work.slope` x per mole of atoms."""
    atoms, b_atoms, mixing = table.fixed_atoms, table.fixed_b_atoms, 0.0
    for i in range(shape.y_count):
        atoms += table.atoms[i] * work.y[i]
        b_atoms += table.b_atoms[i] * work.y[i]
        mixing += table.sites[i] * work.y[i] * work.ln_y[i]
    _evaluate_polynomials(table, work, shape)
    magnetic = compute_magnetic_energy(table, work) if shape.polynomial_count > CRITICAL else 0.0
    gibbs = work.outputs[GIBBS_ENERGY] + magnetic + R * work.temperature * mixing
    work.atoms, work.b_atoms, work.gibbs = atoms, b_atoms, gibbs / atoms
    return (gibbs - work.slope * b_atoms) / atoms if atoms > table.min_atoms else math.inf


@compiled
@inlined
def differentiate_gibbs(table: TableRecord, work: Workspace, shape: Shape) -> None:
    """Set `derivatives` and `second_derivatives` of G without its ideal term, by the independent fractions."""
    stride, count, outputs = shape.polynomial_count, shape.independent_count, work.outputs
    for index in range(stride, stride * (1 + count + count * (count + 1) // 2)):
        outputs[index] = _compute_output(table, work, work.coefficients, index)
    for k in range(stride // 2):
        # The chain rule adds each magnetic term to the derivatives of G.
        term, critical, moment = _evaluate_magnetic_term(table, work, k), CRITICAL + 2 * k, MOMENT + 2 * k
        inverse = term.inverse_critical
        by_critical, by_moment = -term.amplitude * term.f_slope * inverse, term.amplitude_slope * term.f
        by_critical_twice = term.amplitude * (term.f_slope + term.f_curvature) * inverse * inverse
        by_moment_twice, by_both = term.amplitude_curvature * term.f, -term.amplitude_slope * term.f_slope * inverse
        index = stride * (1 + count)
        for i in range(count):
            critical_i, moment_i = outputs[stride * (1 + i) + critical], outputs[stride * (1 + i) + moment]
            outputs[stride * (1 + i)] += by_critical * critical_i + by_moment * moment_i
            for j in range(i + 1):
                critical_j, moment_j = outputs[stride * (1 + j) + critical], outputs[stride * (1 + j) + moment]
                outputs[index] += (
                    by_critical * outputs[index + critical]
                    + by_moment * outputs[index + moment]
                    + critical_i * (by_critical_twice * critical_j + by_both * moment_j)
                    + moment_i * (by_both * critical_j + by_moment_twice * moment_j)
                )
                index += stride
    index = stride * (1 + count)
    for i in range(count):
        work.derivatives[i] = outputs[stride * (1 + i)]
        for j in range(i + 1):
            work.second_derivatives[i, j] = work.second_derivatives[j, i] = outputs[index]
            index += stride
    # The dependent fraction of each sublattice maps to this last variable, by which all derivatives are 0.
    work.derivatives[count] = 0.0
    for i in range(count + 1):
        work.second_derivatives[i, count] = work.second_derivatives[count, i] = 0.0


@compiled
def compute_enthalpy(table: TableRecord, work: Workspace, includes_magnetism: bool) -> float:
    """Return H of a formula unit. Tc and the moment are assumed to be independent of T."""
    # A literal index would compile `_compute_output` a second time.
    total = _compute_output(table, work, work.enthalpy_coefficients, np.int64(GIBBS_ENERGY))
    for k in range(table.polynomial_count // 2 if includes_magnetism else 0):
        term = _evaluate_magnetic_term(table, work, k)
        total -= term.amplitude * term.f_slope
    return total


@compiled
def differentiate_enthalpy(table: TableRecord, work: Workspace) -> None:
    """Overwrite `derivatives` with those of H. `differentiate_gibbs` must have been called."""
    stride = table.polynomial_count
    for i in range(table.independent_count):
        work.derivatives[i] = _compute_output(table, work, work.enthalpy_coefficients, stride * (1 + i))
    for k in range(stride // 2):
        term = _evaluate_magnetic_term(table, work, k)
        for i in range(table.independent_count):
            index = stride * (1 + i) + 2 * k
            work.derivatives[i] += (
                term.amplitude * term.f_curvature * term.inverse_critical * work.outputs[index + CRITICAL]
                - term.amplitude_slope * term.f_slope * work.outputs[index + MOMENT]
            )
