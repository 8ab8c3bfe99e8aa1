"""Calculated rows from the databank, for the property that the data of a PC-SAFT fit lack.

Vapour pressures alone hardly determine sigma, and liquid densities alone hardly determine epsilon_k.
"""

import numpy as np

from gaopt._core.units import STANDARD_TEMPERATURE, R
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, PurePoint
from gaopt._fluids.substances.lookup import select_vapour_pressure

SERIES = "calculated from constants"
#: A substance with a lower critical temperature, in K, has its tabulated volume at an unknown temperature.
_MIN_LIQUID_CRITICAL_TEMPERATURE = 460.0
_RACKETT_REDUCED_TEMPERATURE = 0.7
#: The number of vapour pressures, and their range in Pa.
_PRESSURE_COUNT, _MIN_PRESSURE, _MAX_PRESSURE = 8, 500.0, 1e6
_TEMPERATURE_GRID = np.geomspace(2.0, 1500.0, 700)


def estimate_density(component: Component) -> list[PurePoint]:
    """Return one saturated liquid density from the constants of `component`, or none."""
    critical_temperature, critical_pressure = component.critical_temperature, component.critical_pressure
    if component.volume and (critical_temperature or np.inf) > _MIN_LIQUID_CRITICAL_TEMPERATURE:
        temperature, volume, source = STANDARD_TEMPERATURE, component.volume, "the tabulated liquid volume"
    elif critical_temperature and critical_pressure and component.acentric_factor is not None:
        # Rackett's equation, with the compressibility factor of Yamada and Gunn (1973).
        factor, exponent = (
            0.29056 - 0.08775 * component.acentric_factor,
            1 + (1 - _RACKETT_REDUCED_TEMPERATURE) ** (2 / 7),
        )
        temperature, source = _RACKETT_REDUCED_TEMPERATURE * critical_temperature, "Rackett's equation"
        volume = R * critical_temperature / critical_pressure * max(factor, 0.1) ** exponent
    else:
        return []
    assert component.molar_mass
    return [PurePoint(SERIES, LIQUID_DENSITY, temperature, component.molar_mass / volume, source=source)]


def estimate_vapour_pressures(component: Component) -> list[PurePoint]:
    """Return vapour pressures from the equation of `component`, within its range, or none."""
    equation = select_vapour_pressure(component).vapour_pressure
    if equation is None:
        return []
    lowest, highest = equation.lowest or max(-equation.shift, 0.0), equation.highest or np.inf
    temperatures = _TEMPERATURE_GRID[np.clip(_TEMPERATURE_GRID, lowest, highest) == _TEMPERATURE_GRID]
    with np.errstate(over="ignore"):
        pressures = equation(temperatures)
    rows = np.column_stack([temperatures, pressures])[(pressures > _MIN_PRESSURE) & (pressures < _MAX_PRESSURE)]
    indices = np.unique(np.linspace(0, len(rows) - 1, min(_PRESSURE_COUNT, len(rows))).round().astype(int))
    source = "the tabulated vapour-pressure equation"
    return [PurePoint(SERIES, VAPOUR_PRESSURE, t, value, source=source) for t, value in rows[indices].tolist()]
