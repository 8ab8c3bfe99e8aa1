"""`gaopt.fit` on heat capacities and salts. The data are calculated, unless they are marked as measured."""

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.correlations import Electrolyte, HeatCapacity
from tests.correlations.test_models import SODIUM_CHLORIDE

SOLID = HeatCapacity({"a1": 2.0, "theta1": 120.0, "a2": 3.0, "theta2": 600.0})
SALT = Electrolyte((2, -1), "pitzer", {"beta0": 0.3159, "beta1": 1.614, "c_phi": -0.00034})
TEMPERATURES, MOLALITIES = np.geomspace(10, 700, 60), np.array([0.01, 0.05, 0.1, 0.3, 0.6, 1, 1.5, 2, 2.5])


def create_solid_table(temperatures=TEMPERATURES):
    noise = 1 + 0.002 * np.random.default_rng(0).normal(size=len(temperatures))
    return pd.DataFrame({"T (K)": temperatures, "Cp (J/mol/K)": SOLID.heat_capacity(temperatures) * noise})


def get_values(fit):
    return {name: estimate.value for name, estimate in fit.parameters.items()}


def test_default_fit_recovers_terms_and_entropy_despite_an_outlier():
    table = create_solid_table()
    table.iloc[40, 1] *= 1.3
    with pytest.warns(UserWarning, match=r"1 of 60 rows are far"):
        fit = gaopt.fit(table)
    assert (fit.model, fit.variant) == ("einstein", "order 2")
    assert get_values(fit) == pytest.approx(SOLID.parameters, rel=0.01)
    assert fit.to_dict()["properties"][0]["entropy"] == pytest.approx(SOLID.entropy(298.15), rel=0.002)


def test_absolute_entropy_is_not_given_for_data_far_from_zero_kelvin():
    result = gaopt.fit(create_solid_table(np.linspace(300, 900, 30)), model="einstein", order=1).to_dict()
    assert result["origin_temperature"] == 300
    assert result["properties"][-1]["entropy"] == pytest.approx(SOLID.entropy(900) - SOLID.entropy(300), rel=0.002)


def test_uniform_uncertainty_does_not_hide_low_temperatures():
    fit = gaopt.fit(create_solid_table().assign(uncertainty=0.5), model="einstein", order=2)
    assert fit.system.heat_capacity(10) == pytest.approx(SOLID.heat_capacity(10), rel=0.01)


def test_measured_sodium_chloride_gives_pitzers_parameters():
    molality, osmotic, _ = SODIUM_CHLORIDE
    table = pd.DataFrame({"m (mol/kg)": molality, "phi": osmotic})
    fit = gaopt.fit(table, components="NaCl", temperature="25 C", model="pitzer", order=0)
    assert get_values(fit) == pytest.approx({"beta0": 0.0765, "beta1": 0.2664, "c_phi": 0.00127}, rel=0.12)
    assert fit.parameters["beta0"].value == pytest.approx(0.0765, abs=0.001)


@pytest.mark.parametrize(
    ("molality_header", "header", "compute"),
    [
        ("m (mol/kg)", "phi", SALT.osmotic_coefficient),
        ("m / mol·kg-1", "φ", SALT.osmotic_coefficient),
        ("Molality", "Osmotic coefficient", SALT.osmotic_coefficient),
        ("m", "\u03b3±", SALT.mean_activity_coefficient),
        ("m (mol/kg)", "ln \u03b3±", lambda molality: np.log(SALT.mean_activity_coefficient(molality))),
        ("molality", "mean activity coefficient", SALT.mean_activity_coefficient),
        ("m (mol/kg)", "a_w", SALT.water_activity),
        ("m (mol/kg)", "water activity", SALT.water_activity),
    ],
)
def test_each_column_gives_the_same_salt(tmp_path, molality_header, header, compute):
    path = tmp_path / "CaCl2.csv"
    rows = [
        f"{molality};{value:.12f}".replace(".", ",")
        for molality, value in zip(MOLALITIES, compute(MOLALITIES), strict=True)
    ]
    path.write_text("\n".join(["T = 25 °C", f"{molality_header};{header}", *rows]), encoding="utf-8")
    values = get_values(gaopt.fit(path))
    assert values == pytest.approx({"beta0": 0.3159, "beta1": 1.614, "c_phi": -0.00034}, abs=1e-6)


