"""The report on a fitted ternary: RMS errors, miscible pairs, plait points, and parameters for simulators."""

from collections.abc import Iterator, Sequence
from statistics import mean
from typing import Any

import numpy as np

from gaopt._core.reporting import Conflict, FitReport, ReportSection, SeriesRms
from gaopt._core.types import Array
from gaopt._fluids.fit.report import convert_parameters, describe_constants, describe_simulator_vapour
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import ENTHALPY, GAMMA_INFINITE, LLE, TernaryPoint
from gaopt._fluids.multicomponent.mixture import MulticomponentMixture
from gaopt._fluids.ternary.candidates import get_prefix
from gaopt._fluids.ternary.checks import group_tie_lines, list_split_pairs
from gaopt._fluids.ternary.problem import TernaryProblem
from gaopt._fluids.ternary.records import PAIRS


def compute_tie_line(mixture: MulticomponentMixture, point: TernaryPoint) -> Array:
    """Return the two calculated liquids through the midpoint of `point`, in the order of the measured ones.

    One liquid is returned twice. Of three, the two most abundant are returned.
    """
    liquids = mixture.flash(np.mean([point.x, point.y or point.x], axis=0), point.temperature)
    pair = np.resize(liquids.x[np.argsort(-liquids.amounts)[:2]], (2, 3))
    return pair if (pair[0] - pair[1]) @ np.subtract(point.x, point.y or point.x) >= 0 else pair[::-1]


def compute_errors(
    mixture: MulticomponentMixture, rows: Sequence[TernaryPoint]
) -> Iterator[tuple[str, str, Array]]:
    """Yield the name, unit and values (calculated minus measured) of each error of `rows` of one quantity.

    P and y are calculated at each row's T and x. For rows on isobars, T and y are calculated at its P and x.
    """
    quantity, x = rows[0].quantity, np.array([row.x for row in rows])
    t, p, values = np.array([(row.temperature, row.pressure, row.value) for row in rows], dtype=float).T
    if quantity == LLE:
        yield (
            "composition",
            "mole fraction",
            np.array([compute_tie_line(mixture, row) - (row.x, row.y or row.x) for row in rows]),
        )
    elif quantity == ENTHALPY:
        yield quantity, "J/mol", mixture.excess_enthalpy(x, t) - values
    elif quantity == GAMMA_INFINITE:
        gammas = mixture.activity_coefficients(x, t)[range(len(rows)), [row.component_index or 0 for row in rows]]
        yield quantity, "ln gamma", np.log(gammas / values)
    else:
        bubble = mixture.bubble_pressure(x, t, one_liquid=True)
        yield "pressure", "Pa", bubble.pressure - p
        isolines = find_isolines(rows)  # type: ignore[arg-type]
        if 2 * sum(len(isoline.points) for isoline in isolines if isoline.is_isobar) > len(rows):
            bubble = mixture.bubble_temperature(x, p, one_liquid=True)
            yield "temperature", "K", bubble.temperature - t
        yield "y", "mole fraction", np.array([y - row.y for y, row in zip(bubble.y, rows, strict=True) if row.y])


def compute_rms(mixture: MulticomponentMixture, points: Sequence[TernaryPoint]) -> list[SeriesRms]:
    """Return the RMS errors of each series and quantity. That of mole fractions is over all components."""
    groups: dict[tuple[str, str], list[TernaryPoint]] = {}
    for point in points:
        groups.setdefault((point.series, point.quantity), []).append(point)
    results = []
    for (series, _), rows in groups.items():
        for name, unit, errors in compute_errors(mixture, rows):
            if len(errors):
                results.append(SeriesRms(series, name, len(errors), float(np.sqrt(np.mean(errors**2))), unit))
    return results


