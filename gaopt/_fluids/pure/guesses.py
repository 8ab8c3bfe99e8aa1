"""Initial guesses for the fits of a pure substance."""

import math
from collections.abc import Mapping
from statistics import median

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.measurements import LIQUID_DENSITY
from gaopt._fluids.pure.models import ANTOINE, PC_SAFT
from gaopt._fluids.pure.problem import PureProblem

#: The packing fraction of a typical liquid, and Å³ per molecule at 1 m³/mol.
_LIQUID_ETA, _MOLECULAR_VOLUME = 0.42, 1e7 / 6.02214076
_SEGMENT_COUNTS = (1.3, 2.2, 3.5, 6.0, 10.0)
#: The minima of a fit differ mainly in these: bonds that are rare and strong, typical, or frequent and weak.
_ASSOCIATIONS = (
    {"kappa_ab": 0.001, "epsilon_k_ab": 3000.0},
    {"kappa_ab": 0.03, "epsilon_k_ab": 2400.0},
    {"kappa_ab": 0.3, "epsilon_k_ab": 1600.0},
    {"kappa_ab": 2.5, "epsilon_k_ab": 1000.0},
)
#: epsilon_k is scanned between these multiples of the mean temperature.
_ENERGY_RATIOS = np.geomspace(0.2, 2.5, 12)


def list_guesses(problem: PureProblem) -> list[dict[str, float]]:
    """Return initial guesses within the bounds of `problem`, whose residuals should be logarithmic."""
    temperatures, values = np.array([(point.temperature, point.value) for point in problem.measurements]).T
    if problem.spec.fluid.model == PC_SAFT:
        associations = _ASSOCIATIONS[:1] if problem.spec.fluid.association == "none" else _ASSOCIATIONS
        points = [_scan_pc_saft(problem, temperatures.mean(), association) for association in associations]
    elif problem.spec.fluid.model == ANTOINE:
        shift = problem.spec.fixed.get("C", -0.12 * temperatures.min())
        matrix = np.column_stack([np.ones(len(values)), -1 / np.maximum(temperatures + shift, 1.0)])
        intercept, slope = np.linalg.lstsq(matrix, np.log10(values))[0]
        points = [_create_point(problem, {"A": intercept, "B": slope, "C": shift})]
    else:
        points = [_create_point(problem, {"Tc": 1.3 * temperatures.max(), "Pc": max(4e6, 2 * values.max())})]
        if "Tc" not in problem.spec.fixed:  # The data may also end near the critical point.
            points.append(_create_point(problem, {"Tc": 1.01 * temperatures.max(), "Pc": 1.07 * values.max()}))
    names = [parameter.name for parameter in problem.parameters]
    return [dict(zip(names, point.tolist(), strict=True)) for point in points]


def _scan_pc_saft(problem: PureProblem, temperature: float, association: Mapping[str, float]) -> Array:
    """Return the best point of a grid in m and epsilon_k, with the terms `association`. The density sets sigma."""
    densities = [point.value for point in problem.measurements if point.quantity == LIQUID_DENSITY]
    points = []
    for m in _SEGMENT_COUNTS:
        values = {"m": problem.spec.fixed.get("m", m), **association}
        if densities and problem.spec.fluid.molar_mass:
            volume = _LIQUID_ETA * _MOLECULAR_VOLUME * problem.spec.fluid.molar_mass / median(densities)
            values["sigma"] = (6 / math.pi * volume / values["m"]) ** (1 / 3)
        points += [
            _create_point(problem, values | {"epsilon_k": energy}) for energy in temperature * _ENERGY_RATIOS
        ]
    return points[problem.evaluate(points).argmin()]


def _create_point(problem: PureProblem, values: Mapping[str, float]) -> Array:
    return np.array(
        [min(max(values.get(item.name, item.default), item.lower), item.upper) for item in problem.parameters]
    )
