"""Finds three coexisting liquids: the minima of the tangent-plane distance whose common plane touches all three."""

import math

from gaopt._fluids.ternary.records import Feed, Workspace
from gaopt._fluids.ternary.stability import SAME_LIQUID, add_trial, minimize_trials
from gaopt._jit.compiler import compiled

_MAX_ITERATIONS, _MAX_RETRIES = 30, 4
#: For steps in mu: the limit, and the size at convergence.
_MAX_STEP, _TOLERANCE = 3.0, 1e-9
_TRIAL_TOLERANCE = 1e-12


@compiled
def solve_triangle(work: Workspace, feed: Feed, new_phase: int) -> None:
    """Look for three liquids from those of `feed`, with its trial liquid at the index `new_phase`.

    Each iteration minimizes their distances, and then lays the plane through them. The distances are stationary in
    x, so this converges quadratically. If two liquids merge, the step of the plane is halved.
    """
    vertices, inverse = work.vertices, work.inverse_vertices
    for phase in range(3):
        for i in range(3):
            vertices[phase, i] = feed.trial[i] if phase == new_phase else feed.x[phase, i]
    mu1, mu2, mu3 = feed.mu[0], feed.mu[1], feed.mu[2]
    step1 = step2 = step3 = length = 0.0
    work.has_triangle = retry_count = 0
    for _ in range(_MAX_ITERATIONS):
        plane = mu1 + length * step1, mu2 + length * step2, mu3 + length * step3
        for phase in range(3):
            ln_x = math.log(vertices[phase, 0]), math.log(vertices[phase, 1]), math.log(vertices[phase, 2])
            add_trial(work, phase, ln_x, plane)
        minimize_trials(work, _TRIAL_TOLERANCE)
        work.lane_count = 0
        if not _update_vertices(work):
            retry_count, length = retry_count + 1, 0.5 * length
            if retry_count > _MAX_RETRIES or not length:
                return
            continue
        mu1, mu2, mu3 = plane
        step1 = step2 = step3 = 0.0
        for phase in range(3):
            step1 += work.distance[phase] * inverse[phase, 0]
            step2 += work.distance[phase] * inverse[phase, 1]
            step3 += work.distance[phase] * inverse[phase, 2]
        size = math.sqrt(step1 * step1 + step2 * step2 + step3 * step3)
        if size < _TOLERANCE:
            work.triangle_mu[0], work.triangle_mu[1], work.triangle_mu[2] = mu1 + step1, mu2 + step2, mu3 + step3
            work.has_triangle = 1
            return
        length = min(_MAX_STEP / size, 1.0)


@compiled
def _update_vertices(work: Workspace) -> bool:
    """Copy the first three trial liquids to `vertices` and invert that matrix, unless two of them have merged."""
    x, vertices, inverse = work.x[0], work.vertices, work.inverse_vertices
    for phase in range(3):
        separation = 0.0
        for i in range(3):
            difference = x[i, phase] - x[i, (phase + 1) % 3]
            separation += difference * difference
        if not separation > SAME_LIQUID:
            return False
    for phase in range(3):
        second, third = (phase + 1) % 3, (phase + 2) % 3
        determinant = 0.0
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            vertices[phase, i] = x[i, phase]
            inverse[phase, i] = x[j, second] * x[k, third] - x[k, second] * x[j, third]
            determinant += x[i, phase] * inverse[phase, i]
        for i in range(3):
            inverse[phase, i] /= determinant
    return True


@compiled
def assign_triangle(work: Workspace, feed: Feed) -> bool:
    """Store the workspace's three liquids in `feed`, if they enclose it and lower its Gibbs energy."""
    if not work.has_triangle:
        return False
    z, inverse, mu = feed.z, work.inverse_vertices, work.triangle_mu
    gibbs = z[0] * mu[0] + z[1] * mu[1] + z[2] * mu[2]
    amounts = (
        z[0] * inverse[0, 0] + z[1] * inverse[0, 1] + z[2] * inverse[0, 2],
        z[0] * inverse[1, 0] + z[1] * inverse[1, 1] + z[2] * inverse[1, 2],
        z[0] * inverse[2, 0] + z[1] * inverse[2, 1] + z[2] * inverse[2, 2],
    )
    if not (gibbs < feed.gibbs and amounts[0] > 0 and amounts[1] > 0 and amounts[2] > 0):
        return False
    feed.phase_count, feed.gibbs = 3, gibbs
    for i in range(3):
        feed.mu[i], feed.amounts[i] = mu[i], amounts[i]
        for phase in range(3):
            feed.x[phase, i] = work.vertices[phase, i]
    return True
