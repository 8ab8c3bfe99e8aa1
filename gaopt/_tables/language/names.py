"""Parsing of the name in a header: the quantity, its component or phase, its factor, and forms such as G/RT."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from gaopt._core.units import R
from gaopt._tables.cells import units
from gaopt._tables.cells.units import ENERGY, ENTROPY, UNIT_PLACEHOLDER, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.vocabulary import FRAGMENT, NUMBERS, ColumnSpec, Entry, Vocabulary

_SYMBOL_NAMES = str.maketrans(
    dict.fromkeys("Δδ∆", " delta ")
    | dict.fromkeys("\u03b3Γ", " gamma ")
    | dict.fromkeys("\u0304\u0305", " bar ")
    | {"μ": " mu ", "∞": " infinite ", "|": " modulus ", "\u03b1": " alpha ", "β": " beta "}
    | {"χ": "x", "ω": "w"}
)
_WORD = re.compile(r"[\u4e00-\u9fff]+|[^\W_\u4e00-\u9fff]+")
_LOGARITHM = re.compile(r"[\W_]*(ln|log[_ ]?10|lg|log)(?=[\W_]|a|gamma)", re.IGNORECASE)
_PRIMES = re.compile(r"""(''|"|')(?![A-Za-z])""")
_RICH = re.compile(r"([^\W_][\w-]*)[- ]rich\b", re.IGNORECASE)
_INFINITE = re.compile(r"(?i)(?<![^\W_])(?:(?:at +)?inf(?:inite|inity|ty)?(?: dilution)?|limiting)(?![^\W_])")
_SUPERSCRIPT_ZERO = re.compile(r"°|\^[0o](?![^\W_])|(?<=gamma) ?0(?=[ _(]|$)")
_MAX_WORDS, _MAX_COMPONENT_WORDS = 12, 5

_POWER = (
    r"(?:10\^\(?(?P<exponent>[-+]?[0-9]{1,2})\)?|(?:1e|10(?=-))(?P<short>[-+]?[0-9]{1,2})|"
    r"1(?P<zeros>0{1,9}))(?![0-9.])"
)
_LEADING_FACTOR = re.compile(rf"^[ (\[]*{_POWER} ?(?:\*|x (?=[^\W_]+[_(]|[Δd]))?")
_UNIT_FACTOR = re.compile(
    rf"(?:[(\[,] ?[x*]?|/|\bin (?:units of )?) ?{_POWER}(?=[ *]*(?:{UNIT_PLACEHOLDER}|[KV]\b|Pa\b))"
)
_DIVISOR = re.compile(rf"(?:/ ?\(?|[(\[] ?|\bin units of ){_POWER}(?= ?(?:[()\[\]]|$))")
_TRAILING_FACTOR = re.compile(rf"(?P<bracket>[(\[] ?)?(?:\*|(?<![^\W_])x) ?{_POWER}")
# Tables of exothermic mixtures often list -dH.
_MINUS = re.compile(rf"^[ (\[]*- ?(?=[^ )\]])|(?<=[ (\[,/:])-(?=[^\W\d]|[∆\\{UNIT_PLACEHOLDER}]|10)")

_OPTIONAL_POWER = re.compile(r"(?:10\^\(?-?[0-9]\)?|1e-?[0-9]|10+)?")
_OVER_T = re.compile(r"(?<![\w^.-])1 ?/ ?T|/ ?T|(?<![A-Za-z])T ?\^\(?-1")
_KELVIN = re.compile(r"(?<![\w^.-])1 ?/ ?K|K(?: ?\^?\(?-1)?|\bin\b|[ ()\[\]*x,/]")
_COMPLEMENT = re.compile(r"(\()?1 ?- ?([xwXN][^\s]+?)(?(1)\))")
_OVER_R = re.compile(r"(.+?) ?/ ?(\()?R(?P<temperature> ?\*?T)?(?(2)\))( .*|\*.*)?")
_TIMES_T = re.compile(r"([-( ]*)T ?\*? ?((?P<delta>[Δ∆d]|[Dd]elta ?)?S.*)")

