"""The interface of the liquid models: a kernel for the partial quantities, and all that is derived from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases.energy import compute_excess
from gaopt._alloys.phases.records import (
    BOTH,
    MAX_VALUES,
    PHASE,
    A,
    B,
    ModelKernel,
    PhaseRecord,
    compile_excess_model,
    compile_model,
)
from gaopt._alloys.phases.series import enumerate_series_terms, set_series_term
from gaopt._alloys.phases.solids import validate_finite
from gaopt._core.differences import compute_central_derivative
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled

_CURVATURE_STEP = 1e-5
_MAX_CANDIDATE_ORDER = 4


class _ExcessPartials(NamedTuple):
    """RT ln(gamma) and the partial enthalpies of mixing, in J/mol. The first axis has A and B."""

    gibbs: Array
    enthalpy: Array


class _Layout(NamedTuple):
    """Each term of a model and its index in `values`, by name."""

    terms: dict[str, Parameter]
    slots: dict[str, int]


@dataclass(frozen=True)
class Variant:
    """A set of free and fixed terms with which to fit a model.

    Args:
        free: The names of the terms to fit.
        fixed: The values of the fixed terms.
        label: The name of the variant in a fit's ranking.

    Example:
        >>> from gaopt.thermo import Variant
        >>> Variant(("W0",), {"z": 8}, "eight neighbours").free
        ('W0',)
    """

    free: tuple[str, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)
    label: str = ""


class Liquid:
    """A model of a binary liquid A-B. To add a model, subclass it and define `terms` and `excess`.

    Quantities are of mixing, per mole of atoms, relative to the pure liquids. x is the mole fraction of B.

    Args:
        isothermal_at: The only temperature at which the parameters are valid, K; by default there is no limit.
        **parameters: The value of each term. An omitted term has its default, which is usually 0.

    Attributes:
        name: The name for `gaopt fit --model`.
        terms: The model's parameters, with the bounds within which they are fitted.
        series: A parameter such as "L", which is the template of L0, L0_T, L1, ... up to any order.
        excess: A static function of (values, x, temperature) that returns the excess Gibbs energy, J/mol. Numba
            compiles it. To differentiate it, gaopt passes a complex x: use NumPy's functions, and compare only
            x.real.
        values: The argument of `excess`: the `terms` in order, then the number of orders of the series, then
            its terms.
        isothermal: Whether the model has no temperature dependence, and so requires `isothermal_at`.
        enthalpy_varies_with_temperature: If not, an enthalpy can be fitted without its temperature.
        source_text: The text of the file that the model was loaded from, if any.

    Example:
        >>> from gaopt.thermo import Liquid, Parameter
        >>> class Regular(Liquid):
        ...     terms = (Parameter("w", -1e5, 1e5, "J/mol"),)
        ...     @staticmethod
        ...     def excess(values, x, temperature):
        ...         return values[0] * x * (1 - x)
        >>> round(float(Regular(w=-20000).enthalpy(0.5, 1000)))
        -5000
    """

    name: ClassVar[str]
    excess: ClassVar[Callable[..., Any]]
    #: Instead of `excess`, a built-in model defines its partial quantities analytically.
    _kernel: ClassVar[ModelKernel]
    terms: ClassVar[tuple[Parameter, ...]] = ()
    series: ClassVar[Parameter | None] = None
    isothermal: ClassVar[bool] = False
    enthalpy_varies_with_temperature: ClassVar[bool] = True
    source_text: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name"):
            cls.name = cls.__name__

    def __init__(self, *, isothermal_at: float | None = None, **parameters: float) -> None:
        if self.isothermal and isothermal_at is None:
            raise GaoptError(f"the {self.name} model is isothermal: give its temperature as isothermal_at.")
        self.isothermal_at = isothermal_at
        self.parameters = validate_finite(parameters)
        self.values = np.zeros(MAX_VALUES)
        count = len(self.terms)
        self.values[:count] = [term.default for term in list(self.all_terms().values())[:count]]
        for name, value in self.parameters.items():
            if (slot := self.slot(name)) < count:
                self.values[slot] = value
            else:
                set_series_term(self.values, count, slot, value)
        self.check()

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return a copy with some terms changed.

        Args:
            values: The new value of each term, in its own unit.

        Returns:
            The copy.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).with_parameters({"L1": 500})
            RedlichKister(L0=-20000, L1=500)
        """
        return type(self)(isothermal_at=self.isothermal_at, **self.parameters | dict(values))

    def __repr__(self) -> str:
        arguments = self.parameters | ({} if self.isothermal_at is None else {"isothermal_at": self.isothermal_at})
        return f"{type(self).__name__}({', '.join(f'{name}={value:g}' for name, value in arguments.items())})"

    def gibbs(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the Gibbs energy of mixing.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            J/mol.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).gibbs([0.5], 1000).round()
            array([-10763.])
        """
        return self.excess_gibbs(x, temperature) - np.asarray(temperature) * _compute_ideal_entropy(x)

    def excess_gibbs(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the Gibbs energy of mixing, minus that of an ideal liquid.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            J/mol.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).excess_gibbs([0.1, 0.5], 1000)
            array([-1800., -5000.])
        """
        return _sum_partials(x, self._compute_partials(x, temperature).gibbs)

    def enthalpy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the enthalpy of mixing.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            J/mol.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000, L0_T=4).enthalpy([0.1, 0.5], 1000)
            array([-1800., -5000.])
        """
        return _sum_partials(x, self.partial_enthalpy(x, temperature))

    def entropy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the entropy of mixing, with its ideal part.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            J/(mol K).

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0_T=4).entropy([0.5], 1000).round(2)
            array([4.76])
        """
        return self.excess_entropy(x, temperature) + _compute_ideal_entropy(x)

    def excess_entropy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the entropy of mixing, minus that of an ideal liquid.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            J/(mol K).

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0_T=4).excess_entropy([0.5], 1000)
            array([-1.])
        """
        return (self.enthalpy(x, temperature) - self.excess_gibbs(x, temperature)) / np.asarray(temperature)

    def partial_gibbs(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the partial Gibbs energies of mixing, RT ln a.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The values for A and B, J/mol; -inf for a component that is absent.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).partial_gibbs(0.5, 1000).round()
            array([-10763., -10763.])
        """
        excess = self._compute_partials(x, temperature).gibbs
        with np.errstate(divide="ignore"):
            return excess + R * np.asarray(temperature) * np.log(_stack_fractions(x, excess))

    def partial_enthalpy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the partial enthalpies of mixing.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The values for A and B, J/mol.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).partial_enthalpy(0.25, 1000)
            array([ -1250., -11250.])
        """
        self.require_temperature_dependence("enthalpy or entropy")
        return self._compute_partials(x, temperature).enthalpy

    def partial_entropy(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the partial entropies of mixing, with their ideal parts.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The values for A and B, J/(mol K).

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister().partial_entropy(0.25, 1000).round(2)
            array([ 2.39, 11.53])
        """
        return (self.partial_enthalpy(x, temperature) - self.partial_gibbs(x, temperature)) / np.asarray(
            temperature
        )

    def ln_gamma(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the logarithms of the activity coefficients.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The values for A and B; at a pure end, the limit of infinite dilution.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).ln_gamma(0.25, 1000).round(3)
            array([-0.15 , -1.353])
        """
        return self._compute_partials(x, temperature).gibbs / (R * np.asarray(temperature))

    def activity(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return the activities, relative to the pure liquids.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The values for A and B.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).activity(0.25, 1000).round(3)
            array([0.645, 0.065])
        """
        coefficients = np.exp(self.ln_gamma(x, temperature))
        return coefficients * _stack_fractions(x, coefficients)

    def scc0(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return S_cc(0) = RT / (d2G/dx2) of Bhatia and Thornton; Srikanth and Jacob, eq. 6.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            The concentration fluctuation, which is x (1 - x) in an ideal liquid.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).scc0([0.5], 1000).round(3)
            array([0.113])
        """
        x = np.asarray(x, dtype=float)
        return x * (1 - x) / self.thermodynamic_factor(x, temperature)

    def thermodynamic_factor(self, x: ArrayLike, temperature: ArrayLike) -> Array:
        """Return d ln a / d ln x, which is the same for both components.

        Args:
            x: Mole fractions of B.
            temperature: In K; it is broadcast against `x`.

        Returns:
            1 in an ideal liquid, and below 0 where it unmixes.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister(L0=-20000).thermodynamic_factor([0.5], 1000).round(3)
            array([2.203])
        """
        x = np.asarray(x, dtype=float)
        step = _CURVATURE_STEP * x * (1 - x)
        slope_a, slope_b = compute_central_derivative(
            lambda offset: self.ln_gamma(x + offset * step, temperature), 0.0, 1.0
        )
        return 1 + (slope_b - slope_a) / _CURVATURE_STEP

    def _compute_partials(self, x: ArrayLike, temperature: ArrayLike) -> _ExcessPartials:
        x, temperature = validate_composition(x), validate_temperature(temperature)
        shape = np.broadcast(x, temperature).shape
        xs, temperatures = np.empty(shape), np.empty(shape)
        xs[...], temperatures[...] = x, temperature
        if self.isothermal_at is not None and not np.allclose(temperatures, self.isothermal_at, rtol=1e-9):
            self.require_temperature_dependence("other temperature")
        gibbs, enthalpy = np.empty((2, xs.size)), np.empty((2, xs.size))
        _tabulate_partials(self._pack_record(), xs.ravel(), temperatures.ravel(), gibbs, enthalpy)
        return _ExcessPartials(gibbs.reshape(2, *shape), enthalpy.reshape(2, *shape))

    def _pack_record(self) -> PhaseRecord:
        """Return a record of the liquid, with the fields that `compute_excess` reads."""
        record = np.zeros(1, PHASE)[0]
        record["kernel"], record["values"][:MAX_VALUES] = self.address(), self.values
        return record

    def require_temperature_dependence(self, asked_for: str) -> None:
        """Raise GaoptError if the liquid is isothermal.

        Args:
            asked_for: The name of the requested quantity, for the error message.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister().require_temperature_dependence("enthalpy")
        """
        if self.isothermal_at is not None:
            raise GaoptError(
                f"this {self.name} liquid is isothermal, at {self.isothermal_at:g} K: it gives no {asked_for}."
            )

    def check(self) -> None:
        """Raise GaoptError for invalid parameter values. The constructor calls it.

        Example:
            >>> from gaopt.thermo import Quasichemical
            >>> Quasichemical(z=8).check()
        """

    @classmethod
    def variants(cls, order: int | None) -> list[Variant]:
        """List the variants that `fit` tries. `fit` adds the temperature terms that the data determine.

        Args:
            order: The highest order of the `series`, or None for each up to 4.

        Returns:
            By default all `terms` free, with each length of the series.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister.variants(1)[0].free
            ('L0', 'L1')
        """
        free = tuple(term.name for term in cls.terms if not term.name.endswith("_T"))
        if cls.series is None:
            return [Variant(free)]
        orders = range(_MAX_CANDIDATE_ORDER + 1) if order is None else [order]
        names = tuple(f"{cls.series.name}{k}" for k in range(max(orders) + 1))
        return [Variant(free + names[: degree + 1], label=f"order {degree}") for degree in orders]

    @classmethod
    def address(cls) -> int:
        """Register the model's kernel. A model of your own is compiled at once.

        Returns:
            The address by which gaopt's compiled code calls it.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister.address() > 0
            True
        """
        for namespace in map(vars, cls.__mro__):
            if "_kernel" in namespace:
                return compile_model(cls._kernel)
            if "excess" in namespace:
                return compile_excess_model(cls.excess)
        raise GaoptError(f"{cls.__name__} needs a function excess(values, x, temperature).")

    @classmethod
    def all_terms(cls) -> Mapping[str, Parameter]:
        """Return every term that the model can have.

        Returns:
            Each as a parameter with its default bounds, by name.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> list(RedlichKister.all_terms())[:3]
            ['L0', 'L0_T', 'L1']
        """
        return _get_layout(cls).terms

    @classmethod
    def parameter(cls, term: str) -> Parameter:
        """Return one term as a parameter.

        Args:
            term: Its name.

        Returns:
            The parameter, with its unit and its default bounds.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister.parameter("L0_T").unit
            'J/(mol K)'
        """
        if term not in cls.all_terms():
            examples = list(cls.all_terms())[: len(cls.terms) + 6]
            message = str(create_unknown_name_error(f"{cls.name} parameter", term, examples))
            if cls.series and term[-2:].isdigit():
                message += f" Its series stops at order {_count_orders(cls) - 1}."
            raise GaoptError(message)
        return cls.all_terms()[term]

    @classmethod
    def slot(cls, term: str) -> int:
        """Return the index of a term in `values`.

        Args:
            term: Its name.

        Returns:
            Its index.

        Example:
            >>> from gaopt.thermo import RedlichKister
            >>> RedlichKister.slot("L1")
            3
        """
        return _get_layout(cls).slots[cls.parameter(term).term]


def _count_orders(model: type[Liquid]) -> int:
    """Return the number of orders of the model's series that fit into `values`."""
    return (MAX_VALUES - len(model.terms) - 1) // 2


