"""`Study`, the public interface to results, and the selection of problems, runners, a budget and a target."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaopt._bench.run.result import FINAL_GAP, TARGETS, Result, validate_track
from gaopt._bench.study.against import check_baseline_study, join_baseline_study
from gaopt._bench.study.compact import has_checkpoint_gaps
from gaopt._bench.study.records import StudyRecords
from gaopt._bench.study.request import Budget, to_list
from gaopt._bench.study.store import find_compact_file, read_as_compact, read_study
from gaopt._bench.study.tracks import plans_by_budget, select_track, split_tracks, truncate_run
from gaopt._core.errors import GaoptError, create_unknown_name_error

if TYPE_CHECKING:
    import pandas as pd


class Study:
    """The runs of several runners on several problems. Get one from `compare` or `open_study`.

    Attributes:
        folder: The directory in which it is stored, or None.

    Example:
        >>> import gaopt
        >>> gaopt.compare("na-tl", "random", seeds=2, budget=10, progress=False)
        <Study of random on na-tl: 2 runs>
    """

    def __init__(self, records: StudyRecords, folder: Path | None) -> None:
        self._records = records
        self.folder = folder

    @property
    def runs(self) -> tuple[Result, ...]:
        """Each stored run, by problem, runner, track and seed. One that counts in both tracks is listed once."""
        return self._records.runs

    def summary(self) -> "pd.DataFrame":
        """Tabulate the success and cost of each runner on each problem.

        Returns:
            A row for each `track`, `problem` and `runner`: `runs`, `solved`, `ert` (in evaluations), `median_gap`
            and more. An option that differs among the settings of a runner has a column too.

        Example:
            >>> import gaopt
            >>> gaopt.compare("na-tl", "least-squares", seeds=2, progress=False).summary()["solved"].tolist()
            [2]
        """
        import pandas as pd

        from gaopt._bench.analysis.runtimes import summarize
        from gaopt._bench.analysis.scores import Scores

        return pd.concat([summarize(Scores(records)) for records in split_tracks(self._records)], ignore_index=True)

    def logs(self) -> "pd.DataFrame":
        """Tabulate what the runners passed to `objective.log`.

        Returns:
            A row for each logged value: `problem`, `runner`, `seed`, `track`, `evaluation`, `name` and `value`.

        Example:
            >>> import gaopt
            >>> len(gaopt.compare("na-tl", "random", seeds=2, budget=10, progress=False).logs())
            0
        """
        from gaopt._bench.report.export import build_logs_table

        return build_logs_table(self._records)

    def ranking(self) -> "pd.DataFrame":
        """Rank the runners by evaluations, in each track apart.

        Returns:
            A row for each `track` and `runner`: `rank`, `win_share` (the chance that a run beats a competitor's),
            `problems`, `runs`, `solved`, `marks` and `conditions`.

        Example:
            >>> import gaopt
            >>> study = gaopt.compare("na-tl", ["random", "least-squares"], seeds=2, budget=200, progress=False)
            >>> study.ranking()["runner"].tolist()
            ['least-squares', 'random']
        """
        import pandas as pd

        from gaopt._bench.analysis.study_analysis import analyse_tracks

        tables = [analysis.build_ranking_table() for analysis in analyse_tracks(self._records)]
        table = pd.concat(tables, ignore_index=True)
        return table.query("measure == 'evaluations'").drop(columns="measure").reset_index(drop=True)

    def select(
        self,
        problems: str | Iterable[str] | None = None,
        runners: str | Iterable[str] | None = None,
        *,
        target: float | None = None,
        budget: int | None = None,
        budget_per_parameter: int | None = None,
        against: str | os.PathLike[str] | None = None,
        track: str | None = None,
    ) -> "Study":
        """Select runs, or evaluate them at another target or budget. Nothing is run or modified.

        Args:
            problems: Names or groups; by default all.
            runners: Labels or names; by default all.
            target: The gap, in chi-squared, at which a run counts as solved; by default 0.001.
            budget: Truncate each run after this many evaluations.
            budget_per_parameter: The same, per parameter of the problem.
            against: "published", or a study's directory or compact file, whose runs join these.
            track: "black-box" for the runs that saw only f, or "least-squares"; by default all that the study has.

        Returns:
            A new `Study` with these choices.

        Example:
            >>> import gaopt
            >>> study = gaopt.compare("na-tl", ["least-squares", "random"], seeds=2, budget=200, progress=False)
            >>> study.select(runners="least-squares", budget=2).summary()["solved"].tolist()
            [0]
        """
        records = create_view(
            self._records, problems, runners, target, budget, budget_per_parameter, against, track
        )
        return Study(records, self.folder)

    def report(
        self,
        to: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        problem_figures: bool | None = None,
    ) -> Path:
        """Write the HTML report and its figures.

        Args:
            to: The directory to write into; by default the study's own.
            overwrite: Whether to replace files that you wrote or edited.
            problem_figures: Whether to plot each problem's convergence, logs and best fit. By default, a study of
                up to 16 problems has these figures, with the fits only if it has runs of its own.

        Returns:
            The path of the page.

        Example:
            >>> import gaopt, tempfile
            >>> study = gaopt.compare("na-tl", "random", seeds=2, budget=10, progress=False)
            >>> with tempfile.TemporaryDirectory() as directory:
            ...     print(study.report(directory).name)
            report.html
        """
        from gaopt._bench.report.page import write_report

        directory = self.folder if to is None else Path(to)
        if directory is None:
            raise GaoptError('this study has no folder, so `to` is required, as in report("results/mine").')
        return write_report(self._records, directory, overwrite, problem_figures)

    def export(
        self,
        to: str | os.PathLike[str],
        format: str | None = None,
        *,
        overwrite: bool = False,
        focus: str | None = None,
        all_tables: bool = False,
    ) -> None:
        """Write the study in a format for other programs.

        Args:
            to: A directory, or a file that ends in .csv, .tex or .json.xz.
            format: "csv", "ioh", "latex" or "compact"; by default what the file's name says, or "csv".
            overwrite: Whether to replace files that you wrote or edited.
            focus: For LaTeX, the runner that the table compares with the others; by default your own.
            all_tables: For LaTeX, whether to add the tables of every runner's ERT, successes, gaps and rank.

        Example:
            >>> import gaopt, tempfile
            >>> study = gaopt.compare("na-tl", "random", seeds=2, budget=10, progress=False)
            >>> with tempfile.TemporaryDirectory() as directory:
            ...     study.export(f"{directory}/small.json.xz")
            ...     gaopt.open_study(f"{directory}/small.json.xz")
            <Study of random on na-tl: 2 runs>
        """
        from gaopt._bench.report.export import export_study
        from gaopt._bench.report.export_latex import LatexOptions

        export_study(self._records, Path(to), format, overwrite, LatexOptions(focus, all_tables))

    def __repr__(self) -> str:
        problems = ", ".join(problem.name for problem in self._records.problems)
        runners = ", ".join(runner.label for runner in self._records.runners)
        return f"<Study of {runners} on {problems}: {len(self.runs):,} runs>"


def open_study(folder: str | os.PathLike[str]) -> Study:
    """Open a stored study. Nothing is written to it, and none of its code is run.

    Args:
        folder: A study's directory, which may be unfinished or still running; a compact file; or "published".

    Returns:
        The study.

    Example:
        >>> import gaopt, tempfile
        >>> with tempfile.TemporaryDirectory() as directory:
        ...     _ = gaopt.compare("na-tl", "random", seeds=2, budget=10, out=directory, progress=False)
        ...     gaopt.open_study(directory)
        <Study of random on na-tl: 2 runs>
    """
    return Study(read_study(folder), None if find_compact_file(folder) else Path(folder))


def read_view(location: Path, problems: Any, **selection: Any) -> StudyRecords:
    """Read the study at `location`, and apply `create_view`. Of a compact study, only `problems` are decoded."""
    if not find_compact_file(location):
        return create_view(read_study(location), problems, **selection)
    compact = read_as_compact(location)
    names = _resolve_names("problem", problems, {name: record.groups for name, record in compact.problems.items()})
    return create_view(compact.decode_records(names), names, **selection)


def create_view(
    records: StudyRecords,
    problems: str | Iterable[str] | None,
    runners: str | Iterable[str] | None,
    target: float | None,
    budget: int | None,
    budget_per_parameter: int | None,
    against: str | os.PathLike[str] | None,
    track: str | None,
) -> StudyRecords:
    """Apply the arguments of `Study.select` to `records`."""
    if track is not None:
        records = select_records(records, problems, None, Budget(), None)
        records, problems = select_track(records, validate_track(track)), None
    if against is not None:
        baseline = read_as_compact(against)
        # The new baseline replaces any baseline runs that the study already has.
        local_labels = [runner.label for runner in records.runners if not runner.source] or None
        records = select_records(records, problems, local_labels, Budget(), None)
        check_baseline_study(baseline, records.problems)
        records, problems = join_baseline_study(records, baseline), None
    return select_records(records, problems, runners, Budget(budget, budget_per_parameter), target)


def select_records(records: StudyRecords, problems: Any, runners: Any, budget: Budget, target: Any) -> StudyRecords:
    """Return the selected part of `records`, where None selects all.

    For a problem without a reference, f* remains the best value of the complete study.
    """
    lowest_values = {problem.name: problem.lowest_f for problem in records.problems}
    for run in records.runs:
        lowest_values[run.problem] = min(lowest_values[run.problem], run.f)
    problem_records = tuple(replace(problem, lowest_f=lowest_values[problem.name]) for problem in records.problems)
    records = replace(records, problems=problem_records).select(
        _resolve_names("problem", problems, {problem.name: problem.groups for problem in records.problems}),
        _resolve_names("runner", runners, {runner.label: {runner.name, "all"} for runner in records.runners}),
    )
    if target is not None:
        records = replace(records, target=_validate_target(target, records))
    if budget == Budget():
        return records
    if len(records.tracks) > 1:
        raise GaoptError("this study has two tracks. To truncate its runs at a budget, choose one with --track.")
    return _exclude_budget_planners(_truncate_study(records, budget), [] if runners is None else to_list(runners))


def _resolve_names(kind: str, requested: Any, groups_by_name: dict[str, set[str]]) -> list[str]:
    if requested is None:
        return list(groups_by_name)
    names: list[str] = []
    for entry in to_list(requested):
        if entry in groups_by_name:
            names.append(entry)
        elif members := [name for name, groups in groups_by_name.items() if entry in groups]:
            names += members
        else:
            known_names = [*groups_by_name, *sorted(set().union(*groups_by_name.values()))]
            raise create_unknown_name_error(f"{kind} of this study", str(entry), known_names)
    if not names:
        raise GaoptError(f"name at least one {kind}.")
    return list(dict.fromkeys(names))


def _validate_target(target: Any, records: StudyRecords) -> float:
    if isinstance(target, bool) or not isinstance(target, Real) or not FINAL_GAP <= float(target) <= TARGETS[0]:
        raise GaoptError(
            f"the target must be a gap from {FINAL_GAP:g}, where runs end, to {TARGETS[0]:g}, not {target!r}."
        )
    if records.is_timed:
        return float(target)
    nearest = min(TARGETS, key=lambda stored_target: abs(math.log(stored_target / float(target))))
    if not math.isclose(nearest, target, rel_tol=5e-3):
        raise GaoptError(
            f"compact runs store five targets per decade, and {target:g} is none. The nearest is {nearest:.3g}."
        )
    return nearest


def _truncate_study(records: StudyRecords, budget: Budget) -> StudyRecords:
    """Truncate every run at `budget`. A problem whose budget is smaller is unchanged."""
    limits = {problem.name: budget.get_total(len(problem.parameters)) or 0 for problem in records.problems}
    if all(limits[problem.name] > problem.budget for problem in records.problems):
        raise GaoptError("that budget is above the one that the runs had. Give a smaller one, or run a new study.")
    problems, has_approximate_gaps = {}, records.has_approximate_gaps
    for problem in records.problems:
        limit, problems[problem.name] = limits[problem.name], problem
        if limit < problem.budget:
            original_budget = problem.original_budget or problem.budget
            problems[problem.name] = replace(
                problem,
                budget=limit,
                original_budget=original_budget,
                track_budgets=dict.fromkeys(problem.track_budgets, limit),
            )
            has_approximate_gaps |= not records.is_timed and not has_checkpoint_gaps(problem, limit)
    runs = tuple(truncate_run(run, problems[run.problem]) for run in records.runs)
    return replace(records, problems=tuple(problems.values()), runs=runs, has_approximate_gaps=has_approximate_gaps)


def _exclude_budget_planners(records: StudyRecords, named_runners: list[str]) -> StudyRecords:
    """Remove the runners that truncation handicaps, unless they are among `named_runners` or the only ones."""
    excluded, retained = [], []
    for runner in records.runners:
        if plans_by_budget(runner) and runner.label not in named_runners and runner.name not in named_runners:
            excluded.append(runner.label)
        else:
            retained.append(runner.label)
    if not retained or not any(problem.original_budget for problem in records.problems):
        return records
    records = records.select([problem.name for problem in records.problems], retained)
    return replace(records, excluded_runners=(*records.excluded_runners, *excluded))
