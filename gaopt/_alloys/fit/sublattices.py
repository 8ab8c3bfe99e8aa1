"""The sublattice models of a fit: those that the user gives, those that files state, and the customary ones."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import chain

from gaopt._alloys.elements import parse_formula
from gaopt._alloys.fit.compositions import format_stoichiometry
from gaopt._alloys.measurements import LIQUID, SublatticeDescription
from gaopt._alloys.objective.spec import SublatticeSpec
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.solids import normalize_lattice_name
from gaopt._alloys.phases.sublattice.model import VACANCY, count_atoms, create_species, format_model, parse_model
from gaopt._core.errors import GaoptError, quote_text
from gaopt._core.fitting import parse_names

EXAMPLE = '--phase "SIGMA=(Ni,V)10(V)4(Ni,V)16"'
#: The customary names of ordered phases, and the lattice that each orders on.
_PARENT_LATTICES = {
    **dict.fromkeys(("BCC_B2", "B2_BCC", "BCC_D03", "BCC_4SL"), "BCC_A2"),
    **dict.fromkeys(("FCC_L12", "L12_FCC", "FCC_L10", "L10_FCC", "FCC_4SL"), "FCC_A1"),
    **dict.fromkeys(("HCP_D019", "HCP_4SL"), "HCP_A3"),
}
_INTERSTITIAL_ELEMENTS = frozenset({"C", "H", "N", "O"})
#: Octahedral sites for each metal atom. In hcp, neighbours along c are never both filled.
_INTERSTITIAL_SITES = {"FCC_A1": 1.0, "BCC_A2": 3.0, "HCP_A3": 0.5}
_MAX_ATOMS = 1000


def list_phase_arguments(phases: Mapping[str, str] | Iterable[str]) -> list[str]:
    """Return `phases`, which is a text "NAME=VALUE", several such texts or a mapping, as a list of texts."""
    texts = [f"{name}={value}" for name, value in phases.items()] if isinstance(phases, Mapping) else phases
    return parse_names("phases", texts)


def parse_phase_models(
    phases: Mapping[str, str] | Iterable[str], components: tuple[str, str]
) -> list[SublatticeDescription]:
    """Parse the user's `phases`, each of which is "NAME=MODEL"."""
    models: dict[str, SublatticeDescription] = {}
    for text in list_phase_arguments(phases):
        name, has_model, model = (part.strip() for part in text.partition("="))
        if not (name and has_model) or "+" in name:
            raise GaoptError(f"a phase needs a name and a model, as in {EXAMPLE}, not {quote_text(text)}.")
        if name.upper() == LIQUID:
            raise GaoptError("--phase is for solids. Choose the liquid's model with --model.")
        if name.casefold() in models:
            raise GaoptError(f"the phase {name} is given twice. Give it once.")
        sites, constituents = parse_model(model)
        for constituent in chain(*constituents):
            create_species(constituent, components, name)  # This rejects an element that is not a component.
        models[name.casefold()] = SublatticeDescription(name, sites, constituents, is_declared=True)
        if len(collect_elements(models[name.casefold()])) < 2:
            raise GaoptError(f"{name} must hold both {' and '.join(components)}. Pure solids need no --phase.")
    return list(models.values())


def find_interstitial_model(lattice: str, components: tuple[str, str]) -> SublatticeDescription | None:
    """Return the customary model of carbon, nitrogen, oxygen or hydrogen in a metal's `lattice`, or None."""
    for metal, solute in (components, components[::-1]):
        is_host = metal in unary.list_elements() and lattice in unary.get_lattices(metal)
        if is_host and solute in _INTERSTITIAL_ELEMENTS and lattice in _INTERSTITIAL_SITES:
            sites = 1.0, _INTERSTITIAL_SITES[lattice]
            return SublatticeDescription(lattice, sites, ((metal,), (solute, VACANCY)))
    return None


def is_substitutional(model: SublatticeDescription) -> bool:
    """Return whether `model` has only elements on its first sublattice, and only vacancies on the others."""
    first, *others = model.constituents
    has_single_atoms = all(sum(count_atoms(name).values()) == 1 for name in first)
    return has_single_atoms and all(names == (VACANCY,) for names in others)


def collect_elements(model: SublatticeDescription) -> set[str]:
    """Return the elements in the constituents of `model`."""
    return set().union(*map(count_atoms, chain(*model.constituents)))


def parse_atoms(formula: str, components: tuple[str, str]) -> dict[str, int]:
    """Return the atom counts of `formula`, or an empty dictionary unless it is a formula of both `components`."""
    try:
        atoms = parse_formula(formula, components)
    except GaoptError:
        return {}
    return atoms if len(atoms) == 2 else {}


def find_formula(model: SublatticeDescription, components: tuple[str, str]) -> str | None:
    """Return the formula of `model` if each sublattice has one constituent, otherwise None."""
    if any(len(names) > 1 for names in model.constituents):
        return None
    amounts = dict.fromkeys(components, 0.0)
    for site_count, (name,) in zip(model.sites, model.constituents, strict=True):
        for element in components:
            amounts[element] += site_count * count_atoms(name).get(element, 0)
    x = Fraction(amounts[components[1]] / sum(amounts.values()))
    return format_stoichiometry(x.limit_denominator(_MAX_ATOMS), components)


def find_disordered_part(model: SublatticeDescription, components: tuple[str, str]) -> SublatticeDescription | None:
    """Return the disordered part of `model` if it has the name and the sublattices of an ordered phase, or None."""
    lattice, first = _PARENT_LATTICES.get(model.name.upper(), ""), model.constituents[0]
    if (
        lattice not in unary.find_shared_lattices(components)
        or len(first) < 2
        or model.constituents.count(first) < 2
    ):
        return None
    sublattices = list(zip(model.sites, model.constituents, strict=True))
    ordering_sites = sum(sites for sites, names in sublattices if names == first)
    merged = [(1.0, first), *((sites / ordering_sites, names) for sites, names in sublattices if names != first)]
    site_counts, constituents = zip(*merged, strict=True)
    return SublatticeDescription(lattice, site_counts, constituents)


def create_spec(model: SublatticeDescription, disordered: SublatticeDescription | None = None) -> SublatticeSpec:
    """Return the entry of problem.toml for `model`, whose disordered part is `disordered`."""
    lattice = normalize_lattice_name(model.name)
    return SublatticeSpec(
        name=lattice if lattice in unary.list_structures() else model.name,
        model=format_model(model.sites, model.constituents),
        disordered=disordered.name if disordered else None,
    )
