"""Extraction of stated conditions from a text: "T/K = 973", "at 101.3 kPa", "10 at.% Sn"."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from gaopt._tables.cells.numerals import try_parse_value
from gaopt._tables.cells.units import ANY_FRACTION, FRACTIONS, PRESSURE, TEMPERATURE, Unit, match_leading_unit
from gaopt._tables.language.names import Parser
from gaopt._tables.language.vocabulary import ColumnSpec, Entry, Vocabulary

_NUMBER = re.compile(
    r"(?<![0-9.^])(?<![A-Za-z])(?P<number>(?:(?<![^ =(])-)?(?:[0-9][, ][0-9]{3}(?![0-9])(?:\.[0-9]+)?(?= ?°?[KC])|"
    r"[0-9]{1,3}(?: [0-9]{3})+(?= ?Pa\b)|[0-9]+(?:[.,][0-9]+)?(?:(?:e| ?[x*] ?10\^)[-+]?[0-9]+)?))"
    r"(?: ?(?:±|\+/?-) ?[0-9.,]*[0-9]\)?|\([0-9]+\))?[ _]?"
)
_RANGE_START = re.compile(r"(?:[0-9]{2}|\.[0-9]) ?(?:-|to|and|or|bis|und|et|,|/|\.\.+) ?$")
#: The numerator of a common fraction, as in "1/2 atm", whose denominator is not the value.
_NUMERATOR = re.compile(r"(?<![\w.])[0-9]/$")
_RANGE_END = re.compile(r"(?:-|to |and |or |, ?|\.\.+) ?[0-9.]+(?![0-9.]| ?(?:°|[KC]\b|kPa|at\.|wt))")
_PER_TIME = re.compile(r" ?/ ?(?:min|s|h)\b| (?:min|s|h)\^?-1")
_EQUALS = re.compile(r" ?([=:≈~]) ?\(?$")
_PREPOSITION = re.compile(r"(?:(?<![^\W_])(?:at|bei|a|при)[ _]|@ ?)$", re.IGNORECASE)
_DECIMAL = r"(?<![\w.])([0-9]+(?:[.,][0-9]+)?)"
#: By condition, the pattern of a value whose unit is missing or unknown, and the units that it may have.
_UNITLESS_CONDITIONS = {
    "temperature": (
        re.compile(
            rf"\b(?:[Tt]|[Tt]emperature) ?[=:] ?{_DECIMAL}|\bat {_DECIMAL} ?(?:deg|°)|{_DECIMAL} centigrade"
        ),
        [Unit(TEMPERATURE), Unit(TEMPERATURE, offset=273.15)],
    ),
    "pressure": (
        re.compile(rf"\b(?:[Pp]|[Pp]ressure) ?[=:] ?{_DECIMAL}|{_DECIMAL} ?(?:atm|kN/m)"),
        [Unit(PRESSURE, factor) for factor in (1, 1e2, 1e3, 1e5, 1e6, 101325, 101325 / 760)],
    ),
}
_MAX_NAME_WORDS = 5
_MIN_TEMPERATURE = 10.0  # K. A smaller value is a temperature difference.


@dataclass(frozen=True)
class ConditionMatch:
    """A condition and its span. `is_named` is true for "T = 973 K", and `is_range` for "973 to 1173 K"."""

    entry: Entry
    start: int
    end: int
    is_named: bool = False
    is_range: bool = False
    # True for "Tm = 505 K" and "± 20 K", which are not the condition of a measurement.
    is_unrelated: bool = False


def find_conditions(text: str, vocabulary: Vocabulary, parse: Parser) -> Iterator[ConditionMatch]:
    """Yield the conditions in `text`. `parse` reads the name before a value."""
    position = 0
    for match in _NUMBER.finditer(text):
        if match.start() < position:
            continue
        prefix = text[position : match.start()]
        unit_length, unit = match_leading_unit(text[match.end() : match.end() + 40])
        end = match.end() + unit_length
        if unit and _PER_TIME.match(text, end):
            continue
        equals = _EQUALS.search(prefix)
        name = prefix[: equals.start()] if equals else prefix
        name_start, spec = _parse_trailing_name(name, parse, bool(equals))
        if spec and spec.kind and not spec.kind.unit:
            unit, end = None, match.end()
        if spec and (equals or unit) and (entry := _build_named_entry(match["number"], spec, unit)):
            is_range = bool(not unit and _RANGE_END.match(text, end))
            yield ConditionMatch(entry, position + name_start, end, is_named=True, is_range=is_range)
        elif unit and (unnamed := _build_unnamed_entry(match["number"], unit, text, end, vocabulary)):
            entry, end = unnamed
            preposition = _PREPOSITION.search(prefix)
            start = position + preposition.start() if preposition else match.start()
            is_unrelated = bool(equals and equals[1] != ":" and not re.search(r"\bT_?[1-9]$", name))
            is_unrelated |= bool(re.search(r"(?:[±<>≤≥]|\+/?-) ?$", prefix))
            is_fraction = len(match["number"]) == 1 and _NUMERATOR.search(prefix)
            is_range = bool(is_fraction or _RANGE_START.search(prefix))
            yield ConditionMatch(entry, start, end, is_range=is_range, is_unrelated=is_unrelated)
        else:
            continue
        position = end


def deduplicate_conditions(matches: list[ConditionMatch]) -> list[Entry] | None:
    """Return one entry for each condition in `matches`, or None if one is a range or has two different values."""
    entries: dict[tuple[str, str, bool], Entry] = {}
    for match in matches:
        first = entries.setdefault((match.entry.quantity, match.entry.of, match.entry.by_mass), match.entry)
        if match.is_range or not is_same_value(first.value, match.entry.value):
            return None
    return list(entries.values())


def is_same_value(first: float, second: float) -> bool:
    """Return whether two values of a condition differ only by rounding, as 900 °C and 1173 K do."""
    return abs(first - second) <= 1e-3 * abs(first)


def contradicts_in_any_unit(text: str, name: str, value: float) -> bool:
    """Return whether `text`, such as "T = 973", gives the condition `name` a number that is `value` in no unit."""
    pattern, units = _UNITLESS_CONDITIONS[name]
    numbers = [float("".join(groups).replace(",", ".")) for groups in pattern.findall(text)]
    return bool(numbers) and not any(
        is_same_value(value, unit.to_si(number)) for number in numbers for unit in units
    )


def _parse_trailing_name(text: str, parse: Parser, has_equals_sign: bool) -> tuple[int, ColumnSpec | None]:
    """Return the start and the spec of the condition name that ends `text`, or (0, None)."""
    starts = [word.start() for word in re.finditer(r"(?<![^ (\[,;])[^ (\[,;]", text)]
    for start in starts[-_MAX_NAME_WORDS:]:
        spec = parse(text[start:]) if has_equals_sign or text[start:].strip().isalpha() else None
        if not (spec and spec.is_condition and (spec.words or has_equals_sign)):
            continue
        if spec.unit is None or spec.is_compatible_with(spec.unit):
            return start, spec
    return 0, None


def _build_named_entry(number: str, spec: ColumnSpec, unit: Unit | None) -> Entry | None:
    """Return the condition `spec` with the value `number`. `unit` is the one that follows the number."""
    assert spec.kind is not None
    if unit and not spec.is_compatible_with(unit):
        return None
    unit = replace(spec, unit=unit or spec.unit).effective_unit
    if unit is None and not spec.kind.unit:
        unit = Unit("")
    if unit is None or unit.kind == ANY_FRACTION or not spec.is_compatible_with(unit):
        return None
    if (value := _parse_value(number, unit)) is None:
        return None
    return Entry(spec.quantity, unit.to_si(value * spec.factor), spec.of, spec.phase, unit, is_stated=True)


def _build_unnamed_entry(
    number: str, unit: Unit, text: str, end: int, vocabulary: Vocabulary
) -> tuple[Entry, int] | None:
    """Return the condition that `number` and `unit` imply, and its end in `text`. The unit ends at `end`."""
    kind, value, component = vocabulary.find_kind_by_unit(unit), _parse_value(number, unit), ""
    if kind is None or value is None or unit.kind == ANY_FRACTION:
        return None
    if unit.kind == TEMPERATURE and not unit.offset and unit.to_si(value) < _MIN_TEMPERATURE:
        return None
    if unit.kind in FRACTIONS:
        word = re.match(r"\.? ?(?:of )?([^\W_][\w-]*)", text[end:])
        if not word or word[1] in ("in", "at", "as") or not (component := vocabulary.component(word[1]) or ""):
            return None
        end += word.end()
    return Entry(kind.name, unit.to_si(value), component, unit=unit, is_stated=True), end


def _parse_value(number: str, unit: Unit) -> float | None:
    """Parse `number`. The comma separates thousands in 1,173 K and 101,325 Pa, but not in 101,325 kPa."""
    is_temperature = unit.kind == TEMPERATURE and re.fullmatch(r"[1-9][.,][0-9]{3}", number)
    is_pascals = unit.kind == PRESSURE and unit.factor == 1 and re.fullmatch(r"[0-9]+,[0-9]{3}", number)
    if is_temperature or is_pascals:
        return float(re.sub("[.,]", "", number))
    return try_parse_value(number if "." in number else number.replace(",", "."))
