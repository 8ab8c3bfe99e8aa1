"""The layout of a table: its validated columns, grouped into labels, results, uncertainties and remarks."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells import units
from gaopt._tables.cells.numerals import get_cell_unit, is_missing, is_numeric, try_parse_value
from gaopt._tables.cells.sheet import Cell, Row, format_cell
from gaopt._tables.cells.units import ANY_FRACTION, EXAMPLES, PERCENTAGE, Unit
from gaopt._tables.language import lexicon
from gaopt._tables.language.vocabulary import (
    FRAGMENT,
    IGNORED,
    METADATA,
    NOT_FITTED,
    NUMBERS,
    UNCERTAINTY,
    WEIGHT,
    ColumnKind,
    ColumnSpec,
    Entry,
    Vocabulary,
)
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.header import Column

_NON_LABEL_ROLES = ("", NUMBERS, UNCERTAINTY, FRAGMENT, METADATA, IGNORED, NOT_FITTED)
_RECIPROCAL = re.compile(r"\(?(?:1|10+|10\^?[0-9³⁴])\W*K? ?/ ?\(?T\b")
_MAX_COUNT = 99
_SENTINELS: tuple[Cell, ...] = ("-999", "-9999", "-99999", -999.0, -9999.0, -99999.0)


@dataclass(frozen=True)
class ResultGroup:
    """Result columns with the same conditions. `columns` also has the condition columns that apply to them."""

    result_indices: frozenset[int]
    columns: list[Column]
    quantities: frozenset[str]
    conditions: tuple[Entry, ...]
    systems: tuple[frozenset[str], ...]
    run: str


@dataclass(frozen=True)
class Layout:
    """`labels` is keyed by role, and `uncertainties` by the index of the value column."""

    labels: dict[str, Column]
    numbers: list[Column]
    uncertainties: dict[int, Column]
    remarks: list[Column]
    groups: list[ResultGroup]

    @property
    def is_tidy(self) -> bool:
        """Whether a column names the quantity of each row. A wide table has a column for each quantity."""
        return "quantity" in self.labels

    @cached_property
    def result_indices(self) -> frozenset[int]:
        return frozenset().union(*(group.result_indices for group in self.groups))

    @cached_property
    def conditions(self) -> list[Column]:
        return [column for column in self.numbers if column.spec.is_condition]

    @cached_property
    def composition(self) -> Entry | None:
        spec = next((column.spec for column in self.numbers if column.spec.is_fraction), None)
        return Entry(spec.quantity, 0.0, spec.of, spec.phase, spec.effective_unit) if spec else None

    @cached_property
    def quantities_without_subject(self) -> frozenset[str]:
        specs = (column.spec for column in self.numbers)
        return frozenset(spec.quantity for spec in specs if spec.is_measured and not spec.of)


def check_unit(unit: Unit | None, kind: ColumnKind) -> None:
    """Raise a GaoptError unless `unit` is complete and compatible with `kind`."""
    if unit is None:
        if kind.unit:
            dimension = " of temperature" if kind.unit == units.TEMPERATURE else ""
            raise GaoptError(f"has no unit{dimension}. Add it to the header: {EXAMPLES[kind.unit]}.")
    elif unit.kind and not kind.unit:
        raise GaoptError(f"{kind.name} has no unit. For a percentage of it, put 100 in front of its name.")
    elif not unit.is_compatible_with(kind.unit):
        raise GaoptError(f"the unit does not suit {kind.name}. Use {EXAMPLES[kind.unit]}.")
    elif unit.kind == ANY_FRACTION:
        raise GaoptError("does not say whether it is by atoms or by mass. Write at.%, mol% or wt.% in the header.")


def build_layout(columns: list[Column], rows: list[Row], file: str, line: int, state: ReaderState) -> Layout | None:
    """Return the layout of `columns`, or None after adding errors at `line` to `state`. List the unused columns."""
    cells = {}
    for column in columns:
        cells[column.index] = [cell for row in rows if (cell := row.get_cell(column.index)) != ""]
    hidden = rows[0].hidden_columns if rows else frozenset()
    skipped = _find_skipped_columns(columns, hidden, cells)
    columns = [
        replace(column, spec=ColumnSpec(IGNORED)) if column.index in skipped else column for column in columns
    ]
    specs = [_resolve_spec(column, columns, cells[column.index], state.vocabulary) for column in columns]
    columns = [replace(column, spec=spec) for column, spec in zip(columns, specs, strict=True)]
    labels = {column.spec.role: column for column in columns if column.spec.role not in _NON_LABEL_ROLES}
    is_tidy = "quantity" in labels
    numbers = [column for column in columns if column.spec.role in (NUMBERS, "value")]
    if is_tidy:
        numbers = [column for column in numbers if not column.spec.is_measured or column.spec.is_condition]
    results = [column for column in numbers if column.spec.is_measured or column.spec.role == "value"]
    unknown = [column for column in columns if _is_unknown_data(column, columns, cells[column.index])]
    errors = []
    if is_tidy != ("value" in labels) and not (is_tidy and results):
        errors.append(
            "the columns 'quantity' and 'value' go together. Add the other, or name the quantity in the header."
        )
    layout = Layout(labels, numbers, {}, [], _group_results(numbers, results))
    if results:
        errors += _validate_columns(columns, cells, layout, {column.index for column in unknown}, state)
    elif unknown := unknown + [column for column in columns if column.spec.role == UNCERTAINTY]:
        errors.append(describe_missing_result([column.name for column in unknown], state))
    for error in errors:
        state.errors.add(file, line, error)
    if not results and not errors:
        has_phases = state.vocabulary.phases and layout.composition
        hint = " If its fractions are of two phases, name those, as in x1' and x1''." if has_phases else ""
        state.skip(file, line, f"the table has no column of measurements.{hint}")
    used = {column.index for column in (*labels.values(), *numbers, *layout.uncertainties.values(), *unknown)}
    # A column of names shares its title with the fractions that were derived from it.
    number_titles = {column.title for column in numbers}
    for column in columns:
        if column.index in used or not cells[column.index]:
            continue
        if column.index in skipped:
            state.skip(file, line, f"column {_format_name(column)} is hidden.")
        elif (results or column.spec.role == NOT_FITTED) and column.name not in number_titles:
            state.skip(file, line, _describe_unused(column))
        if column.spec.role in ("", METADATA, FRAGMENT):
            layout.remarks.append(column)
    if errors or not results:
        return None
    for column in (*labels.values(), *numbers):
        if column.index in hidden:
            state.add_note(
                file, f"column {_format_name(column)} is hidden, and is read because the visible ones need it."
            )
    return layout


def describe_missing_result(names: list[str], state: ReaderState) -> str:
    """Return the error message for a header without a measurement. `names` are its unrecognized cells."""
    return (
        f"no header names both a composition and a measurement, as {state.vocabulary.example} does. Add one, or "
        f"rename what is not understood: {', '.join(map(quote_text, names[:6]))}. "
        f"{state.suggest_column_option(names[-1])}"
    )


def _format_name(column: Column) -> str:
    return quote_text(column.title) if column.title else column.name


def _describe_unused(column: Column) -> str:
    if not column.title:
        return f"column {column.name} has no header."
    reasons = {
        UNCERTAINTY: "not the uncertainty of a fitted value.",
        NOT_FITTED: "a quantity that gaopt does not fit.",
        IGNORED: "left out." if column.spec.is_user_specified else "not measured.",
    }
    reason = reasons.get(column.spec.role, "not a measurement. If it is one, say which with --column.")
    return f"column {quote_text(column.title)} is {reason}"


def _find_skipped_columns(columns: list[Column], hidden: frozenset[int], cells: dict[int, list[Cell]]) -> set[int]:
    """Return the `hidden` column indices to skip: all but the conditions and text that visible values need."""
    visible = {(column.spec.quantity, column.spec.of) for column in columns if column.index not in hidden}
    skipped: set[int] = set()
    for column in columns:
        spec = column.spec
        if spec.role == UNCERTAINTY and spec.target is None and column.index - 1 in skipped:
            is_needed = False
        elif column.index not in hidden:
            is_needed = True
        elif spec.is_condition:
            is_needed = (spec.quantity, spec.of) not in visible
        else:
            is_needed = spec.kind is None and not any(map(is_numeric, cells[column.index]))
        if not is_needed:
            skipped.add(column.index)
    return skipped


def _resolve_spec(column: Column, columns: list[Column], cells: list[Cell], vocabulary: Vocabulary) -> ColumnSpec:
    """Return the spec of `column`, with what only its `cells` or the other `columns` can decide."""
    spec = column.spec
    if spec.role == WEIGHT and not spec.is_user_specified and (column.remarks or not any(map(is_numeric, cells))):
        return ColumnSpec(METADATA)  # A mass, with its unit in the cells or below the header.
    if not spec.is_user_specified and _is_derived(column, columns):
        return ColumnSpec(IGNORED)
    unit = get_cell_unit(cells[0]) if spec.role == FRAGMENT and spec.of and cells else None
    if unit and unit.kind in units.FRACTIONS and unit != PERCENTAGE:
        spec = replace(spec, role=NUMBERS, kind=vocabulary.find_kind_by_unit(unit))
    if spec.kind is None:
        return column.spec
    if column.title[:1] == "δ" and spec.kind in [other.spec.kind for other in columns if other.title[:1] != "δ"]:
        return ColumnSpec(UNCERTAINTY, unit=spec.unit, target=spec)
    if (spec.kind.is_small or spec.is_fraction) and not spec.logarithm and spec.factor > 0:
        return replace(spec, factor=min(spec.factor, 1 / spec.factor), is_factor_ambiguous=False)
    return spec


def _is_derived(column: Column, columns: list[Column]) -> bool:
    """Return whether `column` is a mean beside replicates, a nominal beside the true value, or 1/T beside T."""
    spec, keyword = column.spec, lexicon.SECONDARY.search(column.title)
    # A partial quantity belongs to the mean composition of its step, so a mean condition is not derived.
    if spec.is_arithmetic:
        sources = [other.spec for other in columns if not other.spec.is_arithmetic]
    elif keyword and (not spec.is_condition or keyword["nominal"]):
        sources = [other.spec for other in columns if other.spec.kind and not lexicon.SECONDARY.search(other.title)]
    else:
        return False
    names = [(source.quantity, source.of) for source in sources if source.conditions == spec.conditions]
    if spec.kind:
        return (spec.quantity, spec.of) in names
    return spec.role == FRAGMENT and not spec.of and len(set(names)) < len(names)


def _is_unknown_data(column: Column, columns: list[Column], cells: list[Cell]) -> bool:
    """Return whether the `cells` of an unrecognized `column` may be measurements rather than counts or remarks."""
    if column.spec.role not in ("", FRAGMENT):
        return False
    # In a column without a role, a temperature with its unit is a remark.
    counts_units = bool(column.title and column.spec.role)
    numbers = [cell for cell in cells if is_numeric(cell) or (counts_units and get_cell_unit(cell))]
    if not numbers or 2 * len(numbers) < sum(not is_missing(cell) for cell in cells):
        return False
    if _RECIPROCAL.match(column.title):
        return not any(other.spec.quantity == "temperature" for other in columns)
    values = [try_parse_value(cell) or 0.0 for cell in numbers]
    is_counter = values == [values[0] + step for step in range(len(values))] and len(values) > 2
    is_count = all(value.is_integer() and 0 <= value <= _MAX_COUNT for value in values) and not column.title
    return column.spec.role == FRAGMENT or not (values[0].is_integer() and (is_counter or is_count))


def _validate_columns(
    columns: list[Column], cells: dict[int, list[Cell]], layout: Layout, unknown: set[int], state: ReaderState
) -> list[str]:
    """Return an error message for each invalid column, and fill `layout.uncertainties`."""
    results = [column for column in layout.numbers if column.spec.is_measured or column.spec.role == "value"]
    has_unit_column = "unit" in layout.labels and len(results) == 1
    first_columns: dict[object, Column] = {}
    errors = []
    for column in columns:
        spec = column.spec
        try:
            _check_header(column, first_columns)
            _check_numeric_column(spec, cells[column.index], has_unit_column)
            if column.index in unknown:
                raise GaoptError("holds numbers, and its header is not understood. Rename or remove it.")
            if spec.role == NUMBERS and layout.is_tidy and column not in layout.numbers and cells[column.index]:
                raise GaoptError("stands beside 'quantity' and 'value'. Put it in a table of its own.")
            is_dilute = spec.of and any(entry.of == spec.of and entry.value == 0 for entry in spec.conditions)
            if is_dilute and layout.composition:
                raise GaoptError("is at infinite dilution, beside a composition. Put it in a table of its own.")
            if column is layout.labels.get("of") and not layout.is_tidy and not spec.is_user_specified:
                has_subject = any(result.spec.subject for result in results)
                if re.search("(?i)element|component", column.title) and not has_subject:
                    raise GaoptError("names a component, and no column is a quantity of one. Rename or remove it.")
            parent = spec.role == UNCERTAINTY and _find_parent_column(column, columns, layout.numbers, results)
            if parent and layout.uncertainties.setdefault(parent.index, column) is not column:
                raise GaoptError(f"is a second uncertainty of {quote_text(parent.title)}. Keep one.")
        except GaoptError as error:
            errors.append(f"column {_format_name(column)}: {error} {state.suggest_column_option(column.name)}")
    return errors


def _check_header(column: Column, first_columns: dict[object, Column]) -> None:
    """Raise a GaoptError if the header of `column` is invalid or duplicates one recorded in `first_columns`."""
    spec = column.spec
    if spec.error:
        raise GaoptError(f"{spec.error} Correct or remove it.")
    if spec.role not in _NON_LABEL_ROLES or (spec.is_measured and not spec.is_fraction):
        citation = re.search(r"\[[0-9]+\]$", column.title)
        first = first_columns.setdefault((spec, citation and citation[0]) if spec.kind else spec.role, column)
        if first is not column:
            raise GaoptError(
                f"means the same as column {quote_text(first.title)}. Keep one, or rename the other. "
                f"It is number {column.index + 1}, which --column also takes for its header."
            )


def _check_numeric_column(spec: ColumnSpec, cells: list[Cell], has_unit_column: bool) -> None:
    if spec.kind is None:
        return
    has_cell_units = bool(cells) and all(is_missing(cell) or get_cell_unit(cell) for cell in cells)
    if not has_cell_units and not (has_unit_column and spec.is_measured and spec.unit is None):
        check_unit(spec.effective_unit, spec.kind)
    if spec.is_fraction and spec.subject == "component" and not spec.of:
        raise GaoptError("does not say which element it is of. Name it in the header.")
    if spec.is_measured and (repeated := [sentinel for sentinel in _SENTINELS if cells.count(sentinel) > 1]):
        sentinel = format_cell(repeated[0])
        raise GaoptError(f"holds {sentinel} more than once, which may stand for no value. Empty those cells.")
    if spec.is_factor_ambiguous:
        raise GaoptError(
            "has a power of ten that may be meant either way. Put it in front, as in 10^3 y for 1000 y."
        )
    if spec.logarithm == "log":
        raise GaoptError("does not give the logarithm's base. Write ln or log10.")
    if spec.logarithm and not spec.kind.takes_logarithm:
        raise GaoptError(f"is a logarithm, which {spec.quantity} may not be. Give the value.")


def _find_parent_column(
    column: Column, columns: list[Column], numbers: list[Column], results: list[Column]
) -> Column | None:
    """Return the column whose uncertainty `column` holds, or None if it names one that is not read."""
    target = column.spec.target
    value_columns = [result for result in results if result.spec.role == "value"]
    if target is None:
        candidates = value_columns or results
    elif not (candidates := [number for number in numbers if _is_target(number.spec, target)]):
        return None
    previous = next((other for other in reversed(columns) if other.index < column.index), None)
    follows_condition = previous is not None and previous.spec.is_condition and not previous.spec.is_measured
    uncertainty_count = sum(other.spec.role == UNCERTAINTY for other in columns)
    if len(candidates) == 1 and (value_columns or target or not follows_condition):
        parent = candidates[0]
    elif previous is not None and previous in candidates and (previous is candidates[0] or uncertainty_count > 1):
        parent = previous
    else:
        raise GaoptError(f"does not say which column it belongs to. Name that, as in u({results[0].title}).")
    if column.spec.unit and column.spec.unit != PERCENTAGE and parent.spec.kind:
        check_unit(column.spec.unit, parent.spec.kind)
    return parent


def _is_target(spec: ColumnSpec, target: ColumnSpec) -> bool:
    """Return whether `spec` matches `target`, in which an empty field matches anything."""
    if target.role == FRAGMENT:
        is_same_quantity = spec.is_measured
    else:
        is_same_quantity = (target.role, target.quantity, target.logarithm) == (
            spec.role,
            spec.quantity,
            spec.logarithm,
        )
    fields = ("of", "phase", "conditions", "run")
    return is_same_quantity and all(getattr(target, name) in ("", (), getattr(spec, name)) for name in fields)


def _group_results(numbers: list[Column], results: list[Column]) -> list[ResultGroup]:
    """Group the `results` among `numbers` by the conditions, systems and run in their headers."""
    by_context: dict[object, list[Column]] = {}
    for column in results:
        by_context.setdefault((column.spec.conditions, column.spec.systems, column.spec.run), []).append(column)
    # A measured temperature or pressure without conditions in its header applies to every group.
    empty_context = ((), (), "")
    if len(by_context) > 1 and all(column.spec.is_condition for column in by_context.get(empty_context, [])):
        by_context.pop(empty_context, None)
    grouped = {column.index for column in chain.from_iterable(by_context.values())}
    shared = [column for column in numbers if column.index not in grouped]
    groups = []
    for members in by_context.values():
        conditions = {}
        systems: tuple[frozenset[str], ...] = ()
        run = ""
        for column in (*shared, *members):
            systems, run = column.spec.systems or systems, column.spec.run or run
            for entry in column.spec.conditions:
                conditions[entry.quantity, entry.of] = replace(entry, title=column.title, is_stated=False)
        columns = sorted((*shared, *members), key=lambda column: column.index)
        indices = frozenset(column.index for column in members)
        quantities = frozenset(column.spec.quantity for column in columns)
        groups.append(ResultGroup(indices, columns, quantities, tuple(conditions.values()), systems, run))
    return groups


def add_formula_fractions(columns: list[Column], rows: list[Row], file: str, state: ReaderState) -> None:
    """Append a column of percentages derived from names such as Al80Sn20, if `columns` has no numeric fractions.

    The names remain as remarks, which identify the rows of other systems.
    """
    vocabulary = state.vocabulary
    for column in columns:
        if column.spec.is_fraction and any(is_numeric(row.get_cell(column.index)) for row in rows):
            return
    candidates = [column for column in columns if _has_formulas(column, rows, vocabulary)]
    if len(candidates) != 1:
        return
    (column,) = candidates
    columns[column.index] = replace(column, spec=ColumnSpec(METADATA), header_spec=ColumnSpec(METADATA))
    formulas = [vocabulary.formula(format_cell(row.get_cell(column.index))) for row in rows]
    if not any(formulas):
        return  # "Al-20 at.% Sn" is parsed as a remark.
    counts: Counter[str] = Counter()
    for formula in filter(None, formulas):
        counts.update(reversed(list(formula.percentages)))
    component, _ = counts.most_common(1)[0]
    header_unit, basis = column.spec.effective_unit, ANY_FRACTION
    if header_unit and header_unit.kind in (units.MOLE_FRACTION, units.MASS_FRACTION):
        basis = header_unit.kind
    elif all(formula.is_by_mole for formula in formulas if formula):
        basis = units.MOLE_FRACTION
        state.add_note(
            file,
            f"the names in column {quote_text(column.name)} are read as compositions by atoms. "
            f'If they are by mass, give --column "{column.name}=wt.%".',
        )
    unit, width = Unit(basis, 0.01), len(columns)
    spec = ColumnSpec(NUMBERS, vocabulary.find_kind_by_unit(unit), component, unit=unit)
    spec = replace(spec, is_user_specified=column.spec.is_user_specified)
    columns.append(Column(width, column.name, spec, spec))
    # Among several systems, a name without the component does not identify its system.
    default: Cell = 0.0 if len(counts) == 2 else ""
    for row, parsed in zip(rows, formulas, strict=True):
        row.cells = [*map(row.get_cell, range(width)), parsed.percentages.get(component, default) if parsed else ""]


def _has_formulas(column: Column, rows: list[Row], vocabulary: Vocabulary) -> bool:
    """Return whether most cells of `column` name a mixture with its amounts."""
    if column.spec.role not in ("", METADATA) and not (column.spec.is_fraction and not column.spec.of):
        return False
    texts = [format_cell(row.get_cell(column.index))[:60] for row in rows[:50]]
    count = sum(bool(vocabulary.formula(text)) or ("%" in text and any(vocabulary.systems(text))) for text in texts)
    return 2 * count > len(texts) and any(any(vocabulary.systems(text)) for text in texts)
