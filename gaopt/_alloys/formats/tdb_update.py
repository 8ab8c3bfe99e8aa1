"""Write changed terms back into the TDB file that a system was read from, and leave all other text unchanged."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gaopt._alloys.equilibrium.phase_set import PhaseSet
from gaopt._alloys.formats.tdb_statements import (
    LINE_WIDTH,
    NUMBER,
    PhaseNames,
    format_comment,
    format_identifier,
    format_ranges,
    format_statement,
    parse_header,
    split_statements,
)
from gaopt._alloys.phases.piecewise import Piecewise
from gaopt._alloys.phases.sublattice.database import Command, DatabaseLiquid, DatabasePhase
from gaopt._core.errors import GaoptError

#: The temperature limit that opens a range, and the range's expression.
_RANGE = re.compile(rf"(?:\A[\s,]*(?:{NUMBER})?|(?<=;)[\s,]*(?:{NUMBER})?[\s,]*Y?)\s*([^;]*);")
#: The constant term and the term in T of an expression.
_TERM_PATTERNS = re.compile(rf"([+-]?)\s*({NUMBER})"), re.compile(rf"([+-]?)\s*({NUMBER})\s*\*\s*T")
_TOKEN = re.compile(rf"{NUMBER}|[A-Z_]\w*|\S")
_REST_OF_LINE = re.compile(r"[^\r\n]*")


class _Edit(NamedTuple):
    """The replacement of the characters from `start` to `stop` of the file's text."""

    start: int
    stop: int
    replacement: str


def format_updated_tdb(system: PhaseSet, comments: Iterable[str] = ()) -> str:
    """Return the text of the source file of `system` with its current terms, below the header `comments`.

    A parameter that the file lacks is added after the last parameter of its phase.
    """
    if not isinstance(system.liquid, DatabaseLiquid):
        raise GaoptError("this system was not read from a TDB file.")
    text = system.liquid.source.text
    newline = "\r\n" if "\r\n" in text else "\n"
    solids = [solid for solid in system.solids if isinstance(solid, DatabasePhase)]
    increments = _compute_increments([system.liquid.phase, *solids])
    statements = split_statements(text)
    phase_names = PhaseNames(text, statements)
    edits: list[_Edit] = []
    phase_ends = {}
    for statement in statements:
        command, header_length = parse_header(statement, phase_names)
        if command is None:
            continue
        phase_ends[command.owner] = statement.offset + len(statement.text)
        if command in increments:
            ranges, offset = statement.text[header_length:], statement.offset + header_length
            edits += _create_edits(ranges, offset, increments.pop(command))
    for command, (constant, slope) in increments.items():
        identifier = format_identifier(*command)
        words = format_ranges(Piecewise.linear(constant, -slope), 298.15)
        offset = phase_ends.get(command.owner, len(text))
        offset += len(_get_rest_of_line(text, offset))
        edits.append(
            _Edit(offset, offset, f"\n{format_statement('PARAMETER', identifier, *words)}".replace("\n", newline))
        )
    edits.sort(key=lambda edit: edit.start)
    for edit in reversed(edits):
        text = _apply_edit(text, edit, newline)
    return "".join(format_comment(comment).replace("\n", newline) + newline for comment in comments) + text


def _get_rest_of_line(text: str, offset: int) -> str:
    match = _REST_OF_LINE.match(text, offset)
    return match[0] if match else ""


def _apply_edit(text: str, edit: _Edit, newline: str) -> str:
    """Return `text` after `edit`, with line breaks added where the line would become too long."""
    replacement = edit.replacement
    length_before = len(re.split(r"[\r\n]", text[max(edit.start - 200, 0) : edit.start])[-1])
    length_after = len(_get_rest_of_line(text, edit.stop).partition("$")[0].rstrip())
    if length_before + len(replacement) + length_after > LINE_WIDTH and not replacement.startswith(newline):
        if 4 + len(replacement) + length_after > LINE_WIDTH:
            replacement += f"{newline}    "
        replacement = f"{newline}    {replacement}"
    return text[: edit.start] + replacement + text[edit.stop :]


def _compute_increments(phases: list[DatabasePhase]) -> dict[Command, list[float]]:
    """Return for each changed command the increments of its constant and of its coefficient of T."""
    increments: dict[Command, list[float]] = {}
    for phase in phases:
        for name, value in phase.parameters.items():
            term = phase.definitions[name]
            if value == term.parameter.default:
                continue
            for command in term.commands:
                array = tuple(tuple(map(str.upper, names)) for names in command.constituents)
                increment = increments.setdefault(command._replace(constituents=array), [0.0, 0.0])
                increment[term.power] = value - term.parameter.default
    return increments


def _create_edits(ranges: str, offset: int, increments: list[float]) -> Iterator[_Edit]:
    """Yield the edits that add `increments` to each of `ranges`, which begin at `offset` in the file's text."""
    for expression in _RANGE.finditer(ranges):
        for pattern, increment, factor in zip(_TERM_PATTERNS, increments, ("", "*T"), strict=True):
            if not increment:
                continue
            matches = (pattern.fullmatch(ranges, *span) for span in _find_summands(ranges, *expression.span(1)))
            if term := next(filter(None, matches), None):
                value = float(term[1] + term[2]) + increment
                yield _Edit(offset + term.start(), offset + term.end(), f"{value:+.12G}{factor}")
            else:
                yield _Edit(offset + expression.end(1), offset + expression.end(1), f"{increment:+.12G}{factor}")


def _find_summands(text: str, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Yield the span of each summand in `text[start:stop]`, with its sign and without trailing spaces."""
    depth, summand_start, summand_end, previous_token = 0, start, start, "*"
    for token in _TOKEN.finditer(text, start, stop):
        if token[0] in "+-" and not depth and previous_token not in "*/+-":
            yield summand_start, summand_end
            summand_start = token.start()
        depth += (token[0] == "(") - (token[0] == ")")
        summand_end, previous_token = token.end(), token[0]
    yield summand_start, summand_end
