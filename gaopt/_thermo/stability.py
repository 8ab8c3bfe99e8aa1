"""Phase stability of a binary: tangent lines, the tangent-plane test and the lower convex hull.

A state is stable if no phase lies below its tangent to the Gibbs energy (Baker, Pierce and Luks, SPE J. 22 (1982)
731), that is, if the tangent-plane distance (Michelsen, Fluid Phase Equilib. 9 (1982) 1) is nowhere negative. The
stable states therefore form the lower convex hull of all Gibbs energies. The driving force of a phase is the
negative of its minimum tangent-plane distance.

x is the mole fraction of component B. Energies are in J/mol, or all divided by RT.
"""

from typing import NamedTuple

from gaopt._core.types import Array
from gaopt._jit.compiler import compiled

#: A point that lies less than this above a chord stays on the hull, so that rounding errors open no gap.
_HULL_TOLERANCE = 1e-14


class PhaseState(NamedTuple):
    """The molar Gibbs energy and enthalpy of one phase at composition `x`."""

    x: float
    gibbs: float
    enthalpy: float


class Tangent(NamedTuple):
    """A line in G and in H, by its intercepts at x = 0 and x = 1: chemical potentials and partial enthalpies."""

    mu_a: float
    mu_b: float
    h_a: float
    h_b: float


@compiled
def compute_slope(tangent: Tangent) -> float:
    """Return dG/dx = mu_B - mu_A of `tangent`."""
    return tangent.mu_b - tangent.mu_a


@compiled
def evaluate_tangent(tangent: Tangent, x: float) -> PhaseState:
    """Return G and H on `tangent` at composition `x`."""
    gibbs = tangent.mu_a + x * (tangent.mu_b - tangent.mu_a)
    return PhaseState(x, gibbs, tangent.h_a + x * (tangent.h_b - tangent.h_a))


@compiled
def compute_chord(left: PhaseState, right: PhaseState) -> Tangent:
    """Return the line through `left` and `right`, which is their common tangent if they are in equilibrium."""
    gibbs_slope = (right.gibbs - left.gibbs) / (right.x - left.x)
    enthalpy_slope = (right.enthalpy - left.enthalpy) / (right.x - left.x)
    mu_a, h_a = left.gibbs - left.x * gibbs_slope, left.enthalpy - left.x * enthalpy_slope
    return Tangent(mu_a, mu_a + gibbs_slope, h_a, h_a + enthalpy_slope)


@compiled
def compute_grand_potential(state: PhaseState, slope: float) -> float:
    """Return G - slope x of `state`: the mu_A of the line through it that has mu_B - mu_A = `slope`."""
    return state.gibbs - slope * state.x


@compiled
def compute_tangent_distance(state: PhaseState, tangent: Tangent) -> float:
    """Return the tangent-plane distance D = G - ((1 - x) mu_A + x mu_B) of `state`: positive above `tangent`."""
    return state.gibbs - evaluate_tangent(tangent, state.x).gibbs


@compiled
def differentiate_tangent_distance(state: PhaseState, tangent: Tangent, temperature: float) -> float:
    """Return dD/dT = (delta G - delta H) / T (Gibbs-Helmholtz) of the tangent-plane distance; T is in K."""
    reference = evaluate_tangent(tangent, state.x)
    return (state.gibbs - reference.gibbs - (state.enthalpy - reference.enthalpy)) / temperature


@compiled
def compute_stability_violation(state: PhaseState, tangent: Tangent, margin: float) -> float:
    """Return max(margin - D, 0): the penalty for `state` lying less than `margin` above `tangent`."""
    return max(margin - compute_tangent_distance(state, tangent), 0.0)


@compiled
def find_lower_hull(x: Array, gibbs: Array, vertices: Array) -> int:
    """Write the indices of the lower convex hull of sampled points to `vertices`, and return their count.

    `x` must be increasing, and `vertices`, of any numeric type, as long as `x`. Two consecutive vertices that are
    not adjacent points span a two-phase region. The algorithm is the monotone chain (Andrew, Inf. Process. Lett. 9
    (1979) 216).
    """
    count = 0
    for i in range(len(x)):
        while count > 1:
            a, b = int(vertices[count - 2]), int(vertices[count - 1])
            cross_product = (gibbs[b] - gibbs[a]) * (x[i] - x[a]) - (gibbs[i] - gibbs[a]) * (x[b] - x[a])
            if not cross_product > _HULL_TOLERANCE * (x[i] - x[a]):
                break
            count -= 1
        vertices[count] = i
        count += 1
    return count
