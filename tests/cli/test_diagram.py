import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from gaopt._cli.main import main


def run_diagram(*arguments):
    return CliRunner().invoke(main, ["diagram", *map(str, arguments)])


def test_diagram_lists_reactions_and_saves_plot_and_database(tmp_path):
    plot, tdb = tmp_path / "new" / "cr-ni.svg", tmp_path / "cr-ni.tdb"
    result = json.loads(run_diagram("cr-ni", "--low", 1300, "--plot", plot, "--tdb", tdb, "--json").stdout)
    eutectic = result["reactions"][0]
    assert (eutectic["kind"], eutectic["phases"]) == ("eutectic", ["BCC_A2", "LIQUID", "FCC_A1"])
    assert 1599 < eutectic["temperature"] < 1636  # Between the hottest solvus point and the coldest solidus point.
    assert "Svechnikov" in plot.read_text(encoding="utf-8")
    assert "PHASE FCC_A1" in tdb.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"), [(["al-sn"], "isothermal"), (["ba-cu", "--plot", "a.txt"], ".png")]
)
def test_invalid_arguments_exit_with_code_2(arguments, message):
    result = run_diagram(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_existing_plot_is_replaced_only_with_overwrite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plot = Path("results/ba-cu-diagram.png")
    plot.parent.mkdir()
    plot.write_text("annotated")
    assert "--overwrite" in run_diagram("ba-cu", "--plot", plot, "--tdb", "a.tdb").stderr
    assert "ba-cu-diagram-2.png" in run_diagram("ba-cu").stderr
    assert plot.read_text() == "annotated" and not Path("a.tdb").exists()
    assert f"replaced: {plot}" in run_diagram("ba-cu", "--plot", plot, "--overwrite").stderr
