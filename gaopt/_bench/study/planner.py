"""Creating the plan for a request. Cheap checks come first, so that a refusal waits for no problem to load."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import Any

from gaopt._bench.run.execute import check_black_box_runner, validate_budget
from gaopt._bench.run.loader import (
    get_runner_file,
    load_runners,
    split_options,
)
from gaopt._bench.run.loader import runner as load_runner
from gaopt._bench.run.result import BLACK_BOX, LEAST_SQUARES
from gaopt._bench.run.runner import Runner, format_label, get_options, reject_repeated_option
from gaopt._bench.study.against import check_baseline_study, reject_baseline_differences
from gaopt._bench.study.compact import CompactStudy
from gaopt._bench.study.plan import PlannedProblem, StudyPlan, plan_problem, plan_runner
from gaopt._bench.study.records import ProblemRecord
from gaopt._bench.study.request import (
    Budget,
    ProblemSettings,
    StudyRequest,
    to_list,
    validate_seeds,
    validate_timeout,
    validate_tracks,
)
from gaopt._bench.study.store import read_as_compact
from gaopt._core.catalogue import find_builtin_problems
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.loader import ProblemLike, expand_groups
from gaopt._core.loader import problem as load_problem
from gaopt._core.plugins import restrict_plugins
from gaopt._core.problem import Problem

_DEFAULT_PROBLEMS = "core"
_DEFAULT_SEED_COUNT = 10
_MAX_RUNS = 1_000_000
# A report tests each pair of runners.
MAX_RUNNERS = 500


def create_plan(request: StudyRequest) -> StudyPlan:
    """Load and validate everything that `request` names."""
    seeds = None if request.seeds is None else validate_seeds(request.seeds)
    timeout, tracks = validate_timeout(request.timeout), validate_tracks(request.track)
    baseline = None if request.against is None else read_as_compact(request.against)
    runners = _load_runners(request, tracks)
    if baseline and not tracks:
        tracks = _choose_tracks(baseline, runners)
    for track in tracks or [None]:
        Budget(request.budget, request.budget_per_parameter).get_total(1, track)
    sources = _list_problem_sources(request, baseline)
    settings = [request.settings.get(source, ProblemSettings()) for source in sources]
    default_seeds = seeds or validate_seeds(_DEFAULT_SEED_COUNT)
    _check_run_count(len(runners) * sum(len(entry.seeds or default_seeds) for entry in settings))

    builtin_names = [source for source in sources if isinstance(source, str) and source in find_builtin_problems()]
    if baseline:
        _check_builtin_problems(request, builtin_names, tracks, baseline)
    if len(builtin_names) == len(sources):
        _resolve_redo_names(request.redo, builtin_names, runners)

    problems = _plan_problems(request, sources, tracks, baseline, runners)
    if baseline:
        check_baseline_study(baseline, (problem.record for problem in problems))
        if seeds is None:
            problems, default_seeds = _adopt_baseline_seeds(problems, baseline)
    redo = _resolve_redo_names(request.redo, [entry.record.name for entry in problems], runners)
    plan = StudyPlan(problems, tuple(map(plan_runner, runners)), default_seeds, timeout, redo, baseline, tracks)
    _check_run_count(plan.run_count)
    return plan


def _check_run_count(count: int) -> None:
    if count > _MAX_RUNS:
        raise GaoptError(f"these are {count:,} runs, and a study makes at most {_MAX_RUNS:,}. Use fewer seeds.")


def check_runner_count(count: int) -> None:
    if count > MAX_RUNNERS:
        raise GaoptError(f"these are {count:,} runners, and a study has at most {MAX_RUNNERS}. Name fewer.")


def _choose_tracks(baseline: CompactStudy, runners: Iterable[Runner]) -> tuple[str, ...]:
    """Return the track of `baseline` that suits `runners`, or none if it has no tracks."""
    tracks = {track for problem in baseline.problems.values() for track in problem.track_budgets}
    if not tracks:
        return ()
    if BLACK_BOX in tracks and not any(runner.sees_residuals for runner in runners):
        return (BLACK_BOX,)
    return (LEAST_SQUARES,)


def _adopt_baseline_seeds(
    problems: Sequence[PlannedProblem], baseline: CompactStudy
) -> tuple[tuple[PlannedProblem, ...], tuple[int, ...]]:
    """Return `problems` with the seeds that `baseline` has for each, and the most common of those seeds."""
    seeds = [
        entry.record.seeds or validate_seeds(baseline.get_seeds(entry.record.name) or _DEFAULT_SEED_COUNT)
        for entry in problems
    ]
    common_seeds, adopted = max(seeds, key=seeds.count), []
    for entry, problem_seeds in zip(problems, seeds, strict=True):
        record = replace(entry.record, seeds=None if problem_seeds == common_seeds else problem_seeds)
        adopted.append(replace(entry, record=record))
    return tuple(adopted), common_seeds


def _list_problem_sources(request: StudyRequest, baseline: CompactStudy | None) -> list[ProblemLike]:
    """Return the distinct problems of `request`, with its groups expanded, and reject unknown names."""
    sources, builtin_names = request.problems, find_builtin_problems()
    if sources is None:
        stored_names = list(baseline.problems) if baseline else []
        user_problems = [name for name in stored_names if name not in builtin_names]
        if baseline and user_problems:
            raise GaoptError(
                f"{baseline.name} has problems that are not built in ({', '.join(user_problems)}): "
                "name yours with -p."
            )
        sources = stored_names or _DEFAULT_PROBLEMS
    expanded = []
    for source in to_list(sources):
        members = expand_groups([source])
        expanded += _select_stored_members(source, members, baseline) if baseline else members
    for source in expanded:
        is_path = isinstance(source, str | os.PathLike) and (source in builtin_names or os.path.exists(source))
        if not is_path:
            load_problem(source)  # Returns a `Problem` as it is, and raises for anything else.
    if not expanded:
        raise GaoptError("a study needs at least one problem.")
    return list(dict.fromkeys(expanded))


def _select_stored_members(
    group: ProblemLike, members: list[ProblemLike], baseline: CompactStudy
) -> list[ProblemLike]:
    """Return the `members` of `group` that `baseline` has, or all of them if it has none."""
    stored = [member for member in members if isinstance(member, str) and member in baseline.problems]
    if 0 < len(stored) < len(members):
        message = (
            f"{baseline.name} has {len(stored)} of the {len(members)} problems of {group}. Only those are run."
        )
        warnings.warn(message, stacklevel=2)
        return list(stored)
    return members


def _check_builtin_problems(
    request: StudyRequest, names: Sequence[str], tracks: Sequence[str], baseline: CompactStudy
) -> None:
    """Compare the requested budgets and instances of the problems `names` with `baseline`, without loading them."""
    missing = [f"it has no problem {name}" for name in names if name not in baseline.problems]
    reject_baseline_differences(baseline, missing)
    records = []
    for name in names:
        stored = baseline.problems[name]
        budget, track_budgets = _resolve_budgets(request, name, len(stored.parameters), tracks, stored)
        instance = None if _has_instances(request, stored) else 0
        records.append(replace(stored, budget=budget, track_budgets=track_budgets, instance=instance))
    check_baseline_study(baseline, records)


def _resolve_budgets(
    request: StudyRequest, source: ProblemLike, dimension: int, tracks: Sequence[str], stored: ProblemRecord | None
) -> tuple[int, dict[str, int]]:
    """Return the largest budget of the problem `source`, and that of each track. `stored` is the baseline's."""
    problem_budget = request.settings.get(source, ProblemSettings()).budget or Budget()
    study_budget, budgets = Budget(request.budget, request.budget_per_parameter), {}
    keys: Sequence[str | None] = tracks or (None,)
    for track in keys:
        budget = problem_budget.get_total(dimension, track) or study_budget.get_total(dimension, track)
        if stored and not budget:
            budget = stored.get_budget(track or LEAST_SQUARES)
        budgets[track] = validate_budget(budget, dimension)
    return max(budgets.values()), {track: budgets[track] for track in tracks}


