"""A problem that fits an activity model to one binary or to many, and the schema of its problem.toml."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from gaopt._core.errors import ErrorCollector, GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FileBasedProblem, Positive, ProblemSpec, SpecTable
from gaopt._core.parameter import Parameter
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR
from gaopt._fluids.components import Component, Pair, pack_coefficients
from gaopt._fluids.measurements import SOLID_SOLUBILITY, FluidPoint
from gaopt._fluids.mixture import Mixture
from gaopt._fluids.model import get_model_class
from gaopt._fluids.objectives import get_objective
from gaopt._fluids.packing import SystemKey, compile_objective, group_rows, list_unknowns
from gaopt._fluids.tables.tidy import format_tidy_csv
from gaopt._fluids.vapour import VapourModel, pack_vapour

_DESCRIBED_FIELDS = ("series", "quantity", "temperature", "x1", "pressure", "y1", "value", "source", "system")


class ActivityModelSpec(SpecTable):
    model: str


class SumOfSquaresSpec(SpecTable):
    name: str = "weighted"
    #: Standard deviations by the name of a residual, which override those of the objective.
    sigma: dict[str, Positive] = Field(default_factory=dict)
    variance_floor: Positive = DEFAULT_VARIANCE_FLOOR


class FluidSpec(ProblemSpec):
    #: In a binary, the first is component 1. With more than two, each row names its pair in the column `system`.
    components: Annotated[list[str], Field(min_length=2)]
    liquid: ActivityModelSpec
    vapour: VapourModel = "ideal"
    objective: SumOfSquaresSpec = SumOfSquaresSpec()
    constants: list[Component] = Field(default_factory=list)

    def list_components(self) -> list[Component]:
        """Return the components in order, each with its constants."""
        constant_names = [component.name for component in self.constants]
        for key, names in (("components", self.components), ("constants", constant_names)):
            if len(set(names)) < len(names):
                raise GaoptError(f"'{key}' names the substance {max(names, key=names.count)!r} twice. Keep one.")
        for name in set(constant_names) - set(self.components):
            raise create_unknown_name_error("component", name, self.components)
        by_name = dict(zip(constant_names, self.constants, strict=True))
        return [by_name.get(name) or Component(name) for name in self.components]


class FluidProblem(FileBasedProblem):
    """`measurements` are the rows. `points` counts residuals, so a row with P and y1 counts twice."""

    spec: FluidSpec

    def __init__(self, spec: FluidSpec, measurements: Sequence[FluidPoint]) -> None:
        self.measurements = tuple(measurements)
        objective = get_objective(spec.objective.name)
        for name in spec.objective.sigma.keys() - objective.sigma.keys():
            raise create_unknown_name_error(f"residual of {objective.name}", name, objective.sigma)
        self.objective = objective = replace(objective, sigma={**objective.sigma, **spec.objective.sigma})
        components = {component.name: component for component in spec.list_components()}
        self.model = get_model_class(spec.liquid.model)(list(components.values()))

        errors = ErrorCollector()
        #: The components of each `FluidPoint.system`.
        self.pairs: dict[SystemKey, Pair] = {}
        for point in measurements:
            with errors.collect_errors(point.file, point.line):
                first, second = point.system or spec.components
                self.pairs[point.system] = components[first], components[second]
                if reason := objective.get_rejection_reason(point):
                    raise GaoptError(f"{reason} A problem fits every row: remove or fix it.")
        errors.raise_if_any()
        if len(self.pairs) > 1 and not self.model.is_transferable:
            raise GaoptError(f"the parameters of {self.model.name!r} serve one binary. For several, use unifac.")

        blocks = group_rows(objective, measurements, self.pairs)
        defaults = {
            term.name: term.default for term in (*self.model.terms, *list_unknowns(blocks, objective.sigma))
        }
        parameters = [
            Parameter(**item.model_dump(), default=defaults.get(item.name, 0.0)) for item in spec.parameters
        ]
        #: The standard deviation of each kind of residual that occurs.
        self.sigma: dict[str, float] = {}
        for block in blocks:
            self.sigma |= {name: objective.sigma[name] for name in block.residuals}
        residual_count = sum(block.residual_count for block in blocks)
        super().__init__(spec, parameters, "least-squares", residual_count, spec.objective.variance_floor)
        self._bind_kernels(compile_objective(self.model, spec.vapour, objective, blocks, parameters, spec.fixed))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.measurements)

    def system(self, x: ArrayLike | None = None, components: tuple[str, str] | None = None) -> Mixture:
        """Return the mixture that a set of parameters describes.

        Args:
            x: The parameters in physical units; by default the best known ones.
            components: For a joint fit, the names of the two components.

        Returns:
            The mixture.
        """
        by_name = {component.name: component for component in self.model.components}
        names = components or self.spec.components
        if len(names) != 2 or not by_name.keys() >= set(names):
            raise GaoptError(f"components must name two of {', '.join(by_name)}, got {components!r}.")
        pair = [by_name[name] for name in names]
        terms = {term.name for term in type(self.model)(pair).terms}
        values = self.spec.fixed | self._get_values_by_name(x)
        parameters = {name: value for name, value in values.items() if name in terms}
        return Mixture(pair, self.model.name, parameters, self.spec.vapour)

    def _describe_measurements(self) -> list[dict[str, Any]]:
        rows = []
        for point in self.measurements:
            row = {name: getattr(point, name) for name in _DESCRIBED_FIELDS}
            if any(point.uncertainty):
                row["uncertainty"] = point.uncertainty._asdict()
            if point.component_index is not None:
                row["component_index"] = point.component_index
            rows.append(row)
        return rows

    def _format_data(self) -> str:
        return format_tidy_csv(self.measurements)

    def _build_definition(self) -> Any:
        binaries = []
        for pair in self.pairs.values():
            equations = [item.vapour_pressure and pack_coefficients(item.vapour_pressure).tolist() for item in pair]
            binaries.append([list(self.model.constants(pair)), equations])
        rows = [(p.system, p.quantity, p.temperature, p.pressure, p.x1, p.y1, p.value) for p in self.measurements]
        definition: list[Any] = [self.model.name, self.objective.name, self.sigma, self.spec.fixed, binaries, rows]
        if self.objective.uses_uncertainties:
            definition.append([list(point.uncertainty) for point in self.measurements])
        if self.spec.vapour != "ideal":
            for pair in self.pairs.values():
                constants = np.concatenate([array.ravel() for array in pack_vapour(pair, self.spec.vapour)])
                # Rounding makes the fingerprint independent of the platform's exp and cbrt.
                definition.append([self.spec.vapour, [f"{value:.9g}" for value in constants]])
        for point in self.measurements:
            if point.quantity == SOLID_SOLUBILITY:
                solid = self.pairs[point.system][point.component_index or 0]
                definition.append([point.component_index, solid.melting_temperature, solid.fusion_enthalpy])
        return definition
