"""Load a TDB file: parse it with pycalphad, and interpret the selection commands that pycalphad ignores."""

import ast
import codecs
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from gaopt._alloys.formats.tdb_statements import (
    NUMBER,
    PhaseNames,
    Statement,
    is_abbreviation,
    match_names,
    normalize_statement,
    parse_header,
    split_statements,
)
from gaopt._alloys.phases.sublattice.database import Command
from gaopt._core.decode import decode, read_bytes
from gaopt._core.errors import GaoptError

#: A type definition that is conditional, or that selects phases: its code, its condition and its action.
_SELECTING_TYPE = re.compile(r"\S+ (\S) (?:IF\b(.*)\bTHEN |(?=TDB ))(.*)")
#: Amendments that only guide another program's minimizer: composition sets and major constituents.
_MINIMIZER_HINTS = ("COMPOSITION_SETS", "MAJOR_CONSTITUENT", "FRACTION_LIMITS", "DEFAULT_STABLE")


@dataclass
class Selection:
    """What a file's default commands and conditional type definitions exclude from one system."""

    rejected_phases: set[str] = field(default_factory=set)
    rejected_species: set[str] = field(default_factory=set)
    #: Each entry is a phase, the index of a sublattice from 0, and a species.
    rejected_constituents: set[tuple[str, int, str]] = field(default_factory=set)
    #: The line of each phase's conditional amendment that gaopt cannot apply.
    amendment_lines: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class TdbFile:
    """A parsed file. `database` is pycalphad's Database."""

    text: str
    database: Any
    statements: list[Statement]
    phase_names: PhaseNames
    #: The lines on which each PARAMETER and FUNCTION is defined. Constituents are in upper case.
    definition_lines: dict[Command, list[int]]

    def get_lines(self, command: Command) -> list[int]:
        """Return the lines that define `command`, whose constituents may be in any letter case."""
        array = tuple(tuple(sorted(map(str.upper, names))) for names in command.constituents)
        return self.definition_lines.get(command._replace(constituents=array), [])

    def get_phase_line(self, name: str) -> int:
        """Return the line of the PHASE statement of the phase `name`."""
        lines = [entry.line for entry in self.statements if entry.keyword == "PHASE" and entry.name == name]
        return max(lines, default=0)

    def list_distinct_lines(self, keyword: str, name: str) -> list[int]:
        """Return the line of each `keyword` statement of the phase `name`, except for exact repetitions."""
        lines: dict[str, int] = {}
        for entry in self.statements:
            if entry.keyword == keyword and self.phase_names.expand_name(entry.name) == name:
                arguments = re.sub(r"^\s*\S+\s+[^\s:]+(?::[A-Z](?=\s))?", "", entry.text)
                lines.setdefault("".join(arguments.split()), entry.line)
        return list(lines.values())

    def evaluate_selection(self, elements: Collection[str]) -> Selection:
        """Apply the file's selection commands, in order, to the system of the upper-case `elements`."""
        selection = Selection()
        for statement in self.statements:
            if statement.keyword == "DEFAULT_COMMAND":
                self._apply_command(selection, re.findall(r"[^\s,]+", statement.text)[1:])
        for line, action in self._iterate_type_actions(elements):
            if action[:1] == ["TDB"]:
                self._apply_command(selection, action[1:])
            elif len(action) > 3 and not match_names(action[3], _MINIMIZER_HINTS):
                selection.amendment_lines[self.phase_names.expand_name(action[2])] = line
        return selection

    def _iterate_type_actions(self, elements: Collection[str]) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the words of each selecting type definition in use whose condition holds."""
        used_codes = "".join(entry.text.split()[2] for entry in self.statements if entry.keyword == "PHASE")
        for statement in self.statements:
            match = _match_selecting_type(statement)
            if not match or match[1] not in used_codes:
                continue
            try:
                is_active = match[2] is None or _evaluate_condition(match[2], {*elements, "VA"})
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                raise GaoptError(
                    f"line {statement.line}: cannot evaluate the condition {match[2].strip()[:70]!r}. "
                    "Write it with element symbols, AND, OR, NOT and parentheses."
                ) from None
            if is_active:
                yield statement.line, re.findall(r"[^\s,]+", match[3])

    def _apply_command(self, selection: Selection, words: list[str]) -> None:
        """Update `selection` by one command, such as REJECT_PHASE GAS. Other commands have no effect."""
        if len(words) < 2:
            return
        keyword, *arguments = words
        if "_" not in keyword.replace("-", "_"):  # The console's form: REJECT PHASE GAS.
            keyword = f"{keyword}_{arguments.pop(0).removesuffix('S')}"
        phases = {self.phase_names.expand_name(name) for name in arguments}
        if "*" in arguments:
            phases = self.phase_names.defined
        if is_abbreviation(keyword, "REJECT_PHASES"):
            selection.rejected_phases |= phases
        elif is_abbreviation(keyword, "RESTORE_PHASES"):
            selection.rejected_phases -= phases
        elif is_abbreviation(keyword, "REJECT_SYSTEM_SPECIES") or is_abbreviation(keyword, "REJECT_SPECIES"):
            selection.rejected_species |= set(arguments)
        elif is_abbreviation(keyword, "DEFINE_SYSTEM_SPECIES"):
            selection.rejected_species -= set(arguments)
        elif len(arguments) > 2 and arguments[1].isdecimal():
            phase, sublattice = self.phase_names.expand_name(arguments[0]), int(arguments[1]) - 1
            constituents = {(phase, sublattice, species) for species in arguments[2:]}
            if is_abbreviation(keyword, "REJECT_SYSTEM_CONSTITUENT"):
                selection.rejected_constituents |= constituents
            elif is_abbreviation(keyword, "DEFINE_SYSTEM_CONSTITUENT"):
                selection.rejected_constituents -= constituents


def load_tdb_file(path: str | PathLike[str], *, is_lenient: bool = False) -> TdbFile:
    """Read and parse the file at `path`. A GaoptError names the file, and the line where there is one.

    If `is_lenient`, pycalphad alone parses the text, and the result has no statements.
    """
    try:
        return _parse_text(decode(_remove_nul_bytes(read_bytes(Path(path))))[0], is_lenient)
    except GaoptError as error:
        raise add_path_prefix(path, error) from error


def read_element_symbols(path: str | PathLike[str]) -> list[str]:
    """Return the sorted symbols of the elements that the TDB file at `path` defines."""
    return sorted(name.capitalize() for name in load_tdb_file(path).database.elements if name not in ("VA", "/-"))


def add_path_prefix(path: str | PathLike[str], error: GaoptError) -> GaoptError:
    """Return `error` with `path` before its message, which may begin with a line number."""
    message = str(error)
    return GaoptError(f"{path}{',' if message.startswith('line ') else ':'} {message}")


def _remove_nul_bytes(content: bytes) -> bytes:
    """Remove the NUL bytes that Fortran programs write. One between two digits becomes a space."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or re.match(rb"\0?(?:[^\0]\0){8}", content):
        return content  # In UTF-16 they are parts of characters.
    return re.sub(rb"(?<=[\d.])\0+(?=[\d.])", b" ", content).replace(b"\0", b"")


