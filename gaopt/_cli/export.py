"""`gaopt export`."""

from pathlib import Path
from typing import Any

import click

from gaopt._cli.options import add_view_options, json_option, overwrite_option
from gaopt._cli.output import print_json, print_warning


@click.command("export")
@click.argument("study_path", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "ioh", "latex", "compact"]),
    help="[default: what the name after --to says, or csv]",
)
@click.option(
    "--to",
    required=True,
    type=click.Path(path_type=Path),
    help="A directory; or NAME.csv for the table of runs alone, NAME.tex for latex, NAME.json.xz for compact.",
)
@click.option(
    "--focus", metavar="RUNNER", help="LaTeX: the runner to compare with the others.  [default: your own]"
)
@click.option("--all-tables", is_flag=True, help="LaTeX: add the ERT, successes, gaps and rank of every runner.")
@add_view_options
@overwrite_option
@json_option
def command(
    study_path: Path,
    file_format: str | None,
    to: Path,
    focus: str | None,
    all_tables: bool,
    overwrite: bool,
    as_json: bool,
    **selection: Any,
) -> None:
    """Write a study as CSV, IOHprofiler files, LaTeX tables or one compact file.

    DIR is a study's directory, a compact file or `published`. The LaTeX file has what a paper needs: a table
    of your runner against the best others, and a critical-difference diagram.
    """
    from gaopt._bench.analysis.diagnostics import list_study_warnings
    from gaopt._bench.report.export import export_study
    from gaopt._bench.report.export_latex import LatexOptions
    from gaopt._bench.results import read_view

    records = read_view(study_path, **selection)
    file_format, path = export_study(records, to, file_format, overwrite, LatexOptions(focus, all_tables))
    for message in list_study_warnings(records, with_tuning=True):
        print_warning(message)
    if as_json:
        print_json({"format": file_format, "path": path, "runs": len(records.runs)})
    else:
        click.echo(f"Exported the study to {path}")
