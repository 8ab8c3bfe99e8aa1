"""The statistical model of an alloy: measured properties, and assemblages with their stability conditions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gaopt._alloys.equilibrium.ensemble import SystemFamily
from gaopt._alloys.equilibrium.equilibria import LIQUID_INDEX
from gaopt._alloys.equilibrium.packed import PackedSystem
from gaopt._alloys.fit.assemblages import Assemblage, Member, get_family, list_terminal_compositions
from gaopt._alloys.fit.stability import StabilityRule
from gaopt._alloys.fit.terms import MANY_FRACTIONS
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.coexistence import (
    COMPOSITION_ERROR,
    CONTACT,
    DRIVING_FORCE,
    TEMPERATURE,
    TEMPERATURE_ERROR,
    CoexistenceEvaluator,
    PropertyEvaluator,
    ResidualRow,
)
from gaopt._alloys.objective.kernel import create_table
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.phases import unary
from gaopt._core.bayesian import NO_SOURCE, Linearization, ModelState, Prior, ResidualLayout, StatisticalModel
from gaopt._core.types import Array
from gaopt._core.units import R

#: The Student-t degrees of freedom of a measurement; of the conditions of a point, which a misnamed phase violates
#: by hundreds of tolerances; and of those of a reaction, which are seldom wrong.
_TAIL, _POINT_TAIL, _REACTION_TAIL = 4.0, 2.0, 12.0
#: -2 ln of the prior odds of a field that was not measured, and of one that is unphysical.
_SOFT_COST, _CONFLICT_COST = 12.0, 30.0
#: J/mol. The standard deviation of the conditions of an assemblage that is a prior.
PRIOR_SIGMA = 20.0
#: J/(mol K). Boundaries fix where two phases have equal G, but not how fast they part. So at a melting point, a
#: solution must lie above the tangent by this entropy times the distance from where it is known to be stable.
_MIN_ENTROPY = 0.5
#: Likewise, this far in x from where a solution was seen, it must lie this many J/mol above the tangent of a melt.
_REMOTE_DISTANCE, _REMOTE_MARGIN = 0.1, 100.0
#: Phases with many site fractions are slow, so only this many points of a boundary then test stability.
_CHECKS_PER_BOUNDARY = 6


@dataclass(frozen=True, eq=False)
class AlloyModel(StatisticalModel):
    """The first owner of latent variables is a placeholder for the properties. Each assemblage is one more."""

    family: SystemFamily
    prior_by_name: Mapping[str, Prior]
    properties: PropertyEvaluator
    assemblages: tuple[Assemblage, ...]
    stability: StabilityRule | None
    removable_terms: Sequence[Sequence[str]] = ()
    prior_tail: float = 20.0

    tolerances = (1000.0, 200.0, 20.0, 2.0)  # J/mol

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def system(self) -> PackedSystem:
        return self.family.packed

    @cached_property
    def parameters(self) -> Any:  # type: ignore[override]
        return self.family.parameters

    @cached_property
    def priors(self) -> list[Prior]:  # type: ignore[override]
        return [self.prior_by_name[parameter.name] for parameter in self.parameters]

    @cached_property
    def cost(self) -> int:  # type: ignore[override]
        differences = len(self.properties.rows) * len(self.parameters) // 2
        return len(self.rows) * (1 + self._fraction_count) + differences

    @cached_property
    def initial_latents(self) -> Array:  # type: ignore[override]
        return np.array([(0.0, 0.0, 1.0), *((0.0, 0.0, item.temperature) for item in self.assemblages)])

    @cached_property
    def latent_scales(self) -> Array:  # type: ignore[override]
        return np.broadcast_to([3e4, 3e4, 100.0], self.initial_latents.shape)

    @cached_property
    def latent_bounds(self) -> tuple[Array, Array]:  # type: ignore[override]
        lower, upper = np.full((2, *self.initial_latents.shape), 2e6) * np.array([-1, 1])[:, None, None]
        lower[:, TEMPERATURE], upper[:, TEMPERATURE] = np.outer([0.7, 1.4], self.initial_latents[:, TEMPERATURE])
        return lower, upper

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The description of each residual. Those of the assemblages have the fields of a `ResidualRow`."""
        rows: list[dict[str, Any]] = []
        for index, row in enumerate(self.properties.rows):
            quantity = (row.quantity, row.of, row.phase)
            rows.append({"owner": 0, "kind": None, "block": index, "sigma": 1.0, "row": row, "quantity": quantity})
        rows.append({"owner": 0, "kind": TEMPERATURE_ERROR, "block": "placeholder", "sigma": 1.0, "target": 1.0})
        is_checked = self._select_checked_assemblages()
        for owner, assemblage in enumerate(self.assemblages, 1):
            rows += self._describe_assemblage(owner, assemblage, is_checked[owner - 1])
        defaults = {
            "phase": 0,
            "target": 0.0,
            "x_min": 0.0,
            "x_max": 1.0,
            "row": None,
            "factor": 0.0,
            "tail": _TAIL,
        }
        return [defaults | row for row in rows]

    @cached_property
    def layout(self) -> ResidualLayout:  # type: ignore[override]
        def enumerate_keys(keys: Sequence[Hashable]) -> Any:
            numbers: dict[Hashable, int] = {}
            return np.array([NO_SOURCE if key is None else numbers.setdefault(key, len(numbers)) for key in keys])

        sources = [row["row"] and (get_source(row["row"]), row["quantity"]) for row in self.rows]
        return ResidualLayout(
            owners=np.array([row["owner"] for row in self.rows]),
            blocks=enumerate_keys([(row["owner"], row["block"]) for row in self.rows]),
            tail_parameters=np.array([row["tail"] for row in self.rows]),
            sources=enumerate_keys(sources),
            quantities=enumerate_keys([row["row"] and row["quantity"] for row in self.rows]),
            sigmas=np.array([row["sigma"] for row in self.rows]),
            tolerance_factors=np.array([row["factor"] for row in self.rows]),
            is_one_sided=np.array([row["kind"] == DRIVING_FORCE for row in self.rows]),
        )

    def linearize(self, x: Array, latents: Array) -> Linearization:
        residuals, jacobian = self.properties.linearize(x)
        values = self._evaluator.evaluate(x, latents)
        return Linearization(
            np.concatenate([residuals, values.residuals]),
            np.vstack([jacobian, values.jacobian]),
            np.vstack([np.zeros((len(residuals), 3)), values.latent_jacobian]),
        )

    def locate_members(self, state: ModelState) -> list[Assemblage]:
        """Return the assemblages with the calculated x of each member, at their calculated temperature."""
        values = self._evaluator.evaluate(state.x, state.latents)
        xs = iter(values.xs[self._evaluator.rows["kind"] == CONTACT].tolist())
        located = []
        for assemblage, temperature in zip(self.assemblages, state.latents[1:, TEMPERATURE].tolist(), strict=True):
            members = tuple(replace(member, x=next(xs)) for member in assemblage.members)
            located.append(replace(assemblage, members=members, temperature=temperature))
        return located

    def check_stability(self, state: ModelState) -> "tuple[float, AlloyModel | None]":
        if self.stability is None:
            return 0.0, None
        conflicts = self.stability.find_conflicts(self.family.pack(state.x), self.locate_members(state))
        conditions = [item for conflict in conflicts for item in conflict.constraints]
        conditions = [item for item in conditions if not any(_is_repeated(item, old) for old in self.assemblages)]
        cost = sum(_SOFT_COST if item.is_soft else _CONFLICT_COST for item in conflicts if item.constraints)
        return cost, replace(self, assemblages=(*self.assemblages, *conditions)) if conditions else None

    @cached_property
    def _evaluator(self) -> CoexistenceEvaluator:
        rows = create_table(ResidualRow, self.rows[len(self.properties.rows) :])
        return CoexistenceEvaluator(self.system, self.parameters, rows)

    @cached_property
    def _upper_temperatures(self) -> dict[int, float]:
        """For each solid with a range of x, the highest temperature at which it is known to be stable."""
        system, limits = self.system, {}
        for phase in range(1, len(system.phases)):
            family = get_family(system, phase)
            observed = [
                item for item in self.assemblages if item.row and family in map(self._get_family, item.phases)
            ]
            known = [item.temperature for item in observed]
            if known and get_fixed_composition(system, phase) is None and not system.source:
                for element in system.components:
                    known += [
                        end for end, name in unary.find_allotropes(element).items() if name == system.phases[family]
                    ]
                limits[phase] = max(known)
        return limits

    @cached_property
    def _remote_ranges(self) -> list[Member]:
        """For each solid solution whose composition was measured, the ranges of x in which it was not seen."""
        ranges, members = [], [member for item in self.assemblages if item.row for member in item.members]
        for phase in sorted(set(range(1, len(self.system.phases))) - self.system.models.keys()):
            xs = [member.x for member in members if self._get_family(member.phase) == phase and member.x]
            if xs and not self.system.source:
                xs += list_terminal_compositions(self.system, phase)
                limits = (0.0, min(xs) - _REMOTE_DISTANCE), (max(xs) + _REMOTE_DISTANCE, 1.0)
                ranges += [Member(phase, x_min=x_min, x_max=x_max) for x_min, x_max in limits if x_min < x_max]
        return ranges

    @cached_property
    def _fraction_count(self) -> int:
        """The number of independent site fractions of all sublattice phases."""
        return sum(sum(map(len, model.constituents)) - len(model.sites) for model in self.system.models.values())

    def _get_family(self, phase: int) -> int:
        return get_family(self.system, phase)

    def _select_checked_assemblages(self) -> list[bool]:
        boundaries: dict[tuple[int, ...], list[int]] = {}
        for index, assemblage in enumerate(self.assemblages):
            is_point = assemblage.row is not None and len(assemblage.members) == 2 and not assemblage.is_reaction
            if is_point and self._fraction_count >= MANY_FRACTIONS:
                boundaries.setdefault(assemblage.phases, []).append(index)
        is_checked = [True] * len(self.assemblages)
        for indices in boundaries.values():
            indices.sort(key=lambda index: self.assemblages[index].temperature)
            selected = np.linspace(0, len(indices) - 1, _CHECKS_PER_BOUNDARY).round()
            for position, index in enumerate(indices):
                is_checked[index] = position in selected
        return is_checked

    def _describe_assemblage(self, owner: int, assemblage: Assemblage, is_checked: bool) -> list[dict[str, Any]]:
        row, is_reaction = assemblage.row, assemblage.is_reaction
        measured: dict[str, Any] = {
            "row": row,
            "block": "point",
            "quantity": "reaction" if is_reaction else "boundary",
        }
        rows = [measured | {"kind": TEMPERATURE_ERROR, "target": assemblage.temperature, "sigma": assemblage.sigma}]
        factor = 1.0 if row or assemblage.margin else 0.0  # A published tie-line holds from the start.
        condition: dict[str, Any] = {"block": "conditions", "factor": factor, "sigma": 0.0 if row else PRIOR_SIGMA}
        if row:
            condition["tail"] = _REACTION_TAIL if is_reaction else _POINT_TAIL
        for position, member in enumerate(assemblage.members):
            limits = {"phase": member.phase, "x_min": member.x_min, "x_max": member.x_max}
            rows.append(condition | limits | {"kind": CONTACT})
            if member.x is not None:
                error = {
                    "kind": COMPOSITION_ERROR,
                    "target": member.x,
                    "factor": 4 * factor / (R * assemblage.temperature),
                }
                error["sigma"] = member.sigma / (member.x * (1 - member.x))
                # A reaction's compositions are errors of their own, whereas x and T of a point are one error.
                separate = {"block": position, "quantity": "composition"} if is_reaction else {}
                rows.append(measured | limits | error | separate)
        families = set(map(self._get_family, assemblage.phases))
        for member in self._list_competitors(assemblage) if is_checked else ():
            limits = {"phase": member.phase, "x_min": member.x_min, "x_max": member.x_max}
            target = 0.0 if self._get_family(member.phase) in families else assemblage.margin
            if row and LIQUID_INDEX in families and self._get_family(member.phase) not in families:
                superheat = assemblage.temperature - self._upper_temperatures.get(member.phase, np.inf)
                target = max(target, _MIN_ENTROPY * superheat)
            rows.append(condition | limits | {"kind": DRIVING_FORCE, "target": target})
        for member in self._remote_ranges if row and is_checked and LIQUID_INDEX in families else ():
            if member.phase not in families:
                limits = {"phase": member.phase, "x_min": member.x_min, "x_max": member.x_max}
                rows.append(condition | limits | {"kind": DRIVING_FORCE, "target": _REMOTE_MARGIN})
        return [{"owner": owner} | entries for entries in rows]

    def _list_competitors(self, assemblage: Assemblage) -> Sequence[Member]:
        if assemblage.competitors is not None:
            return assemblage.competitors
        system = self.system
        # The model of an ordered phase includes its disordered part.
        omitted = {part for ordered, part in system.disordered.items() if part != ordered}
        omitted |= {system.phases.index(name) for name in system.unlisted}
        for member in assemblage.members:
            if get_fixed_composition(system, member.phase) is not None or member == Member(member.phase):
                omitted.add(member.phase)
        return [Member(phase) for phase in range(len(system.phases)) if phase not in omitted]


def get_source(row: Measurement) -> str:
    """Return the name of the group of measurements that shares a noise scale with `row`."""
    return row.source or row.series or row.file


def _is_repeated(condition: Assemblage, existing: Assemblage) -> bool:
    """Return whether `condition` asks again for what the data have already overruled."""
    if existing.row or (condition.phases, condition.temperature) != (existing.phases, existing.temperature):
        return False
    return all(
        abs((a.x or 0) - (b.x or 0)) < 0.03 for a, b in zip(condition.members, existing.members, strict=True)
    )
