"""Peng-Robinson bubble points against those of `thermo`, on measured rows."""

import contextlib
from functools import partial

import numpy as np
import pytest

import gaopt
from tests.fluids.cubic.support import EXAMPLE, create_thermo_flasher

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def problem():
    return gaopt.fit(EXAMPLE, model="peng-robinson", order=0, objective="relative-pressure", jobs=1).problem


def create_peer(problem):
    """Return a function that computes the bubble pressures of the rows with `thermo`, and those rows.

    Rows on which it finds no bubble point, or another root, are left out, since a failure takes it much longer.
    """
    flasher, mixture, rows = create_thermo_flasher(problem.system()), problem.system(), []

    def compute_pressure(point):
        return flasher.flash(T=point.temperature, VF=0, zs=[point.x1, 1 - point.x1]).P

    for point in problem.measurements:
        expected = mixture.bubble_pressure(point.x1, point.temperature).pressure
        with contextlib.suppress(Exception):
            if compute_pressure(point) == pytest.approx(expected, rel=1e-5):
                rows.append(point)
    assert len(rows) > 0.7 * len(problem.measurements)
    return lambda: np.array(list(map(compute_pressure, rows))), rows


def test_objective_against_thermo(compare_speed, problem):
    peer, rows = create_peer(problem)
    actual, pressures = compare_speed(partial(type(problem)(problem.spec, rows), problem.reference.x), peer)
    assert actual == pytest.approx(np.sum((pressures / [row.pressure for row in rows] - 1) ** 2), rel=1e-4)


def test_bubble_points_without_a_guess_against_thermo(compare_speed, problem):
    peer, rows = create_peer(problem)
    x1, temperature = np.array([(row.x1, row.temperature) for row in rows]).T
    actual, expected = compare_speed(partial(problem.system().bubble_pressure, x1, temperature), peer)
    assert actual.pressure == pytest.approx(expected, rel=1e-5)


def test_wong_sandler_population(track_time):
    fit = gaopt.fit(EXAMPLE, mixing_rule="wong-sandler", order=0, objective="relative-pressure", jobs=1)
    points = fit.problem.from_unit(np.random.default_rng(0).random((100, fit.problem.dimension)))
    assert np.isfinite(track_time(fit.problem.evaluate, points)).all()
