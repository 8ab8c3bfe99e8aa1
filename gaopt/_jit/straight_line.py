"""Emit the arithmetic of a traced function as LLVM IR. Numba takes milliseconds for each Python statement."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gaopt._jit import elementary
from gaopt._jit.dispatchers import create_intrinsic, resolve_type

#: An operation of `gaopt._jit.symbolic`, and its operands: a float is a constant, and an int the index of a value.
Instruction = tuple[str, Sequence[int | float]]
_DOUBLE = ir.DoubleType()


def create_program(instructions: Sequence[Instruction], output_indices: Sequence[int]) -> Any:
    """Return the intrinsic `run(chunks)`, which returns the values at `output_indices` as a tuple of floats.

    The values are the numbers in the tuple of tuples `chunks`, followed by the result of each of `instructions`.
    """

    def run_program(typing_context: Any, chunk_types: Any) -> Any:
        def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for chunk, kinds in zip(cgutils.unpack_tuple(builder, arguments[0]), chunk_types, strict=True):
                for value, kind in zip(cgutils.unpack_tuple(builder, chunk), kinds, strict=True):
                    values.append(context.cast(builder, value, kind, types.float64))
            for operation, references in instructions:
                operands = [values[item] if isinstance(item, int) else _DOUBLE(item) for item in references]
                values.append(_emit_operation(context, builder, operation, operands))
            return context.make_tuple(builder, signature.return_type, [values[index] for index in output_indices])

        return types.UniTuple(types.float64, len(output_indices))(chunk_types), generate_code

    return create_intrinsic(run_program)


def _emit_operation(context: Any, builder: Any, operation: str, operands: list[Any]) -> Any:
    match operation:
        case "add":
            return builder.fadd(*operands)
        case "subtract":
            return builder.fsub(*operands)
        case "multiply":
            return builder.fmul(*operands)
        case "negate":
            return builder.fneg(*operands)
        case "reciprocal":
            return builder.fdiv(_DOUBLE(1.0), *operands)
        case "sqrt":
            return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [_DOUBLE]), operands)
        case "less":
            return builder.uitofp(builder.fcmp_ordered("<", *operands), _DOUBLE)
        case "select":
            condition, *alternatives = operands
            return builder.select(builder.fcmp_unordered("!=", condition, _DOUBLE(0.0)), *alternatives)
        case "exp" | "log":
            kernel = resolve_type(getattr(elementary, operation))
            signature = context.typing_context.resolve_function_type(kernel, (types.float64,), {})
            return context.get_function(kernel, signature)(builder, operands)
    (copied,) = operands
    return copied
