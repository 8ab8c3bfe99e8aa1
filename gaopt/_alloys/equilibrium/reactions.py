"""Classification of the reaction at a temperature at which the stable phases change."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from gaopt._alloys.equilibrium.hull import Region
from gaopt._alloys.measurements import LIQUID

#: A miscibility gap that is narrower than this in x where it appears has a critical point there.
_MAX_CRITICAL_WIDTH = 0.03
#: Keyed by whether the middle phase is stable above the reaction, whether it is liquid, and how many others are.
_THREE_PHASE_KINDS = {
    (True, True, 0): "eutectic",
    (True, True, 1): "monotectic",
    (True, False, 0): "eutectoid",
    (True, False, 1): "metatectic",
    (False, False, 0): "peritectoid",
    (False, False, 1): "peritectic",
    (False, False, 2): "syntectic",
}


@dataclass(frozen=True)
class Reaction:
    """A temperature at which the stable phases change.

    Args:
        kind: eutectic, peritectic, congruent, monotectic, eutectoid, peritectoid, metatectic, syntectic, critical,
            pure (an element melts or transforms), polymorphic (one solid replaces another of its composition) or
            other.
        temperature: In K.
        phases: The phases that take part, from left to right.
        compositions: The x of each phase.

    Example:
        >>> from gaopt.thermo import RedlichKister, System
        >>> System(("Bi", "Cd"), RedlichKister()).diagram().reactions[0].phases
        ('Bi', 'LIQUID', 'Cd')
    """

    kind: str
    temperature: float
    phases: tuple[str, ...]
    compositions: tuple[float, ...]

    @property
    def x(self) -> float:
        """The composition of the liquid, or of the middle phase if no liquid takes part."""
        return self.compositions[self.phases.index(LIQUID) if LIQUID in self.phases else len(self.phases) // 2]


class _RegionGroup(NamedTuple):
    """Adjacent regions that are separated only by lines of continuous ordering."""

    first: Region
    last: Region

    @property
    def width(self) -> float:
        return self.last.most - self.first.least

    @property
    def midpoint(self) -> float:
        return 0.5 * (self.first.least + self.last.most)


def classify_reaction(temperature: float, cold: list[Region], hot: list[Region]) -> Reaction | None:
    """Return the reaction between the sections `cold` and `hot`, just below and above `temperature` (K).

    The result is None if only a line of continuous ordering begins or ends there.
    """
    below, above = _group_regions(cold), _group_regions(hot)
    if _list_records(below) == _list_records(above):
        return None
    longer, shorter = (above, below) if len(above) > len(below) else (below, above)
    extra_count = len(longer) - len(shorter)
    cold_states, hot_states = ([(region.record, region.order) for region in section] for section in (cold, hot))
    if extra_count > 1 and cold_states == hot_states:
        return None
    if extra_count == 0:
        return _create_replacement(temperature, below, above)

    mismatches = [
        _measure_mismatch(longer[:start] + longer[start + extra_count :], shorter)
        for start in range(len(shorter) + 1)
    ]
    start = mismatches.index(min(mismatches))
    if extra_count > 2 or mismatches[start] == math.inf:
        return _create_unclassified(temperature, below, above)
    if extra_count == 2:
        return _create_congruent(temperature, longer, start) or _create_unclassified(temperature, below, above)

    for (_, left), (right, _) in pairwise(longer[max(start - 1, 0) : start + 2]):
        # At a tricritical point the two sides differ in order, and the number of regions does not change.
        can_merge = left.record == right.record and (left.order == right.order or len(cold) == len(hot))
        if can_merge and right.least - left.most < _MAX_CRITICAL_WIDTH:
            return Reaction("critical", temperature, (left.phase,), (0.5 * (left.most + right.least),))
    if start in (0, len(shorter)):
        (_, left), (right, _) = longer[-2:] if start else longer[:2]
        x = round(right.most if start else left.least, 8)
        return Reaction("pure" if x in (0, 1) else "other", temperature, (left.phase, right.phase), (x, x))
    (_, left), middle, (right, _) = longer[start - 1 : start + 2]
    liquid_count = (left.phase, right.phase).count(LIQUID)
    kind = _THREE_PHASE_KINDS.get((longer is above, middle.first.phase == LIQUID, liquid_count), "other")
    names = left.phase, middle.first.phase, right.phase
    return Reaction(kind, temperature, names, (left.most, middle.midpoint, right.least))


def remove_spurious_reactions(reactions: list[Reaction]) -> tuple[Reaction, ...]:
    """Return `reactions`, which are in order of rising temperature, without numerical artefacts.

    Rounding errors can open and close a gap several times at its critical point: the last of these is retained.
    A gap that extends to x = 0 or 1 is no transformation of the pure element.
    """
    retained = []
    for index, reaction in enumerate(reactions):
        if reaction.kind == "pure" and len(set(reaction.phases)) == 1:
            continue
        if not any(_is_same_critical_point(reaction, later) for later in reactions[index + 1 :]):
            retained.append(reaction)
    return tuple(retained)


def _is_same_critical_point(first: Reaction, later: Reaction) -> bool:
    is_close = later.temperature < first.temperature + 1 and abs(later.x - first.x) < 0.02
    return first.kind == later.kind == "critical" and is_close


def _group_regions(regions: list[Region]) -> list[_RegionGroup]:
    groups: list[_RegionGroup] = []
    for region in regions:
        if groups and groups[-1].last.is_continued:
            groups[-1] = _RegionGroup(groups[-1].first, region)
        else:
            groups.append(_RegionGroup(region, region))
    return groups


def _list_records(groups: list[_RegionGroup]) -> list[int]:
    return [group.first.record for group in groups]


def _measure_mismatch(groups: list[_RegionGroup], others: list[_RegionGroup]) -> float:
    """Return the total difference in x between the limits of two sections; infinity if their phases differ."""
    if _list_records(groups) != _list_records(others):
        return math.inf
    pairs = zip(groups, others, strict=True)
    return sum(abs(a.first.least - b.first.least) + abs(a.last.most - b.last.most) for a, b in pairs)


def _create_congruent(temperature: float, groups: list[_RegionGroup], start: int) -> Reaction | None:
    """Return the reaction in which a phase splits another's region, adding two `groups` at index `start`."""
    candidates = range(max(start, 1), min(start + 2, len(groups) - 1))
    if not candidates:
        return None
    # The new phase has the same phase on both sides, and is the narrower of the two new groups.
    index = min(candidates, key=lambda i: (groups[i - 1].last.phase != groups[i + 1].first.phase, groups[i].width))
    x = groups[index].midpoint
    return Reaction("congruent", temperature, (groups[index].first.phase, groups[index - 1].last.phase), (x, x))


