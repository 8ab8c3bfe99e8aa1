"""Synthetic systems that together have every kind of reaction, and problems on them."""

from functools import cache

from gaopt._alloys.measurements import Dataset, Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.spec import Spec

FCC = {"solutions": ["FCC_A1"]}
# Components, solids, parameters, and the kinds of reaction that the diagram must have.
SYSTEMS = {
    "fcc eutectic": (
        ("Ag", "Cu"),
        FCC,
        {"L0": 17000.0, "L0_T": -4.5, "L0_FCC_A1": 36000.0, "L0_T_FCC_A1": -10.4, "L1_FCC_A1": -4300.0},
        {"eutectic"},
    ),
    "asymmetric gap": (
        ("Al", "Zn"),
        {"solutions": ["FCC_A1", "HCP_A3"]},
        {"L0": 10400.0, "L0_T": -3.4, "L0_FCC_A1": 7600.0, "L1_FCC_A1": 3900.0, "L2_FCC_A1": -1100.0}
        | {"L0_HCP_A3": 14000.0},
        {"eutectic", "eutectoid", "critical"},
    ),
    "two reactions of two solids": (
        ("V", "Zr"),
        {"solutions": ["BCC_A2"], "compounds": [{"name": "V2Zr"}]},
        {"L0": 0.0, "L0_BCC_A2": 32000.0, "L1_BCC_A2": 6000.0, "dH_V2Zr": -3000.0},
        {"eutectic", "peritectic"},
    ),
    "monotectic and retrograde": (
        ("Cu", "Pb"),
        FCC,
        {"L0": 21000.0, "L1": 3000.0, "L0_FCC_A1": 45000.0},
        {"monotectic", "critical"},
    ),
    "compounds": (
        ("Cu", "Mg"),
        FCC | {"compounds": [{"name": "Cu2Mg"}, {"name": "CuMg2"}]},
        {"L0": -33000.0, "L0_FCC_A1": -20000.0, "dH_Cu2Mg": -11500.0, "dH_CuMg2": -9000.0},
        {"eutectic", "congruent"},
    ),
    "congruent minimum": (
        ("Cr", "V"),
        {"solutions": ["BCC_A2"]},
        {"L0": -9000.0, "L0_BCC_A2": -2500.0},
        {"congruent"},
    ),
    "narrow peritectic": (
        ("Cu", "Fe"),
        {"solutions": ["FCC_A1", "BCC_A2"]},
        {"L0": 33000.0, "L0_T": -2.0, "L0_FCC_A1": 48200.0, "L0_T_FCC_A1": -8.6, "L0_BCC_A2": 39000.0}
        | {"L0_T_BCC_A2": -4.0},
        {"peritectic", "eutectoid"},
    ),
}


def create_problem(components, solids, values, free, rows, **objective):
    """Return a problem whose only free parameter is `free`."""
    spec = {"format": 1, "name": "test", "components": components, "liquid": {"model": "redlich-kister"}}
    spec |= {"solids": solids, "objective": objective, "parameters": [{"name": free, "lower": -1e6, "upper": 1e6}]}
    spec |= {"fixed": {name: value for name, value in values.items() if name != free}}
    return FittingProblem(Spec.model_validate(spec), Dataset(components, tuple(rows)))


def create_system(components, solids, values):
    problem = create_problem(components, solids, values, "L0", [Measurement("enthalpy_mix", 0, 0.5)])
    return problem.system([values.get("L0", 0)])


@cache
def compute_diagram(name):
    return create_system(*SYSTEMS[name][:3]).diagram(400, 2300, warn=False)


def compute_deviations(name, rows, boundaries="distance", **changes):
    components, solids, values, _ = SYSTEMS[name]
    values = values | changes
    return create_problem(components, solids, values, "L0", rows, boundaries=boundaries).deviations([values["L0"]])


def compute_residuals(name, rows=None, changes=None, **objective):
    """Return all residuals, or without `rows` only those of the constraints and priors."""
    components, solids, values, _ = SYSTEMS[name]
    values = values | (changes or {})
    problem = create_problem(
        components, solids, values, "L0", rows or [Measurement("enthalpy_mix", 0, 0.5)], **objective
    )
    return problem.residuals([values["L0"]])[0 if rows else 1 :]
