"""Fits of an equation of state, their objectives and their outputs."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import gaopt
from gaopt._fluids.cubic.mixture import CubicMixture
from gaopt._fluids.cubic.plots import trace_curve
from gaopt._fluids.cubic.problem import CubicProblem
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import DEW_POINT
from tests.fluids.cubic import plain
from tests.fluids.cubic.support import CARBON_DIOXIDE, DECANE, EXAMPLE, HYDROGEN, METHANE, METHANOL, PROPANE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
TRUTH = CubicMixture([METHANE, PROPANE], {"k12": 0.04})


def create_table(mixture=TRUTH, temperatures=(280.0, 320.0), x1=(0.05, 0.1, 0.2, 0.3, 0.4)):
    points = mixture.bubble_pressure(*(grid.ravel() for grid in np.meshgrid(x1, temperatures)))
    return pd.DataFrame({"T_K": points.temperature, "P_Pa": points.pressure, "x1": points.x1, "y1": points.y1})


def fit_table(table, mixture=TRUTH, **options):
    names = [component.name for component in mixture.components]
    options = {"model": "peng-robinson", "order": 0} | options
    return gaopt.fit(table, components=names, constants=list(mixture.components), jobs=1, **options)


@pytest.fixture(scope="module")
def example_fit():
    return gaopt.fit(EXAMPLE, jobs=1)


def test_relative_pressure_has_the_optimum_of_a_plain_implementation():
    table = create_table()
    table["P_Pa"] *= 1 + 0.02 * np.random.default_rng(0).normal(size=len(table))

    def compute_objective(k12):
        mixture, total = CubicMixture(TRUTH.components, {"k12": k12}), 0.0
        for temperature, pressure, x1, y1 in table.to_numpy():
            x, y = np.array([x1, 1 - x1]), np.array([y1, 1 - y1])
            total += (plain.find_bubble_pressure(mixture, x, temperature, pressure, y) / pressure - 1) ** 2
        return total

    fit, expected = (
        fit_table(table, objective="relative-pressure"),
        minimize_scalar(compute_objective, (0.03, 0.05)),
    )

    assert fit.f == pytest.approx(expected.fun, rel=1e-8)
    assert fit.parameters["k12"].value == pytest.approx(expected.x, abs=1e-6)


def test_row_beyond_the_critical_point_is_continuous_counted_and_worse():
    table = create_table(temperatures=[320.0])
    x1, pressure = plain.find_critical_point(TRUTH, 320.0, 0.5, 8e6)
    table.loc[len(table)] = 320.0, 1.02 * pressure, x1, np.nan
    problem = fit_table(table, objective="relative-pressure").problem
    k12, errors, is_solved = 0.04 + np.linspace(-0.02, 0.02, 201), [], []
    for value in k12:
        errors.append(abs(problem.residuals([value])[-1]))
        is_solved.append(bool(problem.solve_measurements(np.array([value]))["is_solved"][-1]))

    assert 0 < sum(is_solved) < len(k12)
    assert np.abs(np.diff(errors)).max() < 1e-3
    table.loc[len(table) - 1, "x1"] = x1 + 0.1
    fit = fit_table(table, objective="relative-pressure", bounds={"k12": (0.039, 0.041)})
    distance = np.log((x1 + 0.1) / (0.9 - x1) * (1 - x1) / x1)
    assert abs(fit.problem.residuals([0.04])[-1]) == pytest.approx(np.hypot(1 / 1.02 - 1, distance), rel=1e-4)
    assert len(fit.to_dict()["unsolved_rows"]) == 1


def test_objective_is_finite_and_independent_of_earlier_points(example_fit):
    problem = example_fit.problem
    points = problem.from_unit(np.random.default_rng(0).random((300, problem.dimension)))

    values = problem.evaluate(points)

    assert np.isfinite(values).all()
    assert problem.evaluate(points[::-1]).tolist() == values[::-1].tolist()


def test_supercritical_data_select_a_stable_wong_sandler_fit(example_fit):
    report = json.loads(json.dumps(example_fit.to_dict(), allow_nan=False))

    assert (report["model"], report["mixing_rule"], report["conflicts"]) == ("peng-robinson", "wong-sandler", [])
    assert {"order 0", "order 1"} < set(example_fit.candidates.variant)
    assert report["aad"]["pressure_percent"] < 3
    for temperature in (293.15, 303.15, 313.15, 353.15):
        pressure = example_fit.system.bubble_pressure(np.linspace(0.01, 0.8, 80), temperature).pressure
        assert (np.diff(pressure) > 0).all()


def test_saved_problem_has_the_fit_as_its_reference(example_fit, tmp_path):
    example_fit.save(tmp_path / "saved")

    problem = gaopt.problem(tmp_path / "saved")

    assert problem(problem.reference.x) == problem.reference.f == example_fit.f
    assert problem.describe()["measurements"][0]["x1"] == 0.0492


def test_plotted_isotherm_closes_at_the_critical_point(example_fit):
    line = max(find_isolines(example_fit.problem.measurements), key=lambda line: line.value)

    curve = trace_curve(example_fit.system, line)

    assert np.nanmin((curve.y1 - curve.x1)[1:]) < 1e-4
    assert example_fit.plot().axes[0].get_title() == "Pxy"


def test_false_liquid_split_is_a_conflict():
    fit = gaopt.fit(EXAMPLE, model="peng-robinson", order=0, bounds={"k12": (0.14, 0.15)}, jobs=1)

    assert [conflict.kind for conflict in fit.conflicts] == ["false-split"]


def test_temperature_dependence_is_selected_from_solubilities():
    mixture = CubicMixture([CARBON_DIOXIDE, DECANE], {"k12": 0.2, "k12_T": -3e-4})

    fit = fit_table(create_table(mixture, (320.0, 400.0)).drop(columns="y1"), mixture, order=None)

    assert fit.system.parameters == pytest.approx(mixture.parameters, rel=1e-5)


@pytest.mark.parametrize("temperature", [180.0, 300.0])
def test_dew_points_determine_k12(temperature):
    table = create_table(temperatures=[temperature], x1=(0.05, 0.2, 0.4, 0.5, 0.55))
    problem = fit_table(table).problem
    points = [replace(point, quantity=DEW_POINT, x1=point.y1) for point in problem.measurements]

    values = CubicProblem(problem.spec, points).evaluate([[0.03], [0.04], [0.05]])

    assert values[1] < 1e-12 < 1e-4 < min(values[0], values[2])


def test_isobar_is_plotted_against_temperature():
    points = TRUTH.bubble_temperature(np.linspace(0.2, 0.8, 7), 5e6)
    table = pd.DataFrame({"T_K": points.temperature, "P_Pa": 5e6, "x1": points.x1, "y1": points.y1})

    fit = fit_table(table)

    assert fit.parameters["k12"].value == pytest.approx(0.04)
    assert fit.plot().axes[0].get_title() == "Txy"


def test_swapped_row_is_named_and_barely_moves_the_fit():
    table = create_table(x1=np.linspace(0.05, 0.4, 12))
    table.loc[2, ["x1", "y1"]] = table.loc[2, ["y1", "x1"]].to_numpy()

    fit = fit_table(table)

    assert fit.parameters["k12"].value == pytest.approx(0.04, abs=0.002)
    assert any(warning.startswith("the deviation in line") for warning in fit.warnings)


def test_vapour_of_the_other_component_is_named():
    table = create_table(temperatures=[220.0])

    fit = fit_table(table.assign(y1=1 - table.y1))

    assert any("mole fraction of propane" in warning for warning in fit.warnings)


def test_pressure_in_the_wrong_unit_is_not_fitted():
    table = create_table(x1=(0.05, 0.1))
    table["P_Pa"] /= 1000

    with pytest.raises(gaopt.GaoptError, match="far below the vapour pressure of propane"):
        fit_table(table)


def test_ternary_parameters_are_recovered(tmp_path):
    mixture = CubicMixture([HYDROGEN, CARBON_DIOXIDE, METHANOL], {"k12": 0.1, "k13": -0.4, "k23": 0.05})
    x = [(h, c, 1 - h - c) for h in (0.005, 0.03) for c in (0.0, 0.1, 0.3)]
    points = mixture.bubble_pressure(x, 300.0)
    columns = ["T_K", "P_Pa", "x1", "x2", "x3", "y1", "y2", "y3"]

    fit = fit_table(pd.DataFrame(np.column_stack(points), columns=columns), mixture, out=tmp_path / "saved")

    assert fit.system.parameters == pytest.approx(mixture.parameters, rel=1e-5)
    assert gaopt.problem(tmp_path / "saved").fingerprint() == fit.problem.fingerprint()
    assert len(fit.plot().axes) == 2


def test_constant_k12_is_preferred_where_it_fits_within_the_error_of_the_equation():
    table = create_table(temperatures=[300.0], x1=np.linspace(0.05, 0.4, 12))
    table["P_Pa"] *= 1 + 0.01 * (table["x1"] - 0.2)
    assert fit_table(table, model=None, order=None).variant == "order 0"


def test_exchanged_components_are_rejected():
    table = create_table()
    table[["x1", "y1"]] = 1 - table[["x1", "y1"]]
    with pytest.raises(gaopt.GaoptError, match="Check the order of --components"):
        fit_table(table)
