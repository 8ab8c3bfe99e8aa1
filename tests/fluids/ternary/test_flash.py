"""The liquid-liquid flashes against a fine grid, each other and `thermo`; and the traced diagram."""

import numpy as np
import pytest

from gaopt._fluids.multicomponent.flash import GeneralFlash
from gaopt._fluids.multicomponent.potential import create_potential
from gaopt._fluids.multicomponent.properties import LiquidProperties
from gaopt.fluids import MulticomponentMixture
from tests.fluids.ternary.support import (
    ABSTRACT_COMPONENTS,
    ENERGY_NAMES,
    R,
    compute_grid_gibbs,
    create_fine_grid,
    create_random_mixture,
    create_thermo_flasher,
    create_thermo_model,
    load_components,
)

MODELS = ["nrtl", pytest.param("uniquac", marks=pytest.mark.slow)]
TYPE_ONE = {"g12": 4000, "g21": -500, "g13": 14000, "g31": 5000, "g23": 2500, "g32": 1000, "alpha": 0.2}


def draw_mixture(model, rng):
    """Return a mixture from the whole default box of a fit."""
    values = dict(zip(ENERGY_NAMES, rng.uniform(-10_000, 30_000, 6), strict=True))
    return MulticomponentMixture(ABSTRACT_COMPONENTS, model, values | ({"alpha": 0.2} if model == "nrtl" else {}))


def compute_mu(mixture, liquids, T):
    """Return the logarithms of the activities, each from the liquid that has most of the component."""
    with np.errstate(divide="ignore"):
        mu = np.log(liquids.x) + np.log(mixture.activity_coefficients(liquids.x, T))
    best = mu[liquids.x.argmax(axis=0), range(mu.shape[1])]
    assert np.abs(mu - best)[liquids.x > 1e-90].max() < 1e-8
    return best


@pytest.mark.parametrize("model", MODELS)
def test_flash_is_global_over_the_whole_box(model):
    rng, phase_counts = np.random.default_rng(0), set()
    for _ in range(150):
        mixture = draw_mixture(model, rng)
        gibbs = compute_grid_gibbs(mixture, 300)
        for z in rng.dirichlet([1, 1, 1], 3):
            liquids = mixture.flash(z, 300)
            assert liquids.amounts @ liquids.x == pytest.approx(z, abs=1e-12)
            assert (gibbs - create_fine_grid() @ compute_mu(mixture, liquids, 300)).min() > -1e-6
            phase_counts.add(len(liquids.x))
    assert phase_counts == {1, 2, 3}


def test_general_flash_agrees_with_ternary_flash():
    rng = np.random.default_rng(1)
    for _ in range(25):
        mixture, z = draw_mixture("nrtl", rng), rng.dirichlet([1, 1, 1])
        potential = create_potential("nrtl", mixture.components)
        amounts = GeneralFlash(
            LiquidProperties(potential, potential.pack_inputs(mixture.parameters)), z, 300
        ).solve()
        x = amounts / amounts.sum(axis=1, keepdims=True)
        assert x[np.argsort(-x[:, 0])] == pytest.approx(mixture.flash(z, 300).x, abs=1e-8)


@pytest.mark.parametrize(("model", "count"), [("uniquac", 2), ("nrtl", 4), ("uniquac", 5), ("unifac", 4)])
def test_general_flash_has_equal_activities_and_is_stable(model, count):
    rng, phase_counts = np.random.default_rng(count), set()
    for _ in range(8):
        mixture, z = create_random_mixture(model, count, rng, fraction=0.35), rng.dirichlet([2] * count)
        liquids, trials = mixture.flash(z, 300), rng.dirichlet([0.4] * count, 4000) + 1e-12
        assert liquids.amounts @ liquids.x == pytest.approx(z, abs=1e-12)
        distances = np.log(trials * mixture.activity_coefficients(trials, 300)) - compute_mu(mixture, liquids, 300)
        assert (trials * distances).sum(axis=1).min() > -1e-6
        phase_counts.add(len(liquids.x))
    assert max(phase_counts) > 1


@pytest.mark.slow
def test_flash_agrees_with_thermo():
    mixture, z = MulticomponentMixture(load_components(3), "nrtl", TYPE_ONE), [0.45, 0.1, 0.45]
    state = create_thermo_flasher(mixture, ["water", "ethanol", "ethyl acetate"], 298.15).flash(
        T=298.15, P=1e6, zs=z
    )
    liquids = mixture.flash(z, 298.15)
    assert liquids.x == pytest.approx(
        np.array(sorted((phase.zs for phase in state.phases), reverse=True)), abs=1e-5
    )
    first, second = (x * create_thermo_model(mixture, x, 298.15).gammas() for x in liquids.x)
    assert first == pytest.approx(second, rel=1e-8)


def test_absent_component_stays_absent():
    mixture = MulticomponentMixture(ABSTRACT_COMPONENTS, "nrtl", TYPE_ONE)
    binary = MulticomponentMixture(ABSTRACT_COMPONENTS[::2], "nrtl", {"g12": 14000, "g21": 5000, "alpha": 0.2})
    liquids = mixture.flash([0.5, 0, 0.5], 300)
    assert liquids.x[:, 1].tolist() == [0, 0]
    assert liquids.x[:, ::2] == pytest.approx(binary.flash([0.5, 0.5], 300).x, abs=1e-9)
    assert mixture.flash([0, 1, 0], 300).x.tolist() == [[0, 1, 0]]


def test_plait_point_of_a_regular_solution_is_analytic():
    # With gE / RT = A x1 x3, the plait point has x1 = x3 = 1 / A.
    mixture = MulticomponentMixture(ABSTRACT_COMPONENTS, "nrtl", {"g13": 3.2 * R * 300, "alpha": 0})
    diagram = mixture.liquid_diagram(300)
    assert (len(diagram.regions), diagram.three_liquids) == (1, [])
    assert np.array(diagram.plait_points) == pytest.approx(np.array([[1 / 3.2, 1 - 2 / 3.2, 1 / 3.2]]), abs=1e-3)


def test_diagram_of_three_immiscible_liquids_has_one_triangle():
    mixture = MulticomponentMixture(ABSTRACT_COMPONENTS, "nrtl", dict.fromkeys(ENERGY_NAMES, 5000) | {"alpha": 0.2})
    diagram = mixture.liquid_diagram(300)
    assert (len(diagram.regions), len(diagram.three_liquids), diagram.plait_points) == (3, 1, [])
    assert mixture.flash([1 / 3] * 3, 300).amounts == pytest.approx([1 / 3] * 3)
