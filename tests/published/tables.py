"""The tables and the figure of docs/background/which-optimizer.md, from the published runs.

`python -m tests.published.tables` writes them. A marker `<!-- table NAME TRACK -->` in the page requests one of
`TABLES`. They cover the problems and runners that the published study has, in today's groups.
"""

import re
import textwrap
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import gaopt
from gaopt._bench.analysis.runtimes import ALL_FAMILIES, summarize, summarize_families
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.run.result import BLACK_BOX, LEAST_SQUARES
from gaopt._bench.study.store import read_study
from gaopt._bench.study.tracks import select_track

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/background/which-optimizer.md"
VARIANTS = ROOT / "results/published/variants.json.xz"
OWN_RUNNERS = ("auto", "ga-memetic")
TABLE = re.compile(r"(<!-- table (\S+) (\S+) -->\n\n)(?:\|.*\n)*")
read_cached_study = cache(read_study)


@cache
def load_scores(track, group="all", source="published"):
    """Return the scores of `group`. The least-squares track omits the problems that have no residuals."""
    records = read_cached_study(source)
    problems = [problem for problem in records.problems if group in problem.groups]
    names = [problem.name for problem in problems if track == BLACK_BOX or problem.kind == "least-squares"]
    return Scores(select_track(records.select(names, [runner.label for runner in records.runners]), track))


def compute_totals(scores, family=ALL_FAMILIES):
    """Return the totals of each runner that ran all problems of `family`, by geometric mean ERT."""
    table = summarize_cached_families(scores).query("family == @family").set_index("runner")
    problem_count = len(scores.problems if family == ALL_FAMILIES else scores.families.get(family, ()))
    return table[table["problems"] == problem_count].sort_values("mean_ert", kind="stable")


summarize_cached_families = cache(summarize_families)


def format_ert(ert):
    return f"{float(f'{ert:.2g}'):,.0f}"


def format_total(totals, runner):
    if runner not in totals.index:
        return "-"
    return f"{totals['solved'][runner] / totals['runs'][runner]:.0%}, {format_ert(totals['mean_ert'][runner])}"


def format_label(scores, runner):
    return f"`{runner}` {scores.conditions.runner_marks[runner]}".strip()


def format_table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def list_own_runners(scores):
    return [runner for runner in OWN_RUNNERS if runner in scores.runners]


def format_ranking(track):
    """Tabulate each runner on `test` and on `train`, in the order of the first that the study has."""
    tables = {group: compute_totals(load_scores(track, group)) for group in ("test", "train")}
    tables = {group: table for group, table in tables.items() if not table.empty}
    header, rows = ["runner"], []
    for group, table in tables.items():
        header += [f"`{group}`: solved of {table['runs'].max():,}", "within 1", "mean ERT"]
    for runner in dict.fromkeys(runner for table in tables.values() for runner in table.index):
        rows.append([format_label(load_scores(track), runner)])
        for table in tables.values():
            if runner in table.index:
                rows[-1] += [
                    table["solved"][runner],
                    table["within_1"][runner],
                    format_ert(table["mean_ert"][runner]),
                ]
            else:
                rows[-1] += ["-"] * 3
    return format_table(header, rows)


def format_families(track, group="all"):
    """Tabulate gaopt's own runners, and the best of the others, on each family."""
    scores, rows = load_scores(track, group), []
    own_runners = list_own_runners(scores)
    for family, problems in scores.families.items():
        totals = compute_totals(scores, family)
        others = totals.query("solved > 0 and runner not in @OWN_RUNNERS").index
        best = [format_label(scores, others[0]), format_total(totals, others[0])] if len(others) else ["none", "-"]
        rows.append([family, len(problems), *(format_total(totals, runner) for runner in own_runners), *best])
    header = ["family", "problems", *(f"`{runner}`" for runner in own_runners), "best other runner", "its result"]
    return format_table(header, rows)


