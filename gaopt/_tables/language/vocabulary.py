"""The vocabulary that a domain gives to the reader, and the parsed headers and values expressed in it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations

from gaopt._tables.cells.units import ANY_FRACTION, ENERGY, ENTROPY, FRACTIONS, MASS_FRACTION, Unit

# The roles of columns, besides the labels of the lexicon. An unrecognized column has the role "".
NUMBERS, UNCERTAINTY, WEIGHT = "numbers", "uncertainty", "weight"
#: A unit, component or condition without a quantity.
FRAGMENT = "fragment"
#: Not fitted, but its text is read as remarks.
METADATA = "metadata"
#: A recognized property that no objective uses.
NOT_FITTED = "not fitted"
#: Not read: calculated, hidden, or excluded by the user.
IGNORED = "ignored"
_MAX_PERMUTED_WORDS = 4


@dataclass(frozen=True)
class ColumnKind:
    """A quantity that a numeric column can hold. Kinds may share a name, as mole and mass fraction share "x".

    Attributes:
        name: The `quantity` of its entries.
        unit: Its SI unit, one of the constants in `units`.
        aliases: Its aliases, separated by spaces, each in lower case and without punctuation or a delta.
        with_component: Aliases that apply only beside a component: H_Sn is not H. Capitals are case-sensitive.
        subject: "component" if it belongs to one, "phases" if phase names may follow it, otherwise "".
            A fraction may always name its component, and with "component" it must.
        is_measured: Whether it is a result. A table needs one such column.
        is_condition: Whether a heading may state it for many rows, as in "T = 973 K".
        is_small: Whether it is seldom far above 1, so that a power of ten in its header scales the cells down.
        takes_logarithm: Whether a column may hold its logarithm.
    """

    name: str
    unit: str
    aliases: str = ""
    with_component: str = ""
    subject: str = ""
    is_measured: bool = True
    is_condition: bool = False
    is_small: bool = False
    takes_logarithm: bool = False

    @property
    def is_fraction(self) -> bool:
        return self.unit in FRACTIONS


@dataclass(frozen=True)
class Formula:
    """The composition that a mixture's name gives. Unless `is_by_mole`, the basis is unspecified."""

    percentages: Mapping[str, float]
    is_by_mole: bool


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The quantities, components and words of a domain's tables.

    Attributes:
        kinds: The quantities. A header with only a unit, such as "mol%", has the first compatible kind.
        component: Returns the component that a text names, or None.
        example: A header row, for error messages.
        example_column: A column header, for error messages.
        systems: Returns the start, end and components of each mixture that a text names.
        phases: Maps words for a column's phase to labels. If it is not empty, primes give "I" and "II".
        synonyms: Maps a word, in lower case and without accents, to the words that `kinds` use.
        fillers: Words that are dropped from a header.
        qualifiers: Maps words that turn one quantity into another to a pattern of the words that negate them.
        labels: Maps the roles of further text columns to their aliases, separated by spaces.
        remark_words: Words that a subheading may contain without changing the interpretation of its rows.
        example_columns: Column headers by SI unit, for error messages.
        formula: Returns the composition that a name such as Al80Sn20 gives, or None.
        normalize_header: Rewrites a header for the grammar, or returns None if the column is metadata.
        quantity_names: What a column `quantity` accepts, for error messages. By default, the names of `kinds`.
        supports_weights: Whether the domain applies `Record.weight`. Otherwise that column is skipped.
        supports_formula_units: Whether the domain converts by `Unit.formula`. Otherwise such a unit is an error.
    """

    kinds: Sequence[ColumnKind]
    component: Callable[[str], str | None]
    example: str
    example_column: str = "T (K)"
    systems: Callable[[str], Iterable[tuple[int, int, frozenset[str]]]] = lambda text: ()
    phases: Mapping[str, str] = field(default_factory=dict)
    synonyms: Mapping[str, str] = field(default_factory=dict)
    fillers: frozenset[str] = frozenset()
    qualifiers: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    remark_words: frozenset[str] = frozenset()
    example_columns: Mapping[str, str] = field(default_factory=dict)
    formula: Callable[[str], Formula | None] = lambda text: None
    normalize_header: Callable[[str], str | None] = lambda text: text
    quantity_names: Sequence[str] = ()
    supports_weights: bool = False
    supports_formula_units: bool = False

    def find_kind(self, words: Sequence[str], has_component: bool) -> ColumnKind | None:
        """Return the kind that `words` spell: a name, a symbol, or a name followed by its symbol."""
        return self._cached_match(tuple(words), has_component)

    @cached_property
    def _cached_match(self) -> Callable[[tuple[str, ...], bool], ColumnKind | None]:
        return lru_cache(maxsize=4096)(self._match_name_and_symbol)

    def _match_name_and_symbol(self, words: Sequence[str], has_component: bool) -> ColumnKind | None:
        if kind := self._match_alias(words, has_component):
            return kind
        for index in range(1, len(words)):
            name = self._match_alias(words[:index], has_component)
            symbol = self._match_alias(words[index:], has_component)
            if name and symbol and name.name == symbol.name and len("".join(words[:index])) > 3:
                return symbol
        return None

    def find_kind_by_unit(self, unit: Unit) -> ColumnKind | None:
        """Return the fraction or condition that `unit` implies without a name."""
        for kind in self.kinds:
            if unit.kind and unit.is_compatible_with(kind.unit) and (kind.is_fraction or kind.is_condition):
                return kind
        return None

    def _match_alias(self, words: Sequence[str], has_component: bool) -> ColumnKind | None:
        aliases = self._component_aliases if has_component else self._aliases
        if len(words) == 1 and words[0] in aliases:
            return aliases[words[0]]
        lowercase = [word.lower() for word in words if word.lower() != "delta"]
        has_delta = len(lowercase) < len(words)
        # Words match in any order, but symbols do not: x_Ge is not G_ex.
        can_permute = len(lowercase) <= _MAX_PERMUTED_WORDS and sum(len(word) < 3 for word in lowercase) < 2
        orders = permutations(lowercase) if can_permute else [tuple(lowercase)]
        for joined in map("".join, orders):
            for name in (joined, joined.removeprefix("delta"), joined.removeprefix("d")):
                kind = aliases.get(name)
                # Before a quantity other than an energy or entropy, a delta denotes a deviation.
                if kind and (kind.unit in (ENERGY, ENTROPY) or (name == joined and not has_delta)):
                    return kind
        return None

    @cached_property
    def _aliases(self) -> dict[str, ColumnKind]:
        aliases: dict[str, ColumnKind] = {}
        for kind in reversed(self.kinds):
            aliases |= dict.fromkeys([kind.name.replace("_", ""), *kind.aliases.split()], kind)
        return aliases

    @cached_property
    def _component_aliases(self) -> dict[str, ColumnKind]:
        aliases = {
            name: kind for name, kind in self._aliases.items() if kind.is_fraction or kind.subject == "component"
        }
        for kind in self.kinds:
            aliases |= dict.fromkeys(kind.with_component.split(), kind)
        return aliases

    @cached_property
    def alias_prefixes(self) -> set[str]:
        """Every prefix of every alias, in lower case."""
        prefixes: set[str] = set()
        for name in self._aliases.keys() | self._component_aliases.keys():
            prefixes.update(name[:length].lower() for length in range(1, len(name) + 1))
        return prefixes


@dataclass(frozen=True)
class Entry:
    """One value of a quantity, in SI units.

    Attributes:
        of: The component or phases that its header names.
        phase: The label of its phase, if the vocabulary has phases.
        unit: The unit in the file.
        title: The header of its column.
        is_stated: Whether it comes from a heading or an option instead of the row or its header.
        remarks: The unparsed levels of its header, and its footnotes.
        is_user_specified: Whether a `--column` option defines its column.
    """

    quantity: str
    value: float
    of: str = ""
    phase: str = ""
    unit: Unit | None = None
    uncertainty: float | None = None
    title: str = ""
    is_stated: bool = False
    remarks: tuple[str, ...] = ()
    is_user_specified: bool = False

    @property
    def by_mass(self) -> bool:
        return self.unit is not None and self.unit.kind == MASS_FRACTION


@dataclass(frozen=True)
class ColumnSpec:
    """A parsed header. A cell times `factor` is the quantity in `unit`, or its logarithm."""

    role: str = ""
    kind: ColumnKind | None = None
    of: str = ""
    phase: str = ""
    unit: Unit | None = None
    factor: float = 1.0
    logarithm: str = ""
    conditions: tuple[Entry, ...] = ()
    systems: tuple[frozenset[str], ...] = ()
    run: str = ""
    # The column that an uncertainty's header names.
    target: "ColumnSpec | None" = None
    # The words that name the quantity.
    words: tuple[str, ...] = field(default=(), compare=False)
    footnotes: tuple[str, ...] = field(default=(), compare=False)
    # True for "(x10^3)", which authors use both as a factor and as a divisor.
    is_factor_ambiguous: bool = field(default=False, compare=False)
    # True if a `--column` option defines the column. Titles then do not change it.
    is_user_specified: bool = field(default=False, compare=False)
    error: str = field(default="", compare=False)

    @property
    def quantity(self) -> str:
        return self.kind.name if self.kind else ""

    @property
    def subject(self) -> str:
        return self.kind.subject if self.kind else ""

    @property
    def is_measured(self) -> bool:
        """Whether the column is a result, as the composition of a named phase always is."""
        return self.kind is not None and (self.kind.is_measured or (self.is_fraction and bool(self.phase)))

    @property
    def is_fraction(self) -> bool:
        return self.kind is not None and self.kind.is_fraction

    @property
    def is_condition(self) -> bool:
        """Whether the column is a state variable, such as temperature or composition."""
        return self.kind is not None and (self.kind.is_condition or self.kind.is_fraction)

    @property
    def is_arithmetic(self) -> bool:
        return self.unit is not None and self.unit.is_arithmetic

    @cached_property
    def effective_unit(self) -> Unit | None:
        """The unit, with the basis that a fraction's symbol implies: x is by mole, and w (%) by mass."""
        if self.kind and self.kind.is_fraction and (not self.unit or self.unit.kind in ("", ANY_FRACTION)):
            return Unit(self.kind.unit if self.words else ANY_FRACTION, self.unit.factor if self.unit else 1.0)
        return self.unit

    def is_compatible_with(self, unit: Unit) -> bool:
        """Return whether the column has a quantity that can be expressed in `unit`."""
        return self.kind is not None and unit.is_compatible_with(self.kind.unit)
