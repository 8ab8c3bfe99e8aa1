"""Writing a study in a format that another program reads.

The CSV tables are tidy, and a spreadsheet does not evaluate their text as formulas. IOHprofiler's format is for
IOHanalyzer and iohinspector.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaopt._bench.analysis.conditions import Conditions
from gaopt._bench.analysis.runtimes import CONDITION_COLUMNS
from gaopt._bench.analysis.scores import Cell, Scores
from gaopt._bench.analysis.study_analysis import StudyAnalysis, analyse_tracks
from gaopt._bench.report.export_latex import LatexOptions, render_latex_tables
from gaopt._bench.run.result import TARGETS, get_logs
from gaopt._bench.study.compact import SUFFIX, serialize_compact
from gaopt._bench.study.records import StudyRecords
from gaopt._bench.study.tracks import split_tracks
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.files import (
    check_directory_name,
    make_safe_stem,
    stage_directory,
    stage_file,
    translate_write_errors,
    write_file,
)
from gaopt._core.types import Array
from gaopt._tables.output import escape_formula

_FORMATS = ("csv", "ioh", "latex", "compact")
_FORMAT_BY_SUFFIX = {".csv": "csv", ".tex": "latex", ".xz": "compact"}
_DEFAULT_FILE_NAMES = {"latex": "tables.tex", "compact": f"study{SUFFIX}"}

_RUN_KEY = ["problem", "runner", "seed"]
_RUN_COLUMNS = [
    "status",
    "solved",
    "budget",
    "evaluations",
    "seconds",
    "f",
    "gap",
    "options",
    "message",
    "instance",
]
_TRACE_COLUMNS = [*_RUN_KEY, "evaluation", "seconds", "f", "gap", "track"]
_LOG_COLUMNS = [*_RUN_KEY, "track", "evaluation", "name", "value"]
#: The function that builds each table of one track.
_CSV_TABLES: dict[str, Callable[[StudyAnalysis], pd.DataFrame]] = {
    "runs": lambda analysis: _build_runs_table(analysis.scores),
    "parameters": lambda analysis: _build_parameters_table(analysis),
    "summary": lambda analysis: analysis.summary,
    "families": StudyAnalysis.build_families_table,
    "ranking": StudyAnalysis.build_ranking_table,
    "tests": StudyAnalysis.build_tests_table,
    "fixed-budget": lambda analysis: analysis.add_conditions(analysis.fixed_budget),
    "mean-ranks": StudyAnalysis.build_mean_ranks_table,
}

# IOHprofiler's readers take logarithms, so gaps are clipped to positive, finite limits beyond every target.
_MIN_IOH_GAP = 1e-12
_MAX_IOH_GAP = 100 * TARGETS[0]
# The version of IOHexperimenter, which defines the format. IOHanalyzer rejects lower versions.
_IOH_VERSION = "0.3.3"


def export_study(
    records: StudyRecords,
    path: Path,
    file_format: str | None,
    overwrite: bool = False,
    latex: LatexOptions | None = None,
) -> tuple[str, Path]:
    """Write `records` to `path`, and return the format and the path that were written."""
    suffix_format = None if path.is_dir() else _FORMAT_BY_SUFFIX.get(path.suffix.lower())
    file_format = file_format or suffix_format or "csv"
    if file_format not in _FORMATS:
        raise create_unknown_name_error("format", file_format, _FORMATS)
    if suffix_format not in (None, file_format):
        raise GaoptError(
            f"{path} is a name for the format {suffix_format}, not {file_format}. Change one of the two."
        )
    latex = latex or LatexOptions()
    if file_format != "latex" and latex != LatexOptions():
        raise GaoptError(
            f"--focus and --all-tables apply to the format latex, not {file_format}: use --to NAME.tex."
        )
    if not suffix_format and file_format in _DEFAULT_FILE_NAMES:
        if path.suffix and not path.is_dir():
            raise GaoptError(f"{path}: give a directory, or a file named like {_DEFAULT_FILE_NAMES[file_format]}.")
        path /= _DEFAULT_FILE_NAMES[file_format]
    elif not suffix_format:
        check_directory_name(path)

    with translate_write_errors(path):
        if file_format == "csv":
            export_csv(records, path, overwrite)
        elif file_format == "ioh":
            export_ioh(records, path, overwrite)
        elif file_format == "latex":
            write_file(
                path, render_latex_tables(analyse_tracks(records), latex).encode("ascii"), overwrite=overwrite
            )
        else:
            write_file(path, serialize_compact(records, path.name.removesuffix(SUFFIX)), overwrite=overwrite)
    return file_format, path


def export_csv(records: StudyRecords, path: Path, overwrite: bool = False) -> None:
    """Write every table into the directory `path` or, if `path` ends in .csv, the table of runs into that file."""
    if path.suffix.lower() == ".csv" and not path.is_dir():
        with stage_file(path, overwrite=overwrite) as staged_path:
            _write_csv_chunks((_build_runs_table(Scores(track)) for track in split_tracks(records)), staged_path)
        return
    analyses = analyse_tracks(records)
    with stage_directory(path, "csv", overwrite=overwrite) as directory:
        for name, build_table in _CSV_TABLES.items():
            write_csv(pd.concat(map(build_table, analyses)), directory / f"{name}.csv")
        traces = chain.from_iterable(_iterate_traces(analysis) for analysis in analyses)
        _write_csv_chunks(chain([pd.DataFrame(columns=_TRACE_COLUMNS)], traces), directory / "traces.csv")
        if any(map(get_logs, records.runs)):
            write_csv(build_logs_table(records), directory / "logs.csv")


def build_logs_table(records: StudyRecords) -> pd.DataFrame:
    """Return a row for each logged value, in each track in which its run counts."""
    rows = []
    for track_records in split_tracks(records):
        conditions = Conditions(track_records)
        for run in track_records.runs:
            key = run.problem, run.runner, run.seed, conditions.get_runner_track(run.runner)
            for name, series in get_logs(run).items():
                rows += [(*key, int(evaluation), name, value) for evaluation, value in series.tolist()]
    return pd.DataFrame(rows, columns=_LOG_COLUMNS)


def write_csv(table: pd.DataFrame, path: Path | str) -> None:
    """Write `table` in UTF-8, with an apostrophe before any text that starts as a formula does."""
    _write_csv_chunks([table], path)


def _write_csv_chunks(chunks: Iterable[pd.DataFrame], path: Path | str) -> None:
    with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for index, chunk in enumerate(chunks):
            escaped = chunk.rename(columns=_escape_cell)
            for column in escaped.select_dtypes(exclude=["number", "bool"]):
                escaped[column] = escaped[column].map(_escape_cell)
            escaped.to_csv(file, header=index == 0, index=False, lineterminator="\r\n")


def _escape_cell(value: Any) -> Any:
    return escape_formula(value) if isinstance(value, str) else value


def _build_runs_table(scores: Scores) -> pd.DataFrame:
    problems, rows = {problem.name: problem for problem in scores.records.problems}, []
    for run in scores.records.runs:
        gap = np.nan
        if run.status != "unsupported":
            (gap,) = scores.baselines[run.problem].compute_gaps(np.array([run.f]))
        row = vars(run) | scores.conditions.tabulate(problems[run.problem], run.runner)
        row.update(gap=gap, solved=gap <= scores.records.target, options=json.dumps(run.options, default=str))
        rows.append(row)
    columns = list(dict.fromkeys([*_RUN_KEY, *_RUN_COLUMNS, *CONDITION_COLUMNS]))
    return pd.DataFrame(rows, columns=columns).astype({"truncated_from": "Int64"})


def _iterate_traces(analysis: StudyAnalysis) -> Iterator[pd.DataFrame]:
    """Yield the traces of one cell at a time, which limits memory."""
    for cell in chain.from_iterable(cells.values() for cells in analysis.scores.cells.values()):
        track = analysis.conditions.get_runner_track(cell.runner)
        evaluations, f, seconds = np.concatenate([run.improvements for run in cell.runs]).T
        seeds = np.repeat([run.seed for run in cell.runs], list(map(len, cell.gap_traces)))
        gaps = np.concatenate(cell.gap_traces)
        columns = cell.problem.name, cell.runner, seeds, evaluations.astype(int), seconds, f, gaps, track
        yield pd.DataFrame(dict(zip(_TRACE_COLUMNS, columns, strict=True)))


def _build_parameters_table(analysis: StudyAnalysis) -> pd.DataFrame:
    units, rows = {}, []
    for problem in analysis.records.problems:
        units[problem.name] = {parameter.name: parameter.unit for parameter in problem.parameters}
    for run in analysis.records.runs:
        track = analysis.conditions.get_runner_track(run.runner)
        for name, value in run.parameters.items():
            rows.append((run.problem, run.runner, run.seed, name, value, units[run.problem][name], track))
    return pd.DataFrame(rows, columns=[*_RUN_KEY, "parameter", "value", "unit", "track"])


def export_ioh(records: StudyRecords, directory: Path, overwrite: bool = False) -> None:
    """Write a subdirectory for each runner. The value is the gap; function ids number the problems from 1."""
    if len(records.tracks) > 1:
        raise GaoptError("IOHprofiler's format has no tracks, and this study has two. Choose one with --track.")
    scores, summaries = Scores(records), {runner.label: runner.summary for runner in records.runners}
    with stage_directory(directory, "ioh", overwrite=overwrite) as staging_directory:
        for function_id, cells in enumerate(scores.cells.values(), 1):
            for runner, cell in cells.items():
                summary = f"{summaries[runner]} {scores.conditions.describe([cell.problem.name])}"
                _write_ioh_cell(cell, function_id, summary, staging_directory / make_safe_stem(runner))


def _write_ioh_cell(cell: Cell, function_id: int, summary: str, directory: Path) -> None:
    function, dimension = f"f{function_id}_{make_safe_stem(cell.problem.name)}", len(cell.problem.parameters)
    data_path = f"data_{function}/IOHprofiler_f{function_id}_DIM{dimension}.dat"
    lines: list[str] = []
    runs: list[dict[str, Any]] = []
    for run, gaps, total_cost in zip(
        cell.runs, cell.gap_traces, cell.compute_total_costs("evaluations"), strict=True
    ):
        # iohinspector drops a row that equals the one before it, even across runs, so each has its own upper limit.
        rows = _build_ioh_rows(run.improvements[:, 0], gaps, _MAX_IOH_GAP + len(runs))
        best = {"evals": rows[-1][0], "y": rows[-1][1], "x": run.x.tolist()}
        runs.append({"instance": max(run.instance, 1), "evals": int(total_cost), "best": best})
        if rows[-1][0] < total_cost:  # IOHanalyzer takes a run's length from its last row.
            rows.append((int(total_cost), rows[-1][1]))
        lines += ["evaluations raw_y", *(f"{evaluation} {gap!r}" for evaluation, gap in rows)]
    description = {
        "version": _IOH_VERSION,
        "suite": "gaopt",
        "function_id": function_id,
        "function_name": cell.problem.name,
        "maximization": False,
        "algorithm": {"name": cell.runner, "info": summary},
        "attributes": ["evaluations", "raw_y"],
        "experiment_attributes": [],
        "scenarios": [{"dimension": dimension, "path": data_path, "runs": runs}],
    }
    (directory / data_path).parent.mkdir(parents=True)
    (directory / data_path).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    (directory / f"IOHprofiler_{function}.json").write_text(
        json.dumps(description, allow_nan=False), encoding="utf-8"
    )


def _build_ioh_rows(evaluations: Array, gaps: Array, max_gap: float) -> list[tuple[int, float]]:
    """Return the strict improvements, with a row at evaluation 1, by which the readers separate runs."""
    if not len(gaps) or evaluations[0] > 1:
        evaluations, gaps = np.append(1, evaluations), np.append(max_gap, gaps)
    clipped = gaps.clip(_MIN_IOH_GAP, max_gap)
    is_improvement = np.diff(clipped, prepend=np.inf) < 0
    return list(
        zip(evaluations[is_improvement].astype(int).tolist(), clipped[is_improvement].tolist(), strict=True)
    )
