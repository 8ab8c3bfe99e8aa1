"""Instances in studies, compact studies, and comparing against them."""

import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import minimize

import gaopt
from gaopt._bench.analysis.diagnostics import list_warnings
from gaopt._bench.analysis.ranking import build_fixed_budget_table
from gaopt._bench.analysis.scores import Scores
from gaopt._bench.study import store
from gaopt._bench.study.store import read_study
from gaopt._cli.main import main
from tests.bench.study.support import (
    FAULTY,
    PLUGINS,
    SAMPLER,
    create_quadratic,
    ignore_user_warnings,
    invoke_compare,
    list_traces,
    summarize_run,
)

pytestmark = [ignore_user_warnings, pytest.mark.usefixtures("no_plot")]
STUDY = """format = 1
problems = ["cr-v", "core", { name = "core", budget_per_parameter = 100 }, { name = "na-tl", budget = 700 }]
runners = ["nelder-mead", "least-squares", "random"]
seeds = "3-5"
budget = 400
instances = true
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stored")
    (directory / "plan.toml").write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gaopt._bench.report.convergence_plots.save_convergence", lambda _, path: path.touch())
        assert invoke_compare(directory / "plan.toml", "--out", directory / "rivals", "--jobs", 1).exit_code == 0
    gaopt.open_study(directory / "rivals").export(directory / "published.json.xz")
    return directory


@pytest.fixture(autouse=True)
def use_temporary_directory(tmp_path, monkeypatch, stored):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(store, "PUBLISHED_FILE", stored / "published.json.xz")


def test_each_seed_has_instance_and_each_problem_has_budget(stored):
    runs = gaopt.open_study(stored / "rivals").runs
    assert {(run.seed, run.instance) for run in runs} == {(3, 4), (4, 5), (5, 6)}
    assert {run.problem: run.budget for run in runs}.items() >= {"cr-v": 400, "na-tl": 700, "al-ba": 500}.items()
    for run in runs[::7]:
        single_run = gaopt.run(run.problem, run.runner, seed=run.seed, budget=run.budget, instance=run.instance)
        assert summarize_run(single_run) == summarize_run(run)


@pytest.mark.slow
def test_instances_are_sent_to_spawned_workers(monkeypatch):
    monkeypatch.setattr("gaopt._bench.study.scheduler.can_fork", lambda: False)
    (run,) = gaopt.compare(create_quadratic(), "random", seeds=[7], budget=20, instances=True).runs
    assert summarize_run(run) == summarize_run(
        gaopt.run(create_quadratic(), "random", seed=7, budget=20, instance=8)
    )


def test_extended_study_keeps_instance_setting(stored):
    shutil.copytree(stored / "rivals", "study")
    assert "made with --instances" in invoke_compare("-p", "fe-v", "-r", "random", "--out", "study").stderr
    assert invoke_compare("study", "-p", "fe-v", "--budget", 20).exit_code == 0
    assert "54 of 54 runs are already" in invoke_compare("study").stderr


def test_compact_study_keeps_every_target_and_checkpoint(stored):
    full, compact = Scores(read_study(stored / "rivals")), Scores(read_study("published"))
    for problem, cells in full.cells.items():
        for runner, cell in cells.items():
            compact_cell = compact.cells[problem][runner]
            assert np.array_equal(
                cell.compute_runtimes("evaluations"), compact_cell.compute_runtimes("evaluations")
            )
            assert cell.final_gaps.tolist() == compact_cell.final_gaps.tolist()
            limits = np.array([1, 20, 200, 50 * len(cell.problem.parameters)])
            assert compact_cell.compute_gaps_at("evaluations", limits) == pytest.approx(
                cell.compute_gaps_at("evaluations", limits), rel=1.2e-3
            )
    means = [build_fixed_budget_table(scores)["mean"].tolist() for scores in (full, compact)]
    assert means[0] == pytest.approx(means[1], rel=1.2e-3)


@pytest.mark.parametrize("source", ["published", "rivals"])
def test_joined_rows_equal_those_of_one_study(stored, source):
    against = source if source == "published" else stored / source
    printed = invoke_compare("-p", "na-tl,cr-v", "-r", SAMPLER, "--against", against, "--out", "mine", "--json")
    rows = json.loads(printed.stdout)
    assert {run.runner for run in store.read_database("mine").runs} == {"sampler"}
    shutil.copytree(stored / "rivals", "all")
    runners = f"{SAMPLER},nelder-mead,least-squares,random"
    together = json.loads(invoke_compare("all", "-p", "na-tl,cr-v", "-r", runners, "--json").stdout)
    keys = ["problem", "runner", "runs", "solved", "ert", "median_gap", "ert_low"]
    assert [[row[key] for key in keys] for row in rows] == [[row[key] for key in keys] for row in together]
    assert [(row["source"], row["ert_seconds"], row["rank"]) for row in rows][2] == (source, None, 1)
    assert len(gaopt.open_study("mine").runs) == 2 * 4 * 3
    assert "<- yours" in invoke_compare("mine").stdout


def test_runner_in_both_studies_is_listed_twice():
    rows = gaopt.compare("na-tl", "nelder-mead", against="published", seeds=[4]).summary().set_index("runner")
    assert rows.median_gap["nelder-mead"] == rows.median_gap["nelder-mead (published)"]
    assert set(rows.runs) == {1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": "fe-v"}, "no problem fe-v"),
        ({"problems": create_quadratic("na-tl"), "instances": True}, "problem na-tl has changed"),
        ({"budget": 701}, "budget of na-tl has changed from 700 to 701"),
        ({"instances": False}, "instances of na-tl"),
        ({"against": "nowhere"}, "nowhere is not a study"),
    ],
)
def test_mismatch_is_rejected_by_name(arguments, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.compare(**{"problems": "na-tl", "runners": "de", "against": "published", "out": "mine"} | arguments)
    assert not Path("mine").exists()


def test_missing_published_study_is_reported(monkeypatch):
    monkeypatch.setattr(store, "PUBLISHED_FILE", Path("absent.json.xz"))
    assert "has no published study" in invoke_compare("--against", "published").stderr


def test_better_runner_shifts_stored_gaps_without_reference():
    first = gaopt.compare(PLUGINS, "random", seeds=2, budget=300, out="first")
    both = gaopt.compare(PLUGINS, "nelder-mead", against="first")
    assert (first.summary().solved.tolist(), both.summary().solved.tolist()) == ([1], [2, 0])
    assert [run[-1] for run in list_traces(both)[2:]] == [run[-1] for run in list_traces(first)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":2', '"format":3', "Upgrade gaopt"),
        ("gaopt compact", "other", "damaged"),
        ('"budget":700', '"budget":"x"', "damaged"),
        ('"solved"', '"won"', "damaged"),
        ('"steps":[[1,', '"steps":[[1,1,1,', "damaged"),
        ('"environments":', '"environments":' + "[" * 5000, "damaged"),
    ],
    ids=lambda text: text[:15],
)
def test_damaged_or_newer_compact_study_is_rejected(stored, old, new, message):
    text = lzma.decompress((stored / "published.json.xz").read_bytes()).decode()
    Path("bad.json.xz").write_bytes(lzma.compress(text.replace(old, new).encode(), preset=0))
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.open_study("bad.json.xz")


def test_truncated_compact_file_is_rejected(stored):
    Path("bad.json.xz").write_bytes((stored / "published.json.xz").read_bytes()[:-40])
    with pytest.raises(gaopt.GaoptError, match="truncated"):
        gaopt.open_study("bad.json.xz")


def test_published_study_is_reported_by_evaluations_only():
    command = ["report", "published", "-p", "na-tl", "-r", "random,nelder-mead", "--target", "1", "--json"]
    assert "--to" in CliRunner().invoke(main, command).stderr
    printed = json.loads(CliRunner().invoke(main, [*command, "--to", "out"], catch_exceptions=False).stdout)
    assert [(row["measure"], row["runner"]) for row in printed["ranking"]] == [
        ("evaluations", "nelder-mead"),
        ("evaluations", "random"),
    ]
    assert not list(Path("out/figures").glob("*-time.*"))
    with pytest.raises(gaopt.GaoptError, match=r"nearest is 0\.398"):
        gaopt.open_study("published").select(target=0.5)


def test_recorded_loop_is_ranked_against_published():
    for seed in (3, 4):
        with gaopt.record("na-tl", "loop", seed=seed, out="mine", against="published") as objective:
            objective.batch(np.random.default_rng(seed).random((1000, 3)))
    study = gaopt.open_study("mine")
    assert study.select(against="published").summary().equals(study.summary())
    assert {(run.budget, run.instance) for run in study.runs} == {(700, 4), (700, 5)}
    assert len(study.ranking()) == 4


def test_study_is_not_compared_against_itself(tmp_path):
    gaopt.compare("na-tl", "random", seeds=1, budget=5, jobs=1, out=tmp_path / "one")
    with pytest.raises(gaopt.GaoptError, match="against itself"):
        gaopt.compare("na-tl", "de", against=tmp_path / "one", out=tmp_path / "one")


def test_study_rejects_runs_that_its_baseline_lacks():
    invoke_compare("-p", "na-tl", "-r", SAMPLER, "--against", "published", "--out", "mine")
    assert "budget of cr-v" in invoke_compare("mine", "-p", "cr-v", "--budget", 401).stderr
    with (
        pytest.raises(gaopt.GaoptError, match="instances of na-tl"),
        gaopt.record("na-tl", "loop", seed=3, out="mine"),
    ):
        pytest.fail("the loop began")
    assert len(store.read_database("mine").runs) == 3
    assert invoke_compare("mine", "-p", "cr-v", "--against", "mine/against.json.xz").exit_code == 0
    Path("mine/against.json.xz").unlink()
    assert invoke_compare("mine", "-p", "fe-v", "--budget", 20).exit_code == 0


def join_warnings(study):
    return " ".join(list_warnings(Scores(study._records)))


@pytest.mark.parametrize(("seeds", "expected_counts"), [(8, [8, 3]), ([0], [1, 3]), ([3, 5], [2, 2])])
def test_any_seeds_are_compared_with_baseline(seeds, expected_counts):
    study = gaopt.compare("na-tl", SAMPLER, seeds=seeds, against="published", out="mine")
    assert study.summary()["runs"].tolist()[:2] == expected_counts
    assert len(gaopt.open_study("mine").runs) == len(study.runs)


def test_problems_missing_from_baseline_are_reported():
    gaopt.compare("fe-v", SAMPLER, seeds="3-5", budget=7, instances=True, out="mine")
    assert "no match" not in join_warnings(gaopt.compare("na-tl", SAMPLER, against="published", out="mine"))
    assert "no match for 3 of these runs (on fe-v)" in join_warnings(gaopt.open_study("mine"))


def test_crashed_baseline_runner_is_reported():
    gaopt.compare("na-tl", FAULTY, seeds=2, budget=5, out="theirs")
    assert "faulty crashed in 2 of 2 runs" in join_warnings(gaopt.compare("na-tl", SAMPLER, against="theirs"))


@pytest.mark.parametrize(("budget", "is_rough"), [(200, False), (300, False), (400, True), (700, False)])
def test_approximate_compact_gaps_are_reported(stored, budget, is_rough):
    compact, full = (
        gaopt.open_study(source).select("na-tl", budget=budget) for source in ("published", stored / "rivals")
    )
    assert ("too high" in join_warnings(compact), "too high" in join_warnings(full)) == (is_rough, False)


def test_baseline_runner_with_missing_problems_is_reported():
    gaopt.compare(["na-tl", "na-sn"], "random", seeds=1, budget=5, out="theirs")
    gaopt.compare("na-tl", "powell", seeds=1, budget=5, out="theirs")
    study = gaopt.compare(runners=SAMPLER, against="theirs")
    assert "powell has stored runs on only 1 of these 2 problems" in join_warnings(study)
    assert "stored runs on only" not in join_warnings(study.select(runners=["sampler", "random"]))


def record_nelder_mead(seed, is_restarted, **keywords):
    rng = np.random.default_rng(seed)
    with gaopt.record("na-tl", "loop", seed=seed, out="mine", **keywords) as objective:
        while objective.remaining:
            minimize(objective, rng.random(3), method="Nelder-Mead", options={"maxfev": 30})
            if not is_restarted:
                break


def test_recorded_loop_without_restarts_is_rejected_against_baseline():
    with pytest.raises(gaopt.GaoptError, match=r"after 30 of 700 .* `while objective\.remaining:`"):
        record_nelder_mead(3, is_restarted=False, against="published")
    assert not store.read_database("mine").runs
    record_nelder_mead(3, is_restarted=True, against="published")
    assert gaopt.open_study("mine").ranking().set_index("runner").loc["loop", "rank"] >= 1


@pytest.mark.parametrize("restarts", [True, False])
def test_stopped_loop_is_ranked_only_if_declared(restarts):
    record_nelder_mead(3, is_restarted=False, budget=700, instances=True, restarts=restarts)
    study = gaopt.open_study("mine").select(against="published")
    (row,) = study.ranking().query("runner == 'loop'").to_dict("records")
    assert (row["rank"] is None, row["marks"]) == (restarts, "§")
    assert ("loop is not ranked" in join_warnings(study)) == restarts
    study.export("tables.tex")
    assert "is not restarted" in Path("tables.tex").read_text()


def test_group_is_limited_to_problems_of_baseline(tmp_path):
    options = {"seeds": 1, "jobs": 1, "progress": False}
    gaopt.compare(["na-tl", "na-sn"], "random", budget=20, out=tmp_path / "baseline", **options)
    with pytest.warns(UserWarning, match="has 2 of the 4 problems of core"):
        study = gaopt.compare("core", "de", against=tmp_path / "baseline", **options)
    assert {run.problem for run in study.runs} == {"na-sn", "na-tl"}
