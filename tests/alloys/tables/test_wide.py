import math

import pytest

from gaopt._alloys.elements import ATOMIC_MASS
from gaopt._alloys.tables.read import read_data, read_text
from gaopt._alloys.tables.vocabulary import VOCABULARY
from gaopt._core.errors import GaoptError
from gaopt._tables.language.grammar import Grammar


def read_table(text):
    return read_text(text, "lab.csv", components="Al,Sn")


def read_single_row(text):
    (row,) = read_table(text).measurements
    return row


@pytest.mark.parametrize(
    ("header", "cell", "quantity", "of", "value"),
    [
        ("dH (kJ/mol)", "-8.4", "enthalpy_mix", "", -8400),
        ("ΔH_mix / kJ·mol⁻¹", "2", "enthalpy_mix", "", 2000),
        ("H_mix_J_per_mol", "2", "enthalpy_mix", "", 2),
        ("Enthalpy of mixing [kcal/mol]", "1", "enthalpy_mix", "", 4184),
        ("DH (CAL/G-ATOM)", "100", "enthalpy_mix", "", 418.4),
        ("-dH (kJ/mol)", "8.4", "enthalpy_mix", "", -8400),
        ("dH_Sn (kJ/mol)", "3", "partial_enthalpy", "Sn", 3000),
        ("dG (J/mol)", "-1.5×10³", "gibbs_mix", "", -1500),  # noqa: RUF001
        ("G^E (J/mol)", "1.5D3", "excess_gibbs", "", 1500),
        ("dS (J/(mol K))", "5", "entropy_mix", "", 5),
        ("S^E (cal/mol/K)", "1", "excess_entropy", "", 4.184),
        ("aAl", "0.5", "activity", "Al", 0.5),
        ("activity of sn", "0.5", "activity", "Sn", 0.5),
        ("ln gamma(Al)", "1", "activity_coefficient", "Al", math.e),
        ("-log10 a_Sn", "2", "activity", "Sn", 0.01),
        ("liquidus Al (°C)", "600", "liquidus", "Al", 873.15),
        ("eutectic Al + Sn (K)", "502", "invariant", "Al+Sn", 502),
    ],
)
def test_result_header_gives_quantity_and_unit(header, cell, quantity, of, value):
    row = read_single_row(f"x_Sn,T_K,{header}\n0.3,900,{cell}")
    assert (row.quantity, row.of, row.value) == (quantity, of, value)


@pytest.mark.parametrize(
    ("header", "cell", "x"),
    [
        ("x_Al", "0.9", 0.1),
        ("X(SN)", "0.1", 0.1),
        ("at.% Sn", "10", 0.1),
        ("Al (mol%)", "90", 0.1),
        ("mole fraction of Sn", "0.1", 0.1),
        ("at.% Sn", "10%", 0.1),
        # 118.71 g of Sn with 26.982 g of Al is a mole of each.
        ("wt.% Sn", 11871 / 145.692, 0.5),
        ("w_Al", 26.982 / 145.692, 0.5),
    ],
)
def test_composition_header_gives_mole_fraction(header, cell, x):
    assert read_single_row(f"{header},dH (J/mol)\n{cell},1").x == pytest.approx(x, abs=1e-14)


