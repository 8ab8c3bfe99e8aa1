"""The `FitTask` of a pure substance: which models, rows and parameters a fit has."""

from collections.abc import Sequence
from dataclasses import replace

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FORMAT, FileBasedProblem, ParameterSpec, ProblemSpec, Provenance
from gaopt._core.fitting import (
    VARIANCE_FLOOR,
    Candidate,
    FitTask,
    FittedCandidate,
    OptionalTerm,
    SearchPlan,
    Solver,
)
from gaopt._core.reporting import Conflict, Defect, FitReport, SeriesRms, SeriesSummary, SkippedRow
from gaopt._fluids.components import require_constant
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, FluidData, PurePoint, summarize_series
from gaopt._fluids.pure.association import select_scheme
from gaopt._fluids.pure.fluid import PureFluid
from gaopt._fluids.pure.guesses import list_guesses
from gaopt._fluids.pure.models import ANTOINE, PC_SAFT, WAGNER, list_terms
from gaopt._fluids.pure.objective import OBJECTIVES, RELATIVE, WEIGHTED, compute_stated_uncertainty
from gaopt._fluids.pure.pc_saft import SITE_PAIR_COUNTS
from gaopt._fluids.pure.problem import PureModelSpec, PureObjectiveSpec, PureProblem, PureSpec
from gaopt._fluids.pure.report import build_report, compute_rms, find_defects
from gaopt._fluids.pure.supplement import SERIES, estimate_density, estimate_vapour_pressures

#: The label of a candidate of PC-SAFT, by its association scheme.
_LABELS = {"none": "no association", "2B": "2B", "4C": "4C"}
_SCHEMES = {label: scheme for scheme, label in _LABELS.items()}
#: The terms that the weighted objective fixes at a typical value if their standard error exceeds these.
#: The most important come first.
_MAX_STANDARD_ERRORS = {"epsilon_k_ab": 1000.0, "kappa_ab": 0.02, "b": 1.5, "c": 3.0, "d": 6.0}
#: The ratios of the highest vapour pressure to the lowest that PC-SAFT needs, and that Wagner's b needs.
_MIN_PRESSURE_RATIO, _MIN_WAGNER_RATIO = 3.0, 1.5
#: In kg/m3. All liquids from critical hydrogen to mercury lie between these.
_MIN_DENSITY, _MAX_DENSITY = 20.0, 20_000.0


def _get_state(point: PurePoint) -> tuple[str, float, float | None]:
    """Return the quantity of `point`, and the conditions at which it is calculated."""
    return point.quantity, point.temperature, point.pressure if point.quantity == LIQUID_DENSITY else None


