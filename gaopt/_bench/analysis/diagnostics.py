"""The warnings that accompany every table of a study."""

import math
import shlex
from collections.abc import Iterable, Iterator
from itertools import chain

from gaopt._bench.analysis.conditions import RESTART_ADVICE
from gaopt._bench.analysis.scores import Cell, Scores
from gaopt._bench.run.execute import describe_beaten_reference
from gaopt._bench.study.dependencies import HARDWARE_KEYS, list_environment_differences
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords
from gaopt._bench.study.tracks import split_tracks

_MAX_LISTED_NAMES = 6


def list_study_warnings(records: StudyRecords, with_tuning: bool = False) -> list[str]:
    """Return the distinct warnings of all tracks of `records`."""
    messages = []
    for scores in map(Scores, split_tracks(records)):
        messages += list_warnings(scores) + (list_tuning_warnings(scores) if with_tuning else [])
    return list(dict.fromkeys(messages))


def list_warnings(scores: Scores) -> list[str]:
    """Return the warnings of a study, beginning with those on beaten references."""
    records = scores.records
    messages = list_beaten_references(scores) + list_noise_warnings(records.problems)
    if any(problem.is_warped for problem in records.problems):
        messages.append(
            "These runs were made on the warped instances of gaopt 0.1, which concentrate random starts near the "
            "optimum, so their ranking is biased. To run the study again: gaopt compare DIR --out NEW_DIR"
        )
    for problem in records.problems:
        messages.extend(_check_baseline(scores, problem))
    for runner in records.runners:
        messages.extend(_check_failures(scores.get_runner_cells(runner.label)))
        messages.extend(_check_fairness(scores, runner))
    if changes := list_environment_differences(
        records.environments, ignored=() if records.is_timed else HARDWARE_KEYS
    ):
        messages.append(f"This study's runs were not all made with the same set-up: {'; '.join(changes)}.")
    if scores.conditions.is_truncated:
        messages.append(f"These runs were truncated after they were made. {scores.conditions.describe()}")
    if records.has_approximate_gaps:
        messages.append(
            "The stored runs keep no gap at this budget, or at 1% or 10% of it. Their gaps there may be up to 1.6 "
            "times too high, which can change mean ranks; ERT and solved runs are exact. Budgets of 100, 200, 500, "
            "1,000, ... evaluations, in all or per parameter, are kept."
        )
    messages.extend(_check_completeness(records))
    messages.extend(_check_unmatched_runs(records))
    messages.extend(_check_stored_coverage(records))
    return messages


def list_beaten_references(scores: Scores) -> list[str]:
    messages = []
    for problem in scores.records.problems:
        run = scores.find_best_run(problem.name)
        if run and run.beats_reference and not problem.is_noisy:  # Noise can beat any reference.
            messages.append(describe_beaten_reference(run))
    return messages


def list_noise_warnings(problems: Iterable[ProblemRecord]) -> list[str]:
    return [
        f"{problem.name} is not deterministic: it gave two values at one point. A low random value can count as a "
        "solution, so its solved runs and ERT are not valid. Seed its noise, or draw it once outside the function."
        for problem in problems
        if problem.is_noisy
    ]


def list_tuning_warnings(scores: Scores) -> list[str]:
    """Return a warning for each runner that was tuned on problems of this study."""
    messages = []
    for runner in scores.records.runners:
        problems = [cell.problem for cell in scores.get_runner_cells(runner.label)]
        tuned = [problem.name for problem in problems if {problem.name, *problem.groups} & set(runner.tuned_on)]
        if tuned:
            names = ", ".join(tuned if len(tuned) <= _MAX_LISTED_NAMES else runner.tuned_on)
            messages.append(
                f"{runner.label} was tuned on {len(tuned)} of its {len(problems)} problems here ({names}), "
                "so it may do worse on new ones."
            )
    return messages


def _check_completeness(records: StudyRecords) -> Iterator[str]:
    local_runners = {runner.label for runner in records.runners if not runner.source}
    runs = [run for run in records.runs if run.runner in local_runners]
    has_own_seeds = {problem.name for problem in records.problems if problem.seeds}
    study_seeds = {run.seed for run in runs if run.problem not in has_own_seeds}
    expected_count = sum(
        len(problem.seeds or study_seeds) * len(local_runners.difference(problem.excluded_runners))
        for problem in records.problems
    )
    if expected_count > len(runs):
        yield (
            f"The study is incomplete: it has {len(runs):,} of the {expected_count:,} runs "
            "that every runner on every problem with every seed would make. `gaopt compare DIR` adds those of "
            "runners, and `gaopt.record` those of a recorded loop."
        )


