"""The charges of a salt's ions: as the user gives them, or from the salt's name or formula."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gaopt._core.errors import GaoptError

_MAX_CHARGE = 4
_MAX_NAME_WORD_COUNT, _MAX_TEXT_LENGTH = 3, 200
#: A text with these words may name the salt of a reference solution or an electrode.
_REFERENCE_WORDS = re.compile(r"(?i)\bref|standard|calibrat|against|relative to|compar|electrode|bridge")
#: Patterns by charge, in lower case and without spaces. A metal of several common valences needs its numeral.
_CATION_NAMES = {
    1: r"lithium|sodium|potassium|rubidium|ca?esium|silver|hydrogen|[a-z]+\(i\)|(?:[beho]|c\d+)mim"
    r"|(?!.*(?:bis|di(?:ammon|amin)))[\w,]*(?:ammonium|aminium|imidazolium|phosphonium|pyr(?:idin|rolidin)ium)",
    2: r"magnesium|calcium|strontium|barium|zinc|cadmium|nickel|cobalt|manganese|copper|cupric|lead|ferrous|uranyl"
    r"|[a-z]+\(ii\)",
    3: r"alumini?um|scandium|yttrium|lanthanum|neodymium|gadolinium|ferric|[a-z]+\(iii\)",
}
_ANION_NAMES = {
    1: r"(?:fluor|chlor|brom|iod|hydrox|dicyanam)ide|nitr[ai]te|(?:per)?chlorate|bromate|iodate|acetate|formate"
    r"|thiocyanate|dihydrogenphosphate|(?:bi|hydrogen)carbonate|(?:m?ethyl)sul(?:f|ph)ate|methanesulfonate"
    r"|tetrafluoroborate|hexafluorophosphate|trifluoromethanesulfonate|triflate",
    2: r"(?:thio)?sul(?:f|ph)[ai]te|carbonate|hydrogenphosphate|chromate|molybdate|oxalate|tartrate|succinate",
    3: r"phosphate|citrate",
}
#: Formulas are case-sensitive, and must be electrically neutral, which decides a metal's valence.
_CATION_FORMULAS = {
    1: "H|Li|Na|K|Rb|Cs|Ag|Tl|Cu|NH4",
    2: "Mg|Ca|Sr|Ba|Mn|Fe|Co|Ni|Cu|Zn|Cd|Pb|UO2",
    3: "Al|Sc|Cr|Fe|Y|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu",
}
_ANION_FORMULAS = {
    1: "F|Cl|Br|I|OH|NO3|NO2|ClO3|ClO4|BrO3|SCN|H2PO4|HCO3|CH3COO|HCOO|BF4",
    2: "SO4|SO3|S2O3|CO3|HPO4|CrO4|MoO4|C2O4",
    3: "PO4",
}


def parse_charges(charges: Any) -> tuple[int, int]:
    """Return the charges of the cation and the anion from a pair, or from a text such as "2,-1" or "2:1"."""
    items = re.split(r"\s*[,:;]\s*", charges.replace("\u2212", "-")) if isinstance(charges, str) else charges
    try:
        cation, anion = map(float, items)
    except (TypeError, ValueError):
        cation = anion = 0.0
    if cation not in range(1, _MAX_CHARGE + 1) or abs(anion) not in range(1, _MAX_CHARGE + 1):
        raise GaoptError(
            f"'charges' are those of the cation and then the anion, each up to {_MAX_CHARGE}, such as 2,-1; "
            f"got {charges!r}."
        )
    return int(cation), -abs(int(anion))


def count_ions(charges: Sequence[int]) -> int:
    """Return the number of ions in a formula unit of the salt."""
    return sum(map(abs, charges)) // math.gcd(*charges)


def find_charges(salt: str) -> tuple[int, int] | None:
    """Return the charges of the ions if the whole of `salt` is the name or formula of a salt of known ions."""
    name, formula = re.sub(r"[\s_\[\]-]", "", salt.lower()), salt.strip().removesuffix("(aq)")
    for cation in _CATION_NAMES:
        for anion in _ANION_NAMES:
            counts = [charge // math.gcd(cation, anion) for charge in (anion, cation)]
            cation_prefix, anion_prefix = (("(?:mono)?", "(?:di)?", "(?:tri)?")[count - 1] for count in counts)
            pattern = f"{cation_prefix}(?:{_CATION_NAMES[cation]}){anion_prefix}(?:{_ANION_NAMES[anion]})"
            # Monosodium phosphate and disodium hydrogen citrate fail here, since their counts are not neutral.
            if re.fullmatch(pattern, name):
                return cation, -anion
            ions = _CATION_FORMULAS[cation], _ANION_FORMULAS[anion]
            parts = [
                rf"\(?(?:{ion})\)?{count if count > 1 else ''}" for ion, count in zip(ions, counts, strict=True)
            ]
            if re.fullmatch("".join(parts), formula):
                return cation, -anion
    return None


@lru_cache(maxsize=1024)
def find_salt(text: str) -> str:
    """Return the one salt of known ions that `text`, such as a title or a header, names. Otherwise return ""."""
    if _REFERENCE_WORDS.search(text):
        return ""
    # Parentheses enclose a whole formula in m(KCl), and a part of one in Ca(NO3)2.
    words = re.split(r"[\s_;:/{}]+|,\s|(?<!\w)[a-z\u03b1-\u03c9]+\(|\(aq\)", text[:_MAX_TEXT_LENGTH])
    salts: dict[str, None] = {}
    for start in range(len(words)):
        for count in range(1, _MAX_NAME_WORD_COUNT + 1):
            phrase = " ".join(words[start : start + count]).strip(" .,")
            names = (phrase, phrase.strip("()"))
            if words[start] and (name := next(filter(find_charges, names), "")):
                salts[name.strip("()") if name.endswith(")") else name] = None
                break
    return next(iter(salts)) if len(salts) == 1 else ""
