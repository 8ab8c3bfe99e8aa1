"""Vapour pressures and densities of one substance in many table layouts. The numbers are roughly ethanol's."""

import numpy as np
import pytest

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._fit.domains import detect_domain
from gaopt._fluids.domain import DOMAIN
from gaopt._fluids.tables.read import read_fluid_data
from gaopt._fluids.tables.tidy import format_tidy_csv, read_pure_table
from tests.fluids.test_tables import format_table, parametrize_tables, write_workbook

T, P = np.array([298.15, 313.15, 333.15, 351.15]), np.array([7870.0, 17900.0, 46900.0, 100100.0])
RHO, MOLAR_MASS, t = np.array([785.1, 772.0, 754.1, 736.9]), 0.04606844, T - 273.15


def assert_values(data, quantity, values, pressure=None):
    points = [point for point in data.points if point.quantity == quantity]
    assert [point.value for point in points] == pytest.approx(values, rel=1e-5)
    assert [point.temperature for point in points] == pytest.approx(T)
    assert [point.pressure for point in points] == [pressure] * 4


@parametrize_tables(
    ("T (K),P (kPa)", T, P / 1e3),
    ("t/°C,p/mmHg", t, P / 133.322387415),
    ("Temperature (°F),Vapor pressure (psia)", t * 1.8 + 32, P / 6894.757),
    ("T/K,Psat/bar", T, P / 1e5),
    ("T/K,p^sat/MPa", T, P / 1e6),
    ("T/K,Pvap (Torr),Pcalc (Torr)", T, P * 760 / 101325, 5),
    ("Pressure (mbar),Boiling point (°C)", P / 100, t),
    ("Tsat (C),Saturation pressure (kPa)", t, P / 1e3),
    ("T (K),P (psig)", T, (P - 101325) / 6894.757293168),
    ("1000/T,ln(P/kPa)", 1000 / T, np.log(P / 1e3)),
    ("T (K),log10 P (mmHg)", T, np.log10(P / 133.322387415)),
    ("T,P\nK,kPa", T, P / 1e3),
    ("T (K),P ethanol (kPa),P water (kPa)", T, P / 1e3, 3),
    ("T (K),Psat water (kPa),Psat ethanol (kPa)", T, 3, P / 1e3),
    ("Vapour pressure (kPa)\nT (K),Ethanol,Water", T, P / 1e3, 3),
    ("T (K),P (kPa),ΔHvap (kJ/mol)", T, P / 1e3, 40),
)
def test_vapour_pressure_layouts_give_the_same_points(read_files, text):
    data = read_files(text, "ethanol")
    assert_values(data, "vapour_pressure", P)
    assert len(data.points) == 4


@parametrize_tables(
    ("T (K),\u03c1 (kg/m3)", T, RHO),
    ("t (°C),Density (g/cm³)", t, RHO / 1e3),
    ("T/K,\u03c1/(kg·m⁻³)", T, RHO),
    ("T/K,rho/g cm-3", T, RHO / 1e3),
    ("T/K,10^-3 \u03c1/kg m-3", T, RHO / 1e3),
    ("T_K,rho_kg_m3", T, RHO),
    ("T,d\nK,g/mL", T, RHO / 1e3),
    ("T (K),Saturated liquid density (mol/L)", T, RHO / MOLAR_MASS / 1e3),
    ("T (K),Molar volume (cm3/mol)", T, MOLAR_MASS / RHO * 1e6),
    ("T (K),Vm (L/mol)", T, MOLAR_MASS / RHO * 1e3),
    ("T (K),vf (m3/kg),vg (m3/kg)", T, 1 / RHO, 2),
    ("T (K),\u03c1L (kg/m3),\u03c1V (kg/m3)", T, RHO, 0.5),
    ("T (K),\u03c1' (kg/m3),\u03c1'' (kg/m3)", T, RHO, 0.5),
    ("T (K),Liquid density (lb/ft3),Vapor density (lb/ft3)", T, RHO / 16.018463, 0.03),
    ("T (K),\u03c1 (kg/m3),u (m/s),Cp (J/mol/K),η (mPa s),nD", T, RHO, 1100, 112, 1.1, 1.36),
)
def test_density_layouts_give_the_same_points(read_files, text):
    data = read_files(text, "ethanol")
    assert_values(data, "liquid_density", RHO)
    assert len(data.points) == 4


@parametrize_tables(
    ("T (K),P (MPa),\u03c1 (kg/m3)", T, 10, RHO),
    ("p = 100 bar\nT (K),\u03c1 (kg/m3)", T, RHO),
    ("T (K),\u03c1 (kg/m3) at 10 MPa", T, RHO),
)
def test_pressure_beside_a_density_is_its_condition(read_files, text):
    data = read_files(text, "ethanol")
    assert_values(data, "liquid_density", RHO, pressure=1e7)
    assert len(data.points) == 4


