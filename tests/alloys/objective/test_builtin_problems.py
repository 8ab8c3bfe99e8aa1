"""The built-in alloy problems against the reference implementation, published values and pycalphad."""

import itertools
from functools import cache

import numpy as np
import pytest

import gaopt
from gaopt._alloys.formats.tdb_writer import format_tdb
from gaopt._bench.verification import measure_features
from gaopt._core.catalogue import get_problem_groups, load_builtin_descriptions
from tests.plain.liquids import find_associate_minima
from tests.plain.objective import NAMES, ReferenceProblem

load_problem = cache(gaopt.problem)
# Far from the data a boundary of these can have several temperatures, and two solvers may choose differently.
MULTIPLE_ROOTS = ["al-ba-diagram", "cr-ni", "cr-ni-labs", "cr-v", "cu-mg", "fe-v"]
PUBLISHED = {
    "na-tl": (0.36457135, [-55716.294, 89420.176, -106492.145]),
    "na-sn": (0.51445592, [-89680.879, 112841.383, -80765.771]),
    "al-ba": (52692.150, [-18638.44, -17046.45, -52970.77, 125796.77, 185]),
    "al-sn": (0.0045135069, [-0.877610, 3.235505, -1.818946, 0.936406, 0]),
    "pb-sb": (2.4278904e-5, [-922.890, -279.765, -451.692, -135.812]),
    "ba-cu-wls": (11324.0925, [-11986.29, 10.5586, -758.058, -2370.575]),
    "ba-cu": (
        2216.69230,
        [-7242.5, 3.448, -922.68, -2589.8, 1790.96, 4.2992, 22.954, 8.1815, 2.6904, 15.916, 3.9769, 0.0252],
    ),
}


def sample_points(problem, count):
    return problem.from_unit(np.random.default_rng(1).random((count, problem.dimension)))


@pytest.mark.parametrize("name", [name for name in NAMES if name not in MULTIPLE_ROOTS])
def test_objective_equals_reference_implementation_within_bounds(name):
    problem, reference = load_problem(name), ReferenceProblem(name)
    # The reference implementation takes its partial enthalpies by finite differences.
    tolerance = 1e-6 if name == "li-sb-partial" else 1e-8
    for point in [problem.reference.x, *sample_points(problem, 40 if name in get_problem_groups()["core"] else 4)]:
        assert problem(point) == pytest.approx(reference(point), rel=tolerance)


@pytest.mark.parametrize("name", MULTIPLE_ROOTS)
def test_diagram_residuals_equal_reference_implementation_near_optimum(name):
    problem, reference = load_problem(name), ReferenceProblem(name)
    perturbation = np.random.default_rng(2).uniform(-0.004, 0.004, problem.dimension)
    point = problem.from_unit(problem.to_unit(problem.reference.x) + perturbation)
    expected = reference.deviations(point) / reference.sigmas()
    is_solvus = np.array([row["quantity"] == "solvus" for row in reference.rows])
    if problem.has_residuals:
        actual = problem.residuals(point)[: problem.points]
    else:
        actual = problem.deviations(point) / reference.sigmas()
        assert problem(problem.reference.x) == pytest.approx(reference(problem.reference.x), rel=1e-5)
    assert actual[~is_solvus] == pytest.approx(expected[~is_solvus], abs=1e-6)
    assert actual[is_solvus] == pytest.approx(expected[is_solvus], rel=1e-4)


@pytest.mark.parametrize(("name", "term", "change"), [("cu-mg", "L0_FCC_A1", -25000), ("cr-ni", "L0", -15000)])
def test_stability_penalty_equals_reference_implementation(name, term, change):
    problem, reference = load_problem(name), ReferenceProblem(name)
    point = problem.reference.x + [change * (parameter.name == term) for parameter in problem.parameters]
    expected = np.sort(reference.penalties(point))
    assert expected[-1] > 1
    assert np.sort(problem.compute_unbounded_residuals(point)[problem.points :]) == pytest.approx(
        expected, abs=1e-5
    )
    assert problem(problem.reference.x) == pytest.approx(reference(problem.reference.x), rel=1e-5)


