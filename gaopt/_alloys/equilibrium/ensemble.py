"""One system at many parameter values, and statistics of its phase diagram over samples of them."""

import copy
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from gaopt._alloys.equilibrium.diagram import Diagram, bisect_reactions, find_equivalent_phases
from gaopt._alloys.equilibrium.hull import SectionSolver
from gaopt._alloys.equilibrium.packed import PackedSystem, pack_system
from gaopt._alloys.equilibrium.reactions import Reaction
from gaopt._alloys.equilibrium.system import System
from gaopt._core.errors import GaoptError
from gaopt._core.problem import Parameter
from gaopt._core.types import Array

#: The precision in K of a sample's reactions, and the number of temperatures scanned besides those between them.
_REACTION_TOLERANCE, _SCAN_STEPS = 0.2, 8
#: K. In matching two reactions, a difference of 1 in x counts like this difference in temperature.
_COMPOSITION_WEIGHT = 1000.0
#: In x. The prior mean of the unmeasured homogeneity range on each side of a line compound or a pure element.
_MEAN_HALF_WIDTH = 0.008


class SystemFamily:
    """`system` as a function of `parameters`, without the cost of packing it for each value."""

    def __init__(self, system: System, parameters: Sequence[Parameter]) -> None:
        self.parameters = parameters
        self.system = system.with_parameters({parameter.name: parameter.lower for parameter in parameters})
        self.packed = pack_system(self.system)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.parameters)

    @cached_property
    def _slots(self) -> Any:
        slots = [self.packed.find_slots(parameter) for parameter in self.parameters]
        return np.array([(index, *slot) for index, targets in enumerate(slots) for slot in targets]).T

    def pack(self, x: Array) -> PackedSystem:
        """Return a packed system whose `records`, but not its `liquid` and `solids`, have the values `x`."""
        records, (coordinates, phases, slots) = self.packed.records.copy(), self._slots
        records["values"][phases, slots] = x[coordinates]
        packed = copy.copy(self.packed)
        packed.records = records
        return packed


def create_section_solver(system: PackedSystem) -> SectionSolver:
    """Return the solver with which `System.diagram` computes the sections of `system`."""
    return SectionSolver(system, excluded=find_equivalent_phases(system))


class DiagramEnsemble:
    """The phase diagrams of `family` at each row of `samples`.

    `measured_ranges` has, for each phase that is modelled with a fixed composition, the range of x in which it was
    measured. Its true width is unknown, so in each sample it is the only phase in a uniformly distributed part of
    that range, and at least within an exponentially distributed distance of its composition.
    """

    def __init__(
        self, family: SystemFamily, samples: Array, measured_ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        self._measured_ranges = measured_ranges
        self._family = family  # The solvers point into its tables.
        self._solvers = [create_section_solver(family.pack(sample)) for sample in samples]

    def compute_phase_probability(self, x: float, temperature: float) -> dict[tuple[str, ...], float]:
        """Return the fraction of samples with each set of stable phases, the most frequent first."""
        phases = self.find_stable_phases(np.array([x]), np.array([temperature]))[:, 0]
        return {names: count / len(phases) for names, count in Counter(phases).most_common()}

    def find_stable_phases(self, xs: Array, temperatures: Array, max_samples: int | None = None) -> Any:
        """Return the names of the stable phases at each point, with a leading axis for the samples."""
        phases = np.array([solver.find_stable_phases(xs, temperatures) for solver in self._solvers[:max_samples]])
        for name, (x_min, x_max) in self._measured_ranges.items():
            x = self._family.packed.records["x"][self._family.packed.get_index(name)]
            for index, sample in enumerate(phases):
                fraction = (index + 0.5) / len(phases)
                distance = -_MEAN_HALF_WIDTH * math.log(1 - fraction)
                is_inside = (x + fraction * (x_min - x) <= xs) & (xs <= x + fraction * (x_max - x))
                is_inside |= np.abs(xs - x) < distance
                for point in map(tuple, np.argwhere(is_inside)):
                    if name in sample[point]:
                        sample[point] = (name,)
        return phases

    def estimate_reactions(self, diagram: Diagram) -> list[tuple[tuple[float, float], float]]:
        """Return the 95% interval in K and the probability of each reaction of `diagram`.

        A sample has the reaction if it has one of the same phases. The interval is that of those samples.
        """
        known = np.array([reaction.temperature for reaction in diagram.reactions])
        grid = np.linspace(diagram.low, diagram.high, _SCAN_STEPS)
        grid = np.unique(np.concatenate([grid, (known[1:] + known[:-1]) / 2])).tolist()
        temperatures: list[list[float]] = [[] for _ in diagram.reactions]
        for solver in self._solvers:
            sections = {temperature: solver.find_regions(temperature) for temperature in grid}
            with suppress(GaoptError):  # A sample whose phases are degenerate has none of the reactions.
                reactions = bisect_reactions(solver, sections, len(self._family.packed.phases), _REACTION_TOLERANCE)
                for index, reaction in _match_reactions(diagram.reactions, reactions).items():
                    temperatures[index].append(reaction.temperature)
        estimates = []
        for reaction, values in zip(diagram.reactions, temperatures, strict=True):
            if reaction.kind == "pure" and np.ptp([reaction.temperature, *values]) < _REACTION_TOLERANCE:
                estimates.append(((reaction.temperature, reaction.temperature), 1.0))
            else:
                estimates.append((_compute_interval(reaction, values, diagram), len(values) / len(self._solvers)))
        return estimates


class DiagramPosterior(NamedTuple):
    """The diagram of an estimate, and the samples of its posterior."""

    diagram: Diagram
    ensemble: DiagramEnsemble


def _match_reactions(references: Sequence[Reaction], reactions: Sequence[Reaction]) -> dict[int, Reaction]:
    """Pair each index in `references` with at most one of `reactions` that has its phases, the closest first."""
    pairs = []
    for index, reference in enumerate(references):
        for position, reaction in enumerate(reactions):
            if sorted(reaction.phases) == sorted(reference.phases):
                distance = abs(reaction.temperature - reference.temperature)
                pairs.append((distance + _COMPOSITION_WEIGHT * abs(reaction.x - reference.x), index, position))
    matches: dict[int, int] = {}
    for _, index, position in sorted(pairs):
        if position not in matches.values():
            matches.setdefault(index, position)
    return {index: reactions[position] for index, position in matches.items()}


def _compute_interval(reaction: Reaction, temperatures: Sequence[float], diagram: Diagram) -> tuple[float, float]:
    """Return the union of the percentile interval, for skewness, and Student's, for few samples."""
    if len(temperatures) < 3:
        return diagram.low, diagram.high
    mean = np.mean(temperatures)
    half_width = stdtrit(len(temperatures) - 1, 0.975) * np.std(temperatures, ddof=1)
    limits = [*np.quantile(temperatures, [0.025, 0.975]), mean - half_width, mean + half_width]
    limits = np.clip([*limits, reaction.temperature], diagram.low, diagram.high).tolist()
    return min(limits), max(limits)
