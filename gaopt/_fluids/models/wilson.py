"""Wilson, J. Am. Chem. Soc. 86 (1964) 127."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import Batch
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.model import ActivityModel, get_tau_coefficients
from gaopt._fluids.multicomponent.potential import Coefficients, Potential, Values, compute_tau
from gaopt._jit import symbolic
from gaopt._jit.elementary import exp, log

_V2_OVER_V1, _V1_OVER_V2 = range(2)


class WilsonPotential(Potential):
    """gE / RT = -sum_i x_i ln(sum_j x_j L_ij), with L_ij = (V_j / V_i) exp(-tau_ij)."""

    def collect_constants(self) -> dict[str, float]:
        return {f"V{i}": require_constant(self.components[i], "volume", "wilson") for i in self.indices}

    def compute_coefficients(self, values: Values, temperature: Any) -> Coefficients:
        coefficients: Coefficients = {("L", i, i): 1.0 for i in self.indices}
        for i, j in permutations(self.indices, 2):
            ratio = values[f"V{j}"] / values[f"V{i}"]
            coefficients["L", i, j] = ratio * symbolic.exp(-compute_tau(values, i, j, temperature))
        return coefficients

    def compute_excess_gibbs(self, amounts: Sequence[Any], coefficients: Coefficients) -> Any:
        gibbs, total = 0.0, sum(amounts)
        for i in self.indices:
            weighted = sum(amounts[j] * coefficients["L", i, j] for j in self.indices)
            gibbs -= amounts[i] * symbolic.log(weighted / total)
        return gibbs


class Wilson(ActivityModel):
    """gE / RT = -x1 ln(x1 + L12 x2) - x2 ln(x2 + L21 x1), with L12 = (V2 / V1) exp(-tau12)."""

    name = "wilson"
    potential = WilsonPotential
    can_split = False

    def constants(self, pair: Pair) -> Sequence[float]:
        first, second = (require_constant(component, "volume", self.name) for component in pair)
        return second / first, first / second

    @staticmethod
    def kernel(terms: Array, batch: Batch) -> None:
        a12, a21, b12, b21 = get_tau_coefficients(terms)
        v2_over_v1, v1_over_v2 = batch.constants[_V2_OVER_V1], batch.constants[_V1_OVER_V2]
        for i in range(batch.size):
            x1, x2, inverse_t = batch.x[i], 1 - batch.x[i], 1 / batch.T[i]
            lambda12 = v2_over_v1 * exp(-a12 - b12 * inverse_t)
            lambda21 = v1_over_v2 * exp(-a21 - b21 * inverse_t)
            s1, s2 = x1 + lambda12 * x2, x2 + lambda21 * x1
            ratio1, ratio2 = lambda12 / s1, lambda21 / s2
            batch.ln_gamma1[i] = x2 * (ratio1 - ratio2) - log(s1)
            batch.ln_gamma2[i] = x1 * (ratio2 - ratio1) - log(s2)
            batch.enthalpy[i] = R * x1 * x2 * (ratio1 * b12 + ratio2 * b21)
