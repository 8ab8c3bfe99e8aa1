"""The SQLite schema of a study, and reading stored studies without writing to them."""

import json
import math
import os
import shutil
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.result import Result, describe_run, validate_stored_run
from gaopt._bench.study.against import join_baseline_study
from gaopt._bench.study.compact import SUFFIX, CompactStudy, serialize_compact
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords
from gaopt._bench.study.tracks import infer_track
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter

PUBLISHED = "published"
PUBLISHED_FILE = Path(__file__).parents[1] / f"{PUBLISHED}{SUFFIX}"
#: The copy of the baseline study in a study's directory.
BASELINE_FILE = f"against{SUFFIX}"
_CHECKSUM_COLUMNS = ("problem", "runner", "seed", "status", "evaluations", "f", "parameters", "seconds")
DATABASE_FILE = "study.sqlite"
_FORMAT = 3
_APPLICATION_ID = int.from_bytes(b"gaop")
BUSY_TIMEOUT_SECONDS = 60

# A new study is created in format 1 and then upgraded, exactly as an old study is.
SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE problems (
    name TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,
    origin TEXT,
    parameters TEXT NOT NULL,
    kind TEXT NOT NULL,
    points INTEGER NOT NULL,
    reference_f REAL,
    variance_floor REAL NOT NULL,
    budget INTEGER NOT NULL,
    files TEXT NOT NULL
);
CREATE TABLE runners (
    label TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,
    origin TEXT,
    name TEXT NOT NULL,
    summary TEXT NOT NULL,
    options TEXT NOT NULL,
    sees_residuals INTEGER NOT NULL
);
CREATE TABLE environments (
    id INTEGER PRIMARY KEY,
    facts TEXT NOT NULL UNIQUE
);
CREATE TABLE runs (
    problem TEXT NOT NULL REFERENCES problems,
    runner TEXT NOT NULL REFERENCES runners,
    seed INTEGER NOT NULL,
    status TEXT NOT NULL,
    evaluations INTEGER NOT NULL,
    f REAL NOT NULL,
    gap REAL,
    parameters TEXT NOT NULL,
    seconds REAL NOT NULL,
    message TEXT NOT NULL,
    timeout REAL,
    worker_died INTEGER NOT NULL,
    environment INTEGER REFERENCES environments,
    trace BLOB NOT NULL,
    PRIMARY KEY (problem, runner, seed)
);
"""
#: The columns that formats 2 and 3 add, and their values in an older study.
_ADDED_COLUMNS: dict[str, dict[str, Any]] = {
    "problems": {
        "code": None,
        "instance": 0,
        "is_noisy": 0,
        "instance_version": 1,
        "track_budgets": None,
        "seeds": None,
        "excluded_runners": None,
    },
    "runners": {
        "code": None,
        "tuned_on": None,
        "repeats": None,
        "is_outdated": 0,
        "plans_by_budget": None,
        "restarts": None,
    },
    "runs": {"checksum": None, "log": None},
}
#: Format 3 adds the track and the budget to the key of a run. SQLite changes a key only by copying the table.
_EXTEND_RUN_KEY = (
    """CREATE TABLE new_runs (
        problem TEXT NOT NULL REFERENCES problems,
        runner TEXT NOT NULL REFERENCES runners,
        seed INTEGER NOT NULL,
        status TEXT NOT NULL,
        evaluations INTEGER NOT NULL,
        f REAL NOT NULL,
        gap REAL,
        parameters TEXT NOT NULL,
        seconds REAL NOT NULL,
        message TEXT NOT NULL,
        timeout REAL,
        worker_died INTEGER NOT NULL,
        environment INTEGER REFERENCES environments,
        trace BLOB NOT NULL,
        checksum INTEGER,
        log BLOB,
        track TEXT NOT NULL,
        budget INTEGER NOT NULL,
        PRIMARY KEY (problem, runner, seed, track, budget)
    )""",
    """INSERT INTO new_runs SELECT runs.*, infer_track(status, message, sees_residuals, kind), budget
        FROM runs JOIN problems ON problems.name = problem JOIN runners ON label = runner""",
    "DROP TABLE runs",
    "ALTER TABLE new_runs RENAME TO runs",
)


def read_study(location: str | os.PathLike[str]) -> StudyRecords:
    """Read `published`, a compact file, or a study directory, which may be read-only or still being written."""
    if file := find_compact_file(location):
        return _read_compact(file).decode_records()
    records, baseline = read_database(location), read_stored_baseline(Path(location))
    return join_baseline_study(records, baseline) if baseline else records


def read_as_compact(location: str | os.PathLike[str]) -> CompactStudy:
    """Read the study at `location` like `read_study`, and convert it to a compact study if it is not one."""
    if file := find_compact_file(location):
        return _read_compact(file)
    data = serialize_compact(read_study(location), Path(location).resolve().name, compression_level=1)
    return CompactStudy(data, str(location))


def read_stored_baseline(directory: Path) -> CompactStudy | None:
    """Return the copy of a baseline study that `directory` holds, if any."""
    return _read_compact(directory / BASELINE_FILE) if (directory / BASELINE_FILE).is_file() else None


def find_compact_file(location: str | os.PathLike[str]) -> Path | None:
    """Return the compact file that `location` refers to, if any. A directory `published` shadows gaopt's study."""
    if not isinstance(location, str | os.PathLike):
        raise GaoptError(f"a study is `{PUBLISHED}`, a directory or a compact file, not {location!r:.60}.")
    path = Path(location)
    if str(location) == PUBLISHED and not (path / DATABASE_FILE).is_file():
        if not PUBLISHED_FILE.is_file():
            raise GaoptError(
                "this copy of gaopt has no published study. Install a release, or give a study's directory."
            )
        return PUBLISHED_FILE
    return path if path.suffix == ".xz" and path.is_file() else None


