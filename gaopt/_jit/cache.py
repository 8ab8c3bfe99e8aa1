"""The kernel cache: one checksummed file per kernel and signature, named by a digest of all that it depends on.

The digest covers the bytecode and the constants that it reads, and recursively those of its callees.

This uses Numba's private interfaces, so the Numba version is pinned. `numba.njit(cache=True)` is not enough
(checked with 0.68). A hash of gaopt's source in its key would solve only the first point, and not for users' code:

- It checks only the file of the function, so it returns stale code after an edit to a callee in another file.
- It raises an error for a function without a source file, such as a model loaded from a study's stored text.
- It never finds a closure over another kernel, such as a user's `excess` or a specialized root finder.
- It numbers data files through an unlocked index, so concurrent first runs can store one signature's code under
  another signature's entry.
- It raises an error on a truncated file, until the user deletes that file.
"""

import contextlib
import dis
import enum
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import caching, registry, serialize, sigutils
from numba.core.runtime import rtsys
from numba.core.typing import Signature

from gaopt._jit import get_cache_directory
from gaopt._jit.lazy import LazyKernel, is_built_in
from gaopt._jit.pipeline import rebuild_result

#: Increase it when `pipeline` or `straight_line` generates other code, since no digest covers them.
_FORMAT_VERSION = 2
_NUMBA_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_Prepare = Callable[[FunctionType, Any], str | None]

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_ATTRIBUTE_READS = ("LOAD_ATTR", "LOAD_METHOD")
#: Each dispatcher with the Python function that defines it, by the id of the former.
_definitions: dict[int, tuple[Any, FunctionType]] = {}
_initial_states: WeakKeyDictionary[FunctionType, tuple[str, list[int]]] = WeakKeyDictionary()


class CachedDispatcher(registry.CPUDispatcher):
    """The dispatcher of `numba.njit`, with gaopt's cache instead of Numba's."""

    #: If set, the dispatcher without a Python wrapper that compiled code calls instead.
    inner: Any = None
    #: Set on an inner dispatcher: the one that Python calls, whose compiled code it reuses.
    outer: Any = None

    @property
    def _numba_type_(self) -> Any:
        # A recursive call must resolve to the dispatcher that is compiling it.
        return numba.types.Dispatcher(self if self.inner is None or self.is_compiling else self.inner)

    def use_cache(self, prepare: _Prepare) -> None:
        """Enable the cache. `prepare(function, signature)` returns the digest, or None to bypass the cache."""
        self._cache = _Cache(self.py_func, self.targetoptions, prepare)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the function again for each integer constant that it is called with.
        literals = numba.types.IntegerLiteral, numba.types.BooleanLiteral
        argument_types = [kind.literal_type if isinstance(kind, literals) else kind for kind in args]
        return super().get_call_template(argument_types, kws)

    def compile(self, sig: Any) -> Any:
        if self.outer is not None and sig not in self.overloads and sig in self.outer.overloads:
            self.add_overload(self.outer.overloads[sig])
        return super().compile(sig)

    def compile_entry_point(self, signature: Any) -> int:
        """Compile the function for `signature`, and return the address of its C entry point."""
        self.compile(signature)
        result = self.overloads[signature.args]
        return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


class _Cache(caching.NullCache):
    """The cache of one function. It has no index and writes atomically, so concurrent processes need no lock."""

    def __init__(self, function: FunctionType, options: dict[str, Any], prepare: _Prepare) -> None:
        self._function, self._options, self._prepare = function, options, prepare
        self._paths: dict[Any, Path] = {}

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if is_built_in(self._function):  # A refresh imports all that Numba can compile, which takes 0.5 s.
            rtsys.initialize(target_context)
        else:
            target_context.refresh()
        arguments, return_type = sigutils.normalize_signature(sig)
        digest = self._prepare(self._function, (tuple(arguments), return_type))
        if digest is None:
            self._paths.pop(sig, None)
            return None
        with contextlib.suppress(Exception):  # A missing or corrupt file is replaced by recompiling.
            path = self._paths[sig] = self._get_path(digest, target_context)
            content = path.read_bytes()
            payload = content[_CHECKSUM_SIZE:]
            if content[:_CHECKSUM_SIZE] == _compute_checksum(path, payload):
                return rebuild_result(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):  # On a full or read-only disk, the kernel is not cached.
            if sig in self._paths and not cres.library.has_dynamic_globals and not cres.lifted:
                _write_atomically(self._paths[sig], serialize.dumps(cres._reduce()))  # noqa: SLF001

    def _get_path(self, digest: str, target_context: Any) -> Path:
        versions = _FORMAT_VERSION, sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS]
        machine = target_context.codegen().magic_tuple()
        key = hashlib.sha256(repr((digest, versions, settings, machine, sorted(self._options.items()))).encode())
        return (
            get_cache_directory()
            / "kernels"
            / f"{self._function.__name__.strip('<>')[:40]}-{key.hexdigest()[:32]}.nbc"
        )


