"""From the phase names in the data to the solids of a fit. The rows are made up for the tests."""
# ruff: noqa: RUF001

import random

import pytest
from pycalphad import Database, calculate

from gaopt import GaoptError
from gaopt._alloys.elements import parse_formula
from gaopt._alloys.fit.solids import resolve_solids
from gaopt._alloys.formats.tdb_writer import format_tdb
from gaopt._alloys.measurements import Dataset, Measurement
from gaopt._alloys.objective.fitting import create_solids
from gaopt._alloys.phase_names import find_formulas, find_lattice
from gaopt._alloys.phases import unary
from gaopt.thermo import RedlichKister, System


def resolve_rows(system, *rows, solutions=()):
    return resolve_solids(Dataset(tuple(system.split("-")), rows), {}, solutions, ())


def create_invariant(phases, *compositions, temperature=1000):
    return Measurement("invariant", temperature, of=phases, compositions=compositions, file="a.csv", line=2)


def create_liquidus(phase, x=0.4):
    return Measurement("liquidus", 1000, x, of=phase, file="a.csv", line=3)


@pytest.mark.parametrize(
    ("system", "name", "formula"),
    [
        ("Ag-Ho", "AG2HO_C11B", "Ag2Ho"),
        ("Au-Hf", "AUHF_BETA", "AuHf"),
        ("Al-Ni", "AL3NI_D011", "Al3Ni"),
        ("Co-Si", "COSI2", "CoSi2"),
        ("C-Co", "CO3C_D011", "Co3C"),
        ("Ni-Si", "NI31SI12_GAMMA", "Ni31Si12"),
        ("B-Ba", "BAB6_D21", "BaB6"),
        ("Al-Sc", "L12_AL3SC", "Al3Sc"),
        ("Cu-Sn", "η-Cu₆Sn₅", "Cu6Sn5"),
        ("Cu-Sn", "CU6SN5L", "Cu6Sn5"),
        ("Er-Ge", "ErGe2(HT)", "ErGe2"),
        ("Er-Ge", "βErGe1.5", "Er2Ge3"),
        ("Be-Ta", "BETA_BE12TA", "Be12Ta"),
        ("Mg-Nd", "MG3M_D03", "Mg3Nd"),
        ("Mo-Si", "M5SI3_D8M", "Mo5Si3"),
        ("Pd-Te", "PD3TE_A2", "Pd3Te"),
        ("Mg-Nd", "B2_BCC", "MgNd"),
        ("Cu-Mg", "LAVES_C15", "Cu2Mg"),
    ],
)
def test_compound_keeps_its_name_and_gets_its_formula(system, name, formula):
    dataset, spec = resolve_rows(system, create_liquidus(name))
    (compound,) = spec.compounds
    assert compound.name == dataset.measurements[0].of == name
    assert parse_formula(compound.formula or name, dataset.components) == parse_formula(formula)


def test_random_formulas_are_read_in_upper_case_with_any_affix():
    rng = random.Random(0)
    for _ in range(500):
        elements = rng.sample(unary.list_elements(), 2)
        atoms = dict(zip(elements, (rng.randint(2, 30), rng.randint(1, 30)), strict=True))
        formula = "".join(f"{element}{count}" for element, count in atoms.items()).upper()
        name = rng.choice(["{}", "{}_C15", "{}_BETA", "ALPHA_{}", "D019_{}", "{}_A2", "{}_HT"]).format(formula)
        components = tuple(sorted(elements))
        assert find_formulas(name, components) == [atoms] and find_lattice(name, components) is None


@pytest.mark.parametrize(
    ("name", "compositions", "formula"),
    [
        ("SIGMA", [0.375], "Mo5Ru3"),
        ("SIGMA", [0.31, 0.34, 0.36], "Mo2Ru"),
        ("MORU_THETA", [0.33], "Mo2Ru"),
        ("MORU_THETA", [0.48], "MoRu"),
        ("C14_LAVES", [0.64], "MoRu2"),
        ("MORU_MORU2", [0.66], "MoRu2"),
    ],
)
def test_measured_compositions_settle_what_the_name_leaves_open(name, compositions, formula):
    rows = [create_invariant(f"{name}+Mo+LIQUID", x, None, None) for x in compositions]
    assert [compound.formula for compound in resolve_rows("Mo-Ru", *rows)[1].compounds] == [formula]


@pytest.mark.parametrize(
    ("names", "phase_count"),
    [
        (["Cu6Sn5", "SN5CU6", "CU6SN5_B81"], 1),
        (["CU6SN5_HT", "CU6SN5_LT"], 2),
        (["Cu6Sn5", "Cu6Sn5'"], 2),
        (["αCu6Sn5", "ALPHA_CU6SN5", "βCu6Sn5"], 2),
    ],
)
def test_spellings_are_merged_and_polymorphs_are_not(names, phase_count):
    assert len(resolve_rows("Cu-Sn", *map(create_liquidus, names))[1].compounds) == phase_count


