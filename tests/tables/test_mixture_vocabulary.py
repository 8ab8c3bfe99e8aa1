"""The reader with a vocabulary that is independent of alloys."""

import subprocess
import sys

import pytest

from gaopt._core.errors import GaoptError
from tests.tables.mixtures import read_table

MMHG = 133.322387415


def get_values(record):
    return {
        " ".join(filter(None, (entry.quantity, entry.of, entry.phase))): entry.value for entry in record.entries
    }


POINT = {"x 1": 0.1, "y 1": 0.44, "temperature": 359.65, "pressure": 101300}
TABLES = {
    "plain": ("x1,y1,T (K),P (kPa)\n0.1,0.44,359.65,101.3", [POINT]),
    "solidus": ("T/K\tp/bar\tx_1\ty_1\n359.65\t1.013\t0.1\t0.44", [POINT]),
    "title": ("Ethanol (1) + water (2) at P = 101.3 kPa\nt / °C,x₁,y₁\n86.5,0.1,0.44", [POINT]),
    "decimal commas": ("p/MPa = 0,1013\nT (K);100 x1;y1 (mol%)\n359,65;10;44", [POINT]),
    "spaces": ("T = (359.65 ± 0.01) K\nx1 y1 P/Pa\n0.1 0.44 101300", [POINT]),
    "sub-headings": (
        "x1,y1,T (K)\n760 mmHg\n0.1,0.44,359.65\nP = 0.5 atm\n0.2,0.5,340",
        [POINT | {"pressure": 760 * MMHG}, {"x 1": 0.2, "y 1": 0.5, "temperature": 340, "pressure": 50662.5}],
    ),
    "names": (
        "x(ethyl acetate),y(1-butanol),P (Torr)\n0.1,0.4,760",
        [{"x ethyl acetate": 0.1, "y 1-butanol": 0.4, "pressure": 101325}],
    ),
    "words": (
        "Temperature (K),Mole fraction of ethanol in liquid,Mole fraction of ethanol in vapour\n350,0.1,0.4",
        [{"temperature": 350, "x ethanol liquid": 0.1, "x ethanol vapour": 0.4}],
    ),
    "two levels": (
        "T (K),mol% ethanol,\n,liquid,vapour\n350,10,40",
        [{"temperature": 350, "x ethanol liquid": 0.1, "x ethanol vapour": 0.4}],
    ),
    "no component": ("x,y,P (mmHg)\n0.1,0.4,100", [{"x": 0.1, "y": 0.4, "pressure": 100 * MMHG}]),
    "excess enthalpy": (
        "T = 298.15 K\nx1,hE (J/mol)\n0.1,-700",
        [{"x 1": 0.1, "enthalpy_excess": -700, "temperature": 298.15}],
    ),
    "primes": ("T/K,x1',x1''\n300,0.02,0.5", [{"temperature": 300, "x 1 I": 0.02, "x 1 II": 0.5}]),
    "numerals": ("T/K,w1^I,w1^II\n300,0.02,0.5", [{"temperature": 300, "x 1 I": 0.02, "x 1 II": 0.5}]),
    "layers": (
        ",Organic phase,Aqueous phase\nT/K,x1,x1\n300,0.5,0.02",
        [{"temperature": 300, "x 1 I": 0.5, "x 1 II": 0.02}],
    ),
    "isotherms side by side": (
        ",T = 300 K,,T = 320 K,\nx1,P (kPa),y1,P (kPa),y1\n0.1,5,0.4,15,0.45",
        [
            {"x 1": 0.1, "pressure": 5000, "y 1": 0.4, "temperature": 300},
            {"x 1": 0.1, "pressure": 15000, "y 1": 0.45, "temperature": 320},
        ],
    ),
    "a column for each isotherm": (
        "x1,P (kPa) at 300 K,P (kPa) at 320 K\n0.1,5,15",
        [{"x 1": 0.1, "pressure": 5000, "temperature": 300}, {"x 1": 0.1, "pressure": 15000, "temperature": 320}],
    ),
    "continued to the right": (
        "x1,y1,T/K,x1,y1,T/K\n0.1,0.4,350,0.5,0.6,340",
        [{"x 1": 0.1, "y 1": 0.4, "temperature": 350}, {"x 1": 0.5, "y 1": 0.6, "temperature": 340}],
    ),
    "deviations and calculated values": (
        "x1,y1,y1 calc,Δy,T/K,ΔT/K\n0.1,0.4,0.41,0.01,350,0.2",
        [{"x 1": 0.1, "y 1": 0.4, "temperature": 350}],
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_mixture_table_gives_expected_entries(name):
    text, expected = TABLES[name]
    assert [get_values(record) for record in read_table(text).records] == [
        pytest.approx(values) for values in expected
    ]


def test_mass_fractions_and_systems_are_left_to_the_domain():
    first, second = read_table("w1,T (K)\nethanol + water\n0.1,350\nmethanol + water\n0.1,340").records
    assert first.get_entry("x").by_mass
    assert (first.systems, second.systems) == (({"ethanol", "water"},), ({"methanol", "water"},))


def test_tidy_table_assigns_each_uncertainty_column():
    equilibrium, enthalpy = read_table(
        "series,source,quantity,T_K,P_Pa,x1,y1,value,u_T,u_P,u_x,u_y,u_value\n"
        "a,A 2012,vle,368.18,101300,0.018,0.18,,0.1,50,0.002,0.003,\n"
        "b,B 2006,enthalpy_excess,298.15,,0.3,,-650,,,,,5"
    ).records
    assert equilibrium.labels == {"series": "a", "source": "A 2012", "quantity": "vle"}
    assert [(entry.value, entry.uncertainty) for entry in equilibrium.entries] == [
        (368.18, 0.1),
        (101300, 50),
        (0.018, 0.002),
        (0.18, 0.003),
    ]
    assert (enthalpy.get_entry("enthalpy_excess").value, enthalpy.get_entry("enthalpy_excess").uncertainty) == (
        -650,
        5,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1,y1,P\n0.1,0.4,100", "has no unit"),
        ("1-x,y1,T (K)\n0.1,0.4,350", "not understood"),
        ("x1,y1,T (K)\nP = 1 bar\n0.1,0.4,350\nat a lower pressure\n0.1,0.4,330", "line 4"),
    ],
)
def test_invalid_mixture_table_is_rejected(text, message):
    with pytest.raises(GaoptError, match=message):
        read_table(text)


def test_the_reader_imports_no_domain():
    code = (
        "import sys, gaopt._tables.sources; assert not [m for m in sys.modules if '_alloys' in m or '_fluids' in m]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("unit", "pascals"), [("mPa", 2e-3), ("MPa", 2e6), ("MPA", 2e6), ("MBAR", 200), ("kpa", 2e3)]
)
@pytest.mark.parametrize("text", ["x1,T (K),P ({})\n0.1,350,2", "P = 2 {}\nx1,T (K)\n0.1,350"])
def test_letter_case_distinguishes_milli_from_mega(text, unit, pascals):
    assert read_table(text.format(unit)).records[0].get_entry("pressure").value == pascals


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1,t (k),p (mpa)\n0.1,350,2", "may be MPa or mPa"),
        ("p = 2 mpa\nx1,T (K)\n0.1,350", "may be MPa or mPa"),
        ("x1,T (K),P (Mbar)\n0.1,350,2", "not understood"),
        ("x1,T (K),HE (mj/mol)\n0.1,350,2", "not understood"),
        ("x1,T (K),HE (J/mol H2O)\n0.1,350,2", "per mole of H2O"),
    ],
)
def test_ambiguous_unit_is_rejected(text, message):
    with pytest.raises(GaoptError, match=message):
        read_table(text)


def test_millikelvins_and_millijoules_are_converted():
    (record,) = read_table("Bath stable to 20 mK\nx1,T (K),u(T) (mK),HE (mJ/mol)\n0.1,350,20,2000").records
    assert (record.get_entry("temperature").uncertainty, record.get_entry("enthalpy_excess").value) == (0.02, 2)
