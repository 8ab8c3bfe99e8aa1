"""The residuals of cr-v, which are roots of a minimum, in interval arithmetic. Nothing here imports gaopt.

A solidus temperature is a zero of F(T), the minimum distance of the liquid from the solid's tangent:

    F = min over y of (1 - y) A + y B + RT (y ln y + (1 - y) ln(1 - y)) + L y (1 - y),

where A and B are the pure liquids' Gibbs energies minus the solid's chemical potentials. F may have several zeros
or none, so this encloses all within WINDOW of the measurement, and gives a row without one the residual WINDOW. The
objective's penalty for other stable phases is nonnegative, and is omitted.
"""

import csv
from pathlib import Path

import numpy as np

from tests.proofs.alloys import R, read_column
from tests.proofs.branch_and_bound import subtract_midpoint
from tests.proofs.intervals import Dual, Interval, where

SIGMA, WINDOW = 5.0, 90.0  # K. A residual of WINDOW contributes 324, more than the best fit.
JUMP = 1.0  # J/mol. SGTE's functions jump by less between their ranges, as `build_fusion_ranges` checks.
UNARY = Path(__file__).parents[2] / "gaopt/_alloys/data/unary.csv"
UNKNOWN = Interval(np.nan)


def raise_to_power(base, exponent):
    return base if exponent == 1 else (base.log() * exponent).exp()


def make_variable(t):
    return Dual(t, Interval(1.0))


def read_unary_rows(element, phase):
    rows = csv.DictReader(line for line in UNARY.read_text().splitlines() if not line.startswith("#"))
    matches = [row for row in rows if (row.pop("element"), row.pop("phase")) == (element, phase)]
    return [{key: float(text or 0) for key, text in row.items()} for row in matches[-2:]]


def build_fusion_ranges(element):
    """Return G(liquid) - G(bcc) below and above the melting point, and that point."""

    def make_difference(liquid, solid):
        assert (liquid["TlnT"], liquid["T_to"]) == (solid["TlnT"], solid["T_to"])
        keys = [key for key in liquid if "^" in key and liquid[key] != solid[key]]
        return lambda t: sum(raise_to_power(t, int(key[2:])) * (Interval(liquid[key]) - solid[key]) for key in keys)

    liquid = read_unary_rows(element, "LIQUID")
    below, above = map(make_difference, liquid, read_unary_rows(element, "BCC_A2"))
    melting = Interval(liquid[0]["T_to"])
    assert (below(melting) - above(melting)).magnitude < JUMP
    assert liquid[0]["T_from"] < 1900
    return below, above, float(melting.low)


