"""Plots a fitted ternary: a triangle for each isotherm of tie-lines, and the vapours and errors of other rows."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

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
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import ENTHALPY, GAMMA_INFINITE, VLE, TernaryPoint
from gaopt._fluids.multicomponent.mixture import MulticomponentMixture
from gaopt._fluids.ternary.checks import TieLineGroup, group_tie_lines
from gaopt._fluids.ternary.problem import TernaryProblem
from gaopt._fluids.ternary.records import GRID_X, PAIRS
from gaopt._fluids.ternary.report import compute_errors, compute_tie_line

#: The positions of components 1, 2 and 3: left, top and right.
_CORNERS = np.array([(0.0, 0.0), (0.5, math.sqrt(3) / 2), (1.0, 0.0)])
_TICKS = (0.2, 0.4, 0.6, 0.8)
_MEASURED, _CALCULATED, _CONFLICT = COLOURS[0], COLOURS[1], "#dc2626"
_BINODAL = "#222222"
_MAX_ISOLINE_COUNT, _MIN_ISOLINE_ROW_COUNT = 4, 5
#: A cloud point is drawn on a panel within this range in K.
_CLOUD_POINT_RANGE = 0.5
_Panel = Callable[[Axes], None]


def plot_fit(problem: TernaryProblem, x: Array, title: str, cloud_points: Sequence[TernaryPoint] = ()) -> Figure:
    """Plot `problem` at the parameters `x`, with `cloud_points` that were read but not fitted."""
    mixture, points = problem.system(x), problem.measurements
    panels: list[_Panel] = [
        partial(_draw_tie_lines, mixture, group, cloud_points) for group in group_tie_lines(points)
    ]
    if vapour_rows := [point for point in points if point.quantity == VLE]:
        panels += _list_vapour_panels(mixture, vapour_rows)
    for quantity in (ENTHALPY, GAMMA_INFINITE):
        if rows := [point for point in points if point.quantity == quantity]:
            panels.append(partial(_draw_value_errors, mixture, rows))
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    row_count = math.ceil(len(panels) / columns)
    with use_default_style():
        size = 6.4 if len(panels) == 1 else 4.8
        figure = create_figure(size * columns, 0.9 * size * row_count + 0.4)
        titles = set()
        for index, draw in enumerate(panels):
            axes = figure.add_subplot(row_count, columns, index + 1)
            draw(axes)
            labels = tuple(axes.get_legend_handles_labels()[1])
            if labels and labels not in titles:
                titles.add(labels)
                axes.legend(fontsize=8, frameon=False, loc="best" if axes.axison else "upper right")
        figure.suptitle((title or problem.spec.title or problem.name).replace("$", r"\$"), fontsize=11, wrap=True)
    return figure


def _draw_triangle(axes: Axes, mixture: MulticomponentMixture, title: str) -> None:
    """Draw the frame. Each side is labelled with the mole fraction of the component at its end, clockwise."""
    axes.set(xlim=(-0.1, 1.1), ylim=(-0.11, 0.95), aspect="equal")
    axes.set_axis_off()
    axes.set_title(title, fontsize=10, loc="left")
    lines = []
    for (i, j), offset in zip(((0, 1), (1, 2), (2, 0)), ((-0.04, 0.015), (0.04, 0.015), (0.0, -0.03)), strict=True):
        for tick in _TICKS:
            start, end = (tick * _CORNERS[j] + (1 - tick) * _CORNERS[k] for k in (i, 3 - i - j))
            lines.append((start, end))
            u, v = start + offset
            axes.text(u, v, f"{tick:g}", fontsize=7, color=GREY, ha="center", va="center")
    axes.add_collection(LineCollection(lines, colors="#e5e7eb", linewidths=0.6, zorder=0))
    axes.plot(*_CORNERS[[0, 1, 2, 0]].T, color=GREY, linewidth=0.9, zorder=1)
    placements = (-0.06, -0.08, "left"), (0.5, 0.91, "center"), (1.06, -0.08, "right")
    for component, (u, v, alignment) in zip(mixture.components, placements, strict=True):
        axes.text(u, v, escape_label(component.name), fontsize=9, ha=alignment, va="center")


def _draw_segments(axes: Axes, segments: Array, label: str, **style: object) -> None:
    """Draw pairs of compositions as one broken line."""
    positions = np.pad(segments @ _CORNERS, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    axes.plot(*positions.reshape(-1, 2).T, label=label, **style)  # type: ignore[arg-type]


def _draw_tie_lines(
    mixture: MulticomponentMixture, group: TieLineGroup, cloud_points: Sequence[TernaryPoint], axes: Axes
) -> None:
    diagram = mixture.liquid_diagram(group.temperature)
    _draw_triangle(axes, mixture, f"{group.temperature:.5g} K")
    for index, region in enumerate(diagram.regions):
        branches = region.transpose(1, 0, 2)
        axes.fill(*(np.vstack([branches[0], branches[1, ::-1]]) @ _CORNERS).T, color="#f3f4f6", zorder=-1)
        _draw_segments(axes, branches, "" if index else "binodal", color=_BINODAL, linewidth=1.3)
    for index, triangle in enumerate(diagram.three_liquids):
        axes.fill(*(triangle @ _CORNERS).T, color=_CONFLICT, alpha=0.25, label="" if index else "three liquids")
    measured = np.array([(point.x, point.y) for point in group.points])
    calculated = np.array([compute_tie_line(mixture, point) for point in group.points])
    _draw_segments(axes, measured, "measured", color=_MEASURED, linewidth=0.8, marker="o", markersize=4)
    _draw_segments(
        axes, calculated, "calculated", color=_CALCULATED, linewidth=0.8, linestyle="--", marker="+", markersize=5
    )
    if clouds := [
        point.x for point in cloud_points if abs(point.temperature - group.temperature) <= _CLOUD_POINT_RANGE
    ]:
        axes.plot(*(clouds @ _CORNERS).T, "s", color=GREY, markersize=3, fillstyle="none", label="not fitted")
    if diagram.plait_points:
        axes.plot(*(diagram.plait_points @ _CORNERS).T, "*", color=_BINODAL, markersize=11, label="plait point")


def _list_vapour_panels(mixture: MulticomponentMixture, rows: Sequence[TernaryPoint]) -> list[_Panel]:
    panels: list[_Panel] = []
    isolines: list[Any] = find_isolines(rows)  # type: ignore[arg-type]
    for isoline in isolines[:_MAX_ISOLINE_COUNT]:
        if len(isoline.points) >= _MIN_ISOLINE_ROW_COUNT:
            panels.append(
                partial(_draw_vapours, mixture, isoline.points, isoline.is_isobar, isoline.value, str(isoline))
            )
    panels.append(partial(_draw_pressure_errors, mixture, rows))
    if any(row.y for row in rows):
        panels.append(partial(_draw_vapour_errors, mixture, [row for row in rows if row.y]))
    return panels


def _draw_vapours(
    mixture: MulticomponentMixture,
    rows: Sequence[TernaryPoint],
    is_isobar: bool,
    value: float,
    title: str,
    axes: Axes,
) -> None:
    """Draw contours of the bubble point on an isobar or isotherm at `value`, and the vapour of each of `rows`."""
    solve = mixture.bubble_temperature if is_isobar else mixture.bubble_pressure
    _draw_triangle(axes, mixture, f"{title}; bubble {'T in K' if is_isobar else 'P in kPa'}")
    surface = solve(GRID_X.T, value, one_liquid=True)
    heights = surface.temperature if is_isobar else surface.pressure / 1e3
    is_finite = np.isfinite(heights)
    if 2 * is_finite.sum() > len(heights) and np.ptp(heights[is_finite]) > 0:
        u, v = (GRID_X.T @ _CORNERS)[is_finite].T
        contours = axes.tricontour(u, v, heights[is_finite], levels=8, colors=GREY, linewidths=0.6)
        axes.clabel(contours, fontsize=7, fmt="%g")
    x = np.array([row.x for row in rows])
    axes.plot(*(x @ _CORNERS).T, "o", color=_MEASURED, markersize=3, label="liquid")
    if measured := [(row.x, row.y) for row in rows if row.y]:
        _draw_segments(axes, np.array(measured), "", color=_MEASURED, linewidth=0.4, alpha=0.6)
        axes.plot(
            *(np.array(measured)[:, 1] @ _CORNERS).T,
            "o",
            color=_MEASURED,
            markersize=4,
            fillstyle="none",
            label="vapour",
        )
    axes.plot(
        *(solve(x, value, one_liquid=True).y @ _CORNERS).T, "+", color=_CALCULATED, markersize=5, label="calculated"
    )


def _draw_errors(axes: Axes, x_label: str, y_label: str) -> None:
    style_axes(axes)
    axes.axhline(0, color=_BINODAL, linewidth=0.8)
    axes.set_xlabel(x_label, fontsize=9)
    axes.set_ylabel(y_label, fontsize=9)


def _draw_pressure_errors(mixture: MulticomponentMixture, rows: Sequence[TernaryPoint], axes: Axes) -> None:
    _draw_errors(axes, "mole fraction of the first component present", "P calculated / P measured - 1 (%)")
    for index, present in enumerate([(0, 1, 2), *PAIRS]):
        if selected := [row for row in rows if row.present_indices == present]:
            x, t, p = (
                np.array([getattr(row, name) for row in selected]) for name in ("x", "temperature", "pressure")
            )
            errors = mixture.bubble_pressure(x, t, one_liquid=True).pressure / p - 1
            label = " + ".join(escape_label(mixture.components[i].name) for i in present) if index else "ternary"
            axes.plot(x[:, present[0]], 100 * errors, label=label, **get_marker_style(index))


def _draw_vapour_errors(mixture: MulticomponentMixture, rows: Sequence[TernaryPoint], axes: Axes) -> None:
    _draw_errors(axes, "y measured", "y calculated - y measured, at the measured T and x")
    measured = np.array([row.y for row in rows])
    y = mixture.bubble_pressure([row.x for row in rows], [row.temperature for row in rows], one_liquid=True).y
    for i, component in enumerate(mixture.components):
        axes.plot(measured[:, i], (y - measured)[:, i], label=escape_label(component.name), **get_marker_style(i))


def _draw_value_errors(mixture: MulticomponentMixture, rows: Sequence[TernaryPoint], axes: Axes) -> None:
    ((name, unit, errors),) = compute_errors(mixture, rows)
    _draw_errors(axes, f"{name}, measured", f"calculated - measured ({unit})")
    axes.plot(np.array([row.value for row in rows]), errors, **get_marker_style(0))
