"""Popescu and Taloi: the POSSR model and Miedema's prediction for liquid Al-Sn at 1023 K."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from gaopt._alloys.miedema import Metal, Miedema, load_metals
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.liquids.possr import Possr
from gaopt._core.differences import compute_central_derivative
from gaopt._core.style import COLOURS, GREY, get_line_style
from gaopt._core.types import Array
from gaopt._papers.reproduction import (
    GRID,
    Claim,
    Correction,
    Reproduction,
    ResultTable,
    add_legends,
    build_optima_table,
    compare_row,
    create_panels,
    format_compositions,
    load_problem,
    plot_points,
    run_multistart,
)

T = 1023.0
_ELEMENTS = ("Al", "Sn")
_X_AL = np.arange(11) / 10
_X = 1 - _X_AL
_TABLE_1 = {
    "Al": Metal(phi=4.2, density=1.39, area=4.6, u=0.07, hybridisation=1.9, transition=0, melting_point=933),
    "Sn": Metal(phi=4.15, density=1.24, area=6.4, u=0.04, hybridisation=2.1, transition=0, melting_point=505),
}
# Table 2: each block has Al, then Sn, from x_Al = 0 to 1.
_MEASURED_ACTIVITY = np.array([
    [0.000, 0.178, 0.333, 0.460, 0.572, 0.668, 0.748, 0.812, 0.866, 0.923, 1.000],
    [1.000, 0.899, 0.809, 0.727, 0.647, 0.571, 0.498, 0.427, 0.351, 0.239, 0.000],
])  # fmt: skip
_ACTIVITY = {
    "P": np.array([
        [0.000, 0.253, 0.435, 0.564, 0.655, 0.720, 0.770, 0.813, 0.859, 0.918, 1.001],
        [1.000, 0.908, 0.829, 0.761, 0.703, 0.651, 0.600, 0.541, 0.457, 0.308, 0.000],
    ]),
    "POSSR": np.array([
        [0.000, 0.174, 0.345, 0.503, 0.636, 0.739, 0.812, 0.860, 0.894, 0.932, 1.000],
        [1.000, 0.899, 0.801, 0.708, 0.625, 0.553, 0.494, 0.443, 0.395, 0.306, 0.000],
    ]),
}  # fmt: skip
_GAMMA = {
    "P": np.array([
        [2.956, 2.530, 2.175, 1.880, 1.638, 1.440, 1.283, 1.162, 1.074, 1.020, 1.001],
        [1.000, 1.008, 1.036, 1.088, 1.172, 1.302, 1.500, 1.805, 2.287, 3.084, 1.002],
    ]),
    "POSSR": np.array([
        [1.717, 1.738, 1.726, 1.675, 1.590, 1.478, 1.353, 1.228, 1.117, 1.035, 1.000],
        [1.000, 0.999, 1.001, 1.011, 1.041, 1.106, 1.234, 1.481, 1.973, 3.063, 6.385],
    ]),
}  # fmt: skip
_TABLE_3 = {"P": (0.041091, 0.053636, 0.094727), "POSSR": (0.031182, 0.018, 0.049182)}
_MISPRINTS = {
    "Table 2, P, gamma_Sn": {"x_Al = 1": Correction("the row tends to 4.48 at infinite dilution", printed=4.48)},
    "Table 2, POSSR, a_Sn": {"x_Al = 0.7": Correction("0.3 times its gamma of 1.481 is 0.444", printed=0.444)},
}
_COLUMNS = ("Al", "Sn", "total")


def reproduce_paper() -> Reproduction:
    problem = load_problem("al-sn")
    optimum, implied = run_multistart(problem), _fit_printed_rows(problem)
    best = problem.system(optimum[0].x).liquid
    models: dict[str, Liquid | Miedema] = {
        "P": Miedema(_ELEMENTS, figures=_TABLE_1),
        "POSSR": problem.system(implied).liquid,
    }
    claims = _check_table_1()
    for block, model in models.items():
        claims += _check_table_2(block, model)
    for block, model in models.items():
        claims += compare_row(
            f"Table 3, MAD of {block}", _COLUMNS, _TABLE_3[block], _compute_mean_deviations(model), 0.0005
        )
    note = "The paper says least squares, but prints no parameters and no weights. The optimum fits much better."
    subject = "Table 3, MAD of POSSR at the optimum"
    claims += compare_row(subject, _COLUMNS, _TABLE_3["POSSR"], _compute_mean_deviations(best), 0.0005, note=note)
    claims.append(_check_equation_2(lambda1=0.4, lambda2=0.2))

    compared = {
        "Miedema, gaopt's table (baseline)": Miedema(_ELEMENTS),
        "Miedema, the paper's Table 1": models["P"],
        "POSSR, the paper's rows": models["POSSR"],
        "POSSR, the optimum": best,
    }
    deviations = [(name, *_compute_mean_deviations(model)) for name, model in compared.items()]
    names = [parameter.name for parameter in problem.parameters]
    parameters = [
        (name, *x.round(6).tolist(), problem(x))
        for name, x in (("the paper's rows", implied), ("the optimum", optimum[0].x))
    ]
    return Reproduction(
        "Popescu and Taloi, Thermodynamic calculations in liquid Al-Sn alloys systems",
        claims,
        {"activities": _plot_activities(models["P"], models["POSSR"], best)},
        [
            ResultTable(
                "deviations", "Mean absolute deviation of the activities", ("model", *_COLUMNS), deviations
            ),
            ResultTable("parameters", "POSSR parameters", ("fitted to", *names, "f"), parameters),
            build_optima_table(optimum),
        ],
        ["The paper prints no POSSR parameters: five fitted to its block of Table 2 stand in for them."],
    )


def _fit_printed_rows(problem: FittingProblem) -> Array:
    """Return the parameters that the paper's POSSR rows imply, by fitting `problem` to those rows."""
    rows = tuple(
        replace(datum, value=_GAMMA["POSSR"][_ELEMENTS.index(datum.of), np.isclose(_X, datum.x or 0).argmax()])
        for datum in problem.dataset.measurements
    )
    spec = problem.spec.model_copy(update={"reference": None})
    return run_multistart(FittingProblem(spec, replace(problem.dataset, measurements=rows)), budget=1500)[0].x


