"""A study's report: one self-contained HTML file with its tables, and its figures as files."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from gaopt._bench.analysis.conditions import get_reference_features
from gaopt._bench.analysis.diagnostics import list_beaten_references
from gaopt._bench.analysis.ranking import ALPHA, ComparisonFamily
from gaopt._bench.analysis.runtimes import ALL_FAMILIES, ERT_COLUMN, summarize_families
from gaopt._bench.analysis.scores import Measure
from gaopt._bench.analysis.study_analysis import StudyAnalysis, analyse_tracks
from gaopt._bench.report.conclusion import draw_conclusion
from gaopt._bench.report.convergence_plots import MAX_PLOTTED_PROBLEMS, plot_convergence
from gaopt._bench.report.formatting import (
    MEASURE_NAMES,
    format_cost,
    format_count,
    format_interval,
    format_number,
    format_p_value,
    format_ranges,
)
from gaopt._bench.report.plots import (
    PROFILE_KINDS,
    plot_overview,
    plot_profile,
    plot_ranking,
)
from gaopt._bench.report.runner_plots import plot_families, plot_logs, plot_option_effects
from gaopt._bench.run.result import DISTRIBUTION_TARGETS, FINAL_GAP
from gaopt._bench.study.records import ProblemRecord, StudyRecords
from gaopt._core.catalogue import describe_reference_status
from gaopt._core.errors import GaoptError
from gaopt._core.files import check_directory_name, check_output_directory, make_safe_stem, stage_directory
from gaopt._core.style import save_figure, use_default_style
from gaopt._core.version import __version__

PAGE_FILE = "report.html"
FIGURES_DIRECTORY = "figures"

Row = dict[str, Any]


@dataclass(frozen=True)
class _FigureWriter:
    """Saves figures in `directory` as `image_format`, and encodes them for embedding."""

    directory: Path
    image_format: str
    #: Whether single problems have figures of their convergence and logs, and of their best fit.
    has_problem_figures: bool
    has_fits: bool
    #: The name of the track and a hyphen, in a study with two.
    prefix: str = ""

    def add_figure(self, stem: str, figure: Figure | None) -> str | None:
        """Save `figure` under `stem`, and return it as a data URL."""
        if figure is None:
            return None
        svg = io.BytesIO()
        save_figure(figure, svg, "svg")
        path = self.directory / f"{self.prefix}{stem}.{self.image_format}"
        if self.image_format == "svg":
            path.write_bytes(svg.getvalue())
        else:
            save_figure(figure, path)
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode("ascii")


def write_report(
    records: StudyRecords, directory: Path | str, overwrite: bool = False, problem_figures: bool | None = None
) -> Path:
    """Write report.html and figures/ into `directory`, and return the page's path."""
    return write_page(analyse_tracks(records), Path(directory), "svg", overwrite, problem_figures)


@use_default_style()
def write_page(
    analyses: Sequence[StudyAnalysis],
    directory: Path,
    image_format: str,
    overwrite: bool,
    problem_figures: bool | None,
) -> Path:
    """Write the report of the tracks `analyses`. For `problem_figures`, see `Study.report`."""
    check_directory_name(directory)
    has_fits = problem_figures
    if problem_figures is None:
        problem_figures = all(len(analysis.records.problems) <= MAX_PLOTTED_PROBLEMS for analysis in analyses)
        # A fit compiles its problem's kernels, which only a study with runs of its own has cached.
        has_fits = problem_figures and not all(runner.source for runner in analyses[0].records.runners)
    with stage_directory(directory, "report", overwrite=overwrite) as staging_directory:
        check_output_directory(directory, "report", [PAGE_FILE], overwrite=overwrite)
        figures = _FigureWriter(
            staging_directory / FIGURES_DIRECTORY, image_format, problem_figures, bool(has_fits)
        )
        figures.directory.mkdir()
        page = _render_page(analyses, directory.resolve().name, figures)
        (staging_directory / PAGE_FILE).write_text(page, encoding="utf-8", errors="replace")
    return directory / PAGE_FILE