#: Parses a header, or returns None if it is not recognized.
Parser = Callable[[str], ColumnSpec | None]


@dataclass(frozen=True)
class _Word:
    text: str
    start: int
    end: int


def parse_name(text: str, unit: Unit | None, vocabulary: Vocabulary) -> ColumnSpec | None:
    """Parse the header `text`, from which its `unit`, factor and conditions have been removed."""
    text = text.translate(_SYMBOL_NAMES)
    remainder, infinity_count = _INFINITE.subn(" ", text)
    remainder, zero_count = _SUPERSCRIPT_ZERO.subn(" ", remainder)
    limit = _parse_with_modifiers(remainder, unit, vocabulary) if infinity_count or zero_count else None
    if limit and limit.kind and limit.of:
        # A superscript zero denotes infinite dilution on a coefficient, but the standard state on an energy.
        is_coefficient = "gamma" in text or "coef" in text.lower()
        if is_coefficient or (limit.kind.unit == ENERGY and not zero_count):
            dilution = Entry("x", 0.0, limit.of, unit=Unit(units.MOLE_FRACTION), is_stated=True)
            return replace(limit, conditions=(dilution,)) if limit.subject == "component" else None
    return _parse_with_modifiers(text, unit, vocabulary)


def normalize_words(words: list[str], vocabulary: Vocabulary) -> tuple[str, ...]:
    """Return `words` as `vocabulary` spells them: in English, and in the singular."""
    normalized: list[str] = []
    for word in words:
        key = word.lower()
        if key not in vocabulary.synonyms and key not in lexicon.SYNONYMS and len(word) > 4:
            key = word = f"{key[:-3]}y" if key.endswith("ies") else re.sub("(?<=[etny])s$", "", key)
        normalized += (vocabulary.synonyms.get(key) or lexicon.SYNONYMS.get(key, word)).split()
    return tuple(normalized)


def _parse_with_modifiers(text: str, unit: Unit | None, vocabulary: Vocabulary) -> ColumnSpec | None:
    """Parse a name `text` that may also hold a logarithm, a phase and filler words."""
    logarithm = ""
    if match := _LOGARITHM.match(text):
        text, logarithm = text[match.end() :], re.sub("[_ ]", "", match[1].lower())
    text, phase = _split_phase(text, vocabulary)
    words = [_Word(match[0], *match.span()) for match in _WORD.finditer(text)]
    # The second word of "T_liq" and "T_L" is a filler only in other names.
    leading_kind = vocabulary.find_kind([word.text for word in words[:2]], False)
    start = 2 if leading_kind and leading_kind.subject == "phases" and len(words[0].text) == 1 else 0
    words[start:] = [word for word in words[start:] if not _is_filler(word, text, vocabulary)]
    spec = _parse_words(words, text, unit, vocabulary) if len(words) <= _MAX_WORDS else None
    if spec is None or ("°" in text and spec.kind and spec.kind.takes_logarithm):
        return None
    return replace(spec, unit=unit, phase=phase, logarithm=logarithm)


