"""The objectives of a ternary against independent implementations, and their penalties."""

import pickle

import numpy as np
import pytest

import gaopt
from gaopt._core.file_problem import parse_problem_files
from gaopt._fluids.measurements import ENTHALPY, GAMMA_INFINITE, LLE, VLE, TernaryPoint, Uncertainties
from gaopt._fluids.ternary.miscibility import list_miscible_temperatures
from gaopt._fluids.ternary.problem import TernaryProblem, TernarySpec
from gaopt.fluids import MulticomponentMixture
from tests.fluids.ternary.support import (
    ENERGY_NAMES,
    R,
    compute_plain_composition,
    create_thermo_model,
    load_components,
    load_tie_lines,
)

T, MEASURED = load_tie_lines()
TIE_LINES = [TernaryPoint("s", LLE, T, tuple(first), y=tuple(second)) for first, second in MEASURED.tolist()]
STABLE = np.array([4000.0, 14000, -1500, 2000, 5000, -1500])


def create_problem(points=TIE_LINES, objective="composition", **keys):
    components = load_components(3)
    spec = TernarySpec(
        format=3,
        name="test",
        domain="ternary",
        components=[component.name for component in components],
        constants=components,
        liquid={"model": "nrtl"},
        objective={"name": objective},
        parameters=[{"name": name, "lower": -10_000, "upper": 30_000, "unit": "J/mol"} for name in ENERGY_NAMES],
        **{"fixed": {"alpha": 0.2}} | keys,
    )
    return TernaryProblem(spec, points)


@pytest.mark.slow
def test_composition_agrees_with_plain_flash():
    problem = create_problem(TIE_LINES[1:7])
    for x in STABLE + np.random.default_rng(0).uniform(-300, 300, (3, 6)):
        expected = compute_plain_composition(dict(zip(ENERGY_NAMES, x, strict=True)), T, MEASURED[1:7])
        assert problem(x) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_objective_does_not_depend_on_earlier_points():
    problem = create_problem()
    points = problem.from_unit(np.random.default_rng(1).random((500, 6)))
    values = problem.evaluate(points)
    assert values.tolist() == create_problem().evaluate(points[::-1])[::-1].tolist()
    assert np.isfinite(values).mean() > 0.99


