"""Rows on a line compound's own side, and other rows that only state which phases coexist."""

import numpy as np
import pytest

from gaopt._alloys.equilibrium.equilibria import TYPICAL_ENTROPY
from gaopt._alloys.fit.solids import resolve_solids
from gaopt._alloys.measurements import Dataset, Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.objective.spec import Spec

LIQUIDUS = Measurement("liquidus", 1000, 0.25, of="Cu2Mg")
COPPER = Measurement("solvus", 800, 0.05, of="FCC_A1+Cu2Mg")


def resolve_rows(*rows):
    return resolve_solids(Dataset(("Cu", "Mg"), rows), {}, [], ())


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (Measurement("solidus", 1070, 0.333, of="Cu2Mg"), ("congruent", "Cu2Mg", None)),
        (Measurement("solidus", 900, 0.333, of="Cu2Mg"), ("single_phase", "Cu2Mg", 1 / 3)),
        (Measurement("solidus", 900, 0.35, of="Cu2Mg"), ("two_phase", "Cu2Mg+LIQUID", 1 / 3 + 0.002)),
        (Measurement("solvus", 700, 0.34, of="Cu2Mg+FCC_A1"), ("two_phase", "Cu2Mg+FCC_A1", 1 / 3 - 0.002)),
        (Measurement("solvus", 700, 0.35, of="Cu2Mg+CuMg2"), ("two_phase", "Cu2Mg+CuMg2", 0.5)),
        (Measurement("tie_line", 0.66, 0.35, 700, "Cu2Mg+CuMg2"), ("two_phase", "Cu2Mg+CuMg2", 0.5)),
        (Measurement("tie_line", 0.04, 0.32, 700, "Cu2Mg+FCC_A1"), ("solvus", "FCC_A1+Cu2Mg", 0.04)),
        (Measurement("two_phase", 700, 0.333, of="Cu2Mg+CU2MG_LT"), ("congruent", "Cu2Mg+CU2MG_LT", None)),
    ],
)
def test_compound_side_is_converted_and_not_skipped(row, expected):
    dataset, _ = resolve_rows(LIQUIDUS, COPPER, row)
    converted = dataset.measurements[-1]
    assert (converted.quantity, converted.of, converted.x) == pytest.approx(expected) and not dataset.skipped
    assert converted.value == (row.temperature or row.value)


def test_solidus_end_of_a_tie_line_with_the_liquid_counts_once():
    dataset, _ = resolve_rows(LIQUIDUS, Measurement("solidus", 1000, 0.32, of="Cu2Mg"))
    assert dataset.measurements == (LIQUIDUS,) and not dataset.skipped


def create_problem(*rows):
    dataset, solids = resolve_rows(*rows)
    parameters = [{"name": f"dH_{compound.name}", "lower": -3e4, "upper": 3e4} for compound in solids.compounds]
    fields = {"format": 1, "name": "test", "components": ("Cu", "Mg"), "liquid": {"model": "redlich-kister"}}
    fields |= {"solids": solids, "parameters": parameters, "fixed": {"L0": -33000}}
    return FittingProblem(Spec.model_validate(fields | {"objective": {"boundaries": "distance"}}), dataset)


def test_residual_is_the_height_above_the_tie_line_of_the_other_phases():
    problem = create_problem(Measurement("solvus", 400, 0.35, of="Cu2Mg+CuMg2"))
    assert problem.deviations([-12000, -9000]) == pytest.approx([0, 0])
    # Midway between Cu2Mg and Mg, the tie-line lies at -6000 J/mol.
    assert problem.deviations([-12000, -5000]) == pytest.approx([0, 1000 / TYPICAL_ENTROPY])


def test_residual_vanishes_where_the_equilibrium_has_both_phases():
    problem, outcomes = create_problem(Measurement("solidus", 900, 0.35, of="Cu2Mg")), set()
    for enthalpy in np.linspace(-14000, -2000, 13):
        is_observed = problem.system([enthalpy]).equilibrium(0.3353, 900).phases == ("Cu2Mg", "LIQUID")
        assert is_observed == (not problem.deviations([enthalpy]).any())
        outcomes.add(is_observed)
    assert outcomes == {True, False}
