"""Optimizers in other languages: the protocol, failing programs, trust and changed programs."""

import json
import pickle
import re
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import gaopt
from gaopt._bench.study.studyfile import read_study_file
from gaopt._core import plugins

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="the test programs are shell scripts"),
    pytest.mark.filterwarnings("ignore:.*(has no reference|timed out|made the same run)"),
]
EXAMPLES = Path(__file__).parents[2] / "examples"
READ_HEADER = 'while read -r line && [ "$line" != begin ]; do echo "$line" >> header; done\n'
EVALUATE_ONCE = "echo evaluate 0.5 0.5; read -r value\n"
LINE = gaopt.Problem.from_residuals("line", lambda x: np.array([x[0] - 1, x[1], 2]), [(0, 4)] * 2)


def write_program(directory, body, settings="", arguments=()):
    """Write a shell script that reads the header and then runs `body`, and return its runner file."""
    directory.mkdir(exist_ok=True)
    (directory / "program.sh").write_text(READ_HEADER + textwrap.dedent(body))
    (directory / "mine.toml").write_text(f"command = {json.dumps(['sh', 'program.sh', *arguments])}\n{settings}")
    return directory / "mine.toml"


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_for_exit(pid_file):
    def has_exited(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    pids = list(map(int, pid_file.read_text().split()))
    assert len(pids) == 2
    wait_until(lambda: all(map(has_exited, pids)))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_example_solves_problem_reproducibly(tmp_path):
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", tmp_path / "my_optimizer", EXAMPLES / "my_optimizer.c"], check=True)
    path = shutil.copy(EXAMPLES / "my_optimizer.toml", tmp_path)
    problem = gaopt.Problem.from_objective("bowl", lambda x: x @ x, [(-1, 3)] * 3, reference=0.0)
    first, repeated, other = (gaopt.run(problem, f"{path}:population=20", seed=seed) for seed in (1, 1, 2))
    assert (first.runner, first.status, other.status) == ("my-c-de:population=20", "solved", "solved")
    assert first.trace.equals(repeated.trace)
    assert not first.trace.equals(other.trace)
    assert first.log["evaluation"].iloc[0] == 40
    assert first.log["acceptance"].between(0, 1).all()


def test_header_and_replies_follow_protocol(tmp_path):
    body = """
        printf 'evaluate 0.5 0.25\\r\\n\\nbatch 2\\n0 0\\n2 0\\nlog step 0.5\\nresiduals 1 0.1\\n'
        cat > replies
    """
    settings = 'sees_residuals = true\n[options]\nsize = 3\nis_greedy = true\nlabel = "a b"\n'
    result = gaopt.run(LINE, f"{write_program(tmp_path, body, settings)}:size=7", budget=5, start=[1, 2])
    header = (tmp_path / "header").read_text().splitlines()
    assert 0 < int(header.pop(3).removeprefix("seed ")) < 2**31
    assert header[:5] == ["gaopt 1", "dimension 2", "budget 4", "residuals 1", "start 0.25 0.5"]
    assert header[5:] == ["option size 7", "option is_greedy 1", "option label a b"]
    assert (tmp_path / "replies").read_text() == "6.0\n5.0\nInfinity\n3 3.0 0.4 2.0\n"
    assert (result.status, result.evaluations, result.f) == ("exhausted", 5, 5.0)


def test_program_restarts_with_new_seed(tmp_path):
    assert gaopt.run(LINE, write_program(tmp_path, EVALUATE_ONCE), budget=3).status == "exhausted"
    assert len({line for line in (tmp_path / "header").read_text().splitlines() if "seed" in line}) == 3


def test_budget_ends_run_inside_batch(tmp_path):
    result = gaopt.run(LINE, write_program(tmp_path, "printf 'batch 3\\n1 1\\n0 1\\n0 0\\n'; cat"), budget=2)
    assert (result.status, result.evaluations, result.f) == ("exhausted", 2, 21.0)


@pytest.mark.parametrize(("settings", "track"), [("", None), ("sees_residuals = true", "black-box")])
def test_residuals_need_declaration_and_track(tmp_path, settings, track):
    result = gaopt.run(LINE, write_program(tmp_path, "echo residuals 0 0; cat", settings), track=track)
    assert (result.status, result.evaluations) == ("crashed", 0)
    assert "residuals 0" in (tmp_path / "header").read_text()


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("echo singular matrix >&2; exit 3", "exit code 3. Its standard error ends with 'singular matrix'"),
        ("kill -s KILL $$", "signal 9"),
        ("sleep 60", "timeout of 0.5 s"),
        ("printf 'evaluate 0 0'; sleep 60", "flush"),
        ("exec >&-; sleep 60", "timeout of 0.5 s|did not exit"),
        ("echo batch 2; echo 0 0; cat", "timeout"),
        ("yes ''", "timeout"),
        ("yes log step 1", "timeout"),
        ("yes >&2", "timeout"),
        ("yes evaluate 0.123456789 0.123456789", "timeout"),
        ("yes | tr -d '\\n'", "a line of 1,000,000 bytes"),
        ("echo Starting up; cat", "'Starting up', which is not"),
        ("printf '\\377\\033[2J\\n'; cat", r"\\x1b"),
        ("echo evaluate 0,5 0,5; cat", "write numbers as 0.25"),
        ("echo evaluate 0.5; cat", "expected 2 numbers, got 1"),
        ("echo batch 1e18; cat", "size of a batch"),
        ("echo batch nan; cat", "size of a batch"),
    ],
)
def test_failing_program_crashes_run_and_leaves_no_process(tmp_path, capsys, body, expected):
    path = write_program(tmp_path, f"sleep 60 >&- & echo $$ $! > pids\n{EVALUATE_ONCE}{body}", "timeout = 0.5")
    result = gaopt.run(LINE, path, budget=10**6)
    assert result.status == "crashed"
    assert re.search(expected, result.message), result.message
    assert result.trace["f"].iloc[0] == 9.0
    assert len(capsys.readouterr().err) < 250_000
    wait_for_exit(tmp_path / "pids")


