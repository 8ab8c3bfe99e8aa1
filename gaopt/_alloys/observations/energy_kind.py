"""The base classes of the kinds that are linear in a phase's G and H, and the format of their site fractions."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from gaopt._alloys.elements import is_symbol
from gaopt._alloys.measurements import LIQUID, SOLID, Measurement
from gaopt._alloys.observations.kind import Energy, MeasurementKind, split_phase_names
from gaopt._core.errors import GaoptError, quote_text

#: The contributions that the column `without` may name.
MAGNETIC, IDEAL = "magnetic", "ideal"
#: The rounding error allowed in typed site fractions: in their sum, and in the composition that they give.
SITE_FRACTION_TOLERANCE = 0.011
_SITE_FRACTION = re.compile(r"(?P<name>[A-Za-z]\w*)(?:=(?P<fraction>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))?")


@dataclass(frozen=True, kw_only=True)
class EnergyKind(MeasurementKind):
    """A property g G + h H, where (g, h) is `coefficients(T)`. With `is_excess`, G excludes ideal mixing."""

    coefficients: Callable[[float], tuple[float, float]]
    is_excess: bool = False
    value_is: Literal["property", "temperature", "composition"] = "property"

    def _get_reference(self, row: Measurement) -> str:
        return SOLID if row.reference.lower() == SOLID else row.reference

    def _rename_reference(self, row: Measurement, rename: Callable[[str], str]) -> str:
        return row.reference if self._get_reference(row) in ("", SOLID) else rename(row.reference)


@dataclass(frozen=True, kw_only=True)
class IntegralKind(EnergyKind):
    """A property of the phase `of`, relative to its end members, or with `is_formation` to the solid elements."""

    subject: Literal["phase", "component", "phases"] = "phase"
    optional_fields: ClassVar = ("reference", "sites", "without")

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        return [(row.of or LIQUID, row.x)]

    def describe_residual(self, row: Measurement) -> Energy:
        reference = self._get_reference(row) or (SOLID if self.is_formation else "")
        is_excess = self.is_excess or IDEAL in row.without.split()
        return Energy(self.coefficients, row.value, (row.of or LIQUID,), "", reference, is_excess)

    def rename_phases(self, row: Measurement, rename: Callable[[str], str]) -> Measurement:
        return replace(super().rename_phases(row, rename), reference=self._rename_reference(row, rename))

    def get_pure_element_value(self, row: Measurement, components: tuple[str, str]) -> float | None:
        return 0 if row.x in (0, 1) and not (self.is_formation or row.reference or row.sites) else None

    def _find_kind_errors(self, row: Measurement) -> Iterator[str]:
        if self.is_formation and len(split_phase_names(row.of)) != 1:
            yield f"{self.name} needs the name of one solid. Write it in a column 'phase', such as Mg2Pb."
        if not set(row.without.split()) <= {MAGNETIC, IDEAL}:
            yield f"a value can be without {MAGNETIC} or {IDEAL} terms, not {quote_text(row.without)}. Correct it."
        if row.sites:
            try:
                parse_sites(row.sites)
            except GaoptError as error:
                yield str(error)


@dataclass(frozen=True, kw_only=True)
class PartialKind(EnergyKind):
    """A property of the component `of` in `phase`, relative to it in `reference`. Both default to the liquid."""

    subject: Literal["phase", "component", "phases"] = "component"
    optional_fields: ClassVar = ("phase", "reference")

    def get_phases(self, row: Measurement) -> list[tuple[str, float | None]]:
        names = split_phase_names(row.phase or LIQUID)
        x = row.x if len(names) == 1 else None
        return [(name, x) for name in names]

    def describe_residual(self, row: Measurement) -> Energy:
        target = math.log(row.value) if self.is_logarithmic else row.value
        phases = tuple(split_phase_names(row.phase or LIQUID))
        return Energy(self.coefficients, target, phases, row.of, self._get_reference(row) or LIQUID, self.is_excess)

    def rename_phases(self, row: Measurement, rename: Callable[[str], str]) -> Measurement:
        phase = "+".join(map(rename, split_phase_names(row.phase)))
        return replace(row, phase=phase, reference=self._rename_reference(row, rename))

    def get_pure_element_value(self, row: Measurement, components: tuple[str, str]) -> float | None:
        if row.x not in (0, 1):
            return None
        if row.of != components[row.x == 1]:
            return 0 if self.is_logarithmic and not self.is_excess else None
        if (row.phase or LIQUID).upper() != (row.reference or LIQUID).upper() and row.value != 1:
            return None  # The value measures the difference between the two phases of the pure element.
        return 1 if self.is_logarithmic else 0

    def _find_kind_errors(self, row: Measurement) -> Iterator[str]:
        if not is_symbol(row.of):
            cause = f"{quote_text(row.of)} is not an element" if row.of else "its element is not named"
            yield f"{self.name}: {cause}. Write the symbol in the column 'of', or in the header, as in a_Sn."
        is_absent = not self.is_excess and row.value == 0 and row.x in (0, 1)
        if self.is_logarithmic and row.value <= 0 and not is_absent:
            yield (
                f"the {self.name} is {row.value:g}, and must be above 0. "
                "Correct it, or if it is a logarithm write ln or log10 in the header, as in ln a_Sn."
            )


def get_gibbs_coefficients(temperature: float) -> tuple[float, float]:
    return 1.0, 0.0


def get_enthalpy_coefficients(temperature: float) -> tuple[float, float]:
    return 0.0, 1.0


def get_entropy_coefficients(temperature: float) -> tuple[float, float]:
    """Return the coefficients of G and H in S = (H - G) / T."""
    return -1 / temperature, 1 / temperature


def parse_sites(text: str) -> list[dict[str, float]]:
    """Parse `text` such as "Cu=0.9 Mg=0.1 : Mg" into each sublattice's fractions, by upper-case constituent."""
    sublattices = []
    for part in re.sub(r"\s*=\s*", "=", " ".join(text.split())).split(":"):
        matches = [_SITE_FRACTION.fullmatch(word) for word in part.split()]
        fractions = {match["name"].upper(): float(match["fraction"] or 1) for match in matches if match}
        total = sum(fractions.values())
        if len(fractions) < len(matches) or not abs(total - 1) <= SITE_FRACTION_TOLERANCE:
            raise GaoptError(
                f"the site fractions {quote_text(text)} are not understood. Write them as Cu=0.9 Mg=0.1 : Mg, "
                "with a sum of 1 on each sublattice."
            )
        sublattices.append({name: fraction / total for name, fraction in fractions.items()})
    return sublattices


def format_sites(sublattices: Iterable[Mapping[str, float]]) -> str:
    """Return the text that `parse_sites` reads back as `sublattices`."""
    parts = []
    for fractions in sublattices:
        words = [name if y == 1 else f"{name}={y!r}" for name, y in fractions.items() if y]
        parts.append(" ".join(words))
    return " : ".join(parts)
