"""Phases and saturation points against `thermo`, a plain implementation and thermodynamic identities."""

import pickle

import numpy as np
import pytest

from gaopt import GaoptError
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.mixture import CubicMixture
from tests.fluids.cubic import plain
from tests.fluids.cubic.support import (
    CARBON_DIOXIDE,
    DECANE,
    ETHANE,
    HYDROGEN,
    METHANE,
    METHANOL,
    NITROGEN,
    PROPANE,
    create_thermo_flasher,
    get_thermo_arguments,
)

BINARY = CubicMixture([METHANE, PROPANE], {"k12": 0.02})
TERNARY = CubicMixture([HYDROGEN, CARBON_DIOXIDE, METHANOL], {"k12": 0.1, "k13": -0.4, "k23": 0.05})
VAN_DER_WAALS, WONG_SANDLER = "van-der-waals", "wong-sandler"
SYSTEMS = {
    2: [(CARBON_DIOXIDE, METHANOL), (DECANE, NITROGEN), (CARBON_DIOXIDE, ETHANE), (HYDROGEN, PROPANE)],
    3: [TERNARY.components, (METHANE, DECANE, PROPANE)],
}


def draw_mixture(rng, mixing_rule, count):
    """Return a mixture from the whole box of its parameters, and a temperature below its highest critical one."""
    components = SYSTEMS[count][rng.integers(len(SYSTEMS[count]))]
    temperature = rng.uniform(0.5, 0.99) * max(component.critical_temperature for component in components)
    parameters = {"alpha": rng.uniform(0.1, 0.7)} if mixing_rule == WONG_SANDLER else {}
    for pair in ("12", "13", "23")[: 2 * count - 3]:
        slope = rng.uniform(-0.002, 0.002)
        parameters |= {f"k{pair}": rng.uniform(-1, 1) - slope * temperature, f"k{pair}_T": slope}
        if mixing_rule == WONG_SANDLER:
            parameters |= {f"g{suffix}": rng.uniform(-8000, 20000) for suffix in (pair, pair[::-1])}
    return CubicMixture(components, parameters, mixing_rule), temperature


def get_argument(x):
    return x[..., 0] if x.shape[-1] == 2 else x


@pytest.mark.parametrize("mixture", [BINARY, TERNARY], ids=repr)
def test_phase_properties_match_thermo(mixture):
    from thermo import PRMIX

    rng = np.random.default_rng(0)
    for _ in range(30):
        x = rng.dirichlet(np.ones(len(mixture.components)))
        state = get_argument(x), rng.uniform(150, 600), 10 ** rng.uniform(3, 8)
        peer = PRMIX(zs=x.tolist(), T=state[1], P=state[2], **get_thermo_arguments(mixture))
        for phase, suffix in (("liquid", "l"), ("vapour", "g")):
            if hasattr(peer, f"V_{suffix}"):
                coefficients = mixture.fugacity_coefficients(*state, phase)
                assert coefficients == pytest.approx(getattr(peer, f"phis_{suffix}"), rel=1e-8)
                assert mixture.molar_volume(*state, phase) == pytest.approx(getattr(peer, f"V_{suffix}"), rel=1e-8)
                assert mixture.residual_enthalpy(*state, phase) == pytest.approx(
                    getattr(peer, f"H_dep_{suffix}"), rel=1e-8
                )


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("mixing_rule", [VAN_DER_WAALS, WONG_SANDLER])
def test_fugacities_match_plain_formulas_and_identities(mixing_rule, count):
    rng, feasible_count = np.random.default_rng(1), 0
    for _ in range(25):
        mixture, temperature = draw_mixture(rng, mixing_rule, count)
        x, pressure = 0.9 * rng.dirichlet(np.ones(count)) + 0.1 / count, 10 ** rng.uniform(5, 7.5)
        step = 1e-6 * (rng.dirichlet(np.ones(count)) - x)
        compositions = get_argument(np.array([x, x + step, x - step, x, x]))
        temperatures = temperature + np.array([0, 0, 0, 1e-4, -1e-4])
        ln_phi = np.log(mixture.fugacity_coefficients(compositions, temperatures, pressure, "liquid"))
        if plain.mix(mixture.components, mixture.parameters, mixing_rule, x, temperature)[1] < 0:
            assert np.isnan(ln_phi).all()
            continue
        feasible_count += 1
        assert ln_phi[0] == pytest.approx(plain.list_phases(mixture, x, temperature, pressure)[0][1], abs=1e-8)
        assert x @ (ln_phi[1] - ln_phi[2]) == pytest.approx(0, abs=1e-10)  # Gibbs-Duhem.
        enthalpy = -plain.R * temperature**2 * x @ (ln_phi[3] - ln_phi[4]) / 2e-4  # Gibbs-Helmholtz.
        assert mixture.residual_enthalpy(compositions[0], temperature, pressure, "liquid") == pytest.approx(
            enthalpy, rel=1e-5
        )
    assert feasible_count > 12


@pytest.mark.parametrize(
    ("mixture", "x", "temperature"),
    [(BINARY, [0.3, 0.7], 280.0), pytest.param(TERNARY, [0.02, 0.2, 0.78], 290.0, marks=pytest.mark.slow)],
)
def test_bubble_point_matches_thermo(mixture, x, temperature):
    point = mixture.bubble_pressure(get_argument(np.array(x)), temperature)

    flasher = create_thermo_flasher(mixture)
    liquid = flasher.liquid.to(T=temperature, P=float(point.pressure), zs=x)
    vapour = flasher.gas.to(T=temperature, P=float(point.pressure), zs=point.y.tolist())
    assert liquid.fugacities() == pytest.approx(vapour.fugacities(), rel=1e-9)
    assert point.pressure == pytest.approx(flasher.flash(T=temperature, VF=0, zs=x).P, rel=1e-6)


