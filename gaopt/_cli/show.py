"""The `gaopt show` command."""

import shutil
import sys
import textwrap
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from gaopt._cli.options import json_option
from gaopt._cli.output import format_cell, print_json, print_table
from gaopt._core.catalogue import find_builtin_problems, get_model_names, get_problem_groups
from gaopt._core.errors import create_unknown_name_error
from gaopt._core.plugins import reject_missing_suffix

_MIN_WIDTH, _MAX_WIDTH = 60, 100


@click.command("show")
@click.argument("name")
@json_option
def command(name: str, as_json: bool) -> None:
    """Describe a problem or a runner.

    NAME is a built-in name or a path. A problem shows its data, source, parameters and best known fit;
    a runner its options.
    """
    with redirect_stdout(sys.stderr):  # Standard output is reserved for the result.
        is_runner = _is_runner(name)
        description = _describe_runner(name) if is_runner else _describe_problem(name)
    if as_json:
        print_json(description)
    elif is_runner:
        _print_runner(description)
    else:
        _print_problem(description)


def _is_runner(name: str) -> bool:
    if name in find_builtin_problems():
        return False
    from gaopt._bench.run.loader import is_runner_name

    return is_runner_name(name)


def _describe_runner(name: str) -> dict[str, Any]:
    from gaopt._bench.run.loader import runner
    from gaopt._bench.run.runner import describe_options, describe_runner, get_documentation

    loaded = runner(name)
    details = {"description": get_documentation(loaded), "options": describe_options(loaded)}
    return describe_runner(type(loaded)) | details


def _describe_problem(name: str) -> dict[str, Any]:
    from gaopt._core.catalogue import describe_reference_status
    from gaopt._core.loader import problem

    path = Path(name)
    if not (
        name in find_builtin_problems()
        or name in get_problem_groups()
        or len(path.parts) > 1
        or (name and path.exists())
    ):
        from gaopt._bench.run.loader import list_runner_names

        reject_missing_suffix(name)
        raise create_unknown_name_error("problem or runner", name, [*find_builtin_problems(), *list_runner_names()])
    loaded = problem(name)
    if hasattr(loaded, "describe"):
        description = loaded.describe()
        status = describe_reference_status(description["features"]) if loaded.reference else None
        return description | {"standing": status}
    reference: dict[str, Any] | None = None
    if loaded.reference is not None:
        reference = {"f": loaded.reference.f, "x": None}
        if loaded.reference.x is not None:
            names = [parameter.name for parameter in loaded.parameters]
            reference["x"] = dict(zip(names, loaded.reference.x.tolist(), strict=True))
    return {
        "name": loaded.name,
        "objective": loaded.kind,
        "points": loaded.points,
        "parameters": [asdict(parameter) for parameter in loaded.parameters],
        "reference": reference,
    }


def _print_runner(runner: dict[str, Any]) -> None:
    click.echo(f"{runner['name']}: {runner['description'] or 'no description'}\n")
    inputs = "the objective's value alone"
    if runner["needs_residuals"]:
        inputs = "residuals, and runs only on sums of squares"
    elif runner["sees_residuals"]:
        inputs = "residuals where a problem has them"
    _print_fields(
        [
            ("sees", inputs),
            ("restarts", "until the budget is spent" if runner["restarts"] else "never"),
            ("tuned on", ", ".join(runner["tuned_on"])),
            ("requires", ", ".join(runner["requires"])),
            ("unavailable", runner["unavailable"]),
        ]
    )
    click.echo("\nOptions, for --set KEY=VALUE:" if runner["options"] else "\nIt has no options.")
    for option in runner["options"]:
        default = option["default"]
        default_text = str(default).lower() if isinstance(default, bool | None) else format_cell(default)
        click.echo(f"  {option['name']}={default_text}  ({option['type']})")
        if option["description"]:
            click.echo(f"      {option['description']}")


def _print_problem(problem: dict[str, Any]) -> None:
    data, reference = problem.get("data") or {}, problem.get("reference") or {}
    settings = problem.get("objective_settings") or {}
    points = f"{problem['points']} points" if problem["points"] else None
    click.echo(": ".join(filter(None, [problem["name"], problem.get("title")])) + "\n")
    _print_fields(
        [
            ("components", ", ".join(problem.get("components") or [])),
            *get_model_names(problem).items(),
            ("objective", ", ".join(filter(None, [problem["objective"], settings.get("name")]))),
            ("data", ", ".join(filter(None, [points, data.get("kind")]))),
            ("source", data.get("source")),
            ("licence", data.get("licence")),
            *(("caveat", caveat) for caveat in data.get("caveats") or []),
            ("groups", ", ".join(problem.get("groups") or [])),
            ("features", _format_features(problem.get("features") or {})),
            ("best known", f"f = {reference['f']:.10g}" if reference else "none"),
            ("standing", problem.get("standing")),
        ]
    )
    best_x, rows = reference.get("x") or {}, []
    for parameter in problem["parameters"]:
        name, scale, unit = parameter["name"], parameter.get("scale", "linear"), parameter.get("unit", "")
        rows.append((name, parameter["lower"], parameter["upper"], best_x.get(name), scale, unit))
    click.echo()
    print_table(["parameter", "lower", "upper", "best known", "scale", "unit"], rows)
    if measurements := problem.get("measurements"):
        click.echo()
        _print_measurements(measurements)


def _print_measurements(measurements: list[dict[str, Any]]) -> None:
    """Print `measurements` as a table, without the columns that are empty in every row."""
    columns: dict[str, None] = {}
    for measurement in measurements:
        for key, cell in measurement.items():
            if format_cell(_join_sequence(cell)) not in ("", "-"):
                columns[key] = None
    rows = []
    for measurement in measurements:
        rows.append([_join_sequence(measurement.get(column)) for column in columns])
    print_table(list(columns), rows)


def _join_sequence(cell: Any) -> Any:
    """Join a `cell` that lists several components or phases with plus signs."""
    return " + ".join(map(format_cell, cell)) if isinstance(cell, list | tuple) else cell


def _format_features(features: dict[str, Any]) -> str:
    return "; ".join(f"{key.replace('_', ' ')}: {format_cell(value)}" for key, value in features.items())


def _print_fields(fields: list[tuple[str, str | None]]) -> None:
    nonempty_fields = [(label, text) for label, text in fields if text]
    indent = max(len(label) for label, _ in nonempty_fields) + 2
    width = min(max(shutil.get_terminal_size((_MAX_WIDTH, 24)).columns, _MIN_WIDTH), _MAX_WIDTH)
    # URLs and DOIs are not split.
    wrapper = textwrap.TextWrapper(width - indent, break_long_words=False, break_on_hyphens=False)
    for label, text in nonempty_fields:
        click.echo(label.ljust(indent) + ("\n" + " " * indent).join(wrapper.wrap(text)))
