"""Solubilities of solids and gases are distinguished from those of liquids. The values are rounded or made up."""

import pytest

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._fluids.tables.read import read_fluid_data

pytest.importorskip("chemicals")

NAPHTHALENE_IN_TOLUENE = "283.15,0.2009\n313.15,0.4354\n343.15,0.8243"
PHENOL_IN_WATER = "20,8.3\n30,8.9\n40,9.7\n50,12.0\n60,16.8"


@pytest.fixture
def read(tmp_path):
    def read_text(text, components=None, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return read_fluid_data(FitRequest(tmp_path / "data.csv", components=components, options=options))

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "t (°C),solubility of benzoic acid in water (wt%)\n10,0.21\n40,0.60\n70,1.74",
        "t (°C),solubility of benzoic acid in water (wt%)\n25,0.34",
        "t (°C),solubility of naphthalene in water (wt%)\n55,0.0095\n65,0.0145\n75,0.022",
        "Benzoic acid (1) + water (2)\nT (K),x1',x1''\n298,0.0005,1",
        "t (°C),solubility of phenol in acetone (mol%)\n25,84\n35,93",
        f"Solubility of naphthalene (1) in toluene (2) at 101.3 kPa\nT (K),x1\n{NAPHTHALENE_IN_TOLUENE}\n353,0.995",
        f"Naphthalene (1) + toluene (2) at 101.3 kPa\nT (K),x1\n{NAPHTHALENE_IN_TOLUENE}",
        f"Toluene (2) + naphthalene (1)\ncloud point (K),x1\n{NAPHTHALENE_IN_TOLUENE}",
    ],
)
def test_solid_solubility_is_recognised(read, text):
    data = read(text)
    assert {point.quantity for point in data.points} == {"solid_solubility"} and not data.skipped
    solids = {data.components[point.component_index].name for point in data.points}
    assert len(solids) == 1 and solids < {"benzoic acid", "naphthalene", "phenol"}


@pytest.mark.parametrize("title", ["Solid-liquid equilibrium", "Freezing points", "P = 101.3 kPa"])
def test_each_branch_of_a_eutectic_has_its_own_solid(read, title):
    rows = "0.05,275.2\n0.1,271.7\n0.2,280.1\n0.5,317.5\n0.9,347.2"
    data = read(f"Naphthalene (1) + benzene (2)\n{title}\nx1,T (K)\n{rows}")
    assert [point.component_index for point in data.points] == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("solubility (g/100 g water)", 0.34),
        ("Solubility of benzoic acid in water (g per 100 g solvent)", 0.34),
        ("solubility (g/100 g solution)", 0.338848),
        ("solubility (mol/kg)", 0.0278412),
        ("Solubility\nln x1", -7.598275),
        ("Solubility\n10^3 x1", 0.501316),
    ],
)
def test_solubility_units_give_the_same_mole_fraction(read, header, value):
    (point,) = read(f"{header},T (K)\n{value},298.15", "benzoic acid,water").points
    assert (point.quantity, point.x1) == ("solid_solubility", pytest.approx(5.01316e-4, rel=1e-4))


def test_column_names_the_solid(read):
    data = read("x1,T (K),Solid phase\n0.1,271.7,naphthalene\n0.1,271.7,2\n0.3,280,adduct", "naphthalene,benzene")
    assert [point.component_index for point in data.points] == [0, 1]
    assert ["the solid is 'adduct'" in row.reason for row in data.skipped] == [True]


def test_gas_solubility_at_a_partial_pressure_is_rejected(read):
    with pytest.raises(gaopt.GaoptError, match="Give the total pressure"):
        read("Solubility of CO2 in water at a partial pressure of 101.3 kPa\nT (K),x1\n298,0.0006")


def test_gas_solubility_without_a_pressure_is_rejected(read):
    with pytest.raises(gaopt.GaoptError, match="gas solubility with no pressure"):
        read("T (K),solubility of carbon dioxide in water (mole fraction)\n283.15,0.00096")


@pytest.mark.parametrize(
    "text",
    [
        "T (K),P (bar),solubility of methane in hexane (mol%)\n298.15,20,9",
        "T (K),P (bar),solubility of propane in decane (mol%)\n298.15,3,33",
        "Methane (1) + water (2)\nT (K),P (kPa),x1\n298.15,101.3,0.000025",
        "Solubility of ammonia (1) in water (2) at 1 atm\nT (K),x1\n293.15,0.35",
    ],
)
def test_gas_solubility_at_a_pressure_is_a_bubble_point(read, text):
    assert [point.quantity for point in read(text).points] == ["vle"]


@pytest.mark.parametrize(
    "text",
    [
        f"t (°C),solubility of phenol in water (wt%)\n{PHENOL_IN_WATER}",
        "t (°C),solubility of water in phenol (wt%)\n20,28\n30,30.5\n40,33.5",
        f"Phenol (1) + water (2)\ncloud point (°C),w1 (%)\n{PHENOL_IN_WATER}\n66,34\n50,62\n20,72",
        "t (°C),solubility of phenol in water (wt%),solubility of water in phenol (wt%)\n20,8.3,28",
        "t (°C),solubility of 1-butanol in water (wt%)\n0,10.3\n60,6.5\n120,14",
        "t (°C),solubility of diethyl ether in water (wt%)\n20,6.9\n40,4.5",
        "T (K),P (bar),solubility of propane in water (mol%)\n298.15,20,0.023",
        "Liquid-liquid equilibrium\nt (°C),solubility of benzoic acid in water (wt%)\n95,5\n100,6",
    ],
)
def test_liquid_solubility_is_read(read, text):
    data = read(text)
    assert not data.skipped
    assert {point.quantity for point in data.points} <= {"cloud_point", "lle"}


def test_solubility_with_unknown_melting_point_is_ambiguous(read):
    constants = [gaopt.fluids.Component("solute", molar_mass=0.2)]
    with pytest.raises(gaopt.GaoptError, match="melting point of solute is unknown"):
        read("Solubility\nT (K),x1\n298.15,0.01\n308.15,0.02", "solute,water", constants=constants)
