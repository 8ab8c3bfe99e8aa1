"""The record that describes a phase to compiled code, and the signatures of the kernels that it points to."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compile_to_address, compiled, make_caller
from gaopt._jit.lazy import Pointer, Signature, is_built_in
from gaopt._jit.records import IntArray, Record, RecordArray, field
from gaopt._thermo.stability import PhaseState, Tangent

MAX_VALUES = 128
MAX_RANGES = 16
MAX_POWERS = 20
MAX_FRACTIONS = 24
MAGNETIC_ORDERS = 4
#: The indices in `values` at which a solid solution's series for Tc and for the magnetic moment begin.
CRITICAL_SERIES, MOMENT_SERIES = MAX_VALUES, MAX_VALUES + 1 + 2 * MAGNETIC_ORDERS
#: The indices in `values` of a compound's dH and dS.
FORMATION_ENTHALPY, FORMATION_ENTROPY = 0, 1
#: Indices along an axis of the two components.
A, B = 0, 1

#: Property flags: the half of a `Tangent` that the caller will read. The other half is undefined.
GIBBS, ENTHALPY, BOTH = 1, 2, 3
#: Term flags: the optional terms of the energy at given site fractions.
IDEAL, MAGNETIC = 1, 2
#: The tasks of the sublattice kernel; see `sublattice.kernel.solve_phase`.
AT_COMPOSITION, AT_SLOPE, AT_FRACTIONS, NEARBY = range(4)
#: The `order` of a phase that has no minimum, because its G falls without bound as it fills with vacancies.
EMPTIED = -1.0

_IMAGINARY_STEP = 1e-30
#: Relative to T. The truncation error of the central difference is then about 1e-9 G, and its rounding error less.
_TEMPERATURE_STEP = 1e-4


class PhaseRecord(Record):
    """A phase of any kind. Every Gibbs energy is relative to the pure liquids at the same temperature."""

    kernel: int  # The address of the model's kernel; 0 for a line compound.
    table: int  # The address of a sublattice phase's `TableRecord`; 0 for any other phase.
    warm_starts: int  # The address of a `WarmStartCache`, and how it is used.
    warm_start_mode: int
    x: float  # The fixed composition, or NaN for a solution.
    x_min: float
    x_max: float
    values: Array = field(MOMENT_SERIES + 1 + 2 * MAGNETIC_ORDERS)  # The model's parameters.
    # Outputs of the last call of the sublattice kernel: the degree of order and the site fractions.
    order: float
    fractions: Array = field(MAX_FRACTIONS)
    # G(T) of a solution's end members A and B, or in row A of a compound's unmixed elements, by range of T.
    range_ends: Array = field(2, MAX_RANGES)
    t_log_t: Array = field(2, MAX_RANGES)
    power_counts: IntArray = field(2, MAX_RANGES, dtype="i8")
    powers: IntArray = field(2, MAX_RANGES, MAX_POWERS, dtype="i8")
    coefficients: Array = field(2, MAX_RANGES, MAX_POWERS)
    # Magnetic ordering of a solution. The address of its kernel is 0 if there is none.
    magnetic_kernel: int
    structure_factor: float
    antiferromagnetic_factor: float
    critical_temperatures: Array = field(2)
    moments: Array = field(2)


class SublatticeResult(NamedTuple):
    """The result of the sublattice kernel. `tangent` is NaN unless the task fixes the composition."""

    state: PhaseState
    tangent: Tangent


PHASE = PhaseRecord.dtype
NAN_TANGENT = Tangent(math.nan, math.nan, math.nan, math.nan)
NAN_RESULT = SublatticeResult(PhaseState(math.nan, math.nan, math.nan), NAN_TANGENT)

#: `kernel(values, x, temperature, property_flags)` returns a solution's partial excess quantities in J/mol:
#: RT ln(gamma) as `mu_a` and `mu_b`, and the partial enthalpies of mixing as `h_a` and `h_b`.
ModelKernel = Callable[[Array, float, float, int], Tangent]
_MODEL_SIGNATURE = Signature((Pointer.FLOAT, float, float, int), NAN_TANGENT)
MAGNETIC_SIGNATURE = Signature((PHASE, float, float), NAN_TANGENT)
SUBLATTICE_SIGNATURE = Signature((PHASE, int, float, float, float, float, int), NAN_RESULT)
call_model = make_caller(_MODEL_SIGNATURE)
call_magnetic = make_caller(MAGNETIC_SIGNATURE)
call_sublattice = make_caller(SUBLATTICE_SIGNATURE)


def create_phase_records(count: int) -> RecordArray:
    """Return `count` records of solutions that span all compositions and have no kernel or energy yet."""
    records = np.zeros(count, PHASE)
    records["x"], records["x_max"], records["range_ends"] = math.nan, 1.0, math.inf
    return records


@cache
def compile_model(kernel: ModelKernel) -> int:
    """Return the address of `kernel` for `PhaseRecord.kernel`. A user's kernel is compiled at once."""
    return compile_to_address(kernel, _MODEL_SIGNATURE, is_deferred=is_built_in(kernel))


@cache
def compile_excess_model(function: Callable[..., Any]) -> int:
    """Compile the `ModelKernel` of the excess Gibbs energy `function(values, x, temperature)`; return its address.

    dG/dx is exact, by a complex step (Squire and Trapp, SIAM Rev. 40 (1998) 110).
    """
    excess = function if hasattr(function, "py_func") else compiled(function)

    @compiled
    def compute_potentials(values: Array, x: float, temperature: float) -> tuple[float, float]:
        gibbs = excess(values, complex(x, _IMAGINARY_STEP), temperature)
        slope = gibbs.imag / _IMAGINARY_STEP
        return gibbs.real - x * slope, gibbs.real + (1 - x) * slope

    def evaluate_model(values: Array, x: float, temperature: float, property_flags: int) -> Tangent:
        mu_a, mu_b = compute_potentials(values, x, temperature)
        if not property_flags & ENTHALPY:
            return Tangent(mu_a, mu_b, 0.0, 0.0)
        upper_a, upper_b = compute_potentials(values, x, temperature * (1 + _TEMPERATURE_STEP))
        lower_a, lower_b = compute_potentials(values, x, temperature * (1 - _TEMPERATURE_STEP))
        width = 2 * _TEMPERATURE_STEP
        return Tangent(mu_a, mu_b, mu_a - (upper_a - lower_a) / width, mu_b - (upper_b - lower_b) / width)

    try:
        return compile_to_address(evaluate_model, _MODEL_SIGNATURE, is_deferred=is_built_in(function))
    except GaoptError as error:
        lines = [line.strip() for line in str(error.__cause__ or error).splitlines()]
        reason = next((line for line in lines if line and not line.startswith("Failed in")), "")
        raise GaoptError(
            f"Numba cannot compile excess(values, x, temperature), on line {function.__code__.co_firstlineno}: "
            f"{reason[:200]} Here x is a complex number: use NumPy's functions on it, and compare only x.real."
        ) from error
