"""The stable phase diagram: its two-phase fields, its reactions, and the miscibility gaps of its liquid."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from gaopt._alloys.equilibrium.hull import Region, SectionSolver
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.equilibrium.reactions import Reaction, classify_reaction, remove_spurious_reactions
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases.energy import tabulate_gibbs
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.units import parse_units
from gaopt._core.errors import GaoptError, validate_integer
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACTION_TOLERANCE, _ROOM_TEMPERATURE = 1e-4, 300.0  # K
#: The number of sections that bisection may compute for each phase, which suffices for a dozen reactions.
_MAX_SECTIONS_PER_PHASE = 300
#: The compositions, and the number of temperatures, at which a liquid is scanned for a miscibility gap.
_GAP_XS, _GAP_TEMPERATURE_COUNT = np.linspace(0.005, 0.995, 199), 75
#: Two phases are equivalent if their G differ by less than the tolerance (J/mol) at these x and T (K).
#: Thermal vacancies, which only one of two models may have, change G by less.
_EQUIVALENCE_TOLERANCE = 5.0
_EQUIVALENCE_XS, _EQUIVALENCE_TEMPERATURES = np.linspace(0.1, 0.9, 9), (400.0, 700.0, 1000.0)


@dataclass(frozen=True)
class Gap:
    """A range of temperature in which the liquid unmixes.

    Args:
        low: The temperature at which it opens, K; 0 if that is below the range searched.
        high: The temperature at which it closes, K; inf if that is above the range searched.
        x: The critical composition: where the gap opens on heating, or else where it closes.

    Example:
        >>> from gaopt.thermo import RedlichKister, miscibility_gaps
        >>> miscibility_gaps(RedlichKister(L0=-20000, L0_T=30))[0].opens_on_heating
        True
    """

    low: float
    high: float
    x: float

    @property
    def opens_on_heating(self) -> bool:
        """Whether the gap has a lower critical point. Such an inverted gap is usually a model artefact."""
        return self.low > 0


@dataclass(frozen=True, eq=False)
class Field:
    """Part of a two-phase field, between two temperatures at which the stable phases change.

    Args:
        phases: The names of its left and its right phase.
        temperatures: In K, rising.
        left: The left phase's x at each temperature.
        right: The right phase's x at each temperature.
        is_ordering: Whether it is a line of continuous ordering, which has no width.

    Example:
        >>> from gaopt.thermo import RedlichKister, System
        >>> System(("Bi", "Cd"), RedlichKister()).diagram().fields[0].phases
        ('Bi', 'Cd')
    """

    phases: tuple[str, str]
    temperatures: Array
    left: Array
    right: Array
    is_ordering: bool = False


@dataclass(frozen=True)
class Diagram:
    """The stable phase diagram, as `System.diagram` returns it.

    Args:
        components: The two elements; x is the mole fraction of the second.
        low: The lowest temperature, K.
        high: The highest temperature, K.
        reactions: In order of rising temperature.
        fields: The two-phase fields and the lines of ordering.
        gaps: The liquid's miscibility gaps, including those that are metastable or lie above `high`.
        sections: At each temperature that was computed, the single-phase regions from left to right. Each has a
            `phase`, and the `least` and the `most` x.

    Example:
        >>> from gaopt.thermo import RedlichKister, System
        >>> [reaction.kind for reaction in System(("Bi", "Cd"), RedlichKister()).diagram().reactions]
        ['eutectic', 'pure', 'pure']
    """

    components: tuple[str, str]
    low: float
    high: float
    reactions: tuple[Reaction, ...]
    fields: tuple[Field, ...]
    gaps: tuple[Gap, ...]
    sections: Mapping[float, list[Region]] = field(default_factory=dict, repr=False, compare=False)

    def plot(self, units: str | None = None) -> "Figure":
        """Draw the diagram, with its phases and the temperatures of its reactions labelled.

        Args:
            units: The units of the axes: "x", "at%" or "wt%", and "K" or "C", as in "wt%,C". By default "x,K".

        Returns:
            The Matplotlib figure. In any units, the data coordinates of its axes are x and K.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> System(("Bi", "Cd"), RedlichKister()).diagram().plot("wt%,C").axes[0].get_xlabel()
            'wt.% Cd'
        """
        from gaopt._alloys.plots.diagram import plot_diagram
        from gaopt._core.style import use_default_style

        with use_default_style():
            return plot_diagram(self, units=parse_units(units))


def miscibility_gaps(liquid: Liquid, low: float = 300.0, high: float = 4000.0) -> list[Gap]:
    """Find the temperature ranges in which d2G/dx2 of a liquid is negative, whether or not solids are more stable.

    Args:
        liquid: The model, with its parameters.
        low: The lowest temperature to search, K.
        high: The highest temperature to search, K.

    Returns:
        The gaps, in order of temperature.

    Example:
        >>> from gaopt.thermo import RedlichKister, miscibility_gaps
        >>> round(miscibility_gaps(RedlichKister(L0=20000))[0].high)
        1203
    """

    def compute_min_factor(temperature: float) -> float:
        return float(liquid.thermodynamic_factor(_GAP_XS, temperature).min())

    temperatures = np.linspace(low, high, _GAP_TEMPERATURE_COUNT)
    is_unstable = liquid.thermodynamic_factor(_GAP_XS, temperatures[:, None]).min(axis=1) < 0
    limits = [0.0] if is_unstable[0] else []
    for i in np.flatnonzero(np.diff(is_unstable)):
        from scipy.optimize import brentq

        limits.append(float(brentq(compute_min_factor, temperatures[i], temperatures[i + 1])))
    if is_unstable[-1]:
        limits.append(math.inf)
    gaps = []
    for start, end in zip(limits[::2], limits[1::2], strict=True):
        factors = liquid.thermodynamic_factor(_GAP_XS, start or min(end, high))
        gaps.append(Gap(start, end, float(_GAP_XS[factors.argmin()])))
    return gaps


def format_gap_warning(gap: Gap) -> str:
    return (
        f"the liquid has a miscibility gap that opens on heating, at {gap.low:.0f} K and x = {gap.x:.2f}. "
        "That is seldom real: its temperature terms do not hold so far."
    )


def compute_diagram(system: PackedSystem, low: float | None, high: float | None, steps: int, warn: bool) -> Diagram:
    """Compute the diagram of `system`. `System.diagram` describes the arguments."""
    system.liquid.require_temperature_dependence("phase diagram")
    equivalents = find_equivalent_phases(system)
    messages = [
        f"{system.phases[omitted]} is left out of the diagram: {system.phases[retained]} describes the same "
        "crystal. To choose yourself, name the phases."
        for omitted, retained in equivalents.items()
    ]
    solver = SectionSolver(system, excluded=equivalents)
    if low is None:
        low = 0.5 * min(system.melting_points)
        if system.source or system.disordered:
            # Databases are valid down to room temperature, and phases order far below the solidus.
            low = min(low, _ROOM_TEMPERATURE)
    if high is None:
        high = _find_upper_temperature(system, solver)
    if not 0 < low < high < np.inf:
        raise GaoptError(f"a diagram needs 0 < low < high, in kelvin, not {low:g} and {high:g}.")
    temperatures = np.linspace(low, high, validate_integer("steps", steps, 2)).tolist()
    sections = {temperature: solver.find_regions(temperature) for temperature in temperatures}
    reactions = bisect_reactions(solver, sections, len(system.phases))

    gaps = []
    if system.has_liquid and system.records["x_max"][0] - system.records["x_min"][0] == 1:
        gaps = miscibility_gaps(system.liquid)
        if warn and system.source and (solids := _find_unmelted_solids(system, solver, sections[high])):
            messages.append(
                f"{', '.join(solids)} never melts, so it may be foreign to this binary. Name the phases to use."
            )
    if warn:
        for message in messages + [format_gap_warning(gap) for gap in gaps if gap.opens_on_heating]:
            warnings.warn(message, stacklevel=3)
    sections = dict(sorted(sections.items()))
    return Diagram(system.components, low, high, reactions, _build_fields(sections), tuple(gaps), sections)


def bisect_reactions(
    solver: SectionSolver, sections: dict[float, list[Region]], phase_count: int, tolerance: float = 0.0
) -> tuple[Reaction, ...]:
    """Locate each change of the stable phases between `sections`, and add the sections computed on the way.

    A reaction that can be classified is located only to within `tolerance`, in K.
    """
    max_sections = len(sections) + _MAX_SECTIONS_PER_PHASE * (4 + phase_count)
    intervals = list(pairwise(sections))
    reactions: list[Reaction] = []
    while intervals and len(sections) < max_sections:
        cold, hot = intervals.pop()
        if _get_topology(sections[cold]) == _get_topology(sections[hot]):
            continue
        midpoint = 0.5 * (cold + hot)
        if hot - cold < tolerance and abs(len(sections[cold]) - len(sections[hot])) < 3:
            reaction = classify_reaction(midpoint, sections[cold], sections[hot])
            if reaction is None or reaction.kind != "other":
                reactions += filter(None, [reaction])
                continue
        if hot - cold >= _REACTION_TOLERANCE:
            sections[midpoint] = solver.find_regions(midpoint, nearby=max(sections[cold], sections[hot], key=len))
            intervals += [(cold, midpoint), (midpoint, hot)]
        elif reaction := classify_reaction(midpoint, sections[cold], sections[hot]):
            reactions.append(reaction)
    if intervals:
        raise GaoptError(
            f"the stable phases change too often to follow, near {intervals[-1][0]:.0f} K. "
            "Two of them may have nearly the same Gibbs energy: leave one out."
        )
    return remove_spurious_reactions(reactions[::-1])


def _find_upper_temperature(system: PackedSystem, solver: SectionSolver) -> float:
    """Return a temperature at which only liquid is stable or, if a solid never melts, one far above melting."""
    temperature = max_melting_point = max(system.melting_points)
    while system.has_liquid and {region.phase for region in solver.find_regions(temperature)} != {LIQUID}:
        temperature *= 1.03
        if temperature > 5000:
            return max(min(2 * max_melting_point, 5250.0), 1.05 * max_melting_point)
    return 1.05 * temperature


def _find_unmelted_solids(system: PackedSystem, solver: SectionSolver, top_section: list[Region]) -> list[str]:
    """Return the solids of `top_section` that are still stable at three times the higher melting point."""
    solids = {region.phase for region in top_section} - {LIQUID}
    return sorted(solids & {region.phase for region in solver.find_regions(3 * max(system.melting_points))})


def find_equivalent_phases(system: PackedSystem) -> dict[int, int]:
    """Map the index of each redundant ordered phase of a database to that of the equivalent phase to retain.

    Some databases offer several models of one crystal, with equal disordered parts. They would alternate in a
    diagram by meaningless differences, so only the one with the lower mean Gibbs energy is retained.
    """
    disordered_parts = {}
    for index in system.disordered:
        if part := system.models[index].disordered:
            disordered_parts[index] = system.phases.index(part.name)
    if not system.source or len(disordered_parts) < 2:
        return {}
    gibbs = {index: _sample_gibbs(system, index) for index in {*disordered_parts, *disordered_parts.values()}}
    equivalents: dict[int, int] = {}
    for lower, higher in combinations(sorted(disordered_parts, key=lambda index: round(gibbs[index].mean())), 2):
        first, second = disordered_parts[lower], disordered_parts[higher]
        is_equivalent = first != second and abs(gibbs[first] - gibbs[second]).max() < _EQUIVALENCE_TOLERANCE
        if is_equivalent and lower not in equivalents:
            equivalents.setdefault(higher, lower)
    return equivalents


def _sample_gibbs(system: PackedSystem, index: int) -> Array:
    gibbs = np.empty((len(_EQUIVALENCE_TEMPERATURES), len(_EQUIVALENCE_XS)))
    for temperature, row in zip(_EQUIVALENCE_TEMPERATURES, gibbs, strict=True):
        tabulate_gibbs(system.records[index], _EQUIVALENCE_XS, temperature, row)
    return np.nan_to_num(gibbs)


def _get_topology(regions: list[Region]) -> list[tuple[str, int, bool]]:
    return [(region.phase, region.order, region.is_continued) for region in regions]


def _build_fields(sections: Mapping[float, list[Region]]) -> tuple[Field, ...]:
    """Return the two-phase fields of `sections`, which are in order of rising temperature."""
    fields = []
    for _, group in groupby(sections, key=lambda temperature: _get_topology(sections[temperature])):
        temperatures = list(group)
        for i, (first, second) in enumerate(pairwise(sections[temperatures[0]])):
            left, right = np.array([(sections[t][i].most, sections[t][i + 1].least) for t in temperatures]).T
            phases = first.phase, second.phase
            fields.append(Field(phases, np.array(temperatures), left, right, first.is_continued))
    return tuple(fields)
