from itertools import combinations

import numpy as np
import pytest

from gaopt import GaoptError
from gaopt._alloys.miedema import load_metals
from gaopt.thermo import Miedema, R

X = np.linspace(0, 1, 11)


def test_al_sn_activity_coefficients_match_popescu_and_taloi():
    # Their V^(2/3) has one decimal fewer than the table's.
    gamma_al, gamma_sn = np.exp(Miedema("Al-Sn").ln_gamma([0.1, 0.5, 0.9], 1023))
    assert gamma_al == pytest.approx([1.020, 1.440, 2.530], rel=0.01)
    assert gamma_sn == pytest.approx([3.084, 1.302, 1.008], rel=0.01)


@pytest.mark.parametrize(
    ("pair", "p", "hybridisation", "first", "second"),
    [
        ("Al-Ni", 12.3, 0.73 * 1.9, (4.2, 1.39, 4.64, 0.07), (5.2, 1.75, 3.52, 0.04)),
        ("Ni-Ti", 14.1, 0, (5.2, 1.75, 3.52, 0.04), (3.8, 1.52, 4.82, 0.04)),
        ("Na-Tl", 10.6, 0, (2.7, 0.82, 8.27, 0.14), (3.9, 1.12, 6.67, 0.07)),
    ],
)
def test_each_class_of_pair_follows_equations_5_and_6(pair, p, hybridisation, first, second):
    (phi1, n1, v1, u1), (phi2, n2, v2, u2) = first, second
    f = 2 * p * v1 * v2 * (9.4 * (n1 - n2) ** 2 - (phi1 - phi2) ** 2 - hybridisation) / (1 / n1 + 1 / n2)
    amount1, amount2 = (1 - X) * (1 + u1 * X * (phi1 - phi2)), X * (1 + u2 * (1 - X) * (phi2 - phi1))
    assert Miedema(pair).enthalpy(X) == pytest.approx(1e3 * f * amount1 * amount2 / (v1 * amount1 + v2 * amount2))


def test_partial_enthalpies_are_tangent_intercepts_for_every_pair():
    x, step = X[1:-1], 1e-6
    for pair in combinations(load_metals(), 2):
        liquid = Miedema(pair)
        first, second = liquid.partial_enthalpy(x)
        slope = (liquid.enthalpy(x + step) - liquid.enthalpy(x - step)) / (2 * step)
        assert np.abs(second - first - slope).max() < 0.01, pair
        assert np.abs((1 - x) * first + x * second - liquid.enthalpy(x)).max() < 1e-6, pair
        assert np.array_equal(liquid.activity([0, 1], 1200), np.eye(2)), pair


def test_activities_follow_from_alpha_times_the_enthalpy():
    liquid, temperatures = Miedema("Al-Sn"), np.array([1000.0, 1400.0])
    alpha = 1 - 0.1 * temperatures * (1 / 933 + 1 / 505)
    excess = R * temperatures * ([0.7, 0.3] @ np.log(liquid.activity(0.3, temperatures).T / [0.7, 0.3]).T)
    assert excess == pytest.approx(alpha * liquid.enthalpy(0.3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Miedema("Al-O"), "metals only, and not O"),
        (lambda: Miedema("C-Fe"), "metals only, and not C"),
        (lambda: Miedema("Al-Xx"), "not an element"),
        (lambda: Miedema("Al-Al"), "two different"),
        (lambda: Miedema("Sn-Al"), "alphabetical order, Al-Sn"),
        (lambda: Miedema(["Ta", "Sn"]), "alphabetical order"),
        (lambda: Miedema("Al-Sn").enthalpy(50), "mole fraction"),
        (lambda: Miedema("Al-Sn").activity(0.5, -3), "kelvin"),
        (lambda: Miedema("Al-Sn").activity(0.5, np.nan), "kelvin"),
        (lambda: Miedema("Al-Sn").activity(0.5, 3500), "only below 3277 K"),
    ],
)
def test_invalid_arguments_are_rejected(call, message):
    with pytest.raises(GaoptError, match=message):
        call()
