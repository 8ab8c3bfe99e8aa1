"""The plot of a fitted formula: the curves over the data, and the relative deviations below them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaopt._core import style
from gaopt._core.types import Array
from gaopt._correlations.measurements import HEAT_CAPACITY, MEAN_ACTIVITY, OSMOTIC, Measurement
from gaopt._correlations.problem import CorrelationProblem

_LABELS = {
    HEAT_CAPACITY: "Cp (J/(mol K))",
    OSMOTIC: "osmotic coefficient",
    MEAN_ACTIVITY: "mean activity coefficient",
}
_CURVE_POINT_COUNT, _MAX_LEGEND_ENTRIES, _MAX_ISOTHERMS = 200, 10, 10
#: A heat capacity over a wider ratio of temperatures is also drawn on logarithmic axes.
_MAX_LINEAR_RATIO = 10.0


@style.use_default_style()
def plot_fit(problem: CorrelationProblem, x: Array, confidence_axes: Array | None, title: str) -> Figure:
    """Plot the fit `x` of `problem`, with a band if the columns of `confidence_axes` span a confidence region."""
    points = problem.measurements
    calculated = problem.calculate_values({p.name: value for p, value in zip(problem.parameters, x, strict=True)})
    deviations = 100 * (calculated / [point.value for point in points] - 1)
    panels = [(quantity, "linear") for quantity in dict.fromkeys(point.quantity for point in points)]
    temperatures = [point.temperature for point in points]
    if points[0].quantity == HEAT_CAPACITY and max(temperatures) > _MAX_LINEAR_RATIO * min(temperatures):
        panels.append((HEAT_CAPACITY, "log"))
    figure = style.create_figure(max(6.5, 5.5 * len(panels)), 6)
    grid = figure.subplots(2, len(panels), sharex="col", squeeze=False, height_ratios=(5, 2))
    for (quantity, scale), (upper, lower) in zip(panels, grid.T, strict=True):
        groups = _group_points(points, quantity)
        for index, (label, indices) in enumerate(groups.items()):
            abscissas = [points[i].molality or points[i].temperature for i in indices]
            marker: dict[str, Any] = style.get_marker_style(index) | {"markersize": 3 if len(points) > 100 else 4}
            upper.plot(abscissas, [points[i].value for i in indices], label=style.escape_label(label), **marker)
            lower.plot(abscissas, deviations[indices], **marker)
            draw_curve = partial(_draw_curve, upper, problem, x, confidence_axes)
            if quantity != HEAT_CAPACITY:
                molalities = max(abscissas) * np.linspace(1e-2, 1, _CURVE_POINT_COUNT) ** 2
                temperature = np.mean([points[i].temperature for i in indices])
                draw_curve(molalities, partial(_evaluate, quantity, molalities, temperature), marker["color"])
        if quantity == HEAT_CAPACITY:
            curve = np.geomspace(min(temperatures), max(temperatures), _CURVE_POINT_COUNT)
            draw_curve(curve, partial(_evaluate, quantity, None, curve), "black")
        upper.set(ylabel=_LABELS[quantity], xscale=scale, yscale=scale)
        lower.set(xlabel="T (K)" if quantity == HEAT_CAPACITY else "molality (mol/kg)", ylabel="fit - data (%)")
        lower.axhline(0, color=style.GREY, linewidth=0.8)
        if scale == "log":
            style.set_decade_ticks(upper.xaxis)
            style.set_decade_ticks(upper.yaxis)
        elif len(groups) <= _MAX_LEGEND_ENTRIES:
            upper.legend(fontsize=8, frameon=False)
    for axes in grid.flat:
        style.style_axes(axes)
    figure.suptitle((title or problem.name).replace("$", r"\$"))
    return figure


def _group_points(points: Sequence[Measurement], quantity: str) -> dict[str, list[int]]:
    """Return the indices of the points of `quantity` by series, or for a salt by isotherm or temperature range."""
    indices = [index for index, point in enumerate(points) if point.quantity == quantity]
    temperatures = sorted({points[index].temperature for index in indices})
    labels: dict[float, str] = {}
    for group in np.array_split(temperatures, min(len(temperatures), _MAX_ISOTHERMS)):
        labels |= dict.fromkeys(group, " to ".join(f"{value:g}" for value in sorted({group[0], group[-1]})) + " K")
    groups: dict[str, list[int]] = {}
    for index in sorted(indices, key=lambda index: points[index].temperature):
        point = points[index]
        groups.setdefault(point.series if quantity == HEAT_CAPACITY else labels[point.temperature], []).append(
            index
        )
    return groups


def _evaluate(quantity: str, molality: Any, temperature: Any, system: Any) -> Array:
    if quantity == HEAT_CAPACITY:
        return system.heat_capacity(temperature)
    return getattr(system, quantity)(molality, temperature)


def _draw_curve(
    axes: Axes,
    problem: CorrelationProblem,
    x: Array,
    confidence_axes: Array | None,
    abscissas: Array,
    evaluate: Callable[[Any], Array],
    colour: str,
) -> None:
    """Draw `evaluate(system)` at `x`, and its linearized band."""
    curve = evaluate(problem.system(x))
    axes.plot(abscissas, curve, color=colour, linewidth=1.2)
    if confidence_axes is None or not confidence_axes.size:
        return
    # Short steps keep every parameter's sign.
    step = 1e-4 / max(1.0, float(np.max(np.abs(confidence_axes) / np.maximum(np.abs(x), 1e-3)[:, None])))
    slopes = [(evaluate(problem.system(x + step * axis)) - curve) / step for axis in confidence_axes.T]
    half_width = np.linalg.norm(slopes, axis=0)
    axes.fill_between(
        abscissas, np.maximum(curve - half_width, curve / 10), curve + half_width, color=colour, alpha=0.15, lw=0
    )
