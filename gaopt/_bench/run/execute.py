"""Running one runner on one problem."""

import hashlib
import json
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaopt._bench.run import loader as runner_loader
from gaopt._bench.run.objective import Objective, RunFinished, RunLog
from gaopt._bench.run.result import (
    BLACK_BOX,
    EVALUATIONS_PER_PARAMETER,
    LEAST_SQUARES,
    MAX_EVALUATIONS,
    Result,
    Status,
    validate_track,
)
from gaopt._bench.run.runner import Runner, format_label, get_options, import_requirements
from gaopt._core import loader as problem_loader
from gaopt._core.errors import GaoptError, validate_integer
from gaopt._core.problem import Problem
from gaopt._core.types import Array

_PACKAGE_DIRECTORY = Path(__file__).parent
UNDECLARED_RESIDUALS = (
    "it reads residuals, an advantage that tables and reports must mark. Add `sees_residuals = True` to its class."
)
START_POINT_IGNORED = "it takes no start point, so yours was evaluated but not searched from."


def run(
    problem: problem_loader.ProblemLike,
    runner: runner_loader.RunnerLike,
    *,
    seed: int = 0,
    budget: int | None = None,
    options: dict[str, Any] | None = None,
    instance: int | None = None,
    start: ArrayLike | Mapping[str, float] | None = None,
    trust: bool = False,
    track: str | None = None,
) -> Result:
    """Run one optimizer on one problem, until the final target or the end of the budget.

    Args:
        problem: A built-in name, a path or a `Problem`.
        runner: A built-in name, a path or a `Runner`.
        seed: With the problem and the runner, it fixes all the run's randomness.
        budget: The number of evaluations allowed; by default 4,000 per parameter.
        options: The runner's options, by name.
        instance: The problem's instance, as in `gaopt.problem`.
        start: A point in the parameters' own units, in order or by name. It is evaluated first, and the first
            search begins there if the runner takes a start point. A warning says if it does not.
        trust: Whether to run a Python file that a problem directory references, although you have not named it.
        track: "black-box" hides the residuals from the runner. In "least-squares", the default, it may read them.

    Returns:
        The best point, its value, and the trace of the run.

    Example:
        >>> import gaopt
        >>> gaopt.run("na-tl", "least-squares", seed=1, start=[0, 0, 0]).status
        'solved'
    """
    loaded_runner = runner_loader.runner(runner, **options or {})
    hides_residuals = track is not None and validate_track(track) == BLACK_BOX
    if hides_residuals:
        check_black_box_runner(loaded_runner)
    seed = validate_integer("the seed", seed, 0)
    validate_budget(budget, 1)  # Before the problem compiles.
    loaded_problem = problem_loader.problem(problem, instance, trust=trust)
    start_point = None if start is None else _convert_start_point(loaded_problem, start)
    budget = validate_budget(budget, loaded_problem.dimension)
    result = execute_run(loaded_problem, loaded_runner, seed, budget, start_point, hides_residuals)
    if result.beats_reference:
        warnings.warn(describe_beaten_reference(result), stacklevel=2)
    if result.message == START_POINT_IGNORED:
        warnings.warn(f"{result.runner}: {result.message}", stacklevel=2)
    return result


def check_black_box_runner(runner: Runner) -> None:
    """Raise GaoptError if `runner` cannot enter the black-box track."""
    if runner.needs_residuals:
        raise GaoptError(
            f"{runner.name} needs residuals, which the black-box track hides. Choose another runner, or the track "
            f"{LEAST_SQUARES}."
        )


def get_declared_track(problem: Problem, runner: Runner, hides_residuals: bool) -> str:
    """Return the track of a run, unless `runner` reads residuals without declaring it."""
    has_residuals = runner.sees_residuals and problem.has_residuals and not hides_residuals
    return LEAST_SQUARES if has_residuals or runner.needs_residuals else BLACK_BOX


def validate_budget(budget: int | None, dimension: int) -> int:
    """Return `budget`, or for None the default for a problem with `dimension` parameters."""
    if budget is None:
        return EVALUATIONS_PER_PARAMETER * dimension
    return validate_integer("the budget", budget, 1, MAX_EVALUATIONS)


