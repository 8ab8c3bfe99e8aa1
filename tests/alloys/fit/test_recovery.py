"""Fits of noisy tables give back the diagram that the tables were calculated from.

`python -m tests.alloys.fit.survey` runs all the cases; these are a spread of them.
"""

import pytest

from gaopt.thermo import RedlichKister, System
from tests.alloys.fit.recovery import MAX_ERROR_FRACTION, compute_error_fraction, fit_case, load_case

slow = pytest.mark.slow
CASES = [
    ("pb-sn", False),  # A solid that can return in the melt.
    ("sn-zn", True),  # A solution that can spread under the eutectic.
    ("al-in", True),  # A gap in the liquid.
    ("al-zn", False),  # A gap in a solid.
    ("ga-la", True),  # Five compounds.
    pytest.param("mg-zn", False, marks=slow),  # A compound that is known from a solvus alone.
    pytest.param("mg-zn", True, marks=slow),
    pytest.param("cu-fe", False, marks=slow),  # Magnetism and allotropes.
    pytest.param("fe-mn", True, marks=slow),
    pytest.param("si-zr", True, marks=slow),
]


@pytest.mark.parametrize(("name", "boundaries_only"), CASES)
def test_stable_phases_are_recovered(name, boundaries_only):
    table, truth = load_case(name)
    fit = fit_case(table, truth, boundaries_only)
    assert compute_error_fraction(fit.system, truth) <= MAX_ERROR_FRACTION and not fit.conflicts


def test_score_detects_wrong_diagram():
    assert compute_error_fraction(System(("Al", "In"), RedlichKister()), load_case("al-in")[1]) > 0.2


def test_estimate_is_independent_of_seed():
    table, truth = load_case("al-sn")
    first, second = (fit_case(table, truth, True, seed=seed) for seed in range(2))
    assert first.parameters == second.parameters and first.f < 0.6 * first.points


@slow
@pytest.mark.parametrize(
    ("name", "boundaries_only"),
    [
        ("al-mo", False),  # Al5Mo fits its two reactions as well if it melts a thousand kelvin too high.
        ("cu-zn", False),  # Two hexagonal phases, one of them zinc.
        ("si-sn", True),  # Grey tin has silicon's lattice, but is no reason for a solution.
        ("sn-ti", False),  # The series of titanium's solution can make it stable beside tin too.
        ("co-fe", True),  # A narrow lens, below which the liquid can return.
    ],
)
def test_assessed_systems_are_recovered(name, boundaries_only):
    pytest.importorskip("pycalphad")
    from tests.alloys.fit.assessed import case

    table, truth = case(name)
    fit = fit_case(table, truth, boundaries_only)
    assert compute_error_fraction(fit.system, truth) <= MAX_ERROR_FRACTION and not fit.conflicts
