"""A seeded property: a table in any mix of habits reads as the clean one, or is rejected with its line."""

import re

import numpy as np
import pandas as pd
import pytest

import gaopt
from gaopt._core.domain import FitRequest
from gaopt._fluids.tables.read import read_fluid_data

MASSES = {"water": 18.01528, "acetic acid": 60.05196, "toluene": 92.13842}
#: Each unit with the conversion from SI.
TEMPERATURE_UNITS = {"K": lambda t: t, "°C": lambda t: t - 273.15, "°F": lambda t: t * 1.8 - 459.67}
PRESSURE_UNITS = {
    "kPa": lambda p: p / 1e3,
    "bar": lambda p: p / 1e5,
    "MPa": lambda p: p / 1e6,
    "mmHg": lambda p: p / 133.322387415,
    "psig": lambda p: (p - 101325) / 6894.757293168,
    "barg": lambda p: (p - 101325) / 1e5,
}
DENSITY_UNITS = {"kg/m3": lambda rho: rho, "g/cm³": lambda rho: rho / 1e3, "mol/L": lambda rho: rho / 18.01528}
UNIT_FORMATS = ["{} ({})", "{}/{}", "{} [{}]", "{} in {}"]
PHASES = {
    "lle": [
        ("Aqueous phase", "Organic phase"),
        ("raffinate", "extract"),
        ("Phase I", "Phase II"),
        ("lower layer", "upper layer"),
        ("water-rich phase", "solvent-rich phase"),
    ],
    "vle": [("Liquid", "Vapour"), ("liquid phase", "vapor phase")],
}


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def create_column(rng, symbols, units, values):
    """Return the upper header, the lower header and the values of a column in a random unit."""
    unit = pick(rng, units)
    return "", pick(rng, UNIT_FORMATS).format(pick(rng, symbols), unit), units[unit](values)


def create_phase_columns(rng, names, phases, labels):
    """Return the columns of `phases`, each an array of mole fractions with a row for each of `names`."""
    by_mass, is_percent, is_named, has_two_levels = rng.random(4) < 0.5
    indices = rng.permutation(len(names))[: len(names) - rng.integers(2)]
    columns = []
    for label, fractions in zip(labels, phases, strict=True):
        if by_mass:
            fractions = fractions * np.array([[MASSES[name]] for name in names])
            fractions = fractions / fractions.sum(axis=0)
        for position, index in enumerate(indices):
            header = "xw"[int(by_mass)] + (f" {names[index]}" if is_named else str(index + 1))
            header += "" if has_two_levels else f" ({label})"
            header += (" (mol%)", " (wt%)")[int(by_mass)] if is_percent else ""
            upper = label if has_two_levels and position == 0 else ""
            columns.append((upper, header, fractions[index] * (100 if is_percent else 1)))
    return columns


def create_table(rng, quantity, component_count):
    """Return the names, the titles, the columns and the expected rows of random data."""
    names, count = list(MASSES)[:component_count], 5
    temperature = np.full(count, 330.0) if component_count > 1 else np.sort(rng.uniform(300, 370, count))
    pressure, titles, columns = np.sort(rng.uniform(2e4, 3e5, count)), [], []
    if component_count > 1 and rng.random() < 0.5:
        unit = pick(rng, TEMPERATURE_UNITS)
        titles.append(pick(rng, ["T = {:.9g} {}", "Data at {:.9g} {}"]).format(TEMPERATURE_UNITS[unit](330), unit))
    else:
        columns.append(create_column(rng, ["T", "t", "Temperature"], TEMPERATURE_UNITS, temperature))
    if quantity != "lle":
        columns.append(create_column(rng, ["P", "p", "Pressure"], PRESSURE_UNITS, pressure))
    if component_count == 1:
        density = rng.uniform(900, 1000, count)
        if quantity == "liquid_density":
            columns.append(create_column(rng, ["\u03c1", "Density", "rho"], DENSITY_UNITS, density))
        return names, titles, columns, [temperature, pressure, *[density] * (quantity == "liquid_density")]
    phases = sorted((rng.dirichlet([2] * component_count, count).T for _ in range(2)), key=np.sum)
    if component_count == 2 and quantity == "lle":
        phases = [np.array([x, 1 - x]) for x in np.sort([phase[0] for phase in phases], axis=0)]
    order = rng.permutation(component_count) if rng.random() < 0.5 else np.arange(component_count)
    table_names = [names[index] for index in order]
    if table_names != names or rng.random() < 0.5:
        titles.insert(0, " + ".join(f"{name} ({number})" for number, name in enumerate(table_names, 1)))
    labels = pick(rng, PHASES[quantity])
    table_phases = [phase[order] for phase in phases]
    if rng.random() < 0.3:
        labels, table_phases = ["Feed", *labels], [sum(table_phases) / 2, *table_phases]
    columns += create_phase_columns(rng, table_names, table_phases, labels)
    fractions = np.vstack(phases) if component_count == 3 else [phase[0] for phase in phases]
    return names, titles, columns, [temperature, *[pressure] * (quantity == "vle"), *fractions]


