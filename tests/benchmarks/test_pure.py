"""PC-SAFT against feos, on one thread: a residual vector, its Jacobian, and a whole fit."""

from functools import lru_cache, partial

import numpy as np
import pytest
from scipy.optimize import least_squares

import gaopt
from gaopt._core.differences import compute_one_sided_jacobian
from tests.fluids.pure.support import EXAMPLE, build_feos_residuals

fit_example = partial(gaopt.fit, EXAMPLE, components="1-propanol", objective="relative", jobs=1)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def problem():
    return fit_example(association="2B").problem


@pytest.mark.parametrize("association", ["none", "2B", "4C"])
def test_residuals_against_feos(compare_speed, association):
    """feos's call also returns the derivatives."""
    problem = fit_example(association=association).problem
    x = problem.reference.x
    actual, (expected, _) = compare_speed(partial(problem.residuals, x), partial(build_feos_residuals(problem), x))
    assert actual == pytest.approx(expected, abs=1e-8)


def test_jacobian_against_feos(compare_speed, problem):
    x = problem.reference.x
    actual, (_, expected) = compare_speed(
        partial(compute_one_sided_jacobian, problem.residuals, x, 1e-7 * x),
        partial(build_feos_residuals(problem), x),
    )
    assert actual * x == pytest.approx(expected * x, abs=1e-4)


def test_fit_against_feos_and_scipy(compare_speed, problem):
    """gaopt reads the file, searches globally and reports. The peer makes one descent from typical parameters."""

    def descend():
        evaluate = lru_cache(1)(build_feos_residuals(problem))
        result = least_squares(
            lambda x: evaluate(tuple(x))[0],
            [2.5, 3.5, 250.0, 0.02, 2500.0],
            lambda x: evaluate(tuple(x))[1],
            bounds=np.transpose(problem.bounds),
            x_scale="jac",
        )
        return 2 * result.cost

    actual, expected = compare_speed(lambda: fit_example(association="2B").f, descend, rounds=3)
    assert actual <= expected * (1 + 1e-9)
