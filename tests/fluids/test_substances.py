"""Substances by any name, and tables of constants."""

import openpyxl
import pytest

import gaopt
from gaopt._fluids.substances import databank
from gaopt._fluids.substances.lookup import Substances
from gaopt.fluids import component

pytest.importorskip("chemicals")

MMHG = "log10(P/mmHg)=A-B/(T/degC+C)"
WATER = f"name,psat_equation,A,B,C,V_cm3_per_mol\nmy water,{MMHG},8.07131,1730.63,233.426,18.07\n"


@pytest.fixture
def write_constants(tmp_path):
    def write_file(text, encoding="utf-8"):
        (tmp_path / "constants.csv").write_text(text, encoding=encoding)
        return tmp_path / "constants.csv"

    return write_file


@pytest.mark.parametrize(
    ("names", "cas", "boiling_point"),
    [
        (["ethanol", "Ethyl alcohol", "EtOH", "64-17-5"], "64-17-5", 351.4),
        (["ethyl acetate", "ethyl-acetate", "ethyl ethanoate"], "141-78-6", 350.2),
        (["2-propanol", "propan-2-ol", "isopropanol"], "67-63-0", 355.4),
        (["hexane", "n-hexane"], "110-54-3", 341.9),
        (["1,2-dichloroethane", "1-2-dichloroethane"], "107-06-2", 356.6),
    ],
)
def test_synonyms_resolve_to_same_substance(names, cas, boiling_point):
    for substance in map(component, names):
        assert (substance.cas, substance.vapour_pressure(boiling_point)) == (cas, pytest.approx(101325, rel=0.02))


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("ethanol, water", "64-17-5", "7732-18-5"),
        ("1,2-dichloroethane,1,4-dioxane", "107-06-2", "123-91-1"),
        ("N,N-dimethylformamide,1-butanol", "68-12-2", "71-36-3"),
        ("water,n,n-dimethylformamide", "7732-18-5", "68-12-2"),
        ("hexane,1,2-dichloroethane", "110-54-3", "107-06-2"),
        ("64-17-5,7732-18-5", "64-17-5", "7732-18-5"),
        ("water + 1-butanol", "7732-18-5", "71-36-3"),
    ],
)
def test_component_names_may_contain_commas(text, first, second):
    assert [item.cas for item in Substances().resolve_pair(text)] == [first, second]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("ethanool,water", "Did you mean ethanol", marks=pytest.mark.slow),
        ("ethanol,ethyl alcohol", "the same substance"),
        pytest.param("ethanol,water,methanol", "takes two substances", marks=pytest.mark.slow),
        ("C2H6O,water", "unknown substance 'C2H6O'"),
    ],
)
def test_invalid_components_are_rejected(text, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        Substances().resolve_pair(text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WATER, "utf-8-sig"),
        (WATER.replace(",", ";").replace(".", ","), "utf-8"),
        (WATER.replace(",", ";").replace("1730.63", "1 730,630"), "utf-8"),
        (WATER.replace(",", "\t"), "utf-16"),
        (f"From a handbook\n\n{WATER}".replace("V_cm3_per_mol", "V (cm³/mol)"), "cp1252"),
        (
            "Component,Equation,A,B,C,V (mL/mol)\nMy Water,ln(P/kPa) = A-B/(T/K-C),16.5699,3984.92,39.724,18.07",
            "ascii",
        ),
    ],
)
def test_antoine_constants_are_converted_from_stated_units(write_constants, text, encoding):
    substance = component("my water", write_constants(text, encoding))
    assert (substance.vapour_pressure(373.15), substance.volume) == (pytest.approx(101325, rel=1e-3), 18.07e-6)


def test_constants_are_read_from_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "r", "q"])
    book.active.append(["my solvent", 2.5, 2.25])
    book.save(tmp_path / "constants.xlsx")
    assert component("my solvent", tmp_path / "constants.xlsx").q == 2.25


def test_user_constants_take_priority_and_sources_are_credited(write_constants):
    substance = component("ethyl alcohol", write_constants("name,r,q\nethanol,2.5,2.25\n"))
    assert (substance.r, substance.vapour_pressure) == (2.5, component("ethanol").vapour_pressure)
    assert substance.source.startswith("constants.csv; M, V, Tc, Pc, omega, Vc, dipole, Tm, Hfus from ChemSep")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,A,B,C\nwater,8.07,1730.6,233.4", "line 2: state the equation"),
        ("name,A,B,C\nwater,23.2,-3816,-39", "line 2: state the equation"),
        (f"name,equation,A,B\nwater,{MMHG},8.07,1730.6", "A, B and C"),
        ('name,A,B,C,D,E\nwater,74.5,"-7,295",-7.4,4e-6,2', "line 2: column B"),
        ("name,V\nwater,18", "line 1: unknown column 'V'.*V_cm3_per_mol"),
        ("name,r\nwater,-1", "line 2: r of 'water' must be above 0"),
        ("name,r\nwater,1\nWater,2", "line 3: 'Water' is given twice"),
        ("name,r\n1,2-dichloroethane,1", "in quotes"),
        ("", "give a header"),
    ],
)
def test_invalid_constants_are_rejected(write_constants, text, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        component("water", write_constants(text))


def test_user_constants_work_without_chemicals(monkeypatch, write_constants):
    caches = [item for item in vars(databank).values() if hasattr(item, "cache_clear")]
    monkeypatch.setattr(databank, "find_spec", lambda name: None)
    try:
        for item in caches:
            item.cache_clear()
        assert component("my water", write_constants(WATER)).volume == 18.07e-6
        with pytest.raises(gaopt.GaoptError, match=r"gaopt\[fluids\].*--constants"):
            component("ethanol")
    finally:
        for item in caches:
            item.cache_clear()


@pytest.mark.parametrize(
    ("name", "boiling_point"), [("THF", 339.1), ("IPA", 355.4), ("DCM", 312.9), ("MEG", 470.5)]
)
def test_solvent_abbreviations_resolve(name, boiling_point):
    assert component(name).vapour_pressure(boiling_point) == pytest.approx(101325, rel=0.02)


@pytest.mark.parametrize(("name", "choice"), [("TEA", "triethylamine"), ("xylene", "p-xylene")])
def test_ambiguous_name_is_rejected(name, choice):
    with pytest.raises(gaopt.GaoptError, match=choice):
        component(name)


def test_notes_report_synonyms_and_missing_user_constants(write_constants):
    def get_notes(name, text=None):
        substances = Substances(text and write_constants(text))
        return " ".join(substances.list_notes(substances.resolve_name(name)))

    assert "2-pentanone" in get_notes("pentanone")
    assert "no row for water" in get_notes("water", WATER)
    assert (
        get_notes("water") == get_notes("my water", WATER) == get_notes("7732-18-5", WATER.replace("my ", "")) == ""
    )
