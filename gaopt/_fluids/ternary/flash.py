"""The global flash of ternary feeds into one, two or three liquids.

Phase splits and tangent-plane tests alternate until no liquid lies below a feed's tangent plane. Every accepted
split lowers the Gibbs energy. The result depends only on the model's inputs and the feeds, not on earlier calls.
"""

import math

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.ternary.records import (
    ABSENT,
    FLASH_SIGNATURE,
    LANE_COUNT,
    MAX_FEED_COUNT,
    Feed,
    Vector,
    Workspace,
    call_coefficient_kernel,
    call_flash_kernel,
    evaluate_liquids,
    get_feed,
    get_workspace,
)
from gaopt._fluids.ternary.stability import find_trial_liquids, update_grid
from gaopt._fluids.ternary.three_liquids import assign_triangle, solve_triangle
from gaopt._fluids.ternary.two_liquids import add_split, solve_splits
from gaopt._jit.compiler import compile_to_address, compiled
from gaopt._jit.records import RecordArray

_MAX_ROUNDS = 8
#: A liquid less than this below the tangent plane may lower the Gibbs energy by less than its rounding error.
_NEGLIGIBLE_DISTANCE = 1e-5
#: A measured mole fraction of 0 is below the detection limit, so a split starts from this one.
_MIN_MEASURED_X = 1e-4
_MIN_AMOUNT = 0.01


def create_feeds(compositions: Array) -> RecordArray:
    """Return a `Feed` for each row of `compositions`."""
    feeds = np.zeros(len(compositions), Feed.dtype)
    feeds["z"] = np.maximum(compositions, ABSENT)
    return feeds


@compiled
def set_temperature(inputs: Array, work: Workspace, temperature: float) -> None:
    """Compute the model's coefficients at `temperature` (K) from its `inputs`."""
    work.temperature = temperature
    call_coefficient_kernel(work.coefficient_kernel, inputs, work)
    work.has_grid = 0


def enable_flash(workspaces: RecordArray) -> None:
    """Compile the flash for `workspaces`. It is called by address, so that its callers do not compile it again."""
    workspaces["flash_kernel"] = compile_to_address(_flash_feeds, FLASH_SIGNATURE)


@compiled
def flash_feeds(work: Workspace, feed_address: int, feed_count: int) -> None:
    """Flash the array of `feed_count` feeds at `feed_address`, after `enable_flash` and `set_temperature`."""
    call_flash_kernel(work.flash_kernel, work, feed_address, feed_count)


def _flash_feeds(work: Workspace, feed_address: int, feed_count: int) -> None:
    work.has_triangle = work.lane_count = 0
    if work.is_difference_step:
        _follow_feeds(work, feed_address, feed_count)
        return
    if not work.has_grid:
        update_grid(work)
    for start in range(0, feed_count, MAX_FEED_COUNT):
        stop = min(start + MAX_FEED_COUNT, feed_count)
        _initialize_feeds(work, feed_address, start, stop)
        for round_index in range(_MAX_ROUNDS):
            solve_splits(work, feed_address)
            find_trial_liquids(work, feed_address, start, stop)
            unstable_count = 0
            for index in range(start, stop):
                feed = get_feed(feed_address, index)
                if not feed.is_finished:
                    _update_status(feed, round_index == _MAX_ROUNDS - 1)
                if not feed.is_finished and feed.phase_count > 1:
                    _try_three_liquids(work, feed)
                unstable_count += 1 - feed.is_finished
            if not unstable_count:
                break
            for index in range(start, stop):
                _queue_splits(work, get_feed(feed_address, index), index)


@compiled
def _initialize_feeds(work: Workspace, feed_address: int, start: int, stop: int) -> None:
    """Make each feed one liquid, and queue a split from its measured liquids."""
    for lane in range(stop - start):
        for i in range(3):
            work.x[0, i, lane] = get_feed(feed_address, start + lane).z[i]
    evaluate_liquids(work, stop - start, 1)
    for lane in range(stop - start):
        feed = get_feed(feed_address, start + lane)
        feed.phase_count, feed.is_finished, feed.amounts[0] = 1, 0, 1.0
        feed.gibbs, feed.tested_gibbs = 0.0, math.inf
        for i in range(3):
            feed.x[0, i], feed.mu[i] = feed.z[i], math.log(feed.z[i]) + work.ln_gamma[0, i, lane]
            feed.gibbs += feed.z[i] * feed.mu[i]
            feed.trial[i] = max(feed.measured[0, i], _MIN_MEASURED_X) / max(feed.measured[1, i], _MIN_MEASURED_X)
        if feed.is_measured:
            add_split(work, feed, start + lane, (feed.trial[0], feed.trial[1], feed.trial[2]), feed.gibbs, 0.0)


