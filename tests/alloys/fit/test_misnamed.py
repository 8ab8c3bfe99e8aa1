"""Points that name another phase than the other sources do. All rows are made up."""

import numpy as np
import pytest

import gaopt
from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.fit.assemblages import build_assemblages, find_metastable_compounds
from gaopt._alloys.fit.misnamed import find_false_gaps, find_misnamed_liquidus
from gaopt._alloys.measurements import Measurement
from gaopt.thermo import Compound, RedlichKister, SolidSolution, System
from tests.alloys.fit.calculated import calculate_boundary_rows, create_table


@pytest.mark.parametrize(("xs", "expected"), [((0.02, 0.03), 2), ((0.02, 0.03, 0.9), 0), ((0.2, 0.25), 0)])
def test_one_sided_gap_on_another_boundary_is_misnamed(xs, expected):
    rows = [
        Measurement("solvus", 1100 - 10 * i, 0.001 * i, of="HCP_A3+BCC_A2", source=str(i % 3)) for i in range(1, 40)
    ]
    rows += [Measurement("solvus", 850, x, of="HCP_A3+HCP_A3") for x in xs]
    assert len(list(find_false_gaps(rows))) == expected


@pytest.mark.parametrize(("names", "expected"), [(("Q", "P"), {"third"}), (("P", "Q"), set())])
def test_liquidus_with_exchanged_solids_is_misnamed(names, expected):
    sources = {"first": ("P", "Q"), "second": ("P", "Q"), "third": names}
    rows = [
        Measurement("liquidus", 1500, x + 0.001 * index, of=solids[int(x > 0.5)], source=source)
        for index, (source, solids) in enumerate(sources.items())
        for x in np.linspace(0.2, 0.8, 12)
    ]
    misnamed = list(find_misnamed_liquidus(rows))
    assert {row.source for row in misnamed} == expected and len(misnamed) == 12 * len(expected)


@pytest.mark.parametrize(
    ("temperatures", "expected"), [(range(1010, 1200, 40), {1}), (range(1240, 1440, 40), set())]
)
def test_compound_within_another_measured_field_is_metastable(temperatures, expected):
    system = pack_system(
        System(("Cu", "Mg"), RedlichKister(), [Compound("Cu2Mg"), Compound("CuMg2"), SolidSolution("FCC_A1")])
    )
    rows = [Measurement("solvus", temperature, 0.05, of="FCC_A1+Cu2Mg") for temperature in temperatures]
    rows += [Measurement("solvus", temperature, 0.05, of="FCC_A1+CuMg2") for temperature in range(1000, 1250, 40)]
    assert find_metastable_compounds(system, build_assemblages(system, rows)) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_solvus_of_metastable_precipitate_leaves_stable_diagram_unchanged():
    liquid, solution = RedlichKister(L0=-40000), SolidSolution("FCC_A1", L0=-25000)
    stable = System(("Al", "Cu"), liquid, [solution, Compound("Al2Cu", -11500)])
    metastable = System(("Al", "Cu"), liquid, [solution, Compound("Al3Cu", -7700)])
    rows = calculate_boundary_rows(stable, range(450, 930, 30), fixed=["Al2Cu"])
    rows += [row for row in calculate_boundary_rows(metastable, range(490, 620, 30), ["Al3Cu"]) if row[2] < 0.25]
    fit = gaopt.fit(create_table(stable, rows), components="Al,Cu", model="redlich-kister", order=0)
    assert [(conflict.kind, conflict.phases) for conflict in fit.conflicts] == [("metastable", ("Al3Cu",))]
    assert fit.system.equilibrium(0.25, 550).phases == ("FCC_A1", "Al2Cu")
