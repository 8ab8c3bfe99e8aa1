"""Problem directories of format 2 keep the objective that gaopt 0.1.0 gave them. The database is made up."""

import pytest

import gaopt

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATABASE = """\
ELEMENT VA VACUUM 0 0 0 !
ELEMENT AG FCC_A1 107.87 0 0 !
ELEMENT CU FCC_A1 63.546 0 0 !
TYPE_DEFINITION % SEQ * !
PHASE LIQUID % 1 1 !
CONSTITUENT LIQUID :AG,CU: !
PHASE FCC_A1 % 1 1 !
CONSTITUENT FCC_A1 :AG,CU: !
PARAMETER G(FCC_A1,AG;0) 298.15 0; 3000 N !
PARAMETER G(FCC_A1,CU;0) 298.15 0; 3000 N !
PARAMETER G(LIQUID,AG;0) 298.15 11300-9.15*T; 3000 N !
PARAMETER G(LIQUID,CU;0) 298.15 13260-9.766*T; 3000 N !
PARAMETER L(LIQUID,AG,CU;0) 298.15 15000-2*T; 3000 N !
PARAMETER L(FCC_A1,AG,CU;0) 298.15 34000-9*T; 3000 N !
"""
PROBLEM = """\
format = 2
name = "old"
components = ["Ag", "Cu"]
parameters = [{ name = "L0_FCC_A1", lower = 0.0, upper = 9e4 }]
liquid = { model = "database" }
database = { file = "old.tdb" }
objective = { boundaries = "distance", stability = true }
"""
DATA = """\
quantity,of,x_Cu,T_K,value
liquidus,FCC_A1,0.2,,1120
liquidus,FCC_A1,0.7,,1200
enthalpy_mix,,0.3,1400,3000
"""
#: Statements to append, and the objective at 30000 J/mol.
CASES = {
    "duplicate parameter": ("PARAMETER L(LIQUID,AG,CU;0) 298.15 15000-2*T; 3000 N !", 4864.03872021),
    "abbreviated phase": ("PARAMETER L(LIQ,AG,CU;1) 298.15 5000; 3000 N !", 70.8318138954),
    "end member with an order": ("PARAMETER G(FCC_A1,AG;1) 298.15 500; 3000 N !", 70.8318138954),
    "ionic phase": (
        "SPECIES AG+1 AG1/+1 !\nSPECIES CU-1 CU1/-1 !\nPHASE SALT % 2 1 1 !\nCONSTITUENT SALT :AG+1:CU-1: !\n"
        "PARAMETER G(SALT,AG+1:CU-1;0) 298.15 -9000; 3000 N !",
        70.8318138954,
    ),
    "rejected phase": (
        "PHASE HELPER % 1 1 !\nCONSTITUENT HELPER :AG,CU: !\nPARAMETER G(HELPER,AG;0) 298.15 100; 3000 N !\n"
        "PARAMETER G(HELPER,CU;0) 298.15 100; 3000 N !\nDEFAULT_COMMAND REJECT_PHASE HELPER !",
        3224.74105436,
    ),
}


def load_problem(directory, contents):
    directory.mkdir()
    for name, text in contents.items():
        (directory / name).write_text(text)
    return gaopt.problem(directory)


@pytest.mark.parametrize("case", CASES)
def test_objective_survives_loading_and_rewriting(case, tmp_path):
    statements, expected = CASES[case]
    contents = {"problem.toml": PROBLEM, "data.csv": DATA, "old.tdb": f"{DATABASE}{statements}\n"}
    problem = load_problem(tmp_path / "old", contents)
    rewritten = load_problem(tmp_path / "new", problem.files)
    assert problem([30000.0]) == rewritten([30000.0]) == pytest.approx(expected, rel=1e-9)
    assert rewritten.spec.format == 3 and rewritten.fingerprint() == problem.fingerprint()


def test_current_format_rejects_duplicate_parameter(tmp_path):
    database = DATABASE + CASES["duplicate parameter"][0]
    contents = {"problem.toml": PROBLEM.replace("format = 2", "format = 3"), "data.csv": DATA, "old.tdb": database}
    with pytest.raises(gaopt.GaoptError, match="duplicate parameter"):
        load_problem(tmp_path / "new", contents)
