"""Reading and writing tables of heat capacities, and of osmotic and activity coefficients."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import SeriesSummary
from gaopt._correlations.ions import find_salt
from gaopt._correlations.measurements import HEAT_CAPACITY, MEAN_ACTIVITY, OSMOTIC, UNITS, Measurement
from gaopt._tables.cells import units
from gaopt._tables.cells.numerals import is_numeric
from gaopt._tables.language.vocabulary import ColumnKind, Entry, Vocabulary
from gaopt._tables.output import format_csv, summarize_points
from gaopt._tables.sources import read_sources, read_table_text, sample_sheets
from gaopt._tables.state import ReaderState, Record

#: It is fitted as an osmotic coefficient, once the number of ions is known.
WATER_ACTIVITY = "water_activity"
_MOLALITY, _TEMPERATURE = "molality", "temperature"
_SPECIFIC_HEAT = "specific_heat"
_MAX_HEADER_CELLS = 30
#: Above this, a value is in the wrong column or unit. Activity coefficients of concentrated acids reach thousands.
_MAX_VALUES = {HEAT_CAPACITY: 1e6, OSMOTIC: 20.0, MEAN_ACTIVITY: 1e6, WATER_ACTIVITY: 1.0}
_MAX_MOLALITY = 500.0
#: The spellings that the reader would skip as another property, or lacks, each with its replacement.
_SPELLINGS = (
    (
        r"(?i)^(?:(?:molar|isobaric|specific)[ _])*"
        r"(?:(?:heat[ _]capacity|(?<=specific[ _])heat)(?:\W+c_?p\b)?|c_?p(?:[,_ ]?m)?[°0]?)(?![a-z])",
        "cpmolar",
    ),
    (r"^cpmolar.*(?:J|cal|Btu)[ /*.(]*(?:K[-1^ /*.]*)?(?:k?g|lb)(?![ *.-]*(?:at|mol))(?![^\W_K]).*", "cpspecific"),
    (r"[\u03c6\u03a6\u03d5]", "phi"),
    (r"(?<=[\u03b3a])_?(?:±|\+/?-)", " "),
    # A capital M may be the molarity.
    (r"^(?:m|(?i:molality)(?:\W+m)?)$", "m (mol/kg)"),
)


def _normalize_header(text: str) -> str:
    if (salt := find_salt(text)) and salt != text:
        text = re.sub(rf"(?: of |[ _])?(?:\({re.escape(salt)}\)|{re.escape(salt)})", "", text).strip()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text.strip()


VOCABULARY = Vocabulary(
    kinds=(
        ColumnKind(_TEMPERATURE, units.TEMPERATURE, "t temp", is_measured=False, is_condition=True),
        ColumnKind("pressure", units.PRESSURE, "p", is_measured=False, is_condition=True),
        ColumnKind(_MOLALITY, units.MOLALITY, "m b ms msalt saltmolality", is_measured=False, is_condition=True),
        ColumnKind(HEAT_CAPACITY, units.ENTROPY, "cpmolar"),
        ColumnKind(_SPECIFIC_HEAT, units.PURE_NUMBER, "cpspecific"),
        ColumnKind(OSMOTIC, units.PURE_NUMBER, "phi osmotic"),
        ColumnKind(
            MEAN_ACTIVITY,
            units.PURE_NUMBER,
            "gamma gammapm meangamma activitycoefficient meanionicactivitycoefficient",
            takes_logarithm=True,
        ),
        ColumnKind(WATER_ACTIVITY, units.PURE_NUMBER, "aw ah2o activitywater", takes_logarithm=True),
    ),
    component=lambda text: None,
    example="T (K),Cp (J/mol/K)",
    labels={"salt": "salt electrolyte solute", "block": "block", "doi": "doi", "via": "via"},
    normalize_header=_normalize_header,
)


def has_correlation_columns(request: FitRequest) -> bool:
    """Return whether a source has a molality and a coefficient, or a heat capacity as its only property."""
    state = ReaderState(vocabulary=VOCABULARY, columns=request.columns, encoding=request.encoding)
    for source in request.data if isinstance(request.data, list | tuple) else [request.data]:
        for sheet in sample_sheets(source, state):
            for row in sheet.rows:
                cells = [cell for cell in row.cells[:_MAX_HEADER_CELLS] if isinstance(cell, str) and cell]
                if not cells or any(map(is_numeric, cells)):
                    continue
                columns = [state.grammar.parse_header(cell) for cell in cells]
                quantities = {column.quantity for column in columns}
                is_tidy = any(column.role == "value" for column in columns)
                if _MOLALITY in quantities and (is_tidy or quantities & {OSMOTIC, MEAN_ACTIVITY, WATER_ACTIVITY}):
                    return True
                has_heat_capacity = not quantities.isdisjoint({HEAT_CAPACITY, _SPECIFIC_HEAT})
                if has_heat_capacity and _TEMPERATURE in quantities and _has_no_composition(cells):
                    return True
    return False


def _has_no_composition(headers: Sequence[str]) -> bool:
    for header in headers:
        unit = units.split_unit(header)[1]
        if header[0] in "xXwW" or (unit and unit.kind in (units.MOLE_FRACTION, units.MASS_FRACTION)):
            return False
    return True


def read_measurements(request: FitRequest) -> tuple[list[Measurement], ReaderState]:
    """Return the measurements of `request`, and the reader's state with its notes, captions and skipped rows."""
    defaults = {_TEMPERATURE: request.temperature}
    state = ReaderState(
        vocabulary=VOCABULARY, encoding=request.encoding, columns=request.columns, defaults=defaults
    )
    read_sources(request.data, state)
    return _convert_records(state), state


