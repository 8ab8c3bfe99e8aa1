"""Run kernels as plain Python under NUMBA_DISABLE_JIT=1, so that a debugger and `print` work inside them.

Kernels access record fields as attributes. `numpy.record` cannot stand in for that, because its own attributes
(`size`, `T`, `flags`) hide fields of the same name.
"""

from collections.abc import Callable
from functools import cache, wraps
from types import FunctionType
from typing import Any

import numpy as np

from gaopt._jit.lazy import LazyKernel


class _RecordProxy:
    """A view of one structured element, whose fields are attributes."""

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getattr__(self, name: str) -> Any:
        return _wrap_records(self._record[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value


class _RecordArrayProxy(np.ndarray):
    """A view of a structured array, whose elements are `_RecordProxy` objects."""

    def __getitem__(self, index: Any) -> Any:
        return _wrap_records(self.view(np.ndarray)[index])


def _wrap_records(value: Any) -> Any:
    """Return `value` with a proxy in place of each record and record array, also inside named tuples."""
    if isinstance(value, np.void):
        return _RecordProxy(value)
    if type(value) is np.ndarray and value.dtype.names:
        return value.view(_RecordArrayProxy)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_wrap_records, value))
    return value


def interpret(function: Callable[..., Any]) -> Any:
    """Return a wrapper that runs the kernel `function` as Python, on the arguments that its compiled form takes."""

    @wraps(function)
    def run_kernel(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return _wrap_records(function(*map(_wrap_records, arguments), **keywords))

    vars(run_kernel)["py_func"] = function
    return run_kernel


def get_python_kernel(kernel: Any) -> Any:
    """Return `kernel` as Python, with its callees, for a few evaluations that should not wait for Numba.

    It must use no intrinsic. If it has only arithmetic, its results are those of the compiled code, bit for bit.
    """
    return interpret(_unwrap_kernel(kernel)) if isinstance(kernel, LazyKernel) else kernel


@cache
def _unwrap_kernel(kernel: LazyKernel) -> FunctionType:
    function = kernel.py_func
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), LazyKernel):
            scope[name] = _unwrap_kernel(scope[name])
    return FunctionType(function.__code__, scope, closure=function.__closure__)
