"""Small studies whose statistics can be computed by hand, and seeded random studies."""

import math

import numpy as np

from gaopt._bench.run.result import Result
from gaopt._bench.study.records import ProblemRecord, RunnerRecord, StudyRecords
from gaopt._core.problem import Parameter

BUDGET = 1000
SECONDS_PER_EVALUATION = 0.01


def make_problem(name, dimension=2, reference=0.0, kind="scalar", points=0, files=None):
    """Return a problem record. By default its gap equals f."""
    parameters = tuple(Parameter(f"x{index}", 0, 1) for index in range(dimension))
    return ProblemRecord(name, parameters, kind, points, reference, 1e-12, BUDGET, files or {})


def make_run(
    problem,
    runner,
    seed,
    trace,
    evaluations=BUDGET,
    status="exhausted",
    seconds_per_evaluation=SECONDS_PER_EVALUATION,
    **fields,
):
    """Return a run whose `trace` lists (evaluation, f)."""
    f = trace[-1][1] if trace else math.inf
    rows = np.array(
        [(count, value, count * seconds_per_evaluation) for count, value in trace], dtype=float
    ).reshape(-1, 3)
    fields.setdefault("parameters", {"x0": 0.25, "x1": 0.5} if math.isfinite(f) else {})
    return Result(
        problem,
        runner,
        seed,
        BUDGET,
        status,
        evaluations,
        f,
        seconds=evaluations * seconds_per_evaluation,
        _improvements=rows,
        **fields,
    )


def make_runs(problem, runner, costs, seconds_per_evaluation=SECONDS_PER_EVALUATION):
    """Return a run for each cost: solved at that evaluation, stalled at a gap of 5 for None, or `unsupported`."""
    results = []
    for seed, cost in enumerate(costs):
        if cost == "unsupported":
            results.append(make_run(problem, runner, seed, [], 0, "unsupported"))
        elif cost is None:
            results.append(
                make_run(
                    problem, runner, seed, [(1, 100.0), (2, 5.0)], seconds_per_evaluation=seconds_per_evaluation
                )
            )
        else:
            results.append(
                make_run(problem, runner, seed, [(1, 100.0), (cost, 1e-5)], cost, "solved", seconds_per_evaluation)
            )
    return results


def make_study(all_runs, problems=(), sees_residuals=()):
    records_by_name = {record.name: record for record in problems}
    names = dict.fromkeys([*records_by_name, *(result.problem for result in all_runs)])
    labels = dict.fromkeys(result.runner for result in all_runs)
    return StudyRecords(
        tuple(records_by_name.get(name) or make_problem(name) for name in names),
        tuple(RunnerRecord(label, label, f"About {label}.", {}, label in sees_residuals) for label in labels),
        tuple(all_runs),
        ({"python": "3.11.9", "numpy": "2.0.0"},),
    )


def make_table_study(costs, **keywords):
    """Return a study from {problem: {runner: costs}}."""
    results = [
        result for name, row in costs.items() for label in row for result in make_runs(name, label, row[label])
    ]
    return make_study(results, **keywords)


def make_random_study(problems, runners, seeds, seed=0):
    """Return a study in which later runners are slower and stall more often."""
    rng = np.random.default_rng(seed)
    results = []
    for name in problems:
        difficulty = rng.uniform(0, 1)
        for index, label in enumerate(runners):
            slowdown = index / len(runners) + rng.normal(0, 0.15)
            for run_seed in range(seeds):
                end = int(np.clip(10 ** (1.5 + slowdown + rng.normal(difficulty / 2, 0.15)), 20, BUDGET))
                is_stalled = end == BUDGET or rng.random() < slowdown * difficulty
                counts = np.unique([1, *rng.integers(1, end, 15), end])
                values = np.geomspace(
                    10 ** rng.uniform(5, 7), 10 ** rng.uniform(-2, 2) if is_stalled else 5e-5, len(counts)
                )
                trace = list(zip(counts, values, strict=True))
                outcome = (BUDGET, "exhausted") if is_stalled else (end, "solved")
                results.append(
                    make_run(
                        name, label, run_seed, trace, *outcome, seconds_per_evaluation=1e-5 * (1 + 3 * (index % 4))
                    )
                )
    return make_study(results, sees_residuals=runners[:1])
