"""A problem that fits an activity model to a ternary, and the schema of its problem.toml."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from gaopt._core.errors import ErrorCollector, GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FileBasedProblem, Positive, SpecTable
from gaopt._core.parameter import Parameter
from gaopt._fluids.components import pack_coefficients
from gaopt._fluids.measurements import TernaryPoint
from gaopt._fluids.multicomponent.mixture import MulticomponentMixture
from gaopt._fluids.multicomponent.potential import create_potential
from gaopt._fluids.problem import FluidSpec
from gaopt._fluids.tables.tidy import format_tidy_csv
from gaopt._fluids.ternary.objectives import get_objective
from gaopt._fluids.ternary.packing import PackedRows, compute_residuals
from gaopt._fluids.ternary.records import PAIRS
from gaopt._fluids.vapour import pack_vapour
from gaopt._jit.objective import bind_least_squares

_DESCRIBED_FIELDS = (
    "series",
    "quantity",
    "temperature",
    "pressure",
    "x",
    "y",
    "value",
    "component_index",
    "source",
)
_SUM_TOLERANCE = 0.01
_Fraction = Annotated[float, Field(ge=0)]


class MisciblePairSpec(SpecTable):
    """Two components that must form one liquid in all proportions at `temperatures`, in K."""

    components: Annotated[list[str], Field(min_length=2, max_length=2)]
    temperatures: list[Positive]


class ProbeSpec(SpecTable):
    """A composition `x` with a `requirement` at `temperature`, in K.

    It separates into at most one or two liquids, or it is `metastable`: outside the spinodal.
    """

    temperature: Positive
    x: tuple[_Fraction, _Fraction, _Fraction]
    requirement: Literal["one-liquid", "two-liquids", "metastable"]

    @field_validator("x")
    @classmethod
    def _validate_sum(cls, x: tuple[float, float, float]) -> tuple[float, float, float]:
        if abs(sum(x) - 1) > _SUM_TOLERANCE:
            raise ValueError("the mole fractions must sum to 1")
        return x


class TernarySpec(FluidSpec):
    components: Annotated[list[str], Field(min_length=3, max_length=3)]
    miscible: list[MisciblePairSpec] = Field(default_factory=list)
    probes: list[ProbeSpec] = Field(default_factory=list)
    #: The factor on all penalty residuals.
    penalty_weight: Positive = 1.0

    def list_miscible_edges(self) -> list[tuple[int, float]]:
        """Return the index in `PAIRS` and the temperature of each binary that must be one liquid."""
        pairs, edges = [{self.components[i], self.components[j]} for i, j in PAIRS], []
        for item in self.miscible:
            if set(item.components) not in pairs:
                raise GaoptError(
                    f"'miscible' must name two of {', '.join(self.components)}, got {item.components}."
                )
            edges += [(pairs.index(set(item.components)), temperature) for temperature in item.temperatures]
        return edges


class TernaryProblem(FileBasedProblem):
    """`measurements` are the rows. `points` counts independent residuals: three for a tie-line, or for P and y."""

    spec: TernarySpec

    def __init__(self, spec: TernarySpec, measurements: Sequence[TernaryPoint]) -> None:
        self.measurements = tuple(measurements)
        objective = get_objective(spec.objective.name)
        for name in spec.objective.sigma.keys() - objective.sigma.keys():
            raise create_unknown_name_error(f"residual of {objective.name}", name, objective.sigma)
        self.objective = replace(objective, sigma={**objective.sigma, **spec.objective.sigma})
        errors = ErrorCollector()
        for point in measurements:
            with errors.collect_errors(point.file, point.line):
                if reason := objective.get_rejection_reason(point):
                    raise GaoptError(f"{reason} A problem fits every row: remove or fix it.")
        errors.raise_if_any()

        self.potential = potential = create_potential(spec.liquid.model, spec.list_components())
        defaults = {term.name: term.default for term in potential.terms}
        parameters = []
        for item in spec.parameters:
            if item.name not in defaults:
                raise create_unknown_name_error("parameter", item.name, defaults)
            parameters.append(Parameter(**item.model_dump(), default=defaults[item.name]))
        #: The potential's inputs. Those of free parameters are placeholders.
        self.inputs = potential.pack_inputs(spec.fixed | {item.name: item.lower for item in parameters})
        self.rows = PackedRows(potential, self.objective, spec, measurements)
        super().__init__(spec, parameters, "least-squares", self.rows.point_count, spec.objective.variance_floor)
        terms = potential.unpack_inputs(self.inputs)
        self._bind_kernels(
            bind_least_squares(compute_residuals, self.rows.tasks, terms, parameters, self.rows.residual_count)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.measurements)

    def system(self, x: ArrayLike | None = None) -> MulticomponentMixture:
        """Return the mixture that a set of parameters describes.

        Args:
            x: The parameters in physical units; by default the best known ones.

        Returns:
            The mixture.
        """
        values = self.spec.fixed | self._get_values_by_name(x)
        return MulticomponentMixture(self.potential.components, self.spec.liquid.model, values, self.spec.vapour)

    def _describe_measurements(self) -> list[dict[str, Any]]:
        rows = []
        for point in self.measurements:
            row = {name: getattr(point, name) for name in _DESCRIBED_FIELDS}
            if any(point.uncertainty):
                row["uncertainty"] = point.uncertainty._asdict()
            rows.append(row)
        return rows

    def _format_data(self) -> str:
        return format_tidy_csv(self.measurements)

    def _build_definition(self) -> Any:
        spec, components = self.spec, self.potential.components
        rows = [
            (
                point.quantity,
                point.temperature,
                point.pressure,
                point.x,
                point.y,
                point.value,
                point.component_index,
            )
            for point in self.measurements
        ]
        definition: list[Any] = [spec.liquid.model, self.objective.name, self.objective.sigma, spec.fixed, rows]
        definition += [
            self.potential.constants,
            spec.penalty_weight,
            spec.list_miscible_edges(),
            [item.model_dump() for item in spec.probes],
        ]
        if any(point.has_vapour for point in self.measurements):
            definition.append(
                [item.vapour_pressure and pack_coefficients(item.vapour_pressure).tolist() for item in components]
            )
            definition.append([array.round(14).tolist() for array in pack_vapour(components, spec.vapour)])
        if self.objective.uses_uncertainties:
            definition.append([list(point.uncertainty) for point in self.measurements])
        return definition
