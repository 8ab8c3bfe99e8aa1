"""The options of a read, and the labelled rows that it gives to a domain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gaopt._core.errors import create_unknown_name_error, quote_text
from gaopt._tables.cells.sheet import Diagnostics, LimitError, Sheet, normalize_text
from gaopt._tables.cells.units import split_short_unit, split_unit
from gaopt._tables.language.free_text import ParsedText, parse_free_text
from gaopt._tables.language.grammar import ColumnOverrides, Grammar
from gaopt._tables.language.vocabulary import ColumnSpec, Entry, Vocabulary

MAX_MEASUREMENTS = 100_000
MAX_TEXT = 150_000
#: Each heading or title counts once for every column that it applies to, and at least _MIN_HEADING_COST times.
MAX_HEADINGS = 100_000
_MIN_HEADING_COST = 10


@dataclass(slots=True)
class Record:
    """The entries of one row that were measured together.

    Attributes:
        labels: The cell of each text column, by role, such as "series", "source", "quantity" and "of".
        series: The name of the file or sheet, for a table without a series or source column.
        run: The name that a heading gives to the rows, such as "Run 2".
        systems: The components of each mixture that the nearest heading or remark names. An empty set among
            them shows that the text was only partly parsed, so the names may refer to something else.
        additions: The components that a remark in the row adds to the mixture.
        remarks: The titles, headings and remarks that apply to the row, the nearest last.
        is_tidy: Whether the table names the quantity in each row.
        composition: The table's first composition column as an entry of 0, even if this row's cell is empty.
        quantities_without_subject: The table's measured quantities whose headers name no component or phase.
        weight: The statistical weight of the row, which divides its standard deviations.
    """

    file: str
    line: int
    entries: tuple[Entry, ...]
    labels: Mapping[str, str]
    series: str
    run: str = ""
    systems: tuple[frozenset[str], ...] = ()
    additions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    is_tidy: bool = False
    composition: Entry | None = None
    quantities_without_subject: frozenset[str] = frozenset()
    weight: float = 1.0

    def get_entries(self, quantity: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.quantity == quantity]

    def get_entry(self, quantity: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.quantity == quantity), None)


@dataclass(kw_only=True)
class ReaderState(Diagnostics):
    """The caller's options, and the records read so far.

    Attributes:
        columns: The user's `--column` options.
        defaults: The conditions, in SI units, of rows for which the file gives none.
        captions: Titles and file names, which may name the system if the tables do not.
        read_other_sheet: Gets each sheet first, and returns whether it has read it in a layout of the domain's own.
    """

    vocabulary: Vocabulary
    encoding: str | None = None
    columns: ColumnOverrides = None
    defaults: Mapping[str, float | None] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)
    read_other_sheet: Callable[[Sheet], bool] = lambda sheet: False
    _parsed_texts: dict[str, ParsedText] = field(default_factory=dict)
    _character_count: int = 0
    _heading_count: int = 0
    _measurement_count: int = 0

    @cached_property
    def grammar(self) -> Grammar:
        return Grammar(self.vocabulary, self.columns)

    def count_measurements(self, count: int) -> None:
        self._measurement_count += count
        if self._measurement_count > MAX_MEASUREMENTS:
            raise LimitError(
                f"has more than the limit of {MAX_MEASUREMENTS:,} measurements. Keep only those to fit."
            )

    def count_heading(self, column_count: int) -> None:
        self._heading_count += max(column_count, _MIN_HEADING_COST)
        if self._heading_count > MAX_HEADINGS:
            raise LimitError(
                f"has more headings than the limit of {MAX_HEADINGS // _MIN_HEADING_COST:,}, or fewer in a wide "
                "table. Put the conditions in columns, under one header."
            )

    def parse_text(self, text: str) -> ParsedText:
        """Parse the free `text`, with caching, and count it against MAX_TEXT."""
        if text not in self._parsed_texts:
            parsed = self._parsed_texts[text] = parse_free_text(text, self.grammar)
            self._character_count += len(parsed.text) + 20
            if self._character_count > MAX_TEXT:
                raise LimitError(
                    f"has more than the limit of {MAX_TEXT:,} characters of titles and remarks. Remove them, or "
                    'leave their column out with --column "HEADER=ignore".'
                )
        return self._parsed_texts[text]

    def parse_quantity_label(self, text: str) -> ColumnSpec:
        """Return the measured quantity that `text`, a cell of a tidy table's quantity column, names."""
        spec = self.grammar.parse_phrase(text)
        if spec.is_measured and not spec.error and spec.logarithm != "log" and not spec.conditions:
            return spec
        names = [kind.name for kind in self.vocabulary.kinds if kind.is_measured]
        raise create_unknown_name_error(
            "quantity", text[:100], self.vocabulary.quantity_names or dict.fromkeys(names)
        )

    def suggest_column_option(self, title: str) -> str:
        """Return the hint that ends an error about the header `title`: how to read the column with --column.

        The hint leaves MEANING open, because users would copy a wrong guess.
        """
        header, spec = quote_text(title)[1:-1], self.grammar.parse_phrase(title)
        if header.isalpha() and len(header) < 3 and not spec.role:
            option = f'--column "{header}={self.vocabulary.example_column}"'
            return f'Or say what the symbol stands for, in the form {option}, or give --column "{header}=ignore".'
        unit = split_unit(normalize_text(header))[1] or split_short_unit(normalize_text(header))[1]
        suggestion = "a header that gaopt knows"
        # No example header describes the numbers of "ln P" or "dH/x".
        if unit and unit.kind in self.vocabulary.example_columns and not spec.error and not spec.logarithm:
            suggestion = f"a header such as {self.vocabulary.example_columns[unit.kind]}"
        option = f'--column "{header}=MEANING"'
        return f"Or say what its numbers are with {option}: {suggestion}, or ignore to leave it out."
