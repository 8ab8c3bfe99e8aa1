"""The composition of a line compound, from its name and from the compositions that the data give for it."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count
from statistics import median
from typing import NamedTuple

from gaopt._alloys.elements import format_formula
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phase_names import Components, find_formulas, find_structure_fraction, split_words

#: A measured range that comes this close in x to a stoichiometry confirms it.
_STOICHIOMETRY_TOLERANCE = 0.05
#: The bounds on how far in x an inferred formula may lie from the median of the measured compositions.
_MIN_ROUNDING, _MAX_ROUNDING = 0.005, 0.015


class InferredFormula(NamedTuple):
    """A formula, its mole fraction of the second component, and what it follows from ("" for a certain name)."""

    formula: str
    x: Fraction
    origin: str


def collect_compositions(name: str, rows: Sequence[Measurement]) -> list[float]:
    """Return each composition that `rows` give for the phase `name` itself."""
    compositions = []
    for row in rows:
        for phase, x in get_kind(row).get_phases(row):
            if x is not None and phase.casefold() == name.casefold():
                compositions.append(x)
    return compositions


def infer_formula(name: str, components: Components, rows: Sequence[Measurement]) -> InferredFormula | None:
    """Return the formula of the compound `name`, or None if neither its name nor `rows` determine one."""
    xs = [x for x in collect_compositions(name, rows) if 0 < x < 1]

    def compute_distance(x: Fraction) -> float:
        return max(min(xs) - x, x - max(xs), 0.0) if xs else 0.0

    minority = find_structure_fraction(name)
    candidates = []
    for atoms in find_formulas(name, components):
        x = Fraction(atoms[components[1]], sum(atoms.values()))
        # In a name such as ALCU_THETA, the two symbols may name the system and not a formula.
        may_be_system = sum(atoms.values()) == 2 and len(split_words(name)) > 1 and minority != x
        if not (may_be_system and compute_distance(x) > _STOICHIOMETRY_TOLERANCE):
            origin = "its name alone" if may_be_system and not xs else ""
            candidates.append(InferredFormula(format_formula(atoms), x, origin))
    if candidates:
        return min(candidates, key=lambda candidate: compute_distance(candidate.x))

    if minority and (nearby_xs := xs or _collect_neighbours(name, components, rows) or [0.5] * (minority == 0.5)):
        x = minority if median(nearby_xs) < 0.5 else 1 - minority
        if compute_distance(x) <= _STOICHIOMETRY_TOLERANCE:
            return InferredFormula(format_stoichiometry(x, components), x, "its structure type")
    if not xs:
        return None
    tolerance = min(max((max(xs) - min(xs)) / 2, _MIN_ROUNDING), _MAX_ROUNDING)
    x = _find_simplest_fraction(median(xs), tolerance)
    return InferredFormula(format_stoichiometry(x, components), x, "its measured composition")


def format_stoichiometry(x: Fraction, components: Components) -> str:
    """Return the formula with the smallest counts that has the mole fraction `x` of the second component."""
    return format_formula(dict(zip(components, (x.denominator - x.numerator, x.numerator), strict=True)))


def _collect_neighbours(name: str, components: Components, rows: Sequence[Measurement]) -> list[float]:
    """Return the compositions of the alloys that contain the phase `name`, and of the phases that it meets."""
    compositions = []
    for row in rows:
        phases = get_kind(row).get_phases(row)
        if any(phase.casefold() == name.casefold() for phase, _ in phases):
            compositions += [x for x in {row.x, *(x for _, x in phases)} if x is not None]
            for phase, _ in phases:
                for atoms in find_formulas(phase, components)[:1]:
                    compositions.append(atoms[components[1]] / sum(atoms.values()))
    return compositions


def _find_simplest_fraction(x: float, tolerance: float) -> Fraction:
    """Return the fraction between 0 and 1 with the smallest denominator that lies within `tolerance` of `x`."""
    fractions = (Fraction(min(max(round(x * total), 1), total - 1), total) for total in count(2))
    return next(fraction for fraction in fractions if abs(fraction - x) <= tolerance)
