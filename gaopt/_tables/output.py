"""Output of what was read: CSV text that round-trips exactly, and a summary of each series."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from gaopt._core.reporting import SeriesSummary

# A spreadsheet would evaluate such text as a formula, and the reader would take "#" for a comment.
_NEEDS_ESCAPE = re.compile(r"'*(?:[\t\r]|[\s\"]*(?:[=+\-@#!%`]|//))")


def format_csv(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    """Return `header` and `rows` as CSV text. Text that looks like a formula is escaped with an apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow([escape_formula(cell) if isinstance(cell, str) else format_number(cell) for cell in row])
    return buffer.getvalue()


def format_number(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")


def escape_formula(text: str) -> str:
    """Return `text` with an apostrophe before it if a spreadsheet would evaluate it."""
    return f"'{text}" if _NEEDS_ESCAPE.match(text) else text


def unescape_text(text: str) -> str:
    """Return `text` without the apostrophe that `format_csv` put before it."""
    return text[1:] if text.startswith("'") and _NEEDS_ESCAPE.match(text) else text


def summarize_points(points: Iterable[tuple[str, str, str, float | None, float | None]]) -> list[SeriesSummary]:
    """Summarize `points` by series. A point is (series, quantity, unit, mole fraction, temperature in K)."""
    groups: dict[tuple[str, str, str], list[tuple[float | None, float | None]]] = {}
    for series, quantity, unit, x, temperature in points:
        groups.setdefault((series, quantity, unit), []).append((x, temperature))
    summaries = []
    for key, coordinates in groups.items():
        fractions, temperatures = zip(*coordinates, strict=True)
        summaries.append(SeriesSummary(*key, len(coordinates), _find_range(fractions), _find_range(temperatures)))
    return summaries


def _find_range(values: Iterable[float | None]) -> tuple[float, float] | None:
    numbers = [value for value in values if value is not None]
    return (min(numbers), max(numbers)) if numbers else None