def format_problems(track):
    """Tabulate gaopt's own runners, and the best of the others, on each problem of `test`."""

    def format_cell(cells, runner):
        if runner not in cells.index:
            return "-"
        return f"{cells['ert'][runner]:,.0f} ({cells['solved'][runner]})" if cells["solved"][runner] else "none"

    scores, rows = load_scores(track, "test"), []
    own_runners = list_own_runners(scores)
    for problem, table in summarize(scores).groupby("problem"):
        cells = table.set_index("runner")
        others, best = cells.query("solved > 0 and runner not in @OWN_RUNNERS")["ert"], ["", "none"]
        if not others.empty:
            best = [f"`{others.idxmin()}`", format_cell(cells, others.idxmin())]
        rows.append([f"`{problem}`", *(format_cell(cells, runner) for runner in own_runners), *best])
    return format_table(
        ["problem", *(f"`{runner}`" for runner in own_runners), "best other runner", "its ERT"], rows
    )


def format_variants(track):
    """Tabulate `ga-memetic` beside the runners of the variants' study, on the problems that both studies have."""
    variants, published = load_scores(track, source=VARIANTS).records, load_scores(track).records
    names = [problem.name for problem in variants.problems if problem.name in load_scores(track).problems]
    original = published.select(names, ["ga-memetic"])
    scores = Scores(
        replace(original, runners=original.runners + variants.runners, runs=original.runs + variants.runs)
    )
    rows = []
    for family, problems in scores.families.items():
        totals = compute_totals(scores, family)
        rows.append([family, len(problems), *(format_total(totals, runner) for runner in scores.runners)])
    return format_table(["family", "problems", *(f"`{runner}`" for runner in scores.runners)], rows)


TABLES = {
    "ranking": format_ranking,
    "families": format_families,
    "test-families": lambda track: format_families(track, "test"),
    "problems": format_problems,
    "variants": format_variants,
}


def update_tables(page):
    page, count = TABLE.subn(lambda match: match[1] + TABLES[match[2]](match[3]), page)
    assert count == page.count("<!-- table") > 0
    return page


def plot_hard_problems(path):
    from matplotlib.patches import Patch

    from gaopt._core.style import COLOURS, create_figure, save_figure, style_axes, use_default_style

    scores = load_scores(LEAST_SQUARES, "hard")
    table = compute_totals(scores)
    table = table.sort_values(["solved", "within_1"], ascending=False, kind="stable")
    colours = np.where(table.index.isin(scores.conditions.residual_runners), COLOURS[0], COLOURS[1])
    with use_default_style():
        figure = create_figure(8.5, 4.1)
        axes = figure.subplots()
        axes.bar(table.index, 100 * table["within_1"] / table["runs"], color=colours, alpha=0.3)
        axes.bar(table.index, 100 * table["solved"] / table["runs"], color=colours)
        axes.set_xticks(range(len(table)), table.index, rotation=55, ha="right", rotation_mode="anchor")
        axes.set(ylim=(0, 100), xlim=(-0.7, len(table) - 0.3), ylabel="runs that reach the best fit (%)")
        axes.set_title(f"The {table['problems'].max()} hard fits: {table['runs'].max()} runs of each optimizer")
        axes.set_xlabel(textwrap.fill(scores.conditions.describe(), 130), size=8)
        handles = [
            Patch(color=COLOURS[0], label="sees the residuals"),
            Patch(color=COLOURS[1], label="sees only their sum of squares"),
            Patch(color="black", alpha=0.2, linewidth=0, label="pale: only within a chi-squared of 1"),
        ]
        axes.legend(handles=handles, frameon=False)
        style_axes(axes)
        save_figure(figure, path)


if __name__ == "__main__":
    PAGE.write_text(update_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    plot_hard_problems(PAGE.with_name("hard.svg"))
    columns = ["problem", "runner", "runs", "solved", "ert", "ert_low", "ert_high", "median_gap"]
    for name, source in (("summary", "published"), ("variants-summary", VARIANTS)):
        summary = gaopt.open_study(source).summary()[
            [*columns, "budget", "track", "instances", "reference", "family"]
        ]
        summary.to_csv(VARIANTS.with_name(f"{name}.csv"), index=False, float_format="%.6g")
