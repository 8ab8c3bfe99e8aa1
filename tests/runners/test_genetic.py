"""The operators of the genetic algorithms, each against a property from its definition."""

import sys

import numpy as np
import pytest
from scipy import stats

import gaopt
from tests.runners.test_options import record_batches

SIZE = 600


def evaluate_first_gene(rows):
    return rows[:, 0].copy()


def record_generations(options, size=SIZE, count=2, dimension=3, value=evaluate_first_gene):
    return record_batches(f"ga:population={size}:{options}", count * size, value, dimension)


def count_selections(options, **keywords):
    """Return the sorted values of the first generation, and how often each individual is selected."""
    parents, children = record_generations(f"crossover=sbx:crossover_rate=0:mutation=0:{options}", **keywords)
    values = np.sort(parents[:, 0])
    counts = (children[:, 0] == values[:, np.newaxis]).sum(axis=1)
    assert counts.sum() == len(values)
    return values, counts


@pytest.mark.parametrize(
    ("options", "compute_weights"),
    [
        ("tournament=1", lambda values, ranks: ranks**0),
        ("tournament=4", lambda values, ranks: ranks**4 - (ranks - 1) ** 4),
        ("selection=roulette", lambda values, ranks: values.max() - values),
        ("selection=rank", lambda values, ranks: ranks),
    ],
)
def test_selection_frequencies_match_definition(options, compute_weights):
    # Values are skewed, so that roulette and rank differ.
    genes, counts = count_selections(options, value=lambda rows: rows[:, 0] ** 8)
    weights = compute_weights(genes**8, np.arange(SIZE, 0, -1.0))
    expected = (SIZE * weights / weights.sum()).reshape(3, -1).sum(axis=1)
    assert stats.chisquare(counts.reshape(3, -1).sum(axis=1), expected).pvalue > 0.001


def test_stochastic_universal_sampling_has_minimum_spread():
    values, counts = count_selections("selection=stochastic-universal")
    weights = values.max() - values
    assert np.abs(counts - SIZE * weights / weights.sum()).max() < 1


def test_stochastic_universal_sampling_mates_at_random():
    _, children = record_generations("selection=stochastic-universal:crossover=sbx:crossover_rate=0:mutation=0")
    assert abs(np.corrcoef(children[::2, 0], children[1::2, 0])[0, 1]) < 0.2


@pytest.mark.parametrize("selection", ["roulette", "rank", "stochastic-universal"])
def test_infeasible_individuals_are_not_selected(selection):
    values, counts = count_selections(
        f"selection={selection}", size=50, value=lambda rows: np.where(rows[:, 0] < 0.5, rows[:, 0] - 7, np.inf)
    )
    assert not counts[values >= 0.5].any()


def cross_two_parents(options, parents=((0.45,) * 4, (0.55,) * 4), mutation=0):
    """Return the first and second children of many pairs of `parents`."""
    runner = gaopt.runner(f"ga:mutation={mutation}:{options}")
    pairs = np.tile(parents, (1000, 1))
    with sys.modules[type(runner).__module__]._seed_global_random(rng := np.random.default_rng(0)):
        children = runner._create_children(pairs, pairs, rng)
    return children[::2], children[1::2]


def test_sbx_spread_factor_follows_debs_distribution():
    first, second = cross_two_parents("crossover=sbx:crossover_eta=5")
    assert first + second == pytest.approx(1.0)
    spread = np.abs(first - second)[first != 0.45] / 0.1
    assert stats.kstest(spread, lambda beta: np.where(beta < 1, beta**6 / 2, 1 - beta**-6 / 2)).pvalue > 0.001


def test_blend_crossover_is_uniform_on_extended_interval():
    first, _ = cross_two_parents("crossover=blend:blend_alpha=0.3")
    assert stats.kstest(first.ravel(), stats.uniform(0.42, 0.16).cdf).pvalue > 0.001


def test_uniform_crossover_exchanges_half_of_genes():
    first, second = cross_two_parents("crossover=uniform")
    assert (np.minimum(first, second) == 0.45).all()
    assert (np.maximum(first, second) == 0.55).all()
    assert (first == 0.55).mean() == pytest.approx(0.5, abs=0.03)


