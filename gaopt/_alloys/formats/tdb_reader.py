"""Extract the phases of one binary from a TDB file with any number of elements."""

import difflib
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

from gaopt._alloys.elements import is_symbol
from gaopt._alloys.formats.tdb_file import TdbFile, add_path_prefix, load_tdb_file, read_element_symbols
from gaopt._alloys.formats.tdb_statements import match_names
from gaopt._alloys.formats.tdb_terms import FileParameter, FunctionConverter, FunctionError, LinearForm, build_terms
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases.magnetism import MagneticStructure
from gaopt._alloys.phases.piecewise import ZERO, Piecewise
from gaopt._alloys.phases.sublattice.database import Command, DatabaseLiquid, DatabasePhase, Source
from gaopt._alloys.phases.sublattice.model import (
    ANY,
    VACANCY,
    Contribution,
    Species,
    SublatticeModel,
    format_constituents,
)
from gaopt._alloys.phases.sublattice.table import check_size
from gaopt._core.errors import GaoptError, create_unknown_name_error

#: The models that gaopt lacks, by pycalphad's model hint and by the type of a parameter.
_UNSUPPORTED_HINTS = {"ionic_liquid_2SL": "an ionic liquid", "aqueous": "aqueous", "mqmqa": "quasichemical"}
_UNSUPPORTED_TYPES = {"GD": "the two-state model", "THETA": "the Einstein model", "LNTHETA1": "the Einstein model"}
_PARAMETER_KINDS = {"G": "G", "L": "G", "TC": "TC", "BMAGN": "BMAGN"}
_MAX_WARNINGS, _MAX_ORDER = 8, 20
#: Every function must be finite at these temperatures, in K.
_TEST_TEMPERATURES = (300.0, 1000.0, 2000.0)


def read_tdb(
    path: str | PathLike[str],
    components: tuple[str, str],
    phases: Iterable[str] | None,
    *,
    skip_invalid: bool = False,
    is_lenient: bool = False,
) -> tuple[DatabaseLiquid, list[DatabasePhase]]:
    """Return the liquid and the solids of the binary `components` in the TDB file at `path`.

    Args:
        path: The file.
        components: Two element symbols in alphabetical order.
        phases: The phases that may be stable. By default, all that can form and that the file does not reject.
        skip_invalid: Whether to return every valid phase, rejected or not, instead of raising GaoptError for an
            invalid one. The result serves only to look up phase names.
        is_lenient: Whether to read the file as problem directories of formats 1 and 2 define it. Duplicate
            parameters then add up; selection commands, abbreviated names and malformed parameters are ignored;
            and an invalid phase is omitted unless `phases` names it.
    """
    file = load_tdb_file(path, is_lenient=is_lenient)
    for element in components:
        if element.upper() not in file.database.elements:
            raise GaoptError(f"{path} has no {element}. Its elements are: {', '.join(read_element_symbols(path))}.")
    try:
        reader = _BinaryReader(file, components, is_lenient)
        skip_invalid |= is_lenient and phases is None
        requested = list(reader.constituents) if skip_invalid else reader.select_phases(phases)
        loaded, selected = reader.load_phases(requested, skip_invalid)
    except GaoptError as error:
        raise add_path_prefix(path, error) from error
    messages = list(dict.fromkeys(reader.warnings))
    if len(messages) > _MAX_WARNINGS:
        messages[_MAX_WARNINGS:] = [f"{len(messages) - _MAX_WARNINGS} more such warnings."]
    for message in messages:
        warnings.warn(f"{path}: {message}", stacklevel=3)
    species = ((Species(components[0], 1, 0), Species(components[1], 0, 1)),)
    liquid = loaded.pop(LIQUID, None) or DatabasePhase(SublatticeModel(LIQUID, (1.0,), species, ()), {}, None)
    source = Source(str(path), file.text, _compute_pure_liquids(liquid), frozenset({LIQUID, *loaded} - selected))
    return DatabaseLiquid(liquid, source), list(loaded.values())


