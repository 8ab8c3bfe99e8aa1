"""Conversion of the table reader's records to raw measurements on alloys."""

from dataclasses import replace

from gaopt._alloys.elements import find_element
from gaopt._alloys.measurements import OPTIONAL_COLUMNS, Measurement
from gaopt._alloys.observations.kind import MeasurementKind
from gaopt._alloys.observations.registry import KINDS
from gaopt._alloys.tables.builder import Basis, DatasetBuilder, RawMeasurement, describe_other_mixture
from gaopt._alloys.tables.conversions import convert_to_atoms, convert_to_fitted_quantity, find_duplicate
from gaopt._alloys.tables.remarks import find_other_enthalpy_remark, find_reference_state, find_solid_remark
from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.numerals import is_missing, parse_number
from gaopt._tables.cells.sheet import normalize_text
from gaopt._tables.cells.units import ENERGY, ENTROPY, Unit
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

_CONDITIONS = ("x", "temperature", "charge")
_LIQUID_NAMES = ("liquid", "liq", "l", "melt")
# Two temperature columns may differ by this much through rounding, in K.
_TEMPERATURE_TOLERANCE = 1.0
# A smaller fraction of a third element that only a title names is an impurity.
_MAX_IMPURITY = 0.005


def convert_records(builder: DatasetBuilder) -> None:
    """Convert the pending records of `builder` to raw measurements."""
    for record in builder.records:
        try:
            _convert_record(record, builder)
        except GaoptError as error:
            builder.errors.add(record.file, record.line, str(error))
    builder.records.clear()


def _convert_record(record: Record, builder: DatasetBuilder) -> None:
    if builder.components and (
        reason := describe_other_mixture(record.systems, record.additions, builder.components)
    ):
        builder.skip(record.file, record.line, reason)
        return
    if any(entry.unit and entry.unit.kind in (ENERGY, ENTROPY) for entry in record.entries):
        record.entries = tuple(convert_to_atoms(entry, record, builder) for entry in record.entries)
    results = [entry for entry in record.entries if entry.quantity not in _CONDITIONS]
    temperature = record.get_entry("temperature")
    for other in record.get_entries("temperature")[1:]:
        if temperature and abs(other.value - temperature.value) > _TEMPERATURE_TOLERANCE:
            raise GaoptError("the temperature columns disagree. Correct them, or keep only one.")
    if not results:
        # The value of a phase boundary may be in the temperature column.
        name = builder.parse_quantity_label(record.labels["quantity"]).quantity
        if name not in KINDS or KINDS[name].value_is != "temperature" or not temperature or temperature.is_stated:
            builder.skip(record.file, record.line, "the row has no value.")
            return
        results, temperature = [Entry(name, temperature.value, uncertainty=temperature.uncertainty)], None
    for condition in (*record.get_entries("x"), *record.get_entries("charge"), temperature):
        if condition and condition.uncertainty:
            builder.add_note(
                record.file, f"the uncertainties of column {quote_text(condition.title)} are not used."
            )
    fractions = _select_fractions(record, builder)
    x = fractions[0].value if fractions else None
    composition = fractions[0] if fractions else record.composition
    basis = Basis(composition.of, composition.by_mass) if composition else None
    extra_fractions = tuple((Basis(entry.of, entry.by_mass), entry.value) for entry in fractions[1:])
    temperature_value = temperature.value if temperature else None
    for entry in results:
        if duplicate := find_duplicate(entry, record, temperature_value):
            title, fitted_title = quote_text(entry.title), quote_text(duplicate.title)
            reason = f"{title} is the same measurement as {fitted_title}, which is fitted."
            builder.skip(record.file, record.line, reason)
            continue
        converted = convert_to_fitted_quantity(entry, record, temperature_value)
        if row := _build_measurement(converted, record, temperature, x, builder):
            builder.raw_measurements.append(
                RawMeasurement(row, basis, record.is_tidy, extra_fractions, record.systems)
            )


def _select_fractions(record: Record, builder: DatasetBuilder) -> list[Entry]:
    """Return the composition of `record`, followed by those that repeat it or add a third element."""
    fractions, components = record.get_entries("x"), builder.components
    in_cells = [entry for entry in fractions if not entry.is_stated]
    if not components:
        fractions = in_cells or fractions
        elements = [*(entry.of for entry in fractions), *record.additions]
    else:
        if in_cells:
            stated = [entry for entry in fractions if entry.is_stated and entry.of not in components]
            fractions = in_cells + [entry for entry in stated if entry.value >= _MAX_IMPURITY]
        fractions.sort(key=lambda entry: entry.of not in components)
        elements = [entry.of for entry in fractions[:1]]
    for element in elements:
        builder.register_element(element, record.file, record.line)
    return fractions


