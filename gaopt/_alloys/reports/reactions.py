"""Pairing of a diagram's calculated reactions with the measured ones, or with those of another diagram."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from gaopt._alloys.equilibrium.diagram import Diagram
from gaopt._alloys.equilibrium.packed import PackedSystem, pack_system
from gaopt._alloys.equilibrium.reactions import Reaction
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.usable import ROUNDING_TOLERANCE
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.reports.reaction_table import MeasuredReaction, ReactionEntry, ReactionTable
from gaopt._alloys.units import DEFAULT_UNITS, DiagramUnits
from gaopt._core.reporting import ReportSection

#: For each calculated reaction, the 95% interval of its temperature in K, and its probability.
Estimates = Mapping[Reaction, tuple[tuple[float, float], float]]


def tabulate_reactions(
    system: System, diagram: Diagram, rows: Sequence[Measurement], estimates: Estimates
) -> ReactionTable:
    """Return every reaction of `diagram` with its measurements among `rows`, and those that `diagram` lacks."""
    phases = pack_system(system)
    matched: dict[Reaction, list[MeasuredReaction]] = {reaction: [] for reaction in diagram.reactions}
    unmatched: dict[tuple[int, ...], list[MeasuredReaction]] = {}
    for measured in _collect_measured(phases, rows):
        lattices = sorted(_list_lattices(phases, measured.phases))
        is_pure = set(measured.compositions) <= {0, 1}
        candidates = []
        for reaction in diagram.reactions:
            is_same_kind = (reaction.kind == "pure") == (is_pure and measured.quantity == "congruent")
            if is_same_kind and sorted(_list_lattices(phases, reaction.phases)) == lattices:
                candidates.append(reaction)
        if candidates:
            nearest = min(candidates, key=lambda reaction: abs(reaction.temperature - measured.temperature))
            matched[nearest].append(measured)
        else:
            unmatched.setdefault(tuple(lattices), []).append(measured)

    entries = []
    for reaction, group in matched.items():
        mean = _average_reactions(phases, group, reaction.phases) if group else None
        entries.append(ReactionEntry(reaction, mean, *estimates.get(reaction, (None, None))))
    for group in unmatched.values():
        entries.append(ReactionEntry(None, _average_reactions(phases, group, group[0].phases)))
    entries.sort(key=lambda entry: entry.reaction.temperature)
    return ReactionTable(system.components, tuple(reversed(entries)))


def compare_reactions(
    before: list[dict[str, Any]],
    after: list[dict[str, Any]],
    components: tuple[str, str],
    units: DiagramUnits = DEFAULT_UNITS,
) -> ReportSection:
    """Return the table of a file's reactions `before` a refit beside those `after` it, both as in the JSON."""
    unmatched = [reaction for reaction in after if reaction["kind"] != "pure"]
    pairs: list[tuple[dict[str, Any] | None, dict[str, Any] | None]] = []
    for old in (reaction for reaction in before if reaction["kind"] != "pure"):
        similar = [new for new in unmatched if sorted(new["phases"]) == sorted(old["phases"])]
        nearest = min(similar, key=lambda new: abs(new["temperature"] - old["temperature"]), default=None)
        pairs.append((old, nearest))
        unmatched = [new for new in unmatched if new is not nearest]
    pairs += [(None, new) for new in unmatched]
    rows: list[tuple[Any, ...]] = []
    for pair in sorted(pairs, key=lambda pair: -next(filter(None, pair))["temperature"]):
        reactions = [reaction for reaction in pair if reaction]
        kind = " -> ".join(dict.fromkeys(reaction["kind"] for reaction in reactions))
        temperatures = [item and round(units.convert_temperature(item["temperature"]), 1) for item in pair]
        phases = zip(reactions[0]["phases"], reactions[0]["compositions"], strict=True)
        states = [f"{name} {units.convert_composition(x, components):.3g}" for name, x in phases]
        rows.append((kind, *temperatures, ", ".join(states)))
    header = ["reaction", f"in the file ({units.temperature})", f"refitted ({units.temperature})"]
    return ReportSection("", [*header, f"phases and their {units.format_composition_label(components)}"], rows)


def _collect_measured(system: PackedSystem, rows: Sequence[Measurement]) -> Iterator[MeasuredReaction]:
    """Yield the reactions among `rows`. A liquidus point at a compound's own composition is its melting point."""
    for row in rows:
        quantity = row.quantity
        if quantity == "liquidus" and row.x is not None:
            fixed_x = get_fixed_composition(system, system.get_index(row.of))
            if fixed_x is not None and 0 < fixed_x < 1 and abs(row.x - fixed_x) <= ROUNDING_TOLERANCE:
                quantity = "congruent"
        if quantity in ("invariant", "congruent", "critical"):
            names, xs = zip(*get_kind(row).get_phases(row), strict=True)
            names = tuple(system.phases[system.get_index(name)] for name in names)
            yield MeasuredReaction(quantity, row.value, names, xs, 1, (row.source,) if row.source else ())


def _list_lattices(system: PackedSystem, names: Sequence[str]) -> list[int]:
    """Return the index of each of the phases `names`, or for an ordered phase that of its disordered part."""
    return [system.disordered.get(index, index) for index in map(system.get_index, names)]


def _average_reactions(
    system: PackedSystem, group: Sequence[MeasuredReaction], phases: tuple[str, ...]
) -> MeasuredReaction:
    """Return the mean of `group`, with its compositions in the order of `phases`, which is that of rising x."""
    lattices = _list_lattices(system, phases)
    samples: list[list[float]] = [[] for _ in phases]
    for measured in group:
        for lattice in set(lattices):
            states = zip(_list_lattices(system, measured.phases), measured.compositions, strict=True)
            xs = sorted(x for other, x in states if other == lattice and x is not None)
            positions = [position for position, other in enumerate(lattices) if other == lattice]
            # One composition for the two sides of a miscibility gap does not show its side.
            if len(xs) == len(positions):
                for position, x in zip(positions, xs, strict=True):
                    samples[position].append(x)
    compositions = tuple(fmean(xs) if xs else None for xs in samples)
    sources = tuple(dict.fromkeys(source for measured in group for source in measured.sources))
    temperature = fmean(measured.temperature for measured in group)
    return MeasuredReaction(group[0].quantity, temperature, phases, compositions, len(group), sources)
