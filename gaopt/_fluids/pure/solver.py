"""Saturation states and liquid densities of PC-SAFT, by safeguarded Newton iterations on all rows at once.

Each call starts from the critical point, so a result depends on the parameters alone. The critical density
separates the two phases, which excludes the trivial root. At low temperatures, PC-SAFT has a second loop at high
density (Privat, Gani and Jaubert, doi:10.1016/j.fluid.2010.03.041). The iteration enters it only from below and in
small steps, and then reports that there is no liquid, so it never returns a root beyond it.

State i is the liquid of row i, and state `row_count` + i its vapour.
"""

import math

from gaopt._core.types import Array
from gaopt._fluids.pure.batch import Batch
from gaopt._fluids.pure.critical import CriticalState, find_critical_state
from gaopt._fluids.pure.pc_saft import Molecule
from gaopt._fluids.pure.states import States, allocate_states, update_isotherms, update_properties
from gaopt._jit.elementary import exp

#: k in Pa Å³/K, and the density in kg/m3 of one molecule per Å³ at 1 kg/mol. Both are exact in the SI.
_BOLTZMANN, _DENSITY_FACTOR = 1.380649e7, 1e7 / 6.02214076
_M, _SIGMA, _EPSILON_K, _KAPPA_AB, _EPSILON_K_AB, _SITE_PAIR_COUNT, _MOLAR_MASS = range(len(Molecule._fields))
#: This packing fraction lies between the two loops at every temperature.
_LIQUID_ETA = 0.48
_CLOSE_PACKING = math.pi / math.sqrt(18)
#: The largest increase of eta above `_LIQUID_ETA`, which is less than the width of the second loop.
_MAX_DENSE_STEP = 0.02
#: A phase moves at most this fraction of the way to the nearest state that is known to be unstable.
_MAX_APPROACH = 0.6
#: In ln eta, beyond the step of an ideal gas. The isotherm of a strongly associated vapour is nearly flat.
_MAX_EXCESS_STEP = 10.0
#: Below this relative half-width of the two-phase region, rounding errors exceed those of the asymptotic law.
_MIN_HALF_WIDTH = 4e-3
#: Of a relative step. The error after it is about its square.
_TOLERANCE = 1e-7
_MAX_ITERATIONS = 60


def solve_rows(terms: Array, batch: Batch) -> None:
    """Compute the outputs of `batch`. `terms` has the fields of `Molecule`."""
    molecule = Molecule(
        terms[_M],
        terms[_SIGMA],
        terms[_EPSILON_K],
        terms[_KAPPA_AB],
        terms[_EPSILON_K_AB],
        terms[_SITE_PAIR_COUNT],
        terms[_MOLAR_MASS],
    )
    states, row_count, saturation_count = allocate_states(), batch.row_count, batch.saturation_count
    critical = find_critical_state(molecule, states)
    batch.critical_temperature = critical.temperature
    _initialize_states(batch, critical, states)
    update_isotherms(molecule, states, row_count + saturation_count)
    for i in range(saturation_count, row_count):
        states.target[i] = batch.pressure[i] * states.volume[i] / (_BOLTZMANN * states.temperature[i])

    for _ in range(_MAX_ITERATIONS):
        update_properties(molecule, states)
        finished_count = 0
        for i in range(row_count):
            if states.is_asymptotic[i]:
                states.target[i] = 0.5 * (states.pressure[i] + states.pressure[row_count + i])
            elif not states.is_finished[i]:
                if i < saturation_count:
                    states.is_finished[i] = _advance_saturation(states, i, row_count + i, critical.eta)
                else:
                    states.is_finished[i] = _advance_density(states, i)
            finished_count += states.is_finished[i]
        if finished_count == row_count:
            break

    for i in range(row_count):
        inverse_volume = 1 / states.volume[i]
        if not (states.is_finished[i] and states.eta[i] < _CLOSE_PACKING):
            inverse_volume = math.nan
        density_scale = _DENSITY_FACTOR * molecule.molar_mass * inverse_volume
        batch.liquid_density[i] = states.eta[i] * density_scale
        if i < saturation_count:
            batch.vapour_density[i] = states.eta[row_count + i] * density_scale
            batch.pressure[i] = states.target[i] * _BOLTZMANN * states.temperature[i] * inverse_volume


