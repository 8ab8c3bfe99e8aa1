"""Compare written TDB files, and thereby the phase models, with pycalphad."""

import itertools
import re
import warnings

import numpy as np
import pytest

import gaopt
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.formats.tdb_writer import format_tdb
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.energy import minimize_grand_potential, tabulate_gibbs
from gaopt.thermo import (
    Associate,
    Compound,
    Possr,
    Quasichemical,
    RedlichKister,
    SolidSolution,
    SublatticePhase,
    System,
)
from tests.alloys.formats.shipped import compare_energies

pycalphad = pytest.importorskip("pycalphad")
v = pycalphad.variables
XS = np.array([0.03, 0.2, 0.45, 0.5, 0.7, 0.96])
ODD = {"L0": -21000, "L0_T": 4.5, "L1": 7300, "L1_T": -2.25, "L2": 1500, "L3": -4100}


def load_database(system):
    return pycalphad.Database.from_string(format_tdb(system), fmt="tdb")


def list_components(system):
    return [*(element.upper() for element in system.components), "VA"]


def compute_pycalphad_energy(database, system, phase, temperature, x=None):
    """Return G - H_SER for a mole of atoms, from pycalphad's symbolic model."""
    model = pycalphad.Model(database, list_components(system), phase)
    fractions = {} if x is None else dict(zip(list_components(system), (1 - x, x), strict=False))
    state = {site: fractions.get(site.species.name, 1.0) for site in model.site_fractions}
    return float(model.GM.subs({v.T: temperature, **state}))


def compute_gaopt_energy(system, phase, temperature, x=None):
    record = pack_system(system).records[pack_system(system).get_index(phase)]
    if x is None:
        x, energy, _ = minimize_grand_potential(record, 0.0, temperature, 0.0, 1.0)
    else:
        out = np.empty(1)
        tabulate_gibbs(record, np.array([x]), temperature, out)
        energy = out[0]
    return energy + compute_liquid_reference(system, temperature, x)


def compute_liquid_reference(system, temperature, x):
    first, second = (unary.get_lattices(element)["LIQUID"].gibbs(temperature) for element in system.components)
    return (1 - x) * first + x * second


def find_pycalphad_phases(database, system, temperatures, x):
    conditions = {v.T: temperatures, v.P: 101325, v.N: 1, v.X(list_components(system)[1]): x}
    result = pycalphad.equilibrium(database, list_components(system), list(database.phases), conditions)
    return [set(names) - {""} for names in result.Phase.values.squeeze()]


@pytest.mark.parametrize("components", [("Al", "Sn"), ("B", "Ba"), ("Cu", "Mg"), ("V", "W")])
def test_redlich_kister_odd_terms_match_pycalphad(components):
    system = System(components, RedlichKister(**ODD))
    database = load_database(system)
    for temperature in (400.0, 1100.0, 2500.0):
        pycalphad_energies = [compute_pycalphad_energy(database, system, "LIQUID", temperature, x) for x in XS]
        assert pycalphad_energies == pytest.approx(
            system.liquid.gibbs(XS, temperature) + compute_liquid_reference(system, temperature, XS), abs=0.1
        )


@pytest.mark.parametrize(("m", "n"), [(2, 1), (1, 1.5)])
def test_associate_liquid_matches_pycalphad(m, n):
    liquid = Associate(m=m, n=n, g=52000, g_T=-11, v12=-9000, v12_T=2, v13=-14000, v13_T=1, v23=6000, v23_T=-3)
    system = System(("Mg", "Pb"), liquid)
    conditions = {v.T: [800, 1400], v.P: 101325, v.N: 1, v.X("PB"): XS}
    pycalphad_energies = pycalphad.equilibrium(
        load_database(system), list_components(system), ["LIQUID"], conditions
    ).GM.values.squeeze()
    gaopt_energies = [liquid.gibbs(XS, t) + compute_liquid_reference(system, t, XS) for t in (800, 1400)]
    assert pycalphad_energies == pytest.approx(np.array(gaopt_energies), abs=0.1)