def _build_layout(model: type[Liquid]) -> _Layout:
    if not isinstance(model.terms, tuple | list) or not all(isinstance(term, Parameter) for term in model.terms):
        raise GaoptError(f"the terms of {model.__name__} must be a tuple of Parameter, got {model.terms!r}.")
    if not len({term.name for term in model.terms}) == len(model.terms) < MAX_VALUES:
        raise GaoptError(
            f"the terms of {model.__name__} need different names, and must be fewer than {MAX_VALUES}."
        )
    indexed_terms = list(enumerate(model.terms))
    if model.series:
        indexed_terms += enumerate_series_terms(model.series, len(model.terms), _count_orders(model))
    terms = {term.name: replace(term, phase=LIQUID, term=term.name) for _, term in indexed_terms}
    return _Layout(terms, {term.name: slot for slot, term in indexed_terms})


# `cache` is not used as a decorator, because mypy then considers the class of a dataclass unhashable.
_get_layout: Callable[..., _Layout] = cache(_build_layout)


def validate_composition(x: ArrayLike) -> Array:
    """Return `x` as an array, or raise GaoptError unless all its values are mole fractions."""
    x = np.asarray(x, dtype=float)
    if not (is_valid := (x >= 0) & (x <= 1)).all():
        raise GaoptError(f"x is a mole fraction, and must lie between 0 and 1; got {x[~is_valid][0]:g}.")
    return x


