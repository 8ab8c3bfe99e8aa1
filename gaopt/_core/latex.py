"""Text, numbers and booktabs tables in LaTeX. The output is ASCII and needs only booktabs."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "°": r"$\circ$",
    "\N{EN DASH}": r"\textendash{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
_SPECIAL |= {chr(0x3B1 + index): f"$\\{name}$" for index, name in enumerate(_GREEK.split()) if name != "o"}
# The capacity of the article class's text block in \footnotesize.
_LINE_CHARACTERS = 86
_COLUMN_GAP = 3
_MAX_ROWS = 36


class Fragment(NamedTuple):
    """LaTeX code, and its approximate width in characters."""

    code: str
    width: int

    def make_bold(self, is_bold: bool = True) -> "Fragment":
        return Fragment(rf"\textbf{{\boldmath {self.code}}}", self.width + 1) if is_bold else self

    def append(self, code: str, width: int = 1) -> "Fragment":
        return Fragment(self.code + code, self.width + width)


def escape_text(text: str) -> Fragment:
    """Typeset `text` literally. A character that TeX's fonts lack is written as its code point."""
    code = "".join(map(_escape_character, unicodedata.normalize("NFC", text)))
    # The braces keep a leading [ or * from being parsed as an argument of the previous row's line break.
    return Fragment(f"{{{code.replace('--', '-{}-').replace('--', '-{}-')}}}", len(text))


def typeset_number(value: float, digits: int = 3) -> Fragment:
    if math.isnan(value):
        return Fragment("--", 2)
    if math.isinf(value):
        return Fragment(r"$\infty$", 2)
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return Fragment(mantissa, len(mantissa))
    code = f"{mantissa}e{int(exponent)}"
    return Fragment(code.replace("e-", "e$-$"), len(code) + 1)


def typeset_tables(
    label: str, caption: str, conditions: str, rows: Sequence[Sequence[Fragment]], footer: Sequence[Fragment] = ()
) -> Iterator[str]:
    """Typeset `rows`, whose first row and column are headings, as one table or as several that fit a page.

    The first table has `caption`, and every table's caption ends with `conditions`.
    """
    header, *body = rows
    widths = [_COLUMN_GAP + max(cell.width for cell in column) for column in zip(*rows, strict=True)]
    column_groups = [[0]]
    for column in range(1, len(header)):
        group = column_groups[-1]
        if len(group) > 1 and sum(widths[index] for index in [*group, column]) > _LINE_CHARACTERS:
            column_groups.append([0])
        column_groups[-1].append(column)
    for number, (columns, start) in enumerate(product(column_groups, range(0, len(body), _MAX_ROWS)), 1):
        blocks = [[header], body[start : start + _MAX_ROWS]]
        if footer and start + _MAX_ROWS >= len(body):
            blocks.append([footer])
        title, suffix = caption, ""
        if number > 1:
            title, suffix = rf"Table~\ref{{tab:{label}}}, continued.", f"-{number}"
        yield (
            "\\begin{table}[htbp]\n\\centering\\footnotesize\n"
            f"\\caption{{{title} {conditions}}}\n\\label{{tab:{label}{suffix}}}\\smallskip\n"
            f"\\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}\n\\toprule\n"
            + "\\midrule\n".join(_typeset_rows(block, columns) for block in blocks)
            + "\\bottomrule\n\\end{tabular}\n\\end{table}\n"
        )


def _typeset_rows(rows: Sequence[Sequence[Fragment]], columns: list[int]) -> str:
    lines = []
    for row in rows:
        lines.append(" & ".join(row[column].code for column in columns) + " \\\\\n")
    return "".join(lines)


def _escape_character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"[U+{ord(character):04X}]"
