"""The `gaopt compare` command."""

import math
import shlex
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gaopt._cli.options import against_option, create_names_option, json_option, overwrite_option, parse_grid
from gaopt._cli.output import print_json, print_note, print_table, print_warning

if TYPE_CHECKING:
    from gaopt._bench.analysis.conditions import Conditions
    from gaopt._bench.study.plan import StudyPlan
    from gaopt._bench.study.records import StudyRecords
    from gaopt._bench.study.request import StudyRequest

_INTERRUPTED_EXIT_CODE = 130
_MAX_BASELINE_ROWS = 100


@click.command("compare")
@click.argument("file", metavar="[STUDY.toml]", required=False, type=click.Path(path_type=Path))
@create_names_option("-p", "--problems", help="Names, groups, paths or `all`.  [default: core]")
@create_names_option(
    "-r",
    "--runners",
    help="Names, .py files or `all`; with options as in ga:population=10.  "
    "[default: ga,ga-paper,powell,nelder-mead,de]",
)
@click.option("--seeds", metavar="N", help="A number of seeds, or a range or list: 10-19 or 3,5,8.  [default: 10]")
@click.option(
    "--instances", is_flag=True, default=None, help="Permute and mirror the axes differently for each seed."
)
@create_names_option(
    "--track",
    help="black-box: every runner sees only f. least-squares: it may read the residuals. Both are ranked apart.",
)
@against_option
@create_names_option("--redo", help="Replace the stored runs of these runners or problems.")
@click.option("--budget", type=int, help="The evaluations allowed in one run.")
@click.option("--budget-per-parameter", type=int, help="The same, per parameter of the problem.  [default: 4000]")
@click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Set this option on each runner that has it."
)
@click.option(
    "--grid", multiple=True, metavar="KEY=A,B,C", help="Run each runner that has this option with each value."
)
@click.option("--jobs", type=int, help="The number of processes.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--timeout", type=float, metavar="SECONDS", help="End a run that takes longer.")
@click.option("--out", type=click.Path(path_type=Path), help="The study's directory.  [default: under results/]")
@overwrite_option
@json_option
def command(
    file: Path | None,
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Compare optimizers on problems, over many seeds.

    Runs are saved as they end. The same command resumes a study; more seeds, runners or problems with the
    same --out extend it. Options given here override those in STUDY.toml.
    """
    from gaopt._bench.compare import (
        OPTIONS_PLOT_FILE,
        PLOT_FILE,
        SUMMARY_FILE,
        build_plan,
        check_study_directory,
        execute_study,
    )
    from gaopt._bench.study.scheduler import ExecutionOptions
    from gaopt._bench.study.store import DATABASE_FILE
    from gaopt._bench.study.studyfile import STUDY_FILE
    from gaopt._bench.study.tracks import split_tracks

    execution = ExecutionOptions(jobs, scheduler)
    if file and (file / STUDY_FILE).is_file():
        file = file / STUDY_FILE
    if out:
        check_study_directory(out, file, overwrite)
    with redirect_stdout(sys.stderr):  # Standard output is reserved for the result.
        plan = build_plan(_build_request(file, **flags))
    if out is None:
        is_stored = file is not None and file.name == STUDY_FILE and file.with_name(DATABASE_FILE).exists()
        out = file.parent if file and is_stored else plan.get_default_directory()
    print_note(f"{_describe_size(plan)}, in {out}")
    try:
        # Warnings are deferred until after the table, where they are noticed.
        with warnings.catch_warnings(record=True, action="default", category=UserWarning) as deferred_warnings:
            records = execute_study(plan, out, execution, file, overwrite)
    except KeyboardInterrupt:
        advice = "repeat the command without --redo" if plan.redo else "repeat the command"
        print_note(f"\nInterrupted. The finished runs are kept in {out}: {advice} to resume.")
        raise SystemExit(_INTERRUPTED_EXIT_CODE) from None
    json_rows = []
    for index, track_records in enumerate(split_tracks(records)):
        if not as_json and len(records.tracks) > 1:
            click.echo("\n" * bool(index) + f"The {track_records.tracks[0]} track\n")
        json_rows += _report_track(track_records, plan.runner_labels, as_json)
    if as_json:
        print_json(json_rows)
    else:
        click.echo(f"\nPlot:    {out / PLOT_FILE}\nSummary: {out / SUMMARY_FILE}")
        if (out / OPTIONS_PLOT_FILE).is_file():
            click.echo(f"Options: {out / OPTIONS_PLOT_FILE}")
        click.echo(f"For intervals, significance and the fits: gaopt report {shlex.quote(str(out))}")
    for warning in deferred_warnings:
        print_warning(str(warning.message))


def _describe_size(plan: "StudyPlan") -> str:
    from gaopt._bench.report.formatting import format_count

    seed_counts = sorted({len(plan.get_seeds(index)) for index in range(len(plan.problems))})
    seeds = format_count(seed_counts[-1], "seed")
    factors = [format_count(len(plan.problems), "problem"), format_count(len(plan.runners), "runner")]
    factors.append(seeds if len(seed_counts) == 1 else f"{seed_counts[0]} to {seeds}")
    return " x ".join(factors + ["2 tracks"] * (len(plan.tracks) > 1))


def _report_track(records: "StudyRecords", local_labels: list[str], as_json: bool) -> list[dict[str, Any]]:
    """Return the rows of the summary of one track, and print its tables unless `as_json` is set."""
    from gaopt._bench.analysis.conditions import Conditions, tabulate_varied_options
    from gaopt._bench.results import Study

    study = Study(records, None)
    rows = study.summary().to_dict("records")
    ranking = study.ranking().to_dict("records") if any(row["source"] for row in rows) else []
    if not as_json:
        conditions = Conditions(records)
        _print_summary(rows, conditions, tabulate_varied_options(records.runners))
        _print_best_runners(rows)
        if ranking:
            _print_ranking(ranking, local_labels, conditions)
    ranks = {row["runner"]: {"rank": row["rank"]} for row in ranking}
    return [row | ranks.get(row["runner"], {}) for row in rows]


def _build_request(
    file: Path | None, assignments: tuple[str, ...], grid: tuple[str, ...], **flags: Any
) -> "StudyRequest":
    """Merge the study `file` with the command line `flags`, which override it."""
    from gaopt._bench.run.runner import parse_assignments
    from gaopt._bench.study.request import StudyRequest
    from gaopt._bench.study.studyfile import read_study_file
    from gaopt._core.errors import GaoptError

    if file and (file.suffix == ".py" or not file.is_file()):
        raise GaoptError(
            f"{file}: not a study file. To name problems use -p, and for runners -r, with commas and no spaces "
            "between names: -r de,mine.py."
        )
    specified = {key: value for key, value in flags.items() if value is not None}
    request = read_study_file(file, overridden_keys=specified) if file else StudyRequest()
    overridden: dict[str, Any] = dict.fromkeys(specified.keys() & {"seeds"})
    if specified.keys() & {"budget", "budget_per_parameter"}:
        request, overridden["budget"] = replace(request, budget=None, budget_per_parameter=None), None
    return replace(
        request,
        **specified,
        settings={problem: replace(settings, **overridden) for problem, settings in request.settings.items()},
        options={**request.options, **parse_assignments(assignments)},
        grid={**request.grid, **parse_grid(grid)},
    )


def _print_summary(
    rows: list[dict[str, Any]], conditions: "Conditions", options: dict[str, dict[str, Any]]
) -> None:
    """Print `rows`, with a column for each of `options`, which has its values by runner."""
    printed_rows = rows
    if sum(bool(row["source"]) for row in rows) > _MAX_BASELINE_ROWS:
        printed_rows = _select_best_baseline_rows(rows)
    table = []
    for row in printed_rows:
        values = [by_runner.get(row["runner"]) for by_runner in options.values()]
        table.append([row["problem"], row["runner"], *values, *_format_results(row)])
    print_table(["problem", "runner", *options, "solved", "ERT", "median gap", ""], table)
    if len(printed_rows) < len(rows):
        click.echo("\nOf the stored runners, only the best are listed. The summary file has them all.")
    click.echo(
        "\ngap: chi-squared above the reference. solved: gap <= 0.001. ERT: expected evaluations to a solution."
    )
    click.echo(f"{conditions.describe()} {conditions.describe_references()}")


def _select_best_baseline_rows(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the study's own `rows`, and the best baseline row of each problem and track."""
    baseline_rows = [row for row in rows if row["source"] and not row["unsupported"]]
    baseline_rows.sort(key=lambda row: (row["ert"], row["median_gap"]), reverse=True)
    best = {(row["problem"], row["sees_residuals"]): row for row in baseline_rows}
    return [row for row in rows if not row["source"] or row is best.get((row["problem"], row["sees_residuals"]))]


def _format_results(row: dict[str, Any]) -> list[Any]:
    notes = [f"{row[status]} {status}" for status in ("crashed", "timeout", "unsupported") if row[status]]
    if row["sees_residuals"]:
        notes.append("sees residuals")
    if row["source"]:
        notes.append(f"from {row['source']}")
    if row["reference"] == "unconfirmed":
        notes.append("unconfirmed reference")
    solved = None if row["unsupported"] else f"{row['solved']}/{row['runs']}"
    ert = round(row["ert"]) if math.isfinite(row["ert"]) else row["ert"]
    return [solved, ert, float(f"{row['median_gap']:.2g}"), ", ".join(notes)]


def _print_best_runners(rows: list[dict[str, Any]]) -> None:
    click.echo("\nBest on each problem:")
    problems = dict.fromkeys(row["problem"] for row in rows)
    width = max(map(len, problems), default=0)
    for problem in problems:
        supported_rows = [row for row in rows if row["problem"] == problem and not row["unsupported"]]
        black_box_rows = [row for row in supported_rows if not row["sees_residuals"]]
        text = _describe_best_runners(supported_rows)
        if black_box_rows and (black_box_text := _describe_best_runners(black_box_rows)) != text:
            text += f". Without residuals: {black_box_text}"
        click.echo(f"  {problem.ljust(width)}  {text}")


def _describe_best_runners(rows: list[dict[str, Any]]) -> str:
    """Name the runners of `rows` with the lowest ERT or, if none solved the problem, the lowest median gap."""
    if not rows:
        return "no runner supports it"
    key = "ert" if any(row["solved"] for row in rows) else "median_gap"
    minimum = min(row[key] for row in rows)
    if not math.isfinite(minimum):
        return "no runner found a finite value in most runs"
    names = " and ".join(row["runner"] for row in rows if row[key] == minimum)
    if key == "ert":
        return f"{names} (ERT {minimum:,.0f})"
    return f"none solved it; {names} came closest (median gap {minimum:.2g})"


def _print_ranking(ranking: list[dict[str, Any]], local_labels: list[str], conditions: "Conditions") -> None:
    from gaopt._bench.analysis.conditions import MARK_LEGENDS

    table = []
    for row in ranking:
        notes = ["<- yours"] if row["runner"] in local_labels else []
        notes += [MARK_LEGENDS[mark] for mark in conditions.runner_marks[row["runner"]]]
        win_share = f"{row['win_share']:6.1%}" if row["win_share"] >= 0 else None
        table.append([row["rank"], row["runner"], win_share, f"{row['solved']}/{row['runs']}", ", ".join(notes)])
    click.echo(
        "\nRanking by evaluations. Win share: the chance that a run beats a competitor's on the same problem.\n"
    )
    print_table(["rank", "runner", "win share", "solved", ""], table)
