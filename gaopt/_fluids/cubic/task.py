"""The `FitTask` of a mixture at high pressure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import mean
from typing import TYPE_CHECKING, Any

import numpy as np

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FORMAT, FileBasedProblem, ParameterSpec, ProblemSpec, Provenance
from gaopt._core.fitting import VARIANCE_FLOOR, Candidate, FitTask, FittedCandidate, SearchPlan, Solver
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR
from gaopt._core.reporting import Conflict, Defect, FitReport, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.cubic import candidates, report
from gaopt._fluids.cubic.mixture import CubicMixture
from gaopt._fluids.cubic.model import CONSTANT_NAMES, MODEL, VanDerWaals, WongSandler, create_mixing_rule
from gaopt._fluids.cubic.objective import MixturePoint, get_compositions, get_objective
from gaopt._fluids.cubic.problem import CubicObjectiveSpec, CubicProblem, CubicSpec, EquationSpec
from gaopt._fluids.cubic.saturation import estimate_volatilities
from gaopt._fluids.measurements import VLE, FluidData, summarize_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A liquid that is mostly one component cannot boil this far below the vapour pressure of that component.
_MIN_MAJOR_FRACTION, _MIN_PRESSURE_RATIO = 0.8, 0.15
#: Below this reduced temperature, Wilson's estimate of a vapour pressure is too inaccurate for that check.
_MIN_CHECKED_TEMPERATURE = 0.5
#: If all other critical temperatures are this many times its own, a gas forms no azeotrope.
_MIN_CRITICAL_RATIO = 1.5
#: The distance from a bound that counts as 0, as a fraction of the range.
_BOUND_TOLERANCE = 1e-3
#: A Wong-Sandler fit whose liquid splits at a larger fraction of the rows ranks last, however well it fits.
_MAX_SPLIT_FRACTION = 0.25
#: Up to this objective per row, about 0.3% in P, one k12 fits as well as the constants of the components allow.
_MAX_ADEQUATE_OBJECTIVE = 0.1
#: The best sampled k12 is within this distance of the minimum.
_K12_SEARCH_RADIUS = 0.1


class CubicTask(FitTask):
    def __init__(self, request: FitRequest, data: FluidData[Any]) -> None:
        if request.order not in (None, 0, 1):
            raise GaoptError(f"{MODEL} has --order 0 (constant) or 1 (dependent on T), got {request.order}.")
        self._request, self._components = replace(request, data=None), list(map(_select_constants, data.components))
        self._objective = get_objective(str(request.options.get("objective", "robust")))
        self.components, self.models = tuple(component.name for component in data.components), [MODEL]
        self.files = list(dict.fromkeys(point.file for point in data.points))
        self._points, rejected = self._partition_points(data.points)
        self._validate_component_order()
        self.points, self.skipped = len(self._points), [*data.skipped, *rejected]
        self.notes = [*data.notes, *self._list_notes()]
        if self._objective.is_weighted:
            self.extra_value_count = sum(not np.isnan(get_compositions(point)[1][0]) for point in self._points)

    def _partition_points(self, points: Sequence[MixturePoint]) -> tuple[list[MixturePoint], list[SkippedRow]]:
        """Return the points to fit and the rejected rows. Raise if there is no mixture to fit."""
        accepted, rejected, reason_of_mixture = [], [], "the rows are all of pure components."
        for point in points:
            reason = self._objective.get_rejection_reason(point, self._components) or self._check_pressure(point)
            if not reason:
                accepted.append(point)
                continue
            rejected.append(SkippedRow(point.file, point.line, reason))
            if not point.is_pure:
                reason_of_mixture = reason
        if all(max(get_compositions(point)[0]) == 1 for point in accepted):
            raise GaoptError(f"{', '.join(self.files)}: no row can be fitted: {reason_of_mixture}")
        return accepted, rejected

    def _validate_component_order(self) -> None:
        """Raise if the vapour has less of a light, supercritical component than the liquid in most rows.

        P must also fall with its fraction in the liquid. Otherwise only y is reversed, which the report names.
        """
        temperatures = [component.critical_temperature or 0.0 for component in self._components]
        index = int(np.argmin(temperatures))
        if sorted(temperatures)[1] < _MIN_CRITICAL_RATIO * temperatures[index]:
            return
        depleted = []
        for point in self._points:
            x, y = get_compositions(point)
            if point.quantity == VLE and point.temperature > temperatures[index] and y[index] < x[index]:
                depleted.append(point)
        if 2 * len(depleted) <= len(self._points):
            return
        fractions = np.array([get_compositions(point)[0][index] for point in depleted])
        pressures = np.array([point.pressure for point in depleted], dtype=float)
        if (fractions - fractions.mean()) @ (pressures - pressures[0]) < 0:
            raise GaoptError(
                f"{depleted[0].file}, line {depleted[0].line}: the vapour has less {self.components[index]} than "
                "the liquid, although that is a supercritical gas. Check the order of --components, and x and y."
            )

    def _check_pressure(self, point: MixturePoint) -> str:
        """Return the reason why the pressure of `point` is impossible, or ""."""
        for component, fraction in zip(self._components, get_compositions(point)[0], strict=True):
            reduced_temperature = point.temperature / (component.critical_temperature or np.inf)
            is_checked = fraction >= _MIN_MAJOR_FRACTION and _MIN_CHECKED_TEMPERATURE < reduced_temperature < 1
            if point.quantity == VLE and is_checked:
                vapour_pressure = estimate_volatilities([component], np.array(point.temperature)).item()
                if (point.pressure or 0.0) < _MIN_PRESSURE_RATIO * vapour_pressure:
                    return f"P is far below the vapour pressure of {component.name}. Check its unit."
        return ""

    def _list_notes(self) -> Iterator[str]:
        request, rule = self._request, VanDerWaals(len(self._components))
        if not self._objective.uses_uncertainties and any(any(point.uncertainty) for point in self._points):
            yield "The stated uncertainties are not used, because --objective fixes the sigmas."
        is_isothermal = candidates.measure_temperature_range(self._points) < candidates.MIN_TEMPERATURE_RANGE
        if is_isothermal and request.order is None:
            yield "The temperature range is too small to fit a dependence on T by default. --order 1 fits it."
        for suffix in sorted(rule.pairs.keys() - set(candidates.list_measured_pairs(rule, self._points))):
            if f"k{suffix}" not in request.fix:
                names = " and ".join(self.components[index] for index in rule.pairs[suffix])
                yield f"No fitted row has both {names}, so k{suffix} is 0. Give a value with --fix."

    def summarize_series(self) -> list[SeriesSummary]:
        return summarize_series(self._points)

    def list_candidates(self, model: str) -> list[Candidate]:
        return candidates.list_candidates(self._request, len(self._components), self._points)

    def create_problem(self, candidate: Candidate) -> CubicProblem:
        assert isinstance(candidate, candidates.CubicCandidate)
        rule = create_mixing_rule(candidate.mixing_rule, len(self._components))
        max_temperature = max(point.temperature for point in self._points)
        free = candidates.list_free_parameters(rule, candidate, self._components, max_temperature)
        fixed = {}
        for name, value in rule.complete_values(candidate.fixed).items():
            if name not in candidate.free and (value or name in candidate.fixed):
                fixed[name] = value
        is_weighted = self._objective.is_weighted
        spec = CubicSpec(
            format=FORMAT,
            name="--".join(self.components),
            domain="cubic",
            title=f"{' + '.join(self.components)}: {candidate.title}",
            data=Provenance(
                source="; ".join(dict.fromkeys(point.source for point in self._points if point.source))
            ),
            components=list(self.components),
            constants=self._components,
            equation_of_state=EquationSpec(model=MODEL, mixing_rule=rule.name),
            objective=CubicObjectiveSpec(
                name=self._objective.name,
                stability_penalty=is_weighted and rule.name == WongSandler.name,
                variance_floor=VARIANCE_FLOOR if is_weighted else DEFAULT_VARIANCE_FLOOR,
            ),
            fixed=fixed,
            parameters=[
                ParameterSpec(name=item.name, lower=item.lower, upper=item.upper, unit=item.unit)
                for item in self._request.apply_bounds(free)
            ],
        )
        return CubicProblem(spec, self._points)

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> CubicProblem:
        assert isinstance(spec, CubicSpec)
        return CubicProblem(spec, self._points)

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        return SearchPlan(first_budget=0, full_budget=300, restarts=8)

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        temperature = mean(point.temperature for point in self._points)
        return candidates.sample_initial_guesses(self.create_problem(candidate), temperature)

    def build_system(self, fitted: FittedCandidate) -> CubicMixture:
        return _get_problem(fitted).system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        return report.compute_rms(_get_problem(fitted), fitted.x)

    def find_conflicts(self, fitted: FittedCandidate) -> list[Conflict]:
        return report.find_liquid_splits(_get_problem(fitted), fitted.x)

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        defects = []
        for parameter, value in zip(fitted.problem.parameters, fitted.problem.to_unit(fitted.x), strict=True):
            if not parameter.name.startswith("k") and min(value, 1 - value) < _BOUND_TOLERANCE:
                defects.append(Defect(f"its {parameter.name} is on a bound", Defect.MINOR))
        problem = _get_problem(fitted)
        if problem.rule.name == WongSandler.name:
            # Near its pole, the rule can match the data closely with phases that are all unstable.
            split_count = sum(len(conflict.rows) for conflict in self.find_conflicts(fitted))
            if split_count > _MAX_SPLIT_FRACTION * self.points:
                defects.append(Defect(f"its liquid is unstable at {split_count} rows", Defect.SEVERE))
            if self._is_constant_k12_adequate:
                defects.append(Defect("one k12 fits within the error of the equation itself", Defect.MINOR))
        return defects

    @cached_property
    def _is_constant_k12_adequate(self) -> bool:
        """Whether the first candidate is a constant k12 alone, and fits well within the sigmas."""
        from scipy.optimize import minimize_scalar

        problem = self.create_problem(self.list_candidates(MODEL)[0])
        is_k12_alone = problem.rule.name == VanDerWaals.name and len(problem.parameters) == 1
        if not (is_k12_alone and self._objective.is_weighted):
            return False
        guesses = candidates.sample_initial_guesses(problem, mean(point.temperature for point in self._points))
        (start,) = guesses[0].values()
        bounds = np.clip([start - _K12_SEARCH_RADIUS, start + _K12_SEARCH_RADIUS], *problem.bounds[0])
        minimum = minimize_scalar(lambda k12: problem([k12]), bounds=bounds)
        return bool(minimum.fun < _MAX_ADEQUATE_OBJECTIVE * self.points)

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        return report.build_report(_get_problem(fitted), fitted.x)

    def plot_fit(
        self,
        fitted: FittedCandidate,
        confidence_axes: Array,
        title: str,
        conflicts: Sequence[Conflict],
        units: str | None,
    ) -> "Figure":
        from gaopt._fluids.cubic.plots import plot_fit

        return plot_fit(_get_problem(fitted), fitted.x, confidence_axes, title, conflicts)


def _get_problem(fitted: FittedCandidate) -> CubicProblem:
    assert isinstance(fitted.problem, CubicProblem)
    return fitted.problem


def _select_constants(component: Component) -> Component:
    """Return `component` with only the constants that the equation of state needs, which it must have."""
    constants = {name: require_constant(component, name, MODEL) for name in CONSTANT_NAMES}
    return Component(component.name, cas=component.cas, source=component.source, **constants)
