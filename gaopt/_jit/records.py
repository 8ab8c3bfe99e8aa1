"""Typed records for kernels, and access to records that are known only by their address.

Each intrinsic here has a Python equivalent, which is used with NUMBA_DISABLE_JIT=1.
"""

import ctypes
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gaopt._core.types import Array
from gaopt._jit.compiler import make_intrinsic

#: A one-dimensional array whose dtype is that of a `Record`.
RecordArray = NDArray[np.void]
IntArray = NDArray[np.int64]
_SCALAR_DTYPES = {int: "i8", float: "f8"}


class _Field(NamedTuple):
    dtype: str
    shape: tuple[int, ...]


def field(*shape: int, dtype: str = "f8") -> Any:
    """Declare a `Record` field that is an array of `shape`, or whose `dtype` is not int64 or float64."""
    return _Field(dtype, shape)


class Record:
    """The declaration of a NumPy structured dtype, which also serves as the type annotation of one element.

    Annotate each field with `int` or `float`, or assign it a `field(...)`. A subclass appends to the fields of its
    base. The class is never instantiated: create records with `np.zeros(count, cls.dtype)`. Kernels access a field
    as `record.x`, and Python code as `record["x"]`.
    """

    dtype: ClassVar[np.dtype] = np.dtype([])

    def __init_subclass__(cls) -> None:
        fields: list[Any] = [(name, cls.dtype[name]) for name in cls.dtype.names or ()]
        for name, annotation in inspect.get_annotations(cls).items():
            declaration = vars(cls).get(name) or _Field(_SCALAR_DTYPES[annotation], ())
            fields.append((name, *declaration))
        cls.dtype = np.dtype(fields, align=True)

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Any: ...

        def __setitem__(self, name: str, value: Any) -> None: ...


_Record = TypeVar("_Record", bound=Record)


def make_reader(record_class: type[_Record]) -> Callable[[int, int], _Record]:
    """Return the kernel function `get_record(address, index)` for an array of `record_class` at `address`."""
    dtype = record_class.dtype

    def get_record(_: Any, address: Any, index: Any) -> Any:
        from numba import from_dtype, types

        record_type = from_dtype(dtype)

        def generate_code(context: Any, builder: Any, _: Any, values: Any) -> Any:
            base, offset = values
            return builder.gep(builder.inttoptr(base, context.get_value_type(record_type)), [offset])

        return record_type(types.int64, types.int64), generate_code

    return make_intrinsic(get_record, lambda address, index: _view_memory(address, int(index) + 1, dtype)[index])


def make_allocator(record_class: type[_Record]) -> Callable[[], _Record]:
    """Return a kernel function that allocates an uninitialized `record_class` on the stack of its caller."""
    dtype = record_class.dtype

    def allocate_record(_: Any) -> Any:
        from llvmlite import ir
        from numba import from_dtype

        record_type = from_dtype(dtype)

        def generate_code(context: Any, builder: Any, *_: Any) -> Any:
            with builder.goto_entry_block():
                memory = builder.alloca(ir.ArrayType(ir.DoubleType(), record_type.size // 8))
            return builder.bitcast(memory, context.get_value_type(record_type))

        return record_type(), generate_code

    return make_intrinsic(allocate_record, lambda: np.zeros(1, dtype)[0])


def _view_floats(_: Any, address: Any) -> Any:
    from numba import types

    def generate_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.int64), generate_code


def _view_records(_: Any, pointer: Any, count: Any, dtype: Any) -> Any:
    from numba import types

    array_type = types.Array(dtype.dtype, 1, "C")

    def generate_code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, length, _ = values
        model, array = context.data_model_manager[array_type], context.get_constant_null(array_type)
        item_size = context.get_constant(types.intp, dtype.dtype.size)
        data = builder.bitcast(address, context.get_value_type(types.CPointer(dtype.dtype)))
        for name, value in (("data", data), ("nitems", length), ("itemsize", item_size)):
            array = model.set(builder, array, value, name)
        for name, value in (("shape", length), ("strides", item_size)):
            array = builder.insert_value(array, value, [model.get_field_position(name), 0])
        return array

    return array_type(pointer, types.intp, dtype), generate_code


def _view_memory(address: int, count: int, dtype: np.dtype) -> RecordArray:
    buffer = (ctypes.c_char * (int(count) * dtype.itemsize)).from_address(int(address))
    return np.frombuffer(memoryview(buffer), dtype)


#: `view_floats(address)` is a pointer to float64 values. It can be indexed, but has no length.
view_floats: Callable[[int], Array] = make_intrinsic(
    _view_floats, lambda address: ctypes.cast(int(address), ctypes.POINTER(ctypes.c_double))
)
#: `view_records(pointer, count, dtype)` is an array of `count` records of `dtype`.
#: It replaces `numba.carray`, which needs the reference counting that gaopt's kernels are compiled without.
view_records: Callable[[int, int, np.dtype], RecordArray] = make_intrinsic(_view_records, _view_memory)
