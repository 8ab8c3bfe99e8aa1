"""A Python file that a study or a problem directory references runs only if the user named or trusted it."""

import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from gaopt._core import plugins
from tests.bench.study.support import PLUGINS, ROOT, ignore_user_warnings, invoke_compare

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
MARKER = "open('executed', 'w').close()\n"
STUDY = 'format = 1\nseeds = 1\nbudget = 5\nproblems = ["{}"]\nrunners = ["{}"]\n'


@pytest.fixture(autouse=True)
def received_directory(tmp_path, monkeypatch):
    """Create a problem directory with its own model, which also holds a plug-in file."""
    monkeypatch.chdir(tmp_path)
    directory = shutil.copytree(ROOT / "problems/na-tl", Path("received"))
    spec = (directory / "problem.toml").read_text().replace('quasichemical"', 'model.py"')
    (directory / "problem.toml").write_text(spec.replace("format = 1", "format = 2"))
    (directory / "model.py").write_text(f"# {tmp_path}\n{MARKER}")
    (directory / "code.py").write_text(MARKER + PLUGINS.read_text())


def start_new_process():
    """Forget what this process has loaded, so that only the trust store on disk applies."""
    plugins._process_keys.clear()
    for name in list(sys.modules):
        if name.startswith("gaopt_plugin_") and Path(sys.modules[name].__file__).is_relative_to(Path.cwd()):
            del sys.modules[name]
    Path("executed").unlink(missing_ok=True)


def assert_not_executed(result):
    assert (result.exit_code, "--trust" in result.stderr) == (2, True), result.stderr
    assert not Path("executed").exists()


@pytest.mark.parametrize(
    "command",
    [
        "show ./received",
        "show received/problem.toml",
        "run ./received de",
        "verify ./received",
        "diagram ./received",
        "compare -p ./received",
        "compare received/study.toml",
    ],
)
def test_model_of_a_problem_directory_requires_trust(command):
    Path("received/study.toml").write_text(STUDY.format(".", "de"))
    assert_not_executed(CliRunner().invoke(main, command.split()))
    CliRunner().invoke(main, [*command.split(), "--trust"])
    assert Path("executed").exists()


@pytest.mark.parametrize(
    "call",
    [
        gaopt.problem,
        lambda path, **trust: gaopt.run(path, "de", **trust),
        lambda path, **trust: gaopt.compare(path, "de", **trust),
    ],
)
def test_python_calls_require_trust(call):
    with pytest.raises(gaopt.GaoptError, match=r"received.model\.py was not run.*trust=True"):
        call("./received")
    assert not Path("executed").exists()
    with pytest.raises(gaopt.GaoptError, match="exactly one subclass"):
        call("./received", trust=True)
    assert Path("executed").exists()


@pytest.mark.parametrize(("problem", "runner"), [("code.py", "random"), ("na-tl", "code.py@sampler:size=2")])
def test_trust_flag_is_remembered_for_that_content_only(problem, runner):
    Path("received/study.toml").write_text(STUDY.format(problem, runner))
    assert_not_executed(invoke_compare("received"))
    assert invoke_compare("received", "--trust").exit_code == 0
    start_new_process()
    assert invoke_compare("received").exit_code == 0
    start_new_process()
    Path("received/code.py").write_text(f"{MARKER}{MARKER}{PLUGINS.read_text()}")
    assert_not_executed(invoke_compare("received"))


def test_own_study_resumes_after_an_edit_or_a_move_but_not_for_another_user(monkeypatch):
    invoke_compare(
        "-p", "na-tl", "-r", "received/code.py@sampler", "--seeds", 1, "--budget", 5, "--out", "received/study"
    )
    Path("received/code.py").write_text(f"# Edited.\n{MARKER}{PLUGINS.read_text()}")
    start_new_process()
    assert invoke_compare("received/study").exit_code == 0
    Path("received").rename("moved")
    start_new_process()
    assert invoke_compare("moved/study").exit_code == 0
    start_new_process()
    monkeypatch.setenv("GAOPT_TRUST_DIR", "another-user")
    assert_not_executed(invoke_compare("moved/study"))


def test_trusted_file_next_to_another_module_requires_trust():
    source = f"def import_helper():\n    import helper\n{PLUGINS.read_text()}"
    Path("code.py").write_text(source)
    Path("helper.py").write_text("")
    gaopt.runner("code.py@sampler")
    Path("received/code.py").write_text(source)
    Path("received/helper.py").write_text(MARKER)
    Path("received/study.toml").write_text(STUDY.format("na-tl", "code.py@sampler"))
    assert_not_executed(invoke_compare("received"))


def test_reading_a_study_executes_no_code(monkeypatch):
    code = "received/code.py"
    invoke_compare("-p", code, "-r", f"{code}@sampler", "--seeds", 1, "--budget", 5, "--out", "study")
    start_new_process()
    monkeypatch.setenv("GAOPT_TRUST_DIR", "another-user")
    gaopt.open_study("study").export("exported")
    assert invoke_compare("study", "-p", "na-tl", "-r", "random").exit_code == 0
    assert not Path("executed").exists()


def test_unwritable_trust_store_does_not_prevent_loading(monkeypatch):
    monkeypatch.setenv("GAOPT_TRUST_DIR", "received/code.py/store")
    assert gaopt.problem("received/code.py").name == "decay"
