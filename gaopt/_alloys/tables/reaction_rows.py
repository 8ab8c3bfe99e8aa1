"""The reader of a paper's table of invariant reactions, whose rows have equations such as "L = (Pb) + (Sn)"."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import PurePath

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.tables.builder import Basis, DatasetBuilder, RawMeasurement
from gaopt._alloys.tables.equations import (
    LIQUID_NAME,
    Equation,
    build_measurement,
    find_omission_reason,
    parse_equation,
)
from gaopt._alloys.tables.reaction_columns import (
    MAX_HEADER_DISTANCE,
    REACTION_WORD,
    CompositionColumn,
    ReactionBlock,
    classify_columns,
    find_blocks,
    parse_composition_unit,
)
from gaopt._core.decode import check_size
from gaopt._core.errors import ErrorCollector, GaoptError, quote_text
from gaopt._tables.cells import delimited, units
from gaopt._tables.cells.numerals import (
    Number,
    detect_decimal_marks,
    get_cell_unit,
    is_missing,
    is_numeric,
    parse_number,
)
from gaopt._tables.cells.sheet import Cell, LimitError, Row, Sheet, format_cell, normalize_text
from gaopt._tables.language import lexicon
from gaopt._tables.language.vocabulary import UNCERTAINTY, WEIGHT

MAX_REACTION_ROWS = 2_000
_APPROXIMATION = re.compile(r"^(?:[~\u223c\u2248\u2243]|ca?\.|approx\.?|about) ?")
_BOUND = re.compile(r"[<>\u2264\u2265]")
_DITTO_MARKS = ("", '"', "''", "\u3003")
#: Between the compositions in one cell. A comma between digits is a decimal mark, unless `_split_cell` finds more.
_SEPARATOR = re.compile(r" ?[/;|] ?|, |(?<![±~<>]) (?![±%(\[^*])")
_COMPOSITION_WITH_UNIT = re.compile(r"(~?[\d.,]+) ?([^\d%]{0,12}%[^\d%]{0,12})")
#: A composition with the name of its phase, as in "L: 73.9".
_LABELLED_COMPOSITION = re.compile(r"([^\s:=,;/]{1,40}) ?[:=] ?([^\s;/]+?),?(?=[\s;/]|$)")
#: German tables write S, for Schmelze, where others write L.
_GERMAN_HEADER, _GERMAN_LIQUID = re.compile("(?i)reaktion|gleichgewicht"), re.compile(r"(?<![\w(])S(?=[12]?\b)")
#: The text of a file is searched this far for a header of reactions.
_MAX_HEADER_OFFSET = 20_000


def read_reaction_text(text: str, name: str, builder: DatasetBuilder) -> bool:
    """Read `text`, the content of the file `name`, if it is a table of reactions, and return whether it is."""
    if not REACTION_WORD.search(text[:_MAX_HEADER_OFFSET]):
        return False
    check_size(len(text))
    lines = delimited.split_lines(text)
    widths = {}
    for delimiter in delimited.DELIMITERS:
        rows = delimited.split_rows(lines[:MAX_HEADER_DISTANCE], delimiter, name, ErrorCollector())
        if blocks := find_blocks(rows):
            widths[delimiter] = len(blocks[0].levels[-1].cells)
    widths.pop(delimited.ANY_GAP, None)
    if not widths:
        return False
    delimiter, errors = max(widths, key=widths.__getitem__), ErrorCollector()
    sheet = Sheet(name, PurePath(name).stem, delimited.split_rows(lines, delimiter, name, errors), delimiter)
    if not read_reaction_sheet(sheet, builder):
        return False
    builder.captions.append(PurePath(name).parent.name)
    if errors:
        delimited.split_rows(lines, delimiter, name, builder.errors)
    return True


def read_reaction_sheet(sheet: Sheet, builder: DatasetBuilder) -> bool:
    """Read `sheet` into `builder` if it is a table of reactions, and return whether it is."""
    blocks = find_blocks(sheet.rows[: MAX_REACTION_ROWS + 1])
    if not blocks or _is_calorimetry(blocks[0]):
        return False
    if len(sheet.rows) > MAX_REACTION_ROWS:
        raise LimitError(f"has more than the limit of {MAX_REACTION_ROWS:,} rows of reactions. Keep those to fit.")
    builder.captions.append(sheet.series)
    for block in blocks:
        with builder.errors.collect_errors(sheet.name, block.levels[0].line):
            _BlockReader(sheet, block, builder).read_rows()
    return True


def _is_calorimetry(block: ReactionBlock) -> bool:
    """Return whether `block` has the energies of chemical reactions, such as "Mg + Pb = MgPb"."""
    matches = [units.find_unit(format_cell(cell)) for row in block.levels for cell in row.cells]
    equations = filter(None, (parse_equation(row.get_cell(block.column)) for row in block.body))
    has_energy = any(match and match.unit.kind == units.ENERGY for match in matches)
    return has_energy and not any(equation.has_liquid for equation in equations)


class _BlockReader:
    """Reads one table. A row without a reaction continues the previous one, as another source of it."""

    def __init__(self, sheet: Sheet, block: ReactionBlock, builder: DatasetBuilder) -> None:
        self._sheet, self._block, self._builder = sheet, block, builder
        equations = filter(None, (parse_equation(row.get_cell(block.column)) for row in block.body))
        self._phase_names = {name for equation in equations for name in equation.names}
        self._columns = classify_columns(block, self._phase_names, builder.grammar)
        if self._columns.temperature is None:
            raise GaoptError("the reactions have no column of measured temperatures. Add one, such as T (°C).")
        self._temperature_index = self._columns.temperature
        indices = [self._temperature_index, *(column.index for column in self._columns.compositions)]
        cells = [part for row in block.body for index in indices for part in _split_cell(row.get_cell(index))]
        marks = detect_decimal_marks(
            _remove_approximation(format_cell(cell)) for cell in cells if isinstance(cell, str)
        )
        if not marks and sheet.delimiter != ";" and not any("," in format_cell(cell) for cell in cells):
            marks = {"."}
        self._decimal_mark = marks.pop() if len(marks) == 1 else None
        self._equation: Equation | None = None
        self._description = ""
        self._systems: tuple[frozenset[str], ...] = ()
        self._is_calculated = False

    def read_rows(self) -> None:
        for text in (self._sheet.tab_name, *(row.text for row in self._block.titles)):
            self._apply_heading(text)
        groups: list[list[Row]] = []
        for row in self._block.body:
            if groups and self._is_further_phase(row):
                groups[-1].append(row)
            elif not row.is_comment:
                groups.append([row])
        for rows in groups:
            if len(rows) == 1 and self._is_heading(rows[0]):
                self._apply_heading(rows[0].text)
            else:
                with self._builder.errors.collect_errors(self._sheet.name, rows[0].line):
                    self._read_reaction(rows)
        for index in self._columns.texts:
            if any(is_numeric(row.get_cell(index)) for row in self._block.body):
                title = quote_text(self._columns.titles[index])
                reason = f"column {title} is not used: it is neither the temperature nor a composition."
                self._builder.skip(self._sheet.name, self._block.levels[-1].line, reason)

    def _is_further_phase(self, row: Row) -> bool:
        """Return whether `row` only gives another phase of the reaction above, in a table with a row for each."""
        starts_reaction = any(row.get_cell(index) != "" for index in (self._block.column, self._temperature_index))
        return bool(self._get_label(row, "phase")) and not starts_reaction

    def _is_heading(self, row: Row) -> bool:
        """Return whether `row` is a subheading or a footnote: text without a reaction or a number."""
        cells = [normalize_text(format_cell(cell)[:200]) for cell in row.nonempty_cells.values()]
        has_numbers = any(is_numeric(cell) or get_cell_unit(cell) for cell in map(_remove_approximation, cells))
        return not (has_numbers or self._parse_row_equation(row))

    def _parse_row_equation(self, row: Row) -> Equation | None:
        cell = row.get_cell(self._block.column)
        if isinstance(cell, str) and _GERMAN_HEADER.search(self._columns.titles[self._block.column]):
            cell = _GERMAN_LIQUID.sub("L", cell)
        return parse_equation(cell)

    def _apply_heading(self, text: str) -> None:
        """Take the system from a title or subheading, and whether the rows below it are calculated."""
        if text := normalize_text(text[:500]):
            self._builder.captions.append(text)
            self._systems = self._find_systems(text) or self._systems
            is_measured = re.search("(?i)exper|measur|observ|literat", text)
            self._is_calculated = bool(re.search(r"(?i)\bcalc", text)) and not is_measured

    def _find_systems(self, text: str) -> tuple[frozenset[str], ...]:
        return tuple(system for _, _, system in self._builder.vocabulary.systems(text))

    def _read_reaction(self, rows: Sequence[Row]) -> None:
        """Read the reaction in the first of `rows`. Any others hold the compositions of further phases."""
        builder, file, row = self._builder, self._sheet.name, rows[0]
        self._check_width(row)
        texts = [normalize_text(format_cell(row.get_cell(index))[:200]) for index in self._columns.texts]
        self._update_reaction(row, " ".join(texts))
        for text in texts:
            if len(text) <= len("Pb - Sn"):
                self._systems = self._find_systems(text) or self._systems
        equation, source = self._equation, self._get_label(row, "source")
        assert equation is not None
        if self._is_calculated or any(map(lexicon.CALCULATED.search, (*texts, source))):
            builder.skip(file, row.line, "the reaction is calculated, as its row or its heading says.")
            return
        temperature = self._parse_cell(row.get_cell(self._temperature_index))
        if temperature is None:
            builder.skip(file, row.line, "the reaction has no measured temperature, or only a bound.")
            return
        unit = temperature.unit or self._columns.temperature_unit
        if unit is None or unit.kind != units.TEMPERATURE:
            title = quote_text(self._columns.titles[self._temperature_index])
            raise GaoptError(f"column {title} has no unit of temperature. Add (K) or (°C) to its header.")
        xs, alloy_x, basis = self._read_compositions(rows, equation)
        if reason := find_omission_reason(equation, [*xs, alloy_x]):
            builder.skip(file, row.line, reason)
            return
        measurement = build_measurement(equation, unit.to_si(temperature.value), xs, alloy_x, self._description)
        measurement = replace(
            measurement,
            uncertainty=self._read_uncertainty(row, measurement, temperature, unit),
            series=self._get_label(row, "series") or f"{source or self._sheet.series} {measurement.quantity}",
            source=source,
            file=file,
            line=row.line,
        )
        if not (builder.components and self._systems and frozenset(builder.components) not in self._systems):
            for element in (*([basis.element] if basis else []), *equation.list_elements()):
                builder.register_element(element, file, row.line)
        builder.count_measurements(1)
        builder.raw_measurements.append(RawMeasurement(measurement, basis, systems=self._systems))

    def _check_width(self, row: Row) -> None:
        width = len(self._columns.titles)
        has_extra_cells = self._sheet.delimiter and any(cell != "" for cell in row.cells[width:])
        # Between aligned columns, an empty cell cannot be told from a missing one at the end.
        if has_extra_cells or (self._sheet.delimiter in delimited.GAPS and len(row.cells) < width):
            raise GaoptError(
                f"has {len(row.cells)} cells under a header of {width}. Give each column a header and one cell, "
                "write - for a missing value, and put quotes round a cell that holds the separator."
            )

    def _update_reaction(self, row: Row, description: str) -> None:
        cell = row.get_cell(self._columns.reaction)
        if self._equation and cell in _DITTO_MARKS:
            self._equation = replace(self._equation, inline_compositions=("",) * len(self._equation.names))
            return
        self._equation, self._description = self._parse_row_equation(row), description
        if not self._equation:
            raise GaoptError(
                f"{quote_text(cell)} is not a reaction of two or three phases. Write it as in L = (Pb) + (Sn), "
                "and put other measurements in a file or sheet of their own."
            )

    def _get_label(self, row: Row, role: str) -> str:
        return format_cell(row.get_cell(self._columns.roles[role])) if role in self._columns.roles else ""

    def _parse_cell(self, cell: Cell) -> Number | None:
        """Return the number in `cell`, which may be approximate; or None if it is missing or only a bound."""
        if isinstance(cell, str):
            cell = _remove_approximation(normalize_text(cell))
            if _BOUND.match(cell):
                return None
        return parse_number(cell, self._decimal_mark)

    def _read_uncertainty(
        self, row: Row, measurement: Measurement, temperature: Number, unit: units.Unit
    ) -> float | None:
        """Return the sigma of `temperature` in K over the row's weight, or None for the default."""
        stated = temperature.uncertainty or self._parse_cell(self._get_label(row, UNCERTAINTY).lstrip("± "))
        sigma = stated.value * unit.factor if stated else None
        if stated and stated.unit == units.PERCENTAGE:
            sigma = 0.01 * stated.value * abs(temperature.value) * unit.factor
        weight = self._parse_cell(self._get_label(row, WEIGHT))
        if weight is None:
            return sigma
        if weight.value <= 0:
            raise GaoptError(f"the weight must be above 0, got {weight.value:g}. Correct it, or remove the row.")
        return (sigma or get_kind(measurement).sigma) / weight.value

    def _read_compositions(
        self, rows: Sequence[Row], equation: Equation
    ) -> tuple[list[float | None], float | None, Basis | None]:
        """Return the fraction of each phase of `equation`, a fraction that belongs to none, and their basis."""
        xs: dict[int, float | None] = {}
        unnamed_xs: list[float | None] = []
        bases: set[Basis] = set()
        for phase, cell, column in self._list_composition_cells(rows, equation):
            values = [self._convert_composition(part, column, bases) for part in _split_cell(cell)]
            if not phase:
                unnamed_xs += values
            elif any(x is not None for x in values):
                indices = [index for index in _find_phase_indices(phase, equation) if index not in xs]
                if len(values) > len(indices):
                    raise GaoptError(f"{quote_text(cell)} is a composition of {phase}, which the reaction lacks.")
                xs.update(zip(indices, values, strict=False))
        if len(bases) > 1:
            raise GaoptError("the compositions of a reaction must share one unit and one element. Convert them.")
        alloy_x = _assign_by_position(xs, unnamed_xs, equation)
        return [xs.get(index) for index in range(len(equation.names))], alloy_x, bases.pop() if bases else None

    def _list_composition_cells(
        self, rows: Sequence[Row], equation: Equation
    ) -> list[tuple[str, Cell, CompositionColumn]]:
        """Return each cell of compositions with the name of its phase, or "" if only its position tells."""
        index = self._block.column
        inline_column = CompositionColumn(index, self._columns.titles[index], self._columns.default_unit)
        cells: list[tuple[str, Cell, CompositionColumn]] = []
        for name, text in zip(equation.names, equation.inline_compositions, strict=True):
            cells.append((name, text, inline_column))
        for row, column in product(rows, self._columns.compositions):
            cell, label = row.get_cell(column.index), normalize_text(self._get_label(row, "phase"))
            phase = column.phase or (label if _find_phase_indices(label, equation) or len(rows) > 1 else "")
            labelled = _LABELLED_COMPOSITION.findall(normalize_text(format_cell(cell)[:500]))
            cells += [(name, part, column) for name, part in labelled or [(phase, cell)]]
        return cells

    def _convert_composition(self, cell: Cell, column: CompositionColumn, bases: set[Basis]) -> float | None:
        """Return the fraction in `cell` of `column`, or None if it is unknown, and add its basis to `bases`."""
        unit = column.unit
        if isinstance(cell, str) and (match := _COMPOSITION_WITH_UNIT.fullmatch(cell)):
            cell, unit = match[1], parse_composition_unit(match[2], ())[0].complete_with(unit)
        if (number := self._parse_cell(cell)) is None:
            return None
        if unit.unit is None or unit.unit.kind not in (units.MOLE_FRACTION, units.MASS_FRACTION):
            raise GaoptError(f"{quote_text(column.title)} has no unit of composition. Add one, as in at.% Sn.")
        if not unit.element:
            raise GaoptError(f"{quote_text(column.title)} does not name its element. Add it, as in at.% Sn.")
        bases.add(unit.basis)
        return unit.unit.to_si(number.value)


