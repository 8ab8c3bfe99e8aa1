"""`gaopt reproduce`."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gaopt._cli.options import json_option, overwrite_option
from gaopt._cli.output import format_cell, print_json, print_note, print_table
from gaopt._core.errors import validate_integer

if TYPE_CHECKING:
    from gaopt._papers.reproduction import Claim, Reproduction

_LINE_WIDTH = 110
_MAX_SEEDS = 10_000


@click.command("reproduce")
@click.argument("name", default="all")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results/reproduce",
    show_default=True,
    metavar="DIR",
    help="Where to save the plots and tables, in a directory for each paper.",
)
@click.option(
    "--seeds",
    type=int,
    default=30,
    show_default=True,
    help=f"Runs of each optimizer on na-tl and na-sn; at most {_MAX_SEEDS:,}.",
)
@overwrite_option
@json_option
def command(name: str, out: Path, seeds: int, overwrite: bool, as_json: bool) -> None:
    """Recompute the papers, and compare each printed value with its computed value.

    NAME is na-tl, na-sn, al-ba, al-sn, pb-sb, ba-cu or, by default, all. A value "agrees" if it is within its
    tolerance. It is a "misprint" if it agrees only after a stated correction. Otherwise it "differs".
    """
    validate_integer("--seeds", seeds, 1, _MAX_SEEDS)
    from gaopt._papers.catalogue import check_paper_directory, resolve_paper_names, save_reproduction

    papers, records = resolve_paper_names(name), []
    for paper in papers:
        check_paper_directory(out / paper, overwrite=overwrite)
    for paper in papers:
        reproduction = save_reproduction(paper, seeds, out / paper, overwrite=overwrite)
        records += [claim.to_record(paper) for claim in reproduction.claims]
        if not as_json:
            _print_paper(paper, reproduction)
        print_note(f"{paper}: plots and tables are in {out / paper}\n")
    if as_json:
        print_json(records)
    else:
        counts = Counter(record["verdict"] for record in records)
        click.echo(
            f"Of {len(records)} values, {counts['agrees']} agree, {counts['differs']} differ "
            f"and {counts['misprint']} show a misprint."
        )


def _print_paper(paper: str, reproduction: "Reproduction") -> None:
    from gaopt._papers.reproduction import summarize_claims

    click.secho(_wrap_text(f"{paper}: {reproduction.source}") + "\n", bold=True)
    footnotes: dict[str, int] = {}
    rows = []
    for title, claim in summarize_claims(reproduction.claims):
        mark = ""
        if footnote := _format_footnote(claim):
            mark = f" ({footnotes.setdefault(footnote, len(footnotes) + 1)})"
        rows.append((title, claim.printed, claim.computed, float(f"{claim.tolerance:.2g}"), claim.status + mark))
    print_table(("claim", "printed", "computed", "tolerance", "verdict"), rows)
    click.echo()
    for line in [*(f"({number}) {footnote}" for footnote, number in footnotes.items()), *reproduction.notes]:
        click.echo(_wrap_text(line))
    for table in reproduction.tables:
        click.echo(f"\n{table.title}")
        print_table(table.header, table.rows)
    click.echo()


def _format_footnote(claim: "Claim") -> str:
    if claim.status == "agrees":
        return ""
    if claim.correction is None:
        return claim.note
    printed, computed = map(format_cell, claim.corrected)
    prefix = "Correction" if claim.status == "misprint" else "Not explained by"
    return f"{prefix}: {claim.correction.text}. Then {printed} stands against {computed} computed."


def _wrap_text(text: str) -> str:
    return textwrap.fill(text, _LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
