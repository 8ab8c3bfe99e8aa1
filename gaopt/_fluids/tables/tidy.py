"""Writes and reads the tidy table, which is the data.csv of a problem directory and may hold many systems."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import (
    SOLID_SOLUBILITY,
    AnyPoint,
    FluidData,
    FluidPoint,
    Point,
    PurePoint,
    TernaryPoint,
)
from gaopt._fluids.tables.collect import report_row
from gaopt._fluids.tables.pure_rows import convert_pure_record
from gaopt._fluids.tables.rows import convert_record
from gaopt._fluids.tables.ternary_rows import convert_ternary_record
from gaopt._fluids.tables.vocabulary import SubstanceMatcher
from gaopt._tables.output import format_csv
from gaopt._tables.sources import read_table_text
from gaopt._tables.state import ReaderState, Record

_SYSTEM_SEPARATOR = "--"
#: All columns, in order. `of` is the number of the dilute component of a ternary's gamma_infinite.
_HEADERS = "system series source quantity solid of T_K u(T) P_Pa u(P) x1 u(x1) x2 x3 y1 u(y1) y2 y3 value u(value)"
_UNCERTAINTY_HEADERS = "u(T)", "u(P)", "u(x1)", "u(y1)", "u(value)"
_Cells = dict[str, str | float | None]


def format_tidy_csv(points: Sequence[AnyPoint]) -> str:
    """Format `points` as CSV. The system and uncertainty columns are written only if a point has such a value."""
    return _format_rows([_create_cells(point) for point in points])


def format_systems_csv(datasets: Sequence[FluidData[Any]]) -> str:
    """Format the points of all `datasets` as CSV, with a column that names the system of each."""
    rows = []
    for data in datasets:
        system = _SYSTEM_SEPARATOR.join(component.name for component in data.components)
        rows += [_create_cells(point) | {"system": system} for point in data.points]
    return _format_rows(rows)


def _format_rows(rows: Sequence[_Cells]) -> str:
    used_headers = set().union(*rows)
    headers = [header for header in _HEADERS.split() if header in used_headers]
    return format_csv(headers, [list(map(row.get, headers)) for row in rows])


def _create_cells(point: AnyPoint) -> _Cells:
    cells: _Cells = {"series": point.series, "source": point.source, "quantity": point.quantity}
    cells |= {"T_K": point.temperature, "P_Pa": point.pressure, "value": point.value}
    cells |= {header: size for header, size in zip(_UNCERTAINTY_HEADERS, point.uncertainty, strict=True) if size}
    if isinstance(point, PurePoint):
        return cells
    if point.component_index is not None and point.quantity == SOLID_SOLUBILITY:
        cells["solid"] = point.component_index + 1
    if isinstance(point, TernaryPoint):
        cells |= dict(zip(("x1", "x2", "x3", "y1", "y2", "y3"), (*point.x, *(point.y or [None] * 3)), strict=True))
        if point.component_index is not None and "solid" not in cells:
            cells["of"] = point.component_index + 1
        return cells
    if point.system:
        cells["system"] = _SYSTEM_SEPARATOR.join(point.system)
    return cells | {"x1": point.x1, "y1": point.y1}


def read_problem_table(text: str, file: str, components: Sequence[Component]) -> list[FluidPoint]:
    """Read the data.csv `text` of a problem on one or more binaries of `components`."""
    by_name = {component.name: component for component in components}

    def convert_binary_record(record: Record) -> list[FluidPoint]:
        system = record.labels.get("binary", "")
        names = [name.strip() for name in system.split(_SYSTEM_SEPARATOR)] if system else list(by_name)
        if len(set(names)) != 2 or len(names) != 2:
            raise GaoptError("name the row's two components in a column `system`, as A--B.")
        for name in set(names) - by_name.keys():
            raise create_unknown_name_error("component", name[:60], by_name)
        points = convert_record(record, (by_name[names[0]], by_name[names[1]]), names)
        if any(point.quantity == SOLID_SOLUBILITY and point.component_index is None for point in points):
            raise GaoptError("give the number of the solid component, 1 or 2, in a column `solid`.")
        return [replace(point, system=(names[0], names[1])) for point in points] if system else points

    return _read_table(text, file, components, convert_binary_record)


def read_ternary_table(text: str, file: str, components: Sequence[Component]) -> list[TernaryPoint]:
    """Read the data.csv `text` of a problem on the ternary of `components`."""
    names = [component.name for component in components]
    return _read_table(text, file, components, lambda record: [convert_ternary_record(record, components, names)])


def read_pure_table(text: str, file: str, component: Component) -> list[PurePoint]:
    """Read the data.csv `text` of a problem on the pure `component`."""
    return _read_table(text, file, [component], lambda record: convert_pure_record(record, component))


def _read_table(
    text: str, file: str, components: Sequence[Component], convert: Callable[[Record], list[Point]]
) -> list[Point]:
    """Apply `convert` to each row of `text`. None may be skipped, and no substance is looked up in the databank."""
    matcher = SubstanceMatcher(components, use_databank=False, component_count=len(components))
    state, points = ReaderState(vocabulary=matcher.vocabulary), []
    read_table_text(text, file, state)
    for record in state.records:
        with report_row(record, state):
            points += convert(record)
    for row in state.skipped:
        state.errors.add(row.file, row.line, f"{row.reason} A problem fits every row: remove or fix it.")
    state.errors.raise_if_any()
    return points
