"""A study's runs measured against the targets. Every statistic is computed from these scores."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal

import numpy as np

from gaopt._bench.analysis.conditions import Conditions
from gaopt._bench.run.result import TARGETS, Result
from gaopt._bench.study.records import ProblemRecord, StudyRecords
from gaopt._core.types import Array

Measure = Literal["evaluations", "seconds"]
MEASURES: tuple[Measure, ...] = ("evaluations", "seconds")
_TRACE_COLUMN = {"evaluations": 0, "seconds": 2}
_INFINITY = np.array([math.inf])


@dataclass(frozen=True)
class Baseline:
    """f* and s^2 in gap = (f - f*) / s^2. `best` is +inf if there is no reference and no finite value."""

    best: float
    variance: float

    @staticmethod
    def from_runs(problem: ProblemRecord, runs: Iterable[Result]) -> "Baseline":
        """Take f* from the reference of `problem` or, without one, from the best of `runs`."""
        best = problem.reference_f
        if best is None:
            best = min([problem.lowest_f, *(run.f for run in runs)])
        return Baseline(best, problem.gap_scale(best))

    def compute_gaps(self, values: Array) -> Array:
        if not math.isfinite(self.best):
            return np.full(len(values), math.inf)
        with np.errstate(over="ignore"):
            return (values - self.best) / self.variance


class Cell:
    """The supported runs of one runner on one problem, sorted by seed."""

    def __init__(
        self, problem: ProblemRecord, runner: str, runs: Sequence[Result], baseline: Baseline, target: float
    ) -> None:
        self._target = target
        self._solution_costs: dict[Measure, Array] = {}
        self.problem = problem
        self.runner = runner
        self.runs = sorted(runs, key=lambda run: run.seed)
        self.gap_traces = [baseline.compute_gaps(run.improvements[:, 1]) for run in self.runs]
        self.final_gaps = baseline.compute_gaps(np.array([run.f for run in self.runs]))

    def compute_runtimes(self, measure: Measure, targets: Sequence[float] = TARGETS) -> Array:
        """Return the cost at which each run (row) first reached each target (column), or +inf."""
        negated_targets = -np.array(targets)
        runtimes = []
        for costs, gaps in self._iterate_traces(measure):
            runtimes.append(np.concatenate((costs, _INFINITY))[(-gaps).searchsorted(negated_targets)])
        return np.array(runtimes)

    def compute_solution_costs(self, measure: Measure) -> Array:
        """Return the cost at which each run first reached the study's target, or +inf."""
        if measure not in self._solution_costs:
            self._solution_costs[measure] = self.compute_runtimes(measure, [self._target])[:, 0]
        return self._solution_costs[measure]

    def compute_total_costs(self, measure: Measure) -> Array:
        """Return the cost of each complete run. A run that timed out or left no trace is charged its budget."""
        if measure == "seconds":
            return np.array([run.seconds for run in self.runs])
        is_aborted = [run.status == "timeout" or not len(run.improvements) for run in self.runs]
        return np.where(is_aborted, float(self.problem.budget), [run.evaluations for run in self.runs])

    def compute_gaps_at(self, measure: Measure, cost_limits: Array) -> Array:
        """Return the best gap of each run (row) within each cost limit (column); +inf before any evaluation."""
        best_gaps = []
        for costs, gaps in self._iterate_traces(measure):
            best_gaps.append(np.concatenate((_INFINITY, gaps))[costs.searchsorted(cost_limits, side="right")])
        return np.array(best_gaps)

    def _iterate_traces(self, measure: Measure) -> Iterable[tuple[Array, Array]]:
        costs = (run.improvements[:, _TRACE_COLUMN[measure]] for run in self.runs)
        return zip(costs, self.gap_traces, strict=True)


class Scores:
    """The cells of a study: `cells[problem][runner]`, in the study's order, for each pair with a supported run."""

    def __init__(self, records: StudyRecords) -> None:
        self.records = records
        self.measures = MEASURES if records.is_timed else MEASURES[:1]
        self.runners = [runner.label for runner in records.runners]
        self.unsupported_counts: Counter[tuple[str, str]] = Counter()
        supported_runs: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
        for run in records.runs:
            if run.status == "unsupported":
                self.unsupported_counts[run.problem, run.runner] += 1
            else:
                supported_runs[run.problem][run.runner].append(run)

        self.baselines: dict[str, Baseline] = {}
        self.cells: dict[str, dict[str, Cell]] = {}
        for problem in records.problems:
            runs_by_runner = supported_runs[problem.name]
            baseline = Baseline.from_runs(problem, chain.from_iterable(runs_by_runner.values()))
            self.baselines[problem.name] = baseline
            self.cells[problem.name] = {
                label: Cell(problem, label, runs_by_runner[label], baseline, records.target)
                for label in self.runners
                if label in runs_by_runner
            }
        #: The problems that have a supported run.
        self.problems = [problem for problem, cells in self.cells.items() if cells]
        self.conditions = Conditions(records)
        #: Those problems by family.
        self.families: dict[str, list[str]] = {}
        for problem in sorted(records.problems, key=lambda problem: problem.family):
            if self.cells[problem.name]:
                self.families.setdefault(problem.family, []).append(problem.name)

    def get_runner_cells(self, runner: str) -> list[Cell]:
        return [cells[runner] for cells in self.cells.values() if runner in cells]

    def find_best_run(self, problem: str) -> Result | None:
        """Return the run on `problem` with the lowest finite value, if there is one."""
        runs = chain.from_iterable(cell.runs for cell in self.cells[problem].values())
        return min((run for run in runs if math.isfinite(run.f)), key=lambda run: run.f, default=None)
