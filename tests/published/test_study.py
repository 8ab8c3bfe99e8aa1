"""The runs that come with gaopt belong to today's problems and runners, and the manual shows them."""

import pytest

import gaopt
from gaopt._bench.analysis.runtimes import compute_runtime_distributions
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._bench.run.result import BLACK_BOX, TRACKS
from gaopt._bench.study.store import PUBLISHED_FILE
from gaopt._core.catalogue import find_builtin_problems
from tests.published.tables import PAGE, load_scores, read_cached_study, update_tables


def test_published_study_is_small_and_has_only_builtins():
    """A problem or runner may be newer than the study."""
    assert PUBLISHED_FILE.stat().st_size < 8e6
    stored = read_cached_study("published")
    assert {problem.name for problem in stored.problems} <= set(find_builtin_problems())
    assert {runner.label for runner in stored.runners} <= set(load_builtin_runners())


def test_gap_of_each_problem_is_independent_of_unit_of_f():
    """The floor on the variance is the only absolute scale in the gap."""
    for problem in read_cached_study("published").problems:
        assert problem.gap_scale(problem.reference_f) > problem.variance_floor, problem.name


@pytest.mark.parametrize("track", TRACKS)
def test_random_search_reaches_few_targets(track):
    assert compute_runtime_distributions(load_scores(track), "evaluations")["random"]([1e12]) < 0.15


@pytest.mark.slow
def test_random_search_repeats_its_published_run_on_every_problem():
    """Detect a change to any objective, box, instance or budget."""
    scores = load_scores(BLACK_BOX)
    problems = [cell.problem.name for cell in scores.get_runner_cells("random")]
    study = gaopt.compare(
        problems, "random", seeds=[0], track=BLACK_BOX, against="published", jobs=1, progress=False
    )
    new = {run.problem: run.f for run in study.runs if run.runner == "random"}
    stored = {run.problem: run.f for run in study.runs if run.runner == "random (published)"}
    assert problems == scores.problems
    assert new == pytest.approx(stored, rel=1e-6)


def test_manual_tables_match_published_runs():
    page = PAGE.read_text(encoding="utf-8")
    assert update_tables(page) == page, "Run `python -m tests.published.tables`."