def _parse_words(words: list[_Word], text: str, unit: Unit | None, vocabulary: Vocabulary) -> ColumnSpec | None:
    """Parse the `words` of `text` as a component, a quantity, or a quantity of a component or of phases."""
    is_fraction = unit is not None and unit.kind in units.FRACTIONS
    implied_kind = vocabulary.find_kind_by_unit(unit) if unit and is_fraction else None
    unnamed_spec = ColumnSpec(NUMBERS if implied_kind else FRAGMENT, implied_kind)
    if not words:
        return unnamed_spec
    phrase = text[words[0].start : words[-1].end]
    component = vocabulary.component(phrase)
    names = normalize_words([word.text for word in words], vocabulary)
    kind = vocabulary.find_kind(names, False)
    # W and C are components beside "at.%", and Ge and Hf are components if there is no unit.
    if component and (is_fraction or not kind or (unit is None and phrase == component and len(phrase) > 1)):
        return replace(unnamed_spec, of=component)
    component_spec = _parse_component_quantity(words, text, vocabulary)
    # a_Cr is not ACR, but H_f is not a quantity of fluorine.
    if component_spec and (not kind or (len(component_spec.of) > 1 and component_spec.of in phrase)):
        return component_spec
    if kind:
        return ColumnSpec(NUMBERS, kind, words=names)
    for count in range(len(words) - 1, 0, -1):
        names = normalize_words([word.text for word in words[:count]], vocabulary)
        kind = vocabulary.find_kind(names, False)
        if kind and kind.subject == "phases":
            phases = re.sub("[()]", "", re.sub(r"\s*\+\s*", "+", text[words[count].start : words[-1].end]))
            if re.fullmatch(r"[\w+]+", phases):
                return ColumnSpec(NUMBERS, kind, phases, words=names)
    return None


def _parse_component_quantity(words: list[_Word], text: str, vocabulary: Vocabulary) -> ColumnSpec | None:
    """Parse `words` as a quantity and its component, trying the last position for the component first."""
    for tokens in _iter_tokenizations(words):
        for end in range(len(tokens), 0, -1):
            for start in range(max(end - _MAX_COMPONENT_WORDS, 0), end):
                if start > 0 and tokens[start - 1].text == "delta":
                    continue
                if component := vocabulary.component(text[tokens[start].start : tokens[end - 1].end]):
                    names = normalize_words([word.text for word in tokens[:start] + tokens[end:]], vocabulary)
                    if kind := vocabulary.find_kind(names, True):
                        return ColumnSpec(NUMBERS, kind, component, words=names)
    return None


def _iter_tokenizations(words: list[_Word]) -> Iterator[list[_Word]]:
    """Yield `words`, and then each variant with a component split from the end of a word: xSn, gammaAl, y1."""
    yield words
    for index, word in enumerate(words):
        for offset in range(max(len(word.text) - 3, 1), len(word.text)):
            head, tail = word.text[:offset], word.text[offset:]
            is_boundary = tail.isdigit() or (tail[0].isupper() and (head[-1].islower() or tail[1:].islower()))
            if is_boundary or head in ("x", "X"):
                parts = _Word(head, word.start, word.start + offset), _Word(tail, word.start + offset, word.end)
                yield [*words[:index], *parts, *words[index + 1 :]]


def _is_filler(word: _Word, text: str, vocabulary: Vocabulary) -> bool:
    if word.text.lower() not in lexicon.FILLERS and word.text.lower() not in vocabulary.fillers:
        return False
    if not vocabulary.component(word.text):
        return True
    # "in" is a filler in "a_Sn in alloy", and a component in "a_in" and "In content".
    is_between_words = text[word.start - 1 : word.start] != "_" and re.match(r" +\w", text[word.end :])
    return bool(is_between_words) and not word.text.istitle()


def _split_phase(text: str, vocabulary: Vocabulary) -> tuple[str, str]:
    """Return `text` without the words and primes that name a phase, and the label of that phase."""
    if not vocabulary.phases:
        return text, ""
    labels = []

    def remove_match(match: re.Match[str], label: str | None) -> str:
        if label is None:
            return match[0]
        labels.append(label)
        return " "

    text = _PRIMES.sub(lambda match: remove_match(match, "I" if match[0] == "'" else "II"), text)
    text = _RICH.sub(lambda match: remove_match(match, f"{vocabulary.component(match[1]) or match[1]}-rich"), text)
    text = re.sub(r"(?i)\b(?:phase|layer) ([12])\b", lambda match: remove_match(match, "I" * int(match[1])), text)
    text = _WORD.sub(lambda match: remove_match(match, vocabulary.phases.get(match[0].lower())), text)
    return (re.sub(r"(?i)\b(?:phase|layer)\b", " ", text), labels[0]) if labels else (text, "")


