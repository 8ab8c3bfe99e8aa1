"""The gap against evaluations or time on single problems."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gaopt._bench.analysis.scores import Measure, Scores
from gaopt._bench.report.formatting import format_problem_label, format_runner_label
from gaopt._bench.report.plots import GREY_LINE, Caption, Margins, create_captioned_figure
from gaopt._bench.run.result import FINAL_GAP, TARGETS
from gaopt._bench.study.records import StudyRecords
from gaopt._bench.study.tracks import split_tracks
from gaopt._core.style import (
    COLOURS,
    GREY,
    get_line_style,
    measure_label_width,
    save_figure,
    set_decade_ticks,
    style_axes,
    use_default_style,
)
from gaopt._core.types import Array

#: A study with more problems has figures of single problems only on request.
MAX_PLOTTED_PROBLEMS = 16
_CONVERGENCE_GRID_SIZE = 70
# A penalty far above the first target would compress the other curves.
_MAX_PLOTTED_GAP = 1000 * TARGETS[0]
_MAX_FINITE_GAP = 1e100

#: The line style of each runner in one panel.
_RunnerGroup = dict[str, dict[str, Any]]


class _Curves(NamedTuple):
    problem: str
    measure: Measure
    costs: Array
    #: The three quartiles of each runner's gap (rows) at `costs` (columns).
    quartiles: dict[str, Array]


@use_default_style()
def save_convergence(records: StudyRecords, path: Path | str) -> None:
    """Save one panel per problem, or two if there are more runners than colours, for the first problems.

    Of two tracks it shows the first, as its caption states.
    """
    scores = Scores(split_tracks(records)[0])
    curves = [
        _compute_curves(scores, problem, "evaluations") for problem in list(scores.cells)[:MAX_PLOTTED_PROBLEMS]
    ]
    legends = []
    if len(curves) < len(scores.cells):
        legends.append(f"the first {len(curves)} of {len(scores.cells)} problems")
    save_figure(_plot_curves(scores, curves, legends), path)


def plot_convergence(scores: Scores, problem: str) -> Figure:
    """Plot the convergence on `problem`, by evaluations and by time."""
    return _plot_curves(scores, [_compute_curves(scores, problem, measure) for measure in scores.measures])


def _plot_curves(scores: Scores, all_curves: Sequence[_Curves], extra_legends: Sequence[str] = ()) -> Figure:
    problems = [curves.problem for curves in all_curves]
    groups = _group_runners(scores, [curves for curves in all_curves if curves.measure == "evaluations"])
    panel_count = max(len(all_curves), 1) * len(groups)
    column_count = len(groups)
    if column_count == 1:
        column_count = min(panel_count, max(2, min(4, math.ceil(math.sqrt(panel_count)))))
    row_count = math.ceil(panel_count / column_count)
    labels = {runner: format_runner_label(scores, runner) for runner in set().union(*groups)}
    legends = [*scores.conditions.list_problem_legends(problems), *extra_legends]
    if grey_count := len(scores.runners) - len(labels):
        legends.append(f"grey: the medians of {grey_count} other runners")

    # The layout is in inches.
    entry_width = measure_label_width(labels.values()) + 0.65
    title_width = 1.3 * measure_label_width(format_problem_label(scores, problem) for problem in problems)
    width = max(column_count * max(3.7, entry_width + 0.5, title_width + 0.8), 10)
    legend_column_count = max(1, int((width - 0.9) / len(groups) / entry_width))
    header_height = 0.45 + 0.2 * math.ceil(len(groups[0]) / legend_column_count)
    caption = Caption(scores, width, legends, problems)
    height = header_height + 2.9 * row_count - 0.3
    figure = create_captioned_figure(width, height, caption, Margins(0.75, 0.2, 0.5, header_height))
    figure.subplots_adjust(wspace=0.18, hspace=0.38)

    panels = [
        figure.add_subplot(row_count, column_count, index + 1) for index in range(len(problems) * len(groups))
    ]
    for index, curves in enumerate(all_curves):
        _draw_panels(panels[index * len(groups) : (index + 1) * len(groups)], groups, scores, curves)
    for axes in panels[::column_count]:
        axes.set_ylabel("gap: median and quartiles", fontsize=9)
    for axes, group in zip(panels, groups, strict=False):
        figure.legend(
            [Line2D([], [], **style) for style in group.values()],
            [labels[runner] for runner in group],
            loc="upper left",
            bbox_to_anchor=(axes.get_position().x0 - 0.1 / width, 1),
            ncols=legend_column_count,
            frameon=False,
            fontsize=9,
        )
    return figure


def _compute_curves(scores: Scores, problem: str, measure: Measure) -> _Curves:
    cells = scores.cells[problem]
    max_cost = max((float(cell.compute_total_costs(measure).max()) for cell in cells.values()), default=0.0)
    min_cost = 1.0 if measure == "evaluations" else 1e-4
    costs, quartiles = np.geomspace(min_cost, max(max_cost, 10 * min_cost), _CONVERGENCE_GRID_SIZE), {}
    for runner, cell in cells.items():
        gaps = cell.compute_gaps_at(measure, costs).clip(FINAL_GAP, _MAX_FINITE_GAP)
        quartiles[runner] = np.quantile(gaps, [0.25, 0.5, 0.75], axis=0)
    return _Curves(problem, measure, costs, quartiles)


def _group_runners(scores: Scores, all_curves: list[_Curves]) -> list[_RunnerGroup]:
    """Split the runners into at most two panels of distinct colours. Of more runners, colour only the first."""
    runners = scores.runners
    if len(runners) > 2 * len(COLOURS):
        runners = _sort_runners(scores, all_curves)[: len(COLOURS)]
    styles = [(runner, get_line_style(index)) for index, runner in enumerate(runners)]
    half = math.ceil(len(styles) / 2)
    return [dict(styles)] if len(styles) <= len(COLOURS) else [dict(styles[:half]), dict(styles[half:])]


def _sort_runners(scores: Scores, all_curves: list[_Curves]) -> list[str]:
    """Sort this study's runners before stored ones, then by the area between their median and the lowest."""
    excess_areas: dict[str, list[float]] = {}
    for curves in all_curves:
        areas = {}
        for runner, (_, median, _) in curves.quartiles.items():
            areas[runner] = np.log(np.minimum(median, _MAX_PLOTTED_GAP)).mean()
        for runner, area in areas.items():
            excess_areas.setdefault(runner, []).append(area - min(areas.values()))
    stored_runners = {runner.label for runner in scores.records.runners if runner.source}
    return sorted(excess_areas, key=lambda runner: (runner in stored_runners, np.mean(excess_areas[runner])))


