"""The interface of a descent, and the rule that suspends it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from gaopt._bench.run.descent.hops import (
    draw_coordinate_hop,
    draw_insensitive_hops,
    draw_valley_hop,
    find_insensitive_parameters,
)
from gaopt._core.types import Array

# A descent continues while this multiple of its recent gain would reach the incumbent.
_GAIN_EXTRAPOLATION = 3
_VALLEY_HOP_PROBABILITY = 0.6


class Descent(ABC):
    """A local search that can be suspended and resumed. `LocalSearch.start_descent` creates one.

    Attributes:
        point: Its best point so far, in the unit cube. Do not modify it.
        value: The objective at that point; +inf if no start point was feasible.

    Example:
        >>> import gaopt, numpy as np
        >>> objective = gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(0, 4)]), 100)
        >>> gaopt.LocalSearch(objective, np.random.default_rng(0)).start_descent([[0.5], [0.25]]).value
        1.0
    """

    point: Array
    value: float
    #: The number of iterations over which its gain is measured.
    _window_size: int
    _iterations: Iterator[None]
    #: The best descent is suspended when its gain is below this fraction of its value, to look for a better basin.
    _stall_fraction: float
    _insensitive_hop_count = 0
    #: The latest estimate; None before the first iteration.
    _hessian: Array | None = None

    def advance(self, incumbent: "Descent | None" = None) -> None:
        """Iterate until the descent converges or slows down. Another call resumes it.

        Args:
            incumbent: The best descent so far. This one is also suspended once it is unlikely to beat that.

        Example:
            >>> import gaopt, numpy as np
            >>> objective = gaopt.Objective(gaopt.Problem.from_residuals("x", lambda x: x - 1, [(0, 4)]), 100)
            >>> descent = gaopt.LocalSearch(objective, np.random.default_rng(0)).start_descent([[0.5]])
            >>> descent.advance()
            >>> descent.point.round(6)
            array([0.25])
        """
        history = [self.value]
        for _ in self._iterations:
            history.append(self.value)
            if incumbent is not None and self._is_converging_to(incumbent):
                return
            if len(history) <= self._window_size:
                continue
            if incumbent is not None and self.value > incumbent.value:
                min_gain = (self.value - incumbent.value) / _GAIN_EXTRAPOLATION
            else:
                min_gain = self._stall_fraction * abs(self.value)
            if history[-1 - self._window_size] - self.value < min_gain or len(history) > 50 + 10 * len(self.point):
                return

    def draw_hop(self, rng: np.random.Generator) -> Array:
        """Draw start points from which a descent may reach a neighbouring minimum. Costs no evaluation.

        A hop is a long step along the valley of `point`, or draws a few coordinates again. If some parameters have
        no effect at `point`, the first hop instead draws those again, several times.

        Args:
            rng: The run's generator.

        Returns:
            One point in each row, for `LocalSearch.start_descent`.

        Example:
            >>> import gaopt, numpy as np
            >>> objective, rng = gaopt.Objective(gaopt.problem("na-tl"), 100), np.random.default_rng(0)
            >>> gaopt.LocalSearch(objective, rng).start_descent([0.5] * 3).draw_hop(rng).shape
            (1, 3)
        """
        if self._hessian is None or not 0 < self._hessian.trace() < np.inf:
            return draw_coordinate_hop(self.point, 1.0, rng)
        is_insensitive = find_insensitive_parameters(self._hessian)
        # Each attempt makes it less likely that these parameters can lower the objective.
        if is_insensitive.any() and rng.random() < 1 / (1 + 3 * self._insensitive_hop_count):
            self._insensitive_hop_count += 1
            return draw_insensitive_hops(self.point, is_insensitive, rng)
        if rng.random() < _VALLEY_HOP_PROBABILITY:
            return draw_valley_hop(self.point, self._hessian, rng)
        return draw_coordinate_hop(self.point, self._compute_hop_weights(), rng)

    def _compute_hop_weights(self) -> Array | float:
        """Return the relative probability that a coordinate hop draws each parameter again."""
        return 1.0

    @abstractmethod
    def _is_converging_to(self, other: "Descent") -> bool:
        """Return whether this descent has entered the basin of `other`."""
