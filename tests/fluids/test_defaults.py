"""Default fits of small tables. Those in `cases` are calculated or rounded, and are not to be used as data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._fluids.fit.consistency import run_point_tests
from gaopt._fluids.measurements import FluidPoint
from gaopt.fluids import Component, Mixture, component
from tests.fluids.plain import ReferenceProblem
from tests.fluids.support import create_ethanol_water

pytest.importorskip("thermo")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).with_name("cases")
EXAMPLE = Path(__file__).parents[2] / "examples" / "ethanol-water.csv"
NRTL = {"model": "nrtl", "order": 0, "jobs": 1}


def get_rms(result, quantity):
    return result.rms.set_index("quantity").rms[quantity]


def test_example_has_its_azeotrope_and_passes_the_point_test():
    result = gaopt.fit(EXAMPLE, jobs=1).to_dict()
    assert result["diagram"]["azeotropes"][0]["x1"] == pytest.approx(0.894, abs=0.015)
    assert [test["passed"] for test in result["consistency"]] == [True]
    assert result["vapour"] == "ideal"


def test_biased_vapour_fails_the_point_test():
    result = gaopt.fit(CASES / "biased-y.csv", **NRTL)
    (test,) = result.to_dict()["consistency"]
    assert not test["passed"]
    assert test["y_bias"] < -0.01
    assert any("fails the consistency test" in warning for warning in result.warnings)


@pytest.mark.parametrize("parameters", [{"g12": -450, "g21": 5600}, {"g12": -3000, "g21": 500}])
def test_point_test_recovers_an_added_bias(parameters):
    pair, x = create_ethanol_water(), np.linspace(0.03, 0.9, 20)
    _, pressure, y = Mixture(pair, "nrtl", parameters).bubble_pressure(x, 340)
    rows = [FluidPoint("a", "vle", 340.0, *row) for row in zip(x, pressure, y + 0.004, strict=True)]
    (test,) = run_point_tests(pair, "ideal", rows)
    assert (test.y_bias, test.y_deviation) == pytest.approx((-0.004, 0.004), abs=1e-4)


def test_ideal_solution_has_activity_coefficients_of_one():
    mixture = gaopt.fit(CASES / "phenol-cresol-ideal.csv", jobs=1).system
    assert mixture.activity_coefficients(np.linspace(0, 1, 11), 390) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_acid_gets_dimers_which_the_saved_problem_keeps(tmp_path):
    options = {"components": "water,acetic acid", "jobs": 1}
    result = gaopt.fit(CASES / "water-acetic-acid.csv", out=tmp_path / "saved", **options)
    assert get_rms(result, "y1") < 0.014
    assert result.to_dict()["conventions"]["aspen"]["vapour"] == "dimer"
    saved = gaopt.problem(tmp_path / "saved")
    assert (saved(saved.reference.x), saved.system().vapour) == (pytest.approx(result.f, rel=1e-12), "dimer")
    reference, points = ReferenceProblem(tmp_path / "saved"), np.random.default_rng(0).random((20, saved.dimension))
    assert saved.evaluate(saved.from_unit(points)) == pytest.approx(
        list(map(reference, saved.from_unit(points))), rel=1e-8
    )
    ideal = gaopt.fit(CASES / "water-acetic-acid.csv", vapour="ideal", **options)
    assert get_rms(ideal, "y1") > 0.02
    assert any("forms dimers" in warning for warning in ideal.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["weighted", "relative-gamma", "bubble-temperature", "error-in-variables"])
@pytest.mark.parametrize(("names", "vapour"), [("ethanol,water", "virial"), ("water,propionic acid", "dimer")])
def test_each_objective_recovers_parameters_under_a_real_vapour(names, vapour, objective):
    pair, x = [component(name) for name in names.split(",")], np.linspace(0.05, 0.95, 8)
    truth = {"g12": 900.0, "g21": 3500.0}
    bubble = Mixture(pair, "nrtl", truth, vapour).bubble_temperature(x, 8e5)
    table = pd.DataFrame({"T (K)": bubble.temperature, "P (Pa)": 8e5, "x1": x, "y1": bubble.y1})
    result = gaopt.fit(table, components=names, constants=pair, objective=objective, **NRTL)
    assert result.system.vapour == vapour
    assert {name: result.parameters[name].value for name in truth} == pytest.approx(truth, abs=0.5)


def test_activity_model_rejects_a_supercritical_component():
    table = pd.DataFrame({"T (K)": 323.15, "P (MPa)": [2, 4, 6, 8], "x1": [0.04, 0.08, 0.12, 0.16]})
    with pytest.raises(gaopt.GaoptError, match=r"methane is supercritical.*peng-robinson"):
        gaopt.fit(table, components="methane,benzene", **NRTL)


@pytest.mark.slow
def test_solubility_in_water_gives_the_activity_coefficient_of_the_solid():
    result = gaopt.fit(CASES / "benzoic-water.csv", components="benzoic acid,water", jobs=1)
    assert result.system.activity_coefficients(5e-4, 298.15)[0] == pytest.approx(330, rel=0.15)
    assert get_rms(result, "solid_solubility") < 0.1
    assert not result.conflicts
    assert result.plot().axes[0].get_xscale() == "logit"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sle-bare.csv", "solid-solubility.csv"])
def test_ideal_solubility_gives_activity_coefficients_of_one(name):
    mixture = gaopt.fit(CASES / name, jobs=1).system
    assert mixture.activity_coefficients([0.2, 0.5, 0.8], 313) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_dew_points_of_the_example_predict_its_bubble_points():
    result = gaopt.fit(CASES / "dew.csv", **NRTL)
    assert get_rms(result, "dew temperature") < 0.3
    assert result.system.bubble_temperature(0.244, 101300).temperature == pytest.approx(355.38, abs=1)


def test_dilute_activity_coefficients_are_reproduced():
    result = gaopt.fit(CASES / "gamma-inf.csv", jobs=1)
    assert np.diag(result.system.activity_coefficients([0, 1], 323.15)) == pytest.approx([5.0, 2.6], rel=0.1)
    assert result.plot().axes[0].get_xlabel() == "T (K)"


def test_stated_uncertainties_discount_a_poor_row():
    result = gaopt.fit(CASES / "uncertain.csv", **NRTL)
    assert result.to_dict()["objective"] == "stated-uncertainty"
    assert result.system.bubble_temperature(0.5, 101300).y1 == pytest.approx(0.655, abs=0.01)


@pytest.mark.parametrize("name", ["aspen-paste.csv", "gauge.csv"])
def test_other_layouts_give_the_boiling_points_of_the_example(name):
    mixture = gaopt.fit(CASES / name, components="ethanol,water", **NRTL).system
    assert mixture.bubble_temperature(0.244, 101300).temperature == pytest.approx(355.38, abs=0.5)


def test_user_bounds_hold():
    result = gaopt.fit(EXAMPLE, bounds={"g21": (0, 5000)}, **NRTL)
    assert result.parameters["g21"].value == pytest.approx(5000)


def test_ionic_liquid_is_nonvolatile():
    salt = "1-ethyl-3-methylimidazolium dicyanamide"
    water, x = component("water"), np.linspace(0.1, 0.95, 8)
    pressure = x * np.exp(-0.8 * (1 - x) ** 2) * water.vapour_pressure(330.0)
    table = pd.DataFrame({"T (K)": 330.0, "x1": x, "P (Pa)": pressure})
    result = gaopt.fit(table, components=["water", salt], constants=[Component(salt)], **NRTL)
    assert result.system.activity_coefficients(0.5, 330)[0] == pytest.approx(np.exp(-0.2), rel=0.01)
    assert result.system.bubble_pressure(0.1, 330).y1 == pytest.approx(1)


def test_mistyped_row_is_named(tmp_path):
    (tmp_path / "typo.csv").write_text(EXAMPLE.read_text().replace("355.38", "335.38"))
    warnings = gaopt.fit(tmp_path / "typo.csv", **NRTL).warnings
    assert any("typo.csv, line 9: the row has 101.3 kPa" in warning for warning in warnings)


def test_vapour_fraction_of_the_other_component_is_reversed():
    table = pd.read_csv(EXAMPLE, skiprows=3).assign(**{"P (kPa)": 101.3})
    result = gaopt.fit(table.assign(y1=1 - table.y1), components="ethanol,water", **NRTL)
    assert result.f == pytest.approx(gaopt.fit(EXAMPLE, **NRTL).f)
    assert any("y1 is the fraction of water" in warning for warning in result.warnings)
