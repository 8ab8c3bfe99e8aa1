"""Parsing of free text: titles, subheadings, footnotes and remarks."""

import re
from dataclasses import dataclass, replace

from gaopt._tables.cells import units
from gaopt._tables.cells.sheet import strip_accents
from gaopt._tables.cells.units import Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.conditions import ConditionMatch, deduplicate_conditions
from gaopt._tables.language.grammar import Grammar
from gaopt._tables.language.names import normalize_words
from gaopt._tables.language.vocabulary import NUMBERS, ColumnSpec, Entry

MAX_TEXT_LENGTH = 2000
_MAX_NAME_WORDS = 9
# Placeholders for a system, and for any other part of the text that has been parsed.
_SYSTEM, _PARSED = "§", "¦"
_WORD = re.compile(r"[^\W_]+")
_SYMBOL = re.compile(r"[_^Δ∆\u03b3μ\u0304]|\w\(|\bd[A-Z]|^-|\b[a-z][A-Z0-9]")
_SHORT_UNIT = re.compile(r"\bin (K|V|Pa|bar)\b")
_AMBIENT_PRESSURE = re.compile(
    r"(?i)(?:\b(?:p|pressure) ?[=≈:]? ?)?\b(?:0[.,]1\d* ?MPa|1(?:[.,]0\d*)? ?(?:atm|bar)|10[01](?:[.,]\d+)? ?kPa)\b"
)
_EARLIER_CLAUSES = re.compile(rf"\([^()]*\)|.*(?:[;(,]|\. |{_PARSED})")
# Counts, years and sample names. A number that could be a temperature does not match.
_IGNORED_TOKEN = re.compile(r"[0-9]{1,2}(?:st|nd|rd|th)?|20[0-9]{2}|[A-Z][0-9]{0,3}|[a-z]")

# The confidence that a condition applies to the rows: "referred to 298 K", "Activities at 973 K", "T = 973 K".
INCIDENTAL, EMBEDDED, EXPLICIT = range(3)


@dataclass(frozen=True)
class ParsedText:
    """The information in a free text.

    Attributes:
        conditions: The stated conditions, each with its confidence.
        unresolved_conditions: The conditions that it mentions without giving them a single value.
        unrelated_conditions: The conditions that it gives for something else, as in "melts at 505 K".
        quantities: The quantities that it names.
        units: The units that belong to none of `quantities`. The same holds for `components`.
        is_numbered: Whether it names a numbered table or run, or an author.
        unknown_words: The words that are not recognized.
        has_remarks: Whether it has anything for a domain to read, besides conditions.
    """

    text: str
    conditions: tuple[tuple[Entry, int], ...]
    unresolved_conditions: frozenset[str]
    unrelated_conditions: frozenset[str]
    quantities: tuple[ColumnSpec, ...]
    units: tuple[Unit, ...]
    components: tuple[str, ...]
    qualifiers: tuple[str, ...]
    systems: tuple[frozenset[str], ...]
    run: str
    is_numbered: bool
    changes_sign: bool
    changes_scale: bool
    unknown_words: tuple[str, ...]
    has_remarks: bool

    @property
    def describes_columns(self) -> bool:
        names = self.quantities or self.units or self.qualifiers or self.components
        return bool(names or self.changes_sign or self.changes_scale)

    @property
    def row_conditions(self) -> list[Entry]:
        """The conditions that are more than incidental."""
        return [entry for entry, confidence in self.conditions if confidence > INCIDENTAL]

    @property
    def row_systems(self) -> tuple[frozenset[str], ...]:
        """The systems, followed by an empty set if the text has unknown words: Pt-Rh may be a thermocouple."""
        return (*self.systems, frozenset()) if self.systems and self.unknown_words else self.systems


