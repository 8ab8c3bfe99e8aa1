"""Vapour-pressure correlations of the `thermo` package, validated and converted to `VapourPressure` equations."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import ATMOSPHERE
from gaopt._fluids.components import VapourPressure
from gaopt._fluids.substances.cache import cache_on_disk

#: A correlation covers temperatures up to this fraction beyond its stated limits.
RANGE_MARGIN = 0.03
#: Limits on |ln(P / 1 atm)| at the normal boiling point, about 1.3 K and 4 K. The first that any meets applies.
_BOILING_POINT_TOLERANCES = (0.04, 0.12)
#: Two correlations confirm each other within this difference in ln P.
_AGREEMENT_TOLERANCE = 0.05
#: If this many correlations lie within this difference in ln P of the median, the others are outliers.
_MIN_CONSENSUS_COUNT, _CONSENSUS_TOLERANCE = 4, 0.003
#: The conversion gives full weight to pressures in this range, in Pa, and `_OUTER_WEIGHT` to all others.
_CORE_PRESSURES, _OUTER_WEIGHT = (1e3, 5e5), 0.03
_MIN_PRESSURE = 0.01  # Pa
_SAMPLE_COUNT = 100
#: Standard deviations of a measured ln P, and of a correlation's enthalpy of vaporization over R, in K.
_MEASUREMENT_SIGMA, _SLOPE_SIGMA = 0.003, 50.0
#: The enthalpy of vaporization over R T at the boiling point, by Trouton's rule.
_TROUTON_CONSTANT = 10.5


class Correlation(NamedTuple):
    source: str
    equation: VapourPressure


def select_correlation(
    cas: str, temperatures: Sequence[float] = (), fallback: Correlation | None = None
) -> Correlation | None:
    """Return the best-ranked valid correlation that covers `temperatures` (K), or else the least extrapolated one.

    `fallback` ranks after all correlations of `thermo`.
    """
    correlations, boiling_point = _load_correlations(cas)
    if fallback:
        correlations = [*correlations, fallback]
    if boiling_point:
        correlations = filter_by_boiling_point(correlations, boiling_point)
    if reference_temperatures := temperatures or ([boiling_point] if boiling_point else []):
        correlations = _filter_by_consensus(correlations, reference_temperatures)

    def compute_excess(correlation: Correlation) -> float:
        return max(compute_extrapolation(correlation.equation, temperatures), RANGE_MARGIN)

    return min(correlations, key=compute_excess, default=None)


def _filter_by_consensus(correlations: list[Correlation], temperatures: Sequence[float]) -> list[Correlation]:
    """Return the correlations that cover `temperatures` (K) and agree with their median, if enough do."""
    covering = [item for item in correlations if compute_extrapolation(item.equation, temperatures) <= RANGE_MARGIN]
    if len(covering) < _MIN_CONSENSUS_COUNT:
        return correlations
    grid = np.linspace(min(temperatures), max(temperatures), 5)
    ln_pressures = np.log([correlation.equation(grid) for correlation in covering])
    deviations = np.abs(ln_pressures - np.median(ln_pressures, axis=0)).mean(axis=1)
    agreeing = [covering[index] for index in np.flatnonzero(deviations <= _CONSENSUS_TOLERANCE)]
    return agreeing if len(agreeing) >= _MIN_CONSENSUS_COUNT else correlations


def compute_extrapolation(equation: VapourPressure, temperatures: Sequence[float]) -> float:
    """Return the largest relative distance of `temperatures` (K) outside the range of `equation`, or 0."""
    lower, upper = equation.lowest or 0.0, equation.highest or math.inf
    return max((max(lower / t - 1, t / upper - 1, 0.0) for t in temperatures), default=0.0)


def filter_by_boiling_point(correlations: Sequence[Correlation], boiling_point: float) -> list[Correlation]:
    """Return the correlations that give 1 atm at the normal `boiling_point` (K).

    A correlation that another one confirms also remains if its range excludes `boiling_point`, which may be a
    sublimation point, or if no correlation gives 1 atm there, in which case the tabulated value may be wrong.
    """
    equations = [correlation.equation for correlation in correlations]
    with np.errstate(all="ignore"):
        errors = np.log([equation(boiling_point) / ATMOSPHERE for equation in equations])
        is_valid = (np.abs(errors[:, None] - errors) < _AGREEMENT_TOLERANCE).sum(axis=1) > 1
    distances = np.array([compute_extrapolation(equation, [boiling_point]) for equation in equations])
    for tolerance in _BOILING_POINT_TOLERANCES:
        if (np.abs(errors) < tolerance).any():
            is_valid = (np.abs(errors) < tolerance) | (is_valid & (distances > RANGE_MARGIN))
            break
    return [correlations[index] for index in np.flatnonzero(is_valid).tolist()]


@cache
def _load_correlations(cas: str) -> tuple[list[Correlation], float | None]:
    """Return the correlations for a CAS number as `thermo` ranks them, and the normal boiling point in K."""
    if find_spec("thermo") is None:
        return [], None
    rows, boiling_point = _read_correlations(cas)
    return [Correlation(source, VapourPressure(*fields)) for source, fields in rows], boiling_point


@cache_on_disk
def _read_correlations(cas: str) -> list[Any]:
    rows = [(source, astuple(equation)) for source, equation in _convert_correlations(cas)]
    return [rows, _lookup_boiling_point(cas)]


def _lookup_boiling_point(cas: str) -> float | None:
    """Return the median of the tabulated normal boiling points in K, without Joback's estimate."""
    from chemicals.phase_change import Tb, Tb_methods

    values = [float(Tb(cas, method=method)) for method in Tb_methods(cas) if method != "JOBACK"]
    return median(values) if values else None


