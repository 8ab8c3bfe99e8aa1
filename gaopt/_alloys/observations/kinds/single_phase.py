"""A temperature at which the alloy of composition x was observed to consist only of the phase `of`."""

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, DiagramKind
from gaopt._alloys.observations.kind import SinglePhase


class SinglePhaseKind(DiagramKind):
    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(row.of, row.x)]

    def describe_residual(self, row: Measurement) -> SinglePhase:
        return SinglePhase(row.of, self.require_composition(row), row.value)


KINDS = (
    SinglePhaseKind(
        name="single_phase",
        label="single phase",
        sigma=BOUNDARY_SIGMA,
        aliases=("onephase",),
        phases_description="the name of one phase",
        phases_example="FCC_A1",
    ),
)
