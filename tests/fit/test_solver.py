"""One step of the Bayesian estimator's solver, on random linear models with stiff one-sided conditions."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from gaopt._core.bayesian import Linearization, Prior, ResidualLayout
from gaopt._core.problem import Parameter
from gaopt._fit.estimator import create_state
from gaopt._fit.solver import Loss, compute_step, compute_step_with_cuts

PARAMETER_COUNT, MEASUREMENT_COUNT, CONDITION_COUNT = 6, 4, 30
ROW_COUNT = MEASUREMENT_COUNT + CONDITION_COUNT
LEAST_SQUARES = Loss(np.ones(ROW_COUNT + PARAMETER_COUNT))


@dataclass(eq=False)
class PiecewiseLinearModel:
    """Each residual is the maximum of `slopes @ x + offsets` over their first axis. No latent variable matters."""

    slopes: np.ndarray
    offsets: np.ndarray

    parameters = tuple(Parameter(f"p{index}", -1e3, 1e3) for index in range(PARAMETER_COUNT))
    priors = (Prior(0.0, 1.0),) * PARAMETER_COUNT
    tolerances, latent_scales, latent_bounds = (1.0,), np.ones((1, 1)), (-1.0, 1.0)
    zeros, indices = np.zeros(ROW_COUNT, dtype=int), np.arange(ROW_COUNT)
    layout = ResidualLayout(zeros, indices, zeros + 4, zeros, zeros, zeros + 1, zeros, indices >= MEASUREMENT_COUNT)

    def linearize(self, x, latents):
        values = self.slopes @ x + self.offsets
        selected = values.argmax(axis=0), self.indices
        return Linearization(values[selected], self.slopes[selected], np.zeros((ROW_COUNT, 1)))


def create_random_state(seed, piece_count):
    """Return a state at x = 0, where the conditions hold and the measurements are far off."""
    rng = np.random.default_rng(seed)
    slopes = 100 * rng.normal(size=(piece_count, ROW_COUNT, PARAMETER_COUNT))
    offsets = -rng.uniform(100, 300, ROW_COUNT) - np.arange(piece_count)[:, None]
    slopes[:, :MEASUREMENT_COUNT], offsets[:, :MEASUREMENT_COUNT] = slopes[0, :MEASUREMENT_COUNT] / 100, 20.0
    return create_state(PiecewiseLinearModel(slopes, offsets), np.zeros(PARAMETER_COUNT), np.zeros((1, 1)), None)


@pytest.mark.parametrize("seed", range(10))
def test_step_matches_bounded_least_squares_with_slack_variables(seed):
    state = create_random_state(seed, 1)
    slopes, offsets = state.model.slopes[0], state.model.offsets[0]
    matrix = np.hstack([slopes, np.eye(ROW_COUNT)[:, MEASUREMENT_COUNT:]])
    matrix = np.vstack([matrix, np.eye(PARAMETER_COUNT, matrix.shape[1])])
    lower = np.repeat([-np.inf, 0.0], [PARAMETER_COUNT, CONDITION_COUNT])
    expected = lsq_linear(matrix, np.append(-offsets, np.zeros(PARAMETER_COUNT)), (lower, np.inf), "bvls").x
    x, _ = compute_step(state, LEAST_SQUARES, 1e-9, state.is_free)
    assert x == pytest.approx(expected[:PARAMETER_COUNT], abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_cuts_enforce_conditions_that_initial_linearization_lacks(seed):
    state = create_random_state(seed, 2)
    uncorrected, _ = compute_step(state, LEAST_SQUARES, 1e-9, state.is_free)
    corrected = compute_step_with_cuts(state, LEAST_SQUARES, 1e-9, 5.0)
    assert state.model.linearize(uncorrected, None).residuals[MEASUREMENT_COUNT:].max() > 20
    assert state.model.linearize(corrected, None).residuals[MEASUREMENT_COUNT:].max() < 5
