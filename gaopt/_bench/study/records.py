"""The immutable records of a study that analysis reads. Their field names are keys of stored files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gaopt._bench.run.result import LEAST_SQUARES, SOLVED_GAP, TRACKS, Result
from gaopt._core.catalogue import PROBLEM_FILE, get_family, load_builtin_descriptions
from gaopt._core.decode import parse_toml
from gaopt._core.errors import GaoptError
from gaopt._core.instance import INSTANCE_VERSION
from gaopt._core.parameter import Parameter
from gaopt._core.problem import Kind, compute_gap_scale


@dataclass(frozen=True)
class ProblemRecord:
    name: str
    parameters: tuple[Parameter, ...]
    kind: Kind
    points: int
    reference_f: float | None
    variance_floor: float
    #: The largest of `track_budgets`, if there are any.
    budget: int
    #: The text of problem.toml and data.csv, so that a report needs nothing else. Empty for a Python function.
    files: dict[str, str] = field(default_factory=dict)
    fingerprint: str = ""
    #: `SourceHashes.parts` of a Python function, or of the model in a problem directory.
    code: dict[str, str] = field(default_factory=dict)
    #: The instance number, or None if each seed has its own instance.
    instance: int | None = 0
    is_noisy: bool = False
    instance_version: int = INSTANCE_VERSION
    #: The budget that the runs were made with, if a selection has truncated them to `budget`.
    original_budget: int | None = None
    #: In a selection, the best f of the complete study, which replaces a missing reference.
    lowest_f: float = float("inf")
    #: The budget of each track that was requested. Without any, each runner sees what it declares.
    track_budgets: dict[str, int] = field(default_factory=dict)
    #: In one track of a study, the other track's larger budget, if runs that had it were truncated to `budget`.
    shared_budget: int | None = None
    #: Its seeds, if they are not those of the whole study.
    seeds: tuple[int, ...] | None = None
    #: The labels of the runners that are not run on it.
    excluded_runners: tuple[str, ...] = ()

    @cached_property
    def description(self) -> dict[str, Any]:
        """The content of its problem.toml, or an empty dict."""
        with suppress(GaoptError):
            return parse_toml(self.files.get(PROBLEM_FILE, ""), PROBLEM_FILE)
        return {}

    @property
    def builtin_description(self) -> dict[str, Any]:
        """The current problem.toml of the built-in problem of this name, or an empty dict."""
        return load_builtin_descriptions().get(self.name, {}) if self.files else {}

    @property
    def groups(self) -> set[str]:
        """Its groups. Those of a built-in problem are the current ones, so that `test` is always today's split."""
        return {"all", *(self.builtin_description or self.description).get("groups", [])}

    @property
    def family(self) -> str:
        """Its first group that names a kind of fit, or else its domain."""
        return get_family(self.builtin_description or self.description)

    @property
    def budgets(self) -> dict[str, int]:
        """The budget of each track. A study without a requested track follows the rules of least-squares."""
        return self.track_budgets or {LEAST_SQUARES: self.budget}

    def get_budget(self, track: str) -> int:
        return self.budgets.get(track, self.budget)

    @property
    def is_warped(self) -> bool:
        """Whether its runs were made on the warped instances of gaopt 0.1, which bias random starts."""
        return self.instance != 0 and self.instance_version != INSTANCE_VERSION

    def get_instance(self, seed: int) -> int:
        return seed + 1 if self.instance is None else self.instance

    def compute_gap(self, f: float) -> float | None:
        """Return the gap of the objective value `f`, or None if the problem has no reference."""
        return None if self.reference_f is None else (f - self.reference_f) / self.gap_scale(self.reference_f)

    def gap_scale(self, best: float) -> float:
        return compute_gap_scale(self.kind, best, self.points - len(self.parameters), self.variance_floor)


@dataclass(frozen=True)
class RunnerRecord:
    label: str
    name: str
    summary: str
    options: dict[str, Any]
    sees_residuals: bool
    tuned_on: tuple[str, ...] = ()
    #: Whether a repeated run had the same trace; None if no run was repeated.
    repeats: bool | None = None
    #: Whether the runner has changed since its runs were made.
    is_outdated: bool = False
    #: The name of the compact study that holds its runs, or empty. Such runs have no times.
    source: str = ""
    #: The `Runner` attributes of these names; None in a study that did not store them.
    plans_by_budget: bool | None = None
    restarts: bool | None = None


@dataclass(frozen=True)
class StudyRecords:
    """A study. `runs` refer to `ProblemRecord.name` and `RunnerRecord.label`."""

    problems: tuple[ProblemRecord, ...]
    runners: tuple[RunnerRecord, ...]
    runs: tuple[Result, ...]
    #: Each distinct set of library versions and hardware that ran part of the study.
    environments: tuple[dict[str, str], ...] = ()
    #: The gap at which a run counts as solved.
    target: float = SOLVED_GAP
    #: Whether compact runs are truncated at a budget for which they store no gap.
    has_approximate_gaps: bool = False
    #: The labels that a truncating selection left out, because those runners plan by their budget.
    excluded_runners: tuple[str, ...] = ()

    @property
    def is_timed(self) -> bool:
        return not any(runner.source for runner in self.runners)

    @property
    def tracks(self) -> list[str]:
        """The tracks of the study; empty if none was requested."""
        if not any(problem.track_budgets for problem in self.problems):
            return []
        return [track for track in TRACKS if any(track in problem.budgets for problem in self.problems)]

    def select(self, problems: Sequence[str], runners: Sequence[str]) -> "StudyRecords":
        """Return the runs of `problems` and `runners`, ordered as those arguments."""
        problem_index = {name: index for index, name in enumerate(problems)}
        runner_index = {label: index for index, label in enumerate(runners)}
        runs = [run for run in self.runs if run.problem in problem_index and run.runner in runner_index]
        runs.sort(
            key=lambda run: (problem_index[run.problem], runner_index[run.runner], run.track, run.budget, run.seed)
        )
        problem_records = [problem for problem in self.problems if problem.name in problem_index]
        problem_records.sort(key=lambda problem: problem_index[problem.name])
        runner_records = [runner for runner in self.runners if runner.label in runner_index]
        runner_records.sort(key=lambda runner: runner_index[runner.label])
        return replace(self, problems=tuple(problem_records), runners=tuple(runner_records), runs=tuple(runs))
