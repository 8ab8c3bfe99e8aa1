"""Miedema's model of a liquid alloy, from properties of the pure metals alone: Popescu and Taloi, eqs. 4 to 6."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gaopt._alloys.elements import parse_binary
from gaopt._alloys.phases.liquid import validate_composition
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._core.units import R

_TABLE_PATH = Path(__file__).with_name("data") / "miedema.csv"
_Q_OVER_P = 9.4
_P = (10.6e3, 12.3e3, 14.1e3)  # By the number of transition metals in the pair; gives J/mol.
_LIQUID_HYBRIDISATION = 0.73


@dataclass(frozen=True)
class Metal:
    """A metal's row of data/miedema.csv, whose header gives the units."""

    phi: float
    density: float
    area: float
    u: float
    hybridisation: float
    transition: float
    melting_point: float


@cache
def load_metals() -> dict[str, Metal]:
    """Return Miedema's table, by element symbol."""
    lines = _TABLE_PATH.read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    table = {}
    for row in rows:
        element = row.pop("element")
        table[element] = Metal(**{key: float(text) for key, text in row.items()})
    return table


class Miedema:
    """The predicted liquid of two metals, such as `Miedema("Al-Sn")`. It has no fitted parameter.

    As with the liquid models, the components are in alphabetical order, x is the fraction of the second, and
    partial quantities come as a pair.

    Args:
        components: Two symbols, or one text such as "Al-Sn".
        figures: For an element, properties that replace those of Miedema's table.

    Example:
        >>> from gaopt.thermo import Miedema
        >>> round(float(Miedema("Al-Ba").enthalpy(0.4)), -2)
        -6800.0
    """

    def __init__(self, components: str | Iterable[str], *, figures: Mapping[str, Metal] | None = None) -> None:
        names = components if isinstance(components, str) else tuple(components)
        self.components = parse_binary(names)
        for element in self.components:
            if element not in load_metals():
                raise GaoptError(
                    f"Miedema's table has metals only, and not {element}. It has: {' '.join(load_metals())}."
                )
        if "".join(filter(str.isalpha, "".join(names))).lower() != "".join(self.components).lower():
            raise GaoptError(
                f"name the components in alphabetical order, {'-'.join(self.components)}: "
                "x is the fraction of the second."
            )
        self._metals = [{**load_metals(), **(figures or {})}[element] for element in self.components]

    def __repr__(self) -> str:
        return f"Miedema({'-'.join(self.components)!r})"

    def enthalpy(self, x: ArrayLike) -> Array:
        """Return the enthalpy of mixing, which does not depend on temperature.

        Args:
            x: Mole fractions of the second component.

        Returns:
            The enthalpy at each `x`, in J/mol.

        Example:
            >>> from gaopt.thermo import Miedema
            >>> Miedema("Al-Sn").enthalpy([0.5]).round(-2)
            array([3900.])
        """
        return self._compute_enthalpy(validate_composition(x))[0]

    def partial_enthalpy(self, x: ArrayLike) -> Array:
        """Return the partial enthalpies of mixing.

        Args:
            x: Mole fractions of the second component.

        Returns:
            One array for each component, in J/mol.

        Example:
            >>> from gaopt.thermo import Miedema
            >>> Miedema("Al-Sn").partial_enthalpy(0.5).round(-2)
            array([4500., 3300.])
        """
        x = validate_composition(x)
        enthalpy, derivative = self._compute_enthalpy(x)
        return np.array([enthalpy - x * derivative, enthalpy + (1 - x) * derivative])

    def ln_gamma(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the logarithms of the activity coefficients, from G_excess = alpha H with alpha of eq. 4.

        Args:
            x: Mole fractions of the second component.
            temperature: In K; it is broadcast against `x`.

        Returns:
            One array for each component; at a pure end, the limit of infinite dilution.

        Example:
            >>> from gaopt.thermo import Miedema
            >>> Miedema("Al-Sn").ln_gamma(0.5, 1023).round(2)
            array([0.37, 0.27])
        """
        x, temperature = np.broadcast_arrays(x, np.asarray(temperature, dtype=float))
        if not (temperature > 0).all():
            raise GaoptError(f"temperature must be in kelvin and above 0, got {temperature.min():g}.")
        max_temperature = 10 / sum(1 / metal.melting_point for metal in self._metals)
        if (temperature >= max_temperature).any():
            raise GaoptError(
                f"Miedema's activities for {'-'.join(self.components)} hold only below {max_temperature:.0f} K, "
                "where the estimated excess entropy cancels the enthalpy."
            )
        return (1 - temperature / max_temperature) * self.partial_enthalpy(x) / (R * temperature)

    def activity(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the activities, referred to the pure liquids.

        Args:
            x: Mole fractions of the second component.
            temperature: In K; it is broadcast against `x`.

        Returns:
            One array for each component.

        Example:
            >>> from gaopt.thermo import Miedema
            >>> Miedema("Al-Sn").activity(0.5, 1023).round(2)
            array([0.72, 0.65])
        """
        x, temperature = np.broadcast_arrays(validate_composition(x), temperature)
        return np.array([1 - x, x]) * np.exp(self.ln_gamma(x, temperature))

    def _compute_amplitude(self) -> float:
        """Return f12 of eq. 6."""
        a, b = self._metals
        transition_metals = int(a.transition + b.transition)
        hybridisation = _LIQUID_HYBRIDISATION * a.hybridisation * b.hybridisation * (transition_metals == 1)
        interaction = _Q_OVER_P * (a.density - b.density) ** 2 - (a.phi - b.phi) ** 2 - hybridisation
        return 2 * _P[transition_metals] * a.area * b.area * interaction / (1 / a.density + 1 / b.density)

    def _compute_enthalpy(self, x: Array) -> tuple[Array, Array]:
        """Return the enthalpy of eq. 5 in J/mol, and its derivative with respect to `x`."""
        a, b = self._metals
        expansion_a, expansion_b = a.u * (a.phi - b.phi), b.u * (b.phi - a.phi)
        amount_a, derivative_a = (1 - x) * (1 + expansion_a * x), expansion_a * (1 - 2 * x) - 1
        amount_b, derivative_b = x * (1 + expansion_b * (1 - x)), expansion_b * (1 - 2 * x) + 1
        total_area = a.area * amount_a + b.area * amount_b
        derivative = (b.area * amount_b**2 * derivative_a + a.area * amount_a**2 * derivative_b) / total_area**2
        return self._compute_amplitude() * amount_a * amount_b / total_area, self._compute_amplitude() * derivative
