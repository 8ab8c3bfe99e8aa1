"""Known data in random layouts. The reader recovers them or raises an error, and never returns another value."""
# ruff: noqa: RUF001

import csv
import math
import random
from dataclasses import dataclass

import openpyxl
import pytest

from gaopt._alloys.elements import ATOMIC_MASS
from gaopt._alloys.tables.read import read_data
from gaopt._core.errors import GaoptError

NAMES = {"Ag": "silver", "Al": "aluminium", "Bi": "bismuth", "Cu": "copper", "Ge": "germanium", "In": "indium"}
NAMES |= {"K": "potassium", "Mg": "magnesium", "Na": "sodium", "Sb": "antimony", "Tl": "thallium", "V": "vanadium"}
SPELLINGS = {
    "activity": ["a_{0}", "a({0})", "Activity of {0}", "activity of {1}", "{0} activity"],
    "activity_coefficient": ["gamma_{0}", "γ({0})", "Activity coefficient of {1}"],
    "enthalpy_mix": ["dH", "ΔH_mix", "H^E", "Enthalpy of mixing", "Heat of mixing ΔH"],
    "partial_enthalpy": ["dH_{0}", "ΔH̄({0})", "Partial enthalpy of {1}", "h_{0}^M"],
    "excess_gibbs": ["G^E", "ΔG_xs", "Excess Gibbs energy"],
    "partial_gibbs": ["ΔG_{0}", "Partial molar Gibbs energy of {1}", "Δμ_{0}"],
}
JOULES = {"J/mol": 1, "kJ/mol": 1e3, "kJ mol⁻¹": 1e3, "cal/mol": 4.184, "kcal/g-atom": 4184}
NEUTRAL_REMARKS = ["# furnace checked", "Crucible replaced", "(continued)", "Standard state: pure liquid elements"]
# After each of these the values are ten times too large, and the table does not say so in a way that can be read.
UNREADABLE_REMARKS = ["In the old units", "Wie oben, aber anders skaliert", "# all multiplied by ten", "Raw signal"]


@dataclass
class Column:
    """`encode` maps the true value to the cell."""

    name: str
    unit: str
    encode: object
    quantity: str = ""
    of: str = ""

    def format_title(self, rng):
        return (
            rng.choice(["{} ({})", "{} / {}", "{} [{}]"]).format(self.name, self.unit) if self.unit else self.name
        )


def draw_composition_column(rng, pair):
    element = rng.choice(pair)
    other = pair[element == pair[0]]

    def to_mole_fraction(x):
        return x if element == pair[1] else 1 - x

    def to_mass_fraction(x):
        mass = to_mole_fraction(x) * ATOMIC_MASS[element]
        return mass / (mass + (1 - to_mole_fraction(x)) * ATOMIC_MASS[other])

    name, unit, scale, fraction = rng.choice(
        [
            ("x_{0}", "", 1, to_mole_fraction),
            ("N_{0}", "", 1, to_mole_fraction),
            ("Mole fraction of {1}", "", 1, to_mole_fraction),
            ("10^3 x_{0}", "", 1e3, to_mole_fraction),
            ("x_{0} × 100", "", 100, to_mole_fraction),
            ("{0}", "at.%", 100, to_mole_fraction),
            ("{1}", "at. ppm", 1e6, to_mole_fraction),
            ("wt.% {0}", "", 100, to_mass_fraction),
            ("w({0})", "", 1, to_mass_fraction),
        ]
    )
    return Column(name.format(element, NAMES[element]), unit, lambda x: scale * fraction(x))


def draw_result_column(rng, pair, quantity):
    of = rng.choice(pair) if "{0}" in SPELLINGS[quantity][0] else ""
    name = rng.choice(SPELLINGS[quantity]).format(of, NAMES.get(of))
    if quantity.startswith("activity"):
        prefix, encode = rng.choice([("", float), ("", float), ("ln ", math.log), ("10² ", lambda a: 100 * a)])
        return Column(prefix + name, "", encode, quantity, of)
    unit, sign = rng.choice(list(JOULES)), rng.choice([1, 1, -1])
    return Column("-" * (sign < 0) + name, unit, lambda value: sign * value / JOULES[unit], quantity, of)


