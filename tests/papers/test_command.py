import csv
import json

import pytest
from click.testing import CliRunner

from gaopt._cli.main import main


def invoke_reproduce(*arguments):
    return CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.slow
def test_all_papers_as_json_with_their_files(tmp_path):
    result = invoke_reproduce("--seeds", 1, "--json", "--out", tmp_path)
    records = json.loads(result.stdout)
    figures = {"na-tl": 2, "na-sn": 2, "al-ba": 4, "al-sn": 1, "pb-sb": 1, "ba-cu": 2}
    assert result.exit_code == 0
    assert {record["paper"] for record in records} == figures.keys()
    for record in records:
        passes = abs(record["printed"] - record["computed"]) <= 1.000001 * record["tolerance"]
        assert passes == (record["verdict"] == "agrees"), record
        assert record["correction"] or record["verdict"] != "misprint"
    for paper, count in figures.items():
        assert [path.read_bytes()[1:4] for path in (tmp_path / paper).glob("*.png")] == [b"PNG"] * count
        saved = csv.DictReader((tmp_path / paper / "claims.csv").read_text(encoding="utf-8").splitlines())
        assert [row["claim"] for row in saved] == [
            record["claim"] for record in records if record["paper"] == paper
        ]


def test_modified_output_is_replaced_only_with_overwrite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = invoke_reproduce("Pb-Sb").stdout
    assert "Correction: the leading 1 is missing" in printed
    assert printed.endswith("Of 31 values, 28 agree, 1 differ and 2 show a misprint.\n")
    assert invoke_reproduce("pb-sb").exit_code == 0
    edited = tmp_path / "results/reproduce/pb-sb/claims.csv"
    edited.write_text("my notes")
    result = invoke_reproduce("pb-sb")
    assert (result.exit_code, edited.read_text()) == (2, "my notes")
    assert "--overwrite" in result.stderr
    assert invoke_reproduce("pb-sb", "--overwrite").exit_code == 0
    assert edited.read_text().startswith("paper,claim")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["al-b"], "Did you mean al-ba"), (["--seeds", 0], "1 or more"), (["--out", __file__], "is a file")],
)
def test_bad_input_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke_reproduce(*arguments)
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr
