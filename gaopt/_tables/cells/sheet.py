"""Rows of cells, the common form of text files, workbooks and DataFrames, and the normalization of their text."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from gaopt._core.errors import ErrorCollector, GaoptError
from gaopt._core.reporting import SkippedRow

MAX_ROWS = 100_000
MAX_COLUMNS = 1_000
MAX_CELLS = 2_000_000
# Spreadsheet errors such as #DIV/0!, and headers such as "% at. Sn", begin with a comment marker.
_SPREADSHEET_ERROR = r"N/A\b|[A-Z/0]+[!?]|###+[,;\t]"
_PERCENT_OF = r"(?:(?:en )?(?:at|wt|mol|mass|poids|peso)\w*\.? (?:de |of )?)?[A-Z][a-z]?(?: by \w+)?(?:[,;\t]|$)"
_COMMENT = re.compile(rf"\s*(?:#(?!{_SPREADSHEET_ERROR})|//|!|%%|% (?!{_PERCENT_OF})|```)")
_ASCII_PUNCTUATION = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff")
    | dict.fromkeys("\u2019\u2032", "'")
    | {"\u201d": '"', "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "\u2219": "*"}
)
# Superscript digits, signs and letters, and circled digits.
_SUPERSCRIPT = re.compile(
    "[\u00b2\u00b3\u00b9\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c\u1da0\u2070-\u207f\u2460-\u2468]+"
)
_CYRILLIC_HOMOGLYPHS = str.maketrans(
    "\u0410\u0430\u0415\u041a\u041d\u0420\u0440\u0421\u0422\u0425\u0445\u0443", "AaEKHPpCTXxy"
)
_SINGLE_CYRILLIC_LETTER = re.compile("(?<![\u0400-\u04ff])[\u0400-\u04ff](?![\u0400-\u04ff])")
_ACCENT = re.compile("[\u0300-\u0303\u0306-\u0308\u030c\u0327]")
_LATEX = re.compile(r"\\(?:mathrm|text|rm|mathit)\b|[${}]")

#: A float was stored as a number. A string is stripped, and may still spell a number.
Cell = str | float


class LimitError(GaoptError):
    """A size limit is exceeded. Unlike an error in one row, this aborts reading the file."""


@dataclass(kw_only=True)
class Diagnostics:
    """The errors, skipped items and notes of a read. Line 0 stands for a whole file."""

    errors: ErrorCollector = field(default_factory=ErrorCollector)
    skipped: list[SkippedRow] = field(default_factory=list)
    _notes: dict[str, None] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def skip(self, file: str, line: int, reason: str) -> None:
        self.skipped.append(SkippedRow(file, line, reason))

    def add_note(self, file: str, text: str) -> None:
        self._notes[f"{file}: {text}"] = None


@dataclass(slots=True)
class Row:
    line: int
    cells: list[Cell]
    is_comment: bool = False
    # The unsplit line of a text file.
    raw_text: str = ""
    # The first column index of each merged cell, mapped to its last.
    spans: dict[int, int] = field(default_factory=dict)
    is_hidden: bool = False
    hidden_columns: frozenset[int] = frozenset()

    @property
    def nonempty_cells(self) -> dict[int, Cell]:
        return {index: cell for index, cell in enumerate(self.cells) if cell != ""}

    @property
    def text(self) -> str:
        text = self.raw_text or ", ".join(map(format_cell, self.nonempty_cells.values()))
        return text.lstrip(" #/!%`") if self.is_comment else text

    def get_cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """`name` appears in messages, `series` is the default series name, and `tab_name` is a worksheet's name."""

    name: str
    series: str
    rows: list[Row]
    delimiter: str = ""
    tab_name: str = ""

    @cached_property
    def empty_lines_before(self) -> dict[int, int]:
        """The number of empty lines before each row that has any, by line number."""
        gaps = ((row.line, row.line - previous.line - 1) for previous, row in pairwise(self.rows))
        return {line: gap for line, gap in gaps if gap > 0}


def format_cell(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def check_table_size(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Raise a LimitError if the count of `rows`, `columns` or `cells` exceeds its limit."""
    sizes = (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells")
    for count, limit, name in sizes:
        if count > limit:
            raise LimitError(f"is larger than the limit of {limit:,} {name}. Keep only the measurements to fit.")


def normalize_text(text: str) -> str:
    """Return `text` with ASCII dashes, spaces and subscripts. A superscript gets a "^", so 30² is not 302."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).translate(_ASCII_PUNCTUATION)
    return " ".join(text.split())


def strip_accents(text: str) -> str:
    """Return `text` normalized, without accents or LaTeX markup. An overbar remains as a combining character."""
    text = _LATEX.sub("", normalize_text(text))
    if text.isascii():
        return text
    text = _ACCENT.sub("", unicodedata.normalize("NFD", text))
    return _SINGLE_CYRILLIC_LETTER.sub(lambda letter: letter[0].translate(_CYRILLIC_HOMOGLYPHS), text)