def _initialize_states(batch: Batch, critical: CriticalState, states: States) -> None:
    """Estimate each phase from the asymptotic law at the critical point, with a rough next term."""
    for i in range(batch.row_count):
        reduced_temperature = min(batch.temperature[i] / critical.temperature, 1.0)
        width = critical.amplitude * math.sqrt(1 - reduced_temperature)
        states.temperature[i] = batch.temperature[i]
        states.is_finished[i] = states.is_asymptotic[i] = i < batch.saturation_count and width < _MIN_HALF_WIDTH
        states.eta[i] = min(critical.eta * (1 + width + 0.2 * width * width), _LIQUID_ETA)
        states.lower[i], states.upper[i] = 0.0, math.inf
        if i < batch.saturation_count:
            vapour = batch.row_count + i
            states.temperature[i] = states.temperature[vapour] = min(batch.temperature[i], critical.temperature)
            states.eta[vapour] = critical.eta * exp(-min(width + 0.4 * width * width / reduced_temperature, 50.0))
            states.lower[i] = states.upper[vapour] = critical.eta


def _advance_saturation(states: States, liquid: int, vapour: int, critical_eta: float) -> bool:
    """Take a step towards equal pressures and chemical potentials, and return whether the row is finished."""
    liquid_eta, vapour_eta, vapour_pressure = states.eta[liquid], states.eta[vapour], states.pressure[vapour]
    if not liquid_eta - vapour_eta > _MIN_HALF_WIDTH * critical_eta:  # The phases have collapsed, or are NaN.
        states.eta[liquid] = math.nan
        return True

    is_liquid_stable, is_vapour_stable = states.slope[liquid] > 0, states.slope[vapour] > 0 and vapour_pressure > 0
    if not is_liquid_stable:
        if not liquid_eta < _LIQUID_ETA:
            states.eta[liquid] = math.nan
            return True
        states.lower[liquid] = liquid_eta
        states.eta[liquid] = min(liquid_eta + 0.5 * (liquid_eta - critical_eta), _LIQUID_ETA)
    if not is_vapour_stable:
        states.upper[vapour] = vapour_eta
        states.eta[vapour] = vapour_eta * math.sqrt(vapour_eta / critical_eta)
    if not (is_liquid_stable and is_vapour_stable):
        return False

    # Newton's step in ln P, from d(mu) = dP / eta in each phase. It is exact for an ideal vapour.
    pressure_error = vapour_pressure - states.pressure[liquid]
    potential_error = states.chemical_potential[liquid] - states.chemical_potential[vapour]
    ln_eta_scale = (potential_error * liquid_eta + pressure_error) / (liquid_eta - vapour_eta)
    vapour_step = ln_eta_scale / states.slope[vapour]
    pressure_step = ln_eta_scale * vapour_eta
    liquid_step = (pressure_error + pressure_step) / states.slope[liquid]
    states.target[liquid] = vapour_pressure + pressure_step

    max_vapour_eta = vapour_eta + _MAX_APPROACH * (states.upper[vapour] - vapour_eta)
    min_vapour_step = min(ln_eta_scale, 0.0) - _MAX_EXCESS_STEP
    min_liquid_eta = liquid_eta + _MAX_APPROACH * (states.lower[liquid] - liquid_eta)
    states.eta[vapour] = min(vapour_eta * exp(max(vapour_step, min_vapour_step)), max_vapour_eta)
    states.eta[liquid] = _limit_increase(liquid_eta, max(liquid_step, min_liquid_eta - liquid_eta))
    return abs(vapour_step) < _TOLERANCE and abs(liquid_step) < _TOLERANCE * liquid_eta


def _advance_density(states: States, i: int) -> bool:
    """Take a step towards the densest root below the second loop, and return whether the row is finished."""
    eta, error, is_stable = states.eta[i], states.pressure[i] - states.target[i], states.slope[i] > 0
    if not (eta < _LIQUID_ETA or (is_stable and eta < _CLOSE_PACKING)):
        states.eta[i] = math.nan
        return True
    step = -error / states.slope[i]
    if is_stable and abs(step) < _TOLERANCE * eta:
        states.eta[i] = eta + step
        return True
    if error < 0:
        states.lower[i] = eta
    elif is_stable or states.upper[i] < math.inf:
        states.upper[i] = eta

    lower, upper = states.lower[i], states.upper[i]
    if is_stable and lower < eta + step < upper:
        states.eta[i] = _limit_increase(eta, max(min(step, eta), -0.5 * eta))
    elif upper == math.inf:
        states.eta[i] = _limit_increase(eta, eta)
    elif lower == 0:  # The liquid does not exist at this pressure, so start again from the ideal gas.
        states.eta[i] = min(states.target[i], 0.5 * upper)
    else:
        states.eta[i] = 0.5 * (lower + upper)
    return False


def _limit_increase(eta: float, step: float) -> float:
    """Return `eta` after `step`, which is shortened so that it cannot cross the second loop."""
    if eta < _LIQUID_ETA:
        return min(eta + step, _LIQUID_ETA)
    return eta + min(step, _MAX_DENSE_STEP)
