"""A user-defined sublattice phase on the SGTE data of the elements, and the terms that it can have."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

from gaopt._alloys.phases import unary
from gaopt._alloys.phases.magnetism import get_magnetic_structure
from gaopt._alloys.phases.piecewise import ONE, TEMPERATURE, ZERO, Piecewise
from gaopt._alloys.phases.series import with_temperature
from gaopt._alloys.phases.solids import (
    CRITICAL_TEMPERATURE,
    INTERACTION,
    MOMENT,
    Solid,
    SolidSolution,
    normalize_lattice_name,
    qualify_term,
)
from gaopt._alloys.phases.sublattice.model import (
    ANY,
    VACANCY,
    CompoundEnergyPhase,
    Constituents,
    Contribution,
    SublatticeModel,
    count_atoms,
    create_species,
    format_constituents,
    format_model,
    parse_model,
)
from gaopt._alloys.phases.sublattice.table import check_size
from gaopt._alloys.phases.unary import PureElements
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter

ORDER = "order"
_ORDER_COUNT, _SINGLE_PAIR_ORDER_COUNT = 3, 10
_END_MEMBER = Parameter("G", -2e5, 1e5, "J/mol")
_END_MEMBER_SLOPE_BOUND = 50.0
#: J/mol. By convention, the lattice stability of an element in a structure for which it has no data.
_DEFAULT_LATTICE_STABILITY = 5000.0
#: J/(mol K). By convention, the empty end member has G = 30 T, which keeps the fraction of vacancies small.
_EMPTY_END_MEMBER_SLOPE = 30.0
# Four sublattices, three of them equivalent, reduced to two (Ansara et al., 1997). For each of A3B, A2B2 and AB3:
# the factors of G(A:B), G(B:A), then L0 and L1 of (A,B:A), and of (A,B:B).
_THREE_TO_ONE = ((1, 0, 1.5, 1.5, -1.5, -0.5), (0, 0, 1.5, -1.5, 1.5, 1.5), (0, 1, -1.5, 0.5, 1.5, -1.5))

Permutation = tuple[int, ...]


class TermDefinition(NamedTuple):
    """A term's parameter, and the `contributions` that a value of 1 adds to the phase."""

    parameter: Parameter
    contributions: tuple[Contribution, ...]


@cache
def find_symmetries(sites: tuple[float, ...], constituents: Constituents, is_bcc: bool) -> list[Permutation]:
    """Return the permutations of an ordered phase's sublattices that are symmetries of the crystal."""
    ordering = [s for s, names in enumerate(constituents) if names == constituents[0]][:4]
    symmetries = []
    for image in permutations(ordering):
        # In bcc the first two sublattices are second-nearest neighbours, and so are the last two.
        is_allowed = not is_bcc or len(ordering) != 4 or set(image[:2]) in (set(ordering[:2]), set(ordering[2:]))
        mapping = dict(zip(ordering, image, strict=True))
        if is_allowed and all(sites[s] == sites[t] for s, t in mapping.items()):
            symmetries.append(tuple(mapping.get(s, s) for s in range(len(sites))))
    return symmetries


def list_equivalent_arrays(array: Constituents, symmetries: list[Permutation]) -> list[Constituents]:
    """Return the images of `array` under `symmetries`. The first is the one after which their term is named."""
    arrays = {array}
    for permutation in symmetries:
        arrays.add(tuple(array[s] for s in permutation))
    return sorted(arrays, key=lambda image: [(-len(names), names == (ANY,), names) for names in image])


def format_term_name(kind: str, array: Constituents, order: int, constituents: Constituents) -> str:
    """Return a name such as G(Ni:V), TC(Ni:Va) or L1(Ni,V:*); or L1 or TC0 if only one pair can mix."""
    if all(len(names) == 1 for names in array):
        return f"{kind}({format_constituents(array)})"
    stem = f"{'L' if kind == 'G' else kind}{order}"
    return stem if _has_single_pair(constituents) else f"{stem}({format_constituents(array)})"


def _has_single_pair(constituents: Constituents) -> bool:
    return math.prod(map(len, constituents)) == 2


