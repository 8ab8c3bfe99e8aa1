"""Safeguarded root finding for kernels: Newton's method inside a bisection bracket (Numerical Recipes, `rtsafe`).

The function must increase through its root. `make_root_finder` is the complete iteration. A loop that has its own
step (a secant) or stopping rule calls `narrow_bracket` and `safeguard_step` itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from gaopt._jit.compiler import compiled

_Arguments = TypeVar("_Arguments")
_MAX_ITERATIONS = 200
_MIN_WIDTH = 1e-13
#: Newton's method has stalled if a step is not shorter than this fraction of the previous one.
_MIN_CONTRACTION = 0.7
#: While the bracket is unbounded, a step from x is at most this plus |x|.
_MAX_UNBOUNDED_STEP = 10.0


class Bracket(NamedTuple):
    """An interval that contains the root. Either limit may be infinite."""

    lower: float
    upper: float


UNBOUNDED = Bracket(-math.inf, math.inf)


def is_bounded(bracket: Bracket) -> bool:
    """Return whether both limits of `bracket` are finite."""
    return bracket.upper - bracket.lower < math.inf


def narrow_bracket(bracket: Bracket, x: float, value: float) -> Bracket:
    """Return the part of `bracket` that contains the root, given the function's `value` at `x`."""
    return Bracket(x, bracket.upper) if value < 0 else Bracket(bracket.lower, x)


def safeguard_step(bracket: Bracket, x: float, step: float, is_stalled: bool) -> float:
    """Return `step`, or the step from `x` to the midpoint of `bracket` if `step` leaves it or `is_stalled` is set.

    An unbounded bracket has no midpoint, so `step` is then returned unchanged.
    """
    if is_bounded(bracket) and (is_stalled or not bracket.lower < x + step < bracket.upper):
        return 0.5 * (bracket.lower + bracket.upper) - x
    return step


def make_root_finder(
    function: Callable[[_Arguments, float], tuple[float, float]],
) -> Callable[[_Arguments, float, Bracket, float], float]:
    """Return the kernel `find_root(arguments, x, bracket, tolerance)`, specialized for `function`.

    `function(arguments, x)` returns its value and derivative. The search starts at `x` and ends with the first
    step shorter than `tolerance`, so the remaining error is about `tolerance` squared. Call this at module level:
    Numba cannot cache a kernel that receives a function as an argument.
    """

    @compiled
    def find_root(arguments: _Arguments, x: float, bracket: Bracket, tolerance: float) -> float:
        previous_length = math.inf
        for _ in range(_MAX_ITERATIONS):
            value, derivative = function(arguments, x)
            bracket = narrow_bracket(bracket, x, value)
            step = -value / derivative
            if abs(step) < tolerance:
                return x + step
            if not is_bounded(bracket):
                step = math.copysign(min(abs(step), _MAX_UNBOUNDED_STEP + abs(x)), -value)
            step = safeguard_step(bracket, x, step, not abs(step) < _MIN_CONTRACTION * previous_length)
            previous_length = abs(step)
            x += step
            if bracket.upper - bracket.lower < _MIN_WIDTH:
                break
        return x

    return find_root
