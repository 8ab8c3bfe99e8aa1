"""Splits feeds into two liquids, by minimizing the Gibbs energy (Michelsen, Fluid Phase Equilib. 9 (1982) 21).

The variables are `ln_ratios`, ln(n_i' / n_i''), for which any values satisfy the mass balance. A step that raises
the Gibbs energy is retracted by `backstep`, so a split that starts below the feed's Gibbs energy is never trivial.
"""

import math
from itertools import product
from typing import Any, NamedTuple

from gaopt._fluids.ternary.newton import get_log_derivative, select_maximum, select_minimum, solve_descent_step
from gaopt._fluids.ternary.records import (
    COMPONENTS,
    Feed,
    Vector,
    Workspace,
    count_active_lanes,
    evaluate_liquids,
    get_feed,
    round_to_lanes,
    store_vector,
)
from gaopt._jit.compiler import compiled
from gaopt._jit.symbolic import exp, log, select, sqrt, trace

_MAX_ITERATIONS = 60
#: Squared norms of the last step: at convergence, and the largest that is usable after the last iteration.
_TOLERANCE, _MAX_ERROR = 1e-13, 1e-9
#: The weight in that norm of a component that is present only in traces.
_TRACE_WEIGHT = 1e-6
_MAX_LN_RATIO, _MAX_STEP = 300.0, 1.5
#: The fraction of a rejected step that is tried next, and the rounding error of the Gibbs energy.
_STEP_REDUCTION, _GIBBS_TOLERANCE = 0.3, 1e-12
#: Below this product of the amounts and the squared distance of the liquids, a split has become trivial.
_MIN_SEPARATION = 1e-13


class _Liquids(NamedTuple):
    first: Vector
    second: Vector
    first_amount: float
    second_amount: float


class _Iterate(NamedTuple):
    ln_ratios: Vector
    backstep: Vector
    mu: Vector
    gibbs: float
    error: float
    backstep_factor: float


@trace
def _compute_liquids(work: Any, lane: Any) -> Any:
    ratios = [exp(work.ln_ratios[i, lane]) for i in COMPONENTS]
    second = [work.z[i, lane] / (1 + ratios[i]) for i in COMPONENTS]
    first = [second[i] * ratios[i] for i in COMPONENTS]
    return _Liquids([n / sum(first) for n in first], [n / sum(second) for n in second], sum(first), sum(second))


@trace
def _compute_iterate(work: Any, lane: Any) -> Any:
    """Return the state of `lane` after a Newton step, or after a backstep if its Gibbs energy has risen."""
    first_amount, second_amount = work.amounts[0, lane], work.amounts[1, lane]
    ln_ratios = [work.ln_ratios[i, lane] for i in COMPONENTS]
    gibbs = separation = 0.0
    gradient, scales, fractions, mu = [], [], [], []
    for i in COMPONENTS:
        first, second, z = work.x[0, i, lane], work.x[1, i, lane], work.z[i, lane]
        difference = work.ln_gamma[0, i, lane] - work.ln_gamma[1, i, lane]
        gradient.append(ln_ratios[i] + log(second_amount / first_amount) + difference)
        second_mu = log(second) + work.ln_gamma[1, i, lane]
        mu.append(select(ln_ratios[i] < 0, second_mu, second_mu + gradient[i]))
        gibbs += z * second_mu + first_amount * first * gradient[i]
        separation += (first - second) ** 2
        # The fraction of the component that is in the other liquid is d ln n_i / d ln_ratio_i, up to its sign.
        fractions.append((second_amount * second / z, first_amount * first / z))
        scales.append(first_amount * first * fractions[i][0])
    curvature = [[0.0] * len(COMPONENTS) for _ in COMPONENTS]
    for i, j, phase in product(COMPONENTS, COMPONENTS, range(2)):
        curvature[i][j] += (get_log_derivative(work, phase, i, j, lane) - work.x[phase, j, lane]) * fractions[j][
            phase
        ]
    step = solve_descent_step(curvature, gradient)
    error = sum(scales[i] * step[i] ** 2 for i in COMPONENTS) * (1 / first_amount + 1 / second_amount)
    is_split = first_amount * second_amount * separation > _MIN_SEPARATION
    length = select(is_split, select_minimum(_MAX_STEP / sqrt(error), 1.0), 0.0)

    is_accepted, factor = gibbs < work.gibbs[lane] + _GIBBS_TOLERANCE, work.backstep_factor[lane]
    next_ratios, backstep = [], []
    for i in COMPONENTS:
        moved = select_minimum(select_maximum(ln_ratios[i] + length * step[i], -_MAX_LN_RATIO), _MAX_LN_RATIO)
        error += _TRACE_WEIGHT * (moved - ln_ratios[i]) ** 2
        previous = work.backstep[i, lane]
        next_ratios.append(select(is_accepted, moved, ln_ratios[i] - previous))
        backstep.append(select(is_accepted, (1 - _STEP_REDUCTION) * (moved - ln_ratios[i]), factor * previous))
    return _Iterate(
        next_ratios,
        backstep,
        mu,
        select(is_accepted, select(is_split, gibbs, math.inf), work.gibbs[lane]),
        select(is_accepted, select(is_split, error, 0.0), select(factor > 0, work.error[lane], 0.0)),
        select(is_accepted, _STEP_REDUCTION, factor),
    )


