"""Each kind of conflict is reported if fixed parameters force it, and avoided if the parameters are free."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from gaopt.thermo import Compound, RedlichKister, System
from tests.alloys.fit import recovery

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
R = 8.314462618
REGULAR = {"model": "redlich-kister", "order": 0, "components": "Cu,Mg"}
TRUE_SYSTEM = System(("Cu", "Mg"), RedlichKister(L0=-33000), [Compound("Cu2Mg", -11000)])
NO_ENTROPY = {"L0_T": 0, "dS_Cu2Mg": 0}


def create_liquidus(solid, xs, system=TRUE_SYSTEM):
    values = system.liquidus(solid, xs) + 0.5 * (-1) ** np.arange(len(xs))
    return pd.DataFrame({"quantity": "liquidus", "of": solid, "x_Mg": xs, "T_K": np.nan, "value": values})


@pytest.fixture
def data():
    """Lines 2 to 7 are the liquidus of copper, and lines 8 to 15 that of Cu2Mg."""
    branches = (
        create_liquidus("Cu", np.linspace(0.02, 0.16, 6)),
        create_liquidus("Cu2Mg", np.linspace(0.28, 0.5, 8)),
    )
    return pd.concat(branches, ignore_index=True)


def add_cumg(data, enthalpy):
    """Return `data` with a compound that is known by its enthalpy of formation alone."""
    row = {"quantity": "enthalpy_formation", "of": "CuMg", "x_Mg": 0.5, "T_K": 298.15, "value": enthalpy}
    return pd.concat([data, pd.DataFrame([row])], ignore_index=True)


def get_conflict(fit, kind):
    (conflict,) = (conflict for conflict in fit.conflicts if conflict.kind == kind)
    return conflict


def test_correct_fit_has_no_conflicts(data):
    fit = gaopt.fit(data, **REGULAR)
    report = fit.to_dict()
    assert fit.conflicts == () and report["diagram"]["conflicts"] == report["discounted"] == []


def test_compound_that_covers_measured_liquidus_is_reported_or_avoided(data):
    data, fix = add_cumg(data, -13500.0), NO_ENTROPY | {"L0": -33000, "dH_Cu2Mg": -11000}
    forced = gaopt.fit(data, fix=fix | {"dH_CuMg": -13500, "dS_CuMg": 0}, free="L1", **REGULAR)
    assert any(("DataFrame", 15) in conflict.rows for conflict in forced.conflicts)

    refit = gaopt.fit(data, fix=fix, **REGULAR)
    assert not refit.conflicts and "dS_CuMg" in refit.parameters
    assert refit.system.equilibrium(0.45, data.value[13] + 8).phases == ("Cu2Mg", "LIQUID")


def test_measured_phase_that_is_never_stable_is_reported_or_stabilized(data):
    forced = gaopt.fit(add_cumg(data, -2000.0), fix=NO_ENTROPY | {"dH_CuMg": -2000, "dS_CuMg": 0}, **REGULAR)
    conflict = get_conflict(forced, "never_stable")
    assert (conflict.phases, conflict.rows) == (("CuMg",), (("DataFrame", 16),))

    refit = gaopt.fit(add_cumg(data, -7500.0), fix=NO_ENTROPY, **REGULAR)  # The chord to Mg is at -8250.
    assert not refit.conflicts and ("CuMg", "Mg") in {field.phases for field in refit.system.diagram().fields}


def test_solid_that_returns_on_heating_is_reported(data):
    fix = {"L0": -33000, "L0_T": 0, "dS_Cu2Mg": 0, "dH_CuMg": 20000, "dS_CuMg": 24}
    fit = gaopt.fit(data, compounds=["CuMg"], fix=fix, **REGULAR)
    conflict = get_conflict(fit, "solid_returns")
    cold, hot = fit.system.stable_phases(0.5, conflict.temperature + np.array([-50, 0]))
    assert conflict.phases == ("CuMg",) and cold == ("LIQUID",) and "CuMg" in hot


def test_inverted_gap_is_reported_or_avoided():
    system = System(("Cu", "Mg"), RedlichKister(L0=-60000, L0_T=45))
    data = create_liquidus("Cu", np.linspace(0.02, 0.2, 8), system).assign(uncertainty=0.5)
    forced = gaopt.fit(data, fix={"L0_T": 45}, **REGULAR)
    conflict = get_conflict(forced, "gap_opens")
    assert conflict.temperature == pytest.approx(forced.parameters["L0"].value / (2 * R - 45), abs=50)
    assert conflict.x == pytest.approx(0.5, abs=0.01)

    refit = gaopt.fit(data.drop(columns="uncertainty"), **REGULAR)
    assert not refit.conflicts and refit.system.equilibrium(0.5, 2300).phases == ("LIQUID",)


def test_mistyped_point_is_named_and_does_not_bias_fit(data):
    clean = gaopt.fit(data, fix=NO_ENTROPY, **REGULAR)
    data.loc[10, "value"] -= 273.15
    fit = gaopt.fit(data, fix=NO_ENTROPY, **REGULAR)
    assert [conflict.rows for conflict in fit.conflicts] == [(("DataFrame", 12),)]
    assert [row["line"] for row in fit.to_dict()["discounted"]] == [12]
    for name, estimate in clean.parameters.items():
        assert fit.parameters[name].value == pytest.approx(estimate.value, abs=0.3 * estimate.stderr)


def test_conflicts_appear_first_and_in_json_database_and_plot(data, tmp_path):
    add_cumg(data, -2000.0).to_csv(tmp_path / "lab.csv", index=False)
    arguments = ["fit", str(tmp_path / "lab.csv"), "--model", "redlich-kister", "--order", "0", "--no-plot"]
    fix = NO_ENTROPY | {"dH_CuMg": -2000, "dS_CuMg": 0}
    arguments += ["--components", "Cu,Mg", *(f"--fix={name}={value}" for name, value in fix.items())]
    arguments += ["--tdb", str(tmp_path / "lab.tdb")]
    text, report = (CliRunner().invoke(main, arguments + more).stdout for more in ([], ["--json"]))
    positions = [text.index(words) for words in ("CuMg is nowhere stable", "RMS error", "calculated (K)", "stderr")]
    assert positions == sorted(positions)
    (conflict,) = json.loads(report)["diagram"]["conflicts"]
    assert conflict["rows"] == [{"file": str(tmp_path / "lab.csv"), "line": 16}]
    assert (tmp_path / "lab.tdb").read_text().splitlines()[1].startswith("$ Conflict: CuMg is nowhere stable")

    fit = gaopt.fit(tmp_path / "lab.csv", fix=fix, **REGULAR)
    (marker,) = (line for line in fit.plot().axes[0].lines if line.get_label() == "conflict")
    assert marker.get_xydata().tolist() == [[conflict["x"], conflict["temperature"]]]


def test_pb_sn_is_liquid_far_above_liquidus():
    system = recovery.fit_case(*recovery.load_case("pb-sn")).system
    assert set(system.stable_phases(recovery.XS, np.arange(610, 1600, 50)[:, None]).ravel()) == {("LIQUID",)}


def test_phase_named_t_does_not_collide_with_temperature_suffix(data, tmp_path):
    expected = gaopt.fit(data, **REGULAR)
    fit = gaopt.fit(data.replace("Cu2Mg", "T"), compounds={"T": "Cu2Mg"}, tdb=tmp_path / "t.tdb", **REGULAR)
    assert fit.parameters["dH_T"].value == pytest.approx(expected.parameters["dH_Cu2Mg"].value)
    assert "T" in pytest.importorskip("pycalphad").Database(str(tmp_path / "t.tdb")).phases
