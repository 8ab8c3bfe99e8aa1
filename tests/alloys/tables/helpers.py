"""Builders of expected measurements, and a reader of tables that are written on one line."""

import math

import pytest

from gaopt._alloys.tables.read import read_data

R, FARADAY = 8.314462618, 96485.33212


def make_activity(x, temperature, value, of):
    return "activity", of, x, temperature, value


def make_gamma(x, temperature, value, of):
    return "activity_coefficient", of, x, temperature, value


def make_enthalpy(x, value, temperature=None, of=""):
    return "partial_enthalpy" if of else "enthalpy_mix", of, x, temperature, value


def make_emf_activity(x, temperature, volts, of):
    return make_activity(x, temperature, math.exp(-2 * FARADAY * volts / (R * temperature)), of)


def read_inline_table(tmp_path, text, components, **options):
    """Save `text`, in which " // " ends a line, as t.csv in `tmp_path`, and read it."""
    (tmp_path / "t.csv").write_text(text.replace(" // ", "\n") + "\n", encoding="utf-8")
    return read_data(tmp_path / "t.csv", components=components, **options)


def assert_measurements(data, expected):
    """Assert that the Dataset `data` has the `expected` (quantity, of, x, temperature, value), in any order."""

    def get_sort_key(row):
        return row[0], row[1], round(row[2], 9), round(row[3] or 0, 6), row[4]

    actual = [(row.quantity, row.of, row.x, row.temperature, row.value) for row in data.measurements]
    assert sorted(actual, key=get_sort_key) == [pytest.approx(row) for row in sorted(expected, key=get_sort_key)]
