"""The effect of free text on columns: a title completes a header, and a subheading changes it for later rows.

A `Context` holds the conditions, system and run that headings have stated so far, and the scope of each.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.units import ANY_FRACTION, ENERGY, ENTROPY, FRACTIONS, VOLTAGE, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.conditions import is_same_value
from gaopt._tables.language.free_text import EXPLICIT, INCIDENTAL, ParsedText
from gaopt._tables.language.vocabulary import FRAGMENT, NUMBERS, UNCERTAINTY, ColumnSpec, Entry, Vocabulary
from gaopt._tables.structure.header import Column

# A title with more unknown words may supply what a header lacks, but may not change a quantity or a factor.
_MAX_UNKNOWN_WORDS = 2
# "Bi1-xZnx" and "x Zn + (1-x) Bi" define the component of x.
_COMPLEMENT_OF_X = re.compile(r"\(?(?<![0-9])1 ?- ?x\)?")
_COMPONENT_OF_X = re.compile(r"([A-Z][a-z]?)_?\(?x(?![a-z])|(?<![^\W_])x ?([A-Z][a-z]?)(?![a-z])")

#: Returns the numbers of a column. They are parsed only if a title needs them.
ValueGetter = Callable[[], list[float]]


@dataclass(frozen=True)
class Heading:
    """A title or subheading. `location`, such as "line 3", is for messages."""

    parsed: ParsedText
    location: str
    is_comment: bool = False

    @property
    def begins_series(self) -> bool:
        if self.parsed.is_numbered:
            return True
        if self.is_comment or self.parsed.quantities or self.parsed.units:
            return False
        return bool(lexicon.SERIES_WORDS.search(self.parsed.text))


@dataclass(frozen=True)
class StatedCondition:
    entries: tuple[Entry, ...]
    location: str
    # Its text is only partly parsed, so it may be about something else and must not override an option.
    is_ambiguous: bool
    # It was stated for one series, and expires when the next begins.
    is_local: bool
    is_subheading: bool


@dataclass
class Context:
    conditions: dict[str, StatedCondition] = field(default_factory=dict)
    systems: tuple[frozenset[str], ...] = ()
    run: str = ""

    @classmethod
    def from_tab_name(cls, headings: list[Heading]) -> "Context":
        """Create the context of a worksheet. What `headings` state applies to all its tables."""
        context = cls()
        context.apply_headings(headings, is_title=False, follows_data=False)
        for name, stated in context.conditions.items():
            context.conditions[name] = replace(stated, is_local=False, is_subheading=False)
        return cls(context.conditions, context.systems)

    def copy(self) -> "Context":
        return Context(dict(self.conditions), self.systems, self.run)

    def apply_headings(self, headings: list[Heading], *, is_title: bool, follows_data: bool) -> set[str]:
        """Apply consecutive `headings`, and return the names of the conditions that they leave unresolved."""
        unresolved: set[str] = set()
        stated_names: set[str] = set()
        for heading in headings:
            unresolved |= heading.parsed.unresolved_conditions
            if follows_data and not is_title:
                unresolved |= heading.parsed.unrelated_conditions
            stated_names.update(entry.quantity for entry, _ in heading.parsed.conditions)
        if follows_data:
            self._expire_conditions(headings, unresolved)
        for name in sorted(stated_names):
            unresolved.discard(name)
            if not self._try_set_condition(name, headings, is_title, follows_data):
                self.conditions.pop(name, None)
                unresolved.add(name)
        for heading in headings:
            self.systems = heading.parsed.row_systems or self.systems
            if heading.parsed.run and (follows_data or not is_title):
                self.run = heading.parsed.run
        return unresolved

    def _expire_conditions(self, headings: list[Heading], unresolved: set[str]) -> None:
        begins_series = any(heading.begins_series for heading in headings)
        # A heading such as "Al70Sn30" supersedes the composition that was stated before it.
        names_system = any(heading.parsed.systems for heading in headings)
        for name, stated in list(self.conditions.items()):
            if name in unresolved or (names_system and stated.entries[0].of) or (begins_series and stated.is_local):
                del self.conditions[name]
        if begins_series:
            self.run = ""

    def _try_set_condition(self, name: str, headings: list[Heading], is_title: bool, follows_data: bool) -> bool:
        """Set the condition `name` from the most explicit of `headings`. Return False if they disagree."""
        by_confidence: dict[int, list[tuple[Heading, Entry]]] = {}
        for heading in headings:
            for entry, confidence in heading.parsed.conditions:
                if entry.quantity == name:
                    by_confidence.setdefault(confidence, []).append((heading, entry))
        confidence = max(by_confidence)
        candidates = by_confidence[confidence]
        heading, _ = candidates[-1]
        entries = tuple(entry for source, entry in candidates if source is heading)
        if any(entry.of == entries[0].of and not _matches_any(entry, entries) for _, entry in candidates):
            return False
        previous = self.conditions.get(name)
        is_changed = previous is not None and not _matches_any(entries[0], previous.entries)
        is_ambiguous = confidence == INCIDENTAL or (confidence < EXPLICIT and bool(heading.parsed.unknown_words))
        if is_changed and is_ambiguous and not is_title and not follows_data:
            return confidence == INCIDENTAL
        is_local = heading.parsed.is_numbered or is_changed or (not is_title and heading is headings[-1])
        self.conditions[name] = StatedCondition(entries, heading.location, is_ambiguous, is_local, not is_title)
        return True


def _matches_any(entry: Entry, entries: tuple[Entry, ...]) -> bool:
    return any(is_same_value(entry.value, other.value) for other in entries)


class TitleConflictError(GaoptError):
    """A title contradicts the header of `column`."""

    def __init__(self, column: Column, message: str) -> None:
        super().__init__(message)
        self.column = column


def apply_title(
    column: Column, columns: list[Column], title: ParsedText, vocabulary: Vocabulary, get_values: ValueGetter
) -> Column:
    """Return `column`, one of `columns`, with the quantity, component, unit and factor that `title` supplies."""
    spec = _complete_quantity(column, columns, title, vocabulary)
    if spec.kind is None:
        return column
    others = [other.spec for other in columns if other.index != column.index]
    mentions = [mention for mention in title.quantities if mention.quantity == spec.quantity]
    if spec.of:
        mentions = [mention for mention in mentions if mention.of in ("", spec.of)]
    elif not any(other.role == "of" for other in others):
        components = _find_title_components(spec, mentions, title, vocabulary)
        if len(components) == 1:
            spec = replace(spec, of=components.pop())
    try:
        spec = _complete_unit(spec, mentions, others, title, get_values)
        if not spec.is_user_specified:
            spec = _apply_qualifiers(spec, column, columns, title, vocabulary)
            spec = _apply_factor(spec, others, title, get_values)
    except GaoptError as error:
        raise TitleConflictError(column, f"{quote_text(title.text)} {error}") from None
    return replace(column, spec=spec)


def _needs_quantity(column: Column, columns: list[Column]) -> bool:
    role = column.spec.role
    return role == FRAGMENT or (role == "value" and not any(other.spec.role == "quantity" for other in columns))


def _complete_quantity(
    column: Column, columns: list[Column], title: ParsedText, vocabulary: Vocabulary
) -> ColumnSpec:
    spec = column.spec
    if not _needs_quantity(column, columns):
        return spec
    title_units = [*title.units, *(mention.unit for mention in title.quantities)]
    unit = next((unit for unit in title_units if unit and unit.kind in FRACTIONS), None)
    first_fragment = next(other for other in columns if other.header_spec.role == FRAGMENT or other is column)
    is_only_fraction = first_fragment is column and not any(other.spec.is_fraction for other in columns)
    if spec.of and unit and (spec.phase or is_only_fraction):
        return replace(spec, role=NUMBERS, kind=vocabulary.find_kind_by_unit(unit), unit=unit)
    results = [mention for mention in title.quantities if mention.is_measured]
    if spec.unit:
        results = [mention for mention in results if mention.is_compatible_with(spec.unit)]
    if len({mention.quantity for mention in results}) != 1:
        return spec
    if spec.of and any(other.header_spec.is_measured and not other.spec.is_condition for other in columns):
        return spec
    result = results[-1]
    kind = vocabulary.find_kind(result.words, True) if spec.of else result.kind
    if kind is None:
        return spec
    if spec.factor == 1:
        spec = replace(spec, factor=result.factor, is_factor_ambiguous=result.is_factor_ambiguous)
    logarithm = spec.logarithm or result.logarithm
    return replace(spec, role=NUMBERS, kind=kind, words=result.words, logarithm=logarithm, phase=result.phase)


def _find_title_components(
    spec: ColumnSpec, mentions: list[ColumnSpec], title: ParsedText, vocabulary: Vocabulary
) -> set[str]:
    """Return the components that `title` proposes for `spec`. `mentions` are its mentions of that quantity."""
    if spec.is_fraction and not spec.unit:
        text, complement_count = _COMPLEMENT_OF_X.subn(" ", title.text)
        if match := _COMPONENT_OF_X.search(text):
            component = vocabulary.component(match[1] or match[2])
            return {component} if component and complement_count else set()
    is_component_only = re.fullmatch(r"(?:(?:\w+ )*(?:of|for) )?\w+\W*", title.text) and not title.unknown_words
    if spec.subject == "component" and spec.is_measured and is_component_only and not title.quantities:
        return set(title.components)
    return {mention.of for mention in mentions if mention.of}


def _complete_unit(
    spec: ColumnSpec,
    mentions: list[ColumnSpec],
    others: list[ColumnSpec],
    title: ParsedText,
    get_values: ValueGetter,
) -> ColumnSpec:
    title_units = {mention.unit for mention in mentions if mention.unit}
    title_units = title_units or set(filter(spec.is_compatible_with, title.units))
    if len(title_units) != 1:
        return spec
    unit, header_unit = title_units.pop(), spec.effective_unit
    if header_unit is None:
        return replace(spec, unit=unit)
    if header_unit.kind == ANY_FRACTION:
        return replace(spec, unit=Unit(unit.kind, header_unit.factor) if spec.unit else unit)
    # The domain reconciles units that differ only in what they are per mole of.
    if replace(unit, formula=header_unit.formula) == header_unit:
        return spec
    if spec.is_user_specified or any(other.effective_unit == unit for other in others):
        return spec
    if spec.is_fraction and unit.kind in (header_unit.kind, ANY_FRACTION) and (spec.unit or unit.factor == 1):
        return spec
    if spec.is_fraction and not spec.unit and unit.factor < 1 and max(get_values(), default=0) > 1:
        return replace(spec, unit=unit)
    raise GaoptError("gives another unit than the header. Correct one of them.")


def _apply_qualifiers(
    spec: ColumnSpec, column: Column, columns: list[Column], title: ParsedText, vocabulary: Vocabulary
) -> ColumnSpec:
    """Apply the qualifiers of `title` to `spec`: under "Partial values of Sn", dH is the partial enthalpy."""
    for word in dict.fromkeys(title.qualifiers):
        is_in_header = word in spec.quantity or any(word in other.header_spec.quantity for other in columns)
        is_in_title = any(mention.quantity == spec.quantity for mention in title.quantities)
        if is_in_header or is_in_title or re.search(vocabulary.qualifiers[word], column.title, re.IGNORECASE):
            continue
        words = (word, *spec.words)
        kind = vocabulary.find_kind(words, bool(spec.of)) or vocabulary.find_kind(words, True)
        if kind is None or kind.name == spec.quantity:
            continue
        components = {mention.of for mention in title.quantities if mention.is_measured and mention.of}
        components = {spec.of} if spec.of else components.union(title.components)
        if len(title.unknown_words) > _MAX_UNKNOWN_WORDS or (kind.subject == "component" and len(components) != 1):
            raise GaoptError(f"speaks of {word} values, and the header does not. Make them agree.")
        spec = replace(spec, kind=kind, of=components.pop() if kind.subject == "component" else spec.of)
    return spec


def _apply_factor(
    spec: ColumnSpec, others: list[ColumnSpec], title: ParsedText, get_values: ValueGetter
) -> ColumnSpec:
    assert spec.kind is not None
    specs = [spec, *others]
    mentions = [item for item in title.quantities if item.quantity == spec.quantity and item.of in ("", spec.of)]
    # "-dH" also applies to a column dH_Sn.
    mentions = mentions or [item for item in title.quantities if item.words == spec.words and item.factor != 1]
    has_logarithm = any(other.logarithm for other in specs if other.quantity == spec.quantity)
    if any(mention.logarithm for mention in mentions) and not has_logarithm:
        raise GaoptError("speaks of a logarithm, and the header does not. Make them agree.")
    scaled = next((mention for mention in mentions if mention.factor != 1), None)
    if scaled and spec.factor == 1:
        is_already_negative = scaled.factor < 0 and sum(get_values()) < 0 and not spec.logarithm
        if is_already_negative or len(title.unknown_words) > _MAX_UNKNOWN_WORDS:
            raise GaoptError("has a sign or factor that the header lacks. Write it there if it holds.")
        return replace(spec, factor=scaled.factor, is_factor_ambiguous=scaled.is_factor_ambiguous)
    is_signed = spec.kind.unit in (ENERGY, ENTROPY, VOLTAGE) or bool(spec.logarithm)
    is_sign_ambiguous = title.changes_sign and is_signed and all(other.factor > 0 for other in specs)
    is_scale_ambiguous = title.changes_scale and all(abs(other.factor) == 1 for other in specs)
    if spec.is_measured and ((is_sign_ambiguous and min(get_values(), default=0) >= 0) or is_scale_ambiguous):
        raise GaoptError("speaks of a sign or factor that the header lacks. Write it there if it holds.")
    return spec


def apply_subheading(columns: list[Column], heading: ParsedText, vocabulary: Vocabulary) -> list[Column] | None:
    """Return `columns` as they are below the subheading `heading`, or None if that is ambiguous."""
    if heading.changes_sign or heading.changes_scale:
        return None
    result: list[Column] | None = columns
    for mention in heading.quantities:
        if result and (mention.is_fraction or mention.unit or not mention.is_condition):
            result = _change_quantity(result, mention, heading, vocabulary)
    measured_count = sum(mention.is_measured for mention in heading.quantities)
    if measured_count > 1 and result != columns:
        return None
    if result and not measured_count and (heading.qualifiers or heading.components):
        result = _change_component(result, heading, vocabulary)
    fraction_components = {column.spec.of for column in columns if column.spec.is_fraction}
    for unit in heading.units:
        if not result or sum(unit.is_compatible_with(other.kind) for other in heading.units) > 1:
            return None
        if unit.kind in FRACTIONS and not fraction_components.issuperset(heading.components):
            return None
        result = _change_unit(result, unit)
    # A new unit or name may or may not apply to G/RT or TΔS.
    if result != columns and any(column.spec.is_arithmetic and column.spec.is_measured for column in columns):
        return None
    return result and _update_uncertainties(columns, result)


def remove_header_conditions(columns: list[Column], names: set[str]) -> list[Column] | None:
    """Return `columns` without the conditions `names` in their headers, or None if one has several values."""
    superseded: set = set()
    for column in columns:
        superseded.update(entry for entry in column.spec.conditions if entry.quantity in names)
    if len(superseded) > len({entry.quantity for entry in superseded}):
        return None
    result = []
    for column in columns:
        if not superseded.isdisjoint(column.spec.conditions):
            conditions = tuple(entry for entry in column.spec.conditions if entry not in superseded)
            column = replace(column, spec=replace(column.spec, conditions=conditions))
        result.append(column)
    return result


def _change_quantity(
    columns: list[Column], mention: ColumnSpec, heading: ParsedText, vocabulary: Vocabulary
) -> list[Column] | None:
    """Return `columns` with the quantity `mention` in those that it replaces, or None if that is ambiguous."""
    assert mention.kind is not None
    compatible = [column for column in columns if column.spec.is_compatible_with(Unit(mention.kind.unit))]
    compatible = [column for column in compatible if column.spec.is_measured == mention.is_measured]
    matching = [column for column in compatible if _is_mentioned(column.spec, mention, heading, vocabulary)]
    targets = matching or compatible
    if not targets and mention.is_measured:
        targets = [column for column in columns if column.spec.is_measured or _needs_quantity(column, columns)]
    if not matching and len({(column.spec.quantity, mention.of and column.spec.of) for column in targets}) != 1:
        return None
    new_specs = {}
    for column in targets:
        old = column.spec
        is_transformed = old.kind and (old.logarithm or old.factor != 1 or old.is_arithmetic)
        if is_transformed and not mention.logarithm and mention.factor == 1:
            return None
        kind = old.kind if matching and not mention.is_fraction else mention.kind
        assert kind is not None
        keeps_unit = (
            old.unit and old.unit.is_compatible_with(kind.unit) and not (mention.is_fraction and mention.words)
        )
        new_specs[column.index] = replace(
            mention,
            kind=kind,
            of=mention.of or (old.of if matching or kind.subject == "component" else ""),
            phase=mention.phase or old.phase,
            unit=mention.unit or (old.unit if keeps_unit else None),
            conditions=old.conditions,
            systems=old.systems,
            run=old.run,
        )
    return [replace(column, spec=new_specs.get(column.index, column.spec)) for column in columns]


def _is_mentioned(spec: ColumnSpec, mention: ColumnSpec, heading: ParsedText, vocabulary: Vocabulary) -> bool:
    """Return whether `mention` refers to `spec`. "Enthalpies" includes partial ones, unless called integral."""
    if mention.of and spec.of and mention.of != spec.of:
        return False
    for word, negation in vocabulary.qualifiers.items():
        is_qualified = (
            word in spec.quantity and vocabulary.find_kind((word, *mention.words), bool(spec.of)) == spec.kind
        )
        if is_qualified and not re.search(f"{negation}|mixing|Δ|\\bd[A-Z]", heading.text, re.IGNORECASE):
            return True
    return spec.quantity == mention.quantity


def _change_component(columns: list[Column], heading: ParsedText, vocabulary: Vocabulary) -> list[Column] | None:
    """Return `columns` below "Partial values of Sn", or below "Sn" if the header names no component."""
    components = () if any(entry.of for entry, _ in heading.conditions) else heading.components
    if len(components) > 1:
        return None
    result = []
    for column in columns:
        spec = column.spec
        if spec.is_measured:
            component, kind = components[0] if components else spec.of, None
            if heading.qualifiers:
                kind = vocabulary.find_kind((*heading.qualifiers, *spec.words), bool(component))
                is_qualified = all(word in spec.quantity for word in heading.qualifiers)
                if (kind is None or (kind.subject == "component" and not component)) and not is_qualified:
                    return None
            elif component != spec.of and (column.header_spec.of or spec.subject != "component"):
                return None
            spec = replace(spec, kind=kind or spec.kind, of=component)
        result.append(replace(column, spec=spec))
    return result


def _change_unit(columns: list[Column], unit: Unit) -> list[Column] | None:
    targets = {column.index: column.spec for column in columns if column.spec.is_compatible_with(unit)}
    if len({spec.effective_unit for spec in targets.values()}) != 1:
        return None
    if any(abs(spec.factor) != 1 or spec.is_arithmetic for spec in targets.values()):
        return None
    new_specs = {index: replace(spec, unit=unit) for index, spec in targets.items()}
    return [replace(column, spec=new_specs.get(column.index, column.spec)) for column in columns]


def _update_uncertainties(old_columns: list[Column], new_columns: list[Column]) -> list[Column]:
    """Return `new_columns`, with each uncertainty changed to the new quantity and unit of its value."""
    changes = [(old.spec, new.spec) for old, new in zip(old_columns, new_columns, strict=True) if old != new]
    result = []
    for column in new_columns:
        spec, target = column.spec, column.spec.target
        if spec.role == UNCERTAINTY:
            for old, new in changes:
                if target and target.quantity == old.quantity and target.of in ("", old.of):
                    spec = replace(spec, target=replace(target, kind=new.kind, of=new.of))
                if spec.unit and spec.unit == old.unit:
                    spec = replace(spec, unit=new.unit)
        result.append(replace(column, spec=spec))
    return result
