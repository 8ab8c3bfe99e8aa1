"""Rudnyi's likelihood, against the dense normal density."""

import numpy as np
import pytest
from scipy import stats

from gaopt._core.differences import compute_central_jacobian
from gaopt._thermo.series_errors import build_error_model, compute_deviance


@pytest.mark.parametrize("seed", range(3))
def test_deviance_and_gradient_match_the_dense_likelihood(seed):
    rng = np.random.default_rng(seed)
    series, xs, deviations = rng.choice(list("abc"), 20), rng.random(20), rng.normal(size=20)
    names, *tables = build_error_model(series.tolist(), xs.tolist(), {"ab": ["a", "b"]})
    ln_errors = rng.normal(size=6)

    def compute_dense_deviance(ln_errors):
        errors, covariance = dict(zip(names, np.exp(ln_errors), strict=True)), np.zeros((20, 20))
        for name, group in (("a", "ab"), ("b", "ab"), ("c", "c")):
            sigma, shift, tilt = (errors[f"{term}_{group}"] for term in ("sigma", "shift", "tilt"))
            is_member = series == name
            offsets = is_member * (xs - xs[is_member].mean())
            covariance += sigma**2 * (
                np.diag(is_member)
                + shift**2 * np.outer(is_member, is_member)
                + tilt**2 * np.outer(offsets, offsets)
            )
        return np.array(
            [-2 * stats.multivariate_normal.logpdf(deviations, cov=covariance) - 20 * np.log(2 * np.pi)]
        )

    gradient = np.zeros(6)
    assert compute_deviance(np.exp(ln_errors), *tables, deviations, gradient) == pytest.approx(
        compute_dense_deviance(ln_errors)[0], rel=1e-10
    )
    assert gradient == pytest.approx(
        compute_central_jacobian(compute_dense_deviance, ln_errors, np.full(6, 1e-5))[0], abs=1e-5
    )
