"""Li, Deng and Chen: a genetic algorithm fits the quasichemical model to liquid Na-Tl and Na-Sn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.optimize import approx_fprime, least_squares

from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.phases.liquids.quasichemical import Quasichemical
from gaopt._bench.run.result import Result
from gaopt._core.style import COLOURS, create_figure, get_line_style, set_decade_ticks, style_axes
from gaopt._core.types import Array
from gaopt._core.units import CALORIE
from gaopt._papers.reproduction import (
    GRID,
    Claim,
    Correction,
    Reproduction,
    ResultTable,
    add_legends,
    compare_row,
    compute_rounding_limits,
    count_solved,
    create_panels,
    load_problem,
    plot_points,
    run_multistart,
)

BUDGET = 4010  # The first population of 10, and 400 generations.
RUNNERS = ("ga-paper", "ga", "de", "nelder-mead", "powell", "least-squares", "random")
_NAMES = ("W0", "W1", "W2")
_IN_CALORIES = "W is in cal/mol, not J/mol (an inference)"


@dataclass(frozen=True)
class Alloy:
    element: str
    temperature: float
    printed: tuple[float, float, float]
    first_figure: int

    def build_liquid(self, energies: ArrayLike, z: float = 6) -> Quasichemical:
        return Quasichemical(isothermal_at=None, z=z, **dict(zip(_NAMES, np.ravel(energies), strict=True)))

    @property
    def in_joules(self) -> Quasichemical:
        return self.build_liquid(self.printed)

    @property
    def in_calories(self) -> Quasichemical:
        return self.build_liquid(CALORIE * np.array(self.printed))


NA_TL = Alloy("Tl", 648.0, (-13316.72, 21372.43, -25452.59), first_figure=1)
NA_SN = Alloy("Sn", 773.0, (-21434.02, 26969.70, -19304.01), first_figure=3)


def reproduce_paper(alloy: Alloy, seed_count: int) -> Reproduction:
    problem = load_problem(f"na-{alloy.element.lower()}")
    runs = {runner: run_multistart(problem, runner, BUDGET, seed_count) for runner in RUNNERS}
    errors = {runner: np.sqrt([result.f / problem.points for result in runs[runner]]) for runner in RUNNERS}
    comparison = ResultTable(
        "runners",
        f"RMS error of the enthalpy, J/mol, within the paper's {BUDGET:,} evaluations",
        ("runner", "runs", "solved", "best", "median", "worst"),
        [
            (runner, seed_count, count_solved(runs[runner]), *np.quantile(errors[runner], [0, 0.5, 1]).tolist())
            for runner in RUNNERS
        ],
    )
    return Reproduction(
        "Li, Deng and Chen, Applicability of quasichemical model for some liquid alloys with strong-interacted "
        "components",
        [
            *_check_unit(alloy),
            *_check_coefficients(alloy, problem, runs["ga-paper"]),
            _check_coordination_number(alloy, problem),
        ],
        {"curves": _plot_curves(alloy, problem, runs["ga-paper"]), "runners": _plot_runner_errors(alloy, errors)},
        [comparison],
        [
            "The paper shows its measurements only in figures. The data here are reconstructed from its printed W, "
            "so recovering W tests the optimizer, not the paper's fit.",
            "The paper does not print its GA's bits, bounds, scaling or kind of crossover: "
            "`gaopt show ga-paper` gives those used here.",
        ],
    )


def _check_unit(alloy: Alloy) -> list[Claim]:
    """Compare the paper's description of its curves with the printed W, read as J/mol and as cal/mol."""

    def compare_units(
        subject: str, printed: float, tolerance: float, evaluate: Callable[[Quasichemical], float]
    ) -> Claim:
        correction = Correction(_IN_CALORIES, computed=float(evaluate(alloy.in_calories)))
        return Claim(subject, printed, float(evaluate(alloy.in_joules)), tolerance, correction=correction)

    def compute_enthalpy(liquid: Quasichemical) -> Array:
        return liquid.enthalpy(GRID, alloy.temperature)

    def compute_entropy(liquid: Quasichemical) -> Array:
        return liquid.entropy(GRID, alloy.temperature)

    def count_maxima(liquid: Quasichemical) -> float:
        return (np.diff(np.sign(np.diff(compute_entropy(liquid)))) < 0).sum()

    if alloy is NA_TL:
        subject = "Fig. 1, x_Tl of the lowest enthalpy"
        minimum_claim = compare_units(subject, 0.55, 0.01, lambda liquid: GRID[compute_enthalpy(liquid).argmin()])
    else:
        assessed = _get_measured_values(load_problem("na-sn-assessed"), "enthalpy_mix")[1].min()
        subject = "Fig. 3, lowest enthalpy, J/mol ('printed' is Dreval et al. 2017)"
        minimum_claim = compare_units(
            subject, assessed, 0.1 * abs(assessed), lambda liquid: compute_enthalpy(liquid).min()
        )
    figure = f"Fig. {alloy.first_figure + 1}"
    return [
        minimum_claim,
        compare_units(f"{figure}, humps of the m-shaped entropy", 2, 0, count_maxima),
        compare_units(
            f"{figure}, lowest entropy (never negative)", 0, 1e-9, lambda liquid: compute_entropy(liquid).min()
        ),
    ]


