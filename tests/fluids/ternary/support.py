"""Random mixtures, and implementations of the models and the flash that share no code with gaopt."""

import tomllib
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.spatial import ConvexHull
from scipy.special import expit, xlogy

import gaopt
from gaopt._fluids.multicomponent.potential import create_potential
from gaopt.fluids import Component, Group, MulticomponentMixture

R = 8.314462618
ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/ternary-tie-lines.csv"
ENERGY_NAMES = ["g12", "g13", "g21", "g23", "g31", "g32"]
ABSTRACT_COMPONENTS = [Component("a", r=0.92, q=1.4), Component("b", r=2.1, q=1.97), Component("c", r=6.09, q=5.18)]


@cache
def load_components(count):
    """Return the databank's constants, with the UNIFAC groups of a built-in problem."""
    spec = tomllib.loads((ROOT / "problems/unifac-ethanol/problem.toml").read_text(encoding="utf-8"))
    groups = {item["name"]: tuple(Group(**group) for group in item["groups"]) for item in spec["constants"]}
    names = ("water", "ethanol", "ethyl-acetate", "cyclohexane", "ethylene-glycol")[:count]
    return [replace(gaopt.fluids.component(name), groups=groups[name]) for name in names]


def create_random_mixture(model, count, rng, fraction=1 / 8):
    """Return a mixture whose terms lie within `fraction` of their default bounds."""
    components = load_components(count)
    values = {}
    for term in create_potential(model, components).terms:
        values[term.name] = rng.uniform(term.lower, term.upper) * (1 if term.name.startswith("alpha") else fraction)
    return MulticomponentMixture(components, model, values)


def get_matrix(mixture, prefix):
    count = len(mixture.components)
    matrix = np.zeros((count, count))
    for i, j in permutations(range(count), 2):
        matrix[i, j] = mixture.parameters.get(f"{prefix}{i + 1}{j + 1}", 0.0)
    return matrix


def create_thermo_model(mixture, x, T):
    thermo = pytest.importorskip("thermo")
    components, state = mixture.components, {"T": T, "xs": list(x)}
    a, b = get_matrix(mixture, "a"), get_matrix(mixture, "b") + get_matrix(mixture, "g") / R
    if mixture.model == "nrtl":
        alpha = get_matrix(mixture, "alpha") + mixture.parameters.get("alpha", 0.0) / 2
        return thermo.NRTL(**state, tau_as=a.tolist(), tau_bs=b.tolist(), alpha_cs=(alpha + alpha.T).tolist())
    if mixture.model == "wilson":
        volumes = np.array([component.volume for component in components])
        return thermo.Wilson(
            **state, lambda_as=(np.log(volumes / volumes[:, None]) - a).tolist(), lambda_bs=(-b).tolist()
        )
    if mixture.model == "uniquac":
        sizes = {"rs": [item.r for item in components], "qs": [item.q for item in components]}
        return thermo.UNIQUAC(**state, **sizes, tau_as=(-a).tolist(), tau_bs=(-b).tolist())
    groups = list({group.name: group for component in components for group in component.groups}.values())
    counts = np.array([[sum(h.count for h in c.groups if h.name == g.name) for c in components] for g in groups])
    a, b = (
        np.array([[mixture.parameters.get(f"{t}_{m.main}_{n.main}", 0) for n in groups] for m in groups])
        for t in "ab"
    )
    return thermo.UNIFAC(
        **state,
        rs=([group.R for group in groups] @ counts).tolist(),
        qs=([group.Q for group in groups] @ counts).tolist(),
        Qs=[group.Q for group in groups],
        vs=counts.tolist(),
        psi_abc=((a - 298.15 * b).tolist(), b.tolist(), (0 * a).tolist()),
        version=0,
    )