def _check_table_1() -> list[Claim]:
    half_digits = {
        "phi": 0.005,
        "density": 0.005,
        "area": 0.05,
        "u": 0.005,
        "hybridisation": 0.05,
        "melting_point": 0.5,
    }
    claims = []
    for element, printed in _TABLE_1.items():
        for name, tolerance in half_digits.items():
            values = getattr(printed, name), getattr(load_metals()[element], name)
            claims.append(Claim("Table 1 against gaopt's table", *values, tolerance, f"{name} of {element}"))
    return claims


def _check_table_2(block: str, model: Liquid | Miedema) -> list[Claim]:
    activity, gamma = model.activity(_X, T), np.exp(model.ln_gamma(_X, T))
    labels, claims = format_compositions("Al", _X_AL), []
    for i, element in enumerate(_ELEMENTS):
        for name, printed, computed in (
            ("a", _ACTIVITY[block][i], activity[i]),
            ("gamma", _GAMMA[block][i], gamma[i]),
        ):
            subject = f"Table 2, {block}, {name}_{element}"
            claims += compare_row(
                subject, labels, printed, computed, 0.001 * printed.clip(min=1), _MISPRINTS.get(subject)
            )
    return claims


def _compute_mean_deviations(model: Liquid | Miedema) -> tuple[float, float, float]:
    al_deviation, sn_deviation = np.abs(model.activity(_X, T) - _MEASURED_ACTIVITY).mean(axis=1).tolist()
    return al_deviation, sn_deviation, al_deviation + sn_deviation


def _check_equation_2(lambda1: float, lambda2: float) -> Claim:
    """Check that x1 dln(gamma1)/dx + x2 dln(gamma2)/dx vanishes. The misprint shows only for `lambda2` above 0."""
    liquid = Possr(isothermal_at=T, lambda1=lambda1, lambda2=lambda2)
    inner, step = GRID[1:-1], 1e-6

    def compute_ln_gamma(x: Array, sign: int) -> Array:
        mixed = 1 - (lambda1 + lambda2) * (1 - x) - lambda1 * x**2 - lambda2 * x**3
        as_printed = mixed + (1 - sign) * lambda2 * (1 - x)
        weight = lambda1 * x * (2 - x) + lambda2 * x**2 * (3 - 2 * x) - 1
        return liquid.ln_gamma(x, T) + np.array([0 * x, weight * np.log(as_printed / mixed)])

    def compute_residual(sign: int) -> float:
        derivatives = compute_central_derivative(lambda x: compute_ln_gamma(x, sign), inner, step)
        return float(np.abs((1 - inner) * derivatives[0] + inner * derivatives[1]).max())

    correction = Correction("both (lambda - lambda') are (lambda + lambda')", computed=compute_residual(+1))
    subject = f"Eqs. 1 and 2, Gibbs-Duhem residual at lambdas {lambda1}, {lambda2}"
    return Claim(subject, 0, compute_residual(-1), 1e-6, correction=correction)


def _plot_activities(prediction: Liquid | Miedema, implied: Liquid | Miedema, best: Liquid) -> Figure:
    figure, (left, right) = create_panels(
        "Sn", ("Fig. 1: Al-Sn at 1023 K, Miedema", "Activity"), ("Fig. 2: Al-Sn at 1023 K, POSSR", "Activity")
    )
    curves = [
        (left, prediction, "predicted", 2),
        (right, implied, "the paper's", 1),
        (right, best, "the optimum", 0),
    ]
    for axes, model, label, style in curves:
        axes.plot(GRID, model.activity(GRID, T).T, label=[label, "_"], **get_line_style(style))
    for axes in (left, right):
        axes.plot(GRID, np.transpose([1 - GRID, GRID]), ":", color=GREY, linewidth=0.8, label=["ideal", "_"])
        plot_points(axes, _X, _MEASURED_ACTIVITY[0], "Al, from EMF")
        plot_points(axes, _X, _MEASURED_ACTIVITY[1], "Sn, from EMF", COLOURS[-1], "s")
    return add_legends(figure)
