"""The plan of a study: its problems, runners and seeds, loaded, validated and hashed before anything is written."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gaopt._bench.run.execute import get_declared_track
from gaopt._bench.run.external.runner import ExternalRunner
from gaopt._bench.run.loader import (
    ENTRY_POINT_GROUP,
    load_builtin_runners,
)
from gaopt._bench.run.result import BLACK_BOX, FINAL_GAP, LEAST_SQUARES, Result
from gaopt._bench.run.runner import Runner, format_label, get_options, import_requirements
from gaopt._bench.study.compact import CompactStudy
from gaopt._bench.study.dependencies import (
    SourceHashes,
    hash_json,
    hash_problem_sources,
    hash_runner_sources,
    is_python_file,
)
from gaopt._bench.study.records import ProblemRecord
from gaopt._core import loader
from gaopt._core.catalogue import find_builtin_problems
from gaopt._core.errors import GaoptError
from gaopt._core.plugins import get_plugin_source
from gaopt._core.problem import Problem
from gaopt._core.version import __version__

#: How a study file refers to an entry: a built-in or installed name, a path, or None for a Python object.
Origin = str | Path | None
#: The noise test evaluates this many feasible points twice, and draws at most so many to find them.
_NOISE_TEST_POINTS, _MAX_NOISE_TEST_DRAWS = 3, 30
# Above the rounding error of a sum that threads accumulate in any order.
_NOISE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class PlannedProblem:
    problem: Problem
    record: ProblemRecord
    origin: Origin
    libraries: frozenset[str]

    @property
    def fingerprint(self) -> str:
        return hash_json([self.record.fingerprint, sorted(self.record.code.items())])

    @property
    def has_user_code(self) -> bool:
        """Whether the objective is a Python function or uses a model from a Python file."""
        return _has_user_code(self.problem)

    def compile_objective(self) -> None:
        """Load the kernels of a compiled objective, so that forks inherit them and no run is charged for them."""
        if not hasattr(self.problem, "function"):
            cube, outside_points = self.problem.unit_cube(), np.full((1, self.problem.dimension), -1.0)
            cube.value(outside_points[0])
            cube.values(outside_points)

    def get_instance(self, seed: int) -> Problem:
        """Return the instance of the problem on which `seed` runs."""
        if self.record.instance is not None:
            return self.problem
        return loader.problem(self.problem, self.record.get_instance(seed))


@dataclass(frozen=True)
class PlannedRunner:
    runner: Runner
    label: str
    hashes: SourceHashes
    origin: Origin

    @property
    def fingerprint(self) -> str:
        return hash_json([self.label, get_options(self.runner), sorted(self.hashes.parts.items())])

    @property
    def is_builtin(self) -> bool:
        return self.origin in load_builtin_runners()

    @property
    def is_budget_independent(self) -> bool:
        """Whether a run with a smaller budget is known to be the beginning of one with a larger budget."""
        return self.is_builtin and not self.runner.plans_by_budget


def plan_runner(runner: Runner) -> PlannedRunner:
    import_requirements(runner)
    return PlannedRunner(runner, format_label(runner), hash_runner_sources(runner), _find_runner_origin(runner))


def plan_problem(
    source: loader.ProblemLike, problem: Problem, budget: int, track_budgets: dict[str, int], instances: bool
) -> PlannedProblem:
    """Fingerprint `problem`, which was loaded from `source`. With `instances`, each seed gets its own instance."""
    if instances and problem.instance:
        raise GaoptError(f"{problem.name} is given as instance {problem.instance}: leave that out, or `instances`.")
    files = getattr(problem, "files", {})
    hashes = hash_problem_sources(getattr(problem, "function", None), files)
    sample = loader.problem(problem, 1) if instances else problem
    is_noisy = _has_user_code(problem) and _is_noisy(sample)
    reference_f = None if problem.reference is None else float(problem.reference.f)
    record = ProblemRecord(
        name=problem.name,
        parameters=problem.parameters,
        kind=problem.kind,
        points=int(problem.points),
        reference_f=reference_f,
        variance_floor=float(problem.variance_floor),
        budget=budget,
        files=files,
        fingerprint=hash_json(["noisy", problem.bounds, reference_f]) if is_noisy else sample.fingerprint(),
        code=hashes.parts,
        instance=None if instances else problem.instance,
        is_noisy=is_noisy,
        track_budgets=track_budgets,
    )
    return PlannedProblem(problem, record, _find_problem_origin(source, problem), hashes.libraries)


def _has_user_code(problem: Problem) -> bool:
    return hasattr(problem, "function") or any(map(is_python_file, getattr(problem, "files", {})))


def _is_noisy(problem: Problem) -> bool:
    evaluate, remaining_points = problem.unit_cube().value, _NOISE_TEST_POINTS
    for point in np.random.default_rng(1).random((_MAX_NOISE_TEST_DRAWS, problem.dimension)):
        with suppress(Exception), np.errstate(all="ignore"):  # The runs record an exception as a crash.
            if remaining_points and (value := evaluate(point)) < math.inf:
                if not math.isclose(value, evaluate(point), rel_tol=_NOISE_TOLERANCE):
                    return True
                remaining_points -= 1
    return False


def is_best_value_irreproducible(problem: Problem, run: Result) -> bool:
    """Return whether `problem` now gives another value at the best point of `run`.

    This detects noise that is rare, or that is lost in rounding far from the optimum.
    """
    with suppress(Exception), np.errstate(all="ignore"):
        tolerance = FINAL_GAP * problem.gap_scale(run.f)
        return not math.isclose(run.f, problem(run.x), rel_tol=_NOISE_TOLERANCE, abs_tol=tolerance)
    return False


def _find_problem_origin(source: loader.ProblemLike, problem: Problem) -> Origin:
    if isinstance(source, Problem):
        if not hasattr(problem, "files") or problem.name not in find_builtin_problems():
            return None
        return problem.name if loader.problem(problem.name).fingerprint() == problem.fingerprint() else None
    return source if isinstance(source, str) and source in find_builtin_problems() else Path(source).resolve()


def _find_runner_origin(runner: Runner) -> Origin:
    if isinstance(runner, ExternalRunner):
        return runner.program.path
    runner_class = type(runner)
    if runner_class in load_builtin_runners().values():
        return runner.name
    if source := get_plugin_source(runner_class.__module__):
        return Path(source[1])
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.attr == runner_class.__name__ and f"{runner_class.__module__}.".startswith(f"{entry.module}."):
            return entry.name
    return None


def format_origin(origin: Origin, directory: Path | None) -> str | None:
    """Format `origin` for a study file in `directory`. A path always contains a slash, and a name never."""
    if not isinstance(origin, Path):
        return origin
    if directory is None or origin.anchor != directory.resolve().anchor:
        return origin.as_posix()
    relative = Path(os.path.relpath(origin, directory.resolve())).as_posix()
    return relative if "/" in relative else f"./{relative}"


class PlannedRun(NamedTuple):
    """One task of a plan."""

    problem_index: int
    runner_index: int
    seed: int
    budget: int
    hides_residuals: bool


class RunKey(NamedTuple):
    """The identity of a run in a stored study."""

    problem: str
    runner: str
    seed: int
    track: str
    budget: int

    @staticmethod
    def from_result(run: Result) -> "RunKey":
        return RunKey(run.problem, run.runner, run.seed, run.track, run.budget)


@dataclass(frozen=True)
class StudyPlan:
    problems: tuple[PlannedProblem, ...]
    runners: tuple[PlannedRunner, ...]
    #: The seeds of each problem that has none of its own.
    seeds: tuple[int, ...]
    timeout: float | None
    #: The runner labels and problem names whose stored runs are replaced.
    redo: frozenset[str] = frozenset()
    baseline: CompactStudy | None = None
    #: Empty if none was requested: each runner then sees what it declares.
    tracks: tuple[str, ...] = ()

    @property
    def run_count(self) -> int:
        return sum(len(self.get_seeds(task.problem_index)) for task in self._seedless_tasks)

    @property
    def libraries(self) -> set[str]:
        """The installed packages that the problems and runners import."""
        libraries = [problem.libraries for problem in self.problems]
        return set().union(*libraries, *(runner.hashes.libraries for runner in self.runners))

    @cached_property
    def problem_names(self) -> list[str]:
        return [planned.problem.name for planned in self.problems]

    @cached_property
    def runner_labels(self) -> list[str]:
        return [planned.label for planned in self.runners]

    def get_seeds(self, problem_index: int) -> tuple[int, ...]:
        return self.problems[problem_index].record.seeds or self.seeds

    def iterate_tasks(self) -> Iterator[PlannedRun]:
        """Yield the tasks seed by seed, so that an interrupted study is still balanced."""
        seeds = [set(self.get_seeds(index)) for index in range(len(self.problems))]
        for seed in sorted(set().union(*seeds)):
            for task in self._seedless_tasks:
                if seed in seeds[task.problem_index]:
                    yield task._replace(seed=seed)

    @cached_property
    def _seedless_tasks(self) -> list[PlannedRun]:
        """The tasks of one seed."""
        tasks = []
        for problem_index, problem in enumerate(self.problems):
            for runner_index, runner in enumerate(self.runners):
                if runner.label not in problem.record.excluded_runners:
                    conditions = _list_run_conditions(problem, runner)
                    tasks += [PlannedRun(problem_index, runner_index, 0, *entry) for entry in conditions]
        return tasks

    def get_key(self, task: PlannedRun) -> RunKey:
        problem, runner = self.problems[task.problem_index].problem, self.runners[task.runner_index]
        track = get_declared_track(problem, runner.runner, task.hides_residuals)
        return RunKey(problem.name, runner.label, task.seed, track, task.budget)

    def list_usable_keys(self, task: PlannedRun, stored_budgets: Mapping[str, Iterable[int]]) -> list[RunKey]:
        """Return the key of each run that makes `task` unnecessary. `stored_budgets` has those of each problem."""
        key, runner = self.get_key(task), self.runners[task.runner_index]
        keys = [key]
        if key.track == BLACK_BOX and not (task.hides_residuals or runner.runner.sees_residuals):
            keys.append(key._replace(track=LEAST_SQUARES))  # It may read residuals without declaring it.
        if key.track == BLACK_BOX and runner.is_budget_independent:
            keys += [key._replace(budget=budget) for budget in stored_budgets[key.problem] if budget > key.budget]
        return keys

    def find_task(self, run: Result) -> PlannedRun:
        """Return the task that repeats `run`."""
        indices = self.problem_names.index(run.problem), self.runner_labels.index(run.runner)
        return PlannedRun(*indices, run.seed, run.budget, hides_residuals=run.track == BLACK_BOX)

    def get_default_directory(self) -> Path:
        """Return a directory that is unique to this study. It ignores the seeds, so that more seeds extend it."""
        problems = sorted((entry.record.name, entry.fingerprint, entry.record.budget) for entry in self.problems)
        runners = sorted(entry.fingerprint for entry in self.runners)
        names = "_".join(sorted(self.problem_names)) if len(problems) <= 4 else f"{len(problems)}-problems"
        stem = re.sub(r"[^a-z0-9_]+", "-", names.lower())[:40].strip("-_") or "study"
        identity = [problems, runners, self.timeout, __version__, self.baseline and self.baseline.name]
        if self.tracks:
            identity.append(sorted((entry.record.name, entry.record.track_budgets) for entry in self.problems))
        return Path("results", f"{stem}-{hash_json(identity)[:8]}")


def _list_run_conditions(problem: PlannedProblem, runner: PlannedRunner) -> list[tuple[int, bool]]:
    """Return the budget of each distinct run of `runner` on `problem`, and whether it hides the residuals."""
    budgets = problem.record.budgets
    conditions = []
    if BLACK_BOX in budgets and not runner.runner.needs_residuals:
        conditions.append((budgets[BLACK_BOX], True))
    if LEAST_SQUARES in budgets:
        budget = budgets[LEAST_SQUARES]
        is_shared = conditions and get_declared_track(problem.problem, runner.runner, False) == BLACK_BOX
        if is_shared and (runner.is_budget_independent or budget == budgets[BLACK_BOX]):
            return [(problem.record.budget, True)]
        conditions.append((budget, False))
    return conditions
