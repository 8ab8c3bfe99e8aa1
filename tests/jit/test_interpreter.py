"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and give the compiled results."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gaopt
from gaopt._alloys.phases.liquids import load_liquid_model
from gaopt.thermo import RedlichKister, SublatticePhase, System

ROOT = Path(__file__).parents[2]
# One problem for each liquid and fluid model, and one with phase equilibria.
PROBLEMS = ["na-tl", "pb-sb", "mg-pb", "al-sn", "cu-mg", "unifac-ethanol", "benzene--toluene.wilson"]
PROBLEMS += ["2-butanone--chloroform.nrtl-alpha", "acetone--furfural.uniquac-t"]
SCRIPT = """
import json, numba.core.event
from tests.jit.test_interpreter import evaluate_models
with numba.core.event.install_recorder("numba:compile") as recorder:
    print(json.dumps([evaluate_models(), len(recorder.buffer)]))
"""


def evaluate_models():
    values = {}
    for name in PROBLEMS:
        problem = gaopt.problem(name)
        values[name] = problem(problem.reference.x)
    user_model = load_liquid_model(str(ROOT / "examples/my_model.py"))
    values["user model"] = float(user_model(w=-30000, w_T=8, size=1.7).enthalpy(0.3, 1000))
    laves = SublatticePhase("LAVES", "(Cu,Mg)2(Cu,Mg)", {"G(Cu:Mg)": -12000, "G(Mg:Cu)": 35000})
    values["sublattice"] = System(("Cu", "Mg"), RedlichKister(), [laves]).equilibrium(0.34, 700).gibbs
    return values


def test_interpreted_kernels_match_compiled_kernels():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    process = subprocess.run(
        [sys.executable, "-W", "error", "-c", SCRIPT], env=environment, cwd=ROOT, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    values, compilation_count = json.loads(process.stdout)
    assert compilation_count == 0
    assert values == pytest.approx(evaluate_models(), rel=1e-9)
