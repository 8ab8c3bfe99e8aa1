"""The phases of a binary and their parameters, without any calculation."""

import copy
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

from gaopt._alloys.elements import normalize_symbol, parse_binary
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.solids import Solid
from gaopt._alloys.phases.sublattice.database import DatabaseLiquid
from gaopt._alloys.phases.unary import PureElements
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter

_MAX_SOLIDS = 200


class PhaseSet:
    """The immutable description of a `System`. `with_parameters` returns a modified copy."""

    def __init__(
        self,
        components: Iterable[str],
        liquid: Liquid,
        solids: Iterable[Solid] = (),
        *,
        fusion: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        if not isinstance(components, str):
            components = tuple(components)
        self.components = parse_binary(components)
        first_text = components if isinstance(components, str) else components[0]
        if normalize_symbol(re.findall(r"[A-Za-z]+", first_text)[0]) != self.components[0]:
            raise GaoptError(f"components must be in alphabetical order, {self.components}, got {components!r}.")
        self.liquid = liquid
        self.solids = tuple(solids)
        self.fusion = dict(fusion or {})
        PureElements(self.components, self.fusion)  # Validates `fusion`.
        if len(self.solids) > _MAX_SOLIDS:
            raise GaoptError(f"a system may have {_MAX_SOLIDS} solids, not {len(self.solids)}.")
        elements = () if isinstance(liquid, DatabaseLiquid) else self.components
        names = [name.upper() for name in (LIQUID, *elements, *(solid.name for solid in self.solids))]
        if len(set(names)) < len(names):
            duplicate = next(name for name in names if names.count(name) > 1)
            raise GaoptError(
                f"each solid needs a unique name, other than LIQUID and the components' symbols: got {duplicate}."
            )
        if elements and self._has_wrong_zinc_lattice(names):
            warnings.warn(
                "in SGTE's figures zinc's own lattice is HCP_ZN, and zinc in HCP_A3 has 3 kJ/mol more enthalpy. "
                "For the solid solution at the zinc end, write HCP_ZN.",
                stacklevel=2,
            )

    def _has_wrong_zinc_lattice(self, names: list[str]) -> bool:
        """Return whether `names` has HCP_A3 in place of HCP_ZN, although neither element is stable as HCP_A3."""
        has_hcp_model = any(solid.name.upper() == "HCP_A3" and solid.terms for solid in self.solids)
        if "Zn" not in self.components or not has_hcp_model or "HCP_ZN" in names:
            return False
        sgte_elements = (element for element in self.components if element in unary.list_elements())
        return not any("HCP_A3" in unary.find_allotropes(element).values() for element in sgte_elements)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.components}, {self.liquid}, {list(self.solids)})"

    def parameter(self, name: str) -> Parameter:
        """Look up a parameter by its name.

        Args:
            name: A term of the liquid, such as "L0_T"; or of a solid, such as "L0_T_FCC_A1" or "dH_Mg2Pb".

        Returns:
            The parameter, with its `phase`, its `term`, its unit and its default bounds.

        Example:
            >>> from gaopt.thermo import Compound, RedlichKister, System
            >>> term = System(("Mg", "Pb"), RedlichKister(), [Compound("Mg2Pb")]).parameter("dS_Mg2Pb")
            >>> term.phase, term.term, term.unit
            ('Mg2Pb', 'dS', 'J/(mol K)')
        """
        matches = self._parameters.get(name)
        if not matches:
            if not self.solids:
                return self.liquid.parameter(name)
            raise create_unknown_name_error("parameter", name, self._suggest_names(name))
        if len({match.term for match in matches}) > 1:
            raise GaoptError(
                f"{name} is a term of both {matches[0].phase} and {matches[1].phase}. Rename one of them."
            )
        return matches[0]

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return a copy with some parameters changed.

        Args:
            values: The new value of each parameter, by its name and in its own unit.

        Returns:
            The copy.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> System(("Mg", "Pb"), RedlichKister()).with_parameters({"L0": -30000}).liquid
            RedlichKister(L0=-30000)
        """
        changes: dict[str, dict[str, float]] = {}
        for name, value in values.items():
            for phase in self.owners(name):
                changes.setdefault(phase, {})[self.parameter(name).term] = value
        changed = copy.copy(self)
        changed.liquid = self.liquid.with_parameters(changes.get(LIQUID, {}))
        changed.solids = tuple(
            solid.with_parameters(changes[solid.name]) if solid.name in changes else solid for solid in self.solids
        )
        return changed

    def owners(self, name: str) -> list[str]:
        """List the phases that use a parameter. Only a function of a database can be used by several.

        Args:
            name: The parameter's name.

        Returns:
            The phases' names.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> System(("Mg", "Pb"), RedlichKister()).owners("L1")
            ['LIQUID']
        """
        self.parameter(name)
        return [parameter.phase for parameter in self._parameters[name]]

    @property
    def _terms_by_phase(self) -> list[Mapping[str, Parameter]]:
        return [self.liquid.all_terms(), *(solid.terms for solid in self.solids)]

    @cached_property
    def _parameters(self) -> dict[str, list[Parameter]]:
        parameters: dict[str, list[Parameter]] = {}
        for terms in self._terms_by_phase:
            for parameter in terms.values():
                parameters.setdefault(parameter.name, []).append(parameter)
        return parameters

    def _suggest_names(self, name: str) -> list[str]:
        """Return the candidates for a misspelled `name`: all for a sublattice term, else six of each phase."""
        if "(" in name:
            return list(self._parameters)
        names = []
        for terms in self._terms_by_phase:
            names += [parameter.name for parameter in terms.values()][:6]
        return names
