import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gaopt._alloys.measurements import Dataset, Measurement
from gaopt._alloys.observations.registry import KINDS
from gaopt._alloys.tables.output import format_tidy_csv
from gaopt._alloys.tables.read import read_text
from gaopt._core.errors import GaoptError

HEADER = "series,source,quantity,of,x_Mg,T_K,value,uncertainty\n"
LABELS = st.text("aü Ж'\"#=+-@!%/`,;\t|1.", max_size=8).map(str.strip)
FRACTIONS = st.floats(0, 1, exclude_min=True, exclude_max=True)
TEMPERATURES = st.floats(1, 5000)
POSITIVE = st.floats(1e-300, 1e300)
OPTIONAL = {
    "phase": st.sampled_from(["", "FCC_A1+BCC_A2"]),
    "reference": st.sampled_from(["", "solid", "LIQUID"]),
    "without": st.sampled_from(["", "magnetic"]),
    "compositions": st.just(()) | st.tuples(FRACTIONS, FRACTIONS | st.none()),
}


@st.composite
def draw_measurement(draw, kind):
    if kind.subject == "component":
        of = draw(st.sampled_from(["Cu", "Mg"]))
    elif kind.name in ("solvus", "invariant", "tie_line", "two_phase"):
        of = draw(st.sampled_from(["FCC_A1+LAVES_C15", "Mg+CuMg2"]))
    else:
        of = draw(st.sampled_from(["", "FCC_A1"] if kind.subject == "phase" else ["Cu2Mg", "Cu"]))
    values = {"K": TEMPERATURES, "": FRACTIONS if kind.is_boundary else POSITIVE}
    value = draw(values.get(kind.unit, st.floats(allow_nan=False, allow_infinity=False)))
    x = draw(FRACTIONS if kind.needs_x else FRACTIONS | st.none())
    temperature = draw(TEMPERATURES if kind.needs_temperature else TEMPERATURES | st.none())
    row = Measurement(kind.name, value, x, temperature, of, draw(POSITIVE | st.none()), draw(LABELS), draw(LABELS))
    return replace(row, **{field: draw(OPTIONAL[field]) for field in kind.optional_fields if field in OPTIONAL})


@settings(max_examples=40, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.tuples(*(draw_measurement(kind) for kind in KINDS.values() if not kind.is_derived)))
def test_every_quantity_round_trips_exactly(rows):
    dataset = read_text(format_tidy_csv(Dataset(("Cu", "Mg"), rows)), "data.csv", components=("Mg", "Cu"))
    assert [replace(row, file="", line=0) for row in dataset.measurements] == list(rows)
    assert dataset.skipped == ()


@pytest.mark.parametrize("element", ["Na", "Nd", "In"])
def test_element_symbol_is_not_a_missing_value_marker(element):
    text = f"quantity,of,x_Al,T_K,value\nactivity,{element},0.5,1500,0.1\nliquidus,{element},0.1,,900"
    assert [row.of for row in read_text(text, "t").measurements] == [element] * 2


def test_labels_are_not_written_as_formulas():
    row = Measurement("enthalpy_mix", -1.0, 0.5, series="=1+1", source="@cmd")
    assert format_tidy_csv(Dataset(("Cu", "Mg"), (row,))) == HEADER + "'=1+1,'@cmd,enthalpy_mix,,0.5,,-1,\n"


def test_first_element_basis_converts_both_ends_of_a_tie_line():
    text = "quantity,of,at.% Cu,T (°C),value,uncertainty\ntie_line,A+B,90,500,70,2"
    (row,) = read_text(text, "t", components="Cu,Mg").measurements
    assert (row.x, row.value, row.uncertainty, row.temperature) == (0.1, 0.3, 0.02, 773.15)


def test_the_compositions_of_an_invariant_are_on_the_basis_of_the_composition_column():
    text = "quantity,of,at.% Cu,value,phase_compositions\ninvariant,A+B+C,,900,90 ? 2"
    assert read_text(text, "t", components="Cu,Mg").measurements[0].compositions == (0.1, None, 0.98)


def test_site_fractions_round_trip():
    row = Measurement("enthalpy_formation", -1.0, of="LAVES_C15", sites="Cu=0.9 Mg=0.1 : Mg", file="t", line=2)
    assert read_text(format_tidy_csv(Dataset(("Cu", "Mg"), (row,))), "t", components="Cu,Mg").measurements == (row,)


def test_unit_column_converts_value_and_uncertainty():
    text = "quantity,of,x_Mg,value,uncertainty,unit\nenthalpy_mix,,0.5,-8.4,0.2,kJ/mol\nliquidus,Cu,0.1,900,5,°C"
    assert [(row.value, row.uncertainty) for row in read_text(text, "t").measurements] == [
        (-8400, 200),
        (1173.15, 5),
    ]


def test_liquidus_is_read_from_the_temperature_column():
    (row,) = read_text(HEADER + "s,,liquidus,cu2mg,0.3,1050,,", "t", components="Cu,Mg").measurements
    assert (row.of, row.value, row.temperature) == ("Cu2Mg", 1050, None)


def test_sodium_is_not_a_missing_value():
    assert read_text(HEADER + "s,,activity,Na,0.3,900,0.5,", "t").components == ("Mg", "Na")


def test_all_errors_are_reported_with_their_lines():
    rows = ["activity,Cu,1.2,900,0.5", "activity,Cu,0.2,900,-1", "activty,Cu,0.2,900,1", "activity,Cu,0.2,,1"]
    rows += ["liquidus,,0.2,,900", "invariant,Cu,,,900", "enthalpy_mix,,0.2,900,lots", "activity,Zn,0.2,900,1"]
    with pytest.raises(GaoptError) as error:
        read_text("quantity,of,x_Mg,T_K,value\n" + "\n".join(rows), "lab.csv")
    causes = ["outside 0 to 1", "above 0", "Did you mean activity", "--temperature"]
    causes += ["one solid", "two solids", "'lots' is not a number", "Zn is a third element"]
    for line, (message, cause) in enumerate(zip(str(error.value).splitlines()[1:], causes, strict=True), 2):
        assert message.strip().startswith(f"lab.csv, line {line}: ")
        assert cause in message


def test_read_text_does_not_import_large_libraries():
    code = (
        "import sys, gaopt; before = set(sys.modules); from gaopt._alloys.tables.read import read_text;"
        "read_text('x_Sn,T_K,a_Al\\n0.1,900,0.9', 't');"
        "assert not {'pandas', 'openpyxl', 'pydantic', 'numpy'} & (set(sys.modules) - before)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
