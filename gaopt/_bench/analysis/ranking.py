"""Rankings of runners and their significance: by win share, and by Friedman's ranks of the gap at a fixed budget.

The tests are two-sided, and valid for few runs, unequal samples and ties. SciPy's exact rank-sum test ignores
ties, which unsolved runs produce, and has no stratified form.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import chain, combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc

from gaopt._bench.analysis.scores import Cell, Measure, Scores
from gaopt._bench.run.result import CHECKPOINT_FRACTIONS, FINAL_GAP, TARGETS, list_checkpoint_budgets
from gaopt._core.types import Array

ALPHA = 0.05
# The exact test costs the square of the pair count. Beyond these limits its distribution is close to normal.
_MAX_EXACT_RUNS = 40
_MAX_EXACT_PAIRS = 1000

Pair = tuple[str, str]
# Larger than any cost, and small enough that adding a target count is exact.
_UNSOLVED_COST = 1e15

_FIXED_BUDGET_COLUMNS = [
    "problem",
    "runner",
    "budget_share",
    "evaluations",
    "best",
    "median",
    "mean",
    "sd",
    "worst",
]
_RANKED_DIGITS = 3


@dataclass(frozen=True)
class RankSum:
    """The comparison of each value of one sample with each of another. The lower wins; a tie is half a win."""

    size: int
    competitor_size: int
    #: Mann and Whitney's U.
    wins: float
    #: The multiplicity of each distinct pooled value, in descending order of value.
    ties: tuple[int, ...]

    @property
    def pair_count(self) -> int:
        return self.size * self.competitor_size

    @property
    def variance(self) -> float:
        """The variance of `wins` if both samples come from one distribution."""
        total = self.size + self.competitor_size
        return self.pair_count / 12 * (total + 1 - sum(tie**3 - tie for tie in self.ties) / (total * (total - 1)))


def compare_samples(samples: Sequence[Array]) -> dict[tuple[int, int], RankSum]:
    """Return the `RankSum` of each pair of `samples`, by their indices in ascending order."""
    if len(samples) < 2:
        return {}
    sizes = list(map(len, samples))
    distinct_values, value_indices = np.unique(-np.concatenate(samples), return_inverse=True)
    # counts[i, j] is how often sample i has the j-th largest value.
    counts = np.zeros((len(samples), len(distinct_values)), dtype=int)
    np.add.at(counts, (np.repeat(range(len(samples)), sizes), value_indices), 1)
    wins = (counts @ (counts.cumsum(axis=1) - counts / 2).T).tolist()
    rank_sums = {}
    for first, second in combinations(range(len(samples)), 2):
        ties = counts[first] + counts[second]
        rank_sums[first, second] = RankSum(
            sizes[first], sizes[second], wins[first][second], tuple(ties[ties > 0].tolist())
        )
    return rank_sums


def compute_win_share(strata: Sequence[RankSum]) -> float:
    """Return the probability of a win, with each stratum weighted as in `compute_rank_sum_p`."""
    weights = _compute_stratum_weights(strata)
    wins = sum(weight * stratum.wins for weight, stratum in zip(weights, strata, strict=True))
    return wins / sum(weight * stratum.pair_count for weight, stratum in zip(weights, strata, strict=True))


def _compute_stratum_weights(strata: Sequence[RankSum]) -> list[float]:
    """Return van Elteren's weights 1 / (n + m + 1), scaled so that the smallest is 1."""
    sizes = [stratum.size + stratum.competitor_size + 1 for stratum in strata]
    max_size = max(sizes)
    return [max_size / size for size in sizes]


def compute_rank_sum_p(strata: Sequence[RankSum]) -> float:
    """Return the p-value of Wilcoxon's rank-sum test for one stratum, or of van Elteren's test for several."""
    strata = [stratum for stratum in strata if len(stratum.ties) > 1]  # A complete tie carries no information.
    if not strata:
        return 1.0
    weights = _compute_stratum_weights(strata)
    is_small = sum(stratum.pair_count for stratum in strata) <= _MAX_EXACT_PAIRS
    if is_small and max(weights) == 1 and sum(strata[0].ties) <= _MAX_EXACT_RUNS:
        return _compute_exact_p(tuple(strata))
    excess = variance = 0.0
    for weight, stratum in zip(weights, strata, strict=True):
        excess += weight * (stratum.wins - stratum.pair_count / 2)
        variance += weight**2 * stratum.variance
    excess = abs(excess) - 0.5  # 0.5 is the continuity correction.
    return math.erfc(excess / math.sqrt(2 * variance)) if excess > 0 else 1.0


