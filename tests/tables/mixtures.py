"""A vocabulary for liquid mixtures: a minimal second domain for the reader."""

import re

from gaopt._tables.cells import units
from gaopt._tables.language.vocabulary import ColumnKind, Vocabulary
from gaopt._tables.sources import read_table_text
from gaopt._tables.state import ReaderState

SUBSTANCES = ("ethanol", "water", "methanol", "1-butanol", "ethyl acetate")
_NAME = "|".join(SUBSTANCES)
_SYSTEM = re.compile(
    rf"(?:{_NAME})(?: ?\([123]\))?(?:(?: ?[-+/] ?| and )(?:{_NAME})(?: ?\([123]\))?)+", re.IGNORECASE
)


def find_component(text):
    return text.lower() if text.lower() in (*SUBSTANCES, "1", "2") else None


def find_systems(text):
    return [(*match.span(), frozenset(re.findall(_NAME, match[0].lower()))) for match in _SYSTEM.finditer(text)]


VOCABULARY = Vocabulary(
    kinds=(
        ColumnKind("x", units.MOLE_FRACTION, is_measured=False, is_condition=True),
        ColumnKind("x", units.MASS_FRACTION, "w", is_measured=False, is_condition=True),
        ColumnKind("x", units.ANY_FRACTION, "composition content fraction", is_measured=False),
        ColumnKind("y", units.MOLE_FRACTION),
        ColumnKind("temperature", units.TEMPERATURE, "t tb boilingpoint boilingtemperature", is_condition=True),
        ColumnKind("pressure", units.PRESSURE, "p ptot totalpressure", is_condition=True),
        ColumnKind("enthalpy_excess", units.ENERGY, "he hme hem hex hmix mixh excessenthalpy enthalpymixing"),
        ColumnKind("gamma", units.PURE_NUMBER, "activitycoefficient", subject="component", takes_logarithm=True),
    ),
    component=find_component,
    example="x1,y1,T (K),P (kPa)",
    example_column="P (kPa)",
    systems=find_systems,
    phases=dict.fromkeys(("liquid", "liq"), "liquid")
    | dict.fromkeys(("vapour", "vapor", "gas"), "vapour")
    | dict.fromkeys(("i", "alpha", "organic", "org", "upper"), "I")
    | dict.fromkeys(("ii", "beta", "aqueous", "aq", "lower"), "II"),
    remark_words=frozenset(["vapour", "vapor", "liquid", "equilibrium", "equilibria", "vle", "lle"]),
)


def read_table(text, **options):
    state = ReaderState(vocabulary=VOCABULARY, **options)
    read_table_text(text, "lab.csv", state)
    state.errors.raise_if_any()
    return state
