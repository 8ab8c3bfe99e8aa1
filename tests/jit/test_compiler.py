"""Kernels compile once, into a cache outside the installation that is never stale and recovers from corruption."""

import json
import pickle
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import gaopt
from gaopt._core.plugins import load_source
from gaopt._jit.cache import Dependencies
from gaopt._jit.compiler import compile_to_address, compiled, make_caller
from gaopt._jit.lazy import Pointer, Signature

SOURCE = """
import math
from gaopt._jit.compiler import compiled
FACTOR = 2.0
def add_one(x):
    return x + 1.0
@compiled
def inner(x):
    return FACTOR * add_one(x)
def outer(x):
    return inner(x) + 10.0
"""


@pytest.fixture(autouse=True)
def cache_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def execute_source(source=SOURCE):
    """Return the globals of `source`, executed in `__main__` without a file, as in a notebook."""
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace


def build_command(problem):
    return [sys.executable, "-m", "gaopt", "run", problem, "auto", "--json"]


@pytest.mark.slow
def test_concurrent_first_runs_fill_a_cache_that_other_problems_reuse(cache_directory):
    first = [
        subprocess.Popen(build_command("na-tl"), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    outputs = [process.communicate() for process in first]
    assert [json.loads(out)["status"] for out, _ in outputs] == ["solved"] * 2
    assert any("Compiling" in err for _, err in outputs)
    saved = {path: path.stat().st_mtime_ns for path in cache_directory.rglob("*.nbc")}
    assert saved
    assert subprocess.run(build_command("ag-al"), capture_output=True, text=True, check=True).stderr == ""
    assert saved == {path: path.stat().st_mtime_ns for path in cache_directory.rglob("*.nbc")}
    assert not list(Path(gaopt.__file__).parent.rglob("*.nbc"))


def test_a_kernel_without_a_file_is_cached():
    first, second = (compiled(execute_source()["outer"]) for _ in range(2))
    assert first(1.0) == second(1.0) == 14.0
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


@pytest.mark.parametrize("load", [execute_source, lambda source: vars(load_source(source, "model.py"))])
def test_edit_to_code_callee_or_constant_invalidates_the_cache(load):
    assert compiled(load(SOURCE)["outer"])(1.0) == 14.0
    for old, new, expected in [("2.0", "3.0", 16.0), ("x + 1.0", "x + 4.0", 20.0), ("+ 10.0", "- 10.0", -6.0)]:
        assert compiled(load(SOURCE.replace(old, new))["outer"])(1.0) == expected


def test_an_edit_elsewhere_in_the_file_keeps_the_digest():
    before, after = execute_source(), execute_source(f"# A comment.\nOTHER = 1\n{SOURCE}")
    assert Dependencies(before["outer"], ()).digest == Dependencies(after["outer"], ()).digest is not None


def test_digest_includes_module_attributes():
    digests = set()
    for value in (1, 2):
        namespace = execute_source("def kernel(x):\n    return constants.TABLE[0] * x")
        namespace["constants"] = type(sys)("constants")
        namespace["constants"].TABLE = np.array([value])
        digests.add(Dependencies(namespace["kernel"], ()).digest)
    assert len(digests - {None}) == 2


def test_code_compiled_before_a_constant_changed_is_not_saved_as_the_new():
    namespace = execute_source()
    assert namespace["inner"](1.0) == 4.0
    namespace["FACTOR"] = 3.0
    compiled(namespace["outer"])(1.0)
    assert compiled(execute_source(SOURCE.replace("2.0", "3.0"))["outer"])(1.0) == 16.0


def test_digest_handles_mutual_recursion_and_rejects_numba_dispatchers():
    namespace = execute_source(
        "def even(n):\n    return n == 0 or odd(n - 1)\ndef odd(n):\n    return n and even(n - 1)"
    )
    assert Dependencies(namespace["even"], ()).digest
    namespace = execute_source()
    namespace["inner"] = numba.njit(lambda x: x)
    assert Dependencies(namespace["outer"], ()).digest is None


def test_recursive_kernel_compiles():
    source = f"{SOURCE}\n@compiled\ndef factorial(n):\n    return 1 if n < 2 else n * factorial(n - 1)"
    assert execute_source(source)["factorial"](5) == 120
    factorial = execute_source(source)["factorial"]
    assert compiled(lambda n: factorial(n) + 1)(4) == 25


class Pair(NamedTuple):
    a: float
    b: float


def test_digest_includes_named_tuple_fields(monkeypatch):
    def get_a(pair):
        return pair.a

    assert compiled(get_a)(Pair(1.0, 2.0)) == 1.0
    monkeypatch.setitem(globals(), "Pair", NamedTuple("Pair", [("b", float), ("a", float)]))
    assert compiled(get_a)(Pair(1.0, 2.0)) == 2.0


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda content, other: b"",
        lambda content, other: content[: len(content) // 2],
        lambda content, other: pickle.dumps(("valid", "looking")),
        lambda content, other: content[:2000] + bytes(50) + content[2050:],
        lambda content, other: other,
    ],
)
def test_corrupt_cache_file_is_replaced(cache_directory, corrupt):
    def compile_kernel(sign):
        return compiled(execute_source(f"def kernel(x):\n    return x {sign} 1")["kernel"])

    compile_kernel("-")(1)
    (other,) = cache_directory.rglob("*.nbc")
    compile_kernel("+")(1)
    (path,) = set(cache_directory.rglob("*.nbc")) - {other}
    path.write_bytes(corrupt(path.read_bytes(), other.read_bytes()))
    recompiled, reloaded = compile_kernel("+"), compile_kernel("+")
    assert recompiled(1) == reloaded(1) == 2
    assert (len(recompiled.stats.cache_hits), len(reloaded.stats.cache_hits)) == (0, 1)


def test_unwritable_cache_is_bypassed(cache_directory):
    (cache_directory / "kernels").write_text("a file where the directory should be")
    assert compiled(execute_source()["outer"])(1.0) == 14.0


def test_kernel_is_callable_by_address():
    signature = Signature((Pointer.FLOAT, float), (0.0, 0.0))
    call = make_caller(signature)
    call_kernel = compiled(lambda address, values: call(address, values, 3))

    def scale_values(values, x):
        return values[0] * x, np.full(2, values[1]).sum()

    assert call_kernel(compile_to_address(scale_values, signature, is_deferred=False), np.array([2.0, 5.0])) == (
        6.0,
        10.0,
    )
    with pytest.raises(gaopt.GaoptError, match=r"test_compiler.py, line \d+: Numba cannot compile"):
        compile_to_address(lambda values, x: "text", signature, is_deferred=False)
