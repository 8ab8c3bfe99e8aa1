"""What the name of a phase states: a formula, a structure type, an element, or one of SGTE's lattices.

A name is split into words at punctuation and Greek letters, and is read in any letter case. The system's two
elements settle upper-case formulas: in Co-Si, `COSI2` is CoSi2.
"""

import re
import unicodedata
from fractions import Fraction

from gaopt._alloys.elements import find_element
from gaopt._alloys.phases import unary

Components = tuple[str, str]

#: The letters from alpha to omega, without the final form of sigma.
_GREEK_LETTERS = [unicodedata.name(chr(code)).split()[-1] for code in range(0x3B1, 0x3CA) if code != 0x3C2]
#: The letters of an element's allotropes in order of heating, where they do not follow the alphabet.
_ALLOTROPE_LETTERS = {
    "Ce": ["GAMMA", "DELTA"],
    "Co": ["EPSILON", "ALPHA"],
    "Fe": ["ALPHA", "GAMMA", "DELTA"],
    "Pu": ["ALPHA", "BETA", "GAMMA", "DELTA", "", "EPSILON"],
}
#: The words that identify a lattice. The first match counts, so DHCP_A3 is DHCP.
_LATTICE_WORDS = {
    "DHCP": "DHCP",
    "FCC_A1": "A1 FCC AUSTENITE",
    "BCC_A2": "A2 BCC FERRITE",
    "HCP_A3": "A3 HCP CPH",
    "DIAMOND_A4": "A4 DIAMOND",
    "TETRAGONAL_A6": "A6",
    "RHOMBOHEDRAL_A7": "A7",
    "HEXAGONAL_A8": "A8",
    "GRAPHITE": "A9 GRAPHITE",
    "RHOMBO_A10": "A10",
    "ORTHORHOMBIC_GA": "A11",
    "CBCC_A12": "A12 CBCC",
    "CUB_A13": "A13",
    "ORTHORHOMBIC_A20": "A20",
    "BCT_AA": "AA",
    "TETRAGONAL_U": "AB",
    "ORTHO_AC": "AC",
    "TETRAG_AD": "AD",
    "RHOMB_C19": "C19",
    "BCT_A5": "A5 BCT",
}
#: Words that may accompany an element or a lattice without making it another phase.
_DESCRIPTIVE_WORD = re.compile(r"(CUB|HEX|MONO|ORT|RHO|TET|TRIG)[A-Z]*|SOLID|SOLUTION|SS?|RICH|[HLMR]T|DIS|\d")
#: The fraction of the minority element in each Strukturbericht type.
_STRUCTURE_FRACTIONS = {
    r"B(\d{1,2}|[A-I])|L1[01]": Fraction(1, 2),
    r"C(\d{1,2}[AB]?|[A-H])|LAVES": Fraction(1, 3),
    r"D0(\d{1,2}|[A-E])|L12|A15|CEMENTITE": Fraction(1, 4),
    r"D1[3A-G]": Fraction(1, 5),
    r"D2D": Fraction(1, 6),
    r"D5(\d{1,2}|[A-F])": Fraction(2, 5),
    r"D7[13B]": Fraction(3, 7),
    r"D8[8LM]": Fraction(3, 8),
    r"D85": Fraction(6, 13),
}
#: What multicomponent databases write for either element, as in MSI2 or RE2MG17.
_PLACEHOLDER = "M|ME|TM|R|RE|LN|X"
_COUNT = r"([1-9]\d{0,2}|\d{1,2}\.\d{0,2}[1-9]0*)?"
_MAX_ATOMS = 1000


def split_words(name: str) -> list[str]:
    """Return the words of `name` in upper case, with each Greek letter spelled out as a word."""
    text = ""
    for character in unicodedata.normalize("NFKC", name):
        description = unicodedata.name(character, "")
        text += f" {description.split()[-1]} " if description.startswith("GREEK") else character.upper()
    text = re.sub(r"^\W*(ALPHA|BETA|GAMMA|DELTA)(?=[A-Z])", r"\1 ", text)
    return re.findall(r"[^\W_]+(?:\.\d[^\W_]*)*", text)