def _convert_correlations(cas: str) -> list[Correlation]:
    from thermo.vapor_pressure import VaporPressure

    # Without critical constants, `thermo` offers its tabulated correlations and none of its estimates.
    provider = VaporPressure(CASRN=cas)
    correlations = []
    for method in provider.valid_methods():
        if equation := _convert_method(provider, method):
            correlations.append(Correlation(f"{method} of thermo {version('thermo')}", equation))
    return correlations


def _convert_method(provider: Any, method: str) -> VapourPressure | None:
    """Return the equation that reproduces a method of `thermo`, or None if the method has no usable range."""
    lower, upper = map(float, provider.T_limits[method])
    if not 0 < lower < upper < math.inf:
        return None
    temperatures = np.linspace(lower, upper, _SAMPLE_COUNT)
    try:
        pressures = np.array([provider.calculate(t, method) for t in temperatures.tolist()], dtype=float)
    except (ValueError, ArithmeticError):
        return None
    is_usable = pressures > _MIN_PRESSURE
    if is_usable.sum() < _SAMPLE_COUNT // 4:
        return None
    return fit_equation(temperatures[is_usable], pressures[is_usable])


def fit_equation(temperatures: Array, pressures: Array) -> VapourPressure:
    """Fit Antoine's equation and DIPPR's equation 101 to `pressures` (Pa), and return the more accurate one."""
    t, ln_p, ones = temperatures, np.log(pressures), np.ones(len(temperatures))
    weights = np.where((pressures > min(_CORE_PRESSURES)) & (pressures < max(_CORE_PRESSURES)), 1, _OUTER_WEIGHT)
    limits = {"lowest": round(float(t.min()), 2), "highest": round(float(t.max()), 2)}

    def solve_linear(*columns: Array) -> list[float]:
        matrix = np.transpose(np.array(columns) * weights)
        scale = np.linalg.norm(matrix, axis=0)
        solution = np.linalg.lstsq(matrix / scale, ln_p * weights)[0] / scale
        # Rounding makes the result independent of the linear-algebra library.
        return [float(f"{value:.8g}") for value in solution]

    def compute_error(equation: VapourPressure) -> float:
        with np.errstate(all="ignore"):
            errors = weights * (np.log(equation(t)) - ln_p)
        return float(np.nan_to_num(errors @ errors, nan=math.inf))

    # Antoine's equation is linear in this form: ln P = A + (B + A shift) / T - shift ln P / T.
    a, numerator, shift = solve_linear(ones, 1 / t, -ln_p / t)
    equations = [VapourPressure(a, numerator - a * shift, shift=shift, **limits)]
    for exponent in (1.0, 2.0, 3.0, 4.0, 6.0):
        a, b, c, d = solve_linear(ones, 1 / t, np.log(t), t**exponent)
        equations.append(VapourPressure(a, b, c, d, exponent, **limits))
    return min(equations, key=compute_error)


def adjust_equation(equation: VapourPressure | None, temperatures: Array, pressures: Array) -> VapourPressure:
    """Return `equation` with A and B adjusted to measured `pressures` (Pa) at `temperatures` (K).

    A prior keeps B near its value, so measurements at one temperature change A alone. Without an equation, the
    result holds only within the measured range.
    """
    slope_sigma = _SLOPE_SIGMA
    if equation is None:
        slope_sigma = _TROUTON_CONSTANT * float(temperatures.mean())
        limits = {"lowest": float(temperatures.min()), "highest": float(temperatures.max())}
        equation = VapourPressure(0.0, -slope_sigma, **limits)
    errors = np.log(pressures / equation(temperatures))
    inverse = 1 / (temperatures + equation.shift)
    centred = inverse - inverse.mean()
    slope = float(centred @ errors / (centred @ centred + (_MEASUREMENT_SIGMA / slope_sigma) ** 2))
    offset = float(errors.mean() - slope * inverse.mean())
    return replace(equation, A=equation.A + offset, B=equation.B + slope)
