"""Compare gaopt with pycalphad on the binaries of pycalphad's test databases.

`python -m tests.alloys.formats.shipped` compares them all, in about five minutes.
"""

import warnings
from importlib.resources import files

import numpy as np
import pytest

from gaopt import GaoptError
from gaopt._alloys.formats.tdb_file import load_tdb_file
from gaopt.thermo import System

pycalphad = pytest.importorskip("pycalphad")
v = pycalphad.variables
DATABASES = files("pycalphad") / "tests/databases"
XS = (0.02, 0.13, 0.27, 0.38, 0.49, 0.61, 0.74, 0.86, 0.97)
TEMPERATURES = (350.0, 620.0, 910.0, 1270.0, 1690.0, 2300.0)


def read_system(file, components, phases=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return System.from_tdb(DATABASES / file, components, phases)


def compute_pycalphad_energy(database, system, state):
    """Return the Gibbs energy of gaopt's `state` from pycalphad's own formulas, in J/mol."""
    total = 0.0
    for name, amount, fractions in zip(state.phases, state.amounts, state.site_fractions, strict=True):
        model = pycalphad.Model(database, _list_components(database, system), _get_file_phase_name(database, name))
        upper = [{key.upper(): y for key, y in sublattice.items()} for sublattice in fractions]
        sites = {site: upper[site.sublattice_index][site.species.name] for site in model.site_fractions}
        total += amount * float(model.GM.subs({v.T: state.temperature, v.P: 101325, **sites}))
    return total


def compare_energies(database, system, xs=XS, temperatures=TEMPERATURES):
    """Return gaopt's Gibbs energy minus pycalphad's, in J/mol, at each point where pycalphad converges.

    Where it is over 1 J/mol lower, pycalphad's formulas must give that state the same energy.
    """
    species = _list_components(database, system)
    conditions = {v.T: list(temperatures), v.P: 101325, v.N: 1, v.X(species[1]): list(xs)}
    phases = [_get_file_phase_name(database, name) for name in system.phases]
    differences = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = pycalphad.equilibrium(database, species, phases, conditions).GM.values.reshape(-1, len(xs))
        for row, column in np.argwhere(np.isfinite(expected)):
            state = system.equilibrium(xs[column], temperatures[row])
            differences.append(state.gibbs - expected[row, column])
            if differences[-1] < -1:
                assert compute_pycalphad_energy(database, system, state) == pytest.approx(state.gibbs, abs=1)
    return np.array(differences)


def _list_components(database, system):
    return [*map(str.upper, system.components), *({"VA"} & database.elements)]


def _get_file_phase_name(database, name):
    liquids = (other for other, phase in database.phases.items() if phase.model_hints.get("liquid"))
    return name if name in database.phases else next(liquids, "LIQ")


def _find_binaries(database):
    """Return the pairs of elements that some Gibbs energy parameter of `database` contains."""
    arrays = (row["constituent_array"] for row in database.search(lambda row: row["parameter_type"] in ("G", "L")))
    element_sets = (
        {element for sublattice in array for species in sublattice for element in species.constituents}
        - {"VA", "*"}
        for array in arrays
    )
    return sorted({tuple(sorted(elements)) for elements in element_sets if len(elements) == 2})


def main():
    counts = dict.fromkeys(["agrees", "lower", "higher", "no answer from pycalphad", "refused"], 0)
    for file in sorted(path.name for path in DATABASES.iterdir() if path.name.endswith(".tdb")):
        database = load_tdb_file(DATABASES / file).database
        for pair in _find_binaries(database):
            try:
                system = read_system(file, pair)
            except GaoptError:
                outcome = "refused"
            else:
                differences = compare_energies(database, system)
                outcome = "higher" if any(differences > 1) else "lower" if any(differences < -1) else "agrees"
                outcome = outcome if len(differences) else "no answer from pycalphad"
            counts[outcome] += 1
            print(file, "-".join(pair), outcome, flush=True)
    print(counts)


if __name__ == "__main__":
    main()
