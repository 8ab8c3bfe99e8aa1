"""A reference implementation of the fluid objectives in NumPy and SciPy. It does not import gaopt."""

import csv
import tomllib
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, fsolve

R = 8.314462618
PROBLEMS = Path(__file__).parents[2] / "problems"
NAMES = sorted(
    path.parent.name
    for path in PROBLEMS.glob("*/problem.toml")
    if tomllib.loads(path.read_text(encoding="utf-8")).get("domain") == "fluids"
)


def compute_taus(p, T):
    return [p.get(f"a{ij}", 0) + p.get(f"b{ij}", 0) / T + p.get(f"g{ij}", 0) / (R * T) for ij in ("12", "21")]


def evaluate_wilson(p, first, second, x1, T):
    (t12, t21), x2 = compute_taus(p, T), 1 - x1
    l12, l21 = second["volume"] / first["volume"] * np.exp(-t12), first["volume"] / second["volume"] * np.exp(-t21)
    s1, s2 = x1 + l12 * x2, x2 + l21 * x1
    return -np.log(s1) + x2 * (l12 / s1 - l21 / s2), -np.log(s2) + x1 * (l21 / s2 - l12 / s1)


def evaluate_nrtl(p, first, second, x1, T):
    (t12, t21), x2, alpha = compute_taus(p, T), 1 - x1, p.get("alpha", 0.3)
    g12, g21 = np.exp(-alpha * t12), np.exp(-alpha * t21)
    return (
        x2**2 * (t21 * (g21 / (x1 + x2 * g21)) ** 2 + t12 * g12 / (x2 + x1 * g12) ** 2),
        x1**2 * (t12 * (g12 / (x2 + x1 * g12)) ** 2 + t21 * g21 / (x1 + x2 * g21) ** 2),
    )


def compute_combinatorial_parts(r, q, x1):
    x2 = 1 - x1
    v = [size / (x1 * r[0] + x2 * r[1]) for size in r]
    w = [v[i] * (x1 * q[0] + x2 * q[1]) / q[i] for i in (0, 1)]
    return [np.log(v[i]) + 1 - v[i] - 5 * q[i] * (np.log(w[i]) + 1 - w[i]) for i in (0, 1)]


def evaluate_uniquac(p, first, second, x1, T):
    e12, e21 = (np.exp(-tau) for tau in compute_taus(p, T))
    q1, q2 = first["q"], second["q"]
    c1, c2 = compute_combinatorial_parts((first["r"], second["r"]), (q1, q2), x1)
    t1 = x1 * q1 / (x1 * q1 + (1 - x1) * q2)
    t2 = 1 - t1
    s1, s2 = t1 + t2 * e21, t2 + t1 * e12
    return c1 + q1 * (-np.log(s1) + t2 * (e21 / s1 - e12 / s2)), c2 + q2 * (
        -np.log(s2) + t1 * (e12 / s2 - e21 / s1)
    )


def evaluate_unifac(p, first, second, x1, T):
    groups = list({group["name"]: group for group in first["groups"] + second["groups"]}.values())
    nu = np.array(
        [[sum(h["count"] for h in c["groups"] if h["name"] == g["name"]) for g in groups] for c in (first, second)]
    )
    Q, size = np.array([g["Q"] for g in groups]), np.array([g["R"] for g in groups])
    a, b = (np.array([[p.get(f"{t}_{m['main']}_{n['main']}", 0) for n in groups] for m in groups]) for t in "ab")
    T = T[:, None, None]
    psi = np.exp(-(a + b * (T - 298.15)) / T)

    def compute_ln_group_gammas(x):
        theta = (x[:, None] * nu[0] + (1 - x[:, None]) * nu[1]) * Q
        theta = theta / theta.sum(axis=1, keepdims=True)
        s = np.einsum("im,imk->ik", theta, psi)
        return Q * (1 - np.log(s) - np.einsum("im,ikm->ik", theta / s, psi))

    mixed, parts = compute_ln_group_gammas(x1), compute_combinatorial_parts(nu @ size, nu @ Q, x1)
    return [parts[i] + (mixed - compute_ln_group_gammas(np.full_like(x1, 1 - i))) @ nu[i] for i in (0, 1)]


def compute_psat(component, T):
    c = {"shift": 0, "C": 0, "D": 0, "E": 0} | component["vapour_pressure"]
    return np.exp(c["A"] + c["B"] / (T + c["shift"]) + c["C"] * np.log(T) + c["D"] * T ** c["E"])


def compute_virial(component, T):
    """Return Tsonopoulos's B of a pure substance."""
    Tc, Pc, family = component["critical_temperature"], component["critical_pressure"], component.get("family")
    t, mu = Tc / T, 1e5 * (component.get("dipole_moment", 0) * 2.99792458e29) ** 2 * Pc / 101325 / Tc**2
    polar = {None: (0, 0), "water": (-0.0109, 0), "alcohol": (0.0878, 0.00908 + 0.0006957 * mu)}
    a, b = polar.get(family, (-2.14e-4 * mu - 4.308e-21 * mu**8, 0))
    simple = 0.1445 - 0.330 * t - 0.1385 * t**2 - 0.0121 * t**3 - 0.000607 * t**8
    acentric = 0.0637 + 0.331 * t**2 - 0.423 * t**3 - 0.008 * t**8
    return R * Tc / Pc * (simple + component["acentric_factor"] * acentric + a * t**6 - b * t**8)


