"""Plot a fit over its data: a panel for each quantity, with the residuals below it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaopt._alloys.equilibrium.diagram import Diagram
from gaopt._alloys.equilibrium.ensemble import DiagramEnsemble, DiagramPosterior
from gaopt._alloys.equilibrium.packed import PackedSystem, pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.lookup import resolve_site_fractions
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, DERIVED_SERIES
from gaopt._alloys.observations.kind import MeasurementKind
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.plots.curves import Curve, build_property_grids, compute_curves, has_curve
from gaopt._alloys.plots.diagram import draw_diagram
from gaopt._alloys.plots.units import set_composition_axis, set_temperature_axis
from gaopt._alloys.units import DEFAULT_UNITS, DiagramUnits
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import Conflict
from gaopt._core.style import GREY, create_figure, escape_label, get_marker_style, style_axes, use_default_style
from gaopt._core.types import Array

_LINE_STYLES = ("solid", (0, (4, 1.5)), (0, (1, 1.2)))
_LINE_COLOUR = "#222222"
_BAND_STYLE: dict[str, Any] = {"color": "#9ca3af", "alpha": 0.4, "linewidth": 0}
_CONFLICT_STYLE: dict[str, Any] = {"marker": "x", "color": "#dc2626", "markersize": 11, "markeredgewidth": 2.2}
#: For each shade of the diagram: the probability of the fitted phases below which it applies, its label and colour.
_PROBABILITY_LEVELS = ((0.94, "95% band", "#fde9c4"), (0.66, "undetermined", "#f6bd7a"))
_MAX_PLOTTED_SAMPLES = 32
_PANEL_ORDER = ("", "enthalpy", "gibbs", "entropy")
_MAX_LEGEND_ENTRIES = 12
#: With more points than this, markers are rasterized and the slow search for a legend's position is skipped.
_MAX_VECTOR_POINTS = 2000


@dataclass(frozen=True)
class _Panel:
    """The rows of one panel. `phase` is "" for the liquid or for several. `residuals` are measured - calculated."""

    kind: MeasurementKind
    phase: str
    rows: list[Measurement]
    residuals: Array

    @property
    def unit(self) -> str:
        if self.kind.is_boundary:
            return "K"
        return "kJ/mol" if self.kind.unit == "J/mol" else self.kind.unit

    @property
    def scale(self) -> float:
        return 1e3 if self.unit == "kJ/mol" else 1.0


def plot_fit(
    problem: FittingProblem,
    parameters: Array,
    confidence_axes: Array | None = None,
    title: str = "",
    conflicts: Sequence[Conflict] = (),
    posterior: DiagramPosterior | None = None,
    units: DiagramUnits = DEFAULT_UNITS,
    deviations: Array | None = None,
) -> Figure:
    """Return the figure of `problem` at `parameters`, with the positions of `conflicts` marked.

    With `confidence_axes`, whose columns are the half-axes of the confidence region, each property has a band.
    With `posterior`, the whole diagram is drawn, and shaded where the samples have other stable phases.
    `units` are those of the diagram. `deviations` are calculated minus measured, by default those of `problem`.
    """
    if deviations is None:
        deviations = problem.deviations(parameters)
    panels, components = _build_panels(problem, deviations), problem.dataset.components
    column_count = 2 if len(panels) == 4 else min(len(panels), 3)
    row_count = math.ceil(len(panels) / column_count)
    with use_default_style():
        figure = create_figure(6.8 if column_count == 1 else 5.2 * column_count, 5.2 * row_count)
        grid = figure.add_gridspec(2 * row_count, column_count, height_ratios=[3.2, 1] * row_count)
        for index, panel in enumerate(panels):
            row, column = divmod(index, column_count)
            axes = figure.add_subplot(grid[2 * row, column])
            residual_axes = figure.add_subplot(grid[2 * row + 1, column], sharex=axes)
            if panel.kind.is_boundary:
                xs = _draw_boundaries(axes, problem, parameters, panel, posterior, conflicts, units)
            else:
                xs = _draw_properties(axes, problem, parameters, panel, confidence_axes)
            _draw_measurements(axes, residual_axes, panel, xs, components)
            _label_panel(axes, residual_axes, panel, components)
            if panel.kind.is_boundary:
                set_temperature_axis(axes, units)
                set_composition_axis(residual_axes, units, components)
        if title:
            figure.suptitle(title, fontsize=11)
    return figure


def _build_panels(problem: FittingProblem, deviations: Array) -> list[_Panel]:
    """Return a panel for the diagram, for each formation quantity, and for each other quantity of each phase."""
    rows, residuals = problem.measurements, -deviations
    if not np.isfinite(residuals).all():
        raise GaoptError("these parameters are infeasible, so there is no fit to draw.")
    groups: dict[tuple[bool, int, str, str], list[int]] = {}
    for index, row in enumerate(rows):
        kind, key = get_kind(row), (False, 0, "", "")
        if not kind.is_boundary:
            phase = "" if kind.is_formation else "+".join(name for name, _ in kind.get_phases(row))
            key = (kind.is_formation, _PANEL_ORDER.index(kind.part), kind.name, "" if phase == LIQUID else phase)
        groups.setdefault(key, []).append(index)
        if kind.value_is == "composition":  # The panel is in K, so this keeps the number of standard deviations.
            residuals[index] *= BOUNDARY_SIGMA / problem.sigmas[index]
    panels = []
    for (*_, phase), indices in sorted(groups.items()):
        panel_rows = [rows[index] for index in indices]
        panels.append(_Panel(get_kind(panel_rows[0]), phase, panel_rows, residuals[indices]))
    return panels


def _draw_properties(
    axes: Axes, problem: FittingProblem, parameters: Array, panel: _Panel, confidence_axes: Array | None
) -> list[float]:
    """Draw the calculated property of `panel`, and return the x of each of its rows."""
    system, scale = pack_system(problem.system(parameters)), panel.scale
    xs = [_get_composition(system, row) for row in panel.rows]
    x_limits = _choose_x_limits(xs) if panel.phase else (0.0, 1.0)
    axes.set_xlim(x_limits)
    measured = np.array([row.value for row in panel.rows]) / scale
    if panel.kind.is_logarithmic and np.quantile(measured, 0.2) < measured.max() / 100:
        axes.set_yscale("log")

    grids = build_property_grids(system, [row for row in panel.rows if has_curve(system, row)], x_limits)
    curves = _draw_curves(axes, compute_curves(problem, parameters, grids, confidence_axes), panel)
    fixed_states = dict.fromkeys(
        replace(row, x=x, value=1.0, uncertainty=None, series="", source="", file="", line=0)
        for row, x in zip(panel.rows, xs, strict=True)
        if not has_curve(system, row)
    )
    points = compute_curves(problem, parameters, [[row] for row in fixed_states], confidence_axes)
    _draw_fixed_states(axes, points, scale, has_band=confidence_axes is not None)
    calculated: list[Any] = [np.concatenate([curve.lower, curve.values, curve.upper]) for curve in curves + points]
    if panel.kind.is_formation:
        calculated.append([0.0])
        _label_minima(axes, curves + points, scale)
    _set_y_limits(axes, measured, np.concatenate(calculated) / scale)
    if confidence_axes is not None:
        _draw_bands(axes, curves, scale)
    return xs


def _choose_x_limits(xs: list[float]) -> tuple[float, float]:
    """Return the range of x for a solid measured at `xs`. It is narrow for a dilute solution."""
    if 0 < max(xs) < 0.25:
        return 0.0, 1.2 * max(xs)
    if 0.75 < min(xs) < 1:
        return 1.2 * min(xs) - 0.2, 1.0
    return 0.0, 1.0


def _get_composition(system: PackedSystem, row: Measurement) -> float:
    if row.x is not None and (row.sites or has_curve(system, row)):
        return row.x
    phase = system.get_index(row.of)
    return (
        resolve_site_fractions(system, phase, row.sites, None)[0]
        if row.sites
        else float(system.records["x"][phase])
    )


def _draw_curves(axes: Axes, curves: list[Curve], panel: _Panel) -> list[Curve]:
    """Draw `curves`, only once if they do not depend on temperature, and return those drawn."""
    distinct = {(curve.row.of, curve.row.reference, curve.row.without): curve for curve in curves}.values()

    def is_repeated(curve: Curve) -> bool:
        return any(np.allclose(curve.values, other.values) for other in distinct)

    if panel.kind.is_formation or (len(distinct) < len(curves) and all(map(is_repeated, curves))):
        curves = [replace(curve, row=replace(curve.row, temperature=None)) for curve in distinct]
    temperatures = list(dict.fromkeys(curve.row.temperature for curve in curves))
    for index, curve in enumerate(curves):
        temperature = curve.row.temperature
        label = "fit" if temperature is None else f"fit at {temperature:.0f} K"
        line_style = _LINE_STYLES[temperatures.index(temperature)]
        style: dict[str, Any] = {"color": _LINE_COLOUR, "linewidth": 1.2, "linestyle": line_style}
        axes.plot(curve.xs, curve.values / panel.scale, label=label if index < len(temperatures) else None, **style)
    return curves


def _draw_fixed_states(axes: Axes, points: Sequence[Curve], scale: float, *, has_band: bool) -> None:
    """Draw a dash for each line compound or state with fixed site fractions. Each of `points` has one value."""
    if not points:
        return
    xs, values, upper = np.array([(p.xs[0], p.values[0] / scale, p.upper[0] / scale) for p in points]).T
    label = None if axes.lines else "fit"
    axes.plot(xs, values, color=_LINE_COLOUR, linestyle="none", marker="_", markersize=14, label=label)
    if has_band:
        label = None if label is None else "95% confidence"
        axes.errorbar(xs, values, np.nan_to_num(upper - values), fmt="none", ecolor=GREY, capsize=3, label=label)


def _label_minima(axes: Axes, curves: list[Curve], scale: float) -> None:
    """Write each phase's name at the minimum of its `curves`."""
    by_phase = {curve.row.of: curve for curve in sorted(curves, key=lambda curve: -np.nanmin(curve.values))}
    for name, curve in by_phase.items():
        index = np.nanargmin(curve.values)
        position = curve.xs[index], curve.values[index] / scale
        axes.annotate(escape_label(name), position, (9, -3), textcoords="offset points", size=8, va="top")


