"""Kinds of residual. Each module holds those of one kind of measurement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gaopt._fluids.batch import CAPACITY, Kernel
from gaopt._fluids.components import Pair
from gaopt._fluids.measurements import FluidPoint


def _list_compositions(points: Sequence[FluidPoint]) -> Sequence[float | None]:
    return [point.x1 for point in points]


@dataclass(frozen=True)
class Observation:
    """A kernel that writes `batch.residuals`, with the description that is needed to pack rows for it."""

    #: It receives the liquids in `batch.x` and `batch.T`, and the rows in the fields `batch.measured_*`.
    kernel: Kernel
    #: The names of a row's residuals, which are also the keys of their sigmas. `y` must be last: it is optional.
    residuals: tuple[str, ...]
    #: Returns `batch.target1` and `batch.target2` for a point, its components and the vapour model.
    compute_targets: Callable[[FluidPoint, Pair, str], Sequence[float]] | None = None
    #: Returns the reason why a point of the right quantity cannot be fitted, or "".
    get_rejection_reason: Callable[[FluidPoint], str] = lambda point: ""
    #: Returns `batch.x`: one or more sequences of compositions, each in the order of the points.
    list_compositions: Callable[[Sequence[FluidPoint]], Sequence[float | None]] = _list_compositions
    #: Whether each row's true x1 and T are parameters.
    has_unknowns: bool = False
    #: Whether the kernel solves an equilibrium for each row, which takes about 30 times longer.
    solves_equilibrium: bool = False
    max_row_count: int = CAPACITY
