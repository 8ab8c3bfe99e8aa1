"""A hash table of where each search for a phase's minimum ended, so that finite-difference steps need no search.

Writing to it changes no result: an objective depends on its parameters alone.
"""

import numpy as np

from gaopt._alloys.phases.records import MAX_FRACTIONS
from gaopt._alloys.phases.sublattice.records import TableRecord, Workspace
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray, field, make_reader

#: The values of `PhaseRecord.warm_start_mode`.
DISABLED, WRITE, READ = range(3)
#: Where a minimum lies with respect to the limits of x. UNKNOWN if there is none, or if two searches disagreed.
INTERIOR, AT_X_MIN, AT_X_MAX, UNKNOWN = range(4)
NO_ENTRY = -1
_CAPACITY, _MAX_PROBES = 1 << 14, 6
#: Searches share an entry if their arguments are equal at these resolutions, in K, J/mol and mole fraction.
_TEMPERATURE_RESOLUTION, _SLOPE_RESOLUTION, _X_RESOLUTION = 0.25, 16.0, 1e-4
#: States that differ by more than this in any site fraction are different minima.
_STATE_TOLERANCE = 0.02
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


class _KeyRecord(Record):
    key: int  # 0 for an unused entry.
    is_written: int


class _StateRecord(Record):
    location: int
    y: Array = field(MAX_FRACTIONS)
    ln_y: Array = field(MAX_FRACTIONS)


_get_key, _get_state = make_reader(_KeyRecord), make_reader(_StateRecord)
_STATES_OFFSET = _CAPACITY * _KeyRecord.dtype.itemsize


class WarmStartCache:
    """The buffer of the hash table: all keys, then all states."""

    def __init__(self) -> None:
        self._buffer = np.zeros(_STATES_OFFSET + _CAPACITY * _StateRecord.dtype.itemsize, np.uint8)

    def attach(self, phases: RecordArray, mode: int) -> None:
        """Make `phases` WRITE to or READ from this cache, which must outlive them."""
        phases["warm_starts"], phases["warm_start_mode"] = self._buffer.ctypes.data, mode

    def clear(self) -> None:
        self._buffer[:_STATES_OFFSET] = 0


@compiled
def find_warm_start(work: Workspace, slope: float, x_min: float, x_max: float) -> int:
    """Return the index of the entry for a search with these arguments, or NO_ENTRY. In WRITE mode, create it."""
    if work.warm_start_mode == DISABLED:
        return NO_ENTRY
    key, temperature = work.table, work.temperature / _TEMPERATURE_RESOLUTION
    for part in (temperature, slope / _SLOPE_RESOLUTION, x_min / _X_RESOLUTION, x_max / _X_RESOLUTION):
        # The offset keeps round numbers away from the edges of their bins.
        key = (key ^ (key >> 29) ^ int(part + 0.37)) * _HASH_MULTIPLIER
    key |= 1
    for probe in range(_MAX_PROBES):
        index = ((key >> 32) + probe) & (_CAPACITY - 1)
        entry = _get_key(work.warm_starts, index)
        if not entry.key and work.warm_start_mode == WRITE:
            entry.key, entry.is_written = key, 0
        if entry.key == key:
            return index
    return NO_ENTRY


@compiled
def load_warm_start(table: TableRecord, work: Workspace, index: int) -> int:
    """In READ mode, move to the state of entry `index` and return its location. Otherwise return UNKNOWN."""
    if index == NO_ENTRY or work.warm_start_mode != READ or not _get_key(work.warm_starts, index).is_written:
        return UNKNOWN
    state = _get_state(work.warm_starts + _STATES_OFFSET, index)
    for i in range(table.y_count):
        work.y[i], work.ln_y[i] = state.y[i], state.ln_y[i]
    return state.location


@compiled
def store_warm_start(table: TableRecord, work: Workspace, index: int, location: int) -> None:
    """In WRITE mode, store the current state and its `location` in entry `index`.

    Near a tie, as across a miscibility gap, searches that share an entry can disagree. It then becomes UNKNOWN.
    """
    if index == NO_ENTRY or work.warm_start_mode != WRITE:
        return
    entry, state = _get_key(work.warm_starts, index), _get_state(work.warm_starts + _STATES_OFFSET, index)
    differs = state.location != location
    for i in range(table.y_count):
        differs |= abs(state.y[i] - work.y[i]) > _STATE_TOLERANCE
        state.y[i], state.ln_y[i] = work.y[i], work.ln_y[i]
    state.location = UNKNOWN if entry.is_written and differs else location
    entry.is_written = 1
