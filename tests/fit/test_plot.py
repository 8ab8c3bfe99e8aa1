"""The figure of a fit."""

import numpy as np
import pytest
from scipy import stats

import gaopt
from gaopt._core.catalogue import PROBLEM_FILE
from gaopt._core.file_problem import plot_best_fit
from tests.fit.synthetic import XS, build_enthalpy_design, simulate_enthalpies


def load_reference(name):
    problem = gaopt.problem(name)
    return problem.files, {
        item.name: value for item, value in zip(problem.parameters, problem.reference.x, strict=True)
    }


def test_curve_band_and_residuals_are_those_of_linear_least_squares(tmp_path):
    data = simulate_enthalpies([-12000, 3000], np.random.default_rng(0), series=r"_lab $\bad$")
    fit = gaopt.fit(data, model="redlich-kister", order=1, components="Al,Sn")
    above, below = fit.plot(tmp_path / "fit.svg").axes

    design = build_enthalpy_design(XS, 1)
    values, (squares,), *_ = np.linalg.lstsq(design, data.value / 1e3)
    x, curve = above.lines[0].get_data()
    assert curve == pytest.approx(build_enthalpy_design(x, 1) @ values, abs=1e-6)
    assert below.lines[0].get_ydata() == pytest.approx(data.value.to_numpy() / 1e3 - design @ values, abs=1e-6)
    x, edge = above.collections[0].get_paths()[0].vertices.T
    rows = build_enthalpy_design(x, 1)
    stderr = np.sqrt(squares / 10 * np.sum(rows @ np.linalg.inv(design.T @ design) * rows, axis=1))
    assert np.abs(edge - rows @ values) == pytest.approx(stats.t.ppf(0.975, 10) * stderr, rel=1e-4)
    assert r"_lab $\bad$" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "panels"), [("al-ba", 1), ("al-sn", 1), ("ba-cu", 3), ("cu-mg", 4)])
def test_every_point_of_a_built_in_problem_is_drawn(name, panels):
    figure = plot_best_fit(*load_reference(name))
    assert len(figure.axes) == 2 * panels
    drawn = [line.get_xydata() for axes in figure.axes[1::2] for line in axes.lines if line.get_marker() != "None"]
    assert np.isfinite(np.vstack(drawn)).all() and len(np.vstack(drawn)) == gaopt.problem(name).points


def test_invalid_plot_arguments_raise_gaopt_error():
    files, parameters = load_reference("al-sn")
    for arguments in [
        (files, {}),
        (files, parameters | {"lambda1": 0.9, "lambda2": 0.9}),
        (files | {PROBLEM_FILE: "format = 1"}, parameters),
    ]:
        with pytest.raises(gaopt.GaoptError):
            plot_best_fit(*arguments)
