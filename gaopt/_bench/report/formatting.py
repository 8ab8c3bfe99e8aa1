"""Numbers and names, formatted for tables and figures."""

import math
from collections.abc import Iterable
from itertools import groupby

from gaopt._bench.analysis.scores import Measure, Scores
from gaopt._core.style import escape_label

MEASURE_NAMES: dict[Measure, str] = {"evaluations": "evaluations", "seconds": "time"}
_MIN_PRINTED_P = 1e-4


def format_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_p_value(p: float) -> str:
    return f"<{_MIN_PRINTED_P:g}" if p < _MIN_PRINTED_P else format_number(p, 2)


def format_number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return "-"
    return "∞" if value == math.inf else f"{value:.{digits}g}"


def format_cost(value: float, measure: Measure) -> str:
    if not math.isfinite(value):
        return format_number(value)
    if measure == "evaluations":
        return f"{value:,.0f}"
    if value >= 100:
        return f"{value:,.0f} s"
    return f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"


def format_interval(lower: float, upper: float, measure: Measure) -> str:
    """Format a cost interval, with the unit given once if both limits share it."""
    if math.isnan(lower):
        return "-"
    first, last = format_cost(lower, measure), format_cost(upper, measure)
    value, _, unit = first.partition(" ")
    return f"{value if unit == last.partition(' ')[2] else first} to {last}"


def format_ranges(numbers: Iterable[int]) -> str:
    """Format the `numbers` 1, 2, 3, 5 as `1-3, 5`."""
    spans = []
    for _, group in groupby(enumerate(sorted(numbers)), key=lambda item: item[1] - item[0]):
        first, *rest = (value for _, value in group)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(spans)


def format_runner_label(scores: Scores, runner: str) -> str:
    """Return the name of `runner` for a figure, followed by its marks."""
    marks = scores.conditions.runner_marks[runner]
    return escape_label(runner) + (f" {marks}" if marks else "")


def format_problem_label(scores: Scores, problem: str) -> str:
    """Return the name of `problem` for a figure, followed by the mark of its reference."""
    mark = scores.conditions.get_problem_mark(problem)
    return escape_label(problem) + (f" {mark}" if mark else "")
