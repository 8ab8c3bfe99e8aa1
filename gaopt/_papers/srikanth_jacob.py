"""Srikanth and Jacob: activities of liquid Al-Ba at 1373 K, the associate Al5Ba4, and the phase diagram."""

import math
import warnings
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from gaopt._alloys.equilibrium.diagram import Diagram, format_gap_warning
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.solids import Compound
from gaopt._alloys.plots.diagram import plot_diagram
from gaopt._alloys.reduction import gibbs_duhem, isopiestic_activity
from gaopt._core.problem import Problem
from gaopt._core.style import GREY, get_line_style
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
    create_panels,
    format_compositions,
    load_problem,
    plot_points,
    run_multistart,
)

T = 1373.0
# Table I: the mean of each pair of runs.
_RESERVOIR = np.array([1365.75, 1356.75, 1331.25, 1304.65, 1247.25, 1163.9])
_TABLE_I_X = (0.904, 0.792, 0.687, 0.609, 0.498, 0.38)
_TABLE_I = np.array([0.929, 0.837, 0.627, 0.459, 0.223, 0.0691])
# Table II, with half a unit of the last digit of each a_Ba.
_X, _A_BA, _A_BA_ROUNDING, _LN_GAMMA_BA, _LN_GAMMA_AL, _A_AL = np.array([
    (0.092, 5.42e-4, 5e-7, -5.134, -0.0705, 0.846),
    (0.187, 3.90e-3, 5e-6, -3.868, -0.265, 0.624),
    (0.261, 0.014, 5e-4, -2.949, -0.525, 0.437),
    (0.380, 0.069, 5e-4, -1.705, -1.113, 0.204),
    (0.498, 0.223, 5e-4, -0.803, -1.820, 0.0814),
    (0.609, 0.459, 5e-4, -0.283, -2.446, 0.0339),
    (0.687, 0.627, 5e-4, -0.059, -2.855, 0.0180),
    (0.792, 0.837, 5e-4, 0.0553, -3.161, 8.82e-3),
    (0.904, 0.929, 5e-4, 0.0273, -2.967, 4.94e-3),
]).T  # fmt: skip
_GIBBS = R * T * (_X * np.log(_A_BA) + (1 - _X) * np.log(_A_AL))  # Eq. 5
_TABLE_III = np.array([-16060, -11050, -39980, 143140, 235.62])
_TABLE_IV = {"Al4Ba": -37.1, "Al13Ba7": -45.93, "Al5Ba4": -44.47}
# The paper's series are in x_Ba - x_Al, so their odd terms change sign here.
_EQ_16 = RedlichKister(isothermal_at=T, L0=-59730, L1=-23185, L2=9880, L3=-1140)
_ASSESSED = System(
    "Al-Ba",
    # Eqs. 20, with its missing factor X_Al, and 21.
    RedlichKister(L0=-121020, L1=-74390, L2=33630, L3=58900, L0_T=45, L1_T=37, L2_T=-17, L3_T=-44),
    [
        Compound("Al4Ba", -47250, -21.98, reference="liquid"),  # Eq. 17
        Compound("Al13Ba7", -55660, -27.0, reference="liquid"),  # Eq. 22
        Compound("Al5Ba4", -53930, -27.5, reference="liquid"),  # Eq. 23
    ],
    fusion={"Ba": (7900, 7.880), "Al": (10710, 11.473)},  # Eqs. 18 and 19
)
_MEASURED_RANGE = GRID[(_X[0] <= GRID) & (_X[-1] >= GRID)]


