"""Write a system as a TDB file for Thermo-Calc, Pandat, OpenCalphad and pycalphad."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, combinations, count
from string import ascii_uppercase, digits
from typing import NamedTuple

from gaopt._alloys.elements import ATOMIC_MASS, parse_formula
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.formats.tdb_statements import (
    format_comment,
    format_constituents,
    format_identifier,
    format_number,
    format_ranges,
    format_statement,
    is_abbreviation,
)
from gaopt._alloys.formats.tdb_update import format_updated_tdb
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phase_names import split_words
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.allotrope import Allotrope
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.liquids.associate import Associate
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.piecewise import ZERO, Piecewise
from gaopt._alloys.phases.solids import Compound, SolidSolution
from gaopt._alloys.phases.sublattice.database import DatabaseLiquid
from gaopt._alloys.phases.sublattice.model import (
    ANY,
    VACANCY,
    Constituents,
    SublatticeModel,
    count_atoms,
    format_model,
)
from gaopt._alloys.phases.sublattice.phase import SublatticePhase
from gaopt._core.errors import GaoptError
from gaopt._core.units import STANDARD_TEMPERATURE
from gaopt._core.version import __version__

# Other databases give these lattices a vacant interstitial sublattice. Writing it too lets users merge the phases.
_INTERSTITIAL_SITES = {"FCC_A1": (1.0,), "BCC_A2": (3.0,), "HCP_A3": (0.5,)}
_TYPE_CODES = ascii_uppercase + digits
_SGTE_REFERENCE, _SYSTEM_REFERENCE = "REF1", "REF2"
_REFERENCES = {
    _SGTE_REFERENCE: "SGTE unary database 5.0, after A. T. Dinsdale, Calphad 15 (1991) 317",
    _SYSTEM_REFERENCE: f"The system that gaopt {__version__} wrote this file from",
}
#: OpenCalphad drops a species with a longer name.
_MAX_SPECIES_NAME_LENGTH = 8
_MAX_PHASE_NAME_LENGTH = 24

#: Calls of FUNCTIONs, each as a factor and a name.
_Calls = Sequence[tuple[float, str]]


class _ParameterEntry(NamedTuple):
    """A PARAMETER to write. Its value is the sum of `function` and `calls`."""

    constituents: Sequence[Sequence[str]]
    function: Piecewise = ZERO
    calls: _Calls = ()
    order: int = 0
    kind: str = "G"
    reference: str = _SYSTEM_REFERENCE


def check_writable(model: type[Liquid], parameters: Mapping[str, float]) -> None:
    """Raise GaoptError if the TDB format cannot express the liquid `model` with these `parameters`."""
    if model not in (RedlichKister, Associate, DatabaseLiquid):
        raise GaoptError(f"a TDB file cannot hold the {model.name} model. Fit redlich-kister or associate instead.")
    if model is Associate and len({parameters.get(f"V{species}", 1.0) for species in (1, 2, 3)}) > 1:
        raise GaoptError("a TDB file cannot hold an associate with volume effects. Leave out V1, V2 and V3.")


def format_tdb(system: System, comments: Iterable[str] = ()) -> str:
    """Return the TDB text of `system` below the header `comments`. A source file is only updated."""
    check_writable(type(system.liquid), system.liquid.parameters)
    title = f"Written by gaopt {__version__}: {'-'.join(system.components)}"
    if isinstance(system.liquid, DatabaseLiquid):
        return format_updated_tdb(system, [f"{title}, in a copy of another database.", *comments])
    writer = _SystemWriter(system)
    header = [
        f"$ {title}, {system.liquid.name} liquid.",
        *map(format_comment, [*comments, *writer.list_comments()]),
    ]
    return "\n\n".join("\n".join(block) for block in [header, *writer.build_blocks()] if block) + "\n"


def find_ser_lattice(element: str) -> str:
    """Return the structure that defines H_SER of `element`. For boron it is beta, though alpha is more stable."""
    names = [*unary.find_allotropes(element).values(), LIQUID]
    return min(names, key=lambda name: abs(unary.get_lattices(element)[name].gibbs.enthalpy(STANDARD_TEMPERATURE)))


class _ElementFunctions:
    """The FUNCTIONs of the pure elements. Only those that a `define_` method has returned are written."""

    def __init__(self, components: tuple[str, str], fusion: Mapping[str, tuple[float, float]]) -> None:
        self.lattices = {name: unary.get_lattices(name) for name in components if name in unary.list_elements()}
        lower_limits = [lattices[LIQUID].min_temperature for lattices in self.lattices.values()]
        #: The temperature at which every first range begins, in K.
        self.min_temperature = min([STANDARD_TEMPERATURE, *lower_limits])
        self._fusion = fusion
        self._words: dict[str, list[str]] = {}

    def format_statements(self) -> list[str]:
        return [format_statement("FUNCTION", name, *words) for name, words in sorted(self._words.items())]

    def define_liquid(self, element: str) -> str:
        """Return the name of the function for G of the liquid `element`."""
        energy = self.lattices[element][LIQUID].gibbs if element in self.lattices else ZERO
        return self._define_function("GLIQ", element, energy)

    def define_solid(self, element: str) -> str:
        """Return the name of the function for G of the stable allotrope at each temperature, with magnetism."""
        if element in self._fusion:
            freezing = -1.0 * Piecewise.linear(*self._fusion[element])
            return self._define_function("GSOL", element, freezing, [(1, self.define_liquid(element))])
        energy = unary.build_solid_gibbs(element)
        assert energy is not None
        is_ser = energy == self.lattices[element][find_ser_lattice(element)].series
        return self._define_function("GHSER" if is_ser else "GSOL", element, energy)

    def define_lattice(self, element: str, lattice: str, atom_count: float) -> tuple[Piecewise, _Calls]:
        """Return the nonmagnetic G of `atom_count` atoms in `lattice`, as an explicit function plus calls."""
        series = self.lattices[element][lattice].series
        if lattice == find_ser_lattice(element):
            return ZERO, [(atom_count, self._define_function("GHSER", element, series))]
        return atom_count * series, []

    def define_end_member(self, sites: Sequence[float], species: Sequence[Mapping[str, int]]) -> _Calls:
        """Return the stable solid elements in an end member. `species` has the atoms on each sublattice."""
        totals: dict[str, float] = {}
        for site_count, atoms in zip(sites, species, strict=True):
            for element, atom_count in atoms.items():
                totals[element] = totals.get(element, 0.0) + site_count * atom_count
        return [(total, self.define_solid(element)) for element, total in totals.items()]

    def _define_function(self, prefix: str, element: str, function: Piecewise, calls: _Calls = ()) -> str:
        name = prefix + element.upper().ljust(2, element[0])  # SGTE doubles a one-letter symbol: GHSERVV.
        self._words[name] = format_ranges(function, self.min_temperature, calls)
        return name


class _SystemWriter:
    """Collects the statements of a system that was not read from a file."""

    def __init__(self, system: System) -> None:
        self._system, self._functions = system, _ElementFunctions(system.components, system.fusion)
        self._species_names: dict[str, str] = {}
        self._type_definitions: list[str] = []
        self._phase_blocks: list[list[str]] = []
        #: The name in the file of each of the system's phases.
        self._phase_names: dict[str, str] = {}
        self._ser_phases: dict[str, str] = {}

    def list_comments(self) -> list[str]:
        """Return the header comments on the validity and the reference states of the file."""
        comments = []
        if self._system.liquid.isothermal_at is not None:
            comments.append(f"The liquid's parameters hold at {self._system.liquid.isothermal_at:g} K alone.")
        if self._functions.lattices:
            comments.append(
                f"Pure elements: {_REFERENCES[_SGTE_REFERENCE]}. "
                "The ELEMENT lines leave H298-H0 and S298, which no equilibrium uses, at 0."
            )
        for element in self._system.components:
            if element not in self._functions.lattices:
                comments.append(
                    f"SGTE's figures for {element} are not at hand: its Gibbs energies count from its pure liquid."
                )
        return comments

    def build_blocks(self) -> list[list[str]]:
        """Return the statements of the file, in blocks that blank lines separate."""
        system = self._system
        self._add_liquid()
        # Without data for one of the elements there is no diagram, so only the liquid is written.
        if system.solids or {*self._functions.lattices, *system.fusion} == {*system.components}:
            self._add_solids()
        elements = ["ELEMENT /- ELECTRON_GAS 0 0 0 !", "ELEMENT VA VACUUM 0 0 0 !"]
        for element in system.components:
            ser_phase = self._ser_phases.get(element, LIQUID)
            elements.append(format_statement("ELEMENT", element.upper(), ser_phase, f"{ATOMIC_MASS[element]} 0 0"))
        species = [format_statement("SPECIES", name, formula) for formula, name in self._species_names.items()]
        defaults = ["TYPE_DEFINITION % SEQ * !", "DEFINE_SYSTEM_DEFAULT ELEMENT 2 !"]
        defaults += ["DEFAULT_COMMAND DEF_SYS_ELEMENT VA /- !", *self._type_definitions]
        references = ["LIST_OF_REFERENCES", "NUMBER SOURCE"]
        references += [*(f" {key} '{text}'" for key, text in _REFERENCES.items()), "!"]
        return [elements, species, self._functions.format_statements(), defaults, *self._phase_blocks, references]

    def _add_liquid(self) -> None:
        liquid, components = self._system.liquid, self._system.components
        values, species = liquid.parameters, [element.upper() for element in components]
        entries = []
        for element in components:
            reference = _SGTE_REFERENCE if element in unary.list_elements() else _SYSTEM_REFERENCE
            calls = [(1.0, self._functions.define_liquid(element))]
            entries.append(_ParameterEntry([[element]], calls=calls, reference=reference))
        if isinstance(liquid, Associate):
            atoms = dict(zip(components, (values.get("m", 1.0), values.get("n", 1.0)), strict=True))
            species.append(self._define_species(atoms))
            monomers = [(amount, self._functions.define_liquid(element)) for element, amount in atoms.items()]
            entries.append(_ParameterEntry([species[2:]], -1.0 * _get_linear_term(values, "g"), monomers))
            for first, second in combinations(range(3), 2):
                energy = _get_linear_term(values, f"v{first + 1}{second + 1}")
                entries.append(_ParameterEntry([[species[first], species[second]]], energy))
        else:
            for order in sorted({int(name[1:].removesuffix("_T")) for name in values}):
                entries.append(_ParameterEntry([species], _get_linear_term(values, f"L{order}"), order=order))
        self._add_phase(f"{LIQUID}:L", [1], [species], entries)

    def _add_solids(self) -> None:
        pack_system(self._system).records  # noqa: B018 - building the records validates the solids.
        solids, allotropes = self._system.solids, self._find_uncovered_allotropes()
        fusion_solids = {f"{element}_SOLID": element for element in self._system.fusion}
        names = [LIQUID, *(solid.name for solid in solids), *allotropes, *fusion_solids]
        self._phase_names = _choose_phase_names(names)
        # A disordered part must precede its ordered forms.
        for solid in sorted(
            solids, key=lambda phase: isinstance(phase, SublatticePhase) and bool(phase.disordered)
        ):
            if isinstance(solid, SolidSolution):
                self._add_solution(solid.name, solid.name, self._system.components, solid.parameters)
            elif isinstance(solid, SublatticePhase):
                self._add_sublattice_phase(solid)
            elif isinstance(solid, Compound):
                self._add_compound(solid)
            elif isinstance(solid, Allotrope):
                self._add_solution(solid.name, solid.lattice, [solid.element], {})
            else:
                raise GaoptError(f"{solid.name} is from a database, and can be written only with the rest of it.")
        for name, (element, lattice) in allotropes.items():
            self._add_solution(name, lattice, [element], {})
        for name, element in fusion_solids.items():
            self._ser_phases[element] = self._phase_names[name]
            entry = _ParameterEntry([[element]], calls=[(1, self._functions.define_solid(element))])
            self._add_phase(self._phase_names[name], [1], [[element]], [entry])

    def _find_uncovered_allotropes(self) -> dict[str, tuple[str, str]]:
        """Return the element and lattice of each allotrope that no solid represents, under a unique name."""
        covered, allotropes = pack_system(self._system).covered_lattices, []
        for element in self._system.components:
            if element not in self._system.fusion:
                lattices = dict.fromkeys(unary.find_allotropes(element).values())
                allotropes += [(element, lattice) for lattice in lattices if lattice not in covered[element]]
        names = [lattice for _, lattice in allotropes] + [solid.name.upper() for solid in self._system.solids]
        by_name = {}
        for element, lattice in allotropes:
            by_name[f"{element}_{lattice}" if names.count(lattice) > 1 else lattice] = element, lattice
        return by_name

    def _add_solution(self, name: str, lattice: str, elements: Sequence[str], values: Mapping[str, float]) -> None:
        vacant_sites = _INTERSTITIAL_SITES.get(lattice, ())
        model = format_model((1.0, *vacant_sites), (tuple(elements), *((VACANCY,) for _ in vacant_sites)))
        self._add_sublattice_phase(SublatticePhase(name, model, values, lattice=lattice))

    def _add_compound(self, compound: Compound) -> None:
        atoms = parse_formula(compound.formula or compound.name, self._system.components)
        define = self._functions.define_solid if compound.reference == "solid" else self._functions.define_liquid
        constituents = [[element] for element in atoms]
        formation = sum(atoms.values()) * Piecewise.linear(compound.dH, compound.dS)  # Per formula unit.
        entry = _ParameterEntry(constituents, formation, [(n, define(element)) for element, n in atoms.items()])
        self._add_phase(self._phase_names[compound.name], list(atoms.values()), constituents, [entry])

    def _add_sublattice_phase(self, phase: SublatticePhase) -> None:
        name, solids = self._phase_names[phase.name], {solid.name: solid for solid in self._system.solids}
        # Once every default is set, the contributions without a parameter are those of the pure elements.
        defaults = {term: parameter.default for term, parameter in phase.terms.items() if parameter.default}
        phase = phase.with_parameters(defaults | phase.parameters)
        model = phase.describe(pack_system(self._system).elements, solids)
        indices, vacant_sites, codes = list(range(len(model.sites))), [], ""
        if model.disordered:
            part = model.disordered.name
            codes += self._define_type(name, "DIS_PART", f"{self._phase_names[part]},,,")
            if isinstance(solids[part], SolidSolution):  # Both phases need the same interstitial sites.
                indices = model.ordering_sublattices
                ordering_sites = sum(model.sites[index] for index in indices)
                vacant_sites = [sites * ordering_sites for sites in _INTERSTITIAL_SITES.get(part, ())]
        if magnetism := model.magnetism:
            factors = f"{magnetism.antiferromagnetic_factor:.1f} {magnetism.factor}"
            codes += self._define_type(name, "MAGNETIC", factors)

        def convert_array(array: Sequence[Sequence[str]]) -> list[list[str]]:
            sublattices = [list(map(self._get_constituent_name, array[index])) for index in indices]
            return sublattices + [[VACANCY] for _ in vacant_sites]

        entries = [
            entry._replace(constituents=convert_array(entry.constituents))
            for entry in self._iterate_entries(phase, model)
        ]
        for element in phase.pure_ends().values():
            if phase.lattice == find_ser_lattice(element):
                self._ser_phases[element] = name
        sites = [model.sites[index] for index in indices] + vacant_sites
        self._add_phase(name, sites, convert_array(model.constituents), entries, codes)

    def _iterate_entries(self, phase: SublatticePhase, model: SublatticeModel) -> Iterator[_ParameterEntry]:
        """Yield the parameters of `phase`. The elements' contributions to an end member become calls."""
        values = {phase.terms[term].name: value for term, value in phase.parameters.items()}
        pure_elements = phase.pure_ends()
        totals: dict[tuple[str, Constituents, int], Piecewise] = {}
        for term in model.contributions:
            function = ZERO if term.kind == "G" else term.function
            if term.parameter:
                function = values[term.parameter] * term.function
            key = term.kind, term.constituents, term.order
            totals[key] = totals.get(key, ZERO) + function
        changed = {(term.kind, term.constituents) for term in model.contributions if values.get(term.parameter)}
        for (kind, array, order), function in totals.items():
            reference = (
                _SGTE_REFERENCE if array in pure_elements and (kind, array) not in changed else _SYSTEM_REFERENCE
            )
            if kind != "G" or model.disordered or max(map(len, array)) > 1:
                yield _ParameterEntry(array, function, order=order, kind=kind, reference=reference)
            elif array in pure_elements:
                series, calls = self._functions.define_lattice(
                    pure_elements[array], phase.lattice or "", model.sites[0]
                )
                yield _ParameterEntry(array, series + function, calls, reference=reference)
            else:
                calls = self._functions.define_end_member(model.sites, [count_atoms(name) for (name,) in array])
                yield _ParameterEntry(array, function, calls, reference=reference)

    def _add_phase(
        self,
        name: str,
        sites: Sequence[float],
        constituents: Sequence[Sequence[str]],
        entries: Iterable[_ParameterEntry],
        type_codes: str = "",
    ) -> None:
        """Add the statements of one phase. `name` may end in an option, such as ":L"."""
        block = [
            format_statement("PHASE", name, f"%{type_codes}", str(len(sites)), *map(format_number, sites)),
            format_statement("CONSTITUENT", name, f":{format_constituents(constituents)}:"),
        ]
        for entry in entries:
            identifier = format_identifier(entry.kind, name.partition(":")[0], entry.constituents, entry.order)
            ranges = format_ranges(entry.function, self._functions.min_temperature, entry.calls)
            block.append(format_statement("PARAMETER", identifier, *ranges, entry.reference))
        self._phase_blocks.append(block)

    def _define_type(self, phase: str, *words: str) -> str:
        """Add a TYPE_DEFINITION that amends `phase` by `words`, and return its code."""
        if len(self._type_definitions) == len(_TYPE_CODES):
            raise GaoptError(f"a TDB file can hold at most {len(_TYPE_CODES)} magnetic or ordered phases.")
        code = _TYPE_CODES[len(self._type_definitions)]
        self._type_definitions.append(format_statement("TYPE_DEFINITION", code, "GES A_P_D", phase, *words))
        return code

    def _get_constituent_name(self, name: str) -> str:
        return name if name in (*self._system.components, VACANCY, ANY) else self._define_species(count_atoms(name))

    def _define_species(self, atoms: Mapping[str, float]) -> str:
        """Return the name of the SPECIES with these `atoms`: its formula, or a short substitute."""
        formula = "".join(f"{element.upper()}{amount:.10g}" for element, amount in atoms.items())
        is_valid_name = formula.isalnum() and len(formula) <= _MAX_SPECIES_NAME_LENGTH
        name = formula if is_valid_name else f"ASSOC{len(self._species_names) + 1}"
        return self._species_names.setdefault(formula, name)


