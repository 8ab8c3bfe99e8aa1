"""The ternary flash against `thermo`'s on one thread, and the time of a fit of one isotherm."""

from functools import partial

import numpy as np
import pytest

import gaopt
from tests.fluids.ternary.support import EXAMPLE, create_thermo_flasher, load_tie_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T, MEASURED = load_tie_lines()
#: thermo's flash cannot take the first midpoint, which lacks a component.
FEEDS = MEASURED[1:].mean(axis=1)


@pytest.fixture(scope="module", params=["nrtl", "uniquac"])
def problem(request):
    return gaopt.fit(EXAMPLE, model=request.param, order=0, jobs=1).problem


def build_thermo_flash(problem):
    flasher = create_thermo_flasher(problem.system(), ["water", "acetic acid", "diisopropyl ether"], T)
    return lambda z: sorted((phase.zs for phase in flasher.flash(T=T, P=1e5, zs=z.tolist()).phases), reverse=True)


def test_flash_against_thermo(compare_speed, problem):
    """One feed through the public interface, without an initial guess."""
    actual, expected = compare_speed(
        partial(problem.system().flash, FEEDS[4], T), partial(build_thermo_flash(problem), FEEDS[4])
    )
    assert actual.x == pytest.approx(np.array(expected), abs=1e-5)


def test_objective_at_the_optimum(track_time, problem):
    """It flashes ten midpoints, and tests two miscible pairs."""
    assert track_time(problem, problem.reference.x) == problem.reference.f


def test_objective_over_the_box(track_time, problem):
    points = problem.from_unit(np.random.default_rng(0).random((100, problem.dimension)))
    assert track_time(problem.evaluate, points).min() > problem.reference.f


def test_default_fit_of_one_isotherm(track_time):
    assert track_time(partial(gaopt.fit, EXAMPLE, jobs=1)).conflicts == ()
