"""The compact format: a study as one xz-compressed JSON file, without code, times or logs.

Of a run's trace it stores the first and last rows, each row that reaches a target, and the row in effect at each
checkpoint. A stored row has its exact evaluation count, and its gap quantized to a level: 1000 log10(gap), rounded
up. Every target is an integer level, so the evaluations to each target are exact. A problem without a reference
has no gaps, so all of its rows are stored.
"""

import json
import lzma
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import accumulate, chain
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gaopt._bench.run.result import (
    TARGETS,
    Result,
    list_checkpoint_budgets,
    validate_stored_run,
)
from gaopt._bench.study.dependencies import to_json_value
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords
from gaopt._bench.study.tracks import infer_track
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array

SUFFIX = ".json.xz"
FORMAT = 2
_FILE_KIND = "gaopt compact study"
_MAX_BYTES = 200_000_000
_LEVELS_PER_DECADE = 1000
_INFINITE_LEVEL = 400 * _LEVELS_PER_DECADE
_ROUND_BUDGETS = np.outer(10 ** np.arange(10), [1, 2, 5]).ravel()


def serialize_compact(records: StudyRecords, name: str, compression_level: int = 9) -> bytes:
    """Return the content of a compact file for `records`, which other studies cite as `name`."""
    runs: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for run in records.runs:
        runs[run.problem][run.runner].append(run)
    content = {
        "kind": _FILE_KIND,
        "format": FORMAT,
        "name": name,
        "problems": [asdict(replace(problem, lowest_f=0.0)) for problem in records.problems],
        "runners": [asdict(runner) for runner in records.runners],
        "environments": records.environments,
        "runs": {problem.name: _encode_runs(problem, runs[problem.name]) for problem in records.problems},
    }
    text = json.dumps(content, separators=(",", ":"), default=to_json_value)
    return lzma.compress(text.encode(), preset=compression_level)


class CompactStudy:
    """A compact study whose runs are decoded on demand. Error messages refer to it as `location`."""

    def __init__(self, data: bytes, location: str) -> None:
        self.data, self.location = data, location
        with self._translate_errors():
            decompressor = lzma.LZMADecompressor(memlimit=_MAX_BYTES)
            text = decompressor.decompress(data, _MAX_BYTES)
            if not decompressor.eof:
                raise ValueError(f"it is truncated, or decompresses to more than {_MAX_BYTES:,} bytes")
            content = json.loads(text)
            if content["kind"] != _FILE_KIND:
                raise ValueError("its kind is not that of one")
            if content["format"] > FORMAT:
                raise GaoptError(
                    f"{location}: its format is newer than format {FORMAT}, which this gaopt reads. Upgrade gaopt."
                )
            self.name = str(content["name"]) or "stored"
            if content["format"] == 1:
                content["problems"] = [problem | {"instance_version": 1} for problem in content["problems"]]
            problems = TypeAdapter(list[ProblemRecord]).validate_python(content["problems"])
            self.problems = {problem.name: replace(problem, lowest_f=math.inf) for problem in problems}
            runners = TypeAdapter(list[RunnerRecord]).validate_python(content["runners"])
            self._runners = {runner.label: replace(runner, source=runner.source or self.name) for runner in runners}
            self._environments = TypeAdapter(tuple[dict[str, str], ...]).validate_python(content["environments"])
            self._runs = content["runs"]

    def get_seeds(self, problem: str) -> set[int]:
        """Return the seeds with which any runner ran `problem`."""
        seeds: set[int] = set()
        with self._translate_errors():
            for columns in self._runs[problem].values():
                seeds.update(map(int, columns["seed"]))
        return seeds

    def decode_records(self, names: Collection[str] | None = None) -> StudyRecords:
        """Decode the runs of the problems `names`, by default of all."""
        problems = [problem for problem in self.problems.values() if names is None or problem.name in names]
        runs = []
        with self._translate_errors():
            for problem in problems:
                for label, columns in self._runs[problem.name].items():
                    for values in zip(*columns.values(), strict=True):
                        runs.append(
                            _decode_run(problem, self._runners[label], dict(zip(columns, values, strict=True)))
                        )
        return StudyRecords(tuple(problems), tuple(self._runners.values()), tuple(runs), self._environments)

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except GaoptError:
            raise
        except (
            lzma.LZMAError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ) as error:
            raise GaoptError(
                f"{self.location} is damaged or not a compact study ({str(error).splitlines()[0]:.160}). "
                "`gaopt export DIR --format compact` makes one."
            ) from error


def has_checkpoint_gaps(problem: ProblemRecord, budget: int) -> bool:
    """Return whether the compact runs of `problem` store their gaps at each checkpoint of `budget`."""
    return problem.reference_f is None or bool(
        np.isin(list_checkpoint_budgets(budget), _list_checkpoints(problem)).all()
    )


