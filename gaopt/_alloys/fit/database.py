"""Refitting a published assessment, `gaopt fit --from FILE.tdb`: the file is the centre of the prior."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from gaopt._alloys.equilibrium.diagram import Diagram
from gaopt._alloys.equilibrium.packed import PackedSystem, pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.assemblages import Assemblage, create_member
from gaopt._alloys.fit.errors import ErrorPlan
from gaopt._alloys.fit.priors import create_wide_prior, restrict_priors
from gaopt._alloys.fit.problems import ProblemBuilder
from gaopt._alloys.fit.stability import StabilityRule, find_temperature_range
from gaopt._alloys.fit.task import AlloyTask
from gaopt._alloys.measurements import Dataset
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.spec import FROM_DATABASE, DatabaseSpec, LiquidSpec
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.sublattice.database import DatabaseLiquid, DatabasePhase
from gaopt._alloys.reports.reactions import compare_reactions, tabulate_reactions
from gaopt._core.bayesian import Prior
from gaopt._core.differences import compute_one_sided_jacobian
from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.fitting import Candidate, FittedCandidate, OptionalTerm, SearchPlan, Solver
from gaopt._core.problem import Parameter
from gaopt._core.reporting import Conflict, FitReport, ReportSection

#: The prior's standard deviation as a fraction of a term's upper bound: 2000 J/mol and 3 J/(mol K) for each atom.
_ENERGY_FRACTION, _SLOPE_FRACTION = 0.01, 0.03
#: Without priors, a term is determined if its standard error is below this fraction of its upper bound.
_MAX_STDERR_FRACTION = 0.025
#: The data depend on a term if a change by its prior's standard deviation moves them by this much, in theirs.
_MIN_EFFECT = 0.04
#: A measured point replaces the file's tie-lines between the same phases within this distance, in K and in x.
_TEMPERATURE_RADIUS, _X_RADIUS = 100.0, 0.1
#: The standard deviations of the file's tie-lines, in K and in x.
_BOUNDARY_SIGMA, _COMPOSITION_SIGMA = 5.0, 0.01
#: A smaller solubility in the file is below the precision of its diagram, so only its phase is prior knowledge.
_MIN_SOLUBILITY = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class DatabaseBuilder(ProblemBuilder):
    """Its problems carry the database's text."""

    database: System
    #: The phases that were chosen, or None for all.
    phases: list[str] | None

    @property
    def liquid(self) -> DatabaseLiquid:
        assert isinstance(self.database.liquid, DatabaseLiquid)
        return self.database.liquid

    def get_system(self, model: str) -> System:
        return self.database

    def describe_phases(self, candidate: Candidate) -> dict[str, Any]:
        file = re.sub(r"[^\w-]+", "-", Path(self.liquid.source.path).stem, flags=re.ASCII)[:80] + ".tdb"
        return {
            "liquid": LiquidSpec(model=FROM_DATABASE),
            "database": DatabaseSpec(file=file, phases=self.phases),
            "attached": {file: self.liquid.source.text},
        }


