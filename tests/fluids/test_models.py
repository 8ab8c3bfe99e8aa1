"""The activity models against the `thermo` package and against thermodynamic identities."""

import math
import os
import pickle
import subprocess
import sys
from itertools import chain

import numpy as np
import pytest

import gaopt
from gaopt._core.units import R
from gaopt._fluids.model import get_model_class
from gaopt._jit import elementary
from gaopt.fluids import Component, Mixture
from tests.fluids.plain import PROBLEMS
from tests.fluids.support import compute_kernel_outputs, create_ethanol_water, get_substance, load_problem

MODELS = ["wilson", "nrtl", "uniquac", "van-laar", "unifac"]


def create_random_mixture(model, rng):
    pair = create_ethanol_water()
    if model == "unifac":
        pair = pair[0], get_substance("ethyl-acetate", "unifac-ethanol")
    terms = get_model_class(model)(pair).terms
    values = {term.name: rng.uniform(term.lower, term.upper) / 8 for term in terms}
    values |= {"alpha": rng.uniform(0.1, 0.7)} if model == "nrtl" else {}
    return Mixture(
        pair, model, {name: abs(value) if model == "van-laar" else value for name, value in values.items()}
    )


def create_thermo_model(mixture, x1, T):
    thermo = pytest.importorskip("thermo")
    p, (first, second), state = mixture.parameters, mixture.components, {"T": T, "xs": [x1, 1 - x1]}
    if mixture.model == "unifac":
        numbers = {sub.group.upper(): number for number, sub in thermo.unifac.UFSG.items()}
        groups = list({group.name: group for group in first.groups + second.groups}.values())
        a, b = (np.array([[p.get(f"{t}_{m.main}_{n.main}", 0) for n in groups] for m in groups]) for t in "ab")
        subgroups = [thermo.unifac.UFSG[numbers[group.name]] for group in groups]
        counts = np.array(
            [[sum(h.count for h in c.groups if h.name == g.name) for c in (first, second)] for g in groups]
        )
        sizes = {
            key: ([getattr(k, name) for k in subgroups] @ counts).tolist()
            for key, name in (("rs", "R"), ("qs", "Q"))
        }
        psi = ((a - 298.15 * b).tolist(), b.tolist(), (0 * a).tolist())
        return thermo.UNIFAC(
            **state, **sizes, Qs=[k.Q for k in subgroups], vs=counts.tolist(), psi_abc=psi, version=0
        )
    a = np.array([[0, p["a12"]], [p["a21"], 0]])
    b = np.array([[0, p["b12"] + p["g12"] / R], [p["b21"] + p["g21"] / R, 0]])
    if mixture.model == "nrtl":
        alpha = [[0, p["alpha"]], [p["alpha"], 0]]
        return thermo.NRTL(**state, tau_as=a.tolist(), tau_bs=b.tolist(), alpha_cs=alpha)
    if mixture.model == "wilson":
        sizes = math.log(second.volume / first.volume) * np.array([[0, 1], [-1, 0]])
        return thermo.Wilson(**state, lambda_as=(sizes - a).tolist(), lambda_bs=(-b).tolist())
    return thermo.UNIQUAC(
        **state, rs=[first.r, second.r], qs=[first.q, second.q], tau_as=(-a).tolist(), tau_bs=(-b).tolist()
    )


@pytest.mark.parametrize("model", ["wilson", "nrtl", "uniquac", "unifac"])
def test_properties_match_thermo(model):
    rng = np.random.default_rng(0)
    for _ in range(25):
        mixture, x1, T = create_random_mixture(model, rng), rng.uniform(0.001, 0.999), rng.uniform(260, 450)
        reference = create_thermo_model(mixture, x1, T)
        assert mixture.activity_coefficients(x1, T) == pytest.approx(reference.gammas(), rel=1e-9)
        assert mixture.excess_gibbs(x1, T) == pytest.approx(reference.GE(), rel=1e-9)
        assert mixture.excess_enthalpy(x1, T) == pytest.approx(reference.HE(), rel=1e-9)


def test_built_in_groups_match_published_values():
    published = {sub.group.upper(): sub for sub in pytest.importorskip("thermo").unifac.UFSG.values()}
    for name in ("seven-groups", "1-propanol", "two-liquids", "aromatics", "chlorinated"):
        components = load_problem(f"unifac-{name}").model.components
        for group in chain.from_iterable(component.groups for component in components):
            reference = published[group.name]
            assert (group.main, group.R, group.Q) == (reference.main_group.upper(), reference.R, reference.Q)