def test_compounds_and_allotropes_match_pycalphad():
    compounds = [
        Compound("Fe2Ti", -28000, -3.5),
        Compound("TiFe", -41000, -12.0, reference="liquid"),
        Compound("τ phase (high)", -9000, 1.0, formula="FeTi2"),
    ]
    system = System(("Fe", "Ti"), RedlichKister(**ODD), compounds)
    database = load_database(system)
    allotropes = {"Fe": ["FE_BCC_A2", "FCC_A1"], "Ti": ["HCP_A3", "TI_BCC_A2"]}
    names = {"Fe2Ti": ["FE2TI"], "TiFe": ["TIFE"], "τ phase (high)": ["TAU_PHASE_HIGH"], **allotropes}
    assert set(database.phases) == {"LIQUID", *(name for group in names.values() for name in group)}
    for temperature in (300.0, 1000.0, 1100.0, 1400.0, 1750.0):
        for gaopt_name, pycalphad_names in names.items():
            stable = min(compute_pycalphad_energy(database, system, name, temperature) for name in pycalphad_names)
            assert stable == pytest.approx(compute_gaopt_energy(system, gaopt_name, temperature), abs=0.1)


@pytest.mark.parametrize("components", [("Cr", "Ni"), ("Co", "Fe")])
def test_magnetic_solid_solutions_match_pycalphad(components):
    solutions = [SolidSolution("FCC_A1", L0=8030, L0_T=-12.9, L1=33080, L1_T=-16), SolidSolution("BCC_A2", **ODD)]
    system = System(components, RedlichKister(L0=318), solutions)
    database = load_database(system)
    for phase in ("FCC_A1", "BCC_A2"):
        for temperature in (300.0, 550.0, 1600.0):
            pycalphad_energies = [compute_pycalphad_energy(database, system, phase, temperature, x) for x in XS]
            assert pycalphad_energies == pytest.approx(
                [compute_gaopt_energy(system, phase, temperature, x) for x in XS], abs=0.1
            )


def test_fusion_constants_replace_sgte_functions():
    fusion = {"Al": (10700.0, 11.47), "Ba": (7750.0, 7.73)}
    system = System(("Al", "Ba"), RedlichKister(L0=-80000), [Compound("Al4Ba", -35000, -2)], fusion=fusion)
    database = load_database(system)
    for gaopt_name, pycalphad_name in {"Al": "AL_SOLID", "Ba": "BA_SOLID", "Al4Ba": "AL4BA"}.items():
        assert compute_pycalphad_energy(database, system, pycalphad_name, 900.0) == pytest.approx(
            compute_gaopt_energy(system, gaopt_name, 900.0), abs=0.1
        )


def test_only_liquid_is_written_for_element_without_sgte_data():
    system = System(("Cl", "Na"), RedlichKister(**ODD))
    database = load_database(system)
    assert list(database.phases) == ["LIQUID"]
    expected = system.liquid.gibbs(0.3, 1200.0) + 0.3 * unary.get_lattices("Na")["LIQUID"].gibbs(1200.0)
    assert compute_pycalphad_energy(database, system, "LIQUID", 1200.0, 0.3) == pytest.approx(expected, abs=0.1)


def test_ba_cu_liquidus_matches_pycalphad():
    system = gaopt.problem("ba-cu").system()
    database = load_database(system)
    for solid, phase, x in [
        ("Ba", "BCC_A2", 0.1),
        ("BaCu", "BACU_S", 0.4),
        ("BaCu13", "BACU13", 0.6),
        ("Cu", "FCC_A1", 0.9),
    ]:
        liquidus = float(system.liquidus(solid, x))
        assert find_pycalphad_phases(database, system, [liquidus - 0.05, liquidus + 0.05], x) == [
            {"LIQUID", phase},
            {"LIQUID"},
        ]


