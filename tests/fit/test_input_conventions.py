"""Conventions of input files and phase names, and the protection of user files."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._alloys.fit.solids import resolve_solids
from gaopt._alloys.tables.read import read_data
from gaopt._cli.diagram import command as diagram
from gaopt._core.errors import GaoptError
from gaopt.thermo import RedlichKister, SolidSolution, System
from tests.fit.synthetic import simulate_activities, simulate_enthalpies


@pytest.mark.parametrize("header", ["Primary phase", "solid phase", "phase"])
def test_phase_column_aliases_are_recognized(header):
    data = read_data(pd.DataFrame({"at.% Pb": [30], "Liquidus (K)": [820], header: ["Mg2Pb"]}))
    assert data.measurements[0].of == "Mg2Pb"


@pytest.mark.parametrize(("quantity", "phase"), [("liquidus", "Ag"), ("solidus", "FCC_A1")])
def test_element_in_brackets_is_its_solid(quantity, phase):
    frame = pd.DataFrame({"at.% Cu": [5], f"{quantity} (K)": [1150], "phase": ["(Ag)"]})
    data, _ = resolve_solids(read_data(frame, components="Ag,Cu"), {}, [], ())
    assert data.measurements[0].of == phase


def test_weight_divides_the_default_sigma_of_a_boundary(tmp_path):
    region = [["LIQUID", ["MG"], [0.1]], ["FCC_A1", ["MG"], [None]]]
    document = {"components": ["CU", "MG"], "phases": ["LIQUID", "FCC_A1"], "output": "ZPF", "weight": [1, 4]}
    document |= {"conditions": {"P": 101325, "T": [1200, 1210]}, "values": [region, region]}
    (tmp_path / "zpf.json").write_text(json.dumps(document))
    assert [row.uncertainty for row in read_data(tmp_path / "zpf.json").measurements] == [None, 1.25]


def test_fixed_optional_terms_are_noted():
    rng = np.random.default_rng(0)
    data = [simulate_enthalpies([-9000, 2000], rng), simulate_activities([-9000, 2000], [2, 0], 1000, rng)]
    notes = gaopt.fit(data, model="redlich-kister", components="Al,Sn").notes
    assert any("Held at 0" in note and "standard errors assume" in note for note in notes)


def test_diagram_does_not_overwrite_user_database(tmp_path):
    mine = tmp_path / "mine.tdb"
    mine.write_text("$ my assessment")
    with pytest.raises(GaoptError, match="did not write it"):
        arguments = ["ba-cu", "--tdb", str(mine), "--plot", str(tmp_path / "d.png")]
        CliRunner().invoke(diagram, arguments, catch_exceptions=False)
    assert mine.read_text() == "$ my assessment"


def test_diagram_without_reference_suggests_fit(tmp_path):
    (tmp_path / "data.csv").write_text("quantity,x_Sn,T_K,value\nenthalpy_mix,0.5,1000,4000\n")
    (tmp_path / "problem.toml").write_text(
        'format = 1\nname = "mine"\ncomponents = ["Al", "Sn"]\n'
        'parameters = [{ name = "L0", lower = 0, upper = 30000 }]\n[liquid]\nmodel = "redlich-kister"\n'
    )
    with pytest.raises(GaoptError, match="gaopt fit --out"):
        CliRunner().invoke(diagram, [str(tmp_path)], catch_exceptions=False)


def test_retrograde_solidus_fits_as_a_solvus():
    liquid, solid = RedlichKister(L0=13000), SolidSolution("FCC_A1", L0=30000)
    fields = System(("Ag", "Cu"), liquid, [solid]).diagram().fields
    field = next(item for item in fields if item.phases == ("LIQUID", "FCC_A1") and item.temperatures.min() < 1200)
    points = pd.DataFrame({"x_Cu": field.right[::5] + 0.001, "value": field.temperatures[::5]})
    options = {"model": "redlich-kister", "order": 0, "components": "Ag,Cu"}
    options["fix"] = {"L0": 13000, "L0_T": 0, "L0_T_FCC_A1": 0, "L1_FCC_A1": 0, "L1_T_FCC_A1": 0}
    points.loc[::2, "x_Cu"] -= 0.002
    fit = gaopt.fit(points.assign(quantity="solvus", of="FCC_A1+LIQUID"), **options)
    assert fit.parameters["L0_FCC_A1"].value == pytest.approx(30000, abs=200)


def test_element_symbol_resolves_to_requested_solid_solution():
    frame = pd.DataFrame({"at.% Sn": [90], "liquidus (K)": [483], "phase": ["(Sn)"]})
    data, _ = resolve_solids(read_data(frame, components="Pb,Sn"), {}, ["BCT_A5"], ())
    assert data.measurements[0].of == "BCT_A5"
