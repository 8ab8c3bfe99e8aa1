"""Peer implementations for timing gaopt's objectives, each specialized for one problem.

The reference implementations in tests/plain are general, so timing them would favour gaopt.
"""

from math import log

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from tests.plain.liquids import R
from tests.plain.objective import ReferenceProblem
from tests.plain.phases import read_unary_rows


def load_columns(name, *keys):
    rows = ReferenceProblem(name).rows
    return [np.array([row[key] for row in rows]) for key in keys]


def build_na_tl():
    x, measured = load_columns("na-tl", "x", "value")

    def evaluate(p):
        w = p[0] + p[1] * x + p[2] * x**2
        beta = np.sqrt(1 + 4 * x * (1 - x) * (np.exp(2 * w / (6 * R * 648)) - 1))
        return np.sum((2 * x * (1 - x) * w / (beta + 1) - measured) ** 2)

    return evaluate


def build_pb_sb():
    x, of, gamma = load_columns("pb-sb", "x", "of", "value")
    a, is_first, measured = 1 - x, of == "Pb", np.log(gamma)

    def evaluate(p):
        d = a - x
        total, slope = p[0] + p[1] * d + p[2] * d**2 + p[3] * d**3, p[1] + 2 * p[2] * d + 3 * p[3] * d**2
        partial = np.where(is_first, x**2 * (total + 2 * a * slope), a**2 * (total - 2 * x * slope))
        return np.sum((partial / (R * 923) - measured) ** 2)

    return evaluate


def build_al_sn():
    x, of, gamma = load_columns("al-sn", "x", "of", "value")
    x = x.clip(1e-14, 1 - 1e-14)
    a, is_first, measured = 1 - x, of == "Al", np.log(gamma)
    square, cube, ln_x = np.log(a / x**2 + 1), np.log(a / x**3 + 1), np.log(x)

    def evaluate(p):
        w0, w1, w2, k, m = p
        if k + m >= 1:
            return np.inf
        mixed, free = np.log(1 - (k + m) * a - k * x**2 - m * x**3), np.log(x - k * x**2 - m * x**3)
        first = (1 - k - m) * (log(1 - k - m) - mixed) + (k * x**2 + 2 * m * x**3) * (free - mixed)
        first += k * (x**2 * square - square - 2 * ln_x) + m * (2 * x**3 * cube - cube - 3 * ln_x)
        first += (w0 - w1) * x**2 + 2 * (w1 - w2) * x**3 + 3 * w2 * x**4
        second = free - mixed - ln_x + a**2 * (w0 + 2 * w1 * x + 3 * w2 * x**2)
        second -= k * x * (2 - x) * (free - mixed + square) + m * x**2 * (3 - 2 * x) * (free - mixed + cube)
        return np.sum((np.where(is_first, first, second) - measured) ** 2)

    return evaluate


def build_al_ba():
    x, activity = load_columns("al-ba", "x", "value")
    x, rt = x[:9], R * 1373
    measured = rt * (x * np.log(activity[:9]) + (1 - x) * np.log(activity[9:]))

    def compute_gibbs(n3, x, v12, v13, v23, g, v3):
        n1, n2 = 1 - x - 5 * n3, x - 4 * n3
        volume = 18.7 * n1 + 69 * n2 + v3 * n3
        phi1, phi2, phi3 = 18.7 * n1 / volume, 69 * n2 / volume, v3 * n3 / volume
        mixing = rt * (n1 * log(phi1) + n2 * log(phi2) + n3 * log(phi3))
        return -n3 * g + mixing + n1 * phi2 * v12 + n2 * phi3 * v23 + n1 * phi3 * v13

    def evaluate(p):
        options = {"method": "bounded", "options": {"xatol": 1e-10}}
        minima = [
            minimize_scalar(compute_gibbs, bounds=(0, min((1 - y) / 5, y / 4)), args=(y, *p), **options).fun
            for y in x
        ]
        return np.sum((minima - measured) ** 2)

    return evaluate


