"""The point test for the thermodynamic consistency of data with T, P, x and y.

The excess Gibbs energy is fitted to the pressures alone, and the vapour that it predicts is compared with the
measured one: Van Ness, Byer and Gibbs, AIChE J. 19 (1973) 238. The Legendre series and the limit of 0.01 are those
of Fredenslund, Gmehling and Rasmussen, Vapor-Liquid Equilibria using UNIFAC (1977).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gaopt._core.types import Array
from gaopt._fluids.components import Pair
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import VLE, FluidPoint
from gaopt._fluids.objectives import compute_row_sigmas, get_objective
from gaopt._fluids.vapour import VapourState, compute_saturation_state, solve_bubble_point

#: The limit on the mean absolute deviation in y1.
MAX_MEAN_DEVIATION = 0.01
_MIN_ROW_COUNT, _MIN_TERM_COUNT, _MAX_TERM_COUNT = 5, 2, 6
_DIFFERENCE_STEP = 1e-6  # In ln gamma.
#: The factors on the two activities for the value, and for the derivative by each ln gamma.
_ACTIVITY_FACTORS = np.exp(_DIFFERENCE_STEP * np.eye(2, 3, 1))[:, :, None]
_MAX_LN_GAMMA = 50.0


@dataclass(frozen=True)
class PointTest:
    """The result for one isobar or isotherm of a series. Deviations are calculated minus measured."""

    series: str
    condition: str
    points: int
    #: The mean absolute deviation in y1, and the mean of the signed ones.
    y_deviation: float
    y_bias: float
    #: The mean absolute relative deviation in P.
    pressure_deviation: float
    passed: bool


class _BarkerFit(NamedTuple):
    coefficients: Array
    aicc: float
    ln_pressure_errors: Array
    y1: Array


def run_point_tests(pair: Pair, vapour: str, points: Sequence[FluidPoint]) -> Iterator[PointTest]:
    """Yield a test for each isobar and isotherm of a series that has enough measured values of y1."""
    by_series: dict[str, list[FluidPoint]] = {}
    for point in points:
        if point.quantity == VLE and not point.is_pure:
            by_series.setdefault(point.series, []).append(point)
    for series, rows in by_series.items():
        for isoline in find_isolines(rows):
            if len({point.x1 for point in isoline.points if point.y1 is not None}) >= _MIN_ROW_COUNT:
                yield PointTest(series, str(isoline), *_test_rows(pair, vapour, isoline.points))


def _test_rows(pair: Pair, vapour: str, points: Sequence[FluidPoint]) -> tuple[int, float, float, float, bool]:
    """Return the fields of `PointTest` from `points` on. The rows are weighted by their stated uncertainties."""
    x, y, temperature, pressure = np.array([(p.x1, p.y1, p.temperature, p.pressure) for p in points], dtype=float).T
    defaults = get_objective("stated-uncertainty").sigma
    pressure_sigmas, y_sigmas = np.transpose([compute_row_sigmas(point, pair, defaults) for point in points])
    state = compute_saturation_state(pair, vapour, temperature)
    fits, coefficients = [], np.zeros(_MIN_TERM_COUNT)
    while len(coefficients) <= min(_MAX_TERM_COUNT, len(points) - 2):
        fits.append(_fit_pressures(state, x, pressure, pressure_sigmas, coefficients))
        coefficients = np.append(fits[-1].coefficients, 0.0)
    best, has_y = min(fits, key=lambda fit: fit.aicc), ~np.isnan(y)
    errors, weights = (best.y1 - y)[has_y], y_sigmas[has_y] ** -2
    deviation = float(np.average(np.abs(errors), weights=weights))
    bias = float(np.average(errors, weights=weights))
    pressure_deviation = float(np.average(np.abs(best.ln_pressure_errors), weights=pressure_sigmas**-2))
    return len(errors), deviation, bias, pressure_deviation, deviation < MAX_MEAN_DEVIATION


def _fit_pressures(state: VapourState, x: Array, pressure: Array, sigmas: Array, initial: Array) -> _BarkerFit:
    """Fit gE / (RT x1 x2), a Legendre series in x1 - x2, to `pressure`: Barker, Aust. J. Chem. 6 (1953) 207."""
    from scipy.optimize import leastsq

    term_count, fractions = len(initial), np.array([x, 1 - x])
    values = legendre.legval(2 * x - 1, np.eye(term_count))
    slopes = 2 * legendre.legval(2 * x - 1, legendre.legder(np.eye(term_count)))
    # The derivatives of ln gamma1 and ln gamma2 by each coefficient.
    basis = np.array([(1 - x) ** 2 * (values + x * slopes), x**2 * (values - (1 - x) * slopes)])

    def compute_activities(coefficients: Array) -> Array:
        return fractions * np.exp(np.clip(coefficients @ basis, -_MAX_LN_GAMMA, _MAX_LN_GAMMA))

    def compute_residuals(coefficients: Array) -> Array:
        return (
            np.log(solve_bubble_point(state, list(compute_activities(coefficients))).pressure / pressure) / sigmas
        )

    def compute_jacobian(coefficients: Array) -> Array:
        activities = compute_activities(coefficients)[:, None] * _ACTIVITY_FACTORS
        ln_pressures = np.log(solve_bubble_point(state, list(activities)).pressure)
        derivatives = (ln_pressures[1:] - ln_pressures[0]) / (_DIFFERENCE_STEP * sigmas)
        return np.einsum("in,ikn->nk", derivatives, basis)

    coefficients, *_ = leastsq(compute_residuals, initial, Dfun=compute_jacobian, full_output=True, ftol=1e-4)
    bubble, count = solve_bubble_point(state, list(compute_activities(coefficients))), len(x)
    errors = np.log(bubble.pressure / pressure)
    misfit = count * math.log(np.mean((errors / sigmas) ** 2) + 1e-12)
    return _BarkerFit(coefficients, misfit + 2 * term_count * count / (count - term_count - 1), errors, bubble.y[0])
