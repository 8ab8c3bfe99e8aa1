"""`--errors systematic` on calculated diagrams. The expected values are those of gaopt 0.1.0."""

from importlib.resources import files

import pytest

from tests.alloys.fit.recovery import fit_case, load_case

#: For each case: -2 ln L, the form of the boundaries' residuals, and the parameters.
RELEASED = {
    "al-zn": (
        -52.20741,
        "distance",
        {"L0": 10565.4, "L0_T": -3.38982, "L1": 187.903, "L1_T": -0.439684, "L0_FCC_A1": 6375.88}
        | {"L0_T_FCC_A1": 2.00537, "L1_FCC_A1": 6880.18, "L1_T_FCC_A1": -5.03621, "L2_FCC_A1": -1110.41}
        | {"L0_HCP_ZN": 19933.3, "L0_T_HCP_ZN": -9.8958},
    ),
    "cu-mg": (
        18.35912,
        "distance",
        {"L0": -36765.1, "L0_T": 4.66971, "L1": -8393.7, "L1_T": 0.0513822, "dH_CuMg2": -9532.21}
        | {"dS_CuMg2": -0.666276, "L0_FCC_A1": -22391.3, "L0_T_FCC_A1": 6.26453, "L2_FCC_A1": -455.008},
    ),
    "mg-si": (
        282.20983,
        "temperature",
        {"L0": -83635.6, "L0_T": 32.7705, "L1": 25369.5, "L1_T": -22.0501, "dH_Mg2Si": -24457.7}
        | {"dS_Mg2Si": -6.46584},
    ),
}


@pytest.mark.parametrize("name", RELEASED)
def test_values_are_those_of_first_release(name):
    f, boundaries, expected = RELEASED[name]
    fit = fit_case(*load_case(name), order=1, errors="systematic")
    assert fit.f == pytest.approx(f, abs=1e-3) and fit.problem.spec.objective.boundaries == boundaries
    assert fit.parameters.keys() == expected.keys()
    for term, estimate in fit.parameters.items():
        assert estimate.value == pytest.approx(expected[term], abs=0.01 * estimate.stderr)


def test_refit_of_database_has_no_priors():
    path = files("pycalphad") / "tests/databases/pbsn.tdb"
    fit = fit_case(*load_case("pb-sn"), model=None, start_from=path, errors="systematic")
    assert fit.f == pytest.approx(17.31809, abs=1e-3) and not fit.to_dict()["priors"]
    assert fit.parameters["L0_BCT_A5"].value == pytest.approx(17347, abs=5)
