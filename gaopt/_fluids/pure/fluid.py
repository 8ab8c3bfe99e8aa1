"""The public models of a pure substance, and the properties that follow from them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.types import Array
from gaopt._core.units import ATMOSPHERE
from gaopt._fluids.pure.batch import Batch, create_batches, get_column, run_model
from gaopt._fluids.pure.equations import evaluate_antoine, evaluate_wagner
from gaopt._fluids.pure.pc_saft import SITE_PAIR_COUNTS, Molecule
from gaopt._fluids.pure.solver import solve_rows

WAGNER_FORMS = ("2.5-5", "3-6")
#: The range of a boiling temperature in K, and the bisections that reduce it to rounding errors.
_MIN_TEMPERATURE, _MAX_TEMPERATURE, _BISECTION_COUNT = 1.0, 8000.0, 52
#: The relative step in T of the derivative of the vapour pressure.
_TEMPERATURE_STEP = 1e-5


class CriticalPoint(NamedTuple):
    """The vapour-liquid critical point of a model.

    Attributes:
        temperature: In K.
        pressure: In Pa.
        density: In kg/m³.

    Example:
        >>> from gaopt.fluids import PcSaft
        >>> round(PcSaft(1.0, 3.7039, 150.03, molar_mass=0.016043).critical_point.temperature)
        191
    """

    temperature: float
    pressure: float
    density: float


@dataclass(frozen=True)
class PureFluid(ABC):
    """A model of the vapour pressure of one substance."""

    _kernel: ClassVar["staticmethod[[Array, Batch], None]"]

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if item.type is float and not (isinstance(value, int | float | np.number) and math.isfinite(value)):
                raise GaoptError(f"{item.name} must be a finite number, got {value!r}.")

    def vapour_pressure(self, temperature: ArrayLike) -> Array:
        """Compute the vapour pressure.

        Args:
            temperature: In K.

        Returns:
            The pressure in Pa, in the shape of `temperature`. It is NaN where the model has no liquid.

        Example:
            >>> from gaopt.fluids import Antoine
            >>> Antoine(10.11564, 1687.537, -42.98).vapour_pressure([300, 350]).round(-2)
            array([ 3500., 41600.])
        """
        return self._compute("pressure", temperature)

    def boiling_temperature(self, pressure: ArrayLike = ATMOSPHERE) -> Array:
        """Compute the temperature at which the vapour pressure is `pressure`.

        Args:
            pressure: In Pa.

        Returns:
            The temperature in K, in the shape of `pressure`. It is NaN above the critical pressure.

        Example:
            >>> from gaopt.fluids import Antoine
            >>> round(float(Antoine(10.11564, 1687.537, -42.98).boiling_temperature()), 1)
            373.2
        """
        pressures = _validate_positive("pressure", pressure)
        lower = np.full(pressures.shape, _MIN_TEMPERATURE)
        width = min(self._critical_temperature, _MAX_TEMPERATURE) - _MIN_TEMPERATURE
        for _ in range(_BISECTION_COUNT):
            width /= 2
            lower = np.where(self.vapour_pressure(lower + width) > pressures, lower, lower + width)
        return np.where(np.isclose(self.vapour_pressure(lower), pressures, atol=0), lower, np.nan)[()]

    @abstractmethod
    def _list_terms(self) -> dict[str, float]:
        """Return the `terms` of the kernel in order, by name."""

    @property
    def _critical_temperature(self) -> float:
        return float(self._solve(np.ones(1), np.full(1, np.nan))["critical_temperature"][0])

    def _solve(self, temperatures: Array, pressures: Array) -> Any:
        batches = create_batches(self._kernel, temperatures, pressures)
        run_model(np.array(list(self._list_terms().values()), dtype=float), batches)
        return batches

    def _compute(self, output: str, temperature: ArrayLike, pressure: ArrayLike | None = None) -> Array:
        """Return the field `output` of `Batch`, at saturation if `pressure` is None."""
        temperatures, pressures = np.broadcast_arrays(
            _validate_positive("temperature", temperature),
            np.nan if pressure is None else _validate_positive("pressure", pressure),
        )
        batches = self._solve(temperatures.ravel(), pressures.ravel())
        if pressure is None:
            batches[output][batches["temperature"] > batches["critical_temperature"][:, None]] = np.nan
        return get_column(batches, output).reshape(temperatures.shape)[()]


@dataclass(frozen=True)
class Antoine(PureFluid):
    """Antoine's equation: log10(P / Pa) = A - B / (T / K + C).

    Args:
        A: Constant term.
        B: In K.
        C: In K.

    Example:
        >>> from gaopt.fluids import Antoine
        >>> round(float(Antoine(10.11564, 1687.537, -42.98).vapour_pressure(373.15)), -3)
        101000.0
    """

    A: float
    B: float
    C: float
    _kernel = staticmethod(evaluate_antoine)

    def _list_terms(self) -> dict[str, float]:
        return {"A": self.A, "B": self.B, "C": self.C}


@dataclass(frozen=True)
class Wagner(PureFluid):
    """Wagner's equation: ln(P / Pc) = (a t + b t^1.5 + c t^2.5 + d t^5) Tc / T, with t = 1 - T / Tc.

    Args:
        a: Factor of t.
        b: Factor of t^1.5.
        c: Factor of t^2.5, or of t^3.
        d: Factor of t^5, or of t^6.
        Tc: The critical temperature, in K.
        Pc: The critical pressure, in Pa.
        form: The last two exponents: "2.5-5" or "3-6".

    Example:
        >>> from gaopt.fluids import Wagner
        >>> water = Wagner(-7.76451, 1.45838, -2.7758, -1.23303, Tc=647.35, Pc=22.1223e6, form="3-6")
        >>> round(float(water.vapour_pressure(373.15)), -3)
        101000.0
    """

    a: float
    b: float
    c: float
    d: float
    Tc: float
    Pc: float
    form: str = "2.5-5"
    _kernel = staticmethod(evaluate_wagner)

    def __post_init__(self) -> None:
        super().__post_init__()
        _validate_positive("Tc", self.Tc)
        _validate_positive("Pc", self.Pc)
        if self.form not in WAGNER_FORMS:
            raise create_unknown_name_error("form", str(self.form), WAGNER_FORMS)

    def _list_terms(self) -> dict[str, float]:
        terms = {name: getattr(self, name) for name in ("a", "b", "c", "d", "Tc", "Pc")}
        return terms | {"is_3_6": float(self.form == "3-6")}


@dataclass(frozen=True)
class PcSaft(PureFluid):
    """The PC-SAFT equation of state for one substance, without polar terms.

    Args:
        m: The number of segments.
        sigma: The segment diameter, in Å.
        epsilon_k: The dispersion energy over k, in K.
        molar_mass: In kg/mol.
        association: The site scheme: "none", "2B" or "4C".
        kappa_ab: The association volume, relative to sigma³.
        epsilon_k_ab: The association energy over k, in K.
        name: The substance, for `to_feos`.
        cas: Its CAS registry number, likewise.

    Example:
        >>> from gaopt.fluids import PcSaft
        >>> ethanol = PcSaft(2.3827, 3.1771, 198.24, 0.046069, "2B", kappa_ab=0.032384, epsilon_k_ab=2653.4)
        >>> round(float(ethanol.boiling_temperature()))
        352
    """

    m: float
    sigma: float
    epsilon_k: float
    molar_mass: float
    association: str = "none"
    kappa_ab: float = 0.0
    epsilon_k_ab: float = 0.0
    name: str = ""
    cas: str = ""
    _kernel = staticmethod(solve_rows)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("m", "sigma", "epsilon_k", "molar_mass"):
            _validate_positive(name, getattr(self, name))
        if self.association not in SITE_PAIR_COUNTS:
            raise create_unknown_name_error("association", str(self.association), SITE_PAIR_COUNTS)
        for name in ("kappa_ab", "epsilon_k_ab"):
            if (value := getattr(self, name)) < 0:
                raise GaoptError(f"{name} must be 0 or more, got {value:g}.")
            if value and self.association == "none":
                raise GaoptError(f'{name} is {value:g}, so association must be "2B" or "4C".')

    @property
    def critical_point(self) -> CriticalPoint:
        """The model's `CriticalPoint`. Parameters fitted far below it overestimate its temperature and pressure."""
        if math.isnan(temperature := self._critical_temperature):
            return CriticalPoint(math.nan, math.nan, math.nan)
        return CriticalPoint(
            temperature, float(self.vapour_pressure(temperature)), float(self.liquid_density(temperature))
        )

    def liquid_density(self, temperature: ArrayLike, pressure: ArrayLike | None = None) -> Array:
        """Compute the density of the liquid.

        Args:
            temperature: In K.
            pressure: In Pa, or None for the saturated liquid. Below the vapour pressure the liquid is metastable.
                Where there is no liquid root at all, the result is the density of the gas.

        Returns:
            The density in kg/m³, in the broadcast shape of the arguments.

        Example:
            >>> from gaopt.fluids import PcSaft
            >>> round(float(PcSaft(3.0576, 3.7983, 236.77, 0.086177).liquid_density(298.15, 101325)), -1)
            650.0
        """
        return self._compute("liquid_density", temperature, pressure)

    def vapour_density(self, temperature: ArrayLike) -> Array:
        """Compute the density of the saturated vapour.

        Args:
            temperature: In K.

        Returns:
            The density in kg/m³, in the shape of `temperature`.

        Example:
            >>> from gaopt.fluids import PcSaft
            >>> round(float(PcSaft(3.0576, 3.7983, 236.77, 0.086177).vapour_density(298.15)), 1)
            0.7
        """
        return self._compute("vapour_density", temperature)

    def enthalpy_of_vaporization(self, temperature: ArrayLike) -> Array:
        """Compute the enthalpy of vaporization, by Clapeyron's equation.

        Args:
            temperature: In K.

        Returns:
            The enthalpy in J/mol, in the shape of `temperature`.

        Example:
            >>> from gaopt.fluids import PcSaft
            >>> round(float(PcSaft(3.0576, 3.7983, 236.77, 0.086177).enthalpy_of_vaporization(341.9)), -3)
            29000.0
        """
        temperatures = _validate_positive("temperature", temperature)
        # A backward difference of second order stays below the critical point.
        pressure, first, second = (
            self.vapour_pressure(temperatures * (1 - _TEMPERATURE_STEP * k)) for k in range(3)
        )
        ln_slope = (4 * np.log(pressure / first) - np.log(pressure / second)) / (2 * _TEMPERATURE_STEP)
        volume_change = 1 / self.vapour_density(temperatures) - 1 / self.liquid_density(temperatures)
        return pressure * ln_slope * volume_change * self.molar_mass

    def to_feos(self) -> dict[str, Any]:
        """Return the parameters as a record of feos 0.11.

        Returns:
            An entry of a JSON parameter file. `feos.PureRecord.from_json_str` reads its JSON text.

        Example:
            >>> from gaopt.fluids import PcSaft
            >>> PcSaft(3.0576, 3.7983, 236.77, 0.086177, name="hexane").to_feos()["molarweight"]
            86.177
        """
        record: dict[str, Any] = {
            "identifier": {key: value for key, value in (("name", self.name), ("cas", self.cas)) if value},
            "molarweight": round(1000 * self.molar_mass, 10),
            "m": self.m,
            "sigma": self.sigma,
            "epsilon_k": self.epsilon_k,
        }
        if count := float(SITE_PAIR_COUNTS[self.association]):
            site = {"na": count, "nb": count, "kappa_ab": self.kappa_ab, "epsilon_k_ab": self.epsilon_k_ab}
            record["association_sites"] = [site]
        return record

    def _list_terms(self) -> dict[str, float]:
        values = vars(self) | {"site_pair_count": SITE_PAIR_COUNTS[self.association]}
        return {name: values[name] for name in Molecule._fields}


def _validate_positive(name: str, argument: ArrayLike) -> Array:
    try:
        values = np.asarray(argument, dtype=float)
    except (TypeError, ValueError):
        raise GaoptError(f"{name} must be a number or an array of numbers, got {argument!r:.40}.") from None
    for value in values[~((values > 0) & (values < np.inf))]:
        raise GaoptError(f"{name} must be finite and above 0, got {value:g}.")
    return values
