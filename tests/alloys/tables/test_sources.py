import openpyxl
import pandas as pd
import pytest

from gaopt._alloys.tables.read import read_data
from gaopt._core.decode import MAX_BYTES, decode
from gaopt._core.errors import GaoptError
from gaopt._tables.cells.sheet import MAX_ROWS

HEADER = ["at.% Sn", "T (°C)", "a_Al", "dH (J/mol)"]
ROWS = [[10, 700, 0.923, -1520.5], [25.5, 750, 0.85, None]]
CLEAN = "at.% Sn,T (°C),a_Al,dH (J/mol)\n10,700,0.923,-1520.5\n25.5,750,0.85,\n"
EXPECTED = [
    ("activity", 0.1, 973.15, 0.923),
    ("enthalpy_mix", 0.1, 973.15, -1520.5),
    ("activity", 0.255, 1023.15, 0.85),
]
GERMAN = "at.% Sn;T (°C);a_Al;dH (J/mol)\n10;700;0,923;-1.520,5\n25,5;750;0,85;\n"
SAVED_FORMS = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251")},
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "aligned": CLEAN.replace(",\n", ",-\n").replace(",", "   ").encode(),
    "decimal commas": GERMAN.encode("cp1252"),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "thousands": CLEAN.replace("-1520.5", '"-1,520.5"').encode(),
    "minus": CLEAN.replace("-", "\u2212").encode(),
    "case and spaces": CLEAN.upper().replace(",", " , ").encode(),
    "title": f"Table 2, second run\n\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "comments": CLEAN.replace("\n", '\n# a 5" crucible, cleaned\n').encode(),
    "commented header": f"# {CLEAN}".encode(),
    "row of units": CLEAN.replace("at.% Sn,T (°C),a_Al,dH (J/mol)", "Sn,T,a_Al,dH\nat.%,°C,-,J/mol").encode(),
    "repeated header": CLEAN.replace("25.5", f"{','.join(HEADER)}\n25.5").encode(),
}


def list_values(data):
    return [(row.quantity, row.x, row.temperature, row.value) for row in data.measurements]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        worksheet = book.create_sheet(title)
        for row in rows:
            worksheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("name", SAVED_FORMS)
def test_encoding_and_delimiter_do_not_change_the_result(tmp_path, name):
    (tmp_path / "t.csv").write_bytes(SAVED_FORMS[name])
    data = read_data(tmp_path / "t.csv")
    assert (data.components, list_values(data), data.skipped) == (("Al", "Sn"), EXPECTED, ())


def test_assumed_code_page_is_noted_and_encoding_overrides_it(tmp_path):
    (tmp_path / "t.csv").write_text("x_Sn,T_K,a_Al,source\n0.1,900,0.9,Зайцев", encoding="cp1251")
    assert "--encoding" in read_data(tmp_path / "t.csv").notes[0]
    assert read_data(tmp_path / "t.csv", encoding="cp1251").measurements[0].source == "Зайцев"


def test_mixed_encodings_are_rejected(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"# M\xfcller\n" + CLEAN.encode())
    with pytest.raises(GaoptError, match="line 2: column 'T \\(Â°C\\)'"):
        read_data(tmp_path / "t.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("option", [None, "cp1251"])
@pytest.mark.parametrize("text", ["x_Pb,ΔH (J/mol)\n0.2,1500\n", "x_Zn,混合焓\n0.2,2.5\n", "x,y\n1,2\n"])
def test_unicode_takes_precedence_over_a_code_page(text, option, encoding):
    assert decode(text.encode(encoding), option) == (text, False)


def test_every_sheet_is_read_or_listed(tmp_path):
    path = tmp_path / "t.xlsx"
    sheets = {"Notes": [["Ask about the furnace"]], "Run": [["Title"], [], HEADER, *ROWS], "Old": [HEADER, *ROWS]}
    book = save_workbook(path, **sheets, **{"1100 K": [["x_Sn", "a_Sn"], [0.5, 0.6]]})
    book["Old"].sheet_state = "hidden"
    book["Run"]["A4"] = 0.1
    book["Run"]["A4"].number_format = "0%"
    book["Run"]["XFD1048576"].number_format = "0.0"
    book.save(path)
    data = read_data(path)
    assert list_values(data) == [*EXPECTED, ("activity", 0.5, 1100, 0.6)]
    assert data.measurements[0].source_location == f"{path}, sheet Run, line 4"
    assert {skipped.file for skipped in data.skipped} == {f"{path}, sheet Notes", f"{path}, sheet Old"}


def test_merged_temperature_applies_to_all_its_rows(tmp_path):
    book = save_workbook(tmp_path / "t.xlsx", Run=[HEADER, *ROWS])
    book["Run"].merge_cells("B2:B3")
    book.save(tmp_path / "t.xlsx")
    assert {row.temperature for row in read_data(tmp_path / "t.xlsx").measurements} == {973.15}


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    save_workbook(tmp_path / "t.xlsx", Run=[HEADER, [10, 700, 0.9, "=1+1"]])
    with pytest.raises(GaoptError, match="line 2: a formula has no stored result"):
        read_data(tmp_path / "t.xlsx")


def test_data_frame_is_read_with_any_index_or_dtype():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    for variant in (frame, frame.set_index("at.% Sn"), frame.astype("float32"), frame.convert_dtypes()):
        assert list_values(read_data(variant)) == EXPECTED


def test_several_sources_make_one_dataset_and_a_file_counts_once(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode())
    frame = pd.DataFrame({"x_Al": [0.25], "dH (kJ/mol)": [3.125]})
    data = read_data([tmp_path / "t.csv", frame, str(tmp_path / "t.csv")])
    assert list_values(data) == [*EXPECTED, ("enthalpy_mix", 0.75, None, 3125)]
    assert len({row.series for row in data.measurements}) == 3
    assert "twice" in data.skipped[0].reason


def test_errors_of_all_files_are_reported_together(tmp_path):
    contents = {"a.xls": b"\xd0\xcf\x11\xe0", "b.xlsx": b"PK\x03\x04cut", "c.csv": bytes(range(256))}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(
        GaoptError, match=r"(?s)a.xls: is an xls.*b.xlsx: .*damaged.*c.csv: .*text.*d.csv: there is no"
    ):
        read_data([tmp_path / name for name in [*contents, "d.csv"]])


@pytest.mark.parametrize("size", ["bytes", "rows"])
def test_oversized_file_is_rejected(tmp_path, size):
    (tmp_path / "t.csv").write_bytes(b"0" * (MAX_BYTES + 1) if size == "bytes" else b"0,1\n" * (MAX_ROWS + 1))
    with pytest.raises(GaoptError, match="larger than the limit"):
        read_data(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([], {}, "no data"),
        (3, {}, "paths or DataFrames"),
        ("t.csv", {"temperature": -5}, "kelvins"),
        ("t.csv", {"temperature": float("nan")}, "kelvins"),
        ("t.csv", {"components": "Al"}, "two different elements"),
        ("t.csv", {"sm_mix": "yes"}, "sm_mix"),
    ],
)
def test_invalid_arguments_are_rejected(sources, options, message):
    with pytest.raises(GaoptError, match=message):
        read_data(sources, **options)
