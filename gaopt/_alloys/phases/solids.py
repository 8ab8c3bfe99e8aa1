"""The base class of solids, and the two simplest kinds: line compounds and substitutional solutions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple, Self

from gaopt._alloys.phases.records import CRITICAL_SERIES, MAGNETIC_ORDERS, MAX_VALUES, MOMENT_SERIES
from gaopt._alloys.phases.series import enumerate_series_terms
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter

_SHORT_NAMES = {"FCC": "FCC_A1", "BCC": "BCC_A2", "HCP": "HCP_A3"}
FORMATION = Parameter("dH", -2e5, 3e4, "J/mol"), Parameter("dS", -25.0, 25.0, "J/(mol K)")
INTERACTION = Parameter("L", -2e5, 2e5, "J/mol")
CRITICAL_TEMPERATURE, MOMENT = Parameter("TC", -4000.0, 4000.0, "K"), Parameter("BMAGN", -10.0, 10.0)


class Solid(ABC):
    """A solid phase. In a system, each of its terms is a parameter named TERM_PHASE, such as dH_Cu2Mg."""

    name: str

    @property
    @abstractmethod
    def terms(self) -> Mapping[str, Parameter]:
        """Every term that the phase can have, each as a parameter with its default bounds."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The value of each term that has been set."""

    @abstractmethod
    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return a copy with some terms changed.

        Args:
            values: The new value of each term, in its own unit.

        Returns:
            The copy.

        Example:
            >>> from gaopt.thermo import Compound
            >>> Compound("Mg2Pb").with_parameters({"dH": -16000}).dH
            -16000
        """

    def parameter(self, term: str) -> Parameter:
        """Return one term as a parameter.

        Args:
            term: Its name within the phase, such as "L0".

        Returns:
            The parameter, with its name in a system, its unit and its default bounds.

        Example:
            >>> from gaopt.thermo import SolidSolution
            >>> SolidSolution("fcc").parameter("L0_T").name
            'L0_T_FCC_A1'
        """
        if term not in self.terms:
            raise create_unknown_name_error(f"{self.name} parameter", term, list(self.terms)[:40])
        return self.terms[term]


@dataclass(frozen=True)
class Compound(Solid):
    """A line compound, whose Gibbs energy of formation is dH - T dS per mole of atoms.

    Args:
        name: Its formula, such as "BaCu13", or any name if `formula` is given.
        dH: The enthalpy of formation, J/mol.
        dS: The entropy of formation, J/(mol K).
        formula: The formula, where the name is not one.
        reference: Whether it forms from the elements as stable solids or as liquids.

    Example:
        >>> from gaopt.thermo import Compound
        >>> Compound("Mg2Pb", dH=-16000, dS=-2.5).parameters
        {'dH': -16000, 'dS': -2.5}
    """

    name: str
    dH: float = 0.0
    dS: float = 0.0
    formula: str | None = None
    reference: Literal["solid", "liquid"] = "solid"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.dH) and math.isfinite(self.dS)):
            raise GaoptError(
                f"compound {self.name}: dH and dS must be finite numbers, got {self.dH} and {self.dS}."
            )
        if self.reference not in ("solid", "liquid"):
            raise GaoptError(f"compound {self.name}: reference is 'solid' or 'liquid', not {self.reference!r}.")

    @property
    def terms(self) -> Mapping[str, Parameter]:
        return {term.name: qualify_term(term, self.name) for term in FORMATION}

    @property
    def parameters(self) -> dict[str, float]:
        return {"dH": self.dH, "dS": self.dS}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        merged = self.parameters | {self.parameter(term).term: value for term, value in values.items()}
        return replace(self, dH=merged["dH"], dS=merged["dS"])


class SolidSolution(Solid):
    """A substitutional phase on SGTE's lattice stabilities.

    Args:
        name: The lattice, as SGTE names it: "FCC_A1", "BCC_A2", "HCP_A3", ... That of zinc is "HCP_ZN".
        **parameters: Redlich-Kister terms of the Gibbs energy (L0, L1, ... in J/mol; L0_T, ... in J/(mol K)), of
            the magnetic critical temperature (TC0 to TC3, K) and of the moment (BMAGN0 to BMAGN3, Bohr magnetons).

    Example:
        >>> from gaopt.thermo import SolidSolution
        >>> SolidSolution("fcc", L0=8047.7, TC0=-935.5)
        SolidSolution('FCC_A1', L0=8047.7, TC0=-935.5)
    """

    def __init__(self, name: str, **parameters: float) -> None:
        self.name = normalize_lattice_name(name)
        self._values = validate_finite({self.parameter(term).term: value for term, value in parameters.items()})

    def __repr__(self) -> str:
        terms = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        return f"SolidSolution({self.name!r}{terms})"

    @property
    def terms(self) -> Mapping[str, Parameter]:
        return _get_solution_terms(self.name)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._values)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        return type(self)(self.name, **self._values | dict(values))


class SeriesSlot(NamedTuple):
    """The indices in a solid solution's `values` of a series (`start`) and of its `term` (`slot`)."""

    start: int
    slot: int
    term: Parameter


@cache
def get_solution_slots() -> dict[str, SeriesSlot]:
    """Return the slot of each term of a solid solution, by name. The magnetic terms do not depend on T."""
    interactions = enumerate_series_terms(INTERACTION, 0, (MAX_VALUES - 1) // 2)
    slots = {term.name: SeriesSlot(0, slot, term) for slot, term in interactions}
    for template, start in ((CRITICAL_TEMPERATURE, CRITICAL_SERIES), (MOMENT, MOMENT_SERIES)):
        constants = list(enumerate_series_terms(template, start, MAGNETIC_ORDERS))[::2]
        slots |= {term.name: SeriesSlot(start, slot, term) for slot, term in constants}
    return slots


@cache
def _get_solution_terms(phase: str) -> dict[str, Parameter]:
    return {name: qualify_term(slot.term, phase) for name, slot in get_solution_slots().items()}


def qualify_term(term: Parameter, phase: str) -> Parameter:
    """Return `term` as a parameter of a system, named TERM_PHASE."""
    return replace(term, name=f"{term.name}_{phase}", phase=phase, term=term.name)


def validate_finite(values: Mapping[str, float]) -> dict[str, float]:
    for name, value in values.items():
        if not math.isfinite(value):
            raise GaoptError(f"{name} must be a finite number, not {value}.")
    return {name: float(value) for name, value in values.items()}


def normalize_lattice_name(text: str) -> str:
    return _SHORT_NAMES.get(text.upper(), text.upper())