class _BinaryReader:
    """Converts pycalphad's phases and parameters of one binary to gaopt's sublattice models."""

    def __init__(self, file: TdbFile, components: tuple[str, str], is_lenient: bool) -> None:
        self.warnings: list[str] = []
        self._is_lenient = is_lenient
        self._file, self._phases, self._components = file, file.database.phases, components
        self._elements = [name.upper() for name in components]
        self._selection = file.evaluate_selection(self._elements)
        self._converter = FunctionConverter(file.database.symbols)
        #: For each phase that can form in this binary, pycalphad's species on each sublattice.
        self.constituents: dict[str, list[list[Any]]] = {}
        for name in sorted(self._phases):
            if constituents := self._find_constituents(name):
                self.constituents[name] = constituents
        self._records: dict[str, list[Any]] = {}
        for record in file.database.search(self._is_binary_parameter):
            self._records.setdefault(record["phase_name"], []).append(record)

    def select_phases(self, requested: Iterable[str] | None) -> list[str]:
        """Return the file's names of the `requested` phases, or of the file's default phases for None."""
        names = [name for name in self.constituents if name not in self._selection.rejected_phases]
        if requested is None:
            # As in Thermo-Calc, an ordered phase restores its disordered part.
            parts = set(map(self._get_disordered_part, names))
            names = [name for name in self.constituents if name in names or name in parts]
            self._check_orphan_parameters(names)
            for name in filter(self._is_gas, names):
                self.warnings.append(f"left out {name}: it is a gas, and gaopt calculates condensed phases only.")
            return [name for name in names if not self._is_gas(name) and not self._is_redundant(name)]
        default_liquid, names = self._find_liquid(names), []
        for text in requested.split(",") if isinstance(requested, str) else requested:
            name = str(text).strip().upper()
            if name == LIQUID and name not in self.constituents and default_liquid in self.constituents:
                name = default_liquid
            if name not in self._phases:
                raise create_unknown_name_error("phase", name, self.constituents)
            if name not in self.constituents:
                raise GaoptError(f"{name} cannot form from {' and '.join(self._components)} alone.")
            names.append(name)
        if not self._is_lenient:
            self._check_orphan_parameters(names)
        return list(dict.fromkeys(names))

    def load_phases(self, requested: list[str], skip_invalid: bool) -> tuple[dict[str, DatabasePhase], set[str]]:
        """Return the `requested` phases and those that they depend on, and the names of the selected ones."""
        liquid = self._find_liquid(requested)
        required = [*requested, *map(self._get_disordered_part, requested)]
        parameters = {
            name: self._find_parameters(name) for name in (liquid, *required) if name in self.constituents
        }
        self._converter.track_binary_functions([row for rows in parameters.values() for row in rows])
        models: dict[str, SublatticeModel] = {}
        forms: dict[str, list[LinearForm]] = {}
        for name in sorted(parameters, key=lambda name: bool(self._get_disordered_part(name))):
            try:
                self._validate_definition(name)
                self._validate_phase(name, parameters[name])
                forms[name] = [self._convert_parameter(parameter) for parameter in parameters[name]]
                model_name = LIQUID if name == liquid else name
                models[name] = self._build_model(name, model_name, parameters[name], forms[name], models)
            except GaoptError as error:
                if name in required and not skip_invalid:
                    raise self._describe_invalid_phase(name, error) from error
        loaded = [name for name in requested if name in models]
        hidden = {self._get_disordered_part(name) for name in loaded if models[name].never_disorders}
        selected = {models[name].name for name in loaded if name not in hidden}
        if not selected:
            raise GaoptError(f"it has no condensed phase that can form from {' and '.join(self._components)}.")
        phases = {}
        for name in filter(models.__contains__, parameters):
            model, part = models[name], self._get_disordered_part(name)
            is_bcc = bool(self._phases[name].model_hints.get("symmetry_BCC_4SL")) or part.startswith(("BCC", "A2"))
            is_ordered = bool(part) and not model.never_disorders
            terms = build_terms(name, model, parameters[name], forms[name], self._converter, is_ordered, is_bcc)
            phases[model.name] = DatabasePhase(model, terms, part or None)
        return phases, selected

    def _describe_invalid_phase(self, name: str, error: GaoptError) -> GaoptError:
        """Return the error for the invalid phase `name`, with the line of the cause or else of the phase."""
        line = error.line if isinstance(error, _LineError) else 0
        return GaoptError(
            f"line {line or self._file.get_phase_line(name)}: {name} cannot be used: {error} "
            f"To calculate without {name}, name the phases to use."
        )

    def _find_liquid(self, names: list[str]) -> str:
        """Return the file's name of the liquid, preferably one of `names`."""
        liquids = [name for name in self.constituents if name == LIQUID]
        liquids += [name for name in self.constituents if self._phases[name].model_hints.get("liquid")]
        return min(liquids, key=lambda name: name not in names, default="LIQ")

    def _is_gas(self, name: str) -> bool:
        return name == "GAS" or bool(self._phases[name].model_hints.get("gas"))

    def _is_redundant(self, name: str) -> bool:
        """Return whether the phase `name` adds no state to this binary.

        That holds for a phase whose parameters all belong to other systems, and for an ordered phase with nothing
        to order that lacks the interstitials of its disordered part.
        """
        if part := self._get_disordered_part(name):
            *ordering, interstitial = self.constituents[name]
            has_one_constituent = all(sublattice == ordering[0][:1] for sublattice in ordering)
            part_constituents = self.constituents.get(part, [])
            return has_one_constituent and len(part_constituents) == 2 and interstitial != part_constituents[1]
        is_described = any(command.owner == name for command in self._file.definition_lines)
        is_part = self._phases[name].model_hints.get("disordered_phase") == name
        return is_described and not is_part and name not in self._records

    def _is_binary_species(self, species: Any) -> bool:
        is_rejected = species.name == "/-" or species.name in self._selection.rejected_species
        return not is_rejected and set(species.constituents) <= {*self._elements, "VA", ANY}

    def _is_binary_parameter(self, record: Any) -> bool:
        return all(all(map(self._is_binary_species, sublattice)) for sublattice in record["constituent_array"])

    def _get_disordered_part(self, name: str) -> str:
        """Return the name of the disordered part of the phase `name`, or "" if it has none."""
        hints = self._phases[name].model_hints
        return str(hints["disordered_phase"]) if hints.get("ordered_phase") == name else ""

    def _find_constituents(self, name: str) -> list[list[Any]]:
        """Return the species of this binary on each sublattice of the phase `name`, or [] if it cannot form."""
        phase, rejected = self._phases[name], self._selection.rejected_constituents
        sublattices = []
        for index, members in enumerate(phase.constituents or ()):
            allowed = filter(self._is_binary_species, members)
            sublattices.append({species for species in allowed if (name, index, species.name) not in rejected})
        part_name = self._get_disordered_part(name)
        if part_name not in ("", name) and (part := self._find_constituents(part_name)):
            # An ordered phase gains the constituents that only its disordered part names.
            for sublattice in sublattices:
                if [sublattice] != list(map(set, part[1:])):
                    sublattice.update(part[0])
        if not all(sublattices) or not any(species.number_of_atoms for species in set().union(*sublattices)):
            return []
        if not phase.model_hints.get("ionic_liquid_2SL") and not _can_be_neutral(phase.sublattices, sublattices):
            return []
        return [sorted(sublattice, key=lambda species: species.name) for sublattice in sublattices]

    def _get_species_name(self, species: Any) -> str:
        return species.name.capitalize() if species.name in (*self._elements, "VA") else species.name

    def _create_command(self, record: Any) -> Command:
        """Return the identifier of pycalphad's parameter `record`."""
        array = []
        for sublattice in record["constituent_array"]:
            array.append((ANY,) if sublattice[0].name == ANY else tuple(map(self._get_species_name, sublattice)))
        kind = _PARAMETER_KINDS[record["parameter_type"]]
        return Command(kind, record["phase_name"], tuple(array), record["parameter_order"])

    def _check_orphan_parameters(self, selected: list[str]) -> None:
        """Raise GaoptError for a parameter that reaches no phase, if it may belong to one of the `selected`."""
        for name, records in sorted(self._records.items()):
            energies = [record for record in records if record["parameter_type"] in _PARAMETER_KINDS]
            if not energies or name in self._file.phase_names.commented:
                continue
            line = min(self._file.get_lines(self._create_command(energies[0])), default=0)
            if name in self._phases:
                if not self._phases[name].constituents and name not in self._selection.rejected_phases:
                    raise GaoptError(f"line {line}: {name} has parameters but no CONSTITUENT command. Add it.")
            elif similar := match_names(name, selected) or difflib.get_close_matches(name, selected, cutoff=0.8):
                raise GaoptError(
                    f"line {line}: the phase name {name} is ambiguous or misspelt. "
                    f"If it is {' or '.join(similar)}, write that in full; otherwise remove the parameter."
                )
            else:
                self.warnings.append(f"line {line}: the parameters of {name} are not used: no phase has that name.")

    def _find_parameters(self, name: str) -> list[FileParameter]:
        """Return the parameters of the phase `name` that contribute to its Gibbs energy in this binary."""
        parameters = []
        for record in self._records.get(name, ()):
            if record["parameter_type"] not in _PARAMETER_KINDS:
                continue
            command, array = self._create_command(record), record["constituent_array"]
            pairs = zip(array, self.constituents[name], strict=False)
            if any(used[0].name != ANY and not set(used) <= set(allowed) for used, allowed in pairs):
                continue
            is_interaction = max(map(len, array)) > 1
            if self._is_lenient:
                is_plain = record["parameter_type"] == "G" and not command.order
                if len(array) != len(self.constituents[name]) or not (
                    command.kind != "G" or is_interaction or is_plain
                ):
                    continue
            if command.kind != "G" and "ihj_magnetic_afm_factor" not in self._phases[name].model_hints:
                self.warnings.append(f"TC and BMAGN of {name} are not used: no TYPE_DEFINITION makes it magnetic.")
                continue
            elements = set().union(*(species.constituents for sublattice in array for species in sublattice))
            is_mixed = is_interaction or len(elements - {"VA"}) > 1
            is_generated = bool(record.get("_generated_by_symmetry_option"))
            lines = tuple(self._file.get_lines(command))
            if command.kind != "G" and not is_interaction:
                command = command._replace(order=0)
            parameters.append(FileParameter(command, record["parameter"], is_mixed, is_generated, lines))
        return parameters

    def _validate_definition(self, name: str) -> None:
        """Raise GaoptError if pycalphad would drop a statement of the phase `name` that applies to this binary."""
        for keyword in ("PHASE", "CONSTITUENT"):
            if len(lines := self._file.list_distinct_lines(keyword, name)) > 1:
                raise _LineError(f"its {keyword} command differs from that on line {lines[0]}. Keep one.", lines[1])
        defined = {species.name for species in self._file.database.species}
        symbols = "|".join(map(re.escape, self._file.database.elements - {"VA"}))
        formula = re.compile(rf"(?:(?:{symbols})\d*){{1,8}}(?:/?[+-]\d*)?")
        allowed = {ANY, *(species.name for sublattice in self.constituents[name] for species in sublattice)}
        for command, lines in self._file.definition_lines.items():
            if command.owner == name and command.kind in _PARAMETER_KINDS:
                others = set().union(*command.constituents) - allowed
                # An undefined element or formula is left over from a larger database, as BC2 is in COST 507.
                is_unused = any(
                    other in defined or is_symbol(other) or formula.fullmatch(other) for other in others
                )
                if others and not is_unused:
                    message = f"no ELEMENT or SPECIES command defines {min(others)}. Correct the parameter."
                    raise _LineError(message, lines[0])

    def _validate_phase(self, name: str, parameters: list[FileParameter]) -> None:
        """Raise GaoptError if gaopt has no model for the phase `name`, or if its `parameters` are inconsistent."""
        phase, constituents = self._phases[name], self.constituents[name]
        hints, types = phase.model_hints, {record["parameter_type"] for record in self._records.get(name, ())}
        unsupported = ["is a gas"] if self._is_gas(name) else []
        unsupported += [
            f"is {model}" for hint, model in _UNSUPPORTED_HINTS.items() if hints.get(hint) or name == hint.upper()
        ]
        unsupported += [f"uses {model}" for kind, model in _UNSUPPORTED_TYPES.items() if kind in types]
        if any(species.charge for sublattice in constituents for species in sublattice):
            unsupported.append("contains ions")
        if hints.get("ihj_magnetic_afm_factor") == 0 and "BMAGN" in types:
            unsupported.append("uses Xiong's magnetism")
        if unsupported:
            raise GaoptError(f"it {unsupported[0]}, which gaopt has no model for.")
        if name in self._selection.amendment_lines:
            message = "a conditional TYPE_DEFINITION amends its model. Remove the IF and THEN."
            raise _LineError(message, self._selection.amendment_lines[name])
        if len(phase.sublattices) != len(constituents) or not all(
            0 < sites < math.inf for sites in phase.sublattices
        ):
            raise GaoptError("its PHASE command must give sites above 0 for each sublattice of its CONSTITUENT.")
        lines_by_command: dict[Command, set[int]] = {}
        for parameter in parameters:
            command, line = parameter.command, max(parameter.lines, default=0)
            label = f"{command.kind}({name},{format_constituents(command.constituents).upper()};{command.order})"
            if len(command.constituents) != len(constituents):
                raise _LineError(f"{label} must have {len(constituents)} sublattices. Correct it.", line)
            if command.order > _MAX_ORDER:
                raise _LineError(f"{label} has an order above {_MAX_ORDER}. Correct it.", line)
            if command.order and max(map(len, command.constituents)) == 1:
                raise _LineError(f"{label} is an end member, so its order must be 0. Correct it.", line)
            lines = lines_by_command.setdefault(command, set())
            if lines and (all_lines := sorted({*lines, *parameter.lines})):
                listing = " and ".join(map(str, all_lines))
                raise _LineError(
                    f"{label} is a duplicate parameter (line {listing}). Keep only one.", all_lines[-1]
                )
            lines.update(parameter.lines)

    def _convert_parameter(self, parameter: FileParameter) -> LinearForm:
        """Convert the expression of `parameter`. An error has the line of the function or parameter at fault."""
        line = max(parameter.lines, default=0)
        try:
            form = self._converter.convert_expression(parameter.expression)
        except FunctionError as error:
            function_lines = self._file.get_lines(Command("FUNCTION", error.function))
            raise _LineError(str(error), max(function_lines, default=line)) from error
        except (ArithmeticError, TypeError, ValueError, RecursionError, RuntimeError) as error:
            raise _LineError(f"the expression cannot be evaluated ({error}). Correct it.", line) from error
        for temperature in _TEST_TEMPERATURES:
            if not self._is_lenient and not _is_finite_at(form[""], temperature):
                raise _LineError(f"the expression has no finite value at {temperature:g} K. Correct it.", line)
        return form

    def _build_model(
        self,
        name: str,
        model_name: str,
        parameters: list[FileParameter],
        forms: list[LinearForm],
        models: dict[str, SublatticeModel],
    ) -> SublatticeModel:
        """Return the model of the phase `name`. `models` must already contain its disordered part."""
        phase, part = self._phases[name], self._get_disordered_part(name)
        species = tuple(tuple(map(self._convert_species, sublattice)) for sublattice in self.constituents[name])
        contributions = []
        for parameter, form in zip(parameters, forms, strict=True):
            command = parameter.command
            contributions.append(Contribution(command.kind, command.constituents, command.order, form[""]))
        hints = phase.model_hints
        factors = hints.get("ihj_magnetic_structure_factor"), hints.get("ihj_magnetic_afm_factor")
        model = SublatticeModel(
            model_name,
            tuple(map(float, phase.sublattices)),
            species,
            tuple(contributions),
            MagneticStructure(*factors) if all(factors) else None,
            never_disorders=bool(part and hints.get("never_disorder")),
        )
        check_size(name, model.constituents)
        if not part:
            self._check_end_members(model)
            return model
        if part not in models:
            raise GaoptError(f"its disordered part {part} cannot be used.")
        ordering = replace(model, disordered=models[part]).ordering_sublattices
        other_sublattices = [sublattice for index, sublattice in enumerate(species) if index not in ordering]
        if other_sublattices != list(models[part].species[1:]):
            raise GaoptError(f"its sublattices do not match those of its disordered part {part}.")
        return model

    def _convert_species(self, species: Any) -> Species:
        atom_counts = (float(species.constituents.get(element, 0)) for element in self._elements)
        return Species(self._get_species_name(species), *atom_counts)

    def _check_end_members(self, model: SublatticeModel) -> None:
        """Warn of end members without G. Raise GaoptError for a pure liquid, where G = 0 moves a melting point."""
        defined = {term.constituents for term in model.contributions if term.kind == "G"}
        missing = []
        for end_member, *_ in model.end_members():
            array = tuple((species.name,) for species in end_member)
            if array not in defined and set(array) != {(VACANCY,)}:
                missing.append(array)
        for element in self._components:
            if model.name == LIQUID and defined and ((element,),) in missing and not self._is_lenient:
                raise GaoptError(f"it has no G for {element.upper()}. Add that parameter, even if it is 0.")
        if missing:
            end_members = format_constituents(missing[0]).upper() + (" and others" if len(missing) > 1 else "")
            self.warnings.append(
                f"{model.name} has no G for {end_members}, which counts as 0. "
                "If it is foreign to this binary, name the phases to use."
            )


