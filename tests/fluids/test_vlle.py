"""Rows whose x1 is the overall composition of two liquids. The data are calculated, by plain NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._core.units import R
from gaopt._fluids.tables.read import read_fluid_data
from tests.fluids.support import create_ethanol_water

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAIR = create_ethanol_water()
X = [0.01, 0.03, 0.06, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.98]


def compute_bubble_point(x, temperature, energy):
    """Return P and y of a regular solution, which is Van Laar's with equal constants. It splits at x and 1 - x."""
    tau = energy / (R * temperature)
    if tau > 2:
        end = brentq(lambda z: np.log(z / (1 - z)) + tau * (1 - 2 * z), 1e-9, 0.499)
        x = end if end < x < 1 - end else x
    first = x * np.exp(tau * (1 - x) ** 2) * float(PAIR[0].vapour_pressure(temperature))
    total = first + (1 - x) * np.exp(tau * x**2) * float(PAIR[1].vapour_pressure(temperature))
    return total, first / total


def create_table(is_isobar, energy=7800.0):
    def solve_boiling_point(x):
        return brentq(lambda t: compute_bubble_point(x, t, energy)[0] - 101325, 300, 400) if is_isobar else 340.0

    temperatures = map(solve_boiling_point, X)
    rows = [(x, t, *compute_bubble_point(x, t, energy)) for x, t in zip(X, temperatures, strict=True)]
    return pd.DataFrame(rows, columns=["x1", "T (K)", "P (Pa)", "y1"])


def read_table(data):
    return read_fluid_data(FitRequest([data], components="ethanol,water", options={"constants": PAIR}))


@pytest.mark.parametrize("objective", ["weighted", "bubble-temperature"])
@pytest.mark.parametrize(("is_isobar", "dropped"), [(True, []), (True, ["y1"]), (False, []), (False, ["y1"])])
def test_generating_parameters_are_recovered(is_isobar, dropped, objective):
    data = create_table(is_isobar).drop(columns=dropped)
    options = {"model": "van-laar", "order": 0, "objective": objective, "jobs": 1}
    result = gaopt.fit(data, components="ethanol,water", constants=PAIR, **options)
    assert [item.value for item in result.parameters.values()] == pytest.approx([7800, 7800], rel=1e-5)
    assert not result.conflicts


def test_only_plateau_rows_are_read_as_vlle():
    data = read_table(create_table(True))
    assert [point.x1 for point in data.points if point.quantity == "vlle"] == [0.2, 0.35, 0.5, 0.65, 0.8]
    assert "x1 = 0.2 to 0.8" in data.notes[0]


@pytest.mark.parametrize("dropped", [[], ["y1"]])
def test_flat_homogeneous_azeotrope_is_read_as_vle(dropped):
    assert {point.quantity for point in read_table(create_table(True, 5000.0).drop(columns=dropped)).points} == {
        "vle"
    }


def test_close_boiling_components_are_read_as_vle():
    components = [PAIR[0], gaopt.fluids.Component("twin", PAIR[0].vapour_pressure)]
    data = pd.DataFrame({"x1": X, "T (K)": 351.8, "P (kPa)": 101.3})
    mixture_data = read_fluid_data(FitRequest([data], components="ethanol,twin", options={"constants": components}))
    assert {point.quantity for point in mixture_data.points} == {"vle"}


@pytest.mark.parametrize("quantity", ["vle", "vlle"])
def test_explicit_quantity_overrides_plateau_detection(quantity):
    data = read_table(create_table(True).assign(quantity=quantity, value=None))
    assert {point.quantity for point in data.points} == {quantity}
    assert any("write vlle" in note for note in data.notes) == (quantity == "vle")


def test_fit_without_split_causes_warning():
    result = gaopt.fit(
        create_table(True), components="ethanol,water", constants=PAIR, model="wilson", order=0, jobs=1
    )
    assert any("one liquid in every row of vlle" in warning for warning in result.warnings)
