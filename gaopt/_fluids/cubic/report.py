"""The report on a fitted equation of state: deviations, false liquid splits, and parameters for simulators."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._core.reporting import Conflict, FitReport, ReportSection, SeriesRms
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._fluids.components import CONSTANT_COLUMNS
from gaopt._fluids.cubic import objective
from gaopt._fluids.cubic.linearization import BUBBLE, DEW
from gaopt._fluids.cubic.model import CONSTANT_NAMES, VanDerWaals
from gaopt._fluids.cubic.phases import Equation, compute_split_distances
from gaopt._fluids.cubic.points import extract_points
from gaopt._fluids.cubic.problem import CubicProblem

#: A liquid splits if another lies this far below its tangent plane, in units of R T.
_SPLIT_TOLERANCE = 1e-3
_MAX_LISTED_LINES = 8
#: The average relative deviation in P above which a fit is useless.
_MAX_USABLE_DEVIATION = 0.3
#: A row is an outlier if its deviation in P or y exceeds this multiple of the mean, and this absolute limit.
_OUTLIER_FACTOR, _MIN_OUTLIER_DEVIATION = 8.0, 0.1
_VAN_DER_WAALS_FORMULA = "Peng-Robinson (1976), in Aspen PENG-ROB with PRKBV; k_ij = kA_ij + kB_ij T"
_WONG_SANDLER_FORMULA = (
    "Peng-Robinson (1976) with the Wong-Sandler rule of 1992 on NRTL; k_ij = kA_ij + kB_ij T; "
    "tau_ij = a_ij + b_ij / T; G_ij = exp(-c_ij tau_ij)"
)


class Deviations(NamedTuple):
    """Calculated minus measured for each row, with NaN where the row has no such value or no solution."""

    is_solved: NDArray[np.bool_]
    #: In Pa, and as a fraction of the measured pressure.
    pressure: Array
    relative_pressure: Array
    #: One row for each component.
    vapour: Array


def _get_measured_vapour(problem: CubicProblem) -> Array:
    return np.transpose([objective.get_compositions(point)[1] for point in problem.measurements])


def compute_deviations(problem: CubicProblem, x: Array) -> Deviations:
    """Return the deviations of the measurements of `problem` at the parameters `x`."""
    rows, count = problem.solve_measurements(x), len(problem.components)
    calculated, is_solved = extract_points(rows, count), rows["is_solved"] == 1
    has_pressure = is_solved & (rows["is_pressure_specified"] == 0)
    measured_pressure = np.array([point.pressure for point in problem.measurements])
    pressure = np.where(has_pressure, calculated.pressure - measured_pressure, np.nan)
    feed, given_feed = rows["feed"][:, :count].T, rows["composition"][:, :count].T
    vapour = np.where(
        has_pressure, calculated.incipient - _get_measured_vapour(problem), feed / feed.sum(0) - given_feed
    )
    is_defined = is_solved & (given_feed > 0) & (given_feed < 1)
    return Deviations(is_solved, pressure, pressure / measured_pressure, np.where(is_defined, vapour, np.nan))


def compute_rms(problem: CubicProblem, x: Array) -> list[SeriesRms]:
    """Return the RMS errors of each series and quantity, over the rows that have a solution."""
    deviations, results = compute_deviations(problem, x), []
    quantities = [("pressure", "Pa", deviations.pressure)]
    for index, errors in enumerate(deviations.vapour[: 1 if len(problem.components) == 2 else None], 1):
        quantities.append((f"y{index}", "mole fraction", errors))
    names = [point.series for point in problem.measurements]
    for series in dict.fromkeys(names):
        for quantity, unit, errors in quantities:
            if len(selected := errors[(np.array(names) == series) & ~np.isnan(errors)]):
                results.append(
                    SeriesRms(series, quantity, len(selected), float(np.sqrt(np.mean(selected**2))), unit)
                )
    return results


def find_liquid_splits(problem: CubicProblem, x: Array) -> list[Conflict]:
    """Return a conflict if the liquid of any measured bubble point splits at its calculated pressure."""
    rows, count = problem.solve_measurements(x), len(problem.components)
    indices = np.flatnonzero((rows["is_solved"] == 1) & (rows["side"] == BUBBLE))
    temperature, pressure, _ = extract_points(rows[indices], count)
    liquids = rows["composition"][indices, :count].T
    distances = compute_split_distances(problem.create_equation(x), liquids, temperature, pressure)
    points = [problem.measurements[index] for index in indices[distances < -_SPLIT_TOLERANCE]]
    if not points:
        return []
    worst = problem.measurements[indices[np.nanargmin(distances)]]
    message = (
        f"the liquid of the fit is unstable, and splits, at {len(points)} of the bubble points, most clearly at "
        f"x1 = {worst.x1:.3g} and {worst.temperature:.5g} K."
    )
    locations = tuple((point.file, point.line) for point in points)
    return [Conflict("false-split", message, worst.x1, worst.temperature, rows=locations)]


def _convert_parameters(equation: Equation) -> dict[str, dict[str, Any]]:
    """Return the value and unit of each parameter of the simulator's formula."""
    values = equation.values
    parameters: dict[str, tuple[float, str]] = {}
    for pair in equation.rule.pairs:
        parameters |= {f"kA{pair}": (values[f"k{pair}"], ""), f"kB{pair}": (values[f"k{pair}_T"], "1/K")}
        if equation.rule.name != VanDerWaals.name:
            for suffix in (pair, pair[::-1]):
                parameters[f"a{suffix}"] = values[f"a{suffix}"], ""
                parameters[f"b{suffix}"] = values[f"b{suffix}"] + values[f"g{suffix}"] / R, "K"
            parameters[f"c{pair}"] = values[f"alpha{pair}" if len(equation.components) > 2 else "alpha"], ""
    return {name: {"value": value, "unit": unit} for name, (value, unit) in parameters.items()}


