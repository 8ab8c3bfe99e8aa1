"""The counting evaluator through which a runner sees a problem, and the log of its run."""

import math
import os
import tempfile
from array import array
from contextlib import suppress
from functools import partial
from threading import Lock
from time import perf_counter
from typing import Any, NoReturn
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from gaopt._bench.run.result import BLACK_BOX, FINAL_GAP, LEAST_SQUARES, SOLVED_GAP, Result, Status
from gaopt._core.differences import compute_one_sided_jacobian
from gaopt._core.problem import Problem
from gaopt._core.types import Array

# Larger than any real objective value, and small enough to square without overflow.
LARGE = 1e100
_DIFFERENCE_STEP = 1e-8
_FLOAT = np.dtype(np.float64)
# Beyond this row count, a trace resolves evaluation counts only to a relative resolution. That bounds its memory.
_MAX_EXACT_ROWS = 100_000
_TRACE_RESOLUTION = 1e-4
# A logged series resolves evaluation counts to 2%, so that it has about 900 rows after 10^9 evaluations.
_LOG_RESOLUTION = 0.02
_MAX_LOGGED_NAMES = 16
_OTHER_PROCESS_MESSAGE = (
    "the objective was called in another process, where its evaluations cannot be counted. Evaluate in the run's "
    "own process (threads and copies are fine), with `objective.batch` for many points, and leave processes to "
    "--jobs"
)
#: The objectives of this process whose runs are in progress, by the id of their log.
_active_objectives: "WeakValueDictionary[int, Objective]" = WeakValueDictionary()


class RunLog:
    """The trace, best point and clock of a run in progress. The runner has no access to it."""

    def __init__(self, problem: Problem, start: Array | None = None, hides_residuals: bool = False) -> None:
        self._problem = problem
        self.hides_residuals = hides_residuals
        #: For each logged name, flat rows of (evaluation, value).
        self._series: dict[str, array[float]] = {}
        self._target_value = -math.inf
        if reference := problem.reference:
            self._target_value = reference.f + FINAL_GAP * problem.gap_scale(reference.f)
        #: Flat rows of (evaluation, value, seconds).
        self._trace = array("d")
        self._best_value = math.inf
        self._best_point: Array | None = None
        self._marker_path: str | None = None
        #: The user's start point in the unit cube, until the runner takes it.
        self.start_point = start
        self.has_returned_residuals = False
        self.start_time = perf_counter()

    def add_improvement(self, evaluation: int, value: float, point: Array) -> bool:
        """Record a new best `point`, and return whether its `value` reaches the final target."""
        self._best_value, self._best_point = value, point.copy()
        if len(self._trace) > 3 * _MAX_EXACT_ROWS and evaluation <= self._trace[-6] * (1 + _TRACE_RESOLUTION):
            del self._trace[-3:]
        self._trace.extend((evaluation, value, perf_counter() - self.start_time))
        return value <= self._target_value

    def add_logged_value(self, evaluation: int, name: str, value: float) -> None:
        """Append `value` to the series `name`. It replaces the last row if that is close to the one before."""
        if (series := self._series.get(name)) is None:
            if name == "evaluation":
                raise ValueError("objective.log stores the evaluation count itself: choose another name")
            if len(self._series) == _MAX_LOGGED_NAMES:
                raise ValueError(f"objective.log takes at most {_MAX_LOGGED_NAMES} names in a run, got {name!r}")
            self._series[name] = array("d", (evaluation, value))
        elif series[-2] == evaluation or (len(series) > 2 and series[-2] < series[-4] * (1 + _LOG_RESOLUTION)):
            series[-2], series[-1] = evaluation, value
        else:
            series.extend((evaluation, value))

    def get_marker_path(self) -> str:
        """Return the file that a copy of the objective creates when it is called in another process.

        The file reveals such a call even if the runner suppresses the exception.
        """
        self._marker_path = self._marker_path or os.path.join(tempfile.gettempdir(), f"gaopt-{uuid4().hex}")
        return self._marker_path

    def build_result(
        self, runner: str, seed: int, budget: int, status: Status, evaluations: int, message: str
    ) -> Result:
        """End the run and return its `Result`. A `status` other than "crashed" becomes "solved" at SOLVED_GAP."""
        problem, seconds, parameters = self._problem, perf_counter() - self.start_time, {}
        if self._best_point is not None and self._best_value < math.inf:
            x = problem.from_unit(self._best_point).tolist()
            parameters = {parameter.name: value for parameter, value in zip(problem.parameters, x, strict=True)}
        _active_objectives.pop(id(self), None)
        if self._marker_path and os.path.exists(self._marker_path):
            os.unlink(self._marker_path)
            status, message = "crashed", _OTHER_PROCESS_MESSAGE
        gap = problem.gap(self._best_value)
        if status != "crashed" and gap is not None and gap <= SOLVED_GAP:
            status = "solved"
        return Result(
            problem.name,
            runner,
            seed,
            budget,
            status,
            evaluations,
            self._best_value,
            gap,
            parameters,
            seconds=seconds,
            message=message,
            _improvements=np.array(self._trace).reshape(-1, 3),
            instance=problem.instance,
            track=LEAST_SQUARES if self.has_returned_residuals else BLACK_BOX,
            _logs={name: np.array(series).reshape(-1, 2) for name, series in self._series.items()},
        )


