"""The built-in runners' options: each takes effect, and `ga-paper` follows its paper."""

from itertools import groupby
from typing import get_type_hints

import numpy as np
import pytest

import gaopt
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.runner import describe_options, describe_runner


def skip_if_unavailable(name):
    if reason := describe_runner(load_builtin_runners()[name])["unavailable"]:
        pytest.skip(reason)
    return name


def record_batches(runner, budget, value=lambda rows: 1 + ((rows - 0.3) ** 2).sum(axis=1), dimension=2, seed=0):
    """Return the points of each call that a run makes to its problem."""
    problem = gaopt.Problem.from_objective("bowl", lambda x: value(x[None])[0], [(0, 1)] * dimension)
    del problem.function  # Imitates a compiled problem, which gets a batch in one call.
    calls = []
    problem._compute_unit_values = lambda rows: calls.append(rows.copy()) or value(rows)
    problem._compute_unit_value = lambda u: float(problem._compute_unit_values(u[None])[0])
    result = gaopt.run(problem, runner, budget=budget, seed=seed)
    assert result.status != "crashed", result.message
    return calls


def list_choices():
    for name, kind in load_builtin_runners().items():
        hints = get_type_hints(kind)
        for option in describe_options(kind()):
            for value in getattr(hints[option["name"]], "__args__", ()):
                if isinstance(value, str) and value != option["default"] and not kind.sees_residuals:
                    yield name, option["name"], value


@pytest.mark.parametrize(("name", "option", "value"), list(list_choices()))
def test_each_choice_changes_search(name, option, value):
    default, changed = (
        record_batches(runner, 300, dimension=4)
        for runner in (skip_if_unavailable(name), f"{name}:{option}={value}")
    )
    assert not np.array_equal(np.vstack(default), np.vstack(changed))


@pytest.mark.parametrize("name", ["ga", "ga-paper", "de", "cmaes", "pso"])
def test_generation_is_one_batch(name):
    assert [len(rows) for rows in record_batches(f"{skip_if_unavailable(name)}:population=12", 120)] == [12] * 10


@pytest.mark.parametrize(
    "written", ["ga-paper:elites=10", "de:mutation_low=1.5", "sga:population=9", "ga:population=3"]
)
def test_invalid_options_are_rejected(written):
    with pytest.raises(gaopt.GaoptError, match=r"elites|mutation_low|population"):
        gaopt.runner(written)


def test_paper_ga_runs_400_generations_of_10_with_20_bits():
    generations = record_batches("ga-paper", 10_000)
    assert [len(rows) for rows in generations] == [10] * 401
    steps = np.vstack(generations) * (2**20 - 1)
    assert steps == pytest.approx(steps.round(), abs=1e-6)
    assert (steps.round() % 2).any()


def decode_bits(rows):
    integers = (rows * (2**20 - 1)).round().astype(int)
    return (integers[:, :, None] >> np.arange(19, -1, -1) & 1).reshape(len(rows), -1)


def test_paper_ga_roulette_weights_are_inverse_values():
    runner = "ga-paper:population=4000:generations=1:crossover=0:mutation=0"
    first, second = record_batches(runner, 8000, lambda rows: np.where(rows[:, 0] < 0.5, 1.0, 3.0))
    good = (first[:, 0] < 0.5).mean()
    assert (second[:, 0] < 0.5).mean() == pytest.approx(good / (good + (1 - good) / 3), abs=0.025)


def evaluate_first_as_feasible(rows):
    return np.where(np.arange(len(rows)) == 0, 1.0, np.inf)


def test_paper_ga_mutates_one_percent_of_bits():
    first, second = record_batches("ga-paper:population=2000:generations=1", 4000, evaluate_first_as_feasible)
    assert (decode_bits(second) != decode_bits(first)[0]).mean() == pytest.approx(0.01, abs=0.0015)


def test_paper_ga_crossover_has_one_cut_point():
    crossed = 0
    for seed in range(10):
        runner = "ga-paper:population=2:generations=1:crossover=1:mutation=0"
        parents, children = map(decode_bits, record_batches(runner, 4, lambda rows: np.ones(len(rows)), seed=seed))
        possible = [[*a[:cut], *b[cut:]] for a in parents for b in parents for cut in range(1, 40)]
        assert all(list(child) in possible for child in children)
        crossed += children[0].tolist() not in parents.tolist()
    assert crossed


def test_elitism_keeps_best_individual():
    best = [((rows - 0.3) ** 2).sum(axis=1).min() for rows in record_batches("ga-paper:elites=1:mutation=0.3", 500)]
    assert best == sorted(best, reverse=True)


def test_bee_colony_converges_after_restart():
    values = ((np.vstack(record_batches(skip_if_unavailable("bee-colony"), 16_000)) - 0.3) ** 2).sum(axis=1)
    assert (values[8000:] < 1e-6).mean() > 0.1


def test_ipop_doubles_population_and_bipop_interleaves():
    def list_population_sizes(name):
        calls = record_batches(f"{skip_if_unavailable(name)}:ftol=0.01", 3000)[:-1]
        return [size for size, _ in groupby(len(rows) for rows in calls if len(rows) > 1)]

    assert list_population_sizes("cmaes-ipop")[:4] == [6, 12, 24, 48]
    both = list_population_sizes("cmaes-bipop")
    assert max(both) >= 24
    assert both != sorted(both)


def test_lshade_population_shrinks_over_budget():
    sizes = [len(rows) for rows in record_batches(f"{skip_if_unavailable('lshade')}:population=40:xtol=0", 1000)]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == 40
    assert sizes[-1] <= 5


def test_multistart_stratifies_first_sixteen_starts():
    starts = np.vstack(record_batches("multistart", 16, lambda rows: np.full(len(rows), np.inf)))
    assert len({tuple(cell) for cell in (4 * starts).astype(int)}) == 16


@pytest.mark.parametrize("budget", [300, 1000, 4000])
def test_annealing_finishes_cooling_within_budget(budget):
    runner, objective = (
        gaopt.runner(skip_if_unavailable("annealing")),
        gaopt.Objective(gaopt.problem("na-tl"), budget),
    )
    runner.search(objective, np.random.default_rng(0))  # Raises RunFinished if the budget interrupts it.
    assert objective.evaluations >= 0.9 * budget


def test_monotonic_basin_hopping_hops_from_best_minimum(monkeypatch):
    starts, values = [], iter([5.0, 6.0, 4.0, 4.0, 7.0, 8.0])
    runner = gaopt.runner("mbh", step=0.01, max_failures=3)
    ends = np.linspace(0.1, 0.6, 6)

    def descend(_runner, _objective, start):
        starts.append(start[0])
        return next(values), ends[[len(starts) - 1]]

    monkeypatch.setattr(type(runner), "descend", descend)
    runner.search(gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(0, 1)]), 100), np.random.default_rng(0))
    assert starts[1:] == pytest.approx([0.1, 0.1, 0.3, 0.3, 0.3], abs=0.01)
