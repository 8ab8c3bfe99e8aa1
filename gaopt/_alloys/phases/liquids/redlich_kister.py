"""The Redlich-Kister liquid."""

from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.series import evaluate_redlich_kister
from gaopt._core.parameter import Parameter


class RedlichKister(Liquid):
    """G_excess = x_A x_B sum (Lk + Lk_T T) (x_A - x_B)^k.

    Args:
        **parameters: L0, L1, ... in J/mol, and L0_T, L1_T, ... in J/(mol K).

    Example:
        >>> from gaopt.thermo import RedlichKister
        >>> float(RedlichKister(L0=-20000).enthalpy(0.5, 1000))
        -5000.0
    """

    name = "redlich-kister"
    _kernel = evaluate_redlich_kister
    series = Parameter("L", -5e5, 5e5, "J/mol")
    enthalpy_varies_with_temperature = False
