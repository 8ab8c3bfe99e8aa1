"""How a study's cost grows with its runs, and falls with its processes. Whole commands are timed."""

import subprocess
import sys
from contextlib import suppress
from time import perf_counter, sleep

import psutil
import pytest

import gaopt


def measure_command(*arguments):
    """Return the seconds and the peak MB of a command with its workers. Shared pages count for each."""
    started, peak = perf_counter(), 0
    with psutil.Popen([sys.executable, "-m", "gaopt", *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children()]))
            sleep(0.1)
    assert process.returncode == 0
    return perf_counter() - started, peak / 1e6


@pytest.fixture(autouse=True)
def compiled_kernels():
    for name in ("na-tl", "na-sn", "al-ba", "al-sn"):
        gaopt.run(name, "random", budget=1)


def test_ten_times_the_runs(benchmark, tmp_path):
    def measure_study_and_report(runs):
        directory = tmp_path / str(runs)
        fixed = ["-p", "na-tl,al-ba", "-r", "ga,ga-paper,powell,nelder-mead,de", "--budget", 100, "--jobs", 2]
        costs = [
            measure_command("compare", *fixed, "--seeds", runs // 10, "--out", directory),
            measure_command("report", directory),
        ]
        return sum(seconds for seconds, _ in costs), max(megabytes for _, megabytes in costs)

    runs = 20 if benchmark.disabled else 10_000
    seconds, megabytes = benchmark.pedantic(measure_study_and_report, [runs])
    assert len(gaopt.open_study(tmp_path / str(runs)).runs) == runs
    if not benchmark.disabled:
        ratio = seconds / measure_study_and_report(runs // 10)[0]
        benchmark.extra_info.update(time_against_a_tenth=ratio, peak_megabytes=megabytes)
        assert ratio <= 12
    assert megabytes < 1000


def test_short_runs_with_directory_against_none(benchmark, tmp_path):
    def measure_study(out):
        started = perf_counter()
        study = gaopt.compare("na-tl", "random", seeds=seed_count, budget=20, jobs=1, out=out, progress=False)
        assert len(study.runs) == seed_count
        return perf_counter() - started

    seed_count = 10 if benchmark.disabled else 2000
    seconds = benchmark.pedantic(measure_study, [tmp_path])
    benchmark.extra_info.update(times_the_time=seconds / measure_study(None))


def test_two_jobs_against_one(benchmark, tmp_path):
    size = ["-p", "na-tl", "--seeds", 1, "--budget", 20] if benchmark.disabled else ["--seeds", 50]

    def measure_study(jobs):
        return measure_command("compare", *size, "--jobs", jobs, "--out", tmp_path / str(jobs))[0]

    two_job_seconds = benchmark.pedantic(measure_study, [2])
    one_job_seconds = measure_study(1)
    benchmark.extra_info.update(seconds_with_one_job=one_job_seconds, speed_up=one_job_seconds / two_job_seconds)
    first, second = ([(run.f, run.evaluations) for run in gaopt.open_study(tmp_path / jobs).runs] for jobs in "12")
    assert first == second
