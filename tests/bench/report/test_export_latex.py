import os
import re
import shutil
import subprocess

import pytest

from gaopt import GaoptError, Study
from gaopt._bench.report.paper_latex import find_cliques
from gaopt._core.latex import escape_text
from tests.bench.analysis.studies import make_random_study, make_table_study
from tests.bench.report.edge_cases import make_edge_case_study

NAMES = [r"\input{/etc/passwd}", "a_b&c%d#e$f^g~h", "[1]", "*x", "Ångström-\u03b1", "new\nline", 'a--b"<|>']


def test_best_is_bold_and_significantly_worse_is_starred(tmp_path):
    costs = {
        "slow": [*range(100, 105), None],
        "fast": range(10, 16),
        "close": range(11, 17),
        "no": ["unsupported"] * 6,
    }
    study = Study(make_table_study({"alloy": costs, "other": {"no": [None] * 6}}), None)
    study.export(tmp_path / "table.tex", all_tables=True)
    ert, success = re.findall(r"^\{alloy\} & (.*) \\\\$", (tmp_path / "table.tex").read_text(), re.MULTILINE)[1:3]
    blank = r"\phantom{$^{*}$}"
    assert ert.split(" & ") == [r"\textbf{\boldmath {12}}" + blank, "{14}" + blank, "{302}$^{*}$", "--"]
    assert success.split(" & ") == [r"\textbf{\boldmath {6/6}}"] * 2 + ["{5/6}", "--"]


def test_default_export_compares_user_runner_with_others(tmp_path):
    fast, medium, slow = range(10, 16), range(100, 125), range(500, 506)
    costs = {
        "p": {"de": fast, "mine": medium, "ga": slow},
        "q": {"de": fast, "mine": medium, "ga": medium},
        "r": {"de": [None] * 6, "mine": [*medium, *[None] * 25], "ga": fast},
    }
    Study(make_table_study(costs), None).export(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert re.findall(r"\\label\{(.*?)\}", text) == ["tab:results", "fig:ranks"]
    assert "{problem} & {n} & {mine} & {de} & {ga}" in text
    assert "{win/tie/loss} &  &  & {1/0/2} & {1/1/1}" in text
    assert "{r} & {2} & {1,110} (50) & [5]" in text
    # By ERT, de has the ranks 1, 1, 3; mine 2, 2.5, 2; and ga 3, 2.5, 1.
    assert "{de} (1.7)" in text and "(2.2) {ga}" in text


@pytest.mark.parametrize(("name", "message"), [("t.tex", "Did you mean mine"), ("t.csv", "format latex")])
def test_invalid_focus_is_rejected(tmp_path, name, message):
    with pytest.raises(GaoptError, match=message):
        Study(make_table_study({"p": {"mine": [1]}}), None).export(tmp_path / name, focus="mien")


def test_cliques_are_maximal_groups_within_critical_difference():
    assert find_cliques([1.0, 1.5, 2.4, 3.0, 5.0], 1.6) == [(0, 2), (1, 3)]


def test_names_are_escaped():
    assert escape_text(r"\def~a_1 é合").code == r"{\textbackslash{}def\textasciitilde{}a\_1 \'{e}[U+5408]}"


@pytest.mark.parametrize(
    ("name", "file_format"),
    [("t.tex", "csv"), ("t.tex", "ioh"), ("t.xlsx", None), ("t.csv", "latex"), ("t.txt", "latex")],
)
def test_file_name_is_not_used_for_directory(tmp_path, name, file_format):
    with pytest.raises(GaoptError, match=name):
        Study(make_edge_case_study(), None).export(tmp_path / name, file_format)
    assert not list(tmp_path.iterdir())


def test_export_is_replaced_unless_edited(tmp_path):
    path = tmp_path / "table.tex"
    for records in (make_edge_case_study(), make_table_study({"p": {"a": [1]}})):
        Study(records, None).export(path)
    path.write_text("mine")
    with pytest.raises(GaoptError, match="in the way"):
        Study(make_edge_case_study(), None).export(path)
    assert path.read_text() == "mine"


@pytest.mark.slow
def test_tables_compile_and_fit_page(tmp_path):
    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no pdflatex: install TeX Live with booktabs")
    studies = {
        "awkward": make_edge_case_study(),
        "names": make_random_study(NAMES, NAMES, 2),
        "large": make_random_study([f"problem-{n}" for n in range(55)], [f"runner-{n}" for n in range(30)], 1),
    }
    for name, records in studies.items():
        Study(records, None).export(tmp_path / f"{name}.tex", all_tables=True)
        document = (
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}\input{{{name}}}\end{{document}}"
        )
        (tmp_path / f"{name}-paper.tex").write_text(document)
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", f"{name}-paper.tex"]
        process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert process.returncode == 0, process.stdout[-2000:]
        assert "too large" not in process.stdout
        assert name == "awkward" or "Overfull" not in process.stdout