def create_thermo_flasher(mixture, names, T):
    """Return thermo's flash of up to two liquids and a gas, with the activity model of `mixture`."""
    thermo = pytest.importorskip("thermo")
    constants, correlations = thermo.ChemicalConstantsPackage.from_IDs(names)
    state = {
        "T": T,
        "P": 1e5,
        "zs": [1 / len(names)] * len(names),
        "HeatCapacityGases": correlations.HeatCapacityGases,
    }
    liquid = thermo.GibbsExcessLiquid(
        VaporPressures=correlations.VaporPressures,
        VolumeLiquids=correlations.VolumeLiquids,
        GibbsExcessModel=create_thermo_model(mixture, state["zs"], T),
        equilibrium_basis="Psat",
        **state,
    )
    return thermo.FlashVLN(constants, correlations, liquids=[liquid, liquid], gas=thermo.IdealGas(**state))


def compute_nrtl_ln_gamma(x, tau, alpha):
    """Return equation 18 of Renon and Prausnitz (1968) for each row of `x`."""
    G = np.exp(-alpha * tau)
    sums = x @ G
    ratios = x @ (tau * G) / sums
    return ratios + (x / sums) @ (tau * G).T - (x * ratios / sums) @ G.T


@cache
def create_fine_grid(divisions=120):
    i, j = np.nonzero(np.add.outer(range(divisions + 1), range(divisions + 1)) <= divisions)
    x = np.column_stack([i, j, divisions - i - j]) ** 2.5
    return x / x.sum(axis=1, keepdims=True)


def compute_grid_gibbs(mixture, T):
    x = create_fine_grid()
    return xlogy(x, x).sum(axis=1) + mixture.excess_gibbs(x, T) / (R * T)


def solve_plain_tie_lines(tau, alpha, feeds):
    """Return the two NRTL liquids of each of `feeds`: from the convex hull of G on a grid, refined by SciPy."""
    x = create_fine_grid()
    hull = ConvexHull(
        np.column_stack([x[:, :2], (xlogy(x, x) + x * compute_nrtl_ln_gamma(x, tau, alpha)).sum(axis=1)])
    )
    is_lower = hull.equations[:, 2] < -1e-9
    planes, lines = hull.equations[is_lower], []
    for z in feeds:
        vertices = x[hull.simplices[is_lower][(-(planes[:, :2] @ z[:2] + planes[:, 3]) / planes[:, 2]).argmax()]]
        first, second = max(permutations(vertices + 1e-6, 2), key=lambda pair: np.linalg.norm(pair[0] - pair[1]))

        def split(ln_ratios, z=z):
            amounts = z * expit([ln_ratios, -ln_ratios])
            return amounts / amounts.sum(axis=1, keepdims=True)

        def compute_errors(ln_ratios, z=z):
            ln_gamma, totals = (
                compute_nrtl_ln_gamma(split(ln_ratios), tau, alpha),
                expit([ln_ratios, -ln_ratios]) @ z,
            )
            return ln_ratios - np.log(totals[0] / totals[1]) + ln_gamma[0] - ln_gamma[1]

        lines.append(split(fsolve(compute_errors, np.log(first / second), xtol=1e-12)))
    return np.array(lines)


def compute_plain_composition(values, T, measured):
    """Return the objective `composition` of NRTL with alpha = 0.2, for `measured` of the shape (count, 2, 3)."""
    tau = np.zeros((3, 3))
    tau[~np.eye(3, dtype=bool)] = np.array([values[name] for name in ENERGY_NAMES]) / (R * T)
    lines = solve_plain_tie_lines(tau, 0.2, measured.mean(axis=1))
    return np.minimum(*(((order - measured) ** 2).sum(axis=(1, 2)) for order in (lines, lines[:, ::-1]))).sum()


def load_tie_lines():
    """Return the temperature of the example, and its tie-lines in the shape (count, 2, 3)."""
    table = np.loadtxt(EXAMPLE, delimiter=",", skiprows=4)
    fractions = table[:, 1:].reshape(-1, 2, 2)
    return float(table[0, 0]), np.concatenate([fractions, 1 - fractions.sum(axis=2, keepdims=True)], axis=2)
