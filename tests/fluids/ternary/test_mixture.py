"""Multicomponent activity models against `thermo`, the binary kernels and thermodynamic identities."""

import pickle

import numpy as np
import pytest

import gaopt
from gaopt._fluids.multicomponent.potential import create_potential
from gaopt._fluids.multicomponent.properties import LiquidProperties
from gaopt.fluids import Component, Mixture, MulticomponentMixture
from tests.fluids.ternary.support import R, create_random_mixture, create_thermo_model, load_components

MODELS = ["wilson", "nrtl", "uniquac", "unifac"]


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("model", MODELS)
def test_properties_agree_with_thermo(model, count):
    rng = np.random.default_rng(count)
    for _ in range(5):
        mixture, x, T = create_random_mixture(model, count, rng), rng.dirichlet([1] * count), rng.uniform(280, 400)
        expected, potential = create_thermo_model(mixture, x, T), create_potential(model, mixture.components)
        assert mixture.activity_coefficients(x, T) == pytest.approx(expected.gammas(), rel=1e-8)
        assert mixture.excess_gibbs(x, T) == pytest.approx(expected.GE(), rel=1e-8)
        assert mixture.excess_enthalpy(x, T) == pytest.approx(expected.HE(), rel=1e-8)
        derivatives = LiquidProperties(
            potential, potential.pack_inputs(mixture.parameters)
        ).compute_ln_gamma_derivatives(x, T)
        assert derivatives == pytest.approx(np.array(expected.dgammas_dns()) / np.c_[expected.gammas()], abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_potential_agrees_with_binary_kernel(model):
    rng = np.random.default_rng(0)
    mixture, x, T = create_random_mixture(model, 2, rng), np.linspace(0, 1, 9), rng.uniform(280, 400, 9)
    binary = Mixture(
        mixture.components, model, {k.replace("alpha12", "alpha"): v for k, v in mixture.parameters.items()}
    )
    fractions = np.column_stack([x, 1 - x])
    assert (
        pytest.approx(binary.activity_coefficients(x, T), rel=1e-12)
        == mixture.activity_coefficients(fractions, T).T
    )
    assert mixture.excess_enthalpy(fractions, T) == pytest.approx(binary.excess_enthalpy(x, T), abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_gibbs_duhem_holds_over_the_whole_box(model):
    rng = np.random.default_rng(1)
    for _ in range(50):
        mixture, x = create_random_mixture(model, 4, rng, fraction=1), rng.dirichlet([0.5] * 4, 20)
        potential = create_potential(model, mixture.components)
        properties = LiquidProperties(potential, potential.pack_inputs(mixture.parameters))
        terms = x[:, :, None] * properties.compute_ln_gamma_derivatives(x, 300.0)
        assert (np.abs(terms.sum(axis=1)) <= 1e-8 * (1 + np.abs(terms).sum(axis=1))).all()


@pytest.mark.parametrize("vapour", ["ideal", "virial"])
def test_bubble_temperature_inverts_bubble_pressure(vapour):
    rng = np.random.default_rng(2)
    parameters = create_random_mixture("wilson", 4, rng).parameters
    mixture = MulticomponentMixture(load_components(4), "wilson", parameters, vapour)
    x, T = rng.dirichlet([1] * 4, 6), rng.uniform(290, 400, 6)
    bubble = mixture.bubble_pressure(x, T, one_liquid=True)
    inverse = mixture.bubble_temperature(x, bubble.pressure, one_liquid=True)
    assert inverse.temperature == pytest.approx(T, rel=1e-9)
    assert inverse.y == pytest.approx(bubble.y, abs=1e-8)


def test_bubble_pressure_follows_modified_raoult_law():
    mixture, x = create_random_mixture("wilson", 4, np.random.default_rng(3)), np.array([0.1, 0.2, 0.3, 0.4])
    partial_pressures = x * create_thermo_model(mixture, x, 340).gammas()
    partial_pressures *= [component.vapour_pressure(340) for component in mixture.components]
    bubble = mixture.bubble_pressure(x, 340)
    assert bubble.pressure * bubble.y == pytest.approx(partial_pressures, rel=1e-10)


def test_bubble_pressure_is_constant_along_a_tie_line():
    mixture = MulticomponentMixture(load_components(4), "nrtl", {"g14": 12000, "g41": 7000, "alpha": 0.2})
    liquids = mixture.flash([0.4, 0.1, 0.1, 0.4], 330)
    pressures = mixture.bubble_pressure([*liquids.x, liquids.x.mean(axis=0)], 330).pressure
    assert pressures == pytest.approx([mixture.bubble_pressure(liquids.x[0], 330, one_liquid=True).pressure] * 3)


def test_tenth_component_has_a_separator_in_its_names():
    mixture = MulticomponentMixture([Component(f"c{i}") for i in range(10)], "nrtl", {"g1_10": R * 300})
    assert mixture.activity_coefficients(np.eye(10)[0], 300)[9] == pytest.approx(np.e)


def test_mixture_survives_pickling():
    mixture = create_random_mixture("uniquac", 3, np.random.default_rng(4))
    assert pickle.loads(pickle.dumps(mixture)).excess_gibbs([0.2, 0.3, 0.5], 300) == mixture.excess_gibbs(
        [0.2, 0.3, 0.5], 300
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda components: MulticomponentMixture(components, "van-laar", {}), "only two components"),
        (lambda components: MulticomponentMixture(components, "nrtl", {"g14": 1}), "g14"),
        (lambda components: MulticomponentMixture(components, "unifac", {}), "needs a value for a_"),
        (lambda components: MulticomponentMixture(components, "nrtl", {}).flash([20, 30, 50], 300), "sum to 1"),
        (lambda components: MulticomponentMixture(components, "nrtl", {}).flash([0.5, 0.5], 300), "needs 3"),
        (lambda components: MulticomponentMixture(components, "nrtl", {}).flash([1, 0, 0], -5), "above 0"),
    ],
)
def test_invalid_arguments_raise(call, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        call(load_components(3))
