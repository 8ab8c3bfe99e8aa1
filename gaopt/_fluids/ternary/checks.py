"""Finds the conflicts between the stable liquids of a fitted ternary and its data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gaopt._core.reporting import Conflict
from gaopt._core.types import Array
from gaopt._fluids.measurements import LLE, VLE, TernaryPoint
from gaopt._fluids.ternary.diagram import LiquidDiagram, TernaryFlash, compute_region_distances
from gaopt._fluids.ternary.flash import create_feeds
from gaopt._fluids.ternary.problem import ProbeSpec, TernaryProblem
from gaopt._fluids.ternary.records import ABSENT, PAIRS
from gaopt._fluids.ternary.tie_lines import create_tie_line_feeds

#: Tie-lines within this range in K share a diagram, and there are at most this many diagrams.
ISOTHERM_WIDTH, _MAX_ISOTHERM_COUNT = 0.5, 9
#: A calculated tie-line within this difference in mole fraction of a region belongs to it.
_SAME_REGION = 0.03
#: A measured liquid may lie on the binodal, so it conflicts only if a second liquid has more than this amount.
_MAX_MINOR_AMOUNT = 0.05
_MAX_PROBE_COUNT = 4
#: Two of three liquids are nearly critical within this distance in mole fractions.
_NARROW_TRIANGLE = 0.35


class TieLineGroup(NamedTuple):
    """The tie-lines at about one `temperature`, in K."""

    temperature: float
    points: list[TernaryPoint]


def group_tie_lines(points: Sequence[TernaryPoint]) -> list[TieLineGroup]:
    """Return the isotherms of `points` by increasing temperature. Of too many, select evenly."""
    groups: list[list[TernaryPoint]] = []
    for point in sorted(points, key=lambda point: point.temperature):
        if point.quantity == LLE:
            if not groups or point.temperature > groups[-1][0].temperature + ISOTHERM_WIDTH:
                groups.append([])
            groups[-1].append(point)
    ternary_groups = [group for group in groups if any(len(point.present_indices) == 3 for point in group)]
    groups = ternary_groups or groups
    indices = np.linspace(0, len(groups) - 1, min(len(groups), _MAX_ISOTHERM_COUNT)).round().astype(int)
    return [TieLineGroup(groups[k][len(groups[k]) // 2].temperature, groups[k]) for k in indices]


def format_composition(x: Array) -> str:
    return f"({', '.join(f'{value:.3f}' for value in x)})"


def find_conflicts(problem: TernaryProblem, x: Array) -> list[Conflict]:
    """Return the first conflict of each kind of `problem` at the parameters `x`, with the probes of all of them."""
    potential = problem.potential
    flash = TernaryFlash(potential, potential.pack_inputs(problem.system(x).parameters))
    conflicts: dict[str, Conflict] = {}
    for group in group_tie_lines(problem.measurements):
        for conflict in _check_diagram(problem, flash, group):
            if first := conflicts.get(conflict.kind):
                conflict = replace(first, constraints=first.constraints + conflict.constraints)
            conflicts[conflict.kind] = conflict
    return [*conflicts.values(), *_check_rows(flash, problem.measurements)]


def _create_probe(x: Array, temperature: float, requirement: str) -> ProbeSpec:
    return ProbeSpec.model_validate(
        {"temperature": temperature, "x": x.round(6).tolist(), "requirement": requirement}
    )


def _create_triangle_probe(triangle: Array, temperature: float) -> ProbeSpec:
    """Return a probe against three liquids. A narrow `triangle` would move past a feed at little cost."""
    first, second = min(combinations(triangle, 2), key=lambda pair: math.dist(*pair))
    if math.dist(first, second) < _NARROW_TRIANGLE:
        return _create_probe((first + second) / 2, temperature, "metastable")
    return _create_probe(triangle.mean(axis=0), temperature, "two-liquids")


def _check_diagram(problem: TernaryProblem, flash: TernaryFlash, group: TieLineGroup) -> Iterator[Conflict]:
    diagram, t = flash.trace_diagram(group.temperature), group.temperature
    for triangle in diagram.three_liquids:
        message = f"the fit has three liquids at {t:.5g} K: {', '.join(map(format_composition, triangle))}."
        yield Conflict("three-liquids", message, temperature=t, constraints=(_create_triangle_probe(triangle, t),))
    miscible = {index for index, _ in problem.spec.list_miscible_edges()}
    feeds = flash.solve(create_tie_line_feeds(group.points), t)
    tie_lines = feeds["x"][feeds["phase_count"] == 2, :2]
    for region in diagram.regions:
        edges = list_split_pairs(LiquidDiagram(t, [region], [], []))
        for index in miscible & edges:
            names = " + ".join(problem.spec.components[i] for i in PAIRS[index])
            yield Conflict("false-split", f"the fit splits the miscible pair {names} at {t:.5g} K.", temperature=t)
        is_measured = (compute_region_distances(region, tie_lines) < _SAME_REGION).any()
        if not (edges or is_measured or diagram.three_liquids):
            centre = region.mean(axis=(0, 1))
            message = (
                f"the fit has a second region of two liquids at {t:.5g} K, around x = {format_composition(centre)}."
            )
            yield Conflict(
                "unmeasured-split", message, temperature=t, constraints=(_create_probe(centre, t, "one-liquid"),)
            )


def list_split_pairs(diagram: LiquidDiagram) -> set[int]:
    """Return the indices in `PAIRS` of the binaries that have two liquids in `diagram`."""
    indices = set()
    for region in diagram.regions:
        for index, (i, j) in enumerate(PAIRS):
            if (region[:, :, 3 - i - j].max(axis=1) < 1e-9).any():
                indices.add(index)
    return indices


def _check_rows(flash: TernaryFlash, points: Sequence[TernaryPoint]) -> Iterator[Conflict]:
    """Yield conflicts for tie-lines that do not split, and for single liquids under a vapour that do."""
    unsplit, split = [], []
    feeds = create_feeds(np.zeros((1, 3)))
    for point in points:
        if point.quantity == LLE:
            if flash.solve(create_tie_line_feeds([point]), point.temperature)["phase_count"][0] < 2:
                unsplit.append(point)
        elif point.quantity == VLE:
            feeds["z"], feeds["amounts"] = np.maximum(point.x, ABSENT), 0.0
            if flash.solve(feeds, point.temperature)["amounts"].max() < 1 - _MAX_MINOR_AMOUNT:
                split.append(point)
    for kind, rows, text in (
        ("missing-split", unsplit, "one liquid at the midpoint of {} measured tie-lines"),
        ("spurious-split", split, "two liquids at {} rows that were measured with one"),
    ):
        if rows:
            first = rows[0]
            probes = [
                _create_probe(np.array(row.x), row.temperature, "one-liquid") for row in rows if rows is split
            ]
            yield Conflict(
                kind,
                f"the fit has {text.format(len(rows))}, first at {first.file}, line {first.line}.",
                first.x1,
                first.temperature,
                rows=tuple((row.file, row.line) for row in rows),
                affects_ranking=rows is split,
                constraints=tuple(probes[:: len(rows) // _MAX_PROBE_COUNT + 1]),
            )