def _compute_mean_magnitude(errors: Array) -> float | None:
    return float(np.nanmean(np.abs(errors))) if np.isfinite(errors).any() else None


def build_report(problem: CubicProblem, x: Array) -> FitReport:
    """Return the report on `problem` at the parameters `x`."""
    deviations = compute_deviations(problem, x)
    pressure = _compute_mean_magnitude(100 * deviations.relative_pressure)
    vapour = _compute_mean_magnitude(deviations.vapour)
    unsolved = [point for point, flag in zip(problem.measurements, deviations.is_solved, strict=True) if not flag]
    averages = [f"{pressure:.3g}% in P"] if pressure is not None else []
    if vapour is not None:
        averages.append(f"{vapour:.3g} in y")
    lines = [f"Average absolute deviation: {', '.join(averages)}."] if averages else []
    lines.append(f"Rows beyond the model's two-phase region: {len(unsolved)} of {len(problem.measurements)}.")

    formula = _VAN_DER_WAALS_FORMULA if problem.rule.name == VanDerWaals.name else _WONG_SANDLER_FORMULA
    parameters = _convert_parameters(problem.create_equation(x))
    text = ", ".join(f"{name} = {item['value']:.7g} {item['unit']}".strip() for name, item in parameters.items())
    constants = []
    for component in problem.components:
        constants.append({name: getattr(component, name) for name in ("name", "cas", *CONSTANT_NAMES, "source")})
    after = [
        ReportSection(f"Simulator: {formula}", lines=[f"  {text}"]),
        ReportSection("Constants", lines=[_format_constants(*item) for item in enumerate(constants, 1)]),
    ]
    json = {
        "objective": problem.objective.name,
        "mixing_rule": problem.rule.name,
        "aad": {"pressure_percent": pressure, "y": vapour},
        "unsolved_rows": [{"file": point.file, "line": point.line} for point in unsolved],
        "constants": constants,
        "conventions": {"simulator": {"formula": formula, "parameters": parameters}},
    }
    notes = list(_list_notes(problem, x, unsolved))
    warnings = list(_list_warnings(problem, x, deviations))
    return FitReport(warnings, notes, [ReportSection(lines=lines)], after, json)


