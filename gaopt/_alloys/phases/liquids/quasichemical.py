"""The modified quasichemical model of Li, Deng and Chen: Guggenheim's, with W a polynomial in x."""

import math

from gaopt._alloys.phases.liquid import Liquid, Variant
from gaopt._alloys.phases.records import ENTHALPY, GIBBS
from gaopt._alloys.phases.series import evaluate_series
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._thermo.stability import Tangent

_MAX_CANDIDATE_DEGREE = 3
#: The indices in `values` of z and of the series for W.
_Z, _W_SERIES = range(2)


def _evaluate_quasichemical(values: Array, x: float, temperature: float, property_flags: int) -> Tangent:
    x_a, half_zrt = 1.0 - x, 0.5 * values[_Z] * R * temperature
    w, w_slope = evaluate_series(values, _W_SERIES, x, temperature)  # Eq. 8
    eta2 = math.exp(w / half_zrt)  # Eq. 7, squared
    difference = x_a - x
    beta = math.sqrt(difference * difference + 4 * x_a * x * eta2)  # Eq. 6, free of cancellation
    pair_ratio = 2 / (beta + 1)
    unlike_pairs = pair_ratio * x_a * x  # Eq. 4 is this times W. It is also dG/dW.

    mu_a = mu_b = h_a = h_b = 0.0
    if property_flags & GIBBS:
        # Eq. 5. Its smaller numerator, beta - |1 - 2x|, is written as 4 x (1 - x) eta^2 over the larger.
        x_major, numerator = max(x_a, x), beta + abs(difference)
        mu_major = half_zrt * math.log(0.5 * pair_ratio * numerator / x_major)
        mu_minor = half_zrt * math.log(2 * pair_ratio * x_major * eta2 / numerator)
        mu_a = (mu_major if x_a >= x else mu_minor) - x * unlike_pairs * w_slope
        mu_b = (mu_minor if x_a >= x else mu_major) + x_a * unlike_pairs * w_slope
    if property_flags & ENTHALPY:
        beta_slope = 2 * (difference * (eta2 - 1) + x_a * x * eta2 * w_slope / half_zrt) / beta
        unlike_slope = pair_ratio * (difference - 0.5 * unlike_pairs * beta_slope)
        w, w_slope = evaluate_series(values, _W_SERIES, x, 0.0)
        enthalpy, slope = unlike_pairs * w, unlike_slope * w + unlike_pairs * w_slope
        h_a, h_b = enthalpy - x * slope, enthalpy + x_a * slope
    return Tangent(mu_a, mu_b, h_a, h_b)


class Quasichemical(Liquid):
    """Guggenheim's model, with a pair energy W = sum (Wk + Wk_T T) x^k as Li, Deng and Chen modified it.

    Args:
        **parameters: z, the coordination number (6); W0, W1, ... in J/mol; and W0_T, W1_T, ... in J/(mol K).

    Example:
        >>> from gaopt.thermo import Quasichemical
        >>> round(float(Quasichemical(W0=-400).enthalpy(0.5, 1000)), -1)
        -100.0
    """

    name = "quasichemical"
    _kernel = _evaluate_quasichemical
    terms = (Parameter("z", 2, 12, default=6),)
    series = Parameter("W", -5e5, 5e5, "J/mol")

    def check(self) -> None:
        if self.values[_Z] <= 0:
            raise GaoptError(f"z, the coordination number, must be above 0, got {self.values[_Z]:g}.")

    @classmethod
    def variants(cls, order: int | None) -> list[Variant]:
        degrees = range(_MAX_CANDIDATE_DEGREE + 1) if order is None else [order]
        names = tuple(f"W{k}" for k in range(max(degrees) + 1))
        return [Variant(names[: degree + 1], {"z": 6}, f"degree {degree}") for degree in degrees]
