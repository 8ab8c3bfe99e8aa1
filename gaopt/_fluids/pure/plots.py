"""Plots the fit of a pure substance: each property against T, above its relative deviations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaopt._core.style import (
    COLOURS,
    GREY,
    create_figure,
    escape_label,
    get_marker_style,
    set_decade_ticks,
    style_axes,
    use_default_style,
)
from gaopt._core.types import Array
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, PurePoint
from gaopt._fluids.pure.fluid import PcSaft, PureFluid
from gaopt._fluids.pure.problem import PureProblem, calculate_values
from gaopt._fluids.pure.report import compute_deviations, find_outliers

_AXIS_LABELS = {VAPOUR_PRESSURE: "vapour pressure (Pa)", LIQUID_DENSITY: "liquid density (kg/m³)"}
_CURVE_COLOUR = COLOURS[-1]
_MAX_LEGEND_SERIES = 7
#: The finite-difference step, as a fraction of a half-axis of the confidence region.
_DIFFERENCE_STEP = 1e-5
#: The positions on a curve, from 0 to 1. They are denser at its end, where it may reach the critical point.
_POSITIONS = np.sin(np.linspace(0, np.pi / 2, 96))
#: A density at more than this pressure, in Pa, is visibly off the saturation curve.
_MIN_COMPRESSION = 3e6


def plot_fit(problem: PureProblem, x: Array, confidence_axes: Array | None, title: str) -> Figure:
    """Plot `problem` at the parameters `x`. The columns of `confidence_axes` span the confidence region."""
    fluid, perturbed = problem.system(x), []
    if confidence_axes is not None and np.isfinite(confidence_axes).all():
        points = np.clip(x + _DIFFERENCE_STEP * confidence_axes.T, *np.transpose(problem.bounds))
        perturbed = [problem.system(point) for point in points]
    groups = [[point for point in problem.measurements if point.quantity == name] for name in _AXIS_LABELS]
    groups = [group for group in groups if group]
    with use_default_style():
        width = 5.2 * len(groups) + 0.8
        figure = create_figure(width, 6.2, automatic_layout=False)
        margins = {"left": 0.85 / width, "right": 1 - 0.2 / width, "bottom": 0.09, "top": 0.92}
        layout = figure.add_gridspec(2, len(groups), height_ratios=(3, 2), wspace=0.22, hspace=0.12, **margins)
        for column, group in enumerate(groups):
            upper = figure.add_subplot(layout[0, column])
            lower = figure.add_subplot(layout[1, column], sharex=upper)
            _draw_curve(upper, lower, fluid, perturbed, group)
            _draw_points(upper, lower, fluid, group)
            _label_axes(upper, lower, group[0].quantity)
        figure.suptitle((title or problem.name).replace("$", r"\$"), fontsize=11)
    return figure


def _draw_curve(
    upper: Axes, lower: Axes, fluid: PureFluid, perturbed: Sequence[PureFluid], points: Sequence[PurePoint]
) -> None:
    """Draw the saturation curve over the range of `points`, and its confidence band among the deviations."""
    start, end = min(point.temperature for point in points), max(point.temperature for point in points)
    margin = max(0.03 * (end - start), 1.0)
    start, end = max(start - margin, 0.5 * start), end + margin
    if isinstance(fluid, PcSaft) and start < fluid.critical_point.temperature < end:
        end = fluid.critical_point.temperature * (1 - 1e-12)
    temperatures = start + (end - start) * _POSITIONS
    grid = [PurePoint("", points[0].quantity, temperature, 1.0) for temperature in temperatures]
    values = calculate_values(fluid, grid)
    upper.plot(temperatures, values, color=_CURVE_COLOUR, linewidth=1.2, label="fit, at saturation", zorder=3)
    lower.axhline(0, color=_CURVE_COLOUR, linewidth=0.8)
    if perturbed:
        changes = [calculate_values(other, grid) / values - 1 for other in perturbed]
        band = 100 * np.linalg.norm(changes, axis=0) / _DIFFERENCE_STEP
        lower.fill_between(temperatures, -band, band, color=GREY, alpha=0.2, linewidth=0, label="95% band")


def _draw_points(upper: Axes, lower: Axes, fluid: PureFluid, points: Sequence[PurePoint]) -> None:
    temperatures, values, pressures = np.array(
        [(p.temperature, p.value, p.pressure) for p in points], dtype=float
    ).T
    deviations = compute_deviations(fluid, points)
    names = list(dict.fromkeys(point.series for point in points))
    for index, name in enumerate(names):
        is_selected, style = np.array([point.series == name for point in points]), get_marker_style(index)
        label = escape_label(name) if len(names) <= _MAX_LEGEND_SERIES else None
        upper.plot(temperatures[is_selected], values[is_selected], label=label, **style)
        lower.plot(temperatures[is_selected], 100 * deviations[is_selected], **style)
    if (is_compressed := pressures > _MIN_COMPRESSION).any():
        calculated = (values * (1 + deviations))[is_compressed]
        label = "fit, at the row's pressure"
        upper.plot(temperatures[is_compressed], calculated, "+", color=_CURVE_COLOUR, markersize=4, label=label)
    if outliers := find_outliers(fluid, points, deviations):
        style = {"markersize": 9, "markerfacecolor": "none", "color": _CURVE_COLOUR}
        lower.plot(temperatures[outliers], 100 * deviations[outliers], "o", label="outlier", **style)
    limit = 115 * np.abs(deviations[np.isfinite(deviations)]).max(initial=1e-5)
    lower.set_ylim(-limit, limit)


def _label_axes(upper: Axes, lower: Axes, quantity: str) -> None:
    upper.set_ylabel(_AXIS_LABELS[quantity])
    low, high = upper.dataLim.intervaly
    if quantity == VAPOUR_PRESSURE and high > 100 * low:
        upper.set_yscale("log")
        set_decade_ticks(upper.yaxis)
    lower.set_xlabel("temperature (K)")
    lower.set_ylabel("calculated / measured - 1 (%)")
    for axes in (upper, lower):
        style_axes(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8)
