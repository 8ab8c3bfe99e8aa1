import pytest

import gaopt
from gaopt._bench.report.page import write_report
from tests.bench.analysis.studies import make_problem, make_random_study, make_run, make_study, make_table_study
from tests.bench.report.edge_cases import make_edge_case_study, read_files


@pytest.mark.slow
def test_figures_stay_inside_output_directory(tmp_path):
    write_report(make_edge_case_study(), tmp_path / "deep/out")
    figures = read_files(tmp_path).keys() - {"deep/out/report.html", "deep/out/.gaopt-report"}
    assert {name.rpartition("/")[0] for name in figures} == {"deep/out/figures"}
    assert sum("/convergence-" in name for name in figures) == 2


@pytest.mark.parametrize(
    "records",
    [make_study([]), make_study([], [make_problem("p")]), make_table_study({"p": {"a": ["unsupported"]}})],
)
def test_study_without_runs_is_reported(tmp_path, records):
    assert "no runs to compare" in write_report(records, tmp_path).read_text(encoding="utf-8")


def test_beaten_reference_precedes_conclusion(tmp_path):
    records = make_study([make_run("p", "a", 0, [(1, -1.0)], 1, "solved", gap=-1.0)])
    page = write_report(records, tmp_path).read_text(encoding="utf-8")
    assert page.index("REFERENCE OF p NEEDS CORRECTING") < page.index('id="conclusion"')


def test_builtin_problem_shows_best_fit_and_provenance(tmp_path):
    study_result = gaopt.compare(["na-tl"], ["least-squares"], seeds=1, jobs=1, progress=False)
    page = study_result.report(tmp_path).read_text(encoding="utf-8")
    assert "The best fit of na-tl, drawn over its data" in page
    assert "<dd>reconstructed</dd>" in page
    assert (tmp_path / "figures/fit-na-tl.svg").is_file()


def test_stored_runs_are_reported_without_loading_problems(tmp_path, monkeypatch):
    monkeypatch.setattr("gaopt._core.file_problem.plot_best_fit", lambda *_: pytest.fail("a problem was loaded"))
    gaopt.open_study("published").select("na-tl", "de", track="black-box").report(tmp_path)
    assert [path.name for path in tmp_path.glob("figures/*na-tl*")] == ["convergence-na-tl.svg"]


@pytest.mark.slow
def test_large_study_is_reported_by_family(tmp_path):
    problems = [
        make_problem(f"p{index}", files={"problem.toml": f'groups = ["test", "family-{index % 2}"]'})
        for index in range(17)
    ]
    runs = make_random_study([problem.name for problem in problems], ["a", "b"], 2).runs
    page = write_report(make_study(runs, problems), tmp_path).read_text(encoding="utf-8")
    assert "family-0 (9)" in page and "family-1 (8)" in page
    assert page.count("reference: best known") == 17
    assert (tmp_path / "figures/families.svg").is_file() and not list(tmp_path.glob("figures/convergence-*"))


def test_failed_fit_figure_does_not_abort_report(tmp_path):
    records = make_table_study(
        {"p": {"a": [10]}}, problems=[make_problem("p", files={"problem.toml": "", "data.csv": ""})]
    )
    page = write_report(records, tmp_path).read_text(encoding="utf-8")
    assert "The fit cannot be drawn" in page
    assert "Convergence on p" in page
