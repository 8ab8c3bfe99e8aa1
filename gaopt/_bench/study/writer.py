"""Writing a study: one writer at a time, one transaction per batch of runs, and one version of each entry."""

import json
import math
import shlex
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.result import get_logs
from gaopt._bench.run.runner import get_options, get_summary
from gaopt._bench.study.against import WARPED_INSTANCES, describe_difference
from gaopt._bench.study.dependencies import describe_source_change, to_json_value
from gaopt._bench.study.plan import Origin, PlannedProblem, PlannedRunner, RunKey, StudyPlan, format_origin
from gaopt._bench.study.records import ProblemRecord
from gaopt._bench.study.store import (
    BUSY_TIMEOUT_SECONDS,
    DATABASE_FILE,
    SCHEMA,
    compute_checksum,
    read_database,
    read_problem_record,
    upgrade_schema,
)
from gaopt._bench.study.worker import TaskOutcome
from gaopt._core.errors import GaoptError

_LOCK_FILE = ".lock"
# Long enough for the workers of a killed study to release the lock.
_LOCK_TIMEOUT_SECONDS = 1


@dataclass
class ReplayChanges:
    """The reason why each runner (by label) or problem (by name) no longer reproduces its stored runs."""

    runners: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    #: The labels of runners for which two replays of one run differed from each other.
    nondeterministic_runners: set[str] = field(default_factory=set)
    #: The names of problems that gave two values at one point.
    noisy_problems: set[str] = field(default_factory=set)


