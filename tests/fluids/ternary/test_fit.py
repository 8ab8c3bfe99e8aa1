"""Fits of ternaries: known parameters, stability, options, and the saved problem."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.fluids import MulticomponentMixture
from tests.fluids.ternary.support import (
    ENERGY_NAMES,
    EXAMPLE,
    R,
    compute_plain_composition,
    load_components,
    load_tie_lines,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
fit_nrtl = partial(gaopt.fit, model="nrtl", order=0, fix={"alpha": 0.2}, jobs=1)
NAMES = ["water", "ethanol", "ethyl-acetate"]
TRUTH = {"g12": 4500, "g13": 12000, "g21": -1200, "g23": 1500, "g31": 1000, "g32": 800}
#: Water + 1-butanol + toluene at 313.15 K, measured by Gomis et al. 2015, doi:10.1016/j.fluid.2014.10.038; from the
#: NIST/TRC ThermoML Archive. The columns are x1 and x2 of both liquids.
TYPE_TWO = [
    *[(0.9999, 0, 0.008, 0), (0.994, 0.006, 0.019, 0.096), (0.991, 0.009, 0.087, 0.31), (0.99, 0.01, 0.131, 0.38)],
    *[(0.989, 0.011, 0.162, 0.421), (0.989, 0.011, 0.187, 0.451), (0.981, 0.019, 0.516, 0.484)],
    *[(0.984, 0.016, 0.5, 0.487), (0.988, 0.012, 0.253, 0.501), (0.985, 0.015, 0.442, 0.505)],
    *[(0.987, 0.013, 0.287, 0.517), (0.987, 0.013, 0.33, 0.522), (0.986, 0.014, 0.383, 0.53)],
]
LIQUID_COLUMNS = ["x1_I", "x2_I", "x1_II", "x2_II"]


def calculate_tie_lines(mixture, temperatures):
    rows = []
    for T in temperatures:
        rows += [(T, *mixture.flash([0.65, x2, 0.35 - x2], T).x[:, :2].ravel()) for x2 in np.linspace(0, 0.1, 6)]
    return pd.DataFrame(rows, columns=["T_K", *LIQUID_COLUMNS])


def calculate_bubble_points(mixture, x):
    bubble = mixture.bubble_temperature(x, 101325)
    return pd.DataFrame(
        np.column_stack([bubble.temperature, bubble.pressure, x, bubble.y]),
        columns=["T_K", "P_Pa", "x1", "x2", "x3", "y1", "y2", "y3"],
    )


@pytest.fixture(scope="module")
def example_fit():
    return fit_nrtl(EXAMPLE)


def test_example_has_the_objective_of_a_plain_flash(example_fit):
    T, measured = load_tie_lines()
    values = {name: estimate.value for name, estimate in example_fit.parameters.items()}
    assert list(values) == ENERGY_NAMES
    assert example_fit.fixed == {"alpha12": 0.2, "alpha13": 0.2, "alpha23": 0.2}
    assert example_fit.f == pytest.approx(
        compute_plain_composition(values, T, np.maximum(measured, 1e-14)), rel=1e-7
    )
    assert example_fit.f < 2.6e-4
    assert example_fit.conflicts == ()


def test_saved_problem_has_the_fit_as_its_reference(example_fit, tmp_path):
    example_fit.save(tmp_path / "saved")
    problem = gaopt.problem(tmp_path / "saved")
    assert problem(problem.reference.x) == pytest.approx(example_fit.f, rel=1e-12) == problem.reference.f
    assert problem.plot_fit(problem.reference.x).axes[0].get_title(loc="left") == "293.15 K"


def test_json_has_the_diagram_and_simulator_parameters(example_fit):
    result = json.loads(json.dumps(example_fit.to_dict(), allow_nan=False))
    (isotherm,) = result["diagram"]["isotherms"]
    assert (len(isotherm["plait_points"]), len(isotherm["split_pairs"]), len(result["miscible_pairs"])) == (1, 1, 2)
    aspen = result["conventions"]["aspen"]["parameters"]
    assert {name: aspen[f"b{name[1:]}"]["value"] * R for name in ENERGY_NAMES} == pytest.approx(
        {name: estimate.value for name, estimate in example_fit.parameters.items()}
    )
    assert aspen["c23"]["value"] == 0.2


def test_third_liquid_between_the_midpoints_is_excluded():
    # The lowest minimum without probes, f = 5.29e-4, has a narrow region of three liquids.
    table = pd.DataFrame(TYPE_TWO, columns=LIQUID_COLUMNS).assign(T_K=313.15)
    fit = fit_nrtl(table, components="water,1-butanol,toluene")
    diagram = fit.system.liquid_diagram(313.15)
    assert (len(diagram.regions), diagram.three_liquids, fit.conflicts) == (1, [], ())
    assert fit.problem.spec.probes
    assert fit.f < 5.4e-4


def test_tie_lines_and_bubble_points_recover_known_parameters():
    mixture = MulticomponentMixture(load_components(3), "nrtl", TRUTH | {"alpha": 0.2})
    x = [(0.2, 0.8, 0), (0.6, 0.4, 0), (0, 0.3, 0.7), (0, 0.7, 0.3), (0.2, 0.5, 0.3), (0.4, 0.4, 0.2)]
    fit = fit_nrtl([calculate_tie_lines(mixture, [298.15]), calculate_bubble_points(mixture, x)], components=NAMES)
    assert {name: estimate.value for name, estimate in fit.parameters.items()} == pytest.approx(TRUTH, abs=1)
    assert set(fit.rms.quantity) == {"composition", "pressure", "temperature", "y"}
    assert len(fit.plot().axes) == 4


def test_temperature_terms_are_selected_where_the_data_need_them():
    mixture = MulticomponentMixture(load_components(3), "nrtl", TRUTH | {"alpha": 0.2, "a13": 5, "g13": -500})
    fit = fit_nrtl(calculate_tie_lines(mixture, [290, 315, 340]), components=NAMES, order=None)
    assert fit.variant == "order 1"
    assert fit.system.flash([0.6, 0.05, 0.35], 300).x == pytest.approx(
        mixture.flash([0.6, 0.05, 0.35], 300).x, abs=1e-4
    )


def test_user_bounds_apply():
    fit = fit_nrtl(EXAMPLE, bounds={"g13": (9000, 10_000)})
    assert 9000 <= fit.parameters["g13"].value <= 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "wilson", "fix": None}, "cannot describe two liquids"),
        ({"model": "van-laar", "fix": None}, "only two components"),
        ({"fix": {"g14": 0}}, "g14"),
        ({"order": 2}, "--order 0"),
        ({"objective": "relative-pressure"}, "fits no lle rows"),
    ],
)
def test_invalid_options_raise(options, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        fit_nrtl(EXAMPLE, **options)


def test_fixed_alpha_is_ignored_by_a_model_without_it():
    fit = fit_nrtl(EXAMPLE, model="uniquac")
    assert fit.f == pytest.approx(fit_nrtl(EXAMPLE, model="uniquac", fix={}).f)


def test_free_alphas_must_reduce_the_objective_clearly():
    values = {"g12": 3500, "g21": 1500, "g13": 2500, "g31": 1500, "g32": 2000, "alpha": 0.35}
    mixture = MulticomponentMixture(load_components(3), "nrtl", values)
    rng = np.random.default_rng(1)
    table = calculate_bubble_points(mixture, rng.dirichlet([2, 2, 2], 40))
    table["T_K"] += rng.normal(0, 0.05, len(table))
    result = gaopt.fit(table, components=NAMES, model="nrtl", jobs=1).to_dict()
    assert result["variant"] == "order 0"
    assert any("alpha free has a lower AICc" in note for note in result["notes"])
