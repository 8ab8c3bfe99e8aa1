"""One ternary data set in many table layouts. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._fit.domains import detect_domain
from gaopt._fluids.domain import DOMAIN
from gaopt._fluids.tables.read import read_all_systems, read_fluid_data
from gaopt._fluids.tables.tidy import format_tidy_csv, read_ternary_table
from tests.fluids.test_tables import format_table, parametrize_tables, write_workbook

NAMES = "water,ethanol,toluene"
TITLE = "Water (1) + ethanol (2) + toluene (3)"
MASSES = np.array([[18.01528], [46.06844], [92.13842]])
#: Each has a row for each component, and a column for each measurement.
AQ = np.array([[0.95, 0.85, 0.7, 0.55], [0.049, 0.145, 0.28, 0.39], [0.001, 0.005, 0.02, 0.06]])
ORG = np.array([[0.005, 0.01, 0.03, 0.07], [0.015, 0.06, 0.15, 0.26], [0.98, 0.93, 0.82, 0.67]])
FEED, T = (AQ + ORG) / 2, np.array([355.0, 352.0, 350.0, 349.0])


def convert_to_mass(x):
    return x * MASSES / np.sum(x * MASSES, axis=0)


W_AQ, W_ORG = convert_to_mass(AQ), convert_to_mass(ORG)


def assert_phases(data, quantity, x=AQ, y=ORG, temperature=298.15):
    assert [point.quantity for point in data.points] == [quantity] * 4
    np.testing.assert_allclose(np.transpose([point.x for point in data.points]), x, atol=1e-6)
    if y is None:
        assert [point.y for point in data.points] == [None] * 4
    else:
        np.testing.assert_allclose(np.transpose([point.y for point in data.points]), y, atol=1e-6)
    assert [point.temperature for point in data.points] == pytest.approx(np.broadcast_to(temperature, 4))


def format_pair(first, second, numbers="123"):
    return ",".join(pattern.format(number) for pattern in (first, second) for number in numbers)


@parametrize_tables(
    *(
        (f"T = 25 °C\n{format_pair(*patterns)}", *AQ, *ORG)
        for patterns in (
            ("x{}'", "x{}''"),
            ("x{}^I", "x{}^II"),
            ("x{} (aqueous phase)", "x{} (organic phase)"),
            ("x{}aq", "x{}org"),
            ("x{}_aq", "x{}_org"),
            ("xI{}", "xII{}"),
            ("x{}R", "x{}E"),
            ("x{} water-rich", "x{} toluene-rich"),
            ("Water layer x{}", "Toluene layer x{}"),
            ("x{} (solvent phase)", "x{} (diluent phase)"),
            ("x{}1", "x{}3"),
            ("x{} phase 1", "x{} phase 2"),
            ("x{} bottom", "x{} top"),
            ("x{}\u03b1", "x{}β"),
        )
    ),
    (f"T = 25 °C\n{format_pair('w{} raffinate', 'w{} extract')}", *W_AQ, *W_ORG),
    (f"T = 25 °C\n{format_pair('100 w{} aq', '100 w{} org', '23')}", *100 * W_AQ[1:], *100 * W_ORG[1:]),
    (f"T = 25 °C\n{format_pair('x{} I', 'x{} II', '12')}", *AQ[:2], *ORG[:2]),
    (f"T = 25 °C\n{format_pair('x{} I', 'x{} II')}", *100 * AQ, *100 * ORG),
    (f"T = 25 °C\n{format_pair('x{} I', 'x{} II')}", *1.004 * AQ, *0.99 * ORG),
    (f"T = 25 °C\n{format_pair('x{} II', 'x{} I')}", *ORG, *AQ),
    ("T = 298.15 K\nAqueous phase,,,Organic phase,,\nx1,x2,x3,x1,x2,x3", *AQ, *ORG),
    ("T = 298.15 K\nWater-rich phase,,Solvent-rich phase,\nw1,w2,w1,w2", *W_AQ[:2], *W_ORG[:2]),
    ("T = 298.15 K\nWater phase,,Toluene phase,\nx2,x3,x2,x3", *AQ[1:], *ORG[1:]),
    ("T = 298.15 K\nPhase I,,Phase II,\nx2,x3,x2,x3", *AQ[1:], *ORG[1:]),
    ("T = 298.15 K\nPhase 1,,Phase 2,\nx2,x3,x2,x3", *AQ[1:], *ORG[1:]),
    ("T = 298.15 K\nLiquid 1,,Liquid 2,\nx2,x3,x2,x3", *AQ[1:], *ORG[1:]),
    ("T = 298.15 K\nFeed,,Raffinate,,Extract,\nx1,x2,x1,x2,x1,x2", *FEED[:2], *AQ[:2], *ORG[:2]),
    ("T = 298.15 K\nOverall composition,,Aqueous,,Organic,\nx1,x2,x1,x2,x1,x2", *FEED[:2], *AQ[:2], *ORG[:2]),
    ("T = 298.15 K\nInitial mixture,,Aqueous,,Organic,\nx1,x2,x1,x2,x1,x2", *FEED[:2], *AQ[:2], *ORG[:2]),
    ("T = 298.15 K\nz1,z2,x1',x2',x1'',x2'',D2,S", *FEED[:2], *AQ[:2], *ORG[:2], 0.4, 20),
    ("T = 298.15 K\nTie-line,x1',x2',x1'',x2'',β,Selectivity", [1, 2, 3, 4], *AQ[:2], *ORG[:2], 0.4, 20),
    (
        "T = 298.15 K\nAqueous phase (wt%),,,Organic phase (wt%),,\nWater,Ethanol,Toluene,Water,Ethanol,Toluene",
        *100 * W_AQ,
        *100 * W_ORG,
    ),
    (
        "T = 298.15 K\nWater layer,,,Toluene layer,,\nToluene,Ethanol,Water,Toluene,Ethanol,Water\n"
        + ",".join(["mol%"] * 6),
        *100 * AQ[::-1],
        *100 * ORG[::-1],
    ),
    (
        "Tie-lines in mass fractions at 25 °C\nLower phase,,Upper phase,\nethanol,toluene,ethanol,toluene",
        *W_AQ[1:],
        *W_ORG[1:],
    ),
    ("t (°C),x_ethanol (aq),x_toluene (aq),x_ethanol (org),x_toluene (org)", 25, *AQ[1:], *ORG[1:]),
    ("Toluene (1) + water (2) + ethanol (3) at 298.15 K\nx1',x2',x1'',x2''", *AQ[[2, 0]], *ORG[[2, 0]]),
    ("Extraction data at 25 °C and 1 atm\nx1,x2,y1,y2", *AQ[:2], *ORG[:2]),
    ("LLE at 298.15 K and 101.3 kPa\nx1,x2,x3,y1,y2,y3", *AQ, *ORG),
    ("T/K,x1' exp,x2' exp,x1' calc,x1'' exp,x2'' exp", 298.15, *AQ[:2], 0.5, *ORG[:2]),
)
def test_tie_line_layouts_give_the_same_points(read_files, text):
    assert_phases(read_files(text, NAMES), "lle")


@parametrize_tables(
    ("P = 101.3 kPa\nT (K),x1,x2,y1,y2", T, *AQ[:2], *ORG[:2]),
    ("t/°C,p/mmHg,x1,x2,x3,y1,y2,y3,\u03b31,\u03b32,\u03b33", T - 273.15, 759.8125, *AQ, *ORG, 1, 2, 3),
    (
        "P = 101.3 kPa\n# x1' is on a toluene-free basis\nT (K),x3,x1',y1,y2",
        T,
        AQ[2],
        AQ[0] / (1 - AQ[2]),
        *ORG[:2],
    ),
    ("P = 1.013 bar\n,Liquid,,Vapour,\nT (K),w2,w3,w2,w3", T, *W_AQ[1:], *W_ORG[1:]),
    ("T (K),P (kPa),x_toluene,x_water,y_toluene,y_water", T, 101.3, *AQ[[2, 0]], *ORG[[2, 0]]),
    ("T (K),P (kPa),xA,xC,yA,yC,\u03b113", T, 101.3, *AQ[::2], *ORG[::2], 0.5),
    ("P = 101.3 kPa\nT (K),x1 (mol%),x2 (mol%),y1 (mol%),y2 (mol%)", T, *100 * AQ[:2], *100 * ORG[:2]),
)
def test_vapour_liquid_layouts_give_the_same_points(read_files, text):
    data = read_files(text, NAMES)
    assert_phases(data, "vle", temperature=T)
    assert [point.pressure for point in data.points] == pytest.approx([101300] * 4)


@pytest.mark.parametrize(
    ("labels", "quantity"), [(("aqueous", "organic phase"), "lle"), (("I", "II"), "lle"), (("Liquid", "V"), "vle")]
)
def test_phases_in_consecutive_rows_are_one_measurement(read_files, labels, quantity):
    lines = ["Phase,T (K),P (kPa),x1,x2"]
    for index in range(4):
        for label, phase in zip(labels, (AQ, ORG), strict=True):
            lines.append(f"{label},298.15,101.3,{phase[0, index]},{phase[1, index]}")
    assert_phases(read_files("\n".join(lines), NAMES), quantity)


def test_distribution_coefficient_under_a_phase_is_not_fitted(read_files):
    text = format_table(f"{TITLE} at 25 °C\nAqueous,,Organic,\nw1,w2,w1,w2,D,S", *W_AQ[:2], *W_ORG[:2], 0.1, 90)
    assert_phases(read_files(text, None), "lle")


def test_bubble_dew_and_cloud_points_have_one_composition(read_files):
    def read_header(header, *columns):
        return read_files(format_table(header, *columns, *AQ[:2]), NAMES)

    assert_phases(read_header("P = 1 atm\nT (K),x1,x2", T), "vle", y=None, temperature=T)
    assert_phases(read_header("P = 1 atm\nT (K),y1,x1,x2", T, 0.5), "vle", y=None, temperature=T)
    assert_phases(read_header("P = 1 atm\nT (K),y1,y2", T), "dew_point", y=AQ, temperature=T)
    assert_phases(read_header("cloud point (K),x1,x2", T), "cloud_point", y=None, temperature=T)
    assert_phases(read_header("Binodal curve\nT (K),x1,x2", 298.15), "cloud_point", y=None)


TIE_LINES = format_table("x1',x2',x1'',x2''", *AQ[:2], *ORG[:2])
TIE_LINE_ROWS = TIE_LINES.partition("\n")[2]


@pytest.mark.parametrize(
    "text",
    [
        f"T = 298.15 K\n{TIE_LINES}\nT = 308.15 K\n{TIE_LINES}",
        f"x1',x2',x1'',x2''\nT = 298.15 K\n{TIE_LINE_ROWS}T = 308.15 K\n{TIE_LINE_ROWS}",
        f"x1',x2',x1'',x2''\n25 °C\n{TIE_LINE_ROWS}35 °C\n{TIE_LINE_ROWS}",
        "T/K,x1',x2',x1'',x2''\n"
        + "".join(
            f"{t if k == 0 else ''},{row}\n"
            for t in (298.15, 308.15)
            for k, row in enumerate(TIE_LINE_ROWS.split())
        ),
        format_table(
            "T = 298.15 K,,,,,T = 308.15 K\nx1',x2',x1'',x2'',,x1',x2',x1'',x2''",
            *AQ[:2],
            *ORG[:2],
            7,
            *AQ[:2],
            *ORG[:2],
        ).replace(",7,", ",,"),
    ],
)
def test_isotherms_in_blocks_keep_their_temperatures(read_files, text):
    points = sorted(read_files(text, NAMES).points, key=lambda point: point.temperature)
    assert [point.temperature for point in points] == [298.15] * 4 + [308.15] * 4
    np.testing.assert_allclose(np.transpose([point.y for point in points]), np.tile(ORG, 2))


def test_workbook_has_isotherms_and_edges_in_sheets(tmp_path):
    edge = format_table("T (K),P (kPa),x1,y1", T, 101.3, AQ[1], ORG[2])
    sheets = {"298.15 K": TIE_LINES, "35 °C": TIE_LINES, "ethanol-water": edge, "methanol-water": edge}
    data = read_fluid_data(FitRequest(write_workbook(tmp_path / "book.xlsx", sheets), components=NAMES))
    assert [point.temperature for point in data.points] == [298.15] * 4 + [308.15] * 4 + list(T)
    np.testing.assert_allclose(np.transpose([point.x for point in data.points[8:]]), [1 - AQ[1], AQ[1], [0] * 4])
    assert {row.file.partition(", sheet ")[2] for row in data.skipped} == {"methanol-water"}


def test_dataframe_with_two_column_levels_is_read():
    columns = pd.MultiIndex.from_product([["aqueous", "organic"], ["x1", "x2", "x3"]])
    frame = pd.DataFrame(np.vstack([AQ, ORG]).T, columns=columns)
    assert_phases(read_fluid_data(FitRequest(frame, components=NAMES, temperature=298.15)), "lle")


@pytest.mark.parametrize("components", [NAMES, None])
def test_edges_in_other_files_join_the_ternary(read_files, components):
    texts = {
        "tie-lines.csv": f"{TITLE} at 298.15 K\n{TIE_LINES}",
        "toluene-ethanol.csv": "T (K),P (kPa),x1,y1\n352,101.3,0.6,0.3",
        "enthalpy.csv": "Ethanol (1) + water (2)\nT (K),x1,HE (J/mol)\n298.15,0.2,-750",
        "gap.csv": "Water (1) + toluene (3)\nT (K),x3',x3''\n298.15,0.0001,0.997",
        "dilute.csv": "Ethanol + toluene\nT (K),gamma_inf ethanol,gamma_inf toluene\n298.15,15,5",
    }
    data = read_files(texts, components)
    assert [(point.quantity, point.x, point.y, point.component_index) for point in data.points[4:]] == [
        ("vle", (0, 0.4, 0.6), (0, 0.7, 0.3), None),
        ("enthalpy_excess", (0.8, 0.2, 0), None, None),
        ("lle", (0.003, 0, 0.997), (0.9999, 0, 0.0001), None),
        ("gamma_infinite", (0, 0, 1), None, 1),
        ("gamma_infinite", (0, 1, 0), None, 2),
    ]
    assert read_ternary_table(format_tidy_csv(data.points), "data.csv", data.components) == data.points


def test_binary_without_a_name_is_no_edge(read_files):
    data = read_files(
        {"a.csv": f"T = 298.15 K\n{TIE_LINES}", "b.csv": "T (K),P (kPa),x1,y1\n352,101,0.6,0.3"}, NAMES
    )
    assert len(data.points) == 4 and "name that above it" in data.skipped[0].reason


def test_any_edge_of_a_ternary_table_is_read_as_a_binary(read_files):
    text = f"{TITLE} at 298.15 K\n{TIE_LINES}0.9999,0,0.003,0"
    (point,) = read_files(text, "toluene,water").points
    assert (point.quantity, point.x1, point.y1) == ("lle", 0.0001, 0.997)


@pytest.mark.parametrize(
    "texts",
    [
        f"{TITLE} at 298.15 K\n{TIE_LINES}",
        f"Tie-lines of water + ethanol + toluene at 298.15 K\n{TIE_LINES}",
        {"water-ethanol-toluene.csv": f"T = 298.15 K\n{TIE_LINES}"},
        format_table(f"T (K),{format_pair('x_{} aq', 'x_{} org', NAMES.split(','))}", 298.15, *AQ, *ORG),
    ],
)
def test_ternary_is_inferred_from_the_table(read_files, texts):
    assert read_files(texts, None, reader=detect_domain) is DOMAIN
    data = read_files(texts, None)
    assert ",".join(component.name for component in data.components) == NAMES
    assert_phases(data, "lle")


@pytest.mark.parametrize(
    "other", ["Water (1) + ethanol (2) + hexane (3)", "Water + ethanol + Qxz", "Water (1) + ethanol (2) + DES (3)"]
)
def test_tables_of_other_ternaries_are_skipped(read_files, other):
    text = f"{TITLE} at 298.15 K\n{TIE_LINES}\n{other} at 308.15 K\n{TIE_LINES}"
    data = read_files(text, NAMES)
    assert_phases(data, "lle")
    assert len(data.skipped) == 4


def test_summary_of_several_systems_reads_back(read_files):
    texts = {
        "a.csv": f"{TITLE} at 298.15 K\n{TIE_LINES}",
        "b.csv": "Acetone (1) + methanol (2)\nT (K),P (kPa),x1,y1\n330,101.3,0.4,0.5",
        "c.csv": "Hexane\nT (K),P (kPa)\n341.9,101.3",
    }
    summary = read_files(texts, None, reader=read_all_systems)
    assert [(series.quantity, series.points) for series in summary.series] == [
        ("lle", 4),
        ("vle", 1),
        ("vapour_pressure", 1),
    ]
    assert not summary.skipped
    for names in (NAMES, "acetone,methanol", "hexane"):
        assert read_files(summary.tidy_csv, names).points == read_files(texts, names).points


@pytest.mark.parametrize("system", ["ethanol--water--(+)-qxzene", "ethanol + water + Qxz"])
def test_system_cell_with_an_unknown_third_substance_is_a_ternary(read_files, system):
    rows = [f"{system},350,101.3,{x1},{x2},0.6,0.4" for x1, x2 in ((0.2, 0.5), (0.3, 0.7))]
    data = read_files("\n".join(["system,T (K),P (kPa),x1,x2,y1,y2", *rows]), "ethanol,water")
    assert [point.x1 for point in data.points] == [0.3] and len(data.skipped) == 1


def test_uncertainties_are_kept(read_files):
    data = read_files(f"T = 298.15 K\n{TIE_LINES}Standard uncertainties are u(T) = 0.05 K and u(x) = 0.002.", NAMES)
    assert data.points[0].uncertainty == (0.05, None, 0.002, 0.002, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T = 298.15 K\nx1',x2',x3',x1'',x2'',x3''\n0.9,0.05,0.01,0.1,0.1,0.8", r"line 3: .*sum to 0\.96"),
        ("T = 298.15 K\nx1',x2',x1'',x2''\n0.9,0.2,0.1,0.1", r"sum to 1\.1"),
        ("T = 298.15 K\nx1',x2',x1'',x2''\n90,5,10,10", r"write \(mol%\)"),
        (TIE_LINES, "no temperature"),
        ("# on a solvent-free basis\nT (K),P (kPa),x3,x1,y1,y2\n350,100,0.1,0.3,0.4,0.3", "solvent-free basis"),
        (format_table("T = 298.15 K\nx1,x2,x1,x2", *AQ[:2], *ORG[:2]), "name those"),
        (f"Toluene + ethanol + water at 298.15 K\n{TIE_LINES}", "x1 is ambiguous"),
        ("T = 298.15 K\nx2',x2''\n0.1,0.2", "a ternary needs two"),
        ("T (K),x1,x2,y1,y2\n350,0.2,0.3,0.4,0.1", "no pressure"),
        ("T (K),P (kPa),x1',x2',x3,y1,y2\n350,100,0.2,0.3,0.1,0.4,0.1", "x3"),
        ("T = 298.15 K\nx1',x2',x3',x4',x1'',x2'',x3'',x4''\n0.5,0.2,0.1,0.2,0.1,0.2,0.3,0.4", "x4"),
    ],
)
def test_invalid_table_is_rejected_with_its_cause(read_files, text, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        read_files(text, NAMES)