def test_activity_coefficient_of_the_same_experiment_is_skipped():
    columns = {
        "phi": SALT.osmotic_coefficient(MOLALITIES),
        "gamma": 0.8 * SALT.mean_activity_coefficient(MOLALITIES),
    }
    with pytest.warns(UserWarning, match="not fitted"):
        fit = gaopt.fit(pd.DataFrame({"m": MOLALITIES, "T (K)": 298.15, **columns}), charges="2,-1", model="pitzer")
    assert fit.points == len(fit.skipped) == len(MOLALITIES)
    assert fit.parameters["beta1"].value == pytest.approx(1.614)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"m": MOLALITIES, "T (K)": 298.15, "phi": 0.9}, {}, "--charges"),
        ({"m": MOLALITIES, "phi": 0.9}, {"components": "NaCl"}, "no temperature"),
        ({"m": -MOLALITIES, "T (K)": 298.15, "phi": 0.9}, {"components": "NaCl"}, "molality must"),
        ({"m (mol/L)": MOLALITIES, "T (K)": 298.15, "phi": 0.9}, {"model": "pitzer"}, "mol/L"),
        ({"m": MOLALITIES, "T (K)": 298.15, "phi": 0.9}, {"components": ["NaCl", "KCl"]}, "one salt"),
        ({"m": MOLALITIES, "T (K)": 298.15, "phi": 0.9}, {"model": "einstein"}, "no osmotic"),
        ({"T (K)": TEMPERATURES, "Cp (J/g/K)": 0.4}, {}, "per mass"),
        ({"T (K)": TEMPERATURES, "Cp (J/mol/K)": 20}, {"model": "einstein", "order": 0}, "1 or more"),
        ({"T (K)": TEMPERATURES, "Cp (J/mol/K)": 20}, {"fix": {"theta": 1}}, "theta"),
    ],
)
def test_invalid_input_names_its_cause(table, options, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(pd.DataFrame(table), **options)


def test_saved_fits_open_at_their_minimum_and_plot(tmp_path):
    osmotic = SALT.osmotic_coefficient(MOLALITIES) + 0.002 * np.random.default_rng(0).normal(size=len(MOLALITIES))
    salt = pd.DataFrame({"m": MOLALITIES, "T (K)": 298.15, "phi": osmotic, "uncertainty": 0.002, "series": "=A1"})
    for name, table, options in (
        ("solid", create_solid_table(), {"model": "einstein", "order": 2}),
        ("salt", salt, {"components": "CaCl2", "model": "pitzer", "order": 0}),
    ):
        fit = gaopt.fit(table, out=tmp_path / name, **options)
        problem = gaopt.problem(tmp_path / name)
        assert problem(problem.reference.x) == pytest.approx(fit.f, rel=1e-12)
        assert problem.fingerprint() == fit.problem.fingerprint()
        assert gaopt.run(problem, "least-squares", budget=3000).gap == pytest.approx(0, abs=1e-4)
        assert len(fit.plot().axes[0].lines[0].get_xdata()) == len(table)


def format_salt_rows(prefix="", factor=1.0):
    values = factor * SALT.osmotic_coefficient(MOLALITIES, 298.15)
    return "".join(f"{prefix}{molality},{value}\n" for molality, value in zip(MOLALITIES, values, strict=True))


def fit_salt_file(path, text, **options):
    path.write_text(text)
    return gaopt.fit(path, temperature=298.15, model="pitzer", order=0, **options)


@pytest.mark.parametrize(
    ("header", "prefix", "components"),
    [
        ("Calcium chloride in water\nm (mol/kg),phi", "", None),
        ("m Ca(NO3)2 (mol/kg),phi", "", None),
        ("m(CaCl2)/(mol/kg),phi", "", None),
        ("Salt,m (mol/kg),phi", "CaCl2,", "10043-52-4"),
        ("Data on CaCl2(aq)\nReference solution: NaCl\nm (mol/kg),phi", "", None),
    ],
)
def test_salt_is_found_in_the_table(tmp_path, header, prefix, components):
    fit = fit_salt_file(tmp_path / "data.csv", f"{header}\n{format_salt_rows(prefix)}", components=components)
    assert get_values(fit)["beta0"] == pytest.approx(0.3159)


def test_several_salts_are_not_merged(tmp_path):
    text = f"Salt,m (mol/kg),phi\n{format_salt_rows('KCl,', 0.8)}{format_salt_rows('CaCl2,')}"
    with pytest.raises(gaopt.GaoptError, match="several salts: KCl, CaCl2"):
        fit_salt_file(tmp_path / "data.csv", text)
    with pytest.warns(UserWarning, match="not fitted: 9 rows"):
        fit = fit_salt_file(tmp_path / "data.csv", text, components="CaCl2")
    assert get_values(fit)["beta0"] == pytest.approx(0.3159)


def test_variant_on_a_bound_loses_to_one_within_the_uncertainties():
    salt = Electrolyte((1, -1), "pitzer", {"beta0": 0.04835, "beta1": 0.2122, "c_phi": -0.00084})
    molalities = np.array([0.01, 0.05, 0.1, 0.2, 0.5, 1, 1.5, 2, 3, 4])
    table = pd.DataFrame({"m (mol/kg)": molalities, "phi": salt.osmotic_coefficient(molalities, 298.15)})
    fit = gaopt.fit(table, components="KCl", temperature=298.15, model="enrtl")
    assert fit.variant == "order 0"


@pytest.mark.parametrize("header", ["Cp (J/g/K)", "Specific heat (kJ/kg K)", "Cp/(J K-1 g-1)"])
def test_heat_capacity_per_mass_is_rejected_with_its_remedy(header):
    with pytest.raises(gaopt.GaoptError, match="Multiply it by the molar mass"):
        gaopt.fit(create_solid_table().rename(columns={"Cp (J/mol/K)": header}))


@pytest.mark.parametrize("header", ["Heat capacity (J/mol-K)", "Cp (J/g-atom K)"])
def test_molar_heat_capacity_is_read_in_other_spellings(header):
    fit = gaopt.fit(create_solid_table().rename(columns={"Cp (J/mol/K)": header}), model="einstein", order=2)
    assert get_values(fit) == pytest.approx(SOLID.parameters, rel=0.01)
