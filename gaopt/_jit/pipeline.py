"""Numba pipelines that optimize and assemble each function once, as part of the entry point that calls it.

Numba's own pipeline does both for every function together with all of its callees, so the work is quadratic in the
depth of the call graph. Here a callee stays LLVM IR, and is cached as bitcode.
"""

# ruff: noqa: SLF001 - this extends Numba's private classes.
import copy
from functools import cache
from types import BuiltinFunctionType
from typing import Any

from llvmlite import binding
from numba import _dynfunc, types
from numba.core import codegen, compiler


class CalleeLibrary(codegen.JITCodeLibrary):
    """The IR of a function that only compiled code calls. It has no machine code."""

    def serialize_using_object_code(self) -> Any:
        return self.serialize_using_bitcode()

    @classmethod
    def load_bitcode(cls, generator: Any, state: Any) -> "CalleeLibrary":
        """Return the library of `state`, a result of `serialize_using_bitcode`."""
        name, _, bitcode = state
        library = cls(generator, name)
        library._final_module, library._finalized = binding.parse_bitcode(bitcode), True
        return library

    def _optimize_functions(self, module: Any) -> None:
        """Remove Numba's temporaries and unused addresses of Python objects, which would prevent caching."""
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Leave the optimization to the entry point."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):
    """The machine code of a function that Python calls, or that is called by address."""

    def _optimize_final_module(self) -> None:
        # With internal linkage, LLVM drops unused arguments, error checks and the bodies that it has inlined.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class _MemoizedOperator(types.Function):
    """The type of an operator. Numba would try each of its many overloads again for every use in every pass."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        key = tuple(args)
        if key not in self._signatures:
            self._signatures[key] = super().get_call_type(context, args, kws)
        return self._signatures[key]


@cache
def _create_typing_context(context: Any) -> Any:
    """Return a view of `context` in which the operators have memoized types."""

    @cache
    def resolve_operator(function: Any) -> _MemoizedOperator:
        return _MemoizedOperator(context.resolve_value_type(function).templates)

    def resolve_value_type(value: Any) -> Any:
        is_operator = isinstance(value, BuiltinFunctionType) and value.__module__ == "_operator"
        return resolve_operator(value) if is_operator else context.resolve_value_type(value)

    view = copy.copy(context)
    view.resolve_value_type = resolve_value_type
    return view


class EntryCompiler(compiler.Compiler):
    library_class: type[codegen.JITCodeLibrary] = _EntryLibrary

    def compile_extra(self, func: Any) -> Any:
        state = self.state
        state.typingctx = _create_typing_context(state.typingctx)
        state.targetctx = state.targetctx.subtarget(typing_context=state.typingctx)
        state.library = self.library_class(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(func)


class CalleeCompiler(EntryCompiler):
    library_class = CalleeLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_finalize_callee)
        return super().compile_extra(func)


def rebuild_result(context: Any, payload: tuple[Any, ...]) -> Any:
    """Return the compilation result that was reduced to `payload`, with either kind of library."""
    state, descriptor, environment, signature, *_ = payload
    _, kind, _ = state
    if kind != "bitcode":
        return compiler.CompileResult._rebuild(context, *payload)
    library = CalleeLibrary.load_bitcode(context.codegen(), state)
    return compiler.compile_result(
        target_context=context,
        typing_context=context.typing_context,
        library=library,
        environment=environment,
        entry_point=_finalize_callee(library, descriptor, environment),
        fndesc=descriptor,
        signature=signature,
        objectmode=False,
        lifted=(),
    )


def _finalize_callee(library: CalleeLibrary, descriptor: Any, environment: Any) -> Any:
    """Return a function object without code, which Numba uses only as the key of the callee in `library`."""
    library._ensure_finalized()
    return _dynfunc.make_function(descriptor.lookup_module(), library.name, "", 0, environment, (library,))
