"""The stages of the Bayesian estimator, each a function from one `ModelState` to the next.

docs/background/estimator.md describes the model and the reason for each stage.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gaopt._core.bayesian import NO_SOURCE, ModelState, StatisticalModel
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._fit.solver import (
    Loss,
    NormalEquations,
    build_prior_arrays,
    build_weighted_rows,
    compute_loss,
    compute_step_with_cuts,
    eliminate_latents,
    minimize_loss,
    move_state,
)

#: A noise scale is shrunk toward that of the other sources as if this many more residuals had that scale.
_PRIOR_RESIDUAL_COUNT = 4.0
_MAX_STABILITY_ROUNDS, _RESTART_PAIRS = 3, 3
#: A fit is poor if its deviance exceeds 1.5 times the number of measurements by this much.
_POOR_FIT_MARGIN = 4.0
#: The Fisher information of a Student-t variable with 4 degrees of freedom, (4 + 1) / (4 + 3).
_FISHER_INFORMATION = 5 / 7
#: The largest `cost` of a model whose samples are refitted, and of one that is restarted.
_MAX_CORRECTION_COST, _MAX_RESTART_COST = 600, 2000
#: The errors of many points are correlated, so their deviance overstates the evidence for an unsupported field.
_LARGE_MODEL_FACTOR = 3.0
_LATENT_REGULARIZATION = 1e-4
#: A sample is corrected where it violates a condition by this multiple of the model's final tolerance.
_CUT_TOLERANCE_FACTOR = 50.0
#: The degrees of freedom of the scaled inverse chi-squared variance of a prior in a sample.
_PRIOR_WIDTH_DOF = 4.0


def estimate(model: StatisticalModel, start: Mapping[str, float], source_scales: Array | None = None) -> ModelState:
    """Return the mode of the posterior. The noise is estimated unless `source_scales` gives it.

    The search starts from the values `start`, and from the centre of the prior for the other parameters. While
    the result explains the data poorly, it is repeated from points of the prior, which are the same in every fit.
    """
    prior, is_noise_known = build_prior_arrays(model), source_scales is not None
    matrix, offsets = prior.matrix.copy(), prior.offsets.copy()
    for index, parameter in enumerate(model.parameters):
        if parameter.name in start:
            matrix[index], offsets[index] = np.eye(len(offsets))[index], start[parameter.name]
    starts = [np.linalg.solve(matrix, offsets)]
    if not start and model.cost < _MAX_RESTART_COST:
        deviates = np.random.default_rng(0).normal(size=(_RESTART_PAIRS, len(offsets)))
        starts += [np.linalg.solve(matrix, offsets + sign * row) for row in deviates for sign in (1, -1)]
    block_count = len(set(model.layout.blocks[model.layout.sources != NO_SOURCE]))
    results = []
    for x in starts:
        state = initialize(model, np.clip(x, prior.lower, prior.upper), source_scales)
        results.append(
            constrain_stability(search(state, 0, is_noise_known=is_noise_known), is_noise_known=is_noise_known)
        )
        results.sort(key=lambda result: result[0])
        is_confirmed = len(results) > 2 and results[2][0] < results[0][0] + 1
        if is_confirmed or results[0][0] < 1.5 * block_count + _POOR_FIT_MARGIN:
            break
    return minimize_loss(results[0][1], Loss(), 1e-2)


def compute_deviance(state: ModelState) -> float:
    """Return the objective with the likelihood's normalization, so that it can be compared between noise scales."""
    layout = state.model.layout
    _, first_rows = np.unique(layout.blocks, return_index=True)
    return state.objective + 2 * float(np.log(state.source_scales[layout.sources[first_rows]]).sum())


def initialize(model: StatisticalModel, x: Array, source_scales: Array | None) -> ModelState:
    """Return the least-squares fit from `x` at the widest tolerance, where the problem is nearly convex."""
    state = create_state(model, x, model.initial_latents, source_scales)
    return minimize_loss(_fit_latents(state), Loss(np.ones(len(state.sigmas) + len(x))), 1.0)


def create_state(model: StatisticalModel, x: Array, latents: Array, source_scales: Array | None) -> ModelState:
    """Return the state at `x` and `latents` with every parameter free, at the model's widest tolerance."""
    if source_scales is None:
        source_scales = np.ones(model.layout.sources.max() + 2)  # The last is that of NO_SOURCE.
    linearization = model.linearize(x, latents)
    if not np.isfinite(linearization.residuals).all():
        raise GaoptError("the model cannot be evaluated at its initial parameters. Check the fixed values.")
    is_free = np.ones(len(x), dtype=bool)
    state = ModelState(model, x, latents, linearization, source_scales, model.layout.sigmas, is_free, np.inf)
    return set_tolerance(state, model.tolerances[0])


def set_tolerance(state: ModelState, tolerance: float) -> ModelState:
    """Return `state` with the standard deviations that follow from its noise scales and `tolerance`."""
    layout = state.model.layout
    noise = layout.sigmas * state.source_scales[layout.sources]
    return replace(state, sigmas=np.hypot(noise, tolerance * layout.tolerance_factors))


