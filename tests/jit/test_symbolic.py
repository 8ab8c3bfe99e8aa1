"""Traced functions and their derivatives, against the complex step and closed forms."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record
from gaopt._jit.symbolic import compute_gradient, create_variable, differentiate, exp, log, select, sqrt, trace

OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: a * a,
    lambda a, b: a / b,
    lambda a, b: (a - b) ** 2 + 0.5,
    lambda a, b: 2 - 1 / (1 + a),
    lambda a, b: exp(-a) + np.float64(0.5) * b,
    lambda a, b: log(1 + a),
    lambda a, b: sqrt(a),
    lambda a, b: a**-3 / (1 + a**-3),
    lambda a, b: a**0.75,
]


def evaluate_random_formula(seed, variables):
    generator, values = np.random.default_rng(seed), list(variables)
    for _ in range(10):
        first, second = generator.integers(len(values), size=2)
        values.append(OPERATIONS[generator.integers(len(OPERATIONS))](values[first], values[second]))
    return sum(values[len(variables) :])


@pytest.mark.parametrize("seed", range(30))
def test_both_modes_agree_with_the_complex_step(seed):
    @trace
    def compute_derivatives(x):
        variables = [x[index] for index in range(3)]
        value = evaluate_random_formula(seed, variables)
        return value, [differentiate(value, variable) for variable in variables], compute_gradient(value, variables)

    point = np.random.default_rng(seed).uniform(0.5, 1.5, 3)
    expected = [evaluate_random_formula(seed, point + 1e-30j * axis).imag * 1e30 for axis in np.eye(3)]
    value, forward, reverse = compute_derivatives(point)
    assert value == pytest.approx(evaluate_random_formula(seed, point), rel=1e-13)
    assert forward == pytest.approx(expected, rel=1e-11, abs=1e-13)
    assert reverse == pytest.approx(expected, rel=1e-11, abs=1e-13)


def test_third_derivative_of_x_log_x():
    @trace
    def compute_third_derivative(x):
        return differentiate(differentiate(differentiate(x * log(x), x), x), x)

    assert compute_third_derivative(0.4) == pytest.approx(-1 / 0.4**2)


def test_a_created_variable_gives_a_partial_derivative():
    @trace
    def compute_derivatives(x):
        variable = create_variable(x)
        return differentiate(variable * x * x, variable), differentiate(variable * x * x, x)

    assert compute_derivatives(2.0) == (4.0, 12.0)


def test_select_ignores_the_other_branch():
    @trace
    def compute_slope(x):
        return differentiate(select(x > 0, x * log(x), 3 * x), x)

    assert (compute_slope(-1.0), compute_slope(math.e)) == pytest.approx((3.0, 2.0))


def test_branching_on_a_symbol_is_an_error():
    with pytest.raises(TypeError, match="select"):
        trace(lambda x: x if x > 0 else -x)


class Rows(Record):
    T: float
    scale: float


class Energy(NamedTuple):
    value: float
    slope: float


def test_a_kernel_calls_a_traced_function_with_records():
    @trace
    def compute_energy(rows, index):
        value = rows[index].scale * exp(-1 / rows[index].T)
        return Energy(value, differentiate(value, rows[index].T))

    @compiled
    def sum_slopes(rows):
        total = 0.0
        for index in range(len(rows)):
            total += compute_energy(rows, index).slope
        return total

    rows = np.array([(1.0, 2.0), (2.0, 3.0)], Rows.dtype)
    assert sum_slopes(rows) == pytest.approx(2 * math.exp(-1) + 3 * math.exp(-0.5) / 4)
