"""The `FitTask`s of a solid's heat capacity and of a salt in water."""

import math
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import PurePath
from typing import Any

import numpy as np

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FORMAT, FileBasedProblem, ParameterSpec, ProblemSpec, Provenance
from gaopt._core.fitting import VARIANCE_FLOOR, Candidate, FitTask, FittedCandidate, SearchPlan, Solver, parse_names
from gaopt._core.parameter import Parameter
from gaopt._core.reporting import Conflict, Defect, FitReport, ReportSection, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array
from gaopt._core.units import STANDARD_TEMPERATURE, R
from gaopt._correlations import einstein, electrolyte, table
from gaopt._correlations.ions import count_ions, find_charges, parse_charges
from gaopt._correlations.measurements import (
    HEAT_CAPACITY,
    MEAN_ACTIVITY,
    OSMOTIC,
    UNITS,
    WATER_MOLAR_MASS,
    Measurement,
)
from gaopt._correlations.problem import (
    DEFAULT_RELATIVE_SIGMA,
    OBJECTIVES,
    CorrelationProblem,
    CorrelationSpec,
    FormulaSpec,
    ResidualSpec,
    compute_sigmas,
)
from gaopt._correlations.spectrum import Spectrum
from gaopt._tables.state import ReaderState

#: A row is an outlier beyond this many standard deviations: its own, or more if the other rows scatter more.
_OUTLIER_THRESHOLD, _MAX_LISTED_OUTLIERS = 5.0, 5
#: The median of the absolute value of a standard normal variable.
_NORMAL_MEDIAN = 0.6745
_MAX_DEFAULT_TERM_COUNT, _MIN_UNIFORM_ROW_COUNT = 7, 10
#: As fractions of Cp, and of the entropy at 298.15 K.
_MAX_UNIFORM_UNCERTAINTY, _MAX_EXTRAPOLATED_ENTROPY = 0.05, 0.05
#: In K: the electronic term is tried only with data below this, where it differs from the lattice's.
_MAX_ELECTRONIC_TEMPERATURE = 10.0
#: In K: over a smaller range, a salt's parameters are constant by default.
_MIN_TEMPERATURE_RANGE = 3.0
#: The distance from a bound that counts as 0, as a fraction of the range, and the level of the chi-squared test.
_BOUND_TOLERANCE, _LACK_OF_FIT_LEVEL = 1e-3, 1e-3
#: By preference. A mean activity coefficient that was integrated from the others has an arbitrary factor.
_SALT_QUANTITIES = (OSMOTIC, table.WATER_ACTIVITY, MEAN_ACTIVITY)


def create_task(request: FitRequest) -> FitTask:
    """Read the data of `request`, and return the task that fits them."""
    if request.for_export:
        raise GaoptError("a TDB file cannot hold this model. Leave out --tdb.")
    if (objective := request.options.get("objective", OBJECTIVES[0])) not in OBJECTIVES:
        raise create_unknown_name_error("objective", str(objective), OBJECTIVES)
    points, state = table.read_measurements(request)
    is_salt = any(point.quantity != HEAT_CAPACITY for point in points)
    if request.model is not None:
        is_salt = request.model in electrolyte.MODELS
    return (SaltTask if is_salt else SolidTask)(request, points, state)


