"""Verifying a problem: its reference, and the features of its landscape.

Several algorithm families search for the optimum, and none of them sees the reference. The features are measured in
the unit cube, and stored in problem.toml.
"""

import copy
import logging
import math
import re
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Literal

import numpy as np
import tomli_w

from gaopt._bench.run.execute import execute_run
from gaopt._bench.run.loader import load_runner_class, runner
from gaopt._bench.run.result import FINAL_GAP, SOLVED_GAP, Result
from gaopt._bench.run.runner import import_requirements
from gaopt._core.decode import read_file_text
from gaopt._core.differences import compute_central_hessian, compute_central_jacobian
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.files import create_staging_directory, translate_write_errors
from gaopt._core.problem import Problem
from gaopt._core.types import Array

VerificationStatus = Literal["stands", "unconfirmed", "beaten", "no reference", "screened"]
DEFAULT_RUNNERS = ("auto", "nelder-mead", "cmaes", "de")
#: The family of each runner. A hybrid has the family of its local method, which is what reaches the reference.
_FAMILIES = {
    **dict.fromkeys(("auto", "least-squares", "mbh", "dfo-ls"), "trust region"),
    **dict.fromkeys(("lbfgsb", "basin-hopping", "dual-annealing"), "quasi-Newton"),
    "nelder-mead": "simplex",
    **dict.fromkeys(("cmaes", "cmaes-ipop", "cmaes-bipop"), "evolution strategy"),
    **dict.fromkeys(("de", "sade", "de1220", "lshade", "jso"), "differential evolution"),
}
#: Two descents end at the same value if they differ by this gap, or by this fraction of their excess over the best.
_GAP_TOLERANCE, _RELATIVE_TOLERANCE = 0.01, 0.01
#: Two descents end at the same point if each unit coordinate differs by less than this.
_POINT_TOLERANCE = 0.02
_DESCENT_BUDGET_PER_PARAMETER = 400

Features = dict[str, bool | int | float]
_SAMPLE_SIZE = 10_000
_BOUND_TOLERANCE = 1e-6
#: Stands for a singular matrix, since problem.toml takes only finite numbers.
_MAX_CONDITION = 1e99
_FEATURES_TABLE = re.compile(r"^\[features\].*(?:\s*^\w.*)*", re.MULTILINE)


# The field names of these three classes are the keys of `gaopt verify --json`.
@dataclass(frozen=True)
class LocalMinimum:
    f: float
    parameters: dict[str, float]
    #: The number of descents that ended here.
    found: int


@dataclass(frozen=True)
class SearchOutcome:
    runner: str
    family: str
    f: float
    gap: float
    reached: bool


@dataclass(frozen=True)
class Verification:
    """The reference `stands` if two families reach it and nothing beats it; with fewer it is `unconfirmed`."""

    problem: str
    verdict: VerificationStatus
    reference_f: float | None
    best_f: float
    best_parameters: dict[str, float]
    searches: list[SearchOutcome]
    minima: list[LocalMinimum]
    features: Features