@pytest.mark.parametrize("model", MODELS)
def test_model_satisfies_gibbs_duhem_and_gibbs_helmholtz(model):
    rng, h = np.random.default_rng(1), 1e-6
    for _ in range(20):
        mixture, x, T = create_random_mixture(model, rng), rng.uniform(0.02, 0.98, 70), rng.uniform(260, 450, 70)
        derivatives = np.log(mixture.activity_coefficients(x + h, T) / mixture.activity_coefficients(x - h, T)) / (
            2 * h
        )
        assert x * derivatives[0] == pytest.approx(-(1 - x) * derivatives[1], rel=1e-6, abs=1e-7)
        above, below = (mixture.excess_gibbs(x, t) / t for t in (T + 0.01, T - 0.01))
        assert mixture.excess_enthalpy(x, T) == pytest.approx(-(T**2) * (above - below) / 0.02, rel=1e-6, abs=1e-3)
        assert np.diag(mixture.activity_coefficients([1, 0], 300)) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_swapping_the_components_swaps_the_coefficients(model):
    mixture = create_random_mixture(model, np.random.default_rng(2))
    other = {"12": "21", "21": "12"}
    swapped = {name[:-2] + other.get(name[-2:], name[-2:]): value for name, value in mixture.parameters.items()}
    mirrored = Mixture(mixture.components[::-1], model, swapped).activity_coefficients(0.7, 330)
    assert mirrored[::-1] == pytest.approx(mixture.activity_coefficients(0.3, 330), rel=1e-12)


def test_van_laar_is_ideal_at_zero_and_undefined_with_a_pole():
    pair = Component("a"), Component("b")
    assert Mixture(pair, "van-laar", {}).activity_coefficients(0.3, 300).tolist() == [1, 1]
    dilute = Mixture(pair, "van-laar", {"a12": 1.5, "a21": 0.9}).activity_coefficients([0, 1], 300)
    assert np.log(np.diag(dilute)) == pytest.approx([1.5, 0.9])
    assert np.isnan(Mixture(pair, "van-laar", {"a12": 1, "a21": -1}).activity_coefficients(0.3, 300)).all()


def test_exp_and_log_agree_with_the_c_library():
    rng = np.random.default_rng(3)
    for x in [*rng.uniform(-708, 709, 2000), *rng.normal(0, 1, 2000), 0.0]:
        assert abs(elementary.exp(x) - math.exp(x)) <= 2 * math.ulp(math.exp(x))
    for x in [*np.exp(rng.uniform(-700, 700, 2000)), *rng.uniform(0.5, 2, 2000), 1.0]:
        assert abs(elementary.log(x) - math.log(x)) <= 2 * math.ulp(math.log(x))
    special_values = [-math.inf, -800.0, 0.0, 800.0, math.inf, math.nan]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([elementary.exp(x) for x in special_values], np.exp(special_values))
        np.testing.assert_allclose([elementary.log(x) for x in special_values], np.log(special_values))


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("nrlt", {}, "Did you mean nrtl"),
        ("nrtl", {"alfa": 0.2}, "Did you mean alpha"),
        ("nrtl", {"g12": math.nan}, "finite"),
        ("wilson", {}, "`volume` of 'a'"),
        ("unifac", {}, "`groups` of 'a'"),
    ],
)
def test_invalid_mixtures_are_rejected(model, parameters, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        Mixture((Component("a"), Component("b")), model, parameters)


def test_missing_unifac_parameter_is_rejected():
    with pytest.raises(gaopt.GaoptError, match="needs a value for a_CH2_H2O"):
        Mixture(create_ethanol_water(), "unifac", {"a_CH2_OH": 986.5})


def test_a_mixture_can_be_pickled():
    mixture = create_random_mixture("nrtl", np.random.default_rng(4))
    assert pickle.loads(pickle.dumps(mixture)).excess_gibbs(0.4, 300) == mixture.excess_gibbs(0.4, 300)


def test_kernels_give_the_same_values_as_plain_python():
    code = "from tests.fluids import support; print(*support.compute_kernel_outputs())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    root = PROBLEMS.parent
    process = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=root, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    assert list(map(float, process.stdout.split())) == pytest.approx(compute_kernel_outputs(), rel=1e-9)
