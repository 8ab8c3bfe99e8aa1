"""The named objectives of a ternary: which rows each fits, and their standard deviations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.types import Array
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.measurements import CLOUD_POINT, ENTHALPY, GAMMA_INFINITE, LLE, VLE, TernaryPoint

#: The name of the sigma of each quantity's first residual.
_SIGMA_NAMES = {LLE: "composition", VLE: "pressure", ENTHALPY: "enthalpy", GAMMA_INFINITE: "gamma"}
_DEFAULT_SIGMA = {"composition": 0.005, "pressure": 0.01, "y": 0.01, "enthalpy": 20.0, "gamma": 0.05}
#: The errors that remain with exact data: those of the vapour pressures, and of any model's tie-lines. Without the
#: second, a few dilute liquids with tiny stated uncertainties would decide a fit.
_VAPOUR_PRESSURE_SIGMA, _TIE_LINE_SIGMA = 0.002, 0.002
_TEMPERATURE_STEP = 0.01  # K


@dataclass(frozen=True)
class Objective:
    """The sum of (residual / sigma)^2. A residual without a `sigma` is omitted."""

    name: str
    sigma: Mapping[str, float]
    #: Whether a row's stated uncertainties replace `sigma`.
    uses_uncertainties: bool = False

    def get_rejection_reason(self, point: TernaryPoint) -> str:
        """Return the reason why this objective cannot fit `point`, or ""."""
        if point.is_pure:
            return "a pure component says nothing of the mixture."
        if point.quantity == CLOUD_POINT:
            return "a ternary fit needs both liquids of a tie-line, and this row has one."
        if point.quantity not in _SIGMA_NAMES:
            return f"a ternary fit has no residual for {point.quantity} rows."
        if _SIGMA_NAMES[point.quantity] not in self.sigma:
            return f"the objective {self.name} fits no {point.quantity} rows; `weighted` fits all kinds."
        if point.quantity == LLE and point.x == point.y:
            return "both liquids have the same composition, as at a plait point."
        if point.quantity == VLE and not point.pressure:
            return "a bubble point needs its pressure."
        return ""

    def list_sigma_names(self, point: TernaryPoint) -> list[str]:
        """Return the names of the sigmas that apply to `point`."""
        return [_SIGMA_NAMES[point.quantity], *(["y"] if point.has_vapour and point.y else [])]

    def compute_sigmas(self, points: Sequence[TernaryPoint], components: Sequence[Component]) -> Array:
        """Return two sigmas for each of `points` of one quantity: of both liquids, or of the value and of y."""
        default = self.sigma[_SIGMA_NAMES[points[0].quantity]]
        defaults = default, default if points[0].quantity == LLE else self.sigma.get("y", 1.0)
        if not self.uses_uncertainties:
            return np.tile(defaults, (len(points), 1))
        return np.array([_compute_stated_sigmas(point, components, defaults) for point in points])


OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("composition", {"composition": 1.0}),
        Objective("relative-pressure", {"pressure": 1.0}),
        Objective("weighted", _DEFAULT_SIGMA),
        Objective("stated-uncertainty", _DEFAULT_SIGMA, uses_uncertainties=True),
    )
}


def get_objective(name: str) -> Objective:
    if name not in OBJECTIVES:
        raise create_unknown_name_error("objective of a ternary", name, OBJECTIVES)
    return OBJECTIVES[name]


def select_default_objective(points: Sequence[TernaryPoint]) -> Objective:
    """Return the objective that `fit` uses for `points` unless another is requested."""
    points = [point for point in points if not OBJECTIVES["weighted"].get_rejection_reason(point)]
    if all(point.quantity == LLE for point in points):
        has_uncertainties = any(point.uncertainty.x1 or point.uncertainty.y1 for point in points)
        return OBJECTIVES["stated-uncertainty" if has_uncertainties else "composition"]
    return OBJECTIVES["stated-uncertainty" if any(any(point.uncertainty) for point in points) else "weighted"]


def _compute_stated_sigmas(
    point: TernaryPoint, components: Sequence[Component], defaults: tuple[float, float]
) -> list[float]:
    stated = point.uncertainty
    if point.quantity == LLE:
        return [math.hypot(value, _TIE_LINE_SIGMA) if value else defaults[0] for value in (stated.x1, stated.y1)]
    if point.quantity == GAMMA_INFINITE and stated.value and point.value:
        return [stated.value / point.value, 1.0]
    if point.quantity != VLE:
        return [stated.value or defaults[0], 1.0]
    # The effective-variance method (Orear, Am. J. Phys. 50 (1982) 912), with the derivatives of an ideal solution.
    temperatures = [point.temperature, point.temperature + _TEMPERATURE_STEP]
    equations = [require_constant(item, "vapour_pressure", "vapour-liquid equilibrium") for item in components]
    psat = np.array([equation(temperatures) for equation in equations])
    pressure, shifted_pressure = point.x @ psat
    pressure_terms = [defaults[0]]
    if stated.pressure or stated.temperature:
        temperature_slope = math.log(shifted_pressure / pressure) / _TEMPERATURE_STEP
        pressure_terms = [
            _VAPOUR_PRESSURE_SIGMA,
            (stated.pressure or 0.0) / (point.pressure or math.inf),
            (stated.temperature or 0.0) * temperature_slope,
        ]
    ratios = [psat[i, 0] / pressure for i in range(len(components)) if point.x[i]]
    if point.y:
        ratios = [y / x for x, y in zip(point.x, point.y, strict=True) if x]
    x_error = (stated.x1 or 0.0) * (max(ratios) - min(ratios))
    return [math.hypot(*pressure_terms, x_error), math.hypot(stated.y1 or defaults[1], x_error)]
