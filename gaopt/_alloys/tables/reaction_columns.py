"""The header of a table of invariant reactions: where it is, and what each column holds."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from gaopt._alloys.elements import find_element
from gaopt._alloys.tables.builder import Basis
from gaopt._alloys.tables.equations import LIQUID_NAME, parse_equation
from gaopt._core.errors import GaoptError
from gaopt._tables.cells import units
from gaopt._tables.cells.numerals import is_missing, is_numeric
from gaopt._tables.cells.sheet import Row, format_cell, normalize_text
from gaopt._tables.cells.units import UNIT_PLACEHOLDER, Unit
from gaopt._tables.language.grammar import Grammar
from gaopt._tables.language.vocabulary import IGNORED, METADATA, UNCERTAINTY, WEIGHT

#: The number of rows at the top of a sheet among which its first reaction must be.
MAX_HEADER_DISTANCE = 60
REACTION_WORD = re.compile(
    r"r[eé]a[ck][tc]i|equilibri|gleichgewicht|invariant|transformation|transition|phases|реакци", re.IGNORECASE
)
_TEMPERATURE_WORD = re.compile(r"(?<![^\W_])(?:(?i:temp)|[Tt](?![a-z]{2}))|(?i:температур)")
_COMPOSITION_WORD = re.compile(r"compos|concentra|content|zusammensetz|состав", re.IGNORECASE)
#: A column that holds the composition of the n-th phase.
_POSITION = re.compile(r"(?:phase|solid|x|c|w)?[ _]?(?:[123]|I{1,3})", re.IGNORECASE)
_SYMBOLIC_FRACTION = re.compile(
    r"(?<![^\W_])(?P<basis>[xXwW])(?:[_^](?P<phase>[^\W_]+)(?=\())?[ _]?[({]?(?P<element>[A-Z][a-z]?)(?![a-z])[)}]?"
)
_ELEMENT_AFTER_UNIT = re.compile(rf"{UNIT_PLACEHOLDER}\.?[ _]?(?:of |de )?(?:\((\w+)\)|([^\W\d_]+))")
_ELEMENT_BEFORE_UNIT = re.compile(rf"(?<![\w(])([^\W\d_]+)(?: content| concentration)?[ _,/(\[]*{UNIT_PLACEHOLDER}")
_ROW_NUMBER = re.compile(r"(?i)no\.?|nr\.?|#|number|index")
_EMPTY_HEADER = re.compile(r"Unnamed: \d+|[-=:_ ]*")


@dataclass(frozen=True)
class CompositionUnit:
    """The unit of a composition and the element that it is the fraction of. Either may be unknown."""

    unit: Unit | None = None
    element: str = ""

    @property
    def basis(self) -> Basis:
        return Basis(self.element, self.unit is not None and self.unit.kind == units.MASS_FRACTION)

    def complete_with(self, other: "CompositionUnit") -> "CompositionUnit":
        """Return a copy whose unknown parts are those of `other`."""
        is_specific = self.unit is not None and self.unit.kind != units.ANY_FRACTION
        return CompositionUnit(self.unit if is_specific else other.unit or self.unit, self.element or other.element)


@dataclass(frozen=True)
class CompositionColumn:
    """A column of compositions. `phase` is the name that its header has, or "" if only its position tells."""

    index: int
    title: str
    unit: CompositionUnit
    phase: str = ""


@dataclass
class ReactionColumns:
    """The indices of the columns of a table. `texts` may state a type, a system or a method."""

    reaction: int
    titles: list[str]
    #: What the titles above the table and the header of the reactions state.
    default_unit: CompositionUnit
    temperature: int | None = None
    temperature_unit: Unit | None = None
    compositions: list[CompositionColumn] = field(default_factory=list)
    #: The columns of the roles "source", "series", "phase", WEIGHT and UNCERTAINTY (of the temperature).
    roles: dict[str, int] = field(default_factory=dict)
    texts: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class ReactionBlock:
    """A table in a sheet: the rows above its header, the levels of its header, and its body."""

    column: int
    titles: Sequence[Row]
    levels: Sequence[Row]
    body: Sequence[Row]


def find_blocks(rows: Sequence[Row]) -> list[ReactionBlock]:
    """Return the tables of reactions among `rows`. The list is empty unless the first table is one."""
    positions: list[tuple[int, int, int, int]] = []
    previous_stop = 0
    for index, row in enumerate(rows):
        if not positions and index >= MAX_HEADER_DISTANCE:
            break
        if row.is_comment or len(row.nonempty_cells) < 2:
            continue
        column = next((column for column, cell in row.nonempty_cells.items() if parse_equation(cell)), None)
        if column is not None:
            if header := _find_header(rows, range(max(previous_stop, index - MAX_HEADER_DISTANCE), index), column):
                positions.append((column, previous_stop, header.start, header.stop))
            previous_stop = index + 1
    blocks: list[ReactionBlock] = []
    for number, (column, first_title, start, stop) in enumerate(positions, 1):
        end = positions[number][2] if number < len(positions) else len(rows)
        titles = [row for row in rows[first_title:start] if not (blocks and any(map(is_numeric, row.cells)))]
        blocks.append(ReactionBlock(column, titles, rows[start:stop], rows[stop:end]))
    return blocks


def _find_header(rows: Sequence[Row], candidates: range, column: int) -> range | None:
    """Return the indices of the levels of the header, among `candidates`, that names `column` as the reactions."""
    for index in reversed(candidates):
        if len(rows[index].nonempty_cells) > 1 and REACTION_WORD.search(str(rows[index].get_cell(column))[:200]):
            start, stop = index, index + 1
            while start - 1 in candidates and _is_level(rows[start - 1], column) and _is_spanning(rows[start - 1]):
                start -= 1
            while stop in candidates and _is_level(rows[stop], column):
                stop += 1
            return range(start, stop)
    return None


def _is_level(row: Row, column: int) -> bool:
    return not row.is_comment and (is_missing(row.get_cell(column)) or not _get_title(row, column))


def _is_spanning(row: Row) -> bool:
    """Return whether `row`, which is above a header, is an upper level of it and not a title."""
    return row.get_cell(0) == "" or len(row.nonempty_cells) > 1


def _get_title(row: Row, index: int) -> str:
    text = normalize_text(format_cell(row.get_cell(index))[:200])
    return "" if _EMPTY_HEADER.fullmatch(text) else text


def classify_columns(block: ReactionBlock, phase_names: Collection[str], grammar: Grammar) -> ReactionColumns:
    """Return what the columns of `block` hold. `phase_names` are the names in its reactions."""
    titles = _merge_levels(block.levels, grammar)
    context = [normalize_text(row.text[:500]) for row in block.titles] + [titles[block.column]]
    default_unit = CompositionUnit()
    for text in context:
        unit, _ = parse_composition_unit(text, phase_names)
        if unit.unit and unit.unit.kind != units.ANY_FRACTION:
            default_unit = unit.complete_with(default_unit)
    columns = ReactionColumns(block.column, titles, default_unit)
    for index, title in enumerate(titles):
        if index != block.column:
            _classify_column(columns, index, grammar.get_override(title) or title, phase_names, grammar)
    # The first column may hold row numbers.
    for index in sorted(set(range(1, len(titles))) - {column.index for column in columns.compositions}):
        is_untitled = not any(_get_title(level, index) for level in block.levels)
        if is_untitled and any(is_numeric(row.get_cell(index)) for row in block.body):
            raise GaoptError(
                f"column {index + 1} has numbers but no header. Give it one; a header over several compositions "
                "must stand in the first of their columns."
            )
    if columns.temperature_unit is None:
        stated_units = {_find_temperature_unit(part) for text in context for part in re.split(r"[,;.)]", text)}
        if len(stated_units - {None}) == 1:
            (columns.temperature_unit,) = stated_units - {None}
    columns.compositions = _select_compositions(columns.compositions, default_unit)
    return columns


def _merge_levels(levels: Sequence[Row], grammar: Grammar) -> list[str]:
    """Return one title for each column. A title also spans the empty cells to its right."""
    titles = [""] * max(len(row.cells) for row in levels)
    starts: set[int] = set()
    for row in levels:
        spanning_title = ""
        for index in range(len(titles)):
            lowest_title = next(filter(None, (_get_title(level, index) for level in reversed(levels))), "")
            is_label = grammar.parse_phrase(lowest_title).role in ("source", "series", METADATA, WEIGHT)
            if _get_title(row, index) or index in starts or is_label or _is_other_quantity(lowest_title):
                spanning_title = _get_title(row, index)
            titles[index] = f"{titles[index]} {spanning_title}".strip()
        starts |= {index for index in range(len(titles)) if _get_title(row, index)}
    return titles


def _is_other_quantity(title: str) -> bool:
    is_text = REACTION_WORD.search(title) or re.search("(?i)typ", title)
    return bool(is_text or _TEMPERATURE_WORD.match(title))


def _classify_column(
    columns: ReactionColumns, index: int, title: str, phase_names: Collection[str], grammar: Grammar
) -> None:
    spec = grammar.parse_header(columns.titles[index])
    unit, remainder = parse_composition_unit(title, phase_names)
    phase = _find_phase(remainder, phase_names)
    is_specific = unit.unit is not None and (unit.unit.kind != units.ANY_FRACTION or bool(unit.element))
    is_phase_name = phase and re.fullmatch(r"[xXcCwW]?[ _(%)]*", title.replace(phase, "", 1))
    temperature_unit = _find_temperature_unit(title)
    if spec.role == IGNORED or _ROW_NUMBER.fullmatch(title):
        return
    if spec.role == UNCERTAINTY:
        if not unit.unit and (temperature_unit or columns.temperature == index - 1):
            columns.roles.setdefault(UNCERTAINTY, index)
    elif title.lower() in ("phase", "phases"):
        columns.roles.setdefault("phase", index)
    elif spec.role in ("source", "series", WEIGHT):
        columns.roles.setdefault(spec.role, index)
    elif not unit.unit and (_TEMPERATURE_WORD.search(title) or (temperature_unit and not phase)):
        if columns.temperature is None:
            columns.temperature, columns.temperature_unit = index, temperature_unit
    elif is_specific or is_phase_name or _COMPOSITION_WORD.search(title) or _POSITION.fullmatch(title):
        columns.compositions.append(CompositionColumn(index, title, unit, phase))
    else:
        columns.texts.append(index)


def _find_temperature_unit(text: str) -> Unit | None:
    unit = units.split_unit(text)[1] or units.split_short_unit(re.sub(r"(?i) (?:exp|meas)\w*\.?$", "", text))[1]
    return unit if unit and unit.kind == units.TEMPERATURE else None


def parse_composition_unit(text: str, phase_names: Collection[str]) -> tuple[CompositionUnit, str]:
    """Return the unit and the element that `text` states for a composition, and `text` without them."""
    remainder, unit = text, None
    while match := units.find_unit(remainder):
        is_fraction = match.unit.kind in units.FRACTIONS
        remainder = remainder[: match.start] + (UNIT_PLACEHOLDER if is_fraction else " ") + remainder[match.end :]
        if is_fraction:
            unit = match.unit
            break
    if (symbol := _SYMBOLIC_FRACTION.search(remainder)) and (element := find_element(symbol["element"])):
        if unit is None or unit.kind == units.ANY_FRACTION:
            kind = units.MOLE_FRACTION if symbol["basis"] in "xX" else units.MASS_FRACTION
            unit = Unit(kind, unit.factor if unit else 1.0)
        return CompositionUnit(unit, element), remainder.replace(symbol[0], f" {symbol['phase'] or ''} ", 1)
    for pattern in (_ELEMENT_AFTER_UNIT, _ELEMENT_BEFORE_UNIT):
        if element_match := pattern.search(remainder):
            word = element_match[element_match.lastindex or 0]
            is_phase = pattern is _ELEMENT_BEFORE_UNIT and word in phase_names
            if word not in ("in", "at", "as") and not is_phase and (element := find_element(word)):
                return CompositionUnit(unit, element), remainder.replace(element_match[0], " ", 1)
    return CompositionUnit(unit), remainder


def _find_phase(title: str, phase_names: Collection[str]) -> str:
    """Return the longest of `phase_names` in `title`, else its word for the liquid, else an empty string."""
    for name in sorted(phase_names, key=len, reverse=True):
        if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_]|')", title):
            return name
    words = re.findall(r"[^\W_]+", title)
    for word in words:
        if f"({word})" in phase_names or LIQUID_NAME.fullmatch(word):
            return word
    return ""


def _select_compositions(
    columns: list[CompositionColumn], default_unit: CompositionUnit
) -> list[CompositionColumn]:
    """Complete each column's unit, and return those of one basis, by mole if the table repeats them by mass."""
    completed: list[CompositionColumn] = []
    for column in columns:
        previous_unit = completed[-1].unit if completed else default_unit
        completed.append(replace(column, unit=column.unit.complete_with(previous_unit)))
    bases = [column.unit.basis for column in completed]
    basis = min(bases, key=lambda basis: (not basis.element, basis.by_mass), default=None)
    selected = [column for column in completed if column.unit.basis == basis]
    phases = {column.phase for column in selected}
    return selected + [column for column in completed if column.phase not in phases]