class StudyWriter:
    def __init__(self, connection: sqlite3.Connection, directory: Path | None) -> None:
        connection.row_factory = sqlite3.Row
        self.connection = connection
        self._directory = directory

    def register_plan(self, plan: StudyPlan, changes: ReplayChanges | None = None) -> None:
        """Store the problems and runners of `plan`, or raise GaoptError if one changed without --redo.

        `changes` holds the result of replaying stored runs. After an error, the database is unchanged.
        """
        changes = changes or ReplayChanges()
        with self.connection:
            self.connection.execute("BEGIN")
            upgrade_schema(self.connection)
            self._check_instances(plan)
            for problem in plan.problems:
                self._register_problem(problem, plan, changes)
            for runner in plan.runners:
                self._register_runner(runner, plan, changes)
            if plan.redo:
                budgets = self.read_budgets()
                keys = [key for task in plan.iterate_tasks() for key in plan.list_usable_keys(task, budgets)]
                self.delete_runs(key for key in keys if key.problem in plan.redo or key.runner in plan.redo)

    def delete_runs(self, keys: Iterable[RunKey]) -> None:
        """Delete the runs `keys` without committing."""
        query = "DELETE FROM runs WHERE (problem, runner, seed, track, budget) = (?, ?, ?, ?, ?)"
        self.connection.executemany(query, keys)

    def read_rows(self, table: Literal["problems", "runners"]) -> list[sqlite3.Row]:
        return self.connection.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()

    def read_budgets(self) -> dict[str, list[int]]:
        """Return the budgets of each problem in all of its tracks."""
        return {row["name"]: list(read_problem_record(row).budgets.values()) for row in self.read_rows("problems")}

    def read_seeds(self) -> set[int]:
        """Return the seeds of the runs on the problems that have no seeds of their own."""
        query = "SELECT DISTINCT seed FROM runs JOIN problems ON name = problem WHERE seeds IS NULL"
        return {row["seed"] for row in self.connection.execute(query)}

    def mark_deterministic(self, runner: str, is_deterministic: bool) -> None:
        with self.connection:
            self.connection.execute("UPDATE runners SET repeats = ? WHERE label = ?", [is_deterministic, runner])

    def mark_noisy(self, problem: str) -> None:
        with self.connection:
            self.connection.execute("UPDATE problems SET is_noisy = 1 WHERE name = ?", [problem])

    def read_reusable_runs(self, timeout: float | None) -> dict[RunKey, float]:
        """Return the seconds of each reusable run: not a crashed one, or one that a shorter timeout ended."""
        rows = self.connection.execute(
            "SELECT min(seconds, coalesce(timeout, seconds)), problem, runner, seed, track, budget FROM runs "
            "WHERE status != 'crashed' AND NOT (status = 'timeout' AND timeout < ?)",
            [timeout or math.inf],
        )
        return {RunKey(*key): seconds for seconds, *key in rows}

    def add_outcomes(self, outcomes: Sequence[TaskOutcome], timeout: float | None) -> None:
        """Commit `outcomes`, which ran under `timeout` in seconds."""
        with self.connection:
            for outcome in outcomes:
                row = _create_run_row(outcome) | {
                    "timeout": timeout,
                    "environment": self._get_environment_id(outcome.environment),
                }
                row["checksum"] = compute_checksum(row)
                # An earlier attempt has another key if it crashed before an undeclared read of residuals.
                self.connection.execute(
                    "DELETE FROM runs WHERE (problem, runner, seed, budget) = (:problem, :runner, :seed, :budget) "
                    "AND status IN ('crashed', 'timeout') AND NOT (SELECT sees_residuals FROM runners "
                    "WHERE label = :runner)",
                    row,
                )
                self.connection.execute(f"INSERT OR REPLACE INTO runs {_format_placeholders(row)}", row)

    def _get_environment_id(self, environment: dict[str, str]) -> int | None:
        if not environment:
            return None
        values = [json.dumps(environment)]
        self.connection.execute("INSERT OR IGNORE INTO environments (facts) VALUES (?)", values)
        return self.connection.execute("SELECT id FROM environments WHERE facts = ?", values).fetchone()[0]

    def _check_instances(self, plan: StudyPlan) -> None:
        """Reject a `plan` that would mix kinds of instances: a study file has one `instances` key."""
        records = [read_problem_record(row) for row in self.read_rows("problems")]
        if any(record.is_warped for record in records):  # Not even --redo replaces them: nothing can rerun them.
            raise create_warped_study_error(self._directory)
        for new in (planned.record for planned in plan.problems):
            others = [record for record in records if record.name != new.name]
            if any((other.instance is None) != (new.instance is None) for other in others):
                stored_setting = "without" if new.instance is None else "with"
                raise GaoptError(
                    f"{self._directory}: this study was made {stored_setting} --instances, so {new.name} must be "
                    "too. Or choose another directory with --out."
                )

    def _register_problem(self, planned: PlannedProblem, plan: StudyPlan, changes: ReplayChanges) -> None:
        new, redo, change = planned.record, planned.record.name in plan.redo, None
        stored = self.connection.execute("SELECT * FROM problems WHERE name = ?", [new.name]).fetchone()
        if stored:
            stored_record = read_problem_record(stored)
            change = describe_difference(stored_record, new) or changes.problems.get(new.name)
            if change:
                self._drop_runs("problem", new.name, change, redo)
            else:
                new = _extend_problem_record(stored_record, new, plan.seeds)
        row = _create_problem_row(new)
        was_noisy = stored and (stored["is_noisy"] or new.name in changes.noisy_problems)
        if was_noisy and not (change or redo):  # Runs can reveal noise that the plan's test misses.
            row["is_noisy"] = True
        self._save_row("problems", "name", row, planned.origin, stored)

    def _register_runner(self, planned: PlannedRunner, plan: StudyPlan, changes: ReplayChanges) -> None:
        row, label = _create_runner_row(planned), planned.label
        stored = self.connection.execute("SELECT * FROM runners WHERE label = ?", [label]).fetchone()
        change, redo = "", label in plan.redo
        if stored:
            change = describe_runner_change(stored, planned) or changes.runners.get(label, "")
            row["is_outdated"] = False
            if label in changes.nondeterministic_runners:
                row["repeats"] = False
            if not (change or redo):  # A recorded loop declares this for each run.
                row["sees_residuals"] = row["sees_residuals"] or stored["sees_residuals"]
        if change and _is_same_builtin(stored, planned) and not redo:
            # A user cannot undo an upgrade of gaopt, so the stored runs are retained and marked.
            runs = self.connection.execute("SELECT 1 FROM runs WHERE runner = ?", [label])
            if runs.fetchone():
                row = {"label": label, "is_outdated": True}
        elif change or (redo and stored and stored["is_outdated"]):
            self._drop_runs("runner", label, f"runner {label} has changed ({change})", redo)
        if redo:
            row["repeats"] = None
        self._save_row("runners", "label", row, planned.origin, stored)
        self._mark_other_settings(planned, plan, has_changed=label in changes.runners)

    def _mark_other_settings(self, planned: PlannedRunner, plan: StudyPlan, has_changed: bool) -> None:
        """Mark as outdated the stored settings of the same runner that `plan` does not name, if it has changed."""
        origin = format_origin(planned.origin, self._directory)
        for row in self.read_rows("runners"):
            is_same_runner = origin and (row["origin"], row["name"]) == (origin, planned.runner.name)
            if not is_same_runner or row["label"] in plan.runner_labels:
                continue
            has_new_source = describe_source_change(json.loads(row["code"] or "{}"), planned.hashes.parts)
            if has_changed or (has_new_source and not planned.is_builtin):
                self.connection.execute("UPDATE runners SET is_outdated = 1 WHERE label = ?", [row["label"]])

    def _drop_runs(self, column: str, name: str, change: str, redo: bool) -> None:
        """Delete the runs whose `column` is `name` if `redo` is set, else raise GaoptError with `change`."""
        if not redo:
            raise GaoptError(
                f"{self._directory}: {change} since this study was made, and old and new runs must not mix. "
                f"To replace its runs, add --redo {shlex.quote(name)}. "
                "To keep them, choose another directory with --out."
            )
        self.connection.execute(f"DELETE FROM runs WHERE {column} = ?", [name])

    def _save_row(
        self, table: str, key: str, row: dict[str, Any], origin: Origin, stored: sqlite3.Row | None
    ) -> None:
        row["origin"] = format_origin(origin, self._directory)
        if stored is None:
            self.connection.execute(f"INSERT INTO {table} {_format_placeholders(row)}", row)
            return
        if columns := ", ".join(f"{name} = :{name}" for name in row if row[name] != stored[name]):
            self.connection.execute(f"UPDATE {table} SET {columns} WHERE {key} = :{key}", row)