def test_descendant_that_holds_output_does_not_delay_crash(tmp_path):
    result = gaopt.run(LINE, write_program(tmp_path, "sleep 600 & echo $$ $! > pids; exit 4", "timeout = 600"))
    assert "exit code 4" in result.message
    wait_for_exit(tmp_path / "pids")


def test_slow_objective_does_not_count_towards_timeout(tmp_path):
    problem = gaopt.Problem.from_objective("slow", lambda x: time.sleep(0.7) or 1.0, [(0, 1)] * 2)
    path = write_program(tmp_path, f"{EVALUATE_ONCE * 2}", "timeout = 0.5")
    assert gaopt.run(problem, path, budget=2).status == "exhausted"


def test_study_timeout_ends_program(tmp_path):
    path = write_program(tmp_path, f"sleep 60 & echo $$ $! > pids\n{EVALUATE_ONCE}wait")
    (run,) = gaopt.compare(LINE, path, seeds=1, timeout=1, jobs=1, progress=False).runs
    assert (run.status, run.evaluations) == ("timeout", 1)
    wait_for_exit(tmp_path / "pids")


def test_killing_gaopt_ends_program(tmp_path):
    path = write_program(tmp_path, f"{EVALUATE_ONCE}sleep 60 & echo $$ $! > new; mv new pids; wait")
    script = "import gaopt, sys; gaopt.run(gaopt.Problem.from_objective('sum', sum, [(0, 1)] * 2), sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", script, path]) as process:
        wait_until((tmp_path / "pids").exists)
        process.kill()
    wait_for_exit(tmp_path / "pids")


