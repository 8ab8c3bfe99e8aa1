"""The cost of an evaluation."""

from functools import partial

import numpy as np
import pytest

import gaopt
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.catalogue import find_builtin_problems
from tests.benchmarks import peers


@pytest.mark.parametrize("name", sorted(find_builtin_problems()))
def test_one_evaluation(track_time, name):
    problem = gaopt.problem(name)
    assert track_time(problem, problem.reference.x) == pytest.approx(problem.reference.f)


@pytest.mark.parametrize("name", ["al-ba", "ba-cu-wls", "ba-cu"])
def test_against_scipy(compare_speed, name):
    problem, peer = gaopt.problem(name), peers.build_al_ba() if name == "al-ba" else peers.build_ba_cu(name)
    x = problem.reference.x
    actual, expected = compare_speed(partial(problem, x), partial(peer, x))
    assert actual == pytest.approx(expected, rel=1e-6)


def test_cu_mg_against_pycalphad(compare_speed, benchmark):
    problem = gaopt.problem("cu-mg")
    points = [(datum.x, datum.value) for datum in problem.measurements if get_kind(datum).is_boundary]
    points = points[:3] if benchmark.disabled else points
    peer = peers.build_pycalphad_equilibria(problem.system(), points)
    _, energies = compare_speed(partial(problem, problem.reference.x), peer, rounds=3)
    assert np.isfinite(energies).all()
    assert len(set(energies)) == len(set(points))


@pytest.mark.parametrize("name", ["cu-mg-assessment", "ni-v-assessment"])
def test_assessment_against_pycalphad(compare_speed, benchmark, name):
    """pycalphad gets one equilibrium for each measured point of the diagram, and a tie-line counts once."""
    problem = gaopt.problem(name)
    rows = [row for row in problem.dataset.measurements if get_kind(row).is_boundary]
    points = [(row.x, get_kind(row).get_temperature(row)) for row in rows[: 3 if benchmark.disabled else None]]
    peer = peers.build_pycalphad_equilibria(problem.system(), points)
    _, energies = compare_speed(partial(problem, problem.reference.x), peer, rounds=3)
    system = problem.system()
    actual = [system.equilibrium(min(x, 1 - 1e-6), temperature).gibbs for x, temperature in points]
    # pycalphad gives NaN where it does not converge.
    pairs = [(energy, other) for energy, other in zip(actual, energies, strict=True) if np.isfinite(other)]
    assert len(pairs) > 0.95 * len(points)
    assert max(abs(energy - other) for energy, other in pairs) < 5


@pytest.mark.parametrize("name", ["na-tl", "al-sn", "pb-sb"])
def test_thousand_points_against_numpy(compare_speed, name):
    problem, peer = gaopt.problem(name), getattr(peers, "build_" + name.replace("-", "_"))()
    points = problem.from_unit(np.random.default_rng(0).random((1000, problem.dimension)))
    actual, expected = compare_speed(partial(problem.evaluate, points), lambda: [peer(point) for point in points])
    assert actual == pytest.approx(expected, rel=1e-5)
