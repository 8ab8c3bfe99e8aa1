"""Reactions as papers write them, such as "L = (Pb) + (Sn)", and the measurement that each stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from gaopt._alloys.elements import is_symbol
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._core.errors import GaoptError
from gaopt._tables.cells.sheet import Cell, normalize_text

#: Typed arrows, Unicode's and LaTeX's; what the Symbol font's become when pasted; and one lost in a code page.
_ARROW = re.compile(
    r"<[-=]+>?|[-=]+>|=+|[\u2190-\u21ff\u27f0-\u27ff\u2900-\u297f]+\ufe0f?|\\[A-Za-z]*(?:arrows?|harpoons)\b|"
    r"[\u00ab\u00ae\uf0ab\uf0ae\uf0db]| \? "
)
_NAME = re.compile(r"[^\s\d,;|&:=][^\s;|&:=]{0,39}(?: [^\s;|&:=]{1,12})?")
_INLINE_COMPOSITION = re.compile(
    r"(?P<name>.+?) ?[(\[](?P<text>~?\d+[.,]\d[^()\[\]]*|~?\d[^()\[\]]*%[^()\[\]]*)[)\]]"
)
_FOOTNOTE = re.compile(r"(?:\^\w+|[*†‡]+| \([a-d]\))$")
#: What distinguishes the two sides of a miscibility gap.
_GAP_SUFFIX = r"""(?:[ _#]?[123]|['"]{1,3})?"""
LIQUID_NAME = re.compile(rf"\(?(?:l|liq\.?|liquide?|melt|schmelze|ж){_GAP_SUFFIX}\)?", re.IGNORECASE)
_GAS_NAME = re.compile(r"G|(?i:gas|vapou?r)")
_ELEMENT_NAME = re.compile(rf"(\(?)(?:[\u03b1-\u03c9]-?)?([A-Z][a-z]?){_GAP_SUFFIX}\)?{_GAP_SUFFIX}")
_GREEK_NAME = re.compile(rf"([\u03b1-\u03c9]){_GAP_SUFFIX}")
_DECOMPOSITION_TYPE = re.compile(r"eute[ck]t|monote[ck]t|metate[ck]t|catatect", re.IGNORECASE)
_GAP_TYPE = re.compile(r"monote[ck]toid|critical|kritisch", re.IGNORECASE)
#: Rounding may put the single phase of a reaction this far in x outside the other two.
_LEVER_TOLERANCE = 0.01
_MAX_LENGTH = 200


@dataclass(frozen=True)
class Equation:
    """The phases of a reaction in written order.

    Attributes:
        names: The names as written.
        single_index: The index of the phase that stands alone on its side, among three, or None.
        inline_compositions: For each phase, the composition in brackets after its name, or "".
    """

    names: tuple[str, ...]
    single_index: int | None
    inline_compositions: tuple[str, ...]

    @property
    def has_liquid(self) -> bool:
        return any(map(LIQUID_NAME.fullmatch, self.names))

    def list_elements(self) -> list[str]:
        """Return the elements that name a phase in brackets, as (Pb) does."""
        matches = filter(None, map(_ELEMENT_NAME.fullmatch, self.names))
        return [match[2] for match in matches if match[1] and is_symbol(match[2])]


def parse_equation(cell: Cell) -> Equation | None:
    """Return the reaction of two or three phases in `cell`, or None. Three phases need no arrow."""
    if not isinstance(cell, str) or len(cell) > _MAX_LENGTH:
        return None
    sides = [side.split("+") for side in _ARROW.split(normalize_text(cell).strip("*"))]
    if [len(side) for side in sides] not in ([1, 1], [1, 2], [2, 1], [3]):
        return None
    names, compositions = [], []
    for term in chain(*sides):
        text = _FOOTNOTE.sub("", term.strip())
        if "$" in cell or "\\" in cell:
            text = re.sub(r"\\(?:mathrm|text|rm)\b|[${}\\]|_(?=[{\d])", "", text).strip()
        inline = _INLINE_COMPOSITION.fullmatch(text)
        names.append(inline["name"] if inline else text)
        compositions.append(inline["text"] if inline else "")
    if not all(_NAME.fullmatch(name) and name.isprintable() for name in names):
        return None
    single_index = None
    if len(names) == 3 and len(sides) == 2:
        single_index = 0 if len(sides[0]) == 1 else 2
    return Equation(tuple(names), single_index, tuple(compositions))


def find_omission_reason(equation: Equation, xs: Sequence[float | None]) -> str:
    """Return why `equation` with the fractions `xs` cannot be fitted, or an empty string."""
    if any(map(_GAS_NAME.fullmatch, equation.names)):
        return "the gas is not modelled, so its equilibria are not fitted."
    known_xs = {x for x in xs if x is not None}
    if len(equation.names) == 2 and known_xs <= {0, 1}:
        solids = [name for name in equation.names if not LIQUID_NAME.fullmatch(name)]
        matches = [_ELEMENT_NAME.fullmatch(name) for name in solids]
        if known_xs or (solids and all(match and is_symbol(match[2]) for match in matches)):
            return "it is a transition of a pure element, which SGTE's data fix."
    return ""


def build_measurement(
    equation: Equation, temperature: float, xs: Sequence[float | None], alloy_x: float | None, description: str
) -> Measurement:
    """Return the measurement of `equation` at `temperature` in K.

    `xs` are the fractions of its phases, and `alloy_x` is a fraction that the table assigns to none of them.
    `description` is the row's other text, which may state the type of the reaction.
    """
    phases = [_normalize_name(name, description) for name in equation.names]
    known_xs = [x for x in (*xs, alloy_x) if x is not None]
    x = known_xs[0] if known_xs else None
    if len(set(phases)) == 1:
        return Measurement("critical", temperature, x, of=phases[0])
    if len(phases) == 2:
        return Measurement("congruent", temperature, x, of="+".join(name for name in phases if name != LIQUID))

    compositions, single_index = list(xs), equation.single_index
    if single_index is not None:
        if alloy_x is not None and (phases[single_index] == LIQUID or _DECOMPOSITION_TYPE.search(description)):
            compositions[single_index] = alloy_x
        _check_lever_rule(equation.names[single_index], compositions, single_index)
    if LIQUID in phases and compositions[phases.index(LIQUID)] is not None:
        x = compositions[phases.index(LIQUID)]
    has_compositions = any(fraction is not None for fraction in compositions)
    return Measurement(
        "invariant",
        temperature,
        x,
        of="+".join(phases),
        compositions=tuple(compositions) if has_compositions else (),
    )


def _check_lever_rule(name: str, compositions: Sequence[float | None], index: int) -> None:
    """Raise GaoptError if all `compositions` are known, and that at `index`, of `name`, is not the middle one."""
    xs = [x for x in compositions if x is not None]
    if len(xs) == 3 and abs(xs[index] - sorted(xs)[1]) > _LEVER_TOLERANCE:
        raise GaoptError(
            f"the composition of {name} must lie between those of the other two phases. "
            "Give the compositions in the order of the reaction, or name each column for its phase."
        )


def _normalize_name(name: str, description: str) -> str:
    """Return `name` without the marks that distinguish the two sides of a miscibility gap."""
    if LIQUID_NAME.fullmatch(name):
        return LIQUID
    if (match := _GREEK_NAME.fullmatch(name)) and _GAP_TYPE.search(description):
        return match[1]
    if (match := _ELEMENT_NAME.fullmatch(name)) and is_symbol(match[2]):
        return re.sub(r"""[ _#]?[123]|['"]""", "", name)
    return re.sub(r"#\d$", "", name)
