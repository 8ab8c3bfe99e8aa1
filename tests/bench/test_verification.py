import json
import shutil
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._bench.verification import measure_features, store_features, verify_problem
from gaopt._cli.main import main
from gaopt._core.catalogue import describe_reference_status, find_builtin_problems


def create_double_well(reference):
    """Minima near x0 = -1 (the lower) and +1."""
    return gaopt.Problem.from_objective(
        "wells", lambda x: 5 * (x[0] ** 2 - 1) ** 2 + x[0] + x[1] ** 2, [(-2, 2)] * 2, reference=reference
    )


LEFT, _, RIGHT = np.sort(np.roots([20, 0, -20, 1]))
GLOBAL_MINIMUM, LOCAL_MINIMUM = (5 * (x * x - 1) ** 2 + x for x in (LEFT, RIGHT))


@pytest.mark.parametrize(
    ("reference", "verdict"),
    [
        (GLOBAL_MINIMUM, "stands"),
        (LOCAL_MINIMUM, "beaten"),
        (GLOBAL_MINIMUM - 1, "unconfirmed"),
        (None, "no reference"),
    ],
)
def test_status_follows_from_the_reference(reference, verdict):
    problem = create_double_well(reference)
    result = verify_problem(problem, budget=1500, starts=20)
    assert result.verdict == verdict
    assert [minimum.f for minimum in result.minima] == pytest.approx([GLOBAL_MINIMUM, LOCAL_MINIMUM], abs=1e-6)
    assert (problem.reference is None) == (reference is None)


def test_features_match_analytic_values():
    linear = gaopt.Problem.from_residuals("linear", lambda x: [x[0], 100 * x[1]], [(0, 1), (-0.5, 0.5)])
    expected = {"dimension": 2, "condition": 1e4, "infeasible_share": 0, "on_bound": True, "linear": True}
    assert measure_features(linear, np.zeros(2)) == expected
    disc = gaopt.Problem.from_objective("disc", lambda x: x @ x if x @ x < 1 else np.nan, [(-1, 1)] * 2)
    expected = {"condition": 1, "infeasible_share": pytest.approx(1 - np.pi / 4, abs=0.015), "on_bound": False}
    assert measure_features(disc, np.zeros(2)) == {"dimension": 2, "linear": False} | expected


def test_condition_of_singular_problem_is_finite():
    singular = gaopt.Problem.from_residuals("singular", lambda x: [x[0], 2 * x[0]], [(0, 1)] * 2)
    assert 1e16 < measure_features(singular, np.zeros(2))["condition"] < np.inf


def test_command_finds_both_published_minima_of_al_ba():
    arguments = ["verify", "al-ba", "--budget-per-parameter", "1000", "--starts", "25"]
    (result,) = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert result["verdict"] == "stands"
    assert [minimum["f"] for minimum in result["minima"][:2]] == pytest.approx([52692.150, 62072.934])
    assert "The best known value stands" in CliRunner().invoke(main, arguments).stdout


@pytest.mark.parametrize(("offset", "fraction"), [(1.2, 0.25), (0.8, 1.0)])
def test_descent_success_equals_the_basin_fraction(offset, fraction):
    """The lowest basin is a quarter of the box; the other lies `offset` above it. Here s^2 is 4 / 2."""

    def residuals(x):
        return [x[0] - 0.1, 2, 0] if x[0] < 0.25 else [x[0] - 0.6, 2, (2 * offset) ** 0.5]

    problem = gaopt.Problem.from_residuals("basins", residuals, [(0, 1)], reference=4.0)
    result = verify_problem(problem, budget=0, starts=150)
    assert result.verdict == "screened"
    assert result.features["descent_starts"] == 150
    assert result.features["descent_success"] == pytest.approx(fraction, abs=0.1)
    assert "families" not in result.features


def test_descent_success_is_zero_if_reference_is_unreachable():
    assert (
        verify_problem(create_double_well(GLOBAL_MINIMUM - 2), budget=0, starts=5).features["descent_success"] == 0
    )


@pytest.mark.parametrize(
    ("runners", "verdict"),
    [("auto,least-squares", "unconfirmed"), ("auto, nelder-mead", "stands"), ("lbfgsb", "stands")],
)
def test_confirmation_requires_two_families(runners, verdict):
    arguments = ["verify", "na-tl", "-r", runners, "--budget-per-parameter", "700", "--starts", "5", "--json"]
    (result,) = json.loads(CliRunner().invoke(main, arguments).stdout)
    assert all(search["reached"] for search in result["searches"])
    assert result["verdict"] == verdict


def test_runner_without_a_family_is_rejected():
    result = CliRunner().invoke(main, ["verify", "na-tl", "-r", "cmas"])
    assert result.exit_code == 2
    assert "Did you mean cmaes" in result.stderr


def test_reference_status_follows_from_features():
    assert describe_reference_status({"families": 4, "proven_gap": 1e-3}) == "proven within a gap of 0.001"
    assert describe_reference_status({"families": 2}) == describe_reference_status({}) == "best known"
    assert "unconfirmed" in describe_reference_status({"families": 1})


def test_store_modifies_only_the_features_table(tmp_path):
    file = shutil.copytree(find_builtin_problems()["na-tl"], tmp_path / "mine") / "problem.toml"
    before = file.read_text()
    result = CliRunner().invoke(main, ["verify", str(file.parent), "--screen", "--starts", "7", "--store"])
    assert result.exit_code == 0, result.output
    assert file.read_text().partition("[features]")[0] == before.partition("[features]")[0]
    stored = tomllib.loads(file.read_text())["features"]
    assert (stored["descent_starts"], stored["families"]) == (7, 4)
    assert gaopt.problem(file.parent).fingerprint() == gaopt.problem("na-tl").fingerprint()
    assert CliRunner().invoke(main, ["verify", "core", "--store"]).exit_code == 2


@pytest.mark.parametrize(
    "text", ["a = 1", "[features]\nminima = 9\n\n# A comment.\n[b]\nc = 1\n", "features = {minima = 9}\n"]
)
def test_store_preserves_other_content(tmp_path, text):
    (file := tmp_path / "problem.toml").write_text(text)
    if "{" in text:
        with pytest.raises(gaopt.GaoptError, match="table of their own"):
            store_features(file, {"minima": 2})
        assert file.read_text() == text
    else:
        store_features(file, {"minima": 2})
        assert tomllib.loads(file.read_text()) == tomllib.loads(text) | {"features": {"minima": 2}}
        assert file.read_text().count("#") == text.count("#")