def split_factor(text: str) -> tuple[str, float, bool]:
    """Return `text` without its sign and power of ten, the multiplier of a cell, and whether that is ambiguous.

    The cells of "10^3 x" and "x / 10^-3" hold 1000 x, and those of "H (10^3 J/mol)" hold H / 1000.
    """
    text, minus_count = _MINUS.subn(" ", text)
    sign = -1.0 if minus_count else 1.0
    for pattern, direction in ((_UNIT_FACTOR, 1), (_LEADING_FACTOR, -1), (_TRAILING_FACTOR, -1), (_DIVISOR, 1)):
        if match := pattern.search(text):
            exponent = len(match["zeros"]) if match["zeros"] else int(match["exponent"] or match["short"])
            # Authors scale energies down and dimensionless numbers up. Any other trailing factor is ambiguous.
            is_typical = (exponent < 0) == (UNIT_PLACEHOLDER in text)
            is_ambiguous = pattern is _TRAILING_FACTOR and (bool(match["bracket"]) or not is_typical)
            remainder = f"{text[: match.start()]} {text[match.end() :]}"
            return remainder, sign * 10.0 ** (direction * exponent), is_ambiguous
    return text, sign, False


def parse_arithmetic(text: str, parse: Parser) -> ColumnSpec | None:
    """Parse a header `text` such as 1000/T, 1-x, G/RT or TΔS as a quantity in a unit. `parse` reads the operand."""
    for parse_form in (_parse_reciprocal, _parse_complement, _parse_reduced_quantity, _parse_entropy_term):
        if spec := parse_form(text, parse):
            return spec
    return None


def _parse_reciprocal(text: str, parse: Parser) -> ColumnSpec | None:
    remainder, count = _OVER_T.subn(" ", text)
    power = _KELVIN.sub("", remainder)
    if count != 1 or not _OPTIONAL_POWER.fullmatch(power) or (not power and "1" not in text):
        return None
    # 1/T is small, so a power of ten of either sign scales it up.
    exponent = int(power[-1]) if re.search("[e^]", power) else power.count("0")
    spec = parse("T (K)")
    return spec and replace(spec, unit=Unit(units.TEMPERATURE, 10.0**exponent, is_reciprocal=True))


def _parse_complement(text: str, parse: Parser) -> ColumnSpec | None:
    match = _COMPLEMENT.fullmatch(text)
    spec = match and parse(match[2])
    if not (spec and spec.kind and spec.is_fraction and spec.of) or spec.unit or spec.factor != 1:
        return None
    return replace(spec, unit=Unit(spec.kind.unit, -1.0, 1.0))


def _parse_reduced_quantity(text: str, parse: Parser) -> ColumnSpec | None:
    if not (match := _OVER_R.fullmatch(text)) or not (spec := parse(match[1] + (match[4] or ""))):
        return None
    unit = Unit(ENERGY, R, temperature_power=1) if match["temperature"] else Unit(ENTROPY, R)
    if not spec.is_compatible_with(unit) or spec.unit not in (None, Unit(units.PURE_NUMBER)):
        return None
    # The quotient is dimensionless, and authors scale such numbers up.
    return replace(spec, unit=unit, is_factor_ambiguous=spec.is_factor_ambiguous or abs(spec.factor) > 1)


def _parse_entropy_term(text: str, parse: Parser) -> ColumnSpec | None:
    # Without a delta or a unit, TS may be the solidus temperature.
    if not (match := _TIMES_T.fullmatch(text)) or not (match["delta"] or units.find_unit(text)):
        return None
    spec = parse(match[1] + match[2])
    if not (spec and spec.kind and spec.kind.unit == ENTROPY):
        return None
    if spec.unit is None or spec.unit.kind != ENERGY:
        return replace(spec, error=f"T times an entropy needs a unit of energy, as in {units.EXAMPLES[ENERGY]}.")
    return replace(spec, unit=replace(spec.unit, kind=ENTROPY, temperature_power=-1))
