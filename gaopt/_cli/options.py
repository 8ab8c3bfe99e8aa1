"""Options that several commands have in common."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace output files that gaopt did not write, or that were edited."
)
_DATA_OPTIONS = (
    click.argument("data", metavar="FILE...", nargs=-1, required=True, type=click.Path()),
    click.option(
        "--components",
        metavar="A,B[,C]",
        help='The two elements, or one to three substances by name or CAS number, as A,B or "A + B".',
    ),
    click.option(
        "--temperature", metavar="T", help='The temperature of rows that give none: in K, or as in "25 C".'
    ),
    click.option(
        "--pressure", metavar="P", help='Fluids: the pressure of rows that give none, as in "101.3 kPa" or "1 atm".'
    ),
    click.option(
        "--constants",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Fluids: a table of the pure components' constants.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="HEADER=MEANING",
        help='Say what a column is, as in "Q=dH (kJ/mol)" or "Q=ignore".',
    ),
    click.option(
        "--sm-mix",
        type=click.Choice(["total", "excess"]),
        help="Whether SM_MIX in ESPEI files is the total or the excess entropy.",
    ),
    click.option("--encoding", metavar="NAME", help="The code page of files that are not Unicode, such as cp1251."),
)

# Commas separate names, except inside an option's list, as in mine.py:weights=[1,2].
_NAME = re.compile(r"(?:=\[[^=]*\]|[^,])+")
_GRID_VALUE = re.compile(r"(?:\[[^\]]*\]|[^,])+")


def add_data_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate the command `function` with the FILE argument and the options that control how it is read."""
    for decorator in reversed(_DATA_OPTIONS):
        function = decorator(function)
    return function


def _split_names(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    """Split each of `values` at commas, unless it is an existing path. Return None if the option is absent."""
    names: list[str] = []
    for value in values:
        names += [value] if os.path.exists(value) else _NAME.findall(value)
    return [name.strip() for name in names if name.strip()] if values else None


def parse_grid(assignments: Iterable[str]) -> dict[str, list[str]]:
    """Parse KEY=A,B,C strings. A comma inside brackets belongs to its value."""
    from gaopt._bench.run.runner import parse_assignments

    grid = {}
    for key, values in parse_assignments(assignments).items():
        grid[key] = [value.strip() for value in _GRID_VALUE.findall(values) if value.strip()]
    return grid


def create_names_option(*flags: str, help: str) -> Callable[[Any], Any]:
    return click.option(*flags, multiple=True, callback=_split_names, metavar="A,B", help=help)


track_option = click.option(
    "--track",
    type=click.Choice(["black-box", "least-squares"]),
    help="In black-box a runner sees only f; in least-squares also the residuals.",
)
against_option = click.option(
    "--against", metavar="published|DIR", help="Rank among the runs of this stored study, by evaluations."
)


def add_view_options(command: Any) -> Any:
    """Decorate `command` with one option for each argument of `gaopt._bench.results.create_view`."""
    options = [
        create_names_option("-p", "--problems", help="Only these problems or groups."),
        create_names_option("-r", "--runners", help="Only these runners."),
        click.option(
            "--target", type=float, metavar="GAP", help="The gap that counts as solved.  [default: 0.001]"
        ),
        click.option("--budget", type=int, help="Truncate each run after this many evaluations."),
        click.option("--budget-per-parameter", type=int, help="The same, per parameter of the problem."),
        against_option,
        track_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command
