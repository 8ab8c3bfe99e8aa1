"""Each `proven_gap` in a problem's directory is proven again, on an independent implementation of the objective."""

import csv
import tomllib
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import gaopt
from gaopt._core.catalogue import find_builtin_problems, load_builtin_descriptions
from tests.proofs import alloys, fluids, solidus
from tests.proofs.branch_and_bound import (
    NotProven,
    compute_lower_bounds,
    make_mean_value_enclosure,
    prove_lower_bound,
)
from tests.proofs.intervals import Interval

PROVEN = [name for name, spec in load_builtin_descriptions().items() if "proven_gap" in spec.get("features", {})]
SLOW = ["2-butanone--chloroform.nrtl-alpha", "chloroform--cyclohexanone.nrtl-alpha", "cr-v"]
ENCLOSURES = {
    "cr-v": solidus.enclose_solidus_temperatures,
    "cu-zr-rk": alloys.enclose_redlich_kister_activities,
    "na-sn": alloys.enclose_quasichemical_enthalpies,
    "na-tl": alloys.enclose_quasichemical_enthalpies,
    "pb-sb": alloys.enclose_redlich_kister_activities,
}


def build_enclosure(name):
    directory = find_builtin_problems()[name]
    spec = tomllib.loads((directory / "problem.toml").read_text(encoding="utf-8"))
    with (directory / "data.csv").open(encoding="utf-8") as file:
        return ENCLOSURES.get(name, fluids.enclose_vapour_liquid)(spec, list(csv.DictReader(file)))


def compute_threshold(problem, gap):
    return problem.reference.f - gap * problem.gap_scale(problem.reference.f)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in SLOW else ()) for name in PROVEN]
)
def test_reference_is_within_the_proven_gap_of_the_global_minimum(name):
    problem, features = gaopt.problem(name), load_builtin_descriptions()[name]["features"]
    boxes = prove_lower_bound(
        build_enclosure(name), problem.bounds, compute_threshold(problem, features["proven_gap"])
    )
    assert (boxes == 1) == features["linear"]


@pytest.mark.parametrize("name", PROVEN)
def test_bounds_enclose_the_product_objective(name):
    """The boxes have all sizes, and lie anywhere or near the best fit. At a point, the bound is the value."""
    problem, rng = gaopt.problem(name), np.random.default_rng(0)
    shape, best = (150, problem.dimension), problem.to_unit(problem.reference.x)
    near = best + rng.normal(size=shape) * 10 ** rng.uniform(-6, -1, (150, 1))
    points = np.vstack([best, near.clip(0, 1), rng.random(shape)])
    radii = rng.random((2, *points.shape)) * 10 ** rng.uniform(-5, 0, (len(points), 1))
    boxes = Interval(
        problem.from_unit((points - radii[0]).clip(0, 1)), problem.from_unit((points + radii[1]).clip(0, 1))
    )
    points = problem.from_unit(points)
    values, enclose = problem.evaluate(points), build_enclosure(name)
    with np.errstate(all="ignore"):
        over_boxes, at_points = (compute_lower_bounds(enclose, box)[0] for box in (boxes, Interval(points)))
    # The enclosure of cr-v is exact only near the best fit.
    max_exact = 324 if name == "cr-v" else 1e12
    is_exact = values < max_exact
    assert not (np.minimum(over_boxes, max_exact) > values * (1 + 1e-8)).any()
    assert is_exact.sum() > 50
    assert at_points[is_exact] == pytest.approx(values[is_exact], rel=1e-6)


def test_every_linear_or_small_fit_of_an_alloy_or_a_binary_fluid_is_proven():
    specs = load_builtin_descriptions()
    small = {name for name, spec in specs.items() if len(spec["parameters"]) <= 3 or spec["features"]["linear"]}
    assert {name for name in small if specs[name].get("domain", "alloys") in ("alloys", "fluids")} <= set(PROVEN)


@pytest.mark.parametrize("name", ["na-tl", "pb-sb", "benzene--toluene.wilson"])
def test_false_bound_is_not_proven(name):
    problem = gaopt.problem(name)
    with pytest.raises(NotProven):
        prove_lower_bound(
            build_enclosure(name),
            problem.bounds,
            compute_threshold(problem, -1e-4),
            max_boxes=1 if name == "pb-sb" else 5000,
        )


def test_narrow_minimum_is_detected():
    def compute_residuals(p):
        return (1 - (-1e12 * (p["x"] - 0.123456).square()).exp() * 0.5) * np.ones(1)

    enclose = make_mean_value_enclosure({"parameters": [{"name": "x"}]}, compute_residuals)
    assert prove_lower_bound(enclose, [(0, 1)], 0.2499)
    with pytest.raises(NotProven, match=r"0\.12345"):
        prove_lower_bound(enclose, [(0, 1)], 0.26)


def test_intervals_enclose_exact_results():
    rng = np.random.default_rng(0)
    for a, b in rng.normal(size=(300, 2)) * 10 ** rng.uniform(-8, 2, (300, 2)):
        x, y, size = Fraction(a), Fraction(b), Decimal(abs(a))
        for enclosure, exact in [
            (Interval(a) + b, x + y),
            (Interval(a) * b, x * y),
            (Interval(a) / b, x / y),
            (Interval(a).square(), x * x),
            (Interval([a, b, -a]).sum(0), y),
            (Interval(a).exp(), Decimal(a).exp()),
            (Interval(abs(a)).log(), size.ln()),
            (Interval(abs(a)).sqrt(), size.sqrt()),
        ]:
            assert Fraction(float(enclosure.low)) <= Fraction(exact) <= Fraction(float(enclosure.high))
    assert np.isnan(Interval(-1, 1).invert().low)
