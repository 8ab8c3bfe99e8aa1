"""The phases of a binary that was read from a TDB file. The default of each term is its value in the file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.piecewise import Piecewise
from gaopt._alloys.phases.records import PhaseRecord, create_phase_records
from gaopt._alloys.phases.solids import Solid
from gaopt._alloys.phases.sublattice.model import CompoundEnergyPhase, Constituents, Contribution, SublatticeModel
from gaopt._alloys.phases.sublattice.table import pack_sublattice
from gaopt._alloys.phases.unary import PureElements
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter


class Command(NamedTuple):
    """The identifier of a PARAMETER of the phase `owner`, or if `kind` is "FUNCTION", of the function `owner`."""

    kind: str
    owner: str
    constituents: Constituents = ()
    order: int = 0


class DatabaseTerm(NamedTuple):
    """The coefficient of T ** `power` in `commands`. Increasing it by 1 adds `contributions`."""

    parameter: Parameter
    contributions: tuple[Contribution, ...]
    commands: tuple[Command, ...]
    power: int
    is_default: bool  # Whether it is fitted by default.


@dataclass(frozen=True)
class Source:
    """The file that a system was read from."""

    path: str
    text: str
    #: G of the two pure liquids, in the file's reference state.
    reference: tuple[Piecewise, Piecewise]
    #: Phases that cannot be stable, but that others refer to: a disordered part, or a liquid that was not selected.
    unlisted: frozenset[str]


class DatabasePhase(CompoundEnergyPhase):
    """A phase of a database. Its terms are per formula unit, as in the file."""

    def __init__(self, model: SublatticeModel, terms: Mapping[str, DatabaseTerm], disordered: str | None) -> None:
        self.name, self.sites, self.constituents = model.name, model.sites, model.constituents
        self.disordered, self.definitions = disordered, terms
        self._model = model
        self._terms = {name: term.parameter for name, term in terms.items()}
        self._values = {}

    def __repr__(self) -> str:
        return f"<{self.name} {self.model}>"

    @property
    def terms(self) -> Mapping[str, Parameter]:
        return self._terms

    def usual_terms(self) -> list[str]:
        names = [name for name, term in self.definitions.items() if term.is_default]
        return sorted(names, key=lambda name: self.definitions[name].power)

    def describe(self, elements: PureElements | None, solids: Mapping[str, Solid]) -> SublatticeModel:
        contributions = list(self._model.contributions)
        for name, (parameter, unit_terms, *_) in self.definitions.items():
            if name in self._values:  # Replace the file's value by the parameter.
                contributions += [term._replace(function=-parameter.default * term.function) for term in unit_terms]
                contributions += [term._replace(parameter=parameter.name) for term in unit_terms]
        part = solids.get(self.disordered or "")
        disordered = part.describe(elements, solids) if isinstance(part, DatabasePhase) else None
        return replace(self._model, contributions=tuple(contributions), disordered=disordered)


class DatabaseLiquid(Liquid):
    """A database's liquid, which may have any species and any functions of T."""

    name = "database"

    def __init__(self, phase: DatabasePhase, source: Source) -> None:
        self.phase, self.source = phase, source
        self.isothermal_at, self.parameters = None, phase.parameters

    def __repr__(self) -> str:
        return repr(self.phase)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        return type(self)(self.phase.with_parameters(values), self.source)

    def usual_terms(self) -> list[str]:
        return self.phase.usual_terms()

    def all_terms(self) -> Mapping[str, Parameter]:  # type: ignore[override]
        return self.phase.terms

    def parameter(self, term: str) -> Parameter:  # type: ignore[override]
        return self.phase.parameter(term)

    def _pack_record(self) -> PhaseRecord:
        record = create_phase_records(1)[0]
        pack_sublattice(record, self.phase.describe(None, {}), self.parameters, self.source.reference)
        if not self.phase.terms or record["x_max"] - record["x_min"] < 1:
            raise GaoptError(f"{self.source.path} has no liquid that holds both components.")
        return record
