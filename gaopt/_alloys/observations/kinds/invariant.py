"""The temperature at which three phases coexist, and their compositions.

`of` is "P+Q", with the liquid implied, or "P+Q+R". x is that of an alloy that shows the reaction. It
distinguishes two reactions of the same phases, and is not fitted. `compositions` are fitted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.observations.diagram_kind import (
    COMPOSITION_SIGMA,
    REACTION_SIGMA,
    DiagramKind,
    create_composition_row,
)
from gaopt._alloys.observations.kind import Invariant, split_phase_names


class InvariantKind(DiagramKind):
    optional_fields: ClassVar = ("compositions",)

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        names = [*split_phase_names(row.of), LIQUID][:3]
        return list(zip(names, (*row.compositions, None, None, None), strict=False))

    def expand_row(self, row: Measurement, is_solution: Callable[[str], bool]) -> list[Measurement]:
        rows, phases = [row], self.get_phases(row)
        for index, (name, x) in enumerate(phases):
            if x is not None and 0 < x < 1 and is_solution(name):
                # The fitted phase comes first.
                names, xs = zip(*phases[index:], *phases[:index], strict=True)
                derived_row = create_composition_row(row, _COMPOSITION, x)
                rows.append(replace(derived_row, of="+".join(names), compositions=xs))
        return rows

    def describe_residual(self, row: Measurement) -> Invariant:
        self.require_phase_names(row)
        names, xs = zip(*self.get_phases(row), strict=True)
        return Invariant(names, xs, row.x, self.get_temperature(row) or 0.0, self.is_derived)

    def _find_kind_errors(self, row: Measurement) -> Iterator[str]:
        yield from super()._find_kind_errors(row)
        if len(row.compositions) not in (0, len(split_phase_names(row.of))):
            yield "an invariant needs a composition for each phase that it names. Write ? for one that is unknown."


_COMPOSITION = InvariantKind(
    name="invariant_composition",
    label="composition at an invariant",
    unit="",
    sigma=COMPOSITION_SIGMA,
    value_is="composition",
    is_derived=True,
    phase_counts=(3,),
)
KINDS = (
    InvariantKind(
        name="invariant",
        label="invariant",
        sigma=REACTION_SIGMA,
        aliases=(
            "tinvariant",
            "invarianttemperature",
            "eutectic",
            "teutectic",
            "eutectictemperature",
            "peritectic",
            "tperitectic",
        ),
        needs_x=False,
        phase_counts=(2, 3),
        phases_description="the names of two solids, or of all three phases",
        phases_example="Mg+Mg2Pb",
    ),
    _COMPOSITION,
)
