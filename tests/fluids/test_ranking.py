"""Default bounds, weights and ranking of fluid fits. The tables are calculated or rounded, and are not data."""

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._fluids.fit.checks import find_implausible_limits
from gaopt._fluids.measurements import FluidPoint
from gaopt.fluids import Component, Mixture
from tests.fluids.support import create_ethanol_water

pytest.importorskip("thermo")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIE_LINE_COLUMNS = ["T (K)", "x1'", "x1''"]
XYLENE_UNDECANE = {
    "T (K)": [343.0, 344.1, 346.4, 349.3, 352.1, 355.1, 358.6, 362.5, 367.8, 373.5, 380.8, 389.4],
    "x1": [0.961, 0.907, 0.819, 0.718, 0.633, 0.549, 0.463, 0.382, 0.288, 0.204, 0.116, 0.033],
    "y1": [0.996, 0.99, 0.978, 0.96, 0.94, 0.914, 0.878, 0.831, 0.752, 0.643, 0.46, 0.17],
    "P (kPa)": 10,
}


def test_nearly_ideal_isobar_has_finite_dilution_limits_near_one():
    result = gaopt.fit(pd.DataFrame(XYLENE_UNDECANE), components="p-xylene,undecane", jobs=1)
    for temperature in (298.15, 360.0):
        assert np.diag(result.system.activity_coefficients([0, 1], temperature)) == pytest.approx(1, abs=0.15)
    assert not result.warnings


def test_candidate_on_a_bound_loses_despite_lower_aicc():
    pair, x = create_ethanol_water(), np.linspace(0.02, 0.98, 15)
    bubble = Mixture(pair, "nrtl", {"g12": 2000, "g21": 3500, "alpha": 0.75}).bubble_pressure(x, 330)
    table = pd.DataFrame({"x1": x, "y1": bubble.y1, "T (K)": 330, "P (Pa)": bubble.pressure})
    result = gaopt.fit(table, components="ethanol,water", constants=pair, model="nrtl", jobs=1)
    assert result.variant == "order 0"
    assert "nrtl, order 0, alpha free has a lower AICc, but alpha is on its bound." in result.notes


@pytest.mark.parametrize(
    ("model", "parameters", "expected"),
    [
        ("van-laar", {"a12": 1.0, "a21": 0.8}, ""),
        ("wilson", {"g12": 9000, "g21": 900}, ""),
        ("van-laar", {"a12": -0.04, "a21": -18.0}, "activity coefficient of water jumps"),
        ("van-laar", {"a12": -1.0, "b12": 350.0, "a21": 0.05}, "undefined at"),
        ("nrtl", {"a12": -30.0, "b12": 9900.0}, "excess enthalpy of"),
    ],
)
def test_singular_and_implausible_parameters_are_detected(model, parameters, expected):
    points = [FluidPoint("", "vle", 330.0, x, 5e4) for x in (0.05, 0.5, 0.95)]
    messages = " ".join(find_implausible_limits(Mixture(create_ethanol_water(), model, parameters), points))
    assert expected in messages if expected else not messages


def test_hexane_in_water_is_within_the_default_bounds():
    table = pd.DataFrame([(298.15, 2.4e-6, 0.99948)], columns=TIE_LINE_COLUMNS)
    result = gaopt.fit(table, components="hexane,water", model="nrtl", fix={"alpha": 0.2}, jobs=1)
    assert result.parameters["g21"].value == pytest.approx(27664, abs=1)
    assert result.plot().axes[0].get_xscale() == "logit"
    assert result.rms.set_index("unit").rms["ln(x1/x2)"] < 1e-6


@pytest.mark.parametrize("tie_line", [(3e-9, 0.9994), (6e-4, 1 - 3e-9), (1e-11, 0.999)])
def test_any_low_solubility_is_reproduced(tie_line):
    table = pd.DataFrame([(298.15, *tie_line)], columns=TIE_LINE_COLUMNS)
    result = gaopt.fit(table, components="a,b", constants=[Component("a"), Component("b")], jobs=1)
    (split,) = result.system.liquid_splits(298.15)
    assert (split.poor, 1 - split.rich) == pytest.approx((tie_line[0], 1 - tie_line[1]), rel=1e-3, abs=0)


def test_solubility_that_falls_with_temperature_is_reproduced():
    rows = [(283.15, 0.0186, 0.8915), (298.15, 0.0142, 0.872), (313.15, 0.0142, 0.831)]
    result = gaopt.fit(pd.DataFrame(rows, columns=TIE_LINE_COLUMNS), components="ethyl acetate,water", jobs=1)
    cold, hot = (result.system.liquid_splits(temperature)[0] for temperature in (283.15, 313.15))
    assert hot.poor < cold.poor
    assert result.f == pytest.approx(4.23, abs=0.01)


def test_row_with_large_stated_uncertainty_has_little_weight(tmp_path):
    pair, x = create_ethanol_water(), np.array([0.02, 0.08, 0.25, 0.5, 0.8])
    bubble = Mixture(pair, "nrtl", {"g12": -450, "g21": 5600}).bubble_temperature(x, 101325)
    table = pd.DataFrame({"T (K)": bubble.temperature, "u(T)": 0.05, "x1": x, "y1": bubble.y1, "u(y1)": 0.002})
    table.iloc[3] += [3.0, 5.0, 0.0, -0.06, 0.1]
    options = {"components": "ethanol,water", "constants": pair, "model": "nrtl", "order": 0, "jobs": 1}
    weighted = gaopt.fit(table.assign(**{"P (atm)": 1}), out=tmp_path / "saved", **options)
    unweighted = gaopt.fit(table.assign(**{"P (atm)": 1}), objective="weighted", **options)
    assert weighted.parameters["g21"].value == pytest.approx(5600, abs=5)
    assert abs(unweighted.parameters["g21"].value - 5600) > 200
    saved = gaopt.problem(tmp_path / "saved")
    assert saved(saved.reference.x) == pytest.approx(weighted.f, rel=1e-12)


def test_bound_on_a_does_not_let_a_poor_fit_win():
    pair, x = create_ethanol_water(), np.tile(np.linspace(0.05, 0.95, 8), 2)
    temperatures = np.repeat([320.0, 360.0], 8)
    truth = Mixture(pair, "nrtl", {"a12": 0.2, "a21": 10.5, "b21": -3150.0})
    _, pressure, y = truth.bubble_pressure(x, temperatures, one_liquid=True)
    table = pd.DataFrame({"x1": x, "y1": y, "T (K)": temperatures, "P (Pa)": pressure})
    result = gaopt.fit(table, components="ethanol,water", constants=pair, model="nrtl", vapour="ideal", jobs=1)
    assert result.variant.startswith("order 1")
    assert result.f < 10
