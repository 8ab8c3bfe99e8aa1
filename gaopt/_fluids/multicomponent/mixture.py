"""A liquid of any number of components with its model and parameters, and the equilibria that follow from them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component
from gaopt._fluids.multicomponent.flash import GeneralFlash
from gaopt._fluids.multicomponent.potential import create_potential
from gaopt._fluids.multicomponent.properties import LiquidProperties
from gaopt._fluids.ternary.diagram import LiquidDiagram, TernaryFlash
from gaopt._fluids.vapour import compute_saturation_state, pack_vapour, solve_bubble_point

#: Mole fractions that sum to 1 within this are normalized.
_SUM_TOLERANCE = 0.01
_MAX_ITERATIONS, _TOLERANCE = 50, 1e-11
#: For the bubble temperature: its first value in K, a typical d ln P / d(1 / T), and the largest relative step.
_INITIAL_TEMPERATURE, _TYPICAL_SLOPE, _MAX_RELATIVE_STEP = 330.0, -4000.0, 0.2


class BubbleState(NamedTuple):
    """Bubble points of a `MulticomponentMixture`.

    Attributes:
        temperature: In K, with the broadcast shape of the liquids and conditions.
        pressure: In Pa, with the same shape.
        y: The mole fractions of the vapour, along the last axis.

    Example:
        >>> from gaopt.fluids import MulticomponentMixture, component
        >>> components = [component(name) for name in ("benzene", "toluene", "ethylbenzene")]
        >>> temperature, pressure, y = MulticomponentMixture(components, "nrtl", {}).bubble_pressure([1, 0, 0], 353)
        >>> y
        array([1., 0., 0.])
    """

    temperature: Array
    pressure: Array
    y: Array


class Liquids(NamedTuple):
    """The stable liquids of a feed, by decreasing mole fraction of the first component that is present.

    Attributes:
        x: The mole fractions, with one row for each liquid.
        amounts: The fraction of the feed's moles in each liquid.

    Example:
        >>> from gaopt.fluids import Component, MulticomponentMixture
        >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", {})
        >>> mixture.flash([0.2, 0.3, 0.5], 300).amounts
        array([1.])
    """

    x: Array
    amounts: Array


class MulticomponentMixture:
    """A liquid of two or more components, under a vapour. The last axis of a composition has the mole fractions.

    Args:
        components: Components 1, 2, 3 and so on.
        model: `wilson`, `nrtl`, `uniquac` or `unifac`.
        parameters: By name. tau_ij = a_ij + b_ij / T + g_ij / RT with b in K and g in J/mol, as `a12`, `b31` or
            `g23`; from component 10 on as `g1_10`. Those not given are 0. NRTL has `alpha12`, `alpha13` and so on,
            which are `alpha` or 0.3 unless given.
        vapour: `ideal`, `virial` or `dimer`.

    Example:
        >>> from gaopt.fluids import Component, MulticomponentMixture
        >>> MulticomponentMixture([Component(name) for name in "abc"], "nrtl", {"g13": 6000, "g31": 4000})
        <MulticomponentMixture a + b + c: nrtl, g13 = 6000, g31 = 4000>
    """

    def __init__(
        self, components: Sequence[Component], model: str, parameters: Mapping[str, float], vapour: str = "ideal"
    ) -> None:
        if len(components) < 2 or not all(isinstance(component, Component) for component in components):
            raise GaoptError(
                f"components must be two or more gaopt.fluids.Component objects, got {components!r:.80}."
            )
        for name, value in parameters.items():
            if not np.isfinite(value):
                raise GaoptError(f'parameters["{name}"] must be finite, got {value}.')
        pack_vapour(components, vapour)  # It rejects a vapour that the components do not support.
        self.components, self.model, self.vapour = tuple(components), model, vapour
        self.parameters = {name: float(value) for name, value in parameters.items()}
        self._potential = create_potential(model, components)
        self._inputs = self._potential.pack_inputs(self.parameters)
        self._properties = LiquidProperties(self._potential, self._inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.components, self.model, self.parameters, self.vapour)

    def __repr__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self.parameters.items())
        return f"<MulticomponentMixture {' + '.join(item.name for item in self.components)}: {self.model}{values}>"

    def activity_coefficients(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the activity coefficients in one liquid, stable or not.

        Args:
            x: The mole fractions.
            temperature: In K.

        Returns:
            The coefficients, along the last axis.

        Example:
            >>> from gaopt.fluids import Component, MulticomponentMixture
            >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", {"a31": 1})
            >>> mixture.activity_coefficients([0, 0, 1], 300).round(3)
            array([2.718, 1.   , 1.   ])
        """
        return np.exp(self._properties.compute_ln_gamma(*self._validate_state(x, temperature, "temperature")))

    def excess_gibbs(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the excess Gibbs energy of one liquid.

        Args:
            x: The mole fractions.
            temperature: In K.

        Returns:
            In J/mol.

        Example:
            >>> from gaopt.fluids import Component, MulticomponentMixture
            >>> parameters = {"g13": 4000, "alpha": 0}
            >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", parameters)
            >>> round(float(mixture.excess_gibbs([0.5, 0, 0.5], 300)))
            1000
        """
        fractions, t = self._validate_state(x, temperature, "temperature")
        return R * t * (fractions * self._properties.compute_ln_gamma(fractions, t)).sum(axis=-1)

    def excess_enthalpy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the excess enthalpy of one liquid, which is its heat of mixing.

        Args:
            x: The mole fractions.
            temperature: In K.

        Returns:
            In J/mol.

        Example:
            >>> from gaopt.fluids import Component, MulticomponentMixture
            >>> parameters = {"g13": 4000, "alpha": 0}
            >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", parameters)
            >>> round(float(mixture.excess_enthalpy([0.5, 0, 0.5], 300)))
            1000
        """
        return self._properties.compute_enthalpy(*self._validate_state(x, temperature, "temperature"))

    def bubble_pressure(self, x: ArrayLike, temperature: ArrayLike, *, one_liquid: bool = False) -> BubbleState:
        """Compute the bubble pressure and the composition of the vapour.

        Args:
            x: The mole fractions of the overall liquid.
            temperature: In K.
            one_liquid: Keep the liquid in one phase even where it would split.

        Returns:
            The bubble point.

        Example:
            >>> from gaopt.fluids import MulticomponentMixture, component
            >>> components = [component(name) for name in ("benzene", "toluene", "ethylbenzene")]
            >>> MulticomponentMixture(components, "nrtl", {}).bubble_pressure([0.4, 0.3, 0.3], 350).y.round(1)
            array([0.7, 0.2, 0.1])
        """
        fractions, t = self._validate_state(x, temperature, "temperature")
        return self._compute_bubble_pressure(fractions, t, one_liquid)

    def bubble_temperature(self, x: ArrayLike, pressure: ArrayLike, *, one_liquid: bool = False) -> BubbleState:
        """Compute the bubble temperature and the composition of the vapour.

        Args:
            x: The mole fractions of the overall liquid.
            pressure: In Pa.
            one_liquid: Keep the liquid in one phase even where it would split.

        Returns:
            The bubble point, with NaN where there is none.

        Example:
            >>> from gaopt.fluids import MulticomponentMixture, component
            >>> components = [component(name) for name in ("benzene", "toluene", "ethylbenzene")]
            >>> mixture = MulticomponentMixture(components, "nrtl", {})
            >>> round(float(mixture.bubble_temperature([1, 0, 0], 101325).temperature))
            353
        """
        fractions, p = self._validate_state(x, pressure, "pressure")
        inverse, slope = np.full(p.shape, 1 / _INITIAL_TEMPERATURE), np.full(p.shape, _TYPICAL_SLOPE)
        step, error = np.zeros(p.shape), np.zeros(p.shape)
        # The secant method on ln P, which is nearly linear in 1 / T.
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                state = self._compute_bubble_pressure(fractions, 1 / inverse, one_liquid)
                previous_error, error = error, np.log(state.pressure / p)
                if not (np.abs(error) > _TOLERANCE).any():
                    break
                secant = (error - previous_error) / step
                slope = np.where((secant < 0) & (np.abs(step) > _TOLERANCE * inverse), secant, slope)
                step = (
                    np.clip(np.nan_to_num(-error / slope / inverse), -_MAX_RELATIVE_STEP, _MAX_RELATIVE_STEP)
                    * inverse
                )
                inverse = inverse + step
        factor = np.where(np.abs(error) < 1e3 * _TOLERANCE, 1.0, np.nan)
        return BubbleState(state.temperature * factor, p, state.y * factor[..., None])

    def flash(self, z: ArrayLike, temperature: float) -> Liquids:
        """Find the stable liquids of a feed, by a tangent-plane test over all compositions.

        Args:
            z: The mole fractions of one feed.
            temperature: In K.

        Returns:
            One liquid, or several in equilibrium. No vapour is considered.

        Example:
            >>> from gaopt.fluids import Component, MulticomponentMixture
            >>> parameters = {"g13": 6000, "g31": 6000, "alpha": 0.2}
            >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", parameters)
            >>> mixture.flash([0.45, 0.1, 0.45], 300).amounts.round(3)
            array([0.5, 0.5])
        """
        feed = np.asarray(z, dtype=float)
        # NumPy's checks take longer than a ternary flash, so they only run to name an error.
        fractions = feed.tolist() if feed.shape == (len(self.components),) else [-1.0]
        total = sum(fractions)
        is_valid = isinstance(temperature, float | int) and 0 < temperature < np.inf
        is_valid = is_valid and min(fractions) >= 0 and abs(total - 1) <= _SUM_TOLERANCE
        if not is_valid and self._validate_state(z, temperature, "temperature")[1].ndim:
            raise GaoptError(f"flash takes one feed and one temperature, got {z!r:.60} and {temperature!r:.60}.")
        liquids = self._find_liquids([fraction / total for fraction in fractions], float(temperature))
        if liquids is None:
            raise GaoptError(
                f"the flash of {fractions} at {temperature} K does not converge. Check the parameters."
            )
        return liquids

    def liquid_diagram(self, temperature: float) -> LiquidDiagram:
        """Trace the binodals, plait points and regions of three liquids of a ternary.

        Args:
            temperature: In K.

        Returns:
            The diagram. A region that is less than about 0.1 across can be missed.

        Example:
            >>> from gaopt.fluids import Component, MulticomponentMixture
            >>> parameters = {"g13": 6000, "g31": 6000, "alpha": 0.2}
            >>> mixture = MulticomponentMixture([Component(name) for name in "abc"], "nrtl", parameters)
            >>> len(mixture.liquid_diagram(300).regions)
            1
        """
        if len(self.components) != 3:
            raise GaoptError(f"a liquid diagram needs 3 components, and this mixture has {len(self.components)}.")
        return self._ternary_flash.trace_diagram(
            float(self._validate_state([1, 0, 0], temperature, "temperature")[1])
        )

    @cached_property
    def _ternary_flash(self) -> TernaryFlash:
        return TernaryFlash(self._potential, self._inputs)

    def _find_liquids(self, z: list[float], temperature: float) -> Liquids | None:
        if len(z) == 3:
            x, amounts = self._ternary_flash.find_liquids((z[0], z[1], z[2]), temperature)
            return Liquids(x, amounts) if len(x) else None
        with np.errstate(all="ignore"):
            moles = GeneralFlash(self._properties, np.array(z), temperature).solve()
        if moles is None:
            return None
        x = moles / moles.sum(axis=1, keepdims=True)
        order = np.argsort(-x[:, np.flatnonzero(z)[0]])
        return Liquids(x[order], moles.sum(axis=1)[order])

    def _compute_bubble_pressure(self, x: Array, temperature: Array, one_liquid: bool) -> BubbleState:
        state = compute_saturation_state(self.components, self.vapour, temperature)
        if not one_liquid:
            x = x.copy()
            for index in np.ndindex(temperature.shape):
                liquids = self._find_liquids(x[index].tolist(), float(temperature[index]))
                x[index] = np.nan if liquids is None else liquids.x[0]
        activities = x * np.exp(self._properties.compute_ln_gamma(x, temperature))
        bubble = solve_bubble_point(state, list(np.moveaxis(activities, -1, 0)))
        return BubbleState(temperature, bubble.pressure, np.stack(bubble.y, axis=-1))

    def _validate_state(self, x: ArrayLike, condition: ArrayLike, name: str) -> tuple[Array, Array]:
        """Return the normalized `x` and the temperature or pressure `condition`, broadcast against each other."""
        fractions, values, count = (
            np.asarray(x, dtype=float),
            np.asarray(condition, dtype=float),
            len(self.components),
        )
        if fractions.shape[-1:] != (count,):
            raise GaoptError(f"a composition needs {count} mole fractions, got the shape {fractions.shape}.")
        totals = fractions.sum(axis=-1, keepdims=True)
        is_valid = (fractions >= 0) & (np.abs(totals - 1) <= _SUM_TOLERANCE)
        if not is_valid.all():
            invalid = fractions[~is_valid.all(axis=-1)][0]
            raise GaoptError(f"mole fractions must be at least 0 and sum to 1, got {invalid.tolist()}.")
        is_valid = (values > 0) & (values < np.inf)
        if not is_valid.all():
            unit = "K" if name == "temperature" else "Pa"
            raise GaoptError(f"{name} must be finite and above 0, in {unit}, got {values.flat[is_valid.argmin()]}.")
        fractions = fractions / totals
        if values.shape != fractions.shape[:-1]:
            fractions, expanded = np.broadcast_arrays(fractions, values[..., None])
            values = expanded[..., 0]
        return fractions, values