def test_arguments_and_options_stay_text(tmp_path):
    arguments = ["$(touch created); a b", "*", "`touch created`"]
    path = write_program(tmp_path, f'printf "%s\\n" "$@" > words\n{EVALUATE_ONCE}', 'options.label = ""', arguments)
    gaopt.run(LINE, path, budget=1)
    assert (tmp_path / "words").read_text().splitlines() == arguments
    with pytest.raises(gaopt.GaoptError, match="option label"):
        gaopt.runner(path, label="a\nbegin")


def test_runner_survives_pickling(tmp_path):
    runner = gaopt.runner(write_program(tmp_path, "", "options.size = 3"), size="5")
    assert pickle.loads(pickle.dumps(runner)) == runner
    assert runner.size == 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('name = "mine"', "needs a `command`"),
        ('\ncommand = "sh program.sh"', "line 2: command cannot be .* each argument apart"),
        ('command = ["sh program.sh"]', "there is no program .* each argument apart"),
        ('command = ["./absent"]', "Compile or install"),
        ('command = ["./program.sh"]', "not executable"),
        ('command = ["sh"]\ntimeuot = 5', "line 2: unknown key 'timeuot'. Did you mean timeout"),
        ('command = ["sh"]\ntimeout = 0', "line 2: timeout cannot be"),
        ('command = ["sh"]\nfiles = ["absent"]', "line 2: the file 'absent' cannot be read"),
        ('command = ["sh"]\n[options]\nsearch = 1', "line 3: search is a reserved name"),
        ('command = ["sh"]\n[options]\nsizes = [1]', "line 3: the option sizes must be"),
    ],
)
def test_invalid_runner_file_is_rejected(tmp_path, text, expected):
    path = write_program(tmp_path, "")
    path.write_text(text)
    with pytest.raises(gaopt.GaoptError, match=expected):
        gaopt.runner(path)


def test_study_file_needs_trust_for_each_version_of_program(tmp_path):
    write_program(tmp_path, EVALUATE_ONCE)
    study_file = tmp_path / "study.toml"
    study_file.write_text('format = 1\nproblems = ["na-tl"]\nrunners = ["mine.toml"]')
    with pytest.raises(gaopt.GaoptError, match=r"sh program\.sh.*was not run.*--trust"):
        read_study_file(study_file)
    with plugins.trust_plugins():
        read_study_file(study_file)
    assert read_study_file(study_file).runners[0].name == "mine"
    copied = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-copy"))
    write_program(tmp_path, "echo changed")
    for path in (study_file, copied / "study.toml"):
        with pytest.raises(gaopt.GaoptError, match="--trust"):
            read_study_file(path)
    assert not (tmp_path / "header").exists()


def test_stored_study_resumes_and_detects_changed_program(tmp_path, monkeypatch):
    path = write_program(tmp_path / "code", EVALUATE_ONCE, "options.size = 3")
    arguments = {"budget": 2, "jobs": 1, "progress": False, "out": tmp_path / "study"}
    gaopt.compare(LINE, f"{path}:size=4", seeds=1, **arguments)
    assert len(gaopt.compare(LINE, f"{path}:size=4", seeds=2, **arguments).runs) == 2
    write_program(tmp_path / "code", f"{EVALUATE_ONCE}true", "options.size = 3")
    with pytest.raises(gaopt.GaoptError, match=r"the file program\.sh"):
        gaopt.compare(LINE, f"{path}:size=4", seeds=3, **arguments)
    study_file = tmp_path / "study" / "study.toml"
    study_file.write_text(study_file.read_text().replace("problems = []", 'problems = ["na-tl"]'))
    assert read_study_file(study_file).runners == [gaopt.runner(path, size=4)]
    monkeypatch.setenv("GAOPT_TRUST_DIR", str(tmp_path / "other-user"))
    with pytest.raises(gaopt.GaoptError, match="--trust"):
        read_study_file(study_file)


def test_program_that_changes_during_study_is_not_run(tmp_path):
    runner = gaopt.runner(write_program(tmp_path, EVALUATE_ONCE))
    write_program(tmp_path, "echo changed")
    assert "program.sh has changed" in gaopt.run(LINE, runner).message
    assert not (tmp_path / "header").exists()
