"""The partially ordered sub-sub-regular solution: Popescu and Taloi, eqs. 1 and 2."""

import math

from gaopt._alloys.phases.liquid import Liquid, Variant
from gaopt._alloys.phases.records import NAN_TANGENT
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._thermo.stability import Tangent

#: The indices of `Possr.terms` in `values`.
_W0, _W1, _W2, _LAMBDA1, _LAMBDA2 = range(5)


def _evaluate_possr(values: Array, x: float, temperature: float, property_flags: int) -> Tangent:
    w0, w1, w2, lambda1, lambda2 = values[_W0], values[_W1], values[_W2], values[_LAMBDA1], values[_LAMBDA2]
    disorder = 1.0 - (lambda1 + lambda2)
    if disorder <= 0.0 or lambda1 < 0.0 or lambda2 < 0.0:
        return NAN_TANGENT
    x_a, x2, x3 = 1.0 - x, x * x, x * x * x
    # Eq. 2 prints (lambda - lambda') twice in this denominator. Gibbs-Duhem requires the sum, as in eq. 1.
    ln_denominator = math.log(disorder + lambda1 * x * x_a + lambda2 * x * x_a * (1 + x))
    ln_numerator = math.log(disorder + lambda1 * x_a + lambda2 * x_a * (1 + x))
    ln_square, ln_cube = math.log(x_a + x2), math.log(x_a + x3)
    ln_x = math.log(x) if x > 0.0 else 0.0  # It occurs only as x^k ln x.
    order = ln_numerator + ln_x - ln_denominator
    square, cube = ln_square - 2 * ln_x + order, ln_cube - 3 * ln_x + order

    ln_gamma_a = (
        disorder * (math.log(disorder) - ln_denominator)
        + lambda1 * (x2 * square - ln_square)
        + lambda2 * (2 * x3 * cube - ln_cube)
        + x2 * (w0 - w1 + 2 * (w1 - w2) * x + 3 * w2 * x2)
    )
    ln_gamma_b = (
        ln_numerator
        - ln_denominator
        - lambda1 * x * (2 - x) * square
        - lambda2 * x2 * (3 - 2 * x) * cube
        + x_a * x_a * (w0 + 2 * w1 * x + 3 * w2 * x2)
    )
    return Tangent(R * temperature * ln_gamma_a, R * temperature * ln_gamma_b, 0.0, 0.0)


class Possr(Liquid):
    """POSSR, the isothermal model of Popescu and Taloi, with the paper's component 1 as A.

    Args:
        isothermal_at: The temperature of the parameters, K.
        **parameters: w0, w1, w2, lambda1 and lambda2, which are dimensionless.

    Example:
        >>> from gaopt.thermo import Possr
        >>> Possr(isothermal_at=1023).activity(0.25, 1023).round(3)
        array([0.75, 0.25])
    """

    name = "possr"
    _kernel = _evaluate_possr
    isothermal = True
    terms = (
        Parameter("w0", -50, 50),
        Parameter("w1", -50, 50),
        Parameter("w2", -50, 50),
        Parameter("lambda1", 0, 1),
        Parameter("lambda2", 0, 1),
    )

    def check(self) -> None:
        lambda1, lambda2 = self.values[_LAMBDA1], self.values[_LAMBDA2]
        if min(lambda1, lambda2) < 0 or lambda1 + lambda2 >= 1:
            raise GaoptError(
                f"lambda1 and lambda2 must not be negative, and their sum must be below 1; got {lambda1:g} and "
                f"{lambda2:g}."
            )

    @classmethod
    def variants(cls, order: int | None) -> list[Variant]:
        if order is not None and order > 2:
            raise GaoptError(f"possr has w0 to w2, so its order is at most 2, not {order}.")
        energies = [f"w{k}" for k in range(3 if order is None else order + 1)]
        return [Variant((*energies, "lambda1", "lambda2"))]