def _set_y_limits(axes: Axes, measured: Array, calculated: Array) -> None:
    """Show all `measured` values, and the `calculated` ones unless they would dwarf the range of the data."""
    is_log = axes.get_yscale() == "log"
    transform, invert = (np.log, np.exp) if is_log else (np.positive, np.positive)
    with np.errstate(divide="ignore"):
        data, fitted = transform(measured), transform(calculated)
    max_excess = (0.5 * np.ptp(data) if is_log else max(np.ptp(data), np.abs(data).max())) or 1.0
    clipped = np.clip(fitted[np.isfinite(fitted)], data.min() - max_excess, data.max() + max_excess)
    visible = np.concatenate([data, clipped])
    margin = 0.06 * (np.ptp(visible) or 1.0)
    axes.set_ylim(invert(visible.min() - margin), invert(visible.max() + margin))


def _draw_bands(axes: Axes, curves: Sequence[Curve], scale: float) -> None:
    for index, curve in enumerate(curves):
        label = None if index else "95% confidence"
        axes.fill_between(curve.xs, curve.lower / scale, curve.upper / scale, label=label, **_BAND_STYLE)


def _draw_boundaries(
    axes: Axes,
    problem: FittingProblem,
    parameters: Array,
    panel: _Panel,
    posterior: DiagramPosterior | None,
    conflicts: Sequence[Conflict],
    units: DiagramUnits,
) -> list[float]:
    """Draw the calculated diagram and the `conflicts`, and return the x of each row of `panel`."""
    positions = [(c.x, c.temperature) for c in conflicts if c.x is not None and c.temperature is not None]
    temperatures = [get_kind(row).get_temperature(row) or 0.0 for row in panel.rows]
    temperatures += [temperature for _, temperature in positions]
    system = problem.system(parameters)
    low, high = min(temperatures), max(*temperatures, *system.melting_points)
    if posterior:
        high = max(high, *(reaction.temperature for reaction in posterior.diagram.reactions), 0.0)
    margin = 0.12 * max(high - low, 300.0)
    low = posterior.diagram.low if posterior else max(low - margin, 0.5 * low)
    diagram = system.diagram(low, high + margin, warn=False)
    draw_diagram(axes, diagram, units=units)
    for label in [text for text in axes.texts if text.get_text() == "liquid"]:
        label.remove()  # The legend needs that space.
    if posterior:
        _draw_uncertainty(axes, system, diagram, posterior.ensemble)
    if positions:
        points = zip(*positions, strict=True)
        axes.plot(*points, linestyle="none", label="conflict", zorder=5, clip_on=False, **_CONFLICT_STYLE)
    return [_find_reaction_x(diagram, row) if row.x is None else row.x for row in panel.rows]


