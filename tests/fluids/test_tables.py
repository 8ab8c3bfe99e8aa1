"""One data set in many table layouts. Each is read correctly, or rejected with its cause."""

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._fit.domains import detect_domain
from gaopt._fluids.domain import DOMAIN
from gaopt._fluids.tables.read import read_all_systems, read_fluid_data

pytest.importorskip("chemicals")

# Made up, and roughly those of ethanol + water.
x, y = np.array([0.1, 0.3, 0.6, 0.8]), np.array([0.44, 0.575, 0.7, 0.82])
T, P = np.array([359.6, 354.7, 352.3, 351.4]), np.full(4, 101300.0)
t, kPa, mmHg = T - 273.15, P / 1e3, P / 133.322387415
ISOTHERM, ENTHALPY, DILUTE = np.array([20.1, 25.2, 28.3, 29.4]), np.array([-700.0, -640.0, -300.0, -210.0]), x / 10


def convert_to_mass(x1):
    return x1 * 46.06844 / (x1 * 46.06844 + (1 - x1) * 18.01528)


def format_table(header, *columns):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return header + "\n" + "".join(",".join(f"{value:.9g}" for value in row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(*texts, components="ethanol,water", names=("data.csv", "more.csv"), reader=read_fluid_data):
        paths = [tmp_path / name for name in names[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return reader(FitRequest(paths, components=components))

    return read


def assert_points(data, quantity, **expected):
    assert [point.quantity for point in data.points] == [quantity] * 4
    for name, values in expected.items():
        actual = [getattr(point, name) for point in data.points]
        assert actual == ([None] * 4 if values is None else pytest.approx(np.broadcast_to(values, 4), rel=1e-5)), (
            name
        )


def parametrize_tables(*cases):
    return pytest.mark.parametrize("text", [format_table(*case) for case in cases], ids=[case[0] for case in cases])


@parametrize_tables(
    ("x1,y1,T (K),P (kPa)", x, y, T, kPa),
    ("x,y,T/°C,P/bar", x, y, t, P / 1e5),
    ("T [C],P [mmHg],x_ethanol,y_ethanol", t, mmHg, x, y),
    ("T_C,P_atm,x_water,y_water", t, P / 101325, 1 - x, 1 - y),
    ("T_K,P_bara,x2,y2", T, P / 1e5, 1 - x, 1 - y),
    ("T (°F),P (psia),X1,Y1", t * 1.8 + 32, P / 6894.757, x, y),
    ("T/K,p/MPa,x1,x2,y1,y2", T, P / 1e6, x, 1 - x, y, 1 - y),
    ("T (K),P (N/m2),xA,yA", T, P, x, y),
    ("T (K),P (kPa abs),xEtOH,yEtOH", T, kPa, x, y),
    ("T (K),P (kPa),xwater,ywater", T, kPa, 1 - x, 1 - y),
    ("T (K),P (kPa),x_water,y", T, kPa, 1 - x, 1 - y),
    ("T (K),P (kPa),x1 (water),y1", T, kPa, 1 - x, 1 - y),
    ("T (K),10^-5 p/Pa,100 x1,100 y1", T, P / 1e5, 100 * x, 100 * y),
    ("T,P,x1,y1\nK,kPa,mol/mol,mol/mol", T, kPa, x, y),
    ("T (K),P (Pa),Liquid mole fraction ethanol,Mole fraction of water in vapor", T, P, x, 1 - y),
    ("T (K),P (kPa),x1 exp,y1 exp,y1 calc,ΔT/K", T, kPa, x, y, y + 0.01, 0.2),
    ("T (K),P (kPa),z1,x1,y1,K1,\u03b112,P1sat (kPa),GE/RT,\u03c61", T, kPa, 0.5, x, y, y / x, 2, 120, 0.2, 0.99),
    ("Ethanol (1) + water (2) at 101.3 kPa\nT/K,x1,y1,\u03b31,\u03b32", T, x, y, 2, 1.1),
    ("# P = 759.8125 mmHg\nt/°C,x (mol%),y (mol%)", t, 100 * x, 100 * y),
    ("Pressure (kPa),101.3\nT (K),x1,y1", T, x, y),
    ("P = 101.3 kPa\n,Mole fraction of ethanol,\nT (°C),Liquid,Vapor", t, x, y),
    ("P = 101.3 kPa\nT (K),x1 (wt%),y1 (wt%)", T, 100 * convert_to_mass(x), 100 * convert_to_mass(y)),
    (
        "P = 101.3 kPa\nT (K),Liquid (wt% water),Vapor (wt% water)",
        T,
        100 - 100 * convert_to_mass(x),
        100 - 100 * convert_to_mass(y),
    ),
    ("P = 101.3 kPa\nCompositions in wt%\nT (K),x1,y1", T, 100 * convert_to_mass(x), 100 * convert_to_mass(y)),
    ("P = 101.3 kPa\nT (K),w1,y1", T, convert_to_mass(x), y),
    *(
        (f"P = 101.3 kPa\nT (K),{w}", T, convert_to_mass(x), convert_to_mass(y))
        for w in ("w1L,w1V", "wx1,wy1", "x1_mass,y1_mass")
    ),
    ("VLE and LLE at 101.3 kPa\nT (K),x1,y1", T, x, y),
)
def test_isobar_layouts_give_the_same_points(read, text):
    assert_points(read(text), "vle", x1=x, y1=y, temperature=T, pressure=P)


@pytest.mark.parametrize(
    "title",
    [
        "Water (1) + ethanol (2)",
        "Ethanol(2)-Water(1)",
        "H2O (1) + EtOH (2)",
        "(1) water (2) ethanol",
        "VLE of water (1) with ethanol (2)",
        "Component 1: water\nComponent 2: ethanol",
        "Component 1,water",
        "# 1 = water, 2 = ethanol",
        "# x1 and y1 are the mole fractions of water",
        "{x H2O + (1-x) C2H5OH}",
    ],
)
@pytest.mark.parametrize("separator", [" at ", "\nP = "])
def test_numbered_title_overrides_component_order(read, title, separator):
    data = read(format_table(f"{title}{separator}101.3 kPa\nT/K,x1,y1", T, 1 - x, 1 - y))
    assert_points(data, "vle", x1=x, y1=y, pressure=P)
    assert any("its component 1 is water" in note for note in data.notes)


def test_unnumbered_title_order_is_overridden_when_y_confirms_components(read):
    data = read(format_table("Water + ethanol at 101.3 kPa\nT/K,x1,y1", T, x, y))
    assert_points(data, "vle", x1=x)
    assert any("x1 is read as the fraction of ethanol" in note for note in data.notes)


@parametrize_tables(
    ("T = 50 °C\nx1,P (kPa)", x, ISOTHERM),
    ("x1,P (kPa) at 323.15 K", x, ISOTHERM),
    ("w_water,Vapour pressure (mbar),T (K)", 1 - convert_to_mass(x), 10 * ISOTHERM, 323.15),
)
def test_isotherm_without_y_is_read(read, text):
    assert_points(read(text), "vle", x1=x, y1=None, temperature=323.15, pressure=1e3 * ISOTHERM)


@parametrize_tables(
    ("T = 25 °C\nx1,H^E/(J·mol⁻¹)", x, ENTHALPY),
    ("x_water,Heat of mixing (cal/mol),t (°C)", 1 - x, ENTHALPY / 4.184, 25),
    ("T = 298.15 K, p = 0.1 MPa\nx1,HmE/kJ mol-1", x, ENTHALPY / 1e3),
    ("T = 298.15 K\nx1,-ΔH (J/mol),VE (cm3/mol)", x, -ENTHALPY, -0.5),
)
def test_excess_enthalpies_are_converted_to_si(read, text):
    assert_points(read(text), "enthalpy_excess", x1=x, temperature=298.15, value=ENTHALPY)


@parametrize_tables(
    *(
        (f"T (K),{headers}", T, y, DILUTE)
        for headers in (
            "x1',x1''",
            "x1^I,x1^II",
            "x1I,x1II",
            "x1\u03b1,x1β",
            "x1 (L1),x1 (L2)",
            "x1_phase1,x1_phase2",
            "x1 (ethanol-rich phase),x1 (phase rich in water)",
        )
    ),
    ("T (°C),w1 (organic phase),w2 (aqueous phase)", t, convert_to_mass(y), 1 - convert_to_mass(DILUTE)),
    (
        "T (K),solubility of ethanol in water (wt%),solubility of water in ethanol (wt%)",
        *(T, 100 * convert_to_mass(DILUTE), 100 - 100 * convert_to_mass(y)),
    ),
    (",Aqueous phase,,Organic phase,\nT/K,x1,x2,x1,x2", T, DILUTE, 1 - DILUTE, y, 1 - y),
    ("LLE at 101.3 kPa\nT (K),x1,y1", T, DILUTE, y),
)
def test_tie_line_headers_give_both_liquids(read, text):
    assert_points(read(text), "lle", x1=DILUTE, y1=y, temperature=T)


@parametrize_tables(
    ("x1,cloud point (°C)", x, t),
    ("Cloud points at 101.3 kPa\nx1,T (K)", x, T),
    ("Liquid-liquid equilibrium, p = 0.1 MPa\nx1,T (K)", x, T),
    ("Solubility of ethanol (mol%),T (K),P (kPa)", 100 * x, T, kPa),
)
def test_cloud_points_are_not_read_as_boiling_points(read, text):
    assert_points(read(text), "cloud_point", x1=x, temperature=T)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (format_table("T (K),P,x1,y1", T, kPa, x, y), "line 1: column 'P': has no unit"),
        (format_table("T (K),x1,y1", T, x, y), "lines 2, 3, 4, 5: the row has no pressure"),
        (format_table("P (kPa),x1,y1", kPa, x, y), "no temperature"),
        (format_table("T (K),P (kPa),x1,y1", T, -kPa, x, y), "above 0"),
        (format_table("T (K),P (kPa),x1,y1", T, kPa, 100 * x, y), r"write \(mol%\)"),
        (format_table("T (K),P (kPa),x1,x2,y1", T, kPa, x, 0.15, y), "name three --components"),
        (format_table("T (K),P (kPa),x_methanol,y_methanol", T, kPa, x, y), "a component beside"),
        (format_table("Methanol (1) + water (2)\nT (K),P (kPa),x1,y1", T, kPa, x, y), r"of methanol \+ water"),
        (
            format_table("Ethanol (1) + water (2) + [EMIM][OAc] (3)\nT (K),P (kPa),x1,y1", T, kPa, x, y),
            "third component",
        ),
        (format_table("Solid-liquid equilibrium at 101.3 kPa\nx1,T (K)", x, T), "neither is solid"),
        (format_table("T = 298.15 K\nx1,HE (J/g)", x, ENTHALPY), r"\(J/g\)"),
    ],
    ids=lambda value: value.partition("\n")[0],
)
def test_invalid_table_is_rejected_with_its_cause(read, text, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        read(text)


def test_binary_rows_of_a_ternary_table_are_read(read):
    header = "Ethanol (1) + water (2) + glycerol (3) at 101.3 kPa\nT (K),x3,x1,y1"
    data = read(format_table(header, T, 0, x, y) + "360,0.1,0.2,0.6\n")
    assert_points(data, "vle", x1=x)
    assert [row.line for row in data.skipped] == [7]


@pytest.mark.parametrize("other", ["Methanol (1) + water (2)", "[BMIM][BF4] (1) + water (2)", "Water + Solvent X"])
@pytest.mark.parametrize("step", [1, -1])
def test_tables_of_other_mixtures_are_skipped(read, other, step):
    requested = format_table("Ethanol (1) + water (2) at 101.3 kPa\nT (K),x1,y1", T, x, y)
    other_table = format_table(f"{other} at 101.3 kPa\nT (K),x1,y1", T + 1, x, y)
    data = read("\n".join([requested, other_table][::step]))
    assert_points(data, "vle", x1=x, temperature=T)
    assert len(data.skipped) == 4


def test_files_of_other_mixtures_are_skipped(read):
    texts = [format_table("T (K),P (kPa),x1,y1", T + shift, kPa, x, y) for shift in (0, 1)]
    names = "ethanol-water.csv", "methanol-water.csv"
    assert_points(read(*texts, names=names), "vle", temperature=T)
    with pytest.raises(gaopt.GaoptError, match=r'2 binary mixtures(?s:.*)"methanol \+ water"'):
        read(*texts, names=names, components=None)


def test_system_column_selects_rows_and_round_trips(read):
    header, *rows = format_table("system,T (K),P (kPa),x1,y1", T, kPa, 1 - x, 1 - y).splitlines()
    text = "\n".join(
        [header, *(f"{name},{row}" for name in ("water + ethanol", "water--methanol") for row in rows)]
    )
    summary = read(text, components=None, reader=read_all_systems)
    assert [item.series for item in summary.series] == ["water + ethanol: data", "water + methanol: data"]
    for source in (f"{text}\nwater--solvent x,350,100,0.5,0.6", summary.tidy_csv):
        assert_points(read(source), "vle", x1=x, y1=y)


def test_one_file_may_hold_several_quantities(read):
    isobar, enthalpies = (
        format_table("P = 101.3 kPa\nT (K),x1,y1", T, x, y),
        format_table("T = 298.15 K\nx1,HE (J/mol)", x, ENTHALPY),
    )
    points = read("\n".join([isobar, enthalpies, format_table("T (K),x1',x1''", T, DILUTE, y)])).points
    assert [point.quantity for point in points] == ["vle"] * 4 + ["enthalpy_excess"] * 4 + ["lle"] * 4
    assert [point.temperature for point in points] == [*T, *[298.15] * 4, *T]


@parametrize_tables(
    ("T (K),P (kPa),x_ethanol,y_ethanol,x_water", T, kPa, x, y, 1 - x),
    ("Component 1: ethanol\nComponent 2: water\nT (K),P (kPa),x1,y1", T, kPa, x, y),
    ("Ethanol + water\nT (K),P (bar),x1", T, P / 1e5, x),
)
def test_components_are_inferred_from_header_or_title(read, text):
    assert read(text, components=None, reader=detect_domain) is DOMAIN
    data = read(text, components=None)
    assert [item.name for item in data.pair] == ["ethanol", "water"]
    assert_points(data, "vle", x1=x)


@pytest.mark.parametrize(
    "title",
    ["2-Hexyloxy ethanol (1) + water (2)", "Water + ethylene glycol monododecyl ether", "Water + ethanol-d6"],
)
def test_partial_name_does_not_match_a_substance(read, title):
    with pytest.raises(gaopt.GaoptError, match="Give --components"):
        read(format_table(f"{title}\nT (K),P (kPa),x1,y1", T, kPa, x, y), components=None)


@pytest.mark.parametrize(
    "name", ["water-ethyl-acetate.csv", "vle_water_ethyl_acetate.csv", "Water + ethyl acetate.csv"]
)
def test_components_are_inferred_from_the_file_name(read, name):
    data = read(format_table("T (K),P (kPa),x1,y1", T, kPa, x, y), components=None, names=[name])
    assert [item.name for item in data.pair] == ["water", "ethyl acetate"]


def test_dataframe_is_read():
    frame = pd.DataFrame({"x_water": 1 - x, "y_water": 1 - y, "t (°C)": t, "p (mmHg)": mmHg})
    assert_points(
        read_fluid_data(FitRequest(frame, components=["ethanol", "water"])), "vle", x1=x, y1=y, pressure=P
    )


@pytest.mark.parametrize(("title", "order"), [("Ethanol (1) + water (2)", 1), ("Water (1) + ethanol (2)", -1)])
def test_activity_coefficients_are_converted_to_pressure_and_y(read, title, order):
    fractions, pure = np.array([x, 1 - x]), [gaopt.fluids.component(name) for name in ("ethanol", "water")]
    gammas = np.array([y, 1 - y]) * P / fractions / [item.vapour_pressure(T) for item in pure]
    data = read(format_table(f"{title}\nT (K),x1,gamma1,gamma2", T, fractions[::order][0], *gammas[::order]))
    assert_points(data, "vle", x1=x, y1=y, temperature=T, pressure=P)


@pytest.mark.parametrize("stated", ["101 300 Pa", "1.013 x 10^5 Pa", "75.9813 cmHg", "1.032973 kgf/cm2"])
def test_title_pressure_formats_are_parsed(read, stated):
    assert_points(
        read(format_table(f"P = {stated}\n1-x2,T_bubble (K)", x, T)), "vle", x1=x, temperature=T, pressure=P
    )


def test_second_isobar_requires_its_own_pressure(read):
    first = format_table("P = 101.3 kPa\nx1,T (K)", x, T)
    with pytest.raises(gaopt.GaoptError, match="line 8: 'x1' starts again"):
        read(first + format_table("", x, T - 17))
    two_isobars = format_table("x1,T (K),P (kPa)", x, T, kPa) + format_table("", x, T - 17, 50)
    assert [point.pressure for point in read(two_isobars).points] == [101300] * 4 + [50000] * 4


@parametrize_tables(
    ("T (K),P (psig),x1,y1", T, 1e5 / 6894.757, x, y),
    ("T (K),P (kPa gauge),x1,y1", T, 100, x, y),
    ("T (K),Gauge pressure (bar),x1,y1", T, 1, x, y),
    ("T,P,x1,y1\nK,barg,-,-", T, 1, x, y),
    *((f"P = {value}\nT (K),x1,y1", T, x, y) for value in ("1 barg", "1 bar (g)", "1 bar gauge")),
    ("Isobar at 100 kPa gauge\nT (K),x1,y1", T, x, y),
    ("Pressures are gauge\nT (K),P (bar),x1,y1", T, 1, x, y),
    ("Gauge pressure = 1 bar\nT (K),x1,y1", T, x, y),
    ("Barometric pressure = 91.325 kPa\nT (K),P (barg),x1,y1", T, 1.1, x, y),
    ("T (K),P (barg),Barometric pressure (mbar),x1,y1", T, 1.1, 913.25, x, y),
    ("Pressure gauge: Keller\nT (K),P (bar),x1,y1", T, 2.01325, x, y),
)
def test_gauge_pressure_is_made_absolute(read, text):
    assert_points(read(text), "vle", x1=x, pressure=201325)


@parametrize_tables(
    ("P = 101.3 kPa\nT (K),y1", T, y),
    ("P = 101.3 kPa\nx1,dew point (K)", y, T),
    ("Dew points of the vapour at 101.3 kPa\nx1,T (K)", y, T),
    ("y_water,T (°C),Dew pressure (kPa)", 1 - y, t, kPa),
    ("z1,Tdew (°C),P (kPa)", y, t, kPa),
)
def test_dew_points_are_read(read, text):
    assert_points(read(text), "dew_point", x1=y, y1=y, temperature=T, pressure=P)


@pytest.mark.parametrize(
    "header", ["z1,T bubble (K),T dew (K),P (kPa)", "x1,Bubble point (K),Dew point (K),P (kPa)"]
)
def test_bubble_and_dew_temperatures_of_one_composition_are_two_points(read, header):
    points = read(format_table(header, x, T, T + 3, kPa)).points
    for quantity, temperatures in (("vle", T), ("dew_point", T + 3)):
        rows = [(point.x1, point.temperature) for point in points if point.quantity == quantity]
        assert np.array(rows) == pytest.approx(np.column_stack([x, temperatures]))


@parametrize_tables(
    ("T (K),gamma1_inf", T, 9 * y),
    ("T (K),\u03b3₁∞", T, 9 * y),
    ("T (K),\u03b3∞", T, 9 * y),
    ("P = 101.3 kPa\nt (°C),ln \u03b31^∞", t, np.log(9 * y)),
    ("P = 101.3 kPa\nT (K),\u03b3∞", T, 9 * y),
    ("Water (1) + ethanol (2)\nT (K),gamma2 inf", T, 9 * y),
    ("T (K),Limiting activity coefficient of ethanol", T, 9 * y),
    ("T (K),Activity coefficient at infinite dilution", T, 9 * y),
    ("T (K),x1,gamma1", T, 0, 9 * y),
    ("T (K),x1,gamma1,gamma2", T, 0, 9 * y, 1),
)
def test_activity_coefficients_at_infinite_dilution_are_read(read, text):
    data = read(text)
    assert_points(data, "gamma_infinite", x1=0, component_index=0, temperature=T, value=9 * y)
    assert read(read(text, reader=read_all_systems).tidy_csv).points == data.points


def test_solute_and_solvent_columns_select_the_dilute_component(read):
    rows = "ethanol,water,298,3.9\nwater,ethanol,298,2.5\nacetone,water,298,7"
    data = read(f"Solute,Solvent,T (K),\u03b3∞\n{rows}")
    assert [(point.component_index, point.value) for point in data.points] == [(0, 3.9), (1, 2.5)]


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("names", ["ETHANOL,WATER", "ETHAN-01,H2O", "ETOH,W"])
def test_aspen_paste_is_read_with_its_standard_deviations(read, separator, names):
    header = f"Usage,TEMPERATURE,PRESSURE,X,X,Y,Y\n,F,mmHg,{names},{names}\nSTD-DEV,0.18,0.1%,0.1%,0,0.01,0"
    rows = format_table("", t * 1.8 + 32, mmHg, x, 1 - x, y, 1 - y).split()
    text = "\n".join([header, *(f"DATA,{row}" for row in rows), "IGNORE,190,760,0.5,0.5,0.5,0.5"])
    data = read(text.replace(",", separator))
    assert_points(data, "vle", x1=x, y1=y, temperature=T, pressure=P)
    assert data.points[0].uncertainty == pytest.approx((0.1, 101.3, 1e-4, 0.01, None))
    assert [row.line for row in data.skipped] == [8]
    assert_points(read(text, components="water,ethanol"), "vle", x1=1 - x)


def write_workbook(path, sheets):
    with pd.ExcelWriter(path) as writer:
        for name, text in sheets.items():
            cells = [
                [float(cell) if cell[0].isdigit() else cell for cell in line.split(",")]
                for line in text.splitlines()
            ]
            pd.DataFrame(cells).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


OTHER_LABELS = ["methanol in water", "Acetone", "MeOH", "acetone 1 atm", "water with 2-propanol", "limonene"]


@pytest.mark.parametrize("components", ["ethanol,water", None])
def test_sheets_of_other_mixtures_are_skipped(tmp_path, components):
    labels = ["ethanol-water", *OTHER_LABELS]
    sheets = {
        label: format_table("T (K),P (kPa),x1,y1", T + shift, kPa, x, y) for shift, label in enumerate(labels)
    }
    request = FitRequest(write_workbook(tmp_path / "book.xlsx", sheets), components=components)
    series = read_all_systems(request).series
    assert [item.temperature for item in series if "ethanol-water" in item.series] == [(T.min(), T.max())]
    assert len(series) == (1 if components else 4)  # The sheet MeOH is compatible with methanol + water.


@pytest.mark.parametrize("title", ["P = 50", "at 1/2 atm", "at 0.5 atmosphere", "at 50 kN/m2", "P = 760", "p = 1"])
def test_title_without_known_unit_must_agree_with_option(tmp_path, title):
    (tmp_path / "data.csv").write_text(format_table(f"{title}\nT (K),x1,y1", T, x, y))
    request = FitRequest(tmp_path / "data.csv", components="ethanol,water", pressure=101325.0)
    if title in ("P = 760", "p = 1"):
        assert_points(read_fluid_data(request), "vle", pressure=101325)
    else:
        with pytest.raises(gaopt.GaoptError, match="differs from --pressure"):
            read_fluid_data(request)


@pytest.mark.parametrize("title", ["T = 50", "at 50 degrees", "50 centigrade"])
def test_temperature_without_known_unit_must_agree_with_option(tmp_path, title):
    path = tmp_path / "data.csv"
    path.write_text(format_table(f"{title}\nP (kPa),x1", ISOTHERM, x))
    data = read_fluid_data(FitRequest(path, components="ethanol,water", temperature=323.15))
    assert_points(data, "vle", temperature=323.15)
    with pytest.raises(gaopt.GaoptError, match="differs from --temperature"):
        read_fluid_data(FitRequest(path, components="ethanol,water", temperature=298.15))


def test_common_fraction_is_not_read_as_its_denominator(read):
    with pytest.raises(gaopt.GaoptError, match="pressure"):
        read(format_table("at 1/2 atm\nT (K),x1,y1", T, x, y))


def test_sheets_with_abbreviations_salts_or_unknown_substances_are_skipped(tmp_path):
    expected = ["EtOH-H2O", "EtOHWater", "ethanol_run2", "water-VLE", "ethanol-1atm", "ethanol-rich", "Sheet2"]
    others = ["IPA-H2O", "THF", "DMF water", "NMP", "water_2propanol", "nPrOH", "MeOHWater", "AcetoneH2O"]
    others += ["ethanol-water-LiCl", "ethanol + CaCl2", "BmimCl-water", "ethanol_Qxz 1 atm"]
    sheets = {
        label: format_table("T (K),P (kPa),x1,y1", T + shift, kPa, x, y)
        for shift, label in enumerate(expected + others)
    }
    data = read_fluid_data(FitRequest(write_workbook(tmp_path / "book.xlsx", sheets), components="ethanol,water"))
    assert list(dict.fromkeys(point.file.partition(", sheet ")[2] for point in data.points)) == expected
    assert {row.file.partition(", sheet ")[2] for row in data.skipped} == set(others)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("0.5 atmospheres", 50662.5), ("50 kilopascals", 5e4), ("400 mm of mercury", 53329), ("2 bars", 2e5)],
)
def test_pressure_unit_in_words_is_read_from_title(read, text, expected):
    data = read(format_table(f"Ethanol (1) + water (2) at {text}\nT (K),x1,y1", T, x, y))
    assert_points(data, "vle", pressure=expected)


@pytest.mark.parametrize("label", OTHER_LABELS)
def test_blocks_and_files_labelled_with_other_substances_are_skipped(read, label):
    requested, other = (format_table("T (K),P (kPa),x1,y1", T + shift, kPa, x, y) for shift in (0, 1))
    for title in ("Ethanol", "Ethanol + water", "Ethanol (1) + water (2)"):
        assert_points(read(f"{title}\n{requested}\n{label}\n{other}"), "vle", temperature=T)
    assert_points(read(requested, other, names=["run 1.csv", f"{label}.csv"]), "vle", temperature=T)


@pytest.mark.parametrize(
    "remark", ["# thermometer calibrated with toluene", "# under nitrogen", "Run 2, new still"]
)
def test_substances_of_the_apparatus_do_not_exclude_a_table(read, remark):
    assert_points(read(format_table(f"{remark}\nT (K),P (kPa),x1,y1", T, kPa, x, y)), "vle", x1=x)


def test_file_named_for_another_mixture_is_rejected(read):
    with pytest.raises(gaopt.GaoptError, match=r"of methanol \+ water, as the file name says"):
        read(format_table("T (K),P (kPa),x1,y1", T, kPa, x, y), names=["methanol-water.csv"])


def test_two_unrecognised_mixtures_are_not_pooled(read):
    def read_titles(*titles):
        return read("\n".join(format_table(f"{title}\nT (K),P (kPa),x1,y1", T, kPa, x, y) for title in titles))

    assert len(read_titles("Table 1. Solvent X + water", "Table 2. Solvent X + water").points) == 8
    with pytest.raises(gaopt.GaoptError, match="may be different mixtures"):
        read_titles("Solvent X + water", "Solvent Z + water")


def test_solubility_columns_of_other_solvents_are_not_a_tie_line(read):
    header = "T (K),solubility of ethanol in water (mol%),solubility of ethanol in ethyl acetate (mol%)"
    assert_points(read(format_table(header, T, 100 * DILUTE, 100 * y)), "cloud_point", x1=DILUTE)


@parametrize_tables(
    ("Water + ethanol at 101.3 kPa\nT/K,x1,y1", T, 1 - x, 1 - y),
    ("Water + ethanol at 298.15 K\nx1,HE (J/mol)", x, ENTHALPY),
)
def test_unconfirmed_component_order_is_rejected(read, text):
    with pytest.raises(gaopt.GaoptError, match=r'x1 is ambiguous.*--components "water \+ ethanol"'):
        read(text)


@pytest.mark.parametrize("name", ["N,N-dimethylformamide", "1,2-dichloroethane"])
@pytest.mark.parametrize(
    "header",
    [
        "{} (1) + ethanol (2)\nT (K),P (kPa),x1,y1",
        '"{} + ethanol"\nT (K),P (kPa),x1,y1',
        'T (K),P (kPa),"x {0}","y {0}",x_ethanol',
        'T (K),P (kPa),"x1 ({})",y1,x2 (ethanol)',
    ],
)
def test_names_with_commas_are_recognised(read, name, header):
    text = format_table(header.format(name), T, kPa, x, y, *[1 - x] * ("\n" not in header))
    for components in (None, f"{name},ethanol", f"{name} + ethanol"):
        assert read(text, components=components, reader=detect_domain) is DOMAIN
        data = read(text, components=components)
        assert [component.name.lower() for component in data.pair] == [name.lower(), "ethanol"]
        assert_points(data, "vle", x1=x, y1=y)


@pytest.mark.parametrize("file_format", ["csv", "utf-16", "xlsx", "frame"])
@pytest.mark.parametrize(
    ("header", "is_fluid"),
    [
        ("x1,y1,T (K)", True),
        ("x,y,t (°C)", True),
        ("x1,HE (J/mol),T (K)", True),
        ("x1,P (kPa),T (K)", True),
        ("x,cloud point (K),P (kPa)", True),
        ("T (K),solubility of paracetamol in ethanol (wt%),P (kPa)", True),
        ("x_Sn,T (K),a_Sn", False),
        ("x_Y,T (K),H_mix (J/mol)", False),
        ("x,T (K),H_mix (J/mol)", False),
        ("Y (at.%),T (K),solubility of oxygen (at.%)", False),
    ],
)
def test_domain_follows_from_the_parsed_header(tmp_path, header, is_fluid, file_format):
    text, source = format_table(header, x, y, T), tmp_path / "data.csv"
    source.write_text(text, encoding="utf-16" if file_format == "utf-16" else "utf-8")
    if file_format == "xlsx":
        source = write_workbook(tmp_path / "data.xlsx", {"Sheet1": text})
    if file_format == "frame":
        source = pd.read_csv(source)
    assert DOMAIN.matches_request(FitRequest(source)) == is_fluid


@pytest.mark.parametrize(
    ("title", "expected"), [("", 5e4), ("P = 101.3 kPa\n", 101300), ("VLE at 101.3 kPa\n", 101300)]
)
def test_pressure_option_applies_only_where_the_file_gives_none(tmp_path, title, expected):
    (path := tmp_path / "data.csv").write_text(format_table(f"{title}T (K),x1,y1", T, x, y))
    assert_points(
        read_fluid_data(FitRequest(path, components="ethanol,water", pressure=5e4)), "vle", pressure=expected
    )


@parametrize_tables(
    ("T (K),u(T),P (kPa),u(P),x1,u(x1),y1,u(y1)", T, 0.05, kPa, 0.1013, x, 0.002, y, 0.002),
    ("# u(T) = 0.05 K; ur(p) = 0.001; u(x1) = u(y1) = 0.002\nT (K),P (kPa),x1,y1", T, kPa, x, y),
)
def test_uncertainties_are_read_and_round_trip(read, text):
    points = read(text).points
    assert [point.uncertainty for point in points] == [pytest.approx((0.05, 101.3, 0.002, 0.002, None))] * 4
    assert read(read(text, reader=read_all_systems).tidy_csv).points == points


def test_uncertainties_follow_mass_fractions_liquids_and_enthalpies(read):
    tie_lines = format_table(
        "T (K),w1',u(w1'),w1'',u(w1'')", T, convert_to_mass(y), 0.001, convert_to_mass(DILUTE), 0.003
    )
    enthalpies = format_table("T = 298.15 K\nx1,HE (kJ/mol),u(HE)", x, ENTHALPY / 1e3, 0.005)
    points = read(tie_lines, enthalpies).points
    derivative = 2e-6 / (convert_to_mass(DILUTE + 1e-6) - convert_to_mass(DILUTE - 1e-6))
    assert [point.uncertainty.x1 for point in points[:4]] == pytest.approx(0.003 * derivative, rel=1e-4)
    assert [point.uncertainty.value for point in points[4:]] == [5] * 4
    assert read(read(tie_lines, enthalpies, reader=read_all_systems).tidy_csv).points == points


def test_pure_component_rows_are_kept(read):
    points = read(format_table("P = 101.3 kPa\nT (K),x1,y1", T, x, y) + "373.12,0,0\n351.44,1,1\n").points
    assert [(point.x1, point.temperature) for point in points if point.is_pure] == [(0, 373.12), (1, 351.44)]


@pytest.mark.parametrize(
    "labels", [["DES1-water", "DES2-water"], ["Qxz-Abc", "Foo-Baz"], ["IL1", "IL2"], ["Qxzanol", "Abcanol"]]
)
def test_sheets_of_different_unknown_substances_are_not_pooled(tmp_path, labels):
    sheets = dict.fromkeys(labels, format_table("T (K),P (kPa),x1,y1", T, kPa, x, y))
    with pytest.raises(gaopt.GaoptError, match="may be different mixtures"):
        read_fluid_data(FitRequest(write_workbook(tmp_path / "book.xlsx", sheets), components="ethanol,water"))


@pytest.mark.parametrize(
    ("expected", "others"),
    [
        (["ethanol-water"], ["Cyrene2", "Qxz-Abc", "ethanol-water-Qxz", "Solvent Q"]),
        (["DES-water 1 atm", "DES-water 50 kPa"], []),
        (["Smith 2004", "Jones", "Monday", "run-2", "my_data"], []),
    ],
)
def test_only_sheets_that_may_be_of_another_substance_are_skipped(tmp_path, expected, others):
    sheets = dict.fromkeys(expected + others, format_table("T (K),P (kPa),x1,y1", T, kPa, x, y))
    data = read_fluid_data(FitRequest(write_workbook(tmp_path / "book.xlsx", sheets), components="ethanol,water"))
    assert list(dict.fromkeys(point.file.partition(", sheet ")[2] for point in data.points)) == expected


@pytest.mark.parametrize("labels", [("BP", "DP"), ("bubble", "dew"), ("VLE-BP", "VLE-DP"), ("b", "d")])
def test_column_of_transitions_tells_dew_points_from_bubble_points(read, labels):
    text = "CO2 (1) + ethanol (2)\nT (K),x1,P (MPa),Transition\n313,0.3,5,{}\n313,0.98,8,{}".format(*labels)
    assert [point.quantity for point in read(text, components=None).points] == ["vle", "dew_point"]


def test_empty_composition_is_not_filled_from_the_row_above(read):
    points = read("T = 323 K\nP (kPa),x1,y1\n20,0.1,\n22,,0.5\n25,0.3,\n27,,0.6").points
    assert [(point.quantity, point.x1, point.y1) for point in points[:2]] == [
        ("vle", 0.1, None),
        ("dew_point", 0.5, 0.5),
    ]
    points = read("T = 323 K\nP (kPa),x1,y1\n20,0.1,0.4\n22,0.2,\n25,0.3,0.55").points
    assert [point.y1 for point in points] == [0.4, None, 0.55]
