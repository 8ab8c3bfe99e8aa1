"""The problem that an alloy's problem directory describes: the fit of its phases to its measurements."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaopt._alloys.elements import parse_binary
from gaopt._alloys.equilibrium.system import System
from gaopt._alloys.formats.tdb_reader import read_tdb
from gaopt._alloys.measurements import OPTIONAL_COLUMNS, Dataset, Measurement
from gaopt._alloys.objective.evaluator import compile_objective
from gaopt._alloys.objective.rows import RowTables, build_tables, combine_activity_pairs, expand_rows, matches_row
from gaopt._alloys.objective.spec import (
    FROM_DATABASE,
    Boundaries,
    DatabaseSpec,
    LiquidSpec,
    ObjectiveSpec,
    RangeSpec,
    SolidsSpec,
    Spec,
    WeightSpec,
)
from gaopt._alloys.observations.registry import KINDS
from gaopt._alloys.phases.allotrope import Allotrope
from gaopt._alloys.phases.liquids import load_liquid_model
from gaopt._alloys.phases.solids import Compound, Solid, SolidSolution
from gaopt._alloys.phases.sublattice.phase import SublatticePhase
from gaopt._alloys.tables.output import format_tidy_csv
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.file_problem import FileBasedProblem, ParameterSpec
from gaopt._core.kernels import UNCHECKED, ErrorModel
from gaopt._core.plugins import skip_trust_recording
from gaopt._core.problem import Kind, Parameter
from gaopt._core.types import Array
from gaopt._thermo.series_errors import ERROR_TERMS, build_error_model


class FittingProblem(FileBasedProblem):
    """The fit of a binary alloy's phases to measurements.

    Attributes:
        dataset: The measurements as they were read.
        measurements: The rows as fitted, one for each of the first `points` residuals.
        sigmas: The standard deviation of each of those rows, in its quantity's unit; for activities, of ln a.
        error_model: The series of Rudnyi's systematic errors; empty for least squares.
        constraint_rows: The slice of the residuals that belongs to the objective's constraints.
        prior_rows: The slice that belongs to its priors.
    """

    spec: Spec

    def __init__(self, spec: Spec, dataset: Dataset) -> None:
        self.dataset, objective = dataset, spec.objective
        _validate_objective(spec)
        self._base_system = _get_base_system(spec)
        self.measurements, self._tables = _prepare_rows(
            self._base_system,
            tuple(dataset.measurements),
            objective.boundaries,
            tuple(objective.sigma.items()),
            objective.errors == "weighted",
            objective.stability,
            objective.combine_activities,
            tuple(objective.ranges),
            tuple(objective.weights),
        )
        self.sigmas = self._tables.sigmas
        kind: Kind = "likelihood" if objective.errors == "systematic" else "least-squares"
        self.error_model = _build_series_errors(
            self.measurements, objective.error_groups if kind == "likelihood" else None
        )
        parameters = list(map(self._create_parameter, spec.parameters))
        super().__init__(
            spec, parameters, kind, len(self.measurements), objective.variance_floor, len(objective.priors)
        )
        first_constraint = self._tables.residual_count
        self.constraint_rows = slice(first_constraint, first_constraint + len(objective.constraints))
        self.prior_rows = slice(self.constraint_rows.stop, self.constraint_rows.stop + len(objective.priors))

        # Free parameters are set to their lower bounds, so that each has a slot in the packed phases.
        values = spec.fixed | {parameter.name: parameter.lower for parameter in parameters}
        for name in self.error_model.names[:: len(ERROR_TERMS)]:
            if not values.get(name, 0) > 0:
                raise GaoptError(f"systematic errors need {name} above 0, as a parameter or under [fixed].")
        self._system = self._base_system.with_parameters(self._select_phase_parameters(values))
        self._bind_kernels(
            compile_objective(self._system, parameters, self._tables, objective, self.error_model, spec.fixed)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.spec, self.dataset)

    def system(self, x: ArrayLike | None = None) -> System:
        """Return the fitted system.

        Args:
            x: The parameters, in their own units. By default the best known ones.

        Returns:
            The system with those parameters and the fixed ones.

        Example:
            >>> import gaopt
            >>> gaopt.problem("cu-mg").system().phases[:2]
            ['LIQUID', 'Cu2Mg']
        """
        return self._system.with_parameters(self._select_phase_parameters(self._get_values_by_name(x)))

    def deviations(self, x: ArrayLike) -> Array:
        """Return the unweighted differences, calculated minus measured.

        Args:
            x: The parameters, in their own units.

        Returns:
            A value for each of `measurements`, in its quantity's unit; for activities, of ln a.

        Example:
            >>> import gaopt
            >>> problem = gaopt.problem("mg-pb")
            >>> len(problem.deviations(problem.reference.x)) == problem.points
            True
        """
        return self.compute_unbounded_residuals(self._validate_point(x))[: self.points] / self._tables.weights

    def make_deviation_function(self, rows: Sequence[Measurement]) -> Callable[[ArrayLike], Array]:
        """Create a function like `deviations` for other rows.

        Args:
            rows: Measurements, each of which gives one value: of a tie-line, only the first end.

        Returns:
            A function of the parameters.

        Example:
            >>> import gaopt
            >>> problem = gaopt.problem("mg-pb")
            >>> problem.make_deviation_function(problem.measurements[:2])(problem.reference.x).shape
            (2,)
        """
        objective = self.spec.objective
        indices = [index for index, parameter in enumerate(self.parameters) if parameter.phase]
        boundaries = "distance" if objective.boundaries == "force" else objective.boundaries
        tables = build_tables(self._base_system, rows, boundaries, objective.sigma, is_weighted=False)
        parameters = [self.parameters[index] for index in indices]
        kernels = compile_objective(
            self._system, parameters, tables, ObjectiveSpec(), _build_series_errors(rows, None), {}
        )

        def compute_deviations(x: ArrayLike) -> Array:
            residuals = np.empty(len(rows))
            kernels.evaluate_point[UNCHECKED](self._validate_point(x)[indices], residuals)
            return residuals

        return compute_deviations

    def _create_parameter(self, spec: ParameterSpec) -> Parameter:
        arguments = spec.name, spec.lower, spec.upper, spec.unit, spec.scale
        if spec.name in self.error_model.names:
            return Parameter(*arguments)
        term = self._base_system.parameter(spec.name)
        return Parameter(*arguments, phase=term.phase, term=term.term, default=term.default)

    def _describe_measurements(self) -> list[dict[str, Any]]:
        rows, omitted = [], {"file", "line", *OPTIONAL_COLUMNS}
        for row in self.dataset.measurements:
            fields = {name: value for name, value in asdict(row).items() if name not in omitted}
            rows.append(fields | _get_optional_fields(row))
        return rows

    def _format_data(self) -> str:
        return format_tidy_csv(self.dataset)

    def _select_phase_parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if name not in self.error_model.names}

    def _build_definition(self) -> Any:
        model = self.spec.model_dump(
            mode="json",
            include={"components", "liquid", "solids", "database", "objective", "fixed"},
            exclude={"database": {"lenient"}},  # A migrated problem keeps its fingerprint.
            exclude_defaults=True,
        )
        model |= self.spec.attached
        rows = []
        for row in self.dataset.measurements:
            fields = row.quantity, row.value, row.x, row.temperature, row.of, row.uncertainty, row.series
            rows.append((*fields, *_get_optional_fields(row).items()))
        return model, rows


def create_solids(spec: SolidsSpec) -> list[Solid]:
    solids: list[Solid] = [Compound(**compound.model_dump()) for compound in spec.compounds]
    solids += map(SolidSolution, spec.solutions)
    for phase in spec.sublattices:
        solids.append(SublatticePhase(phase.name, phase.model, lattice=phase.lattice, disordered=phase.disordered))
    return solids + [Allotrope(**allotrope.model_dump()) for allotrope in spec.allotropes]


def _validate_objective(spec: Spec) -> None:
    objective, free_names = spec.objective, [parameter.name for parameter in spec.parameters]
    for quantity in objective.sigma.keys() - KINDS.keys():
        raise create_unknown_name_error("quantity", quantity, KINDS)
    for name in objective.priors.keys() - set(free_names):
        raise GaoptError(
            f"a prior is of a free parameter: {create_unknown_name_error('parameter', name, free_names)}"
        )
    if objective.weights and objective.errors == "systematic":
        raise GaoptError("systematic errors find each series' weight themselves. Remove 'weights'.")
    if objective.ranges and objective.boundaries == "temperature":
        raise GaoptError('\'ranges\' need boundaries = "distance" or "force".')


def _get_optional_fields(row: Measurement) -> dict[str, Any]:
    return {field: getattr(row, field) for field in OPTIONAL_COLUMNS if getattr(row, field)}


def _build_series_errors(rows: Sequence[Measurement], groups: Mapping[str, Sequence[str]] | None) -> ErrorModel:
    """Return Rudnyi's model of systematic errors for `rows`, or the empty model if `groups` is None."""
    if groups is None:
        return build_error_model((), (), None)
    quantities: dict[str, str] = {}
    for row in rows:
        if quantities.setdefault(row.series, row.quantity) != row.quantity:
            raise GaoptError(
                f"series {row.series!r} mixes quantities, {quantities[row.series]} and {row.quantity}, which "
                "cannot share a variance. Give each its own series."
            )
    return build_error_model([row.series for row in rows], [row.x for row in rows], groups)


