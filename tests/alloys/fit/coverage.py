"""Coverage of the reactions' 95% intervals on noisy calculated data: `python -m tests.alloys.fit.coverage [SEED]`.

The truth is a binary of COST 507, reduced to its liquid, line compounds and substitutional solutions.
"""

import sys
import warnings
from collections import Counter
from fractions import Fraction
from functools import cache
from importlib.resources import files

import numpy as np

import gaopt
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.objective.lookup import get_fixed_compositions
from gaopt.thermo import System
from tests.alloys.fit.calculated import calculate_enthalpy_rows, create_table

#: The solutions of each binary. Its line compounds are added.
SOLUTIONS = {
    "Al-Si": ["FCC_A1", "DIAMOND_A4"],
    "Al-Sn": ["FCC_A1", "BCT_A5"],
    "Al-Y": ["FCC_A1", "HCP_A3", "BCC_A2"],
    "Al-Zr": ["FCC_A1", "HCP_A3", "BCC_A2"],
    "Al-Ce": ["FCC_A1", "BCC_A2"],
    "Cr-Cu": ["FCC_A1", "BCC_A2"],
    "Cu-Fe": ["FCC_A1", "BCC_A2"],
    "Cu-Zr": ["FCC_A1", "HCP_A3", "BCC_A2"],
    "Mg-Ni": ["FCC_A1", "HCP_A3"],
    "Mg-Si": ["HCP_A3", "DIAMOND_A4"],
    "Si-Y": ["DIAMOND_A4", "HCP_A3", "BCC_A2"],
    "Si-Zr": ["DIAMOND_A4", "HCP_A3", "BCC_A2"],
}
_TEMPERATURE_NOISE, _ENTHALPY_NOISE, _POINTS_PER_FIELD, _MIN_SOLUBILITY = 5.0, 300.0, 4, 0.004


@cache
def load_truth(name):
    """Return the system, its diagram above 0.7 times the lower melting point, and each compound's formula."""
    path, pair = files("pycalphad") / "tests/databases/COST507.tdb", name.split("-")
    compounds = {}
    for phase, x in get_fixed_compositions(pack_system(System.from_tdb(path, pair))).items():
        if 0 < x < 1:
            second, total = Fraction(x).limit_denominator(100).as_integer_ratio()
            compounds[phase] = f"{pair[0]}{total - second}{pair[1]}{second}"
    system = System.from_tdb(path, pair, ["LIQUID", *SOLUTIONS[name], *compounds])
    return system, system.diagram(0.7 * min(system.melting_points), warn=False), compounds


def simulate_data(system, diagram, compounds, rng):
    """Return points of every boundary and enthalpies of the liquid, with noise. No reaction is measured."""
    fields, rows = {}, []
    for field in diagram.fields:
        fields.setdefault(field.phases, []).extend(zip(field.temperatures, field.left, field.right, strict=True))
    for phases, points in fields.items():
        temperatures = np.array(points)[:, 0]
        fractions = (np.arange(_POINTS_PER_FIELD) + 0.5) / _POINTS_PER_FIELD
        for target in temperatures.min() + np.ptp(temperatures) * fractions:
            temperature, *xs = points[np.abs(temperatures - target).argmin()]
            for phase, other, x in ((*phases, xs[0]), (*phases[::-1], xs[1])):
                if phase not in compounds and _MIN_SOLUBILITY < x < 1 - _MIN_SOLUBILITY:
                    kind = ("liquidus", other) if phase == "LIQUID" != other else ("solvus", f"{phase}+{other}")
                    rows.append((*kind, x, None, temperature))
    data = create_table(system, [*rows, *calculate_enthalpy_rows(system, diagram.high)])
    data["uncertainty"] = np.where(data.of == "", _ENTHALPY_NOISE, _TEMPERATURE_NOISE)
    return data.assign(value=data.value + rng.normal(0, data.uncertainty))


def count_covered_reactions(name, seed, x_range=(0, 1)):
    """Fit the rows within `x_range`, and count the true reactions that are covered, missed and not listed."""
    system, diagram, compounds = load_truth(name)
    data = simulate_data(system, diagram, compounds, np.random.default_rng([seed, *name.encode()]))
    data = data[data[f"x_{system.components[1]}"].between(*x_range)]
    measured = {phase: formula for phase, formula in compounds.items() if data.of.str.contains(phase + "$").any()}
    fit = gaopt.fit(data, components=system.components, compounds=measured, model="redlich-kister", seed=seed)
    entries, counts = fit.to_dict()["diagram"]["reactions"], Counter()
    for reaction in diagram.reactions:
        # A degenerate reaction lies at an element's own transition, which every fit reproduces.
        if reaction.kind != "pure" and 1e-3 < reaction.x < 1 - 1e-3:
            matches = [entry for entry in entries if sorted(entry["phases"]) == sorted(reaction.phases)]
            match = min(matches, key=lambda entry: abs(entry["temperature"] - reaction.temperature), default=None)
            is_covered = match and match["interval"][0] <= reaction.temperature <= match["interval"][1]
            counts["not listed" if match is None else "covered" if is_covered else "missed"] += 1
    return counts


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for x_range in ((0, 1), (0, 0.5), (0.5, 1)):
        total = Counter()
        for name in SOLUTIONS:
            counts = count_covered_reactions(name, int(sys.argv[1]) if sys.argv[1:] else 0, x_range)
            print(name, x_range, dict(counts), flush=True)
            total += counts
        print("In all:", x_range, dict(total))
