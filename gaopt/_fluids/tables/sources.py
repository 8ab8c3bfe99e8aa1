"""Parses all files of a request on fluids, whatever systems they are of: tables and ThermoML records."""

import os
from hashlib import sha256
from pathlib import Path
from typing import Any

from gaopt._core.decode import decode, read_bytes
from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import SkippedRow
from gaopt._fluids.components import Component
from gaopt._fluids.substances.lookup import Substances
from gaopt._fluids.tables.aspen import convert_aspen_sheet, is_aspen_header
from gaopt._fluids.tables.attribution import SystemAttributor
from gaopt._fluids.tables.values import list_fractions, merge_phase_rows
from gaopt._fluids.tables.vocabulary import SubstanceMatcher
from gaopt._fluids.thermoml.archive import Archive, System, can_contain_system
from gaopt._tables.cells.sheet import Sheet
from gaopt._tables.rows.sheets import read_sheets
from gaopt._tables.sources import is_xml, read_sources
from gaopt._tables.state import ReaderState

_XML_PATTERN = "*.[xX][mM][lL]"
_MAX_ASPEN_HEADER_INDEX = 60


def list_sources(data: Any) -> list[Any]:
    """Return the paths and DataFrames in `data`, which is one of them or a list."""
    return list(data) if isinstance(data, list | tuple) else [data]


def list_records(source: Any) -> list[Path]:
    """Return the XML file `source`, or those in the directory tree `source`. Any other source has none."""
    if not isinstance(source, str | os.PathLike) or not str(source):
        return []
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        return sorted(path.rglob(_XML_PATTERN))
    return [path] if path.match(_XML_PATTERN) and os.path.exists(path) else []


class FluidSources:
    """The parsed contents of all files of a request.

    Attributes:
        requested: The components that the request names, if it does.
        archive: The ThermoML records.
        tables: The rows of all tables, with what was skipped while reading the files.
    """

    def __init__(self, request: FitRequest) -> None:
        if request.temperature is not None and not 0 < request.temperature < 1e4:
            raise GaoptError(f"the temperature is in K and must be above 0, got {request.temperature}.")
        self.substances = Substances(request.options.get("constants"))
        self._skipped_records: list[SkippedRow] = []
        self._has_sheets = False
        self.archive = Archive(self.substances)
        self.requested: System = ()
        lookup_error = None
        try:
            if request.components is not None:
                self.requested = self.substances.resolve_components(request.components)
        except GaoptError as error:
            lookup_error = error
        table_sources = self._read_records(request.data)
        if lookup_error and request.components:
            # A record may have a substance that the databank lacks, such as an ionic liquid.
            self.requested = self.archive.find_system(request.components)
        if lookup_error and not self.requested:
            self._read_unknown_substance(table_sources, request, lookup_error)
            return
        known_components = [*self.requested, *self.substances.custom_components]
        self.matcher = SubstanceMatcher(known_components, component_count=len(self.requested))
        self._read_tables(table_sources, request)
        has_table_errors = self.tables.errors and self._has_sheets
        if has_table_errors or self.attributor.needs_synonyms([item.name for item in self.requested]):
            self.matcher.use_synonyms = True
            self._read_tables(table_sources, request)
        self.tables.errors.raise_if_any()

    def _read_unknown_substance(self, sources: Any, request: FitRequest, lookup_error: GaoptError) -> None:
        """Read tables of one substance that has no constants, as Antoine's equation needs none.

        Raise `lookup_error` for any other request.
        """
        names = self.substances.split_names(request.components or ())
        if len(names) != 1 or not isinstance(names[0], str) or sources is None:
            raise lookup_error
        self.requested = (Component(names[0].strip()),)
        self.matcher = SubstanceMatcher(self.requested, component_count=1)
        self._read_tables(sources, request)
        if self.tables.errors or not self.tables.records or any(map(list_fractions, self.tables.records)):
            raise lookup_error
        self.tables.add_note(self.tables.records[0].file, f"no constants are used: {lookup_error}")

    def _read_records(self, data: Any) -> Any:
        """Read the ThermoML records in `data`. Return the other sources, or None.

        Of several, a record that cannot be read is skipped, so that it does not end the reading of an archive.
        """
        paths: dict[str, Path] = {}
        other_sources = []
        for source in list_sources(data):
            records = list_records(source)
            paths |= {os.path.realpath(path): path for path in records}
            if not records and not _is_json_copy(source):
                other_sources.append(source)
        if not paths:
            return data
        first_paths: dict[bytes, Path] = {}
        for path in paths.values():
            try:
                content = read_bytes(path)
                text = decode(content)[0]
                if (first_path := first_paths.setdefault(sha256(content).digest(), path)) != path:
                    self._skipped_records.append(SkippedRow(str(path), 0, f"the record is a copy of {first_path}."))
                elif len(paths) == 1 or can_contain_system(text, self.requested):
                    self.archive.add_record(text, str(path))
                else:
                    self._skipped_records.append(SkippedRow(str(path), 0, "the record is of other substances."))
            except GaoptError as error:
                if len(paths) == 1:
                    raise GaoptError(f"{path}: {error}") from None
                self._skipped_records.insert(0, SkippedRow(str(path), 0, str(error)))
        return other_sources or None

    def _read_tables(self, sources: Any, request: FitRequest) -> None:
        self.tables = ReaderState(
            vocabulary=self.matcher.vocabulary,
            encoding=request.encoding,
            columns=request.columns,
            defaults={"temperature": request.temperature, "pressure": request.pressure},
            skipped=list(self._skipped_records),
            read_other_sheet=self._read_aspen_sheet,
        )
        if sources is not None or request.data is None:
            read_sources(sources, self.tables, read_other_format=self._read_xml, list_files=_reject_directory)
        self.tables.records = merge_phase_rows(self.tables.records)
        self.attributor = SystemAttributor(self.tables.records, self.matcher)

    def _read_xml(self, text: str, path: Path) -> bool:
        """Add `text` to the archive if it is XML, and return whether it is."""
        if is_xml(text):
            self.archive.add_record(text, str(path))
        return is_xml(text)

    def _read_aspen_sheet(self, sheet: Sheet) -> bool:
        """Read `sheet` if it was pasted from Aspen, and return whether it was."""
        self._has_sheets = True
        if not any(map(is_aspen_header, sheet.rows[:_MAX_ASPEN_HEADER_INDEX])):
            return False
        self.matcher.use_synonyms = True
        read_sheets([convert_aspen_sheet(sheet, self.tables, self.matcher)], self.tables)
        return True


def _is_json_copy(source: Any) -> bool:
    """Return whether `source` is the JSON copy that NIST's archive has beside each XML record."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix != ".json":
        return False
    return bool(list_records(Path(source).with_suffix(".xml")))


def _reject_directory(directory: Path) -> list[Path]:
    raise GaoptError("is a directory without ThermoML records (.xml). Name the files to fit.")
