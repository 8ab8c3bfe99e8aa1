"""A built-in problem's objective, read from its directory and computed row by row. Nothing here imports gaopt."""

import csv
import tomllib
from pathlib import Path

import numpy as np
from numpy import log

from tests.plain.liquids import MODELS, R, evaluate_associate
from tests.plain.phases import Phases

PROBLEMS = Path(__file__).parents[2] / "problems"
#: The problems of format 1. The assessments are checked against pycalphad instead.
NAMES = sorted(
    path.parent.name
    for path in PROBLEMS.glob("*/problem.toml")
    if tomllib.loads(path.read_text(encoding="utf-8"))["format"] == 1
)
SIGMA = {"enthalpy_mix": 500, "entropy_mix": 0.2, "partial_enthalpy": 2000, "activity": 0.05, "invariant": 2}
SIGMA |= {"enthalpy_formation": 1000, "liquidus": 5, "solidus": 5, "solvus": 5}


class ReferenceProblem:
    def __init__(self, name):
        """`name` may also be the path of a problem directory."""
        self.spec = tomllib.loads((PROBLEMS / name / "problem.toml").read_text(encoding="utf-8"))
        self.settings = self.spec.get("objective", {})
        with (PROBLEMS / name / "data.csv").open(encoding="utf-8") as file:
            self.rows = list(csv.DictReader(file))
        for row in self.rows:
            row["x"] = row.pop(f"x_{self.spec['components'][1]}")
            row.update({key: float(row[key]) if row[key] else None for key in ("x", "T_K", "value", "uncertainty")})

    def values(self, point):
        names = [parameter["name"] for parameter in self.spec["parameters"]]
        return self.spec.get("fixed", {}) | dict(zip(names, map(float, point), strict=True))

    def __call__(self, point):
        p, deviations = self.values(point), self.deviations(point)
        total = np.sum(self.penalties(point) ** 2)
        if self.settings.get("errors") == "systematic":
            return total + self.compute_deviance(p, deviations)
        total += np.sum((deviations / self.sigmas()) ** 2)
        return total if np.isfinite(total) else np.inf

    def sigmas(self):
        if self.settings.get("errors") == "unweighted":
            return 1
        return np.array([self.get_sigma(row) for row in self.rows])

    def get_sigma(self, row):
        uncertainty = row["uncertainty"]
        if uncertainty and row["quantity"].startswith("activity"):  # d ln a = da / a
            uncertainty /= row["value"]
        return self.settings.get("sigma", {}).get(row["quantity"]) or uncertainty or SIGMA[row["quantity"]]

    def penalties(self, point):
        """Return the driving forces of other phases at six points of each boundary, in units of 100 J/mol."""
        phases, branches, penalties = Phases(self.spec, self.values(point)), {}, []
        for row in self.rows if self.settings.get("stability") else []:
            if row["quantity"] in ("liquidus", "solidus", "solvus", "invariant"):
                branches.setdefault((row["quantity"], row["of"]), []).append(row)
        for (quantity, of), rows in branches.items():
            if quantity == "invariant":
                rows = [rows[0] | {"value": np.mean([row["value"] for row in rows])}]
            rows = sorted(rows, key=lambda row: (row["x"], row["value"]))
            for index in sorted({round(step * (len(rows) - 1) / 5) for step in range(6)}):
                row = rows[index]
                tangent, incipient = phases.compute_row_tangent(row, row["value"])
                stable_phases = {incipient, *(of.split("+") if quantity == "invariant" else [])}
                distances = [
                    phases.minimize_tangent_distance(name, tangent, row["value"])[0]
                    for name in phases.list_names()
                    if name not in stable_phases
                ]
                penalties.append(sum(max(-distance, 0) for distance in distances) / 100)
        return np.array(penalties)

    def deviations(self, point):
        p = self.values(point)
        phases = Phases(self.spec, p)
        deviations = np.array([self.compute_deviation(row, p, phases) for row in self.rows])
        if self.settings.get("combine_activities"):  # The first half are of B, the second of A at the same x.
            half = self.rows[: len(deviations) // 2]
            x, t = (np.array([row[key] for row in half]) for key in ("x", "T_K"))
            return R * t * (x * deviations[: len(half)] + (1 - x) * deviations[len(half) :])
        return deviations

    def compute_deviation(self, row, p, phases):
        quantity, x, t, value = row["quantity"], row["x"], row["T_K"], row["value"]
        if quantity == "enthalpy_formation":
            from_liquids = phases.compounds[row["of"]] == "liquid"
            x_compound = phases.compute_fixed_state(row["of"], 1000)[0]
            fusion_enthalpies = (
                [phases.fusion[element][0] for element in phases.elements] if from_liquids else [0, 0]
            )
            return (
                p[f"dH_{row['of']}"]
                + (1 - x_compound) * fusion_enthalpies[0]
                + x_compound * fusion_enthalpies[1]
                - value
            )
        if quantity == "solvus":
            return phases.compute_solvus_distance(row, min(0.005, x / 2, (1 - x) / 2) / self.get_sigma(row))
        if quantity in ("liquidus", "solidus"):
            return phases.solve_temperature(row, value) - value
        if quantity == "invariant":
            replicates = [
                other["value"] for other in self.rows if (other["quantity"], other["of"]) == (quantity, row["of"])
            ]
            return phases.solve_temperature(row, sum(replicates) / len(replicates)) - value

        model = MODELS[self.spec["liquid"]["model"]]
        gibbs, enthalpy = (
            model(p, x, t, quantity == "partial_enthalpy") if model is evaluate_associate else model(p, x, t)
        )
        fractions = np.array([1 - x, x])
        if quantity == "enthalpy_mix":
            return fractions @ enthalpy - value
        if quantity == "entropy_mix":
            return fractions @ (enthalpy - gibbs) / t - R * fractions @ log(fractions) - value
        i = self.spec["components"].index(row["of"])
        if quantity == "partial_enthalpy":
            return enthalpy[i] - value
        return gibbs[i] / (R * t) + (log(fractions[i]) if quantity == "activity" else 0) - log(value)

    def compute_deviance(self, p, deviations):
        """Evaluate Rudnyi's eq. 11, with each series' covariance matrix written out."""
        total = 0
        for group, names in self.settings["error_groups"].items():
            sigma, shift, tilt = (p.get(f"{term}_{group}", 0) for term in ("sigma", "shift", "tilt"))
            for name in names:
                indices = [i for i, row in enumerate(self.rows) if row["series"] == name]
                x = np.array([self.rows[i]["x"] or 0 for i in indices])
                d, e = x - x.mean(), deviations[indices]
                matrix = sigma**2 * (np.eye(len(indices)) + shift**2 + tilt**2 * np.outer(d, d))
                total += np.linalg.slogdet(matrix)[1] + e @ np.linalg.solve(matrix, e)
        return total
