"""Detecting changed runners and problems by replaying stored runs before they are reused.

A source hash cannot see the files, environment variables or binaries that user code reads. A run is a function of
its problem, runner and seed, so a replay whose trace differs from the stored one proves a change.
"""

import json
import logging
import math
import sqlite3
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from gaopt._bench.run.result import LEAST_SQUARES, Result, find_first_difference, is_complete
from gaopt._bench.study.against import describe_difference
from gaopt._bench.study.dependencies import HARDWARE_KEYS, describe_environment, list_environment_differences
from gaopt._bench.study.plan import (
    PlannedProblem,
    PlannedRunner,
    RunKey,
    StudyPlan,
    is_best_value_irreproducible,
    plan_problem,
)
from gaopt._bench.study.records import ProblemRecord
from gaopt._bench.study.scheduler import ExecutionOptions, repeat_runs
from gaopt._bench.study.store import DATABASE_FILE, read_problem_record, read_records, read_runner_record
from gaopt._bench.study.writer import ReplayChanges, StudyWriter, describe_runner_change
from gaopt._core import loader
from gaopt._core.errors import GaoptError
from gaopt._core.plugins import restrict_plugins

# After a runner's first replay, more follow up to this total time, or this fraction of its runs' time.
_MIN_REPLAY_SECONDS = 10
_REPLAY_TIME_FRACTION = 0.1
# The timeout of a replay is this multiple of the stored run's time, plus `_MIN_REPLAY_SECONDS`.
_TIMEOUT_FACTOR = 10
_MAX_REEVALUATED_POINTS = 100
# Under other library versions or another processor, traces that first differ by less than this differ by rounding.
_ROUNDING_TOLERANCE = 1e-6


def detect_changes(
    plan: StudyPlan, writer: StudyWriter, directory: Path, execution: ExecutionOptions
) -> ReplayChanges:
    """Return the runners and problems of `plan` that no longer reproduce their runs in `directory`.

    Nothing is written. Changes that hashes reveal are left to `StudyWriter.register_plan`.
    """
    replay = _Replay(plan, writer, directory, execution)
    replay.check_problems()
    replay.check_runners()
    return replay.changes


