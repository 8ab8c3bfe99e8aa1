"""`gaopt fit --from FILE.tdb`."""

import difflib
import json
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from gaopt.thermo import System
from tests.alloys.fit.calculated import calculate_boundary_rows, calculate_enthalpy_rows, create_table

pycalphad = pytest.importorskip("pycalphad")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PB_SN, CU_MG = (str(files("pycalphad") / f"tests/databases/{name}.tdb") for name in ("pbsn", "cumg"))
XS = np.linspace(0.1, 0.9, 9)


@cache
def load_published():
    return System.from_tdb(PB_SN, ("Pb", "Sn"))


def calculate_liquid_enthalpies(path):
    points = np.column_stack([1 - XS, XS])
    result = pycalphad.calculate(
        pycalphad.Database(path), ["PB", "SN"], "LIQUID", T=700, P=101325, N=1, points=points, output="HM_MIX"
    )
    return result.HM_MIX.values.ravel()


@cache
def create_shifted_enthalpies():
    """Enthalpies whose L0 is 1000 J/mol above the file's."""
    values = calculate_liquid_enthalpies(PB_SN) + 1000 * XS * (1 - XS)
    return create_table(
        load_published(), [("enthalpy_mix", "", x, 700, value) for x, value in zip(XS, values, strict=True)]
    )


def test_refit_changes_only_binary_terms_of_file(tmp_path):
    create_shifted_enthalpies().to_csv(tmp_path / "lab.csv", index=False)
    arguments = ["--from", PB_SN, "--tdb", str(tmp_path / "new.tdb"), "--out", str(tmp_path / "saved")]
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "lab.csv"), *arguments, "--json", "--no-plot"])
    report = json.loads(result.stdout)
    assert {"L0", "L1"} <= set(report["parameters"]) == set(report["priors"])
    assert report["start"]["parameters"]["L0"] == 5125
    assert report["parameters"]["L0"]["value"] == pytest.approx(6125, abs=350)
    assert report["start"]["rms"][0]["rms"] == pytest.approx(1000 * np.sqrt(np.mean((XS * (1 - XS)) ** 2)))
    assert report["start"]["f"] == pytest.approx(np.sum((2 * XS * (1 - XS)) ** 2))
    assert calculate_liquid_enthalpies(tmp_path / "new.tdb") == pytest.approx(
        create_shifted_enthalpies().value, abs=90
    )
    old, new = (open(path, encoding="utf-8").read().splitlines() for path in (PB_SN, tmp_path / "new.tdb"))  # noqa: SIM115
    assert all(",PB,SN" in line.upper() for line in difflib.ndiff(old, new) if line.startswith("- "))
    saved = gaopt.problem(tmp_path / "saved")
    residuals = saved.compute_unbounded_residuals(np.array([parameter.default for parameter in saved.parameters]))
    assert np.sum(residuals[: saved.prior_rows.stop] ** 2) == pytest.approx(report["start"]["f"])


def test_precise_enthalpies_override_prior():
    data = create_shifted_enthalpies().assign(uncertainty=1.0)
    result = gaopt.fit(data, start_from=PB_SN)
    assert result.parameters["L0"].value == pytest.approx(6125, abs=0.01)
    assert result.system.liquid.enthalpy(XS, 700) == pytest.approx(data.value, abs=0.01)


@pytest.mark.parametrize("components", [("Mg", "Si"), ("Al", "Si")])
def test_points_on_published_liquidus_leave_reactions_unchanged(components):
    """Both files have solubilities below 1e-5."""
    path = files("pycalphad") / "tests/databases/COST507.tdb"
    system = System.from_tdb(path, components)
    rows = [("liquidus", "DIAMOND_A4", x, None, float(system.liquidus("DIAMOND_A4", x))) for x in (0.7, 0.8, 0.9)]
    result = gaopt.fit(create_table(system, rows), start_from=path, components=components)
    expected, actual = (
        [item.temperature for item in alloy.diagram().reactions] for alloy in (system, result.system)
    )
    assert actual == pytest.approx(expected, abs=0.05) and not result.conflicts


def test_output_compares_file_with_refit(tmp_path):
    create_shifted_enthalpies().to_csv(tmp_path / "lab.csv", index=False)
    arguments = ["fit", str(tmp_path / "lab.csv"), "--from", PB_SN, "--plot", str(tmp_path / "fit.png")]
    text = CliRunner().invoke(main, arguments, catch_exceptions=False).stdout
    assert all(
        words in text
        for words in ("pbsn.tdb has chi-squared", "RMS in the file", "5125", "in the file (K)", "eutectic")
    )


def test_free_option_selects_and_adds_terms():
    result = gaopt.fit(create_shifted_enthalpies(), start_from=PB_SN, free=["L2"], fix={"L0": 6125})
    assert list(result.parameters) == ["L2"]
    assert result.parameters["L2"].value == pytest.approx(0, abs=0.01)
    assert result.system.liquid.enthalpy(XS, 700) == pytest.approx(create_shifted_enthalpies().value, abs=0.01)


