"""Create the Numba objects behind `gaopt._jit.compiler`, and log the progress of their compilation."""

import logging
import time
import uuid
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from numba import from_dtype, typeof, types
from numba.core import compiler, event
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from gaopt._core.errors import GaoptError
from gaopt._jit.cache import CachedDispatcher, Dependencies, register_wrapper
from gaopt._jit.lazy import Pointer, Signature, is_built_in
from gaopt._jit.pipeline import CalleeCompiler, EntryCompiler

_PROGRESS_INTERVAL_SECONDS = 3.0
_ARGUMENT_TYPES = {
    int: types.int64,
    float: types.float64,
    Pointer.FLOAT: types.CPointer(types.float64),
    Pointer.VOID: types.voidptr,
}
_overloaded_functions: set[FunctionType] = set()


def create_kernel(function: FunctionType) -> Any:
    """Return the dispatcher of `function`, which Python and compiled code can call."""
    function = _copy_function(function)
    dispatcher = _create_dispatcher(function, EntryCompiler, no_cfunc_wrapper=True)
    # The wrapper that unboxes Python arguments is slow to compile, and most kernels are called only by others.
    dispatcher.inner = _create_dispatcher(function, CalleeCompiler, no_cfunc_wrapper=True, no_cpython_wrapper=True)
    dispatcher.inner.outer = dispatcher
    return dispatcher


def create_intrinsic(definition: Any) -> Any:
    wrapper = intrinsic(definition)
    cpu_target.typing_context.refresh()
    return wrapper


def resolve_type(kernel: Any) -> Any:
    """Return the Numba type of a dispatcher or an intrinsic."""
    return cpu_target.typing_context.resolve_value_type(kernel)


def convert_signature(signature: Signature) -> Any:
    """Return `signature` in Numba's types."""
    arguments = [
        from_dtype(kind) if isinstance(kind, np.dtype) else _ARGUMENT_TYPES[kind] for kind in signature.arguments
    ]
    return typeof(signature.result)(*arguments)


def compile_entry_point(function: FunctionType, signature: Signature) -> int:
    """Compile `function` for `signature`, and return the address of its C entry point."""
    kernel = _create_dispatcher(_copy_function(function), EntryCompiler, no_cpython_wrapper=True)
    numba_signature = convert_signature(signature)
    try:
        return kernel.compile_entry_point(numba_signature)
    except (NumbaError, TypeError) as error:
        location = f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"
        raise GaoptError(
            f"{location}: Numba cannot compile {function.__name__} as {numba_signature}.\n{error}"
        ) from error


def _create_dispatcher(function: Any, pipeline: type, **options: bool) -> Any:
    targetoptions = {"nopython": True, **_get_options(function), **options}
    dispatcher = CachedDispatcher(
        function, targetoptions=targetoptions, pipeline_class=_select_pipeline(function, pipeline)
    )
    dispatcher.use_cache(_prepare_compilation)
    register_wrapper(dispatcher, function)  # The reference also keeps its machine code alive.
    return dispatcher


def _select_pipeline(function: FunctionType, pipeline: type) -> type:
    """Return Numba's own pipeline for a user's `function`, which may need a runtime environment, as for `print`."""
    return pipeline if is_built_in(function) else compiler.Compiler


def _get_options(function: FunctionType) -> dict[str, Any]:
    # gaopt's own kernels allocate nothing, so they are compiled without Numba's reference counting.
    options = {"error_model": "numpy", "_nrt": not is_built_in(function)}
    return options | {"forceinline": True} if hasattr(function, "is_inlined") else options


def _prepare_compilation(function: FunctionType, signature: Any) -> str | None:
    """Make the plain callees of `function` compilable. Return its digest, or None if it must not be cached."""
    _assign_unique_name(function)
    dependencies = Dependencies(function, signature)
    are_overloaded = [_overload_function(callee) for callee in dependencies.plain_functions]
    return dependencies.digest if all(are_overloaded) else None


def _overload_function(function: FunctionType) -> bool:
    """Let kernels call the plain `function`. Return False if Numba already has code for it, outside any digest."""
    if function not in _overloaded_functions:
        try:
            resolve_type(function)
        except (ValueError, NumbaError):

            @cache
            def create_implementation() -> Any:
                # A traced function has an equivalent that compiles faster.
                copy = _copy_function(getattr(function, "create_compilable", lambda: function)())
                _assign_unique_name(copy)
                return copy

            options = _get_options(function) | {"pipeline_class": _select_pipeline(function, CalleeCompiler)}
            overload(function, jit_options=options, strict=False)(lambda *_, **__: create_implementation())
            _overloaded_functions.add(function)
    return function in _overloaded_functions


def _copy_function(function: Any) -> Any:
    """Return a copy of `function`, which `_assign_unique_name` can modify without affecting the original."""
    copy = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    copy.__module__, copy.__kwdefaults__ = function.__module__, function.__kwdefaults__
    copy.__doc__, copy.__qualname__ = function.__doc__, function.__qualname__
    vars(copy).update(vars(function))
    return copy


def _assign_unique_name(function: FunctionType) -> None:
    # Numba's symbol names are unique only within a process, and a cached kernel brings those of another process.
    function.__qualname__ = f"{function.__name__}_{uuid.uuid4().hex[:12]}"


class _ProgressListener(event.Listener):
    """Logs that gaopt's kernels are being compiled, and the progress every few seconds."""

    def __init__(self) -> None:
        self.active_count = self._completed_count = 0
        self._last_log_time: float | None = None

    def on_start(self, compilation: event.Event) -> None:
        self.active_count += 1
        if not _is_gaopt_kernel(compilation):
            return
        if self._last_log_time is None:
            self._log("Compiling model kernels. Each is compiled once, then cached on disk.")
        elif time.monotonic() - self._last_log_time > _PROGRESS_INTERVAL_SECONDS:
            name = compilation.data["dispatcher"].__name__
            self._log(f"Compiling: {self._completed_count} kernels done, now {name}.")

    def on_end(self, compilation: event.Event) -> None:
        self.active_count -= 1
        self._completed_count += _is_gaopt_kernel(compilation)

    def _log(self, message: str) -> None:
        logging.getLogger("gaopt").warning(message)
        self._last_log_time = time.monotonic()


def _is_gaopt_kernel(compilation: event.Event) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("gaopt")


progress = _ProgressListener()
event.register("numba:compile", progress)