def _extend_problem_record(stored: ProblemRecord, new: ProblemRecord, study_seeds: Sequence[int]) -> ProblemRecord:
    """Return `new` with the tracks, seeds and exclusions that earlier commands gave to the same problem."""
    if stored.track_budgets or new.track_budgets:
        budgets = stored.budgets | new.budgets
        new = replace(new, track_budgets=budgets, budget=max(budgets.values()))
    if stored.seeds:
        new = replace(new, seeds=tuple(sorted({*stored.seeds, *(new.seeds or study_seeds)})))
    return replace(new, excluded_runners=new.excluded_runners or stored.excluded_runners)


def _is_same_builtin(stored: sqlite3.Row, planned: PlannedRunner) -> bool:
    return planned.is_builtin and stored["origin"] == planned.origin


def describe_runner_change(stored: sqlite3.Row, planned: PlannedRunner) -> str:
    """Describe how the options or the source of `planned` differ from the `stored` row, or return "".

    For a built-in runner it is always "": a release may edit its source or add an option, so the replay decides.
    """
    if _is_same_builtin(stored, planned):
        return ""
    if stored["origin"] in load_builtin_runners() and planned.origin is None:
        return "it was a built-in runner"
    options = _create_runner_row(planned)["options"]
    format_1_options = json.dumps(get_options(planned.runner), default=to_json_value)
    if json.loads(stored["options"]) not in (json.loads(options), json.loads(format_1_options)):
        return f"its options, {stored['options']} to {options}"
    return describe_source_change(json.loads(dict(stored).get("code") or "{}"), planned.hashes.parts)


