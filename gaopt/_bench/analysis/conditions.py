"""The conditions of a comparison, which every table and caption states: budget, track, instances and references."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from gaopt._bench.run.execute import UNDECLARED_RESIDUALS
from gaopt._bench.run.result import BLACK_BOX, LEAST_SQUARES
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords
from gaopt._bench.study.tracks import plans_by_budget
from gaopt._core.catalogue import classify_reference_status

#: The summary of every runner that `gaopt.record` stores.
RECORDED_LOOP_SUMMARY = "A loop that was recorded."
RESTART_ADVICE = (
    "Repeat the search inside the `record` block with `while objective.remaining:`, from a new random start each "
    "time. To rank it as a single search, pass restarts=False."
)
RESIDUALS_MARK, NO_RESTART_MARK, TRUNCATED_MARK = "†", "§", "¶"
MARK_LEGENDS = {
    RESIDUALS_MARK: "sees residuals",
    NO_RESTART_MARK: "is not restarted",
    TRUNCATED_MARK: "may have planned for the larger budget",
}
#: The mark of a problem's name, by the status of its reference.
REFERENCE_MARKS = {"proven": "°", "best known": "", "unconfirmed": "?", "none": "‡"}
REFERENCE_LEGENDS = {
    "proven": "proven optimum",
    "unconfirmed": "unconfirmed reference",
    "none": "no reference: the study's best value is used",
}


class Conditions:
    """The conditions of the runs in `records`, and the marks of runners whose conditions differ."""

    def __init__(self, records: StudyRecords) -> None:
        if len(records.tracks) > 1:
            raise ValueError("statistics cover one track at a time: call split_tracks first")
        self._records = records
        self._requested_track = next(iter(records.tracks), None)
        self.is_truncated = any(problem.original_budget for problem in records.problems)
        #: Runners that read residuals without declaring it. They belong to the least-squares track too.
        self.undeclared_runners = {run.runner for run in records.runs if run.message == UNDECLARED_RESIDUALS}
        self.residual_runners = [
            runner.label
            for runner in records.runners
            if runner.sees_residuals or runner.label in self.undeclared_runners
        ]
        self.reference_statuses = {problem.name: classify_reference(problem) for problem in records.problems}
        stopped_runners = {run.runner for run in records.runs if run.status == "stopped"}

        #: Recorded loops that ended with budget left, in a study whose other runners were restarted.
        self.unranked_runners: list[str] = []
        if any(runner.label not in stopped_runners for runner in records.runners):
            for runner in records.runners:
                is_undeclared_loop = runner.summary == RECORDED_LOOP_SUMMARY and runner.restarts is not False
                if is_undeclared_loop and runner.label in stopped_runners:
                    self.unranked_runners.append(runner.label)

        self.runner_marks: dict[str, str] = {}
        for runner in records.runners:
            marks = RESIDUALS_MARK * (runner.label in self.residual_runners)
            marks += NO_RESTART_MARK * (runner.label in stopped_runners)
            if self.is_truncated and plans_by_budget(runner) is not False:
                marks += TRUNCATED_MARK
            self.runner_marks[runner.label] = marks

    @property
    def track(self) -> str:
        """The track that was requested. Without one, that of all runners, or "mixed"."""
        if self._requested_track:
            return self._requested_track
        if not self.residual_runners:
            return BLACK_BOX
        return LEAST_SQUARES if len(self.residual_runners) == len(self._records.runners) else "mixed"

    def get_runner_track(self, runner: str) -> str:
        """Return the track that was requested or, without one, the track to which `runner` belongs."""
        return self._requested_track or (LEAST_SQUARES if runner in self.residual_runners else BLACK_BOX)

    def get_problem_mark(self, problem: str) -> str:
        return REFERENCE_MARKS[self.reference_statuses[problem]]

    def list_runner_legends(self) -> list[str]:
        """Return the explanation of each mark that a runner has."""
        used_marks = "".join(self.runner_marks.values())
        return [f"{mark} {legend}" for mark, legend in MARK_LEGENDS.items() if mark in used_marks]

    def list_problem_legends(self, problems: Iterable[str]) -> list[str]:
        """Return the explanation of each mark that one of `problems` has."""
        statuses = {self.reference_statuses[problem] for problem in problems}
        return [f"{REFERENCE_MARKS[key]} {legend}" for key, legend in REFERENCE_LEGENDS.items() if key in statuses]

    def describe(self, problems: Sequence[str] | None = None) -> str:
        """Return sentences that state the budget, track and instances of `problems`, by default of all."""
        selected = [record for record in self._records.problems if problems is None or record.name in problems]
        if not selected:
            return ""
        budget = _describe_budgets(selected, [problem.budget for problem in selected])
        if any(problem.original_budget for problem in selected):
            original_budgets = [problem.original_budget or problem.budget for problem in selected]
            budget += f", by truncating runs that had {_describe_budgets(selected, original_budgets)}"
        track = "black-box and least-squares, mixed" if self.track == "mixed" else self.track
        if track == LEAST_SQUARES and len(self.residual_runners) < len(self._records.runners):
            track += ", with runners that see only f"
        if any(problem.shared_budget for problem in selected):
            budget += "; runs that count in both tracks are truncated from the other's larger budget"
        instances = "; ".join(dict.fromkeys(map(describe_instances, selected)))
        text = f"Budget: {budget}. Track: {track}. Instances: {instances}."
        if self._records.excluded_runners:
            text += f" Excluded, as they plan by their budget: {', '.join(self._records.excluded_runners)}."
        return text

    def describe_references(self) -> str:
        """Return a sentence that counts the problems by the status of their reference."""
        counts = Counter(self.reference_statuses.values())
        return f"References: {', '.join(f'{counts[key]} {key}' for key in REFERENCE_MARKS if counts[key])}."

    def tabulate(self, problem: ProblemRecord, runner: str) -> dict[str, Any]:
        """Return the conditions of one problem and runner, as the columns of a table."""
        return {
            "budget": problem.budget,
            "truncated_from": problem.original_budget,
            "track": self.get_runner_track(runner),
            "instances": describe_instances(problem),
            "reference": self.reference_statuses[problem.name],
            "family": problem.family,
        }


def find_varied_options(runners: Sequence[RunnerRecord]) -> dict[str, list[RunnerRecord]]:
    """Return each option that differs among settings of one runner, with those settings."""
    settings_by_runner = defaultdict(list)
    for runner in runners:
        settings_by_runner[runner.name, runner.source].append(runner)
    varied: dict[str, list[RunnerRecord]] = defaultdict(list)
    for settings in settings_by_runner.values():
        for key in settings[0].options:
            if len({repr(runner.options[key]) for runner in settings if key in runner.options}) > 1:
                varied[key] += [runner for runner in settings if key in runner.options]
    return dict(varied)


def tabulate_varied_options(runners: Sequence[RunnerRecord]) -> dict[str, dict[str, Any]]:
    """Return the value of each varied option by label. Runners in which it is constant are absent."""
    return {
        key: {runner.label: runner.options[key] for runner in settings}
        for key, settings in find_varied_options(runners).items()
    }


def get_reference_features(problem: ProblemRecord) -> dict[str, Any]:
    """Return the features of problem.toml. A built-in reference may have been confirmed since the study."""
    if problem.builtin_description.get("reference", {}).get("f", math.nan) == problem.reference_f:
        return problem.builtin_description.get("features", {})
    return problem.description.get("features", {})


def classify_reference(problem: ProblemRecord) -> str:
    """Return the status of the reference of `problem`, as a key of `REFERENCE_MARKS`."""
    return "none" if problem.reference_f is None else classify_reference_status(get_reference_features(problem))


def describe_instances(problem: ProblemRecord) -> str:
    if problem.instance == 0:
        return "none"
    numbers = "one per seed" if problem.instance is None else f"number {problem.instance}"
    return f"{numbers}, warped as in gaopt 0.1" if problem.is_warped else numbers


def _describe_budgets(problems: Sequence[ProblemRecord], budgets: Sequence[int]) -> str:
    """Describe `budgets` in total or per parameter, whichever needs fewer distinct numbers."""
    per_parameter = [budget / len(problem.parameters) for problem, budget in zip(problems, budgets, strict=True)]
    counts, unit = Counter[float](budgets), "evaluations"
    if len(set(per_parameter)) < len(counts):
        counts, unit = Counter(per_parameter), "evaluations per parameter"
    if len(counts) > 2:
        return f"{min(counts):,.0f} to {max(counts):,.0f} {unit}"
    (typical_budget, _), *exceptions = counts.most_common()
    text = f"{typical_budget:,.0f} {unit}"
    for budget, problem_count in exceptions:
        text += f" ({budget:,.0f} on {problem_count} of {len(problems)} problems)"
    return text