def test_uncertainty_weights_equal_reference_implementation(tmp_path):
    files = load_problem("cu-mg-liquid").files
    header, *rows = files["data.csv"].splitlines()
    assert any(",activity," in row for row in rows)
    rows = [f"{row.rpartition(',')[0]},{0.02 if ',activity,' in row else 300}" for row in rows]
    (tmp_path / "data.csv").write_text("\n".join([header, *rows]))
    (tmp_path / "problem.toml").write_text(files["problem.toml"], encoding="utf-8")
    point = load_problem("cu-mg-liquid").reference.x
    assert gaopt.problem(tmp_path)(point) == pytest.approx(ReferenceProblem(tmp_path)(point), rel=1e-9)
    assert gaopt.problem(tmp_path)(point) > 1.5 * load_problem("cu-mg-liquid")(point)


def test_al_ba_uses_global_minimum_of_associate_model():
    problem, reference = load_problem("al-ba"), ReferenceProblem("al-ba")
    compositions = [row["x"] for row in reference.rows[:9]]
    multimodal_points = [
        point
        for point in sample_points(problem, 100)
        if any(len(find_associate_minima(reference.values(point), x, 1373)) > 1 for x in compositions)
    ]
    assert len(multimodal_points) >= 10
    assert problem.evaluate(multimodal_points) == pytest.approx(
        [reference(point) for point in multimodal_points], rel=1e-8
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_reference_optimum_matches_published_value(name):
    problem, (f, x) = load_problem(name), PUBLISHED[name]
    assert problem.reference.f == pytest.approx(f, rel=3e-8)
    assert problem(x) == pytest.approx(f, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "x", "f", "tolerance"),
    [
        ("al-ba", [-7971.25, -5748.98, -19780.30, 169004.90, 334.205], 62072.934, 1e-6),  # The second minimum
        ("al-ba", [-16060, -11050, -39980, 143140, 235.62], 623477.97, 1e-7),  # Table III
        ("al-sn", [0.9108, -0.1057, -0.2645, 0.6106, 0], 0.1241, 1e-3),  # Behind Table 2's computed rows
    ],
)
def test_objective_matches_other_published_points(name, x, f, tolerance):
    assert load_problem(name)(x) == pytest.approx(f, rel=tolerance)


@pytest.mark.parametrize("name", NAMES)
def test_objective_is_never_nan_or_below_reference(name):
    problem, rng = load_problem(name), np.random.default_rng(3)
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=problem.dimension)))
    cube = np.vstack([rng.permutation(corners)[:1024], rng.random((10_000, problem.dimension))])[:10_000]
    values = problem.evaluate(problem.from_unit(cube))
    assert (values >= problem.reference.f).all()  # False for NaN too.
    assert np.isfinite(values).all() or name == "al-sn"


@pytest.mark.parametrize("name", NAMES)
def test_scalar_batch_and_residual_evaluations_agree(name):
    problem = load_problem(name)
    assert problem(problem.reference.x) == pytest.approx(problem.reference.f, rel=1e-9)
    cube = np.random.default_rng(4).random((6, problem.dimension))
    points = problem.from_unit(cube)
    values = [problem(point) for point in points]
    assert problem.evaluate(points).tolist() == values
    assert problem._compute_unit_values(cube) == pytest.approx(values, rel=1e-10)
    if problem.has_residuals:
        squares = [np.sum(problem.residuals(point) ** 2) for point in points]
        assert np.nan_to_num(squares, nan=np.inf, posinf=np.inf) == pytest.approx(values, rel=1e-12)
    for outside in (np.nan, problem.parameters[0].upper + 1):
        assert problem([outside, *problem.reference.x[1:]]) == np.inf


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("cu-mg", "cr-ni", "cr-ni-labs")])
def test_stored_features_equal_recomputed_features(name):
    problem, stored = load_problem(name), load_builtin_descriptions()[name]["features"]
    measured = measure_features(problem, problem.reference.x)
    assert np.log10(measured.pop("condition") / stored["condition"]) == pytest.approx(0, abs=0.3)
    assert measured == {key: stored[key] for key in measured}


def test_suite_is_diverse_and_documents_provenance():
    metadata = [load_builtin_descriptions()[name] for name in NAMES]
    assert len(metadata) >= 24
    assert sum(entry["data"]["kind"] == "measured" for entry in metadata) >= 18
    assert sum(entry["features"]["linear"] for entry in metadata) <= 3
    assert sum(entry["features"]["minima"] > 1 for entry in metadata) >= 6
    assert all(entry["features"]["families"] >= 2 for entry in metadata)
    assert all(
        entry["data"]["source"] and entry["data"]["licence"] and entry["data"]["caveats"] for entry in metadata
    )
    assert {3, 15} <= {len(entry["parameters"]) for entry in metadata}
    assert set(get_problem_groups()) >= {"all", "core", "papers", "liquids", "diagrams"}
    assert get_problem_groups()["core"] == ["al-ba", "al-sn", "na-sn", "na-tl"]