def write_table(rng, directory, titles, columns):
    upper, lower, values = zip(*columns, strict=True)
    rows = [
        *([title] for title in titles),
        *[list(upper)] * any(upper),
        list(lower),
        *np.transpose(values).tolist(),
    ]
    if rng.random() < 0.15:
        pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
            directory / "data.xlsx", header=False, index=False
        )
        return directory / "data.xlsx"
    delimiter, decimal_mark = pick(rng, [",.", "\t.", ";,"])
    lines = []
    for row in rows:
        cells = [cell if isinstance(cell, str) else f"{cell:.9g}".replace(".", decimal_mark) for cell in row]
        lines.append(delimiter.join(cells))
    (directory / "data.csv").write_text(pick(rng, ["\n", "\r\n"]).join(lines), pick(rng, ["utf-8", "utf-16"]))
    return directory / "data.csv"


def list_numbers(point):
    numbers = [point.temperature, point.pressure, point.value]
    if hasattr(point, "y"):
        numbers += [*point.x, *point.y]
    elif hasattr(point, "y1"):
        numbers += [point.x1, point.y1]
    return [number for number in numbers if number is not None]


@pytest.mark.parametrize("count", [12, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("quantity", "component_count"),
    [("vapour_pressure", 1), ("liquid_density", 1), ("vle", 2), ("lle", 2), ("vle", 3), ("lle", 3)],
)
def test_messy_table_reads_as_the_clean_one_or_is_rejected(tmp_path, quantity, component_count, count):
    rejections = []
    for seed in range(count):
        rng = np.random.default_rng([seed, count, component_count])
        names, titles, columns, expected = create_table(rng, quantity, component_count)
        description = f"{titles} {[column[:2] for column in columns]}"
        try:
            data = read_fluid_data(FitRequest(write_table(rng, tmp_path, titles, columns), components=names))
        except gaopt.GaoptError as error:
            assert re.search(r"lines? \d", str(error)), f"{description}: {error}"
            rejections.append(f"{description}: {error}")
            continue
        assert [point.quantity for point in data.points] == [quantity] * 5, description
        actual = np.transpose([list_numbers(point) for point in data.points])
        np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-7, err_msg=description)
    assert len(rejections) <= count // 50, rejections[0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("solubility (g/100 g solvent)", 25), ("solubility (mg/g solvent)", 250), ("Solubility (wt%)", 20)],
)
def test_unnamed_solubility_is_of_the_solid_in_either_order(read_files, header, cell):
    expected = 20 / 122.121 / (20 / 122.121 + 80 / 46.0684)
    text = f"T (°C),{header}\n5,{cell}\n"
    assert read_files(text, "benzoic acid,ethanol").points[0].x1 == pytest.approx(expected, rel=1e-4)
    assert read_files(text, "ethanol,benzoic acid").points[0].x1 == pytest.approx(1 - expected, rel=1e-4)


def test_unnamed_solubility_is_of_the_gas(read_files):
    (point,) = read_files("T (°R),P (bar),solubility (mol%)\n540,50,11\n", "toluene,methane").points
    assert (point.quantity, point.temperature, point.x1) == ("vle", pytest.approx(300), pytest.approx(0.89))


@pytest.mark.parametrize(
    "header", ["Top phase,,Bottom phase,\n100 x1,100 x2,100 x1,100 x2", "100 x1R,100 x2R,100 x1E,100 x2E"]
)
def test_factor_of_a_fraction_is_read_beside_its_phase(read_files, header):
    (point,) = read_files(f"T = 298.15 K\n{header}\n90,9,5,25\n", "water,acetone,chloroform").points
    assert (*point.x, *point.y) == pytest.approx((0.9, 0.09, 0.01, 0.05, 0.25, 0.7))


@pytest.mark.parametrize("title", ["Solubility data", "Solubility of paracetamol in ethanol"])
def test_bare_fraction_under_a_title_of_solubilities_is_of_the_solid(read_files, title):
    (point,) = read_files(f"{title}\nT/K,x\n298.15,0.06\n", "ethanol,paracetamol").points
    assert point.x1 == pytest.approx(0.94)
