"""Peng-Robinson from its textbook formulas in the compressibility factor. It shares no code with gaopt."""

import numpy as np
from scipy.optimize import fsolve

R = 8.314462618
ROOT_TWO = np.sqrt(2)
OMEGA_A, OMEGA_B = 0.4572355289213822, 0.07779607390388846


def mix(components, parameters, mixing_rule, x, temperature):
    """Return a, b, d(n b)/dn_i and d(n^2 a)/dn_i / n."""
    tc, pc, omega = np.array(
        [(c.critical_temperature, c.critical_pressure, c.acentric_factor) for c in components]
    ).T
    alpha = (1 + (0.37464 + 1.54226 * omega - 0.26992 * omega**2) * (1 - np.sqrt(temperature / tc))) ** 2
    a, b, rt = OMEGA_A * (R * tc) ** 2 / pc * alpha, OMEGA_B * R * tc / pc, R * temperature

    def get_matrix(pattern):
        numbers = range(1, len(x) + 1)
        return np.array([[parameters.get(pattern.format(i, j), 0.0) for j in numbers] for i in numbers])

    k = get_matrix("k{}{}") + get_matrix("k{}{}_T") * temperature
    k = k + k.T
    if mixing_rule == "van-der-waals":
        cross = np.sqrt(np.outer(a, a)) * (1 - k)
        return x @ cross @ x, x @ b, b, 2 * cross @ x
    # Wong and Sandler, AIChE J. 38 (1992) 671, appendix.
    tau = get_matrix("a{}{}") + get_matrix("b{}{}") / temperature + get_matrix("g{}{}") / rt
    g = np.exp(-parameters.get("alpha", 0.3) * tau)
    means = x @ (tau * g) / (x @ g)
    ln_gamma = means + (g * (tau - means)) @ (x / (x @ g))
    d_partial = a / (b * rt) + ln_gamma * ROOT_TWO / np.log(ROOT_TWO - 1)
    virials = np.add.outer(b - a / rt, b - a / rt) / 2 * (1 - k)
    q, d = x @ virials @ x, x @ d_partial
    b_mix = q / (1 - d)
    b_partial = 2 * virials @ x / (1 - d) - q / (1 - d) ** 2 * (1 - d_partial)
    return rt * b_mix * d, b_mix, b_partial, rt * (d * b_partial + b_mix * d_partial)


def list_phases(mixture, x, temperature, pressure):
    """Return (b / v, ln phi) for each root of the cubic, the densest first."""
    x, rt = np.asarray(x), R * temperature
    a, b, b_partial, a_partial = mix(mixture.components, mixture.parameters, mixture.mixing_rule, x, temperature)
    big_a, big_b = a * pressure / rt**2, b * pressure / rt
    roots = np.roots([1, big_b - 1, big_a - 3 * big_b**2 - 2 * big_b, big_b**3 + big_b**2 - big_a * big_b])
    phases = []
    for z in np.sort(roots[(roots.imag == 0) & (roots.real > big_b)].real):
        logarithm = np.log((z + (1 + ROOT_TWO) * big_b) / (z + (1 - ROOT_TWO) * big_b))
        attraction = big_a / (2 * ROOT_TWO * big_b) * (a_partial / a - b_partial / b) * logarithm
        phases.append((big_b / z, b_partial / b * (z - 1) - np.log(z - big_b) - attraction))
    return phases


def measure_imbalance(mixture, x, y, temperature, pressure):
    """Return the largest difference in ln f between the liquid `x` and the best less densely packed root of `y`."""
    errors = [np.inf]
    for liquid_packing, liquid in list_phases(mixture, x, temperature, pressure):
        for vapour_packing, vapour in list_phases(mixture, y, temperature, pressure):
            if vapour_packing < liquid_packing:
                errors.append(np.abs(np.log(x / y) + liquid - vapour).max())
    return min(errors)


def find_bubble_pressure(mixture, x, temperature, pressure, y):
    """Return the bubble pressure of `x`, by SciPy from the guesses `pressure` and `y`."""

    def compute_errors(unknowns):
        trial_pressure, amounts = np.exp(unknowns[0]), x * np.exp(unknowns[1:])
        liquid = list_phases(mixture, x, temperature, trial_pressure)[0][1]
        vapour = list_phases(mixture, amounts / amounts.sum(), temperature, trial_pressure)[-1][1]
        return [*(unknowns[1:] + vapour - liquid), amounts.sum() - 1]

    return np.exp(fsolve(compute_errors, np.log([pressure, *(y / x)]), xtol=1e-11, full_output=True)[0][0])


def find_critical_point(mixture, temperature, x1, pressure):
    """Return x1 and P of a binary where the first two derivatives of ln(f1 / f2) in x1 vanish."""

    def compute_errors(unknowns):
        values, step = [], 1e-3
        for fraction in unknowns[0] + step * np.arange(-2, 3):
            x = np.array([fraction, 1 - fraction])
            values.append(
                -np.diff(np.log(x) + list_phases(mixture, x, temperature, unknowns[1] * pressure)[0][1])[0]
            )
        return np.dot([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]], values) / (12 * np.array([step, step**2]))

    return fsolve(compute_errors, [x1, 1.0], epsfcn=1e-10, full_output=True)[0] * [1, pressure]