def search(state: ModelState, first_stage: int, *, is_noise_known: bool) -> ModelState:
    """Follow the mode through the model's tolerances from index `first_stage` (graduated non-convexity)."""
    tolerances = list(state.model.tolerances[first_stage:])
    if not is_noise_known:  # Some scales are first estimated at the last tolerance, and the fit then changes them.
        tolerances.append(tolerances[-1])
    for tolerance in tolerances:
        state = set_tolerance(state, tolerance)
        if not is_noise_known:
            # The latent variables first move the misfit from the tightened conditions into the measurements.
            state = estimate_noise(_fit_latents(state), tolerance)
            state = estimate_noise(set_tolerance(state, tolerance), tolerance)
        state = minimize_loss(set_tolerance(state, tolerance), Loss(), 0.2)
    return state


def estimate_noise(state: ModelState, tolerance: float) -> ModelState:
    """Update each source's scale to its weighted sum of squares over its degrees of freedom, and at least 1.

    A source with conditions keeps its scale until `tolerance` is the model's last. Before that, its residuals are
    the misfit of an unfinished search, and a scale that absorbed them would let other sources outweigh it.
    """
    layout, count = state.model.layout, len(state.sigmas)
    is_measured = layout.sources != NO_SOURCE
    if not is_measured.any():
        return state
    sources, quantities = layout.sources[is_measured], layout.quantities[is_measured]
    scales = state.source_scales[layout.sources]
    squares = compute_loss(state, Loss())[1][:count] * (scales * state.standardized_residuals) ** 2
    squares, redundancies = squares[is_measured], (1 - compute_leverages(state))[is_measured]

    source_squares, source_counts = (np.bincount(sources, values)[sources] for values in (squares, redundancies))
    # The other sources are pooled by their geometric mean, so that one faulty source does not widen them all.
    logs = np.log(np.maximum(source_squares / np.maximum(source_counts, 1.0), 1.0))
    other_logs = np.bincount(quantities, redundancies * logs)[quantities] - source_counts * logs
    other_counts = np.bincount(quantities, redundancies)[quantities] - source_counts
    common = np.exp(other_logs / (other_counts + _PRIOR_RESIDUAL_COUNT))
    variances = (source_squares + _PRIOR_RESIDUAL_COUNT * common) / (source_counts + _PRIOR_RESIDUAL_COUNT)
    source_scales = state.source_scales.copy()
    has_conditions = np.bincount(layout.owners, layout.tolerance_factors)[layout.owners[is_measured]] > 0
    is_updated = ~has_conditions | (tolerance == state.model.tolerances[-1])
    source_scales[sources[is_updated]] = np.sqrt(np.maximum(variances[is_updated], 1.0))
    return replace(state, source_scales=source_scales)


def constrain_stability(state: ModelState, *, is_noise_known: bool) -> tuple[float, ModelState]:
    """Refit with the conditions that the model adds against unsupported fields, and return the most probable fit.

    Its cost, which is returned first, is its deviance without those conditions, plus the odds of what remains.
    """
    first, results, is_large = state, [], state.model.cost > _MAX_RESTART_COST
    is_noise_known |= is_large  # Many data determine their noise, and the costs then differ only by the refit.
    for remaining_rounds in reversed(range(_MAX_STABILITY_ROUNDS + 1)):
        cost, model = state.model.check_stability(state)
        cost *= _LARGE_MODEL_FACTOR if is_large else 1.0
        unconstrained = replace(first, source_scales=state.source_scales, sigmas=state.sigmas[: len(first.sigmas)])
        if state is not first:
            unconstrained = move_state(unconstrained, state.x, state.latents[: len(first.latents)], Loss())
        results.append((cost + compute_deviance(unconstrained), state))
        is_stalled = is_large and len(results) > 2 and results[-1][0] > results[0][0] + 1
        if model is None or not remaining_rounds or is_stalled:
            break
        latents = np.vstack([state.latents, model.initial_latents[len(state.latents) :]])
        state = create_state(model, state.x, latents, state.source_scales)
        state = search(state, -2, is_noise_known=is_noise_known)
    return min(results, key=lambda result: result[0])


def _fit_latents(state: ModelState) -> ModelState:
    """Fit the latent variables alone by least squares."""
    least_squares = Loss(np.ones(len(state.sigmas) + len(state.x)))
    solved = minimize_loss(replace(state, is_free=state.is_free & False), least_squares, 1.0, max_steps=3)
    return replace(solved, is_free=state.is_free)


def solve_latents(model: StatisticalModel, values: Mapping[str, float]) -> ModelState:
    """Return the state of `model` at the parameter `values`, which another method has fitted."""
    x = np.array([values.get(parameter.name, parameter.default) for parameter in model.parameters])
    state = _fit_latents(create_state(model, x, model.initial_latents, None))
    return search(replace(state, is_free=~state.is_free), 0, is_noise_known=False)