def test_changed_solid_is_recovered_under_element_names():
    truth = load_published().with_parameters({"L0_FCC_A1": 6000})
    rows = [*calculate_boundary_rows(truth, range(380, 590, 15)), *calculate_enthalpy_rows(truth, 700)]
    frame = create_table(truth, rows).replace({"of": {"FCC_A1": "(Pb)", "BCT_A5": "Sn"}})
    result = gaopt.fit(frame, start_from=PB_SN)
    assert result.points == len(rows) and not result.conflicts
    assert result.to_dict()["start"]["f"] > 100 and result.f < 1
    assert result.parameters["L0_FCC_A1"].value == pytest.approx(6000, abs=100)


@pytest.mark.parametrize(("name", "phases"), [("Mg2Cu", ()), ("GAMMA", ()), ("BETA", "BETA=cumg2")])
def test_phase_is_resolved_by_formula_composition_or_option(name, phases):
    system = System.from_tdb(CU_MG, ("Cu", "Mg"))
    rows = [
        ("enthalpy_formation", name, 2 / 3 if name == "GAMMA" else None, 298.15, value) for value in (-9000, -9200)
    ]
    result = gaopt.fit(create_table(system, rows).assign(uncertainty=100.0), start_from=CU_MG, phases=phases)
    assert result.parameters["G(Cu:Mg)_CUMG2"].value == pytest.approx(-27300, abs=50)


def test_phase_option_excludes_other_phases():
    assert gaopt.fit(create_shifted_enthalpies(), start_from=PB_SN, phases="fcc_a1").system.phases == [
        "LIQUID",
        "FCC_A1",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "associate"}, "--model cannot go with --from"),
        ({"order": 0}, "--order cannot go with --from"),
        ({"phases": "X=(Pb,Sn)(Sn)"}, "the file gives each phase's model"),
        ({"phases": "X=FCC_A2"}, "FCC_A1"),
        ({"free": "L0_FCC"}, "L0_FCC_A1"),
        ({"fix": {"L0": 0, "L1": 0}}, "depend on no term"),
        ({"start_from": CU_MG}, "Sn"),
        ({"start_from": "missing.tdb"}, "missing.tdb"),
        ({"start_from": 3}, "path of a TDB file"),
    ],
)
def test_options_incompatible_with_database_are_rejected(options, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(create_shifted_enthalpies(), **{"start_from": PB_SN} | options)


def compute_changed_fraction(system, reference):
    xs, temperatures = np.meshgrid(np.linspace(0.02, 0.98, 25), np.linspace(0.4, 1.1, 30))
    temperatures *= max(reference.melting_points)
    return np.mean(system.stable_phases(xs, temperatures) != reference.stable_phases(xs, temperatures))


def test_dilute_measurements_keep_published_diagram_of_fe_ni():
    directory = Path(__file__).parent / "measured"
    result = gaopt.fit(directory / "fe-ni.csv", start_from=directory / "fe-ni.tdb")
    report = result.to_dict()
    assert result.f < report["start"]["f"] / 3 and set(report["priors"]) == set(result.parameters)
    assert result.system.equilibrium(0.5, 1600).phases == ("FCC_A1",)
    for reactions, tolerance in [(report["start"]["reactions"], 0.5), (report["diagram"]["reactions"], 8)]:
        melting_minimum = min(entry["temperature"] for entry in reactions if entry["kind"] == "congruent")
        assert melting_minimum == pytest.approx(1716, abs=tolerance)


def test_biased_points_in_narrow_range_keep_rest_of_diagram():
    path = files("pycalphad") / "tests/databases/alzn_mey.tdb"
    system, rng = System.from_tdb(path, ("Al", "Zn")), np.random.default_rng(0)
    rows = [(*row[:4], row[4] + rng.normal(-5, 3)) for row in calculate_boundary_rows(system, range(875, 925, 6))]
    assert compute_changed_fraction(gaopt.fit(create_table(system, rows), start_from=path).system, system) < 0.04


def test_contradicting_enthalpies_move_l0_and_entropy_keeps_eutectic():
    rows = calculate_enthalpy_rows(load_published().with_parameters({"L0": 13125}), 700)
    result = gaopt.fit(create_table(load_published(), rows), start_from=PB_SN)
    assert result.parameters["L0"].value == pytest.approx(13125, abs=result.parameters["L0"].stderr)
    (eutectic,) = (entry for entry in result.system.diagram().reactions if entry.kind == "eutectic")
    assert eutectic.temperature == pytest.approx(454.6, abs=10)


def test_file_without_liquid_is_refitted():
    path = files("pycalphad") / "tests/databases/crfe_bcc_magnetic.tdb"
    rows = [("enthalpy_mix", "BCC_A2", x, 1400, 30000 * x * (1 - x)) for x in XS]
    rows.append(("liquidus", "BCC_A2", 0.5, None, 1900))
    result = gaopt.fit(create_table(System.from_tdb(path, ("Cr", "Fe")), rows), start_from=path)
    assert result.points == len(XS) and "no liquid" in result.skipped[0].reason
    assert result.f < result.to_dict()["start"]["f"] / 10
