import re
from dataclasses import replace

import pandas as pd
import pytest

from gaopt import Study
from gaopt._bench.analysis.conditions import Conditions
from gaopt._bench.analysis.diagnostics import list_warnings
from gaopt._bench.analysis.scores import Scores
from tests.bench.analysis.studies import make_problem, make_random_study, make_table_study

COSTS = {"p": {"de": [10, 400], "jso": [20, 600], "custom": [30, None]}}


def test_truncation_excludes_budget_planners_and_marks_user_runners():
    study = Study(make_table_study(COSTS), None)
    assert set(study.select(budget=1000).ranking()["runner"]) == {"de", "jso", "custom"}
    ranking = study.select(budget=100).ranking()
    assert dict(zip(ranking["runner"], ranking["marks"], strict=True)) == {"de": "", "custom": "¶"}
    assert set(ranking["conditions"]) == {
        "Budget: 100 evaluations, by truncating runs that had 1,000 evaluations. Track: black-box. "
        "Instances: none. Excluded, as they plan by their budget: jso."
    }


def test_budget_planner_that_is_named_is_retained_and_marked():
    ranking = Study(make_table_study(COSTS), None).select(runners=["de", "jso"], budget=100).ranking()
    assert ranking[["runner", "marks"]].to_numpy().tolist() == [["de", ""], ["jso", "¶"]]


def test_every_exported_table_states_truncation(tmp_path):
    records = make_random_study([f"p{index}" for index in range(45)], ["a", "b"], 1)
    study = Study(records, None).select(budget=100)
    study.export(tmp_path / "tables.tex", all_tables=True)
    captions = re.findall(r"\\caption.*", (tmp_path / "tables.tex").read_text())
    assert len(captions) == 9
    for caption in captions:
        assert re.search("Budget: 100 .* truncating .* Track: .*mixed. Instances: none", caption)
    study.export(tmp_path / "csv")
    for name in ("runs", "summary"):
        table = pd.read_csv(tmp_path / f"csv/{name}.csv")
        assert table[["budget", "truncated_from"]].drop_duplicates().to_numpy().tolist() == [[100, 1000]]
    for name in ("ranking", "tests", "fixed-budget", "mean-ranks"):
        assert pd.read_csv(tmp_path / f"csv/{name}.csv")["conditions"].str.contains("truncating").all()


@pytest.mark.parametrize(
    ("dimensions", "budgets", "expected"),
    [
        ([2, 3], [50, 50], "50 evaluations"),
        ([2, 3], [4000, 6000], "2,000 evaluations per parameter"),
        ([2, 3, 9], [4000, 6000, 900], "2,000 evaluations per parameter (100 on 1 of 3 problems)"),
        ([2, 2, 2], [10, 20, 30], "10 to 30 evaluations"),
    ],
)
def test_budget_description(dimensions, budgets, expected):
    problems = [
        replace(make_problem(f"p{budget}-{size}", size), budget=budget)
        for size, budget in zip(dimensions, budgets, strict=True)
    ]
    assert Conditions(make_table_study({}, problems=problems)).describe().startswith(f"Budget: {expected}.")


def test_reference_status_is_stated_in_summary_and_latex(tmp_path):
    features = {"proven": "proven_gap = 1e-4", "unconfirmed": "families = 1", "best known": "families = 2"}
    problems = [
        make_problem(name, files={"problem.toml": f"[features]\n{text}"}) for name, text in features.items()
    ]
    study = Study(make_table_study({name: {"a": [10]} for name in features}, problems=problems), None)
    assert study.summary()["reference"].tolist() == list(features)
    study.export(tmp_path / "tables.tex")
    text = (tmp_path / "tables.tex").read_text()
    assert r"{unconfirmed}\textsuperscript{?}" in text and r"{proven}\textsuperscript{$\circ$}" in text
    assert "References: 1 proven, 1 best known, 1 unconfirmed." in text


def test_warped_instances_are_stated():
    problem = replace(make_problem("p"), instance=None, instance_version=1)
    scores = Scores(make_table_study({"p": {"a": [10]}}, problems=[problem]))
    assert "one per seed, warped" in scores.conditions.describe()
    assert "ranking is biased" in list_warnings(scores)[0]
