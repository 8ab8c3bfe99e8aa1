"""The conditions of a saturation point, linearized for several points at once. The only kernel of a mixing rule.

The feed is the phase of known composition: the liquid at a bubble point, the vapour at a dew point. The incipient
phase has the same pressure and chemical potentials. The unknowns are densities, so no cubic equation is solved
(Quiñones-Cisneros and Deiters, Fluid Phase Equilib. 329 (2012) 22). Pressures are P / (R T), in mol/m³.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.cubic.model import (
    MAX_COMPONENT_COUNT,
    MAX_TERM_COUNT,
    MIXING_RULES,
    Fluid,
    MixingRule,
    compute_helmholtz,
)
from gaopt._jit.compiler import compile_to_address, compiled, inlined, make_caller
from gaopt._jit.lazy import Signature
from gaopt._jit.records import Record, field
from gaopt._jit.symbolic import compute_gradient, create_variable, differentiate, exp, log, select, trace

#: The number of points in a batch: a multiple of the SIMD width.
LANE_COUNT = 8
#: The value of `side` for a liquid feed and for a vapour feed.
BUBBLE, DEW = 1.0, -1.0
MAX_PRESSURE = 1e9  # Pa


class State(NamedTuple):
    """A saturation point, or a change of one."""

    #: ln(eta / (1 - eta)) for the packing fraction eta of the feed.
    logit_packing: float
    ln_pressure: float
    #: The logarithm of the factor on those amounts of the feed that change along the curve.
    path: float
    #: The logarithm of each component's molar density in the incipient phase over that in the feed.
    ln_ratio1: float
    ln_ratio2: float
    ln_ratio3: float


STATE_SIZE = len(State._fields)
LOGIT_PACKING, LN_PRESSURE, PATH, LN_RATIO1, LN_RATIO2, LN_RATIO3 = range(STATE_SIZE)


class Batch(Record):
    """The model, and `size` points with one array for each quantity."""

    size: int
    kernel_address: int
    component_count: int
    terms: Array = field(MAX_TERM_COUNT)
    covolumes: Array = field(MAX_COMPONENT_COUNT)
    #: The indices of the components, by decreasing critical temperature.
    volatility_order: Array = field(MAX_COMPONENT_COUNT, dtype="i8")
    #: 1 for each component whose amount changes with `State.path`, and otherwise 0.
    path_direction: Array = field(MAX_COMPONENT_COUNT)

    # Inputs. `amounts` is the composition of the feed, in any scale.
    temperature: Array = field(LANE_COUNT)
    side: Array = field(LANE_COUNT)
    root_attractions: Array = field(MAX_COMPONENT_COUNT, LANE_COUNT)
    amounts: Array = field(MAX_COMPONENT_COUNT, LANE_COUNT)
    #: The kernel writes its `ln_pressure`, and does not read its `path`.
    state: Array = field(STATE_SIZE, LANE_COUNT)

    # Outputs: the fields of `_Linearization`.
    step: Array = field(STATE_SIZE, LANE_COUNT)
    tangent: Array = field(STATE_SIZE, LANE_COUNT)
    margin: Array = field(LANE_COUNT)
    orientation: Array = field(LANE_COUNT)
    curvature: Array = field(LANE_COUNT)

    # Workspace of the direct iteration.
    row_index: Array = field(LANE_COUNT, dtype="i8")
    iteration_count: Array = field(LANE_COUNT, dtype="i8")


class _Linearization(NamedTuple):
    ln_pressure: Any
    #: Newton's step at a constant composition of the feed.
    step: State
    #: The derivative of the solution with respect to `State.path`.
    tangent: State
    #: Positive if the feed is mechanically stable, the liquid is the more densely packed phase, and P is in range.
    margin: Any
    #: Positive if the incipient phase is locally stable, and the point is not retrograde.
    orientation: Any
    #: d ln f1 / d ln x1 of the feed at constant T and P, or the product of two such eigenvalues for a ternary.
    curvature: Any


class _Constants(NamedTuple):
    """The fields of a `Batch` that all lanes share. A loop that reads them from the record does not vectorize."""

    terms: Any
    covolumes: Any
    path_direction: Any


class _Phase(NamedTuple):
    densities: list[Any]
    packing: Any
    pressure: Any
    #: The residual chemical potentials over R T.
    potentials: list[Any]
    #: The derivatives of the total chemical potentials over R T with respect to the logarithms of `densities`.
    jacobian: list[list[Any]]


def _compute_derivatives(expression: Any, variables: Sequence[Any]) -> tuple[list[Any], list[list[Any]]]:
    """Return the gradient and the Hessian of `expression`."""
    gradient, indices, hessian = compute_gradient(expression, variables), range(len(variables)), []
    for i in indices:
        hessian.append([differentiate(gradient[max(i, j)], variables[min(i, j)]) for j in indices])
    return gradient, hessian


def _evaluate_phase(rule: MixingRule, fluid: Fluid, densities: Sequence[Any]) -> _Phase:
    """Differentiate the energy and the mixing rule separately, which takes a third fewer operations."""
    variables, indices = [create_variable(density) for density in densities], range(len(densities))
    mixed = rule.mix(fluid, variables)
    arguments = [create_variable(value) for value in mixed]
    helmholtz = compute_helmholtz(*arguments)
    outer_gradient, outer_hessian = _compute_derivatives(helmholtz, arguments)
    inner_gradients, inner_hessians = zip(*(_compute_derivatives(value, variables) for value in mixed), strict=True)
    columns = list(zip(*inner_gradients, strict=True))
    potentials, jacobian = _multiply(columns, outer_gradient), []
    for i in indices:
        row = []
        for j in indices:
            second = _dot(columns[max(i, j)], _multiply(outer_hessian, columns[min(i, j)]))
            second += _dot(outer_gradient, [hessian[i][j] for hessian in inner_hessians])
            row.append(float(i == j) + second * variables[j])
        jacobian.append(row)
    pressure = mixed.density + _dot(arguments, outer_gradient) - helmholtz
    return _Phase(variables, mixed.packing, pressure, potentials, jacobian)


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _multiply(matrix: Sequence[Sequence[Any]], vector: Sequence[Any]) -> list[Any]:
    return [_dot(row, vector) for row in matrix]


def _compute_cofactor(matrix: Sequence[Sequence[Any]], row: int, column: int) -> Any:
    minor = [[*items[:column], *items[column + 1 :]] for index, items in enumerate(matrix) if index != row]
    return (-1) ** (row + column) * _compute_determinant(minor)


def _compute_determinant(matrix: Sequence[Sequence[Any]]) -> Any:
    if not matrix:
        return 1.0
    return sum(value * _compute_cofactor(matrix, 0, column) for column, value in enumerate(matrix[0]))


def _solve(matrix: Sequence[Sequence[Any]], vector: Sequence[Any]) -> list[Any]:
    """Solve the linear system by Cramer's rule."""
    indices = range(len(vector))
    adjugate = [[_compute_cofactor(matrix, row, column) for row in indices] for column in indices]
    return [value / _compute_determinant(matrix) for value in _multiply(adjugate, vector)]