class Table:
    """Rows of cells, and the measurements that they stand for."""

    def __init__(self, rng):
        self.rng, self.pair = rng, tuple(sorted(rng.sample(sorted(NAMES), 2)))
        self.rows, self.expected, self.is_unreadable = [], [], False

    def draw_columns(self, max_count):
        quantities = self.rng.sample(sorted(SPELLINGS), self.rng.randint(1, max_count))
        return draw_composition_column(self.rng, self.pair), [
            draw_result_column(self.rng, self.pair, quantity) for quantity in quantities
        ]

    def draw_fractions(self):
        return [x / 100 for x in sorted(self.rng.sample(range(5, 96), self.rng.randint(2, 4)))]

    def draw_temperatures(self, count):
        return [celsius + 273.15 for celsius in self.rng.sample(range(500, 1300, 50), count)]

    def format_temperature(self, temperature):
        forms = ["T = {0:g} K", "{0:g} K", "T/K = {0:g}", "{1:g} °C", "t = {1:g} °C", "at {0:g} K"]
        return self.rng.choice(forms).format(temperature, temperature - 273.15)

    def draw_cell(self, column, x, temperature):
        value = self.rng.uniform(0.05, 0.95) if column.unit == "" else self.rng.uniform(-9000, 9000)
        self.expected.append((column.quantity, column.of, x, temperature, value))
        mark = self.rng.choice(["¹", "²", "a", "*", " 1)", "[7]", "(5)"]) if self.rng.random() < 0.1 else ""
        return f"{column.encode(value):.9f}{mark}" if mark else column.encode(value)

    def add_header(self, columns):
        if self.rng.random() < 0.3 and any(result.unit for result in columns):
            self.rows += [[result.name for result in columns], [result.unit for result in columns]]
        else:
            self.rows.append([result.format_title(self.rng) for result in columns])

    def add_rows(self, first, results, temperature):
        for x in self.draw_fractions():
            self.rows.append([first.encode(x), *(self.draw_cell(result, x, temperature) for result in results)])
            if self.rng.random() < 0.04:
                self.rows.append([self.rng.choice(NEUTRAL_REMARKS)])


def add_subheadings(table):
    first, results = table.draw_columns(3)
    table.add_header([first, *results])
    for number, temperature in enumerate(table.draw_temperatures(3), 1):
        table.rows.append(
            [
                table.rng.choice(["{1}", "# {1}", "Run {0}: {1}"]).format(
                    number, table.format_temperature(temperature)
                )
            ]
        )
        table.add_rows(first, results, temperature)


def add_several_tables(table):
    for number, temperature in enumerate(table.draw_temperatures(3), 1):
        first, results = table.draw_columns(2)
        table.rows += [
            [],
            [f"Table {number}. Liquid {'-'.join(table.pair)}, {table.format_temperature(temperature)}"],
        ]
        table.add_header([first, *results])
        table.add_rows(first, results, temperature)


def add_changed_block(table):
    (temperature,), (first, (column,)) = table.draw_temperatures(1), table.draw_columns(1)
    table.rows.append([table.format_temperature(temperature)])
    table.add_header([first, column])
    table.add_rows(first, [column], temperature)
    change = table.rng.choice(["result", "composition", "system", "unreadable"])
    known_count = len(table.expected)
    if change == "result":
        column = table.draw_columns(1)[1][0]
        table.rows.append([table.rng.choice(["{}", "Older results: {}"]).format(column.format_title(table.rng))])
    elif change == "composition":
        first = draw_composition_column(table.rng, table.pair)
        table.rows.append([f"Compositions below as {first.format_title(table.rng)}"])
    elif change == "system":
        table.rows.append([table.rng.choice(["Zn-{1}", "{0}-{1}-Zn alloys", "System {0}–Zn"]).format(*table.pair)])
    else:
        table.rows.append([table.rng.choice(UNREADABLE_REMARKS)])
        table.is_unreadable = True
    table.add_rows(first, [column], temperature)
    if change == "system":
        del table.expected[known_count:]


def add_temperature_column(table):
    first, results = table.draw_columns(3)
    is_once = table.rng.random() < 0.5
    table.add_header([Column("Sample", "", None), Column("T", "°C", None), first, *results])
    for temperature in table.draw_temperatures(2):
        for index, x in enumerate(table.draw_fractions()):
            celsius = "" if is_once and index else round(temperature - 273.15)
            cells = [table.draw_cell(result, x, temperature) for result in results]
            table.rows.append([f"A{len(table.rows)}", celsius, first.encode(x), *cells])
    if table.rng.random() < 0.5:
        table.rows.append([table.rng.choice(["Mean", "average", "Total"]), 900, *table.rows[-1][2:]])


def add_two_level_header(table):
    first, results = table.draw_columns(2)
    temperatures = table.draw_temperatures(2)
    pairs = [(temperature, column) for temperature in temperatures for column in results]
    headings = [
        table.format_temperature(temperature) if column is results[0] else "" for temperature, column in pairs
    ]
    if len(results) > 1 or table.rng.random() < 0.3:
        table.rows += [
            ["", *headings],
            [first.format_title(table.rng), *(result.format_title(table.rng) for _, result in pairs)],
        ]
    elif table.rng.random() < 0.5:
        table.rows += [[first.format_title(table.rng), results[0].format_title(table.rng), ""], ["", *headings]]
    else:
        table.rows += [[results[0].format_title(table.rng)], [first.format_title(table.rng), *headings]]
    table.rows += [
        [first.encode(x), *(table.draw_cell(result, x, temperature) for temperature, result in pairs)]
        for x in table.draw_fractions()
    ]