def _read_compact(file: Path) -> CompactStudy:
    return CompactStudy(file.read_bytes(), str(file))


def read_database(directory: str | os.PathLike[str]) -> StudyRecords:
    """Read the runs in the database of `directory`, without those of its baseline study."""
    path = Path(directory) / DATABASE_FILE
    if Path(directory).is_file():
        raise GaoptError(f"{directory} is a file: give the study's directory, the one that holds {DATABASE_FILE}.")
    if not path.is_file():
        if studies := sorted(str(file.parent) for file in Path(directory).glob(f"*/{DATABASE_FILE}")):
            raise GaoptError(f"{directory} is not a study, but holds some. Give one of: {', '.join(studies)}.")
        cause = f"it has no {DATABASE_FILE}" if Path(directory).is_dir() else "there is no such directory"
        raise GaoptError(f"{directory} is not a study: {cause}. `gaopt compare --out DIR` makes one.")
    try:
        with _open_read_only(path) as connection:
            return read_records(connection)
    except GaoptError:
        raise
    except (sqlite3.Error, zlib.error, ValueError, LookupError, TypeError, AttributeError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_IOERR")):
            raise GaoptError(
                f"{path} cannot be read ({error}): check its permissions, and that no other program holds it."
            ) from error
        raise GaoptError(
            f"{path} is damaged or not a study ({error}). It was left untouched: restore it from a copy, "
            "or run the study again in another directory."
        ) from error


def read_records(connection: sqlite3.Connection) -> StudyRecords:
    """Read the problems and runners in insertion order, and the runs by problem, runner and seed."""
    problems, runners = {}, {}
    for row in connection.execute("SELECT * FROM problems ORDER BY rowid"):
        problems[row["name"]] = read_problem_record(row)
    for row in connection.execute("SELECT * FROM runners ORDER BY rowid"):
        runners[row["label"]] = read_runner_record(row)
    rows = connection.execute("SELECT * FROM runs")
    runs = [_read_run(dict(row), problems[row["problem"]], runners[row["runner"]]) for row in rows]
    environments = connection.execute("SELECT facts FROM environments WHERE id IN (SELECT environment FROM runs)")
    stored = StudyRecords(
        tuple(problems.values()),
        tuple(runners.values()),
        tuple(runs),
        tuple(json.loads(row["facts"]) for row in environments),
    )
    return stored.select(list(problems), list(runners))


def read_problem_record(stored: sqlite3.Row) -> ProblemRecord:
    row: dict[str, Any] = _ADDED_COLUMNS["problems"] | dict(stored)
    return ProblemRecord(
        name=row["name"],
        parameters=tuple(Parameter(**fields) for fields in json.loads(row["parameters"])),
        kind=row["kind"],
        points=int(row["points"]),
        reference_f=row["reference_f"],
        variance_floor=float(row["variance_floor"]),
        budget=int(row["budget"]),
        files=json.loads(row["files"]),
        fingerprint=row["fingerprint"],
        code=json.loads(row["code"] or "{}"),
        instance=None if row["instance"] is None else int(row["instance"]),
        is_noisy=bool(row["is_noisy"]),
        instance_version=int(row["instance_version"]),
        track_budgets={track: int(budget) for track, budget in json.loads(row["track_budgets"] or "{}").items()},
        seeds=tuple(json.loads(row["seeds"] or "[]")) or None,
        excluded_runners=tuple(json.loads(row["excluded_runners"] or "[]")),
    )


def read_runner_record(stored: sqlite3.Row) -> RunnerRecord:
    row: dict[str, Any] = _ADDED_COLUMNS["runners"] | dict(stored)
    if row["tuned_on"] is None:  # Format 1 did not store it.
        tuned_on = getattr(load_builtin_runners().get(row["origin"]), "tuned_on", ())
    else:
        tuned_on = json.loads(row["tuned_on"])
    return RunnerRecord(
        row["label"],
        row["name"],
        row["summary"],
        json.loads(row["options"]),
        bool(row["sees_residuals"]),
        tuple(tuned_on),
        None if row["repeats"] is None else bool(row["repeats"]),
        bool(row["is_outdated"]),
        plans_by_budget=None if row["plans_by_budget"] is None else bool(row["plans_by_budget"]),
        restarts=None if row["restarts"] is None else bool(row["restarts"]),
    )


def _read_run(row: dict[str, Any], problem: ProblemRecord, runner: RunnerRecord) -> Result:
    logs = json.loads(zlib.decompress(row["log"])) if row.get("log") else {}
    run = Result(
        problem.name,
        runner.label,
        int(row["seed"]),
        int(row.get("budget", problem.budget)),
        row["status"],
        evaluations=int(row["evaluations"]),
        f=float(row["f"]),
        gap=row["gap"],
        parameters=json.loads(row["parameters"]),
        options=dict(runner.options),
        seconds=float(row["seconds"]),
        message=row["message"],
        _improvements=np.frombuffer(zlib.decompress(row["trace"]), dtype="<f8").reshape(-1, 3),
        instance=problem.get_instance(int(row["seed"])),
        track=row.get("track") or infer_track(row["status"], row["message"], runner.sees_residuals, problem.kind),
        _logs={name: np.array(rows, dtype=float).reshape(-1, 2) for name, rows in logs.items()},
    )
    if run.budget not in problem.budgets.values():
        raise ValueError(f"{describe_run(run)} has the budget {run.budget}, which is not that of its problem")
    # A noisy problem has no fingerprint that fixes the scale of its gap.
    validate_stored_run(run, None if problem.is_noisy else problem.compute_gap(run.f))
    if (run.parameters or math.isfinite(run.f)) and not problem.is_noisy:
        for parameter in problem.parameters:
            value = run.parameters.get(parameter.name, math.nan)
            if not parameter.lower <= value <= parameter.upper:
                raise ValueError(f"{describe_run(run)} has {parameter.name} = {value!r}, outside its bounds")
    if row.get("checksum") is not None and row["checksum"] != compute_checksum(row):
        raise ValueError(f"{describe_run(run)} does not match its checksum")
    return run


def compute_checksum(row: Mapping[str, Any]) -> int:
    """Return the CRC-32 of a `row` of the table of runs. The compressed trace has a checksum of its own."""
    # SQLite does not preserve the sign of zero.
    values = [row[column] + 0.0 if column == "f" else row[column] for column in _CHECKSUM_COLUMNS]
    return zlib.crc32(json.dumps(values).encode())


def upgrade_schema(connection: sqlite3.Connection) -> None:
    """Add the columns of the current format. Call it in a transaction, so that a later error undoes it."""
    for table, columns in _ADDED_COLUMNS.items():
        existing = {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}
        for column, value in columns.items():
            if column not in existing:
                default = "NULL" if value is None else value
                connection.execute(f"ALTER TABLE {table} ADD COLUMN {column} DEFAULT {default}")
    if "track" not in {row[1] for row in connection.execute("PRAGMA table_info(runs)")}:
        connection.create_function("infer_track", 4, infer_track)
        for statement in _EXTEND_RUN_KEY:
            connection.execute(statement)
    if connection.execute("PRAGMA user_version").fetchone()[0] < _FORMAT:
        connection.execute(f"PRAGMA user_version = {_FORMAT}")


def format_read_only_uri(path: PurePath) -> str:
    # SQLite takes no host in a URI, so the server of a Windows share goes into its path.
    uri = path.as_uri()
    return f"{uri if uri.startswith('file:///') else uri.replace('file://', 'file:////', 1)}?mode=ro"


@contextmanager
def _open_read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield a validated snapshot of the database at `path`. Nothing is written to its directory."""
    with closing(
        sqlite3.connect(format_read_only_uri(path.resolve()), uri=True, timeout=BUSY_TIMEOUT_SECONDS)
    ) as connection:
        if not _has_hot_journal(connection):
            yield _validate_database(connection, path)
            return
    # Rolling back an interrupted transaction requires writing, so it is done on a copy.
    with TemporaryDirectory(prefix="gaopt-") as temporary:
        for name in (f"{path.name}-journal", path.name):
            shutil.copyfile(path.with_name(name), Path(temporary, name))
        with closing(sqlite3.connect(Path(temporary, path.name))) as connection:
            yield _validate_database(connection, path)


def _has_hot_journal(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_READONLY_ROLLBACK":
            raise
        return True
    return False


def _validate_database(connection: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    connection.execute("BEGIN")
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it lacks the application id of a gaopt study")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > _FORMAT:
        raise GaoptError(
            f"{path}: this study has format {version}, which is newer than the format {_FORMAT} that this gaopt "
            "reads. It was left untouched: upgrade gaopt."
        )
    if connection.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        raise sqlite3.DatabaseError("it fails SQLite's integrity check")
    connection.row_factory = sqlite3.Row
    return connection
