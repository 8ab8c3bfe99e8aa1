"""Further recovery cases, calculated from the assessments that pycalphad ships, with seeded noise.

The Gibbs energies are pycalphad's, and the diagram is their convex hull on a grid: nothing in it comes from gaopt.
Each case keeps the liquid, the line compounds and the substitutional solutions of its binary, so it is not always
the real diagram.
"""

import warnings
from fractions import Fraction
from functools import cache, cached_property
from importlib.resources import files
from itertools import pairwise

import numpy as np
import pandas as pd
import symengine
from pycalphad import Database, Model
from pycalphad import variables as v
from scipy.optimize import isotonic_regression

from gaopt._alloys.phases import unary
from tests.alloys.fit.recovery import XS

_FILES = {
    "COST507.tdb": """
        al-ce al-cr al-cu al-fe al-mg al-mn al-mo al-nb al-nd al-ta al-ti al-v al-w ce-mg cr-cu cr-mn cr-si
        cr-ti cr-zn cr-zr cu-si cu-zn cu-zr fe-si fe-ti hf-ti li-mg mg-ni mg-y mn-si mn-ti mn-zr mo-ti ni-v
        si-sn si-ti si-v si-y sn-ti v-zr
    """,
    "AuCu-98Sun-LB.tdb": "au-cu",
    "AuSn-13Don.tdb": "au-sn",
    "CaMg-06Zho.tdb": "ca-mg",
    "CoV-20Wan.tdb": "co-v",
    "CrFeNb_Jacob2016.tdb": "cr-nb fe-nb",
    "CrPt-98Spe-LB.tdb": "cr-pt",
    "CrTa-93Dup-LB.tdb": "cr-ta",
    "alcocrni.tdb": "co-ni",
    "alnipt.tdb": "ni-pt",
    "mc_fecocrnbti.tdb": "co-fe co-nb",
}
#: Each system, with the file that has it.
SYSTEMS = {name: file for file, names in _FILES.items() for name in names.split()}
_X = np.linspace(0, 1, 801).clip(1e-12, 1 - 1e-12)
_STEP = 2.0  # K
_PURE = 0.004  # A solubility below this is not measured.
_NARROWEST_GAP = 0.02
_POINTS_A_BRANCH = 8


def case(name, seed=0):
    """The table and the grid of stable phases, as in cases/. The noise is that of the stated uncertainties."""
    binary = Binary(_database(SYSTEMS[name]), tuple(element.capitalize() for element in name.split("-")))
    melting = [unary.melting_point(element) for element in binary.pair]
    for end, temperature in zip((0, -1), melting, strict=True):
        if binary.hull(temperature - 10)[1][end] == "LIQUID":
            raise ValueError(f"{name} has lost the solid of {binary.pair[end]}")
    sections, temperature = {}, max(0.7 * min(melting), 300.0)
    while (section := binary.tie_lines(temperature)) or temperature < max(melting):
        if temperature > min(2 * max(melting), 5000):
            raise ValueError(f"{name} never turns into one liquid")
        sections[temperature], temperature = section, temperature + _STEP
    rows = [*_boundaries(binary, sections), *_invariants(sections), *_energies(binary, sections)]
    table = pd.DataFrame(rows, columns=["quantity", "of", f"x_{binary.pair[1]}", "T_K", "value", "uncertainty"])
    table["value"] += table.uncertainty * np.random.default_rng(seed).normal(size=len(table))
    table.loc[table.quantity == "tie_line", "value"] = table.value.clip(1e-3, 1 - 1e-3)
    temperatures = np.linspace(min(sections) + 15, max(sections) + 210, 36).round().tolist()
    grid = [_labels(binary, temperature) for temperature in temperatures]
    return table.assign(series=table.quantity), {"components": binary.pair, "T_K": temperatures, "phases": grid}


@cache
def _database(file):
    with warnings.catch_warnings(action="ignore"):
        return Database(str(files("pycalphad") / "tests" / "databases" / file))