@parametrize_tables(
    ("T (K),Psat (kPa),\u03c1 (kg/m3)", T, P / 1e3, RHO),
    ("Saturation properties\nT (K),P (kPa),\u03c1 (kg/m3)", T, P / 1e3, RHO),
    ("T (K),P (kPa),\u03c1 liquid (kg/m3),\u03c1 vapour (kg/m3)", T, P / 1e3, RHO, 0.5),
    ("T (K),P (kPa),\u03c1 (kg/m3)", T, P / 1e3, RHO),
    (
        'Temperature (K),Pressure (MPa),"Density (l, mol/l)","Volume (l, l/mol)","Density (v, mol/l)"',
        *(T, P / 1e6, RHO / MOLAR_MASS / 1e3, MOLAR_MASS / RHO * 1e3, 0.01),
    ),
)
def test_saturation_table_gives_both_quantities(read_files, text):
    data = read_files(text, "ethanol")
    assert_values(data, "vapour_pressure", P)
    assert_values(data, "liquid_density", RHO)


def test_tidy_table_lists_other_properties_and_round_trips(read_files):
    rows = [
        "vapour_pressure,298.15,,7870,20,1",
        "liquid_density,298.15,1e5,785.1,0.1,0",
        "liquid_density,313.15,,772,,1",
    ]
    rows += ["speed_of_sound,298.15,1e5,1143,,0", "liquid_heat_capacity,298.15,1e5,112,,0"]
    data = read_files("\n".join(["quantity,T_K,P_Pa,value,uncertainty,core", *rows]), "64-17-5")
    assert [(point.value, point.pressure, point.uncertainty.value) for point in data.points] == [
        (7870, None, 20),
        (785.1, 1e5, 0.1),
        (772, None, None),
    ]
    assert [row.line for row in data.skipped] == [5, 6]
    assert read_pure_table(format_tidy_csv(data.points), "data.csv", data.components[0]) == data.points


def test_uncertainties_follow_logarithms_and_volumes(read_files):
    text = "T (K),ln(P/kPa),u(ln P),Vm (cm3/mol),u(Vm)\n298.15,2,0.01,50,0.5"
    points = read_files(f"Saturated liquid\n{text}", "ethanol").points
    assert [point.uncertainty.value / point.value for point in points] == pytest.approx([0.01, 0.01])


TABLE, OTHER_TABLE = (format_table("T (K),P (Pa)", T, factor * P) for factor in (1, 2))


@pytest.mark.parametrize(
    "texts",
    [
        f"Ethanol\n{TABLE}\nMethanol\n{OTHER_TABLE}",
        {"ethanol.csv": TABLE, "methanol.csv": OTHER_TABLE},
        "Compound,T (K),P (Pa)\nQxz,300,5\n" + "".join(f"EtOH,{row}\n" for row in TABLE.split()[3:]),
    ],
)
def test_rows_of_other_substances_are_skipped(read_files, texts):
    assert_values(read_files(texts, "ethanol"), "vapour_pressure", P)


def test_only_a_cryogenic_fluid_may_be_below_20_kelvin(read_files):
    assert read_files("T (K),P (kPa)\n15,12.9", "hydrogen").points[0].temperature == 15
    with pytest.raises(gaopt.GaoptError, match="too cold"):
        read_files("T (K),P (kPa)\n15,4.3", "ethanol")


def test_substance_is_inferred_from_the_title(read_files):
    text = f"Vapour pressure of ethanol\n{TABLE}"
    assert read_files(text, None, reader=detect_domain) is DOMAIN
    assert [component.name for component in read_files(text, None).components] == ["ethanol"]


def test_vapour_pressures_in_another_sheet_are_end_points_of_the_mixture(tmp_path):
    sheets = {"ethanol-water": "T (K),P (kPa),x1,y1\n354.7,101.3,0.3,0.575", "ethanol": TABLE}
    data = read_fluid_data(FitRequest(write_workbook(tmp_path / "book.xlsx", sheets)))
    assert [(point.x1, point.pressure) for point in data.points] == [(0.3, 101300), *((1, value) for value in P)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T (K),density\n298,785", r"has no unit.*\(kg/m3\)"),
        ("T (K),P (kPa),x1,y1\n354,101,0.3,0.57", "the row is of a mixture"),
        ("Sublimation pressures\nT (K),P (Pa)\n140,0.001", "only a liquid"),
        ("Methanol\nT (K),P (kPa)\n300,18.6", "the row is of methanol"),
        ("T (K),P (kPa)\n300,-1", "above 0"),
    ],
)
def test_invalid_table_is_rejected_with_its_cause(read_files, text, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        read_files(text, "ethanol")
