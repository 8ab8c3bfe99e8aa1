"""Model ranking, term selection, warnings and option validation."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.thermo import Associate
from tests.fit.synthetic import XS, create_table, simulate_activities, simulate_enthalpies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PROBLEMS = Path(__file__).parents[2] / "problems"
RK = {"model": "redlich-kister", "components": "Al,Sn"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def get_values(fit):
    return {name: estimate.value for name, estimate in fit.parameters.items()}


def has_warning(fit, pattern):
    return any(re.search(pattern, warning) for warning in fit.warnings)


def test_ranking_selects_quasichemical_model_for_na_tl():
    fit = gaopt.fit(PROBLEMS / "na-tl/data.csv", components="Na,Tl")
    assert (fit.model, fit.variant) == ("quasichemical", "degree 2")
    assert get_values(fit) == pytest.approx({"W0": -55716.294, "W1": 89420.176, "W2": -106492.145}, abs=0.05)
    assert fit.candidates.aicc.is_monotonic_increasing
    assert set(fit.candidates.model) == {"redlich-kister", "quasichemical", "associate"}
    assert any(note.startswith("possr was not tried") for note in fit.notes)


def test_aicc_finds_the_order(rng):
    assert gaopt.fit(simulate_enthalpies([-12000, 3000, 4000], rng, noise=20.0), **RK).variant == "order 2"


def test_aicc_finds_the_associate(rng):
    x = np.linspace(0.03, 0.97, 30)
    exact = Associate(m=2, n=1, g=70000, v12=-20000).enthalpy(x, 1000.0)
    fit = gaopt.fit(
        create_table("enthalpy_mix", x, exact + rng.normal(0, 30, 30)), model="associate", components="Al,Sn"
    )
    assert fit.variant == "Al2Sn"
    assert fit.parameters["g"].value == pytest.approx(70000, rel=0.01)


def test_possr_reaches_the_best_known_fit_on_its_bound():
    fit = gaopt.fit(PROBLEMS / "al-sn/data.csv", model="possr")
    assert fit.f * 0.05**2 == pytest.approx(0.0045135069, rel=1e-6)
    assert has_warning(fit, "lambda2 is on its bound, 0")


@pytest.mark.parametrize(
    ("temperatures", "with_enthalpy", "freed"),
    [
        ((), True, False),
        ((1000.0,), False, False),
        ((1000.0, 1006.0), False, False),
        ((900.0, 1200.0), False, True),
        ((1000.0,), True, True),
    ],
)
def test_temperature_terms_are_free_only_where_determined(temperatures, with_enthalpy, freed, rng):
    tables = [simulate_activities([-12000], [4], temperature, rng, noise=0.05) for temperature in temperatures]
    fit = gaopt.fit(pd.concat(tables + [simulate_enthalpies([-12000], rng)] * with_enthalpy), order=0, **RK)
    assert list(fit.parameters) == ["L0", "L0_T"][: 1 + freed]


def test_fixed_and_freed_terms(rng):
    fit = gaopt.fit(
        simulate_enthalpies([-12000, 3000, 0, 5000], rng, noise=1.0), order=1, fix={"L1": 3000}, free="L3", **RK
    )
    assert get_values(fit) == pytest.approx({"L0": -12000, "L3": 5000}, abs=30)
    assert fit.system.liquid.parameters["L1"] == fit.fixed["L1"] == 3000


def test_fixed_parameter_excludes_models_without_it(rng):
    fit = gaopt.fit(simulate_enthalpies([-12000], rng), fix={"z": 8}, components="Al,Sn", order=0)
    assert list(fit.candidates.model) == ["quasichemical"] and fit.fixed == {"z": 8}


def test_alternative_minima_are_reported():
    fit = gaopt.fit(PROBLEMS / "li-sb/data.csv", model="associate", fix={"m": 3, "n": 2})
    assert has_warning(fit, "a rival minimum")


def test_inverted_gap_gives_warning(rng):
    data = pd.concat([simulate_enthalpies([-30000], rng), simulate_activities([-30000], [35], 1000.0, rng)])
    with pytest.warns(UserWarning, match=r"opens on heating, at 16\d\d K"):  # L0 = 2RT at 1633 K
        gaopt.fit(data, order=0, **RK)


def test_poor_and_unstable_fits_give_warnings(rng):
    assert has_warning(gaopt.fit(simulate_enthalpies([-12000, 60000], rng), order=0, **RK), "scatter about the fit")
    assert has_warning(gaopt.fit(simulate_enthalpies([30000], rng), order=0, **RK), "would unmix")
    assert has_warning(
        gaopt.fit(simulate_enthalpies([-12000], rng, XS[:2]), order=1, **RK), "as many parameters as points"
    )
    assert not gaopt.fit(simulate_enthalpies([-12000], rng), order=0, **RK).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "redlich"}, "Did you mean redlich-kister"),
        ({"model": "possr"}, "DataFrame, lines .* isothermal"),
        ({"model": "associate", "order": 1}, "has no order"),
        ({"order": -1}, "whole number"),
        ({"order": 0, "fix": {"L0": 1}}, "every parameter"),
        ({"fix": {"L0": np.nan}}, "finite"),
        ({"fix": {"LO": 1}}, "unknown redlich-kister parameter"),
        ({"fix": {"L1": 1}, "free": ["L1"]}, "both fixed and free"),
        ({"fix": {"sigma_enthalpy_mix": 1}}, "--errors systematic"),
        ({"errors": "sistematic"}, "Did you mean systematic"),
        ({"runner": "atuo"}, "Did you mean auto"),
        ({"order": 10**9}, "the order can be at most 62"),
        ({"bootstrap": 10**9}, "samples can be at most 100,000"),
        ({"budget": 10**9}, "the budget can be at most 10,000,000"),
        ({"jobs": 10**9}, "jobs can be at most 32"),
        ({"compounds": [f"Al{count}Sn" for count in range(1, 401)]}, "at most 60 compounds"),
        ({"objective": "weighted"}, "objective is for"),
        ({"bootstrap": 3}, "20 or more"),
        ({"compounds": ["Al2Sn"]}, "unknown phase 'Al2Sn'"),
        ({"compounds": ["GAMMA"]}, "--compound NAME=FORMULA"),
    ],
)
def test_invalid_options_are_rejected(options, message, rng):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(simulate_enthalpies([-12000], rng), **RK | options)


def test_missing_temperature_is_rejected_only_if_model_needs_it(rng):
    data = simulate_enthalpies([-12000], rng).drop(columns="T_K")
    assert set(gaopt.fit(data, components="Al,Sn").candidates.model) == {"redlich-kister"}
    with pytest.raises(gaopt.GaoptError, match="--temperature"):
        gaopt.fit(data, components="Al,Sn", model="quasichemical")
