"""A binary liquid with its model and parameters, and the equilibria that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.model import get_model_class
from gaopt._fluids.solids import solve_solubility
from gaopt._fluids.solver import EquilibriumSolver
from gaopt._fluids.vapour import pack_vapour


class BubblePoint(NamedTuple):
    """Bubble points. Each field has the broadcast shape of the compositions and conditions.

    Attributes:
        temperature: In K.
        pressure: In Pa.
        y1: Mole fraction of component 1 in the vapour.

    Example:
        >>> import gaopt
        >>> mixture = gaopt.problem("benzene--toluene.wilson").system()
        >>> temperature, pressure, y1 = mixture.bubble_temperature([0.25, 0.75], 101325)
        >>> y1.round(1)
        array([0.4, 0.9])
    """

    temperature: Array
    pressure: Array
    y1: Array


class DewPoint(NamedTuple):
    """Dew points. Each field has the broadcast shape of the compositions and conditions.

    Attributes:
        temperature: In K.
        pressure: In Pa.
        x1: Mole fraction of component 1 in the first drop of liquid.

    Example:
        >>> import gaopt
        >>> mixture = gaopt.problem("benzene--toluene.wilson").system()
        >>> temperature, pressure, x1 = mixture.dew_temperature([0.4, 0.9], 101325)
        >>> x1.round(1)
        array([0.2, 0.8])
    """

    temperature: Array
    pressure: Array
    x1: Array


@dataclass(frozen=True)
class LiquidSplit:
    """Two liquids in equilibrium. An overall composition between them separates into the two.

    Attributes:
        temperature: In K.
        poor: Mole fraction of component 1 in the liquid that has less of it.
        rich: The same in the other liquid.

    Example:
        >>> import gaopt
        >>> (split,) = gaopt.problem("methanol--heptane.nrtl-t.lle").system().liquid_splits(298.15)
        >>> split.poor < 0.5 < split.rich
        True
    """

    temperature: float
    poor: float
    rich: float


@dataclass(frozen=True)
class Azeotrope:
    """A liquid that boils without changing its composition.

    Attributes:
        x1: Mole fraction of component 1, in the overall liquid and in the vapour.
        temperature: In K.
        pressure: In Pa.
        kind: `minimum-boiling`, `maximum-boiling`, or `heterogeneous` if there are two liquids.

    Example:
        >>> import gaopt
        >>> (azeotrope,) = gaopt.problem("acetone--chloroform.wilson").system().azeotropes(pressure=101325)
        >>> round(azeotrope.temperature)
        338
    """

    x1: float
    temperature: float
    pressure: float
    kind: str


class Mixture:
    """A binary liquid with its activity model, and the vapour above it.

    Args:
        components: Components 1 and 2.
        model: `wilson`, `nrtl`, `uniquac`, `van-laar`, `unifac`, or the name of your own `ActivityModel`.
        parameters: By name. tau12 = a12 + b12 / T + g12 / RT with b in K and g in J/mol, and so for tau21. Those
            not given are 0, and NRTL's `alpha` is 0.3.
        vapour: `ideal`, `virial` (with the Poynting factor), or `dimer` for carboxylic acids. Use the one with
            which the parameters were fitted.

    Example:
        >>> import gaopt
        >>> mixture = gaopt.problem("acetone--chloroform.wilson").system()
        >>> gaopt.fluids.Mixture(mixture.components, "nrtl", {"g12": -2476, "g21": 829})
        <Mixture acetone + chloroform: nrtl, g12 = -2476, g21 = 829>
    """

    def __init__(
        self, components: Sequence[Component], model: str, parameters: Mapping[str, float], vapour: str = "ideal"
    ) -> None:
        if len(components) != 2 or not all(isinstance(component, Component) for component in components):
            raise GaoptError(f"components must be two gaopt.fluids.Component objects, got {components!r:.80}.")
        for name, value in parameters.items():
            if not np.isfinite(value):
                raise GaoptError(f'parameters["{name}"] must be finite, got {value}.')
        self.components = (components[0], components[1])
        pack_vapour(components, vapour)  # Validates the name and the constants.
        self.model, self.vapour = model, vapour
        self.parameters = {name: float(value) for name, value in parameters.items()}
        self._solver = EquilibriumSolver(
            get_model_class(model)(components), self.components, self.parameters, vapour
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.components, self.model, self.parameters, self.vapour)

    def __repr__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self.parameters.items())
        if self.vapour != "ideal":
            values += f", {self.vapour} vapour"
        return f"<Mixture {self.components[0].name} + {self.components[1].name}: {self.model}{values}>"

    def activity_coefficients(self, x1: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the activity coefficients in one liquid, stable or not.

        Args:
            x1: Mole fraction of component 1.
            temperature: In K.

        Returns:
            gamma1 and gamma2, along the first axis.

        Example:
            >>> import gaopt
            >>> gaopt.problem("acetone--chloroform.wilson").system().activity_coefficients(0.5, 335).round(2)
            array([0.85, 0.82])
        """
        return np.exp(self._solver.compute_liquid_properties(*_validate_state(x1, temperature, "temperature"))[:2])

    def excess_gibbs(self, x1: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the excess Gibbs energy of one liquid.

        Args:
            x1: Mole fraction of component 1.
            temperature: In K.

        Returns:
            In J/mol.

        Example:
            >>> import gaopt
            >>> round(float(gaopt.problem("acetone--chloroform.wilson").system().excess_gibbs(0.5, 335)), -2)
            -500.0
        """
        x, t = _validate_state(x1, temperature, "temperature")
        first, second, _ = self._solver.compute_liquid_properties(x, t)
        return R * t * (x * first + (1 - x) * second)

    def excess_enthalpy(self, x1: ArrayLike, temperature: ArrayLike) -> Array:
        """Compute the excess enthalpy of one liquid, which is its heat of mixing.

        Args:
            x1: Mole fraction of component 1.
            temperature: In K.

        Returns:
            In J/mol.

        Example:
            >>> import gaopt
            >>> mixture = gaopt.problem("water--ethylene-glycol.uniquac-t").system()
            >>> round(float(mixture.excess_enthalpy(0.5, 298.15)), -2)
            -700.0
        """
        return self._solver.compute_liquid_properties(*_validate_state(x1, temperature, "temperature"))[2]

    def bubble_pressure(self, x1: ArrayLike, temperature: ArrayLike, *, one_liquid: bool = False) -> BubblePoint:
        """Compute the bubble pressure and the composition of the vapour.

        Args:
            x1: Mole fraction of component 1 in the overall liquid.
            temperature: In K.
            one_liquid: Keep the liquid in one phase even where it would split.

        Returns:
            The bubble point.

        Example:
            >>> import gaopt
            >>> point = gaopt.problem("acetone--chloroform.wilson").system().bubble_pressure(0.5, 335)
            >>> round(float(point.pressure), -3), round(float(point.y1), 2)
            (95000.0, 0.55)
        """
        x, t = _validate_state(x1, temperature, "temperature")
        self._require_vapour_pressures()
        return BubblePoint(t, *self._solver.compute_bubble_pressure(x, t, one_liquid))

    def bubble_temperature(self, x1: ArrayLike, pressure: ArrayLike, *, one_liquid: bool = False) -> BubblePoint:
        """Compute the bubble temperature and the composition of the vapour.

        Args:
            x1: Mole fraction of component 1 in the overall liquid.
            pressure: In Pa.
            one_liquid: Keep the liquid in one phase even where it would split.

        Returns:
            The bubble point, with NaN where there is none.

        Example:
            >>> import gaopt
            >>> point = gaopt.problem("acetone--chloroform.wilson").system().bubble_temperature([0, 1], 101325)
            >>> point.temperature.round()
            array([334., 329.])
        """
        x, p = _validate_state(x1, pressure, "pressure")
        self._require_vapour_pressures()
        temperature, y1 = self._solver.solve_bubble_temperature(x, p, one_liquid)
        return BubblePoint(temperature, p, y1)

    def dew_pressure(self, y1: ArrayLike, temperature: ArrayLike) -> DewPoint:
        """Compute the pressure at which a vapour begins to condense, and the composition of the first drop.

        Args:
            y1: Mole fraction of component 1 in the vapour.
            temperature: In K.

        Returns:
            The dew point.

        Example:
            >>> import gaopt
            >>> point = gaopt.problem("acetone--chloroform.wilson").system().dew_pressure(0.55, 335)
            >>> round(float(point.pressure), -3), round(float(point.x1), 1)
            (95000.0, 0.5)
        """
        y, t = _validate_state(y1, temperature, "temperature", "y1")
        self._require_vapour_pressures()
        return DewPoint(t, *self._solver.solve_dew_pressure(y, t))

    def dew_temperature(self, y1: ArrayLike, pressure: ArrayLike) -> DewPoint:
        """Compute the temperature at which a vapour begins to condense, and the composition of the first drop.

        Args:
            y1: Mole fraction of component 1 in the vapour.
            pressure: In Pa.

        Returns:
            The dew point, with NaN where there is none.

        Example:
            >>> import gaopt
            >>> point = gaopt.problem("acetone--chloroform.wilson").system().dew_temperature([0, 1], 101325)
            >>> point.temperature.round()
            array([334., 329.])
        """
        y, p = _validate_state(y1, pressure, "pressure", "y1")
        self._require_vapour_pressures()
        temperature, x1 = self._solver.solve_dew_temperature(y, p)
        return DewPoint(temperature, p, x1)

    def solid_solubility(self, solid: str, temperature: ArrayLike) -> Array:
        """Compute the solubility of a pure solid, from its melting point and enthalpy of fusion.

        Args:
            solid: The name of one of the two components.
            temperature: In K.

        Returns:
            The mole fraction of that component in the saturated liquid, or NaN above its melting point.

        Example:
            >>> from gaopt.fluids import Component, Mixture
            >>> solid = Component("naphthalene", melting_temperature=353.4, fusion_enthalpy=19000)
            >>> ideal = Mixture([solid, Component("toluene")], "nrtl", {})
            >>> round(float(ideal.solid_solubility("naphthalene", 298.15)), 2)
            0.3
        """
        names = [component.name for component in self.components]
        if solid not in names:
            raise create_unknown_name_error("component", solid, names)
        index, (_, t) = names.index(solid), _validate_state(0.0, temperature, "temperature")

        def compute_ln_gamma(fraction: Array, temperatures: Array) -> Array:
            return self._solver.compute_liquid_properties(abs(index - fraction), temperatures)[[index, 1 - index]]

        return solve_solubility(compute_ln_gamma, self.components[index], t.ravel()).reshape(t.shape)

    def liquid_splits(self, temperature: float) -> list[LiquidSplit]:
        """Find the stable liquid-liquid splits, by a tangent-plane test over all compositions.

        Args:
            temperature: In K.

        Returns:
            The splits by increasing x1, if any. A split narrower than about 0.01 can be missed.

        Example:
            >>> import gaopt
            >>> (split,) = gaopt.problem("methanol--heptane.nrtl-t.lle").system().liquid_splits(298.15)
            >>> round(split.poor, 1), round(split.rich, 1)
            (0.2, 0.9)
        """
        t = float(_validate_state(0.0, temperature, "temperature")[1])
        return [LiquidSplit(t, poor, rich) for poor, rich in self._solver.find_splits(t)]

    def azeotropes(self, *, temperature: float | None = None, pressure: float | None = None) -> list[Azeotrope]:
        """Find the azeotropes at one temperature or at one pressure.

        Args:
            temperature: In K.
            pressure: In Pa.

        Returns:
            The azeotropes by increasing x1.

        Example:
            >>> import gaopt
            >>> (azeotrope,) = gaopt.problem("acetone--chloroform.wilson").system().azeotropes(pressure=101325)
            >>> azeotrope.kind, round(azeotrope.x1, 2)
            ('maximum-boiling', 0.37)
        """
        from scipy.optimize import brentq

        if (temperature is None) == (pressure is None):
            raise GaoptError(f"give exactly one of the two arguments, got {temperature=} and {pressure=}.")

        def compute_bubble_point(x1: ArrayLike) -> BubblePoint:
            if temperature is not None:
                return self.bubble_pressure(x1, temperature)
            return self.bubble_temperature(x1, pressure or 0.0)

        x = np.sin(np.linspace(1e-3, np.pi / 2 - 1e-3, 128)) ** 2
        enrichment = compute_bubble_point(x).y1 - x
        azeotropes = []
        for i in np.flatnonzero(np.isfinite(np.diff(enrichment)) & np.diff(enrichment > 0)):
            root = brentq(lambda x1: float(compute_bubble_point(x1).y1) - x1, x[i], x[i + 1], xtol=1e-12)
            t, p, _ = map(float, compute_bubble_point(root))
            kind = "minimum-boiling" if enrichment[i] > 0 else "maximum-boiling"
            if any(poor < root < rich for poor, rich in self._solver.find_splits(t)):
                kind = "heterogeneous"
            azeotropes.append(Azeotrope(root, t, p, kind))
        return azeotropes

    def _require_vapour_pressures(self) -> None:
        for component in self.components:
            require_constant(component, "vapour_pressure", "vapour-liquid equilibrium")


def _validate_state(x1: ArrayLike, condition: ArrayLike, name: str, symbol: str = "x1") -> tuple[Array, Array]:
    """Return `x1` and `condition`, which is the temperature or pressure called `name`, as arrays of one shape."""
    x, values = np.broadcast_arrays(np.asarray(x1, dtype=float), np.asarray(condition, dtype=float))
    is_valid = (x >= 0) & (x <= 1)
    if not is_valid.all():
        raise GaoptError(f"{symbol} must be a mole fraction between 0 and 1, got {x.flat[is_valid.argmin()]}.")
    is_valid = (values > 0) & (values < np.inf)
    if not is_valid.all():
        unit = "K" if name == "temperature" else "Pa"
        raise GaoptError(f"{name} must be finite and above 0, in {unit}, got {values.flat[is_valid.argmin()]}.")
    return x, values
