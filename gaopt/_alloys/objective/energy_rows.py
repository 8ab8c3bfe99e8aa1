"""The tables and task kernels for measured energies, entropies and activities.

Mixing in a substitutional solution, and a compound's formation enthalpy, is one `PropertyRow`: the fast path. Any
other residual is a sum of `_StateRow`s: one for the measured state, and one for each term of its reference state.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from gaopt._alloys.equilibrium.equilibria import LIQUID_INDEX, NO_PHASE, compute_state, find_stable_tangent
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.measurements import LIQUID, SOLID, Measurement
from gaopt._alloys.objective.kernel import (
    Fields,
    LinearRow,
    PropertyRow,
    Task,
    compute_linear_term,
    create_table,
    create_tasks,
)
from gaopt._alloys.objective.lookup import check_composition, resolve_site_fractions
from gaopt._alloys.observations.energy_kind import format_sites
from gaopt._alloys.observations.kind import Energy
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.energy import compute_excess, compute_tangent, evaluate_site_fractions
from gaopt._alloys.phases.records import BOTH, ENTHALPY, GIBBS, IDEAL, MAGNETIC, MAX_FRACTIONS, PHASE
from gaopt._alloys.phases.solids import Compound, normalize_lattice_name
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.types import Array
from gaopt._core.units import STANDARD_TEMPERATURE, R
from gaopt._jit.records import RecordArray, field, view_records
from gaopt._thermo.stability import Tangent

#: K. It is used where the result does not depend on temperature.
_ARBITRARY_TEMPERATURE = 1000.0
_MIN_X = 1e-9
#: The highest phase index that fits in `_StateRow.phase_mask`.
_MAX_MASK_INDEX = 62
#: The kinds of state: a phase at x, a phase with specified site fractions, and the stable state of several phases.
_AT_X, _AT_SITE_FRACTIONS, _STABLE = range(3)


class _StateRow(LinearRow):
    """A term of a residual. Its `offset` and `coefficients` include the residual's weight."""

    #: Whether the term is added to the residual, not the first term of it.
    accumulates: int
    kind: int
    #: For _STABLE, the bits of the phases' indices.
    phase_mask: int
    #: For _AT_SITE_FRACTIONS, the sum of IDEAL and MAGNETIC if those terms are included, and the fractions.
    term_flags: int
    site_fractions: Array = field(MAX_FRACTIONS)


_STATE_ROW = _StateRow.dtype


class _State(NamedTuple):
    """The part of a `_StateRow` that identifies its state, and the `amounts` of A and B by which it is weighted."""

    kind: int
    phase: int
    x: float
    amounts: tuple[float, float]
    phase_mask: int = 0
    site_fractions: tuple[float, ...] = ()


def _add_term(row: _StateRow, tangent: Tangent, residuals: Array) -> None:
    offset = row.offset + (residuals[row.index] if row.accumulates else 0.0)
    residuals[row.index] = compute_linear_term(offset, row.coefficients, tangent)


def evaluate_states(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _STATE_ROW)
    for i in range(row_count):
        row = rows[i]
        phase = phases[row.phase]
        if row.kind == _AT_X and math.isnan(phase.x):
            tangent = compute_tangent(phase, row.x, row.temperature)
        else:  # The state has no partial quantities, so use the horizontal line through it.
            if row.kind == _AT_X:
                state = compute_state(phase, row.x, row.temperature)
            else:
                state = evaluate_site_fractions(phase, row.site_fractions, row.temperature, row.term_flags)
            tangent = Tangent(state.gibbs, state.gibbs, state.enthalpy, state.enthalpy)
        _add_term(row, tangent, residuals)


def _evaluate_stable_states(
    phase_pointer: int, phase_count: int, row_pointer: int, row_count: int, residuals: Array
) -> None:
    phases, rows = view_records(phase_pointer, phase_count, PHASE), view_records(row_pointer, row_count, _STATE_ROW)
    for i in range(row_count):
        row = rows[i]
        _add_term(row, find_stable_tangent(phases, row.phase_mask, NO_PHASE, row.x, row.temperature), residuals)


