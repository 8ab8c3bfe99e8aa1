"""The registry of papers, and the output files of a reproduction."""

import csv
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.files import check_output_directory, stage_directory
from gaopt._core.style import save_figure, use_default_style
from gaopt._papers import li_deng_chen, niculescu, popescu_taloi, rudnyi, srikanth_jacob
from gaopt._papers.reproduction import Reproduction

_OUTPUT_KIND, _CLAIMS_FILE = "reproduce", "claims.csv"
#: Each function takes the number of seeds, which only the papers on an optimizer use.
PAPERS: dict[str, Callable[[int], Reproduction]] = {
    "na-tl": partial(li_deng_chen.reproduce_paper, li_deng_chen.NA_TL),
    "na-sn": partial(li_deng_chen.reproduce_paper, li_deng_chen.NA_SN),
    "al-ba": lambda _: srikanth_jacob.reproduce_paper(),
    "al-sn": lambda _: popescu_taloi.reproduce_paper(),
    "pb-sb": lambda _: niculescu.reproduce_paper(),
    "ba-cu": lambda _: rudnyi.reproduce_paper(),
}


def resolve_paper_names(name: str) -> list[str]:
    """Return the keys of `PAPERS` that `name` selects: itself, or every key for "all"."""
    if name.lower() == "all":
        return list(PAPERS)
    if name.lower() not in PAPERS:
        raise create_unknown_name_error("paper", name, [*PAPERS, "all"])
    return [name.lower()]


def check_paper_directory(directory: Path, *, overwrite: bool) -> None:
    """Raise an OverwriteError if the claims file in `directory` cannot be replaced."""
    check_output_directory(directory, _OUTPUT_KIND, [_CLAIMS_FILE], overwrite=overwrite)


def save_reproduction(name: str, seed_count: int, directory: Path, *, overwrite: bool) -> Reproduction:
    """Recompute the paper `name`, and save its figures and tables in `directory`."""
    with stage_directory(directory, _OUTPUT_KIND, overwrite=overwrite) as staging, use_default_style():
        reproduction = PAPERS[name](seed_count)
        for stem, figure in reproduction.figures.items():
            save_figure(figure, staging / f"{stem}.png")
        records = [claim.to_record(name) for claim in reproduction.claims]
        _write_csv(staging / _CLAIMS_FILE, list(records[0]), [list(record.values()) for record in records])
        for table in reproduction.tables:
            _write_csv(staging / f"{table.name}.csv", table.header, table.rows)
    return reproduction


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
