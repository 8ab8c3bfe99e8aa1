"""Sublattice phases in problems: against formulas written out here, and against their own stable diagram."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import gaopt
from gaopt._alloys.measurements import Measurement
from gaopt._core.file_problem import parse_problem_files
from gaopt.thermo import R
from tests.alloys.objective.synthetic import create_problem, create_system

CU_MG = ("Cu", "Mg")
LAVES = {"solutions": ["FCC_A1"], "sublattices": [{"name": "LAVES", "model": "(Cu,Mg)2(Cu,Mg)1"}]}
MEMBERS = {"G(Cu:Cu)": 6000.0, "G(Cu:Mg)": -11500.0, "G(Mg:Cu)": 35000.0, "G(Mg:Mg)": 7000.0}
VALUES = {f"{term}_LAVES": value for term, value in MEMBERS.items()}
VALUES |= {"L0": -33000.0, "L0_FCC_A1": -20000.0, "L0(Cu,Mg:*)_LAVES": 4000.0}
FREE = "G(Cu:Mg)_LAVES"


def compute_deviations(*rows):
    return create_problem(CU_MG, LAVES, VALUES, FREE, rows, boundaries="distance").deviations([VALUES[FREE]])


def compute_enthalpy(first, second):
    """Return the enthalpy of formation with these fractions of Mg on the two sublattices."""
    fractions = np.outer([1 - first, first], [1 - second, second]).ravel()
    return fractions @ list(MEMBERS.values()) + 4000 * first * (1 - first)


def compute_entropy(first, second):
    return -R * sum(
        sites * y * np.log(y)
        for sites, fraction in ((2 / 3, first), (1 / 3, second))
        for y in (fraction, 1 - fraction)
    )


def test_energies_at_specified_site_fractions_match_formulas():
    state = {"temperature": 500, "of": "LAVES", "sites": "Cu=0.7 Mg=0.3 : Cu=0.1 Mg=0.9"}
    quantities = ["enthalpy_formation", "enthalpy_mix", "entropy_formation", "entropy_mix", "excess_entropy"]
    expected = [compute_enthalpy(0.3, 0.9), 4000 * 0.21, compute_entropy(0.3, 0.9), compute_entropy(0.3, 0.9), 0]
    assert compute_deviations(*(Measurement(quantity, 0.0, **state) for quantity in quantities)) == pytest.approx(
        expected, abs=1e-6
    )
    assert compute_deviations(
        Measurement("enthalpy_formation", 0.0, 2 / 3, 0, "LAVES", sites="Mg : Cu")
    ) == pytest.approx([35000])


def test_formation_enthalpy_uses_equilibrium_site_fractions():
    def compute_gibbs(first):
        return compute_enthalpy(first, 1.02 - 2 * first) - 1000 * compute_entropy(first, 1.02 - 2 * first)

    first = minimize_scalar(compute_gibbs, bounds=(0.010001, 0.2), method="bounded", options={"xatol": 1e-12}).x
    deviations = compute_deviations(Measurement("enthalpy_formation", 0.0, 0.34, 1000, "LAVES"))
    assert deviations == pytest.approx([compute_enthalpy(first, 1.02 - 2 * first)], abs=0.01)


def test_mixing_with_vacancies_weights_end_members_by_atom_count():
    solids = {"sublattices": [{"name": "B2", "model": "(Al)1(Ni,Va)1"}]}
    values = {"G(Al:Ni)_B2": -60000.0, "G(Al:Va)_B2": 30000.0}
    row = Measurement("enthalpy_mix", 0.0, 1 / 3, 300, "B2", sites="Al : Ni=0.5 Va=0.5 : Va")
    problem = create_problem(("Al", "Ni"), solids, values, "L0_B2", [row])
    assert problem.deviations([0]) == pytest.approx([0], abs=1e-6)
    assert problem.deviations([-1000])[0] < -100


@pytest.mark.parametrize(
    ("sites", "x", "message"),
    [("Cu : Mg", 2 / 3, "site ratios"), ("Cu : Va", None, "do not suit"), ("Cu : Mg : Mg", None, "do not suit")],
)
def test_site_fractions_of_another_model_are_rejected(sites, x, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        compute_deviations(Measurement("enthalpy_formation", 0.0, x, 300, "LAVES", sites=sites))


ORDERED = {"name": "L12", "model": "(Al,Ni)0.75(Al,Ni)0.25", "disordered": "FCC_A1"}
AL_NI = {"L0": -150000.0, "L0_T": 20.0, "L0_FCC_A1": -135000.0, "L0_T_FCC_A1": 15.0, "order_L12": -9000.0}


@pytest.mark.parametrize(
    ("components", "solids", "values", "span", "phase"),
    [
        (CU_MG, LAVES, VALUES, (600, 1400), "LAVES"),
        (("Al", "Ni"), {"solutions": ["FCC_A1"], "sublattices": [ORDERED]}, AL_NI, (700, 1100), "L12"),
    ],
)
def test_calculated_diagram_has_zero_residuals(components, solids, values, span, phase):
    diagram = create_system(components, solids, values).diagram(*span, warn=False)
    rows = [
        Measurement(
            "invariant", reaction.temperature, of="+".join(reaction.phases), compositions=reaction.compositions
        )
        for reaction in diagram.reactions
        if len(reaction.phases) == 3 and phase in reaction.phases
    ]
    for field in diagram.fields:
        i = len(field.temperatures) // 2
        if phase in field.phases and "Mg" not in field.phases and field.right[i] - field.left[i] > 0.004:
            rows.append(
                Measurement(
                    "tie_line", field.right[i], field.left[i], field.temperatures[i], "+".join(field.phases)
                )
            )
    assert len(rows) >= 3
    free = next(name for name in values if name.endswith(phase) and name != "G(Cu:Cu)_LAVES")
    problem = create_problem(components, solids, values, free, rows, boundaries="distance", stability=True)
    assert np.abs(problem.residuals([values[free]])).max() < 0.2
    assert np.abs(problem.residuals([values[free] - 1000])).max() > 1


def test_sublattice_problem_round_trips_and_plots():
    rows = [Measurement("enthalpy_formation", 3e4, 2 / 3, 0.0, "LAVES", sites="Mg : Cu", without="magnetic")]
    rows += [
        Measurement("enthalpy_formation", -1e4, 0.35, 700.0, "LAVES"),
        Measurement("solidus", 1e3, 0.31, of="LAVES"),
    ]
    rows += [Measurement("invariant", 1e3, of="FCC_A1+LIQUID+LAVES", compositions=(0.07, None, 0.31))]
    original = create_problem(CU_MG, LAVES, VALUES, FREE, rows, boundaries="distance")
    for copy in (parse_problem_files(original.files), pickle.loads(pickle.dumps(original))):
        assert (copy([-11000]), copy.fingerprint()) == (original([-11000]), original.fingerprint())
    described = original.describe()
    assert (described["format"], described["points"]) == (3, 6)
    assert described["solids"]["sublattices"][0]["model"] == "(Cu,Mg)2(Cu,Mg)1"
    assert described["measurements"][0]["sites"] == "Mg : Cu"
    assert (original.parameters[0].phase, original.parameters[0].term) == ("LAVES", "G(Cu:Mg)")
    assert len(original.plot_fit([-11000], np.array([[300.0]])).axes) == 4


def test_species_contributes_all_its_atoms():
    solids = {"sublattices": [{"name": "P", "model": "(Cu2,Mg)1(Mg)1"}]}
    row = Measurement("enthalpy_formation", 0, 1.5 / 2.5, 300, "P", sites="Cu2=0.5 Mg=0.5 : Mg")
    values = {"G(Cu2:Mg)_P": -6000.0, "G(Mg:Mg)_P": 4000.0}
    problem = create_problem(CU_MG, solids, values, "G(Cu2:Mg)_P", [row])
    assert problem.deviations([-6000]) == pytest.approx([(1.5 * -6000 + 1 * 4000) / 2.5])
