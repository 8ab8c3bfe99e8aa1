"""Amount bases, hidden cells, weights and options under default settings. The numbers are synthetic."""

from functools import partial

import openpyxl
import pytest

from gaopt._alloys.tables.read import read_data
from gaopt._core.errors import GaoptError
from tests.alloys.tables.helpers import read_inline_table

read_table = partial(read_inline_table, components="Mg,Si")


PER_FORMULA_HEADERS = [
    "dHf (kJ/mol Mg2Si)",
    "dHf (kJ/mol of Mg₂Si)",
    "dHf / kJ mol-1 Mg2Si",
    "dHf [kJ/(mol Mg2Si)]",
    "dHf (kJ/mol-SiMg2)",
    "DHF (KJ/MOL MG2SI)",
    "dhf (kj/mol mg2si)",
    "dHf (kJ per mole of formula units)",
    "dHf (kJ/mol f.u.)",
    "dHf (kJ/mol-formula)",
    "dHf_kJ_per_mol_fu",
    "dHf (kJ/mol of compound)",
    "dHf per formula unit (kJ/mol)",
    "dHf (kJ/mol) per f.u.",
    "dHf (MJ/kmol f.u.)",
]
PER_FORMULA = [
    *(f"phase,{header} // Mg2Si,-77.8" for header in PER_FORMULA_HEADERS),
    "phase,dHf // ,kJ/mol f.u. // Mg2Si,-77.8",
    "phase,dHf (kJ/mol) // ,per formula unit // Mg2Si,-77.8",
    "phase,dHf // Mg2Si,-77.8 kJ/mol f.u.",
    "phase,dHf,unit // Mg2Si,-77.8,kJ/mol Mg2Si",
    "phase,dHf (kJ/mol),note // Mg2Si,-77.8,per formula unit",
    "phase,dHf (kJ/mol) // Mg2Si,-77.8* // * per mole of compound",
    "phase,dHf (eV/f.u.) // Mg2Si,-0.80634",
    "phase,dHf (kJ/mol Mg2Si) // C1,-77.8",
    "phase,dHf (kJ/mol f.u.),dHf (kJ/g-atom) // Mg2Si,-77.8,-25.93",
    "T (K),phase,dHf (kJ/mol Mg2Si) // 298,,-77.8",
    "Enthalpies of formation per formula unit // phase,dHf (kJ/mol) // Mg2Si,-77.8",
    "Values in kJ/mol Mg2Si // phase,dHf // Mg2Si,-77.8",
    "Values in kJ per mole of Mg2Si // phase,dHf (kJ/mol) // Mg2Si,-77.8",
    "quantity,of,value,unit // enthalpy_formation,Mg2Si,-77.8,kJ/mol f.u.",
    "phase,dHf (kJ/g-atom) // Mg2Si,-25.933",
    "phase,dHf (kJ/mol of atoms) // Mg2Si,-25.933",
    "phase,dHf per atom (eV) // Mg2Si,-0.26878",
    "phase,dHf (kJ/mol Mg0.667Si0.333) // Mg2Si,-25.933",
    "Converted from kJ/mol Mg2Si // phase,dHf (kJ/mol) // Mg2Si,-25.933",
]


@pytest.mark.parametrize("text", PER_FORMULA)
def test_formation_enthalpy_is_converted_to_one_mole_of_atoms(tmp_path, text):
    (row,) = read_table(tmp_path, text).measurements
    assert (row.quantity, row.value) == ("enthalpy_formation", pytest.approx(-77800 / 3, rel=1e-4))


def test_each_row_is_divided_by_the_atom_count_of_its_formula(tmp_path):
    text = "phase,dHf (kJ/mol f.u.),error // Mg17Al12,-58,2.9 // Al3Mg2,-15,1"
    rows = read_table(tmp_path, text, components=None).measurements
    assert [(row.value, row.uncertainty) for row in rows] == [(-2000, 100), (-3000, 200)]
    (row,) = read_table(tmp_path, "phase,dHf (kJ/mol Mg17Al12) // gamma,-58", components=None).measurements
    assert row.value == -2000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phase,dHf (kJ/mol f.u.) // LAVES_C15,-30", "formula of 'LAVES_C15' is not known"),
        ("phase,dHf (kJ/mol f.u.) // B2,-30", "formula of 'B2' is not known"),
        ("phase,dHf (kJ/mol reaction) // Mg2Si,-30", "per mole of reaction"),
        ("x_Si,dH (kJ/mol f.u.) // 0.3,-30", "is not known"),
        ("x_Si,dH (kJ/mol Mg2Si) // 0.3,-30", "may or may not mean 3 moles"),
        ("x_Si,dH_Si (kJ/mol Mg2Si) // 0.3,-30", "per mole of one element"),
        ("phase,dHf (kJ/mol Mg2Si) // MgSi,-30", "the row is of 'MgSi'"),
        ("phase,dHf (kJ/mol Si) // Mg2Si,-77.8", "dHf"),
        ("Values per mole of silicon // phase,dHf (kJ/mol) // Mg2Si,-77.8", "per mole of silicon"),
        ("Energies per unit cell // phase,dHf (eV) // Mg2Si,-3.2", "unit cells"),
        ("Values per formula unit // phase,dHf (kJ/g-atom) // Mg2Si,-77.8", "Make them agree"),
        ("phase,dHf (kJ/mol f.u.),u (kJ/g-atom) // Mg2Si,-77.8,1", "Give both in one unit"),
    ],
)
def test_unknown_or_conflicting_formula_is_rejected(tmp_path, text, message):
    with pytest.raises(GaoptError, match=rf"line \d: .*{message}"):
        read_table(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Activities at 973 K // x_Si,a_Si // 0.2,0.45",
        "T = 973 K // x_Si,a_Si // 0.2,0.45",
        "x_Si,a_Si // 0.2,0.45 // All values at 973 K",
    ],
)
def test_temperature_in_the_file_overrides_the_option(tmp_path, text):
    data = read_table(tmp_path, text, temperature=1273)
    assert data.measurements[0].temperature == 973
    assert "not from --temperature" in data.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Quite preliminary activities at 973 K // x_Si,a_Si // 0.2,0.45",
        "x_Si,a_Si // 0.2,0.45 // Everything was equilibrated at 973 K",
        "T = 973 K // x_Si,T (K),a_Si // 0.1,980,0.2 // 0.2,990,0.45 // 0.3,,0.5",
    ],
)
def test_option_that_conflicts_with_ambiguous_text_is_rejected(tmp_path, text):
    with pytest.raises(GaoptError, match="973 K, and --temperature gives 1273 K"):
        read_table(tmp_path, text, temperature=1273)
    assert read_table(tmp_path, text, temperature=973).measurements[-1].temperature == 973