def solve_dimer_vapour(pair, activities, saturated, T):
    """Return P and y1 over a solvent (1) and a carboxylic acid (2) other than formic acid."""
    K = np.exp(-136 / R + 58500 / (R * T)) / 101325
    slopes = np.array([pair[0]["volume"] - compute_virial(pair[0], T), pair[1]["volume"] + 0 * T]) / (R * T)
    monomers = np.array([saturated[0], (np.sqrt(1 + 4 * K * saturated[1]) - 1) / (2 * K)])
    at_zero_pressure = activities * monomers * np.exp(-slopes * saturated)
    limit, P = 0.5 / np.average(slopes, axis=0, weights=at_zero_pressure), 0.0
    for _ in range(300):
        solvent, acid = at_zero_pressure * np.exp(slopes * np.minimum(P, limit))
        P = solvent + acid + K * acid**2
    return P, solvent / (P + K * acid**2)


class ReferenceProblem:
    def __init__(self, name, objective=None):
        directory = PROBLEMS / name
        spec = tomllib.loads((directory / "problem.toml").read_text(encoding="utf-8"))
        self.names = [item["name"] for item in spec["parameters"]]
        self.model = globals()["evaluate_" + spec["liquid"]["model"]]
        self.vapour = spec.get("vapour", "ideal")
        self.objective = objective or spec.get("objective", {}).get("name", "weighted")
        constants, tables = {item["name"]: item for item in spec["constants"]}, {}
        for row in csv.DictReader((directory / "data.csv").read_text(encoding="utf-8").splitlines()):
            key = row.get("system") or "--".join(spec["components"]), row["quantity"]
            tables.setdefault(key, []).append(
                [float(row[c] or "nan") for c in ("T_K", "P_Pa", "x1", "y1", "value")]
            )
        self.blocks = []
        for (system, quantity), rows in tables.items():
            pair, columns = [constants[item] for item in system.split("--")], np.array(rows).T.copy()
            saturated = [compute_psat(item, columns[0]) for item in pair] if quantity == "vle" else None
            self.blocks.append((getattr(self, f"evaluate_{quantity}"), pair, saturated, columns))

    def __call__(self, x):
        p = dict(zip(self.names, x, strict=True))
        return sum(part(p, pair, saturated, *columns) for part, pair, saturated, columns in self.blocks)

    def compute_bubble_point(self, p, pair, x1, T, saturated=None):
        (ln1, ln2), (p1, p2) = self.model(p, *pair, x1, T), saturated or [compute_psat(item, T) for item in pair]
        if self.vapour == "dimer":
            return solve_dimer_vapour(pair, np.array([x1 * np.exp(ln1), (1 - x1) * np.exp(ln2)]), (p1, p2), T)
        first = x1 * np.exp(ln1) * p1
        total = first + (1 - x1) * np.exp(ln2) * p2
        return total, first / total

    def evaluate_vle(self, p, pair, saturated, T, P, x1, y1, _):
        if self.objective == "relative-gamma":
            ln1, ln2 = self.model(p, *pair, x1, T)
            first, second = y1 * P / (x1 * saturated[0]), (1 - y1) * P / ((1 - x1) * saturated[1])
            return np.sum((np.exp(ln1) / first - 1) ** 2 + (np.exp(ln2) / second - 1) ** 2)
        if self.objective == "error-in-variables":
            x, t = (np.array([p[f"{name}_{k + 1}"] for k in range(len(T))]) for name in ("x1", "T"))
            pressure, y = self.compute_bubble_point(p, pair, x, t)
            errors = [(x - x1) / 0.002, (t - T) / 0.1, (y - y1) / 0.002, (pressure / P - 1) / 0.001]
            return np.sum(np.square(errors))
        if self.objective == "bubble-temperature":
            t = np.array([self.solve_boiling_point(p, pair, *row) for row in zip(x1, P, T, strict=True)])
            return np.sum(((t - T) / 0.3) ** 2) + np.nansum(
                ((self.compute_bubble_point(p, pair, x1, t)[1] - y1) / 0.01) ** 2
            )
        pressure, y = self.compute_bubble_point(p, pair, x1, T, saturated)
        if self.objective == "relative-pressure":
            return np.sum((pressure / P - 1) ** 2)
        return np.sum(((pressure / P - 1) / 0.01) ** 2) + np.nansum(((y - y1) / 0.01) ** 2)

    def solve_boiling_point(self, p, pair, x1, P, initial):
        return brentq(lambda t: self.compute_bubble_point(p, pair, x1, t)[0] - P, initial - 20, initial + 20)

    def evaluate_enthalpy_excess(self, p, pair, _, T, P, x1, y1, value):
        ln1, ln2 = self.model(p, *pair, x1, T + 1e-20j)  # The complex step gives an exact derivative.
        return np.sum(((-R * T**2 * (x1 * ln1 + (1 - x1) * ln2).imag / 1e-20 - value) / 20) ** 2)

    def compute_activities(self, p, pair, x1, T):
        ln1, ln2 = self.model(p, *pair, x1, T)
        return np.array([x1 * np.exp(ln1), (1 - x1) * np.exp(ln2)])

    def evaluate_lle(self, p, pair, _, T, P, x1, y1, value):
        if self.objective == "solubility":
            measured = np.log([x1 / (1 - x1), y1 / (1 - y1)]).T
            ends = [self.solve_split(p, pair, t, start) for t, start in zip(T, measured, strict=True)]
            return np.sum(((ends - measured) / 0.05) ** 2)
        poor, rich = self.compute_activities(p, pair, x1, T), self.compute_activities(p, pair, y1, T)
        return np.sum(((poor - rich) / (poor + rich)) ** 2) / (1 if self.objective == "activity" else 0.01**2)

    def solve_split(self, p, pair, T, start):
        def compute_differences(u):
            return np.diff(np.log(self.compute_activities(p, pair, 1 / (1 + np.exp(-u)), T))).ravel()

        return fsolve(compute_differences, start, xtol=1e-11)