def test_parent_centric_crossover_has_population_covariance():
    parents = np.array([[0.48, 0.54, 0.5], [0.52, 0.46, 0.5]])
    first, _ = cross_two_parents("crossover=parent-centric:spread=2", parents)
    assert first.mean(axis=0) == pytest.approx(parents[0], abs=0.01)
    assert np.cov(first.T) == pytest.approx(4 * np.cov(parents.T, bias=True), rel=0.15, abs=1e-12)


@pytest.mark.parametrize("crossover", ["blend", "parent-centric"])
def test_crossover_rate_is_fraction_of_crossed_parents(crossover):
    first, _ = cross_two_parents(f"crossover={crossover}:crossover_rate=0.3")
    assert (first != 0.45).any(axis=1).mean() == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    ("options", "distribution"),
    [
        ("mutation_eta=30", lambda step: np.where(step < 0, (1 + step) ** 31 / 2, 1 - (1 - step) ** 31 / 2)),
        ("mutation_kind=gaussian:mutation_sigma=0.05", stats.norm(0, 0.05).cdf),
        ("mutation_kind=uniform", stats.uniform(-0.5, 1).cdf),
    ],
    ids=["polynomial", "gaussian", "uniform"],
)
def test_mutation_steps_follow_distribution(options, distribution):
    steps = np.vstack(cross_two_parents(f"crossover=uniform:{options}", [[0.5] * 4] * 2, mutation=1.5)) - 0.5
    assert (steps != 0).sum(axis=1).mean() == pytest.approx(1.5, abs=0.1)
    assert stats.kstest(steps[steps != 0], distribution).pvalue > 0.001


@pytest.mark.parametrize("crossover", ["mixed", "sbx", "blend", "uniform", "parent-centric"])
@pytest.mark.parametrize("mutation_kind", ["polynomial", "gaussian", "uniform"])
def test_children_stay_in_cube(crossover, mutation_kind):
    points = np.vstack(
        record_generations(f"crossover={crossover}:mutation_kind={mutation_kind}", size=11, count=30)
    )
    assert ((points >= 0) & (points <= 1)).all()


@pytest.mark.parametrize(("elites", "elite_count"), [("0", 0), ("3", 3), ("none", 20)])
def test_log_describes_survivors_of_elitism(elites, elite_count):
    points = []
    problem = gaopt.Problem.from_objective("plane", lambda x: points.append(x.copy()) or x.sum(), [(0, 1)] * 2)
    points.clear()
    log = gaopt.run(problem, f"ga:population=20:elites={elites}:tournament=1", budget=40).log
    survivors = np.array(sorted(sorted(points[:20], key=sum)[:elite_count] + points[20:], key=sum)[:20])
    assert log["evaluation"].tolist() == [20, 40]
    assert log["mean_f"].iloc[1] == pytest.approx(survivors.sum(axis=1).mean())
    assert log["diversity"].iloc[1] == pytest.approx(np.sqrt(survivors.var(axis=0).mean()))


@pytest.mark.parametrize("name", ["ga", "ga-paper", "ga-memetic"])
def test_log_omits_infeasible_values(name):
    problem = gaopt.Problem.from_objective("half", lambda x: 3.0 if x[0] < 0.5 else np.inf, [(0, 1)] * 2)
    log = gaopt.run(problem, name, budget=300).log
    assert set(log["mean_f"].dropna()) == {3.0}
    assert log["diversity"].between(0, 0.5).all()


def test_paper_ga_tournament_winner_is_minimum_of_its_size():
    runner = "ga-paper:population=2000:generations=1:crossover=0:mutation=0:selection=tournament:tournament=3"
    _, children = record_batches(runner, 4000, evaluate_first_gene)
    assert children[:, 0].mean() == pytest.approx(1 / 4, abs=0.025)


def test_multi_parent_conflicts_with_pure_crossover():
    with pytest.raises(gaopt.GaoptError, match="only to crossover=mixed"):
        gaopt.runner("ga:crossover=blend:multi_parent=0.5")
