"""What a paper needs, centred on one runner: a table with a win/tie/loss row, and a critical-difference diagram.

The diagram is a `picture`, so the file needs no package but booktabs, and no image beside it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from gaopt._bench.analysis.conditions import Conditions
from gaopt._bench.analysis.diagnostics import list_tuning_warnings
from gaopt._bench.analysis.ranking import (
    ALPHA,
    FriedmanTest,
    apply_holm_correction,
    compare_mean_ranks,
    compute_critical_difference,
    round_gap,
)
from gaopt._bench.analysis.study_analysis import StudyAnalysis
from gaopt._bench.report.formatting import format_count
from gaopt._bench.run.loader import load_builtin_runners
from gaopt._core.latex import Fragment, escape_text, typeset_number

_MAX_COMPETITORS = 5
# The capacity of the article class's text block in \scriptsize.
_MAX_ROWS = 46
_LINE_CHARACTERS = 88
_COLUMN_GAP = 2
_WIN, _TIE, _LOSS = "+", r"\approx", "-"
# The diagram's dimensions, in points.
_DIAGRAM_WIDTH = 340
_CHARACTER_WIDTH = 4
_LABEL_SPACING = 9
_BAR_SPACING = 3.5
_MAX_TICKS = 12


def select_focus(analysis: StudyAnalysis) -> str:
    """Return the best-ranked of the user's own runners: those that ran in this study, and are not built in."""
    records = {runner.label: runner for runner in analysis.records.runners}
    return min(
        analysis.rankings["evaluations"].win_shares,
        key=lambda label: (bool(records[label].source), records[label].name in load_builtin_runners()),
    )


def append_marks(name: str, marks: str) -> Fragment:
    fragment = escape_text(name)
    return fragment.append(rf"\textsuperscript{escape_text(marks).code}", len(marks)) if marks else fragment


def typeset_conditions(conditions: Conditions, problems: Iterable[str]) -> str:
    """Return the sentences that end a caption, with the legends of the marks of all runners and of `problems`."""
    sentences = [conditions.describe(), conditions.describe_references()]
    sentences += [f"{legend}." for legend in conditions.list_runner_legends()]
    sentences += [f"{legend}." for legend in conditions.list_problem_legends(problems)]
    return escape_text(" ".join(sentences)).code


def find_cliques(mean_ranks: Sequence[float], critical_difference: float) -> list[tuple[int, int]]:
    """Return the first and last index of each maximal group of ascending `mean_ranks` that do not differ."""
    cliques: list[tuple[int, int]] = []
    for first, rank in enumerate(mean_ranks):
        last = sum(other - rank < critical_difference for other in mean_ranks) - 1
        if last > first and (not cliques or last > cliques[-1][1]):
            cliques.append((first, last))
    return cliques


