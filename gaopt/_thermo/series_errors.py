"""Rudnyi's error model: each series has a random shift and tilt, whose variances are those of its group.

The covariance of a series is D = sigma^2 (I + shift^2 1 1' + tilt^2 d d'), where d is x minus its mean.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.kernels import ErrorModel
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._jit.records import Record, RecordArray

ERROR_TERMS = ("sigma", "shift", "tilt")
_SIGMA, _SHIFT, _TILT = range(len(ERROR_TERMS))


class SeriesRecord(Record):
    """A series, whose points are `members[start:stop]` and whose group's ERROR_TERMS begin at `errors[slot]`."""

    slot: int
    start: int
    stop: int
    spread: float  # d'd


class MemberRecord(Record):
    """A point of a series: its `index` among the residuals, and its element `offset` of d."""

    index: int
    offset: float


def build_error_model(
    series: Sequence[str], xs: Sequence[float | None], groups: Mapping[str, Sequence[str]] | None
) -> ErrorModel:
    """Return the error model of points with the given `series` names and compositions `xs`.

    If `groups` is None (least squares), the model is empty. A series that is in no group forms its own. A series
    with a missing x has no tilt.
    """
    indices_by_series: dict[str, list[int]] = {}
    if groups is not None:
        for index, name in enumerate(series):
            indices_by_series.setdefault(name, []).append(index)
    group_by_series = {name: name for name in indices_by_series}
    for group, series_names in (groups or {}).items():
        for name in series_names:
            if name not in indices_by_series:
                raise create_unknown_name_error("series", name, indices_by_series)
            group_by_series[name] = group
    names: list[str] = []
    slots = {}
    for group in dict.fromkeys(group_by_series.values()):
        slots[group] = len(names)
        names += [f"{term}_{group}" for term in ERROR_TERMS]
    rows = []
    members: list[tuple[int, float]] = []
    for name, indices in indices_by_series.items():
        x = np.array([xs[index] for index in indices], dtype=float)
        offsets = np.zeros(len(x)) if np.isnan(x).any() else x - x.mean()
        rows.append((slots[group_by_series[name]], len(members), len(members) + len(indices), offsets @ offsets))
        members += zip(indices, offsets, strict=True)
    return ErrorModel(names, np.array(rows, SeriesRecord.dtype), np.array(members, MemberRecord.dtype))


@compiled
def compute_deviance(
    errors: Array, series: RecordArray, members: RecordArray, deviations: Array, gradient: Array | None
) -> float:
    """Return -2 ln L up to a constant: ln det D + e' D^-1 e (Rudnyi, eq. 11), where e is `deviations`.

    d is orthogonal to 1, so the Sherman-Morrison formula applies to the shift and the tilt separately.
    The derivatives with respect to ln(`errors`) are added to `gradient`, unless it is None.
    """
    total = 0.0
    for series_index in range(len(series)):
        record = series[series_index]
        slot, count = record.slot, record.stop - record.start
        sum_of_squares = shift_sum = tilt_sum = 0.0
        for member_index in range(record.start, record.stop):
            deviation = deviations[members[member_index].index]
            sum_of_squares += deviation * deviation
            shift_sum += deviation
            tilt_sum += deviation * members[member_index].offset
        variance, shift, tilt = errors[slot + _SIGMA] ** 2, errors[slot + _SHIFT], errors[slot + _TILT]
        shift_factor, tilt_factor = 1 + shift * shift * count, 1 + tilt * tilt * record.spread
        chi_squared = (
            sum_of_squares - (shift * shift_sum) ** 2 / shift_factor - (tilt * tilt_sum) ** 2 / tilt_factor
        ) / variance
        total += count * math.log(variance) + math.log(shift_factor * tilt_factor)
        total += chi_squared
        if gradient is not None:
            shift_term = count - shift_sum * shift_sum / (shift_factor * variance)
            tilt_term = record.spread - tilt_sum * tilt_sum / (tilt_factor * variance)
            gradient[slot + _SIGMA] += 2 * (count - chi_squared)
            gradient[slot + _SHIFT] += 2 * shift * shift * shift_term / shift_factor
            gradient[slot + _TILT] += 2 * tilt * tilt * tilt_term / tilt_factor
    return total
