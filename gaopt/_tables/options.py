"""Conversion of the options --temperature and --pressure to SI, with the units that tables have."""

import math
import re
from numbers import Real

from gaopt._core.errors import GaoptError
from gaopt._tables.cells.units import PRESSURE, TEMPERATURE, parse_unit

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
#: Below this, a number typed without a unit is more likely in bar, kPa, mmHg or mbar than in Pa.
_MIN_UNITLESS_PRESSURE = 2000.0
_UNIT_EXAMPLES = {TEMPERATURE: "K, C or F", PRESSURE: "Pa, kPa, MPa, mbar, bar, barg, atm, Torr, mmHg or psi"}


def parse_temperature(temperature: float | str) -> float:
    """Return `temperature` in K, from a number in K or a text such as "298.15", "298.15 K" or "25 C"."""
    value, unit_text = _split_quantity("temperature", temperature)
    # In a table, F alone is an element or a label.
    return _convert_to_si("temperature", value, re.sub(r"(?i)^(?:deg ?|º ?)?f$", "°F", unit_text), TEMPERATURE)


def parse_pressure(pressure: float | str) -> float:
    """Return `pressure` in Pa, from a number in Pa or a text such as "101325", "101.325 kPa" or "1 atm"."""
    value, unit_text = _split_quantity("pressure", pressure)
    if not unit_text and isinstance(pressure, str) and 0 < value < _MIN_UNITLESS_PRESSURE:
        raise GaoptError(f'pressure {value:g} has no unit. Add one, as in "{value:g} kPa" or "{value:g} Pa".')
    return _convert_to_si("pressure", value, unit_text, PRESSURE)


def _split_quantity(name: str, quantity: object) -> tuple[float, str]:
    if isinstance(quantity, Real) and not isinstance(quantity, bool):
        return float(quantity), ""
    match = _QUANTITY.fullmatch(quantity.replace("\u2212", "-")) if isinstance(quantity, str) else None
    if match is None or match[2].startswith(","):
        raise GaoptError(f"{name} must be a number with a decimal point and an optional unit, got {quantity!r}.")
    return float(match[1]), match[2]


def _convert_to_si(name: str, value: float, unit_text: str, si_unit: str) -> float:
    unit = parse_unit(unit_text or si_unit)
    if unit is None or unit.kind != si_unit or unit.error:
        raise GaoptError(f"{name} has an unknown unit, {unit_text!r:.40}. Use {_UNIT_EXAMPLES[si_unit]}.")
    if not 0 < (value := unit.to_si(value)) < math.inf:
        raise GaoptError(f"{name} must be finite and above 0 {si_unit}, got {value:g} {si_unit}.")
    return value
