"""Tables of invariant reactions as papers print them. The values are rounded for the tests, and are not data."""
# ruff: noqa: RUF001

import openpyxl
import pandas as pd
import pytest

from gaopt import GaoptError
from gaopt._alloys.tables.output import format_tidy_csv
from gaopt._alloys.tables.read import read_data

HEADER = "Reaction,T (°C),Composition (at.% Sn)\n"
EUTECTIC = (0.739, 0.281, 0.986)
LAYOUTS = {
    "named columns": "Reaction,Type,T (°C),Liquid (at.% Sn),(Pb) (at.% Sn),(Sn) (at.% Sn),Reference\n"
    "L = (Pb) + (Sn),eutectic,183,73.9,28.1,98.6,Lab A\n",
    "named columns in order of composition": "Reaction,T/K,x(Sn) in (Pb),x(Sn) in liquid,x(Sn) in (Sn)\n"
    "L → (Pb) + (Sn),456.15,0.281,0.739,0.986\n",
    "spanning header": 'Reaction,"Composition of the respective phases, at.% Sn",,,"Temperature, °C",Type\n'
    "L ↔ (Pb) + (βSn),73.9,28.1,98.6,183,Eutectic\n",
    "two header levels": "Reaction;Temperature;Composition (at.% Sn);;;Ref.\n;°C;L;(Pb);(Sn);\n"
    "L ⇌ (Pb) + (Sn);183;73,9;28,1;98,6;12\n",
    "upper header level": ",,at.% Sn,,\nEquilibrium,T (°C),Phase 1,Phase 2,Phase 3\n"
    "Liq <=> (Pb)+(Sn),183,73.9,28.1,98.6\n",
    "one column with slashes": HEADER + "Liquid -> (Pb) + (Sn),183,73.9 / 28.1 / 98.6\n",
    "one column with spaces": HEADER + "L<->(Pb)+(Sn),~183,73.9 28.1 ~98.6\n",
    "one column with commas": HEADER + 'L ⟷ (Pb) + (Sn),183,"73.9, 28.1, 98.6"\n',
    "other element": "Reaction\tT (K)\tat.% Pb\nL = (Pb) + (Sn)\t456.15\t26.1; 71.9; 1.4\n",
    "units in the title": "Table 1. Invariant reactions in Pb-Sn (compositions in at.% Sn; temperatures in °C)\n"
    "Reaction,T,L,(Pb),(Sn)\nL = (Pb) + (Sn),183,73.9,28.1,98.6\n",
    "inline compositions": "Reaction (at.% Sn),T (°C)\nL (73.9) = (Pb) (28.1) + (Sn) (98.6),183\n",
    "labelled compositions": HEADER + 'L = (Pb) + (Sn),183,"(Pb): 28.1, L: 73.9, (Sn): 98.6"\n',
    "row for each phase": "Reaction,T (°C),Phase,at.% Sn\nL = (Pb) + (Sn),183,(Pb),28.1\n,,L,73.9\n,,(Sn),98.6\n",
    "units in the cells": "Reaction,T,L,(Pb),(Sn)\nL = (Pb) + (Sn),183 °C,73.9 at.% Sn,28.1 at.% Sn,98.6 at.% Sn\n",
    "phase as a subscript": "Reaction,T (°C),x_L(Sn),x_Pb(Sn),x_Sn(Sn)\nL = (Pb) + (Sn),183,0.739,0.281,0.986\n",
    "no arrow": "No.,Phases,T (°C),at.% Sn\n1,L + (Pb) + (Sn),183,73.9/28.1/98.6\n",
    "German": "Reaktion;Temperatur in °C;At.-% Sn\nS ⇄ (Pb) + (Sn);183;73,9 / 28,1 / 98,6\n",
    "markdown": "| Reaction | T (°C) | at.% Sn |\n|---|---|---|\n| L = (Pb) + (Sn) | 183 | 73.9 28.1 98.6 |\n",
    "aligned": "Reaction          T (°C)   at.% Sn\nL = (Pb) + (Sn)   183      73.9 28.1 98.6\n",
    "calculated beside measured": "Reaction,T calc. (K),T exp. (K),at.% Sn (calc.),at.% Sn (exp.)\n"
    "L = (Pb) + (Sn),454.6,456.15,73.7/26.3/97.5,73.9/28.1/98.6\n",
    "both bases": "Reaction,T (°C),wt.% Sn,at.% Sn\nL = (Pb) + (Sn),183,61.9/18.3/97.6,73.9/28.1/98.6\n",
}


def read_table(directory, text, **options):
    (directory / "table.csv").write_text(text, encoding="utf-8")
    return read_data(directory / "table.csv", **options)


def assert_is_eutectic(dataset, tolerance=1e-12):
    (row,) = dataset.measurements
    assert dataset.components == ("Pb", "Sn") and not dataset.skipped
    assert (row.quantity, row.of.replace("β", ""), row.value) == ("invariant", "LIQUID+(Pb)+(Sn)", 456.15)
    assert row.compositions == pytest.approx(EUTECTIC, abs=tolerance) and row.x == row.compositions[0]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_eutectic(tmp_path, layout):
    assert_is_eutectic(read_table(tmp_path, LAYOUTS[layout]))


def test_mass_percentages_are_converted(tmp_path):
    text = "Reaction,T (°C),wt.% Sn\nL = (Pb) + (Sn),183,61.9/18.3/97.6\n"
    assert_is_eutectic(read_table(tmp_path, text), tolerance=5e-4)


