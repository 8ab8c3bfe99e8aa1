"""The least-squares problem of a candidate, as it is solved, or as it is saved after a Bayesian fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.fit.assemblages import Assemblage
from gaopt._alloys.fit.conflicts import DISCOUNT_THRESHOLD, compute_violations, list_row_residuals
from gaopt._alloys.fit.errors import ErrorPlan
from gaopt._alloys.fit.model import PRIOR_SIGMA, AlloyModel
from gaopt._alloys.fit.priors import restrict_priors
from gaopt._alloys.measurements import Dataset
from gaopt._alloys.objective.fitting import FittingProblem, create_solids
from gaopt._alloys.objective.spec import (
    Boundaries,
    ConstraintSpec,
    LinearResidualSpec,
    LiquidSpec,
    ObjectiveSpec,
    SolidsSpec,
    Spec,
    WeightSpec,
)
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases.liquids import load_liquid_model
from gaopt._core.bayesian import ModelState, Prior
from gaopt._core.differences import compute_central_jacobian
from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FORMAT, ParameterSpec, Provenance
from gaopt._core.fitting import VARIANCE_FLOOR, Candidate
from gaopt._core.problem import Parameter
from gaopt._core.types import Array

_MAX_SOURCES = 20
#: A finite-difference step as a fraction of a parameter's range, and a change in chi-squared that counts as 0.
_RELATIVE_STEP, _NEGLIGIBLE_DECREASE = 1e-7, 1e-8


@dataclass(frozen=True, eq=False)
class ProblemBuilder:
    """What all candidates share: the data, the solids and the error model."""

    dataset: Dataset
    solids: SolidsSpec = field(default_factory=SolidsSpec)
    errors: ErrorPlan = field(default_factory=ErrorPlan)
    #: The kind of residual for points of the diagram.
    boundaries: Boundaries = "distance"
    _systems: dict[str, System] = field(default_factory=dict, init=False)

    @cached_property
    def has_boundaries(self) -> bool:
        return any(get_kind(row).is_boundary for row in self.dataset.measurements)

    def get_system(self, model: str) -> System:
        """Return the phases with every term at its default."""
        if model not in self._systems:
            liquid_class, rows = load_liquid_model(model), self.dataset.measurements
            temperature = next(filter(None, (get_kind(row).get_temperature(row) for row in rows)), None)
            if liquid_class.isothermal and not temperature:
                raise GaoptError(
                    f"{rows[0].file}: the {liquid_class.name} model needs a temperature. Give --temperature."
                )
            liquid = liquid_class(isothermal_at=temperature if liquid_class.isothermal else None)
            self._systems[model] = System(self.dataset.components, liquid, create_solids(self.solids))
        return self._systems[model]

    def list_parameters(self, candidate: Candidate) -> list[Parameter]:
        """Return the free parameters in the order of the phases, and of each phase's terms."""
        system = self.get_system(candidate.model)
        free = {system.parameter(name).name for name in candidate.free}
        parameters: dict[str, Parameter] = {}
        for terms in (system.liquid.all_terms(), *(solid.terms for solid in system.solids)):
            parameters |= {term.name: term for term in terms.values() if term.name in free}
        return list(parameters.values())

    def build_problem(self, candidate: Candidate, priors: Mapping[str, Prior], **objective: Any) -> FittingProblem:
        """Return the problem of `candidate`. `objective` has further fields of `ObjectiveSpec`."""
        parameters = [
            ParameterSpec(name=term.name, lower=term.lower, upper=term.upper, unit=term.unit)
            for term in self.list_parameters(candidate)
        ]
        pair = "-".join(self.dataset.components)
        sources = list(dict.fromkeys(row.source for row in self.dataset.measurements if row.source))
        spec = Spec(
            format=FORMAT,
            name=f"{pair.lower()}-fit",
            title=f"{pair}: {candidate.title}",
            components=self.dataset.components,
            data=Provenance(
                source="; ".join(sources[:_MAX_SOURCES]) + "; and others" * bool(sources[_MAX_SOURCES:])
            ),
            **self.describe_phases(candidate),
            objective=ObjectiveSpec(
                errors="systematic" if self.errors.groups else "weighted",
                error_groups=self.errors.groups,
                boundaries=self.boundaries if self.has_boundaries else "temperature",
                constraints=list(candidate.constraints),
                priors={name: (prior.mean, prior.sigma) for name, prior in priors.items()},
                prior_slopes={name: dict(prior.slopes) for name, prior in priors.items() if prior.slopes},
                variance_floor=VARIANCE_FLOOR,
                **objective,
            ),
            fixed={**candidate.fixed, **self.errors.fixed},
            parameters=parameters + self.errors.parameters,
        )
        return FittingProblem(spec, self.dataset)

    def describe_phases(self, candidate: Candidate) -> dict[str, Any]:
        """Return the keys of a `Spec` that define the phases."""
        liquid, model = self.get_system(candidate.model).liquid, Path(candidate.model).name
        return {
            "liquid": LiquidSpec(model=model, isothermal_at=liquid.isothermal_at),
            "attached": {model: liquid.source_text} if liquid.source_text else {},  # A model's own file.
            "solids": self.solids,
        }


