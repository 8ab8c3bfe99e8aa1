"""Grids of small panels: results by family of problems, logged values, and the effect of options."""

import math
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from gaopt._bench.analysis.conditions import find_varied_options
from gaopt._bench.analysis.runtimes import ALL_FAMILIES, compute_runtime_distributions, summarize_families
from gaopt._bench.analysis.scores import Cell, Scores
from gaopt._bench.report.formatting import format_count, format_runner_label
from gaopt._bench.report.plots import (
    GREY_LINE,
    Caption,
    Margins,
    build_profile_grid,
    create_captioned_figure,
    draw_band,
)
from gaopt._bench.run.result import get_logs
from gaopt._bench.study.records import RunnerRecord, StudyRecords
from gaopt._bench.study.tracks import split_tracks
from gaopt._core.style import (
    COLOURS,
    create_figure,
    escape_label,
    get_line_style,
    measure_label_width,
    save_figure,
    set_decade_ticks,
    style_axes,
    use_default_style,
)
from gaopt._core.types import Array

_COLUMN_COUNT = 3
# In inches.
_WIDTH, _ROW_HEIGHT = 10.5, 2.7
_GRID_SIZE = 80
_MARKER: dict[str, Any] = {"marker": "o", "markersize": 4}
# Positive values that span more than this factor get a logarithmic axis.
_MIN_LOG_SPAN = 30
_EFFECTS = {
    "success": "runs solved",
    "mean_ert": "ERT, geometric mean (a lower bound)",
    "mean_gap": "median final gap, geometric mean",
}


