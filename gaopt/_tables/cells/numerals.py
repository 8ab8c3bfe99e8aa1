"""Parsing of numeric cells: decimal marks, digit groups, exponents, uncertainties, units and footnote marks."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.sheet import Cell, normalize_text
from gaopt._tables.cells.units import PERCENTAGE, Unit, parse_unit

_MISSING = {"", "-", "--", "---", "...", ".", "?", "n/a", "#n/a", "na", "n.a.", "nan", "<na>", "nd", "n.d."}
_MISSING |= {"none", "null", r"\n"}
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?: ?\((?P<bracket>[0-9]+(?:[.,][0-9]+)?)\))?"
    r"(?:(?:[ed]| e(?=[-+])| ?[x*] ?10(?:\^|(?=-)))(?P<exponent>[-+]?[0-9]+))? ?(?P<percent>%?)",
    re.IGNORECASE,
)
# The fast path: an unambiguous number that float() parses.
_SIMPLE_NUMBER = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,20}(?:\.[0-9]{1,25})?")
_AMBIGUOUS_DIGITS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DIGITS_BY_DECIMAL_MARK = {
    # All digit groups have the same separator, so the comma of 9 140,942 is a decimal mark.
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{separator}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}](?:[0-9]{{3}} )*[0-9]*)?"
    )
    for mark, separator in (".,", ",.")
}
_PLUS_MINUS = re.compile(r"±|\+/?-")
_FOOTNOTE = re.compile(
    r"(?: ?\^\(?(\d\d?|[a-z]|\*+)\)?| ?([*†‡§]+)| (\d)\)| ?\[(\d+(?:[-,] ?\d+)*|[a-z])\]| ?\(([a-z*])\)|"
    r"(?<![A-Za-z]) ?([a-d])\)?)[,\u02d2]?$"
)
# The decimal point of older British journals. Before a power of ten it is a multiplication sign.
_MIDDLE_DOT = re.compile(r"(?<=[0-9])\u00b7(?=[0-9])(?!10[^0-9])")
_SHARED_EXPONENT = re.compile(
    r"^\(([-+]?[0-9.,]+) ?(?:±|\+/?-) ?([0-9.,]+)\) ?(?:[x*] ?10(?:\^|(?=-))|[eE])([-+]?[0-9]+)"
)
_NUMBER_WITH_UNIT = re.compile(r"(.*?[0-9)]) ?((?![eE][-+0-9])[^-+0-9 .,()±].*)")
_MAX_LENGTH = 100
# A bracketed number within this relative distance of the value may be a second value.
_SECOND_VALUE_TOLERANCE = 0.3


@dataclass(slots=True)
class Number:
    """A value with the unit, uncertainty and footnote marks of its cell."""

    value: float
    unit: Unit | None = None
    uncertainty: "Number | None" = None
    footnotes: tuple[str, ...] = ()
    # In "1.44 (1)", the 1 is a footnote mark if that footnote exists, and otherwise an uncertainty.
    may_be_footnote: bool = False


@dataclass(frozen=True)
class _Tokens:
    value: re.Match[str]
    uncertainty: re.Match[str] | None
    unit: Unit | None
    footnotes: tuple[str, ...]


def is_missing(cell: Cell) -> bool:
    """Return whether `cell` is empty or marks a missing value. Na and Nd are elements."""
    if not isinstance(cell, str) or cell in ("Na", "Nd"):
        return False
    return not cell or normalize_text(cell).lower() in _MISSING


def is_numeric(cell: Cell) -> bool:
    """Return whether `cell` is a number without a unit. A cell such as "973 K" may be a heading."""
    if not isinstance(cell, str) or _SIMPLE_NUMBER.fullmatch(cell):
        return True
    if not cell or cell[0].isalpha():
        return False
    tokens = _tokenize(cell)
    return tokens is not None and tokens.unit is None


def get_cell_unit(cell: Cell) -> Unit | None:
    """Return the unit of a `cell` such as "1.4 kJ/mol"."""
    if isinstance(cell, str) and not cell[:1].isalpha() and (tokens := _tokenize(cell)):
        return tokens.unit
    return None


def get_footnote_marks(cell: Cell) -> tuple[str, ...]:
    if not isinstance(cell, str) or _SIMPLE_NUMBER.fullmatch(cell) or not (tokens := _tokenize(cell)):
        return ()
    return tokens.footnotes or tuple(re.findall(r" \(([0-9]{1,2})\)$", cell))


def has_sparse_brackets(cells: Iterable[Cell]) -> bool:
    """Return whether brackets, as in "2400 (1)", are too rare among a column's `cells` to be uncertainties."""
    numbers = [cell for cell in cells if cell != "" and is_numeric(cell)]
    count = sum(isinstance(cell, str) and bool(re.search(r"\([0-9.,]+\)|±|\+/?-", cell)) for cell in numbers)
    return count < 2 or 2 * count < len(numbers)


def try_parse_value(cell: Cell) -> float | None:
    """Return the value of `cell`, or None if it has none. An ambiguous "1,250" is taken as 1250."""
    try:
        number = parse_number(cell, ".")
    except GaoptError:
        return None
    return number.value if number else None


