import csv

import pandas as pd
import pytest

from gaopt import GaoptError
from gaopt._bench.report.export import export_csv, write_csv
from tests.bench.analysis.studies import make_random_study, make_table_study
from tests.bench.report.edge_cases import FORMULA, PARENT_PATH, SCRIPT, make_edge_case_study, read_files

TABLES = ["families", "fixed-budget", "mean-ranks", "parameters", "ranking", "runs", "summary", "tests", "traces"]


def read_cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return [cell for row in csv.reader(file) for cell in row]


def test_summary_can_be_recomputed_from_runs_and_traces(tmp_path):
    export_csv(make_random_study(["p", "q"], ["a", "b", "c"], 6), tmp_path)
    runs, traces, summary = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "traces", "summary"))
    key = ["problem", "runner", "seed"]
    runs = runs.set_index(key)
    hits = traces[traces["gap"] <= 1e-3].groupby(key)["evaluation"].min().reindex(runs.index)
    assert 0 < runs["solved"].sum() < len(runs) == 36
    ert = hits.fillna(runs["evaluations"]).groupby(key[:2]).sum() / runs["solved"].groupby(key[:2]).sum()
    assert summary["ert"].tolist() == pytest.approx(ert.tolist())
    assert traces.groupby(key)["f"].last().tolist() == runs["f"].tolist()


def test_names_are_escaped_and_numbers_are_not(tmp_path):
    export_csv(make_edge_case_study(), tmp_path / "out")
    assert sorted(read_files(tmp_path)) == ["out/.gaopt-csv", *(f"out/{name}.csv" for name in sorted(TABLES))]
    for name in TABLES:
        table_cells = read_cells(tmp_path / f"out/{name}.csv")
        assert name == "mean-ranks" or {f"'{FORMULA}", SCRIPT, PARENT_PATH} <= set(
            table_cells
        )  # No problem has all.
        assert not any(cell.startswith(("=", "@", "+")) for cell in table_cells)
    assert "-1.5" in read_cells(tmp_path / "out/parameters.csv")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@A1", "\t1", "\r1", "  =1"])
def test_formula_is_escaped_in_header_and_cell(tmp_path, text):
    write_csv(pd.DataFrame({text: [text, -2.5, 'a,"b"\n=1']}), tmp_path / "table.csv")
    assert read_cells(tmp_path / "table.csv") == [f"'{text}", f"'{text}", "-2.5", 'a,"b"\n=1']


def test_csv_file_holds_runs_and_follows_overwrite_rule(tmp_path):
    path = tmp_path / "mine.csv"
    for costs in ([10], [10, None]):
        export_csv(make_table_study({"p": {"a": costs}}), path)
    assert pd.read_csv(path)["solved"].tolist() == [True, False]
    path.write_text("edited")
    with pytest.raises(GaoptError, match="--overwrite"):
        export_csv(make_table_study({"p": {"a": [10]}}), path)
    assert path.read_text() == "edited"
    export_csv(make_table_study({"p": {"a": [10]}}), path, overwrite=True)
    assert pd.read_csv(path)["solved"].tolist() == [True]
