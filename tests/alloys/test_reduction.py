import numpy as np
import pytest

from gaopt import GaoptError
from gaopt.thermo import R, emf_activity, gibbs_duhem, isopiestic_activity, knudsen_activity

CELL = {"species": "Ba", "orifice_area": 5e-9, "pure_pressure": 547}


def compute_barium_pressure(temperature):
    return 10 ** (9.196 - 8867 / temperature)


def test_knudsen_activity_matches_equation_in_cgs_units():
    pressure = 2286 * 4e-9 / (0.9 * 5e-5) * np.sqrt(1373 / 137.33)
    assert knudsen_activity(4e-12, 1373, clausing=0.9, **CELL) == pytest.approx(pressure / 547, rel=2e-4)


def test_knudsen_activity_accounts_for_atoms_per_molecule():
    atoms, molecules = (knudsen_activity(4e-12, 900, **CELL | {"species": gas}) for gas in ("Sb", "Sb4"))
    assert molecules**4 == pytest.approx(atoms / 2)


def test_isopiestic_activity_matches_published_table():
    assert isopiestic_activity(1373, [1356.75, 1247.25], compute_barium_pressure) == pytest.approx(
        [0.837, 0.223], abs=5e-4
    )


def test_emf_has_the_nernst_slope():
    assert emf_activity([0, 0.05916], 298.15, charge=1) == pytest.approx([1, 0.1], rel=1e-4)
    assert emf_activity(0.05916, 298.15, charge=3) == pytest.approx(1e-3, rel=3e-4)


@pytest.mark.parametrize("seed", range(10))
def test_gibbs_duhem_is_exact_for_a_subregular_liquid_in_any_order_and_with_repeats(seed):
    rng = np.random.default_rng(seed)
    l0, l1 = rng.uniform(-3e4, 1e4, 2) / (R * 1000)
    x = rng.uniform(0.02, 0.95, 6)[[0, 1, 2, 1, 3, 4, 5]]
    known = x * np.exp((1 - x) ** 2 * (l0 + l1 * (1 - 4 * x)))
    assert gibbs_duhem(x, known) == pytest.approx((1 - x) * np.exp(x**2 * (l0 + l1 * (3 - 4 * x))))


def test_gibbs_duhem_follows_a_curved_alpha_function():
    x = np.linspace(0.05, 0.95, 10)  # G_excess / RT = -6 x^3 (1 - x)
    actual = gibbs_duhem(x, x * np.exp(-18 * x**2 * (1 - x) ** 2))
    assert actual == pytest.approx((1 - x) * np.exp(6 * x**3 * (2 - 3 * x)), rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: knudsen_activity(-1e-12, 1373, **CELL), "mass_loss must be above 0"),
        (lambda: knudsen_activity(1e-12, 1373, clausing=90, **CELL), "Clausing"),
        (lambda: knudsen_activity(1e-12, 1373, **CELL | {"species": "BaO"}), "one element"),
        (lambda: knudsen_activity([1, 2, 3], [1373, 1400], **CELL), "one length"),
        (lambda: isopiestic_activity(1327.9, 1365.8, compute_barium_pressure), "hotter than the alloy"),
        (lambda: isopiestic_activity(1373, 1300, lambda t: 0 * t), "vapour_pressure must be above 0"),
        (lambda: isopiestic_activity(1373, 1300, 547), "function of temperature"),
        (lambda: emf_activity(-0.01, 1023, charge=3), "negative emf"),
        (lambda: emf_activity(25, 1023, charge=3), "not millivolts"),
        (lambda: emf_activity(0.01, 1023, charge=0), "charge must be above 0"),
        (lambda: emf_activity("high", 1023, charge=3), "give numbers"),
        (lambda: gibbs_duhem([0.2, 0.4], [0.1, np.nan]), "activity must be finite"),
        (lambda: gibbs_duhem([20, 40], [0.1, 0.3]), "below 1"),
        (lambda: gibbs_duhem([0.2, 0.2], [0.1, 0.1]), "two different"),
    ],
)
def test_invalid_arguments_are_rejected(call, message):
    with pytest.raises(GaoptError, match=message):
        call()
