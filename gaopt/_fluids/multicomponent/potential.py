"""The base class of an activity model's potential, gE / RT, for any number of components."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import Component
from gaopt._fluids.model import TAU_TERMS, get_model_class, load_model_classes

#: Terms and constants by name. Each value is a number, an array or a symbolic expression.
Values = Mapping[str, Any]
#: The factors of a potential that do not depend on composition, by keys such as ("G", i, j).
Coefficients = dict[Hashable, Any]


def format_pair(i: int, j: int) -> str:
    """Return the suffix of the terms between the 0-based components `i` and `j`: "12", or "1_10" from 10 on."""
    return f"{i + 1}{j + 1}" if max(i, j) < 9 else f"{i + 1}_{j + 1}"


def compute_tau(values: Values, i: int, j: int, temperature: Any) -> Any:
    """Return tau_ij = a_ij + b_ij / T + g_ij / (R T), which is 0 for `i` = `j`."""
    if i == j:
        return 0.0
    suffix = format_pair(i, j)
    return values[f"a{suffix}"] + (values[f"b{suffix}"] + values[f"g{suffix}"] / R) / temperature


class Potential(ABC):
    """The excess Gibbs energy of a liquid of `components`. Its methods accept numbers, arrays and expressions.

    The constants of the components are inputs like the terms. Potentials with the same names of inputs are
    therefore equal, and share their compiled kernels.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self.components, self.indices = tuple(components), range(len(components))
        self.terms, self.constants = self.list_terms(), self.collect_constants()
        self.input_names = (*(term.name for term in self.terms), *self.constants)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.input_names == self.input_names

    def __hash__(self) -> int:
        return hash(self.input_names)

    def list_terms(self) -> list[Parameter]:
        """Return the parameters with their default bounds: a, b and g for each ordered pair, unless overridden."""
        terms = []
        for term in TAU_TERMS:
            if term.name.endswith("12"):
                prefix = term.name.removesuffix("12")
                terms += [replace(term, name=prefix + format_pair(i, j)) for i, j in permutations(self.indices, 2)]
        return terms

    def list_required_terms(self) -> list[str]:
        """Return the names of the terms that have no meaningful default."""
        return []

    def collect_constants(self) -> dict[str, float]:
        """Return the constants of the components that the potential reads, by name."""
        return {}

    @abstractmethod
    def compute_coefficients(self, values: Values, temperature: Any) -> Coefficients:
        """Return all that depends only on `values` and `temperature` (K). A flash computes it once."""

    @abstractmethod
    def compute_excess_gibbs(self, amounts: Sequence[Any], coefficients: Coefficients) -> Any:
        """Return n gE / RT of a liquid with these `amounts` of the components. For mole fractions it is gE / RT."""

    def evaluate(self, values: Values, amounts: Sequence[Any], temperature: Any) -> Any:
        """Return n gE / RT at `temperature` (K). Its derivative with respect to an amount is that ln gamma."""
        return self.compute_excess_gibbs(amounts, self.compute_coefficients(values, temperature))

    def expand_alpha(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return `values` with `alpha` replaced by that value for each pair that has none of its own."""
        names = [term.name for term in self.terms if term.name.startswith("alpha")]
        if "alpha" not in values or not names:
            return dict(values)
        return dict.fromkeys(names, values["alpha"]) | {name: values[name] for name in values if name != "alpha"}

    def pack_inputs(self, values: Mapping[str, float]) -> Array:
        """Return the array of `input_names` for the terms `values`. Other terms have their defaults."""
        values, defaults = self.expand_alpha(values), {term.name: term.default for term in self.terms}
        for name in values.keys() - defaults.keys():
            raise create_unknown_name_error("parameter", name, defaults)
        if missing := [name for name in self.list_required_terms() if name not in values]:
            raise GaoptError(f"the model needs a value for {', '.join(missing)}.")
        return np.array([*(defaults | values).values(), *self.constants.values()], dtype=float)

    def unpack_inputs(self, inputs: Any) -> Values:
        """Return the elements of `inputs` by name."""
        return {name: inputs[index] for index, name in enumerate(self.input_names)}


def list_multicomponent_models() -> list[str]:
    """Return the names of the activity models that have a potential."""
    return [name for name, model in load_model_classes().items() if hasattr(model, "potential")]


def create_potential(model: str, components: Sequence[Component]) -> Potential:
    """Return the potential of the activity model called `model` for `components`."""
    potential_class: type[Potential] | None = getattr(get_model_class(model), "potential", None)
    if potential_class is None:
        raise GaoptError(
            f"the {model} model describes only two components. Use {', '.join(list_multicomponent_models())}."
        )
    return potential_class(components)
