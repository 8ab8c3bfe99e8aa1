"""The vapour over a liquid of any number of components: ideal, with virial coefficients, or with dimers.

The fugacity of component i in the liquid is f_i = x_i gamma_i f_i,sat exp(V_i (P - Psat_i) / RT). In the vapour,
its single molecules have the partial pressure f_i / phi_i, where ln phi_i = (2 sum_j y_j B_ij - B) P / RT. By the
chemical theory, dimers add the pressure (sum_i sqrt(K_i) f_i)^2, which includes cross dimers with
K_ij = 2 sqrt(K_i K_j). The composition y counts a dimer as two molecules.

The functions take a sequence with one value for each component. A value is a number, an array over rows, or a
symbol of `gaopt._jit.symbolic.trace`, which turns them into kernels.
"""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.types import Array
from gaopt._core.units import ATMOSPHERE, R
from gaopt._fluids.components import Component, require_constant
from gaopt._fluids.virial import (
    VIRIAL_POWERS,
    compute_virial_coefficients,
    estimate_liquid_volume,
    has_virial_constants,
)
from gaopt._jit.symbolic import exp, select, sqrt

VapourModel = Literal["ideal", "virial", "dimer"]
VAPOUR_MODELS: tuple[VapourModel, ...] = get_args(VapourModel)
#: The iteration of `advance_bubble_point` ends when its `change` is below the tolerance.
BUBBLE_TOLERANCE, MAX_BUBBLE_ITERATIONS = 1e-12, 60
#: Up to this pressure in Pa, the default vapour of substances without dimers is ideal.
MAX_IDEAL_PRESSURE = 1.5e5
#: Miyamoto, Nakamura, Iwai and Arai, J. Chem. Eng. Data 44 (1999) 48: formic acid, and acetic to valeric acid.
_DIMER_ENTHALPY, _FORMIC_DIMER_ENTROPY, _DIMER_ENTROPY = -58_500.0, -149.0, -136.0
_FORMIC_ACID = "64-18-6"
#: The virial equation has no vapour at a high pressure. The corrections therefore stop growing where
#: (V - B) P / RT reaches this value, so that poor parameters still have a finite bubble point.
_MAX_CORRECTION = 0.5
#: Newton's step divides by 1 minus the derivative of the total pressure by P, which is limited to this value.
_MAX_DERIVATIVE = 0.8
_DESCRIPTIONS = {
    "ideal": "an ideal gas, with no Poynting factor",
    "virial": "second virial coefficients (Tsonopoulos), with the Poynting factor",
    "dimer": "dimers (chemical theory), with the Poynting factor and the other substances' virial coefficients",
}


class Dimerization(NamedTuple):
    """The `enthalpy` (J/mol) and `entropy` (J/(mol K), at 1 atm) of the reaction 2 A = A2 in the vapour."""

    enthalpy: float
    entropy: float


class VapourConstants(NamedTuple):
    """The constants of a vapour. A kernel's record may take its place, if it has fields with these names."""

    #: The coefficients of B_ij in m³/mol, with the shape (count, count, len(VIRIAL_POWERS)).
    virial_coefficients: Array
    liquid_volumes: Array
    #: sqrt(K_i Pa) = factor exp(temperature / T). The factor is 0 for a substance without dimers.
    dimer_factors: Array
    dimer_temperatures: Array


class VapourState(NamedTuple):
    """What a bubble point needs at one temperature, by component."""

    #: The fugacity of the pure liquid at zero pressure, in Pa.
    fugacities: Sequence[Any]
    #: V_i / RT and B_ij / RT, in 1/Pa.
    volumes: Sequence[Any]
    virial: Sequence[Sequence[Any]]
    #: sqrt(K_i), with K in 1/Pa.
    dimer_roots: Sequence[Any]


class BubbleStep(NamedTuple):
    """An estimate of the bubble `pressure` (Pa) and the vapour `y`, and its relative `change` from the last one."""

    pressure: Any
    y: Sequence[Any]
    change: Any


