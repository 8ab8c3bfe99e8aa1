"""Reads what the rows of any number of components share: conditions, uncertainties, series and captions."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.units import ATMOSPHERE
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LIQUID_DENSITY,
    LLE,
    QUANTITIES,
    SOLID_SOLUBILITY,
    VLE,
    MeasuredValue,
    UnfittedRowError,
)
from gaopt._fluids.tables.headers import BAROMETRIC_PRESSURE, DEW_PRESSURE, LIQUID, VAPOUR, find_phase_label
from gaopt._fluids.tables.points import Origin
from gaopt._fluids.tables.vocabulary import split_subject
from gaopt._tables.cells.units import parse_unit
from gaopt._tables.language.lexicon import compile_keywords
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

_MIN_TEMPERATURE = 20.0  # K. A lower value is more likely in °C.
#: Helium, hydrogen and neon, whose critical temperatures in K are below the first, may be as cold as the second.
_MAX_CRYOGENIC_TC, _MIN_CRYOGENIC_TEMPERATURE = 50.0, 0.5
_VLE_KEYWORDS = compile_keywords(r"vll?e|vapou?rs?|boiling|bubble|t-?x-?y|p-?x-?y|ebulli\w+")
LLE_KEYWORDS = compile_keywords(r"v?lle|liquid\W{1,3}liquid|binodal|extraction|tie[ -]?lines?")
_CLOUD_POINT_KEYWORDS = compile_keywords(r"cloud[ _-]?points?")
SOLUBILITY_KEYWORDS = compile_keywords(r"solubilit(?:y|ies)")
SOLID_KEYWORDS = compile_keywords(
    r"sle|solid\W{1,3}liquid|liquidus|solid solubilit(?:y|ies)"
    r"|(?:melting|freezing)[ _-](?:points|temperatures|curve)"
)
_FLASH_POINT_KEYWORDS = compile_keywords(r"flash[ _-](?:points|temperatures|curve)")
_DEW_POINT_KEYWORDS = compile_keywords(r"(?<!bubble and )dew[ _-](?:points?|temperatures?|pressures?|curve|line)")
#: A footnote such as "u(T) = 0.05 K, u(x1) = u(y1) = 0.002, ur(p) = 0.01".
_UNCERTAINTY_SYMBOL = re.compile(r"\bu(_?r)? ?\(([TtPpxywH\u03c1]|rho)[\w^]{0,4}\) ?= ?")
_STATED_UNCERTAINTY = re.compile(
    rf"(?:{_UNCERTAINTY_SYMBOL.pattern})+±? ?(?P<number>\d+(?:[.,]\d+)?(?:[eE]-\d+)?) ?"
    r"(?P<unit>%|°?[A-Za-z][\w/*^-]*)?"
)
_UNCERTAINTY_QUANTITIES = {"t": "temperature", "p": "pressure", "x": "x", "w": "x", "y": "y", "h": ENTHALPY}
_UNCERTAINTY_QUANTITIES |= dict.fromkeys(("\u03c1", "rho"), LIQUID_DENSITY)
#: The quantity under which a footnote states the uncertainty of each of these.
_BASE_QUANTITIES = {CLOUD_POINT: "temperature", DEW_POINT: "temperature", DEW_PRESSURE: "pressure"}
#: A cell that tells the transition of a sample of known composition. A row's own remarks are the last ones.
_TRANSITION = re.compile(r"(?i)(?:vle\W{1,2})?(?:(?P<dew>dp?|dew(?: point)?)|bp?|bubble(?: point)?)\)?")
_MAX_ROW_REMARKS = 3
_PARTIAL_PRESSURE = compile_keywords(r"(?<!and )partial pressures?(?! and)")
_GAUGE_KEYWORDS = compile_keywords(r"gau?ge pressures?|pressures? (?:(?:is|are|as|in) |\()gau?ge")


def get_origin(record: Record) -> Origin:
    """Return the series, the source and the location of `record`."""
    source, doi = record.labels.get("source", ""), record.labels.get("doi")
    series = record.labels.get("series") or ", ".join(filter(None, (source or record.series, record.run)))
    return Origin(series, f"{source} doi:{doi}".strip() if doi else source, record.file, record.line)


def list_captions(record: Record) -> list[str]:
    """Return the file name, the titles and the headers of `record`. The nearest is last."""
    return [_get_stem(record.file), *record.remarks, *(entry.title for entry in record.entries)]


@lru_cache(maxsize=256)
def _get_stem(file: str) -> str:
    return PurePath(file).stem


def resolve_subject(entry: Entry, numbering: Sequence[str]) -> str:
    """Return the name of the component that `entry` refers to, its number if it has no name, or an empty string."""
    number, name = split_subject(entry.of)
    return name or dict(zip("123", numbering, strict=False)).get(number, number)


def get_phase(entry: Entry) -> str:
    """Return the label of the phase that the fraction `entry` belongs to."""
    phase = entry.phase or LIQUID
    return VAPOUR if entry.quantity == "y" and phase == LIQUID else phase


def list_fractions(record: Record) -> list[Entry]:
    return [entry for entry in record.entries if entry.quantity in ("x", "y")]


def merge_phase_rows(records: Sequence[Record]) -> list[Record]:
    """Return `records`, in which consecutive rows that a column labels as coexisting phases have become one."""
    merged: list[Record] = []
    for record in records:
        phase, fractions = find_phase_label(record.labels.get("of", "")), list_fractions(record)
        if not phase or not fractions or any(get_phase(entry) != LIQUID or entry.phase for entry in fractions):
            merged.append(record)
            continue
        conditions = [entry for entry in record.entries if entry not in fractions]
        fractions = [replace(entry, phase=phase) for entry in fractions]
        if merged and _is_same_experiment(merged[-1], record.file, phase, conditions):
            merged[-1] = replace(merged[-1], entries=(*merged[-1].entries, *fractions))
        else:
            merged.append(replace(record, entries=(*conditions, *fractions)))
    return merged


def _is_same_experiment(previous: Record, file: str, phase: str, conditions: Sequence[Entry]) -> bool:
    """Return whether a row of `phase` under `conditions` continues the row `previous`."""
    phases = {entry.phase for entry in list_fractions(previous)}
    is_continuation = previous.file == file and "" not in phases and phase not in phases
    return is_continuation and all(entry in previous.entries for entry in conditions)


def require_temperature(entry: Entry | None, components: Sequence[Component]) -> Entry:
    """Return a row's temperature `entry`, or raise a GaoptError if it is missing or too low for `components`."""
    if not entry:
        raise GaoptError("the row has no temperature. Add a column T (K), a line T = 298.15 K, or --temperature.")
    is_cryogenic = any((item.critical_temperature or math.inf) < _MAX_CRYOGENIC_TC for item in components)
    if entry.value < (_MIN_CRYOGENIC_TEMPERATURE if is_cryogenic else _MIN_TEMPERATURE):
        raise GaoptError(f"{entry.value:g} K is too cold for a liquid. If it is in °C, write T (°C).")
    return entry


