"""The problem that a Bayesian fit saves has its minimum at the estimate. The data are calculated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

import gaopt
from tests.alloys.fit.recovery import fit_case, load_case, simulate_three_sources


def compute_descent_minimum(problem, start):
    lower, upper = np.transpose([(parameter.lower, parameter.upper) for parameter in problem.parameters])
    function = problem.compute_unbounded_residuals
    return 2 * least_squares(function, start, "3-point", (lower, upper), x_scale=upper - lower, ftol=1e-12).cost


@pytest.mark.parametrize("name", ["al-si", "al-zn", "cu-mg"])
@pytest.mark.parametrize("has_three_sources", [False, True])
def test_estimate_is_minimum_of_saved_problem(name, has_three_sources, tmp_path):
    data, truth = load_case(name)
    fit = fit_case(simulate_three_sources(data) if has_three_sources else data, truth, out=tmp_path)
    saved = gaopt.problem(tmp_path)
    estimate = np.array([fit.parameters[parameter.name].value for parameter in saved.parameters])
    assert list(saved.reference.x) == pytest.approx(estimate) and saved.reference.f == pytest.approx(fit.f)
    assert saved(estimate) == pytest.approx(fit.f)
    for start in (estimate, 1.01 * estimate):
        assert compute_descent_minimum(saved, start) == pytest.approx(fit.f, abs=1e-4)


def test_descent_replaces_reference_that_is_not_minimum():
    fit = fit_case(*load_case("al-si"))
    fitted = replace(fit._solution.fitted, x=1.001 * fit._solution.fitted.x)
    displaced = replace(fit, f=fitted.problem(fitted.x), _solution=replace(fit._solution, fitted=fitted))
    assert displaced.f > fit.f + 0.01 and displaced.problem.reference.f == pytest.approx(fit.f, abs=1e-4)


def test_linear_residual_must_name_free_parameters(tmp_path):
    fit_case(*load_case("al-si"), out=tmp_path)
    path, header = tmp_path / "problem.toml", "[objective.linear_residual.slopes]\n"
    path.write_text(path.read_text().replace(header, f"{header}L9 = 1.0\n"))
    with pytest.raises(gaopt.GaoptError, match="'linear_residual' must name free parameters"):
        gaopt.problem(tmp_path)
