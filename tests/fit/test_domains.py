"""Detection of the domain, alloy or fluid, from the data and the options."""

import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from gaopt._cli.main import main
from gaopt._core.domain import FitRequest
from gaopt._fit.domains import detect_domain

EXAMPLES = Path(__file__).parents[2] / "examples"
FLUID_TABLE = "T (K),x1,y1\n368.65,0.019,0.17\n362.15,0.0721,0.3891\n355.85,0.2337,0.5445\n"


def detect_domain_name(data, **options):
    return type(detect_domain(FitRequest(data, **options))).__name__


def run_read(*arguments):
    return CliRunner().invoke(main, ["read", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(("name", "expected"), [("ethanol-water.csv", "Fluids"), ("mg-pb.csv", "Alloys")])
@pytest.mark.parametrize("container", ["utf-8-sig", "utf-16", "xlsx", "frame"])
def test_domain_does_not_depend_on_the_file_format(name, expected, container, tmp_path):
    text = (EXAMPLES / name).read_text(encoding="utf-8")
    if container == "frame":
        data = pd.read_csv(EXAMPLES / name, comment="#")
    elif container == "xlsx":
        data = tmp_path / "data.xlsx"
        pd.DataFrame([dict(enumerate(line.split(","))) for line in text.splitlines()]).to_excel(
            data, header=False, index=False
        )
    else:
        data = tmp_path / "data.csv"
        data.write_text(text, encoding=container)
    assert detect_domain_name(data) == expected


@pytest.mark.parametrize(
    ("components", "expected"),
    [
        ("N,N-dimethylformamide + ethanol", "Fluids"),
        ("N,N-dimethylacetamide,water", "Fluids"),
        ("1,2-dichloroethane,water", "Fluids"),
        (("N,N-dimethylformamide", "ethanol"), "Fluids"),
        ("Al,Sn", "Alloys"),
        ("al-sn", "Alloys"),
        ("Al,Snn", "Alloys"),
    ],
)
def test_components_select_the_domain(components, expected):
    assert detect_domain_name("absent.csv", components=components) == expected


def test_fluid_table_without_components_gets_an_error_about_fluids(tmp_path):
    (tmp_path / "data.csv").write_text(FLUID_TABLE)
    result = run_read(tmp_path / "data.csv", "--pressure", "1 atm")
    assert result.exit_code == 2 and "--components" in result.stderr and "element" not in result.stderr


def test_pressure_option_fills_rows_without_a_pressure(tmp_path):
    pytest.importorskip("thermo")
    (tmp_path / "data.csv").write_text(FLUID_TABLE)
    arguments = ["--components", "ethanol,water", "--pressure", "1 atm", "--to", tmp_path / "tidy.csv", "--json"]
    assert json.loads(run_read(tmp_path / "data.csv", *arguments).stdout)["points"] == 3
    assert pd.read_csv(tmp_path / "tidy.csv", comment="#")["P_Pa"].tolist() == [101325] * 3


def test_pressure_option_is_rejected_for_an_alloy():
    result = run_read(EXAMPLES / "mg-pb.csv", "--pressure", "1 atm")
    assert result.exit_code == 2 and "pressure is for fluids" in result.stderr
