"""`gaopt fit`, and the files that it writes."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._alloys.elements import ATOMIC_MASS
from gaopt._cli.main import main
from tests.fit.synthetic import XS, build_enthalpy_design

EXAMPLE = str(Path(__file__).parents[2] / "examples/mg-pb.csv")
QUICK = [EXAMPLE, "--model", "redlich-kister", "--order", "2"]


@pytest.fixture(autouse=True)
def use_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(*arguments, exits=0):
    result = CliRunner().invoke(main, ["fit", *arguments], catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return result


def test_example_gives_a_ranking_errors_and_a_plot():
    text = fit(EXAMPLE).stdout
    assert all(words in text for words in ("AICc", "stderr", "correlation", "17 points", "mg-pb-fit.png"))
    assert Path("mg-pb-fit.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_alone_on_standard_output_and_lists_skipped_rows():
    Path("lab.csv").write_text("x_Sn,a_Al\n0,1\n0.2,0.86\n0.5,0.7\n0.8,0.4\n")
    result = fit("lab.csv", "--temperature", "1023", "--order", "0", "--free", "L0_T", "--json", "--no-plot")
    report = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (report["model"], report["points"]) == ("redlich-kister", 3) and report["f"] > 0
    assert report["parameters"]["L0"]["unit"] == "J/mol" and report["parameters"]["L0"]["stderr"] is None
    assert [(row["file"], row["line"]) for row in report["skipped"]] == [("lab.csv", 2)]
    assert "skipped: lab.csv, line 2" in result.stderr and "warning: L0 is not determined" in result.stderr
    assert [path.name for path in Path().iterdir()] == ["lab.csv"]


def test_saved_problem_has_fit_as_reference():
    report = json.loads(fit(*QUICK, "--fix", "L1=-15000", "--out", "mine", "--json", "--no-plot").stdout)
    problem = gaopt.problem("./mine")
    assert problem.name == "mine" and problem(problem.reference.x) == pytest.approx(report["f"], rel=1e-12)
    assert gaopt.run(problem, "least-squares").status == "solved"
    fit(*QUICK, "--out", "mine", "--no-plot")
    assert gaopt.problem("./mine").dimension == 3


def test_user_files_are_not_overwritten():
    for name in ("data.csv", "mine.tdb", "mg-pb-fit.png"):
        Path(name).write_text("mine")
    assert "data.csv is in the way" in fit(*QUICK, "--out", ".", exits=2).stderr
    assert "gaopt did not write it" in fit(*QUICK, "--tdb", "mine.tdb", exits=2).stderr
    assert "mg-pb-fit-2.png" in fit(*QUICK).stdout
    assert "mg-pb-fit-2.png" in fit(*QUICK).stdout
    files = {path.name: path.read_bytes() for path in Path().iterdir()}
    assert files.pop("mg-pb-fit-2.png") and list(files.values()) == [b"mine"] * 3


def test_replacement_of_earlier_tdb_is_reported():
    assert "replaced" not in fit(*QUICK, "--tdb", "new/fit.tdb", "--no-plot").stdout
    assert "(replaced)" in fit(*QUICK, "--tdb", "new/fit.tdb", "--no-plot").stdout


@pytest.mark.parametrize(
    ("option", "path", "edited"),
    [("--tdb", "a.tdb", "a.tdb"), ("--plot", "a.svg", "a.svg"), ("--out", "mine", "mine/problem.toml")],
)
def test_edited_output_needs_overwrite_and_is_rejected_before_the_fit(option, path, edited):
    arguments = [*QUICK, option, path, *(["--no-plot"] if option != "--plot" else [])]
    fit(*arguments)
    original = Path(edited).read_bytes()
    Path(edited).write_bytes(original + b"\n")
    result = fit(*arguments, exits=2)
    assert "--overwrite" in result.stderr and result.stdout == ""
    assert Path(edited).read_bytes() == original + b"\n"
    assert str(Path(edited)) in fit(*arguments, "--overwrite").stderr.partition("replaced: ")[2]
    assert Path(edited).read_bytes() == original


def test_python_writers_follow_the_overwrite_rule():
    result = gaopt.fit(EXAMPLE, model="redlich-kister", order=2)
    for write, path, existing in (
        (result.tdb, "a.tdb", "a.tdb"),
        (result.plot, "a.svg", "a.svg"),
        (result.save, ".", "data.csv"),
    ):
        Path(existing).write_text("mine")
        with pytest.raises(gaopt.GaoptError, match="overwrite=True"):
            write(path)
        write(path, overwrite=True)
        assert Path(existing).read_bytes() != b"mine"


def test_full_disk_leaves_no_partial_output_and_names_the_file(monkeypatch):
    fit(*QUICK, "--tdb", "a.tdb", "--no-plot")
    before, write_bytes = {path: path.read_bytes() for path in Path().iterdir()}, Path.write_bytes

    def fail_on_database(path, content):
        if path.suffix == ".tdb":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_on_database)
    result = fit(*QUICK, "--fix", "L2=0", "--out", "mine", "--tdb", "a.tdb", "--no-plot", exits=2)
    assert "a.tdb: No space left on device" in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "quasichemical", "--tdb", "x.tdb"], "cannot hold the quasichemical"),
        (["--model", "associate", "--fix", "V3=2", "--tdb", "x.tdb"], "volume effects"),
        (["--plot", "fit.docx"], ".png, .svg or .pdf"),
        (["--tdb", "."], "is not a file"),
        (["--tdb", "a.png", "--plot", "a.png"], "two outputs"),
        (["--out", "mine", "--tdb", "mine/data.csv"], "two outputs"),
        (["--fix", "L0"], "NAME=VALUE"),
        (["--compound", "A=Mg2Pb", "--compound", "A=MgPb"], "--compound names A twice"),
    ],
)
def test_options_are_validated_before_data_are_read(arguments, message):
    assert message in fit("absent.csv", *arguments, exits=2).stderr
    assert not list(Path().iterdir())


def test_tdb_option_ranks_only_exportable_models():
    report = json.loads(fit(EXAMPLE, "--order", "2", "--tdb", "fit.tdb", "--json", "--no-plot").stdout)
    assert [item["model"] for item in report["candidates"]] == ["redlich-kister"]


@pytest.mark.parametrize(("named", "other"), [("Sn", "Al"), ("Al", "Sn")])
def test_pycalphad_reproduces_data_for_either_component_order(named, other):
    pycalphad = pytest.importorskip("pycalphad")
    enthalpies = build_enthalpy_design(XS, 3) @ [-12000, 5000, 1000, -3000]
    lines = [f"x_{named},dH (J/mol)", *(f"{x},{value}" for x, value in zip(XS, enthalpies, strict=True))]
    Path("lab.csv").write_text("\n".join(lines))
    fit("lab.csv", "--components", f"{named},{other}", "--order", "3", "--tdb", "lab.tdb", "--no-plot")

    database = pycalphad.Database("lab.tdb")
    assert database.refstates["SN"]["mass"] == ATOMIC_MASS["Sn"]
    model = pycalphad.Model(database, ["AL", "SN"], "LIQUID")
    states = [{y: x if y.species.name == named.upper() else 1 - x for y in model.site_fractions} for x in XS]
    reference = [float(model.HM_MIX.subs({pycalphad.variables.T: 1000.0, **state})) for state in states]
    assert np.array(reference) == pytest.approx(enthalpies, abs=0.1)