def find_pressure(record: Record) -> Entry | None:
    """Return the total pressure of `record`, made absolute. Without another, it is the barometric pressure."""
    entries = [entry for entry in record.get_entries("pressure") if not entry.of]
    pressure = min(entries, key=lambda entry: entry.phase == VAPOUR, default=None)
    barometric = record.get_entry(BAROMETRIC_PRESSURE)
    if barometric and (pressure is None or pressure.unit is None):
        pressure = replace(barometric, quantity="pressure")
    return pressure and convert_to_absolute(pressure, record)


def convert_to_absolute(pressure: Entry, record: Record) -> Entry:
    """Return `pressure` with the barometric pressure of `record`, by default 1 atm, added if it is a gauge's."""
    if is_gauge_pressure(pressure, record):
        assert pressure.unit is not None
        barometric = record.get_entry(BAROMETRIC_PRESSURE)
        shift = (barometric.value if barometric else ATMOSPHERE) - pressure.unit.offset
        pressure = replace(pressure, value=pressure.value + shift)
    if not pressure.value > 0:
        raise GaoptError(
            f"the pressure must be above 0, got {pressure.value:g} Pa. For a gauge pressure, write as in P (barg)."
        )
    return pressure


def is_gauge_pressure(entry: Entry, record: Record) -> bool:
    """Return whether the unit of the pressure `entry`, or a title of `record`, says that it is a gauge's."""
    if entry.unit is None:
        return False
    if entry.unit.offset:
        return True
    return _has_gauge_title(record.remarks) and not re.search(r"(?i)abs|(?:psi|bar|pa)\W*a\b|baro", entry.title)


