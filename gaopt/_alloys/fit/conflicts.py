"""What an estimate leaves unexplained: the rows that it discounts, and its conflicts with measured assemblages."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gaopt._alloys.equilibrium.ensemble import create_section_solver
from gaopt._alloys.fit.assemblages import find_metastable_compounds, get_family
from gaopt._alloys.fit.model import AlloyModel
from gaopt._alloys.fit.stability import find_temperature_range
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.coexistence import COMPOSITION_ERROR
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.bayesian import ModelState
from gaopt._core.errors import format_location
from gaopt._core.reporting import Conflict

#: In standard deviations: beyond the first, a residual's weight is below 0.4. Beyond the second, it is a conflict.
DISCOUNT_THRESHOLD, _CONFLICT_THRESHOLD = 3.0, 6.0
#: A noise scale excuses a source's residuals only up to this multiple of the median scale.
_MAX_SCALE_RATIO = 3.0
_MAX_LINES = 4


class RowResidual(NamedTuple):
    """A fitted number: the value of `row`, or unless `x` is None that composition of its reaction."""

    row: Measurement
    x: float | None
    #: The factor on its stated standard deviation, and the size of its residual in the resulting one.
    scale: float
    residual: float
    #: How far its phases are from being the stable ones, in tolerances.
    violation: float


def list_row_residuals(state: ModelState) -> list[RowResidual]:
    model = state.model
    assert isinstance(model, AlloyModel)
    sizes, violations, results = state.block_residuals.tolist(), compute_violations(state), []
    for index, entry in enumerate(model.rows):
        is_composition = entry["kind"] == COMPOSITION_ERROR
        if entry["row"] and (not is_composition or entry["quantity"] == "composition"):
            scale = float(state.source_scales[model.layout.sources[index]])
            x = entry["target"] if is_composition else None
            results.append(RowResidual(entry["row"], x, scale, sizes[index], violations.get(entry["owner"], 0.0)))
    return results


def compute_violations(state: ModelState) -> dict[int, float]:
    """Return the norm of the standardized conditions of each assemblage, by its owner index."""
    assert isinstance(state.model, AlloyModel)
    pairs = zip(state.model.rows, state.block_residuals.tolist(), strict=True)
    return {entry["owner"]: size for entry, size in pairs if entry["block"] == "conditions"}


def find_conflicts(state: ModelState, *, has_shifts: bool) -> list[Conflict]:
    """Return the conflicts of `state` with the measured assemblages, and then those with the stability rule.

    If the fit `has_shifts` of whole series, which `state` lacks, a point may lie twice as far from its boundary.
    """
    model = state.model
    assert isinstance(model, AlloyModel)
    system, located = model.family.pack(state.x), model.locate_members(state)
    solver, violations = create_section_solver(system), compute_violations(state)
    unstable = [item for owner, item in enumerate(located, 1) if violations[owner] > _CONFLICT_THRESHOLD]
    measured = [item.row for item in located if item.row]
    suspects = {get_family(system, phase) for item in unstable for phase in item.phases}
    suspects -= {get_family(system, phase) for item in located if item not in unstable for phase in item.phases}
    for temperature in np.linspace(*find_temperature_range(system, measured), 50).tolist() if suspects else ():
        suspects -= {get_family(system, region.record) for region in solver.find_regions(temperature)}

    conflicts, reported = [], set()
    for phase in sorted(suspects):
        name = system.phases[phase]
        rows = [item.row for item in unstable if item.row and phase in item.phases]
        rows = rows or [row for row in model.properties.rows if row.of == name]
        x = get_fixed_composition(system, phase)
        temperature = max(get_kind(rows[0]).get_temperature(rows[0]) or 0, 300)
        message = f"{name} is nowhere stable, though it was measured ({format_rows(rows)})."
        conflicts.append(Conflict("never_stable", message, x, temperature, (name,), _list_locations(rows)))
        reported.update(rows)

    groups: dict[tuple[bool, str, str], list[RowResidual]] = {}
    results = [item for item in list_row_residuals(state) if item.x is None and get_kind(item.row).is_boundary]
    max_scale = _MAX_SCALE_RATIO * float(np.median([item.scale for item in results] or [1.0]))
    for result in results:
        result = result._replace(residual=result.residual * max(result.scale / max_scale, 1.0))
        row, is_unstable = result.row, result.violation > _CONFLICT_THRESHOLD
        is_conflict = is_unstable or result.residual > _CONFLICT_THRESHOLD * (1 + has_shifts)
        if is_conflict and row not in reported:
            groups.setdefault((not is_unstable, row.quantity, row.of), []).append(result)
    conflicts += [_create_point_conflict(groups[key], is_distant=key[0]) for key in sorted(groups)]
    conflicts += _find_changed_fields(state)
    for phase in find_metastable_compounds(system, model.assemblages):
        name, rows = system.phases[phase], [item.row for item in located if item.row and phase in item.phases]
        message = (
            f"{name} is fitted as metastable: at its temperatures, other solids were seen on both sides of it."
        )
        position = get_fixed_composition(system, phase), get_kind(rows[0]).get_temperature(rows[0])
        conflicts.append(
            Conflict("metastable", message, *position, (name,), _list_locations(rows), affects_ranking=False)
        )
    return conflicts + (model.stability.find_conflicts(system, located) if model.stability else [])


def _find_changed_fields(state: ModelState) -> Iterator[Conflict]:
    """Yield a conflict for each pair of phases whose published tie-line the data have overruled."""
    model, changed = state.model, {}
    assert isinstance(model, AlloyModel)
    for entry, size in zip(model.rows, state.block_residuals, strict=True):
        item = model.assemblages[entry["owner"] - 1] if entry["owner"] else None
        if item and not (item.row or item.margin) and size > _CONFLICT_THRESHOLD:
            changed[tuple(model.system.phases[phase] for phase in item.phases)] = item
    for names, item in changed.items():
        message = (
            f"the field {' + '.join(names)} has moved far from where the file has it at {item.temperature:.0f} K, "
            "and the data have no phase boundary there."
        )
        yield Conflict("changed_field", message, item.members[0].x or item.members[1].x, item.temperature, names)


def _create_point_conflict(group: Sequence[RowResidual], *, is_distant: bool) -> Conflict:
    worst, rows = max(group, key=lambda result: result.residual), [result.row for result in group]
    kind = get_kind(worst.row)
    phases, temperature = kind.get_phases(worst.row), kind.get_temperature(worst.row)
    x = next((x for _, x in phases if x is not None), worst.row.x)
    position = f"at {temperature:.0f} K" + ("" if x is None else f" and x = {x:.3g}")
    problem = "not in the stable diagram, which has other phases"
    if is_distant:
        problem = f"far from the calculated one: up to {worst.residual:.0f} times the scatter,"
    message = f"{_describe_points(rows)} {'are' if rows[1:] else 'is'} {problem} {position} ({format_rows(rows)})."
    names, locations = tuple(name for name, _ in phases), _list_locations(rows)
    if is_distant:
        return Conflict("far_from_boundary", message, x, temperature, names, locations, affects_ranking=False)
    return Conflict("other_phases", message, x, temperature, names, locations)


def report_misnamed_rows(rows: Iterable[Measurement]) -> Iterator[Conflict]:
    """Yield a conflict for each boundary, in each file, of the `rows` that name the wrong phase."""
    groups: dict[tuple[str, str, str], list[Measurement]] = {}
    for row in rows:
        groups.setdefault((row.file, row.quantity, row.of), []).append(row)
    for group in groups.values():
        row = group[0]
        message = (
            f"the other sources have another phase at {_describe_points(group)}, which "
            f"{'are' if group[1:] else 'is'} not fitted ({format_rows(group)})."
        )
        phases = tuple(name for name, _ in get_kind(row).get_phases(row))
        yield Conflict(
            "contradiction", message, row.x, row.value, phases, _list_locations(group), affects_ranking=False
        )


def _describe_points(rows: Sequence[Measurement]) -> str:
    count = f"{len(rows)} points" if len(rows) > 1 else "a point"
    return f"{count} of the {get_kind(rows[0]).label} of {rows[0].of}"


def format_rows(rows: Sequence[Measurement]) -> str:
    """Return the lines of `rows` in their first file, and the number of further files."""
    first, *others = dict.fromkeys(row.file for row in rows)
    text = format_location(first, sorted({row.line for row in rows if row.file == first}), _MAX_LINES)
    return f"{text}; and {len(others)} more file{'s' * (len(others) > 1)}" if others else text


def _list_locations(rows: Iterable[Measurement]) -> tuple[tuple[str, int], ...]:
    return tuple(sorted({(row.file, row.line) for row in rows}))
