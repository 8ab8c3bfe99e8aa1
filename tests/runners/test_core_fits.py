"""How the core runners fare on the four core fits."""

from functools import cache
from statistics import median

import pytest

import gaopt

pytestmark = pytest.mark.parametrize("name", ["na-tl", "na-sn", "al-ba", "al-sn"])
load_problem = cache(gaopt.problem)


def run_ten_seeds(name, runner, **keywords):
    return [gaopt.run(load_problem(name), runner, seed=seed, **keywords) for seed in range(10)]


@pytest.mark.parametrize("runner", ["nelder-mead", "de", "least-squares"])
def test_solves_eight_of_ten(name, runner):
    assert sum(result.status == "solved" for result in run_ten_seeds(name, runner)) >= 8


def test_real_coded_ga_beats_paper_ga_at_equal_budget(name):
    paper = run_ten_seeds(name, "ga-paper")
    modern = run_ten_seeds(name, "ga", budget=paper[0].evaluations)
    assert median(result.gap for result in modern) < median(result.gap for result in paper)
