"""Detection of the header among text rows, and merging of its levels into one spec for each column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from gaopt._tables.cells.numerals import is_missing
from gaopt._tables.cells.sheet import Row, check_table_size, format_cell
from gaopt._tables.cells.units import parse_unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.grammar import Grammar
from gaopt._tables.language.vocabulary import FRAGMENT, IGNORED, METADATA, NUMBERS, WEIGHT, ColumnSpec

_MAX_LEVELS, _MAX_SCORED_CELLS = 5, 24
# The labels of the header rows of an Origin worksheet.
_LEVEL_LABELS = ("long name", "units", "comments")


@dataclass(frozen=True)
class Column:
    """`header_spec` is the header alone, `spec` includes titles, and `remarks` are the unparsed header levels."""

    index: int
    title: str
    spec: ColumnSpec
    header_spec: ColumnSpec
    remarks: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The name of the column in a `--column` option."""
        return self.title or str(self.index + 1)


@dataclass(frozen=True)
class Header:
    line: int
    columns: list[Column]
    # The text rows before and after the header.
    above: list[Row]
    below: list[Row]
    # Upper levels with a single cell, which may be titles centred over all the columns.
    centred: list[Row]


def score_header(row: Row, grammar: Grammar) -> int:
    """Return a score for how much of `row` is recognized, or 0 if it cannot be a header."""
    texts = list(map(format_cell, row.nonempty_cells.values()))[:_MAX_SCORED_CELLS]
    if len(texts) < 2 or row.is_comment:
        return 0
    specs = list(map(grammar.parse_header, texts))
    roles = {spec.role for spec in specs}
    has_result = any(spec.is_measured for spec in specs) or not roles.isdisjoint(("value", "quantity"))
    has_coordinate = (
        any(spec.is_condition or (spec.role == FRAGMENT and spec.of) for spec in specs)
        or "of" in roles
        or any(map(lexicon.SAMPLE_HEADER.fullmatch, texts))
        or {"value", "quantity"} <= roles
    )
    is_matrix = any(spec.is_condition for spec in specs) and any(spec.conditions for spec in specs)
    # Under the names of two phases, a row may only list the components twice.
    is_matrix |= bool(grammar.vocabulary.phases) and sum(bool(spec.of) for spec in specs) >= 4
    if (has_result and has_coordinate) or is_matrix or any(spec.is_fraction for spec in specs):
        return sum(map(_score_spec, specs))
    return 0


def has_only_fragments(row: Row, grammar: Grammar) -> bool:
    """Return whether `row` has only units, components and conditions."""
    specs = (grammar.parse_header(format_cell(cell)) for cell in row.cells if not is_missing(cell))
    return all(spec.role == FRAGMENT or (spec.is_fraction and not spec.words and not spec.of) for spec in specs)


def find_header(rows: list[Row], grammar: Grammar, *, is_aligned: bool) -> Header | None:
    """Find the header in consecutive text `rows`. `is_aligned` is false if spaces separate the cells."""
    scores = [score_header(row, grammar) for row in rows]
    if not any(scores):
        return None
    main_index = max(range(len(rows)), key=lambda index: (scores[index], index))
    main = rows[main_index]
    check_table_size(columns=max(main.nonempty_cells) + 1)
    start, end = main_index, main_index + 1

    def can_be_level(index: int) -> bool:
        if not 0 <= index < len(rows) or rows[index].is_comment or end - start == _MAX_LEVELS:
            return False
        check_table_size(columns=max(rows[index].nonempty_cells) + 1)
        return is_aligned or len(rows[index].cells) == len(main.cells)

    while can_be_level(end) and _is_lower_level(rows[end], rows[start:end], main, grammar):
        end += 1
    while can_be_level(start - 1) and _is_upper_level(rows[start - 1], rows[start:end], main, grammar):
        start -= 1
    line = next(rows[index].line for index in range(start, end) if scores[index])
    centred = [row for row in rows[start:main_index] if len(row.nonempty_cells) == 1 and not row.spans]
    return Header(line, _merge_levels(rows[start:end], main, grammar), rows[:start], rows[end:], centred)


def _is_lower_level(row: Row, levels: list[Row], main: Row, grammar: Grammar) -> bool:
    """Return whether `row` continues the header `levels` downwards. `main` is the level with the best score."""
    texts = {index: format_cell(cell) for index, cell in row.nonempty_cells.items() if not is_missing(cell)}
    if not texts or texts[min(texts)].lower() in _LEVEL_LABELS:
        return True
    first = grammar.parse_header(texts[min(texts)])
    is_indented = min(texts) > min(min(level.nonempty_cells) for level in levels)
    if len(texts) > 1 and is_indented:
        return True
    if first.conditions or first.systems or first.run:
        return False
    columns = _merge_levels([*levels, row], main, grammar)
    is_merged = all(text not in columns[index].remarks for index, text in texts.items())
    if len(texts) == 1 and not (is_merged and (is_indented or first.unit)):
        return False
    if has_only_fragments(row, grammar) or (len(levels) > 1 and len(texts) > 1):
        return True
    return is_merged and _score_columns(columns) >= _score_columns(_merge_levels(levels, main, grammar))


