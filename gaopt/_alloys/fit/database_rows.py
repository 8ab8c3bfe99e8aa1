"""Which phases of a database the data are about."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from statistics import median

from gaopt._alloys.elements import parse_formula
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.compositions import collect_compositions
from gaopt._alloys.fit.sublattices import list_phase_arguments
from gaopt._alloys.fit.usable import select_usable_rows
from gaopt._alloys.formats.tdb_reader import read_tdb
from gaopt._alloys.measurements import LIQUID, Dataset, Measurement
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases import unary
from gaopt._alloys.phases.solids import normalize_lattice_name
from gaopt._core.errors import GaoptError, create_unknown_name_error, quote_text

_SAME_FORMULA, _SAME_X = 2e-3, 0.02


def resolve_database_phases(
    dataset: Dataset, path: str | PathLike[str], phases: Mapping[str, str] | Iterable[str]
) -> tuple[Dataset, System, list[str] | None]:
    """Return the rows under the database's names, its system, and the phases chosen of it.

    Each of `phases` is "NAME=PHASE", for a name in the data, or a phase of the database. With any of the latter,
    those that neither they nor the data name are left out.
    """
    assignments = [[part.strip() for part in text.split("=", 1)] for text in list_phase_arguments(phases)]
    if any("(" in parts[-1] for parts in assignments):
        raise GaoptError(
            "with --from, the file gives each phase's model. Write --phase NAME=PHASE or --phase PHASE."
        )
    is_selection = any(len(parts) == 1 for parts in assignments)
    system, file_notes = _read_system(path, dataset.components, None, skip_invalid=is_selection)
    notes = []
    names = {parts[0].casefold(): _get_phase_name(system, parts[-1]) for parts in assignments}
    in_data = [
        name for name in dict.fromkeys(_list_phase_names(dataset.measurements)) if name.casefold() not in names
    ]
    matches = {name: _find_by_name(system, name) for name in in_data}
    taken = {*names.values(), *filter(None, matches.values())}
    for name in in_data:
        if phase := matches[name] or _find_by_composition(system, name, dataset.measurements, taken):
            names[name.casefold()] = phase
            notes += [f"{name} is taken to be the file's {phase}."] * (phase.casefold() != name.casefold())
    chosen = list(dict.fromkeys([LIQUID, *names.values()])) if is_selection else None
    if chosen:
        chosen = chosen if LIQUID in system.phases else chosen[1:]
        system, file_notes = _read_system(path, dataset.components, chosen)

    def rename_phases(row: Measurement) -> Measurement:
        for name in _list_phase_names([row]):
            if name == LIQUID and LIQUID not in system.phases:
                raise GaoptError(f"{path} has no liquid of {'-'.join(system.components)}.")
            if name.casefold() not in names:
                raise GaoptError(
                    f"{path} has no phase {quote_text(name)}. If it is one of {', '.join(system.phases)}, "
                    "say which with --phase NAME=PHASE."
                )
        return get_kind(row).rename_phases(row, lambda name: names.get(name.casefold(), name))

    rows, skipped = select_usable_rows(system, dataset.measurements, rename_phases)
    notes = [*dataset.notes, *file_notes, *notes]
    return Dataset(dataset.components, rows, (*dataset.skipped, *skipped), tuple(notes)), system, chosen


def _list_phase_names(rows: Iterable[Measurement]) -> list[str]:
    return [name for row in rows for name, _ in get_kind(row).get_phases(row)]


def _read_system(
    path: str | PathLike[str], components: tuple[str, str], phases: list[str] | None, skip_invalid: bool = False
) -> tuple[System, list[str]]:
    """Return the system and the reader's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        system = System(components, *read_tdb(path, components, phases, skip_invalid=skip_invalid))
    return system, [str(item.message) for item in caught if item.category is UserWarning]


def _get_phase_name(system: System, name: str) -> str:
    try:
        return pack_system(system).phases[pack_system(system).get_index(name)]
    except GaoptError:
        raise create_unknown_name_error("phase", name, system.phases) from None


def _find_by_name(system: System, name: str) -> str | None:
    """Return the phase `name`, with or without a suffix such as _D8B, or the solid of that element."""
    with suppress(GaoptError):
        return _get_phase_name(system, name.strip("()"))
    stem = name.upper()
    return _get_unique(
        [item for item in system.phases if item.startswith(f"{stem}_") or stem.startswith(f"{item}_")]
    )


def _find_by_composition(
    system: System, name: str, rows: Sequence[Measurement], taken: Collection[str]
) -> str | None:
    """Return the only phase not in `taken` with the x of the formula `name`, or else with the measured x."""
    try:
        atoms = parse_formula(name, system.components)
        xs, tolerance = [atoms.get(system.components[1], 0) / sum(atoms.values())], _SAME_FORMULA
    except GaoptError:
        xs, tolerance = collect_compositions(name, rows), _SAME_X
    if not xs or normalize_lattice_name(name) in unary.list_structures():
        return None
    phases = pack_system(system)
    candidates = [
        index
        for index, model in phases.models.items()
        if model.name in set(system.phases) - set(taken)
        and any(a and b and abs(b / (a + b) - median(xs)) < tolerance for _, a, b in model.end_members())
    ]
    fixed = [index for index in candidates if get_fixed_composition(phases, index) is not None]
    return _get_unique([phases.phases[index] for index in fixed or candidates])


def _get_unique(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None
