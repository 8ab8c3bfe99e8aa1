"""Extracts the measurements on pure substances, binaries and ternaries from a set of ThermoML records."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from gaopt._core.errors import GaoptError
from gaopt._core.reporting import SkippedRow
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import VAPOUR_PRESSURE, UnfittedRowError
from gaopt._fluids.substances.databank import compute_molar_mass, normalize_name
from gaopt._fluids.substances.lookup import Substances, is_same_substance
from gaopt._fluids.tables.points import embed_point
from gaopt._fluids.thermoml import convert
from gaopt._fluids.thermoml.blocks import (
    describe_unusable,
    detect_quantity,
    get_rejection_reason,
    is_usable,
    skip_block,
)
from gaopt._fluids.thermoml.join import State, join_states
from gaopt._fluids.thermoml.parse import DataBlock, RecordCompound, parse_record

System = tuple[Component, ...]
OTHER_SYSTEM = "it is another system."
#: Pure-component vapour pressures are kept within this distance in K of the mixture's temperatures.
_PURE_TEMPERATURE_MARGIN = 30.0


class Archive:
    """The blocks of all ThermoML records of a request."""

    def __init__(self, substances: Substances) -> None:
        self._substances = substances
        self._records: dict[str, list[DataBlock]] = {}
        self._rejection_reasons: dict[DataBlock, str] = {}
        self._components: dict[RecordCompound, Component] = {}
        #: The records that have usable blocks on each system, filled by `list_systems`.
        self._files_by_system: dict[frozenset[str], dict[str, None]] = {}

    def add_record(self, text: str, file: str) -> None:
        if file not in self._records:
            self._records[file] = parse_record(text, file)
            self._rejection_reasons |= {block: get_rejection_reason(block) for block in self._records[file]}

    def find_system(self, components: Iterable[str] | str) -> System:
        """Return the system of the records whose compounds have the names in `components`, or an empty tuple."""
        compounds: dict[str, RecordCompound] = {}
        for block in self._rejection_reasons:
            for compound in block.compounds:
                compounds |= dict.fromkeys(map(normalize_name, compound.names), compound)
        if not compounds:
            return ()
        is_one_name = isinstance(components, str) and normalize_name(components) in compounds
        system = []
        for name in map(str, [components] if is_one_name else self._substances.split_names(components)):
            match = compounds.get(normalize_name(name))
            system.append(self._resolve_component(match) if match else self._substances.resolve_name(name))
        return tuple(system) if len(get_system_key(tuple(system))) == len(system) <= 3 else ()

    def list_systems(self) -> list[System]:
        """Return the systems that have a usable block."""
        systems: dict[frozenset[str], System] = {}
        for block, reason in self._rejection_reasons.items():
            if reason:
                continue
            system = tuple(map(self._resolve_component, block.compounds))
            if len(key := get_system_key(system)) == len(system):
                systems.setdefault(key, system)
                self._files_by_system.setdefault(key, {})[block.file] = None
        return list(systems.values())

    def list_rejected_blocks(self) -> list[SkippedRow]:
        """Return the blocks that no fit can use."""
        return [skip_block(block, reason) for block, reason in self._rejection_reasons.items() if reason]

    def add_molar_masses(self, system: System) -> System:
        """Return `system` with each missing molar mass computed from a record's formula."""
        components = list(system)
        for index, component in enumerate(system):
            if component.molar_mass is not None:
                continue
            for file in self._list_files(system):
                for compound in {compound for block in self._records[file] for compound in block.compounds}:
                    if self._is_same_substance(compound, component):
                        components[index] = replace(component, molar_mass=compute_molar_mass(compound.formula))
        return tuple(components)

    def read_points(self, system: System, skipped: list[SkippedRow]) -> list[Any]:
        """Return the measurements on `system`. All else in the records that have them is appended to `skipped`."""
        points = []
        for file in self._list_files(system):
            try:
                points += self._read_record(self._records[file], system, skipped)
            except GaoptError as error:
                if len(self._records) == 1:
                    raise GaoptError(f"{file}, {error}") from None
                skipped.append(SkippedRow(file, 0, str(error)))
        return points

    def _list_files(self, system: System) -> list[str]:
        """Return the records that may have data on `system` or, for a ternary, on its edges."""
        if (key := get_system_key(system)) not in self._files_by_system:
            return list(self._records)
        files = dict(self._files_by_system[key])
        for member in key if len(key) == 3 else ():
            files |= self._files_by_system.get(key - {member}, {})
        return list(files)

    def _read_record(self, blocks: Sequence[DataBlock], system: System, skipped: list[SkippedRow]) -> list[Any]:
        # The usable blocks, by the indices in `system` of their compounds.
        subsystems: dict[tuple[int, ...], list[DataBlock]] = {}
        for block in blocks:
            reason = self._rejection_reasons[block]
            indices = () if reason else tuple(sorted(set(self._match_compounds(block, system).values())))
            is_density = len(indices) == 1 < len(system) and detect_quantity(block) != VAPOUR_PRESSURE
            if len(indices) == len(block.compounds) and not (reason or is_density):
                subsystems.setdefault(indices, []).append(block)
            else:
                skipped.append(skip_block(block, reason or OTHER_SYSTEM))
        points: list[Any] = []
        # The mixtures come first, since their temperatures select the vapour pressures.
        for indices in sorted(subsystems, key=len, reverse=True):
            new_points = list(self._read_blocks(subsystems[indices], tuple(system[i] for i in indices), skipped))
            if len(indices) == 1 < len(system):
                new_points = _select_near_temperatures(new_points, points)
                if not new_points:
                    skipped += [skip_block(block, OTHER_SYSTEM) for block in subsystems[indices]]
            points += [embed_point(point, indices, len(system)) for point in new_points]
        return points

    def _read_blocks(self, blocks: Sequence[DataBlock], system: System, skipped: list[SkippedRow]) -> Iterator[Any]:
        """Yield the points of `blocks`, each of which has all the components of `system`."""
        states: dict[str, list[State]] = {}
        indices: dict[RecordCompound, int] = {}
        for block in blocks:
            indices |= self._match_compounds(block, system)
            unusable_fields = [field for field in block.fields if not is_usable(field, block)]
            skipped += [skip_block(block, describe_unusable(field), [field]) for field in unusable_fields]
            quantity = detect_quantity(block)
            join_states(states.setdefault(quantity, []), convert.convert_rows(block, indices, system), quantity)
        for quantity, joined_states in states.items():
            for state in joined_states:
                try:
                    if len(system) == 1:
                        yield convert.create_pure_point(quantity, state)
                    elif len(system) == 2:
                        yield convert.create_binary_point(quantity, state, indices, (system[0], system[1]))
                    else:
                        yield convert.create_ternary_point(quantity, state, system)
                except UnfittedRowError as reason:
                    skipped.append(SkippedRow(state.block.file, state.line, str(reason)))

    def _match_compounds(self, block: DataBlock, system: System) -> dict[RecordCompound, int]:
        """Return the index in `system` of each compound of `block` that is one of its components."""
        indices = {}
        for compound in block.compounds:
            for index, component in enumerate(system):
                if self._is_same_substance(compound, component):
                    indices[compound] = index
        return indices

    def _resolve_component(self, compound: RecordCompound) -> Component:
        if compound not in self._components:
            self._components[compound] = self._substances.find_component(compound.names) or Component(
                compound.names[0]
            )
        return self._components[compound]

    def _is_same_substance(self, compound: RecordCompound, component: Component) -> bool:
        if normalize_name(component.name) in map(normalize_name, compound.names):
            return True
        if match := self._components.get(compound) or self._substances.find_component(
            compound.names, thorough=False
        ):
            return is_same_substance(match, component)
        # The thorough search takes two seconds, so it runs only if the molar masses agree.
        is_possible = _are_masses_compatible(
            compute_molar_mass(compound.formula), component.molar_mass, tolerance=1e-3
        )
        return is_possible and is_same_substance(self._resolve_component(compound), component)


