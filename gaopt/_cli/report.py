"""`gaopt report`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from gaopt._cli.options import add_view_options, json_option, overwrite_option
from gaopt._cli.output import print_json, print_warning


@click.command("report")
@click.argument("study_path", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--figures",
    "image_format",
    type=click.Choice(["svg", "pdf", "png"]),
    default="svg",
    show_default=True,
    help="The format of the files in figures/.",
)
@click.option("--to", type=click.Path(path_type=Path), help="The output directory.  [default: DIR]")
@click.option(
    "--problem-figures/--no-problem-figures",
    default=None,
    help="Plot each problem's convergence, logs and best fit.  [default: for up to 16 problems]",
)
@add_view_options
@overwrite_option
@json_option
def command(
    study_path: Path,
    image_format: str,
    to: Path | None,
    problem_figures: bool | None,
    overwrite: bool,
    as_json: bool,
    **selection: Any,
) -> None:
    """Write a study's report: one HTML file that works offline.

    DIR is a study's directory, a compact file or `published`. The page is report.html, and its figures are also
    saved in figures/.
    """
    from gaopt._bench.analysis.study_analysis import analyse_tracks
    from gaopt._bench.report.conclusion import draw_conclusion
    from gaopt._bench.report.page import FIGURES_DIRECTORY, write_page
    from gaopt._bench.results import read_view
    from gaopt._bench.study.store import find_compact_file
    from gaopt._core.errors import GaoptError
    from gaopt._core.files import translate_write_errors

    if to is None and find_compact_file(study_path):
        raise GaoptError(f"{study_path} has no directory for its report: give one with --to.")
    analyses = analyse_tracks(read_view(study_path, **selection))
    warnings = list(dict.fromkeys(message for analysis in analyses for message in analysis.warnings))
    for message in warnings:
        print_warning(message)
    with translate_write_errors(to or study_path):
        page = write_page(analyses, to or study_path, image_format, overwrite, problem_figures)
    result: dict[str, Any] = {
        "report": page,
        "figures": page.parent / FIGURES_DIRECTORY,
        "conditions": " ".join(analysis.conditions.describe() for analysis in analyses),
        "answers": [],
        "ranking": [],
        "mean_ranks": [],
        "notes": warnings,
    }
    for analysis in analyses:
        conclusions = [draw_conclusion(analysis, measure) for measure in analysis.rankings]
        if as_json:
            result["answers"] += [asdict(entry) | {"track": analysis.conditions.track} for entry in conclusions]
            result["ranking"] += analysis.build_ranking_table().to_dict("records")
            result["mean_ranks"] += analysis.build_mean_ranks_table().to_dict("records")
        else:
            click.echo("\n".join(dict.fromkeys(conclusion.headline for conclusion in conclusions)))
            click.echo(f"{analysis.conditions.describe()}\n")
    if as_json:
        print_json(result)
    else:
        click.echo(f"Report:  {page}\nFigures: {result['figures']}")