def _render_page(analyses: Sequence[StudyAnalysis], title: str, figures: _FigureWriter) -> str:
    environment = Environment(
        loader=PackageLoader("gaopt._bench.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=format_number, count=format_count, p_value=format_p_value)
    alerts = [message for analysis in analyses for message in list_beaten_references(analysis.scores)]
    warnings = [message for analysis in analyses for message in analysis.warnings if message not in alerts]
    tracks = []
    for analysis in analyses:
        prefix = f"{analysis.conditions.track}-" if len(analyses) > 1 else ""
        tracks.append(_build_track_section(analysis, replace(figures, prefix=prefix)))
    runners = {runner.label: runner for analysis in analyses for runner in analysis.records.runners}
    return environment.get_template("page.html").render(
        title=title,
        version=__version__,
        alpha=ALPHA,
        solved_gap=format_number(analyses[0].records.target),
        final_gap=FINAL_GAP,
        targets=DISTRIBUTION_TARGETS,
        alerts=list(dict.fromkeys(alerts)),
        warnings=list(dict.fromkeys(warnings)),
        tracks=tracks,
        runners=list(runners.values()),
        has_problem_figures=figures.has_problem_figures,
    )


def _build_track_section(analysis: StudyAnalysis, figures: _FigureWriter) -> dict[str, Any]:
    scores, measures = analysis.scores, analysis.scores.measures
    concluded_measures = measures if _has_comparison(analysis) else measures[:1]
    families: dict[str, list[dict[str, Any]]] = {}
    for problem in sorted(analysis.records.problems, key=lambda problem: problem.family):
        families.setdefault(problem.family, []).append(_build_problem_section(analysis, problem, figures))
    section: dict[str, Any] = {
        "prefix": figures.prefix,
        "records": analysis.records,
        "conditions": analysis.conditions,
        "measures": [MEASURE_NAMES[measure] for measure in measures],
        "friedman_tests": analysis.friedman_tests,
        "mean_rank_rows": _build_mean_rank_rows(analysis),
        "final_gaps": analysis.build_final_gap_cells(),
        "columns": _order_final_gap_columns(analysis),
        "conclusions": [draw_conclusion(analysis, measure) for measure in concluded_measures],
        "views": [_build_measure_section(analysis, measure, figures) for measure in measures if analysis.totals],
        "families": families,
        "is_large": len(analysis.records.problems) > MAX_PLOTTED_PROBLEMS,
        "option_effects": figures.add_figure("options", plot_option_effects(scores)),
    }
    if len(scores.families) > 1:
        ranked_runners = list(analysis.rankings["evaluations"].win_shares)
        section["family_figure"] = figures.add_figure("families", plot_families(scores, ranked_runners))
        section["family_counts"] = {ALL_FAMILIES: len(scores.problems)} | {
            family: len(problems) for family, problems in scores.families.items()
        }
        section["family_cells"] = _build_family_cells(analysis, section["family_counts"])
    return section


def _build_family_cells(analysis: StudyAnalysis, problem_counts: dict[str, int]) -> dict[str, dict[str, Row]]:
    """Return the totals by runner, in rank order, and family. The best is among those that ran the whole family."""
    table = summarize_families(analysis.scores)
    table["is_complete"] = table["problems"] == table["family"].map(problem_counts)
    min_erts = table[table["is_complete"] & (table["solved"] > 0)].groupby("family")["mean_ert"].min()
    cells: dict[str, dict[str, Row]] = {runner: {} for runner in analysis.rankings["evaluations"].win_shares}
    for row in table.to_dict("records"):
        row["is_best"] = row["is_complete"] and row["mean_ert"] == min_erts.get(row["family"])
        row["ert"] = format_cost(float(f"{row['mean_ert']:.2g}"), "evaluations")
        cells[row["runner"]][row["family"]] = row
    return cells


def _has_comparison(analysis: StudyAnalysis) -> bool:
    return any(len(cells) > 1 for cells in analysis.scores.cells.values())


def _build_measure_section(analysis: StudyAnalysis, measure: Measure, figures: _FigureWriter) -> dict[str, Any]:
    name, ranking = MEASURE_NAMES[measure], analysis.rankings[measure]
    images = {"overview": figures.add_figure(f"overview-{name}", plot_overview(analysis, measure))}
    if _has_comparison(analysis):
        images["ranking"] = figures.add_figure(f"ranking-{name}", plot_ranking(analysis, measure))
    for stem, kind in PROFILE_KINDS.items():
        images[stem] = figures.add_figure(f"{stem}-{name}", plot_profile(analysis.scores, kind, measure))
    return {"name": name, "images": images, "ranking": ranking, "rows": _build_ranking_rows(analysis, measure)}


def _build_problem_section(
    analysis: StudyAnalysis, problem: ProblemRecord, figures: _FigureWriter
) -> dict[str, Any]:
    scores, stem = analysis.scores, make_safe_stem(problem.name)
    best_run, tests = scores.find_best_run(problem.name), analysis.rankings["evaluations"].by_problem[problem.name]
    section = {
        "record": problem,
        "anchor": f"{figures.prefix}problem-{stem}",
        "baseline": scores.baselines[problem.name],
        "reference_status": describe_reference_status(get_reference_features(problem)),
        "provenance": _get_provenance(problem),
        "rows": _build_problem_rows(analysis, problem.name),
        "lacks_power": bool(tests.comparisons) and not tests.has_power,
        "best": best_run,
    }
    if scores.cells[problem.name] and figures.has_problem_figures:
        section["logs"] = figures.add_figure(f"log-{stem}", plot_logs(scores, problem.name))
        section["convergence"] = figures.add_figure(f"convergence-{stem}", plot_convergence(scores, problem.name))
    if figures.has_fits and best_run and best_run.parameters and problem.files:
        from gaopt._core.file_problem import plot_best_fit

        try:
            section["fit"] = figures.add_figure(f"fit-{stem}", plot_best_fit(problem.files, best_run.parameters))
        except GaoptError as error:
            section["fit_error"] = str(error)
    return section


def _build_ranking_rows(analysis: StudyAnalysis, measure: Measure) -> list[Row]:
    ranking = analysis.rankings[measure]
    runners, rows = list(ranking.win_shares), []
    for runner, win_share in ranking.win_shares.items():
        row = {
            "runner": runner,
            "win_share": f"{win_share:.1%}" if win_share >= 0 else "-",
            "these_problems": _summarize_tests(ranking.these_problems, runner, runners, runners[0]),
            "similar_problems": _summarize_tests(ranking.similar_problems, runner, runners, runners[0]),
        }
        rows.append(analysis.totals[runner] | row)
    return rows


def _build_problem_rows(analysis: StudyAnalysis, problem: str) -> list[Row]:
    """Return the runners on `problem` by ERT, then the unsolved by median gap, then the unsupported."""
    table = analysis.summary[analysis.summary["problem"] == problem].sort_values(["ert", "median_gap"])
    if table.empty:
        return []
    runners, rows = list(table["runner"]), table.to_dict("records")
    for row in rows:
        row.update(median_gap=format_number(row["median_gap"], 2), measures=[])
    for measure in analysis.scores.measures:
        family = analysis.rankings[measure].by_problem[problem]
        best_runner = table.sort_values([ERT_COLUMN[measure], "median_gap"])["runner"].iloc[0]
        for row in rows:
            ert, lower, upper = (row[ERT_COLUMN[measure] + suffix] for suffix in ("", "_low", "_high"))
            row["measures"].append(
                {"ert": format_cost(ert, measure), "interval": format_interval(lower, upper, measure)}
                | {"is_best": row["runner"] == best_runner and math.isfinite(ert)}
                | _summarize_tests(family, row["runner"], runners, best_runner)
            )
    return rows


def _build_mean_rank_rows(analysis: StudyAnalysis) -> list[Row]:
    """Return Friedman's mean ranks, in the order of the ranks at the full budget."""
    tests, rows = list(analysis.friedman_tests.values()), []
    for runner in tests[-1].mean_ranks if tests else ():
        checkpoints = [
            {
                "rank": f"{test.mean_ranks[runner]:.2f}",
                "is_best": test.mean_ranks[runner] == min(test.mean_ranks.values()),
                "p": format_p_value(test.p_holm.get(runner, math.nan)),
            }
            for test in tests
        ]
        rows.append({"runner": runner, "checkpoints": checkpoints})
    return rows


def _order_final_gap_columns(analysis: StudyAnalysis) -> list[str]:
    """Order this study's runners before stored ones, then by rank, since a wide table shows its first columns."""
    indices = {runner: index for index, runner in enumerate(analysis.rankings["evaluations"].win_shares)}
    runners = sorted(analysis.records.runners, key=lambda runner: indices.get(runner.label, math.inf))
    return [runner.label for runner in sorted(runners, key=lambda runner: bool(runner.source))]


def _get_provenance(problem: ProblemRecord) -> dict[str, list[str]]:
    """Return the description of the data in problem.toml, which is empty for a Python function."""
    data, provenance = problem.description.get("data", {}), {}
    for key in ("kind", "source", "licence", "caveats"):
        if value := data.get(key):
            provenance[key] = value if isinstance(value, list) else [value]
    return provenance


def _summarize_tests(family: ComparisonFamily, runner: str, runners: Sequence[str], best_runner: str) -> Row:
    """Return the row numbers of the `runners` that `runner` beats, and its p-value against `best_runner`."""
    beaten_rows = (row for row, competitor in enumerate(runners, 1) if family.is_ahead(runner, competitor))
    test = family.get_test(runner, best_runner)
    return {"ahead_of": format_ranges(beaten_rows) or "-", "p": format_p_value(test.p_holm) if test else "-"}
