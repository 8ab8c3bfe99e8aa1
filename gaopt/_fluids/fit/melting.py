"""Reconciles solubilities of solids with the melting points of the pure components."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mean

from gaopt._fluids.components import Component, Pair
from gaopt._fluids.measurements import SOLID_SOLUBILITY, FluidPoint
from gaopt._fluids.substances.databank import lookup_component

#: Tabulated and measured melting points differ by up to this much, in K.
_MELTING_TOLERANCE = 3.0


def resolve_melting_points(pair: Pair, points: Sequence[FluidPoint]) -> tuple[Pair, list[str]]:
    """Return `pair` with the melting points of the data's pure rows, unless the user gave others, and notes."""
    components, notes = list(pair), []
    for index, component in enumerate(pair):
        measured = [p.temperature for p in points if p.quantity == SOLID_SOLUBILITY and p.x1 == 1 - index]
        if measured and not _has_user_melting_point(component):
            source = f"{component.source}; Tm from the data's pure rows".lstrip("; ")
            components[index] = replace(component, melting_temperature=mean(measured), source=source)
            notes.append(f"The melting point of {component.name} is that of the data, {mean(measured):.5g} K.")
    return (components[0], components[1]), notes


def _has_user_melting_point(component: Component) -> bool:
    entry = lookup_component(component.cas) if component.cas else None
    return component.melting_temperature not in (None, entry and entry.melting_temperature)


def get_solid_rejection_reason(pair: Pair, point: FluidPoint) -> str:
    """Return the reason why the constants of `pair` cannot describe the solubility `point`, or ""."""
    solid = pair[point.component_index or 0]
    if not (solid.melting_temperature and solid.fusion_enthalpy):
        return (
            f"the solubility of solid {solid.name} needs its melting point and enthalpy of fusion. "
            "Give them with --constants, in the columns Tm_K and Hfus_J_per_mol."
        )
    if point.temperature > solid.melting_temperature + _MELTING_TOLERANCE:
        return (
            f"{solid.name} melts at {solid.melting_temperature:.5g} K, but the row is at "
            f"{point.temperature:.5g} K. Check which component is the solid, or give Tm_K with --constants."
        )
    return ""
