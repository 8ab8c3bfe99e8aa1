"""Parameters and their errors, against linear algebra, TDLIB and the truth of synthetic data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gaopt
from gaopt._fit.reduced_problem import Minimum, ReducedProblem
from tests.fit.synthetic import (
    XS,
    build_enthalpy_design,
    build_ln_gamma_design,
    simulate_activities,
    simulate_enthalpies,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PROBLEMS = Path(__file__).parents[2] / "problems"
RK = {"model": "redlich-kister", "components": "Al,Sn"}


def get_column(fit, field):
    return np.array([getattr(estimate, field) for estimate in fit.parameters.values()])


def test_redlich_kister_equals_linear_least_squares():
    rng = np.random.default_rng(1)
    heats = simulate_enthalpies([-12000, 3000], rng, uncertainty=rng.uniform(50, 300, len(XS)))
    gibbs = simulate_activities([-12000, 3000], [4, -2], 1100.0, rng)
    fit = gaopt.fit(pd.concat([heats, gibbs]), order=1, **RK)

    design = np.vstack(
        [
            np.kron(build_enthalpy_design(XS, 1), [1, 0]) / heats.uncertainty.to_numpy()[:, None],
            np.kron(build_ln_gamma_design(XS, 1100.0, 1), [1, 1100.0]) / 0.05,
        ]
    )
    target = np.concatenate([heats.value / heats.uncertainty, np.log(gibbs.value / XS) / 0.05])
    values, (chi_squared,), *_ = np.linalg.lstsq(design, target)
    assert chi_squared < 20  # So the stated uncertainties, not the residuals, set the scale.
    covariance = np.linalg.inv(design.T @ design)
    stderr = np.sqrt(np.diag(covariance))
    assert list(fit.parameters) == ["L0", "L0_T", "L1", "L1_T"]
    assert (fit.points, fit.f) == (24, pytest.approx(chi_squared, rel=1e-10))
    assert get_column(fit, "value") == pytest.approx(values, rel=1e-7)
    assert get_column(fit, "stderr") == pytest.approx(stderr, rel=1e-7)
    assert fit.correlations.to_numpy() == pytest.approx(covariance / np.outer(stderr, stderr), abs=1e-7)
    assert get_column(fit, "interval") == pytest.approx(
        np.transpose(stats.t.interval(0.95, 20, values, stderr)), rel=1e-6
    )
    assert fit.aicc == pytest.approx(24 * np.log(chi_squared / 24) + 2 * 5 + 2 * 5 * 6 / (24 - 5 - 1))


def test_intervals_cover_the_truth():
    """The noise is neither the default nor stated, so the scale of the variance is tested too."""
    truth = np.array([-12000, 3000, -1500])
    covered = []
    for seed in range(250):
        fit = gaopt.fit(simulate_enthalpies(truth, np.random.default_rng(seed)), order=2, **RK)
        low, high = get_column(fit, "interval").T
        covered.append((low < truth) & (truth < high))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_bootstrap_agrees_with_the_standard_errors_and_repeats():
    data = simulate_enthalpies([-12000, 3000], np.random.default_rng(2), x=np.linspace(0.02, 0.98, 60))
    fit = gaopt.fit(data, order=1, bootstrap=300, **RK)
    assert (
        np.abs(get_column(fit, "bootstrap") - get_column(fit, "interval"))
        < 0.5 * get_column(fit, "stderr")[:, None]
    ).all()
    few = [get_column(gaopt.fit(data, order=1, bootstrap=20, seed=seed, **RK), "bootstrap") for seed in (1, 1, 2)]
    assert (few[0] == few[1]).all() and (few[0] != few[2]).all()


def test_bootstrap_intervals_are_of_95_percent():
    """Of a mean of many points they are 1.96 standard errors to either side; those of 90% would be 1.64."""
    data = simulate_enthalpies([-12000], np.random.default_rng(7), x=np.linspace(0.2, 0.8, 80))
    estimate = gaopt.fit(data, order=0, bootstrap=1000, **RK).parameters["L0"]
    assert np.ptp(estimate.bootstrap) / (2 * estimate.stderr) == pytest.approx(1.96, abs=0.13)


def test_bootstrap_corrects_for_degrees_of_freedom():
    """With half as many parameters as points, the residuals are only 0.71 of the errors."""
    data = simulate_enthalpies([-12000, 0, 0, 0, 0], np.random.default_rng(8), x=np.linspace(0.1, 0.9, 10))
    fit = gaopt.fit(data, order=4, bootstrap=200, **RK)
    assert np.mean(np.ptp(get_column(fit, "bootstrap"), axis=1) / get_column(fit, "stderr")) == pytest.approx(
        3.9, rel=0.12
    )


def test_ba_cu_has_the_standard_errors_of_tdlib():
    fit = gaopt.fit(PROBLEMS / "ba-cu/data.csv", model="redlich-kister", order=0, errors="systematic")
    tdlib = {"L0": 2073, "L0_T": 3.600, "dH_BaCu13": 87.4, "dH_BaCu": 237.1}
    assert {name: item.stderr for name, item in fit.parameters.items()} == pytest.approx(tdlib, rel=0.05)
    assert fit.f == pytest.approx(2216.6923, abs=1e-3)
    assert len(fit.series) == 18


def simulate_laboratories(rng):
    shifts = {"a": 0, "b": 100, "c": -100, "d": 1500}
    x = np.linspace(0.1, 0.9, 10)
    tables = [simulate_enthalpies([-12000], rng, x, noise=30.0, series=name) for name in shifts]
    return pd.concat(
        item.assign(value=item.value + shift) for item, shift in zip(tables, shifts.values(), strict=True)
    )


def test_series_offset_does_not_bias_systematic_fit():
    data = simulate_laboratories(np.random.default_rng(3))
    plain, fit = (gaopt.fit(data, order=0, errors=errors, **RK) for errors in ("weighted", "systematic"))
    assert abs(plain.parameters["L0"].value + 12000) > 1500
    assert abs(fit.parameters["L0"].value + 12000) < 200
    assert dict(zip(fit.series.series, fit.series["shift"], strict=True)) == pytest.approx(
        {"a": 0, "b": 100, "c": -100, "d": 1500}, abs=50
    )
    assert plain.series.empty


def test_systematic_errors_equal_generalised_least_squares():
    data = simulate_laboratories(np.random.default_rng(4))
    data["value"] += 400 * (data.x_Sn - 0.5) * (data.series == "b")
    fix = {"sigma_enthalpy_mix": 30.0, "shift_enthalpy_mix": 20.0, "tilt_enthalpy_mix": 7.0}
    fit = gaopt.fit(data, order=1, errors="systematic", fix=fix, **RK)

    same = (data.series.to_numpy()[:, None] == data.series.to_numpy()).astype(float)
    offsets, design, y = (
        data.x_Sn.to_numpy() - 0.5,
        build_enthalpy_design(data.x_Sn.to_numpy(), 1),
        data.value.to_numpy(),
    )
    inverse = np.linalg.inv(30.0**2 * (np.eye(40) + same * (20.0**2 + 7.0**2 * np.outer(offsets, offsets))))
    covariance = np.linalg.inv(design.T @ inverse @ design)
    values = covariance @ design.T @ inverse @ y
    pull = inverse @ (y - design @ values)
    assert get_column(fit, "value") == pytest.approx(values, abs=0.01)
    assert get_column(fit, "stderr") == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-6)
    assert fit.series["shift"].to_numpy() == pytest.approx(600.0**2 * same[::10] @ pull, abs=0.01)
    assert fit.series["tilt"].to_numpy() == pytest.approx(210.0**2 * same[::10] @ (offsets * pull), abs=0.01)
    for name, size, pattern in (("shift", 600.0, same[::10]), ("tilt", 210.0, same[::10] * offsets)):
        conditional = size**2 - size**4 * np.diag(pattern @ inverse @ pattern.T)
        assert fit.series[f"{name}_stderr"].to_numpy() == pytest.approx(np.sqrt(conditional), rel=1e-6)


def test_series_of_two_quantities_is_split():
    rng = np.random.default_rng(5)
    data = pd.concat([simulate_enthalpies([-9000], rng), simulate_activities([-9000], [0], 1000.0, rng)]).assign(
        series="mine"
    )
    fit = gaopt.fit(data, order=0, errors="systematic", **RK)
    assert list(fit.series.series) == ["mine enthalpy_mix", "mine activity"]
    assert any("is one series" in note for note in fit.notes)


def test_parameter_without_effect_has_no_standard_error():
    data = simulate_enthalpies([-12000], np.random.default_rng(6))
    plain, fit = gaopt.fit(data, order=0, **RK), gaopt.fit(data, order=0, free=["L0_T"], bootstrap=20, **RK)
    assert fit.parameters["L0_T"].stderr == fit.parameters["L0_T"].bootstrap[1] == np.inf
    assert fit.parameters["L0"].stderr == pytest.approx(plain.parameters["L0"].stderr)
    assert [warning[:22] for warning in fit.warnings] == ["L0_T is not determined"]
    json.dumps(fit.to_dict())


def test_discontinuity_beside_minimum_does_not_enter_jacobian():
    reduced = ReducedProblem(gaopt.problem("pb-sb"))
    minimum = Minimum(0.0, reduced.problem.reference.x, np.empty(0))
    expected, compute_residuals = reduced.compute_jacobian(minimum), reduced.compute_raw_residuals
    reduced.compute_raw_residuals = lambda x: compute_residuals(x) + (x[0] > minimum.x[0])
    assert reduced.compute_jacobian(minimum) == pytest.approx(expected, rel=1e-6, abs=1e-12)
