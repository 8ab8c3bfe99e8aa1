"""Residuals of points of the phase diagram, against diagrams from the convex hull and against closed forms."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import gaopt
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt.thermo import R
from tests.alloys.objective.synthetic import (
    FCC,
    SYSTEMS,
    compute_deviations,
    compute_diagram,
    compute_residuals,
    create_problem,
    create_system,
)
from tests.plain.phases import Phases


def list_invariants(name):
    reactions = compute_diagram(name).reactions
    assert {reaction.kind for reaction in reactions} >= SYSTEMS[name][3]
    return [reaction for reaction in reactions if len(reaction.phases) == 3]


def create_boundary_rows(name):
    """Return calculated points on each side of each two-phase field where the phase is a solution."""
    rows, solutions = [], ["LIQUID", *SYSTEMS[name][1]["solutions"]]
    for field in compute_diagram(name).fields:
        for i in np.linspace(0, len(field.temperatures) - 1, 7).astype(int)[1:-1]:
            t = field.temperatures[i]
            for (phase, other), x in ((field.phases, field.left[i]), (field.phases[::-1], field.right[i])):
                if phase in solutions and 1e-5 < x < 1 - 1e-5 and field.right[i] - field.left[i] > 0.002:
                    kind = "solvus" if (phase == "LIQUID") == (other == "LIQUID") else "liquidus"
                    kind = "solidus" if kind == "liquidus" and other == "LIQUID" else kind
                    of = {"liquidus": other, "solidus": phase, "solvus": f"{phase}+{other}"}[kind]
                    rows.append(Measurement(kind, t, x, of=of))
    return rows


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("boundaries", ["distance", "force"])
def test_calculated_boundary_points_have_zero_distance(name, boundaries):
    rows = create_boundary_rows(name)
    actual = compute_deviations(name, rows, boundaries)
    # The hull's grid is up to 11% wide in dilute solutions, which is 0.22 sigma or 1.1 K.
    is_dilute = np.array([min(row.x, 1 - row.x) < 0.02 for row in rows])
    assert np.abs(actual[~is_dilute]).max() < (1.0 if boundaries == "distance" else 5.0)
    assert boundaries == "force" or np.median(np.abs(actual)) < 0.2


@pytest.mark.parametrize("name", [name for name in SYSTEMS if name != "congruent minimum"])
def test_invariant_is_solved_for_any_phase_order_and_known_compositions(name):
    for reaction in list_invariants(name):
        rows = []
        for order in permutations(range(3)):
            of = "+".join(reaction.phases[i] for i in order)
            for known in np.ndindex(2, 2, 2):
                xs = tuple(reaction.compositions[i] if known[i] else None for i in order)
                rows.append(Measurement("invariant", reaction.temperature + 3, reaction.x, of=of, compositions=xs))
        if reaction.phases.count("LIQUID") == 1:
            solids = "+".join(phase for phase in reaction.phases if phase != "LIQUID")
            rows.append(Measurement("invariant", reaction.temperature + 3, reaction.x, of=solids))
            if name != "narrow peritectic":  # There fcc lies on both sides of bcc.
                rows.append(replace(rows[-1], x=None))
        components, solids, values, _ = SYSTEMS[name]
        problem = create_problem(components, solids, values, "L0", rows, boundaries="distance")
        for row, actual in zip(problem.measurements, problem.deviations([values["L0"]]), strict=True):
            expected, tolerance = (-3, 0.3) if row.quantity == "invariant" else (0, 0.012)
            assert actual == pytest.approx(expected, abs=tolerance), row


def test_invariant_composition_residual_equals_composition_error():
    (eutectic,) = list_invariants("fcc eutectic")
    xs = (None, eutectic.x + 0.02, None)
    row = Measurement("invariant", eutectic.temperature, of="+".join(eutectic.phases), compositions=xs)
    assert compute_residuals("fcc eutectic", [row], boundaries="distance") == pytest.approx([0, -4], abs=0.06)


def test_monotectic_residual_is_nonzero_without_miscibility_gap():
    name = "monotectic and retrograde"
    monotectic = next(reaction for reaction in list_invariants(name) if reaction.kind == "monotectic")
    row = Measurement("invariant", monotectic.temperature, of="+".join(monotectic.phases))
    sizes = [
        abs(compute_deviations(name, [row], L0=interaction)[0]) for interaction in np.linspace(5000, 21000, 17)
    ]
    assert (np.diff(sizes) < 0).all()
    assert sizes[8] > 300


@pytest.mark.parametrize("name", ["asymmetric gap", "monotectic and retrograde", "compounds", "congruent minimum"])
def test_extremum_residuals_equal_temperature_and_composition_errors(name):
    reactions = [
        reaction for reaction in compute_diagram(name).reactions if reaction.kind in ("congruent", "critical")
    ]
    assert reactions
    for reaction in reactions:
        row = Measurement(
            reaction.kind, reaction.temperature - 4, reaction.compositions[0] + 0.01, of="+".join(reaction.phases)
        )
        actual = compute_deviations(name, [row])
        assert actual[0] == pytest.approx(4, abs=0.2)
        assert list(actual[1:]) == ([] if name == "compounds" else [pytest.approx(-0.01, abs=0.003)])


@pytest.mark.parametrize("x", [0.001, 0.05, 0.3, 0.45, 0.499, 0.5, 0.52, 0.9])
def test_binodal_distance_matches_regular_solution_up_to_critical_point(x):
    def compute_binodal(x):  # RT ln((1 - x) / x) = L0 (1 - 2x)
        return 25000 / (2 * R) if x == 0.5 else 25000 * (1 - 2 * x) / (R * np.log((1 - x) / x))

    row = Measurement("solvus", compute_binodal(x) + 0.5, x, of="FCC_A1+FCC_A1", uncertainty=4)
    sigma = np.hypot(4, min(0.005, x / 2) * (compute_binodal(x + 1e-5) - compute_binodal(x - 1e-5)) / 2e-5)
    problem = create_problem(("Ag", "Cu"), FCC, {}, "L0_FCC_A1", [row], boundaries="distance")
    assert problem.residuals([25000]) == pytest.approx([-0.5 / sigma], rel=0.015)
    # With no gap at all, the residual still leads to one.
    sizes = [problem([interaction]) for interaction in np.linspace(-2e4, 24000, 23)]
    assert (np.diff(sizes) < 0).all()


def test_retrograde_solidus_is_fitted_on_both_sides_of_maximum_solubility():
    name = "monotectic and retrograde"
    rows = [row for row in create_boundary_rows(name) if row.quantity == "solidus" and row.x < 0.5]
    rows.sort(key=lambda row: row.value)
    assert rows[0].x < max(row.x for row in rows) > rows[-1].x
    assert np.abs(compute_deviations(name, rows)).max() < 1.2
    assert np.abs(compute_deviations(name, [replace(row, x=1.5 * row.x) for row in rows])).min() > 1.2


def test_liquidus_distance_equals_solved_temperature_to_first_order():
    solved = gaopt.problem("cu-mg")
    objective = solved.spec.objective.model_copy(update={"boundaries": "distance"})
    direct = FittingProblem(solved.spec.model_copy(update={"objective": objective}), solved.dataset)
    mask = [row.quantity in ("liquidus", "invariant") for row in solved.measurements]
    actual, expected = (problem.deviations(solved.reference.x)[mask] for problem in (direct, solved))
    assert actual == pytest.approx(expected, rel=0.02, abs=0.01)


@pytest.mark.parametrize("boundaries", ["temperature", "distance"])
def test_tie_line_is_weighted_by_composition_uncertainty(boundaries):
    # Far below its top a gap's sides are nearly vertical, so the residual is the error in x over its sigma.
    x, t = 0.02, 25000 * 0.96 / (R * np.log(49))
    row = Measurement("tie_line", 1 - x, x + 0.0002, t, "FCC_A1+FCC_A1", uncertainty=0.004)
    sigma = np.hypot(
        0.004, 5 * 2e-5 / np.diff([25000 * (1 - 2 * y) / (R * np.log(1 / y - 1)) for y in (0.01999, 0.02001)])
    )
    actual = create_problem(("Ag", "Cu"), FCC, {}, "L0_FCC_A1", [row], boundaries=boundaries).residuals([25000])
    assert actual == pytest.approx([-0.0002 / sigma[0], 0], rel=0.02, abs=1e-6)


def test_single_phase_residual_is_zero_inside_phase_field():
    name = "compounds"
    liquidus = next(row for row in create_boundary_rows(name) if row.of == "Cu2Mg" and row.quantity == "liquidus")
    rows = [Measurement("single_phase", liquidus.value + step, liquidus.x, of="LIQUID") for step in (50, 1, -6)]
    above, near, below = compute_deviations(name, rows)
    assert (above, near) == pytest.approx((0, 0), abs=1e-9)
    assert below == pytest.approx(
        compute_deviations(name, [replace(liquidus, value=liquidus.value - 6)])[0], rel=0.35
    )
    in_gap = Measurement("single_phase", 25000 / (2 * R) - 20, 0.5, of="LIQUID")
    assert create_problem(("Al", "In"), {}, {}, "L0", [in_gap], boundaries="distance").deviations(
        [25000]
    ) == pytest.approx([20], rel=0.1)


@pytest.mark.parametrize("name", SYSTEMS)
def test_residuals_are_finite_and_smooth_far_from_optimum(name):
    components, solids, values, _ = SYSTEMS[name]
    rows = create_boundary_rows(name)[::3] + [
        Measurement(
            "invariant", reaction.temperature, of="+".join(reaction.phases), compositions=reaction.compositions
        )
        for reaction in list_invariants(name)
    ]
    rng, is_discontinuous = np.random.default_rng(0), []
    for _ in range(20):
        far = {key: rng.normal(0, 8 if "_T" in key else 25000) for key in values}
        problem = create_problem(components, solids, far, "L0", rows, boundaries="distance", stability=True)
        at, near, further = (problem.residuals([far["L0"] + step]) for step in (0, 0.01, 0.02))
        assert np.isfinite(at).all()
        is_discontinuous += list(np.abs(further - 2 * near + at) > 0.02 * np.abs(further - at) + 1e-7)
    assert np.mean(is_discontinuous) < 0.01


def test_stability_is_checked_on_boundaries_and_at_invariants():
    components, solids, values, _ = SYSTEMS["compounds"]
    values = values | {"L0_FCC_A1": -70000.0}
    reference = Phases({"components": components, "solids": solids}, values)
    rows = [Measurement("liquidus", 900, 0.5, of="Cu2Mg"), Measurement("invariant", 790, of="Cu2Mg+CuMg2")]
    problem = create_problem(components, solids, values, "L0", rows, boundaries="distance", stability=True)
    driving_forces = [
        -reference.minimize_tangent_distance("FCC_A1", reference.compute_tangent("LIQUID", 0.5, 900), 900)[0],
        -reference.minimize_tangent_distance("FCC_A1", reference.compute_chord("Cu2Mg", "CuMg2", 790), 790)[0],
    ]
    assert problem.residuals([values["L0"]])[2:] == pytest.approx(np.array(driving_forces) / 100)


def test_driving_force_residual_converts_10_joules_to_1_kelvin():
    components, solids, values, _ = SYSTEMS["compounds"]
    reference = Phases({"components": components, "solids": solids}, values)
    rows = [Measurement("liquidus", 900, 0.5, of="Cu2Mg"), Measurement("invariant", 700, of="Cu2Mg+CuMg2")]
    rows.append(Measurement("tie_line", 0.05, 0.2, 1000, "LIQUID+FCC_A1"))
    distances = [
        reference.minimize_tangent_distance("Cu2Mg", reference.compute_tangent("LIQUID", 0.5, 900), 900)[0],
        reference.minimize_tangent_distance("LIQUID", reference.compute_chord("Cu2Mg", "CuMg2", 700), 700)[0],
        (
            reference.make_gibbs_function("FCC_A1", 1000)(0.05)
            - reference.compute_tangent("LIQUID", 0.2, 1000) @ [0.95, 0.05]
        )
        * 0.005
        / 5,
    ]
    assert compute_deviations("compounds", rows, "force")[:3] == pytest.approx(-np.array(distances) / 10)


@pytest.mark.parametrize("boundaries", ["temperature", "distance"])
@pytest.mark.parametrize("x", [0.002, 0.2, 0.43])
def test_symmetric_gap_has_equal_residuals_on_both_sides(x, boundaries):
    rows = [Measurement("solvus", 1000, side_x, of="FCC_A1+FCC_A1") for side_x in (x, 1 - x)]
    left, right = create_problem(("Ag", "Cu"), FCC, {}, "L0_FCC_A1", rows, boundaries=boundaries).residuals([15000])
    assert left == pytest.approx(right, rel=1e-3)


def test_critical_temperature_is_independent_of_measured_composition():
    rows = [Measurement("critical", 1500, x, of="FCC_A1") for x in (0.5, 0.53)]
    problem = create_problem(("Ag", "Cu"), FCC, {}, "L0_FCC_A1", rows, boundaries="distance")
    top = 25000 / (2 * R) - 1500
    assert problem.deviations([25000])[::2] == pytest.approx(
        [top, top], abs=0.3
    )  # The spinodal there is 5 K lower.


AG_CU = {"L0": 17000.0, "L0_T": -4.5, "L0_FCC_A1": 36000.0, "L0_T_FCC_A1": -10.4, "L1_FCC_A1": -4300.0}
CU_MG = {"L0": -33000.0, "L0_FCC_A1": -20000.0, "dH_Cu2Mg": -11000.0}
FCC_AND_COMPOUND = FCC | {"compounds": [{"name": "Cu2Mg"}]}


@pytest.mark.parametrize(
    ("components", "solids", "values"), [(("Ag", "Cu"), FCC, AG_CU), (("Cu", "Mg"), FCC_AND_COMPOUND, CU_MG)]
)
def test_calculated_diagram_points_have_zero_temperature_residual(components, solids, values):
    diagram, rows = create_system(components, solids, values).diagram(), []
    for reaction in diagram.reactions:
        if reaction.kind == "eutectic":
            solid_pair = "+".join(reaction.phases[::-2])  # The other way round, for order must not matter.
            rows.append(Measurement("invariant", reaction.temperature, reaction.x, of=solid_pair))
    for field in diagram.fields:
        i = np.argmin(np.abs(field.temperatures - field.temperatures[[0, -1]].mean()))
        t, (left, right) = field.temperatures[i], field.phases
        if (left, right) == ("FCC_A1", "LIQUID"):
            rows.append(Measurement("solidus", t, field.left[i], of=left))
            rows.append(Measurement("liquidus", t, field.right[i], of=left))
            rows.append(Measurement("tie_line", field.right[i], field.left[i], t, f"{left}+{right}"))
        elif left == "FCC_A1":
            rows.append(Measurement("solvus", t, field.left[i], of=f"{left}+{right}"))
    assert {row.quantity for row in rows} == {"invariant", "solidus", "liquidus", "tie_line", "solvus"}
    problem = create_problem(components, solids, values, "L0_FCC_A1", rows, stability=True)
    assert np.abs(problem.residuals([values["L0_FCC_A1"]])).max() < 0.2  # The hull's grid allows no less.
    moved = problem.residuals([values["L0_FCC_A1"] + 3000])
    of_fcc = [i for i, row in enumerate(problem.measurements) if "FCC_A1" in row.of]
    assert np.abs(moved[of_fcc]).min() > 0.3


def test_solvus_residual_is_distance_in_standard_deviations():
    # A symmetric regular solution has its gap at RT ln((1 - x) / x) = L0 (1 - 2x).
    def compute_binodal(x):
        return 25000 * (1 - 2 * x) / (R * np.log((1 - x) / x))

    rows = [Measurement("solvus", compute_binodal(0.1) + 2, 0.1, of="FCC_A1+FCC_A1", uncertainty=4)]
    sigma = np.hypot(4, 0.005 * (compute_binodal(0.1001) - compute_binodal(0.0999)) / 0.0002)
    assert create_problem(("Ag", "Cu"), FCC, {}, "L0_FCC_A1", rows).residuals([25000]) == pytest.approx(
        [2 / sigma], rel=0.02
    )


@pytest.mark.parametrize("quantity", ["liquidus", "invariant"])
def test_residual_is_monotonic_where_equilibrium_does_not_exist(quantity):
    rows = [Measurement(quantity, 1000, 0.25, of="Cu2Mg" if quantity == "liquidus" else "Cu+Cu2Mg")]
    problem = create_problem(("Cu", "Mg"), {"compounds": [{"name": "Cu2Mg"}]}, {"L0": -33000.0}, "dH_Cu2Mg", rows)
    enthalpies = np.linspace(-2e5 if quantity == "liquidus" else -11000, 2e5, 81)
    residuals = np.array([problem.residuals([enthalpy])[0] for enthalpy in enthalpies])
    assert np.isfinite(residuals).all()
    assert (np.diff(residuals) < 0).all()
    assert residuals[-1] < -1000


def test_unobserved_stable_phase_is_penalized():
    rows = [Measurement("liquidus", 900, 0.5, of="Cu2Mg")]
    problem = create_problem(("Cu", "Mg"), FCC_AND_COMPOUND, CU_MG, "L0_FCC_A1", rows, stability=True)
    unstable, stable, deeper = (problem.residuals([interaction]) for interaction in (0, -60000, -64000))
    assert unstable[0] == stable[0]
    assert unstable[1] == pytest.approx(0, abs=1e-9)
    assert deeper[1] - stable[1] == pytest.approx(4000 / 4 / 100, rel=0.01)  # 100 J/mol counts as one sigma.
