"""The `gaopt list` command."""

import shutil
import textwrap
from typing import Any

import click

from gaopt._cli.options import json_option
from gaopt._cli.output import print_json, print_table, print_warning
from gaopt._core.errors import GaoptError, create_unknown_name_error

_FALLBACK_TERMINAL_SIZE = (120, 24)
_MIN_TEXT_WIDTH = 45


@click.command("list")
@click.argument("category", metavar="problems|runners")
@json_option
def command(category: str, as_json: bool) -> None:
    """List the problems or the runners.

    `gaopt show NAME` describes one of them.
    """
    listings = {"problems": (_describe_problems, _print_problems), "runners": (_describe_runners, _print_runners)}
    if category not in listings:
        raise create_unknown_name_error("list", category, listings)
    describe_entries, print_text = listings[category]
    (print_json if as_json else print_text)(describe_entries())


def _describe_problems() -> list[dict[str, Any]]:
    from gaopt._core.catalogue import get_model_names, load_builtin_descriptions

    return [
        {
            "name": name,
            "title": description.get("title", ""),
            "groups": description.get("groups", []),
            "model": next(iter(get_model_names(description).values()), None),
            "domain": description.get("domain", "alloys"),
            "dimension": len(description["parameters"]),
            "data": description.get("data", {}).get("kind", "unstated"),
        }
        for name, description in load_builtin_descriptions().items()
    ]


def _print_problems(problems: list[dict[str, Any]]) -> None:
    from gaopt._core.catalogue import get_family

    rows_by_family: dict[str, list[list[Any]]] = {}
    for problem in problems:
        family = get_family(problem)
        groups = ",".join(group for group in problem["groups"] if group != family)
        row = [problem["name"], problem["dimension"], problem["data"], groups, problem["title"]]
        rows_by_family.setdefault(family, []).append(row)
    for family, rows in sorted(rows_by_family.items()):
        _print_truncated_table([family, "size", "data", "groups", "title"], rows)
        click.echo()
    click.echo("The size is the number of parameters. `gaopt show NAME` tells more.")


def _describe_runners() -> list[dict[str, Any]]:
    from gaopt._bench.run.loader import list_runner_names, load_runner_class
    from gaopt._bench.run.runner import describe_runner

    descriptions = []
    for name in list_runner_names():
        try:
            descriptions.append(describe_runner(load_runner_class(name)) | {"name": name})
        except GaoptError as error:  # An error in another package's runner must not hide the others.
            print_warning(str(error))
    return descriptions


def _print_runners(runners: list[dict[str, Any]]) -> None:
    rows = []
    names_by_reason: dict[str, list[str]] = {}
    for runner in runners:
        rows.append([runner["name"], "residuals" if runner["sees_residuals"] else "values", runner["summary"]])
        if runner["unavailable"]:
            names_by_reason.setdefault(runner["unavailable"], []).append(runner["name"])
    _print_truncated_table(["runner", "sees", "method"], rows)
    for reason, names in sorted(names_by_reason.items()):
        print_warning(f"{', '.join(names)}: {reason}.")


def _print_truncated_table(header: list[str], rows: list[list[Any]]) -> None:
    """Print a table whose last column is shortened to fit the terminal, or dropped if too little would remain."""
    *leading_columns, _ = zip(header, *rows, strict=True)
    text_width = shutil.get_terminal_size(_FALLBACK_TERMINAL_SIZE).columns
    for column in leading_columns:
        text_width -= max(len(str(cell)) for cell in column) + 2
    if text_width < _MIN_TEXT_WIDTH:
        print_table(header[:-1], [row[:-1] for row in rows])
    else:
        print_table(
            header, [[*row[:-1], textwrap.shorten(row[-1], text_width, placeholder=" ...")] for row in rows]
        )
