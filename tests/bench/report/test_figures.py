import io
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.text import Text

from gaopt._bench.analysis.scores import Scores
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.convergence_plots import plot_convergence, save_convergence
from gaopt._bench.report.plots import (
    PROFILE_KINDS,
    plot_overview,
    plot_profile,
    plot_ranking,
)
from gaopt._core.style import save_figure
from tests.bench.analysis.studies import make_random_study, make_run, make_study, make_table_study
from tests.bench.report.edge_cases import FORMULA, MATHTEXT, SCRIPT, make_edge_case_study

RUNNERS = [f"long-runner-{number}" for number in range(30)]


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (lambda analysis: plot_convergence(analysis.scores, "p"), 14),
        (lambda analysis: plot_ranking(analysis, "evaluations"), 30),
        (lambda analysis: plot_profile(analysis.scores, PROFILE_KINDS["data-profile"], "seconds"), 30),
    ],
    ids=["convergence", "ranking", "profile"],
)
def test_runner_labels_are_unique_inside_figure_and_disjoint(draw, count):
    figure = draw(StudyAnalysis(make_random_study(["p", "q"], RUNNERS[:count], 2)))
    figure.draw_without_rendering()
    labels = {text for text in figure.findobj(Text) if text.get_visible() and "long-runner" in text.get_text()}
    assert sorted(label.get_text().split()[0] for label in labels) == sorted(RUNNERS[:count])
    boxes = [label.get_window_extent() for label in labels]
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_convergence_shows_median_and_quartiles():
    results = [
        make_run("p", "a", seed, [(1, 100.0), (50, last)]) for seed, last in enumerate([1.0, 2.0, 3.0, 4.0, 50.0])
    ]
    axes = plot_convergence(Scores(make_study(results)), "p").axes[0]
    evaluations, median = axes.lines[-1].get_data()
    assert median.tolist() == [100 if count < 50 else 3 for count in evaluations]
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {100, 2, 4}


def test_convergence_colours_fastest_of_many_runners():
    results = [make_run("p", f"r{count}", 0, [(1, 100.0), (10 * count, 0.0)]) for count in range(20, 0, -1)]
    figure = plot_convergence(Scores(make_study(results)), "p")
    assert [text.get_text() for text in figure.legends[0].texts] == [f"r{count}" for count in range(1, 8)]
    assert "13 other runners" in figure.texts[0].get_text()


def test_overview_shows_ert_ratio_and_solved_count():
    costs = {"p": {"b": [20, None], "a": [10, 10]}, "q": {"b": [None, None], "a": ["unsupported"] * 2}}
    axes = plot_overview(StudyAnalysis(make_table_study(costs)), "evaluations").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b"]
    (best, slow), (unsupported, unsolved) = axes.images[0].get_array()[..., :3].sum(axis=-1)
    assert best < slow < unsolved < unsupported  # From dark to white.
    assert [text.get_text() for text in axes.texts] == ["2", "1", "n/a", "0", "best ERT", "10", "∞"]


def test_names_are_literal_with_any_matplotlib_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        save_convergence(make_edge_case_study(), tmp_path / "plot.svg")
        assert matplotlib.rcParams["text.usetex"]
    texts = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert {SCRIPT, FORMULA, MATHTEXT, f"{SCRIPT} ‡"} <= texts


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")])
@pytest.mark.slow
def test_figure_bytes_are_deterministic(kind, start):
    streams = io.BytesIO(), io.BytesIO()
    for stream in streams:
        save_figure(plot_convergence(Scores(make_table_study({"p": {"a": [10]}})), "p"), stream, kind)
    assert streams[0].getvalue().startswith(start)
    assert streams[0].getvalue() == streams[1].getvalue()


def test_overview_distinguishes_missing_from_failed():
    analysis = StudyAnalysis(make_table_study({"p": {"a": [10], "b": [None]}, "q": {"a": [10]}}))
    (cells,) = plot_overview(analysis, "evaluations").axes
    (bar,) = cells.child_axes
    assert [text.get_text() for text in cells.texts[:4]] == ["1", "0", "1", "-"]
    assert "-: not run" in bar.get_xlabel()
