import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from gaopt._alloys.tables.read import read_data
from gaopt._cli.main import main

TABLE = "at.% Sn,T (°C),a_Al,Q,notes\n10,700,0.92,1.44,ok\n30,800,0.8,3.36,\n"
OPTIONS = ["--column", "Q=dH (kJ/mol)"]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "lab.csv").write_text(TABLE, encoding="utf-8")
    return tmp_path / "lab.csv"


def run_read(*arguments):
    return CliRunner().invoke(main, ["read", *map(str, arguments)])


def test_unknown_column_error_suggests_column_option(table):
    result = run_read(table)
    assert result.exit_code == 2
    assert "line 1: column 'Q'" in result.stderr
    assert '--column "Q=dH (kJ/mol)"' in result.stderr


def test_output_has_a_row_for_each_series(table):
    result = run_read(table, *OPTIONS)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert lines[0] == "Al + Sn: 4 points"
    assert lines[-2:] == [
        "lab activity Al activity of Al - 2 0.1 to 0.3 973.15 to 1073.15",
        "lab enthalpy_mix enthalpy_mix J/mol 2 0.1 to 0.3 973.15 to 1073.15",
    ]
    assert "'notes'" in result.stderr


def test_json_report_and_tidy_table_match_input(table, tmp_path):
    tidy = tmp_path / "out" / "tidy.csv"
    for _ in range(2):
        report = json.loads(run_read(table, *OPTIONS, "--to", tidy, "--json").stdout)
    assert (report["components"], report["points"], report["file"]) == (["Al", "Sn"], 4, str(tidy))
    assert report["series"][1]["x"] == [0.1, 0.3]
    assert [row.value for row in read_data(tidy).measurements] == [0.92, 1440, 0.8, 3360]


def test_input_and_user_files_are_not_replaced(table, tmp_path):
    tidy, user_file = tmp_path / "tidy.csv", tmp_path / "other.csv"
    user_file.write_text("mine")
    run_read(table, *OPTIONS, "--to", tidy)
    before = tidy.read_bytes()
    for arguments in ([table, *OPTIONS, "--to", table], [table, *OPTIONS, "--to", user_file], [tidy, "--to", tidy]):
        assert "in the way" in run_read(*arguments).stderr
    assert (table.read_text(encoding="utf-8"), user_file.read_text(), tidy.read_bytes()) == (TABLE, "mine", before)


def test_typed_table_with_the_tidy_header_is_replaced_only_with_overwrite(table, tmp_path):
    run_read(table, *OPTIONS, "--to", tmp_path / "tidy.csv")
    typed = tmp_path / "typed.csv"
    header_and_row = b"".join((tmp_path / "tidy.csv").read_bytes().splitlines(keepends=True)[:2])
    typed.write_bytes(header_and_row)
    result = run_read(table, *OPTIONS, "--to", typed)
    assert (result.exit_code, typed.read_bytes()) == (2, header_and_row) and "--overwrite" in result.stderr
    assert f"replaced: {typed}" in run_read(table, *OPTIONS, "--to", typed, "--overwrite").stderr


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.slow
def test_unencodable_characters_are_escaped(tmp_path, flags):
    file = tmp_path / "Зайцев.csv"
    file.write_text("x_Sn,T_K,a_Al,source,注\n0.1,900,0.9,Müller 王,好", encoding="utf-8")
    process = subprocess.run(
        [sys.executable, "-m", "gaopt", "read", str(file), "--components", "Al,Sn", *flags],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    if flags:
        assert json.loads(process.stdout)["series"][0]["series"] == "Müller 王 activity Al"
    else:
        assert "Müller \\u738b" in process.stdout.decode("cp1252")
