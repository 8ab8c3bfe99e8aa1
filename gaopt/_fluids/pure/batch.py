"""The record that the kernels of pure substances work on: up to 48 rows, with one array for each quantity."""

from collections.abc import Callable

import numpy as np

from gaopt._core.types import Array
from gaopt._jit.compiler import compile_to_address, compiled, make_caller
from gaopt._jit.lazy import Pointer, Signature
from gaopt._jit.records import Record, RecordArray, field

CAPACITY = 48


class Batch(Record):
    """The inputs and outputs of a model, in K, Pa and kg/m3. An output is NaN where the model has no solution.

    The first `saturation_count` rows are at saturation, and the others at their `pressure`.
    """

    model_address: int
    row_count: int
    saturation_count: int
    temperature: Array = field(CAPACITY)
    #: An input of the rows at a given pressure, and an output of those at saturation.
    pressure: Array = field(CAPACITY)

    # Outputs. A saturated row above the critical temperature has the values of the critical point.
    critical_temperature: float
    liquid_density: Array = field(CAPACITY)
    vapour_density: Array = field(CAPACITY)

    # Inputs of the objective.
    #: Whether the residuals are logarithmic, and large ones are damped.
    is_robust: int
    measured: Array = field(CAPACITY)
    weight: Array = field(CAPACITY)
    is_density: Array = field(CAPACITY, dtype="i8")
    #: The position of each row among those that the batches were created from.
    row_index: Array = field(CAPACITY, dtype="i8")


#: `kernel(terms, batch)` of a model.
Kernel = Callable[[Array, Batch], None]
_SIGNATURE = Signature((Pointer.FLOAT, Batch.dtype))
#: `call_kernel(address, terms, batch)`, for use inside compiled code.
call_kernel = make_caller(_SIGNATURE)


def create_batches(kernel: Kernel, temperature: Array, pressure: Array, **columns: Array) -> RecordArray:
    """Return batches of the rows at `temperature` and `pressure`, which is NaN at saturation.

    `columns` has further fields of `Batch`, with a value for each row.
    """
    is_saturated = np.isnan(pressure)
    order = np.argsort(~is_saturated, kind="stable")
    columns |= {"temperature": temperature, "pressure": pressure}
    starts = np.arange(0, len(order), CAPACITY)
    batches = np.zeros(len(starts), Batch.dtype)
    batches["model_address"] = compile_to_address(kernel, _SIGNATURE)
    batches["row_count"] = np.minimum(len(order) - starts, CAPACITY)
    batches["saturation_count"] = np.clip(is_saturated.sum() - starts, 0, CAPACITY)
    batches["row_index"] = np.resize(order, (len(starts), CAPACITY))
    for name, values in columns.items():
        batches[name] = np.resize(values[order], (len(starts), CAPACITY))
    return batches


def get_column(batches: RecordArray, name: str) -> Array:
    """Return the field `name` of all rows, in the order in which `create_batches` received them."""
    count = batches["row_count"].sum()
    values = np.empty(count)
    values[batches["row_index"].ravel()[:count]] = batches[name].ravel()[:count]
    return values


@compiled
def run_model(terms: Array, batches: RecordArray) -> None:
    """Compute the outputs of `batches` with their model, whose parameters are `terms`."""
    for index in range(len(batches)):
        call_kernel(batches[index].model_address, terms, batches[index])
