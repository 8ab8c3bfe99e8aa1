"""Fits with sublattice phases: from --phase, from ESPEI's files, and by custom."""

import json
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._alloys.fit.solids import resolve_solids
from gaopt._alloys.fit.sublattices import parse_phase_models
from gaopt._alloys.measurements import Dataset, Measurement, SublatticeDescription
from gaopt._cli.main import main
from gaopt.thermo import Compound, RedlichKister, SolidSolution, SublatticePhase, System
from tests.alloys.fit.calculated import calculate_boundary_rows, calculate_enthalpy_rows, create_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIGMA = "(Ni,V)10(V)4(Ni,V)16"
QUICK = {"model": "redlich-kister", "order": 1, "jobs": 1}


@cache
def create_laves_system():
    terms = {"G(Cu:Mg)": -11500, "G(Mg:Cu)": 20000, "G(Cu:Cu)": 7000, "G(Mg:Mg)": 4000}
    solids = [SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)1", terms), Compound("CuMg2", dH=-9000)]
    return System(("Cu", "Mg"), RedlichKister(L0=-33000, L1=-5000), solids)


@cache
def calculate_laves_rows():
    rows = calculate_boundary_rows(create_laves_system(), range(650, 1300, 50), fixed=["CuMg2"])
    return [*rows, *calculate_enthalpy_rows(create_laves_system(), 1400)]


def compute_error_fraction(result, system, low, high):
    grid = np.meshgrid(np.linspace(0.013, 0.987, 40), np.linspace(low, high, 30))
    pairs = zip(result.stable_phases(*grid).ravel(), system.stable_phases(*grid).ravel(), strict=True)
    return np.mean([actual != reference for actual, reference in pairs])


def resolve_rows(components, rows, phases=(), stated=()):
    return resolve_solids(
        Dataset(components, tuple(rows), models=stated), {}, [], {}, parse_phase_models(phases, components)
    )


def test_laves_phase_is_recovered_and_saved_as_a_problem(tmp_path):
    data = create_table(create_laves_system(), calculate_laves_rows())
    data.assign(uncertainty=np.where(data.of == "", 50.0, 0.5)).to_csv(tmp_path / "data.csv", index=False)
    arguments = ["--phase", "LAVES=(Cu,Mg)2(Cu,Mg)1", "--model", "redlich-kister", "--order", "1", "--no-plot"]
    arguments += ["--json", "--out", str(tmp_path / "saved"), "--tdb", str(tmp_path / "fit.tdb")]
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "data.csv"), *arguments], catch_exceptions=False)
    report = json.loads(result.stdout)
    assert report["points"] == len(calculate_laves_rows()) and not report["diagram"]["conflicts"]
    for name, value in {"G(Cu:Mg)_LAVES": -11500, "dH_CuMg2": -9000, "L0": -33000}.items():
        assert report["parameters"][name]["value"] == pytest.approx(value, rel=0.02)
    saved = gaopt.problem(tmp_path / "saved")
    assert saved(saved.reference.x) == pytest.approx(report["f"], rel=1e-6, abs=1e-9)
    assert compute_error_fraction(saved.system(), create_laves_system(), 600, 1600) < 0.01
    written = System.from_tdb(tmp_path / "fit.tdb", ("Cu", "Mg"))
    assert written.equilibrium(0.34, 900).compositions == pytest.approx(
        saved.system().equilibrium(0.34, 900).compositions
    )


@pytest.mark.slow
def test_sigma_phase_on_three_sublattices_is_recovered():
    terms = {"G(Ni:V:V)": -9500, "G(Ni:V:Ni)": -4000, "G(V:V:Ni)": 3000}
    lattices = [SolidSolution("FCC_A1", L0=-30000), SolidSolution("BCC_A2", L0=-12000)]
    system = System(("Ni", "V"), RedlichKister(L0=-32000), [*lattices, SublatticePhase("SIGMA", SIGMA, terms)])
    rows = [*calculate_boundary_rows(system, range(900, 2150, 60)), *calculate_enthalpy_rows(system, 2200)]
    assert sum("SIGMA" in of for _, of, *_ in rows) > 20
    result = gaopt.fit(create_table(system, rows), phases={"SIGMA": SIGMA}, components="Ni,V", **QUICK)
    assert result.points == len(rows) and not result.conflicts
    assert compute_error_fraction(result.system, system, 900, 2600) < 0.02


def test_carbon_is_fitted_as_an_interstitial():
    """Henry's law: ln a = ln(y / (1 - y)) + (G(Fe:C) - G(Fe:Va) - G(graphite)) / RT for a mole of sites."""
    ys = np.linspace(0.005, 0.06, 8)
    rows = [
        Measurement("activity", 15 * y / (1 - y), 1 / (1 + y), 1400, "C", phase="FCC_A1", reference="GRAPHITE")
        for y in ys
    ]
    dataset, spec = resolve_rows(("C", "Fe"), rows)
    assert [(item.name, item.model) for item in spec.sublattices] == [("FCC_A1", "(Fe)1(C,Va)1")]
    assert "interstitial" in dataset.notes[0]
    frame = create_table(
        System(("C", "Fe"), RedlichKister()), [(r.quantity, "C", r.x, 1400, r.value) for r in rows]
    )
    frame = frame.assign(in_phase="FCC_A1", reference_state="GRAPHITE")
    result = gaopt.fit(frame, fix={"L0": 0}, model="redlich-kister", order=0)
    assert 2 * result.parameters["G(Fe:C)_FCC_A1"].value == pytest.approx(8.314462618 * 1400 * np.log(15), rel=1e-4)