@lru_cache(maxsize=16)
def _prepare_rows(
    system: System,
    measurements: tuple[Measurement, ...],
    boundaries: Boundaries,
    sigma_overrides: tuple[tuple[str, float], ...],
    is_weighted: bool,
    checks_stability: bool,
    combines_activities: bool,
    ranges: tuple[RangeSpec, ...],
    weight_specs: tuple[WeightSpec, ...],
) -> tuple[tuple[Measurement, ...], RowTables]:
    """Return the fitted rows and their tables. They are cached, as a fit tries many models on one dataset."""
    rows = expand_rows(system, measurements)
    if combines_activities:
        rows = combine_activity_pairs(rows, system.components)
    for number, weight in enumerate(weight_specs, 1):
        if not any(matches_row(weight, row) for row in rows):
            raise GaoptError(f"weight {number} of 'weights' applies to no row. Check its series, quantity and of.")
    return tuple(rows), build_tables(
        system,
        rows,
        boundaries,
        dict(sigma_overrides),
        is_weighted=is_weighted,
        checks_stability=checks_stability,
        ranges=ranges,
        weight_specs=weight_specs,
    )


def _get_base_system(spec: Spec) -> System:
    """Return the system of `spec` without parameter values. Specs with equal phases share it, and so its tables."""
    has_other_phases = spec.solids != SolidsSpec() or spec.liquid.isothermal_at
    if (spec.liquid.model == FROM_DATABASE) != bool(spec.database) or (spec.database and has_other_phases):
        raise GaoptError(
            f"a 'database' gives all the phases. It goes with model = \"{FROM_DATABASE}\" under [liquid], "
            "and with no [solids]."
        )
    database_json = spec.database.model_dump_json() if spec.database else None
    attachments = tuple(spec.attached.items())
    return _create_system(spec.components, spec.liquid, spec.solids.model_dump_json(), database_json, attachments)