def _minimize(first: Any, second: Any) -> Any:
    return select(first < second, first, second)


def _linearize_point(rule: MixingRule, constants: Any, batch: Any, lane: Any) -> _Linearization:
    """Return the symbolic linearization of the point `lane` of `batch`."""
    indices, side = range(rule.component_count), batch.side[lane]
    fluid = Fluid(
        batch.temperature[lane],
        [constants.covolumes[i] for i in indices],
        [batch.root_attractions[i, lane] for i in indices],
        {name: constants.terms[index] for index, name in enumerate(rule.defaults)},
    )
    amounts = [batch.amounts[i, lane] for i in indices]
    ln_ratios = [batch.state[LN_RATIO1 + i, lane] for i in indices]
    odds = exp(batch.state[LOGIT_PACKING, lane])
    free_fraction = 1.0 / (1.0 + odds)
    total_covolume = rule.mix(fluid, amounts).packing
    scale = odds * free_fraction / total_covolume
    feed = _evaluate_phase(rule, fluid, [scale * amount for amount in amounts])
    incipient = _evaluate_phase(rule, fluid, [feed.densities[i] * exp(ln_ratios[i]) for i in indices])
    errors = [ln_ratios[i] + incipient.potentials[i] - feed.potentials[i] for i in indices]

    # By the Gibbs-Duhem equation dp = sum(rho_i dmu_i), the condition on the pressure involves only the feed.
    differences = [incipient.densities[i] - feed.densities[i] for i in indices]
    compression_response = [sum(row) for row in feed.jacobian]
    compression_slope = _dot(differences, compression_response)
    vapour_pressure = select(side > 0.0, incipient.pressure, feed.pressure)

    def compute_change(direction: list[Any], offsets: list[Any], pressure_offset: Any, path: float) -> State:
        """Return the change that cancels the offsets, if ln(densities) of the feed also moves by `direction`."""
        response = _multiply(feed.jacobian, direction)
        imbalance = _dot(incipient.densities, offsets) - pressure_offset - _dot(differences, response)
        compression = imbalance / compression_slope
        potentials = [response[i] + compression * compression_response[i] for i in indices]
        targets = [potentials[i] - offsets[i] for i in indices]
        changes = _solve(incipient.jacobian, targets)
        ratios = [changes[i] - direction[i] - compression for i in indices] + [0.0]
        pressure = select(side > 0.0, _dot(incipient.densities, targets), _dot(feed.densities, potentials))
        return State(compression * (1.0 + odds), pressure / vapour_pressure, path, *ratios[:MAX_COMPONENT_COUNT])

    moved = [constants.path_direction[i] * feed.densities[i] for i in indices]
    expansion = _dot(moved, compute_gradient(feed.packing, feed.densities)) / feed.packing
    zeros = [0.0 for _ in indices]
    stiffness = _dot(feed.densities, compression_response) / sum(feed.densities)
    packing_margin = side * (feed.packing - incipient.packing) / (feed.packing + incipient.packing)
    pressure_margin = 1.0 - vapour_pressure * fluid.temperature * (R / MAX_PRESSURE)
    has_covolumes = _minimize(total_covolume, incipient.packing) > 0.0
    return _Linearization(
        select(has_covolumes, log(vapour_pressure), math.nan),
        compute_change(zeros, errors, incipient.pressure - feed.pressure, 0.0),
        compute_change([constants.path_direction[i] - expansion for i in indices], zeros, 0.0, 1.0),
        _minimize(_minimize(stiffness, packing_margin), pressure_margin),
        _minimize(-side * compression_slope, _compute_determinant(incipient.jacobian)),
        _compute_determinant(feed.jacobian) / stiffness,
    )


