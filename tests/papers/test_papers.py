"""The status of each paper's claims, and computed values against independent SciPy calculations."""

from dataclasses import replace

import pytest
from pytest import approx

from gaopt._papers import niculescu, rudnyi
from gaopt._papers.catalogue import PAPERS
from gaopt._papers.reproduction import load_problem, run_multistart


def run_reproduction(name):
    reproduction = PAPERS[name](3)
    claims = {claim.title: claim for claim in reproduction.claims}
    assert len(claims) == len(reproduction.claims)
    return claims, {table.name: {row[0]: row[1:] for row in table.rows} for table in reproduction.tables}


def select_titles(claims, status):
    return {title for title, claim in claims.items() if claim.status == status}


def list_computed(claims, subject):
    return [claim.computed for claim in claims.values() if claim.subject == subject]


@pytest.mark.parametrize(
    ("name", "joules", "calories", "optimum"),
    [
        ("na-tl", 0.616, 0.556, [-55716.294, 89420.176, -106492.145]),
        ("na-sn", -3845, -21753, [-89680.879, 112841.383, -80765.771]),
    ],
)
def test_li_deng_chen_unit_and_coefficients(name, joules, calories, optimum):
    claims, tables = run_reproduction(name)
    minimum, maxima, entropy = list(claims.values())[:3]
    assert (minimum.computed, minimum.corrected[1]) == approx((joules, calories), rel=1e-3)
    assert select_titles(claims, "misprint") == {minimum.title, maxima.title}
    assert entropy.status == "agrees"
    assert all(title.startswith("The paper's GA") for title in select_titles(claims, "differs"))
    assert [4.184 * w for w in list_computed(claims, "Least squares, cal/mol")] == approx(optimum, abs=1)
    medians = {runner: row[3] for runner, row in tables["runners"].items()}
    assert medians["ga"] < 1 < 100 < medians["ga-paper"]
    problem = load_problem(name)
    best = min(row[2] for row in tables["runners"].values())
    assert best == approx((problem.residuals(problem.reference.x) ** 2).mean() ** 0.5, rel=0.01)


def test_srikanth_jacob_misprints_and_invariants():
    claims, tables = run_reproduction("al-ba")
    assert select_titles(claims, "misprint") == {
        "Knudsen, x_Ba of the second alloy, from Table II's ln gamma",
        "Table I, second alloy temperature, from its a_Ba, K",
        "Table II, ln gamma_Ba from a_Ba, x_Ba = 0.687",
        "Eq. 16 against eqs. 20 and 21, G_excess at x = 0.5, J/mol",
        "Calorimetry against eq. 20, H at x_Ba = 0.34 to 0.47, J/mol",
    }
    assert {title: claims[title].computed for title in select_titles(claims, "differs")} == {
        "Table I, a_Ba by eq. 2, x_Ba = 0.904": approx(0.924, abs=5e-4),
        "Fig. 5, x_Ba of the lowest G, by eq. 16": approx(0.44, abs=0.002),
        "Table III, s of its parameters, (kJ/mol)^2": approx(0.62347797),
        "Fig. 9, K, Al13Ba7 + Al5Ba4": approx(1012.8, abs=0.05),
    }
    assert list_computed(claims, "Fig. 9, K") == approx([1381.8, 1189.9, 1012.8, 808.6], abs=0.05)
    assert tables["optima"]["al-ba"][1] == approx(52692.15, abs=2)


def test_popescu_taloi_misprints_and_parameters():
    claims, tables = run_reproduction("al-sn")
    assert select_titles(claims, "misprint") == {
        "Table 2, P, gamma_Sn, x_Al = 1",
        "Table 2, POSSR, a_Sn, x_Al = 0.7",
        "Eqs. 1 and 2, Gibbs-Duhem residual at lambdas 0.4, 0.2",
    }
    assert {claims[title].subject for title in select_titles(claims, "differs")} == {
        "Table 3, MAD of POSSR at the optimum"
    }
    assert sum(title.startswith("Table 2") for title in claims) == 88
    assert tables["parameters"]["the paper's rows"] == approx(
        [0.9108, -0.1057, -0.2645, 0.6106, 0, 0.1241], abs=2e-4
    )
    assert tables["deviations"]["POSSR, the optimum"][:2] == approx([0.0070, 0.0035], abs=1e-4)


def test_niculescu_misprints_and_joint_coefficients():
    claims, tables = run_reproduction("pb-sb")
    assert {claims[title].label for title in select_titles(claims, "misprint")} == {"x_Sb = 0", "x_Sb = 1"}
    assert select_titles(claims, "differs") == {"Eqs. 14 and 15, largest difference of a q"}
    energies = [row[-1] for row in tables["coefficients"].values()]
    assert energies == approx([-922.890, -279.765, -451.692, -135.812], abs=1e-3)


def test_rudnyi_invariants_and_optima():
    claims, tables = run_reproduction("ba-cu")
    assert list_computed(claims, "Table 3, Rudnyi, K") == approx([733.65, 821.06, 821.07, 1030.84], abs=0.01)
    assert {name: row[1] for name, row in tables["optima"].items()} == {
        "ba-cu-wls": approx(11324.0925, abs=0.01),
        "ba-cu": approx(2216.6923, abs=1e-3),
    }
    failing = {claim.subject.split(",")[1].strip() for claim in claims.values() if claim.status != "agrees"}
    assert failing == {"[3]", "[4]", "where that gap opens"}
    assert claims["Table 3, [4], K, BaCu + BaCu13"].status == "misprint"
    # Without its small odd term, the gap opens where L0 = 2RT.
    assert claims["Fig. 4, where that gap opens, K"].computed == approx(45121.5 / (42.86 - 2 * 8.3145), abs=5)


def test_wrong_coefficient_changes_the_status(monkeypatch):
    monkeypatch.setattr(niculescu, "_Q", 1.1 * niculescu._Q)
    assert "Table 1, gamma_Pb by eq. 14, x_Sb = 0.9" in select_titles(run_reproduction("pb-sb")[0], "differs")


def test_missing_reaction_has_status_differs():
    without_compound = replace(rudnyi._RUDNYI, system=rudnyi._RUDNYI.system.with_parameters({"dH_BaCu13": 500}))
    statuses = {claim.title: claim.status for claim in rudnyi._check_table_3(without_compound, 0.001)}
    assert statuses["Table 3, Rudnyi, K, BaCu13 + Cu"] == "differs"


def test_optima_are_searched_for_and_not_read_from_the_reference():
    problem = load_problem("pb-sb")
    without_reference = type(problem)(problem.spec.model_copy(update={"reference": None}), problem.dataset)
    assert run_multistart(without_reference, budget=200)[0].f == approx(2.4278904e-5)