def export_problem(builder: ProblemBuilder, candidate: Candidate, state: ModelState) -> FittingProblem:
    """Return a sum of squares that approximates the posterior of `state`, and has a minimum at its estimate."""
    builder, x = replace(builder, errors=ErrorPlan(), boundaries="distance"), state.x[state.is_free]
    priors = restrict_priors(_export_priors(state), candidate.free, state.values)
    problem = builder.build_problem(candidate, priors, stability=builder.has_boundaries)
    residuals = problem.compute_unbounded_residuals(x)
    # The stability penalty acts at the measured points, not the true ones, so it is saved only if it is small.
    penalties = residuals[problem.points : problem.constraint_rows.start]
    has_stability = builder.has_boundaries and bool(penalties @ penalties < 1)
    objective = {"weights": _export_weights(state, problem, residuals), "stability": has_stability}
    linear_residual = _cancel_gradient(builder.build_problem(candidate, priors, **objective), x)
    return builder.build_problem(candidate, priors, linear_residual=linear_residual, **objective)


def _cancel_gradient(problem: FittingProblem, x: Array) -> LinearResidualSpec | None:
    """Return the residual that makes `x` a stationary point of `problem`, or None if it is one.

    It stands for the terms of the posterior that `problem` lacks. Its square at `x` is the decrease that a
    Gauss-Newton step predicts without it, so it doubles the curvature in the direction of that step alone.
    """
    spans = np.array([parameter.upper - parameter.lower for parameter in problem.parameters])
    residuals = problem.incremental_residuals.evaluate_base_point(x)
    if not np.isfinite(residuals).all():
        return None
    jacobian = compute_central_jacobian(problem.incremental_residuals.evaluate_step, x, _RELATIVE_STEP * spans)
    size = float(np.linalg.norm(np.linalg.qr(jacobian).Q.T @ residuals))
    if size**2 < _NEGLIGIBLE_DECREASE:
        return None
    slopes = -(residuals @ jacobian) / size
    names = [parameter.name for parameter in problem.parameters]
    return LinearResidualSpec(
        offset=size - float(slopes @ x), slopes=dict(zip(names, slopes.tolist(), strict=True))
    )


def _export_priors(state: ModelState) -> dict[str, Prior]:
    """Return normal priors that approximate those of `state`: one that the data overrule is widened."""
    priors, values = {}, state.values
    for name, prior in zip(values, state.model.priors, strict=True):
        offset = values[name] - prior.mean - sum(slope * values[other] for other, slope in prior.slopes)
        priors[name] = prior._replace(sigma=max(prior.sigma, abs(offset) / DISCOUNT_THRESHOLD))
    return priors


def _export_weights(state: ModelState, problem: FittingProblem, residuals: Array) -> list[WeightSpec]:
    """Return weights for `problem` that apply the noise scales of `state`, and discount its large `residuals`."""
    scales = {
        (result.row.file, result.row.line, result.x is None): result.scale for result in list_row_residuals(state)
    }
    groups: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for row, residual in zip(problem.measurements, residuals.tolist(), strict=False):
        scale = scales.get((row.file, row.line, not get_kind(row).is_derived), 1.0)
        factor = float(f"{1 / max(scale, min(abs(residual), 1e9) / DISCOUNT_THRESHOLD):.3g}")
        groups.setdefault((row.series, row.quantity, row.of), []).append((row.value, factor))
    exceptions, weights = [], []
    for (series, quantity, of), members in sorted(groups.items(), reverse=True):  # An empty series matches any.
        common = WeightSpec(series=series, quantity=quantity, of=of, factor=median(factor for _, factor in members))
        weights += [common] * (common.factor != 1)
        for value, factor in members:
            if not 0.8 < factor / common.factor < 1.25:
                exceptions.append(common.model_copy(update={"value": value, "factor": factor}))
    return exceptions + weights


def export_constraints(state: ModelState) -> Iterator[ConstraintSpec]:
    """Yield the stability conditions of `state` that come from priors, and are active but not overruled."""
    model, sizes = state.model, compute_violations(state)
    assert isinstance(model, AlloyModel)
    for owner, condition in enumerate(model.assemblages, 1):
        if not condition.row and condition.margin and 1e-3 < sizes[owner] < DISCOUNT_THRESHOLD:
            yield from convert_condition(condition, model.system.phases)


def convert_condition(condition: Assemblage, names: Sequence[str]) -> Iterator[ConstraintSpec]:
    """Yield the constraints of a problem that stand for `condition`. `names` are those of the phases."""
    first = condition.members[0]
    common: dict[str, Any] = {"temperature": round(condition.temperature, 2), "sigma": PRIOR_SIGMA}
    x = round(min(max(first.x_max if first.x is None else first.x, 1e-4), 1 - 1e-4), 5)
    for competitor in condition.competitors or ():
        phases = names[first.phase] if condition.phases == (competitor.phase,) else ""
        margin = 0.0 if phases else condition.margin
        yield ConstraintSpec(phases=phases, x=x, rival=names[competitor.phase], margin=margin, **common)
    if condition.competitors is None and not condition.members[1:] and first.x is None:
        yield ConstraintSpec(rival=names[first.phase], stable=True, margin=condition.margin, **common)
