"""The Bayesian estimator: its derivatives, priors, noise model and posterior. Data are calculated unless noted."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._core.differences import compute_central_jacobian
from gaopt.thermo import Compound, RedlichKister, SolidSolution, SublatticePhase, System
from tests.alloys.fit.calculated import calculate_boundary_rows, calculate_enthalpy_rows, create_table
from tests.alloys.fit.recovery import (
    MAX_ERROR_FRACTION,
    compute_error_fraction,
    fit_case,
    load_case,
    simulate_three_sources,
)
from tests.alloys.fit.test_conflicts import NO_ENTROPY, REGULAR, create_liquidus

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MEASURED = Path(__file__).parent / "measured"
LAVES = SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)1", {"G(Cu:Mg)": -11500, "G(Mg:Cu)": 20000})


def create_branches(count=10):
    xs = np.linspace(0.02, 0.16, count), np.linspace(0.28, 0.5, count)
    return pd.concat(map(create_liquidus, ("Cu", "Cu2Mg"), xs), ignore_index=True)


@pytest.mark.parametrize(
    ("solid", "options"),
    [
        (Compound("Cu2Mg", -11500), {"model": "redlich-kister"}),
        (Compound("Cu2Mg", -11500), {"model": "quasichemical", "order": 0}),
        (LAVES, {"model": "redlich-kister", "order": 0, "phases": {"LAVES": LAVES.model}}),
    ],
)
def test_exact_derivatives_match_finite_differences(solid, options):
    system = System(("Cu", "Mg"), RedlichKister(L0=-33000), [solid, SolidSolution("FCC_A1", L0=-15000)])
    rows = [
        *calculate_boundary_rows(system, (900, 1040, 1200), fixed=["Cu2Mg"]),
        *calculate_enthalpy_rows(system, 1400),
    ]
    state = gaopt.fit(create_table(system, rows), components="Cu,Mg", **options)._solution.fitted.state
    model, x, latents = state.model, state.x, state.latents
    spans = np.array([parameter.upper - parameter.lower for parameter in model.parameters])
    exact = model.linearize(x, latents)
    expected = compute_central_jacobian(lambda point: model.linearize(point, latents).residuals, x, 1e-6 * spans)
    sizes = np.abs(expected * spans).max(axis=1, keepdims=True) + 1e-9
    assert exact.jacobian * spans / sizes == pytest.approx(expected * spans / sizes, abs=2e-3)
    expected = compute_central_jacobian(
        lambda shift: model.linearize(x, latents + shift).residuals, np.zeros(3), np.array([0.1, 0.1, 0.01])
    )
    assert exact.latent_jacobian == pytest.approx(expected, rel=5e-3, abs=1e-7)


def test_fewer_points_than_parameters_give_wide_intervals():
    data = pd.DataFrame({"x_Sn": [0.5], "dH (J/mol)": [2500]})
    fit = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=2)
    assert fit.parameters["L0"].value == pytest.approx(10000, abs=1500)
    # L1 vanishes at x = 0.5, so its posterior is its prior.
    assert fit.parameters["L1"].stderr == pytest.approx(fit.to_dict()["priors"]["L1"]["sigma"], rel=0.25)
    assert any("follow their priors" in note and "L1" in note for note in fit.notes)


def test_formation_enthalpies_are_not_overruled_by_entropy_prior():
    """The liquidus fixes dH - T dS alone, so dH must follow the calorimetry."""
    truth = System(("Cu", "Mg"), RedlichKister(L0=-33000), [Compound("Cu2Mg", -16000, -5)])
    calorimetry = pd.DataFrame({"quantity": "enthalpy_formation", "of": "Cu2Mg", "value": [-16000.0] * 9})
    data = pd.concat([create_liquidus("Cu2Mg", np.linspace(0.28, 0.5, 8), truth), calorimetry])
    estimate = gaopt.fit(data, **REGULAR).parameters["dH_Cu2Mg"]
    assert estimate.value == pytest.approx(-16000, abs=estimate.stderr)


def test_each_source_gets_its_own_noise_scale():
    rng, data = np.random.default_rng(0), create_branches(40).assign(uncertainty=5.0)
    sources = [
        data.assign(source=name, value=data.value + rng.normal(0, noise, len(data)))
        for name, noise in (("precise", 1), ("noisy", 40))
    ]
    report = gaopt.fit(pd.concat(sources), fix=NO_ENTROPY, **REGULAR).to_dict()
    scales = {entry["source"]: entry["scale"] for entry in report["noise"]}
    assert scales["precise"] < 1.3 and 2.3 < scales["noisy"] < 5  # An error of 0.005 in x is about 10 K.


def test_standard_errors_follow_stated_uncertainty_of_exact_data():
    data = create_branches().query("of == 'Cu'")
    fits = [gaopt.fit(data.assign(uncertainty=value), fix={"L0_T": 0}, **REGULAR) for value in (10.0, 20.0)]
    assert [fit.to_dict()["variance_scale"] for fit in fits] == [1, 1]
    assert fits[1].parameters["L0"].stderr / fits[0].parameters["L0"].stderr == pytest.approx(2, rel=0.15)


def test_weight_column_selects_between_two_series():
    data = create_branches().query("of == 'Cu'")
    series = [data.assign(weight=10.0), data.assign(value=data.value + 8, weight=0.1)]
    fit = gaopt.fit(pd.concat(series), fix={"L0_T": 0}, **REGULAR)
    assert fit.parameters["L0"].value == pytest.approx(-33000, abs=300)


def test_rms_is_that_of_calculated_liquidus():
    data = create_branches()
    data.loc[3, "value"] += 4
    fit = gaopt.fit(data.assign(series=data.of), fix=NO_ENTROPY, **REGULAR)
    for (solid, rows), rms in zip(data.groupby("of"), fit.rms.rms, strict=True):
        errors = fit.system.liquidus(solid, rows.x_Mg) - rows.value
        assert rms == pytest.approx(np.sqrt(np.mean(errors**2)), rel=5e-3)


def test_objective_is_chi_squared_plus_reported_priors():
    report = gaopt.fit(create_branches().assign(uncertainty=1.5), **REGULAR).to_dict()
    values = {name: estimate["value"] for name, estimate in report["parameters"].items()}
    expected = sum(series["points"] * (series["rms"] / 1.5) ** 2 for series in report["rms"])
    for name, prior in report["priors"].items():
        mean = prior["mean"] + sum(slope * values[other] for other, slope in prior["slopes"].items())
        expected += ((values[name] - mean) / prior["sigma"]) ** 2
    linear = report["linear_residual"]
    expected += (linear["offset"] + sum(slope * values[name] for name, slope in linear["slopes"].items())) ** 2
    assert report["f"] == pytest.approx(expected, rel=1e-4) and report["priors"]["L0_T"]["slopes"]["L0"] < 0


@pytest.mark.parametrize("name", ["pb-sn", "cu-fe"])
def test_three_biased_sources_give_true_diagram_and_reproducible_problem(name, tmp_path):
    data, truth = load_case(name)
    fit = fit_case(simulate_three_sources(data), truth, out=tmp_path)
    saved = gaopt.problem(tmp_path)
    assert compute_error_fraction(fit.system, truth) <= MAX_ERROR_FRACTION
    assert saved.spec.objective.weights and saved(saved.reference.x) == pytest.approx(fit.f)
    assert any("widened" in note for note in fit.notes)


def test_liquid_is_not_stable_below_measured_solidus():
    """These biased sources are also fitted by a solid that is stable above its boundaries."""
    data, truth = load_case("ti-v")
    fit = fit_case(simulate_three_sources(data), truth, boundaries_only=True)
    assert compute_error_fraction(fit.system, truth) <= MAX_ERROR_FRACTION


def test_reaction_has_interval_probability_and_mean_measurement():
    eutectic = pd.DataFrame({"quantity": "invariant", "of": "Cu+Cu2Mg", "value": [985.0, 986.0, 993.0]})
    fit = gaopt.fit(pd.concat([create_branches(), eutectic]), **REGULAR)
    reactions = {entry["phases"]: entry for entry in fit.to_dict()["diagram"]["reactions"]}
    measured, predicted = reactions["Cu", "LIQUID", "Cu2Mg"], reactions["Cu2Mg", "LIQUID", "Mg"]
    assert measured["measured"] == 988 and measured["probability"] == 1
    assert measured["interval"][0] < measured["temperature"] < measured["interval"][1]
    assert np.ptp(predicted["interval"]) > 3 * np.ptp(measured["interval"])


def test_measured_range_of_line_compound_lowers_probability_beside_it():
    row = {"quantity": "invariant", "of": "Cu+Cu2Mg", "value": 988.0, "phase_compositions": "? 0.3"}
    fit = gaopt.fit(pd.concat([create_branches(), pd.DataFrame([row])]), **REGULAR)
    expected = {("Cu", "Cu2Mg"): 0.5, ("Cu2Mg",): 0.5}
    assert fit.phase_probability((0.3 + 1 / 3) / 2, 900) == pytest.approx(expected, abs=0.02)
    assert fit.phase_probability(0.29, 900) == {("Cu", "Cu2Mg"): 1.0}


def test_unmeasured_solubility_lowers_probability_only_beside_its_phase():
    fit = gaopt.fit(create_branches(), **REGULAR)
    assert fit.phase_probability(0.008, 900)["Cu",] == pytest.approx(np.exp(-1), abs=0.02)
    assert fit.phase_probability(0.1, 900) == {("Cu", "Cu2Mg"): 1.0}


def test_faulty_source_is_conflict_and_does_not_widen_others():
    rng, data = np.random.default_rng(0), create_branches().assign(uncertainty=5.0)
    sources = [data.assign(source=name, value=data.value + rng.normal(0, 3, len(data))) for name in "ABC"]
    faulty = data[:6].assign(source="faulty", value=data.value[:6] + 250 * (-1) ** np.arange(6))
    fit = gaopt.fit(pd.concat([*sources, faulty], ignore_index=True), fix=NO_ENTROPY, **REGULAR)
    scales = {entry["source"]: entry["scale"] for entry in fit.to_dict()["noise"]}
    assert max(scales[name] for name in "ABC") < 1.2 and scales["faulty"] > 3
    assert fit.conflicts and all(line > 61 for conflict in fit.conflicts for _, line in conflict.rows)


def test_measured_fe_ni_is_undetermined_beyond_its_data():
    fit = gaopt.fit(MEASURED / "fe-ni.csv", model="redlich-kister")
    assert fit.phase_probability(0.08, 1750) == {("FCC_A1",): 1.0}
    assert max(fit.phase_probability(0.5, 1720).values()) < 0.9
    assert "LIQUID" not in set().union(*fit.system.stable_phases(np.linspace(0, 1, 21), 1200))
    assert "undetermined" in fit.plot().axes[0].get_legend_handles_labels()[1]
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.phase_probability(0.5, 1720) == fit.phase_probability(0.5, 1720)
    with pytest.raises(gaopt.GaoptError, match="kelvin"):
        fit.phase_probability(0.5, -1)


@pytest.mark.slow
def test_measured_cr_ni_is_simple_eutectic():
    """Its fcc solvus scatters so widely that two more fields would fit it better."""
    fit = gaopt.fit(MEASURED / "cr-ni.csv", model="redlich-kister", jobs=1)
    (reaction,) = (entry for entry in fit.system.diagram(800, 2300).reactions if len(entry.phases) == 3)
    assert reaction.kind == "eutectic" and reaction.temperature == pytest.approx(1618, abs=10)
