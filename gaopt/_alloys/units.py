"""The units in which a phase diagram and its reactions are shown. All calculations use mole fractions and K."""

import re
from dataclasses import dataclass, replace
from typing import Any

from gaopt._alloys.elements import ATOMIC_MASS
from gaopt._core.errors import GaoptError, quote_text
from gaopt._core.units import ZERO_CELSIUS

MOLE_FRACTION, ATOMIC_PERCENT, MASS_PERCENT = "x", "at.%", "wt.%"
KELVIN, CELSIUS = "K", "°C"
#: The spellings of each unit, in lower case and without punctuation.
_COMPOSITION_UNITS = {"x": MOLE_FRACTION, "at": ATOMIC_PERCENT, "mol": ATOMIC_PERCENT}
_COMPOSITION_UNITS |= {"wt": MASS_PERCENT, "mass": MASS_PERCENT, "weight": MASS_PERCENT}
_TEMPERATURE_UNITS = {"k": KELVIN, "kelvin": KELVIN, "c": CELSIUS, "degc": CELSIUS, "celsius": CELSIUS}


@dataclass(frozen=True)
class DiagramUnits:
    """A unit of composition and one of temperature. The conversions accept numbers and arrays."""

    composition: str = MOLE_FRACTION
    temperature: str = KELVIN

    @property
    def temperature_offset(self) -> float:
        """The temperature in K at which the scale is 0."""
        return ZERO_CELSIUS if self.temperature == CELSIUS else 0.0

    def convert_temperature(self, temperature: Any) -> Any:
        """Convert `temperature` from K."""
        return temperature - self.temperature_offset

    def convert_composition(self, x: Any, components: tuple[str, str]) -> Any:
        """Convert `x`, the mole fraction of the second of `components`."""
        if self.composition == MASS_PERCENT:
            mass_a, mass_b = (ATOMIC_MASS[element] for element in components)
            return 100 * x * mass_b / ((1 - x) * mass_a + x * mass_b)
        return 100 * x if self.composition == ATOMIC_PERCENT else x

    def restore_composition(self, value: Any, components: tuple[str, str]) -> Any:
        """Return the mole fraction that `convert_composition` converts to `value`."""
        if self.composition == MASS_PERCENT:
            mass_a, mass_b = (ATOMIC_MASS[element] for element in components)
            return value / mass_b / ((100 - value) / mass_a + value / mass_b)
        return value / 100 if self.composition == ATOMIC_PERCENT else value

    def format_composition_label(self, components: tuple[str, str]) -> str:
        """Return a label such as "x(Sn)" or "wt.% Sn"."""
        return f"x({components[1]})" if self.composition == MOLE_FRACTION else f"{self.composition} {components[1]}"


DEFAULT_UNITS = DiagramUnits()


def parse_units(text: str | None) -> DiagramUnits:
    """Parse a `text` such as "wt%,C". A unit that it omits is the mole fraction or K."""
    units = DEFAULT_UNITS
    if text is None:
        return units
    words = re.findall(r"[a-z]+", text.lower().replace("\N{DEGREE CELSIUS}", " c")) if isinstance(text, str) else []
    compositions = [_COMPOSITION_UNITS[word] for word in words if word in _COMPOSITION_UNITS]
    temperatures = [_TEMPERATURE_UNITS[word] for word in words if word in _TEMPERATURE_UNITS]
    if max(len(compositions), len(temperatures)) != 1 or len(compositions) + len(temperatures) < len(words):
        raise GaoptError(
            f'units must name one of x, at% and wt%, one of K and C, or one of each as in "wt%,C"; '
            f"got {quote_text(text)}."
        )
    if compositions:
        units = replace(units, composition=compositions[0])
    return replace(units, temperature=temperatures[0]) if temperatures else units
