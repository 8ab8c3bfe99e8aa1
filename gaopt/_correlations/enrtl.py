"""The electrolyte NRTL model of one salt in water: Chen, Britt, Boston and Evans, AIChE J. 28 (1982) 588."""

from typing import Any

from gaopt._core.parameter import Parameter
from gaopt._core.units import STANDARD_TEMPERATURE
from gaopt._correlations.measurements import WATER_MOLAR_MASS, SaltStates
from gaopt._jit.symbolic import exp, log, sqrt

#: The closest-approach parameter rho.
_RHO = 14.9


def list_terms(is_multivalent: bool) -> list[Parameter]:
    """Return the terms, which are the same for all salts: w is water, and s the salt."""
    return [
        Parameter("tau_ws", -10.0, 30.0),
        Parameter("tau_ws_T", -15_000.0, 15_000.0, "K"),
        Parameter("tau_sw", -15.0, 10.0),
        Parameter("tau_sw_T", -15_000.0, 15_000.0, "K"),
        Parameter("alpha", 0.05, 0.6, default=0.2),
    ]


def compute_excess_gibbs(
    terms: dict[str, Any], salt: SaltStates, molality: Any, temperature: Any, slope: Any
) -> Any:
    """Return GE / RT per kg of water, on the molality scale: Pitzer-Debye-Hueckel plus local composition."""
    tau_ws, tau_sw = (
        terms[name] + terms[f"{name}_T"] * (1 / temperature - 1 / STANDARD_TEMPERATURE)
        for name in ("tau_ws", "tau_sw")
    )
    g_ws, g_sw = exp(-terms["alpha"] * tau_ws), exp(-terms["alpha"] * tau_sw)
    # Amounts per kg of water. Cations and anions have the same number of equivalents.
    water, ions = 1 / WATER_MOLAR_MASS, (salt.cation_count + salt.anion_count) * molality
    equivalents, total = salt.cation_count * salt.cation_charge * molality, water + ions
    water_cells = water * g_sw * tau_sw / (water + 2 * equivalents * g_sw)
    ion_cells = water * g_ws * tau_ws / (equivalents + water * g_ws)
    infinite_dilution = g_sw * tau_sw + tau_ws
    local = 2 * equivalents * (water_cells + ion_cells - infinite_dilution)
    ionic_strength = 0.5 * equivalents * (salt.cation_charge + salt.anion_charge) / total
    long_range = -4 / _RHO * water**0.5 * slope * total * ionic_strength * log(1 + _RHO * sqrt(ionic_strength))
    molality_scale = ions - total * log(total / water)
    return local + long_range + molality_scale
