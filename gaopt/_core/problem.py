"""`Problem`: bounded parameters, an objective and an optional reference optimum."""

import hashlib
import json
import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Bounds, Parameter, Reference, create_parameters, validate_reference
from gaopt._core.types import Array

Kind = Literal["least-squares", "likelihood", "scalar"]
DEFAULT_VARIANCE_FLOOR = 1e-12
_FINGERPRINT_SAMPLE_COUNT = 8
_MAX_FEASIBILITY_ATTEMPTS = 1000


def compute_gap_scale(kind: Kind, best: float, degrees_of_freedom: int, floor: float) -> float:
    """Return s^2 in gap = (f - f*) / s^2 for f* = `best`. It makes the gap a difference in chi-squared."""
    return max(best / max(degrees_of_freedom, 1), floor) if kind == "least-squares" else 1.0


def compute_sum_of_squares(residuals: Array) -> float:
    """Return the sum of the squared `residuals`, or +inf if it is not finite."""
    with np.errstate(all="ignore"):
        total = float(residuals @ residuals)
    return total if math.isfinite(total) else math.inf


class UnitCube(NamedTuple):
    """An objective on the unit cube, without counting or validation. Arrays must be contiguous float64."""

    value: Callable[[Array], float]
    #: Takes one point in each row.
    values: Callable[[Array], Array]
    #: Returns the value and the residuals.
    residuals: Callable[[Array], tuple[float, Array]]


