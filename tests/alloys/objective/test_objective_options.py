"""The objective's constraints, priors, ranges and weights, against Gibbs energies on a fine grid."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial import ConvexHull

import gaopt
from gaopt import GaoptError
from gaopt._alloys.measurements import Measurement
from gaopt._core.file_problem import parse_problem_files
from gaopt.thermo import R
from tests.alloys.objective.synthetic import SYSTEMS, compute_residuals, create_problem
from tests.plain.phases import Phases, evaluate_sgte

NAME = "compounds"
COMPONENTS, SOLIDS, VALUES, _ = SYSTEMS[NAME]
REFERENCE = Phases({"components": COMPONENTS, "solids": SOLIDS}, VALUES)
XS = np.linspace(1e-6, 1 - 1e-6, 20001)


def interpolate_hull(names, t):
    points = [
        np.c_[XS, REFERENCE.make_gibbs_function(name, t)(XS)]
        if name in REFERENCE.solutions
        else [REFERENCE.compute_fixed_state(name, t)]
        for name in names
    ]
    points = np.vstack([*points, [[0, 1e6], [1, 1e6]]])
    vertices = points[ConvexHull(points).vertices]
    x, gibbs = np.array(sorted(map(tuple, vertices[vertices[:, 1] < 1e6]))).T
    return lambda at: np.interp(at, x, gibbs)


def compute_violation(**constraint):
    return compute_residuals(NAME, constraints=[{"sigma": 1} | constraint])[0]


@pytest.mark.parametrize("t", [700, 1000, 1200])
def test_constraint_residual_equals_tangent_distance_violation(t):
    tangent = REFERENCE.compute_tangent("LIQUID", 0.3, t)
    distances = {
        competitor: REFERENCE.minimize_tangent_distance(competitor, tangent, t)[0]
        for competitor in ("FCC_A1", "Cu2Mg", "CuMg2", "Mg")
    }
    constraint = {"phases": "LIQUID", "x": 0.3, "temperature": t, "margin": 50}
    for competitor, distance in distances.items():
        assert compute_violation(**constraint, rival=competitor) == pytest.approx(max(50 - distance, 0), abs=1e-4)
        assert compute_violation(**constraint, rival=competitor, stable=True) == pytest.approx(
            max(50 + distance, 0), abs=1e-4
        )
    together = np.linalg.norm([max(50 - distance, 0) for distance in distances.values()])
    assert compute_violation(**constraint) == pytest.approx(together, abs=1e-4)


@pytest.mark.parametrize("phases", ["FCC_A1+Cu2Mg", "Cu2Mg+FCC_A1"])
def test_two_phases_are_stable_only_inside_their_field(phases):
    assert compute_violation(phases=phases, x=0.2, temperature=800) == pytest.approx(0, abs=1e-6)
    assert compute_violation(phases=phases, x=0.2, temperature=1200) > 1000  # It has melted.
    assert compute_violation(phases=phases, x=0.002, temperature=800) > 1  # The compound has dissolved.


def test_constraint_detects_miscibility_gap_of_same_phase():
    def compute_gap_violation(x):
        constraint = {"phases": "FCC_A1", "rival": "FCC_A1", "x": x, "temperature": 900}
        return compute_residuals("fcc eutectic", constraints=[constraint])[0]

    assert compute_gap_violation(0.02) == pytest.approx(0, abs=1e-9)
    assert compute_gap_violation(0.15) > 50


@pytest.mark.parametrize("t", [600, 900, 1100, 1500])
@pytest.mark.parametrize("competitor", ["Cu2Mg", "CuMg2", "LIQUID"])
def test_hull_constraint_equals_maximum_driving_force(competitor, t):
    others = interpolate_hull({"LIQUID", "FCC_A1", "Cu2Mg", "CuMg2", "Mg"} - {competitor}, t)
    xs, gibbs = (
        (XS, REFERENCE.make_gibbs_function(competitor, t)(XS))
        if competitor == "LIQUID"
        else REFERENCE.compute_fixed_state(competitor, t)
    )
    driving_force = np.max(others(xs) - gibbs)
    assert compute_violation(rival=competitor, temperature=t) == pytest.approx(max(driving_force, 0), abs=0.5)
    assert compute_violation(rival=competitor, temperature=t, stable=True) == pytest.approx(
        max(-driving_force, 0), abs=0.5
    )


def test_constraints_and_priors_are_stored_and_are_not_points():
    constraint = {"phases": "LIQUID", "x": 0.3, "temperature": 900, "rival": "Cu2Mg", "sigma": 40}
    rows = [Measurement("enthalpy_mix", -8000.0, 0.5)]
    original = create_problem(
        COMPONENTS, SOLIDS, VALUES, "L0", rows, constraints=[constraint], priors={"L0": (-30000, 500)}
    )
    stored = parse_problem_files(original.files)
    actual = stored.residuals([-33000])
    driving_force = -REFERENCE.minimize_tangent_distance(
        "Cu2Mg", REFERENCE.compute_tangent("LIQUID", 0.3, 900), 900
    )[0]
    assert actual == pytest.approx([-0.5, driving_force / 40, -6])
    assert (stored.points, stored.spec.format) == (1, 3)
    assert (actual[stored.constraint_rows], actual[stored.prior_rows]) == (actual[1], actual[2])
    assert (
        stored.fingerprint()
        == original.fingerprint()
        != create_problem(COMPONENTS, SOLIDS, VALUES, "L0", rows).fingerprint()
    )


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"constraints": [{"temperature": 900}]}, "needs a rival"),
        ({"constraints": [{"phases": "LIQUID", "temperature": 900}]}, "needs x"),
        ({"constraints": [{"phases": "Cu2Mg", "x": 0.3, "temperature": 900}]}, "no tangent"),
        ({"constraints": [{"phases": "Cu2Mg+CuMg2", "x": 0.1, "temperature": 900}]}, "does not lie between"),
        ({"constraints": [{"rival": "Cu3Mg", "temperature": 900}]}, "unknown phase"),
        ({"priors": {"L1": (0, 1)}}, "free parameter"),
    ],
)
def test_invalid_constraints_and_priors_are_rejected(objective, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        compute_residuals(NAME, **objective)


EUTECTIC = "fcc eutectic"
POINT = [Measurement("liquidus", 1100.0, 0.6, of="FCC_A1", series="dta", uncertainty=1.0)]


def compute_restricted_residual(x, temperature=(900, 1300), boundaries="force"):
    ranges = [{"phase": "FCC_A1", "beside": "LIQUID", "x": x, "temperature": temperature}]
    return compute_residuals(EUTECTIC, POINT, boundaries=boundaries, ranges=ranges)[0]


def compute_min_distance(low, high):
    """Return the solid's minimum distance from the liquid's tangent at POINT, for x from `low` to `high`."""
    values, x, t = SYSTEMS[EUTECTIC][2], POINT[0].x, POINT[0].value

    def compute_gibbs(phase, y):
        suffix = "" if phase == "LIQUID" else f"_{phase}"
        series = values[f"L0{suffix}"] + values[f"L0_T{suffix}"] * t + values.get(f"L1{suffix}", 0) * (1 - 2 * y)
        ends = (1 - y) * evaluate_sgte("Ag", phase, t) + y * evaluate_sgte("Cu", phase, t)
        return ends + R * t * (y * np.log(y) + (1 - y) * np.log(1 - y)) + y * (1 - y) * series

    slope = (compute_gibbs("LIQUID", x + 1e-6) - compute_gibbs("LIQUID", x - 1e-6)) / 2e-6
    return minimize_scalar(
        lambda y: compute_gibbs("FCC_A1", y) - compute_gibbs("LIQUID", x) - slope * (y - x),
        bounds=(low, high),
        method="bounded",
    ).fun


def test_inactive_range_leaves_residual_unchanged():
    (unrestricted,) = compute_residuals(EUTECTIC, POINT, boundaries="force")
    assert unrestricted == pytest.approx(-compute_min_distance(0.8, 1) / 10, abs=1e-3)
    assert (
        compute_restricted_residual((0.8, 1))
        == unrestricted
        == compute_restricted_residual((0, 0.2), temperature=(500, 900))
    )


def test_range_restricts_phase_and_penalizes_lower_minimum_outside():
    inside, elsewhere = compute_min_distance(0, 0.2), compute_min_distance(0.8, 1)
    assert elsewhere < 0 < inside
    assert compute_restricted_residual((0, 0.2)) == pytest.approx(-np.hypot(inside, elsewhere) / 10, abs=1e-3)


def test_first_matching_weight_scales_residual():
    rows = [*POINT, Measurement("enthalpy_mix", 0, 0.5, 1400, series="heat")]
    weights = [{"quantity": "liquidus", "of": "FCC_A1", "factor": 0.25}, {"series": "dta", "factor": 9}]
    assert compute_residuals(EUTECTIC, rows, weights=weights) == pytest.approx(
        compute_residuals(EUTECTIC, rows) * [0.25, 1]
    )


def test_invalid_ranges_and_weights_are_rejected():
    with pytest.raises(GaoptError, match="weight 1 of 'weights' applies to no row"):
        compute_residuals(EUTECTIC, POINT, weights=[{"series": "dat", "factor": 0.5}])
    with pytest.raises(GaoptError, match="holds none of its states"):
        compute_restricted_residual((0.9, 0.8))
    with pytest.raises(GaoptError, match="'ranges' need boundaries"):
        compute_restricted_residual((0.8, 1), boundaries="temperature")
