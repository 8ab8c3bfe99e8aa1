"""Substances, synthetic data and the feos oracle for the tests of pure fluids."""

import json
from pathlib import Path

import numpy as np
import pytest

from gaopt._fluids.pure.fluid import PcSaft

EXAMPLE = Path(__file__).parents[3] / "examples" / "pure-1-propanol.csv"
# Gross and Sadowski (2001, 2002). The parameters of the diol are made up, for the 4C scheme.
HEXANE = PcSaft(3.0576, 3.7983, 236.77, 0.086177, name="hexane")
ETHANOL = PcSaft(2.3827, 3.1771, 198.24, 0.046069, "2B", 0.032384, 2653.4, name="ethanol")
DIOL = PcSaft(2.4, 3.3, 270.0, 0.062068, "4C", 0.04, 2100.0, name="ethylene glycol")


def write_table(path, fluid, pressure_temperatures, density_temperatures=(), noise=0.0, factors=()):
    """Write calculated rows of `fluid`. `factors` multiplies the values of the rows with its indices."""
    rows = [("vapour_pressure", t, "", fluid.vapour_pressure(t)) for t in pressure_temperatures]
    rows += [("liquid_density", t, 1e6, fluid.liquid_density(t, 1e6)) for t in density_temperatures]
    errors = 1 + noise * np.random.default_rng(1).normal(size=len(rows))
    for index, factor in dict(factors).items():
        errors[index] *= factor
    lines = [f"{name},{t},{p},{value * error}" for (name, t, p, value), error in zip(rows, errors, strict=True)]
    path.write_text("\n".join(["quantity,T_K,P_Pa,value", *lines]))
    return path


def create_feos_model(fluid):
    feos = pytest.importorskip("feos")
    record = feos.PureRecord.from_json_str(json.dumps(fluid.to_feos()))
    return feos.EquationOfState.pcsaft(feos.Parameters.new_pure(record))


def build_feos_residuals(problem):
    """Return a function of x that gives the relative residuals of `problem` and their Jacobian, by feos."""
    feos = pytest.importorskip("feos")
    feos.set_num_threads(1)
    names, fluid = [parameter.name for parameter in problem.parameters], problem.spec.fluid
    site_count = {"none": 0, "2B": 1, "4C": 2}[fluid.association]
    model = feos.EquationOfStateAD.PcSaftFull if site_count else feos.EquationOfStateAD.PcSaftNonAssoc
    rows = np.array([(p.temperature, p.pressure, p.value) for p in problem.measurements], dtype=float)
    is_density = np.array([point.quantity == "liquid_density" for point in problem.measurements])
    has_pressure, density_factor = ~np.isnan(rows[:, 1]), 1000 * fluid.molar_mass
    blocks = []
    for function, mask, column_count, factor in (
        (feos.Property.vapor_pressure_derivatives, ~is_density, 1, 1.0),
        (feos.Property.liquid_density_derivatives, has_pressure, 2, density_factor),
        (feos.Property.equilibrium_liquid_density_derivatives, is_density & ~has_pressure, 1, density_factor),
    ):
        if mask.any():
            blocks.append(
                (function, np.flatnonzero(mask), rows[mask, :column_count].copy(), factor / rows[mask, 2])
            )

    def evaluate(x):
        vector = [*x[:3], 0.0, *x[3:], site_count, site_count] if site_count else [*x, 0.0]
        residuals, jacobian = np.full(len(rows), np.nan), np.zeros((len(rows), len(x)))
        for function, indices, conditions, scales in blocks:
            values, gradients, is_solved = function(model, names, np.tile(vector, (len(indices), 1)), conditions)
            if len(values) == len(indices):
                values, gradients = values[is_solved], gradients[is_solved]
            residuals[indices[is_solved]] = values * scales[is_solved] - 1
            jacobian[indices[is_solved]] = gradients * scales[is_solved, None]
        return residuals, jacobian

    return evaluate
