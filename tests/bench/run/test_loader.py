import pickle
import subprocess
import sys

import pytest

import gaopt
from gaopt import GaoptError
from gaopt._bench.run.loader import list_runner_names, load_builtin_runners, load_runners

IMPORTS = "from dataclasses import dataclass\nfrom gaopt import Runner\n"
RUNNER = """
@dataclass(frozen=True)
class {0}(Runner):
    name = "{1}"
    u: float = 0.5
    def search(self, objective, rng):
        objective([self.u])
"""
RUNNER_SOURCE = RUNNER.format("Mine", "mine")


@pytest.fixture
def write(tmp_path):
    def write(text, name="plugin.py"):
        (tmp_path / name).write_text(IMPORTS + text)
        return tmp_path / name

    return write


def test_unknown_name_error_suggests_closest_match():
    with pytest.raises(GaoptError, match="Did you mean nelder-mead"):
        gaopt.runner("Nelder_Mead")
    with pytest.raises(GaoptError, match=r"Known: .*powell"):
        gaopt.runner("zzzzzz")


@pytest.mark.parametrize("argument", [3, None, int, gaopt.Runner])
def test_non_runner_argument_is_rejected(argument):
    with pytest.raises(GaoptError):
        gaopt.runner(argument)


def test_all_expands_and_duplicates_are_dropped():
    result = load_runners(["ga", "all", "ga:population=10"])
    assert len(result) == len(load_builtin_runners()) + 1
    assert [runner.population for runner in result if runner.name == "ga"] == [None, 10]


def test_path_accepts_inline_options(write):
    path = write(RUNNER_SOURCE)
    assert (gaopt.runner(path).u, gaopt.runner(f"{path}:u=0.1").u) == (0.5, 0.1)


def test_edited_file_is_reloaded(write):
    assert [gaopt.runner(write(RUNNER_SOURCE.replace("0.5", u))).u for u in ("0.1", "0.2")] == [0.1, 0.2]


def test_file_with_several_runners_requires_a_name(write):
    path = write(RUNNER_SOURCE + RUNNER.format("Other", "other"))
    assert gaopt.runner(f"{path}@other").name == "other"
    with pytest.raises(GaoptError, match=r"Choose one, as in .*@mine"):
        gaopt.runner(path)
    with pytest.raises(GaoptError, match="Did you mean other"):
        gaopt.runner(f"{path}@otter")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def (", "line 3: SyntaxError"),
        ("\nimport not_installed_anywhere", "line 4: ModuleNotFoundError"),
        ("raise SystemExit(0)", "line 3: SystemExit"),
        ("", "defines no subclass"),
        (RUNNER_SOURCE.replace("search", "serch"), "needs the method search"),
        (RUNNER_SOURCE + RUNNER.format("Twin", "mine"), "Mine and Twin are both called mine"),
        (RUNNER_SOURCE.replace(" = 0.5", ""), "missing 1 required"),
        (RUNNER_SOURCE.replace("float", "'Missing'"), "types of its options"),
        (RUNNER_SOURCE + "    requires = 'scipy'", "must be a tuple"),
        (RUNNER_SOURCE.replace("@dataclass(frozen=True)", "") + "    def __init__(self): ...", "its own __init__"),
    ],
)
def test_invalid_file_error_names_the_cause(write, text, message):
    with pytest.raises(GaoptError, match=message):
        gaopt.runner(write(text))


def test_missing_dataclass_decorator_is_reported(write):
    with pytest.raises(GaoptError, match="put @dataclass"):
        gaopt.runner(write(RUNNER_SOURCE.replace("@dataclass(frozen=True)", "")), u=1)


@pytest.mark.parametrize(("name", "message"), [("absent.py", "cannot be read"), ("mine.txt", "must end in .py")])
def test_invalid_path_error_names_the_cause(tmp_path, name, message):
    with pytest.raises(GaoptError, match=message):
        gaopt.runner(tmp_path / name)


def test_pickled_plugin_runner_needs_no_file(write):
    path = write(RUNNER_SOURCE)
    packed = pickle.dumps(gaopt.runner(path, u=0.25))
    path.unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    worker = subprocess.run([sys.executable, "-c", code], input=packed, capture_output=True, check=True)
    assert worker.stdout.strip() == b"Mine(u=0.25)"


def test_entry_point_runner_is_loaded_by_name(write, tmp_path, monkeypatch):
    write(RUNNER_SOURCE, "installed_runner.py")
    metadata = tmp_path / "installed_runner-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: installed-runner\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[gaopt.runners]\nmine = installed_runner:Mine\n"
        "broken = installed_runner:Absent\nga = installed_runner:Mine\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert gaopt.runner("mine:u=0.75").u == 0.75
    assert "mine" in list_runner_names()
    assert gaopt.runner("ga").name == "ga"
    assert "mine" not in [runner.name for runner in load_runners(["all"])]
    with pytest.raises(GaoptError, match=r"installed runner broken .* cannot be loaded"):
        gaopt.runner("broken")