def validate_temperature(temperature: ArrayLike) -> Array:
    """Return `temperature` as an array, or raise GaoptError unless all its values are finite and above 0 K."""
    values = np.asarray(temperature, dtype=float)
    if not (is_valid := (values > 0) & np.isfinite(values)).all():
        raise GaoptError(f"the temperature is in kelvin, and must be above 0; got {values[~is_valid][0]:g}.")
    return values


def _compute_ideal_entropy(x: ArrayLike) -> Array:
    x = np.asarray(x, dtype=float)
    return -R * (x * np.log(np.where(x > 0, x, 1)) + (1 - x) * np.log(np.where(x < 1, 1 - x, 1)))


def _stack_fractions(x: ArrayLike, partials: Array) -> Array:
    """Return the mole fractions of A and B, in the shape of `partials`."""
    fractions = np.empty_like(partials)
    fractions[B] = x
    fractions[A] = 1 - fractions[B]
    return fractions


def _sum_partials(x: ArrayLike, partials: Array) -> Array:
    """Return the integral molar quantity of `partials`."""
    return (_stack_fractions(x, partials) * partials).sum(axis=0)


@compiled
def _tabulate_partials(phase: PhaseRecord, xs: Array, temperatures: Array, gibbs: Array, enthalpy: Array) -> None:
    for i in range(len(xs)):
        partials = compute_excess(phase, xs[i], temperatures[i], BOTH)
        gibbs[A, i], gibbs[B, i], enthalpy[A, i], enthalpy[B, i] = partials
