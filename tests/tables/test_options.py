"""Temperatures and pressures that are passed as options."""

import pytest

from gaopt import GaoptError
from gaopt._tables.options import parse_pressure, parse_temperature


@pytest.mark.parametrize("text", [298.15, "298.15", "298.15K", "25 C", "25°C", "25 degC", "77 °F", "25℃"])
def test_temperature_is_converted_to_kelvin(text):
    assert parse_temperature(text) == pytest.approx(298.15)


@pytest.mark.parametrize(
    "text",
    [
        101325,
        "101325",
        "1atm",
        "101.325 kPa",
        "0.101325 MPa",
        "1.01325 bar",
        "760 mm Hg",
        "14.69595 psi",
        "0 barg",
        "76 cmHg",
    ],
)
def test_pressure_is_converted_to_pascal(text):
    assert parse_pressure(text) == pytest.approx(101325, rel=1e-6)


def test_letter_case_distinguishes_millipascal_from_megapascal():
    assert (parse_pressure("2 mPa"), parse_pressure("2 MPa")) == (0.002, 2e6)


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_pressure, "101.3", "has no unit"),
        (parse_pressure, "760", "has no unit"),
        (parse_pressure, "1 mpa", "unknown unit"),
        (parse_pressure, "101,3 kPa", "decimal point"),
        (parse_pressure, "-1 bar", "above 0 Pa"),
        (parse_temperature, "-300 C", "above 0 K"),
        (parse_temperature, float("nan"), "finite"),
        (parse_temperature, True, "must be a number"),
    ],
)
def test_ambiguous_or_unphysical_value_is_rejected(parse, text, message):
    with pytest.raises(GaoptError, match=message):
        parse(text)
