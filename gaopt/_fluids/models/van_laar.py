"""Van Laar's model, in the form of Carlson and Colburn, Ind. Eng. Chem. 34 (1942) 581."""

import math

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import Batch
from gaopt._fluids.model import ActivityModel, get_tau_coefficients


class VanLaar(ActivityModel):
    """gE / RT = tau12 tau21 x1 x2 / (tau12 x1 + tau21 x2), so that tau12 is ln gamma1 at infinite dilution.

    If tau12 and tau21 have opposite signs, the model has a pole at some composition, and the kernel returns NaN.
    """

    name = "van-laar"

    @staticmethod
    def kernel(terms: Array, batch: Batch) -> None:
        a12, a21, b12, b21 = get_tau_coefficients(terms)
        for i in range(batch.size):
            x1, x2, inverse_t = batch.x[i], 1 - batch.x[i], 1 / batch.T[i]
            tau12, tau21 = a12 + b12 * inverse_t, a21 + b21 * inverse_t
            total = tau12 * x1 + tau21 * x2
            z1 = x1 if total == 0 else tau12 * x1 / total
            z1 = math.nan if tau12 * tau21 < 0 else z1
            z2 = 1 - z1
            batch.ln_gamma1[i], batch.ln_gamma2[i] = tau12 * z2 * z2, tau21 * z1 * z1
            batch.enthalpy[i] = R * (x1 * z2 * z2 * b12 + x2 * z1 * z1 * b21)
