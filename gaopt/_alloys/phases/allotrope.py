"""A pure element in one lattice, under a name of the user's choice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from gaopt._alloys.phases import unary
from gaopt._alloys.phases.solids import Solid
from gaopt._core.errors import create_unknown_name_error
from gaopt._core.problem import Parameter


@dataclass(frozen=True)
class Allotrope(Solid):
    """The phase `name` is pure `element` in SGTE's structure `lattice`. It has no parameters."""

    name: str
    element: str
    lattice: str

    def __post_init__(self) -> None:
        lattices = sorted(unary.find_shared_lattices([self.element]))
        if self.lattice not in lattices:
            raise create_unknown_name_error(f"lattice of {self.element}", self.lattice, lattices)

    @property
    def terms(self) -> Mapping[str, Parameter]:
        return {}

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        for term in values:
            self.parameter(term)
        return self
