"""Reads the measurements on a pure fluid, a binary or a ternary from tables and ThermoML records."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import DatasetSummary, SkippedRow
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import AnyPoint, FluidData, summarize_series
from gaopt._fluids.substances.databank import INSTALL_INSTRUCTIONS, is_installed
from gaopt._fluids.tables.collect import PointCollector
from gaopt._fluids.tables.sources import FluidSources
from gaopt._fluids.tables.tidy import format_systems_csv, format_tidy_csv
from gaopt._fluids.thermoml.archive import OTHER_SYSTEM, System, get_system_key
from gaopt._tables.cells.sheet import Diagnostics

_MAX_SYSTEMS = 100
_SYSTEM_NOUNS = {1: "pure substances", 2: "binary mixtures", 3: "ternary mixtures"}


def read_fluid_data(request: FitRequest, component_counts: Collection[int] = (1, 2, 3)) -> FluidData[Any]:
    """Read the one system that `request` or its files name. It must have one of `component_counts`."""
    sources = FluidSources(request)
    systems = list_systems(sources)
    allowed = [system for system in systems if len(system) in component_counts]
    if not allowed:
        subject = "a pure substance" if 1 in component_counts else "a mixture of two or three components"
        raise GaoptError(
            f"the model or its options are for {subject}, and the data are of {_format_system(systems[0])}. "
            "Name the substances to fit with --components, or leave the model out."
        )
    if len(_select_main_systems(allowed)) > 1:
        mixtures = [system for system in allowed if len(system) > 1] or allowed
        choices = [f'--components "{_format_system(system)}"' for system in mixtures[:_MAX_SYSTEMS]]
        raise GaoptError("\n  ".join([f"the data are of {_count_systems(mixtures)}. Choose one:", *choices]))
    return _require_points(sources, read_system(sources, _select_main_systems(allowed)[0]))


def read_all_systems(request: FitRequest) -> DatasetSummary:
    """Read every system of `request`. With several, series names and the tidy table include the system."""
    sources = FluidSources(request)
    systems = list_systems(sources)
    # The edges of a ternary are read with it.
    main_systems = _select_main_systems(systems)
    pure_systems = [system for system in systems if len(system) == 1 and system not in main_systems]
    datasets = [read_system(sources, system) for system in (*main_systems, *pure_systems)]
    fittable = [data for data in datasets if data.points] or [_require_points(sources, datasets[0])]
    names = list(dict.fromkeys(component.name for data in fittable for component in data.components))
    if len(datasets) == 1:
        data = datasets[0]
        return DatasetSummary(
            names, summarize_series(data.points), data.skipped, data.notes, format_tidy_csv(data.points)
        )
    notes: list[str] = []
    points: list[AnyPoint] = []
    for data in fittable:
        notes += data.notes
        points += [
            replace(point, series=f"{_format_system(data.components)}: {point.series}") for point in data.points
        ]
    if len(fittable) > 1:
        hint = f'Choose it as in --components "{_format_system(fittable[0].components)}".'
        notes.append(f"a fit takes one of these {_count_systems([data.components for data in fittable])}. {hint}")
    skipped = _merge_skipped(sources, datasets)
    return DatasetSummary(
        names, summarize_series(points), skipped, list(dict.fromkeys(notes)), format_systems_csv(fittable)
    )


def list_systems(sources: FluidSources) -> list[System]:
    """Return the requested system, or else each one that the files name."""
    if sources.requested:
        return [sources.requested]
    if len(sources.attributor.systems) > _MAX_SYSTEMS:
        raise GaoptError(f"the tables are of over {_MAX_SYSTEMS} systems. Choose one with --components.")
    systems: dict[frozenset[str], System] = {}
    table_systems = map(sources.substances.resolve_components, sources.attributor.systems)
    for system in (*sources.archive.list_systems(), *table_systems):
        systems.setdefault(get_system_key(system), system)
    if systems:
        return list(systems.values())
    skipped = [*sources.tables.skipped, *sources.archive.list_rejected_blocks()]
    if skipped and not sources.tables.records:
        raise GaoptError(f"nothing can be fitted. {_format_reasons(skipped)}")
    hint = "Give --components, such as ethanol,water: 1 comes first."
    if not is_installed():
        raise GaoptError(f"no substance was recognised. {INSTALL_INSTRUCTIONS}, or give --constants. {hint}")
    raise GaoptError(f"the data name no substance or mixture. {hint}")


def read_system(sources: FluidSources, system: System) -> FluidData[Any]:
    """Return the measurements on `system`, with everything else listed as skipped."""
    system = sources.archive.add_molar_masses(system)
    diagnostics, records = Diagnostics(skipped=list(sources.tables.skipped)), sources.tables.records
    collector = PointCollector(sources.attributor, sources.matcher, diagnostics)
    points: list[Any] = sources.archive.read_points(system, diagnostics.skipped)
    if len(system) == 1:
        points += collector.collect_pure(records, system[0])
    elif len(system) == 2:
        pair = system[0], system[1]
        points = collector.mark_plateaus(points + collector.collect_binary(records, pair), records, pair)
    else:
        points += collector.collect_ternary(records, system)
    diagnostics.errors.raise_if_any()
    notes = [*sources.tables.notes, *diagnostics.notes]
    for component in sources.requested:
        notes += sources.substances.list_notes(component)
    return FluidData(system, points, list(dict.fromkeys(diagnostics.skipped)), notes)


def _select_main_systems(systems: Sequence[System]) -> list[System]:
    """Return the mixtures among `systems` that are no edge of another, or the pure substances if there is none."""
    keys = [get_system_key(system) for system in systems if len(system) == 3]
    mixtures = [system for system in systems if len(system) > 1]
    return [system for system in mixtures if not any(get_system_key(system) < key for key in keys)] or list(systems)


def _require_points(sources: FluidSources, data: FluidData[Any]) -> FluidData[Any]:
    """Return `data`, or raise a GaoptError with the reasons if it has no points of its own."""
    is_mixture = len(data.components) > 1
    if any(not (is_mixture and point.is_pure) for point in data.points) or (data.points and not data.skipped):
        return data
    systems = sources.archive.list_systems()[:_MAX_SYSTEMS]
    if systems and get_system_key(data.components) not in map(get_system_key, systems):
        reasons = f"The files have {'; '.join(map(_format_system, systems))}."
    else:
        reasons = _format_reasons(sorted(data.skipped, key=lambda row: row.reason.endswith(OTHER_SYSTEM)))
    raise GaoptError(f"nothing can be fitted on {_format_system(data.components)}. {reasons}".strip())


def _merge_skipped(sources: FluidSources, datasets: Sequence[FluidData[Any]]) -> list[SkippedRow]:
    """Return the rows and blocks that none of `datasets` uses."""
    table_files = {record.file for record in sources.tables.records}
    locations = set.intersection(*({(row.file, row.line) for row in data.skipped} for data in datasets))
    merged = dict.fromkeys(sources.tables.skipped)
    for data in datasets:
        for row in data.skipped:
            if row.file in table_files:
                if (row.file, row.line) in locations:
                    locations.remove((row.file, row.line))
                    merged[row] = None
            elif not row.reason.endswith(OTHER_SYSTEM):
                merged[row] = None
    return list(merged | dict.fromkeys(sources.archive.list_rejected_blocks()))


def _count_systems(systems: Sequence[System]) -> str:
    sizes = set(map(len, systems))
    return f"{len(systems)} {_SYSTEM_NOUNS[sizes.pop()] if len(sizes) == 1 else 'systems'}"


def _format_system(components: Sequence[Component]) -> str:
    return " + ".join(component.name for component in components)


def _format_reasons(skipped: Sequence[SkippedRow]) -> str:
    return " ".join(list(dict.fromkeys(f"{row.file}: {row.reason}" for row in skipped))[:3])