@lru_cache(maxsize=65536)
def _compute_exact_p(strata: tuple[RankSum, ...]) -> float:
    distributions = (_compute_null_distribution(stratum.size, stratum.ties) for stratum in strata)
    probabilities, observed = reduce(np.convolve, distributions), round(2 * sum(stratum.wins for stratum in strata))
    return min(1.0, 2 * float(min(probabilities[: observed + 1].sum(), probabilities[observed:].sum())))


def compute_min_rank_sum_p(strata: Sequence[RankSum]) -> float:
    """Return the smallest p-value that the sample sizes of `strata` allow."""
    return 2 / math.prod(math.comb(stratum.size + stratum.competitor_size, stratum.size) for stratum in strata)


def compute_sign_test_p(wins: int, losses: int) -> float:
    return min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5)))


def apply_holm_correction(p_values: ArrayLike) -> Array:
    """Return Holm's (1979) step-down adjustment of `p_values`, which controls the family-wise error rate."""
    raw = np.asarray(p_values, dtype=float)
    order = np.argsort(raw)
    adjusted = np.empty_like(raw)
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1))
    return np.minimum(adjusted, 1.0)


def _compute_doubled_ranks(ties: ArrayLike) -> np.ndarray:
    """Return twice the mid-rank of each group of equal values, which is an integer."""
    return 2 * np.cumsum(ties) - np.asarray(ties) + 1


@lru_cache(maxsize=4096)
def _compute_null_distribution(size: int, ties: tuple[int, ...]) -> Array:
    """Return the distribution of 2U over all subsets of `size` pooled values."""
    ranks = np.repeat(_compute_doubled_ranks(ties), ties)
    # subset_counts[k, s] is the number of subsets of k ranks whose sum is s.
    subset_counts = np.zeros((size + 1, size * (2 * len(ranks) - size + 1) + 1))
    subset_counts[0, 0] = 1
    for rank in ranks.tolist():
        subset_counts[1:, rank:] += subset_counts[:-1, :-rank]
    counts = subset_counts[size, size * (size + 1) :]
    return counts / counts.sum()


@dataclass(frozen=True)
class PairTest:
    """The test of two runners. `win_share` is the first runner's, which is ahead if that exceeds 0.5."""

    win_share: float
    p: float
    p_holm: float


class ComparisonFamily:
    """One test for each pair of runners, with a common Holm correction."""

    def __init__(self, outcomes: dict[Pair, tuple[float, float]], min_p: float) -> None:
        """`outcomes` has the win share and p-value of each pair; `min_p` is the smallest attainable p-value."""
        adjusted = apply_holm_correction([p for _, p in outcomes.values()]).tolist()
        self.comparisons: dict[Pair, PairTest] = {}
        for (pair, outcome), p_holm in zip(outcomes.items(), adjusted, strict=True):
            self.comparisons[pair] = PairTest(*outcome, p_holm)
        #: Whether the numbers of runs or problems allow any significant outcome.
        self.has_power = bool(outcomes) and min_p * len(outcomes) <= ALPHA

    def get_test(self, runner: str, competitor: str) -> PairTest | None:
        """Return the test of `runner` against `competitor`, or None if they share no problem."""
        if reverse := self.comparisons.get((competitor, runner)):
            return PairTest(1 - reverse.win_share, reverse.p, reverse.p_holm)
        return self.comparisons.get((runner, competitor))

    def is_ahead(self, runner: str, competitor: str) -> bool:
        if reverse := self.comparisons.get((competitor, runner)):
            return reverse.win_share < 0.5 and reverse.p_holm <= ALPHA
        test = self.comparisons.get((runner, competitor))
        return test is not None and test.win_share > 0.5 and test.p_holm <= ALPHA


