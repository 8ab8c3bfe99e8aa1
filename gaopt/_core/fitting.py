"""The interface between the domain-independent search of `gaopt.fit` and a domain's data and models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from gaopt._core.bayesian import ModelState, StatisticalModel
from gaopt._core.catalogue import DATA_FILE, load_domain
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FileBasedProblem, ProblemSpec
from gaopt._core.kernels import ErrorModel
from gaopt._core.problem import Parameter
from gaopt._core.reporting import Conflict, Defect, FitReport, SeriesRms, SeriesSummary, SkippedRow
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The minimum chi-squared per point: residuals 10,000 times below their uncertainty count as an exact fit.
VARIANCE_FLOOR = 1e-8
_TYPICAL_RANGE_FRACTION = 0.05
_TYPICAL_ENERGY = 5000.0  # J/mol


def get_typical_size(parameter: Parameter) -> float:
    """Return the standard error below which `parameter` counts as determined, in its unit."""
    if parameter.unit == "J/mol":
        return _TYPICAL_ENERGY
    return _TYPICAL_RANGE_FRACTION * (parameter.upper - parameter.lower)


def parse_names(keyword: str, argument: Iterable[str]) -> list[str]:
    """Return `argument`, a name or an iterable of names, as a list. An error message calls it `keyword`."""
    names = list(argument) if isinstance(argument, Iterable) and not isinstance(argument, str) else [argument]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise GaoptError(f"{keyword} takes names, not {argument!r}.")
    return [str(name).strip() for name in names]


_NO_REACTIONS = "only the fit of an alloy has a table of invariant reactions."


@dataclass(frozen=True)
class Candidate:
    """A model with its free and fixed terms, and the domain's constraints on them."""

    model: str
    label: str
    free: tuple[str, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    constraints: tuple[Any, ...] = ()

    @property
    def title(self) -> str:
        return f"{self.model}, {self.label}" if self.label else self.model

    def add_free_terms(self, names: Iterable[str]) -> "Candidate":
        """Return a copy in which the terms `names` are also free."""
        return replace(self, free=tuple(dict.fromkeys((*self.free, *names))))


@dataclass(frozen=True)
class OptionalTerm:
    """A term that is fixed at its parameter's default unless the data determine it."""

    name: str
    #: The term is determined if its standard error is below this, or below a third of its distance from `default`.
    max_stderr: float
    #: Whether it must also be two standard errors from `default`.
    requires_significance: bool = True
    #: A term that must be free whenever this one is, such as the energy of a temperature coefficient.
    required_term: str = ""
    default: float = 0.0


@dataclass(frozen=True)
class SearchPlan:
    """The runner's evaluations per parameter: `first_budget` for every candidate, `full_budget` for the best.

    The best candidates also get `restarts` local searches for other minima. All three are 0 for a linear fit.
    """

    first_budget: int = 100
    full_budget: int = 600
    restarts: int = 16


@dataclass(frozen=True, eq=False)
class FittedCandidate:
    """A candidate at the point `x` of its problem. Parameters that are not free are at their default in `x`."""

    candidate: Candidate
    problem: FileBasedProblem
    x: Array
    #: The domain's statistical model at these values, if it has one.
    state: ModelState | None = None
    #: For the selected candidate: a function that returns so many posterior samples, as values by name.
    draw_samples: Callable[[int], list[dict[str, float]]] | None = None

    @property
    def values(self) -> dict[str, float]:
        return {
            parameter.name: float(value) for parameter, value in zip(self.problem.parameters, self.x, strict=True)
        }


@dataclass(frozen=True)
class SystematicErrors:
    """A problem's error model, with the name, quantity and unit of each of its series."""

    model: ErrorModel
    labels: Sequence[tuple[str, str, str]]


class Solver(Protocol):
    def __call__(self, problem: FileBasedProblem, start: Mapping[str, float] | None = None) -> dict[str, float]:
        """Minimize `problem` locally from `start`, or by a short global search if it is None."""


class FitTask(ABC):
    """The data of one fit, and the models to try on them. The task and its problems must be picklable."""

    components: tuple[str, ...]
    #: The number of fitted measurements, and the files that they came from.
    points: int
    files: Sequence[str]
    #: The first model's candidates are fitted first, and the best of them warm-starts the others.
    models: Sequence[str]
    skipped: Sequence[SkippedRow] = ()
    notes: Sequence[str] = ()
    #: The number of free parameters of the error model, which every problem has besides its candidate's.
    error_parameters: int = 0
    #: The smallest factor on the stated variances that least squares may estimate from the residuals.
    min_variance_scale: float = 0.0
    #: Whether the Bayesian estimator fits the candidates. Otherwise they are fitted by least squares.
    is_bayesian: bool = False
    #: A candidate whose Bayesian fit warm-starts all others, or None.
    initial_candidate: Candidate | None = None
    #: The number of measured values beyond one per point, such as the second end of a tie-line.
    extra_value_count: int = 0

    @abstractmethod
    def summarize_series(self) -> list[SeriesSummary]:
        """Return a summary of each series as it was read."""

    @abstractmethod
    def list_candidates(self, model: str) -> list[Candidate]:
        """Return the variants of `model`. A GaoptError, here or when its problem is created, omits the model."""

    @abstractmethod
    def create_problem(self, candidate: Candidate) -> FileBasedProblem:
        """Create the problem of `candidate`. All candidates must fit the same rows.

        Residuals after the problem's `points` are penalties. Parameters beyond `candidate.free` belong to the error
        model, or are latent variables such as each row's true state. Those start at their default, and are fitted
        but not reported.
        """

    @abstractmethod
    def compute_rms(self, fitted: FittedCandidate) -> list[SeriesRms]:
        """Return the root mean square error of each series under `fitted`."""

    @abstractmethod
    def build_system(self, fitted: FittedCandidate) -> Any:
        """Return `fitted` as an object of the domain's public interface."""

    def replace_spec(self, problem: FileBasedProblem, spec: ProblemSpec) -> FileBasedProblem:
        """Return `problem` with the same data and the new `spec`, such as one with another name or reference."""
        return load_domain(spec.domain).create_problem(spec, problem.files[DATA_FILE], DATA_FILE)

    def create_model(self, candidate: Candidate) -> StatisticalModel:
        """Create the statistical model of `candidate`. A task with an `initial_candidate` must implement it."""
        raise NotImplementedError

    def export_state(self, candidate: Candidate, state: ModelState) -> FittedCandidate:
        """Return the estimate `state` of `candidate` as a point of a least-squares problem that approximates it."""
        raise NotImplementedError

    def plan_search(self, candidate: Candidate) -> SearchPlan:
        """Return the search budgets for `candidate`."""
        return SearchPlan()

    def create_sample_problem(self, candidate: Candidate) -> FileBasedProblem | None:
        """Return a cheaper problem with similar minima for the global search, or None to use the full one."""
        return None

    def list_initial_guesses(
        self, candidate: Candidate, warm_start: FittedCandidate | None, solve: Solver
    ) -> list[dict[str, float]]:
        """Return initial guesses. Each frees the optional terms that it names; the rest start at default."""
        return [{}]

    def list_optional_terms(self, candidate: Candidate) -> list[OptionalTerm]:
        """Return the optional terms of `candidate`, the most important first."""
        return []

    def get_systematic_errors(self, problem: FileBasedProblem) -> SystematicErrors | None:
        """Return the error model of `problem` if its objective is a likelihood, else None."""
        return None

    def find_conflicts(self, fitted: FittedCandidate) -> list[Conflict]:
        """Return the conflicts of `fitted`."""
        return []

    def list_constraints(self, conflicts: Sequence[Conflict]) -> list[Any]:
        """Return further `Candidate.constraints` with which a least-squares refit would avoid `conflicts`."""
        return []

    def find_defects(self, fitted: FittedCandidate) -> list[Defect]:
        """Return the defects of `fitted`. Unlike conflicts, they are evaluated for every candidate."""
        return []

    def build_report(self, fitted: FittedCandidate, conflicts: Sequence[Conflict]) -> FitReport:
        """Return the domain-specific warnings, notes and tables for the selected fit."""
        return FitReport()

    def summarize_posterior(self, fitted: FittedCandidate) -> FitReport:
        """Return the tables and JSON keys that need posterior samples. They are computed only on demand."""
        return FitReport()

    def compute_phase_probability(
        self, fitted: FittedCandidate, x: float, temperature: float
    ) -> dict[tuple[str, ...], float]:
        """Return the posterior probability of each set of stable phases at `x` and `temperature`, in K."""
        raise GaoptError(f"phase_probability is for alloys, and this is a fit of {fitted.candidate.model}.")

    def plot_fit(
        self,
        fitted: FittedCandidate,
        confidence_axes: Array,
        title: str,
        conflicts: Sequence[Conflict],
        units: str | None,
    ) -> "Figure":
        """Plot `fitted` over its data. `confidence_axes` has the confidence region's half-axes as columns."""
        return fitted.problem.plot_fit(fitted.x, confidence_axes, title)

    def check_units(self, units: str) -> None:
        """Raise GaoptError unless `plot_fit` can show `units`."""
        raise GaoptError(f"units are for the phase diagram of an alloy, got {units!r}. Leave them out.")

    def list_reactions(self, fitted: FittedCandidate, units: str | None) -> tuple[list[str], list[list[Any]]]:
        """Return the header and the rows of the table of the reactions of `fitted`, in `units`."""
        raise GaoptError(_NO_REACTIONS)

    def format_reactions(self, fitted: FittedCandidate, path: Path, units: str | None) -> str:
        """Return that table as text, in the format that the suffix of `path` names."""
        raise GaoptError(_NO_REACTIONS)

    def export_model(self, fitted: FittedCandidate, comments: Sequence[str]) -> str:
        """Return `fitted` as the text of the domain's database format, with `comments` as header comments."""
        raise GaoptError(f"the {fitted.candidate.model} model cannot be exported as a database.")