class DatabaseTask(AlloyTask):
    """One candidate, with a prior for each term at its published value."""

    _builder: DatabaseBuilder
    _prior_tail = 4.0  # Data that contradict the file must be able to move it.

    def __init__(self, request: FitRequest, as_read: Dataset, builder: DatabaseBuilder) -> None:
        super().__init__(request, [DatabaseLiquid], as_read, builder)

    def _select_estimator(self, model: type[Liquid]) -> None:
        database = self._builder.database
        for name in (*self._fix, *self._free):
            database.parameter(name)
        names = list(self._free)
        for phase in () if names else (self._builder.liquid.phase, *database.solids):
            assert isinstance(phase, DatabasePhase)
            # An energy's slope is included, so that an enthalpy can change while the diagram does not.
            terms = [f"{term}{suffix}" for term in phase.usual_terms() for suffix in ("", "_T")]
            names += [phase.terms[term].name for term in terms if term in phase.terms]
        names = [name for name in dict.fromkeys(names) if name not in self._fix]
        self.initial_candidate = Candidate(
            FROM_DATABASE, Path(self._builder.liquid.source.path).name, tuple(names), self._fix
        )
        self.is_bayesian = not self._builder.errors.groups
        with warnings.catch_warnings(action="ignore"):  # The problem reads the file again, with the same warnings.
            is_sensitive = names and (self._free or self._sensitive_terms)
        if not is_sensitive:
            solids = [solid.name for solid in database.solids if "L0" in solid.terms]
            example = "L0" if self._builder.liquid.all_terms() or not solids else f"L0_{solids[0]}"
            raise GaoptError(
                f"the data depend on no term that {self._builder.liquid.source.path} has for "
                f"{'-'.join(self.components)}. Name the terms to add with --free, such as --free {example}."
            )

    def list_candidates(self, model: str) -> list[Candidate]:
        assert self.initial_candidate is not None
        if self.is_bayesian or self._free:
            return [self.initial_candidate]
        return [replace(self.initial_candidate, free=(self._list_refitted_terms()[0].name,))]

    def create_problem(self, candidate: Candidate) -> FittingProblem:
        return self._builder.build_problem(candidate, {})

    def list_optional_terms(self, candidate: Candidate) -> list[OptionalTerm]:
        """With systematic errors there are no priors, so a term keeps its value unless the data determine it."""
        terms = [] if self._free else self._list_refitted_terms()
        return [term for term in terms if term.name not in candidate.free]

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        return SearchPlan(0, 0, 0)

    def create_sample_problem(self, candidate: Candidate) -> None:
        return None

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        return [{}]

    def build_system(self, fitted: FittedCandidate) -> System:
        values = {name: fitted.values[name] for name in fitted.candidate.free}
        return self._builder.database.with_parameters({**fitted.candidate.fixed, **values})

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        result, start = super().build_report(fitted, conflicts), self._start
        before, f = self.compute_rms(start), float(np.sum(start.problem.compute_unbounded_residuals(start.x) ** 2))
        rows = [
            (old.series, old.quantity, float(f"{old.rms:.3g}"), float(f"{new.rms:.3g}"), old.unit)
            for old, new in zip(before, self.compute_rms(fitted), strict=True)
        ]
        header = ("series", "quantity", "RMS in the file", "refitted", "unit")
        defaults = {term.name: term.default for term in self._builder.list_parameters(fitted.candidate)}
        changes = [(name, value, fitted.values[name]) for name, value in defaults.items()]
        return replace(
            result,
            before=[ReportSection(f"As it stands, {fitted.candidate.label} has chi-squared {f:.6g}", header, rows)],
            after=[ReportSection("", ("parameter", "in the file", "refitted"), changes)],
            json={**result.json, "start": {"f": f, "rms": list(map(asdict, before)), "parameters": defaults}},
        )

    def summarize_posterior(self, fitted: FittedCandidate) -> FitReport:
        result, database = super().summarize_posterior(fitted), self._builder.database
        if not result.json.get("diagram", {}).get("reactions"):
            return result
        before = tabulate_reactions(database, self.compute_diagram(database), self._rows, {}).to_json()
        section = compare_reactions(before, result.json["diagram"]["reactions"], database.components, self._units)
        return FitReport(before=[section, *result.before], json={**result.json, "start": {"reactions": before}})

    def _create_stability_rule(
        self, system: System, assemblages: Sequence[Assemblage]
    ) -> tuple[StabilityRule | None, list[Assemblage]]:
        database = self._builder.database
        if self._free or not database.solids:  # Chosen terms cannot in general keep every boundary without bias.
            return None, []
        packed = pack_system(database)
        low, high = find_temperature_range(packed, self._rows)
        tie_lines = list(_sample_tie_lines(packed, database.diagram(low, high, steps=40, warn=False)))
        rule = StabilityRule(low, high)
        accepted = frozenset((item.kind, item.phases) for item in rule.find_conflicts(packed, tie_lines))
        for measured in assemblages:
            tie_lines = [item for item in tie_lines if not _is_remeasured(item, measured)]
        return replace(rule, accepted=accepted), tie_lines

    def _build_priors(self, candidate: Candidate) -> Mapping[str, Prior]:
        """Centre each energy so that a change in its slope leaves G unchanged at the mean melting point."""
        terms, temperature = self._builder.list_parameters(candidate), fmean(self._builder.database.melting_points)
        priors = {term.name: Prior(term.default, _get_prior_sigma(term)) for term in terms}
        for term in terms:
            energy = term.term.removesuffix("_T") + term.name.removeprefix(term.term)
            if term.term.endswith("_T") and energy in priors:
                mean = priors[energy].mean + temperature * term.default
                priors[energy] = priors[energy]._replace(mean=mean, slopes=((term.name, -temperature),))
        priors |= {term.name: create_wide_prior(term) for term in terms if term.name in self._free}
        return restrict_priors(priors, candidate.free, {})

    def _list_removable_terms(self, candidate: Candidate) -> list[list[str]]:
        names = [name for name in candidate.free if not self._free and name not in self._sensitive_terms]
        return [[name] for name in names]

    def _list_refitted_terms(self) -> list[OptionalTerm]:
        """Return the file's nonzero terms on which the data depend: energies before slopes, the strongest first."""
        terms = [term for term in map(self._builder.database.parameter, self._sensitive_terms) if term.default]
        terms = terms or list(map(self._builder.database.parameter, self._sensitive_terms))
        terms.sort(key=lambda term: (term.unit != "J/mol", -self._sensitive_terms[term.name]))
        return [
            OptionalTerm(term.name, _MAX_STDERR_FRACTION * term.upper, False, "", term.default) for term in terms
        ]

    @cached_property
    def _start(self) -> FittedCandidate:
        """The file as it stands, with priors that vanish there."""
        assert self.initial_candidate is not None
        candidate, builder = replace(self.initial_candidate, fixed={}), replace(self._builder, errors=ErrorPlan())
        problem = builder.build_problem(candidate, self._build_priors(candidate))
        return FittedCandidate(candidate, problem, np.array([term.default for term in problem.parameters]))

    @cached_property
    def _sensitive_terms(self) -> dict[str, float]:
        """The terms on which the data depend, each with the effect of a change by one prior sigma."""
        problem, x = self._start.problem, self._start.x
        residuals = problem.incremental_residuals.evaluate_base_point(x)
        sigmas = np.array([_get_prior_sigma(term) for term in problem.parameters])
        jacobian = compute_one_sided_jacobian(
            problem.incremental_residuals.evaluate_step, x, 1e-3 * sigmas, residuals
        )
        effects = zip(problem.parameters, sigmas * np.linalg.norm(jacobian[: self.points], axis=0), strict=True)
        return {term.name: effect for term, effect in effects if effect > _MIN_EFFECT}


