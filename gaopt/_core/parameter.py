"""`Parameter` and `Reference`, and their construction from a user's arguments."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array


@dataclass(frozen=True)
class Parameter:
    """A named, bounded parameter.

    Args:
        name: The name in tables and results.
        lower: The lower bound, in `unit`.
        upper: The upper bound, in `unit`.
        unit: The unit, as text.
        scale: How the unit interval maps to its values: "linear", or "log" for a range of several powers of ten.
        phase: In a thermodynamic model, the phase that it belongs to.
        term: In a thermodynamic model, the term of that phase.
        default: In a thermodynamic model, its value unless it is fitted or given, in `unit`.

    Example:
        >>> import gaopt
        >>> gaopt.Parameter("B", 1e2, 1e5, "K", scale="log").upper
        100000.0
    """

    name: str
    lower: float
    upper: float
    unit: str = ""
    scale: Literal["linear", "log"] = "linear"
    phase: str = field(default="", kw_only=True, compare=False, repr=False)
    term: str = field(default="", kw_only=True, compare=False, repr=False)
    default: float = field(default=0.0, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.upper - self.lower) and self.lower < self.upper):
            raise GaoptError(
                f"parameter {self.name}: the bounds must be finite with lower below upper, "
                f"not {self.lower} and {self.upper}."
            )
        if self.scale not in ("linear", "log"):
            raise GaoptError(f"parameter {self.name}: scale must be 'linear' or 'log', not {self.scale!r}.")
        if self.scale == "log" and self.lower <= 0:
            raise GaoptError(f"parameter {self.name}: a log scale needs a lower bound above 0, got {self.lower}.")


@dataclass(frozen=True, eq=False)
class Reference:
    """The best known value of a problem and, if known, the parameters that attain it.

    Args:
        f: The value of the objective.
        x: The parameters that give it, each in its own unit, or None if they are not known.

    Example:
        >>> import gaopt
        >>> gaopt.Reference(0.0, [1.0, 1.0]).f
        0.0
    """

    f: float
    x: Array | None = None


Bounds = Sequence[tuple[float, float] | Parameter]


def create_parameters(bounds: Bounds) -> list[Parameter]:
    """Return a `Parameter` for each of `bounds`. A (lower, upper) pair is named x0, x1, ... by its index."""
    if not isinstance(bounds, Iterable):
        raise GaoptError(f"bounds must be a list with a (lower, upper) for each parameter, not {bounds!r}.")
    parameters = []
    for index, bound in enumerate(bounds):
        if not isinstance(bound, Parameter):
            try:
                lower, upper = map(float, bound)
            except (TypeError, ValueError):
                raise GaoptError(f"bounds[{index}] must be (lower, upper) or a Parameter, not {bound!r}.") from None
            bound = Parameter(f"x{index}", lower, upper)
        parameters.append(bound)
    return parameters


def validate_reference(reference: Reference | float | None, dimension: int) -> Reference | None:
    """Return `reference` as a `Reference` whose point, if it has one, is an array of `dimension` values."""
    if isinstance(reference, Reference) and reference.x is not None:
        if np.shape(reference.x) != (dimension,):
            raise GaoptError(
                f"the reference point must have one value for each of the {dimension} parameters, "
                f"got the shape {np.shape(reference.x)}."
            )
        return Reference(reference.f, np.array(reference.x, dtype=float))
    if reference is None or isinstance(reference, Reference):
        return reference
    try:
        return Reference(float(reference))
    except (TypeError, ValueError):
        raise GaoptError(f"the reference is the best known value, or a Reference, not {reference!r}.") from None
