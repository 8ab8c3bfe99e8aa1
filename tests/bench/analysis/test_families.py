from dataclasses import replace

import pytest

from gaopt._bench.analysis.conditions import classify_reference
from gaopt._bench.analysis.runtimes import summarize_families
from gaopt._bench.analysis.scores import Scores
from gaopt._core.catalogue import load_builtin_descriptions
from tests.bench.analysis.studies import make_problem, make_table_study


def test_family_totals_use_total_budget_without_solution():
    files = {"p": 'groups = ["hard", "salts"]', "q": 'groups = ["salts"]', "r": 'domain = "cubic"'}
    problems = [make_problem(name, files={"problem.toml": text}) for name, text in files.items()]
    costs = {"p": {"a": [10, 30]}, "q": {"a": [None, None]}, "r": {"a": [200]}}
    table = summarize_families(Scores(make_table_study(costs, problems=problems))).set_index("family")
    assert table["mean_ert"].to_dict() == pytest.approx({"all": 200, "salts": 200, "cubic": 200})
    assert table.loc["salts", ["problems", "runs", "solved"]].tolist() == [2, 4, 2]


def test_reference_that_was_confirmed_after_study_has_current_status():
    current = load_builtin_descriptions()["al-ba"]["reference"]["f"]
    stored = make_problem("al-ba", reference=current, files={"problem.toml": "[features]\nfamilies = 1"})
    assert classify_reference(stored) != "unconfirmed"
    assert classify_reference(replace(stored, reference_f=2 * current)) == "unconfirmed"
