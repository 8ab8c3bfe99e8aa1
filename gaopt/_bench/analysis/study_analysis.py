"""All statistics of a study, computed once for a report or an export."""

import math
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd

from gaopt._bench.analysis.diagnostics import list_tuning_warnings, list_warnings
from gaopt._bench.analysis.ranking import (
    FriedmanTest,
    build_fixed_budget_table,
    rank_runners,
    round_gap,
    run_friedman_test,
)
from gaopt._bench.analysis.runtimes import add_option_columns, summarize, summarize_families
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.study.records import StudyRecords
from gaopt._bench.study.tracks import split_tracks


def analyse_tracks(records: StudyRecords) -> list["StudyAnalysis"]:
    return [StudyAnalysis(track_records) for track_records in split_tracks(records)]


class StudyAnalysis:
    """The statistics of a study with one track."""

    def __init__(self, records: StudyRecords) -> None:
        self.records = records
        self.scores = Scores(records)
        self.conditions = self.scores.conditions
        self.summary = summarize(self.scores)
        self.warnings = list_warnings(self.scores) + list_tuning_warnings(self.scores)
        self.rankings = {measure: rank_runners(self.scores, measure) for measure in self.scores.measures}
        #: The counts of `problems`, `runs` and `solved` runs of each runner.
        self.totals = (
            self.summary[self.summary["unsupported"] == 0]
            .groupby("runner")
            .agg(problems=("problem", "size"), runs=("runs", "sum"), solved=("solved", "sum"))
            .to_dict("index")
        )

    @cached_property
    def fixed_budget(self) -> pd.DataFrame:
        return build_fixed_budget_table(self.scores)

    @cached_property
    def friedman_tests(self) -> dict[float, FriedmanTest]:
        """Friedman's test at each fraction of the budget."""
        ranked_rows = self.fixed_budget[~self.fixed_budget["runner"].isin(self.conditions.unranked_runners)]
        return {key: run_friedman_test(rows) for key, rows in ranked_rows.groupby("budget_share")}

    def build_families_table(self) -> pd.DataFrame:
        return self.add_conditions(summarize_families(self.scores))

    def build_ranking_table(self) -> pd.DataFrame:
        rows = []
        for measure, ranking in self.rankings.items():
            for runner, win_share in ranking.win_shares.items():
                row = {"measure": measure, "rank": ranking.get_rank(runner), "runner": runner}
                rows.append(row | {"win_share": win_share} | self.totals[runner])
        table = pd.DataFrame(rows, columns=["measure", "rank", "runner", "win_share", "problems", "runs", "solved"])
        if self.conditions.unranked_runners:
            table = table.astype({"rank": "Int64"})
        return add_option_columns(self.add_conditions(table), self.scores)

    def build_mean_ranks_table(self) -> pd.DataFrame:
        rows = []
        for fraction, test in self.friedman_tests.items():
            for runner, mean_rank in test.mean_ranks.items():
                p_holm = test.p_holm.get(runner)
                rows.append((fraction, runner, mean_rank, p_holm, test.problem_count, test.statistic, test.p))
        columns = ["budget_share", "runner", "mean_rank", "p_holm", "problems", "friedman_statistic", "friedman_p"]
        return self.add_conditions(pd.DataFrame(rows, columns=columns))

    def build_tests_table(self) -> pd.DataFrame:
        """Return every pairwise test. `problem` is empty for the tests over all problems."""
        rows = []
        for measure, ranking in self.rankings.items():
            families = [("stratified rank-sum", "", ranking.these_problems), ("sign", "", ranking.similar_problems)]
            families += [("rank-sum", problem, family) for problem, family in ranking.by_problem.items()]
            for test_name, problem, family in families:
                for (runner, competitor), test in family.comparisons.items():
                    rows.append((measure, test_name, problem, runner, competitor, *asdict(test).values()))
        columns = ["measure", "test", "problem", "runner", "rival", "win_share", "p", "p_holm"]
        return self.add_conditions(pd.DataFrame(rows, columns=columns))

    def build_final_gap_cells(self) -> dict[str, dict[str, dict[str, Any]]]:
        """Return the statistics of the gap at the full budget, by problem and runner."""
        cells: dict[str, dict[str, dict[str, Any]]] = {}
        for row in self.fixed_budget.query("budget_share == 1").to_dict("records"):
            cells.setdefault(row["problem"], {})[row["runner"]] = row
        for rows in cells.values():
            min_gap = min(round_gap(row["mean"]) for row in rows.values())
            for row in rows.values():
                row["is_best"] = round_gap(row["mean"]) == min_gap < math.inf
        return cells

    def add_conditions(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return `table` with the `marks` of each row's runner, and the study's `track` and `conditions`."""
        marks = table["runner"].map(self.conditions.runner_marks)
        return table.assign(marks=marks, conditions=self.conditions.describe(), track=self.conditions.track)