@inlined
def store_state(states: Array, lane: int, state: State) -> None:
    states[LOGIT_PACKING, lane] = state.logit_packing
    states[LN_PRESSURE, lane] = state.ln_pressure
    states[PATH, lane] = state.path
    states[LN_RATIO1, lane] = state.ln_ratio1
    states[LN_RATIO2, lane] = state.ln_ratio2
    states[LN_RATIO3, lane] = state.ln_ratio3


@compiled
def load_state(states: Array, lane: int) -> State:
    return State(
        states[LOGIT_PACKING, lane],
        states[LN_PRESSURE, lane],
        states[PATH, lane],
        states[LN_RATIO1, lane],
        states[LN_RATIO2, lane],
        states[LN_RATIO3, lane],
    )


_SIGNATURE = Signature((Batch.dtype,))
#: `call_kernel(batch.kernel_address, batch)`, so that the solvers are compiled once for all mixing rules.
call_kernel = make_caller(_SIGNATURE)


@cache
def compile_kernel(rule_name: str, component_count: int) -> int:
    """Return the address of the kernel that writes the outputs of a `Batch`."""
    rule = MIXING_RULES[rule_name](component_count)

    @trace
    def load_constants(batch: Any) -> _Constants:
        return _Constants(
            [batch.terms[index] for index in range(len(rule.terms))],
            [batch.covolumes[index] for index in range(component_count)],
            [batch.path_direction[index] for index in range(component_count)],
        )

    @trace
    def linearize_point(constants: Any, batch: Any, lane: Any) -> _Linearization:
        return _linearize_point(rule, constants, batch, lane)

    def linearize_batch(batch: Batch) -> None:
        constants = load_constants(batch)
        for lane in range(batch.size):
            result = linearize_point(constants, batch, lane)
            batch.state[LN_PRESSURE, lane] = result.ln_pressure
            store_state(batch.step, lane, result.step)
            store_state(batch.tangent, lane, result.tangent)
            batch.margin[lane] = result.margin
            batch.orientation[lane] = result.orientation
            batch.curvature[lane] = result.curvature

    return compile_to_address(linearize_batch, _SIGNATURE)
