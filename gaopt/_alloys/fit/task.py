"""The fit of one alloy's measurements: its candidates, their statistical model, and its report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from gaopt._alloys.elements import format_formula
from gaopt._alloys.equilibrium.ensemble import DiagramEnsemble, DiagramPosterior, SystemFamily
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit import report
from gaopt._alloys.fit.assemblages import Assemblage, build_assemblages, find_compound_ranges, is_assemblage
from gaopt._alloys.fit.conflicts import find_conflicts, report_misnamed_rows
from gaopt._alloys.fit.errors import ErrorPlan
from gaopt._alloys.fit.misnamed import find_misnamed_rows
from gaopt._alloys.fit.model import AlloyModel
from gaopt._alloys.fit.priors import PriorBuilder, create_wide_prior, restrict_priors
from gaopt._alloys.fit.problems import ProblemBuilder, convert_condition, export_constraints, export_problem
from gaopt._alloys.fit.stability import StabilityRule, build_persistence_conditions, find_temperature_range
from gaopt._alloys.fit.terms import build_weak_priors, list_optional_terms, list_required_terms, list_solid_terms
from gaopt._alloys.formats.tdb_writer import check_writable, format_tdb
from gaopt._alloys.measurements import LIQUID, Dataset, Measurement
from gaopt._alloys.objective.coexistence import PropertyEvaluator
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.rows import expand_rows
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.liquids import load_liquid_model
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.reports.reaction_table import ReactionTable, check_table_suffix
from gaopt._alloys.reports.reactions import tabulate_reactions
from gaopt._alloys.tables.output import summarize_dataset
from gaopt._alloys.units import DiagramUnits, parse_units
from gaopt._core.bayesian import ModelState, Prior
from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.fitting import (
    Candidate,
    FitTask,
    FittedCandidate,
    OptionalTerm,
    SearchPlan,
    Solver,
    SystematicErrors,
    get_typical_size,
)
from gaopt._core.reporting import Conflict, FitReport, ReportSection, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaopt._alloys.equilibrium.diagram import Diagram

#: The order of the Redlich-Kister liquid of a Bayesian fit, unless the user chooses one.
_DEFAULT_ORDER = 4
#: The number of posterior samples, and that number for a model whose `cost` exceeds the third value.
_SAMPLE_COUNT, _EXPENSIVE_SAMPLE_COUNT, _MAX_SAMPLING_COST = 64, 20, 2000
#: The number of rows on which the global search of a least-squares fit runs, and the minimum of each quantity.
_SUBSAMPLE_ROWS, _MIN_ROWS_PER_QUANTITY = 150, 4


class AlloyTask(FitTask):
    #: The Student-t degrees of freedom of the priors.
    _prior_tail = 20.0

    def __init__(
        self, request: FitRequest, models: Sequence[type[Liquid]], as_read: Dataset, builder: ProblemBuilder
    ) -> None:
        dataset, errors = builder.dataset, builder.errors
        self._units = parse_units(request.options.get("units"))
        if "reactions" in request.options:
            check_table_suffix(Path(request.options["reactions"]))
        self._misnamed = [] if errors.groups else find_misnamed_rows(dataset.measurements)
        rows = tuple(row for row in dataset.measurements if row not in self._misnamed)
        self._builder = builder = replace(builder, dataset=replace(dataset, measurements=rows))
        self._order, self._free, self._for_export = request.order, request.free, request.for_export
        self._fix = {name: value for name, value in request.fix.items() if name not in errors.fixed}
        self._is_ranked = len(models) > 1 or len(models[0].variants(request.order)) > 1
        self._as_read, self._rows, self.components = as_read, rows, dataset.components
        self.points = len(expand_rows(builder.get_system(RedlichKister.name), rows))
        self.files = list(dict.fromkeys(row.file for row in rows))
        self.models = [model.name for model in models]
        reason = "it names another phase than the other sources: see the conflicts."
        self.skipped = (*dataset.skipped, *(SkippedRow(row.file, row.line, reason) for row in self._misnamed))
        self.notes, self.error_parameters = dataset.notes, len(errors.parameters)
        self.min_variance_scale = float(any(row.uncertainty for row in rows))
        self._select_estimator(models[0])

    def _select_estimator(self, model: type[Liquid]) -> None:
        """Use least squares only for systematic errors, and for properties that determine every required term."""
        builder, system = self._builder, self._builder.get_system(RedlichKister.name)
        required = {*min((item.free for item in model.variants(self._order)), key=len), *self._free}
        required.update(
            solid.parameter(term).name for solid in system.solids for term in list_required_terms(solid)
        )
        is_determined = len(required - self._fix.keys()) <= self.points and not (
            system.solids and self._order is None
        )
        self.is_bayesian = not builder.errors.groups and (builder.has_boundaries or not is_determined)
        if builder.has_boundaries:
            is_requested = model is RedlichKister
            names = {term.name for solid in system.solids for term in solid.terms.values()}
            fix = {name: value for name, value in self._fix.items() if is_requested or name in names}
            free = [name for name in self._free if is_requested or name in names]
            order = self._order if is_requested and self._order is not None else _DEFAULT_ORDER
            (self.initial_candidate,) = _list_variants(system, order, fix, free, has_priors=True)

    def summarize_series(self) -> list[SeriesSummary]:
        return summarize_dataset(self._as_read)

    def list_candidates(self, model: str) -> list[Candidate]:
        if self._for_export:  # A free volume differs from the others.
            check_writable(load_liquid_model(model), {**self._fix, **dict.fromkeys(self._free, -1.0)})
        has_default_order = self.is_bayesian and self._order is None and model == RedlichKister.name
        order = _DEFAULT_ORDER if has_default_order else self._order
        return _list_variants(
            self._builder.get_system(model), order, self._fix, self._free, has_priors=self.is_bayesian
        )

    def create_model(self, candidate: Candidate) -> AlloyModel:
        system = self._builder.get_system(candidate.model).with_parameters(candidate.fixed)
        family = SystemFamily(system, self._builder.list_parameters(candidate))
        properties = [row for row in self._rows if not is_assemblage(row)]
        evaluator = PropertyEvaluator(family.system, family.parameters, properties)
        assemblages, rule = build_assemblages(family.packed, self._rows), None
        if self.initial_candidate:
            system.liquid.require_temperature_dependence("phase equilibria")
            rule, conditions = self._create_stability_rule(system, assemblages)
            assemblages += conditions
        priors, removable = self._build_priors(candidate), self._list_removable_terms(candidate)
        return AlloyModel(family, priors, evaluator, tuple(assemblages), rule, removable, self._prior_tail)

    def export_state(self, candidate: Candidate, state: ModelState) -> FittedCandidate:
        free = tuple(name for name, is_free in zip(state.values, state.is_free, strict=True) if is_free)
        candidate = replace(candidate, free=free, constraints=tuple(export_constraints(state)))
        if candidate.model == RedlichKister.name and self._order is None:
            order = max((int(name[1:]) for name in free if name[0] == "L" and name[1:].isdigit()), default=0)
            candidate = replace(candidate, label=f"order {order}")
        return FittedCandidate(
            candidate, export_problem(self._builder, candidate, state), state.x[state.is_free], state
        )

    def create_problem(self, candidate: Candidate) -> FittingProblem:
        builder, priors = self._builder, {}
        if builder.has_boundaries and builder.boundaries == "distance":
            priors = build_weak_priors(builder.get_system(candidate.model))
        names = [name for name in candidate.free if name in priors and name not in self._free]
        return builder.build_problem(candidate, {name: priors[name] for name in names})

    def replace_spec(self, problem: Any, spec: Any) -> FittingProblem:
        return FittingProblem(spec, problem.dataset)

    def list_optional_terms(self, candidate: Candidate) -> list[OptionalTerm]:
        """Where AICc chooses the liquid's order, its higher temperature terms must be significant too."""
        system, has_entropy = self._builder.get_system(candidate.model), report.is_entropy_identifiable(self._rows)
        terms = system.liquid.all_terms()
        slopes = [terms[f"{name}_T"] for name in candidate.free if has_entropy and f"{name}_T" in terms]
        liquid = [
            OptionalTerm(term.name, get_typical_size(term), requires_significance=self._is_ranked and index > 0)
            for index, term in enumerate(slopes)
        ]
        major, minor = list_optional_terms(system, self._rows, has_entropy=has_entropy)
        excluded = {*candidate.free, *candidate.fixed}
        return [term for term in (*liquid[:1], *major, *liquid[1:], *minor) if term.name not in excluded]

    def get_systematic_errors(self, problem: Any) -> SystematicErrors | None:
        if not self._builder.errors.groups:
            return None
        labels = {row.series: (row.series, row.quantity, report.get_unit(row)) for row in problem.measurements}
        return SystematicErrors(problem.error_model, list(labels.values()))

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        if self._builder.has_boundaries:  # Among the many terms of sublattices, a short search finds nothing.
            return SearchPlan(0, 0, 0) if self._builder.solids.sublattices else SearchPlan(0, 40, 4)
        return SearchPlan(0, 0, 0) if candidate.model == RedlichKister.name else SearchPlan()

    def create_sample_problem(self, candidate: Candidate) -> FittingProblem | None:
        rows = self._subsample if len(self._subsample) > 2 * len(candidate.free) else self._rows
        if rows is self._rows and not self._builder.errors.groups:
            return None
        builder = replace(self._builder, dataset=Dataset(self._as_read.components, rows), errors=ErrorPlan())
        return builder.build_problem(candidate, {})

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        if warm_start is None or not self.initial_candidate:
            return [{term.name: term.default for term in self._builder.list_parameters(candidate)}]
        values = {name: warm_start.values[name] for name in warm_start.candidate.free}
        if candidate.model == warm_start.candidate.model == RedlichKister.name:
            return [values]
        system = self.build_system(warm_start)
        values = {name: value for name, value in values.items() if system.parameter(name).phase != LIQUID}
        surrogate = self._create_liquid_surrogate(candidate, system.liquid)
        return [values | solve(surrogate) if surrogate else values]

    def build_system(self, fitted: FittedCandidate) -> System:
        assert isinstance(fitted.problem, FittingProblem)
        return fitted.problem.system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        return report.compute_rms(fitted)

    def find_conflicts(self, fitted: FittedCandidate) -> list[Conflict]:
        if not fitted.state:
            return []
        conflicts = find_conflicts(fitted.state, has_shifts=bool(self._builder.errors.groups))
        return [*conflicts, *report_misnamed_rows(self._misnamed)]

    def list_constraints(self, conflicts: Sequence[Conflict]) -> list[Any]:
        names = pack_system(self._builder.get_system(self.models[0])).phases
        conditions = [condition for conflict in conflicts for condition in conflict.constraints]
        return [constraint for condition in conditions for constraint in convert_condition(condition, names)]

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        result = report.build_report(fitted, self.build_system(fitted).liquid, self._rows, conflicts)
        if not self._has_diagram(fitted):
            return result
        return replace(
            result, json={**result.json, "diagram": {"conflicts": [item.to_dict() for item in conflicts]}}
        )

    def summarize_posterior(self, fitted: FittedCandidate) -> FitReport:
        if not self._has_diagram(fitted):
            return FitReport()
        try:
            table = _tabulate_reactions(self, fitted)
        except GaoptError as error:
            return FitReport(
                before=[ReportSection(lines=[f"No diagram: {error}"])], json={"diagram": {"reactions": []}}
            )
        return FitReport(
            before=[table.build_section(self._units)], json={"diagram": {"reactions": table.to_json()}}
        )

    def list_reactions(self, fitted: FittedCandidate, units: str | None) -> tuple[list[str], list[list[Any]]]:
        return _tabulate_reactions(self, fitted).build_records(self._select_units(units))

    def format_reactions(self, fitted: FittedCandidate, path: Path, units: str | None) -> str:
        return _tabulate_reactions(self, fitted).format_file(path, self._select_units(units))

    def check_units(self, units: str) -> None:
        parse_units(units)

    def _select_units(self, units: str | None) -> DiagramUnits:
        return self._units if units is None else parse_units(units)

    def compute_diagram(self, system: System) -> "Diagram":
        """Return the diagram of `system` over the whole range that the stability rule covers."""
        return system.diagram(*find_temperature_range(pack_system(system), self._rows), steps=120, warn=False)

    def compute_phase_probability(
        self, fitted: FittedCandidate, x: float, temperature: float
    ) -> dict[tuple[str, ...], float]:
        self.build_system(fitted).equilibrium(x, temperature)  # It validates the arguments.
        return _create_ensemble(self, fitted).compute_phase_probability(float(x), float(temperature))

    def plot_fit(
        self,
        fitted: FittedCandidate,
        confidence_axes: Array,
        title: str,
        conflicts: Sequence[Conflict],
        units: str | None,
    ) -> "Figure":
        from gaopt._alloys.plots.fit import plot_fit

        assert isinstance(fitted.problem, FittingProblem)
        posterior = None
        if self._builder.has_boundaries:
            diagram = self.compute_diagram(self.build_system(fitted))
            posterior = DiagramPosterior(diagram, _create_ensemble(self, fitted))
        deviations, selected_units = report.compute_deviations(fitted), self._select_units(units)
        return plot_fit(
            fitted.problem, fitted.x, confidence_axes, title, conflicts, posterior, selected_units, deviations
        )

    def export_model(self, fitted: FittedCandidate, comments: Sequence[str]) -> str:
        return format_tdb(self.build_system(fitted), comments)

    def _has_diagram(self, fitted: FittedCandidate) -> bool:
        system = self._builder.get_system(fitted.candidate.model)
        return bool(self._builder.has_boundaries or system.solids) and system.liquid.isothermal_at is None

    def _create_stability_rule(
        self, system: System, assemblages: Sequence[Assemblage]
    ) -> tuple[StabilityRule | None, list[Assemblage]]:
        """Return the rule, and the conditions that hold from the start."""
        packed = pack_system(system)
        low, high = find_temperature_range(packed, self._rows)
        immiscible = {packed.get_index(row.of) for row in self._rows if row.quantity == "critical"}
        immiscible |= {0} if PriorBuilder(system, self._rows).expects_liquid_gap else set()
        conditions = list(build_persistence_conditions(packed, assemblages, self._rows, low))
        rule = StabilityRule(low, high, frozenset(immiscible), melting_points=tuple(system.melting_points))
        return rule, conditions

    def _build_priors(self, candidate: Candidate) -> Mapping[str, Prior]:
        system = self._builder.get_system(candidate.model)
        priors = PriorBuilder(system, self._rows).build_priors()
        defaults = {name: term.default for name, term in system.liquid.all_terms().items()}
        for solid in system.solids:
            defaults |= {term.name: term.default for term in solid.terms.values()}
        for term in self._builder.list_parameters(candidate):
            if term.name in self._free or term.name not in priors:
                priors[term.name] = create_wide_prior(term)
        return restrict_priors(priors, candidate.free, defaults | dict(candidate.fixed))

    def _list_removable_terms(self, candidate: Candidate) -> list[list[str]]:
        """Return the liquid's high orders unless the user chose the order, and the solids' highest terms."""
        groups = []
        if candidate.model == RedlichKister.name and self._order is None:
            for first in range(_DEFAULT_ORDER, 1, -1):
                groups.append([f"L{k}{suffix}" for k in range(first, _DEFAULT_ORDER + 1) for suffix in ("", "_T")])
        for term in self._builder.list_parameters(candidate):
            if term.phase != LIQUID and (term.term in ("L2", "L1_T") or term.term.startswith("L1(")):
                groups.append([term.name])
        return [[name for name in group if name not in self._free] for group in groups]

    def _create_liquid_surrogate(self, candidate: Candidate, liquid: Liquid) -> FittingProblem | None:
        """Return the fit of the candidate's liquid to the energies of `liquid`, which is fast to search."""
        terms, xs = self._builder.get_system(candidate.model).liquid.all_terms(), np.linspace(0.05, 0.95, 10)
        temperature = median(
            get_kind(row).get_temperature(row) or 0.0 for row in self._rows if get_kind(row).is_boundary
        )
        rows = []
        for quantity, function in (("enthalpy_mix", liquid.enthalpy), ("excess_gibbs", liquid.excess_gibbs)):
            rows += [Measurement(quantity, float(function(x, temperature)), x, temperature) for x in xs.tolist()]
        free = tuple(name for name in candidate.free if name in terms)
        fixed = {name: value for name, value in candidate.fixed.items() if name in terms}
        if not 0 < len(free) <= len(rows):
            return None
        builder = ProblemBuilder(Dataset(self._as_read.components, tuple(rows)))
        return builder.build_problem(replace(candidate, free=free, fixed=fixed, constraints=()), {})

    @cached_property
    def _subsample(self) -> tuple[Measurement, ...]:
        """About `_SUBSAMPLE_ROWS` rows, evenly spaced in x within each quantity; all if they are not many more."""
        if len(self._rows) <= 1.5 * _SUBSAMPLE_ROWS:
            return self._rows
        groups: dict[tuple[str, str], list[Measurement]] = {}
        for row in self._rows:
            groups.setdefault((row.quantity, row.of), []).append(row)
        rows = []
        for group in groups.values():
            group.sort(key=lambda row: row.x or 0.0)
            count = min(
                max(round(len(group) * _SUBSAMPLE_ROWS / len(self._rows)), _MIN_ROWS_PER_QUANTITY), len(group)
            )
            rows += [group[index] for index in np.linspace(0, len(group) - 1, count).round().astype(int)]
        return tuple(rows)


