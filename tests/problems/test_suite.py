"""The built-in problems as a whole: how many, how hard, how they are split, and what the manual says of them."""

import csv
import re
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import binomtest, fisher_exact

import gaopt
from gaopt._bench.verification import measure_features
from gaopt._core.catalogue import DATA_FILE, find_builtin_problems, get_problem_groups, load_builtin_descriptions
from tests.problems.table import PAGE, TABLE, list_systems, update_tables

DESCRIPTIONS, GROUPS = load_builtin_descriptions(), get_problem_groups()
FEATURES = {"dimension", "condition", "infeasible_share", "on_bound", "linear", "minima", "families"}
FEATURES |= {"descent_success", "descent_starts"}
SMALL_HARD_PROBLEMS = [name for name in GROUPS["hard"] if len(DESCRIPTIONS[name]["parameters"]) <= 12]


def count_successes(name):
    stored = DESCRIPTIONS[name]["features"]
    return round(stored["descent_success"] * stored["descent_starts"]), stored["descent_starts"]


def is_significantly_below(name, rate):
    """With 95% confidence, so that a rate from too few descents does not count."""
    return binomtest(*count_successes(name), rate, alternative="less").pvalue < 0.05


def read_rows(name):
    return list(
        csv.DictReader((find_builtin_problems()[name] / DATA_FILE).read_text(encoding="utf-8").splitlines())
    )


def list_subsystems(name):
    """Return the pure substance or the binaries of a problem, which include the edges of a ternary."""
    description = DESCRIPTIONS[name]
    constants = description.get("constants", [])
    identifiers = {item["name"]: item.get("cas", item["name"]) for item in constants if isinstance(item, dict)}
    systems = {row["system"] for row in read_rows(name) if "system" in row}
    subsystems = set()
    for components in [system.split("--") for system in systems] or [description["components"]]:
        keys = [identifiers.get(component, component).lower() for component in components]
        subsystems.update(map(frozenset, combinations(keys, min(len(keys), 2))))
    return subsystems


def list_row_values(name):
    """Return the numbers of each row as a set, since an edge of a ternary has other columns than a binary."""
    rows = set()
    for row in read_rows(name):
        numbers = {float(cell) for cell in row.values() if re.fullmatch(r"-?[\d.]+(e-?\d+)?", cell)}
        rows.add(frozenset(numbers - {0, 1}))
    return {row for row in rows if len(row) > 1}


def test_suite_has_120_problems_from_100_systems():
    assert len(DESCRIPTIONS) >= 120
    assert len(list_systems(DESCRIPTIONS)) >= 100


def test_test_group_has_measured_problems_of_every_recent_family():
    test = [DESCRIPTIONS[name] for name in GROUPS["test"]]
    assert len(test) >= 45
    assert {description["data"]["kind"] for description in test} == {"measured"}
    families = {"liquids", "fluids", "ternary", "cubic", "pure", "electrolytes", "heat-capacities"}
    assert {description["groups"][0] for description in test} == families
    assert any(description.get("objective", {}).get("errors") == "systematic" for description in test)
    assert sum(5 <= len(description["parameters"]) <= 15 for description in test) >= len(test) / 3


def test_scalable_series_fits_one_data_set_with_4_to_40_parameters():
    sizes = [len(DESCRIPTIONS[name]["parameters"]) for name in GROUPS["scalable"]]
    assert (min(sizes), max(sizes)) == (4, 40)
    assert all(read_rows(name) == read_rows(GROUPS["scalable"][0]) for name in GROUPS["scalable"])


@pytest.mark.parametrize("name", [name for name in DESCRIPTIONS if DESCRIPTIONS[name]["format"] >= 3])
def test_reference_point_has_reference_value(name):
    problem = gaopt.problem(name)
    assert problem(problem.reference.x) == pytest.approx(problem.reference.f, rel=1e-8)
    assert problem.gap_scale(problem.reference.f) > problem.variance_floor


def test_suite_has_six_assessments_with_sublattices():
    descriptions = [DESCRIPTIONS[name] for name in GROUPS["assessments"]]
    sizes = [len(description["parameters"]) for description in descriptions]
    assert len(list_systems(GROUPS["assessments"])) >= 6
    assert all(
        description["solids"]["sublattices"] and description["data"]["kind"] == "measured"
        for description in descriptions
    )
    assert min(sizes) >= 15
    assert 30 <= max(sizes) <= 40


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_problem_has_features_reference_and_sources(name):
    description = DESCRIPTIONS[name]
    assert description["features"].keys() >= FEATURES
    assert (
        description["features"]["dimension"] == len(description["parameters"]) == len(description["reference"]["x"])
    )
    assert all(description["data"][key] for key in ("kind", "source", "licence", "caveats"))


def test_hard_problems_are_measured_with_low_descent_success():
    hard = GROUPS["hard"]
    assert {DESCRIPTIONS[name]["data"]["kind"] for name in hard} == {"measured"}
    assert hard == [name for name in DESCRIPTIONS if is_significantly_below(name, 0.1)]
    assert len(hard) >= 12
    assert len(list_systems(hard)) >= 8
    assert sum(is_significantly_below(name, 0.02) for name in hard) >= 4


@pytest.mark.parametrize("list_items", [list_subsystems, list_row_values])
def test_train_and_test_share_no_system_and_no_row(list_items):
    assert sorted(GROUPS["train"] + GROUPS["test"]) == sorted(DESCRIPTIONS)
    train, test = (set().union(*map(list_items, GROUPS[group])) for group in ("train", "test"))
    assert train
    assert test
    assert not train & test


@pytest.mark.parametrize("name", GROUPS["fluids"])
def test_stored_fluid_features_match_measurement(name):
    problem, stored = gaopt.problem(name), DESCRIPTIONS[name]["features"]
    measured = measure_features(problem, problem.reference.x)
    # Above 1e16, a condition is rounding error.
    conditions = np.log10([measured.pop("condition"), stored["condition"]]).clip(max=16)
    assert conditions[0] == pytest.approx(conditions[1], abs=0.5)
    assert measured == {key: stored[key] for key in measured}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SMALL_HARD_PROBLEMS if DESCRIPTIONS[name]["format"] < 3])
def test_scipy_descent_success_does_not_exceed_stored_rate(name):
    problem = gaopt.problem(name)
    lower, upper = np.transpose(problem.bounds)
    starts = np.random.default_rng(0).uniform(lower, upper, (60, problem.dimension))
    with np.errstate(all="ignore"):
        solutions = [
            least_squares(problem.residuals, x, bounds=(lower, upper), x_scale=upper - lower) for x in starts
        ]
    gaps = np.array([problem.gap(2 * solution.cost) for solution in solutions])
    assert gaps.min() > -1e-4
    success_count, start_count = count_successes(name)
    counts = [[(gaps <= 1).sum(), (gaps > 1).sum()], [success_count, start_count - success_count]]
    assert fisher_exact(counts, alternative="greater").pvalue > 0.001


def test_manual_tables_match_problem_directories():
    page = PAGE.read_text(encoding="utf-8")
    assert page == update_tables(page), "Run `python -m tests.problems.table`."
    assert sorted(name for _, group in TABLE.findall(page) for name in GROUPS[group]) == sorted(DESCRIPTIONS)
