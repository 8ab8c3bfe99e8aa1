"""The entry points of the table reader: from files and DataFrames to records."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from gaopt._core.decode import check_size, decode, read_bytes
from gaopt._core.errors import GaoptError, quote_text
from gaopt._tables.cells.sheet import Sheet
from gaopt._tables.cells.spreadsheets import ZIP_SIGNATURE, convert_data_frame, is_data_frame, read_workbook
from gaopt._tables.rows.sheets import read_sheets
from gaopt._tables.state import ReaderState
from gaopt._tables.structure.rearrange import split_text

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_SAMPLE_BYTE_COUNT, _SAMPLE_ROW_COUNT = 100_000, 60


def read_sources(
    sources: Any,
    state: ReaderState,
    *,
    read_other_format: Callable[[str, Path], bool] = lambda text, path: False,
    list_files: Callable[[Path], list[Path]] | None = None,
) -> None:
    """Read `sources`, a path or DataFrame or a list of them, into `state`, which also collects the errors.

    `read_other_format` gets the text and path of each text file, and returns whether it has read the file itself.
    `list_files` lists the files to read in a directory.
    """
    grammar = state.grammar
    if isinstance(sources, str | bytes | dict) or is_data_frame(sources) or not isinstance(sources, Iterable):
        sources = [sources]
    if not (sources := list(sources)):
        raise GaoptError("no data were given. Name a file, a directory or a DataFrame.")
    visited: set[str] = set()
    for number, source in enumerate(sources, 1):
        if is_data_frame(source):
            name = "DataFrame" if len(sources) == 1 else f"DataFrame {number}"
            with state.errors.collect_errors(name):
                read_sheets([convert_data_frame(source, name)], state)
            continue
        if not isinstance(source, str | os.PathLike) or not str(source):
            raise GaoptError(f"the data must be paths or DataFrames, not {type(source).__name__} {source!r:.40}.")
        path = Path(os.path.expanduser(source))
        with state.errors.collect_errors(str(path)):
            files = list_files(path) if list_files and os.path.isdir(path) else [path]
            for file in files:
                with state.errors.collect_errors(str(file)):
                    _read_file(file, state, visited, read_other_format)
    for option in grammar.unused_options:
        message = f"--column {quote_text(option)} matches no header. Write the header as the file has it."
        state.errors.add("", 0, message)


def read_table_text(text: str, name: str, state: ReaderState) -> None:
    """Read the delimited `text` into `state`. `name` stands for its file in messages and series names."""
    with state.errors.collect_errors(name):
        check_size(len(text))
        state.captions.append(PurePath(name).parent.name)
        read_sheets([split_text(text, name, state)], state)


def is_xml(text: str) -> bool:
    return re.match(r"\s*<(?:\?xml|!|\w[\w:.-]*[\s>/])", text) is not None


def sample_sheets(source: Any, state: ReaderState) -> list[Sheet]:
    """Return the first rows of each sheet of `source`, a path or a DataFrame, to detect what the data are.

    XML, JSON, a directory and a pipe, which can be read only once, have no sheets.
    """
    if is_data_frame(source):
        return [convert_data_frame(source.head(_SAMPLE_ROW_COUNT), "")]
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(os.path.expanduser(source)):
        return []
    path = Path(os.path.expanduser(source))
    content = read_bytes(path)
    if content.startswith(ZIP_SIGNATURE):
        sheets = read_workbook(content, path.name, path.stem, state)
        return [replace(sheet, rows=sheet.rows[:_SAMPLE_ROW_COUNT]) for sheet in sheets]
    text = decode(content[:_SAMPLE_BYTE_COUNT], state.encoding)[0]
    if is_xml(text) or text.lstrip().startswith(("{\n", '{"', "{\r")):
        return []
    return [split_text("\n".join(text.splitlines()[:_SAMPLE_ROW_COUNT]), path.name, state)]


def _read_file(
    path: Path, state: ReaderState, visited: set[str], read_other_format: Callable[[str, Path], bool]
) -> None:
    name, content = str(path), read_bytes(path)
    if os.path.realpath(path) in visited:
        state.skip(name, 0, "the file is given twice, and counts once.")
        return
    visited.add(os.path.realpath(path))
    if content.startswith(_XLS_SIGNATURE):
        raise GaoptError("is an xls file, or a workbook with a password. Save it as plain xlsx or CSV.")
    if content.startswith(ZIP_SIGNATURE):
        read_sheets(read_workbook(content, name, path.stem, state), state)
        return
    text, is_code_page_assumed = decode(content, state.encoding)
    if is_code_page_assumed:
        state.add_note(name, "is not Unicode, and was read as Windows-1252. If names look wrong, give --encoding.")
    if not read_other_format(text, path):
        read_table_text(text, name, state)
