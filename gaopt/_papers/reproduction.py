"""The parts of a reproduction: printed and computed values, tables, optima from random starts, and panels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._bench.run.execute import run
from gaopt._bench.run.result import Result
from gaopt._core import loader
from gaopt._core.problem import Problem
from gaopt._core.style import create_figure, style_axes
from gaopt._core.types import Array

ClaimStatus = Literal["agrees", "differs", "misprint"]
_MAX_AGREEING_SHOWN = 4
_START_COUNT = 3

#: The mole fractions at which curves are drawn and extrema are located.
GRID = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class Correction:
    """A correction of the paper. It replaces the printed value or, if it changes an input, the computed value."""

    text: str
    printed: float | None = None
    computed: float | None = None


@dataclass(frozen=True)
class Claim:
    """A printed value and its computed value. The claims of a table row differ only in `label`."""

    subject: str
    printed: float
    computed: float
    tolerance: float
    label: str = ""
    correction: Correction | None = None
    note: str = ""

    @property
    def title(self) -> str:
        return f"{self.subject}, {self.label}" if self.label else self.subject

    @property
    def scaled_error(self) -> float:
        """The absolute difference divided by the tolerance."""
        return abs(self.computed - self.printed) / (self.tolerance or 1.0)

    @property
    def corrected(self) -> tuple[float, float]:
        """The printed and the computed value after the correction."""
        correction = self.correction or Correction("")
        return (
            self.printed if correction.printed is None else correction.printed,
            self.computed if correction.computed is None else correction.computed,
        )

    @property
    def status(self) -> ClaimStatus:
        if self._is_within_tolerance(self.printed, self.computed):
            return "agrees"
        return "misprint" if self._is_within_tolerance(*self.corrected) else "differs"

    def to_record(self, paper: str) -> dict[str, Any]:
        """Return the claim as a row of the JSON and CSV output for `paper`."""
        correction = None if self.status == "agrees" else self.correction
        printed, computed = self.corrected if correction else (None, None)
        return {
            "paper": paper,
            "claim": self.title,
            "printed": self.printed,
            "computed": self.computed,
            "tolerance": self.tolerance,
            "verdict": self.status,
            "correction": correction.text if correction else None,
            "corrected_printed": printed,
            "corrected_computed": computed,
            "note": self.note or None,
        }

    def _is_within_tolerance(self, printed: float, computed: float) -> bool:
        # The factor keeps 1.001 - 1 within 0.001 in binary arithmetic. NaN is never within the tolerance.
        return bool(abs(computed - printed) <= self.tolerance * (1 + 1e-9))


@dataclass(frozen=True)
class ResultTable:
    """Computed results that have no printed value in the paper. `name` is the stem of its CSV file."""

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Reproduction:
    source: str
    claims: list[Claim]
    figures: dict[str, Figure]
    tables: list[ResultTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def compare_row(
    subject: str,
    labels: Iterable[str],
    printed: ArrayLike,
    computed: ArrayLike,
    tolerance: ArrayLike,
    corrections: dict[str, Correction] | None = None,
    note: str = "",
) -> list[Claim]:
    """Return one claim for each value of a printed row. `corrections` is keyed by label."""
    columns = [column.tolist() for column in np.broadcast_arrays(printed, computed, tolerance)]
    return [
        Claim(subject, printed_value, computed_value, limit, label, (corrections or {}).get(label), note)
        for label, printed_value, computed_value, limit in zip(labels, *columns, strict=True)
    ]


def format_compositions(element: str, fractions: Iterable[float]) -> list[str]:
    return [f"x_{element} = {x:g}" for x in fractions]


def summarize_claims(claims: Sequence[Claim]) -> list[tuple[str, Claim]]:
    """Return the titles and claims to display. The agreeing values of a long row are reduced to the worst."""
    lines = []
    for subject in dict.fromkeys(claim.subject for claim in claims):
        row = [claim for claim in claims if claim.subject == subject]
        agreeing = [claim for claim in row if claim.status == "agrees"]
        if len(agreeing) > _MAX_AGREEING_SHOWN:
            worst = max(agreeing, key=lambda claim: claim.scaled_error)
            lines.append((f"{worst.title} (worst of {len(agreeing)})", worst))
            row = [claim for claim in row if claim.status != "agrees"]
        lines += [(claim.title, claim) for claim in row]
    return lines


def compute_rounding_limits(design: Array, rounding: ArrayLike) -> Array:
    """Return the largest change in each linear least-squares coefficient if the data change by `rounding`."""
    return np.abs(np.linalg.pinv(design)) @ np.broadcast_to(rounding, len(design))


def load_problem(name: str) -> FittingProblem:
    problem = loader.problem(name)
    assert isinstance(problem, FittingProblem)
    return problem


def run_multistart(
    problem: Problem, runner: str = "least-squares", budget: int | None = None, start_count: int = _START_COUNT
) -> list[Result]:
    """Run `runner` with the seeds below `start_count`, and return the results in ascending order of f."""
    results = [run(problem, runner, seed=seed, budget=budget) for seed in range(start_count)]
    return sorted(results, key=lambda result: result.f)


def count_solved(results: Iterable[Result]) -> int:
    return sum(result.status == "solved" for result in results)


def build_optima_table(*multistarts: Sequence[Result]) -> ResultTable:
    """Return a table with the best result of each of `multistarts`."""
    rows = []
    for results in multistarts:
        best = results[0]
        rows.append((best.problem, best.runner, best.f, best.gap, count_solved(results), len(results)))
    header = ("problem", "runner", "lowest f", "gap to best known", "solved", "runs")
    return ResultTable("optima", "Optima from random starts", header, rows)


def create_panels(element: str, *titles_and_labels: tuple[str, str]) -> tuple[Figure, list[Axes]]:
    """Create one panel for each title and y label, with the mole fraction of `element` on the x axis."""
    figure = create_figure(4.8 * len(titles_and_labels), 4.6)
    panels = list(figure.subplots(1, len(titles_and_labels), squeeze=False)[0])
    for axes, (title, label) in zip(panels, titles_and_labels, strict=True):
        style_axes(axes)
        axes.set(xlim=(0, 1), xlabel=f"x({element})", ylabel=label)
        axes.set_title(title, fontsize=10)
    return figure, panels


def plot_points(
    axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None, colour: Any = "#222222", marker: str = "o"
) -> None:
    axes.plot(
        x, y, marker, label=label, color=colour, markerfacecolor="none", markersize=5, clip_on=False, zorder=3
    )


def add_legends(figure: Figure) -> Figure:
    """Add a legend under each panel of `figure`, where it hides no curve."""
    for axes in figure.axes:
        axes.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return figure
