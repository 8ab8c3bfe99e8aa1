"""A sublattice phase as a list of terms, each a function of T times a product of site fractions, and its notation.

The formalism is that of Hillert, J. Alloys Compd. 320 (2001) 161; ordered phases follow Ansara, Dupin, Lukas and
Sundman, J. Alloys Compd. 247 (1997) 20.
"""

import copy
import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

from gaopt._alloys.elements import is_symbol, normalize_symbol, parse_formula
from gaopt._alloys.phases.magnetism import MagneticStructure
from gaopt._alloys.phases.piecewise import Piecewise
from gaopt._alloys.phases.solids import Solid, validate_finite
from gaopt._alloys.phases.unary import PureElements
from gaopt._core.errors import GaoptError

VACANCY, ANY = "Va", "*"
#: The names on each sublattice, in alphabetical order.
Constituents = tuple[tuple[str, ...], ...]
_SUBLATTICE = re.compile(r"\(([^()]*)\)_?(\d+\.?\d*|\.\d+)?(?:/([1-9]\d*))?")
_MAX_MODEL_LENGTH = 500


class Species(NamedTuple):
    """A constituent, with its atoms of A (`first`) and of B (`second`)."""

    name: str
    a_atoms: float
    b_atoms: float

    @property
    def atoms(self) -> float:
        return self.a_atoms + self.b_atoms


class Contribution(NamedTuple):
    """A term of G, TC or BMAGN for a formula unit. With a `parameter`, `function` is multiplied by its value."""

    kind: str
    constituents: Constituents
    order: int
    function: Piecewise
    parameter: str = ""