def compute_hull(first, second):
    return Interval(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def enclose_fusion(ranges, t):
    below, above, melting = ranges
    solid_side, liquid_side = below(make_variable(t)), above(make_variable(t))

    def select_range(first, second):
        return where(t.high < melting, first, where(t.low > melting, second, compute_hull(first, second)))

    return Dual(
        select_range(solid_side.value, liquid_side.value),
        select_range(solid_side.derivatives, liquid_side.derivatives),
    )


def compute_magnetic_potentials(chromium, x, t):
    """Evaluate Hillert and Jarl's term above the critical temperature. Of the two elements, only Cr has one."""
    a, moment, norm = 1 - x, -chromium["moment"], Interval(518) / 1125 + Interval(11692) / 15975 * 1.5
    ratio = a * -chromium["T_critical"] / t
    terms = [(k, raise_to_power(ratio, k) / divisor) for k, divisor in ((5, 10), (15, 315), (25, 1500))]
    series, ln_moment, factor = sum(term for _, term in terms), (1 + a * moment).log(), -t * R / norm
    gibbs = factor * ln_moment * series
    by_a = factor * (series * moment / (1 + a * moment) + ln_moment * sum(term * k for k, term in terms) / a)
    return gibbs + by_a * x, gibbs - by_a * a


def bound_logit(field, interaction):
    """Return an upper bound of u = logit(y) at the minimum, where u - interaction tanh(u / 2) = `field`.

    By symmetry, u has the sign of `field`. It increases with `field`, and |u| with `interaction`.
    """
    is_positive = field.high >= 0
    magnitude, coupling = abs(field.high), np.where(is_positive, interaction.high, interaction.low)
    low, high = np.zeros_like(magnitude), magnitude + abs(coupling)
    for _ in range(42):
        midpoint = 0.5 * (low + high)
        is_above_root = midpoint - coupling * np.tanh(midpoint / 2) > magnitude
        low, high = np.where(is_above_root, low, midpoint), np.where(is_above_root, midpoint, high)
    # The bisection gives a candidate. There is one positive root, so an interval evaluation verifies its side.
    u = Interval(np.where(is_positive, high + 1e-10, np.maximum(low - 1e-10, 0.0)))
    excess = u - (1 - 2 / (u.exp() + 1)) * coupling - magnitude
    is_verified = np.where(is_positive, excess.low > 0, (excess.high < 0) | (u.low == 0))
    return np.where(is_verified, np.where(is_positive, u.low, -u.low), np.nan)


def enclose_relative_entropy(u, x):
    """Enclose y ln(y / x) + (1 - y) ln((1 - y) / (1 - x)) for y = expit(u). It is convex in y, and 0 at y = x."""

    def evaluate_at(end):
        y, complement = 1 / (1 + Interval(-end).exp()), 1 / (1 + Interval(end).exp())
        return y * (y / x).log() + complement * (complement / (1 - x)).log()

    at_limits = compute_hull(evaluate_at(u.low), evaluate_at(u.high))
    return Interval(np.where((u - (x / (1 - x)).log()).mignitude > 0, at_limits.low, 0.0), at_limits.high)


def enclose_solidus_temperatures(spec, rows):
    assert [parameter["name"] for parameter in spec["parameters"]] == ["L0", "L0_BCC_A2", "L1_BCC_A2"]
    assert {(row["quantity"], row["uncertainty"]) for row in rows} == {("solidus", "")}
    x, measured = read_column(rows, "x_V"), read_column(rows, "value")
    a, ranges, chromium = (
        1 - x,
        [build_fusion_ranges("Cr"), build_fusion_ranges("V")],
        read_unary_rows("Cr", "BCC_A2")[0],
    )
    # What L0 and L1 of the solid add to each element's potential.
    coefficients = [(x.square(), x.square() * (3 - 4 * x)), (a.square(), a.square() * (1 - 4 * x))]

    def enclose_distance(box, t):
        """Enclose F and its derivatives by T and the parameters, which are those at fixed y (Danskin's theorem)."""
        magnetic = compute_magnetic_potentials(chromium, x, make_variable(t))
        # A and B without their ideal parts, which join the liquid's in a relative entropy.
        first, second = (
            enclose_fusion(ranges[i], t)
            - magnetic[i]
            - (box[:, [1]] * coefficients[i][0] + box[:, [2]] * coefficients[i][1])
            for i in range(2)
        )
        field, interaction = (first.value - second.value) / (t * R) + (x / a).log(), box[:, [0]] / (t * R)
        u = Interval(-bound_logit(-field, interaction), bound_logit(field, interaction))
        y, complement = 1 / (1 + (-u).exp()), 1 / (1 + u.exp())
        mixing, pairs = enclose_relative_entropy(u, x), (y * complement) & Interval(0, 0.25)

        def compute_mean(of_first, of_second):
            return (of_first + y * (of_second - of_first)) & (complement * of_first + y * of_second)

        value = compute_mean(first.value, second.value) + mixing * t * R + pairs * box[:, [0]]
        by_parameter = [pairs, *(-compute_mean(coefficients[0][k], coefficients[1][k]) for k in range(2))]
        stacked = Interval(
            [derivative.low for derivative in by_parameter], [derivative.high for derivative in by_parameter]
        )
        return value, compute_mean(first.derivatives, second.derivatives) + mixing * R, stacked

    def enclose(box):
        """Take interval Newton steps. At each zero T, 0 = F(t, midpoint) + F_T (T - t) + F_p (p - midpoint)."""
        zeros = measured + Interval(np.full((len(box.low), 1), -WINDOW), WINDOW)
        min_residual = np.zeros_like(zeros.low)
        for step in range(3):
            t = Interval(zeros.midpoint)
            _, by_t, by_parameter = enclose_distance(box, zeros)
            jump = np.where(zeros.high < min(fusion_range[2] for fusion_range in ranges), 0.0, 2 * JUMP)
            at_midpoint = enclose_distance(Interval(box.midpoint), t)[0] + Interval(-jump, jump)
            over_box = at_midpoint + (by_parameter * subtract_midpoint(box)[:, :, None]).sum(0)
            if step == 0:  # This holds also where F_T may vanish.
                distance = Interval(over_box.mignitude) / by_t.magnitude - (t - measured).magnitude
                min_residual = np.fmin(np.fmax(distance.low, 0.0), WINDOW)
            narrowed = zeros & (t - over_box / by_t)
            is_empty = narrowed.low > narrowed.high
            min_residual, zeros = np.where(is_empty, WINDOW, min_residual), where(is_empty, zeros, narrowed)
        # Signs do not count in a sum of squares, so a row known only by its magnitude is returned as positive.
        has_magnitude_only = min_residual > (zeros - measured).mignitude
        residuals = where(has_magnitude_only, Interval(min_residual, np.inf), zeros - measured)
        linear = where(has_magnitude_only, UNKNOWN, t - measured - at_midpoint / by_t)
        return residuals / SIGMA, linear / SIGMA, -by_parameter / by_t / SIGMA

    return enclose