def _create_panels(
    count: int, caption: Caption, legend: Sequence[tuple[str, dict[str, Any]]]
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, below a `legend` of labels and line styles."""
    column_count = min(count, _COLUMN_COUNT)
    row_count = math.ceil(count / column_count)
    entry_width = measure_label_width(label for label, _ in legend) + 0.65
    legend_column_count = max(1, int((_WIDTH - 0.9) / entry_width))
    header_height = 0.45 + 0.2 * math.ceil(len(legend) / legend_column_count)
    height = header_height + _ROW_HEIGHT * row_count - 0.3
    figure = create_captioned_figure(_WIDTH, height, caption, Margins(0.8, 0.2, 0.5, header_height))
    figure.subplots_adjust(wspace=0.27, hspace=0.45)
    if legend:
        handles, labels = [Line2D([], [], **style) for _, style in legend], [label for label, _ in legend]
        figure.legend(handles, labels, loc="upper center", ncols=legend_column_count, frameon=False, fontsize=9)
    panels = [figure.add_subplot(row_count, column_count, index + 1) for index in range(count)]
    for axes in panels:
        style_axes(axes)
    return figure, panels


def _label_panel(axes: Axes, title: str, x_label: str) -> None:
    axes.set_title(title, fontsize=10, loc="left", y=1, fontweight="bold")
    axes.set_xlabel(x_label, fontsize=9)


def _choose_y_scale(axes: Axes, values: Array) -> None:
    values = values[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > _MIN_LOG_SPAN * values.min():
        axes.set_yscale("log")
        set_decade_ticks(axes.yaxis)


def plot_families(scores: Scores, ranked_runners: Sequence[str]) -> Figure:
    """Plot the runtime distributions of each family. This study's runners and the best-ranked are coloured."""
    stored_runners = {runner.label for runner in scores.records.runners if runner.source}
    coloured = sorted(ranked_runners, key=stored_runners.__contains__)[: len(COLOURS)]
    styles = {runner: get_line_style(index) for index, runner in enumerate(coloured)}
    legends = ["bands: pointwise 95% confidence"] + ["grey: the other runners"] * (
        len(ranked_runners) > len(coloured)
    )
    legend = [(format_runner_label(scores, runner), style) for runner, style in styles.items()]
    figure, panels = _create_panels(len(scores.families), Caption(scores, _WIDTH, legends), legend)
    for axes, (family, problems) in zip(panels, scores.families.items(), strict=True):
        profiles = compute_runtime_distributions(scores, "evaluations", set(problems))
        limits = build_profile_grid(profiles, _GRID_SIZE)
        axes.set(xscale="log", xlim=(limits[0], limits[-1]), ylim=(-0.02, 1.02))
        set_decade_ticks(axes.xaxis)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        title = f"{escape_label(family)}: {format_count(len(problems), 'problem')}"
        _label_panel(axes, title, "evaluations / parameters")
        for runner, profile in profiles.items():
            axes.plot(limits, profile(limits), **styles.get(runner, GREY_LINE))
            if runner in styles:
                draw_band(axes, profile, limits, styles[runner]["color"])
    for axes in panels[::_COLUMN_COUNT]:
        axes.set_ylabel("targets reached", fontsize=9)
    return figure


def plot_logs(scores: Scores, problem: str) -> Figure | None:
    """Plot the median and quartiles of each value that runners logged on `problem`, if they logged any."""
    cells = [cell for cell in scores.cells[problem].values() if any(map(get_logs, cell.runs))]
    names = list(dict.fromkeys(name for cell in cells for run in cell.runs for name in get_logs(run)))
    if not names:
        return None
    legend = [(format_runner_label(scores, cell.runner), get_line_style(index)) for index, cell in enumerate(cells)]
    caption = Caption(scores, _WIDTH, ["median and quartiles of the runs that are still in progress"], [problem])
    figure, panels = _create_panels(len(names), caption, legend)
    max_count = max(run.evaluations for cell in cells for run in cell.runs)
    evaluations = np.geomspace(1, max(max_count, 2), _GRID_SIZE).round()
    for axes, name in zip(panels, names, strict=True):
        axes.set_xscale("log")
        set_decade_ticks(axes.xaxis)
        _label_panel(axes, escape_label(name), f"evaluations on {escape_label(problem)}")
        quartiles = np.array([_compute_log_quartiles(cell, name, evaluations) for cell in cells])
        _choose_y_scale(axes, quartiles[:, 1])
        for (lower, median, upper), (_, style) in zip(quartiles, legend, strict=True):
            axes.fill_between(evaluations, lower, upper, color=style["color"], alpha=0.13, linewidth=0)
            axes.plot(evaluations, median, **style)
    return figure


def _compute_log_quartiles(cell: Cell, name: str, evaluations: Array) -> Array:
    """Return the quartiles (rows) of the last value of `name` that was logged by each of `evaluations`."""
    values = np.full((len(cell.runs), len(evaluations)), math.nan)
    for row, run in zip(values, cell.runs, strict=True):
        counts, logged = get_logs(run).get(name, np.empty((0, 2))).T
        row[:] = np.append(math.nan, logged)[counts.searchsorted(evaluations, side="right")]
        row[(evaluations > run.evaluations) | np.isinf(row)] = math.nan
    return pd.DataFrame(values).quantile([0.25, 0.5, 0.75]).to_numpy()


@use_default_style()
def save_option_effects(records: StudyRecords, path: Path) -> None:
    """Save the figure of `plot_option_effects` for the first track in which an option varies."""
    tracks = split_tracks(records)
    varied_tracks = [track for track in tracks if find_varied_options(track.runners)]
    save_figure(plot_option_effects(Scores((varied_tracks or tracks)[0])) or create_figure(1, 1), path)


def plot_option_effects(scores: Scores) -> Figure | None:
    """Plot success, cost and gap over all problems against each option that varies, if any does.

    A line joins the settings of a runner that differ in that option alone.
    """
    varied = find_varied_options(
        [runner for runner in scores.records.runners if scores.get_runner_cells(runner.label)]
    )
    if not varied:
        return None
    totals = summarize_families(scores).query(f"family == '{ALL_FAMILIES}'").set_index("runner")
    totals["success"] = totals["solved"] / totals["runs"]
    lines = {key: _group_settings(settings, key, list(varied)) for key, settings in varied.items()}
    labels = [label for by_label in lines.values() for label in by_label]
    styles = {label: get_line_style(index) | _MARKER for index, label in enumerate(labels)}
    caption = Caption(scores, _WIDTH, [f"over {format_count(len(scores.problems), 'problem')}"])
    legend = [(escape_label(label), style) for label, style in styles.items()]
    figure, panels = _create_panels(len(varied) * len(_EFFECTS), caption, legend)
    for index, axes in enumerate(panels):
        key, column = list(varied)[index // len(_EFFECTS)], list(_EFFECTS)[index % len(_EFFECTS)]
        ticks = _sort_values([runner.options[key] for runner in varied[key]])
        for label, settings in lines[key].items():
            points = sorted(
                (ticks.index(str(runner.options[key])), totals[column][runner.label]) for runner in settings
            )
            axes.plot(*zip(*points, strict=True), **styles[label])
        axes.set_xticks(range(len(ticks)), map(escape_label, ticks), rotation=30 * (len("".join(ticks)) > 30))
        _label_panel(axes, _EFFECTS[column], escape_label(key))
        if column == "success":
            axes.set_ylim(-0.03, 1.03)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            _choose_y_scale(axes, totals[column][[runner.label for runner in varied[key]]].to_numpy())
    return figure


def _group_settings(
    settings: list[RunnerRecord], key: str, varied_keys: list[str]
) -> dict[str, list[RunnerRecord]]:
    """Group `settings` by their runner's name and their `varied_keys` other than `key`."""
    groups = defaultdict(list)
    for runner in settings:
        others = [
            f"{other}={runner.options[other]}" for other in varied_keys if other != key and other in runner.options
        ]
        groups[", ".join([runner.name, *others])].append(runner)
    return groups


def _sort_values(values: list[Any]) -> list[str]:
    """Return the distinct `values` as text: the numbers in ascending order, then the others as they come."""
    ordered = sorted(values, key=lambda value: value if isinstance(value, Real) else math.inf)
    return list(dict.fromkeys(map(str, ordered)))