def detect_decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that `cells` show unambiguously: "0,25" shows one, and "1,250" does not."""
    marks: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and ("." in marks or "." not in cell)):
            continue
        if not (tokens := _tokenize(cell)):
            continue
        for match in (tokens.value, tokens.uncertainty):
            if match and (match["exponent"] or not _AMBIGUOUS_DIGITS.fullmatch(match["digits"])):
                possible_marks = _list_possible_marks(match["digits"])
                if len(possible_marks) == 1:
                    marks.update(possible_marks)
    return marks


def parse_number(cell: Cell, decimal_mark: str | None) -> Number | None:
    """Return the number in `cell`, or None if it is missing. `decimal_mark` is None if it is unknown."""
    if not isinstance(cell, str):
        return Number(_require_finite(cell, cell))
    if _SIMPLE_NUMBER.fullmatch(cell):
        return Number(float(cell))
    if is_missing(cell):
        return None
    tokens = _tokenize(cell)
    if tokens is None:
        raise _make_syntax_error(cell)
    value, uncertainty = _evaluate_match(tokens.value, decimal_mark, cell)
    if tokens.uncertainty:
        magnitude, _ = _evaluate_match(tokens.uncertainty, decimal_mark, cell)
        uncertainty = Number(magnitude, PERCENTAGE if tokens.uncertainty["percent"] else None)
    unit = PERCENTAGE if tokens.value["percent"] else tokens.unit
    footnotes = get_footnote_marks(cell)
    return Number(value, unit, uncertainty, footnotes, may_be_footnote=bool(footnotes) and not tokens.footnotes)


def _evaluate_match(match: re.Match[str], decimal_mark: str | None, cell: str) -> tuple[float, Number | None]:
    """Return the value of a match of `_NUMBER`, and the uncertainty in brackets after it."""
    digits, exponent = match["digits"], match["exponent"] or "0"
    possible_marks = _list_possible_marks(digits)
    if not possible_marks:
        raise _make_syntax_error(cell)
    if not _AMBIGUOUS_DIGITS.fullmatch(digits):
        decimal_mark = possible_marks[0]
    elif match["exponent"]:
        decimal_mark = digits[-4]
    elif decimal_mark is None:
        integer, decimal = re.sub("[.,]", "", digits), digits.replace(",", ".")
        raise GaoptError(
            f"{quote_text(cell)} may be {integer} or {decimal}. Write {integer}, or {digits}0 for the decimal."
        )
    digits = re.sub(f"[^0-9{decimal_mark}]", "", digits).replace(",", ".")
    value = _require_finite(float(f"{match['sign']}{digits}e{exponent}"), cell)
    if not (bracket := match["bracket"]):
        return value, None
    # The 5 of 1.44(5) is in units of the last digit, unlike the 0.05 of 1.44(0.05).
    decimal_count = len(digits.partition(".")[2]) if bracket.isdigit() else 0
    uncertainty = _require_finite(float(f"{bracket.replace(',', '.')}e{int(exponent) - decimal_count}"), cell)
    is_near_value = abs(uncertainty - abs(value)) < _SECOND_VALUE_TOLERANCE * uncertainty
    if " (" in match[0] and len(bracket.lstrip("0.,")) > 1 and is_near_value:
        raise GaoptError(f"{quote_text(cell)} may hold a second value. Keep one, or write an uncertainty with ±.")
    return value, Number(uncertainty)


@lru_cache(maxsize=4096)
def _tokenize(cell: str) -> _Tokens | None:
    text = cell.partition(" #")[0]
    if len(text) > _MAX_LENGTH or not any(map(str.isdigit, text)):
        return None
    text = normalize_text(_MIDDLE_DOT.sub(".", text)).removeprefix("'")
    text = _SHARED_EXPONENT.sub(r"\1e\3 ± \2e\3", text)
    footnotes: tuple[str, ...] = ()
    while True:
        if matches := _match_value_and_uncertainty(text):
            # 10³ is ambiguous: a power, or 10 with a footnote mark.
            is_power = text.lstrip("-") == "10" and any(map(str.isdigit, footnotes))
            return None if is_power else _Tokens(*matches, None, footnotes)
        if not (footnote := _FOOTNOTE.search(text)):
            break
        text, footnotes = text[: footnote.start()], (footnote[footnote.lastindex or 0], *footnotes)
    parts = _NUMBER_WITH_UNIT.fullmatch(text)
    if parts and (matches := _match_value_and_uncertainty(parts[1])) and (unit := parse_unit(parts[2])):
        return _Tokens(*matches, unit, footnotes)
    return None


def _match_value_and_uncertainty(text: str) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """Match the numbers of a `text` such as "-8.4" or "-8.4 ± 0.2"."""
    first, *others = _PLUS_MINUS.split(text)
    if others and first.startswith("(") and others[-1].endswith(")"):
        first, others[-1] = first[1:], others[-1][:-1]
    value = _NUMBER.fullmatch(first.strip())
    uncertainty = _NUMBER.fullmatch(others[0].strip()) if len(others) == 1 else None
    return (value, uncertainty) if value and (uncertainty or not others) else None


def _list_possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _DIGITS_BY_DECIMAL_MARK.items() if pattern.fullmatch(digits)]


def _make_syntax_error(cell: str) -> GaoptError:
    return GaoptError(f"{quote_text(cell)} is not a number. Write one, or leave the cell empty.")


def _require_finite(value: float, cell: Cell) -> float:
    if not math.isfinite(value):
        raise GaoptError(f"{quote_text(cell)} is not a finite number. Correct it, or leave the cell empty.")
    return value