class PaperRenderer:
    """Renders the comparison of the runner `focus` with the others, on the problems that it ran."""

    def __init__(self, analysis: StudyAnalysis, focus: str, label_suffix: str) -> None:
        self._analysis, self._conditions, self._focus = analysis, analysis.conditions, focus
        self._ranking, self._label_suffix = analysis.rankings["evaluations"], label_suffix
        cells = analysis.scores.cells
        self._problems = [
            name for names in analysis.scores.families.values() for name in names if focus in cells[name]
        ]
        self._summary: dict[str, dict[str, Any]] = {problem: {} for problem in self._problems}
        for row in analysis.summary.query("unsupported == 0").to_dict("records"):
            self._summary.get(row["problem"], {})[row["runner"]] = row
        self._competitors = [
            runner
            for runner in self._ranking.win_shares
            if runner != focus and any(runner in rows for rows in self._summary.values())
        ]

    def render_results(self) -> Iterator[str]:
        """Yield the table, in several floats if it is longer than a page."""
        runners = [self._focus, *self._competitors[:_MAX_COMPETITORS]]
        outcomes = {problem: self._test_problem(problem, runners[1:]) for problem in self._problems}
        body = [self._render_row(problem, runners, outcomes[problem]) for problem in self._problems]
        header = [escape_text("problem"), escape_text("n"), *map(self._render_runner, runners)]
        footer = [[escape_text("runs solved"), Fragment("", 0), *map(self._render_total, runners)]]
        if self._competitors:
            footer.append([escape_text("win/tie/loss"), Fragment("", 0), Fragment("", 0)])
            for runner in runners[1:]:
                counts = Counter(signs.get(runner) for signs in outcomes.values())
                footer[-1].append(escape_text(f"{counts[_WIN]}/{counts[_TIE]}/{counts[_LOSS]}"))
        label, caption = f"tab:results{self._label_suffix}", self._render_results_caption()
        conditions = typeset_conditions(self._conditions, self._problems)
        for number, start in enumerate(range(0, len(body), _MAX_ROWS), 1):
            blocks = [[header], body[start : start + _MAX_ROWS]]
            if start + _MAX_ROWS >= len(body):
                blocks.append(footer)
            title = caption if number == 1 else rf"Table~\ref{{{label}}}, continued."
            yield _typeset_table(label if number == 1 else f"{label}-{number}", f"{title} {conditions}", blocks)

    def _test_problem(self, problem: str, competitors: list[str]) -> dict[str, str]:
        """Return the sign of the focus against each of `competitors`, with Holm's correction over those."""
        family = self._ranking.by_problem[problem]
        tests = {runner: test for runner in competitors if (test := family.get_test(self._focus, runner))}
        signs = dict.fromkeys(tests, _TIE)
        for runner, p in zip(tests, apply_holm_correction([test.p for test in tests.values()]), strict=True):
            if p <= ALPHA:
                signs[runner] = _WIN if tests[runner].win_share > 0.5 else _LOSS
        return signs

    def _render_row(self, problem: str, runners: list[str], signs: dict[str, str]) -> list[Fragment]:
        rows = self._summary[problem]
        min_ert = min(rows[runner]["ert"] for runner in runners if runner in rows)
        dimension = len(self._analysis.scores.cells[problem][self._focus].problem.parameters)
        cells = [append_marks(problem, self._conditions.get_problem_mark(problem)), escape_text(str(dimension))]
        for runner in runners:
            cell = typeset_number(math.nan)
            if (row := rows.get(runner)) and row["solved"]:
                ert = escape_text(f"{round(round_gap(row['ert'])):,}").make_bold(row["ert"] == min_ert)
                rate = f"{100 * row['solved'] / row['runs']:.0f}"
                cell = ert if row["solved"] == row["runs"] else ert.append(f" ({rate})", len(rate) + 2)
            elif row:
                gap = typeset_number(row["median_gap"], 2)
                cell = Fragment(f"[{gap.code}]", gap.width + 1)
            if runner != self._focus:
                cell = cell.append(rf"\makebox[1.2em][r]{{${signs.get(runner, '{}')}$}}", 2)
            cells.append(cell)
        return cells

    def _render_total(self, runner: str) -> Fragment:
        rows = [rows[runner] for rows in self._summary.values() if runner in rows]
        return escape_text(f"{sum(row['solved'] for row in rows)}/{sum(row['runs'] for row in rows)}")

    def _render_results_caption(self) -> str:
        focus, target = escape_text(self._focus).code, typeset_number(self._analysis.records.target).code
        caption = (
            rf"Expected evaluations (ERT) to come within $\Delta\chi^2 \le$ {target} of the reference fit, on "
            r"problems with n parameters. The lowest is in bold. In parentheses: the percentage of runs that "
            r"succeeded, if not all. In brackets: the median final $\Delta\chi^2$, if none did. --: not run."
        )
        if self._competitors:
            caption += (
                rf" ${_WIN}$, ${_TIE}$, ${_LOSS}$: {focus} wins, ties or loses in a two-sided rank-sum test at "
                f"{ALPHA}, with Holm's correction over the row."
            )
        if len(self._competitors) > _MAX_COMPETITORS:
            caption += (
                f" The columns are the {_MAX_COMPETITORS} best-ranked of {len(self._competitors)} competitors"
            )
            rank = self._ranking.get_rank(self._focus)
            caption += f"; {focus} has rank {rank}." if rank else "."
        return caption + "".join(
            f" {escape_text(text).code}" for text in list_tuning_warnings(self._analysis.scores)
        )

    def render_critical_difference(self) -> Iterator[str]:
        """Yield the diagram of the runners that ran all problems of the focus, if there are two (Demšar 2006)."""
        unranked = self._conditions.unranked_runners
        runners = [
            runner
            for runner in [self._focus, *self._competitors]
            if runner not in unranked and all(runner in rows for rows in self._summary.values())
        ]
        test = compare_mean_ranks(pd.DataFrame(map(_order_runners, self._summary.values()), columns=runners))
        if not test.mean_ranks:
            return
        difference = compute_critical_difference(len(runners), test.problem_count)
        caption = (
            f"Mean ranks over {format_count(test.problem_count, 'problem')}, by ERT and, without a success, by the "
            r"median final $\Delta\chi^2$. A bar joins runners that do not differ in Nemenyi's test at "
            rf"{ALPHA} (critical difference {difference:.2f}). Friedman's test: $\chi^2$ = "
            f"{typeset_number(test.statistic).code}, $p$ = {typeset_number(test.p, 2).code}."
        )
        if omitted := [runner for runner in self._competitors if runner not in runners]:
            caption += f" Not ranked on every problem, and left out: {escape_text(', '.join(omitted)).code}."
        yield (
            "\\begin{figure}[htbp]\n\\centering\\scriptsize\\setlength{\\unitlength}{1pt}\n"
            + self._draw_diagram(test, difference)
            + f"\\caption{{{caption} {typeset_conditions(self._conditions, [])}}}\n"
            + f"\\label{{fig:ranks{self._label_suffix}}}\n\\end{{figure}}\n"
        )

    def _draw_diagram(self, test: FriedmanTest, difference: float) -> str:
        """Draw the axis of ranks at y = 0, the cliques below it, and half of the labels on each side."""
        ranks, count = list(test.mean_ranks.values()), len(test.mean_ranks)
        labels = [self._render_runner(runner).make_bold(runner == self._focus) for runner in test.mean_ranks]
        margin = min(_CHARACTER_WIDTH * max(label.width for label in labels) + 30, 0.4 * _DIAGRAM_WIDTH)
        scale = (_DIAGRAM_WIDTH - 2 * margin) / (count - 1)
        positions = [margin + scale * (rank - 1) for rank in ranks]
        cliques = find_cliques(ranks, difference)

        items = [_draw_rule(margin, 0, scale * (count - 1), 0)]
        for tick in range(1, count + 1, math.ceil(count / _MAX_TICKS)):
            x = margin + scale * (tick - 1)
            items += [_draw_rule(x, 0, 0, 3), _draw_text(x, 5, "b", str(tick))]
        if difference <= count - 1:
            items += [_draw_rule(margin, 18, scale * difference, 0), _draw_text(margin - 3, 18, "r", "CD")]
            items += [_draw_rule(x, 16, 0, 4) for x in (margin, margin + scale * difference)]
        for row, (first, last) in enumerate(cliques, 1):
            width = positions[last] - positions[first] + 4
            items.append(_draw_rule(positions[first] - 2, -1 - _BAR_SPACING * row, width, 1.5))
        left_count, top = math.ceil(count / 2), _BAR_SPACING * len(cliques) + _LABEL_SPACING
        for index, (x, rank, label) in enumerate(zip(positions, ranks, labels, strict=True)):
            if index < left_count:
                depth, end = top + _LABEL_SPACING * index, margin - 4
                items.append(_draw_text(end - 2, -depth, "r", f"{label.code} ({rank:.1f})"))
            else:
                depth, end = top + _LABEL_SPACING * (count - 1 - index), _DIAGRAM_WIDTH - margin + 4
                items.append(_draw_text(end + 2, -depth, "l", f"({rank:.1f}) {label.code}"))
            items += [_draw_rule(x, -depth, 0, depth), _draw_rule(min(x, end), -depth, abs(x - end), 0)]
        bottom = top + _LABEL_SPACING * left_count
        size = f"({_DIAGRAM_WIDTH},{bottom + 22:.0f})(0,{-bottom:.0f})"
        return "\n".join([rf"\begin{{picture}}{size}", *items, "\\end{picture}\n"])

    def _render_runner(self, runner: str) -> Fragment:
        return append_marks(runner, self._conditions.runner_marks[runner])


