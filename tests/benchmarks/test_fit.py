"""A whole fit with its check of the diagram: against pycalphad's mapping, and as rows and phases are added."""

import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt.thermo import Compound, RedlichKister, System

pytestmark = pytest.mark.filterwarnings("ignore")
CU_MG = Path(__file__).parents[2] / "problems/cu-mg/data.csv"
fit = partial(gaopt.fit, model="redlich-kister", components="Cu,Mg", jobs=1)


def make_liquidus_table(compounds, rows):
    """Calculated points, with 1 K of noise, on a liquidus of evenly spaced compounds that all melt congruently."""
    total = compounds + 1
    solids = [
        Compound(f"Cu{total - count}Mg{count}", -80000 * count * (total - count) / total**2)
        for count in range(1, total)
    ]
    fields = System(("Cu", "Mg"), RedlichKister(L0=-60000), solids).diagram(steps=1000).fields
    points = sorted(
        (x, temperature, field.phases[1 - side])
        for field in fields
        for side, xs in enumerate((field.left, field.right))
        if field.phases[side] == "LIQUID"
        for x, temperature in zip(xs, field.temperatures, strict=True)
    )
    xs, temperatures, names = map(np.array, zip(*points, strict=True))
    grid = np.linspace(0.01, 0.99, rows)
    values = np.interp(grid, xs, temperatures) + np.random.default_rng(0).normal(size=rows)
    of = names[np.searchsorted(xs, grid)]
    return pd.DataFrame({"quantity": "liquidus", "of": of, "x_Mg": grid, "value": values, "uncertainty": 1.0})


def measure_peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_cu_mg_against_one_mapping_by_pycalphad(compare_speed):
    pycalphad = pytest.importorskip("pycalphad")
    from pycalphad.mapping import BinaryStrategy

    database, v = pycalphad.Database.from_string(fit(CU_MG).tdb(), fmt="tdb"), pycalphad.variables

    def map_diagram():
        conditions = {v.N: 1, v.P: 101325, v.T: (500, 1500, 10), v.X("MG"): (0, 1, 0.02)}
        strategy = BinaryStrategy(database, ["CU", "MG", "VA"], list(database.phases), conditions)
        strategy.do_map()
        return strategy

    actual, expected = compare_speed(partial(fit, CU_MG), map_diagram, rounds=1, ratio_name="times_the_time")
    eutectics = [
        entry["temperature"] for entry in actual.to_dict()["diagram"]["reactions"] if entry["kind"] == "eutectic"
    ]
    mapped = {round(float(entry.y[0]), 1) for entry in expected.get_invariant_data(v.X("MG"), v.T)}
    # One measured point of the solvus of magnesium is an outlier.
    assert [(conflict.kind, len(conflict.rows)) for conflict in actual.conflicts] == [("far_from_boundary", 1)]
    assert sorted(mapped) == pytest.approx(sorted(eutectics), abs=0.2)


@pytest.mark.parametrize(("larger", "smaller"), [((2, 3000), (2, 300)), ((8, 300), (2, 300))], ids=str)
def test_growth_with_compounds_and_rows(larger, smaller, compare_speed, benchmark):
    fits = [partial(fit, make_liquidus_table(*size)) for size in (larger, smaller)]
    for result, (compounds, rows) in zip(
        compare_speed(*fits, rounds=1, ratio_name="times_the_time"), (larger, smaller), strict=True
    ):
        assert (len(result.system.solids), result.points, result.conflicts) == (compounds, rows, ())
    if not benchmark.disabled:
        benchmark.extra_info["times_the_memory"] = measure_peak_bytes(fits[0]) / measure_peak_bytes(fits[1])
