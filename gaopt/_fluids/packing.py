"""Packs measured rows into batches, and binds the compiled objective to them.

The objective calls models and observations by address, so it is compiled once for all of them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.kernels import Kernels
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._fluids.batch import call_kernel, call_on_batch, compile_kernel, pad_to_capacity, set_liquids
from gaopt._fluids.components import Pair, require_constant
from gaopt._fluids.measurements import FluidPoint
from gaopt._fluids.model import ActivityModel, create_batch, pack_terms
from gaopt._fluids.objectives import SumOfSquares, compute_row_sigmas
from gaopt._fluids.observations import Observation
from gaopt._jit.compiler import compiled
from gaopt._jit.objective import bind_kernels, decode_coordinate, pack_bounds
from gaopt._jit.records import RecordArray

#: The value of `FluidPoint.system`: the names of a binary in a joint fit, and otherwise None.
SystemKey = tuple[str, str] | None
#: The bounds of a row's true x1 and T, in standard deviations from the measured values.
_UNKNOWN_HALF_RANGE = 5
#: The attribute of `FluidPoint` from which each field of a batch is filled.
_MEASURED_FIELDS = {
    "measured_x": "x1",
    "measured_T": "temperature",
    "measured_P": "pressure",
    "measured_y": "y1",
    "measured_enthalpy": "value",
}


@dataclass(frozen=True)
class Block:
    """The rows of one batch: of one binary, and with the same residuals. Those are ordered by name, then by row."""

    pair: Pair
    observation: Observation
    residuals: tuple[str, ...]
    points: Sequence[FluidPoint]
    #: The 1-based position of each point among all points of its quantity.
    row_numbers: Sequence[int]

    @property
    def residual_count(self) -> int:
        return len(self.points) * len(self.residuals)


def group_rows(
    objective: SumOfSquares, points: Sequence[FluidPoint], pairs: Mapping[SystemKey, Pair]
) -> list[Block]:
    """Divide `points` into blocks. `pairs` gives the components for each `FluidPoint.system`."""
    groups = defaultdict(list)
    row_counts: Counter[str] = Counter()
    for point in points:
        observation = objective.observations[point.quantity]
        names = [name for name in observation.residuals if name in objective.sigma]
        if point.y1 is None and "y" in names:
            names.remove("y")
        row_counts[point.quantity] += 1
        groups[point.system, observation, tuple(names)].append((point, row_counts[point.quantity]))
    blocks = []
    for (system, observation, residuals), rows in groups.items():
        for start in range(0, len(rows), observation.max_row_count):
            block_points, row_numbers = zip(*rows[start : start + observation.max_row_count], strict=True)
            blocks.append(Block(pairs[system], observation, residuals, block_points, row_numbers))
    return blocks


def list_unknowns(blocks: Sequence[Block], sigma: Mapping[str, float]) -> Iterator[Parameter]:
    """Yield the true x1 and T of each row that has errors in all variables. They default to the measured values."""
    for block in blocks:
        if not block.observation.has_unknowns:
            continue
        dx, dt = _UNKNOWN_HALF_RANGE * sigma["x"], _UNKNOWN_HALF_RANGE * sigma["temperature"]
        for point, number in zip(block.points, block.row_numbers, strict=True):
            x, t = point.x1, point.temperature
            lower, upper = max(round(x - dx, 12), x / 100), min(round(x + dx, 12), 1 - (1 - x) / 100)
            yield Parameter(f"x1_{number}", lower, upper, default=x)
            yield Parameter(f"T_{number}", round(t - dt, 9), round(t + dt, 9), "K", default=t)


def compile_objective(
    model: ActivityModel,
    vapour: str,
    objective: SumOfSquares,
    blocks: Sequence[Block],
    parameters: Sequence[Parameter],
    fixed: Mapping[str, float],
) -> Kernels:
    """Return the kernels that evaluate `objective` on `blocks` as a function of `parameters`."""
    unknowns = {parameter.name: parameter.default for parameter in list_unknowns(blocks, objective.sigma)}
    indices = {name: index for index, name in enumerate([*(term.name for term in model.terms), *unknowns])}
    values = {**fixed, **{parameter.name: parameter.lower for parameter in parameters}}
    for name in values.keys() - indices.keys():
        raise create_unknown_name_error(f"{model.name} parameter", name, indices)
    model_values = {name: value for name, value in values.items() if name not in unknowns}
    model_terms = pack_terms(model, model_values, [block.pair for block in blocks])
    terms = np.array([*model_terms, *(values.get(name, default) for name, default in unknowns.items())])

    batches = np.concatenate([_pack_block(model, vapour, objective, block) for block in blocks])
    batches["first_unknown"] = [indices.get(f"x1_{block.row_numbers[0]}", 0) for block in blocks]
    free = pack_bounds(parameters)
    free["term_index"] = [indices[parameter.name] for parameter in parameters]
    residual_count = sum(block.residual_count for block in blocks)

    def compute_vapour_states() -> None:
        for index, address in enumerate(batches["vapour_state_address"].tolist()):
            if address:
                call_on_batch(address, terms, batches[index : index + 1])

    tables = free, terms, batches
    return bind_kernels(_evaluate_point, _evaluate_points, tables, residual_count, compute_vapour_states)


def _pack_block(model: ActivityModel, vapour: str, objective: SumOfSquares, block: Block) -> RecordArray:
    """Return an array of one batch that holds the rows of `block`."""
    observation, points = block.observation, block.points
    batches = create_batch(model, block.pair, vapour if points[0].has_gas_phase else "ideal")
    batches["observation_address"] = compile_kernel(observation.kernel)
    batches["row_count"], batches["residuals_per_row"] = len(points), len(block.residuals)
    x = np.array(observation.list_compositions(points), dtype=float)
    temperatures = np.array([point.temperature for point in points])
    set_liquids(batches, x, np.resize(temperatures, len(x)))
    for name, attribute in _MEASURED_FIELDS.items():
        batches[name] = pad_to_capacity(np.array([getattr(point, attribute) for point in points], dtype=float))
    if observation.compute_targets:
        targets = np.transpose([observation.compute_targets(point, block.pair, vapour) for point in points])
        batches["target1"], batches["target2"] = map(pad_to_capacity, targets)
    if points[0].has_gas_phase:
        for name, component in zip(("ln_psat1", "ln_psat2"), block.pair, strict=True):
            vapour_pressure = require_constant(component, "vapour_pressure", "vapour-liquid equilibrium")
            with np.errstate(divide="ignore"):
                batches[name] = pad_to_capacity(np.log(vapour_pressure(temperatures)))
    sigmas: list[Sequence[float]] = [[objective.sigma[name] for name in block.residuals]]
    if objective.uses_uncertainties:
        sigmas = [compute_row_sigmas(point, block.pair, objective.sigma) for point in points]
    for index, column in enumerate(np.transpose(sigmas)):
        batches["weights"][:, index] = pad_to_capacity(1 / column)
    return batches


@compiled
def _evaluate_point(
    parameters: RecordArray,
    terms: Array,
    batches: RecordArray,
    coordinate_mode: int,
    point: Array,
    residuals: Array,
) -> float:
    """Write the weighted `residuals` at `point`, and return their sum of squares, or +inf if it is infeasible.

    `bind_least_squares` would sum them in a second pass, which takes about 10% longer on these cheap rows.
    """
    for i in range(len(point)):
        value = decode_coordinate(parameters[i], point[i], coordinate_mode)
        if math.isnan(value):
            for k in range(len(residuals)):
                residuals[k] = math.inf
            return math.inf
        terms[parameters[i].term_index] = value
    total, offset = 0.0, 0
    for batch_index in range(len(batches)):
        batch = batches[batch_index]
        call_kernel(batch.observation_address, terms, batch)
        for k in range(batch.residuals_per_row):
            for i in range(batch.row_count):
                residual = batch.residuals[k, i] * batch.weights[k, i]
                residuals[offset + i] = residual
                total += residual * residual
            offset += batch.row_count
    return total if math.isfinite(total) else math.inf


@compiled
def _evaluate_points(
    parameters: RecordArray,
    terms: Array,
    batches: RecordArray,
    coordinate_mode: int,
    points: Array,
    scratch_residuals: Array,
    objectives: Array,
) -> None:
    for i in range(len(points)):
        objectives[i] = _evaluate_point(parameters, terms, batches, coordinate_mode, points[i], scratch_residuals)
