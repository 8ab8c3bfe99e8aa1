import json

import iohinspector
import pytest

from gaopt._bench.analysis.runtimes import summarize
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.report.export import export_ioh
from gaopt._bench.run.result import SOLVED_GAP
from tests.bench.analysis.studies import BUDGET, make_random_study, make_run, make_study, make_table_study
from tests.bench.report.edge_cases import make_edge_case_study, read_files

PAIR = ["function_name", "algorithm_name"]


def load_export(directory):
    manager = iohinspector.DataManager()
    manager.add_folder(str(directory))
    return manager.load(include_columns=[*PAIR])


def test_iohinspector_computes_same_ert(tmp_path):
    records = make_random_study(["p", "q", "r"], ["a", "b", "c"], 8, seed=1)
    export_ioh(records, tmp_path)
    table = iohinspector.aggregate_running_time(
        load_export(tmp_path), free_vars=PAIR, f_min=SOLVED_GAP, f_max=1e10, eval_max=BUDGET
    )
    expected = table[table["raw_y"] == table["raw_y"].min()].sort_values(PAIR)
    actual = summarize(Scores(records))
    assert expected["raw_y"].iloc[0] == pytest.approx(SOLVED_GAP)
    assert 0 < actual["solved"].sum() < actual["runs"].sum()
    assert expected["success_count"].tolist() == actual["solved"].tolist()
    assert expected["ERT"].tolist() == pytest.approx(actual["ert"].tolist(), rel=1e-12)


def test_every_supported_run_loads_from_output_directory(tmp_path):
    records = make_edge_case_study()
    export_ioh(records, tmp_path / "deep/out")
    assert all(name.startswith("deep/out/") for name in read_files(tmp_path))
    data = load_export(tmp_path / "deep/out").to_pandas()
    loaded = data.drop_duplicates("data_id")[PAIR].itertuples(index=False, name=None)
    assert sorted(loaded) == sorted(
        (run.problem, run.runner) for run in records.runs if run.status != "unsupported"
    )
    assert data["raw_y"].between(1e-12, 1e13).all()


def test_export_has_format_version_and_last_evaluation(tmp_path):
    export_ioh(make_table_study({"p": {"a": [30, None]}}), tmp_path)
    assert json.loads(next(tmp_path.rglob("*.json")).read_text())["version"] == "0.3.3"
    runs = next(tmp_path.rglob("*.dat")).read_text().split("evaluations raw_y\n")[1:]
    assert [run.splitlines()[-1] for run in runs] == ["30 1e-05", f"{BUDGET} 5.0"]


def test_runs_with_infeasible_first_evaluation_stay_distinct(tmp_path):
    export_ioh(make_study([make_run("p", "a", seed, [(3, 9.0 + seed)]) for seed in range(2)]), tmp_path)
    assert load_export(tmp_path).to_pandas().groupby("data_id")["raw_y"].min().tolist() == [9, 10]
