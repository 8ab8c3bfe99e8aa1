"""Recording a run of the user's own loop in a study."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gaopt._bench.analysis.conditions import RECORDED_LOOP_SUMMARY, RESTART_ADVICE
from gaopt._bench.compare import build_plan, resolve_baseline_study, save_plan
from gaopt._bench.run.execute import UNDECLARED_RESIDUALS, describe_crash, is_run_finished
from gaopt._bench.run.objective import Objective, RunLog
from gaopt._bench.run.result import LEAST_SQUARES, TRACKS, Result, Status, validate_track
from gaopt._bench.run.runner import Runner
from gaopt._bench.study.plan import PlannedRun, RunKey, StudyPlan
from gaopt._bench.study.request import StudyRequest
from gaopt._bench.study.worker import TaskOutcome, prepare_environment
from gaopt._bench.study.writer import open_writer
from gaopt._core.errors import GaoptError
from gaopt._core.loader import ProblemLike
from gaopt._core.loader import problem as load_problem
from gaopt._core.plugins import trust_plugins

# Several processes may record in one study, and each locks it briefly.
_LOCK_TIMEOUT_SECONDS = 120


class _RecordedLoop(Runner):
    def search(self, objective: Objective, rng: np.random.Generator) -> None:
        raise GaoptError("a recorded loop cannot be run by gaopt.")


@contextmanager
def record(
    problem: ProblemLike,
    name: str,
    *,
    out: str | os.PathLike[str],
    seed: int = 0,
    budget: int | None = None,
    instances: bool | None = None,
    against: str | os.PathLike[str] | None = None,
    sees_residuals: bool = False,
    redo: bool = False,
    restarts: bool = True,
    trust: bool = False,
    track: str | None = None,
) -> Iterator[Objective]:
    """Give your own loop a counted objective, and store the run in a study.

    The block ends by itself at the last target or the end of the budget. If it raises an error, the run is stored
    as crashed and the error propagates.

    gaopt restarts its runners until the budget is spent, so restart yours too, with `while objective.remaining:`.
    A run that ends unsolved with budget left is rejected with `against`, and otherwise stored but not ranked.

    Args:
        problem: A built-in name, a path or a `Problem`.
        name: Your method's name in tables and plots. gaopt cannot see its code: rename it when that changes.
        out: The study's directory.
        seed: The run's number. Seed your method with it.
        budget: The number of evaluations allowed; by default 4,000 per parameter.
        instances: Whether this is instance `seed` + 1 of the problem, as in `compare`.
        against: "published", or a study's directory or compact file, to compare against, as in `compare`.
        sees_residuals: Whether your method reads residuals.
        redo: Whether to replace a stored run with this problem, name and seed.
        restarts: False declares a single search that may end early. It is then ranked, and marked in every table.
        trust: Whether to run a Python file that a problem directory references.
        track: "black-box" or "least-squares", as in `compare`.

    Yields:
        The `Objective`, a function on the unit cube.

    Example:
        >>> import gaopt, tempfile
        >>> from scipy.optimize import differential_evolution
        >>> with tempfile.TemporaryDirectory() as directory:
        ...     with gaopt.record("na-tl", "mine", seed=1, budget=100, out=directory) as objective:
        ...         differential_evolution(objective.finite, objective.bounds, rng=1)
        ...     gaopt.open_study(directory).runs[0].evaluations
        100
    """
    if not isinstance(name, str) or not name.strip():
        raise GaoptError(f"after the problem comes a name for your method, not {name!r:.60}.")
    members = {"name": name, "sees_residuals": bool(sees_residuals), "restarts": bool(restarts)}
    runner_class = type(
        "RecordedLoop", (_RecordedLoop,), members | {"__module__": __name__, "__doc__": RECORDED_LOOP_SUMMARY}
    )
    with trust_plugins(trust):
        load_problem(problem)  # Rejects the name of a group.
        track = None if track is None else validate_track(track)
        plan = build_plan(
            StudyRequest([problem], runner_class, [seed], budget, track=track, instances=instances, against=against)
        )
    (task,) = plan.iterate_tasks()
    directory = Path(out)
    baseline_study = resolve_baseline_study(plan, directory)
    with open_writer(directory, _LOCK_TIMEOUT_SECONDS) as writer:
        writer.register_plan(plan)
        keys = _list_replaced_keys(plan, task)
        if not redo and writer.read_reusable_runs(None).keys() & keys:
            raise GaoptError(
                f"{directory} has a run of {name} on {plan.problem_names[0]} with seed {seed}. "
                "Take another seed, or pass redo=True to replace it."
            )
        save_plan(plan, writer, directory)
    instance = plan.problems[0].get_instance(seed)
    log = RunLog(instance, hides_residuals=task.hides_residuals)
    objective = Objective(instance, task.budget, log)
    try:
        yield objective
    except Exception as error:
        if not is_run_finished(error, objective):
            cause = describe_crash(error)
            result = log.build_result(
                plan.runner_labels[0], seed, objective.budget, "crashed", objective.evaluations, cause
            )
            _store_result(plan, task, directory, result)
            raise
    message = UNDECLARED_RESIDUALS if log.has_returned_residuals and not sees_residuals else ""
    status: Status = "stopped" if objective.remaining else "exhausted"
    if not objective.evaluations:
        status, message = "crashed", "the loop ended without evaluating a point"
    result = log.build_result(plan.runner_labels[0], seed, objective.budget, status, objective.evaluations, message)
    if baseline_study and restarts and result.status == "stopped":
        raise GaoptError(
            f"{name} ended unsolved after {objective.evaluations:,} of {objective.budget:,} evaluations, and the "
            f"runners of {baseline_study.name} were restarted, so the run was not stored. {RESTART_ADVICE}"
        )
    _store_result(plan, task, directory, result)
    if result.status == "crashed" and status != "crashed":
        raise GaoptError(f"{result.message}.")


def _list_replaced_keys(plan: StudyPlan, task: PlannedRun) -> list[RunKey]:
    """Return the keys of earlier recordings of `task`, whose `sees_residuals` may have differed."""
    key = plan.get_key(task)
    if plan.tracks:
        return plan.list_usable_keys(task, {key.problem: []})
    return [key._replace(track=track) for track in TRACKS]


def _store_result(plan: StudyPlan, task: PlannedRun, directory: Path, result: Result) -> None:
    if plan.get_key(task).track == LEAST_SQUARES:
        result = replace(result, track=LEAST_SQUARES)
    with open_writer(directory, _LOCK_TIMEOUT_SECONDS) as writer:
        writer.register_plan(plan)
        writer.delete_runs(_list_replaced_keys(plan, task))  # The next commit includes this.
        writer.add_outcomes([TaskOutcome(result, prepare_environment(plan))], None)
