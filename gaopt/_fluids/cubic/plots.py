"""Plots a fitted equation of state with its data: Pxy and Txy diagrams of a binary, and the deviations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaopt._core import style
from gaopt._core.reporting import Conflict
from gaopt._core.types import Array
from gaopt._fluids.cubic.mixture import CubicMixture, SaturationPoint
from gaopt._fluids.cubic.problem import CubicProblem
from gaopt._fluids.cubic.report import Deviations, compute_deviations
from gaopt._fluids.isolines import Isoline, find_isolines
from gaopt._fluids.measurements import DEW_POINT, VLE, FluidPoint

_COMPOSITIONS = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2
_MAX_CURVE_COUNT = 6
#: The interval of x1 in which a curve ends is divided into this many parts, this many times.
_SUBDIVISION_COUNT, _REFINEMENT_COUNT = 12, 3
#: A curve that ends with x1 and y1 this close ends at a critical point.
_CRITICAL_GAP = 2e-3
#: The finite-difference step, as a fraction of a half-axis of the confidence region.
_DIFFERENCE_STEP = 1e-3
#: If all measured mole fractions are this close to one end, the axis shows only their range.
_MAX_DILUTE_FRACTION = 0.3
_MEGAPASCAL = 1e6


def plot_fit(
    problem: CubicProblem, x: Array, confidence_axes: Array | None, title: str, conflicts: Sequence[Conflict] = ()
) -> Figure:
    """Plot `problem` at the parameters `x`. The columns of `confidence_axes` span the confidence region."""
    mixtures = [problem.system(x)]
    if confidence_axes is not None and np.isfinite(confidence_axes).all():
        mixtures += [problem.system(x + step) for step in _DIFFERENCE_STEP * confidence_axes.T]
    panels: list[Callable[[Axes], None]] = []
    isolines = _find_isolines([point for point in problem.measurements if isinstance(point, FluidPoint)])
    for is_isobar in (False, True):
        if selected := [line for line in isolines if line.is_isobar == is_isobar]:
            panels.append(partial(_draw_diagram, mixtures, sorted(selected, key=lambda line: line.value)))
    deviations = compute_deviations(problem, x)
    if np.isfinite(deviations.pressure).any() or not panels:
        panels.append(partial(_draw_pressure_deviations, problem, deviations, conflicts))
    if len(panels) < 2 and np.isfinite(deviations.vapour).any():
        panels.append(partial(_draw_vapour_deviations, problem, deviations))

    with style.use_default_style():
        figure = style.create_figure(max(5.0 * len(panels), 6.0), 4.6)
        for index, draw in enumerate(panels, 1):
            axes = figure.add_subplot(1, len(panels), index)
            draw(axes)
            _label_compositions(axes, problem)
            if labels := axes.get_legend_handles_labels()[1]:
                axes.legend(fontsize=8, ncols=1 + len(labels) // 4)
            style.style_axes(axes)
        figure.suptitle((title or problem.name).replace("$", r"\$"), fontsize=11)
    return figure


def _label_compositions(axes: Axes, problem: CubicProblem) -> None:
    """Label the axis of x1. If it shows only values near 1 in a binary, it is labelled with x2."""
    component = problem.components[0]
    if len(problem.components) == 2 and axes.get_xlim()[0] > 1 - _MAX_DILUTE_FRACTION:
        component = problem.components[1]
        axes.xaxis.set_major_formatter(lambda x1, _: f"{round(1 - x1, 12):.3g}")
        axes.invert_xaxis()
    axes.set_xlabel(f"mole fraction of {style.escape_label(component.name)}")


def _find_isolines(points: Sequence[FluidPoint]) -> list[Isoline]:
    """Return the isolines of `points`, with dew points grouped like bubble points."""
    copies = [replace(point, quantity=VLE) for point in points]
    originals = dict(zip(map(id, copies), points, strict=True))
    return [replace(line, points=[originals[id(point)] for point in line.points]) for line in find_isolines(copies)]


def _solve_curve(mixture: CubicMixture, line: Isoline, x1: Array) -> SaturationPoint:
    return (mixture.bubble_temperature if line.is_isobar else mixture.bubble_pressure)(x1, line.value)


def _get_ordinate(line: Isoline, point: SaturationPoint | FluidPoint) -> Array:
    return np.asarray(point.temperature) if line.is_isobar else np.asarray(point.pressure) / _MEGAPASCAL


def trace_curve(mixture: CubicMixture, line: Isoline) -> SaturationPoint:
    """Return the bubble points along `line`, with more of them where it ends and within the measured range."""
    measured = [point.x1 for point in line.points]
    nearby = np.mean(measured) + np.ptp(measured) * np.linspace(-1.5, 1.5, 3 * _SUBDIVISION_COUNT)
    x1 = np.union1d(_COMPOSITIONS, nearby.clip(0, 1))
    curve = _solve_curve(mixture, line, x1)
    for _ in range(_REFINEMENT_COUNT):
        ends = np.flatnonzero(np.diff(np.isnan(curve.y1)))
        x1 = np.union1d(x1, np.linspace(x1[ends], x1[ends + 1], _SUBDIVISION_COUNT + 1))
        curve = _solve_curve(mixture, line, x1) if len(ends) else curve
    return curve


def _draw_diagram(mixtures: Sequence[CubicMixture], lines: Sequence[Isoline], axes: Axes) -> None:
    """Draw `lines` for the first of `mixtures`. The others are perturbed, and give its confidence band."""
    drawn = [
        lines[index] for index in np.unique(np.linspace(0, len(lines) - 1, _MAX_CURVE_COUNT).round().astype(int))
    ]
    fractions, ordinates = [], []
    for index, line in enumerate(drawn):
        curve, colour = trace_curve(mixtures[0], line), style.COLOURS[index]
        ordinate = _get_ordinate(line, curve)
        axes.plot(curve.x1, ordinate, color=colour, linewidth=1.3, label=str(line))
        axes.plot(curve.y1, ordinate, color=colour, linewidth=1.0, linestyle="--")
        is_end = np.convolve(np.isnan(ordinate), [1, 1, 1], "same") > 0
        is_critical = is_end & (np.abs(curve.y1 - curve.x1) < _CRITICAL_GAP * curve.x1 * (1 - curve.x1) * 4)
        axes.plot(curve.x1[is_critical], ordinate[is_critical], "*", color=colour, markersize=9)
        changes = [
            _get_ordinate(line, _solve_curve(mixture, line, curve.x1)) - ordinate for mixture in mixtures[1:]
        ]
        half_width = np.sqrt(np.sum(np.square(changes), axis=0)) / _DIFFERENCE_STEP
        axes.fill_between(
            curve.x1, ordinate - half_width, ordinate + half_width, color=colour, alpha=0.15, linewidth=0
        )
        measured = [float(_get_ordinate(line, point)) for point in line.points]
        liquids = [math.nan if point.quantity == DEW_POINT else point.x1 for point in line.points]
        vapours = [math.nan if point.y1 is None else point.y1 for point in line.points]
        axes.plot(liquids, measured, **style.get_marker_style(index))
        axes.plot(vapours, measured, markerfacecolor="none", **style.get_marker_style(index))
        fractions += [*liquids, *vapours]
        ordinates += measured
    axes.plot([], [], "o--", color=style.GREY, markerfacecolor="none", markersize=4, label="vapour")
    _set_limits(axes, np.array(fractions), np.array(ordinates), lines[0].is_isobar)
    axes.set_ylabel("T (K)" if lines[0].is_isobar else "P (MPa)")
    count = f", {len(drawn)} of {len(lines)} curves" if len(drawn) < len(lines) else ""
    axes.set_title(("Txy" if lines[0].is_isobar else "Pxy") + count, fontsize=10)


def _set_limits(axes: Axes, fractions: Array, ordinates: Array, is_isobar: bool) -> None:
    """Show the measured `fractions` and `ordinates`, with the nearby curves and space for the legend."""
    lowest, highest = np.nanmin(fractions), np.nanmax(fractions)
    left = 1 - 1.2 * (1 - lowest) if lowest > 1 - _MAX_DILUTE_FRACTION else 0.0
    axes.set_xlim(left, 1.2 * highest if highest < _MAX_DILUTE_FRACTION else 1.0)
    bottom = ordinates.min() - 0.3 * np.ptp(ordinates) - 1.0 if is_isobar else 0.0
    top = min(axes.dataLim.y1, ordinates.max() + 0.3 * (ordinates.max() - bottom))
    axes.set_ylim(bottom, top + 0.22 * (top - bottom))


def _draw_pressure_deviations(
    problem: CubicProblem, deviations: Deviations, conflicts: Sequence[Conflict], axes: Axes
) -> None:
    points = problem.measurements
    x1, temperature = np.array([(point.x1, point.temperature) for point in points]).T
    errors = 100 * deviations.relative_pressure
    markers = axes.scatter(x1, errors, s=14, c=temperature, cmap="viridis")
    if np.ptp(temperature) > 1:
        axes.figure.colorbar(markers, ax=axes, label="T (K)")
    locations = {location for conflict in conflicts for location in conflict.rows}
    if any(is_split := [(point.file, point.line) in locations for point in points]):
        axes.plot(
            x1[is_split], errors[is_split], "o", color=style.COLOURS[1], fillstyle="none", label="two liquids"
        )
    if len(unsolved := x1[~deviations.is_solved]):
        heights, transform = np.full(len(unsolved), 0.03), axes.get_xaxis_transform()
        axes.plot(
            unsolved, heights, "x", color=style.GREY, label="beyond the two-phase region", transform=transform
        )
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("calculated - measured (%)")
    axes.set_title("Deviations in pressure", fontsize=10)


def _draw_vapour_deviations(problem: CubicProblem, deviations: Deviations, axes: Axes) -> None:
    x1 = [point.x1 for point in problem.measurements]
    for index, component in enumerate(problem.components):
        axes.plot(
            x1, deviations.vapour[index], label=style.escape_label(component.name), **style.get_marker_style(index)
        )
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set_ylabel("calculated - measured (mole fraction)")
    axes.set_title("Deviations in the vapour", fontsize=10)
