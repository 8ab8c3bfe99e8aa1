"""Records in which a domain reports on its data and on a fit. Printing them needs no knowledge of the domain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True)
class SkippedRow:
    """A row that was read but is not fitted. `line` 0 stands for a whole file."""

    file: str
    line: int
    reason: str


@dataclass(frozen=True)
class SeriesSummary:
    """A series as it was read. `x` and `temperature`, in K, are (minimum, maximum), or None if it has none."""

    series: str
    quantity: str
    unit: str
    points: int
    x: tuple[float, float] | None = None
    temperature: tuple[float, float] | None = None


@dataclass(frozen=True)
class DatasetSummary:
    """The result of `gaopt read`. `tidy_csv` is the text of a CSV file that reads back to the same measurements."""

    components: Sequence[str]
    series: Sequence[SeriesSummary]
    skipped: Sequence[SkippedRow]
    notes: Sequence[str]
    tidy_csv: str


@dataclass(frozen=True)
class SeriesRms:
    """The root mean square of calculated minus measured over one series, in `unit`."""

    series: str
    quantity: str
    points: int
    rms: float
    unit: str


@dataclass(frozen=True)
class Conflict:
    """A way in which the fit's stable phases contradict the data, or are not physical.

    Attributes:
        kind: A short identifier of the type of conflict.
        message: A description for the user.
        x: The mole fraction at which the violation is largest, if there is one.
        temperature: The temperature at which the violation is largest, in K, if there is one.
        phases: The phases involved.
        rows: The file and line of each measurement that it contradicts.
        affects_ranking: False if chi-squared already accounts for it, as for a point far from the curve.
        is_soft: True for an unmeasured feature that may be real. It is reported as a note.
        constraints: The conditions with which a refit would avoid it. Only the domain interprets them.
    """

    kind: str
    message: str
    x: float | None = None
    temperature: float | None = None
    phases: tuple[str, ...] = ()
    rows: tuple[tuple[str, int], ...] = ()
    affects_ranking: bool = field(default=True, repr=False)
    is_soft: bool = field(default=False, repr=False)
    constraints: tuple[Any, ...] = field(default=(), repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the conflict as JSON-serializable data, without its constraints."""
        fields = {key: getattr(self, key) for key in ("kind", "message", "x", "temperature")}
        rows = [{"file": file, "line": line} for file, line in self.rows]
        return fields | {"phases": list(self.phases), "rows": rows}


@dataclass(frozen=True)
class Defect:
    """A reason to prefer another candidate, whatever the AICc. Candidates rank by their highest `severity`."""

    MINOR: ClassVar[int] = 1
    #: The severity of a conflict.
    SEVERE: ClassVar[int] = 2

    message: str
    severity: int


@dataclass(frozen=True)
class ReportSection:
    """A part of the printed result: a title, a table and lines below it. Each may be empty."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class FitReport:
    """A domain's report on a fit. `before` and `after` are printed around the parameters; `json` adds JSON keys."""

    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    before: Sequence[ReportSection] = ()
    after: Sequence[ReportSection] = ()
    json: Mapping[str, Any] = field(default_factory=dict)
