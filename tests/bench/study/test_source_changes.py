"""Detection of source changes, noisy problems and nondeterministic runners."""

import importlib
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import gaopt
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.study.dependencies import describe_source_change, hash_problem_sources, hash_runner_sources
from gaopt._bench.study.store import read_study
from tests.bench.study.support import (
    PLUGINS,
    ROOT,
    SAMPLER,
    STORED,
    create_quadratic,
    ignore_user_warnings,
    invoke_compare,
)

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
FILES = {
    "mine.py": '''"""About the file."""
import numpy as np
import gaopt
from kit import steps
WEIGHTS = np.loadtxt("weights.txt")
class Mine(gaopt.Runner):
    """About the runner."""
    name = "mine"
    def search(self, objective, rng):
        import late  # A comment.
        objective(steps.scaled(rng.random(2)) * WEIGHTS * late.FACTOR)
''',
    "kit/__init__.py": "",
    "kit/steps.py": 'from . import deep\ndef scaled(u):\n    """About scaling."""\n    return deep.HALF * u\n',
    "kit/deep.py": "HALF = 0.5\n",
    "late.py": "from later import FACTOR\n",
    "later.py": "FACTOR = 0.25\n",
    "unused.py": "NOTHING = 1\n",
    "weights.txt": "0.75 1\n",
}
MODEL = '''from gaopt.thermo import Liquid, Parameter
from late import FACTOR
class Own(Liquid):
    """About the model."""
    terms = tuple(Parameter(name, -2e5, 2e5, "J/mol") for name in ("W0", "W1", "W2"))
    @staticmethod
    def excess(values, x, temperature):
        return FACTOR * x * (1 - x) * (values[0] + values[1] * x + values[2] * x * x)
'''


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Gives a function that edits a file, and forgets the modules as a new process would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("kit").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)

    def edit_file(name="mine.py", old="", new=""):
        assert old in Path(name).read_text()
        Path(name).write_text(Path(name).read_text().replace(old, new))
        for module_name, module in list(sys.modules.items()):
            if str(tmp_path) in str(vars(module).get("__file__")):
                del sys.modules[module_name]
        importlib.invalidate_caches()

    yield edit_file
    edit_file()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected_part"),
    [
        ("mine.py", "* WEIGHTS", "/ WEIGHTS", "its file"),
        ("kit/steps.py", "* u", "* u * u", "kit.steps"),
        ("kit/deep.py", "0.5", "0.6", "kit.deep"),
        ("later.py", "0.25", "0.35", "later"),
        ("mine.py", "About the", "Of a", ""),
        ("mine.py", '    """About the runner."""\n', "", ""),
        ("mine.py", "        import late  # A comment.", '        """New."""\n\n        import late', ""),
        ("kit/steps.py", '    """About scaling."""\n', "    # Gone.\n", ""),
        ("unused.py", "1", "2", ""),
    ],
)
def test_source_hash_changes_with_code_but_not_comments(project, name, old, new, expected_part):
    before = hash_runner_sources(gaopt.runner("mine.py"))
    project(name, old, new)
    change = describe_source_change(before.parts, hash_runner_sources(gaopt.runner("mine.py")).parts)
    assert expected_part in change
    assert bool(change) == bool(expected_part)


@pytest.mark.parametrize("statement", ["from outer.inner.core import HALF", "import outer.inner.core"])
def test_module_in_nested_namespace_package_is_hashed(project, statement):
    Path("outer/inner").mkdir(parents=True)
    Path("outer/inner/core.py").write_text("HALF = 0.5\n")
    project("mine.py", "import late  #", f"{statement}; import late  #")
    arguments = ["-p", PLUGINS, "-r", "mine.py", "--seeds", 1, "--budget", 3, "--out", "study"]
    assert invoke_compare(*arguments).exit_code == 0
    project("outer/inner/core.py", "0.5", "0.6")
    assert "the module outer.inner.core" in invoke_compare(*arguments).stderr


@pytest.mark.parametrize(
    ("old", "new", "expected_part"),
    [
        ("2 * x", "3 * x", "the function scale"),
        ("self.k +", "self.k -", "Model.at"),
        ("seeds = 2", "seeds = 3", ""),
    ],
)
def test_script_is_hashed_by_the_definitions_that_a_function_references(tmp_path, old, new, expected_part):
    script = (
        "def scale(x):\n    return 2 * x\nclass Model:\n    k = 1\n    def at(self, x):\n"
        "        return self.k + scale(x)\nMODEL = Model()\ndef value(x):\n    return MODEL.at(x)\nseeds = 2\n"
    )
    hashes = []
    for index, text in enumerate([script, script.replace(old, new)]):
        path, namespace = tmp_path / f"script{index}.py", {"__name__": "__main__"}
        path.write_text(text)
        exec(compile(text, str(path), "exec"), namespace)
        hashes.append(hash_problem_sources(namespace["value"], {}).parts)
    change = describe_source_change(*hashes)
    assert expected_part in change
    assert bool(change) == bool(expected_part)


def test_redo_replaces_only_the_named_runner(project):
    arguments = ["-p", PLUGINS, "-r", f"mine.py,{SAMPLER}", "--seeds", 2, "--budget", 9, "--out", "study"]
    invoke_compare(*arguments)
    before = gaopt.open_study("study").runs
    project("later.py", "0.25", "0.35")
    result = invoke_compare(*arguments)
    assert (result.exit_code, "--redo mine." in result.stderr) == (2, True)
    assert invoke_compare(*arguments, "--redo", "nobody").exit_code == 2
    assert invoke_compare("study", "--redo", "mine.py").exit_code == 0
    after = gaopt.open_study("study").runs
    assert [old.f == new.f for old, new in zip(before, after, strict=True)] == [False, False, True, True]
    assert [run.seconds for run in before[2:]] == [run.seconds for run in after[2:]]
    assert invoke_compare(*arguments, "--redo", "sampler").exit_code == 0
    final = gaopt.open_study("study").runs
    assert [old.seconds == new.seconds for old, new in zip(after, final, strict=True)] == [True, True, False, False]


