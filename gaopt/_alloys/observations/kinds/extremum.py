"""Extrema of a two-phase field: congruent points and critical points."""

from collections.abc import Callable

from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.observations.diagram_kind import (
    BOUNDARY_SIGMA,
    COMPOSITION_SIGMA,
    REACTION_SIGMA,
    DiagramKind,
    create_composition_row,
)
from gaopt._alloys.observations.kind import Extremum, split_phase_names
from gaopt._core.errors import GaoptError

#: A boundary is flat at its extremum, so the composition there is less certain than other compositions.
_EXTREMUM_COMPOSITION_SIGMA = 4 * COMPOSITION_SIGMA


class CongruentKind(DiagramKind):
    """The temperature at which `of` melts, or for "P+Q" transforms from P to Q, without changing composition.

    For two solutions x is fitted too. A line compound needs no x.
    """

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(name, row.x) for name in [*split_phase_names(row.of), LIQUID][:2]]

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        if row.x is None or row.x in (0, 1) or not all(is_solution(name) for name, _ in self.get_phases(row)):
            return [row]
        return [row, create_composition_row(row, _CONGRUENT_COMPOSITION, row.x)]

    def describe_residual(self, row: Measurement) -> Extremum:
        phase, other, *_ = *self.require_phase_names(row), LIQUID
        if phase.upper() == other.upper():
            raise GaoptError(
                f"a congruent point is of two different phases, got {phase} twice. The top of a gap is `critical`."
            )
        return Extremum(phase, other, row.x, self.get_temperature(row) or 0.0, self.is_derived)


class CriticalKind(DiagramKind):
    """The temperature and the composition x at which the miscibility gap of the phase `of` closes."""

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(row.of, row.x)]

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        return [row] if row.x is None else [row, create_composition_row(row, _CRITICAL_COMPOSITION, row.x)]

    def describe_residual(self, row: Measurement) -> Extremum:
        x = self.require_composition(row)
        return Extremum(row.of, row.of, x, self.get_temperature(row) or 0.0, self.is_derived)


_CONGRUENT_COMPOSITION = CongruentKind(
    name="congruent_composition",
    label="composition of a congruent point",
    unit="",
    sigma=_EXTREMUM_COMPOSITION_SIGMA,
    value_is="composition",
    is_derived=True,
    phase_counts=(1, 2),
)
_CRITICAL_COMPOSITION = CriticalKind(
    name="critical_composition",
    label="composition of a critical point",
    unit="",
    sigma=_EXTREMUM_COMPOSITION_SIGMA,
    value_is="composition",
    is_derived=True,
)
KINDS = (
    CongruentKind(
        name="congruent",
        label="congruent point",
        sigma=REACTION_SIGMA,
        aliases=("tcongruent", "congruentpoint", "congruenttemperature", "congruentmelting"),
        needs_x=False,
        phase_counts=(1, 2),
        phases_description="the name of the solid that melts, or of both phases",
    ),
    CriticalKind(
        name="critical",
        label="critical point",
        sigma=BOUNDARY_SIGMA,
        aliases=("tcritical", "criticalpoint", "criticaltemperature", "consolutepoint"),
        phases_description="the name of one phase",
        phases_example="LIQUID",
    ),
    _CONGRUENT_COMPOSITION,
    _CRITICAL_COMPOSITION,
)
