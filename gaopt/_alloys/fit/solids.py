"""The solids of a fit: the model that each phase name in the data stands for."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from statistics import median

from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit import sublattices
from gaopt._alloys.fit.compositions import collect_compositions, infer_formula
from gaopt._alloys.fit.usable import select_usable_rows
from gaopt._alloys.measurements import LIQUID, Dataset, Measurement, SublatticeDescription
from gaopt._alloys.objective.fitting import create_solids
from gaopt._alloys.objective.spec import AllotropeSpec, CompoundSpec, SolidsSpec, SublatticeSpec
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phase_names import (
    find_formulas,
    find_host_element,
    find_lattice,
    find_structure_fraction,
    split_words,
)
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.solids import normalize_lattice_name
from gaopt._core.errors import ErrorCollector, GaoptError, create_unknown_name_error, quote_text
from gaopt._core.reporting import SkippedRow
from gaopt._core.units import STANDARD_TEMPERATURE

#: The binaries with the most known compounds have about 20.
MAX_COMPOUNDS = 60
_HCP, _HCP_ZN = "HCP_A3", "HCP_ZN"
_GAS_NAMES = frozenset({"GAS", "VAPOR", "VAPOUR"})
#: The solubility up to which a phase counts as terminal: in general, and if it is named alpha or beta.
_MAX_TERMINAL_SOLUBILITY, _MAX_ALPHA_SOLUBILITY = 0.1, 0.4
#: Below this solubility a phase is fitted as a pure element, if SGTE has no lattice stability for the solute.
_MIN_ESTIMATED_SOLUBILITY = 0.02
#: Likewise if its reaction with another allotrope lies within this many K of the pure element's transition.
_MAX_PURE_SHIFT = 10.0
#: A line compound whose measured compositions span more than this gets a note.
_MAX_LINE_WIDTH = 0.05


def resolve_solids(
    dataset: Dataset,
    compounds: Mapping[str, str | None],
    solutions: Sequence[str],
    fixed: Collection[str],
    models: Sequence[SublatticeDescription] = (),
) -> tuple[Dataset, SolidsSpec]:
    """Return the rows of `dataset` that can be fitted, with one name for each phase, and the solids that they need.

    `compounds`, `solutions` and `models` are the user's choices, and `fixed` the names of the fixed parameters.
    Other rows are added to `skipped`. GaoptError is raised if that would remove a measured phase from the diagram.
    """
    if not (compounds or solutions or models or any(map(_list_solids, dataset.measurements))):
        return dataset, SolidsSpec()
    resolver = _PhaseResolver(dataset, compounds, solutions, models)
    system = System(dataset.components, RedlichKister(), create_solids(resolver.build_spec()))
    pack_system(system).records  # noqa: B018 - building them validates the solids.
    rows, skipped = select_usable_rows(system, dataset.measurements, resolver.rename_phases)

    used = {name for row in rows for name in _list_solids(row)}
    used |= {phase.disordered for phase in resolver.sublattices if phase.name in used and phase.disordered}
    names_in_data = {name for row in dataset.measurements for name in _list_solids(row)}
    for name in (*compounds, *(model.name for model in models)):
        phase = resolver.phases[name.casefold()]
        if phase not in (*used, *resolver.solutions) and not any(term.endswith(f"_{phase}") for term in fixed):
            reason = next((row.reason for row in skipped if phase in row.reason), None)
            cause = reason or create_unknown_name_error("phase", phase, names_in_data - {phase})
            raise GaoptError(f"no row can be fitted to {phase}: {cause}")
        used.add(phase)
    _check_measured_phases(dataset.measurements, resolver, used, skipped)
    notes = (*dataset.notes, *resolver.notes)
    return Dataset(dataset.components, rows, (*dataset.skipped, *skipped), notes), resolver.build_spec(used)


def _check_measured_phases(
    rows: Sequence[Measurement], resolver: "_PhaseResolver", used: Collection[str], skipped: Sequence[SkippedRow]
) -> None:
    """Raise GaoptError if a solid that `rows` show to be stable is not among the `used` phases."""
    reasons = {(row.file, row.line): row.reason for row in skipped}
    errors = ErrorCollector()
    for row in rows:
        names = _list_solids(row)
        if not get_kind(row).is_boundary or _GAS_NAMES & set(map(str.upper, names)):
            continue
        unknown_names = [name for name in names if name.casefold() not in resolver.phases]
        for name in unknown_names or [name for name in names if resolver.phases[name.casefold()] not in used]:
            reason = reasons.get((row.file, row.line), "")
            errors.add(row.file, row.line, f"the diagram would lack the measured phase {name}: {reason}")
    errors.raise_if_any()


def _list_solids(row: Measurement) -> list[str]:
    return [name for name, _ in get_kind(row).get_phases(row) if name.upper() != LIQUID]


def _list_stable_lattices(element: str) -> list[str]:
    """Return the lattices in which `element` is stable above room temperature, or else the one that melts."""
    allotropes = unary.find_allotropes(element)
    lattices = [lattice for limit, lattice in allotropes.items() if limit > STANDARD_TEMPERATURE]
    return lattices or [allotropes[max(allotropes)]]


class _PhaseResolver:
    """Chooses the model of each phase. `phases` maps each case-folded name in the data to its phase's name."""

    def __init__(
        self,
        dataset: Dataset,
        compounds: Mapping[str, str | None],
        solutions: Sequence[str],
        models: Sequence[SublatticeDescription],
    ) -> None:
        self.components, self._rows = dataset.components, dataset.measurements
        self.phases = {LIQUID.casefold(): LIQUID}
        self.solutions: list[str] = []
        self.sublattices: list[SublatticeSpec] = []
        self.notes: list[str] = []
        self._compounds: list[CompoundSpec] = []
        self._allotropes: list[AllotropeSpec] = []
        self._compound_xs: dict[str, Fraction] = {}
        self._stated_models = {model.name.casefold(): model for model in (*dataset.models, *models)}
        self._shared_lattices = unary.find_shared_lattices(self.components)
        self._rows_by_name: dict[str, list[Measurement]] = {}
        for row in self._rows:
            for name in dict.fromkeys(_list_solids(row)):
                self._rows_by_name.setdefault(name, []).append(row)
        self._hcp_means_zinc = self._is_hcp_zinc()

        for name in solutions:
            self._add_solution(self._find_lattice(name) or normalize_lattice_name(name), name)
        for model in models:
            if model.name.casefold() in map(str.casefold, compounds):
                raise GaoptError(f"{model.name} is given with both --phase and --compound. Give it once.")
            self.phases[model.name.casefold()] = self._add_model(model)
        for name, formula in compounds.items():
            self.phases[name.casefold()] = self._add_user_compound(name, formula)
        names = [name for name in self._rows_by_name if name.casefold() not in self.phases]
        self._elements = {name: find_host_element(name, self.components) for name in names}
        self._lattices = {name: self._find_lattice(name) for name in names}
        self._assign_terminal_phases(names)
        # Elements come last: a symbol stands for the solution of its lattice if another name has made that one.
        for name in sorted(names, key=lambda name: bool(self._elements[name] and not self._lattices[name])):
            if name.casefold() not in self.phases and (phase := self._resolve_name(name)):
                self.phases[name.casefold()] = phase

    def build_spec(self, used: Collection[str] | None = None) -> SolidsSpec:
        """Return all solutions, and those of the other solids that are in `used` (by default all)."""
        return SolidsSpec(
            compounds=[phase for phase in self._compounds if used is None or phase.name in used],
            solutions=self.solutions,
            sublattices=[phase for phase in self.sublattices if used is None or phase.name in used],
            allotropes=[phase for phase in self._allotropes if used is None or phase.name in used],
        )

    def rename_phases(self, row: Measurement) -> Measurement:
        """Return `row` with the names of the fitted phases, or raise GaoptError if one has no model."""
        for name in _list_solids(row):
            if name.casefold() in self.phases:
                continue
            if name.upper() in _GAS_NAMES:
                raise GaoptError("the gas is not modelled, so its equilibria are not fitted.")
            raise GaoptError(
                f"{quote_text(name)} is neither a formula of {' and '.join(self.components)} nor a lattice of "
                "theirs, and no row gives its composition. If it is a compound, name it with --compound "
                f"NAME=FORMULA; if it has a range, give its sublattices as in {sublattices.EXAMPLE}."
            )
        return get_kind(row).rename_phases(row, lambda name: self.phases.get(name.casefold(), name))

    def _resolve_name(self, name: str) -> str | None:
        """Add the model that `name` stands for, and return its phase's name, or None if there is none."""
        model = self._stated_models.get(name.casefold())
        element, lattice = self._elements[name], self._lattices[name]
        is_terminal = any(lattice in _list_stable_lattices(component) for component in self.components)
        if model and is_terminal and sublattices.find_formula(model, self.components):
            model = None  # It is only one end member of an element's own phase.
        if model and len(sublattices.collect_elements(model)) == 2 and not self._is_substitutional(model):
            phase = self._add_model(model)
            if self.sublattices and self.sublattices[-1].name == phase:
                self.notes.append(f"{phase} is fitted as {self.sublattices[-1].model}, as the files state it.")
            return phase
        if lattice:
            return self._resolve_lattice(name, lattice)
        if element:
            return self._resolve_element(name, element)
        return self._resolve_compound(name)

    def _resolve_element(self, name: str, element: str) -> str:
        """Return the pure `element`, or the solution that it freezes into if the data or the user ask for one."""
        lattices = _list_stable_lattices(element)
        solution = self._find_solution(lattices[-1])
        if solution and len(lattices) == 1:
            return solution
        if self._needs_solution(lattices[-1], [name], element):
            return self._add_solution(lattices[-1], lattices[-1])
        return element

    def _resolve_lattice(self, name: str, lattice: str) -> str | None:
        """Return the solution or the pure element that has `lattice`, or else a compound."""
        self._add_zinc_note(name, lattice)
        hosts = [element for element in self.components if lattice in _list_stable_lattices(element)]
        hosts = hosts or [
            element for element in self.components if lattice in unary.find_allotropes(element).values()
        ]
        synonyms = [other for other in self._lattices if self._lattices[other] == lattice]
        symbols = [
            other for other in self._elements if self._elements[other] in hosts and not self._lattices[other]
        ]
        if hosts and len(_list_stable_lattices(hosts[0])) == 1:
            synonyms += symbols
        if solution := self._find_solution(lattice):
            return solution
        if len(hosts) == 2 or (hosts and self._needs_solution(lattice, synonyms, hosts[0])):
            return self._add_solution(lattice, name)
        if hosts:
            self.notes.append(
                f"{name} is fitted as pure {hosts[0]}. To let it dissolve, give --solution {lattice}."
            )
            return hosts[0] if symbols else self._add_allotrope(name, hosts[0], lattice)
        is_on_boundary = any(get_kind(row).is_boundary for row in self._rows_by_name[name])
        if lattice in self._shared_lattices:
            return self._add_solution(lattice, name) if is_on_boundary or self._collect_ranges([name]) else None
        if any(lattice in unary.get_lattices(element) for element in self.components):
            is_interstitial = sublattices.find_interstitial_model(lattice, self.components)
            is_needed = is_on_boundary or (is_interstitial and self._collect_ranges([name]))
            return self._add_solution(lattice, name) if is_needed else None
        return self._resolve_compound(name) if is_on_boundary else None

    def _resolve_compound(self, name: str) -> str | None:
        """Return the line compound `name`. Names of one composition are polymorphs, unless they are synonyms."""
        rows = self._rows_by_name[name]
        inferred = infer_formula(name, self.components, rows)
        if not inferred or (inferred.origin and not any(map(_is_compound_row, rows))):
            return None
        for other, x in self._compound_xs.items():
            is_coexisting = any(other in _list_solids(row) for row in rows)
            if x == inferred.x and not is_coexisting and self._are_synonyms(name, other):
                return other
        if inferred.origin:
            self.notes.append(f"{name} is taken to be {inferred.formula}, from {inferred.origin}.")
        xs = collect_compositions(name, rows)
        if xs and max(xs) - min(xs) > _MAX_LINE_WIDTH:
            self.notes.append(
                f"{name} is fitted as the line compound {inferred.formula}, and was measured from "
                f"x = {min(xs):.3g} to {max(xs):.3g}. To fit its range, give its sublattices with --phase."
            )
        return self._add_compound(name, inferred.formula)

    def _are_synonyms(self, first: str, second: str) -> bool:
        """Return whether two names of one composition differ only in spelling, or in that one adds a structure."""
        suffixes = []
        for name in (first, second):
            words = [word for word in split_words(name) if not sublattices.parse_atoms(word, self.components)]
            suffixes.append({*words, *(character for character in name if character in "'\u2032\u2033*")})
        if suffixes[0] == suffixes[1]:
            return True
        return not all(suffixes) and all(map(find_structure_fraction, suffixes[0] | suffixes[1]))

    def _assign_terminal_phases(self, names: Sequence[str]) -> None:
        """Read a Greek letter as an element's solid if it is the phase nearest that element, and no other is."""
        xs = {}
        for name in self._rows_by_name:
            if inferred := infer_formula(name, self.components, self._rows_by_name[name]):
                xs[name] = float(inferred.x)
            elif measured_xs := collect_compositions(name, self._rows_by_name[name]):
                xs[name] = median(measured_xs)
        for end, element in enumerate(self.components):
            name = min(xs, key=lambda name: abs(xs[name] - end), default="")
            if name not in names or self._elements[name] or self._lattices[name]:
                continue
            is_compound = find_formulas(name, self.components) or find_structure_fraction(name)
            if is_compound or name.casefold() in self._stated_models or element in self._elements.values():
                continue
            is_alpha = split_words(name) in (["ALPHA"], ["BETA"])
            if abs(xs[name] - end) > (_MAX_ALPHA_SOLUBILITY if is_alpha else _MAX_TERMINAL_SOLUBILITY):
                continue
            lattices = _list_stable_lattices(element)
            other_lattices = _list_stable_lattices(self.components[1 - end])
            if not set(self._lattices.values()) & (set(lattices) - set(other_lattices)):
                self._elements[name] = element
                self.notes.append(f"{name} is taken to be the terminal phase ({element}), from its composition.")

    def _find_lattice(self, name: str) -> str | None:
        lattice = find_lattice(name, self.components)
        return _HCP_ZN if lattice == _HCP and self._hcp_means_zinc else lattice

    def _is_hcp_zinc(self) -> bool:
        """Return whether HCP_A3 stands for zinc's own lattice, and not for another phase such as epsilon brass."""
        if "Zn" not in self.components or any(_HCP in _list_stable_lattices(name) for name in self.components):
            return False
        for row in self._rows:
            names = [name for name in _list_solids(row) if find_host_element(name, self.components) != "Zn"]
            has_hcp = any(find_lattice(name, self.components) == _HCP for name in names)
            if has_hcp and len(names) < len(_list_solids(row)):
                return False
        return True

    def _add_zinc_note(self, name: str, lattice: str) -> None:
        if "Zn" not in self.components or find_lattice(name, self.components) != _HCP:
            return
        end = self.components.index("Zn")
        xs = [row.x for row in self._rows_by_name[name] if row.x is not None]
        if lattice == _HCP_ZN:
            self.notes.append(f"{name} is taken to be zinc's own lattice, which SGTE calls {_HCP_ZN}.")
        elif any(abs(x - end) < _MAX_TERMINAL_SOLUBILITY for x in xs):
            self.notes.append(
                f"{name} is not zinc's own lattice in SGTE's data: zinc has 3 kJ/mol more enthalpy in it. "
                f"For solid zinc write {_HCP_ZN if _HCP_ZN in self._shared_lattices else 'Zn'}."
            )

    def _collect_ranges(self, names: Sequence[str]) -> list[float]:
        """Return the compositions between the elements at which the phases `names` exist, according to the rows."""
        xs = []
        for name in names:
            rows = [row for row in self._rows_by_name[name] if not get_kind(row).is_formation]
            xs += [x for x in collect_compositions(name, rows) if 0 < x < 1]
        return xs

    def _needs_solution(self, lattice: str, names: Sequence[str], host: str) -> bool:
        """Return whether the data give the phases `names` a solubility that a model of `lattice` should fit."""
        if any(_list_solids(row).count(name) > 1 for name in names for row in self._rows_by_name[name]):
            return True  # The phase has a miscibility gap.
        shifts = self._collect_transition_shifts(names, host)
        if lattice in self._shared_lattices or sublattices.find_interstitial_model(lattice, self.components):
            return bool(shifts or self._collect_ranges(names))
        if any(abs(shift) > _MAX_PURE_SHIFT for shift in shifts):
            return True
        # A composition in the other element's half of the diagram is that of a misnamed phase.
        solubilities = []
        for name in names:
            xs = collect_compositions(name, self._rows_by_name[name])
            solubilities += [abs(x - self.components.index(host)) for x in xs]
        return median([value for value in solubilities if value < 0.5] or [0.0]) >= _MIN_ESTIMATED_SOLUBILITY

    def _collect_transition_shifts(self, names: Sequence[str], host: str) -> list[float]:
        """Return how far in K each reaction of `names` with another allotrope of `host` is from a pure transition.

        Only solubility can shift such a reaction, so it shows solubility even if it has no compositions.
        """
        shifts = []
        for name in names:
            for row in self._rows_by_name[name]:
                lattices = {self._lattices.get(phase) for phase in _list_solids(row)}
                if row.quantity == "invariant" and len(lattices & set(_list_stable_lattices(host))) > 1:
                    shifts.append(min((row.value - limit for limit in unary.find_allotropes(host)), key=abs))
        return shifts

    def _find_solution(self, lattice: str) -> str | None:
        """Return the name of the solution or sublattice phase that has been added for `lattice`, or None."""
        names = [phase.name for phase in self.sublattices if lattice in (phase.name, phase.lattice)]
        return lattice if lattice in self.solutions else next(iter(names), None)

    def _add_solution(self, lattice: str, name: str) -> str:
        """Add a solution on `lattice`, and return its name. That is `name` if SGTE's data do not suffice for it."""
        if solution := self._find_solution(lattice):
            return solution
        missing = [element for element in self.components if lattice not in unary.get_lattices(element)]
        if len(missing) != 1:
            self.solutions.append(lattice)
            return lattice
        if model := sublattices.find_interstitial_model(lattice, self.components):
            self.notes.append(
                f"{name} is fitted as the interstitial solution {sublattices.create_spec(model).model}."
            )
            return self._add_model(model)
        name = lattice if find_host_element(name, self.components) else name
        self.sublattices.append(SublatticeSpec(name=name, model=f"({','.join(self.components)})1", lattice=lattice))
        self.notes.append(f"SGTE has no {lattice} for {missing[0]}, so that end member of {name} is estimated.")
        return name

    def _add_allotrope(self, name: str, element: str, lattice: str) -> str:
        for allotrope in self._allotropes:
            if allotrope.lattice == lattice:
                return allotrope.name
        self._allotropes.append(AllotropeSpec(name=name, element=element, lattice=lattice))
        return name

    def _is_substitutional(self, model: SublatticeDescription) -> bool:
        return sublattices.is_substitutional(model) and normalize_lattice_name(model.name) in self._shared_lattices

    def _add_model(self, model: SublatticeDescription) -> str:
        """Add the simplest kind of phase that `model` allows, and return its name."""
        if self._is_substitutional(model):
            return self._add_solution(normalize_lattice_name(model.name), model.name)
        if formula := sublattices.find_formula(model, self.components):
            return self._add_compound(model.name, formula)
        disordered = sublattices.find_disordered_part(model, self.components)
        spec = sublattices.create_spec(model, disordered)
        if spec.name not in (phase.name for phase in self.sublattices):
            if disordered:
                self.phases[disordered.name.casefold()] = self._add_model(disordered)
                self.notes.append(f"{spec.name} is fitted as an ordered form of {disordered.name}.")
            self.solutions = [lattice for lattice in self.solutions if lattice != spec.name]
            self.sublattices.append(spec)
        return spec.name

    def _add_user_compound(self, name: str, formula: str | None) -> str:
        if formula:
            return self._add_compound(name, formula)
        inferred = infer_formula(name, self.components, self._rows)
        if not inferred:
            raise GaoptError(
                f"the data do not give the formula of {quote_text(name)}. Give --compound NAME=FORMULA."
            )
        if inferred.origin:
            self.notes.append(f"{name} is taken to be {inferred.formula}, from {inferred.origin}.")
        return self._add_compound(name, inferred.formula)

    def _add_compound(self, name: str, formula: str) -> str:
        if len(self._compounds) == MAX_COMPOUNDS:
            raise GaoptError(
                f"{self._rows[0].file}: a fit takes at most {MAX_COMPOUNDS} compounds, and there are more. "
                "Check the names of the phases, or fit a part of the system."
            )
        atoms = sublattices.parse_atoms(formula, self.components)
        self._compounds.append(CompoundSpec(name=name, formula=None if name == formula else formula))
        if atoms:
            self._compound_xs[name] = Fraction(atoms[self.components[1]], sum(atoms.values()))
        return name


def _is_compound_row(row: Measurement) -> bool:
    """Return whether `row` can belong to a line compound. A property of mixing implies a range of composition."""
    return get_kind(row).is_boundary or get_kind(row).is_formation