@lru_cache(maxsize=32)
def _create_system(
    components: tuple[str, str],
    liquid: LiquidSpec,
    solids_json: str,
    database_json: str | None,
    attachments: tuple[tuple[str, str], ...],
) -> System:
    directory = _write_attachments(attachments) if attachments else None
    try:
        if database_json:
            database = DatabaseSpec.model_validate_json(database_json)
            path, pair = (directory or Path()) / database.file, parse_binary(components)
            return System(pair, *read_tdb(path, pair, database.phases, is_lenient=database.lenient))
        name = str(directory / liquid.model) if directory else liquid.model
        with skip_trust_recording():
            model = load_liquid_model(name)(isothermal_at=liquid.isothermal_at)
    except GaoptError as error:
        if not directory:
            raise
        raise GaoptError(str(error).replace(f"{directory}{os.sep}", "")) from None
    solids = SolidsSpec.model_validate_json(solids_json)
    return System(components, model, create_solids(solids), fusion=solids.fusion)


def _write_attachments(attachments: tuple[tuple[str, str], ...]) -> Path:
    """Write (name, text) pairs to a directory. Problems are passed as text, but models are loaded from files."""
    directory = Path(_get_temporary_directory().name, hashlib.sha256(repr(attachments).encode()).hexdigest()[:16])
    directory.mkdir(parents=True, exist_ok=True)
    for name, text in attachments:
        (directory / Path(name).name).write_text(text, encoding="utf-8", newline="")
    return directory


@cache
def _get_temporary_directory() -> tempfile.TemporaryDirectory[str]:
    """Return this process's directory, which is removed at exit."""
    return tempfile.TemporaryDirectory(prefix="gaopt-")
