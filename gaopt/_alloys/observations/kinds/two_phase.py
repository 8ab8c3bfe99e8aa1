"""A temperature at which the alloy of overall composition x was observed to consist of the phases `of`, "P+Q"."""

from collections.abc import Callable
from dataclasses import replace

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, DiagramKind
from gaopt._alloys.observations.kind import StablePhase, split_phase_names
from gaopt._core.errors import GaoptError


class TwoPhaseKind(DiagramKind):
    """Each of the two phases is fitted as a row of its own, in which it comes first."""

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(name, None) for name in split_phase_names(row.of)]

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        return [row, replace(row, of="+".join(reversed(split_phase_names(row.of))))]

    def describe_residual(self, row: Measurement) -> StablePhase:
        phase, other = self.require_phase_names(row)
        if phase.upper() == other.upper():
            raise GaoptError(f"a two_phase point is of two different phases, got {phase} twice. Give a solvus.")
        return StablePhase(phase, self.require_composition(row), row.value)


KINDS = (
    TwoPhaseKind(
        name="two_phase",
        label="two phases",
        sigma=BOUNDARY_SIGMA,
        phase_counts=(2,),
        phases_description="the names of two phases",
        phases_example="Mg+Mg2Pb",
    ),
)