def can_contain_system(text: str, system: System) -> bool:
    """Return False if the formulas in the unparsed record `text` rule out `system` and its edges."""
    masses = [compute_molar_mass(formula) for formula in re.findall(r"<sFormulaMolec>([^<]*)<", text)]
    if not masses or len(masses) != text.count("<Compound>") or not text.rstrip().endswith("</DataReport>"):
        return True
    match_count = 0
    for component in system:
        match_count += any(_are_masses_compatible(mass, component.molar_mass, tolerance=0.02) for mass in masses)
    return match_count >= min(len(system), 2)


def get_system_key(system: System) -> frozenset[str]:
    """Return a key for `system` that does not depend on the order or the spelling of its components."""
    return frozenset(component.cas or normalize_name(component.name) for component in system)


def _are_masses_compatible(first_mass: float | None, second_mass: float | None, tolerance: float) -> bool:
    return not first_mass or not second_mass or abs(first_mass / second_mass - 1) < tolerance


def _select_near_temperatures(pure_points: Sequence[Any], mixture_points: Sequence[Any]) -> list[Any]:
    temperatures = [point.temperature for point in mixture_points if point.has_gas_phase and not point.is_pure]
    lower = min(temperatures, default=0.0) - _PURE_TEMPERATURE_MARGIN
    upper = max(temperatures, default=-_PURE_TEMPERATURE_MARGIN) + _PURE_TEMPERATURE_MARGIN
    return [point for point in pure_points if lower <= point.temperature <= upper]
