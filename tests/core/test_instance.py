import copy
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import gaopt

OPTIMUM = np.array([0.2, 50.0, 0.0, 7.0])
BOUNDS = [(-1, 1), gaopt.Parameter("k", 1, 1e4, scale="log"), (0, 3), (-7, 7)]


def make_quadratic(instance=None, reference=OPTIMUM):
    problem = gaopt.Problem.from_residuals(
        "quadratic", lambda x: [*(x - OPTIMUM), 1], BOUNDS, reference=gaopt.Reference(1.0, reference)
    )
    return gaopt.problem(problem, instance)


@pytest.mark.parametrize("name", ["al-ba", "ba-cu", "ga-pb-wls"])
def test_instance_has_same_objective(name):
    original, instance = gaopt.problem(name), gaopt.problem(name, instance=3)
    optimum, points = original.reference.x, np.random.default_rng(0).random((20, original.dimension))
    assert (instance.reference.f, instance(optimum)) == (original.reference.f, original(optimum))
    assert (instance.bounds, instance.describe()) == (original.bounds, original.describe())
    objective = gaopt.Objective(instance, 100)
    assert objective.batch(points) == pytest.approx(original.evaluate(instance.from_unit(points)), rel=1e-9)
    assert objective(points[0]) == pytest.approx(original(instance.from_unit(points[0])), rel=1e-9)
    assert instance.gap(objective(instance.to_unit(optimum))) == pytest.approx(0, abs=1e-4)
    assert instance.to_unit(instance.from_unit(points)) == pytest.approx(points, abs=1e-9)


def test_instances_are_seeded_and_copyable():
    point, instance = np.array([0.1, 0.2, 0.3]), gaopt.problem("na-tl", instance=2)
    for other in (gaopt.problem("na-tl", 2), copy.deepcopy(instance), pickle.loads(pickle.dumps(instance))):
        assert other.from_unit(point).tolist() == instance.from_unit(point).tolist()
        assert other.fingerprint() == instance.fingerprint()
    assert gaopt.problem(instance, 0).fingerprint() == gaopt.problem("na-tl").fingerprint()
    assert len({gaopt.problem(instance, number).fingerprint() for number in range(4)}) == 4


@pytest.mark.parametrize("number", range(1, 6))
def test_uniform_points_of_instance_are_uniform_in_stated_box(number):
    problem = gaopt.problem("acetone--furfural.uniquac-t", number)
    points = problem.from_unit(np.random.default_rng(number).random((5000, problem.dimension)))
    for values, (lower, upper) in zip(points.T, problem.bounds, strict=True):
        assert stats.kstest(values, stats.uniform(lower, upper - lower).cdf).pvalue > 1e-3


def test_instances_are_equally_likely_signed_permutations():
    original, point, images = make_quadratic(), np.array([0.1, 0.2, 0.3, 0.4]), []
    for number in range(1, 801):
        image = original.to_unit(make_quadratic(number).from_unit(point))
        assert np.sort(np.minimum(image, 1 - image)) == pytest.approx(point)
        images.append(image.round(6))
    for values in np.transpose(images):
        counts = list(Counter(values).values())
        assert len(counts) == 8 and stats.chisquare(counts).pvalue > 1e-3


def test_instance_does_not_depend_on_reference_point():
    point = [0.1, 0.2, 0.3, 0.4]
    for reference in (None, OPTIMUM / 2):
        assert make_quadratic(1, reference).from_unit(point).tolist() == make_quadratic(1).from_unit(point).tolist()


@pytest.mark.parametrize("coordinate", [-1e-12, 1.001, -50, math.nan, math.inf])
def test_point_outside_unit_cube_is_infeasible(coordinate):
    for problem in (make_quadratic(1), gaopt.problem("fe-v", 1)):
        objective, point = gaopt.Objective(problem, 9), [0.5, coordinate, 0.5, 0.5]
        assert objective(point) == objective.batch([point])[0] == math.inf
        assert not np.isfinite(objective.residuals(point)).all()


@pytest.mark.parametrize("number", [-1, 1.5, "2", True])
def test_instance_must_be_nonnegative_integer(number):
    with pytest.raises(gaopt.GaoptError, match="instance must"):
        gaopt.problem("na-tl", instance=number)
