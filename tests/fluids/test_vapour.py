"""The real vapours, against `chemicals`, `thermo`, the species' equilibria and Clapeyron's equation."""

from dataclasses import replace

import numpy as np
import pytest

from gaopt._core.errors import GaoptError
from gaopt._core.units import ATMOSPHERE, R
from gaopt._fluids.components import DEBYE
from gaopt._fluids.vapour import compute_saturation_state, pack_vapour, select_vapour, solve_bubble_point
from gaopt.fluids import component

virial = pytest.importorskip("chemicals.virial")


def create_state(names, model, temperature):
    components = [component(name) for name in names]
    return components, compute_saturation_state(components, model, np.array(temperature, dtype=float))


@pytest.mark.parametrize(
    ("name", "species"),
    [
        ("hexane", "normal"),
        ("water", "water"),
        ("methanol", "methyl alcohol"),
        ("1-butanol", "alkanol"),
        ("acetone", "ketone"),
        ("ethyl acetate", "ester"),
    ],
)
def test_virial_coefficient_matches_chemicals(name, species):
    (item,), state = create_state([name], "virial", 380)
    critical = item.critical_temperature, item.critical_pressure, item.acentric_factor
    expected = virial.BVirial_Tsonopoulos_extended(
        380, *critical, species_type=species, dipole=item.dipole_moment / DEBYE
    )
    assert state.virial[0][0] * R * 380 == pytest.approx(expected, rel=1e-8)


def test_ternary_virial_bubble_point_has_the_fugacities_of_thermo():
    from thermo.phases import VirialCSP, VirialGas

    temperature, activities = 440.0, np.array([0.3, 0.45, 0.4])
    components, state = create_state(["pentane", "benzene", "octane"], "virial", temperature)
    pressure, y, _ = solve_bubble_point(state, activities)
    names = "critical_temperature", "critical_pressure", "critical_volume", "acentric_factor"
    model = VirialCSP(
        *([getattr(item, name) for item in components] for name in names),
        B_model="VIRIAL_B_TSONOPOULOS",
        C_model="VIRIAL_C_ZERO",
        cross_B_model_kijs=virial.Tarakad_Danner_virial_CSP_kijs([item.critical_volume for item in components]),
    )
    gas = VirialGas(model, HeatCapacityGases=[], T=temperature, P=1.0, zs=[float(value) for value in y])
    # The series in P is truncated here, and thermo's in 1 / V. They share the limit of ln phi / P at P = 0.
    matrix = np.array(gas.model.B_interactions()) / (R * temperature)
    slopes = 2 * matrix @ y - np.array(y) @ matrix @ y
    assert slopes == pytest.approx(gas.lnphis(), rel=1e-5)
    psat = np.array([item.vapour_pressure(temperature) for item in components])
    poynting = np.array([item.volume for item in components]) * (pressure - psat) / (R * temperature)
    liquid = activities * psat * np.exp(np.diag(matrix) * psat + poynting)
    assert np.array(y) * pressure * np.exp(slopes * pressure) == pytest.approx(liquid, rel=1e-8)


def test_two_acids_satisfy_the_equilibria_of_all_five_species():
    temperature, activities = 385.0, np.array([0.35, 0.6])
    components, state = create_state(["formic acid", "acetic acid"], "dimer", temperature)
    pressure, y, _ = solve_bubble_point(state, activities)
    constants = np.exp(np.array([-149, -136]) / R + 58500 / (R * temperature)) / ATMOSPHERE
    psat = np.array([item.vapour_pressure(temperature) for item in components])
    saturated = np.array([np.roots([k, 1, -p]).max() for k, p in zip(constants, psat, strict=True)])
    poynting = np.exp(np.array([item.volume for item in components]) * (pressure - psat) / (R * temperature))
    monomers = activities * saturated * poynting
    dimers, cross = constants * monomers**2, 2 * np.sqrt(constants.prod()) * monomers.prod()
    assert monomers.sum() + dimers.sum() + cross == pytest.approx(pressure, rel=1e-10)
    units = monomers + 2 * dimers + cross
    assert y == pytest.approx(units / units.sum(), rel=1e-10)


def test_dimers_explain_the_enthalpy_of_vaporization_of_acetic_acid():
    from chemicals.phase_change import Hvap_data_CRC

    temperature, measured = Hvap_data_CRC.loc["64-19-7", ["Tb", "HvapTb"]]
    (acid,), state = create_state(["acetic acid"], "dimer", temperature)
    lower, psat, upper = acid.vapour_pressure([temperature - 0.5, temperature, temperature + 0.5])
    compressibility = 1 / (2 - state.fugacities[0] / psat)
    assert compressibility * R * temperature**2 * np.log(upper / lower) == pytest.approx(measured, rel=0.04)


@pytest.mark.parametrize("model", ["ideal", "virial", "dimer"])
def test_bubble_point_converges_for_any_activities_and_is_exact_for_pure_liquids(model):
    generator = np.random.default_rng(0)
    temperatures = generator.uniform(290, 500, 2000)
    components, state = create_state(["hexane", "water", "propionic acid"], model, temperatures)
    result = solve_bubble_point(state, np.exp(generator.uniform(-15, 8, (3, 2000))))
    assert np.isfinite(result.pressure).all()
    assert result.change[result.pressure < 2e6].max() < 1e-9
    assert np.sum(result.y, axis=0) == pytest.approx(1)
    for item, activities in zip(components, np.eye(3), strict=True):
        assert solve_bubble_point(state, activities).pressure == pytest.approx(item.vapour_pressure(temperatures))


def test_default_vapour_follows_from_the_substances_and_the_pressure():
    water, ethanol, acid = map(component, ("water", "ethanol", "butyric acid"))
    assert select_vapour([water, ethanol], [101325])[0] == "ideal"
    assert select_vapour([water, ethanol], [1e5, 6e5])[0] == "virial"
    assert select_vapour([water, replace(ethanol, critical_pressure=None)], [6e5])[0] == "ideal"
    assert select_vapour([water, acid], [1e4])[0] == "dimer"
    assert select_vapour([water, acid], [1e4], "ideal")[0] == "ideal"
    with pytest.raises(GaoptError, match="needs a carboxylic acid"):
        pack_vapour([water, ethanol], "dimer")