def _compute_checksum(path: Path, payload: bytes) -> bytes:
    """Return a checksum that includes the file name, so that a copied or renamed file is rejected."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _write_atomically(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(_compute_checksum(path, payload) + payload)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def register_wrapper(wrapper: Any, function: Any) -> None:
    """Record that `function` defines `wrapper`, so that a digest can include its code."""
    _definitions[id(wrapper)] = wrapper, function


class Dependencies:
    """A traversal of everything that Numba reads when it compiles `function` for `signature`."""

    def __init__(self, function: Any, signature: Any) -> None:
        #: The callees that are not decorated with `compiled`.
        self.plain_functions: list[FunctionType] = []
        self._functions = [function]
        self._callees: list[FunctionType] = []
        self._is_cacheable = True
        parts = [self._describe(signature)]
        for current in self._functions:  # The list grows, but has no duplicates, so recursion terminates.
            self._callees = []
            text = self._describe_function(current)
            # Numba freezes globals at the first compilation, so after a change its code no longer matches `text`.
            state = text, [id(callee) for callee in self._callees]
            self._is_cacheable &= _initial_states.setdefault(current, state) == state
            parts.append(f"{text}{[self._functions.index(callee) for callee in self._callees]}")
        #: None if the function depends on an object whose changes cannot be detected.
        self.digest = hashlib.sha256("\n".join(parts).encode()).hexdigest() if self._is_cacheable else None

    def _describe_function(self, function: FunctionType) -> str:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        scope = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
        values: list[Any] = [
            function.__code__,
            function.__defaults__,
            tuple((function.__kwdefaults__ or {}).items()),
        ]
        if hasattr(function, "is_inlined"):
            values.append("inlined")
        for name, *attributes in _list_global_reads(function.__code__):
            value = scope.get(name)
            for attribute in attributes:
                if isinstance(value, ModuleType) and not _is_library(value.__name__):
                    value = getattr(value, attribute, None)
            values.append(value)
        return f"{function.__module__}.{function.__name__}{self._describe(tuple(values))}"

    def _describe(self, value: Any) -> str:
        if id(value) in _definitions:
            _, function = _definitions[id(value)]
            return self._visit_callee(function)
        match value:
            case LazyKernel():
                return self._visit_callee(value.py_func)
            case enum.Enum():
                return f"{self._describe(type(value))}.{value.name}"
            case np.ndarray() | np.generic():
                content = hashlib.sha256(value.tobytes()).hexdigest()
                return f"{value.dtype!r}{value.shape}{value.flags.c_contiguous}{content}"
            case None | bool() | int() | float() | complex() | str() | bytes() | slice() | np.dtype() | np.ufunc():
                return repr(value)
            case tuple():
                return f"{self._describe(type(value))}({', '.join(map(self._describe, value))})"
            case frozenset():
                return str(sorted(map(self._describe, value)))
            case CodeType():  # Without line numbers, so that an edit elsewhere in the file has no effect.
                layout = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
                return self._describe((value.co_code, value.co_consts, value.co_names, layout))
            case Signature():
                return self._describe((value.return_type, value.args))
            case types.BaseTuple():
                return self._describe((getattr(value, "instance_class", None), tuple(value)))
            case types.Dispatcher():
                return self._describe(value.dispatcher)
            case types.Type():
                return str(value)
            case ModuleType() if _is_library(value.__name__):
                return value.__name__
            case type() | FunctionType() | BuiltinFunctionType() if _is_library(value.__module__):
                return f"{value.__module__}.{value.__qualname__}"
            case FunctionType():
                self.plain_functions.append(value)
                return self._visit_callee(value)
            case type() if _is_importable(value) and issubclass(value, enum.Enum):
                return self._describe((value.__module__, value.__name__, *((m.name, m.value) for m in value)))
            case type() if _is_importable(value) and issubclass(value, tuple):
                fields = getattr(value, "_fields", ()), value.__new__.__defaults__
                return self._describe((value.__module__, value.__name__, fields))
        if callable(value) and _is_library(getattr(value, "__module__", None)) and hasattr(value, "__name__"):
            return f"{value.__module__}.{value.__name__}"
        self._is_cacheable &= value is Ellipsis
        return ""

    def _visit_callee(self, function: FunctionType) -> str:
        self._callees.append(function)
        if function not in self._functions:
            self._functions.append(function)
        return "function"


@cache
def _list_global_reads(code: CodeType) -> list[list[str]]:
    """Return each global or free name that `code` reads, with its chain of attributes: [a, b] for `a.b`."""
    return list(_generate_attribute_chains(code))


def _generate_attribute_chains(code: CodeType) -> Iterator[list[str]]:
    chain: list[str] = []
    for instruction in dis.get_instructions(code):
        if chain and instruction.opname in _ATTRIBUTE_READS:
            chain.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            if chain:
                yield chain
            chain = [instruction.argval] if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF") else []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _generate_attribute_chains(constant)


def _is_library(module: str | None) -> bool:
    """Return whether `module` is a versioned dependency. A user's file may shadow a standard module's name."""
    package = (module or "").partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    file = getattr(sys.modules.get(package), "__file__", None)
    return package in sys.modules and (file is None or file.startswith((sys.base_prefix, sys.base_exec_prefix)))


def _is_importable(kind: type) -> bool:
    """Return whether unpickling finds `kind`, so that a cached kernel uses the same class as this process."""
    return kind.__module__ != "__main__" and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
