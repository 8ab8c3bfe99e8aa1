"""LAPACK for kernels, without the allocations of Numba's `np.linalg`."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address
from scipy.linalg.lapack import dpotrf

from gaopt._core.types import Array
from gaopt._jit.compiler import make_intrinsic

# A kernel refers to the routine by this name, so its cached code does not depend on the address.
_DPOTRF_SYMBOL = "gaopt_dpotrf"
binding.add_symbol(_DPOTRF_SYMBOL, get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"))


def _factorize_cholesky(_: Any, matrix_type: Any) -> Any:
    def generate_code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        matrix = context.make_array(matrix_type)(context, builder, values[0])
        _, column_count = cgutils.unpack_tuple(builder, matrix.shape)
        # The lower triangle in C order is Fortran's upper one.
        triangle = cgutils.alloca_once_value(builder, ir.IntType(8)(ord("U")))
        order = cgutils.alloca_once_value(builder, builder.trunc(column_count, ir.IntType(32)))
        status = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        arguments = [triangle, order, matrix.data, order, status]
        prototype = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _DPOTRF_SYMBOL), arguments)
        return builder.icmp_signed("==", builder.load(status), ir.IntType(32)(0))

    return types.boolean(matrix_type), generate_code


def _factorize_in_python(matrix: Array) -> bool:
    square = matrix[: matrix.shape[1]]
    square[:], status = dpotrf(square, lower=True, clean=False)
    return status == 0


#: `factorize_cholesky(matrix)` overwrites the lower triangle of the top square of a C-contiguous float64 `matrix`
#: with its Cholesky factor, and returns whether that square is positive definite.
factorize_cholesky: Callable[[Array], bool] = make_intrinsic(_factorize_cholesky, _factorize_in_python)
