"""The descents of `gaopt.LocalSearch`, and their numerical parts."""

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear

import gaopt
from gaopt._bench.run.descent.differences import measure_quadratic_model
from gaopt._bench.run.descent.hops import draw_valley_hop
from gaopt._bench.run.descent.jacobians import SparseJacobians, update_jacobian
from gaopt._bench.run.descent.quasi_newton import update_hessian
from gaopt._bench.run.descent.trust_region import compute_bounded_step
from gaopt._jit.compiler import compiled
from gaopt._jit.lapack import _factorize_in_python, factorize_cholesky


def evaluate_chain(x):
    return np.array([*(x[1:] - x[:-1] ** 2), *np.sin(x)])


def test_chain_jacobian_takes_two_evaluations():
    objective = gaopt.Objective(gaopt.Problem.from_residuals("chain", evaluate_chain, [(0, 1)] * 12), 1000)
    jacobians, (first, x) = SparseJacobians(objective), np.random.default_rng(0).random((2, 12))
    jacobians.compute_full(first, evaluate_chain(first))
    jacobians.call_count, before = 2, objective.evaluations
    exact = np.vstack([np.eye(12)[1:] - np.diag(2 * x)[:-1], np.diag(np.cos(x))])
    assert jacobians.compute_grouped(x, evaluate_chain(x)) == pytest.approx(exact, abs=1e-6)
    assert objective.evaluations - before == 2


@pytest.mark.parametrize("seed", range(20))
def test_step_minimizes_model_in_trust_region(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    jacobian = rng.normal(size=(rng.integers(1, 12), n)) * 10 ** rng.uniform(-2, 2, n)
    hessian, gradient, centre = jacobian.T @ jacobian, rng.normal(size=len(jacobian)) @ jacobian, np.full(n, 0.5)
    scales = rng.uniform(0.5, 2, n)
    end, decrease, length = compute_bounded_step(hessian, gradient, centre, centre, 0.1, scales)
    assert decrease == pytest.approx(-gradient @ (end - centre) - 0.5 * np.sum((jacobian @ (end - centre)) ** 2))
    assert length == pytest.approx(np.linalg.norm(scales * (end - centre)))
    assert length <= 0.105

    def compute_step(log_damping):
        return -np.linalg.solve(hessian + np.exp(log_damping) * np.diag(scales**2), gradient)

    min_log_damping = np.log(1e-12 * hessian.trace())
    is_inside = np.linalg.norm(scales * compute_step(min_log_damping)) < 0.1
    best = compute_step(
        min_log_damping
        if is_inside
        else brentq(
            lambda log_damping: np.linalg.norm(scales * compute_step(log_damping)) - 0.1, min_log_damping, 50
        )
    )
    assert decrease >= 0.999 * -(gradient @ best + 0.5 * best @ hessian @ best)


def test_secant_update_satisfies_secant_condition_and_sparsity():
    rng = np.random.default_rng(0)
    pattern = (rng.random((5, 8)) < 0.5) | (np.arange(5) == 0)[:, np.newaxis]
    jacobian, step, change = rng.normal(size=(8, 5)) * pattern.T, rng.normal(size=5), rng.normal(size=8)
    update_jacobian(jacobian, pattern, step, change)
    assert jacobian @ step == pytest.approx(change)
    assert not jacobian[~pattern.T].any()


def test_step_with_many_bounds_minimizes_model_on_its_face():
    """More coordinates reach a bound than the damping is solved for, so the factor is updated."""
    rng, n = np.random.default_rng(0), 60
    jacobian, residuals = rng.normal(size=(90, n)), rng.normal(size=90)
    centre = np.where(np.arange(n) % 3, 0.001, 0.5)
    hessian, gradient = jacobian.T @ jacobian, residuals @ jacobian
    end, decrease, _ = compute_bounded_step(hessian, gradient, centre, centre, 100.0, np.ones(n))
    assert (end == 0).sum() > 12
    assert (gradient + hessian @ (end - centre))[end > 0] == pytest.approx(0, abs=1e-9)
    best = lsq_linear(jacobian, -residuals, bounds=(-centre, 1 - centre))
    assert decrease > 0.9 * (residuals @ residuals / 2 - best.cost)


@pytest.mark.parametrize("factorize", [compiled(lambda matrix: factorize_cholesky(matrix)), _factorize_in_python])
def test_cholesky_factor_matches_numpy(factorize):
    rows = np.random.default_rng(0).normal(size=(9, 4))
    matrix = np.vstack([np.tril(rows.T @ rows), np.ones(4)])
    assert factorize(matrix)
    assert matrix == pytest.approx(np.vstack([np.linalg.cholesky(rows.T @ rows), np.ones(4)]))
    assert not factorize(np.array([[1.0, 0.0], [2.0, 1.0]]))


def create_valley(curvatures, minimum):
    """Return the objective of a rotated quadratic on the unit cube, and its Hessian."""
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(curvatures),) * 2)).Q
    hessian = (axes * curvatures) @ axes.T
    problem = gaopt.Problem.from_objective(
        "valley", lambda x: 1 + (x - minimum) @ hessian @ (x - minimum) / 2, [(0, 1)] * len(curvatures)
    )
    return gaopt.Objective(problem, 10_000), hessian