def parse_free_text(raw_text: str, grammar: Grammar) -> ParsedText:
    """Parse `raw_text` by replacing each recognized part with a placeholder. What remains is unknown."""
    vocabulary = grammar.vocabulary
    normalized = strip_accents(raw_text[:MAX_TEXT_LENGTH]).replace(_SYSTEM, " ")
    text = re.sub(r"(?i)\b[mb]\. ?p\.", "melting", lexicon.CHANGED_TO.sub("at", normalized))
    systems = list(vocabulary.systems(text))
    for start, end, _ in reversed(systems):
        text = f"{text[:start]}{_SYSTEM}{text[end:]}"
    series_names = list(lexicon.SERIES_NAME.finditer(text))
    text = lexicon.UNCHANGED.sub(_PARSED, lexicon.SERIES_NAME.sub(f" {_PARSED} ", text))
    if vocabulary.find_kind_by_unit(Unit(units.PRESSURE)) is None:
        text = _AMBIENT_PRESSURE.sub(_PARSED, text)
    text, conditions, unresolved, unrelated = _extract_conditions(text, grammar)
    text = lexicon.PROVENANCE.sub(_PARSED, text)
    qualifiers = []
    for word in normalize_words(_WORD.findall(text.lower()), vocabulary):
        if word in vocabulary.qualifiers and not re.search(vocabulary.qualifiers[word], normalized, re.IGNORECASE):
            qualifiers.append(word)
    text, quantities = _extract_quantities(text, grammar)
    text, free_units = _extract_units(text)
    unresolved |= {
        spec.quantity for spec in quantities if spec.is_condition and not (spec.is_fraction or spec.unit)
    }
    if lexicon.CHANGED_TEMPERATURE.search(text):
        unresolved.add("temperature")
    components, unknown_words = _classify_remaining_words(text, grammar)
    if len(raw_text) > MAX_TEXT_LENGTH:
        unknown_words.append("...")
    has_domain_word = any(spec.is_fraction for spec in quantities)
    has_domain_word |= not vocabulary.remark_words.isdisjoint(_WORD.findall(normalized.lower()))
    return ParsedText(
        text=normalized,
        conditions=tuple(conditions),
        unresolved_conditions=frozenset(unresolved - {entry.quantity for entry, _ in conditions}),
        unrelated_conditions=frozenset(unrelated),
        quantities=tuple(quantities),
        units=tuple(free_units),
        components=tuple(components),
        qualifiers=tuple(qualifiers),
        systems=tuple(members for *_, members in systems),
        run=" ".join(name[0] for name in series_names if not name["numbered"]),
        is_numbered=bool(series_names),
        changes_sign=bool(lexicon.CHANGED_SIGN.search(text)),
        changes_scale=bool(lexicon.SCALED.search(text)),
        unknown_words=tuple(unknown_words),
        has_remarks=bool(unknown_words or components or systems or has_domain_word),
    )


def _extract_conditions(text: str, grammar: Grammar) -> tuple[str, list[tuple[Entry, int]], set[str], set[str]]:
    """Return the rest of `text`, its conditions, and the names of its unresolved and its unrelated conditions."""
    matches, prefix, position = grammar.find_conditions(text), "", 0
    by_quantity: dict[str, list[tuple[ConditionMatch, int]]] = {}
    unrelated = set()
    for match in matches:
        entry = match.entry
        prefix += text[position : match.start]
        clause = _EARLIER_CLAUSES.sub("", _EARLIER_CLAUSES.sub("", re.sub(r"\([^()]*\)", "", prefix)))
        has_keyword = lexicon.UNRELATED_CONDITION.search(clause + text[match.start : match.end][:3])
        is_purity = entry.unit is not None and entry.unit.kind in units.FRACTIONS and entry.value > 0.99
        if match.is_unrelated or has_keyword or (is_purity and not match.is_named):
            unrelated.add(entry.quantity)
        else:
            is_isolated = not _WORD.search(prefix) and (len(matches) > 1 or not _WORD.search(text, match.end))
            confidence = EXPLICIT if match.is_named or is_isolated else EMBEDDED
            if lexicon.REFERENCE_STATE.search(clause):
                confidence = INCIDENTAL
            by_quantity.setdefault(entry.quantity, []).append((match, confidence))
        prefix, position = f"{prefix} {_PARSED} ", match.end
    conditions, unresolved = [], set()
    for quantity, candidates in by_quantity.items():
        max_confidence = max(confidence for _, confidence in candidates)
        threshold = min(max_confidence, EMBEDDED)
        entries = deduplicate_conditions([match for match, confidence in candidates if confidence >= threshold])
        if entries is None:
            unresolved.add(quantity)
        else:
            conditions += [(entry, max_confidence) for entry in entries]
    return prefix + text[position:], conditions, unresolved, unrelated


def _extract_quantities(text: str, grammar: Grammar) -> tuple[str, list[ColumnSpec]]:
    tokens, remainder, quantities, index = text.split(), [], [], 0
    while index < len(tokens):
        spec, end = _match_quantity(tokens, index, grammar)
        remainder.append(_PARSED if spec else tokens[index])
        index = end
        if spec is None:
            continue
        quantities.append(spec)
        # A list continues the quantity, as in "activities of Al and Sn".
        continuation = []
        if index + 1 < len(tokens) and tokens[index] in ("and", "&", "und", "et"):
            continuation = tokens[index + 1 : index + 3]
        elif tokens[index - 1].endswith(","):
            continuation = tokens[index : index + 1]
        for token in continuation:
            if spec.of and (component := _match_component(token.strip(".,;:()"), grammar)):
                quantities.append(replace(spec, of=component))
    return " ".join(remainder), quantities


