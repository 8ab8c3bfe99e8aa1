"""Conversion of consecutive data rows to records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.numerals import Number, is_missing, parse_number
from gaopt._tables.cells.sheet import Cell, LimitError, Row, Sheet, format_cell
from gaopt._tables.cells.units import EXAMPLES, parse_unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.conditions import contradicts_in_any_unit, is_same_value
from gaopt._tables.language.free_text import ParsedText
from gaopt._tables.language.vocabulary import NOT_FITTED, WEIGHT, ColumnSpec, Entry
from gaopt._tables.output import unescape_text
from gaopt._tables.rows import screening
from gaopt._tables.rows.values import build_entry, scale_by_temperature
from gaopt._tables.state import ReaderState, Record
from gaopt._tables.structure.header import Column
from gaopt._tables.structure.headings import Context
from gaopt._tables.structure.layout import Layout, ResultGroup, check_unit


@dataclass
class RecordReader:
    """A reader of rows that share one layout and one context.

    Attributes:
        remarks: The titles and headings that apply to the rows.
        has_sparse_brackets: Returns whether "2400 (1)" has a footnote mark, for the index of a column.
        footnotes: Maps each footnote mark to its texts.
    """

    sheet: Sheet
    layout: Layout
    context: Context
    remarks: tuple[str, ...]
    decimal_marks: Mapping[int, str | None]
    has_sparse_brackets: Callable[[int], bool]
    footnotes: Mapping[str, list[str]]
    state: ReaderState
    _seen_conditions: set[tuple[Cell, ...]] = field(default_factory=set)
    # The remark of the previous row, if it overrides a heading's condition.
    _overriding_remark: ParsedText | None = None
    _checked_defaults: set[str] = field(default_factory=set)

    def read_rows(self, rows: list[Row], *, has_other_rows: bool) -> None:
        """Append the records of `rows` to the state. `has_other_rows` is true for one row of a larger table."""
        layout = self.layout
        for row in rows:
            if row.is_hidden:
                self._skip_row(row, "the row is hidden.")
        rows = [row for row in rows if not row.is_hidden]
        # Count first, so that an oversized table is rejected before it is parsed.
        value_count = 0
        for column in layout.numbers:
            if column.spec.is_measured and not column.spec.is_condition:
                value_count += sum(row.get_cell(column.index) != "" for row in rows)
        self.state.count_measurements(max(len(rows), value_count))
        derived_flags = [not layout.is_tidy and screening.is_derived_row(row, layout) for row in rows]
        measured_rows = [row for row, is_derived in zip(rows, derived_flags, strict=True) if not is_derived]
        possible_mean = (
            measured_rows[-1] if screening.has_unlabelled_mean(measured_rows, layout, self.state) else None
        )
        for row, is_derived in zip(rows, derived_flags, strict=True):
            try:
                # If every row is a mean, the means are the measurements.
                if is_derived and (has_other_rows or measured_rows):
                    self._skip_row(row, "the row is a mean, a sum or a calculated value.")
                elif screening.is_excluded_row(row, layout):
                    self._skip_row(row, "a remark says that the row is not a value to fit.")
                elif row is possible_mean:
                    raise GaoptError("the row may be the mean of those above. Remove it, or if not, move it up.")
                else:
                    self._read_row(row)
            except LimitError:
                raise
            except GaoptError as error:
                self.state.errors.add(self.sheet.name, row.line, str(error))

    def _skip_row(self, row: Row, reason: str) -> None:
        self.state.skip(self.sheet.name, row.line, reason)

    def _add_note(self, text: str) -> None:
        self.state.add_note(self.sheet.name, text)

    def _read_row(self, row: Row) -> None:
        layout = self.layout
        labels = {}
        for role, column in layout.labels.items():
            if role not in ("value", WEIGHT):
                labels[role] = unescape_text(format_cell(row.get_cell(column.index)))
        if (weight := self._read_weight(row)) == 0:
            self._skip_row(row, "its weight is 0.")
            return
        if self.state.grammar.parse_phrase(labels.get("quantity", "")).role == NOT_FITTED:
            self._skip_row(row, f"{quote_text(labels['quantity'])} is a quantity that gaopt does not fit.")
            return
        if (cells := self._read_numbers(row, labels)) is None:
            return
        groups = [
            group for group in layout.groups if labels.get("quantity") or not group.result_indices.isdisjoint(cells)
        ]
        if not groups:
            fractions = [column.index for column in layout.numbers if column.spec.is_fraction]
            if any(index in fractions and entry.value > 1 for index, (entry, _) in cells.items()):
                raise GaoptError("the row has a number alone. If it is a heading, write it as in T = 973 K.")
            self._skip_row(row, "the row has no value.")
            return
        remarks, additions = screening.parse_row_remarks(row, layout, self.state)
        self._check_remark_scope(row, remarks)
        for group in groups:
            entries, annotations = [], list(remarks)
            for column in group.columns:
                if column.index in cells:
                    entry, footnotes = cells[column.index]
                    entries.append(entry)
                    annotations += footnotes
            entries = self._add_conditions(entries, group, annotations)
            entries = [scale_by_temperature(entry, entries) for entry in entries]
            self._check_units(entries)
            systems = group.systems or self.context.systems
            for annotation in annotations:
                systems = annotation.row_systems or systems
            record = Record(
                self.sheet.name,
                row.line,
                tuple(entries),
                labels,
                series=self.sheet.series,
                run=group.run or self.context.run,
                systems=systems,
                additions=tuple(additions),
                remarks=(*self.remarks, *(remark.text for remark in remarks)),
                is_tidy=layout.is_tidy,
                composition=layout.composition,
                quantities_without_subject=layout.quantities_without_subject,
                weight=weight,
            )
            self.state.records.append(record)

    def _read_numbers(self, row: Row, labels: dict[str, str]) -> dict[int, tuple[Entry, list[ParsedText]]] | None:
        """Return the entry and footnotes of each number in `row` by column index, or None after adding errors."""
        cells, is_valid = {}, True
        for column in self.layout.numbers:
            try:
                if not (number := parse_number(row.get_cell(column.index), self.decimal_marks[column.index])):
                    continue
                footnotes: list[ParsedText] = []
                if number.footnotes:
                    number, footnotes = self._resolve_footnotes(number, column, row)
                    if any(lexicon.NOT_MEASURED.search(footnote.text) for footnote in footnotes):
                        reason = f"by its footnote, the number in {quote_text(column.title)} is not a value to fit."
                        self._skip_row(row, reason)
                        continue
                spec = self._resolve_spec(column, labels)
                entry = build_entry(column, spec, number, self._read_uncertainty(row, column))
                if footnotes:
                    entry = replace(entry, remarks=(*entry.remarks, *(footnote.text for footnote in footnotes)))
                cells[column.index] = entry, footnotes
            except GaoptError as error:
                is_valid = False
                self.state.errors.add(self.sheet.name, row.line, f"column {quote_text(column.title)}: {error}")
        return cells if is_valid else None

    def _read_weight(self, row: Row) -> float:
        """Return the statistical weight of `row`, which is 1 without a weight column or for an empty cell."""
        if (column := self.layout.labels.get(WEIGHT)) is None:
            return 1.0
        cell = row.get_cell(column.index)
        hint = f'If the column holds no statistical weights, give --column "{column.name}=ignore".'
        try:
            number = parse_number(cell, self.decimal_marks[column.index])
        except GaoptError as error:
            raise GaoptError(f"column {quote_text(column.title)}: {error} {hint}") from None
        if number is None:
            return 1.0
        if number.unit or number.uncertainty or not (number.value == 0 or 1e-100 < number.value < 1e100):
            raise GaoptError(f"a weight must be a number of 0 or more, got {quote_text(format_cell(cell))}. {hint}")
        self._add_note(f"column {quote_text(column.title)} divides each standard deviation. {hint}")
        return number.value

    def _read_uncertainty(self, row: Row, column: Column) -> tuple[Number, ColumnSpec] | None:
        """Return the number of `row` in the uncertainty column of `column`, and the spec of that column."""
        if (source := self.layout.uncertainties.get(column.index)) is None:
            return None
        cell = row.get_cell(source.index)
        if isinstance(cell, str):
            cell = cell.removeprefix("±").removeprefix("+/-")
        try:
            number = parse_number(cell, self.decimal_marks[source.index])
        except GaoptError as error:
            raise GaoptError(f"in {quote_text(source.title)} beside it, {error}") from None
        return (number, source.spec) if number else None

    def _resolve_spec(self, column: Column, labels: dict[str, str]) -> ColumnSpec:
        """Return the spec of `column`, with the quantity and unit that the row's `labels` may name."""
        spec = column.spec
        if spec.role == "value":
            if not labels["quantity"]:
                raise GaoptError("the quantity is empty. Name it in the column 'quantity'.")
            spec = self.state.parse_quantity_label(labels["quantity"])
            if column.spec.unit or column.spec.factor != 1:
                spec = replace(spec, unit=spec.unit or column.spec.unit, factor=spec.factor * column.spec.factor)
        elif "unit" not in labels or self.layout.is_tidy or self.layout.result_indices != {column.index}:
            return spec
        kind = spec.kind
        assert kind is not None
        if not is_missing(text := labels.get("unit", "")):
            if spec.is_arithmetic:
                raise GaoptError("the quantity's name already gives its unit. Leave the column 'unit' empty.")
            spec = replace(spec, unit=parse_unit(text))
            if spec.unit is None:
                raise GaoptError(f"{quote_text(text)} is not a known unit. Use {EXAMPLES[kind.unit]}.")
        if spec.unit or not self.layout.is_tidy:
            check_unit(spec.effective_unit, kind)
        return spec

    def _resolve_footnotes(self, number: Number, column: Column, row: Row) -> tuple[Number, list[ParsedText]]:
        """Return `number`, without an uncertainty that is really a footnote mark, and its footnotes."""
        footnotes: list[ParsedText] = []
        for mark in number.footnotes:
            footnotes += map(self.state.parse_text, self.footnotes.get(mark, []))
        if footnotes or not number.may_be_footnote:
            self._add_note("the marks of footnotes on numbers are passed over.")
        elif self.has_sparse_brackets(column.index):
            self._add_note(
                f"the brackets of {quote_text(row.get_cell(column.index))} in line {row.line} are taken for a "
                "footnote. If they hold an uncertainty, remove the space or write ±."
            )
        else:
            return number, []
        has_other_results = column.spec.is_measured and len(self.layout.result_indices) != 1
        for footnote in footnotes:
            is_ambiguous = has_other_results and footnote.row_conditions
            if is_ambiguous or screening.has_conflict(footnote, [column], self.state.vocabulary):
                raise GaoptError(
                    f"the footnote {quote_text(footnote.text)} does not agree with the header. "
                    "Put such rows under their own."
                )
        return replace(number, uncertainty=None) if number.may_be_footnote else number, footnotes

    def _check_units(self, entries: list[Entry]) -> None:
        """Raise a GaoptError if the unit of one of `entries` is ambiguous, or the domain cannot convert it."""
        for entry in entries:
            if entry.unit and entry.unit.error:
                raise GaoptError(entry.unit.error)
            if entry.unit and entry.unit.formula and not self.state.vocabulary.supports_formula_units:
                raise GaoptError(
                    f"column {quote_text(entry.title)} is per mole of {entry.unit.formula}. Convert it."
                )

    def _check_remark_scope(self, row: Row, remarks: list[ParsedText]) -> None:
        """Raise a GaoptError if a condition in the previous row's remark may apply to `row` too."""
        previous = self._overriding_remark
        self._overriding_remark = next(filter(self._is_overriding, remarks), None)
        conditions = tuple(row.get_cell(column.index) for column in self.layout.conditions)
        is_repeated = conditions in self._seen_conditions
        if (
            previous
            and (is_repeated or lexicon.ONWARDS.search(previous.text))
            and not any(remark.conditions for remark in remarks)
        ):
            raise GaoptError(
                f"it is not clear whether the remark {quote_text(previous.text)} above holds for this row too. "
                "Give each row its conditions in a column."
            )
        self._seen_conditions.add(conditions)

    def _is_overriding(self, remark: ParsedText) -> bool:
        for entry in remark.row_conditions:
            stated = self.context.conditions.get(entry.quantity)
            if stated and not entry.of and entry.value != stated.entries[0].value:
                return True
        return False

    def _add_conditions(self, entries: list[Entry], group: ResultGroup, remarks: list[ParsedText]) -> list[Entry]:
        """Return `entries` with each condition from its first source: header, cell, remark, heading, option."""
        if group.conditions:
            in_header = {entry.quantity for entry in group.conditions if not entry.of}
            entries = [*(entry for entry in entries if entry.quantity not in in_header), *group.conditions]
        present = {(entry.quantity, entry.of) for entry in entries}

        def add_entry(entry: Entry) -> None:
            present.add((entry.quantity, entry.of))
            entries.append(entry)

        for remark in remarks:
            for entry in remark.row_conditions:
                header_values = {other.value for other in group.conditions if other.quantity == entry.quantity}
                is_new = (entry.quantity, entry.of) not in present
                if not entry.of and (header_values - {entry.value} or (is_new and remark.unknown_words)):
                    raise GaoptError(
                        f"the remark {quote_text(remark.text)} may give the row's {entry.quantity}. Put that in a "
                        "column."
                    )
                if is_new:
                    add_entry(entry)
        for name, stated in self.context.conditions.items():
            default = self.state.defaults.get(name)
            # A title does not fill an empty cell.
            has_column = name in group.quantities and not stated.is_subheading
            for entry in stated.entries:
                if (name, entry.of) in present or (has_column and not entry.of):
                    continue
                overrides_option = default is not None and not is_same_value(entry.value, default)
                if overrides_option and stated.is_ambiguous:
                    continue
                add_entry(entry)
                if not entry.of and entry.unit and entry.unit.kind:
                    source = f"{stated.location}, not from --{name}" if overrides_option else stated.location
                    self._add_note(f"the {name} is taken to be {entry.value:g} {entry.unit.kind}, from {source}.")
        for name, value in self.state.defaults.items():
            if value is not None and (name, "") not in present:
                self._check_default(name, value)
                entries.append(Entry(name, value, is_stated=True))
                if name in group.quantities:
                    self._add_note(f"--{name} fills the empty cells of the {name} column.")
        return entries

    def _check_default(self, name: str, value: float) -> None:
        """Raise a GaoptError if a text around the rows gives the condition `name` a `value` unlike the option."""
        if name in self._checked_defaults:
            return
        stated = self.context.conditions.get(name)
        candidates = [(entry, stated.location) for entry in stated.entries] if stated else []
        for text in self.remarks:
            conditions = self.state.parse_text(text).conditions
            candidates += [(entry, quote_text(text)) for entry, _ in conditions if entry.quantity == name]
        if candidates and not any(is_same_value(entry.value, value) for entry, _ in candidates):
            entry, source = candidates[0]
            unit = entry.unit.kind if entry.unit else ""
            raise GaoptError(
                f"{source} gives a {name} of {entry.value:g} {unit}, and --{name} gives {value:g} {unit}. "
                f"Leave the option out, or give each row its {name} in a column."
            )
        for text in () if candidates else self.remarks:
            if contradicts_in_any_unit(text, name, value):
                raise GaoptError(
                    f"{quote_text(text)} gives a {name} that differs from --{name}. Write it as one decimal number "
                    f"with its unit symbol, or give each row its {name} in a column."
                )
        self._checked_defaults.add(name)
