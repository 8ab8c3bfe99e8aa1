"""A problem that fits an explicit formula, and the schema of its problem.toml."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FileBasedProblem, Positive, ProblemSpec, SpecTable
from gaopt._core.parameter import Parameter
from gaopt._core.problem import DEFAULT_VARIANCE_FLOOR
from gaopt._core.types import Array
from gaopt._correlations import einstein, electrolyte
from gaopt._correlations.ions import parse_charges
from gaopt._correlations.measurements import HEAT_CAPACITY, OSMOTIC, Measurement
from gaopt._correlations.table import format_tidy_csv
from gaopt._jit.compiler import compiled
from gaopt._jit.objective import apply_robust_loss, bind_least_squares

OBJECTIVES = ("weighted", "robust", "relative")
#: The standard deviation of a value whose uncertainty is not stated, as a fraction of the value.
DEFAULT_RELATIVE_SIGMA = 0.01
#: In standard deviations: beyond this, the robust objective grows linearly.
_ROBUST_THRESHOLD = 2.0


class FormulaSpec(SpecTable):
    model: Literal["einstein", "debye-einstein", "pitzer", "enrtl"]
    #: For a salt: of the cation and the anion.
    charges: tuple[int, int] | None = None


class ResidualSpec(SpecTable):
    name: Literal["weighted", "robust", "relative"] = "weighted"
    variance_floor: Positive = DEFAULT_VARIANCE_FLOOR


class CorrelationSpec(ProblemSpec):
    #: The solid, or the salt and water.
    components: list[str]
    formula: FormulaSpec
    objective: ResidualSpec = ResidualSpec()


class _Rows(NamedTuple):
    #: The argument of the model's kernel.
    states: Any
    measured: Array
    weights: Array
    #: 1 / threshold^2 of the robust objective, or 0 for plain least squares.
    robustness: float


def compute_sigmas(measurements: Sequence[Measurement]) -> Array:
    """Return the stated or default standard deviation of each of `measurements`."""
    return np.array([point.uncertainty or DEFAULT_RELATIVE_SIGMA * point.value for point in measurements])


@cache
def _make_residual_kernel(
    compute_values: Callable[[Array, Any, Array], None],
) -> Callable[[Array, Any, Array], None]:
    @compiled
    def compute_residuals(values: Array, rows: _Rows, residuals: Array) -> None:
        compute_values(values, rows.states, residuals)
        for i in range(len(residuals)):
            residuals[i] = (residuals[i] - rows.measured[i]) * rows.weights[i]
        for i in range(len(residuals) if rows.robustness else 0):
            residuals[i] = apply_robust_loss(residuals[i], rows.robustness)

    return compute_residuals


class CorrelationProblem(FileBasedProblem):
    """An explicit formula and the `measurements` that it is fitted to."""

    spec: CorrelationSpec

    def __init__(self, spec: CorrelationSpec, measurements: Sequence[Measurement]) -> None:
        self.measurements = points = tuple(measurements)
        model, is_salt = spec.formula.model, spec.formula.model in electrolyte.MODELS
        for point in points:
            if is_salt == (point.quantity == HEAT_CAPACITY):
                raise GaoptError(
                    f"{point.file}, line {point.line}: {model} has no {point.quantity}. Remove the row."
                )
        values = spec.fixed | {item.name: item.upper for item in spec.parameters}
        temperatures = np.array([point.temperature for point in points])
        if is_salt:
            charges = parse_charges(spec.formula.charges)
            molalities = np.array([point.molality for point in points])
            is_osmotic = np.array([point.quantity == OSMOTIC for point in points])
            self._states: Any = electrolyte.create_states(charges, temperatures, molalities, is_osmotic)
            self._kernel: Any = electrolyte.make_kernel(model)
            self._terms = electrolyte.complete_values(model, charges, values)
            defaults = electrolyte.complete_values(model, charges, {})
        else:
            self._states, self._kernel = temperatures, einstein.compute_heat_capacities
            self._terms, defaults = einstein.complete_values(values), {}
        parameters = [
            Parameter(**item.model_dump(), default=defaults.get(item.name, 0.0)) for item in spec.parameters
        ]
        super().__init__(spec, parameters, "least-squares", len(points), spec.objective.variance_floor)

        measured = np.array([point.value for point in points])
        self._weights = 1 / (measured if spec.objective.name == "relative" else compute_sigmas(points))
        robustness = _ROBUST_THRESHOLD**-2 if spec.objective.name == "robust" else 0.0
        rows = _Rows(self._states, measured, self._weights, robustness)
        kernel = _make_residual_kernel(self._kernel)
        self._bind_kernels(bind_least_squares(kernel, rows, self._terms, parameters, len(points)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.measurements)

    def system(self, x: ArrayLike | None = None) -> einstein.HeatCapacity | electrolyte.Electrolyte:
        """Return the solid or the salt solution that the parameters `x` describe; by default the best known."""
        values, formula = self.spec.fixed | self._get_values_by_name(x), self.spec.formula
        if formula.model in electrolyte.MODELS:
            return electrolyte.Electrolyte(parse_charges(formula.charges), formula.model, values)
        return einstein.HeatCapacity(values)

    def calculate_values(self, values: Mapping[str, float]) -> Array:
        """Return the model's value for each measurement, with the free parameters at `values`."""
        results = np.empty(len(self.measurements))
        self._kernel(np.array(list((self._terms | dict(values)).values()), dtype=float), self._states, results)
        return results

    def _describe_measurements(self) -> list[dict[str, Any]]:
        rows = [asdict(point) for point in self.measurements]
        return [{key: value for key, value in row.items() if key not in ("file", "line")} for row in rows]

    def _format_data(self) -> str:
        return format_tidy_csv(self.measurements)

    def _build_definition(self) -> Any:
        rows = [(point.quantity, point.temperature, point.molality, point.value) for point in self.measurements]
        formula = self.spec.formula
        return [
            formula.model,
            formula.charges,
            self.spec.objective.name,
            self.spec.fixed,
            rows,
            self._weights.tolist(),
        ]
