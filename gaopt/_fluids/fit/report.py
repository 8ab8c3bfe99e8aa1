"""The report on a fitted mixture: azeotropes, consistency, parameters for simulators, constants and warnings."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from statistics import mean
from typing import Any, NamedTuple

from gaopt._core.reporting import Conflict, FitReport, ReportSection
from gaopt._core.units import CALORIE, R
from gaopt._fluids.components import CONSTANT_COLUMNS, Component, Pair, VapourPressure
from gaopt._fluids.fit.checks import (
    find_implausible_limits,
    find_reversed_trends,
    find_unsupported_features,
)
from gaopt._fluids.fit.consistency import MAX_MEAN_DEVIATION, PointTest, run_point_tests
from gaopt._fluids.fit.deviations import find_outliers
from gaopt._fluids.fit.saturation import VapourChecker
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import ENTHALPY, SOLID_SOLUBILITY, FluidPoint
from gaopt._fluids.mixture import Mixture
from gaopt._fluids.problem import FluidProblem
from gaopt._fluids.vapour import get_dimerization

_MAX_ISOLINE_COUNT = 6
_ASPEN_FORMULAS = {
    "nrtl": "tau_ij = a_ij + b_ij / T; G_ij = exp(-c_ij tau_ij)",
    "wilson": "ln A_ij = a_ij + b_ij / T, with the ratio of the volumes in a_ij",
    "uniquac": "tau_ij = exp(a_ij + b_ij / T)",
    "van-laar": "A_ij = a_ij + b_ij / T, and c_ij = 0",
}
_DECHEMA_FORMULAS = {
    "nrtl": "tau_ij = A_ij / (R T); G_ij = exp(-alpha tau_ij)",
    "wilson": "Lambda_ij = (V_j / V_i) exp(-A_ij / (R T))",
    "uniquac": "tau_ij = exp(-A_ij / (R T))",
}
_MODEL_CONSTANTS = {"wilson": {"volume"}, "uniquac": {"r", "q"}}
_VIRIAL_CONSTANTS = {
    "critical_temperature",
    "critical_pressure",
    "acentric_factor",
    "critical_volume",
    "dipole_moment",
}
#: The vapour of a process simulator that is closest to each of gaopt's.
_SIMULATOR_VAPOURS = {
    "ideal": "the ideal gas (in Aspen, a plain method such as NRTL)",
    "virial": "a vapour with fugacity coefficients and the Poynting factor (in Aspen, a method such as NRTL-RK)",
    "dimer": "a vapour with association (in Aspen, a method such as NRTL-HOC or NRTL-NTH), never the ideal gas",
}


class Quantity(NamedTuple):
    value: float
    unit: str = ""


@dataclass(frozen=True)
class Convention:
    """The parameters of a fit in the form of a process simulator or a data book."""

    name: str
    formula: str
    parameters: dict[str, Quantity]


def convert_parameters(
    model: str, components: Pair, values: Mapping[str, float], temperature: float
) -> list[Convention]:
    """Return the parameters in Aspen's and DECHEMA's forms, or [] for a custom model.

    DECHEMA's Van Laar constants are given at `temperature` (K).
    """
    if model not in _ASPEN_FORMULAS:
        return []
    a = {ij: values.get(f"a{ij}", 0.0) for ij in ("12", "21")}
    b = {ij: values.get(f"b{ij}", 0.0) + values.get(f"g{ij}", 0.0) / R for ij in a}
    sign = -1 if model in ("wilson", "uniquac") else 1
    volume1, volume2 = (component.volume or 1.0 for component in components)
    ln_ratio = math.log(volume2 / volume1) if model == "wilson" else 0.0
    aspen = {"a12": Quantity(sign * a["12"] + ln_ratio), "a21": Quantity(sign * a["21"] - ln_ratio + 0.0)}
    aspen |= {f"b{ij}": Quantity(sign * b[ij], "K") for ij in b}

    if model == "van-laar":
        formula = f"ln gamma_1 = A12 (A21 x2 / (A12 x1 + A21 x2))^2, at {temperature:.5g} K"
        dechema = {f"A{ij}": Quantity(a[ij] + b[ij] / temperature) for ij in a}
    else:
        formula = f"{_DECHEMA_FORMULAS[model]}, R = {R / CALORIE:.6g} cal/(mol K)"
        dechema = {f"A{ij}": Quantity(b[ij] * R / CALORIE, "cal/mol") for ij in b}
        if any(a.values()):
            formula += "; for A_ij take A_ij + A_ij_T T"
            dechema |= {f"A{ij}_T": Quantity(a[ij] * R / CALORIE, "cal/(mol K)") for ij in a}
    if model == "nrtl":
        aspen["c12"] = dechema["alpha"] = Quantity(values.get("alpha", 0.3))
    return [Convention("Aspen", _ASPEN_FORMULAS[model], aspen), Convention("DECHEMA", formula, dechema)]


def build_report(
    problem: FluidProblem, mixture: Mixture, all_points: Sequence[FluidPoint], conflicts: Sequence[Conflict]
) -> FitReport:
    """Return the report on `mixture`. `all_points` also holds the rows that were read but not fitted."""
    points = problem.measurements
    has_vapour = any(point.has_gas_phase for point in points)
    azeotropes, splits = [], []
    for isoline in find_isolines(points)[:_MAX_ISOLINE_COUNT]:
        azeotropes += isoline.find_azeotropes(mixture)
    for temperature in sorted({point.temperature for point in points if point.is_liquid_split}):
        splits += mixture.liquid_splits(temperature)
    rows = [(item.kind, round(item.x1, 4), round(item.temperature, 2), item.pressure / 1e3) for item in azeotropes]
    before = [ReportSection("", ["azeotrope", "x1", "T (K)", "P (kPa)"], rows)] if rows else []
    eutectics = _find_eutectics(mixture, points)
    if eutectics:
        eutectic_rows = [("eutectic", round(item["x1"], 4), round(item["temperature"], 2)) for item in eutectics]
        before.append(ReportSection("", ["solids", "x1", "T (K)"], eutectic_rows))
    tests = list(run_point_tests(mixture.components, mixture.vapour, points))
    if tests:
        before.append(_format_point_tests(tests))

    after = []
    conventions: dict[str, dict[str, Any]] = {}
    for convention in convert_parameters(
        mixture.model, mixture.components, mixture.parameters, mean(point.temperature for point in points)
    ):
        items = convention.parameters.items()
        text = ", ".join(f"{name} = {value + 0.0:.7g} {unit}".strip() for name, (value, unit) in items)
        after.append(ReportSection(f"{convention.name}: {convention.formula}", lines=[f"  {text}"]))
        parameters = {name: quantity._asdict() for name, quantity in items}
        conventions[convention.name.lower()] = {"formula": convention.formula, "parameters": parameters}
        conventions[convention.name.lower()]["vapour"] = mixture.vapour
    if conventions and has_vapour:
        after.append(
            ReportSection(f"Vapour: {mixture.vapour}", lines=[f"  {describe_simulator_vapour(mixture.vapour)}"])
        )
    solids = {point.component_index for point in points if point.quantity == SOLID_SOLUBILITY}
    vapour = mixture.vapour if has_vapour else None
    section, constants = describe_constants(mixture.components, mixture.model, vapour, solids)
    after.append(section)

    notes = [_describe_objective(problem)]
    json = {
        "objective": problem.objective.name,
        "sigma": problem.sigma,
        "vapour": mixture.vapour,
        "consistency": list(map(asdict, tests)),
        "constants": constants,
        "conventions": conventions,
        "diagram": {
            "azeotropes": list(map(asdict, azeotropes)),
            "splits": list(map(asdict, splits)),
            "eutectics": eutectics,
            "conflicts": [conflict.to_dict() for conflict in conflicts],
        },
    }
    warnings = _list_warnings(problem, mixture, all_points)
    if failed := [test for test in tests if not test.passed]:
        worst = max(failed, key=lambda test: test.y_deviation)
        count = f", as do {len(failed) - 1} more" if len(failed) > 1 else ""
        warnings.append(
            f"{worst.series} at {worst.condition} fails the consistency test of Van Ness{count}: y1 differs by "
            f"{worst.y_deviation:.2g} on average from what T, P and x1 imply. Check y1 and the vapour pressures. "
            "--objective relative-pressure fits without y1."
        )
    return FitReport(warnings, notes, before, after, json)


def _format_point_tests(tests: Sequence[PointTest]) -> ReportSection:
    rows = []
    for test in tests:
        deviations = round(test.y_deviation, 4), round(test.y_bias, 4), round(100 * test.pressure_deviation, 2)
        rows.append((test.series, test.condition, *deviations, "passed" if test.passed else "failed"))
    title = f"Consistency: the point test of Van Ness, with a limit of {MAX_MEAN_DEVIATION:g} on the mean |dy1|"
    return ReportSection(title, ["series", "at", "mean |dy1|", "mean dy1", "mean |dP| (%)", "result"], rows)


def _find_eutectics(mixture: Mixture, points: Sequence[FluidPoint]) -> list[dict[str, float]]:
    """Return x1 and the temperature (K) of the liquid saturated with both solids, if both were measured."""
    from scipy.optimize import brentq

    if len({point.component_index for point in points if point.quantity == SOLID_SOLUBILITY}) < 2:
        return []
    first, second = mixture.components

    def compute_overlap(temperature: float) -> float:
        return sum(float(mixture.solid_solubility(item.name, temperature)) for item in (first, second)) - 1

    upper = min(first.melting_temperature or 0.0, second.melting_temperature or 0.0)
    lower = 0.8 * min(upper, *(point.temperature for point in points))
    if not compute_overlap(lower) < 0 < compute_overlap(upper):
        return []
    temperature = brentq(compute_overlap, lower, upper, xtol=1e-6)
    return [{"x1": float(mixture.solid_solubility(first.name, temperature)), "temperature": temperature}]


def _describe_objective(problem: FluidProblem) -> str:
    sigmas = ", ".join(f"{name} {value:g}" for name, value in problem.sigma.items() if value != 1)
    if not sigmas:
        return f"The objective is {problem.objective.name}."
    condition = " where a row states none" if problem.objective.uses_uncertainties else ""
    return f"The objective is {problem.objective.name}, with these sigmas{condition}: {sigmas}."


def _list_warnings(problem: FluidProblem, mixture: Mixture, all_points: Sequence[FluidPoint]) -> list[str]:
    points, warnings = problem.measurements, []
    if any(point.has_gas_phase for point in points):
        vapour_points = [point for point in all_points if point.has_gas_phase]
        warnings += list(VapourChecker(mixture.components, vapour_points, mixture.vapour).list_warnings())
    warnings += find_outliers(mixture, points)
    defects = [*find_implausible_limits(mixture, points), *find_reversed_trends(mixture, points)]
    defects += find_unsupported_features([parameter.name for parameter in problem.parameters], mixture, points)
    warnings += [f"do not extrapolate this fit: {defect}." for defect in defects]
    if all(point.quantity == ENTHALPY for point in points):
        warnings.append("enthalpies alone do not fix the activity coefficients. Add VLE before you calculate any.")
    return warnings


def describe_simulator_vapour(vapour: str) -> str:
    """Return a sentence on the vapour that a process simulator needs for parameters fitted with `vapour`."""
    return f"Use these with {_SIMULATOR_VAPOURS[vapour]}."


def describe_constants(
    components: Sequence[Component], model: str, vapour: str | None, solid_indices: Collection[int | None] = ()
) -> tuple[ReportSection, list[dict[str, Any]]]:
    """Return the printed and the JSON form of the constants that a fit used. `vapour` is None without one."""
    constants, lines = [], []
    for index, component in enumerate(components):
        constants.append(_select_used_constants(component, model, vapour, index in solid_indices))
        lines.append(_format_constants(index + 1, constants[-1]))
        if vapour and component.vapour_pressure:
            lines.append(_format_equation(component.vapour_pressure))
    return ReportSection("Constants", lines=lines), constants


def _select_used_constants(component: Component, model: str, vapour: str | None, is_solid: bool) -> dict[str, Any]:
    constants = asdict(component)
    used = {"name", "cas", "source", "molar_mass", *_MODEL_CONSTANTS.get(model, ())}
    if is_solid:
        used |= {"melting_temperature", "fusion_enthalpy"}
    if vapour:
        used.add("vapour_pressure")
    if vapour == "dimer" and (dimerization := get_dimerization(component)):
        constants["dimer_enthalpy"], constants["dimer_entropy"] = dimerization
        used |= {"volume", "dimer_enthalpy", "dimer_entropy"}
    elif vapour in ("dimer", "virial"):
        used |= {"volume", *_VIRIAL_CONSTANTS}
    return {name: value for name, value in constants.items() if name in used}


def _format_constants(number: int, constants: dict[str, Any]) -> str:
    identity = f"  {number}: {constants['name']}" + (f" (CAS {constants['cas']})" if constants["cas"] else "")
    values = []
    for name, column in CONSTANT_COLUMNS.items():
        if constants.get(name):
            values.append(f"{column.symbol} = {constants[name] / column.factor:.6g} {column.unit}".strip())
    return "; ".join(filter(None, (identity, ", ".join(values), constants["source"])))


def _format_equation(equation: VapourPressure) -> str:
    denominator = f"(T {equation.shift:+.7g})" if equation.shift else "T"
    text = f"     ln(Psat/Pa) = {equation.A:.7g} {equation.B:+.7g}/{denominator}"
    if equation.C:
        text += f" {equation.C:+.7g} ln T"
    if equation.D:
        text += f" {equation.D:+.7g} T^{equation.E:.7g}"
    if equation.lowest and equation.highest:
        text += f", from {equation.lowest:g} to {equation.highest:g} K"
    return text