def _convert_start_point(problem: Problem, start: Any) -> Array:
    """Convert `start`, a sequence or mapping of physical values, to a point of the unit cube."""
    names = [parameter.name for parameter in problem.parameters]
    values = start
    if isinstance(start, Mapping) and start.keys() == set(names):
        values = [start[name] for name in names]
    try:
        x = np.array(values, dtype=float).reshape(len(names))
    except (TypeError, ValueError):
        raise GaoptError(f"start must give one number for each of {', '.join(names)}, not {start!r:.60}.") from None
    for value, parameter in zip(x, problem.parameters, strict=True):
        if not parameter.lower <= value <= parameter.upper:
            raise GaoptError(
                f"start has {parameter.name} = {value:g}, outside {parameter.lower:g} to {parameter.upper:g}."
            )
    return problem.to_unit(x).clip(0, 1)


def describe_beaten_reference(result: Result) -> str:
    return (
        f"THE REFERENCE OF {result.problem} NEEDS CORRECTING: {result.runner}, seed {result.seed}, reached "
        f"f = {result.f!r} (gap {result.gap:.3g}) at {result.parameters}."
    )


def execute_run(
    problem: Problem,
    runner: Runner,
    seed: int,
    budget: int,
    start: Array | None = None,
    hides_residuals: bool = False,
) -> Result:
    """Execute one run without validating the arguments. An exception becomes a crashed result.

    `start` is a point of the unit cube.
    """
    label, options = format_label(runner), get_options(runner)
    track = get_declared_track(problem, runner, hides_residuals)
    if runner.needs_residuals and not problem.has_residuals:
        message = f"{runner.name} needs residuals, and {problem.name} is not a sum of squares"
        unsupported = Result(problem.name, label, seed, budget, "unsupported", instance=problem.instance)
        return replace(unsupported, options=options, message=message, track=track)
    import_requirements(runner)
    rng, log = _create_generator(problem.name, runner.name, seed), RunLog(problem, start, hides_residuals)
    with _seed_global_numpy(rng):
        objective = Objective(problem, budget, log)
        status, message = _search_with_restarts(runner, objective, rng, start)
    if log.has_returned_residuals and not runner.sees_residuals:
        message, track = message or UNDECLARED_RESIDUALS, LEAST_SQUARES
    if log.start_point is not None and objective.evaluations > 1:
        message = message or START_POINT_IGNORED
    result = log.build_result(label, seed, budget, status, objective.evaluations, message)
    return replace(result, options=options, track=track)


def _search_with_restarts(
    runner: Runner, objective: Objective, rng: np.random.Generator, start: Array | None
) -> tuple[Status, str]:
    """Call `runner.search` until the run ends, and return its status and message."""
    try:
        # Libraries warn about the infinite values of infeasible points, which are expected.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if start is not None:
                objective(start)
            while objective.remaining:
                previous_count = objective.evaluations
                runner.search(objective, rng)
                if objective.evaluations == previous_count:
                    return "crashed", "search returned without evaluating a point"
                if objective.remaining and not runner.restarts:
                    return "stopped", ""
    except (Exception, SystemExit) as error:
        if not is_run_finished(error, objective):
            return "crashed", describe_crash(error)
    return ("stopped" if objective.remaining else "exhausted"), ""


def is_run_finished(error: BaseException, objective: Objective) -> bool:
    """Return whether `error` is RunFinished, or a library's exception that wraps it."""
    is_wrapped = not objective.remaining and isinstance(error.__cause__ or error.__context__, RunFinished)
    return is_wrapped or isinstance(error, RunFinished)


def describe_crash(error: BaseException) -> str:
    """Format `error` with its source location, after its cause: SciPy wraps errors in misleading ones."""
    parts = []
    for exception in (error.__cause__, error):
        if exception is None or not (frames := traceback.extract_tb(exception.__traceback__)):
            continue
        # The evaluator raises for an invalid call, but the line to fix is the caller's.
        external_frames = [frame for frame in frames if Path(frame.filename).parent != _PACKAGE_DIRECTORY]
        frame = (external_frames or frames)[-1]
        parts.append(f"{type(exception).__name__}: {exception} ({frame.filename}, line {frame.lineno})")
    return ", which led to ".join(parts)


@contextmanager
def _seed_global_numpy(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global `np.random`, which many libraries use, without drawing from `rng`."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.bit_generator.seed_seq.generate_state(12)[8:])  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _create_generator(problem: str, runner: str, seed: int) -> np.random.Generator:
    """Return the generator of a run, which depends only on the two names and `seed`."""
    digest = hashlib.sha256(json.dumps([problem, runner, seed]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
