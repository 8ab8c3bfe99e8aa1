"""Rudnyi: the assessment of Ba-Cu with systematic errors, and the three earlier ones that he compares."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from gaopt._alloys.equilibrium.diagram import Diagram, miscibility_gaps
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.phases.solids import Compound
from gaopt._alloys.plots.diagram import plot_diagram
from gaopt._core.style import get_line_style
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
    load_problem,
    plot_points,
    run_multistart,
)

_PRINTED_PARAMETERS = {"L0": -7191.0, "L0_T": 3.363, "dH_BaCu13": -924.6, "dH_BaCu": -2594.0}
# These values are from the author's program, TDLIB. The paper does not print them.
_STANDARD_DEVIATIONS = np.array([2073, 3.600, 87.4, 237.1])
_TDLIB_F = {"ba-cu-wls": (11324, 0.5), "ba-cu": (2216.7, 0.05)}


@dataclass(frozen=True)
class Assessment:
    """The system of Tables 1 and 2, with its row of Table 3: T and x_Cu in the order of `_INVARIANTS`."""

    label: str
    system: System
    invariants: tuple[tuple[float, float], ...]
    note: str = ""


def _build_system(a: list[float], b: list[float], bacu: tuple[float, float], bacu13: tuple[float, float]) -> System:
    """Build a system with L = `a` + `b` T. Eq. 3 is in powers of x_Cu - x_Ba, so its odd terms change sign here."""
    terms = {f"L{order}": (-1) ** order * value for order, value in enumerate(a)}
    terms |= {f"L{order}_T": (-1) ** order * value for order, value in enumerate(b)}
    liquid = RedlichKister(isothermal_at=None, **terms)
    return System("Ba-Cu", liquid, [Compound("BaCu", *bacu), Compound("BaCu13", *bacu13)])


_INVARIANTS = ("Ba + BaCu", "BaCu + BaCu13", "BaCu", "BaCu13 + Cu")
_RUDNYI = Assessment(
    "Rudnyi",
    _build_system(
        [_PRINTED_PARAMETERS["L0"]],
        [_PRINTED_PARAMETERS["L0_T"]],
        (_PRINTED_PARAMETERS["dH_BaCu"], 0),
        (_PRINTED_PARAMETERS["dH_BaCu13"], 0),
    ),
    ((734, 0.248), (821, 0.502), (821, 0.5), (1031, 0.717)),
)
_CHAKRABARTI = Assessment(
    "[3]",
    _build_system([-45121.5, 1143], [42.86], (-19829, -18.758), (-4265.0, -3.801)),
    ((731, 0.206), (823, 0.550), (843, 0.5), (943, 0.632)),
    "[3] is older than SGTE's unary figures, which are used here.",
)
_AN_MEY = Assessment(
    "[11]",
    _build_system([-764.8, -2595.8, -2879.6, -1970.9], [-18.96614, 16.93798], (-22208, -19.705), (-2885, -1.856)),
    ((710, 0.170), (832, 0.520), (833, 0.5), (934, 0.612)),
)
_KONETZKI = Assessment(
    "[4]",
    _build_system(
        [-713.94, -2798.20, -2905.60, -990.44], [-5.79964, 5.29005, 3.47621], (-2679.41, -0.25394), (-1016.90, 0)
    ),
    ((731, 0.239), (823, 0.494), (829, 0.5), (1031, 0.704)),
)
_ASSESSMENTS = (_RUDNYI, _CHAKRABARTI, _AN_MEY, _KONETZKI)


def reproduce_paper() -> Reproduction:
    problem = load_problem("ba-cu")
    optima = {
        "ba-cu-wls": run_multistart(load_problem("ba-cu-wls")),
        "ba-cu": run_multistart(problem, "nelder-mead"),
    }
    max_likelihood, weighted = optima["ba-cu"][0], optima["ba-cu-wls"][0]
    computed = [max_likelihood.parameters[name] for name in _PRINTED_PARAMETERS]
    [gap] = miscibility_gaps(_CHAKRABARTI.system.liquid)
    claims = [
        *compare_row(
            "Tables 1 and 2, by maximum likelihood",
            _PRINTED_PARAMETERS,
            list(_PRINTED_PARAMETERS.values()),
            computed,
            0.1 * _STANDARD_DEVIATIONS,
        ),
        *(
            Claim(f"f* of {name} ('printed' is TDLIB's)", f, optima[name][0].f, limit)
            for name, (f, limit) in _TDLIB_F.items()
        ),
        *_check_table_3(_RUDNYI, 0.001),
        *_check_table_3(_CHAKRABARTI, 0.005),
        *_check_table_3(_AN_MEY, 0.005),
        *_check_konetzki_table_3(),
        Claim("Fig. 4, gaps of [3] that open on heating", 1, int(gap.opens_on_heating), 0),
        Claim(
            "Fig. 4, where that gap opens, K",
            1900,
            gap.low,
            100,
            note="The gap is there, but Table 2's coefficients open it at a lower temperature than the text's.",
        ),
        Claim("Fig. 4, gaps of Rudnyi's liquid, up to 4000 K", 0, len(miscibility_gaps(_RUDNYI.system.liquid)), 0),
    ]
    parameters = ResultTable(
        "parameters",
        "Parameters, in J/mol and K",
        ("parameter", "printed", "maximum likelihood", "weighted least squares"),
        [
            (name, _PRINTED_PARAMETERS.get(name), value, weighted.parameters.get(name))
            for name, value in max_likelihood.parameters.items()
        ],
    )
    return Reproduction(
        "Rudnyi, A thermodynamic description of the barium-copper system",
        claims,
        {
            "diagram": plot_diagram(_compute_diagram(_RUDNYI.system), problem.measurements),
            "liquid": _plot_liquid(problem),
        },
        [parameters, build_optima_table(*optima.values())],
        ["[3] is Chakrabarti and Laughlin 1984, [11] an Mey et al. 1990, and [4] Konetzki et al. 1993."],
    )


def _compute_diagram(system: System) -> Diagram:
    with warnings.catch_warnings(action="ignore"):  # The gap of [3] has its own claim.
        return system.diagram(650, 1400)


def _check_table_3(assessment: Assessment, x_tolerance: float) -> list[Claim]:
    reactions = {
        frozenset(reaction.phases) - {LIQUID}: (reaction.temperature, reaction.x)
        for reaction in _compute_diagram(assessment.system).reactions
    }
    # The liquidus of BaCu gives its melting point even if the compound decomposes at a lower temperature.
    reactions[frozenset({"BaCu"})] = float(assessment.system.liquidus("BaCu", 0.5)), 0.5
    computed = np.array([reactions.get(frozenset(name.split(" + ")), (math.nan, math.nan)) for name in _INVARIANTS])
    printed, subject = np.array(assessment.invariants), f"Table 3, {assessment.label}"
    composition_claims = compare_row(
        f"{subject}, x_Cu", _INVARIANTS, printed[:, 1], computed[:, 1], x_tolerance, note=assessment.note
    )
    return [
        *compare_row(f"{subject}, K", _INVARIANTS, printed[:, 0], computed[:, 0], 1, note=assessment.note),
        *(claim for claim in composition_claims if claim.label != "BaCu"),
    ]


def _check_konetzki_table_3() -> list[Claim]:
    corrected = replace(_KONETZKI, system=_KONETZKI.system.with_parameters({"dS_BaCu": 0.25394}))
    return [
        replace(
            claim,
            correction=Correction(
                "Table 1's entropy of BaCu has the other sign", computed=corrected_claim.computed
            ),
        )
        for claim, corrected_claim in zip(
            _check_table_3(_KONETZKI, 0.005), _check_table_3(corrected, 0.005), strict=True
        )
    ]


def _plot_liquid(problem: FittingProblem) -> Figure:
    figure, (ba_axes, cu_axes, gibbs) = create_panels(
        "Cu",
        ("Fig. 2: Ba in liquid Ba-Cu", "Partial enthalpy (kJ/mol)"),
        ("Fig. 2: Cu in liquid Ba-Cu", "Partial enthalpy (kJ/mol)"),
        ("Fig. 4, drawn at 2200 K", "Gibbs energy of mixing (kJ/mol)"),
    )
    # The last curve is dashed, because its enthalpies coincide with those of [11].
    for style, assessment in zip((0, 1, 2, 10), _ASSESSMENTS, strict=True):
        liquid, plot_options = assessment.system.liquid, {"label": assessment.label, **get_line_style(style)}
        for axes, values in zip((ba_axes, cu_axes), liquid.partial_enthalpy(GRID, 1400), strict=True):
            axes.plot(GRID, values / 1e3, **plot_options)
        gibbs.plot(GRID, liquid.gibbs(GRID, 2200) / 1e3, **plot_options)
    series: dict[tuple[str, str], list[tuple[float | None, float]]] = {}
    for datum in problem.measurements:
        if datum.quantity == "partial_enthalpy":
            series.setdefault((datum.of, datum.source), []).append((datum.x, datum.value / 1e3))
    for (element, source), data in series.items():
        x, values = np.array(data).T
        plot_points(
            ba_axes if element == "Ba" else cu_axes, x, values, source, marker="s" if "Usenko" in source else "+"
        )
    return add_legends(figure)
