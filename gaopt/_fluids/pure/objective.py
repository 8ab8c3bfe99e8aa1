"""The two sums of squares for a pure substance: `relative`, and the robust `weighted`."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from gaopt._core.kernels import Kernels
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, PurePoint
from gaopt._fluids.pure.batch import call_kernel, create_batches
from gaopt._fluids.pure.fluid import PcSaft, PureFluid
from gaopt._jit.objective import bind_least_squares
from gaopt._jit.records import RecordArray

RELATIVE, WEIGHTED = "relative", "weighted"
OBJECTIVES = (WEIGHTED, RELATIVE)
#: A saturated row above the critical temperature adds this times T / Tc - 1 to its squared relative deviation.
#: The penalty is linear and steep, so that a minimum stays on the side where the row has a solution.
_SUPERCRITICAL_PENALTY = 100.0
#: In standard deviations. A robust residual is linear up to about this size, and logarithmic beyond it.
_ROBUST_SCALE = 3.0
#: The relative error that is expected of PC-SAFT and of a vapour-pressure equation, however good the data are.
_EQUATION_OF_STATE_ERROR, _CORRELATION_ERROR = 0.01, 0.002
#: The relative uncertainty of a quantity for which no row states one.
_DEFAULT_UNCERTAINTY = 0.005
#: For most substances, ln(P / Pa) extrapolates to about this at 1 / T = 0. That gives d ln P / dT.
_LN_PRESSURE_INTERCEPT = 23.0


def compute_stated_uncertainty(point: PurePoint) -> float:
    """Return the relative uncertainty that follows from the stated ones of `point`, or 0 if it has none."""
    from_temperature = (point.uncertainty.temperature or 0.0) / point.temperature
    if point.quantity == VAPOUR_PRESSURE:
        from_temperature *= _LN_PRESSURE_INTERCEPT - math.log(point.value)
    else:
        from_temperature *= 0.4  # -d ln(density) / d ln T of a liquid.
    return math.hypot((point.uncertainty.value or 0.0) / point.value, from_temperature)


def get_model_error(fluid: PureFluid) -> float:
    """Return the relative deviation that is expected of `fluid` on exact data."""
    return _EQUATION_OF_STATE_ERROR if isinstance(fluid, PcSaft) else _CORRELATION_ERROR


def compute_sigmas(points: Sequence[PurePoint], model_error: float) -> Array:
    """Return each row's relative standard deviation. A missing uncertainty is its quantity's median."""
    uncertainties = np.array([compute_stated_uncertainty(point) for point in points])
    for quantity in (VAPOUR_PRESSURE, LIQUID_DENSITY):
        is_selected = np.array([point.quantity == quantity for point in points])
        stated = uncertainties[is_selected & (uncertainties > 0)].tolist()
        uncertainties[is_selected & (uncertainties == 0)] = median(stated or [_DEFAULT_UNCERTAINTY])
    return np.hypot(uncertainties, model_error)


def compile_objective(
    fluid: PureFluid, objective: str, points: Sequence[PurePoint], parameters: Sequence[Parameter]
) -> Kernels:
    """Return the kernels of `objective` on `points`. `fluid` has the values of the terms that are not free."""
    weights = np.ones(len(points))
    if objective == WEIGHTED:
        weights /= compute_sigmas(points, get_model_error(fluid))
    rows = [(point.temperature, point.pressure, point.value) for point in points]
    temperatures, pressures, values = np.array(rows, dtype=float).T
    is_density = np.array([point.quantity == LIQUID_DENSITY for point in points])
    kernel, terms = fluid._kernel, fluid._list_terms()  # noqa: SLF001 - internal to this package.
    batches = create_batches(
        kernel, temperatures, pressures, measured=values, weight=weights, is_density=is_density
    )
    batches["is_robust"] = objective == WEIGHTED
    return bind_least_squares(_compute_residuals, batches, terms, parameters, len(points))


def _compute_residuals(terms: Array, batches: RecordArray, residuals: Array) -> None:
    for index in range(len(batches)):
        batch = batches[index]
        call_kernel(batch.model_address, terms, batch)
        for i in range(batch.row_count):
            ratio = (batch.liquid_density[i] if batch.is_density[i] else batch.pressure[i]) / batch.measured[i]
            residual = math.log(ratio) if batch.is_robust else ratio - 1
            if i < batch.saturation_count and batch.temperature[i] > batch.critical_temperature:
                penalty = _SUPERCRITICAL_PENALTY * (batch.temperature[i] / batch.critical_temperature - 1)
                residual = math.copysign(math.sqrt(residual * residual + penalty), residual)
            if batch.is_robust:
                residual = _ROBUST_SCALE * math.asinh(residual * batch.weight[i] / _ROBUST_SCALE)
            residuals[batch.row_index[i]] = residual
