from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from gaopt._bench.analysis.ranking import (
    apply_holm_correction,
    compare_samples,
    compute_critical_difference,
    compute_min_rank_sum_p,
    compute_rank_sum_p,
    compute_sign_test_p,
)


def compare_pair(values, competitor_values):
    return compare_samples([values, competitor_values])[0, 1]


def count_wins(values, competitor_values):
    return sum((value < other) + (value == other) / 2 for value in values for other in competitor_values)


def enumerate_permutation_wins(values, competitor_values):
    pooled = np.concatenate([values, competitor_values])
    picks = map(list, combinations(range(len(pooled)), len(values)))
    return [count_wins(pooled[pick], np.delete(pooled, pick)) for pick in picks]


@pytest.mark.parametrize("seed", range(5))
def test_rank_sum_without_ties_matches_scipy_exact_test(seed):
    rng = np.random.default_rng(seed)
    values, competitor_values = rng.normal(0, 1, 10), rng.normal(1, 1, 7)
    expected = stats.mannwhitneyu(competitor_values, values, method="exact")
    rank_sum = compare_pair(values, competitor_values)
    assert (rank_sum.wins, compute_rank_sum_p([rank_sum])) == pytest.approx((expected.statistic, expected.pvalue))


@pytest.mark.parametrize("seed", range(5))
def test_large_samples_match_scipy_normal_approximation(seed):
    rng = np.random.default_rng(seed)
    values, competitor_values = rng.integers(0, 6, 50), rng.integers(1, 6, 40)
    assert compute_rank_sum_p([compare_pair(values, competitor_values)]) == pytest.approx(
        stats.mannwhitneyu(values, competitor_values).pvalue
    )


@pytest.mark.parametrize("strata", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_stratified_test_with_ties_matches_permutation_count(seed, strata):
    rng = np.random.default_rng(seed)
    samples = [(rng.integers(0, 3, 4), rng.integers(1, 4, 3)) for _ in range(strata)]
    totals = np.array([sum(choice) for choice in product(*(enumerate_permutation_wins(*pair) for pair in samples))])
    observed = sum(count_wins(*pair) for pair in samples)
    expected = min(1, 2 * (totals <= observed).mean(), 2 * (totals >= observed).mean())
    assert compute_rank_sum_p([compare_pair(*pair) for pair in samples]) == pytest.approx(expected)


def test_identical_samples_give_p_of_one():
    assert compute_rank_sum_p([compare_pair(np.ones(50), np.ones(50))]) == 1


def test_separated_samples_give_minimum_p():
    separated_samples = [compare_pair(np.arange(3), np.arange(3, 6))] * 2
    assert compute_rank_sum_p(separated_samples) == pytest.approx(2 / 20**2)
    assert compute_min_rank_sum_p(separated_samples) == pytest.approx(2 / 20**2)


@pytest.mark.parametrize(("win_count", "loss_count"), [(6, 0), (3, 9), (5, 5), (20, 6)])
def test_sign_test_matches_scipy_binomial_test(win_count, loss_count):
    assert compute_sign_test_p(win_count, loss_count) == pytest.approx(
        stats.binomtest(win_count, win_count + loss_count).pvalue
    )


def test_holm_correction_is_monotonic_and_keeps_order():
    # Sorted: 0.005 * 5, 0.01 * 4, 0.03 * 3, then 0.04 * 2 raised to the one before it, and 0.9 * 1.
    assert apply_holm_correction([0.01, 0.04, 0.9, 0.03, 0.005]) == pytest.approx([0.04, 0.09, 0.9, 0.09, 0.025])
    assert apply_holm_correction([0.6, 0.7]).tolist() == [1, 1]


@pytest.mark.parametrize(("size", "competitor_size"), [(25, 5), (3, 15), (25, 15), (51, 15)])
def test_unequal_samples_match_scipy(size, competitor_size):
    rng = np.random.default_rng(size)
    values, competitor_values = rng.normal(0, 1, size), rng.normal(0.7, 1, competitor_size)
    method = "exact" if size + competitor_size <= 40 else "asymptotic"
    expected = stats.mannwhitneyu(values, competitor_values, method=method).pvalue
    assert compute_rank_sum_p([compare_pair(values, competitor_values)]) == pytest.approx(expected)


def test_unequal_strata_match_permutation_test_of_van_elteren_statistic():
    rng, strata, observed, permuted = np.random.default_rng(0), [], 0, 0
    for size, competitor_size in [(25, 15), (25, 5), (5, 5), (3, 15)]:
        values, competitor_values = rng.integers(0, 9, size), rng.integers(1, 10, competitor_size)
        strata.append(compare_pair(values, competitor_values))
        scores = stats.rankdata([*values, *competitor_values]) / (size + competitor_size + 1) - 0.5
        observed += scores[:size].sum()
        permuted += rng.permuted(np.tile(scores, (20_000, 1)), axis=1)[:, :size].sum(axis=1)
    assert compute_rank_sum_p(strata) == pytest.approx((abs(permuted) >= abs(observed)).mean(), abs=0.01)


@pytest.mark.parametrize(("runner_count", "quantile"), [(2, 1.960), (4, 2.569), (7, 2.949), (10, 3.164)])
def test_critical_difference_matches_table_of_nemenyi_test(runner_count, quantile):
    """The quantiles are those of Table 5a of Demšar (2006)."""
    expected = quantile * np.sqrt(runner_count * (runner_count + 1) / (6 * 14))
    assert compute_critical_difference(runner_count, 14) == pytest.approx(expected, rel=5e-4)
