"""The schema of an alloy's problem.toml: its phases and its objective."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from gaopt._alloys.observations.kind import MAX_TEMPERATURE
from gaopt._core.file_problem import Positive, ProblemSpec, SpecTable
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR

#: The value of `LiquidSpec.model` if a database defines the phases.
FROM_DATABASE = "database"
Boundaries = Literal["temperature", "distance", "force"]
_Fraction = Annotated[float, Field(ge=0, le=1)]


class LiquidSpec(SpecTable):
    model: str
    isothermal_at: Positive | None = None


class CompoundSpec(SpecTable):
    name: str
    formula: str | None = None
    reference: Literal["solid", "liquid"] = "solid"


class AllotropeSpec(SpecTable):
    """See `Allotrope`."""

    name: str
    element: str
    lattice: str


class SublatticeSpec(SpecTable):
    """See `SublatticePhase`."""

    name: str
    model: str
    lattice: str | None = None
    disordered: str | None = None


class DatabaseSpec(SpecTable):
    """A TDB file in the problem's directory, which defines all phases."""

    file: str
    phases: list[str] | None = None
    #: Whether to read the file as formats 1 and 2 define it: see `read_tdb`.
    lenient: bool = False


class SolidsSpec(SpecTable):
    compounds: list[CompoundSpec] = []
    solutions: list[str] = []
    sublattices: list[SublatticeSpec] = []
    allotropes: list[AllotropeSpec] = []
    #: Enthalpy and entropy of fusion, in place of SGTE's data.
    fusion: dict[str, tuple[Positive, Positive]] = {}


class ConstraintSpec(SpecTable):
    """The competing phase `rival` must lie `margin` J/mol above a tangent, or with `stable` that far below it.

    The tangent is that of the phase `phases` at x, or for "P+Q" their common tangent across x. Without `phases` it
    is that of the stable state without `rival`: at x, or without x where `rival` has its maximum driving force.
    Without `rival`, the constraint applies to every phase.
    """

    phases: str = ""
    x: Annotated[float, Field(gt=0, lt=1)] | None = None
    temperature: Annotated[float, Field(gt=0, le=MAX_TEMPERATURE)]
    rival: str = ""
    stable: bool = False
    margin: Annotated[float, Field(ge=0)] = 0.0
    sigma: Positive = 20.0


class RangeSpec(SpecTable):
    """Within `temperature`, restricts `phase` to the range `x` where it coexists with a point of `beside`."""

    phase: str
    beside: str
    x: tuple[_Fraction, _Fraction]
    temperature: tuple[Positive, Positive]


class WeightSpec(SpecTable):
    """A factor on the residuals of the rows that match each specified key. An empty `of` is the liquid."""

    series: str = ""
    quantity: str = ""
    of: str | None = None
    #: The measured value, which selects a single row.
    value: float | None = None
    factor: Positive


class LinearResidualSpec(SpecTable):
    """One residual: `offset` plus each of `slopes` times the free parameter that it names."""

    offset: float
    slopes: dict[str, float]


class ObjectiveSpec(SpecTable):
    errors: Literal["weighted", "unweighted", "systematic"] = "weighted"
    #: Standard deviations by quantity, in place of the uncertainty column and the defaults.
    sigma: dict[str, Positive] = {}
    #: For systematic errors: the series that share each sigma, shift and tilt.
    error_groups: dict[str, list[str]] = {}
    #: Whether to penalise a phase that is stable where other phases were observed.
    stability: bool = False
    #: Whether to fit the Gibbs energy of mixing that each pair of activities gives, in place of the two.
    combine_activities: bool = False
    variance_floor: Positive = DEFAULT_VARIANCE_FLOOR
    #: The residual of a boundary: its calculated temperature, the distance to it, or its driving force.
    boundaries: Boundaries = "temperature"
    ranges: list[RangeSpec] = []
    weights: list[WeightSpec] = []
    constraints: list[ConstraintSpec] = []
    #: A mean and a standard deviation for each free parameter named.
    priors: dict[str, tuple[float, Positive]] = {}
    #: For a parameter with a prior: other free parameters, and the multiple of each that is added to its mean.
    prior_slopes: dict[str, dict[str, float]] = {}
    linear_residual: LinearResidualSpec | None = None


class Spec(ProblemSpec):
    components: tuple[str, str]
    liquid: LiquidSpec
    solids: SolidsSpec = SolidsSpec()
    database: DatabaseSpec | None = None
    objective: ObjectiveSpec = ObjectiveSpec()

    @model_validator(mode="before")
    @classmethod
    def _migrate_database(cls, table: Any) -> Any:
        """Keep the objective of a directory of format 1 or 2, also when it is written again in the current one."""
        if isinstance(table, dict) and table.get("format") in (1, 2) and isinstance(table.get("database"), dict):
            return table | {"database": {"lenient": True} | table["database"]}
        return table

    def list_attachments(self) -> list[str]:
        names = [self.liquid.model] if self.liquid.model.lower().endswith(".py") else []
        return [*names, self.database.file] if self.database else names
