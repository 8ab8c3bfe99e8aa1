"""A study's LaTeX file: the table and the diagram for a paper, and on request the tables of all runners."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from gaopt._bench.analysis.diagnostics import list_tuning_warnings
from gaopt._bench.analysis.ranking import ALPHA
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.formatting import format_cost, format_count
from gaopt._bench.report.paper_latex import PaperRenderer, append_marks, select_focus, typeset_conditions
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.latex import Fragment, escape_text, typeset_number, typeset_tables
from gaopt._core.version import __version__

_EMPTY_CELL = typeset_number(math.nan)
# LaTeX limits the number of unplaced floats.
_TABLES_PER_PAGE_BREAK = 15


class LatexOptions(NamedTuple):
    #: The label of the runner that is compared with the others.
    focus: str | None = None
    all_tables: bool = False


def render_latex_tables(analyses: Sequence[StudyAnalysis], options: LatexOptions) -> str:
    """Return the file for the tracks `analyses`. With two, each label ends with the name of its track."""
    if not any(analysis.totals for analysis in analyses):
        raise GaoptError("this study has no runs yet, so it has no tables.")
    labels = list(dict.fromkeys(label for analysis in analyses for label in analysis.totals))
    if options.focus is not None and options.focus not in labels:
        raise create_unknown_name_error("runner of this study", options.focus, labels)
    parts: list[str] = []
    for analysis in analyses:
        suffix = f"-{analysis.conditions.track}" if len(analyses) > 1 else ""
        if analysis.totals and options.focus in (None, *analysis.totals):
            paper = PaperRenderer(analysis, options.focus or select_focus(analysis), suffix)
            parts += [*paper.render_results(), *paper.render_critical_difference()]
        if analysis.totals and options.all_tables:
            tables = _TableRenderer(analysis, suffix)
            parts += [
                *tables.render_ert(),
                *tables.render_success(),
                *tables.render_gaps(),
                *tables.render_ranking(),
            ]
    for index in reversed(range(_TABLES_PER_PAGE_BREAK, len(parts), _TABLES_PER_PAGE_BREAK)):
        parts.insert(index, "\\clearpage\n")
    header = (
        f"% Written by gaopt {__version__}. Put \\usepackage{{booktabs}} in the preamble, and \\input this file.\n"
    )
    messages = dict.fromkeys(message for analysis in analyses for message in analysis.warnings)
    header += "".join(f"% {escape_text(message).code[1:-1]}\n" for message in messages)
    return "\n".join([header, *parts])


class _TableRenderer:
    """Renders each table with the runners in the order of the ranking by evaluations."""

    def __init__(self, analysis: StudyAnalysis, label_suffix: str) -> None:
        self._label_suffix = label_suffix
        self._analysis, self._conditions = analysis, analysis.conditions
        self._ranking = analysis.rankings["evaluations"]
        self._runners = list(self._ranking.win_shares)
        self._summary: dict[str, dict[str, Any]] = {}
        for row in analysis.summary.query("unsupported == 0").to_dict("records"):
            self._summary.setdefault(row["problem"], {})[row["runner"]] = row
        self._target = rf"$\Delta\chi^2 \le$ {typeset_number(analysis.records.target).code}"

    def render_ert(self) -> Iterator[str]:
        def render_cell(problem: str, row: Any) -> Fragment:
            best = min(self._summary[problem].values(), key=lambda other: (other["ert"], other["median_gap"]))
            fragment = typeset_number(math.inf)
            if math.isfinite(row["ert"]):
                fragment = escape_text(format_cost(row["ert"], "evaluations")).make_bold(row["ert"] == best["ert"])
            is_behind = self._ranking.by_problem[problem].is_ahead(best["runner"], row["runner"])
            return fragment.append("$^{*}$" if is_behind else r"\phantom{$^{*}$}")

        caption = (
            f"Expected number of evaluations (ERT) to come within {self._target} of the reference fit. "
            f"The lowest is in bold. $^{{*}}$: behind it in a two-sided rank-sum test at {ALPHA}, with Holm's "
            r"correction over all pairs on that problem. $\infty$: no run succeeded. --: not run."
        )
        if not any(family.has_power for family in self._ranking.by_problem.values()):
            caption += " With so few runs, no difference can be significant."
        caption += "".join(f" {escape_text(text).code}" for text in list_tuning_warnings(self._analysis.scores))
        return self._render_grid("ert", caption, self._summary, render_cell)

    def render_success(self) -> Iterator[str]:
        def render_cell(problem: str, row: Any) -> Fragment:
            max_rate = max(other["solved"] / other["runs"] for other in self._summary[problem].values())
            return escape_text(f"{row['solved']}/{row['runs']}").make_bold(
                row["solved"] / row["runs"] == max_rate > 0
            )

        totals = (self._analysis.totals[runner] for runner in self._runners)
        footer = [escape_text("all"), *(escape_text(f"{total['solved']}/{total['runs']}") for total in totals)]
        caption = f"Runs that came within {self._target} of the reference fit. The highest rate is in bold."
        return self._render_grid("success", caption, self._summary, render_cell, footer)

    def render_gaps(self) -> Iterator[str]:
        def render_cell(_: str, row: Any) -> Fragment:
            sd = typeset_number(row["sd"], 2)
            return typeset_number(row["mean"]).make_bold(row["is_best"]).append(f" ({sd.code})", sd.width + 3)

        caption = (
            r"Mean (standard deviation) of $\Delta\chi^2$ from the reference fit at the end of the budget; "
            r"$10^{-4}$ or less counts as 0. The lowest is in bold."
        )
        test, footer = self._analysis.friedman_tests.get(1.0), []
        if test and (ranks := test.mean_ranks):
            caption += (
                f" Friedman's mean ranks are over the {format_count(test.problem_count, 'problem')} that all ran: "
                rf"$\chi^2$ = {typeset_number(test.statistic).code}, $p$ = {typeset_number(test.p, 2).code}."
            )
            footer = [escape_text("mean rank")]
            for rank in map(ranks.get, self._runners):
                footer.append(
                    escape_text(f"{rank:.2f}").make_bold(rank == min(ranks.values())) if rank else _EMPTY_CELL
                )
        return self._render_grid("gaps", caption, self._analysis.build_final_gap_cells(), render_cell, footer)

    def render_ranking(self) -> Iterator[str]:
        ranking = self._ranking
        if not ranking.these_problems.comparisons:
            return iter(())
        rows = [list(map(escape_text, ("runner", "rank", "win share", "p, rank-sum", "p, sign")))]
        for runner, win_share in ranking.win_shares.items():
            rank = ranking.get_rank(runner)
            row = [self._render_runner(runner), escape_text(str(rank)) if rank else _EMPTY_CELL]
            row.append(escape_text(f"{win_share:.1%}").make_bold(rank == 1) if win_share >= 0 else _EMPTY_CELL)
            for family in (ranking.these_problems, ranking.similar_problems):
                test = family.get_test(runner, self._runners[0])
                row.append(typeset_number(test.p_holm, 2) if test else _EMPTY_CELL)
            rows.append(row)
        caption = (
            "Ranking by evaluations. The win share is the probability that a run beats a competitor's on the same "
            "problem. Each $p$ is against the first, with Holm's correction over all pairs: from a rank-sum test "
            "stratified by problem, and from a sign test of the problems won and lost."
        )
        return typeset_tables(
            f"ranking{self._label_suffix}", caption, typeset_conditions(self._conditions, []), rows
        )

    def _render_grid(
        self,
        label: str,
        caption: str,
        cells: dict[str, dict[str, Any]],
        render_cell: Callable[[str, Any], Fragment],
        footer: Sequence[Fragment] = (),
    ) -> Iterator[str]:
        """Render a table with a row for each problem of `cells` and a column for each runner."""
        rows = [[escape_text("problem"), *map(self._render_runner, self._runners)]]
        for problem, by_runner in cells.items():
            row = [append_marks(problem, self._conditions.get_problem_mark(problem))]
            for runner in self._runners:
                row.append(render_cell(problem, by_runner[runner]) if runner in by_runner else _EMPTY_CELL)
            rows.append(row)
        conditions = typeset_conditions(self._conditions, cells)
        return typeset_tables(label + self._label_suffix, caption, conditions, rows, footer)

    def _render_runner(self, runner: str) -> Fragment:
        return append_marks(runner, self._conditions.runner_marks[runner])
