"""What a kernel's module can declare without importing Numba, which takes longer than most commands."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property
from threading import RLock
from typing import Any, NamedTuple

#: The compilations that must finish before Python next calls a kernel, in the order of their requests.
pending_compilations: list[Callable[[], None]] = []
_pending_lock = RLock()


class Pointer(Enum):
    """The type of an argument that is passed as an address."""

    FLOAT = auto()
    VOID = auto()


class Signature(NamedTuple):
    """The types of a kernel that is called by address."""

    #: Each is `int`, `float`, a `Pointer`, or the dtype of a record.
    arguments: tuple[Any, ...]
    #: Any value of the return type.
    result: Any = None


class LazyKernel:
    """A proxy for the dispatcher or intrinsic that `create_target` returns when it is first needed."""

    def __init__(self, function: Any, create_target: Callable[[], Any]) -> None:
        self.py_func, self._create_target = function, create_target
        self.__name__, self.__doc__ = function.__name__, function.__doc__

    @cached_property
    def target(self) -> Any:
        return self._create_target()

    @property
    def _numba_type_(self) -> Any:
        from gaopt._jit.dispatchers import resolve_type

        return resolve_type(self.target)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if pending_compilations:
            compile_pending_kernels()
        return self.target(*arguments, **keywords)


def is_built_in(function: Callable[..., Any]) -> bool:
    """Return whether `function` is part of gaopt, and not a user's or a runner's."""
    return (function.__module__ or "").startswith("gaopt.")


def compile_pending_kernels() -> None:
    """Compile every kernel that has an address but no code yet. An interrupted compilation stays pending."""
    with _pending_lock:
        while pending_compilations:
            pending_compilations[0]()
            del pending_compilations[0]