def remove_negligible_terms(state: ModelState) -> ModelState:
    """Set each group of removable terms to its default if that raises the objective by less than 1."""
    names = [parameter.name for parameter in state.model.parameters]
    defaults = np.array([parameter.default for parameter in state.model.parameters])
    root, offsets = _factor_hessian(state)[2], state.x - defaults
    covariance = root @ root.T
    is_removed, cost = np.zeros(len(names), dtype=bool), 0.0
    for group in state.model.removable_terms:
        mask = is_removed | np.isin(names, group)
        next_cost = offsets[mask] @ np.linalg.solve(covariance[np.ix_(mask, mask)], offsets[mask])
        if next_cost < cost + 1 and not mask.all():
            is_removed, cost = mask, next_cost
    if not is_removed.any():
        return state
    shift = covariance[:, is_removed] @ np.linalg.solve(covariance[is_removed][:, is_removed], offsets[is_removed])
    prior = build_prior_arrays(state.model)
    x = np.where(is_removed, defaults, np.clip(state.x - shift, prior.lower, prior.upper))
    reduced = replace(move_state(state, x, state.latents, Loss()), is_free=~is_removed)
    if np.isfinite(reduced.objective):
        reduced = search(reduced, -2, is_noise_known=True)
        reduced = minimize_loss(replace(reduced, sigmas=state.sigmas), Loss(), 1e-3)
    # The quadratic prediction ignores the one-sided conditions, so the refit has to confirm it.
    is_confirmed = reduced.objective < state.objective + cost + 1
    return reduced if is_confirmed and _is_as_stable(reduced, state) else state


def _is_as_stable(state: ModelState, reference: ModelState) -> bool:
    cost = state.model.check_stability(state)[0]
    return not cost or cost <= reference.model.check_stability(reference)[0]


def _factor_hessian(state: ModelState) -> tuple[NormalEquations, Array, Array]:
    """Return the normal equations of the two-sided residuals, their latent Jacobian, and R with (R R')^-1 = J'J."""
    rows, prior_columns = build_weighted_rows(state, Loss())
    rows = rows.select(~rows.is_one_sided)
    equations = eliminate_latents(state.model, rows, _LATENT_REGULARIZATION)
    triangle = np.linalg.qr(np.vstack([equations.root, prior_columns])[:, :-1], mode="r")
    return equations, rows.latent_columns, np.linalg.inv(triangle)


def compute_leverages(state: ModelState) -> Array:
    """Return the diagonal of the hat matrix. It is 0 for a one-sided residual."""
    (equations, latent_columns, root), layout = _factor_hessian(state), state.model.layout
    inverses = np.linalg.inv(equations.latent_blocks)[layout.owners[~layout.is_one_sided]]
    leverages = np.zeros(len(layout.owners))
    leverages[~layout.is_one_sided] = np.einsum("ij,ijk,ik->i", latent_columns, inverses, latent_columns)
    leverages[~layout.is_one_sided] += np.sum((equations.root[: len(inverses), :-1] @ root) ** 2, axis=1)
    return np.clip(leverages, 0.0, 1.0)


def compute_covariance_root(state: ModelState) -> Array:
    """Return R, where R R' is Laplace's approximation to the covariance, without the one-sided conditions."""
    return _factor_hessian(state)[2] / np.sqrt(_FISHER_INFORMATION)


def compute_evidence(state: ModelState) -> float:
    """Return -2 ln of the marginal likelihood by Laplace's method, up to a term that depends on the noise alone."""
    ratios = np.diag(_factor_hessian(state)[2]) / build_prior_arrays(state.model).sigmas
    return state.objective - float(np.log(ratios**2).sum())


def draw_sample(state: ModelState, rng: np.random.Generator) -> Array:
    """Draw parameters from the posterior about the mode `state`, by randomized maximum likelihood.

    The measurements and the priors' centres get random errors, and the fit is repeated. Its first step is a draw
    from Laplace's approximation under the linearized conditions, and later steps correct for nonlinearity
    (Oliver, He and Reynolds, ECMOR V (1996); Bardsley et al., SIAM J. Sci. Comput. 36 (2014) A1895).
    For an expensive model, only the one-sided conditions are corrected.
    """
    model, weights = state.model, compute_loss(state, Loss())[1]
    is_random = np.append((model.layout.sigmas > 0) & ~model.layout.is_one_sided, np.ones(len(state.x), dtype=bool))
    errors = rng.normal(size=len(weights)) / np.sqrt(_FISHER_INFORMATION)
    # The width of a prior is itself uncertain, which matters for a term that the data leave open.
    errors[-len(state.x) :] /= np.sqrt(rng.chisquare(_PRIOR_WIDTH_DOF, len(state.x)) / _PRIOR_WIDTH_DOF)
    loss = Loss(weights, is_random * errors / np.sqrt(weights))
    if model.cost > _MAX_CORRECTION_COST:
        return compute_step_with_cuts(
            state, loss, _LATENT_REGULARIZATION, _CUT_TOLERANCE_FACTOR * model.tolerances[-1]
        )
    for tolerance in model.tolerances[-2:]:
        state = minimize_loss(set_tolerance(state, tolerance), loss, 3.0, max_steps=4)
    return state.x
