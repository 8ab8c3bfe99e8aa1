"""Decides from a ternary's data which of its binaries form one liquid in all proportions."""

from collections.abc import Sequence
from itertools import permutations
from statistics import median_low

import numpy as np

from gaopt._core.file_problem import FORMAT, ParameterSpec
from gaopt._fluids.measurements import LLE, TernaryPoint
from gaopt._fluids.problem import ActivityModelSpec, SumOfSquaresSpec
from gaopt._fluids.ternary.candidates import BOUNDS, TIE_LINE_ALPHA
from gaopt._fluids.ternary.checks import ISOTHERM_WIDTH
from gaopt._fluids.ternary.descents import TernaryDescents
from gaopt._fluids.ternary.problem import MisciblePairSpec, TernaryProblem, TernarySpec
from gaopt._fluids.ternary.records import PAIRS
from gaopt._fluids.ternary.search import draw_starts, find_minima

#: A row lies along an edge if its liquid has at most this mole fraction of the third component.
_EDGE_DISTANCE = 0.1
#: A tie-line shows a gap in a pair if its distance from that edge is below this fraction of its length.
_ON_EDGE_FRACTION = 0.08
#: A tie-line within these wider limits leaves it to a fit to decide, of at least this many tie-lines.
_NEAR_DISTANCE, _MIN_NEAR_LENGTH_RATIO, _MIN_TIE_LINE_COUNT = 0.3, 2.5, 3
_DESCENT_COUNT, _MINIMUM_COUNT = 48, 4
#: A pair is miscible unless that multiplies the objective by the first, beyond the second for each tie-line.
_MAX_CONSTRAINED_RATIO, _NEGLIGIBLE_ERROR = 6.0, 1e-4
#: Single liquids along an edge show that it is miscible if they leave no interval of mole fraction this wide.
_MAX_UNMEASURED_WIDTH = 0.3


def list_miscible_temperatures(points: Sequence[TernaryPoint]) -> list[list[float]]:
    """Return for each of `PAIRS` the temperatures (K) at which it must be one liquid, if there are any.

    A pair is split if it is the pair that the longest tie-line separates, if tie-lines reach its edge, or if they
    come near and cannot be fitted otherwise. With tie-lines, every other pair is miscible. Without them, a
    pair is miscible if single liquids cover its edge.
    """
    tie_lines = [point for point in points if point.quantity == LLE]
    liquids = np.array([(point.x, point.y) for point in tie_lines]).reshape(-1, 2, 3)
    differences = liquids[:, 0] - liquids[:, 1]
    lengths = np.abs(differences).max(axis=1, initial=0.0)
    main_pair = set()
    if tie_lines:
        longest = differences[lengths.argmax()]
        main_pair = {longest.argmin(), longest.argmax()}
    has_ternary_tie_lines = any(len(point.present_indices) == 3 for point in tie_lines)
    results: list[list[float]] = []
    for i, j in PAIRS:
        distances = liquids[:, :, 3 - i - j].max(axis=1)
        is_near_edge = (distances < _NEAR_DISTANCE) & (lengths > _MIN_NEAR_LENGTH_RATIO * distances)
        is_split = main_pair == {i, j} or (distances < _ON_EDGE_FRACTION * lengths).any()
        if not is_split and is_near_edge.any():
            nearest = tie_lines[np.where(is_near_edge, distances, np.inf).argmin()]
            is_split = _is_split_required(tie_lines, nearest.temperature, i, j)
        if is_split:
            results.append([])
            continue
        temperatures = _list_one_liquid_temperatures(points, i, j)
        if has_ternary_tie_lines:
            temperatures += [point.temperature for point in tie_lines]
        results.append(_select_temperatures(temperatures))
    return results


def _is_split_required(tie_lines: Sequence[TernaryPoint], temperature: float, i: int, j: int) -> bool:
    """Return whether NRTL fits the isotherm at `temperature` (K) far worse if components `i` and `j` must mix.

    Too few tie-lines for a fit are no reason for a constraint.
    """
    points = [point for point in tie_lines if abs(point.temperature - temperature) <= ISOTHERM_WIDTH]
    if len(points) < _MIN_TIE_LINE_COUNT:
        return True
    names, (lower, upper), values = ["1", "2", "3"], BOUNDS["g"], []
    for miscible in ([], [MisciblePairSpec(components=[names[i], names[j]], temperatures=[temperature])]):
        spec = TernarySpec(
            format=FORMAT,
            name="miscibility",
            components=names,
            liquid=ActivityModelSpec(model="nrtl"),
            objective=SumOfSquaresSpec(name="composition"),
            fixed={"alpha": TIE_LINE_ALPHA},
            miscible=miscible,
            parameters=[
                ParameterSpec(name=f"g{a}{b}", lower=lower, upper=upper, unit="J/mol")
                for a, b in permutations(names, 2)
            ],
        )
        descents = TernaryDescents(TernaryProblem(spec, points))
        starts = draw_starts(descents, _DESCENT_COUNT, np.random.default_rng(0))
        values.append(find_minima(descents, starts, _MINIMUM_COUNT).f.min(initial=np.inf))
    unconstrained, constrained = values
    return bool(constrained > _MAX_CONSTRAINED_RATIO * unconstrained + len(points) * _NEGLIGIBLE_ERROR)


def _list_one_liquid_temperatures(points: Sequence[TernaryPoint], i: int, j: int) -> list[float]:
    """Return the temperatures of the rows in the middle of the edge of `i` and `j`, if single liquids cover it."""
    rows = [point for point in points if point.quantity != LLE and point.x[3 - i - j] <= _EDGE_DISTANCE]
    fractions = [point.x[i] / (point.x[i] + point.x[j]) for point in rows]
    if np.diff(sorted([0.0, *fractions, 1.0])).max() > _MAX_UNMEASURED_WIDTH:
        return []
    return [
        row.temperature for row, x in zip(rows, fractions, strict=True) if abs(x - 0.5) <= _MAX_UNMEASURED_WIDTH / 2
    ]


def _select_temperatures(temperatures: Sequence[float]) -> list[float]:
    """Return the lowest, the median and the highest of `temperatures`, without duplicates."""
    distinct = sorted(set(temperatures))
    return sorted({distinct[0], median_low(distinct), distinct[-1]}) if distinct else []
