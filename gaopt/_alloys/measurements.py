"""The representation of alloy measurements, which is independent of the format of their files."""

from dataclasses import dataclass

from gaopt._core.reporting import SkippedRow

LIQUID = "LIQUID"
#: The `reference` that means each element's stable solid at the temperature.
SOLID = "solid"
#: The fields of `Measurement` that a tidy table holds only if some row uses them, and their columns.
OPTIONAL_COLUMNS = {
    "phase": "in_phase",
    "reference": "reference_state",
    "sites": "site_fractions",
    "without": "without",
    "compositions": "phase_compositions",
}

PHASE_BOUNDARIES = frozenset({"liquidus", "solidus", "solvus", "invariant", "tie_line"})


@dataclass(frozen=True)
class Measurement:
    """One datum in SI units; `x` is the mole fraction of the alphabetically second component.

    Each kind in observations/ defines what `x`, `value` and `of` mean for its quantity.

    Attributes:
        phase: The phase in which a partial quantity was measured; "" is the liquid. "P+Q" is whichever
            of the two are stable at the overall `x`.
        reference: The phase of the pure components that the value refers to, if not the default.
        sites: Site fractions, as "Cu=0.9 Mg=0.1 : Mg". Without them a phase is at its internal equilibrium.
        without: The terms that a calculated value lacks: "magnetic", "ideal" or both.
        compositions: The x of each phase in `of`, where it is known.
    """

    quantity: str
    value: float
    x: float | None = None
    temperature: float | None = None
    of: str = ""
    uncertainty: float | None = None
    series: str = ""
    source: str = ""
    file: str = ""
    line: int = 0
    phase: str = ""
    reference: str = ""
    sites: str = ""
    without: str = ""
    compositions: tuple[float | None, ...] = ()

    @property
    def source_location(self) -> str:
        return f"{self.file}, line {self.line}"


@dataclass(frozen=True)
class SublatticeDescription:
    """A phase's sublattices as a file states them: the number of sites on each, and what may occupy them."""

    name: str
    sites: tuple[float, ...]
    constituents: tuple[tuple[str, ...], ...]
    #: Whether a file gives the whole model. Otherwise it is the smallest that contains the data's site fractions.
    is_declared: bool = False


@dataclass(frozen=True)
class Dataset:
    """Measurements on one binary. `components` are element symbols in alphabetical order."""

    components: tuple[str, str]
    measurements: tuple[Measurement, ...]
    skipped: tuple[SkippedRow, ...] = ()
    notes: tuple[str, ...] = ()
    models: tuple[SublatticeDescription, ...] = ()
