"""The spellings of units, and their conversion to SI."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from gaopt._core.units import ATMOSPHERE, CALORIE, ZERO_CELSIUS
from gaopt._tables.cells.sheet import strip_accents

ENERGY, ENTROPY, TEMPERATURE, PRESSURE, VOLTAGE, PURE_NUMBER = "J/mol", "J/(mol K)", "K", "Pa", "V", ""
DENSITY, MOLAR_DENSITY, SPECIFIC_VOLUME, MOLAR_VOLUME = "kg/m3", "mol/m3", "m3/kg", "m3/mol"
#: Each of these gives the others, with the molar mass.
DENSITIES = frozenset({DENSITY, MOLAR_DENSITY, SPECIFIC_VOLUME, MOLAR_VOLUME})
MOLALITY = "mol/kg"
MOLE_FRACTION, MASS_FRACTION = "mole fraction", "mass fraction"
#: The kind of "%" and "ppm", which specify neither moles nor mass.
ANY_FRACTION = "fraction"
FRACTIONS = frozenset({MOLE_FRACTION, MASS_FRACTION, ANY_FRACTION})
#: Units to suggest in error messages, by kind.
EXAMPLES = {
    ENERGY: "(J/mol) or (kJ/mol)",
    ENTROPY: "(J/mol/K)",
    TEMPERATURE: "(K) or (°C)",
    PRESSURE: "(kPa), (bar) or (mmHg)",
    VOLTAGE: "(mV) or (V)",
    DENSITY: "(kg/m3), (g/cm3), (mol/L) or (cm3/mol)",
    MOLALITY: "(mol/kg)",
    PURE_NUMBER: "none",
} | dict.fromkeys(FRACTIONS, "(mol%) or (wt.%)")
#: Replaces a unit that was extracted from a text.
UNIT_PLACEHOLDER = "¤"
#: The `Unit.formula` of "kJ/mol f.u.", which does not name the compound.
FORMULA_UNIT = "formula unit"


@dataclass(frozen=True)
class Unit:
    """The conversion SI value = `factor` * value + `offset`. `kind` is the SI unit."""

    kind: str
    factor: float = 1.0
    offset: float = 0.0
    # The value must still be multiplied by the row's temperature to this power: 1 for G/RT.
    temperature_power: int = 0
    # If true, SI value = `factor` / value, as for 1000/T.
    is_reciprocal: bool = False
    # What an energy is per mole of: a formula such as "Mg2Si", FORMULA_UNIT, or "" if the unit names neither.
    formula: str = ""
    is_per_atom: bool = field(default=False, compare=False)
    # Why the spelling is ambiguous, as "mpa" is. No measurement is read in such a unit.
    error: str = ""

    @property
    def is_arithmetic(self) -> bool:
        """Whether the unit stands for a function of the quantity: G/RT, 1000/T or 1-x."""
        return bool(self.temperature_power) or self.is_reciprocal or self.factor < 0

    def to_si(self, value: float) -> float:
        """Convert `value` to SI, rounded to 15 digits so that 8.4 kJ is exactly 8400 J."""
        if self.is_reciprocal:
            return float(f"{self.factor / value:.15g}") if value else math.inf
        if self.factor == 1 and self.offset == 0:
            return value
        return float(f"{value * self.factor + self.offset:.15g}")

    def is_compatible_with(self, kind: str) -> bool:
        return self.kind == kind or {self.kind, kind} <= FRACTIONS or {self.kind, kind} <= DENSITIES


class UnitMatch(NamedTuple):
    start: int
    end: int
    unit: Unit


PERCENTAGE = Unit(ANY_FRACTION, 0.01)

_JOULES = {"j": 1.0, "kj": 1e3, "cal": CALORIE, "kcal": 4184.0, "ev": 96485.33212, "mev": 96.48533212}
_JOULES |= {"дж": 1.0, "кдж": 1e3, "кал": CALORIE, "ккал": 4184.0}
_JOULES |= {"joule": 1.0, "calorie": CALORIE, "kilojoule": 1e3, "kilocalorie": 4184.0}
# The letter case of an m distinguishes milli from mega.
_CASE_SENSITIVE_JOULES = {"mJ": 1e-3, "MJ": 1e6}
_PASCALS = {"kpa": 1e3, "hpa": 1e2, "(?-i:M)pa": 1e6, "(?-i:mP)a": 1e-3, "(?!(?-i:Mbar))mbar": 1e2}
_PASCALS |= {"atm": ATMOSPHERE, "torr": ATMOSPHERE / 760}
_PASCALS |= {"mm ?hg": 133.322387415, "psia?": 6894.757293168, "кпа": 1e3, "bara": 1e5, "kpaa": 1e3}
_PASCALS |= {"cm ?hg": 1333.22387415, r"in\.?hg": 3386.388640341, r"kgf?/cm\^?2": 98066.5}
_PASCALS |= {"pascals?": 1.0, "hectopascals?": 1e2, "kilopascals?": 1e3, "megapascals?": 1e6, "millibars?": 1e2}
_PASCALS |= {"bars": 1e5, "atmospheres": 101325.0, r"mm\.? (?:of )?(?:hg|mercury)": 133.322387415}

_KILOGRAMS, _MOLES = {"kg": 1.0, "g": 1e-3, "lb": 0.45359237}, {"mol": 1.0, "kmol": 1e3}
#: The volume in m³ of the cube of each length, and of each other unit of volume.
_CUBES = {"m": 1.0, "dm": 1e-3, "cm": 1e-6, "ft": 0.028316846592}
_VOLUMES = {"l": 1e-3, "ml": 1e-6, "cc": 1e-6, "cum": 1.0, "cuft": _CUBES["ft"]}
#: The units that have a gauge form, as in "barg", "kPa (g)" and "psi gauge".
_GAUGE_PASCALS = {"pa": 1.0, "kpa": 1e3, "(?-i:M)pa": 1e6, "(?-i:m)bar": 1e2, "bar": 1e5, "psi": _PASCALS["psia?"]}
_GAUGE_PASCALS |= {name: _PASCALS[name] for name in ("atm", "mm ?hg", r"kgf?/cm\^?2")}

_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_JOIN = r"[ _/.*(]*(?:per[ _])?"
_INVERSE = r"(?:\^?-1)?"
_GRAM_ATOM = r"g[ .*-]*at(?:om)?|г-ат(?:ом)?"  # noqa: RUF001
FORMULA_UNIT_NAME = r"(?:formula(?:[ _-]?units?)?|f\. ?u\b\.?|fu|formeleinheit|molecule)"
# Capitals without a count are more often an abbreviation than a formula, as in "J/mol DSC".
_FORMULA = r"(?-i:(?=\w*[a-z0-9])(?:[A-Z][a-z]?(?:_?[0-9]+(?:\.[0-9]+)?)?){2,6})"
_OF = r"[ _.(-]*(?:of[ _](?:the )?)?"
_ENTITY = rf"(?:{_OF}(?:at(?:oms?)?(?![ _]?[0-9])|compound|{FORMULA_UNIT_NAME}|{_FORMULA}))?"
_MOLE = rf"{_JOIN}(?:(?:k?mole?|моль){_INVERSE}{_ENTITY}|{_GRAM_ATOM}|atom|{FORMULA_UNIT_NAME}){_INVERSE}"
_PER_FORMULA_UNIT = re.compile(rf"{_START}(?:compound|{FORMULA_UNIT_NAME}){_END}", re.IGNORECASE)
_PER_FORMULA = re.compile(rf"mole?{_INVERSE}{_OF}({_FORMULA}){_END}", re.IGNORECASE)
_KELVIN = rf"(?:{_JOIN}|-)(?:k|deg){_INVERSE}"
_ENERGY = re.compile(
    rf"{_START}(?!(?-i:MeV))(?P<joules>{'|'.join(_JOULES)}|(?-i:[mM]J)(?={_JOIN}k?mol))(?:(?<=e)s)?"
    rf"(?P<per>{_MOLE}(?P<kelvin_last>{_KELVIN})?|(?P<kelvin_first>{_KELVIN})(?:{_MOLE})?)?"
    r"(?(per)(?!/?[^\W_])|(?! ?/ ?[^\W_]|[^\W_]| \w+\^?-1))",
    re.IGNORECASE,
)
_PER = r"(?: ?/ ?|[ _]per[ _]|[ _.*]*)"
_AMOUNT, _VOLUME = "|".join(_KILOGRAMS | _MOLES), rf"(?:{'|'.join(_CUBES)})\^?-?3|{'|'.join(_VOLUMES)}"
#: A mass or an amount per volume, such as g/cm3 and kg m-3, or its reciprocal.
_DENSITY = re.compile(
    rf"{_START}(?:({_AMOUNT})(?=[ _/.*]|[cd]?m\^?-3){_PER}({_VOLUME})|({_VOLUME}){_PER}({_AMOUNT}))"
    rf"{_INVERSE}{_END}",
    re.IGNORECASE,
)
_GAUGE = rf"(?:[ _]?g{_END}| ?\((?:g|gau?ge)\)|,? gau?ge{_END})"
_DEGREE = r"(?:[°˚◦]|\u030a|\^?o|\^0|deg(?:rees?)?\.?)[ _]?"
_PERCENT = r"(?:%|pct|percent|per cent|prozent)"
_FRACTION = r"(?:fra(?:ccion|cao|zione|c(?:tions?)?)|anteil|bruch|ulamek|доля|доли)"
_MOLAR = (
    "at|atom|atomic|atomique|atomico|mol|mole|molar|molare|molaire|molen|molowy|stoffmengen|ат|мол|мольн(?:ая)?"
)
_MASS = "wt|weight|mass|masse|massen|massique|gew|ma|poids|peso|masa|мас|масс|вес|массовая"


def _build_fraction_patterns(kind: str, basis: str, letter: str) -> list[tuple[str, Unit]]:
    """Return the patterns of the fraction units of `kind`. `letter` abbreviates `basis`, as in "w/o" and "wppm"."""
    patterns = []
    for scale, factor in ((_PERCENT, 0.01), ("ppm", 1e-6), ("‰", 1e-3), (_FRACTION, 1.0)):
        # The lookahead excludes "% at 973 K".
        basis_last = rf"{scale}[ (]*(?:by |en |in )?(?:{basis}|{letter}/{letter})\b\.?(?! ?[0-9])"
        patterns.append((rf"{_START}(?:{basis})[ _.-]*{scale}|{basis_last}", Unit(kind, factor)))
    patterns.append((rf"{_START}{letter}/o{_END}", Unit(kind, 0.01)))
    patterns.append((rf"{_START}(?:{letter}ppm|ppm{letter}){_END}", Unit(kind, 1e-6)))
    return patterns


_UNIT_PATTERNS = [
    *_build_fraction_patterns(MOLE_FRACTION, _MOLAR, "a"),
    *_build_fraction_patterns(MASS_FRACTION, _MASS, "w"),
    (rf"{_START}mol/mol|摩尔分数|モル分率", Unit(MOLE_FRACTION)),
    (rf"{_START}(?:mg/kg|[μu]g/g){_END}", Unit(MASS_FRACTION, 1e-6)),
    (rf"{_START}(?:w/w|g/g|kg/kg){_END}", Unit(MASS_FRACTION)),
    (rf"{_START}(?:mol{_PER}kg{_INVERSE}|molal){_END}", Unit(MOLALITY)),
    (rf"{_START}mmol{_PER}kg{_INVERSE}{_END}", Unit(MOLALITY, 1e-3)),
    (_PERCENT, PERCENTAGE),
    (rf"{_START}ppm{_END}", Unit(ANY_FRACTION, 1e-6)),
    # Entropy units are case-sensitive, because Eu is europium.
    (rf"(?-i:{_START}e\. ?u{_END}\.?|(?<=[(\[/])eu{_END}|E\.U\.)", Unit(ENTROPY, _JOULES["cal"])),
    (rf"{_START}(?:mv|millivolts?|мв){_END}", Unit(VOLTAGE, 1e-3)),
    (rf"{_START}volts?{_END}", Unit(VOLTAGE)),
    *((rf"{_START}{name}{_GAUGE}", Unit(PRESSURE, factor, ATMOSPHERE)) for name, factor in _GAUGE_PASCALS.items()),
    *((rf"{_START}{name}{_END}", Unit(PRESSURE, factor)) for name, factor in _PASCALS.items()),
    (rf"{_START}mpa{_END}", Unit(PRESSURE, 1e6, error="'mpa' may be MPa or mPa. Write it in its letter case.")),
    (rf"{_START}(?-i:mK){_END}", Unit(TEMPERATURE, 1e-3)),
    (rf"{_START}(?:kelvins?){_END}|° ?k{_END}", Unit(TEMPERATURE)),
    (rf"(?:{_START}|(?=°))(?:{_DEGREE}c|(?:{_DEGREE})?celsius){_END}", Unit(TEMPERATURE, offset=ZERO_CELSIUS)),
    (rf"(?:° ?f|{_START}fahrenheit){_END}", Unit(TEMPERATURE, 5 / 9, 459.67 * 5 / 9)),
    (rf"(?:°r|{_START}rankine){_END}", Unit(TEMPERATURE, 5 / 9)),
    (r"[(\[] ?(?:-|dimensionless) ?[)\]]|\[1\]$|^(?:-|1|\(1\)|dimensionless)$", Unit(PURE_NUMBER)),
]
_NON_ENERGY = re.compile("|".join(f"({pattern})" for pattern, _ in _UNIT_PATTERNS), re.IGNORECASE)
# Each of these is also an element symbol or a word, so it is a unit only beside a compatible quantity.
_SHORT_UNITS = {
    "k": Unit(TEMPERATURE),
    "c": Unit(TEMPERATURE, offset=ZERO_CELSIUS),
    "v": Unit(VOLTAGE),
    "pa": Unit(PRESSURE),
    "bar": Unit(PRESSURE, 1e5),
}
_TRAILING_SHORT_UNIT = re.compile(rf"{_START}({'|'.join(_SHORT_UNITS)})(?=[ ()\[\],]*$)", re.IGNORECASE)
_LEADING_SHORT_UNIT = re.compile(rf"({'|'.join(_SHORT_UNITS)}){_END}", re.IGNORECASE)


@lru_cache(maxsize=1024)
def find_unit(text: str) -> UnitMatch | None:
    """Find a unit in `text`, except for the short ones: K, C, V, Pa and bar."""
    if (match := _ENERGY.search(text)) and (unit := _build_energy_unit(match)):
        return UnitMatch(*match.span(), unit)
    if match := _DENSITY.search(text):
        return UnitMatch(*match.span(), _build_density_unit(match))
    if match := _NON_ENERGY.search(text):
        _, unit = _UNIT_PATTERNS[(match.lastindex or 0) - 1]
        return UnitMatch(*match.span(), unit)
    return None


def _build_energy_unit(match: re.Match[str]) -> Unit | None:
    """Return the molar energy or entropy unit that a match of `_ENERGY` spells."""
    factor = _CASE_SENSITIVE_JOULES.get(match["joules"]) or _JOULES.get(match["joules"].lower())
    if factor is None:
        return None
    kind = ENTROPY if match["kelvin_last"] or match["kelvin_first"] else ENERGY
    denominator = match["per"] or ""
    if "kmol" in denominator.lower():
        factor /= 1e3
    if _PER_FORMULA_UNIT.search(denominator):
        return Unit(kind, factor, formula=FORMULA_UNIT)
    if (formula := _PER_FORMULA.search(denominator)) and not formula[1].lower().startswith("atom"):
        return Unit(kind, factor, formula=formula[1].replace("_", ""))
    return Unit(kind, factor, is_per_atom=bool(re.search("at|ат", denominator.lower())))


def _build_density_unit(match: re.Match[str]) -> Unit:
    """Return the unit of density, or of specific or molar volume, that a match of `_DENSITY` spells."""
    amount_name, volume_name = (match[1] or match[4]).lower(), (match[2] or match[3]).lower()
    volume = _VOLUMES.get(volume_name) or _CUBES[volume_name.rstrip("^-3")]
    amount = _MOLES.get(amount_name) or _KILOGRAMS[amount_name]
    if match[1]:
        return Unit(MOLAR_DENSITY if amount_name in _MOLES else DENSITY, amount / volume)
    return Unit(MOLAR_VOLUME if amount_name in _MOLES else SPECIFIC_VOLUME, volume / amount)


def split_unit(text: str) -> tuple[str, Unit | None]:
    """Return `text` with UNIT_PLACEHOLDER for its unit, and the unit. A short unit is left in the text."""
    if match := find_unit(text):
        return f"{text[: match.start]}{UNIT_PLACEHOLDER}{text[match.end :]}", match.unit
    return text, None


def split_short_unit(text: str) -> tuple[str, Unit | None]:
    """Return `text` with UNIT_PLACEHOLDER for a trailing K, C, V, Pa or bar, and that unit."""
    if match := _TRAILING_SHORT_UNIT.search(text):
        return f"{text[: match.start()]}{UNIT_PLACEHOLDER}{text[match.end() :]}", _SHORT_UNITS.get(match[1].lower())
    return text, None


def match_leading_unit(text: str) -> tuple[int, Unit | None]:
    """Return the length of the unit at the start of `text` and that unit, or (0, None)."""
    for pattern in (_ENERGY, _DENSITY, _NON_ENERGY):
        if (match := pattern.match(text)) and (unit := parse_unit(match[0])):
            return match.end(), unit
    if (match := _LEADING_SHORT_UNIT.match(text)) and (unit := _SHORT_UNITS.get(match[1].lower())):
        return match.end(), unit
    return 0, None


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that all of `text` spells, or None."""
    for split in (split_unit, split_short_unit):
        remainder, unit = split(strip_accents(text[:100]))
        if unit and not remainder.strip(f" ()[]/.{UNIT_PLACEHOLDER}"):
            return unit
    return None
