"""Element symbols and names, atomic masses and the formulas of compounds."""

import re
from collections.abc import Iterable, Iterator

from gaopt._core.errors import GaoptError

# IUPAC's abridged standard atomic weights, g/mol. An element without one has its longest-lived isotope's.
_MASSES = """
    H 1.008 He 4.0026 Li 6.94 Be 9.0122 B 10.81 C 12.011 N 14.007 O 15.999 F 18.998 Ne 20.180
    Na 22.990 Mg 24.305 Al 26.982 Si 28.085 P 30.974 S 32.06 Cl 35.45 Ar 39.95 K 39.098 Ca 40.078
    Sc 44.956 Ti 47.867 V 50.942 Cr 51.996 Mn 54.938 Fe 55.845 Co 58.933 Ni 58.693 Cu 63.546 Zn 65.38
    Ga 69.723 Ge 72.630 As 74.922 Se 78.971 Br 79.904 Kr 83.798 Rb 85.468 Sr 87.62 Y 88.906 Zr 91.224
    Nb 92.906 Mo 95.95 Tc 98 Ru 101.07 Rh 102.91 Pd 106.42 Ag 107.87 Cd 112.41 In 114.82 Sn 118.71
    Sb 121.76 Te 127.60 I 126.90 Xe 131.29 Cs 132.91 Ba 137.33 La 138.91 Ce 140.12 Pr 140.91 Nd 144.24
    Pm 145 Sm 150.36 Eu 151.96 Gd 157.25 Tb 158.93 Dy 162.50 Ho 164.93 Er 167.26 Tm 168.93 Yb 173.05
    Lu 174.97 Hf 178.49 Ta 180.95 W 183.84 Re 186.21 Os 190.23 Ir 192.22 Pt 195.08 Au 196.97 Hg 200.59
    Tl 204.38 Pb 207.2 Bi 208.98 Po 209 At 210 Rn 222 Fr 223 Ra 226 Ac 227 Th 232.04
    Pa 231.04 U 238.03 Np 237 Pu 244 Am 243 Cm 247 Bk 247 Cf 251 Es 252
"""
ATOMIC_MASS = {symbol: float(mass) for symbol, mass in re.findall(r"(\w+) ([\d.]+)", _MASSES)}
# In the order of the masses. Other spellings and languages follow, in lower case and without accents.
_NAMES = """
    hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium aluminium silicon
    phosphorus sulfur chlorine argon potassium calcium scandium titanium vanadium chromium manganese iron cobalt
    nickel copper zinc gallium germanium arsenic selenium bromine krypton rubidium strontium yttrium zirconium
    niobium molybdenum technetium ruthenium rhodium palladium silver cadmium indium tin antimony tellurium iodine
    xenon caesium barium lanthanum cerium praseodymium neodymium promethium samarium europium gadolinium terbium
    dysprosium holmium erbium thulium ytterbium lutetium hafnium tantalum tungsten rhenium osmium iridium platinum
    gold mercury thallium lead bismuth polonium astatine radon francium radium actinium thorium protactinium uranium
    neptunium plutonium americium curium berkelium californium einsteinium
"""
_OTHER_NAMES = """
    Al aluminum aluminio alluminio алюминий алюминия; Cs cesium; S sulphur schwefel; W wolfram; Na natrium; K
    kalium; Sn zinn etain estano estanho stagno олово олова; Pb blei plomb plomo chumbo piombo свинец свинца;
    Cu kupfer cuivre cobre rame медь меди; Fe eisen fer hierro ferro железо железа; Zn zink zinco cinc cynk
    цинк цинка; Ag silber argent plata prata argento серебро серебра; Au oro ouro золото золота; Hg
    quecksilber mercure; Bi wismut bismut bismuto висмут висмута; Sb antimon antimoine antimonio сурьма
    сурьмы; Mg magnesio магний магния; Si silicium silizium silicio кремний кремния; Ni niquel никель никеля;
    Cr chrom chrome cromo; Mn mangan; Ti titan
"""  # noqa: RUF001
_SYMBOLS_BY_NAME = dict(zip(_NAMES.split(), ATOMIC_MASS, strict=True))
for _symbol, *_aliases in map(str.split, _OTHER_NAMES.replace("й", "и").split(";")):
    _SYMBOLS_BY_NAME |= dict.fromkeys(_aliases, _symbol)

_COUNT = re.compile(r"(?:[1-9][0-9]*)?")
_MAX_FORMULA_LENGTH = 24
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def is_symbol(text: str) -> bool:
    return text.strip().capitalize() in ATOMIC_MASS


def find_element(text: str) -> str | None:
    """Return the symbol of the element whose symbol or name is `text`, or None."""
    return text.capitalize() if text.capitalize() in ATOMIC_MASS else _SYMBOLS_BY_NAME.get(text.lower())


def normalize_symbol(text: str) -> str:
    """Return the element symbol `text` in its standard letter case."""
    if not isinstance(text, str) or not is_symbol(text):
        raise GaoptError(f"{text!r} is not an element. Write its symbol, such as Al or Sn.")
    return text.strip().capitalize()


def parse_binary(components: str | Iterable[str]) -> tuple[str, str]:
    """Return `components` as two symbols in alphabetical order, from a pair or a text such as "Sn,Al"."""
    names = re.findall(r"[^\s,;/+\u2013-]+", components) if isinstance(components, str) else list(components)
    symbols = sorted({normalize_symbol(name) for name in names})
    if len(names) != 2 or len(symbols) != 2:
        raise GaoptError(f"the components must be two different elements, such as Al,Sn, not {components!r}.")
    return symbols[0], symbols[1]


def parse_formula(formula: str, components: Iterable[str] | None = None) -> dict[str, int]:
    """Return the atom counts of `formula`. With `components`, it may be in any letter case, but of no others."""
    text = formula.strip().translate(_SUBSCRIPTS)
    allowed = list(ATOMIC_MASS) if components is None else [normalize_symbol(name) for name in components]
    parses = []
    if 0 < len(text) <= _MAX_FORMULA_LENGTH:
        parses = list(_iter_parses(text, {name: name for name in allowed}))
        if not parses and components is not None:
            parses = list(_iter_parses(text.upper(), {name.upper(): name for name in allowed}))
    if not parses:
        elements = "element symbols" if components is None else " and ".join(allowed)
        raise GaoptError(f"{formula!r} is not a formula of {elements} with whole counts, such as Mg2Pb.")
    if len(parses) > 1:
        raise GaoptError(f"{formula!r} can be read in two ways. Write the symbols in their usual letter case.")
    return parses[0]


def _iter_parses(text: str, symbols: dict[str, str]) -> Iterator[dict[str, int]]:
    """Yield every way to split `text` into distinct elements with counts. `symbols` maps spellings to symbols."""
    if not text:
        yield {}
    for token in {text[:1], text[:2]} & symbols.keys():
        count = _COUNT.match(text, len(token))
        assert count is not None
        for remainder in _iter_parses(text[count.end() :], symbols):
            if symbols[token] not in remainder:
                yield {symbols[token]: int(count[0] or 1), **remainder}


def format_formula(atoms: dict[str, int]) -> str:
    return "".join(name if count == 1 else f"{name}{count}" for name, count in atoms.items())


def convert_mass_fraction(mass_fraction: float, element: str, other: str) -> float:
    """Convert the `mass_fraction` of `element` in its binary with `other` to a mole fraction."""
    moles = mass_fraction / ATOMIC_MASS[element]
    return moles / (moles + (1 - mass_fraction) / ATOMIC_MASS[other])
