"""Reconciles vapour-liquid data with the pure components' vapour pressures.

A fit uses user-specified equations, or else a correlation that is adjusted to the data's pure rows. Comparing the
data with these equations detects wrong units, constants and component order.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._fluids.components import Component, Pair, require_constant
from gaopt._fluids.measurements import FluidPoint, TernaryPoint
from gaopt._fluids.substances.correlations import RANGE_MARGIN, adjust_equation, compute_extrapolation
from gaopt._fluids.substances.lookup import is_user_specified, select_vapour_pressure
from gaopt._fluids.vapour import MAX_IDEAL_PRESSURE, compute_saturation_state, get_dimerization, solve_bubble_point

_Point = FluidPoint | TernaryPoint
#: Pure rows are used if they are at most this much farther from the mixture's rows than the nearest one, in K.
_PURE_ROW_WINDOW = 30.0
#: Without a correlation, the pure rows must cover the mixture's temperatures to within this distance, in K.
_COVERAGE_TOLERANCE = 0.5
#: Differences in ln P between a pure row and the correlation that cause a warning, and an error.
_WARNING_MISMATCH, _ERROR_MISMATCH = 0.05, math.log(2)
#: Below this pressure in Pa, a gross difference is the error of the manometer and not of the units.
_MIN_RESOLVED_PRESSURE = 500.0
#: The relative difference between a pure row and the final equation that causes a warning.
_RESIDUAL_MISMATCH = 0.03
#: At this pressure in Pa, a typical vapour's volume is about 5% below that of an ideal gas.
_HIGH_PRESSURE = 2e5
#: Two terms of the virial series describe a vapour whose volume is at least this fraction of an ideal gas's.
_MIN_COMPRESSIBILITY = 0.75
#: No activity exceeds 1, so the bubble pressure is at most the sum of the vapour pressures. It is rarely far below
#: the lower one. These are the factors on those two limits that cause a warning, and an error.
_WARNING_FACTORS, _ERROR_FACTORS, _HIGH_PRESSURE_ERROR_FACTORS = (1 / 4, 1.2), (1 / 300, 1.5), (1 / 300, 5.0)
#: The components appear reversed if the RMS error in ln P and y1 exceeds the first number, and reversing them
#: multiplies it by less than the second. One pair causes a warning, and the other an error.
_REVERSAL_WARNING_LIMITS, _REVERSAL_ERROR_LIMITS = (0.02, 0.5), (0.05, 0.25)
#: The same numbers for reversing y1 alone, which is then corrected.
_VAPOUR_REVERSAL_LIMITS = 0.1, 0.15
_MIN_REVERSAL_ROW_COUNT = 4


@dataclass(frozen=True)
class Saturation:
    """The components with their final vapour pressures, and the points that are consistent with those."""

    pair: Pair
    points: list[FluidPoint]
    notes: list[str]
    warnings: list[str]


def resolve_vapour_pressures(pair: Pair, points: Sequence[FluidPoint], vapour: str = "ideal") -> Saturation:
    """Select and adjust the vapour pressures of `pair` for `points`. Raise if the two contradict each other."""
    vapour_points = [point for point in points if point.has_gas_phase]
    temperatures = [point.temperature for point in vapour_points if not point.is_pure]
    first, second = (select_vapour_pressure(component, temperatures) for component in pair)
    warnings = []
    if temperatures and first.vapour_pressure and second.vapour_pressure:
        checker = VapourChecker((first, second), vapour_points, vapour)
        checker.validate()
        if checker.is_vapour_reversed():
            points = [_reverse_vapour(point) for point in points]
            warnings.append(f"the rows fit only if y1 is the fraction of {second.name}, so it is read as that.")
    components, notes = [], []
    for index, component in enumerate(pair):
        pure_points = [point for point in vapour_points if point.x1 == 1 - index and not point.is_from_gamma]
        adjusted, component_notes, component_warnings = adjust_vapour_pressure(component, pure_points, temperatures)
        components.append(adjusted)
        notes += component_notes
        warnings += component_warnings
    final_pair = components[0], components[1]
    final_points = [_rescale_point(point, pair, final_pair, vapour) for point in points]
    return Saturation(final_pair, final_points, notes, warnings)


def _reverse_vapour(point: FluidPoint) -> FluidPoint:
    return replace(point, y1=1 - point.y1) if point.has_vapour and point.y1 is not None else point


def adjust_vapour_pressure(
    component: Component, pure_points: Sequence[_Point], temperatures: Sequence[float]
) -> tuple[Component, list[str], list[str]]:
    """Return `component` with its equation for `temperatures` (K), adjusted to `pure_points`; notes; warnings."""
    selected = select_vapour_pressure(component, temperatures)
    if is_user_specified(component) or not (pure_points and temperatures):
        return selected, [], []
    nearest = _select_nearest(pure_points, temperatures)
    if not selected.vapour_pressure:
        return _adjust_component(selected, nearest) if _is_covered(temperatures, nearest) else selected, [], []
    measured, pressures = np.array([(point.temperature, point.pressure) for point in nearest]).T
    expected = selected.vapour_pressure(measured)
    if (
        np.maximum(pressures, expected).max() < _MIN_RESOLVED_PRESSURE
        and np.abs(np.log(pressures / expected)).max() > _ERROR_MISMATCH
    ):
        return selected, [f"The pure rows of {component.name} are ignored: their pressure is too low to trust."], []
    mismatch, adjusted = _validate_pure_points(selected, nearest), _adjust_component(selected, nearest)
    message = f"the pure rows of {component.name} differ from the databank by up to {mismatch:+.1%}."
    if abs(mismatch) > _WARNING_MISMATCH:
        return adjusted, [], [f"{message} They are used, so check them and the purity of the sample."]
    return adjusted, [f"The vapour pressure is adjusted, because {message}"], []


def _select_nearest(pure_points: Sequence[_Point], temperatures: Sequence[float]) -> list[_Point]:
    measured = np.array([point.temperature for point in pure_points])
    distances = np.abs(measured - np.clip(measured, min(temperatures), max(temperatures)))
    return [
        pure_points[index] for index in np.flatnonzero(distances <= distances.min() + _PURE_ROW_WINDOW).tolist()
    ]


def _is_covered(temperatures: Sequence[float], pure_points: Sequence[_Point]) -> bool:
    measured = [point.temperature for point in pure_points]
    return max(min(measured) - min(temperatures), max(temperatures) - max(measured)) <= _COVERAGE_TOLERANCE


def _validate_pure_points(component: Component, pure_points: Sequence[_Point]) -> float:
    """Return the largest relative difference of `pure_points` from the vapour pressure, or raise if it is gross."""
    assert component.vapour_pressure
    expected = component.vapour_pressure([point.temperature for point in pure_points])
    errors = np.log(np.array([point.pressure for point in pure_points], dtype=float) / expected)
    index = int(np.abs(errors).argmax())
    if not abs(errors[index]) < _ERROR_MISMATCH:
        point = pure_points[index]
        raise GaoptError(
            f"{point.file}, line {point.line}: pure {component.name} has P = {(point.pressure or 0) / 1e3:.4g} kPa "
            f"at {point.temperature:.5g} K, but its vapour pressure is {expected[index] / 1e3:.4g} kPa. Check the "
            "units and which component is 1, or give its vapour pressure with --constants."
        )
    return math.expm1(errors[index])


def _adjust_component(component: Component, pure_points: Sequence[_Point]) -> Component:
    temperatures, pressures = np.array([(point.temperature, point.pressure) for point in pure_points]).T
    action = ", adjusted" if component.vapour_pressure else "; vapour pressure fitted"
    source = f"{component.source}{action} to the data's pure rows".lstrip("; ")
    equation = adjust_equation(component.vapour_pressure, temperatures, pressures)
    return replace(component, vapour_pressure=equation, source=source)


def _rescale_point(point: FluidPoint, pair: Pair, final_pair: Pair, vapour: str) -> FluidPoint:
    """Return `point`, with P and y1 recalculated for `final_pair` if they came from activity coefficients."""
    if not (point.is_from_gamma and point.pressure and point.y1 is not None):
        return point
    equations = [select_vapour_pressure(component).vapour_pressure for component in pair]
    if not (all(equations) and all(component.vapour_pressure for component in final_pair)):
        return point
    psat = [equation(point.temperature) for equation in equations if equation]
    activities = point.pressure * np.array([point.y1, 1 - point.y1]) / psat
    bubble = solve_bubble_point(compute_saturation_state(final_pair, vapour, point.temperature), list(activities))
    return replace(point, pressure=float(bubble.pressure), y1=float(bubble.y[0]))


class VapourChecker:
    """Compares vapour-liquid rows, including pure ones, with the vapour pressures of `pair`."""

    def __init__(self, pair: Pair, points: Sequence[FluidPoint], vapour: str = "ideal") -> None:
        self._pair, self._file, self._vapour = pair, points[0].file, vapour
        rows = [(point.x1, point.y1, point.temperature, point.pressure) for point in points]
        self._x, self._y, self._temperature, self._pressure = np.array(rows, dtype=float).T
        self._equations = [require_constant(item, "vapour_pressure", "vapour-liquid equilibrium") for item in pair]
        with np.errstate(all="ignore"):
            self._psat = np.array([equation(self._temperature) for equation in self._equations])
        self._is_bubble_point = np.array([point.has_vapour for point in points])

    def validate(self) -> None:
        """Raise if no activity model can fit the pressures, or if the components are clearly reversed."""
        is_ideal = self._pressure.max() <= _HIGH_PRESSURE
        if message := self._check_pressure_range(*(_ERROR_FACTORS if is_ideal else _HIGH_PRESSURE_ERROR_FACTORS)):
            raise GaoptError(f"{self._file}: {message}")
        if is_ideal and self._is_reversed(*_REVERSAL_ERROR_LIMITS):
            first, second = (component.name for component in self._pair)
            raise GaoptError(
                f"{self._file}: the rows fit the vapour pressures only if x1 is the fraction of {second}, not of "
                f'{first}. Correct the title or header, or give --components "{second} + {first}".'
            )

    def is_vapour_reversed(self) -> bool:
        """Return whether y1 is clearly the fraction of component 2, although x1 is that of component 1."""
        if np.isfinite(self._y[self._is_bubble_point]).sum() < _MIN_REVERSAL_ROW_COUNT:
            return False
        min_error, max_ratio = _VAPOUR_REVERSAL_LIMITS
        return self._error > min_error and self._fit_margules(self._x, 1 - self._y) < max_ratio * self._error

    @cached_property
    def _error(self) -> float:
        return self._fit_margules(self._x, self._y)

    def list_warnings(self) -> Iterator[str]:
        if self._vapour == "ideal" and self._pressure.max() > MAX_IDEAL_PRESSURE:
            yield (
                f"the pressure reaches {self._pressure.max() / 1e3:.4g} kPa. At high pressure the vapour is not "
                "ideal, and the parameters absorb the error. Use them only with an ideal vapour, near these "
                "conditions."
            )
        if (compressibility := self._estimate_compressibility()) < _MIN_COMPRESSIBILITY:
            yield (
                f"the vapour's compressibility factor falls to about {compressibility:.2g}, where second virial "
                "coefficients are inaccurate. Compare with --model peng-robinson --mixing-rule wong-sandler."
            )
        for index in (0, 1):
            yield from self._check_component(index)
        if message := self._check_pressure_range(*_WARNING_FACTORS):
            yield message
        elif self._is_reversed(*_REVERSAL_WARNING_LIMITS):
            _, name = (component.name for component in self._pair)
            yield f"the data look as if x1 were the fraction of {name}. If so, name that first in --components."

    def _estimate_compressibility(self) -> float:
        """Return the lowest 1 + B P / RT of the rows, with the vapours of Raoult's law."""
        y = np.array([self._x, 1 - self._x]) * self._psat
        y /= y.sum(axis=0)
        virial = compute_saturation_state(self._pair, self._vapour, self._temperature).virial
        return float(np.min(1 + np.einsum("in,ijn,jn->n", y, np.array(virial), y) * self._pressure))

    def _check_component(self, index: int) -> Iterator[str]:
        name, equation = self._pair[index].name, self._equations[index]
        limits = self._temperature.min(), self._temperature.max()
        farthest = max(limits, key=lambda temperature: compute_extrapolation(equation, [temperature]))
        if compute_extrapolation(equation, [farthest]) > RANGE_MARGIN:
            yield (
                f"a row at {farthest:.5g} K is outside the range of the vapour pressure of {name}, "
                f"{equation.lowest or 0:g} to {equation.highest or math.inf:g} K. Give others with --constants."
            )
        errors = (self._psat[index] / self._pressure - 1)[
            (self._x == 1 - index) & (self._pressure > _MIN_RESOLVED_PRESSURE)
        ]
        if abs(worst := max(errors, key=abs, default=0.0)) > _RESIDUAL_MISMATCH:
            yield (
                f"the vapour pressure of pure {name} is {worst:+.0%} off the measured one, which biases the fit. "
                "Check the units and which component is 1, or give --constants."
            )
        if self._vapour != "dimer" and get_dimerization(self._pair[index]):
            yield f"{name} forms dimers in the vapour, which --vapour {self._vapour} leaves out."
        elif self._vapour != "dimer" and name.lower().endswith("ic acid") and not self._pair[index].cas:
            yield f"if {name} is a carboxylic acid, it forms dimers. Give it the family `acid` with --constants."

    def _check_pressure_range(self, lower_factor: float, upper_factor: float) -> str:
        """Return a message if most pressures violate the limits that the vapour pressures set, or else ""."""
        lower, upper = lower_factor * self._psat.min(axis=0), upper_factor * self._psat.sum(axis=0)
        is_within = (self._pressure > lower) & (self._pressure < upper)
        if 2 * is_within.sum() >= len(is_within):
            return ""
        i = int(is_within.argmin())
        pure = " and ".join(f"{p / 1e3:.3g} kPa" for p in self._psat[:, i])
        return (
            f"the pressures contradict the vapour pressures. At {self._temperature[i]:.5g} K a row has "
            f"{self._pressure[i] / 1e3:.4g} kPa, and the pure liquids {pure}. "
            "Check the units of P and T, the components and their constants."
        )

    def _is_reversed(self, min_error: float, max_ratio: float) -> bool:
        if self._is_bubble_point.sum() < _MIN_REVERSAL_ROW_COUNT:
            return False
        return self._error > min_error and self._fit_margules(1 - self._x, 1 - self._y) < max_ratio * self._error

    def _fit_margules(self, x: Array, y: Array) -> float:
        """Return the RMS error in ln P and `y` of Margules' equation: Barker, Aust. J. Chem. 6 (1953) 207."""
        from scipy.optimize import least_squares

        x, y, temperature, pressure = np.array([x, y, self._temperature, self._pressure])[:, self._is_bubble_point]
        state = compute_saturation_state(self._pair, self._vapour, temperature)

        def compute_residuals(constants: Array) -> Array:
            a12, a21 = constants
            first = x * np.exp((1 - x) ** 2 * (a12 + 2 * (a21 - a12) * x))
            second = (1 - x) * np.exp(x**2 * (a21 + 2 * (a12 - a21) * (1 - x)))
            bubble = solve_bubble_point(state, [first, second])
            errors = np.concatenate([np.log(bubble.pressure / pressure), bubble.y[0] - y])
            return np.nan_to_num(errors, posinf=0.0, neginf=0.0)

        with np.errstate(all="ignore"):
            return math.sqrt(
                2 * least_squares(compute_residuals, [0.1, 0.1], bounds=(-8, 12), ftol=1e-3).cost / len(x)
            )
