"""Look-ups from what a measurement specifies about a phase to that phase's state in a packed system."""

import math
from collections.abc import Sequence

from gaopt._alloys.elements import parse_formula
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.observations.energy_kind import SITE_FRACTION_TOLERANCE, parse_sites
from gaopt._alloys.phases import unary
from gaopt._core.errors import GaoptError, quote_text

_VACANT_SUBLATTICE = {"VA": 1.0}


def get_fixed_composition(system: PackedSystem, phase: int) -> float | None:
    """Return the x of a line compound or a pure element, or None for a solution."""
    x = float(system.records["x"][phase])
    return None if math.isnan(x) else x


def get_fixed_compositions(system: PackedSystem) -> dict[str, float]:
    """Return the x of each line compound and pure element, by name."""
    compositions = zip(system.phases, system.records["x"].tolist(), strict=True)
    return {name: x for name, x in compositions if not math.isnan(x)}


def estimate_terminal_composition(system: PackedSystem, phase: int) -> float | None:
    """Return an x near 0 or 1 for a solution with the structure of exactly one of the elements, otherwise None."""
    ends = [end for end in (0, 1) if system.phases[phase] in unary.find_allotropes(system.components[end]).values()]
    return 0.001 + 0.998 * ends[0] if len(ends) == 1 else None


def find_ordered_phase(system: PackedSystem, phase: int, other: int) -> int | None:
    """Return the ordered one of two phases if the other is its disordered part, because its model covers both."""
    if system.disordered.get(phase) == other:
        return phase
    return other if system.disordered.get(other) == phase else None


def check_composition(system: PackedSystem, phases: Sequence[int], x: float) -> None:
    """Raise GaoptError if `x` is outside the range of `phases`, or at a limit, other than 0 or 1, of that range."""
    x_min = min(system.records["x_min"][phase] for phase in phases)
    x_max = max(system.records["x_max"][phase] for phase in phases)
    if not (x_min < x < x_max or x == x_min == 0 or x == x_max == 1):
        names = "+".join(system.phases[phase] for phase in phases)
        raise GaoptError(f"the model of {names} holds between x = {x_min:.4g} and {x_max:.4g}, not at {x:.4g}.")


def resolve_site_fractions(
    system: PackedSystem, phase: int, text: str, stated_x: float | None
) -> tuple[float, tuple[float, ...]]:
    """Return the composition and, in the kernel's order, the site fractions that `text` specifies for `phase`.

    `text` may omit trailing sublattices that contain only vacancies. `stated_x`, unless None, must agree with it.
    """
    name, stated = system.phases[phase], parse_sites(text)
    if not system.records[phase]["table"] and (x := get_fixed_composition(system, phase)) is not None:
        has_mixing = any(len(fractions) > 1 for fractions in stated)
        if stated_x is None or abs(stated_x - x) > SITE_FRACTION_TOLERANCE or has_mixing:
            raise GaoptError(f"{name} is a line compound, so it cannot have the site fractions {quote_text(text)}.")
        return x, ()
    sublattices = system.get_sublattices(phase)
    while len(stated) > len(sublattices) and stated[-1] == _VACANT_SUBLATTICE:
        stated.pop()
    stated += [_VACANT_SUBLATTICE] * (len(sublattices) - len(stated))
    if len(stated) > len(sublattices) or not all(map(_is_subset, stated, (names for _, names in sublattices))):
        model = " : ".join(" ".join(names) for _, names in sublattices)
        raise GaoptError(
            f"the site fractions {quote_text(text)} do not suit {name}, whose sublattices hold {model}."
        )

    atoms, site_fractions = dict.fromkeys(system.components, 0.0), []
    for (site_count, constituents), fractions in zip(sublattices, stated, strict=True):
        for constituent in constituents:
            fraction = fractions.get(constituent.upper(), 0.0)
            site_fractions.append(fraction)
            if constituent.upper() != "VA":
                for element, count in parse_formula(constituent, system.components).items():
                    atoms[element] += site_count * fraction * count
    if not sum(atoms.values()):
        raise GaoptError(f"with the site fractions {quote_text(text)}, {name} has no atoms.")
    x = atoms[system.components[1]] / sum(atoms.values())
    if stated_x is not None and abs(stated_x - x) > SITE_FRACTION_TOLERANCE:
        raise GaoptError(
            f"in the model of {name} these site fractions give x = {x:.4g}, not {stated_x:.4g}. "
            "Check the site ratios."
        )
    return x, tuple(site_fractions)


def _is_subset(fractions: dict[str, float], constituents: Sequence[str]) -> bool:
    return {name for name, fraction in fractions.items() if fraction} <= set(map(str.upper, constituents))
