"""The stability rule: the diagram has no field that neither an observation nor a prior supports.

Each conflict carries the assemblages, as its `constraints`, with which a refit would avoid it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from gaopt._alloys.equilibrium.ensemble import create_section_solver
from gaopt._alloys.equilibrium.equilibria import LIQUID_INDEX
from gaopt._alloys.equilibrium.hull import Region, SectionSolver
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.fit.assemblages import Assemblage, Member, get_family, list_terminal_compositions
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases import unary
from gaopt._core.reporting import Conflict

_ROOM_TEMPERATURE, _MAX_TEMPERATURE = 300.0, 6000.0
_SECTION_COUNT = 50
#: K. A further section lies this far below each element's melting point.
_UNDERCOOLING = 1.0
#: In x. Regions of one phase this close to each other, or to an observation, belong to one field.
_X_TOLERANCE = 0.05
#: The standard deviations in K and in x of a condition's position, which is not uncertain.
_EXACT_TEMPERATURE, _EXACT_X = 0.01, 1e-3
#: J/mol. How far above a condition's tangent the other phases are to lie.
_MARGIN = 40.0


class _Slice(NamedTuple):
    """The part of a field in the section with index `section`."""

    section: int
    x_min: float
    x_max: float

    @property
    def x(self) -> float:
        return min(max((self.x_min + self.x_max) / 2, 1e-3), 1 - 1e-3)


class _Field(NamedTuple):
    """A connected single-phase field, or with `is_gap` a miscibility gap, from cold to hot."""

    phase: int
    is_gap: bool
    slices: list[_Slice]


def find_temperature_range(system: PackedSystem, rows: Sequence[Measurement]) -> tuple[float, float]:
    """Return the range in K over which a fit must be physical: from room temperature to far above melting."""
    measured = [get_kind(row).get_temperature(row) or 0.0 for row in rows if get_kind(row).is_boundary]
    low = min([_ROOM_TEMPERATURE, 0.5 * min(system.melting_points), *(0.9 * value for value in measured)])
    hottest = max([*system.melting_points, *measured])
    high = max(min(max(1.5 * hottest, hottest + 1000), _MAX_TEMPERATURE), 1.05 * hottest)
    # Some of SGTE's solids become stable again far above their melting point, which no fit can change.
    while not system.source and high > 1.1 * hottest and _has_solid_element(system, 1.1 * high):
        high /= 1.05
    return low, high


def _has_solid_element(system: PackedSystem, temperature: float) -> bool:
    for element in system.components:
        lattices = unary.get_lattices(element)
        for name in lattices.keys() & {*system.phases, *unary.find_allotropes(element).values()} - {LIQUID}:
            if lattices[name].gibbs(temperature) < lattices[LIQUID].gibbs(temperature):
                return True
    return False


def build_persistence_conditions(
    system: PackedSystem, assemblages: Sequence[Assemblage], rows: Sequence[Measurement], temperature: float
) -> Iterator[Assemblage]:
    """Yield the prior that an intermetallic phase is stable at the low `temperature`, unless seen to decompose."""

    def estimate_x(phase: int) -> float:
        xs = [member.x for item in assemblages for member in item.members if member.phase == phase and member.x]
        fixed_x = get_fixed_composition(system, phase)
        return median(xs or list_terminal_compositions(system, phase) or [np.nan]) if fixed_x is None else fixed_x

    def is_bracketed(assemblage: Assemblage, phase: int, x: float) -> bool:
        """Return whether other solids than `phase` were seen together on both sides of `x`."""
        others = [member for member in assemblage.members if member.phase not in (phase, LIQUID_INDEX)]
        xs = [member.x or estimate_x(member.phase) for member in others]
        return any(other < x + 0.005 for other in xs) and any(other > x - 0.005 for other in xs)

    def is_colder(assemblage: Assemblage, other: Assemblage) -> bool:
        return assemblage.temperature < other.temperature and set(assemblage.phases) != set(other.phases)

    formed = {system.get_index(row.of) for row in rows if get_kind(row).is_formation}
    for phase in range(1, len(system.phases)):
        observed = sorted((item for item in assemblages if phase in item.phases), key=lambda item: item.temperature)
        x, is_compound = estimate_x(phase), get_fixed_composition(system, phase) is not None
        is_element = x in (0, 1) or list_terminal_compositions(system, phase)
        if (
            is_element
            or any(item.competitors == () for item in observed)
            or not (observed or (is_compound and phase in formed))
        ):
            continue
        if observed and any(is_bracketed(item, phase, x) for item in assemblages if is_colder(item, observed[-1])):
            continue
        limits = (0.0, 1.0) if is_compound or np.isnan(x) else (max(x - 0.15, 0.0), min(x + 0.15, 1.0))
        yield Assemblage(
            (Member(phase, x_min=limits[0], x_max=limits[1]),), temperature, _EXACT_TEMPERATURE, margin=_MARGIN
        )


def _create_condition(system: PackedSystem, regions: Sequence[Region], x: float, temperature: float) -> Assemblage:
    """Return the assemblage that the section `regions` has at `x`."""
    for left, right in pairwise(regions):
        if left.most < x < right.least and not left.is_continued:
            middle = (left.most + right.least) / 2
            members = Member(left.record, x_max=middle), Member(right.record, x_min=middle)
            return Assemblage(members, temperature, _EXACT_TEMPERATURE, margin=_MARGIN)
    region = min(regions, key=lambda region: max(region.least - x, x - region.most))
    return _create_single_phase(system, region.record, x, temperature)


def _create_single_phase(system: PackedSystem, phase: int, x: float, temperature: float) -> Assemblage:
    member, record = Member(phase), system.records[phase]
    if get_fixed_composition(system, phase) is None:
        x = float(np.clip(x, record["x_min"] + _EXACT_X, record["x_max"] - _EXACT_X))
        member = Member(phase, x, _EXACT_X, x - _EXACT_X / 2, x + _EXACT_X / 2)
    return Assemblage((member,), temperature, _EXACT_TEMPERATURE, margin=_MARGIN)


@dataclass(frozen=True)
class StabilityRule:
    """The rule between the temperatures `low` and `high`, in K."""

    low: float
    high: float
    #: Whether the prior, or a measured critical point, supports a gap in each of these phases.
    immiscible_phases: frozenset[int] = frozenset()
    #: The kind and the phases of each conflict that the prior has too.
    accepted: frozenset[tuple[str, tuple[str, ...]]] = frozenset()
    #: Further temperatures to test. Near an element's melting point, its other lattices are closest to stability.
    melting_points: tuple[float, ...] = ()

    @cached_property
    def temperatures(self) -> list[float]:
        below_melting = [temperature - _UNDERCOOLING for temperature in self.melting_points]
        return sorted([*np.linspace(self.low, self.high, _SECTION_COUNT).tolist(), *below_melting])

    def find_conflicts(self, system: PackedSystem, assemblages: Sequence[Assemblage]) -> list[Conflict]:
        """Return a conflict for each unsupported field. `assemblages` have the calculated x of their members."""
        solver = create_section_solver(system)
        observed = [item for item in assemblages if not item.margin or item.row]
        sections = [solver.find_regions(temperature) for temperature in self.temperatures]
        coldest = min([0.5 * min(system.melting_points), *(0.9 * item.temperature for item in observed)])
        conflicts = []
        for field in _find_fields(system, sections):
            if field.is_gap:
                slices = [] if self._is_gap_supported(system, field, sections, observed) else field.slices
            elif field.phase == LIQUID_INDEX and field.slices[-1].section == len(sections) - 1:
                slices = [part for part in field.slices if self._is_below_solid(part, observed)]
                bottom = self.temperatures[field.slices[0].section]
                if bottom < coldest and not slices:  # No condition is added, since a compound may be missing.
                    message = f"the liquid is stable down to {bottom:.0f} K. The data may lack a solid phase."
                    conflicts.append(Conflict("cold_liquid", message, field.slices[0].x, bottom, is_soft=True))
            elif self._is_observed(system, field, assemblages) or _is_terminal(system, field):
                slices = [part for part in field.slices if part.section == len(sections) - 1 and system.has_liquid]
            else:
                slices = field.slices
            if slices:
                conflicts.append(self._create_conflict(system, field._replace(slices=slices), sections))
        return [item for item in conflicts if (item.kind, item.phases) not in self.accepted]

    def _is_below_solid(self, part: _Slice, observed: Sequence[Assemblage]) -> bool:
        """Return whether a solid was seen at a composition within `part`, at a clearly higher temperature."""
        hotter = [
            item for item in observed if item.row and 0.9 * item.temperature > self.temperatures[part.section]
        ]
        xs = [member.x or 0.0 for item in hotter for member in item.members if member.phase != LIQUID_INDEX]
        return any(part.x_min < x < part.x_max for x in xs)

    def _is_observed(self, system: PackedSystem, field: _Field, assemblages: Sequence[Assemblage]) -> bool:
        temperatures, radius = self.temperatures, 2 * (self.high - self.low) / (_SECTION_COUNT - 1)
        for item in assemblages:
            xs = [member.x or 0.0 for member in item.members if get_family(system, member.phase) == field.phase]
            for part in field.slices if len(xs) > field.is_gap and item.competitors is None else ():
                is_near = abs(temperatures[part.section] - item.temperature) < radius
                if is_near and min(xs) < part.x_max + 2 * _X_TOLERANCE and max(xs) > part.x_min - 2 * _X_TOLERANCE:
                    return True
        return False

    def _is_gap_supported(
        self, system: PackedSystem, gap: _Field, sections: Sequence[list[Region]], observed: Sequence[Assemblage]
    ) -> bool:
        bottom, top = gap.slices[0], gap.slices[-1]
        if self._is_observed(system, gap, observed):
            return True
        if _is_inverted(system, gap, sections):
            return False
        if gap.phase in self.immiscible_phases or gap.phase == LIQUID_INDEX:
            return gap.phase in self.immiscible_phases
        # Entropy lets most solutions unmix below the temperatures measured, or on both sides of a eutectic.
        families = [(item.temperature, {get_family(system, phase) for phase in item.phases}) for item in observed]
        coldest = min((temperature for temperature, phases in families if gap.phase in phases), default=self.high)
        if not list_terminal_compositions(system, gap.phase) and get_fixed_composition(system, gap.phase) is None:
            return False
        is_eutectic = not _is_covered(system, sections[min(top.section + 1, len(sections) - 1)], gap.phase, top.x)
        return (is_eutectic and bottom.section == 0) or self.temperatures[top.section] < 0.9 * coldest

    def _create_conflict(self, system: PackedSystem, field: _Field, sections: Sequence[list[Region]]) -> Conflict:
        name, slices, conditions = system.phases[field.phase], field.slices, []
        records = [phase for phase in range(len(system.phases)) if get_family(system, phase) == field.phase]
        for part in dict.fromkeys((slices[len(slices) // 2], slices[-1], slices[0])):
            temperature = self.temperatures[part.section]
            if field.is_gap:
                # A gap is shallow where it opens, so one at the upper limit is closed from beyond that limit.
                temperature *= 1.15 if part.section == len(sections) - 1 else 1.0
                condition = _create_single_phase(system, max(records), part.x, temperature)
                conditions.append(replace(condition, competitors=(Member(max(records)),)))
            elif len(records) < len(system.phases) - len(system.unlisted):
                regions = SectionSolver(system, excluded=records).find_regions(temperature)
                limits = max(part.x_min - _X_TOLERANCE, 0.0), min(part.x_max + _X_TOLERANCE, 1.0)
                competitors = tuple(Member(phase, x_min=limits[0], x_max=limits[1]) for phase in records)
                conditions.append(
                    replace(_create_condition(system, regions, part.x, temperature), competitors=competitors)
                )
        x, temperature = slices[0].x, self.temperatures[slices[0].section]
        position = f"at {temperature:.0f} K and x = {x:.2f}"
        if field.is_gap and field.phase == LIQUID_INDEX and _is_inverted(system, field, sections):
            kind, message = "gap_opens", f"the liquid has a miscibility gap that opens on heating, {position}."
        elif field.is_gap:
            kind, message = "splits", f"{name} has a miscibility gap {position}, which was not measured."
        elif field.phase == LIQUID_INDEX:
            kind, message = "solid_returns", f"the liquid is stable again on cooling, {position}."
        elif slices[-1].section == len(sections) - 1:
            kind, message = "solid_returns", f"{name} is stable in the melt on heating, {position}."
        else:
            kind, message = "strays", f"{name} has a field {position}, where it was not measured."
        is_soft = kind in ("splits", "strays")
        phases = (LIQUID if field.phase == LIQUID_INDEX else name,)
        return Conflict(kind, message, x, temperature, phases, is_soft=is_soft, constraints=tuple(conditions))


def _find_fields(system: PackedSystem, sections: Sequence[list[Region]]) -> list[_Field]:
    """Join the regions and the gaps of `sections` into connected fields."""
    fields: list[_Field] = []
    for index, regions in enumerate(sections):
        parts = [(region.record, False, _Slice(index, region.least, region.most)) for region in regions]
        for left, right in pairwise(regions):
            if (left.record, left.order) == (right.record, right.order) and not left.is_continued:
                parts.append((left.record, True, _Slice(index, left.most, right.least)))
        for record, is_gap, part in parts:
            joined = _Field(get_family(system, record), is_gap, [part])
            for field in [field for field in fields if field[:2] == joined[:2]]:
                adjacent = [other for other in field.slices if other.section >= index - 1]
                if any(
                    max(other.x_min - part.x_max, part.x_min - other.x_max) < _X_TOLERANCE for other in adjacent
                ):
                    fields.remove(field)
                    joined = joined._replace(slices=sorted(joined.slices + field.slices))
            fields.append(joined)
    return fields


def _is_terminal(system: PackedSystem, field: _Field) -> bool:
    """Return whether `field` reaches an element that has its structure, below that element's melting point."""
    ends = list_terminal_compositions(system, field.phase)
    if (x := get_fixed_composition(system, field.phase)) in (0, 1):
        ends = [x]
    return any(part.x_min - 1e-6 < end < part.x_max + 1e-6 for part in field.slices for end in ends)


def _is_covered(system: PackedSystem, regions: Sequence[Region], phase: int, x: float) -> bool:
    return any(get_family(system, region.record) == phase and region.least < x < region.most for region in regions)


def _is_inverted(system: PackedSystem, gap: _Field, sections: Sequence[list[Region]]) -> bool:
    bottom = gap.slices[0]
    return bottom.section > 0 and _is_covered(system, sections[bottom.section - 1], gap.phase, bottom.x)
