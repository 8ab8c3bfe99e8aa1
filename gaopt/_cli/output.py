"""Print results to standard output, and everything else to standard error."""

import io
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from gaopt._core.errors import format_location
from gaopt._core.reporting import SeriesSummary, SkippedRow

_MAX_SKIP_REASONS = 15
_MAX_LINES_PER_REASON = 8


def escape_unencodable_output() -> None:
    """Make characters that the terminal cannot encode print as escapes, instead of raising an error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_json(value: Any) -> None:
    """Print `value` as strict JSON, with null for NaN and infinity."""
    click.echo(json.dumps(_to_json_value(value), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print `rows` with numbers aligned right and text aligned left."""
    body = list(rows)
    columns = []
    for index, title in enumerate(header):
        values = [row[index] for row in body]
        cells = [format_cell(value) for value in values]
        width = max(map(len, [title, *cells]))
        align = str.rjust if any(isinstance(value, int | float) for value in values) else str.ljust
        columns.append([align(cell, width) for cell in (title, "-" * width, *cells)])
    for line in zip(*columns, strict=True):
        click.echo("  ".join(line).rstrip())


def print_series(summaries: Sequence[SeriesSummary]) -> None:
    """Print one table row for each series in `summaries`."""
    rows = []
    for summary in summaries:
        ranges = _format_range(summary.x, 4), _format_range(summary.temperature, 6)
        rows.append((summary.series, summary.quantity, summary.unit or "-", summary.points, *ranges))
    print_table(("series", "quantity", "unit", "points", "x", "T (K)"), rows)


def print_skipped(skipped: Sequence[SkippedRow]) -> None:
    """Print the `skipped` rows to standard error, grouped by file and reason."""
    groups: dict[tuple[str, str], list[int]] = {}
    for row in skipped:
        groups.setdefault((row.file, re.sub(r"^point \d+: ", "", row.reason)), []).append(row.line)
    for (file, reason), lines in list(groups.items())[:_MAX_SKIP_REASONS]:
        print_note(f"skipped: {format_location(file, lines, _MAX_LINES_PER_REASON)}: {reason}")
    if len(groups) > _MAX_SKIP_REASONS:
        print_note(f"skipped: {len(skipped)} rows or files in all, which --json lists.")


def print_note(message: str) -> None:
    """Print `message` to standard error."""
    click.echo(message, err=True)


def print_warning(message: str) -> None:
    """Print `message` to standard error, marked as a warning."""
    click.secho(f"warning: {message}", err=True, fg="yellow")


def format_cell(value: Any) -> str:
    """Return `value` as the text of a table cell: six significant digits, and a dash for None or NaN."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _format_range(limits: tuple[float, float] | None, digits: int) -> str:
    if not limits:
        return "-"
    lower, upper = (f"{limit:.{digits}g}" for limit in limits)
    return lower if lower == upper else f"{lower} to {upper}"


def _to_json_value(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
