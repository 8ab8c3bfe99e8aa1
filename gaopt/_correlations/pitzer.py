"""Pitzer's model of one salt in water: Pitzer, J. Phys. Chem. 77 (1973) 268; Pitzer and Mayorga, ibid. 2300."""

from typing import Any

from gaopt._core.parameter import Parameter
from gaopt._core.units import STANDARD_TEMPERATURE
from gaopt._correlations.measurements import SaltStates
from gaopt._jit.symbolic import exp, log, sqrt

#: The ion-size parameter b, in (kg/mol)^(1/2).
_B = 1.2


def list_terms(is_multivalent: bool) -> list[Parameter]:
    """Return the terms. If both ions are multivalent, alpha1 is 1.4 instead of 2."""
    terms = []
    for name, limit, unit in (
        ("beta0", 2.0, "kg/mol"),
        ("beta1", 20.0, "kg/mol"),
        ("beta2", 1000.0, "kg/mol"),
        ("c_phi", 0.5, "kg2/mol2"),
    ):
        terms += [
            Parameter(name, -limit, limit, unit),
            Parameter(f"{name}_T", -limit / 50, limit / 50, f"{unit}/K"),
        ]
    terms.append(Parameter("alpha1", 0.2, 4.0, "(kg/mol)^0.5", default=1.4 if is_multivalent else 2.0))
    return [*terms, Parameter("alpha2", 4.0, 30.0, "(kg/mol)^0.5", default=12.0)]


def compute_excess_gibbs(
    terms: dict[str, Any], salt: SaltStates, molality: Any, temperature: Any, slope: Any
) -> Any:
    """Return GE / RT per kg of water: -4 A I ln(1 + b sqrt I) / b + 2 m_c m_a (B + m_c z_c C)."""
    beta0, beta1, beta2, c_phi = (
        terms[name] + terms[f"{name}_T"] * (temperature - STANDARD_TEMPERATURE)
        for name in ("beta0", "beta1", "beta2", "c_phi")
    )
    cations, anions = salt.cation_count * molality, salt.anion_count * molality
    ionic_strength = 0.5 * (cations * salt.cation_charge**2 + anions * salt.anion_charge**2)
    root = sqrt(ionic_strength)

    def compute_decay(x: Any) -> Any:
        return 2 * (1 - (1 + x) * exp(-x)) / x**2

    second = beta0 + beta1 * compute_decay(terms["alpha1"] * root) + beta2 * compute_decay(terms["alpha2"] * root)
    third = 0.5 * c_phi / sqrt(salt.cation_charge * salt.anion_charge)
    long_range = -4 / _B * slope * ionic_strength * log(1 + _B * root)
    return long_range + 2 * cations * anions * (second + cations * salt.cation_charge * third)
