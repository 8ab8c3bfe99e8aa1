"""The universal quasi-chemical model: Abrams and Prausnitz, AIChE J. 21 (1975) 116."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import Batch
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.model import ActivityModel, get_tau_coefficients
from gaopt._fluids.multicomponent.potential import Coefficients, Potential, Values, compute_tau
from gaopt._jit import symbolic
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import exp, log

#: The indices of r and q in `batch.constants`.
R1, R2, Q1, Q2 = range(4)


@compiled
def _compute_combinatorial_part(batch: Batch, r: float, q: float, ln_gamma: Array) -> None:
    """Write Staverman and Guggenheim's part of `ln_gamma`, with z = 10, for a component with `r` and `q`."""
    r1, r2, q1, q2 = batch.constants[R1], batch.constants[R2], batch.constants[Q1], batch.constants[Q2]
    for i in range(batch.size):
        x1, x2 = batch.x[i], 1 - batch.x[i]
        v = r / (x1 * r1 + x2 * r2)
        w = v * (x1 * q1 + x2 * q2) / q
        ln_gamma[i] = log(v) + 1 - v - 5 * q * (log(w) + 1 - w)


@compiled
def update_combinatorial_parts(batch: Batch) -> None:
    """Compute `combinatorial1` and `combinatorial2` of `batch`, if its compositions have changed."""
    if batch.is_x_changed:
        _compute_combinatorial_part(batch, batch.constants[R1], batch.constants[Q1], batch.combinatorial1)
        _compute_combinatorial_part(batch, batch.constants[R2], batch.constants[Q2], batch.combinatorial2)


def compute_size_coefficients(values: Values, indices: range) -> Coefficients:
    """Return the coefficients of `compute_combinatorial_gibbs`, from the constants r and q in `values`."""
    coefficients: Coefficients = {}
    for i in indices:
        r, q = values[f"r{i}"], values[f"q{i}"]
        coefficients |= {("r", i): r, ("q", i): q, ("pure", i): symbolic.log(r) + 5 * q * symbolic.log(q / r)}
    return coefficients


def compute_combinatorial_gibbs(amounts: Sequence[Any], coefficients: Coefficients) -> Any:
    """Return Staverman and Guggenheim's sum_i n_i (ln(phi_i / x_i) + 5 q_i ln(theta_i / phi_i))."""
    volume, area, pure = (
        sum(amount * coefficients[name, i] for i, amount in enumerate(amounts)) for name in ("r", "q", "pure")
    )
    total = sum(amounts)
    return pure - total * symbolic.log(volume / total) + 5 * area * symbolic.log(volume / area)


class UniquacPotential(Potential):
    """Residual gE / RT = -sum_i q_i x_i ln(sum_j theta_j E_ji); theta are area fractions, and E = exp(-tau)."""

    def collect_constants(self) -> dict[str, float]:
        return {
            f"{name}{i}": require_constant(self.components[i], name, "uniquac")
            for name, i in product("rq", self.indices)
        }

    def compute_coefficients(self, values: Values, temperature: Any) -> Coefficients:
        coefficients = compute_size_coefficients(values, self.indices)
        for i, j in product(self.indices, repeat=2):
            coefficients["q E", i, j] = values[f"q{i}"] * symbolic.exp(-compute_tau(values, i, j, temperature))
        return coefficients

    def compute_excess_gibbs(self, amounts: Sequence[Any], coefficients: Coefficients) -> Any:
        gibbs = compute_combinatorial_gibbs(amounts, coefficients)
        areas = [amounts[i] * coefficients["q", i] for i in self.indices]
        for i in self.indices:
            weighted = sum(amounts[j] * coefficients["q E", j, i] for j in self.indices)
            gibbs -= areas[i] * symbolic.log(weighted / sum(areas))
        return gibbs


class Uniquac(ActivityModel):
    """Residual gE / RT = -q1 x1 ln(t1 + t2 E21) - q2 x2 ln(t2 + t1 E12); t are area fractions, E = exp(-tau)."""

    name = "uniquac"
    potential = UniquacPotential

    def constants(self, pair: Pair) -> Sequence[float]:
        return [require_constant(component, name, self.name) for name, component in product("rq", pair)]

    @staticmethod
    def kernel(terms: Array, batch: Batch) -> None:
        update_combinatorial_parts(batch)
        a12, a21, b12, b21 = get_tau_coefficients(terms)
        q1, q2 = batch.constants[Q1], batch.constants[Q2]
        for i in range(batch.size):
            area1, area2, inverse_t = q1 * batch.x[i], q2 * (1 - batch.x[i]), 1 / batch.T[i]
            inverse_area = 1 / (area1 + area2)
            theta1, theta2 = area1 * inverse_area, area2 * inverse_area
            e12, e21 = exp(-a12 - b12 * inverse_t), exp(-a21 - b21 * inverse_t)
            s1, s2 = theta1 + theta2 * e21, theta2 + theta1 * e12
            ratio1, ratio2 = e21 / s1, e12 / s2
            batch.ln_gamma1[i] = batch.combinatorial1[i] + q1 * (theta2 * (ratio1 - ratio2) - log(s1))
            batch.ln_gamma2[i] = batch.combinatorial2[i] + q2 * (theta1 * (ratio2 - ratio1) - log(s2))
            batch.enthalpy[i] = R * area1 * theta2 * (ratio1 * b21 + ratio2 * b12)
