"""Corrections that need all of a system's ESPEI files together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from gaopt._alloys.measurements import LIQUID, Measurement, SublatticeDescription
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.tables.builder import DatasetBuilder

#: A boundary applies to a series of activities whose temperature is within this many K.
_MAX_TEMPERATURE_DIFFERENCE = 150.0
#: A series crosses a boundary if it extends this far in x on both sides.
_MIN_CROSSING_DISTANCE = 0.05
#: Two sources may agree on fewer values than this by chance.
_MIN_DUPLICATE_ROWS = 3


def merge_datasets(builder: DatasetBuilder) -> None:
    """Drop duplicate files, add phases to activities that cross a boundary, and merge each phase's models."""
    files: dict[str, list[Measurement]] = {}
    for entry in builder.raw_measurements:
        if entry.measurement.file.lower().endswith(".json"):
            files.setdefault(entry.measurement.file, []).append(entry.measurement)
    duplicates = _find_duplicate_files(files)
    for file, original in duplicates.items():
        builder.skip(file, 0, f"its numbers are those of {original}, and count once.")
    boundaries = []
    for rows in files.values():
        boundaries += [row for row in rows if get_kind(row).is_boundary]
    phases_by_file = {}
    for file, rows in files.items():
        if phases := _find_coexisting_phases(rows, boundaries):
            phases_by_file[file] = phases
            builder.add_note(
                file, f"its alloys lie on both sides of a measured boundary, so they are fitted as {phases}."
            )
    builder.raw_measurements[:] = [
        entry for entry in builder.raw_measurements if entry.measurement.file not in duplicates
    ]
    for index, entry in enumerate(builder.raw_measurements):
        if phases := phases_by_file.get(entry.measurement.file, ""):
            builder.raw_measurements[index] = replace(entry, measurement=replace(entry.measurement, phase=phases))
    models_by_name: dict[str, list[SublatticeDescription]] = {}
    for model in builder.models:
        models_by_name.setdefault(model.name, []).append(model)
    builder.models[:] = map(_merge_models, models_by_name.values())


def _find_duplicate_files(files: dict[str, list[Measurement]]) -> dict[str, str]:
    """Map each of `files` that repeats all the values of an earlier one to that file."""
    first_files: dict[object, str] = {}
    duplicates = {}
    for file, rows in files.items():
        values = tuple(replace(row, series="", source="", file="", line=0) for row in rows)
        if len(rows) >= _MIN_DUPLICATE_ROWS and first_files.setdefault(values, file) != file:
            duplicates[file] = first_files[values]
    return duplicates


def _find_coexisting_phases(rows: list[Measurement], boundaries: list[Measurement]) -> str:
    """Return "P+Q" if the activities `rows` of the solid P cross its boundary with Q, and otherwise "".

    ESPEI takes an activity from the global equilibrium, so its files may name one solid for two-phase alloys.
    """
    phase, temperature = rows[0].phase, rows[0].temperature
    if not phase or "+" in phase or temperature is None:
        return ""
    xs = [row.x for row in rows if row.x is not None]
    coexisting = []
    for boundary in boundaries:
        kind = get_kind(boundary)
        ends = kind.get_phases(boundary)
        if (
            len(ends) != 2
            or abs((kind.get_temperature(boundary) or 0) - temperature) >= _MAX_TEMPERATURE_DIFFERENCE
        ):
            continue
        names = [name for name, _ in ends]
        # Either side of the two-phase field counts, since the series may begin near the phase's own side.
        x_min, x_max = min(xs) + _MIN_CROSSING_DISTANCE, max(xs) - _MIN_CROSSING_DISTANCE
        if phase in names and any(x is not None and x_min < x < x_max for _, x in ends):
            coexisting += [name for name in names if name not in (phase, LIQUID)]
    return "+".join([phase, *dict.fromkeys(coexisting)]) if coexisting else ""


def _merge_models(models: Sequence[SublatticeDescription]) -> SublatticeDescription:
    """Return the declared model among `models`, or else the commonest site ratios with all their constituents."""
    for model in models:
        if model.is_declared:
            return model
    sites = Counter(model.sites for model in models).most_common(1)[0][0]
    arrays = [model.constituents for model in models if model.sites == sites]
    constituents = []
    for occupants in zip(*arrays, strict=True):
        # A single deviating file does not fill a sublattice that many leave vacant.
        is_vacant = occupants.count(("Va",)) >= max(len(occupants) - 1, 4)
        constituents.append(("Va",) if is_vacant else tuple(sorted(set().union(*occupants))))
    return SublatticeDescription(models[0].name, sites, tuple(constituents))
