"""Sublattice phases, against an independent implementation, closed forms and identities."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit, xlogy

from gaopt import GaoptError
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.phases.energy import compute_tangent, minimize_grand_potential
from gaopt.thermo import Compound, R, RedlichKister, SolidSolution, SublatticePhase, System

CU_MG = ("Cu", "Mg")


def pack_last_solid(*solids, components=CU_MG):
    return pack_system(System(components, RedlichKister(), solids)).records[len(solids)]


def compute_unmixed_gibbs(x, temperature):
    return pack_system(System(CU_MG, RedlichKister())).evaluate_solid_elements(x, temperature)[0]


def create_random_laves(seed):
    """Return a phase with random terms, and a function of its Mg site fractions for x and G of formation."""
    rng = np.random.default_rng(seed)
    end_members, mixing = rng.uniform(-4e4, 3e4, (2, 2)), rng.uniform(-3e4, 3e4, (2, 2))
    terms = {f"G({CU_MG[i]}:{CU_MG[j]})": end_members[i, j] for i, j in np.ndindex(2, 2)}
    terms |= {f"L{k}({('Cu,Mg:*', '*:Cu,Mg')[s]})": mixing[s, k] for s, k in np.ndindex(2, 2)}

    def evaluate_reference(a, b, temperature):
        gibbs = sum(end_members[i, j] * (a if i else 1 - a) * (b if j else 1 - b) for i, j in np.ndindex(2, 2))
        for y, site_ratio, (regular, odd) in zip((a, b), (2 / 3, 1 / 3), mixing, strict=True):
            gibbs = gibbs + y * (1 - y) * (regular + odd * (1 - 2 * y))
            gibbs = gibbs + site_ratio * R * temperature * (xlogy(y, y) + xlogy(1 - y, 1 - y))
        return (2 * a + b) / 3, gibbs

    return pack_last_solid(SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)", terms)), evaluate_reference


@pytest.mark.parametrize("seed", range(20))
def test_minimum_over_site_fractions_is_global(seed):
    (record, evaluate_reference), temperature = create_random_laves(seed), 500.0 + 50 * seed
    ys = expit(np.sinh(np.linspace(-4, 4, 401)))
    xs, gibbs = evaluate_reference(ys[:, None], ys, temperature)
    intercept, reference_slope = (
        compute_unmixed_gibbs(0, temperature),
        compute_unmixed_gibbs(1, temperature) - compute_unmixed_gibbs(0, temperature),
    )
    for slope in np.linspace(-9e4, 9e4, 37):
        point = minimize_grand_potential(record, slope + reference_slope, temperature, 0.0, 1.0)
        assert (
            -3 < point.gibbs - intercept - (slope + reference_slope) * point.x - (gibbs - slope * xs).min() < 1e-4
        )
    for x in np.linspace(0.03, 0.97, 24):
        y_min, y_max = max(0, 3 * x - 2), min(1, 3 * x)
        b = y_min + (y_max - y_min) * expit(np.linspace(-25, 25, 4001))
        first, second, _, _ = compute_tangent(record, x, temperature)
        actual = first + x * (second - first) - intercept - reference_slope * x
        assert -0.5 < actual - evaluate_reference(((3 * x - b) / 2).clip(0, 1), b, temperature)[1].min() < 1e-4


def test_result_is_independent_of_previous_calls():
    bcc = SolidSolution("BCC_A2", L0=-60000)
    terms = {"G(Al:Al:Al:Fe)": -3000, "G(Al:Al:Fe:Fe)": -9000, "G(Al:Fe:Al:Fe)": -6000, "G(Al:Fe:Fe:Fe)": -5000}
    ordered = SublatticePhase("D03", "(Al,Fe).25" * 4, terms, disordered="BCC_A2")
    record, rng = pack_last_solid(bcc, ordered, components=("Al", "Fe")), np.random.default_rng(0)
    points = list(zip(rng.uniform(0.01, 0.99, 60), rng.uniform(300, 1800, 60), strict=True))

    def evaluate_at(x, temperature):
        return compute_tangent(record, x, temperature), minimize_grand_potential(
            record, 2e5 * (x - 0.5), temperature, 0.0, 1.0
        )

    forward = [evaluate_at(*point) for point in points]
    record["fractions"] = math.nan
    assert [evaluate_at(*point) for point in points[::-1]] == forward[::-1]


def create_b2_system(order):
    ordered = SublatticePhase("B2", "(Cu,Zn).5(Cu,Zn).5", {"order": order}, disordered="BCC_A2")
    return System(("Cu", "Zn"), RedlichKister(), [SolidSolution("BCC_A2", L0=-90000), ordered])


def test_order_parameter_matches_bragg_williams():
    system, critical = create_b2_system(-3000), 6000 / R
    for temperature in (0.5 * critical, 0.97 * critical):
        (first, second), *_ = system.equilibrium(0.5, temperature).site_fractions
        expected = brentq(lambda s, t=temperature: math.tanh(s * critical / t) - s, 1e-3, 1)
        assert abs(first["Cu"] - second["Cu"]) == pytest.approx(expected, abs=1e-6)
    assert system.equilibrium(0.5, 1.001 * critical).phases == ("BCC_A2",)


def test_second_order_transition_is_an_ordering_line_without_reactions():
    diagram = create_b2_system(-3000).diagram(500, 800)
    lines = [field for field in diagram.fields if field.is_ordering]
    assert {field.phases for field in lines} == {("BCC_A2", "B2"), ("B2", "BCC_A2")}
    for field in lines:
        assert field.temperatures == pytest.approx(4 * field.left * (1 - field.left) * 6000 / R, abs=1)
    assert not any("B2" in reaction.phases for reaction in diagram.reactions)


def test_fast_paths_match_the_sublattice_kernel():
    values = {"L0": 8000, "L0_T": -3, "L1": -2500, "TC0": -900, "BMAGN1": 0.4}
    pairs = [
        (SolidSolution("FCC_A1", **values), SublatticePhase("FCC_A1", "(Cu,Ni)1(Va)1", values)),
        (Compound("Cu3Ni", -9000, 2), SublatticePhase("P", "(Cu)3(Ni)", {"G(Cu:Ni)": -9000, "G(Cu:Ni)_T": -2})),
    ]
    for pair, x, temperature in itertools.product(pairs, (0.1, 0.25, 0.9), (300, 560, 1300)):
        simple, general = (
            System(("Cu", "Ni"), RedlichKister(), [solid]).equilibrium(x, temperature) for solid in pair
        )
        assert (general.gibbs, general.enthalpy) == pytest.approx((simple.gibbs, simple.enthalpy), abs=1e-3)


def test_interstitials_count_as_atoms():
    phase = SublatticePhase("P", "(Cu)1(Mg,Va)3", {"G(Cu:Va)": 0, "G(Cu:Mg)": -4000})
    first, second, _, _ = compute_tangent(pack_last_solid(phase), 0.6, 900.0)
    expected = (0.5 * 4 * -4000 + 3 * R * 900 * math.log(0.5)) / 2.5  # Half the sites are filled.
    assert 0.4 * first + 0.6 * second - compute_unmixed_gibbs(0.6, 900.0) == pytest.approx(expected)


def test_potentials_and_enthalpy_are_derivatives_of_the_energy():
    terms = {"G(Al:Ni)": -65000, "G(Al:Ni)_T": 9, "G(Al:Va)": 8000, "G(Ni:Va)": 90000, "L0(Al,Ni:*)": -30000}
    system = System(("Al", "Ni"), RedlichKister(), [SublatticePhase("B2", "(Al,Ni)(Ni,Va)", terms)])

    def compute_gibbs(x, temperature):
        return system.equilibrium(x, temperature).gibbs

    for x in (0.2, 0.48, 0.56, 0.9):
        state = system.equilibrium(x, 1200)
        assert sum(state.amounts) == pytest.approx(1)
        assert np.dot(state.amounts, state.compositions) == pytest.approx(x)
        slope = (compute_gibbs(x + 1e-5, 1200) - compute_gibbs(x - 1e-5, 1200)) / 2e-5
        assert state.potentials == pytest.approx((state.gibbs - x * slope, state.gibbs + (1 - x) * slope), abs=2)
        assert state.entropy == pytest.approx(compute_gibbs(x, 1199.5) - compute_gibbs(x, 1200.5), abs=0.01)


def test_nelder_mead_cannot_improve_the_minimum():
    (record, evaluate_reference), reference_slope = (
        create_random_laves(3),
        compute_unmixed_gibbs(1, 900.0) - compute_unmixed_gibbs(0, 900.0),
    )
    point = minimize_grand_potential(record, reference_slope, 900.0, 0.0, 1.0)
    ys = record["fractions"][[1, 3]]
    best = minimize(lambda u: evaluate_reference(*expit(u), 900.0)[1], np.log(ys / (1 - ys)), method="Nelder-Mead")
    assert point.gibbs - compute_unmixed_gibbs(point.x, 900.0) == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda: SublatticePhase("P", "Cu2Mg"), "not a sublattice model"),
        (lambda: SublatticePhase("P", "(Cu,Cu)2"), "appears twice"),
        (lambda: SublatticePhase("P", "(Va)(Va)"), "contains no atoms"),
        (lambda: SublatticePhase("P", "(Cu,Mg)" * 9), "512 end members"),
        (lambda: SublatticePhase("P", "(Cu)2(Mg)", {"G(Mg:Cu)": 1}), r"G\(Cu:Mg\)"),
        (lambda: SublatticePhase("P", "(Cu)2(Mg)", {"G(Cu:Mg)": math.nan}), "finite"),
        (lambda: pack_last_solid(SublatticePhase("P", "(Cu)2(Zn)")), "contains Zn"),
        (lambda: pack_last_solid(SublatticePhase("B2", "(Cu,Mg)(Cu,Mg)", disordered="BCC_A2")), "add BCC_A2"),
    ],
)
def test_invalid_phases_are_rejected(create, message):
    with pytest.raises(GaoptError, match=message):
        create()


def test_zinc_in_hcp_a3_gives_a_warning(recwarn):
    System(("Al", "Zn"), RedlichKister(), [SolidSolution("HCP_ZN")])
    System(("Mg", "Zn"), RedlichKister(), [SolidSolution("HCP_A3")])
    assert not recwarn
    with pytest.warns(UserWarning, match="write HCP_ZN"):
        System(("Al", "Zn"), RedlichKister(), [SolidSolution("hcp")])
