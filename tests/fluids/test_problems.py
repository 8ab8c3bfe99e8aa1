"""The fluid problems against known optima and against a plain second implementation."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import gaopt
from gaopt._core.catalogue import get_problem_groups, load_builtin_descriptions
from gaopt._core.file_problem import parse_problem_files
from gaopt._core.units import R
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.problem import FluidProblem, FluidSpec
from gaopt.fluids import Component, VapourPressure
from tests.fluids.optima import OPTIMA
from tests.fluids.plain import NAMES, ReferenceProblem
from tests.fluids.support import load_problem, load_with_objective


@pytest.mark.parametrize("name", OPTIMA)
def test_objective_matches_reference_optimum(name):
    f, x = OPTIMA[name]
    assert load_problem(name)(x) == pytest.approx(f, rel=1e-10)
    assert load_problem(name).reference.f == pytest.approx(f, rel=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_objective_matches_reference_implementation_within_bounds(name):
    problem, reference = load_problem(name), ReferenceProblem(name)
    points = [problem.reference.x, *problem.from_unit(np.random.default_rng(1).random((8, problem.dimension)))]
    assert problem.evaluate(points) == pytest.approx([reference(point) for point in points], rel=1e-8)
    residuals = problem.residuals(problem.reference.x)
    assert (len(residuals), residuals @ residuals) == (problem.points, pytest.approx(problem.reference.f, rel=1e-9))
    assert problem(problem.from_unit(np.ones(problem.dimension)) + 1) == math.inf


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("acetone--furfural.uniquac-t", "bubble-temperature"),
        ("water--ethylene-glycol.nrtl-t-alpha", "bubble-temperature"),
        ("methanol--heptane.nrtl-t.lle", "solubility"),
    ],
)
def test_inner_solvers_match_scipy(name, objective):
    problem, reference = load_with_objective(name, objective), ReferenceProblem(name, objective)
    for factor in (1, 0.995, 0.99):
        assert problem(problem.reference.x * factor) == pytest.approx(
            reference(problem.reference.x * factor), rel=1e-8
        )


def test_rows_beyond_batch_capacity_are_evaluated():
    for name in ("water--ethylene-glycol.uniquac-t", "methanol--heptane.nrtl-t.lle"):
        problem = load_problem(name)
        larger = FluidProblem(problem.spec, problem.measurements * 11)
        assert larger(problem.reference.x) == pytest.approx(11 * problem.reference.f)


def test_cloud_points_are_the_ends_of_tie_lines():
    problem = load_with_objective("methanol--heptane.nrtl-t.lle", "solubility")
    ends = []
    for point in problem.measurements:
        ends += [replace(point, quantity="cloud_point", x1=x, y1=None) for x in (point.x1, point.y1)]
    assert FluidProblem(problem.spec, ends)(problem.reference.x) == pytest.approx(problem(problem.reference.x))
    assert problem(problem.reference.x) < problem([1, 1, 0, 0]) < problem([0, 0, 0, 0]) < math.inf


def test_error_in_variables_reproduces_esposito_and_floudas():
    """Ind. Eng. Chem. Res. 37 (1998) 1841, as ex8_4_8 of MINLPLib: Van Laar, with errors in all variables."""
    mmHg, energy = 101325 / 760, R * 323.15
    antoine = [(18.5875, 3626.55, 34.29), (16.1764, 2927.17, 50.22)]
    x, y = [0.3, 0.4, 0.5, 0.7, 0.9], [0.591, 0.602, 0.612, 0.657, 0.814]
    pressures = np.array([483.8, 493.2, 499.9, 501.4, 469.7]) * mmHg
    box = [("g12", energy, 2 * energy), ("g21", energy, 2 * energy)]
    box += [(f"x1_{k}", item - 0.015, item + 0.015) for k, item in enumerate(x, 1)]
    box += [(f"T_{k}", 322.85, 323.45) for k in range(1, 6)]
    sigma = {"x": 0.005, "temperature": 0.1, "y": 0.015, "pressure_Pa": 0.75 * mmHg}
    spec = FluidSpec(
        format=2,
        name="ex8_4_8",
        domain="fluids",
        components=["1", "2"],
        constants=[
            Component(name, VapourPressure(a + math.log(mmHg), -b, shift=-c))
            for name, (a, b, c) in zip("12", antoine, strict=True)
        ],
        liquid={"model": "van-laar"},
        objective={"name": "error-in-variables-pa", "sigma": sigma},
        parameters=[{"name": name, "lower": lower, "upper": upper} for name, lower, upper in box],
    )
    problem = FluidProblem(spec, [FluidPoint("", "vle", 323.15, *row) for row in zip(x, pressures, y, strict=True)])
    best = gaopt.run(problem, "least-squares", budget=600)
    assert best.f == pytest.approx(3.321847314106442, rel=1e-8)
    assert best.x[:2] / energy == pytest.approx([1.9116593, 1.6082448], rel=1e-5)


@pytest.mark.parametrize("name", ["acetone--chloroform.nrtl.eiv", "unifac-two-liquids"])
def test_problem_round_trips_through_files_and_pickle(name):
    problem = load_problem(name)
    for copy in (parse_problem_files(problem.files), pickle.loads(pickle.dumps(problem))):
        assert copy.fingerprint() == problem.fingerprint()
        assert copy(problem.reference.x) == problem(problem.reference.x)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("problem.toml", "A = 72.77713", "A = 72.8"),
        ("problem.toml", "7.38386e-05", "7.4e-05"),
        ("data.csv", "335.7", "335.8"),
    ],
)
def test_constants_and_data_are_in_the_fingerprint(file, old, new):
    problem = load_problem("acetone--chloroform.wilson")
    changed = parse_problem_files(problem.files | {file: problem.files[file].replace(old, new)})
    assert changed.fingerprint() != problem.fingerprint()


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "message"),
    [
        ("benzene--toluene.wilson", "problem.toml", '"wilson"', '"willson"', r"line \d+: unknown activity model"),
        ("benzene--toluene.wilson", "problem.toml", '"wilson"', '"uniquac"', "`r` of 'benzene'"),
        ("benzene--toluene.wilson", "problem.toml", "g12", "g13", "Did you mean .*g12"),
        ("benzene--toluene.wilson", "problem.toml", "volume =", "volme =", r"line \d+: .*volme"),
        (
            "benzene--toluene.wilson",
            "problem.toml",
            "relative-gamma",
            "activity",
            "data.csv, lines 2, 3.*no vle rows",
        ),
        ("unifac-ethers", "problem.toml", '"unifac"', '"nrtl"', "serve one binary"),
        ("unifac-ethers", "data.csv", "chloroform--", "chlorform--", "Did you mean chloroform"),
    ],
)
def test_invalid_problem_files_raise_specific_errors(name, file, old, new, message):
    files = load_problem(name).files
    with pytest.raises(gaopt.GaoptError, match=message):
        parse_problem_files(files | {file: files[file].replace(old, new)})


def test_no_system_is_in_both_train_and_test():
    specs = {name: load_builtin_descriptions()[name] for name in get_problem_groups()["fluids"]}
    assert sorted(specs) == NAMES
    splits = {}
    for name, spec in specs.items():
        (split,) = {"train", "test"} & set(spec["groups"])
        assert splits.setdefault(frozenset(spec["components"]), split) == split, name
        assert "doi:" in spec["data"]["source"]
    assert len(splits) >= 20