@pytest.mark.slow
def test_midpoint_without_a_split_stands_for_both_liquids():
    expected = ((MEASURED - MEASURED.mean(axis=1, keepdims=True)) ** 2).sum()
    assert create_problem()(np.zeros(6)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_each_midpoint_with_three_liquids_is_penalized():
    problem, x = create_problem(), np.full(6, 6000.0)
    count = sum(len(problem.system(x).flash(z, T).x) == 3 for z in MEASURED.mean(axis=1))
    assert count > 0
    assert problem.residuals(x)[problem.points] ** 2 == pytest.approx(0.25 * count)


@pytest.mark.slow
@pytest.mark.parametrize(("interaction", "is_penalized"), [(1.99, False), (2.0, True), (3.0, True)])
def test_miscible_pair_is_penalized_from_its_critical_point(interaction, is_penalized):
    # A regular solution with gE / RT = A x1 x2 has its critical point at A = 2.
    problem = create_problem(
        fixed={"alpha": 0}, miscible=[{"components": ["water", "ethanol"], "temperatures": [T]}]
    )
    assert (problem.residuals([interaction * R * T, 8000, 0, 0, 0, 0])[-1] > 0) == is_penalized


@pytest.mark.slow
@pytest.mark.parametrize("requirement", ["one-liquid", "metastable"])
def test_probe_is_penalized_only_beyond_the_plait_point(requirement):
    # With gE / RT = A x1 x3, the spinodal and the binodal both reach x1 = x3 = 1 / A.
    probes = [{"temperature": T, "x": [0.25, 0.5, 0.25], "requirement": requirement}]
    problem = create_problem(fixed={"alpha": 0}, probes=probes)
    assert [problem.residuals([0, factor * R * T, 0, 0, 0, 0])[-1] > 0 for factor in (3.9, 4.1)] == [False, True]


@pytest.mark.slow
def test_warm_started_differences_agree_with_full_flashes():
    problem = create_problem()
    inputs, indices = (
        problem.inputs.copy(),
        np.array([problem.potential.input_names.index(n) for n in ENERGY_NAMES]),
    )
    for x in (STABLE, np.full(6, 6000.0)):
        inputs[indices] = x
        expected = [problem.residuals(point) for point in (x, *(x + 1e-3 * np.eye(6)))]
        assert problem.rows.compute_differences(inputs[None], indices, np.full(6, 1e-3))[0] == pytest.approx(
            np.array(expected), abs=1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("vapour", ["ideal", "virial"])
def test_one_liquid_rows_agree_with_mixture_and_thermo(vapour):
    x, y = (0.2, 0.5, 0.3), (0.25, 0.35, 0.4)
    points = [TernaryPoint("s", VLE, 350, x, 1e5, y), TernaryPoint("s", VLE, 360, (0.4, 0.6, 0), 2e5)] * 2
    points += [TernaryPoint("s", ENTHALPY, 300, x, value=500.0)]
    points += [TernaryPoint("s", GAMMA_INFINITE, 300, (1, 0, 0), value=4.0, component_index=1)]
    problem = create_problem(points, "weighted", vapour=vapour)
    mixture = problem.system(STABLE)
    bubble = mixture.bubble_pressure([x, (0.4, 0.6, 0)], [350, 360], one_liquid=True)
    expected = (
        2 * ((bubble.pressure / [1e5, 2e5] - 1) ** 2).sum() / 0.01**2 + 2 * ((bubble.y[0] - y) ** 2).sum() / 0.01**2
    )
    expected += ((create_thermo_model(mixture, x, 300).HE() - 500) / 20) ** 2
    expected += (np.log(create_thermo_model(mixture, (1, 0, 0), 300).gammas()[1] / 4) / 0.05) ** 2
    assert (problem.points, problem(STABLE)) == (10, pytest.approx(expected, rel=1e-9))


@pytest.mark.slow
def test_stated_uncertainty_weights_each_liquid():
    line = TernaryPoint("s", LLE, T, TIE_LINES[3].x, y=TIE_LINES[3].y, uncertainty=Uncertainties(x1=0.001, y1=0.01))
    problem = create_problem([line] * 2, "stated-uncertainty")
    errors = problem.system(STABLE).flash(MEASURED[3].mean(axis=0), T).x - MEASURED[3]
    assert problem(STABLE) == pytest.approx(2 * (errors**2 / np.c_[np.hypot([0.001, 0.01], 0.002)] ** 2).sum())


@pytest.mark.slow
def test_problem_survives_its_files_and_pickling():
    problem = create_problem(miscible=[{"components": ["water", "ethanol"], "temperatures": [T]}])
    for copy in (parse_problem_files(problem.files), pickle.loads(pickle.dumps(problem))):
        assert (copy.fingerprint(), copy(STABLE)) == (problem.fingerprint(), problem(STABLE))
    assert isinstance(problem.system(STABLE), MulticomponentMixture)


def test_unknown_miscible_pair_raises():
    with pytest.raises(gaopt.GaoptError, match="'miscible' must name two of"):
        create_problem(miscible=[{"components": ["water", "oil"], "temperatures": [T]}])


def test_pairs_are_miscible_unless_tie_lines_reach_their_edge():
    assert list_miscible_temperatures(TIE_LINES) == [[T], [], [T]]
    assert list_miscible_temperatures(TIE_LINES[4:]) == [[T], [], [T]]
    edge = TernaryPoint("s", LLE, T, (0.98, 0.02, 0), y=(0.5, 0.5, 0))
    assert list_miscible_temperatures([*TIE_LINES, edge]) == [[], [], [T]]


@pytest.mark.slow
def test_fit_decides_on_a_pair_whose_edge_the_tie_lines_approach():
    values = {"g12": 15000, "g21": 15000, "g13": 15000, "g31": 15000, "g23": -2000, "alpha": 0.2}
    mixture = MulticomponentMixture(load_components(3), "nrtl", values)
    lines = [mixture.flash([0.5, x, 0.5 - x], T).x.tolist() for x in (0, 0.1, 0.2, 0.3, 0.4, 0.44)]
    points = [TernaryPoint("s", LLE, T, tuple(first), y=tuple(second)) for first, second in lines]
    assert list_miscible_temperatures(points) == [[], [], [T]]


def test_without_tie_lines_only_a_covered_edge_is_miscible():
    covered = [TernaryPoint("s", VLE, 350, (x, 1 - x, 0), 1e5) for x in (0.1, 0.3, 0.5, 0.7, 0.9)]
    ends = [TernaryPoint("s", VLE, 350, (x, 0, 1 - x), 1e5) for x in (0.02, 0.1, 0.6, 0.9)]
    assert list_miscible_temperatures(covered + ends) == [[350], [], []]
