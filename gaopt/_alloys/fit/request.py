"""From the arguments of `gaopt.fit` to the task of fitting an alloy."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from gaopt._alloys.fit.database import DatabaseBuilder, DatabaseTask
from gaopt._alloys.fit.database_rows import resolve_database_phases
from gaopt._alloys.fit.errors import ErrorPlan, plan_errors
from gaopt._alloys.fit.problems import ProblemBuilder
from gaopt._alloys.fit.solids import resolve_solids
from gaopt._alloys.fit.sublattices import parse_phase_models
from gaopt._alloys.fit.task import AlloyTask
from gaopt._alloys.formats.tdb_file import read_element_symbols
from gaopt._alloys.formats.tdb_writer import check_writable
from gaopt._alloys.measurements import Dataset
from gaopt._alloys.objective.spec import Boundaries, SolidsSpec
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.phases.liquid import Liquid
from gaopt._alloys.phases.liquids import get_liquid_models, load_liquid_model
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._alloys.tables.read import read_data
from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.fitting import parse_names


def read_dataset(request: FitRequest) -> Dataset:
    if request.pressure is not None:
        raise GaoptError(
            "the option pressure is for fluids, and the data are read as an alloy. "
            "Leave it out, or name the two substances with --components."
        )
    return read_data(
        request.data,
        components=request.components,
        temperature=request.temperature,
        sm_mix=request.options.get("sm_mix"),
        encoding=request.encoding,
        columns=request.columns,
    )


def create_task(request: FitRequest) -> AlloyTask:
    if "start_from" in request.options:
        return _create_refit_task(request)
    options, models = request.options, _list_liquid_models(request.model, request.order)
    if request.for_export and request.model is not None:
        check_writable(models[0], request.fix)
    compounds = options.get("compounds", ())
    formulas = compounds if isinstance(compounds, Mapping) else dict.fromkeys(parse_names("compounds", compounds))
    solutions = parse_names("solutions", options.get("solutions", ()))

    as_read = read_dataset(request)
    phases = parse_phase_models(options.get("phases", ()), as_read.components)
    dataset, solids = resolve_solids(as_read, formulas, solutions, request.fix, phases)
    if solids.sublattices and request.model is None:
        note = "With sublattice phases only redlich-kister is tried for the liquid. --model chooses another."
        models, dataset = [RedlichKister], replace(dataset, notes=(*dataset.notes, note))
    dataset, errors = plan_errors(dataset, request.fix, options.get("errors") == "systematic")
    builder = ProblemBuilder(dataset, solids, errors, _select_residual_form(dataset, solids, errors))
    return AlloyTask(request, models, as_read, builder)


def _create_refit_task(request: FitRequest) -> DatabaseTask:
    options = request.options
    chosen = {"model": request.model, "order": request.order}
    chosen |= {"compound": options.get("compounds"), "solution": options.get("solutions")}
    for option in (option for option, value in chosen.items() if value is not None):
        raise GaoptError(
            f"--{option} cannot go with --from, for the file gives the models. Choose terms with --free."
        )
    if not isinstance(options["start_from"], str | PathLike):
        raise GaoptError(f"start_from is the path of a TDB file, not {options['start_from']!r:.60}.")
    if request.components is None and len(elements := read_element_symbols(options["start_from"])) == 2:
        request = replace(request, components=tuple(elements))
    as_read = read_dataset(request)
    dataset, system, phases = resolve_database_phases(as_read, options["start_from"], options.get("phases", ()))
    dataset, errors = plan_errors(dataset, request.fix, options.get("errors") == "systematic")
    return DatabaseTask(request, as_read, DatabaseBuilder(dataset, errors=errors, database=system, phases=phases))


def _select_residual_form(dataset: Dataset, solids: SolidsSpec, errors: ErrorPlan) -> Boundaries:
    """Select temperatures for Rudnyi's model, whose shifts are in K, where solving for them is safe.

    That holds for the liquidus and the eutectics of solids with a fixed composition.
    """
    rows = [row for row in dataset.measurements if get_kind(row).is_boundary]
    is_safe = all(row.quantity in ("liquidus", "invariant") and row.of.count("+") < 2 for row in rows)
    is_safe = is_safe and not any(row.compositions for row in rows)
    has_fixed_solids = not (solids.solutions or solids.sublattices)
    return "temperature" if errors.groups and is_safe and has_fixed_solids else "distance"


def _list_liquid_models(model: str | None, order: int | None) -> list[type[Liquid]]:
    """Return the models, with Redlich-Kister first as the warm start. An `order` omits models that have none."""
    models = list(get_liquid_models().values()) if model is None else [load_liquid_model(model)]
    if order is not None:
        models = [item for item in models if item.variants(0) != item.variants(1)]
        if not models:
            raise GaoptError(f"the {model} model has no order. Leave out --order, and choose terms with --free.")
    return sorted(models, key=lambda item: item is not RedlichKister)