class CorrelationTask(FitTask):
    """What both tasks share. A subclass sets `components` and `models`."""

    default_objective: str
    charges: tuple[int, int] | None = None

    def __init__(self, request: FitRequest, points: Sequence[Measurement], state: ReaderState) -> None:
        self._request = replace(request, data=None)
        self._objective = request.options.get("objective", self.default_objective)
        self._points, skipped = [], list(state.skipped)
        for point in points:
            if reason := self._get_rejection_reason(point):
                skipped.append(SkippedRow(point.file, point.line, reason))
            else:
                self._points.append(point)
        if not self._points:
            raise GaoptError(f"{skipped[-1].file}: no row can be fitted: {skipped[-1].reason}")
        self.points, self.skipped, self.notes = len(self._points), skipped, state.notes
        self.files = list(dict.fromkeys(point.file for point in self._points))
        if self._objective != "relative" and not all(point.uncertainty for point in self._points):
            self.notes = [*self.notes, f"A value without an uncertainty has one of {DEFAULT_RELATIVE_SIGMA:.0%}."]

    @abstractmethod
    def _get_rejection_reason(self, point: Measurement) -> str:
        """Return why `point` is not fitted, or "" if it is."""

    @abstractmethod
    def _list_terms(self, model: str) -> list[Parameter]:
        """Return all terms of `model`, with their default bounds."""

    @abstractmethod
    def _list_variants(self, model: str) -> Iterator[tuple[str, Iterable[str]]]:
        """Yield the label and the terms of each variant of `model`."""

    @abstractmethod
    def _describe_system(self, system: Any) -> FitReport:
        """Return the derived values of the fitted `system`."""

    def summarize_series(self) -> list[SeriesSummary]:
        return table.summarize_series(self._points)

    def list_candidates(self, model: str) -> list[Candidate]:
        names, request = [term.name for term in self._list_terms(model)], self._request
        for name in {*request.fix, *request.free} - set(names):
            raise create_unknown_name_error(f"{model} parameter", name, names[:11])
        candidates: dict[tuple[str, ...], Candidate] = {}
        for label, terms in self._list_variants(model):
            selected = {*terms, *request.free} - {*request.fix}
            if free := tuple(name for name in names if name in selected):
                candidates.setdefault(free, Candidate(model, label, free, request.fix))
        if not candidates:
            raise GaoptError(f"every parameter of {model} is fixed, so nothing is left to fit. Free one.")
        return list(candidates.values())

    def create_problem(self, candidate: Candidate) -> CorrelationProblem:
        terms = [term for term in self._list_terms(candidate.model) if term.name in candidate.free]
        floor = VARIANCE_FLOOR * (DEFAULT_RELATIVE_SIGMA**2 if self._objective == "relative" else 1)
        spec = CorrelationSpec(
            format=FORMAT,
            name=self.components[0],
            domain="correlations",
            title=f"{' + '.join(self.components)}: {candidate.title}",
            data=Provenance(
                source="; ".join(dict.fromkeys(point.source for point in self._points if point.source))
            ),
            components=list(self.components),
            formula=FormulaSpec.model_validate({"model": candidate.model, "charges": self.charges}),
            objective=ResidualSpec(name=self._objective, variance_floor=floor),
            fixed=dict(candidate.fixed),
            parameters=[
                ParameterSpec.model_validate(term, from_attributes=True)
                for term in self._request.apply_bounds(terms)
            ],
        )
        return CorrelationProblem(spec, self._points)

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> CorrelationProblem:
        assert isinstance(spec, CorrelationSpec)
        return CorrelationProblem(spec, self._points)

    def build_system(self, fitted: FittedCandidate) -> Any:
        assert isinstance(fitted.problem, CorrelationProblem)
        return fitted.problem.system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        groups: dict[tuple[str, str], list[float]] = {}
        for point, deviation in zip(self._points, self._compute_deviations(fitted), strict=True):
            groups.setdefault((point.series, point.quantity), []).append(deviation)
        return [
            SeriesRms(series, quantity, len(items), float(np.sqrt(np.mean(np.square(items)))), UNITS[quantity])
            for (series, quantity), items in groups.items()
        ]

    def _compute_deviations(self, fitted: FittedCandidate) -> Array:
        assert isinstance(fitted.problem, CorrelationProblem)
        return fitted.problem.calculate_values(fitted.values) - [point.value for point in self._points]

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        report, deviations = (
            self._describe_system(self.build_system(fitted)),
            np.abs(self._compute_deviations(fitted)),
        )
        relative = deviations / [point.value for point in self._points]
        mean, median = float(np.mean(relative)), float(np.median(relative))
        summary = ReportSection(lines=[f"Absolute relative deviation: mean {mean:.2%}, median {median:.2%}."])
        residuals = deviations / compute_sigmas(self._points)
        limit = _OUTLIER_THRESHOLD * max(1.0, float(np.median(residuals)) / _NORMAL_MEDIAN)
        outliers = [self._points[index] for index in np.argsort(-residuals) if residuals[index] > limit]
        json = {
            "relative_deviation": {"mean": mean, "median": median},
            "outliers": [{"file": point.file, "line": point.line} for point in outliers],
        }
        warnings = [*report.warnings, *([self._describe_outliers(outliers)] if outliers else [])]
        return replace(report, warnings=warnings, before=[summary], json=json | dict(report.json))

    def _describe_outliers(self, outliers: Sequence[Measurement]) -> str:
        rows = [f"line {point.line} ({point.temperature:g} K)" for point in outliers[:_MAX_LISTED_OUTLIERS]]
        if len(self.files) > 1:
            rows = [f"{point.file}, {row}" for point, row in zip(outliers, rows, strict=False)]
        effect = "have little weight in" if self._objective == "robust" else "may distort"
        return (
            f"{len(outliers)} of {self.points} rows are far from the curve, and {effect} the fit. "
            f"The farthest: {', '.join(rows)}. The model has no phase transition or other anomaly."
        )