def _list_checkpoints(problem: ProblemRecord) -> Array:
    budget_fractions = map(list_checkpoint_budgets, problem.budgets.values())
    return np.concatenate([_ROUND_BUDGETS, _ROUND_BUDGETS * len(problem.parameters), *budget_fractions])


def _encode_runs(
    problem: ProblemRecord, runs_by_runner: dict[str, list[Result]]
) -> dict[str, dict[str, list[Any]]]:
    """Encode the runs of each runner by column, which compresses better than by row."""
    best_run = min(chain.from_iterable(runs_by_runner.values()), key=lambda run: run.f, default=None)
    checkpoints = _list_checkpoints(problem)
    encoded: dict[str, dict[str, list[Any]]] = {}
    for label, runs in runs_by_runner.items():
        columns = encoded[label] = defaultdict(list)
        for run in runs:
            row = {
                "seed": run.seed,
                "track": run.track,
                "budget": run.budget,
                "status": run.status,
                "evaluations": run.evaluations,
                "f": _to_json_float(run.f),
                "message": run.message,
                "parameters": run.parameters if run is best_run else {},
            }
            for column, value in (row | _subsample_trace(problem, run.improvements, checkpoints)).items():
                columns[column].append(value)
    return encoded


def _subsample_trace(problem: ProblemRecord, trace: Array, checkpoints: Array) -> dict[str, list[Any]]:
    """Return `steps` and `levels` as differences between rows. The last row's value is the run's f."""
    evaluations, values = trace[:, 0].astype(int), trace[:, 1]
    if problem.reference_f is None or not len(trace):
        key = "values" if problem.reference_f is None else "levels"
        return {
            "steps": np.diff(evaluations, prepend=0).tolist(),
            key: [_to_json_float(f) for f in values[:-1].tolist()],
        }
    with np.errstate(all="ignore"):
        gaps = (values - problem.reference_f) / problem.gap_scale(problem.reference_f)
    target_rows = np.searchsorted(-gaps, -np.array(TARGETS))
    checkpoint_rows = np.searchsorted(evaluations, checkpoints, side="right") - 1
    rows = np.unique(np.concatenate([[0, len(trace) - 1], target_rows, checkpoint_rows]).clip(0, len(trace) - 1))
    levels = np.ceil(_LEVELS_PER_DECADE * np.log10(gaps[rows[:-1]].clip(1e-300)) - 1e-9).clip(max=_INFINITE_LEVEL)
    return {
        "steps": np.diff(evaluations[rows], prepend=0).tolist(),
        "levels": np.diff(levels.astype(int), prepend=0).tolist(),
    }


def _decode_run(problem: ProblemRecord, runner: RunnerRecord, row: dict[str, Any]) -> Result:
    f = math.inf if row["f"] is None else float(row["f"])
    gap = None
    if problem.reference_f is None:
        values = np.array([math.inf if value is None else value for value in row["values"]], dtype=float)
        is_above_trace = len(values) and f > values[-1]
    else:
        scale = problem.gap_scale(problem.reference_f)
        gap = (f - problem.reference_f) / scale
        levels = list(accumulate(row["levels"]))
        is_above_trace = levels and gap > 0 and _LEVELS_PER_DECADE * math.log10(gap) > levels[-1] + 1
        with np.errstate(over="ignore"):  # The midpoint of a level cannot be rounded across a target.
            values = problem.reference_f + scale * 10 ** ((np.array(levels) - 0.5) / _LEVELS_PER_DECADE)
    if is_above_trace:
        raise ValueError(f"{runner.label} on {problem.name}, seed {row['seed']}, has f = {f!r} above its trace")
    trace = np.full((len(row["steps"]), 3), math.nan)
    trace[:, 0], trace[:-1, 1], trace[-1:, 1] = list(accumulate(row["steps"])), np.maximum(values, f), f
    names = [parameter.name for parameter in problem.parameters] if row["parameters"] else []
    run = Result(
        problem.name,
        runner.label,
        int(row["seed"]),
        int(row.get("budget", problem.budget)),
        row["status"],
        int(row["evaluations"]),
        f,
        gap,
        {name: float(row["parameters"][name]) for name in names},
        dict(runner.options),
        math.nan,
        str(row["message"]),
        trace,
        problem.get_instance(int(row["seed"])),
        row.get("track") or infer_track(row["status"], row["message"], runner.sees_residuals, problem.kind),
    )
    validate_stored_run(run, gap)
    return run


def _to_json_float(value: float) -> float | None:
    return value if math.isfinite(value) else None
