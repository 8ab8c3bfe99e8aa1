"""Parses a ThermoML record into compounds and blocks of values."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from gaopt._core.errors import GaoptError, quote_text
from gaopt._fluids.measurements import MeasuredValue

MAX_ELEMENTS, MAX_ROWS, MAX_BLOCKS, MAX_FIELDS = 1_000_000, 20_000, 1_000, 100
_COUNTED_TAG = re.compile(
    r"<(?:[\w.-]+:)?(?:(?P<block>PureOrMixtureData|ReactionData)|(?P<compound>Compound)|(?P<row>NumValues)"
    r"|(?P<field>Constraint|Variable|Property))[\s>/]"
)
_LIMITS = {
    "block": (MAX_BLOCKS, "compounds or blocks of data"),
    "compound": (MAX_BLOCKS, "compounds or blocks of data"),
    "row": (MAX_ROWS, "rows"),
    "field": (MAX_FIELDS, "quantities in one block"),
}
_DIRECT_VALUE = "Direct value, X"
#: The three independent numberings by which a record refers to a compound.
_NUMBERING_PATHS = ("nCompIndex", "RegNum/nOrgNum", "RegNum/nCASRNum")
_CALCULATED_METHOD = re.compile(
    r"(?i)calcul|\bcalc\b|comput(?!er)|predict|estimat|(?:extra|inter)polat|smoothed|simulat|duhem|barker|unifac"
)


@dataclass(frozen=True)
class RecordCompound:
    #: The common names first, then the CAS number and the InChI key.
    names: tuple[str, ...]
    formula: str


@dataclass(frozen=True)
class RecordField:
    """A constraint, variable or property, such as "Mole fraction" of a compound in the phase "Gas"."""

    name: str
    phase: str
    compound: RecordCompound | None
    is_property: bool
    #: The method by which a property was calculated. It is empty for a measured one.
    calculation_method: str = ""


@dataclass(frozen=True, eq=False)
class DataBlock:
    file: str
    line: int
    source: str
    compounds: tuple[RecordCompound, ...]
    #: Two liquids may both be called "Liquid".
    phases: tuple[str, ...]
    #: The compounds that form a phase of their own, as a solid does.
    phase_compounds: tuple[RecordCompound, ...]
    fields: Sequence[RecordField]
    #: The line and the values of each row. The values include the block's constraints.
    rows: Sequence[tuple[int, Mapping[RecordField, MeasuredValue]]]


_CompoundIndex = Mapping[tuple[str, str], RecordCompound]


class _LineTrackingBuilder(TreeBuilder):
    """Drops namespaces and stores each element's line number in the attribute `line`."""

    def __init__(self) -> None:
        super().__init__()
        self.expat: Any = None

    def start(self, tag: Any, attributes: Any) -> Element:
        return super().start(tag.rpartition("}")[2], {"line": str(self.expat.CurrentLineNumber)})

    def end(self, tag: Any) -> Element:
        return super().end(tag.rpartition("}")[2])


