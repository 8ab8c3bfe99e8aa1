"""The record that all fluid kernels work on: up to 64 liquids of one binary, with one array for each quantity."""

from collections.abc import Callable

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.virial import VIRIAL_POWERS
from gaopt._jit.compiler import compile_to_address, compiled, make_caller
from gaopt._jit.lazy import Pointer, Signature
from gaopt._jit.records import Record, RecordArray, field

CAPACITY = 64
#: Loops run over a multiple of this many liquids, so that they compile to whole SIMD instructions.
SIMD_WIDTH = 4
MAX_CONSTANT_COUNT = 48
_MAX_RESIDUALS_PER_ROW = 4
#: The index of the record in an array that holds only one.
SINGLE = 0


class Batch(Record):
    """The inputs, outputs and workspace of the kernels, in K, Pa, J/mol and mole fraction of component 1."""

    # Inputs of a model.
    size: int
    #: Whether `x` has changed since the model last ran.
    is_x_changed: int
    #: Whether the caller reads `enthalpy`. A model may compute it regardless.
    needs_enthalpy: int
    model_address: int
    constants: Array = field(MAX_CONSTANT_COUNT)
    x: Array = field(CAPACITY)
    T: Array = field(CAPACITY)

    # Outputs of a model.
    ln_gamma1: Array = field(CAPACITY)
    ln_gamma2: Array = field(CAPACITY)
    enthalpy: Array = field(CAPACITY)

    # Workspace of UNIQUAC and UNIFAC. The combinatorial parts of ln gamma stay valid until `x` changes.
    combinatorial1: Array = field(CAPACITY)
    combinatorial2: Array = field(CAPACITY)
    group_sum1: Array = field(CAPACITY)
    group_sum2: Array = field(CAPACITY)
    group_derivative1: Array = field(CAPACITY)
    group_derivative2: Array = field(CAPACITY)

    # The vapour: the result of `pack_coefficients` for each component, and the bubble point.
    psat_coefficients1: Array = field(6)
    psat_coefficients2: Array = field(6)
    ln_psat1: Array = field(CAPACITY)
    ln_psat2: Array = field(CAPACITY)
    P: Array = field(CAPACITY)
    y: Array = field(CAPACITY)

    # Workspace of the bubble-temperature iteration.
    previous_error: Array = field(CAPACITY)
    previous_inverse_T: Array = field(CAPACITY)
    previous_y: Array = field(CAPACITY)
    is_converged: Array = field(CAPACITY)

    # Inputs of an observation: `row_count` measured rows, each of which gives `residuals_per_row` residuals.
    observation_address: int
    row_count: int
    residuals_per_row: int
    #: The index in `terms` of the first row's true x1, if the observation has such unknowns.
    first_unknown: int
    measured_x: Array = field(CAPACITY)
    measured_T: Array = field(CAPACITY)
    measured_P: Array = field(CAPACITY)
    measured_y: Array = field(CAPACITY)
    measured_enthalpy: Array = field(CAPACITY)
    #: The two values of each row that `Observation.compute_targets` returns.
    target1: Array = field(CAPACITY)
    target2: Array = field(CAPACITY)

    # The output of an observation, and its weights. The first index follows `Observation.residuals`.
    residuals: Array = field(_MAX_RESIDUALS_PER_ROW, CAPACITY)
    weights: Array = field(_MAX_RESIDUALS_PER_ROW, CAPACITY)

    # A vapour that is not ideal: the addresses of its kernels, which are otherwise 0, and its `VapourConstants`.
    vapour_state_address: int
    bubble_pressure_address: int
    virial_coefficients: Array = field(2, 2, len(VIRIAL_POWERS))
    liquid_volumes: Array = field(2)
    dimer_factors: Array = field(2)
    dimer_temperatures: Array = field(2)

    # Its `VapourState`, and the liquid's activities.
    fugacity1: Array = field(CAPACITY)
    fugacity2: Array = field(CAPACITY)
    volume1: Array = field(CAPACITY)
    volume2: Array = field(CAPACITY)
    virial11: Array = field(CAPACITY)
    virial12: Array = field(CAPACITY)
    virial22: Array = field(CAPACITY)
    dimer_root1: Array = field(CAPACITY)
    dimer_root2: Array = field(CAPACITY)
    activity1: Array = field(CAPACITY)
    activity2: Array = field(CAPACITY)

    # Workspace of the dew-pressure iteration, with `previous_error`. u is ln(x1 / x2).
    u: Array = field(CAPACITY)
    previous_u: Array = field(CAPACITY)
    lower_u: Array = field(CAPACITY)
    upper_u: Array = field(CAPACITY)


#: `kernel(terms, batch)`, of a model or of an observation.
Kernel = Callable[[Array, Batch], None]
_SIGNATURE = Signature((Pointer.FLOAT, Batch.dtype))
#: `call_kernel(address, terms, batch)`, for use inside compiled code.
call_kernel = make_caller(_SIGNATURE)


def compile_kernel(kernel: Kernel) -> int:
    """Return the address of `kernel` for `call_kernel`."""
    return compile_to_address(kernel, _SIGNATURE)


@compiled
def run_model(terms: Array, batch: Batch) -> None:
    """Compute ln gamma of the liquids in `batch` with its activity model, whose parameters are `terms`."""
    call_kernel(batch.model_address, terms, batch)
    batch.is_x_changed = 0


@compiled
def call_on_batch(address: int, terms: Array, batches: RecordArray) -> None:
    """Call the kernel at `address` from Python, on an array of one batch."""
    call_kernel(address, terms, batches[SINGLE])


def round_up_size(count: int) -> int:
    """Return the smallest multiple of `SIMD_WIDTH` that is at least `count`."""
    return (count + SIMD_WIDTH - 1) // SIMD_WIDTH * SIMD_WIDTH


def set_liquids(batches: RecordArray, x: Array, temperature: Array) -> None:
    """Store liquids of mole fraction `x` at `temperature` (K) in an array of one batch."""
    batches["size"], batches["is_x_changed"] = round_up_size(len(x)), 1
    batches["x"], batches["T"] = pad_to_capacity(x), pad_to_capacity(temperature)


def pad_to_capacity(values: Array) -> Array:
    """Return `values` repeated to length `CAPACITY`, so that the unused elements hold valid inputs."""
    return np.resize(values, CAPACITY)