class _LineError(GaoptError):
    """An error in one statement. `line` is 0 if it is unknown."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def _can_be_neutral(site_counts: Iterable[float], sublattices: list[set[Any]]) -> bool:
    """Return whether some occupation of `sublattices` has no net charge."""
    min_charge = max_charge = 0.0
    for sites, sublattice in zip(site_counts, sublattices, strict=False):
        min_charge += sites * min(species.charge for species in sublattice)
        max_charge += sites * max(species.charge for species in sublattice)
    return min_charge < 1e-9 and max_charge > -1e-9


def _is_finite_at(function: Piecewise, temperature: float) -> bool:
    try:
        return math.isfinite(function(temperature))
    except (ArithmeticError, TypeError, ValueError):  # A complex power raises TypeError.
        return False


def _compute_pure_liquids(liquid: DatabasePhase) -> tuple[Piecewise, Piecewise]:
    """Return G per mole of atoms of each pure liquid, from its end member with the fewest atoms."""
    model, energies = liquid.describe(None, {}), [ZERO, ZERO]
    for end_member, *atom_counts in sorted(model.end_members(), key=lambda entry: -entry[1] - entry[2]):
        array = tuple((species.name,) for species in end_member)
        if min(atom_counts) == 0 < max(atom_counts):
            functions = (
                term.function for term in model.contributions if (term.kind, term.constituents) == ("G", array)
            )
            energies[atom_counts[0] == 0] = 1 / max(atom_counts) * sum(functions, ZERO)
    return energies[0], energies[1]
