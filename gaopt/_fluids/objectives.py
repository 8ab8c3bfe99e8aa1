"""The named objectives: which residuals each quantity gets, and their standard deviations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.units import R
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LLE,
    SOLID_SOLUBILITY,
    VLE,
    VLLE,
    FluidPoint,
)
from gaopt._fluids.observations import Observation
from gaopt._fluids.observations.dew_point import DEW_PRESSURE
from gaopt._fluids.observations.enthalpy import EXCESS_ENTHALPY
from gaopt._fluids.observations.liquid_liquid import ACTIVITY, BOTH_ENDS, ONE_END
from gaopt._fluids.observations.single_activity import DILUTE_GAMMA, SOLID_ACTIVITY
from gaopt._fluids.observations.vapour_liquid import (
    GAMMA,
    OVERALL_PRESSURE,
    PRESSURE,
    TEMPERATURE,
    TRUE_STATE,
    TRUE_STATE_IN_PA,
)

#: The relative error of a calculated pressure that remains with exact data: that of the vapour pressures.
_VAPOUR_PRESSURE_SIGMA = 0.002
#: Likewise for the relative volatility, which has the errors of both vapour pressures.
_VOLATILITY_SIGMA = math.sqrt(2) * _VAPOUR_PRESSURE_SIGMA
#: A typical d ln(x1 / x2) / dT along a solubility curve, in 1/K.
_SOLUBILITY_SLOPE = 0.02
#: An uncertainty that is stated for a whole table can exceed a small solubility, which still gives its magnitude.
_MAX_SOLUBILITY_SIGMA = 1.0
#: Activity models rarely follow a branch more closely. A smaller sigma would leave the dilute branch no weight.
_MIN_SOLUBILITY_SIGMA = 0.02
#: The error of ln(x gamma) beside a solid that remains with exact data: that of the constants of melting.
_MELTING_SIGMA = 0.005
#: A typical d ln gamma / dT at infinite dilution, in 1/K.
_GAMMA_SLOPE = 0.01
_TEMPERATURE_STEP = 0.01  # K


@dataclass(frozen=True)
class SumOfSquares:
    """An objective, which is the sum of (residual / sigma)^2."""

    name: str
    #: The observation for each quantity that the objective fits.
    observations: Mapping[str, Observation]
    #: The standard deviation for each name of a residual. A residual without one is omitted.
    sigma: Mapping[str, float]
    #: Whether a row's stated uncertainties replace `sigma`.
    uses_uncertainties: bool = False

    def get_rejection_reason(self, point: FluidPoint) -> str:
        """Return the reason why this objective cannot fit `point`, or ""."""
        if point.is_pure:
            return "a pure component says nothing of the mixture."
        if point.quantity not in self.observations:
            return f"the objective {self.name} fits no {point.quantity} rows; `weighted` fits all kinds."
        return self.observations[point.quantity].get_rejection_reason(point)


_WITHOUT_VLLE = {
    VLE: PRESSURE,
    ENTHALPY: EXCESS_ENTHALPY,
    LLE: ACTIVITY,
    CLOUD_POINT: ONE_END,
    DEW_POINT: DEW_PRESSURE,
    GAMMA_INFINITE: DILUTE_GAMMA,
    SOLID_SOLUBILITY: SOLID_ACTIVITY,
}
_WITH_ACTIVITIES = _WITHOUT_VLLE | {VLLE: OVERALL_PRESSURE}
_WITH_SPLITS = _WITH_ACTIVITIES | {LLE: BOTH_ENDS}
_COMMON_SIGMA = {
    "y": 0.01,
    "enthalpy": 20.0,
    "solubility": 0.05,
    "dew_pressure": 0.01,
    "gamma_infinite": 0.05,
    "solid_activity": 0.03,
}
_DEFAULT_SIGMA = _COMMON_SIGMA | {"pressure": 0.01}
_TRUE_STATE_SIGMA = _COMMON_SIGMA | {"x": 0.002, "temperature": 0.1, "y": 0.002, "activity": 0.01}
OBJECTIVES = {
    objective.name: objective
    for objective in (
        SumOfSquares("weighted", _WITH_ACTIVITIES, _DEFAULT_SIGMA | {"activity": 0.01}),
        SumOfSquares(
            "relative-pressure",
            {VLE: PRESSURE, VLLE: OVERALL_PRESSURE, DEW_POINT: DEW_PRESSURE},
            {"pressure": 1.0, "dew_pressure": 1.0},
        ),
        SumOfSquares("relative-gamma", {VLE: GAMMA}, {"gamma": 1.0}),
        SumOfSquares("activity", {LLE: ACTIVITY}, {"activity": 1.0}),
        SumOfSquares(
            "bubble-temperature", _WITH_SPLITS | {VLE: TEMPERATURE}, _DEFAULT_SIGMA | {"temperature": 0.3}
        ),
        SumOfSquares("solubility", _WITH_SPLITS, _DEFAULT_SIGMA),
        SumOfSquares("stated-uncertainty", _WITH_SPLITS, _DEFAULT_SIGMA, uses_uncertainties=True),
        SumOfSquares(
            "error-in-variables", _WITHOUT_VLLE | {VLE: TRUE_STATE}, _TRUE_STATE_SIGMA | {"pressure": 0.001}
        ),
        SumOfSquares(
            "error-in-variables-pa",
            _WITHOUT_VLLE | {VLE: TRUE_STATE_IN_PA},
            _TRUE_STATE_SIGMA | {"pressure_Pa": 100.0},
        ),
    )
}


def get_objective(name: str) -> SumOfSquares:
    if name not in OBJECTIVES:
        raise create_unknown_name_error("objective", name, OBJECTIVES)
    return OBJECTIVES[name]


def select_default_objective(points: Sequence[FluidPoint]) -> SumOfSquares:
    """Return the objective that `fit` uses for `points` unless another is requested."""
    if any(any(point.uncertainty) for point in points if not point.is_pure):
        return OBJECTIVES["stated-uncertainty"]
    # Unstable tie-lines can have equal activities too, so the model's own split is fitted.
    return OBJECTIVES["solubility" if any(point.quantity == LLE for point in points) else "weighted"]


def compute_row_sigmas(point: FluidPoint, pair: Pair, defaults: Mapping[str, float]) -> Sequence[float]:
    """Return the standard deviation of each residual of `point`. `defaults` apply where the row states none.

    This is the effective-variance method (Orear, Am. J. Phys. 50 (1982) 912). The derivatives are estimated from
    the row and not from the model, so the weights are constants and all candidates have the same objective.
    """
    stated = point.uncertainty
    if point.has_gas_phase:
        return _compute_vapour_sigmas(point, pair, defaults)
    if point.quantity == GAMMA_INFINITE:
        sigma = stated.value / point.value if stated.value and point.value else defaults["gamma_infinite"]
        return [math.hypot(min(sigma, _MAX_SOLUBILITY_SIGMA), _GAMMA_SLOPE * (stated.temperature or 0.0))]
    if point.quantity == SOLID_SOLUBILITY:
        return [_compute_solid_sigma(point, pair, defaults["solid_activity"])]
    if point.quantity == ENTHALPY:
        return [stated.value or defaults["enthalpy"]]
    sigmas = []
    for x, uncertainty in ((point.x1, stated.x1), (point.y1, stated.y1)):
        if x is None:
            continue
        sigma = min(uncertainty / (x * (1 - x)), _MAX_SOLUBILITY_SIGMA) if uncertainty else defaults["solubility"]
        sigmas.append(
            math.hypot(max(sigma, _MIN_SOLUBILITY_SIGMA), _SOLUBILITY_SLOPE * (stated.temperature or 0.0))
        )
    return sigmas


def _compute_solid_sigma(point: FluidPoint, pair: Pair, default: float) -> float:
    """Return the standard deviation of ln(x gamma) of the solid's component."""
    stated, index = point.uncertainty, point.component_index or 0
    slope = require_constant(pair[index], "fusion_enthalpy", "the solubility of a solid") / R / point.temperature**2
    fraction_sigma = min(stated.x1 / abs(index - point.x1), _MAX_SOLUBILITY_SIGMA) if stated.x1 else default
    return math.hypot(_MELTING_SIGMA, fraction_sigma, slope * (stated.temperature or 0.0))


