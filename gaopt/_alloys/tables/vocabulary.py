"""The vocabulary of alloy tables: the registered kinds of measurement, those converted to them, and alloy names."""

import re
import tomllib
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

from gaopt._alloys.elements import ATOMIC_MASS, find_element
from gaopt._alloys.measurements import OPTIONAL_COLUMNS
from gaopt._alloys.observations.kind import MeasurementKind
from gaopt._alloys.observations.registry import KINDS
from gaopt._tables.cells.sheet import normalize_text
from gaopt._tables.cells.units import (
    ANY_FRACTION,
    ENERGY,
    ENTROPY,
    MASS_FRACTION,
    MOLE_FRACTION,
    TEMPERATURE,
    VOLTAGE,
)
from gaopt._tables.language.lexicon import invert_aliases
from gaopt._tables.language.vocabulary import ColumnKind, Formula, Vocabulary

_LEXICON = tomllib.loads(Path(__file__).with_name("lexicon.toml").read_text(encoding="utf-8"))
_MIXING_AFFIXES, _EXCESS_SUFFIXES = ("", "m", "mix", "mixing", "mmix"), ("e", "ex", "exc", "xs", "excess")
_MAX_FORMULA_LENGTH = 60
_AMOUNT = r"[0-9]+(?:\.[0-9]+)?"
_SOLUTE = r"(?:[0-9.]+ ?(?:(?:at|wt)?\.? ?% ?)?)?[A-Z][a-z]?(?:[0-9][0-9.]*)?"
_SYSTEM_BY_SYMBOLS = re.compile(
    rf"(?<![^\W_])(?<![-/])(?:[A-Z][a-z]?[0-9.]*(?:(?: ?- ?|/){_SOLUTE})+|"
    r"(?:[A-Z][a-z]?(?:[0-9]{2}|0\.)[0-9.]*){2,})(?![^\W_])"
)
_SYSTEM_BY_NAMES = re.compile(r"(?<![\w-])[^\W\d_]{2,}(?:-[^\W\d_]{2,})+(?![\w-])")
_NOT_AN_ALLOY = re.compile(r"(?:Cl|Br)$|(?:^| )(?:in|at|as)(?: |$)")
# An alloy before one of these words is part of the apparatus.
_APPARATUS = re.compile(r"\W*(?:\S+ )?(?:thermo|wire|lead|heater|crucible|getter)", re.IGNORECASE)


def _build_aliases(part: str, prefix: str = "", suffixes: tuple[str, ...] = ("",)) -> list[str]:
    """Return the aliases of a `part` of the Gibbs energy of mixing, each with `prefix` and one of `suffixes`."""
    aliases = []
    for stem, affix, suffix in product(_LEXICON["stems"][part], _MIXING_AFFIXES, suffixes):
        aliases.append(prefix + stem + affix + suffix)
        if len(affix) > 1:
            aliases.append(prefix + affix + stem + suffix)
    return [alias for alias in aliases if alias != "heat"]


def _build_excess_aliases(part: str) -> list[str]:
    return _build_aliases(part, "excess") + _build_aliases(part, suffixes=_EXCESS_SUFFIXES)


def _build_column_kind(kind: MeasurementKind) -> ColumnKind:
    aliases, component_aliases = list(kind.aliases), []
    # An ideal solution has no enthalpy of mixing, so every enthalpy is also an excess one.
    is_enthalpy = kind.part == "enthalpy"
    if kind.subject == "component" and kind.unit:
        aliases += _build_aliases(kind.part, "partial") + _build_aliases(kind.part, suffixes=("bar",))
        component_aliases = _build_aliases(kind.part, suffixes=("", *_EXCESS_SUFFIXES) if is_enthalpy else ("",))
    elif kind.name.startswith("excess_"):
        aliases += _build_excess_aliases(kind.part)
    elif kind.name.endswith("_mix"):
        aliases += _build_aliases(kind.part)
        if is_enthalpy:
            aliases += _build_excess_aliases(kind.part)
    return ColumnKind(
        kind.name,
        kind.unit,
        " ".join(aliases),
        " ".join(component_aliases),
        subject="" if kind.subject == "phase" else kind.subject,
        is_small=kind.name == "activity",
        takes_logarithm=kind.is_logarithmic,
    )


