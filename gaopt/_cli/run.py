"""The `gaopt run` command."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from gaopt._cli.options import json_option, track_option
from gaopt._cli.output import format_cell, print_json, print_table, print_warning

if TYPE_CHECKING:
    from gaopt import Problem, Result


@click.command("run")
@click.argument("problem")
@click.argument("runner")
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of the random numbers.")
@click.option("--budget", type=int, help="The evaluations allowed.  [default: 4000 per parameter]")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="An option of the runner.")
@click.option(
    "--instance",
    type=int,
    default=0,
    show_default=True,
    help="Each instance permutes and mirrors the axes; 0 is the problem as stated.",
)
@click.option("--start", metavar="X1,X2,...", help="A start point, in the parameters' order and units.")
@track_option
@json_option
def command(
    problem: str,
    runner: str,
    seed: int,
    budget: int | None,
    assignments: tuple[str, ...],
    instance: int,
    start: str | None,
    track: str | None,
    as_json: bool,
) -> None:
    """Run one optimizer on one problem.

    PROBLEM and RUNNER are a built-in name or a path. Exits with 1 if the runner crashes.
    """
    import gaopt
    from gaopt._bench.run.execute import START_POINT_IGNORED
    from gaopt._bench.run.runner import parse_assignments
    from gaopt._fit.first_run import compile_run_in_background

    # Standard output is reserved for the result.
    with compile_run_in_background(problem), redirect_stdout(sys.stderr):
        loaded_runner = gaopt.runner(runner, **parse_assignments(assignments))
        result = gaopt.run(
            problem,
            loaded_runner,
            seed=seed,
            budget=budget,
            start=None if start is None else start.split(","),
            instance=instance or None,
            track=track,
        )
        loaded_problem = gaopt.problem(problem)
    if result.message and result.message != START_POINT_IGNORED:  # `gaopt.run` warned about it.
        subject = result.status if result.status in ("crashed", "unsupported") else result.runner
        print_warning(f"{subject}: {result.message}")
    elif not result.parameters:
        print_warning(
            "every point tried was infeasible or not finite. Raise the budget, or narrow the bounds. "
            "If the runner is your own, check that its points lie in the unit cube."
        )
    if as_json:
        print_json({key: value for key, value in vars(result).items() if not key.startswith("_")})
    elif result.evaluations:
        click.echo(
            f"{result.runner} on {result.problem}, seed {result.seed}: {result.status} after "
            f"{result.evaluations:,} of {result.budget:,} evaluations ({result.seconds:.2f} s)\n"
            f"f = {result.f:.10g}{_format_reference_gap(loaded_problem, result)}\n"
        )
        _print_parameters(loaded_problem, result)
    if result.status == "crashed":
        raise SystemExit(1)


def _format_reference_gap(problem: "Problem", result: "Result") -> str:
    if problem.reference is None:
        return ""
    return f", best known {problem.reference.f:.10g}, gap {format_cell(result.gap)}"


def _print_parameters(problem: "Problem", result: "Result") -> None:
    columns: dict[str, list[Any]] = {
        "parameter": [parameter.name for parameter in problem.parameters],
        "value": [result.parameters.get(parameter.name) for parameter in problem.parameters],
    }
    if problem.reference is not None and problem.reference.x is not None:
        columns["best known"] = [float(value) for value in problem.reference.x]
    columns["unit"] = [parameter.unit for parameter in problem.parameters]
    print_table(list(columns), zip(*columns.values(), strict=True))
