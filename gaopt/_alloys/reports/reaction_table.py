"""The table of a fit's reactions, calculated beside measured: for the terminal, as JSON, as CSV and in LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from gaopt._alloys.equilibrium.reactions import Reaction
from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.units import CELSIUS, DEFAULT_UNITS, MOLE_FRACTION, DiagramUnits
from gaopt._core.errors import GaoptError
from gaopt._core.latex import Fragment, escape_text, typeset_tables
from gaopt._core.reporting import ReportSection
from gaopt._core.version import __version__
from gaopt._tables.output import format_csv

#: The reactions in which the middle phase forms on cooling. In the other three-phase reactions it decomposes.
_FORMATION_KINDS = ("peritectic", "peritectoid", "syntectic")
_MAX_PHASES = 3
_FORMULA = re.compile(r"(?:[A-Z][a-z]?\d*){2}")
_MISSING = Fragment("--", 2)

Cell = str | float | None


@dataclass(frozen=True)
class MeasuredReaction:
    """The mean of the measurements of one reaction. `compositions` has an x, or None, for each of `phases`."""

    quantity: str
    temperature: float
    phases: tuple[str, ...]
    compositions: tuple[float | None, ...]
    count: int
    sources: tuple[str, ...]


@dataclass(frozen=True)
class ReactionEntry:
    """A reaction that is calculated, measured or both. Then both list the phases in the same order.

    Attributes:
        interval: The 95% interval of the calculated temperature, in K.
        probability: The posterior probability that the diagram has the reaction.
    """

    calculated: Reaction | None
    measured: MeasuredReaction | None = None
    interval: tuple[float, float] | None = None
    probability: float | None = None

    @property
    def reaction(self) -> Reaction | MeasuredReaction:
        """The calculated reaction, or else the measured one."""
        reaction = self.calculated or self.measured
        assert reaction is not None
        return reaction

    @property
    def kind(self) -> str:
        return self.reaction.kind if isinstance(self.reaction, Reaction) else self.reaction.quantity

    def split_phases(self) -> list[list[int]]:
        """Return the indices of the phases on each side of the equation, which is written for cooling.

        Three phases that were only measured have one side. For two solids the direction may be either.
        """
        phases = self.reaction.phases
        if len(phases) == 1:
            return [[0], [0, 0]]
        if len(phases) == 2:
            return [[0], [1]] if phases[0] == LIQUID else [[1], [0]]
        if self.kind in _FORMATION_KINDS:
            return [sorted((0, 2), key=lambda index: phases[index] != LIQUID), [1]]
        return [list(range(len(phases)))] if self.kind in ("invariant", "other") else [[1], [0, 2]]


@dataclass(frozen=True)
class ReactionTable:
    """The reactions of a fit of `components`, from hot to cold."""

    components: tuple[str, str]
    entries: tuple[ReactionEntry, ...]

    def to_json(self) -> list[dict[str, Any]]:
        """Return the calculated reactions in order of rising temperature, in K and mole fractions."""
        records = []
        for entry in reversed(self.entries):
            if entry.calculated:
                record = asdict(entry.calculated) | {"measured": entry.measured and entry.measured.temperature}
                records.append(record | {"interval": entry.interval, "probability": entry.probability})
        return records

    def build_section(self, units: DiagramUnits = DEFAULT_UNITS) -> ReportSection:
        """Return the table that `gaopt fit` prints."""
        header = ["reaction", f"calculated ({units.temperature})", "95% interval", "probability"]
        header += [f"measured ({units.temperature})", f"phases and their {self._get_label(units)}"]
        rows = []
        for entry in self.entries:
            calculated, low, high, measured = _convert_temperatures(entry, units)
            interval = None if low is None else f"{low:.1f} to {high:.1f}"
            probability = None if entry.probability is None else round(entry.probability, 2)
            states = list(entry.reaction.phases)
            if entry.calculated:
                values = self._convert_compositions(entry.calculated.compositions, units)
                states = [f"{name} {value:.3g}" for name, value in zip(states, values, strict=True)]
            rows.append((entry.kind, calculated, interval, probability, measured, ", ".join(states)))
        return ReportSection("", header, rows, [] if rows else ["The diagram has no invariant reaction."])

    def build_records(self, units: DiagramUnits = DEFAULT_UNITS) -> tuple[list[str], list[list[Cell]]]:
        """Return the header and the rows of the CSV file. Phases are numbered in the order of the equation."""
        header = ["reaction", "type", f"T calculated ({units.temperature})"]
        header += [f"{limit} 95% limit ({units.temperature})" for limit in ("lower", "upper")]
        header += ["probability", f"T measured ({units.temperature})", "measurements"]
        for origin in ("calculated", "measured"):
            header += [f"{self._get_label(units)} {origin}, phase {number}" for number in (1, 2, 3)]
        rows = []
        for entry in self.entries:
            sides = entry.split_phases()
            equation = " = ".join(" + ".join(entry.reaction.phases[index] for index in side) for side in sides)
            *calculated, measured = _convert_temperatures(entry, units)
            probability = None if entry.probability is None else round(entry.probability, 3)
            row: list[Cell] = [equation, entry.kind, *calculated, probability, measured]
            row.append(entry.measured.count if entry.measured else 0)
            for reaction in (entry.calculated, entry.measured):
                values = self._list_compositions(entry, reaction, units)
                row += [*values, *[None] * _MAX_PHASES][:_MAX_PHASES]
            rows.append([*row, "; ".join(entry.measured.sources) if entry.measured else ""])
        return [*header, "source"], rows

    def format_file(self, path: Path, units: DiagramUnits = DEFAULT_UNITS) -> str:
        """Return the text of the CSV or LaTeX file `path`."""
        check_table_suffix(path)
        return (
            self._format_latex(units) if path.suffix.lower() == ".tex" else format_csv(*self.build_records(units))
        )

    def _format_latex(self, units: DiagramUnits) -> str:
        unit = r"$^\circ$C" if units.temperature == CELSIUS else "K"
        headings = ["Reaction", "Type", f"$T$ ({unit})", r"95\%", "$P$"]
        rows = [[*(Fragment(code, min(len(code), 6)) for code in headings), escape_text(self._get_label(units))]]
        for entry in self.entries:
            calculated, low, high, measured = _convert_temperatures(entry, units)
            interval = _MISSING if low is None else _join_fragments(_typeset_values([low, high], ".0f"), "--")
            row = [_typeset_equation(entry), escape_text(entry.kind), *_typeset_values([calculated], ".1f")]
            row += [interval, *_typeset_values([entry.probability], ".2f")]
            rows.append([*row, self._typeset_compositions(entry, entry.calculated, units)])
            if entry.measured:
                row = [Fragment(r"\quad\emph{measured}", 10), Fragment("", 0), *_typeset_values([measured], ".1f")]
                rows.append(
                    [*row, *[Fragment("", 0)] * 2, self._typeset_compositions(entry, entry.measured, units)]
                )
        system = "-".join(self.components)
        caption = f"Calculated and measured invariant reactions of {system}."
        legend = r"Each calculated $T$ has its 95\% interval, and $P$ is the probability that the reaction occurs. "
        legend += "Compositions are in the order of the phases."
        tables = typeset_tables(f"reactions-{system.lower()}", caption, legend, rows)
        comment = f"% Written by gaopt {__version__}. Put \\usepackage{{booktabs}} in the preamble.\n"
        return comment + "".join(tables)

    def _typeset_compositions(
        self, entry: ReactionEntry, reaction: Reaction | MeasuredReaction | None, units: DiagramUnits
    ) -> Fragment:
        values = self._list_compositions(entry, reaction, units)
        if all(value is None for value in values):
            return _MISSING
        return _join_fragments(_typeset_values(values, ".3f" if units.composition == MOLE_FRACTION else ".1f"), "/")

    def _list_compositions(
        self, entry: ReactionEntry, reaction: Reaction | MeasuredReaction | None, units: DiagramUnits
    ) -> list[float | None]:
        """Return the compositions of `reaction` in `units`, in the order of the equation of `entry`."""
        if reaction is None:
            return []
        indices = chain(*entry.split_phases())
        return self._convert_compositions([reaction.compositions[index] for index in indices], units)

    def _convert_compositions(self, xs: Sequence[float | None], units: DiagramUnits) -> list[float | None]:
        return [None if x is None else float(f"{units.convert_composition(x, self.components):.5g}") for x in xs]

    def _get_label(self, units: DiagramUnits) -> str:
        return units.format_composition_label(self.components)


def check_table_suffix(path: Path) -> None:
    """Raise GaoptError unless the suffix of `path` names a format of the reaction table."""
    if path.suffix.lower() not in (".csv", ".tex"):
        raise GaoptError(f"the reactions are written as CSV or LaTeX, so {path} must end in .csv or .tex.")


def _convert_temperatures(entry: ReactionEntry, units: DiagramUnits) -> list[float | None]:
    """Return the calculated temperature, the limits of its interval and the measured temperature, in `units`."""
    calculated, measured = (reaction and reaction.temperature for reaction in (entry.calculated, entry.measured))
    temperatures = calculated, *(entry.interval or (None, None)), measured
    return [None if value is None else round(units.convert_temperature(value), 1) for value in temperatures]


def _typeset_values(values: Sequence[float | None], number_format: str) -> list[Fragment]:
    texts = ["" if value is None else format(value, number_format) for value in values]
    return [Fragment(text.replace("-", "$-$"), len(text)) if text else _MISSING for text in texts]


def _typeset_equation(entry: ReactionEntry) -> Fragment:
    sides = []
    for indices in entry.split_phases():
        sides.append(_join_fragments([_typeset_phase(entry.reaction.phases[index]) for index in indices], " + "))
    return Fragment(r" $\leftrightarrow$ ".join(side.code for side in sides), sum(side.width + 2 for side in sides))


def _typeset_phase(name: str) -> Fragment:
    name = "L" if name == LIQUID else name
    code = re.sub(r"\d+", r"$_{\g<0>}$", name) if _FORMULA.fullmatch(name) else escape_text(name).code
    return Fragment(code, len(name) + sum(map(str.isupper, name)) // 2)  # Capitals are half as wide again.


def _join_fragments(fragments: Sequence[Fragment], separator: str) -> Fragment:
    width = sum(fragment.width + len(separator) for fragment in fragments) - len(separator)
    return Fragment(separator.join(fragment.code for fragment in fragments), width)
