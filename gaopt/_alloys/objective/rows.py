"""From measurements to their weights and to the tables of the compiled objective, which depend on no parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaopt._alloys.equilibrium.packed import pack_system
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.distance_rows import DistanceTableBuilder
from gaopt._alloys.objective.energy_rows import EnergyTableBuilder
from gaopt._alloys.objective.kernel import Task
from gaopt._alloys.objective.lookup import get_fixed_composition
from gaopt._alloys.objective.spec import Boundaries, RangeSpec, WeightSpec
from gaopt._alloys.objective.temperature_rows import TemperatureTableBuilder
from gaopt._alloys.observations.kind import Energy
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.errors import ErrorCollector, GaoptError
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.records import RecordArray


@dataclass(frozen=True, eq=False)
class RowTables:
    """The tables of a set of measurements. They are read-only, so problems share them."""

    sigmas: Array
    weights: Array
    properties: RecordArray
    tasks: list[Task]
    #: The number of measurements plus that of stability checks.
    residual_count: int


def expand_rows(system: System, measurements: Sequence[Measurement]) -> list[Measurement]:
    """Return a row for each fitted number, including both ends of a tie-line and the compositions of a reaction."""

    def is_solution(name: str) -> bool:
        phases = pack_system(system)
        return name.upper() == LIQUID or get_fixed_composition(phases, phases.get_index(name)) is None

    errors, rows = ErrorCollector(), []
    for row in measurements:
        with errors.collect_errors(row.file, row.line):
            rows += get_kind(row).expand_row(row, is_solution)
    errors.raise_if_any()
    return rows


def build_tables(
    system: System,
    rows: Sequence[Measurement],
    boundaries: Boundaries,
    sigma_overrides: Mapping[str, float],
    *,
    is_weighted: bool = True,
    checks_stability: bool = False,
    ranges: Sequence[RangeSpec] = (),
    weight_specs: Sequence[WeightSpec] = (),
) -> RowTables:
    """Return the tables for `rows`, a result of `expand_rows`. `ObjectiveSpec` describes the options."""
    builder, errors = _TableBuilder(system, boundaries, ranges), ErrorCollector()
    sigmas, weights = [], []
    for index, row in enumerate(rows):
        sigma = get_sigma(row, sigma_overrides)
        weight = get_weight_factor(row, weight_specs) / (sigma if is_weighted else 1.0)
        with errors.collect_errors(row.file, row.line):
            builder.add_row(row, index, weight, sigma)
        sigmas.append(sigma)
        weights.append(weight)
    errors.raise_if_any()
    point_tasks, check_count = builder.points.build_tasks(len(rows) if checks_stability else None)
    tasks = builder.energies.build_tasks() + point_tasks
    properties = builder.energies.build_properties()
    return RowTables(np.array(sigmas), np.array(weights), properties, tasks, len(rows) + check_count)


def check_row(system: System, row: Measurement, boundaries: Boundaries = "distance") -> None:
    """Raise GaoptError, without file and line, if `system` cannot calculate `row`."""
    builder = _TableBuilder(system, boundaries)
    for fitted_row in expand_rows(system, [replace(row, file="", line=0)]):
        builder.add_row(fitted_row, 0, 1.0, 1.0)


def get_sigma(row: Measurement, sigma_overrides: Mapping[str, float]) -> float:
    """Return the standard deviation of the fitted value: by quantity, else the row's own, else the default."""
    kind = get_kind(row)
    if row.uncertainty is None or kind.name in sigma_overrides:
        return sigma_overrides.get(kind.name, kind.sigma)
    return row.uncertainty / row.value if kind.is_logarithmic else row.uncertainty


def matches_row(spec: WeightSpec, row: Measurement) -> bool:
    if spec.value is not None and not math.isclose(spec.value, row.value, rel_tol=1e-7):
        return False
    return spec.series in ("", row.series) and spec.quantity in ("", row.quantity) and spec.of in (None, row.of)


def get_weight_factor(row: Measurement, specs: Sequence[WeightSpec]) -> float:
    """Return the factor of the first of `specs` that matches `row`, or 1."""
    return next((spec.factor for spec in specs if matches_row(spec, row)), 1.0)


def combine_activity_pairs(rows: Sequence[Measurement], components: tuple[str, str]) -> list[Measurement]:
    """Replace each pair of activities in the liquid by its Gibbs energy of mixing (Srikanth and Jacob, eq. 5)."""
    pairs: dict[tuple[Any, ...], list[Measurement]] = {}
    other_rows = []
    for row in rows:
        if row.quantity == "activity" and not (row.phase or row.reference):
            pairs.setdefault((row.x, row.temperature), []).append(row)
        else:
            other_rows.append(row)
    combined = []
    for (x, temperature), pair in pairs.items():
        ln_activity = {row.of: math.log(row.value) for row in pair}
        if len(pair) != 2 or len(ln_activity) != 2 or temperature is None:
            raise GaoptError(
                f"{pair[0].source_location}: combine_activities needs one activity of each component there."
            )
        gibbs = R * temperature * ((1 - x) * ln_activity[components[0]] + x * ln_activity[components[1]])
        combined.append(replace(pair[0], quantity="gibbs_mix", of="", value=gibbs, uncertainty=None))
    return combined + other_rows


class _TableBuilder:
    def __init__(self, system: System, boundaries: Boundaries, ranges: Sequence[RangeSpec] = ()) -> None:
        self._liquid, phases = system.liquid, pack_system(system)
        self.energies = EnergyTableBuilder(phases)
        self.points: TemperatureTableBuilder | DistanceTableBuilder
        if boundaries == "temperature":
            self.points = TemperatureTableBuilder(phases)
        else:
            self.points = DistanceTableBuilder(phases, ranges, fits_driving_force=boundaries == "force")

    def add_row(self, row: Measurement, index: int, weight: float, sigma: float) -> None:
        residual = get_kind(row).describe_residual(row)
        if isinstance(residual, Energy):
            self.energies.add_row(row, residual, index, weight)
        else:
            self._liquid.require_temperature_dependence("phase equilibria")
            self.points.add_row(row, residual, index, weight, sigma)