WITH_SUBLATTICES = {
    "antisites, vacancies and an associate": System(
        ("Al", "Ni"),
        Associate(m=1.23456, n=1, g=60000, v12=-50000),
        [
            SublatticePhase("B2", "(Al,Ni)(Ni,Va)", {"G(Al:Ni)": -65000, "G(Ni:Va)": 9e4, "L1(Al,Ni:*)_T": 3}),
            SublatticePhase("X", "(Al3Ni,Al)2(Ni)", {"G(Al3Ni:Ni)": -52000, "L0": -5000}),
            Compound("Al3Ni", -39000),
            Compound("Al3Ni5", -52000),
        ],
    ),
    "interstitials and magnetism": System(
        ("C", "Fe"),
        RedlichKister(L0=-124000, L0_T=28),
        [
            SublatticePhase("BCC_A2", "(Fe)(C,Va)3", {"G(Fe:C)": 30000, "L0_T": -40, "TC(Fe:C)": 1043}),
            SublatticePhase("GAMMA", "(Fe)(C,Va)", {"G(Fe:C)": 30000, "L0": -17000}, lattice="FCC_A1"),
        ],
    ),
    "ordering on two and on four": System(
        ("Fe", "Ni"),
        RedlichKister(L0=-17000),
        [
            SublatticePhase("B2", "(Fe,Ni)(Fe,Ni)", {"order": -9000}, disordered="BCC_A2"),
            SolidSolution("BCC_A2", L0=-900, TC0=300),
            SolidSolution("FCC_A1", L0=-12000, L1=11000, TC0=2133, BMAGN1=7.2),
            SublatticePhase("L12", "(Fe,Ni).25" * 4, {"G(Fe:Ni:Ni:Ni)": -7000}, disordered="FCC_A1"),
        ],
    ),
}


@pytest.mark.parametrize("name", WITH_SUBLATTICES)
def test_written_system_is_read_back_with_same_energies(name, tmp_path):
    system = WITH_SUBLATTICES[name]
    (tmp_path / "it.tdb").write_text(format_tdb(system))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        reloaded = System.from_tdb(tmp_path / "it.tdb", system.components)
    stable_names = set()
    for x, temperature in itertools.product([*XS, 0.75, 0.995], (400, 900, 1300, 2400)):
        state = system.equilibrium(x, temperature)
        assert reloaded.equilibrium(x, temperature).gibbs == pytest.approx(state.gibbs, abs=0.01)
        stable_names.update(state.phases)
    assert {solid.name for solid in system.solids if isinstance(solid, SublatticePhase)} <= stable_names
    assert compare_energies(load_database(system), reloaded, XS[::2], (500, 1400)).max() < 1


def test_no_name_abbreviates_another_and_references_are_listed():
    formulas = ["BaCu", "BaCu13", "BaCu130", "Ba2Cu", "Ba2Cu3"]
    text = format_tdb(
        System(("Ba", "Cu"), Associate(m=1.23456, n=2), [Compound(formula, -1000) for formula in formulas])
    )
    names = re.findall(r"^PHASE (\w+)", text, re.MULTILINE)
    assert len(names) == 8 and not any(b.startswith(a) for a, b in itertools.permutations(names, 2))
    assert len(re.search(r"SPECIES (\S+)", text)[1]) <= 8
    cited = re.findall(r"\sN\s+(REF\d)", text)
    assert len(cited) == text.count("\nPARAMETER")
    assert set(cited) == set(re.findall(r"^ (REF\d) '", text.partition("LIST_OF_REFERENCES")[2], re.MULTILINE))


def test_boron_reference_phase_is_beta():
    system = System(("B", "Ti"), RedlichKister())
    database = load_database(system)
    assert database.refstates["B"]["phase"] == "BETA_RHOMBO_B"
    assert re.search(r"FUNCTION GHSERBB 298.15 -7735.284 ", format_tdb(system))  # Dinsdale (1991)