def _build_measurement(
    entry: Entry, record: Record, temperature: Entry | None, x: float | None, builder: DatasetBuilder
) -> Measurement | None:
    """Return the measurement of `entry` at `temperature` and `x`, or None if it is skipped."""
    kind, labels = KINDS[entry.quantity], record.labels
    subject = _resolve_subject(entry, kind, record)
    if subject is None:
        builder.skip(record.file, record.line, f"{quote_text(entry.title)} is fitted in the liquid alone.")
        return None
    if kind.value_is == "temperature" and not record.is_tidy:
        temperature = None
    if temperature and temperature.is_stated and (kind.value_is == "temperature" or kind.is_formation):
        temperature = None
    # The other compositions of the row have the unit of its composition column.
    unit = (record.composition and record.composition.unit) or Unit("")
    value, uncertainty = entry.value, entry.uncertainty
    if kind.value_is == "composition":
        value, uncertainty = unit.to_si(value), uncertainty and Unit("", abs(unit.factor)).to_si(uncertainty)
    # An activity of 0 has no default uncertainty, and is skipped later.
    if record.weight != 1 and (value or not kind.is_logarithmic):
        if uncertainty is None:
            uncertainty = kind.sigma * value if kind.is_logarithmic else kind.sigma
        uncertainty /= record.weight
    row = Measurement(
        entry.quantity,
        value,
        x,
        temperature.value if temperature else None,
        subject,
        uncertainty,
        _format_series_name(entry, record),
        labels.get("source", ""),
        record.file,
        record.line,
    )
    is_liquid_property = (
        not kind.is_boundary and not kind.is_formation and (kind.subject == "component" or not subject)
    )
    if is_liquid_property and not record.is_tidy and not entry.is_user_specified:
        row = _apply_remarks(row, entry, record, builder)
    return row if labels.keys().isdisjoint(OPTIONAL_COLUMNS) else _add_optional_fields(row, kind, record, unit)


def _format_series_name(entry: Entry, record: Record) -> str:
    if "series" in record.labels:
        return record.labels["series"]
    quantity = () if record.is_tidy else (entry.quantity, entry.of)
    return " ".join(filter(None, (record.labels.get("source") or record.series, record.run, *quantity)))


def _apply_remarks(row: Measurement, entry: Entry, record: Record, builder: DatasetBuilder) -> Measurement:
    """Check `row`, a property of the liquid, against the texts around it, and set the reference state they give."""
    remarks = (*record.remarks, *entry.remarks)
    if not remarks:
        return row
    if not {"of", "phase"} & record.labels.keys() and (text := find_solid_remark(remarks)):
        raise GaoptError(
            f"{quote_text(text)} says that the alloy is not one liquid, and column {quote_text(entry.title)} "
            "would be fitted as the liquid's. Name the phase of each row in a column 'phase', or for a component's "
            f"quantity 'in_phase'. {builder.suggest_column_option(entry.title)}"
        )
    is_only_enthalpy = row.quantity == "enthalpy_mix" and not record.get_entry("partial_enthalpy")
    if is_only_enthalpy and (text := find_other_enthalpy_remark(remarks)):
        raise GaoptError(
            f"by {quote_text(text)}, column {quote_text(entry.title)} may not be the enthalpy of mixing of a mole "
            f"of alloy. Correct the header or that text. {builder.suggest_column_option(entry.title)}"
        )
    if "reference" not in record.labels and (reference := find_reference_state(remarks, row.of)):
        builder.add_note(record.file, f"{row.quantity} is referred to solid {row.of}, as a title or remark says.")
        return replace(row, reference=reference)
    return row


def _resolve_subject(entry: Entry, kind: MeasurementKind, record: Record) -> str | None:
    """Return the `of` field for `entry`, or None for a partial quantity in a solid."""
    if not (label := record.labels.get("of")):
        return entry.of
    label = "+".join(name.strip() for name in normalize_text(label).split("+"))
    needs_subject = kind.subject != "phase"
    is_element = needs_subject and find_element(label) is not None
    if (is_missing(label) and not is_element) or (label.lower() in _LIQUID_NAMES and not kind.is_boundary):
        label = ""
    if kind.subject == "component" and not entry.of:
        return find_element(label) or label
    if record.is_tidy or (needs_subject and not entry.of):
        return entry.of or label
    # The label may belong to another column of the table.
    if not label or any(
        name in KINDS and KINDS[name].subject != "phase" for name in record.quantities_without_subject
    ):
        return entry.of
    return None if kind.subject == "component" else entry.of or label


def _add_optional_fields(row: Measurement, kind: MeasurementKind, record: Record, unit: Unit) -> Measurement:
    """Return `row` with the optional columns of `record`. In a wide table, only those that `kind` has apply."""
    texts = {}
    for field in OPTIONAL_COLUMNS:
        text = record.labels.get(field, "")
        is_default = field in ("phase", "reference") and text.lower() in _LIQUID_NAMES
        if not is_missing(text) and (record.is_tidy or (field in kind.optional_fields and not is_default)):
            texts[field] = text
    numbers = [parse_number(cell, ".") for cell in texts.pop("compositions", "").split()]
    compositions = tuple(unit.to_si(number.value) if number else None for number in numbers)
    return replace(row, compositions=compositions, **texts)  # type: ignore[arg-type]
