"""Measurements on pure fluids and on binary and ternary mixtures, in SI units and mole fractions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from gaopt._core.reporting import SeriesSummary, SkippedRow
from gaopt._fluids.components import Component, Pair
from gaopt._tables.output import summarize_points

VLE, VLLE, LLE, CLOUD_POINT, ENTHALPY = "vle", "vlle", "lle", "cloud_point", "enthalpy_excess"
DEW_POINT, GAMMA_INFINITE, SOLID_SOLUBILITY = "dew_point", "gamma_infinite", "solid_solubility"
#: The quantities of mixtures.
QUANTITIES = (VLE, VLLE, LLE, CLOUD_POINT, ENTHALPY, DEW_POINT, GAMMA_INFINITE, SOLID_SOLUBILITY)
VAPOUR_PRESSURE, LIQUID_DENSITY = "vapour_pressure", "liquid_density"
_UNITS = {ENTHALPY: "J/mol", VAPOUR_PRESSURE: "Pa", LIQUID_DENSITY: "kg/m3"}

#: The mole fractions of three components, which sum to 1.
Composition = tuple[float, float, float]


class UnfittedRowError(Exception):
    """A valid row that no objective can use. The message gives the reason."""


class MeasuredValue(NamedTuple):
    """A number with its standard uncertainty, if the source states one."""

    value: float
    uncertainty: float | None = None


class Uncertainties(NamedTuple):
    """The standard uncertainties that a source states for the fields of a point, in the same SI units.

    For a `TernaryPoint`, `x1` and `y1` are the largest uncertainty among the fractions of each phase.
    """

    temperature: float | None = None
    pressure: float | None = None
    x1: float | None = None
    y1: float | None = None
    value: float | None = None


class _MixturePoint:
    """The properties that follow from the quantity of a point."""

    quantity: str

    @property
    def has_vapour(self) -> bool:
        """Whether the point is a bubble point."""
        return self.quantity in (VLE, VLLE)

    @property
    def has_gas_phase(self) -> bool:
        """Whether the point is a bubble point or a dew point."""
        return self.quantity in (VLE, VLLE, DEW_POINT)

    @property
    def is_liquid_split(self) -> bool:
        return self.quantity in (LLE, CLOUD_POINT)


@dataclass(frozen=True)
class FluidPoint(_MixturePoint):
    """One row on a binary. `x1` and `y1` are the mole fractions of component 1 in the liquid and the vapour.

    For a tie-line they are the fractions in the liquids lean and rich in component 1. A cloud point is one end of a
    tie-line. In a `vlle` row, `x1` is the overall composition of one or two liquids. At a dew point, it is the
    overall composition too, and so equals `y1`.
    """

    series: str
    quantity: str
    temperature: float
    x1: float
    pressure: float | None = None
    y1: float | None = None
    #: The excess enthalpy in J/mol, or the activity coefficient at infinite dilution.
    value: float | None = None
    source: str = ""
    #: The names of components 1 and 2, if the table has several binaries.
    system: tuple[str, str] | None = None
    file: str = field(default="", compare=False)
    line: int = field(default=0, compare=False)
    uncertainty: Uncertainties = field(default=Uncertainties())
    #: Whether `pressure` and `y1` were computed from tabulated activity coefficients.
    is_from_gamma: bool = field(default=False, compare=False)
    #: The index of the dilute component of `gamma_infinite`, or of the solid of `solid_solubility`.
    component_index: int | None = None

    @property
    def is_pure(self) -> bool:
        return self.x1 in (0, 1) and self.quantity != GAMMA_INFINITE


@dataclass(frozen=True)
class TernaryPoint(_MixturePoint):
    """One row on a ternary or on one of its binary edges, where a fraction is exactly 0.

    `x` is the liquid and `y` the vapour. For a tie-line they are the two liquids, in the order of the source. The
    other fields are those of `FluidPoint`.
    """

    series: str
    quantity: str
    temperature: float
    x: Composition
    pressure: float | None = None
    y: Composition | None = None
    value: float | None = None
    source: str = ""
    file: str = field(default="", compare=False)
    line: int = field(default=0, compare=False)
    uncertainty: Uncertainties = field(default=Uncertainties())
    component_index: int | None = None

    @property
    def x1(self) -> float:
        return self.x[0]

    @property
    def present_indices(self) -> tuple[int, ...]:
        """The indices of the components that are in any phase, or infinitely dilute."""
        y = self.y or self.x
        return tuple(index for index in range(3) if self.x[index] or y[index] or index == self.component_index)

    @property
    def is_pure(self) -> bool:
        return len(self.present_indices) == 1


@dataclass(frozen=True)
class PurePoint:
    """One row on a pure substance: a vapour pressure in Pa, or a liquid density in kg/m³."""

    series: str
    quantity: str
    temperature: float
    value: float
    #: The pressure of a density, or None for the saturated liquid.
    pressure: float | None = None
    source: str = ""
    file: str = field(default="", compare=False)
    line: int = field(default=0, compare=False)
    uncertainty: Uncertainties = field(default=Uncertainties())


AnyPoint = FluidPoint | TernaryPoint | PurePoint
Point = TypeVar("Point", bound=AnyPoint)


@dataclass(frozen=True)
class FluidData(Generic[Point]):
    """The measurements on one system. The number of `components` determines the type of `points`."""

    components: tuple[Component, ...]
    points: Sequence[Point]
    skipped: Sequence[SkippedRow] = ()
    notes: Sequence[str] = ()

    @property
    def pair(self) -> Pair:
        first, second = self.components
        return first, second


def summarize_series(points: Sequence[AnyPoint]) -> list[SeriesSummary]:
    """Return the number of `points` and their ranges of x1 and temperature, for each series and quantity."""
    rows = []
    for point in points:
        x1 = None if isinstance(point, PurePoint) else point.x1
        rows.append((point.series, point.quantity, _UNITS.get(point.quantity, ""), x1, point.temperature))
    return summarize_points(rows)