class Binary:
    """`phases` leads from a name to its compositions and to a function of x and T that gives G and H."""

    def __init__(self, database, pair):
        self.pair, self.phases, self.compounds = pair, {}, set()
        a, b = (element.upper() for element in pair)
        for name, phase in database.phases.items():
            sites = [{item.name for item in members} & {a, b, "VA"} for members in phase.constituents]
            filled = [members for members in sites if members != {"VA"}]
            if not all(sites) or not filled or phase.model_hints.get("ordered_phase") == name:
                continue
            if filled == [{a, b}] and (name == "LIQUID" or name in unary.find_shared_lattices(pair)):
                self.phases[name] = _X, _energy(database, name, a, b)
            elif all(len(members) == 1 for members in sites):
                first, second = (
                    sum(
                        count
                        for count, members in zip(phase.sublattices, sites, strict=True)
                        if members == {element}
                    )
                    for element in (a, b)
                )
                self._add_fixed(name, second / (first + second), _energy(database, name, a, b, is_fixed=True))

    def _add_fixed(self, name, x, energy):
        """Allotropes, and the polymorphs of a compound, are one phase."""
        if x in (0, 1):
            if name not in unary.find_allotropes(self.pair[int(x)]).values():
                return
            formula = self.pair[int(x)]
        else:
            second, total = Fraction(x).limit_denominator(100).as_integer_ratio()
            counts = zip(self.pair, (total - second, second), strict=True)
            formula = "".join(f"{element}{count if count > 1 else ''}" for element, count in counts)
            self.compounds.add(formula)
        _, other = self.phases.get(formula, (None, energy))
        self.phases[formula] = np.array([x]), lambda *at: min(energy(*at), other(*at), key=lambda both: both[0, 0])

    def hull(self, temperature):
        """The x and the phase of each corner of the lower hull, from left to right."""
        xs, names, order, starts = self._points
        gibbs = np.concatenate([energy(members, temperature)[0] for members, energy in self.phases.values()])[order]
        minima = np.minimum.reduceat(gibbs, starts)
        # The slopes of the lower hull are the isotonic regression of the slopes between neighbours.
        widths = np.diff(xs[starts])
        corners = isotonic_regression(np.diff(minima) / widths, weights=widths).blocks
        is_minimum = gibbs == np.repeat(minima, np.diff(starts, append=len(gibbs)))
        chosen = np.maximum.reduceat(np.arange(len(gibbs)) * is_minimum, starts)[corners]
        return xs[chosen], names[chosen]

    @cached_property
    def _points(self):
        """The x and name of all points from left to right, the order that sorts them, and where each x begins."""
        xs = np.concatenate([xs for xs, _ in self.phases.values()]).round(12).clip(_X[0], _X[-1])
        names = np.concatenate([[name] * len(xs) for name, (xs, _) in self.phases.items()])
        order = np.argsort(xs)
        return xs[order], names[order], order, np.unique(xs[order], return_index=True)[1]

    def tie_lines(self, temperature):
        xs, names = self.hull(temperature)
        indices = np.flatnonzero((names[:-1] != names[1:]) | (np.diff(xs) > _NARROWEST_GAP))
        return [(str(names[i]), str(names[i + 1]), xs[i], xs[i + 1]) for i in indices]


def _energy(database, name, a, b, is_fixed=False):
    with warnings.catch_warnings(action="ignore"):
        model = Model(database, [a, b, "VA"], name)
    x = symengine.Symbol("x")
    fractions = {} if is_fixed else {a: 1 - x, b: x}
    substitutions = {item: fractions.get(item.species.name, 1) for item in model.site_fractions} | {v.P: 101325}
    function = symengine.Lambdify(
        [x, v.T], [item.subs(substitutions) for item in (model.GM, model.HM)], backend="llvm", opt_level=1
    )
    return lambda xs, temperature: function(np.column_stack([xs, np.full(len(xs), temperature)])).reshape(-1, 2).T


