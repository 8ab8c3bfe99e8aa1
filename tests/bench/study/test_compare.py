import subprocess
import threading

import pytest

import gaopt
from tests.bench.study.support import (
    FAULTY,
    GENEROUS_TIMEOUT_SECONDS,
    PLUGINS,
    SAMPLER,
    create_quadratic,
    ignore_user_warnings,
    list_traces,
    start_python,
    summarize_run,
)

pytestmark = ignore_user_warnings


@pytest.fixture(params=["fork", "fresh interpreter"])
def start_method(request, monkeypatch):
    if request.param != "fork":
        monkeypatch.setattr("gaopt._bench.study.scheduler.can_fork", lambda: False)


def test_traces_are_independent_of_the_job_count():
    problems, runners = ["al-ba", create_quadratic(), PLUGINS], ["ga", "ga-paper", "nelder-mead", "de", SAMPLER]
    single_runs = [
        summarize_run(gaopt.run(problem, runner, seed=seed, budget=150))
        for problem in problems
        for runner in runners
        for seed in range(2)
    ]
    assert len({str(run[-1]) for run in single_runs}) == 30
    for jobs in (1, 2):
        assert list_traces(gaopt.compare(problems, runners, seeds=2, budget=150, jobs=jobs)) == single_runs


def test_worker_is_single_threaded_and_loads_lambdas_and_plugins(start_method):
    sampled, faulty = gaopt.compare(create_quadratic(), [SAMPLER, FAULTY], seeds=1, budget=50, jobs=1).runs
    assert summarize_run(sampled) == summarize_run(gaopt.run(create_quadratic(), SAMPLER, budget=50))
    assert faulty.status == "crashed"
    assert "threads: 1, 1 " in faulty.message


def test_unpicklable_problem_is_rejected(monkeypatch):
    monkeypatch.setattr("gaopt._bench.study.scheduler.can_fork", lambda: False)
    lock = threading.Lock()
    with pytest.raises(gaopt.GaoptError, match="cannot be sent to the workers"):
        gaopt.compare(gaopt.Problem.from_objective("locked", lambda x: lock.locked(), [(0, 1)]), SAMPLER)


@pytest.mark.slow
def test_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import gaopt\n"
        "print('begun')\n"
        "mine = gaopt.Problem.from_objective('mine', lambda x: x[0] ** 2, [(-1, 1)])\n"
        "print(gaopt.compare(mine, 'random', seeds=3, budget=20, jobs=2).summary().runs.sum())\n"
    )
    with start_python("script.py", cwd=tmp_path, stdout=subprocess.PIPE) as process:
        assert process.communicate()[0].split() == ["begun", "3"]
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_best_run_replaces_a_missing_reference():
    with pytest.warns(UserWarning, match="decay has no reference"):
        study = gaopt.compare(PLUGINS, ["nelder-mead", SAMPLER], seeds=2, budget=400)
    assert {run.evaluations for run in study.runs} == {400}
    assert study.summary().set_index("runner").solved.to_dict() == {"nelder-mead": 2, "sampler": 0}


def test_options_apply_to_the_runners_that_have_them():
    runners = ["ga:population=10", gaopt.runner("ga", population=30), SAMPLER]
    study = gaopt.compare(create_quadratic(), runners, seeds=1, budget_per_parameter=30, options={"size": 7})
    assert [run.runner for run in study.runs] == ["ga:population=10", "ga:population=30", "sampler:size=7"]
    assert [run.options.get("population") for run in study.runs] == [10, 30, None]
    assert {run.budget for run in study.runs} == {60}


def test_killed_worker_affects_only_its_run():
    study = gaopt.compare(create_quadratic(), [f"{FAULTY}:failure=die", SAMPLER], seeds=3, budget=50, jobs=2)
    assert all(run.status == "crashed" and "worker died (signal 9" in run.message for run in study.runs[:3])
    assert list_traces(study)[3:] == list_traces(gaopt.compare(create_quadratic(), SAMPLER, seeds=3, budget=50))


@pytest.mark.parametrize(("failure", "grace", "retained"), [("hang", 120, 1), ("block", 0, 0)])
def test_timeout_ends_a_hanging_run(monkeypatch, failure, grace, retained):
    monkeypatch.setattr("gaopt._bench.study.worker._GRACE_SECONDS", grace)
    runners = [f"{FAULTY}:failure={failure}", SAMPLER]
    hung, completed = gaopt.compare(
        create_quadratic(), runners, seeds=1, budget=20, timeout=GENEROUS_TIMEOUT_SECONDS, jobs=1
    ).runs
    assert (hung.status, len(hung.trace), completed.status) == ("timeout", retained, "exhausted")


def test_stored_study_is_opened_and_reported(tmp_path):
    study = gaopt.compare(create_quadratic(), SAMPLER, seeds=2, budget=20, out=tmp_path)
    opened = gaopt.open_study(tmp_path)
    assert list_traces(opened) == list_traces(study)
    assert opened.summary().equals(study.summary())
    assert "sampler" in opened.report().read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 0}, "number of seeds"),
        ({"budget": 1.5}, "the budget must"),
        ({"budget": 5, "budget_per_parameter": 5}, "not both"),
        ({"timeout": float("nan")}, "the timeout must"),
        ({"jobs": 0}, "number of jobs"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:8786"}, "not both"),
        ({"runners": []}, "at least one runner"),
        ({"runners": "powel"}, "Did you mean powell"),
        ({"options": {"sise": 3}}, "Did you mean size"),
        ({"runners": [SAMPLER, f"{SAMPLER}:size=2"], "options": {"size": 3}}, "two of the runners the same"),
        ({"problems": [create_quadratic(), create_quadratic(centre=1)]}, "both called bowl"),
    ],
)
def test_invalid_argument_is_rejected_before_writing(tmp_path, arguments, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        gaopt.compare(**{"problems": create_quadratic(), "runners": SAMPLER} | arguments, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()