def generate_interaction_arrays(constituents: Constituents, *, wildcards: bool) -> Iterator[Constituents]:
    """Yield each pair on one sublattice, with `wildcards` on the others or with each of their constituents."""
    choices = [[(ANY,)] if wildcards and len(names) > 1 else list(combinations(names, 1)) for names in constituents]
    for s, names in enumerate(constituents):
        yield from product(*choices[:s], combinations(names, 2), *choices[s + 1 :])


def format_three_to_one_terms(first: str, second: str) -> list[str]:
    return [f"G({first}3{second})", f"G({first}2{second}2)", f"G({first}{second}3)"]


def _replace_sublattices(array: Constituents, replacements: dict[int, tuple[str, ...]]) -> Constituents:
    return tuple(replacements.get(s, names) for s, names in enumerate(array))


class TermDefinitions:
    """All `terms` of a phase, per mole of atoms: of the end member, or for an interaction of the fullest one.

    `symmetries` is empty unless the phase is ordered. `sgte_members` are the end members that have SGTE data.
    """

    def __init__(
        self,
        sites: tuple[float, ...],
        constituents: Constituents,
        symmetries: list[Permutation],
        sgte_members: list[Constituents],
    ) -> None:
        self.terms: dict[str, TermDefinition] = {}
        self._sites, self._constituents, self._symmetries = sites, constituents, symmetries
        self._atoms = {name: count_atoms(name) for name in set().union(*constituents)}
        self._wildcards = tuple(names if len(names) == 1 else (ANY,) for names in constituents)
        members = list(product(*(combinations(names, 1) for names in constituents)))
        self._max_atoms = max(map(self._count_atoms, members))
        for member in members:
            elements = set().union(*(self._atoms[name] for (name,) in member))
            energy = _END_MEMBER
            if len(elements) == 1 and not symmetries and member not in sgte_members:
                energy = replace(energy, lower=0.0, default=_DEFAULT_LATTICE_STABILITY)
            slope = 0.0 if elements or symmetries else _EMPTY_END_MEMBER_SLOPE
            self._add_terms(member, 0, energy, self._count_atoms(member) or self._max_atoms, slope)
        order_count = _SINGLE_PAIR_ORDER_COUNT if _has_single_pair(constituents) else _ORDER_COUNT
        for wildcards in (True, False):
            for array in generate_interaction_arrays(constituents, wildcards=wildcards):
                for order in range(order_count):
                    self._add_terms(array, order, INTERACTION, self._max_atoms)
        for s, t in combinations(range(len(sites)), 2):
            for first, second in product(combinations(constituents[s], 2), combinations(constituents[t], 2)):
                reciprocal = _replace_sublattices(self._wildcards, {s: first, t: second})
                self._add_terms(reciprocal, 0, INTERACTION, self._max_atoms)
        if symmetries:
            self._add_ordering_terms()

    def _count_atoms(self, member: Constituents) -> float:
        pairs = zip(self._sites, member, strict=True)
        return sum(sites * sum(self._atoms[name].values()) for sites, (name,) in pairs)

    def _add_terms(
        self, array: Constituents, order: int, energy: Parameter, atoms: float, default_slope: float = 0.0
    ) -> None:
        """Add the energy and magnetic terms of `array`, unless an equivalent array represents it."""
        arrays = list_equivalent_arrays(array, self._symmetries)
        if array != arrays[0]:
            return
        name = format_term_name("G", array, order, self._constituents)
        self._add_energy(replace(energy, name=name), [(image, order, atoms) for image in arrays], default_slope)
        for template in () if self._symmetries else (CRITICAL_TEMPERATURE, MOMENT):
            name = format_term_name(template.name, array, order, self._constituents)
            contribution = Contribution(template.name, array, order, ONE)
            self.terms[name] = TermDefinition(replace(template, name=name), (contribution,))

    def _add_energy(
        self, energy: Parameter, parts: list[tuple[Constituents, int, float]], default_slope: float = 0.0
    ) -> None:
        """Add `energy` and its temperature coefficient. Each of `parts` is an array, an order and a factor."""
        is_interaction = energy.upper == INTERACTION.upper
        _, slope = with_temperature(energy) if is_interaction else with_temperature(energy, _END_MEMBER_SLOPE_BOUND)
        for term, function in ((energy, ONE), (replace(slope, default=default_slope), TEMPERATURE)):
            contributions = (Contribution("G", array, order, factor * function) for array, order, factor in parts)
            self.terms[term.name] = TermDefinition(term, tuple(contributions))

    def _add_ordering_terms(self) -> None:
        """Add the combinations of terms under which the disordered state remains an extremum of G."""
        ordering = [s for s, names in enumerate(self._constituents) if names == self._constituents[0]]
        pair = tuple(name for name in self._constituents[0] if self._atoms[name])
        if len(pair) != 2:
            return
        # 4 * order * sum a (y - z)^2: on two equal sublattices, the energy of full order at x = 1/2.
        parts = [(_replace_sublattices(self._wildcards, {s: pair}), 0, -4 * self._sites[s]) for s in ordering]
        self._add_energy(Parameter(ORDER, -1e5, 2e4, "J/mol"), parts)
        major, minor = sorted(ordering, key=lambda s: -self._sites[s])[:2]
        if len(ordering) != 2 or not math.isclose(self._sites[major], 3 * self._sites[minor]):
            return
        a, b = pair[:1], pair[1:]
        columns = [(a, b, 0), (b, a, 0), (pair, a, 0), (pair, a, 1), (pair, b, 0), (pair, b, 1)]
        for name, factors in zip(format_three_to_one_terms(*pair), _THREE_TO_ONE, strict=True):
            parts = []
            for (on_major, on_minor, order), factor in zip(columns, factors, strict=True):
                array = _replace_sublattices(self._wildcards, {major: on_major, minor: on_minor})
                parts.append((array, order, factor * self._max_atoms))
            self._add_energy(replace(_END_MEMBER, name=name), parts)


