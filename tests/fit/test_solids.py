"""Fits to phase boundaries."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.thermo import Compound, RedlichKister, SolidSolution, System

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PROBLEMS = Path(__file__).parents[2] / "problems"
REGULAR = {"model": "redlich-kister", "order": 0}


def create_rows(quantity, of, x, value, temperature=None):
    return pd.DataFrame({"quantity": quantity, "of": of, "x_Mg": x, "T_K": temperature, "value": value})


def create_cu_mg_data(compound="Cu2Mg", copper="Cu"):
    system = System(("Cu", "Mg"), RedlichKister(L0=-33000), [Compound("Cu2Mg", -11000)])
    branches = {"Cu": np.linspace(0.02, 0.2, 6), "Cu2Mg": np.linspace(0.25, 0.5, 8)}
    names = {"Cu": copper, "Cu2Mg": compound}
    noise = np.random.default_rng(0).normal
    return pd.concat(
        create_rows("liquidus", names[solid], x, system.liquidus(solid, x) + noise(0, 0.2, len(x)))
        for solid, x in branches.items()
    ).assign(uncertainty=0.2)


def assert_recovered(fit, truth):
    for name, value in truth.items():
        assert fit.parameters[name].value == pytest.approx(value, abs=4 * fit.parameters[name].stderr)
        assert fit.parameters[name].stderr < 0.1 * abs(value)


def test_compound_is_identified_in_either_element_order():
    data = create_cu_mg_data()
    data.iloc[-1, data.columns.get_loc("of")] = "MgCu2"
    fit = gaopt.fit(data, **REGULAR)
    assert_recovered(fit, {"L0": -33000, "dH_Cu2Mg": -11000})
    assert [solid.name for solid in fit.system.solids] == ["Cu2Mg"] and not fit.skipped


def test_laves_phase_is_fitted_under_its_database_name():
    fit = gaopt.fit(create_cu_mg_data("LAVES_C15", "FCC_A1"), components="Cu,Mg", **REGULAR)
    assert_recovered(fit, {"L0": -33000, "dH_LAVES_C15": -11000})
    assert any("FCC_A1 is fitted as pure Cu" in note for note in fit.notes)


def test_formula_is_inferred_from_formation_enthalpy():
    data = pd.concat(
        [create_cu_mg_data("LAVES_C15"), create_rows("enthalpy_formation", "LAVES_C15", [0.333], -11000.0)]
    )
    assert gaopt.fit(data, compounds=["LAVES_C15"], **REGULAR).system.solids[0].formula == "Cu2Mg"


def test_solid_solution_is_recovered_from_its_lens():
    system = System(("Cu", "Ni"), RedlichKister(L0=12000), [SolidSolution("FCC_A1", L0=9000)])
    x, noise = np.linspace(0.1, 0.9, 9), np.random.default_rng(1).normal(0, 0.1, (2, 9))
    data = pd.concat(
        [
            create_rows("liquidus", "FCC", x, system.liquidus("FCC_A1", x) + noise[0]),
            create_rows("solidus", "FCC", x, system.solidus("FCC_A1", x) + noise[1]),
            create_rows("enthalpy_mix", "", x, 12000 * x * (1 - x), 1750.0),
        ]
    )
    data["uncertainty"] = np.where(data.quantity == "enthalpy_mix", 50.0, 0.1)
    fit = gaopt.fit(data.rename(columns={"x_Mg": "x_Ni"}), fix={"L0_T": 0}, components="Cu,Ni", **REGULAR)
    assert_recovered(fit, {"L0": 12000, "L0_FCC_A1": 9000})
    assert not fit.conflicts


def test_measured_cu_mg_has_expected_reactions():
    fit = gaopt.fit(PROBLEMS / "cu-mg/data.csv", model="redlich-kister", order=2)
    kinds = [reaction.kind for reaction in fit.system.diagram(650, 1400).reactions]
    assert (kinds.count("congruent"), kinds.count("eutectic")) == (2, 3)
    assert fit.f < 1.1 * gaopt.problem("cu-mg").reference.f