@pytest.mark.parametrize(
    ("mixing_rule", "count"),
    [
        (VAN_DER_WAALS, 2),
        pytest.param(VAN_DER_WAALS, 3, marks=pytest.mark.slow),
        pytest.param(WONG_SANDLER, 2, marks=pytest.mark.slow),
    ],
)
def test_saturation_points_have_equal_fugacities_over_the_box(mixing_rule, count):
    rng, solved_count = np.random.default_rng(2), 0
    for _ in range(40):
        mixture, temperature = draw_mixture(rng, mixing_rule, count)
        feed = get_argument(rng.dirichlet(np.full(count, 0.7), 10))
        for points in (mixture.bubble_pressure(feed, temperature), mixture.dew_pressure(feed, temperature)):
            # Below 1 kPa, the plain cubic loses the precision of its liquid root.
            for index in np.flatnonzero(points.pressure > 1e3):
                x, y = points.x[index], points.y[index]
                difference = np.abs(np.log(x / y)).max()
                tolerance = 1e-8 if difference > 0.1 else 1e-6  # Next to a critical point, it is interpolated.
                assert plain.measure_imbalance(mixture, x, y, temperature, points.pressure[index]) < tolerance
                assert difference > 1e-6
                solved_count += 1
    assert solved_count > 300


@pytest.mark.parametrize(
    ("components", "k12", "temperature", "guess"),
    [
        ((METHANE, PROPANE), 0.02, 300.0, (0.6, 9.5e6)),
        ((CARBON_DIOXIDE, DECANE), 0.11, 400.0, (0.85, 18e6)),
        # The vapour has the higher molar density here.
        ((NITROGEN, DECANE), 0.15, 500.0, (0.83, 45e6)),
    ],
)
def test_bubble_curve_ends_at_the_critical_point(components, k12, temperature, guess):
    mixture = CubicMixture(components, {"k12": k12})
    x1, pressure = plain.find_critical_point(mixture, temperature, *guess)

    before = mixture.bubble_pressure(x1 - np.geomspace(0.9 * x1, 1e-5, 40), temperature)
    beyond = mixture.bubble_pressure(x1 + np.geomspace(1e-5, 1 - x1, 20, endpoint=False), temperature)

    assert (before.y1 > before.x1).all()
    assert before.pressure[-1] == pytest.approx(pressure, rel=1e-5)
    for x, y, point_pressure in zip(before.x, before.y, before.pressure, strict=True):
        assert plain.measure_imbalance(mixture, x, y, temperature, point_pressure) < 1e-7
    assert np.isnan(beyond.pressure).all()


def test_both_branches_of_an_azeotropic_isotherm_are_found():
    points = CubicMixture([CARBON_DIOXIDE, ETHANE], {"k12": 0.13}).bubble_pressure([0, 0.1, 0.5, 0.93, 1], 296.0)

    assert np.isnan(points.pressure).tolist() == [False, False, True, False, False]


def test_pure_limit_is_the_vapour_pressure_of_thermo():
    from thermo import PR

    temperatures = np.array([120.0, 250.0, 369.0, 369.8])
    peer = PR(PROPANE.critical_temperature, PROPANE.critical_pressure, PROPANE.acentric_factor, T=300, P=1e5)

    expected = [peer.Psat(temperature, polish=True) for temperature in temperatures]
    assert BINARY.bubble_pressure(0, temperatures).pressure == pytest.approx(expected, rel=1e-8)
    assert BINARY.dew_pressure(0, temperatures).pressure == pytest.approx(expected, rel=1e-8)


def test_dew_points_and_temperatures_invert_bubble_points():
    bubble = BINARY.bubble_pressure([[0.01], [0.1]], [250.0, 320.0])

    assert BINARY.dew_pressure(bubble.y1, bubble.temperature).x == pytest.approx(bubble.x, rel=1e-8)
    assert BINARY.bubble_temperature(bubble.x1, bubble.pressure).temperature == pytest.approx(bubble.temperature)
    assert BINARY.dew_temperature(bubble.y1, bubble.pressure).temperature == pytest.approx(bubble.temperature)
    assert np.isnan(BINARY.bubble_temperature(0.1, 5e7).temperature)
    assert np.isnan(BINARY.dew_pressure(0.9, 320).pressure)


def test_mixture_is_picklable():
    assert repr(pickle.loads(pickle.dumps(TERNARY))) == repr(TERNARY)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CubicMixture([METHANE], {}), "two or three"),
        (lambda: CubicMixture([METHANE, Component("oil")], {}), "critical_temperature` of 'oil'"),
        (lambda: CubicMixture([METHANE, PROPANE], {"g12": 1}), "van-der-waals parameter 'g12'"),
        (lambda: CubicMixture([METHANE, PROPANE], {}, "huron-vidal"), "mixing rule 'huron-vidal'"),
        (lambda: BINARY.bubble_pressure(1.2, 300), "between 0 and 1, got 1.2"),
        (lambda: BINARY.dew_temperature(0.5, -1), "pressure must be finite"),
        (lambda: BINARY.molar_volume(0.5, 300, 1e5, "solid"), "phase 'solid'"),
        (lambda: TERNARY.bubble_pressure([0.2, 0.2, 0.2], 300), "sum to 1"),
    ],
)
def test_invalid_argument_is_named(call, message):
    with pytest.raises(GaoptError, match=message):
        call()