def _boundaries(binary, sections):
    branches = {}
    for temperature, section in sections.items():
        for first, second, *xs in section:
            branches.setdefault((first, second), []).append((temperature, *xs))
    for phases, points in branches.items():
        count = min(_POINTS_A_BRANCH, len(points) // 4)
        for temperature, *xs in np.array(points)[((np.arange(count) + 0.5) * len(points) // count).astype(int)]:
            if phases[0] == phases[1]:
                if xs[1] - xs[0] > 0.1 and xs[0] > _PURE and xs[1] < 1 - _PURE:
                    yield "tie_line", "+".join(phases), xs[0], temperature, xs[1], 0.005
                continue
            for members, other, x in ((*phases, xs[0]), (*phases[::-1], xs[1])):
                if _PURE < x < 1 - _PURE and members not in binary.compounds:
                    quantity = "liquidus" if members == "LIQUID" else "solidus" if other == "LIQUID" else "solvus"
                    of = "+".join(item for item in (members, other) if item != "LIQUID")
                    yield quantity, of, x, None, temperature, 3.0


def _invariants(sections):
    """Those of the liquid and two different solids, whose tie-line ends on heating, with an alloy on that line."""
    for (temperature, cold), (_, hot) in pairwise(sections.items()):
        for first, second, left, right in cold:
            is_over = first != second and not any(line[:2] == (first, second) for line in hot)
            molten = {solid for line in hot if "LIQUID" in line for solid in line[:2]}
            melting = molten | {solid for line in cold if "LIQUID" in line for solid in line[:2]}
            is_new = sum("LIQUID" in line for line in hot) > sum("LIQUID" in line for line in cold)
            is_swap = molten != melting or molten - {solid for line in cold if "LIQUID" in line for solid in line}
            has_liquid = {first, second} <= melting - {"LIQUID"} and (is_new or is_swap)
            if is_over and has_liquid and right - left > _PURE:
                yield "invariant", f"{first}+{second}", 0.5 * (left + right), None, temperature + _STEP / 2, 2.0


def _energies(binary, sections):
    temperature, liquid = round(max(sections) + 60), binary.phases["LIQUID"][1]
    for x in np.arange(1, 10) / 10:
        gibbs, enthalpy = liquid([_X[0], x - 1e-5, x, x + 1e-5, _X[-1]], temperature)
        yield "enthalpy_mix", "", x, temperature, enthalpy[2] - np.interp(x, [0, 1], enthalpy[[0, -1]]), 200.0
        potential = gibbs[2] + (1 - x) * (gibbs[3] - gibbs[1]) / 2e-5 - gibbs[-1]
        activity = np.exp(potential / (float(v.R) * temperature))
        yield "activity", binary.pair[1], x, temperature, activity, 0.02 * activity
    xs, names = binary.hull(298.15)
    pure = [binary.phases[names[end]][1]([xs[end]], 298.15)[1, 0] for end in (0, -1)]
    for name in sorted(binary.compounds & {item for lines in sections.values() for line in lines for item in line}):
        (x,), energy = binary.phases[name]
        yield "enthalpy_formation", name, x, 298.15, energy([x], 298.15)[1, 0] - np.interp(x, [0, 1], pure), 1000.0


def _labels(binary, temperature):
    """A compound is named where it stands beside the liquid."""

    def names(shift, xs):
        corners, phases = binary.hull(temperature + shift)
        phases = phases.tolist()
        for right in np.searchsorted(corners, xs).tolist():
            is_alone = phases[right - 1] == phases[right] and corners[right] - corners[right - 1] < _NARROWEST_GAP
            yield sorted(phases[right - 1 + is_alone : right + 1])

    def label(result):
        words = {"LIQUID": "liquid"} | {item: item if "LIQUID" in result else "*" for item in binary.compounds}
        return "+".join(sorted(words.get(item, "solid") for item in result))

    moves = ((0, XS), (12, XS), (-12, XS), (0, XS + 0.012), (0, XS - 0.012))
    return [
        label(centre) if all(other == centre for other in others) else None
        for centre, *others in zip(*(names(*move) for move in moves), strict=True)
    ]
