"""The terms of the solids that a fit frees, and the weak priors of a fit with systematic errors."""

from collections.abc import Sequence
from statistics import fmean

from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.compositions import collect_compositions
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.solids import Solid, SolidSolution
from gaopt._alloys.phases.sublattice.model import ANY
from gaopt._alloys.phases.sublattice.phase import SublatticePhase, format_term_name
from gaopt._core.bayesian import Prior
from gaopt._core.fitting import OptionalTerm, get_typical_size
from gaopt._core.units import R

_SOLUTION_TERMS = ("L0", "L0_T", "L1", "L1_T", "L2")
#: The range of x over which a solution must have been measured for `L2` to be optional.
_MIN_L2_RANGE = 0.3
#: A phase with this many independent site fractions has more end members than most data determine.
MANY_FRACTIONS = 3
#: The standard deviations of the weak priors of compounds and solutions: in J/(mol K), and as multiples of RT.
_ENTROPY_SIGMAS, _ENERGY_SIGMAS = {"dS": 7.0, "L0_T": 12.0, "L1_T": 6.0}, {"L0": 10.0, "L1": 1.2, "L2": 0.8}


def list_solid_terms(solid: Solid) -> list[str]:
    """Return the terms of `solid` that a Bayesian fit frees."""
    if isinstance(solid, SolidSolution):
        return list(_SOLUTION_TERMS)
    if not isinstance(solid, SublatticePhase):
        return list(solid.terms)
    terms = solid.usual_terms()
    if solid.disordered:
        for term, _ in solid.end_members():
            if "Va:" in term and not solid.parameter(term).default and len(set(term[2:-1].split(":"))) > 1:
                terms.append(term)
        # The reciprocal term on four sublattices: Sundman, Fries and Oates, Calphad 22 (1998) 335.
        first, *others = solid.constituents
        if len(first) == 2 and solid.constituents.count(first) == 4:
            array = (first, first, *(names if len(names) == 1 else (ANY,) for names in others[1:]))
            terms.append(format_term_name("G", array, 0, solid.constituents))
        else:
            terms += solid.interactions(0)
    return [term for term in dict.fromkeys(terms) if term in solid.terms]


def list_required_terms(solid: Solid) -> list[str]:
    """Return those terms of `solid` that a least-squares fit always frees."""
    terms = [term for term in list_solid_terms(solid) if not term.endswith("_T")]
    if not isinstance(solid, SublatticePhase):
        return terms[:1]
    preferred = solid.usual_terms() if solid.disordered else [term for term, x in solid.end_members() if 0 < x < 1]
    return [term for term in terms if term in preferred] or [term for term in terms if not term.startswith("L1")]


def list_optional_terms(
    system: System, rows: Sequence[Measurement], *, has_entropy: bool
) -> tuple[list[OptionalTerm], list[OptionalTerm]]:
    """Return the other terms of the solids: those that rank above the liquid's higher slopes, and the rest."""
    major, minor = [], []
    for solid in system.solids:
        required, terms = list_required_terms(solid), list_solid_terms(solid)
        is_sublattice = isinstance(solid, SublatticePhase)
        for term in terms:
            energy, is_entropy = term.removesuffix("_T"), term.endswith("_T") or term == "dS"
            if term in required or (is_entropy and not has_entropy):
                continue
            if term == "L2" and _compute_measured_range(system, solid, rows) <= _MIN_L2_RANGE:
                continue
            is_minor = term == "L2" or (energy != term and energy not in required)
            if isinstance(solid, SublatticePhase):
                is_minor |= term.startswith("L0" if solid.disordered else "L1")
                has_many_fractions = sum(len(names) - 1 for names in solid.constituents) >= MANY_FRACTIONS
                if is_minor and has_many_fractions and (not solid.disordered or term in solid.interactions(0)):
                    continue
            parameter, required_term = solid.parameter(term), solid.parameter(energy).name if energy != term else ""
            optional = OptionalTerm(
                parameter.name, get_typical_size(parameter), True, required_term, parameter.default
            )
            if is_minor:
                minor.append((is_entropy and not is_sublattice, optional))
            else:
                major.append((is_sublattice or not is_entropy, optional))
    first, last = ([term for _, term in sorted(group, key=lambda pair: pair[0])] for group in (major, minor))
    return first, last


def _compute_measured_range(system: System, solid: Solid, rows: Sequence[Measurement]) -> float:
    """Return the range of x over which `rows` have `solid`, or an ordered form of it."""
    names = {solid.name, *(other.name for other in system.solids if getattr(other, "disordered", "") == solid.name)}
    xs = [x for name in names for x in collect_compositions(name, rows)]
    return max(xs, default=0.0) - min(xs, default=0.0)


def build_weak_priors(system: System) -> dict[str, Prior]:
    """Return priors about the defaults, which only bound the terms that phase boundaries do not determine."""
    rt, terms = R * fmean(system.melting_points), system.liquid.all_terms()
    energies = [name for name in terms if f"{name}_T" in terms]
    sigmas = {f"{name}_T": 10.0 if order else 25.0 for order, name in enumerate(energies)}
    if isinstance(system.liquid, RedlichKister):
        sigmas |= {name: rt * max(4.0 * 0.6**index, 1.5) for index, name in enumerate(energies[1:])}
    for solid in system.solids:
        for term in list_solid_terms(solid):
            if isinstance(solid, SublatticePhase):
                sigmas[solid.parameter(term).name] = _get_sublattice_sigma(solid, term, rt)
            elif term != "dH":
                sigmas[solid.parameter(term).name] = _ENTROPY_SIGMAS.get(term) or rt * _ENERGY_SIGMAS[term]
    return {name: Prior(system.parameter(name).default, float(f"{sigma:.3g}")) for name, sigma in sigmas.items()}


def _get_sublattice_sigma(phase: SublatticePhase, term: str, rt: float) -> float:
    is_interaction = term.startswith("L")
    if term.endswith("_T"):
        return 10.0 if is_interaction else 7.0
    if is_interaction and (phase.disordered or term.startswith("L1")):
        return rt
    if phase.lattice:
        return 10 * rt
    if phase.parameter(term).default:  # An element in a structure that SGTE does not give for it.
        return rt
    return 3 * rt if is_interaction else 4 * rt
