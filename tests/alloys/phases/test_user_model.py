"""A liquid model loaded from a user's file, tested with the example."""

from pathlib import Path

import numpy as np
import pytest

import gaopt
from gaopt._alloys.phases.liquids import load_liquid_model
from gaopt.thermo import RedlichKister, System

EXAMPLES = Path(__file__).parents[3] / "examples"
MODEL = str(EXAMPLES / "my_model.py")


def test_partials_match_van_laar_equations():
    liquid, x = load_liquid_model(MODEL)(w=-30000, w_T=8, size=1.7), np.linspace(0, 1, 11)
    volume_fraction = 1.7 * x / (1 - x + 1.7 * x)
    shape = np.array([volume_fraction**2, 1.7 * (1 - volume_fraction) ** 2])
    assert liquid.ln_gamma(x, 1000) == pytest.approx(-22000 * shape / (gaopt.thermo.R * 1000), abs=1e-12)
    assert liquid.partial_enthalpy(x, 1000) == pytest.approx(-30000 * shape, abs=1e-5)


def test_equal_sizes_give_the_regular_solution_diagram():
    user_defined, regular = (
        System(("Bi", "Cd"), liquid).diagram()
        for liquid in (load_liquid_model(MODEL)(w=-2000), RedlichKister(L0=-2000))
    )
    assert user_defined.reactions[0].temperature == pytest.approx(regular.reactions[0].temperature, abs=1e-3)


def test_fitted_model_is_saved_with_the_problem(tmp_path):
    x = np.linspace(0.1, 0.9, 9)
    enthalpies = -30000 * 1.7 * x * (1 - x) / (1 - x + 1.7 * x) + np.resize([5, -5], 9)
    rows = "".join(f"{x_pb},1000,{enthalpy}\n" for x_pb, enthalpy in zip(x, enthalpies, strict=True))
    (tmp_path / "mg-pb.csv").write_text(f"x_Pb,T (K),dH_mix (J/mol)\n{rows}")
    fit = gaopt.fit(tmp_path / "mg-pb.csv", model=MODEL)
    assert fit.system.liquid.parameters == pytest.approx({"w": -30000, "size": 1.7}, rel=2e-3)
    fit.save(tmp_path / "saved")
    problem = gaopt.problem(tmp_path / "saved")
    assert (tmp_path / "saved/my_model.py").read_text() == Path(MODEL).read_text()
    assert gaopt.run(problem, "nelder-mead", seed=1).f == pytest.approx(fit.f, rel=1e-2)
    assert problem.system().diagram().fields[0].phases == ("Mg", "LIQUID")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(Liquid):", ":", "exactly one subclass"),
        ("def excess", "def gibbs_excess", "needs a function excess"),
        ('Parameter("size"', 'Parameter("w"', "different names"),
        ("return energy", "return (x > 0.5) * energy", "x is a complex number"),
        ("from gaopt.thermo", "from gaopt.termo", "line 3"),
    ],
)
def test_error_in_model_file_names_the_file_and_cause(tmp_path, old, new, message):
    (tmp_path / "mine.py").write_text(Path(MODEL).read_text().replace(old, new))
    with pytest.raises(gaopt.GaoptError, match=rf"mine\.py.*{message}"):
        load_liquid_model(str(tmp_path / "mine.py"))
