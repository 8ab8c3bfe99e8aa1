"""The runs that make up each track of a study.

A run that saw only f is stored once, and counts in both tracks. If their budgets differ, the track with the smaller
one takes the beginning of that run, provided that the runner's search does not depend on its budget.
"""

import math
from dataclasses import replace

import numpy as np

from gaopt._bench.run.execute import UNDECLARED_RESIDUALS
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.result import BLACK_BOX, LEAST_SQUARES, SOLVED_GAP, Result, get_logs
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords


def infer_track(status: str, message: str, sees_residuals: bool, problem_kind: str) -> str:
    """Return the track of a run that was stored without one."""
    had_residuals = (sees_residuals and problem_kind == "least-squares") or message == UNDECLARED_RESIDUALS
    return LEAST_SQUARES if had_residuals or status == "unsupported" else BLACK_BOX


def plans_by_budget(runner: RunnerRecord) -> bool | None:
    """Return whether the search of `runner` depends on its budget; None for a user's runner that does not say."""
    if runner.plans_by_budget:
        return True
    return getattr(load_builtin_runners().get(runner.name), "plans_by_budget", None)


def split_tracks(records: StudyRecords) -> list[StudyRecords]:
    """Return a study for each track of `records`. Statistics are computed from one of these at a time."""
    if len(records.tracks) < 2:
        return [records]
    return [select_track(records, track) for track in records.tracks]


def select_track(records: StudyRecords, track: str) -> StudyRecords:
    """Return the runs of `records` that count in `track`, at most one for each problem, runner and seed."""
    entered_problems = [problem for problem in records.problems if track in problem.budgets]
    problems = {}
    for problem in entered_problems or records.problems:
        budget = problem.get_budget(track)
        problems[problem.name] = replace(problem, budget=budget, track_budgets={track: budget})
    runners = {runner.label: runner for runner in records.runners}
    selected: dict[tuple[str, str, int], Result] = {}
    # A later run replaces an earlier one: a run that read residuals comes last, then the smallest budget.
    for run in sorted(records.runs, key=lambda run: (run.track == LEAST_SQUARES, -run.budget)):
        if run.problem in problems and _counts_in_track(run, problems[run.problem], runners[run.runner], track):
            selected[run.problem, run.runner, run.seed] = run
    runs = []
    for run in selected.values():
        problem = problems[run.problem]
        if run.budget > problem.budget and not problem.shared_budget:
            problems[run.problem] = replace(problem, shared_budget=run.budget)
        runs.append(run if run.budget == problem.budget else truncate_run(run, problem))
    labels = _list_entered_runners(records, problems, runs)
    if track == BLACK_BOX:
        runners = {label: replace(runner, sees_residuals=False) for label, runner in runners.items()}
    view = replace(records, problems=tuple(problems.values()), runners=tuple(runners.values()), runs=tuple(runs))
    return view.select(list(problems), labels)


def _counts_in_track(run: Result, problem: ProblemRecord, runner: RunnerRecord, track: str) -> bool:
    if run.track == LEAST_SQUARES:
        return track == LEAST_SQUARES and run.budget == problem.budget
    if track == LEAST_SQUARES and runner.sees_residuals and problem.kind == "least-squares":
        return False
    return run.budget == problem.budget or (run.budget > problem.budget and plans_by_budget(runner) is False)


def _list_entered_runners(
    records: StudyRecords, problems: dict[str, ProblemRecord], runs: list[Result]
) -> list[str]:
    """Return the labels of `records`, except those that entered only the other track.

    Such a runner may still be among `runs`, through problems that have no residuals.
    """
    has_residuals = {name for name, problem in problems.items() if problem.kind == "least-squares"}
    absent = {run.runner for run in records.runs} - {run.runner for run in runs}
    absent |= {run.runner for run in records.runs if run.problem in has_residuals} - {
        run.runner for run in runs if run.problem in has_residuals
    }
    return [runner.label for runner in records.runners if runner.label not in absent]


def truncate_run(run: Result, problem: ProblemRecord) -> Result:
    """Return the state of `run` after `problem.budget` evaluations."""
    budget, trace = problem.budget, run.improvements
    if run.evaluations <= budget:
        return replace(run, budget=budget)
    truncated_trace = trace[trace[:, 0] <= budget]
    f = float(truncated_trace[-1, 1]) if len(truncated_trace) else math.inf
    gap = problem.compute_gap(f)
    return replace(
        run,
        budget=budget,
        status="solved" if gap is not None and gap <= SOLVED_GAP else "exhausted",
        evaluations=budget,
        f=f,
        gap=gap,
        parameters=run.parameters if len(truncated_trace) == len(trace) else {},
        seconds=float(
            np.interp(budget, np.append(trace[:, 0], run.evaluations), np.append(trace[:, 2], run.seconds))
        ),
        _improvements=truncated_trace,
        _logs={name: rows[rows[:, 0] <= budget] for name, rows in get_logs(run).items()},
    )