def _is_upper_level(row: Row, levels: list[Row], main: Row, grammar: Grammar) -> bool:
    """Return whether `row` continues the header `levels` upwards. `main` is the level with the best score."""
    indices = list(row.nonempty_cells)
    first, last = indices[0], indices[-1]
    left = min(min(level.nonempty_cells) for level in levels)
    right = max(max(level.nonempty_cells) for level in levels)
    if first > right:
        return False
    if format_cell(row.cells[first]).lower() in _LEVEL_LABELS or first > left or last - first >= len(indices):
        return True
    is_title = len(indices) == 1 and row.spans.get(first, right) >= right
    if is_title and first == left:
        return False
    columns = _merge_levels([row, *levels], main, grammar)
    score_gain = _score_columns(columns) - _score_columns(_merge_levels(levels, main, grammar))
    if is_title:
        return score_gain > 1
    is_merged = last == right and not any(column.remarks for column in columns)
    return bool(row.spans) or is_merged or score_gain > 0


def _score_spec(spec: ColumnSpec) -> int:
    if spec.kind is None or spec.error:
        return {"": 0, FRAGMENT: 1, METADATA: 1, WEIGHT: 1}.get(spec.role, 2)
    has_unit = spec.effective_unit is not None or not spec.kind.unit
    return 2 + has_unit + (spec.subject != "component" or bool(spec.of))


def _score_columns(columns: list[Column]) -> int:
    return sum(map(_score_spec, {column.spec for column in columns}))


def _merge_levels(levels: list[Row], main: Row, grammar: Grammar) -> list[Column]:
    """Return the columns of the header `levels`. An upper cell extends over the empty cells to its right."""
    width = len(main.cells) if len(levels) == 1 else max(max(level.nonempty_cells) for level in levels) + 1
    main_depth = levels.index(main)
    # For each level, the index of the cell that may extend into the current column.
    origins: list[int | None] = [None] * len(levels)
    columns = []
    for index in range(width):
        texts = [_get_level_text(level, index) for level in levels]
        extended = list(texts)
        for depth, (level, origin) in enumerate(zip(levels, origins, strict=True)):
            is_group_member = any(texts[depth + 1 :]) and not any(texts[:depth])
            if level.get_cell(index) != "":
                origins[depth] = index
            elif origin is not None and is_group_member and index <= level.spans.get(origin, width):
                extended[depth] = _get_level_text(level, origin)
            else:
                origins[depth] = None
        columns.append(_build_column(index, extended, main_depth if texts[main_depth] else None, grammar))
    return columns


def _get_level_text(level: Row, index: int) -> str:
    text = format_cell(level.get_cell(index))
    is_label = (
        text.lower() in _LEVEL_LABELS and index == min(level.nonempty_cells) and len(level.nonempty_cells) > 1
    )
    # The refractive index nD is not the "nd" of a value that was not determined.
    return "" if is_label or (is_missing(level.get_cell(index)) and text != "nD") else text


def _build_column(index: int, texts: Sequence[str], anchor: int | None, grammar: Grammar) -> Column:
    """Parse the largest consistent subset of the level `texts` with the level `anchor`, by default the lowest."""
    depths = [depth for depth, text in enumerate(texts) if text]
    title = _join_texts([texts[depth] for depth in depths])
    for key in (title, str(index + 1)):
        if key and grammar.get_override(key) is not None:
            spec = grammar.parse_header(key)
            return Column(index, title, spec, spec)
    if len(depths) < 2:
        spec = grammar.parse_header(title)
        return Column(index, title, spec, spec)
    overrides = {depth: grammar.get_override(texts[depth]) for depth in depths}
    phrases = {depth: overrides[depth] or texts[depth] for depth in depths}
    anchor = depths[-1] if anchor is None else anchor
    if grammar.parse_header(texts[anchor]).role == IGNORED:
        return Column(index, title, ColumnSpec(IGNORED), ColumnSpec(IGNORED))
    subsets: list[tuple[int, ...]] = []
    for size in range(len(depths), 0, -1):
        # Among subsets of one size, prefer the lower levels.
        candidates = [subset for subset in combinations(depths, size) if anchor in subset]
        subsets += sorted(candidates, key=lambda subset: (-sum(subset), subset[::-1]))
    for subset in subsets:
        spec = grammar.parse_phrase(_join_texts([phrases[depth] for depth in subset]))
        if len(subset) == 1 or _is_valid_merge(spec, grammar.parse_phrase(phrases[anchor])):
            break
    spec = replace(spec, is_user_specified=any(overrides.values()))
    return Column(index, title, spec, spec, tuple(texts[depth] for depth in depths if depth not in subset))


def _is_valid_merge(merged: ColumnSpec, anchor: ColumnSpec) -> bool:
    if anchor.role == WEIGHT:
        return merged.role in (METADATA, WEIGHT)  # "Weight" over "mg" is a mass.
    if merged.role in ("", METADATA, WEIGHT) or merged.error:
        return False
    if merged.role == IGNORED:
        return not anchor.is_condition or anchor.is_measured
    if anchor.role not in ("", FRAGMENT, NUMBERS, METADATA, "value"):
        return merged.role == anchor.role
    if merged.target is not None and not merged.target.role:
        return False
    return not (merged.kind and merged.unit and merged.unit.kind) or merged.is_compatible_with(merged.unit)


def _join_texts(texts: list[str]) -> str:
    """Join the level `texts` into one header. A lower unit is put in brackets, so that K is not potassium."""
    parts: list[str] = []
    for text in dict.fromkeys(texts):
        is_unit = parts and text[0] not in "([" and (parse_unit(text) or text.startswith(("10^", "10⁻", "10³")))
        parts.append(f"({text})" if is_unit else text)
    return " ".join(parts)
