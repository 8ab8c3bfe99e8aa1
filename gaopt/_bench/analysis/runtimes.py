"""Statistics of the cost of reaching a target.

They are success counts, expected runtime (ERT) and runtime distributions (Hansen et al. 2016), and data and
performance profiles (Moré and Wild 2009).
"""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaopt._bench.analysis.conditions import tabulate_varied_options
from gaopt._bench.analysis.scores import MEASURES, Cell, Measure, Scores
from gaopt._bench.run.result import DISTRIBUTION_TARGETS, FINAL_GAP
from gaopt._core.types import Array

ERT_COLUMN: dict[Measure, str] = {"evaluations": "ert", "seconds": "ert_seconds"}
_RESAMPLE_COUNT = 2000
_MAX_BATCH_DRAWS = 500_000  # Limits the memory of the bootstrap for a cell with thousands of runs.
_NORMAL_QUANTILE = 1.959964  # Of a two-sided 95% interval.
_EMPTY_ROW = {
    "problem": "",
    "runner": "",
    "runs": 0,
    "solved": 0,
    "ert": math.nan,
    "median_gap": math.nan,
    "ert_low": math.nan,
    "ert_high": math.nan,
    "ert_seconds": math.nan,
    "ert_seconds_low": math.nan,
    "ert_seconds_high": math.nan,
    "crashed": 0,
    "timeout": 0,
    "unsupported": 0,
    "sees_residuals": False,
    "source": "",
}
CONDITION_COLUMNS = ["budget", "truncated_from", "track", "instances", "reference", "family"]
ALL_FAMILIES = "all"


def summarize(scores: Scores) -> pd.DataFrame:
    """Return a row for each pair with runs. `ert` is +inf if no run solved, and NaN if the pair is unsupported."""
    rows = []
    for problem in scores.records.problems:
        cells = scores.cells[problem.name]
        for runner in scores.records.runners:
            row = _EMPTY_ROW | scores.conditions.tabulate(problem, runner.label)
            row.update(problem=problem.name, runner=runner.label)
            row.update(sees_residuals=runner.label in scores.conditions.residual_runners, source=runner.source)
            if runner.label in cells:
                measures = MEASURES[:1] if runner.source else MEASURES
                rows.append(row | _summarize_cell(cells[runner.label], measures))
            elif unsupported_count := scores.unsupported_counts[problem.name, runner.label]:
                rows.append(row | {"runs": unsupported_count, "unsupported": unsupported_count})
    table = pd.DataFrame(rows, columns=[*_EMPTY_ROW, *CONDITION_COLUMNS]).astype({"truncated_from": "Int64"})
    return add_option_columns(table, scores)


def add_option_columns(table: pd.DataFrame, scores: Scores) -> pd.DataFrame:
    """Return `table` with a column for each option that differs among the settings of a runner."""
    columns = {}
    for key, values in tabulate_varied_options(scores.records.runners).items():
        column = pd.Series(list(map(values.get, table["runner"])), table.index, dtype=object)
        columns[f"option_{key}" if key in table else key] = (
            column.infer_objects() if column.notna().all() else column
        )
    return table.assign(**columns)


def summarize_families(scores: Scores) -> pd.DataFrame:
    """Return a row for each family of problems and runner, and for all problems as the family "all".

    `mean_ert` and `mean_gap` are geometric means over the problems. Without a solution, the runs' total budget
    stands for the ERT, so `mean_ert` is a lower bound. `within_1` counts the runs that end at a gap of 1 or less.
    """
    rows = []
    for problem in scores.records.problems:
        for runner, cell in scores.cells[problem.name].items():
            costs = cell.compute_solution_costs("evaluations")
            ert = float(compute_ert(costs, cell.compute_total_costs("evaluations")))
            log_ert = math.log(min(ert, len(costs) * problem.budget))
            log_gap = math.log(max(float(np.median(cell.final_gaps)), FINAL_GAP))
            counts = 1, len(costs), np.isfinite(costs).sum(), (cell.final_gaps <= 1).sum()
            rows += [(family, runner, *counts, log_ert, log_gap) for family in (ALL_FAMILIES, problem.family)]
    columns = ["family", "runner", "problems", "runs", "solved", "within_1", "mean_ert", "mean_gap"]
    table = pd.DataFrame(rows, columns=columns).groupby(["family", "runner"], sort=False).sum()
    for column in ("mean_ert", "mean_gap"):
        table[column] = np.exp((table[column] / table["problems"]).astype(float))
    return table.reset_index()


def compute_ert(solution_costs: Array, total_costs: Array) -> Array:
    """Return the cost of all runs, each up to its solution or its end, per solved run (Hansen et al. 2016).

    The runs lie along the last axis. `solution_costs` is +inf for an unsolved run.
    """
    is_solved = np.isfinite(solution_costs)
    cost_sum, solved_count = np.where(is_solved, solution_costs, total_costs).sum(axis=-1), is_solved.sum(axis=-1)
    return np.where(solved_count > 0, cost_sum / np.maximum(solved_count, 1), math.inf)


