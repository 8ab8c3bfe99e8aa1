"""Calculated reactions beside measured ones, as text, CSV and LaTeX. The rows are made up for the tests."""

import csv
import io
from functools import cache
from pathlib import Path

import pytest

from gaopt import GaoptError
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.reports.reactions import tabulate_reactions
from gaopt._alloys.units import parse_units
from gaopt.thermo import Compound, RedlichKister, System

NAME = "=LAVES_%&"
ROWS = (
    Measurement("invariant", 1000, of=f"{NAME}+LIQUID+Cu", compositions=(0.31, 0.22, None), source="@Lab A"),
    Measurement("invariant", 996, of=f"Cu+{NAME}", source="Lab B"),
    Measurement("liquidus", 1070, 0.333, of=NAME),
    Measurement("liquidus", 1050, 0.4, of=NAME),
    Measurement("invariant", 500, of=f"Cu+{NAME}+Mg"),
)


@cache
def create_table():
    solids = [Compound(NAME, -11000, formula="Cu2Mg"), Compound("CuMg2", -6500)]
    system = System(("Cu", "Mg"), RedlichKister(L0=-33000), solids)
    diagram = system.diagram(400, 1400)
    estimates = {item: ((item.temperature - 3, item.temperature + 4), 0.9) for item in diagram.reactions}
    return diagram, tabulate_reactions(system, diagram, ROWS, estimates)


def read_records(units):
    text = create_table()[1].format_file(Path("table.csv"), parse_units(units))
    return {record["reaction"]: record for record in csv.DictReader(io.StringIO(text))}


def test_json_has_every_reaction_with_its_estimate_and_mean_measurement():
    diagram, table = create_table()
    records = table.to_json()
    assert [record["temperature"] for record in records] == [item.temperature for item in diagram.reactions]
    assert all(record["interval"][0] == record["temperature"] - 3 for record in records)
    measured = {record["phases"]: record["measured"] for record in records if record["measured"]}
    assert measured == {("Cu", "LIQUID", NAME): 998, (NAME, "LIQUID"): 1070}


def test_csv_has_the_requested_units_in_the_order_of_the_equation():
    record = read_records("wt%,C")[f"LIQUID = Cu + {NAME}"]
    assert float(record["T measured (°C)"]) == pytest.approx(724.85, abs=0.051)
    assert float(record["upper 95% limit (°C)"]) - float(record["T calculated (°C)"]) == pytest.approx(4)
    assert float(record["wt.% Mg calculated, phase 3"]) == pytest.approx(100 * 24.305 / 151.397, abs=1e-3)
    assert float(record["wt.% Mg measured, phase 1"]) == pytest.approx(9.737, abs=1e-3)
    assert (record["wt.% Mg measured, phase 2"], record["measurements"], record["probability"]) == ("", "2", "0.9")
    assert record["source"] == "'@Lab A; Lab B"


def test_measured_reaction_that_the_diagram_lacks_is_listed():
    (record,) = [record for record in read_records("K").values() if not record["T calculated (K)"]]
    assert (record["type"], record["T measured (K)"]) == ("invariant", "500")
    assert create_table()[1].build_section().rows[-1][:5] == ("invariant", None, None, None, 500)


def test_peritectic_is_written_for_cooling():
    assert read_records("K")[f"LIQUID + {NAME} = CuMg2"]["type"] == "peritectic"


def test_latex_is_ascii_with_names_escaped():
    text = create_table()[1].format_file(Path("table.TEX"), parse_units("C"))
    assert text.isascii() and r"{=LAVES\_\%\&}" in text and "CuMg$_{2}$" in text and r"$^\circ$C" in text
    assert text.split(r"\end{table}")[0].count(r"\emph{measured}") == 3  # Its long names need two tables.


def test_unknown_suffix_is_rejected():
    with pytest.raises(GaoptError, match=r"must end in \.csv or \.tex"):
        create_table()[1].format_file(Path("table.xlsx"))
