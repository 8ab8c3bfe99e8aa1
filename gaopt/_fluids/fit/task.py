"""The `FitTask` of a liquid mixture."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FORMAT, FileBasedProblem, ParameterSpec, ProblemSpec, Provenance
from gaopt._core.fitting import VARIANCE_FLOOR, Candidate, FitTask, FittedCandidate, SearchPlan, Solver
from gaopt._core.reporting import Conflict, Defect, FitReport, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array
from gaopt._fluids.components import Pair, is_supercritical
from gaopt._fluids.fit.candidates import (
    compute_bound_scale,
    find_initial_guesses,
    is_temperature_dependence_identifiable,
    list_candidates,
    scale_bounds,
)
from gaopt._fluids.fit.checks import find_conflicts, find_defects
from gaopt._fluids.fit.deviations import compute_rms
from gaopt._fluids.fit.melting import get_solid_rejection_reason, resolve_melting_points
from gaopt._fluids.fit.report import build_report
from gaopt._fluids.fit.saturation import resolve_vapour_pressures
from gaopt._fluids.measurements import SOLID_SOLUBILITY, FluidData, FluidPoint, summarize_series
from gaopt._fluids.mixture import Mixture
from gaopt._fluids.model import get_model_class, list_binary_models
from gaopt._fluids.objectives import SumOfSquares, get_objective, select_default_objective
from gaopt._fluids.packing import group_rows, list_unknowns
from gaopt._fluids.problem import ActivityModelSpec, FluidProblem, FluidSpec, SumOfSquaresSpec
from gaopt._fluids.vapour import select_vapour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: An unweighted objective is a chi-squared with sigmas of 1 instead of about 0.01.
_UNWEIGHTED_VARIANCE_FLOOR = VARIANCE_FLOOR * 1e-4
#: The sampling of initial guesses evaluates this many rows in total, at a number of points within these limits.
_SAMPLED_ROW_COUNT, _MIN_SAMPLE_COUNT, _MAX_SAMPLE_COUNT = 400_000, 400, 10_000
#: The cost of a row that needs an equilibrium solved, relative to one that does not.
_EQUILIBRIUM_COST = 30
#: A chi-squared this many times that of another candidate, and the residual count, is as bad as any other defect.
_MAX_OBJECTIVE_RATIO = 10


class FluidTask(FitTask):
    def __init__(self, request: FitRequest, data: FluidData[FluidPoint]) -> None:
        if request.order not in (None, 0, 1):
            raise GaoptError(
                f"an activity model has --order 0 (constant g) or 1 (tau = a + b / T), got {request.order}."
            )
        objective_name = request.options.get("objective")
        requested_objective = None if objective_name is None else get_objective(str(objective_name))
        gas_points = [point for point in data.points if point.has_gas_phase and not point.is_pure]
        _reject_supercritical_rows(data.pair, gas_points)
        pressures = [point.pressure for point in gas_points]
        self._vapour, vapour_note = select_vapour(data.pair, pressures, request.options.get("vapour"))
        pair, melting_notes = resolve_melting_points(data.pair, data.points)
        saturation = resolve_vapour_pressures(pair, data.points, self._vapour)
        self._request, self._warnings = replace(request, data=None), saturation.warnings
        self._pair, self._all_points = saturation.pair, saturation.points
        self._objective = requested_objective or select_default_objective(self._all_points)
        first, second = self._pair
        self.components = first.name, second.name
        self.files = list(dict.fromkeys(point.file for point in self._all_points))
        self.models = list_binary_models() if request.model is None else [request.model]

        self._points, rejected = self._partition_points()
        self.points, self.skipped = len(self._points), [*data.skipped, *rejected]
        self.notes = [*data.notes, *saturation.notes, *melting_notes, *self._list_notes()]
        if any(point.has_gas_phase for point in self._points):
            self.notes.append(vapour_note)
        blocks = group_rows(self._objective, self._points, {None: self._pair})
        unknown_count = len(list(list_unknowns(blocks, self._objective.sigma)))
        self.extra_value_count = sum(block.residual_count for block in blocks) - unknown_count - self.points
        solves_splits = any(
            block.observation.solves_equilibrium and block.points[0].is_liquid_split for block in blocks
        )
        self._bound_scale = compute_bound_scale(self._points, solves_splits)

    def _partition_points(self) -> tuple[list[FluidPoint], list[SkippedRow]]:
        """Return the points to fit and the rejected rows. Raise if there is none to fit."""
        points, rejected, mixture_reasons = [], [], []
        for point in self._all_points:
            if reason := self._get_rejection_reason(point):
                rejected.append(SkippedRow(point.file, point.line, reason))
                if not point.is_pure:
                    mixture_reasons.append(reason)
            else:
                points.append(point)
        if not points:
            reason = mixture_reasons[0] if mixture_reasons else rejected[0].reason
            raise GaoptError(f"{', '.join(self.files)}: no row can be fitted: {reason}")
        return points, rejected

    def _get_rejection_reason(self, point: FluidPoint) -> str:
        missing = [component.name for component in self._pair if not component.vapour_pressure]
        if point.has_gas_phase and missing and not point.is_pure:
            return f"no valid vapour pressure of {' and '.join(missing)} is known. Give it with --constants."
        if point.quantity == SOLID_SOLUBILITY and not point.is_pure:
            return get_solid_rejection_reason(self._pair, point) or self._objective.get_rejection_reason(point)
        return self._objective.get_rejection_reason(point)

    def _list_notes(self) -> Iterator[str]:
        request = self._request
        if not self._objective.uses_uncertainties and any(any(point.uncertainty) for point in self._points):
            yield "The stated uncertainties are not used, because --objective fixes the sigmas."
        is_default = request.order is None and not request.free and not request.fix
        if is_default and not is_temperature_dependence_identifiable(self._points):
            yield "The temperature range is too small to fit a + b / T by default. --order 1 fits it."

    def summarize_series(self) -> list[SeriesSummary]:
        return summarize_series(self._points)

    def list_candidates(self, model: str) -> list[Candidate]:
        return list_candidates(get_model_class(model)(self._pair), self._points, self._request)

    def create_problem(self, candidate: Candidate) -> FluidProblem:
        return self._build_problem(candidate, self._objective)

    def create_sample_problem(self, candidate: Candidate) -> FluidProblem | None:
        has_unknowns = any(observation.has_unknowns for observation in self._objective.observations.values())
        return self._build_problem(candidate, get_objective("weighted")) if has_unknowns else None

    def _build_problem(self, candidate: Candidate, objective: SumOfSquares) -> FluidProblem:
        terms = get_model_class(candidate.model)(self._pair).terms
        free = [scale_bounds(term, self._bound_scale) for term in terms if term.name in candidate.free]
        free = self._request.apply_bounds(free)
        free += list_unknowns(group_rows(objective, self._points, {None: self._pair}), objective.sigma)
        defaults = {term.name: term.default for term in terms if term.default and term.name not in candidate.free}
        floor = _UNWEIGHTED_VARIANCE_FLOOR if 1 in objective.sigma.values() else VARIANCE_FLOOR
        sources = dict.fromkeys(point.source for point in self._points if point.source)
        spec = FluidSpec(
            format=FORMAT,
            name="--".join(self.components),
            domain="fluids",
            title=f"{' + '.join(self.components)}: {candidate.title}",
            data=Provenance(source="; ".join(sources)),
            components=list(self.components),
            constants=list(self._pair),
            vapour=self._vapour,
            liquid=ActivityModelSpec(model=candidate.model),
            objective=SumOfSquaresSpec(name=objective.name, variance_floor=floor),
            fixed=defaults | dict(candidate.fixed),
            parameters=[
                ParameterSpec(name=p.name, lower=p.lower, upper=p.upper, unit=p.unit, scale=p.scale) for p in free
            ],
        )
        return FluidProblem(spec, self._points)

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> FluidProblem:
        assert isinstance(spec, FluidSpec)
        return FluidProblem(spec, self._points)

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        return SearchPlan(first_budget=0, full_budget=600 if self._request.model else 150, restarts=8)

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        problem = self.create_sample_problem(candidate) or self.create_problem(candidate)
        return self._find_guesses(problem) or [{}]

    def _find_guesses(self, problem: FluidProblem) -> list[dict[str, float]]:
        observations = [self._objective.observations[point.quantity] for point in self._points]
        cost = sum(_EQUILIBRIUM_COST if observation.solves_equilibrium else 1 for observation in observations)
        sample_count = min(max(_SAMPLED_ROW_COUNT // cost, _MIN_SAMPLE_COUNT), _MAX_SAMPLE_COUNT)
        temperatures = [point.temperature for point in self._points]
        return find_initial_guesses(problem, temperatures, sample_count, self._bound_scale)

    def build_system(self, fitted: FittedCandidate) -> Mixture:
        assert isinstance(fitted.problem, FluidProblem)
        return fitted.problem.system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        return compute_rms(self.build_system(fitted), self._points)

    def find_conflicts(self, fitted: FittedCandidate) -> list[Conflict]:
        has_equations = all(component.vapour_pressure for component in self._pair)
        points = [point for point in self._all_points if has_equations or not point.has_gas_phase]
        points = [point for point in points if point.quantity != SOLID_SOLUBILITY or point in self._points]
        return find_conflicts(self.build_system(fitted), points)

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        user_bounded = [name for name in fitted.candidate.free if self._request.find_bounds_name(name)]
        defects = find_defects(fitted, self.build_system(fitted), self._points, user_bounded)
        limit = fitted.problem(fitted.x) / _MAX_OBJECTIVE_RATIO
        if limit > fitted.problem.points and limit > self._lowest_objective:
            defects.append(Defect(f"another has under 1/{_MAX_OBJECTIVE_RATIO} of its chi-squared", Defect.SEVERE))
        return defects

    @cached_property
    def _lowest_objective(self) -> float:
        """The lowest value of the objective that each model's last variant, which has the most terms, reaches."""
        values = [math.inf]
        for model in self.models:
            with suppress(GaoptError):  # The ranking reports why a model does not apply.
                candidate = self.list_candidates(model)[-1]
                problem = self.create_sample_problem(candidate) or self.create_problem(candidate)
                values += [problem(list(guess.values())) for guess in self._find_guesses(problem)]
        return min(values)

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        assert isinstance(fitted.problem, FluidProblem)
        report = build_report(fitted.problem, self.build_system(fitted), self._all_points, conflicts)
        return replace(report, warnings=[*self._warnings, *report.warnings])

    def plot_fit(
        self,
        fitted: FittedCandidate,
        confidence_axes: Array,
        title: str,
        conflicts: Sequence[Conflict],
        units: str | None,
    ) -> "Figure":
        from gaopt._fluids.plots import plot_fit

        assert isinstance(fitted.problem, FluidProblem)
        return plot_fit(fitted.problem, fitted.x, confidence_axes, title, conflicts)


def _reject_supercritical_rows(pair: Pair, points: Sequence[FluidPoint]) -> None:
    """Raise if a vapour-liquid row is above a critical temperature, where an activity model has no pure liquid."""
    for component in pair:
        if rows := [point for point in points if is_supercritical(component, point.temperature)]:
            raise GaoptError(
                f"{rows[0].file}, line {rows[0].line}: {component.name} is supercritical at "
                f"{rows[0].temperature:.5g} K (Tc = {component.critical_temperature:.5g} K), so it has no vapour "
                "pressure for an activity model. Use --model peng-robinson, or remove the rows above Tc."
            )
