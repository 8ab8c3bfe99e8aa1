"""Plots a fit with its data: a panel for each kind of measurement, and the deviations in pressure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogitLocator, NullFormatter
from scipy.special import expit, logit

from gaopt._core.reporting import Conflict
from gaopt._core.style import (
    COLOURS,
    GREY,
    create_figure,
    escape_label,
    get_marker_style,
    style_axes,
    use_default_style,
)
from gaopt._core.types import Array
from gaopt._fluids.isolines import Isoline, find_isolines
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LLE,
    SOLID_SOLUBILITY,
    VLE,
    VLLE,
    FluidPoint,
)
from gaopt._fluids.mixture import Mixture
from gaopt._fluids.problem import FluidProblem

_COMPOSITIONS = np.sin(np.linspace(0, np.pi / 2, 128)) ** 2
_MAX_CURVE_COUNT, _MAX_LEGEND_ENTRIES = 6, 12
#: The step in T is halved this many times at a critical point, where the binodal is flat.
_BISECTION_COUNT = 10
#: The finite-difference step, as a fraction of a half-axis of the confidence region.
_DIFFERENCE_STEP = 1e-3
#: A problem with more parameters gets no confidence band.
_MAX_BAND_DIMENSION = 8
#: A solid with a lower solubility is plotted on a logit scale.
_DILUTE_FRACTION = 0.01


@dataclass(frozen=True)
class _Binary:
    mixture: Mixture
    #: The mixture after a small step along each half-axis of the confidence region.
    perturbed_mixtures: Sequence[Mixture]
    points: Sequence[FluidPoint]


def plot_fit(
    problem: FluidProblem, x: Array, confidence_axes: Array | None, title: str, conflicts: Sequence[Conflict] = ()
) -> Figure:
    """Plot `problem` at the parameters `x`. The columns of `confidence_axes` span the confidence region."""
    steps = []
    if (
        confidence_axes is not None
        and np.isfinite(confidence_axes).all()
        and problem.dimension <= _MAX_BAND_DIMENSION
    ):
        steps = [step for step in _DIFFERENCE_STEP * confidence_axes.T if step.any()][: problem.dimension]
    is_joint = len(problem.pairs) > 1
    panels = []
    for system, pair in problem.pairs.items():
        first, second = pair
        names = first.name, second.name
        points = [point for point in problem.measurements if point.system == system]
        binary = _Binary(problem.system(x, names), [problem.system(x + step, names) for step in steps], points)
        panels += [(names, draw) for draw in _list_panels(binary, is_joint)]

    columns = _select_column_count(len(panels))
    rows = math.ceil(len(panels) / columns)
    with use_default_style():
        width, height = max(4.4 * columns, 6.0), 3.8 * rows + 0.4
        figure = create_figure(width, height, automatic_layout=False)
        margins = {"left": 0.8 / width, "right": 1 - 0.2 / width, "bottom": 0.55 / height, "top": 1 - 0.75 / height}
        layout = figure.add_gridspec(rows, columns, wspace=0.26, hspace=0.34, **margins)
        for index, (names, draw) in enumerate(panels):
            axes = figure.add_subplot(layout[index])
            axes.set_xlim(0, 1)
            axes.set_xlabel(f"mole fraction of {escape_label(names[0])}")
            draw(axes)
            if is_joint:
                axes.set_title(escape_label(" + ".join(names)), fontsize=10)
            for conflict_x in {conflict.x for conflict in conflicts if conflict.x is not None}:
                if axes.get_xlabel().startswith("mole fraction"):
                    axes.axvline(conflict_x, color=COLOURS[1], linewidth=0.8, linestyle=":", label="conflict")
            handles, labels = axes.get_legend_handles_labels()
            by_label = dict(list(dict(zip(labels, handles, strict=True)).items())[:_MAX_LEGEND_ENTRIES])
            axes.legend(by_label.values(), by_label, fontsize=8, ncols=1 + (len(by_label) > 5))
            style_axes(axes)
        heading = title or problem.name
        figure.suptitle(heading.replace("$", r"\$"), fontsize=11, wrap=True, y=1 - 0.12 / height)
    return figure


def _select_column_count(panel_count: int) -> int:
    if panel_count == 4:
        return 2
    return 4 if panel_count > 6 else min(panel_count, 3)


def _list_panels(binary: _Binary, is_joint: bool) -> list[Callable[[Axes], None]]:
    lines, quantities = find_isolines(binary.points), {point.quantity for point in binary.points}
    panels: list[Callable[[Axes], None]] = []
    for is_isobar in (True, False):
        if selected := [line for line in lines if line.is_isobar == is_isobar]:
            panels.append(partial(_draw_vapour_liquid, binary, sorted(selected, key=lambda line: line.value)))
    if quantities & {VLE, VLLE, DEW_POINT} and not (is_joint and panels):
        panels.append(partial(_draw_deviations, binary))
    if quantities & {LLE, CLOUD_POINT}:
        panels.append(partial(_draw_liquid_liquid, binary))
    if ENTHALPY in quantities:
        panels.append(partial(_draw_enthalpy, binary))
    if GAMMA_INFINITE in quantities:
        panels.append(partial(_draw_dilute_gamma, binary))
    if SOLID_SOLUBILITY in quantities:
        panels.append(partial(_draw_solid_liquid, binary))
    return panels


def _draw_vapour_liquid(binary: _Binary, lines: Sequence[Isoline], axes: Axes) -> None:
    is_isobar = lines[0].is_isobar

    def get_ordinate(state: Any) -> Any:
        return state.temperature if is_isobar else state.pressure / 1e3

    drawn = lines[:: math.ceil(len(lines) / _MAX_CURVE_COUNT)]
    others = []
    for line in lines:
        if line not in drawn:
            others += [(point.x1, get_ordinate(point)) for point in line.points]
    if others:
        axes.plot(*zip(*others, strict=True), ".", color=GREY, label="others")
    for index, line in enumerate(drawn):
        colour, bubble = COLOURS[index], line.compute_bubble_points(binary.mixture, _COMPOSITIONS)
        axes.plot(_COMPOSITIONS, get_ordinate(bubble), color=colour, linewidth=1.3, label=str(line))
        axes.plot(bubble.y1, get_ordinate(bubble), color=colour, linewidth=1.0, linestyle="--")
        curves = [
            get_ordinate(line.compute_bubble_points(mixture, _COMPOSITIONS, True))
            for mixture in (binary.mixture, *binary.perturbed_mixtures)
        ]
        _draw_confidence_band(axes, np.where(np.isclose(curves[0], get_ordinate(bubble)), curves, np.nan), colour)
        ordinates = [get_ordinate(point) for point in line.points]
        style = get_marker_style(index)
        axes.plot([point.x1 if point.has_vapour else math.nan for point in line.points], ordinates, **style)
        axes.plot(
            [math.nan if p.y1 is None else p.y1 for p in line.points], ordinates, markerfacecolor="none", **style
        )
    axes.plot([], [], color=GREY, linestyle="--", marker="o", markerfacecolor="none", markersize=4, label="vapour")
    if len(drawn) > 2:  # Leave space for the legend.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low))
    axes.set_ylabel("T (K)" if is_isobar else "P (kPa)")
    axes.set_title("Txy" if is_isobar else "Pxy", fontsize=10)


def _draw_deviations(binary: _Binary, axes: Axes) -> None:
    for index, (series, points) in enumerate(_group_by_series(binary, VLE, VLLE, DEW_POINT).items()):
        x, t, p = np.array([(point.x1, point.temperature, point.pressure) for point in points]).T
        calculated = binary.mixture.bubble_pressure(x, t, one_liquid=True).pressure
        overall = np.array([point.quantity == VLLE for point in points])
        calculated[overall] = binary.mixture.bubble_pressure(x[overall], t[overall]).pressure
        if (is_dew := np.array([point.quantity == DEW_POINT for point in points])).any():
            calculated[is_dew] = binary.mixture.dew_pressure(x[is_dew], t[is_dew]).pressure
        axes.plot(x, 100 * (calculated / p - 1), label=escape_label(series), **get_marker_style(index))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel("calculated - measured (%)")
    axes.set_title("Deviations in pressure", fontsize=10)


def _draw_liquid_liquid(binary: _Binary, axes: Axes) -> None:
    measured = []
    for index, (series, points) in enumerate(_group_by_series(binary, LLE, CLOUD_POINT).items()):
        ends = []
        for point in points:
            ends += [(x, point.temperature) for x in (point.x1, point.y1) if x is not None]
        axes.plot(*zip(*ends, strict=True), label=escape_label(series), **get_marker_style(index))
        measured += [point.temperature for point in points]
    margin = max(0.3 * (max(measured) - min(measured)), 10.0)
    temperatures = np.linspace(max(min(measured) - margin / 2, 1.0), max(measured) + margin, 200)
    find_splits = cache(binary.mixture.liquid_splits)
    for _ in range(_BISECTION_COUNT):
        midpoints = [
            (low + high) / 2
            for low, high in pairwise(temperatures)
            if len(find_splits(low)) != len(find_splits(high))
        ]
        temperatures = np.union1d(temperatures, midpoints)
    splits = list(map(find_splits, temperatures))
    for count in set(map(len, splits)):
        for k in range(count):
            binodal = [(row[k].poor, row[k].rich) if len(row) == count else (math.nan, math.nan) for row in splits]
            axes.plot(binodal, temperatures, color=COLOURS[-1], linewidth=1.3)
            poor, rich = np.array(binodal).T
            axes.fill_betweenx(temperatures, poor, rich, color=GREY, alpha=0.08, linewidth=0)
    axes.set_ylabel("T (K)")
    axes.set_title("Two liquids", fontsize=10)
    _set_logit_scale(axes)


def _set_logit_scale(axes: Axes) -> None:
    """Give the mole fraction a scale that is logarithmic in both solubilities."""
    axes.set_xscale("logit", one_half="0.5")
    axes.xaxis.set_major_locator(LogitLocator(nbins=6))
    axes.xaxis.set_minor_formatter(NullFormatter())
    limits = logit(axes.dataLim.intervalx)
    margin = max(0.5, math.log(10) - np.ptp(limits) / 2)  # Two decades have two labelled ticks.
    axes.set_xlim(*expit(limits + np.array([-margin, margin])))


def _draw_solid_liquid(binary: _Binary, axes: Axes) -> None:
    points = [point for point in binary.points if point.quantity == SOLID_SOLUBILITY]
    lowest = min(point.temperature for point in points)
    margin = max(0.1 * (max(point.temperature for point in points) - lowest), 3.0)
    is_dilute = min(abs((point.component_index or 0) - point.x1) for point in points) < _DILUTE_FRACTION
    for index, solid in enumerate(binary.mixture.components):
        if not (rows := [point for point in points if point.component_index == index]):
            continue
        x, measured = np.array([(point.x1, point.temperature) for point in rows]).T
        highest = min(solid.melting_temperature or math.inf, measured.max() + margin if is_dilute else math.inf)
        temperatures = np.linspace(lowest - margin, highest, 100)
        liquidus = abs(index - binary.mixture.solid_solubility(solid.name, temperatures))
        if is_dilute:
            liquidus[liquidus * (1 - liquidus) < _DILUTE_FRACTION * (x * (1 - x)).min()] = math.nan
        axes.plot(liquidus, temperatures, color=COLOURS[index], linewidth=1.3)
        axes.plot(x, measured, label=f"solid {escape_label(solid.name)}", **get_marker_style(index))
    axes.set_ylabel("T (K)")
    axes.set_title("Solubility of the solid", fontsize=10)
    if is_dilute:
        _set_logit_scale(axes)


def _draw_dilute_gamma(binary: _Binary, axes: Axes) -> None:
    points = [point for point in binary.points if point.quantity == GAMMA_INFINITE]
    measured = [point.temperature for point in points]
    temperatures = np.linspace(max(min(measured) - 10, 1.0), max(measured) + 10, 50)
    for index, component in enumerate(binary.mixture.components):
        if rows := [(point.temperature, point.value) for point in points if point.x1 == index]:
            gamma = binary.mixture.activity_coefficients(float(index), temperatures)[index]
            axes.plot(temperatures, gamma, color=COLOURS[index], linewidth=1.3)
            axes.plot(*zip(*rows, strict=True), label=escape_label(component.name), **get_marker_style(index))
    if axes.dataLim.ymax > 10 * axes.dataLim.ymin:
        axes.set_yscale("log")
    axes.set_xlim(temperatures[0], temperatures[-1])
    axes.set_xlabel("T (K)")
    axes.set_ylabel("activity coefficient")
    axes.set_title("Infinite dilution", fontsize=10)


def _draw_enthalpy(binary: _Binary, axes: Axes) -> None:
    points = [point for point in binary.points if point.quantity == ENTHALPY]
    temperatures = sorted({round(point.temperature) for point in points})
    drawn = temperatures[:: math.ceil(len(temperatures) / _MAX_CURVE_COUNT)]
    if others := [(point.x1, point.value) for point in points if round(point.temperature) not in drawn]:
        axes.plot(*zip(*others, strict=True), ".", color=GREY, label="other temperatures")
    for index, rounded in enumerate(drawn):
        x, t, h = np.array([(p.x1, p.temperature, p.value) for p in points if round(p.temperature) == rounded]).T
        curves = np.array(
            [
                mixture.excess_enthalpy(_COMPOSITIONS, t.mean())
                for mixture in (binary.mixture, *binary.perturbed_mixtures)
            ]
        )
        axes.plot(_COMPOSITIONS, curves[0], color=COLOURS[index], linewidth=1.3)
        _draw_confidence_band(axes, curves, COLOURS[index])
        axes.plot(x, h, label=f"{t.mean():.5g} K", **get_marker_style(index))
    axes.set_ylabel("excess enthalpy (J/mol)")
    axes.set_title("Heat of mixing", fontsize=10)


def _draw_confidence_band(axes: Axes, curves: Array, colour: str) -> None:
    """Draw the confidence band of the first of `curves`. The others belong to the perturbed mixtures."""
    if len(curves) > 1:
        half_width = np.sqrt(((curves[1:] - curves[0]) ** 2).sum(axis=0)) / _DIFFERENCE_STEP
        axes.fill_between(
            _COMPOSITIONS, curves[0] - half_width, curves[0] + half_width, color=colour, alpha=0.15, linewidth=0
        )


def _group_by_series(binary: _Binary, *quantities: str) -> dict[str, list[FluidPoint]]:
    series: dict[str, list[FluidPoint]] = {}
    for point in binary.points:
        if point.quantity in quantities:
            series.setdefault(point.series, []).append(point)
    return series