class EnergyTableBuilder:
    def __init__(self, system: PackedSystem) -> None:
        self._system = system
        self._properties: list[dict[str, Any]] = []
        self._states: list[Fields] = []
        self._get_solid_element = cache(lambda end: system.elements.build_unmixed_gibbs(float(end)))

    def add_row(self, row: Measurement, energy: Energy, index: int, weight: float) -> None:
        system = self._system
        phases = [LIQUID_INDEX if name.upper() == LIQUID else system.get_index(name) for name in energy.phases]
        phase, is_simple_state = phases[0], len(phases) == 1 and not row.sites and "magnetic" not in row.without
        solid = system.get_solid(phase)
        is_integral_enthalpy = get_kind(row).part == "enthalpy" and not energy.component
        if is_simple_state and isinstance(solid, Compound) and is_integral_enthalpy and energy.reference == SOLID:
            self._add_compound(row, solid, phase, index, weight)
            return
        temperature = self._resolve_temperature(row, phase)
        if phase == LIQUID_INDEX:
            is_mixing = energy.reference.upper() in ("", LIQUID)
        else:
            record = system.records[phase]
            is_mixing = not energy.reference and not record["table"] and math.isnan(record["x"])
        if is_simple_state and is_mixing:
            self._add_mixing(row, energy, phase, temperature, index, weight)
        else:
            self._add_states(row, energy, phases, temperature, index, weight)

    def build_properties(self) -> RecordArray:
        """Return the `PropertyRow`s. Rows at one state are adjacent, and the first evaluates the model for all."""
        rows = sorted(self._properties, key=itemgetter("phase", "temperature", "x", "index"))
        first_rows: dict[tuple[int, float, float], dict[str, Any]] = {}
        for row in rows:
            first_row = first_rows.setdefault((row["phase"], row["temperature"], row["x"]), row)
            if first_row is not row:
                first_row["property_flags"] |= row["property_flags"]
                row["property_flags"] = 0
        return create_table(PropertyRow, rows)

    def build_tasks(self) -> list[Task]:
        """Return the tasks of the `_StateRow`s. Stable states run first, as each is its residual's first term."""
        rows = [(_evaluate_stable_states, row) for row in self._states if row["kind"] == _STABLE]
        rows += [(evaluate_states, row) for row in self._states if row["kind"] != _STABLE]
        return create_tasks(_StateRow, rows)

    def _add_compound(self, row: Measurement, compound: Compound, phase: int, index: int, weight: float) -> None:
        offset = -row.value
        if compound.reference != "solid":
            if row.temperature is None:
                raise GaoptError(
                    f"{compound.name} is referred to the liquids, so this enthalpy needs its temperature."
                )
            x = self._system.compute_composition(compound)
            _, solid_enthalpy = self._system.evaluate_solid_elements(x, row.temperature or STANDARD_TEMPERATURE)
            offset -= solid_enthalpy
        self._properties.append(
            {"index": index, "phase": phase, "x": 0.0, "temperature": 0.0, "offset": offset, "weight": weight}
            | {"coefficients": Tangent(mu_a=0.0, mu_b=0.0, h_a=1.0, h_b=0.0), "property_flags": ENTHALPY}
        )

    def _add_mixing(
        self, row: Measurement, energy: Energy, phase: int, temperature: float, index: int, weight: float
    ) -> None:
        x = _require_composition(row)
        amounts, (g, h) = self._get_amounts(energy, x), energy.coefficients(temperature)
        coefficients = _expand_coefficients(g, h, amounts)
        offset = -energy.target + (0.0 if energy.is_excess else g * _compute_ideal_gibbs(amounts, x, temperature))
        if phase != LIQUID_INDEX:  # Mixing is relative to the pure solids, which have magnetic terms themselves.
            a, b = (compute_excess(self._system.records[phase], end, temperature, BOTH) for end in (0.0, 1.0))
            offset -= float(np.dot(coefficients, [a.mu_a, b.mu_b, a.h_a, b.h_b]))
        self._properties.append(
            {"index": index, "phase": phase, "x": x, "temperature": temperature, "offset": offset, "weight": weight}
            | {"coefficients": coefficients, "property_flags": GIBBS * bool(g) + ENTHALPY * bool(h) or BOTH}
        )

    def _add_states(
        self, row: Measurement, energy: Energy, phases: list[int], temperature: float, index: int, weight: float
    ) -> None:
        measured = self._create_measured_state(row, energy, phases)
        (g, h), is_magnetic = energy.coefficients(temperature), "magnetic" not in row.without
        states, offset = [measured], -energy.target
        if energy.is_excess and measured.kind != _AT_SITE_FRACTIONS:
            offset -= g * _compute_ideal_gibbs(measured.amounts, measured.x, temperature)
        if energy.reference == SOLID or self._is_unary_lattice(energy.reference, measured):
            for end, amount in enumerate(measured.amounts):
                if amount:
                    element = self._evaluate_element(end, energy.reference, temperature, is_magnetic)
                    offset -= amount * float(np.dot((g, h), element))
        else:
            states += self._create_reference_states(row, energy, measured)
        for state in states:
            fields = {
                "index": index,
                "temperature": temperature,
                "offset": weight * offset if state is measured else 0.0,
                "coefficients": _expand_coefficients(weight * g, weight * h, state.amounts),
                "accumulates": state is not measured,
                "term_flags": IDEAL * (not energy.is_excess) + MAGNETIC * is_magnetic,
                "site_fractions": state.site_fractions + (0.0,) * (MAX_FRACTIONS - len(state.site_fractions)),
            }
            self._states.append(state._asdict() | fields)

    def _create_measured_state(self, row: Measurement, energy: Energy, phases: list[int]) -> _State:
        system, phase = self._system, phases[0]
        record = system.records[phase]
        if row.sites:
            x, fractions = resolve_site_fractions(system, phase, row.sites, row.x)
            return _State(_AT_SITE_FRACTIONS, phase, x, (1 - x, x), site_fractions=fractions)
        if len(phases) == 1 and not math.isnan(x := float(record["x"])):
            if energy.component or not energy.reference:
                raise GaoptError(f"{energy.phases[0]} has a fixed composition, so it has no {row.quantity}.")
            return _State(_AT_X, phase, x, (1 - x, x))
        x = _require_composition(row)
        amounts = self._get_amounts(energy, x)
        if "magnetic" in row.without:
            fractions = (1 - x, x)
            if record["table"]:
                sites = format_sites([dict(zip(system.components, fractions, strict=True))])
                _, fractions = resolve_site_fractions(system, phase, sites, x)
            return _State(_AT_SITE_FRACTIONS, phase, x, amounts, site_fractions=fractions)
        x = min(max(x, _MIN_X), 1 - _MIN_X)
        check_composition(system, phases, x)
        if len(phases) == 1:
            return _State(_AT_X, phase, x, amounts)
        if max(phases) > _MAX_MASK_INDEX:
            raise GaoptError(
                f"a multiphase alloy can name only the first {_MAX_MASK_INDEX} solids. List its phases first."
            )
        return _State(_STABLE, phase, x, amounts, phase_mask=sum(1 << index for index in set(phases)))

    def _create_reference_states(self, row: Measurement, energy: Energy, measured: _State) -> Iterator[_State]:
        """Yield the terms, with negative amounts, of the reference state of `measured`."""
        system = self._system
        if energy.reference.upper() == LIQUID:  # All energies are already relative to the pure liquids.
            return
        phase = system.get_index(energy.reference) if energy.reference else measured.phase
        record = system.records[phase]
        if measured.kind == _AT_SITE_FRACTIONS and not energy.reference:
            if not record["table"] and not math.isnan(record["x"]):
                raise GaoptError(f"{row.of} has a fixed composition, so it has no {row.quantity}.")
            yield from self._create_end_members(measured)
            return
        for end, amount in enumerate(measured.amounts):
            if not amount:
                continue
            if not record["x_min"] <= end <= record["x_max"]:
                raise GaoptError(
                    f"{system.phases[phase]} does not reach pure {system.components[end]}, so it cannot be the "
                    f"reference state of {row.quantity}. Give site fractions, or another reference state."
                )
            yield _State(_AT_X, phase, float(end), (-amount * (1 - end), -amount * end))

    def _create_end_members(self, measured: _State) -> Iterator[_State]:
        """Yield the unmixed end members of `measured`, each weighted by minus its fraction of the atoms."""
        choices, fraction_count = (
            [],
            0,
        )  # For each sublattice, (site fraction index, atoms) by constituent.
        for site_count, constituents in self._system.get_sublattices(measured.phase):
            atoms = [site_count * (name.upper() != "VA") for name in constituents]
            choices.append(list(enumerate(atoms, fraction_count)))
            fraction_count += len(constituents)
        members = []
        for member in product(*choices):
            indices, atom_counts = zip(*member, strict=True)
            if amount := sum(atom_counts) * math.prod(measured.site_fractions[index] for index in indices):
                members.append((amount, tuple(float(index in indices) for index in range(fraction_count))))
        total = sum(amount for amount, _ in members)
        for amount, fractions in members:
            yield _State(_AT_SITE_FRACTIONS, measured.phase, 0.0, (-amount / total, 0.0), site_fractions=fractions)

    def _is_unary_lattice(self, name: str, state: _State) -> bool:
        """Return whether `name` is no phase of the system, but an SGTE structure of each element in `state`."""
        if not name or {name.upper(), normalize_lattice_name(name)} & set(map(str.upper, self._system.phases)):
            return False
        for element, amount in zip(self._system.components, state.amounts, strict=True):
            if amount and not (
                element in unary.list_elements() and normalize_lattice_name(name) in unary.get_lattices(element)
            ):
                return False
        return True

    def _evaluate_element(self, end: int, name: str, temperature: float, is_magnetic: bool) -> tuple[float, float]:
        """Return G and H of the element at x = `end` in the SGTE structure `name`, or as the stable SOLID."""
        element = self._system.components[end]
        if name == SOLID:
            terms = [(1, self._get_solid_element(end))]
        else:
            lattices = unary.get_lattices(element)
            terms = [(1, lattices[normalize_lattice_name(name)].gibbs), (-1, lattices[LIQUID].gibbs)]
        if not is_magnetic:
            if name == SOLID:
                allotropes = unary.find_allotropes(element)
                limits = [limit for limit in allotropes if limit > temperature]
                name = allotropes[min(limits, default=max(allotropes))]
            lattice = unary.get_lattices(element)[normalize_lattice_name(name)]
            terms += [(1, lattice.series), (-1, lattice.gibbs)]
        gibbs = sum(sign * term(temperature) for sign, term in terms)
        return gibbs, sum(sign * term.enthalpy(temperature) for sign, term in terms)

    def _get_amounts(self, energy: Energy, x: float) -> tuple[float, float]:
        """Return the weights of the partial quantities of A and B: the mole fractions, or 1 for one component."""
        if not energy.component:
            return 1 - x, x
        if energy.component not in self._system.components:
            raise create_unknown_name_error("component", energy.component, self._system.components)
        end = self._system.components.index(energy.component)
        gibbs_coefficient, _ = energy.coefficients(_ARBITRARY_TEMPERATURE)
        if x == 1 - end and not energy.is_excess and gibbs_coefficient:
            raise GaoptError(f"there is no {energy.component} at x = {x:g}, so it has no activity.")
        return 1.0 - end, float(end)

    def _resolve_temperature(self, row: Measurement, phase: int) -> float:
        """Return the temperature at which `row` is evaluated, which the row need not always specify."""
        liquid, kind = self._system.liquid, get_kind(row)
        if phase == LIQUID_INDEX and liquid.isothermal_at is not None:
            if kind.part != "gibbs":
                liquid.require_temperature_dependence("enthalpy or entropy")
            if row.temperature is not None and not math.isclose(row.temperature, liquid.isothermal_at):
                liquid.require_temperature_dependence("other temperature")
            return liquid.isothermal_at
        if row.temperature is not None or kind.is_formation:
            # Values calculated for 0 K are compared at the standard temperature, where SGTE's functions begin.
            return row.temperature or STANDARD_TEMPERATURE
        is_liquid_mixing = phase == LIQUID_INDEX and row.reference.upper() in ("", LIQUID)
        if is_liquid_mixing and kind.part == "enthalpy" and not liquid.enthalpy_varies_with_temperature:
            return _ARBITRARY_TEMPERATURE
        model = f"the {liquid.name} model" if phase == LIQUID_INDEX else self._system.phases[phase]
        raise GaoptError(f"{model} needs the temperature of {row.quantity}. Add a column T_K, or --temperature.")


def _require_composition(row: Measurement) -> float:
    if row.x is None:
        raise GaoptError(f"{row.quantity} needs a composition.")
    return row.x


def _expand_coefficients(g: float, h: float, amounts: tuple[float, float]) -> Tangent:
    """Return the coefficient of each partial quantity in `g` G + `h` H for these `amounts` of A and B."""
    amount_a, amount_b = amounts
    return Tangent(g * amount_a, g * amount_b, h * amount_a, h * amount_b)


def _compute_ideal_gibbs(amounts: tuple[float, float], x: float, temperature: float) -> float:
    """Return the integral or partial Gibbs energy of ideal mixing, RT sum n_i ln x_i."""
    terms = zip(amounts, (1 - x, x), strict=True)
    return R * temperature * sum(amount * math.log(fraction) for amount, fraction in terms if amount and fraction)
