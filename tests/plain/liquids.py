"""The liquid models as the papers print them, in plain NumPy and SciPy. Nothing here imports gaopt.

Each takes the parameters, x and T, and returns RT ln gamma and the partial enthalpy, each a pair for A and B.
"""

import numpy as np
from numpy import log
from scipy.optimize import brentq
from scipy.special import expit

R = 8.314462618
STEP = 1e-30  # The complex step, which differentiates without rounding error.


def clip_composition(x):
    return min(max(x, 1e-14), 1 - 1e-14)


def compute_partials(integral, x):
    value = integral(x + STEP * 1j)
    slope = value.imag / STEP
    return np.array([value.real - x * slope, value.real + (1 - x) * slope])


def evaluate_series(p, letter, z, t):
    return sum((p.get(f"{letter}{k}", 0) + p.get(f"{letter}{k}_T", 0) * t) * z**k for k in range(6))


def compute_redlich_kister_excess(p, x, t):
    return x * (1 - x) * evaluate_series(p, "L", 1 - 2 * x, t)


def evaluate_redlich_kister(p, x, t):
    return [
        compute_partials(lambda y, temperature=temperature: compute_redlich_kister_excess(p, y, temperature), x)
        for temperature in (t, 0)
    ]


def evaluate_quasichemical(p, x, t):
    z = p.get("z", 6)

    def compute_eta_beta(y):
        eta = np.exp(evaluate_series(p, "W", y, t) / (z * R * t))
        return eta, np.sqrt((1 - 2 * y) ** 2 + 4 * y * (1 - y) * eta**2)

    def compute_gibbs(y):
        eta, beta = compute_eta_beta(y)
        minor = y if y.real < 0.5 else 1 - y
        larger = beta + 1 - 2 * minor
        smaller = 4 * y * (1 - y) * eta**2 / larger  # beta - 1 + 2 minor, without the cancellation.
        total = (1 - minor) * log(larger / (1 - minor)) + minor * log(smaller / minor) - log(beta + 1)
        return 0.5 * z * R * t * total

    def compute_enthalpy(y):
        return 2 * y * (1 - y) * evaluate_series(p, "W", y, 0) / (compute_eta_beta(y)[1] + 1)

    return compute_partials(compute_gibbs, clip_composition(x)), compute_partials(compute_enthalpy, x)


def evaluate_possr(p, x, t):
    """Evaluate Popescu and Taloi's eq. 1, and their eq. 2 with the sign corrected."""
    x = clip_composition(x)
    a, k, m = 1 - x, p["lambda1"], p["lambda2"]
    if k + m >= 1:
        return np.full(2, np.nan), None
    ln_denominator, ln_numerator = log(1 - (k + m) * a - k * x**2 - m * x**3), log(x - k * x**2 - m * x**3)
    square, cube = log(a / x**2 + 1), log(a / x**3 + 1)
    ln_gamma_a = (
        (1 - k - m) * log(1 - k - m)
        - (1 - k - m + k * x**2 + 2 * m * x**3) * ln_denominator
        + k * x**2 * square
        + 2 * m * x**3 * cube
        - k * log(a + x**2)
        - m * log(a + x**3)
        + (k * x**2 + 2 * m * x**3) * ln_numerator
        + (p["w0"] - p["w1"]) * x**2
        + 2 * (p["w1"] - p["w2"]) * x**3
        + 3 * p["w2"] * x**4
    )
    ln_gamma_b = (
        (1 - k * x * (2 - x) - m * x**2 * (3 - 2 * x)) * (ln_numerator - ln_denominator)
        - log(x)
        - k * x * (2 - x) * square
        - m * x**2 * (3 - 2 * x) * cube
        + a**2 * (p["w0"] + 2 * p["w1"] * x + 3 * p["w2"] * x**2)
    )
    return R * t * np.array([ln_gamma_a, ln_gamma_b]), None


def compute_associate_energy(p, amounts, t):
    """Evaluate Srikanth and Jacob's eq. 8. At t = 0 it is the enthalpy."""
    n1, n2, n3 = amounts
    g, v12, v13, v23 = (p.get(name, 0) + p.get(f"{name}_T", 0) * t for name in ("g", "v12", "v13", "v23"))
    volumes = [n * p.get(f"V{i}", 1) for i, n in enumerate(amounts, 1)]
    phi1, phi2, phi3 = (volume / sum(volumes) for volume in volumes)
    mixing = R * t * (n1 * log(phi1) + n2 * log(phi2) + n3 * log(phi3))
    return -n3 * g + mixing + n1 * phi2 * v12 + n2 * phi3 * v23 + n1 * phi3 * v13


def compute_associate_potentials(p, amounts, t):
    def perturb_amount(i):
        return [n * (1 + STEP * 1j * (k == i)) for k, n in enumerate(amounts)]

    return [compute_associate_energy(p, perturb_amount(i), t).imag / (STEP * amounts[i]) for i in range(3)]


def find_associate_minima(p, x, t):
    """Return the amounts of the species at each minimum of G, lowest first, by a scan for the roots of eq. 13."""
    m, n = p["m"], p["n"]
    max_amount = min((1 - x) / m, x / n)
    leftover = (0, max(x - n * max_amount, 0)) if (1 - x) / m < x / n else (max(1 - x - m * max_amount, 0), 0)

    def compute_amounts(u):
        return (
            leftover[0] + m * max_amount * expit(-u),
            leftover[1] + n * max_amount * expit(-u),
            max_amount * expit(u),
        )

    def compute_affinity(u):
        mu = compute_associate_potentials(p, compute_amounts(u), t)
        return mu[2] - m * mu[0] - n * mu[1]

    grid = np.array([-550, *np.linspace(-14, 14, 561), 550])
    signs = compute_affinity(grid) > 0
    roots = [
        brentq(compute_affinity, *grid[i : i + 2], xtol=1e-13) for i in np.flatnonzero(~signs[:-1] & signs[1:])
    ]
    roots += [grid[0]] * int(signs[0])
    return sorted(map(compute_amounts, roots), key=lambda state: compute_associate_energy(p, state, t))


def evaluate_associate(p, x, t, with_partial_enthalpy=True):
    def compute_enthalpy(y):
        return compute_associate_energy(p, find_associate_minima(p, y, t)[0], 0)

    state = find_associate_minima(p, x, t)[0]
    excess = np.array(compute_associate_potentials(p, state, t)[:2]) - R * t * log([1 - x, x])
    slope = (compute_enthalpy(x + 1e-6) - compute_enthalpy(x - 1e-6)) / 2e-6 if with_partial_enthalpy else 0
    return excess, compute_associate_energy(p, state, 0) + np.array([-x, 1 - x]) * slope


MODELS = {
    "redlich-kister": evaluate_redlich_kister,
    "quasichemical": evaluate_quasichemical,
    "possr": evaluate_possr,
    "associate": evaluate_associate,
}
