"""The base class of all kinds of measurement, and the descriptions of a residual that a kind can return.

A kind only describes its residual. The objective package computes it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from gaopt._alloys.measurements import OPTIONAL_COLUMNS, Measurement

MAX_TEMPERATURE = 10_000.0  # K


@dataclass(frozen=True)
class Energy:
    """The residual g G + h H - `target`, where (g, h) is `coefficients(T)`, at the row's x and T.

    G and H are integral quantities, or the partial ones of `component`, relative to the state `reference`. They
    belong to one phase, or to the stable state of several `phases`. With `is_excess`, G excludes ideal mixing.
    """

    coefficients: Callable[[float], tuple[float, float]]
    target: float
    phases: tuple[str, ...]
    component: str
    reference: str
    is_excess: bool


@dataclass(frozen=True)
class Boundary:
    """`phase` at composition `x` is in equilibrium with `other` at `temperature`.

    The residual is in K, or in mole fraction if `other_x`, the other end of a tie-line, is specified.
    """

    phase: str
    other: str
    x: float
    temperature: float
    other_x: float | None = None
    #: True for a liquidus or a solidus, which may end at a pure element.
    is_melting: bool = False


@dataclass(frozen=True)
class Invariant:
    """Three `phases` coexist at `compositions` (None if unknown). `x` is an alloy that shows the reaction.

    The residual is in K, or with `fits_composition` in the mole fraction of the first phase.
    """

    phases: tuple[str, ...]
    compositions: tuple[float | None, ...]
    x: float | None
    temperature: float
    fits_composition: bool = False


@dataclass(frozen=True)
class Extremum:
    """The extremum of a two-phase field: a congruent point, or a critical point if `other` equals `phase`.

    The residual is in K, or with `fits_composition` in mole fraction.
    """

    phase: str
    other: str
    x: float | None
    temperature: float
    fits_composition: bool = False


@dataclass(frozen=True)
class SinglePhase:
    """`phase` is the only stable phase. The residual is 0 if so, and otherwise the distance to its field in K."""

    phase: str
    x: float
    temperature: float


@dataclass(frozen=True)
class StablePhase:
    """`phase` is one of the stable phases of the alloy `x`. The residual is 0 if so, else its distance in K."""

    phase: str
    x: float
    temperature: float


DiagramResidual = Boundary | Invariant | Extremum | SinglePhase | StablePhase


@dataclass(frozen=True, kw_only=True)
class MeasurementKind(ABC):
    """A quantity that can be measured and fitted.

    Attributes:
        name: The value of the column `quantity`.
        label: The axis label in plots.
        unit: The unit of the value and of its uncertainty. Energies are per mole of atoms.
        sigma: The default standard deviation, in `unit`, or of the logarithm if `is_logarithmic`.
        aliases: Other names in table headers, in lower case and without spaces or punctuation.
        subject: What the column `of` names: a phase ("" is the liquid), a component, or required phases.
        value_is: Whether the value is a property of a phase, or a coordinate of a point in the phase diagram.
        part: The thermodynamic function that a property measures.
        is_logarithmic: Whether the logarithm of the value is fitted.
        is_formation: Whether the default reference state is the stable solid elements.
        is_derived: Whether `expand_row` creates such rows from others, so that no table contains them.
        needs_x: Whether a row must have a composition.
        needs_temperature: Whether a row must have a temperature in addition to its value.
    """

    name: str
    label: str
    unit: str
    sigma: float
    aliases: tuple[str, ...] = ()
    subject: Literal["phase", "component", "phases"] = "phases"
    value_is: Literal["property", "temperature", "composition"] = "temperature"
    part: Literal["gibbs", "enthalpy", "entropy", ""] = ""
    is_logarithmic: bool = False
    is_formation: bool = False
    is_derived: bool = False
    needs_x: bool = True
    needs_temperature: bool = False

    #: The optional fields of `Measurement` that apply to this kind.
    optional_fields: ClassVar[tuple[str, ...]] = ()

    @property
    def is_boundary(self) -> bool:
        """Whether a row of this kind is a point of the phase diagram."""
        return self.value_is != "property"

    @abstractmethod
    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        """Return the name of each phase of `row`, with its composition if the row specifies it."""

    @abstractmethod
    def describe_residual(self, row: Measurement) -> Energy | DiagramResidual:
        """Return the description from which the objective computes the residual of `row`."""

    @abstractmethod
    def _find_kind_errors(self, row: Measurement) -> Iterator[str]:
        """Yield a message for each error in `row` that is specific to this kind."""

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        """Return a row for each fitted number of `row`. `is_solution(name)` is false for a line compound."""
        return [row]

    def get_temperature(self, row: Measurement) -> float | None:
        """Return the temperature of `row` in K, which for most points of the diagram is its value."""
        return row.value if self.value_is == "temperature" else row.temperature

    def rename_phases(self, row: Measurement, rename: Callable[[str], str]) -> Measurement:
        """Return `row` with `rename` applied to each phase name."""
        return replace(row, of="+".join(map(rename, split_phase_names(row.of))))

    def get_pure_element_value(self, row: Measurement, components: tuple[str, str]) -> float | None:
        """Return the value that `row` has by definition because it lies at a pure element, or None."""
        return None

    def find_errors(self, row: Measurement) -> Iterator[str]:
        """Yield a message for each missing or invalid field of `row`."""
        if row.x is None and self.needs_x and not row.sites:
            yield f"{self.name} needs a composition. Fill it in, in a column such as x_Sn or at.% Sn."
        if row.temperature is None and self.needs_temperature:
            yield f"{self.name} needs a temperature. Fill in a column T (K), or give --temperature."
        yield from self._find_kind_errors(row)
        for fraction in (row.x, row.value if self.value_is == "composition" else None, *row.compositions):
            if fraction is not None and not 0 <= fraction <= 1:
                yield (
                    f"the composition is a fraction of {fraction:g}, outside 0 to 1. "
                    "Correct it, or if it is a percentage write at.% or wt.% in the header."
                )
        for temperature in dict.fromkeys((row.temperature, self.get_temperature(row))):
            if temperature == 0 and self.part != "enthalpy":
                yield f"the temperature is 0 K, where only enthalpies can be fitted, not {self.name}. Correct it."
            elif temperature is not None and not 0 <= temperature <= MAX_TEMPERATURE:
                yield (
                    f"the temperature is {temperature:g} K, outside 0 to {MAX_TEMPERATURE:g} K. "
                    "Correct it or its unit."
                )
        if row.uncertainty is not None and row.uncertainty <= 0:
            yield (
                f"the uncertainty must be above 0, got {row.uncertainty:g}. "
                "Correct it, or leave it empty for the default."
            )
        for field, column in OPTIONAL_COLUMNS.items():
            if getattr(row, field) and field not in self.optional_fields:
                yield f"the column {column} does not apply to {self.name}. Leave it empty in this row."


def split_phase_names(text: str) -> list[str]:
    """Return the phase names in `text`, which has the form "P+Q"."""
    return [name.strip() for name in text.split("+")] if text else []


def is_valid_temperature(temperature: float) -> bool:
    return 0 < temperature <= MAX_TEMPERATURE
