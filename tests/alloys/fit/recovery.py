"""Scoring a fitted diagram against the phases that should be stable on a grid.

cases/ holds noisy tables that pycalphad calculated from known systems, mostly of COST 507; none is measured.
In each grid, `solid` is an element or a solid solution, `*` any line compound, and null a point near a boundary.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gaopt
from gaopt.thermo import Compound

CASES = Path(__file__).parent / "cases"
XS = np.arange(0.0125, 1, 0.025)
BOUNDARIES = ["liquidus", "solidus", "solvus", "invariant", "tie_line"]
#: The share of the grid that a right fit may have wrong.
MAX_ERROR_FRACTION = 0.02


def load_case(name):
    return pd.read_csv(CASES / f"{name}.csv"), json.loads((CASES / f"{name}.json").read_text())


def fit_case(table, truth, boundaries_only=False, **options):
    rows = table[table.quantity.isin(BOUNDARIES)] if boundaries_only else table
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return gaopt.fit(rows, components=truth["components"], **{"model": "redlich-kister", "jobs": 1} | options)


def label_grid(system, temperatures, names, xs=XS):
    """The sorted names of the phases at each temperature and x. `names` leads from a compound to its formula."""
    result = system.stable_phases(*(grid.ravel() for grid in np.meshgrid(xs, temperatures)))
    labels = [
        sorted(names.get(name, "liquid" if name == "LIQUID" else "solid") for name in item) for item in result
    ]
    return [labels[start : start + len(XS)] for start in range(0, len(labels), len(XS))]


def list_wrong_points(system, truth):
    """Each (x, T, wanted, found) at which the phases differ, and the number of points that count."""
    compounds = {solid.name: solid.name for solid in system.solids if isinstance(solid, Compound)}
    wrong, count = [], 0
    rows = zip(truth["T_K"], truth["phases"], label_grid(system, truth["T_K"], compounds), strict=True)
    for temperature, expected_row, result_row in rows:
        for x, expected, result in zip(XS, expected_row, result_row, strict=True):
            if expected is not None:
                count += 1
                names = expected.split("+")
                if sorted(names) != sorted(
                    "*" if item in compounds and item not in names else item for item in result
                ):
                    wrong.append((x, temperature, expected, "+".join(result)))
    return wrong, count


def compute_error_fraction(system, truth):
    wrong, count = list_wrong_points(system, truth)
    return len(wrong) / count


def simulate_three_sources(table, seed=0):
    """A calculated compilation. Each source has two thirds of the rows, and errors beyond the stated ones.

    On each boundary it has its own offset, of about 8 K and 0.005 in x, and its energies are off by about 10%.
    """
    rng, x = np.random.default_rng(seed), next(column for column in table if column.startswith("x_"))
    sources = []
    for source in "ABC":
        for (quantity, _), rows in table.groupby(["quantity", "of"], dropna=False):
            rows = rows.sample(frac=2 / 3, random_state=rng).assign(source=source, series=f"{source} {quantity}")
            if quantity in ("liquidus", "solidus", "solvus"):
                rows["value"] += rng.normal(0, 8) + rng.normal(0, 4, len(rows))
                rows[x] += rng.normal() * np.minimum(0.005, 0.2 * np.minimum(rows[x], 1 - rows[x]))
            elif quantity == "invariant":
                rows["value"] += rng.normal(0, 3, len(rows))
            elif quantity.startswith("enthalpy"):
                rows["value"] *= rng.normal(1, 0.1)
            sources.append(rows)
    return pd.concat(sources, ignore_index=True)
