"""The figures of a study: the ERT overview, the ranking and the profiles, and the caption that all figures have."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from gaopt._bench.analysis.ranking import RunnerRanking
from gaopt._bench.analysis.runtimes import (
    ERT_COLUMN,
    Profile,
    compute_data_profiles,
    compute_performance_profiles,
    compute_runtime_distributions,
)
from gaopt._bench.analysis.scores import Measure, Scores
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.formatting import MEASURE_NAMES, format_cost, format_problem_label, format_runner_label
from gaopt._core.style import (
    COLOURS,
    GREY,
    create_figure,
    get_line_style,
    measure_label_width,
    set_decade_ticks,
    style_axes,
)
from gaopt._core.types import Array

_ERT_RATIO_TICKS = (1, 3, 10, 30, 100, 300, 1000)
_ERT_COLORMAP = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.05, 0.9, 128))).with_extremes(bad="#f3f4f6")
_MAX_DARK_RATIO = 15
_SIGNIFICANCE_COLOURS = {
    "row ahead, also on similar problems": "#08519c",
    "row ahead on these problems": "#8fc1e3",
    "not significant": "#d1d5db",
    "row behind": "#fbe3cf",
}
_PROFILE_GRID_SIZE = 300
_BAND_GRID_SIZE = 50
# Beyond this, the overview has no numbers in its cells.
_MAX_NUMBERED_CELLS = 900
GREY_LINE: dict[str, Any] = {"color": "#c4c8cf", "linewidth": 0.6, "zorder": 1}
_CAPTION_CHARACTERS_PER_INCH = 16
_CAPTION_LINE_INCHES = 0.14


@dataclass(frozen=True)
class ProfileKind:
    compute: Callable[[Scores, Measure], dict[str, Profile]]
    y_label: str
    x_labels: dict[Measure, str]
    has_bands: bool = False


PROFILE_KINDS = {
    "runtime-distribution": ProfileKind(
        compute_runtime_distributions,
        "targets reached",
        {"evaluations": "evaluations / parameters", "seconds": "seconds"},
        has_bands=True,
    ),
    "data-profile": ProfileKind(
        compute_data_profiles,
        "runs solved",
        {"evaluations": "evaluations / (parameters + 1)", "seconds": "seconds"},
    ),
    "performance-profile": ProfileKind(
        compute_performance_profiles,
        "runs solved",
        {"evaluations": "evaluations / the fewest of any runner", "seconds": "time / the least of any runner"},
    ),
}


class Margins(NamedTuple):
    """The space around the panels of a figure, in inches."""

    left: float
    right: float
    bottom: float
    top: float


class Caption:
    """The conditions and `legends` at the bottom of a figure that is `width` inches wide."""

    def __init__(self, scores: Scores, width: float, legends: list[str], problems: list[str] | None = None) -> None:
        legend = "; ".join(scores.conditions.list_runner_legends() + legends)
        text = f"{scores.conditions.describe(problems)} {legend[:1].upper()}{legend[1:]}".replace("$", r"\$")
        self._lines = textwrap.wrap(text, int(_CAPTION_CHARACTERS_PER_INCH * width))
        #: In inches.
        self.height = _CAPTION_LINE_INCHES * len(self._lines) + 0.06

    def draw(self, figure: Figure) -> None:
        width, height = figure.get_size_inches()
        figure.text(0.1 / width, 0.06 / height, "\n".join(self._lines), size=8, color=GREY, va="bottom")


def create_captioned_figure(width: float, height: float, caption: Caption, margins: Margins) -> Figure:
    """Return a figure of `width` by `height` inches above `caption`. Fixed `margins` halve the time to draw it."""
    height += caption.height
    figure = create_figure(width, height, automatic_layout=False)
    figure.subplots_adjust(left=margins.left / width, right=1 - margins.right / width)
    figure.subplots_adjust(bottom=(margins.bottom + caption.height) / height, top=1 - margins.top / height)
    caption.draw(figure)
    return figure


def plot_overview(analysis: StudyAnalysis, measure: Measure) -> Figure:
    """Plot ERT relative to the best as a heat map, with runners in rank order. The study must have a run."""
    scores, runners = analysis.scores, list(analysis.rankings[measure].win_shares)
    problems = list(chain.from_iterable(scores.families.values()))
    supported = analysis.summary[analysis.summary["unsupported"] == 0]
    has_numbers = len(problems) * len(runners) <= _MAX_NUMBERED_CELLS
    erts, solved_counts, run_counts = (
        supported.pivot(index="problem", columns="runner", values=column).loc[problems, runners].to_numpy(float)
        for column in (ERT_COLUMN[measure], "solved", "runs")
    )
    best_erts = np.nanmin(erts, axis=1)
    with np.errstate(all="ignore"):
        ratios = erts / best_erts[:, None]
    seed_counts = supported["runs"].unique()
    has_equal_seeds = len(seed_counts) == 1
    column_labels = [format_runner_label(scores, runner) for runner in runners]
    row_labels = [format_problem_label(scores, problem) for problem in problems]

    digit_count = len(str(seed_counts.max())) * (1 if has_equal_seeds else 2) * has_numbers
    cell_width = max(0.2 + 0.075 * digit_count, 6.0 / len(runners))
    slant = 0.8 * measure_label_width(column_labels)
    margins = Margins(measure_label_width(row_labels) + 0.3, max(0.9, slant - 0.3), 0.95, 0.85 * slant + 0.3)
    width = margins.left + cell_width * len(runners) + margins.right
    rows_height = (0.25 if has_numbers else 0.16) * max(len(problems), 2)
    caption = Caption(scores, width, scores.conditions.list_problem_legends(problems))
    figure = create_captioned_figure(width, margins.bottom + rows_height + margins.top, caption, margins)
    axes = figure.add_subplot()
    norm = LogNorm(_ERT_RATIO_TICKS[0], _ERT_RATIO_TICKS[-1])
    colours = _ERT_COLORMAP(norm(np.ma.masked_invalid(ratios)))
    colours[np.isnan(run_counts)] = 1.0
    axes.imshow(colours, extent=(0, len(runners), len(problems), 0), aspect="auto", interpolation="none")
    axes.hlines(range(len(problems) + 1), 0, len(runners), color="white", linewidth=1)
    axes.vlines(range(len(runners) + 1), 0, len(problems), color="white", linewidth=1)
    cell_texts = set()
    for (row, column), ratio in np.ndenumerate(ratios):
        if math.isnan(run_counts[row, column]):
            text = "n/a" if (problems[row], runners[column]) in scores.unsupported_counts else "-"
        elif has_equal_seeds:
            text = f"{solved_counts[row, column]:.0f}"
        else:
            text = f"{solved_counts[row, column]:.0f}/{run_counts[row, column]:.0f}"
        if has_numbers:
            cell_texts.add(text)
            _annotate_cell(axes, row, column, text, ratio)
        if ratio == 1:
            frame = Rectangle((column, row), 1, 1, fill=False, edgecolor="#E69F00", linewidth=2, zorder=3)
            axes.add_artist(frame).set_clip_on(False)
    _label_overview(axes, column_labels, row_labels, [format_cost(ert, measure) for ert in best_erts])

    colorbar_axes = axes.inset_axes((0, -0.27 / rows_height, 1, 0.13 / rows_height))
    colorbar = figure.colorbar(
        ScalarMappable(norm, _ERT_COLORMAP), colorbar_axes, orientation="horizontal", extend="max"
    )
    colorbar.set_ticks(_ERT_RATIO_TICKS, labels=list(map(str, _ERT_RATIO_TICKS)), size=9)
    colorbar.minorticks_off()
    legends = [
        "Numbers: runs solved" + f" of {seed_counts[0]}" * has_equal_seeds if has_numbers else "White: not run",
        "framed: best",
        "grey: none solved",
    ]
    legends += [
        f"{text}: {legend}" for text, legend in (("n/a", "unsupported"), ("-", "not run")) if text in cell_texts
    ]
    colorbar.set_label(
        f"Expected {measure} to a solution (ERT), as a multiple of the best\n{'; '.join(legends)}", size=9
    )
    return figure


def _annotate_cell(axes: Axes, row: int, column: int, text: str, ert_ratio: float) -> None:
    colour = GREY
    if ert_ratio < _MAX_DARK_RATIO:
        colour = "white"
    elif math.isfinite(ert_ratio):
        colour = "black"
    axes.text(column + 0.5, row + 0.53, text, ha="center", va="center", size=8, color=colour, in_layout=False)


def _label_overview(axes: Axes, runners: list[str], problems: list[str], best_erts: list[str]) -> None:
    axes.xaxis.tick_top()
    axes.set_xticks(np.arange(len(runners)) + 0.5, runners, rotation=40, ha="left", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(problems)) + 0.5, problems)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[:].set_visible(False)
    for row, text in [(-0.9, "best ERT"), *enumerate(best_erts)]:
        anchor = (len(runners), row + 0.5)
        axes.annotate(
            text,
            anchor,
            (50, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            size=9,
            annotation_clip=False,
        )


def plot_ranking(analysis: StudyAnalysis, measure: Measure) -> Figure:
    """Plot the win shares, and a matrix of the significance of each pairwise difference."""
    scores, ranking = analysis.scores, analysis.rankings[measure]
    runners, win_shares = list(ranking.win_shares), list(ranking.win_shares.values())
    labels = [f"{format_runner_label(scores, runner)}  #{row}" for row, runner in enumerate(runners, 1)]
    margins = Margins(measure_label_width(labels) + 0.25, 0.15, 0.5, 0.45)
    width = 8.25 + margins.left
    figure = create_captioned_figure(width, 1.3 + 0.24 * len(runners), Caption(scores, width, []), margins)
    figure.subplots_adjust(wspace=0.04)
    bar_axes, matrix_axes = figure.subplots(1, 2, sharey=True, width_ratios=[2, 3])
    centres = np.arange(len(runners)) + 0.5

    bars = bar_axes.barh(centres, np.nan_to_num(win_shares), height=0.6, color=COLOURS[0])
    bar_labels = [f"{win_share:.0%}" if win_share >= 0 else "not compared" for win_share in win_shares]
    bar_axes.bar_label(bars, bar_labels, padding=3, size=8)
    bar_axes.set(xlim=(0, 1.15), xticks=np.linspace(0, 1, 5), ylim=(len(runners), 0))
    bar_axes.set_yticks(centres, labels)
    bar_axes.xaxis.set_major_formatter(PercentFormatter(1))
    bar_axes.set_xlabel(f"win share by {MEASURE_NAMES[measure]}", size=9)
    style_axes(bar_axes)
    bar_axes.grid(False, axis="y")

    colours = np.empty((len(runners), len(runners), 3))
    for row, column in np.ndindex(len(runners), len(runners)):
        colours[row, column] = to_rgb(_get_significance_colour(ranking, runners[row], runners[column]))
    size = len(runners)
    matrix_axes.imshow(colours, extent=(0, size, size, 0), aspect="auto", interpolation="none")
    matrix_axes.hlines(range(size + 1), 0, size, color="white", linewidth=1)
    matrix_axes.vlines(range(size + 1), 0, size, color="white", linewidth=1)
    matrix_axes.set_xticks(centres, [str(column) for column in range(1, len(runners) + 1)])
    matrix_axes.set_xlabel("competitor #", size=9)
    matrix_axes.tick_params(length=0, labelsize=min(9, 200 / len(runners)))
    matrix_axes.spines[:].set_visible(False)
    handles = [Patch(color=colour, label=label) for label, colour in _SIGNIFICANCE_COLOURS.items()]
    figure.legend(handles=handles, loc="upper right", ncols=len(handles), frameon=False, fontsize=9)
    return figure


def _get_significance_colour(ranking: RunnerRanking, runner: str, competitor: str) -> str:
    generally_ahead, ahead, not_significant, behind = _SIGNIFICANCE_COLOURS.values()
    if ranking.these_problems.get_test(runner, competitor) is None:
        return "white"
    if ranking.these_problems.is_ahead(runner, competitor):
        return generally_ahead if ranking.similar_problems.is_ahead(runner, competitor) else ahead
    return behind if ranking.these_problems.is_ahead(competitor, runner) else not_significant


def plot_profile(scores: Scores, kind: ProfileKind, measure: Measure) -> Figure:
    """Plot one profile of each runner, with its label at the end of its line."""
    profiles = kind.compute(scores, measure)
    limits = build_profile_grid(profiles, _PROFILE_GRID_SIZE)
    curves = {runner: profile(limits) for runner, profile in profiles.items()}
    labels, legends = {}, []
    for runner in curves:
        labels[runner] = format_runner_label(scores, runner)
        if (problem_count := len(scores.get_runner_cells(runner))) < len(scores.problems):
            labels[runner] += f" ({problem_count}/{len(scores.problems)})"
            legends = ["in brackets: problems run"]

    if kind.has_bands:
        legends.append("bands: pointwise 95% confidence")

    # The layout is in inches.
    plot_height = max(3.5, 0.8 + 0.19 * len(curves))
    right = max(4.8, plot_height)
    width = 1.2 * right + measure_label_width(labels.values())
    margins = Margins(0.8, width - right, 0.55, 0.15)
    figure = create_captioned_figure(width, plot_height, Caption(scores, width, legends), margins)
    axes = figure.add_subplot(xscale="log", xlim=(limits[0], limits[-1]), ylim=(-0.02, 1.02))
    axes.set_xlabel(kind.x_labels[measure], size=10)
    axes.set_ylabel(kind.y_label, size=10)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    set_decade_ticks(axes.xaxis)
    style_axes(axes)

    # Labels are spaced evenly, in the order of the lines' final values, so that none overlap.
    order = sorted(curves, key=lambda runner: (-curves[runner][-1], -curves[runner].sum()))
    transform = axes.get_yaxis_transform()
    for runner, label_y in zip(order, np.linspace(1, 0, len(order)), strict=True):
        style, curve = get_line_style(scores.runners.index(runner)), curves[runner]
        step_indices = [*np.flatnonzero(np.diff(curve, prepend=-1)), len(curve) - 1]
        axes.step(limits[step_indices], curve[step_indices], where="post", **style)
        if kind.has_bands:
            draw_band(axes, profiles[runner], limits, style["color"])
        axes.plot(
            [1, 1.12, 1.19], [curve[-1], label_y, label_y], transform=transform, clip_on=False, alpha=0.8, **style
        )
        axes.text(1.2, label_y, labels[runner], transform=transform, va="center", size=9)
    return figure


def draw_band(axes: Axes, profile: Profile, limits: Array, colour: str) -> None:
    grid = np.geomspace(limits[0], limits[-1], _BAND_GRID_SIZE)
    axes.fill_between(grid, *profile.compute_band(grid), color=colour, alpha=0.15, linewidth=0)


def build_profile_grid(profiles: dict[str, Profile], size: int) -> Array:
    """Return a logarithmic grid from a power of ten to beyond the last success."""
    values = np.concatenate([np.concatenate(profile.samples, axis=None) for profile in profiles.values()])
    values = values[np.isfinite(values) & (values > 0)]
    min_value, max_value = (values.min(), values.max()) if len(values) else (1, 1)
    start = 10.0 ** math.floor(math.log10(min_value))
    return np.geomspace(start, max(10 * start, 1.5 * max_value), size)