def _check_unmatched_runs(records: StudyRecords) -> Iterator[str]:
    """Warn of runs that were made before the study was compared against a stored one, which lacks them."""
    stored_runners = {runner.label for runner in records.runners if runner.source}
    stored_problems = {run.problem for run in records.runs if run.runner in stored_runners}
    unmatched_runs = [run for run in records.runs if run.problem not in stored_problems]
    if stored_runners and unmatched_runs:
        problems = list(dict.fromkeys(run.problem for run in unmatched_runs))
        names = ", ".join(problems) if len(problems) <= _MAX_LISTED_NAMES else f"{len(problems)} problems"
        yield (
            f"The stored study has no match for {len(unmatched_runs):,} of these runs (on {names}), so the "
            "runners had different problems. For a fair ranking, compare against it in a new directory."
        )


def _check_stored_coverage(records: StudyRecords) -> Iterator[str]:
    problems_by_runner: dict[str, set[str]] = {runner.label: set() for runner in records.runners if runner.source}
    for run in records.runs:
        problems_by_runner.get(run.runner, set()).add(run.problem)
    problem_count = len(set().union(*problems_by_runner.values()))
    counts = {runner: len(problems) for runner, problems in problems_by_runner.items()}
    for count in sorted(set(counts.values()) - {0, problem_count}):
        runners = [runner for runner in counts if counts[runner] == count]
        yield (
            f"{', '.join(runners)} {'has' if len(runners) == 1 else 'have'} stored runs on only {count} of these "
            f"{problem_count} problems. Such a runner's rank, and Friedman's mean ranks of all runners, use only "
            "those. To exclude a runner from a report or an export, name the others with -r."
        )


def _check_baseline(scores: Scores, problem: ProblemRecord) -> Iterator[str]:
    if not scores.cells[problem.name]:
        return
    baseline = scores.baselines[problem.name]
    if scores.find_best_run(problem.name) is None:
        yield f"No run found a finite value on {problem.name}."
        return
    if problem.reference_f is None:
        yield (
            f"{problem.name} has no reference, so the study's best value, f = {baseline.best:.10g}, is used "
            "instead. Solved means as good as that run, which may itself have missed the optimum."
        )
    if problem.kind == "least-squares" and baseline.variance == problem.variance_floor:
        yield (
            f"{problem.name} fits its data exactly or nearly so: its gap uses the floor on the variance, "
            f"s^2 = {problem.variance_floor:g}."
        )


def _check_failures(cells: list[Cell]) -> Iterator[str]:
    runs = list(chain.from_iterable(cell.runs for cell in cells))
    for status, verb in (("crashed", "crashed"), ("timeout", "timed out")):
        if failed_runs := [run for run in runs if run.status == status]:
            first, problems = failed_runs[0], ", ".join(dict.fromkeys(run.problem for run in failed_runs))
            cause = f" On {first.problem}, seed {first.seed}: {first.message}" if first.message else ""
            yield f"{first.runner} {verb} in {len(failed_runs):,} of {len(runs):,} runs (on {problems}).{cause}"


def _check_fairness(scores: Scores, record: RunnerRecord) -> Iterator[str]:
    """Warn of errors in a runner's code that its statistics do not reveal."""
    runner, cells = record.label, scores.get_runner_cells(record.label)
    if runner in scores.conditions.unranked_runners:
        yield f"{runner} is not ranked: it ended with budget left, and the others were restarted. {RESTART_ADVICE}"
    if record.is_outdated:
        yield (
            f"{runner} has been edited since some or all of its runs were made, so they may be of an earlier "
            f"method. To repeat them: gaopt compare DIR --redo {shlex.quote(runner)}"
        )
    if record.repeats is False:
        yield (
            f"{runner} does not repeat with its seed: a run that was made again came out differently, "
            "so it cannot be reproduced. Draw all randomness from `rng`, and keep no state between runs."
        )
    if runner in scores.conditions.undeclared_runners:
        yield (
            f"{runner} read residuals, and is marked so. To declare that, set `sees_residuals = True` "
            "in its class, or pass it to `record`."
        )
    if problems := [cell.problem.name for cell in cells if _has_identical_runs(cell)]:
        yield (
            f"{runner} made the same run with different seeds (on {', '.join(problems)}). Its runs are not "
            "independent, so its intervals and p-values are invalid. Draw its start and all randomness from `rng`."
        )
    problems = [cell.problem.name for cell in cells if _is_always_infeasible(cell)]
    if problems := [problem for problem in problems if scores.find_best_run(problem)]:
        yield f"{runner} found no finite value on {', '.join(problems)}. Its points must lie in the unit cube."


def _is_always_infeasible(cell: Cell) -> bool:
    return all(run.status in ("exhausted", "stopped") and run.f == math.inf for run in cell.runs)


def _has_identical_runs(cell: Cell) -> bool:
    runs = [run for run in cell.runs if run.parameters]
    return len({(run.x.tobytes(), run.improvements[:, :2].tobytes()) for run in runs}) < len(runs)
