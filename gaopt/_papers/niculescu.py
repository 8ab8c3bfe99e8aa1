"""Niculescu and others: Redlich-Kister terms for liquid Pb-Sb at 923 K, from the normal equations."""

import numpy as np
from matplotlib.figure import Figure

from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._core.style import get_line_style
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._papers.reproduction import (
    GRID,
    Claim,
    Correction,
    Reproduction,
    ResultTable,
    add_legends,
    build_optima_table,
    compare_row,
    compute_rounding_limits,
    create_panels,
    format_compositions,
    load_problem,
    plot_points,
    run_multistart,
)

T = 923.0
_ELEMENTS = ("Pb", "Sb")
_NAMES = ("q1", "q2", "q3", "q4")
_X_SB = np.arange(11) / 10
# Eqs. 14 and 15.
_Q = np.array([[-0.12265, -0.03756, -0.05508, -0.01426], [-0.11801, -0.04067, -0.05378, -0.0207]])
_TABLE_1 = np.array([
    [0.00, 0.995, 0.986, 0.976, 0.968, 0.961, 0.954, 0.945, 0.931, 0.910, 0.882],
    [0.792, 0.877, 0.929, 0.958, 0.973, 0.981, 0.986, 0.991, 0.996, 0.999, 0.000],
])  # fmt: skip
_GAMMA = np.where(_TABLE_1 == 0, 1.0, _TABLE_1)


def reproduce_paper() -> Reproduction:
    design, ln_gamma = _build_design_matrix(_X_SB), np.log(_GAMMA)
    missing_digit = Correction("the leading 1 is missing", printed=1.0)
    claims: list[Claim] = []
    for i, element in enumerate(_ELEMENTS):
        subject, corrections = f"Table 1, gamma_{element} by eq. {14 + i}", {f"x_Sb = {i}": missing_digit}
        claims += compare_row(
            subject, format_compositions("Sb", _X_SB), _TABLE_1[i], np.exp(design[i] @ _Q[i]), 0.001, corrections
        )
    for i, element in enumerate(_ELEMENTS):
        refitted = _solve_normal_equations(design[i], ln_gamma[i])
        limits = compute_rounding_limits(design[i], 0.0005 / _GAMMA[i])
        claims += compare_row(
            f"Eq. {14 + i} from the normal equations of {element}", _NAMES, _Q[i], refitted, limits
        )
    note = (
        "Eqs. 2 and 3 share one set of q. Eqs. 14 and 15 were fitted apart, so together they break Gibbs-Duhem. "
        "The table of coefficients has the one set that fits both."
    )
    claims.append(
        Claim("Eqs. 14 and 15, largest difference of a q", 0, np.abs(_Q[0] - _Q[1]).max(), 1e-4, note=note)
    )

    joint = _solve_normal_equations(design.reshape(-1, len(_NAMES)), ln_gamma.ravel())
    problem = load_problem("pb-sb")
    optima, f = build_optima_table(run_multistart(problem)), problem(joint * R * T)
    exact = ("pb-sb", "normal equations", f, problem.gap(f), None, None)
    coefficients = ResultTable(
        "coefficients",
        "One set of coefficients for both components, from the normal equations",
        ("term", "eq. 14", "eq. 15", "both", "both, as L in J/mol"),
        list(zip(_NAMES, *_Q.tolist(), joint.tolist(), (joint * R * T).tolist(), strict=True)),
    )
    return Reproduction(
        "Niculescu, Marcu, Constantin and Heica, Thermodynamic measures calculation for Pb-Sb binary alloy system",
        claims,
        {"activity-coefficients": _plot_activity_coefficients(joint)},
        [coefficients, ResultTable(optima.name, "The optimum", optima.header, [exact, *optima.rows])],
        [
            "Table 1 is calculated. The measurements are only in figures, so the printed mean square error and "
            "Cochran's G cannot be recomputed."
        ],
    )


def _build_design_matrix(x: Array) -> Array:
    """Return z of eq. 5 by component, composition `x` and term: ln gamma if that term's q is 1 and the rest 0."""
    terms = [RedlichKister(isothermal_at=T, **{f"L{k}": R * T}).ln_gamma(x, T) for k in range(len(_NAMES))]
    return np.stack(terms, axis=-1)


def _solve_normal_equations(design: Array, values: Array) -> Array:
    """Return the least-squares coefficients for `values` by eqs. 11 to 13."""
    return np.linalg.solve(design.T @ design, design.T @ values).astype(float)


def _plot_activity_coefficients(joint: Array) -> Figure:
    titles = [
        (f"Fig. {1 + i}: {name} in Pb-Sb at 923 K", "Activity coefficient") for i, name in enumerate(_ELEMENTS)
    ]
    figure, panels = create_panels("Sb", *titles)
    for i, (axes, design) in enumerate(zip(panels, _build_design_matrix(GRID), strict=True)):
        axes.plot(GRID, np.exp(design @ _Q[i]), label=f"eq. {14 + i}", **get_line_style(0))
        axes.plot(GRID, np.exp(design @ joint), label="one fit to both components", **get_line_style(8))
        plot_points(axes, _X_SB, _GAMMA[i], "Table 1 (calculated)")
    return add_legends(figure)
