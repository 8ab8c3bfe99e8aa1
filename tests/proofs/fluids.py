"""The residuals of the small fluid fits, in interval arithmetic, from their files. Nothing here imports gaopt.

Each model returns ln gamma of component i. The formulas repeat a parameter as seldom as possible, which keeps the
intervals narrow.
"""

from tests.proofs.alloys import R, read_column
from tests.proofs.branch_and_bound import make_mean_value_enclosure
from tests.proofs.intervals import Interval, concatenate


def evaluate_wilson(p, component_i, component_j, xi, xj, tau_ij, tau_ji):
    ratio = Interval(component_j["volume"]) / component_i["volume"]
    lambda_ij, lambda_ji = (-tau_ij).exp() * ratio, (-tau_ji).exp() / ratio
    return xj * (1 / (xi / lambda_ij + xj) - 1 / (xj / lambda_ji + xi)) - (xi + xj * lambda_ij).log()


def evaluate_nrtl(p, component_i, component_j, xi, xj, tau_ij, tau_ji):
    alpha = p.get("alpha", 0.3)
    root = (tau_ij * alpha / 2).exp()
    return xj.square() * (
        tau_ji / (xj + xi * (tau_ji * alpha).exp()).square() + tau_ij / (xj * root + xi / root).square()
    )


def compute_vapour_pressure(component, t):
    a, b, c, d, e, shift = (component["vapour_pressure"].get(key, 0.0) for key in (*"ABCDE", "shift"))
    return (a + b / (t + shift) + c * t.log() + d * (e * t.log()).exp()).exp()


def enclose_vapour_liquid(spec, rows):
    """Enclose the residuals for an ideal vapour, y_i P = x_i gamma_i Psat_i, at each row's T and x."""
    assert {row["quantity"] for row in rows} == {"vle"}
    assert set(spec.get("fixed", {})) <= {"alpha"}
    assert "sigma" not in spec.get("objective", {})
    model = {"wilson": evaluate_wilson, "nrtl": evaluate_nrtl}[spec["liquid"]["model"]]
    objective = spec["objective"]["name"]
    first, second = (
        {component["name"]: component for component in spec["constants"]}[name] for name in spec["components"]
    )
    t, pressure, x1 = (read_column(rows, key) for key in ("T_K", "P_Pa", "x1"))
    x2, y1 = 1 - x1, read_column(rows, "y1") if all(row.get("y1") for row in rows) else None
    ideal = [x * compute_vapour_pressure(component, t) / pressure for x, component in ((x1, first), (x2, second))]

    def compute_residuals(p):
        tau12, tau21 = p["g12"] / (t * R), p["g21"] / (t * R)
        # The partial pressures, in units of the measured pressure.
        p1 = model(p, first, second, x1, x2, tau12, tau21).exp() * ideal[0]
        p2 = model(p, second, first, x2, x1, tau21, tau12).exp() * ideal[1]
        if objective == "relative-gamma":
            return concatenate([p1 / y1 - 1, p2 / (1 - y1) - 1])
        assert objective == "relative-pressure"
        return p1 + p2 - 1

    return make_mean_value_enclosure(spec, compute_residuals)
