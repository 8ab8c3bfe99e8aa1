"""Bubble points, azeotropes and splits against closed forms and their own conditions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gaopt
from gaopt.fluids import Component, Mixture
from tests.fluids.support import create_ethanol_water, load_problem

COMPONENTS_WITHOUT_CONSTANTS = Component("a"), Component("b")


def test_an_ideal_mixture_follows_raoult():
    pair = create_ethanol_water()
    mixture, x = Mixture(pair, "nrtl", {}), np.linspace(0, 1, 150).reshape(3, 50)
    first, second = (item.vapour_pressure(340) for item in pair)
    assert second == pytest.approx(27188, rel=0.003)  # IAPWS-95.
    point = mixture.bubble_pressure(x, 340)
    assert point.pressure == pytest.approx(x * first + (1 - x) * second, rel=1e-13)
    assert point.y1 == pytest.approx(x * first / point.pressure, rel=1e-13)
    assert mixture.azeotropes(temperature=340) == mixture.liquid_splits(340) == []


@pytest.mark.parametrize("model", ["wilson", "nrtl", "uniquac", "van-laar"])
def test_bubble_temperature_inverts_bubble_pressure(model):
    rng = np.random.default_rng(0)
    for _ in range(4):
        mixture = Mixture(create_ethanol_water(), model, {"g12": rng.uniform(0, 6000), "g21": rng.uniform(0, 6000)})
        x, T = rng.random(8), rng.uniform(275, 480, 8)
        forward = mixture.bubble_pressure(x, T)
        inverse = mixture.bubble_temperature(x, forward.pressure)
        assert inverse.temperature == pytest.approx(T, abs=1e-7)
        assert inverse.y1 == pytest.approx(forward.y1, abs=1e-8)


def test_symmetric_azeotrope_matches_closed_form():
    pair = create_ethanol_water()
    mixture = Mixture(pair, "van-laar", {"a12": 1.4, "a21": 1.4})
    (azeotrope,) = mixture.azeotropes(temperature=350)
    ratio = pair[0].vapour_pressure(350) / pair[1].vapour_pressure(350)
    assert (azeotrope.x1, azeotrope.kind) == (pytest.approx(0.5 + np.log(ratio) / 2.8, abs=1e-9), "minimum-boiling")
    (repeated,) = mixture.azeotropes(pressure=azeotrope.pressure)
    assert (repeated.x1, repeated.temperature) == pytest.approx((azeotrope.x1, 350), abs=1e-7)


@pytest.mark.parametrize("a", [2.001, 2.05, 3, 8, 19])
def test_symmetric_split_matches_closed_form(a):
    (split,) = Mixture(COMPONENTS_WITHOUT_CONSTANTS, "van-laar", {"a12": a, "a21": a}).liquid_splits(300)
    exact = brentq(lambda x: np.log(x / (1 - x)) - a * (2 * x - 1), 1e-12, 0.499, xtol=1e-22)
    assert (split.poor, 1 - split.rich) == pytest.approx((exact, exact), rel=1e-6)
    assert Mixture(COMPONENTS_WITHOUT_CONSTANTS, "van-laar", {"a12": 1.999, "a21": 1.999}).liquid_splits(300) == []


def test_splits_satisfy_isoactivity_and_tangent_plane_criterion():
    rng, x = np.random.default_rng(1), 1 / (1 + np.exp(-np.linspace(-14, 14, 1500)))
    counts = set()
    for _ in range(60):
        values = {"a12": rng.uniform(-2, 8), "a21": rng.uniform(-2, 8), "alpha": rng.uniform(0.1, 0.6)}
        mixture = Mixture(COMPONENTS_WITHOUT_CONSTANTS, "nrtl", values)

        def compute_ln_activities(x, mixture=mixture):
            return np.log(np.array([x, 1 - x]) * mixture.activity_coefficients(x, 300))

        splits, grid_values = mixture.liquid_splits(300), compute_ln_activities(x)
        counts.add(len(splits))
        for split in splits:
            assert compute_ln_activities(split.poor) == pytest.approx(compute_ln_activities(split.rich), abs=1e-7)
            assert ([x, 1 - x] * (grid_values - compute_ln_activities(split.poor)[:, None])).sum(
                axis=0
            ).min() > -1e-8
        for unstable in x[1:][np.diff(grid_values[0]) < -1e-9]:
            assert any(split.poor < unstable < split.rich for split in splits)
    assert counts == {0, 1, 2}


def test_two_liquids_boil_at_constant_temperature():
    mixture = load_problem("unifac-1-butanol").system(components=("1-butanol", "water"))
    (azeotrope,) = mixture.azeotropes(pressure=101325)
    assert azeotrope.kind == "heterogeneous"
    assert azeotrope.temperature == pytest.approx(365.7, abs=1)  # The lowest measured boiling point.
    (split,) = mixture.liquid_splits(azeotrope.temperature)
    inside = mixture.bubble_temperature(np.linspace(split.poor, split.rich, 9), 101325)
    assert inside.temperature == pytest.approx(azeotrope.temperature, abs=1e-6)
    assert inside.y1 == pytest.approx(azeotrope.x1, abs=1e-6)
    assert abs(mixture.bubble_temperature(0.08, 101325, one_liquid=True).temperature - azeotrope.temperature) > 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.bubble_pressure(1.2, 300), "mole fraction"),
        (lambda m: m.bubble_temperature(0.5, -1), "above 0, in Pa"),
        (lambda m: m.liquid_splits(np.nan), "above 0, in K"),
        (lambda m: m.azeotropes(), "one of the two"),
        (lambda m: m.bubble_pressure(0.5, 300), "`vapour_pressure` of 'a'"),
    ],
)
def test_invalid_states_are_rejected(call, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        call(Mixture(COMPONENTS_WITHOUT_CONSTANTS, "nrtl", {}))