@lru_cache(maxsize=4)
def _create_ensemble(task: AlloyTask, fitted: FittedCandidate) -> DiagramEnsemble:
    assert fitted.draw_samples is not None
    is_expensive = fitted.state and fitted.state.model.cost > _MAX_SAMPLING_COST
    samples = fitted.draw_samples(_EXPENSIVE_SAMPLE_COUNT if is_expensive else _SAMPLE_COUNT)
    system = task.build_system(fitted)
    parameters = [system.parameter(name) for name in samples[0]]
    bounds = np.transpose([(parameter.lower, parameter.upper) for parameter in parameters])
    assert isinstance(fitted.problem, FittingProblem)
    family, values = SystemFamily(system, parameters), np.clip([[*item.values()] for item in samples], *bounds)
    return DiagramEnsemble(family, values, find_compound_ranges(family.packed, fitted.problem.dataset.measurements))


@lru_cache(maxsize=4)
def _tabulate_reactions(task: AlloyTask, fitted: FittedCandidate) -> ReactionTable:
    """Return every reaction of `fitted`, with its interval and probability, beside the measured ones."""
    assert isinstance(fitted.problem, FittingProblem)
    system = task.build_system(fitted)
    diagram = task.compute_diagram(system)
    estimates = dict(
        zip(diagram.reactions, _create_ensemble(task, fitted).estimate_reactions(diagram), strict=True)
    )
    return tabulate_reactions(system, diagram, fitted.problem.dataset.measurements, estimates)