def build_report(problem: TernaryProblem, x: Array, conflicts: Sequence[Conflict]) -> FitReport:
    """Return the report on `problem` at the parameters `x`."""
    mixture, points = problem.system(x), problem.measurements
    pair_names = [" + ".join(mixture.components[i].name for i in pair) for pair in PAIRS]
    isotherms, rows = [], []
    for group in group_tie_lines(points):
        diagram = mixture.liquid_diagram(group.temperature)
        split_pairs = [pair_names[index] for index in sorted(list_split_pairs(diagram))]
        isotherms.append(
            {
                "temperature": group.temperature,
                "split_pairs": split_pairs,
                "plait_points": [point.round(4).tolist() for point in diagram.plait_points],
                "three_liquids": [triangle.tolist() for triangle in diagram.three_liquids],
            }
        )
        plait_points = "; ".join(", ".join(f"{value:.3f}" for value in point) for point in diagram.plait_points)
        rows.append((group.temperature, "; ".join(split_pairs) or "none", plait_points or "none"))
    before = (
        [ReportSection("", ["T (K)", "pairs with two liquids", "plait point (x1, x2, x3)"], rows)] if rows else []
    )

    vapour = problem.spec.vapour if any(point.has_vapour for point in points) else None
    sections, conventions = _convert_parameters(mixture, mean(point.temperature for point in points))
    if vapour:
        sections.append(ReportSection(lines=[describe_simulator_vapour(vapour)]))
    constants_section, constants = describe_constants(mixture.components, mixture.model, vapour)
    json = {
        "objective": problem.objective.name,
        "sigma": _select_used_sigmas(problem),
        "vapour": vapour,
        "miscible_pairs": [item.components for item in problem.spec.miscible],
        "constants": constants,
        "conventions": conventions,
        "diagram": {"isotherms": isotherms, "conflicts": [conflict.to_dict() for conflict in conflicts]},
    }
    notes = [_describe_objective(problem), *_describe_constraints(problem, x, pair_names)]
    warnings = []
    if any(item["three_liquids"] for item in isotherms) and not any(
        item.kind == "three-liquids" for item in conflicts
    ):
        warnings.append("the fit is at the limit of a third liquid. Try another model, or fix a parameter.")
    if not any(len(point.present_indices) == 3 for point in points):
        notes.append("No row has all three components, so the ternary is predicted from its binaries.")
    if all(point.quantity == ENTHALPY for point in points):
        warnings.append("enthalpies alone do not fix the activity coefficients. Add VLE before you calculate any.")
    if all(point.quantity == LLE for point in points):
        notes.append("Tie-lines alone fix the activity coefficients poorly. Add VLE rows before you calculate any.")
    return FitReport(warnings, notes, before, [*sections, constants_section], json)


def _select_used_sigmas(problem: TernaryProblem) -> dict[str, float]:
    names = {name for point in problem.measurements for name in problem.objective.list_sigma_names(point)}
    return {name: value for name, value in problem.objective.sigma.items() if name in names}


def _describe_objective(problem: TernaryProblem) -> str:
    sigmas = ", ".join(f"{name} {value:g}" for name, value in _select_used_sigmas(problem).items() if value != 1)
    if not sigmas:
        return f"The objective is {problem.objective.name}."
    condition = " where a row states none" if problem.objective.uses_uncertainties else ""
    return f"The objective is {problem.objective.name}, with these sigmas{condition}: {sigmas}."


def _describe_constraints(problem: TernaryProblem, x: Array, pair_names: Sequence[str]) -> Iterator[str]:
    edges = [index for index, _ in problem.spec.list_miscible_edges()]
    if not edges:
        return
    names = " and ".join(pair_names[index] for index in dict.fromkeys(edges))
    yield f"The data show no gap in {names}, so the fit is constrained to one liquid there."
    penalties = problem.residuals(x)[-len(edges) :]
    for index in dict.fromkeys(index for index, penalty in zip(edges, penalties, strict=True) if penalty > 0):
        yield (
            f"The constraint is active for {pair_names[index]}, which the fit leaves at the limit of stability. "
            "If that pair does split, add its mutual solubilities as a tie-line."
        )


def _convert_parameters(
    mixture: MulticomponentMixture, temperature: float
) -> tuple[list[ReportSection], dict[str, Any]]:
    """Return the sections and the JSON of the parameters in each simulator's form, pair by pair."""
    conventions: dict[str, Any] = {}
    lines: dict[str, list[str]] = {}
    for i, j in PAIRS:
        suffixes = {f"{i + 1}{j + 1}": "12", f"{j + 1}{i + 1}": "21"}
        values = {}
        for name, value in mixture.parameters.items():
            if suffix := suffixes.get(name[-2:]):
                values["alpha" if get_prefix(name) == "alpha" else get_prefix(name) + suffix] = value
        pair, renumbering = (mixture.components[i], mixture.components[j]), str.maketrans("12", f"{i + 1}{j + 1}")
        for convention in convert_parameters(mixture.model, pair, values, temperature):
            entry = conventions.setdefault(
                convention.name.lower(), {"formula": convention.formula, "parameters": {}}
            )
            texts = []
            for name, quantity in convention.parameters.items():
                numbered = name.replace("alpha", "alpha12").translate(renumbering)
                entry["parameters"][numbered] = quantity._asdict()
                texts.append(f"{numbered} = {quantity.value + 0.0:.7g} {quantity.unit}".strip())
            lines.setdefault(f"{convention.name}: {convention.formula}", []).append(f"  {', '.join(texts)}")
    return [ReportSection(title, lines=texts) for title, texts in lines.items()], conventions
