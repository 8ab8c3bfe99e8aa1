"""`gaopt.fit` on pure substances, and the problems that it saves."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

import gaopt
from gaopt._fluids.pure.association import count_donor_groups
from gaopt._fluids.pure.fluid import Antoine, Wagner
from gaopt.fluids import Component, component
from tests.fluids.pure.support import DIOL, ETHANOL, EXAMPLE, HEXANE, build_feos_residuals, write_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TEMPERATURES = np.linspace(290, 480, 14)
ANTOINE = Antoine(10.11564, 1687.537, -42.98)


@pytest.fixture(scope="module")
def measured_fit():
    return gaopt.fit(EXAMPLE, components="1-propanol", model="pc-saft", association="2B", objective="relative")


def get_values(fit):
    return {name: estimate.value for name, estimate in fit.parameters.items()}


def test_relative_optimum_and_standard_errors_agree_with_feos(measured_fit):
    evaluate = build_feos_residuals(measured_fit.problem)
    start = [3.0, 3.25, 233.0, 0.015, 2277.0]
    result = least_squares(lambda x: evaluate(x)[0], start, lambda x: evaluate(x)[1], x_scale="jac", ftol=1e-13)
    assert measured_fit.f == pytest.approx(2 * result.cost, rel=1e-7)
    assert measured_fit.problem.residuals(result.x) == pytest.approx(result.fun, abs=1e-9)
    covariance = np.linalg.inv(result.jac.T @ result.jac) * measured_fit.f / (measured_fit.points - 5)
    errors = [estimate.stderr for estimate in measured_fit.parameters.values()]
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_saved_problem_reproduces_the_fit(measured_fit, tmp_path):
    measured_fit.save(tmp_path / "saved")
    problem = pickle.loads(pickle.dumps(gaopt.problem(tmp_path / "saved")))
    assert problem(problem.reference.x) == pytest.approx(measured_fit.f, rel=1e-12)
    assert problem.fingerprint() == measured_fit.problem.fingerprint()
    assert problem.system() == measured_fit.system


def test_report_has_the_average_absolute_deviations(measured_fit):
    report, problem = json.loads(json.dumps(measured_fit.to_dict())), measured_fit.problem
    is_density = np.array([point.quantity == "liquid_density" for point in problem.measurements])
    expected = 100 * np.abs(problem.residuals(problem.reference.x))[is_density].mean()
    assert report["deviations"]["liquid_density"]["aad_percent"] == pytest.approx(expected)
    assert report["properties"]["normal_boiling_temperature"] == pytest.approx(370.3, abs=0.5)
    assert report["feos"]["association_sites"][0]["kappa_ab"] == measured_fit.parameters["kappa_ab"].value
    assert len(measured_fit.plot().axes) == 4


def test_objective_is_continuous_and_rises_steeply_past_the_critical_temperature(tmp_path):
    critical_temperature = HEXANE.critical_point.temperature
    path = write_table(tmp_path / "a.csv", HEXANE, [*TEMPERATURES, critical_temperature], [300, 320])
    problem = gaopt.fit(path, components="hexane", objective="relative").problem
    below, above, far = (problem([3.0576, 3.7983, 236.77 * (1 + step)]) for step in (1e-9, -1e-9, -1e-3))
    assert below < above < 1e-6
    assert far == pytest.approx(100 * 1e-3, rel=0.02)


@pytest.mark.parametrize("fluid", [HEXANE, ETHANOL, DIOL], ids=lambda fluid: fluid.association)
@pytest.mark.parametrize("is_known", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_default_fit_recovers_scheme_and_parameters(fluid, is_known, tmp_path):
    path = write_table(tmp_path / "a.csv", fluid, TEMPERATURES, TEMPERATURES[:10], noise=1e-5)
    name = fluid.name if is_known else "sample 7"
    fit = gaopt.fit(path, components=name, constants=[Component(name, molar_mass=fluid.molar_mass)])
    assert fit.system.association == fluid.association
    assert get_values(fit) == pytest.approx({name: getattr(fluid, name) for name in fit.parameters}, rel=0.01)


def test_outlier_is_reported_and_hardly_moves_the_fit(tmp_path):
    path = write_table(tmp_path / "a.csv", HEXANE, TEMPERATURES, TEMPERATURES[:8], 1e-3, factors={5: 0.1})
    fit = gaopt.fit(path, components="hexane")
    assert [row["line"] for row in fit.to_dict()["outliers"]] == [7]
    assert fit.system.vapour_pressure(TEMPERATURES) == pytest.approx(HEXANE.vapour_pressure(TEMPERATURES), rel=3e-3)


def test_stated_uncertainty_lowers_the_weight_of_a_row(tmp_path):
    rows = [(t, ANTOINE.vapour_pressure(t), 1e-3) for t in TEMPERATURES[1:]]
    rows.append((TEMPERATURES[0], 1.03 * ANTOINE.vapour_pressure(TEMPERATURES[0]), 0.1))
    (tmp_path / "a.csv").write_text("\n".join(["T (K),P (Pa),u(P)", *(f"{t},{p},{p * u}" for t, p, u in rows)]))
    errors = []
    for objective in ("weighted", "relative"):
        fit = gaopt.fit(tmp_path / "a.csv", components="water", model="antoine", objective=objective)
        errors.append(abs(fit.system.vapour_pressure(290) / ANTOINE.vapour_pressure(290) - 1))
    assert errors[0] < 1e-4 and errors[1] > 1e-2


@pytest.mark.slow
def test_missing_property_is_supplied_from_the_databank(tmp_path):
    pressures = write_table(tmp_path / "p.csv", HEXANE, TEMPERATURES[:5], noise=3e-3)
    fit = gaopt.fit(pressures, components="hexane", model="pc-saft")
    assert fit.system.liquid_density(298.15) == pytest.approx(655, rel=0.01)
    assert any("no liquid density" in note for note in fit.notes)
    densities = write_table(tmp_path / "d.csv", HEXANE, [], TEMPERATURES[:3])
    assert gaopt.fit(densities, components="hexane").system.boiling_temperature() == pytest.approx(341.9, abs=1)

    fit = gaopt.fit(pressures, components="x7", model="pc-saft", constants=[Component("x7", molar_mass=0.086)])
    assert fit.fixed["sigma"] == 3.5
    assert any("do not determine sigma" in warning for warning in fit.warnings)


@pytest.mark.parametrize("density_temperatures", [[], [298.15]])
def test_one_boiling_point_gives_a_plausible_curve(density_temperatures, tmp_path):
    fit = gaopt.fit(write_table(tmp_path / "a.csv", HEXANE, [341.9], density_temperatures), components="hexane")
    assert fit.system.vapour_pressure([300, 450]) == pytest.approx(HEXANE.vapour_pressure([300, 450]), rel=0.05)


def test_fixed_values_and_bounds_apply(tmp_path):
    path = write_table(tmp_path / "a.csv", ETHANOL, TEMPERATURES, TEMPERATURES[:8])
    fit = gaopt.fit(path, components="ethanol", fix={"kappa_ab": 0.03}, bounds={"m": (1, 2)})
    assert fit.system.kappa_ab == 0.03
    assert fit.system.m == pytest.approx(2)
    fit = gaopt.fit(path, components="ethanol", bounds={"kappa_ab": (0, 0.1)})
    assert fit.system.kappa_ab == pytest.approx(ETHANOL.kappa_ab, rel=1e-4)


@pytest.mark.slow
def test_every_printed_form_of_antoine_gives_the_data(tmp_path):
    fit = gaopt.fit(write_table(tmp_path / "a.csv", ANTOINE, TEMPERATURES), components="water")
    assert fit.model == "antoine"
    assert get_values(fit) == pytest.approx(vars(ANTOINE), rel=1e-6)
    *forms, (_, aspen) = fit.to_dict()["equations"].items()
    assert np.exp(aspen["A"] + aspen["B"] / (350 + aspen["C"])) == pytest.approx(ANTOINE.vapour_pressure(350))
    for formula, row in forms:
        (tmp_path / "c.csv").write_text(f"name,psat_equation,A,B,C\nx7,{formula},{row['A']},{row['B']},{row['C']}")
        equation = component("x7", tmp_path / "c.csv").vapour_pressure
        assert equation(350) == pytest.approx(ANTOINE.vapour_pressure(350))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "form", "function"), [("wagner", "2.5-5", "Wagner"), ("wagner-3-6", "3-6", "Wagner_original")]
)
def test_wagner_agrees_with_chemicals_and_is_recovered(model, form, function, tmp_path):
    fluid, temperatures = Wagner(-7.5, 1.7, -2.4, -3.0, 507.6, 3.025e6, form), np.linspace(200, 505, 25)
    oracle = getattr(pytest.importorskip("chemicals.vapor_pressure"), function)
    expected = [oracle(t, 507.6, 3.025e6, -7.5, 1.7, -2.4, -3.0) for t in temperatures]
    assert fluid.vapour_pressure(temperatures) == pytest.approx(expected, rel=1e-12)
    path = write_table(tmp_path / "a.csv", fluid, temperatures)
    for constants in ({"critical_temperature": 507.6, "critical_pressure": 3.025e6}, {}):
        fit = gaopt.fit(path, components="x7", model=model, constants=[Component("x7", **constants)])
        assert len(fit.parameters) == 6 - len(constants)
        assert fit.system._list_terms() == pytest.approx(fluid._list_terms(), rel=1e-4)


@pytest.mark.parametrize(
    ("smiles", "count"),
    [
        ("CCCCCC", 0),
        ("CC(=O)C", 0),
        ("CC#N", 0),
        ("C1CCOC1", 0),
        ("CN(C)C=O", 0),
        ("C1=CC=NC=C1", 0),
        ("C[N+](=O)[O-]", 0),
        ("C(F)F", 0),
        ("CC(=O)O", 1),
        ("COCCO", 1),
        ("C1COCCN1", 1),
        ("c1cc[nH]c1", 1),
        ("[2H]OC", 1),
        ("F", 1),
        ("C(CO)N", 2),
        ("C(C(CO)O)O", 3),
    ],
)
def test_donor_groups_are_counted(smiles, count):
    assert count_donor_groups(smiles) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "composition"}, "unknown objective"),
        ({"order": 1}, "no --order"),
        ({"fix": {"sigam": 3}}, "Did you mean sigma"),
        ({"fix": {"sigma": -3}}, "sigma must be finite and above 0"),
        pytest.param({"components": "x7", "constants": [Component("x7")]}, "molar_mass", marks=pytest.mark.slow),
    ],
)
def test_invalid_options_are_rejected(options, message, tmp_path):
    path = write_table(tmp_path / "a.csv", HEXANE, TEMPERATURES, TEMPERATURES[:3])
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.fit(path, **{"components": "hexane"} | options)


def test_antoine_needs_no_constants(tmp_path):
    rows = [f"{t},{p}" for t, p in zip(TEMPERATURES, ANTOINE.vapour_pressure(TEMPERATURES), strict=True)]
    (tmp_path / "data.csv").write_text("\n".join(["T (K),P (Pa)", *rows]))
    fit = gaopt.fit(tmp_path / "data.csv", components="Solvent X")
    assert get_values(fit) == pytest.approx({"A": 10.11564, "B": 1687.537, "C": -42.98}, rel=1e-5)
    with pytest.raises(gaopt.GaoptError, match="M_g_per_mol"):
        gaopt.fit(tmp_path / "data.csv", components="Solvent X", model="pc-saft")


def test_rows_at_one_temperature_count_once(tmp_path):
    (tmp_path / "data.csv").write_text("T (K),P (kPa)\n308.15,21.5\n308.15,0.12\n308.15,0.13\n")
    with pytest.raises(gaopt.GaoptError, match="counting replicates once"):
        gaopt.fit(tmp_path / "data.csv", components="aniline")


def test_density_in_the_wrong_unit_is_rejected(tmp_path):
    (tmp_path / "data.csv").write_text("T (K),density (kg/m3)\n293.15,0.867\n313.15,0.848\n")
    with pytest.raises(gaopt.GaoptError, match="not the density of a liquid"):
        gaopt.fit(tmp_path / "data.csv", components="toluene")
