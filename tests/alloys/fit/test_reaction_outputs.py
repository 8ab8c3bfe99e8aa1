"""Fits from a table of reactions, through to every output. The values are rounded, and are not data."""

import csv
import json
import os
import shutil
import subprocess

import pytest
from click.testing import CliRunner
from pycalphad import Database

import gaopt
from gaopt._cli.main import main
from tests.alloys.fit.recovery import fit_case, load_case
from tests.alloys.fit.test_reaction_table import create_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = """Reaction,"Composition, at.% Si",,,T (°C)
L = HCP_A3 + βMg2Si,1.2,,,637
L = βMg2Si,,33.3,,1085
L = βMg2Si + DIAMOND_A4,53,,,946
"""


@pytest.fixture
def table_path(tmp_path):
    (tmp_path / "mg-si.csv").write_text(TABLE, encoding="utf-8")
    return tmp_path / "mg-si.csv"


def test_phases_keep_their_names_in_every_output(tmp_path, table_path):
    arguments = ["fit", str(table_path), "--model", "redlich-kister", "--units", "wt%,C", "--json"]
    for option, name in {"reactions": "r.csv", "tdb": "f.tdb", "out": "saved", "plot": "f.svg"}.items():
        arguments += [f"--{option}", str(tmp_path / name)]
    report = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    assert [item["measured"] for item in report["diagram"]["reactions"] if item["measured"]] == pytest.approx(
        [910.15, 1219.15, 1358.15]
    )
    with (tmp_path / "r.csv").open(encoding="utf-8") as file:
        records = {record["reaction"]: record for record in csv.DictReader(file)}
    eutectic = records["LIQUID = βMg2Si + DIAMOND_A4"]
    assert float(eutectic["lower 95% limit (°C)"]) < 946 < float(eutectic["upper 95% limit (°C)"])
    assert float(eutectic["wt.% Si measured, phase 1"]) == pytest.approx(56.58, abs=0.01)
    assert gaopt.problem(tmp_path / "saved").system().equilibrium(0.5, 800).phases == ("βMg2Si", "DIAMOND_A4")
    assert set(Database(tmp_path / "f.tdb").phases) == {"LIQUID", "HCP_A3", "BETA_MG2SI", "DIAMOND_A4"}


def test_methods_take_units_and_follow_the_overwrite_rule(tmp_path, table_path):
    fit = gaopt.fit(table_path, model="redlich-kister", units="C")
    assert fit.reactions()["T measured (°C)"].max() == 1085
    assert fit.reactions(units="K")["T measured (K)"].min() == pytest.approx(910.15, abs=0.051)
    diagram_axes, residual_axes = fit.plot(units="at%,C").axes
    assert (diagram_axes.get_ylabel(), residual_axes.get_xlabel()) == ("T (°C)", "at.% Si")
    (tmp_path / "mine.tex").write_text("my table")
    with pytest.raises(gaopt.GaoptError, match="did not write it"):
        fit.reactions(tmp_path / "mine.tex")
    fit.reactions(tmp_path / "mine.tex", overwrite=True)
    assert r"\toprule" in (tmp_path / "mine.tex").read_text()


@pytest.mark.parametrize(("name", "message"), [("table.xlsx", "must end in"), ("mg-si.csv", "in the way")])
def test_invalid_table_path_is_rejected(tmp_path, table_path, name, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(table_path, reactions=tmp_path / name)
    assert table_path.read_text(encoding="utf-8") == TABLE


@pytest.mark.slow
def test_latex_tables_compile_within_page(tmp_path, table_path):
    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no pdflatex: install TeX Live with booktabs")
    gaopt.fit(table_path, model="redlich-kister", units="wt%,C", reactions=tmp_path / "greek.tex")
    fit_case(*load_case("al-zr"), reactions=tmp_path / "long.tex")
    (tmp_path / "special.tex").write_text(create_table()[1].format_file(tmp_path / "special.tex"), encoding="utf-8")
    tables = "".join(rf"\input{{{name}}}" for name in ("greek", "long", "special"))
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert result.returncode == 0, result.stdout
    assert "Overfull" not in result.stdout and "too large" not in result.stdout, result.stdout