def _has_instances(request: StudyRequest, stored: ProblemRecord | None) -> bool:
    if stored and request.instances is None:
        return stored.instance is None
    return bool(request.instances)


def _plan_problems(
    request: StudyRequest,
    sources: Iterable[ProblemLike],
    tracks: Sequence[str],
    baseline: CompactStudy | None,
    runners: Sequence[Runner],
) -> tuple[PlannedProblem, ...]:
    stored_problems = baseline.problems if baseline else {}
    entries: dict[str, PlannedProblem] = {}
    for source in sources:
        with restrict_plugins(request.problem_referrer):
            problem = load_problem(source)
        settings, stored = request.settings.get(source, ProblemSettings()), stored_problems.get(problem.name)
        budget, track_budgets = _resolve_budgets(request, source, problem.dimension, tracks, stored)
        entry = plan_problem(source, problem, budget, track_budgets, _has_instances(request, stored))
        excluded = tuple(_find_labels(runners, settings.exclude))
        entry = replace(entry, record=replace(entry.record, seeds=settings.seeds, excluded_runners=excluded))
        if entries.setdefault(problem.name, entry).fingerprint != entry.fingerprint:
            raise GaoptError(f"two different problems are both called {problem.name}: give each a name of its own.")
    return tuple(entries.values())