def reproduce_paper() -> Reproduction:
    problem = load_problem("al-ba")
    optimum = run_multistart(problem)
    at_printed_volume = Problem.from_residuals(
        "al-ba at the printed volume", lambda x: problem.residuals([*x, _TABLE_III[-1]]), problem.parameters[:-1]
    )
    fits = {
        "Table III": _TABLE_III,
        "refit at its volume": np.append(run_multistart(at_printed_volume, budget=600)[0].x, _TABLE_III[-1]),
        "the optimum": optimum[0].x,
    }
    printed, refitted, _ = squares = [problem(x) / 1e6 for x in fits.values()]
    associates = {name: problem.system(fits[name]).liquid for name in ("Table III", "the optimum")}
    with warnings.catch_warnings(action="ignore"):  # The gap is reported among the notes.
        diagram = _ASSESSED.diagram(700, 1450)
    table_iii_note = "Table III's parameters do not give its s, though a refit at its volume does."
    claims = [
        *_check_measurements(),
        *_check_table_ii(),
        *_check_structure(),
        Claim("Table III, s of its parameters, (kJ/mol)^2", 0.06, printed, 0.01, note=table_iii_note),
        Claim("Table III, s refitted at its volume, (kJ/mol)^2", 0.06, refitted, 0.01),
        *_check_assessment(),
        *_check_invariants(diagram),
    ]
    header = ("parameters", *(parameter.name for parameter in problem.parameters), "s")
    rows = [(name, *x.tolist(), s) for (name, x), s in zip(fits.items(), squares, strict=True)]
    return Reproduction(
        "Srikanth and Jacob, Thermodynamics of aluminum-barium alloys",
        claims,
        {
            "activities": _plot_activities(),
            "associate": _plot_associate_model(associates),
            "assessment": _plot_assessment(),
            "diagram": plot_diagram(diagram, load_problem("al-ba-diagram").measurements),
        },
        [
            ResultTable("parameters", "The associate model: J/mol, A^3 and (kJ/mol)^2", header, rows),
            build_optima_table(optimum),
        ],
        [
            "The paper prints no invariants of its calculated diagram: 'printed' is what it quotes as measured.",
            *(f"By eqs. 20 and 21, {format_gap_warning(gap)}" for gap in diagram.gaps if gap.opens_on_heating),
        ],
    )


def _compute_vapour_pressure(temperature: Array | float) -> Array:
    """Return the vapour pressure of pure liquid Ba in Pa at `temperature` in K, by eq. 2."""
    return np.power(10.0, 9.196 - 8867 / temperature)


def _check_measurements() -> list[Claim]:
    pure_pressure = float(_compute_vapour_pressure(T))
    knudsen = np.array([0.2964, 2.1328, 7.656]) / pure_pressure
    isopiestic = isopiestic_activity(T, _RESERVOIR, _compute_vapour_pressure)
    # The tolerance is half the last digit plus the effect of rounding the reservoir's temperature by 0.05 K.
    limits = (
        np.where(_TABLE_I < 0.1, 5e-5, 5e-4)
        + isopiestic_activity(T, _RESERVOIR + 0.05, _compute_vapour_pressure)
        - isopiestic
    )
    alloy_temperature = brentq(
        lambda t: isopiestic_activity(t, 1365.8, _compute_vapour_pressure) - _TABLE_I[0], 1366, 1400
    )
    return [
        Claim("Eq. 2, pressure of pure Ba at 1373 K, Pa", 547, pure_pressure, 0.5),
        *compare_row(
            "Knudsen, a_Ba from the pressure",
            format_compositions("Ba", _X[:3]),
            _A_BA[:3],
            knudsen,
            _A_BA_ROUNDING[:3],
        ),
        Claim(
            "Knudsen, x_Ba of the second alloy, from Table II's ln gamma",
            0.181,
            _A_BA[1] / math.exp(_LN_GAMMA_BA[1]),
            0.001,
            correction=Correction("the text's 0.181 is Table II's 0.187", printed=0.187),
        ),
        *compare_row("Table I, a_Ba by eq. 2", format_compositions("Ba", _TABLE_I_X), _TABLE_I, isopiestic, limits),
        Claim(
            "Table I, second alloy temperature, from its a_Ba, K",
            1327.9,
            alloy_temperature,
            0.5,
            correction=Correction("two digits are swapped in 1372.9", printed=1372.9),
        ),
    ]


def _check_table_ii() -> list[Claim]:
    labels = format_compositions("Ba", _X)
    limits = _A_BA_ROUNDING / _A_BA + 0.0005 / _X + 0.0005
    misprint = {"x_Ba = 0.687": Correction("ln(0.627 / 0.687) is -0.091", printed=-0.091)}
    from_ln_gamma = np.log(gibbs_duhem(_X, _X * np.exp(_LN_GAMMA_BA)) / (1 - _X))
    return [
        *compare_row("Table II, ln gamma_Ba from a_Ba", labels, _LN_GAMMA_BA, np.log(_A_BA / _X), limits, misprint),
        *compare_row("Table II, a_Al from a_Ba", labels, _A_AL, gibbs_duhem(_X, _A_BA), 0.05 * _A_AL),
        *compare_row("Table II, ln gamma_Al from ln gamma_Ba", labels, _LN_GAMMA_AL, from_ln_gamma, 0.05),
    ]


