"""A system's phases as an array of `PhaseRecord` for the kernels.

All energies in the records are relative to the pure liquids at the same temperature.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from weakref import WeakKeyDictionary

from gaopt._alloys.elements import parse_formula
from gaopt._alloys.equilibrium.equilibria import LIQUID_INDEX
from gaopt._alloys.equilibrium.phase_set import PhaseSet
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.allotrope import Allotrope
from gaopt._alloys.phases.energy import minimize_grand_potential
from gaopt._alloys.phases.magnetism import pack_magnetism
from gaopt._alloys.phases.piecewise import T_LOG_T, Piecewise
from gaopt._alloys.phases.records import (
    FORMATION_ENTHALPY,
    FORMATION_ENTROPY,
    MAX_VALUES,
    PhaseRecord,
    compile_model,
    create_phase_records,
)
from gaopt._alloys.phases.series import evaluate_redlich_kister, set_series_term
from gaopt._alloys.phases.solids import Compound, Solid, SolidSolution, get_solution_slots, normalize_lattice_name
from gaopt._alloys.phases.sublattice.database import DatabaseLiquid
from gaopt._alloys.phases.sublattice.model import CompoundEnergyPhase, SublatticeModel
from gaopt._alloys.phases.sublattice.phase import SublatticePhase
from gaopt._alloys.phases.sublattice.table import pack_sublattice
from gaopt._alloys.phases.unary import PureElements
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._jit.records import RecordArray
from gaopt._thermo.stability import PhaseState

#: J/mol. At this slope dG/dx, the minimum grand potential of every phase is at the end of its composition range.
MAX_SLOPE = 3e6
#: J/mol. It is added to the Gibbs energy of a phase that must not be stable.
_SUSPENSION_OFFSET = 1e7
_packed_systems: "WeakKeyDictionary[PhaseSet, PackedSystem]" = WeakKeyDictionary()


def pack_system(system: PhaseSet) -> "PackedSystem":
    """Return the packed form of `system`, which is cached for the lifetime of `system`."""
    if system not in _packed_systems:
        _packed_systems[system] = PackedSystem(system)
    return _packed_systems[system]


class PackedSystem:
    """Phases are indexed in the order: liquid, solids, and the pure elements that no solid represents."""

    def __init__(self, system: PhaseSet) -> None:
        self.components, self.liquid, self.solids = system.components, system.liquid, system.solids
        self.elements = PureElements(system.components, system.fusion)
        #: The database that defines the phases, or None.
        self.source = self.liquid.source if isinstance(self.liquid, DatabaseLiquid) else None
        #: The phases of the database that have a record, but are suspended.
        self.unlisted = self.source.unlisted if self.source else frozenset()
        self.has_liquid = LIQUID not in self.unlisted

    @cached_property
    def phases(self) -> list[str]:
        return [LIQUID, *(solid.name for solid in self.solids), *self._pure_solids]

    @cached_property
    def melting_points(self) -> list[float]:
        if self.source:
            return [self._solve_melting_point(end) for end in (0, 1)]
        return [self.elements.melting_point(element) for element in self.components]

    @cached_property
    def liquid_records(self) -> RecordArray:
        """An array with only the liquid's record, which needs no unary data for the elements."""
        if self.source:
            return self.records[:1]
        records = create_phase_records(1)
        records["kernel"] = self.liquid.address()
        records["values"][LIQUID_INDEX, :MAX_VALUES] = self.liquid.values
        return records

    @cached_property
    def records(self) -> RecordArray:
        """A record for each of `phases`. Building them validates the solids. Copy them before modifying any."""
        records = create_phase_records(len(self.phases))
        if not self.source:
            records[:1] = self.liquid_records
        for index, solid in enumerate(self.solids, 1):
            if isinstance(solid, SolidSolution):
                self._pack_solution(records[index], solid)
            elif isinstance(solid, Compound):
                self._pack_compound(records[index], solid)
            elif isinstance(solid, Allotrope):
                self._pack_allotrope(records[index], solid)
        for index, model in self.models.items():
            offset = Piecewise.power(0, _SUSPENSION_OFFSET * (model.name in self.unlisted))
            liquid_a, liquid_b = self.pure_liquids
            pack_sublattice(records[index], model, self._parameter_values, (liquid_a - offset, liquid_b - offset))
        for index, (element, energy) in enumerate(self._pure_solids.items(), 1 + len(self.solids)):
            self._pack_element(records[index], element, energy)
        return records

    @cached_property
    def pure_liquids(self) -> tuple[Piecewise, Piecewise]:
        """G - H_SER of the two pure liquids."""
        if self.source:
            return self.source.reference
        return self.elements.get_liquid_gibbs(self.components[0]), self.elements.get_liquid_gibbs(
            self.components[1]
        )

    @cached_property
    def models(self) -> dict[int, SublatticeModel]:
        """The model of each phase that the sublattice kernel evaluates, by index."""
        solids_by_name = {solid.name: solid for solid in self.solids}
        return {
            index: phase.describe(self.elements, solids_by_name)
            for index, phase in self._definitions.items()
            if isinstance(phase, CompoundEnergyPhase)
        }

    @cached_property
    def disordered(self) -> dict[int, int]:
        """For the index of each ordering phase, that of its disordered part, or its own if that is suspended."""
        indices = {}
        for index, model in self.models.items():
            part = model.disordered
            if part and not model.never_disorders and model.name not in self.unlisted:
                indices[index] = index if part.name in self.unlisted else self.phases.index(part.name)
        return indices

    @cached_property
    def covered_lattices(self) -> dict[str, list[str]]:
        """For each element, the SGTE structures in which it is an end member of some solid."""
        solutions = [solid.name for solid in self.solids if isinstance(solid, SolidSolution)]
        lattices = {element: list(solutions) for element in self.components}
        for solid in self.solids:
            if isinstance(solid, SublatticePhase):
                for element in solid.pure_ends().values():
                    lattices.get(element, []).append(solid.lattice or "")
            elif isinstance(solid, Allotrope):
                lattices.get(solid.element, []).append(solid.lattice)
        return lattices

    def get_index(self, name: str) -> int:
        """Return the index of the phase `name`. An element's symbol also names the solution it freezes into."""
        indices = {phase.upper(): index for index, phase in enumerate(self.phases)}
        key = name.strip().upper()
        if key not in indices:
            key = normalize_lattice_name(key)
        if key not in indices and (element := key.capitalize()) in self.components:
            if not self.source and (lattice := list(unary.find_allotropes(element).values())[-1]) in indices:
                return indices[lattice]
            end = self.components.index(element)
            return self._find_pure_solid(end, self.melting_points[end])[0]
        if key not in indices:
            raise create_unknown_name_error("phase", name, self.phases)
        return indices[key]

    def get_solid(self, index: int) -> Solid | None:
        """Return the solid at `index`, or None for the liquid and for a pure element."""
        return self.solids[index - 1] if 0 < index <= len(self.solids) else None

    def get_sublattices(self, index: int) -> tuple[tuple[float, tuple[str, ...]], ...]:
        """Return the site count and the constituents of each sublattice, in the order of the site fractions."""
        if index in self.models:
            return tuple(zip(self.models[index].sites, self.models[index].constituents, strict=True))
        if isinstance(compound := self.get_solid(index), Compound):
            atoms = parse_formula(compound.formula or compound.name, self.components)
            return tuple((float(count), (element,)) for element, count in atoms.items())
        if isinstance(allotrope := self.get_solid(index), Allotrope):
            return ((1.0, (allotrope.element,)),)
        return ((1.0, self.components if index <= len(self.solids) else (self.phases[index],)),)

    def find_slots(self, parameter: Parameter) -> list[tuple[int, int]]:
        """Return each (phase index, index in its `values`) that stores `parameter`, which must have a value."""
        sublattice_slots = [
            (index, model.parameters.index(parameter.name))
            for index, model in self.models.items()
            if parameter.name in model.parameters
        ]
        index = [LIQUID, *(solid.name for solid in self.solids)].index(parameter.phase)
        if index in self.models:
            return sublattice_slots
        if index == LIQUID_INDEX:
            return [(index, self.liquid.slot(parameter.term))]
        if isinstance(self.get_solid(index), Compound):
            return [(index, FORMATION_ENTHALPY if parameter.term == "dH" else FORMATION_ENTROPY)]
        return [(index, get_solution_slots()[parameter.term].slot), *sublattice_slots]

    def evaluate_solid_elements(self, x: float, temperature: float) -> tuple[float, float]:
        """Return G and H of the unmixed stable solid elements at overall composition `x`, in J/mol."""
        if not self.source:
            energy = self.elements.build_unmixed_gibbs(x)
            return energy(temperature), energy.enthalpy(temperature)
        gibbs = enthalpy = 0.0
        for end, fraction in enumerate((1 - x, x)):
            if fraction:
                _, state = self._find_pure_solid(end, temperature)
                if math.isinf(state.gibbs):
                    raise GaoptError(f"the chosen phases include no solid for pure {self.components[end]}.")
                gibbs, enthalpy = gibbs + fraction * state.gibbs, enthalpy + fraction * state.enthalpy
        return gibbs, enthalpy

    def compute_composition(self, compound: Compound) -> float:
        """Return the mole fraction of the second component in `compound`."""
        atoms = parse_formula(compound.formula or compound.name, self.components)
        if len(atoms) < 2:
            raise GaoptError(f"compound {compound.name} must hold both {' and '.join(self.components)}.")
        return atoms[self.components[1]] / sum(atoms.values())

    @property
    def _definitions(self) -> dict[int, Solid]:
        """The solids, and the liquid if a database defines it as a sublattice phase, by index."""
        solids = dict(enumerate(self.solids, 1))
        return {LIQUID_INDEX: self.liquid.phase, **solids} if isinstance(self.liquid, DatabaseLiquid) else solids

    @cached_property
    def _parameter_values(self) -> Mapping[str, float]:
        """The specified parameters of `_definitions`, by their names in the system."""
        values: dict[str, float] = {}
        for phase in self._definitions.values():
            values |= {phase.terms[term].name: value for term, value in phase.parameters.items()}
        return values

    @cached_property
    def _pure_solids(self) -> dict[str, Piecewise]:
        """The Gibbs energy of each element in those of its stable structures that no solid covers."""
        if self.source:
            return {}
        energies = {
            name: self.elements.build_solid_gibbs(name, covered) for name, covered in self.covered_lattices.items()
        }
        return {name: energy for name, energy in energies.items() if energy}

    def _evaluate_pure(self, index: int, end: int, temperature: float) -> PhaseState:
        return minimize_grand_potential(
            self.records[index], MAX_SLOPE * (2 * end - 1), float(temperature), 0.0, 1.0
        )

    def _find_pure_solid(self, end: int, temperature: float) -> tuple[int, PhaseState]:
        """Return the index and the state of the stable solid at x = `end`. Its G is infinite if there is none."""
        limits = self.records["x_max" if end else "x_min"]
        states = [(i, self._evaluate_pure(i, end, temperature)) for i in range(1, len(limits)) if limits[i] == end]
        missing = LIQUID_INDEX, PhaseState(end, math.inf, 0.0)
        return min(states, key=lambda item: (item[1].gibbs, item[1].enthalpy), default=missing)

    def _solve_melting_point(self, end: int) -> float:
        """Return the melting point at x = `end` by Newton's method, or the initial guess if there is none."""
        element = self.components[end]
        temperature = guess = unary.melting_point(element) if element in unary.list_elements() else 1000.0
        for _ in range(30):
            liquid = self._evaluate_pure(LIQUID_INDEX, end, temperature)
            _, solid = self._find_pure_solid(end, temperature)
            delta_gibbs, delta_enthalpy = liquid.gibbs - solid.gibbs, liquid.enthalpy - solid.enthalpy
            if not 0 < delta_enthalpy - delta_gibbs < math.inf or not 1 < temperature < 6000:
                break
            step = delta_gibbs * temperature / (delta_enthalpy - delta_gibbs)
            temperature += step
            if abs(step) < 1e-6:
                return temperature
        return guess

    def _pack_element(self, record: PhaseRecord, element: str, gibbs: Piecewise) -> None:
        record["x"] = record["x_min"] = record["x_max"] = self.components.index(element)
        _pack_end_member(record, 0, gibbs)

    def _pack_allotrope(self, record: PhaseRecord, allotrope: Allotrope) -> None:
        element = allotrope.element
        if element not in self.components or element in self.elements.fusion:
            raise GaoptError(f"{allotrope.name} is pure {element}, which must be a component without `fusion`.")
        gibbs = unary.get_lattices(element)[allotrope.lattice].gibbs - self.elements.get_liquid_gibbs(element)
        self._pack_element(record, element, gibbs)

    def _pack_compound(self, record: PhaseRecord, compound: Compound) -> None:
        record["x"] = record["x_min"] = record["x_max"] = self.compute_composition(compound)
        record["values"][FORMATION_ENTHALPY], record["values"][FORMATION_ENTROPY] = compound.dH, compound.dS
        if compound.reference == "solid":
            _pack_end_member(record, 0, self.elements.build_unmixed_gibbs(record["x"]))

    def _pack_solution(self, record: PhaseRecord, solution: SolidSolution) -> None:
        shared = unary.find_shared_lattices(self.components)
        if solution.name not in shared:
            pair = " and ".join(self.components)
            raise GaoptError(f"SGTE has no {solution.name} for both {pair}. It has: {', '.join(sorted(shared))}.")
        if self.elements.fusion:
            raise GaoptError(
                f"the solid solution {solution.name} needs SGTE's data, so it cannot go with `fusion`."
            )
        record["kernel"] = compile_model(evaluate_redlich_kister)
        for term, value in solution.parameters.items():
            start, slot, _ = get_solution_slots()[term]
            set_series_term(record["values"], start, slot, value)
        for end, element in enumerate(self.components):
            lattice = unary.get_lattices(element)[solution.name]
            _pack_end_member(record, end, lattice.series - self.elements.get_liquid_gibbs(element))
            record["critical_temperatures"][end] = lattice.critical_temperature
            record["moments"][end] = lattice.moment
        if record["critical_temperatures"].any() or record["values"][MAX_VALUES:].any():
            pack_magnetism(record, solution.name)


def _pack_end_member(record: PhaseRecord, end: int, gibbs: Piecewise) -> None:
    for part, (limit, terms) in enumerate(zip(gibbs.ends, gibbs.ranges, strict=True)):
        powers = {power: value for power, value in terms.items() if power != T_LOG_T}
        record["range_ends"][end, part], record["t_log_t"][end, part] = limit, terms.get(T_LOG_T, 0.0)
        record["power_counts"][end, part] = len(powers)
        record["powers"][end, part, : len(powers)] = list(powers)
        record["coefficients"][end, part, : len(powers)] = list(powers.values())