def _parse_components(request: FitRequest) -> list[str]:
    names = request.components
    if isinstance(names, str):
        names = re.split(r"\s\+\s|,(?=\s*(?i:water|h2o)\s*$)|(?<=^[Ww]ater),", names)
    return parse_names("components", names or ())


class SolidTask(CorrelationTask):
    default_objective = "robust"

    def __init__(self, request: FitRequest, points: Sequence[Measurement], state: ReaderState) -> None:
        super().__init__(request, points, state)
        names = _parse_components(request) or [PurePath(self.files[0]).stem]
        if len(names) > 1 or "charges" in request.options:
            raise GaoptError(
                "a heat capacity is that of one solid. Give one name in --components, and no --charges."
            )
        self.components = (names[0],)
        self.models = ["einstein", "debye-einstein"] if request.model is None else [request.model]
        self._limit_uniform_uncertainties()

    def _limit_uniform_uncertainties(self) -> None:
        """Limit an uncertainty that is stated once for many rows, along which Cp falls by powers of ten."""
        stated = Counter((point.series, point.uncertainty) for point in self._points)
        limited_count = 0
        for index, point in enumerate(self._points):
            limit = _MAX_UNIFORM_UNCERTAINTY * point.value
            if (
                stated[point.series, point.uncertainty] >= _MIN_UNIFORM_ROW_COUNT
                and (point.uncertainty or 0) > limit
            ):
                self._points[index] = replace(point, uncertainty=limit)
                limited_count += 1
        if limited_count and self._objective != "relative":
            self.notes = [
                *self.notes,
                f"One uncertainty is stated for many rows. In {limited_count} of them it exceeds "
                f"{_MAX_UNIFORM_UNCERTAINTY:.0%} of Cp, and is limited to that.",
            ]

    def _get_rejection_reason(self, point: Measurement) -> str:
        return "" if point.quantity == HEAT_CAPACITY else f"an Einstein sum has no {point.quantity}."

    def _list_terms(self, model: str) -> list[Parameter]:
        # The data may be per formula unit. If they end at a low temperature, they only bound its atoms from below.
        atom_count = math.ceil(np.quantile([point.value for point in self._points], 0.95) / (3 * R))
        terms = einstein.list_terms(einstein.MAX_TERM_COUNT, atom_count)
        return [term for term in terms if model == "debye-einstein" or not term.name.endswith("_D")]

    def _list_variants(self, model: str) -> Iterator[tuple[str, Iterable[str]]]:
        request, has_debye = self._request, model == "debye-einstein"
        if request.order == 0 and not has_debye:
            raise GaoptError("--order is the number of Einstein terms, and must be 1 or more without a Debye term.")
        numbers = [int(number) for number in re.findall(r"\d+", " ".join([*request.fix, *request.free]))]
        lowest = max([0 if has_debye else 1, *numbers])
        if request.order is not None and request.order < lowest:
            raise GaoptError(f"--fix or --free names term {lowest}, but --order is {request.order}. Raise it.")
        counts = range(lowest, max(lowest, _MAX_DEFAULT_TERM_COUNT - has_debye) + 1)
        is_cold = min(point.temperature for point in self._points) < _MAX_ELECTRONIC_TEMPERATURE
        extras = [[], ["gamma"]] if has_debye and is_cold and request.order is None else [[]]
        for count, extra in product(counts if request.order is None else [request.order], extras):
            suffixes = [*["_D"] * has_debye, *range(1, count + 1)]
            terms = [f"{name}{suffix}" for suffix, name in product(suffixes, ("a", "theta"))]
            yield ", ".join([f"order {count}", *(f"{name} free" for name in extra)]), [*terms, *extra]

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        # The initial guess is a global search already. Another would return the same terms in another order.
        return SearchPlan(first_budget=0, full_budget=0, restarts=0)

    @cached_property
    def _spectrum(self) -> Spectrum:
        is_relative = self._objective == "relative"
        sigmas = np.array([point.value for point in self._points]) if is_relative else compute_sigmas(self._points)
        return Spectrum(self._points, sigmas, is_robust=self._objective == "robust")

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        names = {*candidate.free, *candidate.fixed}
        count = sum(bool(re.fullmatch(r"theta\d+", name)) for name in names)
        return [self._spectrum.guess_terms(count, has_debye="a_D" in names, has_gamma="gamma" in candidate.free)]

    def _describe_system(self, system: einstein.HeatCapacity) -> FitReport:
        lowest, highest = (function(point.temperature for point in self._points) for function in (min, max))
        temperatures = np.unique([np.clip(STANDARD_TEMPERATURE, lowest, highest), highest])
        entropies, enthalpies = system.entropy(temperatures), system.enthalpy(temperatures)
        extrapolated, origin = float(system.entropy(lowest) / entropies[0]), 0.0
        note = f"The fit holds from {lowest:g} to {highest:g} K, per mole as in the data. "
        if extrapolated <= _MAX_EXTRAPOLATED_ENTROPY:
            note += f"Of the entropy at {temperatures[0]:g} K, {extrapolated:.2%} is extrapolated from below that."
        else:
            note += "The data begin too far from 0 K to give the absolute entropy."
            entropies, enthalpies = entropies - system.entropy(lowest), enthalpies - system.enthalpy(lowest)
            origin = lowest
        rows = np.transpose([temperatures, system.heat_capacity(temperatures), entropies, enthalpies]).tolist()
        header = ("T (K)", "Cp (J/(mol K))", f"S - S({origin:g} K) (J/(mol K))", f"H - H({origin:g} K) (J/mol)")
        keys = ("temperature", "heat_capacity", "entropy", "enthalpy")
        json = {"properties": [dict(zip(keys, row, strict=True)) for row in rows], "origin_temperature": origin}
        return FitReport(notes=[note], after=[ReportSection("Thermodynamic functions", header, rows)], json=json)