def _create_replacement(temperature: float, below: list[_RegionGroup], above: list[_RegionGroup]) -> Reaction:
    """Return the reaction in which one phase replaces another of the same composition."""
    changed = [(a, b) for a, b in zip(below, above, strict=True) if a.first.record != b.first.record]
    old, new = changed[0]
    if len(changed) > 1 or abs(old.midpoint - new.midpoint) > 1e-3:
        return _create_unclassified(temperature, below, above)
    x = old.midpoint if 1e-3 < old.midpoint < 1 - 1e-3 else float(round(old.midpoint))
    kind = "pure" if x in (0, 1) else "polymorphic"
    return Reaction(kind, temperature, (old.first.phase, new.first.phase), (x, x))


def _create_unclassified(temperature: float, below: list[_RegionGroup], above: list[_RegionGroup]) -> Reaction:
    """Return one reaction of kind "other" for simultaneous reactions, with the phases that appear or disappear."""
    cold, hot = _list_records(below), _list_records(above)
    changed = [group for group in below + above if cold.count(group.first.record) != hot.count(group.first.record)]
    groups = sorted(changed, key=lambda group: group.midpoint) or below
    names = tuple(group.first.phase for group in groups)
    return Reaction("other", temperature, names, tuple(group.midpoint for group in groups))
