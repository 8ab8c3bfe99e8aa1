"""Selects the association scheme of PC-SAFT from a substance's structure."""

import re
from typing import NamedTuple

from gaopt._fluids.components import Component
from gaopt._fluids.substances import databank
from gaopt._fluids.substances.cache import cache_on_disk

_SMILES_TOKEN = re.compile(r"\[[^\]]*\]|Cl|Br|%\d\d|.")
_BOND_ORDERS = {"=": 2, "#": 3}
#: The atoms that donate a hydrogen bond if they carry a hydrogen, and the same in brackets.
_DONOR_VALENCES = {"O": 2, "N": 3, "F": 1}
_BRACKETED_DONOR = re.compile(r"\[\d*[NnOo]@*H")
#: Hydrogens that are written out count as implicit ones.
_HYDROGEN_ATOMS = ("[H]", "[2H]", "[3H]")
_FAMILY_SCHEMES = {"water": "4C", "alcohol": "2B", "acid": "2B"}


class SchemeChoice(NamedTuple):
    """The association scheme, and a clause that says why."""

    scheme: str
    reason: str


def select_scheme(component: Component) -> SchemeChoice | None:
    """Return the customary scheme for `component`, or None if its structure is unknown.

    A fit cannot decide this reliably: two further parameters also absorb the errors of the model for an alkane.
    """
    smiles = _lookup_smiles(component.cas) if component.cas and databank.is_installed() else ""
    if smiles in ("O", "[2H]O[2H]"):
        return SchemeChoice("4C", "it has two hydrogens and two lone pairs")
    if smiles:
        count = count_donor_groups(smiles)
        if count > 1:
            return SchemeChoice("4C", f"it has {count} groups that donate hydrogen bonds")
        if count:
            return SchemeChoice("2B", "it has one group that donates hydrogen bonds")
        return SchemeChoice("none", "it has no OH or NH group")
    if component.family:
        return SchemeChoice(_FAMILY_SCHEMES.get(component.family, "none"), f"its family is {component.family}")
    return None


def count_donor_groups(smiles: str) -> int:
    """Return the number of O, N and F atoms that carry a hydrogen in `smiles`."""
    atoms: list[str] = []
    bond_counts: list[int] = []
    branches: list[int | None] = []
    previous, order = None, 1
    for token in _SMILES_TOKEN.findall(smiles):
        if token in _BOND_ORDERS:
            order = _BOND_ORDERS[token]
        elif token == "(":
            branches.append(previous)
        elif token == ")":
            previous = branches.pop()
        elif token == ".":
            previous = None
        elif token[-1].isdigit() and previous is not None:  # One end of a ring bond.
            bond_counts[previous] += order
            order = 1
        elif token not in _HYDROGEN_ATOMS and (token[0].isalpha() or token[0] == "["):
            atoms.append(token)
            bond_counts.append(0 if previous is None else order)
            if previous is not None:
                bond_counts[previous] += order
            previous, order = len(atoms) - 1, 1
    return sum(
        count < _DONOR_VALENCES.get(atom, 0) or bool(_BRACKETED_DONOR.match(atom))
        for atom, count in zip(atoms, bond_counts, strict=True)
    )


@cache_on_disk
def _lookup_smiles(cas: str) -> str:
    from chemicals.identifiers import search_chemical

    try:
        return search_chemical(cas).smiles or ""
    except ValueError:
        return ""
