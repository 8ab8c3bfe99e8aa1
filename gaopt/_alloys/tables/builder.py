"""Collection of raw measurements from all sources, and their assembly into one validated Dataset."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from gaopt._alloys.elements import (
    ATOMIC_MASS,
    convert_mass_fraction,
    format_formula,
    is_symbol,
    normalize_symbol,
    parse_binary,
    parse_formula,
)
from gaopt._alloys.measurements import Dataset, Measurement, SublatticeDescription
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.tables.vocabulary import VOCABULARY
from gaopt._core.errors import GaoptError
from gaopt._tables.language.vocabulary import Vocabulary
from gaopt._tables.state import ReaderState

# Two composition columns may differ by this much through rounding.
_COMPOSITION_TOLERANCE = 0.011
# Matches "Al-Sn" and "al-sn", but no part of "Al-Sn-Zn" or "sn-in-lead".
_ELEMENT_PAIR = re.compile(
    r"(?<![^\W_])(?<![-\u2013])([A-Za-z]{1,2})[-\u2013]([A-Za-z]{1,2})(?![^\W_]|[-\u2013][A-Za-z]{1,2}\b)"
)
_SYMBOL_HOMOGRAPHS = {"as", "at", "be", "in", "no", "i"}


@dataclass(frozen=True)
class Basis:
    """The element that a composition is the fraction of, by mole or by mass."""

    element: str
    by_mass: bool = False


@dataclass(frozen=True)
class RawMeasurement:
    """A measurement in SI units, whose compositions are still on the `basis` of its file."""

    measurement: Measurement
    basis: Basis | None
    # True for a tidy table, so that it round-trips.
    keep_pure_ends: bool = False
    # Further composition columns, which either repeat the first or add a third element.
    extra_fractions: tuple[tuple[Basis, float], ...] = ()
    # The elements of each system that its headings name.
    systems: tuple[frozenset[str], ...] = ()


@dataclass(kw_only=True)
class DatasetBuilder(ReaderState):
    """The caller's options, and the measurements read so far. The components may not be known yet."""

    vocabulary: Vocabulary = VOCABULARY
    components: tuple[str, str] | None = None
    sm_mix: str | None = None
    raw_measurements: list[RawMeasurement] = field(default_factory=list)
    models: list[SublatticeDescription] = field(default_factory=list)
    # The file and line that first name each element.
    element_locations: dict[str, tuple[str, int]] = field(default_factory=dict)

    def register_element(self, element: str, file: str, line: int) -> None:
        self.element_locations.setdefault(element, (file, line))

    def build(self) -> Dataset:
        """Return the Dataset, or raise a GaoptError that lists every error."""
        valid = [raw for raw in self.raw_measurements if self._validate_row(raw.measurement)]
        components = self._check_components() if self.components else self._infer_components()
        rows = self._convert_rows(valid, components) if components else []
        if not rows and not self.errors:
            for skipped in self.skipped:
                self.errors.add(skipped.file, skipped.line, f"nothing is left to fit: {skipped.reason}")
        self.errors.raise_if_any()
        assert components is not None
        return Dataset(
            components, tuple(rows), tuple(dict.fromkeys(self.skipped)), tuple(self.notes), tuple(self.models)
        )

    def _validate_row(self, row: Measurement) -> bool:
        """Record the element and the errors of `row`, and return whether it has no errors."""
        if get_kind(row).subject == "component" and is_symbol(row.of):
            self.register_element(normalize_symbol(row.of), row.file, row.line)
        errors = list(get_kind(row).find_errors(row))
        for error in errors:
            self.errors.add(row.file, row.line, error)
        return not errors

    def _convert_rows(self, raw_rows: list[RawMeasurement], components: tuple[str, str]) -> list[Measurement]:
        """Return `raw_rows` in mole fractions of the second of `components`, and list those that are skipped."""
        rows = []
        canonical_names: dict[str, str] = {}
        for raw in raw_rows:
            file, line = raw.measurement.file, raw.measurement.line
            additions = [basis.element for basis, fraction in raw.extra_fractions if fraction != 0]
            if reason := describe_other_mixture(raw.systems, additions, components):
                self.skip(file, line, reason)
                continue
            with self.errors.collect_errors(file, line):
                row = _convert_compositions(raw, components)
                if (subject := _normalize_subject(row, components, canonical_names)) != row.of:
                    row = replace(row, of=subject)
                if reason := _describe_trivial_value(row, components, raw.keep_pure_ends):
                    self.skip(file, line, reason)
                else:
                    rows.append(row)
        return rows

    def _check_components(self) -> tuple[str, str] | None:
        """Return the requested components, or None after an error for each other element in the data."""
        assert self.components is not None
        unexpected = [element for element in self.element_locations if element not in self.components]
        for element in unexpected:
            message = f"{element} is not a component of {'-'.join(self.components)}. Correct it or --components."
            self.errors.add(*self.element_locations[element], message)
        return None if unexpected else self.components

    def _infer_components(self) -> tuple[str, str] | None:
        """Infer the binary from the headers, else the formulas, else the captions. Return None after an error."""
        elements = list(self.element_locations)
        if len(elements) > 2:
            message = (
                f"{elements[2]} is a third element beside {elements[0]} and {elements[1]}, and gaopt fits one "
                "binary. Correct it, or choose among ESPEI files with --components."
            )
            self.errors.add(*self.element_locations[elements[2]], message)
            return None
        for candidates in (set(elements), self._collect_formula_elements().union(elements)):
            if len(candidates) == 2:
                return parse_binary(candidates)
        if not elements:
            if self.raw_measurements:
                self.errors.add(
                    self.raw_measurements[0].measurement.file, 0, "names no elements. Give them with --components."
                )
            return None
        file, line = self.element_locations[elements[0]]
        pairs = [pair for pair in self._collect_named_pairs() if elements[0] in pair]
        if len(pairs) == 1:
            self.add_note(file, f"the system is taken to be {'-'.join(pairs[0])}, from a name or title.")
            return pairs[0]
        message = f"only {elements[0]} is named. Give both elements with --components, such as --components Al,Sn."
        self.errors.add(file, line, message)
        return None

    def _collect_formula_elements(self) -> set[str]:
        elements: set[str] = set()
        for subject in {raw.measurement.of for raw in self.raw_measurements}:
            for name in subject.split("+"):
                # A name in capitals is that of a phase: HCP has no hydrogen.
                if len(name) == 1 or not name.isupper():
                    with suppress(GaoptError):
                        elements.update(parse_formula(name))
        return elements

    def _collect_named_pairs(self) -> set[tuple[str, str]]:
        """Return the binaries that headings, titles and file names mention."""
        pairs: set[tuple[str, str]] = set()
        for systems in {raw.systems for raw in self.raw_measurements}:
            pairs.update(parse_binary(system) for system in systems if len(system) == 2)
        for names in _ELEMENT_PAIR.findall("\n".join(set(self.captions))):
            if len(set(map(str.capitalize, names)) & ATOMIC_MASS.keys()) == 2 and _SYMBOL_HOMOGRAPHS.isdisjoint(
                names
            ):
                pairs.add(parse_binary(names))
        return pairs


