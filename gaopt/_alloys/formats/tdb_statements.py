"""The syntax of TDB statements: splitting and normalizing those of a file, and formatting new ones.

Formatted statements keep to Thermo-Calc's limits: upper-case ASCII in 78 columns.
"""

import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from string import ascii_lowercase, ascii_uppercase
from typing import NamedTuple

from gaopt._alloys.phases.piecewise import T_LOG_T, Piecewise
from gaopt._alloys.phases.sublattice.database import Command
from gaopt._core.errors import GaoptError

LINE_WIDTH = 78
#: The upper limit of a last range, in K.
_MAX_TEMPERATURE = 6000.0
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?"
_KEYWORDS = (
    "ELEMENT",
    "SPECIES",
    "TYPE_DEFINITION",
    "FUNCTION",
    "DEFAULT_COMMAND",
    "PHASE",
    "CONSTITUENT",
    "PARAMETER",
)
_PARAMETER_HEADER = re.compile(r"\S+\s+(\w+)\s*\(\s*([\w:/-]+)\s*,([^;)]*)(?:;\s*(\d+)\s*)?\)")
_PARAMETER_KINDS = {"L": "G", "BM": "BMAGN", "BMA": "BMAGN", "BMAG": "BMAGN"}
_ORDERING_TYPE = re.compile(r"(\S+ \S GES \S+) (\S+) ((?:DIS|NEV)\S*) (\w+)")
_NAMED_HEADER = re.compile(r"\S+\s+(\S+)")
#: Matches the beginning of a statement, but not a sentence that begins with a keyword.
_STATEMENT_START = re.compile(
    r"\s*(?:PAR\w* +\w+ *\([\w:]+,|FUN\w* +\w+ +[\d.,]+ [^;]*;|PHA\w* +\S+ +\S+ +\d+ +[\d.]|CON\w* +\S+ +:"
    r"|ELE\w* +\S\S? +\S+ +[\d.]|SPE\w* +\S+ +\S+ *!|TY\w*[_-]D\w* +\S +(?:GES|SEQ|TDB|IF)|DEF\w*[_-]C\w* +\w+[_-])"
)
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)D(?=[+-]?\d+(?![\w#]))")
#: Converts to upper case, and converts the spaces and minus signs of a word processor. It preserves offsets.
_TO_ASCII = str.maketrans(
    ascii_lowercase + "\t\f\v\x1a\xa0\u2009\u202f\u200b\ufeff\u2212\u2013", ascii_uppercase + " " * 9 + "--"
)


class Statement(NamedTuple):
    """One statement without its final "!", in upper case and with its comments replaced by spaces."""

    #: The expanded keyword, or "" for a keyword that gaopt does not interpret.
    keyword: str
    text: str
    #: The index of the first character of `text` in the file's text.
    offset: int
    line: int

    @property
    def name(self) -> str:
        """The word after the keyword, without a phase option such as ":L"."""
        match = _NAMED_HEADER.match(self.text)
        return match[1].partition(":")[0] if match else ""


def split_statements(text: str) -> list[Statement]:
    """Return the statements of `text`. Raise GaoptError, with the line, for a statement that lacks its "!"."""
    statements = []
    pending: list[str] = []
    offset = start_offset = start_line = 0
    for line_number, line in enumerate(re.findall(r"[^\r\n]*(?:\r\n|\r|\n|\Z)", text.translate(_TO_ASCII)), 1):
        code = line.partition("$")[0].rstrip("\r\n").ljust(len(line))
        if pending and _STATEMENT_START.match(code):
            raise GaoptError(
                f"line {start_line}: this command does not end in ! before line {line_number}. Add it."
            )
        column = 0
        for part in code.split("!"):
            # Text after a "!" is a comment, unless it is a further statement.
            if column and not _STATEMENT_START.match(code, column):
                break
            if pending:
                pending.append(part)
            elif part.strip():
                pending.append(part.lstrip())
                start_offset, start_line = offset + column + len(part) - len(pending[0]), line_number
            column += len(part) + 1
            if pending and column <= len(code):
                statements.append(_create_statement("".join(pending), start_offset, start_line))
                pending = []
        offset += len(line)
    if pending and _create_statement(pending[0], start_offset, start_line).keyword:
        raise GaoptError(f"line {start_line}: this command does not end in !. Is the file truncated?")
    return statements


def is_abbreviation(short_name: str, full_name: str) -> bool:
    """Return whether `short_name` abbreviates `full_name`. Each part between underscores may be truncated."""
    short_parts, full_parts = re.split("[_-]", short_name), re.split("[_-]", full_name)
    return len(short_parts) <= len(full_parts) and all(map(str.startswith, full_parts, short_parts))


def match_names(name: str, full_names: Collection[str]) -> list[str]:
    """Return `name` if it is among `full_names`, and otherwise all those that it abbreviates."""
    if name in full_names:
        return [name]
    return sorted(full_name for full_name in full_names if is_abbreviation(name, full_name))


class PhaseNames:
    """The phases that a file defines, for expanding the abbreviations in its other statements."""

    def __init__(self, text: str, statements: list[Statement]) -> None:
        self.defined = {statement.name for statement in statements if statement.keyword == "PHASE"}
        #: The phases whose PHASE statement is commented out. Their parameters often remain in the file.
        self.commented = set(re.findall(r"\$ *PHA\w* +(\w+)\S* +\S+ +\d", text.upper())) - self.defined

    def expand_name(self, name: str) -> str:
        """Return the phase that `name` abbreviates, or `name` itself if there is not exactly one."""
        name = name.partition(":")[0]
        matches = [] if name in self.commented else match_names(name, self.defined)
        return matches[0] if len(matches) == 1 else name


def parse_header(statement: Statement, phase_names: PhaseNames) -> tuple[Command | None, int]:
    """Return what a PARAMETER or FUNCTION statement defines, and the index in its text of its first range."""
    if statement.keyword == "FUNCTION" and (match := _NAMED_HEADER.match(statement.text)):
        return Command("FUNCTION", match[1]), match.end()
    if statement.keyword == "PARAMETER" and (match := _PARAMETER_HEADER.match(statement.text)):
        array = tuple(tuple(sorted(re.findall(r"[^\s,%]+", names))) for names in match[3].split(":"))
        kind = _PARAMETER_KINDS.get(match[1], match[1])
        return Command(kind, phase_names.expand_name(match[2]), array, int(match[4] or 0)), match.end()
    return None, 0


def normalize_statement(statement: Statement, phase_names: PhaseNames) -> str:
    """Return `statement` on one line, in the subset of the syntax that all versions of pycalphad read alike."""
    # SymEngine would read 15.E-1 as 15 times Euler's number, minus 1.
    text = re.sub(r"(?<=\d\.)(?=E[+-]?\d)", "0", " ".join(statement.text.split()))
    if statement.keyword == "CONSTITUENT" and (match := _NAMED_HEADER.match(text)):
        text = f"CONSTITUENT {phase_names.expand_name(match[1])}{text[match.end() :]}"
    if statement.keyword == "TYPE_DEFINITION" and (match := _ORDERING_TYPE.match(text)):
        text = f"{match[1]} {phase_names.expand_name(match[2])} {match[3]} {phase_names.expand_name(match[4])}"
    if statement.keyword == "PARAMETER" and (match := _PARAMETER_HEADER.match(text)):
        text = text[: match.start(2)] + phase_names.expand_name(match[2]) + text[match.end(2) :]
    if statement.keyword in ("FUNCTION", "PARAMETER"):
        # pycalphad's versions differ in how they represent an omitted upper limit.
        text = re.sub(r";[ ,]*(?=[YN]\b|\Z)", f"; {_MAX_TEMPERATURE:g} ", text)
        start = _get_header_length(text)
        stop = max(text.rfind(";"), start)
        text = text[:start] + _convert_integer_powers(text[start:stop]) + text[stop:]
    return text


def format_statement(*words: str) -> str:
    """Return the statement of `words`, with its "!". Lines break only between words."""
    text = " ".join((*words, "!"))
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def format_comment(text: str) -> str:
    """Return `text` as ASCII comment lines without "!", at which some readers end a statement even there."""
    ascii_text = re.sub(r"[^ -~]|!", "?", " ".join(text.split()))
    return textwrap.fill(ascii_text, LINE_WIDTH, initial_indent="$ ", subsequent_indent="$ ")


def format_number(value: float) -> str:
    return f"{value:.12G}"


def format_constituents(constituents: Sequence[Sequence[str]]) -> str:
    """Return the constituent array. It is sorted, since readers sort it without changing the sign of odd terms."""
    return ":".join(",".join(sorted(map(str.upper, sublattice))) for sublattice in constituents)


def format_identifier(kind: str, phase: str, constituents: Sequence[Sequence[str]], order: int) -> str:
    """Return the identifier of a parameter, such as G(LIQUID,AL,NI;0)."""
    return f"{kind}({phase},{format_constituents(constituents)};{order})"


def format_ranges(
    function: Piecewise, min_temperature: float, calls: Iterable[tuple[float, str]] = ()
) -> list[str]:
    """Return the words of `function` above `min_temperature` (K), plus each (factor, FUNCTION name) of `calls`."""
    call_words = [f"+{name}#" if factor == 1 else f"+{format_number(factor)}*{name}#" for factor, name in calls]
    words = [format_number(min_temperature)]
    for end, terms in zip(function.ends, function.ranges, strict=True):
        if end <= min_temperature:
            continue
        term_words = [_format_term(power, value) for power, value in terms.items() if value]
        *leading, last = [*call_words, *term_words] or ["+0"]
        words += [*leading, f"{last};", format_number(min(end, _MAX_TEMPERATURE))]
        if end >= _MAX_TEMPERATURE:
            break
        words.append("Y")
    return [*words, "N"]


def _format_term(power: int | str, coefficient: float) -> str:
    factors = {0: "", 1: "*T", T_LOG_T: "*T*LN(T)"}
    exponent = f"({power})" if str(power).startswith("-") else power
    return f"{coefficient:+.12G}" + factors.get(power, f"*T**{exponent}")


def _convert_integer_powers(expression: str) -> str:
    """Write the integers of a power of anything but T as floats, which SymEngine does not evaluate exactly.

    An exact integer power such as 9**9**9**9 needs unbounded time and memory.
    """
    if not re.search(r"(?<!\WT)\*\*", expression):
        return expression
    return re.sub(rf"[A-Z_]\w*|{NUMBER}", lambda token: token[0] + ".0" * token[0].isdigit(), expression)


def _get_header_length(text: str) -> int:
    """Return the length of the keyword and the name, or parameter identifier, with which `text` begins."""
    header = _PARAMETER_HEADER.match(text) or _NAMED_HEADER.match(text)
    return header.end() if header else 0


def _create_statement(text: str, offset: int, line: int) -> Statement:
    """Return the statement for `text`, with its keyword expanded and Fortran's exponents (1D-5) converted."""
    keywords = match_names(text.split()[0], _KEYWORDS)
    keyword = keywords[0] if len(keywords) == 1 else ""
    if keyword in ("ELEMENT", "PHASE", "FUNCTION", "PARAMETER", "TYPE_DEFINITION"):
        header_length = _get_header_length(text)
        text = text[:header_length] + _FORTRAN_EXPONENT.sub(r"\1E", text[header_length:])
    return Statement(keyword, text, offset, line)