def _find_systems(text: str) -> Iterator[tuple[int, int, frozenset[str]]]:
    """Yield the start, end and elements of each system in `text`: Al-Sn, Al-10Sn-5Zn, Al70Sn30 or lead-tin."""
    if len(text) < _MAX_FORMULA_LENGTH and (formula := _parse_composition(text)) and len(formula.percentages) > 1:
        yield 0, len(text), frozenset(formula.percentages)
        return
    # If the text is only a system, its form may be looser: BiPb, bi-pb, Bi + Pb.
    names = [find_element(name) or "" for name in re.split(r" ?[-_+/&] ?| |(?<=[a-z])(?=[A-Z])", text[:40])]
    if len(set(names)) == len(names) > 1 and min(map(len, names)) > 1 and not _NOT_AN_ALLOY.search(text):
        yield 0, len(text), frozenset(names)
        return
    candidates = []
    for match in _SYSTEM_BY_SYMBOLS.finditer(text):
        names = re.findall("[A-Z][a-z]?", match[0])
        # Single letters are more often quantities or units, as in T/K and H-S.
        if max(map(len, names)) > 1 and ("/" not in match[0] or min(map(len, names)) > 1):
            candidates.append((match, names))
    for match in _SYSTEM_BY_NAMES.finditer(text):
        if max(map(len, names := match[0].split("-"))) > 2 or match[0].isupper():
            candidates.append((match, [find_element(name) or "" for name in names]))
    position = 0
    for match, names in sorted(candidates, key=lambda candidate: candidate[0].start()):
        is_system = set(names) <= ATOMIC_MASS.keys() and len(set(names)) > 1
        if is_system and match.start() >= position and not _APPARATUS.match(text, match.end()):
            position = match.end()
            # In "Al-10 at.% Sn", the text after Al is left to be parsed as a composition.
            end = match.start() + len(names[0]) if "%" in match[0] else position
            yield match.start(), end, frozenset(names)


def _parse_composition(text: str) -> Formula | None:
    """Parse an alloy's name. Al80Sn20 is by mole; Al-20Sn is by mass in industry, and often by mole in papers."""
    text = normalize_text(text[:_MAX_FORMULA_LENGTH]).replace(",", ".").replace(" ", "")
    if text in ATOMIC_MASS:
        return Formula({text: 100.0}, is_by_mole=True)
    if is_by_mole := bool(re.fullmatch(rf"(?:[A-Z][a-z]?_?{_AMOUNT}-?)+", text)):
        parts = [(name, float(amount)) for name, amount in re.findall(rf"([A-Z][a-z]?)_?({_AMOUNT})", text)]
    elif solvent := re.fullmatch(rf"([A-Z][a-z]?)(?:-{_AMOUNT}[A-Z][a-z]?)+", text):
        parts = [(name, float(amount)) for amount, name in re.findall(rf"({_AMOUNT})([A-Z][a-z]?)", text)]
        parts.insert(0, (solvent[1], 100 - sum(amount for _, amount in parts)))
    else:
        return None
    # Amounts that sum to neither 1 nor 100 are those of a compound, such as Al3Ni2, or of a sample name.
    total = sum(amount for _, amount in parts)
    scale = next((100 / expected for expected in (1, 100) if abs(total / expected - 1) < 0.002), None)
    is_valid = len(dict(parts)) == len(parts) and all(name in ATOMIC_MASS and amount >= 0 for name, amount in parts)
    if scale is None or not is_valid or (len(parts) == 1 and scale != 1):
        return None
    return Formula({name: round(amount * scale, 12) for name, amount in parts}, is_by_mole)


_make_composition_kind = partial(ColumnKind, "x", subject="component", is_measured=False, is_condition=True)
_EXCESS_GIBBS = _build_excess_aliases("gibbs")
_EXCESS_POTENTIAL = list(map("".join, product(("gbar", "mu"), _EXCESS_SUFFIXES)))

VOCABULARY = Vocabulary(
    kinds=(
        _make_composition_kind(MOLE_FRACTION, with_component="N"),
        _make_composition_kind(MASS_FRACTION, "w"),
        _make_composition_kind(ANY_FRACTION, "c composition concentration content fraction"),
        ColumnKind("temperature", TEMPERATURE, "t", is_measured=False, is_condition=True),
        ColumnKind("charge", "", "z chargenumber valence valency", is_measured=False, is_condition=True),
        *(_build_column_kind(kind) for kind in KINDS.values() if not kind.is_derived),
        ColumnKind("emf", VOLTAGE, "e emk fem эдс voltage cellvoltage electromotiveforce", subject="component"),
        ColumnKind(
            "partial_excess_gibbs",
            ENERGY,
            " ".join(f"partial{name}" for name in _EXCESS_GIBBS),
            " ".join([*_EXCESS_GIBBS, *_EXCESS_POTENTIAL, "rtlngamma"]),
            subject="component",
        ),
        ColumnKind("partial_gibbs", ENERGY, with_component="rtlna", subject="component"),
    ),
    component=find_element,
    example="x_Sn,T (K),a_Sn",
    example_column="dH (kJ/mol)",
    example_columns={
        VOLTAGE: "E_Sn (mV), z = 2",
        TEMPERATURE: "T (K), T (°C) or liquidus (K)",
        ENERGY: "dH, dH_Sn or G^E",
        ENTROPY: "dS or S^E",
        ANY_FRACTION: "at.% Sn, wt.% Sn or 100 a_Sn",
    },
    supports_weights=True,
    supports_formula_units=True,
    formula=_parse_composition,
    systems=_find_systems,
    synonyms=invert_aliases(_LEXICON["synonyms"]),
    fillers=frozenset(_LEXICON["fillers"]),
    qualifiers=_LEXICON["qualifiers"],
    labels={"of": " ".join(_LEXICON["phase_labels"])}
    | {field: column.replace("_", "") for field, column in OPTIONAL_COLUMNS.items()},
    remark_words=frozenset(_LEXICON["remark_words"]),
)