@compiled
def add_split(work: Workspace, feed: Feed, feed_index: int, ratios: Vector, limit: float, backstep: float) -> None:
    """Queue a split of `feed` that starts from the `ratios` n_i' / n_i''.

    Until its Gibbs energy is below `limit`, the logarithm of the first liquid's amount falls by `backstep` in each
    iteration. If that is 0, such a split is abandoned.
    """
    lane = work.lane_count
    work.lane_count += 1
    work.feed_indices[lane], work.gibbs[lane], work.error[lane] = feed_index, limit, 1.0
    work.backstep_factor[lane] = 1.0 if backstep else 0.0
    for i in range(len(ratios)):
        work.z[i, lane], work.backstep[i, lane] = feed.z[i], backstep
        work.ln_ratios[i, lane] = min(max(math.log(ratios[i]), -_MAX_LN_RATIO), _MAX_LN_RATIO)


@compiled
def solve_splits(work: Workspace, feed_address: int) -> None:
    """Solve the queued splits, and store each in its feed if it lowers the feed's Gibbs energy."""
    count = work.lane_count
    for _ in range(_MAX_ITERATIONS):
        for lane in range(round_to_lanes(count)):
            liquids = _compute_liquids(work, lane)
            store_vector(work.x[0], lane, liquids.first)
            store_vector(work.x[1], lane, liquids.second)
            work.amounts[0, lane], work.amounts[1, lane] = liquids.first_amount, liquids.second_amount
        count = count_active_lanes(work, count, _TOLERANCE)
        if not count:
            break
        evaluate_liquids(work, count, 2)
        for lane in range(work.size):
            iterate = _compute_iterate(work, lane)
            store_vector(work.ln_ratios, lane, iterate.ln_ratios)
            store_vector(work.backstep, lane, iterate.backstep)
            store_vector(work.mu, lane, iterate.mu)
            work.gibbs[lane], work.error[lane] = iterate.gibbs, iterate.error
            work.backstep_factor[lane] = iterate.backstep_factor
    for lane in range(work.lane_count):
        feed = get_feed(feed_address, work.feed_indices[lane])
        if work.gibbs[lane] < feed.gibbs and work.error[lane] < _MAX_ERROR:
            feed.phase_count, feed.gibbs = 2, work.gibbs[lane]
            feed.amounts[0], feed.amounts[1] = work.amounts[0, lane], work.amounts[1, lane]
            for i in range(len(feed.z)):
                feed.x[0, i], feed.x[1, i], feed.mu[i] = work.x[0, i, lane], work.x[1, i, lane], work.mu[i, lane]
    work.lane_count = 0