class RunFinished(Exception):
    """Ends a run when the budget is spent or the final target is reached.

    The `Objective` raises it, and gaopt catches it. A runner must not catch it.

    Example:
        >>> import gaopt
        >>> try:
        ...     gaopt.Objective(gaopt.problem("na-tl"), budget=1).batch([[0.5] * 3] * 2)
        ... except gaopt.RunFinished:
        ...     print("over")
        over
    """


class Objective:
    """A problem as a runner sees it: a function on the unit cube, with a budget.

    A point that is infeasible, outside the cube or not finite scores +inf and is counted. Copies and threads
    share the one count. A call in another process raises an error, and fails the run.

    Args:
        problem: The problem.
        budget: The number of evaluations that it allows.
        log: Internal: the log that receives the trace of the run.

    Attributes:
        dimension: The number of parameters.
        bounds: The pair (0, 1) for each parameter, as SciPy takes them.
        has_residuals: Whether the problem is a sum of squares. Always false in the black-box track.
        budget: The number of evaluations that it allows.

    Example:
        >>> import gaopt
        >>> objective = gaopt.Objective(gaopt.problem("na-tl"), budget=10)
        >>> objective([2, 0, 0]), objective.remaining
        (inf, 9)
    """

    def __init__(self, problem: Problem, budget: int, log: RunLog | None = None) -> None:
        self.dimension = problem.dimension
        self.bounds = [(0.0, 1.0)] * problem.dimension
        self._log = log or RunLog(problem)
        self.has_residuals = problem.has_residuals and not self._log.hides_residuals
        self.budget = budget
        self._shape = (problem.dimension,)
        self._value, self._values, self._residuals = problem.unit_cube()
        self._is_python_function = hasattr(problem, "function")
        self._count = 0
        self._limit = budget
        self._best_value = math.nan  # So that the first point enters the trace even if it scores +inf.
        self._lock = Lock()
        _active_objectives[id(self._log)] = self
        self._log.start_time = perf_counter()

    @property
    def evaluations(self) -> int:
        """The evaluations made so far."""
        return self._count

    @property
    def remaining(self) -> int:
        """The evaluations left; 0 once the final target is reached."""
        return self._limit - self._count

    def __call__(self, point: ArrayLike) -> float:
        """Evaluate the objective at one point. Costs one evaluation.

        Args:
            point: A point of the unit cube.

        Returns:
            The value, or +inf if the point is infeasible or outside the cube.

        Example:
            >>> import gaopt
            >>> objective = gaopt.Objective(gaopt.Problem.from_objective("sum", sum, [(0, 4)]), 10)
            >>> objective([0.5]), objective.evaluations
            (2.0, 1)
        """
        u = np.ascontiguousarray(point, _FLOAT)
        self._lock.acquire()  # Faster than `with`.
        try:
            if self._count >= self._limit or u.shape != self._shape:
                raise self._create_call_error(u)
            self._count += 1  # Before the call, so that one that raises is counted too.
            value = self._value(u)
            if not value >= self._best_value:
                self._record_improvement(self._count, value, u)
        finally:
            self._lock.release()
        return value

    def finite(self, point: ArrayLike) -> float:
        """Evaluate one point, for libraries that cannot take +inf. Costs one evaluation.

        Args:
            point: A point of the unit cube.

        Returns:
            The value, but at most 1e100.

        Example:
            >>> import gaopt
            >>> gaopt.Objective(gaopt.problem("na-tl"), 10).finite([2, 0, 0])
            1e+100
        """
        value = self.__call__(point)  # Faster than self(point), which goes through C.
        return value if value < LARGE else LARGE

    def batch(self, points: ArrayLike) -> Array:
        """Evaluate many points in one call. Each point costs one evaluation, in the order of the rows.

        Args:
            points: One point of the unit cube in each row.

        Returns:
            The value at each.

        Example:
            >>> import gaopt
            >>> gaopt.Objective(gaopt.problem("na-tl"), 10).batch([[0.5] * 3] * 4).shape
            (4,)
        """
        rows = np.ascontiguousarray(points, _FLOAT)
        if self._is_python_function and len(rows) and rows.shape[1:] == self._shape:
            # A Python function has no vectorized form, and an error, a timeout or the target can end any row.
            return np.array([self(row) for row in rows])
        with self._lock:
            if self._count >= self._limit or rows.shape[1:] != self._shape:
                raise self._create_call_error(rows)
            offset = self._count
            values = self._values(rows[: self._limit - offset])
            for index in (~(values >= self._best_value)).nonzero()[0].tolist():
                if offset + index < self._limit and not values[index] >= self._best_value:
                    self._record_improvement(offset + index + 1, float(values[index]), rows[index])
            self._count = min(offset + len(rows), self._limit)
            if self._count < offset + len(rows):
                raise RunFinished
        return values

    def start_point(self, rng: np.random.Generator) -> Array:
        """Return a point at which to begin a search. Costs no evaluation.

        Args:
            rng: The run's generator.

        Returns:
            A uniform random point of the unit cube. If the user gave a `start` to `gaopt.run`, the first call
            returns that.

        Example:
            >>> import gaopt, numpy as np
            >>> gaopt.Objective(gaopt.problem("na-tl"), 10).start_point(np.random.default_rng(0)).shape
            (3,)
        """
        start, self._log.start_point = self._log.start_point, None
        return rng.random(self.dimension) if start is None else start

    def feasible_point(self, rng: np.random.Generator) -> Array:
        """Call `start_point` until the point has a finite value. Each draw costs one evaluation.

        Args:
            rng: The run's generator.

        Returns:
            The point.

        Example:
            >>> import gaopt, numpy as np
            >>> objective = gaopt.Objective(gaopt.problem("na-tl"), 10)
            >>> objective.feasible_point(np.random.default_rng(0)).shape, objective.evaluations
            ((3,), 1)
        """
        while True:
            point = self.start_point(rng)
            if self(point) < math.inf:
                return point

    def residuals(self, point: ArrayLike) -> Array:
        """Evaluate the residuals of a sum of squares. Costs one evaluation.

        Args:
            point: A point of the unit cube.

        Returns:
            The weighted residuals, not all finite where the point is infeasible.

        Example:
            >>> import gaopt
            >>> gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(0, 4)]), 10).residuals([0.5])
            array([2.])
        """
        if not self.has_residuals:
            cause = "the black-box track hides the" if self._log.hides_residuals else "this problem has no"
            raise TypeError(f"{cause} residuals: check `has_residuals`, or set `needs_residuals`")
        u = np.ascontiguousarray(point, _FLOAT)
        with self._lock:
            if self._count >= self._limit or u.shape != self._shape:
                raise self._create_call_error(u)
            self._count += 1
            value, residuals = self._residuals(u)
            self._log.has_returned_residuals = True
            if not value >= self._best_value:
                self._record_improvement(self._count, value, u)
        return residuals

    def jacobian(self, point: ArrayLike, residuals: Array) -> Array:
        """Estimate the Jacobian of the residuals by one-sided differences. Costs one evaluation per parameter.

        Args:
            point: A point of the unit cube.
            residuals: The residuals at that point, from `residuals`.

        Returns:
            A row for each residual and a column for each parameter. The steps stay inside the cube. A step into an
            infeasible region gives a column of zeros.

        Example:
            >>> import gaopt
            >>> objective = gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(0, 4)]), 10)
            >>> objective.jacobian([0.5], objective.residuals([0.5])).round(3)
            array([[4.]])
        """
        u = np.asarray(point, dtype=float)
        return compute_one_sided_jacobian(
            self.residuals, u, np.where(u < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP), residuals
        )

    def log(self, /, **values: float) -> None:
        """Store numbers with the current evaluation count, for `Result.log` and the report. Costs no evaluation.

        A series is thinned to one value for each 2% growth of the evaluation count. Its last value is retained.

        Args:
            **values: Numbers by name. A run may use up to 16 names.

        Example:
            >>> import gaopt
            >>> gaopt.Objective(gaopt.problem("na-tl"), 10).log(diversity=0.31)
        """
        with self._lock:
            for name, value in values.items():
                try:
                    number = float(value)
                except (TypeError, ValueError):
                    raise TypeError(f"objective.log takes one number for {name}, not {value!r:.60}") from None
                self._log.add_logged_value(self._count, name, number)

    def __copy__(self) -> "Objective":
        return self

    def __deepcopy__(self, memo: Any) -> "Objective":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_objective, (self._get_marker_path(), self.dimension, self.has_residuals, self.budget)

    def _get_marker_path(self) -> str:
        return self._log.get_marker_path()

    def _disable_evaluation(self) -> None:
        self._value = self._values = self._residuals = partial(_reject_evaluation, self._get_marker_path())
        self._lock = Lock()  # Another thread may have held the lock during the fork.

    def _record_improvement(self, evaluation: int, value: float, point: Array) -> None:
        self._best_value = value
        if self._log.add_improvement(evaluation, value, point):
            self._limit = evaluation

    def _create_call_error(self, points: Array) -> Exception:
        if self._count >= self._limit:
            return RunFinished()
        return ValueError(f"a point has {self.dimension} coordinates, but the runner sent the shape {points.shape}")


def _unpickle_objective(marker_path: str, dimension: int, has_residuals: bool, budget: int) -> Objective:
    """Return the pickled objective itself in its own process, and elsewhere one that fails when it is called.

    Raising here instead would make a process pool hang.
    """
    for objective in list(_active_objectives.values()):
        if objective._get_marker_path() == marker_path:  # noqa: SLF001
            return objective
    problem = Problem.from_objective("placeholder", partial(_reject_evaluation, marker_path), [(0, 1)] * dimension)
    problem.kind = "least-squares" if has_residuals else "scalar"
    return Objective(problem, budget)


def _reject_evaluation(marker_path: str, *_: Any) -> NoReturn:
    with suppress(OSError):
        open(marker_path, "x").close()
    raise RuntimeError(_OTHER_PROCESS_MESSAGE)


def _assign_marker_paths() -> None:
    for objective in list(_active_objectives.values()):
        objective._get_marker_path()  # noqa: SLF001


def _disable_inherited_objectives() -> None:
    for objective in list(_active_objectives.values()):
        objective._disable_evaluation()  # noqa: SLF001


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_assign_marker_paths, after_in_child=_disable_inherited_objectives)