def _select_salt(points: Sequence[Measurement], requested: str) -> str:
    """Return the salt to fit among those that `points` name, or "" if they name none."""
    salts = {point.salt.lower(): point.salt for point in points if point.salt}
    if len(salts) <= 1:
        return next(iter(salts.values()), "")
    if requested.lower() not in salts:
        raise GaoptError(
            f"{points[0].file}: the data are of several salts: {', '.join(salts.values())}. Choose one with "
            "--components, or name them alike if they are the same."
        )
    return salts[requested.lower()]


class SaltTask(CorrelationTask):
    default_objective = "weighted"
    charges: tuple[int, int]

    def __init__(self, request: FitRequest, points: Sequence[Measurement], state: ReaderState) -> None:
        #: The quantities that each series gives for a solution.
        self._quantities = {
            (point.series, point.salt, point.temperature, point.molality, point.quantity) for point in points
        }
        names = [name for name in _parse_components(request) if name.lower() not in ("water", "h2o")]
        if len(names) > 1:
            raise GaoptError(f"the models are for one salt in water, got {', '.join(names)}. Name one salt.")
        self._table_salt = _select_salt(points, names[0] if names else "")
        super().__init__(request, points, state)
        if request.order not in (None, 0, 1):
            raise GaoptError(f"a salt has --order 0 (constant) or 1 (dependent on T), got {request.order}.")
        salt = names[0] if names else self._table_salt or PurePath(self.files[0]).stem
        charges = find_charges(salt) or find_charges(self._table_salt)
        if "charges" in request.options:
            charges = parse_charges(request.options["charges"])
        if charges is None:
            raise GaoptError(
                f"{self.files[0]}: the charges of the ions do not follow from the name {salt!r}. "
                "Give them, as in --charges 2,-1, or a formula, as in --components CaCl2."
            )
        self.components, self.charges = (salt, "water"), charges
        self.models = list(electrolyte.MODELS) if request.model is None else [request.model]
        self.notes = [*self.notes, f"The ions have the charges {charges[0]:+d} and {charges[1]:+d}."]
        self._points = list(map(self._convert_water_activity, self._points))

    def _convert_water_activity(self, point: Measurement) -> Measurement:
        """Return `point`, with the osmotic coefficient -ln a / (nu m M) in place of a water activity."""
        if point.quantity != table.WATER_ACTIVITY:
            return point
        ion_ratio = count_ions(self.charges) * WATER_MOLAR_MASS * point.molality
        uncertainty = point.uncertainty and point.uncertainty / (point.value * ion_ratio)
        return replace(point, quantity=OSMOTIC, value=-math.log(point.value) / ion_ratio, uncertainty=uncertainty)

    def _get_rejection_reason(self, point: Measurement) -> str:
        if point.quantity == HEAT_CAPACITY:
            return "the models of salts have no heat capacity."
        if point.salt and point.salt.lower() != self._table_salt.lower():
            return f"the row is of {point.salt}, not {self._table_salt}."
        lowest, highest = electrolyte.MIN_TEMPERATURE, electrolyte.MAX_TEMPERATURE
        if not lowest <= point.temperature <= highest:
            return f"the temperature must be from {lowest:g} to {highest:g} K, got {point.temperature:g}."
        for quantity in _SALT_QUANTITIES[: _SALT_QUANTITIES.index(point.quantity)]:
            if (point.series, point.salt, point.temperature, point.molality, quantity) in self._quantities:
                return f"the {point.quantity} comes from the same experiment as the {quantity}, which is fitted."
        return ""

    def _list_terms(self, model: str) -> list[Parameter]:
        return electrolyte.list_terms(model, self.charges)

    def _list_variants(self, model: str) -> Iterator[tuple[str, Iterable[str]]]:
        request, temperatures = self._request, [point.temperature for point in self._points]
        orders = [0, 1] if max(temperatures) - min(temperatures) >= _MIN_TEMPERATURE_RANGE else [0]
        if model == "enrtl":
            base, extras = ["tau_ws", "tau_sw"], ["alpha"]
        elif min(map(abs, self.charges)) > 1:
            base, extras = ["beta0", "beta1", "beta2", "c_phi"], ["alpha1"]
        else:
            base, extras = ["beta0", "beta1", "c_phi"], ["alpha1", "beta2"]
        for order in orders if request.order is None else [request.order]:
            terms = [*base, *(f"{name}_T" for name in base if order)]
            yield f"order {order}", terms
            for extra in extras if request.order is None else ():
                yield f"order {order}, {extra} free", [*terms, extra]

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        """Return minor defects for a parameter on a bound and for a lack of fit."""
        from scipy.special import chdtri

        defects = []
        for parameter, value in zip(fitted.problem.parameters, fitted.problem.to_unit(fitted.x), strict=True):
            if min(value, 1 - value) < _BOUND_TOLERANCE and not self._request.find_bounds_name(parameter.name):
                defects.append(Defect(f"its {parameter.name} is on a bound", Defect.MINOR))
        chi_squared = np.sum((self._compute_deviations(fitted) / compute_sigmas(self._points)) ** 2)
        if chi_squared > chdtri(self.points, _LACK_OF_FIT_LEVEL):
            defects.append(Defect("it does not fit within the uncertainties", Defect.MINOR))
        return defects

    def _describe_system(self, system: electrolyte.Electrolyte) -> FitReport:
        values, highest = system.parameters, max(point.molality for point in self._points)
        if system.model == "pitzer":
            lines = [f"Pitzer: b = 1.2, alpha1 = {values['alpha1']:.6g}, alpha2 = {values['alpha2']:.6g}."]
        else:
            lines = [f"Electrolyte NRTL, with tau = C + D / T and alpha = {values['alpha']:.6g}:"]
            for name, pair in (("tau_ws", "water, salt"), ("tau_sw", "salt, water")):
                slope = values[f"{name}_T"]
                lines.append(f"  {pair}: C = {values[name] - slope / STANDARD_TEMPERATURE:.7g}, D = {slope:.7g} K")
        note = f"The fit holds up to {highest:g} mol/kg."
        return FitReport(notes=[note], after=[ReportSection(lines=lines)], json={"charges": list(self.charges)})
