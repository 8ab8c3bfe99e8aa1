"""Levenberg-Marquardt minimization of a `StatisticalModel`'s posterior, with its latent variables eliminated."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._core.bayesian import Indices, ModelState, StatisticalModel
from gaopt._core.types import Array

#: The search for one step ends after so many iterations, or if the predicted decrease in the loss is this small.
_MAX_ACTIVE_SET_ITERATIONS, _MIN_DECREASE = 50, 1e-6
_MAX_CUT_ROUNDS = 3
_MIN_DAMPING, _MAX_DAMPING = 1e-4, 1e4
_RELATIVE_TOLERANCE = 3e-4
#: A descent has `_MAX_WORK` over its model's `cost` steps, within these limits.
_MIN_STEPS, _MAX_STEPS, _MAX_WORK = 8, 30, 150_000


class PriorArrays(NamedTuple):
    """The standardized prior residuals are `matrix @ x - offsets`. `lower` and `upper` are the bounds of x."""

    matrix: Array
    offsets: Array
    sigmas: Array
    lower: Array
    upper: Array


class Loss(NamedTuple):
    """The Student-t loss by default. With `weights`, weighted least squares on residuals minus `shifts`.

    Both arrays have the model's residuals first, and then the priors.
    """

    weights: Array | None = None
    shifts: Array | float = 0.0


class WeightedRows(NamedTuple):
    """Linearized residuals, each divided by its standard deviation and multiplied by the root of its weight."""

    #: The row of the latent variables on which each depends, in ascending order.
    owners: Indices
    #: The Jacobian, and the residual as a last column.
    columns: Array
    latent_columns: Array
    is_one_sided: NDArray[np.bool_]

    def select(self, indices: Indices | NDArray[np.bool_]) -> "WeightedRows":
        return WeightedRows._make(array[indices] for array in self)

    def merge(self, other: "WeightedRows") -> "WeightedRows":
        merged = WeightedRows._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        return merged.select(np.argsort(merged.owners, kind="stable"))

    def predict(self, step: Array, latent_step: Array) -> Array:
        """Return the residuals after `step` in the parameters and `latent_step` in the latent variables."""
        latent_change = np.einsum("ij,ij->i", self.latent_columns, latent_step[self.owners])
        return self.columns @ np.append(step, 1.0) + latent_change


class NormalEquations(NamedTuple):
    """The normal equations of the columns [parameters, residual], with the latent variables eliminated."""

    #: Their matrix, the Schur complement, is `root.T @ root`.
    root: Array
    #: For each owner, its latent block, and that block's inverse times its coupling to the columns.
    latent_blocks: Array
    latent_responses: Array


@lru_cache(maxsize=4)
def build_prior_arrays(model: StatisticalModel) -> PriorArrays:
    names = [parameter.name for parameter in model.parameters]
    matrix, sigmas = np.eye(len(names)), np.array([prior.sigma for prior in model.priors])
    for row, prior in zip(matrix, model.priors, strict=True):
        for name, slope in prior.slopes:
            row[names.index(name)] -= slope
    means = np.array([prior.mean for prior in model.priors])
    lower, upper = np.array([(parameter.lower, parameter.upper) for parameter in model.parameters]).T
    return PriorArrays(matrix / sigmas[:, None], means / sigmas, sigmas, lower, upper)


def compute_loss(state: ModelState, loss: Loss) -> tuple[float, Array]:
    """Return -2 ln of the posterior density, and the weight of each residual in reweighted least squares.

    Lange, Little and Taylor, J. Am. Stat. Assoc. 84 (1989) 881.
    """
    layout, prior = state.model.layout, build_prior_arrays(state.model)
    residuals = np.concatenate([state.standardized_residuals, prior.matrix @ state.x - prior.offsets])
    if loss.weights is not None:
        return float(loss.weights @ (residuals - loss.shifts) ** 2), loss.weights
    blocks = np.concatenate([layout.blocks, layout.blocks.max() + 1 + np.arange(len(state.x))])
    tails = np.concatenate([layout.tail_parameters, np.full(len(state.x), state.model.prior_tail)])
    squares = np.bincount(blocks, residuals**2)[blocks]
    terms = (tails + 1) * np.log1p(squares / tails) / np.bincount(blocks)[blocks]
    return float(terms.sum()), (tails + 1) / (tails + squares)


def build_weighted_rows(state: ModelState, loss: Loss) -> tuple[WeightedRows, Array]:
    """Return the rows of the model, and the weighted [Jacobian, residual] of the priors."""
    layout, weights = state.model.layout, compute_loss(state, loss)[1]
    linearization, prior, count = state.linearization, build_prior_arrays(state.model), len(state.sigmas)
    roots, shifts = np.sqrt(weights)[:, None], np.broadcast_to(loss.shifts, weights.shape)
    factors = roots[:count] / state.sigmas[:, None]
    columns = np.column_stack([linearization.jacobian, linearization.residuals - shifts[:count] * state.sigmas])
    prior_columns = np.column_stack([prior.matrix, prior.matrix @ state.x - prior.offsets - shifts[count:]])
    rows = WeightedRows(
        layout.owners, factors * columns, factors * linearization.latent_jacobian, layout.is_one_sided
    )
    return rows, roots[count:] * prior_columns


def eliminate_latents(model: StatisticalModel, rows: WeightedRows, damping: float) -> NormalEquations:
    """Return the normal equations of `rows`."""
    owners, columns, latent_columns, _ = rows
    starts, roots = np.searchsorted(owners, np.arange(len(model.latent_scales))), damping**0.5 / model.latent_scales
    couplings = np.add.reduceat(latent_columns[:, :, None] * columns[:, None, :], starts)
    blocks = np.add.reduceat(latent_columns[:, :, None] * latent_columns[:, None, :], starts)
    regularized = blocks + np.eye(blocks.shape[1]) * roots[:, None, :] ** 2
    responses = np.linalg.solve(regularized, couplings)
    # As a sum of squares, the complement stays positive definite although stiff conditions cancel in it.
    projected = columns - (latent_columns[:, None, :] @ responses[owners])[:, 0]
    damped = (roots[:, :, None] * responses).reshape(-1, columns.shape[1])
    return NormalEquations(np.vstack([projected, damped]), regularized, responses)


def compute_step(
    state: ModelState, loss: Loss, damping: float, is_free: NDArray[np.bool_], cuts: WeightedRows | None = None
) -> tuple[Array, Array]:
    """Return the x and the latent variables that minimize the linearized loss.

    That loss is convex and piecewise quadratic, so Newton's method with an exact line search finds its minimum
    (Keerthi and DeCoste, J. Mach. Learn. Res. 6 (2005) 341). `cuts` are further rows, linearized at `state`.
    """
    model, prior = state.model, build_prior_arrays(state.model)
    rows, prior_columns = build_weighted_rows(state, loss)
    if cuts is not None:
        rows = rows.merge(cuts)
    prior_matrix = prior_columns.T @ prior_columns + np.diag(np.append(damping / prior.sigmas**2, 0.0))
    step, latent_step, is_free = np.zeros(len(state.x)), np.zeros_like(state.latents), is_free.copy()
    residuals = rows.columns[:, -1]
    for _ in range(_MAX_ACTIVE_SET_ITERATIONS):
        is_active = ~rows.is_one_sided | (residuals > 0)
        equations = eliminate_latents(model, rows.select(is_active), damping)
        matrix, free = equations.root.T @ equations.root + prior_matrix, np.flatnonzero(is_free)
        target = np.append(step * ~is_free, 1.0)
        target[free] = -np.linalg.solve(matrix[np.ix_(free, free)], matrix[free] @ target)
        direction, latent_direction = target[:-1] - step, -equations.latent_responses @ target - latent_step
        changes = rows.predict(step + direction, latent_step + latent_direction) - residuals
        curvature = direction @ prior_matrix[:-1, :-1] @ direction + changes[is_active] @ changes[is_active]
        curvature += damping * np.sum((latent_direction / model.latent_scales) ** 2)
        is_crossing = rows.is_one_sided & (is_active != (residuals + changes > 0))
        length = _search_line(curvature, residuals[is_crossing], changes[is_crossing])
        # A parameter that reaches a bound stays there.
        gaps = np.where(direction > 0, prior.upper, prior.lower) - state.x - step
        limits = np.divide(gaps, direction, out=np.full(len(step), np.inf), where=direction != 0)
        length = min(length, limits.min())
        is_free &= limits > length
        step, latent_step = step + length * direction, latent_step + length * latent_direction
        residuals = residuals + length * changes
        if limits.min() > length and (curvature < _MIN_DECREASE or not is_crossing.any()):
            break
    return np.clip(state.x + step, prior.lower, prior.upper), np.clip(
        state.latents + latent_step, *model.latent_bounds
    )


def _search_line(curvature: float, residuals: Array, changes: Array) -> float:
    """Return the fraction of a Newton step that minimizes the loss.

    The whole step adds `changes` to the one-sided `residuals`, and changes the sign of each. Until the first sign
    changes, the loss is `curvature` * (fraction - 1)^2 plus a constant.
    """
    if not len(residuals):
        return 1.0
    knots = np.concatenate([[0.0], np.sort(-residuals / changes), [1.0]])
    corrections = np.maximum(np.outer(knots, np.abs(changes)) - np.abs(residuals), 0.0) @ changes
    slopes = curvature * (knots - 1) + corrections
    return float(np.interp(0.0, slopes, knots))


def compute_step_with_cuts(state: ModelState, loss: Loss, damping: float, tolerance: float) -> Array:
    """Return the x of `compute_step`, corrected where a one-sided residual there exceeds `tolerance`.

    Such a residual is a maximum of nearly linear functions, so its tangent at any point is a lower bound on it.
    Those tangents are added as rows: Kelley's cutting planes, J. Soc. Ind. Appl. Math. 8 (1960) 703.
    """
    (x, latents), cuts = compute_step(state, loss, damping, state.is_free), None
    for _ in range(_MAX_CUT_ROUNDS):
        trial = move_state(state, x, latents, loss)
        is_violated = state.model.layout.is_one_sided & (trial.linearization.residuals > tolerance)
        if np.isinf(trial.objective) or not is_violated.any():
            break
        rows = build_weighted_rows(trial, loss)[0].select(is_violated)
        rows.columns[:, -1] = rows.predict(state.x - x, state.latents - latents)
        cuts = rows if cuts is None else cuts.merge(rows)
        x, latents = compute_step(state, loss, damping, state.is_free, cuts)
    return x


def move_state(state: ModelState, x: Array, latents: Array, loss: Loss) -> ModelState:
    """Return `state` at `x` and `latents`. Its objective is infinite where the model is not finite."""
    linearization = state.model.linearize(x, latents)
    moved = replace(state, x=x, latents=latents, linearization=linearization)
    is_finite = np.isfinite(linearization.residuals).all() and np.isfinite(linearization.jacobian).all()
    return replace(moved, objective=compute_loss(moved, loss)[0] if is_finite else np.inf)


def minimize_loss(state: ModelState, loss: Loss, tolerance: float, max_steps: int = _MAX_STEPS) -> ModelState:
    """Descend from `state` until a step lowers the objective by less than `tolerance`."""
    state, damping = replace(state, objective=compute_loss(state, loss)[0]), _MIN_DAMPING
    for _ in range(min(max_steps, max(_MAX_WORK // state.model.cost, _MIN_STEPS))):
        trial = move_state(state, *compute_step(state, loss, damping, state.is_free), loss)
        for _ in range(2):
            # A second-order correction: the latent variables return to the curved valley of the conditions.
            if state.objective < trial.objective < np.inf:
                weights = Loss(compute_loss(state, loss)[1], loss.shifts)
                trial = move_state(trial, *compute_step(trial, weights, damping, state.is_free & False), loss)
        if trial.objective <= state.objective:
            state, improvement = trial, state.objective - trial.objective
            if improvement < max(tolerance, _RELATIVE_TOLERANCE * state.objective) / (1 + min(damping, 3.0)):
                break
            damping = max(damping / 6, _MIN_DAMPING)
        elif damping > _MAX_DAMPING:
            break
        else:
            damping = max(30 * damping, 1.0)
    return state
