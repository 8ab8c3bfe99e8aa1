"""A component's partial enthalpy of mixing, and its partial Gibbs energy of mixing, RT ln a."""

from gaopt._alloys.observations.energy_kind import PartialKind, get_enthalpy_coefficients, get_gibbs_coefficients

KINDS = (
    PartialKind(
        name="partial_enthalpy",
        label="partial enthalpy",
        unit="J/mol",
        sigma=2000.0,
        aliases=("hbar", "hpartial", "partialh", "partialenthalpymixing"),
        part="enthalpy",
        coefficients=get_enthalpy_coefficients,
    ),
    PartialKind(
        name="partial_gibbs",
        label="partial Gibbs energy",
        unit="J/mol",
        sigma=500.0,
        aliases=(
            "gbar",
            "gpartial",
            "partialg",
            "partialgibbsenergy",
            "partialgibbsenergymixing",
            "mu",
            "chemicalpotential",
        ),
        part="gibbs",
        coefficients=get_gibbs_coefficients,
        needs_temperature=True,
    ),
)
