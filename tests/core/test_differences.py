"""Finite differences, against derivatives in closed form."""

import numpy as np
import pytest

from gaopt._core.differences import (
    compute_central_derivative,
    compute_central_hessian,
    compute_central_jacobian,
    compute_one_sided_jacobian,
)

X, STEPS = np.array([0.7, -1.3]), np.array([1e-5, -3e-5])


def compute_test_function(x):
    return np.array([np.exp(x[0]) * x[1], np.sin(x[1]), x[0] ** 3])


EXACT_JACOBIAN = np.array([[np.exp(0.7) * -1.3, np.exp(0.7)], [0, np.cos(-1.3)], [3 * 0.7**2, 0]])


def test_jacobians_have_first_and_second_order_accuracy():
    assert 1e-6 < np.abs(compute_one_sided_jacobian(compute_test_function, X, STEPS) - EXACT_JACOBIAN).max() < 1e-4
    assert compute_central_jacobian(compute_test_function, X, STEPS) == pytest.approx(EXACT_JACOBIAN, abs=1e-8)


def test_infeasible_step_gives_zeros_or_the_opposite_difference():
    def compute_bounded_function(x):
        return compute_test_function(x) if x[0] <= X[0] else np.full(3, np.inf)

    assert not compute_one_sided_jacobian(compute_bounded_function, X, STEPS)[:, 0].any()
    assert compute_central_jacobian(compute_bounded_function, X, STEPS) == pytest.approx(EXACT_JACOBIAN, abs=1e-4)


def test_derivative_and_hessian_match_closed_form():
    assert compute_central_derivative(np.log, np.array([0.5, 4.0]), 1e-5) == pytest.approx([2.0, 0.25], rel=1e-8)
    hessian = compute_central_hessian(lambda x: compute_test_function(x)[0], X, 10 * STEPS)
    assert hessian == pytest.approx(np.exp(0.7) * np.array([[-1.3, 1], [1, 0]]), abs=1e-6)
