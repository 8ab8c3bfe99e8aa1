"""Constants from the handbook tables of the `chemicals` package, for substances that ChemSep lacks."""

import math
import re
from importlib.metadata import version
from typing import Any

from gaopt._fluids.components import DEBYE, Component
from gaopt._fluids.substances.cache import cache_on_disk

#: The first of these patterns that a SMILES string contains gives its family.
_FAMILY_PATTERNS = {
    "water": r"^O$",
    "acid": r"C\(=O\)O(?:$|\))|C\(O\)=O|^OC(?:\(=O\)|=O$|\(.*\)=O$)|^O=C(?:\(O\)|O$|\(.*\)O$)",
    "alcohol": r"[C\d)\]]O(?:$|\))|\(O\)|^O[Cc\[]",
    "nitrile": r"C#N|N#C",
    "ester": r"C\d?\(=O\)O|O\d?C\d?\(?=O|OC\([^()]*\)=O|O=C\d?O",
    "aldehyde": r"C=O(?:$|\))|^O=C[Cc]",
    "ketone": r"[C\d)]\(?=O|O=C",
    "ether": r"[Cc\d)(]O\d?[Cc\d]",
    "sulfide": r"S(?![ie])",
    "halide": r"F|Cl|Br|I",
}
#: Group contributions are too inaccurate for a melting point, and hence for a solubility.
_ESTIMATES = ("JOBACK",)
#: In J/(kg K); long alkanes have about 750. A higher tabulated value is one of sublimation, as for ethylparaben.
_MAX_FUSION_ENTROPY = 1200.0


def classify_smiles(smiles: str) -> str:
    """Return the `Component.family` of the molecule `smiles`, or "" if it is nonpolar, inorganic or a salt."""
    if smiles != "O" and ("." in smiles or smiles == "O=C=O" or not re.search(r"[Cc](?!l).*[Cc]|^C", smiles)):
        return ""
    if smiles in ("C(=O)=O", "C(=S)=S", "Cl", "ClCl"):
        return ""
    return next((family for family, pattern in _FAMILY_PATTERNS.items() if re.search(pattern, smiles)), "")


def lookup_handbook_constants(cas: str) -> Component | None:
    """Return the substance with this CAS number, without a vapour pressure, or None if it is unknown."""
    fields = _read_tables(cas)
    return Component(**fields) if fields else None


@cache_on_disk
def _read_tables(cas: str) -> dict[str, Any]:
    """Return the arguments of `Component`. Reading the tables takes about two seconds."""
    from chemicals import acentric, critical, dipole, miscdata, phase_change
    from chemicals.identifiers import search_chemical

    try:
        identity = search_chemical(cas)
    except ValueError:
        return {}

    def read_measured(function: Any, list_methods: Any) -> float | None:
        methods = [method for method in list_methods(cas) if method not in _ESTIMATES]
        return function(cas, method=methods[0]) if methods else None

    constants = {
        "molar_mass": identity.MW / 1000,
        "volume": float(f"{identity.MW / 1000 / miscdata.CRC_organic_data['rho'].get(cas, math.nan):.5g}"),
        "critical_temperature": critical.Tc(cas),
        "critical_pressure": critical.Pc(cas),
        "critical_volume": critical.Vc(cas),
        "melting_temperature": read_measured(phase_change.Tm, phase_change.Tm_methods),
        "fusion_enthalpy": read_measured(phase_change.Hfus, phase_change.Hfus_methods),
    }
    fields: dict[str, Any] = {name: float(value) for name, value in constants.items() if value and value > 0}
    entropy = fields.get("fusion_enthalpy", 0.0) / fields.get("melting_temperature", math.inf)
    if entropy > _MAX_FUSION_ENTROPY * fields["molar_mass"]:
        del fields["fusion_enthalpy"]
    if (omega := acentric.omega(cas)) is not None and -0.5 < omega < 2:
        fields["acentric_factor"] = float(omega)
    if (moment := dipole.dipole_moment(cas)) is not None and 0 <= moment < 20:
        fields["dipole_moment"] = float(f"{moment * DEBYE:.5g}")
    source = f"tables of chemicals {version('chemicals')}"
    if critical.Tc_methods(cas)[:1] in (["JOBACK"], ["WILSON_JASPERSON"]):
        source += ", with estimated critical constants"
    family = classify_smiles(identity.smiles or "")
    return fields | {"name": identity.common_name, "cas": cas, "source": source, "family": family}