@dataclass(frozen=True)
class RunnerRanking:
    #: In descending order. NaN for a runner that was compared with no other.
    win_shares: dict[str, float]
    #: Rank-sum tests, one family for each problem.
    by_problem: dict[str, ComparisonFamily]
    #: Stratified rank-sum tests, which generalize to new seeds on these problems.
    these_problems: ComparisonFamily
    #: Sign tests over problems, which generalize to similar problems.
    similar_problems: ComparisonFamily
    unranked_runners: Sequence[str]

    def get_rank(self, runner: str) -> int | None:
        """Return the rank of `runner`, from 1, or None if it is unranked. Equal win shares have equal ranks."""
        if runner in self.unranked_runners:
            return None
        win_share = self.win_shares[runner]
        threshold = -1.0 if math.isnan(win_share) else win_share
        return 1 + sum(other > threshold for other in self.win_shares.values())


def rank_runners(scores: Scores, measure: Measure) -> RunnerRanking:
    """Rank by win share: the probability that a run beats a competitor's run on a problem that both ran."""
    unranked_runners = scores.conditions.unranked_runners
    by_problem = {}
    strata: dict[Pair, list[RankSum]] = defaultdict(list)
    problem_win_shares: dict[str, list[float]] = defaultdict(list)
    for problem, cells in scores.cells.items():
        runners = [runner for runner in cells if runner not in unranked_runners]
        sort_keys = [_compute_sort_keys(cells[runner], measure) for runner in runners]
        problem_strata, shares = {}, defaultdict(list)
        for (first_index, second_index), rank_sum in compare_samples(sort_keys).items():
            first, second = runners[first_index], runners[second_index]
            problem_strata[first, second] = [rank_sum]
            strata[first, second].append(rank_sum)
            shares[first].append(rank_sum.wins / rank_sum.pair_count)
            shares[second].append(1 - rank_sum.wins / rank_sum.pair_count)
        by_problem[problem] = _run_rank_sum_tests(problem_strata)
        for runner, runner_shares in shares.items():
            problem_win_shares[runner].append(sum(runner_shares) / len(runner_shares))

    # Rounding keeps the order of summation from breaking a tie.
    means = {runner: round(float(np.mean(shares)), 12) for runner, shares in problem_win_shares.items()}
    ranked_runners = sorted((runner for runner in scores.runners if runner in means), key=lambda name: -means[name])
    win_shares = {runner: means[runner] for runner in ranked_runners}
    for runner in scores.runners:
        if scores.get_runner_cells(runner):
            win_shares.setdefault(runner, math.nan)
    return RunnerRanking(
        win_shares, by_problem, _run_rank_sum_tests(strata), _run_sign_tests(strata), unranked_runners
    )


def _compute_sort_keys(cell: Cell, measure: Measure) -> Array:
    """Order solved runs by cost, then unsolved runs by missed targets, so that stopping early gains nothing."""
    costs = cell.compute_solution_costs(measure)
    missed_target_counts = (cell.final_gaps[:, None] > np.array(TARGETS)).sum(axis=1)
    return np.where(np.isfinite(costs), costs, _UNSOLVED_COST + missed_target_counts)


def _run_rank_sum_tests(strata_by_pair: dict[Pair, list[RankSum]]) -> ComparisonFamily:
    outcomes = {}
    for pair, strata in strata_by_pair.items():
        outcomes[pair] = compute_win_share(strata), compute_rank_sum_p(strata)
    return ComparisonFamily(outcomes, min(map(compute_min_rank_sum_p, strata_by_pair.values()), default=1.0))


def _run_sign_tests(strata_by_pair: dict[Pair, list[RankSum]]) -> ComparisonFamily:
    outcomes = {}
    for pair, strata in strata_by_pair.items():
        wins = sum(2 * stratum.wins > stratum.pair_count for stratum in strata)
        losses = sum(2 * stratum.wins < stratum.pair_count for stratum in strata)
        outcomes[pair] = 0.5 + (wins - losses) / (2 * len(strata)), compute_sign_test_p(wins, losses)
    max_problem_count = max(map(len, strata_by_pair.values()), default=0)
    return ComparisonFamily(outcomes, compute_sign_test_p(max_problem_count, 0))