def find_formulas(name: str, components: Components) -> list[dict[str, int]]:
    """Return the atom counts of each word of `name` that is a formula of both `components`."""
    formulas = []
    for word in split_words(name):
        if word not in _GREEK_LETTERS and (atoms := _parse_formula(word, components)):
            formulas.append(atoms)
    return formulas


def find_structure_fraction(name: str) -> Fraction | None:
    """Return the fraction of the minority element in the structure type that `name` states, such as C15."""
    for word in split_words(name):
        for pattern, fraction in _STRUCTURE_FRACTIONS.items():
            if re.fullmatch(pattern, word):
                return fraction
    return None


def find_host_element(name: str, components: Components) -> str | None:
    """Return the one of `components` whose solid `name` is, as in (Cu), beta-Ti or FCC_AL."""
    words = split_words(name)
    elements = {find_element(word) for word in words} & set(components)
    if len(elements) != 1:
        return None
    for word in words:
        is_modifier = word in _GREEK_LETTERS or _DESCRIPTIVE_WORD.fullmatch(word) or _match_lattice([word])
        if not is_modifier and find_element(word) not in components:
            return None
    return elements.pop()


def find_lattice(name: str, components: Components) -> str | None:
    """Return SGTE's name for the lattice that `name` states, or None. A bare element symbol states none."""
    words = split_words(name)
    if "_".join(words) in unary.list_structures():
        return "_".join(words)
    if find_formulas(name, components):
        return None
    if element := find_host_element(name, components):
        allotropes = list(unary.find_allotropes(element).values())
        for letter, lattice in zip(_ALLOTROPE_LETTERS.get(element, _GREEK_LETTERS), allotropes, strict=False):
            if letter in words:
                return lattice
        return _match_lattice([word for word in words if word != element.upper()])
    other_words = [word for word in words if not _match_lattice([word]) and not _DESCRIPTIVE_WORD.fullmatch(word)]
    if named_lattice := _match_lattice(words):
        return named_lattice if set(other_words) <= set(_GREEK_LETTERS[:4]) else None
    return _match_allotrope(words, components)


def _match_lattice(words: list[str]) -> str | None:
    for lattice, lattice_words in _LATTICE_WORDS.items():
        if set(lattice_words.split()) & set(words):
            return lattice
    return None


def _match_allotrope(words: list[str], components: Components) -> str | None:
    """Return the only allotrope of `components` whose name `words` abbreviate, as BETA_RHOMB or ORTHORHOMBIC do."""
    if not any(_DESCRIPTIVE_WORD.fullmatch(word) and len(word) > 2 for word in words):
        return None
    matches = set()
    for element in components:
        for lattice in unary.find_allotropes(element).values():
            if {word[:3] for word in words} <= {word[:3] for word in lattice.split("_")}:
                matches.add(lattice)
    return matches.pop() if len(matches) == 1 else None


def _parse_formula(word: str, components: Components) -> dict[str, int]:
    """Return the atom counts of the upper-case formula `word`, or an empty dictionary if it is not one."""
    orders = (components, components[::-1])
    patterns = [(order, order[0].upper(), order[1].upper()) for order in orders]
    for first, second in orders:
        patterns += [
            ((first, second), first.upper(), _PLACEHOLDER),
            ((first, second), _PLACEHOLDER, second.upper()),
        ]
    for elements, first, second in patterns:
        if match := re.fullmatch(rf"(?:{first}){_COUNT}(?:{second}){_COUNT}(?:[HLMR]T|(?<=\d)[HL])?", word):
            counts = [Fraction(count or 1) for count in match.groups()]
            if any(count.denominator > 1 for count in counts):
                fraction = (counts[0] / sum(counts)).limit_denominator(_MAX_ATOMS)
                counts = [fraction * fraction.denominator, (1 - fraction) * fraction.denominator]
            return {element: int(count) for element, count in zip(elements, counts, strict=True)}
    return {}