def build_ba_cu(name):
    reference_problem = ReferenceProblem(name)
    compositions = {"Ba": 0, "BaCu": 0.5, "BaCu13": 13 / 14, "Cu": 1}
    keys = ("T_to", "T^0", "T^1", "TlnT", "T^2", "T^3", "T^7", "T^-1", "T^-9")
    tables = [
        [[row.get(key, 0) for key in keys] for row in read_unary_rows(*pair)]
        for pair in [("Ba", "BCC_A2"), ("Ba", "LIQUID"), ("Cu", "FCC_A1"), ("Cu", "LIQUID")]
    ]

    def evaluate_sgte(table, t):
        _, a, b, c, d, e, f, g, h = next(row for row in table if t < row[0])
        return a + b * t + c * t * log(t) + d * t**2 + e * t**3 + f * t**7 + g / t + h / t**9

    def evaluate(point):
        p = reference_problem.values(point)

        def compute_solid_gibbs(phase, t):
            ba, liquid_ba, cu, liquid_cu = (evaluate_sgte(table, t) for table in tables)
            return (
                (1 - compositions[phase]) * (ba - liquid_ba)
                + compositions[phase] * (cu - liquid_cu)
                + p.get(f"dH_{phase}", 0)
            )

        def compute_liquidus_residual(t, x, phase):
            w, y = p["L0"] + p["L0_T"] * t, compositions[phase]
            return (
                compute_solid_gibbs(phase, t)
                - (1 - y) * (R * t * log(1 - x) + w * x**2)
                - y * (R * t * log(x) + w * (1 - x) ** 2)
            )

        def compute_invariant_residual(t, left, right):
            w, start = p["L0"] + p["L0_T"] * t, compute_solid_gibbs(left, t)
            slope = (compute_solid_gibbs(right, t) - start) / (compositions[right] - compositions[left])

            def compute_tangent_distance(x):
                liquid = R * t * (x * log(x) + (1 - x) * log(1 - x)) + w * x * (1 - x)
                return liquid - start - slope * (x - compositions[left])

            return minimize_scalar(
                compute_tangent_distance, bounds=(0, 1), method="bounded", options={"xatol": 1e-7}
            ).fun

        pairs = {row["of"] for row in reference_problem.rows if row["quantity"] == "invariant"}
        invariants = {
            pair: brentq(compute_invariant_residual, 400, 1500, args=tuple(pair.split("+"))) for pair in pairs
        }

        def calculate_value(quantity, of, x):
            if quantity == "partial_enthalpy":
                return p["L0"] * (x if of == "Ba" else 1 - x) ** 2
            if quantity == "liquidus":
                return brentq(compute_liquidus_residual, 300, 2000, args=(x, of))
            return invariants[of] if quantity == "invariant" else p[f"dH_{of}"]

        deviations = np.array(
            [calculate_value(row["quantity"], row["of"], row["x"]) - row["value"] for row in reference_problem.rows]
        )
        return (
            reference_problem.compute_deviance(p, deviations)
            if name == "ba-cu"
            else np.sum((deviations / reference_problem.sigmas()) ** 2)
        )

    return evaluate


def build_pycalphad_equilibria(system, points):
    """Return a function that computes the equilibrium Gibbs energy at each (x, T), in one Workspace."""
    from pycalphad import Database, Workspace
    from pycalphad import variables as v

    from gaopt._alloys.formats.tdb_writer import format_tdb

    database = Database.from_string(format_tdb(system), fmt="tdb")
    first, second = map(str.upper, system.components)
    conditions = {v.N: 1, v.P: 101325, v.T: 1000, v.X(second): 0.5}
    workspace = Workspace(database, [first, second, "VA"], list(database.phases), conditions)

    def compute_energies():
        energies = []
        for x, temperature in points:
            workspace.conditions = conditions | {v.T: temperature, v.X(second): min(x, 1 - 1e-6)}
            energies.append(float(workspace.get("GM")))
        return energies

    return compute_energies
