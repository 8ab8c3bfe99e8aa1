"""The residuals of the small alloy fits, in interval arithmetic, from their files. Nothing here imports gaopt."""

import numpy as np

from tests.proofs.branch_and_bound import make_mean_value_enclosure
from tests.proofs.intervals import Interval

R = 8.314462618
DEFAULT_SIGMA = {"activity": 0.05}


def read_column(rows, key):
    return Interval([float(row[key]) for row in rows])


def enclose_quasichemical_enthalpies(spec, rows):
    """Enclose H = 2 x (1 - x) W / (beta + 1), with W a polynomial in x: Li, Deng and Chen, eq. 4."""
    assert {row["quantity"] for row in rows} == {"enthalpy_mix"}
    assert spec["objective"] == {"errors": "unweighted"}
    x, t, measured = (read_column(rows, key) for key in (f"x_{spec['components'][1]}", "T_K", "value"))
    pairs = x * (1 - x)

    def compute_residuals(p):
        w = p["W0"] + p["W1"] * x + p["W2"] * x.square()
        beta = ((1 - 2 * x).square() + 4 * pairs * (w * (2 / (t * R * p["z"]))).exp()).sqrt()
        return 2 * pairs * w / (beta + 1) - measured

    return make_mean_value_enclosure(spec, compute_residuals)


def enclose_redlich_kister_activities(spec, rows):
    """Enclose the residuals in ln a of G = x (1 - x) sum (Lk + Lk_T T) (1 - 2x)^k."""
    x, t, measured = (read_column(rows, key) for key in (f"x_{spec['components'][1]}", "T_K", "value"))
    is_second = np.array([row["of"] == spec["components"][1] for row in rows], float)
    is_activity = np.array([{"activity": 1.0, "activity_coefficient": 0.0}[row["quantity"]] for row in rows])
    x_other = x * (1 - is_second) + (1 - x) * is_second
    target = measured.log() - (1 - x_other * is_activity).log()
    assert not any(row["uncertainty"] for row in rows)
    is_unweighted = spec.get("objective") == {"errors": "unweighted"}
    assert is_unweighted or "objective" not in spec
    sigma = np.array([1.0 if is_unweighted else DEFAULT_SIGMA[row["quantity"]] for row in rows])

    def compute_residuals(p):
        total, power, slope = 0.0, Interval(1.0), Interval(0.0)
        for k in range(4):
            partial = x_other.square() * (power + 2 * (1 - x_other) * slope * (1 - 2 * is_second))
            total = total + (p.get(f"L{k}", 0.0) + p.get(f"L{k}_T", 0.0) * t) * (partial / (t * R))
            power, slope = power * (1 - 2 * x), power * (k + 1)
        return (total - target) / sigma

    return make_mean_value_enclosure(spec, compute_residuals)
