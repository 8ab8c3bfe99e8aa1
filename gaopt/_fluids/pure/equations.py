"""The kernels of the vapour-pressure equations. All rows of their batches are at saturation."""

import math

from gaopt._core.types import Array
from gaopt._fluids.pure.batch import Batch
from gaopt._jit.elementary import exp

_LN_10 = math.log(10)
_A, _B, _C, _D, _TC, _PC, _IS_3_6 = range(7)


def evaluate_antoine(terms: Array, batch: Batch) -> None:
    """Compute log10(P / Pa) = A - B / (T / K + C), which has no value at or below its pole."""
    batch.critical_temperature = math.inf
    for i in range(batch.row_count):
        denominator = batch.temperature[i] + terms[_C]
        pressure = exp(_LN_10 * (terms[_A] - terms[_B] / denominator))
        batch.pressure[i] = pressure if denominator > 0 else math.nan


def evaluate_wagner(terms: Array, batch: Batch) -> None:
    """Compute ln(P / Pc) = (a t + b t^1.5 + c t^2.5 + d t^5) Tc / T with t = 1 - T / Tc, or with t^3 and t^6."""
    batch.critical_temperature = terms[_TC]
    for i in range(batch.row_count):
        tau = max(1 - batch.temperature[i] / terms[_TC], 0.0)
        root = math.sqrt(tau)
        power = tau * tau * (tau if terms[_IS_3_6] else root)
        series = (terms[_A] + terms[_B] * root) * tau + (terms[_C] + terms[_D] * power) * power
        batch.pressure[i] = terms[_PC] * exp(series / (1 - tau))
