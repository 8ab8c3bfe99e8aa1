"""A problem that fits the Peng-Robinson equation to a binary or a ternary, and the schema of its problem.toml."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from gaopt._core.errors import ErrorCollector, GaoptError
from gaopt._core.file_problem import FileBasedProblem, Positive, ProblemSpec, SpecTable
from gaopt._core.parameter import Parameter
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR
from gaopt._core.types import Array
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.mixture import CubicMixture
from gaopt._fluids.cubic.model import CONSTANT_NAMES, MODEL, VanDerWaals, create_mixing_rule
from gaopt._fluids.cubic.objective import (
    MixturePoint,
    compute_residuals,
    get_compositions,
    get_objective,
    pack_rows,
)
from gaopt._fluids.cubic.phases import Equation
from gaopt._fluids.tables.tidy import format_tidy_csv
from gaopt._jit.objective import bind_least_squares
from gaopt._jit.records import RecordArray

_HIDDEN_FIELDS = ("file", "line", "is_from_gamma", "system", "value", "component_index", "uncertainty")


class EquationSpec(SpecTable):
    model: Literal["peng-robinson"]
    mixing_rule: str = VanDerWaals.name


class CubicObjectiveSpec(SpecTable):
    name: str = "weighted"
    #: Whether residuals after those of the measurements penalize liquids that are not locally stable.
    stability_penalty: bool = False
    variance_floor: Positive = DEFAULT_VARIANCE_FLOOR


class CubicSpec(ProblemSpec):
    components: Annotated[list[str], Field(min_length=2, max_length=3)]
    equation_of_state: EquationSpec
    objective: CubicObjectiveSpec = CubicObjectiveSpec()
    constants: list[Component]

    def list_components(self) -> list[Component]:
        """Return the components in order, each with its constants."""
        by_name = {component.name: component for component in self.constants}
        if sorted(self.components) != sorted(by_name) or len(by_name) < len(self.constants):
            raise GaoptError("'constants' must have one entry for each of the components, which must differ.")
        return [by_name[name] for name in self.components]


class CubicProblem(FileBasedProblem):
    """`measurements` are the rows. `points` counts residuals, so a row with P and y1 counts twice."""

    spec: CubicSpec

    def __init__(self, spec: CubicSpec, measurements: Sequence[MixturePoint]) -> None:
        self.measurements, self.components = tuple(measurements), spec.list_components()
        self.objective = get_objective(spec.objective.name)
        self.rule = create_mixing_rule(spec.equation_of_state.mixing_rule, len(self.components))
        errors = ErrorCollector()
        for point in measurements:
            if reason := self.objective.get_rejection_reason(point, self.components):
                errors.add(point.file, point.line, f"{reason} A problem fits every row: remove or fix it.")
        errors.raise_if_any()
        if not measurements:
            raise GaoptError("data.csv has no rows. Add bubble or dew points.")
        parameters = []
        for item in spec.parameters:
            parameters.append(Parameter(**item.model_dump(), default=self.rule.defaults.get(item.name, 0.0)))
        packed = pack_rows(
            self.components, self.rule, self.objective, measurements, spec.objective.stability_penalty
        )
        super().__init__(spec, parameters, "least-squares", packed.measured_count, spec.objective.variance_floor)
        self._tables, count = packed.tables, packed.measured_count + packed.penalty_count
        terms = self.rule.complete_values(spec.fixed)
        self._bind_kernels(
            bind_least_squares(compute_residuals, self._tables, terms, parameters, count, packed.fill_guesses)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.measurements)

    def system(self, x: ArrayLike | None = None) -> CubicMixture:
        """Return the mixture that the parameters `x` describe; by default the best known ones."""
        return CubicMixture(self.components, self.spec.fixed | self._get_values_by_name(x), self.rule.name)

    def create_equation(self, x: Array) -> Equation:
        values = self.rule.complete_values(self.spec.fixed | self._get_values_by_name(x))
        return Equation(self.components, self.rule, values)

    def solve_measurements(self, x: Array) -> RecordArray:
        """Return the solved `Row` of each of `measurements` at the parameters `x`."""
        self.compute_unbounded_residuals(x)
        return self._tables.rows[np.argsort(self._tables.targets["index"])[-len(self.measurements) :]]

    def _describe_measurements(self) -> list[dict[str, Any]]:
        rows = []
        for point in self.measurements:
            row = {name: value for name, value in asdict(point).items() if name not in _HIDDEN_FIELDS}
            for phase in sorted(row.keys() & {"x", "y"}):
                row |= {f"{phase}{index}": value for index, value in enumerate(row.pop(phase) or [None] * 3, 1)}
            if any(point.uncertainty):
                row["uncertainty"] = point.uncertainty._asdict()
            rows.append(row)
        return rows

    def _format_data(self) -> str:
        return format_tidy_csv(self.measurements)

    def _build_definition(self) -> Any:
        constants = [[getattr(component, name) for name in CONSTANT_NAMES] for component in self.components]
        rows = []
        for point in self.measurements:
            rows.append([point.quantity, point.temperature, point.pressure, get_compositions(point)])
            if self.objective.uses_uncertainties:
                rows[-1].append(list(point.uncertainty))
        objective = [self.objective.name, self.spec.objective.stability_penalty]
        return [MODEL, self.rule.name, objective, self.spec.fixed, constants, rows]
