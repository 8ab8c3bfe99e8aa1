"""A mixture with its equation of state and parameters, and the equilibria that follow from them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.types import Array
from gaopt._fluids.components import Component
from gaopt._fluids.cubic.linearization import BUBBLE, DEW
from gaopt._fluids.cubic.model import MODEL, VanDerWaals, create_fluid, create_mixing_rule
from gaopt._fluids.cubic.phases import (
    Equation,
    Phase,
    compute_ln_fugacity_coefficients,
    compute_residual_enthalpy,
    solve_phase,
)
from gaopt._fluids.cubic.points import find_saturation_pressures, find_saturation_temperatures

_PHASES = ("liquid", "vapour")
_SUM_TOLERANCE = 1e-6


class SaturationPoint(NamedTuple):
    """Bubble or dew points. Where there is none, the calculated fields are NaN.

    Attributes:
        temperature: In K.
        pressure: In Pa.
        x: The mole fractions of the liquid, along the last axis.
        y: Those of the vapour.

    Example:
        >>> from gaopt.fluids import CubicMixture, component
        >>> mixture = CubicMixture([component("carbon dioxide"), component("decane")], {"k12": 0.11})
        >>> mixture.bubble_pressure(0.5, 344).y.round(2)
        array([1., 0.])
    """

    temperature: Array
    pressure: Array
    x: Array
    y: Array

    @property
    def x1(self) -> Array:
        """The mole fraction of component 1 in the liquid."""
        return self.x[..., 0][()]

    @property
    def y1(self) -> Array:
        """The mole fraction of component 1 in the vapour."""
        return self.y[..., 0][()]


class CubicMixture:
    """Two or three components that follow the Peng-Robinson equation of state.

    In each method, the composition of a binary is the mole fraction of component 1. That of a ternary has the three
    mole fractions along its last axis. Compositions and conditions are broadcast against each other.

    Args:
        components: The components, each with its critical temperature, critical pressure and acentric factor.
        parameters: By name, such as `k12` and `k12_T`. Those not given are 0, and NRTL's `alpha` is 0.3.
        mixing_rule: `van-der-waals` or `wong-sandler`.

    Attributes:
        model: The name of the equation, `peng-robinson`.

    Example:
        >>> from gaopt.fluids import CubicMixture, component
        >>> CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
        <CubicMixture methane + propane: peng-robinson, van-der-waals, k12 = 0.02>
    """

    def __init__(
        self, components: Sequence[Component], parameters: Mapping[str, float], mixing_rule: str = VanDerWaals.name
    ) -> None:
        if len(components) not in (2, 3) or not all(isinstance(item, Component) for item in components):
            raise GaoptError(f"components must be two or three gaopt.fluids.Component, got {components!r:.80}.")
        for name, value in parameters.items():
            if not np.isfinite(value):
                raise GaoptError(f'parameters["{name}"] must be finite, got {value}.')
        self.components, self.model, self.mixing_rule = tuple(components), MODEL, mixing_rule
        self.parameters = {name: float(value) for name, value in parameters.items()}
        rule = create_mixing_rule(mixing_rule, len(components))
        self._equation = Equation(self.components, rule, rule.complete_values(self.parameters))
        create_fluid(self.components, 1.0, {})  # It raises if a constant is missing.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.components, self.parameters, self.mixing_rule)

    def __repr__(self) -> str:
        names = " + ".join(component.name for component in self.components)
        values = "".join(f", {name} = {value:g}" for name, value in self.parameters.items())
        return f"<CubicMixture {names}: {self.model}, {self.mixing_rule}{values}>"

    def fugacity_coefficients(self, x: ArrayLike, temperature: ArrayLike, pressure: ArrayLike, phase: str) -> Array:
        """Compute the fugacity coefficients in one phase, stable or not.

        Args:
            x: The composition.
            temperature: In K.
            pressure: In Pa.
            phase: `liquid` for the smallest molar volume, or `vapour` for the largest. Often there is only one.

        Returns:
            The coefficient of each component, along the last axis.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
            >>> mixture.fugacity_coefficients(0.9, 300, 2e6, "vapour").round(2)
            array([0.96, 0.8 ])
        """
        ln_coefficients = compute_ln_fugacity_coefficients(self._solve_phase(x, temperature, pressure, phase))
        return np.moveaxis(np.exp(ln_coefficients), 0, -1)

    def molar_volume(self, x: ArrayLike, temperature: ArrayLike, pressure: ArrayLike, phase: str) -> Array:
        """Compute the molar volume of one phase. For a liquid, the equation is often wrong by 10%.

        Args:
            x: The composition.
            temperature: In K.
            pressure: In Pa.
            phase: `liquid` or `vapour`.

        Returns:
            In m³/mol.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
            >>> round(float(mixture.molar_volume(0.9, 300, 2e6, "vapour")), 4)
            0.0012
        """
        return 1 / self._solve_phase(x, temperature, pressure, phase).density

    def residual_enthalpy(self, x: ArrayLike, temperature: ArrayLike, pressure: ArrayLike, phase: str) -> Array:
        """Compute the enthalpy of one phase minus that of the ideal gas at the same temperature.

        Args:
            x: The composition.
            temperature: In K.
            pressure: In Pa.
            phase: `liquid` or `vapour`.

        Returns:
            In J/mol.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
            >>> round(float(mixture.residual_enthalpy(0.9, 300, 2e6, "vapour")), -2)
            -500.0
        """
        return compute_residual_enthalpy(self._solve_phase(x, temperature, pressure, phase))

    def bubble_pressure(self, x: ArrayLike, temperature: ArrayLike) -> SaturationPoint:
        """Compute the pressure at which one liquid, stable or not, begins to boil.

        Args:
            x: The composition of the liquid.
            temperature: In K.

        Returns:
            The bubble points, with NaN beyond the critical point.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
            >>> (mixture.bubble_pressure([0.3, 0.9], 300).pressure / 1e6).round()
            array([ 6., nan])
        """
        return self._find_points(BUBBLE, x, temperature=temperature)

    def dew_pressure(self, y: ArrayLike, temperature: ArrayLike) -> SaturationPoint:
        """Compute the lowest pressure at which a vapour condenses.

        Args:
            y: The composition of the vapour.
            temperature: In K.

        Returns:
            The dew points, with NaN where the vapour condenses at no pressure.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("methane"), component("propane")], {"k12": 0.02})
            >>> round(float(mixture.dew_pressure(0.3, 300).pressure), -5)
            1500000.0
        """
        return self._find_points(DEW, y, temperature=temperature)

    def bubble_temperature(self, x: ArrayLike, pressure: ArrayLike) -> SaturationPoint:
        """Compute the temperature at which one liquid boils on heating or, if there is none, on cooling.

        Args:
            x: The composition of the liquid.
            pressure: In Pa.

        Returns:
            The bubble points, with NaN where there is none.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("propane"), component("butane")], {})
            >>> round(float(mixture.bubble_temperature(0.5, 1e6).temperature), -1)
            320.0
        """
        return self._find_points(BUBBLE, x, pressure=pressure)

    def dew_temperature(self, y: ArrayLike, pressure: ArrayLike) -> SaturationPoint:
        """Compute the temperature at which a vapour condenses on cooling, up to its highest dew temperature.

        Args:
            y: The composition of the vapour.
            pressure: In Pa.

        Returns:
            The dew points, with NaN above the pressure of the cricondentherm.

        Example:
            >>> from gaopt.fluids import CubicMixture, component
            >>> mixture = CubicMixture([component("propane"), component("butane")], {})
            >>> round(float(mixture.dew_temperature(0.5, 1e6).temperature), -1)
            330.0
        """
        return self._find_points(DEW, y, pressure=pressure)

    def _solve_phase(self, x: ArrayLike, temperature: ArrayLike, pressure: ArrayLike, phase: str) -> Phase:
        if phase not in _PHASES:
            raise create_unknown_name_error("phase", str(phase), _PHASES)
        composition, (t, p) = self._broadcast(x, temperature=temperature, pressure=pressure)
        return solve_phase(self._equation, composition, t, p, phase == "liquid")

    def _find_points(self, side: float, composition: ArrayLike, **condition: ArrayLike) -> SaturationPoint:
        feed, (values,) = self._broadcast(composition, **condition)
        find = find_saturation_pressures if "temperature" in condition else find_saturation_temperatures
        points = find(self._equation, side, feed.reshape(len(feed), -1), values.ravel())
        temperature, pressure = (item.reshape(values.shape)[()] for item in (points.temperature, points.pressure))
        phases = [np.moveaxis(item.reshape(feed.shape), 0, -1) for item in (feed, points.incipient)]
        return SaturationPoint(temperature, pressure, *(phases if side == BUBBLE else phases[::-1]))

    def _broadcast(self, composition: ArrayLike, **conditions: ArrayLike) -> tuple[Array, list[Array]]:
        """Validate the arguments, and return them in one shape. The mole fractions are along a new first axis."""
        x, count = np.asarray(composition, dtype=float), len(self.components)
        if not (is_valid := (x >= 0) & (x <= 1)).all():
            raise GaoptError(f"a mole fraction must be between 0 and 1, got {x.flat[is_valid.argmin()]}.")
        if count == 2:
            x = np.stack([x, 1 - x], axis=-1)
        if x.shape[-1:] != (count,) or (np.abs(x.sum(axis=-1) - 1) > _SUM_TOLERANCE).any():
            raise GaoptError(f"a composition needs {count} mole fractions that sum to 1, got {composition!r:.80}.")
        arrays = [np.asarray(values, dtype=float) for values in conditions.values()]
        for name, values in zip(conditions, arrays, strict=True):
            if not (is_valid := (values > 0) & (values < np.inf)).all():
                raise GaoptError(f"{name} must be finite and above 0, got {values.flat[is_valid.argmin()]}.")
        arrays = list(np.broadcast_arrays(*np.moveaxis(x / x.sum(axis=-1, keepdims=True), -1, 0), *arrays))
        return np.array(arrays[:count]), arrays[count:]
