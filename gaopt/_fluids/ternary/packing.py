"""Packs a ternary's rows into blocks, each with its kernel, and evaluates the residuals of all of them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.measurements import LLE, TernaryPoint
from gaopt._fluids.multicomponent.potential import Potential
from gaopt._fluids.ternary import penalties, tie_lines
from gaopt._fluids.ternary.flash import create_feeds, enable_flash
from gaopt._fluids.ternary.model_kernels import create_workspace
from gaopt._fluids.ternary.objectives import Objective
from gaopt._fluids.ternary.one_liquid import CAPACITY, create_row_kernel, create_rows
from gaopt._fluids.ternary.records import BLOCK_SIGNATURE, Workspace, call_block_kernel
from gaopt._jit.compiler import compile_to_address, compiled
from gaopt._jit.records import IntArray, Record, RecordArray

if TYPE_CHECKING:
    from gaopt._fluids.ternary.problem import ProbeSpec, TernarySpec

#: The penalties are scaled as errors in mole fraction: by this sigma, in an objective of weighted rows.
_PENALTY_SIGMA = 0.005


class _Task(Record):
    kernel_address: int
    block_address: int


class PackedRows:
    """The blocks of an objective, with the vapour and the penalties of `spec`. The penalty residuals come last."""

    def __init__(
        self, potential: Potential, objective: Objective, spec: "TernarySpec", points: Sequence[TernaryPoint]
    ) -> None:
        self._potential, vapour, probes = potential, spec.vapour, spec.probes
        self._penalty_weight = spec.penalty_weight / (1.0 if 1 in objective.sigma.values() else _PENALTY_SIGMA)
        #: Every array whose address a kernel holds.
        self._arrays: list[RecordArray] = []
        self._tasks: list[tuple[int, int]] = []
        self.residual_count = 0
        isotherms, groups = defaultdict(list), defaultdict(list)
        for point in points:
            if point.quantity == LLE:
                isotherms[point.temperature].append(point)
            else:
                groups[point.quantity, point.y is None].append(point)
        for (quantity, _), group in groups.items():
            for start in range(0, len(group), CAPACITY):
                chunk = group[start : start + CAPACITY]
                rows = create_rows(chunk, objective.compute_sigmas(chunk, potential.components), potential, vapour)
                if "y" not in objective.sigma:
                    rows["residuals_per_row"] = 1
                kernel = create_row_kernel(potential, quantity, vapour == "ideal")
                self._add_block(kernel, rows, len(chunk) * int(rows["residuals_per_row"][0]))
        blocks, feed_probes = [], [probe for probe in probes if probe.requirement != "metastable"]
        for temperature in dict.fromkeys([*isotherms, *(probe.temperature for probe in feed_probes)]):
            selected = [probe for probe in feed_probes if probe.temperature == temperature]
            blocks.append(self._add_isotherm(objective, isotherms[temperature], selected))
            blocks[-1]["temperature"] = temperature
        self.point_count = self.residual_count

        #: The indices of the residuals that jump where a midpoint gets a third liquid.
        self.jump_indices = []
        for block in blocks:
            self.jump_indices.append(self.residual_count + tie_lines.THIRD_LIQUID_COUNT)
            self._add_penalties(block, len(tie_lines.ISOTHERM_PENALTIES))
        for probe in probes:
            if probe.requirement == "metastable":
                liquid = np.zeros(1, penalties.MetastableLiquid.dtype)
                liquid["x"], liquid["temperature"] = np.divide(probe.x, sum(probe.x)), probe.temperature
                self._add_block(penalties.evaluate_metastable_liquid, liquid, 0)
                self._add_penalties(liquid, 1)
        for pair_index, temperature in spec.list_miscible_edges():
            edge = np.zeros(1, penalties.MiscibleEdge.dtype)
            edge["pair_index"], edge["temperature"] = pair_index, temperature
            self._add_block(penalties.evaluate_miscible_edge, edge, 0)
            self._add_penalties(edge, 1)
        self.tasks = np.array(self._tasks, _Task.dtype)

    @cached_property
    def _workspaces(self) -> RecordArray:
        return create_workspace(self._potential)

    def _add_block(self, kernel: Any, block: RecordArray, residual_count: int) -> None:
        block["first_residual"] = self.residual_count
        self.residual_count += residual_count
        self._arrays.append(block)
        self._tasks.append((compile_to_address(kernel, BLOCK_SIGNATURE), block.ctypes.data))

    def _add_isotherm(
        self, objective: Objective, points: Sequence[TernaryPoint], probes: Sequence["ProbeSpec"]
    ) -> RecordArray:
        feeds, block = tie_lines.create_tie_line_feeds(points), np.zeros(1, tie_lines.Isotherm.dtype)
        if points:
            feeds["weights"] = 1 / objective.compute_sigmas(points, self._potential.components)
        probe_feeds = create_feeds(np.reshape([np.divide(probe.x, sum(probe.x)) for probe in probes], (-1, 3)))
        probe_feeds["max_phase_count"] = [1 if probe.requirement == "one-liquid" else 2 for probe in probes]
        feeds = np.concatenate([feeds, probe_feeds])
        block["feed_address"], block["feed_count"] = feeds.ctypes.data, len(feeds)
        self._arrays.append(feeds)
        enable_flash(self._workspaces)
        self._add_block(tie_lines.evaluate_isotherm, block, tie_lines.RESIDUALS_PER_TIE_LINE * len(points))
        return block

    def _add_penalties(self, block: RecordArray, count: int) -> None:
        block["workspace_address"], block["penalty_weight"] = self._workspaces.ctypes.data, self._penalty_weight
        block["first_penalty"] = self.residual_count
        self.residual_count += count

    def compute_differences(self, inputs: Array, indices: IntArray, steps: Array) -> Array:
        """Return the residuals for each row of `inputs`, and after each of `steps` in the inputs `indices`.

        The result has the shape (len(inputs), 1 + len(steps), residual_count). A step starts from the base point's
        liquids and needs no tangent-plane test, so it costs a fraction of a flash.
        """
        residuals = np.empty((len(inputs), 1 + len(steps), self.residual_count))
        has_workspace = self.residual_count > self.point_count
        workspaces = self._workspaces if has_workspace else np.zeros(1, Workspace.dtype)
        _compute_differences(self.tasks, workspaces, inputs.copy(), indices, steps, residuals)
        return residuals


@compiled
def compute_residuals(inputs: Array, tasks: RecordArray, residuals: Array) -> None:
    """Write the `residuals` of all blocks for the model's `inputs`."""
    for index in range(len(tasks)):
        call_block_kernel(tasks[index].kernel_address, inputs, tasks[index].block_address, residuals)


@compiled
def _compute_differences(
    tasks: RecordArray, workspaces: RecordArray, inputs: Array, indices: IntArray, steps: Array, residuals: Array
) -> None:
    for point in range(len(inputs)):
        compute_residuals(inputs[point], tasks, residuals[point, 0])
        workspaces[0].is_difference_step = 1
        for k in range(len(steps)):
            for row in range(residuals.shape[2]):
                residuals[point, k + 1, row] = residuals[point, 0, row]
            value = inputs[point, indices[k]]
            inputs[point, indices[k]] = value + steps[k]
            compute_residuals(inputs[point], tasks, residuals[point, k + 1])
            inputs[point, indices[k]] = value
        workspaces[0].is_difference_step = 0