def test_text_meets_thermo_calc_format_limits():
    for first, second in zip(unary.list_elements(), unary.list_elements()[1:], strict=False):
        first, second = sorted((first, second))
        system = System(
            (first, second), RedlichKister(**ODD), [Compound("X" * 40, -1000, formula=f"{first}2{second}")]
        )
        text = format_tdb(system, ["from données!\nPHASE X % 1 1 !"])
        commands = "".join(line for line in text.splitlines() if not line.startswith(("$", " REF")))
        defined = re.findall(r"FUNCTION (\w+)", commands)
        assert text.isascii() and max(map(len, text.splitlines())) <= 78
        assert commands == commands.upper() and "PHASE X " not in commands
        assert set(re.findall(r"(\w+)#", commands)) == set(defined) and max(map(len, defined)) <= 8
        assert max(map(len, re.findall(r"PHASE (\w+)", commands))) <= 24
        parameters = re.findall(r"PARAMETER\s+(\S+)", commands)
        assert len(set(parameters)) == len(parameters)


@pytest.mark.parametrize(
    "liquid", [Quasichemical(W0=-5e4), Possr(isothermal_at=1000, w0=1), Associate(g=5e4, V1=18.7, V2=69, V3=185)]
)
def test_unsupported_liquid_models_are_rejected(liquid):
    with pytest.raises(gaopt.GaoptError, match="a TDB file cannot hold"):
        format_tdb(System(("Al", "Ba"), liquid))


@pytest.mark.parametrize(("z", "energy"), [(6, -50000.0), (10, 9000.0)])
def test_constant_w_quasichemical_equals_mqmqa(z, energy):
    """With equal coordination numbers and a pair exchange energy of 2W/z, MQMQA is Guggenheim's model."""
    database = pycalphad.Database()
    a, b = (v.Species(f"{name}+1.0", {name: 1.0}, charge=1) for name in ("NA", "TL"))
    vacancy = v.Species("VA-1.0", {"VA": 1.0}, charge=-1)
    database.elements.update({"NA", "TL", "VA"})
    database.refstates = {name: {"mass": 1.0} for name in database.elements}
    database.species.update({a, b, vacancy})
    groups = {"cations": {a: 1, b: 1}, "anions": {vacancy: 1}}
    database.add_phase("LIQUID", {"mqmqa": {"type": "SUBG", "chemical_groups": groups}}, [1.0])
    database.add_phase_constituents("LIQUID", [[a.name, b.name], [vacancy.name]])

    def add(kind, cations, anions, value, **metadata):
        database.add_parameter(
            kind, "LIQUID", [[cation.name for cation in cations], [vacancy.name] * anions], None, value, **metadata
        )

    for cation in (a, b):
        add("MQMG", [cation], 1, 0.0, zeta=z / 2, stoichiometry=[1.0, 1.0, 0, 0, 0])
    for pair in ((a, a), (b, b), (a, b)):
        add("MQMZ", pair, 2, None, coordinations=[z] * 4)
    add(
        "MQMX",
        (a, b),
        2,
        2 * energy / z,
        mixing_code="G",
        exponents=[0, 0, 0, 0],
        additional_mixing_constituent=v.Species(None),
        additional_mixing_exponent=0,
    )
    conditions = {v.T: 900, v.P: 101325, v.N: 1, v.X("TL"): XS}
    pycalphad_energies = pycalphad.equilibrium(
        database, ["NA", "TL", "VA"], ["LIQUID"], conditions
    ).GM.values.squeeze()
    assert pycalphad_energies == pytest.approx(Quasichemical(z=z, W0=energy).gibbs(XS, 900.0), abs=0.1)


def test_cu_mg_invariants_match_pycalphad():
    system = gaopt.problem("cu-mg").system()
    database = load_database(system)
    reactions = [
        reaction for reaction in system.diagram(650, 1400).reactions if reaction.kind in ("eutectic", "congruent")
    ]
    assert len(reactions) == 5
    for reaction in reactions:
        x = reaction.x + 1e-5  # Beside a line compound, not on it.
        below, above = find_pycalphad_phases(database, system, reaction.temperature + np.array([-0.05, 0.05]), x)
        solids = {name.upper() for name in reaction.phases} - {"LIQUID"}
        assert solids <= below and "LIQUID" in above and not solids <= above
        assert reaction.kind == "congruent" or "LIQUID" not in below
