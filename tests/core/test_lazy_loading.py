"""Loading a problem compiles nothing, and its kernels are compiled before they are first called."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gaopt._fluids.components import compute_ln_vapour_pressure
from gaopt._jit import lazy
from gaopt._jit.compiler import IS_JIT_DISABLED
from gaopt._jit.interpreter import get_python_kernel

LOAD_ALL_PROBLEMS = """
import sys
import gaopt
from gaopt._core.catalogue import find_builtin_problems
for name in find_builtin_problems():
    problem = gaopt.problem(name)
    assert problem.describe() and problem.fingerprint()
    assert "numba" not in sys.modules, name
"""


@pytest.mark.slow
def test_loading_every_built_in_problem_imports_no_numba():
    subprocess.run([sys.executable, "-c", LOAD_ALL_PROBLEMS], check=True)


def test_show_imports_neither_numba_nor_scipy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "gaopt", "show", "al-ba"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    imports = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
    packages = {line.split()[-1] for line in imports.splitlines()}
    assert "numpy" in packages and not packages & {"numba", "scipy"}


def test_interrupted_compilation_stays_pending(monkeypatch):
    calls = []

    def compile_kernel():
        calls.append(len(calls))
        if len(calls) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(lazy, "pending_compilations", [compile_kernel])
    kernel = lazy.LazyKernel(abs, lambda: abs)
    with pytest.raises(KeyboardInterrupt):
        kernel(-1)
    assert (kernel(-1), kernel(-2), calls) == (1, 2, [0, 1])


@pytest.mark.skipif(IS_JIT_DISABLED, reason="compares with compiled code")
def test_interpreted_vapour_pressure_equals_compiled():
    generator, interpreted = np.random.default_rng(0), get_python_kernel(compute_ln_vapour_pressure)
    for temperature in [*generator.uniform(50, 2000, 300), *np.array([0.0, -1.0, np.inf, np.nan])]:
        coefficients = generator.normal(size=6) * [50, 5000, 5, 1e-5, 3, 50]
        expected = compute_ln_vapour_pressure(coefficients, temperature)
        np.testing.assert_equal(interpreted(coefficients, temperature), expected)