def verify_problem(
    problem: Problem,
    budget: int,
    starts: int,
    runners: Sequence[str] = DEFAULT_RUNNERS,
    on_step: Callable[[], object] = lambda: None,
) -> Verification:
    """Search `problem` with each of `runners` for `budget` evaluations, and with `starts` local descents.

    With a `budget` of 0, only the descents are run. `on_step` is called after each search.
    """
    for name in runners:
        if name not in _FAMILIES:
            raise create_unknown_name_error("runner to verify with", name, _FAMILIES)
    unreferenced = copy.copy(problem)
    unreferenced.reference = None
    runs = _run_searches(unreferenced, runners, budget, on_step) if budget else []
    descents = _run_descents(unreferenced, starts)
    on_step()
    best = _select_best_run(problem, runs + descents)
    minima = _find_local_minima(problem, descents)
    if not minima or minima[0].f - best.f > _GAP_TOLERANCE * problem.gap_scale(best.f):
        minima.insert(0, LocalMinimum(best.f, best.parameters, 0))

    reference = problem.reference
    known_f = best.f if reference is None else reference.f
    best_descent = min(descents, key=lambda run: run.f)
    searches = [_summarize_search(problem, run, known_f) for run in [*runs, best_descent]]
    family_count = len({search.family for search in searches if search.reached})

    # A search that did not reach the reference must not move the point at which the features are measured.
    best_x = reference.x if reference is not None and reference.x is not None and known_f < best.f else best.x
    features = measure_features(problem, best_x) | {"minima": len(minima)}
    if runs:
        features["families"] = family_count
    features |= _measure_descent_success(problem, descents, min(known_f, best.f))

    status: VerificationStatus = "stands" if family_count >= 2 else "unconfirmed"
    if reference is None:
        status = "no reference"
    elif known_f - best.f > FINAL_GAP * problem.gap_scale(known_f):
        status = "beaten"
    elif not runs:
        status = "screened"
    reference_f = None if reference is None else known_f
    return Verification(problem.name, status, reference_f, best.f, best.parameters, searches, minima, features)


def _run_searches(
    problem: Problem, names: Sequence[str], budget: int, on_step: Callable[[], object]
) -> list[Result]:
    runs = []
    for name in names:
        try:
            import_requirements(runner(name))
        except GaoptError as error:
            logging.getLogger("gaopt").warning("Skipping a runner: %s", error)
        else:
            runs.append(execute_run(problem, runner(name), 0, budget))
        on_step()
    return runs


def _run_descents(problem: Problem, count: int) -> list[Result]:
    """Run one local descent from each of `count` uniform random points."""
    base_class = load_runner_class("least-squares" if problem.has_residuals else "lbfgsb")
    descent = type("Descent", (base_class,), {"restarts": False})()
    budget = _DESCENT_BUDGET_PER_PARAMETER * problem.dimension
    return [execute_run(problem, descent, seed, budget) for seed in range(count)]


def _select_best_run(problem: Problem, runs: list[Result]) -> Result:
    for run in runs:
        if run.status == "crashed":
            raise GaoptError(f"{run.runner} crashed on {problem.name}: {run.message}")
    best = min(runs, key=lambda run: run.f)
    if best.f == math.inf:
        raise GaoptError(f"no point of {problem.name} that was tried is feasible. Check its bounds.")
    return best


def _summarize_search(problem: Problem, run: Result, known_f: float) -> SearchOutcome:
    gap = (run.f - known_f) / problem.gap_scale(known_f)
    # Without residuals, `auto` is a quasi-Newton method, like the descents.
    family = _FAMILIES["lbfgsb" if run.runner == "auto" and not problem.has_residuals else run.runner]
    return SearchOutcome(run.runner, family, run.f, gap, gap <= SOLVED_GAP)


def _measure_descent_success(problem: Problem, descents: list[Result], best_f: float) -> Features:
    """Return the fraction of `descents` that end within a chi-squared of 1 of `best_f`."""
    success_count = sum(run.f - best_f <= problem.gap_scale(best_f) for run in descents)
    return {"descent_success": round(success_count / len(descents), 4), "descent_starts": len(descents)}


def _find_local_minima(problem: Problem, descents: list[Result]) -> list[LocalMinimum]:
    """Cluster `descents` by final value, in ascending order. A flat valley or a plateau counts at most once.

    A cluster other than the best counts only if two of its descents end at one point. That excludes stalled ones.
    """
    runs = sorted((run for run in descents if run.f < math.inf), key=lambda run: run.f)
    clusters: list[list[Result]] = []
    for run in runs:
        best_f = runs[0].f
        tolerance = max(_GAP_TOLERANCE * problem.gap_scale(best_f), _RELATIVE_TOLERANCE * (run.f - best_f))
        if clusters and run.f - clusters[-1][0].f <= tolerance:
            clusters[-1].append(run)
        else:
            clusters.append([run])
    converged = clusters[:1] + [cluster for cluster in clusters[1:] if _has_coincident_points(problem, cluster)]
    return [LocalMinimum(cluster[0].f, cluster[0].parameters, len(cluster)) for cluster in converged]