@pytest.mark.parametrize("seed", range(3))
def test_auto_runner_recovers_cu_mg_diagram_from_random_start(seed):
    problem = load_problem("cu-mg")
    x = gaopt.run(problem, "auto", seed=seed).x
    kinds = [reaction.kind for reaction in problem.system(x).diagram().reactions]
    assert sorted(kinds) == ["congruent"] * 2 + ["eutectic"] * 3 + ["pure"] * 2
    is_liquidus = [datum.quantity == "liquidus" for datum in problem.measurements]
    assert np.sqrt(np.mean(problem.deviations(x)[is_liquidus] ** 2)) < 15


#: The objective as first published, at the centre of the box and at one other point.
RELEASED_VALUES = {
    "al-ni": (7917075.38, 49345677.1),
    "c-fe": (9630970.38, 63725216.2),
    "cr-fe": (359363.422, 6849093.55),
    "cu-mg": (1423835.28, 6652858.37),
    "fe-v": (50024.2483, 6159713.04),
    "ni-v": (2334427.37, 5953594.42),
}


def load_assessment(system):
    return load_problem(f"{system}-assessment")


def test_assessments_group_lists_all_assessments():
    assert sorted(get_problem_groups()["assessments"]) == [f"{system}-assessment" for system in RELEASED_VALUES]
    sizes = [load_assessment(system).dimension for system in RELEASED_VALUES]
    assert min(sizes) >= 15 and 30 <= max(sizes) <= 40


@pytest.mark.parametrize("system", RELEASED_VALUES)
def test_assessment_objective_equals_released_values(system):
    problem = load_assessment(system)
    points = problem.from_unit([np.full(problem.dimension, 0.5), np.linspace(0.3, 0.7, problem.dimension)])
    assert problem.evaluate(points) == pytest.approx(RELEASED_VALUES[system], rel=1e-6)
    assert problem(problem.reference.x) == pytest.approx(problem.reference.f, rel=1e-8)


@pytest.mark.parametrize("system", RELEASED_VALUES)
def test_assessment_objective_is_finite_within_bounds(system):
    problem, rng = load_assessment(system), np.random.default_rng(0)
    cube = np.vstack([rng.random((100, problem.dimension)), rng.integers(2, size=(30, problem.dimension))])
    values = problem.evaluate(problem.from_unit(cube))
    assert np.isfinite(values).all() and (values > problem.reference.f).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "of"), [("cu-mg", "LAVES_C15+FCC_A1"), ("ni-v", "SIGMA+BCC_A2"), ("c-fe", "FCC_A1+BCC_A2")]
)
def test_solvus_residual_equals_distance_from_pycalphad_boundary(system, of):
    pycalphad = pytest.importorskip("pycalphad")
    v, problem = pycalphad.variables, load_assessment(system)
    database = pycalphad.Database.from_string(format_tdb(problem.system()), fmt="tdb")
    elements = [name.upper() for name in problem.spec.components]
    rows = zip(problem.measurements, problem.residuals(problem.reference.x), strict=False)
    solvus_rows = [(row, residual) for row, residual in rows if (row.quantity, row.of) == ("solvus", of)]
    row, residual = min(solvus_rows, key=lambda pair: abs(abs(pair[1]) - 0.4))
    inside = {"cu-mg": 0.2, "ni-v": 0.77, "c-fe": 0.9985}[system]
    conditions = {v.N: 1, v.P: 101325, v.T: [row.value - 1, row.value + 1], v.X(elements[1]): inside}
    actual = pycalphad.equilibrium(database, [*elements, "VA"], of.split("+"), conditions)
    below, above = actual.X.sel(component=elements[1]).values[actual.Phase.values == of.split("+")[0]]
    # In units of 0.005 in x and 5 K, the distance from a straight line.
    offset, slope = ((below + above) / 2 - row.x) / 0.005, (above - below) / 2 / 0.005 * 5
    assert abs(residual) == pytest.approx(abs(offset) / np.hypot(1, slope), abs=0.08)