def test_workbook_with_merged_header_and_data_frame_are_read(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Reaction", "Composition, at.% Sn", None, None, "T (°C)"])
    workbook.active.append(["L = (Pb) + (Sn)", 73.9, 28.1, 98.6, 183])
    workbook.active.merge_cells("B1:D1")
    workbook.save(tmp_path / "table.xlsx")
    assert_is_eutectic(read_data(tmp_path / "table.xlsx"))
    assert_is_eutectic(read_data(pd.read_excel(tmp_path / "table.xlsx")))


def test_each_reaction_type_becomes_its_quantity(tmp_path):
    text = """Reaction,at.% Zn,,,T (°C),Type,Source
L = (Al) + (Zn),88.7,67,98.4,381 ± 1,Eutectic,A
,88.5,...,...,382,,B
,88,66,98,380.9,,This work (calc.)
(Al)' = (Al) + (Zn),59,16.5,99.3,277,Monotectoid,A
(Al) = (Al)' + (Al)'',,39.5,,351.5,Critical,A
L = (Al),,0,,660.452,Melting,A
L = AlZn,,50,,500,Congruent,A
L + AlZn = AlZn2,>99,50,66.7,450,Peritectic,A
αAlZn = βAlZn,,,,300,Polymorphic,A
L = (Zn) + G,,,,900,,A
"""
    dataset = read_table(tmp_path, text)
    assert [(row.quantity, row.of, row.x, row.compositions) for row in dataset.measurements] == [
        ("invariant", "LIQUID+(Al)+(Zn)", 0.887, (0.887, 0.67, 0.984)),
        ("invariant", "LIQUID+(Al)+(Zn)", 0.885, (0.885, None, None)),
        ("invariant", "(Al)+(Al)+(Zn)", 0.59, (0.59, 0.165, 0.993)),
        ("critical", "(Al)", 0.395, ()),
        ("congruent", "AlZn", 0.5, ()),
        ("invariant", "LIQUID+AlZn+AlZn2", 0.5, (None, 0.5, 0.667)),
        ("congruent", "αAlZn+βAlZn", None, ()),
    ]
    assert [(row.uncertainty, row.source) for row in dataset.measurements[:2]] == [(1, "A"), (None, "B")]
    assert [row.line for row in dataset.skipped] == [4, 7, 11]
    tidy = read_table(tmp_path, format_tidy_csv(dataset))
    assert format_tidy_csv(tidy) == format_tidy_csv(dataset)


@pytest.mark.parametrize(
    ("reaction", "compositions"),
    [("L = α + β", (0.739, None, None)), ("L + α = β", ())],
    ids=["eutectic", "peritectic"],
)
def test_single_composition_is_fitted_only_for_a_decomposing_phase(tmp_path, reaction, compositions):
    (row,) = read_table(tmp_path, f"{HEADER}{reaction},183,73.9\n", components="Pb,Sn").measurements
    assert (row.x, row.compositions) == (0.739, compositions)


def test_rows_of_another_system_are_skipped(tmp_path):
    text = "System,Reaction,T (°C),at.% Sn\nBi-Sn,L = α + β,139,57\n,α = β + γ,100,50\nPb-Sn,L = α + β,183,73.9\n"
    dataset = read_table(tmp_path, text, components="Pb,Sn")
    assert [row.line for row in dataset.measurements] == [4] and len(dataset.skipped) == 2


def test_second_table_has_its_own_units(tmp_path):
    text = HEADER + "L = (Pb) + (Sn),183,73.9\n\nReaction,T (K),x_Pb\nL = (Pb) + (Sn),456.15,0.261\n"
    assert [(row.value, row.x) for row in read_table(tmp_path, text).measurements] == [(456.15, 0.739)] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "L = (Pb) + (Sn),183,28.1/73.9/98.6\n", "line 2: the composition of L must lie between"),
        (HEADER + "L = (Pb) + (Sn),183,73.9/28.1\n", "2 compositions for 3 phases"),
        (HEADER + "L = (Pb) + (Sn),183,73,9\n", "4 cells under a header of 3"),
        (HEADER + "L = (Pb) + (Sn),183,173.9\n", "outside 0 to 1"),
        (HEADER + "L = (Pb) + (Sn),hot,73.9\n", "'hot' is not a number"),
        (HEADER + "L = (Pb) + (Sn),183,73.9\nL (Pb),200,50\n", "line 3: 'L \\(Pb\\)' is not a reaction"),
        ("Reaction,T (K),,at.% Sn,\nL = (Pb) + (Sn),456,73.9,28.1,98.6\n", "column 3 has numbers but no header"),
        ("Reaction,T,at.% Sn\nL = (Pb) + (Sn),183,73.9\n", "no unit of temperature"),
        ("Reaction,T (K),% Sn\nL = (Pb) + (Sn),456,73.9\n", "no unit of composition"),
        ("Reaction,T (K),at.%\nL = (Pb) + (Sn),456,73.9\n", "does not name its element"),
        ("Reaction,T calc (K),at.% Sn\nL = (Pb) + (Sn),456,73.9\n", "no column of measured temperatures"),
        (HEADER + "L = (Pb) + (Sn),183,73.9\n" * 2001, "limit of 2,000 rows"),
    ],
    ids=lambda value: value[:30],
)
def test_ambiguous_or_invalid_table_is_rejected_with_its_cause(tmp_path, text, message):
    with pytest.raises(GaoptError, match=message):
        read_table(tmp_path, text)


def test_column_option_supplies_a_missing_unit(tmp_path):
    text = "Reaction,T,c\nL = (Pb) + (Sn),183,73.9/28.1/98.6\n"
    assert_is_eutectic(read_table(tmp_path, text, columns=["T=T (°C)", "c=at.% Sn"]))
