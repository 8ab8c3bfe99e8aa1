"""A binary system, and the equilibria that follow from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gaopt._alloys.elements import parse_binary
from gaopt._alloys.equilibrium.diagram import Diagram, compute_diagram
from gaopt._alloys.equilibrium.equilibria import (
    LIQUID_INDEX,
    SEARCH_WINDOW,
    TWO_PHASE,
    Equilibrium,
    compute_state,
    solve_temperature,
)
from gaopt._alloys.equilibrium.hull import SectionSolver
from gaopt._alloys.equilibrium.packed import PackedSystem, pack_system
from gaopt._alloys.equilibrium.phase_set import PhaseSet
from gaopt._alloys.formats.tdb_reader import read_tdb
from gaopt._alloys.phases.energy import compute_tangent
from gaopt._alloys.phases.liquid import validate_composition, validate_temperature
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._thermo.stability import compute_slope, evaluate_tangent

SiteFractions = tuple[dict[str, float], ...]
#: An alloy within this distance in x of the end of a tie-line is single-phase.
_SINGLE_PHASE_TOLERANCE = 1e-11


@dataclass(frozen=True)
class State:
    """An alloy in equilibrium.

    Energies are per mole of atoms, relative to the standard element reference (G - H_SER), or for a system from a
    TDB file to that file's reference. An element without SGTE data is referred to its liquid.

    Attributes:
        x: The mole fraction of the second component.
        temperature: In K.
        gibbs: The Gibbs energy, J/mol.
        enthalpy: The enthalpy, J/mol.
        phases: One or two names, in order of composition. Across a miscibility gap they are the same.
        amounts: Each phase's fraction of the atoms.
        compositions: Each phase's x.
        site_fractions: For each phase, and each of its sublattices, the fraction of each constituent.
        potentials: The chemical potentials of the two components, J/mol. A single line compound does not
            determine them, so those of an adjacent two-phase field are returned.

    Example:
        >>> from gaopt.thermo import RedlichKister, System
        >>> System(("Bi", "Cd"), RedlichKister()).equilibrium(0.25, 700).site_fractions
        (({'Bi': 0.75, 'Cd': 0.25},),)
    """

    x: float
    temperature: float
    gibbs: float
    enthalpy: float
    phases: tuple[str, ...]
    amounts: tuple[float, ...]
    compositions: tuple[float, ...]
    site_fractions: tuple[SiteFractions, ...]
    potentials: tuple[float, float]

    @property
    def entropy(self) -> float:
        """The entropy, J/(mol K)."""
        return (self.enthalpy - self.gibbs) / self.temperature


class System(PhaseSet):
    """The phases of a binary alloy.

    Each element's solid, named by its symbol, is the allotrope that SGTE makes stable at the temperature, unless a
    solid solution has that structure.

    Args:
        components: Two symbols in alphabetical order; x is the mole fraction of the second.
        liquid: The liquid's model, with its parameters.
        solids: Any `Compound`, `SolidSolution` and `SublatticePhase`; at most 200.
        fusion: For an element, a constant enthalpy (J/mol) and entropy (J/(mol K)) of fusion in place of SGTE's.

    Example:
        >>> from gaopt.thermo import Compound, RedlichKister, System
        >>> System(("Mg", "Pb"), RedlichKister(L0=-37000), [Compound("Mg2Pb", dH=-16000)]).phases
        ['LIQUID', 'Mg2Pb', 'Mg', 'Pb']
    """

    @classmethod
    def from_tdb(
        cls, path: str | PathLike[str], components: Iterable[str], phases: Iterable[str] | None = None
    ) -> Self:
        """Read a binary from a TDB file, which may hold more elements. It needs the extra `gaopt[tdb]`.

        An invalid phase, or a condensed one that has no model in gaopt, raises GaoptError unless `phases` omits it.

        Args:
            path: The file.
            components: Two symbols, in any letter case. They are put in alphabetical order.
            phases: The names of the phases to use; by default all that can form and that the file does not reject.

        Returns:
            The system. Its terms are parameters like any other, whose `default` is the value in the file.

        Example:
            >>> from importlib.resources import files
            >>> from gaopt.thermo import System
            >>> system = System.from_tdb(files("pycalphad") / "tests/databases/pbsn.tdb", ("Pb", "Sn"))
            >>> system.equilibrium(0.5, 400).phases
            ('FCC_A1', 'BCT_A5')
        """
        pair = parse_binary(components)
        return cls(pair, *read_tdb(path, pair, phases))

    @property
    def phases(self) -> list[str]:
        """The names of the liquid, the solids, and the pure elements that no solid represents."""
        return [name for name in pack_system(self).phases if name not in pack_system(self).unlisted]

    @property
    def melting_points(self) -> list[float]:
        """The melting points of the two components, K."""
        return list(pack_system(self).melting_points)

    def liquidus(self, solid: str, x: ArrayLike) -> Array:
        """Compute the temperatures at which a solid coexists with the liquid, even if both are metastable.

        Args:
            solid: The name of the solid.
            x: The liquid's mole fractions of the second component.

        Returns:
            Temperatures, K; NaN where there is none.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> round(float(System(("Bi", "Cd"), RedlichKister()).liquidus("Bi", 0.1)))
            522
        """
        return self._solve_temperatures(LIQUID_INDEX, self._get_solid_index(solid, "liquidus"), x)

    def solidus(self, solid: str, x: ArrayLike) -> Array:
        """Compute the temperatures at which a solid solution begins to melt, even if it is metastable.

        Args:
            solid: The name of the solid.
            x: The solid's mole fractions of the second component.

        Returns:
            Temperatures, K; NaN where there is none.

        Example:
            >>> from gaopt.thermo import RedlichKister, SolidSolution, System
            >>> round(float(System(("Cu", "Ni"), RedlichKister(), [SolidSolution("fcc")]).solidus("fcc", 0)))
            1358
        """
        index = self._get_solid_index(solid, "solidus")
        record = pack_system(self).records[index]
        if not math.isnan(record["x"]):
            raise GaoptError(f"{solid} has a fixed composition, so it has no solidus: make it a solid solution.")
        temperatures = self._solve_temperatures(index, LIQUID_INDEX, x)
        is_in_range = (record["x_min"] <= np.asarray(x)) & (np.asarray(x) <= record["x_max"])
        return np.where(is_in_range, temperatures, math.nan)

    def equilibrium(self, x: float, temperature: float) -> State:
        """Compute the stable state of an alloy.

        Args:
            x: The mole fraction of the second component.
            temperature: In K.

        Returns:
            Its Gibbs energy, phases, amounts, compositions, site fractions and chemical potentials.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> state = System(("Bi", "Cd"), RedlichKister()).equilibrium(0.1, 450)
            >>> state.phases, [round(amount, 2) for amount in state.amounts]
            (('Bi', 'LIQUID'), [0.75, 0.25])
        """
        if np.ndim(x) or np.ndim(temperature):
            raise GaoptError("equilibrium takes one x and one temperature. For many, use stable_phases or a loop.")
        x, temperature = float(validate_composition(x)), float(self._validate_temperature(temperature))
        return _compute_stable_state(pack_system(self), x, temperature)

    def stable_phases(self, x: ArrayLike, temperature: ArrayLike) -> Any:
        """Find the stable phases at many points, with one convex hull for each distinct temperature.

        Args:
            x: Mole fractions of the second component.
            temperature: In K; it is broadcast against `x`.

        Returns:
            An array of that shape, which holds a tuple of one or two names for each point.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> System(("Bi", "Cd"), RedlichKister()).stable_phases(0.1, [350, 450, 600]).tolist()
            [('Bi', 'Cd'), ('Bi', 'LIQUID'), ('LIQUID',)]
        """
        xs, temperatures = np.broadcast_arrays(validate_composition(x), self._validate_temperature(temperature))
        return SectionSolver(pack_system(self)).find_stable_phases(xs, temperatures)

    def diagram(
        self, low: float | None = None, high: float | None = None, *, steps: int = 200, warn: bool = True
    ) -> Diagram:
        """Compute the stable phase diagram.

        Args:
            low: The lowest temperature, K. By default, half the lower melting point; for a database, or with an
                ordered phase, 300 K if that is less.
            high: The highest temperature, K. By default, a little above the last solid.
            steps: The number of temperatures scanned. A phase that is stable only between two of them is missed.
            warn: Whether to warn of a miscibility gap of the liquid that opens on heating.

        Returns:
            Its reactions, two-phase fields and lines of ordering.

        Example:
            >>> from gaopt.thermo import RedlichKister, System
            >>> first = System(("Bi", "Cd"), RedlichKister()).diagram().reactions[0]
            >>> first.kind, round(first.temperature)
            ('eutectic', 408)
        """
        return compute_diagram(pack_system(self), low, high, steps, warn)

    def _validate_temperature(self, temperature: ArrayLike) -> Array:
        temperatures = validate_temperature(temperature)
        if not np.allclose(temperatures, self.liquid.isothermal_at or temperatures, rtol=1e-9):
            self.liquid.require_temperature_dependence("other temperature")
        return temperatures

    def _get_solid_index(self, name: str, quantity: str) -> int:
        self.liquid.require_temperature_dependence("phase equilibria")
        if not pack_system(self).has_liquid:
            raise GaoptError(f"this system has no liquid, so it has no {quantity}.")
        index = pack_system(self).get_index(name)
        if index == LIQUID_INDEX:
            raise GaoptError(f"a {quantity} is of a solid, got {name}. Name the solid that meets the liquid.")
        return index

    def _solve_temperatures(self, phase: int, other: int, x: ArrayLike) -> Array:
        """Return the temperatures at which `phase` of composition `x` coexists with `other`, or NaN."""
        xs, records = validate_composition(x), pack_system(self).records
        min_melting_point, max_melting_point = sorted(self.melting_points)
        min_factor, max_factor = SEARCH_WINDOW
        temperatures = np.full(xs.shape, math.nan)
        for index, composition in np.ndenumerate(xs):
            for start in (max_melting_point, min_melting_point / 2, 2 * max_melting_point):
                equilibrium = Equilibrium(TWO_PHASE, phase, other, float(composition), float(start))
                temperature = solve_temperature(records, equilibrium)
                if min_factor * start <= temperature <= max_factor * start:
                    temperatures[index] = temperature
                    break
        return temperatures


class _StablePhase(NamedTuple):
    """One phase of a `State`. Energies are relative to the pure liquids; `slope` is dG/dx, NaN for a compound."""

    gibbs: float
    enthalpy: float
    slope: float
    site_fractions: SiteFractions


def _compute_stable_state(system: PackedSystem, x: float, temperature: float) -> State:
    solver = SectionSolver(system)
    limits = solver.find_limits(temperature, target_x=x)
    if not limits[0].x - 1e-9 <= x <= limits[-1].x + 1e-9:
        raise GaoptError(f"none of the phases reaches x = {x:g}.")
    left, right = limits[1:3] if len(limits) > 2 else (limits[0], limits[0])
    amounts: tuple[float, ...]
    if left.x + _SINGLE_PHASE_TOLERANCE < x < right.x - _SINGLE_PHASE_TOLERANCE:
        points = [left, right]
        amounts = (right.x - x) / (right.x - left.x), (x - left.x) / (right.x - left.x)  # The lever rule.
    else:
        nearest = left if x - left.x < right.x - x else right
        points, amounts = [nearest._replace(x=x)], (1.0,)
    phases = [_evaluate_phase(system, solver.resolve_phase(point), point.x, temperature) for point in points]
    gibbs = sum(amount * phase.gibbs for amount, phase in zip(amounts, phases, strict=True))
    enthalpy = sum(amount * phase.enthalpy for amount, phase in zip(amounts, phases, strict=True))
    slope = left.slope if len(phases) == 2 or math.isnan(phases[0].slope) else phases[0].slope
    liquid_a, liquid_b = system.pure_liquids
    mu_a = gibbs - x * slope + liquid_a(temperature) if x < 1 else -math.inf
    mu_b = gibbs + (1 - x) * slope + liquid_b(temperature) if x > 0 else -math.inf
    return State(
        x=x,
        temperature=temperature,
        gibbs=gibbs + ((1 - x) * liquid_a(temperature) + x * liquid_b(temperature)),
        enthalpy=enthalpy + ((1 - x) * liquid_a.enthalpy(temperature) + x * liquid_b.enthalpy(temperature)),
        phases=tuple(system.phases[solver.resolve_phase(point)] for point in points),
        amounts=amounts,
        compositions=tuple(point.x for point in points),
        site_fractions=tuple(phase.site_fractions for phase in phases),
        potentials=(mu_a, mu_b),
    )


def _evaluate_phase(system: PackedSystem, index: int, x: float, temperature: float) -> _StablePhase:
    record = system.records[index]
    if math.isnan(record["x"]):
        tangent = compute_tangent(record, x, temperature)
        state, slope, fractions = evaluate_tangent(tangent, x), compute_slope(tangent), [1 - x, x]
    else:
        state, slope, fractions = compute_state(record, x, temperature), math.nan, [1.0, 1.0]
    remaining = iter(record["fractions"].tolist() if record["table"] else fractions)
    site_fractions = []
    for _, constituents in system.get_sublattices(index):
        site_fractions.append({name: next(remaining) for name in constituents})
    return _StablePhase(state.gibbs, state.enthalpy, slope, tuple(site_fractions))