def _draw_uncertainty(axes: Axes, system: System, diagram: Diagram, ensemble: DiagramEnsemble) -> None:
    """Shade the diagram by the fraction of the samples of `ensemble` that have the phases of `system`."""
    xs, temperatures = np.meshgrid(np.linspace(1e-3, 1 - 1e-3, 240), np.linspace(diagram.low, diagram.high, 100))
    samples = ensemble.find_stable_phases(xs, temperatures, _MAX_PLOTTED_SAMPLES)
    probability = np.mean(samples == system.stable_phases(xs, temperatures), axis=0)
    for limit, label, colour in _PROBABILITY_LEVELS:
        if (probability < limit).any():
            axes.contourf(xs, temperatures, probability, [-1.0, limit], colors=[colour], zorder=0.5)
            axes.fill([], [], color=colour, linewidth=0, label=label)


def _find_reaction_x(diagram: Diagram, row: Measurement) -> float:
    """Return the x of the calculated reaction that best matches `row`, by its phases and then its temperature."""
    names = [name.upper() for name, _ in get_kind(row).get_phases(row)]
    reactions = [reaction for reaction in diagram.reactions if len(reaction.phases) == len(names)]
    reactions.sort(key=lambda reaction: abs(reaction.temperature - row.value))
    reactions.sort(key=lambda reaction: -len(set(names) & set(map(str.upper, reaction.phases))))
    return reactions[0].x if reactions else 0.5