def compute_ert_interval(solution_costs: Array, total_costs: Array) -> tuple[float, float]:
    """Return the seeded 95% percentile bootstrap interval of the ERT; NaN with one run or no solution."""
    run_count = len(total_costs)
    if run_count < 2 or not np.isfinite(solution_costs).any():
        return math.nan, math.nan
    is_solved = np.isfinite(solution_costs)
    terms = np.column_stack([np.where(is_solved, solution_costs, total_costs), is_solved])
    batch_size = min(_RESAMPLE_COUNT, max(1, _MAX_BATCH_DRAWS // run_count))
    seeds = range(math.ceil(_RESAMPLE_COUNT / batch_size))
    costs, solved_counts = np.concatenate(
        [_draw_resamples(run_count, batch_size, seed) @ terms for seed in seeds]
    ).T
    erts = np.sort(np.divide(costs, solved_counts, out=np.full(len(costs), math.inf), where=solved_counts > 0))
    # A resample without a solution is infinite, so the quantiles must not be interpolated.
    return float(erts[math.ceil(0.025 * len(erts)) - 1]), float(erts[math.ceil(0.975 * len(erts)) - 1])


@lru_cache(maxsize=8)
def _draw_resamples(run_count: int, resample_count: int, seed: int) -> Array:
    """Return how often each run (column) occurs in each bootstrap resample (row)."""
    probabilities = np.full(run_count, 1 / run_count)
    return np.random.default_rng(seed).multinomial(run_count, probabilities, resample_count).astype(float)


def _summarize_cell(cell: Cell, measures: tuple[Measure, ...]) -> dict[str, Any]:
    status_counts = Counter(run.status for run in cell.runs)
    row = {
        "runs": len(cell.runs),
        "solved": int(np.isfinite(cell.compute_solution_costs("evaluations")).sum()),
        "median_gap": float(np.median(cell.final_gaps)),
        "crashed": status_counts["crashed"],
        "timeout": status_counts["timeout"],
    }
    for measure in measures:
        column = ERT_COLUMN[measure]
        costs = cell.compute_solution_costs(measure), cell.compute_total_costs(measure)
        row[column] = float(compute_ert(*costs))
        row[f"{column}_low"], row[f"{column}_high"] = compute_ert_interval(*costs)
    return row


@dataclass(frozen=True)
class Profile:
    """The mean of the empirical distribution functions of `samples`, in which +inf is a failure."""

    #: One for each problem, with a run in each row.
    samples: list[Array]

    def __call__(self, limits: ArrayLike) -> Array:
        fractions = [
            np.searchsorted(np.sort(sample, axis=None), limits, side="right") / sample.size
            for sample in self.samples
        ]
        return np.mean(fractions, axis=0)

    def compute_band(self, limits: Array) -> tuple[Array, Array]:
        """Return the pointwise 95% band for new seeds on the same problems; NaN if a problem has a single run.

        The targets of one run are dependent, so a run is the unit: the variance is sum(s_p^2 / n_p) / P^2.
        """
        variance = np.zeros(len(limits))
        for sample in self.samples:
            fractions = (sample.reshape(len(sample), -1, 1) <= limits).mean(axis=1)
            variance += fractions.var(axis=0, ddof=1) / len(sample) if len(sample) > 1 else math.nan
        curve, margin = self(limits), _NORMAL_QUANTILE * np.sqrt(variance) / len(self.samples)
        return (curve - margin).clip(0, 1), (curve + margin).clip(0, 1)


def compute_runtime_distributions(
    scores: Scores, measure: Measure, problems: Collection[str] | None = None
) -> dict[str, Profile]:
    """Return the fraction of (run, target) pairs reached within a cost per parameter, on `problems` or all."""

    def compute_sample(cell: Cell) -> Array:
        unit = len(cell.problem.parameters) if measure == "evaluations" else 1
        return cell.compute_runtimes(measure, DISTRIBUTION_TARGETS) / unit

    return _build_profiles(scores, compute_sample, problems)


def compute_data_profiles(scores: Scores, measure: Measure) -> dict[str, Profile]:
    """Return d_s(alpha) = |{p : t_ps / (n_p + 1) <= alpha}| / |P| over problems and seeds p. Time is not scaled."""

    def compute_sample(cell: Cell) -> Array:
        unit = len(cell.problem.parameters) + 1 if measure == "evaluations" else 1
        return cell.compute_solution_costs(measure) / unit

    return _build_profiles(scores, compute_sample)


def compute_performance_profiles(scores: Scores, measure: Measure) -> dict[str, Profile]:
    """Return rho_s(alpha) = |{p : t_ps / min_s t_ps <= alpha}| / |P| over problems and seeds p."""
    costs = _compute_trial_costs(scores, measure)
    min_costs = {problem: np.min(list(by_runner.values()), axis=0) for problem, by_runner in costs.items()}

    def compute_sample(cell: Cell) -> Array:
        cost, min_cost = costs[cell.problem.name][cell.runner], min_costs[cell.problem.name]
        with np.errstate(all="ignore"):
            return np.select([np.isinf(cost), cost == min_cost], [math.inf, 1.0], cost / min_cost)

    return _build_profiles(scores, compute_sample)


def _compute_trial_costs(scores: Scores, measure: Measure) -> dict[str, dict[str, Array]]:
    """Return t_ps by problem and runner, for as many runs as every runner has on that problem."""
    costs = {}
    for problem in scores.problems:
        cells = scores.cells[problem]
        run_count = min(len(cell.runs) for cell in cells.values())
        costs[problem] = {
            runner: cell.compute_solution_costs(measure)[:run_count] for runner, cell in cells.items()
        }
    return costs


def _build_profiles(
    scores: Scores, compute_sample: Callable[[Cell], Array], problems: Collection[str] | None = None
) -> dict[str, Profile]:
    """Return a profile for each runner, in which problems weigh equally whatever their numbers of seeds."""
    profiles = {}
    for runner in scores.runners:
        cells = [cell for cell in scores.get_runner_cells(runner) if not problems or cell.problem.name in problems]
        if cells:
            profiles[runner] = Profile(list(map(compute_sample, cells)))
    return profiles