def _remove_approximation(text: str) -> str:
    return _APPROXIMATION.sub("", text)


def _split_cell(cell: Cell) -> list[Cell]:
    """Return the numbers of a `cell` such as "73.9 / 28.1 / 98.6"."""
    if not isinstance(cell, str) or is_missing(cell):
        return [cell]
    text = normalize_text(cell)
    if re.fullmatch(r"\([^()]*\)|\[[^\[\]]*\]", text):
        text = text[1:-1]
    if _COMPOSITION_WITH_UNIT.fullmatch(text):
        return [text]
    if re.fullmatch(r"[\d.]+(?:,[\d.]+){2}|[\d.,]+(?:-[\d.,]+){2}", text):
        return [*text.split("-" if "-" in text else ",")]
    return [*_SEPARATOR.split(text)]


def _find_phase_indices(phase: str, equation: Equation) -> list[int]:
    """Return the indices in `equation` of the phases that a column headed `phase` may refer to."""
    indices = [index for index, name in enumerate(equation.names) if name in (phase, f"({phase})")]
    if indices or not LIQUID_NAME.fullmatch(phase):
        return indices
    return [index for index, name in enumerate(equation.names) if LIQUID_NAME.fullmatch(name)]


def _assign_by_position(
    xs: dict[int, float | None], values: Sequence[float | None], equation: Equation
) -> float | None:
    """Add `values` to `xs` for the phases of `equation` that it lacks. Return a single value that fits none."""
    indices = [index for index in range(len(equation.names)) if index not in xs]
    known_values = [x for x in values if x is not None]
    if len(values) == len(indices):
        xs.update(zip(indices, values, strict=True))
    elif len(known_values) == len(indices):
        xs.update(zip(indices, known_values, strict=True))
    elif known_values and (len(values) == 1 or len(equation.names) == 2):
        return known_values[0]
    elif known_values:
        raise GaoptError(
            f"there are {len(values)} compositions for {len(indices)} phases. Give one for each phase, in the "
            "order of the reaction, with - for one that is unknown."
        )
    return None