def _order_runners(rows: dict[str, Any]) -> dict[str, int]:
    """Return the position of each runner on one problem: by ERT, then by the median gap if it has no solution."""
    keys = {
        runner: (row["ert"], 0 if row["solved"] else round_gap(row["median_gap"])) for runner, row in rows.items()
    }
    return {runner: sum(other < key for other in keys.values()) for runner, key in keys.items()}


def _draw_rule(x: float, y: float, width: float, height: float) -> str:
    """Return a rectangle whose lower left corner is (`x`, `y`). A `width` or `height` of 0 gives a thin line."""
    return rf"\put({x:.1f},{y:.1f}){{\rule{{{width + 0.4:.1f}pt}}{{{height + 0.4:.1f}pt}}}}"


def _draw_text(x: float, y: float, anchor: str, code: str) -> str:
    return rf"\put({x:.1f},{y:.1f}){{\makebox(0,0)[{anchor}]{{{code}}}}}"


def _typeset_table(label: str, caption: str, blocks: list[list[list[Fragment]]]) -> str:
    """Typeset `blocks` of rows. A table that is wider than the text is scaled down if graphicx is loaded."""
    columns = list(zip(*(row for block in blocks for row in block), strict=True))
    parts = ["".join(" & ".join(cell.code for cell in row) + " \\\\\n" for row in block) for block in blocks]
    table = (
        f"\\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}\n\\toprule\n"
        + "\\midrule\n".join(parts)
        + "\\bottomrule\n\\end{tabular}"
    )
    if sum(_COLUMN_GAP + max(cell.width for cell in column) for column in columns) > _LINE_CHARACTERS:
        table = (
            f"\\providecommand{{\\resizebox}}[3]{{\\makebox[#1]{{#3}}}}\n\\resizebox{{\\linewidth}}{{!}}{{{table}}}"
        )
    return (
        "\\begin{table}[htbp]\n\\centering\\scriptsize\\setlength{\\tabcolsep}{3pt}\n"
        f"\\caption{{{caption}}}\n\\label{{{label}}}\\smallskip\n{table}\n\\end{{table}}\n"
    )
