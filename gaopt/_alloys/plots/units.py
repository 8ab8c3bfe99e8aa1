"""Show axes whose data are mole fractions and temperatures in K in other units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, FuncFormatter

from gaopt._alloys.units import KELVIN, MOLE_FRACTION, DiagramUnits

_Conversion = Callable[[Any], Any]


def set_composition_axis(axes: Axes, units: DiagramUnits, components: tuple[str, str]) -> None:
    """Make the x axis of `axes` linear in the composition unit of `units`, and label it. Shared axes follow."""
    axes.set_xlabel(units.format_composition_label(components))
    if units.composition == MOLE_FRACTION:
        return
    convert = partial(units.convert_composition, components=components)
    restore = partial(units.restore_composition, components=components)
    full_scale = convert(1.0)
    # The mass fraction has a pole outside 0 to 1, so the scale continues linearly there.
    scale = _extend_linearly(convert, 1.0, full_scale), _extend_linearly(restore, full_scale, 1.0)
    limits = axes.get_xlim()
    axes.set_xscale("function", functions=scale)
    axes.set_xlim(limits, auto=None)
    _set_ticks(axes.xaxis, *scale)


def set_temperature_axis(axes: Axes, units: DiagramUnits) -> None:
    """Put the ticks of the y axis of `axes` at round values in the temperature unit of `units`, and label it."""
    axes.set_ylabel(f"T ({units.temperature})")
    if units.temperature != KELVIN:
        _set_ticks(axes.yaxis, units.convert_temperature, lambda value: value + units.temperature_offset)


def _extend_linearly(convert: _Conversion, input_limit: float, output_limit: float) -> _Conversion:
    """Return `convert` for inputs from 0 to `input_limit`, continued outside with its mean slope."""

    def convert_value(value: Any) -> Any:
        clipped = np.clip(value, 0.0, input_limit)
        return convert(clipped) + (value - clipped) * output_limit / input_limit

    return convert_value


def _set_ticks(axis: Axis, convert: _Conversion, restore: _Conversion) -> None:
    axis.set_major_locator(_ConvertedLocator(convert, restore))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(float(convert(value)), 8) + 0.0:g}"))


class _ConvertedLocator(AutoLocator):
    """Chooses ticks that are round numbers after `convert`. `restore` is its inverse."""

    def __init__(self, convert: _Conversion, restore: _Conversion) -> None:
        super().__init__()
        self._convert, self._restore = convert, restore

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self._restore(np.asarray(super().tick_values(self._convert(vmin), self._convert(vmax))))
