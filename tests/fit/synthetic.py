"""Made-up measurements on Al-Sn, from formulas that owe nothing to gaopt."""

import numpy as np
import pandas as pd

R = 8.314462618
XS = np.linspace(0.05, 0.95, 12)


def build_enthalpy_design(x, order):
    return np.column_stack([x * (1 - x) * (1 - 2 * x) ** k for k in range(order + 1)])


def build_ln_gamma_design(x, temperature, order):
    """ln gamma of Sn for each L_k."""
    a, d = 1 - x, 1 - 2 * x
    return np.column_stack([a * a * (d**k - 2 * k * x * d ** max(k - 1, 0)) for k in range(order + 1)]) / (
        R * temperature
    )


def create_table(quantity, x, value, temperature=1000.0, of="", **more):
    return pd.DataFrame({"quantity": quantity, "of": of, "x_Sn": x, "T_K": temperature, "value": value, **more})


def simulate_enthalpies(energies, rng, x=XS, noise=100.0, **more):
    exact = build_enthalpy_design(x, len(energies) - 1) @ energies
    return create_table("enthalpy_mix", x, exact + rng.normal(0, noise, len(x)), **more)


def simulate_activities(energies, slopes, temperature, rng, noise=0.01):
    ln_gamma = build_ln_gamma_design(XS, temperature, len(energies) - 1) @ (
        np.array(energies) + temperature * np.array(slopes)
    )
    return create_table("activity", XS, XS * np.exp(ln_gamma + rng.normal(0, noise, len(XS))), temperature, "Sn")
