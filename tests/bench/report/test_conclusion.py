import pytest

from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.conclusion import draw_conclusion
from tests.bench.analysis.studies import make_table_study

FAST, CLOSE, SLOW = range(10, 18), range(11, 19), range(100, 108)


@pytest.mark.parametrize(
    ("costs", "phrase"),
    [
        ({"p": {"b": SLOW, "a": FAST}}, "a ranks first, significantly ahead of every other runner"),
        ({"p": {"a": FAST, "b": CLOSE, "c": SLOW}}, "a ranks first, but is not significantly ahead of b."),
        ({"p": {"a": FAST, "b": FAST, "c": SLOW}}, "a and b share first place"),
        ({"p": {"a": [10], "b": [900]}}, "run more seeds"),
        ({"p": {"a": FAST, "b": SLOW}}, "too few problems"),
        (
            {name: {"a": FAST, "b": SLOW} for name in "pqrstu"},
            "Against 1 of 1 competitor it wins on enough problems",
        ),
        ({"p": {"a": [None], "b": [None]}}, "No run solved its problem"),
        ({"p": {"a": [10, 11, 12, None], "b": SLOW}}, "a does not succeed most often: b solved 8 of 8 runs"),
        (
            {"p": {"a": FAST, "b": SLOW}, "q": {"a": ["unsupported"], "b": SLOW}},
            "a ran on only 1 of the 2 problems",
        ),
        ({"p": {"gauss-newton": FAST, "b": SLOW, "c": CLOSE}}, "see only the objective, c ranks highest"),
        (
            {"p": {"gauss-newton": FAST, "b": SLOW, "c": CLOSE}, "q": {"gauss-newton": FAST, "b": SLOW}},
            "c ranks highest, though it ran on only 1 of the 2 problems",
        ),
        ({"p": {"a": FAST}}, "there is no ranking. a solved 8 of 8 runs on 1 problem."),
        ({"p": {"a": ["unsupported"]}}, "no runs to compare"),
    ],
)
def test_conclusion_matches_significance(costs, phrase):
    conclusion = draw_conclusion(
        StudyAnalysis(make_table_study(costs, sees_residuals=["gauss-newton"])), "evaluations"
    )
    assert phrase in " ".join([conclusion.headline, *conclusion.details])


def test_success_rates_are_compared_only_on_equal_problems():
    costs = {"easy": {"a": FAST, "b": SLOW, "c": [None] * 8}, "hard": {"a": [10, 11, None], "c": [None] * 3}}
    conclusion = draw_conclusion(StudyAnalysis(make_table_study(costs)), "evaluations")
    assert conclusion.headline.startswith("By evaluations, a ranks first")
    assert "most often" not in " ".join(conclusion.details)