def _interpolate_ln_gamma(x: Array, derivative: int = 0) -> Array:
    """Return ln gamma_Ba at `x`, or its first `derivative`, from a spline through the measured alpha function."""
    alpha = CubicSpline(_X, np.log(_A_BA / _X) / (1 - _X) ** 2)
    return alpha(x, 1) * (1 - x) ** 2 - 2 * alpha(x) * (1 - x) if derivative else alpha(x) * (1 - x) ** 2


def _compute_measured_scc0(x: Array) -> Array:
    """Return S_cc(0) at `x` from the measured activities, by eq. 6."""
    return (1 - x) / (1 / x + _interpolate_ln_gamma(x, derivative=1))


def _check_structure() -> list[Claim]:
    x = _MEASURED_RANGE
    ideal, peak = x * (1 - x), "Fig. 7, x_Ba of the largest ideal minus real S_cc(0)"
    return [
        Claim("Fig. 4, x_Ba where gamma_Ba passes 1", 0.74, x[(_interpolate_ln_gamma(x) > 0).argmax()], 0.01),
        Claim("Fig. 5, x_Ba of the lowest G, by eq. 16", 0.41, x[_EQ_16.gibbs(x, T).argmin()], 0.01),
        Claim(peak, 0.47, x[(ideal - _compute_measured_scc0(x)).argmax()], 0.01, "from a_Ba"),
        Claim(peak, 0.47, x[(ideal - _EQ_16.scc0(x, T)).argmax()], 0.01, "by eq. 16"),
    ]


def _check_assessment() -> list[Claim]:
    liquid, compounds = _ASSESSED.liquid, [solid for solid in _ASSESSED.solids if isinstance(solid, Compound)]
    missing_factor = "eq. 20 lacks the factor X_Al"
    enthalpy, entropy = float(liquid.enthalpy(0.5, T)), float(liquid.excess_entropy(0.5, T))
    formation = []
    for compound in compounds:
        x = pack_system(_ASSESSED).compute_composition(compound)
        formation.append((compound.dH + (1 - x) * _ASSESSED.fusion["Al"][0] + x * _ASSESSED.fusion["Ba"][0]) / 1e3)
    plateau = float(liquid.enthalpy(np.linspace(0.34, 0.47, 14), T).mean())
    plateau_as_printed = float(np.mean([liquid.enthalpy(x, T) / (1 - x) for x in np.linspace(0.34, 0.47, 14)]))
    return [
        *compare_row(
            "Eq. 16 against Table II, G in J/mol",
            format_compositions("Ba", _X),
            _GIBBS,
            _EQ_16.gibbs(_X, T),
            0.02 * -_GIBBS,
        ),
        Claim(
            "Eq. 17 against eq. 16, G of Al4Ba at 1377 K, J/mol",
            compounds[0].dH - 1377 * compounds[0].dS,
            float(RedlichKister(isothermal_at=None, **_EQ_16.parameters).gibbs(0.2, 1377)),
            5 + 0.005 * 1377,
        ),
        Claim(
            "Eq. 16 against eqs. 20 and 21, G_excess at x = 0.5, J/mol",
            float(_EQ_16.excess_gibbs(0.5, T)),
            enthalpy / 0.5 - T * entropy,
            0.25 * 0.5 * T,  # Eq. 21 is rounded to 1 J/(mol K).
            correction=Correction(missing_factor, computed=enthalpy - T * entropy),
        ),
        Claim(
            "Calorimetry against eq. 20, H at x_Ba = 0.34 to 0.47, J/mol",
            -31600,
            plateau_as_printed,
            0.02 * 31600,
            correction=Correction(missing_factor, computed=plateau),
        ),
        *compare_row("Table IV, kJ/mol", _TABLE_IV, list(_TABLE_IV.values()), formation, [0.05, 0.01, 0.01]),
    ]


