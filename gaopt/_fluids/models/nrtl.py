"""The non-random two-liquid model: Renon and Prausnitz, AIChE J. 14 (1968) 135."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import Batch
from gaopt._fluids.model import TAU_TERMS, ActivityModel, get_tau_coefficients
from gaopt._fluids.multicomponent.potential import Coefficients, Potential, Values, compute_tau, format_pair
from gaopt._jit import symbolic
from gaopt._jit.elementary import exp

_ALPHA = len(TAU_TERMS)
_ALPHA_TERM = Parameter("alpha", 0.1, 0.7, default=0.3)


class NrtlPotential(Potential):
    """gE / RT = sum_i x_i (sum_j x_j tau_ji G_ji) / (sum_j x_j G_ji), with G_ij = exp(-alpha_ij tau_ij)."""

    def list_terms(self) -> list[Parameter]:
        alphas = [replace(_ALPHA_TERM, name=f"alpha{format_pair(i, j)}") for i, j in combinations(self.indices, 2)]
        return super().list_terms() + alphas

    def compute_coefficients(self, values: Values, temperature: Any) -> Coefficients:
        coefficients: Coefficients = {}
        for i, j in product(self.indices, repeat=2):
            tau = compute_tau(values, i, j, temperature)
            alpha = values.get(f"alpha{format_pair(min(i, j), max(i, j))}", 0.0)
            coefficients["G", i, j] = symbolic.exp(-alpha * tau)
            coefficients["tau G", i, j] = tau * coefficients["G", i, j]
        return coefficients

    def compute_excess_gibbs(self, amounts: Sequence[Any], coefficients: Coefficients) -> Any:
        gibbs = 0.0
        for i in self.indices:
            numerator = sum(amounts[j] * coefficients["tau G", j, i] for j in self.indices)
            gibbs += amounts[i] * (numerator / sum(amounts[j] * coefficients["G", j, i] for j in self.indices))
        return gibbs


class Nrtl(ActivityModel):
    """gE / RT = x1 x2 (tau21 G21 / (x1 + x2 G21) + tau12 G12 / (x2 + x1 G12)), with G12 = exp(-alpha tau12)."""

    name = "nrtl"
    potential = NrtlPotential
    terms = (*TAU_TERMS, _ALPHA_TERM)

    @staticmethod
    def kernel(terms: Array, batch: Batch) -> None:
        a12, a21, b12, b21 = get_tau_coefficients(terms)
        alpha = terms[_ALPHA]
        for i in range(batch.size):
            x1, x2, inverse_t = batch.x[i], 1 - batch.x[i], 1 / batch.T[i]
            tau12, tau21 = a12 + b12 * inverse_t, a21 + b21 * inverse_t
            g12, g21 = exp(-alpha * tau12), exp(-alpha * tau21)
            inverse_s1, inverse_s2 = 1 / (x1 + x2 * g21), 1 / (x2 + x1 * g12)
            ratio1, ratio2 = g21 * inverse_s1, g12 * inverse_s2
            batch.ln_gamma1[i] = x2 * x2 * (tau21 * ratio1 * ratio1 + tau12 * ratio2 * inverse_s2)
            batch.ln_gamma2[i] = x1 * x1 * (tau12 * ratio2 * ratio2 + tau21 * ratio1 * inverse_s1)
            enthalpy1 = b21 * ratio1 * (1 - alpha * tau21 * x1 * inverse_s1)
            enthalpy2 = b12 * ratio2 * (1 - alpha * tau12 * x2 * inverse_s2)
            batch.enthalpy[i] = R * x1 * x2 * (enthalpy1 + enthalpy2)
