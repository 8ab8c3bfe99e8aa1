"""What an assessor reads of a fit: each series' error, the noise and the discounts, and defects of the liquid."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gaopt._alloys.equilibrium.diagram import format_gap_warning, miscibility_gaps
from gaopt._alloys.fit.assemblages import Assemblage
from gaopt._alloys.fit.conflicts import DISCOUNT_THRESHOLD, compute_violations, format_rows, list_row_residuals
from gaopt._alloys.fit.model import AlloyModel, get_source
from gaopt._alloys.measurements import LIQUID, Measurement
from gaopt._alloys.objective.fitting import FittingProblem
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases.liquid import Liquid
from gaopt._core.bayesian import ModelState
from gaopt._core.fitting import FittedCandidate
from gaopt._core.reporting import Conflict, FitReport, SeriesRms
from gaopt._core.types import Array

#: A note names so many sources whose noise scale exceeds the second value. Above the third, it is a warning.
_MAX_NAMED_SOURCES, _NOTABLE_SCALE, _EXCESSIVE_SCALE = 3, 1.5, 10.0
#: Two temperatures are distinct if their ratio exceeds this.
_MIN_TEMPERATURE_RATIO = 1.005


def get_unit(row: Measurement) -> str:
    """Return the unit of the deviation of `row` from a fit."""
    kind = get_kind(row)
    if kind.is_logarithmic:
        return "ln"
    return "mole fraction" if kind.value_is == "composition" else kind.unit


def is_entropy_identifiable(rows: Sequence[Measurement]) -> bool:
    """Return whether `rows` have an entropy, or a Gibbs energy with an enthalpy or at two temperatures."""
    parts = {get_kind(row).part for row in rows}
    temperatures = [get_kind(row).get_temperature(row) or 0.0 for row in rows if get_kind(row).part != "enthalpy"]
    are_distinct = bool(temperatures) and max(temperatures) > _MIN_TEMPERATURE_RATIO * min(temperatures)
    return "entropy" in parts or are_distinct or ("enthalpy" in parts and bool(temperatures))


def compute_deviations(fitted: FittedCandidate) -> Array:
    """Return calculated minus measured for each row of the problem of `fitted`.

    A stable reaction has the temperature and compositions at which the estimator has located it, because the
    problem's own solver can miss a reaction between two forms of one phase.
    """
    problem, state = fitted.problem, fitted.state
    assert isinstance(problem, FittingProblem)
    deviations = problem.deviations(fitted.x)
    located: dict[Measurement, float] = {}
    if state and isinstance(state.model, AlloyModel):
        violations = compute_violations(state)
        for owner, item in enumerate(state.model.locate_members(state), 1):
            if item.row and item.is_reaction and violations[owner] < DISCOUNT_THRESHOLD:
                located |= _map_located_values(item, item.row)
    for index, row in enumerate(problem.measurements):
        if row in located:
            deviations[index] = located[row] - row.value
    return deviations


def _map_located_values(reaction: Assemblage, row: Measurement) -> dict[Measurement, float]:
    """Return the calculated value of `row`, and of each composition row that derives from an invariant."""
    kind, values = get_kind(row), [reaction.temperature]
    if row.quantity == "invariant":
        for member, (_, measured_x) in zip(reaction.members, kind.get_phases(row), strict=True):
            if measured_x and measured_x < 1:
                values.append(member.x or 0.0)
    return dict(zip(kind.expand_row(row, lambda _: True), values, strict=False))


def compute_rms(fitted: FittedCandidate) -> list[SeriesRms]:
    """Return the errors of each series."""
    assert isinstance(fitted.problem, FittingProblem)
    groups: dict[tuple[str, str, str], list[float]] = {}
    for row, deviation in zip(fitted.problem.measurements, compute_deviations(fitted), strict=True):
        groups.setdefault((row.series, row.quantity, get_unit(row)), []).append(deviation)
    return [
        SeriesRms(series, quantity, len(deviations), float(np.sqrt(np.mean(np.square(deviations)))), unit)
        for (series, quantity, unit), deviations in groups.items()
    ]


def build_report(
    fitted: FittedCandidate, liquid: Liquid, rows: Sequence[Measurement], conflicts: Sequence[Conflict]
) -> FitReport:
    assert isinstance(fitted.problem, FittingProblem)
    objective, notes = fitted.problem.spec.objective, []
    warnings: list[str] = []
    if liquid.all_terms():  # A database may have no liquid, or one of a single element.
        has_gap_conflict = any(conflict.kind == "gap_opens" for conflict in conflicts)
        warnings += _check_liquid(liquid, rows, checks_gaps=not has_gap_conflict)
    slopes = {name for name in liquid.all_terms() if name.endswith("_T")}
    if liquid.isothermal:
        notes.append(f"The {liquid.name} model holds at the data's temperature alone.")
    elif (
        slopes and slopes.isdisjoint(liquid.parameters) and not (objective.priors or is_entropy_identifiable(rows))
    ):
        notes.append(
            "These data cannot tell enthalpy from entropy, so temperature terms are held at 0. "
            "What the fit gives for other quantities or temperatures rests on that."
        )
    json: dict[str, Any] = {"priors": {}}
    for name, (mean, sigma) in objective.priors.items():
        json["priors"][name] = {"mean": mean, "sigma": sigma, "slopes": objective.prior_slopes.get(name, {})}
    json |= objective.model_dump(mode="json", include={"constraints", "weights", "ranges", "linear_residual"})
    noise = _describe_noise(fitted.state) if fitted.state else FitReport()
    return FitReport([*warnings, *noise.warnings], [*notes, *noise.notes], json=json | dict(noise.json))


def _describe_noise(state: ModelState) -> FitReport:
    results, scales, notes, warnings = list_row_residuals(state), {}, [], []
    discounted: dict[Measurement, float] = {}
    for result in results:
        label = get_kind(result.row).label if result.x is None else "compositions of reactions"
        scales[get_source(result.row), label] = result.scale
        if max(result.residual, result.violation) > DISCOUNT_THRESHOLD:
            discounted[result.row] = max(result.residual, discounted.get(result.row, 0.0))
    widened = sorted((key for key in scales if scales[key] > _NOTABLE_SCALE), key=lambda key: -scales[key])
    if names := [f"the {label} in {source} ({scales[source, label]:.2g} times)" for source, label in widened]:
        more = f", and {len(names) - _MAX_NAMED_SOURCES} more" if names[_MAX_NAMED_SOURCES:] else ""
        listed = ", ".join(names[:_MAX_NAMED_SOURCES]) + more
        notes.append(f"These scatter more than their uncertainty, which is widened to match: {listed}.")
    if (typical_scale := float(np.median([result.scale for result in results]))) > _EXCESSIVE_SCALE:
        warnings.append(
            f"the data scatter about the fit {typical_scale:.2g} times as much as their stated or default "
            "uncertainty. Check the units, the phases and the residuals."
        )
    if discounted:
        notes.append(
            f"Discounted, since they are more than {DISCOUNT_THRESHOLD:g} standard deviations from the fit: "
            f"{len(discounted)} of the rows ({format_rows(list(discounted))}). --json lists them."
        )
    json = {
        "noise": [
            {"source": source, "quantity": label, "scale": scale} for (source, label), scale in scales.items()
        ],
        "discounted": [{"file": row.file, "line": row.line, "residual": size} for row, size in discounted.items()],
    }
    return FitReport(warnings, notes, json=json)


def _check_liquid(liquid: Liquid, rows: Sequence[Measurement], *, checks_gaps: bool) -> Iterator[str]:
    if checks_gaps and liquid.isothermal_at is None:
        yield from (format_gap_warning(gap) for gap in miscibility_gaps(liquid) if gap.opens_on_heating)
    states = [
        (row.x, liquid.isothermal_at or row.temperature)
        for row in rows
        if get_kind(row).get_phases(row) == [(LIQUID, row.x)] and row.temperature and row.x and row.x < 1
    ]
    if states and (unstable_count := int((liquid.thermodynamic_factor(*np.array(states).T) < 0).sum())):
        yield (
            f"the fitted liquid would unmix at {unstable_count} of the points that were measured on one liquid. "
            "Do not trust its Gibbs energy there."
        )
