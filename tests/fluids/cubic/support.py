"""Substances with ChemSep's constants, and their counterparts in `thermo`."""

from pathlib import Path

import numpy as np

from gaopt._fluids.components import Component

EXAMPLE = Path(__file__).parents[3] / "examples/carbon-dioxide-propanol.csv"


def _create_component(name, temperature, pressure, omega):
    return Component(name, critical_temperature=temperature, critical_pressure=pressure, acentric_factor=omega)


CARBON_DIOXIDE = _create_component("carbon dioxide", 304.21, 7.383e6, 0.223621)
HYDROGEN = _create_component("hydrogen", 33.19, 1.313e6, -0.215993)
NITROGEN = _create_component("nitrogen", 126.2, 3.398e6, 0.037)
METHANE = _create_component("methane", 190.56, 4.599e6, 0.011)
ETHANE = _create_component("ethane", 305.32, 4.872e6, 0.099)
PROPANE = _create_component("propane", 369.83, 4.248e6, 0.152)
DECANE = _create_component("decane", 617.7, 2.11e6, 0.491)
METHANOL = _create_component("methanol", 512.64, 8.097e6, 0.565)


def get_thermo_arguments(mixture):
    """Return the keywords of `thermo.PRMIX` for a `mixture` with constant k."""
    count, components = len(mixture.components), mixture.components
    k = np.array([[mixture.parameters.get(f"k{i + 1}{j + 1}", 0.0) for j in range(count)] for i in range(count)])
    return {
        "Tcs": [component.critical_temperature for component in components],
        "Pcs": [component.critical_pressure for component in components],
        "omegas": [component.acentric_factor for component in components],
        "kijs": (k + k.T).tolist(),
    }


def create_thermo_flasher(mixture):
    import thermo

    arguments, count = get_thermo_arguments(mixture), len(mixture.components)
    constants = thermo.ChemicalConstantsPackage(
        MWs=[1.0] * count, **{name: arguments[name] for name in ("Tcs", "Pcs", "omegas")}
    )
    correlations = thermo.PropertyCorrelationsPackage(constants, skip_missing=True)
    liquid, gas = thermo.CEOSLiquid(thermo.PRMIX, arguments), thermo.CEOSGas(thermo.PRMIX, arguments)
    return thermo.FlashVL(constants, correlations, liquid=liquid, gas=gas)