def add_column_blocks(table):
    blocks = []
    for temperature in table.draw_temperatures(table.rng.randint(2, 3)):
        first, results = table.draw_columns(2)
        block = [
            [table.format_temperature(temperature)],
            [result.format_title(table.rng) for result in (first, *results)],
        ]
        block += [
            [first.encode(x), *(table.draw_cell(result, x, temperature) for result in results)]
            for x in table.draw_fractions()
        ]
        blocks.append([(row + [""] * 4)[: len(results) + 2] for row in block + [[]] * 4])
    table.rows += [[cell for row in rows for cell in row] for rows in zip(*blocks, strict=False)]


def add_transposed_table(table):
    (first, results), xs, (temperature,) = table.draw_columns(3), table.draw_fractions(), table.draw_temperatures(1)
    table.rows += [[table.format_temperature(temperature)], [first.format_title(table.rng), *map(first.encode, xs)]]
    table.rows += [
        [result.format_title(table.rng), *(table.draw_cell(result, x, temperature) for x in xs)]
        for result in results
    ]


def save_table(table, directory):
    style = table.rng.choice(["xlsx", ",", ",", ",", ";", ";", "\t", "\t"])
    if style == "xlsx":
        book = openpyxl.Workbook()
        for row in table.rows:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(directory / "t.xlsx")
        return directory / "t.xlsx"
    width = max(map(len, table.rows)) * table.rng.randint(0, 1)
    mark = "," if style == ";" else "."

    def format_cell(cell):
        is_number = not isinstance(cell, str) or (
            cell.lstrip("-")[:1].isdigit() and len(cell.partition(".")[2]) > 8
        )
        return (f"{cell:.9f}" if isinstance(cell, float) else str(cell)).replace(".", mark if is_number else ".")

    with (directory / "t.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=style).writerows(
            [*map(format_cell, row), *[""] * (width - len(row))] for row in table.rows
        )
    return directory / "t.csv"


LAYOUTS = [
    add_subheadings,
    add_several_tables,
    add_changed_block,
    add_temperature_column,
    add_two_level_header,
    add_column_blocks,
    add_transposed_table,
]


def collect_rejections(layout, seeds, directory):
    """Return the readable tables of `seeds` that were rejected. Fail on any wrong value."""
    rejected = []
    for seed in seeds:
        table = Table(random.Random(f"{layout.__name__} {seed}"))
        layout(table)
        try:
            data = read_data(save_table(table, directory), components=table.pair)
        except GaoptError as error:
            assert ", line" in str(error)
            if not table.is_unreadable:
                rejected.append((seed, str(error)))
            continue
        assert not table.is_unreadable, (seed, table.rows)
        actual = [(row.quantity, row.of, row.x, row.temperature, row.value) for row in data.measurements]
        # A partial Gibbs energy that happens to agree with the activity beside it counts once.
        duplicate_count = sum("same measurement" in skipped.reason for skipped in data.skipped)
        assert len(actual) + duplicate_count == len(table.expected), (seed, table.rows)
        for row in actual:
            candidates = [true[2:] for true in table.expected if true[:2] == row[:2]]
            assert any(row[2:] == pytest.approx(true, rel=1e-5, abs=1e-5) for true in candidates), (
                seed,
                table.rows,
            )
    return rejected


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "seeds", [range(50), pytest.param(range(50, 500), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_no_layout_gives_a_wrong_value(layout, seeds, tmp_path):
    rejected = collect_rejections(layout, seeds, tmp_path)
    # Rejecting everything would also never be wrong.
    assert len(rejected) <= (0.3 if layout is add_changed_block else 0.02) * len(seeds), rejected[:3]


def test_summary_row_does_not_prevent_filling_down(tmp_path):
    rows = ["A1,900,0.2,-1", "A2,,0.4,-2", "A3,,0.6,-3", "A4,1000,0.2,-4", "A5,,0.4,-5", "average,1000,0.4,-3"]
    (tmp_path / "t.csv").write_text("\n".join(["Sample,T (K),x_Sb,dH (kJ/mol)", *rows]))
    data = read_data(tmp_path / "t.csv", components=("Ge", "Sb"))
    assert [row.temperature for row in data.measurements] == [900, 900, 900, 1000, 1000]