def parse_record(text: str, file: str) -> list[DataBlock]:
    """Parse the data blocks of `text`, whose size the caller has limited. A document type or entity is rejected."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser

    _check_size(text)
    builder = _LineTrackingBuilder()
    parser = DefusedXMLParser(target=builder, forbid_dtd=True)
    builder.expat = parser.parser
    try:
        parser.feed(text.lstrip())
        root = parser.close()
    except DefusedXmlException:
        raise GaoptError("declares a document type or entities, which ThermoML never needs. Remove them.") from None
    except ParseError as error:
        raise GaoptError(f"is not well-formed XML: {error}. Download the file again.") from None
    if root.tag != "DataReport":
        raise GaoptError(f"is not ThermoML: its root is {quote_text(root.tag)}, not DataReport.")
    compound_elements = root.findall("Compound")
    block_elements = [element for element in root if element.tag in ("PureOrMixtureData", "ReactionData")]
    if not block_elements:
        raise GaoptError("is a ThermoML record without data.")
    compounds: dict[tuple[str, str], RecordCompound] = {}
    for element in compound_elements:
        compound = _parse_compound(element)
        for key in _get_compound_keys(element):
            # Two samples or isomers may share a CAS number, but each has its own index.
            if compounds.setdefault(key, compound) != compound and not key[0].endswith("nCASRNum"):
                raise GaoptError(
                    f"line {element.get('line')} repeats {key[0]} {quote_text(key[1])} of another compound."
                )
    source = _format_citation(root.find("Citation"))
    return [_parse_block(element, compounds, file, source) for element in block_elements]


def _check_size(text: str) -> None:
    """Raise a GaoptError if the record `text` exceeds a limit. Counting its tags is far faster than parsing it."""
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise GaoptError(f"has more than the limit of {MAX_ELEMENTS:,} XML elements.")
    counts: Counter[str] = Counter()
    for match in _COUNTED_TAG.finditer(text):
        kind = str(match.lastgroup)
        counts[kind] += 1
        if kind == "block":
            counts["field"] = 0
        if counts[kind] > _LIMITS[kind][0]:
            raise GaoptError("has more than the limit of {:,} {}.".format(*_LIMITS[kind]))


def _get_text(element: Element | None, path: str) -> str:
    return "" if element is None else " ".join(element.findtext(path, "").split())[:200]


def _get_compound_keys(element: Element | None) -> list[tuple[str, str]]:
    """Return each numbering and number by which `element` identifies a compound."""
    return [(path, number) for path in _NUMBERING_PATHS if (number := _get_text(element, path))]


def _parse_compound(element: Element) -> RecordCompound:
    names = []
    for tag in ("sCommonName", "sIUPACName", "sCASName"):
        names += [_get_text(child, ".") for child in element.findall(tag)]
    if re.fullmatch(r"\d{5,10}", cas := _get_text(element, "RegNum/nCASRNum")):
        names.append(f"{cas[:-3]}-{cas[-3:-1]}-{cas[-1]}")
    if inchi_key := _get_text(element, "sStandardInChIKey"):
        names.append(f"InChIKey={inchi_key}")
    placeholder = " ".join(["compound", *(number for _, number in _get_compound_keys(element))])
    return RecordCompound(tuple(filter(None, names)) or (placeholder,), _get_text(element, "sFormulaMolec"))


def _format_citation(citation: Element | None) -> str:
    author = _get_text(citation, "sAuthor").partition(",")[0]
    if citation is not None and len(citation.findall("sAuthor")) > 1:
        author += " et al."
    doi = _get_text(citation, "sDOI")
    return " ".join(filter(None, (author, _get_text(citation, "yrPubYr"), doi and f"doi:{doi}")))


def _resolve_compound(reference: Element | None, compounds: _CompoundIndex) -> RecordCompound | None:
    """Return the compound that `reference` refers to, or None if it refers to none."""
    keys = _get_compound_keys(reference)
    if reference is None or not keys:
        return None
    for key in keys:
        if key in compounds:
            return compounds[key]
    raise GaoptError(
        f"line {reference.get('line')} refers to compound {quote_text(keys[0][1])}, which is not listed."
    )


def _parse_condition(element: Element, compounds: _CompoundIndex) -> RecordField:
    """Parse a Constraint or Variable `element`."""
    name = _get_text(element, f"{element.tag}ID/{element.tag}Type/*")
    phase = _get_text(element, "*/eVarPhase") or _get_text(element, "*/eConstraintPhase")
    return RecordField(name, phase, _resolve_compound(element.find(f"{element.tag}ID"), compounds), False)


def _parse_property(element: Element, compounds: _CompoundIndex) -> RecordField:
    name, presentation = _get_text(element, ".//ePropName"), _get_text(element, "ePresentation")
    if presentation not in ("", _DIRECT_VALUE):
        name = f"{name} ({presentation})"
    method = _get_text(element, ".//eMethodName") or _get_text(element, ".//sMethodName")
    if element.find(".//Prediction") is not None:
        method = _get_text(element, ".//sPredictionMethodName") or "prediction"
    elif element.find(".//CriticalEvaluation") is not None:
        method = "critical evaluation"
    elif not _CALCULATED_METHOD.search(method):
        method = ""
    compound = _resolve_compound(element.find("Property-MethodID"), compounds)
    return RecordField(name, _get_text(element, "*/ePropPhase"), compound, True, method)


def _parse_block(element: Element, compounds: _CompoundIndex, file: str, source: str) -> DataBlock:
    constraints = {}
    for child in element.findall("Constraint"):
        constraints[_parse_condition(child, compounds)] = _parse_value(child, "nConstraintValue")
    columns = {}
    for child in element.findall("Variable"):
        columns["Var", _get_text(child, "nVarNumber")] = _parse_condition(child, compounds)
    for child in element.findall("Property"):
        columns["Prop", _get_text(child, "nPropNumber")] = _parse_property(child, compounds)
    rows = []
    for row in element.findall("NumValues"):
        rows.append((int(row.get("line", 0)), constraints | dict(_parse_row(row, columns))))
    members = [_resolve_compound(child, compounds) for child in element.findall("Component")]
    phases = tuple(_get_text(child, "ePhase") for child in element.findall("PhaseID"))
    fields = [*constraints, *columns.values()]
    line = int(element.get("line", 0))
    phase_compounds = tuple(
        filter(None, (_resolve_compound(child, compounds) for child in element.findall("PhaseID")))
    )
    block_compounds = tuple(dict.fromkeys(filter(None, members)))
    return DataBlock(file, line, source, block_compounds, phases, phase_compounds, fields, rows)


def _parse_row(
    row: Element, columns: Mapping[tuple[str, str], RecordField]
) -> Iterator[tuple[RecordField, MeasuredValue]]:
    for kind, tag in (("Var", "VariableValue"), ("Prop", "PropertyValue")):
        for cell in row.findall(tag):
            if cell.find(f"n{kind}Value") is None:  # The record gives only a limit.
                continue
            key = kind, _get_text(cell, f"n{kind}Number")
            if key not in columns:
                raise GaoptError(f"line {cell.get('line')} has a value that its block does not describe.")
            yield columns[key], _parse_value(cell, f"n{kind}Value")


def _parse_value(element: Element, tag: str) -> MeasuredValue:
    """Parse the number in the child `tag` of `element`, with the uncertainty that stands beside it."""
    value = _parse_float(element.findtext(tag))
    if not math.isfinite(value):
        raise GaoptError(
            f"line {element.get('line')} has {quote_text(_get_text(element, tag))} where a number belongs."
        )
    for child in element:
        if not child.tag.endswith("Uncertainty"):
            continue
        for uncertainty in child:
            # An expanded uncertainty is at 95% confidence, which is two standard uncertainties.
            if uncertainty.tag.endswith("UncertValue") and 0 < (size := _parse_float(uncertainty.text)) < math.inf:
                return MeasuredValue(value, size / 2 if "Expand" in uncertainty.tag else size)
    return MeasuredValue(value)


def _parse_float(text: str | None) -> float:
    """Return `text` as a float, or NaN if it is not a number."""
    try:
        return float(text or "")
    except ValueError:
        return math.nan
