"""The `FitTask` of a ternary with an activity model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FORMAT, FileBasedProblem, ParameterSpec, ProblemSpec, Provenance
from gaopt._core.fitting import VARIANCE_FLOOR, Candidate, FitTask, FittedCandidate, SearchPlan, Solver
from gaopt._core.reporting import Conflict, Defect, FitReport, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array
from gaopt._fluids.components import Component
from gaopt._fluids.fit.saturation import adjust_vapour_pressure
from gaopt._fluids.measurements import CLOUD_POINT, LLE, FluidData, TernaryPoint, summarize_series
from gaopt._fluids.model import get_model_class, list_binary_models
from gaopt._fluids.multicomponent.mixture import MulticomponentMixture
from gaopt._fluids.multicomponent.potential import create_potential, list_multicomponent_models
from gaopt._fluids.problem import ActivityModelSpec, SumOfSquaresSpec
from gaopt._fluids.ternary.candidates import (
    fix_alphas,
    get_prefix,
    is_temperature_dependence_identifiable,
    list_candidates,
    list_free_parameters,
)
from gaopt._fluids.ternary.checks import find_conflicts
from gaopt._fluids.ternary.miscibility import list_miscible_temperatures
from gaopt._fluids.ternary.objectives import get_objective, select_default_objective
from gaopt._fluids.ternary.problem import MisciblePairSpec, ProbeSpec, TernaryProblem, TernarySpec
from gaopt._fluids.ternary.records import PAIRS
from gaopt._fluids.ternary.report import build_report, compute_rms
from gaopt._fluids.ternary.search import StableSearch
from gaopt._fluids.vapour import VapourModel, select_vapour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: An unweighted objective is a chi-squared with sigmas of 1 instead of about 0.01.
_UNWEIGHTED_VARIANCE_FLOOR = VARIANCE_FLOOR * 1e-4
#: At this weight, an active penalty adds less than about 1e-4 of the objective at the optimum.
_PENALTY_WEIGHT = 10.0
#: An alpha within the first of a bound is acceptable only if fixed alphas multiply the objective by the second.
_BOUND_TOLERANCE, _MIN_ALPHA_GAIN = 1e-4, 2.0
#: Free alphas within their bounds must reduce the objective by this factor, since they correlate with every g.
_MIN_INTERIOR_ALPHA_GAIN = 1.25
#: These ignore `--fix alpha`, so that one command line serves all models.
_MODELS_WITHOUT_ALPHA = ("uniquac", "wilson")
#: No activity exceeds 1, so a bubble pressure is at most the sum of the vapour pressures, and rarely far below
#: the lowest. Most rows must lie within these factors of those two limits.
_MIN_PRESSURE_FACTOR, _MAX_PRESSURE_FACTOR = 1 / 300, 1.5


class TernaryTask(FitTask):
    def __init__(self, request: FitRequest, data: FluidData[TernaryPoint]) -> None:
        if request.order not in (None, 0, 1):
            raise GaoptError(
                f"an activity model has --order 0 (constant g) or 1 (tau = a + b / T), got {request.order}."
            )
        self._request, self._all_points = replace(request, data=None), data.points
        self.components = tuple(component.name for component in data.components)
        self.files = list(dict.fromkeys(point.file for point in data.points))
        self._objective = select_default_objective(data.points)
        if "objective" in request.options:
            self._objective = get_objective(str(request.options["objective"]))
        notes, self._warnings = list(data.notes), []
        if request.model in _MODELS_WITHOUT_ALPHA and "alpha" in request.fix:
            fix = {name: value for name, value in request.fix.items() if name != "alpha"}
            self._request = replace(self._request, fix=fix)
            notes.append(f"--fix alpha has no effect, because {request.model} has no such parameter.")
        self._components = []
        for index, component in enumerate(data.components):
            adjusted, component_notes, warnings = self._adjust_vapour_pressure(index, component)
            self._components.append(adjusted)
            notes += component_notes
            self._warnings += warnings

        self._points, rejected = self._partition_points()
        self.points, self.skipped = len(self._points), [*data.skipped, *rejected]
        self.extra_value_count = sum(2 for point in self._points if point.y)
        self._vapour: VapourModel = "ideal"
        if pressures := [point.pressure for point in self._points if point.has_vapour]:
            self._validate_pressures()
            self._vapour, reason = select_vapour(self._components, pressures, request.options.get("vapour"))
            notes.append(reason)
        self.notes = [*notes, *self._list_notes()]
        self._has_tie_lines = any(point.quantity == LLE for point in self._points)
        self.models = self._list_models()
        self._miscible_temperatures = list_miscible_temperatures(self._points)
        self._search = StableSearch(self._build_problem)

    def _adjust_vapour_pressure(self, index: int, component: Component) -> tuple[Component, list[str], list[str]]:
        rows = [point for point in self._all_points if point.has_vapour and index in point.present_indices]
        pure_rows = [point for point in rows if point.is_pure]
        return adjust_vapour_pressure(
            component, pure_rows, [point.temperature for point in rows if not point.is_pure]
        )

    def _partition_points(self) -> tuple[list[TernaryPoint], list[SkippedRow]]:
        """Return the points to fit and the rejected rows. Raise if there is none to fit."""
        missing = " and ".join(component.name for component in self._components if not component.vapour_pressure)
        points, rejected, mixture_reasons = [], [], []
        for point in self._all_points:
            reason = self._objective.get_rejection_reason(point)
            if missing and point.has_vapour and not reason:
                reason = f"no valid vapour pressure of {missing} is known. Give it with --constants."
            if not reason:
                points.append(point)
                continue
            rejected.append(SkippedRow(point.file, point.line, reason))
            if not point.is_pure:
                mixture_reasons.append(reason)
        if not points:
            reason = mixture_reasons[0] if mixture_reasons else rejected[0].reason
            raise GaoptError(f"{', '.join(self.files)}: no row can be fitted: {reason}")
        return points, rejected

    def _validate_pressures(self) -> None:
        rows = [point for point in self._points if point.has_vapour]
        temperatures, pressures = np.array([(row.temperature, row.pressure) for row in rows]).T
        psat = np.array([item.vapour_pressure(temperatures) for item in self._components if item.vapour_pressure])
        is_within = (pressures > _MIN_PRESSURE_FACTOR * psat.min(axis=0)) & (
            pressures < _MAX_PRESSURE_FACTOR * psat.sum(axis=0)
        )
        if 2 * is_within.sum() < len(rows):
            k = int(is_within.argmin())
            pure = ", ".join(f"{p / 1e3:.3g}" for p in psat[:, k])
            raise GaoptError(
                f"{rows[k].file}, line {rows[k].line}: the pressure is {pressures[k] / 1e3:.4g} kPa at "
                f"{temperatures[k]:.5g} K, but the vapour pressures are {pure} kPa. "
                "Check the units of P and T, the components and their constants."
            )

    def _list_notes(self) -> Iterator[str]:
        request, points = self._request, self._points
        if (
            "objective" in request.options
            and not self._objective.uses_uncertainties
            and any(any(point.uncertainty) for point in points)
        ):
            yield "The stated uncertainties are not used, because --objective fixes the sigmas."
        has_range = len({point.temperature for point in points}) > 1
        if request.order is None and has_range and not is_temperature_dependence_identifiable(points):
            yield "The temperature range is too small to fit a + b / T by default. --order 1 fits it."

    def _list_models(self) -> list[str]:
        if self._request.model is not None:
            return [self._request.model]
        models = [name for name in list_multicomponent_models() if name in list_binary_models()]
        return [name for name in models if get_model_class(name).can_split or not self._has_tie_lines]

    def summarize_series(self) -> list[SeriesSummary]:
        return summarize_series(self._points)

    def list_candidates(self, model: str) -> list[Candidate]:
        if self._has_tie_lines and not get_model_class(model).can_split:
            raise GaoptError(f"the {model} model cannot describe two liquids. Use nrtl or uniquac.")
        return list_candidates(model, create_potential(model, self._components), self._points, self._request)

    def create_problem(self, candidate: Candidate) -> TernaryProblem:
        """Create the problem of `candidate`. It includes the probes of the search, so the first call runs that."""
        return self._build_problem(candidate, self._search.search(candidate).probes)

    def _build_problem(self, candidate: Candidate, probes: Sequence[ProbeSpec]) -> TernaryProblem:
        free = list_free_parameters(create_potential(candidate.model, self._components), candidate, self._request)
        floor = _UNWEIGHTED_VARIANCE_FLOOR if 1 in self._objective.sigma.values() else VARIANCE_FLOOR
        miscible = []
        for (i, j), temperatures in zip(PAIRS, self._miscible_temperatures, strict=True):
            if temperatures and get_model_class(candidate.model).can_split:
                miscible.append(
                    MisciblePairSpec(components=[self.components[i], self.components[j]], temperatures=temperatures)
                )
        spec = TernarySpec(
            format=FORMAT,
            name="--".join(self.components),
            domain="ternary",
            title=f"{' + '.join(self.components)}: {candidate.title}",
            data=Provenance(
                source="; ".join(dict.fromkeys(point.source for point in self._points if point.source))
            ),
            components=list(self.components),
            constants=self._components,
            liquid=ActivityModelSpec(model=candidate.model),
            vapour=self._vapour,
            objective=SumOfSquaresSpec(name=self._objective.name, variance_floor=floor),
            miscible=miscible,
            probes=list(probes),
            penalty_weight=_PENALTY_WEIGHT,
            fixed=dict(candidate.fixed),
            parameters=[ParameterSpec(name=p.name, lower=p.lower, upper=p.upper, unit=p.unit) for p in free],
        )
        return TernaryProblem(spec, self._points)

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> TernaryProblem:
        assert isinstance(spec, TernarySpec)
        return TernaryProblem(spec, self._points)

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        return SearchPlan(first_budget=0, full_budget=50, restarts=0)

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        return [self._search.search(candidate).values]

    def build_system(self, fitted: FittedCandidate) -> MulticomponentMixture:
        return _get_problem(fitted).system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        return compute_rms(self.build_system(fitted), self._points)

    def find_conflicts(self, fitted: FittedCandidate) -> list[Conflict]:
        return find_conflicts(_get_problem(fitted), fitted.x)

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        """Return the defects of free alphas that fit hardly better than fixed ones, or are on a bound."""
        fixed = fix_alphas(fitted.candidate, self._points)
        if fixed is None or self._search.search(fixed).f > _MIN_ALPHA_GAIN * fitted.problem(fitted.x):
            return []
        defects = []
        if self._search.search(fixed).f < _MIN_INTERIOR_ALPHA_GAIN * fitted.problem(fitted.x):
            defects.append(Defect("its free alphas hardly reduce the objective", Defect.MINOR))
        for parameter, value in zip(fitted.problem.parameters, fitted.x, strict=True):
            distance = min(value - parameter.lower, parameter.upper - value)
            if get_prefix(parameter.name) == "alpha" and distance < _BOUND_TOLERANCE:
                defects.append(Defect(f"{parameter.name} is on its bound", Defect.MINOR))
        return defects

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        report = build_report(_get_problem(fitted), fitted.x, conflicts)
        return replace(report, warnings=[*self._warnings, *report.warnings])

    def plot_fit(
        self,
        fitted: FittedCandidate,
        confidence_axes: Array,
        title: str,
        conflicts: Sequence[Conflict],
        units: str | None,
    ) -> "Figure":
        from gaopt._fluids.ternary.plots import plot_fit

        cloud_points = [point for point in self._all_points if point.quantity == CLOUD_POINT]
        return plot_fit(_get_problem(fitted), fitted.x, title, cloud_points)


def _get_problem(fitted: FittedCandidate) -> TernaryProblem:
    assert isinstance(fitted.problem, TernaryProblem)
    return fitted.problem