def _draw_panels(panels: list[Axes], groups: list[_RunnerGroup], scores: Scores, curves: _Curves) -> None:
    costs, target = curves.costs, scores.records.target
    medians = np.ravel([median for _, median, _ in curves.quartiles.values()])
    medians = medians[medians <= _MAX_PLOTTED_GAP]
    y_max = 3 * max(medians.max(), 1.0, target) if len(medians) else TARGETS[0]
    coloured_runners = set().union(*groups)
    for axes, group in zip(panels, groups, strict=True):
        axes.set(xscale="log", yscale="log", xlim=(costs[0], costs[-1]), ylim=(FINAL_GAP / 2, y_max))
        axes.set_title(
            format_problem_label(scores, curves.problem), fontsize=10, loc="left", y=1, fontweight="bold"
        )
        axes.set_xlabel(curves.measure, fontsize=9)
        style_axes(axes)
        set_decade_ticks(axes.xaxis)
        set_decade_ticks(axes.yaxis)
        axes.axhline(target, color=GREY, linewidth=0.7)
        axes.text(1.1 * costs[0], 1.2 * target, "solved", color=GREY, fontsize=8)
        for runner, quartiles in curves.quartiles.items():
            lower, median, upper = np.minimum(quartiles, 10 * y_max)
            if runner not in coloured_runners:
                axes.plot(costs, median, **GREY_LINE)
            elif style := group.get(runner):
                axes.fill_between(costs, lower, upper, color=style["color"], alpha=0.13, linewidth=0)
                axes.plot(costs, median, **style)
