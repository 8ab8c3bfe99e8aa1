"""Joining a study's runs with those of a stored baseline study (`--against`)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gaopt._bench.run.result import LEAST_SQUARES, Result
from gaopt._bench.study.compact import CompactStudy
from gaopt._bench.study.dependencies import describe_source_change, differ_only_in_comments
from gaopt._bench.study.records import ProblemRecord, StudyRecords
from gaopt._bench.study.tracks import select_track
from gaopt._core.errors import GaoptError

_MAX_LISTED_DIFFERENCES = 8
WARPED_INSTANCES = "runs on the warped instances of gaopt 0.1 cannot be mixed with new runs"


def describe_difference(stored: ProblemRecord, new: ProblemRecord) -> str | None:
    """Return the reason why runs on `stored` and on `new` must not be compared, or None."""
    if stored.is_warped != new.is_warped:
        return f"the instances of {new.name} have changed: {WARPED_INSTANCES}"
    if stored.instance != new.instance:
        old_setting, new_setting = map(_describe_instance_setting, (stored, new))
        return f"the instances of {new.name} have changed from {old_setting} to {new_setting}"
    if change := describe_source_change(stored.code, new.code):
        return f"problem {new.name} has changed ({change})"
    if stored.fingerprint != new.fingerprint and not differ_only_in_comments(stored.files, new.files):
        return f"problem {new.name} has changed (its data, model, bounds or reference)"
    for track in stored.budgets.keys() & new.budgets.keys():
        if budget_change := _describe_budget_change(new, track, stored.budgets[track]):
            return budget_change
    return None


def _describe_budget_change(new: ProblemRecord, track: str, stored_budget: int) -> str | None:
    if stored_budget == new.budgets[track]:
        return None
    subject = f"{track} budget" if new.track_budgets else "budget"
    return f"the {subject} of {new.name} has changed from {stored_budget:,} to {new.budgets[track]:,} evaluations"


def _describe_baseline_difference(baseline: CompactStudy, problem: ProblemRecord) -> str | None:
    """Return the reason why `baseline` has no runs under the conditions of `problem`, or None."""
    if not (stored := baseline.problems.get(problem.name)):
        return f"it has no problem {problem.name}"
    changes = (_describe_budget_change(problem, track, stored.get_budget(track)) for track in problem.budgets)
    return describe_difference(stored, problem) or next(filter(None, changes), None)


def check_baseline_study(baseline: CompactStudy, problems: Iterable[ProblemRecord], advice: str = "") -> None:
    """Raise unless `baseline` has runs of each of `problems` under the same conditions. The seeds may differ."""
    differences = list(filter(None, (_describe_baseline_difference(baseline, problem) for problem in problems)))
    reject_baseline_differences(baseline, differences, advice)


def reject_baseline_differences(baseline: CompactStudy, differences: list[str], advice: str = "") -> None:
    if len(differences) > _MAX_LISTED_DIFFERENCES:
        differences[_MAX_LISTED_DIFFERENCES:] = [f"and {len(differences) - _MAX_LISTED_DIFFERENCES} more"]
    if differences:
        raise GaoptError(
            f"the runs of {baseline.name} cannot be compared with these: {'; '.join(differences)}. "
            f"Name only problems that it has, and leave the budget and instances for it to set.{advice}"
        )


def join_baseline_study(records: StudyRecords, baseline: CompactStudy) -> StudyRecords:
    """Add the runs of `baseline` on the same problems and tracks. A repeated label gets the baseline's name."""
    matching_names = {
        problem.name for problem in records.problems if not _describe_baseline_difference(baseline, problem)
    }
    stored_records = baseline.decode_records(matching_names)
    if len(records.tracks) < 2 and (records.tracks or stored_records.tracks):
        stored_records = select_track(stored_records, records.tracks[0] if records.tracks else LEAST_SQUARES)
    stored_problems, problems = {problem.name: problem for problem in stored_records.problems}, []
    for problem in records.problems:
        stored = stored_problems.get(problem.name, problem)
        original_budget = problem.original_budget or stored.original_budget
        shared_budget = problem.shared_budget or stored.shared_budget
        problems.append(replace(problem, original_budget=original_budget, shared_budget=shared_budget))
    stored_runs = _select_seeds(stored_records.runs, records.runs)

    runners, labels, active_labels = list(records.runners), {}, {run.runner for run in stored_runs}
    for runner in stored_records.runners:
        label = runner.label
        while any(label == other.label for other in runners):
            label += f" ({baseline.name})"
        if runner.label in active_labels:
            runners.append(replace(runner, label=label))
            labels[runner.label] = label
    environments = list(records.environments)
    if stored_runs:
        environments += [entry for entry in stored_records.environments if entry not in records.environments]
    runs = (*records.runs, *(replace(run, runner=labels[run.runner]) for run in stored_runs))
    joined = replace(
        records, problems=tuple(problems), runners=tuple(runners), runs=runs, environments=tuple(environments)
    )
    return joined.select([problem.name for problem in problems], [runner.label for runner in runners])


def _select_seeds(stored_runs: Sequence[Result], runs: Sequence[Result]) -> list[Result]:
    """Return the `stored_runs` with the seeds of `runs`, or all on a problem where they lack one of those seeds."""
    seeds, stored_seeds = defaultdict(set), defaultdict(set)
    for run in runs:
        seeds[run.problem].add(run.seed)
    for run in stored_runs:
        stored_seeds[run.problem].add(run.seed)
    unmatched_problems = {problem for problem in seeds if not seeds[problem] <= stored_seeds[problem]}
    return [run for run in stored_runs if run.problem in unmatched_problems or run.seed in seeds[run.problem]]


def _describe_instance_setting(problem: ProblemRecord) -> str:
    return "one for each seed (--instances)" if problem.instance is None else f"instance {problem.instance}"
