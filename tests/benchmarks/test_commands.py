"""Start-up, first runs, and how a fit grows with its data."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.thermo import Associate

EXAMPLES = Path(__file__).parents[2] / "examples"
IMPORT_LIBRARIES = "import numpy, scipy.optimize, pandas, matplotlib.pyplot"


def run_python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize(("command", "shown"), [("--help", "compare"), ("list problems", "cu-mg")])
def test_start_against_importing_numpy(compare_speed, command, shown):
    ours = partial(run_python, "-m", "gaopt", *command.split())
    assert shown in compare_speed(ours, partial(run_python, "-c", "import numpy"), ratio_name="times_the_time")[0]


def measure_wall_seconds(*arguments):
    start_time = perf_counter()
    run_python(*arguments)
    return perf_counter() - start_time


@pytest.mark.parametrize(
    "command",
    [
        "fit ethanol-water.csv",
        "fit ternary-tie-lines.csv",
        "fit carbon-dioxide-propanol.csv",
        "fit pure-1-propanol.csv",
        "show al-ba",
        "compare --out {output}",
        "run ni-v-assessment auto --budget 10",
        "report published -p core --to {output}",
        "report published --to {output}",
    ],
)
def test_first_and_second_run_against_importing_libraries(benchmark, tmp_path, monkeypatch, command):
    """Record wall times, since a first run uses two processes. It starts with an empty kernel cache."""
    if benchmark.disabled:
        pytest.skip("the commands have tests of their own")
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def measure_command(output_name):
        return measure_wall_seconds("-m", "gaopt", *command.format(output=output_name).split())

    import_seconds = min(measure_wall_seconds("-c", IMPORT_LIBRARIES) for _ in range(3))
    first_seconds = benchmark.pedantic(measure_command, ["first"])
    benchmark.extra_info.update(
        first_times_the_time=first_seconds / import_seconds,
        second_times_the_time=measure_command("second") / import_seconds,
    )
    assert any(tmp_path.glob("cache/kernels/*")) != command.startswith(("show", "report"))


@pytest.mark.filterwarnings("ignore")
def test_fit_on_ten_times_the_points(compare_speed):
    def make_table(points):
        x = np.linspace(0.02, 0.98, points)
        noise = np.random.default_rng(0).normal(0, 200, points)
        enthalpy = Associate(m=2, n=1, g=34000, v12=-12000).enthalpy(x, 1000) + noise
        return pd.DataFrame({"x_Pb": x, "dH (J/mol)": enthalpy})

    many, few = (
        partial(gaopt.fit, make_table(points), components=("Mg", "Pb"), temperature=1000) for points in (300, 30)
    )
    assert [fit.points for fit in compare_speed(many, few, rounds=3, ratio_name="times_the_time")] == [300, 30]