def _format_lines(points: Sequence[objective.MixturePoint]) -> str:
    """Return "line 3" or "lines 3, 7", with the names of the files if there are several."""
    has_many_files = len({point.file for point in points}) > 1
    lines = list(
        dict.fromkeys(f"{point.line} of {point.file}" if has_many_files else str(point.line) for point in points)
    )
    remainder = f" and {len(lines) - _MAX_LISTED_LINES} more" if len(lines) > _MAX_LISTED_LINES else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(lines[:_MAX_LISTED_LINES])}{remainder}"


def _list_warnings(problem: CubicProblem, x: Array, deviations: Deviations) -> Iterator[str]:
    pressure_error = _compute_mean_magnitude(deviations.relative_pressure) or 0.0
    if deviations.is_solved.mean() < 0.5 or pressure_error > _MAX_USABLE_DEVIATION:
        yield (
            "do not use this fit: it misses most rows by far. Check the units and the order of the components. "
            "The equation cannot describe a chemical reaction, such as that of CO2 with an amine."
        )
        return
    measured = _get_measured_vapour(problem)
    vapour_error = _compute_mean_magnitude(deviations.vapour) or 0.0
    reversed_error = _compute_mean_magnitude(deviations.vapour + measured - measured[::-1]) or 0.0
    if len(measured) == 2 and reversed_error and vapour_error > max(3 * reversed_error, _MAX_USABLE_DEVIATION):
        yield f"y1 seems to be the mole fraction of {problem.components[1].name}. Correct that, and fit again."
    rows, count = problem.solve_measurements(x), len(problem.components)
    vapour_errors = np.fmax.reduce(np.abs(extract_points(rows, count).incipient - _get_measured_vapour(problem)))
    pressure_errors = np.hypot(rows["ln_pressure"] - rows["ln_given_pressure"], rows["shift"])
    is_outlier = np.zeros(len(rows), dtype=bool)
    for errors in (pressure_errors, vapour_errors):
        is_outlier |= errors > max(
            _OUTLIER_FACTOR * (_compute_mean_magnitude(errors) or 0.0), _MIN_OUTLIER_DEVIATION
        )
    if outliers := list(compress(problem.measurements, is_outlier)):
        yield f"the deviation in {_format_lines(outliers)} is over {_OUTLIER_FACTOR:g} times the average."


def _list_notes(problem: CubicProblem, x: Array, unsolved: list[objective.MixturePoint]) -> Iterator[str]:
    text = f"The objective is {problem.objective.name}"
    if problem.objective.is_weighted:
        text += f", with these sigmas: pressure {objective.PRESSURE_SIGMA:g}, y {objective.VAPOUR_SIGMA:g}"
        rows = problem.solve_measurements(x)
        if ((rows["side"] == DEW) & (rows["is_pressure_specified"] == 1)).any():
            text += f", ln(y1/y2) of a dew point {objective.RATIO_SIGMA:g}"
    if problem.objective.uses_uncertainties:
        text += ", combined with any stated uncertainties"
    if (scale := problem.objective.robust_scale) < np.inf:
        text += f". Beyond {scale:g} sigmas a deviation counts by its size, not its square"
    yield f"{text}."
    if unsolved:
        yield (
            f"The model's two-phase region ends, usually at a critical point, before {_format_lines(unsolved)}. "
            "Such a row counts in the objective by its distance from that end, and not in the reported errors."
        )


def _format_constants(number: int, constants: dict[str, Any]) -> str:
    values = []
    for name in CONSTANT_NAMES:
        column = CONSTANT_COLUMNS[name]
        values.append(f"{column.symbol} = {constants[name] / column.factor:.6g} {column.unit}".strip())
    identity = f"  {number}: {constants['name']}" + (f" (CAS {constants['cas']})" if constants["cas"] else "")
    return "; ".join(filter(None, (identity, ", ".join(values), constants["source"])))
