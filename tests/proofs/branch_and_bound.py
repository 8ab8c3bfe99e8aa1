"""Prove a lower bound of a sum of squares in a box (Moore, 1966).

`enclose(box)` takes an interval of the shape (boxes, parameters). It returns three intervals: the residuals' ranges
(boxes, rows), and a and J (parameters, boxes, rows) such that r(x) lies in a + J (x - midpoint) in each box.
"""

from itertools import product

import numpy as np

from tests.proofs.intervals import Dual, Interval, where

BATCH_SIZE = 400


class NotProven(Exception):
    pass


def make_mean_value_enclosure(spec, residuals):
    """Return `enclose` for a formula `residuals(parameters by name)`, from the mean value theorem."""
    names, fixed = [parameter["name"] for parameter in spec["parameters"]], spec.get("fixed", {})

    def enclose(box):
        unit = np.eye(len(names))[:, :, None, None]
        over_box = residuals(fixed | {name: Dual(box[:, [i]], Interval(unit[i])) for i, name in enumerate(names)})
        at_midpoint = residuals(fixed | {name: Interval(box.midpoint[:, [i]]) for i, name in enumerate(names)})
        return over_box.value, at_midpoint, over_box.derivatives

    return enclose


def prove_lower_bound(enclose, bounds, threshold, max_boxes=2_000_000):
    """Prove that `threshold` is a lower bound, and return the number of boxes used. A linear fit takes one."""
    low, high = np.array(bounds, float).T[:, None, :]
    full_widths, count = high[0] - low[0], 0
    with np.errstate(all="ignore"):
        while len(low):
            box, low, high = Interval(low[-BATCH_SIZE:], high[-BATCH_SIZE:]), low[:-BATCH_SIZE], high[:-BATCH_SIZE]
            count += len(box.low)
            bound, at_midpoint, effects = compute_lower_bounds(enclose, box)
            if (at_midpoint < threshold).any():
                raise NotProven(f"it is below {threshold} at {box.midpoint[at_midpoint < threshold][0].tolist()}")
            if count > max_boxes:
                raise NotProven(f"{max_boxes} boxes were not enough")
            is_open = ~(bound >= threshold)
            halves = bisect_boxes(box[is_open], effects[is_open], full_widths)
            low, high = np.vstack([low, halves.low]), np.vstack([high, halves.high])
    return count


def compute_lower_bounds(enclose, box):
    """Return for each box a lower bound, an upper bound at its midpoint, and each parameter's effect."""
    ranges, at_midpoint, derivatives = enclose(box)
    steps = subtract_midpoint(box)
    ranges = ranges & (at_midpoint + (derivatives * steps[:, :, None]).sum(0))
    row_bound = Interval(np.nan_to_num(ranges.mignitude, nan=0.0, posinf=0.0)).square().sum(1).low

    # Cauchy-Schwarz: |r|^2 >= (w . r)^2 / |w|^2 for any w. With w the best residuals of the linearised fit,
    # this is the supporting plane of a convex function, and exact for a linear fit. A poor w only weakens it.
    is_known = np.isfinite(at_midpoint.magnitude + derivatives.magnitude.sum(0))
    intercepts, jacobian = where(is_known, at_midpoint, Interval(0.0)), where(is_known, derivatives, Interval(0.0))
    w = minimize_linear_residuals(intercepts.midpoint, jacobian.midpoint, 0.5 * (box.high - box.low))
    projection = (intercepts * w).sum(1) + ((jacobian * w).sum(2) * steps).sum(0)
    joint_bound = (Interval(projection.mignitude).square() / Interval(w).square().sum(1)).low

    effects = np.linalg.norm(derivatives.magnitude, axis=2).T * (box.high - box.low)
    return np.fmax(row_bound, joint_bound), at_midpoint.square().sum(1).high, effects


def subtract_midpoint(box):
    """Return x - midpoint, of the shape (parameters, boxes)."""
    return Interval(box.low.T, box.high.T) - box.midpoint.T


def minimize_linear_residuals(residuals, derivatives, radii):
    """Return the shortest r + J step within each box, by trying each face of the box."""
    jacobian = (derivatives.transpose(1, 2, 0) * radii[:, None, :]).clip(-1e50, 1e50)
    residuals = residuals.clip(-1e50, 1e50)
    normal, gradient = jacobian.mT @ jacobian, (jacobian.mT @ residuals[:, :, None])
    best, min_change = np.zeros_like(gradient), np.zeros(len(radii))
    for face in map(np.array, product((-1.0, 0.0, 1.0), repeat=radii.shape[1])):
        step, free = np.tile(face[:, None], (len(radii), 1, 1)), face == 0
        if free.any():
            matrix = normal[:, free][:, :, free]
            matrix = matrix + np.eye(free.sum()) * (1e-14 * matrix + 1e-200)
            step[:, free] = -np.linalg.solve(matrix, (gradient + normal @ step)[:, free]).clip(-1, 1)
        change = (step * (2 * gradient + normal @ step)).sum(axis=(1, 2))
        is_better = change < min_change
        best[is_better], min_change[is_better] = step[is_better], change[is_better]
    return residuals + (jacobian @ best)[:, :, 0]


def bisect_boxes(box, effects, full_widths):
    """Bisect along the parameter with the greatest effect, but never one that is far narrower than the others."""
    widths = (box.high - box.low) / full_widths
    effects = np.where(np.isfinite(effects).all(axis=1, keepdims=True), effects, widths)
    axis = np.where(widths > widths.max(axis=1, keepdims=True) / 64, effects, -1.0).argmax(axis=1)
    is_cut = np.arange(widths.shape[1]) == axis[:, None]
    return Interval(
        np.vstack([box.low, np.where(is_cut, box.midpoint, box.low)]),
        np.vstack([np.where(is_cut, box.midpoint, box.high), box.high]),
    )
