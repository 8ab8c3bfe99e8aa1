"""Plot a phase diagram with measurements, and label its fields clear of all lines and other labels."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import ndimage

from gaopt._alloys.equilibrium.diagram import Diagram
from gaopt._alloys.measurements import LIQUID, PHASE_BOUNDARIES, Measurement
from gaopt._alloys.plots.units import set_composition_axis, set_temperature_axis
from gaopt._alloys.units import DEFAULT_UNITS, DiagramUnits
from gaopt._core.style import GREY, create_figure, escape_label, get_marker_style, measure_label_width, style_axes

#: Two sections are this close, in K, only on either side of a change of the stable phases.
_TEMPERATURE_TOLERANCE = 1e-3
_LINE_STYLE: dict[str, Any] = {"color": "#222222", "linewidth": 1.1}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
#: In points: the side of a raster cell, and the font sizes of phase names and of temperatures.
_CELL_SIZE, _NAME_FONT_SIZE, _TEMPERATURE_FONT_SIZE = 1.5, 8.5, 7.5
_MAX_LABELS_PER_PHASE = 4
#: A lower bound on the size of the axes after the figure's layout, relative to their size before it.
_LAYOUT_SHRINKAGE = 0.97


def plot_diagram(
    diagram: Diagram, measurements: Iterable[Measurement] = (), units: DiagramUnits = DEFAULT_UNITS
) -> Figure:
    """Return a figure of `diagram` in `units`, with the phase boundaries among `measurements`."""
    figure = create_figure(7.5, 5.4)
    axes = figure.subplots()
    draw_diagram(axes, diagram, measurements, units)
    axes.set_title("-".join(diagram.components), fontsize=11)
    return figure


def draw_diagram(
    axes: Axes, diagram: Diagram, measurements: Iterable[Measurement] = (), units: DiagramUnits = DEFAULT_UNITS
) -> None:
    """Draw `diagram` on `axes`, with shaded two-phase fields, dashed ordering lines and measured boundaries.

    The axes show `units`, but their data coordinates remain the mole fraction and K.
    """
    lines: list[Any] = []
    for field in diagram.fields:
        if field.is_ordering:
            axes.plot(field.left, field.temperatures, linestyle=(0, (3, 2)), **_LINE_STYLE)
        else:
            axes.fill_betweenx(field.temperatures, field.left, field.right, color="#eef2f7", linewidth=0, zorder=0)
            lines += [(field.left, field.temperatures), (field.right, field.temperatures)]
    for temperature, left, right in _find_limiting_tie_lines(diagram):
        lines.append(((left, right), (temperature, temperature)))
    axes.add_collection(LineCollection([np.transpose(line) for line in lines], capstyle="round", **_LINE_STYLE))

    points_by_source: dict[str, list[tuple[float, float]]] = {}
    for row in measurements:
        if points := list(_locate_measurement(row, diagram)):
            points_by_source.setdefault(row.source or row.series or "data", []).extend(points)
    for index, (source, points) in enumerate(points_by_source.items()):
        label = f" {escape_label(source)}"
        axes.plot(*zip(*points, strict=True), label=label, markerfacecolor="none", **get_marker_style(index))
    if points_by_source:
        axes.legend(fontsize=8, frameon=False, loc="best")
    style_axes(axes)
    axes.grid(visible=False)
    axes.set(xlim=(0, 1), ylim=(diagram.low, diagram.high))
    set_composition_axis(axes, units, diagram.components)
    set_temperature_axis(axes, units)
    _draw_labels(axes, diagram, units, chain.from_iterable(points_by_source.values()))


def _locate_measurement(row: Measurement, diagram: Diagram) -> Iterator[tuple[float, float]]:
    """Yield the points (x, T) at which `row` is drawn. A row that is not a phase boundary has none."""
    if row.quantity == "tie_line" and row.x is not None and row.temperature is not None:
        yield from ((row.x, row.temperature), (row.value, row.temperature))
    elif known_xs := [x for x in row.compositions if x is not None and row.quantity == "invariant"]:
        yield from ((x, row.value) for x in known_xs)
    elif row.quantity in PHASE_BOUNDARIES and row.x is not None:
        yield row.x, row.value
    elif row.quantity == "invariant":  # It has no composition, so it takes that of the calculated reaction.
        solids = {name.strip().upper() for name in row.of.split("+")}
        for reaction in diagram.reactions:
            if {name.upper() for name in reaction.phases} == {LIQUID, *solids}:
                yield reaction.x, row.value


def _find_limiting_tie_lines(diagram: Diagram) -> Iterator[tuple[float, float, float]]:
    """Yield the temperature and both compositions of each tie-line at which a two-phase field begins or ends."""
    for reaction in diagram.reactions:
        if len(reaction.phases) == 3:
            yield reaction.temperature, reaction.compositions[0], reaction.compositions[-1]
    for (temperature, regions), (next_temperature, next_regions) in pairwise(diagram.sections.items()):
        if next_temperature - temperature >= _TEMPERATURE_TOLERANCE:
            continue
        below, above = _list_tie_lines(regions), _list_tie_lines(next_regions)
        for tie_lines, others in ((below, above), (above, below)):
            for tie_line in tie_lines:
                if not any(np.allclose(tie_line, other, atol=0.01) for other in others):
                    yield temperature, tie_line[2], tie_line[3]


def _list_tie_lines(regions: list[Any]) -> list[tuple[int, int, float, float]]:
    """Return the two phase indices and the two compositions of each tie-line between adjacent `regions`."""
    return [(left.record, right.record, left.most, right.least) for left, right in pairwise(regions)]


def _draw_labels(axes: Axes, diagram: Diagram, units: DiagramUnits, points: Iterable[tuple[float, float]]) -> None:
    """Label each phase, and each three-phase reaction that has space for its temperature, clear of `points`."""
    raster = _LabelRaster(axes, diagram, units)
    for x, temperature in points:
        raster.reserve_cells(raster.find_cell(x, temperature), (3, 3))
    narrow_regions = []
    for name in raster.phases:
        for mask in raster.find_regions(name):
            if not raster.draw_name_inside(name, mask):
                narrow_regions.append((name, mask))
    for name, mask in sorted(narrow_regions, key=lambda region: region[1].sum()):
        raster.draw_name_outside(name, mask)
    for reaction in diagram.reactions:
        if len(reaction.phases) == 3:
            raster.draw_temperature(reaction.temperature, reaction.compositions[0], reaction.compositions[-1])


def _format_phase_name(name: str) -> str:
    if name == LIQUID:
        return "liquid"
    return escape_label(name.translate(_SUBSCRIPTS) if re.fullmatch(r"(?:[A-Z][a-z]?\d*){2}", name) else name)


class _LabelRaster:
    """The diagram as square cells. Each has the number of its phase from 1, or a negative one for two phases."""

    def __init__(self, axes: Axes, diagram: Diagram, units: DiagramUnits) -> None:
        self._axes, self._diagram, self._units = axes, diagram, units
        self._full_scale = units.convert_composition(1.0, diagram.components)
        column_count, row_count = np.array(axes.bbox.size) * 72 * _LAYOUT_SHRINKAGE / axes.figure.dpi / _CELL_SIZE
        self._fields = np.zeros((max(int(row_count), 2), max(int(column_count), 2)), int)
        self.phases = list(dict.fromkeys(region.phase for region in chain(*diagram.sections.values())))
        # Every phase gets a cell, even one that is stable only between two rows.
        self._centre_masks = {name: np.zeros(self._fields.shape, bool) for name in self.phases}
        for temperature, regions in diagram.sections.items():
            for region in regions:
                self._centre_masks[region.phase][
                    self.find_cell(0.5 * (region.least + region.most), temperature)
                ] = True
        temperatures = np.array(list(diagram.sections))
        for row, fields in enumerate(self._fields):
            regions = diagram.sections[temperatures[abs(temperatures - self._get_coordinates(row, 0)[1]).argmin()]]
            numbers = [1 + self.phases.index(region.phase) for region in regions]
            spans = [
                (self.find_cell(region.least, 0)[1], self.find_cell(region.most, 0)[1] + 1) for region in regions
            ]
            for (_, start), left, right in zip(spans, numbers, numbers[1:], strict=False):
                fields[start:] = -(left * (len(self.phases) + 1) + right)
            for (start, stop), number in zip(spans, numbers, strict=True):
                fields[start:stop] = number
        self._is_line = ndimage.maximum_filter(self._fields, 2) != ndimage.minimum_filter(self._fields, 2)
        self._is_reserved = np.zeros(self._fields.shape, bool)

    def find_cell(self, x: float, temperature: float) -> tuple[int, int]:
        """Return the row and the column of the cell nearest to `x` and `temperature` (K)."""
        row_count, column_count = self._fields.shape
        row = int((temperature - self._diagram.low) / (self._diagram.high - self._diagram.low) * row_count)
        column = int(self._units.convert_composition(x, self._diagram.components) / self._full_scale * column_count)
        return min(max(row, 0), row_count - 1), min(max(column, 0), column_count - 1)

    def find_regions(self, name: str) -> list[Any]:
        """Return a mask for the largest connected region of the phase `name`, and for others that are not tiny."""
        phase_mask = self._centre_masks[name] | (self._fields == 1 + self.phases.index(name))
        labels, count = ndimage.label(ndimage.maximum_filter(phase_mask, 7))
        masks = sorted((phase_mask & (labels == label) for label in range(1, count + 1)), key=np.sum, reverse=True)
        return [masks[0], *(mask for mask in masks[1:_MAX_LABELS_PER_PHASE] if mask.sum() > 20)]

    def reserve_cells(self, centre: tuple[int, int], shape: tuple[int, int]) -> None:
        """Keep further labels out of the rectangle of `shape` cells around `centre`."""
        rows, columns = (slice(max(i - n // 2, 0), i + n // 2 + 1) for i, n in zip(centre, shape, strict=True))
        self._is_reserved[rows, columns] = True

    def draw_name_inside(self, name: str, mask: Any) -> bool:
        """Draw `name` inside the region `mask`, and return whether it fitted."""
        depth = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
        cost = 0.02 * self._compute_distances(ndimage.center_of_mass(mask)) - depth
        text, allowed = _format_phase_name(name), mask & ~self._is_reserved
        return any(self._draw_text(text, _NAME_FONT_SIZE, rotation, allowed, cost) for rotation in (0, 90))

    def draw_name_outside(self, name: str, mask: Any) -> None:
        """Draw `name` with a leader line to the region `mask`. It covers lines only if there is no free space."""
        rows, columns = np.nonzero(mask)
        # The anchor is the widest row of the region; among equally wide rows, the middle one.
        row = int((mask.sum(axis=1) - 0.01 * abs(np.arange(len(mask)) - rows.mean())).argmax())
        distance, nearest_cells = ndimage.distance_transform_edt(~mask, return_indices=True)
        cost = abs(distance - 7) + 0.05 * self._compute_distances((row, columns[rows == row].mean()))
        cost += 10 * (self._fields > 0)  # A two-phase field is preferred to another phase's region.
        is_free = ~self._is_line & ~self._is_reserved & (distance < 45)
        for rotation, allowed in ((90, is_free), (0, is_free), (90, ~self._is_reserved), (90, np.ones_like(mask))):
            if self._draw_text(_format_phase_name(name), _NAME_FONT_SIZE, rotation, allowed, cost, nearest_cells):
                return

    def draw_temperature(self, temperature: float, x_left: float, x_right: float) -> None:
        """Draw `temperature` (K) next to the reaction's line from `x_left` to `x_right`, if it fits."""
        (row, start), (_, stop) = self.find_cell(x_left, temperature), self.find_cell(x_right, temperature)
        allowed = np.zeros_like(self._is_line)
        allowed[max(row - 9, 0) : row + 10, start : stop + 1] = True
        allowed[max(row - 1, 0) : row + 2] = False
        allowed &= ~self._is_line & ~self._is_reserved
        rows = np.arange(len(allowed))[:, None]
        cost = abs(rows - row + 0.6) + 0.01 * self._compute_distances((row, 0.5 * (start + stop)))
        text = f"{self._units.convert_temperature(temperature):.0f} {self._units.temperature}"
        self._draw_text(text, _TEMPERATURE_FONT_SIZE, 0, allowed, cost, colour=GREY)

    def _draw_text(
        self,
        text: str,
        size: float,
        rotation: int,
        allowed: Any,
        cost: Any,
        targets: Any = None,
        colour: str = "black",
    ) -> bool:
        """Draw `text` within the mask `allowed` at the lowest `cost`, and return whether it fitted.

        `targets` gives, for each cell, the row and the column at which a leader line from that cell ends.
        """
        extents = measure_label_width([text]) * 8 * size + 4, size + 1
        length, thickness = (int(points / _CELL_SIZE) | 1 for points in extents)
        shape = (length, thickness) if rotation else (thickness, length)
        is_feasible = ndimage.minimum_filter(allowed, shape, mode="constant")
        if not is_feasible.any():
            return False
        row, column = divmod(int(np.where(is_feasible, cost, np.inf).argmin()), allowed.shape[1])
        self.reserve_cells((row, column), shape)
        position = self._get_coordinates(row, column)
        style: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "rotation": rotation,
            "size": size,
            "color": colour,
        }
        if targets is None:
            self._axes.text(*position, text, **style)
        else:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
            background = {"facecolor": "white", "edgecolor": "none", "pad": 0.3, "alpha": 0.7}
            target = self._get_coordinates(*targets[:, row, column])
            self._axes.annotate(text, target, position, arrowprops=line, bbox=background, **style)
        return True

    def _compute_distances(self, cell: tuple[float, float]) -> Any:
        rows, columns = np.indices(self._fields.shape, sparse=True)
        return np.hypot(rows - cell[0], columns - cell[1])

    def _get_coordinates(self, row: int, column: int) -> tuple[float, float]:
        """Return x and the temperature (K) at the centre of a cell."""
        row_count, column_count = self._fields.shape
        low, high = self._diagram.low, self._diagram.high
        composition = (column + 0.5) / column_count * self._full_scale
        x = self._units.restore_composition(composition, self._diagram.components)
        return x, low + (row + 0.5) / row_count * (high - low)
