"""The group-contribution model UNIFAC: Fredenslund, Jones and Prausnitz, AIChE J. 21 (1975) 1086."""

from collections.abc import Sequence
from itertools import permutations, product
from typing import Any, NamedTuple

from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import Batch
from gaopt._fluids.components import Component, Pair, require_constant
from gaopt._fluids.model import ActivityModel
from gaopt._fluids.models.uniquac import (
    Q1,
    Q2,
    compute_combinatorial_gibbs,
    compute_size_coefficients,
    update_combinatorial_parts,
)
from gaopt._fluids.multicomponent.potential import Coefficients, Potential, Values
from gaopt._jit import symbolic
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import exp, log

REFERENCE_TEMPERATURE = 298.15
#: After r and q, `batch.constants` holds the number of main groups in the model and in this binary, and then one
#: `_MainGroup` for each of the latter.
_MODEL_GROUP_COUNT, _BINARY_GROUP_COUNT, _FIRST_GROUP = range(4, 7)


class _MainGroup(NamedTuple):
    """A main group's index in the model, and its total area Q in each component."""

    model_index: int
    area1: float
    area2: float


@compiled
def _get_main_group(batch: Batch, n: int) -> _MainGroup:
    start = _FIRST_GROUP + 3 * n
    return _MainGroup(int(batch.constants[start]), batch.constants[start + 1], batch.constants[start + 2])


@compiled
def _compute_group_sums(terms: Array, batch: Batch, n: int) -> None:
    """Compute `group_sum` A_in = sum_m Q_im Psi_mn and `group_derivative` T^2 dA_in/dT for both components i."""
    group = _get_main_group(batch, n)
    for i in range(batch.size):
        batch.group_sum1[i], batch.group_sum2[i] = group.area1, group.area2
        batch.group_derivative1[i] = batch.group_derivative2[i] = 0.0
    for m in range(int(batch.constants[_BINARY_GROUP_COUNT])):
        if m == n:
            continue
        other = _get_main_group(batch, m)
        # `terms` holds a and b for each off-diagonal element of the interaction matrix, row by row.
        row, column = other.model_index, group.model_index
        index = 2 * (row * (int(batch.constants[_MODEL_GROUP_COUNT]) - 1) + column - (column > row))
        slope = terms[index + 1]
        energy = terms[index] - slope * REFERENCE_TEMPERATURE
        for i in range(batch.size):
            psi = exp(-energy / batch.T[i] - slope)
            batch.group_sum1[i] += other.area1 * psi
            batch.group_sum2[i] += other.area2 * psi
            batch.group_derivative1[i] += other.area1 * psi * energy
            batch.group_derivative2[i] += other.area2 * psi * energy


@compiled
def _add_logarithmic_term(batch: Batch, is_second: bool, area: float, ln_gamma: Array) -> None:
    """Add the logarithmic term of the current main group, of `area` in component 2 if `is_second`, else in 1."""
    q1, q2 = batch.constants[Q1], batch.constants[Q2]
    q = q2 if is_second else q1
    for i in range(batch.size):
        x1, x2, sum1, sum2 = batch.x[i], 1 - batch.x[i], batch.group_sum1[i], batch.group_sum2[i]
        pure_sum = sum2 if is_second else sum1
        ln_gamma[i] -= area * log((x1 * sum1 + x2 * sum2) * q / (pure_sum * (x1 * q1 + x2 * q2)))
    if batch.needs_enthalpy:
        for i in range(batch.size):
            if is_second:
                batch.enthalpy[i] -= R * (1 - batch.x[i]) * area * batch.group_derivative2[i] / batch.group_sum2[i]
            else:
                batch.enthalpy[i] -= R * batch.x[i] * area * batch.group_derivative1[i] / batch.group_sum1[i]


def _list_main_groups(components: Sequence[Component]) -> list[str]:
    names = []
    for component in components:
        names += [group.main for group in require_constant(component, "groups", "unifac")]
    return list(dict.fromkeys(names))


def _list_terms(main_groups: Sequence[str]) -> list[Parameter]:
    terms = []
    for m, n in permutations(main_groups, 2):
        terms += [Parameter(f"a_{m}_{n}", -700.0, 2000.0, "K"), Parameter(f"b_{m}_{n}", -5.0, 5.0)]
    return terms


