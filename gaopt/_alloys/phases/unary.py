"""The pure elements, from the SGTE unary data (Dinsdale, 1991): lattice stabilities, allotropes and melting."""

import csv
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases.magnetism import build_magnetic_series
from gaopt._alloys.phases.piecewise import T_LOG_T, Piecewise, Terms
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._jit.roots import Bracket, narrow_bracket

_DATA_FILE = Path(__file__).parents[1] / "data" / "unary.csv"
_SCAN_STEP = 5.0  # K; the narrowest stability range of an allotrope, that of delta-prime plutonium, is 20 K.
_GIBBS_TOLERANCE = 1e-3  # J/mol


@dataclass(frozen=True)
class Lattice:
    """An element in one structure. `series` is G - H_SER without the magnetic term."""

    name: str
    series: Piecewise
    min_temperature: float
    critical_temperature: float = 0.0
    moment: float = 0.0

    @property
    def gibbs(self) -> Piecewise:
        if not self.critical_temperature:
            return self.series
        return self.series + build_magnetic_series(self.name, self.critical_temperature, self.moment)


@cache
def _read_rows() -> dict[str, dict[str, list[dict[str, str]]]]:
    """Return the rows of the data file, one per temperature range, by element and structure."""
    table: dict[str, dict[str, list[dict[str, str]]]] = {}
    lines = _DATA_FILE.read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        table.setdefault(row["element"], {}).setdefault(row["phase"], []).append(row)
    return table


def list_elements() -> list[str]:
    """Return the symbols of the elements in the SGTE data."""
    return list(_read_rows())


@cache
def list_structures() -> list[str]:
    """Return the solid structures that the SGTE data have for any element."""
    return sorted(set().union(*_read_rows().values()) - {LIQUID})


@cache
def get_lattices(element: str) -> dict[str, Lattice]:
    """Return every structure of `element` in the SGTE data, including the liquid, by name."""
    if element not in _read_rows():
        raise GaoptError(f"gaopt has no unary functions for {element}, so it can model the liquid alone.")
    return {name: _parse_lattice(name, rows) for name, rows in _read_rows()[element].items()}


def find_shared_lattices(pair: Iterable[str]) -> set[str]:
    """Return the solid structures that the SGTE data have for both elements of `pair`."""
    return set.intersection(*(set(get_lattices(element)) for element in pair)) - {LIQUID}


def _parse_lattice(name: str, rows: list[dict[str, str]]) -> Lattice:
    series = Piecewise((*(float(row["T_to"]) for row in rows[:-1]), math.inf), tuple(map(_parse_terms, rows)))
    return Lattice(name, series, *(float(rows[0][key] or 0) for key in ("T_from", "T_critical", "moment")))


def _parse_terms(row: dict[str, str]) -> Terms:
    terms: dict[str | int, float] = {}
    for column, text in row.items():
        if text and column == T_LOG_T:
            terms[T_LOG_T] = float(text)
        elif text and column.startswith("T^"):
            terms[int(column.removeprefix("T^"))] = float(text)
    return terms


@cache
def find_allotropes(element: str) -> dict[float, str]:
    """Return the stable solids of `element` in order of heating, each keyed by its upper temperature limit in K."""
    energies = {name: lattice.gibbs for name, lattice in get_lattices(element).items()}
    temperature = max(get_lattices(element)[LIQUID].min_temperature, 200.0)
    current = min((name for name in energies if name != LIQUID), key=lambda name: energies[name](temperature))
    transitions = {}
    while current != LIQUID:
        temperature += _SCAN_STEP
        stable = min(energies, key=lambda name: energies[name](temperature))
        if energies[stable](temperature) < energies[current](temperature) - _GIBBS_TOLERANCE:
            bracket = Bracket(temperature - 2 * _SCAN_STEP, temperature)
            transitions[_bisect_transition(energies[stable] - energies[current], bracket)] = current
            current = stable
    return transitions


def _bisect_transition(delta_gibbs: Piecewise, bracket: Bracket) -> float:
    """Return the temperature in `bracket` above which `delta_gibbs` is negative."""
    while bracket.upper - bracket.lower > 1e-9:
        midpoint = 0.5 * (bracket.lower + bracket.upper)
        bracket = narrow_bracket(bracket, midpoint, 1.0 if delta_gibbs(midpoint) < 0 else -1.0)
    return bracket.upper


def melting_point(element: str) -> float:
    return max(find_allotropes(element))


def build_solid_gibbs(element: str, without: Collection[str] = ()) -> Piecewise | None:
    """Return G - H_SER of the allotrope that is stable at each temperature, extrapolated past the melting point.

    The structures in `without` are omitted, and the adjacent ones extended. The result is None if none remains.
    """
    names = {end: name for end, name in find_allotropes(element).items() if name not in without}
    if not names:
        return None
    names[math.inf] = names.pop(max(names))
    return Piecewise.concatenate((end, get_lattices(element)[name].gibbs) for end, name in names.items())


@dataclass(frozen=True)
class PureElements:
    """The components of a system: SGTE data, or for those in `fusion` a constant enthalpy and entropy of fusion."""

    components: tuple[str, str]
    fusion: Mapping[str, tuple[float, float]]

    def __post_init__(self) -> None:
        for element, pair in self.fusion.items():
            if element not in self.components:
                raise create_unknown_name_error("component", element, self.components)
            if not all(0 < value < math.inf for value in pair):
                raise GaoptError(f"fusion[{element!r}]: the enthalpy and entropy must both be above 0, got {pair}.")

    def melting_point(self, element: str) -> float:
        if element not in self.fusion:
            return melting_point(element)
        enthalpy, entropy = self.fusion[element]
        return enthalpy / entropy

    def get_liquid_gibbs(self, element: str) -> Piecewise:
        """Return G - H_SER of the liquid, or 0 for an element that is not in the SGTE data."""
        return get_lattices(element)[LIQUID].gibbs if element in list_elements() else Piecewise.linear(0.0, 0.0)

    def build_solid_gibbs(self, element: str, without: Collection[str] = ()) -> Piecewise | None:
        """Return G of the stable solid relative to the liquid, or None if all its structures are in `without`."""
        if element in self.fusion:
            return -1.0 * Piecewise.linear(*self.fusion[element])
        gibbs = build_solid_gibbs(element, without)
        return gibbs and gibbs - self.get_liquid_gibbs(element)

    def build_unmixed_gibbs(self, x: float) -> Piecewise:
        """Return G of the unmixed solid elements at composition `x`, relative to their liquids."""
        gibbs_a, gibbs_b = map(self.build_solid_gibbs, self.components)
        assert gibbs_a and gibbs_b
        return (1 - x) * gibbs_a + x * gibbs_b