@compiled
def _update_status(feed: Feed, is_last_round: bool) -> None:
    """Finish `feed` if it is stable, or as a failure if it is not and its Gibbs energy has stopped falling."""
    if feed.trial_distance == 0 or is_last_round or not feed.gibbs < feed.tested_gibbs:
        feed.is_finished = 1
        if feed.trial_distance < -_NEGLIGIBLE_DISTANCE or not math.isfinite(feed.gibbs):
            feed.phase_count = 0
    feed.tested_gibbs = feed.gibbs


@compiled
def _try_three_liquids(work: Workspace, feed: Feed) -> None:
    """Add the trial liquid to two liquids, or let it replace one of three, if that lowers the Gibbs energy."""
    if min(feed.z[0], feed.z[1], feed.z[2]) <= ABSENT or assign_triangle(work, feed):
        return
    for new_phase in range(2 if feed.phase_count == 2 else 0, 3):
        solve_triangle(work, feed, new_phase)
        if assign_triangle(work, feed):
            return


@compiled
def _queue_splits(work: Workspace, feed: Feed, index: int) -> None:
    """Queue a split between the trial liquid and each liquid of `feed`, unless it has just improved."""
    if feed.is_finished or feed.gibbs < feed.tested_gibbs:
        return
    trial, x = feed.trial, feed.x
    for phase in range(feed.phase_count):
        # A small amount of the trial liquid always lowers the Gibbs energy of one liquid.
        limit, factor = feed.gibbs, 1.0
        if feed.phase_count > 1:
            limit, factor = math.inf, _estimate_amount_ratio(feed, phase)
        ratios = factor * trial[0] / x[phase, 0], factor * trial[1] / x[phase, 1], factor * trial[2] / x[phase, 2]
        add_split(work, feed, index, ratios, limit, 1.0)


@compiled
def _estimate_amount_ratio(feed: Feed, phase: int) -> float:
    """Return the ratio of the trial liquid to the liquid `phase`, by the lever rule for the feed's projection."""
    projection = length = 0.0
    for i in range(3):
        direction = feed.trial[i] - feed.x[phase, i]
        projection += direction * (feed.z[i] - feed.x[phase, i])
        length += direction * direction
    amount = min(max(projection / length, _MIN_AMOUNT), 1 - _MIN_AMOUNT)
    return amount / (1 - amount)


@compiled
def _follow_feeds(work: Workspace, feed_address: int, feed_count: int) -> None:
    """Update flashed feeds after a finite-difference step of the model's inputs, with no tangent-plane test."""
    for index in range(feed_count):
        feed = get_feed(feed_address, index)
        feed.gibbs = math.inf
        if feed.phase_count == 3 and not assign_triangle(work, feed):
            solve_triangle(work, feed, np.int64(-1))  # type: ignore[arg-type]
            assign_triangle(work, feed)
    for index in range(feed_count):
        feed = get_feed(feed_address, index)
        if feed.phase_count == 2:
            x, factor = feed.x, feed.amounts[0] / feed.amounts[1]
            ratios = factor * x[0, 0] / x[1, 0], factor * x[0, 1] / x[1, 1], factor * x[0, 2] / x[1, 2]
            add_split(work, feed, index, ratios, math.inf, 0.0)
        if work.lane_count == LANE_COUNT or index == feed_count - 1:
            solve_splits(work, feed_address)


@compiled
def flash_one_feed(
    inputs: Array, workspace_address: int, feed_address: int, temperature: float, z: Vector, liquids: Array
) -> int:
    """Flash the feed `z`, and return its number of liquids. Its arguments are quick to pass from Python.

    Each row of `liquids` receives three mole fractions and the amount, by decreasing first fraction that is not 0.
    """
    work, feed = get_workspace(workspace_address, 0), get_feed(feed_address, 0)
    first_present = 0
    for i in range(2, -1, -1):
        feed.z[i] = max(z[i], ABSENT)
        if z[i] > 0:
            first_present = i
    set_temperature(inputs, work, temperature)
    flash_feeds(work, feed_address, np.int64(1))  # type: ignore[arg-type]
    for phase in range(feed.phase_count):
        row = 0
        for other in range(feed.phase_count):
            difference = feed.x[other, first_present] - feed.x[phase, first_present]
            row += difference > 0 or (difference == 0 and other < phase)
        for i in range(3):
            liquids[row, i] = feed.x[phase, i] if z[i] > 0 else 0.0
        liquids[row, len(z)] = feed.amounts[phase]
    return feed.phase_count


@compiled
def flash_at_temperature(inputs: Array, workspaces: RecordArray, temperature: float, feeds: RecordArray) -> None:
    """Flash `feeds` at `temperature` (K) with the model's `inputs`."""
    set_temperature(inputs, workspaces[0], temperature)
    flash_feeds(workspaces[0], np.int64(feeds.ctypes.data), len(feeds))  # type: ignore[arg-type]
