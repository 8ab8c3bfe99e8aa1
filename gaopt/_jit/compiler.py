"""Declare kernels, and call one kernel from another by its address. Numba is imported when one first runs."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from gaopt._jit.interpreter import interpret
from gaopt._jit.lazy import LazyKernel, Signature, is_built_in, pending_compilations

_Function = TypeVar("_Function", bound=Callable[..., Any])
IS_JIT_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
#: Under NUMBA_DISABLE_JIT=1, the kernels that have an address.
_interpreted_kernels: dict[int, Any] = {}
#: The function pointers that addresses refer to. They are never freed.
_function_pointers: list[ctypes.c_void_p] = []


def compiled(function: _Function) -> _Function:
    """Compile a function with Numba at its first call, and cache the result on disk.

    The function may be defined in any file or notebook. It may call plain Python functions, which are compiled with
    it. It is recompiled after a change to its code, to a function that it calls or to a constant that it reads.
    With NUMBA_DISABLE_JIT=1 it runs as plain Python.

    Args:
        function: A function of numbers and arrays. Division by zero gives inf or NaN, as in NumPy.

    Returns:
        The compiled function, which Python and other compiled functions can call.

    Example:
        >>> import gaopt
        >>> @gaopt.compiled
        ... def regular(x, interaction):
        ...     return interaction * x * (1 - x)
        >>> regular(0.5, -8000.0)
        -2000.0
    """
    if IS_JIT_DISABLED:
        return interpret(function)
    if not is_built_in(function):
        return _import_dispatchers().create_kernel(function)
    kernel: Any = LazyKernel(function, lambda: _import_dispatchers().create_kernel(function))
    return kernel


def inlined(function: _Function) -> _Function:
    """Mark a plain function to be inlined into every kernel that calls it, so that a loop over it can vectorize."""
    vars(function)["is_inlined"] = True
    return function


@cache
def compile_to_address(function: Callable[..., Any], signature: Signature, *, is_deferred: bool = True) -> int:
    """Return the address at which `make_caller(signature)` calls `function`.

    Code that calls kernels by address is compiled once, whichever kernels it calls. `function` is compiled just
    before Python next calls any of gaopt's kernels, so a problem can be packed without compiling. Pass
    `is_deferred=False` for a user's code, whose errors must be raised here.
    """
    function = getattr(function, "py_func", function)
    if IS_JIT_DISABLED:
        kernel = interpret(function)
        _interpreted_kernels[id(kernel)] = kernel
        return id(kernel)
    pointer = ctypes.c_void_p()
    _function_pointers.append(pointer)

    def set_pointer() -> None:
        pointer.value = _import_dispatchers().compile_entry_point(function, signature)

    if is_deferred:
        pending_compilations.append(set_pointer)
    else:
        set_pointer()
    return ctypes.addressof(pointer)


def make_caller(signature: Signature) -> Callable[..., Any]:
    """Return the kernel function `call(address, *arguments)`. An array may be passed for a pointer argument."""

    def call_address(_: Any, address: Any, *argument_types: Any) -> Any:
        from llvmlite import ir
        from numba import types

        from gaopt._jit.dispatchers import convert_signature

        declared = convert_signature(signature)

        def generate_code(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pointer, packed_arguments = values
            arguments = []
            for index, (actual, expected) in enumerate(zip(argument_types, declared.args, strict=True)):
                value = builder.extract_value(packed_arguments, index)
                if isinstance(actual, types.Array) and isinstance(expected, types.CPointer):
                    arguments.append(context.make_array(actual)(context, builder, value).data)
                else:
                    arguments.append(context.cast(builder, value, actual, expected))
            return_type = context.get_value_type(declared.return_type)
            prototype = ir.FunctionType(return_type, [argument.type for argument in arguments])
            return builder.call(
                builder.load(builder.inttoptr(pointer, prototype.as_pointer().as_pointer())), arguments
            )

        return declared.return_type(types.int64, types.StarArgTuple.from_types(argument_types)), generate_code

    return make_intrinsic(call_address, lambda address, *arguments: _interpreted_kernels[address](*arguments))


def make_intrinsic(definition: Any, python_equivalent: Callable[..., Any]) -> Any:
    """Return the Numba intrinsic of `definition`, or `python_equivalent` if compilation is disabled."""
    if IS_JIT_DISABLED:
        return interpret(python_equivalent)
    return LazyKernel(definition, lambda: _import_dispatchers().create_intrinsic(definition))


def is_compiling() -> bool:
    """Return whether Numba is compiling in any thread of this process."""
    # A monitoring thread calls this, and must not import Numba while the main thread does.
    progress = getattr(sys.modules.get("gaopt._jit.dispatchers"), "progress", None)
    return progress is not None and progress.active_count > 0


def _import_dispatchers() -> ModuleType:
    from gaopt._jit import dispatchers

    return dispatchers