def describe_other_mixture(
    systems: tuple[frozenset[str], ...], additions: Iterable[str], components: tuple[str, str]
) -> str:
    """Return the reason to skip a row whose `systems` or `additions` are not the binary `components`, or ""."""
    if systems and frozenset(components) not in systems:
        # In partly parsed text, a pair without either component is more likely a part of the apparatus.
        is_apparatus = frozenset() in systems and all(system.isdisjoint(components) for system in systems)
        if not is_apparatus:
            return f"the row is of {'-'.join(sorted(systems[0]))}, not of {'-'.join(components)}."
    for element in additions:
        if element not in components:
            return f"the alloy also holds {element}, and gaopt fits one binary."
    return ""


def _describe_trivial_value(row: Measurement, components: tuple[str, str], keep_pure_ends: bool) -> str:
    """Return the reason to skip `row` if its value holds by definition in a pure element, or ""."""
    expected, pure_element = get_kind(row).get_pure_element_value(row, components), components[row.x == 1]
    if row.quantity == "activity" and expected is not None and (expected == 0) != (row.value == 0):
        raise GaoptError(
            f"the activity of {row.of} in pure {pure_element} is {expected}, not {row.value:g}. "
            "Check which element the composition is of."
        )
    if (row.quantity == "activity" and row.value == 0) or (row.value == expected and not keep_pure_ends):
        name = f"{row.quantity} of {row.of}" if row.of else row.quantity
        return f"{name} is {expected} by definition in pure {pure_element}."
    return ""


def _convert_compositions(raw: RawMeasurement, components: tuple[str, str]) -> Measurement:
    row, basis = raw.measurement, raw.basis
    if basis is None or basis.element not in components:
        return row
    if row.compositions:
        converted = (None if x is None else _convert_fraction(x, basis, components) for x in row.compositions)
        row = replace(row, compositions=tuple(converted))
    if row.x is None:
        return row
    x = _convert_fraction(row.x, basis, components)
    for other, fraction in raw.extra_fractions:
        if other.element not in components:
            continue
        if (
            not 0 <= fraction <= 1
            or abs(_convert_fraction(fraction, other, components) - x) > _COMPOSITION_TOLERANCE
        ):
            raise GaoptError("the composition columns disagree. Correct them, or keep only one.")
    if get_kind(row).value_is != "composition":
        return row if x == row.x else replace(row, x=x)
    value, uncertainty = _convert_fraction(row.value, basis, components), row.uncertainty
    if uncertainty and basis.by_mass:
        step = math.copysign(1e-6, 0.5 - row.value)
        uncertainty *= abs((_convert_fraction(row.value + step, basis, components) - value) / step)
    return replace(row, x=x, value=value, uncertainty=uncertainty)


def _convert_fraction(fraction: float, basis: Basis, components: tuple[str, str]) -> float:
    """Convert `fraction` on `basis` to the mole fraction of the second of `components`."""
    first, second = components
    if basis.by_mass:
        fraction = convert_mass_fraction(fraction, basis.element, first if basis.element == second else second)
    # Rounding makes 1 - 0.9 exactly 0.1.
    return fraction if basis.element == second else round(1 - fraction, 15)


def _normalize_subject(row: Measurement, components: tuple[str, str], canonical_names: dict[str, str]) -> str:
    """Return `row.of` with one spelling for each phase. `canonical_names` caches them by case-folded name."""
    if get_kind(row).subject == "component":
        return normalize_symbol(row.of)
    names = row.of.split("+")
    for name in names:
        if name.casefold() not in canonical_names:
            canonical_names[name.casefold()] = _normalize_case(name, components)
    return "+".join(canonical_names[name.casefold()] for name in names)


def _normalize_case(name: str, components: tuple[str, str]) -> str:
    """Return a `name` such as "bacu" as "BaCu". A name in capitals, as CALPHAD programs write it, is unchanged."""
    with suppress(GaoptError):
        formula = format_formula(parse_formula(name, components))
        if formula.casefold() == name.casefold() and (is_symbol(name) or not name.isupper()):
            return formula
    return name