@pytest.mark.parametrize(
    ("text", "uncertainties"),
    [
        ("quantity,x_Si,value,weight // enthalpy_mix,0.3,1100,1 // enthalpy_mix,0.7,1500,0.1", [None, 5000]),
        ("x_Si;dH (J/mol);sd;Weight // 0,3;1100;40;0,5 // 0,5;9;40; // 0,7;1500;40;0", [80, 40]),
        ("x_Si,T (K),a_Si,fit weight // 0.3,1700,0.4,2.000", [0.4 * 0.05 / 2]),
        ("x_Si,dH (J/mol),weight (g) // 0.3,1100,2.5", [None]),
        ("x_Si,dH (J/mol),weight // ,,mg // 0.3,1100,2.5", [None]),
        ("x_Si,dH (J/mol),weight // 0.3,1100,2.5 g", [None]),
    ],
)
def test_weight_divides_the_standard_deviation(tmp_path, text, uncertainties):
    assert [row.uncertainty for row in read_table(tmp_path, text).measurements] == pytest.approx(uncertainties)


def test_negative_weight_is_rejected(tmp_path):
    with pytest.raises(GaoptError, match="line 2: a weight must be a number of 0 or more, got '-1'"):
        read_table(tmp_path, "x_Si,dH (J/mol),weight // 0.3,1100,-1")


def test_liquidus_in_the_temperature_column_keeps_its_uncertainty(tmp_path):
    data = read_table(tmp_path, "quantity,of,x_Si,T (K),value // liquidus,Mg2Si,0.3,1350 ± 4,")
    assert (data.measurements[0].uncertainty, data.notes) == (4, ())


def read_workbook(tmp_path, rows, hidden_rows=(), hidden_columns=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for line in hidden_rows:
        book.active.row_dimensions[line].hidden = True
    if hidden_columns:
        book.active.column_dimensions.group(*hidden_columns, hidden=True)
    book.save(tmp_path / "t.xlsx")
    data = read_data(tmp_path / "t.xlsx", components="Mg,Si")
    values = [(row.temperature, row.value, row.uncertainty) for row in data.measurements]
    return values, [(skipped.line, skipped.reason) for skipped in data.skipped]


def test_hidden_rows_are_skipped_but_their_conditions_still_apply(tmp_path):
    rows = [["x_Si", "a_Si"], ["T = 900 K"], [0.2, 0.4], ["dubious stuff"], [0.3, "?!"], ["T = 950 K"], [0.2, 0.3]]
    values, skipped = read_workbook(tmp_path, rows, hidden_rows=(4, 5, 6))
    assert values == [(900, 0.4, None), (950, 0.3, None)]
    assert skipped == [(4, "the row is hidden."), (5, "the row is hidden.")]
    rows = [["T (K)", "x_Si", "a_Si"], [900, 0.2, 0.4], [None, 0.3, 0.5], [950, 0.2, 0.3], [None, 0.3, 0.45]]
    assert read_workbook(tmp_path, rows, hidden_rows=(4,))[0][-1] == (950, 0.45, None)


def test_hidden_columns_are_skipped_unless_they_hold_a_needed_condition(tmp_path):
    rows = [["x_Si", "a_Si", "T (K)", "scratch", "a_Mg", "sd"], [0.2, 0.4, 900, 1.7, 0.8, 0.01]]
    values, skipped = read_workbook(tmp_path, rows, hidden_columns=("C", "E"))
    assert values == [(900, 0.4, None)]
    assert [reason for _, reason in skipped[:2]] == ["column 'scratch' is hidden.", "column 'a_Mg' is hidden."]


def test_hidden_cells_of_a_transposed_table_are_skipped(tmp_path):
    rows = [["x_Si", 0.2, 0.3, 0.4], ["dH (J/mol)", 10, 20, 30], ["dH_Si (J/mol)", 1, 2, 3]]
    values, _ = read_workbook(tmp_path, rows, hidden_rows=(3,), hidden_columns=("C", "C"))
    assert [value for _, value, _ in values] == [10, 30]