def test_espei_directory_is_fitted_with_its_sublattices(tmp_path):
    common = {"components": ["CU", "MG"], "phases": ["LAVES_C15"], "conditions": {"P": 101325, "T": 298.15}}
    members = {("CU", "CU"): 15000, ("CU", "MG"): -12000, ("MG", "CU"): 35000, ("MG", "MG"): 11000}
    solver = {"sublattice_site_ratios": [2, 1], "sublattice_configurations": list(members)}
    formation = common | {"output": "HM_FORM", "solver": solver, "values": [[list(members.values())]]}
    xs = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    solver = {"sublattice_site_ratios": [1], "sublattice_configurations": [[["CU", "MG"]]] * len(xs)}
    solver["sublattice_occupancies"] = [[[1 - x, x]] for x in xs]
    mixing = common | {"phases": ["LIQUID"], "output": "HM_MIX", "solver": solver}
    for name, document in {"a": formation, "b": mixing | {"values": [[[-3e4 * x * (1 - x) for x in xs]]]}}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(document))
    result = gaopt.fit(tmp_path, model="redlich-kister", order=0)
    assert result.system.solids[0].model == "(Cu,Mg)2(Cu,Mg)1"
    for (first, second), value in members.items():
        name = f"G({first.capitalize()}:{second.capitalize()})_LAVES_C15"
        assert result.parameters[name].value == pytest.approx(value, abs=1)


def test_each_model_becomes_the_simplest_phase_that_it_allows():
    stated = (
        SublatticeDescription("AL3NI1", (0.75, 0.25), (("Al",), ("Ni",))),
        SublatticeDescription("FCC_A1", (1, 1), (("Al", "Ni"), ("Va",))),
        SublatticeDescription("BCC_B2", (0.5, 0.5, 3), (("Al", "Ni"), ("Al", "Ni"), ("Va",))),
        SublatticeDescription("UNMEASURED", (1, 1), (("Al", "Ni"), ("Ni",))),
    )
    rows = [Measurement("liquidus", 1500, 0.4, of=name) for name in ("AL3NI1", "FCC_A1", "BCC_B2")]
    _, spec = resolve_rows(("Al", "Ni"), rows, stated=stated)
    assert [(item.name, item.formula) for item in spec.compounds] == [("AL3NI1", "Al3Ni")]
    assert sorted(spec.solutions) == ["BCC_A2", "FCC_A1"]
    assert [(item.name, item.disordered) for item in spec.sublattices] == [("BCC_B2", "BCC_A2")]


def test_rows_outside_specified_model_are_fitted_in_part():
    rows = [
        Measurement("enthalpy_formation", -9000, 0.64, 1473, "SIGMA", sites="Ni=0.9 V=0.1 : Ni=0.45 V=0.55 : V"),
        Measurement("enthalpy_formation", 9000, 0, 298, "SIGMA", sites="Ni : Ni : Ni", line=2),
        Measurement("tie_line", 0.1, 0.05, 1200, "FCC_A1+SIGMA", line=3),
    ]
    stated = (SublatticeDescription("SIGMA", (10, 4, 16), (("Ni", "V"),) * 3),)
    dataset, spec = resolve_rows(("Ni", "V"), rows, [f"sigma={SIGMA}"], stated)
    assert [item.model for item in spec.sublattices] == [SIGMA]
    assert [(row.quantity, row.x, row.sites) for row in dataset.measurements] == [
        ("enthalpy_formation", 0.64, ""),
        ("solvus", 0.05, ""),
    ]
    assert [item.line for item in dataset.skipped] == [0, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": "LAVES"}, "needs a name and a model"),
        ({"phases": "LAVES=Cu2Mg"}, "not a sublattice model"),
        ({"phases": "LAVES=(Cu,Zn)2(Mg)"}, "contains Zn"),
        ({"phases": "LAVES=(Cu)2(Cu,Va)"}, "must hold both"),
        ({"phases": "liquid=(Cu,Mg)"}, "is for solids"),
        ({"phases": ["LAVES=(Cu,Mg)(Mg)", "laves=(Cu)(Mg)"]}, "given twice"),
        ({"phases": "LAVES=(Cu,Mg)(Mg)", "compounds": {"LAVES": "Cu2Mg"}}, "both --phase and --compound"),
        ({"phases": "LAVAS=(Cu,Mg)2(Cu,Mg)"}, "no row can be fitted to LAVAS.*LAVES"),
        ({"phases": 3}, "takes names"),
    ],
)
def test_invalid_phase_option_is_rejected(options, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(create_table(create_laves_system(), calculate_laves_rows()), **options, **QUICK)


@pytest.mark.parametrize(
    ("components", "phase", "note"),
    [(("Al", "Zn"), "HCP_ZN", "zinc's own lattice"), (("Mg", "Zn"), "HCP_A3", "3 kJ")],
)
def test_hcp_a3_for_zinc_is_resolved_or_noted(components, phase, note):
    dataset, spec = resolve_rows(components, [Measurement("solidus", 680, 0.99, of="HCP_A3")])
    assert spec.solutions == [phase] == [dataset.measurements[0].of]
    assert note in dataset.notes[0]


def test_disordered_part_of_an_ordered_phase_has_its_sites_for_one_metal_atom():
    rows = [Measurement("liquidus", 1500, 0.4, of="BCC_B2")]
    _, spec = resolve_rows(("Al", "Ni"), rows, ["BCC_B2=(Al,Ni,Va)1(Al,Ni,Va)1(Va)6"])
    assert (spec.sublattices[0].name, spec.sublattices[0].model) == ("BCC_A2", "(Al,Ni,Va)1(Va)3")
