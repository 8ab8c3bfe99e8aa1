"""The result of one run, and the targets and limits by which it is judged."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.types import Array

if TYPE_CHECKING:
    import pandas as pd

#: Gaps from 1e10 down to 1e-4, five per decade. They order unsolved runs, and a compact study stores each.
TARGETS = tuple(10.0 ** (step / 5) for step in range(50, -21, -1))
#: The targets of a runtime distribution: gaps from 100 down. Random search reaches most of the larger ones.
DISTRIBUTION_TARGETS = tuple(target for target in TARGETS if target <= 100)
SOLVED_GAP = 1e-3
#: A run ends when it reaches this gap.
FINAL_GAP = 1e-4
EVALUATIONS_PER_PARAMETER = 4000
MAX_EVALUATIONS = 10**9
MAX_SEED = 2**53
#: The fractions of the budget at which a report ranks runners by their gaps.
CHECKPOINT_FRACTIONS = (0.01, 0.1, 1.0)

Status = Literal["solved", "exhausted", "stopped", "crashed", "timeout", "unsupported"]
_STATUSES = get_args(Status)
#: In the black-box track a runner sees only f. In the least-squares track it may read the residuals.
BLACK_BOX, LEAST_SQUARES = TRACKS = ("black-box", "least-squares")
# Above the rounding error of a sum whose order depends on threads or vector instructions.
_TRACE_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Result:
    """The result of one run: one runner on one problem with one seed.

    Attributes:
        problem: The problem's name.
        runner: The runner's name, with each option that is not at its default.
        seed: The seed of its random numbers.
        budget: The evaluations that it was allowed.
        status: "solved", "exhausted" (the budget is spent), "stopped" (before that), "crashed", "timeout" or
            "unsupported".
        evaluations: The evaluations that it made.
        f: The lowest value that it found.
        gap: How far `f` is above the best known value, in chi-squared, or None if none is known.
        parameters: The best point, by name, in the parameters' own units.
        options: All the runner's options.
        seconds: Its wall-clock time, in s.
        message: Why it failed, or a warning.
        instance: The problem's instance.
        track: "least-squares" if the runner had the residuals, and "black-box" if it saw only f.

    Example:
        >>> import gaopt
        >>> result = gaopt.run("na-tl", "nelder-mead", budget=20)
        >>> result.status, result.evaluations, len(result.x)
        ('exhausted', 20, 3)
    """

    problem: str
    runner: str
    seed: int
    budget: int
    status: Status
    evaluations: int = 0
    f: float = float("inf")
    gap: float | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    message: str = ""
    _improvements: Array = field(default_factory=lambda: np.empty((0, 3)), repr=False)
    instance: int = 0
    track: str = BLACK_BOX
    #: For each name passed to `Objective.log`, rows of (evaluation, value).
    _logs: dict[str, Array] = field(default_factory=dict, repr=False)

    @property
    def improvements(self) -> Array:
        """A row for the first evaluation and for each improvement: the evaluation, f and the time in s."""
        return self._improvements

    @property
    def x(self) -> Array:
        """The best point, in the parameters' own units."""
        return np.array(list(self.parameters.values()), dtype=float)

    @property
    def beats_reference(self) -> bool:
        """Whether it is below the reference by a gap of more than 1e-4, so that the reference is wrong."""
        return self.gap is not None and self.gap < -FINAL_GAP

    @property
    def trace(self) -> "pd.DataFrame":
        """The best value so far at each improvement: `evaluation` and `f`. The same for the same seed."""
        import pandas as pd

        return pd.DataFrame({"evaluation": self._improvements[:, 0].astype(int), "f": self._improvements[:, 1]})

    @property
    def log(self) -> "pd.DataFrame":
        """What the runner passed to `objective.log`: `evaluation`, and a column for each name."""
        import pandas as pd

        columns = {name: pd.Series(rows[:, 1], rows[:, 0].astype(int)) for name, rows in self._logs.items()}
        return pd.DataFrame(columns).sort_index().rename_axis("evaluation").reset_index()


def get_logs(run: Result) -> dict[str, Array]:
    """Return the rows of (evaluation, value) that `run` logged, by name."""
    return run._logs  # noqa: SLF001


def validate_track(track: Any) -> str:
    if not isinstance(track, str) or track not in TRACKS:
        raise create_unknown_name_error("track", str(track), TRACKS)
    return track


def list_checkpoint_budgets(budget: int) -> list[int]:
    """Return the evaluation count at each of `CHECKPOINT_FRACTIONS` of `budget`."""
    return [max(1, int(fraction * budget)) for fraction in CHECKPOINT_FRACTIONS]


def is_complete(run: Result) -> bool:
    """Return whether `run` was executed to its end: it did not crash or time out, and was not unsupported."""
    return run.status in ("solved", "exhausted", "stopped")


def find_first_difference(first: Result, second: Result) -> int | None:
    """Return the index of the first trace row at which two runs differ, or None if they are the same run.

    If either timed out, they are compared up to the evaluation that both completed.
    """
    a, b = first.improvements, second.improvements
    has_timeout = "timeout" in (first.status, second.status)
    if has_timeout:
        common_evaluations = min(first.evaluations, second.evaluations)
        a, b = a[a[:, 0] < common_evaluations], b[b[:, 0] < common_evaluations]
    length = min(len(a), len(b))
    is_equal = np.isclose(a[:length, :2], b[:length, :2], rtol=_TRACE_TOLERANCE, atol=0).all(axis=1)
    if not is_equal.all():
        return int(is_equal.argmin())
    has_same_end = has_timeout or (first.status, first.evaluations) == (second.status, second.evaluations)
    return None if has_same_end and len(a) == len(b) else length


def validate_stored_run(run: Result, gap: float | None) -> None:
    """Raise ValueError if the fields of `run` contradict its trace, or the `gap` computed from its f."""
    last_evaluation, last_value, _ = run.improvements[-1].tolist() if len(run.improvements) else (0, math.inf, 0)
    error = ""
    if run.status not in _STATUSES:
        error = f"the status {run.status!r}"
    elif run.track not in TRACKS:
        error = f"the track {run.track!r}"
    elif run.f != last_value:
        error = f"f = {run.f!r}, but its trace ends at {last_value!r}"
    elif not last_evaluation <= run.evaluations <= run.budget:
        error = f"{run.evaluations} evaluations, but {last_evaluation:.0f} in its trace and {run.budget} allowed"
    elif run.status == "exhausted" and run.evaluations != run.budget:
        error = f"the status 'exhausted' after {run.evaluations} of {run.budget} evaluations"
    elif gap is not None and run.gap is not None and not math.isclose(run.gap, gap, rel_tol=1e-9):
        error = f"gap = {run.gap!r}, but its f gives {gap!r}"
    elif gap is not None and run.status == "solved" and gap > SOLVED_GAP:
        error = f"the status 'solved' at gap = {gap!r}"
    if error:
        raise ValueError(f"{describe_run(run)} has {error}")


def describe_run(run: Result) -> str:
    return f"the run of {run.runner} on {run.problem} with seed {run.seed}"