def build_fixed_budget_table(scores: Scores) -> pd.DataFrame:
    """Return statistics of the gap over the runs. A gap below the last target, where runs end, counts as 0."""
    rows = []
    for cell in chain.from_iterable(cells.values() for cells in scores.cells.values()):
        limits = list_checkpoint_budgets(cell.problem.budget)
        gaps = cell.compute_gaps_at("evaluations", np.array(limits))
        gaps[gaps <= FINAL_GAP] = 0.0
        with np.errstate(all="ignore"):
            sd = gaps.std(axis=0, ddof=1) if len(gaps) > 1 else np.full(len(limits), math.nan)
            columns = gaps.min(axis=0), np.median(gaps, axis=0), gaps.mean(axis=0), sd, gaps.max(axis=0)
        for row in zip(CHECKPOINT_FRACTIONS, limits, *columns, strict=True):
            rows.append((cell.problem.name, cell.runner, *row))
    return pd.DataFrame(rows, columns=_FIXED_BUDGET_COLUMNS)


@dataclass(frozen=True)
class FriedmanTest:
    #: In ascending order; empty unless at least two runners share a problem.
    mean_ranks: dict[str, float]
    #: The number of problems that all runners ran. Only those are ranked.
    problem_count: int
    statistic: float = math.nan
    p: float = math.nan
    #: The adjusted p-value of each other runner against the first.
    p_holm: dict[str, float] = field(default_factory=dict)


def compute_critical_difference(runner_count: int, problem_count: int) -> float:
    """Return the smallest difference of two mean ranks that Nemenyi's test finds significant (Demšar 2006)."""
    from scipy.stats import studentized_range

    quantile = float(studentized_range.ppf(1 - ALPHA, runner_count, math.inf)) / math.sqrt(2)
    return quantile * math.sqrt(runner_count * (runner_count + 1) / (6 * problem_count))


def round_gap(gap: float) -> float:
    """Round `gap` as tables print it, so that the last digits of one local minimum do not decide a rank."""
    return float(f"{gap:.{_RANKED_DIGITS}g}")


def run_friedman_test(table: pd.DataFrame) -> FriedmanTest:
    """Rank the runners of `table` on each problem by mean gap, with mid-ranks for ties (Friedman 1937)."""
    means = table.pivot(index="problem", columns="runner", values="mean")[table["runner"].unique()].dropna()
    return compare_mean_ranks(means.map(round_gap))


def compare_mean_ranks(values: pd.DataFrame) -> FriedmanTest:
    """Run Friedman's test on `values`, with a problem in each row and a runner in each column. Lower is better."""
    n, k = values.shape
    if n < 1 or k < 2:
        return FriedmanTest({}, n)
    ranks = values.rank(axis=1)
    mean_ranks = ranks.mean().sort_values(kind="stable")
    # With ties: chi^2 = (k - 1) n^2 sum (R_j - (k + 1) / 2)^2 / sum (r_ij - (k + 1) / 2)^2.
    statistic = 0.0
    if sum_of_squares := float(((ranks - (k + 1) / 2) ** 2).to_numpy().sum()):
        statistic = (k - 1) * n**2 * float(((mean_ranks - (k + 1) / 2) ** 2).sum()) / sum_of_squares
    # z = (R_j - R_1) / sqrt(k (k + 1) / 6 n) (Demšar 2006).
    z_scores = (mean_ranks.iloc[1:] - mean_ranks.iloc[0]) / math.sqrt(k * (k + 1) / (6 * n))
    adjusted = apply_holm_correction([math.erfc(z / math.sqrt(2)) for z in z_scores]).tolist()
    p_holm = dict(zip(z_scores.index, adjusted, strict=True))
    return FriedmanTest(mean_ranks.to_dict(), n, statistic, float(chdtrc(k - 1, statistic)), p_holm)
