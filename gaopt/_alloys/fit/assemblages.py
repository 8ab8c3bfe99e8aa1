"""Measured points of the diagram as assemblages: sets of phases that are stable together at one temperature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import median

import numpy as np

from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.lookup import get_fixed_composition, get_fixed_compositions
from gaopt._alloys.objective.rows import get_sigma
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, COMPOSITION_SIGMA
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases import unary

_REACTIONS = ("invariant", "congruent")
#: In x: how far from its measured composition a phase is sought, and how far from indirect evidence of it.
_MEASURED_RADIUS, _ESTIMATED_RADIUS = 0.1, 0.25
#: J/mol. How far other phases lie above the tangent of a reaction, at least.
_REACTION_MARGIN = 8.0
#: A field passes through a temperature if it was seen within twice this distance on both sides, in K.
_FIELD_RADIUS = 60.0
#: The number of points that define a boundary.
_MIN_POINTS = 3
_MIN_X, _MIN_GAP_WIDTH = 1e-5, 0.02


@dataclass(frozen=True)
class Member:
    """A phase, by its index, that lies between `x_min` and `x_max`, and if `x` is not None at `x` +- `sigma`."""

    phase: int
    x: float | None = None
    sigma: float = COMPOSITION_SIGMA
    x_min: float = 0.0
    x_max: float = 1.0


@dataclass(frozen=True)
class Assemblage:
    """`members` share a tangent at `temperature` +- `sigma` (K). Without a `row`, this is prior knowledge."""

    members: tuple[Member, ...]
    temperature: float
    sigma: float
    row: Measurement | None = None
    #: The phases that must lie above the tangent; None for all.
    competitors: tuple[Member, ...] | None = None
    #: How far above it, in J/mol.
    margin: float = 0.0

    @property
    def phases(self) -> tuple[int, ...]:
        return tuple(member.phase for member in self.members)

    @property
    def is_reaction(self) -> bool:
        return self.row is not None and self.row.quantity in _REACTIONS


def is_assemblage(row: Measurement) -> bool:
    """Return whether `row` is a point of the diagram that has a tangent of its own, unlike a critical point."""
    return get_kind(row).is_boundary and row.quantity != "critical"


def get_family(system: PackedSystem, phase: int) -> int:
    """Return the disordered part of an ordered `phase`, which data do not distinguish from it, or else `phase`."""
    return system.disordered.get(phase, phase)


def list_terminal_compositions(system: PackedSystem, phase: int) -> list[float]:
    """Return the x of each element that is stable in the structure of `phase` at some temperature."""
    name = system.phases[get_family(system, phase)]
    known = [(end, element) for end, element in enumerate(system.components) if element in unary.list_elements()]
    return [float(end) for end, element in known if not phase or name in unary.find_allotropes(element).values()]


def build_assemblages(system: PackedSystem, rows: Sequence[Measurement]) -> list[Assemblage]:
    """Return an assemblage for each of `rows`, in which every phase has the range where the data place it."""
    measured = [_read_assemblage(system, row) for row in rows if is_assemblage(row)]
    compositions: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for assemblage in measured:
        for member in assemblage.members:
            for other in assemblage.members:
                if member.x is not None and (other is not member or len(assemblage.members) == 1):
                    compositions.setdefault((member.phase, other.phase), []).append(
                        (assemblage.temperature, member.x)
                    )
    metastable = find_metastable_compounds(system, measured)
    for index, assemblage in enumerate(measured):
        if not metastable.isdisjoint(assemblage.phases):
            measured[index] = replace(assemblage, competitors=())
    return [_restrict_members(system, assemblage, compositions) for assemblage in measured]


def find_metastable_compounds(system: PackedSystem, assemblages: Sequence[Assemblage]) -> set[int]:
    """Return the compounds with a boundary that mostly lies within a field of other solids, as cementite has."""
    fields, metastable = [], set()
    for item in assemblages:
        xs = [member.x or get_fixed_composition(system, member.phase) for member in item.members]
        if item.row and len(xs) == 2 and all(item.phases) and None not in xs:
            left, right = sorted(x or 0.0 for x in xs)
            fields.append((item, left, right))
    for first, phase in {item.phases for item, _, _ in fields}:
        x = get_fixed_composition(system, phase) or 0.0
        others = [item.temperature for item, left, right in fields if phase not in item.phases and left < x < right]
        offsets = [np.subtract(others, item.temperature) for item, _, _ in fields if item.phases == (first, phase)]
        count = 0
        for row in offsets:
            count += all((abs(row - side * _FIELD_RADIUS) < _FIELD_RADIUS).any() for side in (1, -1))
        if count >= max(_MIN_POINTS, len(offsets) / 2):
            metastable.add(phase)
    return metastable


def find_compound_ranges(system: PackedSystem, rows: Sequence[Measurement]) -> dict[str, tuple[float, float]]:
    """Return the range of x in which `rows` have each line compound, and each solid that is fitted as pure."""
    fixed_xs = {} if system.source else get_fixed_compositions(system)  # An assessment has chosen its models.
    ranges = {name: (x, x) for name, x in fixed_xs.items()}
    for row in filter(is_assemblage, rows):
        for name, x in get_kind(row).get_phases(row):
            phase = system.get_index(name)
            fixed_x = get_fixed_composition(system, phase)
            if x and fixed_x and fixed_x < 1 and COMPOSITION_SIGMA < abs(x - fixed_x) < _ESTIMATED_RADIUS:
                x_min, x_max = ranges.get(system.phases[phase], (fixed_x, fixed_x))
                ranges[system.phases[phase]] = min(x_min, x), max(x_max, x)
    return ranges


def create_member(
    system: PackedSystem, phase: int, x: float | None, sigma: float, max_ratio: float = 0.5
) -> Member:
    """Return `phase` at the measured `x` +- `sigma`, which is at most `max_ratio` times a small solubility."""
    x_min, x_max = float(system.records["x_min"][phase]), float(system.records["x_max"][phase])
    if x is None or x_min == x_max:
        return Member(phase)
    x = min(max(x, x_min + _MIN_X), x_max - _MIN_X)
    limits = max(x - _MEASURED_RADIUS, x / 100), min(x + _MEASURED_RADIUS, 1 - (1 - x) / 100)
    return Member(phase, x, min(sigma, max_ratio * min(x, 1 - x)), *limits)


def _read_assemblage(system: PackedSystem, row: Measurement) -> Assemblage:
    kind, sigma = get_kind(row), get_sigma(row, {})
    phases = [(system.get_index(name), x) for name, x in kind.get_phases(row)]
    # The stated uncertainty of a point scales its default errors in both x and T.
    x_sigma, is_reaction = COMPOSITION_SIGMA, row.quantity in _REACTIONS
    if not is_reaction:
        x_sigma, sigma = COMPOSITION_SIGMA * sigma / kind.sigma, BOUNDARY_SIGMA * sigma / kind.sigma
    fixed_xs = [x for phase, _ in phases if (x := get_fixed_composition(system, phase)) is not None]
    if row.quantity == "congruent" and fixed_xs:
        phases = [(phase, fixed_xs[0]) for phase, _ in phases]
    max_relative_error = 0.5 if is_reaction else min(0.25 * sigma / BOUNDARY_SIGMA, 0.5)
    members = [create_member(system, phase, x, x_sigma, max_relative_error) for phase, x in phases]
    for position, (phase, x) in enumerate(phases):
        if len(phases) > 2 and x in (0, 1) and members[position].x:  # A solubility that is too small to measure.
            members[position] = Member(
                phase, x_min=max(x - _MIN_GAP_WIDTH, 0.0), x_max=min(x + _MIN_GAP_WIDTH, 1.0)
            )
    return Assemblage(
        tuple(members), kind.get_temperature(row) or 0.0, sigma, row, margin=_REACTION_MARGIN * is_reaction
    )


def _restrict_members(
    system: PackedSystem, assemblage: Assemblage, compositions: dict[tuple[int, int], list[tuple[float, float]]]
) -> Assemblage:
    """Limit each solid of unknown x to where it was seen, and keep two members of one phase apart."""
    members = list(assemblage.members)
    for position, member in enumerate(members):
        is_open = member == Member(member.phase) and get_fixed_composition(system, member.phase) is None
        if is_open and member.phase and not system.source:
            xs = list_terminal_compositions(system, member.phase)
            for (phase, _), points in compositions.items():
                xs += [x for _, x in points if phase == member.phase]
            xs += [other.x for other in members if xs and not other.phase and other.x is not None]
            x_min, x_max = min(xs, default=0.0) - _ESTIMATED_RADIUS, max(xs, default=1.0) + _ESTIMATED_RADIUS
            # Between two solids, the other side of the field may have been measured at these temperatures.
            points = compositions.get((member.phase, members[0].phase), [])
            if len(members) == 2 and members[0].phase not in (0, member.phase) and len(points) >= _MIN_POINTS:
                temperatures, xs = map(list, zip(*points, strict=True))
                if 0.9 * min(temperatures) < assemblage.temperature < 1.1 * max(temperatures):
                    x_min, x_max = min(xs) - _MEASURED_RADIUS / 2, max(xs) + _MEASURED_RADIUS / 2
            members[position] = replace(member, x_min=max(x_min, 0.0), x_max=min(x_max, 1.0))
    for i, j in combinations(range(len(members)), 2):
        if get_family(system, members[i].phase) == get_family(system, members[j].phase):
            members[i], members[j] = _separate_members(members[i], members[j], compositions)
    return replace(assemblage, members=tuple(members))


def _separate_members(
    first: Member, second: Member, compositions: dict[tuple[int, int], list[tuple[float, float]]]
) -> tuple[Member, Member]:
    """Return the two sides of a miscibility gap with disjoint ranges, which exclude the trivial solution."""
    if first.x is None and second.x is not None:
        second, first = _separate_members(second, first, compositions)
        return first, second
    points = sorted(compositions.get((second.phase, first.phase), []))
    hottest = [x for _, x in points[-max(len(points) // 3, 2) :]]
    centre = 0.5
    if first.x is not None and second.x is not None:
        centre = (first.x + second.x) / 2
    elif hottest and first.phase != second.phase:
        centre = median(hottest) if first.x is None else (first.x + median(x for _, x in points)) / 2
    elif hottest and max(hottest) - min(hottest) > _MEASURED_RADIUS:
        centre = (min(hottest) + max(hottest)) / 2
    margin = 0.0 if second.x is not None else _MIN_GAP_WIDTH
    x = centre - _MIN_GAP_WIDTH if first.x is None else first.x
    if x <= centre:
        limit = min(max(centre, x + margin), 1 - _MIN_X)
        second = replace(second, x_min=max(second.x_min, limit), x_max=second.x_max if second.x else 1.0)
        return replace(first, x_min=min(first.x_min, x), x_max=min(first.x_max, (x + limit) / 2)), second
    limit = max(min(centre, x - margin), _MIN_X)
    second = replace(second, x_min=second.x_min if second.x else 0.0, x_max=min(second.x_max, limit))
    return replace(first, x_min=max(first.x_min, (x + limit) / 2)), second