class _Replay:
    def __init__(self, plan: StudyPlan, writer: StudyWriter, directory: Path, execution: ExecutionOptions) -> None:
        self.changes = ReplayChanges()
        self._plan, self._writer, self._directory, self._execution = plan, writer, directory, execution
        self._stored_problems = {row["name"]: read_problem_record(row) for row in writer.read_rows("problems")}
        self._stored_runners = {row["label"]: read_runner_record(row) for row in writer.read_rows("runners")}
        #: The deterministic problems that are unchanged so far.
        self._problems = {planned.record.name: planned for planned in plan.problems if self._is_usable(planned)}

    @cached_property
    def _runs(self) -> dict[str, dict[str, list[Result]]]:
        """The runs that can be replayed, by runner and problem. A crashed run is never reused."""
        runs: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
        for run in read_records(self._writer.connection).runs:
            if is_complete(run) or (run.status == "timeout" and run.evaluations):
                runs[run.runner][run.problem].append(run)
        return runs

    @cached_property
    def _has_same_software(self) -> bool:
        """Whether every stored run was made with the installed versions of gaopt, Python and the libraries."""
        stored = [json.loads(row["facts"]) for row in self._writer.connection.execute("SELECT * FROM environments")]
        return not list_environment_differences(
            [*stored, describe_environment(self._plan.libraries)], ignored=HARDWARE_KEYS
        )

    def check_problems(self) -> None:
        """Evaluate each problem that has user code at the best points of its stored runs."""
        for name, planned in list(self._problems.items()):
            if not planned.has_user_code:
                continue
            runs = [run for run in self._get_problem_runs(name, list(self._runs)) if run.parameters]
            runs.sort(key=lambda run: run.f)
            for run in runs[:: 1 + len(runs) // _MAX_REEVALUATED_POINTS]:
                if is_best_value_irreproducible(planned.problem, run):
                    self._record_changed_value(planned, run)
                    del self._problems[name]
                    break

    def check_runners(self) -> None:
        """Replay the selected runs, and attribute each difference to a runner or a problem."""
        rows = {row["label"]: row for row in self._writer.read_rows("runners")}
        runs, reference_runners = [], []
        for planned in self._plan.runners:
            row = rows.get(planned.label)
            if row is None or describe_runner_change(row, planned):
                continue
            if self._stored_runners[planned.label].repeats is False:  # Only its source hash can show a change.
                continue
            if self._is_unchanged_builtin(row, planned):
                reference_runners.append(planned.label)
            else:
                runs += self._select_runs(planned.label)
        for name, problem in self._problems.items():
            if problem.has_user_code and (candidates := self._get_problem_runs(name, reference_runners)):
                runs.append(_select_longest_run(candidates))
        if runs and self._execution.progress:
            logging.getLogger("gaopt").warning("Replaying %d of the stored runs to check for changes.", len(runs))
        mismatches = []
        for stored, replayed, environment in self._replay_runs(runs):
            if reason := self._describe_mismatch(stored, replayed, environment):
                mismatches.append((stored, replayed, reason))
        # A problem's change also alters the traces of unchanged runners, so problems are attributed first.
        mismatches.sort(key=lambda mismatch: mismatch[0].runner not in reference_runners)
        for stored, replayed, reason in mismatches:
            self._attribute_mismatch(stored, replayed, reason, stored.runner in reference_runners)

    def _get_problem_runs(self, name: str, labels: list[str]) -> list[Result]:
        return list(chain.from_iterable(self._runs[label].get(name, ()) for label in labels))

    def _is_usable(self, planned: PlannedProblem) -> bool:
        stored = self._stored_problems.get(planned.record.name)
        if stored is None or stored.is_noisy or planned.record.is_noisy:
            return False
        return not describe_difference(stored, planned.record)

    def _is_unchanged_builtin(self, row: sqlite3.Row, planned: PlannedRunner) -> bool:
        if not planned.is_builtin or self._stored_runners[planned.label].is_outdated:
            return False
        return row["fingerprint"] == planned.fingerprint and self._has_same_software

    def _record_changed_value(self, planned: PlannedProblem, run: Result) -> None:
        name, value = planned.record.name, planned.problem(run.x)
        if is_best_value_irreproducible(planned.problem, replace(run, f=value)):
            self.changes.noisy_problems.add(name)
        else:
            self.changes.problems[name] = (
                f"problem {name} has changed (f at a stored best point was {run.f:.10g}, and is {value:.10g})"
            )

    def _select_runs(self, label: str) -> list[Result]:
        """Return the runs of the runner `label` to replay: one per problem, cheapest first, within a time limit."""
        runs_by_problem = self._runs[label]
        if self._problems.keys().isdisjoint(runs_by_problem):
            self._load_stored_problem(list(runs_by_problem))
        candidates = [_select_longest_run(runs) for name, runs in runs_by_problem.items() if name in self._problems]
        candidates.sort(key=lambda run: (not is_complete(run), run.seconds))
        total_seconds = sum(run.seconds for run in chain.from_iterable(runs_by_problem.values()))
        remaining_seconds = max(_MIN_REPLAY_SECONDS, _REPLAY_TIME_FRACTION * total_seconds)
        selected: list[Result] = []
        for run in candidates:
            remaining_seconds -= run.seconds
            if selected and remaining_seconds < 0:
                break
            selected.append(run)
        return selected

    def _load_stored_problem(self, names: list[str]) -> None:
        """Load the first available problem of `names`, for a plan that adds only new problems to a runner."""
        for row in self._writer.read_rows("problems"):
            if row["name"] in names and row["origin"] and row["name"] not in self._plan.problem_names:
                with suppress(GaoptError):  # It is missing or not trusted.
                    planned = self._plan_stored_problem(row["origin"], self._stored_problems[row["name"]])
                    if self._is_usable(planned):
                        self._problems[planned.record.name] = planned
                        return

    def _plan_stored_problem(self, origin: str, record: ProblemRecord) -> PlannedProblem:
        source = self._directory / origin if "/" in origin else origin
        with restrict_plugins(self._directory / DATABASE_FILE):
            problem = loader.problem(source, record.instance or None)
        return plan_problem(source, problem, record.budget, record.track_budgets, instances=record.instance is None)

    def _replay_runs(self, runs: list[Result]) -> list[tuple[Result, Result, dict[str, str]]]:
        """Execute `runs` again in new processes, and return each with its replay and the replay's environment."""
        plan = replace(self._plan, problems=tuple(self._problems.values()))
        replays = []
        for has_timed_out in (False, True):
            stored = {RunKey.from_result(run): run for run in runs if is_complete(run) != has_timed_out}
            if not stored:
                continue
            seconds = max(run.seconds for run in stored.values())
            timeout = seconds if has_timed_out else _TIMEOUT_FACTOR * seconds + _MIN_REPLAY_SECONDS
            for outcome in repeat_runs(replace(plan, timeout=timeout), list(stored.values()), self._execution):
                key = RunKey.from_result(outcome.result)
                # A changed runner may no longer read the residuals that it never declared.
                original = stored.get(key) or stored[key._replace(track=LEAST_SQUARES)]
                replays.append((original, outcome.result, outcome.environment))
        return replays

    def _describe_mismatch(self, stored: Result, replayed: Result, environment: dict[str, str]) -> str:
        """Describe how `replayed`, which was run in `environment`, differs from `stored`, or return ""."""
        index = find_first_difference(stored, replayed)
        if index is None and (replayed.status != "crashed" or replayed.evaluations > stored.evaluations):
            return ""
        subject = f"a replay of {stored.runner} on {stored.problem} with seed {stored.seed}"
        if replayed.status == "crashed":
            return f"{subject} crashed: {replayed.message}"
        row = self._writer.connection.execute(
            "SELECT facts FROM environments JOIN runs ON id = environment "
            "WHERE (problem, runner, seed) = (?, ?, ?)",
            [stored.problem, stored.runner, stored.seed],
        ).fetchone()
        updates = list_environment_differences(
            [json.loads(row["facts"]) if row else {}, environment], ignored=["cores"]
        )
        if updates and index is not None and _is_rounding_difference(stored, replayed, index):
            return ""
        cause = "; ".join(updates) or "a value, file, environment variable or program that it uses may have changed"
        return f"{subject} gave another trace: {cause}"

    def _attribute_mismatch(self, stored: Result, replayed: Result, reason: str, is_runner_unchanged: bool) -> None:
        label, name, redo = stored.runner, stored.problem, self._plan.redo
        flagged_runners = {*self.changes.runners, *self.changes.nondeterministic_runners}
        if name in self.changes.problems or label in flagged_runners:
            return
        # Only a runner that has repeated a run before is known to be deterministic on this problem.
        if not self._stored_runners[label].repeats and is_complete(replayed):
            _, repeated, _ = self._replay_runs([stored])[0]
            if find_first_difference(replayed, repeated) is not None:
                if not self._plan.runners[self._plan.runner_labels.index(label)].is_builtin:
                    self.changes.nondeterministic_runners.add(label)
                return
        if is_runner_unchanged or (self._problems[name].has_user_code and name in redo and label not in redo):
            self.changes.problems[name] = f"problem {name} has changed ({reason})"
        else:
            self.changes.runners[label] = reason


def _select_longest_run(runs: list[Result]) -> Result:
    """Return the run that exercises the most code: a complete one if possible, with the most evaluations."""
    return max(runs, key=lambda run: (is_complete(run), run.evaluations, len(run.improvements)))


def _is_rounding_difference(stored: Result, replayed: Result, index: int) -> bool:
    """Return whether the traces' values in row `index`, where they first differ, agree to a rounding error."""
    if not (len(stored.improvements) and len(replayed.improvements)):
        return False
    if index >= max(len(stored.improvements), len(replayed.improvements)):  # Only the evaluation counts differ.
        return False
    first, second = (run.improvements[min(index, len(run.improvements) - 1), 1] for run in (stored, replayed))
    return math.isclose(first, second, rel_tol=_ROUNDING_TOLERANCE)
