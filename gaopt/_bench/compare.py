"""`gaopt.compare`: planning a study, executing it and writing its directory."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gaopt._bench.analysis.conditions import find_varied_options
from gaopt._bench.results import Study
from gaopt._bench.run.result import LEAST_SQUARES
from gaopt._bench.study.against import check_baseline_study, join_baseline_study
from gaopt._bench.study.compact import CompactStudy
from gaopt._bench.study.plan import StudyPlan
from gaopt._bench.study.planner import create_plan
from gaopt._bench.study.records import StudyRecords
from gaopt._bench.study.replay import detect_changes
from gaopt._bench.study.request import DEFAULT_RUNNERS, Evaluations, Problems, Runners, Seeds, StudyRequest
from gaopt._bench.study.scheduler import ExecutionOptions, run_missing_tasks
from gaopt._bench.study.store import BASELINE_FILE, read_records, read_stored_baseline
from gaopt._bench.study.studyfile import STUDY_FILE, format_study_file
from gaopt._bench.study.tracks import select_track
from gaopt._bench.study.writer import StudyWriter, create_warped_study_error, create_write_error, open_writer
from gaopt._core.errors import GaoptError
from gaopt._core.files import OverwriteError, check_output_directory, stage_directory
from gaopt._core.plugins import trust_plugins

PLOT_FILE = "convergence.png"
OPTIONS_PLOT_FILE = "options.png"
SUMMARY_FILE = "summary.csv"


def compare(
    problems: Problems | None = None,
    runners: Runners = DEFAULT_RUNNERS,
    *,
    seeds: Seeds | None = None,
    budget: Evaluations | None = None,
    budget_per_parameter: Evaluations | None = None,
    track: str | Iterable[str] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    options: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    instances: bool | None = None,
    against: str | os.PathLike[str] | None = None,
    redo: Any = (),
    trust: bool = False,
    overwrite: bool = False,
) -> Study:
    """Run each runner on each problem with each seed.

    Args:
        problems: Names, groups, paths or `Problem` objects; by default the group "core".
        runners: Names, paths or `Runner` objects.
        seeds: A number N for the seeds 0 to N - 1 (10 by default), or a list or range of seeds.
        budget: The number of evaluations allowed in one run, or a dict with that number for each track.
        budget_per_parameter: The same, per parameter of the problem; by default 4,000.
        track: "black-box", where every runner sees only f; "least-squares", where it may read the residuals; or
            a list of both, which are ranked apart. By default each runner sees what it declares.
        grid: Values by option, as in `{"population": [10, 50]}`. A runner that has the option runs with each.
        options: Options by name. Each is set on every runner that has it.
        timeout: The time limit of one run, in s.
        jobs: The number of processes; by default one per core.
        scheduler: A Dask address, cluster or client, in place of `jobs`.
        out: A directory in which the study is stored, and resumed or extended if it exists.
        progress: Whether to show a progress bar.
        instances: Whether each seed gets an instance of its own: seed s has instance s + 1.
        against: "published", or a study's directory or compact file, whose runs join these. It sets the problems,
            seeds, track, budgets and instances that are not given. Given budgets and instances must match it.
        redo: Runners or problems whose runs in `out` are to be replaced.
        trust: Whether to run a Python file that a problem directory references, although you have not named it.
        overwrite: Whether to replace a study file, summary or plot in `out` that you wrote or edited.

    Returns:
        A `Study` of the runs that were asked for.

    Example:
        >>> import gaopt
        >>> study = gaopt.compare("na-tl", ["least-squares", "random"], seeds=2, budget=200, progress=False)
        >>> study.summary()["solved"].tolist()
        [2, 0]
    """
    execution = ExecutionOptions(jobs, scheduler, progress)
    request = StudyRequest(
        problems=problems,
        runners=runners,
        seeds=seeds,
        budget=budget,
        budget_per_parameter=budget_per_parameter,
        timeout=timeout,
        track=track,
        grid=grid or {},
        options=options or {},
        instances=instances,
        against=against,
        redo=redo or (),
    )
    directory = None if out is None else Path(out)
    if directory:
        check_study_directory(directory, None, overwrite)
    with trust_plugins(trust):
        return Study(execute_study(build_plan(request), directory, execution, overwrite=overwrite), directory)


def build_plan(request: StudyRequest) -> StudyPlan:
    """Create the plan for `request`, and warn about noisy problems before any run is made."""
    from gaopt._bench.analysis.diagnostics import list_noise_warnings

    plan = create_plan(request)
    for message in list_noise_warnings(problem.record for problem in plan.problems):
        warnings.warn(message, stacklevel=3)
    return plan


def execute_study(
    plan: StudyPlan,
    directory: Path | None,
    execution: ExecutionOptions,
    source: Path | None = None,
    overwrite: bool = False,
) -> StudyRecords:
    """Make the missing runs of `plan`, and return all of its runs. The files in `directory` cover the whole study.

    `source` is the study file from which the plan was read.
    """
    baseline = resolve_baseline_study(plan, directory) if directory else plan.baseline
    if directory:
        _check_outputs(plan, directory, source, overwrite)
    with open_writer(directory) as writer:
        if directory:
            writer.register_plan(plan, detect_changes(plan, writer, directory, execution))
            save_plan(plan, writer, directory, source, overwrite)
        else:
            writer.register_plan(plan)
        run_missing_tasks(plan, writer, execution)
        records = read_records(writer.connection)
        if directory:
            _save_overview(join_baseline_study(records, baseline) if baseline else records, directory, overwrite)
    records = _select_planned_runs(records, plan)
    if baseline:
        records = join_baseline_study(records, baseline)
    _emit_warnings(records, plan)
    return records


def _select_planned_runs(records: StudyRecords, plan: StudyPlan) -> StudyRecords:
    """Return the part of the stored `records` that `plan` names."""
    seeds = {name: set(plan.get_seeds(index)) for index, name in enumerate(plan.problem_names)}
    records = records.select(plan.problem_names, plan.runner_labels)
    problems = tuple(replace(problem, seeds=tuple(sorted(seeds[problem.name]))) for problem in records.problems)
    runs = tuple(run for run in records.runs if run.seed in seeds[run.problem])
    records = replace(records, problems=problems, runs=runs)
    if len(records.tracks) > 1 and len(plan.tracks) < 2:
        return select_track(records, plan.tracks[0] if plan.tracks else LEAST_SQUARES)
    return records


def resolve_baseline_study(plan: StudyPlan, directory: Path) -> CompactStudy | None:
    """Return the baseline of `plan`, or else the one stored in `directory`, which `plan` must then match."""
    if plan.baseline:
        if Path(plan.baseline.location).resolve() == directory.resolve():
            raise GaoptError(
                f"{directory} cannot be compared against itself. To add runs to it, leave out --against."
            )
        return plan.baseline
    if baseline := read_stored_baseline(directory):
        if any(problem.is_warped for problem in baseline.problems.values()):
            raise create_warped_study_error(directory)
        advice = f" They are in {baseline.location}: give that to --against, or delete it to go on without them."
        check_baseline_study(baseline, (problem.record for problem in plan.problems), advice)
    return baseline


def check_study_directory(directory: Path, source: Path | None, overwrite: bool) -> None:
    """Apply the overwrite rule to the files that every study writes. `source` is the study file that was read."""
    if directory.exists() and not directory.is_dir():
        raise GaoptError(f"{directory} is a file: give a directory for the study.")
    names = [SUMMARY_FILE, PLOT_FILE]
    if not _is_stored_study_file(source, directory):
        names.append(STUDY_FILE)
    for name in names:
        check_output_directory(directory, name, [name], overwrite=overwrite)


def _check_outputs(plan: StudyPlan, directory: Path, source: Path | None, overwrite: bool) -> None:
    """Apply the overwrite rule to the files of a study before any run is made."""
    check_study_directory(directory, source, overwrite)
    names = []
    if len({planned.runner.name for planned in plan.runners}) < len(plan.runners):
        names.append(OPTIONS_PLOT_FILE)
    if plan.baseline and not _has_content(directory / BASELINE_FILE, plan.baseline.data):
        names.append(BASELINE_FILE)
    for name in names:
        check_output_directory(directory, name, [name], overwrite=overwrite)


def _is_stored_study_file(source: Path | None, directory: Path) -> bool:
    return source is not None and source.resolve() == (directory / STUDY_FILE).resolve()


def _has_content(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def save_plan(
    plan: StudyPlan, writer: StudyWriter, directory: Path, source: Path | None = None, overwrite: bool = False
) -> None:
    """Write the study file and the copy of the baseline study into `directory`, if they have changed."""
    contents = {STUDY_FILE: format_study_file(plan, writer).encode()}
    if plan.baseline:
        contents[BASELINE_FILE] = plan.baseline.data
    for name, content in contents.items():
        if _has_content(directory / name, content):
            continue
        # An edited study file that is this command's input stays as the user wrote it.
        is_input = name == STUDY_FILE and _is_stored_study_file(source, directory)
        ignored_errors = [OverwriteError] if is_input else []
        with suppress(*ignored_errors), _stage_study_file(directory, name, overwrite and not is_input) as path:
            path.write_bytes(content)


def _save_overview(records: StudyRecords, directory: Path, overwrite: bool) -> None:
    from gaopt._bench.report.convergence_plots import save_convergence
    from gaopt._bench.report.export import write_csv
    from gaopt._bench.report.runner_plots import save_option_effects

    with _stage_study_file(directory, SUMMARY_FILE, overwrite) as path:
        write_csv(Study(records, directory).summary(), path)
    with _stage_study_file(directory, PLOT_FILE, overwrite) as path:
        save_convergence(records, path)
    if find_varied_options(records.runners):
        with _stage_study_file(directory, OPTIONS_PLOT_FILE, overwrite) as path:
            save_option_effects(records, path)


@contextmanager
def _stage_study_file(directory: Path, name: str, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, then move that file to `directory / name` under the overwrite rule."""
    try:
        with stage_directory(directory, name, overwrite=overwrite) as staging_directory:
            yield staging_directory / name
    except OSError as error:
        raise create_write_error(directory, f"{name}: {error.strerror}") from error


def _emit_warnings(records: StudyRecords, plan: StudyPlan) -> None:
    """Emit the warnings about `records`, except those that `build_plan` emitted for `plan`."""
    from gaopt._bench.analysis.diagnostics import list_noise_warnings, list_study_warnings

    emitted = list_noise_warnings(problem.record for problem in plan.problems)
    for message in list_study_warnings(records):
        if message not in emitted:
            warnings.warn(message, stacklevel=4)
