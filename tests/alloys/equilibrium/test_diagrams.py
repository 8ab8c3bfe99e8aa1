"""Pure elements, phase boundaries and diagrams, against published figures and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from gaopt import GaoptError
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.reactions import Reaction, remove_spurious_reactions
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.energy import compute_tangent
from gaopt._alloys.phases.records import MAX_POWERS, MAX_RANGES
from gaopt.thermo import (
    Associate,
    Compound,
    Possr,
    Quasichemical,
    R,
    RedlichKister,
    SolidSolution,
    System,
    miscibility_gaps,
)
from tests.plain.phases import compute_magnetic_gibbs, evaluate_sgte

BA_CU = ("Ba", "Cu")


def list_reactions(system, *window):
    return [reaction for reaction in system.diagram(*window).reactions if reaction.kind != "pure"]


@pytest.mark.parametrize(
    ("element", "expected"),
    [  # The accepted transition temperatures.
        ("Fe", {1184.8: "BCC_A2", 1667.5: "FCC_A1", 1811.0: "BCC_A2"}),
        ("Co", {695.0: "HCP_A3", 1768.0: "FCC_A1"}),
        ("Ti", {1155.0: "HCP_A3", 1941.0: "BCC_A2"}),
        ("Ba", {1000.0: "BCC_A2"}),
        ("Hg", {234.3: "RHOMBO_A10"}),
    ],
)
def test_allotropes_match_accepted_transition_temperatures(element, expected):
    assert {round(t, 1): name for t, name in unary.find_allotropes(element).items()} == expected


@pytest.mark.parametrize(
    ("element", "lattice"), [("Fe", "BCC_A2"), ("Fe", "FCC_A1"), ("Ni", "FCC_A1"), ("Cr", "BCC_A2")]
)
def test_magnetic_series_equals_closed_form(element, lattice):
    gibbs = unary.get_lattices(element)[lattice].gibbs
    for t in (50.0, 300.0, 600.0, 1000.0, 1100.0, 2500.0):
        assert gibbs(t) == pytest.approx(
            evaluate_sgte(element, lattice, t) + compute_magnetic_gibbs([element] * 2, lattice, 0, t), abs=1e-5
        )
        assert gibbs.enthalpy(t) == pytest.approx(
            gibbs(t) - t * (gibbs(t + 0.01) - gibbs(t - 0.01)) / 0.02, abs=0.01
        )


def test_every_element_pair_fits_in_phase_record():
    solids = [
        unary.build_solid_gibbs(name) - unary.get_lattices(name)["LIQUID"].gibbs for name in unary.list_elements()
    ]
    for first, second in itertools.combinations(solids, 2):
        both = first + second
        assert len(both.ends) <= MAX_RANGES
        assert max(map(len, both.ranges)) <= MAX_POWERS


@pytest.mark.parametrize("t", [300.0, 700.0, 1400.0])
def test_magnetic_solution_obeys_gibbs_helmholtz(t):
    record = pack_system(System(("Cr", "Fe"), RedlichKister(), [SolidSolution("bcc", L0=2e4, L0_T=-9)])).records[1]
    for x in (0.1, 0.6, 0.9):
        values, hotter, colder = (np.array(compute_tangent(record, x, at)) for at in (t, t + 0.01, t - 0.01))
        assert values[2:] == pytest.approx(values[:2] - t * (hotter - colder)[:2] / 0.02, abs=0.01)


def test_ba_cu_invariants_match_rudnyi():
    system = System(
        BA_CU, RedlichKister(L0=-7191, L0_T=3.363), [Compound("BaCu13", -924.6), Compound("BaCu", -2594)]
    )
    reactions = list_reactions(system)
    assert [reaction.kind for reaction in reactions] == ["eutectic", "eutectic", "congruent", "peritectic"]
    assert [reaction.temperature for reaction in reactions] == pytest.approx(
        [733.65, 821.06, 821.07, 1030.84], abs=0.006
    )
    assert [reaction.x for reaction in reactions] == pytest.approx([0.248, 0.502, 0.5, 0.717], abs=0.001)


def test_ideal_eutectic_follows_schroeder_equation():
    fusion = {"Ba": (8000, 8), "Cu": (13000, 10)}
    system = System(BA_CU, RedlichKister(), fusion=fusion)

    def compute_liquidus(element, fraction):
        return fusion[element][0] / (fusion[element][1] - R * np.log(fraction))

    x = np.linspace(0.05, 0.95, 7)
    assert system.liquidus("Cu", x) == pytest.approx(compute_liquidus("Cu", x), abs=1e-6)
    meeting = brentq(lambda x: compute_liquidus("Cu", x) - compute_liquidus("Ba", 1 - x), 0.01, 0.99)
    (eutectic,) = list_reactions(system)
    assert (eutectic.temperature, eutectic.x) == pytest.approx((compute_liquidus("Cu", meeting), meeting), abs=1e-3)


def test_ideal_liquidus_and_solidus_match_closed_form():
    system, t = System(("Ag", "Au"), RedlichKister(), [SolidSolution("FCC_A1")]), 1290.0
    a, b = (
        np.exp((evaluate_sgte(name, "LIQUID", t) - evaluate_sgte(name, "FCC_A1", t)) / (R * t))
        for name in ("Ag", "Au")
    )
    in_liquid = (1 - a) / (b - a)
    assert system.liquidus("FCC_A1", in_liquid) == pytest.approx(t, abs=1e-6)
    assert system.solidus("Au", b * in_liquid) == pytest.approx(t, abs=1e-6)


@pytest.mark.parametrize("liquid", [Quasichemical(W0=-3e4, W1=1e4), Associate(m=2, n=1, g=3e4, v12=-1e4)], ids=repr)
def test_hull_and_root_finder_agree_for_any_liquid(liquid):
    system = System(("Mg", "Pb"), liquid, [Compound("Mg2Pb", -17000, -3)])
    reactions = list_reactions(system)
    assert sorted(reaction.kind for reaction in reactions) == ["congruent", "eutectic", "eutectic"]
    for reaction in reactions:
        for solid in set(reaction.phases) - {"LIQUID"}:
            assert system.liquidus(solid, reaction.x) == pytest.approx(reaction.temperature, abs=1.0)


def test_regular_liquid_unmixes_below_critical_point():
    system = System(("Ga", "Pb"), RedlichKister(L0=15000))
    reactions = list_reactions(system, 250, 1000)
    assert [reaction.kind for reaction in reactions] == ["eutectic", "monotectic", "critical"]
    assert reactions[-1].temperature == pytest.approx(15000 / (2 * R), abs=0.02)
    (gap,) = miscibility_gaps(system.liquid)
    assert (gap.low, gap.high, gap.x) == pytest.approx((0, 15000 / (2 * R), 0.5), abs=1e-3)


def test_inverted_miscibility_gap_warns():
    opens = 45000 / (43 - 2 * R)
    with pytest.warns(UserWarning, match=f"opens on heating, at {opens:.0f} K"):
        System(BA_CU, RedlichKister(L0=-45000, L0_T=43)).diagram()


def test_solid_state_decomposition_is_peritectoid_or_eutectoid():
    reactions = list_reactions(System(BA_CU, RedlichKister(L0=5000), [Compound("BaCu", -1200, -2)]))
    assert (reactions[0].kind, reactions[0].temperature) == ("peritectoid", pytest.approx(600, abs=1e-3))
    reactions = list_reactions(System(BA_CU, RedlichKister(L0=5000), [Compound("BaCu", 1200, 2)]))
    assert (reactions[0].kind, reactions[0].temperature) == ("eutectoid", pytest.approx(600, abs=1e-3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: System(("Cu", "Ba"), RedlichKister()), "alphabetical order"),
        (lambda: System("Ca,C", RedlichKister()), "alphabetical order"),
        (lambda: System(BA_CU, RedlichKister(), [Compound("BaCu"), Compound("BaCu")]), "a unique name"),
        (lambda: System(BA_CU, RedlichKister(), [Compound("BaZn")]).diagram(), "not a formula of Ba and Cu"),
        (lambda: System(BA_CU, RedlichKister(), [SolidSolution("DHCP")]).diagram(), "SGTE has no DHCP"),
        (lambda: System(("Fe", "O"), RedlichKister()).diagram(), "no unary functions for O"),
        (lambda: System(BA_CU, Possr(isothermal_at=1000)).diagram(), "isothermal"),
        (lambda: System(BA_CU, RedlichKister()).diagram(900, 800), "low < high"),
        (lambda: System(BA_CU, RedlichKister()).solidus("Cu", 0.9), "fixed composition"),
        (lambda: System(BA_CU, RedlichKister()).liquidus("Cuu", 0.9), "Did you mean Cu"),
        (lambda: System(BA_CU, RedlichKister()).liquidus("liquid", 0.9), "of a solid"),
        (lambda: System(BA_CU, RedlichKister(), fusion={"Ba": (7900, 0)}), "above 0"),
    ],
)
def test_invalid_arguments_raise_error(call, message):
    with pytest.raises(GaoptError, match=message):
        call()


def test_pure_reaction_between_a_phase_and_itself_is_removed():
    melting = Reaction("pure", 900.0, ("FCC_A1", "LIQUID"), (0.0, 0.0))
    gap_at_pure_element = Reaction("pure", 500.0, ("FCC_A1", "FCC_A1"), (0.0, 0.0))
    assert remove_spurious_reactions([gap_at_pure_element, melting]) == (melting,)
