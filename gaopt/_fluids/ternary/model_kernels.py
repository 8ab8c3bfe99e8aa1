"""Generates the kernels through which the flash evaluates an activity model, from the model's potential."""

from functools import cache
from typing import Any

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._fluids.multicomponent.potential import Coefficients, Potential
from gaopt._fluids.ternary.records import (
    COEFFICIENT_SIGNATURE,
    COMPONENTS,
    GRID_IDEAL_GIBBS,
    GRID_SIZE,
    GRID_X,
    MAX_COEFFICIENT_COUNT,
    PAIRS,
    WORKSPACE_SIGNATURE,
    Workspace,
    store_vector,
)
from gaopt._jit.compiler import compile_to_address
from gaopt._jit.records import RecordArray
from gaopt._jit.symbolic import Expression, compute_gradient, differentiate, trace


def create_workspace(potential: Potential) -> RecordArray:
    """Return an array of one workspace for the model of `potential`."""
    workspaces = np.zeros(1, Workspace.dtype)
    workspaces["cell_gibbs"] = np.inf
    for name, address in _compile_kernels(potential).items():
        workspaces[name] = address
    return workspaces


@cache
def _compile_kernels(potential: Potential) -> dict[str, int]:
    """Return the addresses of the kernels, by their fields in a workspace."""
    # Coefficients that are plain numbers, such as G_ii = 1, become literals. The others are stored in this order.
    literals: Coefficients = {}
    keys: list[Any] = []

    @trace
    def compute_coefficients(inputs: Any, temperature: Any) -> Any:
        literals.update(potential.compute_coefficients(potential.unpack_inputs(inputs), temperature))
        keys.extend(key for key, value in literals.items() if isinstance(value, Expression))
        return [literals.pop(key) for key in keys]

    count = len(keys)
    if count > MAX_COEFFICIENT_COUNT:
        raise GaoptError(f"the model has {count} coefficients for a ternary; the limit is {MAX_COEFFICIENT_COUNT}.")

    def compute_gibbs(coefficients: Any, x: list[Any]) -> Any:
        return potential.compute_excess_gibbs(x, literals | {key: coefficients[k] for k, key in enumerate(keys)})

    @trace
    def load_coefficients(work: Any) -> Any:
        return [work.coefficients[k] for k in range(count)]

    @trace
    def compute_point(coefficients: Any, grid: Any, point: Any) -> Any:
        return compute_gibbs(coefficients, [grid[i, point] for i in COMPONENTS])

    @trace
    def compute_liquid(coefficients: Any, work: Any, phase: Any, lane: Any) -> Any:
        x = [work.x[phase, i, lane] for i in COMPONENTS]
        ln_gamma = compute_gradient(compute_gibbs(coefficients, x), x)
        return ln_gamma, [differentiate(ln_gamma[i], x[j]) for i, j in PAIRS]

    def store_coefficients(inputs: Array, work: Workspace) -> None:
        coefficients = compute_coefficients(inputs, work.temperature)
        for k in range(count):
            work.coefficients[k] = coefficients[k]

    def store_grid(work: Workspace) -> None:
        coefficients = load_coefficients(work)
        for point in range(GRID_SIZE):
            work.grid_gibbs[point] = GRID_IDEAL_GIBBS[point] + compute_point(coefficients, GRID_X, point)

    def store_liquids(work: Workspace) -> None:
        coefficients = load_coefficients(work)
        for phase in range(work.phase_count):
            for lane in range(work.size):
                ln_gamma, derivatives = compute_liquid(coefficients, work, phase, lane)
                store_vector(work.ln_gamma[phase], lane, ln_gamma)
                store_vector(work.derivatives[phase], lane, derivatives)

    return {
        "coefficient_kernel": compile_to_address(store_coefficients, COEFFICIENT_SIGNATURE),
        "grid_kernel": compile_to_address(store_grid, WORKSPACE_SIGNATURE),
        "liquid_kernel": compile_to_address(store_liquids, WORKSPACE_SIGNATURE),
    }