def read_problem_table(text: str, file: str) -> list[Measurement]:
    """Return the measurements in `text`, the data.csv of a problem."""
    state = ReaderState(vocabulary=VOCABULARY)
    read_table_text(text, file, state)
    points = _convert_records(state)
    for row in state.skipped:
        raise GaoptError(f"{row.file}, line {row.line}: {row.reason} A problem fits every row: remove or fix it.")
    for point in points:
        if point.quantity == WATER_ACTIVITY:
            raise GaoptError(f"{file}, line {point.line}: give the {WATER_ACTIVITY} as an {OSMOTIC}.")
    return points


def _convert_records(state: ReaderState) -> list[Measurement]:
    points: list[Measurement] = []
    for record in state.records:
        with state.errors.collect_errors(record.file, record.line):
            points += _convert_record(record, state)
    state.errors.raise_if_any()
    if not points:
        reason = "".join(f" {row.file}: {row.reason}" for row in state.skipped[:1])
        raise GaoptError(f"the data have no heat capacity, and no osmotic or activity coefficient.{reason}")
    return points


def _convert_record(record: Record, state: ReaderState) -> Iterator[Measurement]:
    if record.get_entry(_SPECIFIC_HEAT) and not record.get_entry(HEAT_CAPACITY):
        raise GaoptError(
            "the heat capacity is per mass, and the models need it per mole. Multiply it by the molar mass, and "
            "call the column Cp (J/mol/K)."
        )
    if len({entry.value for entry in record.get_entries(_MOLALITY)}) > 1:
        raise GaoptError(
            "the row has several molalities, and the models are for one salt. Leave the others out with --column "
            '"HEADER=ignore".'
        )
    for entry in record.entries:
        if entry.quantity not in _MAX_VALUES:
            continue
        temperature = _get_condition(record, _TEMPERATURE, "T (K)")
        molality = 0.0 if entry.quantity == HEAT_CAPACITY else _get_condition(record, _MOLALITY, "m (mol/kg)")
        if entry.quantity != HEAT_CAPACITY and molality == 0:
            state.skip(record.file, record.line, "pure water says nothing about the salt.")
        elif entry.quantity == HEAT_CAPACITY and temperature == entry.value == 0:
            state.skip(record.file, record.line, "every heat capacity is 0 at 0 K.")
        else:
            _validate_entry(entry, temperature, molality)
            source = record.labels.get("source", "")
            series = record.labels.get("series") or source or record.run or record.series
            point = Measurement(
                series, entry.quantity, temperature, molality, entry.value, entry.uncertainty or None
            )
            salt = "" if entry.quantity == HEAT_CAPACITY else _find_row_salt(record, entry)
            yield replace(point, source=source, file=record.file, line=record.line, salt=salt)


def _find_row_salt(record: Record, entry: Entry) -> str:
    """Return the salt of `entry`: from its row, its headers, its sheet or file name, or the nearest title."""
    headers = [entry.title, *(molality.title for molality in record.get_entries(_MOLALITY))]
    salts = map(find_salt, (*headers, record.series, *reversed(record.remarks)))
    return record.labels.get("salt") or next(filter(None, salts), "")


def _get_condition(record: Record, quantity: str, example: str) -> float:
    if (entry := record.get_entry(quantity)) is None:
        raise GaoptError(f"the row has no {quantity}. Give it in a column such as {example}.")
    return entry.value


def _validate_entry(entry: Entry, temperature: float, molality: float) -> None:
    if not 0 < temperature < math.inf:
        raise GaoptError(f"the temperature must be above 0 K, got {temperature:g}. Check its unit.")
    if not 0 <= molality < _MAX_MOLALITY:
        raise GaoptError(
            f"the molality must be from 0 to {_MAX_MOLALITY:g} mol/kg, got {molality:g}. Check its unit."
        )
    limit = _MAX_VALUES[entry.quantity]
    if not 0 < entry.value < limit:
        raise GaoptError(
            f"the {entry.quantity} must be between 0 and {limit:g}, got {entry.value:g}. Check the row."
        )


def format_tidy_csv(points: Sequence[Measurement]) -> str:
    """Return `points` as CSV text that reads back to the same measurements."""
    if points[0].quantity == HEAT_CAPACITY:
        header = ["series", "source", "T (K)", "Cp (J/mol/K)", "uncertainty"]
        return format_csv(header, [(p.series, p.source, p.temperature, p.value, p.uncertainty) for p in points])
    header = ["series", "source", "quantity", "T_K", "molality_mol_kg", "value", "uncertainty"]
    rows = [(p.series, p.source, p.quantity, p.temperature, p.molality, p.value, p.uncertainty) for p in points]
    return format_csv(header, rows)


def summarize_series(points: Sequence[Measurement]) -> list[SeriesSummary]:
    """Return a summary of each series of `points`."""
    return summarize_points((p.series, p.quantity, UNITS.get(p.quantity, ""), None, p.temperature) for p in points)