def _compute_vapour_sigmas(point: FluidPoint, pair: Pair, defaults: Mapping[str, float]) -> list[float]:
    """Return the standard deviations of Pcalc / P - 1 and, unless `point` is a dew point, of y1."""
    stated, x = point.uncertainty, point.x1
    temperatures = [point.temperature, point.temperature + _TEMPERATURE_STEP]
    first, second = (
        require_constant(item, "vapour_pressure", "vapour-liquid equilibrium")(temperatures) for item in pair
    )
    if point.quantity == DEW_POINT:
        x = x / first[0] / (x / first[0] + (1 - x) / second[0])
    ideal_pressure, shifted_pressure = x * first + (1 - x) * second
    y = x * first[0] / ideal_pressure if point.y1 is None else point.y1

    pressure_terms = [defaults["dew_pressure" if point.quantity == DEW_POINT else "pressure"]]
    if stated.pressure or stated.temperature:
        temperature_slope = math.log(shifted_pressure / ideal_pressure) / _TEMPERATURE_STEP
        pressure_terms = [
            _VAPOUR_PRESSURE_SIGMA,
            (stated.pressure or 0.0) / (point.pressure or math.inf),
            (stated.temperature or 0.0) * temperature_slope,
        ]
    if point.quantity == DEW_POINT:
        return [math.hypot(*pressure_terms, (stated.y1 or stated.x1 or 0.0) * (y - x) / (y * (1 - y)))]
    # With constant activity coefficients, d ln P / dx = (y - x) / (x1 x2) and dy / dx = y1 y2 / (x1 x2).
    scaled_x_error = (stated.x1 or 0.0) / (x * (1 - x))
    return [
        math.hypot(*pressure_terms, scaled_x_error * (y - x)),
        math.hypot(stated.y1 or defaults["y"], math.hypot(scaled_x_error, _VOLATILITY_SIGMA) * y * (1 - y)),
    ]
