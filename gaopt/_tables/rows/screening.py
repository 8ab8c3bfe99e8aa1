"""Detection of rows that do not belong to their header: aggregates, exclusions, other mixtures and restarts."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import fmean

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.numerals import is_numeric, try_parse_value
from gaopt._tables.cells.sheet import Row, Sheet, format_cell, strip_accents
from gaopt._tables.cells.units import TEMPERATURE, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.free_text import ParsedText
from gaopt._tables.language.vocabulary import Vocabulary
from gaopt._tables.state import ReaderState, Record
from gaopt._tables.structure.header import Column
from gaopt._tables.structure.headings import apply_subheading
from gaopt._tables.structure.layout import Layout

_AGGREGATE = re.compile(rf"\W*{lexicon.AGGREGATE}(?: values?| of (?:all|the above).*| ?\(.*\))?\W*", re.IGNORECASE)
_AGGREGATE_PREFIX = re.compile(rf"\W*(?:[^\W\d]+ )?{lexicon.AGGREGATE}(?![^\W_]|-| [0-9]+$).*", re.IGNORECASE)
_SAMPLE_NAME = re.compile(r"[A-Za-z]?[-_ ]?[0-9]+[a-z]?|(?i:sample|run|no\.?)[ _-]?[0-9]+")
_AMOUNT_HEADER = re.compile(r"(?i)added|mass|moles|weight|^[mn][_ (]|\(m?g\)")
_MAX_LABEL_LENGTH = 80
_MEAN_TOLERANCE = 0.002
# After a restart, values are of another quantity if their ratio to the earlier ones exceeds these.
_MAX_RATIO, _MAX_TEMPERATURE_RATIO = 10.0, 1.03
# Below this fraction of its maximum, a curve is too close to zero for a ratio.
_MIN_RELATIVE_MAGNITUDE = 0.2


def is_derived_row(row: Row, layout: Layout) -> bool:
    """Return whether `row` is labelled as a mean, a sum or a calculated value."""
    first = layout.numbers[0]
    for column in (*layout.remarks, *layout.labels.values(), first):
        cell = row.get_cell(column.index)
        if isinstance(cell, str) and 0 < len(cell) < _MAX_LABEL_LENGTH and not cell[0].isdigit():
            text, is_source = strip_accents(cell), column.spec.role == "source"
            pattern = _AGGREGATE_PREFIX if column.index <= first.index and not is_source else _AGGREGATE
            if pattern.fullmatch(text) or (not is_source and lexicon.CALCULATED.fullmatch(text.rstrip("."))):
                return True
    return False


def is_excluded_row(row: Row, layout: Layout) -> bool:
    """Return whether a remark, or a column such as "use", excludes `row` from the fit."""
    for column in layout.remarks:
        text = format_cell(row.get_cell(column.index))
        if lexicon.SELECTION.search(column.title):
            if text.lower() in lexicon.NEGATIVES:
                return True
        elif len(text) < _MAX_LABEL_LENGTH and lexicon.NOT_MEASURED.search(text):
            return True
    return False


def has_unlabelled_mean(rows: list[Row], layout: Layout, state: ReaderState) -> bool:
    """Return whether the last of `rows` looks like the mean of the others, without a known label for that."""
    return len(rows) > 2 and (_has_unnumbered_last_row(rows, layout, state) or _is_last_row_mean(rows, layout))


def _is_last_row_mean(rows: list[Row], layout: Layout) -> bool:
    # The last replicate may equal the mean by chance, so the composition must vary.
    composition_varies = False
    for column in sorted(layout.numbers, key=lambda column: not column.spec.is_fraction):
        values = [value for row in rows if (value := try_parse_value(row.get_cell(column.index))) is not None]
        if len(values) < len(rows) or not math.isclose(fmean(values[:-1]), values[-1], rel_tol=_MEAN_TOLERANCE):
            return False
        composition_varies |= column.spec.is_fraction and len(set(values[:-1])) > 2
    return composition_varies and not layout.is_tidy


def _has_unnumbered_last_row(rows: list[Row], layout: Layout, state: ReaderState) -> bool:
    """Return whether the last of `rows` has an unknown word where the others have sample numbers."""
    column = next((column for column in layout.remarks if column.index < layout.numbers[0].index), None)
    if column is None:
        return False
    *labels, last_label = (format_cell(row.get_cell(column.index)) for row in rows)
    is_numbered = all(is_numeric(label) or _SAMPLE_NAME.fullmatch(label) for label in labels)
    return is_numbered and not re.search("[0-9]", last_label) and bool(state.parse_text(last_label).unknown_words)


def parse_row_remarks(row: Row, layout: Layout, state: ReaderState) -> tuple[list[ParsedText], list[str]]:
    """Return the remarks in `row`, and the components that they add to the mixture."""
    remarks: list[ParsedText] = []
    additions: list[str] = []
    series = [layout.labels["series"]] if "series" in layout.labels and not layout.is_tidy else []
    for column in (*layout.remarks, *series):
        cell = row.get_cell(column.index)
        if cell == "" or lexicon.APPARATUS.search(column.title):
            continue
        if is_numeric(cell) and _AMOUNT_HEADER.search(column.title) and try_parse_value(cell):
            additions += [name for name in state.parse_text(column.title).components if len(name) > 1]
        if not isinstance(cell, str) or is_numeric(cell) or _SAMPLE_NAME.fullmatch(cell):
            continue
        remark = state.parse_text(cell)
        remarks.append(remark)
        if lexicon.ADDITION.search(remark.text):
            additions += remark.components
        elif lexicon.MIXTURE_HEADER.search(column.title) and not remark.unknown_words:
            # Single letters, such as B and C, also name samples.
            additions += [name for name in remark.components if len(name) > 1]
        if column not in series and not layout.is_tidy and has_conflict(remark, layout.numbers, state.vocabulary):
            raise GaoptError(
                f"the remark {quote_text(cell)} does not agree with the header. Put such rows under their own, or "
                f'leave the remarks out: --column "{column.name}=ignore".'
            )
    return remarks, additions


def has_conflict(remark: ParsedText, columns: list[Column], vocabulary: Vocabulary) -> bool:
    """Return whether `remark` gives its row another quantity, unit or sign than the headers of `columns`."""
    column_units = [column.spec.kind.unit for column in columns if column.spec.kind]
    # A name alone, such as "emf", may be that of the method.
    specific = (spec for spec in remark.quantities if spec.of or spec.unit or spec.factor != 1 or spec.logarithm)
    relevant = replace(
        remark,
        quantities=tuple(spec for spec in specific if spec.kind and spec.kind.unit in column_units),
        units=tuple(unit for unit in remark.units if any(map(unit.is_compatible_with, column_units))),
        components=remark.components if remark.qualifiers else (),
    )
    return relevant.describes_columns and apply_subheading(columns, relevant, vocabulary) != columns


@dataclass
class _Sweep:
    """Records along the axis column. `curves` maps each column title to its (axis value, value) pairs."""

    first_record: Record
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


def check_restarts(records: Sequence[Record], layout: Layout, sheet: Sheet, state: ReaderState) -> None:
    """Report where consecutive `records` restart after an empty line: those below may be of another quantity."""
    if layout.is_tidy or not layout.conditions:
        return
    axis = min(layout.conditions, key=lambda column: not column.spec.is_fraction)
    results = [column for column in layout.numbers if column.spec.is_measured and column is not axis]
    restart = f"{quote_text(axis.title)} starts again after an empty line"
    for previous, sweep in pairwise(_split_sweeps(records, axis, sheet)):
        if _has_distinct_context(previous, sweep, layout):
            continue
        line = sweep.first_record.line
        if column := next((column for column in results if _is_inconsistent(previous, sweep, column)), None):
            state.errors.add(
                sheet.name,
                line,
                f"{restart}, and the numbers in {quote_text(column.title)} are unlike those above. Give these "
                "rows their own header and conditions. If they belong to the table above, remove the empty line.",
            )
        else:
            state.add_note(
                sheet.name, f"at line {line}, {restart}. The header and conditions above are taken to hold."
            )


def _split_sweeps(records: Sequence[Record], axis: Column, sheet: Sheet) -> list[_Sweep]:
    """Split `records` wherever the `axis` column reverses its direction after an empty line."""
    rows = []
    for record in records:
        values = {entry.title: entry.value for entry in record.entries if not entry.is_stated}
        if axis.title in values:
            rows.append((record, values))
    gaps = {record.line: sheet.empty_lines_before.get(record.line, 0) for record, _ in rows}
    # A table may have an empty line after every row.
    min_gap = min(list(gaps.values())[1:], default=0)
    sweeps: list[_Sweep] = []
    first_x = previous_x = 0.0
    for record, values in rows:
        x = values[axis.title]
        if not sweeps or (gaps[record.line] > min_gap and (x - previous_x) * (previous_x - first_x) < 0):
            sweeps.append(_Sweep(record))
            first_x = x
        for title, value in values.items():
            sweeps[-1].curves.setdefault(title, []).append((x, value))
        previous_x = x
    return sweeps


def _has_distinct_context(previous: _Sweep, sweep: _Sweep, layout: Layout) -> bool:
    """Return whether the rows of `sweep` name another series or condition than those of `previous`."""
    old, new = previous.first_record, sweep.first_record
    stated = {entry for entry in old.entries if entry.is_stated}
    if stated != {entry for entry in new.entries if entry.is_stated}:
        return True
    if (old.labels, old.systems) != (new.labels, new.systems):
        return True
    for column in layout.conditions:
        old_values = {value for _, value in previous.curves.get(column.title, ())}
        new_values = {value for _, value in sweep.curves.get(column.title, ())}
        # At a stated pressure, boiling temperatures are results.
        is_result = column.spec.is_measured and (stated or column.spec.conditions)
        is_controlled = not column.spec.is_fraction and not is_result and layout.composition is not None
        if old_values.isdisjoint(new_values) and (len(old_values) == 1 or is_controlled):
            return True
    return False


def _is_inconsistent(previous: _Sweep, sweep: _Sweep, column: Column) -> bool:
    """Return whether all comparable values of `column` in `sweep` are far from the curve of `previous`."""
    curve, ratios = sorted(previous.curves.get(column.title, ())), []
    threshold = _MIN_RELATIVE_MAGNITUDE * max((abs(value) for _, value in curve), default=0.0)
    for x, value in sweep.curves.get(column.title, ()):
        if curve and curve[0][0] <= x <= curve[-1][0]:
            index = bisect_left(curve, (x,))
            (x0, y0), (x1, y1) = curve[max(index - 1, 0)], curve[index]
            expected = y1 if x1 == x else y0 + (y1 - y0) * (x - x0) / (x1 - x0)
            if abs(expected) > threshold:
                ratios.append(value / expected)
    limit = _MAX_TEMPERATURE_RATIO if column.spec.is_compatible_with(Unit(TEMPERATURE)) else _MAX_RATIO
    return bool(ratios) and not any(1 / limit < ratio < limit for ratio in ratios)
