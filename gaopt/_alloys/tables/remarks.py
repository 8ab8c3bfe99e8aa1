"""Interpretation of titles and remarks on alloys: states of aggregation, reference states and galvanic cells."""

import re
from functools import lru_cache

from gaopt._alloys.elements import find_element
from gaopt._alloys.measurements import SOLID
from gaopt._alloys.tables.vocabulary import VOCABULARY
from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.language.lexicon import REFERENCE_STATE

_SOLID = r"solids?(?![ -]state (?:[A-Z]|ionics|electro))(?! electrolyte)|fcc|bcc|hcp|crystalline|graphite|fest\w*"
_LIQUID = r"liquids?|molten|melts?|supercooled|undercooled|flussig\w*"
_STATE = re.compile(
    rf"(?i)\b(?P<solid>{_SOLID})\b|(?P<solid_suffix>\((?:s|cr|solid)\))|\b(?:{_LIQUID})\b|\((?:l|liq\.?)\)"
)
_SOLID_ALLOY = re.compile(
    rf"(?i)\b(?:{_SOLID}) (?:\S+ )?(?:alloys?|solutions?|phases?|samples?)\b|\bin (?:the )?(?:{_SOLID})\b"
)
_VERSUS_SOLID = re.compile(r"(?i)\b(?:against|versus|vs)\b(?=\.? (?:pure )?solid)")
_DILUTE = re.compile(r"(?i)henry|infinite(?:ly)? dilut|\b1 ?(?:wt|mass|weight)")
_TWO_PHASES = re.compile(r"(?i)\W*(?:(?:two|2)[ -](?:phases?|liquids)(?: \w+)?|(?:l|liq|liquid)\W*\+\W*\w+)\W*")
_OTHER_ENTHALPY = re.compile(
    r"(?i)(?:heats?|enthalp\w+) of (?:dis)?solution|\bper (?:k?g|gram|kilogram)\b(?!.atom)|per mole? of (\w+)"
)
_ELECTRODE = re.compile(r"(?:pure |liquid )*(\w+) ?(?:\((?:l|s|cr|pure)[^)]*\))?")
_REFERENCE_ELECTRODE = re.compile(
    r"(?i)\b(?:vs\.?|versus|against|reference electrode(?: is)?)[: ]+(?:pure |liquid |solid )*(\w+)(?![\w/-])"
)
_ROMAN_NUMERALS = {"I": 1.0, "II": 2.0, "III": 3.0, "IV": 4.0}
_ELECTRON_COUNT = re.compile(r"(?<![\w(])n ?= ?([1-6])(?! ?[\w.]\w)|\b([1-6]) electrons?\b")


@lru_cache(maxsize=256)
def find_reference_state(remarks: tuple[str, ...], element: str) -> str:
    """Return SOLID if `remarks` refer `element` to its solid, else "". For an integral value, it is empty."""
    for text in reversed(remarks):
        keyword = REFERENCE_STATE.search(text) or _VERSUS_SOLID.search(text)
        if element and ("henrian" in text.lower() or (keyword and _DILUTE.search(text, keyword.end()))):
            raise GaoptError(
                f"{quote_text(text)} refers the values to the dilute solution. Refer them to the pure element, or "
                "if they are so already, remove that text."
            )
        if element and "|" in text and re.search(rf"(?<![\w-]){element} ?\((?:s|cr|solid)\)", text):
            return SOLID  # The element is the pure electrode of a cell.
        states = _parse_states(re.sub(r"\([^()]{8,}\)", "", text[keyword.end() :])) if keyword else {}
        if not element and SOLID in states.values():
            raise GaoptError(
                f"{quote_text(text)} refers the values to a solid, and quantities of mixing are fitted against the "
                "pure liquids. Convert them, or use the tidy layout with a column reference_state."
            )
        if element and (state := states.get(element, states.get(""))) is not None:
            return state
    return ""


def _parse_states(text: str) -> dict[str, str]:
    """Map each element in `text`, or "" for a state without one, to SOLID or to "" for the liquid."""
    states: dict[str, str] = {}
    matches = list(_STATE.finditer(text))
    ends = [*(match.start() for match in matches[1:]), len(text)]
    for match, end in zip(matches, ends, strict=False):
        if match[0].startswith("("):
            words = re.findall(r"\w+", text[: match.start()])[-1:]
        else:
            words = re.findall(r"\w+", text[match.end() : end])[:4]
        elements = [find_element(word) for word in words if len(word) > 2 or word.istitle()]
        for element in list(filter(None, elements)) or [""]:
            states.setdefault(element, SOLID if match["solid"] or match["solid_suffix"] else "")
    return states


@lru_cache(maxsize=256)
def find_other_enthalpy_remark(remarks: tuple[str, ...]) -> str:
    """Return the first of `remarks` by which an enthalpy is not that of mixing per mole of alloy, or ""."""
    for text in remarks:
        match = _OTHER_ENTHALPY.search(text)
        if match and (find_element(match[1]) if match[1] else not re.search("(?i)mixing|integral", text)):
            return text
    return ""


@lru_cache(maxsize=256)
def find_solid_remark(remarks: tuple[str, ...]) -> str:
    """Return the last of `remarks` that gives the alloy's state, if that is not a single liquid, or ""."""
    for text in reversed(remarks):
        keyword = REFERENCE_STATE.search(text)
        description = text[: keyword.start()] if keyword else text
        if _TWO_PHASES.fullmatch(description):
            return text
        if re.search(rf"(?i)\b(?:{_LIQUID})\b", description):
            return ""
        if _SOLID_ALLOY.search(description) or re.fullmatch(_SOLID, description.strip(), re.IGNORECASE):
            return "" if re.search("(?i)drop|dissol|added", description) else text
    return ""


def find_pure_electrode(text: str) -> str:
    """Return "Sn" for a `text` such as "W | Sn(l) | SnCl2 | Al-Sn(l) | W" or "against pure Sn", else ""."""
    if (match := _REFERENCE_ELECTRODE.search(text)) and (element := find_element(match[1])):
        return element
    if len(re.findall(r"\|| / ", text)) < 2:
        return ""
    alloy_elements = set(re.findall(r"([A-Z][a-z]?) ?(?:\(in\b|in\b|\(alloy)", text))
    alloy_elements.update(*(elements for *_, elements in VOCABULARY.systems(text)))
    parts = re.split(r" ?[|,:] ?| / ", re.sub(r"(?i)\([-+]\)|\bcell\b", ":", text))
    electrodes = {find_element(match[1]) for part in parts if (match := _ELECTRODE.fullmatch(part.strip(" .")))}
    candidates = alloy_elements.intersection(electrodes)
    return candidates.pop() if len(candidates) == 1 else ""


def find_charge_numbers(text: str, element: str) -> set[float]:
    """Return the charge numbers that `text` gives for `element`: "Zn2+", "Zn(II)", "n = 2" or "2 electrons"."""
    charges = {float("".join(groups)) for groups in _ELECTRON_COUNT.findall(text)}
    charges.update(float(digit or 1) for digit in re.findall(rf"(?<![A-Za-z]){element}\^?([1-6]?)\+", text))
    charges.update(_ROMAN_NUMERALS[numeral] for numeral in re.findall(rf"\b{element}\((I|II|III|IV)\)", text))
    return charges