def _find_labels(runners: Iterable[Runner], names: Sequence[str]) -> Iterator[str]:
    """Yield the label of each of `runners` whose name or label is among `names`."""
    for runner in runners if names else ():
        if runner.name in names or format_label(runner) in names:
            yield format_label(runner)


def _load_runners(request: StudyRequest, tracks: tuple[str, ...]) -> list[Runner]:
    """Return the runners of `request`, with its options and one for each point of its grid."""
    sources = to_list(request.runners)
    check_runner_count(len({source if isinstance(source, str) else id(source) for source in sources}))
    for key in request.grid:
        reject_repeated_option(str(key), request.options)
    runners = _apply_options(load_runners(sources), request.options)
    for source in sources:
        if isinstance(source, str):
            split_options(source, {**request.options, **request.grid})  # Rejects an option that is set inline.
    if tracks == (BLACK_BOX,):
        runners = drop_residual_runners(runners) if "all" in sources else runners
        for runner in runners:
            check_black_box_runner(runner)
    runners = _expand_grid(runners, request.grid)
    if not runners:
        raise GaoptError("a study needs at least one runner.")
    if label := _find_repeated_label(runners):
        raise GaoptError(f"two different runners are both called {label}: give each a name of its own.")
    return runners


def drop_residual_runners(runners: list[Runner]) -> list[Runner]:
    """Return the `runners` that can enter the black-box track, and warn about the others."""
    if names := [runner.name for runner in runners if runner.needs_residuals]:
        warnings.warn(f"The black-box track leaves out {', '.join(names)}, which need residuals.", stacklevel=2)
    return [runner for runner in runners if not runner.needs_residuals]


def _find_repeated_label(runners: Iterable[Runner]) -> str | None:
    return next((label for label, count in Counter(map(format_label, runners)).items() if count > 1), None)


def _validate_option_key(specified_key: str, runners: Iterable[Runner]) -> str:
    """Return the name of the option `specified_key`, which at least one of `runners` must have."""
    key, valid_keys = specified_key.replace("-", "_"), list(chain.from_iterable(map(get_options, runners)))
    if key not in valid_keys:
        raise create_unknown_name_error("option of these runners", specified_key, valid_keys)
    return key


def _apply_options(runners: list[Runner], options: Mapping[str, Any]) -> list[Runner]:
    """Return `runners` with each of `options` set on those that have it."""
    runners = list(runners)
    for specified_key, value in options.items():
        key, was_distinct = _validate_option_key(specified_key, runners), not _find_repeated_label(runners)
        for index, runner in enumerate(runners):
            if key in get_options(runner):
                runners[index] = load_runner(runner, **{key: value})
        if was_distinct and _find_repeated_label(runners):
            raise GaoptError(f"setting {specified_key} to {value} makes two of the runners the same: leave it out.")
    return runners


def _expand_grid(runners: list[Runner], grid: Mapping[str, Any]) -> list[Runner]:
    """Replace each of `runners` by one for each combination of the values that `grid` has for its options."""
    values_by_key: dict[str, list[Any]] = {}
    for specified_key, values in grid.items():
        key = _validate_option_key(str(specified_key), runners)
        reject_repeated_option(key, values_by_key)
        values_by_key[key] = to_list(values)
        if not values_by_key[key]:
            raise GaoptError(f"the grid has no values for {key}: give some, as in {key}=10,50,200.")
    grids = [{key: values_by_key[key] for key in values_by_key if key in get_options(runner)} for runner in runners]
    check_runner_count(sum(math.prod(map(len, runner_grid.values())) for runner_grid in grids))
    expanded: list[Runner] = []
    for runner, runner_grid in zip(runners, grids, strict=True):
        if not runner_grid:
            expanded.append(runner)
            continue
        points = (dict(zip(runner_grid, values, strict=True)) for values in product(*runner_grid.values()))
        variants = [load_runner(runner, **point) for point in points]
        expanded += {format_label(variant): variant for variant in variants}.values()  # 10 and 1e1 are one value.
    return expanded


def _resolve_redo_names(redo: Any, problem_names: Sequence[str], runners: Sequence[Runner]) -> frozenset[str]:
    """Return the runner labels and the problem names to which the arguments `redo` of --redo refer."""
    valid_names, resolved = [*map(format_label, runners), *problem_names], set()
    for name in to_list(redo):
        if isinstance(name, Problem):
            name = name.name
        elif not isinstance(name, str) or (name not in valid_names and (":" in name or get_runner_file(name))):
            name = format_label(load_runner(name))
        if not (matches := [name] if name in valid_names else list(_find_labels(runners, [name]))):
            error = create_unknown_name_error("name", name, valid_names)
            raise GaoptError(f"--redo takes a runner or problem of this command: {error}")
        resolved.update(matches)
    return frozenset(resolved)