def _list_variants(
    system: System, order: int | None, fix: Mapping[str, float], free: Sequence[str], *, has_priors: bool
) -> list[Candidate]:
    """Return the candidates of the liquid of `system`. With `has_priors`, each has its optional terms free too."""
    for name in (*fix, *free):
        system.parameter(name)
    model, solid_terms = system.liquid.name, []
    for solid in system.solids:
        terms = list_solid_terms(solid) if has_priors else list_required_terms(solid)
        solid_terms += [solid.parameter(term).name for term in terms]
    candidates: list[Candidate] = []
    for variant in system.liquid.variants(order):
        slopes = [f"{name}_T" for name in variant.free if has_priors and f"{name}_T" in system.liquid.all_terms()]
        fixed = {name: float(value) for name, value in {**variant.fixed, **fix}.items() if name not in free}
        names = tuple(
            name for name in dict.fromkeys((*variant.free, *slopes, *solid_terms, *free)) if name not in fixed
        )
        if names and not any(set(names) == set(other.free) and fixed == other.fixed for other in candidates):
            label, counts = variant.label, [fixed.get(name, math.nan) for name in "mn"]
            if "m" in variant.fixed:  # An associate is labelled by its formula.
                is_formula = all(count.is_integer() for count in counts)
                label = (
                    format_formula(dict(zip(system.components, map(int, counts), strict=True)))
                    if is_formula
                    else ""
                )
            candidates.append(Candidate(model, label, names, fixed))
    if not candidates:
        raise GaoptError(f"every parameter of the {model} model is fixed. Leave one to fit.")
    return candidates
