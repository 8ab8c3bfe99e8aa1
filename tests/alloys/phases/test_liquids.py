"""Identities that every liquid model must obey, at seeded random parameters."""

import numpy as np
import pytest

from gaopt import GaoptError
from gaopt._alloys.phases.liquids import get_liquid_models
from gaopt.thermo import Associate, Possr, Quasichemical, R, RedlichKister
from tests.plain.liquids import MODELS

T = 1100.0
X = np.linspace(0.03, 0.97, 12)


def sample_energies(rng, names, size):
    values = {}
    for name in names:
        values[name] = rng.uniform(-size, 0.2 * size)
        values[f"{name}_T"] = rng.uniform(-size, 0.2 * size) / 4e3
    return values


def create_associate(rng, **volumes):
    m, n = rng.integers(1, 5, 2)
    return Associate(
        m=m, n=n, g=rng.uniform(0, 8e4), g_T=-10, **sample_energies(rng, ["v12", "v13", "v23"], 2e4), **volumes
    )


FACTORIES = {
    "redlich-kister": lambda rng: RedlichKister(**sample_energies(rng, ["L0", "L1", "L2", "L3", "L5"], 3e4)),
    "quasichemical": lambda rng: Quasichemical(
        z=rng.uniform(2, 12), **sample_energies(rng, ["W0", "W1", "W2"], 5e4)
    ),
    "associate": create_associate,
    "associate with volumes": lambda rng: create_associate(rng, V1=18.7, V2=40, V3=rng.uniform(60, 150)),
    "possr": lambda rng: Possr(
        isothermal_at=T, **dict(zip(["w0", "w1", "w2", "lambda1", "lambda2"], rng.uniform(0, 0.5, 5), strict=True))
    ),
}


@pytest.fixture(params=[(name, seed) for name in FACTORIES for seed in range(4)], ids=str)
def liquid(request):
    name, seed = request.param
    return FACTORIES[name](np.random.default_rng(seed))


def differentiate(function, point, step=1e-6):
    return (function(point + step) - function(point - step)) / (2 * step)


def test_every_model_is_covered():
    assert set(get_liquid_models()) <= set(FACTORIES)


def test_gibbs_duhem(liquid):
    a, b = differentiate(lambda x: liquid.ln_gamma(x, T), X)
    assert (1 - X) * a + X * b == pytest.approx(0, abs=1e-6)
    if liquid.isothermal_at is None:
        a, b = differentiate(lambda x: liquid.partial_enthalpy(x, T), X)
        assert (1 - X) * a + X * b == pytest.approx(0, abs=0.05)


def test_entropy_is_the_negative_temperature_derivative_of_gibbs_energy(liquid):
    if liquid.isothermal_at is not None:
        for call in (lambda: liquid.entropy(X, T), lambda: liquid.enthalpy(X, T), lambda: liquid.gibbs(X, T + 1)):
            with pytest.raises(GaoptError, match="isothermal, at 1100 K"):
                call()
        return
    assert liquid.entropy(X, T) == pytest.approx(-differentiate(lambda t: liquid.gibbs(X, t), T, 0.01), abs=1e-6)
    expected = -differentiate(lambda t: liquid.partial_gibbs(X, t), T, 0.01)
    assert liquid.partial_entropy(X, T) == pytest.approx(expected, abs=1e-5)


def test_scc0_is_the_inverse_curvature(liquid):
    curvature = differentiate(lambda x: np.diff(liquid.partial_gibbs(x, T), axis=0)[0], X)
    assert R * T / liquid.scc0(X, T) == pytest.approx(curvature, rel=1e-5, abs=1)


def test_limits_at_pure_components(liquid):
    ends = np.array([0.0, 1.0])
    assert liquid.gibbs(ends, T) == pytest.approx(0, abs=1e-8)
    assert liquid.activity(ends, T) == pytest.approx(np.eye(2), abs=1e-12)
    assert liquid.scc0(ends, T) == pytest.approx(0)
    assert liquid.ln_gamma(ends, T) == pytest.approx(liquid.ln_gamma([1e-13, 1 - 1e-13], T), abs=1e-5)
    if liquid.isothermal_at is None:
        assert liquid.enthalpy(ends, T) == pytest.approx(0, abs=1e-8)
        near = liquid.partial_enthalpy([1e-13, 1 - 1e-13], T)
        assert liquid.partial_enthalpy(ends, T) == pytest.approx(near, abs=0.1)


def test_partials_match_the_reference_implementation(liquid):
    for x in X[::3]:
        gibbs, enthalpy = MODELS[liquid.name](liquid.parameters, x, T)
        assert R * T * liquid.ln_gamma(x, T) == pytest.approx(gibbs, abs=1e-5)
        if enthalpy is not None:
            assert liquid.partial_enthalpy(x, T) == pytest.approx(enthalpy, abs=0.01)


@pytest.mark.parametrize(
    "ideal", [RedlichKister(), Quasichemical(), Associate(g=-1e6), Possr(isothermal_at=T)], ids=repr
)
def test_ideal_limit(ideal):
    assert ideal.activity(X, T) == pytest.approx(np.array([1 - X, X]))
    assert ideal.scc0(X, T) == pytest.approx(X * (1 - X))


def test_large_coordination_number_gives_a_regular_solution():
    assert Quasichemical(z=1e6, W0=-2e4).gibbs(X, T) == pytest.approx(RedlichKister(L0=-2e4).gibbs(X, T), abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RedlichKister(L0T=1), "Did you mean L0_T"),
        (lambda: RedlichKister(L0=np.nan), "finite"),
        (lambda: RedlichKister().gibbs(1.2, T), "between 0 and 1; got 1.2"),
        (lambda: RedlichKister().gibbs(0.5, 0), "above 0; got 0"),
        (lambda: Quasichemical(z=0), "above 0"),
        (lambda: Associate(n=-1), "n must be above 0, got -1"),
        (lambda: Associate(V1=3), "all of V1, V2 and V3"),
        (lambda: Possr(w0=1), "isothermal_at"),
        (lambda: Possr(isothermal_at=T, lambda1=0.6, lambda2=0.4), "below 1"),
    ],
)
def test_invalid_arguments_are_rejected(call, message):
    with pytest.raises(GaoptError, match=message):
        call()