@dataclass(frozen=True)
class SublatticeModel:
    """The terms of a phase, relative to the standard element reference. Parameters have their system-wide names."""

    name: str
    sites: tuple[float, ...]
    species: tuple[tuple[Species, ...], ...]
    contributions: tuple[Contribution, ...]
    magnetism: MagneticStructure | None = None
    #: If set, G = G_dis(z) + G_ord(y) - G_ord(z); if `never_disorders`, G_dis(z) without its entropy + G_ord(y).
    disordered: "SublatticeModel | None" = None
    never_disorders: bool = False

    @property
    def constituents(self) -> Constituents:
        return tuple(tuple(species.name for species in sublattice) for sublattice in self.species)

    @property
    def ordering_sublattices(self) -> list[int]:
        """The indices of the sublattices that merge into the first one of the disordered part."""
        merged = self.disordered.species[0] if self.disordered else None
        return [index for index, sublattice in enumerate(self.species) if sublattice == merged]

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters, including those of the disordered part."""
        names = [term.parameter for term in self.contributions if term.parameter]
        return list(dict.fromkeys(names + (self.disordered.parameters if self.disordered else [])))

    def end_members(self) -> Iterator[tuple[tuple[Species, ...], float, float]]:
        """Yield each end member with its atoms of A and of B."""
        for member in product(*self.species):
            pairs = list(zip(self.sites, member, strict=True))
            a_atoms = sum(sites * species.a_atoms for sites, species in pairs)
            yield member, a_atoms, sum(sites * species.b_atoms for sites, species in pairs)

    @property
    def composition_range(self) -> tuple[float, float]:
        xs = [b_atoms / (a_atoms + b_atoms) for _, a_atoms, b_atoms in self.end_members() if a_atoms + b_atoms]
        return min(xs), max(xs)


class CompoundEnergyPhase(Solid):
    """A phase in the compound energy formalism, defined by the user or read from a database.

    Attributes:
        sites: The number of sites on each sublattice.
        constituents: The names on each sublattice, in alphabetical order.
        disordered: The name of an ordered phase's disordered part.
    """

    sites: tuple[float, ...]
    constituents: Constituents
    disordered: str | None = None
    _values: dict[str, float]

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._values)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        phase = copy.copy(self)
        vars(phase)["_values"] = self._values | self._validate_values(values)
        return phase

    def _validate_values(self, values: Mapping[str, float]) -> dict[str, float]:
        return validate_finite({self.parameter(term).term: value for term, value in values.items()})

    @property
    def model(self) -> str:
        """The sublattices as text, such as "(Cu,Mg)2(Cu,Mg)1"."""
        return format_model(self.sites, self.constituents)

    @abstractmethod
    def usual_terms(self) -> list[str]:
        """List the terms that are fitted by default.

        Returns:
            Their names within the phase, the most important first.

        Example:
            >>> from gaopt.thermo import SublatticePhase
            >>> SublatticePhase("LAVES", "(Cu,Mg)2(Mg)").usual_terms()[:2]
            ['G(Cu:Mg)', 'G(Cu:Mg)_T']
        """

    @abstractmethod
    def describe(self, elements: PureElements, solids: Mapping[str, Solid]) -> SublatticeModel:
        """Describe the phase as a list of terms, for gaopt's kernel and TDB writer.

        Args:
            elements: The pure elements of its system.
            solids: The solids of its system, by name.

        Returns:
            The terms, each a function of T times a product of site fractions.

        Example:
            >>> from gaopt._alloys.phases.unary import PureElements
            >>> from gaopt.thermo import SublatticePhase
            >>> SublatticePhase("B2", "(Al)(Ni,Va)").describe(PureElements(("Al", "Ni"), {}), {}).composition_range
            (0.0, 0.5)
        """


def parse_model(text: str) -> tuple[tuple[float, ...], Constituents]:
    """Return the sites (1 by default) and constituents of each sublattice of `text`, such as (Ni,V)10(V)4."""
    stripped = "".join(text.split()) if isinstance(text, str) else ""
    if not stripped or len(stripped) > _MAX_MODEL_LENGTH or _SUBLATTICE.sub("", stripped):
        raise GaoptError(
            f"{str(text)[:80]!r} is not a sublattice model. "
            "Write each sublattice's constituents in brackets, then its sites: (Ni,V)10(V)4(Ni,V)16."
        )
    sites, constituents = [], []
    for names, count, divisor in _SUBLATTICE.findall(stripped):
        sites.append(float(count or 1) / float(divisor or 1))
        constituents.append(tuple(sorted(map(_normalize_constituent, names.split(",")), key=str.upper)))
    if not all(0 < count < math.inf for count in sites):
        raise GaoptError(f"{text}: each sublattice needs a number of sites above 0.")
    if any(len(set(names)) < len(names) for names in constituents):
        raise GaoptError(f"{text}: a constituent appears twice on one sublattice.")
    if all(names == (VACANCY,) for names in constituents):
        raise GaoptError(f"{text}: the phase contains no atoms.")
    return tuple(sites), tuple(constituents)


def _normalize_constituent(text: str) -> str:
    text = text.removesuffix("%")  # Databases mark the major constituent with %.
    if text.upper() == VACANCY.upper():
        return VACANCY
    if is_symbol(text):
        return normalize_symbol(text)
    parse_formula(text)
    return text


def format_model(sites: Sequence[float], constituents: Constituents) -> str:
    return "".join(f"({','.join(names)}){count:.12g}" for count, names in zip(sites, constituents, strict=True))


def format_constituents(constituents: Constituents) -> str:
    return ":".join(map(",".join, constituents))


def count_atoms(constituent: str) -> dict[str, int]:
    return {} if constituent == VACANCY else parse_formula(constituent)


def create_species(name: str, components: tuple[str, str], phase: str) -> Species:
    """Return the constituent `name` of `phase`, or raise GaoptError if it is not made of `components`."""
    atoms = count_atoms(name)
    if others := atoms.keys() - set(components):
        raise GaoptError(f"{phase} contains {min(others)}, but the components are {' and '.join(components)}.")
    return Species(name, *(atoms.get(element, 0) for element in components))