@pytest.mark.parametrize("point", [[0.3, 0.6, 0.5, 0.4], [0.0, 1.0, 0.9985, 0.4]], ids=["interior", "at bounds"])
@pytest.mark.parametrize("has_estimate", [False, True])
def test_measured_model_is_exact_on_quadratic(point, has_estimate):
    point = np.array(point)
    objective, hessian = create_valley([10, 1e2, 1e3, 1e4], point + 0.01)
    model = measure_quadratic_model(objective, point, objective(point), hessian if has_estimate else None)
    assert model.hessian == pytest.approx(hessian, abs=1e-3)
    assert model.gradient == pytest.approx(-0.01 * hessian.sum(axis=1), abs=1e-5)
    assert objective.evaluations == 1 + 4 * 7 // 2


def test_bfgs_update_satisfies_secant_condition_and_stays_positive():
    step = np.array([1.0, 2.0, -1.0])
    for change in (np.array([3.0, 1.0, 0.5]), -step):
        hessian = np.eye(3)
        update_hessian(hessian, step, step.copy(), change.copy())
        assert np.linalg.eigvalsh(hessian).min() > 0
        assert np.allclose(hessian @ step, change) == (step @ change > 0)


def test_descent_on_values_solves_ill_conditioned_valley():
    objective, _ = create_valley(np.logspace(1, 9, 5), 0.4)
    descent = gaopt.LocalSearch(objective, np.random.default_rng(0)).start_descent([0.8] * 5)
    descent.advance()
    assert descent.value == pytest.approx(1, abs=1e-6)
    assert objective.evaluations < 400


def test_dominated_descent_is_suspended_and_resumes():
    problem = gaopt.Problem.from_residuals(
        "wells", lambda x: [x[0] ** 4, 1.0] if x[0] > -1 else [0.0, 0.0], [(-2, 2)]
    )
    local_search = gaopt.LocalSearch(gaopt.Objective(problem, 1000), np.random.default_rng(0))
    incumbent, descent = local_search.start_descent([0.0]), local_search.start_descent([1.0])
    descent.advance(incumbent)
    suspended_value = descent.value
    descent.advance()
    assert 1 <= descent.value < suspended_value


def test_valley_hop_follows_flat_direction():
    hessian, rng = np.array([[1.0, 1.0], [1.0, 1.0]]) + 1e-8 * np.eye(2), np.random.default_rng(0)
    steps = np.vstack([draw_valley_hop(np.full(2, 0.5), hessian, rng) for _ in range(20)]) - 0.5
    assert steps.sum(axis=1) == pytest.approx(0, abs=0.01)
    assert np.abs(steps).max(axis=1).min() >= 0.1


def test_first_hop_draws_only_insensitive_parameters_again():
    problem = gaopt.Problem.from_residuals("saturated", lambda x: [x[0] - 0.3, max(x[1], 0.9), x[2]], [(0, 1)] * 3)
    rng = np.random.default_rng(0)
    descent = gaopt.LocalSearch(gaopt.Objective(problem, 1000), rng).start_descent([0.5] * 3)
    descent.advance()
    assert (descent.draw_hop(rng) != descent.point).any(axis=0).tolist() == [False, True, False]
