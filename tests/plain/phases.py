"""Phase equilibria with a Redlich-Kister liquid, by SciPy's scalar solvers. Nothing here imports gaopt."""

import csv
import re
from functools import cache
from pathlib import Path

import numpy as np
from numpy import log
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from tests.plain.liquids import R, clip_composition, compute_partials, compute_redlich_kister_excess

ROOM_TEMPERATURE_LATTICES = {"Ba": "BCC_A2", "Cu": "FCC_A1", "Mg": "HCP_A3"}
GRID = np.linspace(-25, 25, 201)


@cache
def read_unary_rows(element, lattice):
    lines = (Path(__file__).parents[2] / "gaopt/_alloys/data/unary.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    matches = [row for row in rows if (row.pop("element"), row.pop("phase")) == (element, lattice)]
    return [{key: float(text) for key, text in row.items() if text} for row in matches]


def evaluate_sgte(element, lattice, t):
    rows = read_unary_rows(element, lattice)
    row = next((row for row in rows if t < row["T_to"]), rows[-1])
    return row.get("TlnT", 0) * t * log(t) + sum(c * t ** int(key[2:]) for key, c in row.items() if "^" in key)


def compute_magnetic_gibbs(elements, lattice, x, t):
    p, factor = (0.4, -1) if lattice == "BCC_A2" else (0.28, -3)
    end_members = [read_unary_rows(element, lattice)[0] for element in elements]
    if not any("T_critical" in end_member for end_member in end_members):
        return 0
    critical, beta = (
        (1 - x) * end_members[0].get(key, 0) + x * end_members[1].get(key, 0) for key in ("T_critical", "moment")
    )
    critical, beta = (np.where(np.real(value) < 0, value / factor, value) for value in (critical, beta))
    tau, norm = t / (critical + 1e-9), 518 / 1125 + 11692 / 15975 * (1 / p - 1)
    with np.errstate(all="ignore"):
        series = tau**3 / 6 + tau**9 / 135 + tau**15 / 600
        below = 1 - (79 / (140 * p * tau) + 474 / 497 * (1 / p - 1) * series) / norm
        above = -((1 / tau) ** 5 / 10 + (1 / tau) ** 15 / 315 + (1 / tau) ** 25 / 1500) / norm
    return R * t * log(beta + 1) * np.where(np.real(tau) < 1, below, above)


class Phases:
    """Gibbs energies from the pure liquids, for a parsed problem.toml and the parameters `p`."""

    def __init__(self, spec, p):
        self.elements, self.p, solids = spec["components"], p, spec.get("solids", {})
        self.compounds = {
            compound["name"]: compound.get("reference", "solid") for compound in solids.get("compounds", [])
        }
        self.solutions = ["LIQUID", *solids.get("solutions", [])]
        self.fusion = solids.get("fusion", {})

    def list_names(self):
        """List the phases. An element is a separate phase unless a solution has its lattice."""
        lattices = {element: ROOM_TEMPERATURE_LATTICES.get(element) for element in self.elements}
        pure = [element for element, lattice in lattices.items() if lattice not in (None, *self.solutions)]
        return [*self.solutions, *self.compounds, *pure]

    def compute_solid_gibbs(self, element, t):
        if element in self.fusion:
            return self.fusion[element][1] * t - self.fusion[element][0]
        return evaluate_sgte(element, ROOM_TEMPERATURE_LATTICES[element], t) - evaluate_sgte(element, "LIQUID", t)

    def make_gibbs_function(self, name, t):
        phase_parameters = {
            key.removesuffix(f"_{name}"): value for key, value in self.p.items() if key.endswith(f"_{name}")
        }
        if name == "LIQUID":
            return lambda x: (
                R * t * (x * log(x) + (1 - x) * log(1 - x)) + compute_redlich_kister_excess(self.p, x, t)
            )
        a, b = (evaluate_sgte(element, name, t) - evaluate_sgte(element, "LIQUID", t) for element in self.elements)
        return lambda x: (
            (1 - x) * (a + R * t * log(1 - x))
            + x * (b + R * t * log(x))
            + compute_redlich_kister_excess(phase_parameters, x, t)
            + compute_magnetic_gibbs(self.elements, name, x, t)
        )

    def compute_fixed_state(self, name, t):
        """Return x and G of a compound or a solid element."""
        counts = {element: int(count or 1) for element, count in re.findall(r"([A-Z][a-z]?)(\d*)", name)}
        x = counts.get(self.elements[1], 0) / sum(counts.values())
        gibbs = self.p.get(f"dH_{name}", 0) - t * self.p.get(f"dS_{name}", 0)
        if self.compounds.get(name) != "liquid":
            gibbs += (1 - x) * self.compute_solid_gibbs(self.elements[0], t) + x * self.compute_solid_gibbs(
                self.elements[1], t
            )
        return x, gibbs

    def compute_tangent(self, name, x, t):
        return compute_partials(self.make_gibbs_function(name, t), min(max(clip_composition(x), 1e-12), 1 - 1e-12))

    def compute_chord(self, first, second, t):
        (x1, g1), (x2, g2) = self.compute_fixed_state(first, t), self.compute_fixed_state(second, t)
        return g1 + (np.array([0, 1]) - x1) * (g2 - g1) / (x2 - x1)

    def minimize_tangent_distance(self, name, mu, t):
        """Return the minimum tangent-plane distance of phase `name` from the line `mu`, and its x."""
        if name not in self.solutions:
            x, gibbs = self.compute_fixed_state(name, t)
            return gibbs - (1 - x) * mu[0] - x * mu[1], x
        curve = self.make_gibbs_function(name, t)

        def compute_distance(u):
            return curve(expit(u)) - expit(-u) * mu[0] - expit(u) * mu[1]

        start = GRID[np.argmin(compute_distance(GRID))]
        result = minimize_scalar(
            compute_distance, bounds=(start - 0.25, start + 0.25), method="bounded", options={"xatol": 1e-7}
        )
        return result.fun, expit(result.x)

    def compute_row_tangent(self, row, t):
        """Return the tangent that `row` determines, and the name of the incipient phase."""
        names = row["of"].split("+")
        if row["quantity"] == "invariant":
            return self.compute_chord(*names, t), "LIQUID"
        first, second = {"liquidus": ["LIQUID", *names], "solidus": [*names, "LIQUID"]}.get(row["quantity"], names)
        return self.compute_tangent(first, row["x"], t), second

    def compute_row_distance(self, row, t):
        mu, incipient = self.compute_row_tangent(row, t)
        return self.minimize_tangent_distance(incipient, mu, t)[0]

    def solve_temperature(self, row, start):
        """Return the root between `start` / 3 and 2 `start`. Beyond those limits, 10 J/mol counts as 1 K."""
        sign = 1 if row["quantity"] == "liquidus" else -1
        last, is_above_root = start, sign * self.compute_row_distance(row, start) > 0
        for t in start * np.array([0.9, 0.7, 0.5, 1 / 3] if is_above_root else [1.1, 1.4, 1.7, 2]):
            if (sign * self.compute_row_distance(row, t) > 0) != is_above_root:
                return brentq(lambda t: self.compute_row_distance(row, t), last, t, xtol=1e-10)
            last = t
        return last - sign * self.compute_row_distance(row, last) / 10

    def compute_solvus_distance(self, row, x_per_kelvin):
        """Return a solvus point's distance in K, from the numerical derivatives of its driving force."""
        x, t, step = row["x"], row["value"], 1e-4 * row["x"] * (1 - row["x"])
        by_t = (self.compute_row_distance(row, t + 0.01) - self.compute_row_distance(row, t - 0.01)) / 0.02
        by_x = (
            self.compute_row_distance(row | {"x": x + step}, t)
            - self.compute_row_distance(row | {"x": x - step}, t)
        ) / (2 * step)
        return self.compute_row_distance(row, t) / np.sqrt(by_t**2 + (by_x * x_per_kelvin) ** 2 + 1e-4)