def get_dimerization(component: Component) -> Dimerization | None:
    """Return the dimerization of `component`: the given one, the default of a carboxylic acid, or None."""
    if component.dimer_enthalpy and component.dimer_entropy:
        return Dimerization(component.dimer_enthalpy, component.dimer_entropy)
    if component.family != "acid":
        return None
    return Dimerization(_DIMER_ENTHALPY, _FORMIC_DIMER_ENTROPY if component.cas == _FORMIC_ACID else _DIMER_ENTROPY)


def select_vapour(
    components: Sequence[Component], pressures: Iterable[float | None], requested: Any = None
) -> tuple[VapourModel, str]:
    """Return the vapour model for rows with a vapour at `pressures` (Pa), and a sentence that gives the reason."""
    max_pressure = max(filter(None, pressures), default=0.0)
    acids = [component.name for component in components if get_dimerization(component)]
    unknown = [component.name for component in components if not has_virial_constants(component)]
    model: VapourModel = "ideal"
    reason = f"the pressure stays below {MAX_IDEAL_PRESSURE / 1e3:g} kPa"
    if requested is not None:
        model, reason = requested, "--vapour says so"
    elif acids:
        model, reason = "dimer", f"of the association of {' and '.join(acids)}"
    elif max_pressure > MAX_IDEAL_PRESSURE and unknown:
        reason = f"Tc, Pc or omega of {' and '.join(unknown)} is unknown"
    elif max_pressure > MAX_IDEAL_PRESSURE:
        model, reason = "virial", f"the pressure reaches {max_pressure / 1e3:.4g} kPa"
    return model, f"The vapour is `{model}`, because {reason}: {describe_vapour(model)}."


def describe_vapour(model: str) -> str:
    return _DESCRIPTIONS[model]


def pack_vapour(components: Sequence[Component], model: str) -> VapourConstants:
    """Return the constants of the vapour `model`. Those of an ideal vapour are all 0."""
    if model not in VAPOUR_MODELS:
        raise create_unknown_name_error("vapour model", model, VAPOUR_MODELS)
    count = len(components)
    constants = VapourConstants(np.zeros((count, count, len(VIRIAL_POWERS))), *np.zeros((3, count)))
    if model == "ideal":
        return constants
    constants.liquid_volumes[:] = [estimate_liquid_volume(component) for component in components]
    if model == "virial":
        for i, j in product(range(count), repeat=2):
            constants.virial_coefficients[i, j] = compute_virial_coefficients(components[i], components[j])
        return constants
    for i, component in enumerate(components):
        if dimerization := get_dimerization(component):
            constants.dimer_factors[i] = np.exp(dimerization.entropy / (2 * R)) / np.sqrt(ATMOSPHERE)
            constants.dimer_temperatures[i] = -dimerization.enthalpy / (2 * R)
        elif has_virial_constants(component):
            # The species form an ideal solution (Lewis's rule), so B_ij is the mean of B_ii and B_jj.
            half = compute_virial_coefficients(component, component) / 2
            constants.virial_coefficients[i, :] += half
            constants.virial_coefficients[:, i] += half
    if not constants.dimer_factors.any():
        raise GaoptError(
            f"a dimer vapour needs a carboxylic acid, but got {', '.join(item.name for item in components)}. "
            "Use --vapour virial, or give the family `acid` with --constants."
        )
    return constants


def compute_vapour_state(constants: Any, temperature: Any, ln_psat: Sequence[Any]) -> VapourState:
    """Return the state at `temperature` (K), given `VapourConstants` and each component's ln(Psat / Pa)."""
    indices, inverse = range(len(ln_psat)), 1 / temperature

    def compute_virial(i: int, j: int) -> Any:
        terms = (constants.virial_coefficients[i, j, k] * inverse**power for k, power in enumerate(VIRIAL_POWERS))
        return sum(terms) * (inverse / R)

    virial = [[compute_virial(min(i, j), max(i, j)) for j in indices] for i in indices]
    volumes = [constants.liquid_volumes[i] * (inverse / R) for i in indices]
    roots = [constants.dimer_factors[i] * exp(constants.dimer_temperatures[i] * inverse) for i in indices]
    fugacities = []
    for i in indices:
        psat, slope = exp(ln_psat[i]), volumes[i] - virial[i][i]
        monomer_pressure = 2 * psat / (1 + sqrt(1 + 4 * roots[i] ** 2 * psat))
        fugacities.append(monomer_pressure * exp(-slope * _limit_pressure(psat, slope)))
    return VapourState(fugacities, volumes, virial, roots)


