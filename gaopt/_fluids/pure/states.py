"""Pressure, its derivative and the chemical potential of many states at once, from the Helmholtz energy.

The kernels use reduced quantities: the packing fraction eta, and the pressure P v / kT with the hard-core volume v.
"""

from typing import Any

from gaopt._core.types import Array
from gaopt._fluids.pure.batch import CAPACITY
from gaopt._fluids.pure.pc_saft import Isotherm, Molecule, compute_helmholtz_energy, compute_isotherm
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, field, make_allocator
from gaopt._jit.symbolic import differentiate, log, trace

#: Loops run over a multiple of this many states, so that they compile to whole SIMD instructions.
_SIMD_WIDTH = 4
_STATE_CAPACITY = 2 * CAPACITY


class States(Record):
    """The workspace of the solvers: `count` states, one for each phase of each row."""

    count: int
    temperature: Array = field(_STATE_CAPACITY)
    eta: Array = field(_STATE_CAPACITY)

    # The fields of `Isotherm`, from `update_isotherms`.
    volume: Array = field(_STATE_CAPACITY)
    energy: Array = field(_STATE_CAPACITY)
    scaled_energy: Array = field(_STATE_CAPACITY)
    association_strength: Array = field(_STATE_CAPACITY)

    # From `update_properties`.
    pressure: Array = field(_STATE_CAPACITY)
    #: The derivative of `pressure` by eta, which is positive where the state is mechanically stable.
    slope: Array = field(_STATE_CAPACITY)
    #: Over kT, without the terms that depend on the temperature alone.
    chemical_potential: Array = field(_STATE_CAPACITY)

    # The iteration's limits of eta, and the reduced pressure that it solves for.
    lower: Array = field(_STATE_CAPACITY)
    upper: Array = field(_STATE_CAPACITY)
    target: Array = field(_STATE_CAPACITY)
    is_finished: Array = field(_STATE_CAPACITY, dtype="i8")
    #: Whether the row is at or so near the critical point that its initial estimate is its result.
    is_asymptotic: Array = field(_STATE_CAPACITY, dtype="i8")


allocate_states = make_allocator(States)
_compute_isotherm = trace(compute_isotherm)


@trace
def _compute_properties(molecule: Molecule, isotherm: Isotherm, eta: Any) -> tuple[Any, Any, Any]:
    helmholtz = compute_helmholtz_energy(molecule, isotherm, eta)
    compressibility_factor = 1 + eta * differentiate(helmholtz, eta)
    pressure = eta * compressibility_factor
    return pressure, differentiate(pressure, eta), helmholtz + compressibility_factor + log(eta)


@compiled
def update_isotherms(molecule: Molecule, states: States, count: int) -> None:
    """Prepare the first `count` states for their temperatures. The last is repeated to fill a SIMD instruction."""
    states.count = (count + _SIMD_WIDTH - 1) // _SIMD_WIDTH * _SIMD_WIDTH
    for i in range(count, states.count):
        states.temperature[i], states.eta[i] = states.temperature[count - 1], states.eta[count - 1]
    for i in range(states.count):
        isotherm = _compute_isotherm(molecule, states.temperature[i])
        states.volume[i], states.association_strength[i] = isotherm.volume, isotherm.association_strength
        states.energy[i], states.scaled_energy[i] = isotherm.energy, isotherm.scaled_energy


@compiled
def update_properties(molecule: Molecule, states: States) -> None:
    """Compute the pressure, its slope and the chemical potential of `states` at their packing fractions."""
    for i in range(states.count):
        isotherm = Isotherm(
            states.volume[i], states.energy[i], states.scaled_energy[i], states.association_strength[i]
        )
        properties = _compute_properties(molecule, isotherm, states.eta[i])
        states.pressure[i], states.slope[i], states.chemical_potential[i] = properties