@pytest.mark.parametrize(
    ("headers", "cells", "expected"),
    [
        ("dH (kJ/mol),error", "2,0.1", [100]),
        ("dH (kJ/mol),± (J/mol)", "2,50", [50]),
        ("dH (kJ/mol),error %", "-2,5", [100]),
        ("dH (kJ/mol)", "2 ± 0.1", [100]),
        ("a_Al,sd,a_Sn,sd", "0.5,0.01,0.6,0.02", [0.01, 0.02]),
        ("u(a_Sn),a_Al,a_Sn", "0.02,0.5,0.6", [None, 0.02]),
        ("u(T),a_Al", "2,0.5", [None]),
        ("ln a_Al,sigma", "-1,0.1", [0.1 / math.e]),
        ("liquidus Al (°C),u", "600,2", [2]),
    ],
)
def test_uncertainty_column_is_assigned_to_its_value(headers, cells, expected):
    rows = read_table(f"x_Sn,T_K,{headers}\n0.3,900,{cells}").measurements
    assert [row.uncertainty for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_Sn,dH\n0.1,5", "line 1: column 'dH': has no unit"),
        ("x_Sn,dH (J/g)\n0.1,5", r"'\(J/g\)' is not understood"),
        ("x_Sn,T,a_Al\n0.1,900,0.5", "no unit of temperature"),
        ("x,dH (J/mol)\n0.1,5", "which element"),
        ("% Sn,dH (J/mol)\n10,5", "by atoms or by mass"),
        ("x_Sn,dH (J/mol)\n10,5", "line 2: .* at.% or wt.%"),
        ("x_Pb,dH (J/mol)\n0.1,5", "Pb is not a component"),
        ("x_Sn,T_K,log a_Al\n0.1,900,-1", "ln or log10"),
        ("x_Sn,a_Al\n0.1,0.5\n0.2,0.4", "lines 2, 3: .*--temperature"),
        ("x_Sn,T_K,a_Al,a_Sn,error\n0.1,900,0.5,0.5,0.1", "which column"),
        ("x_Sn,T_K,a_Al,a_Al\n0.1,900,0.5,0.5", "means the same"),
        ("x_Sn,x_Al,dH (J/mol)\n0.1,0.5,5", "disagree"),
        ("x_Sn,T_K,a_Al\n1,900,1", "which element the composition is of"),
        ("x_Sn,dH (J/mol)\n0,1,5,5", "4 cells under a header of 2"),
        ("at.% Sn;dH (J/mol)\n10;1,250", "may be 1250 or 1.250"),
        ("x_Sn;dH (J/mol)\n0,1;1.250", "may be 1250 or 1.250"),
        ("x_Sn,dH (J/mol)\n0.1,5\n#DIV/0!,6", "line 3: .* not a number"),
        ("x_Sn,dH (J/mol)\n0.1,5\n0.2;6", "line 3: .* not a number"),
        ("x_Sn,dH (J/mol)\n0.1,1e999", "not a finite number"),
        ('x_Sn,dH (J/mol),source\n0.1,5,"A\n0.2,6,B', "line 2: a quotation mark"),
        ('x_Sn,dH (J/mol),source\n0.1,5,"A\n0.2,6,B"', "line 2: a quotation mark"),
        ("x_Sn,heat\n0.1,5", "not understood: 'heat'"),
        ("x_Sn,dH (J/mol)\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_invalid_or_ambiguous_table_is_rejected(text, message):
    with pytest.raises(GaoptError, match=f"lab.csv.*{message}"):
        read_table(text)


def test_every_skipped_row_and_column_is_listed():
    text = (
        "x_Sn,dH (J/mol),dH calc,,notes\n0,0,0\n0.1,5,4,7,ok\n0.2,,4\n#0.3,6,5\n# a comment\nMeasured by us, twice"
    )
    data = read_table(text)
    assert [row.line for row in data.measurements] == [3]
    expected = [(1, "'dH calc'"), (1, "column 4"), (1, "'notes'"), (2, "by definition")]
    expected += [(4, "no value"), (5, "commented out"), (7, "remark")]
    for skipped, (line, reason) in zip(
        sorted(data.skipped, key=lambda skipped: skipped.line), expected, strict=True
    ):
        assert skipped.line == line
        assert reason in skipped.reason


def test_activity_in_a_solid_phase_is_skipped():
    data = read_table("x_Sn,T_K,phase,a_Al\n0.1,900,liquid,0.9\n0.01,700,FCC,0.99")
    assert [row.line for row in data.measurements] == [2]
    assert [skipped.line for skipped in data.skipped] == [3]


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("x_Sn,dH (J/mol)\n0.1,5", None, [None]),
        ("x_Sn,T (°C),a_Al\n0.1,700,0.9\n0.2,,0.8", 1000, [973.15, 1000]),
        ("x_Sn,a_Al (973 K),a_Al (800 °C)\n0.1,0.9,0.8", 1000, [973, 1073.15]),
        ("Activities at 973 K\nx_Sn,a_Al\n0.1,0.9", None, [973]),
        ("Dropped at 298 K\nx_Sn,dH (J/mol)\n0.1,5", 1000, [1000]),
        ("x_Sn,a_Al\nT = 973 K\n0.1,0.9\nT = 1073 K\n0.1,0.8", None, [973, 1073]),
    ],
)
def test_temperature_sources_follow_their_precedence(tmp_path, text, option, expected):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    data = read_data(tmp_path / "t.csv", components=["Al", "Sn"], temperature=option)
    assert [row.temperature for row in data.measurements] == expected


def test_a_second_header_begins_a_second_table():
    rows = read_table("x_Sn,dH (J/mol)\n0.1,5\n\nat.% Al,dH (kJ/mol)\n80,6").measurements
    assert [(row.x, row.value) for row in rows] == [(0.1, 5), (0.2, 6000)]


def test_second_element_is_inferred_only_from_an_unambiguous_caption():
    text = "x_Sn,dH (J/mol)\n0.1,5"
    for data in (read_text(text, "al-sn.csv"), read_text(f"Liquid Sn-Al alloys\n{text}", "t.csv")):
        assert data.components == ("Al", "Sn")
        assert "taken to be Al-Sn" in data.notes[0]
    for name in ("t.csv", "al-sn-zn.csv", "sn-in.csv", "al-cu.csv"):
        with pytest.raises(GaoptError, match="--components"):
            read_text(text, name)


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        *((form, "x") for form in ("x_{}", "x({})", "N_{}", "w_{}", "at.% {}", "{} (wt.%)", "mole fraction of {}")),
        *((form, "activity") for form in ("a_{}", "a({})", "ln a_{}", "a_{} (973 K)", "{} activity")),
        *((form, "partial_enthalpy") for form in ("dH_{} (J/mol)", "H({})/J mol-1", "h_{}^M (J/mol)")),
        *((form, "partial_gibbs") for form in ("ΔG_{} (J/mol)", "G_{} (J/mol)", "mu_{} (J/mol)")),
        ("gamma_{}", "activity_coefficient"),
        ("E_{} (mV)", "emf"),
    ],
)
def test_every_element_symbol_parses_as_a_component(header, quantity):
    grammar = Grammar(VOCABULARY)
    specs = {symbol: grammar.parse_header(header.format(symbol)) for symbol in ATOMIC_MASS.keys() - {"F"}}
    assert {
        symbol: spec.quantity for symbol, spec in specs.items() if (spec.quantity, spec.of) != (quantity, symbol)
    } == {}