def _match_quantity(tokens: list[str], start: int, grammar: Grammar) -> tuple[ColumnSpec | None, int]:
    """Return the longest quantity name that begins at `tokens[start]`, or None, and the index of the next token."""
    # Within a sentence, capitalized "In" and "As" are components.
    if not (start and _match_component(tokens[start], grammar)) and not _can_begin_name(tokens[start], grammar):
        return None, start + 1
    limit = start + 1
    while limit < min(len(tokens), start + _MAX_NAME_WORDS) and not re.search(r"\w{4}\.$|;$", tokens[limit - 1]):
        if _PARSED in tokens[limit] or _SYSTEM in tokens[limit]:
            break
        limit += 1
    follows_number = start > 0 and tokens[start - 1][-1].isdigit()
    for end in range(limit, start, -1):
        if tokens[end - 1] in lexicon.SYMBOL_HOMOGRAPHS:
            continue
        text = " ".join(tokens[start:end]).rstrip(".,;:")
        spec = grammar.parse_phrase(text)
        if spec.role != NUMBERS or spec.error or (spec.unit and not spec.is_compatible_with(spec.unit)):
            continue
        # "Against 1000/T", "(1-x)Bi" and a value at infinite dilution do not describe a column.
        if spec.kind is None or (spec.is_condition and spec.is_arithmetic) or spec.conditions:
            continue
        if spec.is_fraction and (not spec.of or follows_number):
            continue
        if spec.unit or spec.logarithm or _SYMBOL.search(text) or max(map(len, spec.words)) > 2:
            return replace(spec, of="") if spec.subject == "phases" else spec, end
    return None, start + 1


def _can_begin_name(token: str, grammar: Grammar) -> bool:
    words = _WORD.findall(token)
    if not words or (token.lower() in lexicon.SYMBOL_HOMOGRAPHS and token.lower() != "a"):
        return False
    first_word = normalize_words(words[:1], grammar.vocabulary)[0].lower()
    if first_word in grammar.vocabulary.alias_prefixes or first_word in lexicon.NAME_PREFIXES:
        return True
    return bool(_SYMBOL.search(token) or units.find_unit(token) or _match_component(words[0], grammar))


def _extract_units(text: str) -> tuple[str, list[Unit]]:
    extracted = [units.parse_unit(symbol) for symbol in _SHORT_UNIT.findall(text)]
    if lexicon.BY_MASS.search(text):
        extracted.append(Unit(units.MASS_FRACTION))
    text = lexicon.BY_MASS.sub(_PARSED, _SHORT_UNIT.sub(_PARSED, text))
    while match := units.find_unit(text):
        prefix, unit = text[: match.start], match.unit
        # After a number, the unit belongs to that number, as in "accurate to 0.2 kJ/mol".
        follows_number = re.search(r"[0-9] ?$", prefix) and not re.search(r"10\^-?[0-9] ?$", prefix)
        if not follows_number and unit.kind and (unit.kind != units.ANY_FRACTION or re.search(r"\bin $", prefix)):
            extracted.append(unit)
        text = f"{prefix} {'amount' if follows_number else _PARSED} {text[match.end :]}"
    return text, [unit for unit in dict.fromkeys(extracted) if unit]


def _classify_remaining_words(text: str, grammar: Grammar) -> tuple[list[str], list[str]]:
    """Return the components that `text` names, and its unknown words."""
    vocabulary = grammar.vocabulary
    # Dates, citations and "Al-rich" do not describe the columns.
    text = re.sub(r"\b[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}\b|\[[^\]]{1,12}\]|\w+[- ]rich\b", " ", text)
    text = lexicon.AUTHOR.sub(lambda match: match[0] if _match_component(match[1], grammar) else " ", text)
    # Single letters are ignored, except in an unknown unit such as J/g.
    components, unknown_words = [], re.findall(r"\b[A-Za-z]/[A-Za-z]\b", text)
    word_lists = lexicon.STOP_WORDS, vocabulary.remark_words, vocabulary.qualifiers
    for word in _WORD.findall(text):
        if not word.isdigit() and (component := _match_component(word, grammar)):
            components.append(component)
            continue
        canonical = normalize_words([word.lower()], vocabulary)[0]
        is_known = any(word.lower() in word_list or canonical in word_list for word_list in word_lists)
        if not is_known and not _IGNORED_TOKEN.fullmatch(word):
            unknown_words.append(word)
    return list(dict.fromkeys(components)), unknown_words


def _match_component(word: str, grammar: Grammar) -> str | None:
    """Return the component that `word` names in prose, where a symbol must have its standard letter case."""
    if word.lower() in lexicon.SYMBOL_HOMOGRAPHS and word not in ("In", "As", "Be", "La", "U", "Y"):
        return None
    component = grammar.vocabulary.component(word)
    return component if component and (len(word) > 2 or word == component) else None