class PureTask(FitTask):
    def __init__(self, request: FitRequest, data: FluidData[PurePoint]) -> None:
        if request.order is not None:
            raise GaoptError("the models of a pure substance have no --order. Leave it out.")
        self._objective = str(request.options.get("objective", WEIGHTED))
        if self._objective not in OBJECTIVES:
            raise create_unknown_name_error("objective of a pure substance", self._objective, OBJECTIVES)
        self._request, self._points = replace(request, data=None), list(data.points)
        (self._component,) = data.components
        self.components = (self._component.name,)
        self.files = list(dict.fromkeys(point.file for point in data.points))
        self.skipped, self._notes, self._warnings = list(data.skipped), list(data.notes), list[str]()
        self._named_terms = [*request.fix, *request.free, *request.bounds]
        #: Values that stand in for those that the data cannot determine, unless the user frees or fixes them.
        self._constants: dict[str, float] = {}
        self._schemes = ["none"]

        self.models = self._select_models()
        if self.models == [PC_SAFT]:
            require_constant(self._component, "molar_mass", "PC-SAFT")
            self._validate_densities()
            self._schemes = self._select_schemes()
            self._supplement_points()
        else:
            self._remove_densities()
            self._set_critical_constants()
        if self._objective == RELATIVE and any(map(compute_stated_uncertainty, self._points)):
            self._notes.append(
                "The stated uncertainties are not used, because --objective relative has no weights."
            )
        self.points, self.notes = len(self._points), self._notes
        #: Replicates of one state determine only one parameter.
        self._state_count = len(set(map(_get_state, self._points)))

    def _has_quantity(self, quantity: str) -> bool:
        return any(point.quantity == quantity for point in self._points)

    def _has_pressure_range(self, min_ratio: float) -> bool:
        pressures = [point.value for point in self._points if point.quantity == VAPOUR_PRESSURE]
        return bool(pressures) and max(pressures) >= min_ratio * min(pressures)

    def _validate_densities(self) -> None:
        rows = [point for point in self._points if point.quantity == LIQUID_DENSITY]
        if rows and not any(_MIN_DENSITY < row.value < _MAX_DENSITY for row in rows):
            raise GaoptError(
                f"{rows[0].file}, line {rows[0].line}: {rows[0].value:.4g} kg/m3 is not the density of a liquid. "
                "Check its unit: 1 g/cm3 is 1000 kg/m3."
            )

    def _select_models(self) -> list[str]:
        if self._request.model is not None:
            return [self._request.model]
        if "association" in self._request.options:
            return [PC_SAFT]
        for model in (PC_SAFT, ANTOINE, WAGNER):
            if any(term.name in self._named_terms for term in list_terms(model, "2B")):
                return [model]
        if self._has_quantity(LIQUID_DENSITY):
            self._notes.append(f"{PC_SAFT} is fitted, because the data have liquid densities.")
            return [PC_SAFT]
        self._notes.append(f"The data have no liquid density, so {PC_SAFT} is fitted only with --model {PC_SAFT}.")
        return [ANTOINE, WAGNER] if self._has_critical_constants() else [ANTOINE]

    def _select_schemes(self) -> list[str]:
        if scheme := self._request.options.get("association"):
            return [scheme]
        has_association_terms = not {"kappa_ab", "epsilon_k_ab"}.isdisjoint(self._named_terms)
        choice = select_scheme(self._component)
        if choice and not (has_association_terms and choice.scheme == "none"):
            self._notes.append(
                f"The association scheme of {self._component.name} is {choice.scheme}, because {choice.reason}. "
                "--association sets another."
            )
            return [choice.scheme]
        self._notes.append(
            f"The association scheme of {self._component.name} is chosen by the fit alone. Set it with "
            "--association: none without OH or NH groups, 2B for one, and 4C for several."
        )
        return [scheme for scheme in SITE_PAIR_COUNTS if scheme != "none" or not has_association_terms]

    def _supplement_points(self) -> None:
        """Add calculated rows of a property that the data lack, or else fix sigma or warn."""
        may_add_rows = self._objective == WEIGHTED
        if not self._has_quantity(LIQUID_DENSITY) and "sigma" not in self._request.fix:
            if may_add_rows and (points := estimate_density(self._component)):
                self._add_points(points, "no liquid density")
            else:
                if may_add_rows:
                    self._constants |= {t.name: t.default for t in list_terms(PC_SAFT) if t.name == "sigma"}
                self._warnings.append(
                    "vapour pressures alone do not determine sigma, so the model's densities are not reliable. "
                    "Add a liquid density, or give sigma with --fix."
                )
        is_constrained = "m" in self._request.fix or "epsilon_k" in self._request.fix
        if not (is_constrained or self._has_pressure_range(_MIN_PRESSURE_RATIO)):
            lack = f"no vapour pressures that span a factor of {_MIN_PRESSURE_RATIO:g}"
            if may_add_rows and (points := estimate_vapour_pressures(self._component)):
                self._add_points(points, lack)
            else:
                self._warnings.append(
                    f"the data have {lack}, so m, epsilon_k and the model's vapour pressures are not reliable. "
                    "Add vapour pressures, or give m with --fix."
                )

    def _add_points(self, points: Sequence[PurePoint], lack: str) -> None:
        self._points += points
        self._notes.append(
            f"The data have {lack}, which PC-SAFT needs. The series {SERIES!r} is added for that, from "
            f"{points[0].source} ({self._component.source})."
        )

    def _remove_densities(self) -> None:
        reason = f"{self.models[0]} describes only vapour pressures. --model {PC_SAFT} fits densities too."
        if not self._has_quantity(VAPOUR_PRESSURE):
            raise GaoptError(f"{', '.join(self.files)}: the data have only liquid densities, and {reason}")
        densities = [point for point in self._points if point.quantity == LIQUID_DENSITY]
        self.skipped = [*self.skipped, *(SkippedRow(point.file, point.line, reason) for point in densities)]
        self._points = [point for point in self._points if point.quantity == VAPOUR_PRESSURE]

    def _has_critical_constants(self) -> bool:
        """Return whether Tc and Pc are known, and no row is above that Tc."""
        temperature = self._component.critical_temperature or 0.0
        return bool(self._component.critical_pressure) and all(p.temperature <= temperature for p in self._points)

    def _set_critical_constants(self) -> None:
        temperature, pressure = self._component.critical_temperature, self._component.critical_pressure
        if temperature and pressure and self._has_critical_constants():
            self._constants |= {"Tc": temperature, "Pc": pressure}
        elif self.models != [ANTOINE] and not {"Tc", "Pc"} <= self._request.fix.keys():
            cause = f"rows lie above the tabulated Tc of {temperature:g} K" if temperature else "none is tabulated"
            self._notes.append(f"The critical point is fitted, because {cause}. --fix Tc=... and Pc=... set it.")

    def summarize_series(self) -> list[SeriesSummary]:
        return summarize_series(self._points)

    def list_candidates(self, model: str) -> list[Candidate]:
        request, candidates = self._request, []
        for scheme in self._schemes:
            names = [term.name for term in list_terms(model, scheme)]
            for name in (*request.fix, *request.free):
                if name not in names:
                    raise create_unknown_name_error(f"{model} parameter", name, names)
            implied = [name for name in names if name not in self._named_terms]
            fixed = {name: self._constants[name] for name in implied if name in self._constants} | dict(request.fix)
            free = [name for name in names if name not in fixed and not self._is_optional(name)]
            free = free or [name for name in names if name not in fixed]
            if not free:
                raise GaoptError(f"every parameter of {model} is fixed, so there is nothing to fit. Free one.")
            if self._state_count < len(free):
                raise GaoptError(
                    f"{', '.join(self.files)}: {model} needs at least {len(free)} rows, and the data have "
                    f"{self._state_count}, counting replicates once. Add data, or give some of {', '.join(free)} "
                    "with --fix."
                )
            candidates.append(Candidate(model, _LABELS[scheme] if model == PC_SAFT else "", tuple(free), fixed))
        return candidates

    def _is_optional(self, name: str) -> bool:
        if self._objective == RELATIVE or name in self._named_terms:
            return False
        if name == "b":
            return not self._has_pressure_range(_MIN_WAGNER_RATIO)
        return name in _MAX_STANDARD_ERRORS

    def list_optional_terms(self, candidate: Candidate) -> list[OptionalTerm]:
        terms = list_terms(candidate.model, _SCHEMES.get(candidate.label, "none"))
        defaults = {
            term.name: term.default for term in terms if term.name not in (*candidate.free, *candidate.fixed)
        }
        return [
            OptionalTerm(name, max_stderr, requires_significance=False, default=defaults[name])
            for name, max_stderr in _MAX_STANDARD_ERRORS.items()
            if name in defaults
        ]

    def create_problem(self, candidate: Candidate) -> PureProblem:
        return self._build_problem(candidate, self._objective)

    def _build_problem(self, candidate: Candidate, objective: str) -> PureProblem:
        scheme, component = _SCHEMES.get(candidate.label, "none"), self._component
        terms, max_temperature = list_terms(candidate.model, scheme), max(p.temperature for p in self._points)
        free = [term for term in terms if term.name in candidate.free]
        for index, term in enumerate(free):
            if term.name == "Tc":
                free[index] = replace(term, lower=max_temperature, upper=5 * max_temperature)
            if term.name in self._request.bounds and self._request.bounds[term.name][0] <= 0:
                free[index] = replace(term, scale="linear")
        defaults = {term.name: term.default for term in terms if term.name not in candidate.free}
        # The relative objective is a chi-squared with sigmas of 1 instead of about 0.01.
        floor = VARIANCE_FLOOR * (1e-4 if objective == RELATIVE else 1.0)
        spec = PureSpec(
            format=FORMAT,
            name=component.name,
            domain="pure",
            title=f"{component.name}: {candidate.title}",
            data=Provenance(
                source="; ".join(dict.fromkeys(point.source for point in self._points if point.source))
            ),
            components=[component.name],
            fluid=PureModelSpec.model_validate(
                {"model": candidate.model, "association": scheme, "molar_mass": component.molar_mass}
                | {"cas": component.cas}
            ),
            objective=PureObjectiveSpec(name=objective, variance_floor=floor),
            fixed=defaults | dict(candidate.fixed),
            parameters=[
                ParameterSpec(name=p.name, lower=p.lower, upper=p.upper, unit=p.unit, scale=p.scale)
                for p in self._request.apply_bounds(free)
            ],
        )
        return PureProblem(spec, self._points)

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> PureProblem:
        assert isinstance(spec, PureSpec)
        return PureProblem(spec, self._points)

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        if candidate.model != PC_SAFT:
            return SearchPlan(first_budget=0, full_budget=0, restarts=0)
        return SearchPlan(first_budget=0, full_budget=200, restarts=4)

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        optional_terms = self.list_optional_terms(candidate)[: self._state_count - len(candidate.free)]
        problem = self._build_problem(candidate.add_free_terms(term.name for term in optional_terms), WEIGHTED)
        guesses = list_guesses(problem)
        if self._objective == RELATIVE:  # Far from the data, its residuals grow exponentially or stay near -1.
            return [solve(problem, guess) for guess in guesses]
        return guesses

    def build_system(self, fitted: FittedCandidate) -> PureFluid:
        assert isinstance(fitted.problem, PureProblem)
        return fitted.problem.system(fitted.x)

    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        return compute_rms(self.build_system(fitted), self._points)

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        return find_defects(self.build_system(fitted)) if len(self._schemes) > 1 else []

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        report = build_report(self.build_system(fitted), self._component, self._points)
        notes = []
        if names := [name for name in ("Tc", "Pc") if name in fitted.candidate.fixed.keys() - self._request.fix]:
            notes.append(f"The source of {' and '.join(names)} is {self._component.source}. --free Tc fits it.")
        return replace(report, warnings=[*self._warnings, *report.warnings], notes=[*notes, *report.notes])
