"""The grammar of a header: a quantity with its component, factor, unit and conditions, in any order."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells import units
from gaopt._tables.cells.sheet import LimitError, strip_accents
from gaopt._tables.cells.units import UNIT_PLACEHOLDER, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.conditions import ConditionMatch, deduplicate_conditions, find_conditions
from gaopt._tables.language.names import parse_arithmetic, parse_name, split_factor
from gaopt._tables.language.vocabulary import (
    FRAGMENT,
    IGNORED,
    METADATA,
    NOT_FITTED,
    NUMBERS,
    UNCERTAINTY,
    WEIGHT,
    ColumnSpec,
    Vocabulary,
)

MAX_PHRASES = 15_000
_MAX_PHRASE_LENGTH = 160
_FOOTNOTE = re.compile(
    r"(?<!10)(?<![cd/(\[ *.]m)(?<!ft)\^\(?([a-dgh]|[1-9])\)?(?![^\W_])|"
    r"(?<=[^\s*(])([*†‡§]+)(?= ?(?:$|[(\[/,]))| ([*†‡§]+)$|"
    r"(?<=[)\]]) ?([a-d])$|(?<=\S) \(?([a-d])\)$|(?<=[^\s(]) \[([0-9]+)\]$"
)
_TRAILING_MARK = re.compile(r"[ .]\(?([1-9a-d])\)?$")
_SUFFIX_START = re.compile(r"[(\[/,]| in ")
_ARITHMETIC = re.compile(r"^\(?1 ?- ?[xyw](?![a-z])|^(?:1|10+|10\^[0-9]) ?\*? ?K? ?/")
_DEVIATION = re.compile(r"\W*(?:100 ?)?[Δδ∆] ?")
_URANIUM = re.compile(r"U (?![(\[]|[^\W_]_)|U .*(?:at|wt|mol|mass)\.? ?%")
_METADATA_UNIT = re.compile(r"(?<=\S) ?[(\[/] ?(?:g|s|h|min)[ )\]]*$")
_PERCENT_BY_MASS = re.compile(r"%(.+?)\bby (?:weight|mass)\b")
_PER_MOLE_OF = re.compile(rf"{UNIT_PLACEHOLDER}( (?:of )?(\w+))(?= ?[)\]])")
_AMOUNT_BASIS = re.compile(
    rf"(?:[ _,]per[ _]|/)(?:(?:mole?[ _](?:of )?)?(?:atoms?|{units.FORMULA_UNIT_NAME})|mole?[ _](?:of )?compound)"
    r"(?![^\W_])",
    re.IGNORECASE,
)
_IGNORE_KEYWORDS = ("ignore", "skip")

#: The `--column` options: a mapping from each header to its replacement, or strings "HEADER=MEANING".
ColumnOverrides = Mapping[str, str] | Iterable[str] | None


class Grammar:
    """A caching parser of headers in `vocabulary`. `overrides` replaces some headers before they are parsed."""

    def __init__(self, vocabulary: Vocabulary, overrides: ColumnOverrides = None) -> None:
        self.vocabulary = vocabulary
        #: The `--column` options that no header has matched yet.
        self.unused_options: list[str] = []
        self._cache: dict[str, ColumnSpec] = {}
        self._overrides: dict[str, tuple[str, str]] = {}
        self._label_roles = dict(lexicon.LABEL_ROLES)
        for role, aliases in vocabulary.labels.items():
            self._label_roles |= dict.fromkeys(aliases.split(), role)
        for option, splits in _split_overrides(overrides).items():
            valid_splits = [(header, text) for header, text in splits if self._is_valid_override(text)]
            if not valid_splits:
                raise GaoptError(
                    f"--column {quote_text(option)}: {quote_text(splits[-1][1])} is not understood. After the = "
                    f"write a header that gaopt knows, such as {vocabulary.example_column}, or ignore."
                )
            self._overrides |= {_make_header_key(header): (option, text) for header, text in valid_splits}
            self.unused_options.append(option)

    def get_override(self, header: str) -> str | None:
        """Return the text that a `--column` option substitutes for `header`, and mark the option as used."""
        if not self._overrides or (key := _make_header_key(header)) not in self._overrides:
            return None
        option, text = self._overrides[key]
        if option in self.unused_options:
            self.unused_options.remove(option)
        return text

    def parse_header(self, text: str) -> ColumnSpec:
        """Parse the header `text`, or its override."""
        override = self.get_override(text)
        if override is None:
            return self.parse_phrase(text)
        spec = ColumnSpec(IGNORED) if override.lower() in _IGNORE_KEYWORDS else self.parse_phrase(override)
        # An override without a unit inherits the header's, unless the header may also have a sign or a factor.
        remainder, unit = units.split_unit(strip_accents(text[:_MAX_PHRASE_LENGTH]))
        inherits_unit = not spec.is_fraction and not spec.unit and not re.search("[-0-9]", remainder)
        if inherits_unit and unit and spec.is_compatible_with(unit):
            spec = replace(spec, unit=unit)
        return replace(spec, is_user_specified=True)

    def parse_phrase(self, text: str) -> ColumnSpec:
        """Parse `text` as a header, ignoring overrides. The role of the result is "" if it is not recognized."""
        if not text or len(text) > _MAX_PHRASE_LENGTH:
            return ColumnSpec()
        if text not in self._cache:
            if len(self._cache) >= MAX_PHRASES:
                raise LimitError(
                    f"has more text than the limit of {MAX_PHRASES:,} phrases. Keep only the measurements to fit."
                )
            normalized = self.vocabulary.normalize_header(strip_accents(text))
            self._cache[text] = ColumnSpec(METADATA) if normalized is None else self._classify_header(normalized)
        return self._cache[text]

    def find_conditions(self, text: str) -> list[ConditionMatch]:
        if not re.search("[0-9]", text):
            return []
        return list(find_conditions(text, self.vocabulary, self._parse_quantity))

    def _is_valid_override(self, text: str) -> bool:
        spec = self.parse_phrase(text)
        return text.lower() in _IGNORE_KEYWORDS or (spec.role not in ("", METADATA) and not spec.error)

    def _get_label_role(self, text: str) -> str | None:
        return self._label_roles.get(re.sub(r"[\W_]", "", text).lower())

    def _classify_header(self, text: str) -> ColumnSpec:
        if role := self._get_label_role(text):
            return ColumnSpec(role)
        if self.vocabulary.supports_weights and lexicon.WEIGHT.fullmatch(text):
            return ColumnSpec(WEIGHT)
        if lexicon.CALCULATED.search(text):
            return ColumnSpec(IGNORED)
        if lexicon.OTHER_PROPERTY.fullmatch(text):
            return ColumnSpec(NOT_FITTED)
        if suffix := _METADATA_UNIT.search(text):  # "Sn (g)" is not the Gibbs energy of tin.
            spec = self._parse_expression(text[: suffix.start()])
            if not (spec and spec.is_measured):
                return ColumnSpec(METADATA)
        footnotes = tuple(match[match.lastindex or 0] for match in _FOOTNOTE.finditer(text))
        text = _FOOTNOTE.sub(" ", text).strip()
        if _URANIUM.match(text) and (spec := self._parse_expression(text)) and spec.kind:
            return spec
        if lexicon.UNCERTAINTY.search(text) and not re.search(r"[0-9] ?(?:±|\+/?-) ?[0-9]", text):
            return self._parse_uncertainty(lexicon.UNCERTAINTY.sub(" ", text))
        spec = self._parse_expression(text) or self._parse_expression(re.sub(r"\^[a-z]\b", " ", text))
        # A filler word may name a column by itself, as "Sample" does.
        if text in ("n", "N", "i") or (spec == ColumnSpec(FRAGMENT) and lexicon.METADATA.search(text)):
            return ColumnSpec(METADATA)
        if spec is None and (mark := _TRAILING_MARK.search(text)):
            # The mark is a footnote that is not a superscript, or the number of a replicate.
            base = self._parse_expression(text[: mark.start()])
            if base and base.kind and (mark[0].endswith(")") or (base.is_measured and base.of)):
                return replace(base, footnotes=(*footnotes, mark[1]), run=base.run or mark[1])
        return replace(spec or self._classify_unrecognized(text), footnotes=footnotes)

    def _parse_expression(self, text: str) -> ColumnSpec | None:
        return parse_arithmetic(text, self._parse_with_conditions) or self._parse_with_conditions(text)

    def _parse_with_conditions(self, text: str) -> ColumnSpec | None:
        """Parse `text` as a quantity, after extracting its systems, run name and conditions."""
        systems = list(self.vocabulary.systems(text))
        if systems and (unit_match := units.find_unit(text)) and unit_match.unit.formula:
            # In "kJ/mol Mg17Al12", the formula belongs to the unit.
            systems = [system for system in systems if not unit_match.start <= system[0] < unit_match.end]
        for start, end, _ in reversed(systems):
            text = f"{text[:start]} {text[end:]}"
        if run := lexicon.SERIES_NAME.search(text):
            text = f"{text[: run.start()]} {text[run.end() :]}"
        matches = self.find_conditions(text)
        for match in reversed(matches):
            text = f"{text[: match.start]} {text[match.end :]}"
        conditions = deduplicate_conditions(matches)
        spec = self._parse_quantity(text.strip(" :,") if systems or run or matches else text)
        if spec is None or conditions is None or any(match.is_unrelated for match in matches):
            return None
        return replace(
            spec,
            conditions=(*spec.conditions, *conditions),
            systems=tuple(components for *_, components in systems),
            run=run[0] if run else "",
        )

    def _parse_quantity(self, text: str) -> ColumnSpec | None:
        """Parse `text` as a name with an optional factor and unit."""
        if _ARITHMETIC.search(text):
            return None
        text = re.sub(r"^\(-\) ?(?=\w)", "-", text)  # "(-)" is a sign before a name, and a unit after it.
        remainder, unit = units.split_unit(_PERCENT_BY_MASS.sub(r" wt% \1", text))
        if self.vocabulary.supports_formula_units:
            # The domain reads "per formula unit" from the title of the column.
            remainder = _AMOUNT_BASIS.sub(" ", remainder)
        per_mole = _PER_MOLE_OF.search(remainder) if unit and unit.kind in (units.ENERGY, units.ENTROPY) else None
        if per_mole and (component := self.vocabulary.component(per_mole[2])):
            # Unless the name has Zn too, "J/mol Zn" may belong to a partial quantity or an integral one over x.
            spec = self._parse_scaled_name(remainder.replace(per_mole[1], ""), unit)
            return spec if spec and spec.of == component else None
        if unit and unit.kind in units.FRACTIONS:
            # A second unit may refine the first, as in "mole fraction (%)", or repeat it in a row of units.
            name, second = units.split_unit(remainder)
            if second and second.kind in (unit.kind, units.ANY_FRACTION, "") and unit.factor in (1, second.factor):
                remainder, unit = name, Unit(unit.kind, second.factor)
        spec = self._parse_scaled_name(remainder, unit)
        if unit is not None:
            return spec
        remainder, short_unit = units.split_short_unit(remainder)
        if short_unit and (short := self._parse_scaled_name(remainder, short_unit)):
            is_unit_only = short.role == FRAGMENT and not short.of and (spec is None or text[0] in "([/")
            if is_unit_only or short.role == "value" or short.is_compatible_with(short_unit):
                return short
        return spec

    def _parse_scaled_name(self, text: str, unit: Unit | None) -> ColumnSpec | None:
        text, factor, is_ambiguous = split_factor(text)
        text = re.sub(rf"(?<!_)\b(?:in|en) [(\[]?(?={UNIT_PLACEHOLDER})", " ", text)
        if role := self._get_label_role(text):
            return ColumnSpec(role, unit=unit, factor=factor)
        spec = parse_name(text, unit, self.vocabulary)
        return spec and replace(spec, factor=factor, is_factor_ambiguous=is_ambiguous)

    def _parse_uncertainty(self, text: str) -> ColumnSpec:
        """Parse the header of an uncertainty. `text` is what remains without the word for "uncertainty"."""
        if (unit := units.parse_unit(text)) or not re.search(r"[^\W_]|%", text):
            return ColumnSpec(UNCERTAINTY, unit=unit)
        remainder, unit = units.split_unit(text)
        if re.fullmatch(r"\W*rel(?:ative)?\W*", remainder, re.IGNORECASE) and unit == units.PERCENTAGE:
            return ColumnSpec(UNCERTAINTY, unit=unit)
        target = self._parse_expression(remainder.replace(UNIT_PLACEHOLDER, " ").strip()) or ColumnSpec()
        if target.role == FRAGMENT and not (target.of or target.conditions or target.run):
            return ColumnSpec(UNCERTAINTY, unit=unit, factor=abs(target.factor))
        return ColumnSpec(UNCERTAINTY, unit=unit or target.unit, factor=abs(target.factor), target=target)

    def _classify_unrecognized(self, text: str) -> ColumnSpec:
        """Classify a header `text` that does not parse: as metadata only if it cannot be a measurement."""
        _, unit = units.split_unit(text)
        if unit is None and re.search(r"[(\[/,_] ?\w+\W*$", text):
            _, unit = units.split_short_unit(text)
        has_domain_unit = False
        if unit and unit.kind and unit != units.PERCENTAGE:
            has_domain_unit = any(unit.is_compatible_with(kind.unit) for kind in self.vocabulary.kinds)
        is_unrelated = unit and unit.kind == units.TEMPERATURE and lexicon.UNRELATED_CONDITION.search(text)
        if is_unrelated and not re.search("(?i)tectic|critical|melting|boiling|freezing", text):
            return ColumnSpec(METADATA)
        # A known name with an unknown suffix is an error.
        for suffix in _SUFFIX_START.finditer(text):
            name = text[: suffix.start()]
            spec = self._parse_expression(name)
            if spec and spec.role in (NUMBERS, "value"):
                needs_component = spec.subject == "component" or spec.is_fraction
                if spec.of or (not needs_component and (len(name.strip()) > 1 or has_domain_unit)):
                    return replace(spec, error=f"{text[suffix.start() :].strip()!r} is not understood.")
        if _DEVIATION.match(text) and (spec := self._parse_expression(_DEVIATION.sub("", text))) and spec.kind:
            return ColumnSpec(IGNORED if spec.is_condition else "")
        if has_domain_unit:
            return ColumnSpec()
        if lexicon.OTHER_UNIT.search(text) or (unit and unit.kind == units.PRESSURE):
            return ColumnSpec(METADATA)
        if not lexicon.METADATA.search(text) and text != "#":
            return ColumnSpec()
        # "a_Sn method 2" and "Zn amount" may be data, despite their metadata words.
        parts = [self._parse_expression(word) or ColumnSpec() for word in text.split()]
        names_result = any(part.is_measured and (part.of or len("".join(part.words)) > 6) for part in parts)
        names_addition = any(part.of for part in parts) and re.search("(?i)amount|added|addition", text)
        return ColumnSpec() if names_result or names_addition else ColumnSpec(METADATA)


def _split_overrides(overrides: ColumnOverrides) -> dict[str, list[tuple[str, str]]]:
    """Map each option in `overrides` to its possible (header, replacement) pairs. Both may contain a "="."""
    options: object = [overrides] if isinstance(overrides, str) else overrides
    if options is None:
        return {}
    if isinstance(options, Mapping):
        if all(isinstance(key, str | int) and isinstance(value, str) for key, value in options.items()):
            return {f"{key}={value}": [(str(key), value.strip())] for key, value in options.items()}
    elif isinstance(options, Iterable):
        texts = list(options)
        if all(isinstance(text, str) and "=" in text for text in texts):
            splits = {}
            for text in texts:
                indices = [match.start() for match in re.finditer("=", text)]
                splits[text] = [(text[:index], text[index + 1 :].strip()) for index in reversed(indices)]
            return splits
    raise GaoptError(f"--column takes HEADER=MEANING, and columns a dictionary of these, not {overrides!r:.80}.")


def _make_header_key(header: str) -> str:
    return re.sub(r"\s", "", strip_accents(header[:1000])).casefold()
