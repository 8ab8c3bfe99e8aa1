"""Problem directories with hand-written files."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import gaopt
from gaopt._core.file_problem import parse_problem_files
from tests.plain.objective import NAMES, PROBLEMS


@pytest.fixture
def edit_problem(tmp_path):
    def copy_and_edit(name, file, old, new, encoding="utf-8"):
        directory = shutil.copytree(PROBLEMS / name, tmp_path / "mine")
        text = (directory / file).read_text(encoding="utf-8")
        assert old in text
        (directory / file).write_text(text.replace(old, new, 1), encoding=encoding)
        return directory

    return copy_and_edit


def test_format_1_directory_loads_completely():
    problem = gaopt.problem(Path(__file__).with_name("format-1"))
    assert problem(problem.reference.x) == pytest.approx(problem.reference.f, rel=1e-8)
    assert problem.system().phases == ["LIQUID", "LAVES", "FCC_A1", "Mg"]
    assert problem.describe()["data"]["caveats"] == ["Not measurements."]


@pytest.mark.parametrize("name", NAMES)
def test_problem_round_trips_through_text_and_pickle(name):
    problem = gaopt.problem(name)
    assert problem.name == name
    for restored in (parse_problem_files(problem.files), pickle.loads(pickle.dumps(problem))):
        assert restored.fingerprint() == problem.fingerprint()
        assert restored(problem.reference.x) == problem(problem.reference.x)


@pytest.mark.parametrize(
    ("file", "old", "new", "changes"),
    [
        ("data.csv", "-4753", "-4754", True),
        ("problem.toml", "z = 6", "z = 8", True),
        ("problem.toml", "upper = 200000", "upper = 300000", True),
        ("problem.toml", 'title = "', 'title = "New: ', False),
        ("data.csv", "Li Deng Chen", "Li et al.", False),
    ],
)
def test_fingerprint_depends_only_on_objective(edit_problem, file, old, new, changes):
    edited = gaopt.problem(edit_problem("na-tl", file, old, new))
    assert (edited.fingerprint() != gaopt.problem("na-tl").fingerprint()) == changes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_problem_file_with_byte_order_mark_loads(edit_problem, encoding):
    assert gaopt.problem(edit_problem("na-tl", "problem.toml", "", "", encoding)).dimension == 3


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "message"),
    [
        ("na-tl", "problem.toml", "format = 1", "format = 4", "format is 4.*Upgrade"),
        ("na-tl", "problem.toml", "format = 1", "", "Add the line `format = 1`"),
        ("na-tl", "problem.toml", "[liquid]", "[liquid", r"not valid TOML.*line \d+"),
        ("na-tl", "problem.toml", "title =", "titel =", "line 3: unknown key 'titel'. Did you mean title"),
        (
            "na-tl",
            "problem.toml",
            '"W1", lower = -200000.0',
            '"W1", lower = "low"',
            r"line 8: parameters\[2\].lower",
        ),
        ("na-tl", "problem.toml", '"W1", lower = -200000.0', '"W1", lower = 3e5', "line 8: .*lower below upper"),
        ("na-tl", "problem.toml", '"quasichemical"', '"quasi-chemical"', r"line \d+: .*Did you mean quasichemical"),
        ("na-tl", "problem.toml", "z = 6", "zz = 6", r"line \d+: unknown quasichemical parameter 'zz'"),
        ("na-tl", "problem.toml", "z = 6", "W0 = 6", "both free and fixed"),
        ("na-tl", "problem.toml", '["Na", "Tl"]', '["Tl", "Na"]', "alphabetical order"),
        ("na-tl", "problem.toml", "\nW2 = ", "\nW3 = ", "exactly the free parameters: W0, W1, W2"),
        ("na-tl", "data.csv", ",0.2,648,", ",1.2,648,", "data.csv, line 3: "),
        ("na-tl", "data.csv", ",0.2,648,", ",0.2,,", "data.csv, line 3: .*needs the temperature"),
        ("al-sn", "data.csv", ",0.2,1023,", ",0.2,1100,", "data.csv, line 3: .*isothermal, at 1023 K"),
        ("al-ba", "data.csv", "Ba,0.092", "Ba,0.093", "data.csv, line 2: .*one activity of each component"),
        ("ba-cu", "data.csv", "liquidus,BaCu13", "liquidus,BaCu3", r"data.csv, line \d+: unknown phase 'BaCu3'"),
        ("ba-cu", "problem.toml", "sigma_F = 3915.0", "", "need sigma_F above 0"),
        ("ba-cu", "problem.toml", '"H3"', '"H4"', r"line \d+: unknown series 'H4'"),
        ("ba-cu-wls", "problem.toml", "liquidus = 1", "liquids = 1", "Did you mean liquidus"),
    ],
)
def test_error_message_names_file_and_line(edit_problem, name, file, old, new, message):
    directory = edit_problem(name, file, old, new)
    with pytest.raises(gaopt.GaoptError, match=message) as caught:
        gaopt.problem(directory)
    assert str(directory / file) in str(caught.value)


def test_error_message_names_missing_file(tmp_path):
    shutil.copy(PROBLEMS / "na-tl/problem.toml", tmp_path)
    with pytest.raises(gaopt.GaoptError, match=r"data\.csv is missing"):
        gaopt.problem(tmp_path)


def test_point_may_be_read_only_strided_or_list():
    problem = gaopt.problem("na-tl")
    frozen = np.array([-5e4, 9e4, -1e5])
    frozen.flags.writeable = False
    assert problem(frozen) == problem([-50000, 90000, -100000]) == problem(np.repeat(frozen, 2)[::2])
    assert problem.evaluate(np.asfortranarray([frozen, frozen])).tolist() == [problem(frozen)] * 2


def test_unknown_column_error_suggests_no_unavailable_option(tmp_path):
    files = gaopt.problem("mg-pb").files
    header, *rows = files["data.csv"].splitlines()
    (tmp_path / "problem.toml").write_text(files["problem.toml"], encoding="utf-8")
    (tmp_path / "data.csv").write_text("\n".join([f"{header},Remarks", *(f"{row},fine" for row in rows)]))
    with pytest.raises(gaopt.GaoptError, match=r"'Remarks' is not a measurement\. A problem fits every row"):
        gaopt.problem(tmp_path)
