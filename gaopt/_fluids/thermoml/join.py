"""Joins the rows of ThermoML blocks that belong to one experiment.

A record has one block for each property, so the T and the y of one experiment are joined on their common variables.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gaopt._fluids.measurements import LLE, VLE, MeasuredValue
from gaopt._fluids.thermoml.parse import DataBlock

LIQUID_KEYS = ("I", "II", "x")
_CONDITION_KEYS = frozenset({"T", "P"})
#: Two liquids closer than this in ln(x1 / x2) may be replicates of one phase, and stay separate cloud points.
_MIN_TIE_LINE_LENGTH = 0.5
_REPLICATE_TOLERANCE = 0.002  # Relative.
#: Shorter tie-lines are accepted from blocks whose compositions never overlap at this many temperatures.
_MIN_BRANCH_TEMPERATURES = 5


@dataclass(eq=False)
class State:
    """The values of one experiment, from one block or joined from several.

    The key of a binary's composition is that of its phase. A ternary has "phase|measure|component index".
    """

    block: DataBlock
    line: int
    values: dict[str, MeasuredValue]

    def get_values(self, keys: Sequence[str]) -> tuple[float, ...]:
        return tuple(round(self.values[key].value, 10) for key in keys)


def join_states(states: list[State], new_states: Sequence[State], quantity: str) -> None:
    """Merge each of `new_states` into the one of `states` from the same experiment, or else append it."""
    merged: set[State] = set()
    for new_keys, new_group in _group_by_keys(new_states).items():
        for old_keys, old_group in _group_by_keys(states).items():
            common_keys = sorted(new_keys & old_keys)
            is_ternary = len(new_group[0].block.compounds) == 3
            if not (_can_join_ternary if is_ternary else _can_join)(old_keys, new_keys, quantity):
                continue
            candidates: dict[tuple[float, ...], tuple[list[State], list[State]]] = {}
            for state in old_group:
                candidates.setdefault(state.get_values(common_keys), ([], []))[0].append(state)
            for state in new_group:
                if state not in merged and (match := candidates.get(state.get_values(common_keys))):
                    match[1].append(state)
            needs_gap = quantity == LLE and not is_ternary and not _are_separate_branches(old_group, new_group)
            for old_rows, new_rows in candidates.values():
                if needs_gap and _compute_gap(old_rows, new_rows) < _MIN_TIE_LINE_LENGTH:
                    continue
                for old, new in _match_states(old_rows, new_rows, common_keys):
                    old.values = new.values | old.values
                    merged.add(new)
    states += [state for state in new_states if state not in merged]


def _group_by_keys(states: Sequence[State]) -> dict[frozenset[str], list[State]]:
    groups: dict[frozenset[str], list[State]] = {}
    for state in states:
        groups.setdefault(frozenset(state.values), []).append(state)
    return groups


def _can_join(old_keys: frozenset[str], new_keys: frozenset[str], quantity: str) -> bool:
    """Return whether rows with these keys complement each other, and their common keys identify an experiment."""
    if new_keys <= old_keys:
        return False
    if quantity == VLE:
        return len(old_keys & new_keys) > 1
    old_liquids, new_liquids = old_keys.intersection(LIQUID_KEYS), new_keys.intersection(LIQUID_KEYS)
    has_new_phase = old_liquids.isdisjoint(new_liquids) and len(old_liquids | new_liquids) <= 2
    return quantity == LLE and "T" in old_keys & new_keys and has_new_phase


def _can_join_ternary(old_keys: frozenset[str], new_keys: frozenset[str], quantity: str) -> bool:
    """Return the same for a ternary, in which the phase rule takes one more variable, and one is a composition."""
    common_keys = old_keys & new_keys
    if new_keys <= old_keys or common_keys <= _CONDITION_KEYS:
        return False
    return len(common_keys) >= {VLE: 3, LLE: 2}.get(quantity, math.inf)


def _match_states(
    old_rows: list[State], new_rows: list[State], common_keys: Sequence[str]
) -> list[tuple[State, State]]:
    """Pair rows that agree in `common_keys` by their other values, never by their order in the record."""
    for rows in (old_rows, new_rows):
        rows.sort(key=lambda state: state.get_values(sorted(state.values.keys() - set(common_keys))))
    pairs = list(zip(old_rows, new_rows, strict=False))
    if not _CONDITION_KEYS.issuperset(common_keys):
        # A composition and T or P fix the state, so any pairing is valid if the rows of one block agree.
        is_unique = len(old_rows) == len(new_rows) == 1
        return pairs if is_unique or _are_replicates(old_rows) or _are_replicates(new_rows) else []
    # T and P do not fix it: there is a state on either side of an azeotrope, and y increases with x.
    return pairs if len(old_rows) == len(new_rows) else []


def _are_replicates(states: Sequence[State]) -> bool:
    if len(states) < 2:
        return False
    keys = sorted(states[0].values)
    values = zip(states[0].get_values(keys), states[-1].get_values(keys), strict=True)
    return all(math.isclose(first, last, rel_tol=_REPLICATE_TOLERANCE) for first, last in values)


def _are_separate_branches(first: Sequence[State], second: Sequence[State]) -> bool:
    """Return whether `first` and `second` are the two branches of a binodal, which meet near its critical point."""
    common_temperatures = {state.values["T"].value for state in first} & {
        state.values["T"].value for state in second
    }
    return len(common_temperatures) >= _MIN_BRANCH_TEMPERATURES and _compute_gap(first, second) > 0


def _compute_gap(first: Sequence[State], second: Sequence[State]) -> float:
    """Return the distance in ln(x1 / x2) between the liquids of two groups. It is negative if they overlap."""
    first_logits, second_logits = _list_logits(first), _list_logits(second)
    if not first_logits or not second_logits:
        return math.inf
    return max(min(first_logits) - max(second_logits), min(second_logits) - max(first_logits))


def _list_logits(states: Sequence[State]) -> list[float]:
    logits = []
    for state in states:
        for key in state.values.keys() & LIQUID_KEYS:
            x1 = state.values[key].value
            logits.append(math.log((x1 + 1e-300) / (1 - x1 + 1e-300)))
    return logits
