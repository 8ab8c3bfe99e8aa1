"""The `gaopt verify` command."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gaopt._cli.options import json_option
from gaopt._cli.output import format_cell, print_json, print_table, print_warning
from gaopt._core.errors import GaoptError

if TYPE_CHECKING:
    from gaopt._bench.verification import Verification

_STATUS_DESCRIPTIONS = {
    "stands": "The best known value stands: two or more families reached it, and nothing beat it.",
    "unconfirmed": (
        "Nothing beat the best known value, but fewer than two families reached it. "
        "Search longer, or with other --runners."
    ),
    "beaten": "The best known value is beaten.",
    "no reference": "The problem has no best known value; gaps are from the best found here.",
    "screened": "No descent beat the best known value. Without --screen, other methods check it too.",
}


@click.command("verify")
@click.argument("names", metavar="PROBLEM...", nargs=-1, required=True)
@click.option(
    "-r",
    "--runners",
    metavar="A,B",
    help="The runners that search, each from one family of method.  [default: auto,nelder-mead,cmaes,de]",
)
@click.option(
    "--budget-per-parameter",
    type=click.IntRange(1, 10_000_000),
    default=10_000,
    show_default=True,
    help="The evaluations of each runner, per parameter.",
)
@click.option(
    "--starts",
    type=click.IntRange(1, 100_000),
    default=200,
    show_default=True,
    help="Descents from random points. They count the minima, and show how often one descent is enough.",
)
@click.option(
    "--screen", is_flag=True, help="Make only the descents: a quick way to tell hard fits from easy ones."
)
@click.option(
    "--store", "stores_features", is_flag=True, help="Write the features into each directory's problem.toml."
)
@json_option
def command(
    names: tuple[str, ...],
    runners: str | None,
    budget_per_parameter: int,
    starts: int,
    screen: bool,
    stores_features: bool,
    as_json: bool,
) -> None:
    """Search with different kinds of optimizer: list the minima, and check the best known value."""
    from tqdm import tqdm

    from gaopt._bench.verification import DEFAULT_RUNNERS, store_features, verify_problem
    from gaopt._core.catalogue import PROBLEM_FILE
    from gaopt._core.loader import load_problems

    if stores_features and not all((Path(name) / PROBLEM_FILE).is_file() for name in names):
        raise GaoptError(f"--store needs the path of each problem's directory, which holds {PROBLEM_FILE}.")
    directories = list(dict.fromkeys(map(Path, names)))
    problems = load_problems(directories if stores_features else names)
    runner_names = DEFAULT_RUNNERS if runners is None else [name.strip() for name in runners.split(",")]
    searches_per_problem = 1 if screen else len(runner_names) + 1
    results = []
    with tqdm(total=len(problems) * searches_per_problem, unit="search", disable=None, leave=False) as progress_bar:
        for index, problem in enumerate(problems):
            budget = 0 if screen else budget_per_parameter * problem.dimension
            result = verify_problem(problem, budget, starts, runner_names, progress_bar.update)
            results.append(result)
            if stores_features and result.verdict != "beaten":
                store_features(directories[index] / PROBLEM_FILE, result.features)
    if as_json:
        print_json([asdict(result) for result in results])
    for result in results:
        if not as_json:
            _print_verification(result)
        if result.verdict == "beaten":
            print_warning(
                f"THE REFERENCE OF {result.problem} NEEDS CORRECTING: f = {result.best_f!r} "
                f"at {result.best_parameters}."
            )


def _print_verification(result: "Verification") -> None:
    click.secho(f"{result.problem}\n", bold=True)
    searches, minima = [], []
    for search in result.searches:
        searches.append((search.runner, search.family, search.f, search.gap, "yes" if search.reached else "no"))
    for rank, minimum in enumerate(result.minima, 1):
        minima.append((rank, minimum.f, minimum.found, *minimum.parameters.values()))
    print_table(("runner", "family", "f", "gap", "reached"), searches)
    click.echo()
    print_table(("minimum", "f", "descents", *result.best_parameters), minima)
    click.echo("\n" + ", ".join(f"{name} {format_cell(value)}" for name, value in result.features.items()))
    click.echo(f"{_STATUS_DESCRIPTIONS[result.verdict]}\n")