@contextmanager
def open_writer(directory: Path | None, lock_timeout: float = _LOCK_TIMEOUT_SECONDS) -> Iterator[StudyWriter]:
    """Lock the study in `directory`, creating it if necessary. With None, the study is held in memory."""
    if directory is None:
        with closing(sqlite3.connect(":memory:")) as connection:
            connection.executescript(SCHEMA)
            yield StudyWriter(connection, None)
        return
    path = directory / DATABASE_FILE
    if directory.exists() and not directory.is_dir():
        raise GaoptError(f"{directory} is a file: give a directory for the study.")
    if path.exists():
        read_database(directory)  # Rejects a damaged or newer study before the lock file is created.
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = FileLock(directory / _LOCK_FILE).acquire(timeout=lock_timeout)
    except Timeout:
        raise GaoptError(
            f"{directory}: another process is writing this study. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise create_write_error(directory, error.strerror) from error
    with lock:
        try:
            if not path.exists():
                _create_database(path)
            with closing(sqlite3.connect(path, timeout=BUSY_TIMEOUT_SECONDS)) as connection:
                yield StudyWriter(connection, directory)
        except sqlite3.OperationalError as error:
            raise create_write_error(directory, error) from error


def _create_database(path: Path) -> None:
    # The file is renamed when it is complete, so that a reader never sees a database without tables.
    temporary = path.with_name(f".{path.name}.new")
    temporary.unlink(missing_ok=True)
    path.with_name(f"{path.name}-journal").unlink(missing_ok=True)  # A deleted study may have left it.
    with closing(sqlite3.connect(temporary)) as connection:
        connection.executescript(f"PRAGMA journal_mode = MEMORY; BEGIN; {SCHEMA} COMMIT;")
    temporary.replace(path)


def create_warped_study_error(directory: Path | None) -> GaoptError:
    return GaoptError(
        f"{directory}: {WARPED_INSTANCES}. `gaopt report` still shows this study. To run it again on the current "
        "instances, choose another directory with --out."
    )


def create_write_error(directory: Path, cause: object) -> GaoptError:
    return GaoptError(
        f"{directory}: the study cannot be written ({cause}). The runs saved so far are kept. Free some disk space "
        "or check the directory's permissions, then repeat the command to resume."
    )


def _format_placeholders(row: dict[str, Any]) -> str:
    return f"({', '.join(row)}) VALUES ({', '.join(f':{column}' for column in row)})"


def _create_problem_row(record: ProblemRecord) -> dict[str, Any]:
    row = asdict(record)
    del row["lowest_f"], row["original_budget"], row["shared_budget"]
    for column in ("parameters", "files", "code"):
        row[column] = json.dumps(row[column], default=to_json_value)
    for column in ("track_budgets", "seeds", "excluded_runners"):
        row[column] = json.dumps(row[column]) if row[column] else None
    return row


def _create_runner_row(planned: PlannedRunner) -> dict[str, Any]:
    runner = planned.runner
    return {
        "label": planned.label,
        "fingerprint": planned.fingerprint,
        "code": json.dumps(planned.hashes.parts),
        "name": runner.name,
        "summary": get_summary(runner),
        "options": json.dumps(get_options(runner), default=_serialize_option),
        "sees_residuals": runner.sees_residuals,
        "tuned_on": json.dumps(runner.tuned_on),
        "plans_by_budget": runner.plans_by_budget,
        "restarts": runner.restarts,
    }


def _serialize_option(option: Any) -> Any:
    """Convert `option` to a value from which a study file can recreate it."""
    if isinstance(option, Enum):
        return option.value
    return sorted(option, key=repr) if isinstance(option, set | frozenset) else to_json_value(option)


def _create_run_row(outcome: TaskOutcome) -> dict[str, Any]:
    run = outcome.result
    logs = {name: rows.ravel().tolist() for name, rows in get_logs(run).items()}
    return {
        "problem": run.problem,
        "runner": run.runner,
        "seed": run.seed,
        "track": run.track,
        "budget": run.budget,
        "log": zlib.compress(json.dumps(logs).encode(), 1) if logs else None,
        "status": run.status,
        "evaluations": run.evaluations,
        "f": float(run.f),
        "gap": None if run.gap is None else float(run.gap),
        "parameters": json.dumps(run.parameters),
        "seconds": run.seconds,
        "message": run.message.encode(errors="backslashreplace").decode(),
        "worker_died": outcome.worker_died,
        # The checksum of zlib detects damage inside a trace, which SQLite would not.
        "trace": zlib.compress(run.improvements.astype("<f8").tobytes(), 1),
    }