@lru_cache(maxsize=256)
def _has_gauge_title(remarks: tuple[str, ...]) -> bool:
    return any(_GAUGE_KEYWORDS.search(text) and not re.search("(?i)absolute|convert", text) for text in remarks)


def read_value(entry: Entry, record: Record) -> MeasuredValue:
    """Return `entry` with the uncertainty from its cell or column, or else from a remark of `record`."""
    quantity = _BASE_QUANTITIES.get(entry.quantity, entry.quantity)
    stated = _parse_stated_uncertainties(record.remarks).get(quantity)
    if entry.uncertainty is not None or stated is None:
        return MeasuredValue(entry.value, entry.uncertainty)
    size, is_relative = stated
    if quantity == "x" and entry.unit and not is_relative and size >= 0.02:
        size *= entry.unit.factor  # Beside percentages, "u(w) = 0.1" is one too.
    return MeasuredValue(entry.value, size * abs(entry.value) if is_relative else size)


@lru_cache(maxsize=256)
def _parse_stated_uncertainties(remarks: tuple[str, ...]) -> dict[str, tuple[float, bool]]:
    """Return by quantity the standard uncertainty in SI units that `remarks` state, and whether it is relative."""
    uncertainties = {}
    for match in _STATED_UNCERTAINTY.finditer("; ".join(remarks)):
        size, unit = float(match["number"].replace(",", ".")), parse_unit(match["unit"] or "")
        for relative_mark, symbol in _UNCERTAINTY_SYMBOL.findall(match[0]):
            quantity = _UNCERTAINTY_QUANTITIES[symbol.lower()]
            if match["unit"] == "%":
                uncertainties[quantity] = size / 100, True
            elif relative_mark or quantity in ("x", "y"):
                uncertainties[quantity] = size, bool(relative_mark)
            elif unit:
                uncertainties[quantity] = size * unit.factor, False
    return uncertainties


def read_quantity_label(record: Record) -> str:
    """Return the quantity of a mixture that the column `quantity` names, or an empty string."""
    label = record.labels.get("quantity", "").strip().lower().replace(" ", "_")
    if label and label not in QUANTITIES and not (record.get_entry(ENTHALPY) or record.get_entry(GAMMA_INFINITE)):
        raise create_unknown_name_error("quantity", label[:60], QUANTITIES)
    return label


def infer_quantity(record: Record, has_vapour: bool) -> str:
    """Return the quantity that the nearest caption names. x and T may be boiling, cloud or freezing points."""
    for remark in record.remarks[-_MAX_ROW_REMARKS:]:
        if (match := _TRANSITION.fullmatch(remark)) and not has_vapour:
            return DEW_POINT if match["dew"] else VLE
    for caption in reversed(list_captions(record)):
        if _PARTIAL_PRESSURE.search(caption) and not has_vapour:
            raise UnfittedRowError("the table is at a partial pressure. Give the total pressure instead.")
        if _DEW_POINT_KEYWORDS.search(caption) and not has_vapour:
            return DEW_POINT
        if _VLE_KEYWORDS.search(caption):
            return VLE
        if LLE_KEYWORDS.search(caption) or _CLOUD_POINT_KEYWORDS.search(caption):
            return LLE
        if SOLID_KEYWORDS.search(caption):
            return VLE if has_vapour else SOLID_SOLUBILITY
        if (match := _FLASH_POINT_KEYWORDS.search(caption)) and not has_vapour:
            raise UnfittedRowError(f"the table is headed {match[0]!r}, which is not fitted.")
        if SOLUBILITY_KEYWORDS.search(caption):
            return VLE if has_vapour else LLE
    return VLE


def require_pressure(pressure: Entry | None, temperature: Entry) -> None:
    """Raise unless a bubble or dew point has a `pressure`, and it or `temperature` belongs to the row."""
    if not pressure:
        raise GaoptError(
            "the row has no pressure. Add a column P (kPa) or a line such as P = 101.3 kPa above the table, or "
            "give --pressure. If these are two liquids, call the columns x1' and x1'', or cloud point (K). "
            "If they are solubilities, write that above the table."
        )
    if pressure.is_stated and temperature.is_stated:
        raise UnfittedRowError("the row has neither a temperature nor a pressure of its own.")
