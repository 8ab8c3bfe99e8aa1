"""The formulas, against published tables, quadrature and the closed forms of their papers."""

import numpy as np
import pytest
from chemicals.iapws import iapws95_rhol_sat
from chemicals.permittivity import permittivity_IAPWS
from scipy import constants
from scipy.integrate import quad

from gaopt import GaoptError
from gaopt._core.units import R
from gaopt._correlations import electrolyte
from gaopt._correlations.ions import count_ions, find_charges, parse_charges
from gaopt.correlations import Electrolyte, HeatCapacity

# Measured: molality, osmotic and mean activity coefficient of NaCl at 25 C. Robinson and Stokes, Electrolyte
# Solutions (1959), appendix 8.10.
SODIUM_CHLORIDE = np.array(
    [(0.1, 0.932, 0.778), (0.5, 0.921, 0.681), (1, 0.936, 0.657), (3, 1.045, 0.714), (6, 1.271, 0.986)]
).T
CHARGES = [(1, -1), (2, -1), (1, -2), (2, -2), (3, -1), (3, -2)]


def test_pitzer_reproduces_sodium_chloride():
    salt = Electrolyte((1, -1), "pitzer", {"beta0": 0.0765, "beta1": 0.2664, "c_phi": 0.00127})
    molality, osmotic, gamma = SODIUM_CHLORIDE
    assert salt.osmotic_coefficient(molality) == pytest.approx(osmotic, abs=0.003)
    assert salt.mean_activity_coefficient(molality) == pytest.approx(gamma, abs=0.004)


def test_enrtl_reproduces_sodium_chloride_within_its_published_error():
    salt = Electrolyte((1, -1), "enrtl", {"tau_ws": 8.885, "tau_sw": -4.549})
    molality, _, gamma = SODIUM_CHLORIDE
    assert np.sqrt(np.mean(np.log(salt.mean_activity_coefficient(molality) / gamma) ** 2)) < 0.03


@pytest.mark.parametrize("charges", CHARGES)
def test_pitzer_matches_closed_form_of_osmotic_coefficient(charges):
    values = {"beta0": 0.2, "beta1": 3.0, "beta2": -30.0, "c_phi": 0.02, "beta0_T": 1e-3}
    molality, ions, product = np.array([1e-3, 0.1, 2.0]), count_ions(charges), -charges[0] * charges[1]
    root = np.sqrt(ions * product * molality / 2)
    count_product = ions**2 * product / (charges[0] - charges[1]) ** 2
    alpha1 = 1.4 if min(map(abs, charges)) > 1 else 2.0
    second = 0.2 + 1e-3 * (320 - 298.15) + 3 * np.exp(-alpha1 * root) - 30 * np.exp(-12 * root)
    expected = 1 - product * electrolyte.compute_debye_hueckel_slope(320.0) * root / (1 + 1.2 * root)
    expected += 2 * count_product / ions * molality * (second + np.sqrt(count_product) * molality * 0.02)
    assert Electrolyte(charges, "pitzer", values).osmotic_coefficient(molality, 320) == pytest.approx(
        expected, 1e-11
    )


@pytest.mark.parametrize("model", ["pitzer", "enrtl"])
@pytest.mark.parametrize("seed", range(6))
def test_gibbs_duhem_and_limiting_law(model, seed):
    charges, generator = CHARGES[seed], np.random.default_rng(seed)
    values = {}
    for term in electrolyte.list_terms(model, charges):
        values[term.name] = term.default + 0.05 * (generator.uniform(term.lower, term.upper) - term.default)
    salt, temperature = Electrolyte(charges, model, values), generator.uniform(275, 370)
    integral = quad(lambda root: 2 * (salt.osmotic_coefficient(root**2, temperature) - 1) / root, 0, 1.2)[0]
    expected = salt.osmotic_coefficient(1.44, temperature) - 1 + integral
    assert np.log(salt.mean_activity_coefficient(1.44, temperature)) == pytest.approx(expected, abs=1e-7)
    product, slope = -charges[0] * charges[1], electrolyte.compute_debye_hueckel_slope(temperature)
    limit = -3 * product * slope * np.sqrt(count_ions(charges) * product * 1e-8 / 2)
    assert np.log(salt.mean_activity_coefficient(1e-8, temperature)) == pytest.approx(limit, rel=0.03)
    assert salt.osmotic_coefficient(0.0) == 1


@pytest.mark.parametrize("temperature", [273.16, 298.15, 350.0, 423.0, 473.0, 523.0])
def test_debye_hueckel_slope_follows_from_iapws_permittivity(temperature):
    density = iapws95_rhol_sat(temperature)
    permittivity = 4 * np.pi * constants.epsilon_0 * permittivity_IAPWS(temperature, density)
    length = constants.e**2 / (permittivity * constants.k * temperature)
    expected = np.sqrt(2 * np.pi * constants.N_A * density) * length**1.5 / 3
    assert electrolyte.compute_debye_hueckel_slope(temperature) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("temperature", [0.5, 8.0, 60.0, 300.0, 3000.0])
def test_heat_capacity_matches_quadrature_and_closed_form(temperature):
    def compute_einstein(x):
        return x**2 * np.exp(-x) / np.expm1(-x) ** 2

    ratio = 300 / temperature
    debye = 3 / ratio**3 * quad(lambda x: x**2 * compute_einstein(x), 0, min(ratio, 80))[0]
    expected = 3 * R * (0.6 * debye + 0.4 * compute_einstein(500 / temperature)) + 1e-4 * temperature
    solid = HeatCapacity({"a_D": 0.6, "theta_D": 300, "a2": 0.4, "theta2": 500, "gamma": 1e-4})
    assert solid.heat_capacity(temperature) == pytest.approx(expected, rel=1e-8)
    assert solid.enthalpy(temperature) == pytest.approx(quad(solid.heat_capacity, 0, temperature)[0], rel=1e-7)
    entropy = quad(lambda t: solid.heat_capacity(t) / t, 0, temperature, limit=200)[0]
    assert solid.entropy(temperature) == pytest.approx(entropy, rel=1e-7)


@pytest.mark.parametrize(
    ("salt", "expected"),
    [
        ("NaCl", (1, -1)),
        ("CaCl2", (2, -1)),
        ("Al2(SO4)3", (3, -2)),
        ("(NH4)2SO4", (1, -2)),
        ("FeCl3", (3, -1)),
        ("Mg(NO3)2", (2, -1)),
        ("Zinc sulphate", (2, -2)),
        ("iron(III) chloride", (3, -1)),
        ("dipotassium-tartrate", (1, -2)),
        ("sodium dihydrogen phosphate", (1, -1)),
        ("1-butyl-3-methylimidazolium methyl sulfate", (1, -1)),
        ("CaCl", None),
        ("iron chloride", None),
        ("monosodium phosphate", None),
        ("disodium phosphate", None),
        ("sodium dodecyl sulfate", None),
        ("ethylenediammonium chloride", None),
        ("data", None),
    ],
)
def test_charges_follow_only_from_an_unambiguous_name(salt, expected):
    assert find_charges(salt) == expected


@pytest.mark.parametrize("charges", ["2", "-1,2", "0,1", "1.5,1", "9,1", None, (1, 2, 3)])
def test_invalid_charges_are_refused(charges):
    with pytest.raises(GaoptError, match="cation"):
        parse_charges(charges)