@pytest.mark.parametrize(
    ("system", "name", "element", "lattice"),
    [
        ("Ga-Zn", "ORTHORHOMBIC_A11", "Ga", "ORTHORHOMBIC_GA"),
        ("Ga-Zn", "HCP_ZN", "Zn", "HCP_ZN"),
        ("Ga-Zn", "HCP_A3", "Zn", "HCP_ZN"),
        ("Ag-Pr", "DHCP", "Pr", "DHCP"),
        ("Si-Sn", "DIAMOND_A4", "Si", "DIAMOND_A4"),
        ("C-Ni", "GRAPHITE_A9", "C", "GRAPHITE"),
        ("Al-B", "BETA_RHOMB", "B", "BETA_RHOMBO_B"),
        ("Ag-Sm", "RHOMBOHEDRAL_C19", "Sm", "RHOMB_C19"),
        ("Ag-Hg", "RHOMBOHEDRAL_A10", "Hg", "RHOMBO_A10"),
        ("Cu-Ti", "(αTi)", "Ti", "HCP_A3"),
        ("Fe-Si", "gamma-Fe", "Fe", "FCC_A1"),
        ("Al-Si", "A1_FCC", "Al", "FCC_A1"),
    ],
)
def test_pure_lattice_keeps_its_name(system, name, element, lattice):
    (allotrope,) = resolve_rows(system, create_liquidus(name))[1].allotropes
    assert (allotrope.name, allotrope.element, allotrope.lattice) == (name, element, lattice)


def test_named_lattices_give_the_diagram_of_the_pure_elements_and_a_readable_database():
    rows = [create_liquidus(name) for name in ("ORTHORHOMBIC_A11", "DIAMOND_A4", "βGa2Ge")]
    system = System(("Ga", "Ge"), RedlichKister(), create_solids(resolve_rows("Ga-Ge", *rows)[1]))
    system, unnamed = system.with_parameters({"dH_βGa2Ge": 1000}), System(("Ga", "Ge"), RedlichKister())
    state = system.equilibrium(0.5, 300)
    assert state.phases == ("ORTHORHOMBIC_A11", "DIAMOND_A4") and state.site_fractions[0] == ({"Ga": 1},)
    assert state.gibbs == pytest.approx(unnamed.equilibrium(0.5, 300).gibbs)
    assert system.liquidus("Ge", 0.5) == pytest.approx(unnamed.liquidus("Ge", 0.5))
    database = Database(format_tdb(system))
    assert set(database.phases) == {"LIQUID", "ORTHORHOMBIC_A11", "DIAMOND_A4", "BETA_GA2GE"}
    gibbs = calculate(database, ["GA", "GE", "VA"], "ORTHORHOMBIC_A11", T=300, P=101325, N=1).GM.item()
    assert gibbs == pytest.approx(system.equilibrium(0, 300).gibbs)


def test_solubility_without_a_lattice_stability_gets_an_estimated_end_member():
    _, spec = resolve_rows("Au-Lu", create_invariant("FCC_A1+AU4LU_D1A+LIQUID", 0.077, None, None))
    assert [(phase.name, phase.model, phase.lattice) for phase in spec.sublattices] == [
        ("FCC_A1", "(Au,Lu)1", "FCC_A1")
    ]


def test_misnamed_row_does_not_make_graphite_a_solution():
    dataset, spec = resolve_rows(
        "C-Fe", create_liquidus("GRAPHITE"), Measurement("solidus", 1500, 0.93, of="GRAPHITE")
    )
    assert [phase.name for phase in spec.allotropes] == ["GRAPHITE"] and not spec.sublattices
    assert "too far from 0.93" in dataset.skipped[0].reason


def test_reaction_of_two_allotropes_implies_solubility():
    _, spec = resolve_rows("Al-Ti", create_invariant("HCP_A3+BCC_A2+ALTI3_D019", temperature=1450))
    assert spec.solutions == ["HCP_A3", "BCC_A2"]


@pytest.mark.parametrize("phases", ["BCC_A2+FCC_A1+LIQUID", "BCC_A2+BCC_A2+LIQUID", "LIQUID+LIQUID+BCC_A2"])
def test_invariant_without_any_composition_is_fitted(phases):
    dataset, _ = resolve_rows("Fe-Sb", create_invariant(phases, temperature=1600))
    assert [row.of for row in dataset.measurements] == [phases] and not dataset.skipped


def test_greek_letters_are_terminal_solutions_or_compounds_by_composition():
    dataset, _ = resolve_rows("Pb-Sn", create_invariant("LIQUID+α+β", 0.739, 0.281, 0.986))
    assert dataset.measurements[0].of == "LIQUID+FCC_A1+BCT_A5"
    dataset, spec = resolve_rows("Al-Cu", create_invariant("LIQUID+α+θ", 0.171, 0.025, 0.33))
    assert dataset.measurements[0].of == "LIQUID+FCC_A1+θ" and spec.compounds[0].formula == "Al2Cu"


@pytest.mark.parametrize("name", ["SIGMA", "Mg2Sn", "CU2MGG"])
def test_fit_that_would_drop_a_measured_phase_is_rejected(name):
    with pytest.raises(
        GaoptError, match=f"a.csv, line 3: the diagram would lack the measured phase {name}.*--compound"
    ):
        resolve_rows("Cu-Mg", create_invariant("Cu+Cu2Mg"), create_liquidus(name))


def test_equilibrium_with_the_gas_is_skipped():
    dataset, _ = resolve_rows("Cu-Mg", create_invariant("GAS+Cu2Mg"), create_liquidus("Cu2Mg"))
    assert len(dataset.measurements) == 1 and "gas" in dataset.skipped[0].reason
