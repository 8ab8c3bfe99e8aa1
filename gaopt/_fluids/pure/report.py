"""The report on a fitted pure substance: deviations, outliers, derived properties and exported parameters."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from gaopt._core.errors import format_location
from gaopt._core.reporting import Defect, FitReport, ReportSection, SeriesRms
from gaopt._core.types import Array
from gaopt._core.units import ZERO_CELSIUS
from gaopt._fluids.components import DEBYE, Component
from gaopt._fluids.measurements import LIQUID_DENSITY, VAPOUR_PRESSURE, PurePoint
from gaopt._fluids.pure.fluid import Antoine, PcSaft, PureFluid, Wagner
from gaopt._fluids.pure.objective import compute_stated_uncertainty, get_model_error
from gaopt._fluids.pure.problem import calculate_values
from gaopt._tables.options import parse_pressure

UNITS = {VAPOUR_PRESSURE: "Pa", LIQUID_DENSITY: "kg/m3"}
#: An outlier deviates by this many robust standard deviations of its quantity, and by this many of its own.
_OUTLIER_SCALES, _OUTLIER_SIGMAS = 6.0, 4.0
#: The standard deviation of a normal distribution over the median of its absolute values.
_MEDIAN_FACTOR = 1.4826
_HYDROGEN_BOND_RANGES = {"epsilon_k_ab": (800.0, 5000.0), "kappa_ab": (1e-4, 1.0)}
#: The relative error of the critical temperature above which there is a warning.
_MAX_CRITICAL_ERROR = 0.15
#: A substance is too polar for the model if its dipole moment in D and its deviation exceed these.
_MAX_DIPOLE, _MAX_AAD_PERCENT = 2.5, 1.5
#: The printed forms of Antoine's equation: the base of the logarithm, and the units of P and T.
_ANTOINE_FORMS = (("log10", "Pa", "K"), ("log10", "bar", "K"), ("log10", "mmHg", "degC"), ("ln", "kPa", "degC"))
_WAGNER_FORMULAS = {
    "2.5-5": "ln(P/Pc) = (a t + b t^1.5 + c t^2.5 + d t^5) Tc/T, with t = 1 - T/Tc",
    "3-6": "ln(P/Pc) = (a t + b t^1.5 + c t^3 + d t^6) Tc/T, with t = 1 - T/Tc",
}


def compute_deviations(fluid: PureFluid, points: Sequence[PurePoint]) -> Array:
    """Return calculated / measured - 1 for each of `points`, or NaN where `fluid` has no solution."""
    return calculate_values(fluid, points) / [point.value for point in points] - 1


def compute_rms(fluid: PureFluid, points: Sequence[PurePoint]) -> list[SeriesRms]:
    """Return the RMS relative deviation of each series and quantity, in percent."""
    groups: dict[tuple[str, str], list[float]] = {}
    for point, deviation in zip(points, compute_deviations(fluid, points).tolist(), strict=True):
        groups.setdefault((point.series, point.quantity), []).append(
            math.inf if math.isnan(deviation) else deviation
        )
    return [
        SeriesRms(series, quantity, len(values), 100 * math.hypot(*values) / math.sqrt(len(values)), "%")
        for (series, quantity), values in groups.items()
    ]


def find_outliers(fluid: PureFluid, points: Sequence[PurePoint], deviations: Array) -> list[int]:
    """Return the indices of the rows that deviate far more than both their uncertainty and the other rows."""
    with np.errstate(divide="ignore"):
        distances = np.abs(np.log1p(deviations))
    limits = _OUTLIER_SIGMAS * np.hypot([compute_stated_uncertainty(p) for p in points], get_model_error(fluid))
    for quantity in UNITS:
        is_selected = np.array([point.quantity == quantity for point in points]) & ~np.isnan(distances)
        if is_selected.any():
            scale = _MEDIAN_FACTOR * np.median(distances[is_selected])
            limits[is_selected] = np.maximum(limits[is_selected], _OUTLIER_SCALES * scale)
    return np.flatnonzero(distances > limits).tolist()


def find_defects(fluid: PureFluid) -> list[Defect]:
    """Return a defect if the association of `fluid` is unlike a hydrogen bond, and so merely absorbs errors."""
    if not isinstance(fluid, PcSaft) or fluid.association == "none":
        return []
    for name, (lower, upper) in _HYDROGEN_BOND_RANGES.items():
        if not lower <= (value := getattr(fluid, name)) <= upper:
            return [Defect(f"its {name} of {value:.3g} is not typical of a hydrogen bond", Defect.MINOR)]
    return []


def build_report(fluid: PureFluid, component: Component, points: Sequence[PurePoint]) -> FitReport:
    """Return the tables, warnings and JSON keys of the fit `fluid`."""
    deviations = compute_deviations(fluid, points)
    outliers = find_outliers(fluid, points, deviations)
    statistics = _summarize_deviations(points, deviations)
    header = ["property", "points", "from K", "to K", "AAD %", "bias %", "max %"]
    rows = [[name, *(float(f"{value:.4g}") for value in row.values())] for name, row in statistics.items()]
    properties = _compute_properties(fluid)
    keys: dict[str, Any] = {"deviations": statistics, "properties": {name: value for name, value, _ in properties}}
    keys["outliers"] = [
        {"file": points[i].file, "line": points[i].line, "deviation_percent": 100 * float(deviations[i])}
        for i in outliers
    ]
    property_rows = [[name.replace("_", " "), float(f"{value:.5g}"), unit] for name, value, unit in properties]
    sections = [ReportSection("Calculated from the fit", ["property", "value", "unit"], property_rows)]
    warnings = list(_describe_rows(points, deviations, outliers))

    if isinstance(fluid, PcSaft):
        keys |= {"association": fluid.association, "feos": fluid.to_feos()}
        sections.append(ReportSection("For feos, as a JSON parameter file", lines=[json.dumps([fluid.to_feos()])]))
        warnings += _check_pc_saft(
            fluid, component, max((row["aad_percent"] for row in statistics.values()), default=0.0)
        )
    elif isinstance(fluid, Antoine):
        keys["equations"] = forms = _convert_antoine(fluid)
        form_rows = [[formula, *(f"{value:.9g}" for value in row.values())] for formula, row in forms.items()]
        sections.append(ReportSection("Antoine's equation in other units", ["equation", *"ABC"], form_rows))
    elif isinstance(fluid, Wagner):
        values = {name: value for name, value in vars(fluid).items() if name != "form"}
        keys["equations"] = {_WAGNER_FORMULAS[fluid.form]: values}
        line = ", ".join(f"{name} = {value:.9g}" for name, value in values.items()) + "; in K and Pa"
        sections.append(ReportSection(_WAGNER_FORMULAS[fluid.form], lines=[line]))
    table = ReportSection("Relative deviations, calculated / measured - 1", header, rows)
    return FitReport(warnings, before=[table], after=sections, json=keys)


def _check_pc_saft(fluid: PcSaft, component: Component, aad_percent: float) -> Iterator[str]:
    """Yield a warning for each sign that `fluid` is unphysical. `aad_percent` is that of the worse property."""
    dipole = (component.dipole_moment or 0.0) / DEBYE
    if fluid.association == "none" and dipole > _MAX_DIPOLE and aad_percent > _MAX_AAD_PERCENT:
        yield (
            f"the model has no term for the dipole moment of {dipole:.2g} D, and deviates by {aad_percent:.2g}%. "
            "--association 2B can imitate it, and often fits better."
        )
    calculated, tabulated = fluid.critical_point.temperature, component.critical_temperature
    if tabulated and abs(calculated / tabulated - 1) > _MAX_CRITICAL_ERROR:
        yield (
            f"the model's critical temperature is {calculated:.4g} K, and the tabulated one {tabulated:.4g} K. "
            "Do not extrapolate beyond the data, or add data at higher temperatures."
        )
    for defect in find_defects(fluid):
        yield (
            f"the fit may not transfer to mixtures: {defect.message}. If you know the association parameters of a "
            "similar substance, give them with --fix."
        )


def _summarize_deviations(points: Sequence[PurePoint], deviations: Array) -> dict[str, dict[str, float]]:
    statistics = {}
    for quantity in UNITS:
        indices = [i for i, point in enumerate(points) if point.quantity == quantity and np.isfinite(deviations[i])]
        if indices:
            percentages, temperatures = 100 * deviations[indices], [points[i].temperature for i in indices]
            statistics[quantity] = {
                "points": len(indices),
                "min_temperature": min(temperatures),
                "max_temperature": max(temperatures),
                "aad_percent": float(np.abs(percentages).mean()),
                "bias_percent": float(percentages.mean()),
                "max_percent": float(np.abs(percentages).max()),
            }
    return statistics


def _compute_properties(fluid: PureFluid) -> list[tuple[str, float, str]]:
    """Return the name, value and unit of each characteristic property that `fluid` has."""
    boiling_temperature = float(fluid.boiling_temperature())
    properties = [("normal_boiling_temperature", boiling_temperature, "K")]
    if isinstance(fluid, PcSaft):
        if math.isfinite(boiling_temperature):
            enthalpy = float(fluid.enthalpy_of_vaporization(boiling_temperature))
            properties.append(("enthalpy_of_vaporization_at_boiling", enthalpy, "J/mol"))
        for (name, value), unit in zip(fluid.critical_point._asdict().items(), ("K", "Pa", "kg/m3"), strict=True):
            properties.append((f"critical_{name}", value, unit))
    return [(name, value, unit) for name, value, unit in properties if math.isfinite(value)]


def _describe_rows(points: Sequence[PurePoint], deviations: Array, outliers: Sequence[int]) -> Iterator[str]:
    """Yield a warning for the `outliers` and for the rows without a solution, by file."""
    unsolved = list(compress(points, np.isnan(deviations)))
    for file in dict.fromkeys(point.file for point in points):
        if indices := [i for i in outliers if points[i].file == file]:
            worst = max(indices, key=lambda i: abs(deviations[i]))
            yield (
                f"{format_location(file or points[worst].series, [points[i].line for i in indices])}: outliers. "
                f"The fit's {points[worst].quantity.replace('_', ' ')} at {points[worst].temperature:g} K is "
                f"{100 * deviations[worst]:+.3g}% off. Check these rows, or remove them and fit again."
            )
        if lines := [point.line for point in unsolved if point.file == file]:
            yield (
                f"{format_location(file, lines)}: the temperature is above the model's critical one, so these rows "
                "have no calculated value. Check them, and the fixed parameters and bounds."
            )


def _convert_antoine(fluid: Antoine) -> dict[str, dict[str, float]]:
    """Return the coefficients of `fluid` by the formula that they belong to."""
    forms = {}
    for logarithm, pressure_unit, temperature_unit in _ANTOINE_FORMS:
        factor = math.log(10) if logarithm == "ln" else 1.0
        forms[f"{logarithm}(P/{pressure_unit})=A-B/(T/{temperature_unit}+C)"] = {
            "A": factor * (fluid.A - math.log10(parse_pressure(f"1 {pressure_unit}"))),
            "B": factor * fluid.B,
            "C": fluid.C + (ZERO_CELSIUS if temperature_unit == "degC" else 0.0),
        }
    aspen = {"A": math.log(10) * fluid.A, "B": -math.log(10) * fluid.B, "C": fluid.C}
    return forms | {"ln(P/Pa)=A+B/(T/K+C), Aspen's PLXANT": aspen}