def _check_invariants(diagram: Diagram) -> list[Claim]:
    reactions = {frozenset(reaction.phases) - {"LIQUID"}: reaction for reaction in diagram.reactions}
    measured = {"Al4Ba": 1377, "Al4Ba + Al13Ba7": 1187, "Al13Ba7 + Al5Ba4": 991, "Al5Ba4 + Ba": 801}
    computed = {name: reactions[frozenset(name.split(" + "))] for name in measured}
    claims = compare_row(
        "Fig. 9, K", measured, list(measured.values()), [reaction.temperature for reaction in computed.values()], 10
    )
    claims[2] = replace(claims[2], note="991 K is from an older diagram than the one that the paper fitted here.")
    return [*claims, Claim("Fig. 9, x_Ba of the eutectic", 0.72, computed["Al5Ba4 + Ba"].x, 0.02)]


def _plot_activities() -> Figure:
    figure, (left, right) = create_panels(
        "Ba", ("Fig. 3: Al-Ba at 1373 K", "ln gamma(Ba) / x(Al)²"), ("Fig. 4: Al-Ba at 1373 K", "Activity")
    )
    left.plot(
        GRID[:-1], _EQ_16.ln_gamma(GRID[:-1], T)[1] / (1 - GRID[:-1]) ** 2, label="eq. 16", **get_line_style(0)
    )
    plot_points(left, _X, np.log(_A_BA / _X) / (1 - _X) ** 2, "from measured a(Ba)")
    plot_points(
        left, _X, _LN_GAMMA_BA / (1 - _X) ** 2, "from printed ln gamma(Ba)", get_line_style(1)["color"], "+"
    )
    right.plot(GRID, _EQ_16.activity(GRID, T).T, label=["eq. 16", "_"], **get_line_style(0))
    plot_points(right, _X, _A_BA, "Ba, measured")
    plot_points(right, _X, _A_AL, "Al, printed", marker="s")
    plot_points(right, _X, gibbs_duhem(_X, _A_BA), "Al, integrated here", get_line_style(1)["color"], "+")
    return add_legends(figure)


def _plot_associate_model(associates: dict[str, Liquid]) -> Figure:
    figure, (gibbs, scc0, deficit) = create_panels(
        "Ba",
        ("Fig. 5: Al-Ba at 1373 K", "Gibbs energy of mixing (kJ/mol)"),
        ("Fig. 6", "Scc(0)"),
        ("Fig. 7", "Ideal minus real Scc(0)"),
    )
    x = GRID[1:-1:4]
    for index, (label, liquid) in enumerate({"eq. 16": _EQ_16, **associates}.items()):
        gibbs.plot(x, liquid.gibbs(x, T) / 1e3, label=label, **get_line_style(index))
        scc0.plot(x, liquid.scc0(x, T), label=label, **get_line_style(index))
        deficit.plot(x, x * (1 - x) - liquid.scc0(x, T), label=label, **get_line_style(index))
    scc0.plot(x, x * (1 - x), ":", color=GREY, label="ideal")
    plot_points(gibbs, _X, _GIBBS / 1e3, "Table II, by eq. 5")
    plot_points(scc0, _X, _compute_measured_scc0(_X), "from measured a(Ba)")
    plot_points(deficit, _X, _X * (1 - _X) - _compute_measured_scc0(_X), "from measured a(Ba)")
    return add_legends(figure)


def _plot_assessment() -> Figure:
    figure, (axes,) = create_panels("Ba", ("Fig. 8: Al-Ba at 1373 K", "kJ/mol"))
    curves = {
        "excess G, eq. 16": _EQ_16.excess_gibbs(GRID, T),
        "H, eq. 20 corrected": _ASSESSED.liquid.enthalpy(GRID, T),
        "T times excess S, eq. 21": T * _ASSESSED.liquid.excess_entropy(GRID, T),
    }
    for index, (label, values) in enumerate(curves.items()):
        axes.plot(GRID, values / 1e3, label=label, **get_line_style(index))
    plot_points(axes, [0.34, 0.47], [-31.6, -31.6], "H, Notin et al., 1215 K")
    return add_legends(figure)
