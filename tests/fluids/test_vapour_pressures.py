"""Selection of vapour-pressure correlations, and their adjustment to a file's pure rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._fluids.substances import correlations
from gaopt.fluids import Component, VapourPressure, component

thermo = pytest.importorskip("thermo")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COMPOSITIONS = np.linspace(0, 1, 11)


def create_ideal_isotherm(first_pressure, second_pressure, temperature=330.0):
    pressures = COMPOSITIONS * first_pressure + (1 - COMPOSITIONS) * second_pressure
    y1 = COMPOSITIONS * first_pressure / pressures
    return pd.DataFrame({"x1": COMPOSITIONS, "y1": y1, "T (K)": temperature, "P (Pa)": pressures})


def fit_nrtl(table, components="benzene,toluene", **options):
    return gaopt.fit(table, components=components, model="nrtl", order=0, jobs=1, **options)


def get_dilution_limits(result, temperature=330.0):
    return np.diag(result.system.activity_coefficients([0, 1], temperature))


@pytest.mark.parametrize(
    ("name", "boiling_point"), [("water", 373.124), ("ethanol", 351.44), ("toluene", 383.75), ("acetone", 329.22)]
)
def test_default_correlation_gives_one_atmosphere_at_boiling_point(name, boiling_point):
    assert component(name).vapour_pressure(boiling_point) == pytest.approx(101325, rel=0.003)


@pytest.mark.parametrize("cas", ["7732-18-5", "71-36-3", "108-95-2", "1120-21-4"])
def test_converted_equation_matches_thermo(cas):
    provider, selected = thermo.VaporPressure(CASRN=cas), correlations.select_correlation(cas)
    temperatures = np.linspace(selected.equation.lowest + 0.1, selected.equation.highest - 0.1, 60)
    expected = np.array([provider.calculate(t, selected.source.split()[0]) for t in temperatures.tolist()])
    in_range = (expected > 2e3) & (expected < 3e5)
    assert selected.equation(temperatures[in_range]) == pytest.approx(expected[in_range], rel=0.002)


def test_correlation_that_contradicts_boiling_point_is_rejected():
    assert correlations.select_correlation("1003-03-8") is None  # Cyclopentylamine.


def test_selected_correlation_covers_the_temperatures():
    # The best-ranked correlation of phenol begins at 380 K. Carbon dioxide sublimes at 1 atm.
    assert correlations.select_correlation("108-95-2", [320.0, 350.0]).equation.lowest < 320
    assert correlations.select_correlation("124-38-9", [280.0]).equation(280) == pytest.approx(4.1607e6, rel=0.003)


def test_corrupt_cache_file_is_rewritten(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    # Bypass both caches in memory, which other tests may have filled.
    monkeypatch.setattr(correlations, "_read_correlations", correlations._read_correlations.__wrapped__)
    load_uncached = correlations._load_correlations.__wrapped__
    expected = load_uncached("71-43-2")
    assert load_uncached("71-43-2") == expected
    (path,) = tmp_path.glob("*/*.json")
    path.write_text("[[")
    assert load_uncached("71-43-2") == expected


def test_ideal_solution_has_unit_activity_coefficients():
    """The isobar is calculated from the Wagner equations of phenol and o-cresol."""
    rows = [(392.24, 0.1, 0.1256), (390.87, 0.3, 0.3565), (389.59, 0.5, 0.5638), (388.37, 0.7, 0.751)]
    table = pd.DataFrame([*rows, (387.23, 0.9, 0.9208)], columns=["T (K)", "x1", "y1"]).assign(**{"P (kPa)": 10})
    result = gaopt.fit(table, components="phenol,o-cresol", jobs=1)
    assert get_dilution_limits(result, 390) == pytest.approx(1, abs=0.03)


def test_pure_rows_override_the_databank_and_are_saved(tmp_path):
    first, second = (float(component(name).vapour_pressure(330)) for name in ("benzene", "toluene"))
    result = fit_nrtl(create_ideal_isotherm(1.03 * first, 0.98 * second), out=tmp_path / "saved")
    assert get_dilution_limits(result) == pytest.approx(1, abs=1e-3)
    saved = gaopt.problem(tmp_path / "saved")
    assert saved(saved.reference.x) == result.f
    assert saved.system().components[0].vapour_pressure(330) == pytest.approx(1.03 * first)


def test_pure_rows_do_not_override_user_constants():
    pair = [component("benzene"), component("toluene")]
    table = create_ideal_isotherm(*(1.04 * float(item.vapour_pressure(330)) for item in pair))
    result = fit_nrtl(table, constants=pair)
    assert [item.vapour_pressure for item in result.system.components] == [item.vapour_pressure for item in pair]


def test_pure_rows_replace_a_missing_correlation():
    solvent = Component("my solvent", volume=1e-4)
    water = replace(solvent, name="my water", vapour_pressure=VapourPressure(23.1964, -3816.44, shift=-46.13))
    table = create_ideal_isotherm(40e3, float(water.vapour_pressure(330)))
    result = fit_nrtl(table, "my solvent,my water", constants=[solvent, water])
    assert get_dilution_limits(result) == pytest.approx(1, abs=1e-3)


def test_grossly_wrong_pure_row_is_rejected():
    table = create_ideal_isotherm(*(float(component(name).vapour_pressure(330)) for name in ("benzene", "toluene")))
    table.loc[0, "P (Pa)"] *= 10
    with pytest.raises(gaopt.GaoptError, match="pure toluene has P ="):
        fit_nrtl(table)


def test_tabulated_activity_coefficients_are_independent_of_the_selected_correlation():
    # At 330 K, phenol's selected correlation is not the one with which the reader converts the rows.
    x = COMPOSITIONS[1:-1]
    table = pd.DataFrame({"T (K)": 330.0, "x1": x, "gamma1": np.exp((1 - x) ** 2), "gamma2": np.exp(x**2)})
    result = gaopt.fit(table, components="phenol,o-cresol", model="van-laar", order=0, jobs=1)
    assert get_dilution_limits(result) == pytest.approx(np.e, rel=1e-5)
