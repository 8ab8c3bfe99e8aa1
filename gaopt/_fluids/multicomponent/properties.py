"""The derivatives of a potential, evaluated on NumPy arrays. Nothing is compiled."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.multicomponent.potential import Potential
from gaopt._jit.symbolic import compute_gradient, differentiate, trace


class LiquidProperties:
    """The properties of one liquid for the `inputs` of a potential. The last axis of `x` has the mole fractions."""

    def __init__(self, potential: Potential, inputs: Array) -> None:
        self._potential, self._inputs = potential, inputs

    def compute_ln_gamma(self, x: Array, temperature: Array | float) -> Array:
        return self._evaluate(_derive_ln_gamma, x, temperature)

    def compute_ln_gamma_derivatives(self, x: Array, temperature: Array | float) -> Array:
        """Return the matrices n d ln gamma_i / d n_j."""
        return self._evaluate(_derive_matrix, x, temperature).reshape(*x.shape, x.shape[-1])

    def compute_enthalpy(self, x: Array, temperature: Array | float) -> Array:
        """Return the excess enthalpy in J/mol."""
        return self._evaluate(_derive_enthalpy, x, temperature)[..., 0]

    def _evaluate(self, derive: Callable[..., list[Any]], x: Array, temperature: Array | float) -> Array:
        with np.errstate(all="ignore"):
            results = _generate_function(self._potential, derive)(self._inputs, np.moveaxis(x, -1, 0), temperature)
        return np.stack([np.broadcast_to(result, x.shape[:-1]) for result in results], axis=-1)


def _derive_ln_gamma(gibbs: Any, x: list[Any], _: Any) -> list[Any]:
    return compute_gradient(gibbs, x)


def _derive_matrix(gibbs: Any, x: list[Any], _: Any) -> list[Any]:
    return [differentiate(ln_gamma, amount) for ln_gamma in compute_gradient(gibbs, x) for amount in x]


def _derive_enthalpy(gibbs: Any, _: list[Any], temperature: Any) -> list[Any]:
    return [-R * temperature**2 * differentiate(gibbs, temperature)]


@cache
def _generate_function(potential: Potential, derive: Callable[..., list[Any]]) -> Callable[..., Any]:
    @trace
    def compute_properties(inputs: Any, fractions: Any, temperature: Any) -> Any:
        x = [fractions[i] for i in potential.indices]
        return derive(potential.evaluate(potential.unpack_inputs(inputs), x, temperature), x, temperature)

    return FunctionType(compute_properties.__code__, {"exp": np.exp, "log": np.log, "sqrt": np.sqrt})
