"""The residual Helmholtz energy of a pure substance by PC-SAFT, without polar terms.

Equation numbers are those of Gross and Sadowski, Ind. Eng. Chem. Res. 40 (2001) 1244. The association term is that
of their second paper, 41 (2002) 5510, with the site schemes of Huang and Radosz, 29 (1990) 2284.
"""

import math
from typing import Any, NamedTuple

from gaopt._jit.symbolic import exp, log, sqrt

#: The number of pairs of a donor and an acceptor site in each association scheme.
SITE_PAIR_COUNTS = {"none": 0, "2B": 1, "4C": 2}

# The universal constants of table 1: one row for each power of the packing fraction.
_A = (
    (0.91056314451539, -0.30840169182720, -0.09061483509767),
    (0.63612814494991, 0.18605311591713, 0.45278428063920),
    (2.68613478913903, -2.50300472586548, 0.59627007280101),
    (-26.5473624914884, 21.4197936296668, -1.72418291311787),
    (97.7592087835073, -65.2558853303492, -4.13021125311661),
    (-159.591540865600, 83.3186804808856, 13.7766318697211),
    (91.2977740839123, -33.7469229297323, -8.67284703679646),
)
_B = (
    (0.72409469413165, -0.57554980753450, 0.09768831158356),
    (2.23827918609380, 0.69950955214436, -0.25575749816100),
    (-4.00258494846342, 3.89256733895307, -9.15585615297321),
    (-21.00357681484648, -17.21547164777212, 20.64207597439724),
    (26.8556413626615, 192.6722644652495, -38.80443005206285),
    (206.5513384066188, -161.8264616487648, 93.6267740770146),
    (-355.60235612207947, -165.2076934555607, -29.66690558514725),
)


class Molecule(NamedTuple):
    """The parameters: `sigma` in Å, `epsilon_k` and `epsilon_k_ab` in K, and `molar_mass` in kg/mol."""

    m: float
    sigma: float
    epsilon_k: float
    kappa_ab: float
    epsilon_k_ab: float
    site_pair_count: float
    molar_mass: float


class Isotherm(NamedTuple):
    """All that depends on the temperature alone."""

    #: The hard-core volume of a molecule in Å³, which is the packing fraction over the number density.
    volume: float
    #: epsilon / kT, and the same times (sigma / d)^3.
    energy: float
    scaled_energy: float
    #: The association strength Delta, over the contact value g and `volume`.
    association_strength: float


def compute_isotherm(molecule: Molecule, temperature: Any) -> Isotherm:
    """Return the coefficients of `compute_helmholtz_energy` at `temperature` (K)."""
    energy = molecule.epsilon_k / temperature
    diameter_ratio = 1 - 0.12 * exp(-3 * energy)  # d / sigma, equation A.9
    inverse_cube = diameter_ratio**-3
    bond_factor = molecule.kappa_ab * (exp(molecule.epsilon_k_ab / temperature) - 1)
    return Isotherm(
        volume=math.pi / 6 * molecule.m * molecule.sigma**3 * diameter_ratio**3,
        energy=energy,
        scaled_energy=energy * inverse_cube,
        association_strength=6 / math.pi / molecule.m * bond_factor * inverse_cube,
    )


def compute_helmholtz_energy(molecule: Molecule, isotherm: Isotherm, eta: Any) -> Any:
    """Return the residual Helmholtz energy over NkT at the packing fraction `eta`."""
    m, void = molecule.m, 1 / (1 - eta)
    contact_value = (1 - 0.5 * eta) * void**3  # A.7
    hard_chain = m * (4 - 3 * eta) * eta * void**2 - (m - 1) * log(contact_value)  # A.4, A.6

    sphere_part = (8 - 2 * eta) * eta * void**4
    chain_part = _evaluate_polynomial([0, 20, -27, 12, -2], eta) * (void / (2 - eta)) ** 2
    compressibility = 1 / (1 + m * sphere_part + (1 - m) * chain_part)  # C1, A.11
    first_order = 2 * _integrate_perturbation(_A, m, eta)
    second_order = m * isotherm.energy * compressibility * _integrate_perturbation(_B, m, eta)
    dispersion = -6 * m * isotherm.scaled_energy * eta * (first_order + second_order)  # A.10

    # All sites of a pure substance have the same unbonded fraction, so the law of mass action is a quadratic.
    pair_count = molecule.site_pair_count
    unbonded = 2 / (1 + sqrt(1 + 4 * pair_count * isotherm.association_strength * eta * contact_value))
    association = pair_count * (2 * log(unbonded) - unbonded + 1)
    return hard_chain + dispersion + association


def _integrate_perturbation(constants: tuple[tuple[float, float, float], ...], m: Any, eta: Any) -> Any:
    """Return I1 or I2 (equations A.16 to A.19)."""
    first, second = (m - 1) / m, (m - 2) / m
    return _evaluate_polynomial([c0 + first * (c1 + second * c2) for c0, c1, c2 in constants], eta)


def _evaluate_polynomial(coefficients: list[Any], x: Any) -> Any:
    result = 0
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result
