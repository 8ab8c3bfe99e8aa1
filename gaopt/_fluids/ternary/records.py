"""The records of the ternary flash, and the grid of compositions on which it looks for further liquids.

Energies are divided by RT. Newton's method runs on many compositions at once, each in one *lane* of the arrays of a
`Workspace`, so that its loops compile to SIMD instructions.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from gaopt._core.types import Array
from gaopt._fluids.batch import SIMD_WIDTH
from gaopt._jit.compiler import compiled, inlined, make_caller
from gaopt._jit.lazy import Pointer, Signature
from gaopt._jit.records import IntArray, Record, field, make_reader

COMPONENTS = range(3)
#: The pairs of components, in the order of all arrays and reports.
PAIRS = ((0, 1), (0, 2), (1, 2))
#: The number of feeds that are flashed together, and the limit on the trial liquids of each.
MAX_FEED_COUNT, MAX_TRIAL_COUNT = 16, 10
LANE_COUNT = MAX_FEED_COUNT * MAX_TRIAL_COUNT
MAX_COEFFICIENT_COUNT = 96
#: The mole fraction that stands for an absent component, so that every logarithm is finite.
ABSENT = 1e-100

# The grid is a triangular lattice that is denser towards the edges. Its rows are stored `ROW_STRIDE` cells apart,
# between unused cells, so that the six neighbours of any cell are at the same offsets.
_DIVISION_COUNT, _SPACING_EXPONENT = 20, 2
ROW_STRIDE = _DIVISION_COUNT + 2
FIRST_CELL, SCANNED_CELL_COUNT, CELL_COUNT = 24, 448, 496
_ROWS, _COLUMNS = np.nonzero(np.add.outer(*[range(_DIVISION_COUNT + 1)] * 2) <= _DIVISION_COUNT)
_SPACINGS = np.array([_ROWS, _COLUMNS, _DIVISION_COUNT - _ROWS - _COLUMNS], float) ** _SPACING_EXPONENT
GRID_SIZE = len(_ROWS)
#: For each point of the grid: its mole fractions, its Gibbs energy of ideal mixing, and its cell.
GRID_X = _SPACINGS / _SPACINGS.sum(axis=0)
GRID_IDEAL_GIBBS = xlogy(GRID_X, GRID_X).sum(axis=0)
GRID_CELLS = (FIRST_CELL + ROW_STRIDE * _ROWS + _COLUMNS).astype(np.uint16)
CELL_X = np.zeros((len(COMPONENTS), CELL_COUNT), np.float32)
CELL_X[:, GRID_CELLS] = GRID_X

#: One value for each component. Kernels hold it as a tuple.
Vector = Sequence[float]


class Feed(Record):
    """An overall composition and the liquids into which it separates."""

    z: Array = field(3)
    #: Whether `measured` holds two liquids, from which the iteration starts, and the weight of each in a fit.
    is_measured: int
    measured: Array = field(2, 3)
    weights: Array = field(2)
    #: The number of liquids above which an objective adds a penalty.
    max_phase_count: int

    #: The number of liquids, or 0 if the flash failed. Their mole fractions, and the fraction of the feed in each.
    phase_count: int
    x: Array = field(3, 3)
    amounts: Array = field(3)
    #: Their total Gibbs energy of mixing, and the logarithms of the activities, which span their tangent plane.
    gibbs: float
    mu: Array = field(3)

    is_finished: int
    #: The liquid that lies furthest below the tangent plane, its distance, and `gibbs` when it was found.
    trial: Array = field(3)
    trial_distance: float
    tested_gibbs: float


class Workspace(Record):
    """The state of the flash at one temperature. The last index of most arrays is the lane."""

    #: The addresses of the model's kernels (see `model_kernels.py`), and that of the flash.
    coefficient_kernel: int
    grid_kernel: int
    liquid_kernel: int
    flash_kernel: int
    temperature: float
    #: Whether the inputs differ from those of the last flash only by a finite-difference step.
    is_difference_step: int
    coefficients: Array = field(MAX_COEFFICIENT_COUNT)

    # The input and output of `liquid_kernel`: `phase_count` liquids in each of `size` lanes.
    size: int
    phase_count: int
    x: Array = field(2, 3, LANE_COUNT)
    ln_gamma: Array = field(2, 3, LANE_COUNT)
    #: n d ln gamma_i / d n_j for each of `PAIRS`.
    derivatives: Array = field(2, len(PAIRS), LANE_COUNT)

    # For both iterations: the index of each lane's feed, its tangent plane, and the squared norm of its last step.
    lane_count: int
    feed_indices: IntArray = field(LANE_COUNT, dtype="i8")
    mu: Array = field(3, LANE_COUNT)
    error: Array = field(LANE_COUNT)

    # Two liquids; see `two_liquids.py`.
    z: Array = field(3, LANE_COUNT)
    ln_ratios: Array = field(3, LANE_COUNT)
    amounts: Array = field(2, LANE_COUNT)
    gibbs: Array = field(LANE_COUNT)
    backstep: Array = field(3, LANE_COUNT)
    backstep_factor: Array = field(LANE_COUNT)

    # Trial liquids; see `stability.py`.
    ln_x: Array = field(3, LANE_COUNT)
    distance: Array = field(LANE_COUNT)
    radius: Array = field(LANE_COUNT)
    has_grid: int
    grid_gibbs: Array = field(GRID_SIZE)
    cell_gibbs: Array = field(CELL_COUNT, dtype="f4")
    cell_distance: Array = field(CELL_COUNT, dtype="f4")
    minimum_cells: IntArray = field(SCANNED_CELL_COUNT, dtype="i2")

    # The three coexisting liquids that were found last; see `three_liquids.py`.
    has_triangle: int
    vertices: Array = field(3, 3)
    inverse_vertices: Array = field(3, 3)
    triangle_mu: Array = field(3)


class Block(Record):
    """The start of any record from which a kernel computes residuals."""

    first_residual: int


get_feed = make_reader(Feed)
get_workspace = make_reader(Workspace)
#: `kernel(inputs, workspace)`, where `inputs` follows `Potential.input_names`.
COEFFICIENT_SIGNATURE = Signature((Pointer.FLOAT, Workspace.dtype))
WORKSPACE_SIGNATURE = Signature((Workspace.dtype,))
#: `kernel(inputs, record_address, residuals)` writes the residuals of one block of rows.
BLOCK_SIGNATURE = Signature((Pointer.FLOAT, int, Pointer.FLOAT))
#: `kernel(workspace, feed_address, feed_count)`.
FLASH_SIGNATURE = Signature((Workspace.dtype, int, int))
call_flash_kernel = make_caller(FLASH_SIGNATURE)
call_block_kernel = make_caller(BLOCK_SIGNATURE)
call_coefficient_kernel = make_caller(COEFFICIENT_SIGNATURE)
call_workspace_kernel = make_caller(WORKSPACE_SIGNATURE)


@inlined
def store_vector(array: Array, lane: int, vector: Vector) -> None:
    """Write one value for each component to `lane` of `array`."""
    array[0, lane], array[1, lane], array[2, lane] = vector


@compiled
def round_to_lanes(count: int) -> int:
    """Return the number of lanes that loops over `count` of them process."""
    return (count + SIMD_WIDTH - 1) // SIMD_WIDTH * SIMD_WIDTH


@compiled
def evaluate_liquids(work: Workspace, count: int, phase_count: int) -> None:
    """Compute ln gamma and its derivatives for `phase_count` liquids in each of the first `count` lanes."""
    work.size, work.phase_count = round_to_lanes(count), phase_count
    call_workspace_kernel(work.liquid_kernel, work)


@compiled
def count_active_lanes(work: Workspace, count: int, tolerance: float) -> int:
    """Return the number of lanes up to the last of the first `count` whose error exceeds `tolerance`."""
    while count and not work.error[count - 1] > tolerance:
        count -= 1
    return count