class SublatticePhase(CompoundEnergyPhase):
    """A solid in the compound energy formalism.

    Its terms are per mole of atoms. `G(Ni:V:V)` is the Gibbs energy of formation of that end member from the
    stable solid elements: 0 unless given, or 5000 J/mol for a pure element. `L0(Ni,V:V:*)`, `L1(Ni,V:V:Ni)`, ...
    are interactions; where only one pair can mix they are just `L0`, `L1`, ... Each has a temperature coefficient,
    such as `G(Ni:V:V)_T`. `TC` and `BMAGN` in place of `G` or `L` give the magnetic terms.

    Args:
        name: The phase's name.
        model: The constituents and sites of each sublattice. `Va` is a vacancy, and `Al2Te3` a species.
        parameters: The values of terms, in J/mol, J/(mol K), K or Bohr magnetons.
        lattice: SGTE's structure for the pure elements on the first sublattice, where all others are empty.
            By default it is `name`, if SGTE has such a structure.
        disordered: The solid that this one is an ordered form of. The terms are then the energy of ordering, and
            each sets all its equivalent permutations. `order` is one such energy for any number of sublattices.

    Example:
        >>> from gaopt.thermo import RedlichKister, SublatticePhase, System
        >>> laves = SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)1", {"G(Cu:Mg)": -12000, "G(Mg:Cu)": 35000})
        >>> System(("Cu", "Mg"), RedlichKister(L0=-35000), [laves]).equilibrium(1 / 3, 700).phases
        ('LAVES',)
    """

    def __init__(
        self,
        name: str,
        model: str,
        parameters: Mapping[str, float] | None = None,
        *,
        lattice: str | None = None,
        disordered: str | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise GaoptError(f"a sublattice phase needs a name, got {name!r}.")
        self.name, self.disordered = name, disordered
        self.sites, self.constituents = parse_model(model)
        check_size(name, self.constituents)
        if lattice and normalize_lattice_name(lattice) not in unary.list_structures():
            raise create_unknown_name_error("lattice", lattice, unary.list_structures())
        structure = normalize_lattice_name(lattice or name)
        self.lattice = structure if structure in unary.list_structures() and not disordered else None
        if disordered and (self.constituents.count(self.constituents[0]) < 2 or len(self.constituents[0]) < 2):
            raise GaoptError(f"{name} cannot order: that takes two sublattices with the constituents of its first.")
        self._values = self._validate_values(parameters or {})

    def __repr__(self) -> str:
        options = {"lattice": self.lattice, "disordered": self.disordered}
        keywords = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return f"SublatticePhase({self.name!r}, {self.model!r}, {self._values}{keywords})"

    @property
    def terms(self) -> Mapping[str, Parameter]:
        _, parameters = self._get_definitions()
        return parameters

    def end_members(self) -> list[tuple[str, float]]:
        """List the end members that contain atoms, omitting symmetry equivalents.

        Returns:
            The term of each, and its mole fraction of the alphabetically last element.

        Example:
            >>> from gaopt.thermo import SublatticePhase
            >>> SublatticePhase("B2", "(Al)(Ni,Va)").end_members()
            [('G(Al:Ni)', 0.5), ('G(Al:Va)', 0.0)]
        """
        members = list(self._generate_members())
        last_element = max(set().union(*(atoms for _, atoms in members)))
        end_members = []
        for member, atoms in members:
            if atoms and (term := format_term_name("G", member, 0, self.constituents)) in self.terms:
                end_members.append((term, atoms.get(last_element, 0.0) / sum(atoms.values())))
        return end_members

    def interactions(self, order: int = 0) -> list[str]:
        """List the interactions within one sublattice that are independent of the other sublattices.

        Args:
            order: The order in the Redlich-Kister series.

        Returns:
            Their terms.

        Example:
            >>> from gaopt.thermo import SublatticePhase
            >>> SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)").interactions()
            ['L0(Cu,Mg:*)', 'L0(*:Cu,Mg)']
        """
        arrays = generate_interaction_arrays(self.constituents, wildcards=True)
        names = (format_term_name("G", array, order, self.constituents) for array in arrays)
        return [name for name in names if name in self.terms]

    def usual_terms(self) -> list[str]:
        mixed = [term for term, x in self.end_members() if 0 < x < 1]
        if self.disordered:
            free = [term for term in format_three_to_one_terms(*self.constituents[0][:2]) if term in self.terms]
            if not free:
                # Free end members leave the disordered state an extremum only if all sublattices are equivalent.
                free = mixed if len(self._find_symmetries()) > 2 else [ORDER]
            return [term for term in (*free, *(f"{term}_T" for term in free)) if term in self.terms]
        pure = [term for term, x in self.end_members() if x in (0, 1) and self.terms[term].default]
        regular = self.interactions(0)
        mixed_slopes, regular_slopes = [f"{term}_T" for term in mixed], [f"{term}_T" for term in regular]
        return [*mixed, *mixed_slopes, *regular, *pure, *regular_slopes, *self.interactions(1)]

    def pure_ends(self) -> dict[Constituents, str]:
        """Find the end members that are a pure element in the SGTE structure `lattice`.

        Returns:
            The element of each.

        Example:
            >>> from gaopt.thermo import SublatticePhase
            >>> SublatticePhase("BCC_A2", "(Fe)(C,Va)3").pure_ends()
            {(('Fe',), ('Va',)): 'Fe'}
        """
        if not self.lattice or not all(VACANCY in names for names in self.constituents[1:]):
            return {}
        symbols = (name for name in self.constituents[0] if name in unary.list_elements())
        empty = ((VACANCY,),) * (len(self.sites) - 1)
        return {((name,), *empty): name for name in symbols if self.lattice in unary.get_lattices(name)}

    def describe(self, elements: PureElements, solids: Mapping[str, Solid]) -> SublatticeModel:
        species = []
        for names in self.constituents:
            species.append(tuple(create_species(name, elements.components, self.name) for name in names))
        contributions = [] if self.disordered else list(self._generate_reference_terms(elements))
        definitions, parameters = self._get_definitions()
        for name, (parameter, unit_terms) in definitions.items():
            if name in self._values:
                contributions += [term._replace(parameter=parameters[name].name) for term in unit_terms]
            elif parameter.default:
                contributions += [term._replace(function=parameter.default * term.function) for term in unit_terms]
        is_magnetic = any(term.kind != "G" for term in contributions)
        magnetism = get_magnetic_structure(self.lattice or "") if is_magnetic else None
        disordered = self._describe_disordered_part(self.disordered, elements, solids) if self.disordered else None
        return SublatticeModel(self.name, self.sites, tuple(species), tuple(contributions), magnetism, disordered)

    def _find_symmetries(self) -> list[Permutation]:
        if not self.disordered:
            return []
        return find_symmetries(self.sites, self.constituents, self.disordered.upper().startswith(("BCC", "A2")))

    def _get_definitions(self) -> tuple[dict[str, TermDefinition], dict[str, Parameter]]:
        symmetries = tuple(self._find_symmetries())
        return _define_terms(self.name, self.sites, self.constituents, symmetries, tuple(self.pure_ends()))

    def _generate_members(self) -> Iterator[tuple[Constituents, dict[str, float]]]:
        """Yield each end member with its atoms per formula unit, by element."""
        for member in product(*self.constituents):
            atoms: dict[str, float] = {}
            for sites, name in zip(self.sites, member, strict=True):
                for element, count in count_atoms(name).items():
                    atoms[element] = atoms.get(element, 0.0) + sites * count
            yield tuple((name,) for name in member), atoms

    def _generate_reference_terms(self, elements: PureElements) -> Iterator[Contribution]:
        """Yield the energy of each end member's unmixed elements, or its SGTE data if it has any."""
        pure_ends = self.pure_ends()
        if pure_ends and elements.fusion:
            raise GaoptError(f"{self.name} is based on the SGTE data, so it cannot be combined with `fusion`.")
        solid = {
            name: (elements.build_solid_gibbs(name) or ZERO) + elements.get_liquid_gibbs(name)
            for name in elements.components
        }
        for member, atoms in self._generate_members():
            if member not in pure_ends:
                yield Contribution("G", member, 0, sum((n * solid[name] for name, n in atoms.items()), ZERO))
                continue
            lattice = unary.get_lattices(pure_ends[member])[self.lattice or ""]
            yield Contribution("G", member, 0, self.sites[0] * lattice.series)
            if lattice.critical_temperature:
                yield Contribution("TC", member, 0, Piecewise.power(0, lattice.critical_temperature))
                yield Contribution("BMAGN", member, 0, Piecewise.power(0, lattice.moment))

    def _describe_disordered_part(
        self, name: str, elements: PureElements, solids: Mapping[str, Solid]
    ) -> SublatticeModel:
        part = solids.get(name) or solids.get(normalize_lattice_name(name))
        if part is None:
            raise GaoptError(f"{self.name} is an ordered form of {name}: add {name} to the solids.")
        others = [s for s, names in enumerate(self.constituents) if names != self.constituents[0]]
        ordering_sites = sum(sites for s, sites in enumerate(self.sites) if s not in others)
        sites = (1.0, *(self.sites[s] / ordering_sites for s in others))
        constituents = (self.constituents[0], *(self.constituents[s] for s in others))
        if isinstance(part, SolidSolution):
            substitutional = (elements.components, *((VACANCY,) for _ in others))
            part = SublatticePhase(part.name, format_model(sites, substitutional), part.parameters)
        if isinstance(part, CompoundEnergyPhase) and not part.disordered and part.constituents == constituents:
            ratios = zip(part.sites, sites, strict=True)
            if all(math.isclose(actual / part.sites[0], expected, rel_tol=1e-6) for actual, expected in ratios):
                return part.describe(elements, solids)
        raise GaoptError(
            f"{name}, the disordered part of {self.name}, must be {format_model(sites, constituents)}."
        )


@cache
def _define_terms(
    phase: str,
    sites: tuple[float, ...],
    constituents: Constituents,
    symmetries: tuple[Permutation, ...],
    sgte_members: tuple[Constituents, ...],
) -> tuple[dict[str, TermDefinition], dict[str, Parameter]]:
    """Return the definition of each term of `phase` and its parameter in a system, both by the term's name."""
    terms = TermDefinitions(sites, constituents, list(symmetries), list(sgte_members)).terms
    return terms, {name: qualify_term(definition.parameter, phase) for name, definition in terms.items()}
