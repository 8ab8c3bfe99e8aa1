"""The safeguarded root finder converges where Newton's method alone does not."""

import math

import numpy as np
import pytest

from gaopt._jit.roots import UNBOUNDED, Bracket, make_root_finder, narrow_bracket, safeguard_step


def evaluate_arctangent(root, x):
    """Newton's method diverges on this function from any start more than 1.4 from the root."""
    return math.atan(x - root), 1 / (1 + (x - root) ** 2)


find_arctangent_root = make_root_finder(evaluate_arctangent)


@pytest.mark.parametrize("bracket", [UNBOUNDED, Bracket(-math.inf, 1e3), Bracket(-1e3, 1e3)])
def test_root_is_found_from_any_start(bracket):
    for root, start in np.random.default_rng(0).uniform(-999, 999, (200, 2)):
        assert find_arctangent_root(root, start, bracket, 1e-7) == pytest.approx(root, abs=1e-10)


def test_bracket_keeps_the_sign_change():
    assert narrow_bracket(Bracket(0, 4), 1, -0.5) == (1, 4)
    assert narrow_bracket(Bracket(0, 4), 1, 0.5) == (0, 1)


@pytest.mark.parametrize(
    ("step", "is_stalled", "expected"), [(0.5, False, 0.5), (0.5, True, 1), (3, False, 1), (math.nan, False, 1)]
)
def test_unsafe_step_is_replaced_by_bisection(step, is_stalled, expected):
    assert safeguard_step(Bracket(0, 4), 1, step, is_stalled) == expected


def test_unbounded_bracket_is_not_bisected():
    assert safeguard_step(Bracket(0, math.inf), 1, 7, True) == 7
