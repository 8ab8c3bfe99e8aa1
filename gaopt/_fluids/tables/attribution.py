"""Determines which system a table row belongs to, and which of its substances the table numbers 1, 2 and 3."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, wraps
from pathlib import PurePath
from typing import Any, TypeVar

from gaopt._core.errors import GaoptError, quote_text
from gaopt._fluids.tables.points import SUM_TOLERANCE
from gaopt._fluids.tables.pure_rows import is_pure_record
from gaopt._fluids.tables.titles import find_label_names, parse_system_cell, parse_titles, split_camel_case
from gaopt._fluids.tables.values import get_phase, list_fractions
from gaopt._fluids.tables.vocabulary import COMPONENT_NUMBERS, SubstanceMatcher, split_subject
from gaopt._tables.state import Record

#: Only a short label overrides a mixture that an earlier title names in full.
_MAX_SHORT_LABEL_WORDS = 4
#: The parts of a title that can differ between two tables on one mixture.
_TITLE_VARIABLES = re.compile(r"(?i)^\W*(?:table|run|series|set) ?\w{1,4}\b|(?: at |[,;] | [TP] ?=).*")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class RowAttribution:
    """The relation of one row to the requested system."""

    #: Why the row does not belong to the system, or an empty string.
    rejection_reason: str = ""
    #: The names of the components that the table numbers 1, 2 and so on.
    numbering: Sequence[str] = ()
    #: The order in which a title or the file name lists the substances without numbers, if it is another one.
    conflicting_order: Sequence[str] = ()
    notes: Sequence[str] = ()


def _cache_by_table(method: Callable[..., _Result]) -> Callable[..., _Result]:
    """Cache a `method` of `SystemAttributor` for all rows that have the same titles, labels and headers."""

    @wraps(method)
    def cached_method(self: "SystemAttributor", record: Record, *arguments: Hashable) -> _Result:
        headers = tuple((entry.quantity, entry.of, entry.phase, entry.title) for entry in record.entries)
        labels = _get_system_cell(record), record.labels.get("of")
        key = method, record.file, record.remarks, record.systems, labels, headers, arguments
        if key not in self.cache:
            self.cache[key] = method(self, record, *arguments)
        return self.cache[key]

    return cached_method


class SystemAttributor:
    """Attributes `records` to pure substances and mixtures by their columns, titles, sheet names and file names."""

    def __init__(self, records: Sequence[Record], matcher: SubstanceMatcher) -> None:
        self._records, self._matcher = records, matcher
        self.cache: dict[Hashable, Any] = {}
        self._parse_titles = cache(partial(parse_titles, matcher=matcher))
        self._parse_system_cell = cache(partial(parse_system_cell, matcher=matcher))
        self._find_label_names = cache(partial(find_label_names, matcher=matcher))
        self._find_unknown_substance = cache(self._search_unknown_substance)
        #: By system, the first unrecognised title that was taken to mean it.
        self._accepted_titles: dict[tuple[str, ...], str] = {}

    @cached_property
    def systems(self) -> list[tuple[str, ...]]:
        """The pure substances, binaries and ternaries that the rows name."""
        systems: dict[tuple[str, ...], None] = {}
        for record in self._records:
            if is_pure_record(record):
                systems |= dict.fromkeys((name,) for name in self.list_pure_names(record))
            elif names := self.detect_mixture(record):
                systems[names] = None
        return list(systems)

    @cached_property
    def _tables_with_remainder(self) -> set[tuple[Any, ...]]:
        return {_get_table_key(record) for record in self._records if _has_remainder(record)}

    @_cache_by_table
    def is_ternary_row(self, record: Record) -> bool:
        """Return whether the titles or the columns of `record` are those of three components."""
        subjects = {entry.of for entry in list_fractions(record)} - {""}
        if len(self._get_numbering(record)) > 2 or self._parse_titles(record.remarks).is_ternary:
            return True
        names = {split_subject(subject)[1] for subject in subjects} - {""}
        numbers = {split_subject(subject)[0] for subject in subjects} - {""}
        if len(names) > 2 or len(numbers) > 2 or ("3" in numbers and "3" not in self._get_numbering(record)):
            return True
        return len(subjects) > 1 and _get_table_key(record) in self._tables_with_remainder

    @_cache_by_table
    def list_pure_names(self, record: Record) -> list[str]:
        """Return the substances that the header of `record` names, or else the one of its nearest label."""
        if header_names := _get_header_names(record):
            return header_names
        names = self._list_pure_label_names(record)
        return names if len(names) == 1 else []

    def _list_pure_label_names(self, record: Record) -> list[str]:
        cell_names = self._parse_system_cell(_get_system_cell(record) or record.labels.get("of", ""))
        return cell_names or next((names for _, names in self._list_labels(record) if names), [])

    @_cache_by_table
    def classify_pure_row(self, record: Record, name: str) -> RowAttribution:
        """Return whether `record` belongs to the pure substance `name`."""
        if name in _get_header_names(record):
            return RowAttribution()
        names = _get_header_names(record) or self._list_pure_label_names(record)
        if names and names != [name]:
            return RowAttribution(f"the row is of {' + '.join(names)}.")
        unknown_label = "" if names else self._find_unknown_substance(record.file)
        return self._classify_unknown_label(unknown_label, (name,))

    def needs_synonyms(self, requested_names: Sequence[str]) -> bool:
        """Return whether the synonyms, which are slow to load, could change the attribution of a row."""
        has_several_files = len({record.file for record in self._records}) > 1
        has_several_titles = len({record.remarks for record in self._records}) > 1
        for record in self._records:
            if _get_system_cell(record):
                return True
            names = self.list_pure_names(record) if is_pure_record(record) else self.detect_mixture(record)
            if has_several_files or has_several_titles:
                # A title after the one that numbers the substances may begin another mixture.
                if len(self._get_numbering(record)) < 2 or (has_several_titles and len(record.remarks) > 1):
                    return True
            elif record.remarks:
                if len(self._get_numbering(record)) < 2 and not (names and set(names) == set(requested_names)):
                    return True
            elif not requested_names and not names:
                return True
        return False

    @_cache_by_table
    def classify_row(self, record: Record, names: tuple[str, ...]) -> RowAttribution:
        """Return whether `record` belongs to the binary or ternary of `names`, and in which order."""
        numbering = self._get_numbering(record)
        subjects = {entry.of for entry in list_fractions(record)}
        if len(names) < len(numbering) == 3 and {*names} < {*numbering.values()} and len(subjects) > 1:
            return RowAttribution(numbering=[numbering[number] for number in COMPONENT_NUMBERS])
        if len(names) == 2 and len(numbering) == 3:
            del numbering["3"]
        numbered_names = set(numbering.values())
        if reason := self._get_rejection_reason(record, set(names), numbered_names):
            return RowAttribution(reason)
        is_named = set(names) <= {*numbered_names, *_get_header_names(record)}
        attribution = self._classify_unknown_label("" if is_named else self._get_unrecognised_label(record), names)
        if attribution.rejection_reason:
            return attribution
        notes, order = list(attribution.notes), _complete_numbering(numbering, names)
        if order[0] in names and order[0] != names[0]:
            notes.append(f"its component 1 is {order[0]}. In the results, that is {names[0]}.")
        listed_order: list[str] = []
        has_numbered_columns = not subjects.isdisjoint(COMPONENT_NUMBERS) or not _get_header_names(record)
        if len(numbered_names) < len(names) - 1 and has_numbered_columns:
            listed_order = self._find_listed_order(record, set(names))
            if len(names) == 2 and any(labelled == [names[1]] for _, labelled in self._list_labels(record)):
                notes.append(f"x1 is read as the fraction of {names[0]}, which --components names first.")
        return RowAttribution("", order, () if listed_order == order else listed_order, notes)

    def _classify_unknown_label(self, label: str, names: tuple[str, ...]) -> RowAttribution:
        """Decide on a row whose `label`, if it has one, has a substance that is not recognised."""
        if not label:
            return RowAttribution()
        title = " + ".join(f"{name} ({number})" for number, name in enumerate(names, 1))
        if set(names) in map(set, self.systems):
            return RowAttribution(f"the row is of {quote_text(label)}. If that is wrong, write {title} above it.")
        # No row names the system, so the label may call its substances by other names.
        if not _is_same_label(first_label := self._accepted_titles.setdefault(names, label), label):
            raise GaoptError(
                f"{quote_text(first_label)} and {quote_text(label)} may be different "
                f"{'mixtures' if len(names) > 1 else 'substances'}. Above the rows to fit, write {title}."
            )
        return RowAttribution(notes=[f"the rows of {quote_text(label)} are read as {' + '.join(names)}."])

    def _get_rejection_reason(self, record: Record, names: set[str], numbered_names: set[str]) -> str:
        if not numbered_names <= names:
            return f"the row is of {' + '.join(sorted(numbered_names))}."
        # Only a column of zeros shows that a row of a ternary table belongs to a binary.
        subjects = {split_subject(entry.of)[1] or entry.of for entry in record.get_entries("x")}
        has_third_column = len(names) == 2 and not subjects <= {"", "1", "2", *names}
        is_ternary = len(self._get_numbering(record)) > 2 or self._parse_titles(record.remarks).is_ternary
        if is_ternary and len(names) == 2 and not has_third_column:
            return "the row is of a mixture with a third component."
        short_label_names = [] if has_third_column else self._find_short_label_names(record)
        if not names <= {*short_label_names, *_get_header_names(record)} and not set(short_label_names) <= names:
            return f"the row is of {' + '.join(short_label_names)}, as its title says."
        if numbered_names == names:
            return ""
        systems = [system for system in record.systems if system]
        if any(system <= names or (has_third_column and system > names) for system in systems):
            return ""
        # In prose, a mixture of other substances may be that of a bath.
        is_incidental = frozenset() in record.systems and all(system.isdisjoint(names) for system in systems)
        if systems and not is_incidental:
            return f"the row is of {' + '.join(sorted(systems[0]))}."
        if names <= set(_get_header_names(record)):
            return ""
        for origin, label_names in self._list_labels(record):
            if names <= set(label_names):
                return ""
            if not set(label_names) <= names:
                return f"the row is of {' + '.join(label_names)}, as {origin} says."
        return ""

    def _find_short_label_names(self, record: Record) -> list[str]:
        """Return the substances of the nearest title that has any, if that title is a short label."""
        for title in reversed(record.remarks):
            if names := self._find_label_names(title):
                is_short = len(_TITLE_VARIABLES.sub("", title).split()) <= _MAX_SHORT_LABEL_WORDS
                is_sheet_name = record.file.endswith(f", sheet {title}")
                return names if is_short and not is_sheet_name else []
            if self._parse_titles((title,)).numbering or self._parse_titles((title,)).mixtures:
                break
        return []

    def _list_labels(self, record: Record) -> Iterator[tuple[str, list[str]]]:
        """Yield the substances of the nearest title that has any and of the sheet name, else of the file name."""
        path, _, sheet_name = record.file.partition(", sheet ")
        title_names = next(filter(None, map(self._find_label_names, reversed(record.remarks))), [])
        sheet_names = self._find_label_names(sheet_name)
        if title_names and title_names != sheet_names:
            yield "its title", title_names
        if sheet_names:
            yield "the sheet name", sheet_names
        if not title_names and not sheet_names:
            stem = PurePath(path).stem
            candidates = [*self._parse_titles((stem,)).mixtures[:1], self._find_label_names(stem)]
            yield "the file name", max(candidates, key=len)

    @_cache_by_table
    def detect_mixture(self, record: Record) -> tuple[str, ...]:
        """Return the mixture that `record` names: by numbers, else by a title, the header or a label."""
        titles, numbering = self._parse_titles(record.remarks), self._get_numbering(record)
        candidates = [[numbering[number] for number in sorted(numbering)]]
        label_names = [] if titles.unrecognised_title else self._find_short_label_names(record)
        if set(label_names).difference(candidates[0], *record.systems):
            candidates.insert(0, label_names)
        if not titles.unrecognised_title:
            candidates += [mixture for mixture in titles.mixtures if frozenset(mixture) in record.systems]
            candidates += [*map(sorted, record.systems), _get_header_names(record)]
            candidates.append([*_get_header_names(record), *self._get_solvent_names(record)])
            candidates += [names for _, names in self._list_labels(record)]
            candidates += self._parse_titles((PurePath(record.file).stem,)).mixtures
        count = 3 if self.is_ternary_row(record) else 2
        return next((tuple(names) for names in candidates if len(set(names)) == len(names) == count), ())

    def _get_numbering(self, record: Record) -> dict[str, str]:
        if len(cell_names := self._parse_system_cell(_get_system_cell(record))) > 1:
            return dict(zip("123", cell_names, strict=False))
        numbering = dict(self._parse_titles(record.remarks).numbering)
        for entry in record.entries:
            number, name = split_subject(entry.of)
            if number and name:
                numbering[number] = name
        return numbering

    def _get_solvent_names(self, record: Record) -> list[str]:
        """Return the substances that phase labels such as "water-rich" name."""
        labels = dict.fromkeys(entry.phase for entry in record.entries if entry.phase.endswith("-rich"))
        return [name for label in labels if (name := self._matcher.match_name(label.removesuffix("-rich")))]

    def _get_unrecognised_label(self, record: Record) -> str:
        """Return the cell, title, sheet name or file name of `record` that has an unknown substance, if any."""
        titles = self._parse_titles(record.remarks)
        if label := _get_system_cell(record) or titles.unrecognised_title:
            return label
        own_titles = tuple(title for title in record.remarks if not record.file.endswith(f", sheet {title}"))
        return "" if self._parse_titles(own_titles).mixtures else self._find_unknown_substance(record.file)

    def _search_unknown_substance(self, file: str) -> str:
        """Return the words in the name of `file`, one of several sheets or files, that may be a substance."""
        labels = {other: _get_file_label(other) for other in {record.file for record in self._records}}
        if len(labels) < 2:
            return ""
        # If a sheet is named for its substances, any unknown word of another sheet may be a substance too.
        path = file.partition(", sheet ")[0]
        sheet_names = [label for other, label in labels.items() if other.startswith(f"{path}, sheet ")]
        has_named_sheets = any(map(self._find_label_names, sheet_names))
        label = labels[file] if self._matcher.find_names(labels[file]) else split_camel_case(labels[file])
        return " ".join(self._matcher.list_unknown_substances(label, accepts_any_word=has_named_sheets))

    def _find_listed_order(self, record: Record, names: set[str]) -> list[str]:
        """Return `names` in the order in which a title or label of `record` lists them, if any lists both."""
        orders = [*self._parse_titles(record.remarks).mixtures]
        orders += [label_names for _, label_names in self._list_labels(record)]
        orders += self._parse_titles((PurePath(record.file).stem,)).mixtures
        return next((order for order in orders if set(order) == names), [])


def _get_system_cell(record: Record) -> str:
    """Return the cell of the column `system`, or the same text from the columns `solute` and `solvent`."""
    solute, solvent = record.labels.get("solute"), record.labels.get("solvent")
    return record.labels.get("binary") or (f"{solute} + {solvent}" if solute and solvent else "")


def _get_file_label(file: str) -> str:
    path, _, sheet_name = file.partition(", sheet ")
    return sheet_name or PurePath(path).stem


def _complete_numbering(numbering: dict[str, str], names: Sequence[str]) -> list[str]:
    """Return the name of each component number. The `names` that `numbering` lacks fill its gaps, in order."""
    unnumbered = (name for name in names if name not in numbering.values())
    numbers = COMPONENT_NUMBERS if "3" in numbering else COMPONENT_NUMBERS[: len(names)]
    return [numbering.get(number) or next(unnumbered, number) for number in numbers]


def _get_header_names(record: Record) -> list[str]:
    return list(dict.fromkeys(name for entry in record.entries if (name := split_subject(entry.of)[1])))


def _is_same_label(first: str, second: str) -> bool:
    """Return whether two titles differ only in their table numbers and conditions."""
    return len({re.sub(r"\W", "", _TITLE_VARIABLES.sub("", text)).lower() for text in (first, second)}) == 1


def _get_table_key(record: Record) -> tuple[Any, ...]:
    return (
        record.file,
        record.remarks,
        record.labels.get("binary"),
        *(entry.title for entry in list_fractions(record)),
    )


def _has_remainder(record: Record) -> bool:
    """Return whether two fractions of one phase of `record` leave room for a third component."""
    phases: dict[tuple[str, bool], dict[str, float]] = {}
    for entry in list_fractions(record):
        phases.setdefault((get_phase(entry), entry.by_mass), {})[entry.of] = entry.value
    return any(len(phase) > 1 and sum(phase.values()) < 1 - SUM_TOLERANCE for phase in phases.values())
