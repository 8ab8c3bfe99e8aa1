"""Conversion of table entries to the quantities that are fitted, per mole of atoms."""

import math
import re
from dataclasses import replace
from functools import lru_cache

from gaopt._alloys.elements import ATOMIC_MASS, find_element, parse_formula
from gaopt._alloys.observations.registry import KINDS
from gaopt._alloys.tables.builder import DatasetBuilder
from gaopt._alloys.tables.remarks import find_charge_numbers, find_pure_electrode
from gaopt._core.errors import GaoptError, quote_text
from gaopt._core.units import R
from gaopt._tables.cells.sheet import strip_accents
from gaopt._tables.cells.units import ENERGY, ENTROPY, FORMULA_UNIT, FORMULA_UNIT_NAME
from gaopt._tables.language import lexicon
from gaopt._tables.language.vocabulary import Entry
from gaopt._tables.state import Record

# An amount basis is what an energy is per mole of: ATOM, FORMULA_UNIT, a formula, an element or CELL.
ATOM, CELL = "atoms", "unit cells"
_PER = r"(?:\bper[ _]|\bpro |/ ?\(?)"
_MOLE_OF = r"(?<![^\W_])mole?s?(?:\^?-1)?[ _.(-]*(?:of[ _])?(?:the |each )?"
_BASIS_PATTERNS = {
    ATOM: re.compile(rf"(?i)(?:{_PER}|{_MOLE_OF})at(?:oms?\b|\.)|\b(?:g|gram)[ .*-]*at(?:oms?)?\b(?! [0-9])"),
    FORMULA_UNIT: re.compile(
        rf"(?i)(?:{_PER}|{_MOLE_OF}){FORMULA_UNIT_NAME}(?![^\W_])|{_MOLE_OF}(?:compounds?|verbindung)\b|"
        r"\bf\.u\b|\bformula.units?\b|^formula$"
    ),
    CELL: re.compile(rf"(?i){_PER}(?:unit |primitive |super)cell\b|eV\W*{_PER}cell\b"),
}
_PER_NAME = re.compile(rf"(?i)(?:(?:{_PER}|\bone |(?:J|cal)[ *.]){_MOLE_OF}|\bper )([A-Z](?:\w|\.[0-9])*)(?![\w-])")
_FORMULA_PART = re.compile(r"([A-Z][a-z]?)([0-9]+(?:\.[0-9]+)?)?")
_FIX = "Write the unit as in (kJ/mol Mg2Si), or give the value per mole of atoms."
# Two columns are one measurement if they agree to these tolerances: in ln a, and relatively between units.
_LOG_TOLERANCE, _UNIT_TOLERANCE = 0.02, 0.005


def convert_to_atoms(entry: Entry, record: Record, builder: DatasetBuilder) -> Entry:
    """Return `entry` per mole of atoms, if its unit or a text around it puts it per mole of a formula."""
    if entry.unit is None or entry.unit.kind not in (ENERGY, ENTROPY):
        return entry
    kind = KINDS.get(entry.quantity)
    is_formation = kind is not None and kind.is_formation
    is_partial = kind is None or kind.subject == "component"
    phase = "" if is_partial else entry.of or strip_accents(record.labels.get("of", ""))
    basis = _select_basis(entry, record, is_formation, is_partial, builder.components)
    if not basis and is_formation and not record.is_tidy and _count_atoms(phase, builder.components):
        builder.add_note(
            record.file,
            f"column {quote_text(entry.title)} is read per mole of atoms. If it is per mole of compound, write its "
            "unit as in (kJ/mol f.u.).",
        )
    if basis in ("", ATOM):
        return entry
    prefix = f"column {quote_text(entry.title)} is per mole of {basis}"
    if is_partial:
        raise GaoptError(f"{prefix}, and {entry.quantity} is per mole of one element. Correct the unit.")
    phase_atoms = _count_atoms(phase, builder.components)
    atoms = phase_atoms if basis == FORMULA_UNIT else _count_atoms(basis, builder.components)
    if not atoms:
        raise GaoptError(f"{prefix}, and the formula of {quote_text(phase or 'the alloy')} is not known. {_FIX}")
    atom_count = sum(atoms.values())
    if math.isclose(atom_count, 100) or not (phase or is_formation or math.isclose(atom_count, 1, rel_tol=0.01)):
        raise GaoptError(f"{prefix}, which may or may not mean {atom_count:g} moles of atoms. {_FIX}")
    for element, count in phase_atoms.items():
        if abs(count / sum(phase_atoms.values()) - atoms.get(element, 0) / atom_count) > 0.01:
            raise GaoptError(
                f"{prefix}, and the row is of {quote_text(phase)}. Write the unit as in (kJ/mol f.u.)."
            )
    for element in atoms:
        builder.register_element(element, record.file, record.line)
    builder.add_note(record.file, f"{prefix}, and is converted to one mole of atoms.")
    return replace(
        entry,
        value=entry.value / atom_count,
        uncertainty=entry.uncertainty and entry.uncertainty / atom_count,
        of=basis if is_formation and not phase else entry.of,
    )


