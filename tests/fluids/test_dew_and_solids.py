"""Dew points and solubilities of solids: identities, stability, and fits of all kinds of rows together."""

from dataclasses import replace

import numpy as np
import pytest

import gaopt
from gaopt._core.units import R
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.tables.tidy import format_tidy_csv
from gaopt._fluids.vapour import compute_saturation_state, solve_bubble_point
from gaopt.fluids import Component, Mixture, component
from tests.fluids.support import create_ethanol_water

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOLID = Component("solid", melting_temperature=395.0, fusion_enthalpy=18000.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "vapour"),
    [(("ethanol", "water"), "ideal"), (("acetone", "water"), "virial"), (("formic acid", "acetic acid"), "dimer")],
)
def test_dew_points_invert_bubble_points(names, vapour):
    pytest.importorskip("thermo")
    pair, generator = [component(name) for name in names], np.random.default_rng(0)
    for g12, g21 in generator.uniform(-3000, 2500, (4, 2)):
        mixture = Mixture(pair, "nrtl", {"g12": g12, "g21": g21}, vapour)
        x, t = np.array([0, 1e-7, *generator.random(20), 1]), generator.uniform(300, 450, 23)
        _, pressure, y = mixture.bubble_pressure(x, t)
        activities = np.array([x, 1 - x]) * mixture.activity_coefficients(x, t)
        expected = solve_bubble_point(compute_saturation_state(pair, vapour, t), list(activities))
        assert pressure == pytest.approx(expected.pressure, rel=1e-10)
        assert np.array(mixture.dew_pressure(y, t)) == pytest.approx(np.array([t, pressure, x]), rel=1e-8)
        assert np.array(mixture.dew_temperature(y, pressure)) == pytest.approx(np.array([t, pressure, x]), rel=1e-7)


@pytest.mark.slow
def test_dew_pressure_is_the_lowest_over_all_liquids():
    pair, generator = create_ethanol_water(), np.random.default_rng(1)
    x, y = 1 / (1 + np.exp(-np.linspace(-18, 18, 4001))), np.linspace(0.02, 0.98, 25)
    psat = np.array([item.vapour_pressure(340.0) for item in pair])
    for g12, g21 in generator.uniform(0, 14000, (20, 2)):
        mixture = Mixture(pair, "nrtl", {"g12": g12, "g21": g21, "alpha": 0.2})
        fugacities = np.array([x, 1 - x]) * mixture.activity_coefficients(x, 340) * psat[:, None]
        # At the dew pressure, the tangent plane of an ideal gas touches the Gibbs energy of the liquid.
        ln_pressures = x * np.log(fugacities[0] / y[:, None]) + (1 - x) * np.log(fugacities[1] / (1 - y[:, None]))
        assert mixture.dew_pressure(y, 340).pressure == pytest.approx(np.exp(ln_pressures.min(axis=1)), rel=1e-4)


@pytest.mark.parametrize("is_first", [True, False])
def test_saturated_liquid_has_the_activity_of_the_solid_and_is_stable(is_first):
    pair = [SOLID, Component("solvent")][:: 1 if is_first else -1]
    mixture, t = Mixture(pair, "nrtl", {"g12": 5000, "g21": 5000, "alpha": 0.2}), np.linspace(280, 394, 30)
    solubility = mixture.solid_solubility("solid", t)
    x1 = solubility if is_first else 1 - solubility
    activity = solubility * mixture.activity_coefficients(x1, t)[0 if is_first else 1]
    assert np.log(activity) == pytest.approx(18000 / R * (1 / 395 - 1 / t), abs=1e-9)
    for fraction, temperature in zip(x1, t, strict=True):
        (split,) = mixture.liquid_splits(temperature)
        assert not split.poor < fraction < split.rich
    assert np.isnan(mixture.solid_solubility("solid", 400))


@pytest.mark.slow
def test_all_kinds_of_rows_are_fitted_together(tmp_path):
    ethanol, water = create_ethanol_water()
    pair = [
        replace(ethanol, melting_temperature=260.0, fusion_enthalpy=9000.0),  # Made up.
        replace(water, melting_temperature=273.15, fusion_enthalpy=6010.0),
    ]
    truth = Mixture(pair, "nrtl", {"g12": 300.0, "g21": 1800.0})
    rows = [
        FluidPoint("a", "dew_point", 350.0, y, float(truth.dew_pressure(y, 350).pressure), y) for y in (0.3, 0.6)
    ]
    for index, item in enumerate(pair):
        gamma = float(truth.activity_coefficients(index, 320)[index])
        rows.append(FluidPoint("b", "gamma_infinite", 320.0, float(index), value=gamma, component_index=index))
        for t in (240.0, 255.0):
            x1 = abs(index - float(truth.solid_solubility(item.name, t)))
            rows.append(FluidPoint("c", "solid_solubility", t, x1, component_index=index))
    (tmp_path / "rows.csv").write_text(format_tidy_csv(rows))
    options = {"components": "ethanol,water", "constants": pair, "model": "nrtl", "order": 0, "jobs": 1}
    result = gaopt.fit(tmp_path / "rows.csv", out=tmp_path / "saved", **options)
    assert [result.parameters[name].value for name in ("g12", "g21")] == pytest.approx([300, 1800], abs=0.1)
    assert set(result.rms.quantity) == {"dew pressure", "gamma_infinite", "solid_solubility"}
    assert len(result.plot().axes) == 3
    (eutectic,) = result.to_dict()["diagram"]["eutectics"]
    assert 1 - truth.solid_solubility("water", eutectic["temperature"]) == pytest.approx(eutectic["x1"], abs=1e-4)
    saved = gaopt.problem(tmp_path / "saved")
    assert saved(saved.reference.x) == pytest.approx(result.f, abs=1e-12)