@pytest.mark.slow
def test_directory_model_is_hashed_with_its_imports(project):
    directory = shutil.copytree(ROOT / "problems/na-tl", Path("own"))
    spec = (directory / "problem.toml").read_text().partition("[fixed]")[0].replace('quasichemical"', 'model.py"')
    (directory / "problem.toml").write_text(spec.replace("format = 1", "format = 2"))
    (directory / "model.py").write_text(MODEL)
    arguments = ["-p", "./own", "-r", "random", "--seeds", 1, "--budget", 5, "--out", "study", "--trust"]
    assert invoke_compare(*arguments).exit_code == 0
    project("own/model.py", "About the", "Of a")
    assert "1 of 1 runs are already" in invoke_compare(*arguments).stderr
    project("later.py", "0.25", "0.35")
    assert "the module later" in invoke_compare(*arguments).stderr
    project("later.py", "0.35", "0.25")
    project("own/model.py", "FACTOR *", "2 * FACTOR *")
    assert "--redo na-tl" in invoke_compare(*arguments).stderr


def test_function_with_counter_or_cache_resumes(tmp_path):
    class Model:
        def __init__(self):
            self.calls, self.cache = 0, {}

        def __call__(self, x):
            self.calls += 1
            return self.cache.setdefault(x[0], x[0] ** 2)

    problem = gaopt.Problem.from_objective("model", Model(), [(0, 1)])
    for seeds in (1, 2, 3):
        assert len(gaopt.compare(problem, "random", seeds=seeds, budget=5, out=tmp_path).runs) == seeds
        gaopt.run(problem, "random", seed=seeds, budget=3)


def test_format_1_study_detects_code_change_and_ignores_docstring(tmp_path):
    directory, file = shutil.copytree(STORED / "format-1", tmp_path / "study"), tmp_path / "mine.py"
    arguments = {
        "problems": create_quadratic(),
        "runners": f"{file}@sampler:size=5",
        "seeds": 3,
        "budget": 100,
        "out": directory,
    }
    file.write_text(PLUGINS.read_text().replace("batch(rng", "batch(0.9 * rng"))
    before = (directory / "study.sqlite").read_bytes()
    with pytest.raises(gaopt.GaoptError, match="--redo sampler:size=5"):
        gaopt.compare(**arguments)
    assert (directory / "study.sqlite").read_bytes() == before
    file.write_text(PLUGINS.read_text().replace("Uniform samples.", "Draws at random."))
    assert len(gaopt.compare(**arguments).runs) == 3


def test_noisy_objective_warns_at_planning_and_in_the_report(tmp_path):
    noisy = gaopt.Problem.from_objective("noisy", lambda x: x[0] + np.random.default_rng().normal(), [(0, 1)])
    for seeds in (1, 2):
        with pytest.warns(UserWarning, match="noisy is not deterministic"):
            gaopt.compare(noisy, SAMPLER, seeds=seeds, budget=5, out=tmp_path)
    notes = StudyAnalysis(read_study(tmp_path)).warnings
    assert [note for note in notes if "determin" in note or "repeat" in note] == notes[:1]


@pytest.mark.parametrize(("noise", "expects_warning"), [(100, True), (1e-7, False)])
def test_noise_is_detected_at_the_best_point(tmp_path, noise, expects_warning):
    def value(x):
        return 1e30 * max(x[0] - 0.01, 0) + noise * np.random.default_rng().random()

    def notes():
        steep = gaopt.Problem.from_objective("steep", value, [(0, 1)])
        with warnings.catch_warnings(record=True, action="always") as caught:
            gaopt.compare(steep, "random", seeds=2, budget=3000, out=tmp_path, jobs=1)
        return [str(warning.message) for warning in caught] + StudyAnalysis(read_study(tmp_path)).warnings

    for _ in ("new", "resumed"):
        assert sum("steep is not deterministic" in note for note in notes()) == 2 * expects_warning


@pytest.mark.parametrize(
    ("source", "expects_warning"), [("rng", False), ("np.random.default_rng()", True), ("OWN", True)]
)
def test_nondeterministic_runner_warns(project, source, expects_warning):
    project("mine.py", "rng.random", f"{source}.random")
    project("mine.py", "class Mine", "OWN = np.random.default_rng(0)\nclass Mine")
    result = invoke_compare("-p", PLUGINS, "-r", "mine.py", "--seeds", 2, "--budget", 9, "--jobs", 1)
    assert ("mine does not repeat with its seed" in result.stderr) == expects_warning


def test_report_lists_the_problems_a_runner_was_tuned_on(project):
    project("mine.py", '    name = "mine"', '    name = "mine"\n    tuned_on = ("core", "elsewhere")')
    project("mine.py", "steps.scaled(rng.random(2)) * WEIGHTS * late.FACTOR", "rng.random(3)")
    gaopt.compare(["na-tl", "cr-v"], ["mine.py", "random"], seeds=1, budget=3, out="study")
    tuned = [note for note in StudyAnalysis(read_study("study")).warnings if "tuned" in note]
    assert tuned == ["mine was tuned on 1 of its 2 problems here (na-tl), so it may do worse on new ones."]