def _draw_measurements(
    axes: Axes, residual_axes: Axes, panel: _Panel, xs: list[float], components: tuple[str, str]
) -> None:
    """Draw the rows of `panel` at `xs`, coloured by series or source. The second component has filled markers."""
    labels = _choose_legend_labels(panel.rows)
    ys = [get_kind(row).get_temperature(row) if panel.kind.is_boundary else row.value for row in panel.rows]
    table = np.array([xs, ys, panel.residuals], dtype=float)
    table[1:] /= panel.scale
    groups: dict[tuple[str, str], list[int]] = {}
    for index, (label, row) in enumerate(zip(labels, panel.rows, strict=True)):
        groups.setdefault((label, row.of if panel.kind.subject == "component" else ""), []).append(index)
    distinct_labels = list(dict.fromkeys(labels))
    for (label, component), indices in groups.items():
        x, y, residual = table[:, indices]
        style: dict[str, Any] = get_marker_style(distinct_labels.index(label)) | {"markeredgewidth": 0.9}
        style["fillstyle"] = "full" if component == components[1] else "none"
        style["rasterized"] = len(xs) > _MAX_VECTOR_POINTS
        # Matplotlib omits a label that starts with an underscore, so a zero-width space comes first.
        axes.plot(x, y, label=f"\u200b{escape_label(label)}{component and ': '}{component}", **style)
        residual_axes.plot(x, residual, **style)


def _choose_legend_labels(rows: Sequence[Measurement]) -> list[str]:
    """Return each row's series if there are few enough for a legend, else its source, or else "data"."""
    series, sources = [], []
    for row in rows:
        name = row.series.removesuffix(DERIVED_SERIES) if get_kind(row).is_derived else row.series
        series.append(name or row.source)
        sources.append(row.source or name)
    labels = series if len(set(series)) <= 6 else sources
    if len(set(labels)) > _MAX_LEGEND_ENTRIES:
        return ["data"] * len(rows)
    return [label or "data" for label in labels]


def _label_panel(axes: Axes, residual_axes: Axes, panel: _Panel, components: tuple[str, str]) -> None:
    label, unit = "T" if panel.kind.is_boundary else panel.kind.label, panel.unit
    if panel.phase:
        label += f", {escape_label(panel.phase)}"
    if not panel.kind.is_boundary:
        style_axes(axes)
    style_axes(residual_axes)
    axes.set(xlabel="", ylabel=f"{label} ({unit})" if unit else label)
    axes.tick_params(labelbottom=False)
    column_count = 2 if len(axes.get_legend_handles_labels()[1]) > 8 else 1
    location: Any = "best" if len(panel.rows) <= _MAX_VECTOR_POINTS else "upper center"
    axes.legend(fontsize=7.5, framealpha=0.7, edgecolor="none", ncols=column_count, loc=location).set_in_layout(
        False
    )
    residual_axes.axhline(0, color=_LINE_COLOUR, linewidth=0.8)
    residual_axes.set_xlabel(f"x({components[1]})")
    residual_axes.set_ylabel(
        "ln(data / fit)" if panel.kind.is_logarithmic else f"data \u2212 fit\n({unit})", size=9
    )