def _check_coefficients(alloy: Alloy, problem: FittingProblem, ga_results: list[Result]) -> list[Claim]:
    optimum = run_multistart(problem)[0].x
    # The reconstructed enthalpies are rounded to 1 J/mol.
    limits = compute_rounding_limits(approx_fprime(optimum, problem.residuals, 1.0), 0.5) / CALORIE
    printed, best, median = np.array(alloy.printed), ga_results[0].x, ga_results[len(ga_results) // 2].x
    return [
        *compare_row("Least squares, cal/mol", _NAMES, printed, optimum / CALORIE, limits),
        *compare_row("The paper's GA, best run, cal/mol", _NAMES, printed, best / CALORIE, 0.05 * abs(printed)),
        *compare_row("The paper's GA, median run, cal/mol", _NAMES, printed, median / CALORIE, 0.05 * abs(printed)),
    ]


def _check_coordination_number(alloy: Alloy, problem: FittingProblem) -> Claim:
    x, enthalpy = _get_measured_values(problem, "enthalpy_mix")
    fit = least_squares(
        lambda energies: alloy.build_liquid(energies, z=8).enthalpy(x, alloy.temperature) - enthalpy,
        CALORIE * np.array(alloy.printed),
    )
    error = np.sqrt(np.mean(fit.fun**2)) / np.abs(enthalpy).max()
    return Claim("z hardly matters: RMS misfit at z = 8, % of the depth", 0, 100 * error, 2)


def _get_measured_values(problem: FittingProblem, quantity: str) -> Array:
    return np.array([(datum.x, datum.value) for datum in problem.measurements if datum.quantity == quantity]).T


def _plot_curves(alloy: Alloy, problem: FittingProblem, ga_results: list[Result]) -> Figure:
    system_label = f"Na-{alloy.element} at {alloy.temperature:g} K"
    figure, (left, right) = create_panels(
        alloy.element,
        (f"Fig. {alloy.first_figure}: {system_label}", "Enthalpy of mixing (kJ/mol)"),
        (f"Fig. {alloy.first_figure + 1}: {system_label}", "Entropy of mixing (J/(mol K))"),
    )
    liquids = {
        "printed W, as cal/mol": alloy.in_calories,
        "printed W, as J/mol": alloy.in_joules,
        "the paper's GA, median run": alloy.build_liquid(ga_results[len(ga_results) // 2].x),
    }
    for index, (label, liquid) in enumerate(liquids.items()):
        left.plot(GRID, liquid.enthalpy(GRID, alloy.temperature) / 1e3, label=label, **get_line_style(index))
        right.plot(GRID, liquid.entropy(GRID, alloy.temperature), label=label, **get_line_style(index))
    x, enthalpy = _get_measured_values(problem, "enthalpy_mix")
    plot_points(left, x, enthalpy / 1e3, "reconstructed data")
    if alloy is NA_SN:
        for axes, quantity, unit in ((left, "enthalpy_mix", 1e3), (right, "entropy_mix", 1)):
            x, values = _get_measured_values(load_problem("na-sn-assessed"), quantity)
            plot_points(axes, x, values / unit, "calculated, Dreval et al. 2017", COLOURS[3], "s")
    return add_legends(figure)


def _plot_runner_errors(alloy: Alloy, errors: dict[str, Array]) -> Figure:
    figure = create_figure(7.5, 3.6)
    axes = figure.subplots()
    for index, values in enumerate(errors.values()):
        jitter = 0.5 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
        axes.plot(values, index + jitter, "o", color=COLOURS[index == 0], markersize=4, alpha=0.6)
    axes.set_yticks(range(len(errors)), list(errors))
    axes.set(xscale="log", xlabel="RMS error of the enthalpy (J/mol), one dot a seed")
    axes.invert_yaxis()
    axes.set_title(f"Na-{alloy.element}: each runner within {BUDGET:,} evaluations", fontsize=10)
    set_decade_ticks(axes.xaxis)
    style_axes(axes)
    return figure