def _sample_tie_lines(system: PackedSystem, diagram: Diagram) -> Iterator[Assemblage]:
    """Yield two tie-lines of each two-phase field of `diagram`, as prior knowledge."""
    fields: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
    for field in diagram.fields:
        if not field.is_ordering:
            fields.setdefault(field.phases, []).extend(
                zip(field.temperatures, field.left, field.right, strict=True)
            )
    for names, points in fields.items():
        temperatures = np.array(points)[:, 0]
        targets = temperatures.min() + np.ptp(temperatures) * np.array([0.2, 0.8])
        for index in np.unique(np.abs(temperatures - targets[:, None]).argmin(axis=1)):
            temperature, left, right = map(float, points[index])
            members, middle = [], (left + right) / 2
            for name, x, limits in ((names[0], left, (0.0, middle)), (names[1], right, (middle, 1.0))):
                member = create_member(system, system.get_index(name), x, _COMPOSITION_SIGMA)
                record = system.records[member.phase]
                if member.x and min(x - record["x_min"], record["x_max"] - x) < _MIN_SOLUBILITY:
                    member = replace(member, x=None)
                if names[0] == names[1]:
                    member = replace(member, x_min=max(member.x_min, limits[0]), x_max=min(member.x_max, limits[1]))
                members.append(member)
            yield Assemblage(tuple(members), temperature, _BOUNDARY_SIGMA)


def _is_remeasured(tie_line: Assemblage, measured: Assemblage) -> bool:
    is_close = abs(tie_line.temperature - measured.temperature) < _TEMPERATURE_RADIUS
    xs = [member.x for member in tie_line.members if member.x is not None]
    for member in measured.members:
        is_close &= member.x is None or any(abs(member.x - x) < _X_RADIUS for x in xs)
    return is_close and set(tie_line.phases) <= set(measured.phases)


def _get_prior_sigma(term: Parameter) -> float:
    return term.upper * (_SLOPE_FRACTION if term.term.endswith("_T") else _ENERGY_FRACTION)
