"""Points on the boundary of a two-phase field: liquidus, solidus, solvus and tie-line."""

from collections.abc import Callable
from dataclasses import replace

from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.observations.diagram_kind import BOUNDARY_SIGMA, COMPOSITION_SIGMA, DiagramKind
from gaopt._alloys.observations.kind import Boundary, split_phase_names
from gaopt._core.errors import GaoptError


class MeltingKind(DiagramKind):
    """The temperature at which the solid `of` coexists with the liquid. x is that of the first of `phases`."""

    def describe_residual(self, row: Measurement) -> Boundary:
        if row.of.upper() == LIQUID:
            raise GaoptError(f"a {self.name} is of a solid, got {row.of}. Name the solid that meets the liquid.")
        (phase, _), (other, _) = self.get_phases(row)
        return Boundary(phase, other, self.require_composition(row), row.value, is_melting=True)


class LiquidusKind(MeltingKind):
    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(LIQUID, row.x), (row.of, None)]


class SolidusKind(MeltingKind):
    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(row.of, row.x), (LIQUID, None)]


class SolvusKind(DiagramKind):
    """For `of` = "P+Q", the temperature at which P of composition x coexists with Q. "P+P" is a miscibility gap."""

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return list(zip(split_phase_names(row.of), (row.x, None), strict=False))

    def describe_residual(self, row: Measurement) -> Boundary:
        phase, other = self.require_phase_names(row)
        return Boundary(phase, other, self.require_composition(row), row.value)


class TieLineKind(DiagramKind):
    """For `of` = "P+Q", x is the composition of P and the value is that of Q. Each end is fitted as a point."""

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return list(zip(split_phase_names(row.of), (row.x, row.value), strict=False))

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        if row.x is None:
            return [row]
        return [row, replace(row, of="+".join(reversed(row.of.split("+"))), x=row.value, value=row.x)]

    def describe_residual(self, row: Measurement) -> Boundary:
        if row.temperature is None:
            raise GaoptError("a tie-line needs its temperature.")
        phase, other = self.require_phase_names(row)
        return Boundary(phase, other, self.require_composition(row), row.temperature, row.value)


KINDS = (
    LiquidusKind(
        name="liquidus",
        label="liquidus",
        sigma=BOUNDARY_SIGMA,
        aliases=("tl", "tliq", "tliquidus", "liquidust", "liquidustemperature"),
    ),
    SolidusKind(
        name="solidus",
        label="solidus",
        sigma=BOUNDARY_SIGMA,
        aliases=("ts", "tsol", "tsolidus", "solidust", "solidustemperature"),
    ),
    SolvusKind(
        name="solvus",
        label="solvus",
        sigma=BOUNDARY_SIGMA,
        aliases=("tsolvus", "solvust", "solvustemperature", "binodal"),
        phase_counts=(2,),
        phases_description="the names of two solids",
        phases_example="Mg+Mg2Pb",
    ),
    TieLineKind(
        name="tie_line",
        label="tie-line",
        unit="",
        sigma=COMPOSITION_SIGMA,
        value_is="composition",
        needs_temperature=True,
        phase_counts=(2,),
        phases_description="the names of two solids",
        phases_example="Mg+Mg2Pb",
    ),
)