@lru_cache(maxsize=4)
def _parse_text(text: str, is_lenient: bool) -> TdbFile:
    """Parse the `text` of a TDB file. The result is cached, since each candidate of a fit reads it again."""
    try:
        from pycalphad import Database
    except ImportError as error:
        raise GaoptError(
            "reading a TDB file needs pycalphad, which comes with the extra gaopt[tdb]. "
            'In gaopt\'s directory, run: pip install ".[tdb]"'
        ) from error
    statements = [] if is_lenient else split_statements(text)
    phase_names = PhaseNames(text, statements)
    definition_lines: dict[Command, list[int]] = {}
    for statement in statements:
        if command := parse_header(statement, phase_names)[0]:
            lines = definition_lines.setdefault(command, [])
            lines.append(statement.line)
            if statement.keyword == "FUNCTION" and len(lines) > 1:
                raise GaoptError(
                    f"line {lines[1]}: FUNCTION {statement.name} is also defined on line {lines[0]}. Remove one."
                )
    parsed = [statement for statement in statements if not _match_selecting_type(statement)]
    source = "\n".join(f"{normalize_statement(statement, phase_names)} !" for statement in parsed)
    if is_lenient:  # pycalphad would take the blanks after the last command for one more.
        source = "\n".join(
            line for line in re.split(r"\r\n|\r|\n", text) if line.partition("$")[0].strip()
        ).rstrip()
    try:
        with warnings.catch_warnings(action="ignore"):
            database = Database.from_string(source, fmt="tdb")
    except Exception as error:  # pycalphad raises many types, from its parser and from SymEngine.
        raise GaoptError(_describe_parse_error(error, parsed)) from error
    if not database.phases:
        raise GaoptError("it has no PHASE command, so it is not a TDB file.")
    return TdbFile(text, database, statements, phase_names, definition_lines)


