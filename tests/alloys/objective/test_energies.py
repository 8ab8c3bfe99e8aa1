"""Energies and activities, against the reference implementation."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gaopt
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.rows import get_sigma
from gaopt._core.file_problem import parse_problem_files
from gaopt.thermo import R
from tests.alloys.objective.synthetic import SYSTEMS, compute_deviations, create_problem
from tests.plain.phases import Phases, evaluate_sgte
from tests.plain.phases import compute_magnetic_gibbs as magnetic

NAME = "compounds"
COMPONENTS, SOLIDS, VALUES, _ = SYSTEMS[NAME]
CHANGES = {"L0_T_FCC_A1": 3.0, "L1_FCC_A1": 2000.0, "dS_Cu2Mg": 1.5}
REFERENCE = Phases({"components": COMPONENTS, "solids": SOLIDS}, VALUES | CHANGES)


def calculate_quantity(quantity, x, t, of, **fields):
    is_activity = quantity.startswith("activity")
    deviation = compute_deviations(
        NAME, [Measurement(quantity, float(is_activity), x, t, of, **fields)], **CHANGES
    )[0]
    return np.exp(deviation) if is_activity else deviation


def compute_entropy(gibbs, t):
    return (gibbs(t - 0.01) - gibbs(t + 0.01)) / 0.02


def make_formation_gibbs(x):
    def compute_gibbs(t):
        return (
            REFERENCE.make_gibbs_function("FCC_A1", t)(x)
            - (1 - x) * REFERENCE.compute_solid_gibbs("Cu", t)
            - x * REFERENCE.compute_solid_gibbs("Mg", t)
        )

    return compute_gibbs


@pytest.mark.parametrize("phase", ["LIQUID", "FCC_A1"])
@pytest.mark.parametrize(
    ("reference", "lattice"),
    [("", "LIQUID"), ("FCC_A1", "FCC_A1"), ("solid", "HCP_A3"), ("Mg", "HCP_A3"), ("bcc", "BCC_A2")],
)
def test_partial_quantities_match_for_any_phase_and_reference_state(phase, reference, lattice):
    def compute_potential(t):
        return (
            REFERENCE.compute_tangent(phase, 0.05, t)[1]
            - evaluate_sgte("Mg", lattice, t)
            + evaluate_sgte("Mg", "LIQUID", t)
        )

    arguments = 0.05, 800, "Mg"
    options = {"phase": phase, "reference": reference}
    assert calculate_quantity("partial_gibbs", *arguments, **options) == pytest.approx(compute_potential(800))
    assert calculate_quantity("activity", *arguments, **options) == pytest.approx(
        np.exp(compute_potential(800) / (R * 800))
    )
    assert calculate_quantity("activity_coefficient", *arguments, **options) == pytest.approx(
        20 * np.exp(compute_potential(800) / (R * 800))
    )
    enthalpy = compute_potential(800) + 800 * compute_entropy(compute_potential, 800)
    assert calculate_quantity("partial_enthalpy", *arguments, **options) == pytest.approx(enthalpy, abs=0.01)


def test_two_phase_activity_equals_activity_at_solvus():
    solvus = brentq(
        lambda x: REFERENCE.minimize_tangent_distance("Cu2Mg", REFERENCE.compute_tangent("FCC_A1", x, 800), 800)[0],
        1e-4,
        0.3,
    )
    for x in (solvus / 2, solvus + 0.01, 0.3):
        expected = REFERENCE.compute_tangent("FCC_A1", min(x, solvus), 800)[1]
        assert calculate_quantity("partial_gibbs", x, 800, "Mg", phase="FCC_A1+Cu2Mg") == pytest.approx(
            expected, abs=0.01
        )


def test_formation_quantities_match_for_solution_and_compound():
    gibbs = make_formation_gibbs(0.2)
    ideal = -R * (0.2 * np.log(0.2) + 0.8 * np.log(0.8))
    assert calculate_quantity("entropy_formation", 0.2, 700, "FCC_A1") == pytest.approx(compute_entropy(gibbs, 700))
    assert calculate_quantity("entropy_formation", 0.2, 700, "FCC_A1", without="ideal") == pytest.approx(
        compute_entropy(gibbs, 700) - ideal
    )
    assert calculate_quantity("enthalpy_formation", 0.2, 700, "FCC_A1") == pytest.approx(
        gibbs(700) + 700 * compute_entropy(gibbs, 700)
    )
    assert calculate_quantity("entropy_formation", None, None, "Cu2Mg") == pytest.approx(1.5)
    assert calculate_quantity("enthalpy_formation", 1 / 3, 0, "Cu2Mg", sites="Cu : Mg") == pytest.approx(-11500)


def test_value_at_0_kelvin_is_evaluated_at_298_kelvin():
    def compute_excess(t, without):
        row = Measurement("enthalpy_mix", 0.0, 0.6, t, "BCC_A2", without=without)
        return create_problem(("Cr", "Fe"), {"solutions": ["BCC_A2"]}, {}, "L0_BCC_A2", [row]).deviations([20000])[
            0
        ]

    def compute_magnetic_gibbs(t):
        return np.dot([magnetic(("Cr", "Fe"), "BCC_A2", x, t) for x in (0, 0.6, 1)], [-0.4, 1, -0.6])

    assert compute_excess(0, "magnetic") == pytest.approx(0.24 * 20000)
    assert compute_excess(0, "") == pytest.approx(
        4800 + compute_magnetic_gibbs(298.15) + 298.15 * compute_entropy(compute_magnetic_gibbs, 298.15)
    )


def test_excluded_magnetic_term_is_also_excluded_from_reference_state():
    rows = [Measurement("enthalpy_formation", 0.0, x, 300, "BCC_A2", without="magnetic") for x in (0, 0.6, 1)]
    problem = create_problem(("Cr", "Fe"), {"solutions": ["BCC_A2"]}, {}, "L0_BCC_A2", rows)
    assert problem.deviations([20000]) == pytest.approx([0, 4800, 0], abs=1e-6)
    row = Measurement("entropy_formation", 0.0, 0.6, 900, "BCC_A2", without="magnetic ideal")
    problem = create_problem(("Cr", "Fe"), {"solutions": ["BCC_A2"]}, {}, "L0_T_BCC_A2", [row])
    assert problem.deviations([-10]) == pytest.approx([2.4])


def test_magnetic_interaction_term_can_be_fitted():
    row = Measurement("excess_gibbs", 0.0, 0.8, 900, "BCC_A2")
    problem = create_problem(("Cr", "Fe"), {"solutions": ["BCC_A2"]}, {}, "TC0_BCC_A2", [row])
    # This term raises Tc at x = 0.8 from 772.1 K to the 900 K of the row, where G depends on T / Tc alone.
    expected = magnetic(("Cr", "Fe"), "BCC_A2", 0.8, 772.1) * 900 / 772.1 - magnetic(
        ("Cr", "Fe"), "BCC_A2", 0.8, 900
    )
    assert np.diff([problem.deviations([term])[0] for term in (0, 127.9 / 0.16)]) == pytest.approx(
        expected, rel=1e-4
    )
    assert parse_problem_files(problem.files).spec.format == 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (Measurement("activity", 0.1, 0.3, 800, "Mg", phase="Cu2Mg"), "fixed composition"),
        (Measurement("enthalpy_mix", 0.1, 0.3, 800, "Cu2Mg"), "fixed composition"),
        (Measurement("activity", 0.1, 0.3, 800, "Cu", reference="Mg"), "does not reach pure Cu"),
        (Measurement("activity", 0.1, 0.9, 800, "Cu", phase="Cu2Mg+CuMg2"), "holds between"),
        (Measurement("enthalpy_formation", 0.1, 2 / 3, 800, "Cu2Mg", sites="Mg : Cu"), "line compound"),
        (Measurement("enthalpy_formation", 0.1, None, 800, "FCC_A1"), "needs a composition"),
        (Measurement("partial_gibbs", 0.1, 0.0, 800, "Mg"), "no Mg"),
    ],
)
def test_undefined_quantity_raises_error(row, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        compute_deviations(NAME, [row])


@pytest.mark.parametrize("quantity", ["activity", "activity_coefficient"])
def test_activity_uncertainty_is_propagated_to_logarithm(quantity):
    rows = [Measurement(quantity, 0.2, 0.5, 1000, "Mg", uncertainty) for uncertainty in (0.03, None)]
    ln_error = np.log((0.5 if quantity == "activity" else 1) / 0.2)
    assert create_problem(COMPONENTS, {}, {}, "L0", rows).residuals([0]) == pytest.approx(
        [ln_error / 0.15, ln_error / 0.05]
    )
    assert get_sigma(rows[0], {quantity: 0.4}) == 0.4


def test_solid_mixing_is_relative_to_magnetic_end_members():
    rows = [Measurement("excess_gibbs", 0, 0.6, 500, "BCC_A2")]
    problem = create_problem(("Cr", "Fe"), {"solutions": ["BCC_A2"]}, {}, "L0_BCC_A2", rows, errors="unweighted")
    ordering = [magnetic(("Cr", "Fe"), "BCC_A2", x, 500) for x in (0, 0.6, 1)]
    expected = 0.24 * 20000 + ordering[1] - 0.4 * ordering[0] - 0.6 * ordering[2]
    assert problem.residuals([20000]) == pytest.approx([expected])


def test_liquid_residuals_are_zero_for_model_values():
    values, x, t = {"L0": -2e4, "L0_T": 4.0, "L1": 3e3}, 0.3, 1200
    liquid = (
        create_problem(("Cu", "Mg"), {}, values, "L0", [Measurement("enthalpy_mix", 0, 0.5)]).system([-2e4]).liquid
    )
    integral = {"enthalpy_mix": "enthalpy", "gibbs_mix": "gibbs", "entropy_mix": "entropy"}
    integral |= {"excess_gibbs": "excess_gibbs", "excess_entropy": "excess_entropy"}
    rows = [Measurement(quantity, float(getattr(liquid, name)(x, t)), x, t) for quantity, name in integral.items()]
    partial = {"partial_enthalpy": liquid.partial_enthalpy(x, t), "activity": liquid.activity(x, t)}
    for quantity, pair in (partial | {"activity_coefficient": np.exp(liquid.ln_gamma(x, t))}).items():
        rows += [Measurement(quantity, value, x, t, of) for of, value in zip(("Cu", "Mg"), pair, strict=True)]
    assert create_problem(("Cu", "Mg"), {}, values, "L0", rows).residuals([-2e4]) == pytest.approx(0, abs=1e-10)
