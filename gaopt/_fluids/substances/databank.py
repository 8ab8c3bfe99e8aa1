"""Identities and constants from the `chemicals` package: first its copy of ChemSep's databank, then its tables."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from gaopt._fluids.components import CONSTANT_COLUMNS, Component, VapourPressure
from gaopt._fluids.substances.correlations import select_correlation
from gaopt._fluids.substances.handbooks import classify_smiles, lookup_handbook_constants

INSTALL_INSTRUCTIONS = 'Names need the extra gaopt[fluids]: in the directory of gaopt, run pip install ".[fluids]"'
CAS_PATTERN = re.compile(r"\d{2,7}-\d\d-\d")
#: CAS numbers by normalized abbreviation or ThermoML's name. PubChem lacks these, or assigns them otherwise.
ABBREVIATIONS = {
    "2methf": "96-47-9",
    "2propanol": "67-63-0",
    "acn": "75-05-8",
    "c2h5oh": "64-17-5",
    "carbane": "74-82-8",
    "dcm": "75-09-2",
    "dipe": "108-20-3",
    "dmc": "616-38-6",
    "dmf": "68-12-2",
    "eg": "107-21-1",
    "etac": "141-78-6",
    "gammabutyrylolactone": "96-48-0",
    "gbl": "96-48-0",
    "gvl": "108-29-2",
    "hac": "64-19-7",
    "ipa": "67-63-0",
    "iproh": "67-63-0",
    "mch": "108-87-2",
    "mea": "141-43-5",
    "meg": "107-21-1",
    "mek": "78-93-3",
    "nbuoh": "71-36-3",
    "nitrogendiatomic": "7727-37-9",
    "nmp": "872-50-4",
    "nproh": "71-23-8",
    "r11": "75-69-4",
    "r12": "75-71-8",
    "r13": "75-72-9",
    "r14": "75-73-0",
    "r22": "75-45-6",
    "r23": "75-46-7",
    "r32": "75-10-5",
    "r41": "593-53-3",
    "r116": "76-16-4",
    "r123": "306-83-2",
    "r124": "2837-89-0",
    "r125": "354-33-6",
    "r134": "359-35-3",
    "r134a": "811-97-2",
    "r142b": "75-68-3",
    "r143a": "420-46-2",
    "r152a": "75-37-6",
    "r161": "353-36-6",
    "r170": "74-84-0",
    "r218": "76-19-7",
    "r227ea": "431-89-0",
    "r236ea": "431-63-0",
    "r236fa": "690-39-1",
    "r245fa": "460-73-1",
    "r290": "74-98-6",
    "r600": "106-97-8",
    "r600a": "75-28-5",
    "r717": "7664-41-7",
    "r744": "124-38-9",
    "r1234yf": "754-12-1",
    "r1234zee": "29118-24-9",
    "r1270": "115-07-1",
    "tame": "994-05-8",
    "tba": "75-65-0",
    "tbuoh": "75-65-0",
    "thf": "109-99-9",
}
#: Formulas that are too short to search for. They count only where a substance is expected, not in any header.
GAS_FORMULAS = {
    "Ar": "7440-37-1",
    "CO": "630-08-0",
    "H2": "1333-74-0",
    "He": "7440-59-7",
    "N2": "7727-37-9",
    "O2": "7782-44-7",
}
#: Names of more than one substance, with their possible meanings.
AMBIGUOUS_NAMES = {
    "dea": "diethanolamine or diethylamine",
    "dme": "dimethyl ether or 1,2-dimethoxyethane",
    "petroleumether": "any light alkanes, such as pentane or hexane",
    "tea": "triethanolamine or triethylamine",
    "xylene": "o-xylene, m-xylene or p-xylene",
}
_ENTRY_PATTERN = re.compile(r'<CompoundID [^>]*value="([^"]+)".*?<CAS [^>]*value="([^"]+)"', re.DOTALL)
_STRAIGHT_CHAIN_PATTERN = re.compile(r"n-([a-z]+ane$|(propyl|butyl|pentyl|hexyl) )")
_DIPPR_EQUATION, _ANTOINE_EQUATION = 101, 10  # ChemSep's equation numbers.
#: For each constant, ChemSep's element and the power of ten that converts its value to SI.
_CHEMSEP_ELEMENTS = {
    "volume": ("WilsonVolume", -3),
    "r": ("UniquacR", 0),
    "q": ("UniquacQ", 0),
    "molar_mass": ("MolecularWeight", -3),
    "critical_temperature": ("CriticalTemperature", 0),
    "critical_pressure": ("CriticalPressure", 0),
    "acentric_factor": ("AcentricityFactor", 0),
    "critical_volume": ("CriticalVolume", -3),
    "dipole_moment": ("DipoleMoment", 0),
    "melting_temperature": ("NormalMeltingPointTemperature", 0),
    "fusion_enthalpy": ("HeatOfFusionAtMeltingPoint", -3),
}
#: The constants for which 0 is a value. For the others, ChemSep writes 0 if it has none.
_SIGNED_CONSTANTS = ("acentric_factor", "dipole_moment")


class _ChemSepEntry(NamedTuple):
    name: str
    xml: str
    source: str


def is_installed() -> bool:
    return find_spec("chemicals") is not None


def normalize_name(name: str) -> str:
    """Return `name` without the case, spaces and punctuation in which its spellings differ."""
    return "".join(character for character in normalize("NFKD", name).casefold() if character.isalnum())


@cache
def _load_chemsep() -> dict[str, _ChemSepEntry]:
    """Return the entries of ChemSep by CAS number. They stay unparsed, because parsing all of them is slow."""
    spec = find_spec("chemicals")
    files = sorted(Path(spec.origin).parent.glob("Misc/ChemSep*.xml")) if spec and spec.origin else []
    if not files:
        return {}
    entries, source = {}, files[-1].stem.replace("ChemSep", "ChemSep ")
    for text in files[-1].read_text(encoding="utf-8", errors="replace").split("<compound>")[1:]:
        if match := _ENTRY_PATTERN.search(text):
            name, cas = match.groups()
            body, _, _ = text.partition("</compound>")
            entries[cas] = _ChemSepEntry(name.lower(), f"<compound>{body}</compound>", source)
    return entries


def is_in_chemsep(cas: str) -> bool:
    return cas in _load_chemsep()


@cache
def load_common_names() -> dict[str, tuple[str, str]]:
    """Return the name and CAS number of each substance in ChemSep, by its normalized name."""
    names = [(entry.name, cas) for cas, entry in _load_chemsep().items()]
    short_names = [(name.removeprefix("n-"), cas) for name, cas in names if _STRAIGHT_CHAIN_PATTERN.match(name)]
    return {normalize_name(name): (name, cas) for name, cas in (*short_names, *names)}


@lru_cache(maxsize=4096)
def find_cas_number(name: str, thorough: bool = False) -> str:
    """Return the CAS number for a name or InChI key, or "". With `thorough`, a rare name takes two seconds."""
    if CAS_PATTERN.fullmatch(name):
        return name
    if thorough and name in GAS_FORMULAS:
        return GAS_FORMULAS[name]
    key = normalize_name(name)
    if key in load_common_names():
        _, cas = load_common_names()[key]
        return cas
    key = re.sub(r"^(?:hc?f[co]|cfc|hc)(?=\d)", "r", key)  # A refrigerant's number, as in HFC-134a.
    if key in ABBREVIATIONS or key in AMBIGUOUS_NAMES:
        return ABBREVIATIONS.get(key, "")
    match = _search_pubchem(name, False) or (thorough and _search_pubchem(name, True))
    return match.CASs if match else ""


@cache
def _load_small_pubchem() -> Any:
    """Return a private index of common names. The shared one grows when any search loads the large database."""
    from chemicals.identifiers import ChemicalMetadataDB

    return ChemicalMetadataDB()


def _search_pubchem(name: str, thorough: bool) -> Any:
    # Numbers, symbols and organic formulas are ambiguous: C2H6O is both ethanol and dimethyl ether.
    if not is_installed() or not 2 < len(name) < 200 or re.fullmatch(r"[\d\W]*|C\d+H(\d*[A-Z][a-z]?)*\d*", name):
        return None
    from chemicals.identifiers import search_chemical

    is_formula = re.fullmatch(r"(?:[A-Z][a-z]?\d*){2,}(?<=\d)|H2O|CH3[A-Z]{2}", name)
    spaced = re.sub(r"(?<=[a-z]{2})[-_](?=[a-z])", " ", name)
    for spelling in dict.fromkeys((name, re.sub(r"(?<=\d)-(?=\d)", ",", spaced))):
        if thorough or is_formula:
            with suppress(ValueError, LookupError):
                return search_chemical(spelling)
        # After a miss, `search_chemical` always loads its large database, so the quick search avoids it.
        elif match := _load_small_pubchem().search_name(spelling.lower(), autoload=False):
            return match
    return None


def compute_molar_mass(formula: str) -> float | None:
    """Return the molar mass of `formula` in kg/mol, or None if it cannot be parsed."""
    if not is_installed() or not re.fullmatch(r"([A-Z][a-z]?\d{0,3}){1,12}", formula):
        return None
    from chemicals.elements import molecular_weight, simple_formula_parser

    try:
        return molecular_weight(simple_formula_parser(formula)) / 1000 or None
    except ValueError:
        return None


@cache
def lookup_component(cas: str) -> Component | None:
    """Return the substance with this CAS number, or None. `select_vapour_pressure` refines its vapour pressure."""
    component = _parse_chemsep_entry(cas) if is_in_chemsep(cas) else None
    if not is_installed():
        return component
    if component is None or not (component.volume and component.critical_temperature and component.fusion_enthalpy):
        handbook = lookup_handbook_constants(cas)
        component = merge_constants(component, handbook) if component and handbook else component or handbook
    if component and not component.vapour_pressure and (correlation := select_correlation(cas)):
        component = replace(component, vapour_pressure=correlation.equation)
    return component and _add_acentric_factor(component)


def _add_acentric_factor(component: Component) -> Component:
    """Return `component` with a missing omega calculated by its definition, -1 - log10(Psat(0.7 Tc) / Pc)."""
    equation, temperature = component.vapour_pressure, component.critical_temperature
    if component.acentric_factor is not None or not (equation and temperature and component.critical_pressure):
        return component
    with np.errstate(all="ignore"):
        omega = -1 - float(np.log10(equation(0.7 * temperature) / component.critical_pressure))
    return replace(component, acentric_factor=round(omega, 4)) if -0.5 < omega < 2 else component


def merge_constants(component: Component, fallback: Component) -> Component:
    """Return `component` with each missing constant taken from `fallback`, and with both sources credited."""
    missing = [name for name in CONSTANT_COLUMNS if getattr(component, name) is None]
    names = [name for name in missing if getattr(fallback, name) is not None]
    source = component.source
    if names and source:
        source += f"; {', '.join(CONSTANT_COLUMNS[name].symbol for name in names)} from {fallback.source}"
    elif names:
        source = fallback.source
    return replace(
        component,
        **{name: getattr(fallback, name) for name in names},
        vapour_pressure=component.vapour_pressure or fallback.vapour_pressure,
        cas=component.cas or fallback.cas,
        family=component.family or fallback.family,
        source=source,
    )


def _parse_chemsep_entry(cas: str) -> Component:
    from defusedxml.ElementTree import fromstring

    entry = _load_chemsep()[cas]
    root = fromstring(entry.xml)

    def read_number(path: str, exponent: int = 0) -> float | None:
        element = root.find(path)
        return None if element is None else float(f"{float(element.get('value')) * 10**exponent:.12g}")

    a, b, c, d, e = (read_number(f"VaporPressure/{letter}") or 0.0 for letter in "ABCDE")
    limits = read_number("VaporPressure/Tmin"), read_number("VaporPressure/Tmax")
    equation_number, equation = read_number("VaporPressure/eqno"), None
    if equation_number == _DIPPR_EQUATION:
        equation = VapourPressure(a, b, c, d, e, 0.0, *limits)
    elif equation_number == _ANTOINE_EQUATION:
        equation = VapourPressure(a, -b, 0.0, 0.0, 0.0, c, *limits)
    constants: dict[str, Any] = {}
    for name, (tag, exponent) in _CHEMSEP_ELEMENTS.items():
        if (value := read_number(tag, exponent)) or name in _SIGNED_CONSTANTS:
            constants[name] = value
    smiles = root.find("Smiles")
    family = "" if smiles is None else classify_smiles(smiles.get("value"))
    return Component(entry.name, equation, cas=cas, source=entry.source, family=family, **constants)