def _describe_parse_error(error: Exception, statements: list[Statement]) -> str:
    """Return the message for pycalphad's `error`, which was given one of `statements` on each line."""
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    if type(error).__name__ == "ParseException":
        invalid = statements[getattr(error, "lineno", 1) - 1 :]
        reason = "Check its syntax, and that each command ends in !"
    elif isinstance(error, KeyError):
        name = re.compile(rf"(?<![\w]){re.escape(str(error.args[0]))}(?!\w)")
        invalid = [entry for entry in statements if entry.keyword == "CONSTITUENT" and name.search(entry.text)]
        reason = f"{reason} is used, but no ELEMENT, SPECIES or PHASE command defines it"
    else:
        invalid = [entry for entry in statements if _has_invalid_expression(entry)]
        if invalid:
            reason = "Write its expression with + - * / **, decimal points, and an operator between any two terms"
    if not invalid:
        return f"cannot be read as TDB: {reason}."
    excerpt = "".join(filter(str.isprintable, " ".join(invalid[0].text.split())[:70]))
    return f"line {invalid[0].line}: cannot be read as TDB: {excerpt!r}. {reason}."


def _has_invalid_expression(statement: Statement) -> bool:
    """Return whether a range of a FUNCTION or PARAMETER `statement` is not an arithmetic expression."""
    if statement.keyword not in ("FUNCTION", "PARAMETER"):
        return False
    ranges = statement.text[parse_header(statement, PhaseNames("", []))[1] :].replace("#", "").split(";")[:-1]
    for text in ranges:
        expression = re.sub(rf"\A[\s,]*(?:{NUMBER})?[\s,]*(?:Y\b)?\s*", "", text)
        try:
            ast.parse(expression, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return True
        if re.search(r"[^\w\s.+*/()-]", expression):
            return True
    return False


def _match_selecting_type(statement: Statement) -> re.Match[str] | None:
    """Match `statement` if it is a type definition that is conditional or that selects phases."""
    if statement.keyword != "TYPE_DEFINITION":
        return None
    return _SELECTING_TYPE.match(" ".join(statement.text.split()))


def _evaluate_condition(condition: str, elements: Collection[str]) -> bool:
    """Evaluate a `condition` such as "(AL AND (FE OR NI))", in which a symbol is true if it is in `elements`."""

    def evaluate_node(node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return node.id in elements
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return not evaluate_node(node.operand)
        if isinstance(node, ast.BoolOp):
            values = [evaluate_node(operand) for operand in node.values]
            return all(values) if isinstance(node.op, ast.And) else any(values)
        raise ValueError(condition)

    source = re.sub(r"\b(?:AND|OR|NOT)\b", lambda operator: operator[0].lower(), condition)
    return evaluate_node(ast.parse(source.strip(), mode="eval").body)
