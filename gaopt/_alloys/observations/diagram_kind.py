"""The base class of the kinds that are points of the phase diagram."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.kind import MeasurementKind, split_phase_names
from gaopt._core.errors import GaoptError

#: Default standard deviations: of a boundary's and a reaction's temperature in K, and of a mole fraction.
BOUNDARY_SIGMA, REACTION_SIGMA, COMPOSITION_SIGMA = 5.0, 2.0, 0.005
#: The suffix of the series that holds the compositions of reactions, whose variance is not that of temperatures.
DERIVED_SERIES = " (compositions)"


@dataclass(frozen=True, kw_only=True)
class DiagramKind(MeasurementKind):
    """A point of the phase diagram.

    Attributes:
        phase_counts: The valid numbers of phase names in the column `of`.
        phases_description: What `of` must contain, for error messages.
        phases_example: A valid value of `of`, for error messages.
    """

    unit: str = "K"
    phase_counts: tuple[int, ...] = (1,)
    phases_description: str = "the name of one solid"
    phases_example: str = "Mg2Pb"

    def require_phase_names(self, row: Measurement) -> list[str]:
        """Return the phase names in `row.of`, or raise GaoptError if they are invalid for this kind."""
        for message in self._find_kind_errors(row):
            raise GaoptError(message)
        return split_phase_names(row.of)

    def require_composition(self, row: Measurement) -> float:
        """Return `row.x`, or raise GaoptError if it is missing."""
        if row.x is None:
            raise GaoptError(f"a {self.name} point needs its composition.")
        return row.x

    def _find_kind_errors(self, row: Measurement) -> Iterator[str]:
        names = split_phase_names(row.of)
        if len(names) not in self.phase_counts or not all(names):
            pronoun = "it" if self.phase_counts[0] == 1 else "them"
            yield (
                f"{self.name} needs {self.phases_description}. "
                f"Write {pronoun} in a column 'phase', such as {self.phases_example}."
            )


def create_composition_row(row: Measurement, kind: MeasurementKind, x: float) -> Measurement:
    """Return the row of the derived `kind` for a composition `x` that was measured with the reaction in `row`."""
    series = row.series + DERIVED_SERIES
    return replace(row, quantity=kind.name, value=x, x=x, temperature=row.value, uncertainty=None, series=series)
