"""Which systematic errors can be estimated from an alloy's measurements."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean

from gaopt._alloys.measurements import LIQUID, Dataset, Measurement
from gaopt._alloys.objective.rows import get_sigma
from gaopt._alloys.observations.kind import MeasurementKind
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import ParameterSpec
from gaopt._thermo.series_errors import ERROR_TERMS

#: With fewer points, a fit could pass through them all and make their scatter vanish.
_MIN_POINTS = 8
_BOUNDS = {"shift": (1e-3, 100.0), "tilt": (1e-3, 1e3)}
_SIGMA_RANGE = (1e-3, 200.0)  # Times the default.


@dataclass(frozen=True)
class ErrorPlan:
    """The series of one quantity form a group, which shares its sigma, shift and tilt. Least squares has none."""

    groups: dict[str, list[str]] = field(default_factory=dict)
    parameters: list[ParameterSpec] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)


def plan_errors(dataset: Dataset, fix: Mapping[str, float], is_systematic: bool) -> tuple[Dataset, ErrorPlan]:
    """Return the data with one kind of measurement to a series, and what can be estimated of their errors."""
    groups = list(dict.fromkeys(map(_get_group, dataset.measurements)))
    fixed_values = {
        name: fix[name] for group in groups for term in ERROR_TERMS if (name := f"{term}_{group}") in fix
    }
    for name, value in fixed_values.items():
        if not is_systematic:
            raise GaoptError(f"{name} belongs to the error model. Add --errors systematic.")
        if value < 0:
            raise GaoptError(f"{name} must be 0 or more.")
    plan, notes = ErrorPlan(), []
    if not is_systematic:
        return dataset, plan
    counts = Counter(name for name, _ in {(row.series, _get_group(row)) for row in dataset.measurements})
    rows = [
        row if row.series and counts[row.series] == 1 else replace(row, series=_name_series(row))
        for row in dataset.measurements
    ]
    for group in groups:
        group_rows = [row for row in rows if _get_group(row) == group]
        plan.groups[group] = list(dict.fromkeys(row.series for row in group_rows))
        terms = _list_estimable_terms(group_rows)
        if "sigma" not in terms:
            plan.fixed[f"sigma_{group}"] = math.sqrt(fmean(get_sigma(row, {}) ** 2 for row in group_rows))
            notes.append(f"{group} has too few points for errors of its own: its stated or default one is used.")
        elif "shift" not in terms:
            notes.append(
                f"{group} is one series, so it gets no shift or tilt. A column `series` tells several apart."
            )
        parameters = (_create_parameter(term, group, get_kind(group_rows[0])) for term in terms)
        plan.parameters.extend(parameter for parameter in parameters if parameter.name not in fixed_values)
    plan.fixed.update(fixed_values)
    return replace(dataset, measurements=tuple(rows), notes=(*dataset.notes, *notes)), plan


def _get_group(row: Measurement) -> str:
    """Return the quantity, and for mixing in a solid, which has other errors than in the liquid, its phase."""
    is_in_solid = get_kind(row).subject == "phase" and not get_kind(row).is_formation and row.of not in ("", LIQUID)
    return f"{row.quantity}_{row.of}" if is_in_solid else row.quantity


def _name_series(row: Measurement) -> str:
    return f"{row.series or row.source} {_get_group(row)}".strip()


def _list_estimable_terms(rows: list[Measurement]) -> tuple[str, ...]:
    if len(rows) < _MIN_POINTS:
        return ()
    series = {row.series for row in rows}
    if len(series) == 1:
        return ("sigma",)
    can_tilt = get_kind(rows[0]).needs_x and len({(row.series, row.x) for row in rows}) > len(series)
    return ERROR_TERMS if can_tilt else ("sigma", "shift")


def _create_parameter(term: str, group: str, kind: MeasurementKind) -> ParameterSpec:
    lower, upper = _BOUNDS.get(term) or (kind.sigma * factor for factor in _SIGMA_RANGE)
    unit = kind.unit if term == "sigma" else ""
    return ParameterSpec(name=f"{term}_{group}", lower=lower, upper=upper, unit=unit, scale="log")