def _limit_pressure(pressure: Any, slope: Any) -> Any:
    return select(slope * pressure > _MAX_CORRECTION, _MAX_CORRECTION / slope, pressure)


def advance_bubble_point(
    state: VapourState, activities: Sequence[Any], pressure: Any, y: Sequence[Any]
) -> BubbleStep:
    """Improve the estimates `pressure` (Pa) and `y` of the bubble point of a liquid with `activities` x_i gamma_i.

    Start from a pressure of 0 and any `y`. This is Newton's method in P, and substitution in y.
    """
    indices = range(len(activities))
    rows = [sum(y[j] * state.virial[i][j] for j in indices) for i in indices]
    mixture_virial = sum(y[i] * rows[i] for i in indices)
    # Each slope is the derivative of ln(f_i / phi_i) by P.
    slopes = [state.volumes[i] - 2 * rows[i] + mixture_virial for i in indices]
    fugacities = [activities[i] * state.fugacities[i] for i in indices]
    # The limit must not depend on y, or the iteration could oscillate.
    mean_slope = sum(fugacities[i] * (state.volumes[i] - state.virial[i][i]) for i in indices) / sum(fugacities)
    limited = _limit_pressure(pressure, mean_slope)
    monomers = [fugacities[i] * exp(slopes[i] * limited) for i in indices]
    dimer_root = sum(state.dimer_roots[i] * monomers[i] for i in indices)
    total = sum(monomers) + dimer_root**2
    amounts = [monomers[i] * (1 + 2 * state.dimer_roots[i] * dimer_root) for i in indices]
    derivative = select(limited < pressure, 0.0, sum(amounts[i] * slopes[i] for i in indices))
    step = (total - pressure) / (1 - select(derivative < _MAX_DERIVATIVE, derivative, _MAX_DERIVATIVE))
    new_y = [amount / (total + dimer_root**2) for amount in amounts]
    squares = (step / total) ** 2 + sum((new_y[i] - y[i]) ** 2 for i in indices)
    return BubbleStep(select(pressure + step > 0, pressure + step, total), new_y, sqrt(squares))


def solve_bubble_point(state: VapourState, activities: Sequence[Any]) -> BubbleStep:
    """Return the bubble point of a liquid with `activities`, which are numbers or arrays. Kernels loop alike."""
    step = BubbleStep(0.0, [0.0] * len(activities), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(MAX_BUBBLE_ITERATIONS):
            step = advance_bubble_point(state, activities, step.pressure, step.y)
            if not np.any(step.change > BUBBLE_TOLERANCE):
                break
    return step


def compute_activities(state: VapourState, pressure: float, y: Sequence[float]) -> Array:
    """Return x_i gamma_i of the liquid whose bubble point is at `pressure` (Pa), with the vapour `y`."""
    from scipy.optimize import brentq

    fractions, roots, virial = np.array(y), np.array(state.dimer_roots), np.array(state.virial)

    def compute_monomers(dimer_root: float) -> Array:
        return fractions * (pressure + dimer_root**2) / (1 + 2 * roots * dimer_root)

    dimer_root = brentq(lambda root: roots @ compute_monomers(root) - root, 0.0, np.sqrt(pressure))
    slopes = state.volumes - 2 * virial @ fractions + fractions @ virial @ fractions
    return np.asarray(compute_monomers(dimer_root) * np.exp(-slopes * pressure) / state.fugacities)


def compute_saturation_state(
    components: Sequence[Component], model: str, temperature: Array | float
) -> VapourState:
    """Return the state of the vapour `model` of `components` at each `temperature` (K)."""
    equations = [require_constant(item, "vapour_pressure", "vapour-liquid equilibrium") for item in components]
    with np.errstate(all="ignore"):
        ln_psat = [np.log(equation(temperature)) for equation in equations]
        return compute_vapour_state(pack_vapour(components, model), temperature, ln_psat)
