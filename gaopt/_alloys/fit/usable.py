"""The form in which the phases of a system can fit each measurement."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import fmean, median

from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.compositions import collect_compositions
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.lookup import estimate_terminal_composition, get_fixed_composition
from gaopt._alloys.objective.rows import check_row
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.errors import ErrorCollector, GaoptError
from gaopt._core.reporting import SkippedRow

#: A composition within this distance of a line compound's is that composition, rounded.
ROUNDING_TOLERANCE = 0.005
#: A stoichiometric compound that meets the liquid this near the top of its measured range is at its melting point.
_MIN_MELTING_RATIO = 0.98
#: The distance in x from a line compound at which an alloy represents the adjacent two-phase field.
_FIELD_OFFSET = 0.002
#: A composition farther than this from a line compound's belongs to another phase.
_MAX_DEVIATION = 0.25
#: The least solute that is assumed for a reaction of terminal solutions without any composition.
_MIN_ALLOY_FRACTION = 0.02


def select_usable_rows(
    system: System, rows: Iterable[Measurement], rename_phases: Callable[[Measurement], Measurement]
) -> tuple[tuple[Measurement, ...], list[SkippedRow]]:
    """Return the `rows` that `system` can fit, after `rename_phases`, and the reason for each omission."""
    renamed_rows: list[Measurement] = []
    skipped: list[SkippedRow] = []
    for row in rows:
        try:
            renamed_rows.append(rename_phases(row))
        except GaoptError as error:
            skipped.append(SkippedRow(row.file, row.line, str(error)))
    fitted_rows = []
    for row in renamed_rows:
        try:
            for converted_row in _convert_compound_side(system, row, renamed_rows):
                fitted_rows.append(_reduce_row(system, converted_row, skipped))
        except GaoptError as error:
            skipped.append(SkippedRow(row.file, row.line, str(error)))
    if not fitted_rows:
        errors = ErrorCollector()
        for skipped_row in skipped:
            errors.add(skipped_row.file, skipped_row.line, f"nothing is left to fit: {skipped_row.reason}")
        errors.raise_if_any()
    return tuple(fitted_rows), skipped


def _convert_compound_side(system: System, row: Measurement, rows: Sequence[Measurement]) -> list[Measurement]:
    """Return what `row` states apart from the composition of a line compound, which no parameter can change."""
    if row.quantity not in ("solidus", "solvus", "tie_line", "two_phase"):
        return [row]
    phases = sorted(get_kind(row).get_phases(row), key=lambda phase: _get_fixed_x(system, phase[0]) is None)
    (name, x), (partner, partner_x) = phases
    fixed_x, partner_fixed_x = _get_fixed_x(system, name), _get_fixed_x(system, partner)
    if fixed_x is None or name == partner:
        return [row]
    point = row
    if row.quantity == "tie_line" and row.temperature:
        point = replace(row, value=row.temperature, temperature=None, uncertainty=None)
    if partner_fixed_x == fixed_x:
        return [replace(point, quantity="congruent", x=None)]
    if partner_fixed_x is not None:
        return [replace(point, quantity="two_phase", x=0.5 * (fixed_x + partner_fixed_x))]
    if partner_x is not None:
        return [replace(point, quantity="solvus", of=f"{partner}+{name}", x=partner_x)]

    if x is not None and abs(x - fixed_x) > _MAX_DEVIATION:
        raise GaoptError(f"{name} is fitted at x = {fixed_x:.3g}, too far from {x:.3g}. Check the phase's name.")
    x = row.x if x is None else x
    is_stoichiometric = x is not None and abs(x - fixed_x) <= ROUNDING_TOLERANCE and 0 < fixed_x < 1
    if partner.upper() == LIQUID:
        key = "liquidus", row.file, name, row.value
        if any((other.quantity, other.file, other.of, other.value) == key for other in rows):
            return []  # The liquidus point is the other end of the same tie-line.
        if is_stoichiometric and row.value >= _MIN_MELTING_RATIO * _find_max_temperature(name, rows):
            return [replace(row, quantity="congruent", of=name, x=None)]
    if row.quantity == "two_phase" and not is_stoichiometric:
        return [row]
    direction_x = _estimate_composition(system, partner, rows)
    if fixed_x in (0, 1):
        direction_x = 0.5
    elif direction_x is None and not is_stoichiometric:
        direction_x = x
    if direction_x is None:
        return [replace(row, quantity="single_phase", of=name, x=fixed_x)]
    alloy_x = fixed_x + math.copysign(_FIELD_OFFSET, direction_x - fixed_x)
    return [replace(row, quantity="two_phase", of=f"{name}+{partner}", x=alloy_x)]


def _find_max_temperature(name: str, rows: Sequence[Measurement]) -> float:
    """Return the highest temperature in K at which `rows` show the phase `name` in the diagram."""
    temperatures = []
    for row in rows:
        kind = get_kind(row)
        if kind.is_boundary and name in dict(kind.get_phases(row)):
            temperatures.append(kind.get_temperature(row) or 0.0)
    return max(temperatures)


def _estimate_composition(system: System, name: str, rows: Sequence[Measurement]) -> float | None:
    """Return a typical x of the solid solution `name`; or None for the liquid, or if nothing indicates one."""
    if name.upper() == LIQUID:
        return None
    phases = pack_system(system)
    xs = collect_compositions(name, rows)
    return median(xs) if xs else estimate_terminal_composition(phases, phases.get_index(name))


def _reduce_row(system: System, row: Measurement, skipped: list[SkippedRow]) -> Measurement:
    """Return `row`, or the part of it that `system` can fit, and add the rest to `skipped`; or raise GaoptError."""
    kind = get_kind(row)
    if not (error := _find_error(system, row)):
        return row
    if row.quantity == "tie_line" and row.temperature:
        for end in kind.expand_row(row, lambda _: True):
            solvus = replace(end, quantity="solvus", value=row.temperature, temperature=None, uncertainty=None)
            if not _find_error(system, solvus):
                skipped.append(SkippedRow(row.file, row.line, f"{error} The tie-line's other end is fitted."))
                return solvus
    if row.quantity == "invariant" and row.x is None:
        # The alloy's composition only selects among reactions of the same phases, so an estimate suffices.
        xs = [_estimate_composition(system, name, [row]) for name, _ in kind.get_phases(row)]
        x = fmean([x for x in xs if x is not None] or [0.5])
        located_row = replace(row, x=min(max(x, _MIN_ALLOY_FRACTION), 1 - _MIN_ALLOY_FRACTION))
        if not _find_error(system, located_row):
            return located_row
    # The site fractions of a real alloy are an estimate in another model. Those of an end member define it.
    is_alloy = kind.is_formation and "=" in row.sites and row.temperature and not row.without
    relaxed_row = replace(row, sites="")
    if is_alloy and not _find_error(system, relaxed_row) and _get_fixed_x(system, row.of) is None:
        reason = f"its site fractions do not suit the model of {row.of}. The value is fitted at its x and T alone."
        skipped.append(SkippedRow(row.file, row.line, reason))
        return relaxed_row
    raise GaoptError(error)


def _find_error(system: System, row: Measurement) -> str:
    """Return the reason why `system` cannot calculate `row`, or an empty string."""
    kind = get_kind(row)
    if not kind.is_boundary and all(name.upper() == LIQUID for name, _ in kind.get_phases(row)):
        return ""  # An invalid property of the liquid is an error later on, and is not skipped.
    try:
        if not (kind.is_boundary or kind.is_formation or row.x in (0, 1)):
            for name, x in kind.get_phases(row):
                if x is not None and _get_fixed_x(system, name) is not None:
                    return f"{name} is fitted at a fixed composition, so its {row.quantity} cannot be fitted."
        check_row(system, row)
    except GaoptError as error:
        return str(error)
    return ""


def _get_fixed_x(system: System, name: str) -> float | None:
    phases = pack_system(system)
    return get_fixed_composition(phases, phases.get_index(name))
