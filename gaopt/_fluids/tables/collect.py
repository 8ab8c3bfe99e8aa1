"""Collects the rows of all tables that belong to one system, and checks them as a whole."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaopt._fluids.components import Component, Pair
from gaopt._fluids.measurements import (
    LIQUID_DENSITY,
    LLE,
    SOLID_SOLUBILITY,
    VAPOUR_PRESSURE,
    VLE,
    VLLE,
    FluidPoint,
    PurePoint,
    TernaryPoint,
    UnfittedRowError,
)
from gaopt._fluids.phase_states import classify_second_phase, find_natural_solute, find_plateaus, find_solid_index
from gaopt._fluids.substances.lookup import select_vapour_pressure
from gaopt._fluids.tables import rows, values
from gaopt._fluids.tables.attribution import RowAttribution, SystemAttributor
from gaopt._fluids.tables.headers import BAROMETRIC_PRESSURE, FEED, LIQUID, SOLUTE_RATIO, VAPOUR
from gaopt._fluids.tables.points import embed_point
from gaopt._fluids.tables.pure_rows import convert_pure_record, is_pure_record, mark_saturated_tables
from gaopt._fluids.tables.ternary_rows import convert_ternary_record
from gaopt._fluids.tables.vocabulary import SubstanceMatcher
from gaopt._tables.cells.sheet import Diagnostics
from gaopt._tables.state import Record


@contextmanager
def report_row(record: Record, diagnostics: Diagnostics) -> Iterator[None]:
    """Add an error in the block to `diagnostics`, and list `record` as skipped on an UnfittedRowError."""
    with diagnostics.errors.collect_errors(record.file, record.line):
        try:
            yield
        except UnfittedRowError as reason:
            diagnostics.skip(record.file, record.line, str(reason))


@dataclass
class PointCollector:
    """Converts records to the points of one system. Errors, notes and skipped rows go to `diagnostics`."""

    attributor: SystemAttributor
    matcher: SubstanceMatcher
    diagnostics: Diagnostics

    def collect_pure(self, records: Sequence[Record], component: Component) -> list[PurePoint]:
        points: list[PurePoint] = []
        for record in mark_saturated_tables(records, component):
            with report_row(record, self.diagnostics):
                if is_pure_record(record):
                    self._accept_row(record, self.attributor.classify_pure_row(record, component.name))
                points += convert_pure_record(record, component)
        return points

    def collect_ternary(self, records: Sequence[Record], components: Sequence[Component]) -> list[TernaryPoint]:
        """Return the points on the ternary of `components`, then those of the tables that name one of its edges."""
        names = tuple(component.name for component in components)
        points: list[TernaryPoint] = []
        edges: dict[tuple[int, ...], list[Record]] = {}
        ambiguous_files: dict[str, Sequence[str]] = {}
        for record in records:
            edge_names = () if self.attributor.is_ternary_row(record) else self.attributor.detect_mixture(record)
            if edge_names and set(edge_names) < set(names) and not is_pure_record(record):
                edges.setdefault(tuple(map(names.index, edge_names)), []).append(record)
                continue
            with report_row(record, self.diagnostics):
                if is_pure_record(record):
                    points += self._convert_pure_row(record, components)
                    continue
                attribution = self._accept_row(record, self.attributor.classify_row(record, names))
                points.append(convert_ternary_record(record, components, attribution.numbering))
                if attribution.conflicting_order:
                    ambiguous_files[record.file] = attribution.conflicting_order
        for file, listed_order in ambiguous_files.items():
            self.diagnostics.errors.add(file, 0, _describe_ambiguous_order(names, listed_order))
        for (first, second), edge_records in edges.items():
            pair = components[first], components[second]
            edge_points = self.mark_plateaus(self.collect_binary(edge_records, pair), edge_records, pair)
            points += [embed_point(point, (first, second), 3) for point in edge_points]
        return points

    def collect_binary(self, records: Sequence[Record], pair: Pair) -> list[FluidPoint]:
        names = pair[0].name, pair[1].name
        if any(map(rows.has_only_gamma, records)):
            pair = select_vapour_pressure(pair[0]), select_vapour_pressure(pair[1])
        points: list[FluidPoint] = []
        conflicting_rows: dict[str, list[FluidPoint]] = {}
        # The indices in `points` of each series whose second phase must be inferred, by file, series and solute.
        unstated_series: dict[tuple[str, str, int | None], list[int]] = {}
        for record in records:
            with report_row(record, self.diagnostics):
                if is_pure_record(record):
                    points += self._convert_pure_row(record, pair)
                    continue
                attribution = self._accept_row(record, self.attributor.classify_row(record, names))
                record = self._name_solute(self._convert_solvent_columns(record, names), pair)
                solute_index = _find_solute_index(record, names, attribution.numbering)
                for point in rows.convert_record(record, pair, attribution.numbering):
                    if point.quantity == SOLID_SOLUBILITY and point.component_index is None:
                        point = replace(point, component_index=find_solid_index(point, pair, solute_index))
                    elif not _has_stated_phases(record, point):
                        key = record.file, point.series, solute_index
                        unstated_series.setdefault(key, []).append(len(points))
                    if attribution.conflicting_order:
                        conflicting_rows.setdefault(record.file, []).append(point)
                    points.append(point)
        for file, file_points in conflicting_rows.items():
            self._check_component_order(file, file_points, pair)
        return self._classify_series(points, unstated_series, pair)

    def mark_plateaus(self, points: list[FluidPoint], records: Sequence[Record], pair: Pair) -> list[FluidPoint]:
        """Return `points` with the rows on a plateau marked as `vlle`, unless they state their own quantity."""
        labelled = {(record.file, record.line) for record in records if record.labels.get("quantity")}
        vlle_ids: set[int] = set()
        for plateau in find_plateaus(points, pair):
            first, last = plateau.points[0], plateau.points[-1]
            finding = (
                f"at {plateau}, the rows from x1 = {first.x1:.3g} to {last.x1:.3g} boil alike, as two liquids do."
            )
            unlabelled_ids = {id(point) for point in plateau.points if (point.file, point.line) not in labelled}
            if unlabelled_ids:
                vlle_ids |= unlabelled_ids
                action = "Their x1 is read as the overall composition (vlle). A column 'quantity' overrides that."
                self.diagnostics.add_note(first.file, f"{finding} {action}")
            elif all(point.quantity == VLE for point in plateau.points):
                self.diagnostics.add_note(
                    first.file, f"{finding} If their x1 is the overall composition, write vlle for vle."
                )
        return [replace(point, quantity=VLLE) if id(point) in vlle_ids else point for point in points]

    def _classify_series(
        self, points: list[FluidPoint], series_indices: dict[tuple[str, str, int | None], list[int]], pair: Pair
    ) -> list[FluidPoint]:
        """Return `points`, with the solubilities of solids and gases among `series_indices` read as such."""
        classified: list[FluidPoint | None] = list(points)
        for (file, _, solute_index), indices in series_indices.items():
            series = [points[index] for index in indices]
            for position, (point, message) in classify_second_phase(series, pair, solute_index).items():
                classified[indices[position]] = point
                if point:
                    self.diagnostics.add_note(file, message)
                else:
                    self.diagnostics.skip(file, series[position].line, message)
        return [point for point in classified if point]

    def _accept_row(self, record: Record, attribution: RowAttribution) -> RowAttribution:
        """Add the notes on `record` and return its `attribution`, or raise if it is of another system."""
        if attribution.rejection_reason:
            raise UnfittedRowError(attribution.rejection_reason)
        for note in (*attribution.notes, *_describe_columns(record)):
            self.diagnostics.add_note(record.file, note)
        return attribution

    def _convert_pure_row(self, record: Record, components: Sequence[Component]) -> list[Any]:
        """Return the vapour pressures in `record` of single `components`, as points of their mixture."""
        matches = []
        for index, component in enumerate(components):
            if component.name in self.attributor.list_pure_names(record):
                for point in convert_pure_record(record, component):
                    if point.quantity == VAPOUR_PRESSURE:
                        matches.append(embed_point(point, [index], len(components)))
        if not matches:
            raise UnfittedRowError(
                "the row has no composition. To fit a pure substance, name it alone with --components."
            )
        return matches

    def _convert_solvent_columns(self, record: Record, names: Sequence[str]) -> Record:
        """Return `record` without columns such as "solubility of A in C", where C is not in `names`."""
        entries = []
        for entry in record.entries:
            solvent = entry.phase.endswith("-rich") and self.matcher.match_name(entry.phase.removesuffix("-rich"))
            if solvent and solvent not in names:
                note = f"the column {entry.title!r:.80} is of {solvent}, and is not fitted."
                self.diagnostics.add_note(record.file, note)
            else:
                entries.append(entry)
        if solid := self.matcher.match_name(record.labels.get("solid", "")):
            record = replace(record, labels={**record.labels, "solid": solid})
        return record if len(entries) == len(record.entries) else replace(record, entries=tuple(entries))

    def _name_solute(self, record: Record, pair: Pair) -> Record:
        """Return `record` with each "solubility" that names no substance assigned to the solid or gas of `pair`."""
        captions, entries = values.list_captions(record), list(record.entries)
        for index, entry in enumerate(entries):
            if entry.quantity not in ("x", SOLUTE_RATIO) or entry.of or entry.phase:
                continue
            is_solubility = bool(values.SOLUBILITY_KEYWORDS.search(entry.title))
            if not is_solubility and any(map(values.SOLUBILITY_KEYWORDS.search, captions)):
                # A title that names the substances defines a bare x itself.
                is_solubility = not any(map(self.matcher.find_names, captions))
            if is_solubility and (solute := find_natural_solute(pair)):
                entries[index] = replace(entry, of=solute.name)
                self.diagnostics.add_note(record.file, f"the solubility is read as that of {solute.name}.")
        return replace(record, entries=tuple(entries))

    def _check_component_order(self, file: str, points: Sequence[FluidPoint], pair: Pair) -> None:
        """Reject a table that lists the components in the other order than `pair`, unless its y1 confirm `pair`."""
        names = [component.name for component in pair]
        if _is_order_confirmed(points, pair):
            note = f"x1 is read as the fraction of {names[0]}, as --components and the values of y1 indicate."
            self.diagnostics.add_note(file, note)
        else:
            self.diagnostics.errors.add(file, 0, _describe_ambiguous_order(names, names[::-1]))


def _describe_ambiguous_order(names: Sequence[str], listed_order: Sequence[str]) -> str:
    listed = " + ".join(listed_order)
    numbered = " + ".join(f"{name} ({number})" for number, name in enumerate(names, 1))
    return (
        f"x1 is ambiguous: the title or the file name lists {listed}, and --components lists {' + '.join(names)}. "
        f'If the columns follow the first order, give --components "{listed}". Otherwise write {numbered} above '
        "the table."
    )


def _find_solute_index(record: Record, names: Sequence[str], numbering: Sequence[str]) -> int | None:
    """Return the index of the component whose solubility `record` is said to be, or None if it is no solubility."""
    if not any(map(values.SOLUBILITY_KEYWORDS.search, values.list_captions(record))):
        return None
    entry = record.get_entry("x") or record.get_entry(SOLUTE_RATIO)
    subject = entry and values.resolve_subject(entry, numbering)
    return int((subject or numbering[0]) == names[1])


def _has_stated_phases(record: Record, point: FluidPoint) -> bool:
    """Return whether the table states the phases of `point`, so that they need not be inferred from its values."""
    if record.labels.get("quantity") or not (point.has_vapour or point.is_liquid_split):
        return True
    captions = values.list_captions(record)
    if any(map(values.SOLID_KEYWORDS.search, captions)):
        return False
    if any(map(values.LLE_KEYWORDS.search, captions)):
        return True
    return (
        point.quantity == LLE
        and bool(_list_liquid_labels(record))
        and not any(map(values.SOLUBILITY_KEYWORDS.search, captions))
    )


def _list_liquid_labels(record: Record) -> set[str]:
    return {entry.phase for entry in record.get_entries("x")} - {"", LIQUID, VAPOUR, FEED}


def _is_order_confirmed(points: Sequence[FluidPoint], pair: Pair) -> bool:
    """Return whether ln(gamma1 / gamma2) = A (1 - 2 x1) fits `points` far better than with `pair` reversed."""
    psat1, psat2 = pair[0].vapour_pressure, pair[1].vapour_pressure
    values = []
    for point in points:
        if point.has_vapour and not point.is_pure and not point.is_from_gamma and 0 < (point.y1 or 0) < 1:
            values.append((point.temperature, point.x1, point.y1))
    if not psat1 or not psat2 or len(values) < 3:
        return False
    temperature, x, y = np.array(values).T
    errors = []
    with np.errstate(all="ignore"):
        ln_volatility = np.log(y / x * (1 - x) / (1 - y))
        ln_psat_ratio = np.log(psat1(temperature) / psat2(temperature))
        for ln_gamma_ratio in (ln_volatility - ln_psat_ratio, ln_volatility + ln_psat_ratio):
            margules = ln_gamma_ratio @ (1 - 2 * x) / np.sum((1 - 2 * x) ** 2)
            errors.append(math.sqrt(np.mean((ln_gamma_ratio - margules * (1 - 2 * x)) ** 2)))
    return errors[1] > max(2 * errors[0], 0.3)


def _describe_columns(record: Record) -> Iterator[str]:
    """Yield notes on the columns of `record` that are converted or not fitted."""
    if rows.has_only_gamma(record):
        if any(0 < entry.value < 1 for entry in record.get_entries("x")):
            yield "its activity coefficients are fitted as the P and y that they give under an ideal vapour."
            if any(entry.uncertainty for entry in record.get_entries("gamma")):
                yield "the uncertainties of its activity coefficients are not used."
    elif record.get_entry("gamma") or record.get_entry("gibbs_excess"):
        yield "activity coefficients and gE follow from P, x and y, and are not fitted."
    if record.get_entry("y") and len(_list_liquid_labels(record)) > 1:
        yield "of a row with two liquids and a vapour, only the liquids are fitted."
    pressures = record.get_entries("pressure")
    if any(values.is_gauge_pressure(entry, record) for entry in pressures) and not record.get_entry(
        BAROMETRIC_PRESSURE
    ):
        yield "its gauge pressures are taken relative to 101.325 kPa, unless a line gives the barometric pressure."
    if not is_pure_record(record):
        if record.get_entry(LIQUID_DENSITY):
            yield "the densities of a mixture are not fitted."
        if any(entry.of for entry in pressures):
            yield "the pressures of single components are not fitted."