def _select_basis(
    entry: Entry, record: Record, is_formation: bool, is_partial: bool, components: tuple[str, str] | None
) -> str:
    """Return the amount basis of `entry`, or "" if nothing states one. Raise a GaoptError if texts disagree."""
    assert entry.unit is not None
    if entry.unit.formula or entry.unit.is_per_atom:
        in_header = {entry.unit.formula or ATOM}
    else:
        in_header = set(_find_bases(entry.title, is_formation, components))
        # The grammar takes an unknown word in the unit, as in "(kJ/mol reaction)", for the name of the phase.
        if is_formation and entry.of and re.search(rf"(?i:mol)[^)\]]*{re.escape(entry.of)}", entry.title):
            in_header = in_header or {entry.of}
    in_texts: set[str] = set()
    if not entry.is_user_specified and not is_partial:
        for text in (*record.remarks, *entry.remarks):
            if is_formation or "formation" not in text.lower():
                in_texts |= _find_bases(text, is_formation, components)
    # A title that names several bases describes several columns.
    bases = in_header if in_header and in_header <= in_texts else in_header | in_texts
    if len(bases) == 2 and bases.isdisjoint((ATOM, CELL)):
        bases.discard(FORMULA_UNIT)
    if len(bases) > 1:
        raise GaoptError(
            f"the header and texts put column {quote_text(entry.title)} per mole of "
            f"{' and of '.join(sorted(bases))}. "
            "Make them agree, or give each block its own header."
        )
    return bases.pop() if bases else ""


@lru_cache(maxsize=1024)
def _find_bases(text: str, is_formation: bool, components: tuple[str, str] | None) -> frozenset[str]:
    """Return the amount bases that `text` names. An element counts only for a quantity of formation."""
    text = lexicon.PROVENANCE.sub(" ", strip_accents(text))
    bases = {basis for basis, pattern in _BASIS_PATTERNS.items() if pattern.search(text)}
    for name in _PER_NAME.findall(text):
        is_element = find_element(name) is not None and (name.istitle() or len(name) > 2)
        if _count_atoms(name, components) or (is_formation and is_element):
            bases.add(name.replace("_", ""))
    return frozenset(bases)


def _count_atoms(formula: str, components: tuple[str, str] | None) -> dict[str, float]:
    """Return the atoms of each element in a binary `formula`, or {} if it is none. Counts may be fractional.

    With `components`, the formula may be in any letter case, and must have no other element.
    """
    formula = re.sub(r"(?<=[A-Za-z])_(?=[0-9])| ?\((?:s|cr|solid)\)$", "", formula)
    parts = _FORMULA_PART.findall(formula)
    atoms = {element: float(count or 1) for element, count in parts}
    is_complete = "".join(map("".join, parts)) == formula and len(atoms) == len(parts) == 2
    if is_complete and atoms.keys() <= set(components or ATOMIC_MASS) and all(atoms.values()):
        return atoms
    try:
        counts = parse_formula(formula, components)
    except GaoptError:
        return {}
    return {element: float(count) for element, count in counts.items()} if len(counts) == 2 else {}


def convert_to_fitted_quantity(entry: Entry, record: Record, temperature: float | None) -> Entry:
    """Convert an emf to an activity, and a partial excess Gibbs energy to a coefficient, at `temperature` in K."""
    if entry.quantity not in ("emf", "partial_excess_gibbs"):
        return entry
    if temperature is None or temperature <= 0:
        raise GaoptError(f"{entry.quantity} needs a temperature. Fill in a column T (K), or give --temperature.")
    if entry.quantity == "emf":
        # Imported lazily, so that loading a problem's table does not import NumPy.
        from gaopt._alloys.reduction import FARADAY, emf_activity

        element, charge = _identify_cell(entry, record)
        quantity, log_derivative = "activity", charge * FARADAY / (R * temperature)
        value = float(emf_activity(entry.value, temperature, charge=charge))
    else:
        quantity, element, log_derivative = "activity_coefficient", entry.of, 1 / (R * temperature)
        if abs(entry.value * log_derivative) > 300:
            raise GaoptError(f"{entry.value:g} J/mol is too large for RT ln gamma. Correct it or its unit.")
        value = math.exp(entry.value * log_derivative)
    uncertainty = entry.uncertainty and entry.uncertainty * log_derivative * value
    return replace(entry, quantity=quantity, value=value, of=element, uncertainty=uncertainty)


def _identify_cell(entry: Entry, record: Record) -> tuple[str, float]:
    """Return the element whose activity the emf `entry` measures, and its charge number. Both must be stated."""
    remarks = (*record.remarks, *entry.remarks)
    element = entry.of or next(filter(None, map(find_pure_electrode, reversed(remarks))), "")
    if stated := record.get_entry("charge"):
        charges = {stated.value}
    else:
        charges = set().union(*(find_charge_numbers(text, element) for text in remarks))
    if not element or len(charges) != 1:
        missing = (
            "the charge number of its ion"
            if element
            else "the element of its pure electrode, and its charge number"
        )
        example = f"E_{element or 'Sn'} (mV)"
        raise GaoptError(
            f"column {quote_text(entry.title)}: an emf becomes an activity only with {missing}. Write a header "
            "such as "
            f'{example} under a line z = 2, or give --column "{entry.title}={example}, z = 2".'
        )
    return element, charges.pop()


def find_duplicate(entry: Entry, record: Record, temperature: float | None) -> Entry | None:
    """Return the entry of `record` that is the same measurement as `entry` in another form or unit, if any."""
    if entry.quantity == "emf":
        forms = ("activity", "activity_coefficient", "partial_gibbs")
        return next(
            (other for other in record.entries if other.quantity in forms and entry.of in ("", other.of)), None
        )
    for other in record.entries:
        if other is entry:
            break
        is_other_unit = (other.quantity, other.of) == (entry.quantity, entry.of) and other.unit != entry.unit
        if is_other_unit and math.isclose(other.value, entry.value, rel_tol=_UNIT_TOLERANCE):
            return other
    form = {"partial_gibbs": "activity", "partial_excess_gibbs": "activity_coefficient"}.get(entry.quantity)
    if form and temperature:
        logarithm = entry.value / (R * temperature)
        for other in record.get_entries(form):
            if other.of == entry.of and other.value > 0 and abs(math.log(other.value) - logarithm) < _LOG_TOLERANCE:
                return other
    return None