class UnifacPotential(Potential):
    """Residual gE / RT = sum_n (sum_i x_i Q_in ln(A_in / q_i) - (sum_i x_i Q_in) ln(sum_i x_i A_in / q)).

    The symbols are those of `Unifac`, and q = sum_i x_i q_i.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self._main_groups = _list_main_groups(components)
        super().__init__(components)

    def list_terms(self) -> list[Parameter]:
        return _list_terms(self._main_groups)

    def list_required_terms(self) -> list[str]:
        return [term.name for term in self.terms if term.name.startswith("a_")]

    def collect_constants(self) -> dict[str, float]:
        constants = {}
        for i, component in enumerate(self.components):
            constants[f"r{i}"] = sum(group.count * group.R for group in component.groups)
            constants[f"q{i}"] = sum(group.count * group.Q for group in component.groups)
            for n in self._main_groups:
                constants[f"Q{i}_{n}"] = sum(group.count * group.Q for group in component.groups if group.main == n)
        return constants

    def compute_coefficients(self, values: Values, temperature: Any) -> Coefficients:
        psi = {(n, n): 1.0 for n in self._main_groups}
        for m, n in permutations(self._main_groups, 2):
            energy = values[f"a_{m}_{n}"] + values[f"b_{m}_{n}"] * (temperature - REFERENCE_TEMPERATURE)
            psi[m, n] = symbolic.exp(-energy / temperature)
        coefficients = compute_size_coefficients(values, self.indices)
        for i, n in product(self.indices, self._main_groups):
            area, weighted = values[f"Q{i}_{n}"], sum(values[f"Q{i}_{m}"] * psi[m, n] for m in self._main_groups)
            coefficients |= {("Q", i, n): area, ("A", i, n): weighted}
            coefficients["pure", i] += area * symbolic.log(weighted / values[f"q{i}"])
        return coefficients

    def compute_excess_gibbs(self, amounts: Sequence[Any], coefficients: Coefficients) -> Any:
        gibbs = compute_combinatorial_gibbs(amounts, coefficients)
        total_area = sum(amounts[i] * coefficients["q", i] for i in self.indices)
        for n in self._main_groups:
            area, weighted = (sum(amounts[i] * coefficients[name, i, n] for i in self.indices) for name in "QA")
            gibbs -= area * symbolic.log(weighted / total_area)
        return gibbs


class Unifac(ActivityModel):
    """Psi_mn = exp(-(a_m_n + b_m_n (T - 298.15)) / T) between main groups. The original model has b = 0.

    Let Q_in be the area of main group n in component i, A_in = sum_m Q_im Psi_mn and D_n = x1 A_1n + x2 A_2n. The
    residual part is then ln gamma_i = q_i - sum_n (Q_in ln(D_n q_i / (A_in q)) + (x1 Q_1n + x2 Q_2n) A_in / D_n).
    """

    name = "unifac"
    potential = UnifacPotential
    is_transferable = True

    def __init__(self, components: Sequence[Component]) -> None:
        super().__init__(components)
        self._main_groups = _list_main_groups(components)
        self.terms = _list_terms(self._main_groups)

    def constants(self, pair: Pair) -> Sequence[float]:
        main_groups = _list_main_groups(pair)
        constants = []
        for name, component in product("RQ", pair):
            constants.append(sum(group.count * getattr(group, name) for group in component.groups))
        constants += [len(self._main_groups), len(main_groups)]
        for main in main_groups:
            constants.append(self._main_groups.index(main))
            for component in pair:
                constants.append(sum(group.count * group.Q for group in component.groups if group.main == main))
        return constants

    def required(self, pair: Pair) -> Sequence[str]:
        return [f"a_{m}_{n}" for m, n in permutations(_list_main_groups(pair), 2)]

    @staticmethod
    def kernel(terms: Array, batch: Batch) -> None:
        update_combinatorial_parts(batch)
        q1, q2 = batch.constants[Q1], batch.constants[Q2]
        for i in range(batch.size):
            batch.ln_gamma1[i], batch.ln_gamma2[i] = batch.combinatorial1[i] + q1, batch.combinatorial2[i] + q2
            batch.enthalpy[i] = 0.0
        for n in range(int(batch.constants[_BINARY_GROUP_COUNT])):
            _compute_group_sums(terms, batch, n)
            group = _get_main_group(batch, n)
            for i in range(batch.size):
                x1, x2, sum1, sum2 = batch.x[i], 1 - batch.x[i], batch.group_sum1[i], batch.group_sum2[i]
                ratio = (x1 * group.area1 + x2 * group.area2) / (x1 * sum1 + x2 * sum2)
                batch.ln_gamma1[i] -= ratio * sum1
                batch.ln_gamma2[i] -= ratio * sum2
                batch.enthalpy[i] += R * ratio * (x1 * batch.group_derivative1[i] + x2 * batch.group_derivative2[i])
            if group.area1:
                _add_logarithmic_term(batch, False, group.area1, batch.ln_gamma1)
            if group.area2:
                _add_logarithmic_term(batch, True, group.area2, batch.ln_gamma2)
