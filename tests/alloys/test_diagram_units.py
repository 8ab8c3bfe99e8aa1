"""Diagrams and their reactions in at.%, wt.% and degrees Celsius."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from gaopt import GaoptError
from gaopt._alloys.elements import convert_mass_fraction
from gaopt._alloys.units import DiagramUnits, parse_units
from gaopt._cli.diagram import command
from gaopt.thermo import RedlichKister, System


@pytest.mark.parametrize("text", ["wt%,C", "°C, wt.%", "mass% celsius", "WT;degC"])
def test_spellings_of_units_are_equivalent(text):
    assert parse_units(text) == DiagramUnits("wt.%", "°C")


@pytest.mark.parametrize("text", ["", "%", "wt%,at%", "wt%,F", 3])
def test_invalid_units_are_rejected(text):
    with pytest.raises(GaoptError, match="units must name"):
        parse_units(text)


def test_mass_percentage_is_the_inverse_of_the_readers_conversion():
    units, components = parse_units("wt%"), ("Li", "Pb")
    for mass_fraction in np.random.default_rng(0).random(20):
        x = convert_mass_fraction(mass_fraction, "Pb", "Li")
        assert units.convert_composition(x, components) == pytest.approx(100 * mass_fraction)
        assert units.restore_composition(100 * mass_fraction, components) == pytest.approx(x)


def test_axes_are_linear_in_mass_with_round_ticks():
    figure = System(("Al", "Sn"), RedlichKister()).diagram(400, 1000, steps=20).plot("wt%,C")
    (axes,) = figure.axes
    figure.draw_without_rendering()
    point = convert_mass_fraction(0.25, "Sn", "Al"), 700
    assert (axes.transData - axes.transAxes).transform(point) == pytest.approx([0.25, 0.5])
    x_ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    y_ticks = {label.get_text(): label.get_position()[1] for label in axes.get_yticklabels()}
    assert x_ticks["40"] == pytest.approx(convert_mass_fraction(0.4, "Sn", "Al"))
    assert y_ticks["300"] == pytest.approx(573.15)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("wt.% Sn", "T (°C)")


def test_command_prints_in_the_requested_units_and_keeps_json_in_kelvin(tmp_path):
    arguments = ["cu-mg", "--units", "wt%,C", "--low", "780", "--high", "820", "--plot", str(tmp_path / "d.svg")]
    output = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
    assert "T (°C)" in output and "Cu2Mg 16.05" in output
    report = json.loads(CliRunner().invoke(command, [*arguments, "--json"], catch_exceptions=False).stdout)
    assert report["low"] == pytest.approx(1053.15) and report["reactions"][0]["compositions"][0] == pytest.approx(
        1 / 3
    )
