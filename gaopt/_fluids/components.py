"""Pure substances: the constants that activity models and vapour-liquid equilibria need."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.elementary import exp, log
from gaopt._jit.interpreter import get_python_kernel

#: Up to this many vapour pressures are computed in Python, with the same results, so loading compiles nothing.
_MAX_INTERPRETED_COUNT = 256

DEBYE = 1e-21 / 299_792_458  # C m


@dataclass(frozen=True)
class VapourPressure:
    """ln(P / Pa) = A + B / (T + shift) + C ln T + D T^E, which covers DIPPR's equation 101 and Antoine's.

    Args:
        A: Constant term.
        B: In K.
        C: Factor of ln(T / K).
        D: Factor of (T / K)^E.
        E: Exponent.
        shift: Antoine's third constant, in K.
        lowest: The lower limit of the equation's range, in K.
        highest: The upper limit, in K.

    Example:
        >>> from gaopt.fluids import VapourPressure
        >>> water = VapourPressure(A=23.1964, B=-3816.44, shift=-46.13)
        >>> round(float(water(373.15)), -2)
        101300.0
    """

    A: float
    B: float
    C: float = 0.0
    D: float = 0.0
    E: float = 0.0
    shift: float = 0.0
    lowest: float | None = None
    highest: float | None = None

    def __call__(self, temperature: ArrayLike) -> Array:
        """Compute the vapour pressure.

        Args:
            temperature: In K.

        Returns:
            The pressure in Pa, in the shape of `temperature`.

        Example:
            >>> from gaopt.fluids import VapourPressure
            >>> VapourPressure(A=23.1964, B=-3816.44, shift=-46.13)([300, 350]).round(-2)
            array([ 3500., 41600.])
        """
        coefficients, temperatures = pack_coefficients(self), np.asarray(temperature, dtype=float)
        kernel = compute_ln_vapour_pressure
        if temperatures.size <= _MAX_INTERPRETED_COUNT:
            kernel = get_python_kernel(kernel)
        ln_pressures = [kernel(coefficients, t) for t in temperatures.ravel()]
        return np.exp(np.reshape(ln_pressures, temperatures.shape))


_A, _B, _C, _D, _E, _SHIFT = range(6)


def pack_coefficients(equation: VapourPressure) -> Array:
    """Return the array that `compute_ln_vapour_pressure` takes."""
    return np.array([equation.A, equation.B, equation.C, equation.D, equation.E, equation.shift], dtype=float)


@compiled
def compute_ln_vapour_pressure(coefficients: Array, temperature: float) -> float:
    """Return ln(P / Pa) at `temperature` (K)."""
    ln_temperature = log(temperature)
    antoine_part = coefficients[_A] + coefficients[_B] / (temperature + coefficients[_SHIFT])
    return (
        antoine_part + coefficients[_C] * ln_temperature + coefficients[_D] * exp(coefficients[_E] * ln_temperature)
    )


@dataclass(frozen=True)
class Group:
    """One kind of UNIFAC subgroup in a molecule.

    Args:
        name: The subgroup, such as CH3.
        main: Its main group, such as CH2. Interaction parameters are between main groups.
        count: The number of these subgroups in the molecule.
        R: Relative volume of one subgroup.
        Q: Relative area of one subgroup.

    Example:
        >>> from gaopt.fluids import Group
        >>> Group("CH3", "CH2", 2, R=0.9011, Q=0.848).count
        2
    """

    name: str
    main: str
    count: int
    R: float
    Q: float


#: The classes of polar substances that the vapour models distinguish. An `acid` is a carboxylic acid.
FAMILIES = ("acid", "alcohol", "aldehyde", "ester", "ether", "halide", "ketone", "nitrile", "sulfide", "water")
_POSITIVE_CONSTANTS = (
    *("volume", "r", "q", "molar_mass", "critical_temperature", "critical_pressure", "critical_volume"),
    *("melting_temperature", "fusion_enthalpy"),
)


@dataclass(frozen=True)
class Component:
    """A pure substance. Give the constants that your model and data need, or look them up with `component`.

    Args:
        name: The name in results and plots.
        vapour_pressure: For vapour-liquid equilibria.
        volume: Molar volume of the liquid in m³/mol, for Wilson's model.
        r: Relative volume, for UNIQUAC.
        q: Relative area, for UNIQUAC.
        groups: Its subgroups, for UNIFAC.
        molar_mass: In kg/mol, for reading mass fractions.
        cas: CAS registry number.
        source: The origin of the constants.
        critical_temperature: In K, for virial coefficients and equations of state.
        critical_pressure: In Pa, likewise.
        acentric_factor: Pitzer's omega, likewise.
        critical_volume: In m³/mol, for cross virial coefficients.
        dipole_moment: In C m, for the polar part of the virial coefficient.
        melting_temperature: In K, for the solubility of the solid.
        fusion_enthalpy: In J/mol, at the melting temperature.
        family: `acid` (carboxylic, with dimers in the vapour), `alcohol`, `aldehyde`, `ester`, `ether`, `halide`,
            `ketone`, `nitrile`, `sulfide`, `water`, or empty for any other substance.
        dimer_enthalpy: Of the formation of a dimer in the vapour, in J/mol. An acid has a default.
        dimer_entropy: Of the same reaction at 1 atm, in J/(mol K).

    Example:
        >>> from gaopt.fluids import Component
        >>> Component("water", volume=18.07e-6, r=0.92, q=1.4).q
        1.4
    """

    name: str
    vapour_pressure: VapourPressure | None = None
    volume: float | None = None
    r: float | None = None
    q: float | None = None
    groups: tuple[Group, ...] = ()
    molar_mass: float | None = None
    cas: str = ""
    source: str = ""
    critical_temperature: float | None = None
    critical_pressure: float | None = None
    acentric_factor: float | None = None
    critical_volume: float | None = None
    dipole_moment: float | None = None
    melting_temperature: float | None = None
    fusion_enthalpy: float | None = None
    family: str = ""
    dimer_enthalpy: float | None = None
    dimer_entropy: float | None = None

    def __post_init__(self) -> None:
        dimer = self.dimer_enthalpy, self.dimer_entropy
        if dimer != (None, None) and not all(value is not None and -3e5 < value < 0 for value in dimer):
            raise GaoptError(
                f"dimer_enthalpy and dimer_entropy of {self.name!r} must both be negative, not {dimer}."
            )
        if self.family and self.family not in FAMILIES:
            raise GaoptError(f"family of {self.name!r} must be one of {', '.join(FAMILIES)}, not {self.family!r}.")
        if self.acentric_factor is not None and not -1 < self.acentric_factor < 5:
            raise GaoptError(f"acentric_factor of {self.name!r} must be in (-1, 5), not {self.acentric_factor}.")
        if self.dipole_moment is not None and not 0 <= self.dipole_moment < 30 * DEBYE:
            raise GaoptError(f"dipole_moment of {self.name!r} must be 0 to 1e-28 C m, not {self.dipole_moment}.")
        for name in _POSITIVE_CONSTANTS:
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise GaoptError(f"{name} of {self.name!r} must be above 0, not {value}.")
        for group in self.groups:
            if group.count < 1 or not group.R > 0 or not group.Q >= 0:
                raise GaoptError(f"each group of {self.name!r} needs count >= 1, R > 0 and Q >= 0, got {group}.")


Pair = tuple[Component, Component]


class ConstantColumn(NamedTuple):
    """The printed form of a scalar constant: its `symbol`, its `unit` with the value in SI, and its `header`."""

    symbol: str
    unit: str
    factor: float
    header: str


#: The scalar constants of a `Component`, by attribute.
CONSTANT_COLUMNS = {
    "molar_mass": ConstantColumn("M", "g/mol", 1e-3, "M_g_per_mol"),
    "volume": ConstantColumn("V", "cm3/mol", 1e-6, "V_cm3_per_mol"),
    "r": ConstantColumn("r", "", 1.0, "r"),
    "q": ConstantColumn("q", "", 1.0, "q"),
    "critical_temperature": ConstantColumn("Tc", "K", 1.0, "Tc_K"),
    "critical_pressure": ConstantColumn("Pc", "kPa", 1e3, "Pc_kPa"),
    "acentric_factor": ConstantColumn("omega", "", 1.0, "omega"),
    "critical_volume": ConstantColumn("Vc", "cm3/mol", 1e-6, "Vc_cm3_per_mol"),
    "dipole_moment": ConstantColumn("dipole", "D", DEBYE, "dipole_D"),
    "melting_temperature": ConstantColumn("Tm", "K", 1.0, "Tm_K"),
    "fusion_enthalpy": ConstantColumn("Hfus", "J/mol", 1.0, "Hfus_J_per_mol"),
    "dimer_enthalpy": ConstantColumn("Hdim", "J/mol", 1.0, "Hdim_J_per_mol"),
    "dimer_entropy": ConstantColumn("Sdim", "J/(mol K)", 1.0, "Sdim_J_per_mol_K"),
}


def require_constant(component: Component, name: str, purpose: str) -> Any:
    """Return the constant `name` of `component`. If it is missing, raise an error that says `purpose` needs it."""
    if (value := getattr(component, name)) in (None, ()):
        column = f" (in a table, as the column {CONSTANT_COLUMNS[name].header})" if name in CONSTANT_COLUMNS else ""
        raise GaoptError(
            f"{purpose} needs the constant `{name}` of {component.name!r}. Add it to the constants{column}."
        )
    return value


def is_supercritical(component: Component, temperature: float) -> bool:
    """Return whether `temperature` (K) is above the critical temperature of `component`, if that is known."""
    return component.critical_temperature is not None and temperature > component.critical_temperature
