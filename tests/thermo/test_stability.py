"""Tangent lines, the tangent-plane test and the lower convex hull."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from gaopt._thermo.stability import (
    PhaseState,
    Tangent,
    compute_chord,
    compute_grand_potential,
    compute_slope,
    compute_stability_violation,
    compute_tangent_distance,
    differentiate_tangent_distance,
    evaluate_tangent,
    find_lower_hull,
)


def create_state(x, enthalpy, entropy, temperature):
    return PhaseState(x, enthalpy - temperature * entropy, enthalpy)


def test_chord_passes_through_both_states():
    left, right = PhaseState(0.2, -900.0, 300.0), PhaseState(0.7, -1400.0, -50.0)
    chord = compute_chord(left, right)
    for state in (left, right):
        assert evaluate_tangent(chord, state.x) == pytest.approx(state)
        assert compute_grand_potential(state, compute_slope(chord)) == pytest.approx(chord.mu_a)


def test_temperature_derivative_of_tangent_distance_matches_finite_difference():
    def create_state_and_chord(temperature):
        left, right = create_state(0.1, -500.0, 2.0, temperature), create_state(0.9, 800.0, 5.0, temperature)
        return create_state(0.4, 4000.0, 11.0, temperature), compute_chord(left, right)

    below, above = (compute_tangent_distance(*create_state_and_chord(t)) for t in (699.5, 700.5))
    assert differentiate_tangent_distance(*create_state_and_chord(700.0), 700.0) == pytest.approx(above - below)


@pytest.mark.parametrize(("gibbs", "margin", "expected"), [(60.0, 0.0, 0.0), (60.0, 25.0, 15.0), (20.0, 0.0, 30.0)])
def test_stability_violation_is_positive_only_below_the_margin(gibbs, margin, expected):
    tangent = Tangent(0.0, 100.0, 0.0, 0.0)
    assert compute_stability_violation(PhaseState(0.5, gibbs, 0.0), tangent, margin) == expected


@pytest.mark.parametrize("seed", range(5))
def test_lower_hull_matches_qhull(seed):
    generator = np.random.default_rng(seed)
    x, gibbs, vertices = np.sort(generator.random(60)), generator.normal(size=60), np.empty(60)
    hull = ConvexHull(np.column_stack([x, gibbs]))
    expected = np.unique(hull.simplices[hull.equations[:, 1] < 0])
    assert vertices[: find_lower_hull(x, gibbs, vertices)].tolist() == expected.tolist()


def test_collinear_points_stay_on_the_hull():
    x = np.linspace(0, 1, 30)
    assert find_lower_hull(x, 0.3 * x - 0.1, np.empty(30)) == 30
