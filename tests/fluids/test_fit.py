"""`gaopt fit` on liquid mixtures, from the table to the saved problem directory."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from gaopt._core.units import R
from gaopt._fluids.fit.checks import find_conflicts
from gaopt._fluids.fit.report import convert_parameters
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.objectives import OBJECTIVES
from gaopt.fluids import Mixture
from tests.fluids.optima import OPTIMA
from tests.fluids.plain import PROBLEMS
from tests.fluids.support import create_ethanol_water, load_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLE = Path(__file__).parents[2] / "examples" / "ethanol-water.csv"
PAIR = create_ethanol_water()
X = np.linspace(0.04, 0.96, 12)
TRUTH = {"wilson": (1600, 4000), "nrtl": (-450, 5600), "uniquac": (-150, 1200), "van-laar": (5000, 2800)}


def create_mixture(model, g12, g21, **overrides):
    return Mixture(PAIR, model, {"g12": g12, "g21": g21, **overrides})


def run_fit(data, **options):
    return gaopt.fit(data, **{"components": "ethanol,water", "constants": PAIR, "jobs": 1} | options)


def create_isotherm(truth, temperature=330.0):
    point = truth.bubble_pressure(X, temperature)
    return pd.DataFrame({"x1": X, "y1": point.y1, "T (K)": temperature, "P (kPa)": point.pressure / 1e3})


def create_tie_lines(truth, temperatures):
    points = []
    for temperature in temperatures:
        points += [(temperature, split.poor, split.rich) for split in truth.liquid_splits(temperature)]
    return pd.DataFrame(points, columns=["T (K)", "x1'", "x1''"])


def get_values(result):
    return [item.value for item in result.parameters.values()]


@pytest.mark.parametrize("model", TRUTH)
def test_generating_model_ranks_first(model):
    result = run_fit(create_isotherm(create_mixture(model, *TRUTH[model])))
    assert (result.model, get_values(result)) == (model, pytest.approx(TRUTH[model], rel=1e-5))
    assert set(result.candidates.model) >= set(TRUTH)
    assert not result.conflicts


@pytest.mark.parametrize("name", OPTIMA)
def test_fit_converges_to_reference_optimum(name):
    problem = load_problem(name)
    names = [item.name for item in problem.parameters]
    result = run_fit(
        PROBLEMS / name / "data.csv",
        components=problem.spec.components,
        constants=problem.spec.list_components(),
        model=problem.spec.liquid.model,
        order=int("a12" in names),
        free=["alpha"] * ("alpha" in names),
        objective=problem.spec.objective.name,
    )
    assert result.f == pytest.approx(OPTIMA[name][0], rel=1e-8)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_objective_recovers_parameters_and_saved_problem_reloads(objective, tmp_path):
    expected = (3500, 4500) if objective in ("activity", "solubility", "stated-uncertainty") else TRUTH["nrtl"]
    truth = create_mixture("nrtl", *expected)
    data = create_tie_lines(truth, (280, 290, 300, 310))
    if data.empty:
        data = create_isotherm(truth)
    result = run_fit(data, model="nrtl", order=0, objective=objective, out=tmp_path / "saved")
    assert get_values(result) == pytest.approx(expected, rel=1e-4)
    reloaded = gaopt.problem(tmp_path / "saved")
    assert reloaded(reloaded.reference.x * 0.999) == result.problem(reloaded.reference.x * 0.999) > 0
    assert reloaded.system().parameters == result.system.parameters


def test_mixed_quantities_determine_temperature_terms():
    expected = {"a12": 0.9, "a21": -0.6, "b12": 150, "b21": 750}
    truth = Mixture(PAIR, "nrtl", expected)
    tables = [
        create_isotherm(truth, 360.0).iloc[[0, -1]],
        pd.DataFrame(
            {"x1": [0.02, 0.97], "T (K)": 298.15, "HE (J/mol)": truth.excess_enthalpy([0.02, 0.97], 298.15)}
        ),
        create_tie_lines(truth, (280, 300)),
    ]
    result = run_fit(tables, model="nrtl", vapour="ideal")
    assert (result.variant, get_values(result)) == ("order 1", pytest.approx(list(expected.values()), rel=1e-4))
    assert [axes.get_title() for axes in result.plot().axes][1:] == ["Two liquids", "Heat of mixing"]


def test_single_tie_line_determines_two_parameters():
    result = run_fit(pd.DataFrame({"T (K)": [298.0], "x1'": [0.02], "x1''": [0.49]}), model="nrtl")
    (split,) = result.system.liquid_splits(298.0)
    assert (split.poor, split.rich) == pytest.approx((0.02, 0.49), rel=1e-5)


def test_candidates_include_optimum_with_small_basin():
    problem = load_problem("acetone--furfural.uniquac-t")
    result = run_fit(
        PROBLEMS / problem.name / "data.csv",
        components="acetone,furfural",
        constants=problem.spec.list_components(),
    )
    assert result.candidates.f.min() == pytest.approx(OPTIMA[problem.name][0], rel=1e-3)


def test_isolines_tolerate_jitter_and_exclude_random_rows():
    rng, truth = np.random.default_rng(0), create_mixture("nrtl", *TRUTH["nrtl"])

    def create_rows(x, point):
        return [FluidPoint("", "vle", *row) for row in zip(point.temperature, x, point.pressure, strict=True)]

    x = rng.random(400)
    assert find_isolines(create_rows(x, truth.bubble_pressure(x, rng.uniform(300, 350, 400)))) == []
    isobar = create_rows(X, truth.bubble_temperature(X, rng.normal(50e3, 50, len(X))))
    crossing = create_rows(X, truth.bubble_pressure(X, rng.normal(337, 0.02, len(X))))
    assert sorted((line.is_isobar, len(line.points) > 9) for line in find_isolines(isobar + crossing)) == [
        (0, 1),
        (1, 1),
    ]


@pytest.mark.slow
def test_standard_errors_match_variance_of_refits():
    rng, exact, z_scores = np.random.default_rng(0), create_isotherm(create_mixture("wilson", *TRUTH["wilson"])), []
    for _ in range(60):
        noisy = exact.assign(y1=exact.y1 + rng.normal(0, 0.003, len(X)))
        noisy["P (kPa)"] *= 1 + rng.normal(0, 0.003, len(X))
        estimate = run_fit(noisy, model="wilson", order=0).parameters["g12"]
        z_scores.append((estimate.value - TRUTH["wilson"][0]) / estimate.stderr)
    assert 0.75 < np.std(z_scores) < 1.35


def test_command_fits_example_and_locates_azeotrope(tmp_path):
    pytest.importorskip("chemicals")
    run = CliRunner().invoke(main, ["fit", str(EXAMPLE), "--json", "--jobs", "1", "--out", str(tmp_path / "fit")])
    assert run.exit_code == 0, run.output
    report = json.loads(run.stdout)
    assert (report["points"], report["skipped"], report["diagram"]["conflicts"]) == (21, [], [])
    assert all(item.keys() >= {"value", "stderr", "unit"} for item in report["parameters"].values())
    assert [(item["quantity"], item["unit"]) for item in report["rms"]][:2] == [
        ("pressure", "Pa"),
        ("temperature", "K"),
    ]
    assert [item["cas"] for item in report["constants"]] == ["64-17-5", "7732-18-5"]
    # In the table, y1 - x1 changes sign between 0.869 and 0.901, at 351.26 K.
    (azeotrope,) = report["diagram"]["azeotropes"]
    assert azeotrope["x1"] == pytest.approx(0.894, abs=0.015)
    assert azeotrope["temperature"] == pytest.approx(351.26, abs=0.3)
    assert gaopt.problem(tmp_path / "fit").reference.f == report["f"]
    assert Path(report["files"]["plot"]).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("temperature", "change", "message"),
    [
        (420.0, {}, "the vapour is not ideal"),
        (250.0, {}, "outside the range of the vapour pressure of water"),
        (330.0, {"P (kPa)": lambda d: d["P (kPa)"] / 12}, "Check the units of P and T"),
    ],
)
def test_data_outside_model_assumptions_cause_warning(temperature, change, message):
    truth = create_mixture("nrtl", *TRUTH["nrtl"])
    assert not run_fit(create_isotherm(truth), model="nrtl", order=0).warnings
    result = run_fit(create_isotherm(truth, temperature).assign(**change), model="nrtl", order=0, vapour="ideal")
    assert any(message in warning for warning in result.warnings)


def test_narrow_isobar_fits_temperature_terms_only_on_request():
    point = create_mixture("nrtl", *TRUTH["nrtl"]).bubble_temperature(X, 101325)
    data = pd.DataFrame({"x1": X, "T (K)": point.temperature, "P (atm)": 1})
    assert not run_fit(data, model="wilson").candidates.variant.str.contains("order 1").any()
    assert any("one isobar" in warning for warning in run_fit(data, model="wilson", order=1).warnings)


def test_enthalpy_only_data_cause_warning():
    enthalpies = create_mixture("wilson", *TRUTH["wilson"]).excess_enthalpy(X, 298.15)
    result = run_fit(pd.DataFrame({"x1": X, "HE (J/mol)": enthalpies}), temperature=298.15, model="wilson", order=0)
    assert any("enthalpies alone" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"T (K)": 57.0}, {}, "Check the units of P and T"),
        ({"P (kPa)": 40_000.0}, {"model": "nrtl"}, "Check the units of P and T"),
        ({"P (kPa)": lambda d: 3 * d["P (kPa)"]}, {}, "Check the units of P and T"),
        ({"x1": lambda d: 1 - d.x1, "y1": lambda d: 1 - d.y1}, {}, "only if x1 is the fraction of water"),
        ({}, {"objective": "relative-presure"}, "Did you mean relative-pressure"),
        ({}, {"objective": "activity"}, "fits no vle rows"),
        ({}, {"order": 2}, "--order 0"),
        ({}, {"model": "wilson", "free": "alpha"}, "unknown wilson parameter"),
        ({}, {"tdb": "fit.tdb"}, "Leave out --tdb"),
    ],
)
def test_invalid_data_and_options_raise_specific_errors(change, options, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        run_fit(create_isotherm(create_mixture("nrtl", *TRUTH["nrtl"])).assign(**change), **options)


def create_points(truth, with_y):
    frame = create_isotherm(truth)
    return [
        FluidPoint("", "vle", t, x, 1e3 * p, y if with_y else None) for x, y, t, p in frame.itertuples(index=False)
    ]


@pytest.mark.parametrize("with_y", [True, False])
def test_azeotropes_and_splits_that_differ_from_the_data_are_conflicts(with_y):
    ideal, azeotropic, splitting = (create_mixture("nrtl", g, g) for g in (0, 2500, 4500))

    def get_conflict_kinds(fitted, truth):
        return {item.kind for item in find_conflicts(fitted, create_points(truth, with_y))}

    assert get_conflict_kinds(ideal, ideal) == get_conflict_kinds(azeotropic, azeotropic) == set()
    assert get_conflict_kinds(azeotropic, ideal) == {"azeotrope"}
    assert get_conflict_kinds(ideal, azeotropic) == {"missing azeotrope"}
    assert get_conflict_kinds(splitting, azeotropic) == {"split"}


def test_unstable_tie_line_is_a_conflict():
    truth = create_mixture("nrtl", 4500, 4500)
    (split,) = truth.liquid_splits(300)
    points = [FluidPoint("", "lle", 300, split.poor, y1=split.rich)]
    assert find_conflicts(truth, points) == []
    assert [item.kind for item in find_conflicts(create_mixture("nrtl", 1000, 1000), points)] == [
        "unstable tie-line"
    ]
    two_gaps = create_mixture("nrtl", 9000, 9000, alpha=0.55)
    assert any("two miscibility gaps" in item.message for item in find_conflicts(two_gaps, points))


@pytest.mark.parametrize("model", ["wilson", "nrtl", "uniquac"])
def test_simulator_parameters_reproduce_activity_coefficients_in_thermo(model):
    thermo = pytest.importorskip("thermo")
    fitted = Mixture(PAIR, model, {"a12": 0.3, "a21": -0.2, "b12": 120, "g21": 2500})
    aspen, dechema = (
        {k: v for k, (v, _) in item.parameters.items()}
        for item in convert_parameters(fitted.model, fitted.components, fitted.parameters, 330)
    )

    def create_matrix(first, second):
        return [[0.0, first], [second, 0.0]]

    def compute_gammas(a, b):
        state = {"T": 330.0, "xs": [0.3, 0.7]}
        if model == "nrtl":
            return thermo.NRTL(
                **state, tau_as=a, tau_bs=b, alpha_cs=create_matrix(aspen["c12"], dechema["alpha"])
            ).gammas()
        if model == "wilson":
            return thermo.Wilson(**state, lambda_as=a, lambda_bs=b).gammas()
        return thermo.UNIQUAC(**state, rs=[2.11, 0.92], qs=[1.97, 1.4], tau_as=a, tau_bs=b).gammas()

    expected = pytest.approx(fitted.activity_coefficients(0.3, 330), rel=1e-10)
    assert (
        compute_gammas(create_matrix(aspen["a12"], aspen["a21"]), create_matrix(aspen["b12"], aspen["b21"]))
        == expected
    )
    sign, ln_volume_ratio = (
        1 if model == "nrtl" else -1,
        math.log(PAIR[1].volume / PAIR[0].volume) * (model == "wilson"),
    )
    tau12, tau21 = ((dechema[f"A{ij}"] + dechema[f"A{ij}_T"] * 330) * 4.184 / (R * 330) for ij in (12, 21))
    assert (
        compute_gammas(
            create_matrix(sign * tau12 + ln_volume_ratio, sign * tau21 - ln_volume_ratio), create_matrix(0.0, 0.0)
        )
        == expected
    )