def _has_coincident_points(problem: Problem, runs: list[Result]) -> bool:
    points = [problem.to_unit(run.x) for run in runs]
    return any(np.abs(first - second).max() < _POINT_TOLERANCE for first, second in combinations(points, 2))


def measure_features(problem: Problem, best_x: Array) -> Features:
    """Measure the features of `problem` around its best known point `best_x`, in physical units."""
    rng = np.random.default_rng(0)
    unit_point = problem.to_unit(best_x).clip(0, 1)
    sample = problem.unit_cube().values(rng.random((_SAMPLE_SIZE, problem.dimension)))
    return {
        "dimension": problem.dimension,
        "condition": float(f"{min(_compute_condition_number(problem, unit_point), _MAX_CONDITION):.2g}"),
        "infeasible_share": float(np.isinf(sample).mean()),
        "on_bound": bool(np.minimum(unit_point, 1 - unit_point).min() < _BOUND_TOLERANCE),
        "linear": problem.has_residuals and _is_linear(problem, rng),
    }


def _compute_condition_number(problem: Problem, unit_point: Array) -> float:
    """Return the condition number at `unit_point`: of J'J for a sum of squares, else of the Hessian."""
    step = 1e-6 if problem.has_residuals else 1e-4
    centre, steps = unit_point.clip(2 * step, 1 - 2 * step), np.full(problem.dimension, step)
    cube = problem.unit_cube()
    if problem.has_residuals:
        matrix, power = compute_central_jacobian(lambda point: cube.residuals(point)[1].copy(), centre, steps), 2
    else:
        matrix, power = compute_central_hessian(cube.value, centre, steps), 1
    return float(np.linalg.cond(matrix) ** power) if np.isfinite(matrix).all() else math.inf


def _is_linear(problem: Problem, rng: np.random.Generator) -> bool:
    """Return whether the residuals at the midpoint of random pairs of points are the mean of theirs."""
    evaluate_residuals = problem.unit_cube().residuals
    for first, second in rng.random((10, 2, problem.dimension)):
        a, midpoint, b = (evaluate_residuals(point)[1] for point in (first, 0.5 * (first + second), second))
        with np.errstate(invalid="ignore"):
            if not np.abs(a + b - 2 * midpoint).max() < 1e-9 * np.abs(a - b).max():
                return False
    return True


def store_features(file: Path, features: Features) -> None:
    """Merge `features` into the table [features] of the problem.toml `file`, preserving all other text."""
    original = read_file_text(file)
    text = original.replace("\r\n", "\n")
    content = tomllib.loads(text)
    updated = {"features": content.get("features", {}) | features}
    table = tomli_w.dumps(updated)
    new_text, match_count = _FEATURES_TABLE.subn(lambda _: table.rstrip(), text, count=1)
    if not match_count:
        new_text = f"{text.rstrip()}\n\n{table}"
    try:
        is_lossless = tomllib.loads(new_text) == content | updated
    except tomllib.TOMLDecodeError:
        is_lossless = False
    if not is_lossless:
        raise GaoptError(f"{file}: cannot store the features. Write them as a table of their own, [features].")
    target = file.resolve()
    with translate_write_errors(file), create_staging_directory(target.parent) as staging_directory:
        temporary = staging_directory / target.name
        temporary.write_text(new_text, encoding="utf-8", newline="\r\n" if "\r\n" in original else "\n")
        temporary.replace(target)
    logging.getLogger("gaopt").warning("replaced: the table [features] of %s", file)
