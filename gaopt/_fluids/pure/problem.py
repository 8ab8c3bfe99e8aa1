"""A problem that fits a model to one pure substance, and the schema of its problem.toml."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from gaopt._core.errors import ErrorCollector, GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FileBasedProblem, Positive, ProblemSpec, SpecTable
from gaopt._core.parameter import Parameter
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR
from gaopt._core.types import Array
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import LIQUID_DENSITY, PurePoint
from gaopt._fluids.pure.fluid import PcSaft, PureFluid
from gaopt._fluids.pure.models import PC_SAFT, create_fluid, list_terms
from gaopt._fluids.pure.objective import OBJECTIVES, WEIGHTED, compile_objective
from gaopt._fluids.tables.tidy import format_tidy_csv

_DESCRIBED_FIELDS = ("series", "quantity", "temperature", "pressure", "value", "source")


class PureModelSpec(SpecTable):
    model: str
    association: Literal["none", "2B", "4C"] = "none"
    #: In kg/mol, for PC-SAFT.
    molar_mass: Positive | None = None
    cas: str = ""


class PureObjectiveSpec(SpecTable):
    name: str = WEIGHTED
    variance_floor: Positive = DEFAULT_VARIANCE_FLOOR


class PureSpec(ProblemSpec):
    components: Annotated[list[str], Field(min_length=1, max_length=1)]
    fluid: PureModelSpec
    objective: PureObjectiveSpec = PureObjectiveSpec()

    @property
    def component(self) -> Component:
        return Component(self.components[0], molar_mass=self.fluid.molar_mass, cas=self.fluid.cas)


class PureProblem(FileBasedProblem):
    """There is one residual for each of `measurements`, in their order."""

    spec: PureSpec

    def __init__(self, spec: PureSpec, measurements: Sequence[PurePoint]) -> None:
        self.measurements = tuple(measurements)
        _validate_spec(spec, measurements)
        defaults = {term.name: term.default for term in list_terms(spec.fluid.model, spec.fluid.association)}
        parameters = [Parameter(**item.model_dump(), default=defaults[item.name]) for item in spec.parameters]
        super().__init__(spec, parameters, "least-squares", len(measurements), spec.objective.variance_floor)
        # This also rejects bounds and fixed values that are not physical.
        fluid = self.system([parameter.lower for parameter in parameters])
        self._bind_kernels(compile_objective(fluid, spec.objective.name, measurements, parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.measurements)

    def system(self, x: ArrayLike | None = None) -> PureFluid:
        """Return the model that a set of parameters describes.

        Args:
            x: The parameters in physical units; by default the best known ones.

        Returns:
            A `PcSaft`, `Antoine` or `Wagner` of `gaopt.fluids`.
        """
        values = self.spec.fixed | self._get_values_by_name(x)
        return create_fluid(self.spec.fluid.model, self.spec.fluid.association, self.spec.component, values)

    def _describe_measurements(self) -> list[dict[str, Any]]:
        return [{name: getattr(point, name) for name in _DESCRIBED_FIELDS} for point in self.measurements]

    def _format_data(self) -> str:
        return format_tidy_csv(self.measurements)

    def _build_definition(self) -> Any:
        fluid, objective = self.spec.fluid, self.spec.objective.name
        rows = [(point.quantity, point.temperature, point.pressure, point.value) for point in self.measurements]
        definition: list[Any] = [fluid.model, fluid.association, fluid.molar_mass, objective, self.spec.fixed, rows]
        if objective == WEIGHTED:
            definition.append([(p.uncertainty.temperature, p.uncertainty.value) for p in self.measurements])
        return definition


def calculate_values(fluid: PureFluid, points: Sequence[PurePoint]) -> Array:
    """Return what `fluid` gives for each of `points`, or NaN where it has no solution."""
    temperatures, pressures = np.array([(point.temperature, point.pressure) for point in points], dtype=float).T
    values = fluid.vapour_pressure(temperatures)
    if isinstance(fluid, PcSaft):
        is_density, has_pressure = np.array([p.quantity == LIQUID_DENSITY for p in points]), ~np.isnan(pressures)
        values[is_density] = fluid.liquid_density(temperatures[is_density])
        values[has_pressure] = fluid.liquid_density(temperatures[has_pressure], pressures[has_pressure])
    return values


def _validate_spec(spec: PureSpec, points: Sequence[PurePoint]) -> None:
    model = spec.fluid.model
    if spec.objective.name not in OBJECTIVES:
        raise create_unknown_name_error("objective", spec.objective.name, OBJECTIVES)
    names = [term.name for term in list_terms(model, spec.fluid.association)]
    specified = [*spec.fixed, *(parameter.name for parameter in spec.parameters)]
    for name in specified:
        if name not in names:
            raise create_unknown_name_error(f"{model} parameter", name, names)
    if missing := [name for name in names if name not in specified]:
        raise GaoptError(f"the model {model!r} also needs {', '.join(missing)}. Add each to parameters or fixed.")
    if model == PC_SAFT:
        if spec.fluid.molar_mass is None:
            raise GaoptError(f"the model {model!r} needs molar_mass, in kg/mol. Add it to the table [fluid].")
        return
    if spec.fluid.association != "none":
        raise GaoptError(f"'association' is for {PC_SAFT}, and the model is {model}. Remove it.")
    errors = ErrorCollector()
    for point in points:
        if point.quantity == LIQUID_DENSITY:
            errors.add(point.file, point.line, f"{model} gives no density. A problem fits every row: remove it.")
    errors.raise_if_any()