def _choose_phase_names(names: Sequence[str]) -> dict[str, str]:
    """Map `names` to valid TDB names of which none abbreviates another, since some programs would confuse them."""
    stems = {name: re.sub(r"[^A-Z0-9]+", "_", "_".join(split_words(name))).strip("_") for name in names}
    chosen: dict[str, str] = {}
    # The liquid, which is first, keeps its name. Of the others, longer names have priority.
    for name in [names[0], *sorted(names[1:], key=lambda name: -len(stems[name]))]:
        stem = stems[name] if stems[name][:1].isalpha() else f"P{stems[name]}"
        # If another name abbreviates the stem itself, no suffix helps, so a prefix is needed.
        prefixed = ((f"P{number:03}_", "") for number in count(1))
        for prefix, suffix in chain([("", ""), ("", "_S"), ("", "_T")], prefixed):
            candidate = (prefix + stem)[: _MAX_PHASE_NAME_LENGTH - len(suffix)] + suffix
            if not any(
                is_abbreviation(candidate, other) or is_abbreviation(other, candidate) for other in chosen.values()
            ):
                chosen[name] = candidate
                break
    return chosen


def _get_linear_term(values: Mapping[str, float], name: str) -> Piecewise:
    """Return the function `name` + `name`_T T, in which a missing value is 0."""
    return Piecewise.linear(values.get(name, 0.0), -values.get(f"{name}_T", 0.0))
