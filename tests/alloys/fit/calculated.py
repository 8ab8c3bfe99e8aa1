"""Exact measurements of a known system, as a tidy table."""

import numpy as np
import pandas as pd


def list_tie_lines(system, xs, temperatures):
    """Each two-phase state that the grid meets, once for each temperature."""
    result = {}
    for temperature in temperatures:
        for state in (system.equilibrium(x, temperature) for x in xs):
            if len(state.phases) == 2:
                result.setdefault((temperature, state.phases), state.compositions)
    return [(temperature, list(zip(phases, ends, strict=True))) for (temperature, phases), ends in result.items()]


def calculate_boundary_rows(system, temperatures, fixed=()):
    """`fixed` are the phases whose own composition is not measured."""
    rows = []
    for temperature, ends in list_tie_lines(system, np.linspace(0.01, 0.99, 50), temperatures):
        for (phase, x), (other, _) in (ends, ends[::-1]):
            if phase == "LIQUID" and other != phase:
                rows.append(("liquidus", other, x, None, temperature))
            elif phase not in fixed and 1e-4 < x < 1 - 1e-4:
                where = ("solidus", phase) if other == "LIQUID" != phase else ("solvus", f"{phase}+{other}")
                rows.append((*where, x, None, temperature))
    return rows


def calculate_enthalpy_rows(system, temperature):
    xs = np.linspace(0.1, 0.9, 9)
    return [("enthalpy_mix", "", x, temperature, float(system.liquid.enthalpy(x, temperature))) for x in xs]


def create_table(system, rows):
    return pd.DataFrame(rows, columns=["quantity", "of", f"x_{system.components[1]}", "T_K", "value"])