class Problem(ABC):
    """A function to minimise, with bounds on its parameters.

    Create it with `gaopt.problem`, `Problem.from_residuals` or `Problem.from_objective`.

    Attributes:
        name: The name in tables and plots.
        parameters: Each `Parameter`, in the order of a point's values.
        dimension: The number of parameters.
        kind: "least-squares", "likelihood" (-2 ln L) or "scalar".
        points: The number of data points, or 0.
        reference: The best known `Reference`, or None.
        instance: The instance number; 0 is the problem as stated.
        variance_floor: The smallest s^2 in the gap, in the unit of a squared residual.

    Example:
        >>> import gaopt
        >>> problem = gaopt.problem("na-tl")
        >>> round(problem(problem.reference.x) / problem.reference.f, 6)
        1.0
    """

    instance = 0

    def __init__(
        self,
        name: str,
        parameters: Sequence[Parameter],
        kind: Kind,
        points: int,
        reference: Reference | None,
        variance_floor: float,
    ) -> None:
        names = [parameter.name for parameter in parameters]
        if not isinstance(name, str) or not name.strip():
            raise GaoptError(f"a problem needs a name, got {name!r}.")
        if not names or len(set(names)) < len(names):
            raise GaoptError(
                f"problem {name}: it needs at least one parameter, each with a unique name, got {names}."
            )
        if not 0 < variance_floor < math.inf:
            raise GaoptError(f"problem {name}: variance_floor must be above 0, got {variance_floor}.")
        if reference is not None and not math.isfinite(reference.f):
            raise GaoptError(f"problem {name}: the reference value must be finite, got {reference.f}.")
        self.name = name
        self.parameters = tuple(parameters)
        self.dimension = len(names)
        self.kind = kind
        self.points = points
        self.reference = reference
        self.variance_floor = variance_floor
        self._lower = np.array([parameter.lower for parameter in parameters], dtype=float)
        self._upper = np.array([parameter.upper for parameter in parameters], dtype=float)
        self._is_log = np.array([parameter.scale == "log" for parameter in parameters])
        self._origin = self._apply_log_scale(self._lower)
        self._span = self._apply_log_scale(self._upper) - self._origin

    @staticmethod
    def from_residuals(
        name: str,
        function: Callable[[Array], ArrayLike],
        bounds: Bounds,
        *,
        reference: Reference | float | None = None,
        variance_floor: float = DEFAULT_VARIANCE_FLOOR,
    ) -> "Problem":
        """Create a problem whose objective is the sum of your squared residuals.

        Args:
            name: The problem's name.
            function: Takes an array of the parameters in their own units, and returns the residuals: NaN or
                infinity where the point is infeasible. It is called once here, to count them.
            bounds: For each parameter, (lower, upper) in its own unit, or a `Parameter`.
            reference: The best known sum of squares, or a `Reference`.
            variance_floor: The smallest s^2 in the gap, in the unit of a squared residual. If the data can be
                fitted exactly, set it to the square of their precision.

        Returns:
            The problem.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_residuals("line", lambda x: [x[0] - 1, 2], [(0, 4)])([3])
            8.0
        """
        return FunctionProblem(name, function, bounds, "least-squares", reference, variance_floor)

    @staticmethod
    def from_objective(
        name: str,
        function: Callable[[Array], float],
        bounds: Bounds,
        *,
        reference: Reference | float | None = None,
    ) -> "Problem":
        """Create a problem from a function that returns one number.

        The gap of such a problem is `f - f*`, so give the number in units of chi-squared or -2 ln L.

        Args:
            name: The problem's name.
            function: Takes an array of the parameters in their own units, and returns the number: NaN or
                infinity where the point is infeasible.
            bounds: For each parameter, (lower, upper) in its own unit, or a `Parameter`.
            reference: The best known value, or a `Reference`.

        Returns:
            The problem.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_objective("bowl", lambda x: x @ x, [(-5, 5)] * 2)([1, 2])
            5.0
        """
        return FunctionProblem(name, function, bounds, "scalar", reference, DEFAULT_VARIANCE_FLOOR)

    @property
    def has_residuals(self) -> bool:
        """Whether the objective is a sum of squares."""
        return self.kind == "least-squares"

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The (lower, upper) of each parameter in its own unit, as SciPy takes them."""
        return [(parameter.lower, parameter.upper) for parameter in self.parameters]

    def unit_cube(self) -> UnitCube:
        """Return the fastest form of the objective: on the unit cube, without counting or shape validation.

        Returns:
            Three functions of a contiguous float64 array: `value` for one point, `values` for one point in each
            row, and `residuals`, which returns the value and the residuals.

        Example:
            >>> import gaopt
            >>> import numpy as np
            >>> gaopt.problem("na-tl").unit_cube().value(np.full(3, 2.0))
            inf
        """
        return UnitCube(self._compute_unit_value, self._compute_unit_values, self._compute_unit_residuals)

    def __call__(self, x: ArrayLike) -> float:
        """Evaluate the objective at one point.

        Args:
            x: A value of each parameter, in its own unit.

        Returns:
            The value, or +inf if the point is infeasible or outside the bounds.

        Example:
            >>> import gaopt
            >>> square = gaopt.Problem.from_objective("square", lambda x: x @ x, [(0, 4)])
            >>> square([3]), square([5])
            (9.0, inf)
        """
        return self._compute_value(self._validate_point(x))

    def residuals(self, x: ArrayLike) -> Array:
        """Compute the residuals of a least-squares problem.

        Args:
            x: A value of each parameter, in its own unit.

        Returns:
            The weighted residuals, calculated minus measured, whose squares add up to the objective.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_residuals("line", lambda x: [x[0] - 1, 2], [(0, 4)]).residuals([3])
            array([2., 2.])
        """
        if not self.has_residuals:
            raise GaoptError(f"problem {self.name} is not a sum of squares, so it has no residuals.")
        return self._compute_residuals(self._validate_point(x))

    def evaluate(self, points: ArrayLike) -> Array:
        """Evaluate the objective at many points.

        Args:
            points: One point in each row, in the parameters' own units.

        Returns:
            A value for each row.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_objective("square", lambda x: x @ x, [(0, 4)]).evaluate([[3], [5]])
            array([ 9., inf])
        """
        rows = np.ascontiguousarray(points, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self.dimension:
            raise GaoptError(f"{self.name} takes rows of {self.dimension} values, not the shape {rows.shape}.")
        return self._compute_values(rows)

    def from_unit(self, u: ArrayLike) -> Array:
        """Convert a point of the unit cube, where runners search, to values of the parameters.

        Args:
            u: A point with each coordinate between 0 and 1, or one such point in each row.

        Returns:
            The parameters, in their own units.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_objective("sum", sum, [(0, 4)]).from_unit([0.25])
            array([1.])
        """
        x = self._origin + np.asarray(u, dtype=float) * self._span
        np.exp(x, out=x, where=self._is_log)
        return np.clip(x, self._lower, self._upper)

    def to_unit(self, x: ArrayLike) -> Array:
        """Convert values of the parameters to a point of the unit cube: the inverse of `from_unit`.

        Args:
            x: A point in the parameters' own units, or one such point in each row.

        Returns:
            Its coordinates in the unit cube.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_objective("sum", sum, [(0, 4)]).to_unit([1])
            array([0.25])
        """
        return (self._apply_log_scale(x) - self._origin) / self._span

    def gap(self, f: float) -> float | None:
        """Compute the gap between `f` and the best known value: `(f - f*) / s^2`.

        Args:
            f: A value of the objective.

        Returns:
            A difference in chi-squared, or None without a reference.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_objective("sum", sum, [(1, 4)], reference=1).gap(3)
            2.0
        """
        if self.reference is None:
            return None
        return (f - self.reference.f) / self.gap_scale(self.reference.f)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {', '.join(parameter.name for parameter in self.parameters)}>"

    def gap_scale(self, best: float) -> float:
        """Compute the variance s^2 by which the gap is divided.

        Args:
            best: The best known value of the objective.

        Returns:
            For a sum of squares, `best / (points - dimension)`, but at least `variance_floor`. Otherwise 1.

        Example:
            >>> import gaopt
            >>> gaopt.Problem.from_residuals("three", lambda x: [1, 2, x[0]], [(0, 4)]).gap_scale(5)
            2.5
        """
        return compute_gap_scale(self.kind, best, self.points - self.dimension, self.variance_floor)

    def _apply_log_scale(self, x: ArrayLike) -> Array:
        scaled = np.array(x, dtype=float)
        return np.log(scaled, out=scaled, where=self._is_log)

    def _validate_point(self, x: ArrayLike) -> Array:
        point = np.ascontiguousarray(x, dtype=float)
        if point.shape != (self.dimension,):
            raise GaoptError(f"{self.name} takes {self.dimension} values, not the shape {point.shape}.")
        return point

    def fingerprint(self) -> str:
        """Identify this version of the problem, so that a study never mixes two versions.

        Returns:
            A hash that changes with the model, the data, the bounds or the reference value.

        Example:
            >>> import gaopt
            >>> len(gaopt.problem("na-tl").fingerprint())
            64
        """
        reference = None if self.reference is None else self.reference.f
        parameters = list(map(attrgetter("name", "lower", "upper", "unit", "scale"), self.parameters))
        identity = [parameters, self.kind, reference, self.variance_floor, self._build_definition()]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    @abstractmethod
    def _build_definition(self) -> Any:
        """Return the JSON-serializable data that determine the objective, for the fingerprint."""

    @abstractmethod
    def _compute_value(self, x: Array) -> float:
        """Return the objective at `x`, in physical units, or +inf outside the bounds."""

    def _compute_residuals(self, x: Array) -> Array:
        raise NotImplementedError

    def _compute_values(self, rows: Array) -> Array:
        return np.array([self._compute_value(row) for row in rows], dtype=float)

    # These take points of the unit cube. A compiled problem overrides each with a single kernel call.

    def _compute_unit_value(self, u: Array) -> float:
        return self._compute_value(self.from_unit(u)) if _is_in_unit_cube(u) else math.inf

    def _compute_unit_values(self, rows: Array) -> Array:
        return np.array([self._compute_unit_value(row) for row in rows], dtype=float)

    def _compute_unit_residuals(self, u: Array) -> tuple[float, Array]:
        residuals = (
            self._compute_residuals(self.from_unit(u)) if _is_in_unit_cube(u) else np.full(self.points, math.inf)
        )
        return compute_sum_of_squares(residuals), residuals


class FunctionProblem(Problem):
    """A problem whose objective is a user's Python `function`. The function may modify the array it receives."""

    def __init__(
        self,
        name: str,
        function: Callable[[Array], Any],
        bounds: Bounds,
        kind: Kind,
        reference: Reference | float | None,
        variance_floor: float,
    ) -> None:
        parameters = create_parameters(bounds)
        super().__init__(name, parameters, kind, 0, validate_reference(reference, len(parameters)), variance_floor)
        if not callable(function):
            raise GaoptError(f"problem {name}: after the name comes a function, not {reprlib.repr(function)}.")
        self.function = function
        if self.has_residuals:
            if self.reference is not None and self.reference.f < 0:
                raise GaoptError(
                    f"problem {name}: the reference is a sum of squares, so it cannot be negative, "
                    f"got {self.reference.f}."
                )
            self.points = self._count_residuals()

    def _count_residuals(self) -> int:
        """Return the number of residuals at the centre of the bounds, or at the first feasible random point."""
        rng, u, max_count = np.random.default_rng(0), np.full(self.dimension, 0.5), 0
        for _ in range(_MAX_FEASIBILITY_ATTEMPTS):
            with np.errstate(all="ignore"):
                residuals = self._validate_residuals(self.function(self.from_unit(u)))
            if np.isfinite(residuals).all():
                return residuals.size
            u, max_count = rng.random(self.dimension), max(max_count, residuals.size)
        if max_count == 1:
            raise GaoptError(
                f"problem {self.name}: its function gave one infinite or NaN number at each of "
                f"{_MAX_FEASIBILITY_ATTEMPTS:,} points, so its residuals cannot be counted. Narrow the bounds, "
                "or return an array of full length where it is infeasible."
            )
        return max_count

    def _compute_value(self, x: Array) -> float:
        return self._call_function(x.copy()) if ((x >= self._lower) & (x <= self._upper)).all() else math.inf

    def _compute_unit_value(self, u: Array) -> float:
        return self._call_function(self.from_unit(u)) if _is_in_unit_cube(u) else math.inf

    def _call_function(self, x: Array) -> float:
        if self.points:
            return compute_sum_of_squares(self._compute_residuals(x))
        result = self.function(x)
        try:
            value = float(result)
        except (TypeError, ValueError):
            raise GaoptError(
                f"problem {self.name}: its function must return one number, not {reprlib.repr(result)}. "
                "For residuals, use Problem.from_residuals."
            ) from None
        return value if math.isfinite(value) else math.inf

    def _compute_residuals(self, x: Array) -> Array:
        residuals = self._validate_residuals(self.function(x.copy()))
        if residuals.size == self.points:
            return residuals
        if not np.isfinite(residuals).all():
            return np.full(self.points, math.inf)
        raise GaoptError(
            f"problem {self.name}: its function returned {self.points} residuals at first, but {residuals.size} at "
            f"{x.tolist()}. Their number must not change."
        )

    def _validate_residuals(self, result: Any) -> Array:
        with suppress(TypeError, ValueError):
            if result is not None and (residuals := np.array(result, dtype=float).ravel()).size:
                return residuals
        raise GaoptError(f"problem {self.name}: its function must return residuals, not {reprlib.repr(result)}.")

    def _build_definition(self) -> Any:
        samples = []
        for u in np.random.default_rng(0).random((_FINGERPRINT_SAMPLE_COUNT, self.dimension)):
            try:
                samples.append(f"{self._compute_unit_value(u):.10e}")
            except Exception as error:  # The runs record the crash; the fingerprint only needs to be stable.
                samples.append(type(error).__name__)
        return samples


def _is_in_unit_cube(u: Array) -> bool:
    return bool(u.min() >= 0.0 and u.max() <= 1.0)
