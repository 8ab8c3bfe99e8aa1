"""The base class of activity models, and the registry that finds them by name."""

import pkgutil
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.batch import MAX_CONSTANT_COUNT, Batch, compile_kernel
from gaopt._fluids.components import Component, Pair, pack_coefficients
from gaopt._fluids.vapour import pack_vapour
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray

#: tau_ij = a_ij + b_ij / T + g_ij / (R T), with the default bounds of a fit.
TAU_TERMS = (
    *(Parameter(name, -10.0, 10.0) for name in ("a12", "a21")),
    *(Parameter(name, -3000.0, 3000.0, "K") for name in ("b12", "b21")),
    *(Parameter(name, -8000.0, 20000.0, "J/mol") for name in ("g12", "g21")),
)
_A12, _A21, _B12, _B21, _G12, _G21 = range(len(TAU_TERMS))
_MODELS: dict[str, type["ActivityModel"]] = {}


class TauCoefficients(NamedTuple):
    """The coefficients of tau = a + b / T, with b in K."""

    a12: float
    a21: float
    b12: float
    b21: float


@compiled
def get_tau_coefficients(terms: Array) -> TauCoefficients:
    """Return the coefficients for `terms` that begin with `TAU_TERMS`. Each b includes g / R."""
    return TauCoefficients(terms[_A12], terms[_A21], terms[_B12] + terms[_G12] / R, terms[_B21] + terms[_G21] / R)


class ActivityModel:
    """A model of the excess Gibbs energy. A subclass that sets `name` is registered under that name.

    It has a static method `kernel(terms, batch)`, which Numba compiles. For each `i` below `batch.size`, that reads
    `batch.x[i]` (of component 1) and `batch.T[i]` (K), and writes `batch.ln_gamma1[i]`, `batch.ln_gamma2[i]` and
    `batch.enthalpy[i]` (excess, J/mol). `terms` holds the values of `self.terms`, and `batch.constants` those of
    `self.constants`.

    Args:
        components: All substances to which the parameters apply.

    Attributes:
        name: The name by which `Mixture`, `gaopt.fit` and problem.toml select it.
        terms: Its parameters, each with its bounds and its default value. Unless overridden,
            they are a12, a21, b12 (K), b21 (K), g12 (J/mol) and g21 (J/mol).
        can_split: Whether it can describe two liquids.
        is_transferable: Whether one set of its parameters applies to many binaries.
        kernel: The static method described above.

    Example:
        >>> import gaopt
        >>> class Porter(gaopt.fluids.ActivityModel):
        ...     name = "porter"
        ...     terms = (gaopt.Parameter("A", -5, 5),)
        ...
        ...     @staticmethod
        ...     def kernel(terms, batch):
        ...         for i in range(batch.size):
        ...             batch.ln_gamma1[i] = terms[0] * (1 - batch.x[i]) ** 2
        ...             batch.ln_gamma2[i] = terms[0] * batch.x[i] ** 2
        ...             batch.enthalpy[i] = 0.0
        >>> pair = gaopt.fluids.Component("a"), gaopt.fluids.Component("b")
        >>> len(gaopt.fluids.Mixture(pair, "porter", {"A": 2.5}).liquid_splits(300))
        1
    """

    name: ClassVar[str]
    terms: Sequence[Parameter] = TAU_TERMS
    can_split: ClassVar[bool] = True
    is_transferable: ClassVar[bool] = False
    kernel: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _MODELS[cls.name] = cls

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = tuple(components)

    def constants(self, pair: Pair) -> Sequence[float]:
        """Return the constants of a binary, which the kernel reads from `batch.constants`.

        Args:
            pair: Components 1 and 2.

        Returns:
            Up to 48 numbers.

        Example:
            >>> import gaopt
            >>> wilson = gaopt.problem("acetone--chloroform.wilson").model
            >>> [round(ratio, 2) for ratio in wilson.constants(wilson.components)]  # V2 / V1 and V1 / V2
            [1.09, 0.92]
        """
        return ()

    def required(self, pair: Pair) -> Sequence[str]:
        """List the terms that have no meaningful default.

        Args:
            pair: Components 1 and 2.

        Returns:
            The names of those that must be given for this binary.

        Example:
            >>> import gaopt
            >>> unifac = gaopt.problem("unifac-ethanol").model
            >>> pair = [item for item in unifac.components if item.name in ("ethanol", "water")]
            >>> "a_OH_H2O" in unifac.required(pair)
            True
        """
        return ()


@cache
def load_model_classes() -> dict[str, type[ActivityModel]]:
    """Import every module of `models`, and return the registry, which also receives later subclasses."""
    package = import_module("gaopt._fluids.models")
    for module in pkgutil.iter_modules(package.__path__):
        import_module(f"{package.__name__}.{module.name}")
    return _MODELS


def list_binary_models() -> list[str]:
    """Return the names of the models that can be fitted to a single binary."""
    return [name for name, model in load_model_classes().items() if not model.is_transferable]


def get_model_class(name: str) -> type[ActivityModel]:
    if name not in (models := load_model_classes()):
        raise create_unknown_name_error("activity model", name, models)
    return models[name]


def pack_terms(model: ActivityModel, values: Mapping[str, float], pairs: Sequence[Pair]) -> Array:
    """Return the `terms` argument of the model's kernel. `values` must include all that `pairs` require."""
    names = [term.name for term in model.terms]
    for name in values.keys() - set(names):
        raise create_unknown_name_error(f"{model.name} parameter", name, names)
    missing = []
    for pair in pairs:
        missing += [name for name in model.required(pair) if name not in values]
    if missing:
        raise GaoptError(f"{model.name} needs a value for {', '.join(dict.fromkeys(missing))}.")
    return np.array([values.get(term.name, term.default) for term in model.terms], dtype=float)


def create_batch(model: ActivityModel, pair: Pair, vapour: str = "ideal") -> RecordArray:
    """Return an array of one empty batch for `model`, `pair` and the `vapour` model."""
    batches, constants = np.zeros(1, Batch.dtype), model.constants(pair)
    if len(constants) > MAX_CONSTANT_COUNT:
        names = " + ".join(component.name for component in pair)
        raise GaoptError(
            f"{model.name} has {len(constants)} constants for {names}; the limit is {MAX_CONSTANT_COUNT}."
        )
    batches["model_address"], batches["constants"][:, : len(constants)] = compile_kernel(model.kernel), constants
    for name, component in zip(("psat_coefficients1", "psat_coefficients2"), pair, strict=True):
        batches[name] = pack_coefficients(component.vapour_pressure) if component.vapour_pressure else np.nan
    if vapour != "ideal":
        from gaopt._fluids.real_vapour import solve_real_bubble_pressures, update_vapour_state

        for name, values in pack_vapour(pair, vapour)._asdict().items():
            batches[name] = values
        batches["vapour_state_address"] = compile_kernel(update_vapour_state)
        batches["bubble_pressure_address"] = compile_kernel(solve_real_bubble_pressures)
    return batches
