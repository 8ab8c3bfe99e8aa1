"""The entry points that read alloy measurements into a Dataset."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

from gaopt._alloys.elements import parse_binary
from gaopt._alloys.formats.espei_directory import merge_datasets
from gaopt._alloys.measurements import Dataset
from gaopt._alloys.observations.kind import MAX_TEMPERATURE, is_valid_temperature
from gaopt._alloys.tables.builder import DatasetBuilder
from gaopt._alloys.tables.reaction_rows import read_reaction_sheet, read_reaction_text
from gaopt._alloys.tables.rows import convert_records
from gaopt._core.errors import GaoptError
from gaopt._tables.language.grammar import ColumnOverrides
from gaopt._tables.sources import read_sources, read_table_text

MAX_FILES = 10_000


def read_data(
    sources: Any,
    *,
    components: Iterable[str] | None = None,
    temperature: float | None = None,
    sm_mix: str | None = None,
    encoding: str | None = None,
    columns: ColumnOverrides = None,
) -> Dataset:
    """Read `sources`, a path or DataFrame or a list of them, into one Dataset. A GaoptError lists every error.

    A path is a text table, an xlsx workbook, an ESPEI JSON file or a directory of such JSON files.
    `temperature`, in K, applies to rows without one. `sm_mix` says whether ESPEI's SM_MIX is the "total" or the
    "excess" entropy. `encoding` is that of files that are not Unicode. `columns` maps headers to replacements.
    """
    if temperature is not None and not (isinstance(temperature, Real) and is_valid_temperature(float(temperature))):
        raise GaoptError(
            f"the temperature must be a number of kelvins from 0 to {MAX_TEMPERATURE:g}, not {temperature!r}."
        )
    if sm_mix not in (None, "total", "excess"):
        raise GaoptError(f'sm_mix must be "total" or "excess", not {sm_mix!r}.')
    builder = DatasetBuilder(
        components=None if components is None else parse_binary(components),
        defaults={"temperature": None if temperature is None else float(temperature)},
        sm_mix=sm_mix,
        encoding=encoding,
        columns=columns,
    )
    builder.read_other_sheet = lambda sheet: read_reaction_sheet(sheet, builder)
    directory_files: set[Path] = set()

    def list_files(directory: Path) -> list[Path]:
        directory_files.update(files := _list_json_files(directory, builder))
        return files

    def read_other_format(text: str, path: Path) -> bool:
        if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
            return read_reaction_text(text, str(path), builder)
        # Imported lazily, so that loading a problem's table does not import pydantic.
        from gaopt._alloys.formats.espei import read_espei

        convert_records(builder)  # This keeps the measurements in the order of their files.
        read_espei(text, str(path), builder, in_directory=path in directory_files)
        return True

    read_sources(sources, builder, read_other_format=read_other_format, list_files=list_files)
    convert_records(builder)
    merge_datasets(builder)
    return builder.build()


def read_text(text: str, name: str, *, components: Iterable[str] | None = None) -> Dataset:
    """Read the `text` of one table into a Dataset. `name` stands for its file in messages."""
    builder = DatasetBuilder(components=None if components is None else parse_binary(components))
    read_table_text(text, name, builder)
    convert_records(builder)
    return builder.build()


def _list_json_files(directory: Path, builder: DatasetBuilder) -> list[Path]:
    """List the JSON files in `directory` at any depth, except hidden ones such as an editor's backups."""
    files: list[Path] = []
    walk = os.walk(
        directory,
        onerror=lambda error: builder.errors.add(error.filename, 0, "cannot be read. Check the path."),
        followlinks=True,
    )
    for count, (parent, subdirectories, names) in enumerate(walk):
        subdirectories[:] = [name for name in subdirectories if not name.startswith(".")]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
        if len(files) + count > MAX_FILES:
            raise GaoptError(f"holds more than the limit of {MAX_FILES:,} files. Name one system's directory.")
    datasets = []
    for file in sorted(files):
        if file.suffix.lower() == ".json":
            datasets.append(file)
        else:
            builder.skip(str(file), 0, "only a directory's JSON files are read. Name this file to read it.")
    if not datasets:
        raise GaoptError("is a directory without ESPEI JSON files. Name the tables in it one by one.")
    return datasets
