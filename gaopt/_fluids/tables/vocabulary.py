"""Recognises the substance names in headers and titles, and gives the table reader its vocabulary of fluids."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

from gaopt._fluids.components import Component
from gaopt._fluids.measurements import (
    LIQUID_DENSITY,
    QUANTITIES,
    VAPOUR_PRESSURE,
)
from gaopt._fluids.substances.databank import (
    ABBREVIATIONS,
    GAS_FORMULAS,
    find_cas_number,
    load_common_names,
    normalize_name,
)
from gaopt._fluids.tables.headers import COLUMN_KINDS, LABELS, PHASE_LABELS, normalize_header
from gaopt._tables.cells import units
from gaopt._tables.language.lexicon import SERIES_NAME, STOP_WORDS
from gaopt._tables.language.vocabulary import Vocabulary

COMPONENT_NUMBERS = ("1", "2", "3")
MAX_TEXT_LENGTH = 400
_MAX_NAME_LENGTH = 45
_REMARK_WORDS = """vapour vapor liquid equilibrium equilibria vle lle isobaric isothermal isobar isotherm cloud
    solubility solubilities tie line lines ternary saturated saturation"""

_NAME_SEPARATOR = re.compile(r"(?: ?\(([123])\))?(?: ?(?:--|[-+/\u2013\u2014]) ?| and |_)")
_COMPONENT_NUMBER = re.compile(r" ?\(([123])\)")
_NUMBER_AND_NAME = re.compile(r"([123])[ ,:(\[_]+([^\W\d_].*|\d[-,].*|N,N.*)")
#: Next to these, a known name is only part of another: tert-butyl acetate, ethylene glycol monobutyl ether.
_NAME_PREFIX = re.compile(
    r"(?:(?<![^\W_])(?:\d|[ompNtis]|tert|sec|iso|neo|cis|trans|di|tri)-|(?:yl|oxy|oro|omo|itro|ino|cyclo)[- ])$"
)
_NAME_SUFFIX = re.compile(r"[- ](?:mono\w*|\w+yl|ether|ester|\w*amine|\w+(?:ide|ate)|d\d+)(?![^\W_])")
_CHEMICAL_NAME = re.compile(r"[\w ,'-]{3,45}(?:ol|[aeio]ne|ate|ide|acid|ether|ile|yde)")
_SALT_FORMULA = re.compile(r"(?:Li|Na|K|Cs|Mg|Ca|Sr|Ba|Zn|Cu|NH4)2?\(?(?:F|Cl|Br|I|OH|O?Ac|NO3|SO4|CO3|SCN)\)?2?")
#: The formulas of gases that are no element's symbol, and the numbers of refrigerants.
_GAS_NAME = re.compile(r"CO2|CH4|H2S?|N2O?|NH3|O2|SO2|(?:[Rr]|HFC|HFO)-?(?:\d{3,4}[a-z]{0,2}|32|23|22)")
_NAME_PAIR = re.compile(r"([^\W_]+) ?[-_\u2013] ?([^\W_]+)")
#: Words that describe a table, and numbers with their unit.
_LABEL_WORD = re.compile(
    rf"(?i)(?:{'|'.join(_REMARK_WORDS.split())}|rich|pure|data(?:frame)?|run|set|series|table|sheet|tabelle|feuil|hoja"
    r"|[tp]xy?|p?txy?|v?lle|sle|he|gamma|psat|rho|density|densities|pressures?|temperatures?|enthalpy|excess|dew"
    r"|bubble|raw|copy|nist|ddb|dechema|gc|[tpv]?)(?:\d+\w{0,4})?"
)
_WORD_BOUNDARY = re.compile(r"(?<![^\W_])(?=[^\W_])|(?<=[^\W_])(?![^\W_])")


def split_subject(subject: str) -> tuple[str, str]:
    """Split the `subject` of a column, such as "1", "water" or "1=water", into a number and a name."""
    if subject in COMPONENT_NUMBERS or subject[1:2] == "=":
        return subject[0], subject[2:]
    return "", subject


class SubstanceMatcher:
    """Recognises substance names in text: those of `components`, and with `use_databank` the common substances.

    `component_count` is the number of components of the system to read, or 0 if that is unknown.
    """

    def __init__(
        self, components: Sequence[Component], use_databank: bool = True, component_count: int = 0
    ) -> None:
        self._use_databank, self._component_count = use_databank, component_count
        self._by_spelling = {normalize_name(component.name): component.name for component in reversed(components)}
        self._by_cas = {component.cas: component.name for component in reversed(components) if component.cas}
        #: Whether to search PubChem's synonyms too, which take a third of a second to load.
        self.use_synonyms = False

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(
            kinds=COLUMN_KINDS,
            component=self._match_subject,
            example="x1,y1,T (K),P (kPa)",
            example_column="P (kPa)",
            example_columns={
                units.TEMPERATURE: "T (K), T (°C) or cloud point (K)",
                units.PRESSURE: "P (kPa) for the total pressure",
                units.ENERGY: "HE",
                units.ANY_FRACTION: "x1 (mol%) or y1 (wt%)",
            },
            systems=lambda text: [(start, end, frozenset(names)) for start, end, names in self.find_mixtures(text)],
            phases=PHASE_LABELS,
            labels=LABELS,
            quantity_names=(*QUANTITIES, VAPOUR_PRESSURE, LIQUID_DENSITY),
            remark_words=frozenset(_REMARK_WORDS.split()),
            normalize_header=partial(normalize_header, component_count=self._component_count),
        )

    def _match_subject(self, text: str) -> str | None:
        """Return the component that `text` in a header refers to, in the form that `split_subject` parses."""
        if text in COMPONENT_NUMBERS:
            return text
        if name := self.match_name(text):
            return name
        match = _NUMBER_AND_NAME.fullmatch(text)
        return f"{match[1]}={name}" if match and (name := self.match_name(match[2])) else None

    def match_name(self, text: str) -> str | None:
        """Return the canonical name of the substance that the whole of `text` names, or None."""
        key = normalize_name(text)
        if not key or key in COMPONENT_NUMBERS or not (text[0].isalnum() and text[-1].isalnum()):
            return None
        # Without punctuation, "1 (propanol" of x1 (propanol) and "1) butanol" of a title would match names.
        if re.match(r"\d ?[()]", text):
            return None
        if key in self._by_spelling and len(key) > 1:
            return self._by_spelling[key]
        if _SALT_FORMULA.fullmatch(text) and self.use_synonyms:
            return self._by_cas.get(find_cas_number(text), text)
        if self._use_databank and _GAS_NAME.fullmatch(text):
            cas = find_cas_number(text, thorough=text in GAS_FORMULAS)
            return (self._by_cas.get(cas) or _find_common_name(cas) or text) if cas else None
        if not self._use_databank or len(key) < 3 or key == "air":
            return None
        if key in load_common_names():
            name, cas = load_common_names()[key]
            return self._by_cas.get(cas, name)
        if not self.use_synonyms or not (cas := find_cas_number(text)):
            return None
        if cas in self._by_cas:
            return self._by_cas[cas]
        # The synonyms include ordinary words, so a match must be a common substance or have a chemical ending.
        is_abbreviation = key in ABBREVIATIONS and not text[1:].islower()
        if (len(key) > 3 or key == "h2o" or is_abbreviation) and (common_name := _find_common_name(cas)):
            return common_name
        return text.lower() if is_abbreviation or _CHEMICAL_NAME.fullmatch(text) else None

    def find_mixtures(self, text: str) -> Iterator[tuple[int, int, list[str]]]:
        """Yield the start, the end and the ordered components of each mixture in `text`, such as "A + B"."""
        if not _NAME_SEPARATOR.search(text):
            return
        word_starts, word_ends = _find_word_boundaries(text)
        consumed = 0
        for start in word_starts:
            names: list[str] = []
            position = end = start
            while start >= consumed and (match := self._match_longest(text, position, word_ends, not names)):
                name, end = match
                names.append(name)
                separator = _NAME_SEPARATOR.match(text, end)
                if number := _COMPONENT_NUMBER.match(text, end):
                    end = number.end()
                if not separator:
                    break
                position = separator.end()
            if len(set(names)) > 1:
                yield start, end, names
                consumed = end

    def find_names(self, text: str) -> list[str]:
        """Return the distinct substances that `text` names, in order."""
        word_starts, word_ends = _find_word_boundaries(text)
        names: list[str] = []
        consumed = 0
        for start in word_starts:
            if start < consumed or _has_name_prefix(text, start):
                continue
            if match := self._match_longest(text, start, word_ends, False):
                names.append(match[0])
                consumed = match[1]
        # The thorough search takes two seconds, so it is tried only on a short text with a chemical ending.
        is_rare_name = not names and self.use_synonyms and text.count(" ") < 2 and _CHEMICAL_NAME.fullmatch(text)
        if is_rare_name and (cas := find_cas_number(text, thorough=True)):
            return [self._by_cas.get(cas, text.lower())]
        return list(dict.fromkeys(names))

    def list_unknown_substances(self, label: str, accepts_any_word: bool) -> list[str]:
        """Return the words of `label` that may name a substance, and are not recognised as one.

        Unless `accepts_any_word`, such a word must look like a chemical name or be joined to a substance.
        """
        label = SERIES_NAME.sub(" ", label[:MAX_TEXT_LENGTH])
        word_starts, word_ends = _find_word_boundaries(label)
        words, consumed = [], 0
        for start, end in zip(word_starts, word_ends, strict=False):
            word = label[start:end]
            if start < consumed or len(word) < 2 or word.lower() in STOP_WORDS or _LABEL_WORD.fullmatch(word):
                continue
            if match := self._match_longest(label, start, word_ends, False):
                consumed = match[1]
            elif not units.parse_unit(word):
                words.append(word)
        is_mixture = _NAME_PAIR.fullmatch(label.strip()) and (self.find_names(label) or _is_capitalized_pair(words))
        return [word for word in words if accepts_any_word or is_mixture or _is_chemical_word(word)]

    def match_name_at(self, text: str, start: int) -> str | None:
        """Return the substance whose name begins at index `start` of `text`, or None."""
        match = self._match_longest(text, start, _find_word_boundaries(text)[1], False)
        return match[0] if match else None

    def match_name_before(self, text: str, end: int) -> str | None:
        """Return the substance whose name ends at index `end` of `text`, or None."""
        for start in _find_word_boundaries(text)[0]:
            is_candidate = end - _MAX_NAME_LENGTH <= start < end and not _has_name_prefix(text, start)
            if is_candidate and (name := self.match_name(text[start:end])):
                return name
        return None

    def _match_longest(
        self, text: str, start: int, word_ends: Sequence[int], needs_separator: bool
    ) -> tuple[str, int] | None:
        """Return the longest name that begins at `start`, with its end index."""
        if needs_separator and _has_name_prefix(text, start):
            return None
        for end in reversed([end for end in word_ends if start < end <= start + _MAX_NAME_LENGTH]):
            if needs_separator and not _NAME_SEPARATOR.match(text, end):
                continue
            if name := self.match_name(text[start:end]):
                # In "water-ethyl acetate", what follows the hyphen is the next name, not a suffix.
                is_partial = _NAME_SUFFIX.match(text, end) and not (needs_separator and text[end] == "-")
                return None if is_partial else (name, end)
        return None


def _find_common_name(cas: str) -> str | None:
    return next((name for name, common_cas in load_common_names().values() if common_cas == cas), None)


def _is_capitalized_pair(words: Sequence[str]) -> bool:
    return len(words) == 2 and all(word[0].isupper() for word in words)


def _is_chemical_word(word: str) -> bool:
    """Return whether `word` has a chemical ending, or the inner capitals of an abbreviation or a formula."""
    return bool(_CHEMICAL_NAME.fullmatch(word)) or word[1:] != word[1:].lower()


def _has_name_prefix(text: str, start: int) -> bool:
    return _NAME_PREFIX.search(text, max(start - 8, 0), start) is not None


def _find_word_boundaries(text: str) -> tuple[list[int], list[int]]:
    """Return the start indices and the end indices of the words in `text`."""
    boundaries = [match.start() for match in _WORD_BOUNDARY.finditer(text[:MAX_TEXT_LENGTH])]
    return boundaries[::2], boundaries[1::2]
