"""The models of a pure substance by name: their parameters, and the widest bounds that `fit` searches."""

from collections.abc import Mapping

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.pure.fluid import Antoine, PcSaft, PureFluid, Wagner

PC_SAFT, ANTOINE, WAGNER, WAGNER_3_6 = "pc-saft", "antoine", "wagner", "wagner-3-6"
_WAGNER_TERMS = (
    Parameter("a", -100.0, 50.0, default=-8.0),
    Parameter("b", -200.0, 200.0, default=1.8),
    Parameter("c", -200.0, 200.0, default=-2.5),
    Parameter("d", -500.0, 500.0, default=-3.0),
    Parameter("Tc", 2.0, 3000.0, "K", default=600.0),
    Parameter("Pc", 1e4, 2e8, "Pa", "log", default=4e6),
)
#: Each default is typical of organic substances.
_TERMS = {
    PC_SAFT: (
        Parameter("m", 1.0, 30.0, default=2.5),
        Parameter("sigma", 1.5, 8.0, "Å", default=3.5),
        Parameter("epsilon_k", 5.0, 1000.0, "K", default=250.0),
    ),
    ANTOINE: (
        Parameter("A", 0.0, 40.0, default=9.2),
        Parameter("B", 1.0, 50000.0, "K", default=1300.0),
        Parameter("C", -1000.0, 1000.0, "K", default=-50.0),
    ),
    WAGNER: _WAGNER_TERMS,
    WAGNER_3_6: _WAGNER_TERMS,
}
MODELS = tuple(_TERMS)
_ASSOCIATION_TERMS = (
    Parameter("kappa_ab", 1e-6, 3.0, scale="log", default=0.02),
    Parameter("epsilon_k_ab", 0.0, 10000.0, "K", default=2500.0),
)


def list_terms(model: str, association: str = "none") -> tuple[Parameter, ...]:
    """Return the parameters of `model`. `association` applies to PC-SAFT only."""
    if model not in _TERMS:
        raise create_unknown_name_error("model", model, _TERMS)
    if model == PC_SAFT and association != "none":
        return _TERMS[model] + _ASSOCIATION_TERMS
    return _TERMS[model]


def create_fluid(model: str, association: str, component: Component, values: Mapping[str, float]) -> PureFluid:
    """Return `model` for `component`. `values` has each of `list_terms`, by name."""
    if model == PC_SAFT:
        molar_mass = require_constant(component, "molar_mass", "PC-SAFT")
        return PcSaft(
            **values, molar_mass=molar_mass, association=association, name=component.name, cas=component.cas
        )
    if model == ANTOINE:
        return Antoine(**values)
    return Wagner(**values, form="3-6" if model == WAGNER_3_6 else "2.5-5")
